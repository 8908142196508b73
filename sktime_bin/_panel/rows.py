"""From the ``X`` and ``y`` that an estimator is given to periods on the internal axes."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .clock import Clock, RowTimes
from .history import History
from .labels import Labelled, read_panel, read_timed
from .layout import Layout
from .timeline import Timeline, find_breaks, identical

# Refuses the outcomes that a model cannot describe. The text names them in its error.
CheckOutcomes = Callable[[Labelled, str], None]


class NewRows(NamedTuple):
    """The rows that were given, laid out as periods."""

    timeline: Timeline
    times: RowTimes

    def as_history(self, clock: Clock, n_train: int) -> History:
        """Return the rows as the whole of a history, whose first ``n_train`` periods are fitted."""
        known = self.times.known
        calendar = None
        if known is not None and (self.times.before is None or self.times.after is None):
            calendar = clock.calendar(known[:-1], known[1:])  # To date the side without labels.
        return History(
            self.timeline, self.times.of_periods(self.timeline, calendar), clock, n_train
        )


class Pair(NamedTuple):
    """``X`` and ``y`` as they were given, or as views of one ``panel``."""

    X: Labelled
    y: Labelled
    panel: Labelled | None = None

    @classmethod
    def read(cls, X: Any, y: Any, fewest_periods: int = 2) -> "Pair":
        """Read a pair or a panel. A panel of one period is an ``X`` with an empty ``y``."""
        if y is None:
            panel = read_panel(X, "X", fewest_periods)
            n_rows = max(len(panel.values) - 1, 1)
            return cls(panel.rows(slice(n_rows)), panel.rows(slice(1, None)), panel)
        known = read_timed(X, "X")
        targets = read_timed(y, "y")
        if len(known.values) != len(targets.values):
            raise ValueError(
                f"X has {len(known.values)} periods but y has {len(targets.values)}. "
                "Build the pair with make_xy."
            )
        return cls(known, targets)

    def laid_out(self, layout: Layout, clock: Clock, check: CheckOutcomes) -> NewRows:
        """Order the series as ``layout`` does, check the outcomes, and return the periods."""
        if self.panel is not None and not layout.n_covariates:
            return self._panel_laid_out(self.panel, layout, clock, check)
        outcomes, covariates = layout.split_x(self.X)
        targets = layout.split_y(self.y, len(self.y.values))
        times = RowTimes.of(clock, self.X, self.y)

        # Usually each row of X repeats the row of y before it, and only X[0] adds outcomes.
        repeats = identical(outcomes[1:], targets[:-1])
        breaks = times.breaks()
        if not repeats:
            breaks = breaks | find_breaks(outcomes, targets)
        check(layout.labelled(targets, self.y), "y")
        check(layout.labelled(outcomes[:1] if repeats else outcomes, self.X), "X")
        timeline = Timeline.from_rows(outcomes, covariates, targets, breaks, masked=not repeats)
        return NewRows(timeline, times)

    def _panel_laid_out(
        self, panel: Labelled, layout: Layout, clock: Clock, check: CheckOutcomes
    ) -> NewRows:
        """Lay out a panel in one piece, as its rows are periods already."""
        values = layout.split_panel(panel)
        if len(values) > 1:  # Errors name the periods as they would for the panel's pair.
            check(layout.labelled(values[1:], self.y), "y")
        check(layout.labelled(values[:1], self.X), "X")
        timeline = Timeline.from_panel(values)
        if panel.labels[0] is None:
            return NewRows(timeline, RowTimes(None, None))
        times = clock.read(panel.labels[0])
        if len(values) == 1:
            return NewRows(timeline, RowTimes(times, None))
        if times is None:  # The labels may still be in order without the first or the last.
            return NewRows(timeline, RowTimes.of(clock, self.X, self.y))
        return NewRows(timeline, RowTimes(times[:-1], times[1:]))
