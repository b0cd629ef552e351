cimport cython

from skhamming._kernels.ball cimport Ball
from skhamming._kernels.common cimport state_t
from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.regression.subset cimport Subset


cdef int take_drop_one_steps(
    Subset subset, Py_ssize_t n_steps, bitgen_t* bits, double* sums, double* buffer,
    Py_ssize_t* work,
) except -1 nogil


@cython.final
cdef class BlockBall:
    cdef Ball ball
    cdef Subset local  # sees only the block, with the centre's features first
    cdef Py_ssize_t n_chosen, n_members, radius
    cdef Py_ssize_t[::1] parents, flips, features
    cdef state_t[::1] state
    cdef double[::1] weights, flipped

    cdef Py_ssize_t branch(self, Py_ssize_t parent, Py_ssize_t flip) noexcept nogil
    cdef void visit(self, Py_ssize_t member, Py_ssize_t start, Py_ssize_t distance) noexcept nogil
    cdef Py_ssize_t draw(self, bitgen_t* bits) noexcept nogil
    cdef int update(
        self, Subset subset, const Py_ssize_t* block, bitgen_t* bits, double* inclusion,
        Py_ssize_t* work,
    ) except -1 nogil
