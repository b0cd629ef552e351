# Semi-Markov messages for negative-binomial durations.

from skhamming._kernels.chain.lengths cimport Law
from skhamming._kernels.chain.messages cimport Trellis


cdef int pass_phases(
    const Trellis* trellis, const double* initial, const Law* laws, double* filtered
) except -1 nogil
