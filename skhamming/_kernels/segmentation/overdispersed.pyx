"""Negative-binomial counts, with a mean m and a variance of m + dispersion m²."""

import numpy as np

from libc.math cimport exp, lgamma, log, log1p, sqrt

from skhamming._kernels.common cimport hot, poll, uniform, vector_log, vector_sum
from skhamming._kernels.generator cimport (
    bitgen_t, random_standard_exponential, random_standard_normal,
)
from skhamming._kernels.segmentation.families cimport UPDATE, Mode, Emissions, Rows, Slots

cdef enum:
    CHUNK = 256

cdef double[2] SPREADS = [2.0, 1.5]  # of the normal priors on the log mean and the log dispersion


cdef struct Cell:
    # One state's counts in one feature, with the log mean and log dispersion and their priors.
    const double* counts
    Py_ssize_t n
    double total, temperature
    double[2] centres
    double[2] logs


cdef hot _log_gammas(const double* counts, double shift, double* out, Py_ssize_t n) noexcept nogil:
    """Write lgamma(counts + shift), by Stirling's series eight steps on, which vectorises."""
    cdef Py_ssize_t i
    cdef double z, pair, inverse, square, series
    for i in range(n):
        z = counts[i] + shift
        pair, inverse = z * (z + 7), 1 / (z + 8)
        square = inverse * inverse
        series = 1.0 / 12 - square * (1.0 / 360 - square * (1.0 / 1260 - square * (1.0 / 1680)))
        out[i] = (
            (z + 7.5) * vector_log(z + 8) - (z + 8) + 0.9189385332046728 + inverse * series
            - vector_log(pair * (pair + 6) * (pair + 10) * (pair + 12))
        )


cdef double _log_conditional(const Cell* cell, int which) noexcept nogil:
    """Return the log posterior, up to what does not depend on parameter `which`."""
    cdef double shape = exp(-cell.logs[1]), odds = exp(cell.logs[0] + cell.logs[1])
    cdef double total = -cell.n * shape * log1p(odds) - cell.total * log1p(1 / odds)
    cdef double deviation = (cell.logs[which] - cell.centres[which]) / SPREADS[which]
    cdef double[CHUNK] ways
    cdef Py_ssize_t start = 0, size
    if which == 1:
        total -= cell.n * lgamma(shape)
        while start < cell.n:
            size = min(CHUNK, cell.n - start)
            _log_gammas(cell.counts + start, shape, ways, size)
            total += vector_sum(ways, size)
            start += size
    return total / cell.temperature - 0.5 * deviation * deviation


cdef void _slice(Cell* cell, int which, double width, bitgen_t* rng) noexcept nogil:
    """Take a slice sampler's step, shrinking a randomly placed interval of this width."""
    cdef double old = cell.logs[which]
    cdef double level = _log_conditional(cell, which) - random_standard_exponential(rng)
    cdef double low = old - width * uniform(rng)
    cdef double high = low + width
    while high - low > 1e-12:
        cell.logs[which] = low + (high - low) * uniform(rng)
        if _log_conditional(cell, which) > level:
            return
        if cell.logs[which] < old:
            low = cell.logs[which]
        else:
            high = cell.logs[which]
    cell.logs[which] = old


cdef void _approximate(const Cell* cell, double* centres, double* spreads) noexcept nogil:
    """Write normal laws that lie near the log parameters' posterior."""
    cdef double mean = (cell.total + 0.5) / (cell.n + 0.5 / exp(cell.centres[0])), squares = 0
    cdef Py_ssize_t i
    for i in range(cell.n):
        squares += (cell.counts[i] - mean) ** 2
    cdef double excess = max(squares / max(cell.n, 1) / mean - 1, 1 / sqrt(cell.n + 1))
    cdef double information, firmness
    for i in range(2):
        information = (excess / (1 + excess)) ** 2 / 4 if i else mean / (1 + excess)
        information, firmness = information * cell.n / cell.temperature, 1 / SPREADS[i] ** 2
        centres[i] = information * log(excess / mean if i else mean) + firmness * cell.centres[i]
        centres[i] /= information + firmness
        spreads[i] = 1 / sqrt(information + firmness)


