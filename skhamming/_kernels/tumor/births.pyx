"""Births and deaths of clusters, with the mutations' labels summed out.

A new cluster takes part of a donor class's share, and is fitted to one of its members: the
*anchor*. Its genotype is within one flip of an old cluster's, or of the empty one. If the jump
*grows* a clone, that flip is a new clone, split from an old one: a new node of the tree, which
leaves every other cell fraction as it was.
"""

from libc.math cimport INFINITY, expm1, log, log1p, pow
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

from skhamming._kernels.common cimport draw_index, exp_from_max, uniform, uniform_index, vector_sum
from skhamming._kernels.tumor.mixture cimport Mixture
from skhamming._kernels.tumor.reads cimport Sites
from skhamming._kernels.tumor.splits cimport (
    Division,
    draw_division,
    merge_clones,
    plan_split,
    split_clone,
    split_log_density,
    undo_division,
)
from skhamming._kernels.tumor.state cimport (
    BITS,
    Chain,
    Tumor,
    accept,
    bit,
    carried_by,
    copy_tumor,
    fractions_of,
    has,
    is_too_light,
    log_prior,
    shuffle_clones,
    weights_of,
)
from skhamming._kernels.tumor.tally cimport Tally

cdef double INFORMED = 0.8  # of the jumps; the blind ones let empty clusters come and go
cdef double FLOOR = 1e-12  # added to the chance of every anchor and heir


cdef struct Jump:
    bint grows
    int64_t anchor, variant
    # The newborn or victim, and its donor or heir, as rows of the mixture.
    Py_ssize_t new, heir, n_rows
    double small_shares[BITS + 2]
    double large_shares[BITS + 2]


cdef double anchor_chances(
    Mixture mixture, Py_ssize_t row, double share, const double* totals, double* out
) noexcept nogil:
    """Weigh each mutation by its probability of being in a class. Return the sum."""
    cdef Py_ssize_t i, n = mixture.sites.n_mutations
    cdef const double* own = mixture.by_class + row * n
    for i in range(n):
        out[i] = share * own[i] / totals[i] + FLOOR
    return vector_sum(out, n)


cdef int draw_anchor(
    Chain* chain, Jump* jump, Mixture mixture, Tally anchor, Py_ssize_t row
) except -1 nogil:
    """Draw a member of a class. Its multiplicity, and whether to heed it, ignore the state."""
    cdef double share = chain.tumor.shares[row]
    cdef double total = anchor_chances(mixture, row, share, mixture.totals, chain.chances)
    jump.anchor = draw_index(chain.rng, chain.chances, mixture.sites.n_mutations, total)
    cdef const int64_t* starts = mixture.sites.variant_starts + jump.anchor
    jump.variant = starts[0] + uniform_index(chain.rng, starts[1] - starts[0])
    cdef int64_t label = 0 if uniform(chain.rng) < INFORMED else -1
    return anchor.gather(&label, &jump.variant, 1, 1)


cdef double heir_chances(const Jump* jump, Mixture mixture, double* out) noexcept nogil:
    """Weigh the other classes by the anchor's probability of being in them. Return the sum."""
    cdef Py_ssize_t row, n = mixture.sites.n_mutations
    for row in range(jump.n_rows):
        out[row] = jump.large_shares[row] * mixture.by_class[row * n + jump.anchor]
    out[jump.new] = 0
    cdef double total = max(vector_sum(out, jump.n_rows), 1e-300)
    for row in range(jump.n_rows):
        out[row] = out[row] / total + FLOOR * (row != jump.new)
    return vector_sum(out, jump.n_rows)


cdef double own_fraction(const Sites* sites, int64_t variant, Py_ssize_t sample) noexcept nogil:
    """Return the cell fraction at which a reading is expected, or 0 if there is none."""
    cdef const int32_t* terms = sites.variant_terms + 2 * (variant * sites.n_samples + sample)
    cdef double alt = sites.counts[terms[0]], depth = alt + sites.counts[terms[1]]
    cdef double offset = sites.offsets[terms[0]], slope = sites.slopes[terms[0]]
    if not (slope > 0 and depth > 0):
        return 0
    return ((offset + sites.offsets[terms[1]]) * alt / depth - offset) / slope


cdef inline Py_ssize_t count_options(const Jump* jump, const Tumor* small) noexcept nogil:
    return (small.n_clusters + 1) * (small.n_clones + (not jump.grows))


cdef (uint64_t, Py_ssize_t) option(
    const Jump* jump, const Tumor* small, Py_ssize_t number
) noexcept nogil:
    """Return a newborn's genotype over the old clones, and its own clone's parent or -1."""
    cdef Py_ssize_t width = small.n_clones + (not jump.grows)
    cdef Py_ssize_t cluster = number // width, clone = number % width
    cdef uint64_t base = small.rows[cluster] if cluster < small.n_clusters else 0
    if jump.grows:
        return base & ~bit(clone), clone
    return (base ^ bit(clone) if clone < small.n_clones else base), -1


