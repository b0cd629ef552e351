"""Tumour trees."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from benchmarks.harness import Figure, case
from benchmarks.studies import probability_figures
from benchmarks.tumor_fits import PATIENTS, Fit, default_fit, reference, truth_of
from skhamming.tumor._relations import RELATIONS, relate

SIMULATIONS = ["K3_S3", "K10_S3", "K10_S10", "K30_S10"]
KINDS = np.arange(len(RELATIONS))[:, None]


def tree_relations(labels: np.ndarray, parents: np.ndarray | None) -> np.ndarray:
    """Return each pair's place in RELATIONS, or -1 if either mutation is not in the tree."""
    if parents is None:
        return np.full((len(labels), len(labels)), -1)
    genotypes = np.eye(len(parents), dtype=bool)
    for cluster, ancestor in enumerate(parents):
        while ancestor >= 0:
            genotypes[ancestor, cluster], ancestor = True, parents[ancestor]
    return np.where((labels < 0) | (labels[:, None] < 0), -1, relate(genotypes[labels]))


def true_relations(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the reference's relations, and a mask of the pairs that it places."""
    tree = reference(name, "_tree").set_index("cluster")["parent"]
    labels = tree.index.get_indexer(truth_of(name)["cluster"])
    expected = tree_relations(labels, tree.index.get_indexer(tree))
    return expected, np.triu(expected >= 0, 1)


def found_relations(fit: Fit) -> np.ndarray:
    return tree_relations(fit.model.labels_, fit.model.tree_)


@case
def leukaemia() -> Iterator[Figure]:
    """The trees of six B-ALL patients

    Shares of the pairs of mutations that Pairtree's authors placed, by whether one is the other's
    ancestor or descendant, or they are in one cluster or on two branches. Two seeds each. The
    defaults were developed on these patients.
    """
    rows, stated = [], []
    for patient in PATIENTS:
        fits = [default_fit(f"ball_{patient}", seed) for seed in (0, 1)]
        expected, scored = true_relations(f"ball_{patient}")
        trees = [found_relations(fit)[scored] for fit in fits]
        for fit, tree in zip(fits, trees, strict=True):
            chains, right = fit.relations()[..., scored], expected[scored]
            pooled = chains.mean(axis=0)
            gaps = [np.abs(a - b).sum(axis=0).mean() / 2 for a, b in combinations(chains, 2)]
            matches = [(own == right).mean() for own in (tree, pooled.argmax(axis=0))]
            chance = pooled[right, np.arange(len(right))].mean()
            rows.append([*matches, chance, np.mean(gaps), (trees[0] != trees[1]).mean()])
            stated.append([fit.reported_relations()[:, scored].ravel(), (right == KINDS).ravel()])
    tree, likeliest, chance, chains_differ, seeds_differ = np.mean(rows, axis=0)
    yield Figure("`tree_` matches the reference", tree)
    yield Figure("The likeliest relation matches it", likeliest, at_least=0.97)
    yield Figure("Posterior probability of the reference's relation", chance)
    yield Figure("Total variation between two chains", chains_differ, at_most=0.03)
    yield Figure("Two seeds' `tree_` differ", seeds_differ, at_most=0.03)
    yield from probability_figures("`relations_`", *np.hstack(stated))


@case
def pairtree() -> Iterator[Figure]:
    """Pairtree's simulations

    K clones in S samples, with exact trees; shares of pairs as above. The defaults were not
    developed on them.
    """
    stated = []
    for name in SIMULATIONS:
        fit = default_fit(f"trees/sim_{name}", 0)
        expected, scored = true_relations(f"trees/sim_{name}")
        match = (found_relations(fit) == expected)[scored].mean()
        summary = f"{match:.3f}, {len(fit.model.cluster_fractions_)}, {fit.cpu:.1f}"
        yield Figure(f"{name}: `tree_` matches, clusters, CPU s", summary)
        truths = expected[scored] == KINDS
        stated.append([fit.reported_relations()[:, scored].ravel(), truths.ravel()])
    yield from probability_figures("`relations_`", *np.hstack(stated))
