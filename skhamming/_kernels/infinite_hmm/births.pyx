"""Births and deaths of sources, with the source's path summed out."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_PI, expm1, isnan, log, log1p, sqrt
from libc.string cimport memcpy, memmove, memset

from skhamming._kernels.chain.hdp cimport draw_dirichlet
from skhamming._kernels.common cimport (
    draw_index,
    log_add,
    state_t,
    uniform,
    uniform_index,
    vector_sum,
)
from skhamming._kernels.generator cimport random_standard_exponential, random_standard_normal
from skhamming._kernels.infinite_hmm.buffet cimport (
    CONCENTRATION,
    LEVEL_MEAN,
    LEVEL_VARIANCE,
    SHARED_VARIANCE,
    TO_ACTIVE,
    TO_OFF,
    add_pseudocounts,
    log_gamma,
)
from skhamming._kernels.infinite_hmm.chain cimport BuffetChain
from skhamming._kernels.infinite_hmm.paths cimport BlockLattice, lattice_of

cdef enum:
    N_EDGES = 64  # the largest unexplained steps suggest a newborn's levels

cdef double PRIOR_SHARE = 0.3  # of the proposals of levels and of transitions
cdef double STICKINESS = 30  # pseudo-counts that the other proposals add for staying in a state
cdef double[4] SEARCH_TRANSITIONS = [0.99, 0.01, 0.05, 0.95]


cdef inline double _log_normal(double error, double variance) noexcept nogil:
    return -0.5 * (error * error / variance + log(2 * M_PI * variance))


@cython.final
cdef class _Newborn:
    """The proposal for one more source, given the others and the chain's residual."""

    cdef BuffetChain chain
    cdef BlockLattice lattice
    cdef double[:, ::1] edges, prior
    cdef Py_ssize_t n_edges
    cdef Py_ssize_t steps[N_EDGES + 1]
    cdef double sizes[N_EDGES + 1]

    def __init__(self, BuffetChain chain):
        self.chain, self.lattice = chain, lattice_of(chain, 1)
        self.n_edges = min(N_EDGES, chain.n_steps)
        self.edges = np.empty((N_EDGES, chain.n_features))
        self.prior = np.empty((chain.n_states, chain.n_features))

    cdef inline double step(self, Py_ssize_t t, Py_ssize_t d) noexcept nogil:
        cdef double step = self.chain.residual[t, d] - (self.chain.residual[t - 1, d] if t else 0)
        return 0 if isnan(step) else step

    cdef void find_edges(self) noexcept nogil:
        """List the residual's largest steps, turned to agree with the prior."""
        cdef Py_ssize_t t, d, slot, n_features = self.chain.n_features
        cdef double size, along
        memset(self.sizes, 0, sizeof(self.sizes))
        for t in range(self.chain.n_steps):  # an insertion sort; the last slot is a spare
            size, slot = 1e-9, self.n_edges
            for d in range(n_features):
                size += self.step(t, d) * self.step(t, d) / self.chain.noise[d]
            while slot and self.sizes[slot - 1] < size:
                self.sizes[slot], self.steps[slot] = self.sizes[slot - 1], self.steps[slot - 1]
                slot -= 1
            self.sizes[slot], self.steps[slot] = size, t
        for slot in range(self.n_edges):
            along = 0
            for d in range(n_features):
                along += self.step(self.steps[slot], d) * self.chain.level_prior[d, LEVEL_MEAN]
            for d in range(n_features):
                self.edges[slot, d] = self.step(self.steps[slot], d) * (-1 if along < 0 else 1)

    cdef void prepare(self, Py_ssize_t own) noexcept nogil:
        """Find the edges, and what the sources other than `own` tell of each state's mean.

        Row 0 of `prior` holds the variances, and each other row the means of that state.
        """
        cdef Py_ssize_t d, state, source, n = self.chain.n_features
        cdef Py_ssize_t n_others = self.chain.n_sources - (own < self.chain.n_sources)
        cdef const double* prior
        cdef double pull
        self.find_edges()
        for d in range(n):
            prior = &self.chain.level_prior[d, 0]
            pull = prior[SHARED_VARIANCE]
            pull /= prior[LEVEL_VARIANCE] + n_others * prior[SHARED_VARIANCE]
            self.prior[0, d] = prior[LEVEL_VARIANCE] * (1 + pull)
            for state in range(1, self.chain.n_states):
                self.prior[state, d] = prior[LEVEL_MEAN] * (1 - pull * n_others)
                for source in range(self.chain.n_sources):
                    if source != own:
                        self.prior[state, d] += pull * self.chain.levels_of(source)[state * n + d]

    cdef void draw(self) noexcept nogil:
        """Draw levels and transitions into the place after the chain's last source."""
        cdef Py_ssize_t state, d, edge, onset = 1, n = self.chain.n_states
        cdef Py_ssize_t n_features = self.chain.n_features
        cdef double* levels = self.chain.levels_of(self.chain.n_sources)
        cdef double* matrix = self.chain.transitions_of(self.chain.n_sources)
        cdef double* masses = &self.chain.counts[0]
        cdef double rest, leaving, total = vector_sum(self.sizes, self.n_edges)
        cdef bint informed
        memset(levels, 0, n_features * sizeof(double))
        memset(masses, 0, n * n * sizeof(double))
        add_pseudocounts(masses, n, &self.chain.path_prior[0])
        for state in range(1, n):
            informed = uniform(self.chain.bits) >= PRIOR_SHARE
            edge = draw_index(self.chain.bits, self.sizes, self.n_edges, total)
            for d in range(n_features):
                levels[state * n_features + d] = (
                    (self.edges[edge, d] if informed else self.prior[state, d])
                    + sqrt(self.chain.noise[d] if informed else self.prior[0, d])
                    * random_standard_normal(self.chain.bits)
                )
            masses[state * n + state] += STICKINESS * (uniform(self.chain.bits) >= PRIOR_SHARE)
        for state in range(n):
            draw_dirichlet(self.chain.bits, masses + state * n, matrix + state * n, n)
        # The first onset falls on step t with a chance in proportion to 1 / t.
        rest = uniform(self.chain.bits) * self.chain.mean_n_sources
        rest = rest / self.chain.path_prior[CONCENTRATION] - 1
        while rest >= 0 and onset < self.chain.n_steps:
            onset += 1
            rest -= 1.0 / onset
        leaving = -expm1(-random_standard_exponential(self.chain.bits) / onset)
        matrix[0] = 1 - leaving
        for state in range(1, n):
            matrix[state] *= leaving

    cdef double log_excess(self, const double* levels, const double* matrix) noexcept nogil:
        """Return the log of the proposal's density over the prior's."""
        cdef Py_ssize_t state, d, edge, n = self.chain.n_states, n_features = self.chain.n_features
        cdef const double* level
        cdef double stay = self.chain.path_prior[TO_ACTIVE]
        cdef double row = self.chain.path_prior[TO_OFF] + (n - 1) * stay
        cdef double sticky = log_gamma(row + STICKINESS) - log_gamma(row)
        sticky -= log_gamma(stay + STICKINESS) - log_gamma(stay)
        cdef double near, informed, total = 0, other_share = log1p(-PRIOR_SHARE)
        for state in range(1, n):
            informed, level = -INFINITY, levels + state * n_features
            for edge in range(self.n_edges):
                near = log(self.sizes[edge])
                for d in range(n_features):
                    near += _log_normal(level[d] - self.edges[edge, d], self.chain.noise[d])
                informed = log_add(informed, near)
            informed -= log(vector_sum(self.sizes, self.n_edges))
            for d in range(n_features):
                informed -= _log_normal(level[d] - self.prior[state, d], self.prior[0, d])
            total += log_add(log(PRIOR_SHARE), other_share + informed)
            total += log_add(
                log(PRIOR_SHARE), other_share + sticky + STICKINESS * log(matrix[state * n + state])
            )
        return total

    cdef double weigh(self, Py_ssize_t source) except? -1 nogil:
        """Put a source in the lattice, and return its log weight against not existing."""
        cdef const double* levels = self.chain.levels_of(source)
        cdef const double* matrix = self.chain.transitions_of(source)
        cdef double leaving = min(vector_sum(matrix + 1, self.chain.n_states - 1), 1 - 1e-16)
        cdef double ever_on = -expm1(self.chain.n_steps * log1p(-leaving))
        self.lattice.set_source(self.chain, 0, levels, matrix)
        return (
            self.lattice.log_gain() + log(self.chain.mean_n_sources / ever_on)
            - self.log_excess(levels, matrix)
        )


