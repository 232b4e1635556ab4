"""The time column as numbers: plain values, timestamps, or times of day."""

from __future__ import annotations

import re
from datetime import date
from functools import lru_cache

import numpy as np

from motune.files.table.numbers import Column

LONGEST_GAP = 5  # samples that may be filled in a row
_DAY = 86400.0
SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": _DAY}
_CLOCK = re.compile(
    r"(?:^|(?<=[\sT_]))(?P<hours>\d{1,6}):(?P<minutes>[0-5]?\d)(?::(?P<seconds>[0-5]?\d))?(?P<fraction>[.,]\d+)?"
    r"\s*(?P<half>[AP]M)?\s*(?P<zone>[A-Z]{1,4})?\s*(?:(?P<sign>[+-])(?P<ahead>\d\d):?(?P<and_minutes>\d\d)?)?$",
    re.IGNORECASE,
)
_DATE = re.compile(r"(?:[a-z]{3,9},? )??(\d{1,4}|[a-z]{3,9})([-/. ]) ?(\d{1,2}|[a-z]{3,9})[-/.,]? ?(?<=\D)(\d{1,4})")
_DAYS_AND_HOURS = re.compile(r"^(\d{1,4})(?: days?,? |\.)(\d\d?)(?=:\d\d:)")  # durations of Python and .NET
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_UNITS = {
    "ms": "ms|msec|milliseconds?",
    "s": "s|secs?|seconds?|sek",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?|std",
    "d": "d|days?",
}
_ISO = "Write it as 2024-01-31 13:45:00, or give time as a number."


def time_unit(label: str) -> str | None:
    """The short form of a unit of time, or None if `label` is not one."""
    return next((unit for unit, forms in _UNITS.items() if re.fullmatch(forms, label, re.IGNORECASE)), None)


def is_stamp(cell: str) -> bool:
    """Whether the cell is a date, a time of day, or both."""
    day, clock = _split(cell)
    return bool(_days(day, True) or _days(day, False)) if day else clock is not None


def has_clock(cell: str) -> bool:
    return _split(cell)[1] is not None


def read_stamps(column: Column, unit: str, notices: list[str]) -> np.ndarray:
    """Seconds from an arbitrary origin. `unit` is the column's label, which may say hh:mm or mm:ss."""
    days, clocks, zones = [], np.zeros(len(column.cells)), []
    if form := re.search(r"\[(hh?\]:mm|mm?\]:ss)(?!:)", column.header, re.IGNORECASE):  # as Excel names its formats
        unit = form[1].replace("]", "")
    for row, cell in enumerate(column.cells):
        day, clock = _split(cell)
        days.append(day)
        if not (day or clock) or bool(day) != bool(days[0]) or (day and not (_days(day, True) or _days(day, False))):
            raise column.refuse(row, f"is not a timestamp like those around it. {_ISO}")
        if clock:
            clocks[row] = _seconds(column, row, clock, unit, dated=bool(day))
            zones.append("offset" if clock["sign"] or clock["zone"] in ("Z", "UTC") else clock["zone"])
            if zones[-1] != zones[0]:
                raise column.refuse(row, "is in another time zone than the first row. Export the times in UTC.")
    if days[0]:
        return _with_dates(column, days, clocks, notices)
    # A clock that falls by more than half a day has passed midnight; backwards, if the newest row comes first.
    steps = np.diff(clocks)
    direction = 1 if np.sign(steps).sum() >= 0 else -1
    midnights = (direction * steps < -_DAY / 2) & (clocks.max() < _DAY)
    if midnights.any():
        notices.append(f"'{column.header}' was taken to pass midnight on line {column.lines[midnights.argmax() + 1]}.")
    return clocks + direction * _DAY * np.r_[0, np.cumsum(midnights)]


