"""Moves that change the number of states, with the levels and transitions integrated out.

States are labelled, and a new label is inserted at a uniform position. A move and its reverse
are tried equally often, and one that would cross a limit is rejected.
"""

import numpy as np

from libc.math cimport isnan, log
from libc.string cimport memcpy, memset

from skhamming._kernels.common cimport log_add, poll, state_t, uniform, uniform_index, vector_exp
from skhamming._kernels.infinite_hmm.buffet cimport (
    LEVEL_MEAN,
    LEVEL_VARIANCE,
    SHARED_VARIANCE,
    next_probability,
)
from skhamming._kernels.infinite_hmm.chain cimport BuffetChain


cdef double _log_predictive(
    BuffetChain chain, const double* reading, const double* seen
) noexcept nogil:
    """Score a reading given the number and the sum of the earlier ones, in each feature."""
    cdef double total = 0, spread, variance, error, noise
    cdef const double* prior
    cdef Py_ssize_t d
    for d in range(chain.n_features):
        if not isnan(reading[d]):
            prior, noise = &chain.level_prior[d, 0], chain.noise[d]
            spread = prior[LEVEL_VARIANCE] + prior[SHARED_VARIANCE]
            variance = 1 / (1 / spread + seen[2 * d] / noise)
            error = reading[d] - variance * (prior[LEVEL_MEAN] / spread + seen[2 * d + 1] / noise)
            total -= 0.5 * (log(variance + noise) + error * error / (variance + noise))
    return total


cdef double _allocate(
    BuffetChain chain, state_t* path, Py_ssize_t n_states, Py_ssize_t kept, Py_ssize_t added,
    bint draws, double[:, ::1] seen,
) except? -1 nogil:
    """Share one source's steps in two states between them, in order, given the steps before.

    The chain's residual is what the other sources leave. The steps are drawn afresh, or only
    scored. Either way the allocation's log probability is returned, in time linear in the steps.
    """
    cdef Py_ssize_t t, d, side, previous
    cdef double log_probability = 0, log_odds, log_total
    cdef const double* prior = &chain.path_prior[0]
    cdef const double* reading
    cdef double* counts = &chain.counts[0]
    memset(counts, 0, n_states * n_states * sizeof(double))
    seen[:] = 0
    for t in range(chain.n_steps):
        previous, reading = 0 if chain.restarts[t] else path[t - 1], &chain.residual[t, 0]
        if path[t] == kept or path[t] == added:
            log_odds = log(
                next_probability(counts, n_states, previous, added, prior)
                / next_probability(counts, n_states, previous, kept, prior)
            )
            log_odds += _log_predictive(chain, reading, &seen[1, 0])
            log_odds -= _log_predictive(chain, reading, &seen[0, 0])
            log_total = log_add(0, log_odds)
            if draws:
                path[t] = kept if uniform(chain.bits) < vector_exp(-log_total) else added
            side = path[t] == added
            log_probability += side * log_odds - log_total
            for d in range(chain.n_features):
                if not isnan(reading[d]):
                    seen[side, 2 * d] += 1
                    seen[side, 2 * d + 1] += reading[d]
        counts[previous * n_states + path[t]] += 1
        poll(&chain.work, 100 * chain.n_features)
    return log_probability


cdef void _add_guide(
    BuffetChain chain, const state_t* merged, Py_ssize_t source, double sign
) noexcept nogil:
    """Add one of the merged sources to the residual, at its mean levels, or take it out."""
    cdef Py_ssize_t t, d, n = chain.n_features
    cdef const double* levels = &chain.drawn_levels[source * chain.runs.n_states * n]
    for t in range(chain.n_steps):
        for d in range(n):
            chain.residual[t, d] += sign * levels[merged[source * chain.n_steps + t] * n + d]


cdef int _split_or_merge(BuffetChain chain, double[:, ::1] seen) except -1 nogil:
    cdef bint splitting = uniform(chain.bits) < 0.5
    cdef Py_ssize_t i, t, d, source, larger = chain.n_states + splitting
    if not 3 <= larger <= chain.max_states:
        return False
    cdef Py_ssize_t kept = uniform_index(chain.bits, larger - 1)
    cdef Py_ssize_t added = 1 + (kept + 1 + uniform_index(chain.bits, larger - 2)) % (larger - 1)
    cdef state_t* merged = &chain.states[0, 0] if splitting else &chain.proposed[0, 0]
    cdef state_t* split = &chain.proposed[0, 0] if splitting else &chain.states[0, 0]
    cdef double log_probability = 0
    kept += 1
    for i in range(chain.n_sources * chain.n_steps):
        if splitting:
            split[i] = merged[i] + (merged[i] >= added)
        else:
            merged[i] = kept if split[i] == added else split[i]
            merged[i] -= merged[i] > added
    # The guide depends on the merged paths alone, so that a split and its merge score alike.
    chain.runs.load(merged, chain.n_sources, larger - 1)
    chain.runs.draw_levels(
        chain.level_prior, chain.noise, NULL, &chain.drawn_offset[0], &chain.drawn_levels[0]
    )
    for t in range(chain.n_steps):
        for d in range(chain.n_features):
            chain.residual[t, d] = chain.readings[t, d] - chain.drawn_offset[d]
    for source in range(chain.n_sources):
        _add_guide(chain, merged, source, -1)
    for source in range(chain.n_sources):
        _add_guide(chain, merged, source, 1)
        log_probability += _allocate(
            chain, split + source * chain.n_steps, larger, kept, added, splitting, seen
        )
        _add_guide(chain, merged, source, -1)
    if splitting:
        return chain.judge(chain.n_sources, larger, -log_probability)
    return chain.judge(chain.n_sources, larger - 1, log_probability)


