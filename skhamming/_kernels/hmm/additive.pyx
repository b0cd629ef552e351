"""Sums and statistics along a path of additive sources. Each costs steps times sources."""

import numpy as np

from libc.math cimport isnan
from libc.stdint cimport int32_t

from skhamming._kernels.common cimport state_t
from skhamming._kernels.hmm.tables cimport same_states

from skhamming._kernels.common import STATE_DTYPE


def sum_table(const double[:, :, ::1] table, const state_t[:, ::1] states):
    """Return the sum over the sources k of ``table[k, states[t, k]]``: (n_steps, n_features)."""
    result = np.zeros((states.shape[0], table.shape[2]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t t, k, feature
    with nogil:
        for t in range(states.shape[0]):
            if t and same_states(&states[t, 0], &states[t - 1, 0], states.shape[1]):
                for feature in range(table.shape[2]):
                    out[t, feature] = out[t - 1, feature]
                continue
            for k in range(states.shape[1]):
                for feature in range(table.shape[2]):
                    out[t, feature] += table[k, states[t, k], feature]
    return result


def tally_states(const state_t[:, ::1] states, int32_t[:, :, ::1] counts):
    """Add one to ``counts[t, k, states[t, k]]``."""
    cdef Py_ssize_t t, k
    with nogil:
        for t in range(states.shape[0]):
            for k in range(states.shape[1]):
                counts[t, k, states[t, k]] += 1


def shift_blocks(
    const state_t[:, ::1] states, const Py_ssize_t[::1] bounds, const state_t[:, ::1] shifts,
    n_states,
):
    """Return the states plus their block's shifts, modulo each source's number of states."""
    result = np.empty((states.shape[0], states.shape[1]), dtype=STATE_DTYPE)
    cdef state_t[:, ::1] out = result
    cdef const state_t[::1] sizes = n_states.astype(STATE_DTYPE)
    cdef Py_ssize_t block, t, k
    cdef state_t beyond
    with nogil:
        for block in range(shifts.shape[0]):
            for t in range(bounds[block], bounds[block + 1]):
                for k in range(states.shape[1]):
                    beyond = states[t, k] + (shifts[block, k] - sizes[k])
                    out[t, k] = beyond + sizes[k] if beyond < 0 else beyond
    return result


def assign_states(
    state_t[:, ::1] states, const Py_ssize_t[::1] sources, const state_t[:, ::1] new
):
    """Do ``states[:, sources] = new``, and return the share of the steps that changed."""
    cdef Py_ssize_t t, i, n_changed = 0, n = sources.shape[0]
    cdef bint in_order = n == states.shape[1], changed
    with nogil:
        for i in range(n):
            in_order &= sources[i] == i
        for t in range(states.shape[0]):
            if in_order and same_states(&states[t, 0], &new[t, 0], n):
                continue
            changed = False
            for i in range(n):
                changed |= states[t, sources[i]] != new[t, i]
                states[t, sources[i]] = new[t, i]
            n_changed += changed
    return n_changed / <double> states.shape[0]


def summarise_runs(
    const double[:, ::1] readings, const Py_ssize_t[::1] bounds, const double[:, :] weights
):
    """Return each run's count, weight, weighted mean and scatter: (4, n_features, n_runs)."""
    result = np.zeros((4, readings.shape[1], bounds.shape[0] - 1))
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t run, t, feature
    cdef double count, weight, mean, scatter
    with nogil:
        for run in range(bounds.shape[0] - 1):
            for feature in range(readings.shape[1]):
                count = weight = mean = scatter = 0
                for t in range(bounds[run], bounds[run + 1]):
                    if not isnan(readings[t, feature]):
                        count += 1
                        weight += weights[t, feature]
                        mean += weights[t, feature] * readings[t, feature]
                mean = mean / weight if weight else 0
                for t in range(bounds[run], bounds[run + 1]):
                    if not isnan(readings[t, feature]):
                        scatter += weights[t, feature] * (readings[t, feature] - mean) ** 2
                out[0, feature, run], out[1, feature, run] = count, weight
                out[2, feature, run], out[3, feature, run] = mean, scatter
    return result
