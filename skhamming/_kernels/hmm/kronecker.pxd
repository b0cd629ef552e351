from skhamming._kernels.common cimport state_t
from skhamming._kernels.hmm.tables cimport Tables


cdef class Kronecker:
    cdef double[::1] matrices, log_matrices
    cdef double[:, ::1] spare
    cdef Py_ssize_t[::1] sizes
    cdef state_t[::1] states
    cdef Py_ssize_t n_sources, width
    cdef bint transposed

    cdef void load(self, Tables tables) noexcept nogil
    cdef void apply(self, const double* x, bint in_logs, double* out) noexcept nogil
    cdef void column(self, Py_ssize_t joint, bint in_logs, double* out) noexcept nogil
    cdef void split(self, Py_ssize_t joint, state_t* states) noexcept nogil
    cdef void marginals(self, const double* joint, double* out, Py_ssize_t stride) noexcept nogil
