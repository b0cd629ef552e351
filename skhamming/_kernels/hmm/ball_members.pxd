from libc.stdint cimport int32_t, uint64_t

from skhamming._kernels.common cimport state_t
from skhamming._kernels.hmm.tables cimport Tables


cdef class Layout:
    cdef readonly Py_ssize_t n_members, n_sources, n_terms, n_moves, radius
    cdef readonly object n_states
    cdef const Py_ssize_t[::1] sizes, first, move_sources, shells, within, edge_starts
    cdef const Py_ssize_t[:, ::1] counts, origins
    cdef const state_t[:, ::1] offsets
    cdef const int32_t[::1] outer
    cdef const int32_t[:, ::1] children
    cdef const uint64_t[::1] keys


cdef class Members:
    cdef Layout layout
    cdef Tables tables
    cdef const double[:, :, ::1] levels, variances, transitions, log_transitions
    cdef double[::1] terms, changes, means, spreads, constants

    cdef void sum_terms(self, Py_ssize_t radius, double* out) noexcept nogil
    cdef bint multiply_terms(self, Py_ssize_t radius, double* out) noexcept nogil
    cdef void _sum_table(
        self, Py_ssize_t radius, const double[:, :, ::1] table, const state_t* centre,
        Py_ssize_t feature, double* out,
    ) noexcept nogil
    cdef void add_density(
        self, Py_ssize_t radius, const state_t* centre, Py_ssize_t feature, double count,
        double mean, double scatter, double noise, double* out,
    ) noexcept nogil


cdef inline Py_ssize_t shifted(Py_ssize_t state, Py_ssize_t offset, Py_ssize_t size) noexcept nogil:
    return state + offset if state + offset < size else state + offset - size


cdef inline Py_ssize_t move_of(Layout layout, Py_ssize_t k, Py_ssize_t offset) noexcept nogil:
    return layout.first[k] - k + offset - 1
