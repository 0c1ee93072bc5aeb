"""The null law, and the inequality that makes the exact test hold its level."""

import numpy as np
import pytest
from bounds_twins import prepared, statistic_from_scores
from numpy.testing import assert_allclose
from scipy import stats

from sm_partialid import EndogCensoredMedian, EndogCensoredMPH, datasets
from sm_partialid.bounds.exact import null as null_module
from sm_partialid.bounds.exact.families import RAMPS
from sm_partialid.bounds.exact.moments import Scores
from sm_partialid.bounds.exact.null import NullLaw, simulate

DESIGN = datasets.mph_design("three-covariates", intercept=True)


def scores_of(scores, ranks):
    climbs = np.clip(ranks[:, None] - scores.starts, 0, scores.lengths)
    return climbs if scores.lengths.any() else 1.0 * (ranks[:, None] > scores.starts)


def fit(kind, spells, **options):
    if kind == "hazard":
        return EndogCensoredMPH.from_formula(DESIGN.formula, spells, status="event", **options).fit(
            rng=0, n_boot=1999
        )
    model = EndogCensoredMedian.from_formula("np.log(spell) ~ x + d + w", spells, status="event")
    return model.fit(q=[0.2, 0.5], rng=0, n_boot=1999, effort=0.1)


@pytest.mark.parametrize("scores", [RAMPS, Scores.steps(np.array([0.1, 0.45, 0.8]))])
def test_scores_have_their_stated_moments(scores):
    values = scores_of(scores, (np.arange(200_000) + 0.5) / 200_000)
    assert_allclose(scores.means, values.mean(axis=0), atol=1e-9)
    assert_allclose(scores.covariance, np.cov(values.T, ddof=0), atol=1e-9)


@pytest.mark.parametrize("kind", ["hazard", "quantile"])
def test_null_draws_have_the_law_of_the_statistic_at_uniform_ranks(kind):
    search, null, _ = prepared(fit(kind, DESIGN.sample(120, rng=0)), "x")
    moments, rng = search.moments, np.random.default_rng(1)
    plain = [
        statistic_from_scores(
            moments, search.problem.cells, *[scores_of(moments.scores, rng.random(120))] * 2
        )
        for _ in range(2000)
    ]
    assert stats.ks_2samp(plain, null.draws).pvalue > 0.001


def test_the_normal_limit_gives_the_simulated_law(monkeypatch):
    moments = prepared(fit("quantile", DESIGN.sample(4000, rng=0)), "x").search.moments
    simulated = simulate([moments], 3000, seed=1)[0]
    monkeypatch.setattr(null_module, "MOST_SIMULATED_ROWS", 1000)
    monkeypatch.setattr(null_module, "HEAVY_ROWS", 400)
    assert null_module.uses_normal_limit(4000, moments.scores)
    assert stats.ks_2samp(simulated.draws, simulate([moments], 3000, seed=2)[0].draws).pvalue > 0.001


@pytest.mark.parametrize("kind", ["hazard", "quantile"])
@pytest.mark.parametrize("seed", range(3))
def test_no_censoring_raises_the_statistic_above_that_of_the_true_ranks(kind, seed):
    spells, rng = DESIGN.sample(300, rng=seed), np.random.default_rng(seed)
    index = spells[["x", "d", "w"]] @ DESIGN.params[["x", "d", "w"]]
    ranks = (1 - 1 / (1 + spells["latent"] ** 1.5 * np.exp(index))).to_numpy()
    # Those about to exit early vanish just before, where x is high; the others, at once.
    cut = np.where(spells["x"] > 0, ranks < 0.3, rng.random(300) < 0.1)
    spells = spells.assign(
        event=~cut, spell=spells["latent"] * np.where(cut, np.where(spells["x"] > 0, 0.999, 0.01), 1)
    )
    search = prepared(fit(kind, spells), "x").search
    if kind == "hazard":
        censored = search.statistic(DESIGN.params.to_numpy())
    else:
        censored = search.planes.statistic(
            np.r_[-DESIGN.params[["x", "d", "w"]], stats.logistic.ppf([0.2, 0.5])] / 1.5
        )
    scores = scores_of(search.moments.scores, ranks)
    assert censored <= statistic_from_scores(search.moments, search.problem.cells, scores, scores) + 1e-5


def test_weights_do_not_depend_on_the_outcome():
    spells = DESIGN.sample(300, rng=0)
    other = spells.assign(spell=spells["spell"].to_numpy()[::-1], event=1 - spells["event"])
    for kind in ("hazard", "quantile"):
        first, second = (prepared(fit(kind, data), "x") for data in (spells, other))
        assert np.array_equal(first.search.moments.weights, second.search.moments.weights)
        assert np.array_equal(first.null.draws, second.null.draws)


def pvalues_at_the_truth(randomize, runs, resolution, sampled_late):
    """Spells with frailty, seen from a late entry or from their start, until an independent cut."""
    design, pvalues = datasets.mph_design(2, cells=4), []
    for seed in range(runs):
        rng, spells = np.random.default_rng([seed, 1]), design.sample(300, rng=seed)
        spells["entry"] = rng.integers(3, size=300) * 2.0 * sampled_late
        cut = spells["entry"] + 2 * rng.integers(1, 4, size=300)
        spells = spells.assign(spell=np.minimum(spells["latent"], cut), event=spells["latent"] <= cut)
        spells = spells[spells["latent"] > spells["entry"]]
        rounding = {"resolution": resolution, "censored_at": "end"} if resolution else {}
        if resolution:
            spells = spells.assign(spell=np.ceil(spells["spell"] / resolution) * resolution)
        model = EndogCensoredMPH.from_formula(
            design.formula, spells, status="event", entry="entry", independent=True, **rounding
        )
        res = model.fit(rng=seed, n_boot=99, randomize=randomize)
        pvalues.append(res.test_param(dict(design.params)).pvalue)
    return np.array(pvalues)


@pytest.mark.parametrize(("resolution", "sampled_late"), [(2, False), (None, True)])
def test_drawn_ranks_are_uniform_at_the_truth(resolution, sampled_late):
    assert stats.kstest(pvalues_at_the_truth(True, 40, resolution, sampled_late), "uniform").pvalue > 0.001


def test_averaged_scores_reject_the_truth_no_more_often():
    pvalues = pvalues_at_the_truth(False, 40, 2, True)
    assert stats.kstest(pvalues, "uniform", alternative="greater").pvalue > 0.001


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.1, 0.29, 0.5])
def test_the_limit_is_where_the_pvalue_crosses_alpha(alpha):
    null = NullLaw(np.sort(np.random.default_rng(0).normal(size=99)))
    assert null.pvalue(null.limit(alpha)) > alpha >= null.pvalue(null.limit(alpha) + 1e-9)
    assert null.pvalue(np.inf) == 0.01
