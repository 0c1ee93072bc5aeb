"""The test of independent censoring: does the usual interval meet the set that does not assume it?"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from sm_partialid._typing import Floats
from sm_partialid.bounds.answers import Answers
from sm_partialid.bounds.plan import Plan
from sm_partialid.exceptions import IdentificationWarning, warn

HALVINGS = 7
MOST_ERRORS = 6.0


class IndependenceTest(NamedTuple):
    """``statistic`` counts the standard errors at which the interval for ``parameter`` first meets the set
    of the same level."""

    statistic: float
    pvalue: float
    parameter: str

    def __str__(self) -> str:
        return (
            f"Independent censoring: statistic {self.statistic:.2f} ({self.parameter}), "
            f"p-value {self.pvalue:.3f}.\nA rejection may also mean that the duration model is wrong; "
            "no rejection does not show independence."
        )


def test(plan: Plan, answers: Answers, positions: Sequence[int]) -> IndependenceTest:
    """Bonferroni's bound over the two sets, and over the parameters that the comparison model estimates."""
    estimates, errors = plan.independent_fit()
    usable = [k for k in positions if np.isfinite(estimates[k]) and 0 < errors[k] < np.inf]
    if not usable:
        warn(
            "The fit under independent censoring gave no estimate to compare. Try a simpler model.",
            IdentificationWarning,
        )
        return IndependenceTest(np.nan, np.nan, plan.param_names[positions[0]])
    distances = {
        k: _distance_to_meet(answers, plan.problem.limits[:, k], k, estimates[k], errors[k]) for k in usable
    }
    worst = max(usable, key=distances.__getitem__)
    pvalue = min(1.0, 2 * len(usable) * 2 * float(ndtr(-distances[worst])))
    return IndependenceTest(distances[worst], pvalue, plan.param_names[worst])


def _distance_to_meet(
    answers: Answers, limits: Floats, position: int, estimate: float, error: float
) -> float:
    """The least z at which estimate +- z errors meets the set at that interval's level."""
    low, high = limits
    pvalue = answers.tests([{position: float(estimate)}])[0].pvalue if low <= estimate <= high else 0.0
    apart, met = 0.0, min(MOST_ERRORS, abs(float(ndtri(pvalue / 2))))
    if pvalue >= 0.5:
        return met  # the p-value is 1 from here down
    best = answers.inversion.best_value(position)

    def meets(z: float) -> bool:
        value = float(np.clip(best, estimate - z * error, estimate + z * error))
        return low <= value <= high and answers.tests([{position: value}])[0].pvalue >= 2 * ndtr(-z)

    for _ in range(HALVINGS):
        middle = (apart + met) / 2
        apart, met = (apart, middle) if meets(middle) else (middle, met)
    return apart
