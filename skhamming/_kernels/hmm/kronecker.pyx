"""The joint transition matrix of independent sources, applied one source at a time.

It is the Kronecker product of the sources' matrices, so applying it costs the number of joint
states times the sum of the state counts, not their square. Nothing is approximated.
"""

import math

import numpy as np

from libc.math cimport INFINITY, log
from libc.string cimport memcpy, memset

from skhamming._kernels.common cimport hot, log_add, state_t, vector_add_scaled, vector_sum, wide
from skhamming._kernels.hmm.tables cimport Tables

from skhamming._kernels.common import STATE_DTYPE
from skhamming._kernels.hmm.ffbs import aligned

cdef extern from "simd.h":
    ctypedef void inlined "SKH_INLINED"


cdef inline inlined _rotate(
    const double* x, const double* matrix, double* out, Py_ssize_t size, Py_ssize_t rest
) noexcept nogil:
    """Apply a matrix to the slowest axis, which becomes the fastest. `size` is at most 6."""
    cdef double held[36]  # a copy that the compiler knows `out` cannot overwrite
    cdef double column[6]
    cdef double total
    cdef Py_ssize_t r, i, j
    for i in range(size * size):
        held[i] = matrix[i]
    for r in range(rest):
        for i in range(size):
            column[i] = x[i * rest + r]
        for j in range(size):
            total = column[0] * held[j]
            for i in range(1, size):
                total += column[i] * held[i * size + j]
            out[r * size + j] = total


cdef inline inlined _rotate_two_binary(
    const double* x, const double* matrices, double* out, Py_ssize_t rest
) noexcept nogil:
    """Do `_rotate` for two binary sources in one pass over the message."""
    cdef double held[8]
    cdef double halves[4]
    cdef Py_ssize_t r, i, j
    for i in range(8):
        held[i] = matrices[i]
    for r in range(rest):
        for i in range(2):
            for j in range(2):
                halves[2 * j + i] = x[i * rest + r] * held[j] + x[(2 + i) * rest + r] * held[2 + j]
        for i in range(2):
            for j in range(2):
                out[4 * r + 2 * i + j] = (
                    halves[2 * i] * held[4 + j] + halves[2 * i + 1] * held[6 + j]
                )


cdef inline inlined _rotate_large(
    const double* x, const double* matrix, double* out, Py_ssize_t size, Py_ssize_t rest,
    double* spare,
) noexcept nogil:
    """Do `_rotate` for any size, skipping zeros where that pays."""
    cdef Py_ssize_t r, i, j
    if rest < 8:
        memset(out, 0, size * rest * sizeof(double))
        for r in range(rest):
            for i in range(size):
                vector_add_scaled(out + r * size, x[i * rest + r], matrix + i * size, size)
        return
    for j in range(size):
        memset(spare, 0, rest * sizeof(double))
        for i in range(size):
            if matrix[i * size + j] != 0:
                vector_add_scaled(spare, matrix[i * size + j], x + i * rest, rest)
        for r in range(rest):
            out[r * size + j] = spare[r]


