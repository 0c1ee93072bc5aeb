"""Intervals for predictions, ratios in the summary, and the plot of a fit against the data."""

import numpy as np
import pandas as pd
import pytest
from duration_twins import PIECES, survey
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

from sm_partialid import GenGammaAFT, MixedPropHazard

DATA = survey(1500)
WEEKS = DATA.assign(y=np.ceil(DATA["time"]), entry=np.floor(DATA["entry"]), lower=np.ceil(DATA["time"]))
WEEKLY = {"baseline": "step", "breaks": np.arange(1, 9), "max_time": 8, "frailty": None}
NEW = pd.DataFrame({"x": [-0.5, 1.0]}, index=["low", "high"])


def fit_of(model=MixedPropHazard, data=DATA, **options):
    return model.from_formula("y ~ x", data, status="event", entry="entry", lower="lower", **options).fit()


@pytest.fixture(
    scope="module",
    params=[
        (MixedPropHazard, DATA, {}),
        (MixedPropHazard, DATA, PIECES),
        (MixedPropHazard, WEEKS, WEEKLY),
        (GenGammaAFT, DATA, {}),
    ],
    ids=["weibull", "piecewise", "step", "aft"],
)
def fit(request):
    model, data, options = request.param
    return fit_of(model, data, **options)


@pytest.mark.parametrize("given", [None, 1.5])
@pytest.mark.parametrize(
    "asked",
    [
        {"times": [3, 7]},
        {"times": [3, 7], "which": "hazard"},
        {"times": 4, "which": "cumulative_hazard"},
        {"q": [0.2, 0.4]},
    ],
)
def test_standard_errors_are_the_delta_methods(fit, asked, given):
    def predict(params):
        return np.ravel(fit.model.predict(params, NEW, given=given, **asked))

    table = fit.get_prediction(NEW, given=given, **asked).summary_frame(alpha=0.1)
    assert_allclose(table["predicted"], predict(fit.params))
    assert ((table["ci_lower"] <= table["predicted"]) & (table["predicted"] <= table["ci_upper"])).all()
    if "q" in asked and "step(2)" in fit.params:
        assert table["se"].isna().all()
        return
    gradient = approx_fprime(fit.params.to_numpy(), predict, 1e-6, centered=True)
    assert_allclose(table["se"], np.sqrt(np.diag(gradient @ fit.cov_params() @ gradient.T)), rtol=1e-4)
    assert_allclose(table["ci_upper"] - table["ci_lower"], 2 * 1.645 * table["se"], rtol=0.03)


def test_a_step_quantiles_interval_is_where_the_survival_band_holds_it():
    fit = fit_of(data=WEEKS[:200], **WEEKLY)
    band = fit.get_prediction({"x": 0}, times=WEEKLY["breaks"]).summary_frame().droplevel(0)
    ends = fit.get_prediction({"x": 0}, q=0.5).conf_int()[0]
    assert ends.tolist() == [band.index[band[side] <= 0.5][0] for side in ("ci_lower", "ci_upper")]
    assert ends[0] < ends[1]


def test_a_spell_that_has_lasted_a_while(fit):
    curve = fit.predict(NEW, times=[2, 5])
    assert_allclose(fit.predict(NEW, times=5, given=2), curve[5] / curve[2])
    quantile = fit.predict(NEW[:1], q=0.3, given=2).iloc[0]
    before, after = fit.predict(NEW[:1], times=quantile * np.array([1 - 1e-5, 1 + 1e-5]), given=2).iloc[0]
    assert before > 0.7 > after
    with pytest.raises(ValueError, match="before given=2"):
        fit.predict(NEW, times=1, given=2)


def test_a_gap_spoils_its_own_row_alone_and_time_zero_gives_one(fit):
    new = pd.DataFrame({"x": [1.0, np.nan]}, index=["high", "gap"])
    for asked in ({"times": [0, 4]}, {"q": [0.3]}, {"times": [4], "which": "hazard"}):
        table = fit.get_prediction(new, **asked).summary_frame()
        assert table.loc["gap"].isna().all(axis=None)
        pd.testing.assert_frame_equal(
            table.loc["high"], fit.get_prediction(NEW, **asked).summary_frame().loc["high"]
        )
        assert fit.predict(new, **asked).isna().all(axis=1).tolist() == [False, True]
    assert fit.get_prediction(NEW, times=0).summary_frame().loc["low"].tolist() == [1, 0, 1, 1]


def test_exp_shows_ratios_of_the_coefficients_alone(fit):
    text = fit.summary(exp=True).as_text()
    assert ("time ratio" if isinstance(fit.model, GenGammaAFT) else "hazard ratio") in text
    for value in (*np.exp([fit.params["x"], *fit.conf_set().loc["x"]]), fit.params.iloc[-1]):
        assert f"{value:.4f}" in text


@pytest.mark.parametrize("options", [{}, {"shared": "person"}])
def test_the_plot_of_a_true_model_follows_the_data_under_late_entry(options):
    data = survey(12_000, spells=1 + len(options), seed=1)
    lines = fit_of(data=data, **options).plot_survival(by="x").axes[0].lines
    for observed, fitted in zip(lines[::2], lines[1::2], strict=True):
        assert_allclose(observed.get_ydata(), np.interp(observed.get_xdata(), *fitted.get_data()), atol=0.06)


def test_the_plot_names_what_it_cannot_do():
    fit = fit_of()
    with pytest.raises(ValueError, match="not a covariate"):
        fit.plot_survival(by="y")
    with pytest.raises(ValueError, match="No spell outlasts"):
        fit.plot_survival(given=1000)
