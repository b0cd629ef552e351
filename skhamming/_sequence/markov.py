"""Plain Markov chains: simulating one, its stationary probabilities, its durations and jumps."""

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


def uniform_jumps(n_states: int) -> np.ndarray:
    """Return equal probabilities for every other state."""
    return (1 - np.eye(n_states)) / max(n_states - 1, 1)


def join_transitions(durations: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Return the Markov matrix that has these mean durations and jump probabilities."""
    leaving = jumps / durations[:, None]
    return leaving + np.diag(np.maximum(1 - leaving.sum(axis=1), 0))


def split_transitions(transitions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean durations and the jump probabilities of a Markov matrix."""
    leaving = transitions * (1 - np.eye(len(transitions)))
    rates = leaving.sum(axis=1)
    left = rates > 1e-300
    durations, jumps = np.full(len(rates), np.inf), uniform_jumps(len(rates))
    durations[left] = np.maximum(1 / rates[left], 1)
    jumps[left] = leaving[left] / rates[left, None]
    return durations, jumps


def leaving_rates(transitions: np.ndarray) -> np.ndarray:
    """Return each state's probability of being left, without the rounding of 1 - staying."""
    return (transitions * (1 - np.eye(transitions.shape[-1]))).sum(axis=-1)
