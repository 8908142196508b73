"""Bringing any layout of a table to rows with one time, their keys and their values."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.frames import Column, as_pandas, column_named, columns_named, tidy, whole
from .._support.typing import Array
from .._time.numbers import FIRST_YEAR, LAST_YEAR
from .._time.parts import joined, parts_of
from .._time.reading import (
    DATABANK_YEAR,
    SUGGESTED_FORMATS,
    TimeOptions,
    by_format,
    read_times,
    season_start,
    try_date,
)
from .._time.weeks import written_weeks

_TIME = "time"  # The name of a time axis that comes from several columns.
_YEAR = re.compile(r"(?:X|Y|YR)?(\d{4})")  # R and the FAO put a letter before a year.
_MISSPELT = 0.75  # How alike two names are, by difflib, if one is a slip for the other.
_UNNAMED = re.compile(r"Unnamed: \d+")


class LongTable(NamedTuple):
    """Columns of equal length. The time is never blank, but the keys may be."""

    time: Column
    keys: list[Column]
    values: list[Column]
    melted: bool = False  # It had a column for each period, and so a cell for every one.
    parts: dict[str, Any] | None = None  # The column of each part of its dates.


def is_list(names: Any) -> bool:
    return isinstance(names, list | tuple | range | pd.Index | np.ndarray)


def read_table(
    frame: Any, time: Any, keys: list[Any], values: list[Any] | None, options: TimeOptions
) -> LongTable:
    """Read a table whose time is one column, several, or its headers.

    ``values=None`` takes all other columns.
    """
    times = list(time) if is_list(time) else [time]
    if isinstance(time, Mapping):
        times = list(time.values())
    frame = _as_frame(frame, times + keys)
    names = [tidy(name) for name in frame.columns]
    if isinstance(time, tuple) and time in names:  # One header, of several levels.
        return _with_one_time(frame, time, keys, values)
    if not times:
        raise ValueError("time is empty: name the column or columns that hold the time.")
    if isinstance(time, Mapping) or (is_list(time) and len(times) > 1):
        if (parts := parts_of(time)) is not None:
            return _with_parts(frame, parts, keys, values, options)
        periods = [_find_column(names, name) for name in times]
        _require_periods([names[i] for i in periods], options)
        return _melted(frame, periods, _TIME, keys, values)
    if periods := _period_columns(names, times[0], keys, options):
        return _melted(frame, periods, times[0], keys, values)
    if is_list(time) and _names_period(times[0], TimeOptions()):
        return _melted(frame, [_find_column(names, times[0])], _TIME, keys, values)
    return _with_one_time(frame, times[0], keys, values)


def _with_one_time(
    frame: pd.DataFrame, time: Any, keys: list[Any], values: list[Any] | None
) -> LongTable:
    (when, *others), columns = _read_columns(frame, [time, *keys], values)
    when.require_filled()
    return LongTable(when, others, columns)


def _with_parts(
    frame: pd.DataFrame,
    parts: dict[str, Any],
    keys: list[Any],
    values: list[Any] | None,
    options: TimeOptions,
) -> LongTable:
    key_columns, columns = _read_columns(frame, [*parts.values(), *keys], values)
    part_columns = dict(zip(parts, key_columns, strict=False))
    for column in part_columns.values():
        column.require_filled()
    time = joined(part_columns, options, _TIME)
    return LongTable(time, key_columns[len(parts) :], columns, parts=parts)


def _period_columns(
    names: list[Any], time: Any, keys: list[Any], options: TimeOptions
) -> list[int]:
    """Return the columns headed by a year or a date, unless one is called ``time``, or nearly."""
    headers = [str(name).lower() for name in names]
    if columns_named(names, time):
        return []
    if difflib.get_close_matches(str(time).lower(), headers, cutoff=_MISSPELT):
        return []
    taken = {position for key in keys for position in columns_named(names, key)}
    return [
        position
        for position, name in enumerate(names)
        if position not in taken and _names_period(name, options)
    ]


def _names_period(header: Any, options: TimeOptions) -> bool:
    date_format = options.date_format
    text = str(whole(header)).upper()
    if not re.search(r"\d", text):
        return False
    if written_weeks([text], date_format, options.weeks) is not None:
        return True
    if date_format is not None and "%" in date_format:
        return not by_format([str(whole(header))], date_format).hasnans
    if year := _YEAR.fullmatch(text) or DATABANK_YEAR.fullmatch(text):
        return FIRST_YEAR <= int(year[1]) <= LAST_YEAR
    if season_start(text) or any(try_date(header, order) is not None for order in (False, True)):
        return True
    return any(not by_format([text], each).hasnans for each in SUGGESTED_FORMATS)


def _require_periods(headers: list[Any], options: TimeOptions) -> None:
    if all(_names_period(header, options) for header in headers):
        return
    try:
        read_times(Column(pd.Series(headers, dtype=object)), options)
    except ValueError:
        raise ValueError(
            f"time lists {headers[:10]}, which are neither periods nor the parts of a date, such "
            "as year, month and day. Say which is which, as in time={'year': ..., 'month': ...}."
        ) from None


def _melted(
    frame: pd.DataFrame, periods: list[int], time: Any, keys: list[Any], values: list[Any] | None
) -> LongTable:
    """Stack the columns of the periods. ``values`` may give the result a name."""
    names = [tidy(name) for name in frame.columns]
    if values and (len(values) > 1 or columns_named(names, values[0])):
        raise ValueError(
            f"The table has a column for each period, such as {names[periods[0]]!r}, so its values "
            f"cannot come from {values}. Leave that option out, or name the column of times."
        )
    if frame.index.names == [None] and frame.index.dtype.kind != "i":
        _refuse_shifted(frame)
    value = values[0] if values else "value"
    labels = frame.iloc[:, [_find_column(names, key) for key in keys]].set_axis(keys, axis=1)
    cells = frame.iloc[:, periods]
    is_note = (cells.isna().all(axis=1) & labels.isna().any(axis=1)).to_numpy()
    labels = labels[~is_note]
    cells = cells[~is_note]
    long = labels.iloc[np.repeat(np.arange(len(labels)), len(periods))]
    long.index = pd.MultiIndex.from_product(
        [labels.index.to_flat_index(), [f"column {names[i]!r}" for i in periods]],
        names=["_row", "_column"],
    )
    long.insert(0, time, np.tile(np.array([names[i] for i in periods], dtype=object), len(labels)))
    long.insert(0, value, cells.to_numpy().ravel())
    (when, *others), columns = _read_columns(long, [time, *keys], [value], may_be_shifted=False)
    return LongTable(when, others, columns, melted=True)


def _as_frame(frame: Any, keys: Sequence[Any]) -> pd.DataFrame:
    """Return a table as pandas', with the levels of its index that are ``keys`` as columns."""
    frame = as_pandas(frame)
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"frame must be a pandas or polars DataFrame, got {type(frame).__name__}.")
    levels = [name for name in frame.index.names if name is not None and name in keys]
    levels = [name for name in levels if name not in frame]
    return frame.reset_index(levels) if levels else frame


