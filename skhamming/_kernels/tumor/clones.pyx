"""Moves on a fixed number of clones, given the tally of the clusters' members.

The weights have a Dirichlet(concentrations) prior in each sample.
"""

from libc.math cimport exp, fabs, lgamma, log, log1p, pow
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from skhamming._kernels.common cimport (
    draw_index,
    exp_from_max,
    poll,
    uniform,
    uniform_index,
    vector_sum,
)
from skhamming._kernels.generator cimport bitgen_t
from skhamming._kernels.tumor.state cimport (
    BITS,
    Chain,
    Tumor,
    accept,
    all_fractions,
    bit,
    carried_by,
    conflict,
    count_bits,
    fractions_of,
    has,
    is_too_light,
    rows_log_prior,
    weights_of,
)
from skhamming._kernels.tumor.tally cimport Tally

cdef double EDGE = 1e-13  # a slice keeps this far from the ends of (0, 1), which round badly
cdef Py_ssize_t MOST_REGRAFTS = 600  # tries; most are ruled out at a glance


cdef inline double carried(const Tumor* tumor, uint64_t bits, Py_ssize_t sample) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t clone
    for clone in range(tumor.n_clones):
        total += has(bits, clone) * weights_of(tumor, clone)[sample]
    return total


cdef void slice_pair(
    Tally line, double precision, double* first, double* second, double a, double b, bitgen_t* rng
) noexcept nogil:
    """Redraw how two weights share their sum, by a slice that shrinks from the whole range.

    The first one's share u has the prior Beta(a, b). The slice is over v, where
    logit v = min(a, b, 1) logit u, in which that prior has no spikes.
    """
    cdef double total = first[0] + second[0], power = min(a, b, 1)
    cdef double odds = pow(first[0] / second[0], power), start = odds / (1 + odds)
    cdef double low = EDGE, high = 1 - EDGE, level, point, logit, small, lead, share, rest, density
    if not low < start < high:
        return
    level = (
        line.along_line(first[0], precision) + a * log(first[0] / total)
        + b * log(second[0] / total) + log((1 - uniform(rng)) / (start * (1 - start)))
    )
    while high - low > 1e-15:
        point = low + uniform(rng) * (high - low)
        logit = log(point / (1 - point)) / power
        small = exp(-fabs(logit))
        lead = total / (1 + small)
        share, rest = (lead, lead * small) if logit > 0 else (lead * small, lead)
        density = (
            line.along_line(share, precision) + a * min(logit, 0) - b * max(logit, 0)
            - (a + b) * log1p(small) - log(point * (1 - point))
        )
        if density > level and not is_too_light(min(share, rest)):
            first[0], second[0] = share, rest
            return
        if point < start:
            low = point
        else:
            high = point


cdef int move_weights(Chain* chain, Tally tally) except -1 nogil:
    """In each sample, let each clone trade weight with one other.

    Each trade is a slice sampler on the pair's exact conditional, and costs about six
    evaluations of the terms of the clusters that only one of the two carries. Half of the
    partners have a similar genotype, which disturbs few clusters. The others are drawn in
    proportion to their weight; the slice's density then includes that chance.
    """
    cdef Tumor* tumor = &chain.tumor
    cdef Py_ssize_t n_clones = tumor.n_clones, sample, clone, other, cluster
    cdef uint64_t[BITS] columns
    cdef double[BITS] own
    cdef double* likeness = chain.chances
    cdef double* chances
    cdef double* first
    cdef double* second
    cdef double rest
    cdef bint by_weight
    if n_clones < 2:
        return 0
    for clone in range(n_clones):
        columns[clone], likeness[clone * n_clones + clone] = carried_by(tumor, clone), 0
        for other in range(clone):
            rest = pow(0.2, count_bits(columns[clone] ^ columns[other]))
            likeness[clone * n_clones + other] = likeness[other * n_clones + clone] = rest
    for sample in range(tumor.n_samples):
        for clone in range(n_clones):
            by_weight = uniform(chain.rng) < 0.5
            for other in range(n_clones * by_weight):
                own[other] = weights_of(tumor, other)[sample]
            chances = &own[0] if by_weight else likeness + clone * n_clones
            other = draw_index(chain.rng, chances, n_clones, vector_sum(chances, n_clones))
            if other == clone:
                continue
            first, second = weights_of(tumor, clone) + sample, weights_of(tumor, other) + sample
            tally.clear_line()
            for cluster in range(tumor.n_clusters):
                if has(columns[clone] ^ columns[other], cluster):
                    rest = carried(tumor, tumor.rows[cluster] & ~(bit(clone) | bit(other)), sample)
                    if has(columns[clone], cluster):
                        tally.add_to_line(cluster, sample, rest, 1)
                    else:
                        tally.add_to_line(cluster, sample, rest + first[0] + second[0], -1)
            slice_pair(
                tally, tumor.precision, first, second, tumor.concentrations[clone],
                tumor.concentrations[other] + by_weight, chain.rng,
            )
            poll(&chain.work, 200 * tally.line.size + 500)
    return 0


