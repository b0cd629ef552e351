cimport cython

from skhamming._kernels.generator cimport bitgen_t


# Products between features. Given `vectors`, which has a row for every feature, these are the
# products between the `members`, and a row is computed when first read: until then it starts
# with NaN.
cdef struct Gram:
    double* entries
    const double* vectors
    const Py_ssize_t* members
    Py_ssize_t stride, n_members, n_samples


cdef double long_dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil


# Features are positions in a list of length `width`.
@cython.final
cdef class Subset:
    cdef readonly Py_ssize_t width, size, scale
    cdef object scales
    cdef Gram gram
    cdef const double[:, ::1] gram_array
    cdef const double[:, ::1] all_size_terms, all_terms  # a row for each scale
    cdef const double* size_terms
    cdef double exponent, shape, floor, slope, shrinkage
    cdef Py_ssize_t[::1] rows, columns  # where each feature stands in `gram`
    cdef double[::1] log_odds  # prior, per feature
    cdef double[::1] unexplained  # per feature: its squared norm, less what the subset explains
    cdef double[::1] covariances  # per feature: its product with the residual
    cdef Py_ssize_t[::1] order  # the chosen features, one per row of `factor`
    cdef double[:, ::1] factor  # row l: every feature's product with the l-th orthonormal vector
    cdef double[::1] projections  # the same for the response
    cdef readonly double residual
    cdef double total_log_odds

    cdef Subset workspace(self, Py_ssize_t width, Py_ssize_t capacity)
    cdef void set_gram(self, const double[:, ::1] array) noexcept
    cdef const double* products(self, Py_ssize_t feature) noexcept nogil
    cdef void rescale(self, Py_ssize_t scale) noexcept nogil
    cdef void empty(self, Py_ssize_t width) noexcept nogil
    cdef bint can_add(self, Py_ssize_t feature) noexcept nogil
    cdef void push(self, Py_ssize_t feature, Py_ssize_t start) noexcept nogil
    cdef void pop(self, Py_ssize_t start) noexcept nogil
    cdef void restore(self, Py_ssize_t start) noexcept nogil
    cdef void move_last(self, Py_ssize_t row) noexcept nogil
    cdef bint discard(self, Py_ssize_t feature) noexcept nogil
    cdef void narrow(self, Subset wide, const Py_ssize_t* features) noexcept nogil
    cdef double score(self) noexcept nogil
    cdef double score_with(self, Py_ssize_t feature) noexcept nogil
    cdef void score_additions(self, double* out) noexcept nogil
    cdef void solve(self, double* out) noexcept nogil
    cdef void draw_scale(self, bitgen_t* bits) noexcept nogil
    cdef double draw_coefficients(self, bitgen_t* bits, double* out) noexcept nogil
