"""Weeks that are numbered within their year, by the ISO rule or the epidemiological one.

Under both, week 1 holds 4 January. ISO weeks start on Monday and MMWR weeks on Sunday, so the two
give a 53rd week to different years.
"""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._support.frames import Column, whole
from .._support.typing import Array

FIRST_WEEKDAY = {"iso": 0, "mmwr": 6}
WEEK = re.compile(r"(?P<y>\d{4})[- ]?W(?P<w>\d{1,2})")
_JOINED = re.compile(r"(?P<y>\d{4})[-/ _]?W?(?P<w>\d{1,2})")  # As in 201501, once weeks= says so.
_REMEDIES = {
    "iso": "If these are US epidemiological weeks, which start on Sunday, pass weeks='mmwr'.",
    "mmwr": "If these are ISO weeks, which start on Monday, pass weeks='iso'.",
}
_WEEK_LENGTH = np.timedelta64(7, "D")
_MOSTLY_FILLED = 0.8  # Where a smaller share of the weeks has rows, a gap is no surprise.


def _first_days(year: Array, weeks: str) -> Array:
    """Return the day on which week 1 of each year starts."""
    fourth = (year - 1970).astype("datetime64[Y]").astype("datetime64[D]") + np.timedelta64(3, "D")
    weekday = (fourth.astype(np.int64) + 3) % 7
    return np.asarray(fourth - ((weekday - FIRST_WEEKDAY[weeks]) % 7).astype("timedelta64[D]"))


def _n_weeks(year: Array, weeks: str) -> Array:
    return np.asarray((_first_days(year + 1, weeks) - _first_days(year, weeks)) // _WEEK_LENGTH)


def week_starts(
    column: Column, positions: Array, year: Array, week: Array, weeks: str
) -> pd.DatetimeIndex:
    """Date weeks by their first day. ``positions`` are theirs among the values of ``column``."""
    n_weeks = _n_weeks(year, weeks)
    for i in np.flatnonzero((week < 1) | (week > n_weeks))[:1]:
        remedy = f" {_REMEDIES[weeks]}" if week[i] == 53 else ""
        raise column.error(
            int(positions[i]),
            f"{'past the end' if week[i] else 'before the start'} of {year[i]}, which has "
            f"{n_weeks[i]} {weeks.upper()} weeks.{remedy} Correct it, or give the weeks as dates.",
        )
    days = _first_days(year, weeks) + (week - 1) * _WEEK_LENGTH
    return pd.DatetimeIndex(days.astype("datetime64[s]"))


def written_weeks(labels: Iterable[Any], date_format: str | None, weeks: str) -> Array | None:
    """Return the years and the weeks of labels such as 2015-W05; None if any is something else."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return None
    if date_format is None:
        pattern = WEEK if weeks == "iso" else _JOINED
    elif sorted(re.findall("%.", date_format)) in (["%G", "%V"], ["%V", "%Y"]):
        with_year = re.sub("%[GY]", r"(?P<y>\\d{4})", re.escape(date_format))
        pattern = re.compile(with_year.replace("%V", r"(?P<w>\d{1,2})"), re.IGNORECASE)
    else:
        return None
    found = []
    for value in labels:
        if (match := pattern.fullmatch(str(whole(value)).upper())) is None:
            return None
        found.append((int(match["y"]), int(match["w"])))
    return np.array(found).T if found else None


def false_gap(starts: pd.DatetimeIndex, weeks: str) -> str | None:
    """Describe a lone missing week 53, in a year that has none by the other rule."""
    days = np.unique(starts.to_numpy().astype("datetime64[D]"))
    if len(days) - 1 < _MOSTLY_FILLED * ((days[-1] - days[0]) // _WEEK_LENGTH - 1):
        return None
    years = np.arange(starts.year.min(), starts.year.max() + 1)
    (other,) = FIRST_WEEKDAY.keys() - {weeks}
    years = years[_n_weeks(years, weeks) > _n_weeks(years, other)]
    last = _first_days(years + 1, weeks) - _WEEK_LENGTH
    has_neighbours = np.isin(last - _WEEK_LENGTH, days) & np.isin(last + _WEEK_LENGTH, days)
    if not len(skipped := years[has_neighbours & ~np.isin(last, days)]):
        return None
    return (
        f"The table has no row for {weeks.upper()} week 53 of {', '.join(map(str, skipped))}, "
        f"which becomes a gap. {_REMEDIES[weeks]} To confirm the gap, add a row with a blank value."
    )
