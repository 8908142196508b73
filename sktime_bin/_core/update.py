"""The steps of ``update``: read a pair, add its new series, and extend the history with it."""

import numpy as np

from .._panel.extension import with_rows
from .._panel.future import StoredCovariates
from .._panel.history import ActivePeriods, History
from .._panel.layout import Layout
from .._panel.placement import CHOICES, has_times
from .._panel.rows import Pair
from .._panel.timeline import differs
from .._support.options import check_choice
from .reader import ONE_PERIOD, Reader


def updated(
    reader: Reader, pair: Pair, history: str
) -> tuple[Layout, History, StoredCovariates | None]:
    """Return the layout, the history and the stored covariates once the pair is added."""
    check_choice("history", history, CHOICES)
    if reader.history is None:
        return _first_data(reader, pair, history)
    given = _without_closed_series(reader.layout_of(pair.X), pair, reader.history)
    rows = reader.laid_out(pair, given)
    is_dated = has_times(rows, reader.history)
    if not len(pair.y.values) and (history == "fresh" or not is_dated):
        raise ValueError(ONE_PERIOD)

    widened = reader.with_series_added(given)
    layout, past = widened.layout, widened.history
    assert past is not None
    if given is not reader.layout:
        rows = rows._replace(timeline=rows.timeline.with_series(layout.series_in(given)))
        # Units that came or went are missing on one side, so only the others can agree.
        if history == "auto" and not is_dated:
            if not differs(rows.timeline.values[:1], past.timeline.values[-1:])[0]:
                history = "continue"

    longer, periods = with_rows(past, rows, history)
    seen = np.abs(rows.timeline.values) > 0
    longer = longer.with_activity(ActivePeriods.of(pair.y), layout, periods, seen)
    return layout, longer, StoredCovariates.after(widened.stored, pair.X, given, layout)


def _first_data(
    reader: Reader, pair: Pair, history: str
) -> tuple[Layout, History, StoredCovariates | None]:
    """Make the pair the whole history of a model that ``from_params`` built."""
    if not len(pair.y.values):
        raise ValueError(ONE_PERIOD)
    layout = reader.model._layout_for(pair.X, pair.y, history)
    first = reader.laid_out(pair, layout).as_history(reader.clock_for(pair.X, pair.y), n_train=0)
    return layout, first, StoredCovariates.of(pair.X, layout)


def _without_closed_series(layout: Layout, pair: Pair, past: History) -> Layout:
    """Leave out the series that the pair lacks, if they are declared closed in all its periods.

    Otherwise ``layout`` stays as it is, and reading the pair with it names what is lacking.
    """
    activity = past.activity_with(ActivePeriods.of(pair.y))
    if activity is None or pair.X.labels[0] is None:
        return layout
    listed = layout.with_series_of(pair.X, range(len(layout.shape)))
    if listed is layout or listed.series_in(layout).is_new(layout.grid).any():
        return layout
    is_lacking = layout.series_in(listed).is_new(listed.grid)
    for side in (pair.X, pair.y):
        if len(side.values) and side.labels[0] is not None:
            closed = past.closed(past.clock.read(side.labels[0]), layout, activity)
            if closed is None or not closed[:, is_lacking].all():
                return layout
    return listed
