"""Peng and Huang's recursion on a sample too large to pass over at every step.

A stretch of steps runs on the rows near the fit. The others keep their side of it, so they enter the
equations through two sums. The answer is that of the whole sample: a stretch is run again if a row that was
left out could have been crossed.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from sm_partialid._cy.quantile_paths import peng_huang_path
from sm_partialid._cy.simplex import Outcome
from sm_partialid._typing import Bools, Codes, Floats
from sm_partialid.quantile.estimators.sample import MARGIN, SolverRows

FEWEST_ROWS = 300_000
STRETCH = 0.02
_ATTEMPTS = 3

# Coefficients and outcomes by quantile, and the hazard's sum at the last grid point.
Stretch = tuple[Floats, Codes, Floats]


def solve(
    rows: SolverRows,
    completed: Bools,
    weights: Floats,
    quantiles: Floats,
    step: float,
    start: Floats,
    size: float,
) -> tuple[Floats, Codes]:
    """``peng_huang_path`` for one set of weights."""
    coefs = np.full((len(quantiles), len(start)), np.nan)
    outcomes = np.full(len(quantiles), Outcome.UNIDENTIFIED, dtype=np.int8)
    hazard, steps = np.zeros(len(start)), max(round(STRETCH / step), 1)
    for done in range(0, int(quantiles[-1] / step) + 2, steps):
        grid = np.arange(done + 1, done + steps + 1) * step
        wanted = (quantiles > done * step) & (quantiles <= grid[-1])
        if not (levels := np.union1d(grid[grid < quantiles[-1]], quantiles[wanted])).size:
            break
        run = partial(_run, levels, step, start, size, done, hazard)
        # The fit moves too fast at the very start to be confined.
        near = _confined(run, rows, completed, weights, start, steps * step) if done else None
        path, codes, hazard = near or run(rows, completed, weights)
        at = np.searchsorted(levels, quantiles[wanted])
        coefs[wanted], outcomes[wanted], start = path[at], codes[at], path[-1]
        if codes[-1] != Outcome.SOLVED:
            outcomes[quantiles > grid[-1]] = codes[-1]
            break
    return coefs, outcomes


def _run(
    levels: Floats,
    step: float,
    start: Floats,
    size: float,
    done: int,
    hazard: Floats,
    rows: SolverRows,
    completed: Bools,
    weights: Floats,
) -> Stretch:
    hazard, flags = hazard.copy(), completed.view(np.uint8)
    path, codes = peng_huang_path(
        rows.simplex(), weights[None], flags, levels, step, start, size, done, hazard
    )
    return path[0], codes[0], hazard


def _confined(
    run: Callable[[SolverRows, Bools, Floats], Stretch],
    rows: SolverRows,
    completed: Bools,
    weights: Floats,
    start: Floats,
    rise: float,
) -> Stretch | None:
    """The stretch from the rows near ``start``, or None if no small set of them will do."""
    distance = (rows.y - start @ rows.x) * rows.reach
    some = np.sort(distance[:: len(distance) // 5000 | 1])
    places = np.searchsorted(some, 0) + np.array([-0.75, 3]) * rise * len(some)
    low, high = some[np.clip(places.astype(int), 0, len(some) - 1)]
    is_near, is_ahead = (distance >= low - MARGIN) & (distance <= high + MARGIN), distance > 0
    for _ in range(_ATTEMPTS):
        path, codes, hazard = run(*_with_sums(rows, completed, weights, is_near, is_ahead))
        if codes[-1] != Outcome.SOLVED:
            return None
        # A row is safe if both ends of the path clear it by more than the path strays from its chord.
        chord, moves = path[-1] - start, path - start
        along = np.clip(moves @ chord / (chord @ chord or 1.0), 0, 1)
        stray = np.linalg.norm(moves - np.outer(along, chord), axis=1).max() + MARGIN
        last = (rows.y - path[-1] @ rows.x) * rows.reach
        room = np.where(is_ahead, np.minimum(distance, last), -np.maximum(distance, last))
        if np.all(is_near | (room > stray)):
            return path, codes, hazard
        is_near |= room <= 2 * stray
    return None


def _with_sums(
    rows: SolverRows, completed: Bools, weights: Floats, is_near: Bools, is_ahead: Bools
) -> tuple[SolverRows, Bools, Floats]:
    """The near rows, one row for all that stay at risk, and one for all that have ended."""
    near, far = np.flatnonzero(is_near), weights * ~is_near
    shares = far * is_ahead, far * (completed & ~is_ahead)
    totals = np.array([share.sum() for share in shares])
    means = np.column_stack([rows.x @ share for share in shares]) / np.where(totals > 0, totals, 1.0)
    kept, never = rows.take(near), [1e30, -1e30]
    both = SolverRows(
        np.hstack([kept.x, means]),
        np.append(kept.y, never),
        np.append(kept.exact_y, never),
        np.append(kept.reach, [1.0, 1.0]),
    )
    return both, np.append(completed[near], [False, True]), np.append(weights[near], totals)
