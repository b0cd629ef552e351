"""Candidate changepoints: the steps at which a state is allowed to change."""

import numpy as np
from numpy.typing import ArrayLike

_MEDIAN_ABSOLUTE_NORMAL = 0.6745
_SMALLEST_JUMP = 0.02  # of the readings' spread, for data with hardly any noise


def step_noise(X: np.ndarray) -> np.ndarray:
    """Estimate each column's noise sd from successive readings, ignoring rare jumps and NaN."""
    jumps = [np.abs(np.diff(column[~np.isnan(column)])) for column in X.T]
    typical = np.array([np.median(sizes) if sizes.size else 0.0 for sizes in jumps])
    return typical / (_MEDIAN_ABSOLUTE_NORMAL * np.sqrt(2))


def jump_threshold(X: np.ndarray, n_deviations: float = 3.0) -> np.ndarray:
    """Return, for each column, the size of a jump that noise would seldom make."""
    spread = np.ma.masked_invalid(X).std(axis=0).filled(0)
    return np.maximum(n_deviations * np.sqrt(2) * step_noise(X), _SMALLEST_JUMP * spread)


def detect_changepoints(X: np.ndarray, threshold: ArrayLike | None = None) -> np.ndarray:
    """Return the rows, from 1 up, at which some column jumps by more than its `threshold`.

    A jump across a gap is placed at the first reading after it. The default threshold follows
    the data's scale.
    """
    limits = np.broadcast_to(jump_threshold(X) if threshold is None else threshold, X.shape[1:])
    jumped = np.zeros(len(X), dtype=bool)
    for column, limit in zip(X.T, limits, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        jumped[rows[1:][np.abs(np.diff(column[rows])) > limit]] = True
    return np.flatnonzero(jumped)


def check_changepoints(changepoints: ArrayLike, n_steps: int) -> np.ndarray:
    """Return a user's candidates, given as rows or as a mask over the rows, as sorted rows."""
    given = np.asarray(changepoints)
    if given.dtype == bool and given.shape == (n_steps,):
        return np.flatnonzero(given)
    is_rows = given.ndim == 1 and given.dtype.kind in "iuf"
    if not is_rows or not ((given >= 0) & (given <= n_steps) & (given == np.floor(given))).all():
        raise ValueError(
            f"changepoints must be 'auto', whole row numbers from 0 to {n_steps}, or a boolean "
            f"mask over the {n_steps} rows of X, not {given!r}."
        )
    return np.unique(given).astype(np.intp)


def block_edges(changepoints: np.ndarray, bounds: ArrayLike) -> np.ndarray:
    """Return the first row of each block, and then the number of rows.

    `bounds` are the sequences' first rows and then the number of rows; no block crosses one.
    """
    return np.union1d(changepoints, bounds).astype(np.intp)