cdef int _add_source(BuffetChain chain, _Newborn newborn) except -1 nogil:
    """Propose a source's parameters, and draw its path if they are accepted."""
    cdef Py_ssize_t n = chain.n_sources
    if n == chain.max_components:
        return False
    chain.find_residual()
    newborn.prepare(n)
    newborn.draw()
    # The weight counts the path that is always off too, so that is a proposal to reject.
    if chain.accepts(newborn.weigh(n) - log(n + 1)):
        chain.n_sources += newborn.lattice.draw(chain, &chain.states[n, 0])
    return chain.n_sources > n


cdef int _remove_source(BuffetChain chain, _Newborn newborn) except -1 nogil:
    """Propose the reverse of `_add_source`."""
    cdef Py_ssize_t n = chain.n_sources, row = chain.n_states * sizeof(double)
    if n == 0:
        return False
    cdef Py_ssize_t source = uniform_index(chain.bits, n)
    chain.find_residual()
    chain.shift_residual(source, 1)
    newborn.prepare(source)
    if not chain.accepts(log(n) - newborn.weigh(source)):
        return False
    chain.n_sources = n = n - 1
    memmove(&chain.states[source, 0], &chain.states[n, 0], chain.n_steps * sizeof(state_t))
    memmove(chain.levels_of(source), chain.levels_of(n), row * chain.n_features)
    memmove(chain.transitions_of(source), chain.transitions_of(n), row * chain.n_states)
    return True


