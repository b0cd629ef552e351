"""HouseholdDisaggregator with the main meter alone."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import numpy as np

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
from benchmarks.household_studies import command_time, refit
from skhamming import HouseholdDisaggregator
from skhamming.household import _cycling, _fridge
from skhamming.household._discovery import discover_loads

HOUSES = {
    "REDD 1": "redd_house1_20s",
    "REDD 2": "redd_house2_20s",
    "REDD 3": "redd_house3_20s",
    "AMPds": "ampds2_1min",
    "eGauge": "egauge_massachusetts_1min",
    "REDD 4": "redd_house4_20s",
    "IDEAL 65": "ideal_home65_1min",
    "REFIT 20": "refit_house20_1min",
}
WITH_FRIDGE = list(HOUSES)[:5]
COLUMNS = {"FGE": "refrigerator", "dryer": "washer_dryer"}


def weeks(house: str, period: float = 0, most: int = 2) -> Iterator[tuple[Any, list[int], float]]:
    """Yield tables of up to seven days, with their days' lengths and their period."""
    days, _, step = load_days(HOUSES[house])
    factor = max(round(period / step), 1)
    days = [day.drop(columns="time").groupby(np.arange(len(day)) // factor).mean() for day in days]
    for first in range(0, max(len(days) - 4, 1), 7)[:most]:
        week = days[first : first + 7]
        table = peer("pandas").concat(week, ignore_index=True).rename(columns=COLUMNS)
        yield table, list(map(len, week)), step * factor


def accuracy(table: Any, column: str, watts: np.ndarray) -> float:
    read = table[["mains", column]].notna().all(axis=1).to_numpy()
    return scoring().accuracy(table[column].to_numpy()[read], watts[read])


def fitted(table: Any, lengths: list[int], period: float) -> tuple[Any, dict[str, np.ndarray]]:
    model = HouseholdDisaggregator(period=period, random_state=0)
    watts = model.fit_transform(table[["mains"]], lengths=lengths)
    return model, dict(zip(model.appliances_["name"], watts.T, strict=False))


def fridge_accuracy(table: Any, found: dict[str, np.ndarray]) -> float:
    return accuracy(table, "refrigerator", found.get("refrigerator", np.zeros(len(table))))


@case
def named_appliances() -> Iterator[Figure]:
    """Named appliances, from a week of the main meter

    Up to two weeks of eight houses, each fitted alone with default settings, and scored against
    the sub-meter of that name by Kolter and Johnson's accuracy. Predicting zero scores 0.5, as does
    a fridge that was not named. The method was developed on these houses. REDD 1's dryer has a
    sub-meter on one of its two legs, so the right answer scores about 0.5 there. The intervals are
    those of each week's energy.
    """
    scores: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    covered, unchecked = [], set()
    for house in HOUSES:
        for table, lengths, period in weeks(house):
            model, found = fitted(table, lengths, period)
            if house in WITH_FRIDGE:
                scores["refrigerator"][house].append(fridge_accuracy(table, found))
            report = model.energy_report(table[["mains"]], lengths=lengths).to_pandas()
            for row in report[: len(found)].itertuples():
                if row.source in table:
                    kwh = table[row.source][table["mains"].notna()].sum() * period / 3.6e6
                    covered.append(row.lower <= kwh <= row.upper)
                    if row.source != "refrigerator":
                        score = accuracy(table, row.source, found[row.source])
                        scores[row.source][house].append(score)
                elif not row.source.startswith("load_"):
                    unchecked.add(f"{row.source} in {house}")
    for name, houses in scores.items():
        means = [float(np.mean(values)) for values in houses.values()]
        target = 0.75 if name == "refrigerator" else 0.5
        each = ", ".join(f"{house} {mean:.2f}" for house, mean in zip(houses, means, strict=True))
        yield Figure(f"`{name}` ({each})", float(np.mean(means)), at_least=target)
    yield Figure("95% intervals that hold the sub-meter's kWh", f"{sum(covered)} of {len(covered)}")
    yield Figure("Names without a sub-meter to check them", "; ".join(sorted(unchecked)))


@case
def leave_one_house_out() -> Iterator[Figure]:
    """The fridge, with the search's choices made in other houses

    Each house's first week, at one minute, gets the variant that is best in the other four; a tie
    goes to the plainer one. The variants are: one cycling load at most; no test of the fridge's
    rhythm; no evidence from single changes; none from the room above the floor; and the defaults.
    The model's form and its other constants were still chosen with all five houses in view.
    """
    variants = [
        (_fridge, "_MAX_LOADS", 1),
        (_fridge, "_PLAUSIBLE", 0),
        (_cycling, "_SHARP_SHARE", 0),
        (_cycling, "_NO_ROOM", 1),
        (_fridge, "_MAX_LOADS", _fridge._MAX_LOADS),
    ]
    scores = np.zeros((len(WITH_FRIDGE), len(variants)))
    for row, house in enumerate(WITH_FRIDGE):
        table, lengths, period = next(weeks(house, 60))
        mains, bounds = table["mains"].to_numpy(), np.cumsum([0, *lengths])
        for column, variant in enumerate(variants):
            with patch.object(*variant):
                loads = discover_loads(mains, bounds, period)
                found = dict(zip(loads.names, loads.split(mains, bounds).T, strict=True))
            scores[row, column] = fridge_accuracy(table, found)
    chosen = (scores.sum(axis=0) - scores).round(9).argmax(axis=1)
    held_out = scores[range(len(scores)), chosen]
    yield Figure("Mean", held_out.mean(), at_least=0.75)
    yield Figure("Worst and best house", f"{held_out.min():.3f}, {held_out.max():.3f}")
    yield Figure("Mean with the defaults", scores[:, -1].mean())


@case
def solar_and_coarse_readings() -> Iterator[Figure]:
    """Solar export, and readings 15 and 30 minutes apart

    The first weeks of REDD 1 and 3, with a simulated 7 kW car charger that runs for 200 minutes on
    every other evening. The solar rows subtract twice a measured array's output, which peaks at
    5 kW. The method was developed on these houses. Figures are the mean accuracies of the fridge
    and of the charger, and then the share of the house's energy that goes to further large loads,
    which would swell if the sun were taken for one.
    """
    sun = peer("pandas").read_csv(data_dir() / "energy" / "solar_1min.csv.gz")["solar"].fillna(0)
    for minutes in 1, 15, 30:
        for panels in 0, 2:
            rows = []
            for house in "REDD 1", "REDD 3":
                table = next(weeks(house, 60))[0]
                table["car"] = 7000.0 * ((table.index - 1207) % 2880 < 200)
                table["mains"] += table["car"]
                used = table["mains"].sum()
                table["mains"] -= panels * np.resize(sun, len(table))
                table = table.groupby(table.index // minutes).mean()
                found = fitted(table, [len(table)], 60 * minutes)[1]
                fridge = fridge_accuracy(table, found)
                found.pop("refrigerator", None)
                car = max(found, key=lambda name: accuracy(table, "car", found[name]))
                score = accuracy(table, "car", found.pop(car))
                rows.append([fridge, score, sum(map(np.sum, found.values())) * minutes / used])
            label = f"{minutes} min{', solar' * bool(panels)}"
            yield Figure(label, "{:.3f}, {:.3f}; {:.1%}".format(*np.mean(rows, axis=0)))


@case
def cost() -> Iterator[Figure]:
    """Time and memory

    REFIT house 20 at one minute; it has three cycling loads, which is the slowest case. The week's
    time is that of a whole `skhamming disaggregate`. The year repeats the month, and its time is
    that of `fit`, `energy_report` and `runs`.
    """
    yield Figure("A week, from the file to the report", command_time(refit(7)[["mains"]]), "CPU s")
    mains = refit(365)[["mains"]]
    with Stopwatch() as watch:
        model = HouseholdDisaggregator(random_state=0).fit(mains)
        model.energy_report(mains, by_day=True, tariff=0.3)
        model.runs(mains)
    yield Figure("A year", watch.cpu, "CPU s")
    yield Figure("Its peak memory", peak_memory(), "MB", at_most=1000)
