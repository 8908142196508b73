"""from_long: a long or wide table as a labelled panel."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._panel.labels import Labelled, axis_name, joined_name
from .._support.docstrings import documented
from .._support.frames import Column
from .._support.typing import Array
from .._support.warn import warn
from .._time.reading import TimeOptions
from .activity import Existence, periods_seen
from .cells import RowPeriods, check_fill, combined_labels, scatter, shared_labels, warn_of_closures
from .coverage import warn_of_partial_periods
from .sums import warn_of_sums
from .table import LongTable, is_list, read_table
from .values import numbers

if TYPE_CHECKING:
    import xarray as xr


@documented
def from_long(
    frame: Any,
    *,
    time: Any,
    unit: Any = None,
    variable: Any = None,
    value: Any = None,
    freq: Any = None,
    aggregate: Any = None,
    fill_value: float = np.nan,
    absent: float | None = None,
    gap_value: float = np.nan,
    active: Any = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    weeks: str = "iso",
) -> "xr.DataArray":
    """Turn a long or wide table into a labelled panel, ready for :func:`make_xy`.

    Parameters
    ----------
    frame : pandas or polars DataFrame
        Its rows may come in any order.
    time : column name, or list or dict of them
        Dates, dates as text, or period numbers. Several columns may make a date, as
        ``["year", "month"]`` or ``{"year": "anno", "month": "mese"}``. If the table has a column
        for each period, list those columns, or give a new name for the axis to take every column
        that is headed by a year or a date.
    unit : column name or list of them, optional
        Sites or countries. Leave it out for a single unit. With several key columns, the units
        are the combinations that occur, such as the pairs of a large sparse network.
    variable : column name, optional
        In a long table, the column that names the outcome of each row. A row that leaves it
        blank, and has no value or 0, only shows that its unit was surveyed: see ``absent``.
    value : column name or list of them, optional
        The values. A wide table has a column for each outcome; the default is every other column.
    freq : str or number, optional
        The length of a period: a pandas frequency such as ``"D"``, ``"W"`` or ``"MS"``, or the
        step of period numbers. By default it is inferred. With ``"observed"`` the times that
        occur are consecutive periods, as trading days are.
    aggregate : str or callable, optional
        How to combine rows of one cell: ``"sum"``, ``"mean"``, ``"median"``, ``"min"``,
        ``"max"``, ``"first"``, ``"last"``, ``"count"`` or a function. Without it they are an error.
        Without ``value``, ``"count"`` counts rows; but in a wide table of numbers, without
        ``variable`` or ``absent``, it counts the values of each column.
    fill_value : float, default=NaN
        For an absent row in a period that has other rows.
    absent : float, optional
        For an outcome without a row, or a blank cell of a wide table, where the unit has some row
        in that period: 0 for a log of what was seen. Other units keep ``fill_value``.
    gap_value : float, default=NaN
        For a period without any row.
    active : "span", "always", table or dict, optional
        When each unit exists; at other times it is NaN. Without ``unit``, when each outcome does.
        A table has the unit's keys, then an opening and a closing time, either of which may be
        blank; a unit may have several rows, or none if it always exists. Of several keys it may
        give some, as a region for all its shops. Estimators remember the table, forecast NaN for a
        unit while it is closed, and leave it out of totals. ``"span"`` starts a unit at its first
        row, so that ``fill_value`` holds only from then on. The default is ``"always"``.
    {date options}

    Returns
    -------
    DataArray
        ``(time, unit, outcome)``; without ``unit``, ``(time, outcome)``, or ``(time,)`` for one
        ``value`` column. Labels are sorted; a wide table keeps the order of its columns. Units
        with several keys have a ``MultiIndex``, on an axis named as in ``"region_shop"``.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_bin import from_long
    >>> table = pd.DataFrame({"year": [2001, 2002, 2004], "cod": ["yes", "no", "yes"], "eel": 0})
    >>> from_long(table, time="year").values.tolist()
    [[1.0, 0.0], [0.0, 0.0], [nan, nan], [1.0, 0.0]]
    >>> log = pd.DataFrame({"t": [1, 1, 2], "site": ["a", "b", "a"], "sp": ["cod", None, "cod"]})
    >>> counts = from_long(log, time="t", unit="site", variable="sp", aggregate="count", absent=0)
    >>> counts.sel(sp="cod").values.tolist()
    [[1.0, 0.0], [1.0, nan]]
    """
    options = TimeOptions.checked(freq, dayfirst, date_format, weeks)
    fill_value = np.nan if fill_value is None else check_fill("fill_value", fill_value)
    units = _unit_columns(unit, frame)
    keys = list(units) if variable is None else [*units, variable]
    counting = isinstance(aggregate, str) and aggregate == "count"
    table = read_table(frame, time, keys, _value_columns(value, counting), options)
    if counting and value is None and variable is None and absent is None:
        with suppress(ValueError):  # A column of text, or no other column, makes it a log.
            table = _wide_numbers(read_table(frame, time, keys, None, options))
    names = [column.name for column in table.values] or ["count"]
    if variable is not None and len(names) != 1:
        raise ValueError(f"With variable={variable!r}, value must name one column, not {names}.")
    for column in table.keys[: len(units)]:
        column.require_filled()
    if variable is not None and table.keys[-1].blank.all():
        raise ValueError(
            f"Column {variable!r} is blank in every row, so the panel has no outcome. To record "
            "that nothing was seen, name any outcome and give it the value 0."
        )

    labelled = [shared_labels([column]) for column in table.keys]
    if len(units) > 1:
        names_of_keys = [axis_name(name) for name in units]
        labelled[: len(units)] = [combined_labels(labelled[: len(units)], names_of_keys)]
        keys[: len(units)] = [joined_name(names_of_keys)]
    labels = [index for _, index in labelled]
    wide = variable is None and (unit is not None or is_list(value) or len(names) > 1)
    columns = pd.Index(names, tupleize_cols=False)
    periods = RowPeriods.of(table, options, [*labels, columns] if wide else labels)
    labels = [periods.labels, *labels]
    codes = [periods.of_row, *(code for (code,), _ in labelled)]
    values = _values(table, counting)
    has_outcome = np.ones(len(values), dtype=bool)
    if variable is not None:
        has_outcome = _rows_with_outcome(table, values, absent is None and np.isnan(fill_value))

    panel = np.full((*map(len, labels), len(names)), fill_value)
    attrs = dict(periods.attrs)
    if not np.isnan(fill_value):
        attrs["fill_value"] = fill_value
    surveyed = None
    if absent is not None:
        attrs["absent"] = absent = check_fill("absent", absent)
        recorded = ~np.isnan(values[:, 0]) if table.melted else np.ones_like(has_outcome)
        survey_keys = codes[:1] if unit is None else codes[:2]  # The period, and any unit.
        surveyed = tuple(code[recorded] for code in survey_keys)
        panel[surveyed] = absent
        has_outcome &= recorded
    rows = periods.order[has_outcome[periods.order]]
    scatter(panel, values[rows], [code[rows] for code in codes], labels, aggregate)
    if surveyed is not None and variable is None:
        panel[surveyed] = np.where(np.isnan(panel[surveyed]), absent, panel[surveyed])
    panel[periods.empty] = check_fill("gap_value", gap_value)
    if freq is None and np.isnan(gap_value):
        warn_of_closures(periods)

    has_value = ~np.isnan(values)
    if absent is not None and not table.melted:
        has_value[:] = True  # A row shows a survey, whatever it found.
    warn_of_partial_periods(periods, np.asarray(has_value.any(axis=1)), aggregate)
    dims = (table.time.name, *keys)
    if wide:
        dims, labels = (*dims, "variable"), [*labels, columns]
    else:
        panel = panel[..., 0]
    warn_of_sums(panel, labels[1:], [*keys, None] if wide else keys)
    if active is not None:
        if panel.ndim == 1:
            raise ValueError("active says when each unit exists, so it needs unit= or variable=.")
        units_of_rows = codes[1] if keys else None
        seen = _units_seen(periods, units_of_rows, len(labels[1]), has_value)
        keyed = labels[1] if len(units) > 1 else labels[1].rename(dims[1])
        existence = Existence.of_units(active, keyed, seen, panel, periods, options)
        panel[existence.closed] = np.nan
        attrs |= existence.attrs
    name = names[0] if len(names) == 1 else None
    return Labelled(panel, dims, tuple(labels), name, attrs).to_xarray()


def _units_seen(periods: RowPeriods, of_row: Array | None, n_units: int, has_value: Array) -> Array:
    """Return ``(period, unit)``: whether it has a value. Without a key, each column is a unit."""
    if of_row is not None:
        return periods_seen(periods, [of_row], n_units, has_value.any(axis=1) & (of_row >= 0))
    seen = np.zeros((len(periods.labels), n_units), dtype=bool)
    rows, columns = np.nonzero(has_value)
    seen[periods.of_row[rows], columns] = True
    return seen


def _unit_columns(unit: Any, frame: Any) -> list[Any]:
    """Return the key columns of a unit. A tuple may also be one header, of several levels."""
    if unit is None:
        return []
    if not is_list(unit) or (
        isinstance(frame, pd.DataFrame) and isinstance(unit, tuple) and unit in frame
    ):
        return [unit]
    if not len(unit):
        raise ValueError("unit is empty: name at least one column, or leave it out.")
    return list(unit)


def _value_columns(value: Any, counting: bool) -> list[Any] | None:
    """Return the names of the columns of values; None for all that are not keys."""
    if value is None:
        return [] if counting else None
    if is_list(value) and not len(value):
        raise ValueError("value is empty: name at least one column, or leave it out.")
    return list(value) if is_list(value) else [value]


def _wide_numbers(table: LongTable) -> LongTable:
    """Return a table whose values are all numbers, and refuse any other."""
    for column in table.values:
        numbers(column)
    return table


def _values(table: LongTable, counting: bool) -> Array:
    """Return ``(row, column)``. What is only counted need not be a number."""
    if not table.values:
        return np.ones((len(table.time.codes), 1))
    return np.column_stack([_countable(c) if counting else numbers(c) for c in table.values])


def _countable(column: Column) -> Array:
    try:
        return numbers(column)
    except ValueError:
        return np.where(column.blank, np.nan, 1.0)


def _rows_with_outcome(table: LongTable, values: Array, unused: bool) -> Array:
    """Mark the rows that name an outcome. The others show a survey that found nothing."""
    outcome = table.keys[-1]
    if table.values:
        outcome.require_filled(np.nan_to_num(values[:, 0]) != 0)
    if unused and outcome.blank.any():
        warn(
            f"Column {outcome.name!r} is blank in {outcome.blank.sum()} rows, the first being row "
            f"{outcome.first_row(outcome.blank)}. If they show surveys that found nothing, pass "
            "absent=0. If the label there is 'NA' or 'None', read the file with "
            "pandas.read_csv(..., keep_default_na=False)."
        )
    return ~outcome.blank
