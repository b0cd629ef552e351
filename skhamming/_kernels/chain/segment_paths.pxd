# Drawing a semi-Markov path from its backward messages.

from skhamming._kernels.common cimport state_t
from skhamming._kernels.chain.lengths cimport Law
from skhamming._kernels.chain.messages cimport Trellis
from skhamming._kernels.generator cimport bitgen_t


cdef struct Lengths:
    # Negative-binomial `laws`, or if that is NULL, tables over blocks with `edges`.
    const Law* laws
    const double* log_pmf
    const double* log_survival
    Py_ssize_t longest
    const Py_ssize_t* edges


cdef int draw_segments(
    const Trellis* trellis,
    const double* log_initial,
    const Lengths* lengths,
    state_t* states,
    double* log_evidence,
    bitgen_t* rng,
) except -1 nogil
