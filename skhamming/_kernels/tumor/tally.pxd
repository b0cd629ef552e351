cimport cython
from libc.stdint cimport int32_t, int64_t

from skhamming._kernels.tumor.reads cimport Sites


cdef struct Terms:
    Py_ssize_t size
    double* offsets
    double* slopes
    double* counts
    double* repeats


@cython.final
cdef class Tally:
    cdef Sites sites
    cdef list held
    cdef Py_ssize_t n_clusters, n_moving, work
    cdef Terms terms, line
    cdef int64_t* starts  # of each cluster's terms in each sample
    cdef int64_t* firsts
    cdef int64_t* members  # the variants, by cluster
    cdef int32_t* repeats
    cdef int32_t* seen
    cdef double* curves  # each cluster's sum of its members' curves
    cdef double* moving  # the cluster, cell fraction and direction of each one on the line
    cdef double* values
    cdef double* depth_counts  # the members' readings, by kind of site and depth

    cdef int gather(
        self, const int64_t* labels, const int64_t* variants, Py_ssize_t n, Py_ssize_t n_clusters
    ) except -1 nogil
    cdef void list_terms(self, Py_ssize_t cluster) noexcept nogil
    cdef void sum_curves(self, Py_ssize_t cluster) noexcept nogil
    cdef double curve(self, Py_ssize_t cluster, double fraction) noexcept nogil
    cdef double score(
        self, Py_ssize_t cluster, const double* fractions, double precision, double* by_sample
    ) except? -1 nogil
    cdef double log_denominator(self, double precision) noexcept nogil
    cdef void count_depths(self) noexcept nogil
    cdef void clear_line(self) noexcept nogil
    cdef void add_to_line(
        self, Py_ssize_t cluster, Py_ssize_t sample, double fraction, double direction
    ) noexcept nogil
    cdef double along_line(self, double position, double precision) noexcept nogil
