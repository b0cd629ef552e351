"""Collapsed Gibbs sampling of the Markov Indian buffet, one state at a time.

With the levels integrated out, a state's likelihood is the Gaussian prediction of its reading
from all other readings. So each step takes its reading out of the levels' posterior, redraws
its states, and puts the reading back: two rank-one updates, quadratic in the number of levels.
"""

import numpy as np

from libc.math cimport isnan, log, sqrt

from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.infinite_hmm.buffet cimport (
    CONCENTRATION, TO_ACTIVE, TO_OFF, next_probability,
)
from skhamming._kernels.common cimport (
    bit_generator,
    draw_index,
    exp_from_max,
    hot,
    poll,
    state_t,
    uniform_index,
    vector_add_scaled,
    vector_sum,
)

cdef double MAX_GAIN = 1e4  # a rank-one update that scales a variance by more loses digits


cdef hot _add_outer(double* matrix, const double* x, double factor, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        vector_add_scaled(matrix + i * n, factor * x[i], x, n)


cdef class GibbsScan:
    """A scan over the steps, which changes `states` and `counts` in place.

    The last row of `states` is a spare source that is always off. `mean` and `covariance`
    describe each feature's levels, the spare's included, given all readings but the first one
    to be scanned. `counts` holds the transition counts of the other sources.
    """

    cdef state_t[:, ::1] states
    cdef const double[:, ::1] readings
    cdef const unsigned char[::1] restarts
    cdef const double[::1] prior, noise
    cdef double[:, :, ::1] counts, covariance
    cdef double[:, ::1] mean, leverage
    cdef double[::1] predicted, variance, weights, logs
    cdef Py_ssize_t[::1] order, n_on
    cdef Py_ssize_t n_sources, n_states, size
    cdef bitgen_t* bits

    def __init__(self, states, counts, mean, covariance, readings, restarts, path_prior, noise):
        self.states, self.counts, self.mean, self.covariance = states, counts, mean, covariance
        self.readings, self.restarts, self.prior, self.noise = readings, restarts, path_prior, noise
        self.n_sources, self.n_states, self.size = len(counts), counts.shape[1], mean.shape[1]
        self.leverage = np.empty_like(mean)
        self.predicted, self.variance = np.empty((2, len(mean)))
        self.weights, self.logs = np.empty((2, self.n_states))
        self.order = np.arange(self.n_sources, dtype=np.intp)
        self.n_on = np.count_nonzero(states, axis=1)

    cdef void _shift(self, Py_ssize_t source, Py_ssize_t state, double sign) noexcept nogil:
        """Add a level to the prediction of the current reading, or take it out."""
        cdef Py_ssize_t d, i = source * (self.n_states - 1) + state
        if state:
            for d in range(self.mean.shape[0]):
                self.predicted[d] += sign * self.mean[d, i]
                self.variance[d] += 2 * sign * self.leverage[d, i] + self.covariance[d, i, i]
                vector_add_scaled(&self.leverage[d, 0], sign, &self.covariance[d, i, 0], self.size)

    cdef void _predict(self, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t d, i, source
        for d in range(self.mean.shape[0]):
            self.predicted[d], self.variance[d] = self.mean[d, 0], self.covariance[d, 0, 0]
            for i in range(self.size):
                self.leverage[d, i] = self.covariance[d, 0, i]
        for source in range(self.n_sources):
            self._shift(source, self.states[source, t], 1)

    cdef bint _absorb(self, Py_ssize_t t, double sign) noexcept nogil:
        """Put reading t into the posterior, or take it out. Return False if that is inexact."""
        cdef Py_ssize_t d
        cdef double total, noise
        self._predict(t)
        for d in range(self.mean.shape[0]):
            if isnan(self.readings[t, d]):
                continue
            noise = self.noise[d]
            total = noise + sign * self.variance[d]
            if not noise / MAX_GAIN < total < noise * MAX_GAIN:
                return False
            vector_add_scaled(
                &self.mean[d, 0], sign * (self.readings[t, d] - self.predicted[d]) / total,
                &self.leverage[d, 0], self.size,
            )
            _add_outer(&self.covariance[d, 0, 0], &self.leverage[d, 0], -sign / total, self.size)
        return True

    cdef void _redraw(self, Py_ssize_t source, Py_ssize_t t) noexcept nogil:
        """Draw a state in proportion to `weights` times the likelihood."""
        cdef Py_ssize_t state, d, i
        cdef double error, variance
        self._shift(source, self.states[source, t], -1)
        for state in range(self.n_states):
            i = source * (self.n_states - 1) + state
            self.logs[state] = 0
            for d in range(self.mean.shape[0]):
                if isnan(self.readings[t, d]):
                    continue
                error, variance = self.readings[t, d] - self.predicted[d], self.variance[d]
                if state:
                    error -= self.mean[d, i]
                    variance += 2 * self.leverage[d, i] + self.covariance[d, i, i]
                variance = max(variance, 0.0) + self.noise[d]
                self.logs[state] -= 0.5 * error * error / variance
                if d:
                    self.logs[state] -= 0.5 * log(variance / self.noise[d])
                else:  # a root is cheaper than a log, and one cannot underflow
                    self.weights[state] /= sqrt(variance)
        exp_from_max(&self.logs[0], &self.logs[0], self.n_states)
        for state in range(self.n_states):
            self.weights[state] *= self.logs[state]
        state = draw_index(
            self.bits, &self.weights[0], self.n_states, vector_sum(&self.weights[0], self.n_states)
        )
        self.n_on[source] += (state != 0) - (self.states[source, t] != 0)
        self.states[source, t] = state
        self._shift(source, state, 1)

    cdef inline bint _is_last(self, Py_ssize_t t) noexcept nogil:
        return t + 1 == self.readings.shape[0] or self.restarts[t + 1]

    cdef void _count(self, Py_ssize_t source, Py_ssize_t t, double change) noexcept nogil:
        """Count, or uncount, the transitions into and out of step t."""
        cdef state_t* path = &self.states[source, 0]
        self.counts[source, 0 if self.restarts[t] else path[t - 1], path[t]] += change
        if not self._is_last(t):
            self.counts[source, path[t], path[t + 1]] += change

    cdef void _update_lasting(self, Py_ssize_t source, Py_ssize_t t) noexcept nogil:
        """Redraw the state of a source that is on at some other step."""
        cdef Py_ssize_t state, n = self.n_states
        cdef Py_ssize_t previous = 0 if self.restarts[t] else self.states[source, t - 1]
        cdef double* counts = &self.counts[source, 0, 0]
        self._count(source, t, -1)
        for state in range(n):
            self.weights[state] = next_probability(counts, n, previous, state, &self.prior[0])
            if not self._is_last(t):
                counts[previous * n + state] += 1
                self.weights[state] *= next_probability(
                    counts, n, state, self.states[source, t + 1], &self.prior[0]
                )
                counts[previous * n + state] -= 1
        self._redraw(source, t)
        self._count(source, t, 1)

    cdef bint _update_lone(self, Py_ssize_t source, Py_ssize_t t) noexcept nogil:
        """Choose between no source that is on at step t alone, and one. Say if that changed."""
        cdef Py_ssize_t state, n_steps = self.readings.shape[0], n_active = self.n_states - 1
        cdef state_t before = self.states[source, t]
        cdef double rate = self.prior[CONCENTRATION] / n_steps
        if not self._is_last(t):  # it must switch off again
            rate *= n_steps / (n_steps - 1.0) * self.prior[TO_OFF]
            rate /= self.prior[TO_OFF] + n_active * self.prior[TO_ACTIVE]
        self.weights[0] = 1
        for state in range(1, self.n_states):
            self.weights[state] = rate / n_active
        self._redraw(source, t)
        return self.states[source, t] != before

    cdef bint _update_step(self, Py_ssize_t t, bint may_grow) noexcept nogil:
        cdef Py_ssize_t i, j, source, lone = self.n_sources, n_lone = 0
        self._predict(t)
        for i in range(self.n_sources):
            # A fixed order would depend on the sources' ages, and so on their states.
            j = i + uniform_index(self.bits, self.n_sources - i)
            source = self.order[j]
            self.order[j], self.order[i] = self.order[i], source
            if self.n_on[source] > (self.states[source, t] != 0):
                self._update_lasting(source, t)
            else:
                lone = source
                n_lone += 1
        return (n_lone == 1 or n_lone == 0 and may_grow) and self._update_lone(lone, t)

    def run(self, Py_ssize_t t, bint may_grow, rng):
        """Scan from step t, and return the next step to scan.

        It stops early when a source appears or goes, or when the posterior of the levels is
        better computed afresh. Every draw is from an exact conditional distribution.
        """
        cdef Py_ssize_t work = 0
        cdef bint changed
        self.bits = bit_generator(rng)
        with nogil:
            while True:
                changed = self._update_step(t, may_grow)
                t += 1
                if changed or t == self.readings.shape[0]:
                    break
                if not (self._absorb(t - 1, 1) and self._absorb(t, -1)):
                    break
                poll(&work, self.mean.shape[0] * self.size * (self.size + 100))
        return t
