"""The model's settings, one draw of its parameters, and the chain that they make."""

from dataclasses import dataclass

import numpy as np

from skhamming._kernels.segmentation.families import narrow_rows
from skhamming._sequence.markov_chain import MarkovChain
from skhamming._sequence.messages import quiet_log
from skhamming._sequence.negative_binomial import RATE_RANGE
from skhamming._sequence.semi_markov import PhaseChain, SemiMarkovChain, TableChain
from skhamming.segmentation._durations import Duration, has_phases, tabulate
from skhamming.segmentation._emissions import Emission, Parameters, call, take
from skhamming.segmentation._inputs import Inputs


@dataclass(frozen=True, eq=False)
class Setting:
    """One value of all the parameters. A Markov model has no `durations`."""

    initial: np.ndarray
    matrix: np.ndarray
    emissions: Parameters
    durations: Parameters
    endless: np.ndarray | None = None  # the states that no allowed transition leaves

    def restrict(self, states: np.ndarray) -> "Setting":
        """Keep these states, in this order. The probabilities are not renormalised."""
        return Setting(
            self.initial[states],
            self.matrix[states[:, None], states],
            take(self.emissions, states),
            take(self.durations, states),
            None if self.endless is None else self.endless[states],
        )


@dataclass(frozen=True, eq=False)
class Model:
    """The families of distributions. A Markov model has no `duration`."""

    emission: Emission
    duration: Duration | None = None
    max_duration: int | None = None
    temperature: float = 1.0  # the readings' likelihood is raised to the power 1 / this
    inputs: Inputs = Inputs()  # noqa: RUF009 (it is frozen)

    def resample(
        self,
        rows: np.ndarray,
        states: np.ndarray,
        n_states: int,
        emissions: Parameters | None,
        rng: np.random.Generator,
    ) -> Parameters:
        """Update the emissions' parameters from the rows that hold a reading."""
        states, seen = states.astype(np.intp), observed_rows(rows)
        if seen is not None:
            rows, states = rows.compress(seen, axis=0), states[seen]
        X, inputs = self.inputs.split(rows)
        arguments = X, states, n_states, emissions, rng
        return call(self.emission.resample, *arguments, temperature=self.temperature, **inputs)

    def log_likelihood(self, X: np.ndarray, emissions: Parameters) -> np.ndarray:
        """Return what `score` does, with the rows of outliers shifted into range."""
        logs = self.score(X, emissions)
        narrow_rows(logs)
        return logs

    def score(self, X: np.ndarray, emissions: Parameters) -> np.ndarray:
        """Return each row's log-likelihood under each state, tempered and 0 if missing."""
        n_states = len(next(iter(emissions.values())))
        seen = observed_rows(X)
        rows = X if seen is None else X.compress(seen, axis=0)
        if not len(rows):
            return np.zeros((len(X), n_states))
        rows, inputs = self.inputs.split(rows)
        logs = self.emission.log_likelihood(rows, emissions, **inputs)
        logs = np.require(logs, float, ["C", "W"])
        if self.temperature != 1:
            logs /= self.temperature
        if logs.shape != (len(rows), n_states) or not logs.max() < np.inf:
            raise ValueError(
                f"{type(self.emission).__name__}.log_likelihood must return shape "
                f"{(len(rows), n_states)} without NaN or +inf; its shape was {logs.shape}. "
                "Rows that are partly NaN are passed to it."
            )
        if seen is None:
            return logs
        padded = np.zeros((len(X), n_states))
        padded[seen] = logs
        return padded

    def uses_tables(self, blocked: bool) -> bool:
        """Tell whether inference needs tables of durations, and so may take quadratic time."""
        if self.duration is None:
            return False
        return blocked or self.max_duration is not None or not has_phases(self.duration)

    def tables(self, durations: Parameters, n_steps: int) -> tuple[np.ndarray, ...]:
        """Return log P(D = d) and log P(D >= d), as far as `n_steps` can need them."""
        if self.duration is None:
            return ()
        return tabulate(self.duration, durations, min(n_steps, self.max_duration or n_steps))

    def stays(self, setting: Setting, n_steps: int) -> tuple[np.ndarray, ...]:
        """Return such tables for any setting: the weights of a segment that ends, or goes on."""
        if self.duration is None or setting.matrix.diagonal().any():
            logs = np.maximum(quiet_log(setting.matrix.diagonal()), -1e3)[:, None] * np.arange(
                n_steps
            )
            return logs, logs
        tables = self.tables(setting.durations, n_steps)
        if setting.endless is None:
            return tables
        return tuple(np.where(setting.endless[:, None], 0, table) for table in tables)

    def chain(
        self, setting: Setting, n_steps: int, blocked: bool = False
    ) -> MarkovChain | SemiMarkovChain:
        """Return the fastest exact chain for sequences of up to `n_steps`."""
        initial, matrix = setting.initial, setting.matrix
        if self.duration is None or matrix.diagonal().any():
            return MarkovChain(initial, matrix)
        if self.uses_tables(blocked):
            log_pmf, log_survival = self.stays(setting, n_steps)
            return TableChain(initial, matrix, log_pmf, log_survival)
        shapes, rates = setting.durations["shapes"], setting.durations["rates"]
        if setting.endless is not None:
            shapes = np.where(setting.endless, 1, shapes)
            rates = np.where(setting.endless, RATE_RANGE[0], rates)
        return PhaseChain(initial, matrix, shapes, rates)


def is_built_in(distribution: object) -> bool:
    """Tell whether this is the library's own, with densities: a subclass may be anything."""
    is_ours = type(distribution).__module__.startswith("skhamming.")
    return is_ours and any(hasattr(distribution, name) for name in ("_log_importance", "_compile"))


def observed_rows(X: np.ndarray) -> np.ndarray | None:
    """Return a mask of the rows that hold a reading, or None if all do."""
    missing = np.isnan(X)
    return ~missing.all(axis=1) if missing.any() else None
