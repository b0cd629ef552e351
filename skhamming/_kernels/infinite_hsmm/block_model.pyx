"""The likelihood of additive sources whose states are constant on blocks of steps."""

import numpy as np

from libc.math cimport INFINITY, NAN, log
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy, memset
from numpy cimport PyArray_DATA, import_array, ndarray

from skhamming._kernels.common cimport state_t

import_array()


cdef void* allocate(list owners, Py_ssize_t n_bytes) except NULL:
    """Return zeroed memory that lasts as long as `owners`."""
    return address(owners, np.zeros(n_bytes + 1, np.uint8), np.uint8)


cdef void* address(list owners, object array, object dtype) except? NULL:
    """Return an array's numbers in C order, which last as long as `owners`.

    Without a `dtype`, the array must be in that order already.
    """
    owners.append(array if dtype is None else np.ascontiguousarray(array, dtype))
    return PyArray_DATA(<ndarray> owners[len(owners) - 1])


cdef int view_blocks(list owners, object source, Blocks* blocks) except -1:
    blocks.n, blocks.width = source.values.shape
    blocks.drifts = source.quiet_variance is not None
    blocks.edges = <int64_t*> address(owners, source.edges, np.int64)
    blocks.fresh = <uint8_t*> address(owners, source.fresh, bool)
    blocks.values = <double*> address(owners, source.values, float)
    blocks.variance = <double*> address(owners, source.variance, float)
    if blocks.drifts:
        blocks.quiet_variance = <double*> address(owners, source.quiet_variance, float)
    blocks.quiet = <double*> address(owners, np.exp(source.log_quiet), float)
    blocks.relative_variance = source.relative_variance
    return 0


cdef inline Py_ssize_t _n_bytes(const Blocks* blocks) noexcept nogil:
    """A residual's three arrays lie end to end."""
    return blocks.n * (2 * blocks.width + 1) * sizeof(double)


cdef inline void _forget_scores(Residual* residual) noexcept nogil:
    cdef Py_ssize_t model
    for model in range(MAX_MODELS):
        residual.scores[model] = NAN


cdef int allocate_residual(list owners, const Blocks* blocks, Residual* residual) except -1:
    residual.rest = <double*> allocate(owners, _n_bytes(blocks))
    residual.size = residual.rest + blocks.n * blocks.width
    residual.n_moved = residual.size + blocks.n * blocks.width
    reset(blocks, residual)
    return 0


cdef void reset(const Blocks* blocks, Residual* residual) noexcept nogil:
    """Make this the residual of no sources."""
    memset(residual.rest, 0, _n_bytes(blocks))
    memcpy(residual.rest, blocks.values, blocks.n * blocks.width * sizeof(double))
    _forget_scores(residual)


cdef void copy(const Blocks* blocks, const Residual* source, Residual* residual) noexcept nogil:
    memcpy(residual.rest, source.rest, _n_bytes(blocks))
    _forget_scores(residual)


cdef void explain(
    const Blocks* blocks, const state_t* path, const double* levels, double sign, Residual* residual
) noexcept nogil:
    """Take a source from the residual or, with a sign of -1, give it back."""
    cdef Py_ssize_t block, feature, width = blocks.width
    cdef double level, last
    cdef double* rest = residual.rest
    cdef double* size = residual.size
    cdef double* n_moved = residual.n_moved
    for feature in range(width):
        last = levels[path[0] * width + feature]
        for block in range(blocks.n):
            level = levels[path[block] * width + feature]
            rest[block * width + feature] -= sign * level
            size[block * width + feature] += sign * (level - last) * (level - last)
            last = level
    for block in range(1, blocks.n):
        n_moved[block] += sign * <int> (path[block] != path[block - 1])
    _forget_scores(residual)


cdef double score(
    const Blocks* blocks, const Residual* residual, const Py_ssize_t* listed, Py_ssize_t n_listed
) noexcept nogil:
    """Return the log-likelihood of the listed blocks, or of the first `n_listed` if NULL."""
    cdef Product product = Product(0, 1)
    cdef Py_ssize_t index, block, cell, width = blocks.width
    cdef bint fresh, steady
    cdef double error
    cdef double variance[2]  # at a switch, and elsewhere: an index costs less than a branch
    cdef double chance[2]
    chance[0] = 1
    for index in range(n_listed):
        block = index if listed == NULL else listed[index]
        fresh = blocks.fresh[block]
        steady = fresh | (residual.n_moved[block] == 0)
        if not fresh:
            chance[1] = blocks.quiet[block]
            multiply(&product, chance[steady])
        for cell in range(block * width, (block + 1) * width):
            error, variance[0] = residual.rest[cell], blocks.variance[cell]
            if not blocks.drifts:
                product.log -= 0.5 * error * error / variance[0]
            elif variance[0] < INFINITY:
                if not fresh:
                    error -= max(residual.rest[cell - width], 0)
                variance[0] += blocks.relative_variance * max(residual.size[cell], 0)
                variance[1] = blocks.quiet_variance[cell]
                multiply(&product, student(error, variance[steady]))
    return product.log + log(product.factor)
