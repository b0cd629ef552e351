"""InfiniteFactorialHSMM with its defaults, beside edge pairing and the Markov model."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from benchmarks.blind_prior import draw_record
from benchmarks.factorial_studies import matches, real_days, share
from benchmarks.harness import (
    Figure,
    Stopwatch,
    case,
    fit_quietly,
    load_days,
    peak_memory,
    scoring,
)
from benchmarks.studies import probability_figures, rank_figures, rank_of, warning_figures
from skhamming import InfiniteFactorialHMM, InfiniteFactorialHSMM
from skhamming.datasets import make_equal_power, make_household
from skhamming.factorial._replication import MAX_MOVED
from skhamming.metrics import _matched_error, disaggregation_accuracy


def discover(watts: np.ndarray, **settings: Any) -> tuple[InfiniteFactorialHSMM, np.ndarray, bool]:
    """Return the fitted model, its contributions, and whether it warned."""
    model = InfiniteFactorialHSMM(**{"random_state": 0} | settings)
    warned = fit_quietly(model, watts.reshape(-1, 1))
    return model, model.transform(watts.reshape(-1, 1)), warned


def matched(true: np.ndarray, estimate: np.ndarray) -> float:
    return disaggregation_accuracy(true, estimate, match=True)


def best_match(true: np.ndarray, sources: np.ndarray) -> float:
    return max((scoring().accuracy(true, source) for source in sources.T), default=0.5)


def beside(rows: list[Any]) -> str:
    return "{:.3f} ({:.3f})".format(*np.mean(rows, axis=0))


@case
def mains() -> Iterator[Figure]:
    """Blind, on real mains

    The first two days of seven files from REDD and AMPds2. For each metered appliance, the accuracy
    of the source that follows it best, over two seeds, and in brackets that of edge pairing's best.
    Predicting zero scores 0.5. Appliances that draw under 5 W on average are left out. The defaults
    were developed on these houses, mostly on their sub-meters.
    """
    kinds = defaultdict(list)
    for name in scoring().MAINS_FILES:
        days, devices, period = load_days(name)
        watts = np.concatenate([day["mains"] for day in days[:2]])
        seen = ~np.isnan(watts)
        true = np.vstack([day[devices] for day in days[:2]])[seen]
        fits = [discover(watts, random_state=seed)[1][seen, :-1] for seed in (0, 1)]
        edges = scoring().edge_pairing(watts[seen], period)[:, 1:]
        for device, column in zip(devices, true.T, strict=True):
            if column.mean() >= 5:
                kind = {"FGE": "refrigerator", "DWE": "dishwasher"}.get(device, device)
                own = np.mean([best_match(column, sources) for sources in fits])
                kinds[kind].append((own, best_match(column, edges)))
    every = [pair for pairs in kinds.values() for pair in pairs]
    yield Figure(f"All {len(every)} appliances", beside(every))
    for kind, pairs in kinds.items():
        if len(pairs) > 1:
            yield Figure(f"{kind.capitalize()}, in {len(pairs)} files", beside(pairs))


@case
def blind() -> Iterator[Figure]:
    """Blind, on the sum of real devices

    Each of 52 days in seven files from REDD and AMPds2 is fitted alone. Matched accuracy is the
    mean over a file's days, then over the files; that of edge pairing is in brackets. The defaults
    were developed on 22 of these days. The constant background has one day from each of three
    files.
    """
    files, floored, backgrounds, seconds, n_warned = [], [], [], [], 0
    for number, name in enumerate(scoring().BLIND_FILES):
        (days, devices, period), rows = load_days(name), []
        for true in (day[devices].to_numpy(dtype=float) for day in days):
            watts = true.sum(axis=1)
            with Stopwatch() as watch:
                model, estimate, warned = discover(watts)
            floor = np.column_stack([estimate[:, :-1], np.full(len(watts), model.offset_[0])])
            edges = scoring().edge_pairing(watts, period)
            rows.append([matched(true, own) for own in (estimate, edges, floor)])
            seconds.append(watch.cpu)
            n_warned += warned
            if number < 3 and len(rows) == 1:
                constant = discover(watts, background="constant")[1]
                backgrounds.append((matched(true, constant), rows[0][0]))
        files.append(np.mean(rows, axis=0)[:2])
        floored.append(np.mean(rows, axis=0)[2])
    yield Figure("Matched accuracy", beside(files))
    yield Figure("In the worst file", beside([min(files, key=lambda own: own[0])]))
    yield Figure("With a constant floor in place of the background's column", np.mean(floored))
    yield Figure('`background="constant"`, and in brackets the default', beside(backgrounds))
    yield Figure("Days on which the chains disagreed", n_warned, f"of {len(seconds)}")
    yield Figure("CPU time for a day, mean", np.mean(seconds), "s")
    yield Figure("CPU time for a day, slowest", max(seconds), "s", at_most=10)


def held_out_coverage(houses: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Say which errors lie between the 2.5% and 92.5% points of the other houses'."""
    covered = np.zeros(len(errors), dtype=bool)
    for own in houses == np.unique(houses)[:, None]:
        low, high = np.quantile(errors[~own], [0.025, 0.925])
        covered[own] = (low <= errors[own]) & (errors[own] <= high)
    return covered


