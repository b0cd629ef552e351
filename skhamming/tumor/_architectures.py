"""Name the architecture of each draw, and count them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from skhamming.tumor._model import Tumor, conflicts

NEGLIGIBLE = 0.02  # a clone that is lighter in every sample is no part of an architecture
MAX_LISTED = 100


@dataclass(eq=False)
class Architecture:
    """One way of explaining the clusters by clones. See ``TumorDeconvolver.architectures_``.

    Attributes
    ----------
    probability : float
        The share of the draws that have these genotypes.
    genotypes : ndarray of shape (n_clusters, n_clones)
        1 where the clone carries the cluster. A column of zeros is normal cells that the
        purity did not account for.
    clone_weights : ndarray of shape (n_samples, n_clones)
        The mean weights over those draws. Each row sums to one; heavy clones come first.
    tree : ndarray of shape (n_clusters,) or None
        The parent of each cluster, -1 for a root. None if the genotypes fit no tree.
    chain_probabilities : ndarray of shape (n_chains,)
        The probability by each chain alone. They are alike if the chains have mixed.
    """

    probability: float
    genotypes: np.ndarray
    clone_weights: np.ndarray
    tree: np.ndarray | None
    chain_probabilities: np.ndarray

    @property
    def clone_names(self) -> list[str]:
        """Each clone's name: the number of its latest cluster, as in all the displays.

        A clone with several, which no tree has, is called ``"2+5"``; one with none, ``"normal"``.
        """
        shared = self.genotypes.astype(int) @ self.genotypes.T
        covers = shared == shared.diagonal()
        above = covers & (~covers.T | np.triu(covers, 1))  # of equals the later is the child
        latest = (self.genotypes > 0) & (above.astype(int) @ self.genotypes == 0)
        return ["+".join(map(str, np.flatnonzero(own))) or "normal" for own in latest.T]


def counterparts(tumor: Tumor, fractions: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Find the draw's cluster that is most like each reported one, in cell fractions and size."""
    own = tumor.fractions
    distances = (own**2).sum(axis=1) - 2 * fractions @ own.T
    sizes = np.abs(np.log(tumor.shares[:-1] / shares[:, None]))
    return (distances / (2 * NEGLIGIBLE**2) + sizes).argmin(axis=1)


def distinct_clones(patterns: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join clones of one genotype, drop negligible ones, and sort the others by genotype."""
    genotypes, members = _join_clones(patterns.astype(np.uint8).tobytes(), len(patterns))
    weights = weights @ members
    heights = weights.max(axis=0)
    if heights.min() >= NEGLIGIBLE:
        return genotypes, weights
    kept = heights >= min(NEGLIGIBLE, heights.max())
    # A faint cluster keeps its heaviest carrier.
    kept[(genotypes * heights).argmax(axis=1)[genotypes.any(axis=1)]] = True
    return genotypes[:, kept], weights[:, kept] / weights[:, kept].sum(axis=1, keepdims=True)


@lru_cache(256)
def _join_clones(patterns: bytes, n_clusters: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct genotypes in order, and which clones have each. Draws often repeat."""
    columns = np.frombuffer(patterns, np.uint8).reshape(n_clusters, -1).T
    names = [column.tobytes() for column in columns]
    firsts = [names.index(name) for name in sorted(set(names))]
    members = [[name == names[first] for first in firsts] for name in names]
    return columns[firsts].T, np.array(members, float)


def find_tree(genotypes: np.ndarray) -> np.ndarray | None:
    """Return each cluster's parent: the one in the fewest clones among those that contain it."""
    if conflicts(genotypes, genotypes).any():
        return None
    order = np.argsort(-genotypes.sum(axis=1, dtype=int), kind="stable")
    parents = np.full(len(genotypes), -1)
    for place, cluster in enumerate(order):
        above = order[:place][(genotypes[order[:place]] >= genotypes[cluster]).all(axis=1)]
        if len(above) and genotypes[cluster].any():
            parents[cluster] = above[-1]
    return parents


def count_architectures(
    clones: list[tuple[np.ndarray, np.ndarray]], n_chains: int
) -> tuple[list[Architecture], np.ndarray]:
    """Return the most frequent architectures, and each draw's place in the whole ranking.

    `clones` holds the result of `distinct_clones` for the draws of one chain after another.
    """
    draws_of: dict[bytes, list[int]] = {}
    for draw, (genotypes, _) in enumerate(clones):
        draws_of.setdefault(genotypes.tobytes(), []).append(draw)
    ranked = sorted(draws_of.values(), key=len, reverse=True)
    ranks = np.empty(len(clones), int)
    for rank, draws in enumerate(ranked):
        ranks[draws] = rank
    architectures = []
    for rank, draws in enumerate(ranked[:MAX_LISTED]):
        weights = np.mean([clones[draw][1] for draw in draws], axis=0)
        order = np.argsort(-weights.sum(axis=0), kind="stable")
        genotypes = clones[draws[0]][0][:, order].astype(np.int8)
        by_chain = (ranks.reshape(n_chains, -1) == rank).mean(axis=1)
        architectures.append(
            Architecture(
                len(draws) / len(clones),
                genotypes,
                weights[:, order],
                find_tree(genotypes),
                by_chain,
            )
        )
    return architectures, ranks
