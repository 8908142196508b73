"""Placing times on a regular axis, so that a period without rows stays a gap."""

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Array
from .grids import DAY, ONE_DAY, Days, Even, Months, infer_grid, is_even_in_hours
from .stamps import OBSERVED, as_stamps, days_in, to_offset

_HOUR = pd.Timedelta(hours=1)
# Inferring a spacing that leaves fewer periods than this share filled would be a guess.
_LEAST_FILLED = 0.2
_ALWAYS_PLAUSIBLE = 50  # An axis of at most this many periods is accepted however empty.
# pandas cannot resample by these.
_UNBINNED = (pd.offsets.BusinessHour, pd.offsets.Easter)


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
    elif isinstance(times, pd.TimedeltaIndex):
        axis = _durations(times, freq)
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

    def labels() -> pd.Index:
        numbers = Even().shifted(np.array([first]), step * np.arange(length))
        return pd.Index(numbers)

    return Axis(position.astype(np.int64), length, labels)


def _durations(times: pd.TimedeltaIndex, freq: Any) -> Axis:
    microseconds = times.as_unit("us").asi8
    step = None if freq is None else round(days_in(to_offset(freq)) * 86_400e6)
    axis = _numbered(microseconds, step, None)
    return axis._replace(labels=lambda: axis.labels().astype("timedelta64[us]"))


def _binned(times: pd.DatetimeIndex, freq: Any, check: Callable[[int], None]) -> Axis:
    offset = to_offset(freq)
    times = times.as_unit("us")  # A difference in nanoseconds overflows at 292 years.
    check(int(np.ptp(times.tz_localize(None).to_numpy()) / ONE_DAY / days_in(offset)))
    if isinstance(offset, _UNBINNED) or type(offset) is pd.DateOffset:
        return _from_starts(times, offset)
    order = times.argsort()
    counts = pd.Series(0, index=times[order]).resample(offset).size()
    position = np.empty(len(times), dtype=np.int64)
    position[order] = np.repeat(np.arange(len(counts)), counts.to_numpy())
    return Axis(
        position, len(counts), lambda: counts.index, pd.Grouper(freq=offset).label == "right"
    )


def _from_starts(times: pd.DatetimeIndex, offset: pd.DateOffset) -> Axis:
    """Put each time in the last period of the offset that starts at or before it."""
    starts = pd.date_range(times.min(), times.max(), freq=offset, unit="us")
    if not times.isin(starts).all():
        starts = pd.date_range(
            times.min().normalize() - offset, times.max(), freq=offset, unit="us"
        )
    position = starts.searchsorted(times, side="right") - 1
    labels = starts[position.min() :]
    return Axis(position - position.min(), len(labels), lambda: labels)


def _inferred(times: pd.DatetimeIndex) -> Axis:
    wall = times.tz_localize(None)
    days = wall.normalize()
    instants = as_stamps(times).values
    clock = set((wall - days).unique())
    if times.tz is not None and clock == {0 * _HOUR, 23 * _HOUR}:
        days = (wall + _HOUR).normalize()  # British midnights, converted to UTC.
    if len(clock) > 1 and (days.nunique() < wall.nunique() or is_even_in_hours(instants)):
        first = times.as_unit("us").min()

        def stamps(grid: Array) -> pd.Index:
            return first + pd.TimedeltaIndex((grid - grid[0]).astype("timedelta64[us]"))

        return _spaced(instants.astype(np.int64), stamps)
    dates = days.to_numpy().astype(DAY)
    distinct = np.unique(dates)
    grid = infer_grid(distinct, with_closures=False) if len(distinct) > 1 else Days()
    points = grid.distance(distinct[:1], dates).astype(np.int64)
    axis = _spaced(points, lambda points: grid.shifted(distinct[:1], points))

    def labels() -> pd.Index:
        """Label a period by the time of its row, and one without a row by the grid."""
        given = wall.to_numpy()
        every = axis.labels().to_numpy().astype(given.dtype) + (wall[0] - days[0]).to_numpy()
        every[axis.position] = given
        return pd.DatetimeIndex(every).tz_localize(
            times.tz, ambiguous=False, nonexistent="shift_forward"
        )

    labels_end = days.is_month_end.all() or (isinstance(grid, Months) and days.day.min() > 25)
    return axis._replace(labels=labels, labels_end=bool(labels_end))
