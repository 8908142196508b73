"""Placing times on a regular axis, so that a period without rows stays a gap."""

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Array

_STARTS = {"M": "MS", "Q": "QS", "Y": "YS", "A": "YS", "H": "h"}
OBSERVED = "observed"
_DAY = pd.Timedelta(days=1)
_HOUR = pd.Timedelta(hours=1)
# Inferring a spacing that leaves fewer periods than this share filled would be a guess.
_LEAST_FILLED = 0.2
_ALWAYS_PLAUSIBLE = 50  # An axis of at most this many periods is accepted however empty.
# Months in a year, a quarter and a month, and the fewest days between stamps of such periods.
_WANDERING = ((12, 240), (3, 70), (1, 20))


class Axis(NamedTuple):
    """A regular time axis. Its labels are built on demand, once its size has been checked."""

    position: Array  # Of each time given.
    length: int
    labels: Callable[[], pd.Index]
    labels_end: bool = False  # A label is the last day of its period, not the first.


def regular_axis(times: pd.Index, freq: Any, name: Any, check: Callable[[int], None]) -> Axis:
    """Bin times by ``freq``, or infer their spacing. ``check`` refuses too long an axis."""
    if freq == OBSERVED:
        position, labels = pd.factorize(times, sort=True)
        axis = Axis(position, len(labels), lambda: labels)
    elif not isinstance(times, pd.DatetimeIndex):
        axis = _numbered(times.to_numpy(), freq, name)
    elif freq is not None:
        axis = _binned(times, freq, check)
    else:
        axis = _inferred(times)
    check(axis.length)
    inferred = freq is None and axis.length > _ALWAYS_PLAUSIBLE
    if inferred and times.nunique() < _LEAST_FILLED * axis.length:
        raise ValueError(
            f"The times in column {name!r} are irregular: {times.nunique()} of them spread over "
            f"{axis.length:,} steps. Choose a period "
            "with freq: a step for numbers, or 'D', 'W' or 'MS', say, for dates. If the "
            "times that occur are consecutive periods, pass freq='observed'."
        )
    return axis


def _spaced(ordinal: Array, label: Callable[[Array], Any]) -> Axis:
    """Space whole numbers by their greatest common step."""
    first = ordinal.min()
    step = int(np.gcd.reduce(ordinal - first)) or 1
    position = (ordinal - first) // step
    length = int(position.max()) + 1
    return Axis(position, length, lambda: pd.Index(label(first + step * np.arange(length))))


def _numbered(numbers: Array, freq: Any, name: Any) -> Axis:
    if freq is None and numbers.dtype.kind == "i":
        return _spaced(numbers, lambda grid: grid)
    first = numbers.min()
    if freq is None:
        steps = np.diff(np.unique(numbers))
        position = (
            np.append(0, np.cumsum(np.round(steps / steps.min()))) if len(steps) else np.zeros(1)
        )
        step = (numbers.max() - first) / max(position[-1], 1) or 1.0
        position = np.round((numbers - first) / step)
        off_grid = np.abs(first + position * step - numbers).max() > 0.1 * step
        if off_grid or position.max() > 2 * len(numbers):
            raise ValueError(
                f"The numbers in column {name!r} are not evenly spaced periods. If they spell "
                "months, such as 2001.05, pass date_format='%Y.%m'; else give the spacing as freq."
            )
    elif isinstance(freq, Real) and float(freq) > 0:
        step = freq
        position = np.floor((numbers - first) / freq + 1e-9)
    elif (
        freq in ("Y", "YS", "YE", "A")
        and numbers.dtype.kind == "i"
        and first > 0
        and numbers.max() < 3000
    ):
        step = 1
        position = numbers - first
    else:
        raise ValueError(
            f"Column {name!r} numbers its periods, so freq must be a positive number or "
            f"'observed', got {freq!r}."
        )
    length = int(position.max()) + 1
    return Axis(
        position.astype(np.int64), length, lambda: pd.Index(first + step * np.arange(length))
    )


def _offset(freq: Any) -> pd.DateOffset:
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


