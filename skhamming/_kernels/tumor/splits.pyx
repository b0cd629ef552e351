"""Split one clone in two, or merge two: reversible jumps in the number of clones."""

from libc.math cimport INFINITY, exp, fabs, lgamma, log, log1p, pow
from libc.stdint cimport uint64_t

from skhamming._kernels.common cimport (
    draw_index,
    exp_from_max,
    uniform,
    uniform_index,
    vector_add_scaled,
    vector_max,
    vector_sum,
)
from skhamming._kernels.tumor.state cimport (
    BITS,
    Chain,
    Tumor,
    accept,
    bit,
    carried_by,
    copy_tumor,
    count_bits,
    fractions_of,
    has,
    is_too_light,
    log_prior,
    shuffle_clones,
    swap_clones,
    weights_of,
)
from skhamming._kernels.tumor.tally cimport Tally

cdef double UNINFORMED = 0.02  # the share of a proposal that ignores the reads, which may mislead
cdef double[11] LOWER_EDGES = [1e-4, 1e-3, 0.003, 0.008, 0.018, 0.04, 0.08, 0.14, 0.21, 0.3, 0.4]


cdef inline double expit(double x) noexcept nogil:
    return 1 / (1 + exp(-x))


cdef inline double logit(double u) noexcept nogil:
    return log(u / (1 - u))


cdef inline double log_expit(double x) noexcept nogil:
    return min(x, 0) - log1p(exp(-fabs(x)))


cdef inline double log_bell(double x) noexcept nogil:
    """Return log(u (1 - u)) from the logit of u."""
    return 2 * log_expit(x) - x


cdef bint is_possible(const Chain* chain, const Division* division) noexcept nogil:
    return division.kept == division.before or (
        chain.prior.least_concentration <= division.kept
        and division.before <= chain.prior.most_concentration
    )


cdef bint draw_division(Chain* chain, Py_ssize_t donor, Division* division) noexcept nogil:
    """Draw the new clone's concentration from its prior, and return whether the prior allows all.

    In half of the jumps the old clone gives up as much, which leaves the Dirichlet of all other
    weights as it was.
    """
    cdef double low = chain.prior.least_concentration, high = chain.prior.most_concentration
    division.before = division.given = division.kept = chain.tumor.concentrations[donor]
    if chain.prior.learns_concentrations:
        division.given = low * pow(high / low, uniform(chain.rng))
        division.kept -= division.given * (uniform(chain.rng) < 0.5)
    return is_possible(chain, division)


cdef bint undo_division(
    Chain* chain, Py_ssize_t clone, Py_ssize_t heir, Division* division
) noexcept nogil:
    """Reverse `draw_division`."""
    division.given = chain.tumor.concentrations[clone]
    division.before = division.kept = chain.tumor.concentrations[heir]
    if chain.prior.learns_concentrations:
        division.before += division.given * (uniform(chain.rng) < 0.5)
    return is_possible(chain, division)


cdef inline double power_of(const Division* division) noexcept nogil:
    return min(division.given, division.kept, 1)


cdef double edge_logit(Py_ssize_t edge) noexcept nogil:
    """Return the logit of the new clone's part of the weight, at one of the cells' edges."""
    if 2 * edge > N_CELLS:
        return -edge_logit(N_CELLS - edge)
    return -INFINITY if edge == 0 else 0 if 2 * edge == N_CELLS else logit(LOWER_EDGES[edge - 1])


cdef int plan_split(
    Chain* chain, const Tumor* small, Py_ssize_t donor, const Division* division, Tally tally,
    const uint64_t* rows, uint64_t flips,
) except -1 nogil:
    """Propose how much of the donor's weight goes to a new clone, in each sample.

    The new clone differs from the donor in the tally's clusters `flips`, whose genotypes are in
    `rows`. The proposal is the conditional posterior, made constant on a few cells of the
    coordinate in which the prior has no spikes (see `slice_pair`). It is left in `chain.cells`:
    the cells' edges, and then each sample's chances.
    """
    cdef Py_ssize_t n = small.n_samples, cell, cluster, sample
    cdef double* edges = chain.cells
    cdef double* chances = edges + N_CELLS + 1
    cdef double* logs = chain.fractions
    cdef double power = power_of(division), width, middle, odds, prior, total
    for cell in range(N_CELLS + 1):
        edges[cell] = expit(power * edge_logit(cell))
    for cell in range(N_CELLS):
        width = edges[cell + 1] - edges[cell]
        middle = edges[cell] + width / 2
        odds = logit(middle) / power
        prior = division.given * log_expit(odds) + division.kept * log_expit(-odds)
        prior += log(width / (middle * (1 - middle)))
        for sample in range(n):
            logs[sample] = prior
        for cluster in range(tally.n_clusters):
            if has(flips, cluster):
                fractions_of(small, rows[cluster], logs + n)
                vector_add_scaled(
                    logs + n, (1 - 2 * has(rows[cluster], donor)) * expit(odds),
                    weights_of(small, donor), n,
                )
                tally.score(cluster, logs + n, small.precision, logs)
        for sample in range(n):
            chances[sample * N_CELLS + cell] = logs[sample]
    for _sample in range(n):
        exp_from_max(chances, chances, N_CELLS)
        total = vector_sum(chances, N_CELLS)
        for cell in range(N_CELLS):
            chances[cell] *= (1 - UNINFORMED) / total
            chances[cell] += UNINFORMED * (edges[cell + 1] - edges[cell])
        chances += N_CELLS
    return 0


