"""Likelihoods of read counts, given cancer cell fractions.

Up to a factor that ignores the cell fraction, a beta-binomial probability is the product over
the two alleles of the rising factorial (precision * frequency)^(count). Readings that share a
sample, a copy number and a count share such a *term*, so each is computed once. An infinite
precision stands for the binomial, whose terms are frequency^count.

A *variant* is a mutation with one choice of its multiplicity and kind of site. Mutation ``i``
owns the variants ``variant_starts[i]:variant_starts[i + 1]``, and ``variant_terms[v]`` lists the
two terms of variant ``v`` in each sample in turn.
"""

import numpy as np

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t

from skhamming._kernels.common cimport poll, vector_log, wide


cdef void* pin(list held, object array, object dtype) except NULL:
    """Return the address of an array's numbers in C order. It is good while `held` lives."""
    cdef Py_buffer view
    array = np.ascontiguousarray(array, dtype)
    held.append(array)
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef void* address = view.buf
    PyBuffer_Release(&view)
    return address


cdef double* reserve(list held, Py_ssize_t n) except NULL:
    """Return room for n numbers of up to eight bytes. It is good while `held` lives."""
    return <double*> pin(held, np.empty(n), float)


cdef int read_sites(Sites* sites, list held, object likelihood) except -1:
    sites.n_mutations, sites.n_samples = likelihood.shape
    sites.n_variants, sites.n_terms = len(likelihood.owners), likelihood.terms.shape[1]
    sites.n_runs, sites.n_kinds = len(likelihood.runs), len(likelihood.kinds)
    sites.n_depths, sites.n_strays = len(likelihood.depths), len(likelihood.strays)
    sites.n_curves, sites.n_points = likelihood.curves.shape
    sites.offsets = <double*> pin(held, likelihood.terms, float)
    sites.slopes = sites.offsets + sites.n_terms
    sites.counts = sites.slopes + sites.n_terms
    sites.runs = <int64_t*> pin(held, likelihood.runs, np.int64)
    sites.variant_terms = <int32_t*> pin(held, likelihood.variant_terms, np.int32)
    sites.variant_starts = <int64_t*> pin(held, likelihood.variant_starts, np.int64)
    sites.owners = <int64_t*> pin(held, likelihood.owners, np.int64)
    sites.kinds = <double*> pin(held, likelihood.kinds, float)
    sites.depths = <double*> pin(held, likelihood.depths, float)
    sites.depth_index = <int64_t*> pin(held, likelihood.depth_index, np.int64)
    sites.log_constants = <double*> pin(held, likelihood.log_constants, float)
    sites.log_outlier = <double*> pin(held, likelihood.log_outlier, float)
    sites.strays = <double*> pin(held, likelihood.strays, float)
    sites.curves = <double*> pin(held, likelihood.curves, float)
    sites.curve_rows = <int64_t*> pin(held, likelihood.curve_rows, np.int64)
    return 0


cdef inline double stirling_tail(double x) noexcept nogil:
    cdef double r = 1 / x, r2 = r * r
    return r * ((1.0 / 12 - r2 * (1.0 / 360)) + r2 * r2 * (1.0 / 1260 - r2 * (1.0 / 1680)))


cdef inline double stirling(double x, double log_x) noexcept nogil:
    """Return lgamma(x) less a constant, for x of at least LONG."""
    return (x - 0.5) * log_x - x + stirling_tail(x)


cdef inline double rising_six(double x) noexcept nogil:
    cdef double ends = x * (x + 5)
    return ends * (ends + 4) * (ends + 6)


cdef inline double log_rising(double x, double count) noexcept nogil:
    """Return lgamma(x + count) - lgamma(x), by Stirling's series six steps up: error < 1e-10."""
    cdef double low = x + 6, high = low + count
    return (
        (high - 0.5) * vector_log(high) - (low - 0.5) * vector_log(low) - count
        + (stirling_tail(high) - stirling_tail(low))
        + vector_log(rising_six(x) / rising_six(x + count))
    )


