"""What a method was asked about, and the shape and labels of its answer."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.options import check_flag
from .._support.typing import Array
from .labels import Labelled
from .layout import Layout
from .timeline import Timeline

Axes = Mapping[str, Any] | None  # The labels of further axes, by name.


def undated() -> pd.Index | None:
    return None


class Query(NamedTuple):
    """The rows a method was asked about, placed after whatever history they follow."""

    timeline: Timeline
    rows: Array  # The period of the timeline that each row of X forecasts.
    layout: Layout
    times: Callable[[], pd.Index | None] = undated  # Labels the rows, on demand.
    earlier: Timeline | None = None  # The history that was cut off, up to the first period here.
    closed: Array | None = None  # (row, unit, outcome): series that do not exist, and get NaN.

    def from_start(self) -> "Query":
        """Return the query with all of the history that its rows continue."""
        if self.earlier is None or len(self.earlier.first) == 1:
            return self
        timeline = self.earlier.followed_by(self.timeline, overlap=True)
        rows = self.rows + len(self.earlier.first) - 1
        return self._replace(timeline=timeline, rows=rows, earlier=None)

    def output(
        self,
        values: Array,
        labelled: bool,
        *,
        before: Axes = None,
        after: Axes = None,
        per_unit: bool = False,
    ) -> Any:
        """Return a result of shape ``(*before, *y.shape, *after)``, as a DataArray if asked.

        ``values`` may have any shape of that size. With ``per_unit`` there is no outcome axis.
        """
        before = dict(before or {})
        after = dict(after or {})
        layout = self.layout
        n_axes = layout.n_unit_axes if per_unit else len(layout.shape)
        lead = [len(labels) for labels in before.values()]
        trail = [len(labels) for labels in after.values()]
        values = values.reshape(*lead, len(self.rows), *layout.shape[:n_axes], *trail)
        if self.closed is not None and self.closed.any():
            closed = self.closed.all(axis=-1) if per_unit else self.closed
            shape = (len(self.rows), *layout.shape[:n_axes], *[1] * len(trail))
            values = np.where(closed.reshape(shape), np.nan, values)
        if not check_flag("labelled", labelled):
            return values
        times = self.times()
        time_name = None if times is None else times.name
        dims = (time_name or "time", *layout.axis_names[:n_axes])
        labels = (
            *(pd.Index(axis) for axis in before.values()),
            times,
            *layout.indexes[:n_axes],
            *(pd.Index(axis) for axis in after.values()),
        )
        return Labelled(values, (*before, *dims, *after), labels).to_xarray()


class Origins(NamedTuple):
    """The places in a query's timeline from which forecasts start, in rising order.

    A forecast reads the timeline before its first period, and its own ``covariates``.
    """

    query: Query
    first_rows: Array  # The row of the query that each origin forecasts first.
    horizon: int
    # From an origin's number to what it takes its covariates to be, as (step, unit, set, d).
    covariates: Callable[[int], Array]
    closed: Array | None = None  # (origin, step, series)

    @classmethod
    def of_future(cls, query: Query) -> "Origins":
        """Return the one origin of a query about the periods after the history."""
        horizon = len(query.rows)
        covariates = query.timeline.covariates[query.rows]
        closed = None if query.closed is None else query.closed.reshape(1, horizon, -1)
        return cls(query, np.zeros(1, dtype=int), horizon, lambda _: covariates, closed)

    @property
    def n_origins(self) -> int:
        return len(self.first_rows)

    @property
    def periods(self) -> Array:
        """The period of the timeline that each origin forecasts first."""
        return np.asarray(self.query.rows[self.first_rows])

    @property
    def rows(self) -> Array:
        """The row of each (origin, step). The last stands for any beyond it."""
        rows = self.first_rows[:, None] + np.arange(self.horizon)
        return np.asarray(np.minimum(rows, len(self.query.rows) - 1))

    def first_steps(self) -> Query:
        """Return the query about each origin's first period, without dates."""
        periods = self.periods
        timeline = self.query.timeline.take(slice(periods[-1] + 1))
        return Query(timeline, periods, self.query.layout, earlier=self.query.earlier)

    def future_of(self, origin: int) -> Query:
        """Return the query about all the periods after one origin, without dates."""
        start = int(self.periods[origin])
        past = self.query.timeline.take(slice(start))
        unknown = np.full((self.horizon, *past.values.shape[1:]), np.nan)
        closed = None if self.closed is None else self.closed[origin].reshape(unknown.shape)
        first = np.zeros(self.horizon, dtype=bool)
        later = Timeline(unknown, unknown, self.covariates(origin), first, closed)
        timeline = past.followed_by(later, overlap=False)
        rows = start + np.arange(self.horizon)
        return Query(timeline, rows, self.query.layout, earlier=self.query.earlier)
