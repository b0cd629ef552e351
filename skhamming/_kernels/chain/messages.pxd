# Scaled messages that survive underflow, for the Markov and semi-Markov kernels.
#
# A message entry is "packed": a positive number is the weight itself, and a negative number is
# its logarithm. Weights under FLUSH are dropped, so a sum of at least SAFE is right to the last
# digit. A smaller sum is redone in logs.

from libc.math cimport INFINITY, log
from libc.stdlib cimport calloc

from skhamming._kernels.common cimport exp_from_max, vector_exp, vector_sum

cdef extern from *:
    """
    #define SKH_SAFE 1e-120
    #define SKH_FLUSH 1e-180
    """
    const double SAFE "SKH_SAFE"
    const double FLUSH "SKH_FLUSH"


cdef struct Trellis:
    # One pass over a chain. The arrays with a row for each step have a column for each state.
    Py_ssize_t n_steps, n_states
    const Py_ssize_t* sequences  # numbers each step's own, or is NULL if there is one
    const double* log_likelihood
    const double* matrix  # transposed, if the pass runs backward
    const double* log_columns  # the logarithm of `matrix`, transposed
    double* entering
    double* leaving  # only a semi-Markov chain has it
    double* log_scales
    double* spare  # three rows


cdef inline const Py_ssize_t* numbers_of(const Py_ssize_t[::1] sequences) noexcept nogil:
    if sequences is None:
        return NULL
    return &sequences[0]


cdef inline bint begins(const Py_ssize_t* sequences, Py_ssize_t t) noexcept nogil:
    """Tell whether step t, from 1, begins a sequence."""
    return sequences != NULL and sequences[t] != sequences[t - 1]


cdef inline double* zeros(Py_ssize_t n) except NULL nogil:
    """Allocate numbers, which the caller must free."""
    cdef double* memory = <double*> calloc(n + 1, sizeof(double))
    if memory == NULL:
        with gil:
            raise MemoryError
    return memory


cdef inline double pack(double weight) noexcept nogil:
    return weight if weight >= SAFE else log(weight)


cdef inline double pack_log(double log_weight) noexcept nogil:
    return log_weight if log_weight < 0 else vector_exp(log_weight)


cdef inline double unpack_log(double packed) noexcept nogil:
    return log(packed) if packed > 0 else packed


cdef inline double linear_part(double packed) noexcept nogil:
    return packed if packed > 0 else 1.0


cdef inline double log_part(double packed) noexcept nogil:
    return 0.0 if packed > 0 else packed


cdef inline double flushed(double weight) noexcept nogil:
    return weight if weight >= FLUSH else 0.0


cdef inline double log_sum(double* logs, Py_ssize_t n) noexcept nogil:
    """Return log(sum(exp(logs))), and leave exp(logs - their maximum) in `logs`."""
    cdef double top = exp_from_max(logs, logs, n)
    return top + log(vector_sum(logs, n))


cdef inline double observe(
    const double* packed, const double* log_likelihood, double* filtered, Py_ssize_t n
) noexcept nogil:
    """Write the normalised product of a message and a likelihood, and return its log total."""
    cdef Py_ssize_t j
    cdef double top, total, inverse
    for j in range(n):
        filtered[j] = log_likelihood[j] + log_part(packed[j])
    top = exp_from_max(filtered, filtered, n)
    for j in range(n):
        filtered[j] *= linear_part(packed[j])
    total = vector_sum(filtered, n)
    inverse = 1 / total if total > 0 else 0
    for j in range(n):
        filtered[j] = flushed(filtered[j] * inverse)
    return top + log(total)


cdef inline void mix(
    const double* weights, const double* matrix, double* out, Py_ssize_t n
) noexcept nogil:
    """Write weights @ matrix. Four rows at a time, or the stores would set the pace."""
    cdef Py_ssize_t block, i, j
    cdef const double* row
    cdef double a, b, c, d
    for j in range(n):
        out[j] = 0
    for block in range(n // 4):
        i = 4 * block
        a, b, c, d = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        row = matrix + i * n
        for j in range(n):
            out[j] += (a * row[j] + b * row[n + j]) + (c * row[2 * n + j] + d * row[3 * n + j])
    for i in range(n - n % 4, n):
        a = weights[i]
        for j in range(n):
            out[j] += a * matrix[i * n + j]


cdef inline double mix_in_logs(
    const double* log_weights, const double* log_column, double* spare, Py_ssize_t n
) noexcept nogil:
    """Return the logarithm of one entry of weights @ matrix."""
    cdef Py_ssize_t i
    for i in range(n):
        spare[i] = log_weights[i] + log_column[i]
    return log_sum(spare, n)


cdef inline void observe_in_logs(
    const double* packed, const double* log_likelihood, double log_scale, double* out, Py_ssize_t n
) noexcept nogil:
    """Write the logarithms of a message times a likelihood, less `log_scale`."""
    cdef Py_ssize_t j
    for j in range(n):
        out[j] = -INFINITY
        if log_likelihood[j] > -INFINITY:
            out[j] = unpack_log(packed[j]) + (log_likelihood[j] - log_scale)
