"""The estimators whose objective is not convex: Powell's, and Honore, Khan and Powell's.

Each row's loss is a convex kink at its outcome plus a concave part. With the concave parts replaced by their
tangents the problem is one for ``Simplex``, and its solution lowers the true objective; repeating that ends at
a local minimum. Searches along whole edges, random starts and neighbouring quantiles lead out of it.
"""

from libc.math cimport INFINITY, exp, fabs, ldexp, log, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, malloc, qsort
from libc.string cimport memcpy, memset

import numpy as np

from sm_partialid._cy.simplex cimport (
    SOLVED, STALLED, UNIDENTIFIED, Kink, Simplex, combine_columns, sm_choose_instruction_set
)

sm_choose_instruction_set()

cdef double SAME_OBJECTIVE = 1e-12
cdef Py_ssize_t MAX_TANGENTS = 1000
cdef Py_ssize_t FEW_ROWS_A_COLUMN = 200

cpdef enum Starts:
    EVERY_VERTEX = -1

cdef enum:
    # Steps along an edge are binned by their leading bits: 8 bins for each power of two.
    LEAST_POWER = -40
    BINS = 8 * 64


cdef inline uint64_t mix(uint64_t value) noexcept nogil:
    """The SplitMix64 hash."""
    value = (value ^ (value >> 30)) * 0xBF58476D1CE4E5B9ULL
    value = (value ^ (value >> 27)) * 0x94D049BB133111EBULL
    return value ^ (value >> 31)


