"""The likelihood of clusters whose members and multiplicities are given.

Readings that share a term are counted once, so a cluster of any size has few terms to evaluate.
See `skhamming._kernels.tumor.reads` for terms and variants.
"""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from skhamming._kernels.common cimport hot, poll, vector_add_scaled, vector_dot
from skhamming._kernels.tumor.reads cimport (
    LONG,
    Sites,
    interpolate,
    log_denominators,
    log_numerators,
    pin,
    read_sites,
    reserve,
)


cdef int reserve_terms(Terms* terms, list held, Py_ssize_t room) except -1:
    terms.offsets = reserve(held, 4 * room)
    terms.slopes = terms.offsets + room
    terms.counts = terms.slopes + room
    terms.repeats = terms.counts + room
    return 0


cdef inline void append(
    Terms* terms, double offset, double slope, double count, double repeats
) noexcept nogil:
    terms.offsets[terms.size], terms.slopes[terms.size] = offset, slope
    terms.counts[terms.size], terms.repeats[terms.size] = count, repeats
    terms.size += 1


cdef hot frequencies(
    const Terms* terms, Py_ssize_t first, Py_ssize_t end, double position, double* out
) noexcept nogil:
    cdef const double* offsets = terms.offsets
    cdef const double* slopes = terms.slopes
    cdef Py_ssize_t term
    for term in range(first, end):
        out[term] = offsets[term] + slopes[term] * position


