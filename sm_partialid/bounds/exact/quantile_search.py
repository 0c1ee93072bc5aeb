"""The search of the quantile model: annealing runs, repeated until they agree."""

from collections.abc import Callable, Sequence

import numpy as np

from sm_partialid._typing import Floats
from sm_partialid.bounds.exact.annealing import Aim, Annealer, Outcome
from sm_partialid.bounds.exact.arrangement import Arrangement
from sm_partialid.bounds.exact.families import quantile_moments
from sm_partialid.bounds.problems.geometry import narrowed
from sm_partialid.bounds.problems.quantile import QuantileProblem
from sm_partialid.bounds.problems.targets import Fixed, Target
from sm_partialid.bounds.queries import Point

MOST_RETRIES = 3
# Two runs agree when they end this close: as statistics, and as a share of the way, per dimension.
SAME_STATISTIC = 0.03
SAME_END = 0.003
SCOUT_FROM_SIZE, MOST_SCOUTED, SCOUT_EFFORT = 5, 6, 0.25


class QuantileSearch:
    """See ``inversion.Search``. ``effort`` multiplies the number of sweeps."""

    def __init__(self, problem: QuantileProblem, effort: float, focus: Sequence[int]) -> None:
        self.problem, self.effort = problem, effort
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
            aim = Aim(0 * aim.goal)
        # Far above any critical value, the last digits of a statistic decide nothing.
        outcome, settled = self._agreed(
            rng, [origin], steps, aim, lambda merit: SAME_STATISTIC * max(1, -merit - 3)
        )
        return Point(outcome.theta, self.planes.statistic(outcome.theta), settled)

    def farthest(
        self,
        rng: np.random.Generator,
        starts: Sequence[Point],
        fixed: Fixed,
        target: Target,
        sign: int,
        limit: float,
    ) -> tuple[float, Point]:
        aim, steps = Aim(sign * self.problem.contrast(target), limit), self._steps(fixed)
        height, unit = float(aim.goal @ starts[0].theta), np.linalg.norm(aim.goal @ steps)
        if not unit or np.isinf(limit):
            return sign * (np.inf if unit else height), starts[0]
        origins = [point.theta for point in starts]
        flat_steps = self._steps({**dict.fromkeys(self._flat, 0.0), **fixed})
        for origin in [theta for theta in origins if self._flat and not theta[self._flat].any()]:
            if np.any(aim.goal @ flat_steps):
                origins.append(Annealer(self.planes, origin, flat_steps, aim).run(rng, self.effort).theta)
        if steps.shape[1] >= SCOUT_FROM_SIZE:
            origins += self._scouted(rng, origins[0], steps, aim)
        outcome, settled = self._agreed(
            rng, origins, steps, aim, lambda merit: SAME_END * steps.shape[1] * max(merit - height, unit)
        )
        value = sign * np.inf if outcome.merit == np.inf else self.problem.value(target, outcome.theta)
        return value, Point(outcome.theta, self.planes.statistic(outcome.theta), settled)

    def _scouted(self, rng: np.random.Generator, origin: Floats, steps: Floats, aim: Aim) -> list[Floats]:
        """The highest few of the set's rough extremes in the other parameters.

        A set in many dimensions has long arms, and a climb from its middle often takes the wrong one.
        """
        others = np.flatnonzero(np.any(steps != 0, axis=1) & (np.abs(aim.goal) < np.abs(aim.goal).max()))
        axes = np.eye(len(origin))[rng.permutation(others)[:MOST_SCOUTED]]
        scouts = (Annealer(self.planes, origin, steps, aim._replace(goal=goal)) for goal in (*axes, *-axes))
        tips = [scout.run(rng, SCOUT_EFFORT * self.effort).theta for scout in scouts]
        return sorted(tips, key=lambda theta: -aim.goal @ theta)[: max(2, round(2 * self.effort))]

    def _agreed(
        self,
        rng: np.random.Generator,
        origins: list[Floats],
        steps: Floats,
        aim: Aim,
        tolerance: Callable[[float], float],
    ) -> tuple[Outcome, bool]:
        """The best of several runs, and whether a second run came as far."""
        if steps.shape[1] == 0:
            return Outcome(origins[0], np.nan), True
        annealers = [Annealer(self.planes, origin, steps, aim) for origin in origins]
        # One sweep covers a whole line. In more dimensions two runs can still share a blind spot.
        fewest = max(len(origins), min(steps.shape[1], 2 if aim.limit is None else 3))
        outcomes: list[Outcome] = []
        first_turns = max(len(origins), 3)
        for run in range(first_turns + MOST_RETRIES):
            # Once each origin has had its turn, the one that led farthest tries again, for longer each time.
            turn = run if run < len(origins) else np.argmax([each.merit for each in outcomes[: len(origins)]])
            outcomes.append(annealers[turn].run(rng, self.effort * max(1, run + 2 - first_turns)))
            best, *others = sorted(outcomes, key=lambda outcome: -outcome.merit)
            if best.merit == np.inf:
                return best, True
            if run + 1 >= fewest and (
                steps.shape[1] == 1 or others[0].merit >= best.merit - tolerance(best.merit)
            ):
                return best, True
        return best, False
