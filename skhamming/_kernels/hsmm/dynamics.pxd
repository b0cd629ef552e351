
from skhamming._kernels.chain.lengths cimport Law, Runs
from skhamming._kernels.common cimport state_t
from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.hsmm.likelihoods cimport Workspace


cdef class Dynamics:
    cdef const state_t[:, ::1] states
    cdef const Py_ssize_t[::1] bounds, n_states
    cdef const double[:, ::1] start, prior_durations, duration_spread
    cdef const Py_ssize_t[:, ::1] given_shapes
    cdef const unsigned char[::1] learns_jumps
    cdef const double[:, :, ::1] concentration_priors
    cdef Py_ssize_t[:, ::1] shapes
    cdef double[:, ::1] durations, state_weights, concentrations
    cdef double[:, :, ::1] jumps
    cdef Runs runs
    cdef Workspace room, tables
    cdef Py_ssize_t work

    cdef int update(self, bitgen_t* rng) except -1 nogil
    cdef double log_paths(self, double* occupancy) except? -1 nogil
    cdef int _cut(self, Py_ssize_t source) except -1 nogil
    cdef double _log_prior(self, Py_ssize_t source, Py_ssize_t state, Law law) noexcept nogil
    cdef double _log_lengths(self, Py_ssize_t state, Law law) noexcept nogil
    cdef void _draw_shape(self, Py_ssize_t source, Py_ssize_t state, bitgen_t* rng) noexcept nogil
    cdef int _draw_mean(self, Py_ssize_t source, Py_ssize_t state, bitgen_t* rng) except -1 nogil
    cdef int _draw_jumps(self, Py_ssize_t source, bitgen_t* rng) except -1 nogil


cdef inline Law law_of(Py_ssize_t shape, double mean) noexcept nogil:
    """Return the law with this mean duration. Its rate is kept off 0 and 1."""
    return Law(shape, min(max(shape / (shape + mean - 1), 1e-12), 1 - 1e-12))
