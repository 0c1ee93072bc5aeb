"""What users do with quantile results, and the errors that they meet."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.iolib.summary2 import summary_col

from sm_partialid import CensoredQuantReg, compare, datasets
from sm_partialid.exceptions import IdentificationWarning

DATA = datasets.displaced_worker_surveys((400, 300), rng=0).assign(event=lambda d: d["weeks"] < d["limit"])
FORMULA = "np.log(weeks) ~ age + male"


def build(**options):
    return CensoredQuantReg.from_formula(FORMULA, DATA, **options)


@pytest.fixture(scope="module")
def process():
    return build(left=np.log(0.25), right="np.log(limit)").fit(np.arange(0.2, 0.81, 0.05), n_boot=60, rng=0)


def test_a_quantile_is_looked_up_as_it_is_written(process):
    assert_array_equal(process[0.35].params, process.params[0.35])
    assert_array_equal(process[0.35].conf_set(), process.conf_set().xs(0.35, level="q"))
    with pytest.raises(KeyError, match=r"nearest that was is 0\.35"):
        process[0.36]


def test_predictions_are_latent_or_cut_at_the_limits(process):
    result = process[0.8]
    latent = result.predict()
    assert_allclose(latent, result.model.exog @ result.params)
    assert_allclose(result.predict(censored=True), np.clip(latent, np.log(0.25), np.log(DATA["limit"])))
    assert (latent > np.log(DATA["limit"])).any()
    new = DATA.iloc[::50]
    cut = result.predict(new, censored=True, right="np.log(limit)")
    pd.testing.assert_series_equal(cut, result.predict(censored=True).iloc[::50], check_index_type=False)
    assert_allclose(process.predict(new)[0.8], latent.iloc[::50])
    assert result.predict({"age": 40, "male": 1}, censored=True, right=1.0).tolist() == [1.0]
    with pytest.raises(ValueError, match="differs by row, so new rows need right="):
        result.predict(new, censored=True)


def test_tables_show_the_estimates(process):
    result = process[0.5]
    estimate, error = f"{result.params['male']:.4f}", f"{result.bse['male']:.4f}"
    for table in (result.summary(), process.summary(), summary_col([result, process[0.3]])):
        assert estimate in table.as_text()
        assert error in table.as_html()
    assert "5 of 13 quantiles are shown" in str(process.summary())
    assert "known limits" in compare({"Powell": result}).as_text()


def test_the_plot_draws_each_path_with_two_bands(process):
    fig = process.plot(["age", "male"], fig=Figure())
    assert [ax.get_title() for ax in fig.axes] == ["age", "male"]
    assert_array_equal(fig.axes[1].lines[0].get_ydata(), process.params.loc["male"])
    assert len(fig.axes[1].collections) == 2


def test_a_deferred_bootstrap_runs_after_loading():
    result = build(status="event").fit(0.3, method="hkp", n_starts=2, rng=0)
    result._estimates.n_boot = 20
    assert_array_equal(pickle.loads(pickle.dumps(result)).bse, result.bse)


def test_no_bootstrap_gives_estimates_but_no_inference():
    result = build(right="np.log(limit)").fit(0.5, n_boot=0)
    assert "n_boot=0" in str(result.summary())
    for ask in (result.conf_set, result.cov_params, lambda: result.bse):
        with pytest.raises(ValueError, match="n_boot=0 skipped the bootstrap"):
            ask()


def test_a_barely_identified_fit_says_so(recid):
    model = CensoredQuantReg.from_formula(
        "np.log(durat) ~ priors + tserved + age", recid, right="np.log(follow)"
    )
    with pytest.warns(IdentificationWarning, match="barely identified"):
        assert "barely identified" in " ".join(str(model.fit(0.9, n_boot=0).summary()).split())
    assert "barely" not in str(model.fit(0.2, n_boot=0).summary())


@pytest.mark.parametrize(
    ("censoring", "options", "message"),
    [
        ({}, {"q": 50}, "strictly between 0 and 1"),
        ({}, {"q": [0.5, 0.5]}, "twice"),
        ({}, {"q": 1e-9}, "1e-6 away"),
        ({}, {"q": np.linspace(0.1, 0.9, 20_000)}, "the limit is 10,000"),
        ({}, {"q": np.linspace(0.1, 0.9, 1000), "n_boot": 10**6}, "Lower n_boot"),
        ({}, {"n_boot": 1}, "no spread"),
        ({}, {"method": "tobit"}, "method must be one of"),
        ({}, {"n_starts": 5}, "has none"),
        ({"status": "event"}, {"method": "powell"}, "give right="),
        ({"status": "event"}, {"method": "ordinary"}, "ignores censoring"),
        ({"status": "event"}, {"bootstrap": "bcy"}, "has no bootstrap='bcy'"),
        ({"status": "event"}, {"step": 0.5}, "step must lie"),
        ({"status": "event", "right": 10}, {}, r"marks \d+ rows as censored before the right limit"),
        ({"left": np.log(0.25)}, {"method": "hkp"}, "right censoring only"),
        ({"right": "np.log(limit)"}, {"step": 0.01}, "is the grid of"),
        ({"right": "np.log(weeks)"}, {}, "censored in all 700 rows"),
    ],
)
def test_bad_options_are_refused(censoring, options, message):
    with pytest.raises(ValueError, match=message):
        build(**censoring).fit(**options)


def test_an_unknown_keyword_is_a_type_error():
    with pytest.raises(TypeError, match="tau"):
        build().fit(tau=0.9)
