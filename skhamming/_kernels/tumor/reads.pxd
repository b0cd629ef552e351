from libc.stdint cimport int32_t, int64_t

cdef enum:
    LONG = 6  # reads; the term of so many or more is a ratio of gamma functions
    SLACK = 8  # numbers that are written at once


# The arrays of a `skhamming.tumor._likelihood.Likelihood`.
cdef struct Sites:
    Py_ssize_t n_mutations, n_samples, n_variants, n_terms, n_runs
    Py_ssize_t n_kinds, n_depths, n_strays, n_curves, n_points
    const double* offsets  # a term's allele frequency is offset + slope * cell fraction
    const double* slopes
    const double* counts
    const int64_t* runs  # start, stop and sample of the terms that differ only in their count
    const int32_t* variant_terms
    const int64_t* variant_starts
    const int64_t* owners
    const double* kinds
    const double* depths
    const int64_t* depth_index
    const double* log_constants
    const double* log_outlier
    const double* strays
    const double* curves
    const int64_t* curve_rows


cdef void* pin(list held, object array, object dtype) except NULL
cdef double* reserve(list held, Py_ssize_t n) except NULL
cdef int read_sites(Sites* sites, list held, object likelihood) except -1

cdef void log_terms(
    double* frequencies, const double* counts, Py_ssize_t n, double precision
) noexcept nogil
cdef void log_numerators(
    double* frequencies, const double* counts, Py_ssize_t n, double precision
) noexcept nogil
cdef void log_denominators(const Sites* sites, double precision, double* out) noexcept nogil
cdef void fill_factors(
    const Sites* sites, double precision, double* spare, double* out
) noexcept nogil
cdef void score_variants(
    const Sites* sites, const double* fractions, double precision, const double* log_factors,
    double* spare, double* out,
) noexcept nogil


cdef inline Py_ssize_t spare_size(const Sites* sites) noexcept nogil:
    """Return the room that `fill_factors` and `score_variants` work in."""
    return (
        2 * (sites.n_terms + SLACK + sites.n_runs) + sites.n_curves + sites.n_kinds * sites.n_depths
    )


cdef inline double interpolate(const double* curve, Py_ssize_t n, double fraction) noexcept nogil:
    """Evaluate a curve that is given at n even steps from 0 to 1."""
    cdef double place = min(fraction, 1) * (n - 1) if fraction > 0 else 0
    cdef Py_ssize_t below = min(<Py_ssize_t> place, n - 2)
    return curve[below] + (place - below) * (curve[below + 1] - curve[below])
