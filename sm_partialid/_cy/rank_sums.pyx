"""Weighted sums of rank scores: under the null, and at a hazard model's parameters."""

import numpy as np

from libc.math cimport INFINITY

cdef extern from "rank_sums.h" nogil:
    int sm_choose_instruction_set()
    void add_scores(const float*, Py_ssize_t, float, float, float, float*)
    void add_outer(const double*, Py_ssize_t, const float*, Py_ssize_t, float, double*)

cdef extern from "mph_survival.h" nogil:
    void mph_survival(int, double, const double*, Py_ssize_t, double*, double*, double*)
    void mph_baseline(const double*, Py_ssize_t, Py_ssize_t, const double*, Py_ssize_t, double*, double*)

INSTRUCTION_SET = ("portable", "avx2", "avx512")[sm_choose_instruction_set()]


def cell_scores(const float[:, ::1] ranks, const Py_ssize_t[::1] counts, const double[::1] starts,
                const double[::1] lengths, const double[::1] means):
    """Each cell's sum of centred scores, as cells by scores by draws. `ranks` is rows by draws.

    A score of length 0 is a step.
    """
    result = np.zeros((counts.shape[0], starts.shape[0], ranks.shape[1]), dtype=np.float32)
    cdef float[:, :, ::1] sums = result
    cdef Py_ssize_t cell, band, _, row = 0
    with nogil:
        for cell in range(counts.shape[0]):
            for _ in range(counts[cell]):
                for band in range(starts.shape[0]):
                    add_scores(&ranks[row, 0], ranks.shape[1], starts[band], lengths[band], means[band],
                               &sums[cell, band, 0])
                row += 1
    return result


def log_baseline(const double[:, ::1] basis, bint weibull, const double[::1] parameters):
    """log Lambda at each row of `basis`, and its gradient."""
    cdef Py_ssize_t times = basis.shape[0], size = parameters.shape[0]
    # One spare entry each, so that a baseline without parameters still has an address.
    cdef double[::1] value = np.empty(times), gradient = np.empty(times * size + 1)
    cdef double[::1] padded = np.append(parameters, 0.0)
    with nogil:
        mph_baseline(&basis[0, 0], times, 0 if weibull else basis.shape[1], &padded[0], size, &value[0],
                     &gradient[0])
    return np.asarray(value), np.asarray(gradient)[:times * size].reshape(times, size)


def survival_terms(int law, double spread, const double[::1] log_z):
    """Survival and its derivatives in log z and in the frailty's spread, as three rows."""
    result = np.empty((3, log_z.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        mph_survival(law, spread, &log_z[0], log_z.shape[0], &out[0, 0], &out[1, 0], &out[2, 0])
    return result


def band_totals(const double[:, ::1] cells, const Py_ssize_t[::1] counts, const unsigned char[::1] completed,
                const Py_ssize_t[:, ::1] time_index, const double[:, ::1] shares, const double[:, :, ::1] terms,
                const double[:, ::1] baseline_gradient, const float[:, ::1] weights, const double[::1] starts):
    """Sum weights times (1, rank, the rank's gradient) over the rows whose rank lies in each band.

    Rows come cell by cell. A rank is 1 less a mix, in `shares`, of survival at one or two times; `terms`
    holds that survival as `survival_terms` gives it. A censored row counts only its positive weights. The
    gradient runs over coefficients, baseline and frailty. Returns bands by those entries by weights.
    """
    cdef Py_ssize_t k = cells.shape[1], nb = baseline_gradient.shape[1], size = k + nb + 3
    cdef Py_ssize_t bands = starts.shape[0], width = weights.shape[1]
    result = np.zeros((bands, size, width))
    cdef double[:, :, ::1] totals = result
    cdef double[:, ::1] pending = np.zeros((2 * bands, size))
    cdef Py_ssize_t cell, band, slot, end, j, _, row = 0
    cdef double rank, slope
    with nogil:
        for cell in range(counts.shape[0]):
            for _ in range(counts[cell]):
                rank = 1
                for end in range(shares.shape[0]):
                    rank -= shares[end, row] * terms[0, end, row]
                band = 0
                for j in range(1, bands):
                    band += rank > starts[j]
                slot = 2 * band + completed[row]
                pending[slot, 0] += 1
                pending[slot, 1] += rank
                for end in range(shares.shape[0]):
                    slope = shares[end, row] * terms[1, end, row]
                    pending[slot, 2] -= slope
                    for j in range(nb):
                        pending[slot, 2 + k + j] -= slope * baseline_gradient[time_index[end, row], j]
                    pending[slot, size - 1] -= shares[end, row] * terms[2, end, row]
                row += 1
            for slot in range(2 * bands):
                if pending[slot, 0]:
                    slope = pending[slot, 2]
                    for j in range(k):
                        pending[slot, 2 + j] = slope * cells[cell, j]
                    add_outer(&pending[slot, 0], size, &weights[cell, 0], width, -INFINITY if slot % 2 else 0,
                              &totals[slot // 2, 0, 0])
                    for j in range(size):
                        pending[slot, j] = 0
    return result
