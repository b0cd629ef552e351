"""Find a table's time columns and turn them into instants, through changes of the clock."""

import re
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from skhamming._optional import require
from skhamming.io._layout import name_words
from skhamming.io._numbers import is_missing, is_number
from skhamming.io._sheet import Sheet
from skhamming.io._stamps import (
    DAY,
    SECOND,
    StampError,
    has_date,
    is_clock,
    parse_clocks,
    parse_dates,
    split_stamps,
)

Clock = Literal["utc", "local", "elapsed"]

_TIME_WORDS = frozenset(
    "t ts time times timestamp stamp datetime date unix unixtime epoch utc seconds".split()  # noqa: SIM905
)
_END_WORDS = frozenset({"end", "to", "until", "updated", "reset", "created"})
_ELAPSED_UNITS = {"ms": 0.001, "min": 60, "minutes": 60, "h": 3600, "hours": 3600, "days": 86_400}
_UNIX_RANGE = (1e8, 7.2e9)  # 1973 to 2198
_SPREADSHEET_EPOCH = 25_569  # 1970-01-01, as spreadsheets count days


@dataclass(frozen=True)
class Times:
    """Each row's time in microseconds, and the clock that it is on."""

    values: np.ndarray
    clock: Clock


def is_time_name(name: str) -> bool:
    """Tell whether a column's name says that it holds times."""
    return not _TIME_WORDS.isdisjoint(name_words(name))


def marks_ends(sheet: Sheet, columns: list[int]) -> bool:
    """Tell whether the name of the column of times says that they end the intervals."""
    return not {"end", "ending"}.isdisjoint(name_words(sheet.names[columns[-1]]))


def find_time_columns(sheet: Sheet) -> list[int]:
    """Return the column of stamps, or those of the date and the time of day."""
    samples = sheet.samples

    def holding(test: Any) -> list[int]:
        found = [i for i, cells in enumerate(samples) if mostly(test, cells)]
        return sorted(found, key=lambda i: not _END_WORDS.isdisjoint(name_words(sheet.names[i])))

    if sum(map(is_clock, sheet.names)) > 2:
        raise ValueError(
            f"{sheet.path} has one column for each time of day. Reshape it to one row for each "
            "reading, for example with pandas.melt."
        )
    clocks = holding(is_clock)[:1]
    if dates := holding(has_date):
        at_midnight = all(not re.search(r"[1-9]", c) for c in split_stamps(samples[dates[0]])[1])
        return dates[:1] + (clocks if at_midnight else [])
    named = [column for column in holding(is_number) if is_time_name(sheet.names[column])]
    if named and mostly(re.compile(r"\d{5}|\d{8}").fullmatch, samples[named[0]]):
        return named[:1] + clocks  # a spreadsheet's count of days, or 20240131
    if found := named or holding(re.compile(r"1\d{9}(\d{3})?([.,]\d+)?").fullmatch):
        return found[:1]
    raise ValueError(
        f"{sheet.path} is not a meter file: none of its columns {sheet.names[:10]} holds dates "
        "or Unix times. If one counts seconds, name it 'time'."
    )


