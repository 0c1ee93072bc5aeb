"""Each cell's bounds, in the sample and in resampled data.

Rows come cell by cell, with `ends` marking where each cell stops, and `units` numbers the row or cluster that
is resampled. Arrays with two rows hold the lower and the upper side. `copies` is draws by units. Results are
draws by sides by times (or quantiles) by `width` cells. A cell with no row bounds nothing.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memset


cdef void leave_open(double[:, :, :, ::1] bounds, Py_ssize_t draw, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Py_ssize_t level, cell
    for level in range(bounds.shape[2]):
        for cell in range(first, last):
            bounds[draw, 0, level, cell], bounds[draw, 1, level, cell] = -INFINITY, INFINITY


def survival_bounds(const int[:, ::1] copies, const Py_ssize_t[::1] ends, const Py_ssize_t[::1] units,
                    const Py_ssize_t[:, ::1] outlasted, Py_ssize_t times, Py_ssize_t width):
    """The share of each cell that outlasts each time; `outlasted` counts the times that a row outlasts."""
    result = np.empty((copies.shape[0], 2, times, width))
    cdef double[:, :, :, ::1] bounds = result
    cdef Py_ssize_t draw, cell, side, row, t, start, cells = ends.shape[0], size = (times + 1) * width
    cdef int[:, ::1] tallies = np.empty((2, size), dtype=np.intc)
    cdef double[::1] totals = np.ones(width)
    cdef const Py_ssize_t[:, ::1] places = np.asarray(outlasted) * width
    cdef int weight, total
    cdef int* tally
    cdef double* shares
    with nogil:
        for draw in range(copies.shape[0]):
            memset(&tallies[0, 0], 0, 2 * size * sizeof(int))
            start = 0
            for cell in range(cells):
                total, tally = 0, &tallies[0, cell]
                for row in range(start, ends[cell]):
                    weight = copies[draw, units[row]]
                    tally[places[0, row]] += weight
                    tally[size + places[1, row]] += weight
                    total += weight
                start, totals[cell] = ends[cell], total
            for side in range(2):
                for t in range(times - 1, -1, -1):
                    tally, shares = &tallies[side, t * width], &bounds[draw, side, t, 0]
                    for cell in range(width):
                        shares[cell] = tally[width + cell] / totals[cell]
                    for cell in range(width):
                        tally[cell] += tally[width + cell]
            for cell in range(cells):
                if totals[cell] == 0:
                    leave_open(bounds, draw, cell, cell + 1)
            leave_open(bounds, draw, cells, width)
    return result


def quantile_bounds(const int[:, ::1] copies, const Py_ssize_t[::1] ends, const Py_ssize_t[:, ::1] units,
                    const double[:, ::1] values, const double[::1] q, Py_ssize_t width):
    """The least value with a share q of its cell at or below it. Each side is sorted within cells."""
    result = np.empty((copies.shape[0], 2, q.shape[0], width))
    cdef double[:, :, :, ::1] bounds = result
    cdef Py_ssize_t draw, cell, side, row, level, start, total, passed
    with nogil:
        for draw in range(copies.shape[0]):
            leave_open(bounds, draw, 0, width)
            start = 0
            for cell in range(ends.shape[0]):
                total = 0
                for row in range(start, ends[cell]):
                    total += copies[draw, units[0, row]]
                for side in range(2 if total else 0):
                    row, passed = start, 0
                    for level in range(q.shape[0]):
                        while passed < q[level] * total * (1 - 1e-12):
                            passed += copies[draw, units[side, row]]
                            row += 1
                        bounds[draw, side, level, cell] = values[side, row - 1]
                start = ends[cell]
    return result
