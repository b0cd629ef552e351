cimport cython

from skhamming._kernels.common cimport state_t
from skhamming._kernels.hmm.ffbs cimport Lattice
from skhamming._kernels.infinite_hmm.chain cimport BuffetChain


@cython.final
cdef class BlockLattice(Lattice):
    cdef const double[:, ::1] residual
    cdef state_t[:, ::1] states  # of each source, in each joint state
    cdef double[:, ::1] means, slow, fast
    cdef double[::1] barriers, precisions, spare
    cdef Py_ssize_t[::1] path
    cdef Py_ssize_t n_sources, n_slow, n_states, bounded_state
    cdef double rivalry

    cdef void set_source(
        self, BuffetChain chain, Py_ssize_t place, const double* levels, const double* transitions
    ) noexcept nogil
    cdef double log_gain(self) except? -1 nogil
    cdef int draw(self, BuffetChain chain, state_t* out) except -1 nogil


cdef BlockLattice lattice_of(BuffetChain chain, Py_ssize_t n_sources)
