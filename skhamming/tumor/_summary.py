"""Turn the chains' draws into one set of clusters, and describe every draw by them."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import iadd

import numpy as np

from skhamming._kernels.tumor.mixture import Mixture
from skhamming._mcmc.posterior import Posterior
from skhamming._mcmc.sampler import Draw
from skhamming.tumor._architectures import (
    Architecture,
    count_architectures,
    counterparts,
    distinct_clones,
)
from skhamming.tumor._grouping import find_groups
from skhamming.tumor._independent import as_tumor
from skhamming.tumor._likelihood import BIASED_SITES, Likelihood
from skhamming.tumor._memberships import Memberships, Part
from skhamming.tumor._model import Problem, Tumor
from skhamming.tumor._predictor import TAIL_ODDS
from skhamming.tumor._relations import relate

N_STORED = 128  # draws that a fitted estimator predicts with, over all chains
BIAS_RANGE = 0.1  # by this factor, sites of one cluster differ for technical reasons alone
N_PROBES = 300  # mutations by which the most typical draw is chosen

DIMS = {
    "cluster_fractions": ("cluster", "sample"),
    "cluster_genotypes": ("cluster", "clone"),
    "clone_weights": ("sample", "clone"),
    "genotypes": ("mutation", "clone"),
    "labels": ("mutation",),
    "cell_fractions": ("mutation", "sample"),
}


@dataclass(eq=False)
class Clusters:
    """Cell fractions and shares that the draws' clusters are matched to."""

    fractions: np.ndarray
    shares: np.ndarray  # the outliers' comes last
    precision: float
    stray_shares: np.ndarray | None = None


@dataclass(eq=False)
class Summary:
    """The draws in terms of the reported clusters."""

    posterior: Posterior
    architectures: list[Architecture]
    relations: np.ndarray  # (chain, draw, cluster, cluster): places in RELATIONS
    on_probes: Memberships  # in the draws that predict
    on_all: Memberships
    classes: list[np.ndarray]  # for each, the reported class that each of its classes counts as


def summarize(
    draws: list[list[Draw]], problem: Problem, probes: Likelihood, seed: int, n_jobs: int | None
) -> Summary:
    """Describe the draws by one set of clusters. `probes` holds a few of the mutations."""
    likelihood, shared = problem.likelihood, "sizes" in draws[0][0]
    convert = occupied_tumor if shared else lambda draw: as_tumor(draw, problem.frequency_prior)
    tumors = [list(map(convert, chain)) for chain in draws]
    on_all = on_probes = Memberships(spaced(tumors), probes, n_jobs)
    if probes.shape != likelihood.shape:
        on_all = Memberships(on_probes.tumors, likelihood, n_jobs)
    if shared:
        clusters = typical_clusters(on_probes)
        if len(likelihood.kinds) == len(BIASED_SITES) or problem.pilot is not None:
            clusters = join_within_bias(clusters)
    else:
        # Independent genotypes form no clusters, so mutations are grouped by cell fraction.
        groups = find_groups(likelihood, problem.precision, np.random.default_rng(seed))
        shares = np.append(groups.sizes, 0) / groups.sizes.sum()
        clusters = Clusters(groups.fractions, shares, groups.precision)
    clusters, classes = align(on_all, clusters)
    return Summary(*describe(draws, tumors, clusters), on_probes, on_all, classes)


def occupied_tumor(draw: Draw) -> Tumor:
    """Return a draw of the default model without its empty clusters, heavy clones first."""
    order = (-draw["weights"].sum(axis=0)).argsort()
    patterns, weights = draw["patterns"].take(order, axis=1), draw["weights"].take(order, axis=1)
    shares, kept = draw["shares"], draw["sizes"] > 0
    if 0 < np.count_nonzero(kept) < len(kept):
        patterns, shares = patterns[kept], shares[np.append(kept, True)]
        shares = shares / shares.sum()
    return Tumor(
        patterns, weights, shares, np.empty(0), draw["precision"], draw.get("stray_shares")
    )


