"""Linear emissions with Gaussian or Student-t noise, under a conjugate prior.

A centred row holds the inputs, a one and the readings. The Cholesky factor of a state's summed
products of rows, with the prior's added, holds its whole posterior. Its `maps` turn a row into
white noise. A state's values are its intercepts, its coefficients and its covariance.
"""

import numpy as np

from libc.math cimport M_LN2, M_PI, lgamma, log, sqrt

from skhamming._kernels.common cimport hot, poll, vector_add_scaled, vector_dot, vector_log
from skhamming._kernels.generator cimport bitgen_t, random_standard_gamma, random_standard_normal
from skhamming._kernels.segmentation.families cimport UPDATE, Mode, Emissions, Rows, Slots
from skhamming._kernels.segmentation.triangles cimport (
    cholesky,
    draw_inverse_wishart,
    invert,
    solve_transposed,
)

cdef enum:
    CHUNK = 64  # rows that are scored together, so that the vector loops run along time
    N_REWEIGHTINGS = 4

cdef double ROUNDING = 1e-12  # relative, on the diagonal: it keeps collinear sums positive definite


cdef hot _score_chunk(
    const double* columns, const double* maps, Py_ssize_t n_features, Py_ssize_t width,
    double freedom, double* out,
) noexcept nogil:
    cdef double[CHUNK] white
    cdef Py_ssize_t a, b, i
    for i in range(CHUNK):
        out[i] = 0
    for a in range(n_features):
        for i in range(CHUNK):
            white[i] = 0
        for b in range(width - n_features + a + 1):
            vector_add_scaled(white, maps[a * width + b], columns + b * CHUNK, CHUNK)
        for i in range(CHUNK):
            out[i] += min(white[i] * white[i], 1e250)
    if freedom:
        for i in range(CHUNK):
            out[i] = (freedom + n_features) * vector_log(1 + out[i] / freedom)


