"""The time axis of a table: the period of each row, and gaps that may be no gaps."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._panel.clock import time_attrs
from .._panel.labels import name_some
from .._support.typing import Array
from .._support.warn import warn
from .._time.axis import regular_axis
from .._time.calendar import Calendar
from .._time.grids import Days, Even, Offsets
from .._time.numbers import is_calendar_freq, looks_like_epoch, refuse_serial_dates
from .._time.offsets import OBSERVED
from .._time.reading import TimeOptions, read_times, reusable_options
from .._time.stamps import Stamps, as_stamps
from ..exceptions import DataWarning
from .cells import check_size
from .table import LongTable

_FEWEST_CLOSURES = 2  # One gap is a hole in the data; more of one kind may be a habit.


class RowPeriods(NamedTuple):
    """Where the rows of a table fall in time."""

    of_row: Array
    labels: pd.Index
    order: Array  # The rows, from the earliest to the latest.
    labels_end: bool  # A label is the last day of its period, not the first.
    attrs: dict[str, Any]  # What the panel tells estimators of its times.

    @classmethod
    def of(cls, table: LongTable, options: TimeOptions, others: list[pd.Index]) -> "RowPeriods":
        """Read the times, and refuse a panel too large with the ``others`` axes."""
        column = table.time
        times = read_times(column, options)
        if options.date_format is None:
            refuse_serial_dates(column, times, options.freq)
        sizes = [len(labels) for labels in others]
        axis = regular_axis(times, options.freq, column.name, lambda n: check_size((n, *sizes)))
        order = np.argsort(pd.factorize(times, sort=True)[0][column.codes], kind="stable")
        labels = axis.labels()
        # Only a table with one time to a period can also hold covariates.
        binned = is_calendar_freq(options.freq) and pd.Index(axis.position).is_unique
        binned = binned and not times.isin(labels).all()
        attrs = time_attrs(reusable_options(column, times, options), table.parts, bool(binned))
        if options.freq == OBSERVED:
            attrs["freq"] = OBSERVED
        return cls(axis.position[column.codes], labels, order, axis.labels_end, attrs)

    @property
    def empty(self) -> Array:
        """Which periods have no row."""
        return np.asarray(np.bincount(self.of_row, minlength=len(self.labels)) == 0)

    @property
    def bounded(self) -> pd.Index:
        """The labels, with the period before the first and the one after the last."""
        times, zone = as_stamps(self.labels)
        offset = getattr(self.labels, "freq", None)
        if len(times) > 1:
            calendar = Calendar.infer(times[:-1], times[1:], zone, offset)
        elif offset is not None:
            calendar = Calendar(Offsets(offset), zone=zone)
        else:
            calendar = Calendar(Days() if times.dtype.kind == "M" else Even(), zone=zone)
        return Stamps(calendar.bounded(times), zone).to_index()


def warn_of_closures(periods: RowPeriods) -> None:
    """Warn where inferred periods without rows look like holidays, weekends or nights."""
    empty = periods.empty
    labels = periods.labels
    if (empty[1:] & ~empty[:-1]).sum() < _FEWEST_CLOSURES:
        return
    if isinstance(labels, pd.DatetimeIndex):
        if not _has_closures(labels.tz_localize(None), empty):
            return
        remedy = "To keep the gaps, give the period as freq, such as 'B' for weekdays."
    elif looks_like_epoch(labels.to_numpy()):
        remedy = "To read these numbers as Unix times, pass date_format='epoch'."
    else:
        return
    warn(
        f"{empty.sum()} of {len(labels)} periods have no rows: {name_some(labels[empty], 3)}. Each "
        "is a gap, which also costs a fit the rows that have it as a lag. If they are closures, "
        f"as a market's holidays are, pass freq='observed' to leave them out. {remedy}",
        DataWarning,
    )


def _has_closures(labels: pd.DatetimeIndex, empty: Array) -> bool:
    """Test for a calendar of weekdays, or a day of the week or an hour that never has a row."""
    step = (labels[1:] - labels[:-1]).min()
    if step > pd.Timedelta(hours=36):
        return False
    if labels.day_of_week.max() < 5 and labels.normalize().is_unique:
        return True
    for slot, days_apart in ((labels.day_of_week, 7), (labels.hour, 1)):
        recurs = labels[-1] - labels[0] >= pd.Timedelta(days=(_FEWEST_CLOSURES + 1) * days_apart)
        if recurs and slot[~empty].nunique() < slot.nunique():
            return True
    return False
