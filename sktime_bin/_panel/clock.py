"""What a history remembers of its time labels, and the labels of the periods of new rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Array
from .._time.spacing import Calendar
from .._time.stamps import Stamps, day_comes_first, read_stamps
from .labels import Labelled
from .timeline import Timeline

_ENOUGH_STEPS = 2000  # The latest steps of a history show its calendar.


class Clock(NamedTuple):
    """How the training data labelled time."""

    name: Any = None
    zone: str | None = None
    dayfirst: bool | None = None
    observed: bool = False  # The times that occur are consecutive periods.
    x_ahead: bool = False  # X is labelled by the period it predicts, as DataFrame.shift leaves it.

    @classmethod
    def of(cls, X: Labelled, y: Labelled) -> "Clock":
        before = X.labels[0]
        after = y.labels[0]
        source = X if after is None else y
        labels = source.labels[0]
        if labels is None:
            return cls(source.dims[0])
        return cls(
            name=source.dims[0],
            zone=read_stamps(labels[-1:]).zone if labels.dtype.kind in "MO" else None,
            dayfirst=day_comes_first(labels),
            observed=source.attrs.get("freq") == "observed",
            x_ahead=before is not None and after is not None and bool(before[0] == after[0]),
        )

    def stamps(self, labels: pd.Index) -> Array:
        return read_stamps(labels, self.dayfirst).in_zone(self.zone)

    def read(self, labels: pd.Index | None) -> Array | None:
        """Return stamps that compare with the history's; None if the labels do not order time."""
        if labels is None:
            return None
        times = self.stamps(labels)
        in_order = labels.is_unique if times.dtype.kind == "U" else (times[1:] > times[:-1]).all()
        return times if in_order else None

    def labels(self, times: Array) -> pd.Index:
        zone = self.zone if times.dtype.kind == "M" else None
        return Stamps(times, zone).to_index().rename(self.name)

    def calendar(self, before: Array, after: Array) -> Calendar | None:
        """Return the calendar of steps from ``before`` to ``after``, if they show one."""
        before = before[-_ENOUGH_STEPS:]
        after = after[-_ENOUGH_STEPS:]
        if after.dtype.kind == "U" or not (forwards := after > before).any():
            return None
        return Calendar.infer(before[forwards], after[forwards], self.zone, self.observed)


class RowTimes(NamedTuple):
    """The times of the outcomes in each row of ``X``, and of ``y``, where labels give them."""

    before: Array | None
    after: Array | None

    @classmethod
    def of(cls, clock: Clock, X: Labelled, y: Labelled | None) -> "RowTimes":
        before = clock.read(X.labels[0])
        after = None if y is None else clock.read(y.labels[0])
        if before is None:
            return cls(None, after)
        if after is None:
            return cls(None, before) if clock.x_ahead else cls(before, None)
        if comparable(before, after) and before[0] != after[0]:
            if before.dtype.kind == "U" or (before < after).all():
                return cls(before, after)
        return cls(None, after)

    @property
    def known(self) -> Array | None:
        return self.after if self.before is None else self.before

    def breaks(self) -> Array | bool:
        """Say after which rows the next ``X`` is from a later period than this ``y``."""
        if self.before is None or self.after is None or self.after.dtype.kind == "U":
            return False
        return np.asarray(self.before[1:] > self.after[:-1])

    def of_periods(self, timeline: Timeline, calendar: Calendar | None) -> Array | None:
        """Return a time for each period. The calendar supplies the first or last, if unlabelled."""
        before, after = self
        if before is None and after is not None:
            first = _neighbour(after[:1], -1, calendar)
            before = np.concatenate([first, after[:-1]])
        if after is None and before is not None:
            last = _neighbour(before[-1:], 1, calendar)
            after = np.concatenate([before[1:], last])
            for end in np.flatnonzero(np.diff(timeline.rows) > 1) if calendar is not None else ():
                after[end] = _neighbour(before[end : end + 1], 1, calendar)[0]
        if before is None or after is None:
            return None
        rows = timeline.rows
        times = np.empty(len(timeline.first), dtype=np.result_type(before, after))
        times[rows - 1] = before
        times[rows] = after
        return times


def _neighbour(time: Array, periods: int, calendar: Calendar | None) -> Array:
    if calendar is not None:
        return calendar.shifted(time, np.array([periods]))
    if time.dtype.kind == "U":
        return np.array([f"{time[0]}{periods:+d}"])
    return time


def comparable(first: Array, second: Array) -> bool:
    """Test whether two arrays of stamps are of one kind."""
    return Stamps(first).kind == Stamps(second).kind


def counts_rows(times: Array) -> bool:
    """Test for numbers that start at 0, as those do that pandas gives to unlabelled rows."""
    return times.dtype.kind == "i" and times[0] == 0
