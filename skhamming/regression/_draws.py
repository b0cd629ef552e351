"""Work on draws of the coefficients without expanding them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from skhamming._mcmc.posterior import Posterior
from skhamming.regression._design import CHUNK, chunks, dense
from skhamming.regression._missing import Gaps


def coefficients(posterior: Posterior) -> Any:
    """Return a sparse matrix with one row per draw."""
    draws = [draw for chain in posterior._variables["coef"] for draw in chain]
    starts = np.cumsum([0] + [len(draw.indices) for draw in draws])
    columns = np.concatenate([draw.indices for draw in draws])
    values = np.concatenate([draw.values for draw in draws])
    return sparse.csr_array((values, columns, starts), shape=(len(draws), draws[0].size))


def signals(
    X: Any, coef: Any, intercepts: np.ndarray, gaps: Gaps | None
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield a few rows of X at a time, and each draw's noiseless response at them."""
    used = np.unique(coef.indices)
    coef = coef[:, used]
    for rows in chunks(X.shape[0], 4 * CHUNK // max(coef.shape)):
        block = dense(X[rows][:, used])
        block = block if gaps is None else gaps.fill(block, used)
        yield rows, coef @ block.T + intercepts[:, None]


def column_std(coef: Any) -> np.ndarray:
    """Return each coefficient's standard deviation over the draws."""
    n_draws, n_features = coef.shape
    unit = np.abs(coef.data).max(initial=0) or 1
    values, counts = coef.data / unit, np.bincount(coef.indices, minlength=n_features)
    means = np.bincount(coef.indices, values, n_features) / n_draws
    squares = np.bincount(coef.indices, (values - means[coef.indices]) ** 2, n_features)
    return unit * np.sqrt((squares + (n_draws - counts) * means**2) / n_draws)
