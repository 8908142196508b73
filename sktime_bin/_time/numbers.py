"""Times written as numbers: periods that are counted, and numbers that spell dates."""

import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._support.frames import Column
from .._support.typing import Array
from .stamps import OBSERVED

FIRST_YEAR = 1500
LAST_YEAR = 2200
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?")
_SERIAL_DAYS = (20_000, 70_000)  # A spreadsheet's day numbers from 1954 to 2091.
_EPOCH_SECONDS = (3e8, 4.2e9)  # Unix times from 1979 to 2103.
_EPOCH_UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def is_number(value: Any) -> bool:
    return isinstance(value, Real) or (isinstance(value, str) and bool(_NUMBER.fullmatch(value)))


def are_years(numbers: Array) -> bool:
    return bool(numbers.min() >= FIRST_YEAR and numbers.max() <= LAST_YEAR)


def first_days(year: Array, month: Array) -> pd.DatetimeIndex:
    """Return the first day of each month."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64)
    return pd.DatetimeIndex(months.astype("datetime64[M]").astype("datetime64[s]"))


def is_calendar_freq(freq: Any) -> bool:
    """Test for a pandas frequency, which says that the times are dates."""
    return not (freq is None or freq == OBSERVED or isinstance(freq, Real))


def from_numbers(column: Column, freq: Any) -> pd.Index:
    """Numbers count periods, unless they spell dates, such as 20010105, 200101 or 2001.4."""
    values = finite(column)
    if (values != np.round(values)).any():
        quarters = None if isinstance(freq, Real) else _dotted_quarters(column, values)
        return pd.Index(values) if quarters is None else quarters
    whole = values.astype(np.int64)
    dates = _joined(column, whole, freq)
    if dates is None and is_calendar_freq(freq) and looks_like_epoch(whole):
        return from_epoch(column)
    return pd.Index(whole) if dates is None else dates


def finite(column: Column) -> Array:
    values = np.asarray(pd.to_numeric(column.values, errors="coerce"))
    column.refuse(~np.isfinite(values) | (np.abs(values) >= 2.0**63), "which is not a period.")
    return values


def _joined(column: Column, whole: Array, freq: Any) -> pd.DatetimeIndex | None:
    """Read a year joined to a month and a day, to a month, or to a quarter."""
    if are_years(whole // 10_000):
        dates = pd.to_datetime(whole.astype(str), format="%Y%m%d", errors="coerce")
        return None if dates.hasnans else dates
    stated = freq[:1] if isinstance(freq, str) else None
    year, part = np.divmod(whole, 100)
    if are_years(year) and part.min() > 0 and not isinstance(freq, Real):
        if are_quarters(year, part, stated):
            return first_days(year, 3 * part - 2)
        one_year = year.min() == year.max()
        if part.max() <= 12 and (stated == "M" or part.max() > 4 or one_year):
            return first_days(year, part)
        if not one_year and part.max() <= 53:
            raise column.error(
                0,
                "which seems to join a year to a week, month or quarter. Pass "
                "date_format='%G%V' for ISO weeks or '%Y%m' for months, weeks='mmwr' for US "
                "epidemiological weeks, or write it as 2001Q1.",
            )
    year, part = np.divmod(whole, 10)
    if (
        are_years(year)
        and part.min() > 0
        and are_quarters(year, part, None if stated == "M" else stated)
    ):
        return first_days(year, 3 * part - 2)
    return None


def are_quarters(year: Array, part: Array, stated: str | None) -> bool:
    """Test whether the parts of years are quarters: they span several years and end at 4.

    ``stated`` is the first letter of ``freq``, and decides if it is Q or M.
    """
    if stated in ("Q", "M"):
        return stated == "Q" and part.max() <= 4
    return bool(part.max() == 4 and year.min() < year.max())


def _dotted_quarters(column: Column, values: Array) -> pd.DatetimeIndex | None:
    """Read 2001.1 to 2001.4, which as decimal years would leave most of each year empty."""
    tenths = np.round(10 * values)
    year, part = np.divmod(tenths, 10)
    if not (are_years(year) and np.allclose(tenths, 10 * values, rtol=0, atol=1e-3)):
        return None
    if part.min() < 1 or part.max() > 4:
        return None
    if year.min() < year.max() and part.max() < 4:
        raise column.error(
            0,
            "which could number a half-year, a quarter or a month. Write it as 2001-S1, 2001Q1 "
            "or 2001-01, or if it is a decimal year give the step as freq.",
        )
    return first_days(year, 3 * part - 2)


def from_serial(column: Column) -> pd.DatetimeIndex:
    """Read a spreadsheet's day numbers."""
    return pd.to_datetime(finite(column), unit="D", origin="1899-12-30").round("s")


def looks_like_epoch(numbers: Array) -> bool:
    """Test for seconds, or their thousandths and so on, since 1970."""
    if numbers.dtype.kind == "i" and are_years(numbers // 10**6):  # Such as 2001010523, an hour.
        hours = pd.to_datetime(numbers.astype(str), format="%Y%m%d%H", errors="coerce")
        if not hours.hasnans:
            return False
    first, last = _EPOCH_SECONDS
    return any(first <= numbers.max() / scale <= last for scale in _EPOCH_UNITS.values())


def from_epoch(column: Column) -> pd.DatetimeIndex:
    """Read Unix times as UTC, in the largest unit that puts them before the year 2103."""
    values = finite(column)
    for unit, scale in _EPOCH_UNITS.items():
        if np.abs(values).max() / scale <= _EPOCH_SECONDS[1]:
            return pd.to_datetime(values, unit=unit)
    raise column.error(int(np.abs(values).argmax()), "which is too large for a Unix time.")


def refuse_serial_dates(column: Column, times: pd.Index, freq: Any) -> None:
    """Refuse numbers that may be a spreadsheet's dates, whose weeks and months would be lost."""
    first, last = _SERIAL_DAYS
    if times.dtype.kind in "if" and times.min() >= first and times.max() <= last:
        uneven = len(np.unique(np.diff(np.unique(times)))) > 1
        suspect = uneven or "date" in str(column.name).lower()
        if is_calendar_freq(freq) or (freq in (None, OBSERVED) and suspect):
            raise column.error(
                0,
                "which looks like a spreadsheet's serial date. If it is one, pass "
                "date_format='serial'; if it numbers a period, pass date_format='number'.",
            )
