"""Exact sweeps of the quantile model's step statistic along lines, and walkers that move by them.

A row is a hyperplane: its gap is threshold - x'theta. The moments gain the row's positive weights while the
gap is positive, and its negative weights while the gap is not negative. On the hyperplane the statistic is
therefore no higher than on either side, so only the crossings need a look.
"""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, sqrt
from libc.stdint cimport uint64_t
from libc.stdlib cimport qsort

cdef extern from "splitmix.h" nogil:
    double splitmix_uniform(uint64_t*)

cdef extern from "line_sweep.h" nogil:
    int SWEEP_LANES
    int sm_choose_instruction_set()
    void cross_row(float*, const float*, Py_ssize_t, float, float, float, float, float*)
    void split_row(float*, float*, const float*, Py_ssize_t, float, float, float, float)
    void add_row(double*, const float*, Py_ssize_t, double, double)
    void combine(const double*, const double*, Py_ssize_t, Py_ssize_t, double*)
    void mark_near(const double*, const double*, Py_ssize_t, double, double, unsigned char*)
    void advance(double*, const double*, Py_ssize_t, double)

sm_choose_instruction_set()
LANES = SWEEP_LANES

cdef enum:
    BELOW, ON, ABOVE  # where a row's threshold lies, seen from the fit

cdef enum:
    FEW = 12

cdef struct Crossing:
    double step
    Py_ssize_t row

cdef double NO_END = 1e150
cdef double PARALLEL = 1e-11
# A short sweep turns back once the statistic has risen this far: no walker would go there.
cdef double HOPELESS = 1.5


cdef int by_step(const void* a, const void* b) noexcept nogil:
    cdef const Crossing* left = <const Crossing*>a
    cdef const Crossing* right = <const Crossing*>b
    if left.step != right.step:
        return -1 if left.step < right.step else 1
    return -1 if left.row < right.row else 1


def sides_of(gaps, double tie):
    """0 where a threshold is below the fit, 1 on it, 2 above it."""
    return (gaps >= -tie).view(np.uint8) + (gaps > tie).view(np.uint8)