@case
def monte_carlo_error() -> Iterator[Figure]:
    """Warnings and intervals on real houses

    Ten files of six houses, at one reading a minute: a day of mains and a day of summed sub-meters
    from each, fitted with two pairs of seeds. The seen change is the share of the energy that
    moves between the matched columns of `transform`; its prediction was developed on other days and
    seeds of these houses and two more. A source recurs if the other seed has it to within 25%.

    A device counts if the source paired with it has less error than predicting zero, and is on
    above half that source's lowest level. The two scales that widen the energy intervals were
    chosen on these days, as the 2.5% and 92.5% points of log(true / estimated energy) / looseness.
    The held-out figure chooses them anew without each house, and leaves out the posterior's spread.
    """
    changes, sources, energies, steps = [], [], [], []
    for day, seeds in product(real_days(10), [(0, 1), (2, 3)]):
        read = ~np.isnan(day.X[:, 0])
        models, estimates, _ = zip(*(discover(day.X, random_state=s) for s in seeds), strict=True)
        first, second = (estimate[read] for estimate in estimates)
        seen = _matched_error(first, second) / (np.abs(first).sum() + np.abs(second).sum())
        for model, own, other in zip(models, (first, second), (second, first), strict=True):
            changes.append((model.monte_carlo_error_["energy"], seen))
            again = dict(matches(own, other, within=0.25))
            sources += [(s.probability, k in again) for k, s in enumerate(model.sources_)]
            report, true = model.energy_report(day.X, period=60), day.devices[read]
            on = 1 - model.predict_proba(day.X)[read, :, 0]
            looseness = np.median(model.posterior_["looseness"])
            for device, k in matches(true, own[:, :-1]):
                kwh = true[:, device].sum() / 60_000
                bounds = [report[name][k] for name in ("kwh", "lower", "upper")]
                energies.append((day.house, kwh, *bounds, looseness))
                steps.append((on[:, k], true[:, device] > model.sources_[k].levels[1] / 2))
    yield from warning_figures(*np.transpose(changes), MAX_MOVED)
    yield from probability_figures("A source recurs", *np.transpose(sources))
    yield from probability_figures("A device is on", *np.hstack(steps))
    houses, true, kwh, lower, upper, looseness = map(np.array, zip(*energies, strict=True))
    errors = np.log(true / kwh)
    yield share("Devices inside the 95% energy interval", (lower <= true) & (true <= upper))
    held_out = held_out_coverage(houses, errors / looseness)
    yield share("The same, leaving one house out", held_out, at_least=85)
    yield share("Devices within a factor of 1.5 of the estimate", np.abs(errors) < np.log(1.5))


