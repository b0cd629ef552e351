# Small dense linear algebra. Matrices are n by n in C order, and only lower triangles count.

from libc.math cimport log, sqrt

from skhamming._kernels.common cimport vector_add_scaled, vector_dot
from skhamming._kernels.generator cimport bitgen_t, random_chisquare, random_standard_normal

cdef extern from *:
    # Relative, on the diagonal: one wild outlier makes a scatter matrix singular.
    const double JITTER "1e-10"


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


cdef inline void draw_inverse_wishart(
    const double* factor, double freedom, double* out, double* spare, Py_ssize_t n, bitgen_t* rng
) noexcept nogil:
    """Write a whole covariance, by Bartlett's decomposition, given its scale's Cholesky factor.

    `spare` holds two matrices. The second is left as a root R of the covariance, R R'.
    """
    cdef double* roots = spare + n * n
    cdef Py_ssize_t i, j
    for i in range(n):
        for j in range(i):
            spare[i * n + j] = random_standard_normal(rng)
        spare[i * n + i] = sqrt(random_chisquare(rng, freedom - i))
    for i in range(n):
        for j in range(n):
            roots[i * n + j] = factor[i * n + j] if j <= i else 0
        solve(spare, roots + i * n, n)
        for j in range(i + 1):
            out[i * n + j] = out[j * n + i] = vector_dot(roots + i * n, roots + j * n, n)
        out[i * n + i] *= 1 + JITTER
