"""What the emissions with Gaussian or Student-t noise share."""

from collections.abc import Iterator

import numpy as np

from skhamming._sequence.changepoints import step_noise

MAX_FULL_FEATURES = 100


def scales(X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each column's mean, standard deviation and likely noise, which is never zero."""
    centre, spread, noise = np.nanmean(X, axis=0), np.nanstd(X, axis=0), step_noise(X)
    # Rounded readings can mostly repeat; their noise is then a share of their resolution.
    for column in np.flatnonzero(noise == 0):
        values = np.unique(X[~np.isnan(X[:, column]), column])
        if len(values) > 1:
            noise[column] = max(np.diff(values).min(), 1e-3 * spread[column]) / 4
        else:
            noise[column] = 1e-3 * abs(values[0]) or 1.0
    return centre, spread, np.maximum(noise, np.maximum(1e-30 * spread, 1e-100))


def patterns(X: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the rows that have the same columns, and a mask of those columns."""
    seen = ~np.isnan(X)
    order = np.lexsort(np.packbits(seen, axis=1).T)
    changes = np.flatnonzero((seen[order[1:]] != seen[order[:-1]]).any(axis=1)) + 1
    for rows in np.split(order, changes):
        yield rows, seen[rows[0]]


def whiten(covariances: np.ndarray) -> np.ndarray:
    """Return the inverse Cholesky factors, whatever the features' units."""
    deviations = np.sqrt(covariances.diagonal(axis1=1, axis2=2))[:, None]
    if covariances.shape[1] == 1:
        return 1 / deviations
    return np.linalg.inv(np.linalg.cholesky(covariances / deviations / deviations.mT)) / deviations


def has_partial_rows(X: np.ndarray) -> bool:
    """Tell whether any row lacks some features but not all."""
    missing = np.isnan(X)
    return bool(missing.any() and (missing != missing[:, :1]).any())


def marginal_table(
    parts: list[np.ndarray], covariances: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """Return a kernel's table for the features `seen`, of parameters by state and feature."""
    kept = [part[:, seen] for part in [*parts, covariances[:, :, seen]]]
    return np.ascontiguousarray(np.hstack([part.reshape(len(part), -1) for part in kept]), float)


def draw_noise(states: np.ndarray, covariances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw Gaussian noise with each step's state's covariance."""
    noise = rng.standard_normal((len(states), covariances.shape[1]))
    present = np.flatnonzero(np.bincount(states))
    for state, factor in zip(present, np.linalg.cholesky(covariances[present]), strict=True):
        rows = states == state
        noise[rows] = noise[rows] @ factor.T
    return noise


def complete_noise(
    noise: np.ndarray,
    states: np.ndarray,
    covariances: np.ndarray,
    rng: np.random.Generator,
    freedom: float | None = None,
) -> np.ndarray:
    """Draw the NaN entries of Gaussian or Student-t noise: a free draw, corrected by the rest."""
    drawn = draw_noise(states, covariances, rng)
    for rows, seen in patterns(noise):
        for state in np.unique(states[rows]):
            own = rows[states[rows] == state]
            whitener = whiten(covariances[[state]][:, seen][:, :, seen])[0]
            white = noise[own][:, seen] @ whitener.T
            if freedom:
                spreads = rng.chisquare(freedom + seen.sum(), len(own))
                drawn[own] *= np.sqrt((freedom + (white**2).sum(axis=1)) / spreads)[:, None]
            surprises = white - drawn[own][:, seen] @ whitener.T
            drawn[own] += surprises @ whitener @ covariances[state, seen]
    return drawn
