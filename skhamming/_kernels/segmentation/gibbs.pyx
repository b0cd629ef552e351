"""The Gibbs moves: the parameters given the path, and the path given the parameters."""

import numpy as np

from libc.math cimport INFINITY, log

from skhamming._kernels.common cimport bit_generator, uniform, vector_add_scaled, vector_sum
from skhamming._kernels.chain.hdp cimport log_counts, process_of, update_transitions
from skhamming._kernels.chain.markov cimport draw_backward, filter_forward
from skhamming._kernels.chain.messages cimport numbers_of
from skhamming._kernels.chain.phases cimport pass_phases
from skhamming._kernels.chain.segment_paths cimport Lengths, draw_segments
from skhamming._kernels.generator cimport random_standard_exponential
from skhamming._kernels.segmentation.families cimport START, UPDATE, narrow

from skhamming._kernels.chain.lengths import RATE_RANGE
from skhamming._sequence.messages import ImpossibleDataError

cdef Law ENDLESS = Law(1, RATE_RANGE[0])


cdef class Gibbs:
    """A chain's state, which Python reads and writes through `arrays` and the families' tables.

    Only the states `among` take part in a sweep. The others are out of use, and their parameters
    are drawn anew, from the prior, before they next take part. A subclass draws the paths whose
    durations need tables, in ``draw_tabled_path``.
    """

    def __init__(self, problem, Emissions emissions, Durations durations, double reach, rng):
        blocks, n, n_rows = problem.blocks, problem.transitions.n_states, len(problem.X)
        self.owned = [problem, rng]
        self.process, self.rng = process_of(problem.transitions), bit_generator(rng)
        self.emissions, self.durations, self.reach = emissions, durations, reach
        self.n_slots, self.n_rows = n, n_rows
        self.bounds = np.asarray(blocks.bounds, np.intp)
        self.labels, self.endless = problem.labels, problem.endless
        self.max_duration = problem.model.max_duration or n_rows
        self.tabled = problem.model.uses_tables(blocks.edges is not None)
        numbers = np.arange(n_rows + 1)
        self.edges = numbers if blocks.edges is None else blocks.edges
        self.n_blocks, self.sequences = self.edges.shape[0] - 1, blocks.numbers
        self.arrays = {
            "path": np.zeros(n_rows, np.intc),
            "sizes": np.zeros(n, np.intp),
            "weights": np.empty(n),
            "rows": np.empty((n + 1, n)),
            "numbers": numbers,
        }
        self.path, self.sizes = self.arrays["path"], self.arrays["sizes"]
        cdef double[::1] weights = self.arrays["weights"], rows = self.arrays["rows"].ravel()
        cdef Py_ssize_t[::1] row_numbers = numbers
        self.transitions.weights, self.transitions.rows = &weights[0], &rows[0]
        self.all_rows = Rows(n_rows, &row_numbers[0], &self.path[0])
        self.counts, self.drawn = np.empty((n + 1, n)), np.empty(self.n_blocks, np.int16)
        self.squares, self.vectors = np.empty((2, n * n)), np.empty((6, max(n, 2)))
        self.runs.states = <Py_ssize_t*> self.allocate(n_rows, sizeof(Py_ssize_t))
        self.runs.lengths = <Py_ssize_t*> self.allocate(n_rows, sizeof(Py_ssize_t))
        self.runs.censored = <unsigned char*> self.allocate(n_rows, 1)
        self.among.states = <Py_ssize_t*> self.allocate(n, sizeof(Py_ssize_t))
        self.laws = <Law*> self.allocate(n, sizeof(Law))
        self.trellis.log_scales = <double*> self.allocate(self.n_blocks, sizeof(double))
        self.trellis.spare = &self.vectors[3, 0]
        self.trellis.matrix, self.trellis.log_columns = &self.squares[0, 0], &self.squares[1, 0]

    @property
    def scalars(self):
        """The three concentrations, the log-likelihood and the log evidence."""
        cdef Transitions draw = self.transitions
        scales = draw.concentration, draw.top_concentration, draw.stickiness
        return *scales, self.log_likelihood, self.log_evidence

    def resume(self, concentration, top_concentration, stickiness, log_likelihood, log_evidence):
        """Take up a state whose arrays have been written, with these `scalars`."""
        self.transitions.concentration, self.transitions.stickiness = concentration, stickiness
        self.transitions.top_concentration = top_concentration
        self.log_likelihood, self.log_evidence = log_likelihood, log_evidence
        self.count()

    def draw_parameters(self, bint start, const Py_ssize_t[::1] among=None):
        """Draw the transitions, and the parameters of the states `among`, or of those in use."""
        cdef Py_ssize_t j
        self.choose_used()
        if among is not None:
            self.among.n = among.shape[0]
            for j in range(self.among.n):
                self.among.states[j] = among[j]
        with nogil:
            self.draw_transitions()
            self.draw_families(START if start else UPDATE)

    def redraw_path(self):
        """Draw the path, among the states whose parameters were drawn last."""
        with nogil:
            self.draw_path()
            self.keep_path()

    def sweep(self):
        """Make a Gibbs sweep, in which any state may take part."""
        with nogil:
            self.sweep_among_likely()

    def scores(self):
        """Return the blocks' log-likelihoods in the states drawn last, less a returned total."""
        self._score()
        return self._logs(), self.offset

    def score_rows(self, Py_ssize_t[::1] states):
        """Return each row's log-likelihood in these states, until the next sweep."""
        self.reserve(states.shape[0])
        cdef Slots slots = Slots(states.shape[0], &states[0])
        with nogil:
            self.emissions.score(self.all_rows, slots, &self.cells[0, 0])
            narrow(&self.cells[0, 0], self.n_rows, slots.n)
        return np.asarray(self.cells[0, : self.n_rows * slots.n]).reshape(-1, slots.n)

    cdef object _logs(self):
        return np.asarray(self.cells[0, : self.n_blocks * self.among.n]).reshape(self.n_blocks, -1)

    cdef void* allocate(self, Py_ssize_t n, Py_ssize_t size) except NULL:
        """Return room for n items, which lasts as long as this object."""
        cdef double[::1] memory = np.empty(n * size // sizeof(double) + 1)
        self.owned.append(memory)
        return &memory[0]

    cdef int reserve(self, Py_ssize_t n_states) except -1 nogil:
        """Make room for the log-likelihoods and messages of so many states."""
        if n_states > self.capacity:
            with gil:
                self.capacity, self.cells = 0, None
                self.cells = np.empty((3, self.n_rows * n_states))
                self.capacity = n_states
        self.trellis.n_states, self.trellis.log_likelihood = n_states, &self.cells[0, 0]
        self.trellis.entering, self.trellis.leaving = &self.cells[1, 0], &self.cells[2, 0]
        return 0

    cdef void count(self) noexcept nogil:
        """Find the path's `sizes`, `counts`, and `runs` that can end, and if it is `allowed`."""
        cdef Py_ssize_t n = self.n_slots, sequence, start, stop, end, state, before
        self.sizes[:], self.counts[:, :], self.runs.n, self.allowed = 0, 0, 0, True
        for sequence in range(self.bounds.shape[0] - 1):
            start, end, before = self.bounds[sequence], self.bounds[sequence + 1], n
            while start < end:
                state, stop = self.path[start], start + 1
                while stop < end and self.path[stop] == state:
                    stop += 1
                self.sizes[state] += stop - start
                self.allowed &= stop - start <= self.max_duration
                if before < n and self.endless is not None and (
                    self.process.forbidden[before * n + state]
                ):
                    self.allowed = False  # the search's rough paths may hold such jumps
                else:
                    self.counts[before, state] += 1
                if not self.process.semi_markov:
                    self.counts[state, state] += stop - start - 1
                elif self.endless is None or not self.endless[state]:
                    self.runs.states[self.runs.n] = state
                    self.runs.lengths[self.runs.n] = stop - start
                    self.runs.censored[self.runs.n] = stop == end
                    self.runs.n += 1
                start, before = stop, state

    cdef void choose_used(self) noexcept nogil:
        cdef Py_ssize_t j
        self.among.n = 0
        for j in range(self.n_slots):
            self.among.states[self.among.n] = j
            self.among.n += self.sizes[j] > 0

    cdef int draw_transitions(self) except -1 nogil:
        return update_transitions(
            &self.process, &self.transitions, &self.counts[0, 0], self.trellis.spare, self.rng
        )

    cdef int draw_families(self, Mode mode) except -1 nogil:
        self.emissions.draw(self.all_rows, self.among, mode, self.rng)
        if self.durations is not None:
            self.durations.draw(&self.runs, self.among, mode, self.rng)
        return 0

    cdef double log_path_prior(self) except? -1 nogil:
        """Return the log probability of the path, with the transition rows summed out."""
        cdef double total = log_counts(
            &self.process, &self.transitions, &self.counts[0, 0], self.trellis.spare
        )
        return total if self.durations is None else total + self.durations.log_lengths(&self.runs)

    cdef int _score(self) except -1 nogil:
        """Write each block's log-likelihoods, less `offset` in all, with -inf against a label."""
        cdef Py_ssize_t n = self.among.n, row, block, j
        self.reserve(n)
        cdef double* logs = &self.cells[0, 0]
        self.emissions.score(self.all_rows, self.among, logs)
        self.offset = narrow(logs, self.n_rows, n)
        for row in range(0 if self.labels is None else self.n_rows):
            for j in range(n if self.labels[row] >= 0 else 0):
                if self.among.states[j] != self.labels[row]:
                    logs[row * n + j] = -INFINITY
        for block in range(self.n_blocks if self.n_blocks < self.n_rows else 0):
            for j in range(n):
                logs[block * n + j] = logs[self.edges[block] * n + j]
            for row in range(self.edges[block] + 1, self.edges[block + 1]):
                vector_add_scaled(logs + block * n, 1, logs + row * n, n)
        return 0

    cdef int draw_path(self) except -1 nogil:
        """Draw each block's place in `among`, as `drawn`, from the posterior over those states."""
        cdef Py_ssize_t n = self.among.n, i, j, state
        cdef double* initial = &self.vectors[0, 0]
        cdef double jump
        cdef bint backward = self.process.semi_markov, fits
        cdef Lengths lengths = Lengths(self.laws, NULL, NULL, 0, NULL)
        self._score()
        if self.tabled:
            with gil:
                np.asarray(self.drawn)[:], log_evidence = self.draw_tabled_path(
                    self._logs(), np.array([self.among.states[j] for j in range(n)])
                )
                self.log_evidence = self.offset + log_evidence
            return 0
        self.trellis.n_steps = self.n_blocks
        self.trellis.sequences = numbers_of(self.sequences)
        for i in range(n):
            state = self.among.states[i]
            initial[i] = self.transitions.rows[self.n_slots * self.n_slots + state]
            for j in range(n):
                jump = self.transitions.rows[state * self.n_slots + self.among.states[j]]
                self.squares[0, j * n + i if backward else i * n + j] = jump
                self.squares[1, i * n + j if backward else j * n + i] = log(jump)
        if backward:
            for i in range(n):
                state, initial[i] = self.among.states[i], log(initial[i])
                self.laws[i].shape = <Py_ssize_t> self.durations.values[state, 0]
                self.laws[i].rate = self.durations.values[state, 1]
                if self.endless is not None and self.endless[state]:
                    self.laws[i] = ENDLESS
            fits = pass_phases(&self.trellis, NULL, self.laws, NULL) and draw_segments(
                &self.trellis, initial, &lengths, &self.drawn[0], &self.log_evidence, self.rng
            )
        else:
            fits = filter_forward(&self.trellis, initial)
            if fits:
                draw_backward(&self.trellis, &self.drawn[0], self.rng)
                self.log_evidence = vector_sum(self.trellis.log_scales, self.n_blocks)
        if not fits:
            with gil:
                raise ImpossibleDataError
        self.log_evidence += self.offset
        return 0

    cdef void keep_path(self) noexcept nogil:
        """Make `drawn` the path."""
        cdef Py_ssize_t n = self.among.n, block, row
        cdef double total = self.offset
        for block in range(self.n_blocks):
            total += self.cells[0, block * n + self.drawn[block]]
            for row in range(self.edges[block], self.edges[block + 1]):
                self.path[row] = self.among.states[self.drawn[block]]
        self.log_likelihood = total
        self.count()

    cdef int sweep_among_likely(self) except -1 nogil:
        """Draw the parameters and the path, but leave out most states that are all but unreachable.

        States in use take part, and each other one with a chance that does not depend on the path.
        Given that set, a path's weight has those chances as factors for the states it leaves
        unused, which a Metropolis test makes up for. It nearly always passes.
        """
        cdef Py_ssize_t n = self.n_slots, i, j, block
        cdef double* chances = &self.vectors[1, 0]  # by place in `among`
        cdef double* marks = &self.vectors[2, 0]
        cdef double chance, log_ratio = 0
        self.draw_transitions()
        self.among.n = 0
        for j in range(n):
            chance = 0
            for i in range(n + 1):
                chance = max(chance, self.transitions.rows[i * n + j] if i != j else 0)
            chance = min(self.reach * self.n_rows * chance, 1)
            if self.sizes[j] or uniform(self.rng) < chance:
                self.among.states[self.among.n] = j
                chances[self.among.n], marks[self.among.n] = chance, 0
                self.among.n += 1
        self.draw_families(UPDATE)
        self.draw_path()
        for block in range(self.n_blocks):
            marks[self.drawn[block]] = 1
        for i in range(self.among.n):
            log_ratio += log(chances[i]) * ((self.sizes[self.among.states[i]] > 0) - marks[i])
        if not log_ratio > -random_standard_exponential(self.rng):
            for i in range(self.among.n):
                marks[self.among.states[i]] = i
            for block in range(self.n_blocks):
                self.drawn[block] = <state_t> marks[self.path[self.edges[block]]]
        self.keep_path()
        return 0
