"""pandas' times and date offsets as plain arrays and containers, and back."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Array

_DATE = "datetime64[us]"
OBSERVED = "observed"
_STARTS = {"M": "MS", "Q": "QS", "Y": "YS", "A": "YS", "H": "h"}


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


def to_offset(freq: Any) -> pd.DateOffset:
    """Read a pandas frequency. A bare month, quarter or year is labelled by its start."""
    if isinstance(freq, str):
        unit = freq.lstrip("0123456789")
        freq = freq.removesuffix(unit) + _STARTS.get(unit, unit)
    try:
        return pd.tseries.frequencies.to_offset(freq)
    except (TypeError, ValueError):
        raise ValueError(
            f"freq must be a pandas frequency such as 'D', 'W' or 'MS', or 'observed', "
            f"got {freq!r}."
        ) from None


def days_in(offset: pd.DateOffset) -> float:
    """Return about how many days a period lasts."""
    start = pd.Timestamp("2001-01-01").as_unit("us")
    days = float(((start + 2 * offset) - (start + offset)) / pd.Timedelta(days=1))
    if offset.n < 1 or days <= 0:
        raise ValueError(f"freq must be a positive length of time, got {offset!r}.")
    return days


def saved_offset(offset: pd.DateOffset | None) -> dict[str, Any] | None:
    """Return an offset as plain containers; None if it is not one of pandas' own."""
    name = type(offset).__name__
    if offset is None or getattr(pd.offsets, name, None) is not type(offset):
        return None
    options = dict(offset.kwds)
    if options.pop("offset", None):
        return None
    if (calendar := options.pop("calendar", None)) is not None:
        options |= {"weekmask": calendar.weekmask, "holidays": calendar.holidays}
    for bound in options.keys() & {"start", "end"}:
        options[bound] = [datetime.time.strftime(time, "%H:%M") for time in options[bound]]
    if not all(
        isinstance(value, int | float | str | list | np.ndarray | None)
        for value in options.values()
    ):
        return None
    return {"name": name, "n": offset.n, **options}


def restored_offset(saved: dict[str, Any] | None) -> pd.DateOffset | None:
    if saved is None:
        return None
    options = dict(saved)
    if "holidays" in options:
        options["calendar"] = np.busdaycalendar(options.pop("weekmask"), options.pop("holidays"))
    return getattr(pd.offsets, options.pop("name"))(**options)
