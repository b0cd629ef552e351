"""The candidate features, seen only through their correlations."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from skhamming._kernels.regression.subset import SINGULAR
from skhamming._mcmc.compact import Sparse

CHUNK = 2**18  # entries of a matrix that are converted to float64 at a time
ALWAYS_STORED = 2048  # features whose Gram matrix is stored, however few the rows


def chunks(length: int, size: int) -> Iterator[slice]:
    """Cut a range into slices of at most `size`."""
    size = max(size, 1)
    return (slice(start, start + size) for start in range(0, length, size))


def dense(block: Any) -> np.ndarray:
    """Return a dense or sparse block as an array of float64."""
    return np.asarray(block.toarray() if sparse.issparse(block) else block, dtype=float)


class Design(ABC):
    """Features and a response, less what the intercept and covariates explain, at unit norm.

    The intercept and the covariates have flat priors, which is the same as projecting them out.
    Columns that they explain (constant ones, for a start) are left out. The others are known by
    their position in `columns`. "The basis" is an orthonormal one of what is projected out.

    Attributes
    ----------
    columns : the candidates among the `n_features` columns.
    loadings, y_loadings : the products of the columns, and of the response, with the basis.
    norms, y_norm : the norms of what the basis leaves of them.
    correlations : the features' products with the response.
    from_basis : turns coefficients of the basis into the intercept and the covariates' slopes.
    stored_gram : the correlations between all features, or None if there are too many.
    unit_vectors : the features themselves, one in each row, if they are kept in that form.
    ridge : the share by which the correlations between features were shrunk.
    n_reference : the size of the other sample that those correlations are from, if any.
    """

    columns: np.ndarray
    loadings: np.ndarray
    norms: np.ndarray
    correlations: np.ndarray
    y_loadings: np.ndarray
    y_norm: float
    unit_vectors: np.ndarray | None = None
    ridge = 0.0
    n_reference: float | None = None

    def __init__(
        self, shape: tuple[int, int], covariates: np.ndarray, means: np.ndarray, slopes: np.ndarray
    ) -> None:
        """`slopes` turns the centred covariates, which have these `means`, into the basis."""
        (self.n_samples, self.n_features), self.covariates = shape, covariates
        self.degrees_of_freedom = self.n_samples - 1 - slopes.shape[1]
        if self.degrees_of_freedom < 1:
            raise ValueError(
                f"The intercept and the {len(covariates)} features that are always included use "
                f"up all {self.n_samples} rows. Include fewer, or add rows."
            )
        self.from_basis = np.block(
            [[self.n_samples**-0.5, -means @ slopes], [np.zeros((len(means), 1)), slopes]]
        )
        self.stored_gram: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.columns)

    @abstractmethod
    def _compute_gram(self, first: np.ndarray, second: np.ndarray | None) -> np.ndarray: ...

    @property
    def survey_cost(self) -> int:
        """The operations that it takes to correlate one feature with all."""
        return len(self)

    def gram(self, first: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
        """Return the correlations of some features with others, or among themselves."""
        if self.stored_gram is None:
            return self._compute_gram(first, second)
        return self.stored_gram[first].take(first if second is None else second, axis=1)

    def closeness(self, first: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
        """Return absolute correlations, as they were before any shrinking."""
        return np.minimum(np.abs(self.gram(first, second)) / (1 - self.ridge), 1)

    def lookup(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a Gram matrix that covers these features, and their places in it."""
        if self.stored_gram is not None:
            return self.stored_gram, features
        return self.gram(features), np.arange(len(features))

    def partners(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each feature's most correlated neighbour, copies aside, and that correlation.

        Neighbours share a window of consecutive columns, as wide as a second's work allows.
        """
        features = np.arange(len(self))
        partners, correlations = features.copy(), np.ones(len(self))
        affordable = 2 * 10**10 // max(self.survey_cost, 200 * len(self), 1)
        for window in chunks(len(self), int(np.clip(affordable, 256, ALWAYS_STORED))):
            inside = features[window]
            gram = (
                self.gram(inside) if self.stored_gram is None else self.stored_gram[window, window]
            )
            for part in chunks(len(inside), CHUNK // 8 // len(inside)):
                closeness = gram[part] ** 2
                closeness[closeness > (1 - self.ridge) ** 2 - SINGULAR] = -1
                nearest = closeness.argmax(axis=1)
                partners[inside[part]] = inside[nearest]
                correlations[inside[part]] = gram[part][np.arange(len(nearest)), nearest]
        return partners, correlations

    def unscale(self, scaled: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the intercept and the coefficients of X, given those for the unit response."""
        coef = np.zeros(self.n_features)
        coef[self.columns] = slopes = self.y_norm * scaled / self.norms
        fixed = self.from_basis @ (self.y_loadings - slopes @ self.loadings)
        coef[self.covariates] = fixed[1:]
        return float(fixed[0]), coef

    def features_of(self, draw: Sparse) -> np.ndarray:
        """Return the features that a draw of the coefficients, or of inclusion, holds."""
        return self.columns.searchsorted(draw.indices[len(self.covariates) :])
