"""Putting the rows of a table in the cells of a dense array, by their periods and labels."""

import math
import os
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._panel.clock import time_attrs
from .._panel.labels import label_text, name_some
from .._support.frames import Column, loosely, whole
from .._support.options import check_choice, warn_no_effect
from .._support.typing import Array
from .._support.warn import warn
from .._time.axis import regular_axis
from .._time.calendar import Calendar
from .._time.grids import Days, Even, Offsets
from .._time.numbers import is_calendar_freq, looks_like_epoch, refuse_serial_dates
from .._time.reading import TimeOptions, read_times, reusable_options
from .._time.stamps import OBSERVED, Stamps, as_stamps
from .._time.weeks import false_gap, written_weeks
from .table import LongTable

_FEWEST_CLOSURES = 2  # One gap is a hole in the data; more of one kind may be a habit.

_AGGREGATES = ("sum", "mean", "median", "min", "max", "first", "last", "count")
_ASSUMED_LIMIT = 8e9  # Bytes, where the system does not tell its memory.


class RowPeriods(NamedTuple):
    """Where the rows of a table fall in time."""

    of_row: Array
    labels: pd.Index
    order: Array  # The rows, from the earliest to the latest.
    labels_end: bool  # A label is the last day of its period, not the first.
    attrs: dict[str, Any]  # What the panel tells estimators of its times.
    times: pd.Index  # The distinct times of the rows, in rising order.
    time_of_row: Array

    @classmethod
    def of(cls, table: LongTable, options: TimeOptions, others: list[pd.Index]) -> "RowPeriods":
        """Read the times, and refuse a panel too large with the ``others`` axes."""
        column = table.time
        times = read_times(column, options)
        if options.date_format is None:
            refuse_serial_dates(column, times, options.freq)
        sizes = [len(labels) for labels in others]
        axis = regular_axis(times, options.freq, column.name, lambda n: check_size((n, *sizes)))
        _check_weeks(table, times, options)
        rank, distinct = pd.factorize(times, sort=True)
        time_of_row = rank[column.codes]
        order = np.argsort(time_of_row, kind="stable")
        labels = axis.labels()
        # Only a table with one time to a period can also hold covariates.
        binned = is_calendar_freq(options.freq) and pd.Index(axis.position).is_unique
        binned = binned and not times.isin(labels).all()
        attrs = time_attrs(reusable_options(column, times, options), table.parts, bool(binned))
        if options.freq == OBSERVED:
            attrs["freq"] = OBSERVED
        of_row = axis.position[column.codes]
        return cls(of_row, labels, order, axis.labels_end, attrs, distinct, time_of_row)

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


def _check_weeks(table: LongTable, times: pd.Index, options: TimeOptions) -> None:
    """Warn where the table and the option ``weeks`` seem not to fit each other."""
    header = (table.parts or {}).get("week")
    written = written_weeks(table.time.values, options.date_format, options.weeks)
    if header is None and written is None:
        if options.weeks != "iso":
            warn_no_effect(
                f"weeks={options.weeks!r}",
                f"column {table.time.name!r} does not hold weeks with their year. Leave it out, or "
                "give both columns, as in time=['year', 'week'].",
            )
    elif gap := false_gap(times, options.weeks):
        warn(gap)
    elif options.weeks == "iso" and "mmwr" in loosely(header or table.time.name):
        warn(
            f"Column {header or table.time.name!r} was read as ISO weeks, which start on Monday. "
            "For US epidemiological weeks, pass weeks='mmwr'."
        )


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
        f"as a market's holidays are, pass freq='observed' to leave them out. {remedy}"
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


def shared_labels(columns: list[Column]) -> tuple[list[Array], pd.Index]:
    """Return each column's positions in one sorted set of labels, -1 if blank. Text stays text."""
    distinct = [[whole(value) for value in column.values] for column in columns]
    if len({isinstance(value, str) for values in distinct for value in values}) > 1:
        distinct = [[str(value) for value in values] for values in distinct]
    ordered = sorted({value for values in distinct for value in values})
    alike: dict[str, list[str]] = {}
    if isinstance(ordered[0], str):
        for label in ordered:
            alike.setdefault(loosely(label), []).append(repr(label))
    if twins := [" and ".join(group) for group in alike.values() if len(group) > 1]:
        warn(
            f"Column {columns[0].name!r} has labels that differ only in case, spacing or "
            f"punctuation. They are kept apart; respell them if they are one: {name_some(twins)}."
        )
    place = {label: position for position, label in enumerate(ordered)}
    codes = [
        np.array([*(place[value] for value in values), -1])[column.codes]
        for values, column in zip(distinct, columns, strict=True)
    ]
    return codes, pd.Index(ordered, tupleize_cols=False)


def combined_labels(
    keys: list[tuple[list[Array], pd.Index]], names: list[Any]
) -> tuple[list[Array], pd.MultiIndex]:
    """Return each row's position among the sorted combinations that occur of several keys."""
    position = np.zeros(1, dtype=np.int64)
    codes: list[Array] = []
    for (key_codes,), labels in keys:
        position, combinations = pd.factorize(position * len(labels) + key_codes, sort=True)
        earlier, last = np.divmod(combinations, len(labels))
        codes = [*(level[earlier] for level in codes), last]
    return [position], pd.MultiIndex([labels for _, labels in keys], codes, names=names)


def check_size(shape: tuple[int, ...]) -> None:
    """Refuse a panel larger than a quarter of the memory, as a fit holds a few copies of it."""
    try:
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 4
    except (AttributeError, OSError, ValueError):
        limit = _ASSUMED_LIMIT
    size = 8 * math.prod(shape)
    if size > limit:
        raise ValueError(
            f"The dense panel would have shape {shape} and need {size / 1e9:,.1f} GB, over the "
            f"limit of {limit / 1e9:.1f} GB (a quarter of the memory). Check the columns "
            "given, keep fewer labels, or choose a coarser freq. For a large sparse network, keep "
            "only the pairs that occur: from_long(table, time=..., unit=[source, target], "
            "value=..., fill_value=0), and fit it with pooled=True."
        )


def check_fill(name: str, value: Any) -> float:
    """Return what is to stand in a cell without a row: a finite number, or NaN."""
    if not isinstance(value, Real | np.bool_) or math.isinf(value):
        raise ValueError(f"{name} must be a finite number or NaN, got {value!r}.")
    return float(value)


def scatter(
    panel: Array, values: Array, codes: list[Array], labels: list[pd.Index], aggregate: Any
) -> None:
    """Write rows of ``values`` to their cells of ``panel``, whose last axis is their columns."""
    cells = pd.Index(np.ravel_multi_index(codes, panel.shape[:-1]))
    if aggregate is not None:
        if not callable(aggregate):
            check_choice("aggregate", aggregate, _AGGREGATES)
        groups = pd.DataFrame(values, index=cells).groupby(level=0)
        table = groups.sum(min_count=1) if aggregate == "sum" else groups.agg(aggregate)
        cells = table.index
        values = table.to_numpy(dtype=float)
    elif not cells.is_unique:
        repeats = cells.duplicated()
        key = [
            label_text(axis[code[repeats.argmax()]])
            for axis, code in zip(labels, codes, strict=True)
        ]
        raise ValueError(
            f"{repeats.sum()} rows duplicate another's key, the first being ({', '.join(key)}). "
            "Remove the duplicates, or say how to combine them, such as aggregate='sum'."
        )
    panel[np.unravel_index(cells.to_numpy(), panel.shape[:-1])] = values
