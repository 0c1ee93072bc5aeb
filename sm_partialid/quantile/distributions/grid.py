"""Grids of quantiles: finding one, picking a few to show, and the probability that each stands for."""

from typing import Any

import numpy as np

from sm_partialid._data.options import check_quantiles
from sm_partialid._typing import Bools, Floats, Ints

LEAST_GRID = 5
_USUAL = np.array([0.1, 0.25, 0.5, 0.75, 0.9])


def positions_in(grid: Floats, q: Any) -> list[int]:
    """Where each of the quantiles ``q`` stands in the grid."""
    positions = []
    for wanted in check_quantiles(q):
        nearest = int(np.argmin(np.abs(grid - wanted)))
        if abs(grid[nearest] - wanted) > 1e-7:
            raise ValueError(f"q = {wanted:g} was not fitted; the nearest that was is {grid[nearest]:g}.")
        positions.append(nearest)
    return positions


def spread_over(grid: Floats, room: int) -> list[int]:
    """The positions that a summary has room for."""
    if len(grid) <= room:
        return list(range(len(grid)))
    if len(grid) == 9:
        return [0, 2, 4, 6, 8]
    nearest = np.unique(np.abs(grid - _USUAL[:, None]).argmin(axis=1))
    return (nearest if len(nearest) == len(_USUAL) else np.linspace(0, len(grid) - 1, 5).astype(int)).tolist()


def cell_edges(grid: Floats) -> Floats:
    """Each grid point stands for the quantiles nearer to it than to its neighbours."""
    outer = [1.5 * grid[0] - 0.5 * grid[1]], [1.5 * grid[-1] - 0.5 * grid[-2]]
    return np.clip(np.round(np.concatenate([outer[0], (grid[1:] + grid[:-1]) / 2, outer[1]]), 12), 0, 1)


def pinned_down(x: Floats, coefs: Floats, flats: Floats) -> Bools:
    """Grid points by rows: is the row's fit identified there? ``x`` is columns by rows.

    ``flats`` has a direction for each grid point in which the coefficients are free, or zeros. It leaves
    alone the rows whose fits are identified, and no others.
    """
    known = np.repeat(~np.isnan(coefs[:, :1]), x.shape[1], axis=1)
    unmoved: dict[bytes, Bools] = {}
    for j in np.flatnonzero(flats.any(axis=1)):
        # Neighbouring grid points mostly share a direction.
        if (key := flats[j].tobytes()) not in unmoved:
            unmoved[key] = np.abs(flats[j] @ x) <= 1e-6 * (np.abs(flats[j]) @ np.abs(x))
        known[j] &= unmoved[key]
    return known


def longest_runs(known: Bools) -> tuple[Ints, Ints]:
    """Where each column's longest stretch of true values starts and stops. Both are 0 if it has none."""
    places = np.arange(1, len(known) + 1, dtype=np.int32)[:, None]
    lengths = places - np.maximum.accumulate(places * ~known, axis=0)
    longest = lengths.max(axis=0)
    stops = np.where(longest > 0, lengths.argmax(axis=0) + 1, 0)
    return stops - longest, stops