ctypedef double (*LogDensity)(void* given, double value) except? -1 nogil


cdef double slice_scale(
    LogDensity log_density, void* given, double value, double low, double high, bitgen_t* rng
) except -1 nogil:
    """Redraw a parameter with a log-uniform prior, by a slice that shrinks from its bounds."""
    cdef double trial, level = log_density(given, value) + log(1 - uniform(rng))
    while high > low * (1 + 1e-12):
        trial = low * pow(high / low, uniform(rng))
        if log_density(given, trial) > level:
            return trial
        low, high = (trial, high) if trial < value else (low, trial)
    return value


cdef struct GivenWeights:
    double n_samples, others, log_weight


cdef double concentration_log_density(void* given, double value) except? -1 nogil:
    cdef GivenWeights* own = <GivenWeights*> given
    return own.n_samples * (lgamma(own.others + value) - lgamma(value)) + value * own.log_weight


cdef int move_concentrations(Chain* chain) except -1 nogil:
    """Redraw each clone's concentration from its exact conditional."""
    cdef Tumor* tumor = &chain.tumor
    cdef GivenWeights given
    cdef Py_ssize_t clone, sample
    cdef double value
    for clone in range(tumor.n_clones):
        value, tumor.concentrations[clone] = tumor.concentrations[clone], 0
        given = GivenWeights(tumor.n_samples, vector_sum(tumor.concentrations, tumor.n_clones), 0)
        for sample in range(tumor.n_samples):
            given.log_weight += log(weights_of(tumor, clone)[sample])
        tumor.concentrations[clone] = slice_scale(
            concentration_log_density, &given, value, chain.prior.least_concentration,
            chain.prior.most_concentration, chain.rng,
        )
    return 0


cdef struct GivenReads:
    void* tally
    const double* fractions


cdef double precision_log_density(void* given, double value) except? -1 nogil:
    cdef GivenReads* own = <GivenReads*> given
    cdef Py_ssize_t cluster, n_samples = (<Tally> own.tally).sites.n_samples
    cdef double total = -(<Tally> own.tally).log_denominator(value)
    for cluster in range((<Tally> own.tally).n_clusters):
        total += (<Tally> own.tally).score(
            cluster, own.fractions + cluster * n_samples, value, NULL
        )
    return total


cdef int move_precision(Chain* chain, Tally tally) except -1 nogil:
    """Redraw the beta-binomial's precision from its exact conditional."""
    cdef GivenReads given = GivenReads(<void*> tally, chain.fractions)
    all_fractions(&chain.tumor, chain.fractions)
    tally.count_depths()
    chain.tumor.precision = slice_scale(
        precision_log_density, &given, chain.tumor.precision, chain.prior.least_precision,
        chain.prior.most_precision, chain.rng,
    )
    return 0


cdef Py_ssize_t list_ball(uint64_t* flips, Py_ssize_t n_clones, Py_ssize_t radius) noexcept nogil:
    """Write the flips that lead to each member of a Hamming ball, and return their number."""
    cdef Py_ssize_t clone, i, size = 1
    flips[0] = 0
    for clone in range(n_clones):
        for i in range(size):
            if count_bits(flips[i]) < radius:
                flips[size] = flips[i] | bit(clone)
                size += 1
    return size


cdef int move_pattern(Chain* chain, Tally tally) except -1 nogil:
    """Redraw one cluster's genotype from a Hamming ball around a random neighbour of it."""
    cdef Tumor* tumor = &chain.tumor
    cdef Py_ssize_t radius = chain.radii[uniform_index(chain.rng, chain.n_radii)], i, other
    cdef Py_ssize_t size = list_ball(chain.ball, tumor.n_clones, radius)
    cdef Py_ssize_t cluster = uniform_index(chain.rng, tumor.n_clusters)
    cdef uint64_t member, centre = tumor.rows[cluster] ^ chain.ball[uniform_index(chain.rng, size)]
    cdef double* logs = chain.chances
    for i in range(size):
        member = centre ^ chain.ball[i]
        fractions_of(tumor, member, chain.fractions)
        logs[i] = tally.score(cluster, chain.fractions, tumor.precision, NULL)
        logs[i] += chain.prior.by_size[tumor.n_clones * BITS + count_bits(member)]
        for other in range(tumor.n_clusters):
            if other != cluster and conflict(member, tumor.rows[other]):
                logs[i] -= chain.prior.conflict_penalty
    exp_from_max(logs, logs, size)
    i = draw_index(chain.rng, logs, size, vector_sum(logs, size))
    tumor.rows[cluster] = centre ^ chain.ball[i]
    return 0


