"""The points in time that a calendar steps along, and inferring them from dates.

Each grid counts the points from one time to another, and moves a time by a number of points. A time
that is not on the grid lies half a point after the one before it.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Array

DAY = "datetime64[D]"
_MONTH = "datetime64[M]"
ONE_DAY = np.timedelta64(1, "D")
_INSTANT = "datetime64[us]"
_ORIGIN = np.datetime64("0001-01-01")
_NO_HOURS = np.empty(0, dtype="timedelta64[us]")
_DECIMALS = 10  # Of a period number, so that 0.1 after 0.2 is 0.3.
# Months in a year, a quarter and a month, and the fewest days between stamps of such periods.
_SPANS = ((12, 240), (3, 70), (1, 20))
_FEWEST_DATES = 4  # Fewer lie on a rare calendar by chance.
_ENOUGH_MONTHS = 120  # The latest stamps show on which day of the month they fall.
_TWO_WEEKS = np.timedelta64(13, "D")  # From the first date to the last: every weekday came twice.
_MOST_UNEVEN = 0.25  # The share of steps that holidays may lengthen in a calendar with closures.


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
        return np.asarray((_week_of(after) - _week_of(before)).astype(float))

    def shifted(self, time: Array, points: Array) -> Array:
        days = 7 * (_week_of(time) + points.astype(np.int64)) - 3 + self.weekday
        return np.asarray(days.astype(DAY) + time_of_day(time))


class Months(NamedTuple):
    """Spans of ``size`` months, stamped on any day and usually on that of ``anchor``."""

    anchor: int | pd.DateOffset  # A day of the month, 31 being the last, or an offset such as BME.
    size: int = 1
    month: int = 0  # The usual one within a span.

    def distance(self, before: Array, after: Array) -> Array:
        return np.asarray((_month_of(after) // self.size - _month_of(before) // self.size) * 1.0)

    def shifted(self, time: Array, points: Array) -> Array:
        spans = _month_of(time) // self.size + points.astype(np.int64)
        return np.asarray(self.usual_days(spans * self.size + self.month) + time_of_day(time))

    def usual_days(self, months: Array) -> Array:
        first = months.astype(_MONTH).astype(DAY)
        if isinstance(self.anchor, int):
            last = (months + 1).astype(_MONTH).astype(DAY) - ONE_DAY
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


def _month_of(times: Array) -> Array:
    return times.astype(_MONTH).astype(np.int64)


def _week_of(times: Array) -> Array:
    return (times.astype(DAY).astype(np.int64) + 3) // 7


def _weekday_of(times: Array) -> Array:
    return (times.astype(DAY).astype(np.int64) + 3) % 7


def infer_grid(times: Array, with_closures: bool) -> Grid:
    """Return the grid of two or more distinct local times, in rising order.

    Nights, and days of the week other than the weekend, are left out only ``with_closures``.
    """
    days = times.astype(DAY)
    gaps = np.diff(days) // ONE_DAY
    if gaps.min() == 0:
        return _evenest(times, Even(), _with_closures(times) if with_closures else [])
    if gaps.min() >= _SPANS[-1][1] and (fixed := _fixed_day_of_month(days)) is not None:
        return fixed
    if (gaps == gaps[0]).all():
        return Days()
    on_weekdays = bool(np.is_busday(days).all())
    if gaps.min() > 1 and (sparse := _sparse_grid(days, gaps, on_weekdays)) is not None:
        return sparse
    usual = WEEKDAYS if on_weekdays and gaps.min() == 1 else Days()
    return _evenest(days, usual, _with_closures(days) if with_closures else [])


def is_even_in_hours(instants: Array) -> bool:
    """Test for several equal steps that are not whole days, whatever the local clock does."""
    steps = np.diff(np.unique(instants))
    return len(steps) > 1 and bool((steps == steps[0]).all() and steps[0] % ONE_DAY)


def _fixed_day_of_month(days: Array) -> Months | None:
    latest = int(_day_of_month(days).max())
    for grid in (Months(31), Months(latest)):
        if (grid.usual_days(_month_of(days)) == days).all():
            return grid
    return None


def _sparse_grid(days: Array, gaps: Array, on_weekdays: bool) -> Grid | None:
    """Try exact calendars first, then stamps that wander within their month or week."""
    if len(days) >= _FEWEST_DATES:
        dates = pd.DatetimeIndex(days)
        for offset in _rare_offsets(dates, gaps):
            if all(map(offset.is_on_offset, dates)):
                return Offsets(offset)
    monthly = _months(days, gaps)
    if monthly is not None and not isinstance(monthly.anchor, int):
        if all(map(monthly.anchor.is_on_offset, pd.DatetimeIndex(days[-_ENOUGH_MONTHS:]))):
            return monthly
    if on_weekdays and len(days) >= _FEWEST_DATES and not _uneven_share(WEEKDAYS, days):
        return WEEKDAYS
    if monthly is None and np.gcd.reduce(gaps) == 1 and np.median(gaps) == 7:
        if np.diff(_week_of(days)).all():
            return Weeks(_commonest(_weekday_of(days)))
    return monthly


def _rare_offsets(dates: pd.DatetimeIndex, gaps: Array) -> Iterator[pd.DateOffset]:
    """Yield what may fit of: half months, years of 52 or 53 weeks and their quarters, Easter."""
    if gaps.min() < 16 and dates.day.nunique() <= 5:
        early, late = dates.day.min(), dates.day.max()
        if early == 1 and late < 28:
            yield pd.offsets.SemiMonthBegin(day_of_month=late)
        elif early < 28:
            yield pd.offsets.SemiMonthEnd(day_of_month=early)
    if gaps.min() >= 91 and not (gaps % 7).any():
        yield pd.offsets.Easter()
        years = [
            {"weekday": dates[0].weekday(), "startingMonth": month, "variation": variation}
            for variation, month in product(("last", "nearest"), range(1, 13))
        ]
        yield from (pd.offsets.FY5253(**year) for year in years)
        for quarter, year in product((4, 1, 2, 3), years):
            yield pd.offsets.FY5253Quarter(qtr_with_extra_week=quarter, **year)


def _months(days: Array, gaps: Array) -> Months | None:
    """Recognise last trading days, third Fridays and field seasons."""
    months = _month_of(days)
    steps = np.diff(months)
    if np.gcd.reduce(gaps) == gaps.min() or gaps.min() < _SPANS[-1][1] or not steps.all():
        return None
    anchor = _usual_day(days[-_ENOUGH_MONTHS:])
    if np.gcd.reduce(steps) < steps.min():
        for size, least in _SPANS:
            if gaps.min() >= least and np.diff(months // size).all():
                return Months(anchor, size, _commonest(months % size))
    return Months(anchor)


def _usual_day(days: Array) -> int | pd.DateOffset:
    """Return the offset that most of the dates are on, or else their median day of the month."""
    weekday = _commonest(_weekday_of(days))
    week = min(_commonest((_day_of_month(days) - 1) // 7), 3)
    anchors = [
        pd.offsets.BusinessMonthEnd(),
        pd.offsets.BusinessMonthBegin(),
        pd.offsets.LastWeekOfMonth(weekday=weekday),
        pd.offsets.WeekOfMonth(week=week, weekday=weekday),
    ]
    dates = list(pd.DatetimeIndex(days))
    counts = []
    for anchor in anchors:
        counts.append(sum(map(anchor.is_on_offset, dates)))
        if counts[-1] == len(days):
            break
    if 2 * max(counts) > len(days):
        return anchors[int(np.argmax(counts))]
    return int(np.median(_day_of_month(days)))


def _with_closures(times: Array) -> list[Grid]:
    """Return the grid of the weekdays and hours that occur, if closures beyond weekends recur."""
    days = times.astype(DAY)
    weekmask = np.isin(np.arange(7), _weekday_of(days))
    if days[-1] - days[0] < _TWO_WEEKS:
        skips_weekend = np.is_busday(days).all() and _week_of(days[0]) < _week_of(days[-1])
        weekmask = np.arange(7) < (5 if skips_weekend else 7)
    n_days = len(np.unique(days))
    if n_days == len(times):
        is_usual = weekmask.all() or (weekmask == WEEKDAYS.days.weekmask).all()
        return [] if is_usual else [Days(np.busdaycalendar(weekmask))]
    return [Days(np.busdaycalendar(weekmask), np.unique(time_of_day(times)))] if n_days > 2 else []


def _evenest(times: Array, usual: Grid, others: list[Grid]) -> Grid:
    for grid in others:
        if _uneven_share(grid, times) < min(_uneven_share(usual, times), _MOST_UNEVEN):
            return grid
    return usual


def _uneven_share(grid: Grid, times: Array) -> float:
    steps = grid.distance(times[:-1], times[1:])
    return float(np.mean(steps != np.median(steps)))


def _day_of_month(days: Array) -> Array:
    return np.asarray((days - days.astype(_MONTH)) // ONE_DAY + 1)


def _commonest(numbers: Array) -> int:
    return int(np.bincount(numbers).argmax())
