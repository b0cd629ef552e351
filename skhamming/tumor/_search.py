"""A search over clusters and genotypes, for the warm-up only: none of it keeps the posterior.

With many samples the weights pin a chain to its first tree, since a better one needs new weights
in every sample at once. Here the weights are integrated out, so one step can reach it.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from skhamming.tumor._evidence import SHAPES, Candidate, Cluster, Evidence
from skhamming.tumor._model import TREES_ONLY, Problem, Tumor, conflicts
from skhamming.tumor._start import adoptions

_MISFIT = 60.0  # a candidate whose cell fractions are this far off is not scored
_MAX_CHILDREN = 5  # whose subsets a new clone may adopt
_NEW_LEVEL = 3
# Nor is a split whose parts gain less than this in each sample, wherever they are put. Of 319
# splits in eight tumours, none that was accepted gained less; noise alone gives about 0.25.
_LEAST_SPLIT = 0.4


class Search:
    """Each move lists a few candidates that the cell fractions favour, and keeps the best."""

    def __init__(
        self,
        problem: Problem,
        tumor: Tumor,
        labels: np.ndarray,
        variants: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self.problem, self.rng, likelihood = problem, rng, problem.likelihood
        self.evidence = Evidence(problem, tumor.precision, likelihood.log_stray(tumor.stray_shares))
        occupied = np.unique(labels[labels >= 0])
        clusters = [self.evidence.cluster(variants[labels == each]) for each in occupied]
        levels = SHAPES.searchsorted(tumor.concentrations).clip(max=len(SHAPES) - 1)
        self.best = Candidate(clusters, tumor.patterns[occupied], levels, tumor.weights).distinct()
        self.evidence.score(self.best)
        if self.best.score == -np.inf:
            self.best.weights = tumor.weights[:, : len(self.best.levels)]
        self.outliers = likelihood.plausible_variants()[labels < 0]
        self.seen = {_key(self.best)}
        self.fits: tuple[Candidate | None, np.ndarray] = None, np.empty(0)  # see `dissolve`

    def sweep(self) -> None:
        """Try every move on every cluster and clone, in a random order."""
        moves = [self.reinsert, self.regraft, self.refit, self.merge, self.split, self.dissolve]
        n_clusters, n_clones = self.best.patterns.shape
        tasks: list[tuple[Callable[[int], Iterator[Candidate]], int, int]]
        tasks = [(move, place, 0) for move in moves for place in range(n_clusters)]
        tasks += [(self.drop_clone, place, 1) for place in range(n_clones)]
        tasks += [(self.add_normal, 0, 0)] + [(self.adopt, 0, 0)] * min(len(self.outliers), 3)
        for task in self.rng.permutation(len(tasks)):
            move, place, axis = tasks[task]
            if place < self.best.patterns.shape[axis]:
                self.attempt(move(place))

    def kick(self) -> None:
        """Split or merge clusters, or adopt outliers, whatever it costs."""
        sizes = np.array([len(cluster.variants) for cluster in self.best.clusters])
        place = self.rng.choice(len(sizes), p=sizes**0.5 / (sizes**0.5).sum())
        moves: list[Callable[[int], Iterator[Candidate]]]
        moves = [partial(self.split, forced=True), self.merge]
        moves += [self.adopt] * (len(self.outliers) > 0)
        self.attempt(moves[self.rng.integers(len(moves))](place), -np.inf)

    def attempt(self, candidates: Iterable[Candidate], bar: float | None = None) -> None:
        bar = self.best.score - self.rng.standard_exponential() if bar is None else bar
        for candidate in [each.distinct() for each in candidates]:
            if self.allowed(candidate.patterns) and (key := _key(candidate)) not in self.seen:
                self.seen.add(key)
                self.evidence.score(candidate, bar)
                if candidate.score > bar:
                    self.best, bar = candidate, candidate.score

    def allowed(self, patterns: np.ndarray) -> bool:
        (n_clusters, n_clones), problem = patterns.shape, self.problem
        return (
            0 < n_clusters <= problem.max_clusters
            and 0 < n_clones <= problem.max_clones
            and bool(patterns.any(axis=1).all())
            and not (problem.conflict_penalty >= TREES_ONLY and conflicts(patterns, patterns).any())
        )

    def place(self, rest: Candidate, cluster: Cluster, n_best: int) -> Iterator[Candidate]:
        """Put a cluster on a new clone, below any clone and above any of its children."""
        (mean, variance), patterns, weights = cluster.moments, rest.patterns, rest.weights
        fractions, counts = patterns @ weights.T, patterns.sum(axis=0, dtype=int)
        is_child = patterns.T.astype(int) @ patterns == counts[:, None]
        is_child &= counts == counts[:, None] + 1
        above, below = is_child.nonzero()
        children = (patterns[:, below] > patterns[:, above]).argmax(axis=0)
        parents, adopted = adoptions(above, len(counts), _MAX_CHILDREN)
        taken, trust = mean - adopted @ fractions[children], 0.25 / variance
        left = weights.T[parents] - taken
        costs = (np.minimum(taken, 0) ** 2 + np.minimum(left, 0) ** 2) @ trust
        costs += self.rng.gumbel(size=len(costs))
        least, clones = costs.min(), list(range(len(counts)))
        for option in costs.argsort()[:n_best].tolist():
            if costs[option] < least + _MISFIT:
                parent = parents[option]
                grown = rest.with_clones([*clones, parent])
                grown.levels[-1] = min(grown.levels[-1], _NEW_LEVEL)
                row = np.append(patterns[children[adopted[option]]].any(axis=0), True)
                yield (grown := grown.with_patterns(np.vstack([grown.patterns, row]), cluster))
                if left[option] ** 2 @ trust < 1.5 * len(mean):  # the parent has none to spare
                    yield grown.with_clones([*clones[:parent], *clones[parent + 1 :], len(clones)])
        row, misfit = _closest_genotype(weights, mean, variance)
        if misfit / 4 < least + len(mean):
            yield rest.with_patterns(np.vstack([patterns, row]), cluster)

    def reinsert(self, place: int) -> Iterator[Candidate]:
        if len(self.best.clusters) > 1:
            yield from self.place(self.best.without(place), self.best.clusters[place], 3)

    def regraft(self, place: int) -> Iterator[Candidate]:
        """Move a cluster and all below it to a clone that has the weight to spare."""
        best = self.best
        branch, variance = best.patterns[place] > 0, best.clusters[place].moments[1]
        above = best.patterns[:, branch].all(axis=1) & (best.patterns.sum(axis=1) > branch.sum())
        costs = (0.25 / variance) @ ((best.weights @ branch)[:, None] - best.weights).clip(0) ** 2
        costs[branch] = np.inf
        for parent in np.argsort(costs)[: min(3, np.count_nonzero(costs < _MISFIT))]:
            patterns = best.patterns.copy()
            patterns[np.ix_(above, branch)] = 0
            patterns[np.ix_(best.patterns[:, parent] > 0, branch)] = 1
            yield best.with_patterns(patterns)

    def refit(self, place: int) -> Iterator[Candidate]:
        """Mend a cluster's misfit by flipping it in a clone, or in a new copy of one."""
        best, (mean, variance) = self.best, self.best.clusters[place].moments
        misfit = (mean - best.weights @ best.patterns[place])[:, None]
        signs, clones = 1 - 2.0 * best.patterns[place], list(range(len(best.levels)))
        steps = (misfit * signs).clip(0, best.weights) * signs
        gains = (0.5 / variance) @ (misfit**2 - (misfit - steps) ** 2)
        for clone in np.argsort(-gains)[: min(2, np.count_nonzero(gains > 2))]:
            grown = best.with_clones([*clones, clone])
            grown.patterns[place, -1] ^= 1
            grown.levels[-1] = 0
            yield grown
        gains = (0.5 / variance) @ (misfit**2 - (misfit - best.weights * signs) ** 2)
        if gains.max() > -_MISFIT / 2:
            flipped = best.with_clones(clones)
            flipped.patterns[place, gains.argmax()] ^= 1
            yield flipped

    def drop_clone(self, clone: int) -> Iterator[Candidate]:
        if self.best.weights[:, clone].max() < 0.3:
            yield self.best.with_clones(np.delete(np.arange(len(self.best.levels)), clone))

    def add_normal(self, _: int) -> Iterator[Candidate]:
        grown = self.best.with_clones([*range(len(self.best.levels)), 0])
        grown.patterns[:, -1] = grown.levels[-1] = 0
        yield grown

    def merge(self, place: int) -> Iterator[Candidate]:
        """Join a cluster to the nearest one, on that one's genotype."""
        clusters = self.best.clusters
        means, variances = np.array([cluster.moments for cluster in clusters]).transpose(1, 0, 2)
        distances = ((means - means[place]) ** 2 / (variances + variances[place])).sum(axis=1) / 2
        distances[place] = np.inf
        if distances[other := int(distances.argmin())] < 3 * means.shape[1] + _MISFIT / 2:
            yield self.best.with_cluster(other, clusters[other] + clusters[place]).without(place)

    def split(self, place: int, forced: bool = False) -> Iterator[Candidate]:
        """Cut a cluster along a principal component, or cut off its oddest member."""
        whole, n_kinds = self.best.clusters[place], len(self.problem.likelihood.kinds)
        if (size := len(whole.variants)) < 2:
            return
        fractions, errors = self.problem.likelihood.own_fractions(whole.variants)
        points = (fractions - whole.moments[0]) / np.hypot(errors, errors.mean(axis=0))
        points -= points.mean(axis=0)
        if self.rng.random() < 0.25:
            order, cut = np.argsort(-(points**2).sum(axis=1)), 1
        else:
            components = np.linalg.svd(points, full_matrices=False)[0]
            order = np.argsort(components[:, int(size > 2 and self.rng.random() < 0.3)])
            sums, counts = points[order].cumsum(axis=0)[:-1], np.arange(1, size)
            cut = 1 + ((sums**2).sum(axis=1) / (counts * (size - counts))).argmax()
        variants = np.sort(whole.variants[min(order[:cut], order[cut:], key=len)])
        small = self.evidence.cluster(variants)
        large = whole - small
        gain = small.best_fit + large.best_fit - whole.best_fit
        if not forced and gain < _LEAST_SPLIT * len(whole.profile):
            return
        yield from self.place(self.best.with_cluster(place, large), small, 2)
        yield from self.place(self.best.with_cluster(place, small), large, 2)
        if (variants % n_kinds).any():  # they may only have looked biased or noisy
            plain = self.evidence.cluster(variants - variants % n_kinds)
            yield from self.place(self.best.with_cluster(place, large), plain, 1)

    def dissolve(self, place: int) -> Iterator[Candidate]:
        """Hand each member of a small cluster to its best other one."""
        members, likelihood = self.best.clusters[place].variants, self.problem.likelihood
        if len(self.best.clusters) < 2 or len(members) > 4:
            return
        rest, evidence = self.best.without(place), self.evidence
        if self.fits[0] is not self.best:
            fractions = (self.best.patterns @ self.best.weights.T).clip(0, 1)
            self.fits = self.best, likelihood.by_variant(fractions, evidence.precision)
        logs = np.delete(self.fits[1], place, axis=0)
        logs += np.log([[len(cluster.variants)] for cluster in rest.clusters])
        for mutation in likelihood.owners[members]:
            first, end = likelihood.variant_starts[mutation : mutation + 2]
            heir, variant = divmod(int(logs[:, first:end].argmax()), end - first)
            joined = rest.clusters[heir] + evidence.cluster(np.array([first + variant]))
            rest = rest.with_cluster(heir, joined)
        yield rest
        yield self.best.without(place)

    def adopt(self, _: int) -> Iterator[Candidate]:
        """Make a cluster of an outlier and of those that are like it."""
        likelihood = self.problem.likelihood
        free = self.outliers[self.members()[0][likelihood.owners[self.outliers]] < 0]
        if len(free):
            fractions, errors = likelihood.own_fractions(free)
            seed = self.rng.integers(len(free))
            distances = (fractions - fractions[seed]) ** 2 / (errors**2 + errors[seed] ** 2)
            cluster = self.evidence.cluster(free[distances.mean(axis=1) < 3])
            yield from self.place(self.best, cluster, 3)

    def members(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each mutation's label and variant."""
        likelihood = self.problem.likelihood
        labels, variants = np.full(likelihood.shape[0], -1), likelihood.variant_starts[:-1].copy()
        for label, cluster in enumerate(self.best.clusters):
            mutations = likelihood.owners[cluster.variants]
            labels[mutations], variants[mutations] = label, cluster.variants
        return labels, variants


def _key(candidate: Candidate) -> tuple[tuple[bytes, ...], frozenset[int]]:
    """Name a candidate, whatever the order of its clusters and clones."""
    names = [cluster.variants.tobytes() for cluster in candidate.clusters]
    order = sorted(range(len(names)), key=names.__getitem__)
    return tuple(sorted(names)), frozenset(candidate.genotypes(order))


def _closest_genotype(
    weights: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, float]:
    """Flip clones greedily towards these cell fractions; return the genotype and its misfit."""
    points, target = weights.T / np.sqrt(variance), mean / np.sqrt(variance)
    products, pulls = points @ points.T, points @ target
    signs, misfit = np.ones(len(points)), target @ target
    while True:
        gains = 2 * signs * pulls - products.diagonal()
        if not gains[clone := gains.argmax()] > 1e-3:
            return (signs < 0).view(np.uint8), misfit
        pulls -= signs[clone] * products[clone]
        signs[clone], misfit = -signs[clone], misfit - gains[clone]
