"""The Markov Indian buffet with its transition probabilities and levels integrated out.

The readings regress on indicators of the states. Coordinate 0 is the offset, and active state
q of source m is coordinate m (n_states - 1) + q. The level of state q is normal around a mean
that all sources share, and that mean is normal too.
"""

import numpy as np

from libc.math cimport M_PI, isnan, log, sqrt
from libc.string cimport memcpy, memset

from skhamming._kernels.common cimport hot, state_t, vector_dot
from skhamming._kernels.generator cimport bitgen_t, random_standard_normal

from skhamming._kernels.common import STATE_DTYPE


cdef double log_gamma(double x) noexcept nogil:
    """Stirling's series, to 1e-13. C's lgamma writes a global, so it needs the GIL."""
    cdef double shifted = 1
    while x < 12:
        shifted *= x
        x += 1
    cdef double r = 1 / (x * x)
    cdef double series = (1. / 12 - r * (1. / 360 - r * (1. / 1260 - r / 1680))) / x
    return (x - 0.5) * log(x) - x + series + log(sqrt(2 * M_PI) / shifted)


cdef inline double _log_rising(double base, double n) noexcept nogil:
    return log_gamma(base + n) - log_gamma(base) if n > 0 else 0


cdef void add_pseudocounts(double* counts, Py_ssize_t n_states, const double* prior) noexcept nogil:
    """Turn transition counts into Dirichlet masses, with none for staying off."""
    cdef Py_ssize_t i
    counts[0] = 0
    for i in range(1, n_states * n_states):
        counts[i] += prior[ENTRY if i < n_states else TO_ACTIVE if i % n_states else TO_OFF]


cdef double _log_path_weight(
    const double* counts, Py_ssize_t n_states, const double* prior, double share
) noexcept nogil:
    cdef double total = 0, exits, onsets = 0
    cdef Py_ssize_t _, target
    for target in range(1, n_states):
        onsets += counts[target]
        total += _log_rising(prior[ENTRY], counts[target])
    total -= _log_rising((n_states - 1) * prior[ENTRY], onsets)
    total += log(share if share else prior[CONCENTRATION]) + log_gamma(counts[0] + 1)
    total += log_gamma(onsets + share) - log_gamma(counts[0] + onsets + share + 1)
    for _ in range(1, n_states):
        counts += n_states
        exits = counts[0]
        total += _log_rising(prior[TO_OFF], counts[0])
        for target in range(1, n_states):
            exits += counts[target]
            total += _log_rising(prior[TO_ACTIVE], counts[target])
        total -= _log_rising(prior[TO_OFF] + (n_states - 1) * prior[TO_ACTIVE], exits)
    return total


def log_path_weight(const double[:, :, ::1] counts, const double[::1] prior, double share=0):
    """Return the log prior weight of paths with these (n_sources, n_states, n_states) counts.

    With `share` zero it is the buffet's, for paths that are not always off. Otherwise it is the
    finite model's probability, in which `share` is the concentration over the number of sources.
    """
    cdef double total = 0
    cdef Py_ssize_t source
    for source in range(counts.shape[0]):
        total += _log_path_weight(&counts[source, 0, 0], counts.shape[1], &prior[0], share)
    return total


cdef hot _factor(
    double* matrix, double* vector, Py_ssize_t size, Py_ssize_t n_active, const double* prior,
    double noise, double* log_fit,
) noexcept nogil:
    cdef Py_ssize_t i, j, n_sources = (size - 1) // n_active
    cdef double own = prior[LEVEL_VARIANCE], mean = prior[LEVEL_MEAN]
    cdef double pooled = own + n_sources * prior[SHARED_VARIANCE]
    cdef double coupling = prior[SHARED_VARIANCE] / (own * pooled)
    cdef double least = min(1 / pooled, 1 / prior[OFFSET_VARIANCE])
    cdef double total = (size - 1) * (log(own) + mean * mean / pooled)
    cdef double* row
    total += n_active * log(pooled / own) + log(prior[OFFSET_VARIANCE])
    for i in range(size):
        row = matrix + i * size
        for j in range(i + 1):
            row[j] /= noise
        j = i
        while j > 0:  # the same state of every source so far
            row[j] -= coupling
            j -= n_active
        row[i] += 1 / own if i else 1 / prior[OFFSET_VARIANCE]
        vector[i] = vector[i] / noise + (mean / pooled if i else 0)
        for j in range(i):
            row[j] = (row[j] - vector_dot(row, matrix + j * size, j)) / matrix[j * size + j]
        # No pivot is below the prior's least precision, except by rounding.
        row[i] = sqrt(max(row[i] - vector_dot(row, row, i), least))
        vector[i] = (vector[i] - vector_dot(row, vector, i)) / row[i]
        total += 2 * log(row[i]) - vector[i] * vector[i]
    log_fit[0] -= 0.5 * total


