"""Hand a model's emission and duration to the compiled sweep, as tables of parameters.

The sweep calls back here for users' distributions, mixtures, Poisson durations, and readings whose
missing entries must be drawn.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from skhamming._kernels.segmentation.families import Durations, Emissions, Mode
from skhamming._sequence.segments import Segments
from skhamming.segmentation._compiled import Columns
from skhamming.segmentation._durations import Duration, has_phases, log_lengths, resample_censored
from skhamming.segmentation._emissions import Parameters
from skhamming.segmentation._model import is_built_in, observed_rows
from skhamming.segmentation._problem import Problem

_TRIAL_ROWS = 50


def trial_draws(problem: Problem) -> tuple[Parameters, Parameters]:
    """Return parameters of the emission and the duration, to learn their shapes from."""
    model, n, rng = problem.model, problem.transitions.n_states, np.random.default_rng(0)
    seen = observed_rows(problem.X)
    rows = problem.X[:_TRIAL_ROWS] if seen is None else problem.X[seen.nonzero()[0][:_TRIAL_ROWS]]
    states = np.zeros(len(rows), np.intp)
    durations = {}
    if model.duration is not None:
        durations = model.duration.resample(np.array([len(rows)]), states[:1], n, None, rng)
    return model.resample(rows, states, n, None, rng), durations


def emissions_of(problem: Problem, columns: Columns, rng: np.random.Generator) -> Emissions:
    emission: Any = problem.model.emission
    table = np.zeros((problem.transitions.n_states, columns.width))
    if is_built_in(emission) and not emission._must_impute(problem.X):
        return emission._compile(table, problem.X, problem.model.temperature)
    return _PythonEmissions(table, problem, columns, rng)


def durations_of(problem: Problem, columns: Columns, rng: np.random.Generator) -> Durations | None:
    duration = problem.model.duration
    table = np.zeros((problem.transitions.n_states, columns.width))
    if duration is None:
        return None
    if has_phases(duration):
        return duration._compile(table)
    return _PythonDurations(table, duration, columns, rng)


class _PythonEmissions(Emissions):
    def __init__(
        self, table: np.ndarray, problem: Problem, columns: Columns, rng: np.random.Generator
    ) -> None:
        super().__init__(table)
        self.X, self.model, self.columns, self.rng = problem.X, problem.model, columns, rng

    def draw_in_python(
        self, rows: np.ndarray, states: np.ndarray, slots: np.ndarray, mode: int
    ) -> None:
        X, drawn = self._readings(rows), np.arange(len(self.table))
        if mode == Mode.PROPOSE:
            whole = ~np.isnan(X).any(axis=1)
            X, states, drawn = X[whole], states[whole] == slots[1], slots
        previous = self.columns.read(self.table) if mode == Mode.UPDATE else None
        parameters = self.model.resample(X, states, len(drawn), previous, self.rng)
        self.columns.write(parameters, self.table, drawn)

    def score_in_python(self, rows: np.ndarray, slots: np.ndarray) -> np.ndarray:
        return self.model.score(self._readings(rows), self.columns.read(self.table[slots]))

    def log_importance_in_python(
        self, rows: np.ndarray, states: np.ndarray, slots: np.ndarray
    ) -> float:
        emission: Any = self.model.emission
        total, whole = 0.0, ~np.isnan(self._readings(rows)).any(axis=1)
        for slot in slots:
            X, inputs = self.model.inputs.split(self.X[rows[whole & (states == slot)]])
            own = self.columns.read(self.table[[slot]])
            total += emission._log_importance(X, own, temperature=self.model.temperature, **inputs)
        return total

    def _readings(self, rows: np.ndarray) -> np.ndarray:
        return self.X if len(rows) == len(self.X) else self.X.take(rows, axis=0)


class _PythonDurations(Durations):
    def __init__(
        self, table: np.ndarray, duration: Duration, columns: Columns, rng: np.random.Generator
    ) -> None:
        super().__init__(table)
        self.duration: Any = duration
        self.columns, self.rng = columns, rng

    def draw_in_python(self, runs: tuple[np.ndarray, ...], slots: np.ndarray, mode: int) -> None:
        segments, drawn = Segments(*runs), np.arange(len(self.table))
        if mode == Mode.PROPOSE:
            own = np.isin(segments.states, slots)
            segments, drawn = Segments(*(part[own] for part in runs)), slots
            segments = replace(segments, states=(segments.states == slots[1]).astype(np.intp))
        previous = self.columns.read(self.table) if mode == Mode.UPDATE else None
        parameters = resample_censored(self.duration, segments, len(drawn), previous, self.rng)
        self.columns.write(parameters, self.table, drawn)

    def log_lengths_in_python(self, runs: tuple[np.ndarray, ...]) -> float:
        return log_lengths(self.duration, Segments(*runs), self.columns.read(self.table))

    def log_importance_in_python(self, runs: tuple[np.ndarray, ...], slots: np.ndarray) -> float:
        segments = Segments(*runs)
        return sum(
            self.duration._log_importance(
                segments.lengths[segments.states == slot], self.columns.read(self.table[[slot]])
            )
            for slot in slots
        )
