"""Updates of an additive model's parameters given the states, and their prior density."""

import numpy as np

from libc.math cimport INFINITY, isnan, log, log1p

from skhamming._kernels.common cimport bit_generator, poll, state_t, vector_sum
from skhamming._kernels.generator cimport (
    bitgen_t, random_beta, random_standard_exponential, random_standard_gamma,
)
from skhamming._kernels.hmm.conditionals cimport (
    Errors,
    VariancePrior,
    draw_gaussian,
    draw_variance,
    find_stationary,
    sweep_above,
)
from skhamming._kernels.hmm.tables cimport Path, Tables, mean_of, variance_of


cdef class Updater:
    """Draws what a `Prior` leaves to be learned. It belongs to one thread."""

    cdef Tables centre
    cdef const double[:, :, ::1] level_std, jumps
    cdef const double[:, :, :] leaving
    cdef const double[::1] offset_std, noise_scale, least_noise_variance
    cdef const unsigned char[:, :] learns_variances
    cdef const unsigned char[:] learns_jumps, learns_start, is_stationary
    cdef bint positive, learns_noise, learns_emissions
    cdef double noise_shape
    cdef double[::1] counts, masses, means, squares, own_counts, own_squares, others  # of runs
    cdef double[:, ::1] vectors, matrices, chain
    cdef Py_ssize_t[:, ::1] columns
    cdef Py_ssize_t[::1] active
    cdef bitgen_t* rng
    cdef Py_ssize_t work

    def __init__(self, prior):
        self.centre = Tables(prior.centre)
        self.level_std, self.offset_std = prior.level_std, prior.offset_std
        self.leaving, self.jumps = prior.leaving, prior.jumps
        self.noise_shape, self.noise_scale = prior.noise_shape, prior.noise_scale
        self.least_noise_variance = prior.least_noise_variance
        self.positive, self.learns_noise = prior.positive, prior.learns_noise
        self.learns_emissions = prior.learns_emissions
        self.learns_variances = prior.learns_variances.view(np.uint8)
        self.learns_jumps = prior.learns_jumps.view(np.uint8)
        self.learns_start = prior.learns_start.view(np.uint8)
        self.is_stationary = prior.is_stationary.view(np.uint8)
        n_learned, most = np.count_nonzero(prior.level_std.any(axis=2)) + 1, self.centre.most
        self.vectors, self.matrices = np.empty((4, n_learned)), np.empty((2, n_learned**2))
        self.columns = np.empty((self.centre.n_sources, most), dtype=np.intp)
        self.active = np.empty(self.centre.n_sources + 1, dtype=np.intp)
        self.chain = np.empty((3, most**2))
        self._make_room(1)

    cdef _make_room(self, n_runs):
        self.counts, self.masses, self.means, self.squares = np.empty((4, n_runs))
        self.own_counts, self.own_squares, self.others = np.empty((3, n_runs))

    def update(self, Tables tables, Path path, rng):
        """Redraw the tables in place."""
        cdef Py_ssize_t feature, k
        self.rng = bit_generator(rng)
        if path.n_runs > self.counts.shape[0]:
            self._make_room(min(2 * path.n_runs, path.states.shape[0]))
        with nogil:
            for feature in range(tables.n_features if self.learns_emissions else 0):
                self._summarise(tables, path, feature)
                self._draw_levels(tables, path, feature)
                self._draw_variances(tables, path, feature)
                poll(&self.work, 20 * path.states.shape[0])
            for k in range(tables.n_sources):
                self._draw_transitions(tables, path, k)
                if self.learns_start[k]:
                    self._draw_dirichlet(
                        &path.firsts[k, 0], tables.sizes[k], -1, &tables.start[k, 0]
                    )

    cdef void _summarise(self, Tables tables, Path path, Py_ssize_t feature) noexcept nogil:
        """Sum up each run, with the drawn weights under which Student-t noise is Gaussian."""
        cdef double degrees = tables.degrees, weight = 1, expected = 0, variance = 1
        cdef double count, mass, origin, total, squares, reading
        cdef Py_ssize_t run, t
        for run in range(path.n_runs):
            count = mass = origin = total = squares = 0
            if degrees < INFINITY:
                expected = mean_of(tables, _states(path, run), feature)
                variance = variance_of(tables, _states(path, run), feature)
            for t in range(path.bounds[run], path.bounds[run + 1]):
                reading = path.readings[t, feature]
                if isnan(reading):
                    continue
                if degrees < INFINITY:
                    weight = 2 * random_standard_gamma(self.rng, (degrees + 1) / 2)
                    weight /= degrees + (reading - expected) ** 2 / variance
                if not count:  # sums are taken from near the mean, so that little cancels
                    origin = reading if degrees == INFINITY else expected
                count, mass = count + 1, mass + weight
                total += weight * (reading - origin)
                squares += weight * (reading - origin) ** 2
            self.counts[run], self.masses[run] = count, mass
            self.means[run] = origin + total / mass if mass else 0
            self.squares[run] = max(squares - total * total / mass, 0) if mass else 0

    cdef int _draw_levels(self, Tables tables, Path path, Py_ssize_t feature) except -1 nogil:
        """Draw the levels and the offset together, by regression on the runs.

        With `positive`, a draw below zero gives way to updates of one entry at a time. Which
        branch is taken does not depend on the current levels, so the mixture is valid.
        """
        cdef double* scores = &self.vectors[0, 0]
        cdef double* spreads = &self.vectors[1, 0]
        cdef double* lowest = &self.vectors[2, 0]
        cdef double* changes = &self.vectors[3, 0]  # in units of the prior's spread
        cdef double* precision = &self.matrices[0, 0]
        cdef Py_ssize_t k, state, i, n = 0
        cdef bint learns_offset = self.offset_std[feature] > 0
        cdef double level
        for k in range(tables.n_sources):
            for state in range(tables.sizes[k]):
                self.columns[k, state] = n if self.level_std[k, state, feature] > 0 else -1
                if self.columns[k, state] == n:
                    level = tables.levels[k, state, feature]
                    spreads[n] = self.level_std[k, state, feature]
                    scores[n] = (self.centre.levels[k, state, feature] - level) / spreads[n]
                    lowest[n] = -level / spreads[n] if self.positive else -INFINITY
                    n += 1
        if learns_offset:
            spreads[n], lowest[n] = self.offset_std[feature], -INFINITY
            scores[n] = (self.centre.offset[feature] - tables.offset[feature]) / spreads[n]
            n += 1
        if not n:
            return 0
        self._regress(tables, path, feature, n, spreads, precision, scores)
        draw_gaussian(self.rng, precision, scores, n, &self.matrices[1, 0], changes, &self.work)
        for i in range(n):
            if changes[i] < lowest[i]:
                sweep_above(self.rng, precision, scores, lowest, n, changes)
                break
        for k in range(tables.n_sources):
            for state in range(tables.sizes[k]):
                i = self.columns[k, state]
                if i >= 0:
                    level = tables.levels[k, state, feature] + changes[i] * spreads[i]
                    tables.levels[k, state, feature] = max(level, 0) if self.positive else level
        if learns_offset:
            tables.offset[feature] += changes[n - 1] * spreads[n - 1]
        return 0

    cdef int _regress(
        self, Tables tables, Path path, Py_ssize_t feature, Py_ssize_t n, const double* spreads,
        double* precision, double* scores,
    ) except -1 nogil:
        """Write the changes' precision, and add the readings' part of their scores."""
        cdef Py_ssize_t* active = &self.active[0]
        cdef const state_t* states
        cdef Py_ssize_t run, i, j, n_active
        cdef double weight, error
        for i in range(n * n):
            precision[i] = 0
        for run in range(path.n_runs):
            states, n_active = _states(path, run), 0
            for i in range(tables.n_sources):
                active[n_active] = self.columns[i, states[i]]
                n_active += active[n_active] >= 0
            active[n_active] = n - 1
            n_active += self.offset_std[feature] > 0
            weight = self.masses[run] / variance_of(tables, states, feature)
            error = self.means[run] - mean_of(tables, states, feature)
            for i in range(n_active):
                scores[active[i]] += weight * error * spreads[active[i]]
                for j in range(n_active):
                    precision[active[i] * n + active[j]] += weight
            poll(&self.work, n_active * n_active + tables.n_sources)
        for i in range(n):
            for j in range(n):
                precision[i * n + j] = precision[i * n + j] * spreads[i] * spreads[j] + (i == j)
        return 0

    cdef int _draw_variances(self, Tables tables, Path path, Py_ssize_t feature) except -1 nogil:
        """Draw the shared noise, and then each state's. They add up, so they are not conjugate."""
        cdef double* squares = &self.squares[0]
        cdef double shape = self.noise_shape, scale = self.noise_scale[feature], error
        cdef Py_ssize_t run, k, state
        for run in range(path.n_runs):
            error = self.means[run] - mean_of(tables, _states(path, run), feature)
            squares[run] += self.masses[run] * error * error
        if self.learns_noise and not tables.has_variances:
            shape += vector_sum(&self.counts[0], path.n_runs) / 2
            scale += vector_sum(squares, path.n_runs) / 2
            tables.noise_variance[feature] = scale / random_standard_gamma(self.rng, shape)
            return 0
        if self.learns_noise:
            self._draw_part(tables, path, feature, -1, 0)
        for k in range(tables.n_sources):
            for state in range(tables.sizes[k]):
                if self.learns_variances[k, state]:
                    self._draw_part(tables, path, feature, k, state)
        return 0

    cdef int _draw_part(
        self, Tables tables, Path path, Py_ssize_t feature, Py_ssize_t k, Py_ssize_t state
    ) except -1 nogil:
        """Draw the variance of a source's state, or the shared one if k is negative."""
        cdef double* part = (
            &tables.noise_variance[feature] if k < 0 else &tables.variances[k, state, feature]
        )
        cdef double current = part[0]
        cdef Py_ssize_t run, n = 0
        part[0] = 0
        for run in range(path.n_runs):
            if k < 0 or _states(path, run)[k] == state:
                self.own_counts[n] = self.counts[run]
                self.own_squares[n] = self.squares[run]
                self.others[n] = variance_of(tables, _states(path, run), feature)
                n += 1
        cdef Errors errors = Errors(n, &self.own_counts[0], &self.own_squares[0], &self.others[0])
        cdef double least = self.least_noise_variance[feature] if k < 0 else 0
        cdef VariancePrior prior = VariancePrior(self.noise_shape, self.noise_scale[feature], least)
        part[0] = draw_variance(self.rng, current, errors, prior, &self.work)
        return poll(&self.work, n * tables.n_sources + path.n_runs)

    cdef int _draw_transitions(self, Tables tables, Path path, Py_ssize_t k) except -1 nogil:
        """Draw a source's leaving rates and jumps. A stationary start adds a Metropolis test."""
        cdef Py_ssize_t i, j, size = tables.sizes[k]
        cdef double* proposal = &self.chain[0, 0]
        cdef double* start = &self.chain[1, 0]
        cdef double* row
        cdef double rate, log_ratio = 0
        cdef bint learns = self.learns_jumps[k]
        for i in range(size):
            learns |= self.leaving[0, k, i] > 0
        if not learns:
            return 0
        for i in range(size):
            row, rate = proposal + i * size, _leaving(&tables.transitions[k, i, 0], i, size)
            if self.leaving[0, k, i] > 0:
                rate = random_beta(
                    self.rng,
                    self.leaving[0, k, i] + _leaving(&path.moves[k, i, 0], i, size),
                    self.leaving[1, k, i] + path.moves[k, i, i],
                )
            if self.learns_jumps[k]:
                self._draw_dirichlet(&path.moves[k, i, 0], size, i, row)
            for j in range(size):
                row[j] = rate * (row[j] if self.learns_jumps[k] else self.jumps[k, i, j])
            row[i] = max(1 - rate, 0)
        if self.is_stationary[k]:
            find_stationary(proposal, size, &self.chain[2, 0], start, &self.work)
            for i in range(size):
                if path.firsts[k, i]:
                    log_ratio += path.firsts[k, i] * (log(start[i]) - log(tables.start[k, i]))
            if not log_ratio > -random_standard_exponential(self.rng):
                return 0
        for i in range(size):
            if self.is_stationary[k]:
                tables.start[k, i] = start[i]
            for j in range(size):
                tables.transitions[k, i, j] = proposal[i * size + j]
        return 0

    cdef void _draw_dirichlet(
        self, const double* counts, Py_ssize_t n, Py_ssize_t barred, double* out
    ) noexcept nogil:
        """Draw probabilities under a flat prior, with none for the `barred` one."""
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = 0 if i == barred else random_standard_gamma(self.rng, counts[i] + 1)
        cdef double total = vector_sum(out, n)
        for i in range(n):
            out[i] /= total

    def log_prior(self, Tables tables):
        """Return the log prior, up to a constant, with variances on the log scale."""
        cdef Py_ssize_t k, state, feature
        cdef double total = 0, level, variance, rate, a, b
        for feature in range(tables.n_features):
            level = tables.offset[feature] - self.centre.offset[feature]
            total += _log_gaussian(level, self.offset_std[feature])
            if self.learns_noise:
                if tables.noise_variance[feature] < self.least_noise_variance[feature]:
                    return -INFINITY
                total += self._log_inverse_gamma(tables.noise_variance[feature], feature)
        for k in range(tables.n_sources):
            for state in range(tables.sizes[k]):
                for feature in range(tables.n_features):
                    level = tables.levels[k, state, feature]
                    if self.positive and level < 0 < self.level_std[k, state, feature]:
                        return -INFINITY
                    level -= self.centre.levels[k, state, feature]
                    total += _log_gaussian(level, self.level_std[k, state, feature])
                    if self.learns_variances[k, state]:
                        variance = tables.variances[k, state, feature]
                        total += self._log_inverse_gamma(variance, feature)
                a, b = self.leaving[0, k, state], self.leaving[1, k, state]
                if a > 0:
                    rate = _leaving(&tables.transitions[k, state, 0], state, tables.sizes[k])
                    total += (a - 1) * log(rate) if a != 1 else 0
                    total += (b - 1) * log1p(-min(rate, 1 - 1e-15))
        return total

    cdef double _log_inverse_gamma(self, double variance, Py_ssize_t feature) noexcept:
        cdef double ratio = self.noise_scale[feature] / variance
        return self.noise_shape * log(ratio) - ratio


cdef inline const state_t* _states(Path path, Py_ssize_t run) noexcept nogil:
    return &path.states[path.bounds[run], 0]


cdef inline double _leaving(const double* row, Py_ssize_t state, Py_ssize_t size) noexcept nogil:
    return vector_sum(row, state) + vector_sum(row + state + 1, size - state - 1)


cdef inline double _log_gaussian(double error, double std) noexcept:
    return -0.5 * (error / std) ** 2 if std > 0 else 0
