"""Finding a first or last period that the rows of a table cover only in part.

The stretch without rows at the table's edge is compared with the same stretch of the other periods,
so that weekends, nights and the pauses of a sparse log do not count.
"""

from typing import Any

import numpy as np

from .._panel.labels import label_text
from .._support.typing import Array
from .._support.warn import warn
from .._time.calendar import Calendar
from .._time.grids import DAY, ONE_DAY, WEEKDAYS
from .._time.stamps import Stamps, as_stamps
from .cells import RowPeriods

# These estimate the same level from fewer rows, unlike a sum, a count or an extreme.
_LEVELS = ("mean", "median", "first", "last", "nanmean", "nanmedian", "average")
_FEWEST_TIMES = 3  # To show a spacing.
_MOST_HOLES = 0.25  # The share of longer steps that still leaves the rows on a calendar.
# A period is partial if the chance that holidays explain its missing times is below _BY_CHANCE,
# and at most the share _RARE of the other periods lack as many.
_BY_CHANCE = 0.005
_RARE = 0.02
_LONG_PAUSE = 6  # In mean steps between irregular times.
_SLIGHT = 0.05  # The share of a period by which such a pause may grow unremarked.
_ROUNDING = 1e-6
_HALF_DAY = np.timedelta64(12, "h")


def warn_of_partial_periods(periods: RowPeriods, recorded: Array, aggregate: Any) -> None:
    """Name the first and last period if the ``recorded`` rows reach only part of them."""
    if aggregate is None or getattr(aggregate, "__name__", aggregate) in _LEVELS:
        return
    rows = periods.order[recorded[periods.order]]
    rows = rows[np.diff(periods.time_of_row[rows], prepend=-1) != 0]  # One for each time.
    period = periods.of_row[rows]
    first = np.flatnonzero(np.diff(period, prepend=-1))  # The earliest time of each period.
    if len(rows) < _FEWEST_TIMES or len(rows) == len(first):
        return
    last = np.append(first[1:], len(rows)) - 1
    times = periods.times[periods.time_of_row[rows]]
    stamps = as_stamps(times)
    bounds = _bounds(periods)
    starts_late, ends_early = _short_ends(
        stamps, first, last, bounds[period[first]], bounds[period[first] + 1]
    )
    if starts_late:
        warn(
            f"The rows start at {label_text(times[0])}, so they cover only part of the first "
            f"period, {label_text(periods.labels[period[0]])}, which is taken for a whole one. Add "
            f"its earlier rows, or leave it out with panel[{period[0] + 1}:]. If a model holds the "
            "rest of that period, read all of its rows together and append them with revise=True."
        )
    if ends_early:
        warn(
            f"The rows end at {label_text(times[-1])}, so they cover only part of the last period, "
            f"{label_text(periods.labels[period[-1]])}, which is taken for a whole one. Leave it "
            f"out with panel[:{period[-1] - len(periods.labels)}]. Once it is over, read all of "
            "its rows and append them, with revise=True if a model holds the part."
        )


def _bounds(periods: RowPeriods) -> Array:
    """Return the time at which each period starts, and that at which the last one is over."""
    labels = as_stamps(periods.bounded)
    if not periods.labels_end:
        return labels.values[1:]
    return Stamps(labels.in_zone(None)[:-1] + ONE_DAY).in_zone(labels.zone)


def _short_ends(
    stamps: Stamps, first: Array, last: Array, starts: Array, ends: Array
) -> tuple[bool, bool]:
    """Say whether the first period's rows start late, and whether the last one's end early."""
    times = stamps.values
    calendar = _calendar_of_rows(stamps)
    steps = calendar.distance(times[:-1], times[1:]) / calendar.step
    holes = float(np.mean(np.abs(steps - 1) > _ROUNDING))
    if holes > _MOST_HOLES:
        mean_step = float((times[-1] - times[0]).astype(float)) / len(steps)
        length = float((ends[-1] - starts[-1]).astype(float))
        margin = max(_LONG_PAUSE * mean_step, _SLIGHT * length)
        heads = (times[first] - starts).astype(float)
        tails = (ends - times[last]).astype(float)
        starts_late = _is_long_pause(heads[0], heads[1:], margin)
        return starts_late, _is_long_pause(tails[-1], tails[:-1], margin)
    if len(first) == 1 and stamps.kind == "date" and np.diff(times).min() < _HALF_DAY:
        return False, False  # One period does not show its opening hours.
    heads = np.floor(calendar.distance(starts, times[first]) / calendar.step + _ROUNDING)
    tails = np.ceil(calendar.distance(times[last], ends) / calendar.step - _ROUNDING) - 1
    return _lacks_times(heads[0], heads[1:], holes), _lacks_times(tails[-1], tails[:-1], holes)


def _calendar_of_rows(stamps: Stamps) -> Calendar:
    """Infer the calendar. Days that never fall on a weekend do not show that weekends count."""
    times = stamps.values
    if stamps.kind == "date":
        days = stamps.in_zone(None).astype(DAY)
        if (np.diff(days) == ONE_DAY).all() and np.is_busday(days).all():
            return Calendar(WEEKDAYS, zone=stamps.zone)
    return Calendar.infer(times[:-1], times[1:], stamps.zone)


def _lacks_times(n_missing: float, in_other_periods: Array, holes: float) -> bool:
    """Test whether more times of a calendar are missing than its holidays would explain."""
    if not len(in_other_periods):
        return bool(n_missing > 1 and holes**n_missing < _BY_CHANCE)  # One may be a weekly closure.
    is_rare = np.mean(in_other_periods >= n_missing) <= _RARE
    return bool(n_missing > 0 and is_rare and holes**n_missing < _BY_CHANCE)


def _is_long_pause(pause: float, in_other_periods: Array, margin: float) -> bool:
    """Test whether a pause of irregular times is at least ``margin`` beyond the usual ones."""
    if not len(in_other_periods):
        return False
    usual, long = np.quantile(in_other_periods, [0.5, 1 - _RARE])
    return bool(pause > long + max(margin, long - usual))
