"""Simulated tumours."""

from numbers import Integral, Real

import numpy as np
from sklearn.utils import Bunch, check_scalar

from skhamming._mcmc.runner import RandomState, draw_seed

_ERROR_RATE = 0.001
_ALTERED = np.array([[2, 1], [2, 0], [1, 0], [2, 2], [3, 1]])  # major and minor copy numbers


def make_tumor(
    *,
    n_mutations: int = 200,
    n_samples: int = 4,
    n_clones: int = 4,
    depth: int = 100,
    altered_share: float = 0.0,
    precision: float | None = None,
    random_state: RandomState = None,
) -> Bunch:
    """Simulate read counts from a tumour whose clones form a random tree.

    Each clone adds one cluster of mutations to its parent's. Clone weights are uniform on the
    simplex in each sample, and purities uniform between 0.6 and 0.95.

    Parameters
    ----------
    n_mutations : int, default=200
        The number of mutations, shared equally among the clusters.
    n_samples : int, default=4
        The number of samples.
    n_clones : int, default=4
        The number of clones, and of clusters.
    depth : int, default=100
        The mean of the Poisson read depth.
    altered_share : float, default=0.0
        The share of loci whose copy number is not 1+1. Their multiplicity is uniform.
    precision : float, optional
        The precision of beta-binomial reads. By default they are binomial.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    Bunch
        ``alt`` (mutations x samples) and ``fields``, a dict of ``depth``, ``major_cn``,
        ``minor_cn`` and ``purity``, for ``fit(alt, **fields)``. The truth is in ``labels``,
        ``cell_fractions`` (mutations x samples), ``genotypes`` (mutations x clones),
        ``clone_weights`` (samples x clones), ``multiplicities`` and ``tree`` (each cluster's
        parent, -1 for the root).

    Examples
    --------
    >>> from skhamming.datasets import make_tumor
    >>> make_tumor(n_mutations=50, random_state=0).alt.shape
    (50, 4)
    """
    sizes = {"n_mutations": n_mutations, "n_samples": n_samples, "n_clones": n_clones}
    for name, value in (sizes | {"depth": depth}).items():
        check_scalar(value, name, Integral, min_val=1)
    check_scalar(altered_share, "altered_share", Real, min_val=0, max_val=1)
    if precision is not None:
        check_scalar(precision, "precision", Real, min_val=0, include_boundaries="neither")
    rng = np.random.default_rng(draw_seed(random_state))
    tree, patterns = np.full(n_clones, -1), np.eye(n_clones, dtype=np.int8)
    for clone in range(1, n_clones):
        tree[clone] = rng.integers(clone)
        patterns[:, clone] += patterns[:, tree[clone]]
    weights = rng.dirichlet(np.ones(n_clones), size=n_samples)
    purity = rng.uniform(0.6, 0.95, n_samples)
    labels = rng.permutation(n_mutations) % n_clones
    altered = rng.random((n_mutations, 1)) < altered_share
    major, minor = np.where(altered, rng.choice(_ALTERED, n_mutations), 1).T
    multiplicities = rng.integers(1, major + 1)
    fractions = patterns[labels] @ weights.T
    copies = 2 * (1 - purity) + purity * (major + minor)[:, None]
    depths = rng.poisson(depth, fractions.shape)
    alt = _read(purity * fractions * multiplicities[:, None] / copies, depths, precision, rng)
    return Bunch(
        alt=alt,
        fields={"depth": depths, "major_cn": major, "minor_cn": minor, "purity": purity},
        labels=labels,
        cell_fractions=fractions,
        genotypes=patterns[labels],
        clone_weights=weights,
        multiplicities=multiplicities,
        tree=tree,
    )


def make_two_architectures(
    *, n_per_cluster: int = 10, depth: int = 800, random_state: RandomState = None
) -> Bunch:
    """Simulate Titsias and Yau's tumour, which a linear and a branched tree explain equally well.

    One pure, diploid sample has three clusters, at cell fractions 1, 0.6 and 0.3. The third
    may descend from the second (clone weights 0.4, 0.3, 0.3) or be its sibling (0.1, 0.6, 0.3).

    Parameters
    ----------
    n_per_cluster : int, default=10
        The number of mutations in each cluster.
    depth : int, default=800
        The read depth.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    Bunch
        ``alt`` (mutations x 1) and ``fields``, for ``fit(alt, **fields)``; and the true
        ``labels`` and ``cell_fractions``.

    Examples
    --------
    >>> from skhamming.datasets import make_two_architectures
    >>> make_two_architectures(random_state=0).alt.shape
    (30, 1)
    """
    check_scalar(n_per_cluster, "n_per_cluster", Integral, min_val=1)
    check_scalar(depth, "depth", Integral, min_val=1)
    labels = np.arange(3).repeat(n_per_cluster)
    fractions = np.array([[1.0], [0.6], [0.3]])[labels]
    depths = np.full(fractions.shape, depth)
    alt = _read(fractions / 2, depths, None, np.random.default_rng(draw_seed(random_state)))
    return Bunch(alt=alt, fields={"depth": depths}, labels=labels, cell_fractions=fractions)


def _read(
    frequencies: np.ndarray, depths: np.ndarray, precision: float | None, rng: np.random.Generator
) -> np.ndarray:
    chances = _ERROR_RATE + (1 - 2 * _ERROR_RATE) * frequencies
    if precision is not None:
        chances = rng.beta(precision * chances, precision * (1 - chances))
    return rng.binomial(depths, chances)
