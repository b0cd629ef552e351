# Explicit vectors, for loops too short to leave to the compiler. The loops below round n up to
# whole lanes, so their arrays need PADDING spare numbers at the end.

cdef extern from "simd.h" nogil:
    """
    #ifdef __GNUC__
    typedef double skh_lanes __attribute__((vector_size(32), aligned(8), may_alias));
    #define SKH_PREFETCH(address) __builtin_prefetch(address)
    #else
    typedef double skh_lanes;
    #define SKH_PREFETCH(address)
    #endif
    #define SKH_N_LANES ((Py_ssize_t) (sizeof(skh_lanes) / sizeof(double)))
    """
    ctypedef double lanes "skh_lanes"  # four numbers that arithmetic treats at once
    const Py_ssize_t N_LANES "SKH_N_LANES"
    void prefetch "SKH_PREFETCH"(const void* address)
    ctypedef void inlined "SKH_INLINED"

cdef enum:
    PADDING = 8


cdef inline Py_ssize_t padded(Py_ssize_t n) noexcept nogil:
    return (n + PADDING - 1) & -PADDING


cdef inline Py_ssize_t count_lanes(Py_ssize_t n) noexcept nogil:
    return <size_t> (n + N_LANES - 1) // <size_t> N_LANES


cdef inline double sum_lanes(const lanes* x) noexcept nogil:
    cdef const double* parts = <const double*> x
    return (parts[0] + parts[2]) + (parts[1] + parts[3]) if N_LANES == 4 else parts[0]


cdef inline void fill_lanes(double* x, double value, Py_ssize_t n) noexcept nogil:
    cdef lanes values
    cdef Py_ssize_t i
    for i in range(N_LANES):
        (<double*> &values)[i] = value
    for i in range(count_lanes(n)):
        (<lanes*> x)[i] = values


cdef inline void multiply_lanes(
    const double* a, const double* b, Py_ssize_t n, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count_lanes(n)):
        (<lanes*> out)[i] = (<const lanes*> a)[i] * (<const lanes*> b)[i]
