"""Whole sweeps of the model in which clusters of mutations share genotypes."""

from math import comb

import numpy as np

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from skhamming._kernels.common cimport bit_generator, draw_index, poll, uniform, vector_sum
from skhamming._kernels.generator cimport bitgen_t, random_standard_gamma
from skhamming._kernels.tumor.births cimport jump_clusters
from skhamming._kernels.tumor.clones cimport (
    move_concentrations,
    move_pattern,
    move_precision,
    move_weights,
    regraft,
)
from skhamming._kernels.tumor.mixture cimport Mixture
from skhamming._kernels.tumor.reads cimport Sites, pin, reserve
from skhamming._kernels.tumor.splits cimport N_CELLS, jump_clones
from skhamming._kernels.tumor.state cimport (
    BITS,
    Chain,
    Tumor,
    all_fractions,
    copy_tumor,
    has,
    log_prior,
)
from skhamming._kernels.tumor.tally cimport Tally

# The first seven are made given the mutations' labels, and the others sum the labels out.
MOVES = (
    "weights", "concentrations", "regraft", "pattern", "clone jump", "precision", "shares",
    "cluster jump", "node jump", "labels",
)
cdef enum:
    WEIGHTS, CONCENTRATIONS, REGRAFT, PATTERN, CLONE_JUMP, PRECISION, SHARES
    CLUSTER_JUMP, NODE_JUMP, LABELS


cdef struct Draw:
    Tumor tumor
    double log_likelihood, log_prior
    double sizes[BITS + 1]
    double* stray_shares


cdef void draw_shares(bitgen_t* rng, double* counts, Py_ssize_t n) noexcept nogil:
    """Replace counts by a draw of their shares, whose prior is uniform."""
    cdef Py_ssize_t i
    for i in range(n):
        counts[i] = max(random_standard_gamma(rng, 1 + counts[i]), 1e-100)
    cdef double total = vector_sum(counts, n)
    for i in range(n):
        counts[i] /= total


