"""Grids of quantiles: finding one, picking a few to show, and the probability that each stands for."""

from typing import Any

import numpy as np

from sm_partialid._data.options import check_quantiles
from sm_partialid._typing import Floats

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
