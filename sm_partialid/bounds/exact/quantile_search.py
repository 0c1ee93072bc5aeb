"""The search of the quantile model: annealing from several starts, until they agree or a proof is found."""

from collections.abc import Sequence

import numpy as np

from sm_partialid._typing import Floats
from sm_partialid.bounds.exact.annealing import Aim, Annealer, Outcome
from sm_partialid.bounds.exact.arrangement import Arrangement
from sm_partialid.bounds.exact.families import quantile_moments
from sm_partialid.bounds.exact.proof import prove
from sm_partialid.bounds.exact.scouting import WARM, Landmarks, scout
from sm_partialid.bounds.problems.geometry import narrowed
from sm_partialid.bounds.problems.quantile import QuantileProblem
from sm_partialid.bounds.problems.targets import Fixed, Target
from sm_partialid.bounds.queries import Point

MOST_RETRIES = 4
# The most dimensions of a set that gets the shorter search.
SMALL = 4
# Two runs agree when they end this close: as statistics, and as a share of the way, per dimension.
SAME_STATISTIC = 0.03
SAME_END = 0.003
# The temperature of a run that only seeks to better a point nearby.
TEPID = 0.12
# In standard errors: how far apart the starts of a search for the lowest point are.
SCATTER = 3.0
# Multiples of the way to the best point from which to look for more. Larger sets take more of them.
STRETCHES = (50.0, 1.25, 1.15, 2.0, 1.4, 1.2)


