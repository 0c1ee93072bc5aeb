"""Searches over smooth inequalities on a hazard model's parameters, by SLSQP in growing trust boxes."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize

from sm_partialid._typing import Floats
from sm_partialid.bounds.problems.geometry import Geometry, narrowed
from sm_partialid.bounds.problems.hazard_family import FAR, HazardFamily
from sm_partialid.bounds.problems.targets import Fixed, Prediction, Target
from sm_partialid.bounds.queries import Point
from sm_partialid.duration.families import Gamma

# The values, each in standard deviations, and their Jacobian. The statistic is the largest value.
Inequalities = Callable[[Floats], tuple[Floats, Floats]]
# A target, the sign of the way to push it, and the statistic's limit.
Aim = tuple[Target, int, float]

IDLE_HOPS = 3
HOP_SIZES = (1.5, 4.0, 10.0)
SAME_OPTIMUM = 0.005
MOST_STAGES = 25
STEPS_IN_A_STAGE = 40
FIRST_RADIUS = 12.0
# In standard deviations: progress below this ends a search, and a search aims this far inside its limit.
PRECISION = 2e-4
MARGIN = 2e-5


class SmoothSearch:
    """See ``exact.inversion.Search``. ``nobs`` says how fast the inequalities can change."""

    def __init__(
        self,
        family: HazardFamily,
        geometry: Geometry,
        inequalities: Inequalities,
        nobs: float,
        effort: float = 1.0,
    ) -> None:
        self.family, self.geometry, self.inequalities, self.nobs = family, geometry, inequalities, nobs
        self.effort = effort

    def statistic(self, theta: Floats) -> float:
        return float(self.inequalities(theta)[0].max())

    def lowest(
        self,
        rng: np.random.Generator | None,
        starts: Sequence[Point],
        fixed: Fixed,
        beyond: tuple[int, int, float] | None,
    ) -> list[Point]:
        box = narrowed(self.family.box, fixed)
        if beyond is not None:
            index, sign, value = beyond
            box[int(sign < 0), index] = value
        if starts:
            anchors = sorted((self._entered(point.theta, box) for point in starts), key=lambda p: p.statistic)
            free_starts = anchors[:2] if beyond else anchors[:1]
        else:
            anchors = [self._anchor(theta, box) for theta in self.geometry.starts]
            heights = [np.inf, *(point.statistic for point in anchors), np.inf]
            free_starts = [p for k, p in enumerate(anchors) if p.statistic <= min(heights[k], heights[k + 2])]
        lows = sorted((self._improve(point, box) for point in free_starts), key=lambda point: point.statistic)
        lows[0] = self._hop(rng, lows[0], box, None)
        return sorted([*lows, *anchors], key=lambda point: point.statistic)

    def _entered(self, theta: Floats, box: Floats) -> Point:
        moved = self.geometry.into_box(theta, box)
        return Point(moved, self.statistic(moved))

    def _anchor(self, theta: Floats, box: Floats) -> Point:
        """The lowest point at a start's own frailty variance. Several map out a set that may be curved."""
        if self.family.has_frailty:
            box = narrowed(box, {self.family.size - 1: float(np.clip(theta[-1], *box[:, -1]))})
        return self._improve(self._entered(theta, box), box, precision=0.02)

    def farthest(
        self,
        rng: np.random.Generator | None,
        starts: Sequence[Point],
        fixed: Fixed,
        target: Target,
        sign: int,
        limit: float,
    ) -> tuple[float, Point]:
        box, outcomes = narrowed(self.family.box, fixed), []
        by_spread = sorted(starts, key=lambda point: point.theta[-1])
        for start in {id(point): point for point in (starts[0], by_spread[-1], by_spread[0])}.values():
            point = start if np.isinf(limit) else self._improve(start, box, (target, sign, limit))
            outcomes.append(point)
            if np.isinf(limit) or self._is_far(target, sign, point.theta, box):
                break
        else:
            point = max(outcomes, key=lambda point: sign * self.family.value(target, point.theta))
            point = self._hop(rng, point, box, (target, sign, limit))
        if np.isinf(limit) or self._is_far(target, sign, point.theta, box):
            return self._limit_of(target, sign), point._replace(settled=True)
        return self.family.value(target, point.theta), point

    def _hop(self, rng: np.random.Generator | None, point: Point, box: Floats, aim: Aim | None) -> Point:
        """Sample moments have small wrinkles that stop a solver, so jump about until that stops paying."""
        if rng is None or np.all(box[0] == box[1]):
            return point
        misses, patience = 0, max(IDLE_HOPS, self.family.size - 1)
        for hop in range(round(max(self.effort, 1) * 5 * patience)):
            stage = _Stage(self, point, box, aim)
            jump = HOP_SIZES[hop % len(HOP_SIZES)] * rng.standard_normal(stage.steps.shape[1])
            for sign in (1, -1):
                gain = stage.solve(4 * FIRST_RADIUS, 5 * PRECISION, sign * jump)[0]
            if gain > PRECISION:
                point = self._improve(stage.best, box, aim)
            misses = misses + 1 if gain < SAME_OPTIMUM else 0
            if misses >= self.effort * (patience if aim else patience // 3) or (
                aim and self._is_far(aim[0], aim[1], point.theta, box)
            ):
                return point
        return point._replace(settled=False)

    def _limit_of(self, target: Target, sign: int) -> float:
        return (
            float(sign > 0)
            if isinstance(target, Prediction)
            else float(self.family.limits[int(sign > 0), target])
        )

    def _is_far(self, target: Target, sign: int, theta: Floats, box: Floats) -> bool:
        value = self.family.gradient(target, theta)[0]
        if isinstance(target, Prediction):
            return abs(value - (sign > 0)) < 1e-7
        distance = sign * (value - self.geometry.starts[0][target]) / self.geometry.spreads[target]
        is_open = np.isinf(self.family.limits[int(sign > 0), target]) or np.isinf(box[int(sign > 0), target])
        return is_open and (distance > FAR or self.family.value(target, theta) == np.inf)

    def _improve(
        self,
        point: Point,
        box: Floats,
        aim: Aim | None = None,
        precision: float = PRECISION,
    ) -> Point:
        """Lower the statistic, or with an ``aim`` of target, sign and limit, push the target that way."""
        radius = FIRST_RADIUS
        if np.all(box[0] == box[1]):
            return point
        for _ in range(MOST_STAGES):
            stage = _Stage(self, point, box, aim)
            gain, at_edge, finished = stage.solve(radius, precision)
            point = stage.best
            if aim is not None and self._is_far(aim[0], aim[1], point.theta, box):
                return point
            if gain > precision:
                radius *= 4 if at_edge else 1
            if finished and (gain < precision or (aim is None and not at_edge)):
                return point._replace(settled=True)
            if gain < precision:
                radius /= 8
                if radius < 10 * precision:
                    return point._replace(settled=True)
        return point._replace(settled=False)


