"""One chain of the Markov Indian buffet: its state, and the draws of its parameters.

A collapsed move changes the paths with the offset, levels and transitions integrated out. If it is
reversible, so is the move followed by a draw of those. So refusing both, when a level in use comes
out negative, samples the posterior given that none is.
"""

import numpy as np

cimport cython
from libc.math cimport exp, isnan, log, sqrt
from libc.string cimport memcpy

from skhamming._kernels.chain.hdp cimport draw_dirichlet
from skhamming._kernels.common cimport bit_generator, state_t, vector_sum
from skhamming._kernels.generator cimport (
    bitgen_t, random_standard_exponential, random_standard_gamma,
)
from skhamming._kernels.infinite_hmm.buffet cimport JointRuns, add_pseudocounts, log_gamma

from skhamming._kernels.common import STATE_DTYPE


cdef bint is_negative(const double* level, Py_ssize_t n_features) noexcept nogil:
    """Judge a level by its sum over the features, since any one feature may well be zero."""
    return vector_sum(level, n_features) < 0


cdef void _draw_transitions(
    bitgen_t* bits, double* counts, Py_ssize_t n, const double* prior, double share, double* out
) noexcept nogil:
    """Draw one source's matrix. The counts are overwritten."""
    cdef double[2] masses = [counts[0] + 1, vector_sum(counts + 1, n - 1) + share]
    cdef double stay_or_go[2]
    cdef Py_ssize_t state
    draw_dirichlet(bits, masses, stay_or_go, 2)
    add_pseudocounts(counts, n, prior)
    for state in range(n):
        draw_dirichlet(bits, counts + state * n, out + state * n, n)
    out[0] = stay_or_go[0]
    for state in range(1, n):
        out[state] *= stay_or_go[1]


def draw_transitions(counts, const double[::1] prior, double share, rng):
    """Draw each source's matrix in the finite model, where each has this concentration."""
    cdef double[:, :, ::1] spent = np.array(counts), out = np.empty_like(counts)
    cdef bitgen_t* bits = bit_generator(rng)
    cdef Py_ssize_t m
    for m in range(out.shape[0]):
        _draw_transitions(bits, &spent[m, 0, 0], out.shape[1], &prior[0], share, &out[m, 0, 0])
    return np.asarray(out)


cdef double _draw_gamma_below(bitgen_t* bits, double shape, double most) noexcept nogil:
    """Draw a gamma variate that is cut off: well below its mean, by rejection from a power law."""
    cdef double value, depth
    while most > shape - sqrt(shape) / 2:
        value = random_standard_gamma(bits, shape)
        if value <= most:
            return value
    while True:
        depth = random_standard_exponential(bits) / (shape - most)
        if not random_standard_exponential(bits) < most * (exp(-depth) + depth - 1):
            return most * exp(-depth)


