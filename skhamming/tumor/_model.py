"""The settings of a fit, the unknowns of the model, and their prior."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import betaln

from skhamming._kernels.ball import ball_offsets
from skhamming._kernels.tumor.mixture import Mixture
from skhamming.tumor._likelihood import Likelihood
from skhamming.tumor._tail import Tail

PRECISIONS = (10.0, 1e6)  # the beta-binomial's precision is log-uniform on this range
CONCENTRATIONS = (0.08, 4.0)  # and so is each clone's parameter in the Dirichlet of the weights
GROWTH = 0.5  # the prior odds of one more clone, and of one more cluster
TREES_ONLY = 1e4  # a conflict penalty that no reads overcome
BITS = 64  # the kernels keep genotypes, and sets of clusters, as masks of this width
TAIL_PENALTY = 4.0  # what each cluster costs besides, in logs, when it competes with a tail


@dataclass(eq=False)
class Pilot:
    """A mixture of clusters and of mutations in no cluster, with no clones."""

    fractions: np.ndarray  # (n_clusters, n_samples)
    shares: np.ndarray  # of the clusters, the outliers, and the tail's densities
    tail: Tail | None
    precision: float
    score: float = -np.inf

    def without(self, cluster: int) -> "Pilot":
        fractions = np.delete(self.fractions, cluster, axis=0)
        return replace(self, fractions=fractions, shares=np.delete(self.shares, cluster))


@dataclass(frozen=True, eq=False)
class Problem:
    """The data and the settings. A precision or concentration of None is learned."""

    likelihood: Likelihood
    max_clones: int
    max_clusters: int
    precision: float | None
    concentration: float | None
    conflict_penalty: float
    radii: tuple[int, ...]
    joint: bool  # whether independent genotypes are summed out when the weights move
    frequency_prior: tuple[float, float] = (0.5, 0.5)
    pilot: Pilot | None = None  # the fit that found a tail; the chains start from its clusters


@dataclass(eq=False)
class Tumor:
    """The unknowns that all mutations share."""

    patterns: np.ndarray  # (n_clusters, n_clones), uint8
    weights: np.ndarray  # (n_samples, n_clones)
    shares: np.ndarray  # of the mutations: in each cluster, then among the outliers
    concentrations: np.ndarray  # (n_clones,)
    precision: float
    stray_shares: np.ndarray | None = None  # with a tail, the outliers' share is divided thus

    @property
    def fractions(self) -> np.ndarray:
        """Each cluster's cancer cell fraction in each sample."""
        return self.patterns @ self.weights.T

    def mixture(self, likelihood: Likelihood) -> Mixture:
        """Return the mutations' likelihoods in each class."""
        return next(mixtures([self], likelihood))


def mixtures(tumors: list[Tumor], likelihood: Likelihood) -> Iterator[Mixture]:
    """Yield each tumour's mixture. Each one overwrites the last."""
    mixture = Mixture(likelihood)
    for tumor in tumors:
        yield mixture.at(tumor.fractions, tumor.shares, tumor.precision, tumor.stray_shares)


@dataclass(frozen=True, eq=False)
class Prior:
    """The shared model's prior, as the kernels take it."""

    max_clusters: int
    max_clones: int
    by_size: np.ndarray  # `size_log_prior` for each number of clones
    conflict_penalty: float
    cluster_odds: float  # of one more, in logs
    clone_odds: float
    learns_concentrations: bool
    concentrations: tuple[float, float]
    precisions: tuple[float, float]

    @classmethod
    def of(cls, problem: Problem, has_tail: bool) -> "Prior":
        """Join a problem's settings to the model's constants."""
        return cls(
            problem.max_clusters,
            problem.max_clones,
            _size_table(problem.frequency_prior),
            problem.conflict_penalty,
            math.log(GROWTH) - TAIL_PENALTY * has_tail,
            math.log(GROWTH),
            problem.concentration is None,
            CONCENTRATIONS,
            PRECISIONS,
        )


@cache
def _size_table(beta: tuple[float, float]) -> np.ndarray:
    return np.array([np.resize(size_log_prior(n, beta), BITS) for n in range(BITS)])


@cache
def size_log_prior(n_clones: int, beta: tuple[float, float]) -> np.ndarray:
    """Return the log prior of a genotype with 0, 1, ... ones, whose rate has this Beta prior."""
    ones = np.arange(n_clones + 1)
    return betaln(beta[0] + ones, beta[1] + n_clones - ones) - betaln(*beta)


def conflicts(patterns: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Mark the pairs of genotypes that overlap without nesting, as no tree allows."""
    both = patterns.astype(float) @ others.T
    return (both > 0) & (both < patterns.sum(axis=1)[:, None]) & (both < others.sum(axis=1))


def ball(n_clones: int, radius: int) -> np.ndarray:
    """Return the flips that lead from a genotype to each member of its Hamming ball."""
    return ball_offsets([2] * n_clones, min(radius, n_clones)).astype(np.uint8)


def redraw_scale(
    log_likelihood: Callable[[float], float],
    value: float,
    bounds: tuple[float, float],
    rng: np.random.Generator,
) -> float:
    """Update a parameter with a log-uniform prior, by a slice that shrinks from its bounds."""
    level = log_likelihood(value) - rng.standard_exponential()
    low, high = bounds
    while high > low * (1 + 1e-12):
        trial = low * (high / low) ** rng.random()
        if log_likelihood(trial) > level:
            return trial
        low, high = (trial, high) if trial < value else (low, trial)
    return value
