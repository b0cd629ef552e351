"""An exact move that splits one state in two, or merges two.

Two blocks are picked at random. If they share a state, a two-state Markov chain deals its blocks
out between that state and an unused one, with the picked blocks apart. If not, their states
merge. The chain is fitted to the two states' readings without regard to which holds which, so a
merge can find how likely the split that undoes it would be (Jain and Neal's launch state).

Both states get new parameters, from their families' PROPOSE. The transition rows are summed out,
so they must be redrawn next.
"""

import numpy as np

from libc.math cimport INFINITY, M_LN2, fabs, lgamma, log, log1p, pow

from skhamming._kernels.common cimport uniform, uniform_index, vector_sum
from skhamming._kernels.chain.hdp cimport UNIFORM, draw_dirichlet
from skhamming._kernels.chain.markov cimport draw_backward, filter_forward
from skhamming._kernels.generator cimport random_standard_exponential
from skhamming._kernels.segmentation.families cimport PROPOSE, narrow


cdef class SplitMerge:
    """The move, for one chain. A block's side is its state's place in `pair`, or -1 for neither."""

    def __init__(self, Gibbs chain):
        cdef Py_ssize_t n = chain.n_blocks
        self.chain, self.pair = chain, Slots(2, &self.slots[0])
        self.members = <Py_ssize_t*> chain.allocate(n, sizeof(Py_ssize_t))
        self.stretches = <Py_ssize_t*> chain.allocate(n, sizeof(Py_ssize_t))
        self.rows.numbers = <Py_ssize_t*> chain.allocate(chain.n_rows, sizeof(Py_ssize_t))
        self.rows.path = &chain.path[0]
        self.old_sides = <state_t*> chain.allocate(n, sizeof(state_t))
        self.sides = <state_t*> chain.allocate(n, sizeof(state_t))
        width = 0 if chain.durations is None else chain.durations.table.shape[1]
        self.old_values = np.empty((2, 1 + chain.emissions.table.shape[1] + width))

    def propose(self):
        """Put the chain in a proposed state, if there is one, and return its log ratio."""
        cdef double log_ratio = -INFINITY
        self._propose(&log_ratio)
        return log_ratio

    cdef int move(self) except -1 nogil:
        cdef double log_ratio = -INFINITY
        if self._propose(&log_ratio):
            if not log_ratio > -random_standard_exponential(self.chain.rng):
                self._swap_values(True)
                self._deal(self.old_sides)
                self.chain.count()
        return 0

    cdef int _propose(self, double* log_ratio) except -1 nogil:
        """Tell whether the chain's state was changed. An impossible one leaves `log_ratio` be."""
        cdef Py_ssize_t n_choices = self._pick(), i, row
        if not n_choices:
            return False
        cdef bint split = not self.chain.sizes[self.slots[1]]
        cdef double old_weight = self._log_weight(not split)
        self._swap_values(False)
        self._launch()
        if split:
            draw_backward(&self.chain.trellis, self.sides, self.chain.rng)
        cdef double log_chance = self._log_chance(self.sides if split else self.old_sides)
        log_chance -= log(n_choices)
        for i in range(0 if split else self.n_members):
            self.sides[i] = 0
        self._deal(self.sides)
        self.chain.count()
        for row in self.rows.numbers[:0 if self.chain.labels is None else self.rows.n]:
            if 0 <= self.chain.labels[row] != self.chain.path[row]:
                return True
        if self.chain.allowed:
            self._redraw(split)
            log_ratio[0] = self._log_weight(split) - old_weight
            log_ratio[0] += -log_chance if split else log_chance
        return True

    cdef Py_ssize_t _pick(self) noexcept nogil:
        """Choose the pair, and return how many unused states its split can choose from."""
        cdef Py_ssize_t n = self.chain.n_blocks, n_free = 0, rest, block, state, row, side
        cdef Py_ssize_t[2] picked
        if n < 2:
            return 0
        picked[0] = uniform_index(self.chain.rng, n)
        picked[1] = (picked[0] + 1 + uniform_index(self.chain.rng, n - 1)) % n
        for side in range(2):
            self.slots[side] = self.chain.path[self.chain.edges[picked[side]]]
        for state in range(self.chain.n_slots):
            n_free += not self.chain.sizes[state]
        if self.slots[0] != self.slots[1]:
            n_free += 1
        elif n_free:
            rest, self.slots[1] = uniform_index(self.chain.rng, n_free), -1
            while rest >= 0:
                self.slots[1] += 1
                rest -= not self.chain.sizes[self.slots[1]]
        self.n_members = self.rows.n = 0
        for block in range(n):
            state = self.chain.path[self.chain.edges[block]]
            if state != self.slots[0] and state != self.slots[1]:
                continue
            for side in range(2):
                if block == picked[side]:
                    self.anchors[side] = self.n_members
            self.members[self.n_members] = block
            self.stretches[self.n_members] = block - self.n_members
            self.old_sides[self.n_members] = state == self.slots[1]
            self.n_members += 1
            for row in range(self.chain.edges[block], self.chain.edges[block + 1]):
                self.rows.numbers[self.rows.n] = row
                self.rows.n += 1
        return n_free

    cdef void _deal(self, const state_t* sides) noexcept nogil:
        """Write the members' sides into the path."""
        cdef Py_ssize_t i, row, block
        for i in range(self.n_members):
            block = self.members[i]
            for row in range(self.chain.edges[block], self.chain.edges[block + 1]):
                self.chain.path[row] = self.slots[sides[i]] if sides[i] >= 0 else -1

    cdef void _swap_values(self, bint restore) noexcept nogil:
        """Save the pair's weights and parameters, or put them back."""
        cdef Py_ssize_t width = self.chain.emissions.values.shape[1], side, state, at
        cdef double* value
        for side in range(2):
            state = self.slots[side]
            for at in range(self.old_values.shape[1]):
                if at < width:
                    value = &self.chain.emissions.values[state, at]
                elif at > width:
                    value = &self.chain.durations.values[state, at - width - 1]
                else:
                    value = self.chain.transitions.weights + state
                if restore:
                    value[0] = self.old_values[side, at]
                else:
                    self.old_values[side, at] = value[0]

    cdef int _launch(self) except -1 nogil:
        """Fit two states to the blocks near the anchors, refine them once, and filter."""
        cdef Py_ssize_t i
        cdef double first, second, radius = pow(self.n_members, uniform(self.chain.rng))
        self.switching = 0.5 / pow(self.n_members, uniform(self.chain.rng))
        for i in range(4):
            self.chain.squares[0, i] = self.switching if 0 < i < 3 else 1 - self.switching
            self.chain.squares[1, i] = log(self.chain.squares[0, i])
        for i in range(self.n_members):
            first, second = fabs(i - self.anchors[0]), fabs(i - self.anchors[1])
            self.sides[i] = second < first if min(first, second) <= radius else -1
        self._fit_sides()
        draw_backward(&self.chain.trellis, self.sides, self.chain.rng)
        return self._fit_sides()

    cdef int _fit_sides(self) except -1 nogil:
        """Filter the members under two states fitted to `sides`, with the anchors held apart."""
        cdef double* logs = &self.chain.cells[0, 0]
        cdef double[2] totals, halves
        cdef Py_ssize_t row = 0, stop = 0, i, side
        self._deal(self.sides)
        self.chain.emissions.draw(self.rows, self.pair, PROPOSE, self.chain.rng)
        self.chain.emissions.score(self.rows, self.pair, logs)
        narrow(logs, self.rows.n, 2)
        for i in range(self.n_members):
            totals[0] = totals[1] = 0
            stop += self.chain.edges[self.members[i] + 1] - self.chain.edges[self.members[i]]
            while row < stop:
                totals[0] += logs[2 * row]
                totals[1] += logs[2 * row + 1]
                row += 1
            logs[2 * i], logs[2 * i + 1] = totals[0], totals[1]
        for side in range(2):
            i, halves[side] = self.anchors[side], 0.5
            logs[2 * i + side], logs[2 * i + 1 - side] = 0, -INFINITY
        self.chain.trellis.n_steps, self.chain.trellis.sequences = self.n_members, self.stretches
        return filter_forward(&self.chain.trellis, halves)

    cdef double _log_chance(self, const state_t* sides) noexcept nogil:
        """Return the log probability that the launched chain deals out these sides."""
        cdef double total = -vector_sum(self.chain.trellis.log_scales, self.n_members)
        cdef double log_switch = log(self.switching), log_stay = log1p(-self.switching)
        cdef Py_ssize_t i
        for i in range(self.n_members):
            total += self.chain.cells[0, 2 * i + sides[i]]
            if i == 0 or self.stretches[i] != self.stretches[i - 1]:
                total -= M_LN2
            else:
                total += log_stay if sides[i] == sides[i - 1] else log_switch
        return total

    cdef int _redraw(self, bint split) except -1 nogil:
        """Give the two states new parameters and weights, for the chain's path."""
        cdef double* weights = self.chain.transitions.weights
        cdef double mass = self.chain.transitions.top_concentration / self.chain.n_slots
        cdef double total = weights[self.slots[0]] + weights[self.slots[1]]
        cdef double[2] masses, shares
        self.chain.emissions.draw(self.rows, self.pair, PROPOSE, self.chain.rng)
        if self.chain.durations is not None:
            self.chain.durations.draw(&self.chain.runs, self.pair, PROPOSE, self.chain.rng)
        if self.chain.process.weights != UNIFORM:
            masses[0], masses[1] = 1 if split else mass + 1, 1 if split else mass
            draw_dirichlet(self.chain.rng, masses, shares, 2)
            weights[self.slots[0]], weights[self.slots[1]] = total * shares[0], total * shares[1]
        return 0

    cdef double _log_weight(self, bint split) except? -1 nogil:
        """Return the chain's log posterior, over the density with which `_redraw` proposes it."""
        self.chain.reserve(2)
        cdef double* logs = &self.chain.cells[0, 0]
        cdef Py_ssize_t i
        self.chain.emissions.score(self.rows, self.pair, logs)
        cdef double total = narrow(logs, self.rows.n, 2) + self.chain.log_path_prior()
        for i in range(self.rows.n):
            total += logs[2 * i + (self.chain.path[self.rows.numbers[i]] == self.slots[1])]
        total += self.chain.emissions.log_importance(self.rows, self.pair)
        if self.chain.durations is not None:
            total += self.chain.durations.log_importance(&self.chain.runs, self.pair)
        if self.chain.process.weights == UNIFORM:
            return total
        cdef double first = self.chain.transitions.weights[self.slots[0]]
        cdef double second = self.chain.transitions.weights[self.slots[1]]
        cdef double mass = self.chain.transitions.top_concentration / self.chain.n_slots
        first, second = log(first / (first + second)), log(second / (first + second))
        if split:
            return total + (mass - 1) * (first + second) - 2 * lgamma(mass) + lgamma(2 * mass)
        return total - M_LN2 - first
