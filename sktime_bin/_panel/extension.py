"""Extending a history with new periods: the one mechanism behind ``update`` and ``append``.

Both take the same three steps:

1. Find the period of each given row, and insert a blank period for each row that is new and for
   each time that is skipped. The result is an :class:`Insertion`.
2. Write the values wherever the history has none, with ``History.filled``. So a new period and a
   value that arrives late are stored in the same way.
3. Note which series are declared closed, with ``History.with_activity``.

They differ in what they accept. The periods of a panel may lie anywhere, whereas the rows of a
pair must continue the history, and may start new segments.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Array
from .clock import counts_rows
from .history import History
from .labels import name_some
from .placement import (
    has_times,
    locate,
    restarts,
    warn_of_replaced_outcomes,
    with_skipped_times,
)
from .rows import NewRows
from .timeline import Timeline, differs, same_periods


class Insertion(NamedTuple):
    """A history that has a period for each given row. The periods that it gained are blank."""

    history: History
    periods: Array  # The period of each given row.
    earlier: Array  # The period that each one of the earlier history became.


class _OffCalendarError(Exception):
    """Some times cannot be periods of the history. Each caller words its own message."""

    def __init__(self, times: Array) -> None:
        self.times = times


# The insertion, for any rows.


def _insert_at_end(history: History, starts: Array, times: Array | None) -> Insertion:
    """Add a period for each entry of ``starts``, which says whether it starts a segment.

    Without ``times`` for them, the history loses its time labels.
    """
    earlier = np.arange(len(history))
    periods = len(history) + np.arange(len(starts))
    timeline = history.timeline.spread(earlier, len(starts))
    timeline.first[periods] = starts
    longer = replace(history, timeline=timeline, times=_all_times(history, times))
    return Insertion(longer, periods, earlier)


def _all_times(history: History, later: Array | None) -> Array | None:
    return None if history.times is None or later is None else np.append(history.times, later)


def _insert_at_times(history: History, times: Array, held: Array, starts: Array) -> Insertion:
    """Add a period for each new time, and for each time that the new ones skip.

    For each of ``times``, ``held`` is its period in the history, or -1 if it is new, and
    ``starts`` says whether it starts a segment.
    """
    n_held = len(history)
    is_new = held < 0
    all_times, where = _merged_times(history, times[is_new], starts[is_new])
    earlier = where[:n_held]
    periods = earlier[held]
    periods[is_new] = where[n_held:]
    timeline = history.timeline.spread(earlier, len(all_times) - 1 - earlier[-1])
    timeline.first[periods[is_new]] = starts[is_new]
    return Insertion(replace(history, timeline=timeline, times=all_times), periods, earlier)


def _merged_times(history: History, new: Array, starts: Array) -> tuple[Array, Array]:
    """Merge the ``new`` times into those of the history, and fill the gaps beside them.

    Returns all the times, and the position of each time of the history and then of each new one.
    """
    assert history.times is not None
    n_held = len(history)
    times = np.append(history.times, new)
    order = np.arange(len(times))
    if history.calendar is None or not len(new):
        return times, order

    # A trading day that was skipped may come late, unless the fit took its neighbours as adjacent.
    earliest = max(history.timeline.last_start, history.n_train - 1)
    if new[0] < times[earliest]:
        raise _OffCalendarError(new[new < times[earliest]])
    order[earliest:] = earliest + np.argsort(times[earliest:], kind="stable")
    times = times[order]
    sorted_position = np.argsort(order)

    # Only the steps beside a new time are counted on the calendar. The history has settled its
    # other steps, and a break between segments is not filled.
    is_new = order >= n_held
    beside_new = np.flatnonzero(is_new[:-1] | is_new[1:])
    steps = np.ones(len(times) - 1, dtype=np.int64)
    steps[beside_new] = history.calendar.periods(times[beside_new], times[beside_new + 1])
    steps[sorted_position[n_held:][starts] - 1] = 1
    if (steps < 1).any():
        raise _OffCalendarError(times[1:][steps < 1])
    history.warn_of_long_steps(times[beside_new[0] :])
    times, where = with_skipped_times(times, steps, history)
    return times, where[sorted_position]


def _held_periods(times: Array, history: History) -> Array:
    """Return the period of the history that each time falls in, or -1.

    Two times may differ and still name one period, as two days of a month do in monthly data.
    """
    assert history.times is not None
    held = pd.Series(np.arange(len(history)), history.times)
    periods = np.array(held[~held.index.duplicated(keep="last")].reindex(times, fill_value=-1))
    if history.calendar is None or (periods >= 0).all():
        return periods
    start = history.timeline.last_start
    after = start + np.searchsorted(history.times[start:], times)
    for near in (np.maximum(after - 1, start), np.minimum(after, len(history) - 1)):
        near_times = history.times[near]
        steps = history.calendar.periods(
            np.minimum(near_times, times), np.maximum(near_times, times)
        )
        periods = np.where((periods < 0) & (steps == 0), near, periods)
    return periods


# The periods of a panel, for ``append``.


def insert_panel(history: History, labels: pd.Index | None, n_rows: int) -> Insertion:
    """Place the rows of a panel by their labels or, without any, directly after the history."""
    no_starts = np.zeros(n_rows, dtype=bool)
    times = _panel_times(labels, history)
    if times is None:
        return _insert_at_end(history, no_starts, history.following(n_rows))
    try:
        insertion = _insert_at_times(history, times, _held_periods(times, history), no_starts)
    except _OffCalendarError as error:
        raise ValueError(_not_on_calendar(history, error.times)) from None
    is_repeated = pd.Index(insertion.periods).duplicated()
    if is_repeated.any():
        raise ValueError(_not_on_calendar(history, times[is_repeated]))
    return insertion


def _panel_times(labels: pd.Index | None, history: History) -> Array | None:
    """Return the panel's times; None if it or the history has no labels but row numbers."""
    if labels is None or history.times is None:
        return None
    stamps = history.clock.stamps(labels)
    if counts_rows(stamps) or (counts_rows(history.times) and not history.dated_like(stamps)):
        return None
    times = history.clock.read(labels)
    if not history.dated_like(times):
        raise ValueError(
            f"The history ends at {history.end}, but panel has time labels of another kind, "
            f"or out of order: {name_some(labels, 3)}."
        )
    return times


