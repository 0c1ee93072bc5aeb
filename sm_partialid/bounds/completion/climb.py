"""One ascent over completions and weights, from one start."""

from typing import NamedTuple

import numpy as np

from sm_partialid._parallel import stop_if_abandoned
from sm_partialid._typing import Floats
from sm_partialid.bounds.completion.equations import Aim, Equations, State

MOST_MOVES = 300
# At this pace a choice whose gain is typical goes all the way; at the last, every choice does.
FIRST_PACE, FULL_PACE = 4.0, 1e6
MOST_FAILURES = 6


class Summit(NamedTuple):
    """Where an ascent ended, the multipliers there, and what the next cap might gain. See ``Advice``."""

    height: float
    state: State
    leads: Floats
    strain: float
    loose: bool
    converged: bool


def leap(equations: Equations, aim: Aim, near: State, leads: Floats) -> State | None:
    """The root under the policy and the weights that are best by ``leads``, judged at ``near``."""
    blank = State(equations.policy(aim.ratio), equations.reweighting.base, near.coefs)
    advice = equations.advise(aim, blank, leads, FULL_PACE)
    return equations.solve(
        aim, advice.policy, equations.reweighting.tilted(advice.influence, aim.radius), near
    )


def climb(equations: Equations, aim: Aim, state: State, tolerance: float) -> Summit:
    """Projected gradient ascent, until a move promises less than ``tolerance``. No move that loses is
    kept."""
    height, pace, blend, failures = equations.height(aim, state.coefs), FIRST_PACE, None, 0
    for _ in range(MOST_MOVES):
        stop_if_abandoned()
        advice = equations.advise(aim, state, blend, pace)
        if blend is None:
            here = advice.leads, advice.strain, advice.loose
        best = equations.reweighting.tilted(advice.influence, aim.radius)
        weights = best if pace >= 1 else state.weights + pace * (best - state.weights)
        promise = float(weights @ advice.influence) - advice.before
        # An edge has a search of its own. At a cap, the last digits of the height decide nothing.
        if advice.loose or state.on_edge or promise < max(tolerance, 0.003 * abs(here[1])):
            return Summit(height, state, *here, converged=failures < 2)
        trial = equations.solve(aim, advice.policy, weights, state)
        failures = 0 if trial else failures + 1
        if failures == MOST_FAILURES:
            break
        gain = equations.height(aim, trial.coefs) - height if trial else -np.inf
        if trial and gain > 0:
            state, height, blend = trial, height + gain, None
            pace = min(pace * (3.0 if gain > 0.7 * promise else 1.0 if gain > 0.3 * promise else 0.5), 1e3)
            continue
        pace = min(pace, FIRST_PACE) / 3
        if trial:
            # The aim has ridges, as where a variance meets 0. Both sides' multipliers together lead along
            # one.
            beyond = equations.advise(aim, trial, None, 0.0).leads
            blend = (advice.leads + beyond * (np.linalg.norm(here[0]) / (np.linalg.norm(beyond) or 1.0))) / 2
    return Summit(height, state, *here, converged=False)