def mostly(test: Any, cells: list[str]) -> bool:
    """Tell whether most of the cells that are not missing pass the test."""
    given = [cell for cell in cells[:: max(1, len(cells) // 20)] if not is_missing(cell)]
    return 2 * sum(bool(test(cell)) for cell in given) > len(given)


def read_times(sheet: Sheet, columns: list[int], dayfirst: bool | None) -> Times:
    """Return the time of each row."""
    if mostly(has_date, sheet.samples[columns[0]]):
        times = _from_text(sheet, *split_stamps(sheet.text(columns[:1])[0].tolist()), dayfirst)
    else:
        times = _from_numbers(sheet, columns[0])
    if len(columns) == 2:
        clocks = sheet.text(columns[1:])[0].tolist()
        if "" in clocks:
            raise sheet.error(clocks.index(""), "the time is empty. Mend or delete the line.")
        times = _add_clocks(sheet, times.values, clocks)
    says_utc = any(
        re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z+-])", sheet.names[c]) for c in columns
    )
    return Times(times.values, "utc") if says_utc and times.clock == "local" else times


def _parse_each(sheet: Sheet, cells: list[str], parse: Any) -> np.ndarray:
    """Parse the distinct cells, of which there are few, and spread them over the rows."""
    codes, distinct = require("pandas").factorize(np.array(cells, dtype=object))
    try:
        return parse(distinct.tolist())[codes]
    except StampError as error:
        raise sheet.error(cells.index(error.text), str(error)) from None


def _from_text(sheet: Sheet, dates: list[str], clocks: list[str], dayfirst: bool | None) -> Times:
    midnights = _parse_each(sheet, dates, partial(parse_dates, dayfirst=dayfirst))
    return _add_clocks(sheet, midnights, clocks)


def _add_clocks(sheet: Sheet, midnights: np.ndarray, clocks: list[str]) -> Times:
    since_midnight, has_offset = _parse_each(sheet, clocks, parse_clocks).T
    if has_offset.any() != has_offset.all():
        row = int(np.argmax(has_offset != has_offset[0]))
        raise sheet.error(row, "some times have a UTC offset and some none. Write all alike.")
    return Times(midnights + since_midnight, "utc" if has_offset[0] else "local")


def _from_numbers(sheet: Sheet, column: int) -> Times:
    (numbers,) = sheet.numbers([column], expect="counts")

    def refuse(wrong: np.ndarray, kind: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            problem = f"{numbers[row]:.15g} is not {kind}, as the other rows have"
            raise sheet.error(row, f"{problem}. Mend or delete the line.")

    refuse(np.isnan(numbers), "a time")
    middle = np.median(numbers)
    for digits in (8, 12, 14):
        if 1990 <= middle // 10 ** (digits - 4) <= 2100:
            refuse(np.floor(np.log10(np.maximum(numbers, 1))) != digits - 1, "a date")
            text = [f"{number:.0f}".ljust(14, "0") for number in numbers]
            dates = [f"{t[:4]}-{t[4:6]}-{t[6:8]}" for t in text]
            return _from_text(sheet, dates, [f"{t[8:10]}:{t[10:12]}:{t[12:]}" for t in text], None)
    for per_second in (1, 1e3, 1e6, 1e9):
        low, high = np.multiply(_UNIX_RANGE, per_second)
        if low <= middle <= high:
            refuse((numbers < low) | (numbers > high), "a Unix time")
            return Times(np.rint(numbers * (SECOND / per_second)).astype(np.int64), "utc")
    words = name_words(sheet.names[column])
    in_days = "date" in words or (numbers % 1 > 0).any()
    if in_days and numbers.min() > 30_000 and numbers.max() < 60_000:
        seconds = np.rint((numbers - _SPREADSHEET_EPOCH) * 86_400)
        return Times(seconds.astype(np.int64) * SECOND, "local")
    unit = next((_ELAPSED_UNITS[word] for word in words if word in _ELAPSED_UNITS), 1)
    refuse(np.abs(numbers) > _UNIX_RANGE[0] * 10 / unit, "a time since the start")
    return Times(np.rint(numbers * unit * SECOND).astype(np.int64), "elapsed")


def localize(times: np.ndarray, timezone: Any, source: str) -> np.ndarray:
    """Return local times, in the file's order, as UTC."""
    index = require("pandas").DatetimeIndex(times.view("M8[us]"))

    def instants(summer: bool) -> Any:
        flags = np.full(len(index), summer)
        return index.tz_localize(timezone, ambiguous=flags, nonexistent="NaT")

    one, other = instants(True), instants(False)
    if one.hasnans:
        raise ValueError(
            f"{source}: {index[one.isna()][0]} does not exist in {timezone}, where clocks skip "
            "that hour. If the meter keeps no daylight-saving time, pass its fixed offset, "
            "such as timezone='UTC+01:00'."
        )
    earlier, later = np.minimum(one.asi8, other.asi8), np.maximum(one.asi8, other.asi8)
    twice = np.flatnonzero(earlier != later)
    if np.sign(np.diff(times)).sum() < -len(times) / 2:  # newest first
        twice = twice[::-1]
    for day in np.unique(times[twice] // DAY):
        rows = twice[times[twice] // DAY == day]
        rows = rows[_second_pass(times[rows])]
        earlier[rows] = later[rows]
    return earlier


def _second_pass(times: np.ndarray) -> np.ndarray:
    """Mark the stamps of a repeated hour that came after the clock went back."""
    steps_back = np.flatnonzero(np.diff(times) < 0)
    if len(steps_back) == 1:
        return np.arange(len(times)) > steps_back[0]
    return require("pandas").Index(times).duplicated()
