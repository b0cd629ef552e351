"""Many sweeps of a chain in one call, and the records of those that are kept."""

import numpy as np

from skhamming._kernels.common cimport poll, state_t, uniform
from skhamming._kernels.chain.hdp cimport INFINITE
from skhamming._kernels.segmentation.gibbs cimport Gibbs
from skhamming._kernels.segmentation.split_merge cimport SplitMerge

cdef double LEAST_OVERLAP = 0.2  # the Dice coefficient below which two states are not the same

cpdef enum Column:
    # Of a state's row in a record. Its emission's and duration's values follow, and then its jumps.
    SLOT
    SIZE
    ANCHOR  # the state that it matches in the last path that was kept, or -1
    INITIAL
    VALUES


cdef void _match(
    const state_t* path, const state_t* reference, Py_ssize_t n_rows, Py_ssize_t n_own,
    Py_ssize_t n_other, Py_ssize_t n_known, double* spare, Py_ssize_t* labels,
) noexcept nogil:
    """Pair off the states of two paths, those that overlap most first; -1 is no match.

    `spare` holds (n_own + 1) (n_other + 1) numbers.
    """
    cdef double* own_sizes = spare + n_own * n_other
    cdef double* other_sizes = own_sizes + n_own
    cdef Py_ssize_t t, i, j, start = 0, best
    for i in range((n_own + 1) * (n_other + 1)):
        spare[i] = 0
    for t in range(1, n_rows + 1):
        if t == n_rows or path[t] != path[start] or reference[t] != reference[start]:
            spare[path[start] * n_other + reference[start]] += t - start
            own_sizes[path[start]] += t - start
            other_sizes[reference[start]] += t - start
            start = t
    for i in range(n_own):
        labels[i] = -1
        for j in range(n_other):
            spare[i * n_other + j] *= 2 / max(own_sizes[i] + other_sizes[j], 1)
        if i < min(n_known, n_other):
            spare[i * n_other + i] = 2
    while True:
        best = 0
        for i in range(n_own * n_other):
            best = i if spare[i] > spare[best] else best
        if spare[best] < LEAST_OVERLAP:
            return
        labels[best // n_other] = best % n_other
        for i in range(n_own):
            spare[i * n_other + best % n_other] = 0
        for j in range(n_other):
            spare[best - best % n_other + j] = 0


def match_states(const state_t[::1] path, const state_t[::1] reference, Py_ssize_t n_known):
    """Return the state of `reference` that each state of `path` overlaps, or -1.

    Both number their states from 0. The first `n_known` keep their labels.
    """
    cdef Py_ssize_t t, n_own = 0, n_other = 0
    for t in range(path.shape[0]):
        n_own, n_other = max(n_own, path[t] + 1), max(n_other, reference[t] + 1)
    result = np.empty(n_own, np.intp)
    cdef Py_ssize_t[::1] labels = result
    cdef double[::1] spare = np.empty((n_own + 1) * (n_other + 1))
    _match(&path[0], &reference[0], path.shape[0], n_own, n_other, n_known, &spare[0], &labels[0])
    return result


cdef class Sweeps:
    """Runs a chain. Under direct assignment, the chain's ``assign_directly`` makes the sweep."""

    cdef Gibbs chain
    cdef SplitMerge split_merge
    cdef double split_merge_chance, temperature
    cdef Py_ssize_t n_known, n_anchors, n_written, n_changes
    cdef state_t[::1] renamed, anchor
    cdef Py_ssize_t[::1] places
    cdef double[::1] spare, tables, changes

    def __init__(self, Gibbs chain, double split_merge_chance, double temperature, n_known):
        self.chain, self.split_merge = chain, SplitMerge(chain) if split_merge_chance else None
        self.split_merge_chance, self.temperature = split_merge_chance, temperature
        self.n_known, self.renamed = n_known, np.empty(chain.n_rows, np.int16)
        self.places = np.empty(chain.n_slots, np.intp)
        self.spare = np.empty((chain.n_slots + 1) ** 2)

    def advance(self, Py_ssize_t n_sweeps):
        """Make sweeps."""
        cdef Py_ssize_t _sweep, work = 0
        with nogil:
            for _sweep in range(n_sweeps):
                self._sweep(&work)

    def sample(
        self,
        const unsigned char[::1] kept,
        const unsigned char[::1] large,
        state_t[::1] anchor,
        bint sweeping=True,
    ):
        """Make a sweep for each entry of `kept`, and record the true ones.

        A record numbers the states in use from 0. If it is `large` it holds the path, which then
        replaces `anchor`. Returns three arrays: a row for each record, of its log joint and
        log-likelihood, its three concentrations, and its numbers of states and of runs; the
        records' tables, flattened; and each run's first row and state, in pairs.
        """
        result = np.empty((np.count_nonzero(kept), 7))
        cdef double[:, ::1] scalars = result
        cdef Py_ssize_t sweep, n_records = 0, work = 0
        self.anchor, self.n_anchors = anchor, np.max(anchor) + 1
        self.tables, self.changes, self.n_written, self.n_changes = np.empty(0), np.empty(0), 0, 0
        with nogil:
            for sweep in range(kept.shape[0]):
                if sweeping:
                    self._sweep(&work)
                if kept[sweep]:
                    self._record(large[sweep], &scalars[n_records, 0])
                    n_records += 1
        tables = np.array(self.tables[: self.n_written])
        changes = np.array(self.changes[: self.n_changes], np.intp).reshape(-1, 2)
        self.tables = self.changes = None
        return result, tables, changes

    cdef int _sweep(self, Py_ssize_t* work) except -1 nogil:
        if self.chain.process.weights == INFINITE:
            with gil:
                self.chain.assign_directly()
        else:
            if uniform(self.chain.rng) < self.split_merge_chance:
                self.split_merge.move()
            self.chain.sweep_among_likely()
        cdef Py_ssize_t row_cost = 100 + self.chain.emissions.values.shape[1]
        return poll(
            work, (self.chain.n_rows + 200) * self.chain.among.n * row_cost
            + 50 * self.chain.n_slots**2,
        )

    cdef int _record(self, bint large, double* scalars) except -1 nogil:
        cdef Py_ssize_t i, t, n_changes = self.n_changes
        self.chain.choose_used()
        cdef Py_ssize_t n = self.chain.among.n, n_rows = self.chain.n_rows
        for i in range(n):
            self.places[self.chain.among.states[i]] = i
        for t in range(n_rows):
            self.renamed[t] = self.places[self.chain.path[t]]
        if large:
            self._keep_path()
        _match(
            &self.renamed[0], &self.anchor[0], n_rows, n, self.n_anchors, self.n_known,
            &self.spare[0], &self.places[0],
        )
        self._write_table()
        scalars[0] = self.chain.log_likelihood + self.chain.log_path_prior()
        scalars[1] = self.chain.log_likelihood * self.temperature
        scalars[2] = self.chain.transitions.concentration
        scalars[3] = self.chain.transitions.top_concentration
        scalars[4] = self.chain.transitions.stickiness
        scalars[5], scalars[6] = n, (self.n_changes - n_changes) // 2
        return 0

    cdef int _keep_path(self) except -1 nogil:
        cdef Py_ssize_t t
        self.n_anchors = self.chain.among.n
        for t in range(self.chain.n_rows):
            self.anchor[t] = self.renamed[t]
            if t == 0 or self.renamed[t] != self.renamed[t - 1]:
                if self.n_changes + 2 > self.changes.shape[0]:
                    with gil:
                        self.changes = _grown(self.changes, 4096)
                self.changes[self.n_changes], self.changes[self.n_changes + 1] = t, self.renamed[t]
                self.n_changes += 2
        return 0

    cdef int _write_table(self) except -1 nogil:
        cdef Py_ssize_t n = self.chain.among.n, n_slots = self.chain.n_slots, i, j, state
        cdef Py_ssize_t n_emitted = self.chain.emissions.values.shape[1], n_timed = 0
        cdef const double* jumps = self.chain.transitions.rows
        cdef double* row
        if self.chain.durations is not None:
            n_timed = self.chain.durations.values.shape[1]
        cdef Py_ssize_t width = <Py_ssize_t> VALUES + n_emitted + n_timed + n
        if self.n_written + n * width > self.tables.shape[0]:
            with gil:
                self.tables = _grown(self.tables, n * width + 16_384)
        for i in range(n):
            state, row = self.chain.among.states[i], &self.tables[self.n_written]
            row[<int> SLOT], row[<int> SIZE] = state, self.chain.sizes[state]
            row[<int> ANCHOR], row[<int> INITIAL] = self.places[i], jumps[n_slots**2 + state]
            row += <int> VALUES
            for j in range(n_emitted):
                row[j] = self.chain.emissions.values[state, j]
            for j in range(n_timed):
                row[n_emitted + j] = self.chain.durations.values[state, j]
            for j in range(n):
                row[n_emitted + n_timed + j] = jumps[state * n_slots + self.chain.among.states[j]]
            self.n_written += width
        return 0


cdef object _grown(old, Py_ssize_t least):
    new = np.empty(len(old) + max(len(old), least))
    new[: len(old)] = old
    return new