cdef bint split_clone(
    Chain* chain, Tumor* tumor, Py_ssize_t donor, const Division* division
) noexcept nogil:
    """Add a copy of the donor as the last clone, with planned weights; False on underflow."""
    cdef Py_ssize_t clone = tumor.n_clones, cluster, sample, cell
    cdef const double* edges = chain.cells
    cdef double* given = weights_of(tumor, clone)
    cdef double* kept = weights_of(tumor, donor)
    cdef double odds
    tumor.n_clones += 1
    tumor.concentrations[clone], tumor.concentrations[donor] = division.given, division.kept
    for cluster in range(tumor.n_clusters):
        tumor.rows[cluster] |= <uint64_t> has(tumor.rows[cluster], donor) << clone
    for sample in range(tumor.n_samples):
        cell = draw_index(chain.rng, edges + (sample + 1) * N_CELLS + 1, N_CELLS, 1)
        odds = logit(edges[cell] + uniform(chain.rng) * (edges[cell + 1] - edges[cell]))
        odds /= power_of(division)
        given[sample], kept[sample] = kept[sample] * expit(odds), kept[sample] * expit(-odds)
        if is_too_light(min(given[sample], kept[sample])):
            return False
    return True


cdef double split_log_density(
    Chain* chain, const Tumor* large, Py_ssize_t clone, Py_ssize_t donor, const Division* division
) noexcept nogil:
    """Return the log of the plan's density of these weights, over the concentrations' priors."""
    cdef const double* edges = chain.cells
    cdef double power = power_of(division), total = log(division.kept / division.before)
    cdef double given, kept, odds, place, height
    cdef Py_ssize_t sample, cell
    for sample in range(large.n_samples):
        given, kept = weights_of(large, clone)[sample], weights_of(large, donor)[sample]
        odds = log(given) - log(kept)
        place, cell = expit(power * odds), 0
        while cell < N_CELLS - 1 and place > edges[cell + 1]:
            cell += 1
        height = edges[(sample + 1) * N_CELLS + 1 + cell] / (edges[cell + 1] - edges[cell])
        total += log(power * height) - log(given + kept) + log_bell(power * odds) - log_bell(odds)
    return total


cdef Py_ssize_t merge_clones(
    Tumor* tumor, Py_ssize_t clone, Py_ssize_t heir, const Division* division
) noexcept nogil:
    """Give a clone's weight to the heir, and remove it. Return the heir's new place."""
    cdef Py_ssize_t later, cluster
    vector_add_scaled(weights_of(tumor, heir), 1, weights_of(tumor, clone), tumor.n_samples)
    tumor.concentrations[heir] = division.before
    tumor.n_clones -= 1
    for later in range(clone, tumor.n_clones):
        swap_clones(tumor, later, later + 1)
    for cluster in range(tumor.n_clusters):
        tumor.rows[cluster] &= ~bit(tumor.n_clones)
    return heir - (heir > clone)


cdef void flip_chances(Py_ssize_t n_clusters, double* of_size, double* of_set) noexcept nogil:
    """Write the chance of flipping 0, 1, ... clusters, and that of one set of each size."""
    cdef Py_ssize_t size
    for size in range(n_clusters + 1):
        of_size[size] = pow(0.3, fabs(size - 1.0))
    cdef double total = vector_sum(of_size, n_clusters + 1)
    for size in range(n_clusters + 1):
        of_size[size] /= total
        of_set[size] = of_size[size] * exp(
            lgamma(size + 1) + lgamma(n_clusters - size + 1) - lgamma(n_clusters + 1)
        )


