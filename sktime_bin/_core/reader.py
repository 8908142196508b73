"""Reading what a user passes to an estimator, and placing it in time."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._panel import placement
from .._panel.clock import Clock, RowTimes, counts_rows
from .._panel.future import StoredCovariates, future_covariates
from .._panel.history import History
from .._panel.labels import Labelled, read_timed
from .._panel.layout import Layout
from .._panel.query import Query
from .._panel.rows import NewRows, Pair
from .._panel.timeline import Timeline, differs
from .._support.limits import check_cells
from .._support.options import check_choice, check_integer
from .._support.typing import Array

if TYPE_CHECKING:
    from .estimator import PanelEstimator

_Purpose = Literal["forecast", "density", "score", "panel score"]

ONE_PERIOD = (
    "Too few periods: X has one, and a forecasting pair needs two, unless time labels place it "
    "after the history. To add new periods alone, use sktime_bin.append."
)


@dataclass(frozen=True)
class Reader:
    """Turns the arguments of a fitted estimator's methods into queries."""

    model: "PanelEstimator"
    layout: Layout
    history: History | None
    stored: StoredCovariates | None
    # The model's history, kept for its calendar if X has other units.
    dated_by: History | None = None

    def rows(self, X: Any, history: str) -> Query:
        """Place the rows of ``X``, whose targets are unknown, after their history."""
        known = read_timed(X, "X")
        reader = self._for_units_of(known, None, history)
        layout = reader.layout
        outcomes, covariates = layout.split_x(known)
        self.model._check_outcomes(layout.labelled(outcomes, known), "X", self.model._spec_)
        training = None if reader.history is None else reader.history.training
        later = placement.without_targets(outcomes, covariates, training)
        rows = NewRows(later, RowTimes.of(self.clock_for(known, known), known, None))
        return reader._place(rows, known, history, "forecast")

    def pair(self, X: Any, y: Any, history: str, *, scoring: bool = False) -> Query:
        """Place a pair, or a whole panel, after its history.

        With ``scoring``, a panel that by its labels comes after the history has its first period
        as a target too.
        """
        pair = Pair.read(X, y, 1 if scoring else 2)
        reader = self._for_units_of(pair.X, pair.y, history)
        rows = self.laid_out(pair, reader.layout)
        purpose: _Purpose = "density"
        if scoring:
            purpose = "panel score" if pair.panel is not None else "score"
        query = reader._place(rows, pair.X, history, purpose)
        if not len(query.rows):
            raise ValueError(ONE_PERIOD)
        return query

    def scored(self, X: Any, y: Any, history: str) -> tuple[Query, Array]:
        """Return the rows to forecast and their targets.

        Outcomes that ``permutation_importance`` shuffled are no pair, but their score is well
        defined: that of ``predict(X)`` against ``y``. Anything else that is no pair stays refused.
        """
        try:
            query = self.pair(X, y, history, scoring=True)
        except ValueError:
            targets = None if y is None else _targets_if_shuffled(self.layout, X, y)
            if targets is None:
                raise
            return self.rows(X, history), targets
        return query, query.timeline.targets[query.rows]

    def past(self) -> Query:
        """Ask about every row of the history."""
        if self.history is None:
            raise ValueError("This model was built by from_params and has no data: pass X.")
        timeline = self._with_closures(self.history.timeline, self.history.times)
        rows = timeline.rows
        return Query(timeline, rows, self.layout, partial(self.history.labels, rows))

    def future(self, n_periods: int, covariates: Any, name: str = "horizon") -> Query:
        """Append ``n_periods`` unknown periods, with their covariates, to the history."""
        n_periods = check_integer(name, n_periods, 1)
        layout = self.model._future_layout(covariates)
        n_units, n_outcomes = layout.grid
        check_cells(**{name: n_periods}, series=n_units * n_outcomes)
        past = self.history
        future = future_covariates(layout, past, self.stored, covariates, n_periods)
        outcomes = np.full((n_periods, n_units, n_outcomes), np.nan)
        later = Timeline.from_rows(outcomes, future.values, None)
        if past is None:
            return Query(later, later.rows, layout, future.labels)
        later.values[0] = past.timeline.values[-1]
        timeline, start, earlier = self._joined(past, later)
        return Query(timeline, start + later.rows, layout, future.labels, earlier, future.closed)

    def ignored_covariates(self, horizon: int) -> Array | None:
        """Return dummy future covariates, for a result that does not depend on them."""
        n_covariates = self.layout.n_covariates
        if not n_covariates:
            return None
        return np.zeros((check_integer("horizon", horizon, 1), n_covariates))

    def training(self, method: str) -> Timeline:
        """Return the fitted periods, which ``method`` needs."""
        training = None if self.history is None else self.history.training
        if training is None:
            raise ValueError(f"{method} needs training data, but from_params built this model.")
        return training

    def layout_of(self, data: Labelled) -> Layout:
        """Return the layout with the series of ``data``, on the axes where they may come and go."""
        return self.layout.with_series_of(data, self.model._open_axes())

    def with_series_added(self, given: Layout) -> "Reader":
        """Return the reader with the new series of ``given`` last, if the model can take any.

        Their past is missing, and no covariates are stored for them.
        """
        layout = self.layout.with_series_added(given, self.model._open_axes())
        if layout is self.layout:
            return self
        assert self.history is not None
        selection = layout.series_in(self.layout)
        stored = None if self.stored is None else self.stored.with_series(selection)
        history = self.history.with_series(selection)
        return replace(self, layout=layout, history=history, stored=stored)

    def laid_out(self, pair: Pair, layout: Layout) -> NewRows:
        """Check the outcomes of a pair against the fitted model, and return its periods."""
        check = partial(self.model._check_outcomes, spec=self.model._spec_)
        return pair.laid_out(layout, self.clock_for(pair.X, pair.y), check)

    def clock_for(self, X: Labelled, y: Labelled) -> Clock:
        """Return the history's clock or, for a model without data, that of the labels."""
        if self.history is not None:
            return self.history.clock
        clock = Clock.of(X, y)
        return clock._replace(x_ahead=False) if X is y else clock

    def _for_units_of(self, X: Labelled, y: Labelled | None, history: str) -> "Reader":
        """Return a reader whose layout and history are those of the units in ``X``."""
        check_choice("history", history, placement.CHOICES)
        if self.history is not None:
            layout = self.layout_of(X)
            if layout is not self.layout and history != "fresh":
                self._require_later_times(X)
                past = self.history.with_series(layout.series_in(self.layout))
                return replace(self, layout=layout, history=past)
        layout = self.model._layout_for(X, y, history)
        if layout.grid == self.layout.grid and layout.labels == self.layout.labels:
            return replace(self, layout=layout)
        return replace(self, layout=layout, history=None, dated_by=self.history)

    def _require_later_times(self, X: Labelled) -> None:
        """Refuse other units in rows that do not continue the history: they may be misspelt."""
        assert self.history is not None
        times = self.history.clock.read(X.labels[0])
        if times is not None and self.history.dated_like(times) and not counts_rows(times):
            offset = self.history.periods_to(times[:1])
            if offset is not None and offset > 1 - len(self.history):
                return
        try:
            self.layout.align_x(X)
        except ValueError as error:
            raise ValueError(
                f"{error} Units may come and go in dated rows that continue the history; for "
                "other rows pass history='fresh'."
            ) from None

    def _place(self, rows: NewRows, X: Labelled, history: str, purpose: _Purpose) -> Query:
        """Put rows after the history that they continue, and warn if the start is a guess."""
        past = self.history
        later = rows.timeline
        alone = Query(
            later, later.rows, self.layout, partial(self._labels_without_history, rows, X)
        )
        if past is None:
            if history == "continue":
                raise ValueError("history='continue' needs a history, but this model has no data.")
            if history == "auto" and purpose != "density" and self.model._depth() > 1:
                placement.warn_cold_start()
            return alone
        if history == "fresh":
            return alone
        if history == "auto" and placement.starts_over(rows, past):
            if past.activity is not None and past.dated_like(rows.times.known):
                times = rows.times.of_periods(later, past.calendar)
                return alone._replace(timeline=self._with_closures(later, times))
            return alone
        placed = placement.place(rows, past, history)
        memory = self.model._memory()
        remembers = history == "auto" and (memory is None or memory > 1)
        if placed is None:
            if remembers:
                placement.warn_cold_start()
            return alone
        if remembers and placement.has_times(rows, past):
            placement.warn_of_jump(placed)
        elif remembers and purpose in ("forecast", "density"):
            placement.warn_of_chance_match(past.timeline)
        periods = placed.where[later.rows]
        if purpose == "panel score" and placed.where[0] > 0:
            periods = np.append(placed.where[0], periods)
        placed_rows = self._with_closures(placed.later, placed.times)
        timeline, start, earlier = self._joined(placed.past, placed_rows)
        labels = alone.times
        if placed.times is not None:
            labels = partial(past.clock.labels, placed.times[periods])
        return Query(timeline, start + periods, self.layout, labels, earlier)

    def _with_closures(self, timeline: Timeline, times: Array | None) -> Timeline:
        """Mark the missing values of the series that are declared closed at ``times``."""
        assert self.history is not None
        closed = self.history.closed(times, self.layout)
        if closed is None or not closed.any():
            return timeline
        return timeline._replace(closed=closed & np.isnan(timeline.values))

    def _joined(self, history: History, later: Timeline) -> tuple[Timeline, int, Timeline]:
        """Put ``later`` after the part of the history that can affect its forecasts.

        Also returns the period at which ``later`` starts, and the earlier part that was cut off.
        """
        past = self._with_closures(history.timeline, history.times)
        segment = past.tail(None)
        tail = past.tail(self.model._memory())
        missing = np.isnan(tail.values).any(axis=0) | np.isnan(later.values[0])
        if missing.any() and not np.isnan(past.values[:, missing]).all():
            tail = segment  # A missing lag is forecast from the periods before it.
        earlier = segment.take(slice(len(segment.first) - len(tail.first) + 1))
        return tail.followed_by(later, overlap=True), len(tail.first) - 1, earlier

    def _labels_without_history(self, rows: NewRows, X: Labelled) -> pd.Index | None:
        """Label the targets of rows that do not continue the history."""
        clock = self.clock_for(X, X)._replace(name=X.dims[0])
        past = self.dated_by if self.history is None else self.history
        if past is not None and past.dated_like(rows.times.known):
            times = rows.times.of_periods(rows.timeline, past.calendar)
        else:
            times = rows.as_history(clock, 0).times
        return None if times is None else clock.labels(times[rows.timeline.rows])


def _targets_if_shuffled(layout: Layout, X: Any, y: Any) -> Array | None:
    """Return the targets if each series has the values in ``X`` that a pair would, in any order."""
    try:
        pair = Pair.read(X, y)
        outcomes, _ = layout.split_x(pair.X)
        targets = layout.split_y(pair.y, len(outcomes))
    except ValueError:
        return None
    if not (differs(outcomes, targets).any() and differs(outcomes[1:], targets[:-1]).any()):
        return None
    # X holds every target but the last, and one earlier value. Sorted, that one shifts the rest.
    held = np.sort(np.nan_to_num(outcomes, nan=np.inf), axis=0)
    wanted = np.sort(np.nan_to_num(targets[:-1], nan=np.inf), axis=0)
    after_shift = np.logical_or.accumulate(held[:-1] != wanted, axis=0)
    return targets if (np.where(after_shift, held[1:], held[:-1]) == wanted).all() else None
