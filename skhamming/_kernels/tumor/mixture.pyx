"""Sum each mutation's genotype out, and draw it: among shared clusters, or within its own ball."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, log
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memset

from skhamming._kernels.common cimport (
    bit_generator,
    draw_index,
    exp_from_max,
    poll,
    uniform,
    vector_add_scaled,
    vector_exp,
    vector_log,
    vector_sum,
    wide,
)
from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.tumor.reads cimport (
    Sites,
    fill_factors,
    log_terms,
    pin,
    read_sites,
    reserve,
    score_variants,
    spare_size,
)
from skhamming._kernels.tumor.state cimport count_bits

# A likelihood is kept as a multiple of its mutation's best one. Beyond this range, in logs, it is
# cut off, which spares the products overflow and the slowness of subnormal numbers.
cdef double RANGE = 600
cdef double LEAST_TOTAL = 1e-290


cdef wide raise_to(double* tops, const double* logs, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        tops[i] = max(tops[i], logs[i])


cdef wide exponentiate(double* logs, const double* shifts, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef double gap, limit = RANGE
    for i in range(n):
        gap = logs[i] - shifts[i]
        logs[i] = vector_exp(min(gap, limit) if gap > -limit else -1000)


cdef wide take_logs(const double* values, double* out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = vector_log(values[i])


cdef wide combine(
    const double* rows, const double* shares, Py_ssize_t n_rows, Py_ssize_t n, double* out
) noexcept nogil:
    cdef Py_ssize_t row, i
    for i in range(n):
        out[i] = LEAST_TOTAL
    for row in range(n_rows):
        vector_add_scaled(out, shares[row], rows + row * n, n)


cdef wide divide(
    const double* values, double share, const double* totals, Py_ssize_t n, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = share * values[i] / totals[i]


cdef wide pass_class(
    const double* values, double share, int64_t row, Py_ssize_t n, double* rests, int64_t* labels
) noexcept nogil:
    """Move on to the next class those mutations whose random number this one does not use up."""
    cdef Py_ssize_t i
    cdef double rest
    cdef int64_t passes
    for i in range(n):
        rest = rests[i] - share * values[i]
        passes = (labels[i] == row) & (rest >= 0)
        rests[i] = rest if passes else rests[i]
        labels[i] += passes


cdef void sum_variants(const Sites* sites, const double* values, double* out) noexcept nogil:
    cdef Py_ssize_t variant
    memset(out, 0, sites.n_mutations * sizeof(double))
    for variant in range(sites.n_variants):
        out[sites.owners[variant]] += values[variant]


@cython.final
cdef class Mixture:
    """Every mutation's likelihood in every class: the clusters, then the outliers."""

    def __init__(self, likelihood):
        self.held, self.precision = [], -1
        read_sites(&self.sites, self.held, likelihood)
        cdef Py_ssize_t n = self.sites.n_mutations, n_variants = self.sites.n_variants
        self.log_factors = reserve(self.held, 2 * n_variants + 2 * n)
        self.variant_shifts = self.log_factors + n_variants
        self.shifts = self.variant_shifts + n_variants
        self.totals = self.shifts + n
        self.spare = reserve(self.held, max(spare_size(&self.sites), n))

    cdef int make_room(self, Py_ssize_t n_clusters) except -1:
        self.rows, self.capacity = [], 0
        self.by_variant = reserve(self.rows, (n_clusters + 1) * self.sites.n_variants)
        self.by_class = reserve(self.rows, (n_clusters + 2) * self.sites.n_mutations)
        self.shares, self.capacity = reserve(self.rows, n_clusters + 1), n_clusters
        return 0

    cdef int evaluate(
        self, const double* fractions, Py_ssize_t n_clusters, const double* shares,
        const double* stray_shares, double precision,
    ) except -1 nogil:
        """Score the classes, at one exponential a variant. NULL stray shares mean no tail."""
        cdef const Sites* sites = &self.sites
        cdef Py_ssize_t n = sites.n_mutations, n_variants = sites.n_variants, cluster, i, owner
        if n_clusters > self.capacity:
            with gil:
                self.make_room(n_clusters)
        if precision != self.precision:
            fill_factors(sites, precision, self.spare, self.log_factors)
        self.n_clusters, self.precision = n_clusters, precision
        memcpy(self.shares, shares, (n_clusters + 1) * sizeof(double))

        cdef double* strays = self.by_class + n_clusters * n
        cdef double* row
        memcpy(strays, sites.log_outlier, n * sizeof(double))
        if stray_shares != NULL:
            combine(sites.strays, stray_shares, sites.n_strays, n, self.totals)
            take_logs(self.totals, self.totals, n)
            vector_add_scaled(strays, 1, self.totals, n)
        for i in range(n):
            self.shifts[i] = strays[i] if shares[n_clusters] > 0 else -INFINITY
        for i in range(n_variants):
            self.variant_shifts[i] = -INFINITY
        for cluster in range(n_clusters):
            row = self.by_variant + cluster * n_variants
            score_variants(
                sites, fractions + cluster * sites.n_samples, precision, self.log_factors,
                self.spare, row,
            )
            if shares[cluster] > 0:
                raise_to(self.variant_shifts, row, n_variants)
            poll(&self.work, 20 * sites.n_terms + n_variants * (2 * sites.n_samples + 10))
        for i in range(n_variants):
            owner = sites.owners[i]
            self.shifts[owner] = max(self.shifts[owner], self.variant_shifts[i])
        for i in range(n_variants):
            self.variant_shifts[i] = self.shifts[sites.owners[i]]

        exponentiate(strays, self.shifts, n)
        for cluster in range(n_clusters):
            row = self.by_variant + cluster * n_variants
            exponentiate(row, self.variant_shifts, n_variants)
            sum_variants(sites, row, self.by_class + cluster * n)
        self.mix(shares, n_clusters + 1, self.totals)
        return 0

    cdef void add_newborn(self, const double* fractions) noexcept nogil:
        """Score one more cluster, in the row that follows the outliers'."""
        cdef const Sites* sites = &self.sites
        cdef double* row = self.by_variant + self.n_clusters * sites.n_variants
        score_variants(sites, fractions, self.precision, self.log_factors, self.spare, row)
        exponentiate(row, self.variant_shifts, sites.n_variants)
        sum_variants(sites, row, self.by_class + (self.n_clusters + 1) * sites.n_mutations)

    cdef void mix(self, const double* shares, Py_ssize_t n_rows, double* totals) noexcept nogil:
        """Write each mutation's likelihood, were the classes to have these shares."""
        combine(self.by_class, shares, n_rows, self.sites.n_mutations, totals)

    cdef double log_total(self, const double* totals) noexcept nogil:
        """Return the log likelihood of all mutations, from what `mix` wrote."""
        cdef Py_ssize_t n = self.sites.n_mutations
        take_logs(totals, self.spare, n)
        return vector_sum(self.spare, n) + vector_sum(self.shifts, n)

    cdef void draw_members(self, bitgen_t* rng, int64_t* labels, int64_t* variants) noexcept nogil:
        """Draw each mutation's class, and then its variant from what is left of one number."""
        cdef Py_ssize_t n = self.sites.n_mutations, n_clusters = self.n_clusters, i, row, variant
        cdef const int64_t* starts = self.sites.variant_starts
        cdef double* rests = self.spare
        cdef const double* own
        cdef double rest
        for i in range(n):
            rests[i], labels[i] = uniform(rng) * self.totals[i], 0
        for row in range(n_clusters):
            pass_class(self.by_class + row * n, self.shares[row], row, n, rests, labels)
        for i in range(n):
            variants[i] = starts[i]
            if labels[i] == n_clusters:
                labels[i] = -1
                continue
            own = self.by_variant + labels[i] * self.sites.n_variants
            rest = rests[i] / self.shares[labels[i]]
            for variant in range(starts[i], starts[i + 1] - 1):
                rest -= own[variant]
                variants[i] += rest >= 0

    def at(self, fractions, shares, double precision, stray_shares=None):
        """Evaluate clusters of these cell fractions, in place, and return the mixture."""
        cdef list held = []
        cdef Py_ssize_t n_clusters = len(fractions)
        if (
            n_clusters < 1
            or (len(shares) - 1, self.sites.n_samples) != fractions.shape
            or (stray_shares is not None and len(stray_shares) != self.sites.n_strays)
        ):
            raise ValueError("The cell fractions and the shares do not fit the reads.")
        cdef double* rows = <double*> pin(held, fractions, float)
        cdef double* own = <double*> pin(held, shares, float)
        cdef double* strays = NULL
        if stray_shares is not None:
            strays = <double*> pin(held, stray_shares, float)
        with nogil:
            self.evaluate(rows, n_clusters, own, strays, precision)
        return self

    def probabilities(self):
        """Return each class's probability for each mutation: (n_clusters + 1, n_mutations)."""
        cdef Py_ssize_t n = self.sites.n_mutations, row
        result = np.empty((self.n_clusters + 1, n))
        cdef double* out = <double*> pin([], result, float)
        with nogil:
            for row in range(self.n_clusters + 1):
                divide(self.by_class + row * n, self.shares[row], self.totals, n, out + row * n)
        return result

    def variant_probabilities(self):
        """Return the probability of each cluster with each variant: (n_clusters, n_variants)."""
        cdef Py_ssize_t n = self.sites.n_variants, row, i
        result, totals = np.empty((self.n_clusters, n)), np.empty(n)
        cdef double* out = <double*> pin([], result, float)
        cdef double* own = <double*> pin([], totals, float)
        for i in range(n):
            own[i] = self.totals[self.sites.owners[i]]
        for row in range(self.n_clusters):
            divide(self.by_variant + row * n, self.shares[row], own, n, out + row * n)
        return result

    def log_totals(self):
        """Return each mutation's log likelihood."""
        result = np.empty(self.sites.n_mutations)
        cdef double* out = <double*> pin([], result, float)
        take_logs(self.totals, out, self.sites.n_mutations)
        vector_add_scaled(out, 1, self.shifts, self.sites.n_mutations)
        return result

    def draw(self, rng):
        """Draw each mutation's label, -1 for an outlier, and its variant."""
        labels, variants = [np.empty(self.sites.n_mutations, np.int64) for _ in range(2)]
        self.draw_members(
            bit_generator(rng), <int64_t*> pin([], labels, np.int64),
            <int64_t*> pin([], variants, np.int64),
        )
        return labels, variants


