"""What the readings say about a subset of sources, while the other sources keep their paths.

A likelihood has two kinds of factor: one per step for the joint state, and one per switch.
An `Evidence` belongs to one chain, and changes that chain's arrays in place. Paths are
(n_sources, n_steps), and the sources' parameters are padded to the most states of any source.
"""

import numpy as np

from libc.math cimport M_PI, exp, isnan, log, sqrt
from libc.string cimport memset

from skhamming._kernels.common cimport hot, poll, uniform, vector_dot, vector_log
from skhamming._kernels.generator cimport bitgen_t, random_standard_normal

cdef enum:
    NOISE_TRIES = 6  # Metropolis steps in a sweep, from wide to narrow

cdef double RIDGE = 1e-13  # of a precision's diagonal; less is rounding error


cdef class Workspace:
    """Memory that grows to the largest request. Only growing needs the GIL."""

    def __init__(self):
        self.memory = np.empty(1)

    cdef double* reserve(self, Py_ssize_t size) except NULL nogil:
        """Return room for `size` numbers, in place of what was reserved before."""
        if size > self.memory.shape[0]:
            with gil:
                self.memory = None
                self.memory = np.empty(size + size // 2)
        return &self.memory[0]


cdef class Evidence:
    """No evidence at all. `together` says whether a subset's sources may switch at once.

    The levels have Gaussian priors with these `means` and `spreads`; a spread of zero fixes one.
    """

    def __init__(self, states, levels, means, spreads, together=True):
        self.states, self.levels, self.means, self.spreads = states, levels, means, spreads
        self.n_sources, self.max_states, self.n_features = levels.shape
        self.n_steps, self.together = states.shape[1], together
        if len(states) != self.n_sources or self.max_states > MAX_STATES:
            raise ValueError(f"Each source needs a path, and has up to {MAX_STATES} states.")
        self.others, self.tables = np.empty(self.n_sources, dtype=np.intp), Workspace()

    cdef int select(self, const Subset* subset) except -1 nogil:
        """Choose the subset, or with NULL none. The others' paths and all levels then stay."""
        cdef Py_ssize_t source, k
        self.subset.size, self.n_others, self.n_joint = 0, 0, 1
        if subset != NULL:
            self.subset = subset[0]
        for source in range(self.n_sources):
            for k in range(self.subset.size):
                if subset.sources[k] == source:
                    self.n_joint *= subset.n_states[k]
                    break
            else:
                self.others[self.n_others] = source
                self.n_others += 1
        return 0

    cdef void sum_members(self, const double* values, double* out) noexcept nogil:
        """Sum one feature of a (source, state, feature) array over each joint state."""
        cdef Py_ssize_t k, size = 1
        cdef const double* own
        out[0] = 0
        for k in range(self.subset.size):
            own = values + self.subset.sources[k] * self.max_states * self.n_features
            extend_sums(out, size, own, self.subset.n_states[k], self.n_features)
            size *= self.subset.n_states[k]

    cdef void score_block(self, Py_ssize_t start, Py_ssize_t stop, double* out) noexcept nogil:
        """Add the log factor of each joint state of the subset, held from start to stop."""

    cdef void score_switches(
        self, Py_ssize_t t, Py_ssize_t source, Py_ssize_t n_states, double* out
    ) noexcept nogil:
        """Multiply each switch at step t, by (from, to), by its likelihood ratio to no switch."""

    cdef int update(self, bitgen_t* rng) except -1 nogil:
        """Draw the levels that have a spread, and the background's parameters."""
        return 0

    cdef double log_likelihood(self) except? -1 nogil:
        """Return the sum of the logs of all factors."""
        return 0


# Readings of one feature while the states stay: their count, mean and sum of squares about that,
# and the sums of those states' levels and variances.
ctypedef struct Run:
    double count, mean, scatter, level, variance
    Py_ssize_t start


cdef hot _add_gaussian(
    double* out, const double* levels, const double* variances, Py_ssize_t n, Run run
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total, miss
    for i in range(n):
        total, miss = run.variance + variances[i], run.mean - run.level - levels[i]
        out[i] -= 0.5 * (
            run.count * vector_log(2 * M_PI * total)
            + (run.scatter + run.count * miss * miss) / total
        )


cdef class LevelEvidence(Evidence):
    """Readings are Gaussian around the sum of the levels, and the states' variances add up.

    `offset_prior` and `noise_prior` are (feature, 2): the mean and spread of the offset, and of
    the noise's logarithm. `least_variance` is added to the noise's.

    A block costs O(steps x sources + joint states), since its readings are summarised first.
    """

    cdef const double[:, ::1] readings, offset_prior, noise_prior
    cdef const double[:, :, ::1] variances
    cdef const double[::1] least_variance
    cdef double[::1] offset, noise_std
    cdef Py_ssize_t[:, :, ::1] places  # of the free levels among their feature's
    cdef Py_ssize_t[::1] n_free
    cdef Workspace runs
    cdef double* joint  # (feature, level or variance, joint state)

    def __init__(
        self, states, levels, means, spreads, *, readings, variances, offset, offset_prior,
        noise_std, noise_prior, least_variance,
    ):
        super().__init__(states, levels, means, spreads)
        if len(readings) != self.n_steps:
            raise ValueError("states must have shape (n_sources, n_steps).")
        self.readings, self.variances, self.least_variance = readings, variances, least_variance
        self.offset, self.offset_prior = offset, offset_prior
        self.noise_std, self.noise_prior = noise_std, noise_prior
        counts = np.cumsum(spreads.reshape(-1, self.n_features) > 0, axis=0, dtype=np.intp)
        self.places, self.n_free = (counts - 1).reshape(levels.shape), counts[len(counts) - 1]
        self.runs = Workspace()

    cdef int select(self, const Subset* subset) except -1 nogil:
        Evidence.select(self, subset)
        cdef Py_ssize_t feature, n = self.n_joint
        self.joint = self.tables.reserve(2 * self.n_features * n)
        for feature in range(self.n_features):
            self.sum_members(&self.levels[0, 0, feature], self.joint + 2 * feature * n)
            self.sum_members(&self.variances[0, 0, feature], self.joint + (2 * feature + 1) * n)
        return 0

    cdef void score_block(self, Py_ssize_t start, Py_ssize_t stop, double* out) noexcept nogil:
        cdef Py_ssize_t end, feature, n = self.n_joint
        cdef const double* joint
        cdef Run run
        while start < stop:
            end = self._next_switch(start, stop)
            for feature in range(self.n_features):
                run, joint = self._summary(start, end, feature), self.joint + 2 * feature * n
                run.variance += self._noise_variance(self.noise_std[feature], feature)
                run.level += self.offset[feature]
                if run.count:
                    _add_gaussian(out, joint, joint + n, n, run)
            start = end

    cdef double log_likelihood(self) except? -1 nogil:
        cdef double total = 0
        cdef Py_ssize_t chunk
        self.select(NULL)
        for chunk in range(self.n_steps // 1024 + 1):
            self.score_block(1024 * chunk, min(1024 * (chunk + 1), self.n_steps), &total)
            poll(&self.work, 1024 * self.n_sources * self.n_features)
        return total

    cdef int update(self, bitgen_t* rng) except -1 nogil:
        cdef Run* runs = <Run*> self.runs.reserve(self.n_steps * sizeof(Run) // sizeof(double) + 1)
        cdef Py_ssize_t feature, n_runs, start, end
        cdef bint draws_levels
        self.select(NULL)
        for feature in range(self.n_features):
            draws_levels = self.n_free[feature] or self.offset_prior[feature, 1]
            if not (draws_levels or self.noise_prior[feature, 1]):
                continue
            n_runs = start = 0
            while start < self.n_steps:
                end = self._next_switch(start, self.n_steps)
                runs[n_runs] = self._summary(start, end, feature)
                poll(&self.work, (end - start) * self.n_sources)
                n_runs, start = n_runs + 1, end
            if draws_levels:
                self._draw_levels(runs, n_runs, feature, rng)
            if self.noise_prior[feature, 1]:
                self._move_noise(runs, n_runs, feature, rng)
        return 0

    cdef double _noise_variance(self, double noise_std, Py_ssize_t feature) noexcept nogil:
        return noise_std * noise_std + self.least_variance[feature]

    cdef Py_ssize_t _next_switch(self, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
        """Return the next step at which a source outside the subset switches, or `stop`."""
        cdef Py_ssize_t t, i
        for t in range(start + 1, stop):
            for i in range(self.n_others):
                if self.states[self.others[i], t] != self.states[self.others[i], start]:
                    return t
        return stop

    cdef Run _summary(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t feature) noexcept nogil:
        cdef Run run = Run(0, 0, 0, 0, 0, start)
        cdef Py_ssize_t i, t
        for t in range(start, stop):
            if not isnan(self.readings[t, feature]):
                run.count += 1
                run.mean += self.readings[t, feature]
        run.mean /= max(run.count, 1)
        for t in range(start, stop):
            if not isnan(self.readings[t, feature]):
                run.scatter += (self.readings[t, feature] - run.mean) ** 2
        for i in range(self.n_others):
            t = self.states[self.others[i], start]
            run.level += self.levels[self.others[i], t, feature]
            run.variance += self.variances[self.others[i], t, feature]
        return run

    cdef int _draw_levels(
        self, Run* runs, Py_ssize_t n_runs, Py_ssize_t feature, bitgen_t* rng
    ) except -1 nogil:
        """Draw the free levels, and last the offset, by one regression in their priors' spreads."""
        cdef Py_ssize_t run, source, state, i, j, m, n = self.n_free[feature] + 1
        cdef double* precision = self.tables.reserve(n * (n + 3))
        cdef double* scores = precision + n * n
        cdef double* row = scores + n
        cdef Py_ssize_t* columns = <Py_ssize_t*> (row + n)
        cdef double weight, miss, noise = self._noise_variance(self.noise_std[feature], feature)
        memset(precision, 0, n * (n + 1) * sizeof(double))
        for run in range(n_runs):
            m, miss = 0, runs[run].mean - self.offset_prior[feature, 0]
            for source in range(self.n_sources):
                state = self.states[source, runs[run].start]
                miss -= self.means[source, state, feature]
                if self.spreads[source, state, feature] > 0:
                    row[m] = self.spreads[source, state, feature]
                    columns[m], m = self.places[source, state, feature], m + 1
            row[m], columns[m] = self.offset_prior[feature, 1], n - 1
            weight = runs[run].count / (runs[run].variance + noise)
            for i in range(m + 1):
                scores[columns[i]] += weight * row[i] * miss
                for j in range(i + 1):
                    precision[columns[i] * n + columns[j]] += weight * row[i] * row[j]
            poll(&self.work, self.n_sources + m * m)
        _draw_coefficients(precision, scores, n, rng, &self.work)
        for source in range(self.n_sources):
            for state in range(self.max_states):
                self.levels[source, state, feature] = (
                    self.means[source, state, feature] + self.spreads[source, state, feature]
                    * scores[max(self.places[source, state, feature], 0)]
                )
        self.offset[feature] = self.offset_prior[feature, 0] + row[m] * scores[n - 1]
        return 0

    cdef void _move_noise(
        self, Run* runs, Py_ssize_t n_runs, Py_ssize_t feature, bitgen_t* rng
    ) noexcept nogil:
        """Make Metropolis steps on the log noise, which is not conjugate beside the states' own."""
        cdef Py_ssize_t run, source, attempt
        cdef double miss, now, then, proposal, width
        for run in range(n_runs):
            miss = runs[run].mean - self.offset[feature]
            for source in range(self.n_sources):
                miss -= self.levels[source, self.states[source, runs[run].start], feature]
            runs[run].scatter += runs[run].count * miss * miss
        now = self._log_target(runs, n_runs, feature, self.noise_std[feature])
        for attempt in range(NOISE_TRIES):
            width = exp(-0.5 * log(self.n_steps) * attempt / (NOISE_TRIES - 1))
            proposal = self.noise_std[feature] * exp(width * random_standard_normal(rng))
            then = self._log_target(runs, n_runs, feature, proposal)
            if log(uniform(rng)) < then - now:
                self.noise_std[feature], now = proposal, then

    cdef double _log_target(
        self, const Run* runs, Py_ssize_t n_runs, Py_ssize_t feature, double noise_std
    ) noexcept nogil:
        cdef double variance, total = (
            (log(noise_std) - self.noise_prior[feature, 0]) / self.noise_prior[feature, 1]
        ) ** 2
        cdef Py_ssize_t run
        for run in range(n_runs):
            variance = runs[run].variance + self._noise_variance(noise_std, feature)
            total += runs[run].count * log(variance) + runs[run].scatter / variance
        return -total / 2


cdef int _draw_coefficients(
    double* precision, double* scores, Py_ssize_t n, bitgen_t* rng, Py_ssize_t* work
) except -1 nogil:
    """Replace a regression's scores by a draw of its coefficients, which are N(0, 1) beforehand.

    The data's `precision` is a lower triangle, and becomes a Cholesky factor. The ridge keeps
    that finite where sharp data leave levels confounded.
    """
    cdef Py_ssize_t i, j
    cdef double* row
    for i in range(n):
        row = precision + i * n
        for j in range(i):
            row[j] = (row[j] - vector_dot(row, precision + j * n, j)) / precision[j * n + j]
        row[i] = sqrt(1 + RIDGE * row[i] + max(row[i] - vector_dot(row, row, i), 0))
        scores[i] = (scores[i] - vector_dot(row, scores, i)) / row[i]
        poll(work, i * i)
    for i in range(n - 1, -1, -1):
        scores[i] = (scores[i] + random_standard_normal(rng)) / precision[i * n + i]
        for j in range(i):
            scores[j] -= precision[i * n + j] * scores[i]
    return 0
