"""Summary statistics as input: their checks, and the design that they give."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_scalar

from skhamming._kernels.regression.subset import SINGULAR
from skhamming._validation import as_floats, column_names
from skhamming._warn import warn
from skhamming.regression import _design
from skhamming.regression._design import Design, chunks
from skhamming.regression._mismatch import Mismatch, find_mismatch

ROUNDING = 0.011  # in a correlation that was written with two decimals
_TILE = 256
_SURELY_SIGNED = 30  # so many real variants have some negative correlation


@dataclass(frozen=True)
class Correlations:
    """The correlations of the features at `places` in a symmetric matrix, which is never copied."""

    matrix: np.ndarray
    places: np.ndarray
    scales: np.ndarray  # for each feature: one over the root of its diagonal entry, or zero

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the correlations of some features with others."""
        rows, columns = _as_slice(self.places[first]), _as_slice(self.places[second])
        if isinstance(rows, np.ndarray) and isinstance(columns, np.ndarray):
            rows = rows[:, None]
        block = self.matrix[rows, columns] * self.scales[second]
        block *= self.scales[first, None]
        return block


@dataclass(frozen=True)
class Moments:
    """A data set's first two moments. A spread is the norm of a centred column."""

    ld: Correlations
    correlations: np.ndarray  # with the response
    n_samples: int
    names: np.ndarray | None
    spreads: np.ndarray
    y_spread: float
    means: np.ndarray
    y_mean: float = 0.0
    mismatch: Mismatch | None = None


def from_z_scores(z: Any, ld: Any, n_samples: Any, n_reference: Any) -> Moments:
    """Return the moments of standardised data with these z-scores, and their mismatch with `ld`."""
    n = _check_count(n_samples, "n_samples")
    values, matrix, places, names = _aligned(z, ld, "z", "ld")
    diagonal = matrix[places, places].astype(float)
    if np.any(wrong := ~(np.abs(diagonal - 1) <= ROUNDING)):
        raise ValueError(
            f"ld must hold correlations, but its diagonal is {diagonal[wrong][0]:.3g} and not 1 "
            f"for {_some(wrong, names)}. Leave out variants that do not vary, or divide "
            "covariances by the standard deviations."
        )
    correlations = Correlations(matrix, places, diagonal**-0.5)
    _check_ld(correlations, values, names)
    r = values / np.hypot(values, np.sqrt(n - 2))
    if n_reference is not None:
        n_reference = _check_count(n_reference, "n_reference")
    mismatch = find_mismatch(r * np.sqrt(n), correlations.between, n_reference)
    mismatch.warn(names)
    r[mismatch.flipped] *= -1
    spread = np.sqrt(n - 1.0)
    return Moments(
        correlations, r, n, names, np.full(len(r), spread), spread, 0 * r, mismatch=mismatch
    )


def from_sums(XtX: Any, Xty: Any, yty: Any, n_samples: Any, X_mean: Any, y_mean: Any) -> Moments:
    """Return the moments that the centred data's sums of products give."""
    n = _check_count(n_samples, "n_samples")
    products, matrix, places, names = _aligned(Xty, XtX, "Xty", "XtX")
    yty, y_mean, squares = (
        as_floats(yty, "yty"),
        as_floats(y_mean, "y_mean"),
        matrix[places, places],
    )
    if yty.size != 1 or not 0 < yty.item() < np.inf:
        raise ValueError("yty must be one positive number: the centred response's sum of squares.")
    if not np.all(squares >= 0):
        raise ValueError("XtX has NaN or a negative number on its diagonal, so it is not X.T @ X.")
    if names is not None and hasattr(X_mean, "reindex"):
        X_mean = X_mean.reindex(names)
    means = np.zeros(len(places)) if X_mean is None else as_floats(X_mean, "X_mean")
    if means.shape != places.shape or y_mean.size != 1 or not np.isfinite(means + y_mean).all():
        raise ValueError(f"X_mean must be {len(places)} finite numbers, and y_mean one.")
    spreads, y_spread = np.sqrt(squares, dtype=float), np.sqrt(yty.item())
    scales = 1 / np.where(spreads > 0, spreads, np.inf)
    ld, r = Correlations(matrix, places, scales), products * scales / y_spread
    _check_symmetry(ld, names, "XtX")
    if np.abs(r).max() > 1 + 1e-6:
        raise ValueError("Xty is too large for XtX and yty. Take all three from the same rows.")
    return Moments(ld, r, n, names, spreads, y_spread, means, y_mean.item())


