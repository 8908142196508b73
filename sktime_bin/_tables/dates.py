"""Reading a time column as dates or period numbers, without guessing."""

import re
from numbers import Real

import numpy as np
import pandas as pd

from .._time.text import MONTH_NAME, QUARTER, YEAR_LAST, parse_date
from .columns import Column

_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?")
_NUMBERED = re.compile(r"(\D+?)[ _-]?(\d+)")
_FIRST_YEAR, _LAST_YEAR = 1700, 2200


def read_times(column: Column, dayfirst: bool | None, date_format: str | None) -> pd.Index:
    """Return each distinct value of the column as a date or a number."""
    values = column.values
    if isinstance(values, pd.PeriodIndex):
        return values.to_timestamp()
    if isinstance(values, pd.DatetimeIndex):
        return values
    if date_format == "serial":
        return pd.to_datetime(pd.to_numeric(values), unit="D", origin="1899-12-30").round("s")
    if date_format is not None:
        texts = [str(int(v)) if isinstance(v, float) and v.is_integer() else str(v) for v in values]
        dates = pd.to_datetime(pd.Index(texts), format=date_format, errors="coerce")
        for position in np.flatnonzero(dates.isna())[:1]:
            raise column.error(int(position), f"which does not match date_format={date_format!r}.")
        return dates
    if all(isinstance(v, Real) or (isinstance(v, str) and _NUMBER.fullmatch(v)) for v in values):
        return _from_numbers(column)
    numbered = [_NUMBERED.fullmatch(str(value).upper()) for value in values]
    prefixes = {match and match[1] for match in numbered}
    if len(prefixes) == 1 and (prefix := prefixes.pop()) and not MONTH_NAME.search(prefix):
        if not any(pattern.fullmatch(str(values[0]).upper()) for pattern in QUARTER):
            return pd.Index([int(match[2]) for match in numbered if match])
    dayfirst = _day_comes_first(column) if dayfirst is None else dayfirst
    stamps = [_date(column, position, dayfirst) for position in range(len(values))]
    offsets = {stamp.utcoffset() for stamp in stamps}
    if len(offsets) > 1 and None in offsets:
        raise ValueError(
            f"Column {column.name!r} has a time zone on some dates and none on others."
        )
    if len(offsets) > 1 and len({stamp.time() for stamp in stamps}) == 1:
        return pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps])  # Daylight saving.
    return pd.DatetimeIndex(pd.to_datetime(stamps, utc=len(offsets) > 1))


def _from_numbers(column: Column) -> pd.Index:
    """Numbers count periods, unless they spell dates, such as 20010105, 200101 or 20011."""
    values = np.asarray(pd.to_numeric(column.values))
    for position in np.flatnonzero(~np.isfinite(values))[:1]:
        raise column.error(int(position), "which is not a period.")
    if (values != np.round(values)).any():
        return pd.Index(values)
    whole = values.astype(np.int64)
    for digits in (10_000, 100, 10):
        year, rest = np.divmod(whole, digits)
        if not (year.min() >= _FIRST_YEAR and year.max() <= _LAST_YEAR and rest.min() > 0):
            continue
        several = year.min() < year.max()
        if digits == 10_000:
            dates = pd.to_datetime(whole.astype(str), format="%Y%m%d", errors="coerce")
            if not dates.isna().any():
                return dates
        elif several and rest.max() == (12 if digits == 100 else 4):
            months = (year - 1970) * 12 + (rest - 1) * (1 if digits == 100 else 3)
            return pd.DatetimeIndex(months.astype("datetime64[M]").astype("datetime64[s]"))
        elif several and digits == 100 and rest.max() <= 53:
            raise column.error(
                0, "which seems to join a year to a week, month or quarter. Write it as 2001-W05, "
                "2001-05 or 2001Q1, or give date_format.",
            )  # fmt: skip
    return pd.Index(whole)


def refuse_serial_dates(column: Column, times: pd.Index) -> None:
    """Numbers from 20,000 to 70,000 may be a spreadsheet's dates, whose weeks and months matter."""
    if times.dtype.kind in "if" and times.min() >= 20_000 and times.max() <= 70_000:
        uneven = len(np.unique(np.diff(np.unique(times)))) > 1
        if uneven or "date" in str(column.name).lower():
            raise column.error(
                0, "which looks like a spreadsheet's serial date. If it is one, pass "
                "date_format='serial'; if it numbers a period, pass freq=1.",
            )  # fmt: skip


def _day_comes_first(column: Column) -> bool:
    """Decide from a number above 12; refuse if none settles it."""
    matches = [YEAR_LAST.fullmatch(str(value).upper()) for value in column.values]
    pairs = {i: (int(match["a"]), int(match["b"])) for i, match in enumerate(matches) if match}
    first, second = ([i for i, pair in pairs.items() if pair[side] > 12] for side in (0, 1))
    if first and second:
        other = column.values[first[0]]
        raise column.error(
            second[0], f"with the month first, but also {other!r}, with the day first."
        )
    unclear = [i for i, (a, b) in pairs.items() if a != b]
    if unclear and not (first or second):
        raise column.error(
            unclear[0], "which is ambiguous: the day or the month could come first. "
            "Pass dayfirst=True or dayfirst=False.",
        )  # fmt: skip
    return bool(first)


def _date(column: Column, position: int, dayfirst: bool) -> pd.Timestamp:
    value = column.values[position]
    try:
        stamp = parse_date(value, dayfirst)
    except (ValueError, OverflowError):
        stamp = None
    if stamp is None:
        raise column.error(
            position,
            "which is not a date or period number, or is ambiguous (as a two-digit year is). "
            "Correct it, or describe it with date_format, such as '%d/%m/%y'.",
        )
    return stamp
