"""The search of the hazard model's exact test."""

from collections.abc import Sequence

from sm_partialid._parallel import stream
from sm_partialid.bounds.exact.families import hazard_moments
from sm_partialid.bounds.exact.rank_moments import RankMoments
from sm_partialid.bounds.exact.smooth_search import SmoothSearch
from sm_partialid.bounds.problems.hazard import HazardProblem

ROUNDING_STREAM = 2


class HazardSearch(SmoothSearch):
    """See ``inversion.Search``. ``seed`` places rounded spells in their periods, alike for every focus."""

    def __init__(self, problem: HazardProblem, seed: int, effort: float, focus: Sequence[int]) -> None:
        self.problem, self.moments, nobs = problem, hazard_moments(problem, focus), len(problem.exog)
        inequalities = RankMoments(problem, self.moments, stream(seed, ROUNDING_STREAM).random(nobs))
        super().__init__(problem.family, problem.geometry, inequalities, nobs, effort)
