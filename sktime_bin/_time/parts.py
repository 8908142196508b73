"""Time given as several columns, such as a year, a month and a day."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._support.frames import Column, loosely, whole
from .._support.options import check_choice
from .._support.typing import Array
from .numbers import first_days
from .reading import MONTH_NAME, TimeOptions, read_times
from .weeks import week_starts

# The headers that name each part, without case and spaces.
_HEADERS = {
    "year": ("year", "yr", "yyyy", "y", "isoyear", "epiyear", "mmwryear"),
    "quarter": ("quarter", "qtr", "q"),
    "month": ("month", "mon", "mo", "mm", "m"),
    "week": ("week", "wk", "isoweek", "weekofyear", "epiweek", "mmwrweek"),
    "day": ("day", "dy", "dd", "d", "dayofmonth", "mday"),
    "day_of_year": ("dayofyear", "doy", "yday"),
    "date": ("date",),
    "time": ("time", "clock", "timeofday"),
    "hour": ("hour", "hr", "hh", "h"),
    "minute": ("minute", "min"),
    "second": ("second", "sec"),
}
_RANGES = {
    "year": (1, 9999),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (1, 53),
    "day": (1, 31),
    "day_of_year": (1, 366),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 59),
}
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
# The sets of parts that name a period. The first three name a day, which a clock may follow.
_DAYS = ({"date"}, {"year", "month", "day"}, {"year", "day_of_year"})
_LONGER = ({"year"}, {"year", "quarter"}, {"year", "month"}, {"year", "week"})
_LONGEST_PAUSE = 12  # Before or between years that count those of a study.
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))? ?(AM|PM)?")


def parts_of(time: Any) -> dict[str, Any] | None:
    """Return the column of each part, from a mapping or from headers; None if these name none."""
    if isinstance(time, Mapping):
        parts = {check_choice("A key of time", part, _HEADERS): time[part] for part in time}
    else:
        named = [part_named(name) for name in time]
        if None in named or len(set(named)) < len(named):
            return None
        parts = {str(part): name for part, name in zip(named, time, strict=True)}
    calendar = set(parts) - {"time", *_SECONDS}
    if not (calendar in _DAYS or set(parts) in _LONGER):
        raise ValueError(
            f"time gives the parts {list(parts)}, which do not make a date. Give a year with a "
            "quarter, month or week; or a year, month and day, a year and day_of_year, or a date, "
            "each with a time or hour if need be."
        )
    return parts


def part_named(header: Any) -> str | None:
    """Recognise a header by the whole of it or by its last word, as in "survey_year"."""
    words = loosely(header).split() or [""]
    for text in ("".join(words), words[-1] if "of" not in words else ""):
        for part, spellings in _HEADERS.items():
            if text in spellings:
                return part
    return None


def joined(parts: dict[str, Column], options: TimeOptions, name: Any) -> Column:
    """Return the column of dates that the parts make."""
    dates = _dates(parts, options)
    seconds = np.zeros(len(dates), dtype=np.int64)
    for part in parts.keys() & _SECONDS.keys():
        seconds += _SECONDS[part] * _numbers(parts, part)
    if "time" in parts:
        seconds += _seconds_of_day(parts["time"])
    dates = dates + pd.TimedeltaIndex(seconds.astype("timedelta64[s]"))
    return Column(pd.Series(dates, index=next(iter(parts.values())).rows, name=name))


def _dates(parts: dict[str, Column], options: TimeOptions) -> pd.DatetimeIndex:
    if "date" in parts:
        dates = read_times(parts["date"], options)
        if not isinstance(dates, pd.DatetimeIndex):
            raise parts["date"].error(0, "which is not a date. Describe it with date_format.")
        return dates[parts["date"].codes]
    year = _years(parts)
    month = np.ones_like(year)
    if "month" in parts:
        month = _numbers(parts, "month")
    if "quarter" in parts:
        month = 3 * _numbers(parts, "quarter") - 2
    start = first_days(year, month)
    if "week" in parts:
        week = parts["week"]
        dates = week_starts(week, week.codes, year, _numbers(parts, "week"), options.weeks)
    elif "day" in parts:
        dates = _plus_days(start, _numbers(parts, "day") - 1)
        _require_within(parts["day"], dates.month == month, start, "%Y-%m")
    elif "day_of_year" in parts:
        dates = _plus_days(start, _numbers(parts, "day_of_year") - 1)
        _require_within(parts["day_of_year"], dates.year == year, start, "%Y")
    else:
        dates = start
    return dates


def _years(parts: dict[str, Column]) -> Array:
    """Read years. Those of a study may count from 1, but a two-digit year lacks its century."""
    year = _numbers(parts, "year")
    distinct = np.unique(year)
    if distinct[0] < 100 and np.diff(distinct, prepend=0).max() > _LONGEST_PAUSE:
        raise parts["year"].error(
            int(parts["year"].codes[year.argmin()]),
            "which lacks its century. Write all four digits.",
        )
    return year


def _plus_days(dates: pd.DatetimeIndex, days: Array) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(dates.to_numpy() + days.astype("timedelta64[D]"))


def _require_within(column: Column, within: Array, start: pd.DatetimeIndex, form: str) -> None:
    for row in np.flatnonzero(~within)[:1]:
        raise ValueError(
            f"Column {column.name!r} holds {whole(column.values[column.codes[row]])} in row "
            f"{column.first_row(~within)}, past the end of {start[row].strftime(form)}. Correct "
            "it, or leave the column out of time= if the periods are longer."
        )


def _numbers(parts: dict[str, Column], part: str) -> Array:
    """Read a part from numbers, from text such as Q1, M01 or W05, or from the names of months."""
    column = parts[part]
    low, high = _RANGES[part]
    numbers = []
    for position, value in enumerate(column.values):
        text = str(whole(value)).upper().rstrip(".")
        if part == "month" and MONTH_NAME.fullmatch(text):
            text = str(_MONTHS.index(text[:3]) + 1)
        text = text.removeprefix(part[0].upper())
        if not (text.isdecimal() and low <= int(text) <= high):
            raise column.error(position, f"but the {part} must be a number from {low} to {high}.")
        numbers.append(int(text))
    return np.asarray(np.array(numbers)[column.codes])


def _seconds_of_day(column: Column) -> Array:
    seconds = []
    for position, value in enumerate(column.values):
        match = _CLOCK.fullmatch(str(value).upper())
        if match is None or int(match[1]) > (12 if match[4] else 24):
            raise column.error(position, "which is not a time of day such as 17:45 or 5:45 PM.")
        hour = int(match[1]) % 12 + 12 * (match[4] == "PM") if match[4] else int(match[1])
        seconds.append(3600 * hour + 60 * int(match[2]) + int(match[3] or 0))
    return np.asarray(np.array(seconds)[column.codes])
