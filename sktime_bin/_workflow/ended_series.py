"""Noticing series that seem to have ended, and would still be counted in a total."""

import numpy as np

from .._core.view import ModelView
from .._panel.labels import label_text, name_some
from .._paths.totals import Totals
from .._support.typing import Array
from .._support.warn import warn

# A series seems to have ended after a silence of this many periods, which is also more than twice
# as long as nearly all the gaps from which series came back.
_SHORTEST_SILENCE = 6
_LEVEL_OF_GAPS = 0.95


def warn_of_ended_series(view: ModelView, totals: Totals) -> None:
    """Name the series in ``totals`` that have long been missing, and are not declared closed."""
    history = view.history
    if history is None:
        return
    values = history.timeline.values.reshape(len(history), -1)
    counted = np.zeros(values.shape[1], dtype=bool)
    counted[totals.without(view.ignored).matrix.indices] = True
    if history.times is not None:
        closed = history.closed(history.times[-1:], view.layout)
        counted &= True if closed is None else ~closed.ravel()
    if not (counted & np.isnan(values[-1])).any():
        return
    seen = ~np.isnan(values) & ~view.ignored.ravel()
    ended = np.flatnonzero(counted & _has_ended(seen[seen.any(axis=1)]))
    if len(ended):
        last_seen = history.labels(np.flatnonzero(seen[:, ended].any(axis=1))[-1:])[0]
        names = view.layout.series_names(ended)
        warn(
            f"The total counts {name_some(names)}, with no value after {label_text(last_seen)}. If "
            "they have ended, give from_long or from_edges their closing times in active=, or give "
            "them a weight of 0."
        )


def _has_ended(seen: Array) -> Array:
    """Mark the columns of (period, series) whose last silence is too long to be a gap."""
    if not len(seen):
        return np.zeros(seen.shape[1], dtype=bool)
    silence = seen[::-1].argmax(axis=0)  # 0 for a series that was never seen.
    series, period = np.nonzero(seen.T)
    gaps = (np.diff(period) - 1)[np.diff(series) == 0]
    usual_gap = np.quantile(gaps[gaps > 0], _LEVEL_OF_GAPS) if gaps.any() else 0
    return np.asarray((silence >= _SHORTEST_SILENCE) & (silence > 2 * usual_gap))
