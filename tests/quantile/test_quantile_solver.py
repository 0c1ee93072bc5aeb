"""Quantile regression without censoring, against HiGHS."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from quantile_oracles import check_loss, lowest_loss

from sm_partialid import CensoredQuantReg


def problem(seed, n=None):
    """Continuous or dummy covariates, tied or not, weighted or not."""
    rng = np.random.default_rng(seed)
    n, p = n or rng.choice([40, 200, 1200]), rng.integers(1, 8)
    x = rng.normal(size=(n, p))
    x = 1.0 * (x > 0.3) if seed % 2 else x
    x[:, 0] = 1
    y = x @ rng.normal(size=p) + rng.standard_t(2, n)
    y = [y, np.round(y), np.sign(np.round(y))][seed % 3]
    weights = [np.ones(n), rng.integers(1, 5, n), rng.lognormal(0, 2, n), np.ones(n), rng.random(n)][seed % 5]
    return y, x, 1.0 * weights, np.sort(rng.choice(np.arange(1, 100) / 100, 3, replace=False))


@pytest.mark.parametrize("seed", range(60))
def test_objective_is_that_of_highs(seed):
    y, x, weights, quantiles = problem(seed)
    for result in CensoredQuantReg(y, x, weights=weights).fit(quantiles):
        lowest = lowest_loss(y, x, result.q, weights)
        assert_allclose(check_loss(y - x @ result.params, result.q, weights), lowest, rtol=1e-9)
        assert_allclose(result.objective, lowest, rtol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_working_sets_lose_nothing_on_a_long_sample_and_a_fine_grid(seed):
    y, x, weights, _ = problem(seed, n=6000)
    process = CensoredQuantReg(y, x, weights=weights).fit(np.arange(1, 100) / 100)
    for q in (0.01, 0.25, 0.26, 0.99):
        assert_allclose(process[q].objective, lowest_loss(y, x, q, weights), rtol=1e-9)


def test_sorted_rows_and_a_rare_dummy_that_thinning_misses():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(5000), np.sort(rng.normal(size=5000)), np.isin(np.arange(5000), [3, 8, 9])])
    y = np.sort(rng.normal(size=5000)) ** 3 + 50 * x[:, 2] + 0.01 * rng.normal(size=5000)
    assert_allclose(CensoredQuantReg(y, x).fit(0.4).objective, lowest_loss(y, x, 0.4), rtol=1e-9)


@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (1e9, 0), (1, 1e7), (1e-7, 1e-3)])
def test_units_do_not_matter(unit, origin):
    y, x, _, _ = problem(6, n=801)
    sizes = 10.0 ** np.resize([0, 9, -9], x.shape[1])
    plain = CensoredQuantReg(y, x).fit(0.3).params
    params = CensoredQuantReg(origin + unit * y, x * sizes).fit(0.3).params * sizes
    params.iloc[0] -= origin
    assert_allclose(params / unit, plain, atol=1e-7)


def test_a_polynomial_in_calendar_years():
    rng = np.random.default_rng(0)
    year = rng.integers(1990, 2020, 900) * 1.0
    y = np.round(0.01 * (year - 2000) ** 2 + rng.normal(size=900), 1)
    result = CensoredQuantReg(y, np.vander(year, 4)).fit(0.5)
    assert_allclose(result.objective, lowest_loss(y, np.vander((year - 2005) / 15, 4), 0.5), rtol=1e-8)


def test_a_flat_minimum_gives_the_lower_quantile():
    y = np.random.default_rng(0).normal(size=20)
    process = CensoredQuantReg(y, np.ones(20)).fit([0.25, 0.5, 0.9])
    assert_allclose(process.params.iloc[0], np.quantile(y, process.q, method="inverted_cdf"))
