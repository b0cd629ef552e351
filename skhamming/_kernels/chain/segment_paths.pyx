"""Forward passes over a semi-Markov chain's messages: drawing a path, and running totals."""

import numpy as np

from libc.math cimport INFINITY, log, log1p

from skhamming._kernels.common cimport (
    bit_generator,
    draw_index,
    exp_from_max,
    poll,
    uniform,
    vector_exp,
    vector_sum,
)
from skhamming._kernels.chain.messages cimport (
    begins,
    linear_part,
    log_part,
    numbers_of,
    observe_in_logs,
    unpack_log,
)


cdef Py_ssize_t _draw_end(
    const Trellis* trellis, const Lengths* lengths, Py_ssize_t start, Py_ssize_t state, double rest
) noexcept nogil:
    """Return a segment's last block, for a uniform draw `rest`.

    The weights of its possible ends sum to its backward message, so they are taken from that
    draw in order, and only as far as the segment lasts.
    """
    cdef Py_ssize_t n = trellis.n_states, end = start, t, age
    cdef double log_ratio = -unpack_log(trellis.leaving[start * n + state])
    cdef double log_duration = 0, log_failure = 0, ways = 1, log_chance, entering
    cdef const double* table
    if lengths.laws:
        log_duration = lengths.laws[state].shape * log(lengths.laws[state].rate)
        log_failure = log1p(-lengths.laws[state].rate)
    for t in range(start, trellis.n_steps):
        if t > start:
            if begins(trellis.sequences, t):
                break
            log_ratio += trellis.log_likelihood[t * n + state] - trellis.log_scales[t]
        if not lengths.laws:
            age = lengths.edges[t + 1] - lengths.edges[start] - 1
            if age >= lengths.longest:
                break
            table = lengths.log_survival if t == trellis.n_steps - 1 else lengths.log_pmf
            log_duration = table[state * lengths.longest + age]
        elif t > start:
            log_duration += log_failure
            ways *= (t - start + lengths.laws[state].shape - 1.0) / (t - start)
            if ways > 1e50:
                log_duration, ways = log_duration + log(ways), 1
        entering = trellis.entering[t * n + state]
        log_chance = log_ratio + log_duration + log_part(entering)
        if log_chance > -INFINITY:  # so that rounding never picks an impossible end
            end = t
            rest -= vector_exp(min(log_chance, 500)) * ways * linear_part(entering)
            if rest < 0:
                break
    return end


cdef int draw_segments(
    const Trellis* trellis,
    const double* log_initial,
    const Lengths* lengths,
    state_t* states,
    double* log_evidence,
    bitgen_t* rng,
) except -1 nogil:
    """Draw each segment's state and then its length, after a backward pass. Tell if any path fits.

    The cost is O(1) a block and O(n_states) a segment.
    """
    cdef Py_ssize_t n = trellis.n_states, start = 0, state = 0, t, j, end, work = 0
    cdef double* weights = trellis.spare
    cdef double top, total
    cdef bint first
    log_evidence[0] = vector_sum(trellis.log_scales, trellis.n_steps)
    while start < trellis.n_steps:
        first = start == 0 or begins(trellis.sequences, start)
        t = start * n
        observe_in_logs(
            trellis.leaving + t, trellis.log_likelihood + t, trellis.log_scales[start], weights, n
        )
        for j in range(n):
            weights[j] += log_initial[j] if first else trellis.log_columns[state * n + j]
        top = exp_from_max(weights, weights, n)
        total = vector_sum(weights, n)
        if first:
            log_evidence[0] += top + log(total)
        state = draw_index(rng, weights, n, total)
        end = _draw_end(trellis, lengths, start, state, uniform(rng))
        for t in range(start, end + 1):
            states[t] = state
        poll(&work, 20 * (n + end - start))
        start = end + 1
    return log_evidence[0] > -INFINITY


def sample_forward(
    const double[:, ::1] log_likelihood,
    const double[:, ::1] log_rows,
    double[:, ::1] entering,
    double[:, ::1] leaving,
    double[::1] log_scales,
    state_t[::1] states,
    rng,
    *,
    const Law[::1] laws=None,
    const double[:, ::1] log_pmf=None,
    const double[:, ::1] log_survival=None,
    const Py_ssize_t[::1] edges=None,
    const Py_ssize_t[::1] sequences=None,
):
    """Draw `states`, and return the log-likelihood over all paths.

    `log_rows` holds the log transitions and, last, the log start probabilities. Only with `laws`
    may there be several `sequences`.
    """
    cdef Py_ssize_t n = log_likelihood.shape[1]
    cdef double[::1] spare = np.empty(n)
    cdef bitgen_t* generator = bit_generator(rng)
    cdef Trellis trellis = Trellis(
        log_likelihood.shape[0], n, numbers_of(sequences),
        &log_likelihood[0, 0], NULL, &log_rows[0, 0], &entering[0, 0], &leaving[0, 0],
        &log_scales[0], &spare[0],
    )
    cdef Lengths lengths
    cdef double log_evidence
    if laws is None:
        lengths = Lengths(NULL, &log_pmf[0, 0], &log_survival[0, 0], log_pmf.shape[1], &edges[0])
    else:
        lengths = Lengths(&laws[0], NULL, NULL, 0, NULL)
    with nogil:
        draw_segments(&trellis, &log_rows[n, 0], &lengths, &states[0], &log_evidence, generator)
    return log_evidence


def accumulate(double[:, ::1] values, const Py_ssize_t[::1] sequences):
    """Replace each column by its running totals, which start anew with each sequence."""
    cdef Py_ssize_t t, j
    with nogil:
        for t in range(1, values.shape[0]):
            if not begins(numbers_of(sequences), t):
                for j in range(values.shape[1]):
                    values[t, j] += values[t - 1, j]
