"""Bootstrap draws for every model. A draw depends on its own seed alone.

Drawing in Python would hold the GIL for a third of a small fit's time.
"""

import numpy as np

from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memset

cdef extern from "splitmix.h" nogil:
    uint64_t splitmix_bits(uint64_t*)
    uint32_t splitmix_below(uint64_t*, uint64_t)


cdef inline void draw_units(uint64_t* state, uint64_t count, int* taken) noexcept nogil:
    # Picked a block ahead, so that no count waits for the generator.
    cdef uint32_t picks[256]
    cdef uint64_t size, k, left = count, position = state[0]
    while left:
        size = min(left, 256)
        for k in range(size):
            picks[k] = splitmix_below(&position, count)
        for k in range(size):
            taken[picks[k]] += 1
        left -= size
    state[0] = position


def resample(const uint64_t[::1] seeds, Py_ssize_t units):
    """How often each unit is taken in each draw."""
    result = np.zeros((seeds.shape[0], units), dtype=np.intc)
    cdef int[:, ::1] copies = result
    cdef Py_ssize_t draw
    cdef uint64_t state
    with nogil:
        for draw in range(seeds.shape[0]):
            state = seeds[draw]
            draw_units(&state, units, &copies[draw, 0])
    return result


def resample_weights(const uint64_t[::1] seeds, const Py_ssize_t[::1] strata, const Py_ssize_t[::1] units,
                     const double[::1] weights):
    """Each row's weight times the copies of its unit. `strata` counts the units that are drawn together."""
    result = np.empty((seeds.shape[0], weights.shape[0]))
    cdef double[:, ::1] drawn = result
    cdef int[::1] copies = np.empty(np.sum(strata), dtype=np.intc)
    cdef Py_ssize_t draw, stratum, first, row
    cdef uint64_t state
    with nogil:
        for draw in range(seeds.shape[0]):
            memset(&copies[0], 0, copies.shape[0] * sizeof(int))
            state, first = seeds[draw], 0
            for stratum in range(strata.shape[0]):
                draw_units(&state, strata[stratum], &copies[first])
                first += strata[stratum]
            for row in range(weights.shape[0]):
                drawn[draw, row] = weights[row] * copies[units[row]]
    return result


def positive_weights(const uint64_t[::1] seeds, const Py_ssize_t[::1] strata, const Py_ssize_t[::1] units,
                     const double[::1] weights, const double[:, ::1] tables):
    """Each row's weight times a factor for its unit, picked at random from its stratum's row of `tables`.

    A stratum's factors are scaled to a mean of 1.
    """
    if tables.shape[0] != strata.shape[0] or tables.shape[1] == 0:
        raise ValueError("There must be one table of factors a stratum.")
    result = np.empty((seeds.shape[0], weights.shape[0]))
    cdef double[:, ::1] drawn = result
    cdef double[::1] factors = np.empty(np.sum(strata))
    cdef Py_ssize_t draw, stratum, first, unit, row
    cdef uint64_t state, choices = tables.shape[1]
    cdef double total
    with nogil:
        for draw in range(seeds.shape[0]):
            state, first = seeds[draw], 0
            for stratum in range(strata.shape[0]):
                total = 0
                for unit in range(first, first + strata[stratum]):
                    factors[unit] = tables[stratum, (splitmix_bits(&state) >> 32) * choices >> 32]
                    total += factors[unit]
                total = strata[stratum] / total
                for unit in range(first, first + strata[stratum]):
                    factors[unit] *= total
                first += strata[stratum]
            for row in range(weights.shape[0]):
                drawn[draw, row] = weights[row] * factors[units[row]]
    return result


def merge_weights(const double[:, ::1] weights, const Py_ssize_t[::1] position, Py_ssize_t count):
    """In each draw, sum the weights of the rows that share one of `count` positions."""
    result = np.zeros((weights.shape[0], count))
    cdef double[:, ::1] merged = result
    cdef Py_ssize_t draw, row
    with nogil:
        for draw in range(weights.shape[0]):
            for row in range(weights.shape[1]):
                merged[draw, position[row]] += weights[draw, row]
    return result