@cython.final
cdef class BuffetChain:
    """Room for the largest state that `model` allows. Moves draw from `rng`.

    The chain belongs to one thread. `load` must give it a state first.
    """

    def __init__(self, model, rng):
        self.model, self.rng, self.bits, self.lattices = model, rng, bit_generator(rng), {}
        self.readings, self.restarts = model.readings, model.restarts
        self.path_prior, self.level_prior = model.path_prior, model.level_prior
        self.n_steps, self.n_features = model.readings.shape
        self.max_components, self.positive = model.max_components, model.positive
        self.max_states = n = model.n_states or model.max_states
        self.log_state_rate, self.mean_n_sources = log(model.state_rate), model.mean_n_sources
        shape = self.max_components + 1, self.n_steps
        self.states, self.proposed = np.empty(shape, STATE_DTYPE), np.empty(shape, STATE_DTYPE)
        self.noise, self.offset, self.drawn_offset = np.zeros((3, self.n_features))
        self.levels, self.drawn_levels = np.zeros((2, shape[0] * n * self.n_features))
        self.transitions, self.counts = np.zeros(shape[0] * n * n), np.empty(n * n)
        self.residual = np.empty(model.readings.shape)
        self.runs = JointRuns(self.states[:0], 2, self.readings, self.restarts)

    def load(self, states, Py_ssize_t n_states, noise, offset, levels, transitions):
        """Take a copy of a state. Parameters that are yet to be drawn may be empty."""
        if len(states) > self.max_components or not 2 <= n_states <= self.max_states:
            raise ValueError("The state has more sources or states than the model allows.")
        self.n_sources, self.n_states = len(states), n_states
        np.asarray(self.states)[:self.n_sources] = states
        np.asarray(self.noise)[:] = noise
        np.asarray(self.offset)[:offset.size] = offset
        np.asarray(self.levels)[:levels.size] = levels.ravel()
        np.asarray(self.transitions)[:transitions.size] = transitions.ravel()

    def dump(self):
        """Return a copy of the state, as `load` takes it."""
        m, n, d = self.n_sources, self.n_states, self.n_features
        return (
            np.array(self.states[:m]), n, np.array(self.noise), np.array(self.offset),
            np.array(self.levels[:m * n * d]).reshape(m, n, d),
            np.array(self.transitions[:m * n * n]).reshape(m, n, n),
        )

    def update_parameters(self, bint heed_sign=True):
        """Redraw the offset, levels and transitions. Return whether the levels were allowed."""
        cdef bint allowed
        with nogil:
            self.load_runs()
            allowed = self.redraw(heed_sign)
        return allowed

    def update_noise(self, const double[::1] least):
        """Redraw the noise variances from inverse-gamma distributions cut off below `least`."""
        cdef const double[::1] scale = self.model.noise
        cdef Py_ssize_t d, t, n_readings
        cdef double squares, rate
        with nogil:
            self.find_residual()
            for d in range(self.n_features):
                n_readings, squares = 0, 0
                for t in range(self.n_steps):
                    if not isnan(self.residual[t, d]):
                        n_readings += 1
                        squares += self.residual[t, d] * self.residual[t, d]
                rate = scale[d] + squares / 2
                self.noise[d] = rate / _draw_gamma_below(
                    self.bits, 1 + n_readings / 2.0, rate / least[d]
                )

    def set_noise(self, const double[::1] variances):
        self.noise[:] = variances

    def summarize(self):
        """Return the paths' log posterior, up to noise terms, and their transition counts."""
        cdef double score
        with nogil:
            self.load_runs()
            score = self.score_runs()
        return score, self.runs.counts()

    cdef double* levels_of(self, Py_ssize_t source) noexcept nogil:
        return &self.levels[source * self.n_states * self.n_features]

    cdef double* transitions_of(self, Py_ssize_t source) noexcept nogil:
        return &self.transitions[source * self.n_states * self.n_states]

    cdef bint accepts(self, double log_ratio) noexcept nogil:
        return log_ratio > -random_standard_exponential(self.bits)

    cdef void shift_residual(self, Py_ssize_t source, double sign) noexcept nogil:
        """Add a source to the residual, or take it out."""
        cdef Py_ssize_t t, d, n = self.n_features
        cdef const double* levels = self.levels_of(source)
        cdef const state_t* path = &self.states[source, 0]
        cdef double* residual = &self.residual[0, 0]
        for d in range(n):
            for t in range(self.n_steps):
                residual[t * n + d] += sign * levels[path[t] * n + d]

    cdef void find_residual(self) noexcept nogil:
        cdef Py_ssize_t t, d, source
        for d in range(self.n_features):
            for t in range(self.n_steps):
                self.residual[t, d] = self.readings[t, d] - self.offset[d]
        for source in range(self.n_sources):
            self.shift_residual(source, -1)

    cdef int load_runs(self) except -1 nogil:
        return self.runs.load(&self.states[0, 0], self.n_sources, self.n_states)

    cdef double score_runs(self) noexcept nogil:
        """Return the log posterior of the runs' paths and their number of states."""
        cdef Py_ssize_t source, n = self.runs.n_states
        cdef double total = (n - 2) * self.log_state_rate - log_gamma(n - 1)
        for source in range(self.runs.n_sources):
            total += self.runs.log_weight(source, &self.path_prior[0])
        return total + self.runs.log_fit(self.runs.n_sources, self.level_prior, self.noise)

    cdef bint redraw(self, bint heed_sign) noexcept nogil:
        """Draw parameters for the runs' paths. Keep them unless a level in use is barred."""
        cdef Py_ssize_t run, source, d = self.n_features, n = self.runs.n_states
        cdef double* levels = &self.drawn_levels[0]
        cdef double* offset = &self.drawn_offset[0]
        self.runs.draw_levels(self.level_prior, self.noise, self.bits, offset, levels)
        for run in range(self.runs.n_runs if heed_sign and self.positive else 0):
            for source in range(self.runs.n_sources):
                if is_negative(levels + (source * n + self.runs.states[run, source]) * d, d):
                    return False
        self.n_sources, self.n_states = self.runs.n_sources, n
        memcpy(&self.offset[0], offset, d * sizeof(double))
        memcpy(&self.levels[0], levels, self.n_sources * n * d * sizeof(double))
        for source in range(self.n_sources):
            self.runs.count(source, &self.counts[0])
            _draw_transitions(
                self.bits, &self.counts[0], n, &self.path_prior[0], 0, self.transitions_of(source)
            )
        return True

    cdef bint adopt_runs(self) noexcept nogil:
        """End a collapsed move: take the runs' paths, if the parameters drawn for them allow."""
        if not self.redraw(True):
            return False
        self.runs.expand(&self.states[0, 0])
        return True

    cdef int judge(
        self, Py_ssize_t n_sources, Py_ssize_t n_states, double hastings
    ) except -1 nogil:
        """Make the Metropolis-Hastings decision on `proposed`, given the log Hastings ratio."""
        self.load_runs()
        cdef double present = self.score_runs()
        self.runs.load(&self.proposed[0, 0], n_sources, n_states)
        return self.accepts(self.score_runs() - present + hastings) and self.adopt_runs()