cdef double weigh_options(
    Chain* chain, const Jump* jump, const Tumor* small, Tally anchor
) except -1 nogil:
    """Weigh each option by the anchor's reads, in `chain.chances`. Return the sum."""
    cdef Py_ssize_t n = count_options(jump, small), number, parent, sample
    cdef double* fractions = chain.fractions
    cdef double* own = fractions + small.n_samples
    cdef uint64_t row
    cdef double most
    for sample in range(small.n_samples):
        own[sample] = own_fraction(&anchor.sites, jump.variant, sample)
    for number in range(n):
        row, parent = option(jump, small, number)
        fractions_of(small, row, fractions)
        for sample in range(small.n_samples * jump.grows):
            most = fractions[sample] + weights_of(small, parent)[sample]
            fractions[sample] = min(max(own[sample], fractions[sample]), most)
        chain.chances[number] = anchor.score(0, fractions, small.precision, NULL)
    exp_from_max(chain.chances, chain.chances, n)
    return vector_sum(chain.chances, n)


cdef double option_weight(
    Chain* chain, const Jump* jump, const Tumor* small, uint64_t row, Py_ssize_t parent
) noexcept nogil:
    """Return the weight of an option, which may be listed several times, or never."""
    cdef Py_ssize_t number, other_parent
    cdef uint64_t other
    cdef double total = 0
    for number in range(count_options(jump, small)):
        other, other_parent = option(jump, small, number)
        total += chain.chances[number] * (other == row and other_parent == parent)
    return total


cdef Py_ssize_t private_clones(const Tumor* large, Py_ssize_t cluster, double* out) noexcept nogil:
    """Mark and count the (clone, parent) pairs that a birth of this cluster could have made."""
    cdef Py_ssize_t n = large.n_clones, clone, parent
    cdef uint64_t[BITS] columns
    for clone in range(n):
        columns[clone] = carried_by(large, clone)
    for clone in range(n):
        for parent in range(n):
            out[clone * n + parent] = (
                has(columns[clone], cluster) and columns[clone] ^ columns[parent] == bit(cluster)
            )
    return <Py_ssize_t> vector_sum(out, n * n)


cdef double log_ratio(
    Chain* chain, const Jump* jump, Mixture mixture, const Tumor* small, const Tumor* large,
    const double* small_totals, const double* large_totals,
) noexcept nogil:
    """Return a birth's Metropolis-Hastings-Green ratio, but for the genotype's and weights' chance.

    A death is accepted on its inverse.
    """
    cdef double* chances = chain.chances
    cdef double given = jump.large_shares[jump.new], whole = jump.small_shares[jump.heir]
    cdef double gain = mixture.log_total(large_totals) - mixture.log_total(small_totals)
    gain += log_prior(large, &chain.prior) - log_prior(small, &chain.prior)
    # The newborn's place cancels the choice of a victim. The donor is one of n_clusters.
    cdef double total = anchor_chances(mixture, jump.heir, whole, small_totals, chances)
    cdef double birth = chances[jump.anchor] / total / large.n_clusters
    total = anchor_chances(mixture, jump.new, given, large_totals, chances)
    cdef double death = chances[jump.anchor] / total
    total = heir_chances(jump, mixture, chances)
    death *= chances[jump.heir] / total
    if jump.grows:
        birth /= large.n_clones
        death /= private_clones(large, min(jump.new, small.n_clusters), chances)
    # The density of the newborn's share; see `try_birth`.
    cdef double size = mixture.sites.n_mutations * whole
    birth *= (1 + (1 + size) * pow(jump.large_shares[jump.heir] / whole, size)) / (2 * whole)
    return gain + log(death / birth)


cdef void shuffle_clusters(Chain* chain) noexcept nogil:
    cdef uint64_t* rows = chain.tumor.rows
    cdef double* shares = chain.tumor.shares
    cdef Py_ssize_t a, b
    for a in range(1, chain.tumor.n_clusters):
        b = uniform_index(chain.rng, a + 1)
        rows[a], rows[b] = rows[b], rows[a]
        shares[a], shares[b] = shares[b], shares[a]


