"""Check the arguments of a Source, and stretch them to one value for each state."""

from numbers import Integral, Real
from typing import Any

import numpy as np

MAX_STATES = 1000
MAX_SHAPE = 100
_ROW_SUM_TOLERANCE = 1e-6


def as_numbers(name: str, values: Any, infinite: bool = False) -> np.ndarray:
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers, got {values!r}.") from error
    if np.isnan(array).any() or not (infinite or np.isfinite(array).all()):
        raise ValueError(f"{name} must be finite. Leave it out to have it learned.")
    return array


def count_states(n_states: int | None, **arguments: Any) -> int | None:
    if n_states is not None and not isinstance(n_states, Integral):
        raise ValueError(f"n_states must be an integer, got {n_states!r}.")
    counts = {} if n_states is None else {"n_states": int(n_states)}
    for name, values in arguments.items():
        if values is not None and (array := as_numbers(name, values, infinite=True)).ndim:
            counts[name] = len(array)
    if len(set(counts.values())) > 1:
        raise ValueError(f"The arguments disagree on the number of states: {counts}.")
    count = next(iter(counts.values()), None)
    if count is not None and not 1 <= count <= MAX_STATES:
        raise ValueError(f"A source has from 1 to {MAX_STATES} states, got {count}.")
    return count


def _broadcast(name: str, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Stretch one value, or one value per state, to a shape."""
    if array.shape != shape[: array.ndim]:
        raise ValueError(f"{name} must be one number or have shape {shape}, got {array.shape}.")
    padded = array.reshape(array.shape + (1,) * (len(shape) - array.ndim))
    return np.broadcast_to(padded, shape).copy()


def check_levels(levels: Any) -> np.ndarray | None:
    if levels is None:
        return None
    array = as_numbers("levels", levels)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(
            "levels must have shape (n_states,) or (n_states, n_features), such as [0, 120] for "
            f"off and on; got shape {array.shape}."
        )
    return array


def check_spread(
    name: str, values: Any, shape: tuple[int, ...], centre_name: str, centre: Any
) -> np.ndarray | None:
    if values is None:
        return None
    if centre is None:
        raise ValueError(f"{name} means nothing without {centre_name}. Give those too.")
    array = as_numbers(name, values)
    if np.any(array < 0):
        raise ValueError(f"{name} must not be negative, got {array.min()}.")
    return _broadcast(name, array, shape)


def check_noise(
    values: Any, shape: tuple[int, ...], levels: np.ndarray | None
) -> np.ndarray | None:
    if values is not None and levels is None:
        shape += np.shape(values)[1:2]
    return check_spread("noise_std", values, shape, "", values)


def check_durations(durations: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    if durations is None:
        return None
    array = _broadcast("durations", as_numbers("durations", durations, infinite=True), shape)
    if np.any(array < 1):
        raise ValueError(
            f"durations are mean numbers of steps, so at least 1; got {array.min()}. "
            "For minutes, use Source.from_minutes."
        )
    return array


def check_shapes(shapes: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    if shapes is None:
        return None
    array = _broadcast("duration_shapes", as_numbers("duration_shapes", shapes), shape)
    if np.any((array != np.round(array)) | (array < 1) | (array > MAX_SHAPE)):
        raise ValueError(f"duration_shapes must be integers from 1 to {MAX_SHAPE}, got {shapes}.")
    return array.astype(np.intp)


def check_probabilities(name: str, values: Any, shape: tuple[Any, ...]) -> np.ndarray:
    array = as_numbers(name, values)
    if array.shape != shape or not array.ndim:
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}.")
    if np.any(array < 0):
        raise ValueError(f"{name} holds probabilities, which cannot be negative.")
    sums = np.atleast_1d(array.sum(axis=-1))
    row = int(np.abs(sums - 1).argmax())
    if abs(sums[row] - 1) > _ROW_SUM_TOLERANCE:
        where = f"Row {row} of {name}" if array.ndim == 2 else name
        raise ValueError(
            f"{where} sums to {sums[row]:.8g}, but must sum to 1. "
            f"Normalise it: {name} / {name}.sum(axis=-1, keepdims=True)."
        )
    return array


def check_rows(name: str, values: Any, n_states: int | None) -> np.ndarray:
    return check_probabilities(name, values, (n_states, n_states))


def check_jumps(jumps: Any, n_states: int | None) -> np.ndarray | None:
    if jumps is None:
        return None
    if n_states == 1:
        return np.zeros((1, 1))
    array = check_rows("jumps", jumps, n_states)
    if np.diag(array).any():
        raise ValueError(
            "jumps must have a zero diagonal, since durations say how long a state lasts. "
            "Pass a Markov matrix as transitions."
        )
    return array


def check_steps(steps: Any, levels: np.ndarray | None) -> np.ndarray | None:
    if steps is None:
        return None
    array = as_numbers("steps", steps)
    if levels is None or array.shape != (len(levels), *levels.shape):
        raise ValueError(f"steps needs levels, and one entry per pair of them; got {array.shape}.")
    return array


def check_existence(probability: Any) -> float | None:
    if probability is None:
        return None
    if not (isinstance(probability, Real) and 0 <= float(probability) <= 1):
        raise ValueError(f"probability must be a number from 0 to 1, got {probability!r}.")
    return float(probability)
