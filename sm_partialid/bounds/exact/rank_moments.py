"""The hazard model's moments and their Jacobian, at given parameters."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sm_partialid._cy.rank_sums import band_totals
from sm_partialid._parallel import batches, stop_if_abandoned
from sm_partialid._typing import Floats, Ints
from sm_partialid.bounds.exact.moments import Moments
from sm_partialid.bounds.problems.hazard import HazardProblem

# Few enough for a block's temporaries to stay in the processor's cache.
ROWS_IN_A_BLOCK = 8192


class _Block(NamedTuple):
    """Consecutive rows: the cells that they span, and each row's cell and times among the block's own."""

    cells: slice
    counts: Ints
    codes: Ints
    completed: NDArray[np.uint8]
    basis: Floats
    time_index: Ints
    shares: Floats


class RankMoments:
    """``positions`` places each rounded spell's rank, uniformly, between the ends of its period."""

    def __init__(self, problem: HazardProblem, moments: Moments, positions: Floats) -> None:
        cells, self.family, self.moments = problem.cells, problem.family, moments
        self.rows, self.blocks = cells.rows, []
        ends = problem.rank_times()[:, cells.order]
        shares = np.array([1 - positions, positions]) if len(ends) == 2 else np.ones(ends.shape)
        completed = problem.completed[cells.order].view(np.uint8)
        for batch in batches(len(completed), ROWS_IN_A_BLOCK):
            part = slice(batch.start, batch.stop)
            first, last = cells.codes[part][[0, -1]]
            codes = cells.codes[part] - first
            times, index = np.unique(ends[:, part], return_inverse=True)
            timing = self.family.basis(times), index.reshape(len(ends), -1), shares[:, part].copy()
            self.blocks.append(
                _Block(slice(first, last + 1), np.bincount(codes), codes, completed[part], *timing)
            )

        # A censored row with a negative weight sits at rank 1, whatever the parameters.
        censored = np.bincount(cells.codes, 1 - completed)
        totals, hidden = np.zeros((2, moments.weights.shape[1]))
        for start in range(0, len(censored), 20_000):
            block = slice(start, start + 20_000)
            totals += cells.counts[block] @ moments.weights[block]
            hidden += censored[block] @ np.minimum(moments.weights[block], 0)
        sums = np.outer(hidden, moments.scores.tops) - np.outer(totals, moments.scores.means)
        self.constant = moments.loadings @ sums.ravel() - moments.offsets

    def _totals(self, block: _Block, theta: Floats) -> Floats:
        family, rows = self.family, self.rows[block.cells]
        shift, slopes = family.log_baseline(block.basis, theta)
        log_z = (rows @ theta[: family.k])[block.codes] + shift[block.time_index]
        terms = family.survival_terms(log_z.ravel(), theta).reshape(3, *log_z.shape)
        return band_totals(
            rows,
            block.counts,
            block.completed,
            block.time_index,
            block.shares,
            terms,
            slopes,
            self.moments.weights[block.cells],
            self.moments.scores.starts,
        )

    def __call__(self, theta: Floats) -> tuple[Floats, Floats]:
        stop_if_abandoned()
        family, scores = self.family, self.moments.scores
        totals = self._totals(self.blocks[0], theta)
        for block in self.blocks[1:]:
            totals += self._totals(block, theta)
        inside = totals[:, 0]
        above = np.cumsum(inside[::-1], axis=0)[::-1] - inside
        totals[:, 1] += scores.lengths[:, None] * above - scores.starts[:, None] * inside
        by_weight = totals[:, 1 : family.size + 2].transpose(2, 0, 1).reshape(-1, family.size + 1)
        both = self.moments.loadings @ by_weight
        return both[:, 0] + self.constant, both[:, 1:]
