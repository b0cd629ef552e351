"""The model by plain least squares, one subset at a time."""

import numpy as np
from scipy.special import betaln, softmax


def correlated_problem(n_samples=30, n_features=6, noise=1.0, shared=1.0, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_samples, n_features)) + shared * rng.normal(size=(n_samples, 1))
    return X, 0.6 * X[:, 0] - 0.4 * X[:, 2] + noise * rng.normal(size=n_samples) + 3


def enumerate_posterior(
    X, y, *, g=None, beta=None, probability=None, noise_prior=(0, 0), fixed=None
):
    """Return each subset's probability (bit j is feature j), the inclusions, and mean slopes."""
    (n, p), g = X.shape, g or len(y)
    base = np.ones((n, 1)) if fixed is None else np.column_stack([np.ones(n), fixed])
    X, y = (a - base @ np.linalg.lstsq(base, a)[0] for a in (X, y))
    exponent = noise_prior[0] + (n - np.linalg.matrix_rank(base)) / 2
    masks = (np.arange(2**p)[:, None] >> np.arange(p) & 1).astype(bool)
    logs, slopes = np.full(2**p, -np.inf), np.zeros((2**p, p))
    for code, mask in enumerate(masks):
        k = mask.sum()
        fitted, _, rank, _ = np.linalg.lstsq(X[:, mask], y, rcond=1e-8)
        if rank < k:
            continue
        slopes[code, mask] = g / (1 + g) * fitted
        misfit = 2 * noise_prior[1] + y @ (y - X @ slopes[code])
        if probability is None:
            a, b = beta or (1, p)
            prior = betaln(a + k, b + p - k)
        else:
            prior = np.log(np.where(mask, probability, 1 - np.asarray(probability))).sum()
        logs[code] = prior - k / 2 * np.log1p(g) - exponent * np.log(misfit)
    weights = softmax(logs)
    return weights, weights @ masks, weights @ slopes
