"""What an emission is."""

import copy
import inspect
from collections.abc import Callable
from functools import lru_cache
from numbers import Real
from typing import Any, Protocol, runtime_checkable

import numpy as np

from skhamming._sklearn import Interval

Parameters = dict[str, np.ndarray]
POSITIVE = Interval(Real, 0, np.inf, closed="neither")


@runtime_checkable
class Emission(Protocol):
    """The distribution of a reading given its state. Any object with these methods will do.

    Parameters are a dict of arrays whose first axis is the state; the object holds only the
    prior, and is never changed. Rows that are wholly NaN are not passed to it. An optional
    method ``adapt(X)`` returns a copy whose prior suits the training data.

    Two keywords are passed to the methods that name them. ``inputs``, (n_steps, n_inputs) and
    never NaN, holds for each row the ``order`` readings before it, the latest first, if the object
    has that attribute; then the step's number, if its ``trend`` is true; and then the covariates.
    ``temperature`` asks `resample` to raise the likelihood to the power 1 / temperature; without
    it, only the path is tempered.
    """

    def resample(
        self,
        X: np.ndarray,
        states: np.ndarray,
        n_states: int,
        parameters: Parameters | None,
        rng: np.random.Generator,
    ) -> Parameters:
        """Draw parameters from their posterior, or take an MCMC step from `parameters`.

        Parameters
        ----------
        X : ndarray of shape (n_steps, n_features)
            Readings.
        states : ndarray of shape (n_steps,)
            Each reading's state. A state without readings must be drawn from the prior.
        n_states : int
            The number of states.
        parameters : dict or None
            The last draw, which must not be changed; None at the start.
        rng : Generator
            The only source of randomness.

        Returns
        -------
        dict
            The new parameters.
        """

    def log_likelihood(self, X: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Return the log density of each reading under each state.

        Parameters
        ----------
        X : ndarray of shape (n_steps, n_features)
            Readings.
        parameters : dict
            The parameters of some of the states.

        Returns
        -------
        ndarray of shape (n_steps, n_states)
            A new array; -inf marks what is impossible.
        """

    def sample(
        self, states: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a reading for each step.

        Parameters
        ----------
        states : ndarray of shape (n_steps,)
            The states.
        parameters : dict
            Their parameters.
        rng : Generator
            The only source of randomness.

        Returns
        -------
        ndarray of shape (n_steps, n_features)
            Readings.
        """


def takes(method: Callable[..., Any], keyword: str) -> bool:
    """Tell whether an emission's method names this optional keyword."""
    return keyword in _parameter_names(getattr(method, "__func__", method))


@lru_cache(maxsize=256)
def _parameter_names(function: Callable[..., Any]) -> frozenset[str]:
    try:
        return frozenset(inspect.signature(function).parameters)
    except ValueError:  # compiled code may have no signature
        return frozenset()


def call(method: Callable[..., Any], *arguments: Any, **offered: Any) -> Any:
    """Call an emission's method with those of the optional keywords that it names."""
    return method(*arguments, **{key: offered[key] for key in offered if takes(method, key)})


def history(emission: Emission) -> tuple[int, bool]:
    """Return how many earlier readings are among an emission's inputs, and whether time is."""
    if not takes(emission.log_likelihood, "inputs"):
        return 0, False
    return int(getattr(emission, "order", 0)), bool(getattr(emission, "trend", False))


def adapt(emission: Emission, X: np.ndarray, inputs: np.ndarray | None = None) -> Emission:
    """Let an emission set its prior from the training data, if it can."""
    if hasattr(emission, "adapt"):
        return call(emission.adapt, X, inputs=inputs)
    return copy.copy(emission)


def take(parameters: Parameters, states: np.ndarray | list[int]) -> Parameters:
    """Return a copy of the parameters of these states."""
    return {name: values[states] for name, values in parameters.items()}


def sum_by_state(X: np.ndarray, states: np.ndarray, n_states: int) -> list[np.ndarray]:
    """Return each state's column totals without NaN, and the numbers of readings in them."""
    seen = ~np.isnan(X)
    return [
        np.array([np.bincount(states, column, n_states) for column in values.T]).T
        for values in (np.where(seen, X, 0), seen)
    ]


def draw_categories(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw an index along the last axis."""
    totals = probabilities.cumsum(axis=-1)
    return (totals[..., :-1] <= rng.random((*totals.shape[:-1], 1)) * totals[..., -1:]).sum(axis=-1)