cdef int try_birth(Chain* chain, Jump* jump, Mixture mixture, Tally anchor) except -1 nogil:
    cdef Tumor* small = &chain.tumor
    cdef Tumor* large = &chain.trial
    cdef Py_ssize_t n = small.n_clusters, parent
    cdef uint64_t row
    cdef Division division
    if n >= chain.prior.max_clusters or small.n_clones + jump.grows > chain.prior.max_clones:
        return False
    jump.new, jump.heir, jump.n_rows = n + 1, uniform_index(chain.rng, n + 1), n + 2
    draw_anchor(chain, jump, mixture, anchor, jump.heir)
    cdef double total = weigh_options(chain, jump, small, anchor)
    cdef Py_ssize_t number = draw_index(chain.rng, chain.chances, count_options(jump, small), total)
    row, parent = option(jump, small, number)
    cdef double log_density = log(option_weight(chain, jump, small, row, parent) / total)
    copy_tumor(large, small)
    large.rows[n], large.n_clusters = row, n + 1
    if jump.grows:
        if not draw_division(chain, parent, &division):
            return False
        plan_split(chain, small, parent, &division, anchor, &row, 1)
        if not split_clone(chain, large, parent, &division):
            return False
        log_density += split_log_density(chain, large, small.n_clones, parent, &division)
        large.rows[n] |= bit(small.n_clones)

    # The newborn gets any part of the donor's share, or about one mutation's worth.
    cdef double whole = small.shares[jump.heir]
    cdef double size = mixture.sites.n_mutations * whole * uniform_index(chain.rng, 2)
    cdef double part = -expm1(log1p(-uniform(chain.rng)) / (1 + size))
    if is_too_light(min(part, 1 - part) * whole):
        return False
    memcpy(jump.small_shares, small.shares, (n + 1) * sizeof(double))
    memcpy(jump.large_shares, small.shares, (n + 1) * sizeof(double))
    jump.large_shares[jump.new], jump.large_shares[jump.heir] = part * whole, (1 - part) * whole
    memcpy(large.shares, jump.large_shares, n * sizeof(double))
    large.shares[n], large.shares[n + 1] = jump.large_shares[n + 1], jump.large_shares[n]

    fractions_of(large, large.rows[n], chain.fractions)
    mixture.add_newborn(chain.fractions)
    mixture.mix(jump.large_shares, jump.n_rows, chain.totals)
    total = log_ratio(chain, jump, mixture, small, large, mixture.totals, chain.totals)
    if not accept(chain.rng, total - log_density):
        return False
    copy_tumor(&chain.tumor, large)
    shuffle_clusters(chain)
    shuffle_clones(&chain.tumor, chain.rng)
    return True


cdef int try_death(Chain* chain, Jump* jump, Mixture mixture, Tally anchor) except -1 nogil:
    cdef Tumor* large = &chain.tumor
    cdef Tumor* small = &chain.trial
    cdef Py_ssize_t n = large.n_clusters, n_clones = large.n_clones, parent = -1
    cdef Py_ssize_t victim = uniform_index(chain.rng, n), n_pairs, pair, clone = 0, keeper = 0, i
    cdef Division division
    if n == 1:
        return False
    copy_tumor(small, large)
    if jump.grows:
        n_pairs = private_clones(large, victim, chain.chances)
        if n_pairs == 0:
            return False
        pair = draw_index(chain.rng, chain.chances, n_clones * n_clones, n_pairs)
        clone, keeper = pair // n_clones, pair % n_clones
        if not undo_division(chain, clone, keeper, &division):
            return False
        parent = merge_clones(small, clone, keeper, &division)
    cdef uint64_t row = small.rows[victim]
    small.n_clusters -= 1
    for i in range(victim, n - 1):
        small.rows[i] = small.rows[i + 1]

    jump.new, jump.n_rows = victim, n + 1
    draw_anchor(chain, jump, mixture, anchor, victim)
    cdef double total = weigh_options(chain, jump, small, anchor)
    cdef double log_density = log(option_weight(chain, jump, small, row, parent) / total)
    if log_density == -INFINITY:
        return False
    if jump.grows:
        plan_split(chain, small, parent, &division, anchor, &row, 1)
        log_density += split_log_density(chain, large, clone, keeper, &division)

    memcpy(jump.small_shares, large.shares, (n + 1) * sizeof(double))
    memcpy(jump.large_shares, large.shares, (n + 1) * sizeof(double))
    total = heir_chances(jump, mixture, chain.chances)
    jump.heir = draw_index(chain.rng, chain.chances, jump.n_rows, total)
    jump.small_shares[jump.heir] += large.shares[victim]
    jump.small_shares[victim] = 0
    for i in range(n):
        small.shares[i] = jump.small_shares[i + (i >= victim)]

    mixture.mix(jump.small_shares, jump.n_rows, chain.totals)
    total = log_ratio(chain, jump, mixture, small, large, chain.totals, mixture.totals)
    if not accept(chain.rng, log_density - total):
        return False
    copy_tumor(&chain.tumor, small)
    return True


cdef int jump_clusters(Chain* chain, Mixture mixture, Tally anchor, bint grows) except -1 nogil:
    """Try a birth or a death, and return whether it was made. The mixture is then out of date."""
    cdef Jump jump
    jump.grows = grows
    if uniform(chain.rng) < 0.5:
        return try_birth(chain, &jump, mixture, anchor)
    return try_death(chain, &jump, mixture, anchor)
