import numpy as np
import pandas as pd
import pytest
from bounds_twins import prepared, quantile_statistic, vertex_range
from numpy.testing import assert_allclose
from scipy import stats

from sm_partialid import EndogCensoredMedian, datasets
from sm_partialid.bounds.exact import annealing

pytestmark = pytest.mark.filterwarnings("ignore::sm_partialid.exceptions.EmptySetWarning")


def small_model(seed, size, n, tied, rounded=False):
    rng = np.random.default_rng(seed)
    exog = np.column_stack([np.ones(n), rng.normal(size=n), rng.integers(2, size=n)])[:, :size]
    latent = exog.sum(axis=1) + rng.normal(size=n)
    status = rng.random(n) > 0.15
    outcome = np.where(status, latent, latent - rng.exponential(size=n))
    outcome = np.ceil(2 * outcome) / 2 if tied else outcome
    return EndogCensoredMedian(outcome, exog, status, lower=outcome - 0.5 if rounded else None)


@pytest.mark.parametrize("q", [0.3, [0.2, 0.5]])
@pytest.mark.parametrize(("tied", "rounded"), [(False, False), (True, False), (True, True)])
def test_statistic_matches_its_definition(q, tied, rounded):
    res = small_model(0, 3, 200, tied, rounded).fit(q=q, rng=0, n_boot=99)
    search, rng = prepared(res, "x1").search, np.random.default_rng(1)
    on_ties = np.round(2 * search.problem.start) / 2 * (np.array(res.param_names) != "x1")
    for theta in [on_ties, *(search.problem.start + rng.normal(size=(20, search.problem.size)))]:
        expected = quantile_statistic(search.problem, search.moments, theta)
        assert search.planes.statistic(theta) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(("size", "n"), [(1, 150), (2, 120), (3, 45)])
def test_endpoints_match_the_enumeration_of_vertices(seed, tied, size, n):
    res = small_model(seed, size, n, tied).fit(q=0.35, rng=seed, n_boot=199)
    for column, name in enumerate(res.param_names):
        search, null, _ = prepared(res, name)
        expected = vertex_range(search.problem, search.moments, null.limit(0.2), column)
        assert_allclose(res.conf_set(0.2, name).iloc[0], expected, atol=1e-7)


def test_a_round_that_sees_only_nearby_rows_finds_the_same_ends(monkeypatch):
    model = small_model(5, 2, 400, tied=False)
    expected = model.fit(rng=0, n_boot=199).conf_set(0.1)
    monkeypatch.setattr(annealing, "MOST_PLANES_SWEPT", 10)
    assert_allclose(model.fit(rng=0, n_boot=199).conf_set(0.1), expected, atol=1e-7)


def test_an_intercept_alone_gives_the_order_statistic_interval():
    outcome = np.random.default_rng(0).normal(size=101)
    res = EndogCensoredMedian(outcome, np.ones((101, 1))).fit(rng=0, n_boot=50_000)
    rank = int(stats.binom.ppf(0.05, 101, 0.5))
    assert_allclose(res.conf_set(0.1).iloc[0], np.sort(outcome)[[rank - 1, -rank]])


@pytest.mark.parametrize("q", [0.02, 0.1, 0.25, 0.4, 0.5, 0.75, 0.9, 0.98])
def test_a_saturated_model_is_never_rejected(mccall, q):
    res = EndogCensoredMedian.from_formula("np.log(spell) ~ ui", mccall, status="event").fit(
        q, rng=0, n_boot=199
    )
    assert res.identified_set().notna().all(axis=None)
    assert res.spec_test().pvalue > 0.9


def test_a_mostly_censored_cell_is_unbounded_above_only(mccall):
    res = EndogCensoredMedian.from_formula("np.log(spell) ~ ui", mccall, status="event").fit(0.55, rng=0)
    sets = res.conf_set(0.1)
    assert sets.loc["ui[T.yes]", "upper"] == np.inf
    assert np.isfinite(sets.to_numpy()).sum() == 3
    assert "Unbounded: ui[T.yes] (above)" in res.summary(0.1).as_text()


