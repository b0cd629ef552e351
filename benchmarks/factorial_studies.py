"""What the studies of the factorial estimators' uncertainty share."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.base import clone

from benchmarks.harness import Figure, fit_quietly, load_days
from benchmarks.studies import probability_figures, rank_figures, rank_of, warning_figures
from skhamming.datasets import make_factorial
from skhamming.factorial._replication import MAX_MOVED
from skhamming.metrics import _matched_error

FILES = [f"redd_house{house}_{copy}" for copy in ("30s_valera", "20s") for house in (1, 2, 3, 4)]
FILES += ["ampds2_1min", "refit_house20_1min", "ideal_home65_1min", "egauge_massachusetts_1min"]


@dataclass(frozen=True, eq=False)
class Day:
    """A real day at one reading a minute, or fewer."""

    house: str
    is_mains: bool  # or else the sum of the devices
    X: np.ndarray
    devices: np.ndarray
    other_devices: np.ndarray  # on another day, to learn from


def real_days(n_files: int = len(FILES), seconds: int = 60) -> Iterator[Day]:
    """Yield each file's first day of mains, and its second day of summed devices."""
    for name in FILES[:n_files]:
        yield from _pair_of_days(name, 0, seconds)


def later_days() -> Iterator[Day]:
    """Yield the next two such pairs of days, of the eight files that are long enough."""
    for name in FILES[4:]:
        yield from (day for start in (2, 4) for day in _pair_of_days(name, start, 60))


def _pair_of_days(name: str, start: int, seconds: int) -> Iterator[Day]:
    days, devices, period = load_days(name)
    first, second = (day.iloc[:: round(seconds / period)] for day in days[start : start + 2])
    true = [day[devices].to_numpy(dtype=float) for day in (first, second)]
    house = "_".join(name.split("_")[:2])
    yield Day(house, True, first[["mains"]].to_numpy(dtype=float), *true)
    yield Day(house, False, true[1].sum(axis=1, keepdims=True), *true[::-1])


def share(name: str, outcomes: Any, **target: float) -> Figure:
    """Return the share of outcomes that are true, with their number."""
    percent = 100 * float(np.mean(outcomes)) if len(outcomes) else np.nan
    return Figure(name, percent, f"% of {len(outcomes):,}", **target)  # type: ignore[arg-type]


def two_seeds(model: Any, X: np.ndarray) -> tuple[list[Any], list[np.ndarray], float]:
    """Return two fits, their columns of `transform`, and the share of the energy that moves."""
    models = [clone(model).set_params(random_state=seed) for seed in (0, 1)]
    for each in models:
        fit_quietly(each, X)
    estimates = [each.transform(X)[~np.isnan(X[:, 0])] for each in models]
    total = sum(np.abs(estimate).sum() for estimate in estimates)
    return models, estimates, _matched_error(*estimates) / (total or 1)


def seed_study(days: Iterable[Day], make: Callable[[Day], Any]) -> Iterator[Figure]:
    """Fit each day with two seeds, and set each fit's prediction beside the change between them."""
    rows, sources = [], []
    for day in days:
        models, (first, second), seen = two_seeds(make(day), day.X)
        rows += [(model.monte_carlo_error_["energy"], seen) for model in models]
        for model, own, other in zip(models, (first, second), (second, first), strict=True):
            again = dict(matches(own, other, within=0.25))
            sources += [(s.probability, k in again) for k, s in enumerate(model.sources_)]
    yield from warning_figures(*np.transpose(rows), MAX_MOVED)
    if sources[0][0] is not None:
        probability, again = np.transpose(sources)
        name = "Sources that the other seed repeats to within 25%, at a probability"
        yield share(f"{name} over 0.9", again[probability > 0.9])
        yield share(f"{name} up to 0.9", again[probability <= 0.9])


def matches(true: np.ndarray, found: np.ndarray, within: float = 1.0) -> list[tuple[int, int]]:
    """Pair devices with sources, where the error is within this share of the device's energy."""
    errors = cdist(true.T, found.T, "cityblock")
    sizes = true.sum(axis=0)
    pairs = zip(*linear_sum_assignment(np.minimum(errors - sizes[:, None], 0)), strict=True)
    return [(device, k) for device, k in pairs if errors[device, k] < within * sizes[device]]


def calibration_study(
    simulations: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]], model: Any
) -> Iterator[Figure]:
    """Fit binary sources whose states and levels are known, and check what is reported."""
    counted, ranks, energy_hits, chances, truths, sources = [], [], [], [], [], []
    rng = np.random.default_rng(0)
    for seed, (X, states, levels) in enumerate(simulations):
        fit_quietly(model.set_params(random_state=seed), X)
        true, n_sources = states * levels, len(model.sources_)
        pairs = matches(true, model.transform(X)[:, :n_sources])
        counted.append(n_sources == len(levels))
        matched = {k for _, k in pairs}
        sources += [(s.probability, k in matched) for k, s in enumerate(model.sources_)]
        report = model.energy_report(X, period=3600, unit="W")
        on = 1 - model.predict_proba(X)[..., 0]
        for device, k in pairs:
            drawn = model.posterior_["levels"][:, :, k, 1, 0]
            ranks.append(rank_of(levels[device], drawn[~np.isnan(drawn)], rng))
            kwh = true[:, device].sum() / 1000
            energy_hits.append(report["lower"][k] <= kwh <= report["upper"][k])
            chances.append(on[:, k])
            truths.append(states[:, device])
    yield share("Fits with the right number of sources", counted)
    yield from rank_figures("Levels", ranks)
    yield share("95% intervals that cover the energy", energy_hits)
    yield from probability_figures("Being on", np.concatenate(chances), np.concatenate(truths))
    if sources[0][0] is not None:
        yield from probability_figures("Sources", *np.transpose(sources))


def markov_simulations(n_repeats: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield 300 steps of two binary sources, with random levels, rates of switching and noise."""
    rng = np.random.default_rng(0)
    for _ in range(n_repeats):
        levels = rng.uniform([80, 250], [160, 500])
        made = make_factorial(
            n_steps=300,
            levels=levels,
            flip_probability=rng.uniform(0.03, 0.1),
            noise_std=rng.uniform(20, 50),
            random_state=rng,
        )
        yield made.data, made.states, levels
