cimport cython
from libc.stdint cimport int64_t

from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.tumor.reads cimport Sites


@cython.final
cdef class Mixture:
    cdef Sites sites
    cdef list held, rows
    cdef Py_ssize_t n_clusters, capacity, work
    cdef double precision
    cdef double* log_factors
    cdef double* spare
    cdef double* variant_shifts
    cdef double* shifts  # the log of the unit in which a mutation's likelihoods are kept
    cdef double* by_variant  # (n_clusters, n_variants), and one more row for a newborn
    cdef double* by_class  # the same for whole mutations: the clusters, the outliers, a newborn
    cdef double* shares
    cdef double* totals

    cdef int make_room(self, Py_ssize_t n_clusters) except -1
    cdef int evaluate(
        self, const double* fractions, Py_ssize_t n_clusters, const double* shares,
        const double* stray_shares, double precision,
    ) except -1 nogil
    cdef void add_newborn(self, const double* fractions) noexcept nogil
    cdef void mix(self, const double* shares, Py_ssize_t n_rows, double* totals) noexcept nogil
    cdef double log_total(self, const double* totals) noexcept nogil
    cdef void draw_members(self, bitgen_t* rng, int64_t* labels, int64_t* variants) noexcept nogil
