# The unknowns that all mutations share, their prior, and a chain's working memory.
# A genotype is a bit mask over the clones. The functions here are inline, so there is no module.

from libc.math cimport lgamma, log
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from skhamming._kernels.common cimport uniform, uniform_index, vector_add_scaled
from skhamming._kernels.generator cimport bitgen_t

cdef enum:
    BITS = 64  # the most clusters, and more than the most clones


cdef struct Tumor:
    Py_ssize_t n_clusters, n_clones, n_samples
    uint64_t rows[BITS]  # each cluster's genotype
    double concentrations[BITS]
    double shares[BITS + 1]  # of the mutations: in each cluster, then among the outliers
    double precision
    double* weights  # (n_clones, n_samples)


cdef struct Prior:
    Py_ssize_t max_clusters, max_clones
    const double* by_size  # [n * BITS + k]: the log prior of a genotype in k of n clones
    double conflict_penalty
    double cluster_odds, clone_odds  # of one more, in logs
    bint learns_concentrations
    double least_concentration, most_concentration, least_precision, most_precision


cdef struct Chain:
    Tumor tumor, trial
    Prior prior
    bitgen_t* rng
    Py_ssize_t work
    const int64_t* radii
    Py_ssize_t n_radii
    uint64_t* ball  # room for the largest
    double* fractions  # room for every cluster's, in every sample
    double* cells  # room for a `WeightSplit`
    double* chances  # room for every option of a move, or every mutation
    double* totals  # room for every mutation


cdef inline bint is_too_light(double weight) noexcept nogil:
    """No weight or share may underflow."""
    return not weight > 1e-300


cdef inline bint accept(bitgen_t* rng, double log_ratio) noexcept nogil:
    return log(1 - uniform(rng)) < log_ratio


cdef inline int count_bits(uint64_t bits) noexcept nogil:
    bits -= (bits >> 1) & 0x5555555555555555ULL
    bits = (bits & 0x3333333333333333ULL) + ((bits >> 2) & 0x3333333333333333ULL)
    return (((bits + (bits >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL) >> 56


cdef inline bint has(uint64_t bits, Py_ssize_t clone) noexcept nogil:
    return (bits >> clone) & 1


cdef inline uint64_t bit(Py_ssize_t place) noexcept nogil:
    return <uint64_t> 1 << place


cdef inline double* weights_of(const Tumor* tumor, Py_ssize_t clone) noexcept nogil:
    return tumor.weights + clone * tumor.n_samples


cdef inline void fractions_of(const Tumor* tumor, uint64_t genotype, double* out) noexcept nogil:
    """Write the weight of a genotype's clones in each sample."""
    cdef Py_ssize_t clone
    memset(out, 0, tumor.n_samples * sizeof(double))
    for clone in range(tumor.n_clones):
        if has(genotype, clone):
            vector_add_scaled(out, 1, weights_of(tumor, clone), tumor.n_samples)


cdef inline void all_fractions(const Tumor* tumor, double* out) noexcept nogil:
    cdef Py_ssize_t cluster
    for cluster in range(tumor.n_clusters):
        fractions_of(tumor, tumor.rows[cluster], out + cluster * tumor.n_samples)


cdef inline uint64_t carried_by(const Tumor* tumor, Py_ssize_t clone) noexcept nogil:
    """Return a clone's clusters, as a bit mask."""
    cdef uint64_t column = 0
    cdef Py_ssize_t cluster
    for cluster in range(tumor.n_clusters):
        column |= <uint64_t> has(tumor.rows[cluster], clone) << cluster
    return column


cdef inline void copy_tumor(Tumor* target, const Tumor* source) noexcept nogil:
    cdef double* weights = target.weights
    target[0] = source[0]
    target.weights = weights
    memcpy(weights, source.weights, source.n_clones * source.n_samples * sizeof(double))


cdef inline void swap_clones(Tumor* tumor, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    cdef double* first = weights_of(tumor, a)
    cdef double* second = weights_of(tumor, b)
    cdef double* own = tumor.concentrations
    cdef Py_ssize_t i
    own[a], own[b] = own[b], own[a]
    for i in range(tumor.n_samples):
        first[i], second[i] = second[i], first[i]
    for i in range(tumor.n_clusters):
        if has(tumor.rows[i], a) != has(tumor.rows[i], b):
            tumor.rows[i] ^= bit(a) | bit(b)


cdef inline void shuffle_clones(Tumor* tumor, bitgen_t* rng) noexcept nogil:
    """Put the clones in a random order, which gives a newborn its uniform place."""
    cdef Py_ssize_t clone
    for clone in range(1, tumor.n_clones):
        swap_clones(tumor, clone, uniform_index(rng, clone + 1))


cdef inline bint conflict(uint64_t a, uint64_t b) noexcept nogil:
    """Return whether two genotypes overlap without nesting, as no tree allows."""
    return (a & b != 0) & (a & b != a) & (a & b != b)


cdef inline double rows_log_prior(
    const uint64_t* rows, Py_ssize_t n, const double* by_size, double conflict_penalty
) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t a, b, conflicts = 0
    for a in range(n):
        total += by_size[count_bits(rows[a])]
        for b in range(a):
            conflicts += conflict(rows[a], rows[b])
    return total - conflict_penalty * conflicts


cdef inline double log_prior(const Tumor* tumor, const Prior* prior) noexcept nogil:
    """Return the log prior density, up to a constant, given the concentrations."""
    cdef Py_ssize_t clone, sample
    cdef double own, summed = 0
    cdef double total = rows_log_prior(
        tumor.rows, tumor.n_clusters, prior.by_size + tumor.n_clones * BITS, prior.conflict_penalty
    )
    total += tumor.n_clusters * prior.cluster_odds + tumor.n_clones * prior.clone_odds
    total += lgamma(tumor.n_clusters + 1)  # the density of the uniform shares
    for clone in range(tumor.n_clones):
        own = tumor.concentrations[clone]
        summed += own
        total -= tumor.n_samples * lgamma(own)
        for sample in range(tumor.n_samples):
            total += (own - 1) * log(weights_of(tumor, clone)[sample])
    return total + tumor.n_samples * lgamma(summed)
