"""An additive model's parameters as kernels read them, and their density along a path."""

import numpy as np

from libc.math cimport isnan, log

from skhamming._kernels.common cimport state_t
from skhamming._kernels.hmm.noise cimport misfit, unit_log_constant


cdef class Tables:
    """A copy of the `parameters` of all sources or some. `arrays` has them under their names."""

    def __init__(self, parameters, sources=None):
        self.arrays = arrays = {
            name: np.array(getattr(parameters, name), float, order="C") if sources is None
            else getattr(parameters, name).take(sources, 0)
            for name in ("levels", "variances", "transitions", "start")
        }
        sizes = np.array(parameters.n_states, np.intp)
        self.sizes = arrays["n_states"] = sizes if sources is None else sizes.take(sources)
        self.offset = arrays["offset"] = np.array(parameters.offset, float)
        self.noise_variance = arrays["noise_variance"] = np.array(parameters.noise_variance, float)
        self.degrees = arrays["degrees_of_freedom"] = parameters.degrees_of_freedom
        self.levels, self.variances = arrays["levels"], arrays["variances"]
        self.transitions, self.start = arrays["transitions"], arrays["start"]
        self.n_sources, self.most, self.n_features = arrays["levels"].shape
        self.constant = unit_log_constant(self.degrees)
        self.has_variances = np.count_nonzero(arrays["variances"]) > 0


cdef class Path:
    """States along some readings, as runs in which no source switches, and their counts."""

    def __init__(self, readings, const unsigned char[::1] restarts, states, max_states):
        self.readings, self.states = readings, states
        cdef Py_ssize_t t, k, run, n = 0, n_steps = len(states), n_sources = self.states.shape[1]
        cdef const state_t* now
        self.bounds = np.empty(n_steps + 1, dtype=np.intp)
        self.firsts = np.zeros((n_sources, max_states))
        self.moves = np.zeros((n_sources, max_states, max_states))
        with nogil:
            for t in range(n_steps):
                self.bounds[n], now = t, &self.states[t, 0]
                if restarts[t] or not same_states(now, now - n_sources, n_sources):
                    n += 1
            self.n_runs, self.bounds[n] = n, n_steps
            for run in range(n):
                t = self.bounds[run]
                now = &self.states[t, 0]
                for k in range(n_sources):
                    self.moves[k, now[k], now[k]] += self.bounds[run + 1] - t - 1
                    if restarts[t]:
                        self.firsts[k, now[k]] += 1
                    else:
                        self.moves[k, now[k - n_sources], now[k]] += 1

    cdef double _log_prior(self, Tables tables, Py_ssize_t k) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t i, j
        for i in range(tables.sizes[k]):
            if self.firsts[k, i]:
                total += self.firsts[k, i] * log(tables.start[k, i])
            for j in range(tables.sizes[k]):
                if self.moves[k, i, j]:
                    total += self.moves[k, i, j] * log(tables.transitions[k, i, j])
        return total

    def log_prior(self, Tables tables):
        """Return each source's log probability of its path."""
        return np.array([self._log_prior(tables, k) for k in range(tables.n_sources)])

    def log_joint(self, Tables tables):
        """Return the log density of the states and the readings."""
        cdef double total = 0, mean, precision, peak, error
        cdef Py_ssize_t k, run, feature, t
        cdef const state_t* states
        with nogil:
            for k in range(tables.n_sources):
                total += self._log_prior(tables, k)
            for run in range(self.n_runs):
                states = &self.states[self.bounds[run], 0]
                for feature in range(tables.n_features):
                    mean = mean_of(tables, states, feature)
                    precision = 1 / variance_of(tables, states, feature)
                    peak = tables.constant + 0.5 * log(precision)
                    for t in range(self.bounds[run], self.bounds[run + 1]):
                        error = self.readings[t, feature] - mean
                        if not isnan(error):
                            total += peak - misfit(error * error * precision, tables.degrees)
        return total


def subtract_others(
    Tables tables, const double[:, ::1] readings, const state_t[:, ::1] states,
    const Py_ssize_t[::1] sources,
):
    """Return the readings less the levels of all but these sources, and what they add as noise.

    The offset and the shared noise are left to the sources that remain.
    """
    shape = (readings.shape[0], readings.shape[1])
    all_errors, all_variances = np.empty(shape), np.empty(shape) if tables.has_variances else None
    cdef double[:, ::1] errors = all_errors, variances = all_variances
    cdef unsigned char[::1] kept = np.zeros(tables.n_sources, dtype=np.uint8)
    cdef Py_ssize_t t, k, feature, first = 0, stop, n = tables.n_sources
    cdef double level, variance
    with nogil:
        for k in range(sources.shape[0]):
            kept[sources[k]] = True
        while first < readings.shape[0]:
            stop = first + 1
            while stop < readings.shape[0] and same_states(&states[stop, 0], &states[first, 0], n):
                stop += 1
            for feature in range(tables.n_features):
                level = variance = 0
                for k in range(n):
                    if not kept[k]:
                        level += tables.levels[k, states[first, k], feature]
                        variance += tables.variances[k, states[first, k], feature]
                for t in range(first, stop):
                    errors[t, feature] = readings[t, feature] - level
                    if tables.has_variances:
                        variances[t, feature] = variance
            first = stop
    return all_errors, all_variances
