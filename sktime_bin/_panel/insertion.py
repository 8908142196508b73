"""Making room in a history for the periods of a panel, which may be new, late or already held."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Array
from .clock import counts_rows
from .history import History, with_gaps
from .labels import label_text, name_some


class Insertion(NamedTuple):
    """A history that holds every period of a panel. Those that it gained are unobserved."""

    history: History
    periods: Array  # The period of each row of the panel.
    earlier: Array  # The period that each of the earlier history became.


def insert_periods(history: History, labels: pd.Index | None, n_rows: int) -> Insertion:
    """Place the rows of a panel by their labels or, without any, directly after the history."""
    n_held = len(history)
    times = _times(labels, history)
    if times is None or history.times is None:
        following = history.following(n_rows)
        if following is not None and history.times is not None:
            times = np.append(history.times, following)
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
        last = history.labels(np.array([len(history) - 1]))[0]
        raise ValueError(
            f"The history ends at {label_text(last)}, but panel has time labels of another kind, "
            f"or out of order: {name_some(labels, 3)}."
        )
    return times


def _last_segment(history: History) -> int:
    return int(np.flatnonzero(history.timeline.first)[-1])


def _held_periods(times: Array, history: History) -> Array:
    """Return the period that each time falls in, or -1. A month's stamp may be on another day."""
    assert history.times is not None
    held = pd.Series(np.arange(len(history)), history.times)
    periods = np.array(held[~held.index.duplicated(keep="last")].reindex(times, fill_value=-1))
    if history.calendar is None or (periods >= 0).all():
        return periods
    start = _last_segment(history)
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
    start = max(_last_segment(history), history.n_train - 1)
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
        timeline, times, moved = with_gaps(timeline, times, steps, calendar)
        where = moved[where]
    return replace(history, timeline=timeline, times=times), where


def _off_calendar(history: History, times: Array) -> ValueError:
    last = history.labels(np.array([len(history) - 1]))[0]
    return ValueError(
        f"The history ends at {label_text(last)}, and {name_some(history.clock.labels(times))} "
        "is not a later period on its calendar. Build the panel with the same freq."
    )