def test_every_endpoint_comes_with_a_point_that_the_test_accepts(mccall):
    model = EndogCensoredMedian.from_formula("np.log(spell) ~ ui + logwage", mccall, status="event")
    res = model.fit(q=0.25, rng=0, n_boot=499)
    res.conf_set(0.1)
    for (name, _, _), row in res.diagnostics.iterrows():
        search, null, _ = prepared(res, name)
        theta = row[res.param_names].to_numpy(dtype=float)
        assert null.pvalue(quantile_statistic(search.problem, search.moments, theta)) > 0.1
        assert row[name] == row["endpoint"]


def test_search_seeds_agree_on_real_data(mccall):
    model = EndogCensoredMedian.from_formula("np.log(spell) ~ ui + logwage + age", mccall, status="event")
    first, second = (
        model.fit(q=0.25, rng=0, search_rng=seed).conf_set(0.1, "logwage").iloc[0] for seed in (1, 2)
    )
    assert_allclose(first, second, atol=0.01 * np.ptp(first))


@pytest.mark.parametrize("method", ["exact", "profile"])
def test_sets_follow_a_change_of_units(method):
    spells = datasets.median_design(2, cells=10).sample(600, rng=1)
    options = {"method": method, "rng": 0, "n_boot": 99} | (
        {"normalize": False} if method == "profile" else {}
    )
    plain = pd.DataFrame({"y": np.log(spells["spell"]), "x": spells["x"], "event": spells["event"]})
    changed = plain.assign(y=1e-6 * plain["y"] + 1e-4, x=1e9 * plain["x"] + 3e9)
    first, second = (
        EndogCensoredMedian.from_formula("y ~ x", data, status="event").fit(**options).conf_set(0.1, "x")
        for data in (plain, changed)
    )
    assert_allclose(second * 1e15, first, rtol=1e-3)


def test_several_quantiles_share_a_slope_and_narrow_it():
    spells = datasets.median_design(1).sample(3000, rng=2)
    model = EndogCensoredMedian.from_formula("np.log(spell) ~ x", spells, status="event")
    both = model.fit(q=[0.1, 0.3, 0.5], rng=0, n_boot=499).conf_set(0.05)
    assert list(both.index) == ["x", "Intercept[0.1]", "Intercept[0.3]", "Intercept[0.5]"]
    truth = np.r_[0.33, stats.logistic.ppf([0.1, 0.3, 0.5])]
    assert np.all((both["lower"] < truth) & (truth < both["upper"]))
    assert np.ptp(both.loc["x"]) < np.ptp(model.fit(q=0.1, rng=0, n_boot=499).conf_set(0.05, "x").iloc[0])


def test_a_rounded_outcome_widens_the_set_to_hold_the_unrounded_one():
    spells = datasets.median_design(2).sample(1500, rng=3).assign(weeks=lambda d: np.ceil(2 * d["spell"]) / 2)
    exact = EndogCensoredMedian.from_formula("np.log(spell) ~ x", spells, status="event")
    rounded = EndogCensoredMedian.from_formula(
        "np.log(weeks) ~ x", spells, status="event", lower="np.log(weeks - 0.5)"
    )
    inner, outer = (model.fit(rng=0, n_boot=199).conf_set() for model in (exact, rounded))
    assert np.all((outer["lower"] < inner["lower"]) & (inner["upper"] < outer["upper"]))


def test_a_far_arm_of_the_set_is_found(mccall):
    """Wage and replacement rate are nearly collinear. Climbs from the middle stop at 0.067 with this seed."""
    formula = "np.log(spell) ~ ui + logwage + age + tenure + reprate"
    model = EndogCensoredMedian.from_formula(formula, mccall, status="event")
    res = model.fit(rng=0, search_rng=3)
    assert res.conf_set(0.1, "age").loc["age", "upper"] > 0.08
