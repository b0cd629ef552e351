# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The baseline for a ball sweep: the M-squared forward step, with look-up tables.

States are bit masks of up to 20 binary sources with symmetric flips, so a transition's
probability is the product of two table entries, indexed by the bits that differ.
"""

import numpy as np

from libc.math cimport exp, log


cdef inline double flip(const double[:, ::1] tables, int bits) noexcept:
    return tables[0, bits & 1023] * tables[1, bits >> 10]


def sweep(
    const double[::1] readings, const int[::1] centres, const int[::1] offsets,
    const double[:, ::1] flips, const double[:, ::1] levels, double variance,
    const double[::1] uniforms,
):
    """Return a path of bit masks, and the log forward sum without its constants."""
    cdef Py_ssize_t t, i, j, n_steps = len(readings), n = len(offsets)
    cdef double[:, ::1] messages = np.empty((n_steps, n))
    cdef double[::1] weights = np.empty(n)
    cdef int[::1] path = np.empty(n_steps, dtype=np.intc)
    cdef double top, total, rest, log_total = 0
    cdef double sums[4]
    cdef int state
    for t in range(n_steps):
        top, total = -1e300, 0
        for j in range(n):
            state = centres[t] ^ offsets[j]
            rest = readings[t] - levels[0, state & 1023] - levels[1, state >> 10]
            weights[j] = -0.5 * rest * rest / variance
            top = max(top, weights[j])
        for j in range(n):
            rest = 1
            if t:
                state = centres[t] ^ offsets[j] ^ centres[t - 1]
                sums[0] = sums[1] = sums[2] = sums[3] = 0  # four sums hide the adder's latency
                for i in range(n // 4):
                    sums[0] += messages[t - 1, 4 * i] * flip(flips, state ^ offsets[4 * i])
                    sums[1] += messages[t - 1, 4 * i + 1] * flip(flips, state ^ offsets[4 * i + 1])
                    sums[2] += messages[t - 1, 4 * i + 2] * flip(flips, state ^ offsets[4 * i + 2])
                    sums[3] += messages[t - 1, 4 * i + 3] * flip(flips, state ^ offsets[4 * i + 3])
                rest = sums[0] + sums[1] + sums[2] + sums[3]
                for i in range(n - n % 4, n):
                    rest += messages[t - 1, i] * flip(flips, state ^ offsets[i])
            messages[t, j] = rest * exp(max(weights[j] - top, -300))  # keeps subnormals away
            total += messages[t, j]
        for j in range(n):
            messages[t, j] /= total
        log_total += top + log(total)
    for t in range(n_steps - 1, -1, -1):
        total = 0
        for i in range(n):
            weights[i] = messages[t, i]
            if t + 1 < n_steps:
                weights[i] *= flip(flips, path[t + 1] ^ centres[t] ^ offsets[i])
            total += weights[i]
        rest, i = uniforms[t] * total - weights[0], 0
        while rest >= 0 and i + 1 < n:
            i += 1
            rest -= weights[i]
        path[t] = centres[t] ^ offsets[i]
    return np.asarray(path), log_total
