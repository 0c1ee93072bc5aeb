"""Each cell's bounds in resampled data.

`picks` is draws by units: the rows, or clusters, that each draw took. Rows come cell by cell, with `ends`
marking where each cell stops, and arrays with two rows hold the lower and the upper side. Results are draws
by sides by times (or quantiles) by `width` cells. A cell with no row bounds nothing.
"""

import numpy as np

from libc.math cimport INFINITY


cdef void count_picks(const Py_ssize_t[:, ::1] picks, Py_ssize_t draw, int[::1] copies) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(copies.shape[0]):
        copies[i] = 0
    for i in range(picks.shape[1]):
        copies[picks[draw, i]] += 1


def _no_bounds(draws, levels, width):
    bounds = np.empty((draws, 2, levels, width))
    bounds[:, 0], bounds[:, 1] = -INFINITY, INFINITY
    return bounds


def survival_bounds(const Py_ssize_t[:, ::1] picks, const Py_ssize_t[::1] ends, const Py_ssize_t[::1] units,
                    const Py_ssize_t[:, ::1] outlasted, Py_ssize_t times, Py_ssize_t width):
    """The share of each cell that outlasts each time; `outlasted` counts the times that a row outlasts."""
    result = _no_bounds(picks.shape[0], times, width)
    cdef double[:, :, :, ::1] bounds = result
    cdef int[::1] copies = np.empty(picks.shape[1], dtype=np.intc)
    cdef Py_ssize_t[:, ::1] tally = np.empty((2, times + 1), dtype=np.intp)
    cdef Py_ssize_t draw, cell, side, row, t, start, total, left, weight
    with nogil:
        for draw in range(picks.shape[0]):
            count_picks(picks, draw, copies)
            start = 0
            for cell in range(ends.shape[0]):
                for t in range(times + 1):
                    tally[0, t] = tally[1, t] = 0
                total = 0
                for row in range(start, ends[cell]):
                    weight = copies[units[row]]
                    tally[0, outlasted[0, row]] += weight
                    tally[1, outlasted[1, row]] += weight
                    total += weight
                start = ends[cell]
                for side in range(2 if total else 0):
                    left = total
                    for t in range(times):
                        left -= tally[side, t]
                        bounds[draw, side, t, cell] = left / <double>total
    return result


def quantile_bounds(const Py_ssize_t[:, ::1] picks, const Py_ssize_t[::1] ends, const Py_ssize_t[:, ::1] units,
                    const double[:, ::1] values, const double[::1] q, Py_ssize_t width):
    """The least value with a share q of its cell at or below it. Each side is sorted within cells."""
    result = _no_bounds(picks.shape[0], q.shape[0], width)
    cdef double[:, :, :, ::1] bounds = result
    cdef int[::1] copies = np.empty(picks.shape[1], dtype=np.intc)
    cdef Py_ssize_t draw, cell, side, row, level, start, total, passed
    with nogil:
        for draw in range(picks.shape[0]):
            count_picks(picks, draw, copies)
            start = 0
            for cell in range(ends.shape[0]):
                total = 0
                for row in range(start, ends[cell]):
                    total += copies[units[0, row]]
                for side in range(2 if total else 0):
                    row, passed = start, 0
                    for level in range(q.shape[0]):
                        while passed < q[level] * total * (1 - 1e-12):
                            passed += copies[units[side, row]]
                            row += 1
                        bounds[draw, side, level, cell] = values[side, row - 1]
                start = ends[cell]
    return result
