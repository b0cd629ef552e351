
from skhamming._kernels.generator cimport bitgen_t


cdef class Lattice:
    cdef readonly Py_ssize_t n_steps, width
    cdef readonly bint in_logs
    cdef const unsigned char[::1] restarts
    cdef double[:, ::1] messages, checkpoints, buffers
    cdef Py_ssize_t loaded, work, step_cost
    cdef double floor, n_near_floor, log_total
    cdef bint filtered

    # What a subclass supplies.
    cdef void log_start(self, Py_ssize_t t, double* out) noexcept nogil
    cdef void log_emission(self, Py_ssize_t t, double* out) noexcept nogil
    cdef bint propagate(self, Py_ssize_t t, const double* message, double* out) noexcept nogil
    cdef void incoming(self, Py_ssize_t t, Py_ssize_t state, double* out) noexcept nogil
    cdef void log_incoming(self, Py_ssize_t t, Py_ssize_t state, double* out) noexcept nogil
    cdef Py_ssize_t staying(
        self, Py_ssize_t t, Py_ssize_t state, double* rivalry
    ) noexcept nogil
    cdef void propagate_logs(self, Py_ssize_t t, const double* message, double* out) noexcept nogil

    cdef double _advance(self, Py_ssize_t t, const double* previous, double* out) noexcept nogil
    cdef double _advance_logs(
        self, Py_ssize_t t, const double* previous, double* out
    ) noexcept nogil
    cdef int _load(self, Py_ssize_t segment, double* log_total) except -1 nogil
    cdef const double* message(self, Py_ssize_t t) except NULL nogil
    cdef int _forward(self) except -1 nogil
    cdef int filter(self, bint in_logs) except -1 nogil
    cdef int require_path(self) except -1
    cdef Py_ssize_t _draw_previous(
        self, bitgen_t* rng, Py_ssize_t t, Py_ssize_t state, const double* message
    ) noexcept nogil
    cdef int _backward(self, bitgen_t* rng, Py_ssize_t* path) except -1 nogil
    cdef Py_ssize_t[::1] draw_path(self, object rng)
