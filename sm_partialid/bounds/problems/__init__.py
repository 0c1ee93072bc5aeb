"""What each set-identified model says about a row. No search and no test."""

from sm_partialid.bounds.problems.hazard import HazardProblem
from sm_partialid.bounds.problems.quantile import QuantileProblem

Problem = QuantileProblem | HazardProblem

__all__ = ["HazardProblem", "Problem", "QuantileProblem"]
