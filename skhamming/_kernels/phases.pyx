"""Semi-Markov messages in linear time, for negative-binomial durations embedded as phases."""

import numpy as np

from libc.math cimport INFINITY, log

from skhamming._kernels.common cimport hot, poll, vector_exp
from skhamming._kernels.messages cimport (
    SAFE,
    linear_part,
    log_sum,
    mix,
    mix_in_logs,
    observe,
    observe_in_logs,
    pack,
    pack_log,
)


cdef struct Chain:
    Py_ssize_t n_states, n_phases
    const double* matrix
    const double* log_columns
    const double* entry  # phase by state, as are the next two
    double* phases  # the weights before a step's reading
    double* following
    const double* rates
    double* mass  # each state's total over phases, packed; if that is a log, the phases sum to 1
    double* spare  # four rows


cdef inline void _advance(
    double* out,
    const double* phase,
    const double* above,
    const double* keep,
    const double* fall,
    Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        out[j] = keep[j] * phase[j] + fall[j] * above[j]


cdef inline void _admit(
    double* out, const double* entry, const double* entering, double* mass, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        out[j] += entry[j] * entering[j]
        mass[j] += out[j]


cdef hot _step(
    Chain* chain,
    const double* log_likelihood,
    double* filtered,
    double* leaving,
    double* entering,
    double* log_scale,
) noexcept nogil:
    """Take in one reading; write its `leaving`, and the next step's `entering`."""
    cdef Py_ssize_t n = chain.n_states, j, k, n_small = 0
    cdef double* keep = chain.spare
    cdef double* fall = chain.spare + n
    cdef double* exits = chain.spare + 2 * n
    cdef double* mass = chain.spare + 3 * n
    cdef double* row
    log_scale[0] = observe(chain.mass, log_likelihood, filtered, n)
    for j in range(n):
        keep[j] = filtered[j] / linear_part(chain.mass[j])
    for j in range(n):
        fall[j] = keep[j] * chain.rates[j]
        keep[j] -= fall[j]
    for j in range(n):
        exits[j] = fall[j] * chain.phases[j]
        mass[j] = 0
    for j in range(n):
        leaving[j] = chain.rates[j] * chain.phases[j]
    for j in range(n):
        if chain.mass[j] < 0 or leaving[j] == 0:
            leaving[j] = log(leaving[j]) + min(chain.mass[j], 0)
    mix(exits, chain.matrix, entering, n)
    for k in range(chain.n_phases):
        row = chain.following + k * n
        _advance(row, chain.phases + k * n, chain.phases + (k + 1) * n, keep, fall, n)
        _admit(row, chain.entry + k * n, entering, mass, n)
    for j in range(n):
        n_small += mass[j] < SAFE
        entering[j] = entering[j] if entering[j] > 0 else -INFINITY
    if n_small:
        _redo_in_logs(chain, log_likelihood, log_scale[0], leaving, entering, mass)
    for j in range(n):
        chain.mass[j] = mass[j]
    chain.phases, chain.following = chain.following, chain.phases


cdef void _redo_in_logs(
    Chain* chain,
    const double* log_likelihood,
    double log_scale,
    const double* leaving,
    double* entering,
    double* mass,
) noexcept nogil:
    """Recompute the states whose new mass is too small to trust."""
    cdef Py_ssize_t n = chain.n_states, j, k
    cdef double* log_exits = chain.spare
    cdef double* phases
    cdef double[2] parts
    cdef double staying, log_entering, rate
    observe_in_logs(leaving, log_likelihood, log_scale, log_exits, n)
    for j in range(n):
        if mass[j] >= SAFE:
            continue
        staying, rate, phases = 0, chain.rates[j], chain.phases + j
        for k in range(chain.n_phases):
            chain.following[k * n + j] = (1 - rate) * phases[k * n] + rate * phases[(k + 1) * n]
            staying += chain.following[k * n + j]
        log_entering = mix_in_logs(log_exits, chain.log_columns + j * n, chain.spare + n, n)
        parts[0] = log(staying) + min(chain.mass[j], 0) + (log_likelihood[j] - log_scale)
        parts[1] = log_entering
        mass[j] = log_sum(parts, 2)
        entering[j] = pack_log(log_entering)
        if parts[0] > 0:
            parts[0] /= staying * (parts[0] + parts[1])
        parts[1] = vector_exp(log_entering - mass[j]) if parts[1] > 0 else 0
        for k in range(chain.n_phases):
            chain.following[k * n + j] *= parts[0]
            chain.following[k * n + j] += parts[1] * chain.entry[k * n + j]


def pass_messages(
    const double[:, ::1] log_likelihood,
    const double[::1] initial,
    const double[:, ::1] matrix,
    const double[:, ::1] log_columns,
    const double[:, ::1] first_entry,
    const double[:, ::1] entry,
    const double[::1] rates,
    bint backward,
    double[:, ::1] entering,
    double[:, ::1] leaving,
    double[::1] log_scales,
    double[:, ::1] filtered,
):
    """Pass messages through a sequence, as `semi_markov.pass_messages` does.

    `entry` is phase by state, and `first_entry` replaces it for the first segment. The
    embedding is exact, and all phases of a state share its readings, so only whole states can
    underflow; those are redone in logs. A step costs n_states (n_phases + n_states), and the
    phases are never stored.
    """
    cdef Py_ssize_t n_steps = log_likelihood.shape[0], n = log_likelihood.shape[1]
    cdef Py_ssize_t step, j, k, work = 0, t = n_steps - 1 if backward else 0
    cdef Py_ssize_t stride = -1 if backward else 1
    # One more phase, always empty, feeds the highest.
    cdef double[:, :, ::1] phases = np.zeros((2, entry.shape[0] + 1, n))
    cdef double[:, ::1] spare = np.empty((7, n))
    cdef Chain chain = Chain(
        n, entry.shape[0], &matrix[0, 0], &log_columns[0, 0], &entry[0, 0], &phases[0, 0, 0],
        &phases[1, 0, 0], &rates[0], &spare[4, 0], &spare[0, 0],
    )
    for j in range(n):
        entering[t, j] = chain.mass[j] = pack(initial[j])
        for k in range(chain.n_phases):
            phases[0, k, j] = first_entry[k, j] * linear_part(chain.mass[j])
    with nogil:
        for step in range(n_steps):
            t = n_steps - 1 - step if backward else step
            _step(
                &chain,
                &log_likelihood[t, 0],
                &spare[5, 0] if filtered is None else &filtered[t, 0],
                &leaving[t, 0],
                &entering[t + stride, 0] if step + 1 < n_steps else &spare[6, 0],
                &log_scales[t],
            )
            if not log_scales[t] > -INFINITY:
                break
            poll(&work, n * (n + 4 * chain.n_phases + 20))
    return log_scales[t] > -INFINITY
