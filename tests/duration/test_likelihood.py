"""The likelihoods against SciPy's distributions, and the results built on them."""

import numpy as np
import pandas as pd
import pytest
from duration_twins import PIECES, STEPS, assert_derivatives, survival
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.iolib.summary2 import summary_col

from sm_partialid import GenGammaAFT, MixedPropHazard
from sm_partialid.duration.gengamma import GenGamma
from sm_partialid.exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    CoverageWarning,
    IdentificationWarning,
)


def sample(n=600, seed=0, variance=1.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    frailty = rng.gamma(1 / variance, variance, n) if variance else 1.0
    t = 4 * (rng.exponential(size=n) / frailty * np.exp(0.8 * x)) ** (1 / 1.5)
    c = rng.uniform(2, 25, n)
    y = np.minimum(t, c)
    return pd.DataFrame({"y": y, "weeks": np.ceil(y), "event": t <= c, "x": x, "w": rng.integers(1, 4, n)})


DATA = sample()
CASES = [
    (MixedPropHazard, "y", {"frailty": None}, [-1.5, -0.5, 1.2]),
    (MixedPropHazard, "y", {}, [-1.5, -0.5, 1.2, 0.7]),
    (MixedPropHazard, "y", {}, [-1.5, -0.5, 1.2, 1e-3]),
    (MixedPropHazard, "weeks", {"resolution": 1}, [-1.5, -0.5, 1.2, 0.7]),
    (MixedPropHazard, "y", {"frailty": "inverse-gaussian"}, [-1.5, -0.5, 1.2, 0.7]),
    (MixedPropHazard, "y", PIECES, [-1.5, -0.5, 1.3, 0.8, 0.7]),
    (MixedPropHazard, "weeks", PIECES | {"resolution": 1}, [-1.5, -0.5, 1.3, 0.8, 0.7]),
    (MixedPropHazard, "weeks", STEPS, [-1.5, -0.5, 1.3, 0.8, 0.7]),
    *[(GenGammaAFT, "y", {}, [1.5, 0.5, 1.1, q]) for q in (-1.2, -0.01, 0.0, 0.019, 0.021, 1.0, 2.0)],
    (GenGammaAFT, "weeks", {"resolution": 1}, [1.5, 0.5, 1.1, 0.4]),
]


def build(model, outcome, options):
    return model.from_formula(f"{outcome} ~ x", DATA, status="event", **options)


@pytest.mark.parametrize(("model", "outcome", "options", "params"), CASES)
def test_likelihood_is_that_of_the_survival_function(model, outcome, options, params):
    y = DATA[outcome].to_numpy()

    def at(t):
        return survival(model, options, params, t, DATA["x"].to_numpy())

    if options.get("baseline") == "step":
        own_break = np.select([y >= 7, y >= 3], [7, 3], 1)
        ended = at(own_break - 0.5) - at(own_break)
    elif "resolution" in options:
        ended = at(y - 1) - at(y)
    else:
        ended = (at(y * (1 - 1e-5)) - at(y * (1 + 1e-5))) / (2e-5 * y)
    # Differences of survival lose their digits in the far tails, hence the absolute tolerance.
    likelihood = np.exp(build(model, outcome, options).loglikeobs(params))
    assert_allclose(likelihood, np.where(DATA["event"], ended, at(y)), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(("model", "outcome", "options", "params"), CASES)
def test_derivatives(model, outcome, options, params):
    assert_derivatives(build(model, outcome, options | {"weights": "w"}), params)


@pytest.mark.parametrize(("model", "outcome", "options", "params"), CASES)
def test_predictions(model, outcome, options, params):
    mod, new = build(model, outcome, options), {"x": [0.3]}
    times = np.array([0.5, 2.5, 9.0])
    curve = mod.predict(params, new, times=times).iloc[0]
    assert_allclose(curve, survival(model, options, params, times, 0.3), rtol=1e-8)
    quantile = mod.predict(params, new, q=0.3).iloc[0]
    if options.get("baseline") == "step":
        assert survival(model, options, params, quantile, 0.3) <= 0.7
        assert survival(model, options, params, quantile - 0.01, 0.3) > 0.7
        assert mod.predict(params, new, q=0.99).iloc[0] == np.inf
        return
    assert survival(model, options, params, quantile, 0.3) == pytest.approx(0.7)
    grid = np.linspace(2.5, 5.5, 61)
    hazard = mod.predict(params, new, "hazard", times=grid).iloc[0].to_numpy()
    start, end = mod.predict(params, new, "cumulative_hazard", times=[2.5, 5.5]).iloc[0]
    assert integrate.simpson(hazard, x=grid) == pytest.approx(end - start, rel=1e-6)


@pytest.mark.parametrize(("name", "law"), [("gamma", stats.gamma(2, scale=0.5)), ("inverse-gaussian", None)])
def test_frailty_has_mean_one_and_the_stated_variance(name, law):
    law = law or stats.invgauss(0.5, scale=2)
    assert (law.mean(), law.var()) == pytest.approx((1, 0.5))
    predicted = build(MixedPropHazard, "y", {"frailty": name}).predict([0, 0, 1, 0.5], {"x": 0}, times=1.7)
    assert predicted.iloc[0] == pytest.approx(law.expect(lambda v: np.exp(-1.7 * v)))


@pytest.mark.parametrize(("model", "outcome", "options"), [CASES[k][:3] for k in (0, 1, 3, 4, 6, 8, -1)])
def test_fit_is_a_maximum_with_the_inverse_information(model, outcome, options):
    mod = build(model, outcome, options)
    res = mod.fit()
    assert res.converged
    assert np.abs(mod.score(res.params) * res.bse).max() < 1e-5
    assert_allclose(res.cov_params(), np.linalg.inv(-mod.hessian(res.params)), rtol=1e-4)
    assert_allclose(mod.fit(res.params * 1.2).params, res.params, rtol=1e-5)


def test_the_two_weibull_models_are_one():
    hazard = build(MixedPropHazard, "y", {"frailty": None}).fit()
    aft = build(GenGammaAFT, "y", {"distribution": "weibull"}).fit()
    assert hazard.llf == pytest.approx(aft.llf)
    assert hazard.params["x"] == pytest.approx(-aft.params["x"] / aft.params["sigma"])


def test_likelihood_ratios():
    full, plain = (build(MixedPropHazard, "y", {"frailty": name}).fit() for name in ("gamma", None))
    test = full.test_frailty()
    assert test.statistic == pytest.approx(2 * (full.llf - plain.llf))
    assert test.pvalue == pytest.approx(stats.chi2(1).sf(test.statistic) / 2, rel=1e-6, abs=0)
    full, plain = (build(GenGammaAFT, "y", {"distribution": d}).fit() for d in ("gengamma", "lognormal"))
    expected = stats.chi2(1).sf(2 * (full.llf - plain.llf))
    assert full.test_distribution("lognormal").pvalue == pytest.approx(expected, rel=1e-6, abs=0)


def test_weights_count_rows_and_copies_in_a_cluster_add_nothing():
    copies = DATA.loc[DATA.index.repeat(DATA["w"])].reset_index()
    weighted = build(MixedPropHazard, "y", {"weights": "w"})
    repeated = MixedPropHazard.from_formula("y ~ x", copies, status="event", groups="index")
    for ours, theirs in (("nonrobust", "nonrobust"), ("robust", "cluster")):
        a, b = weighted.fit(cov_type=ours), repeated.fit(cov_type=theirs)
        assert_allclose(a.params, b.params, rtol=1e-6)
        assert_allclose(a.bse, b.bse, rtol=1e-5)
        assert a.test_frailty().statistic == pytest.approx(b.test_frailty().statistic, rel=1e-5)


def test_max_time_censors():
    capped = DATA.assign(y=np.minimum(DATA["y"], 8), event=DATA["event"] & (DATA["y"] <= 8))
    by_hand = MixedPropHazard.from_formula("y ~ x", capped, status="event").fit()
    assert_allclose(build(MixedPropHazard, "y", {"max_time": 8}).fit().params, by_hand.params)


def test_a_variance_on_its_boundary_is_reported():
    # Log durations with thin tails leave nothing for a frailty to explain.
    data = DATA.assign(y=np.random.default_rng(0).uniform(size=len(DATA)))
    with pytest.warns(BoundaryWarning):
        res = MixedPropHazard.from_formula("y ~ x", data).fit()
    assert res.params["frailty_var"] == 0
    assert res.test_frailty() == (0, 1)
    assert "on its boundary" in str(res.summary())
    assert_allclose(res.params[:3], MixedPropHazard.from_formula("y ~ x", data, frailty=None).fit().params)


@pytest.mark.parametrize("model", [MixedPropHazard, GenGammaAFT])
def test_failures_are_reported(model):
    with pytest.warns(ConvergenceWarning):
        res = build(model, "y", {}).fit(maxiter=1)
    assert not res.converged
    assert "did not converge" in str(res.summary())
    data = DATA.assign(never=~DATA["event"] & (DATA["w"] == 1))
    with pytest.warns(IdentificationWarning, match="never"):
        res = model.from_formula("y ~ x + never", data, status="event").fit()
    assert np.isnan(res.bse["never"])
    assert np.isfinite(res.bse["x"])
    with pytest.warns(CoverageWarning, match="3 clusters"):
        build(model, "y", {"groups": "w"}).fit()


def test_statsmodels_inference_works():
    res = build(MixedPropHazard, "y", {}).fit()
    assert res.wald_test("x = 0").statistic == pytest.approx(res.tvalues["x"] ** 2)
    assert_allclose(res.t_test("x = 0").conf_int()[0], res.conf_int().loc["x"])
    assert f"{res.params['x']:.4f}" in summary_col([res]).as_text()


@pytest.mark.parametrize("q", [-3.0, -0.7, 0.0, 0.015, 0.4, 1.0, 3.0])
def test_the_table_that_large_samples_use_is_the_gamma_function(q):
    w = np.random.default_rng(0).uniform(-11, 11, 6000)
    with np.errstate(all="ignore"):
        table, exact = GenGamma().cumulative_jet(w, q), GenGamma().exact_cumulative_jet(w, q)
    assert not np.array_equal(table, exact, equal_nan=True)
    assert_allclose(table[:2], exact[:2], rtol=2e-6, atol=0)
    assert_allclose(table[:2], exact[:2], rtol=1e-8, atol=1e-7)
    assert_allclose(table[2:], exact[2:], rtol=1e-4, atol=1e-4)
