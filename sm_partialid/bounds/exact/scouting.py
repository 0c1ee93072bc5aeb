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
# In standard errors: so far out that only the direction matters.
FAR = 2000.0
# A direction is worth a visit if the statistic there comes within this of the limit.
NEARLY_OPEN = 1.1
# Directions this close, in radians, are visited as one.
SAME_WAY = 0.1


class Landmarks(NamedTuple):
    """The ``tips`` that scouts reached, and ``outposts``: points far out along a ray or a long arm.

    ``horizons`` are points very far out that are accepted, or nearly: the set may have no end near them.
    """

    tips: tuple[Floats, ...] = ()
    outposts: tuple[Floats, ...] = ()
    horizons: tuple[Floats, ...] = ()
    usual_distance: float = np.inf


def scout(
    annealer: Annealer, rng: np.random.Generator, limit: float, effort: float, twice: bool
) -> Landmarks:
    """Climb each way along each parameter from the middle and, if ``twice``, again from the outposts."""
    axes, effort = np.eye(len(annealer.origin)), SCOUT_EFFORT * effort
    goals = [*axes, *-axes]
    outcomes = [annealer.run(rng, Aim(goal, limit), effort) for goal in goals]
    usual = float(np.median([annealer.distance(outcome.theta) for outcome in outcomes]))
    outposts = _outposts(annealer, outcomes, usual)
    bounded = [goal for goal, outcome in zip(goals, outcomes, strict=True) if outcome.ray is None]
    for turn in range(4 if twice and outposts else 0):
        aims = (Aim(goal, limit + LEEWAY * (turn > 1)) for goal in bounded)
        outcomes += [annealer.run(rng, aim, effort, outposts[turn % len(outposts)], WARM) for aim in aims]
    tips = tuple(outcome.theta for outcome in outcomes)
    return Landmarks(tips, outposts, _horizons(annealer, rng, outcomes[: len(goals)], limit, effort), usual)


def _horizons(
    annealer: Annealer, rng: np.random.Generator, outcomes: list[Outcome], limit: float, effort: float
) -> tuple[Floats, ...]:
    """Low points of the statistic far beyond the tips. A gap may part them from the rest of the set."""
    origin, found = annealer.origin, []
    ends = [theta if ray is None else origin + ray for theta, _, ray in outcomes]
    ways = [annealer.heading(end) for end in ends if annealer.distance(end) > 0]
    for way in sorted(ways, key=lambda way: annealer.planes.statistic(origin + FAR * way)):
        start, outward = origin + FAR * way, annealer.height_along(way)
        aim = Aim(outward, floor=float(outward @ start) - FAR / 2, enough=limit - LEEWAY)
        found.append(annealer.run(rng, aim, effort, start, WARM, start))
        if len(found) > 1 and -max(outcome.merit for outcome in found) > limit + 2 * NEARLY_OPEN:
            break
    horizons: list[Floats] = []
    for theta, merit, _ in sorted(found, key=lambda outcome: -outcome.merit):
        apart = (
            annealer.distance(origin + annealer.heading(theta) - annealer.heading(far)) for far in horizons
        )
        if -merit < limit + NEARLY_OPEN and min(apart, default=np.inf) > SAME_WAY:
            horizons.append(theta)
    return tuple(horizons)


def _outposts(annealer: Annealer, outcomes: list[Outcome], usual: float) -> tuple[Floats, ...]:
    distances = np.array([annealer.distance(outcome.theta) for outcome in outcomes])
    planes, outposts = annealer.planes, []
    for depth in (1.0, 2.5):
        for theta, _, ray in outcomes:
            if ray is not None:
                ray = annealer.heading(annealer.origin + ray)
                # From the middle, where there is room to spare, unless the way out is only open at the tip.
                bases = annealer.origin, theta
                outposts.append(min((base + depth * 3 * usual * ray for base in bases), key=planes.statistic))
    if not outposts and distances.max() > REMOTE * usual:
        tip = outcomes[int(distances.argmax())].theta
        outposts = [tip, (annealer.origin + 2 * tip) / 3]
    return tuple(outposts[:: -(-len(outposts) // MOST_OUTPOSTS) or 1])
