"""Finding where the rows of an ``X`` lie against a history, which stays as it is.

Where both have time labels, the labels decide. Otherwise the values do: rows of ``X`` continue the
history if they begin with its last period. To store new periods, see ``extension.py``.
"""

from typing import NamedTuple

import numpy as np

from .._support.limits import check_cells
from .._support.typing import Array
from .._support.warn import warn
from ..exceptions import ColdStartWarning
from .clock import counts_rows
from .history import History
from .rows import NewRows
from .timeline import Timeline, differs, identical, same_periods

CHOICES = ("auto", "continue", "fresh")
# A last period that the history holds this often can be matched by chance.
_COMMON_SHARE = 0.05
_COMMON_COUNT = 3


class Placed(NamedTuple):
    """New rows and the history before them, whose last period is their first."""

    past: History
    later: Timeline  # With unobserved periods wherever the times jump.
    times: Array | None  # Of each period of later.
    where: Array  # For each period of the rows, its position in ``later``.


def restarts(later: Timeline, past: Timeline | None) -> bool:
    """Test whether the ``X`` rows of ``later`` begin with all those of ``past``."""
    if past is None or not same_periods(later.values[:1], past.values[:1]):
        return False
    rows = past.rows
    return same_periods(later.values[later.rows[: len(rows)] - 1], past.values[rows - 1])


def has_times(rows: NewRows, past: History) -> bool:
    """Test whether time labels can place the rows. pandas' default row numbers cannot."""
    known = rows.times.known
    if known is None or counts_rows(known):
        return False
    # After "week 7", the label "day 8" counts as a time too, and then fails to follow it.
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
        warn_of_replaced_outcomes()
    return placed


def _directly_after(later: Timeline, past: History) -> Placed:
    n_periods = len(later.first)
    times = None if later.first[1:].any() else past.next_times(n_periods - 1)
    return Placed(past, later, times, np.arange(n_periods))


def locate(rows: NewRows, past: History) -> tuple[int, Array] | None:
    """Return where dated rows start, and a time for each of their periods; None if unknown.

    The start is counted from the history's last period: 0 is that period, and a negative count
    lies within the history.
    """
    known = rows.times.known
    assert known is not None and past.times is not None
    offset = past.periods_to(known[:1])
    if offset is None:
        return None
    if rows.times.before is None:
        offset -= 1  # The first label is that of the first target.
    if offset <= -len(past):
        return None
    later = rows.timeline
    times = known if len(later.first) == 1 else rows.times.of_periods(later, past.calendar)
    assert times is not None
    if offset <= 0:  # The first period keeps the label that it has in the history.
        start = len(past) - 1 + offset
        times = np.concatenate([past.times[start : start + 1], times[1:]])
    return offset, times


def _by_times(rows: NewRows, past: History) -> Placed | None:
    assert past.times is not None
    located = locate(rows, past)
    if located is None:
        return None
    offset, times = located
    later = rows.timeline
    n_added = 0
    if offset > 0:  # Put the history's last period first, as ``Placed`` needs.
        unbroken = later._replace(first=np.append(False, later.first[1:]))
        later = past.timeline.tail(1).followed_by(unbroken, overlap=False)
        times = np.concatenate([past.times[-1:], times])
        n_added = 1
    before = past.up_to(len(past) + offset) if offset < 0 else past
    if past.calendar is None:
        return Placed(before, later, times, np.arange(n_added, len(times)))
    n_settled = max(0, -offset)  # The steps that lie within the history.
    steps = past.calendar.periods(times[:-1], times[1:])
    steps[later.first[1:]] = 1  # A break between segments is not filled.
    steps[:n_settled] = 1
    if offset > 0:
        steps[0] = offset
    if (steps < 1).any():
        return None
    past.warn_of_long_steps(times[n_settled:])
    times, where = with_skipped_times(times, steps, past)
    if len(times) > len(where):
        later = later.spread(where)
    return Placed(before, later, times, where[n_added:])


def with_skipped_times(times: Array, steps: Array, history: History) -> tuple[Array, Array]:
    """Insert times of the history's calendar, so that time ``t + 1`` is ``steps[t]`` after ``t``.

    Returns all the times, and the position among them of each given one.
    """
    assert history.calendar is not None
    where = np.append(0, np.cumsum(steps))
    n_periods = int(where[-1]) + 1
    if n_periods == len(where):
        return times, where
    period_size = history.timeline.values[0].size + history.timeline.covariates[0].size
    check_cells(periods_with_the_jump_in_dates=n_periods, period_size=period_size)
    filled = np.repeat(times, np.append(steps, 1))
    for t in np.flatnonzero(steps > 1):
        skipped = history.calendar.shifted(times[t : t + 1], np.arange(1, steps[t]))
        filled[where[t] + 1 : where[t + 1]] = skipped
    return filled, where


def warn_of_replaced_outcomes() -> None:
    warn("The outcomes in X[0] differ from the last period of the history, and take its place.")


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
    """Warn if many periods equal the last one, so that ``X[0]`` may match it by chance."""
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
    if training is None or not (training.first[1:].any() and restarts(later, training)):
        return later
    rows = training.rows
    y = later.targets[1:].copy()
    y[: len(rows) - 1] = training.targets[rows[:-1]]
    breaks = np.zeros(len(outcomes) - 1, dtype=bool)
    breaks[: len(rows) - 1] = np.diff(rows) > 1
    masked = not identical(outcomes[1:], y[:-1])
    return Timeline.from_rows(outcomes, covariates, y, breaks, masked=masked)


def starts_over(rows: NewRows, past: History) -> bool:
    """Test whether the rows begin with the training data, times and all."""
    if not restarts(rows.timeline, past.training):
        return False
    if not has_times(rows, past):
        return True
    known = rows.times.known
    assert known is not None and past.times is not None
    return past.dated_like(known) and bool((past.times[:2] == known[0]).any())
