"""Tables in the layouts of the three papers, each from one call, on simulated data."""

import pytest
import statsmodels.formula.api as smf

from sm_partialid import (
    CensoredQuantReg,
    EndogCensoredMedian,
    EndogCensoredMPH,
    GenGammaAFT,
    MixedPropHazard,
    compare,
    datasets,
    welfare,
)
from sm_partialid.exceptions import CoverageWarning, EmptySetWarning, IdentificationWarning

SPELLS = datasets.mph_design("application").sample(1500, rng=0)


def lines(table):
    return [" ".join(line.split()) for line in table.as_text().splitlines()]


@pytest.fixture(scope="module")
def median_pairs():
    def pair(formula):
        return (
            EndogCensoredMedian.from_formula(formula, SPELLS, status="event").fit(rng=0),
            CensoredQuantReg.from_formula(formula, SPELLS, status="event").fit(
                method="hkp", n_boot=50, rng=0
            ),
        )

    return {"(1)": pair("np.log(spell) ~ benefit"), "(2)": pair("np.log(spell) ~ benefit + wage")}


@pytest.fixture(scope="module")
def hazard_pairs():
    def pair(**options):
        models = (EndogCensoredMPH, MixedPropHazard)
        robust, usual = (m.from_formula("spell ~ benefit", SPELLS, status="event", **options) for m in models)
        return robust.fit(rng=0), usual.fit()

    pieces = {"baseline": "piecewise", "breaks": [5, 15], "frailty": None}
    return {"Weibull": pair(frailty=None), "Piecewise": pair(**pieces)}


@pytest.fixture(scope="module")
def regressions():
    data = datasets.displaced_worker_surveys((800, 1), rng=0).query("year == 1988 and weeks > 0.25")
    data, terms = data.assign(event=data["weeks"] < data["limit"]), "age + married_woman + closing"
    model = CensoredQuantReg.from_formula(f"np.log(weeks) ~ {terms}", data, right="np.log(limit)")
    return {f"{q:.0%}": model.fit(q=q, n_boot=50, rng=0) for q in (0.2, 0.5, 0.8)} | {
        "AFT": GenGammaAFT.from_formula(f"weeks ~ {terms}", data, status="event").fit(),
        "Cox": smf.phreg(f"weeks ~ {terms}", data, status="event").fit(),
    }


@pytest.mark.parametrize("pairs", ["median_pairs", "hazard_pairs"])
def test_sets_stand_over_the_intervals_that_assume_independence(pairs, request):
    pairs = request.getfixturevalue(pairs)
    text = lines(compare(pairs, alpha=0.1, cols="benefit"))
    sets, intervals = (
        ["{:.3f}, {:.3f}".format(*pair[k].conf_set(0.1, "benefit").iloc[0]) for pair in pairs.values()]
        for k in (0, 1)
    )
    assert text.index("benefit [{}] [{}]".format(*sets)) < text.index("({}) ({})".format(*intervals))
    assert "Censoring arbitrary arbitrary" in text
    assert sum(line.startswith("Censoring indep") for line in text) == 1


def test_quantiles_beside_aft_and_cox(regressions):
    text = lines(compare(regressions, show="se"))
    assert "Model q = 0.2 q = 0.5 q = 0.8 AFT Cox" in text
    assert "Effect on log weeks log weeks log weeks log weeks log hazard" in text
    errors = [fit.bse[0 if name == "Cox" else "age"] for name, fit in regressions.items()]
    assert " ".join(f"({error:.3f})" for error in errors) in text


def test_unusual_columns_are_explained():
    data = SPELLS.assign(event=SPELLS["event"] * (1 - SPELLS["wage"]))
    model = EndogCensoredMedian.from_formula("np.log(spell) ~ wage", data, status="event")
    with pytest.warns(CoverageWarning):
        profile = model.fit(method="profile", n_boot=99, rng=0)
    with pytest.warns(IdentificationWarning):
        hidden = CensoredQuantReg.from_formula("np.minimum(spell, 9) ~ wage", data, right=9).fit(
            q=0.99, n_boot=0
        )
    wrong = EndogCensoredMedian.from_formula("np.log(spell) ~ 0 + wage", data, status=1).fit(rng=0)
    with pytest.warns(EmptySetWarning):
        table = compare(
            {"open": model.fit(rng=0), "paper": profile, "hidden": hidden, "wrong": wrong}, cols="wage"
        )
    text = " ".join(lines(table))
    for phrase in (
        ", inf]",
        "no bound",
        "paper: The normalised",
        "not identified",
        "wrong: The 95% set is empty",
    ):
        assert phrase in text
    assert table.plot().axes


def test_welfare_takes_a_set(hazard_pairs):
    robust = hazard_pairs["Weibull"][0]
    with pytest.warns(IdentificationWarning):
        gains = welfare(robust, "benefit", alpha=0.1, severance=-0.01, k1=1, k2=1, k3=1)
    assert gains.elasticities == tuple(robust.conf_set(0.1, "benefit").iloc[0])
