"""Rough clusters, from which the samplers start.

scikit-learn's k-means would cost more in checks and thread pools than these tiny problems do.
"""

import numpy as np

from libc.math cimport INFINITY, rint, sqrt

from skhamming._kernels.common cimport (
    bit_generator,
    draw_index,
    poll,
    uniform_index,
    vector_add_scaled,
    vector_sum,
)
from skhamming._kernels.generator cimport bitgen_t

cdef enum:
    MAX_FITTED = 2000  # points that place the centres; the others only join the nearest
    N_ROUNDS = 6


cdef inline double _rounded(double value) noexcept nogil:
    """Drop the last digits, which depend on the units, so that they break no ties."""
    return rint(value * 1e6) / 1e6


def standardize(const double[:, :] X):
    """Give each column mean 0 and variance 1, and put 0 for NaN."""
    result = np.zeros((X.shape[0], X.shape[1]))
    cdef double[:, ::1] out = result, moments = np.zeros((3, X.shape[1]))
    cdef Py_ssize_t t, a
    cdef double step
    with nogil:
        for t in range(X.shape[0]):
            for a in range(X.shape[1]):
                if X[t, a] == X[t, a]:
                    moments[0, a] += 1
                    step = X[t, a] - moments[1, a]
                    moments[1, a] += step / moments[0, a]
                    moments[2, a] += step * (X[t, a] - moments[1, a])
        for a in range(X.shape[1]):
            moments[2, a] = sqrt(moments[0, a] / moments[2, a]) if moments[2, a] > 0 else 0
        for t in range(X.shape[0]):
            for a in range(X.shape[1]):
                if X[t, a] == X[t, a]:
                    out[t, a] = _rounded((X[t, a] - moments[1, a]) * moments[2, a])
    return result


def group_moments(const double[:, ::1] points, const Py_ssize_t[::1] groups):
    """Return each group's means and standard deviations, side by side. `groups` count up from 0."""
    cdef Py_ssize_t n = points.shape[1], n_rows = points.shape[0], start = 0, t, a, group
    result = np.zeros((groups[n_rows - 1] + 1, 2 * n))
    cdef double[:, ::1] out = result
    cdef double mean
    with nogil:
        for t in range(n_rows):
            group = groups[t]
            for a in range(n):
                out[group, a] += points[t, a]
                out[group, n + a] += points[t, a] * points[t, a]
            if t + 1 == n_rows or groups[t + 1] != group:
                for a in range(n):
                    mean = out[group, a] / (t + 1 - start)
                    out[group, a] = _rounded(mean)
                    out[group, n + a] = _rounded(
                        sqrt(max(out[group, n + a] / (t + 1 - start) - mean * mean - 1e-12, 0))
                    )
                start = t + 1
    return result


cdef inline double _distance(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t a
    for a in range(n):
        total += (x[a] - y[a]) * (x[a] - y[a])
    return total


cdef Py_ssize_t _nearest(
    const double* point, const double* centres, Py_ssize_t n_centres, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t k, best = 0
    cdef double least = INFINITY, distance
    for k in range(n_centres):
        distance = _distance(point, centres + k * n, n)
        if distance < least:
            best, least = k, distance
    return best


def cluster(const double[:, ::1] points, Py_ssize_t n_clusters, rng):
    """Return k-means labels, from a k-means++ start."""
    cdef Py_ssize_t n_points = points.shape[0], n = points.shape[1], i, k, a, _round, work = 0
    cdef Py_ssize_t n_fitted = min(n_points, MAX_FITTED), n_centres = 0
    cdef bitgen_t* generator = bit_generator(rng)
    result = np.arange(n_points)
    cdef Py_ssize_t[::1] labels = result  # until the end, it lists the fitted points
    cdef double[:, ::1] centres = np.empty((n_clusters, n)), sums = np.empty((n_clusters, n + 1))
    cdef double[::1] distances = np.ones(n_fitted)
    cdef double total = n_fitted, distance
    with nogil:
        for i in range(n_fitted if n_fitted < n_points else 0):
            labels[i] = uniform_index(generator, n_points)
        while n_centres < n_clusters and total > 0:
            k = labels[draw_index(generator, &distances[0], n_fitted, total)]
            for a in range(n):
                centres[n_centres, a] = points[k, a]
            for i in range(n_fitted):
                distance = _distance(&points[labels[i], 0], &points[k, 0], n)
                distances[i] = min(distances[i], distance) if n_centres else distance
            n_centres, total = n_centres + 1, vector_sum(&distances[0], n_fitted)
        for _round in range(N_ROUNDS):
            sums[:, :] = 0
            for i in range(n_fitted):
                k = _nearest(&points[labels[i], 0], &centres[0, 0], n_centres, n)
                vector_add_scaled(&sums[k, 0], 1, &points[labels[i], 0], n)
                sums[k, n] += 1
            for k in range(n_centres):
                for a in range(n if sums[k, n] else 0):
                    centres[k, a] = sums[k, a] / sums[k, n]
        for i in range(n_points):
            labels[i] = _nearest(&points[i, 0], &centres[0, 0], n_centres, n)
            poll(&work, 4 * n_centres * n)
    return result