def _not_on_calendar(history: History, times: Array) -> str:
    clock = history.clock
    has_weeks = "week" in (clock.parts or {}) or clock.options.weeks != "iso"
    weeks = f", and with weeks={clock.options.weeks!r}" if has_weeks else ""
    return (
        f"The history ends at {history.end}, and {name_some(clock.labels(times))} "
        f"is not a later period on its calendar. Build the panel with the same freq{weeks}."
    )


# The rows of a pair, for ``update``.


def with_rows(past: History, rows: NewRows, history: str) -> tuple[History, Array]:
    """Return the history with the rows stored in it, and the period that each of theirs became.

    ``history`` is the option of ``update``.
    """
    later = rows.timeline
    if history == "auto" and not has_times(rows, past) and restarts(later, past.timeline):
        # The rows are the whole history again, and then any new periods.
        times = _all_times(past, past.following(len(later.first) - len(past)))
        return replace(past, timeline=later, times=times), np.arange(len(later.first))
    if history == "fresh":
        times = None
        if past.dated_like(rows.times.known):
            times = rows.times.of_periods(later, past.calendar)
        insertion = _insert_at_end(past, later.first, times)
    else:
        insertion = _insert_continuation(past, rows, history)
    return _written(insertion, later), insertion.periods


def _insert_continuation(past: History, rows: NewRows, history: str) -> Insertion:
    """Place rows that continue the history, and refuse any others."""
    later = rows.timeline
    insertion = None
    if has_times(rows, past):
        insertion = _insert_dated_rows(past, rows)
    elif same_periods(later.values[:1], past.timeline.values[-1:]):
        insertion = _insert_next_rows(past, later)
    if insertion is None and history == "continue":
        insertion = _insert_next_rows(past, later)
    if insertion is None:
        raise ValueError(_not_following(rows, past))

    longer, periods, earlier = insertion
    last = earlier[-1]
    overlaps = periods <= last
    disagrees = differs(later.values[overlaps], longer.timeline.values[periods[overlaps]]).any()
    if periods[-1] < last or (disagrees and periods[0] < last):
        raise ValueError(_not_following(rows, past))
    if disagrees:
        warn_of_replaced_outcomes()
    return insertion


def _insert_next_rows(past: History, later: Timeline) -> Insertion:
    """Place rows whose first period is the last of the history."""
    starts = later.first[1:]
    times = None if starts.any() else past.following(len(starts))  # A break has no known length.
    insertion = _insert_at_end(past, starts, times)
    return insertion._replace(periods=np.append(len(past) - 1, insertion.periods))


def _insert_dated_rows(past: History, rows: NewRows) -> Insertion | None:
    """Place rows by their time labels. Returns None if those are not on the history's calendar."""
    assert past.times is not None
    located = locate(rows, past)
    if located is None:
        return None
    offset, times = located

    # Rows usually repeat the end of the history period by period. Where they skip some, the labels
    # decide, though only within the last segment: earlier segments may hold the same times.
    held = len(past) - 1 + offset + np.arange(len(times))
    overlaps = held < len(past)
    held[~overlaps] = -1
    skips = past.calendar is not None and (times[overlaps] != past.times[held[overlaps]]).any()
    if skips and held[0] >= past.timeline.last_start:
        held = _held_periods(times, past)

    starts = np.append(False, rows.timeline.first[1:])
    try:
        insertion = _insert_at_times(past, times, held, starts)
    except _OffCalendarError:
        return None
    return insertion if (np.diff(insertion.periods) > 0).all() else None


def _written(insertion: Insertion, later: Timeline) -> History:
    """Store the values and covariates of a pair's periods, where the history has none."""
    history, periods, earlier = insertion
    last = earlier[-1]
    targets = None
    if later.targets is not later.values:  # One side of the pair is masked.
        targets = np.where((periods > last)[:, None, None], later.targets, later.values)
    history = history.filled(periods, later.values, targets=targets)
    if later.covariates.size:
        history = history.with_covariates(periods, later.covariates, False)
    if last in periods:
        # The first new period has the lags that X gives it, whatever the history held.
        history = history.with_lags(last, later.values[periods.searchsorted(last)])
    return history


def _not_following(rows: NewRows, past: History) -> str:
    if has_times(rows, past):
        return (
            f"X does not follow the history, which ends at {past.end}: its times are earlier, "
            "are not on the history's calendar, or repeat periods with other values. Pass later "
            "periods, or history='fresh' to start a new segment."
        )
    return (
        "X does not follow the history: the outcomes in X[0] differ from its last period. Pass "
        "the next rows of the make_xy pair, give new periods alone to sktime_bin.append, or pass "
        "history='fresh' to start a new segment."
    )