def split_or_merge(BuffetChain chain):
    """Split one state of every source in two, or merge two. Return whether that was accepted.

    Both pick one of equally many ordered pairs (kept, added), so only the allocation's
    probability is left in the Hastings ratio.
    """
    cdef double[:, ::1] seen = np.empty((2, 2 * chain.n_features))
    cdef bint moved
    with nogil:
        moved = _split_or_merge(chain, seen)
    return moved


cdef Py_ssize_t _list_unused(
    BuffetChain chain, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t[::1] unused
) noexcept nogil:
    """List the active states that a range of sources never enters, and count them."""
    cdef Py_ssize_t run, source, state, n_unused = 0
    unused[:] = 1
    for run in range(chain.runs.n_runs):
        for source in range(first, stop):
            unused[chain.runs.states[run, source]] = 0
    for state in range(1, chain.n_states):
        if unused[state]:
            unused[n_unused] = state
            n_unused += 1
    return n_unused


cdef int _add_or_remove_state(BuffetChain chain, Py_ssize_t[::1] unused) except -1 nogil:
    cdef bint adding = uniform(chain.bits) < 0.5, shared = uniform(chain.bits) < 0.5
    cdef Py_ssize_t i, group, n_unused, larger = chain.n_states + adding
    cdef Py_ssize_t size = chain.n_sources if shared else 1  # of a group, which shares a label
    cdef const state_t* states = &chain.states[0, 0]
    cdef state_t* proposed = &chain.proposed[0, 0]
    cdef state_t label, sign = 1 if adding else -1
    cdef double hastings = 0
    if not 3 <= larger <= chain.max_states:
        return False
    chain.load_runs()
    for group in range(1 if shared else chain.n_sources):
        n_unused = _list_unused(chain, group, group + size, unused) + adding
        if n_unused == 0:
            return False
        hastings += sign * log(<double> (larger - 1) / n_unused)
        if adding:
            label = 1 + uniform_index(chain.bits, larger - 1)
        else:
            label = unused[uniform_index(chain.bits, n_unused)]
        for i in range(group * chain.n_steps, (group + size) * chain.n_steps):
            proposed[i] = states[i] + sign * (states[i] >= label)
    return chain.judge(chain.n_sources, chain.n_states + sign, hastings)


def add_or_remove_state(BuffetChain chain):
    """Add a state that nothing uses, or remove one. Return whether that was accepted.

    Half the time all sources share its label, as in the paper. Otherwise each has its own, so
    that a state can go as soon as every source has one to spare.
    """
    cdef Py_ssize_t[::1] unused = np.empty(chain.n_states, dtype=np.intp)
    cdef bint moved
    with nogil:
        moved = _add_or_remove_state(chain, unused)
    return moved


cdef int _join_sources(BuffetChain chain, Py_ssize_t[::1] labels) except -1 nogil:
    cdef Py_ssize_t t, i, n_labels = 1, n = chain.n_states, last = chain.n_sources - 1
    cdef Py_ssize_t one = uniform_index(chain.bits, last + 1)
    cdef Py_ssize_t other = (one + 1 + uniform_index(chain.bits, last)) % (last + 1)
    cdef Py_ssize_t row = chain.n_steps * sizeof(state_t)
    for t in range(chain.n_steps):
        labels[chain.states[one, t] * n + chain.states[other, t]] = 1
    labels[0] = 0
    for i in range(1, n * n):
        if labels[i]:
            labels[i] = n_labels
            n_labels += 1
    if n_labels > chain.max_states:
        return False
    memcpy(&chain.proposed[0, 0], &chain.states[0, 0], (last + 1) * row)
    for t in range(chain.n_steps):
        chain.proposed[one, t] = labels[chain.states[one, t] * n + chain.states[other, t]]
    if other != last:
        memcpy(&chain.proposed[other, 0], &chain.proposed[last, 0], row)
    return chain.judge(last, max(n, n_labels), 0)


def search_for_states(BuffetChain chain):
    """Make two sources one, with as many states as that takes, if the posterior then rises.

    An unused state costs every source some prior weight, so a plain birth seldom survives until
    it is of use. This has no reverse, and is for the warm-up only.
    """
    cdef Py_ssize_t[::1] labels = np.zeros(chain.n_states * chain.n_states, dtype=np.intp)
    cdef bint moved
    with nogil:
        moved = chain.n_sources > 1 and _join_sources(chain, labels)
    return moved