cdef wide _log_terms(
    double* values, const double* counts, Py_ssize_t n, double precision
) noexcept nogil:
    cdef Py_ssize_t i
    if precision == INFINITY:
        for i in range(n):
            values[i] = counts[i] * vector_log(values[i])
    else:
        for i in range(n):
            values[i] = log_rising(precision * values[i], counts[i])


cdef void log_terms(
    double* frequencies, const double* counts, Py_ssize_t n, double precision
) noexcept nogil:
    """Replace each allele frequency by the logarithm of its term."""
    _log_terms(frequencies, counts, n, precision)


cdef wide _log_numerators(
    double* values, const double* counts, Py_ssize_t n, double precision
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double x, count, high, product, logarithm
    if precision == INFINITY:
        for i in range(n):
            values[i] = fabs(counts[i]) * vector_log(values[i])
        return
    for i in range(n):
        x, count = precision * values[i], fabs(counts[i])
        product = (x if count > 0 else 1) * (x + 1 if count > 1 else 1)
        product *= (x + 2 if count > 2 else 1) * (x + 3 if count > 3 else 1)
        product *= (x + 4 if count > 4 else 1) * (x + 5 if count > 5 else 1)
        high = x + count
        logarithm = vector_log(product if counts[i] < <double> LONG else high)
        high = stirling(high, logarithm)
        values[i] = logarithm if counts[i] < <double> LONG else high


cdef void log_numerators(
    double* frequencies, const double* counts, Py_ssize_t n, double precision
) noexcept nogil:
    """Do as `log_terms` with a third of the logarithms, but leave LONG terms unfinished.

    These lack the divisor gamma(precision * frequency), which a whole run shares. Its logarithm
    is the result for a count of LONG, less the result for a count of -LONG.
    """
    _log_numerators(frequencies, counts, n, precision)


cdef void log_denominators(const Sites* sites, double precision, double* out) noexcept nogil:
    """Write the beta-binomial's denominator for each kind of site and distinct depth."""
    cdef Py_ssize_t kind, i, n = sites.n_depths
    for kind in range(sites.n_kinds):
        for i in range(n):
            out[kind * n + i] = 0 if precision == INFINITY else sites.kinds[3 * kind + 1]
        if precision < INFINITY:
            _log_terms(out + kind * n, sites.depths, n, precision)


cdef void fill_factors(
    const Sites* sites, double precision, double* spare, double* out
) noexcept nogil:
    """Write what each variant's log prior and likelihood hold besides its terms."""
    cdef Py_ssize_t kind, i, sample, variant
    cdef const double* by_depth
    cdef double log_prior, total
    log_denominators(sites, precision, spare)
    for kind in range(sites.n_kinds):
        by_depth, log_prior = spare + kind * sites.n_depths, vector_log(sites.kinds[3 * kind + 2])
        for i in range(sites.n_mutations):
            total, variant = sites.log_constants[i] + log_prior, sites.variant_starts[i] + kind
            for sample in range(sites.n_samples):
                total -= by_depth[sites.depth_index[i * sites.n_samples + sample]]
            while variant < sites.variant_starts[i + 1]:
                out[variant] = total
                variant += sites.n_kinds


cdef wide _fill_terms(
    const Sites* sites, const double* fractions, double precision, double* values
) noexcept nogil:
    """Write every log term. The short ones of a run share a product, and the others a divisor."""
    cdef Py_ssize_t run, term, first, end, step, n_runs = sites.n_runs, n_terms = sites.n_terms
    cdef const double* counts = sites.counts
    cdef double* divisors = values + n_terms + SLACK
    cdef double* starts = divisors + n_terms + SLACK
    cdef double* log_gammas = starts + n_runs
    cdef double x, product, logarithm, scale = 1 if precision == INFINITY else precision
    for run in range(n_runs):
        first = sites.runs[3 * run]
        x = sites.offsets[first] + sites.slopes[first] * fractions[sites.runs[3 * run + 2]]
        starts[run] = scale * x
    for run in range(n_runs):
        x = starts[run]
        log_gammas[run] = stirling(x + 6, vector_log(x + 6)) - vector_log(rising_six(x))
    for run in range(n_runs):
        term, end, x = sites.runs[3 * run], sites.runs[3 * run + 1], starts[run]
        product, step = 1, 0
        while term < end and counts[term] < <double> LONG and precision < INFINITY:
            while step < counts[term]:
                product, step = product * (x + step), step + 1
            values[term], divisors[term], term = product, 0, term + 1
        logarithm = log_gammas[run]
        while term < end:  # whole vectors, of which the next run overwrites the excess
            for step in range(SLACK):
                values[term + step], divisors[term + step] = x, logarithm
            term += SLACK
    if precision == INFINITY:
        _log_terms(values, counts, n_terms, precision)
        return
    for term in range(n_terms):
        x = values[term] + (0 if counts[term] < <double> LONG else counts[term])
        logarithm = vector_log(x)
        x = stirling(max(x, 1), logarithm) - divisors[term]
        values[term] = logarithm if counts[term] < <double> LONG else x


cdef void score_variants(
    const Sites* sites, const double* fractions, double precision, const double* log_factors,
    double* spare, double* out,
) noexcept nogil:
    """Write log factor + log terms of every variant in a cluster of these cell fractions.

    It costs one logarithm for each distinct term, and two look-ups for each variant and sample.
    """
    cdef Py_ssize_t variant, sample, row, n_samples = sites.n_samples
    cdef const int32_t* own = sites.variant_terms
    cdef double* heights = spare + sites.n_terms
    cdef double alt, ref
    _fill_terms(sites, fractions, precision, spare)
    if sites.n_curves:  # only a lone sample has them
        for row in range(sites.n_curves):
            heights[row] = interpolate(
                sites.curves + row * sites.n_points, sites.n_points, fractions[0]
            )
        for variant in range(sites.n_variants):
            alt = log_factors[variant] + spare[own[2 * variant]]
            out[variant] = alt + (spare[own[2 * variant + 1]] + heights[sites.curve_rows[variant]])
        return
    for variant in range(sites.n_variants):
        alt, ref = log_factors[variant], 0
        for sample in range(n_samples):
            alt += spare[own[2 * sample]]
            ref += spare[own[2 * sample + 1]]
        out[variant] = alt + ref
        own += 2 * n_samples


def log_factors(likelihood, double precision):
    """Return what each variant's log prior and likelihood hold besides its terms."""
    cdef Sites sites
    cdef list held = []
    read_sites(&sites, held, likelihood)
    result = np.empty(sites.n_variants)
    cdef double* spare = reserve(held, spare_size(&sites))
    fill_factors(&sites, precision, spare, <double*> pin(held, result, float))
    return result


def variant_log_likelihoods(likelihood, const double[:, ::1] fractions, double precision):
    """Return the log prior and likelihood of each variant in each cluster."""
    cdef Sites sites
    cdef list held = []
    read_sites(&sites, held, likelihood)
    result = np.empty((fractions.shape[0], sites.n_variants))
    cdef double* out = <double*> pin(held, result, float)
    cdef double* spare = reserve(held, spare_size(&sites))
    cdef double* factors = reserve(held, sites.n_variants)
    cdef Py_ssize_t cluster, work = 0
    with nogil:
        fill_factors(&sites, precision, spare, factors)
        for cluster in range(fractions.shape[0]):
            score_variants(&sites, &fractions[cluster, 0], precision, factors, spare, out)
            out += sites.n_variants
            poll(&work, 20 * sites.n_terms + 2 * sites.n_variants * sites.n_samples)
    return result