def seconds_of_serials(header: str, values: np.ndarray, unit: str, notices: list[str]) -> np.ndarray | None:
    """Seconds from an arbitrary origin, if the numbers are timestamps in disguise."""
    low, high = values.min(), values.max()
    if low > 9e8 and high < 5e9 and unit in ("", "s"):
        form, factor = "Unix time in seconds", 1.0
    elif low > 9e11 and high < 5e12 and unit in ("", "ms"):
        form, factor = "Unix time in milliseconds", 1e-3
    elif low > 3e4 and high < 7e4 and not unit and re.search("date|datum|stamp", header, re.IGNORECASE):
        form, factor = "spreadsheet dates, which count days", _DAY
    else:
        return None
    notices.append(f"'{header}' was read as {form}. If that is wrong, let time start at 0.")
    return np.round((values - low) * factor, 3 if factor == _DAY else 6)


def median_interval(steps: np.ndarray) -> float:
    """The lower median, which is an interval that really occurs."""
    return float(np.quantile(steps, 0.5, method="lower"))


def _split(cell: str) -> tuple[str, re.Match[str] | None]:
    cell = _DAYS_AND_HOURS.sub(lambda parts: str(24 * int(parts[1]) + int(parts[2])), cell)
    clock = _CLOCK.search(cell) if len(cell) < 60 else None
    return (cell[: clock.start()].rstrip("T_, ") if clock else cell), clock


def _seconds(column: Column, row: int, clock: re.Match[str], unit: str, *, dated: bool) -> float:
    hours, minutes, seconds = (int(clock[part] or 0) for part in ("hours", "minutes", "seconds"))
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"].upper() == "PM") if hours <= 12 else hours
    elif clock["seconds"] is None and not dated and unit.lower() not in ("hh:mm", "h:mm"):
        if not clock["fraction"] and unit.lower() not in ("mm:ss", "m:ss"):
            raise column.refuse(
                row, "could be hours:minutes or minutes:seconds. Add [hh:mm] or [mm:ss] to the column's name."
            )
        hours, minutes, seconds = 0, hours, minutes
    if dated and hours > 24:
        raise column.refuse(row, f"has no such hour. {_ISO}")
    ahead = (3600 * int(clock["ahead"] or 0) + 60 * int(clock["and_minutes"] or 0)) * (
        -1 if clock["sign"] == "-" else 1
    )
    return 3600 * hours + 60 * minutes + seconds + float(f"0.{(clock['fraction'] or '.')[1:]}") - ahead


@lru_cache(maxsize=4096)
def _days(text: str, day_first: bool) -> int | None:
    """The date's day number. `day_first` decides only where the spelling does not, as in 01/02/2024."""
    if not (parts := _DATE.fullmatch(text.lower())):
        return None
    first, mark, second, last = parts.groups()
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, last
    elif first.isdigit() and (day_first or mark == "." or second.isalpha()):
        day, month, year = first, second, last
    else:
        month, day, year = first, second, last
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return date(int(year) + 2000 * (len(year) == 2), number, int(day)).toordinal() if len(year) in (2, 4) else None
    except ValueError:
        return None


def _with_dates(column: Column, days: list[str], clocks: np.ndarray, notices: list[str]) -> np.ndarray:
    numbers = {
        order: np.array([_days(day, order == "day first") or np.nan for day in days])
        for order in ("day first", "month first")
    }
    readings = {order: (each - each[0]) * _DAY + clocks for order, each in numbers.items() if not np.isnan(each).any()}
    if not readings:
        row = max(int(np.isnan(each).argmax()) for each in numbers.values())
        raise column.refuse(row, f"has day and month in another order than the rows before. {_ISO}")
    first, *others = readings.values()
    if not others or np.array_equal(first, others[0]):
        return first
    steps = {order: np.abs(np.diff(seconds)) for order, seconds in readings.items()}
    unbroken = [order for order, each in steps.items() if each.max() <= (LONGEST_GAP + 1) * median_interval(each)]
    if len(unbroken) != 1:
        raise column.refuse(int((first != others[0]).argmax()), f"could have the day or the month first. {_ISO}")
    notices.append(f"The dates in '{column.header}' were read {unbroken[0]}; the other order would break the record.")
    return readings[unbroken[0]]
