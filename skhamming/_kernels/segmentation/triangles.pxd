# Small dense linear algebra. Matrices are n by n in C order, and only lower triangles count.

from libc.math cimport log, sqrt

from skhamming._kernels.common cimport vector_add_scaled, vector_dot


cdef inline void cholesky(double* matrix, Py_ssize_t n) noexcept nogil:
    """Factor in place. A pivot that rounding has eaten keeps a trace of its entry."""
    cdef Py_ssize_t i, j
    cdef double* row
    for i in range(n):
        row = matrix + i * n
        for j in range(i):
            row[j] = (row[j] - vector_dot(row, matrix + j * n, j)) / matrix[j * n + j]
        row[i] = sqrt(max(row[i] - vector_dot(row, row, i), 1e-15 * row[i]))


cdef inline void solve(const double* lower, double* x, Py_ssize_t n) noexcept nogil:
    """Multiply x by the inverse of `lower`."""
    cdef Py_ssize_t i
    for i in range(n):
        x[i] = (x[i] - vector_dot(lower + i * n, x, i)) / lower[i * n + i]


cdef inline void solve_transposed(const double* lower, double* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n - 1, -1, -1):
        x[i] /= lower[i * n + i]
        vector_add_scaled(x, -x[i], lower + i * n, i)


cdef inline void invert(const double* lower, double* out, Py_ssize_t n) noexcept nogil:
    """Write the inverse, which is lower triangular too."""
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(n):
            out[i * n + j] = 0
        out[i * n + i] = 1 / lower[i * n + i]
        for j in range(i):
            vector_add_scaled(out + i * n, -lower[i * n + j] * out[i * n + i], out + j * n, j + 1)


cdef inline double log_determinant(const double* lower, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += log(lower[i * n + i])
    return total
