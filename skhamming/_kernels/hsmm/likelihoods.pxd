
from skhamming._kernels.common cimport state_t
from skhamming._kernels.generator cimport bitgen_t

cdef enum:
    MAX_MEMBERS = 16
    MAX_STATES = 64

ctypedef struct Subset:
    Py_ssize_t size
    Py_ssize_t[MAX_MEMBERS] sources, n_states


cdef class Workspace:
    cdef double[::1] memory

    cdef double* reserve(self, Py_ssize_t size) except NULL nogil


cdef class Evidence:
    cdef Py_ssize_t n_steps, n_sources, max_states, n_features, n_others, n_joint, work
    cdef bint together
    cdef state_t[:, ::1] states
    cdef double[:, :, ::1] levels
    cdef const double[:, :, ::1] means, spreads
    cdef Subset subset
    cdef Py_ssize_t[::1] others
    cdef Workspace tables

    cdef int select(self, const Subset* subset) except -1 nogil
    cdef void sum_members(self, const double* values, double* out) noexcept nogil
    cdef void score_block(self, Py_ssize_t start, Py_ssize_t stop, double* out) noexcept nogil
    cdef void score_switches(
        self, Py_ssize_t t, Py_ssize_t source, Py_ssize_t n_states, double* out
    ) noexcept nogil
    cdef int update(self, bitgen_t* rng) except -1 nogil
    cdef double log_likelihood(self) except? -1 nogil


cdef inline Py_ssize_t run_end(
    const state_t* path, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    """Return the first step after `start` in another state, or `stop`."""
    cdef Py_ssize_t t = start + 1
    while t < stop and path[t] == path[start]:
        t += 1
    return t


cdef inline void extend_sums(
    double* sums, Py_ssize_t size, const double* values, Py_ssize_t n, Py_ssize_t stride
) noexcept nogil:
    """Turn a table of sums, in place, into that with one more source, which varies fastest."""
    cdef Py_ssize_t i, state
    cdef double before
    for i in range(size - 1, -1, -1):
        before = sums[i]
        for state in range(n):
            sums[i * n + state] = before + values[state * stride]
