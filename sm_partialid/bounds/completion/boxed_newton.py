"""Newton's method for equations that are nearly a gradient, with limits on linear functions of the root."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgesv, dpotrf

from sm_partialid._parallel import stop_if_abandoned
from sm_partialid._typing import Bools, Floats

MOST_STEPS = 150
# The squared length, in standard errors, of a step that ends the search.
PRECISION = 3e-5


class Box:
    """``low <= rows @ point <= high``."""

    def __init__(self, rows: Floats, low: Floats, high: Floats) -> None:
        self.rows, self.low, self.high = rows, low, high
        self.slack, self.is_fixed = 1e-9 * np.linalg.norm(rows, axis=1), low == high
        self._splits: dict[bytes, tuple[Floats, Floats]] = {}

    def split(self, held: Bools) -> tuple[Floats, Floats]:
        """Steps that each move one ``held`` function by 1, and orthonormal ones that move none, as
        columns."""
        if (key := held.tobytes()) not in self._splits:
            basis, triangle = np.linalg.qr(self.rows[held].T, mode="complete")
            count = np.count_nonzero(held)
            self._splits[key] = basis[:, :count] @ np.linalg.inv(triangle[:count]).T, basis[:, count:]
        return self._splits[key]

    def pressures(self, held: Bools, force: Floats) -> Floats:
        """``force`` as a mix of the gradients of the ``held`` functions."""
        return force @ self.split(held)[0]


def uphill(curvature: Floats) -> Floats:
    """Minus a Jacobian, shifted if need be so that Newton's steps lead away from a root that is no
    maximum."""
    if not len(curvature) or not dpotrf(curvature + curvature.T)[1]:
        return curvature
    return curvature - 1.5 * min(np.linalg.eigvals(curvature).real.min(), 0.0) * np.eye(len(curvature))


def divided(matrix: Floats, vector: Floats) -> Floats:
    """The solution of a linear system, or NaN."""
    if not len(vector):
        return vector
    solution, failed = dgesv(matrix, vector)[2:]
    return solution * np.nan if failed else solution


def _holding(curvature: Floats, score: Floats, box: Box, held: Bools, moves: Floats) -> Floats:
    """Newton's step among those that change the ``held`` functions by ``moves``."""
    if not held.any():
        return divided(uphill(curvature), score)
    moving, free = box.split(held)
    step = moving @ moves[held]
    return step + free @ divided(uphill(free.T @ curvature @ free), (score - curvature @ step) @ free)


def _boxed_step(curvature: Floats, score: Floats, point: Floats, box: Box) -> tuple[Floats, Bools]:
    """Newton's step. A limit is held if the score presses on it, or if the step would break it."""
    now = box.rows @ point
    moves = np.minimum(np.maximum(now, box.low), box.high) - now
    held = (now > box.high - box.slack) | (now < box.low + box.slack)
    step = _holding(curvature, score, box, held, moves)
    if (released := held & ~box.is_fixed & (np.abs(moves) <= box.slack)).any():
        outward = np.where(now > box.high - box.slack, 1.0, -1.0)[held]
        released[held] &= outward * box.pressures(held, score - curvature @ step) < 0
        if released.any():
            held = held & ~released
            step = _holding(curvature, score, box, held, moves)
    while True:
        reached = now + box.rows @ step
        if not (broken := ~held & ((reached < box.low) | (reached > box.high))).any():
            return step, held
        moves[broken], held = (np.clip(reached, box.low, box.high) - now)[broken], held | broken
        step = _holding(curvature, score, box, held, moves)


def find_root(
    score_at: Callable[[Floats], Floats],
    curvature_at: Callable[[Floats], Floats],
    longest: Callable[[Floats, Floats], float],
    point: Floats,
    curvature: Floats | None,
    box: Box,
) -> tuple[Floats, Bools] | None:
    """The root and the limits that hold it, or None. ``longest(point, step)`` is the share that may be taken.

    A ``curvature`` from nearby serves, with Broyden's updates, for as long as the steps shrink fast.
    """
    score, last = score_at(point), np.inf
    for _ in range(MOST_STEPS):
        stop_if_abandoned()
        is_fresh = curvature is None
        if curvature is None:
            curvature = curvature_at(point)
        step, held = _boxed_step(curvature, score, point, box)
        rise = float(score @ step)
        size = max(abs(rise), abs(float(step @ curvature @ step)))
        if not np.isfinite(size):
            return None
        if size < PRECISION:
            return point + step, held
        share = min(longest(point, step), 1.0)
        if not is_fresh and (size > 0.3 * last or share < 1):
            curvature = None
            continue
        for _ in range(20):
            after = score_at(point + share * step)
            if rise <= 0 or after @ step > -0.7 * rise:
                break
            share /= 2.5
        step = share * step
        curvature = curvature + np.outer(score - after - curvature @ step, step / (step @ step))
        point, score, last = point + step, after, size * (share == 1)
    return None
