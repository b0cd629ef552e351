"""Turn draws of power into kWh per source and day."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from skhamming._sequence.validation import Sequences, check_period, holds_dates
from skhamming._table import Table

_KILOWATTS = {"W": 1e-3, "kW": 1.0}
_DAY = 86400

# The model's own error in a day's energy: Student-t, with scales set on four houses' sub-meters.
_ERROR_DEGREES = 3
_MISFIT_SHARE = 0.07
_LEVEL_SHARE = 0.01
_SMOOTHING = 9  # readings, so that the meter's noise is not taken for misfit
_ERROR_DRAWS = 2000


class EnergyAccount:
    """Sums draws of the sources' power, one sequence at a time."""

    days: np.ndarray
    day_of: np.ndarray  # each row's index into `days`
    only_consumes = False  # if so, every interval lies between zero and the meter's energy

    def __init__(
        self,
        sequences: Sequences,
        index: Any,
        period: float,
        unit: str,
        rest_name: str = "unexplained",
    ) -> None:
        check_period(period)
        self.rest_name = rest_name
        if unit not in _KILOWATTS:
            raise ValueError(f"unit must be 'W' or 'kW', not {unit!r}.")
        read = ~np.isnan(sequences.X[:, 0])
        if not read.any():
            raise ValueError("Every reading is missing, so there is no energy to report.")
        self.days, self.day_of = np.unique(_days(sequences, index, period), return_inverse=True)
        self.kwh_per_unit: np.ndarray = read * (period / 3600 * _KILOWATTS[unit])
        self.hours: np.ndarray = np.bincount(self.day_of, read) * period / 3600
        self.meter: np.ndarray = np.bincount(
            self.day_of, np.nan_to_num(sequences.X[:, 0]) * self.kwh_per_unit
        )
        self.rest: np.ndarray = sequences.X[:, 0].copy()  # `count` takes the sources' mean off
        self.energy: Any = 0.0  # becomes (draw, day, source)
        self.widened: np.ndarray | None = None  # the same, with the model's own error

    def count(self, rows: slice, draws: Iterable[np.ndarray]) -> np.ndarray:
        """Return one sequence's kWh, (draw, day, source), from draws of (n_steps, n_sources).

        Threads may count different sequences at once.
        """
        weights, firsts = self.kwh_per_unit[rows, None], self._first_of_days(rows)
        sums, power = [], np.zeros(len(weights))
        for draw in draws:
            sums.append(np.add.reduceat(draw * weights, firsts))
            power += draw.sum(axis=1)
        self.rest[rows] -= power / len(sums)
        return np.array(sums)

    def add(self, rows: slice, kwh: np.ndarray) -> None:
        """Enter what `count` returned for these rows."""
        if np.ndim(self.energy) == 0:
            self.energy = np.zeros((len(kwh), len(self.days), kwh.shape[2]))
        days = self.day_of[rows][self._first_of_days(rows)]
        np.add.at(self.energy.swapaxes(0, 1), days, kwh.swapaxes(0, 1))

    def allow_for_misfit(self, rng: np.random.Generator) -> None:
        """Widen the intervals by the model's own error, of which the posterior knows nothing.

        A source may have been confused with whatever else moves in the house. So the error grows
        with the day's misfit: the energy between the unexplained power and its median. Half of its
        variance is shared by all days, and thus does not average out.
        """
        order = np.argsort(self.day_of, kind="stable")
        order = order[self.kwh_per_unit[order] > 0]
        days = np.split(order, self.day_of[order].searchsorted(np.arange(1, len(self.days))))
        misfit = np.array([[self._misfit(rows)] for rows in days])
        size = np.abs(self.energy.mean(axis=0))
        scale = np.hypot(_MISFIT_SHARE * np.sqrt(misfit * (size + misfit)), _LEVEL_SHARE * size)
        shared = (_ERROR_DRAWS, 1, size.shape[1])
        errors = rng.standard_normal(shared) + rng.standard_normal((_ERROR_DRAWS, *size.shape))
        errors *= scale * np.sqrt(_ERROR_DEGREES / rng.chisquare(_ERROR_DEGREES, shared) / 2)
        errors += self.energy[np.arange(_ERROR_DRAWS) % len(self.energy)]
        consumes = (self.energy >= 0).all(axis=(0, 1))
        self.widened = np.maximum(errors, np.where(consumes, 0, -np.inf), out=errors)

    def total(self, names: list[str], quantiles: tuple[float, float]) -> Table:
        """Return a row for each source, and one for the rest."""
        table = self._rows(names, quantiles, by_day=False)
        return Table(table, kwh_per_day=table["kwh"] * 24 / self.hours.sum())

    def by_day(self, names: list[str], quantiles: tuple[float, float]) -> Table:
        """Return those rows for each day."""
        n_rows = len(names) + 1
        table = self._rows(names, quantiles, by_day=True)
        return Table(day=np.repeat(self.days, n_rows), **table, hours=np.repeat(self.hours, n_rows))

    def _first_of_days(self, rows: slice) -> np.ndarray:
        return np.flatnonzero(np.diff(self.day_of[rows], prepend=-1))

    def _misfit(self, rows: np.ndarray) -> float:
        if not len(rows):
            return 0.0
        rest = uniform_filter1d(self.rest[rows], _SMOOTHING)
        return float(np.abs(rest - np.median(rest)) @ self.kwh_per_unit[rows])

    def _rows(
        self, names: list[str], quantiles: tuple[float, float], by_day: bool
    ) -> dict[str, Any]:
        def with_rest(energy: np.ndarray) -> np.ndarray:
            rest = self.meter[:, None] - energy.sum(axis=2, keepdims=True)
            energy = np.concatenate([energy, rest], axis=2)
            return energy if by_day else energy.sum(axis=1, keepdims=True)

        kwh = with_rest(self.energy).mean(axis=0)
        spread = with_rest(self.energy if self.widened is None else self.widened)
        if self.only_consumes:
            spread = spread.clip(0, kwh.sum(axis=1, keepdims=True))
        lower, upper = np.quantile(spread, quantiles, axis=0)
        # A few stray draws can carry the mean outside the quantiles.
        return {
            "source": np.tile([*names, self.rest_name], len(kwh)),
            "kwh": kwh.ravel(),
            "lower": np.minimum(lower, kwh).ravel(),
            "upper": np.maximum(upper, kwh).ravel(),
        }


def _days(sequences: Sequences, index: Any, period: float) -> np.ndarray:
    if holds_dates(index):
        return np.asarray(index.tz_localize(None)).astype("datetime64[D]")
    days = np.zeros(len(sequences.X), dtype=np.intp)
    for start, stop in pairwise(sequences.bounds):
        first = days[start - 1] + 1 if start else 0
        days[start:stop] = first + np.arange(stop - start) * period // _DAY
    return days
