"""Forward filtering and backward sampling for one Markov chain."""

import numpy as np

from libc.math cimport INFINITY

from skhamming._kernels.common cimport (
    bit_generator,
    draw_index,
    exp_from_max,
    hot,
    poll,
    uniform,
    vector_exp,
    vector_sum,
)
from skhamming._kernels.chain.messages cimport (
    SAFE,
    begins,
    linear_part,
    log_part,
    mix,
    mix_in_logs,
    numbers_of,
    observe,
    observe_in_logs,
    pack,
    pack_log,
)


cdef hot _step(
    const double* predicted,
    const double* log_likelihood,
    const double* matrix,
    const double* log_columns,
    double* following,
    double* log_scale,
    double* spare,
    Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t j, n_small = 0
    log_scale[0] = observe(predicted, log_likelihood, spare, n)
    mix(spare, matrix, following, n)
    for j in range(n):
        n_small += following[j] < SAFE
    if n_small:
        observe_in_logs(predicted, log_likelihood, log_scale[0], spare, n)
        for j in range(n):
            if following[j] < SAFE:
                following[j] = pack_log(mix_in_logs(spare, log_columns + j * n, spare + n, n))


cdef int filter_forward(const Trellis* trellis, const double* initial) except -1 nogil:
    """Write each step's packed prediction, as `entering`, and log scale. Tell if any path fits.

    The cost is n_states² a step. Entries that underflow are redone in logs, so structural zeros
    lose no path.
    """
    cdef Py_ssize_t n = trellis.n_states, t, j, work = 0
    cdef double* predicted
    for t in range(trellis.n_steps):
        predicted = trellis.entering + t * n
        if t == 0 or begins(trellis.sequences, t):
            for j in range(n):
                predicted[j] = pack(initial[j])
        _step(
            predicted,
            trellis.log_likelihood + t * n,
            trellis.matrix,
            trellis.log_columns,
            predicted + n if t + 1 < trellis.n_steps else trellis.spare + 2 * n,
            trellis.log_scales + t,
            trellis.spare,
            n,
        )
        if not trellis.log_scales[t] > -INFINITY:
            return False
        poll(&work, n * (n + 20))
    return True


cdef int draw_backward(const Trellis* trellis, state_t* states, bitgen_t* rng) except -1 nogil:
    """Draw a path from its exact posterior, after `filter_forward`.

    The chance of having stayed needs one entry of each message, so a step costs O(1) unless
    the state changes, and O(n_states) if it does.
    """
    cdef Py_ssize_t n = trellis.n_states, t, i, state = -1, work = 0
    cdef double* weights = trellis.spare
    cdef const double* predicted
    cdef const double* logs
    cdef double before, after, stay
    for t in range(trellis.n_steps - 1, -1, -1):
        poll(&work, 20 * n)
        predicted, logs = trellis.entering + t * n, trellis.log_likelihood + t * n
        if state >= 0 and begins(trellis.sequences, t + 1):
            state = -1
        if state >= 0:
            before, after = predicted[state], predicted[n + state]
            stay = linear_part(before) * vector_exp(
                (logs[state] - trellis.log_scales[t])
                + log_part(before) + trellis.log_columns[state * n + state] - log_part(after)
            )
            if uniform(rng) * linear_part(after) < stay:
                states[t] = state
                continue
        observe_in_logs(predicted, logs, trellis.log_scales[t], weights, n)
        if state >= 0:
            for i in range(n):
                weights[i] += trellis.log_columns[state * n + i]
            weights[state] = -INFINITY
        if exp_from_max(weights, weights, n) > -INFINITY:
            state = draw_index(rng, weights, n, vector_sum(weights, n))
        states[t] = state
    return 0


def pass_messages(
    const double[:, ::1] log_likelihood,
    const double[::1] initial,
    const double[:, ::1] matrix,
    const double[:, ::1] log_columns,
    double[:, ::1] predicted,
    double[::1] log_scales,
    const Py_ssize_t[::1] sequences=None,
    state_t[::1] states=None,
    rng=None,
):
    """Filter, and with an `rng` draw `states`. Return False if no path fits."""
    cdef double[::1] spare = np.empty(3 * initial.shape[0])
    cdef bitgen_t* generator = NULL if rng is None else bit_generator(rng)
    cdef Trellis trellis = Trellis(
        log_likelihood.shape[0], initial.shape[0], numbers_of(sequences),
        &log_likelihood[0, 0], &matrix[0, 0], &log_columns[0, 0], &predicted[0, 0], NULL,
        &log_scales[0], &spare[0],
    )
    cdef bint fits
    with nogil:
        fits = filter_forward(&trellis, &initial[0])
        if fits and generator != NULL:
            draw_backward(&trellis, &states[0], generator)
    return fits
