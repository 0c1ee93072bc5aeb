"""The search of the hazard model's exact test."""

from collections.abc import Sequence

import numpy as np

from sm_partialid._cy.hazard_moments import RankMoments
from sm_partialid._typing import Floats
from sm_partialid.bounds.exact.families import hazard_moments
from sm_partialid.bounds.exact.moments import Moments
from sm_partialid.bounds.exact.rank_spans import RankSpans
from sm_partialid.bounds.exact.smooth_search import SmoothSearch
from sm_partialid.bounds.problems.hazard import HazardProblem


class HazardSearch(SmoothSearch):
    """See ``inversion.Search``."""

    def __init__(self, problem: HazardProblem, spans: RankSpans, effort: float, focus: Sequence[int]) -> None:
        self.problem, self.spans, self.moments = problem, spans, hazard_moments(problem, focus)
        self._constants = _constants(self.moments, spans.endless)
        # Slopes are summed in single precision, which a covariate far from 0 would use up.
        whitened, triangle = np.linalg.qr(problem.cells.rows)
        self._factors = np.ascontiguousarray(whitened, dtype=np.float32), np.ascontiguousarray(triangle.T)
        super().__init__(problem.family, problem.geometry, self._evaluate, len(problem.exog), effort)

    def _evaluate(self, theta: Floats) -> tuple[Floats, Floats]:
        return self._kernel()(theta)

    def _kernel(self) -> RankMoments:
        spans, moments = self.spans, self.moments
        return RankMoments(
            spans.survival(),
            spans.points,
            spans.shares,
            spans.places,
            spans.ends,
            *self._factors,
            np.append(moments.scores.starts, 1.0),
            moments.weights,
            moments.loadings,
            self._constants,
        )


def _constants(moments: Moments, endless: Floats) -> Floats:
    """The part of each moment that no parameter moves: its centring, its offset, and the rows at rank 1."""
    totals, hidden, hidden_sizes = np.zeros((3, moments.weights.shape[1]))
    for start in range(0, len(endless), 20_000):
        block = slice(start, start + 20_000)
        weights = moments.weights[block].astype(float)
        totals += moments.counts[block] @ weights
        hidden += endless[block] @ weights / 2
        hidden_sizes += endless[block] @ np.abs(weights) / 2
    tops, means = moments.scores.tops, moments.scores.means
    odd = moments.loadings @ (np.outer(hidden, tops) - np.outer(totals, means)).ravel()
    even = -(abs(moments.loadings) @ np.outer(hidden_sizes, tops).ravel()) - moments.offsets
    return np.r_[even + odd, even - odd]