cdef hot _add_outer(
    double* total, const double* row, double weight, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(width):
        vector_add_scaled(total + a * width, weight * row[a], row, a + 1)


cdef class Linear(Emissions):
    """`X` has the readings and then the inputs; a row with any NaN counts for nothing.

    `centres` and `firmness`, which the prior adds to the products' diagonal, run along a centred
    row. A `freedom` of 0 stands for Gaussian noise.
    """

    cdef const double[:, ::1] X
    cdef const double[::1] centres, firmness
    cdef double freedom, temperature
    cdef Py_ssize_t n_features, n_inputs, split, width
    cdef double[:, :, ::1] factors, maps
    cdef double[:, ::1] squares, columns, pulls
    cdef double[::1] counts, constants, row

    def __init__(self, table, X, n_features, centres, firmness, double freedom, double temperature):
        super().__init__(table)
        self.X, self.centres, self.firmness = X, centres, firmness
        self.freedom, self.temperature, self.n_features = freedom, temperature, n_features
        n, width = len(table), X.shape[1] + 1
        self.width, self.split, self.n_inputs = width, width - n_features, width - n_features - 1
        if (len(centres), len(firmness), table.shape[1]) != (width, width, n_features * width):
            raise ValueError(f"The parameters must be those of {width - 1} features and inputs.")
        self.factors, self.maps = np.empty((n, width, width)), np.empty((n, n_features, width))
        self.squares, self.columns = np.empty((4, width * width)), np.zeros((width, CHUNK))
        self.pulls, self.row = np.empty((n_features, width)), np.empty(width)
        self.counts, self.constants = np.empty((2, n))

    cdef int draw(self, Rows rows, Slots slots, Mode mode, bitgen_t* rng) except -1 nogil:
        """Draw the parameters, after Student's weights."""
        cdef Py_ssize_t state, work = 0
        if mode == UPDATE:
            for state in slots.states[:slots.n if self.freedom else 0]:
                self._map(state)
            self._factor(rows, slots, rng)
        else:
            self._first_factors(rows, slots)
        for state in slots.states[:slots.n]:
            self._draw(state, rng)
            poll(&work, 100 + self.width**3)
        return 0

    cdef int score(self, Rows rows, Slots slots, double* logs) except -1 nogil:
        cdef Py_ssize_t start = 0, size, state, i, j, work = 0
        cdef double half = self.n_features / 2.0, constant = -half * log(2 * M_PI)
        cdef double power = 1 / self.temperature
        cdef double[CHUNK] scores
        cdef bint[CHUNK] whole
        if self.freedom:
            constant += lgamma(self.freedom / 2 + half) - lgamma(self.freedom / 2)
            constant -= half * log(self.freedom / 2)
        for state in slots.states[:slots.n]:
            self.constants[state] = constant + self._map(state)
        while start < rows.n:
            size = min(CHUNK, rows.n - start)
            for i in range(size):
                whole[i] = self._read(rows.numbers[start + i], &self.columns[0, i], CHUNK)
            for j in range(slots.n):
                state = slots.states[j]
                _score_chunk(
                    &self.columns[0, 0], &self.maps[state, 0, 0], self.n_features, self.width,
                    self.freedom, scores,
                )
                for i in range(size):
                    logs[(start + i) * slots.n + j] = (
                        power * (self.constants[state] - 0.5 * scores[i]) if whole[i] else 0
                    )
            start += size
            poll(&work, CHUNK * slots.n * self.width * (self.n_features + 4))
        return 0

    cdef double log_importance(self, Rows rows, Slots slots) except? -1 nogil:
        cdef Py_ssize_t state
        cdef double total = 0
        self._first_factors(rows, slots)
        for state in slots.states[:slots.n]:
            if self.counts[state]:
                total -= self._log_density(state)
                self.factors[state, :, :], self.counts[state] = 0, 0
                self._add_prior(state)
                total += self._log_density(state)
        return total

    cdef bint _read(self, Py_ssize_t t, double* row, Py_ssize_t stride) noexcept nogil:
        """Write step t's centred row, which keeps the digits of data far from zero, if whole."""
        cdef Py_ssize_t a, at
        cdef double check = 0
        row[self.n_inputs * stride] = 1
        for a in range(self.width - 1):
            at = a + self.split if a < self.n_features else a - self.n_features
            row[at * stride] = self.X[t, a] - self.centres[at]
            check += row[at * stride]
        return check == check

    cdef double _map(self, Py_ssize_t state) noexcept nogil:
        """Write a state's `maps`, and return the log determinant of its whitener."""
        cdef Py_ssize_t n = self.n_features, m = self.n_inputs, a, b
        cdef const double* values = &self.values[state, 0]
        cdef const double* slopes
        cdef double* whitener = &self.squares[1, 0]
        cdef double level, total = 0
        for a in range(n * n):
            self.squares[0, a] = values[n * self.split + a]
        cholesky(&self.squares[0, 0], n)
        invert(&self.squares[0, 0], whitener, n)
        self.maps[state, :, :] = 0
        for b in range(n):
            slopes = values + n + b * m
            level = values[b] + vector_dot(slopes, &self.centres[0], m)
            level -= self.centres[self.split + b]
            for a in range(b, n):
                vector_add_scaled(&self.maps[state, a, 0], -whitener[a * n + b], slopes, m)
                self.maps[state, a, m] -= whitener[a * n + b] * level
                self.maps[state, a, self.split + b] = whitener[a * n + b]
            total += log(whitener[b * n + b])
        return total

    cdef void _add_prior(self, Py_ssize_t state) noexcept nogil:
        cdef Py_ssize_t a
        for a in range(self.width):
            self.factors[state, a, a] += ROUNDING * self.factors[state, a, a] + self.firmness[a]
        cholesky(&self.factors[state, 0, 0], self.width)

    cdef int _factor(self, Rows rows, Slots slots, bitgen_t* rng) except -1 nogil:
        """Write the states' `factors`, and their tempered `counts`.

        A power of Student's density is a Gamma mixture of Gaussian ones, and a row's weight is
        drawn from the mixing variable's exact conditional. Without an `rng`, it is the mean.
        """
        cdef Py_ssize_t state, t, a, work = 0
        cdef double* row = &self.row[0]
        cdef double power = 1 / self.temperature, weight = power, distance, white
        cdef double shape = (self.freedom + self.n_features) * power / 2
        for state in slots.states[:slots.n]:
            self.factors[state, :, :], self.counts[state] = 0, 0
        for t in rows.numbers[:rows.n]:
            state = rows.path[t]
            if state < 0 or not self._read(t, row, 1):
                continue
            if self.freedom:
                distance = self.freedom
                for a in range(self.n_features):
                    white = vector_dot(&self.maps[state, a, 0], row, self.width)
                    distance += white * white
                weight = 2 * (random_standard_gamma(rng, shape) if rng else shape) / distance
            _add_outer(&self.factors[state, 0, 0], row, weight, self.width)
            self.counts[state] += power
            poll(&work, self.width * self.width + 50)
        for state in slots.states[:slots.n]:
            self._add_prior(state)
            poll(&work, self.width**3)
        return 0

    cdef int _first_factors(self, Rows rows, Slots slots) except -1 nogil:
        """Find a posterior that needs no earlier draw: Student's weights are their means."""
        cdef Py_ssize_t split = self.split, state, a, b, _round
        cdef double scale
        # The data's bulk gives the first weights, so that no outlier sets a state's scale.
        for state in slots.states[:slots.n]:
            self.maps[state, :, :] = 0
            for a in range(split, self.width):
                self.maps[state, a - split, a] = sqrt(self.firmness[split - 1] / self.firmness[a])
        self._factor(rows, slots, NULL)
        for _round in range(N_REWEIGHTINGS - 1 if self.freedom else 0):
            for state in slots.states[:slots.n]:
                invert(&self.factors[state, 0, 0], &self.squares[0, 0], self.width)
                scale = sqrt(self.n_features + self.counts[state])
                for a in range(split, self.width):
                    for b in range(self.width):
                        self.maps[state, a - split, b] = scale * self.squares[0, a * self.width + b]
            self._factor(rows, slots, NULL)
        return 0

    cdef void _draw(self, Py_ssize_t state, bitgen_t* rng) noexcept nogil:
        cdef Py_ssize_t n = self.n_features, m = self.n_inputs, split = self.split, a, b
        cdef double* values = &self.values[state, 0]
        cdef double* covariance = values + n * split
        cdef double* roots = &self.squares[1, 0] + n * n
        cdef double* pull
        for a in range(n):
            for b in range(a + 1):
                self.squares[0, a * n + b] = self.factors[state, split + a, split + b]
        draw_inverse_wishart(
            &self.squares[0, 0], 2 * n + 1 + self.counts[state], covariance, &self.squares[1, 0], n,
            rng,
        )
        self.pulls[:, :] = 0
        for b in range(split):
            for a in range(n):
                self.row[a] = random_standard_normal(rng)
            for a in range(n):
                self.pulls[a, b] = self.factors[state, split + a, b]
                self.pulls[a, b] += vector_dot(roots + a * n, &self.row[0], n)
        for a in range(n):
            pull = &self.pulls[a, 0]
            solve_transposed(&self.factors[state, 0, 0], pull, self.width)
            values[a] = pull[m] + self.centres[split + a] - vector_dot(pull, &self.centres[0], m)
            for b in range(m):
                values[n + a * m + b] = pull[b]

    cdef double _log_density(self, Py_ssize_t state) noexcept nogil:
        """Return the terms of the values' log density that depend on the factor and the count."""
        cdef Py_ssize_t n = self.n_features, a, b
        cdef double freedom = 2 * n + 1 + self.counts[state]
        cdef double total = freedom * (self._map(state) - n * M_LN2 / 2)
        cdef double* white = &self.row[0]
        for a in range(self.width):
            total += (n if a < self.split else freedom) * log(self.factors[state, a, a])
        for a in range(n):
            self.row[:] = 0
            for b in range(self.width):
                vector_add_scaled(white, self.maps[state, a, b], &self.factors[state, b, 0], b + 1)
            total -= 0.5 * vector_dot(white, white, self.width) + lgamma((freedom - a) / 2)
        return total
