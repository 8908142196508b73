"""Finding the grid that dates without a stated frequency lie on."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from .._support.typing import Array
from .grids import (
    DAY,
    MONTH,
    ONE_DAY,
    WEEKDAYS,
    Days,
    Even,
    Grid,
    Months,
    Offsets,
    Weeks,
    month_of,
    time_of_day,
    week_of,
    weekday_of,
)

# Months in a year, a quarter and a month, and the fewest days between stamps of such periods.
_SPANS = ((12, 240), (3, 70), (1, 20))
_FEWEST_DATES = 4  # Fewer lie on a rare calendar by chance.
_ENOUGH_MONTHS = 120  # The latest stamps show on which day of the month they fall.
_TWO_WEEKS = np.timedelta64(13, "D")  # From the first date to the last: every weekday came twice.
_MOST_UNEVEN = 0.25  # The share of steps that holidays may lengthen in a calendar with closures.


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
        if (grid.usual_days(month_of(days)) == days).all():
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
        if np.diff(week_of(days)).all():
            return Weeks(_commonest(weekday_of(days)))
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
    months = month_of(days)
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
    weekday = _commonest(weekday_of(days))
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
    weekmask = np.isin(np.arange(7), weekday_of(days))
    if days[-1] - days[0] < _TWO_WEEKS:
        skips_weekend = np.is_busday(days).all() and week_of(days[0]) < week_of(days[-1])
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
    return np.asarray((days - days.astype(MONTH)) // ONE_DAY + 1)


def _commonest(numbers: Array) -> int:
    return int(np.bincount(numbers).argmax())
