"""Score clusters and genotypes with the clones' weights integrated out, for the warm-up search."""

from dataclasses import dataclass
from functools import cache, cached_property
from math import lgamma, log

import numpy as np

from skhamming._kernels.tumor import evidence as kernels
from skhamming._kernels.tumor.tally import profiles
from skhamming.tumor._model import BITS, CONCENTRATIONS, GROWTH, Problem, size_log_prior

GRID = np.sin(np.linspace(0, np.pi / 2, 97)) ** 2
SHAPES = np.geomspace(*CONCENTRATIONS, 16)  # the concentrations that a clone may have
_POWERS = np.resize(2 ** np.arange(BITS, dtype=np.uint64), BITS + 1)  # one too many is refused


@dataclass(eq=False)
class Cluster:
    """Mutations with their multiplicities, and their log likelihood in each sample over `GRID`."""

    variants: np.ndarray
    profile: np.ndarray
    gain: float  # the rest of their log likelihood, less what they would have in no cluster

    def __add__(self, other: "Cluster") -> "Cluster":
        variants = np.sort(np.concatenate([self.variants, other.variants]))
        return Cluster(variants, self.profile + other.profile, self.gain + other.gain)

    def __sub__(self, part: "Cluster") -> "Cluster":
        variants = np.delete(self.variants, self.variants.searchsorted(part.variants))
        return Cluster(variants, self.profile - part.profile, self.gain - part.gain)

    @cached_property
    def peaks(self) -> np.ndarray:
        return self.profile.argmax(axis=1)

    @property
    def best_fit(self) -> float:
        """The log likelihood at the best cell fractions, with the labels' log prior."""
        return self.profile.max(axis=1).sum() + lgamma(1 + len(self.variants))

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of the cell fractions, by the cluster's own reads."""
        chances = np.exp((self.profile - self.profile.max(axis=1, keepdims=True)).clip(min=-30))
        chances /= chances.sum(axis=1, keepdims=True)
        mean = chances @ GRID
        return mean, np.maximum(chances @ GRID**2 - mean**2, 0) + 0.002**2


@dataclass(eq=False)
class Candidate:
    """Clusters and their genotypes. Scoring gives it weights, and each clone its concentration."""

    clusters: list[Cluster]
    patterns: np.ndarray
    levels: np.ndarray  # places in SHAPES
    weights: np.ndarray
    score: float = -np.inf

    def genotypes(self, order: list[int] | slice = slice(None)) -> list[int]:
        """Return each clone's clusters, in the given order, as the bits of a number."""
        return (_POWERS[: len(self.patterns)] @ self.patterns[order]).tolist()

    def distinct(self) -> "Candidate":
        """Join the clones of one genotype, on which expectation propagation fails."""
        genotypes = self.genotypes()
        places = {own: k for k, own in reversed(list(enumerate(genotypes)))}
        if len(places) == len(genotypes):
            return self
        firsts = [places[own] for own in genotypes]
        kept = sorted(places.values())
        weights = self.weights @ np.equal.outer(firsts, kept)
        return Candidate(self.clusters, self.patterns[:, kept], self.levels[kept], weights)

    def with_clones(self, clones: list[int] | np.ndarray) -> "Candidate":
        """Return an unscored copy with the listed clones, which may repeat."""
        patterns, weights = self.patterns.take(clones, axis=1), self.weights.take(clones, axis=1)
        return Candidate(self.clusters, patterns, self.levels[clones], weights)

    def with_patterns(self, patterns: np.ndarray, *more: Cluster) -> "Candidate":
        return Candidate([*self.clusters, *more], patterns, self.levels, self.weights)

    def with_cluster(self, place: int, cluster: Cluster) -> "Candidate":
        changed = self.with_patterns(self.patterns)
        changed.clusters[place] = cluster
        return changed

    def without(self, cluster: int) -> "Candidate":
        smaller = self.with_patterns(self.patterns[np.arange(len(self.patterns)) != cluster])
        del smaller.clusters[cluster]
        return smaller.distinct()


class Evidence:
    """The log joint of labels and genotypes, given the precision and the multiplicities."""

    def __init__(self, problem: Problem, precision: float, log_stray: np.ndarray) -> None:
        self.problem, self.precision = problem, precision
        likelihood = problem.likelihood
        self.gains = likelihood.log_factors(precision) - log_stray[likelihood.owners]
        self.baseline = log_stray.sum()

    def cluster(self, variants: np.ndarray) -> Cluster:
        labels = np.zeros(len(variants), np.int64)
        (profile,), _ = profiles(self.problem.likelihood, labels, variants, 1, GRID, self.precision)
        return Cluster(variants, profile, self.gains[variants].sum())

    def score(self, candidate: Candidate, bar: float = -np.inf) -> None:
        """Set the score; to -inf as soon as it is seen to stay below `bar`."""
        clusters, patterns = candidate.clusters, np.ascontiguousarray(candidate.patterns)
        (n_clusters, n_clones), n_mutations = patterns.shape, self.problem.likelihood.shape[0]
        sizes = [len(cluster.variants) for cluster in clusters]
        by_size = size_log_prior(n_clones, self.problem.frequency_prior)
        rest = (
            self.baseline
            + sum(cluster.gain for cluster in clusters)
            + (n_clusters + n_clones) * log(GROWTH)
            + kernels.patterns_log_prior(patterns, by_size, self.problem.conflict_penalty)
            # The orders of clusters and of clones, and the labels with their shares summed out.
            + sum(lgamma(1 + count) for count in [n_clusters, n_clusters, n_clones, *sizes])
            + lgamma(1 + n_mutations - sum(sizes))
            - lgamma(1 + n_mutations + n_clusters)
        )
        integral, candidate.weights, candidate.levels = kernels.log_evidence(
            [cluster.profile for cluster in clusters],
            np.array([cluster.peaks for cluster in clusters]),
            GRID,
            patterns,
            candidate.levels,
            SHAPES,
            _tables(),
            bar - rest,
        )
        candidate.score = rest + integral if np.isfinite(integral) else -np.inf


@cache
def _tables() -> np.ndarray:
    """Tabulate x^(a - 1) exp(zx - x^2 / 2) on x > 0 by z and a: log integral, mean and variance.

    The first two are less their growth with positive z, so that they interpolate well.
    """
    even = np.linspace(-kernels.REACH, kernels.REACH, 513)[:, None]
    z, step = 4 * even / (1 - np.abs(even)), 0.02
    above, x = z.clip(min=0), np.exp(np.arange(-28, 3.7, step))
    weights = step * np.exp(z * x - x**2 / 2 - above**2 / 2)
    first, second = (weights @ x[:, None] ** (SHAPES + power) for power in (1, 2))
    integral = (second - z * first) / SHAPES  # by parts, which avoids the spike at zero
    mean = first / integral
    return np.array([np.log(integral), mean - above, second / integral - mean**2])