cdef class Overdispersed(Emissions):
    """A state's values are its features' means, and then their dispersions. NaN counts for nothing.

    Their priors are log-normal, with `medians` in that order.
    """

    cdef const double[:, ::1] X
    cdef const double[::1] medians
    cdef double temperature
    cdef double[::1] counts

    def __init__(self, table, X, medians, double temperature):
        super().__init__(table)
        self.X, self.medians, self.temperature = X, medians, temperature
        self.counts = np.empty(len(X) + 1)

    cdef int draw(self, Rows rows, Slots slots, Mode mode, bitgen_t* rng) except -1 nogil:
        """Take a slice sampler's step in each parameter, or start near the moments."""
        cdef Py_ssize_t n = self.X.shape[1], state, a, i, work = 0
        cdef double[2] centres, spreads
        cdef Cell cell
        for state in slots.states[:slots.n]:
            for a in range(n):
                self._gather(rows, state, a, &cell)
                if mode == UPDATE and cell.n:
                    _slice(&cell, 0, 8, rng)
                    _slice(&cell, 1, min(6, 0.5 + 30 * sqrt(self.temperature / cell.n)), rng)
                else:
                    _approximate(&cell, centres, spreads)
                    for i in range(2):
                        cell.logs[i] = centres[i] + spreads[i] * random_standard_normal(rng)
                for i in range(2):
                    self.values[state, i * n + a] = exp(cell.logs[i])
                poll(&work, 100 * cell.n + rows.n)
        return 0

    cdef int score(self, Rows rows, Slots slots, double* logs) except -1 nogil:
        cdef Py_ssize_t n = slots.n, start = 0, size, state, a, i, j, work = 0
        cdef double[CHUNK] counts, factorials, ways
        cdef double shape, odds, constant, slope, power = 1 / self.temperature
        for i in range(rows.n * n):
            logs[i] = 0
        while start < rows.n:
            size = min(CHUNK, rows.n - start)
            for a in range(self.X.shape[1]):
                for i in range(size):
                    counts[i] = self.X[rows.numbers[start + i], a]
                _log_gammas(counts, 1, factorials, size)
                for j in range(n):
                    state = slots.states[j]
                    shape = 1 / self.values[state, self.X.shape[1] + a]
                    odds = self.values[state, a] / shape
                    constant, slope = -lgamma(shape) - shape * log1p(odds), -log1p(1 / odds)
                    _log_gammas(counts, shape, ways, size)
                    for i in range(size):
                        if counts[i] == counts[i]:
                            logs[(start + i) * n + j] += power * (
                                ways[i] - factorials[i] + constant + slope * counts[i]
                            )
            start += size
            poll(&work, 20 * CHUNK * n * self.X.shape[1])
        return 0

    cdef double log_importance(self, Rows rows, Slots slots) except? -1 nogil:
        cdef Py_ssize_t state, a, i
        cdef double[2] centres, spreads
        cdef double total = 0
        cdef Cell cell
        for state in slots.states[:slots.n]:
            for a in range(self.X.shape[1]):
                self._gather(rows, state, a, &cell)
                _approximate(&cell, centres, spreads)
                for i in range(2):
                    total += 0.5 * ((cell.logs[i] - centres[i]) / spreads[i]) ** 2
                    total -= 0.5 * ((cell.logs[i] - cell.centres[i]) / SPREADS[i]) ** 2
                    total += log(spreads[i] / SPREADS[i])
        return total

    cdef void _gather(self, Rows rows, Py_ssize_t state, Py_ssize_t a, Cell* cell) noexcept nogil:
        cdef Py_ssize_t t, i
        cell.counts, cell.n, cell.temperature = &self.counts[0], 0, self.temperature
        for t in rows.numbers[:rows.n]:
            if rows.path[t] == state and self.X[t, a] == self.X[t, a]:
                self.counts[cell.n] = self.X[t, a]
                cell.n += 1
        cell.total = vector_sum(cell.counts, cell.n)
        for i in range(2):
            cell.centres[i] = log(self.medians[i * self.X.shape[1] + a])
            cell.logs[i] = log(self.values[state, i * self.X.shape[1] + a])
