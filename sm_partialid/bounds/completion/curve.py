"""One end of a parameter's set as the ratio grows, and the ratio at which it meets a null value."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from sm_partialid._typing import Floats
from sm_partialid.bounds.completion.ratios import toward
from sm_partialid.bounds.completion.reweighting import survey_weights
from sm_partialid.bounds.completion.search import RUNGS, Completions

BREAKDOWN_PRECISION = 1e-3


class Trace(NamedTuple):
    """A row for the bounds and one for the set: the ``ends`` at each ratio, and where they reach the null."""

    ends: Floats
    breakdown: Floats
    settled: bool


class Side:
    """The lower or upper ends of one parameter, for drop-outs that differ in one ``direction`` or either."""

    def __init__(self, search: Completions, index: int, sign: int, direction: str, alpha: float) -> None:
        self.search, self.index, self.sign, self.direction = search, index, sign, direction
        self.radius, self._settled = search.support(index).radius(alpha), True

    def _end(self, multiple: float, radius: float) -> float:
        end = self.search.end(self.index, self.sign, toward(self.direction, multiple), radius)
        self._settled &= end.settled
        return end.value

    def _breakdown(self, null: float, radius: float) -> float:
        """The least ratio at which this end is at the null or past it."""
        first = self.sign * (null - self._end(1.0, radius))
        if first <= 0:
            return 1.0

        def gap(inverse: float) -> float:
            end = self._end(1 / inverse if inverse else np.inf, radius)
            return max(self.sign * (null - end) / first, -1.0)

        if gap(0.0) > 0:
            return np.inf
        inverses = [*(1 / rung for rung in RUNGS), 0.0]
        past = next(k for k, inverse in enumerate(inverses) if gap(inverse) <= 0)
        root = brentq(gap, inverses[past], inverses[past - 1], xtol=1e-6, rtol=BREAKDOWN_PRECISION)
        return 1 / max(float(root), 1e-6)

    def trace(self, multiples: Sequence[float], null: float) -> Trace:
        ends = [[self._end(multiple, radius) for multiple in multiples] for radius in (0.0, self.radius)]
        breakdown = [self._breakdown(null, radius) for radius in (0.0, self.radius)]
        return Trace(np.array(ends), np.array(breakdown), self._settled)

    def worst_case(self, multiple: float) -> Floats:
        """For the drop-outs that the set's end has end early, and late: their number and mean covariates."""
        problem = self.search.problem
        early = self.search.earliness(self.index, self.sign, toward(self.direction, multiple), self.radius)
        weights, table = (
            survey_weights(problem.sampling, len(early)),
            np.zeros((2, 1 + problem.exog.shape[1])),
        )
        # A row that does not bear on this end is left at one half, and is in neither group.
        for row, chosen in zip(table, (early > 0.501, early < 0.499), strict=True):
            row[0] = np.count_nonzero(chosen)
            row[1:] = np.average(problem.exog[chosen], axis=0, weights=weights[chosen]) if row[0] else np.nan
        return table