@cython.final
cdef class Sweeper:
    """A chain's compiled state. `prior` has the fields of the struct of that name."""

    cdef Chain chain
    cdef Mixture mixture
    cdef Tally tally, anchor
    cdef list held
    cdef readonly object labels, variants
    cdef int64_t* own_labels
    cdef int64_t* own_variants
    cdef double* stray_shares  # NULL without a tail
    cdef bint has_labels, has_tally, has_mixture  # that are up to date

    def __init__(self, likelihood, prior, radii, tumor, labels, variants, rng):
        cdef Chain* chain = &self.chain
        cdef Py_ssize_t n, n_samples, most = prior.max_clones, cluster, clone
        (n, n_samples), (n_clusters, n_clones) = likelihood.shape, tumor.patterns.shape
        if not (0 < n_clusters <= prior.max_clusters <= BITS and 0 < n_clones <= most < BITS):
            raise ValueError("The tumour has more clusters or clones than its prior allows.")
        self.held = held = [rng]
        self.mixture = Mixture(likelihood)
        self.tally, self.anchor = Tally(likelihood, n, prior.max_clusters), Tally(likelihood, 1, 1)

        chain.prior.max_clusters, chain.prior.max_clones = prior.max_clusters, most
        chain.prior.by_size = <double*> pin(held, prior.by_size, float)
        chain.prior.conflict_penalty = prior.conflict_penalty
        chain.prior.cluster_odds, chain.prior.clone_odds = prior.cluster_odds, prior.clone_odds
        chain.prior.learns_concentrations = prior.learns_concentrations
        chain.prior.least_concentration, chain.prior.most_concentration = prior.concentrations
        chain.prior.least_precision, chain.prior.most_precision = prior.precisions
        chain.rng = bit_generator(rng)
        chain.radii, chain.n_radii = <int64_t*> pin(held, radii, np.int64), len(radii)
        ball_size = sum([comb(most, size) for size in range(max(radii) + 1)])
        chain.ball = <uint64_t*> reserve(held, ball_size)
        chain.chances = reserve(held, max(ball_size, n, (BITS + 1) * BITS, 4 * n_samples + 2))
        chain.fractions = reserve(held, BITS * n_samples)
        chain.cells = reserve(held, (n_samples + 1) * N_CELLS + 1)
        chain.totals = reserve(held, n)
        chain.tumor.weights = reserve(held, most * n_samples)
        chain.trial.weights = reserve(held, most * n_samples)

        cdef const uint8_t* patterns = <uint8_t*> pin(held, tumor.patterns, np.uint8)
        cdef Tumor* own = &chain.tumor
        own.n_clusters, own.n_clones, own.n_samples = n_clusters, n_clones, n_samples
        own.precision = tumor.precision
        for cluster in range(own.n_clusters):
            for clone in range(own.n_clones):
                own.rows[cluster] |= <uint64_t> patterns[cluster * own.n_clones + clone] << clone
        load(own.weights, tumor.weights.T, own.n_clones * n_samples)
        load(own.concentrations, tumor.concentrations, own.n_clones)
        load(own.shares, tumor.shares, own.n_clusters + 1)
        if tumor.stray_shares is not None:
            self.stray_shares = reserve(held, self.tally.sites.n_strays)
            load(self.stray_shares, tumor.stray_shares, self.tally.sites.n_strays)
        self.labels, self.variants = np.array(labels, np.int64), np.array(variants, np.int64)
        if len(labels) != n or len(variants) != n or self.labels.max() >= n_clusters:
            raise ValueError("The labels do not fit the tumour.")
        self.own_labels = <int64_t*> pin(held, self.labels, np.int64)
        self.own_variants = <int64_t*> pin(held, self.variants, np.int64)
        self.has_labels = True

    cdef int need_mixture(self) except -1 nogil:
        cdef Tumor* tumor = &self.chain.tumor
        if not self.has_mixture:
            all_fractions(tumor, self.chain.fractions)
            self.mixture.evaluate(
                self.chain.fractions, tumor.n_clusters, tumor.shares, self.stray_shares,
                tumor.precision,
            )
        self.has_mixture = True
        return 0

    cdef int need_labels(self) except -1 nogil:
        if not self.has_labels:
            self.need_mixture()
            self.mixture.draw_members(self.chain.rng, self.own_labels, self.own_variants)
            self.has_labels, self.has_tally = True, False
        return 0

    cdef int need_tally(self) except -1 nogil:
        self.need_labels()
        if not self.has_tally:
            self.tally.gather(
                self.own_labels, self.own_variants, self.tally.sites.n_mutations,
                self.chain.tumor.n_clusters,
            )
        self.has_tally = True
        return 0

    cdef void count_classes(self, double* sizes) noexcept nogil:
        cdef Py_ssize_t n_clusters = self.chain.tumor.n_clusters, cluster
        for cluster in range(n_clusters):
            sizes[cluster] = self.tally.firsts[cluster + 1] - self.tally.firsts[cluster]
        sizes[n_clusters] = self.tally.sites.n_mutations - self.tally.firsts[n_clusters]

    cdef void move_shares(self) noexcept nogil:
        cdef const Sites* sites = &self.tally.sites
        cdef Py_ssize_t n = sites.n_strays, i, kind
        cdef double* chances = self.chain.chances
        cdef double* counts = chances + n
        self.count_classes(self.chain.tumor.shares)
        draw_shares(self.chain.rng, self.chain.tumor.shares, self.chain.tumor.n_clusters + 1)
        if self.stray_shares == NULL:
            return
        # Which kind each mutation in no cluster is of is drawn, used and forgotten.
        for kind in range(n):
            counts[kind] = 0
        for i in range(sites.n_mutations):
            if self.own_labels[i] < 0:
                for kind in range(n):
                    chances[kind] = sites.strays[kind * sites.n_mutations + i]
                    chances[kind] *= self.stray_shares[kind]
                counts[draw_index(self.chain.rng, chances, n, vector_sum(chances, n))] += 1
        draw_shares(self.chain.rng, counts, n)
        memcpy(self.stray_shares, counts, n * sizeof(double))

    cdef int make(self, int64_t move) except -1 nogil:
        cdef Chain* chain = &self.chain
        if move >= CLUSTER_JUMP:
            self.has_labels = False
            if move != LABELS:
                self.need_mixture()
                if jump_clusters(chain, self.mixture, self.anchor, move == NODE_JUMP):
                    self.has_mixture = False
            return 0
        self.need_tally()
        self.has_mixture = False
        if move == WEIGHTS:
            move_weights(chain, self.tally)
        elif move == CONCENTRATIONS:
            move_concentrations(chain)
        elif move == REGRAFT:
            regraft(chain, self.tally)
        elif move == PATTERN:
            move_pattern(chain, self.tally)
        elif move == CLONE_JUMP:
            jump_clones(chain, self.tally)
        elif move == PRECISION:
            move_precision(chain, self.tally)
        else:
            self.move_shares()
        return 0

    cdef int keep(self, Draw* draw) except -1 nogil:
        self.need_mixture()
        self.need_tally()
        copy_tumor(&draw.tumor, &self.chain.tumor)
        draw.log_likelihood = self.mixture.log_total(self.mixture.totals)
        draw.log_prior = log_prior(&draw.tumor, &self.chain.prior)
        self.count_classes(draw.sizes)
        if self.stray_shares != NULL:
            memcpy(draw.stray_shares, self.stray_shares, self.tally.sites.n_strays * sizeof(double))
        return 0

    def run(self, plan, kept):
        """Make one sweep for each entry of `kept`, and return the draws of the true ones.

        `plan` lists a sweep's moves, each with the chance that it is made.
        """
        cdef list held = []
        cdef Py_ssize_t n_moves = len(plan), n_sweeps = len(kept), n_kept = np.count_nonzero(kept)
        cdef Py_ssize_t n_weights = self.chain.prior.max_clones * self.chain.tumor.n_samples
        cdef Py_ssize_t width = n_weights + self.tally.sites.n_strays, sweep, i
        cdef int64_t* moves = <int64_t*> pin(held, [MOVES.index(m[0]) for m in plan], np.int64)
        cdef double* chances = <double*> pin(held, [move[1] for move in plan], float)
        cdef uint8_t* keeps = <uint8_t*> pin(held, kept, np.uint8)
        cdef double* room = reserve(held, n_kept * width)
        cdef Draw* draws = <Draw*> reserve(held, n_kept * sizeof(Draw) // sizeof(double))
        cdef Draw* draw = draws
        with nogil:
            for sweep in range(n_sweeps):
                for i in range(n_moves):
                    if chances[i] >= 1 or uniform(self.chain.rng) < chances[i]:
                        self.make(moves[i])
                    poll(&self.chain.work, 20_000)
                self.need_labels()
                if keeps[sweep]:
                    draw.tumor.weights, draw.stray_shares = room, room + n_weights
                    self.keep(draw)
                    draw, room = draw + 1, room + width
        return [self.describe(draws + i) for i in range(n_kept)]

    cdef dict describe(self, Draw* draw):
        result = self.unknowns(&draw.tumor, draw.stray_shares)
        result["sizes"] = unload(draw.sizes, draw.tumor.n_clusters).astype(np.int64)
        result["log_likelihood"] = draw.log_likelihood
        result["log_joint"] = draw.log_likelihood + draw.log_prior
        return result

    cdef dict unknowns(self, const Tumor* tumor, const double* stray_shares):
        cdef Py_ssize_t n_clones = tumor.n_clones, cluster, clone
        patterns = np.empty((tumor.n_clusters, n_clones), np.uint8)
        cdef uint8_t* out = <uint8_t*> pin([], patterns, np.uint8)
        for cluster in range(tumor.n_clusters):
            for clone in range(n_clones):
                out[cluster * n_clones + clone] = has(tumor.rows[cluster], clone)
        weights = unload(tumor.weights, n_clones * tumor.n_samples)
        result = {
            "patterns": patterns,
            "weights": weights.reshape(n_clones, -1).T.copy(),
            "shares": unload(tumor.shares, tumor.n_clusters + 1),
            "concentrations": unload(tumor.concentrations, n_clones),
            "precision": tumor.precision,
        }
        if self.stray_shares != NULL:
            result["stray_shares"] = unload(stray_shares, self.tally.sites.n_strays)
        return result

    def tumor(self):
        """Return the fields of the present `Tumor`."""
        return self.unknowns(&self.chain.tumor, self.stray_shares)


cdef int load(double* target, object array, Py_ssize_t n) except -1:
    if array.size != n:
        raise ValueError("The tumour's arrays do not fit each other.")
    cdef list held = []
    memcpy(target, pin(held, array, float), n * sizeof(double))
    return 0


cdef object unload(const double* source, Py_ssize_t n):
    array = np.empty(n)
    memcpy(pin([], array, float), source, n * sizeof(double))
    return array