def factor_levels(
    double[:, :, ::1] gram, double[:, ::1] products, Py_ssize_t n_states,
    const double[:, ::1] level_prior, const double[::1] noise,
):
    """Turn each feature's Z'Z and Z'x, in place, into the Gaussian posterior of the levels.

    The lower triangle of `gram` becomes the Cholesky factor L of the precision, and `products`
    becomes L' times the mean. Returns the log marginal likelihood, less that of readings with
    mean zero. The cost is cubic in the number of coordinates.
    """
    cdef double log_fit = 0
    cdef Py_ssize_t d
    with nogil:
        for d in range(gram.shape[0]):
            _factor(
                &gram[d, 0, 0], &products[d, 0], gram.shape[1], n_states - 1, &level_prior[d, 0],
                noise[d], &log_fit,
            )
    return log_fit


cdef class JointRuns:
    """The stretches over which no source switches, with the readings summed over each.

    Building them costs steps times sources; after that, a score costs runs, not steps. `states`
    is (n_sources, n_steps). One more source, always off, is held ready after the others.
    """

    def __init__(
        self, const state_t[:, ::1] states, Py_ssize_t n_states, const double[:, ::1] readings,
        const unsigned char[::1] restarts,
    ):
        cdef Py_ssize_t n_steps = readings.shape[0]
        if states.shape[1] != n_steps or restarts.shape[0] != n_steps or not restarts[0]:
            raise ValueError("States, readings and restarts must cover the same steps.")
        self.readings, self.restarts = readings, restarts
        self.cuts, self.bounds = np.empty(n_steps, np.uint8), np.empty(n_steps + 1, np.intp)
        self.states, self.tally = np.empty((0, 0), STATE_DTYPE), np.empty((0, 0))
        self.load(&states[0, 0] if states.shape[0] else NULL, states.shape[0], n_states)

    cdef int load(self, const state_t* paths, Py_ssize_t n_sources, Py_ssize_t n) except -1 nogil:
        """Describe other paths, laid end to end, which have `n` states."""
        cdef Py_ssize_t m, t, d, run, count, n_runs = 0, n_steps = self.readings.shape[0]
        cdef unsigned char* cuts = &self.cuts[0]
        cdef const state_t* path
        cdef double total
        memcpy(cuts, &self.restarts[0], n_steps)
        for m in range(n_sources):
            path = paths + m * n_steps
            for t in range(1, n_steps):
                cuts[t] |= path[t] != path[t - 1]
        for t in range(n_steps):
            self.bounds[n_runs] = t
            n_runs += cuts[t] != 0
        self.bounds[n_runs] = n_steps
        self.n_sources, self.n_states, self.n_runs = n_sources, n, n_runs
        if (
            n_runs > self.states.shape[0] or n_sources >= self.states.shape[1]
            or n > self.tally.shape[0]
        ):
            with gil:
                self.make_room()
        for run in range(n_runs):
            for m in range(n_sources):
                self.states[run, m] = paths[m * n_steps + self.bounds[run]]
            self.states[run, n_sources] = 0
            for d in range(self.readings.shape[1]):
                total, count = 0, 0
                for t in range(self.bounds[run], self.bounds[run + 1]):
                    if not isnan(self.readings[t, d]):
                        total += self.readings[t, d]
                        count += 1
                self.sums[d, run], self.n_readings[d, run] = total, count
        return 0

    cdef int make_room(self) except -1:
        n_runs = max(self.states.shape[0], min(2 * self.n_runs, self.readings.shape[0]))
        n_sources = max(self.states.shape[1], self.n_sources + 1)
        n_states = max(self.tally.shape[0], self.n_states)
        size = 1 + n_sources * (n_states - 1)
        self.states = np.empty((n_runs, n_sources), dtype=STATE_DTYPE)
        self.n_readings, self.sums = np.empty((2, self.readings.shape[1], n_runs))
        self.gram, self.products = np.empty((size, size)), np.empty(size)
        self.tally = np.empty((n_states, n_states))
        self.active = np.empty(n_sources + 1, dtype=np.intp)
        return 0

    cdef Py_ssize_t expand(self, state_t* paths) noexcept nogil:
        """Write the paths of the sources that are ever on, end to end, and count them."""
        cdef Py_ssize_t m, run, t, n_written = 0
        cdef state_t state, ever_on
        for m in range(self.n_sources + 1):
            ever_on = 0
            for run in range(self.n_runs):
                ever_on |= self.states[run, m]
            for run in range(self.n_runs if ever_on else 0):
                state = self.states[run, m]
                for t in range(self.bounds[run], self.bounds[run + 1]):
                    paths[n_written * self.readings.shape[0] + t] = state
            n_written += ever_on != 0
        return n_written

    cdef void draw_levels(
        self, const double[:, ::1] level_prior, const double[::1] noise, bitgen_t* bits,
        double* offset, double* levels,
    ) noexcept nogil:
        """Write the offset and the levels, by source, state and feature.

        They are a draw from their posterior, or its mean if `bits` is NULL.
        """
        cdef Py_ssize_t d, i, j, n_features = noise.shape[0], n_active = self.n_states - 1
        cdef Py_ssize_t size = 1 + self.n_sources * n_active
        cdef double* factor = &self.gram[0, 0]
        cdef double* values = &self.products[0]
        cdef double unused = 0
        memset(levels, 0, self.n_sources * self.n_states * n_features * sizeof(double))
        for d in range(n_features):
            self.sum_feature(d, self.n_sources)
            _factor(factor, values, size, n_active, &level_prior[d, 0], noise[d], &unused)
            for i in range(size - 1, -1, -1):
                values[i] += random_standard_normal(bits) if bits != NULL else 0
                values[i] /= factor[i * size + i]
                for j in range(i):
                    values[j] -= factor[i * size + j] * values[i]
                if i:
                    levels[(i + (i - 1) // n_active) * n_features + d] = values[i]
            offset[d] = values[0]

    cdef void count(self, Py_ssize_t source, double* out) noexcept nogil:
        """Write one source's transition counts. Each sequence sets out from state 0."""
        cdef Py_ssize_t run, state, previous = 0, n = self.n_states
        memset(out, 0, n * n * sizeof(double))
        for run in range(self.n_runs):
            state = self.states[run, source]
            out[(0 if self.restarts[self.bounds[run]] else previous) * n + state] += 1
            out[state * n + state] += self.bounds[run + 1] - self.bounds[run] - 1
            previous = state

    cdef void sum_feature(self, Py_ssize_t feature, Py_ssize_t n_sources) noexcept nogil:
        """Write the lower triangle of Z'Z, packed at the start of `gram`, and Z'x."""
        cdef Py_ssize_t run, m, i, j, n_on, size = 1 + n_sources * (self.n_states - 1)
        cdef Py_ssize_t* active = &self.active[0]
        cdef double* gram = &self.gram[0, 0]
        cdef const state_t* states
        cdef double weight
        memset(gram, 0, size * size * sizeof(double))
        memset(&self.products[0], 0, size * sizeof(double))
        active[0] = 0
        for run in range(self.n_runs):
            states, weight, n_on = &self.states[run, 0], self.n_readings[feature, run], 1
            for m in range(n_sources):
                active[n_on] = m * (self.n_states - 1) + states[m]
                n_on += states[m] != 0
            for i in range(n_on):
                self.products[active[i]] += self.sums[feature, run]
                for j in range(i + 1):
                    gram[active[i] * size + active[j]] += weight

    cdef double log_weight(self, Py_ssize_t source, const double* prior) noexcept nogil:
        self.count(source, &self.tally[0, 0])
        return _log_path_weight(&self.tally[0, 0], self.n_states, prior, 0)

    cdef double log_fit(
        self, Py_ssize_t n_sources, const double[:, ::1] level_prior, const double[::1] noise
    ) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t d
        for d in range(noise.shape[0]):
            self.sum_feature(d, n_sources)
            _factor(
                &self.gram[0, 0], &self.products[0], 1 + n_sources * (self.n_states - 1),
                self.n_states - 1, &level_prior[d, 0], noise[d], &total,
            )
        return total

    def counts(self):
        """Return the transition counts, (n_sources, n_states, n_states)."""
        result = np.empty((self.n_sources, self.n_states, self.n_states))
        cdef double[:, :, ::1] out = result
        cdef Py_ssize_t source
        with nogil:
            for source in range(self.n_sources):
                self.count(source, &out[source, 0, 0])
        return result

    def moments(self, bint spare=False):
        """Return each feature's Z'Z (its lower triangle) and Z'x, with the spare source or not."""
        cdef Py_ssize_t d, n_sources = self.n_sources + spare
        size = 1 + n_sources * (self.n_states - 1)
        gram = np.empty((self.sums.shape[0], size, size))
        products = np.empty((self.sums.shape[0], size))
        for d in range(self.sums.shape[0]):
            with nogil:
                self.sum_feature(d, n_sources)
            gram[d].flat = np.asarray(self.gram).ravel()[: size * size]
            products[d] = self.products[:size]
        return gram, products


def sum_levels(const state_t[:, ::1] states, const double[:, :, ::1] levels):
    """Return what the sources add up to, (n_steps, n_features). `levels` is by source and state."""
    result = np.zeros((states.shape[1], levels.shape[2]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t m, t, d
    with nogil:
        for m in range(states.shape[0]):
            for d in range(levels.shape[2]):
                for t in range(states.shape[1]):
                    out[t, d] += levels[m, states[m, t], d]
    return result
