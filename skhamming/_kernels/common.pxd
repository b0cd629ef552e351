# What every kernel shares: dtypes, short vector loops, random draws and interrupts.
# The inline loops take on AVX2 when they are called from a function that returns `hot`;
# a helper too long for the compiler to inline there does not.

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, log
from libc.stdint cimport int16_t

from skhamming._kernels.generator cimport bitgen_t

ctypedef int16_t state_t  # a hidden state; STATE_DTYPE in Python

cdef extern from "simd.h" nogil:
    # Return type of a void function that is compiled both with and without AVX2.
    ctypedef void hot "SKH_HOT"
    ctypedef void wide "SKH_WIDE"  # and with AVX-512, for long loops
    double vector_exp "skh_exp"(double x)
    double vector_log "skh_log"(double x)

cdef int check_interrupt() except -1 nogil


cdef inline int poll(Py_ssize_t* work, Py_ssize_t operations) except -1 nogil:
    """Count work, and raise if the fit was interrupted. It looks some twenty times a second."""
    work[0] += operations
    if work[0] < 50_000_000:
        return 0
    work[0] = 0
    return check_interrupt()


cdef inline bitgen_t* bit_generator(object rng) except NULL:
    """Return the C interface of a NumPy Generator, which the calling thread must own."""
    return <bitgen_t*> PyCapsule_GetPointer(rng.bit_generator.capsule, "BitGenerator")


cdef inline double uniform(bitgen_t* rng) noexcept nogil:
    """Draw from [0, 1)."""
    return rng.next_double(rng.state)


cdef inline Py_ssize_t uniform_index(bitgen_t* rng, Py_ssize_t n) noexcept nogil:
    """Draw from 0, ..., n - 1."""
    return <Py_ssize_t> (uniform(rng) * n)


cdef inline Py_ssize_t draw_index(
    bitgen_t* rng, const double* weights, Py_ssize_t n, double total
) noexcept nogil:
    """Draw in proportion to weights that sum to `total`. Rounding never picks a zero weight."""
    cdef double rest = uniform(rng) * total
    cdef Py_ssize_t i
    for i in range(n):
        rest -= weights[i]
        if rest < 0:
            return i
    i = n - 1
    while i > 0 and not weights[i] > 0:
        i -= 1
    return i


cdef inline double vector_sum(const double* x, Py_ssize_t n) noexcept nogil:
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Py_ssize_t i
    for i in range(n // 4):
        a += x[4 * i]
        b += x[4 * i + 1]
        c += x[4 * i + 2]
        d += x[4 * i + 3]
    for i in range(n - n % 4, n):
        a += x[i]
    return (a + b) + (c + d)


cdef inline double vector_dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Py_ssize_t i
    for i in range(n // 4):
        a += x[4 * i] * y[4 * i]
        b += x[4 * i + 1] * y[4 * i + 1]
        c += x[4 * i + 2] * y[4 * i + 2]
        d += x[4 * i + 3] * y[4 * i + 3]
    for i in range(n - n % 4, n):
        a += x[i] * y[i]
    return (a + b) + (c + d)


cdef inline double vector_max(const double* x, Py_ssize_t n) noexcept nogil:
    cdef double a = -INFINITY, b = -INFINITY, c = -INFINITY, d = -INFINITY
    cdef Py_ssize_t i
    for i in range(n // 4):
        a = max(a, x[4 * i])
        b = max(b, x[4 * i + 1])
        c = max(c, x[4 * i + 2])
        d = max(d, x[4 * i + 3])
    for i in range(n - n % 4, n):
        a = max(a, x[i])
    return max(a, b, c, d)


cdef inline void vector_add_scaled(
    double* y, double factor, const double* x, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        y[i] += factor * x[i]


cdef inline double exp_from_max(const double* logs, double* out, Py_ssize_t n) noexcept nogil:
    """Write exp(logs - their maximum), in place if need be, and return that maximum."""
    cdef double top = vector_max(logs, n)
    cdef double shift = top if top > -INFINITY else 0
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = vector_exp(logs[i] - shift)
    return top


cdef inline double log_add(double a, double b) noexcept nogil:
    """Return log(exp(a) + exp(b)); either may be -inf."""
    cdef double top = max(a, b)
    if top == -INFINITY:
        return top
    return top + log(1 + vector_exp(min(a, b) - top))
