"""Deciding whether new rows continue an estimator's history, and joining them to it."""

import warnings
from typing import NamedTuple

import numpy as np

from .._support.typing import Array
from ..exceptions import ColdStartWarning, DataWarning
from .labels import Labelled
from .layout import Layout
from .timeline import Timeline, same_periods

CHOICES = ("auto", "continue", "fresh")


class Query(NamedTuple):
    """The rows a method was asked about, placed after whatever history they follow."""

    timeline: Timeline
    rows: Array  # The period of the timeline that each row of X forecasts.
    layout: Layout

    def shaped(self, array: Array) -> Array:
        """Give a result with a leading axis of rows the shape of ``y``."""
        return array.reshape(len(self.rows), *self.layout.shape)


def _restarts(later: Timeline, past: Timeline | None) -> bool:
    """Test whether the ``X`` rows of ``later`` begin with all those of ``past``."""
    if past is None or not same_periods(later.values[:1], past.values[:1]):
        return False
    rows = past.rows
    return same_periods(later.values[later.rows[: len(rows)] - 1], past.values[rows - 1])


def _follows(later: Timeline, past: Timeline, history: str) -> bool:
    if same_periods(later.values[:1], past.values[-1:]):
        return True
    if history == "continue":
        warnings.warn(
            "The outcomes in X[0] differ from the last period of the history. With "
            "history='continue' they take its place.",
            DataWarning,
            stacklevel=6,
        )
    return history == "continue"


def continues(
    later: Timeline, past: Timeline | None, training: Timeline | None, history: str, warn_cold: bool
) -> bool:
    """Apply the ``history`` option. ``warn_cold`` says whether starting anew loses any lag."""
    if history == "continue" and past is None:
        raise ValueError("history='continue' needs a history, but this model has no data.")
    if history == "fresh" or (history == "auto" and _restarts(later, training)):
        return False
    if past is not None and _follows(later, past, history):
        return True
    if warn_cold:
        warnings.warn(
            "X does not follow the training data, so the lags before X[0] were set to the "
            "training means. Pass history='fresh' if that is intended, or update the model "
            "with the periods in between.",
            ColdStartWarning,
            stacklevel=5,
        )
    return False


def continued(past: Timeline, later: Timeline, layout: Layout, memory: int | None) -> Query:
    """Ask about ``later``, after the last ``memory`` periods of ``past``."""
    tail = past.tail(memory)
    return Query(tail.followed_by(later, overlap=True), later.rows + len(tail.first) - 1, layout)


def without_targets(outcomes: Array, covariates: Array, training: Timeline | None) -> Timeline:
    """Lay out an ``X`` alone. Its breaks cannot be seen, unless its rows are the training rows."""
    later = Timeline.from_rows(outcomes, covariates, None)
    if training is None or not (training.first[1:].any() and _restarts(later, training)):
        return later
    rows, y = training.rows, later.targets[1:].copy()
    y[: len(rows) - 1] = training.targets[rows[:-1]]
    breaks = np.zeros(len(outcomes) - 1, dtype=bool)
    breaks[: len(rows) - 1] = np.diff(rows) > 1
    return Timeline.from_rows(outcomes, covariates, y, breaks)


def append(past: Timeline | None, later: Timeline, history: str) -> tuple[Timeline, int]:
    """Return the history after an update, and how many of its periods come before ``later``."""
    if past is None or (history == "auto" and _restarts(later, past)):
        return later, 0
    if history == "fresh":
        return past.followed_by(later, overlap=False), len(past.first)
    if _follows(later, past, history):
        return past.followed_by(later, overlap=True), len(past.first) - 1
    raise ValueError(
        "X does not follow the history: the outcomes in X[0] differ from its last period. Pass "
        "the next rows of the make_xy pair (or a panel that starts with that last period), or "
        "history='fresh' to start a new segment."
    )


def period_labels(X: Labelled, y: Labelled, timeline: Timeline) -> Array | None:
    """Label each period of the timeline, if ``y`` has time labels."""
    before, after = X.labels[0], y.labels[0]
    if after is None:
        return None
    rows = timeline.rows
    times = np.empty(len(timeline.first), dtype=np.asarray(after).dtype)
    same_kind = before is not None and before.dtype == after.dtype
    times[rows - 1] = np.asarray(before if same_kind else after)
    times[rows] = np.asarray(after)
    return times


def join_labels(earlier: Array | None, n_kept: int, later: Array | None) -> Array | None:
    """Join the period labels of a history and its update, if both have them and of one kind."""
    if later is None or not n_kept:
        return later
    if earlier is None or earlier.dtype.kind != later.dtype.kind:
        return None
    return np.concatenate([earlier[:n_kept], later])
