from libc.stdint cimport int32_t, uint64_t

from skhamming._kernels.common cimport state_t
from skhamming._kernels.hmm.tables cimport Tables


# Members of a ball, each being its parent with one more source moved. A move is the number
# first[source] + offset, which also indexes tables that hold one term per source and offset.
cdef struct Tree:
    Py_ssize_t n_members, n_sources
    const int32_t* parents
    const int32_t* moves
    const Py_ssize_t* sources


cdef class Layout:
    cdef readonly Py_ssize_t n_members, n_sources, n_moves, radius
    cdef readonly object n_states
    cdef const Py_ssize_t[::1] sizes, first, sources, within, edge_starts
    cdef const state_t[:, ::1] offsets
    cdef const int32_t[::1] parents, moves, last_sources, inner, outer
    cdef const int32_t[:, ::1] children
    cdef const uint64_t[::1] keys

    cdef Tree tree(self, Py_ssize_t radius) noexcept nogil


cdef class Members:
    cdef Layout layout
    cdef Tables tables
    cdef const double[:, :, ::1] levels, variances, transitions, log_transitions
    cdef double[::1] terms, means, spreads, constants

    cdef void sum_terms(self, Tree tree, double* out) noexcept nogil
    cdef bint multiply_terms(self, Tree tree, double* out) noexcept nogil
    cdef void _sum_table(
        self, Tree tree, const double[:, :, ::1] table, const state_t* centre, Py_ssize_t feature,
        double* out,
    ) noexcept nogil
    cdef void add_density(
        self, Tree tree, const state_t* centre, Py_ssize_t feature, double count, double mean,
        double scatter, double noise, double* out,
    ) noexcept nogil


cdef inline Py_ssize_t shifted(Py_ssize_t state, Py_ssize_t offset, Py_ssize_t size) noexcept nogil:
    return state + offset if state + offset < size else state + offset - size