def add_rows(double[::1] moments, const float[:, ::1] weights, const Py_ssize_t[::1] rows,
             const double[::1] times_plus, const double[::1] times_minus):
    """Add multiples of some rows' positive and negative weights to `moments`, in place."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[0]):
            add_row(&moments[0], &weights[rows[i], 0], weights.shape[1], times_plus[i], times_minus[i])


cdef class Walk:
    """The rows near a population of walkers, and the best point that any sweep has passed.

    `base` holds the moments at theta = 0.

    A point counts when its statistic is at most `limit` and its height, goal'theta, at least `floor`. Such a
    point raises the floor if `climbing`, and otherwise lowers the limit.
    """

    cdef const double[:, ::1] columns
    cdef const double[::1] thresholds, goal
    cdef const float[::1] plus_counts, minus_counts
    cdef const Py_ssize_t[::1] weight_rows
    cdef const float[:, ::1] weights
    cdef double[::1] moments, gaps, rates, norms, direction, point, steps, energies, record
    cdef double[:, ::1] held
    cdef float[::1] running, leaving
    cdef unsigned char[::1] sides, marks
    cdef Py_ssize_t[::1] near, tight, buckets, sorted_buckets, bucket_ends
    cdef Crossing[::1] found, spare
    cdef Py_ssize_t size, count, width, n_near, n_tight, n_steps
    cdef double tie, radius, penalty, lead, height, climb
    cdef bint climbing
    cdef uint64_t random_state
    cdef readonly double limit, floor
    cdef readonly bint improved, unbounded

    def __init__(self, const double[:, ::1] columns, const double[::1] thresholds,
                 const float[::1] plus_counts, const float[::1] minus_counts,
                 const Py_ssize_t[::1] weight_rows, const float[:, ::1] weights, const double[::1] base,
                 double tie, const double[::1] goal, double limit, double floor, bint climbing):
        self.columns, self.thresholds, self.goal = columns, thresholds, goal
        self.plus_counts, self.minus_counts = plus_counts, minus_counts
        self.weight_rows, self.weights = weight_rows, weights
        self.size, self.count, self.width = columns.shape[0], columns.shape[1], weights.shape[1]
        self.tie, self.limit, self.floor, self.climbing = tie, limit, floor, climbing
        self.moments = np.array(base)
        self.running, self.leaving = np.zeros((2, self.width), dtype=np.float32)
        self.gaps, self.rates = np.empty((2, self.count))
        self.norms = np.sqrt(np.einsum("ke,ke->e", columns, columns))
        self.direction, self.point, self.record = np.zeros((3, self.size))
        self.steps, self.energies = np.empty((2, 2 * self.count + 3))
        self.held = np.empty((self.size, self.size))
        self.sides, self.marks = sides_of(np.asarray(thresholds), tie), np.zeros(self.count, dtype=np.uint8)
        self.near, self.tight, self.buckets, self.sorted_buckets, self.bucket_ends = np.empty(
            (5, self.count + 2), dtype=np.intp)
        self.found, self.spare = np.empty((2, self.count + 1), dtype=[("step", "f8"), ("row", np.intp)])

    @property
    def best(self):
        return np.array(self.record)

    def run(self, double[:, ::1] points, const double[:, ::1] axes, Py_ssize_t sweeps, double temperature,
            double penalty, double lead, double radius, double long_share, uint64_t seed):
        """Move each point `sweeps` times, in place, within `radius` of 0. Returns their statistics.

        A move picks a crossing with odds exp(-energy / temperature), where the energy is the statistic plus
        `penalty` times the height still missing to `lead` above the floor. A share `long_share` of the sweeps
        take the whole line.
        """
        statistics = np.empty(points.shape[0])
        cdef double[::1] out = statistics
        cdef Py_ssize_t walker, k, _
        self.penalty, self.lead, self.radius, self.random_state = penalty, lead, radius, seed
        with nogil:
            for walker in range(points.shape[0]):
                for k in range(self.size):
                    self.point[k] = points[walker, k]
                self.settle()
                for _ in range(sweeps):
                    if self.unbounded:
                        break
                    if self.aim(axes):
                        # Reaches spread evenly in logs, around the population's own spread of 1.
                        self.move(NO_END if self.uniform() < long_share else exp(3 * self.uniform() - 1.5),
                                  temperature)
                for k in range(self.size):
                    points[walker, k] = self.point[k]
                out[walker] = self.statistic()
        return statistics

    cdef inline double uniform(self) noexcept nogil:
        return splitmix_uniform(&self.random_state)

    cdef double statistic(self) noexcept nogil:
        cdef double largest = -INFINITY
        cdef Py_ssize_t j
        for j in range(self.width):
            largest = max(largest, self.moments[j])
        return largest

    cdef void settle(self) noexcept nogil:
        """Bring the gaps and the moments to a new walker's point."""
        cdef Py_ssize_t e
        combine(&self.columns[0, 0], &self.point[0], self.size, self.count, &self.rates[0])
        for e in range(self.count):
            self.gaps[e] = self.thresholds[e] - self.rates[e]
            self.near[e] = e
        self.n_near = self.count
        self.update_sides()

    cdef void update_sides(self) noexcept nogil:
        cdef Py_ssize_t i, e
        cdef int old, new
        self.n_tight = 0
        for i in range(self.n_near):
            e = self.near[i]
            old, new = self.sides[e], (self.gaps[e] >= -self.tie) + (self.gaps[e] > self.tie)
            if new == ON:
                self.tight[self.n_tight] = e
                self.n_tight += 1
            if new != old:
                self.sides[e] = new
                add_row(&self.moments[0], &self.weights[self.weight_rows[e], 0], self.width,
                        self.plus_counts[e] * (<int>(new == ABOVE) - <int>(old == ABOVE)),
                        self.minus_counts[e] * (<int>(new != BELOW) - <int>(old != BELOW)))

    cdef bint orthonormalize(self, double* vector, Py_ssize_t n_held) noexcept nogil:
        """Take the held rows out of `vector` and give it length 1. False if nothing is left."""
        cdef Py_ssize_t i, k, _
        cdef double inner, before = 0, after = 0
        for k in range(self.size):
            before += vector[k] * vector[k]
        for _ in range(2):
            for i in range(n_held):
                inner = 0
                for k in range(self.size):
                    inner += self.held[i, k] * vector[k]
                for k in range(self.size):
                    vector[k] -= inner * self.held[i, k]
        for k in range(self.size):
            after += vector[k] * vector[k]
        if after <= 1e-16 * before:
            return False
        for k in range(self.size):
            vector[k] /= sqrt(after)
        return True

    cdef bint aim(self, const double[:, ::1] axes) noexcept nogil:
        """Pick a direction: an axis, or a random one that keeps some of the rows on the fit there."""
        cdef Py_ssize_t k, e, pick, n_held = 0, left = self.n_tight, wanted = self.size - 1
        if self.uniform() < 0.05:
            pick = <Py_ssize_t>(self.uniform() * axes.shape[0])
            for k in range(self.size):
                self.direction[k] = axes[pick, k]
            return self.orthonormalize(&self.direction[0], 0)
        if self.uniform() < 0.5:
            wanted = <Py_ssize_t>(self.uniform() * self.size)
        if wanted and self.uniform() < 0.2:
            for k in range(self.size):
                self.held[0, k] = self.goal[k]
            n_held = self.orthonormalize(&self.held[0, 0], 0)
        while n_held < wanted and left and self.n_tight - left < 4 * self.size:
            pick = <Py_ssize_t>(self.uniform() * left)
            left -= 1
            e = self.tight[pick]
            self.tight[pick], self.tight[left] = self.tight[left], e
            for k in range(self.size):
                self.held[n_held, k] = self.columns[k, e]
            n_held += self.orthonormalize(&self.held[n_held, 0], n_held)
        for k in range(self.size):
            self.direction[k] = self.uniform() + self.uniform() - 1
        return self.orthonormalize(&self.direction[0], n_held)

    cdef void move(self, double reach, double temperature) noexcept nogil:
        cdef Py_ssize_t e, k
        cdef double along = 0, square = 0, goal_square = 0, room = NO_END, step
        self.height = self.climb = 0
        for k in range(self.size):
            self.height += self.goal[k] * self.point[k]
            self.climb += self.goal[k] * self.direction[k]
            along += self.point[k] * self.direction[k]
            square += self.point[k] * self.point[k]
            goal_square += self.goal[k] * self.goal[k]
        if fabs(self.climb) < 1e-9 * sqrt(goal_square):
            self.climb = 0
        if self.radius < NO_END:
            room = sqrt(max(along * along + self.radius * self.radius - square, 0))
        combine(&self.columns[0, 0], &self.direction[0], self.size, self.count, &self.rates[0])
        mark_near(&self.gaps[0], &self.rates[0], self.count, reach, self.tie, &self.marks[0])
        k = 0
        for e in range(self.count):
            self.near[k] = e
            k += self.marks[e]
        self.n_near, self.n_steps = k, 0
        self.visit(0, self.statistic())
        self.sweep(1, min(reach, room - along))
        self.sweep(-1, min(reach, room + along))
        step = self.choose(temperature)
        if step != 0:
            for k in range(self.size):
                self.point[k] += step * self.direction[k]
            advance(&self.gaps[0], &self.rates[0], self.count, step)
            self.update_sides()

    cdef void visit(self, double step, double statistic) noexcept nogil:
        cdef double height = self.height + step * self.climb
        cdef Py_ssize_t k
        if statistic <= self.limit and (height > self.floor if self.climbing else height >= self.floor):
            if self.climbing:
                self.floor = height
            else:
                self.limit = statistic
            self.improved = True
            for k in range(self.size):
                self.record[k] = self.point[k] + step * self.direction[k]
        self.steps[self.n_steps], self.energies[self.n_steps] = step, statistic
        self.n_steps += 1

    cdef void sweep(self, int sense, double reach) noexcept nogil:
        """Visit every crossing up to `reach`, in one sense of the direction."""
        cdef Py_ssize_t i, e, first = 0, last, total = 0
        cdef double rate, step
        cdef float largest = self.energies[0]
        cdef double ceiling = max(largest, self.limit) + HOPELESS if reach < 0.5 * NO_END else INFINITY
        if reach <= 0:
            return
        for i in range(self.n_near):
            e = self.near[i]
            rate = sense * self.rates[e]
            step = 0 if self.sides[e] == ON else self.gaps[e] / rate
            self.found[total].step, self.found[total].row = step, e
            total += (fabs(rate) > PARALLEL * self.norms[e]) & (step >= 0) & (step <= reach)
        self.sort(0, total, 0)
        for i in range(self.width):
            self.running[i] = self.moments[i]
        while first < total:
            step, last = self.found[first].step, first + 1
            while last < total:
                e = self.found[last].row
                if (self.found[last].step - step) * fabs(self.rates[e]) > 0.5 * self.tie:
                    break
                last += 1
            # Rows that cross together all arrive on the fit before any leaves it.
            for i in range(first, last - 1):
                self.cross(self.found[i].row, sense, NULL)
            self.cross(self.found[last - 1].row, sense, &largest)
            if last - first > 1:
                for i in range(self.width):
                    self.running[i] += self.leaving[i]
                    self.leaving[i] = 0
            if step > 0:
                self.visit(sense * step, largest)
                if largest > ceiling:
                    return
            first = last
        cross_row(&self.running[0], &self.weights[0, 0], self.width, 0, 0, 0, 0, &largest)
        if reach < 0.5 * NO_END:
            self.visit(sense * reach, largest)
        elif self.climbing and largest <= self.limit and sense * self.climb > 0:
            self.unbounded = True
            self.floor = -INFINITY
            self.visit(sense * (2 * self.found[total - 1].step + 1 if total else 1), largest)

    cdef inline void cross(self, Py_ssize_t e, int sense, float* largest) noexcept nogil:
        """Take the fit across a row. Without `largest` to report, its leaving waits for its group's."""
        cdef const float* weights = &self.weights[self.weight_rows[e], 0]
        cdef float plus = self.plus_counts[e], minus = self.minus_counts[e], arrives = self.sides[e] != ON
        cdef float rising = sense * self.rates[e] > 0, falling = 1 - rising
        cdef float a = -plus * rising * arrives, b = minus * falling * arrives, c = plus * falling, d = -minus * rising
        if largest:
            cross_row(&self.running[0], weights, self.width, a, b, c, d, largest)
        else:
            split_row(&self.running[0], &self.leaving[0], weights, self.width, a, b, c, d)

    cdef void sort(self, Py_ssize_t first, Py_ssize_t last, int depth) noexcept nogil:
        """Order the crossings by step. They lie about evenly, or in clumps that do, so buckets do the work."""
        cdef Py_ssize_t i, j, start, count = last - first
        cdef double low = INFINITY, high = 0, scale
        cdef Crossing moved
        if count > FEW and depth == 4:
            qsort(&self.found[first], count, sizeof(Crossing), by_step)
        elif count > FEW:
            for i in range(first, last):
                low, high = min(low, self.found[i].step), max(high, self.found[i].step)
            if high - low <= 1e-12 * high:
                return  # they cross together
            # Far steps are squeezed, since a whole line has a few crossings very far out.
            scale = (count - 1) * (4 + high - low) / (high - low)
            for i in range(count + 1):
                self.bucket_ends[i] = 0
            for i in range(first, last):
                self.buckets[i] = min(<Py_ssize_t>(scale * (self.found[i].step - low) / (4 + self.found[i].step - low)),
                                      count - 1)
                self.bucket_ends[self.buckets[i] + 1] += 1
                self.spare[i] = self.found[i]
            for i in range(count):
                self.bucket_ends[i + 1] += self.bucket_ends[i]
            for i in range(first, last):
                j = first + self.bucket_ends[self.buckets[i]]
                self.found[j], self.sorted_buckets[j] = self.spare[i], self.buckets[i]
                self.bucket_ends[self.buckets[i]] += 1
            start = first
            for i in range(first + 1, last + 1):
                if i == last or self.sorted_buckets[i] != self.sorted_buckets[start]:
                    if i - start > 1:
                        self.sort(start, i, depth + 1)
                    start = i
        else:
            for i in range(first + 1, last):
                moved, j = self.found[i], i
                while j > first and self.found[j - 1].step > moved.step:
                    self.found[j] = self.found[j - 1]
                    j -= 1
                self.found[j] = moved

    cdef double choose(self, double temperature) noexcept nogil:
        cdef Py_ssize_t i
        cdef double lowest = INFINITY, total = 0, excess, missing
        for i in range(self.n_steps):
            missing = self.floor + self.lead - self.height - self.steps[i] * self.climb
            if self.climbing:
                self.energies[i] = max(self.energies[i], self.limit)  # room to spare earns nothing
            self.energies[i] += self.penalty * max(missing, 0)
            lowest = min(lowest, self.energies[i])
        for i in range(self.n_steps):
            excess = (self.energies[i] - lowest) / temperature
            if excess < 12:
                total += exp(-excess)
            self.energies[i] = total
        total *= self.uniform()
        for i in range(self.n_steps):
            if self.energies[i] > total:
                return self.steps[i]
        return 0
