# The C interface of NumPy's generators. NumPy's own declarations bring its whole array interface
# into each kernel, which lengthens the build by a tenth.

from libc.stdint cimport int64_t, uint64_t


cdef extern from "numpy/random/bitgen.h":
    ctypedef struct bitgen_t:
        void* state
        uint64_t (*next_uint64)(void* state) noexcept nogil
        double (*next_double)(void* state) noexcept nogil

cdef extern from "numpy/random/distributions.h" nogil:
    double random_beta(bitgen_t* rng, double a, double b)
    double random_chisquare(bitgen_t* rng, double degrees)
    int64_t random_negative_binomial(bitgen_t* rng, double n, double p)
    int64_t random_poisson(bitgen_t* rng, double mean)
    double random_standard_exponential(bitgen_t* rng)
    double random_standard_gamma(bitgen_t* rng, double shape)
    double random_standard_normal(bitgen_t* rng)
