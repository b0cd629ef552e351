"""What the chains' message passing shares on the Python side."""

from typing import Any

import numpy as np

Scratch = dict[Any, Any]


class ImpossibleDataError(ValueError):
    """No state path has a positive probability."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "No sequence of states can explain these readings: the emissions, known labels, "
            "changepoints and limits on durations rule out every path. Relax one of them."
        )


def buffer(scratch: Scratch | None, name: str, shape: tuple[int, int]) -> np.ndarray:
    """Return an unset array. Reusing one from `scratch` spares the system its page faults."""
    size = shape[0] * shape[1]
    if scratch is None:
        return np.empty(shape)
    if name not in scratch or scratch[name].size < size:
        scratch[name] = np.empty(size)
    return scratch[name][:size].reshape(shape)


def unpack_log(packed: np.ndarray) -> np.ndarray:
    """Return the logarithms of a kernel's messages, whose negative entries already are."""
    return np.log(packed, out=packed.copy(), where=packed > 0)


def quiet_log(probabilities: np.ndarray) -> np.ndarray:
    """Return logarithms in C order, with -inf and no warning for zeros."""
    with np.errstate(divide="ignore"):
        return np.log(probabilities, order="C")


def check_log_likelihood(
    log_likelihood: np.ndarray, initial: np.ndarray, matrix: np.ndarray
) -> None:
    """Refuse shapes that would send a kernel outside its arrays."""
    n_states = len(initial)
    fits = log_likelihood.shape[1:] == (n_states,) and matrix.shape == (n_states, n_states)
    if not fits or not log_likelihood.size:
        raise ValueError(
            f"Log-likelihoods of shape {log_likelihood.shape} and transitions of shape "
            f"{matrix.shape} do not fit a chain of {n_states} states and at least one step."
        )
