"""What a history remembers of its time labels, and the labels of the periods of new rows."""

import json
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.frames import Column
from .._support.limits import check_cells
from .._support.typing import Array
from .._support.warn import warn
from .._time.axis import regular_axis
from .._time.calendar import Calendar
from .._time.grids import time_of_day
from .._time.reading import (
    TimeOptions,
    is_plain,
    period_word,
    read_labels,
    read_stamps,
    read_times,
    reusable_options,
)
from .._time.stamps import OBSERVED, Stamps, as_stamps, restored_offset, saved_offset
from .labels import Labelled, name_some
from .timeline import Timeline

_TIME_KEYS = "time_keys"


def time_attrs(options: TimeOptions, parts: dict[str, Any] | None, binned: bool) -> dict[str, str]:
    """Return the attribute by which a panel tells how the times of its table were read."""
    if options == TimeOptions() and parts is None and not binned:
        return {}
    names = None if parts is None else {part: str(name) for part, name in parts.items()}
    return {_TIME_KEYS: json.dumps({"spelling": options.saved, "parts": names, "binned": binned})}


class Clock(NamedTuple):
    """How the training data labelled time."""

    name: Any = None
    kind: str | None = None  # "date", "duration", "number" or "text".
    zone: str | None = None
    time_of_day: int | None = None  # In microseconds, if all dates have the same.
    offset: dict[str, Any] | None = None  # The frequency that the index stated.
    observed: bool = False  # The times that occur are consecutive periods.
    spelling: tuple[Any, ...] = ()  # The TimeOptions that read one more label.
    parts: dict[str, str] | None = None  # The column of a table that held each part of the date.
    binned: bool = False  # The table's times were moved to the labels of their periods.
    word: str | None = None  # What periods such as "week 7" were called.
    unclear: str | None = None  # Why labels that look like times were not read as such.
    x_ahead: bool = False  # X is labelled by the period it predicts, as DataFrame.shift leaves it.

    @classmethod
    def of(cls, X: Labelled, y: Labelled) -> "Clock":
        before = X.labels[0]
        after = y.labels[0]
        source = X if after is None else y
        labels = source.labels[0]
        if labels is None:
            return cls(source.dims[0])
        x_ahead = before is not None and after is not None and bool(before[0] == after[0])
        if before is not None and not x_ahead and not is_plain(labels, TimeOptions()):
            if before.dtype == labels.dtype and source is y:
                labels = before[:1].append(labels)  # The first label may settle the spelling.
        clock = cls.of_labels(labels)._replace(name=source.dims[0], x_ahead=x_ahead)
        if _TIME_KEYS in source.attrs:
            keys = json.loads(source.attrs[_TIME_KEYS])
            clock = clock._replace(**keys | {"spelling": tuple(keys["spelling"])})
        return clock._replace(observed=source.attrs.get("freq") == OBSERVED)

    @classmethod
    def of_labels(cls, labels: pd.Index) -> "Clock":
        if is_plain(labels, TimeOptions()):
            offset = saved_offset(labels.freq) if isinstance(labels, pd.DatetimeIndex) else None
            return cls.of_stamps(as_stamps(labels))._replace(offset=offset)
        column = Column(labels.to_series(index=pd.RangeIndex(len(labels))))
        try:
            column.require_filled()
            times = read_times(column, TimeOptions())
            if times.dtype.kind == "f":
                regular_axis(times, None, labels.name, lambda n_periods: None)
        except ValueError as error:
            has_digits = any(character.isdigit() for character in f"{labels[0]}{labels[-1]}")
            unclear = str(error) if has_digits else None
            return cls.of_stamps(read_stamps(labels))._replace(unclear=unclear)
        return cls.of_stamps(as_stamps(times))._replace(
            spelling=reusable_options(column, times, TimeOptions()).saved,
            word=period_word(labels[-1]) if times.dtype.kind == "i" else None,
        )

    @classmethod
    def of_stamps(cls, stamps: Stamps) -> "Clock":
        clock = cls(kind=stamps.kind, zone=stamps.zone)
        if stamps.kind != "date":
            return clock
        hours = time_of_day(stamps.in_zone(None)).astype(np.int64)
        return clock._replace(time_of_day=int(hours[0])) if (hours == hours[0]).all() else clock

    @property
    def options(self) -> TimeOptions:
        return TimeOptions(*self.spelling)

    def stamps(self, labels: pd.Index) -> Array:
        """Read labels as those of the training data were read."""
        are_dates = isinstance(labels, pd.DatetimeIndex)
        stamps = as_stamps(labels) if are_dates else self._parsed(labels)
        if stamps.zone == self.zone or stamps.kind != "date" or self.kind != "date":
            return stamps.values
        local = stamps.in_zone(None)
        if (time_of_day(local).astype(np.int64) == self.time_of_day).all():
            return Stamps(local).in_zone(self.zone)  # They name days, whatever their offset.
        if (stamps.zone is None) != (self.zone is None):
            warn(
                f"Times in the zone {stamps.zone or self.zone} were matched by their wall clock to "
                "times without a zone. If those are in another zone, such as UTC, the match is "
                "hours out. Give both a zone, with tz_localize."
            )
        return stamps.in_zone(self.zone)

    def period_stamps(self, labels: pd.Index) -> Array:
        """Read the times of covariates. One to a period, they are binned as the panel's were."""
        stamps = self.stamps(labels)
        offset = restored_offset(self.offset) if self.binned else None
        if offset is None or offset.n > 1 or stamps.dtype.kind != "M":  # Multiples have no anchor.
            return stamps
        axis = regular_axis(
            self.labels(stamps), offset, self.name, lambda n: check_cells(periods=n)
        )
        binned = as_stamps(axis.labels()).values[axis.position]
        return binned if pd.Index(binned).is_unique else stamps

    def _parsed(self, labels: pd.Index) -> Stamps:
        """Read text and numbers with the spelling of the training data, or else with any."""
        is_numeric = labels.dtype.kind in "iuf"
        if self.kind == "text" or (self.kind == "number" and is_numeric):
            return as_stamps(labels)
        if self.word is not None and period_word(labels[-1]) not in (None, self.word):
            return as_stamps(labels)
        with suppress(ValueError):
            return as_stamps(read_labels(labels, self.options))
        return read_stamps(labels, self.options._replace(date_format=None))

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
        if after.dtype.kind == "U" or not (forwards := after > before).any():
            return None
        offset = restored_offset(self.offset)
        return Calendar.infer(before[forwards], after[forwards], self.zone, offset, self.observed)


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
        """The times of ``X`` or, without those, of ``y``."""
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
            if calendar is not None:  # The next row does not date the target that ends a segment.
                for end in np.flatnonzero(np.diff(timeline.rows) > 1):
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


def rows_at(wanted: Array, times: Array, what: str) -> Array:
    """Return the row of ``times`` in each wanted period, or -1. Decimal years may be rounded."""
    found = pd.Index(times)
    if not found.is_unique:
        repeated = name_some(found[found.duplicated()])
        raise ValueError(f"{what} repeats the times {repeated}. Aggregate it to a row a period.")
    spaced = wanted if len(wanted) > 1 else times
    if len(spaced) < 2 or "f" not in (times.dtype.kind, wanted.dtype.kind):
        return np.asarray(found.get_indexer(wanted))
    steps = np.diff(np.sort(spaced))
    order = np.argsort(times)
    near = found[order].get_indexer(wanted, "nearest", tolerance=steps.min() / 10)
    return np.where(near < 0, -1, order[near])