cdef double merge_chances(const Tumor* large, const double* of_set, double* out) noexcept nogil:
    """Weigh each (clone, heir): alike ones, and the first light. Return the sum."""
    cdef Py_ssize_t n = large.n_clones, clone, heir
    cdef uint64_t[BITS] columns
    cdef double height
    for clone in range(n):
        columns[clone] = carried_by(large, clone)
    for clone in range(n):
        height = 0.01 + vector_max(weights_of(large, clone), large.n_samples)
        for heir in range(n):
            out[clone * n + heir] = of_set[count_bits(columns[clone] ^ columns[heir])] / height
        out[clone * n + clone] = 0
    return vector_sum(out, n * n)


cdef double log_ratio(
    Chain* chain, Tally tally, const Tumor* small, const Tumor* large, Py_ssize_t clone,
    Py_ssize_t heir, const Division* division, const double* of_set,
) except? -1 nogil:
    """Return the Metropolis-Hastings-Green ratio of a split. A merge is accepted on its inverse."""
    cdef uint64_t flips = carried_by(large, clone) ^ carried_by(large, heir)
    cdef double gain = log_prior(large, &chain.prior) - log_prior(small, &chain.prior)
    cdef Py_ssize_t cluster, n = large.n_clones
    for cluster in range(small.n_clusters):
        if has(flips, cluster):
            fractions_of(large, large.rows[cluster], chain.fractions)
            gain += tally.score(cluster, chain.fractions, small.precision, NULL)
            fractions_of(small, small.rows[cluster], chain.fractions)
            gain -= tally.score(cluster, chain.fractions, small.precision, NULL)
    cdef double total = merge_chances(large, of_set, chain.chances)
    cdef double merge = chain.chances[clone * n + heir] / total
    # A split picks a donor, the flips, and a place for the new clone.
    cdef double split = of_set[count_bits(flips)] / ((n - 1) * n)
    return gain + log(merge / split) - split_log_density(chain, large, clone, heir, division)


cdef int try_split(Chain* chain, Tally tally, double* of_size, double* of_set) except -1 nogil:
    cdef Tumor* small = &chain.tumor
    cdef Tumor* large = &chain.trial
    cdef Py_ssize_t n = small.n_clusters, clone = small.n_clones, cluster
    cdef Py_ssize_t donor = uniform_index(chain.rng, clone)
    cdef Py_ssize_t n_flips = draw_index(chain.rng, of_size, n + 1, 1)
    cdef uint64_t flips = 0
    cdef Division division
    if clone >= chain.prior.max_clones or not draw_division(chain, donor, &division):
        return 0
    while count_bits(flips) < n_flips:
        flips |= bit(uniform_index(chain.rng, n))
    plan_split(chain, small, donor, &division, tally, small.rows, flips)
    copy_tumor(large, small)
    if not split_clone(chain, large, donor, &division):
        return 0
    for cluster in range(n):
        large.rows[cluster] ^= <uint64_t> has(flips, cluster) << clone
    if accept(chain.rng, log_ratio(chain, tally, small, large, clone, donor, &division, of_set)):
        copy_tumor(&chain.tumor, large)
        shuffle_clones(&chain.tumor, chain.rng)
    return 0


cdef int try_merge(Chain* chain, Tally tally, double* of_set) except -1 nogil:
    cdef Tumor* large = &chain.tumor
    cdef Tumor* small = &chain.trial
    cdef Py_ssize_t n = large.n_clones
    cdef Division division
    if n == 1:
        return 0
    cdef double total = merge_chances(large, of_set, chain.chances)
    cdef Py_ssize_t pair = draw_index(chain.rng, chain.chances, n * n, total)
    cdef Py_ssize_t clone = pair // n, heir = pair % n
    if not undo_division(chain, clone, heir, &division):
        return 0
    copy_tumor(small, large)
    cdef Py_ssize_t donor = merge_clones(small, clone, heir, &division)
    cdef uint64_t flips = carried_by(large, clone) ^ carried_by(large, heir)
    plan_split(chain, small, donor, &division, tally, small.rows, flips)
    if accept(chain.rng, -log_ratio(chain, tally, small, large, clone, heir, &division, of_set)):
        copy_tumor(&chain.tumor, small)
    return 0


cdef int jump_clones(Chain* chain, Tally tally) except -1 nogil:
    """Try a split or a merge. The mutations keep their clusters.

    A new clone is a copy of an old one, with a few clusters flipped and part of its weight.
    """
    cdef double[BITS + 1] of_size, of_set
    flip_chances(chain.tumor.n_clusters, of_size, of_set)
    if uniform(chain.rng) < 0.5:
        return try_split(chain, tally, of_size, of_set)
    return try_merge(chain, tally, of_set)
