"""Turning the labels of a time axis into plain NumPy stamps, and back."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Array
from .text import parse_date

_DATE = "datetime64[us]"
# Whole numbers in this range are taken for years, alone or followed by a month and a day.
_FIRST_YEAR = 1500
_LAST_YEAR = 2200


class Stamps(NamedTuple):
    """Dates, durations, numbers or, for labels that are none of these, text.

    Dates with a ``zone`` are held in UTC.
    """

    values: Array
    zone: str | None = None

    @property
    def kind(self) -> str:
        kinds = {"M": "date", "m": "duration", "U": "text"}
        return kinds.get(self.values.dtype.kind, "number")

    def in_zone(self, zone: str | None) -> Array:
        """Return the values as those of ``zone`` are held. Without a zone, dates are local."""
        if self.kind != "date" or (zone is None) == (self.zone is None):
            return self.values
        if zone is None:
            return self.to_index().tz_localize(None).to_numpy(dtype=_DATE)
        local = pd.DatetimeIndex(self.values)
        standard_time = np.zeros(len(local), dtype=bool)
        zoned = local.tz_localize(zone, ambiguous=standard_time, nonexistent="shift_forward")
        return zoned.tz_convert(None).to_numpy(dtype=_DATE)

    def to_index(self) -> pd.Index:
        index = pd.Index(self.values)
        return index if self.zone is None else index.tz_localize("UTC").tz_convert(self.zone)


def read_stamps(labels: pd.Index, dayfirst: bool | None = None) -> Stamps:
    """Read time labels of any kind. Text whose day and month could be swapped stays text."""
    if isinstance(labels, pd.DatetimeIndex):
        if labels.tz is None:
            return Stamps(labels.values.astype(_DATE))
        return Stamps(labels.tz_convert(None).values.astype(_DATE), _zone_name(labels))
    if isinstance(labels, pd.TimedeltaIndex):
        return Stamps(labels.values.astype("timedelta64[us]"))
    if labels.dtype.kind in "iuf" and not labels.hasnans:
        return _from_numbers(labels.to_numpy(dtype=float if labels.dtype.kind == "f" else int))
    text = np.array([str(label) for label in labels])
    try:
        return _from_numbers(pd.to_numeric(text))
    except ValueError:
        pass
    readings = [_parsed(labels, order) for order in (False, True) if dayfirst in (None, order)]
    dates = [reading for reading in readings if reading is not None]
    if dates and dates[0].equals(dates[-1]):
        return read_stamps(dates[0])
    return Stamps(text)


def day_comes_first(labels: pd.Index) -> bool | None:
    """Return which way round text dates have day and month, if only one way reads them."""
    if labels.dtype.kind != "O" or not isinstance(labels[0], str):
        return None
    day_first = _parsed(labels, True) is not None
    month_first = _parsed(labels, False) is not None
    return None if day_first == month_first else day_first


def _parsed(labels: pd.Index, dayfirst: bool) -> pd.DatetimeIndex | None:
    try:
        if parse_date(labels[0], dayfirst) is None:
            return None
        if str(labels[0]).count("-") == 2 and str(labels[0])[:4].isdigit():
            return pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601"))
        dates = [parse_date(label, dayfirst) for label in labels]
        if any(date is None for date in dates):
            return None
        zoned = any(date is not None and date.tz is not None for date in dates)
        return pd.DatetimeIndex(pd.to_datetime(dates, utc=zoned))
    except (ValueError, OverflowError):
        return None


def _from_numbers(numbers: Array) -> Stamps:
    """Numbers count periods, unless they all spell a month (200101) or a day (20010105)."""
    for digits, pattern in ((100, "%Y%m"), (10_000, "%Y%m%d")):
        if numbers.dtype.kind == "i" and looks_like_years(numbers // digits):
            dates = pd.to_datetime(numbers.astype(str), format=pattern, errors="coerce")
            if not dates.hasnans:
                return read_stamps(dates)
    return Stamps(numbers)


def looks_like_years(numbers: Array) -> bool:
    return bool(numbers.min() >= _FIRST_YEAR and numbers.max() <= _LAST_YEAR)


def _zone_name(dates: pd.DatetimeIndex) -> str:
    """Return text that pandas reads as the zone or, failing that, as its latest offset."""
    name = str(dates.tz)
    if name.startswith("tzfile("):
        name = name.removesuffix("')").rpartition("zoneinfo/")[2].removeprefix("tzfile('")
    try:
        pd.Timestamp(0, tz=name)
    except (KeyError, ValueError, OSError):
        return str(dates[-1].strftime("%z"))
    return name
