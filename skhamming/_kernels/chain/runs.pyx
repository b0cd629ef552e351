"""A path as runs of one state: cutting it, and counting its jumps."""

import numpy as np


def cut(const Py_ssize_t[::1] path, const Py_ssize_t[::1] bounds):
    """Return the runs' states and lengths, and whether each is the last of its sequence."""
    cdef Py_ssize_t n_runs = 0, sequence, t, start
    for sequence in range(bounds.shape[0] - 1):
        if not 0 <= bounds[sequence] < bounds[sequence + 1] <= path.shape[0]:
            raise ValueError("The sequences' bounds do not fit the path.")
        n_runs += 1
        for t in range(bounds[sequence] + 1, bounds[sequence + 1]):
            n_runs += path[t] != path[t - 1]
    results = np.empty(n_runs, np.intp), np.empty(n_runs, np.intp), np.zeros(n_runs, np.bool_)
    cdef Py_ssize_t[::1] states = results[0], lengths = results[1]
    cdef unsigned char[::1] censored = results[2]
    n_runs = 0
    for sequence in range(bounds.shape[0] - 1):
        start = bounds[sequence]
        for t in range(start + 1, bounds[sequence + 1] + 1):
            if t == bounds[sequence + 1] or path[t] != path[start]:
                states[n_runs], lengths[n_runs], start = path[start], t - start, t
                n_runs += 1
        censored[n_runs - 1] = True
    return results


def count_jumps(
    const Py_ssize_t[::1] states,
    const Py_ssize_t[::1] lengths,
    const unsigned char[::1] censored,
    Py_ssize_t n_states,
    bint stays,
):
    """Count jumps, and self-transitions if `stays`. A last, extra row counts first states."""
    result = np.zeros((n_states + 1, n_states))
    cdef double[:, ::1] counts = result
    cdef Py_ssize_t run, state, before = n_states
    for run in range(states.shape[0]):
        state = states[run]
        if not 0 <= state < n_states:
            raise ValueError(f"The state {state} is not among {n_states}.")
        counts[before, state] += 1
        counts[state, state] += stays * (lengths[run] - 1)
        before = n_states if censored[run] else state
    return result