@cython.final
cdef class Tally:
    """The sufficient statistics of up to `n_clusters` clusters, with `n_members` in all."""

    def __init__(self, likelihood, Py_ssize_t n_members, Py_ssize_t n_clusters):
        cdef const Sites* sites = &self.sites
        self.held = held = []
        read_sites(&self.sites, held, likelihood)
        # A run adds two terms for its divisor, and a line is padded to whole vectors.
        cdef Py_ssize_t n_alleles = 2 * n_members * sites.n_samples
        cdef Py_ssize_t room = 4 + min(n_alleles, n_clusters * sites.n_terms)
        room += 2 * min(n_alleles, n_clusters * sites.n_runs)
        reserve_terms(&self.terms, held, room)
        reserve_terms(&self.line, held, min(room, 4 + 6 * n_members))
        self.values = reserve(held, max(room, sites.n_kinds * sites.n_depths, sites.n_curves))
        self.starts = <int64_t*> reserve(held, n_clusters * sites.n_samples + 1)
        self.firsts = <int64_t*> reserve(held, n_clusters + 2 + n_members)
        self.members = self.firsts + n_clusters + 2
        self.repeats = <int32_t*> pin(held, np.zeros(2 * sites.n_terms + 4, np.int32), np.int32)
        self.seen = self.repeats + sites.n_terms + 3
        self.curves = reserve(held, n_clusters * (sites.n_points + 3))
        self.moving = self.curves + n_clusters * sites.n_points
        self.depth_counts = reserve(held, sites.n_kinds * sites.n_depths)

    cdef int gather(
        self, const int64_t* labels, const int64_t* variants, Py_ssize_t n, Py_ssize_t n_clusters
    ) except -1 nogil:
        """Count the terms of these variants by their labels. A label of -1 is left out."""
        cdef Py_ssize_t width = 2 * self.sites.n_samples, cluster, i, allele
        cdef int64_t* firsts = self.firsts
        cdef const int32_t* own
        self.n_clusters, self.terms.size, self.starts[0] = n_clusters, 0, 0
        memset(firsts, 0, (n_clusters + 2) * sizeof(int64_t))
        for i in range(n):
            if labels[i] >= 0:
                firsts[labels[i] + 2] += 1
        for cluster in range(n_clusters):
            firsts[cluster + 2] += firsts[cluster + 1]
        for i in range(n):
            if labels[i] >= 0:
                self.members[firsts[labels[i] + 1]] = variants[i]
                firsts[labels[i] + 1] += 1
        for cluster in range(n_clusters):
            for i in range(firsts[cluster], firsts[cluster + 1]):
                own = self.sites.variant_terms + self.members[i] * width
                for allele in range(width):
                    self.repeats[own[allele]] += 1
            self.list_terms(cluster)
            if self.sites.n_curves:
                self.sum_curves(cluster)
            poll(&self.work, self.sites.n_terms + width * (firsts[cluster + 1] - firsts[cluster]))
        return 0

    cdef void list_terms(self, Py_ssize_t cluster) noexcept nogil:
        """Move the counted terms to the list, each run followed by its divisor."""
        cdef const Sites* sites = &self.sites
        cdef int32_t* repeats = self.repeats
        cdef int32_t* seen = self.seen
        cdef int64_t* ends = self.starts + cluster * sites.n_samples + 1
        cdef Py_ssize_t block, term, run, n_long, n_seen = 0, i = 0
        cdef double offset, slope
        for block in range(0, sites.n_terms, 4):  # with many samples, most blocks are empty
            if repeats[block] | repeats[block + 1] | repeats[block + 2] | repeats[block + 3]:
                for term in range(block, block + 4):
                    seen[n_seen] = term
                    n_seen += repeats[term] > 0
        seen[n_seen] = sites.n_terms
        for run in range(sites.n_runs):
            n_long = 0
            while seen[i] < sites.runs[3 * run + 1]:
                term, i = seen[i], i + 1
                offset, slope = sites.offsets[term], sites.slopes[term]
                if sites.counts[term] > 0:
                    append(&self.terms, offset, slope, sites.counts[term], repeats[term])
                n_long += repeats[term] * (sites.counts[term] >= <double> LONG)
                repeats[term] = 0
            if n_long:
                append(&self.terms, offset, slope, <double> LONG, -n_long)
                append(&self.terms, offset, slope, -<double> LONG, n_long)
            ends[sites.runs[3 * run + 2]] = self.terms.size

    cdef void sum_curves(self, Py_ssize_t cluster) noexcept nogil:
        cdef Py_ssize_t n_points = self.sites.n_points, i
        cdef double* curve = self.curves + cluster * n_points
        memset(self.values, 0, self.sites.n_curves * sizeof(double))
        memset(curve, 0, n_points * sizeof(double))
        for i in range(self.firsts[cluster], self.firsts[cluster + 1]):
            self.values[self.sites.curve_rows[self.members[i]]] += 1
        for i in range(self.sites.n_curves):
            vector_add_scaled(curve, self.values[i], self.sites.curves + i * n_points, n_points)

    cdef double curve(self, Py_ssize_t cluster, double fraction) noexcept nogil:
        cdef Py_ssize_t n = self.sites.n_points
        return interpolate(self.curves + cluster * n, n, fraction) if self.sites.n_curves else 0

    cdef double score(
        self, Py_ssize_t cluster, const double* fractions, double precision, double* by_sample
    ) except? -1 nogil:
        """Return a cluster's log terms, and add each sample's to `by_sample` unless it is NULL."""
        cdef Py_ssize_t n_samples = self.sites.n_samples, sample, first
        cdef const int64_t* starts = self.starts + cluster * n_samples
        cdef Py_ssize_t size = starts[n_samples] - starts[0]
        cdef double own, total = 0
        for sample in range(n_samples):
            frequencies(
                &self.terms, starts[sample], starts[sample + 1], fractions[sample], self.values
            )
        log_numerators(self.values + starts[0], self.terms.counts + starts[0], size, precision)
        for sample in range(n_samples):
            first = starts[sample]
            own = self.curve(cluster, fractions[sample]) + vector_dot(
                self.values + first, self.terms.repeats + first, starts[sample + 1] - first
            )
            total += own
            if by_sample != NULL:
                by_sample[sample] += own
        poll(&self.work, 20 * size + n_samples)
        return total

    cdef void count_depths(self) noexcept nogil:
        cdef const Sites* sites = &self.sites
        cdef Py_ssize_t i, sample, owner, kind
        cdef const int64_t* depths
        memset(self.depth_counts, 0, sites.n_kinds * sites.n_depths * sizeof(double))
        for i in range(self.firsts[self.n_clusters]):
            owner, kind = sites.owners[self.members[i]], self.members[i] % sites.n_kinds
            depths = sites.depth_index + owner * sites.n_samples
            for sample in range(sites.n_samples):
                self.depth_counts[kind * sites.n_depths + depths[sample]] += 1

    cdef double log_denominator(self, double precision) noexcept nogil:
        """Return all else in the likelihood that the precision changes. Call `count_depths`."""
        log_denominators(&self.sites, precision, self.values)
        return vector_dot(self.values, self.depth_counts, self.sites.n_kinds * self.sites.n_depths)

    # The line is one sample's log likelihood as chosen clusters' cell fractions move together.

    cdef void clear_line(self) noexcept nogil:
        self.line.size = self.n_moving = 0

    cdef void add_to_line(
        self, Py_ssize_t cluster, Py_ssize_t sample, double fraction, double direction
    ) noexcept nogil:
        """Include a cluster whose cell fraction at position x is fraction + direction * x."""
        cdef Py_ssize_t segment = cluster * self.sites.n_samples + sample, term
        cdef Terms terms = self.terms, line = self.line
        cdef double* moving = self.moving + 3 * self.n_moving
        for term in range(self.starts[segment], self.starts[segment + 1]):
            append(
                &line, terms.offsets[term] + terms.slopes[term] * fraction,
                terms.slopes[term] * direction, terms.counts[term], terms.repeats[term],
            )
        self.line.size = line.size
        if self.sites.n_curves:
            moving[0], moving[1], moving[2] = cluster, fraction, direction
            self.n_moving += 1

    cdef double along_line(self, double position, double precision) noexcept nogil:
        cdef Py_ssize_t i, size = self.line.size, padded = (size + 3) // 4 * 4
        cdef const double* moving = self.moving
        cdef double total = 0
        for _cluster in range(self.n_moving):
            total += self.curve(<Py_ssize_t> moving[0], moving[1] + moving[2] * position)
            moving += 3
        frequencies(&self.line, 0, size, position, self.values)
        for i in range(size, padded):  # whole vectors are faster than a scalar tail
            self.values[i] = self.line.counts[i] = 1
        log_numerators(self.values, self.line.counts, padded, precision)
        return total + vector_dot(self.values, self.line.repeats, size)


