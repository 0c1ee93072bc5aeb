"""A level or piece with no completed spell: an infinite end for it, and no harm to the rest."""

import pickle

import numpy as np
import pytest
from duration_twins import survey
from numpy.testing import assert_allclose
from scipy import optimize

from sm_partialid import GenGammaAFT, MixedPropHazard
from sm_partialid.exceptions import IdentificationWarning

DATA = survey(300, spells=2)
NEVER = (DATA.groupby("person")["event"].transform("sum") == 0) & (DATA["person"] % 2 == 0)
DATA = DATA.assign(site=np.where(NEVER, "never", np.where(DATA["person"] % 3, "a", "b")))
MODELS = [
    (MixedPropHazard, {"frailty": None}),
    (MixedPropHazard, {"weights": "w"}),
    (MixedPropHazard, {"shared": "person", "groups": "person // 4"}),
    (MixedPropHazard, {"baseline": "piecewise", "breaks": [2, 6], "frailty": None}),
    (GenGammaAFT, {}),
    (GenGammaAFT, {"distribution": "lognormal"}),
]


def build(model, formula="y ~ x + site", data=DATA, **options):
    return model.from_formula(formula, data, status="event", entry="entry", lower="lower", **options)


def warned_fit(model, name):
    with pytest.warns(IdentificationWarning, match=name):
        return model.fit()


@pytest.mark.parametrize(("model", "options"), MODELS)
def test_the_other_coefficients_are_those_without_the_level(model, options):
    fit, rest = warned_fit(build(model, **options), "never"), build(model, data=DATA[~NEVER], **options).fit()
    ends, others = fit.conf_set(0.1), rest.params.index
    assert_allclose(ends.loc[others], rest.conf_set(0.1), rtol=2e-3, atol=1e-3)
    assert fit.wald_test("x = 0").statistic == pytest.approx(rest.wald_test("x = 0").statistic, rel=2e-3)
    open_side = 1 if model is GenGammaAFT else 0
    assert np.isinf(ends.loc["site[T.never]"]).tolist() == [open_side == 0, open_side == 1]
    assert "not identified" in str(fit.summary(exp=True).tables[1])
    assert "keep their intervals" in " ".join(str(fit.summary()).split())
    assert pickle.loads(pickle.dumps(fit)).conf_set(0.1).equals(ends)
    survival = fit.get_prediction({"x": [0, 0], "site": ["a", "never"]}, times=3).summary_frame()
    expected = rest.get_prediction({"x": 0, "site": "a"}, times=3).summary_frame()
    assert_allclose(survival.iloc[0], expected.iloc[0], rtol=2e-3)
    assert survival.iloc[1, 2:].tolist() == [0, 1]


@pytest.mark.parametrize(("model", "options"), [MODELS[0], MODELS[-1]])
def test_the_finite_end_is_where_no_ending_has_a_chance_of_half_alpha(model, options):
    fit = warned_fit(build(model, **options), "never")
    (end,) = filter(np.isfinite, fit.conf_set(0.1).loc["site[T.never]"])
    position = fit.params.index.get_loc("site[T.never]")
    profile = optimize.minimize(
        lambda rest: -fit.model.loglike(np.insert(rest, position, end)),
        np.delete(fit.params.to_numpy(), position),
        method="SLSQP",
        bounds=[(None, None)] * (len(fit.params) - 2) + [(0.1, None)],
    )
    assert np.exp(-profile.fun - fit.llf) == pytest.approx(0.05, rel=1e-3)


def test_copies_within_a_cluster_do_not_narrow_the_end():
    def upper(data, **options):
        fit = warned_fit(build(MixedPropHazard, data=data, frailty=None, **options), "never")
        return fit.conf_set().loc["site[T.never]", "upper"]

    copies = DATA.loc[DATA.index.repeat(4)].reset_index()
    assert upper(copies, groups="index") == pytest.approx(upper(DATA), abs=1e-4)
    assert upper(DATA, weights=4) == pytest.approx(upper(DATA), abs=1e-4)


def test_a_reference_level_with_no_completed_spell_leaves_the_contrasts():
    direct = warned_fit(build(MixedPropHazard), "never")
    fit = warned_fit(build(MixedPropHazard, "y ~ x + C(site, Treatment('never'))"), "Intercept")
    assert np.isinf(fit.conf_set()[:3]).to_numpy().tolist() == [[True, False], [False, True], [False, True]]
    assert fit.conf_set().iloc[1, 0] == pytest.approx(
        -direct.conf_set().loc["site[T.never]", "upper"], abs=1e-4
    )
    contrast = fit.t_test([0, -1, 1, 0, 0, 0])
    assert_allclose(
        [contrast.effect[0], contrast.sd.item()],
        [direct.params["site[T.b]"], direct.bse["site[T.b]"]],
        rtol=1e-4,
    )
    assert fit.test_frailty() == pytest.approx(direct.test_frailty())


def test_a_difference_between_two_such_levels_is_unbounded_both_ways():
    data = DATA.assign(site=DATA["site"].mask(NEVER & (DATA["person"] % 4 == 0), "0"))
    ends = warned_fit(build(MixedPropHazard, data=data, frailty=None), "never").conf_set()
    assert ends.loc["site[T.never]"].tolist() == [-np.inf, np.inf]
    assert np.isfinite(ends.loc["site[T.a]"]).tolist() == [True, False]


def test_a_piece_with_no_completed_spell_has_the_poisson_bound():
    t = np.r_[np.linspace(0.1, 2, 50), np.full(20, 5.0)]
    model = MixedPropHazard(
        t, np.tile([-1.0, 1.0], 35), t < 5, baseline="piecewise", breaks=[3], frailty=None
    )
    ends = warned_fit(model, "inf").conf_set(0.1)
    assert_allclose(ends.loc["hazard(3, inf)"], [0, -np.log(0.05) / 40], rtol=5e-3)