cdef bint graft(
    const uint64_t* rows, uint64_t* moved, Py_ssize_t n, uint64_t branch, Py_ssize_t old,
    Py_ssize_t new,
) noexcept nogil:
    """Give the branch's clones the genotype of `new` in place of `old`'s, if that stays binary."""
    cdef Py_ssize_t cluster
    cdef uint64_t row
    for cluster in range(n):
        row = moved[cluster] = rows[cluster]
        if has(row, old) != has(row, new):
            if row & branch != (branch if has(row, old) else 0):
                return False
            moved[cluster] ^= branch
    return True


cdef int regraft(Chain* chain, Tally tally) except -1 nogil:
    """Try to move branches to other parents.

    A branch is one clone, or all the clones that carry a cluster. It exchanges the mutations of
    one clone outside it for those of another, and the second hands the branch's weight to the
    first. That changes no cell fraction, so it jumps between architectures at any depth of
    reads, and costs no likelihood. Where the branch is lighter than a random threshold, the
    weights stay and the likelihood decides. Swapping the two parents undoes the move, which has
    a unit Jacobian, so Metropolis' ratio is exact.
    """
    cdef Tumor* tumor = &chain.tumor
    cdef Py_ssize_t n_clones = tumor.n_clones, _attempt, old, new
    cdef uint64_t branch
    for _attempt in range(min(MOST_REGRAFTS, 2 * n_clones * n_clones * tumor.n_clusters)):
        branch = bit(uniform_index(chain.rng, n_clones))
        if uniform(chain.rng) < 0.7:
            branch = tumor.rows[uniform_index(chain.rng, tumor.n_clusters)]
        old, new = uniform_index(chain.rng, n_clones), uniform_index(chain.rng, n_clones)
        if old == new or branch == 0 or has(branch, old) or has(branch, new):
            continue
        if graft(tumor.rows, chain.trial.rows, tumor.n_clusters, branch, old, new):
            try_graft(chain, tally, branch, old, new)
    return 0


cdef int try_graft(
    Chain* chain, Tally tally, uint64_t branch, Py_ssize_t old, Py_ssize_t new
) except -1 nogil:
    """Make Metropolis' decision on the genotypes in `chain.trial`."""
    cdef Tumor* tumor = &chain.tumor
    cdef const uint64_t* moved = chain.trial.rows
    cdef const double* by_size = chain.prior.by_size + tumor.n_clones * BITS
    cdef double* masses = chain.fractions
    cdef double* gaining = weights_of(tumor, old)
    cdef double* losing = weights_of(tumor, new)
    cdef double threshold = 0.1 * exp(-7 * uniform(chain.rng))
    cdef Py_ssize_t n = tumor.n_clusters, sample, cluster
    fractions_of(tumor, branch, masses)
    for sample in range(tumor.n_samples):
        if masses[sample] >= threshold and is_too_light(losing[sample] - masses[sample]):
            return 0
    cdef double log_ratio = rows_log_prior(moved, n, by_size, chain.prior.conflict_penalty)
    log_ratio -= rows_log_prior(tumor.rows, n, by_size, chain.prior.conflict_penalty)
    for sample in range(tumor.n_samples):
        if masses[sample] >= threshold:
            log_ratio += (tumor.concentrations[old] - 1) * log1p(masses[sample] / gaining[sample])
            log_ratio += (tumor.concentrations[new] - 1) * log1p(-masses[sample] / losing[sample])
            continue
        tally.clear_line()
        for cluster in range(n):
            if moved[cluster] != tumor.rows[cluster]:
                tally.add_to_line(
                    cluster, sample, carried(tumor, tumor.rows[cluster], sample),
                    1 if has(tumor.rows[cluster], new) else -1,
                )
        log_ratio += tally.along_line(masses[sample], tumor.precision)
        log_ratio -= tally.along_line(0, tumor.precision)
        poll(&chain.work, 60 * tally.line.size + 100)
    if accept(chain.rng, log_ratio):
        memcpy(tumor.rows, moved, n * sizeof(uint64_t))
        for sample in range(tumor.n_samples):
            if masses[sample] >= threshold:
                gaining[sample] += masses[sample]
                losing[sample] -= masses[sample]
    return 0
