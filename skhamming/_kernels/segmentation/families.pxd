# What a sweep asks of the emissions and the durations.
#
# A family holds every state's parameters, as the rows of `values`. The base classes pass each
# request on to methods that a Python subclass supplies; a compiled subclass answers it itself.

from skhamming._kernels.chain.lengths cimport Runs
from skhamming._kernels.generator cimport bitgen_t


cpdef enum Mode:
    UPDATE  # a Gibbs step from the present values
    START  # a first draw, which does not depend on them
    PROPOSE  # the same, from the law that `log_importance` describes; other states must not change


cdef struct Slots:
    Py_ssize_t n
    Py_ssize_t* states


cdef struct Rows:
    Py_ssize_t n
    Py_ssize_t* numbers
    const int* path  # by row number; -1 leaves a row out


cdef class Family:
    cdef readonly object table  # `values`, as an array
    cdef double[:, ::1] values


cdef class Emissions(Family):
    cdef int draw(self, Rows rows, Slots slots, Mode mode, bitgen_t* rng) except -1 nogil
    cdef int score(self, Rows rows, Slots slots, double* logs) except -1 nogil
    cdef double log_importance(self, Rows rows, Slots slots) except? -1 nogil


cdef class Durations(Family):
    cdef int draw(self, const Runs* runs, Slots slots, Mode mode, bitgen_t* rng) except -1 nogil
    cdef double log_lengths(self, const Runs* runs) except? -1 nogil
    cdef double log_importance(self, const Runs* runs, Slots slots) except? -1 nogil


cdef class NegativeBinomial(Durations):
    cdef double[::1] log_shapes
    cdef double successes, failures


cdef double narrow(double* logs, Py_ssize_t n_rows, Py_ssize_t n) noexcept nogil