class QuantileSearch:
    """See ``inversion.Search``. ``effort`` multiplies the number of sweeps."""

    def __init__(self, problem: QuantileProblem, effort: float, focus: Sequence[int]) -> None:
        self.problem, self.effort, self.focus = problem, effort, focus
        self.moments = quantile_moments(problem, focus)
        self.planes = Arrangement(problem, self.moments)
        self._flat = self._slopes_that_break_ties()

    def _slopes_that_break_ties(self) -> list[int]:
        """With a tied outcome, whole groups of rows lie on the fit where these coefficients are 0.

        Such a point can be accepted while everything around it is not, so it gets a search of its own.
        """
        problem = self.problem
        if len(np.unique(problem.outcome)) > 0.8 * len(problem.outcome):
            return []
        columns = (problem.cells.rows[:, problem.column_of(index)] for index in range(problem.size))
        return [index for index, column in enumerate(columns) if len(np.unique(column)) > 2]

    def _steps(self, fixed: Fixed) -> Floats:
        return self.problem.geometry.steps_keeping(list(fixed)) * 1.5 / np.sqrt(len(self.problem.exog))

    def lowest(
        self,
        rng: np.random.Generator,
        starts: Sequence[Point],
        fixed: Fixed,
        beyond: tuple[int, int, float] | None,
    ) -> list[Point]:
        problem = self.problem
        box, aim = narrowed(problem.box, fixed), Aim(np.zeros(problem.size))
        if self.focus and not starts:
            # Only a start for other searches is wanted, and below 0 every level accepts it.
            aim = aim._replace(enough=0.0)
        if beyond is not None:
            index, sign, value = beyond
            box[int(sign < 0), index] = value
            aim = Aim(sign * np.eye(problem.size)[index], floor=sign * value)
        thetas = [point.theta for point in starts] or problem.geometry.starts
        lows = [self._lowest_in(rng, thetas, box, aim)]
        flat = dict.fromkeys(self._flat, 0.0)
        if flat.keys() - fixed.keys() and all(box[0, index] <= 0 <= box[1, index] for index in flat):
            lows.append(self._lowest_in(rng, thetas, narrowed(box, flat), aim))
        return sorted(lows, key=lambda point: point.statistic)

    def _lowest_in(self, rng: np.random.Generator, thetas: list[Floats], box: Floats, aim: Aim) -> Point:
        origin = min(
            (self.problem.geometry.into_box(theta, box) for theta in thetas), key=self.planes.statistic
        )
        steps = self._steps({int(index): 0.0 for index in np.flatnonzero(box[0] == box[1])})
        if not np.any(aim.goal @ steps):
            aim = Aim(0 * aim.goal, enough=aim.enough)
        if steps.shape[1] == 0:
            return Point(origin, self.planes.statistic(origin))
        annealer = Annealer(self.planes, origin, steps)
        outcomes = [annealer.run(rng, aim, self.effort)]
        # One sweep covers a whole line.
        settled = steps.shape[1] == 1 or -outcomes[0].merit < aim.enough
        for run in range(0 if settled else 2 + MOST_RETRIES):
            start = origin + SCATTER * steps @ rng.standard_normal(steps.shape[1])
            outcomes.append(annealer.run(rng, aim, self.effort * max(1, run), start))
            best, second, *_ = outcomes = _ranked(outcomes)
            # Far above any critical value, the last digits of a statistic decide nothing.
            if settled := run > 0 and second.merit >= best.merit - SAME_STATISTIC * max(1, -best.merit - 3):
                break
        return Point(outcomes[0].theta, -outcomes[0].merit, bool(settled))

    def _effort_in(self, dimensions: int) -> float:
        """A small set has few arms, and short climbs reach their ends."""
        return self.effort * (1.0 if dimensions > SMALL else 0.6)

    def landmarks(self, rng: np.random.Generator, start: Point, limit: float) -> Landmarks:
        """Points from which to seek the ends of this set, or of one like it."""
        annealer = Annealer(self.planes, start.theta, self._steps({}))
        effort = self._effort_in(self.problem.size)
        return scout(
            annealer, rng, max(limit, start.statistic + 0.5), effort, twice=self.problem.size > SMALL
        )

    def farthest(
        self,
        rng: np.random.Generator,
        starts: Sequence[Point],
        fixed: Fixed,
        target: Target,
        sign: int,
        limit: float,
        landmarks: Landmarks = Landmarks(),  # noqa: B008
    ) -> tuple[float, Point]:
        aim, steps = Aim(sign * self.problem.contrast(target), limit), self._steps(fixed)
        if not np.any(aim.goal @ steps):
            return self.problem.value(target, starts[0].theta), starts[0]._replace(proven=True)
        if np.isinf(limit):
            return sign * np.inf, starts[0]._replace(proven=True)
        flats, flat_steps = [], self._steps({**dict.fromkeys(self._flat, 0.0), **fixed})
        for theta in (point.theta for point in starts if self._flat and not point.theta[self._flat].any()):
            flat, settled = Outcome(theta, float(aim.goal @ theta)), True
            if np.any(aim.goal @ flat_steps):
                flat, settled, _ = self._highest(
                    rng, Annealer(self.planes, theta, flat_steps), aim, [], Landmarks()
                )
            # Independent starts have agreed on it already.
            flats += [flat] * (1 + settled)
        best, settled, proven = self._highest(
            rng, Annealer(self.planes, starts[0].theta, steps), aim, flats, landmarks
        )
        value = sign * np.inf if best.merit == np.inf else self.problem.value(target, best.theta)
        return value, Point(best.theta, self.planes.statistic(best.theta), settled, proven)

    def _highest(
        self,
        rng: np.random.Generator,
        annealer: Annealer,
        aim: Aim,
        found: list[Outcome],
        landmarks: Landmarks,
    ) -> tuple[Outcome, bool, bool]:
        """The best outcome, whether climbs from two different starts reached it, and whether it is proven."""
        origin, steps = annealer.origin, annealer.steps
        effort = self._effort_in(steps.shape[1])
        first = annealer.run(rng, aim, effort)
        best = _ranked([first, *found])[0]
        if best.merit == np.inf or steps.shape[1] == 1:
            return best, True, True
        bettered, is_proven = prove(self.planes, steps, aim, best, self.effort)
        if is_proven:
            return bettered, True, True
        # Each climb is a start and the best outcome that it has led to.
        climbs = [(origin, first), *((outcome.theta, outcome) for outcome in found)]
        climbs += [(bettered.theta, bettered)] * (bettered.merit > best.merit)
        starts, polished = self._starts(rng, annealer, aim, first, landmarks), set()
        looked_past = -np.inf
        for retry in range(1 + MOST_RETRIES):
            for start in starts:
                climbs.append((start, annealer.run(rng, aim, effort, start, WARM)))
                if climbs[-1][1].merit == np.inf:
                    return climbs[-1][1], True, True
            climbs.sort(key=lambda climb: -climb[1].merit)
            for rank, (start, outcome) in enumerate(climbs[: steps.shape[1] - 2]):
                if rank == 0 or id(start) not in polished:
                    polished.add(id(start))
                    climbs[rank] = start, annealer.run(rng, aim, effort, outcome.theta, TEPID, outcome.theta)
            climbs.sort(key=lambda climb: -climb[1].merit)
            if climbs[0][1].merit > looked_past:
                climbs = self._beyond(rng, annealer, aim, effort / 2, climbs[0][1]) + climbs
                looked_past = climbs[0][1].merit
            leader, best = climbs[0]
            way = max(best.merit - aim.goal @ origin, np.linalg.norm(aim.goal @ steps))
            if best.merit == np.inf:
                return best, True, True
            near = best.merit - SAME_END * steps.shape[1] * way
            # Where few of the first climbs agree the set is rough, and two may do so by chance.
            if sum(outcome.merit >= near for _, outcome in climbs) >= (2 if retry else 3):
                return best, True, False
            # New starts, near the one that led farthest.
            others = rng.choice([start for start, _ in climbs if start is not leader], 2 + retry)
            starts = list(leader + rng.uniform(0.05, 0.4, (len(others), 1)) * (others - leader))
        return best, False, False

    def _beyond(
        self, rng: np.random.Generator, annealer: Annealer, aim: Aim, effort: float, best: Outcome
    ) -> list[tuple[Floats, Outcome]]:
        """Climbs that beat ``best`` from farther out on its line, where an arm may resume after a gap."""
        climbs: list[tuple[Floats, Outcome]] = []
        for stretch in STRETCHES[: 2 if annealer.steps.shape[1] <= SMALL else None]:
            if best.merit < np.inf:
                start = annealer.origin + stretch * (best.theta - annealer.origin)
                outcome = annealer.run(rng, aim, effort, start, WARM, best.theta)
                if outcome.merit > best.merit + 1e-6 * np.linalg.norm(aim.goal @ annealer.steps):
                    climbs, best = [(start, outcome), *climbs], outcome
        return climbs

    def _starts(
        self, rng: np.random.Generator, annealer: Annealer, aim: Aim, first: Outcome, landmarks: Landmarks
    ) -> list[Floats]:
        """The highest tips, points near the outposts, and points scattered about the middle of the set."""
        size, origin = annealer.steps.shape[1], annealer.origin
        count = max(round(self.effort * (size - 2)), 1)
        tips = sorted(landmarks.tips, key=lambda theta: -aim.goal @ theta)[:count]
        reach = np.linalg.norm(annealer.coordinates(first.theta)) / np.sqrt(size)
        outposts = landmarks.outposts
        centres = [origin] * (size > SMALL if tips else 2) + [
            outposts[k % len(outposts)] for k in range(2 * count - 2 - (size <= SMALL)) if outposts
        ]
        return tips + [
            centre + 0.3 * reach * annealer.steps @ rng.standard_normal(size) for centre in centres
        ]


def _ranked(outcomes: list[Outcome]) -> list[Outcome]:
    return sorted(outcomes, key=lambda outcome: -outcome.merit)
