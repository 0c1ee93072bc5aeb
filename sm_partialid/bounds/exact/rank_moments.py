"""The hazard model's moments and their Jacobian, at given parameters."""

import numpy as np

from sm_partialid._cy.rank_sums import band_totals
from sm_partialid._parallel import stop_if_abandoned
from sm_partialid._typing import Floats
from sm_partialid.bounds.exact.moments import Moments
from sm_partialid.bounds.hazard_problem import HazardProblem


class RankMoments:
    """``positions`` places each rounded spell's rank, uniformly, between the ends of its period."""

    def __init__(self, problem: HazardProblem, moments: Moments, positions: Floats) -> None:
        cells, self.family, self.moments = problem.cells, problem.family, moments
        self.cells, self.codes = cells, cells.codes
        ends = problem.rank_times()[:, cells.order]
        times, index = np.unique(ends, return_inverse=True)
        self.basis, self.time_index = self.family.basis(times), index.reshape(ends.shape)
        self.shares = np.array([1 - positions, positions]) if len(ends) == 2 else np.ones(ends.shape)
        self.completed = problem.completed[cells.order].view(np.uint8)

        # A censored row with a negative weight sits at rank 1, whatever the parameters.
        censored = np.bincount(self.codes, 1 - self.completed)
        totals, hidden = np.zeros((2, moments.weights.shape[1]))
        for start in range(0, len(censored), 20_000):
            block = slice(start, start + 20_000)
            totals += cells.counts[block] @ moments.weights[block]
            hidden += censored[block] @ np.minimum(moments.weights[block], 0)
        sums = np.outer(hidden, moments.scores.tops) - np.outer(totals, moments.scores.means)
        self.constant = moments.loadings @ sums.ravel() - moments.offsets

    def __call__(self, theta: Floats) -> tuple[Floats, Floats]:
        stop_if_abandoned()
        family, scores = self.family, self.moments.scores
        shift, slopes = family.log_baseline(self.basis, theta)
        log_z = (self.cells.rows @ theta[: family.k])[self.codes] + shift[self.time_index]
        terms = family.survival_terms(log_z.ravel(), theta).reshape(3, *log_z.shape)
        totals = band_totals(
            self.cells.rows,
            self.cells.counts,
            self.completed,
            self.time_index,
            self.shares,
            terms,
            slopes,
            self.moments.weights,
            scores.starts,
        )
        inside = totals[:, 0]
        above = np.cumsum(inside[::-1], axis=0)[::-1] - inside
        totals[:, 1] += scores.lengths[:, None] * above - scores.starts[:, None] * inside
        by_weight = totals[:, 1 : family.size + 2].transpose(2, 0, 1).reshape(-1, family.size + 1)
        both = self.moments.loadings @ by_weight
        return both[:, 0] + self.constant, both[:, 1:]