@case
def calibration() -> Iterator[Figure]:
    """Calibration

    Default fits to 200 records of 300 steps; nothing was developed on them. The sources come from
    the prior, less those that are never off or switch over 30 times, and the background from its
    law at a looseness of 1. A record is kept if its floor and scale are near the true ones. That is
    as near to the prior as can be, since the model cuts its blocks from the readings. A source is
    real if it follows a true one better than zero does, and only such pairs are ranked: their
    levels, where both have two states.
    """
    rng, ranks, sources, steps, covered = np.random.default_rng(1), defaultdict(list), [], [], []
    for seed in range(200):
        X, true = draw_record(rng)
        model, estimate, _ = discover(X, random_state=seed)
        posterior, pairs = model.posterior_, matches(true, estimate[:, :-1])
        count = rank_of(true.shape[1], posterior["n_components"].ravel(), rng)
        ranks["Number of sources"].append(count)
        paired = [k for _, k in pairs]
        sources += [(s.probability, k in paired) for k, s in enumerate(model.sources_)]
        report, on = model.energy_report(X, period=3600), 1 - model.predict_proba(X)[..., 0]
        for device, k in pairs:
            load, n_states = true[:, device], posterior["n_states"][:, :, k]
            powers = posterior["mean_power"][:, :, k, 0][n_states > 0]
            ranks["Mean power"].append(rank_of(load.mean(), powers, rng))
            levels = posterior["levels"][:, :, k, 1, 0][n_states == 2]
            if len(np.unique(load)) == 2 == len(model.sources_[k].levels):
                ranks["Level"].append(rank_of(load.max(), levels, rng))
            covered.append(report["lower"][k] <= load.sum() / 1000 <= report["upper"][k])
            steps.append((on[:, k], load > 0))
    for name, own in ranks.items():
        yield from rank_figures(name, own)
    yield share("Sources inside the 95% energy interval", covered)
    yield from probability_figures("A source is real", *np.transpose(sources))
    yield from probability_figures("A source is on", *np.hstack(steps))


@case
def simulated() -> Iterator[Figure]:
    """Simulated households

    `make_household(appliances=4)`, seeds 100 to 109: a day of a fridge, a microwave, and lighting
    and a dishwasher with three states each. Then two days of `make_equal_power()`, whose two
    appliances differ only in their durations; there the Markov model is held to two states, so
    that it needs two sources. The defaults were developed on other seeds of both.
    """
    rows = []
    for seed in range(100, 110):
        house = make_household(appliances=4, random_state=seed)
        model, estimate, warned = discover(house.mains, random_state=seed)
        rows.append((model.n_components_ == 4, matched(house.submeters, estimate), warned))
    right, accuracy, warnings = np.sum(rows, axis=0)
    yield Figure("Matched accuracy", accuracy / 10, at_least=0.95)
    yield Figure("Fits with four sources", right, "of 10", at_least=8)
    yield Figure("Fits that warned", warnings, "of 10")
    house = make_equal_power(random_state=0)
    for model in (InfiniteFactorialHSMM(), InfiniteFactorialHMM(n_states=2)):
        fit_quietly(model.set_params(random_state=0), house.mains)
        estimate = model.transform(house.mains)[:, : len(model.sources_)]
        name = f"Equal power: matched accuracy of `{type(model).__name__}`"
        yield Figure(name, matched(house.submeters, estimate))


@case
def month() -> Iterator[Figure]:
    """Thirty days at once

    The twelve days of `redd_house1_20s`, summed over the devices and repeated to make thirty, at
    one reading in 20 s. They are fitted and transformed together.
    """
    days, devices, _ = load_days("redd_house1_20s")
    watts = [days[day % len(days)][devices].sum(axis=1) for day in range(30)]
    with Stopwatch() as watch:
        discover(np.concatenate(watts))
    yield Figure("CPU time", watch.cpu, "s")
    yield Figure("Peak memory", peak_memory(), "MB", at_most=1000)