def add_or_remove_source(BuffetChain chain):
    """Try a birth or a death, with equal probability. Return whether it was accepted."""
    cdef _Newborn newborn = _Newborn(chain)
    cdef bint moved
    with nogil:
        if uniform(chain.bits) < 0.5:
            moved = _add_source(chain, newborn)
        else:
            moved = _remove_source(chain, newborn)
    return moved


def propose_source(BuffetChain chain, residual):
    """Return the levels and transitions of a source that might explain some of `residual`."""
    cdef _Newborn newborn = _Newborn(chain)
    np.asarray(chain.residual)[:] = residual
    newborn.prepare(chain.n_sources)
    newborn.draw()
    chain.n_sources += 1
    *_, levels, transitions = chain.dump()
    chain.n_sources -= 1
    return levels[chain.n_sources], transitions[chain.n_sources]


cdef void _refit(BuffetChain chain, const state_t* path, double* level) noexcept nogil:
    """Centre the residual on the steps that are off, and set the level to that of the others."""
    cdef Py_ssize_t t, d
    cdef double sums[2]
    cdef double counts[2]
    for d in range(chain.n_features):
        sums[0] = sums[1] = 0
        counts[0] = counts[1] = 1e-9
        for t in range(chain.n_steps):
            if not isnan(chain.residual[t, d]):
                sums[path[t]] += chain.residual[t, d]
                counts[path[t]] += 1
        level[d] = sums[1] / counts[1] - sums[0] / counts[0]
        for t in range(chain.n_steps):
            chain.residual[t, d] -= sums[0] / counts[0]


cdef int _search(BuffetChain chain, _Newborn newborn) except -1 nogil:
    cdef Py_ssize_t t, d, _pass, n_on, n = chain.n_sources
    cdef double* levels = chain.levels_of(n)
    cdef state_t* path = &chain.proposed[n, 0]
    cdef double absorbed = uniform(chain.bits)
    chain.find_residual()
    newborn.prepare(n)
    newborn.draw()
    for d in range(chain.n_features):
        for t in range(chain.n_steps):
            chain.residual[t, d] += absorbed * levels[chain.n_features + d]
    for _pass in range(2):
        newborn.lattice.set_source(chain, 0, levels, SEARCH_TRANSITIONS)
        if not newborn.lattice.draw(chain, path):
            return False
        n_on = 0
        for t in range(chain.n_steps):
            n_on += path[t]
        if n_on == chain.n_steps:
            return False
        _refit(chain, path, levels + chain.n_features)
    memcpy(&chain.proposed[0, 0], &chain.states[0, 0], n * chain.n_steps * sizeof(state_t))
    return chain.judge(n + 1, 2, 0)


def search_for_source(BuffetChain chain):
    """Fit one more binary source to the residual, and keep it if the collapsed posterior rises.

    It has no reverse, so it is for the warm-up only. Unlike a birth, it sees past an offset that
    has absorbed the source's mean, and does not need a lucky guess in every feature at once.
    """
    if chain.n_sources == chain.max_components or chain.n_states != 2:
        return False
    cdef _Newborn newborn = _Newborn(chain)
    cdef bint moved
    with nogil:
        moved = _search(chain, newborn)
    return moved
