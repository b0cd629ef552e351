from libc.math cimport log, sqrt
from libc.stdint cimport int64_t, uint8_t

from skhamming._kernels.common cimport state_t

cdef enum:
    MAX_MODELS = 9

# The arrays of a Python `Blocks`, which says what they mean.
cdef struct Blocks:
    Py_ssize_t n, width
    bint drifts
    const int64_t* edges
    const uint8_t* fresh
    const double* values
    const double* variance
    const double* quiet_variance
    const double* quiet  # exp(log_quiet)
    double relative_variance

# What some sources leave of the blocks' values.
cdef struct Residual:
    double* rest  # (block, feature)
    double* size  # (block, feature): the summed squares of the switches into the block
    double* n_moved  # (block,): how many sources switch
    double scores[MAX_MODELS]  # the log-likelihood under each of a target's models; NaN if unknown

# A long product, whose log is taken only when it nears the limits of a double.
cdef struct Product:
    double log, factor


cdef void* allocate(list owners, Py_ssize_t n_bytes) except NULL
cdef void* address(list owners, object array, object dtype) except? NULL
cdef int view_blocks(list owners, object source, Blocks* blocks) except -1
cdef int allocate_residual(list owners, const Blocks* blocks, Residual* residual) except -1
cdef void reset(const Blocks* blocks, Residual* residual) noexcept nogil
cdef void copy(const Blocks* blocks, const Residual* source, Residual* residual) noexcept nogil
cdef void explain(
    const Blocks* blocks, const state_t* path, const double* levels, double sign, Residual* residual
) noexcept nogil
cdef double score(
    const Blocks* blocks, const Residual* residual, const Py_ssize_t* listed, Py_ssize_t n_listed
) noexcept nogil


cdef inline double student(double error, double variance) noexcept nogil:
    """The density of Student's t with three degrees of freedom and this squared scale."""
    cdef double spread = variance + error * error * (1.0 / 3)
    return 0.3675525969478614 * variance * sqrt(variance) / (spread * spread)


cdef inline void multiply(Product* product, double factor) noexcept nogil:
    product.factor *= factor
    if not 1e-100 < product.factor < 1e100:
        product.log += log(product.factor)
        product.factor = 1
