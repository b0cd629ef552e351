# Forward filtering and backward sampling for one Markov chain.

from skhamming._kernels.common cimport state_t
from skhamming._kernels.chain.messages cimport Trellis
from skhamming._kernels.generator cimport bitgen_t


cdef int filter_forward(const Trellis* trellis, const double* initial) except -1 nogil
cdef int draw_backward(const Trellis* trellis, state_t* states, bitgen_t* rng) except -1 nogil
