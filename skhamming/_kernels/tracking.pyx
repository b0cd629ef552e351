"""The arithmetic by which a source is recognised from one draw to the next, without the GIL."""

import numpy as np

from libc.math cimport copysign, fabs, sqrt
from libc.stdint cimport int8_t, int64_t

from skhamming._kernels.common cimport vector_dot


def sign(const double[:, ::1] values, const int8_t[::1] signs, Py_ssize_t size):
    """Return each row's signed square roots, and its summed absolute value.

    The roots are multiplied by `signs` and folded to `size` columns. With random signs, that keeps
    inner products to about size ** -0.5.
    """
    signatures, energies = np.zeros((values.shape[0], size)), np.zeros(values.shape[0])
    cdef double[:, ::1] out = signatures
    cdef double[::1] totals = energies
    cdef Py_ssize_t row, i, column
    cdef double value, total, last = 0, root = 0
    with nogil:
        for row in range(values.shape[0]):
            column, total = 0, 0
            for i in range(values.shape[1]):
                value = values[row, i]
                if value != last:  # a source stays in one state for long
                    last, root = value, copysign(sqrt(fabs(value)), value)
                out[row, column] += signs[i] * root
                total += fabs(value)
                column = column + 1 if column + 1 < size else 0
            totals[row] = total
    return signatures, energies


def weigh_pairs(
    double[:, ::1] products, const double[:, ::1] first, const double[:, ::1] second,
    const double[::1] bonus, double least,
):
    """Turn inner products, in place, into similarity plus `bonus`; below `least`, into zero."""
    cdef Py_ssize_t row, column, size = first.shape[1]
    cdef double[::1] lengths = np.empty(first.shape[0])
    cdef double length, similarity
    with nogil:
        for row in range(first.shape[0]):
            lengths[row] = vector_dot(&first[row, 0], &first[row, 0], size)
        for column in range(second.shape[0]):
            length = vector_dot(&second[column, 0], &second[column, 0], size)
            for row in range(first.shape[0]):
                similarity = 2 * products[row, column] / max(lengths[row] + length, 1e-300)
                products[row, column] = similarity + bonus[column] if similarity >= least else 0


def absorb(
    const int64_t[::1] slots, const double[:, ::1] signatures, const double[::1] energies,
    int64_t[::1] counts, double[:, ::1] means, double[::1] totals,
):
    """Add each signature to the running mean in its slot, and its energy to the total."""
    cdef Py_ssize_t row, i, slot
    cdef double share
    with nogil:
        for row in range(slots.shape[0]):
            slot = slots[row]
            counts[slot] += 1
            totals[slot] += energies[row]
            share = 1.0 / counts[slot]
            for i in range(signatures.shape[1]):
                means[slot, i] += share * (signatures[row, i] - means[slot, i])