def _days_in(offset: pd.DateOffset) -> float:
    """Return about how many days a period lasts."""
    start = pd.Timestamp("2001-01-01").as_unit("us")
    if offset.n < 1:
        raise ValueError(f"freq must be a positive length of time, got {offset.freqstr!r}.")
    return float(((start + 2 * offset) - (start + offset)) / _DAY)


def spans_days(freq: Any) -> bool:
    """Test whether a pandas frequency makes periods of a day or more."""
    return _days_in(_offset(freq)) >= 1


def _binned(times: pd.DatetimeIndex, freq: Any, check: Callable[[int], None]) -> Axis:
    offset = _offset(freq)
    times = times.as_unit("us")  # A difference in nanoseconds overflows at 292 years.
    check(
        int(np.ptp(times.tz_localize(None).to_numpy()) / np.timedelta64(1, "D") / _days_in(offset))
    )
    order = times.argsort()
    counts = pd.Series(0, index=times[order]).resample(offset).size()
    position = np.empty(len(times), dtype=np.int64)
    position[order] = np.repeat(np.arange(len(counts)), counts.to_numpy())
    return Axis(
        position, len(counts), lambda: counts.index, pd.Grouper(freq=offset).label == "right"
    )


def _inferred(times: pd.DatetimeIndex) -> Axis:
    wall = times.tz_localize(None)
    days = wall.normalize()
    clock = set((wall - days).unique())
    if times.tz is not None and clock == {0 * _HOUR, 23 * _HOUR}:
        days = (wall + _HOUR).normalize()  # British midnights, converted to UTC.
    if len(clock) > 1 and days.nunique() < wall.nunique():
        instants = times.as_unit("us")

        def stamps(grid: Array) -> pd.Index:
            return instants.min() + pd.TimedeltaIndex((grid - grid[0]).astype("timedelta64[us]"))

        return _spaced(instants.asi8, stamps)
    axis = _by_calendar(days)

    def labels() -> pd.Index:
        """Periods with rows keep their own stamps."""
        own = wall.to_numpy()
        grid = axis.labels().to_numpy().astype(own.dtype) + (wall[0] - days[0]).to_numpy()
        grid[axis.position] = own
        return pd.DatetimeIndex(grid).tz_localize(
            times.tz, ambiguous=False, nonexistent="shift_forward"
        )

    return axis._replace(labels=labels, labels_end=bool(days.is_month_end.all()))


def _by_calendar(dates: pd.DatetimeIndex) -> Axis:
    """Recognise months (and so quarters and years), weeks and business days; otherwise days."""
    days = dates.to_numpy().astype("datetime64[D]")
    day = days.astype(np.int64)
    month = days.astype("datetime64[M]").astype(np.int64)
    gaps = np.diff(np.unique(day))

    def in_months(grid: Array) -> Array:
        one_day = np.timedelta64(1, "D")
        first_day = grid.astype("datetime64[M]").astype("datetime64[D]")
        last = (grid + 1).astype("datetime64[M]").astype("datetime64[D]") - one_day
        own = first_day + (dates.day.max() - 1) * one_day
        return np.asarray(last if dates.is_month_end.all() else np.minimum(own, last))

    def one_in_each(period: Array) -> bool:
        return len(np.unique(period)) == len(gaps) + 1

    if dates.is_month_end.all() or dates.day.nunique() == 1:
        return _spaced(month, in_months)
    steady = np.gcd.reduce(gaps)
    if steady == 1 or steady < gaps.min() / 4:
        # Stamps that wander within their period, as last trading days and field seasons do.
        for size, least in _WANDERING:
            if gaps.min() >= least and one_in_each(month // size):
                first = int((month % size).min())
                return _spaced(month // size * size + first, in_months)
        week = (day + 3) // 7
        if np.median(gaps) == 7 and one_in_each(week):
            return _spaced(
                week * 7 - 3 + int(np.median((day + 3) % 7)),
                lambda grid: grid.astype("datetime64[D]"),
            )
    if gaps.min() == 1 and np.is_busday(days).all():
        count = np.busday_count(days.min(), days)
        return _spaced(count, lambda grid: np.busday_offset(days.min(), grid))
    return _spaced(day, lambda grid: grid.astype("datetime64[D]"))
