"""Gaussian emissions, with a normal prior on the mean and an inverse Wishart on the covariance.

The features fall into independent blocks: one block of all, or one for each. A state's values are
its means and then, unless the noise is known, its blocks' covariances. A reading of a block
counts only if none of it is NaN. Draws are made in units of the prior's noise.
"""

import numpy as np

from libc.math cimport M_LN2, M_PI, lgamma, log

from skhamming._kernels.common cimport hot, poll, vector_add_scaled, vector_dot
from skhamming._kernels.generator cimport bitgen_t, random_standard_normal
from skhamming._kernels.segmentation.families cimport UPDATE, Mode, Emissions, Rows, Slots
from skhamming._kernels.segmentation.triangles cimport (
    JITTER,
    cholesky,
    draw_inverse_wishart,
    invert,
    log_determinant,
    solve,
    solve_transposed,
)

cdef enum:
    CHUNK = 64  # rows that are taken together, so that the vector loops run along time


cdef hot _add_distances(
    const double* columns, const double* means, const double* whitener, double constant,
    Py_ssize_t size, double* deviations, double* out,
) noexcept nogil:
    """Add one block's log densities to those of a chunk of rows."""
    cdef double[CHUNK] white, total
    cdef Py_ssize_t a, b, i
    for i in range(CHUNK):
        total[i] = 0
    for a in range(size):
        for i in range(CHUNK):
            deviations[a * CHUNK + i], white[i] = columns[a * CHUNK + i] - means[a], 0
        for b in range(a + 1):
            vector_add_scaled(white, whitener[a * size + b], deviations + b * CHUNK, CHUNK)
        for i in range(CHUNK):
            total[i] += white[i] * white[i]
    for i in range(CHUNK):
        out[i] += constant - 0.5 * min(total[i], 1e250) if total[i] == total[i] else 0


