"""The bootstrap, and the bands and tests built on it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from quantile_oracles import check_loss, hkp_loss, lowest_loss, peng_huang, powell_loss, vertices
from scipy import stats

from sm_partialid import CensoredQuantReg
from sm_partialid.exceptions import CoverageWarning
from sm_partialid.quantile.estimators.bootstrap import Resampler


def sample(n, seed=0, spread_slope=0.0):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.uniform(0, 2, n), rng.integers(2, size=n)])
    latent, limit = x @ [1, 1, -0.5] + (1 + spread_slope * x[:, 1]) * rng.normal(size=n), rng.uniform(1, 5, n)
    return np.minimum(latent, limit), x, limit


def factors(n, n_boot, seed=0):
    return Resampler.of(np.ones(n), None, seed).draw(range(n_boot))


@pytest.mark.parametrize("grid", [[0.3, 0.7], np.arange(0.5, 0.56, 0.01)], ids=["apart", "neighbours"])
def test_each_bcy_draw_is_a_quantile_regression_on_the_rows_fitted_inside(grid):
    y, x, limit = sample(500)
    for result in CensoredQuantReg(y, x, right=limit).fit(grid, n_boot=3, bootstrap="bcy", rng=0):
        inside = x @ result.params < limit - 1e-9
        assert 0 < inside.sum() < len(y)
        for params, weights in zip(result.bootstrap_params.to_numpy(), factors(500, 3) * inside, strict=True):
            loss = check_loss(y - x @ params, result.q, weights)
            assert_allclose(loss, lowest_loss(y, x, result.q, weights), rtol=1e-9)


@pytest.mark.filterwarnings("ignore::sm_partialid.exceptions.CoverageWarning")
@pytest.mark.parametrize("method", ["powell", "hkp"])
def test_a_full_refit_minimises_the_resampled_objective(method):
    y, x, limit = sample(60)
    x = x[:, :2]
    result = CensoredQuantReg(y, x, right=limit).fit(0.4, method=method, bootstrap="full", n_boot=20, rng=0)
    planes, found = vertices(y, x), []
    for params, weights in zip(result.bootstrap_params.to_numpy(), factors(60, 20), strict=True):
        both = np.vstack([params, planes])
        if method == "powell":
            losses = powell_loss(y, x, both, 0.4, right=limit, weights=weights)
        else:
            losses = hkp_loss(y, x, both, 0.4, y < limit, weights)
        found.append(losses[0] < losses[1:].min() + 1e-8)
    assert np.mean(found) >= 0.9


@pytest.mark.parametrize("grid", [[0.3, 0.7], np.arange(0.5, 0.56, 0.01)], ids=["apart", "neighbours"])
@pytest.mark.parametrize("bootstrap", ["auto", "local"])
def test_each_draw_is_a_local_minimum_of_powells_objective(grid, bootstrap):
    y, x, limit = sample(500)
    nudges = 1e-7 * np.random.default_rng(0).normal(size=(300, 3))
    for result in CensoredQuantReg(y, x, right=limit).fit(grid, n_boot=3, bootstrap=bootstrap, rng=0):
        for params, weights in zip(result.bootstrap_params.to_numpy(), factors(500, 3), strict=True):
            points = np.vstack([params, result.params, params + nudges])
            losses = powell_loss(y, x, points, result.q, right=limit, weights=weights)
            assert losses[0] <= losses.min() + 1e-11


def test_a_peng_huang_draw_repeats_the_recursion():
    y, x, limit = sample(400)
    result = CensoredQuantReg(y, x, status=y < limit).fit(0.2, step=0.02, n_boot=2, rng=0)
    expected = peng_huang(y, x, y < limit, 0.02, 10, factors(400, 2)[1])[-1]
    assert_allclose(result.bootstrap_params.iloc[1], expected, atol=1e-8)


def test_standard_errors_match_the_asymptotic_formula():
    """One sample's bootstrap errors are off by a seventh or so, so several are averaged."""
    ratios = []
    for seed in range(6):
        y, x, limit = sample(4000, seed)
        inside = x[x @ [1, 1, -0.5] < limit]
        expected = 0.5 / stats.norm.pdf(0) * np.sqrt(np.diag(np.linalg.inv(inside.T @ inside)))
        ratios.append(CensoredQuantReg(y, x, right=limit).fit(0.5, n_boot=100, rng=seed).bse / expected)
    assert_allclose(np.mean(ratios, axis=0), 1, atol=0.15)


