"""A chain's sources and their posterior density, which every move leaves invariant."""

cimport cython
from libc.math cimport INFINITY, M_PI, NAN, isnan, log
from libc.string cimport memset

from skhamming._kernels.common cimport exp_from_max, state_t, vector_sum
from skhamming._kernels.infinite_hsmm.block_model cimport (
    MAX_MODELS,
    Residual,
    allocate,
    allocate_residual,
    copy,
    explain,
    reset,
    score,
    view_blocks,
)
from skhamming._kernels.infinite_hsmm.path_prior cimport PathPrior, Tally


@cython.final
@cython.auto_pickle(False)
cdef class Target:
    """A set of sources on fixed blocks, under one of several models of those blocks' values.

    A jump is a few calls of `add` and `remove`, then `weigh` and `settle`. Each source's weight,
    the residual and its likelihoods are kept, so a jump costs only what it changes.
    """

    def __init__(self, models, log_model_priors, prior, PathPrior path_prior):
        cdef Py_ssize_t k, n_slots = prior.max_components + 2
        if not 0 < len(models) <= MAX_MODELS:
            raise ValueError("There are too many models, or none.")
        self.owners, self.path_prior, self.n_models = [], path_prior, len(models)
        for k in range(self.n_models):
            view_blocks(self.owners, models[k], &self.models[k])
            self.log_model_priors[k] = log_model_priors[k]
        self.blocks = self.models
        self.max_sources, self.max_states = prior.max_components, prior.max_states
        levels = prior.levels
        self.level_prior = LevelPrior(levels.centre, levels.spread, levels.least, levels.positive)
        for k, weight in enumerate(prior.log_size_weights()):
            self.log_size_weights[k] = weight
        allocate_residual(self.owners, self.blocks, &self.residual)
        allocate_residual(self.owners, self.blocks, &self.proposed)
        cdef Py_ssize_t n_blocks = self.blocks.n, size = self.max_states * self.blocks.width
        cdef state_t* paths = <state_t*> allocate(self.owners, n_slots * n_blocks * sizeof(state_t))
        cdef double* tables = <double*> allocate(self.owners, n_slots * size * sizeof(double))
        self.sources = <Source*> allocate(self.owners, n_slots * sizeof(Source))
        for k in range(n_slots):
            self.sources[k].path, self.sources[k].levels = paths + k * n_blocks, tables + k * size

    cdef void refresh(self) noexcept nogil:
        """Work out the residual anew, so that its rounding errors owe nothing to earlier sweeps."""
        cdef Py_ssize_t k
        reset(self.blocks, &self.residual)
        for k in range(self.n_sources):
            explain(self.blocks, self.sources[k].path, self.sources[k].levels, 1, &self.residual)

    cdef Source* add(self, Py_ssize_t n_states) noexcept nogil:
        """Propose a further source. It is always off, with levels of zero, until filled in."""
        cdef Source* source = &self.sources[self.n_sources + self.n_added]
        self.n_added += 1
        memset(source.path, 0, self.blocks.n * sizeof(state_t))
        memset(source.levels, 0, self.max_states * self.blocks.width * sizeof(double))
        source.n_states, source.log_path_weight, source.history = n_states, NAN, NULL
        return source

    cdef void remove(self, Py_ssize_t source) noexcept nogil:
        """Propose to do without a source, unless that is proposed already."""
        if not (self.n_removed and self.removed[0] == source):
            self.removed[self.n_removed] = source
            self.n_removed += 1

    cdef double weigh(self) noexcept nogil:
        """Return log(posterior of the proposal / posterior now). If finite, `proposed` is set."""
        cdef Py_ssize_t k
        cdef double log_ratio = 0
        cdef Source* source
        cdef Source* added = self.sources + self.n_sources
        if self.n_sources + self.n_added - self.n_removed > self.max_sources:
            return -INFINITY
        for k in range(self.n_added):
            log_ratio += self.log_weight(added + k)
            if not log_ratio > -INFINITY:
                return -INFINITY
        copy(self.blocks, &self.residual, &self.proposed)
        for k in range(self.n_removed):
            source = &self.sources[self.removed[k]]
            log_ratio -= self.log_weight(source)
            explain(self.blocks, source.path, source.levels, -1, &self.proposed)
        for k in range(self.n_added):
            explain(self.blocks, added[k].path, added[k].levels, 1, &self.proposed)
        return log_ratio + self.log_likelihood(&self.proposed) - self.log_likelihood(&self.residual)

    cdef void settle(self, bint accepted) noexcept nogil:
        """Carry out the proposal that was weighed, or drop it."""
        cdef Py_ssize_t k, gone, last
        if accepted:
            self.residual, self.proposed = self.proposed, self.residual
            self.n_sources += self.n_added
            if self.n_removed == 2 and self.removed[0] < self.removed[1]:
                self.removed[0], self.removed[1] = self.removed[1], self.removed[0]
            for k in range(self.n_removed):
                self.n_sources -= 1
                gone, last = self.removed[k], self.n_sources
                self.sources[gone], self.sources[last] = self.sources[last], self.sources[gone]
        self.n_added = self.n_removed = 0

    cdef bint allows(self, const double* level) noexcept nogil:
        """Say whether one state's levels are large enough."""
        return vector_sum(level, self.blocks.width) >= self.level_prior.least

    cdef double log_level_density(self, const double* level) noexcept nogil:
        """Return the log prior density of one state's levels, before small ones are ruled out."""
        cdef LevelPrior prior = self.level_prior
        cdef double value, total = 0, variance = prior.spread * prior.spread
        cdef Py_ssize_t feature
        for feature in range(self.blocks.width):
            value = level[feature]
            if prior.positive:
                if value <= 0:
                    return -INFINITY
                value = log(value)
                total -= value
            total -= 0.5 * (value - prior.centre) * (value - prior.centre) / variance
        return total - 0.5 * self.blocks.width * log(2 * M_PI * variance)

    cdef double log_path_weight(self, Source* source) noexcept nogil:
        """Return the prior's log weight of a path or, given a history, its log probability."""
        cdef Tally tally
        if isnan(source.log_path_weight):
            self.path_prior.count(self.blocks, source.path, source.history, &tally)
            source.log_path_weight = self.path_prior.weigh(&tally, source.n_states)
            if source.history != NULL:
                source.log_path_weight -= self.path_prior.weigh(source.history, source.n_states)
        return source.log_path_weight

    cdef double log_weight(self, Source* source) noexcept nogil:
        """Return the prior's log intensity at one source."""
        cdef double total = self.log_size_weights[source.n_states]
        cdef Py_ssize_t state
        for state in range(1, source.n_states):
            total += self.log_level_density(source.levels + state * self.blocks.width)
            if not (total > -INFINITY and self.allows(source.levels + state * self.blocks.width)):
                return -INFINITY
        return total + self.log_path_weight(source)

    cdef double score_under(self, Py_ssize_t model, Residual* residual) noexcept nogil:
        if isnan(residual.scores[model]):
            residual.scores[model] = score(&self.models[model], residual, NULL, self.blocks.n)
        return residual.scores[model]

    cdef double weigh_models(self, Residual* residual, double* chances) noexcept nogil:
        """Write the models' posterior, up to a factor; return the log of their mean likelihood."""
        cdef Py_ssize_t model
        for model in range(self.n_models):
            chances[model] = self.log_model_priors[model] + self.score_under(model, residual)
        cdef double top = exp_from_max(chances, chances, self.n_models)
        return top + log(vector_sum(chances, self.n_models))

    cdef double log_likelihood(self, Residual* residual) noexcept nogil:
        cdef double chances[MAX_MODELS]
        if self.summed:
            return self.weigh_models(residual, chances)
        return self.score_under(self.blocks - self.models, residual)
