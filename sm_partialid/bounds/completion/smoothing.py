"""The smoothed share of each row's outcome that lies below a fit, as tables for the kernel."""

import numpy as np
from scipy.special import ndtr

from sm_partialid._typing import Floats, Ints

# Table nodes in a bandwidth, and how many bandwidths from its centre the normal kernel is cut off.
NODES, REACH = 4.0, 5.0
# A period this narrow, in bandwidths, is as good as a point.
NARROW = 0.05
MOST_WIDTH = 20_000.0


def spread(residuals: Floats, weights: Floats) -> float:
    """The smaller of the standard deviation and the interquartile range over 1.349, unless ties make that
    0."""
    order = np.argsort(residuals)
    reached = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    low, high = np.interp([0.25, 0.75], reached, residuals[order])
    deviation = float(np.sqrt(np.cov(residuals, aweights=weights, ddof=0)))
    return float(min(deviation, (high - low) / 1.349) if high - low > 1e-6 * deviation else deviation)


def _cubics(points: Floats) -> Floats:
    """Hermite pieces of the mean of Phi(t - point), for t from -REACH on. The least point is 0."""
    count = int(np.ceil((points.max() + 2 * REACH) * NODES))
    z = (np.arange(count + 1) / NODES - REACH)[:, None] - points
    value, slope = ndtr(z).mean(axis=1), np.exp(-z * z / 2).mean(axis=1) / (np.sqrt(2 * np.pi) * NODES)
    value[[0, -1]], slope[[0, -1]] = (0.0, 1.0), 0.0
    climb, first, second = np.diff(value), slope[:-1], slope[1:]
    pieces = np.column_stack([value[:-1], first, 3 * climb - 2 * first - second, first + second - 2 * climb])
    # One flat piece more, for a fit that round-off puts on the very end.
    return np.vstack([pieces, [1.0, 0.0, 0.0, 0.0]])


def point_rises(outcomes: Floats) -> Floats:
    """Where the share below starts and stops rising, for outcomes that use the first table."""
    return np.array([outcomes - REACH, outcomes + REACH])


def share_tables(outcomes: Floats, kinds: Ints | None, offsets: Floats | None) -> tuple[Floats, Ints, Floats]:
    """The kernel's ``rises``, ``tables`` and ``table``. Row i stands for ``outcomes[i] +
    offsets[kinds[i]]``."""
    tables = [_cubics(np.zeros(1))]
    if kinds is None or offsets is None:
        return point_rises(outcomes), np.zeros(len(outcomes), dtype=np.intp), tables[0]
    offsets = np.maximum(offsets, offsets.max(axis=1, keepdims=True) - MOST_WIDTH)
    is_wide = np.ptp(offsets, axis=1) > NARROW
    least = np.where(is_wide, offsets.min(axis=1), offsets.mean(axis=1))
    shapes = np.round(offsets[is_wide] - least[is_wide, None], 9)
    shapes, position = np.unique(shapes, axis=0, return_inverse=True)
    tables += [_cubics(shape) for shape in shapes]
    number = np.zeros(len(offsets), dtype=np.intp)
    number[is_wide] = 1 + position.ravel()
    lengths = np.array([len(table) for table in tables], dtype=np.intp)
    first, number = outcomes + least[kinds] - REACH, number[kinds]
    rises = np.array([first, first + (lengths[number] - 1) / NODES])
    return rises, (np.cumsum(lengths) - lengths)[number], np.vstack(tables)
