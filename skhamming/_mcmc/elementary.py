"""The small draws and densities that moves are made of."""

import numpy as np


def accept(log_ratio: float, rng: np.random.Generator) -> bool:
    """Make Metropolis' decision."""
    return bool(log_ratio > -rng.standard_exponential())


def choose(chances: np.ndarray, rng: np.random.Generator) -> int:
    """Draw an index in proportion to `chances`."""
    cumulative = chances.cumsum()
    return int(cumulative[:-1].searchsorted(rng.random() * cumulative[-1], side="right"))


def normalize_logs(logs: np.ndarray) -> np.ndarray:
    """Turn log weights into probabilities, along the first axis."""
    weights = np.exp(logs - logs.max(axis=0))
    return weights / weights.sum(axis=0)
