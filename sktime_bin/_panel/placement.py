"""Placing new periods against a history: the rows of an ``X``, or an appended panel.

Where both have time labels, the labels decide. Otherwise the values do: rows of ``X`` continue the
history if they begin with its last period.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support.limits import check_cells
from .._support.typing import Array
from .._support.warn import warn
from .._time.calendar import Calendar
from ..exceptions import ColdStartWarning
from .clock import RowTimes, counts_rows
from .history import History
from .labels import name_some
from .timeline import Timeline, differs, same_periods

CHOICES = ("auto", "continue", "fresh")
# A last period that the history holds this often can be matched by chance.
_COMMON_SHARE = 0.05
_COMMON_COUNT = 3


class NewRows(NamedTuple):
    """New rows, laid out as periods."""

    timeline: Timeline
    times: RowTimes


class Placed(NamedTuple):
    """New rows and the history before them, whose last period is their first."""

    past: History
    later: Timeline  # With unobserved periods wherever the times jump.
    times: Array | None  # Of each period of later.
    where: Array  # The period of later that each period of the rows became.


def _restarts(later: Timeline, past: Timeline | None) -> bool:
    """Test whether the ``X`` rows of ``later`` begin with all those of ``past``."""
    if past is None or not same_periods(later.values[:1], past.values[:1]):
        return False
    rows = past.rows
    return same_periods(later.values[later.rows[: len(rows)] - 1], past.values[rows - 1])


def has_times(rows: NewRows, past: History) -> bool:
    """Test whether labels can place the rows. Numbers from 0 are pandas', not the user's."""
    known = rows.times.known
    if known is None or counts_rows(known):
        return False
    # "day 8" is a time, though not one that follows "week 7".
    return past.dated_like(known) or (past.clock.word is not None and known.dtype.kind == "U")


def place(rows: NewRows, past: History, history: str) -> Placed | None:
    """Return the rows after the history that they continue; None if they start anew."""
    later = rows.timeline
    placed = None
    if has_times(rows, past):
        placed = _by_times(rows, past)
    elif same_periods(later.values[:1], past.timeline.values[-1:]):
        placed = _directly_after(later, past)
    if placed is None and history == "continue":
        placed = _directly_after(later, past)
    if placed is not None and differs(placed.later.values[:1], placed.past.timeline.values[-1:])[0]:
        if len(placed.past) < len(past):
            return None
        warn("The outcomes in X[0] differ from the last period of the history, and take its place.")
    return placed


def _directly_after(later: Timeline, past: History) -> Placed:
    n_periods = len(later.first)
    times = None if later.first[1:].any() else past.next_times(n_periods - 1)
    return Placed(past, later, times, np.arange(n_periods))


def _by_times(rows: NewRows, past: History) -> Placed | None:
    later = rows.timeline
    known = rows.times.known
    assert known is not None and past.times is not None
    offset = past.periods_to(known[:1])
    if offset is None:
        return None
    if rows.times.before is None:
        offset -= 1  # The first label is that of the first target.
    if offset <= -len(past):
        return None
    calendar = past.calendar
    times = known if len(later.first) == 1 else rows.times.of_periods(later, calendar)
    assert times is not None
    if offset > 0:
        unbroken = later._replace(first=np.append(False, later.first[1:]))
        later = past.timeline.tail(1).followed_by(unbroken, overlap=False)
        times = np.concatenate([past.times[-1:], times])
    else:
        times = np.concatenate([past.times[len(past) - 1 + offset :][:1], times[1:]])
    skip = int(offset > 0)
    before = past.up_to(len(past) + offset) if offset < 0 else past
    if calendar is None:
        return Placed(before, later, times, np.arange(skip, len(times)))
    steps = calendar.periods(times[:-1], times[1:])
    steps[later.first[1:]] = 1  # Breaks between segments stay breaks.
    steps[: max(0, -offset)] = 1  # The history has settled these.
    if offset > 0:
        steps[0] = offset
    if (steps < 1).any():
        return None
    past.warn_of_long_steps(times[max(0, -offset) :])
    later, times, where = _with_gaps(later, times, steps, calendar)
    return Placed(before, later, times, where[skip:])


def warn_cold_start() -> None:
    message = (
        "X does not follow the training data, so what came before X[0] is taken as unknown: lags "
        "centre on the training means and filters start anew. Pass history='fresh' if that is "
        "intended. Otherwise give the data time labels, take the rows from one make_xy pair, or "
        "update the model with the periods in between."
    )
    warn(message, ColdStartWarning)


def warn_of_jump(placed: Placed) -> None:
    """Warn if unobserved periods lie between the history and the rows."""
    n_skipped = int(placed.where[0]) - 1
    if n_skipped > 0:
        message = (
            f"By its time labels, X starts after a gap of {n_skipped} periods, which are taken as "
            "missing. Update the model with them, or pass history='continue' to accept the gap."
        )
        warn(message, ColdStartWarning)


def warn_of_chance_match(past: Timeline) -> None:
    """Warn if equalling the last period is little evidence of following it."""
    values = past.values.reshape(len(past.values), -1)
    last = values[-1]
    alike = values[(values[:, :8] == last[:8]).all(axis=1)]  # A few series rule most periods out.
    count = int((alike == last).all(axis=1).sum())
    if count >= max(_COMMON_COUNT, _COMMON_SHARE * len(values)):
        message = (
            "X was taken to follow the history because X[0] equals its last period, but so do "
            "many other periods. Give the data time labels, or pass history='continue' or 'fresh'."
        )
        warn(message, ColdStartWarning)


def without_targets(outcomes: Array, covariates: Array, training: Timeline | None) -> Timeline:
    """Lay out an ``X`` alone. Its breaks cannot be seen, unless its rows are the training rows."""
    later = Timeline.from_rows(outcomes, covariates, None)
    if training is None or not (training.first[1:].any() and _restarts(later, training)):
        return later
    rows = training.rows
    y = later.targets[1:].copy()
    y[: len(rows) - 1] = training.targets[rows[:-1]]
    breaks = np.zeros(len(outcomes) - 1, dtype=bool)
    breaks[: len(rows) - 1] = np.diff(rows) > 1
    return Timeline.from_rows(outcomes, covariates, y, breaks)


def starts_over(rows: NewRows, past: History) -> bool:
    """Test whether the rows begin with the training data, times and all."""
    if not _restarts(rows.timeline, past.training):
        return False
    if not has_times(rows, past):
        return True
    known = rows.times.known
    assert known is not None and past.times is not None
    return past.dated_like(known) and bool((past.times[:2] == known[0]).any())


def extended(past: History, rows: NewRows, history: str) -> History:
    """Return the history after an update."""
    later = rows.timeline
    if history == "fresh":
        times = None
        if past.dated_like(rows.times.known):
            times = _appended(past.times, len(past), rows.times.of_periods(later, past.calendar))
        return replace(past, timeline=past.timeline.followed_by(later, overlap=False), times=times)
    if history == "auto" and not has_times(rows, past) and _restarts(later, past.timeline):
        times = _appended(past.times, len(past), past.following(len(later.first) - len(past)))
        return replace(past, timeline=later, times=times)
    placed = place(rows, past, history)
    new = placed
    if placed is not None and len(placed.past) < len(past):
        new = _beyond(placed, past)
    if placed is None or new is None:
        raise ValueError(_not_following(rows, past))
    shared = np.arange(len(placed.past) - 1, len(past))
    late = placed.later.take(slice(len(shared)))
    past = past.filled(shared, late.values).with_covariates(shared, late.covariates, False)
    times = _appended(past.times, len(past) - 1, new.times)
    return replace(past, timeline=past.timeline.followed_by(new.later, overlap=True), times=times)


def _appended(earlier: Array | None, n_kept: int, later: Array | None) -> Array | None:
    return None if earlier is None or later is None else np.append(earlier[:n_kept], later)


def _beyond(placed: Placed, past: History) -> Placed | None:
    """Leave out the periods that the history already has, if they agree with it."""
    n_shared = len(past) - len(placed.past) + 1
    later = placed.later
    if len(later.first) < n_shared:
        return None
    if differs(later.values[:n_shared], past.timeline.values[-n_shared:]).any():
        return None
    new = slice(n_shared - 1, None)
    times = None if placed.times is None else placed.times[new]
    return placed._replace(past=past, later=later.take(new), times=times)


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


def _with_gaps(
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


class Insertion(NamedTuple):
    """A history that holds every period of a panel. Those that it gained are unobserved."""

    history: History
    periods: Array  # The period of each row of the panel.
    earlier: Array  # The period that each of the earlier history became.


def insert_periods(history: History, labels: pd.Index | None, n_rows: int) -> Insertion:
    """Place the rows of a panel by their labels or, without any, directly after the history."""
    n_held = len(history)
    times = _times(labels, history)
    if times is None:
        times = _appended(history.times, n_held, history.following(n_rows))
        earlier = np.arange(n_held)
        longer = replace(history, timeline=history.timeline.spread(earlier, n_rows), times=times)
        return Insertion(longer, n_held + np.arange(n_rows), earlier)
    periods = _held_periods(times, history)
    is_new = periods < 0
    longer, where = _with_times(history, times[is_new])
    periods[is_new] = n_held + np.arange(is_new.sum())
    if not pd.Index(periods).is_unique:
        raise _off_calendar(history, times[pd.Index(periods).duplicated()])
    return Insertion(longer, where[periods], where[:n_held])


def _times(labels: pd.Index | None, history: History) -> Array | None:
    """Return the panel's times, or None if it or the history has none of its own."""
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


