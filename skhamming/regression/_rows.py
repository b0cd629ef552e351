"""The design of data that come as rows, X and y."""

from typing import Any

import numpy as np
from scipy import sparse

from skhamming._kernels.regression.subset import SINGULAR
from skhamming.regression import _design
from skhamming.regression._design import Design, chunks, dense
from skhamming.regression._missing import Gaps

NEVER_STORED = 5000  # features whose Gram matrix is not stored, however many the rows
MAX_UNIT_ENTRIES = 2**21  # of a dense X that is converted to float64, though that takes more memory


class RowDesign(Design):
    """A design that leaves X unchanged and in its own type, and fills its `gaps` as it reads.

    Only the `allowed` columns are candidates. Once the Gram matrix is stored the rows are let
    go, unless `keep_rows`. Rows that are kept become `unit_vectors` if that takes little more
    memory.
    """

    def __init__(
        self,
        X: Any,
        y: np.ndarray,
        covariates: np.ndarray,
        allowed: np.ndarray,
        gaps: Gaps | None = None,
        keep_rows: bool = False,
    ) -> None:
        if sparse.issparse(X) and gaps is not None:
            X, gaps = gaps.fill(X), None
        fixed = X[:, covariates]
        fixed = dense(fixed if gaps is None else gaps.fill(fixed, covariates))
        self.basis, slopes = _fixed_basis(fixed)
        super().__init__(X.shape, covariates, fixed.mean(axis=0), slopes)
        response, self.y_loadings, self.y_norm = _standardise(y, self.basis)
        # One row per feature, so that gathering features reads whole cache lines. The shifts are
        # subtracted first, so that a large mean costs no precision.
        if sparse.issparse(X):
            self._matrix, shifts = _shift_full_rows(sparse.csr_array(X.T, dtype=float, copy=True))
        else:
            self._matrix = np.ascontiguousarray(X.T)
            shifts = X.mean(axis=0, dtype=float) if gaps is None else gaps.means
        self.columns, self._shifts, self._gaps = np.flatnonzero(allowed), shifts[allowed], gaps
        squares, products = self._moments(np.column_stack([self.basis, response]))
        left = squares - np.sum(products[:, :-1] ** 2, axis=1)
        varies = left > SINGULAR * squares
        self.columns, self._shifts = self.columns[varies], self._shifts[varies]
        self._shifted_loadings, self.norms = products[varies, :-1], np.sqrt(left[varies])
        self.correlations = products[varies, -1] / self.norms
        self.loadings = self._shifted_loadings.copy()
        self.loadings[:, 0] += self._shifts * np.sqrt(len(y))
        if len(self) <= np.clip(self.n_samples, _design.ALWAYS_STORED, NEVER_STORED):
            self.stored_gram = self.gram(np.arange(len(self)))
        if self.stored_gram is not None and not keep_rows:
            self._matrix = None
        elif not self._is_sparse:
            self._make_unit_vectors(self._matrix.dtype == float and self._matrix.flags.owndata)

    def _make_unit_vectors(self, in_place: bool) -> None:
        shape = len(self), self.n_samples
        if in_place or shape[0] * shape[1] <= MAX_UNIT_ENTRIES:
            vectors = self._matrix[: len(self)] if in_place else np.empty(shape)
            for part in chunks(len(self), self._features_per_chunk(self.n_samples)):
                left = self._shifted(part) - np.dot(self._shifted_loadings[part], self.basis.T)
                np.divide(left, self.norms[part, None], out=vectors[part])
            self.unit_vectors, self._matrix = vectors, None

    @property
    def survey_cost(self) -> int:
        return len(self) * (self.n_samples if self.stored_gram is None else 1)

    def correlate(self, features: np.ndarray, response: np.ndarray) -> np.ndarray:
        """Return some features' products with a vector that is orthogonal to the basis."""
        products = np.empty(len(features))
        for part in chunks(len(features), self._features_per_chunk(self.n_samples)):
            products[part] = self._shifted(features[part]) @ response
        return products / self.norms[features]

    def combine(self, features: np.ndarray, scaled: np.ndarray) -> np.ndarray:
        """Return the sum of some unit features, with these coefficients."""
        slopes = scaled / self.norms[features]
        explained = self.basis @ (slopes @ self._shifted_loadings[features])
        return slopes @ self._shifted(features) - explained

    def _compute_gram(self, first: np.ndarray, second: np.ndarray | None) -> np.ndarray:
        if self.unit_vectors is not None:
            block = self.unit_vectors[first]
            if second is not None and 4 * len(second) > len(self):  # cheaper than gathering them
                return (block @ self.unit_vectors.T).take(second, axis=1)
            return block @ (block if second is None else self.unit_vectors[second]).T
        others = first if second is None else second
        products = np.dot(-self._shifted_loadings[first], self._shifted_loadings[others].T)
        n_rows = self.n_samples if self._is_sparse else 16 * _design.CHUNK // max(len(first), 1)
        for rows in chunks(self.n_samples, n_rows):
            block = self._shifted(first, rows)
            if second is None:
                products += dense(block @ block.T)
                continue
            for part in chunks(len(second), self._features_per_chunk(block.shape[1])):
                products[:, part] += dense(block @ self._shifted(second[part], rows).T)
        products /= self.norms[first, None]
        products /= self.norms[others]
        return products

    @property
    def _is_sparse(self) -> bool:
        return sparse.issparse(self._matrix)

    def _features_per_chunk(self, n_rows: int) -> int:
        return _design.CHUNK if self._is_sparse else _design.CHUNK // n_rows

    def _shifted(self, features: Any, rows: slice = slice(None)) -> Any:
        columns = self.columns[features]
        if self._is_sparse:
            return self._matrix[columns]
        given = self._matrix[columns, rows]
        block = np.subtract(given, self._shifts[features, None], dtype=float)
        if self._gaps is not None:
            block[self._gaps.find(given, columns[:, None])] = 0
        return block

    def _moments(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the shifted features' sums of squares, and their products with `vectors`."""
        squares, products = np.empty(len(self)), np.empty((len(self), vectors.shape[1]))
        with np.errstate(over="ignore", invalid="ignore"):
            for part in chunks(len(self), self._features_per_chunk(self.n_samples)):
                block = self._shifted(part)
                squares[part], products[part] = (block * block).sum(axis=1), block @ vectors
        if not np.isfinite(squares).all():
            raise ValueError("X holds values too large to square. Rescale its columns.")
        return squares, products


def _standardise(y: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return what the basis leaves of y, as a unit vector; y's loadings; and that part's norm."""
    spread = np.ptp(y)
    if spread == 0:
        raise ValueError("y is constant, so no feature can explain it. Check the response.")
    centred = (y - y.mean()) / spread
    residual = centred - basis @ (centred @ basis)
    norm, rounding = np.linalg.norm(residual), 1e-13 * np.linalg.norm(centred)
    # Where the covariates explain everything, what is left is rounding error, not a signal.
    response = residual / norm if norm > rounding else np.zeros_like(residual)
    loadings = spread * (centred @ basis)
    loadings[0] += y.mean() * np.sqrt(len(y))
    return response, loadings, float(spread * max(norm, rounding))


def _fixed_basis(covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an orthonormal basis of the intercept and covariates, and the latter's slopes in it.

    Collinear covariates share their effect, by the least-norm solution.
    """
    n_samples = len(covariates)
    centred = covariates - covariates.mean(axis=0)
    norms = np.where(np.ptp(covariates, axis=0) > 0, np.linalg.norm(centred, axis=0), np.inf)
    left, values, right = np.linalg.svd(centred / norms, full_matrices=False)
    kept = values**2 > SINGULAR
    slopes = right[kept].T / values[kept] / norms[:, None]
    return np.column_stack([np.full(n_samples, n_samples**-0.5), left[:, kept]]), slopes


def _shift_full_rows(matrix: Any) -> tuple[Any, np.ndarray]:
    """Centre the rows of a sparse matrix that have no gaps; only they can have a large mean."""
    matrix.sum_duplicates()
    counts = np.diff(matrix.indptr)
    shifts = np.where(counts == matrix.shape[1], matrix.mean(axis=1), 0.0)
    matrix.data -= np.repeat(shifts, counts)
    return matrix, shifts