def profiles(likelihood, labels, variants, Py_ssize_t n_clusters, grid, double precision):
    """Return the labelled variants' log terms as (cluster, sample, cell fraction in `grid`).

    Also returns the sum of their log denominators, to be subtracted.
    """
    cdef Py_ssize_t n = len(labels), n_points = len(grid), cluster, point, sample
    if len(variants) != n or labels.max(initial=-1) >= n_clusters:
        raise ValueError("The labels do not fit the variants and clusters.")
    cdef Tally tally = Tally(likelihood, n, n_clusters)
    cdef Py_ssize_t n_samples = tally.sites.n_samples
    result = np.zeros((n_clusters, n_points, n_samples))
    cdef double* out = <double*> pin(tally.held, result, float)
    cdef double* points = <double*> pin(tally.held, grid, float)
    cdef double* fractions = reserve(tally.held, n_samples)
    cdef int64_t* own_labels = <int64_t*> pin(tally.held, labels, np.int64)
    cdef int64_t* own_variants = <int64_t*> pin(tally.held, variants, np.int64)
    with nogil:
        tally.gather(own_labels, own_variants, n, n_clusters)
        for cluster in range(n_clusters):
            for point in range(n_points):
                for sample in range(n_samples):
                    fractions[sample] = points[point]
                tally.score(cluster, fractions, precision, out)
                out += n_samples
        tally.count_depths()
    return result.transpose(0, 2, 1).copy(), tally.log_denominator(precision)
