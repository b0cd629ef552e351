"""How far another seed would move the inclusion probability that it moves most."""

import numpy as np

N_SIMULATED = 200  # pairs of fits
MAX_FEATURES = 500  # the least certain ones, among which the largest change is sought


def largest_change(replicates: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the median of the largest change, and the spread of each feature's own.

    `replicates` holds estimates by chain, stretch of the chain, and feature. The stretches are
    many, and so the steadier guide. But only whole chains show that they are stuck apart.
    """
    n_chains, n_stretches, n_features = replicates.shape
    groups = replicates.mean(axis=1), replicates.reshape(n_chains * n_stretches, n_features)
    found = [_simulate(estimates) for estimates in groups if len(estimates) > 1]
    return max(found, key=lambda each: each[0], default=(np.nan, np.zeros(n_features)))


def _simulate(estimates: np.ndarray) -> tuple[float, np.ndarray]:
    """Make changes from the deviations, with normal weights, which keeps their correlations."""
    n_estimates = len(estimates)
    deviations = (estimates - estimates.mean(axis=0)) * np.sqrt(2 / n_estimates / (n_estimates - 1))
    spreads = np.linalg.norm(deviations, axis=0)
    weights = np.random.default_rng(0).standard_normal((N_SIMULATED, n_estimates))
    changes = weights @ deviations[:, np.argsort(spreads)[-MAX_FEATURES:]]
    return float(np.median(np.abs(changes).max(axis=1, initial=0))), spreads
