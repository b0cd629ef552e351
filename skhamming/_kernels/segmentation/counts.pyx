"""Poisson counts and categorical codes, with their conjugate priors. NaN counts for nothing."""

import numpy as np

from libc.math cimport lgamma, log

from skhamming._kernels.common cimport poll, vector_add_scaled, vector_sum
from skhamming._kernels.chain.hdp cimport draw_dirichlet
from skhamming._kernels.generator cimport bitgen_t, random_standard_gamma
from skhamming._kernels.segmentation.families cimport Mode, Emissions, Rows, Slots


cdef inline double _log_gamma_density(double value, double shape, double rate) noexcept nogil:
    return shape * log(rate * value) - log(value) - rate * value - lgamma(shape)


cdef class Poisson(Emissions):
    """A state's values are its features' rates, whose prior is Gamma(`shape`, `rates`)."""

    cdef const double[:, ::1] X
    cdef const double[::1] rates
    cdef double shape, temperature
    cdef double[:, ::1] shapes, exposures  # of the posterior
    cdef double[:, ::1] log_values

    def __init__(self, table, X, double shape, rates, double temperature):
        super().__init__(table)
        self.X, self.shape, self.rates, self.temperature = X, shape, rates, temperature
        self.shapes, self.exposures, self.log_values = np.empty((3, *table.shape))

    cdef int draw(self, Rows rows, Slots slots, Mode mode, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t state, a
        cdef double drawn
        self._tally(rows, slots)
        for state in slots.states[:slots.n]:
            for a in range(self.X.shape[1]):
                drawn = random_standard_gamma(rng, self.shapes[state, a])
                self.values[state, a] = max(drawn / self.exposures[state, a], 1e-300)
        return 0

    cdef int score(self, Rows rows, Slots slots, double* logs) except -1 nogil:
        cdef Py_ssize_t state, i, j, a, work = 0
        cdef double count, log_factorial, power = 1 / self.temperature
        for state in slots.states[:slots.n]:
            for a in range(self.X.shape[1]):
                self.log_values[state, a] = log(self.values[state, a])
        for i in range(rows.n):
            for j in range(slots.n):
                logs[i * slots.n + j] = 0
            for a in range(self.X.shape[1]):
                count = self.X[rows.numbers[i], a]
                log_factorial = lgamma(count + 1)
                for j in range(slots.n if count == count else 0):
                    state = slots.states[j]
                    logs[i * slots.n + j] += power * (
                        count * self.log_values[state, a] - self.values[state, a] - log_factorial
                    )
            poll(&work, self.X.shape[1] * (4 * slots.n + 50))
        return 0

    cdef double log_importance(self, Rows rows, Slots slots) except? -1 nogil:
        cdef Py_ssize_t state, a
        cdef double total = 0, value
        self._tally(rows, slots)
        for state in slots.states[:slots.n]:
            for a in range(self.X.shape[1]):
                value = self.values[state, a]
                total += _log_gamma_density(value, self.shape, self.rates[a])
                total -= _log_gamma_density(value, self.shapes[state, a], self.exposures[state, a])
        return total

    cdef void _tally(self, Rows rows, Slots slots) noexcept nogil:
        cdef Py_ssize_t state, t, a
        cdef double power = 1 / self.temperature
        for state in slots.states[:slots.n]:
            for a in range(self.X.shape[1]):
                self.shapes[state, a], self.exposures[state, a] = self.shape, self.rates[a]
        for t in rows.numbers[:rows.n]:
            state = rows.path[t]
            for a in range(self.X.shape[1] if state >= 0 else 0):
                if self.X[t, a] == self.X[t, a]:
                    self.shapes[state, a] += power * self.X[t, a]
                    self.exposures[state, a] += power


cdef class Categorical(Emissions):
    """A state's values are its probabilities, by feature and code. X must hold only those codes."""

    cdef const double[:, ::1] X
    cdef double concentration, temperature
    cdef Py_ssize_t n_codes
    cdef double[:, ::1] masses  # of the posterior
    cdef double[::1] log_values  # by feature, code and slot

    def __init__(self, table, X, double concentration, double temperature):
        super().__init__(table)
        self.X, self.concentration, self.temperature = X, concentration, temperature
        self.n_codes, self.masses = table.shape[1] // X.shape[1], np.empty(table.shape)
        self.log_values = np.empty(table.size)

    cdef int draw(self, Rows rows, Slots slots, Mode mode, bitgen_t* rng) except -1 nogil:
        cdef Py_ssize_t n = self.n_codes, state, a, work = 0
        self._tally(rows, slots)
        for state in slots.states[:slots.n]:
            for a in range(self.X.shape[1]):
                draw_dirichlet(rng, &self.masses[state, a * n], &self.values[state, a * n], n)
                poll(&work, 100 * n)
        return 0

    cdef int score(self, Rows rows, Slots slots, double* logs) except -1 nogil:
        cdef Py_ssize_t n = slots.n, cell, i, j, a, work = 0
        cdef double code, power = 1 / self.temperature
        for cell in range(self.values.shape[1]):
            for j in range(n):
                self.log_values[cell * n + j] = log(self.values[slots.states[j], cell])
        for i in range(rows.n):
            for j in range(n):
                logs[i * n + j] = 0
            for a in range(self.X.shape[1]):
                code = self.X[rows.numbers[i], a]
                if code == code:
                    cell = a * self.n_codes + <Py_ssize_t> code
                    vector_add_scaled(logs + i * n, power, &self.log_values[cell * n], n)
            poll(&work, self.X.shape[1] * (n + 10))
        return 0

    cdef double log_importance(self, Rows rows, Slots slots) except? -1 nogil:
        cdef Py_ssize_t n = self.n_codes, state, a, cell
        cdef double total = 0, mass, prior = self.concentration
        self._tally(rows, slots)
        for state in slots.states[:slots.n]:
            for a in range(self.X.shape[1]):
                total -= lgamma(vector_sum(&self.masses[state, a * n], n)) - lgamma(prior * n)
            for cell in range(self.values.shape[1]):
                mass = self.masses[state, cell]
                if mass > prior:
                    total += lgamma(mass) - lgamma(prior)
                    total -= (mass - prior) * log(self.values[state, cell])
        return total

    cdef void _tally(self, Rows rows, Slots slots) noexcept nogil:
        cdef Py_ssize_t state, t, a
        cdef double power = 1 / self.temperature
        for state in slots.states[:slots.n]:
            self.masses[state, :] = self.concentration
        for t in rows.numbers[:rows.n]:
            state = rows.path[t]
            for a in range(self.X.shape[1] if state >= 0 else 0):
                if self.X[t, a] == self.X[t, a]:
                    self.masses[state, a * self.n_codes + <Py_ssize_t> self.X[t, a]] += power