def spaced(chains: list[list[Tumor]]) -> list[Tumor]:
    """Pick evenly spaced draws, equally many from each chain."""
    n_draws = len(chains[0])
    places = np.linspace(n_draws - 1, 0, min(n_draws, -(-N_STORED // len(chains)))).astype(int)
    return [chain[place] for chain in chains for place in places[::-1]]


def typical_clusters(memberships: Memberships) -> Clusters:
    """Return the clusters of the draw that pairs the mutations most as the others do."""
    marks = [own.argmax(axis=0) == np.arange(len(own))[:, None] for own in memberships]
    members = np.vstack(marks).astype(np.float32)
    regrets = ((members @ (len(marks) - 2 * members.T @ members)) * members).sum(axis=1)
    draws = np.arange(len(marks)).repeat([len(own) for own in marks])
    typical = memberships.tumors[np.bincount(draws, regrets).argmin()]
    return Clusters(typical.fractions, typical.shares, typical.precision, typical.stray_shares)


def join_within_bias(clusters: Clusters) -> Clusters:
    """Let a cluster absorb smaller ones that differ from it only as much as biased sites do."""
    fractions, shares, kept = clusters.fractions, clusters.shares.copy(), list[int]()
    for cluster in np.argsort(-shares[:-1]).tolist():
        allowed = BIAS_RANGE * np.maximum(fractions[kept], fractions[cluster]) + 0.005
        close = (np.abs(fractions[kept] - fractions[cluster]) <= allowed).all(axis=1)
        if close.any():
            shares[kept[close.argmax()]] += shares[cluster]
        else:
            kept.append(cluster)
    return replace(clusters, fractions=fractions[kept], shares=shares[[*kept, -1]])


def align(memberships: Memberships, clusters: Clusters) -> tuple[Clusters, list[np.ndarray]]:
    """Count each draw's classes as the given class with which they share most mutations.

    Returns the clusters that are then some mutation's best, the largest first, and for each
    draw the place of each of its classes among them. The outliers' place is the last.
    """
    given = Mixture(memberships.likelihood).at(**vars(clusters)).probabilities()

    def count(part: Part) -> tuple[np.ndarray, list[np.ndarray]]:
        votes, overlaps = np.zeros_like(given), []
        for _, probabilities in part:
            overlaps.append(given @ probabilities.T)
            votes += np.eye(len(votes))[:, _best_rows(overlaps[-1])] @ probabilities
        return votes, overlaps

    parts = memberships.in_parts(count)
    votes = reduce(iadd, [own for own, _ in parts])
    if clusters.stray_shares is not None:
        votes[-1] /= TAIL_ODDS
    sizes = np.bincount(votes.argmax(axis=0), minlength=len(votes))[:-1]
    order = np.lexsort((-clusters.fractions.sum(axis=1), -sizes))
    kept = np.append(order[: max(np.count_nonzero(sizes), 1)], -1)
    clusters = replace(
        clusters, fractions=clusters.fractions[kept[:-1]], shares=clusters.shares[kept]
    )
    return clusters, [_best_rows(overlap[kept]) for _, own in parts for overlap in own]


def _best_rows(overlap: np.ndarray) -> np.ndarray:
    """Outliers stay outliers, and so does a cluster that shares nothing."""
    rows = np.where(overlap.max(axis=0) > 1e-9, overlap.argmax(axis=0), len(overlap) - 1)
    rows[-1] = len(overlap) - 1
    return rows


def describe(
    draws: list[list[Draw]], tumors: list[list[Tumor]], clusters: Clusters
) -> tuple[Posterior, list[Architecture], np.ndarray]:
    """Return the posterior in terms of the reported clusters, the architectures and relations."""
    described, clones = [], []
    for chain, own in zip(draws, tumors, strict=True):
        for draw, tumor in zip(chain, own, strict=True):
            patterns = tumor.patterns[counterparts(tumor, clusters.fractions, clusters.shares[:-1])]
            clones.append(distinct_clones(patterns, tumor.weights))
            described.append(_describe(draw, tumor, patterns, clones[-1][0].shape[1]))
    architectures, ranks = count_architectures(clones, len(draws))
    for draw, rank in zip(described, ranks, strict=True):
        draw["architecture"] = rank
    n_draws = len(draws[0])
    chains = [described[start : start + n_draws] for start in range(0, len(described), n_draws)]
    firsts = np.unique(ranks, return_index=True)[1]
    relations = np.array([relate(clones[first][0]) for first in firsts])[ranks]
    relations = relations.reshape(len(draws), n_draws, *relations.shape[1:])
    return Posterior._from_draws(chains, dims=DIMS), architectures, relations


def _describe(draw: Draw, tumor: Tumor, patterns: np.ndarray, n_clones: int) -> Draw:
    result = {k: v for k, v in draw.items() if k in ("log_joint", "log_likelihood", "genotypes")}
    result["n_clones"] = n_clones
    result["cluster_fractions"] = patterns @ tumor.weights.T
    if tumor.precision < np.inf:
        result["precision"] = tumor.precision
    if "sizes" not in draw:
        return result | {"clone_weights": draw["weights"]}
    return result | {
        "n_clusters": len({pattern.tobytes() for pattern in tumor.patterns}),
        "clone_weights": tumor.weights,
        "cluster_genotypes": patterns.astype(np.int8),
    }