cdef class Search:
    """What the two estimators share. A subclass states the loss."""

    cdef Simplex simplex
    cdef Py_ssize_t n, p
    cdef double q, margin, lean
    cdef double[::1] weights, tangent, thinned
    cdef double[:, ::1] spanned
    cdef uint64_t state
    cdef double best
    cdef int best_outcome, outcome
    cdef double[::1] best_coef, best_exact
    cdef Py_ssize_t[::1] best_basis, next_basis

    def __init__(self, Simplex simplex, double margin):
        """``margin`` is how far inside a limit a fit must be to count as inside, jitter and all."""
        self.simplex, self.n, self.p, self.margin = simplex, simplex.n, simplex.p, margin
        self.weights, self.tangent, self.thinned = np.zeros((3, self.n))
        self.spanned = np.zeros((self.p, self.p))
        self.best_coef, self.best_exact = np.zeros((2, self.p))
        self.best_basis, self.next_basis = np.full((2, self.p), -1, np.intp)

    cdef int _set_costs(self) except -1 nogil:
        """Write each row's convex kink to the simplex, for the current weights and quantile."""
        return 0

    cdef Py_ssize_t _set_tangents(self, double lean) except -1 nogil:
        """Write each row's slope, less its kink, at its fit plus ``lean``. Count the changes."""
        return 0

    cdef int _set_uncensored_tangents(self) except -1 nogil:
        """Write the slopes that hold where no limit binds."""
        return 0

    cdef double _objective(self) except -1 nogil:
        return 0

    cdef bint _is_uncensored(self, Py_ssize_t row) except -1 nogil:
        return False

    cdef bint _informs(self, Py_ssize_t row) except -1 nogil:
        """Does the row help to identify the current fit?"""
        return False

    cdef bint _leave_by_edge(self, double objective) except -1 nogil:
        """Move to a lower point on an edge of the current vertex, if there is one."""
        return False

    cdef double _uniform(self) noexcept nogil:
        self.state += 0x9E3779B97F4A7C15ULL
        return (mix(self.state) >> 11) * (1.0 / 9007199254740992.0)

    cdef int _pose(self, const double* weights, double q) except -1 nogil:
        memcpy(&self.weights[0], weights, self.n * sizeof(double))
        self.q = q
        self._set_costs()
        return self.simplex.costs_changed()

    cdef int _solve_tangents(self, double size) except -1 nogil:
        self.simplex.weigh(&self.tangent[0], &self.simplex.linear[0])
        self.outcome = self.simplex.solve(size)
        return 0

    cdef int _descend(self, double size, Py_ssize_t rounds) except -1 nogil:
        """Go down to a local minimum. A fit exactly on a concave kink tries the tangent on each side."""
        cdef Py_ssize_t turn, idle = 0
        self.lean = self.simplex.noise
        for turn in range(rounds):
            if self._set_tangents(self.lean) or turn == 0:
                self._solve_tangents(size)
                size = 5.0 * self.simplex.crossed + 8 * self.p
                if self.simplex.pivots:
                    idle = 0
                    continue
            idle += 1
            if idle == 2:
                break
            self.lean = -self.lean
        return 0

    cdef int _outcome(self) except -1 nogil:
        """Of the local minimum just reached."""
        return UNIDENTIFIED if self.outcome == SOLVED and not self._has_full_rank() else self.outcome

    cdef double _settle(self, double size, double worth_edges) except -1 nogil:
        """Descend, search the edges if the objective is under ``worth_edges``, and keep the best so far."""
        cdef Py_ssize_t k
        cdef double objective, before = INFINITY
        while True:
            self._descend(size, MAX_TANGENTS)
            objective = self._objective()
            if objective < self.best * (1 - SAME_OBJECTIVE):
                self.best, self.best_outcome = objective, self._outcome()
                self.simplex.exact_coef(&self.best_exact[0])
                for k in range(self.p):
                    self.best_coef[k], self.best_basis[k] = self.simplex.coef[k], self.simplex.basis[k]
            if not (objective < min(before, worth_edges) and self._leave_by_edge(objective)):
                return objective
            before, size = objective, self._sampling_rows(1)

    cdef double _sampling_rows(self, double share) noexcept nogil:
        """The working set for a move as large as the sampling error of a ``share`` of the rows."""
        return 2.5 * sqrt(self.n * self.p / share)

    cdef bint _has_full_rank(self) except -1 nogil:
        """Do the informative rows span every direction? Gram-Schmidt, stopping as soon as they do."""
        cdef Py_ssize_t i, j, k, _, rank = 0, p = self.p
        cdef double along, length
        cdef double* row
        for i in range(self.n):
            if self.weights[i] == 0 or not self._informs(i):
                continue
            row = &self.spanned[rank, 0]
            for k in range(p):
                row[k] = self.simplex.x[k, i] * self.simplex.reach[i]
            for _ in range(2):
                for j in range(rank):
                    along = 0
                    for k in range(p):
                        along += row[k] * self.spanned[j, k]
                    for k in range(p):
                        row[k] -= along * self.spanned[j, k]
                length = 0
                for k in range(p):
                    length += row[k] * row[k]
                if length < 1e-12:
                    break
            else:
                for k in range(p):
                    row[k] /= sqrt(length)
                rank += 1
                if rank == p:
                    return True
            self.simplex.tick(4.0 * p * p)
        return False

    cdef double _try_random_vertex(self) except -1 nogil:
        """Settle from the plane through p random rows, the way to steep planes that most rows never reach."""
        cdef Py_ssize_t j, _, row = 0
        for j in range(self.p):
            for _ in range(20):
                row = <Py_ssize_t>(self._uniform() * self.n)
                if self.weights[row] > 0 and self._is_uncensored(row):
                    break
            self.next_basis[j] = row
        self.simplex.place(&self.next_basis[0], &self.best_coef[0])
        return self._settle(self.n, self.best * (1 + self.p * 5.0 / self.n))

    cdef double _try_random_part(self, const double* weights, bint from_uncensored) except -1 nogil:
        """Fit a random part of the sample, and settle from there on the whole."""
        cdef Py_ssize_t i
        cdef double least = min(max(1.5 * self.p, 0.002 * self.n) / self.n, 0.5)
        cdef double share = 0.8 * exp(log(least / 0.8) * self._uniform() ** 1.5)
        for i in range(self.n):
            self.thinned[i] = weights[i] * (self._uniform() < share)
        self.simplex.place(&self.best_basis[0], &self.best_coef[0])
        self._pose(&self.thinned[0], self.q)
        if from_uncensored:
            self._set_uncensored_tangents()
            self._solve_tangents(self._sampling_rows(1 / share))
        self._descend(self._sampling_rows(1 / share), 10)
        self._pose(weights, self.q)
        return self._settle(self._sampling_rows(share), self.best * (1 + 0.5 * self.p / self.n))

    cdef int _try_every_vertex(self) except -1 nogil:
        """A minimum lies at one of them, so this proves it global."""
        cdef Py_ssize_t j, k
        cdef Py_ssize_t[::1] rows
        with gil:
            rows = np.arange(self.p, dtype=np.intp)
        while True:
            self.simplex.place(&rows[0], &self.best_coef[0])
            if self.simplex.basis[0] >= 0 and self._objective() < self.best * (1 - 1e-9):
                self._settle(self.n, INFINITY)
            j = self.p - 1
            while j >= 0 and rows[j] == self.n - self.p + j:
                j -= 1
            if j < 0:
                return 0
            rows[j] += 1
            for k in range(j + 1, self.p):
                rows[k] = rows[k - 1] + 1

    cdef int _search(self, const double* weights, Py_ssize_t least, Py_ssize_t most) except -1 nogil:
        """From the current point, the uncensored fit, and random starts until ``least`` match the best."""
        cdef Py_ssize_t number, matches = 0
        cdef double before, objective, close = 1e-3 * self.p / self.n
        self.best = INFINITY
        self.state = 0
        self._settle(self._sampling_rows(1), INFINITY)
        if self.best == INFINITY:
            self.best_outcome = STALLED
            return 0
        self._set_uncensored_tangents()
        self._solve_tangents(self._sampling_rows(0.25))
        self._settle(self._sampling_rows(0.25), INFINITY)
        if most == EVERY_VERTEX:
            return self._try_every_vertex()
        for number in range(most):
            before = self.best
            if number % 3 == 2 and self.n < FEW_ROWS_A_COLUMN * self.p:
                objective = self._try_random_vertex()
            else:
                objective = self._try_random_part(weights, number % 2)
            if objective < before * (1 - close):
                matches = 0
            elif objective <= before * (1 + close):
                matches += 1
            if matches >= least:
                break
        return 0

    def minimise(
        self,
        const double[:, ::1] weights,
        const double[::1] quantiles,
        const double[:, ::1] start_coefs,
        const Py_ssize_t[:, ::1] start_bases,
        Py_ssize_t least,
        Py_ssize_t most,
    ):
        """Coefficients, bases, outcomes and objectives, for each row of ``weights`` and each quantile.

        Random starts stop once ``least`` of them have matched the best minimum, or after ``most``. With
        ``most=Starts.EVERY_VERTEX`` all vertices are tried in their place.
        """
        cdef Py_ssize_t draw, j, k
        shape = (weights.shape[0], quantiles.shape[0])
        arrays = (
            np.empty((*shape, self.p)), np.empty((*shape, self.p), np.intp), np.empty(shape, np.int8), np.empty(shape)
        )
        cdef double[:, :, ::1] coefs = arrays[0]
        cdef Py_ssize_t[:, :, ::1] bases = arrays[1]
        cdef signed char[:, ::1] outcomes = arrays[2]
        cdef double[:, ::1] objectives = arrays[3]
        with nogil:
            for draw in range(weights.shape[0]):
                for j in range(quantiles.shape[0]):
                    self.simplex.place(&start_bases[j, 0], &start_coefs[j, 0])
                    self._pose(&weights[draw, 0], quantiles[j])
                    self._search(&weights[draw, 0], least, most)
                    outcomes[draw, j], objectives[draw, j] = self.best_outcome, self.best
                    for k in range(self.p):
                        coefs[draw, j, k], bases[draw, j, k] = self.best_exact[k], self.best_basis[k]
        return arrays

    def descend(
        self,
        const double[:, ::1] weights,
        const double[::1] quantiles,
        const double[:, ::1] start_coefs,
        const Py_ssize_t[:, ::1] start_bases,
    ):
        """Coefficients and outcomes of the nearest local minimum, for each row of ``weights`` and quantile.

        On a fine grid the last quantile's minimum is nearer than the given start, and is used instead.
        """
        cdef Py_ssize_t draw, j
        cdef double size
        shape = (weights.shape[0], quantiles.shape[0])
        arrays = np.empty((*shape, self.p)), np.empty(shape, np.int8)
        cdef double[:, :, ::1] coefs = arrays[0]
        cdef signed char[:, ::1] outcomes = arrays[1]
        with nogil:
            for draw in range(weights.shape[0]):
                for j in range(quantiles.shape[0]):
                    size = self.simplex.rows_for_step(quantiles[j] - quantiles[j - 1]) if j else INFINITY
                    if size > self._sampling_rows(1) or outcomes[draw, j - 1] != SOLVED:
                        self.simplex.place(&start_bases[j, 0], &start_coefs[j, 0])
                        size = self._sampling_rows(0.7)
                    self._pose(&weights[draw, 0], quantiles[j])
                    self._descend(size, MAX_TANGENTS)
                    outcomes[draw, j] = self._outcome()
                    self.simplex.exact_coef(&coefs[draw, j, 0])
        return arrays

    def informative(self, const double[:, ::1] coefs):
        """For each row of ``coefs``, the rows that help to identify it, as little-endian bits."""
        array = np.zeros((coefs.shape[0], (self.n + 7) // 8), np.uint8)
        cdef unsigned char[:, ::1] bits = array
        cdef Py_ssize_t i, j
        with nogil:
            for j in range(coefs.shape[0]):
                self.simplex.place(NULL, &coefs[j, 0])
                for i in range(self.n):
                    bits[j, i >> 3] |= self._informs(i) << (i & 7)
        return array

    def sweep(
        self,
        const double[::1] weights,
        const double[::1] quantiles,
        double[:, ::1] coefs,
        Py_ssize_t[:, ::1] bases,
        signed char[::1] outcomes,
        double[::1] objectives,
    ):
        """Start each quantile from its neighbours' fits, in place, until none improves.

        A quantile that has no fit yet has an infinite objective.
        """
        cdef Py_ssize_t count = quantiles.shape[0], turn, at, j, k, source, way, idle = 0
        # Whether each fit has yet to be tried as a start for the quantile above it, and below it.
        cdef unsigned char[:, ::1] untried = np.tile(np.isfinite(objectives), (2, 1)).view(np.uint8)
        with nogil:
            for turn in range(20):
                way = turn % 2
                idle += 1
                for at in range(1, count):
                    j = count - 1 - at if way else at
                    source = j + 1 if way else j - 1
                    if not untried[way, source]:
                        continue
                    untried[way, source] = False
                    self.simplex.place(&bases[source, 0], &coefs[source, 0])
                    self._pose(&weights[0], quantiles[j])
                    self.best = objectives[j]
                    self._settle(
                        self.simplex.rows_for_step(quantiles[j] - quantiles[source]),
                        objectives[j] * (1 - SAME_OBJECTIVE),
                    )
                    if self.best < objectives[j]:
                        outcomes[j], objectives[j] = self.best_outcome, self.best
                        for k in range(self.p):
                            coefs[j, k], bases[j, k] = self.best_exact[k], self.best_basis[k]
                        untried[0, j] = untried[1, j] = True
                        idle = 0
                if idle == 2:
                    break


cdef int by_step(const void* first, const void* second) noexcept nogil:
    cdef const Kink* a = <const Kink*>first
    cdef const Kink* b = <const Kink*>second
    if a.step != b.step:
        return 1 if a.step > b.step else -1
    return (a.row > b.row) - (a.row < b.row)


cdef inline Py_ssize_t bin_of(double step) noexcept nogil:
    cdef int64_t bits
    memcpy(&bits, &step, sizeof(double))
    return min(max((bits >> 49) - 8 * (1023 + LEAST_POWER), 0), BINS - 1)


cdef inline double end_of(Py_ssize_t bin) noexcept nogil:
    return ldexp(1 + ((bin + 1) & 7) / 8.0, ((bin + 1) >> 3) + LEAST_POWER)


cdef struct Bin:
    double weight
    double moment
    double concave


cdef class PowellSearch(Search):
    """The sum of check losses of ``y - min(right, max(x'b, left))``. A missing limit is infinite."""

    cdef const double[::1] left, right
    cdef double[::1] down, up, rate
    cdef Kink* kinks
    cdef Bin bins[2][BINS]
    cdef double[::1] ends

    def __init__(self, Simplex simplex, double margin, const double[::1] left, const double[::1] right):
        Search.__init__(self, simplex, margin)
        if not left.shape[0] == right.shape[0] == self.n:
            raise ValueError("There must be one left and one right limit a row.")
        self.left, self.right = left, right
        self.down, self.up, self.rate = np.empty((3, self.n))
        self.ends = np.array([end_of(k) for k in range(BINS)])
        free(self.kinks)
        self.kinks = <Kink*>malloc((3 * self.n + 1) * sizeof(Kink))
        if self.kinks == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.kinks)

    cdef int _set_costs(self) except -1 nogil:
        cdef const double* y = &self.simplex.y[0]
        cdef const double* left = &self.left[0]
        cdef const double* right = &self.right[0]
        cdef double* weights = &self.weights[0]
        cdef double* down = &self.down[0]
        cdef double* up = &self.up[0]
        cdef double* cost = &self.simplex.cost[0]
        cdef double q = self.q
        cdef Py_ssize_t i
        for i in range(self.n):
            down[i] = weights[i] * q * (y[i] > left[i])
            up[i] = weights[i] * (1 - q) * (y[i] < right[i])
            cost[i] = down[i] + up[i]
        return 0

    cdef Py_ssize_t _set_tangents(self, double lean) except -1 nogil:
        cdef const double* left = &self.left[0]
        cdef const double* right = &self.right[0]
        cdef double* fitted = &self.simplex.fitted[0]
        cdef double* down = &self.down[0]
        cdef double* up = &self.up[0]
        cdef double* tangent = &self.tangent[0]
        cdef double slope
        cdef Py_ssize_t i, changes = 0
        for i in range(self.n):
            slope = -down[i] * (fitted[i] + lean >= left[i]) - up[i] * (fitted[i] + lean >= right[i])
            changes += slope != tangent[i]
            tangent[i] = slope
        return changes

    cdef int _set_uncensored_tangents(self) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.tangent[i] = -self.down[i]
        return 0

    cdef double _objective(self) except -1 nogil:
        cdef const double* y = &self.simplex.y[0]
        cdef double* fitted = &self.simplex.fitted[0]
        cdef double gap, total = 0, q = self.q
        cdef Py_ssize_t i
        for i in range(self.n):
            gap = y[i] - min(self.right[i], max(fitted[i], self.left[i]))
            total += self.weights[i] * max(q * gap, (q - 1) * gap)
        return total

    cdef bint _is_uncensored(self, Py_ssize_t row) except -1 nogil:
        return self.left[row] < self.simplex.y[row] < self.right[row]

    cdef bint _informs(self, Py_ssize_t row) except -1 nogil:
        return self.left[row] + self.margin < self.simplex.fitted[row] < self.right[row] - self.margin

    cdef Py_ssize_t _list_kinks(self, Py_ssize_t j) except -1 nogil:
        """Every kink on the line through edge j. The sign of a step says on which side it lies."""
        cdef const double* y = &self.simplex.y[0]
        cdef double* fitted = &self.simplex.fitted[0]
        cdef signed char* side = &self.simplex.side[0]
        cdef double* rate = &self.rate[0]
        cdef Kink* kinks = self.kinks
        cdef Py_ssize_t i, count = 0
        cdef double speed, per_rate, gap, least = 0
        for i in range(self.p):
            least += self.simplex.edges[j, i] ** 2
        least = 1e-8 * sqrt(least)
        combine_columns(&self.simplex.x[0, 0], self.n, self.n, self.p, &self.simplex.edges[j, 0], rate)
        for i in range(self.n):
            speed = fabs(rate[i])
            if speed <= least or self.weights[i] == 0:
                continue
            per_rate = 1 / rate[i]
            if side[i]:
                gap = side[i] * max(side[i] * (y[i] - fitted[i]), 1e-100)
                kinks[count] = Kink(gap * per_rate, speed * self.simplex.cost[i], i)
                count += 1
            if self.right[i] < INFINITY:
                gap = self.right[i] - (fitted[i] + self.lean)
                kinks[count] = Kink((gap - 1e-100) * per_rate, -speed * self.up[i], -1)
                count += 1
            if self.left[i] > -INFINITY:
                gap = self.left[i] - (fitted[i] + self.lean)
                kinks[count] = Kink((gap - 1e-100) * per_rate, -speed * self.down[i], -1)
                count += 1
        self.simplex.tick(self.n * (self.p + 50.0))
        return count

    cdef double _promising_length(self, int way, double slope, double to_beat) noexcept nogil:
        """How far along one ray the objective could still fall by more than ``to_beat``."""
        cdef double start = 0, change = 0, length = 0, end
        cdef Bin* bin
        cdef Py_ssize_t k
        for k in range(BINS):
            bin, end = &self.bins[way][k], self.ends[k]
            if change + min(slope + bin.concave, 0.0) * (end - start) < to_beat and bin.weight > bin.concave:
                length = end
            change += slope * (end - start) + bin.weight * end - bin.moment
            slope += bin.weight
            start = end
        return length

    cdef bint _leave_by_edge(self, double objective) except -1 nogil:
        """An exact search of all 2p rays. Binning the kinks shows which few of them need sorting."""
        cdef Py_ssize_t j, k, count, kept, best_edge = -1, best_row = -1
        cdef double best = -1e-9 * objective, slope, change, at, step
        cdef double slopes[2]
        cdef double lengths[2]
        cdef Kink* kinks = self.kinks
        cdef Bin* bin
        cdef int way
        if self.outcome != SOLVED:
            return False
        for j in range(self.p):
            count = self._list_kinks(j)
            memset(self.bins, 0, sizeof(self.bins))
            for k in range(count):
                step = fabs(kinks[k].step)
                bin = &self.bins[kinks[k].step < 0][bin_of(step)]
                bin.weight += kinks[k].weight
                bin.moment += kinks[k].weight * step
                bin.concave += min(kinks[k].weight, 0.0)
            slopes[1] = -self.simplex.edge_slope(j)
            slopes[0] = self.simplex.cost[self.simplex.basis[j]] - slopes[1]
            for way in range(2):
                lengths[way] = self._promising_length(way, slopes[way], best)
            if lengths[0] == lengths[1] == 0:
                continue
            kept = 0
            for k in range(count):
                kinks[kept] = kinks[k]
                kept += (-lengths[1] < kinks[k].step) & (kinks[k].step < lengths[0])
            qsort(kinks, kept, sizeof(Kink), by_step)
            self.simplex.tick(200.0 * kept)
            for way in range(2):
                slope, change, at = slopes[way], 0, 0
                for k in range(kept):
                    if way:
                        k = kept - 1 - k
                    if (kinks[k].step < 0) != way:
                        continue
                    change += slope * (fabs(kinks[k].step) - at)
                    at = fabs(kinks[k].step)
                    slope += kinks[k].weight
                    if change < best and kinks[k].row >= 0:
                        best, best_edge, best_row = change, j, kinks[k].row
        if best_edge < 0:
            return False
        for j in range(self.p):
            self.next_basis[j] = best_row if j == best_edge else self.simplex.basis[j]
        self.simplex.place(&self.next_basis[0], &self.simplex.coef[0])
        return True


cdef class RandomCensoringSearch(Search):
    """Powell's loss averaged over the Kaplan-Meier law of the censoring points that were not seen.

    ``order`` sorts the rows by outcome, events before censorings at a tie. No fit beyond ``horizon`` is
    informative.
    """

    cdef const unsigned char[::1] completed
    cdef const Py_ssize_t[::1] order
    cdef double horizon
    cdef Py_ssize_t n_knots
    # Piece k of the censoring survival ends at knots[k + 1]; area is its integral up to the piece's start.
    cdef double[::1] knots, survival, area
    cdef Py_ssize_t[::1] own_piece, guide
    cdef double per_cell

    def __init__(
        self,
        Simplex simplex,
        double margin,
        const unsigned char[::1] completed,
        const Py_ssize_t[::1] order,
        double horizon,
    ):
        Search.__init__(self, simplex, margin)
        if not completed.shape[0] == order.shape[0] == self.n:
            raise ValueError("There must be one status and one rank a row.")
        self.completed, self.order, self.horizon = completed, order, horizon
        y = np.asarray(simplex.y)[order]
        censored = np.asarray(completed)[order] == 0
        knots = np.concatenate([y[:1], y[censored], [np.inf]])
        self.knots, self.n_knots = knots, len(knots) - 2
        self.survival, self.area = np.empty((2, self.n_knots + 1))
        pieces = np.empty(self.n, np.intp)
        pieces[order] = np.cumsum(censored)
        self.own_piece = pieces
        # Equal cells over the outcome's range point to the pieces in them, which shortens each bisection.
        cells = self.n_knots + 1
        self.per_cell = cells / max(y[self.n - 1] - y[0], 1e-9)
        cell_of_knot = np.minimum(((y[censored] - y[0]) * self.per_cell).astype(np.intp), cells)
        self.guide = np.searchsorted(cell_of_knot, np.arange(cells + 2))

    cdef inline Py_ssize_t _piece(self, double value) except -1 nogil:
        cdef double cell = min(max((value - self.knots[0]) * self.per_cell, 0.0), self.n_knots + 1.0)
        cdef Py_ssize_t low = self.guide[<Py_ssize_t>cell], half
        cdef Py_ssize_t count = self.guide[<Py_ssize_t>cell + 1] - low + 1
        while count > 1:
            half = count >> 1
            low += half * (self.knots[low + half] <= value)
            count -= half
        return low

    cdef int _set_costs(self) except -1 nogil:
        cdef Py_ssize_t at, i, k = self.n_knots
        cdef double later = 0, before
        # Summing the risk set from the top makes the survival exactly 0 after a last, censored row.
        for at in range(self.n - 1, -1, -1):
            i = self.order[at]
            before = later + self.weights[i]
            if not self.completed[i]:
                self.survival[k] = later / before if before > 0 else 1
                k -= 1
            later = before
        self.survival[0], self.area[0] = 1, 0
        for k in range(1, self.n_knots + 1):
            self.survival[k] *= self.survival[k - 1]
            self.area[k] = self.area[k - 1] + self.survival[k - 1] * (self.knots[k] - self.knots[k - 1])
        for i in range(self.n):
            self.simplex.cost[i] = self.weights[i] * (self.q + (1 - self.q) * self.completed[i])
        return 0

    cdef Py_ssize_t _set_tangents(self, double lean) except -1 nogil:
        cdef Py_ssize_t i, changes = 0
        cdef double slope, fit, q = self.q
        for i in range(self.n):
            slope, fit = -q, self.simplex.fitted[i] + lean
            if self.completed[i] & (fit > self.simplex.y[i]) & (self.weights[i] > 0):
                slope -= (1 - q) * (1 - self.survival[self._piece(fit)] / self.survival[self.own_piece[i]])
            slope *= self.weights[i]
            changes += slope != self.tangent[i]
            self.tangent[i] = slope
        self.simplex.tick(50.0 * self.n)
        return changes

    cdef int _set_uncensored_tangents(self) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.tangent[i] = -self.q * self.weights[i]
        return 0

    cdef double _objective(self) except -1 nogil:
        cdef Py_ssize_t i, own, piece
        cdef double fit, y, area, total = 0
        for i in range(self.n):
            fit, y = self.simplex.fitted[i], self.simplex.y[i]
            if fit <= y:
                total += self.weights[i] * self.q * (y - fit)
            elif self.completed[i] and self.weights[i] > 0:
                own, piece = self.own_piece[i], self._piece(fit)
                area = self.area[piece] - self.area[own]
                area += self.survival[piece] * (fit - self.knots[piece]) - self.survival[own] * (y - self.knots[own])
                total += self.weights[i] * (1 - self.q) * max(area, 0.0) / self.survival[own]
        return total

    cdef bint _is_uncensored(self, Py_ssize_t row) except -1 nogil:
        return self.completed[row]

    cdef bint _informs(self, Py_ssize_t row) except -1 nogil:
        cdef double fit = self.simplex.fitted[row]
        return self.completed[row] and fit < self.horizon and self.survival[self._piece(fit + self.margin)] > 0
