"""One run of a cooling population of walkers over the quantile model's statistic."""

from typing import NamedTuple

import numpy as np

from sm_partialid._cy.line_sweep import Walk, sides_of
from sm_partialid._parallel import stop_if_abandoned
from sm_partialid._typing import Floats
from sm_partialid.bounds.exact.arrangement import Arrangement

# Temperatures are in standard deviations of a moment.
HOT, COLD = 0.6, 0.02
# With more hyperplanes than this, a round looks only at those within RADIUS of the population.
MOST_PLANES_SWEPT = 20_000
RADIUS = 3.0
LEAD = 0.5
ROWS_IN_A_CALL = 30_000_000


class Aim(NamedTuple):
    """Raise ``goal @ theta`` while the statistic stays within ``limit``.

    Without a limit: lower the statistic while ``goal @ theta`` stays at ``floor`` or above.
    """

    goal: Floats
    limit: float | None = None
    floor: float = -np.inf


class Outcome(NamedTuple):
    """The best point of a run, and how good it is: its height, or minus its statistic."""

    theta: Floats
    merit: float


class Annealer:
    """Walkers on ``origin + steps @ z``, where a unit of z is about a standard error."""

    def __init__(self, planes: Arrangement, origin: Floats, steps: Floats, aim: Aim) -> None:
        self.planes, self.origin, self.steps, self.aim = planes, origin, steps, aim
        self.size, self.climbing = steps.shape[1], aim.limit is not None
        self.goal = aim.goal @ steps
        self.columns = np.ascontiguousarray((planes.normals @ steps).T)
        self.gaps = planes.thresholds - planes.normals @ origin
        self.origin_sides = sides_of(self.gaps, planes.tie)
        self.origin_moments = planes.moments(self.origin_sides)
        # Moving one parameter alone is how a dummy's coefficient runs off while other cells keep their ties.
        free = np.flatnonzero(np.any(steps != 0, axis=1))
        lengths = np.linalg.norm(steps[free], axis=1, keepdims=True)
        self.axes = np.linalg.inv(steps[free] / lengths).T

    def run(self, rng: np.random.Generator, effort: float = 1.0, hot: float = HOT) -> Outcome:
        """Start at the origin, which must meet the aim's limit or floor."""
        size, aim = self.size, self.aim
        # Few rows make the statistic rough, and sweeps cheap.
        effort *= np.clip(1500 / len(self.gaps), 1, 2 ** min(size, 4))
        rounds, walkers, sweeps = (
            (1, 1, 1) if size == 1 else (4 + 4 * size, 4 + 3 * size, max(round(effort * 1.5 * size), 1))
        )
        self._best, self._sides, self._moments = np.zeros(size), self.origin_sides, self.origin_moments
        self._limit = self.origin_moments.max() if aim.limit is None else aim.limit
        self._floor = (
            0.0 if self.climbing else aim.floor - aim.goal @ self.origin - 1e-9 * np.linalg.norm(self.goal)
        )
        points, shape = np.zeros((walkers, size)), np.eye(size)
        penalty = 3 / (np.linalg.norm(self.goal) or 1.0) if np.isfinite(self._floor) else 0.0
        temperatures, stage, next_check = np.geomspace(hot, COLD, rounds), 0, 30 * np.linalg.norm(self.goal)
        for _ in range(3 * rounds):
            floor_before, temperature = self._floor, temperatures[stage]
            points, statistics, unbounded = self._round(rng, points, shape, sweeps, temperature, penalty)
            if self.climbing and self._floor > next_check:
                unbounded, next_check = unbounded or self._has_ray(), 3 * self._floor
            if unbounded:
                return Outcome(self._theta(), np.inf)
            missing = (
                np.maximum(self._floor + self._lead(temperature) - points @ self.goal, 0.0)
                if penalty
                else np.zeros(walkers)
            )
            spread = np.linalg.norm(self.goal @ shape)
            # A population that is still travelling has not yet earned a lower temperature.
            stage += size == 1 or not (self.climbing and self._floor - floor_before > 2 * spread)
            if stage == rounds:
                break
            shape = _reshaped(shape, points)
            if self.climbing:
                statistics = np.maximum(statistics, self._limit)
            odds = -(statistics + penalty * missing) * (1 / temperatures[stage] - 1 / temperature)
            points = points[_resampled(odds, rng)]
            points[0] = self._best if stage > rounds // 2 else points[0]
            penalty *= np.exp(2 * (np.mean(missing > 1e-6 * spread) - 0.35))
        if self.climbing and size > 1 and self._has_ray():
            return Outcome(self._theta(), np.inf)
        return Outcome(self._theta(), float(aim.goal @ self._theta() if self.climbing else -self._limit))

    def _lead(self, temperature: float) -> float:
        """How far past the record the walkers aim. A record on many tied rows would otherwise trap them."""
        return float(LEAD * temperature * np.linalg.norm(self.goal)) if self.climbing else 0.0

    def _theta(self) -> Floats:
        return self.origin + self.steps @ self._best

    def _has_ray(self) -> bool:
        return self.planes.has_ray(self._theta(), self.steps, self.aim.goal)

    def _round(
        self,
        rng: np.random.Generator,
        points: Floats,
        shape: Floats,
        sweeps: int,
        temperature: float,
        penalty: float,
    ) -> tuple[Floats, Floats, bool]:
        """Move the walkers, in coordinates where their cloud is round. Also says whether a ray was found."""
        planes, centre, inverse = self.planes, points.mean(axis=0), np.linalg.inv(shape)
        local = np.ascontiguousarray((points - centre) @ inverse.T)
        columns, gaps, goal = shape.T @ self.columns, self.gaps - centre @ self.columns, self.goal @ shape
        sides = sides_of(gaps, planes.tie)
        self._sides, self._moments = sides, planes.moments_between(self._moments, self._sides, sides)
        near: slice | np.ndarray = slice(None)
        radius, long_share = np.inf, 1.0 if self.size == 1 else min(0.3, 60 / len(gaps))
        if len(gaps) > MOST_PLANES_SWEPT and self.size > 1:
            radius, long_share = max(RADIUS + np.sqrt(self.size), np.linalg.norm(local, axis=1).max()), 0.0
            near = np.flatnonzero(
                np.abs(gaps) <= radius * np.sqrt(np.einsum("ke,ke->e", columns, columns)) + planes.tie
            )
        floor = self._floor - self.goal @ centre
        # The floor is one more hyperplane, without weight, so that walkers can land on it and follow it.
        edge = planes.tie / (1e-9 * (np.linalg.norm(self.goal) or 1.0))
        edge_gap = edge * floor + planes.tie if np.isfinite(floor) else 1.0
        walk = Walk(
            np.ascontiguousarray(np.column_stack([columns[:, near], edge * goal])),
            np.append(gaps[near], edge_gap),
            np.append(planes.plus[near], np.float32(0)),
            np.append(planes.minus[near], np.float32(0)),
            np.append(planes.rows[near], 0),
            planes.weights,
            self._moments,
            planes.tie,
            goal,
            self._limit,
            floor,
            self.climbing,
        )
        axes, statistics = np.ascontiguousarray(self.axes @ inverse.T), []
        together = max(ROWS_IN_A_CALL // (sweeps * (len(gaps[near]) + 1)), 1)
        for start in range(0, len(local), together):
            stop_if_abandoned()
            some, seed = local[start : start + together], int(rng.integers(2**63))
            statistics.append(
                walk.run(
                    some,
                    axes,
                    sweeps,
                    temperature,
                    penalty,
                    self._lead(temperature),
                    radius,
                    long_share,
                    seed,
                )
            )
        unbounded = walk.improved and self._record(centre + shape @ walk.best) and walk.unbounded
        return centre + local @ shape.T, np.concatenate(statistics), unbounded

    def _record(self, point: Floats) -> bool:
        """Keep a point that the kernel reported, if it stands up in double precision."""
        sides = sides_of(self.gaps - point @ self.columns, self.planes.tie)
        statistic = self.planes.moments_between(self._moments, self._sides, sides).max()
        if statistic > self._limit:
            return False
        self._best = point
        if self.climbing:
            self._floor = self.goal @ point
        else:
            self._limit = statistic
        return True


def _reshaped(shape: Floats, points: Floats) -> Floats:
    """Move the step shape toward the cloud's. It may grow fast, but shrinks slowly and never collapses."""
    local = np.linalg.solve(shape, (points - points.mean(axis=0)).T)
    values, vectors = np.linalg.eigh(local @ local.T / len(points))
    stretched = shape @ (vectors * np.sqrt(np.clip(0.6 + 0.5 * values, 0.6, 9.0))) @ vectors.T
    left, lengths, right = np.linalg.svd(stretched)
    return (left * np.clip(lengths, 0.02, 1e5)) @ right


def _resampled(log_odds: Floats, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling, which keeps each walker about as often as its odds say."""
    cumulative = np.cumsum(np.exp(log_odds - log_odds.max()))
    marks = (np.arange(len(log_odds)) + rng.random()) / len(log_odds)
    return np.minimum(np.searchsorted(cumulative, marks * cumulative[-1]), len(log_odds) - 1)