class SummaryDesign(Design):
    """The design of a data set that is known only by its moments."""

    def __init__(self, moments: Moments, covariates: np.ndarray, allowed: np.ndarray) -> None:
        self._ld, root = moments.ld, np.sqrt(moments.n_samples)
        if moments.mismatch is not None:
            self.ridge, self.n_reference = moments.mismatch.ridge, moments.mismatch.n_reference
        values, vectors = np.linalg.eigh(self._shrunk(covariates, covariates))
        whitening = vectors[:, values > SINGULAR] / np.sqrt(values[values > SINGULAR])
        slopes = (
            whitening
            * (1 / np.where(moments.spreads > 0, moments.spreads, np.inf))[covariates, None]
        )
        shape = moments.n_samples, len(allowed)
        super().__init__(shape, covariates, moments.means[covariates], slopes)

        columns = np.flatnonzero(allowed & (moments.spreads > 0))
        explained = self._shrunk(columns, covariates) @ whitening
        left = 1 - np.sum(explained**2, axis=1)
        varies = left > SINGULAR
        self.columns, self._explained = columns[varies], explained[varies]
        self._left, spreads = np.sqrt(left[varies]), moments.spreads[self.columns]
        self.norms = spreads * self._left
        self.loadings = np.column_stack(
            [root * moments.means[self.columns], spreads[:, None] * self._explained]
        )
        y_explained = moments.correlations[covariates] @ whitening
        y_left = np.sqrt(max(1 - y_explained @ y_explained, SINGULAR))
        self.y_loadings = np.append(root * moments.y_mean, moments.y_spread * y_explained)
        self.y_norm = float(moments.y_spread * y_left)
        products = moments.correlations[self.columns] - self._explained @ y_explained
        self.correlations = products / (self._left * y_left)
        if len(self) <= _design.ALWAYS_STORED:
            self.stored_gram = self.gram(np.arange(len(self)))
            del self._ld

    def _shrunk(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        block = self._ld.between(first, second)
        if self.ridge:
            block *= 1 - self.ridge
            block[first[:, None] == second] = 1
        return block

    def _compute_gram(self, first: np.ndarray, second: np.ndarray | None) -> np.ndarray:
        second = first if second is None else second
        products = self._shrunk(self.columns[first], self.columns[second])
        if len(self.covariates):
            products -= self._explained[first] @ self._explained[second].T
            products /= np.outer(self._left[first], self._left[second])
        return np.ascontiguousarray(products)


def _as_slice(places: np.ndarray) -> slice | np.ndarray:
    """Return consecutive places as a slice, which is read several times faster."""
    is_run = len(places) > 1 and np.all(np.diff(places) == 1)
    return slice(places[0], places[-1] + 1) if is_run else places


def _check_count(value: Any, name: str) -> int:
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if np.ndim(value) or not np.isfinite(check_scalar(value, name, Real, min_val=3)):
        raise ValueError(f"{name} must be one number. If it varies by variant, give its median.")
    return round(float(value))


def _aligned(
    vector: Any, table: Any, vector_name: str, name: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
    """Return a vector, a square matrix, the places of the former's entries in it, and names."""
    values = as_floats(vector, vector_name)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.ndim != 1 or not len(values):
        raise ValueError(f"{vector_name} must be a vector; its shape is {values.shape}.")
    matrix, labels = _square(table, name)
    own = _names(vector.index) if hasattr(vector, "iloc") else None
    if own and labels:
        places = _places(own, labels, vector_name, name)
    elif len(matrix) == len(values):
        places = np.arange(len(values))
    else:
        raise ValueError(
            f"{vector_name} has {len(values)} entries, but {name} has {len(matrix)} rows. Give "
            "the same features in both, or a Series and a DataFrame with their names."
        )
    names = np.array(own or labels, dtype=object) if own or labels else None
    if not np.isfinite(values).all():
        raise ValueError(
            f"{vector_name} is NaN or infinite for {_some(~np.isfinite(values), names)}. "
            f"Leave those out of {vector_name} and {name}."
        )
    return values, matrix, places, names


def _square(table: Any, name: str) -> tuple[np.ndarray, list[str] | None]:
    """Return a square matrix, with its rows in memory order, and its names."""
    if sparse.issparse(table):
        raise ValueError(f"{name} is sparse. Pass {name}.toarray().")
    columns = _names(column_names(table))
    rows = _names(table.index) if hasattr(table, "iloc") else None
    if rows and columns and rows != columns and len(rows) == len(columns):
        if sorted(rows) != sorted(set(columns)):
            raise ValueError(f"{name} has other names on its rows than on its columns.")
        table = table.loc[columns]
    is_single = np.all(getattr(table, "dtypes", getattr(table, "dtype", None)) == np.float32)
    matrix = np.asarray(table) if is_single else as_floats(table, name)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix; its shape is {matrix.shape}.")
    return matrix.T if matrix.flags.f_contiguous else matrix, columns or rows


def _names(labels: Any) -> list[str] | None:
    """Return labels as a list, if they are names and not numbers."""
    labels = [] if labels is None else list(labels)
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def _places(own: list[str], labels: list[str], vector_name: str, name: str) -> np.ndarray:
    for names, holder in (own, vector_name), (labels, name):
        distinct, counts = np.unique(names, return_counts=True)
        if counts.max() > 1:
            raise ValueError(f"{holder} repeats the names {_some(counts > 1, distinct)}. Keep one.")
    positions = {label: place for place, label in enumerate(labels)}
    places = np.array([positions.get(label, -1) for label in own])
    if (places < 0).any():
        raise ValueError(
            f"The names do not match: {name} lacks {_some(places < 0, np.array(own))} of "
            f"{vector_name}. Its own names start with {labels[0]}. Rename them, or leave those out."
        )
    return places


def _some(wrong: np.ndarray, names: np.ndarray | None) -> str:
    """List the first few features of a mask."""
    at = np.flatnonzero(wrong)
    listed = ", ".join(str(names[i]) if names is not None else f"feature {i}" for i in at[:3])
    return listed + f" and {len(at) - 3:,} more" * (len(at) > 3)


def _check_symmetry(ld: Correlations, names: np.ndarray | None, name: str) -> float:
    """Refuse what cannot be correlations, and return the lowest one."""
    order, lowest = np.argsort(ld.places), 1.0
    tiles = [order[part] for part in chunks(len(order), _TILE)]
    for down, across in combinations_with_replacement(tiles, 2):
        block, mirror = ld.between(down, across), ld.between(across, down).T
        gap, low, high = np.abs(block - mirror).max(), block.min(), block.max()
        if np.isnan(gap):
            n_empty = np.isnan(block + mirror).sum(axis=1)
            wrong = np.isin(np.arange(len(order)), down[n_empty == n_empty.max()])
            raise ValueError(
                f"{name} holds NaN, as it does for a variant that does not vary. Leave out "
                f"{_some(wrong, names)}, and any others like them."
            )
        if gap > ROUNDING:
            raise ValueError(
                f"{name} is not symmetric: mirrored correlations differ by {gap:.2g}. If it holds "
                "one triangle, fill in the other."
            )
        if max(-low, high) > 1 + ROUNDING:
            raise ValueError(f"{name} gives a correlation of {max(-low, high):.3g}, beyond 1.")
        lowest = min(lowest, low)
    return lowest


def _check_ld(ld: Correlations, z: np.ndarray, names: np.ndarray | None) -> None:
    if _check_symmetry(ld, names, "ld") < 0:
        return
    cure = "The signs are needed: compute r, as PLINK's --r does, and not r2."
    if _looks_squared(ld, z):
        raise ValueError(
            f"ld has no negative entry, and holds squared or absolute correlations. {cure}"
        )
    if len(z) >= _SURELY_SIGNED and np.any(ld.between(np.arange(1), np.arange(1, len(z)))):
        warn(f"ld has no negative entry, so it may hold squared correlations. {cure}")


def _looks_squared(ld: Correlations, z: np.ndarray) -> bool:
    """Tell if correlations, of which none is negative, are squares or have lost their signs.

    Sampling noise would have made some of many small ones negative; or features that are nearly
    the same have opposite z-scores.
    """
    top = np.argsort(-np.abs(z), kind="stable")[:500]
    matrix, z, upper = ld.between(top, top), z[top], np.triu_indices(len(top), 1)
    r, products = matrix[upper], np.outer(z, z)[upper]
    small = r[(r > 0) & (r < 0.02)]
    # A made-up matrix, such as an autoregression's, has the same small values again and again.
    n_distinct = len(np.unique(small.round(12)))
    is_noisy = n_distinct > max(10, min(len(small) / 4, len(ld.places)))
    opposed = products[(r > 0.6) & (np.abs(products) > 4)] < 0
    return bool(is_noisy or (opposed.sum() >= 3 and opposed.mean() > 0.25))
