"""Arrange groups of mutations in a tree, as a chain's first guess of the clones."""

import numpy as np

from skhamming.tumor._grouping import Groups
from skhamming.tumor._model import Problem, Tumor

_ABSENT = -2  # the parent of a group that is not in the tree; the root is node -1
_ADOPTED = 6  # the most children that a node may take over
_N_PASSES = 2


def adoptions(parents: np.ndarray, n_parents: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """List the ways to put a node below a parent, and above any of its first `most` children.

    `parents` holds each child's, in order. Returns each way's parent, and a mask of its children.
    """
    counts = np.bincount(parents, minlength=n_parents)
    ranks = np.arange(len(parents)) - (counts.cumsum() - counts)[parents]
    n_ways = 1 << np.minimum(counts, most)
    chosen = np.arange(n_parents).repeat(n_ways)
    subsets = np.arange(len(chosen)) - (n_ways.cumsum() - n_ways)[chosen]
    return chosen, (chosen[:, None] == parents) & (subsets[:, None] >> ranks & 1 == 1)


class _Tree:
    """A tree over the groups, in which children should not outweigh their parent."""

    def __init__(self, groups: Groups, rng: np.random.Generator) -> None:
        n_samples = groups.fractions.shape[1]
        self.fractions = np.vstack([groups.fractions, np.ones(n_samples)])
        self.variances = np.vstack([groups.variances, np.zeros(n_samples)]) + 0.01**2
        self.parents = np.full(len(groups.fractions), _ABSENT)
        self.rng = rng

    def misfit(self, nodes: np.ndarray | int, children: np.ndarray) -> np.ndarray:
        """Return how far each set of children, a mask of the nodes, outweighs its node."""
        excess = np.maximum(children @ self.fractions[:-1] - self.fractions[nodes], 0)
        variances = children @ self.variances[:-1] + self.variances[nodes]
        return (excess**2 / variances).sum(axis=1) / 2

    def remove(self, node: int) -> None:
        self.parents[self.parents == node] = self.parents[node]
        self.parents[node] = _ABSENT

    def insert(self, node: int, tolerance: float) -> None:
        """Put a node where it fits best, above any of its siblings, unless it fits nowhere."""
        present = self.rng.permutation(np.flatnonzero(self.parents != _ABSENT))
        present = present[self.parents[present].argsort(kind="stable")]
        nodes = np.append(-1, np.sort(present))
        places, chosen = adoptions(nodes.searchsorted(self.parents[present]), len(nodes), _ADOPTED)
        parents, adopted = nodes[places], np.zeros((len(places), len(self.parents)))
        adopted[:, present] = chosen
        children = (self.parents == nodes[:, None]).astype(float)
        staying = children[places] - adopted
        staying[:, node] = 1
        costs = self.misfit(node, adopted) + self.misfit(parents, staying)
        costs -= self.misfit(nodes, children)[places] + self.rng.gumbel(size=len(costs))
        if costs[best := costs.argmin()] < tolerance or not len(present):
            self.parents[adopted[best] > 0], self.parents[node] = node, parents[best]

    def clones(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the groups in the tree, and the patterns and weights of one clone a node."""
        present = np.flatnonzero(self.parents != _ABSENT)
        patterns = np.zeros((len(self.parents), len(self.parents) + 1), np.uint8)
        weights = self.fractions.copy()
        for node in present:
            weights[self.parents[node]] -= self.fractions[node]
            ancestor = node
            while ancestor >= 0:
                patterns[ancestor, node] = 1
                ancestor = self.parents[ancestor]
        nodes = np.append(present, -1)
        return present, patterns[present][:, nodes], weights[nodes].T


def _arrange(groups: Groups, most: int, rng: np.random.Generator) -> _Tree:
    sizes, tree = groups.sizes, _Tree(groups, rng)
    order = np.argsort(-sizes - rng.random(len(sizes)))[:most]
    for _ in range(_N_PASSES):
        for node in order:
            tree.remove(node)
            # A group that fits nowhere starts as outliers, if that costs it less.
            tree.insert(node, tolerance=sizes[node] * (3 + groups.fractions.shape[1]))
    return tree


def share_outside_tree(groups: Groups, most: int, rng: np.random.Generator) -> float:
    """Return the share of the grouped mutations for which a quick tree has no place."""
    outside = _arrange(groups, most, rng).parents == _ABSENT
    return float(np.average(outside, weights=groups.sizes + 1e-9))


def first_guess(
    problem: Problem, groups: Groups, rng: np.random.Generator
) -> tuple[Tumor, np.ndarray]:
    """Return a tumour that fits the groups, and the mutations' labels in it."""
    sizes, tree = groups.sizes, _arrange(groups, problem.max_clusters, rng)
    present, patterns, weights = tree.clones()
    heaviest = np.argsort(-weights.max(axis=0))[: problem.max_clones]
    weights = np.maximum(weights.take(heaviest, axis=1), 1e-3)
    places = np.full(len(sizes) + 1, -1)
    places[present] = np.arange(len(present))
    shares = np.append(sizes[present], 0) + 1.0
    tumor = Tumor(
        patterns.take(heaviest, axis=1),
        weights / weights.sum(axis=1, keepdims=True),
        shares / shares.sum(),
        np.full(len(heaviest), problem.concentration or 0.3),
        groups.precision,
        groups.stray_shares,
    )
    return tumor, places[groups.labels]
