"""Plain Markov chains: simulating one, and its stationary probabilities."""

import numpy as np


def simulate_path(
    start: np.ndarray, transitions: np.ndarray, n_steps: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw a path run by run, so that the cost follows the number of switches."""
    leaving = np.cumsum(transitions * (1 - np.eye(len(start))), axis=1)
    path = np.empty(n_steps, dtype=np.intp)
    state, step = int(rng.choice(len(start), p=start / start.sum())), 0
    while step < n_steps:
        rate = leaving[state, -1]
        stop = step + int(rng.geometric(min(rate, 1))) if rate > 1e-18 else n_steps
        path[step:stop] = state
        state, step = int(leaving[state].searchsorted(rng.random() * rate, side="right")), stop
    return path


def stationary(transitions: np.ndarray) -> np.ndarray:
    """Return the long-run share of each state, from a uniform start if that matters.

    The last two axes are the matrices. Repeated squaring copes with periodic and reducible
    chains, and never subtracts, so that tiny rates keep their precision.
    """
    power = (transitions + np.eye(transitions.shape[-1])) / 2
    for _ in range(10):
        power = np.linalg.matrix_power(power, 32)
        power /= power.sum(axis=-1, keepdims=True)
    return power.mean(axis=-2)
