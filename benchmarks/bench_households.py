"""HouseholdDisaggregator with sub-meters: accuracy, intervals, hard meters, time and memory."""

import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from benchmarks.harness import (
    Figure,
    Stopwatch,
    case,
    data_dir,
    load_days,
    peak_memory,
    peer,
    scoring,
)
from benchmarks.household_studies import (
    Recorder,
    Splitter,
    command_time,
    coverage,
    fit_without_warnings,
    pairs_of_stretches,
    refit,
    seed_figures,
    trained_accuracy,
)
from benchmarks.studies import probability_figures, rank_figures
from skhamming import HouseholdDisaggregator
from skhamming.datasets import make_household
from skhamming.factorial._hsmm.evidence.features import Surroundings
from skhamming.metrics import disaggregation_accuracy

MONTHS = {
    "REFIT 20": "refit_house20_1min",
    "eGauge": "egauge_massachusetts_1min",
    "IDEAL 65": "ideal_home65_1min",
}


def default(period: float, seed: int = 0) -> HouseholdDisaggregator:
    return HouseholdDisaggregator(period=period, random_state=seed)


def fitted(mains: Any, submeters: Any, period: float, seed: int = 0) -> HouseholdDisaggregator:
    return fit_without_warnings(default(period, seed), mains, submeters=submeters)


