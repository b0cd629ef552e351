"""Whole sweeps of the factorial semi-Markov model: subsets of paths, and then the parameters."""

import numpy as np

from libc.math cimport fabs

from skhamming._kernels.common cimport bit_generator, poll, uniform, uniform_index
from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.hsmm.dynamics cimport Dynamics
from skhamming._kernels.hsmm.likelihoods cimport MAX_MEMBERS, Evidence, Subset
from skhamming._kernels.hsmm.subset_ffbs cimport SubsetUpdate

# Limits on the product of a subset's numbers of phases: for any subset, and for a pair.
ctypedef struct Limits:
    Py_ssize_t size, pair

# A sweep picks one. Only updates of single sources let two switch at the same step under drift.
cdef Limits[4] SIZES = [Limits(0, 0), Limits(300, 600), Limits(300, 600), Limits(300, 4096)]
cdef Limits START_SIZES = Limits(700, 4096)
cdef double MARKOV_SHARE = 0.5  # of the warm-up, with geometric durations and larger subsets


cdef class Sweeps:
    """One chain's moves. Unless it `learns`, only paths are drawn, and each sequence's as if alone.

    `rates` are the chances that each step is offered as a place to switch.
    """

    cdef Evidence evidence
    cdef Dynamics dynamics
    cdef SubsetUpdate update
    cdef bint learns
    cdef Py_ssize_t[::1] order
    cdef double[::1] steps
    cdef Py_ssize_t work

    def __init__(self, evidence, dynamics, rates, learns):
        self.evidence, self.dynamics, self.learns = evidence, dynamics, learns
        self.update = SubsetUpdate(evidence, dynamics, rates, apart=not learns)
        self.order = np.empty(self.evidence.n_sources, dtype=np.intp)
        self.steps = np.empty(self.evidence.n_sources)

    def run(self, const double[::1] progress, rng, unsigned int[:, :, ::1] counts=None):
        """Make a sweep at each `progress` through the warm-up, which is over at 1.

        After each, any (step, source, state) `counts` rise by one along the paths.
        """
        cdef bitgen_t* bits = bit_generator(rng)
        cdef Py_ssize_t sweep, source, t
        cdef Limits limits
        with nogil:
            for sweep in range(progress.shape[0]):
                limits = SIZES[uniform_index(bits, 4)]
                self._redraw_all(limits, progress[sweep] < MARKOV_SHARE, bits)
                self._update_parameters(bits)
                for t in range(0 if counts is None else counts.shape[0]):
                    for source in range(counts.shape[1]):
                        counts[t, source, self.evidence.states[source, t]] += 1
                poll(&self.work, 2000 + 20 * self.evidence.n_steps * self.evidence.n_sources)

    def draw_first_paths(self, rng):
        """Draw as many paths jointly as is cheap, with geometric durations."""
        cdef bitgen_t* bits = bit_generator(rng)
        with nogil:
            self._redraw_all(START_SIZES, True, bits)

    def redraw(self, sources, rng):
        """Redraw the paths of one subset."""
        cdef bitgen_t* bits = bit_generator(rng)
        cdef Subset subset
        if not 1 <= len(set(sources)) == len(sources) <= MAX_MEMBERS:
            raise ValueError(f"A subset has from 1 to {MAX_MEMBERS} different sources.")
        subset.size = 0
        for source in sources:
            self._enlist(&subset, source)
        self.update.redraw(&subset, False, bits)

    def update_parameters(self, rng):
        """Draw whatever is not fixed, given the paths."""
        cdef bitgen_t* bits = bit_generator(rng)
        with nogil:
            self._update_parameters(bits)

    def summarise(self):
        """Return the log joint density up to a constant, and each state's share of the time."""
        cdef Evidence evidence = self.evidence
        occupancy = np.zeros((evidence.n_sources, evidence.max_states))
        cdef double[:, ::1] shares = occupancy
        cdef const double* levels = &evidence.levels[0, 0, 0]
        cdef const double* means = &evidence.means[0, 0, 0]
        cdef const double* spreads = &evidence.spreads[0, 0, 0]
        cdef Py_ssize_t i
        cdef double total
        with nogil:
            total = evidence.log_likelihood() + self.dynamics.log_paths(&shares[0, 0])
            for i in range(evidence.n_sources * evidence.max_states * evidence.n_features):
                if spreads[i] > 0:
                    total -= ((levels[i] - means[i]) / spreads[i]) ** 2 / 2
        return total, occupancy

    cdef int _update_parameters(self, bitgen_t* rng) except -1 nogil:
        if self.learns:
            self.evidence.update(rng)
            self.dynamics.update(rng)
        return 0

    cdef void _enlist(self, Subset* subset, Py_ssize_t source) noexcept nogil:
        subset.sources[subset.size] = source
        subset.n_states[subset.size] = self.dynamics.n_states[source]
        subset.size += 1

    cdef int _redraw_all(self, Limits limits, bint markov, bitgen_t* rng) except -1 nogil:
        """Deal the sources into subsets, and redraw each. The choice never depends on the paths."""
        cdef Py_ssize_t i, source, state, phases, product = 1, n = self._arrange(rng)
        cdef Py_ssize_t first = uniform_index(rng, n)
        cdef Subset subset
        subset.size = 0
        for i in range(n):
            source, phases = self.order[(first + i) % n], 0
            for state in range(self.dynamics.n_states[source]):
                phases += 1 if markov else self.dynamics.shapes[source, state]
            if subset.size == MAX_MEMBERS or subset.size and product * phases > (
                limits.pair if subset.size == 1 else limits.size
            ):
                self.update.redraw(&subset, markov, rng)
                subset.size, product = 0, 1
            self._enlist(&subset, source)
            product *= phases
        return self.update.redraw(&subset, markov, rng) if n else 0

    cdef Py_ssize_t _arrange(self, bitgen_t* rng) noexcept nogil:
        """Order the sources that can switch, and count them: shuffled, or by one step of each."""
        cdef bint shuffles = uniform(rng) < 0.5
        cdef Py_ssize_t source, place, before, after, n_states, n = 0
        cdef double step
        for source in range(self.evidence.n_sources):
            n_states, step = self.dynamics.n_states[source], uniform(rng)
            if n_states == 1:
                continue
            if not shuffles:
                before = uniform_index(rng, n_states)
                after = (before + 1 + uniform_index(rng, n_states - 1)) % n_states
                step = fabs(
                    self.evidence.levels[source, after, 0] - self.evidence.levels[source, before, 0]
                )
            place, n = n, n + 1
            while place and self.steps[place - 1] > step:
                self.order[place], self.steps[place] = self.order[place - 1], self.steps[place - 1]
                place -= 1
            self.order[place], self.steps[place] = source, step
        return n
