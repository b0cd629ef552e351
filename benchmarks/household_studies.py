"""What the benchmarks of known appliances and of households share."""

import resource
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import ROOT, Figure, data_dir, load_days, peer, scoring
from benchmarks.studies import warning_figures
from skhamming.factorial._replication import MAX_MOVED
from skhamming.metrics import _matched_error

Splitter = Callable[[Any], np.ndarray]
HOUSES = [f"redd_house{house}_20s" for house in (1, 2, 3, 4)]
HOUSES += ["ampds2_1min", "refit_house20_1min", "egauge_massachusetts_1min"]


def fit_without_warnings(model: Any, X: Any, **fit_params: Any) -> Any:
    """Fit without the warnings, which real houses deserve."""
    with warnings.catch_warnings(action="ignore"):
        return model.fit(X, **fit_params)


def trained_accuracy(name: str, train: Callable[..., Splitter]) -> float:
    return scoring().trained_accuracy(data_dir() / "energy" / f"{name}.csv.gz", train)


class Recorder:
    """Trains as `trained_accuracy` asks, and keeps each test day's true energy and interval.

    `make` returns a model for a period. Intervals count after about three training days or more.
    """

    def __init__(self, name: str, make: Callable[[float], Any]) -> None:
        self.make, self.whole = make, peer("pandas").concat(load_days(name)[0])
        self.intervals: list[np.ndarray] = []

    def __call__(self, table: Any, devices: list[str], period: float) -> Splitter:
        self.model = model = self.make(period)
        fit_without_warnings(model, table[["mains"]], submeters=table[devices])

        def split(day: Any) -> np.ndarray:
            if len(table) * period > 2.5 * 86400:
                report, own = model.energy_report(day, period=period), slice(len(devices))
                true = self.whole.loc[day.index, devices].sum().to_numpy() * period / 3.6e6
                self.intervals.append(np.c_[true, report["lower"][own], report["upper"][own]])
            return model.transform(day)

        return split


def coverage(
    recorders: Iterable[Recorder], label: str = "Daily", **target: Any
) -> Iterator[Figure]:
    """Give the share of the days' true energies inside their intervals, and the width."""
    true, lower, upper = np.concatenate([rows for r in recorders for rows in r.intervals]).T
    covered = 100 * np.mean((lower <= true) & (true <= upper))
    yield Figure(f"{label} 95% intervals that cover", covered, f"% of {len(true)}", **target)
    yield Figure("Their total width over the energy", (upper - lower).sum() / true.sum())


def pairs_of_stretches(n_days: int) -> Iterator[tuple[Any, Any, list[str]]]:
    """Yield three pairs of different stretches from each of `HOUSES`, at a reading a minute."""
    for name in HOUSES:
        days, devices, period = load_days(name)
        table = peer("pandas").concat(days[:14]).dropna(subset=["mains"])[:: round(60 / period)]
        length = min(1440 * n_days, len(table) // 2)
        for start in np.arange(3) * len(table) // 3:
            rows = (start + np.arange(2 * length).reshape(2, length)) % len(table)
            yield table.iloc[rows[0]], table.iloc[rows[1]], devices


def seed_figures(pairs: Iterable[tuple[list[Any], Any]], name: str = "") -> Iterator[Figure]:
    """Set each fit's prediction beside the energy that moves between two fits' sources in X."""
    rows = []
    for models, X in pairs:
        first, second = (model.transform(X)[:, : len(model.sources_)] for model in models)
        seen = _matched_error(first, second) / (np.abs(first).sum() + np.abs(second).sum() or 1)
        rows += [(model.monte_carlo_error_["energy"], seen) for model in models]
    predicted, seen = np.transpose(rows)
    yield from warning_figures(predicted, seen, MAX_MOVED, name)


def command_time(table: Any) -> float:
    """Return the CPU time of a whole `skhamming disaggregate` on a file of this table."""
    with tempfile.TemporaryDirectory() as folder:
        table.add_suffix(" (W)").to_csv(path := Path(folder, "meter.csv"), index_label="time")
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = [sys.executable, "-m", "skhamming", "disaggregate", str(path), "--out", folder]
        subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def refit(n_days: int) -> Any:
    """Return REFIT house 20's meters at one minute, repeated to this length."""
    pd = peer("pandas")
    table = pd.read_csv(data_dir() / "energy" / "refit_house20_1min.csv.gz").drop(columns="time")
    times = pd.date_range("2014-10-01", periods=1440 * n_days, freq="min")
    return table.iloc[np.arange(len(times)) % len(table)].set_index(times)
