import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from sm_partialid import GenGammaAFT, MixedPropHazard, compare
from sm_partialid.exceptions import ConvergenceWarning


@pytest.fixture(scope="module")
def fits(mccall):
    data = mccall.assign(insured=mccall["ui"] == "yes")
    hazard, log = "spell ~ insured + logwage", "np.log(spell) ~ logwage + insured"
    return {
        "MLE": MixedPropHazard.from_formula(hazard, data, status="event", resolution=1).fit(),
        "Cox": smf.phreg(hazard, data, status="event").fit(),
        "AFT": GenGammaAFT.from_formula(hazard + " + age", data, status="event", resolution=1).fit(),
        "median": smf.quantreg(log, data).fit(),
        "OLS": sm.OLS(np.log(data["spell"]), sm.add_constant(data[["logwage"]])).fit(),
    }


def row(table, label):
    return next(cells[1:] for cells in table.summary().tables[0].cells if cells[0] == label)


def test_numbers_are_each_fits_own_matched_by_name(fits):
    frame = compare(fits, alpha=0.1).to_frame()
    ends = ["lower", "upper"]
    assert_allclose(frame.loc["Cox"].loc[["insured", "logwage"], ends], fits["Cox"].conf_int(0.1))
    assert_allclose(frame.loc["MLE"].loc[fits["MLE"].params.index, ends], fits["MLE"].conf_int(0.1))
    assert frame.loc[("median", "insured"), "estimate"] == fits["median"].params.filter(like="insured").item()
    assert frame.loc[("OLS", "Intercept"), "std_err"] == fits["OLS"].bse["const"]
    assert ("Cox", "Intercept") not in frame.index


def test_columns_state_their_assumption_and_scale(fits):
    table = compare(fits)
    assert row(table, "Censoring") == ["indep. given x"] * 3 + ["ignored"] * 2
    assert row(table, "Effect on")[:4] == ["log hazard"] * 2 + ["log spell"] * 2
    assert row(table, "Positive means") == ["shorter"] * 2 + ["longer"] * 3
    assert "opposite" in table.as_text()
    assert "opposite" not in compare([fits["MLE"], fits["Cox"]]).as_text()


def test_options(fits):
    table = compare(fits, cols="logwage", show="se", digits=2, info={"Sample": list("abcde")})
    assert f"({fits['Cox'].bse[1]:.2f})" in table.as_text()
    assert row(table, "age") == ["", "", "yes", "", ""]
    assert row(table, "Sample") == list("abcde")


def test_scales_get_their_own_axes(fits):
    axes = compare({k: fits[k] for k in ("MLE", "Cox", "AFT")}).plot("insured").axes
    assert [[label.get_text() for label in ax.get_yticklabels()] for ax in axes] == [["MLE", "Cox"], ["AFT"]]
    assert [bool(ax.xaxis_inverted()) for ax in axes] == [True, False]


def test_a_failed_fit_is_not_hidden(fits):
    with pytest.warns(ConvergenceWarning):
        failed = fits["MLE"].model.fit(maxiter=1)
    assert "early: The fit did not converge" in compare({"early": failed}).as_text()


def test_names_are_escaped(fits):
    table = compare({"<b>50% & more_": fits["MLE"]})
    assert "&lt;b&gt;50% &amp; more_" in table.as_html()
    assert r"$<$b$>$50\% \& more\_" in table.as_latex()


def test_bad_input(fits):
    with pytest.raises(TypeError, match="result of fit"):
        compare({"a": fits["MLE"].model})
    with pytest.raises(ValueError, match="cannot share a column"):
        compare({"a": (fits["MLE"], fits["AFT"])})
    with pytest.raises(ValueError, match="'wage' is not a parameter"):
        compare(fits, cols="wage")
    with pytest.raises(ValueError, match="each of the 5 columns"):
        compare(fits, info={"n": [1]})
