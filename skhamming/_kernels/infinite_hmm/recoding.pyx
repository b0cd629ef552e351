"""Collapsed moves that relabel the joint states of two sources, at many steps at once."""

import numpy as np

from libc.math cimport log

from skhamming._kernels.common cimport poll, uniform, uniform_index
from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.infinite_hmm.buffet cimport JointRuns
from skhamming._kernels.infinite_hmm.chain cimport BuffetChain

cdef double SINGLE_SHARE = 0.2  # of the proposals recode one source's states, not a pair's


cdef class _Recoding:
    """A map of the joint states of two sources: first's state * n_states + second's."""

    cdef JointRuns runs
    cdef Py_ssize_t first, second
    cdef Py_ssize_t[::1] table, before

    def __init__(self, BuffetChain chain):
        self.runs = chain.runs
        self.table = np.empty(chain.n_states * chain.n_states, dtype=np.intp)
        self.before = np.empty(chain.n_steps, dtype=np.intp)

    cdef Py_ssize_t _draw_visited(self, bitgen_t* rng) noexcept nogil:
        """Draw one of the joint states that occur, other than both being off."""
        cdef Py_ssize_t run, joint, rank = 0
        self.table[:] = 0
        for run in range(self.runs.n_runs):
            self.table[self.before[run]] = 1
        for joint in range(1, self.table.shape[0]):
            rank += self.table[joint]
        rank, joint = uniform_index(rng, rank), 0
        while rank >= 0:
            joint += 1
            rank -= self.table[joint]
        return joint

    cdef void propose(self, bitgen_t* rng, bint swap) noexcept nogil:
        """Send one state to another and, if `swap`, that one back."""
        cdef Py_ssize_t i, one, other, width, n = self.runs.n_states
        self.first = uniform_index(rng, self.runs.n_sources)
        self.second = uniform_index(rng, self.runs.n_sources)
        self.second += self.second >= self.first
        for i in range(self.runs.n_runs):
            self.before[i] = self.runs.states[i, self.first] * n + self.runs.states[i, self.second]
        if uniform(rng) < SINGLE_SHARE:
            one, width = uniform_index(rng, n), n
            other = (one + 1 + uniform_index(rng, n - 1)) % n
        else:
            one, width = self._draw_visited(rng), 1
            other = 1 + uniform_index(rng, n * n - 2)
            other += other >= one
        for i in range(n * n):
            self.table[i] = i
        for i in range(width):
            self.table[one * width + i] = other * width + i
            if swap:
                self.table[other * width + i] = one * width + i

    cdef void write(self, bint recoded) noexcept nogil:
        """Put the recoded states, or the earlier ones, in the runs."""
        cdef Py_ssize_t run
        cdef unsigned int joint, n = self.runs.n_states
        for run in range(self.runs.n_runs):
            joint = self.table[self.before[run]] if recoded else self.before[run]
            self.runs.states[run, self.first] = joint // n
            self.runs.states[run, self.second] = joint % n

    cdef double log_weight(self, const double* prior, bint* ever_on) noexcept nogil:
        """Return the two sources' log prior weight, and write whether each exists."""
        cdef Py_ssize_t i, source, run
        cdef double total = 0
        for i in range(2):
            source, run = self.second if i else self.first, 0
            while run < self.runs.n_runs and not self.runs.states[run, source]:
                run += 1
            ever_on[i] = run < self.runs.n_runs
            if ever_on[i]:
                total += self.runs.log_weight(source, prior)
        return total


def recode(BuffetChain chain, Py_ssize_t n_proposals, bint search=False):
    """Propose to swap two states of a source or a pair, wherever they occur, with levels refitted.

    The second source may be a new one, or be left always off. So one move relabels states, turns
    a source upside down, hands a state to another source, and splits, merges, stacks and unstacks
    sources. A swap is its own inverse and keeps the number of visited joint states, so the
    Hastings ratio holds only the numbers of pairs. A proposal costs one marginal likelihood.

    With `search`, half the proposals pool two states instead. That has no reverse, so it is for
    the warm-up only.

    Returns whether the paths changed.
    """
    cdef JointRuns runs = chain.runs
    cdef _Recoding recoding = _Recoding(chain)
    cdef const double* prior = &chain.path_prior[0]
    cdef Py_ssize_t proposal, n = chain.n_sources, n_after, size
    cdef double fit, new_fit, log_ratio
    cdef bint ever_on[2]
    cdef bint moved = False
    with nogil:
        chain.load_runs()
        fit = runs.log_fit(n, chain.level_prior, chain.noise)
        for proposal in range(n_proposals):
            if n == 0:
                break
            size = (n + 1) * runs.n_states
            poll(&chain.work, chain.n_features * size * (size * size + 4 * runs.n_runs))
            recoding.propose(chain.bits, not (search and proposal % 2 == 0))
            log_ratio = -recoding.log_weight(prior, ever_on)
            n_after = n - ever_on[0] - ever_on[1]
            recoding.write(True)
            log_ratio += recoding.log_weight(prior, ever_on)
            n_after += ever_on[0] + ever_on[1]
            if (ever_on[0] or search) and n_after <= chain.max_components:
                log_ratio += 2 * log(<double> n / max(n_after, 1))
                # A source that is always off leaves the marginal likelihood as it is.
                new_fit = runs.log_fit(n + (recoding.second == n), chain.level_prior, chain.noise)
                if chain.accepts(log_ratio + new_fit - fit):
                    fit, moved = new_fit, True
                    if n_after != n or not ever_on[0]:
                        n = runs.expand(&chain.proposed[0, 0])
                        runs.load(&chain.proposed[0, 0], n, runs.n_states)
                    continue
            recoding.write(False)
        moved = moved and chain.adopt_runs()
    return moved