def _held_periods(times: Array, history: History) -> Array:
    """Return the period that each time falls in, or -1. A month's stamp may be on another day."""
    assert history.times is not None
    held = pd.Series(np.arange(len(history)), history.times)
    periods = np.array(held[~held.index.duplicated(keep="last")].reindex(times, fill_value=-1))
    if history.calendar is None or (periods >= 0).all():
        return periods
    start = history.timeline.last_start
    after = start + np.searchsorted(history.times[start:], times)
    for near in (np.maximum(after - 1, start), np.minimum(after, len(history) - 1)):
        own = history.times[near]
        is_same = history.calendar.periods(np.minimum(own, times), np.maximum(own, times)) == 0
        periods = np.where((periods < 0) & is_same, near, periods)
    return periods


def _with_times(history: History, new: Array) -> tuple[History, Array]:
    """Add unobserved periods at the ``new`` times, and in the gaps that they leave.

    Returns the history, and the period that each of its own and then each new time became.
    """
    assert history.times is not None
    n_held = len(history)
    calendar = history.calendar
    times = np.append(history.times, new)
    order = np.arange(len(times))
    # A trading day that was skipped may come late, unless the fit took its neighbours as adjacent.
    start = max(history.timeline.last_start, history.n_train - 1)
    if calendar is not None and len(new):
        if new[0] < times[start]:
            raise _off_calendar(history, new[new < times[start]])
        order[start:] = start + np.argsort(times[start:], kind="stable")
    times = times[order]
    where = np.argsort(order)
    timeline = history.timeline.spread(where[:n_held], len(times) - 1 - where[n_held - 1])
    if calendar is not None and len(new):
        steps = np.ones(len(times) - 1, dtype=np.int64)
        beside_new = np.flatnonzero((order[:-1] >= n_held) | (order[1:] >= n_held))
        steps[beside_new] = calendar.periods(times[beside_new], times[beside_new + 1])
        if (steps < 1).any():
            raise _off_calendar(history, times[1:][steps < 1])
        history.warn_of_long_steps(times[beside_new[0] :])
        timeline, times, moved = _with_gaps(timeline, times, steps, calendar)
        where = moved[where]
    return replace(history, timeline=timeline, times=times), where


def _off_calendar(history: History, times: Array) -> ValueError:
    clock = history.clock
    has_weeks = "week" in (clock.parts or {}) or clock.options.weeks != "iso"
    weeks = f", and with weeks={clock.options.weeks!r}" if has_weeks else ""
    return ValueError(
        f"The history ends at {history.end}, and {name_some(clock.labels(times))} "
        f"is not a later period on its calendar. Build the panel with the same freq{weeks}."
    )
