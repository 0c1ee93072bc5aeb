"""Tiny and tied samples: every answer is an ordered pair, or an empty set that was announced."""

import warnings

import numpy as np
import pytest

from sm_partialid import EndogCensoredMedian, EndogCensoredMPH
from sm_partialid.exceptions import EmptySetWarning


def degenerate_sample(case, seed):
    rng = np.random.default_rng(seed)
    n = {"one row": 1, "square": 3}.get(case, 24)
    exog = np.column_stack([np.ones(n), np.arange(n) % 2, np.arange(n) % 3 == 0])[:, : min(n, 3)]
    if case == "row a cell":
        exog[:, 1] = rng.normal(size=n)
    if case == "outlier":
        exog[:6, 1] = 1e6
    spell = np.full(n, 2.0) if case == "all tied" else np.ceil(rng.exponential(3, n))
    if case == "vast range":
        spell = 10.0 ** rng.integers(-30, 30, n)
    status = np.arange(n) == 0 if case == "one event" else (rng.random(n) < 0.7) | (np.arange(n) == 0)
    return spell, exog, status


def check(fit):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        res = fit()
        sets = res.conf_set(0.2)
        assert 0 <= res.spec_test().pvalue <= 1 and not res.params.isna().any()
    empty = sets.isna().all(axis=1)
    assert empty.any() == any(warning.category is EmptySetWarning for warning in caught)
    assert np.all(empty | (sets["lower"] <= sets["upper"]))


CASES = ["all tied", "row a cell", "square", "one row", "one event", "outlier", "vast range"]
METHODS = [("exact", case) for case in CASES]
METHODS += [("profile", case) for case in CASES if case not in ("row a cell", "square")]


@pytest.mark.parametrize(("method", "case"), METHODS)
@pytest.mark.parametrize("q", [0.001, 0.5, 0.999, [0.25, 0.75]])
def test_quantile_sets(method, case, q):
    spell, exog, status = degenerate_sample(case, 0)
    options = {"effort": 0.2} if method == "exact" else {}
    check(lambda: EndogCensoredMedian(spell, exog, status).fit(q, method=method, n_boot=19, rng=0, **options))


@pytest.mark.parametrize(("method", "case"), METHODS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"frailty": "inverse-gaussian", "baseline": "piecewise", "breaks": [2, 1e40]},
        {"frailty": None, "baseline": "step", "breaks": [1e-30]},
    ],
    ids=["weibull", "piecewise", "step"],
)
def test_hazard_sets(method, case, options):
    spell, exog, status = degenerate_sample(case, 1)
    check(lambda: EndogCensoredMPH(spell, exog, status, **options).fit(method=method, n_boot=19, rng=0))
