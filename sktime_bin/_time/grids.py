"""The points in time that a calendar steps along.

Each grid counts the points from one time to another, and moves a time by a number of points. A time
that is not on the grid lies half a point after the one before it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Array

DAY = "datetime64[D]"
MONTH = "datetime64[M]"
ONE_DAY = np.timedelta64(1, "D")
_INSTANT = "datetime64[us]"
_ORIGIN = np.datetime64("0001-01-01")
_NO_HOURS = np.empty(0, dtype="timedelta64[us]")
_DECIMALS = 10  # Of a period number, so that 0.1 after 0.2 is 0.3.


class Even(NamedTuple):
    """Numbers, or the microseconds of durations and instants. It alone ignores local time."""

    def distance(self, before: Array, after: Array) -> Array:
        return np.asarray((after - before).astype(float))

    def shifted(self, time: Array, points: Array) -> Array:
        if time.dtype.kind in "mM":
            return np.asarray(time + points.astype("timedelta64[us]"))
        if time.dtype.kind == "i" and (points == np.round(points)).all():
            return np.asarray(time + points.astype(np.int64))
        return np.round(time + points, _DECIMALS)


class Days(NamedTuple):
    """The open days of the week: at any time of day, or at each of some ``hours``."""

    days: np.busdaycalendar = np.busdaycalendar("1111111")
    hours: Array = _NO_HOURS  # Since midnight.

    @property
    def per_day(self) -> int:
        return len(self.hours) or 1

    @property
    def has_closures(self) -> bool:
        return bool(len(self.hours) or not self.days.weekmask.all())

    def distance(self, before: Array, after: Array) -> Array:
        return np.asarray(self._count(after) - self._count(before))

    def shifted(self, time: Array, points: Array) -> Array:
        counts = (np.floor(self._count(time)) + points).astype(np.int64)
        count, hour = np.divmod(counts, self.per_day)
        days = np.busday_offset(_ORIGIN, count, roll="forward", busdaycal=self.days)
        return np.asarray(days + (self.hours[hour] if len(self.hours) else time_of_day(time)))

    def _count(self, times: Array) -> Array:
        days = times.astype(DAY)
        count = np.busday_count(_ORIGIN, days, busdaycal=self.days) * self.per_day
        is_open = np.is_busday(days, busdaycal=self.days)
        if len(self.hours):
            count += is_open * np.searchsorted(self.hours, times - days)
            is_open &= np.isin(times - days, self.hours)
        return np.asarray(count - 0.5 * ~is_open)


class Weeks(NamedTuple):
    """Weeks from Monday, stamped on any day and usually on ``weekday``."""

    weekday: int

    def distance(self, before: Array, after: Array) -> Array:
        return np.asarray((week_of(after) - week_of(before)).astype(float))

    def shifted(self, time: Array, points: Array) -> Array:
        days = 7 * (week_of(time) + points.astype(np.int64)) - 3 + self.weekday
        return np.asarray(days.astype(DAY) + time_of_day(time))


class Months(NamedTuple):
    """Spans of ``size`` months, stamped on any day and usually on that of ``anchor``."""

    anchor: int | pd.DateOffset  # A day of the month, 31 being the last, or an offset such as BME.
    size: int = 1
    month: int = 0  # The usual one within a span.

    def distance(self, before: Array, after: Array) -> Array:
        return np.asarray((month_of(after) // self.size - month_of(before) // self.size) * 1.0)

    def shifted(self, time: Array, points: Array) -> Array:
        spans = month_of(time) // self.size + points.astype(np.int64)
        return np.asarray(self.usual_days(spans * self.size + self.month) + time_of_day(time))

    def usual_days(self, months: Array) -> Array:
        first = months.astype(MONTH).astype(DAY)
        if isinstance(self.anchor, int):
            last = (months + 1).astype(MONTH).astype(DAY) - ONE_DAY
            return np.asarray(np.minimum(first + (self.anchor - 1) * ONE_DAY, last))
        days = [self.anchor.rollforward(day).to_datetime64() for day in pd.DatetimeIndex(first)]
        return np.array(days, dtype=DAY)


class Offsets(NamedTuple):
    """The dates of any other pandas offset."""

    offset: pd.DateOffset

    def distance(self, before: Array, after: Array) -> Array:
        times = np.stack(np.broadcast_arrays(before, after)).astype(_INSTANT)
        points = self._range(before.min(), end=times.max())
        counts = np.searchsorted(points, times) - 0.5 * ~np.isin(times, points)
        return np.asarray(counts[1] - counts[0])

    def shifted(self, time: Array, points: Array) -> Array:
        start = pd.Timestamp(time[0])
        points = points.astype(np.int64)
        later = self._range(start + self.offset, periods=int(points.max(initial=0)))
        earlier = [start + n * self.offset for n in range(int(points.min(initial=0)), 0)]
        return np.concatenate([np.array([*earlier, start], dtype=_INSTANT), later])[
            points + len(earlier)
        ]

    def _range(self, start: object, **stop: object) -> Array:
        return np.asarray(pd.date_range(start, freq=self.offset, unit="us", **stop).to_numpy())


Grid = Even | Days | Weeks | Months | Offsets
WEEKDAYS = Days(np.busdaycalendar())


def grid_of(offset: pd.DateOffset) -> Grid:
    """Return the grid that the dates of an offset lie on."""
    if isinstance(offset, pd.offsets.Day | pd.offsets.Week):
        return Days()
    if isinstance(offset, pd.offsets.Tick):
        return Even()
    if isinstance(offset, pd.offsets.BusinessDay):
        return WEEKDAYS if offset.calendar is None else Days(offset.calendar)
    name = type(offset).__name__
    by_month = any(span in name for span in ("Month", "Quarter", "Year"))
    return Months(offset) if by_month and not name.startswith(("Semi", "FY")) else Offsets(offset)


def time_of_day(times: Array) -> Array:
    return np.asarray(times - times.astype(DAY))


def month_of(times: Array) -> Array:
    return times.astype(MONTH).astype(np.int64)


def week_of(times: Array) -> Array:
    return (times.astype(DAY).astype(np.int64) + 3) // 7


def weekday_of(times: Array) -> Array:
    return (times.astype(DAY).astype(np.int64) + 3) % 7