def _read_columns(
    frame: pd.DataFrame, keys: list[Any], values: list[Any] | None, may_be_shifted: bool = True
) -> tuple[list[Column], list[Column]]:
    """Return the key and value columns without empty rows. ``values=None`` takes all others.

    The first key holds the time. Whether a key may be blank is for the caller to say.
    """
    given = keys + (values or [])
    if len(set(map(tidy, given))) < len(given):
        raise ValueError(f"Each column can play one part only, but these were given: {given}.")
    names = [tidy(name) for name in frame.columns]
    key_columns = [Column(frame.iloc[:, _find_column(names, name)].rename(name)) for name in keys]
    if values is None:
        values = _other_columns(frame, names, [names[_find_column(names, key)] for key in keys])
    value_columns = [Column(frame.iloc[:, _find_column(names, n)].rename(n)) for n in values]
    columns = key_columns + value_columns
    has_value = np.any([~column.blank for column in value_columns], axis=0)
    has_key = np.any([~column.blank for column in key_columns], axis=0)
    filled = has_value | (has_key & ~_from_unnamed_column(key_columns[0]))
    if not filled.any():
        raise ValueError("The table is empty: it has no row with data.")
    if may_be_shifted and any(column.blank.all() for column in columns):
        numbered = frame.index.equals(pd.RangeIndex(len(frame))) or frame.index.names[0] is not None
        if not (numbered and (len(values) > 1 or len(key_columns[0].values) == 1)):
            _refuse_shifted(frame)
    for column in columns:
        column.keep(filled)
    return key_columns, value_columns


def _from_unnamed_column(time: Column) -> Array:
    """Mark the rows that melting made of the empty column after a line's last separator."""
    if time.values.dtype != object:
        return np.zeros(len(time.codes), dtype=bool)
    unnamed = [isinstance(name, str) and bool(_UNNAMED.fullmatch(name)) for name in time.values]
    return np.asarray(np.append(unnamed, False).astype(bool)[time.codes])


def _refuse_shifted(frame: pd.DataFrame) -> None:
    """Refuse a table whose columns pandas shifted by one.

    A separator at the end of each line makes it take the first column for an index.
    """
    if frame.iloc[:, -1].isna().all():
        raise ValueError(
            f"The last column, {tidy(frame.columns[-1])!r}, is empty. If each line of the file "
            "ends with a separator, read it with pandas.read_csv(..., index_col=False); otherwise "
            "drop it."
        )


def _other_columns(frame: pd.DataFrame, names: list[Any], keys: list[Any]) -> list[Any]:
    others = []
    for position, name in enumerate(names):
        if name in keys:
            continue
        if name is None or str(name).startswith("Unnamed: "):
            if (Column(frame.iloc[:, position]).codes >= 0).any():
                raise ValueError(
                    f"Column {name!r} has data but no name, as a saved row index does. Drop it, "
                    "give it its part, such as time=, or list the columns to use in value=."
                )
        else:
            others.append(name)
    if not others:
        raise ValueError(
            f"The table has no column of values besides {keys}. To count its rows, pass "
            "aggregate='count'."
        )
    return others


def _find_column(names: list[Any], wanted: Any) -> int:
    """Return the position of a name among tidied headers, or say why there is none."""
    if (found := column_named(names, wanted)) is not None:
        return found
    text = [str(name) for name in names]
    hint = ""
    if text[:1] == ["sep="]:
        hint = " Skip the file's 'sep=' line: give pandas.read_csv skiprows=1."
    elif separator := next((s for s in ";\t|," if len(text) <= 2 and s in text[0]), None):
        hint = f" The file seems to be separated by {separator!r}: give pandas.read_csv that sep."
        if text[0].startswith("sep="):
            hint += " Skip its 'sep=' line with skiprows=1."
    elif near := difflib.get_close_matches(str(wanted).lower(), [t.lower() for t in text], n=1):
        hint = f" Did you mean {next(t for t in text if t.lower() == near[0])!r}?"
    elif [name for name in text if _UNNAMED.fullmatch(name)] == ["Unnamed: 0"]:
        hint = " If it is the first, which has no header, call it 'Unnamed: 0'."
    elif len(text) == 1 or any(name.startswith("Unnamed: ") for name in text):
        hint = " If the header is not the file's first line, give pandas.read_csv skiprows."
    raise ValueError(f"The table has no column {wanted!r}; its columns are {text[:20]}.{hint}")