cdef hot _add_reading(
    double* sums, double* products, const double* deviations, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(size):
        sums[a] += deviations[a]
        vector_add_scaled(products + a * size, deviations[a], deviations, a + 1)


cdef hot _whiten(double* covariance, double* whitener, Py_ssize_t size) noexcept nogil:
    """Write the inverse Cholesky factor, and spoil the covariance."""
    cholesky(covariance, size)
    invert(covariance, whitener, size)


cdef class Gaussian(Emissions):
    """`prior` has three rows: the means' centre and spread, and the noise.

    The noise is worth `weight` readings, or with a weight of 0, is known.
    """

    cdef const double[:, ::1] X
    cdef const double[::1] centre, spread, noise
    cdef double weight, temperature
    cdef Py_ssize_t n_features, size, n_blocks
    # By state: tempered sums over its readings' deviations from its `origins`.
    cdef double[:, ::1] origins, counts, sums, products
    cdef double[:, ::1] whiteners, constants, squares, vectors, columns

    def __init__(self, table, X, prior, double weight, bint full, double temperature):
        super().__init__(table)
        self.X, self.weight, self.temperature = X, weight, temperature
        self.centre, self.spread, self.noise = prior
        n, n_features = len(table), X.shape[1]
        self.n_features, self.size = n_features, n_features if full else 1
        self.n_blocks, n_cells = n_features // self.size, n_features * self.size
        if table.shape[1] != n_features + (n_cells if weight else 0) or len(prior[0]) != n_features:
            raise ValueError(f"The parameters must be those of {n_features} features.")
        self.origins, self.sums = np.empty((2, n, n_features))
        self.counts, self.constants = np.empty((2, n, self.n_blocks))
        self.products, self.whiteners = np.empty((2, n, n_cells))
        self.squares, self.vectors = np.empty((4, self.size**2)), np.empty((2, self.size))
        self.columns = np.zeros((n_features + self.size, CHUNK))

    cdef int draw(self, Rows rows, Slots slots, Mode mode, bitgen_t* rng) except -1 nogil:
        """Draw the covariances given the means, or at first the averages, and then the means."""
        cdef Py_ssize_t state, block, work = 0
        self._tally(rows, slots, mode != UPDATE)
        for state in slots.states[:slots.n]:
            for block in range(self.n_blocks):
                if self.weight:
                    self._draw_covariance(state, block, rng)
                self._draw_mean(state, block, rng)
            poll(&work, self.n_features * (100 + 4 * self.size**2))
        return 0

    cdef int score(self, Rows rows, Slots slots, double* logs) except -1 nogil:
        cdef Py_ssize_t size = self.size, start = 0, n_rows, state, block, first, a, i, j, work = 0
        cdef double[CHUNK] scores
        cdef double* whitener
        cdef double power = 1 / self.temperature
        for state in slots.states[:slots.n]:
            for block in range(self.n_blocks):
                whitener = self._whitener(state, block)
                for a in range(size * size):
                    whitener[a] /= self.noise[block * size + a % size]
                self.constants[state, block] = (
                    log_determinant(whitener, size) - size * log(2 * M_PI) / 2
                )
        while start < rows.n:
            n_rows = min(CHUNK, rows.n - start)
            for a in range(self.n_features):
                for i in range(n_rows):
                    self.columns[a, i] = self.X[rows.numbers[start + i], a]
            for j in range(slots.n):
                state = slots.states[j]
                for i in range(CHUNK):
                    scores[i] = 0
                for block in range(self.n_blocks):
                    first = block * size
                    _add_distances(
                        &self.columns[first, 0], &self.values[state, first],
                        &self.whiteners[state, first * size], self.constants[state, block], size,
                        &self.columns[self.n_features, 0], scores,
                    )
                for i in range(n_rows):
                    logs[(start + i) * slots.n + j] = power * scores[i]
            start += n_rows
            poll(&work, CHUNK * slots.n * self.n_features * (size + 4))
        return 0

    cdef double log_importance(self, Rows rows, Slots slots) except? -1 nogil:
        cdef Py_ssize_t state, block
        cdef double total = 0
        self._tally(rows, slots, True)
        for state in slots.states[:slots.n]:
            for block in range(self.n_blocks):
                if self.counts[state, block]:
                    total += self._log_importance(state, block)
        return total

    cdef int _tally(self, Rows rows, Slots slots, bint about_averages) except -1 nogil:
        """Sum deviations from the states' means or averages, which keeps the readings' digits."""
        cdef Py_ssize_t state, a
        cdef double count
        for state in slots.states[:slots.n]:
            for a in range(self.n_features):
                self.origins[state, a] = self.centre[a] if about_averages else self.values[state, a]
        self._sum_deviations(rows, slots)
        for state in slots.states[:slots.n]:
            for a in range(self.n_features):
                count = self.counts[state, a // self.size]
                if not count:
                    self.origins[state, a] = self.centre[a]
                elif about_averages:
                    self.origins[state, a] += self.sums[state, a] / count * self.noise[a]
        return self._sum_deviations(rows, slots) if about_averages else 0

    cdef int _sum_deviations(self, Rows rows, Slots slots) except -1 nogil:
        cdef Py_ssize_t size = self.size, state, row, block, first, a, work = 0
        cdef double* deviations = &self.vectors[0, 0]
        cdef double deviation, check
        for state in slots.states[:slots.n]:
            self.counts[state, :], self.sums[state, :], self.products[state, :] = 0, 0, 0
        for row in rows.numbers[:rows.n]:
            state = rows.path[row]
            for block in range(self.n_blocks if state >= 0 else 0):
                first, check = block * size, 0
                for a in range(first, first + size):
                    deviation = (self.X[row, a] - self.origins[state, a]) / self.noise[a]
                    deviations[a - first] = deviation
                    check += deviation
                if check != check:
                    continue
                self.counts[state, block] += 1
                if size == 1:
                    self.sums[state, block] += check
                    self.products[state, block] += check * check
                else:
                    _add_reading(&self.sums[state, 0], &self.products[state, 0], deviations, size)
            poll(&work, self.n_features * (size + 8))
        for state in slots.states[:slots.n]:
            for a in range(self.n_blocks):
                self.counts[state, a] /= self.temperature
            for a in range(self.n_features):
                self.sums[state, a] /= self.temperature
            for a in range(self.n_features * size):
                self.products[state, a] /= self.temperature
        return 0

    cdef double* _whitener(self, Py_ssize_t state, Py_ssize_t block) noexcept nogil:
        """Return the inverse Cholesky factor of a block's covariance, in units of the noise."""
        cdef Py_ssize_t size = self.size, first = block * size, a, b
        cdef double* whitener = &self.whiteners[state, first * size]
        self.squares[0, 0] = 1
        for a in range(size if self.weight else 0):
            for b in range(a + 1):
                self.squares[0, a * size + b] = (
                    self.values[state, self.n_features + (first + a) * size + b]
                    / self.noise[first + a] / self.noise[first + b]
                )
        _whiten(&self.squares[0, 0], whitener, size)
        return whitener

    cdef double* _scale_factor(self, Py_ssize_t state, Py_ssize_t block) noexcept nogil:
        """Return the Cholesky factor of the posterior scale of a block's covariance."""
        cdef Py_ssize_t size = self.size, a
        cdef double* factor = &self.squares[1, 0]
        for a in range(size * size):
            factor[a] = self.products[state, block * size * size + a]
        for a in range(size):
            factor[a * size + a] += JITTER * factor[a * size + a] + self.weight
        cholesky(factor, size)
        return factor

    cdef void _draw_covariance(
        self, Py_ssize_t state, Py_ssize_t block, bitgen_t* rng
    ) noexcept nogil:
        cdef Py_ssize_t size = self.size, first = block * size, a, b
        cdef double* out = &self.values[state, self.n_features + first * size]
        cdef double freedom = self.weight + size + 1 + self.counts[state, block]
        draw_inverse_wishart(
            self._scale_factor(state, block), freedom, out, &self.squares[2, 0], size, rng
        )
        for a in range(size):
            for b in range(size):
                out[a * size + b] *= self.noise[first + a] * self.noise[first + b]

    cdef double* _condition(self, Py_ssize_t state, Py_ssize_t block, double* pull) noexcept nogil:
        """Return the Cholesky factor P of the mean's precision, given the covariance.

        The mean's shift from its origin, times P transposed, is `pull` plus white noise.
        """
        cdef Py_ssize_t size = self.size, first = block * size, a, b
        cdef const double* whitener = self._whitener(state, block)
        cdef const double* row
        cdef double* factor = &self.squares[2, 0]
        cdef double firmness, count = self.counts[state, block]
        for a in range(size):
            firmness = (self.noise[first + a] / self.spread[first + a]) ** 2
            pull[a] = self.centre[first + a] - self.origins[state, first + a]
            pull[a] *= firmness / self.noise[first + a]
            for b in range(a + 1):
                factor[a * size + b] = firmness if b == a else 0
        for a in range(size if count else 0):
            row = whitener + a * size
            vector_add_scaled(pull, vector_dot(row, &self.sums[state, first], a + 1), row, a + 1)
            for b in range(a + 1):
                vector_add_scaled(factor + b * size, count * row[b], row, b + 1)
        cholesky(factor, size)
        solve(factor, pull, size)
        return factor

    cdef void _draw_mean(self, Py_ssize_t state, Py_ssize_t block, bitgen_t* rng) noexcept nogil:
        cdef Py_ssize_t first = block * self.size, a
        cdef double* shift = &self.vectors[0, 0]
        cdef const double* factor = self._condition(state, block, shift)
        for a in range(self.size):
            shift[a] += random_standard_normal(rng)
        solve_transposed(factor, shift, self.size)
        for a in range(first, first + self.size):
            self.values[state, a] = self.origins[state, a] + shift[a - first] * self.noise[a]

    cdef double _log_importance(self, Py_ssize_t state, Py_ssize_t block) noexcept nogil:
        cdef Py_ssize_t size = self.size, first = block * size, a, b
        cdef double* white = &self.vectors[0, 0]
        cdef const double* factor = self._condition(state, block, white)
        cdef double total = -log_determinant(factor, size), mean, shift
        for a in range(size):
            mean, b = self.values[state, first + a], first + a
            shift = (mean - self.origins[state, b]) / self.noise[b]
            vector_add_scaled(white, -shift, factor + a * size, a + 1)
            total -= 0.5 * ((mean - self.centre[b]) / self.spread[b]) ** 2
            total -= log(self.spread[b] / self.noise[b])
        total += 0.5 * vector_dot(white, white, size)
        if not self.weight:
            return total
        # The prior's inverse Wishart density, over the posterior's.
        cdef const double* whitener = &self.whiteners[state, first * size]
        cdef double count = self.counts[state, block], freedom = self.weight + size + 1
        factor = self._scale_factor(state, block)
        total += freedom * size / 2 * log(self.weight)
        total -= (freedom + count) * log_determinant(factor, size)
        total -= count * (log_determinant(whitener, size) - size * M_LN2 / 2)
        for a in range(size):
            total += lgamma((freedom + count - a) / 2) - lgamma((freedom - a) / 2)
            for b in range(a + 1):
                white[b] = 0
            for b in range(a + 1):
                vector_add_scaled(white, whitener[a * size + b], factor + b * size, b + 1)
            total += 0.5 * vector_dot(white, white, a + 1)
            total -= 0.5 * self.weight * vector_dot(whitener + a * size, whitener + a * size, a + 1)
        return total
