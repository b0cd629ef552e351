"""Turn draws of power into kWh per source and day."""

from collections.abc import Iterable
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from skhamming._sequence.validation import Sequences
from skhamming._table import Table

_KILOWATTS = {"W": 1e-3, "kW": 1.0}
_DAY = 86400


class EnergyAccount:
    """Sums draws of the sources' power, one sequence at a time."""

    def __init__(self, sequences: Sequences, index: Any, period: float, unit: str) -> None:
        if not (isinstance(period, Real) and 0 < period < np.inf):
            raise ValueError(f"period must be the seconds between readings, got {period!r}.")
        if unit not in _KILOWATTS:
            raise ValueError(f"unit must be 'W' or 'kW', not {unit!r}.")
        read = ~np.isnan(sequences.X[:, 0])
        if not read.any():
            raise ValueError("Every reading is missing, so there is no energy to report.")
        self.days, self.day_of = np.unique(_days(sequences, index, period), return_inverse=True)
        self.kwh_per_unit = read * (period / 3600 * _KILOWATTS[unit])
        self.hours = np.bincount(self.day_of, read) * period / 3600
        self.meter = np.bincount(self.day_of, np.nan_to_num(sequences.X[:, 0]) * self.kwh_per_unit)
        self.energy: Any = 0.0  # becomes (draw, day, source)

    def add(self, start: int, stop: int, draws: Iterable[np.ndarray]) -> None:
        """Count the rows of one sequence, from draws shaped (n_steps, n_sources)."""
        day_of, weights = self.day_of[start:stop], self.kwh_per_unit[start:stop, None]
        firsts = np.flatnonzero(np.diff(day_of, prepend=-1))
        sums = np.array([np.add.reduceat(draw * weights, firsts) for draw in draws])
        if np.ndim(self.energy) == 0:
            self.energy = np.zeros((len(sums), len(self.days), sums.shape[2]))
        np.add.at(self.energy, (slice(None), day_of[firsts]), sums)

    def total(self, names: list[str], quantiles: tuple[float, float]) -> Table:
        """Return a row for each source, and one for the rest."""
        table = _rows(self._with_rest().sum(axis=1, keepdims=True), names, quantiles)
        return Table(table, kwh_per_day=table["kwh"] * 24 / self.hours.sum())

    def by_day(self, names: list[str], quantiles: tuple[float, float]) -> Table:
        """Return those rows for each day."""
        n_rows = len(names) + 1
        table = _rows(self._with_rest(), names, quantiles)
        return Table(day=np.repeat(self.days, n_rows), **table, hours=np.repeat(self.hours, n_rows))

    def _with_rest(self) -> np.ndarray:
        rest = self.meter[:, None] - self.energy.sum(axis=2, keepdims=True)
        return np.concatenate([self.energy, rest], axis=2)


def _rows(energy: np.ndarray, names: list[str], quantiles: tuple[float, float]) -> dict[str, Any]:
    lower, upper = np.quantile(energy, quantiles, axis=0)
    return {
        "source": np.tile([*names, "unexplained"], energy.shape[1]),
        "kwh": energy.mean(axis=0).ravel(),
        "lower": lower.ravel(),
        "upper": upper.ravel(),
    }


def _days(sequences: Sequences, index: Any, period: float) -> np.ndarray:
    if getattr(getattr(index, "dtype", None), "kind", None) == "M":
        return np.asarray(index.tz_localize(None)).astype("datetime64[D]")
    days = np.zeros(len(sequences.X), dtype=np.intp)
    for start, stop in pairwise(sequences.bounds):
        first = days[start - 1] + 1 if start else 0
        days[start:stop] = first + np.arange(stop - start) * period // _DAY
    return days
