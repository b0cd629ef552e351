"""The prior weight of one semi-Markov path, with its durations and jumps integrated out."""

cimport cython
from libc.math cimport INFINITY, lgamma, log
from libc.stdint cimport int64_t
from libc.string cimport memset

from skhamming._kernels.infinite_hsmm.block_model cimport Blocks
from skhamming._kernels.common cimport (
    exp_from_max,
    hot,
    log_add,
    state_t,
    vector_add_scaled,
    vector_sum,
)

MAX_STATES = MAX_PATH_STATES
GRID_SHAPE = (N_SHAPES, N_MEANS)
TALLY_SIZE = sizeof(Tally) // sizeof(double)


@cython.final
@cython.auto_pickle(False)
cdef class PathPrior:
    """The prior of a source that is silent until its onset, and semi-Markov from then on.

    An onset at step t has weight 1 / t. A segment lasts 1 + NegBin(shape, mean) steps, and each
    state takes its pair uniformly from ``shapes`` x ``means``; the first shape must be 1. Silence
    of shape 1 instead ends with a probability c ~ Beta(1, t) per step, which makes the wait for the
    onset one more silence, as in the Markov Indian buffet. Jumps, and the states in which later
    sequences start, have symmetric Dirichlet priors of ``jump_weight``.

    It keeps the terms of the durations that it last met, so threads must not share it.
    """

    def __init__(self, shapes, means, double jump_weight):
        cdef Py_ssize_t shape, mean
        cdef double odds
        self.jump_weight = jump_weight
        for shape in range(N_SHAPES):
            self.shapes[shape] = shapes[shape]
            for mean in range(N_MEANS):
                odds = shapes[shape] / means[mean]
                self.odds[shape][mean] = odds
                self.log_stay[shape][mean] = -log(1 + odds)
                self.log_leave[shape][mean] = log(odds / (1 + odds))

    cdef Py_ssize_t count(
        self, const Blocks* blocks, const state_t* path, const Tally* history, Tally* tally
    ) noexcept nogil:
        """Tally a path, and return the block of its onset. With a history, that lies behind it."""
        cdef Py_ssize_t block = 0
        if history != NULL:
            tally[0] = history[0]
            tally.starts[path[0]] += 1
        else:
            memset(tally, 0, sizeof(Tally))
            while block < blocks.n and path[block] == 0:
                block += 1
            if block < blocks.n:
                tally.onset = blocks.edges[block] + 1
                tally.first_state = path[block]
        self.add_segments(blocks, path, block, blocks.n, 1, tally)
        return block

    cdef void add_segments(
        self, const Blocks* blocks, const state_t* path, Py_ssize_t start, Py_ssize_t stop,
        double sign, Tally* tally,
    ) noexcept nogil:
        """Add, or take away, the segments that begin in a range of blocks, each with its exit."""
        cdef Py_ssize_t end, state, shape
        cdef int64_t duration
        cdef const double* log_ways
        while start < stop:
            state, end = path[start], start + 1
            while end < blocks.n and path[end] == state and not blocks.fresh[end]:
                end += 1
            duration = blocks.edges[end] - blocks.edges[start]
            if end == blocks.n or blocks.fresh[end]:
                tally.cut_stays[state] += sign * (duration - 1)
                _add_cells(tally.log_survival[state], sign, self.log_survival_of(duration))
                if end < blocks.n:
                    tally.starts[path[end]] += sign
            else:
                tally.jumps[state][path[end]] += sign
                tally.stays[state] += sign * (duration - 1)
                log_ways = self.log_ways_of(duration)
                for shape in range(1, N_SHAPES):
                    tally.log_ways[state][shape] += sign * log_ways[shape]
            start = end

    cdef const double* log_ways_of(self, int64_t duration) noexcept nogil:
        """Return the log binomial coefficient of a complete segment, under each shape."""
        cdef Ways* kept = &self.ways[duration % N_KEPT_WAYS]
        cdef Py_ssize_t shape, k = 1
        cdef double ways = 1
        if kept.duration != duration:
            kept.duration = duration
            for shape in range(1, N_SHAPES):
                while k < self.shapes[shape]:
                    ways *= (duration - 1.0 + k) / k
                    k += 1
                kept.logs[shape] = log(ways)
        return kept.logs

    cdef const double* log_survival_of(self, int64_t duration) noexcept nogil:
        """A segment lasts this long if under `shape` of duration - 2 + shape trials succeed."""
        cdef Survival* kept = &self.survivals[duration % N_KEPT_SURVIVALS]
        cdef double term[N_MEANS]
        cdef double total[N_MEANS]
        cdef double trials, factor
        cdef Py_ssize_t shape, mean, successes
        if kept.duration == duration:
            return kept.logs
        kept.duration = duration
        for shape in range(N_SHAPES):
            trials = duration - 2 + self.shapes[shape]
            for mean in range(N_MEANS):
                term[mean] = total[mean] = 1
            for successes in range(1, self.shapes[shape]):
                factor = (trials - successes + 1) / successes
                for mean in range(N_MEANS):
                    term[mean] *= factor * self.odds[shape][mean]
                    total[mean] += term[mean]
            for mean in range(N_MEANS):
                kept.logs[shape * N_MEANS + mean] = (
                    trials * self.log_stay[shape][mean] + log(total[mean])
                )
        return kept.logs

    cdef void weigh_durations(
        self, const Tally* tally, Py_ssize_t state, double* logs
    ) noexcept nogil:
        """Write the log probability of a state's durations under each shape and mean."""
        cdef double n_segments = vector_sum(tally.jumps[state], MAX_PATH_STATES)
        cdef Py_ssize_t shape, mean
        for shape in range(N_SHAPES):
            for mean in range(N_MEANS):
                logs[shape * N_MEANS + mean] = (
                    tally.log_ways[state][shape]
                    + n_segments * self.shapes[shape] * self.log_leave[shape][mean]
                    + tally.stays[state] * self.log_stay[shape][mean]
                    + tally.log_survival[state][shape * N_MEANS + mean]
                )

    cdef double weigh(self, const Tally* tally, Py_ssize_t n_states) noexcept nogil:
        """Return the log weight of a tallied path; a source that is never on has none."""
        if tally.onset == 0:
            return -INFINITY
        cdef double logs[N_CELLS]
        cdef double row[MAX_PATH_STATES]
        cdef Py_ssize_t state, other
        cdef double exits = 1 + vector_sum(tally.jumps[0], MAX_PATH_STATES)
        cdef double waits = tally.onset + tally.stays[0] + tally.cut_stays[0]
        self.weigh_durations(tally, 0, logs)
        cdef double total = log_add(
            lgamma(exits) + lgamma(waits) - lgamma(exits + waits),
            _log_sum(logs + N_MEANS, (N_SHAPES - 1) * N_MEANS) - log(N_MEANS * tally.onset),
        ) - log(N_SHAPES)
        for state in range(n_states):
            if state:
                self.weigh_durations(tally, state, logs)
                total += _log_sum(logs, N_CELLS) - log(N_CELLS)
            for other in range(n_states):
                row[other] = tally.jumps[state][other] + (state == 0 and other == tally.first_state)
            total += _log_polya(row, n_states, n_states - 1, self.jump_weight)
        return total + _log_polya(tally.starts, n_states, n_states, self.jump_weight)


cdef hot _add_cells(double* total, double sign, const double* logs) noexcept nogil:
    vector_add_scaled(total, sign, logs, N_CELLS)


cdef hot _exponentiate(double* logs, Py_ssize_t n, double* top) noexcept nogil:
    top[0] = exp_from_max(logs, logs, n)


cdef double _log_sum(double* logs, Py_ssize_t n) noexcept nogil:
    """Return the log of the sum of exponentials, overwriting them."""
    cdef double top
    _exponentiate(logs, n, &top)
    return top + log(vector_sum(logs, n))


cdef double _log_polya(
    const double* counts, Py_ssize_t n, Py_ssize_t n_choices, double weight
) noexcept nogil:
    """Return the log probability of a series of choices under a symmetric Dirichlet."""
    cdef double total = 0, n_made = vector_sum(counts, n)
    cdef Py_ssize_t i
    if n_choices == 1 or n_made == 0:
        return 0
    for i in range(n):
        if counts[i]:
            total += lgamma(counts[i] + weight) - lgamma(weight)
    return total + lgamma(n_choices * weight) - lgamma(n_choices * weight + n_made)
