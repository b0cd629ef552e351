# Negative-binomial durations: one step, plus the failures before success number `shape`.

from skhamming._kernels.generator cimport bitgen_t


cdef struct Runs:
    # A path's segments. A censored one may go on unseen.
    Py_ssize_t n
    Py_ssize_t* states
    Py_ssize_t* lengths
    unsigned char* censored


cdef struct Law:
    Py_ssize_t shape  # 0 if it is not known yet
    double rate


cdef struct LawPrior:
    double a, b  # of the rate's Beta prior
    const double* log_shapes  # the log weights of the shapes 1, 2, ...
    Py_ssize_t n_shapes


cdef double log_length(Law law, double length, bint censored) noexcept nogil
cdef int weigh_law(
    const Runs* runs,
    Py_ssize_t state,
    bint censoring,
    const LawPrior* prior,
    double* log_marginal,
    Law* law,
    bitgen_t* rng,
) except -1 nogil
