"""Boosted trees as plain arrays, so that they save without pickle."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logit

from skhamming._kernels.hsmm.boosting import N_BINS, boost, sum_trees
from skhamming._mcmc import schema as s


@dataclass(frozen=True, eq=False)
class Trees:
    """A constant plus a sum of trees, laid out as `sum_trees` reads them."""

    baseline: float
    roots: np.ndarray
    features: np.ndarray
    children: np.ndarray
    values: np.ndarray

    @classmethod
    def constant(cls, value: float) -> "Trees":
        """Return no trees at all."""
        none = np.empty(0, np.intc)
        return cls(value, none, none, none.reshape(0, 2), none.astype(np.float32))

    @classmethod
    def fit(cls, X: np.ndarray, targets: np.ndarray, baseline: float, **settings: Any) -> "Trees":
        """Boost on float32 features that are never missing. The `settings` are those of `boost`."""
        cuts = _cuts(X)
        codes = np.stack(
            [*map(np.searchsorted, cuts, X.T)], axis=1, dtype=np.uint8, casting="unsafe"
        )
        roots, features, children, values = boost(
            codes, targets.astype(float), baseline, rng=np.random.default_rng(0), **settings
        )
        inner = features >= 0
        values[inner] = cuts[features[inner], values[inner].astype(np.intp)]
        return cls(float(baseline), roots, features, children, values)

    def __call__(self, X: np.ndarray) -> np.ndarray:
        X = np.ascontiguousarray(X, dtype=np.float32)
        return self.baseline + sum_trees(X, self.roots, self.features, self.children, self.values)


def boost_odds(X: np.ndarray, labels: np.ndarray, n_trees: int) -> Trees:
    """Fit the log odds of a label that is both true and false in some rows."""
    settings = {"rate": 8 / n_trees, "n_leaves": 12, "penalty": 3, "share": 0.5}
    return Trees.fit(X, labels, logit(labels.mean()), of_odds=True, n_trees=n_trees, **settings)


def boost_median(X: np.ndarray, values: np.ndarray) -> Trees:
    """Fit the median of the values."""
    settings = {"rate": 0.3, "n_leaves": 10, "penalty": 0, "share": 1}
    return Trees.fit(X, values, np.median(values), of_odds=False, n_trees=16, **settings)


def _cuts(X: np.ndarray) -> np.ndarray:
    """Return each feature's quantiles, or the gaps between its few values, padded with infinity."""
    cuts = np.full((X.shape[1], N_BINS - 1), np.inf, np.float32)
    quantiles = np.arange(1, N_BINS) * len(X) // N_BINS
    for out, values in zip(cuts, np.sort(X.T.copy()), strict=True):
        rises = np.flatnonzero(values[1:] > values[:-1]) + 1
        places = rises if len(rises) < N_BINS else quantiles
        low, high = values[places - 1], values[places]
        out[: len(places)] = np.minimum(low / 2 + high / 2, np.nextafter(high, low))
    return cuts


def stored_trees(n_features: int) -> s.Record:
    """Return the layout of trees that read rows of this width."""

    def check(trees: Trees, sizes: s.Sizes) -> None:
        n_nodes, parents = len(trees.values), np.flatnonzero(trees.features >= 0)
        s.ensure(len(trees.features) == len(trees.children) == n_nodes, "a tree lacks nodes")
        children = trees.children[parents]
        s.ensure((children > parents[:, None]) & (children < n_nodes), "a tree has a loop")
        s.ensure(trees.roots < n_nodes, "a tree has no root")

    return s.Record(
        Trees,
        baseline=s.NUMBER,
        roots=s.Array(int, "_", low=0),
        features=s.Array(int, "_", high=n_features - 1),
        children=s.Array(int, "_ 2"),
        values=s.Array(float, "_"),
        check=check,
    )