def test_clusters_of_copied_rows_give_the_draws_of_the_rows():
    y, x, limit = sample(201)
    rows = np.repeat(np.arange(201), 4)
    single = CensoredQuantReg(y, x, right=limit).fit(0.4, n_boot=30, rng=0)
    copied = CensoredQuantReg(y[rows], x[rows], right=limit[rows], groups=rows).fit(0.4, n_boot=30, rng=0)
    assert_allclose(copied.bootstrap_params, single.bootstrap_params, atol=1e-10)


def test_few_clusters_warn():
    y, x, limit = sample(200)
    with pytest.warns(CoverageWarning, match="only 8 clusters"):
        CensoredQuantReg(y, x, right=limit, groups=np.arange(200) % 8).fit(0.4, n_boot=50, rng=0)


def test_draws_depend_on_rng_alone_and_estimates_not_at_all():
    y, x, limit = sample(300)
    model = CensoredQuantReg(y, x, right=limit)
    deferred, at_once, other = (
        model.fit(0.5, rng=1),
        model.fit(0.5, n_boot=500, rng=1, n_jobs=2),
        model.fit(0.5),
    )
    assert_array_equal(deferred.bootstrap_params, at_once.bootstrap_params)
    assert_array_equal(deferred.params, other.params)
    assert not np.array_equal(deferred.bse, other.bse)


def test_intervals_and_wald_tests_come_from_the_draws():
    y, x, limit = sample(300)
    result = CensoredQuantReg(y, x, right=limit).fit(0.2, n_boot=199, rng=0)
    draws = result.bootstrap_params.to_numpy()
    assert_allclose(result.conf_set(0.1).T, np.sort(draws, axis=0)[[9, 189]])
    assert_allclose(
        result.conf_int(0.1, kind="normal")[1], result.params + 1.6448536 * draws.std(axis=0, ddof=1)
    )
    assert_allclose(result.cov_params(), np.cov(draws.T))
    assert_allclose(result.t_test("x1 = 0").pvalue, result.pvalues["x1"])
    slopes = result.params[1:].to_numpy()
    expected = slopes @ np.linalg.solve(np.cov(draws[:, 1:].T), slopes)
    assert_allclose(result.wald_test("x1 = 0, x2 = 0").statistic, expected)
    with pytest.warns(CoverageWarning, match="needs n_boot=1999"):
        result.conf_set(0.001)


def test_equal_slopes_are_rejected_only_for_the_covariate_that_moves_the_spread():
    y, x, limit = sample(3000, spread_slope=0.5)
    process = CensoredQuantReg(y, x, right=limit).fit([0.1, 0.3, 0.5], n_boot=199, rng=0)
    pvalues = process.test_equal_slopes()["pvalue"]
    assert list(pvalues.index) == ["x1", "x2", "(all)"]
    assert pvalues["x1"] == pvalues["(all)"] == 1 / 200
    assert pvalues["x2"] > 0.01


def test_ties_give_exact_zeros_and_a_note():
    d = np.arange(400) % 2
    y = np.random.default_rng(0).choice([0.1, 0.7, 1.3], 400, p=[0.2, 0.6, 0.2])
    with pytest.warns(CoverageWarning, match="standard error of 0"):
        process = CensoredQuantReg(y, np.column_stack([np.ones(400), d])).fit([0.4, 0.6], n_boot=99, rng=0)
    assert_array_equal(process.bse, 0)
    assert_array_equal(process.conf_set(cols="x1", uniform=True), 0)
    assert process.test_equal_slopes().loc["x1", "pvalue"] == 1
    assert "tied with the fit" in " ".join(str(process[0.4].summary()).split())
