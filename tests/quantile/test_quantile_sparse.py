"""Many dummies, which the solver keeps sparse, against HiGHS and against the dense solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from quantile_oracles import lowest_loss

from sm_partialid import CensoredQuantReg
from sm_partialid.quantile.estimators import design

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def panel(seed, n=700):
    """State dummies alone, with year dummies, with a trend for each state, or with no intercept."""
    rng = np.random.default_rng(seed)
    states, year, z = np.eye(30)[np.arange(n) % 30], rng.integers(6, size=n), rng.normal(size=(n, 2))
    base = [np.ones(n), z, states[:, 1:]]
    trends = states * (year[:, None] - 20)
    x = np.column_stack([base, [*base, np.eye(6)[year][:, 1:]], [*base, trends], [states]][seed % 4])
    y = z.sum(axis=1) / 2 + states @ rng.normal(size=30) / 3 + rng.normal(size=n)
    return np.round(y) if seed % 3 == 2 else y, x, rng


@pytest.mark.parametrize("seed", range(4))
def test_the_layers_hold_the_design(seed):
    x = panel(seed)[1]
    whitener = design.Whitener(x)
    solvers = whitener.design(x)
    assert solvers.is_sparse and len(solvers.dense) + len(solvers.slots) <= 5
    assert_allclose(solvers.matrix().toarray(), x @ whitener.matrix, atol=1e-12)
    assert_allclose(solvers.reach**-2, len(x) * np.sum(np.linalg.qr(x)[0] ** 2, axis=1), rtol=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_the_objective_is_that_of_highs(seed):
    y, x, rng = panel(seed)
    weights = rng.lognormal(size=len(y)) if seed > 3 else None
    for result in CensoredQuantReg(y, x, weights=weights).fit([0.1, 0.5]):
        assert_allclose(result.objective, lowest_loss(y, x, result.q, weights), rtol=1e-9)


@pytest.mark.parametrize("method", ["powell", "hkp", "peng-huang"])
@pytest.mark.parametrize("seed", [0, 1, 6, 3])
def test_censored_fits_and_draws_are_those_of_the_dense_solver(seed, method, monkeypatch):
    y, x, rng = panel(seed)
    limit = rng.uniform(0.5, 3, len(y))
    options = {"step": 0.02} if method == "peng-huang" else {"n_starts": 3}

    def fit():
        model = CensoredQuantReg(np.minimum(y, limit), x, right=limit)
        return model.fit(0.37, method=method, n_boot=3, rng=0, **options)

    sparse = fit()
    monkeypatch.setattr(design, "_FEWEST_COLUMNS", 1000)
    dense = fit()
    assert_allclose(sparse.params, dense.params, atol=1e-8)
    assert_allclose(sparse.bootstrap_params, dense.bootstrap_params, atol=1e-8)


def test_nearly_collinear_sparse_columns_are_whitened_with_the_rest():
    y, x, rng = panel(0)
    x = np.column_stack([x, x[:, 3:] * (1e5 + rng.integers(6, size=(len(y), 1)))])
    assert not design.Whitener(x).is_sparse.any()
    assert_allclose(
        CensoredQuantReg(y, x).fit().objective, lowest_loss(y, np.linalg.qr(x)[0], 0.5), rtol=1e-7
    )
