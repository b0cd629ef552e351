cimport cython

from skhamming._kernels.common cimport state_t
from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.infinite_hmm.buffet cimport JointRuns


cdef bint is_negative(const double* level, Py_ssize_t n_features) noexcept nogil


@cython.final
cdef class BuffetChain:
    cdef readonly object model
    cdef readonly dict lattices
    cdef readonly Py_ssize_t n_sources, n_states
    cdef Py_ssize_t n_steps, n_features, max_components, max_states, work
    cdef bint positive
    cdef double log_state_rate, mean_n_sources
    cdef const double[:, ::1] readings, level_prior
    cdef const unsigned char[::1] restarts
    cdef const double[::1] path_prior
    cdef object rng
    cdef bitgen_t* bits

    # Levels and transitions are packed for the present number of states.
    cdef state_t[:, ::1] states, proposed
    cdef double[::1] noise, offset, levels, transitions, drawn_offset, drawn_levels, counts
    cdef double[:, ::1] residual
    cdef JointRuns runs

    cdef double* levels_of(self, Py_ssize_t source) noexcept nogil
    cdef double* transitions_of(self, Py_ssize_t source) noexcept nogil
    cdef bint accepts(self, double log_ratio) noexcept nogil
    cdef void shift_residual(self, Py_ssize_t source, double sign) noexcept nogil
    cdef void find_residual(self) noexcept nogil
    cdef int load_runs(self) except -1 nogil
    cdef double score_runs(self) noexcept nogil
    cdef bint redraw(self, bint heed_sign) noexcept nogil
    cdef bint adopt_runs(self) noexcept nogil
    cdef int judge(self, Py_ssize_t n_sources, Py_ssize_t n_states, double hastings) except -1 nogil
