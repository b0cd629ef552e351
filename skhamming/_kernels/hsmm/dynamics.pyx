"""Gibbs updates of the sources' durations and jumps, given their paths."""

from libc.math cimport INFINITY, lgamma, log, log1p
from libc.string cimport memcpy, memset

from skhamming._kernels.chain.hdp cimport (
    WEAK_LIMIT,
    Process,
    Scale,
    Transitions,
    update_transitions,
)
from skhamming._kernels.chain.lengths cimport LawPrior, log_length, weigh_law
from skhamming._kernels.common cimport draw_index, exp_from_max, poll, vector_sum
from skhamming._kernels.hsmm.likelihoods cimport run_end

cdef enum:
    N_SHAPES = 4  # from 1 up, equally likely, where a source gives none
    MAX_SHAPE = 100

LONGEST_DURATION = 1e12
cdef double LONGEST = LONGEST_DURATION


cdef inline LawPrior _beta_prior(Py_ssize_t shape, double mean, double spread) noexcept nogil:
    """Return the rate's Beta prior, whose log odds have about this spread."""
    cdef double rate = law_of(shape, mean).rate, variance = max(spread, 1e-4) ** 2
    return LawPrior(1 / (1 - rate) / variance, 1 / rate / variance, NULL, shape)


cdef class Dynamics:
    """One chain's `parameters`, which it changes in place, and their `priors`.

    Jumps that are learned follow a weak-limit hierarchical Dirichlet process, with `state_weights`
    and `concentrations` (source, rows or top level). `concentration_priors` holds the Gamma
    prior of each of those, or zeros to fix it.
    """

    def __init__(
        self, states, bounds, priors, parameters, state_weights, concentrations,
        concentration_priors,
    ):
        if bounds[len(bounds) - 1] != states.shape[1]:
            raise ValueError("bounds must cover the paths' steps.")
        if not 1 <= parameters.shapes.min() <= parameters.shapes.max() <= MAX_SHAPE:
            raise ValueError(f"Duration shapes must be from 1 to {MAX_SHAPE}.")
        self.states, self.bounds, self.n_states = states, bounds, priors.n_states
        self.start, self.learns_jumps = priors.start, priors.learns_jumps
        self.prior_durations, self.duration_spread = priors.durations, priors.duration_spread
        self.given_shapes, self.concentration_priors = priors.shapes, concentration_priors
        self.shapes, self.durations = parameters.shapes, parameters.durations
        self.jumps, self.state_weights = parameters.jumps, state_weights
        self.concentrations, self.room, self.tables = concentrations, Workspace(), Workspace()

    cdef int update(self, bitgen_t* rng) except -1 nogil:
        """Draw whatever the priors leave open."""
        cdef Py_ssize_t source, state
        for source in range(self.states.shape[0]):
            self._cut(source)
            for state in range(self.n_states[source]):
                if self.given_shapes[source, state] == 0:
                    self._draw_shape(source, state, rng)
                if self.duration_spread[source, state] > 0:
                    self._draw_mean(source, state, rng)
                poll(&self.work, 100 * self.runs.n)
            if self.learns_jumps[source]:
                self._draw_jumps(source, rng)
        return 0

    cdef double log_paths(self, double* occupancy) except? -1 nogil:
        """Return the log density of the paths and durations. Add to (source, state) shares."""
        cdef Py_ssize_t source, state, run, n_steps = self.states.shape[1]
        cdef double total = 0
        cdef Law law
        for source in range(self.states.shape[0]):
            self._cut(source)
            for state in range(self.n_states[source]):
                law = law_of(self.shapes[source, state], self.durations[source, state])
                total += self._log_lengths(state, law) + self._log_prior(source, state, law)
            for run in range(self.runs.n):
                state = self.runs.states[run]
                occupancy[state] += <double> self.runs.lengths[run] / n_steps
                if run == 0 or self.runs.censored[run - 1]:
                    total += log(max(self.start[source, state], 1e-300))
                else:
                    total += log(self.jumps[source, self.runs.states[run - 1], state])
            occupancy += self.start.shape[1]
        return total

    cdef int _cut(self, Py_ssize_t source) except -1 nogil:
        """Set `runs` to the segments of a source's path."""
        cdef Py_ssize_t sequence, start, end, n = 0, n_steps = self.states.shape[1]
        cdef Py_ssize_t* room = <Py_ssize_t*> self.room.reserve(3 * n_steps)
        self.runs = Runs(0, room, room + n_steps, <unsigned char*> (room + 2 * n_steps))
        for sequence in range(self.bounds.shape[0] - 1):
            start = self.bounds[sequence]
            while start < self.bounds[sequence + 1]:
                end = run_end(&self.states[source, 0], start, self.bounds[sequence + 1])
                self.runs.states[n], self.runs.lengths[n] = self.states[source, start], end - start
                self.runs.censored[n] = end == self.bounds[sequence + 1]
                n, start = n + 1, end
        self.runs.n = n
        return poll(&self.work, n_steps + 100 * n)

    cdef double _log_prior(self, Py_ssize_t source, Py_ssize_t state, Law law) noexcept nogil:
        """Return the prior's log density in log(duration - 1), or zero where that is fixed."""
        cdef double spread = self.duration_spread[source, state]
        if spread == 0:
            return 0
        cdef LawPrior prior = _beta_prior(law.shape, self.prior_durations[source, state], spread)
        cdef double log_beta = lgamma(prior.a) + lgamma(prior.b) - lgamma(prior.a + prior.b)
        return prior.a * log(law.rate) + prior.b * log1p(-law.rate) - log_beta

    cdef double _log_lengths(self, Py_ssize_t state, Law law) noexcept nogil:
        cdef Py_ssize_t run
        cdef double total = 0
        for run in range(self.runs.n):
            if self.runs.states[run] == state:
                total += log_length(law, self.runs.lengths[run], self.runs.censored[run])
        return total

    cdef void _draw_shape(self, Py_ssize_t source, Py_ssize_t state, bitgen_t* rng) noexcept nogil:
        """Draw a shape, keeping the mean duration."""
        cdef double[N_SHAPES] weights
        cdef Py_ssize_t k
        cdef Law law
        for k in range(N_SHAPES):
            law = law_of(k + 1, self.durations[source, state])
            weights[k] = self._log_lengths(state, law) + self._log_prior(source, state, law)
        exp_from_max(weights, weights, N_SHAPES)
        k = draw_index(rng, weights, N_SHAPES, vector_sum(weights, N_SHAPES))
        self.shapes[source, state] = k + 1

    cdef int _draw_mean(self, Py_ssize_t source, Py_ssize_t state, bitgen_t* rng) except -1 nogil:
        """Draw a mean duration, keeping the shape."""
        cdef Law law = law_of(self.shapes[source, state], self.durations[source, state])
        cdef LawPrior prior = _beta_prior(
            law.shape, self.prior_durations[source, state], self.duration_spread[source, state]
        )
        cdef double[MAX_SHAPE] log_shapes
        cdef double log_marginal
        cdef Py_ssize_t k
        for k in range(law.shape):
            log_shapes[k] = 0 if k + 1 == law.shape else -INFINITY
        prior.log_shapes = log_shapes
        weigh_law(&self.runs, state, True, &prior, &log_marginal, &law, rng)
        self.durations[source, state] = min(1 + law.shape * (1 - law.rate) / law.rate, LONGEST)
        return 0

    cdef int _draw_jumps(self, Py_ssize_t source, bitgen_t* rng) except -1 nogil:
        """The first state has fixed probabilities, so the process's row for it sees nothing."""
        cdef Py_ssize_t run, state, n = self.n_states[source]
        cdef double* counts = self.tables.reserve(2 * (n + 1) * n + 3 * n)
        cdef double* rows = counts + (n + 1) * n
        cdef const double* gammas = &self.concentration_priors[source, 0, 0]
        cdef double* own = &self.concentrations[source, 0]
        cdef Process process = Process(
            n, True, WEAK_LIMIT, Scale(gammas[0], gammas[1]), Scale(gammas[2], gammas[3]),
            Scale(0, 0), NULL,
        )
        cdef Transitions draw = Transitions(own[0], own[1], 0, &self.state_weights[source, 0], rows)
        memset(counts, 0, (n + 1) * n * sizeof(double))
        for run in range(self.runs.n - 1):
            if not self.runs.censored[run]:
                counts[self.runs.states[run] * n + self.runs.states[run + 1]] += 1
        update_transitions(&process, &draw, counts, rows + (n + 1) * n, rng)
        own[0], own[1] = draw.concentration, draw.top_concentration
        for state in range(n):
            memcpy(&self.jumps[source, state, 0], rows + state * n, n * sizeof(double))
        return 0
