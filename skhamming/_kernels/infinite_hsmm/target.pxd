cimport cython

from skhamming._kernels.common cimport state_t
from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.infinite_hsmm.block_model cimport MAX_MODELS, Blocks, Residual
from skhamming._kernels.infinite_hsmm.path_prior cimport MAX_PATH_STATES, PathPrior, Tally

cdef struct Source:
    state_t* path
    double* levels  # (max_states, feature); zero when off, and past the last state
    Py_ssize_t n_states
    double log_path_weight  # NaN if unknown
    const Tally* history  # of a known source, whose path this one continues; or NULL

# As the Python class of that name.
cdef struct LevelPrior:
    double centre, spread, least
    bint positive


@cython.final
cdef class Target:
    cdef list owners
    cdef bitgen_t* rng
    cdef Blocks models[MAX_MODELS]
    cdef double log_model_priors[MAX_MODELS]
    cdef Py_ssize_t n_models
    cdef const Blocks* blocks  # one of the models
    cdef bint summed  # whether jumps are weighed under all models at once
    cdef PathPrior path_prior
    cdef LevelPrior level_prior
    cdef double log_size_weights[MAX_PATH_STATES + 1]
    cdef Py_ssize_t max_sources, max_states
    cdef Source* sources  # those of the chain, and then those that a jump would add
    cdef Py_ssize_t n_sources, n_added, n_removed
    cdef Py_ssize_t removed[2]
    cdef Residual residual, proposed

    cdef void refresh(self) noexcept nogil
    cdef Source* add(self, Py_ssize_t n_states) noexcept nogil
    cdef void remove(self, Py_ssize_t source) noexcept nogil
    cdef double weigh(self) noexcept nogil
    cdef void settle(self, bint accepted) noexcept nogil
    cdef bint allows(self, const double* level) noexcept nogil
    cdef double log_level_density(self, const double* level) noexcept nogil
    cdef double log_path_weight(self, Source* source) noexcept nogil
    cdef double log_weight(self, Source* source) noexcept nogil
    cdef double score_under(self, Py_ssize_t model, Residual* residual) noexcept nogil
    cdef double weigh_models(self, Residual* residual, double* chances) noexcept nogil
    cdef double log_likelihood(self, Residual* residual) noexcept nogil
