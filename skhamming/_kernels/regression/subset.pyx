"""A subset of regression features that can score its neighbours under a g-prior.

Features and response are centred and have unit norm. A subset of k features that leaves the
share r of the response unexplained has the log posterior, up to a constant,

    size_terms[k] + the sum of its features' log_odds - exponent * log(floor + slope * r).

The subset holds the Cholesky factor of its Gram matrix, extended to all `width` features. So
scoring an addition costs O(1), and adding or removing a feature costs O(k x width). Removal
uses plane rotations, which do not amplify rounding errors.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, isnan, log, sqrt
from libc.string cimport memset

from skhamming._kernels.common cimport (
    bit_generator,
    draw_index,
    exp_from_max,
    hot,
    poll,
    vector_add_scaled,
    vector_dot,
    vector_log,
    vector_sum,
)
from skhamming._kernels.generator cimport bitgen_t, random_standard_gamma, random_standard_normal

cdef enum:  # the columns of `Scales.terms`
    FLOOR, SLOPE, SHRINKAGE, NOISE_FLOOR

cdef enum:
    MAX_SCALES = 128

# A feature with less than this share of its variance left is a combination of the others.
cdef double TOLERANCE = 1e-9
SINGULAR = TOLERANCE


cdef hot _dot(const double* x, const double* y, Py_ssize_t n, double* out) noexcept nogil:
    cdef double lanes[16]
    cdef Py_ssize_t i, j, whole = n - n % 16
    memset(lanes, 0, sizeof(lanes))
    for i in range(n // 16):
        for j in range(16):
            lanes[j] += x[16 * i + j] * y[16 * i + j]
    out[0] = vector_dot(x + whole, y + whole, n - whole)
    for j in range(16):
        out[0] += lanes[j]


cdef double long_dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef double product
    _dot(x, y, n, &product)
    return product


cdef hot _orthogonalise(
    double* row, const double* factor, Py_ssize_t stride, Py_ssize_t size,
    const double* pivots, double scale, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        vector_add_scaled(row, -pivots[i * stride], factor + i * stride, n)
    for i in range(n):
        row[i] *= scale


cdef hot _account(
    double* unexplained, double* covariances, const double* row,
    double projection, double sign, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double signed
    for i in range(n):
        signed = sign * row[i]
        unexplained[i] += signed * row[i]
        covariances[i] += signed * projection


cdef hot _rotate(double* a, double* b, double cosine, double sine, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef double first, second
    for i in range(n):
        first, second = a[i], b[i]
        a[i] = cosine * first + sine * second
        b[i] = cosine * second - sine * first


cdef hot _score_all(
    double* out, const double* unexplained, const double* covariances, const double* log_odds,
    double residual, double floor, double slope, double exponent, double offset, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double left, score, tolerance = TOLERANCE
    for i in range(n):
        left = residual - covariances[i] * covariances[i] / max(unexplained[i], tolerance)
        score = offset + log_odds[i] - exponent * vector_log(floor + slope * max(left, 0.0))
        out[i] = score if unexplained[i] > tolerance else -INFINITY


@cython.final
cdef class Subset:
    """An empty subset of some features, which are then known by their positions.

    The product of features i and j is `gram[rows[i], columns[j]]`; only the rows of features
    that get chosen are read. `correlations` are the features' products with the response.
    `scales` has the module's `exponent`, and the `shape` of the noise variance's posterior. For
    each value of g, or scale, it has a row of `size_terms`, which ends with -inf, and a row of
    `terms`: the floor, the slope, the ratio of posterior to least-squares coefficients, and the
    floor of the noise's misfit.
    """

    def __init__(
        self, scales, Py_ssize_t scale, const double[:, ::1] gram, const Py_ssize_t[:] rows,
        const Py_ssize_t[:] columns, const double[:] correlations, const double[:] log_odds,
        Py_ssize_t capacity=-1,
    ):
        self.scales, self.all_size_terms, self.all_terms = scales, scales.size_terms, scales.terms
        if not 0 <= scale < self.all_terms.shape[0] <= MAX_SCALES:
            raise ValueError(f"The scale must be one of at most {MAX_SCALES} values of g.")
        self.exponent, self.shape = scales.exponent, scales.shape
        self.set_gram(gram)
        self.rescale(scale)
        cdef Py_ssize_t i, width = columns.shape[0]
        if capacity < 0:
            capacity = min(gram.shape[0], width)
        capacity = min(capacity, self.all_size_terms.shape[1] - 2)
        cdef Py_ssize_t[:, ::1] places = np.empty((3, max(capacity, width)), dtype=np.intp)
        cdef double[:, ::1] values = np.empty((4, max(capacity, width)))
        self.rows, self.columns, self.order = places[0], places[1], places[2, :capacity]
        self.log_odds, self.covariances, self.unexplained = values[0], values[1], values[2]
        self.projections, self.factor = values[3], np.empty((capacity, width))
        self.empty(width)
        for i in range(width):
            self.rows[i], self.columns[i] = rows[i], columns[i]
            self.covariances[i], self.log_odds[i] = correlations[i], log_odds[i]

    cdef Subset workspace(self, Py_ssize_t width, Py_ssize_t capacity):
        """Return a subset of the same model, whose features are yet to be filled in."""
        places, blank = np.zeros(width, dtype=np.intp), np.zeros(width)
        gram = self.gram_array
        return Subset(self.scales, self.scale, gram, places, places, blank, blank, capacity)

    cdef void set_gram(self, const double[:, ::1] array) noexcept:
        self.gram_array, self.gram.stride = array, array.shape[1]
        self.gram.entries = <double*> &array[0, 0] if array.shape[0] * array.shape[1] else NULL

    cdef const double* products(self, Py_ssize_t feature) noexcept nogil:
        """Return a feature's row of the Gram matrix, in which the others stand at `columns`."""
        cdef Gram* gram = &self.gram
        cdef Py_ssize_t i, row = self.rows[feature], n = gram.n_samples
        cdef double* out = gram.entries + row * gram.stride
        if gram.vectors != NULL and isnan(out[0]):
            for i in range(gram.n_members):
                out[i] = long_dot(
                    gram.vectors + gram.members[row] * n, gram.vectors + gram.members[i] * n, n
                )
        return out

    cdef void rescale(self, Py_ssize_t scale) noexcept nogil:
        self.scale, self.size_terms = scale, &self.all_size_terms[scale, 0]
        self.floor, self.slope = self.all_terms[scale, FLOOR], self.all_terms[scale, SLOPE]
        self.shrinkage = self.all_terms[scale, SHRINKAGE]

    cdef void empty(self, Py_ssize_t width) noexcept nogil:
        """Choose nothing, among at most as many features as the subset was made for."""
        cdef Py_ssize_t i
        self.width, self.size, self.residual, self.total_log_odds = width, 0, 1, 0
        for i in range(width):
            self.unexplained[i] = 1

    cdef bint can_add(self, Py_ssize_t feature) noexcept nogil:
        return self.unexplained[feature] > TOLERANCE and self.size < self.order.shape[0]

    cdef void push(self, Py_ssize_t feature, Py_ssize_t start) noexcept nogil:
        """Add a feature. Those before `start` go out of date, until the matching `pop`."""
        cdef double* row = &self.factor[self.size, 0]
        cdef const double* products = self.products(feature)
        cdef double norm = sqrt(self.unexplained[feature])
        cdef Py_ssize_t i
        for i in range(start, self.width):
            row[i] = products[self.columns[i]]
        _orthogonalise(
            row + start, &self.factor[0, 0] + start, self.factor.shape[1], self.size,
            &self.factor[0, feature], 1 / norm, self.width - start,
        )
        row[feature] = norm
        self.order[self.size] = feature
        self.projections[self.size] = self.covariances[feature] / norm
        self.restore(start)

    cdef void restore(self, Py_ssize_t start) noexcept nogil:
        """Undo the last `pop`, in O(width)."""
        cdef double projection = self.projections[self.size]
        _account(
            &self.unexplained[0] + start, &self.covariances[0] + start,
            &self.factor[self.size, 0] + start, projection, -1, self.width - start,
        )
        self.residual -= projection * projection
        self.total_log_odds += self.log_odds[self.order[self.size]]
        self.size += 1

    cdef void pop(self, Py_ssize_t start) noexcept nogil:
        """Remove the last feature, in O(width)."""
        self.size -= 1
        cdef double projection = self.projections[self.size]
        _account(
            &self.unexplained[0] + start, &self.covariances[0] + start,
            &self.factor[self.size, 0] + start, projection, 1, self.width - start,
        )
        self.residual += projection * projection
        self.total_log_odds -= self.log_odds[self.order[self.size]]

    cdef void move_last(self, Py_ssize_t row) noexcept nogil:
        """Reorder the subset so that the feature in this row comes last."""
        cdef Py_ssize_t i, moved = self.order[row]
        cdef double a, b, norm
        for i in range(row, self.size - 1):
            self.order[i] = self.order[i + 1]
            a, b = self.factor[i, self.order[i]], self.factor[i + 1, self.order[i]]
            norm = sqrt(a * a + b * b)
            a, b = a / norm, b / norm
            _rotate(&self.factor[i, 0], &self.factor[i + 1, 0], a, b, self.width)
            _rotate(&self.projections[i], &self.projections[i + 1], a, b, 1)
        self.order[self.size - 1] = moved

    cdef bint discard(self, Py_ssize_t feature) noexcept nogil:
        """Remove a feature, and say whether it was in the subset."""
        cdef Py_ssize_t row
        for row in range(self.size):
            if self.order[row] == feature:
                self.move_last(row)
                self.pop(0)
                return True
        return False

    cdef void narrow(self, Subset wide, const Py_ssize_t* features) noexcept nogil:
        """Become a copy of `wide` that can add only these features. A -1 can never be added."""
        cdef Py_ssize_t i, row, feature
        self.gram = wide.gram
        self.rescale(wide.scale)
        self.size, self.residual = wide.size, wide.residual
        self.total_log_odds = wide.total_log_odds
        for i in range(self.width):
            feature = max(features[i], 0)
            self.rows[i], self.columns[i] = wide.rows[feature], wide.columns[feature]
            self.log_odds[i] = wide.log_odds[feature]
            self.covariances[i] = wide.covariances[feature]
            self.unexplained[i] = wide.unexplained[feature] if features[i] >= 0 else -1
            for row in range(wide.size):
                self.factor[row, i] = wide.factor[row, feature]

    cdef double score(self) noexcept nogil:
        cdef double misfit = self.floor + self.slope * max(self.residual, 0.0)
        return self.size_terms[self.size] + self.total_log_odds - self.exponent * log(misfit)

    cdef double score_with(self, Py_ssize_t feature) noexcept nogil:
        """Score the addition of a feature that can be added."""
        cdef double covariance = self.covariances[feature]
        cdef double left = self.residual - covariance * covariance / self.unexplained[feature]
        return (
            self.size_terms[self.size + 1] + self.total_log_odds + self.log_odds[feature]
            - self.exponent * log(self.floor + self.slope * max(left, 0.0))
        )

    cdef void score_additions(self, double* out) noexcept nogil:
        cdef Py_ssize_t row
        _score_all(
            out, &self.unexplained[0], &self.covariances[0], &self.log_odds[0], self.residual,
            self.floor, self.slope, self.exponent,
            self.size_terms[self.size + 1] + self.total_log_odds, self.width,
        )
        for row in range(self.size):
            out[self.order[row]] = -INFINITY

    cdef void solve(self, double* out) noexcept nogil:
        """Turn products with the orthonormal vectors into coefficients, in place."""
        cdef Py_ssize_t row, later
        for row in range(self.size - 1, -1, -1):
            for later in range(row + 1, self.size):
                out[row] -= self.factor[row, self.order[later]] * out[later]
            out[row] /= self.factor[row, self.order[row]]

    cdef void draw_scale(self, bitgen_t* bits) noexcept nogil:
        """Draw g, given the subset."""
        cdef double weights[MAX_SCALES]
        cdef Py_ssize_t scale, n = self.all_terms.shape[0]
        if n > 1:
            for scale in range(n):
                self.rescale(scale)
                weights[scale] = self.score()
            exp_from_max(weights, weights, n)
            self.rescale(draw_index(bits, weights, n, vector_sum(weights, n)))

    cdef double draw_coefficients(self, bitgen_t* bits, double* out) noexcept nogil:
        """Draw the noise's standard deviation, which is returned, and then the coefficients."""
        cdef double misfit = self.all_terms[self.scale, NOISE_FLOOR]
        misfit += self.shrinkage * max(self.residual, 0.0)
        cdef double noise = sqrt(misfit / (2 * random_standard_gamma(bits, self.shape)))
        cdef Py_ssize_t row
        for row in range(self.size):
            out[row] = self.shrinkage * self.projections[row]
            out[row] += noise * sqrt(self.shrinkage) * random_standard_normal(bits)
        self.solve(out)
        return noise

    def update_scale(self, rng):
        """Draw g, given the subset, and return its scale."""
        self.draw_scale(bit_generator(rng))
        return self.scale

    def add(self, const Py_ssize_t[:] features):
        """Add features in turn, skipping any that would make the subset singular."""
        cdef Py_ssize_t i, work = 0
        with nogil:
            for i in range(features.shape[0]):
                if self.can_add(features[i]):
                    self.push(features[i], 0)
                poll(&work, self.size * self.width)

    def remove(self, Py_ssize_t feature):
        """Remove a feature, if it is in the subset."""
        self.discard(feature)

    def features(self):
        """Return the chosen features."""
        chosen = np.empty(self.size, dtype=np.intp)
        cdef Py_ssize_t[::1] out = chosen
        out[:] = self.order[:self.size]
        return chosen

    def log_weight(self):
        """Return the subset's log posterior, up to a constant."""
        return self.score()

    def addition_log_weights(self):
        """Return the log weight of the subset plus each feature: -inf if chosen or singular."""
        log_weights = np.empty(self.width)
        cdef double[::1] out = log_weights
        if self.width:
            with nogil:
                self.score_additions(&out[0])
        return log_weights

    def pair_log_weights(self, const Py_ssize_t[::1] partners, const double[::1] products):
        """Return the log weight of the subset plus each feature and its partner.

        `products` holds each feature's product with its partner.
        """
        log_weights = np.full(self.width, -np.inf)
        cdef double[::1] out = log_weights
        cdef Py_ssize_t i, j, row
        cdef double shared, ratio, second, covariance, left
        if self.size + 2 >= self.all_size_terms.shape[1]:
            return log_weights
        with nogil:
            for i in range(self.width):
                j, shared = partners[i], products[i]
                for row in range(self.size):
                    shared -= self.factor[row, i] * self.factor[row, j]
                ratio = shared / max(self.unexplained[i], TOLERANCE)
                second = self.unexplained[j] - ratio * shared
                if min(self.unexplained[i], second) <= TOLERANCE:
                    continue
                covariance = self.covariances[j] - ratio * self.covariances[i]
                left = self.residual - covariance * covariance / second
                left -= self.covariances[i] * self.covariances[i] / self.unexplained[i]
                out[i] = (
                    self.size_terms[self.size + 2] + self.total_log_odds
                    + self.log_odds[i] + self.log_odds[j]
                    - self.exponent * log(self.floor + self.slope * max(left, 0.0))
                )
        return log_weights
