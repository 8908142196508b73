"""Turning the labels of a time axis into plain NumPy stamps, and back."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support.column import Column
from .._support.typing import Array
from .numbers import FIRST_YEAR
from .reading import TimeOptions, read_times

_DATE = "datetime64[us]"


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


def read_stamps(labels: pd.Index, options: TimeOptions | None = None) -> Stamps:
    """Read the labels of an axis as a column is read. Those that it refuses stay as they are."""
    try:
        return as_stamps(read_labels(labels, options or TimeOptions()))
    except ValueError:
        return as_stamps(labels)


def read_labels(labels: pd.Index, options: TimeOptions) -> pd.Index:
    """Return the time of each label, or say why there is none."""
    if is_plain(labels, options):
        return labels
    column = Column(labels.to_series(index=pd.RangeIndex(len(labels))))
    column.require_filled()
    return read_times(column, options)[column.codes]


def is_plain(labels: pd.Index, options: TimeOptions) -> bool:
    """Test for labels that need no reading: dates, durations, row numbers and small numbers."""
    if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex | pd.RangeIndex):
        return True
    if labels.dtype != np.int64 or options.date_format is not None:
        return False
    return bool(labels.to_numpy().max() < 10 * FIRST_YEAR)


def as_stamps(times: pd.Index) -> Stamps:
    """Return dates, durations and numbers as they are, and anything else as text."""
    if isinstance(times, pd.DatetimeIndex):
        if times.tz is None:
            return Stamps(times.values.astype(_DATE))
        return Stamps(times.tz_convert(None).values.astype(_DATE), _zone_name(times))
    if isinstance(times, pd.TimedeltaIndex):
        return Stamps(times.values.astype("timedelta64[us]"))
    if times.dtype.kind in "iuf" and not times.hasnans:
        return Stamps(times.to_numpy(dtype=float if times.dtype.kind == "f" else int))
    return Stamps(np.array([str(label) for label in times]))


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
