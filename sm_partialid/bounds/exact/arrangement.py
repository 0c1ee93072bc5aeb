"""The quantile model's statistic: a step function, with a step on one hyperplane for each bound of a row."""

import numpy as np
from scipy.optimize import linprog

from sm_partialid._cy.line_sweep import LANES, add_rows, sides_of
from sm_partialid._typing import Floats, Ints
from sm_partialid.bounds.exact.moments import Moments
from sm_partialid.bounds.problems.quantile import QuantileProblem


class Arrangement:
    """The hyperplanes ``normals[e] @ theta = thresholds[e]``, and what each adds to the moments.

    A row counts as surely above the quantile while its low end is, and as possibly above while its high end
    is not below. ``plus`` and ``minus`` say how many rows have that low or that high end; they bring the
    positive and the negative entries of ``weights[rows[e]]``.
    """

    def __init__(self, problem: QuantileProblem, moments: Moments) -> None:
        cells, levels = problem.cells, len(problem.q)
        cell, thresholds, plus, minus = _distinct_ends(problem)
        by_level = [self._weights_of(moments, level) for level in range(levels)]
        self.weights = by_level[0] if levels == 1 else np.vstack(by_level)
        self.rows = np.concatenate([cell + level * len(cells.counts) for level in range(levels)])
        self.normals = np.vstack([problem.design(cells.rows[cell], level) for level in range(levels)])
        self.thresholds = np.tile(thresholds, levels)
        self.plus, self.minus = (np.tile(count, levels).astype(np.float32) for count in (plus, minus))
        self.tie = 1e-9 * problem.outcome_spread + 1e-14 * float(np.abs(thresholds).max())

        self.base = np.full(self.weights.shape[1], -1e30)
        self.base[: 2 * len(moments.offsets)] = -np.repeat(moments.offsets, 2)
        expected = np.outer(1 - problem.q, cells.counts).ravel()
        endless = np.bincount(cells.codes, np.isinf(problem.high[cells.order]))
        add_rows(
            self.base, self.weights, np.arange(len(expected)), -expected, np.tile(endless, levels) - expected
        )

    @staticmethod
    def _weights_of(moments: Moments, level: int) -> np.ndarray:
        """Cells by moments, padded to the kernel's width."""
        loadings = moments.loadings[:, level :: len(moments.scores.starts)].toarray().astype(np.float32)
        loadings = np.stack([loadings, -loadings], axis=1).reshape(-1, loadings.shape[1])
        return moments.weights @ np.pad(loadings, ((0, -len(loadings) % LANES), (0, 0))).T

    def moments_between(self, moments: Floats, old_sides: np.ndarray, new_sides: np.ndarray) -> Floats:
        """The moments after the hyperplanes change sides."""
        moved = np.flatnonzero(old_sides != new_sides)
        old, new = old_sides[moved], new_sides[moved]
        plus: Floats = ((new == 2).astype(float) - (old == 2)) * self.plus[moved]
        minus: Floats = ((new > 0).astype(float) - (old > 0)) * self.minus[moved]
        moments = moments.copy()
        add_rows(moments, self.weights, self.rows[moved], plus, minus)
        return moments

    def sides(self, theta: Floats) -> np.ndarray:
        return sides_of(self.thresholds - self.normals @ theta, self.tie)

    def moments(self, sides: np.ndarray) -> Floats:
        return self.moments_between(self.base, np.zeros_like(sides), sides)

    def statistic(self, theta: Floats) -> float:
        return float(self.moments(self.sides(theta)).max())

    def has_ray(self, theta: Floats, steps: Floats, goal: Floats) -> bool:
        """Whether a ray from ``theta``, in the span of ``steps``, climbs ``goal`` and raises no moment."""
        sides, normals = self.sides(theta), self.normals @ steps
        walls = np.vstack([-normals[(self.plus > 0) & (sides < 2)], normals[(self.minus > 0) & (sides > 0)]])
        walls /= np.maximum(np.linalg.norm(walls, axis=1, keepdims=True), 1e-300)
        aim = goal @ steps / np.linalg.norm(goal @ steps)
        # A few walls nearly always close every way out, so add the others only as they are needed.
        used = walls[:: max(len(walls) // (30 * len(aim)), 1)]
        for _ in range(200):
            fit = linprog(-aim, A_ub=used, b_ub=np.zeros(len(used)), bounds=(-1, 1))
            if fit.status != 0 or -fit.fun < 1e-6:
                return False
            breach = walls @ fit.x
            if not np.any(breach > 1e-7):
                return True
            used = np.vstack([used, walls[np.argsort(breach)[-5 * len(aim) :]]])
        return False


def _distinct_ends(problem: QuantileProblem) -> tuple[Ints, Floats, Ints, Ints]:
    """Each finite end within each cell, and how many rows have it as their low and as their high end."""
    order = problem.cells.order
    cell, value = np.tile(problem.cells.codes, 2), np.r_[problem.low[order], problem.high[order]]
    finite = np.flatnonzero(np.isfinite(value))
    ends = finite[np.lexsort((value[finite], cell[finite]))]
    cell, value, is_low = cell[ends], value[ends], ends < len(order)
    is_new = np.r_[True, (np.diff(cell) != 0) | (np.diff(value) != 0)]
    position = np.cumsum(is_new) - 1
    return cell[is_new], value[is_new], np.bincount(position, is_low), np.bincount(position, ~is_low)
