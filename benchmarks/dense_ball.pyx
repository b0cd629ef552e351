# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The baseline for a ball sweep: the M-squared forward step, with look-up tables.

States are bit masks of 20 sources with symmetric flips, so a transition's probability is a
product of table entries, each indexed by ten of the bits that differ. Binary sources have one bit
each, in an int, and three-state sources have two, in a 64-bit one.
"""

import numpy as np

from libc.math cimport exp, log
from libc.stdint cimport int64_t

ctypedef fused mask:
    int
    int64_t


cdef inline double flip(const double[:, ::1] tables, mask bits) noexcept:
    if mask is int:
        return tables[0, bits & 1023] * tables[1, bits >> 10]
    else:
        return (
            (tables[0, bits & 1023] * tables[1, bits >> 10 & 1023])
            * (tables[2, bits >> 20 & 1023] * tables[3, bits >> 30])
        )


cdef inline double level(const double[:, ::1] tables, mask bits) noexcept:
    if mask is int:
        return tables[0, bits & 1023] + tables[1, bits >> 10]
    else:
        return (
            (tables[0, bits & 1023] + tables[1, bits >> 10 & 1023])
            + (tables[2, bits >> 20 & 1023] + tables[3, bits >> 30])
        )


cdef inline mask moved(mask centre, mask offset) noexcept:
    """Add each source's offset to its state, modulo the number of states."""
    cdef int64_t low = 0x5555555555, a, b, c, d, either
    if mask is int:
        return centre ^ offset
    else:
        a, b, c, d = centre & low, centre >> 1 & low, offset & low, offset >> 1 & low
        either = (a | d) ^ (b | c)
        return ((b | d) ^ either) | ((a | c) ^ either) << 1


def sweep(
    const double[::1] readings, const mask[::1] centres, const mask[::1] offsets,
    const double[:, ::1] flips, const double[:, ::1] levels, double variance,
    const double[::1] uniforms,
):
    """Return a path of bit masks, and the log forward sum without its constants."""
    cdef Py_ssize_t t, i, j, n_steps = len(readings), n = len(offsets)
    cdef double[:, ::1] messages = np.empty((n_steps, n))
    cdef double[::1] weights = np.empty(n)
    cdef mask[::1] path = np.array(centres), before = np.array(offsets)
    cdef double top, total, rest, log_total = 0
    cdef double sums[4]
    cdef mask state
    for t in range(n_steps):
        top, total = -1e300, 0
        for j in range(n):
            before[j] = moved(centres[max(t - 1, 0)], offsets[j])
            rest = readings[t] - level(levels, moved(centres[t], offsets[j]))
            weights[j] = -0.5 * rest * rest / variance
            top = max(top, weights[j])
        for j in range(n):
            rest = 1
            if t:
                state = moved(centres[t], offsets[j])
                sums[0] = sums[1] = sums[2] = sums[3] = 0  # four sums hide the adder's latency
                for i in range(n // 4):
                    sums[0] += messages[t - 1, 4 * i] * flip(flips, state ^ before[4 * i])
                    sums[1] += messages[t - 1, 4 * i + 1] * flip(flips, state ^ before[4 * i + 1])
                    sums[2] += messages[t - 1, 4 * i + 2] * flip(flips, state ^ before[4 * i + 2])
                    sums[3] += messages[t - 1, 4 * i + 3] * flip(flips, state ^ before[4 * i + 3])
                rest = sums[0] + sums[1] + sums[2] + sums[3]
                for i in range(n - n % 4, n):
                    rest += messages[t - 1, i] * flip(flips, state ^ before[i])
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
                weights[i] *= flip(flips, path[t + 1] ^ moved(centres[t], offsets[i]))
            total += weights[i]
        rest, i = uniforms[t] * total - weights[0], 0
        while rest >= 0 and i + 1 < n:
            i += 1
            rest -= weights[i]
        path[t] = moved(centres[t], offsets[i])
    return np.asarray(path), log_total