def is_on(model: Any, X: Any, submeters: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the chance that each appliance is above its lowest level, and whether it is."""
    cuts = [np.mean(s.levels[:2]) if len(s.levels) > 1 else np.inf for s in model.sources_]
    return 1 - model.predict_proba(X)[:, :, 0].ravel(), np.ravel(np.asarray(submeters) > cuts)


def gated_boosting(table: Any, devices: list[str], period: float) -> Splitter:
    """Train the baseline: for each appliance, an on/off classifier times a median regressor."""

    def features(rows: Any) -> np.ndarray:
        around = Surroundings(rows["mains"].to_numpy(float) / 120, 60 / period)
        return np.c_[around.of_height(1.0), around.of_height(8.0)[:, around.shared.shape[1] :]]

    options = {"learning_rate": 0.15, "max_bins": 63, "early_stopping": False, "random_state": 0}
    stride, models = len(table) // 10_000 + 1, []
    X = features(table)[::stride]
    for watts in table[devices].to_numpy(float)[::stride].T:
        on, gate, power = watts > np.quantile(watts, 0.1) + 30, None, None
        if on.sum() >= 20:
            gate = HistGradientBoostingClassifier(max_iter=60, l2_regularization=1, **options)
            power = HistGradientBoostingRegressor(
                loss="absolute_error", max_iter=40, max_leaf_nodes=15, min_samples_leaf=5, **options
            )
            gate, power = gate.fit(X, on), power.fit(X[on], watts[on])
        models.append((np.median(watts[~on]), gate, power))

    def split(day: Any) -> np.ndarray:
        X = features(day)
        columns = [
            np.where(gate.predict(X), power.predict(X), off) if gate else np.full(len(X), off)
            for off, gate, power in models
        ]
        return np.column_stack(columns).clip(0)

    return split


@case
def held_out() -> Iterator[Figure]:
    """Days that the defaults were not developed on

    The days after the 14th of three houses, at one minute. **No default was chosen or checked on
    these days, but the first 14 days of the same houses were used.** The model is trained on the
    sub-meters of one half of them and tested on the other half, and the reverse. Predicting zero
    scores 0.5. In brackets is gated boosting: for each appliance, an on/off classifier times a
    regressor, on 76 features of the mains.
    """
    scores, recorders, states = [], [], []
    for label, name in MONTHS.items():
        days, devices, period = load_days(name)
        recorder, true, found = Recorder(name, default), [], []
        for table, tests in scoring().folds([day.dropna(subset=["mains"]) for day in days[14:]]):
            splits = [train(table, devices, period) for train in (recorder, gated_boosting)]
            true += [day[devices].to_numpy(float) for day in tests]
            found += [
                [split(day[["mains"]])[:, : len(devices)] for split in splits] for day in tests
            ]
            new = peer("pandas").concat(tests)
            states.append(is_on(recorder.model, new[["mains"]], new[devices]))
        scores.append([scoring().accuracy(np.vstack(true), each) for each in np.hstack(found)])
        recorders.append(recorder)
        yield Figure(f"{label}, {len(days) - 14} days", "{:.3f} ({:.3f})".format(*scores[-1]))
    yield Figure("**Mean accuracy**", "{:.3f} ({:.3f})".format(*np.mean(scores, axis=0)))
    yield from coverage(recorders)
    yield from probability_figures("An appliance is on", *np.hstack(states))


@case
def accuracy() -> Iterator[Figure]:
    """The days that the defaults were developed on

    The same protocol on up to 14 days of twelve files. In the first seven (REDD houses 1 to 3 and
    AMPds2) the sub-meters are much of the load. The further five are of REDD 4 and of the three
    houses above. Intervals count after about three training days or more. Another gated boosting,
    with LightGBM and other features, scored 0.77 and 0.58 on the two sets.
    """
    sets = [
        ("Seven files", scoring().MAINS_FILES, 0.84),
        ("Five further files", scoring().NEW_FILES, 0.66),
    ]
    for label, names, target in sets:
        recorders = [Recorder(name, default) for name in names]
        ours = np.array([*map(trained_accuracy, names, recorders)])
        theirs = np.array([trained_accuracy(name, gated_boosting) for name in names])
        yield Figure(f"**{label}**: mean accuracy", ours.mean(), at_least=target)
        yield Figure("Worst and best file", f"{ours.min():.3f}, {ours.max():.3f}")
        yield Figure("Gated boosting", theirs.mean())
        yield Figure("Least lead over it in a file", (ours - theirs).min(), at_least=-0.02)
        yield from coverage(recorders, at_least=88)


def halves(name: str) -> tuple[Any, Any, list[str], float]:
    """Return the first and the second half of up to 14 of a file's days."""
    days, devices, period = load_days(name)
    table = peer("pandas").concat(days[:14]).dropna(subset=["mains"])[["mains", *devices]]
    return table[: len(table) // 2], table[len(table) // 2 :], devices, period


def score(model: HouseholdDisaggregator, mains: Any, true: Any) -> float:
    return disaggregation_accuracy(true, model.transform(mains)[:, :-2])


@case
def hard_meters() -> Iterator[Figure]:
    """Solar export, on/off labels and slow meters

    Mean accuracies of REDD 2, AMPds2 and REFIT 20, on which the defaults were developed, with the
    worst house in brackets. Trained on the first half of up to 14 days, and tested on the second.
    For solar, twice the output of one home's panels, up to 5 kW, is taken off the mains. A label is
    on where the sub-meter is 30 W above its standby. Slow meters average the readings.
    """
    panels = peer("pandas").read_csv(data_dir() / "energy" / "solar_1min.csv.gz")["solar"]
    houses = []
    for name in ("redd_house2_20s", "ampds2_1min", "refit_house20_1min"):
        past, new, devices, period = halves(name)
        minutes = np.arange(len(past) + len(new))[:, None] * period / 60
        sun = np.split(2 * np.interp(minutes % len(panels), panels.index, panels), [len(past)])
        plain, net = fitted(past[["mains"]], past[devices], period), new[["mains"]] - sun[1]
        labels = past[devices] > past[devices].quantile(0.1) + 30
        trials = {
            "As recorded": (plain, new[["mains"]]),
            "Solar": (fitted(past[["mains"]] - sun[0], past[devices], period), net),
            "Solar, but trained without it": (plain, net),
            "On/off labels": (fitted(past[["mains"]], labels, period), new[["mains"]]),
        }
        with warnings.catch_warnings(action="ignore"):
            scores = {label: score(*trial, new[devices]) for label, trial in trials.items()}
        for slow in (900, 1800):
            old, later = (t.groupby(np.arange(len(t)) * period // slow).mean() for t in (past, new))
            model = fitted(old[["mains"]], old[devices], slow)
            scores[f"Every {slow // 60} min"] = score(model, later[["mains"]], later[devices])
        houses.append(scores)
    for label in houses[0]:
        values = [scores[label] for scores in houses]
        yield Figure(label, f"{np.mean(values):.3f} ({min(values):.3f})")


@case
def cost() -> Iterator[Figure]:
    """Time and memory

    Default settings, at one minute. The week is of REFIT 20 with its four sub-meters, and its time
    that of a whole `skhamming disaggregate`. The year is simulated, with three sub-meters
    throughout, and its time that of `fit` and `energy_report`.
    """
    yield Figure("A week, from the file to the report", command_time(refit(7)), "CPU s")
    names = ["fridge", "kettle", "water_heater"]
    house = make_household(n_days=365, appliances=names, background=200, random_state=0)
    with Stopwatch() as watch:
        fitted(house.mains, house.submeters, 60).energy_report(house.mains, by_day=True)
    yield Figure("A year", watch.cpu, "CPU s")
    yield Figure("Its peak memory", peak_memory(), "MB", at_most=1000)


@case
def monte_carlo_error() -> Iterator[Figure]:
    """The warning, against what another seed does

    21 stretches of three days from seven real houses, each fitted with two seeds. The change is the
    share of the appliances' energy that moves in `transform` of the next three days. Most changes
    are a handful of runs, so they differ much from one pair of seeds to the next.
    """
    pairs = (
        ([fitted(past[["mains"]], past[devices], 60, seed) for seed in (0, 1)], new[["mains"]])
        for past, new, devices in pairs_of_stretches(3)
    )
    yield from seed_figures(pairs)


@case
def calibration() -> Iterator[Figure]:
    """Calibration on simulated houses

    The model learns its evidence, and has no prior to draw houses from. These 100 houses come from
    `make_household`, with ten appliances, read every five minutes. Two appliances have sub-meters
    for four days, and two further days are reported. The defaults were not developed on them.
    """
    masses, ranks, states = np.array([0.2, 0.5, 0.6, 0.9]), [], []
    edges = np.r_[0, (1 - masses[::-1]) / 2, (1 + masses) / 2, 1]
    middles = np.mean([*pairwise(edges)], axis=1)
    for seed in range(100):
        house = make_household(
            n_days=6, period=300, appliances=10, background=200, random_state=seed
        )
        plugs = house.submeters[:, np.random.default_rng(seed).choice(10, 2, replace=False)]
        model, new = fitted(house.mains[:1152], plugs[:1152], 300, seed), house.mains[1152:]
        reports = [model.energy_report(new, by_day=True, credible_mass=mass) for mass in masses]
        ends = np.reshape([(each["lower"], each["upper"]) for each in reports], (8, 2, 4))[..., :2]
        true = plugs[1152:].reshape(2, 288, 2).sum(axis=1) / 12_000
        # A truth of zero that several ends equal lies in the narrowest of their intervals.
        ranks.append(middles[(ends[::2] <= true).sum(axis=0) + (ends[1::2] < true).sum(axis=0)])
        states.append(is_on(model, new, plugs[1152:]))
    yield from rank_figures("A day's energy", ranks)
    yield from probability_figures("An appliance is on", *np.hstack(states))