def draw_in_balls(
    const double[:, ::1] terms,
    const int32_t[:, ::1] variant_terms,
    const int64_t[::1] variant_starts,
    const double[::1] log_factors,
    const double[:, ::1] weights,
    const uint64_t[::1] centres,
    const uint64_t[::1] offsets,
    const double[::1] size_log_prior,
    double precision,
    rng,
):
    """Draw each independent mutation's genotype from its ball, and sum over all the balls.

    Genotypes are bit masks, and mutation i's ball is ``centres[i] ^ offsets``. Every member is
    scored with its prior and every multiplicity, so both the draws and the returned log of
    p(reads, centres | weights), up to a constant, are exact. The cost is two terms for each
    variant, sample and member.
    """
    cdef Py_ssize_t n_samples = weights.shape[0], n_members = offsets.shape[0]
    cdef Py_ssize_t n_bytes = (weights.shape[1] + 7) // 8, most = 1, work = 0
    cdef Py_ssize_t i, sample, member, variant, first, size, allele, term, byte, clone
    for i in range(centres.shape[0]):
        most = max(most, variant_starts[i + 1] - variant_starts[i])
    genotypes = np.empty(centres.shape[0], np.uint64)
    cdef uint64_t[::1] out = genotypes
    cdef double[:, :, ::1] by_byte = np.zeros((n_samples, n_bytes, 256))
    cdef double[:, ::1] scores = np.empty((most, n_members))
    cdef double[::1] fractions, values, counts
    fractions, values, counts = np.empty((3, n_members))
    cdef bitgen_t* bits = bit_generator(rng)
    cdef double log_total = 0, total
    cdef uint64_t genotype
    with nogil:
        for sample in range(n_samples):
            for clone in range(weights.shape[1]):
                byte, size = clone // 8, 1 << (clone % 8)
                for i in range(size):
                    by_byte[sample, byte, size + i] = (
                        by_byte[sample, byte, i] + weights[sample, clone]
                    )
        for i in range(centres.shape[0]):
            first, size = variant_starts[i], variant_starts[i + 1] - variant_starts[i]
            for member in range(n_members):
                total = size_log_prior[count_bits(centres[i] ^ offsets[member])]
                for variant in range(size):
                    scores[variant, member] = total + log_factors[first + variant]
            for sample in range(n_samples):
                for member in range(n_members):
                    genotype, total = centres[i] ^ offsets[member], 0
                    for byte in range(n_bytes):
                        total += by_byte[sample, byte, (genotype >> (8 * byte)) & 255]
                    fractions[member] = total
                for variant in range(size):
                    for allele in range(2):
                        term = variant_terms[first + variant, 2 * sample + allele]
                        for member in range(n_members):
                            values[member] = terms[0, term]
                            counts[member] = terms[2, term]
                        vector_add_scaled(
                            &values[0], terms[1, term], &fractions[0], n_members
                        )
                        log_terms(&values[0], &counts[0], n_members, precision)
                        vector_add_scaled(&scores[variant, 0], 1, &values[0], n_members)
                poll(&work, 50 * size * n_members)
            log_total += exp_from_max(&scores[0, 0], &scores[0, 0], size * n_members)
            total = vector_sum(&scores[0, 0], size * n_members)
            log_total += log(total)
            member = draw_index(bits, &scores[0, 0], size * n_members, total) % n_members
            out[i] = centres[i] ^ offsets[member]
    return genotypes, log_total
