"""The calendar that a history follows: how many periods lie between two times, and what is next."""

import math
from typing import NamedTuple

import numpy as np

from .._support.typing import Array
from .stamps import Stamps

_DAY = "datetime64[D]"
_MONTH = "datetime64[M]"
_ONE_DAY = np.timedelta64(1, "D")
_SHORTEST_MONTH = 25  # Days between monthly stamps that wander, as last trading days do.
_LONGEST_CLOSURE = 5  # Business days from one trading day to the next, where there are holidays.
_TOLERANCE = 0.1  # Of a step: decimal years are rounded.


class Calendar(NamedTuple):
    """Periods ``step`` units apart. Its methods take and return the values of ``Stamps``.

    Where the history itself had longer steps again and again, as over holidays or nights, any
    step up to ``longest`` is one period.
    """

    unit: str  # "number", "microsecond", "day", "business_day" or "month"
    step: float
    longest: float
    zone: str | None = None
    day_of_month: int = 1  # 31 is the end of every month.

    @classmethod
    def infer(cls, before: Array, after: Array, zone: str | None, observed: bool) -> "Calendar":
        """Find the calendar on which each of ``after`` follows its entry of ``before``.

        With ``observed``, whatever times occur are consecutive periods.
        """
        unit = "microsecond" if after.dtype.kind == "m" else "number"
        day_of_month = 1
        if after.dtype.kind == "M":
            days = [Stamps(times, zone).in_zone(None).astype(_DAY) for times in (before, after)]
            day_of_month = _usual_day(np.append(days[0][:1], days[1]))
            unit = _date_unit(days[0], days[1], day_of_month)
        calendar = cls(unit, 1.0, 1.0, zone, day_of_month or 1)
        steps = np.sort(calendar._count(after) - calendar._count(before))
        step = float(steps[(len(steps) - 1) // 2])
        longest = max(step, float(steps[-2:][0]))  # One long step is a hole, not a habit.
        if unit == "business_day" and steps[-1] > step:
            longest = max(longest, _LONGEST_CLOSURE)
        if unit == "number" and steps[-1] - steps[0] < _TOLERANCE * step:
            step = longest = float(steps.mean())
        return calendar._replace(step=step, longest=math.inf if observed else longest)

    @property
    def is_regular(self) -> bool:
        return self.longest == self.step

    def periods(self, before: Array, after: Array) -> Array:
        """Count the periods from each of ``before`` to ``after``; -1 off the calendar."""
        distance = self._count(after) - self._count(before)
        steps = distance / self.step
        whole = np.round(steps)
        if self.is_regular:
            whole[(np.abs(steps - whole) > _TOLERANCE) | (whole < 0)] = -1
        else:
            whole = np.where(distance <= self.longest, 1, np.maximum(whole, 2))
            whole[after <= before] = -1
            whole[after == before] = 0
        return np.minimum(whole, 2.0**53).astype(np.int64)

    def shifted(self, time: Array, periods: Array) -> Array:
        """Return the times that lie a number of ``periods`` after ``time``, an array of one."""
        units = periods * self.step
        if self.unit == "number":
            whole = time.dtype.kind == "i" and self.step.is_integer()
            return np.asarray(time + (units.astype(np.int64) if whole else units))
        units = units.astype(np.int64)
        if self.unit == "microsecond":
            return np.asarray(time + units.astype("timedelta64[us]"))
        local = Stamps(time, self.zone).in_zone(None)
        day = local.astype(_DAY)
        if self.unit == "day":
            days = day + units * _ONE_DAY
        elif self.unit == "business_day":
            days = np.busday_offset(day, units, roll="backward")
        else:
            months = day.astype(_MONTH) + units.astype("timedelta64[M]")
            days = months.astype(_DAY) + (self.day_of_month - 1) * _ONE_DAY
            days = np.minimum(days, _last_day(months))
        return Stamps(days + (local - day)).in_zone(self.zone)

    def bounded(self, times: Array) -> Array:
        """Return ``times`` with the period before the first and the one after the last."""
        before = self.shifted(times[:1], np.array([-1]))
        return np.concatenate([before, times, self.shifted(times[-1:], np.array([1]))])

    def _count(self, times: Array) -> Array:
        """Return times as a number of units since some origin."""
        if self.unit in ("number", "microsecond"):
            return times.astype(float)
        days = Stamps(times, self.zone).in_zone(None).astype(_DAY)
        if self.unit == "business_day":
            count = np.busday_count(np.datetime64("1970-01-01"), days)
            return np.asarray(count - 0.5 * ~np.is_busday(days))  # A weekend lies in between.
        return np.asarray(days.astype(_MONTH) if self.unit == "month" else days).astype(float)


def _last_day(months: Array) -> Array:
    return np.asarray((months + np.timedelta64(1, "M")).astype(_DAY) - _ONE_DAY)


def _usual_day(days: Array) -> int:
    """Return the day of the month on which all the stamps fall, or 0."""
    months = days.astype(_MONTH)
    if (days == _last_day(months)).all():
        return 31
    day_of_month = (days - months) // _ONE_DAY + 1
    return int(day_of_month[0]) if (day_of_month == day_of_month[0]).all() else 0


def _date_unit(before: Array, after: Array, day_of_month: int) -> str:
    gaps = (after - before) // _ONE_DAY
    shortest = gaps.min()
    longest = gaps.max()
    if shortest == 0:
        return "microsecond"
    if shortest >= _SHORTEST_MONTH and (before.astype(_MONTH) < after.astype(_MONTH)).all():
        if day_of_month or np.gcd.reduce(gaps) < shortest:
            return "month"
    weekdays = shortest == 1 and longest > 1 and np.is_busday(after).all()
    return "business_day" if weekdays and np.is_busday(before[0]) else "day"
