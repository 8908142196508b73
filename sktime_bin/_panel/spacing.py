"""Noticing a covariate with several rows to a period, of which only the label's is read."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._support.typing import Array
from .._support.warn import warn
from .._time.grids import DAY
from .._time.stamps import Stamps
from .clock import Clock, comparable
from .labels import label_text, name_some

# A time that is nearer than this many steps to a label lies in its period. A Saturday does not lie
# in a business day's, nor the next month in February's.
_WITHIN_A_PERIOD = 0.8
_HOUR = 3600e6  # Stamps count microseconds.
# The units of the calendar that a period may be, with the range of its length in hours.
_UNITS = {
    "h": (1, 1),
    "D": (23, 25),
    "W": (6 * 24, 8 * 24),
    "M": (27 * 24, 32 * 24),
    "Q": (88 * 24, 93 * 24),
    "Y": (360 * 24, 370 * 24),
}
_HOW_TO_AGGREGATE = (
    "Aggregate it to the panel's periods first, with sktime_bin.from_long(..., freq=..., "
    "aggregate='sum') or with pandas' resample."
)


def is_finer(times: Array, periods: Array) -> bool:
    """Test whether ``times`` mostly lie closer together than the labels of ``periods`` do."""
    if not _are_measurable(times, periods):
        return False
    steps = np.diff(np.unique(times)).astype(float)
    return bool(len(steps) and np.median(steps) < _WITHIN_A_PERIOD * _step(periods))


def advice_if_finer(times: Array, periods: Array) -> str:
    """Return what to add to the error for a covariate that lacks the label of a period."""
    if not is_finer(times, periods):
        return ""
    return f" Its rows are closer together than the panel's periods. {_HOW_TO_AGGREGATE}"


def warn_of_unread_rows(
    what: str,
    columns: Sequence[tuple[Any, Array]],
    times: Array,
    read: Array,
    periods: Array,
    clock: Clock,
) -> None:
    """Name the columns of a table whose values change within one of the periods that are ``read``.

    Each column is a name and its values at ``times``. ``periods`` are all of the panel's labels,
    which show how long a period is.
    """
    if not _are_measurable(times, periods):
        return
    step = _step(periods)
    read = np.unique(read)
    rows = np.argsort(times)
    distance = _distance_to_nearest(times[rows], read)
    is_within = distance < _WITHIN_A_PERIOD * step
    if not distance[is_within].any():
        return
    rows = rows[is_within]
    groupings = _groupings(times[rows], read, step, clock.zone)
    changes = [(name, _first_change(values[rows], groupings)) for name, values in columns]
    if not (changes := [(name, row) for name, row in changes if row is not None]):
        return
    names = [name for name, _ in changes if name is not None]
    subject = f"The values of {name_some(names)}" if names else "Its values"
    first = clock.labels(times[rows])[changes[0][1]]
    warn(
        f"{what} has several rows within one period of the panel, and only the row at each "
        f"period's label is read. {subject} change within a period, as around {label_text(first)}. "
        f"{_HOW_TO_AGGREGATE} If the values at the labels are meant, pass only those rows."
    )


def _are_measurable(times: Array, periods: Array) -> bool:
    return len(periods) > 1 and times.dtype.kind != "U" and comparable(times, periods)


def _step(periods: Array) -> float:
    """Return the length of a period. The lower quartile leaves out weekends, holidays and gaps."""
    steps = np.abs(np.diff(periods).astype(float))
    return float(np.quantile(steps, 0.25, method="lower"))


def _distance_to_nearest(times: Array, labels: Array) -> Array:
    after = labels.searchsorted(times)
    neighbours = labels[np.clip([after - 1, after], 0, len(labels) - 1)]
    return np.asarray(np.abs((neighbours - times).astype(float)).min(axis=0))


def _groupings(times: Array, labels: Array, step: float, zone: str | None) -> list[Array]:
    """Return the period of each time, for each way in which the labels could be meant.

    A label may open its period, close it, or lie anywhere in a week or month of the calendar.
    """
    if times.dtype.kind != "M":
        return [labels.searchsorted(times, "right"), labels.searchsorted(times, "left")]
    times, labels = (Stamps(stamps, zone).in_zone(None) for stamps in (times, labels))
    hours = step / _HOUR
    closed_at = times.astype(DAY) if hours > _UNITS["D"][1] else times  # A last day counts whole.
    by_last = labels.searchsorted(closed_at, "left")
    units = [unit for unit, (least, most) in _UNITS.items() if least <= hours <= most]
    by_calendar = [pd.DatetimeIndex(times).to_period(unit).asi8 for unit in units]
    return [labels.searchsorted(times, "right"), by_last, *by_calendar]


def _first_change(values: Array, groupings: list[Array]) -> int | None:
    """Return the first row of a period whose values differ, unless some grouping has none."""
    if values.dtype.kind != "f":
        codes = pd.factorize(values.ravel())[0].reshape(values.shape)
        values = np.where(codes < 0, np.nan, codes)
    values = values.reshape(len(values), -1)
    firsts = []
    for period in groupings:
        starts = np.flatnonzero(np.diff(period, prepend=period[0] - 1))
        varies = (np.fmax.reduceat(values, starts) > np.fmin.reduceat(values, starts)).any(axis=1)
        if not varies.any():
            return None
        firsts.append(int(starts[varies.argmax()]))
    return max(firsts)
