"""The periods that an estimator remembers, with their times and when each series is active."""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Array
from .._support.warn import warn
from .._time.calendar import Calendar
from .clock import Clock, comparable
from .labels import Labelled, label_text
from .layout import Layout, Selection
from .timeline import Timeline

_ATTRIBUTE = "active"
_DAY = 86_400.0
_KEY = "\x1f"  # ASCII's unit separator, which comes before each key in the name of a unit.


class ActivePeriods(NamedTuple):
    """A row for each run of time in which a node is open. A node without a row always is.

    A node is named by its label, and closes it on every axis. A :func:`unit_name` closes the units
    that have its keys, on the first axis only. Times are as :func:`as_numbers` gives them, and
    infinite where they set no limit.
    """

    nodes: list[str]
    opening: list[float]
    closing: list[float]
    dated: bool
    labels_end: bool  # A period is labelled by its last day, not its first.

    @classmethod
    def of(cls, panel: Labelled) -> "ActivePeriods | None":
        text = panel.attrs.get(_ATTRIBUTE)
        is_ours = isinstance(text, str) and text.startswith('{"nodes"')
        return cls(**json.loads(str(text))) if is_ours else None

    def attrs(self) -> dict[str, str]:
        """Return the activity as text, so that a panel can still be written to netCDF."""
        return {_ATTRIBUTE: json.dumps(self._asdict())}

    def without(self, nodes: Collection[str]) -> "ActivePeriods":
        kept = [i for i, node in enumerate(self.nodes) if node not in nodes]
        return self._replace(
            nodes=[self.nodes[i] for i in kept],
            opening=[self.opening[i] for i in kept],
            closing=[self.closing[i] for i in kept],
        )

    def updated(self, later: "ActivePeriods") -> "ActivePeriods":
        """Return these rows with those of ``later`` for every node that it lists."""
        kept = self.without(set(later.nodes))
        return later._replace(
            nodes=kept.nodes + later.nodes,
            opening=kept.opening + later.opening,
            closing=kept.closing + later.closing,
        )

    @property
    def readable_names(self) -> list[str]:
        return ["/".join(filter(None, node.split(_KEY))) for node in self.nodes]

    def namings(self, labels: Sequence[Any], axis: int = 0) -> list[list[str]]:
        """Return each way in which the rows could name the labels of an axis of a period."""
        namings = [[str(label) for label in labels]]
        if axis == 0:  # A row may name units by any subset of their keys.
            units = (node.split(_KEY)[1:] for node in self.nodes if node.startswith(_KEY))
            for given in {tuple(map(bool, keys)) for keys in units}:
                namings.append([_name_by(label, given) for label in labels])
        return namings

    def closed_among(self, times: pd.Index, namings: list[list[str]]) -> Array:
        """Return ``(period, label)`` for all ``times`` but the first and last, which bound them.

        A label is closed if it is so under any of its names.
        """
        listed, names = pd.factorize(np.array(self.nodes, dtype=object))
        is_open = np.zeros((len(names) + 1, len(times) - 2), dtype=bool)
        is_open[-1] = True  # For a name without a row.
        row, period = np.nonzero(self._open_rows(times).T)
        is_open[listed[row], period] = True
        where = [pd.Index(names, dtype=object).get_indexer(naming) for naming in namings]
        return np.asarray(~is_open[np.array(where)].all(axis=0).T)

    def _open_rows(self, times: pd.Index) -> Array:
        """Return ``(period, row)``. The periods that hold the opening and the closing are open."""
        labels = as_numbers(times)[:, None]
        opening = np.array(self.opening)
        closing = np.array(self.closing)
        if self.dated and (np.diff(np.floor(labels / _DAY), axis=0) != 0).all():
            labels, opening, closing = (np.floor(t / _DAY) for t in (labels, opening, closing))
        if self.labels_end:
            return np.asarray((opening <= labels[1:-1]) & (closing > labels[:-2]))
        return np.asarray((opening < labels[2:]) & (closing >= labels[1:-1]))

    def closed_series(self, times: pd.Index, layout: Layout) -> Array:
        """Return ``(period, unit, outcome)``: whether the unit or an end of the edge is closed."""
        closed = np.zeros((len(times) - 2, *layout.shape), dtype=bool)
        for axis in range(len(layout.shape)):
            labels = self.closed_among(times, self.namings(layout.axis_labels(axis), axis))
            closed |= np.expand_dims(labels, _other_axes(axis, layout))
        return closed.reshape(len(closed), *layout.grid)

    def without_contradicted(self, times: pd.Index, layout: Layout, seen: Array) -> "ActivePeriods":
        """Leave out the nodes that are ``seen``, as ``(period, unit, outcome)``, while closed."""
        seen = seen.reshape(len(seen), *layout.shape)
        contradicted: set[str] = set()
        for axis in range(len(layout.shape)):
            is_seen = seen.any(axis=_other_axes(axis, layout))
            for names in self.namings(layout.axis_labels(axis), axis):
                found = self.closed_among(times, [names]) & is_seen
                contradicted |= {names[i] for i in np.flatnonzero(found.any(axis=0))}
        return self.without(contradicted)


