"""Rough extremes of a quantile set in every parameter, from which the searches for its ends start.

A set in many dimensions has long arms, and a climb from its middle often takes the wrong one. Some arms
branch off far out along another, where the fit has passed the follow-up of a whole group of rows.
"""

from typing import NamedTuple

import numpy as np

from sm_partialid._typing import Floats
from sm_partialid.bounds.exact.annealing import Aim, Annealer, Outcome

SCOUT_EFFORT = 0.35
WARM = 0.3
# Other families accept points that this one narrowly rejects, so some scouts may exceed the limit by this.
LEEWAY = 0.7
# A tip is remote if it is this many times as far out as the median one.
REMOTE = 2.0
MOST_OUTPOSTS = 4


class Landmarks(NamedTuple):
    """The ``tips`` that scouts reached, and ``outposts``: points far out along a ray or a long arm."""

    tips: tuple[Floats, ...] = ()
    outposts: tuple[Floats, ...] = ()


def scout(
    annealer: Annealer, rng: np.random.Generator, limit: float, effort: float, twice: bool
) -> Landmarks:
    """Climb each way along each parameter from the middle and, if ``twice``, again from the outposts."""
    axes, effort = np.eye(len(annealer.origin)), SCOUT_EFFORT * effort
    goals = [*axes, *-axes]
    outcomes = [annealer.run(rng, Aim(goal, limit), effort) for goal in goals]
    outposts = _outposts(annealer, outcomes)
    bounded = [goal for goal, outcome in zip(goals, outcomes, strict=True) if outcome.ray is None]
    for turn in range(4 if twice and outposts else 0):
        aims = (Aim(goal, limit + LEEWAY * (turn > 1)) for goal in bounded)
        outcomes += [annealer.run(rng, aim, effort, outposts[turn % len(outposts)], WARM) for aim in aims]
    return Landmarks(tuple(outcome.theta for outcome in outcomes), outposts)


def _outposts(annealer: Annealer, outcomes: list[Outcome]) -> tuple[Floats, ...]:
    distances = np.array([np.linalg.norm(annealer.coordinates(outcome.theta)) for outcome in outcomes])
    usual, planes, outposts = np.median(distances), annealer.planes, []
    for depth in (1.0, 2.5):
        for theta, _, ray in outcomes:
            if ray is not None:
                ray = ray / np.linalg.norm(annealer.coordinates(annealer.origin + ray))
                # From the middle, where there is room to spare, unless the way out is only open at the tip.
                bases = annealer.origin, theta
                outposts.append(min((base + depth * 3 * usual * ray for base in bases), key=planes.statistic))
    if not outposts and distances.max() > REMOTE * usual:
        tip = outcomes[int(distances.argmax())].theta
        outposts = [tip, (annealer.origin + 2 * tip) / 3]
    return tuple(outposts[:: -(-len(outposts) // MOST_OUTPOSTS) or 1])