class _Stage:
    """One SLSQP solve, in coordinates z that are whitened at its starting point.

    A gamma frailty's variance v can grow with all other parameters in step while the fit settles down. So
    z moves log(1 + v), and the others' distance from a fixed centre divided by 1 + v, which stays bounded.
    """

    def __init__(self, search: SmoothSearch, start: Point, box: Floats, aim: Aim | None) -> None:
        self.search, self.start, self.best, self.box, self.aim = search, start, start, box, aim
        family, geometry = search.family, search.geometry
        self.held = box[0] == box[1]
        self.stretches = isinstance(family.frailty, Gamma) and not self.held[-1]
        self.centre = np.where(self.held, start.theta, geometry.into_box(geometry.starts[0], box))
        self.growth = 1 + start.theta[-1] if isinstance(family.frailty, Gamma) else 1.0
        self.steps = geometry.steps_keeping(np.flatnonzero(self.held).tolist())
        self.sides = np.nonzero(np.isfinite(box) & ~self.held)
        self._last: tuple[bytes, Any] = (b"", None)
        self._gain = 0.0

        origin = np.zeros(self.steps.shape[1])
        theta, by_z = self._parameters(origin)
        slopes = search.inequalities(theta)[1] @ by_z
        values, vectors = np.linalg.eigh(slopes.T @ slopes * (len(origin) / len(slopes)))
        self.steps = (
            self.steps @ (vectors / np.sqrt(np.maximum(values, 0) + 4 + 1e-4 * search.nobs)) @ vectors.T
        )
        self.wall_scale = np.linalg.norm(self._parameters(origin)[1], axis=1)[self.sides[1]]
        if aim is not None:
            self.first_height, gradient = self._height(*self._parameters(origin))
            self.unit = np.linalg.norm(gradient) or 1.0

    def _parameters(self, z: Floats) -> tuple[Floats, Floats]:
        """Raw parameters and their Jacobian."""
        moved = self.start.theta + self.growth * (self.steps @ z)
        if not self.stretches:
            return moved, self.growth * self.steps
        factor = np.exp(np.clip(self.steps[-1] @ z, -50, 50))
        away = moved - self.centre
        away[-1] = self.growth
        theta, by_z = (
            self.centre + factor * away,
            factor * (self.growth * self.steps + np.outer(away, self.steps[-1])),
        )
        theta[-1], by_z[-1] = self.growth * factor - 1, self.growth * factor * self.steps[-1]
        return theta, by_z

    def _height(self, theta: Floats, by_z: Floats) -> tuple[float, Floats]:
        """The target, on a scale that is logarithmic far out, where it would otherwise grow exponentially."""
        assert self.aim is not None
        target, sign, _ = self.aim
        value, gradient = self.search.family.gradient(target, theta)
        if isinstance(target, Prediction) or not self.stretches:
            return sign * value, sign * gradient @ by_z
        spread = self.search.geometry.spreads[target]
        distance = (value - self.centre[target]) / spread
        return sign * float(np.arcsinh(distance)), sign * gradient @ by_z / (spread * np.hypot(1, distance))

    def _evaluate(self, x: Floats) -> tuple[float, Floats, Floats, Floats]:
        """The objective, its gradient, the slacks and their Jacobian. Keeps the best valid point seen."""
        if x.tobytes() == self._last[0]:
            return self._last[1]
        z = x[: self.steps.shape[1]]
        theta, by_z = self._parameters(z)
        values, slopes = self.search.inequalities(theta)
        inward = (1 - 2 * self.sides[0]) / self.wall_scale
        walls, wall_slopes = (
            inward * (theta[self.sides[1]] - self.box[self.sides]),
            inward[:, None] * by_z[self.sides[1]],
        )
        jacobian, statistic = np.vstack([-slopes @ by_z, wall_slopes]), float(values.max())
        if self.aim is None:
            # The last variable is a ceiling on the values.
            objective, gradient, ceiling = x[-1], np.eye(len(x))[-1], x[-1]
            jacobian = np.column_stack([jacobian, np.arange(len(jacobian)) < len(values)])
            gain = self.start.statistic - statistic
        else:
            height, gradient = self._height(theta, by_z)
            objective, gradient = (self.first_height - height) / self.unit, -gradient / self.unit
            ceiling = self.aim[2] - MARGIN
            gain = -objective if statistic <= self.aim[2] else -np.inf
        if gain > self._gain and np.all(walls > -1e-7):
            on_wall = walls < 1e-7
            theta[self.sides[1][on_wall]] = self.box[self.sides][on_wall]
            self._gain, self.best = gain, Point(theta, statistic)
        self._last = (
            x.tobytes(),
            (objective, gradient, np.r_[ceiling - values, np.minimum(walls, 1e6)], jacobian),
        )
        return self._last[1]

    def solve(self, radius: float, precision: float, jump: Floats | float = 0.0) -> tuple[float, bool, bool]:
        """The gain, whether the trust box stopped the solver, and whether it converged."""
        size, extra = self.steps.shape[1], [self.start.statistic] * (self.aim is None)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            fit = minimize(
                lambda x: self._evaluate(x)[0],
                np.r_[np.clip(np.zeros(size) + jump, -radius, radius), extra],
                jac=lambda x: self._evaluate(x)[1],
                bounds=[(-radius, radius)] * size + [(None, None)] * len(extra),
                constraints={
                    "type": "ineq",
                    "fun": lambda x: self._evaluate(x)[2],
                    "jac": lambda x: self._evaluate(x)[3],
                },
                method="SLSQP",
                options={
                    "maxiter": STEPS_IN_A_STAGE,
                    "ftol": min(precision / 20, MARGIN) if self.aim else precision / 20,
                },
            )
        if self.aim is not None and -self._evaluate(fit.x)[0] > self._gain + precision:
            self._restore(fit.x)
        return self._gain, bool(np.abs(fit.x[:size]).max() > 0.99 * radius), bool(fit.success)

    def _restore(self, z: Floats) -> None:
        """The solver stopped a little outside the limit: step back in, so that its progress is not lost."""
        broken = np.zeros(len(self._evaluate(z)[2]), dtype=bool)
        for _ in range(8):
            _, _, slacks, jacobian = self._evaluate(z)
            if slacks.min() > -1e-7:
                return
            broken |= slacks < 0
            z = z + np.linalg.lstsq(jacobian[broken], np.maximum(1e-3 - slacks[broken], 0), rcond=1e-8)[0]
