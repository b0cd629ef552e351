from libc.stdint cimport int32_t

from skhamming._kernels.common cimport state_t
from skhamming._kernels.hmm.ball_members cimport Layout, Members
from skhamming._kernels.hmm.ball_passes cimport Passes


# A pattern is its parent with one more dense source, the `position`th, moved by `offset`.
cdef struct Pattern:
    int32_t parent, position, offset, distance


# The weights of the members whose rests lie at one distance, as patterns by rests.
cdef struct Table:
    Py_ssize_t n_patterns, n_rests, stride
    int32_t* members
    double* weights


cdef class BallStep:
    cdef Members members
    cdef Layout layout
    cdef double[:, :, ::1] factors
    cdef double[::1] passed, gathered, products, sums, pivots
    cdef Py_ssize_t[::1] dense
    cdef state_t[::1] factorised
    cdef int32_t[::1] places
    cdef unsigned char[::1] is_dense, is_negative
    cdef double[:, ::1] split, chosen  # each move's factors if split, and the rows of `passes`
    cdef Passes passes
    cdef Pattern* patterns
    cdef Table* tables
    cdef Py_ssize_t n_dense, n_patterns

    cdef bint apply(
        self, const state_t* before, const state_t* after, Py_ssize_t radius,
        const double* message, double* out,
    ) noexcept nogil
