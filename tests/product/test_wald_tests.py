"""What a statsmodels user calls next, against statsmodels' own code and against the formulas."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from every_model import NAMES, SET_IDENTIFIED, build, fit, table
from numpy.testing import assert_allclose
from scipy import stats

from sm_partialid._data import CensoredModel
from sm_partialid._wald import WaldResults
from sm_partialid.exceptions import IdentificationWarning

DATA = table()
FORMULA = "spell ~ x * C(g, Sum) + C(w)"


def with_estimates_of(ols, model=None):
    results = WaldResults(model or CensoredModel.from_formula(FORMULA, DATA), ols.params, ols.cov_params())
    results.use_t, results.df_resid = ols.use_t, ols.df_resid
    return results


def given(params, cov):
    names = list("abc")
    estimates = SimpleNamespace(
        params=pd.Series(params, names), cov_params=lambda: pd.DataFrame(cov), use_t=False, df_resid=9
    )
    return with_estimates_of(
        estimates, CensoredModel(DATA["spell"], DATA[["x", "d", "w"]].set_axis(names, axis=1))
    )


@pytest.mark.parametrize("use_t", [True, False])
def test_terms_and_pairs_are_those_of_statsmodels(use_t):
    ols = smf.ols(FORMULA, DATA).fit(use_t=use_t)
    ours = with_estimates_of(ols)
    options = {"combine_terms": ["x"], "extra_constraints": [("own", "x = 1")], "scalar": True}
    for skip in (False, True):
        expected = ols.wald_test_terms(skip, **options).table.astype(float)
        pd.testing.assert_frame_equal(ours.wald_test_terms(skip, **options).table.astype(float), expected)
    for term in ("C(g, Sum)", "C(w)"):
        expected = ols.t_test_pairwise(term, ["hs", "bonferroni"]).result_frame
        pd.testing.assert_frame_equal(ours.t_test_pairwise(term, ["hs", "bonferroni"]).result_frame, expected)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in SET_IDENTIFIED])
def test_the_family_works_on_every_loaded_result(name):
    result = pickle.loads(pickle.dumps(fit(build(name, DATA, "x + g + C(d)"))))
    joint = result.wald_test("g[T.b] = 0, g[T.c] = 0")
    assert result.wald_test_terms().table.loc["g", "statistic"] == pytest.approx(joint.statistic)
    assert result.f_test("g[T.b] = 0, g[T.c] = 0").statistic == pytest.approx(joint.statistic / 2)
    assert result.t_test_pairwise("g").result_frame.loc["c-a", "coef"] == result.params["g[T.c]"]
    assert len(result.t_test_pairwise("C(d)").result_frame) == 1
    assert result.cov_params(column="x") == pytest.approx(result.bse["x"] ** 2)
    with pytest.raises(ValueError, match=r"'x' is not a categorical term.*C\(d\)"):
        result.t_test_pairwise("x")
    before = str(result.summary())
    with pytest.warns(UserWarning, match="removes nothing"):
        result.remove_data()
    assert str(result.summary()) == before


@pytest.mark.parametrize(("estimate", "variance"), [(3.0, np.nan), (3.0, np.inf), (np.nan, np.nan)])
def test_a_loose_parameter_leaves_the_others(estimate, variance):
    result = given([1.0, 2.0, estimate], [[1, 0, np.nan], [0, 4, np.nan], [np.nan, np.nan, variance]])
    assert result.t_test("a = 0").pvalue == pytest.approx(2 * stats.norm.sf(1))
    assert result.wald_test("a = 0, b = 0").statistic == pytest.approx(2)
    assert_allclose(result.cov_params(np.eye(3)[[1, 2]]), [[4, np.nan], [np.nan, np.nan]])
    with pytest.warns(IdentificationWarning, match="'c'"):
        assert_allclose(result.t_test("b = 0, c = 0").statistic, [1, np.nan])
        assert np.isnan(result.wald_test("b = 0, c = 0").pvalue)
        assert_allclose(result.wald_test_terms().table["statistic"], [1, 1, np.nan])


def test_a_zero_standard_error_is_no_evidence_for_the_null():
    result = given([1.0, 2.0, 3.0], [[0, 0, 0], [0, 1, 1], [0, 1, 1]])
    for test, null in [("t", "a = 0"), ("t", "b = c"), ("wald", "a = 0, b = 2"), ("wald", "b = 2, c = 0")]:
        with pytest.warns(IdentificationWarning, match="variance is 0"):
            assert np.isnan(getattr(result, f"{test}_test")(null).pvalue)
    with pytest.warns(Warning, match="full rank"):
        assert result.wald_test("b = 0, 2 * b = 0").statistic == pytest.approx(4)