cdef wide _transition(
    const double* x, const double* matrix, const Py_ssize_t* sizes, Py_ssize_t n_sources,
    Py_ssize_t n, double* out, double* spare,
) noexcept nogil:
    """Apply each source's matrix. `spare` holds 2 n numbers."""
    cdef Py_ssize_t size, k = 0, n_passes = 0
    cdef double* target
    while k < n_sources:
        k += 2 if k + 1 < n_sources and sizes[k] == sizes[k + 1] == 2 else 1
        n_passes += 1
    k = 0
    while k < n_sources:
        target, size = out if n_passes % 2 else spare, sizes[k]
        k, n_passes = k + 1, n_passes - 1
        # A constant size lets the compiler unroll and vectorise.
        if k < n_sources and size == sizes[k] == 2:
            _rotate_two_binary(x, matrix, target, n // 4)
            k, matrix = k + 1, matrix + 4
        elif size == 2:
            _rotate(x, matrix, target, 2, n // 2)
        elif size == 3:
            _rotate(x, matrix, target, 3, n // 3)
        elif size == 4:
            _rotate(x, matrix, target, 4, n // 4)
        elif size == 5:
            _rotate(x, matrix, target, 5, n // 5)
        elif size == 6:
            _rotate(x, matrix, target, 6, n // 6)
        else:
            _rotate_large(x, matrix, target, size, n // size, spare + n)
        x = target
        matrix += size * size


cdef void _transition_logs(
    const double* x, const double* matrix, const Py_ssize_t* sizes, Py_ssize_t n_sources,
    Py_ssize_t n, double* out, double* spare,
) noexcept nogil:
    cdef Py_ssize_t k, size, rest, r, i, j
    cdef double* target
    cdef double total
    for k in range(n_sources):
        target = out if (n_sources - k) % 2 else spare
        size = sizes[k]
        rest = n // size
        for r in range(rest):
            for j in range(size):
                total = -INFINITY
                for i in range(size):
                    if matrix[i * size + j] > -INFINITY:
                        total = log_add(total, x[i * rest + r] + matrix[i * size + j])
                target[r * size + j] = total
        x = target
        matrix += size * size


cdef hot _columns(
    const double* matrix, const Py_ssize_t* sizes, Py_ssize_t n_sources, const state_t* states,
    bint in_logs, double* out,
) noexcept nogil:
    """Write the Kronecker product of one column of each matrix. `matrix` is past the last."""
    cdef Py_ssize_t k, i, r, n = 1
    cdef double factor
    out[0] = 0 if in_logs else 1
    for k in range(n_sources - 1, -1, -1):
        matrix -= sizes[k] * sizes[k]
        for i in range(sizes[k] - 1, -1, -1):
            factor = matrix[i * sizes[k] + states[k]]
            if in_logs:
                for r in range(n):
                    out[i * n + r] = out[r] + factor
            elif i:
                for r in range(n):
                    out[i * n + r] = out[r] * factor
            else:
                for r in range(n):
                    out[r] *= factor
        n *= sizes[k]


cdef hot _marginals(
    const double* joint, const Py_ssize_t* sizes, Py_ssize_t n_sources, Py_ssize_t n,
    double* spare, double* out, Py_ssize_t stride,
) noexcept nogil:
    """Sum out one source after another, and write each one's marginal to a row of `out`."""
    cdef Py_ssize_t k, i
    memcpy(spare, joint, n * sizeof(double))
    for k in range(n_sources):
        n //= sizes[k]
        for i in range(sizes[k]):
            out[k * stride + i] = vector_sum(spare + i * n, n)
            if i:
                vector_add_scaled(spare, 1, spare + i * n, n)


cdef class Kronecker:
    """The sources' transitions, the first being the slowest to vary. It belongs to one thread."""

    def __init__(self, Tables tables, bint transposed=False):
        sizes = tables.arrays["n_states"].tolist()
        self.sizes, self.transposed = tables.sizes, transposed
        self.n_sources, self.width = len(sizes), math.prod(sizes)
        self.states = np.empty(len(sizes), dtype=STATE_DTYPE)
        self.spare = aligned(2, self.width)
        n_entries = sum([size * size for size in sizes])
        self.matrices, self.log_matrices = np.empty(n_entries), np.empty(n_entries)
        self.load(tables)

    cdef void load(self, Tables tables) noexcept nogil:
        """Take the transitions of sources of the same sizes."""
        cdef Py_ssize_t k, i, j, at = 0
        for k in range(self.n_sources):
            for i in range(self.sizes[k]):
                for j in range(self.sizes[k]):
                    self.matrices[at] = (
                        tables.transitions[k, j, i] if self.transposed
                        else tables.transitions[k, i, j]
                    )
                    self.log_matrices[at] = log(self.matrices[at])
                    at += 1

    cdef void apply(self, const double* x, bint in_logs, double* out) noexcept nogil:
        """Write the row vector x times the product."""
        cdef Py_ssize_t* sizes = &self.sizes[0]
        cdef double* spare = &self.spare[0, 0]
        cdef Py_ssize_t n = self.width
        if in_logs:
            _transition_logs(x, &self.log_matrices[0], sizes, self.n_sources, n, out, spare)
        else:
            _transition(x, &self.matrices[0], sizes, self.n_sources, n, out, spare)

    cdef void column(self, Py_ssize_t joint, bint in_logs, double* out) noexcept nogil:
        """Write one column of the product."""
        cdef const double* matrices = &self.log_matrices[0] if in_logs else &self.matrices[0]
        self.split(joint, &self.states[0])
        _columns(
            matrices + self.matrices.shape[0], &self.sizes[0], self.n_sources, &self.states[0],
            in_logs, out,
        )

    cdef void split(self, Py_ssize_t joint, state_t* states) noexcept nogil:
        """Write each source's state in a joint one."""
        cdef Py_ssize_t k
        cdef unsigned int rest = joint, size  # 32-bit division is the faster
        for k in range(self.n_sources - 1, -1, -1):
            size = self.sizes[k]
            states[k] = rest % size
            rest //= size

    cdef void marginals(self, const double* joint, double* out, Py_ssize_t stride) noexcept nogil:
        """Write each source's marginal of a joint distribution, in rows `stride` apart."""
        _marginals(
            joint, &self.sizes[0], self.n_sources, self.width, &self.spare[0, 0], out, stride
        )
