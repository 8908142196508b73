"""The periods that an estimator remembers, with their times."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._support.limits import check_cells
from .._support.typing import Array
from .._support.warn import warn
from .._time.calendar import Calendar
from ..exceptions import DataWarning
from .activity import Activity
from .clock import Clock, comparable
from .labels import label_text
from .layout import Layout
from .selection import Selection
from .timeline import Timeline


@dataclass(frozen=True)
class History:
    """A timeline whose first ``n_train`` periods were fitted."""

    timeline: Timeline
    times: Array | None  # A stamp for each period, if the data had time labels.
    clock: Clock
    n_train: int = 0
    activity: Activity | None = None  # When its nodes are open, if that was declared.
    fitted: Timeline | None = None  # The training data, once late values have changed the timeline.

    def __len__(self) -> int:
        return len(self.timeline.first)

    @property
    def training(self) -> Timeline | None:
        if self.fitted is not None:
            return self.fitted
        return self.timeline.take(slice(self.n_train)) if self.n_train else None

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
            message = (
                f"{after} is taken as the period after {before}, as freq='observed' says, but no "
                "step of the history is as long. If periods were missed, add them too, blank if "
                "need be."
            )
            warn(message, DataWarning)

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
            message = (
                "The time labels were not read as dates, so the next periods are only numbered. "
                f"Read them with from_long, which says: {self.clock.unclear}"
            )
            warn(message, DataWarning)
        times = self.following(n_periods)
        if times is None:
            return pd.RangeIndex(len(self), len(self) + n_periods, name=self.clock.name)
        return self.clock.labels(times)

    def closed(self, times: Array | None, layout: Layout) -> Array | None:
        """Say which series, as ``(period, unit, outcome)``, are declared closed at ``times``."""
        bounded = self._bounded(times)
        if self.activity is None or bounded is None:
            return None
        return self.activity.closed_series(bounded, layout)

    def with_activity(self, activity: Activity | None, layout: Layout, seen: Array) -> "History":
        """Add ``activity``. Data outrank it: ``seen`` marks those of the last periods."""
        if self.activity is not None:
            activity = self.activity if activity is None else self.activity.updated(activity)
        history = replace(self, activity=activity)
        bounded = history._bounded(None if self.times is None else self.times[-len(seen) :])
        if activity is None or bounded is None:
            return self
        return replace(self, activity=activity.without_contradicted(bounded, layout, seen))

    def _bounded(self, times: Array | None) -> pd.Index | None:
        """Label ``times`` and a period on either side, if they compare with the activity."""
        if self.activity is None or times is None or self.calendar is None:
            return None
        if times.dtype.kind not in ("M" if self.activity.dated else "if"):
            return None
        return self.clock.labels(self.calendar.bounded(times))

    def up_to(self, n_periods: int) -> "History":
        """Return the first ``n_periods``."""
        times = None if self.times is None else self.times[:n_periods]
        return replace(self, timeline=self.timeline.take(slice(n_periods)), times=times)

    def with_series(self, selection: Selection) -> "History":
        """Return the history of other series. New ones were never observed."""
        if selection.is_identity:
            return self
        fitted = None if self.fitted is None else self.fitted.with_series(selection)
        return replace(self, timeline=self.timeline.with_series(selection), fitted=fitted)

    def filled(self, periods: Array, values: Array, revise: bool = False) -> "History":
        """Store ``values`` where the periods have none or, with ``revise``, wherever given."""
        own = self.timeline
        targets = _written(own.targets, periods, values, revise)
        lags = (
            targets if own.values is own.targets else _written(own.values, periods, values, revise)
        )
        return self._with_timeline(own._replace(values=lags, targets=targets), periods)

    def with_covariates(self, periods: Array, covariates: Array, revise: Array | bool) -> "History":
        """Store the covariates that act on some periods, as :meth:`filled` stores their values."""
        covariates = np.where(self.timeline.first[periods, None, None, None], np.nan, covariates)
        written = _written(self.timeline.covariates, periods, covariates, revise)
        return self._with_timeline(self.timeline._replace(covariates=written), periods)

    def _with_timeline(self, timeline: Timeline, periods: Array) -> "History":
        """Keep the training data as they were fitted, if any of their ``periods`` changed."""
        trained = periods[periods < self.n_train]
        unchanged = all(
            np.array_equal(old[trained], new[trained], equal_nan=True)
            for old, new in zip(self.timeline[:3], timeline[:3], strict=True)
        )
        return replace(self, timeline=timeline, fitted=self.fitted if unchanged else self.training)


def _written(array: Array, periods: Array, given: Array, revise: Array | bool) -> Array:
    is_written = ~np.isnan(given) & (np.isnan(array[periods]) | revise)
    if not is_written.any():
        return array
    array = array.copy()
    array[periods] = np.where(is_written, given, array[periods])
    return array


def with_gaps(
    timeline: Timeline, times: Array, steps: Array, calendar: Calendar
) -> tuple[Timeline, Array, Array]:
    """Insert unobserved periods, so that period ``t + 1`` comes ``steps[t]`` after period ``t``.

    Returns the timeline, its times, and where each original period went.
    """
    where = np.append(0, np.cumsum(steps))
    n_periods = int(where[-1]) + 1
    if n_periods == len(where):
        return timeline, times, where
    period_size = timeline.values[0].size + timeline.covariates[0].size
    check_cells(periods_with_the_jump_in_dates=n_periods, period_size=period_size)
    filled = np.repeat(times, np.append(steps, 1))
    for t in np.flatnonzero(steps > 1):
        skipped = calendar.shifted(times[t : t + 1], np.arange(1, steps[t]))
        filled[where[t] + 1 : where[t + 1]] = skipped
    return timeline.spread(where), filled, where
