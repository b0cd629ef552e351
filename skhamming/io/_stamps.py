"""Parse written dates and clock times. Each distinct date and time is parsed once."""

import datetime
import re

import numpy as np

SECOND = 1_000_000  # times are whole microseconds
DAY = 86_400 * SECOND

_SPACES = " \u00a0\u202f"  # spreadsheets and browsers write the two that never break a line
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+)?(\d{{4}}|\d\d?|{_MONTH})(?:st|nd|rd|th)?"
    rf"([-/. ]) ?(\d\d?|{_MONTH})(?:st|nd|rd|th)?[-/., ] ?(\d{{4}}|\d\d?)"
    rf"(?:[T,._{_SPACES}-]| at)*",
    re.IGNORECASE | re.ASCII,
)
# Names such as CST stand for several offsets, so they only say that the time is local.
# BST is the exception, since it shares its files with GMT.
_ZONE_NAME = r"\s*\(?(?:[a-z]{2,3}[tz]|[ecmp]t)\)?"
# Spaces belong to the part that follows them, or a long run of them would take ages to refuse.
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?:\s*([ap])\.?m\.?|\s*(?= - ))?"
    r"(?:(?:\s*(z|utc|gmt|bst))?(?:\s*([+-])(\d\d)(?::?(\d\d))?|\s*(?= utc|$))?"
    rf"(?: utc|{_ZONE_NAME})?| - .+)",
    re.IGNORECASE,
)
_EPOCH = datetime.date(1970, 1, 1).toordinal()


class StampError(ValueError):
    """A date or time that cannot be read."""

    def __init__(self, text: str, problem: str) -> None:
        super().__init__(f"{text[:40]!r} {problem}")
        self.text = text


def split_stamps(stamps: list[str]) -> tuple[list[str], list[str]]:
    """Cut each stamp into its date and its time of day, which starts before the first colon."""
    cuts = [len(s) if (colon := s.find(":")) < 0 else colon - 2 for s in stamps]
    return (
        [stamp[:cut] for stamp, cut in zip(stamps, cuts, strict=True)],
        [stamp[cut:] for stamp, cut in zip(stamps, cuts, strict=True)],
    )


def has_date(cell: str) -> bool:
    """Tell whether the cell starts with a written date."""
    return _DATE.fullmatch(split_stamps([cell])[0][0]) is not None


def is_clock(cell: str) -> bool:
    """Tell whether the cell is a time of day alone."""
    return _CLOCK.fullmatch(cell) is not None


def parse_dates(dates: list[str], dayfirst: bool | None) -> np.ndarray:
    """Return the midnight of each date, in microseconds since 1970."""
    matches = []
    for date in dates:
        if (match := _DATE.fullmatch(date)) is None:
            raise StampError(date, "is not a date such as 2024-01-31. Mend or delete the line.")
        matches.append(match)
    if dayfirst is None:
        dayfirst = _infer_dayfirst(matches)
    return np.array([_day_number(match, dayfirst) for match in matches], dtype=np.int64) * DAY


def _infer_dayfirst(matches: list[re.Match[str]]) -> bool:
    open_ = [m for m in matches if len(m[1]) <= 2 and m[3].isdigit() and int(m[1]) != int(m[3])]
    for match in open_:
        if max(int(match[1]), int(match[3])) > 12:
            return int(match[1]) > 12
    for match in open_:
        if match[2] != ".":  # dates with points have the day first everywhere
            raise StampError(
                match[0],
                "could have the day or the month first, and no other date settles it. "
                "Pass dayfirst=True or dayfirst=False.",
            )
    return True


def _day_number(match: re.Match[str], dayfirst: bool) -> int:
    first, _, second, third = match.groups()
    advice = "."
    if first.isalpha():
        month, day, year = first, second, third
    elif len(first) == 4:
        year, month, day = first, second, third
    elif second.isalpha():
        day, month, year = first, second, third
    else:
        day, month, year = (first, second, third) if dayfirst else (second, first, third)
        advice = f" with dayfirst={dayfirst}."
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    try:
        number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
        date = datetime.date(century + int(year), number, int(day))
    except ValueError:
        raise StampError(match[0], f"is not a day of the calendar{advice}") from None
    if not 1900 <= date.year <= 2200:
        raise StampError(match[0], "is not between 1900 and 2200. Mend or delete the line.")
    return date.toordinal() - _EPOCH


def parse_clocks(clocks: list[str]) -> np.ndarray:
    """Return a pair for each: microseconds since midnight less any UTC offset; has it one?"""
    return np.array([_clock(clock) for clock in clocks], dtype=np.int64)


def _clock(text: str) -> tuple[int, bool]:
    if not text:
        return 0, False
    problem = "is not a time such as 13:05, 1:05:30 PM or 13:05:30+01:00."
    if (match := _CLOCK.fullmatch(text.lstrip(f"{_SPACES}T_"))) is None:
        raise StampError(text, problem)
    hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    half, zone, sign, zone_hours, zone_minutes = match.groups()[3:]
    if hour * 60 + minute > 24 * 60 or minute > 59 or second >= 61 or (half and hour > 12):
        raise StampError(text, problem)
    if half:
        hour = hour % 12 + 12 * (half.lower() == "p")
    if sign:
        minute -= int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0))
    elif zone and zone.lower() == "bst":
        hour -= 1
    return round((3600 * hour + 60 * minute + second) * SECOND), bool(zone or sign)