def unit_name(keys: Iterable[str]) -> str:
    """Name the units that have these keys. An empty key stands for all of its labels."""
    return "".join(_KEY + key for key in keys)


def _name_by(label: Any, given: tuple[bool, ...]) -> str:
    """Name a unit by the keys that ``given`` marks; by nothing if it has another number of keys."""
    keys = label if isinstance(label, tuple) and len(given) > 1 else (label,)
    if len(keys) != len(given):
        return ""
    return unit_name(
        str(key) if is_given else "" for key, is_given in zip(keys, given, strict=True)
    )


def _other_axes(axis: int, layout: Layout) -> tuple[int, ...]:
    return tuple(other + 1 for other in range(len(layout.shape)) if other != axis)


def as_numbers(times: pd.Index) -> Array:
    """Return period numbers as they are, and dates as seconds of local time."""
    if isinstance(times, pd.DatetimeIndex):
        return np.asarray(times.tz_localize(None).as_unit("us").asi8 / 1e6)
    return np.asarray(times, dtype=float)


@dataclass(frozen=True)
class History:
    """A timeline whose first ``n_train`` periods were fitted."""

    timeline: Timeline
    times: Array | None  # A stamp for each period, if the data had time labels.
    clock: Clock
    n_train: int = 0
    activity: ActivePeriods | None = None  # When its nodes are open, if that was declared.
    fitted: Timeline | None = None  # The training data, once late values have changed the timeline.

    def __len__(self) -> int:
        return len(self.timeline.first)

    @property
    def training(self) -> Timeline | None:
        if self.fitted is not None:
            return self.fitted
        return self.timeline.take(slice(self.n_train)) if self.n_train else None

    @property
    def end(self) -> str:
        """The label of the last period, for messages."""
        return label_text(self.labels(np.array([len(self) - 1]))[0])

    @cached_property
    def calendar(self) -> Calendar | None:
        """The calendar of the fitted periods, so that no update changes it."""
        if self.times is None:
            return None
        rows = np.flatnonzero(~self.timeline.first[: self.n_train or None])
        return self.clock.calendar(self.times[rows - 1], self.times[rows])

    def dated_like(self, times: Array | None) -> bool:
        """Test whether both the history and ``times`` have stamps, and of one kind."""
        return self.times is not None and times is not None and comparable(self.times, times)

    def periods_to(self, time: Array) -> int | None:
        """Count the periods from the last one to ``time``, an array of one stamp.

        The count is negative within the history, and None for a time that it cannot place.
        """
        assert self.times is not None
        found = np.flatnonzero(self.times == time[0] if self.dated_like(time) else [])
        if len(found):
            return int(found[-1]) - (len(self) - 1)
        if self.calendar is None or not self.dated_like(time):
            return None
        count = int(self.calendar.periods(self.times[-1:], time)[0])
        return count if count >= 0 else None

    def warn_of_long_steps(self, times: Array) -> None:
        """Warn where consecutive periods, as ``freq="observed"`` makes them, are far apart."""
        calendar = self.calendar
        if calendar is None or not calendar.observed or len(times) < 2:
            return
        for t in np.flatnonzero(calendar.distance(times[:-1], times[1:]) > calendar.longest)[:1]:
            before, after = map(label_text, self.clock.labels(times[t : t + 2]))
            warn(
                f"{after} is taken as the period after {before}, as freq='observed' says, but no "
                "step of the history is as long. If periods were missed, add them too, blank if "
                "need be."
            )

    def following(self, n_periods: int) -> Array | None:
        """Return the times of the next periods, if there is a calendar."""
        if self.times is None or self.calendar is None:
            return None
        return self.calendar.shifted(self.times[-1:], np.arange(1, n_periods + 1))

    def next_times(self, n_periods: int, dates: Array | None = None) -> Array | None:
        """Return the last time and then ``dates``, or else the calendar's next ones."""
        following = self.following(n_periods) if dates is None else dates
        if self.times is None or following is None:
            return None
        return np.concatenate([self.times[-1:], following])

    def labels(self, periods: Array) -> pd.Index:
        """Label periods by their times, or else by their positions."""
        if self.times is None:
            return pd.Index(periods, name=self.clock.name)
        return self.clock.labels(self.times[periods])

    def future_labels(self, n_periods: int) -> pd.Index:
        """Label the next periods by their times, or else by their positions."""
        if self.clock.unclear is not None:
            warn(
                "The time labels were not read as dates, so the next periods are only numbered. "
                f"Read them with from_long, which says: {self.clock.unclear}"
            )
        times = self.following(n_periods)
        if times is None:
            return pd.RangeIndex(len(self), len(self) + n_periods, name=self.clock.name)
        return self.clock.labels(times)

    def closed(
        self, times: Array | None, layout: Layout, activity: ActivePeriods | None = None
    ) -> Array | None:
        """Say which series, as ``(period, unit, outcome)``, are declared closed at ``times``.

        ``activity`` defaults to that of the history.
        """
        activity = activity or self.activity
        if activity is None or (bounded := self._bounded(times, activity)) is None:
            return None
        return activity.closed_series(bounded, layout)

    def activity_with(self, later: ActivePeriods | None) -> ActivePeriods | None:
        """Return the history's activity, in which a ``later`` one replaces the nodes it lists."""
        if self.activity is None or later is None:
            return later or self.activity
        return self.activity.updated(later)

    def with_activity(
        self, later: ActivePeriods | None, layout: Layout, periods: Array, seen: Array
    ) -> "History":
        """Add a ``later`` activity, and forget the closure of any node that has data in it.

        ``seen`` marks the data in the rising ``periods``, as ``(period, unit, outcome)``.
        """
        activity = self.activity_with(later)
        start = periods[0]
        times = None if self.times is None else self.times[start:]
        if activity is None or (bounded := self._bounded(times, activity)) is None:
            return self
        has_data = np.zeros((len(self) - start, *layout.grid), dtype=bool)
        has_data[periods - start] = seen
        return replace(self, activity=activity.without_contradicted(bounded, layout, has_data))

    def _bounded(self, times: Array | None, activity: ActivePeriods) -> pd.Index | None:
        """Label ``times`` and a period on either side, if they compare with the activity's."""
        kinds = "M" if activity.dated else "if"
        if times is None or self.calendar is None or times.dtype.kind not in kinds:
            return None
        return self.clock.labels(self.calendar.bounded(times))

    def up_to(self, n_periods: int) -> "History":
        """Return the first ``n_periods``."""
        times = None if self.times is None else self.times[:n_periods]
        return replace(self, timeline=self.timeline.take(slice(n_periods)), times=times)

    def with_series(self, selection: Selection) -> "History":
        """Return the history of other series. New ones were never observed."""
        if selection.units is None and selection.outcomes is None:
            return self
        fitted = None if self.fitted is None else self.fitted.with_series(selection)
        return replace(self, timeline=self.timeline.with_series(selection), fitted=fitted)

    def filled(
        self, periods: Array, values: Array, revise: bool = False, targets: Array | None = None
    ) -> "History":
        """Store ``values`` where the periods have none or, with ``revise``, wherever given.

        They serve as lags and as targets, unless other ``targets`` are given.
        """
        held = self.timeline
        lags = _written(held.values, periods, values, revise)
        if targets is None and held.targets is held.values:
            targets = lags
        else:
            targets = _written(
                held.targets, periods, values if targets is None else targets, revise
            )
        return self._with_timeline(held._replace(values=lags, targets=targets), periods)

    def with_lags(self, period: int, values: Array) -> "History":
        """Replace the values that one period supplies as lags. Its targets stay."""
        if np.array_equal(self.timeline.values[period], values, equal_nan=True):
            return self
        lags = self.timeline.values.copy()
        lags[period] = values
        return replace(self, timeline=self.timeline._replace(values=lags))

    def with_covariates(self, periods: Array, covariates: Array, revise: Array | bool) -> "History":
        """Store the covariates that act on some periods, as :meth:`filled` stores their values."""
        covariates = np.where(self.timeline.first[periods, None, None, None], np.nan, covariates)
        written = _written(self.timeline.covariates, periods, covariates, revise)
        return self._with_timeline(self.timeline._replace(covariates=written), periods)

    def _with_timeline(self, timeline: Timeline, periods: Array) -> "History":
        """Keep the training data as they were fitted, if any of their ``periods`` changed."""
        trained = periods[periods < self.n_train]
        held = self.timeline
        unchanged = not len(trained) or all(
            old is new or np.array_equal(old[trained], new[trained], equal_nan=True)
            for old, new in (
                (held.values, timeline.values),
                (held.targets, timeline.targets),
                (held.covariates, timeline.covariates),
            )
        )
        return replace(self, timeline=timeline, fitted=self.fitted if unchanged else self.training)


def _written(array: Array, periods: Array, given: Array, revise: Array | bool) -> Array:
    """Return a copy with the given values where it had none, or where ``revise`` is true."""
    is_written = ~np.isnan(given) & (np.isnan(array[periods]) | revise)
    if not is_written.any():
        return array
    array = array.copy()
    array[periods] = np.where(is_written, given, array[periods])
    return array
