"""Parameters as the kernels take them, and the emissions that a kernel implements."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skhamming._kernels.segmentation.families import Emissions, Mode
from skhamming.segmentation._emissions import Parameters


@dataclass(frozen=True)
class Columns:
    """Where each parameter lies in a table with a row for each state."""

    parts: dict[str, tuple[slice, tuple[int, ...], np.dtype[Any]]]
    width: int

    @classmethod
    def of(cls, parameters: Parameters) -> "Columns":
        parts, width = {}, 0
        for name, values in parameters.items():
            start, width = width, width + math.prod(values.shape[1:])
            parts[name] = slice(start, width), values.shape[1:], values.dtype
        return cls(parts, width)

    def write(self, parameters: Parameters, table: np.ndarray, states: Any = slice(None)) -> None:
        for name, (columns, _, _) in self.parts.items():
            table[states, columns] = parameters[name].reshape(-1, columns.stop - columns.start)

    def read(self, table: np.ndarray) -> Parameters:
        """Return copies of the parameters in some rows."""
        return {
            name: table[:, columns].astype(dtype).reshape(-1, *shape)
            for name, (columns, shape, dtype) in self.parts.items()
        }


class CompiledEmission(BaseEstimator, ABC):
    """An emission whose methods, and the sweeps that use it, all call one kernel."""

    def resample(
        self,
        X: np.ndarray,
        states: np.ndarray,
        n_states: int,
        parameters: Parameters | None,
        rng: np.random.Generator,
        temperature: float = 1.0,
    ) -> Parameters:
        """Draw the parameters from their posterior, or take an MCMC step from `parameters`."""
        X = self._check(X, parameters)
        table = self._table(X, parameters, n_states)
        states = np.asarray(states, dtype=np.intp)
        # As unsigned numbers, the negative ones are too large.
        if states.shape != (len(X),) or states.view(np.uintp).max(initial=0) >= len(table):
            raise ValueError(f"states must hold one number below {len(table)} for each row of X.")
        if self._must_impute(X):
            X = self._impute(X, states, len(table), parameters, rng)
        mode = Mode.START if parameters is None else Mode.UPDATE
        self._compile(table, X, temperature).draw_all(states.astype(np.intc), mode, rng)
        return self._columns(X).read(table)

    def log_likelihood(self, X: np.ndarray, parameters: Parameters) -> np.ndarray:
        """Return the log density of each reading under each state; NaN is summed out."""
        X = self._check(X, parameters)
        if self._must_impute(X):
            return self._score_parts(X, parameters)
        return self._compile(self._table(X, parameters), X, 1.0).score_all(len(X))

    def _log_importance(
        self, X: np.ndarray, parameters: Parameters, temperature: float = 1.0
    ) -> float:
        """Return one state's log prior, over its density in a `resample` with no earlier draw."""
        X = self._check(X, parameters)
        compiled = self._compile(self._table(X, parameters), X, temperature)
        return compiled.log_importance_of_first(len(X))

    @abstractmethod
    def _shapes(self, n_columns: int) -> dict[str, tuple[int, ...]]:
        """Return the shapes of a state's parameters, in the kernel's order."""

    @abstractmethod
    def _compile(self, table: np.ndarray, X: np.ndarray, temperature: float) -> Emissions:
        """Return the kernel for these readings, which works on this table."""

    @abstractmethod
    def _check_readings(self, X: np.ndarray) -> None:
        """Refuse readings that would send the kernel outside its arrays."""

    def _must_impute(self, X: np.ndarray) -> bool:
        """Tell whether a row lacks only some of the features that the kernel takes together.

        If so, `_impute` completes the rows, and `_score_parts` scores them.
        """
        return False

    _impute: Any
    _score_parts: Any

    def _check(self, X: np.ndarray, parameters: Parameters | None) -> np.ndarray:
        X = np.ascontiguousarray(X, dtype=float)
        self._check_readings(X)
        if parameters is not None:
            shapes, n_states = self._shapes(X.shape[1]), len(next(iter(parameters.values())))
            if any(np.shape(parameters.get(k, ())) != (n_states, *v) for k, v in shapes.items()):
                raise ValueError(f"For these features, a state's parameters have shapes {shapes}.")
        return X

    def _columns(self, X: np.ndarray) -> Columns:
        shapes = self._shapes(X.shape[1])
        return Columns.of({name: np.empty((0, *shape)) for name, shape in shapes.items()})

    def _table(self, X: np.ndarray, parameters: Parameters | None, n_states: int = 0) -> np.ndarray:
        columns = self._columns(X)
        if parameters is None:
            return np.ones((n_states, columns.width))
        table = np.empty((len(next(iter(parameters.values()))), columns.width))
        columns.write(parameters, table)
        return table


def check_features(X: np.ndarray, n_features: int) -> None:
    """Refuse readings with other columns than those that an emission was adapted to."""
    if X.shape[1:] != (n_features,):
        raise ValueError(f"X must have the {n_features} features, with any inputs, seen in adapt.")
