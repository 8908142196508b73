"""Reading the columns of a table as pandas hands them over: names and labels."""

import difflib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._panel.labels import name_some
from .._support.column import Column, columns_named, loosely, tidy, whole
from .._support.frames import as_pandas
from .._support.typing import Array
from .._support.warn import warn
from ..exceptions import DataWarning

_TOTALS = ("total", "totals", "grand total", "subtotal")
_UNNAMED = re.compile(r"Unnamed: \d+")


def as_frame(frame: Any, keys: Sequence[Any]) -> pd.DataFrame:
    """Return a table as pandas', with the levels of its index that are ``keys`` as columns."""
    frame = as_pandas(frame)
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"frame must be a pandas or polars DataFrame, got {type(frame).__name__}.")
    levels = [name for name in frame.index.names if name is not None and name in keys]
    levels = [name for name in levels if name not in frame]
    return frame.reset_index(levels) if levels else frame


def read_columns(
    frame: pd.DataFrame, keys: list[Any], values: list[Any] | None, may_be_shifted: bool = True
) -> tuple[list[Column], list[Column]]:
    """Return the key and value columns without empty rows. ``values=None`` takes all others.

    The first key holds the time. Whether a key may be blank is for the caller to say.
    """
    given = keys + (values or [])
    if len(set(map(tidy, given))) < len(given):
        raise ValueError(f"Each column can play one part only, but these were given: {given}.")
    names = [tidy(name) for name in frame.columns]
    key_columns = [Column(frame.iloc[:, find_column(names, name)].rename(name)) for name in keys]
    if values is None:
        values = _other_columns(frame, names, [names[find_column(names, key)] for key in keys])
    value_columns = [Column(frame.iloc[:, find_column(names, n)].rename(n)) for n in values]
    columns = key_columns + value_columns
    has_value = np.any([~column.blank for column in value_columns], axis=0)
    has_key = np.any([~column.blank for column in key_columns], axis=0)
    filled = has_value | (has_key & ~_from_unnamed_column(key_columns[0]))
    if not filled.any():
        raise ValueError("The table is empty: it has no row with data.")
    if may_be_shifted and any(column.blank.all() for column in columns):
        numbered = frame.index.equals(pd.RangeIndex(len(frame))) or frame.index.names[0] is not None
        if not (numbered and (len(values) > 1 or len(key_columns[0].values) == 1)):
            refuse_shifted(frame)
    for column in columns:
        column.keep(filled)
    return key_columns, value_columns


def _from_unnamed_column(time: Column) -> Array:
    """Mark the rows that melting made of the empty column after a line's last separator."""
    if time.values.dtype != object:
        return np.zeros(len(time.codes), dtype=bool)
    unnamed = [isinstance(name, str) and bool(_UNNAMED.fullmatch(name)) for name in time.values]
    return np.asarray(np.append(unnamed, False).astype(bool)[time.codes])


def refuse_shifted(frame: pd.DataFrame) -> None:
    """A separator at the end of each line makes pandas take the first column for an index."""
    if frame.iloc[:, -1].isna().all():
        raise ValueError(
            f"The last column, {tidy(frame.columns[-1])!r}, is empty. If each line of the file "
            "ends with a separator, read it with pandas.read_csv(..., index_col=False); otherwise "
            "drop it."
        )


def _other_columns(frame: pd.DataFrame, names: list[Any], keys: list[Any]) -> list[Any]:
    others = []
    for position, name in enumerate(names):
        if name is None or str(name).startswith("Unnamed: "):
            if (Column(frame.iloc[:, position]).codes >= 0).any():
                raise ValueError(
                    f"Column {name!r} has data but no name, as a saved row index does. Drop it, "
                    "or list the columns to use in value=."
                )
        elif name not in keys:
            others.append(name)
    if not others:
        raise ValueError(
            f"The table has no column of values besides {keys}. To count its rows, pass "
            "aggregate='count'."
        )
    return others


def find_column(names: list[Any], wanted: Any) -> int:
    """Return the position of a name among tidied headers, or say why there is none."""
    found = columns_named(names, wanted)
    if len(found) == 1:
        return found[0]
    if found:
        raise ValueError(f"The table has {len(found)} columns named {wanted!r}.")
    text = [str(name) for name in names]
    hint = ""
    if separator := next((s for s in ";\t|," if len(text) <= 2 and s in text[0]), None):
        hint = f" The file seems to be separated by {separator!r}: give pandas.read_csv that sep."
        hint += " Skip its 'sep=' line with skiprows=1." * text[0].startswith("sep=")
    elif near := difflib.get_close_matches(str(wanted).lower(), [t.lower() for t in text], n=1):
        hint = f" Did you mean {next(t for t in text if t.lower() == near[0])!r}?"
    elif len(text) == 1 or any(name.startswith("Unnamed: ") for name in text):
        hint = " If the header is not the file's first line, give pandas.read_csv skiprows."
    raise ValueError(f"The table has no column {wanted!r}; its columns are {text[:20]}.{hint}")


def shared_labels(columns: list[Column]) -> tuple[list[Array], pd.Index]:
    """Return each column's positions in one sorted set of labels, -1 if blank. Text stays text."""
    own = [[whole(value) for value in column.values] for column in columns]
    if len({isinstance(value, str) for values in own for value in values}) > 1:
        own = [[str(value) for value in values] for values in own]
    ordered = sorted({value for values in own for value in values})
    alike: dict[str, list[str]] = {}
    for label in ordered if isinstance(ordered[0], str) else ():
        alike.setdefault(loosely(label), []).append(repr(label))
    if twins := [" and ".join(group) for group in alike.values() if len(group) > 1]:
        warn(
            f"Column {columns[0].name!r} has labels that differ only in case, spacing or "
            f"punctuation. They are kept apart; respell them if they are one: {name_some(twins)}.",
            DataWarning,
        )
    if len(ordered) > 2 and (totals := [alike[word][0] for word in _TOTALS if word in alike]):
        warn(
            f"Column {columns[0].name!r} has the label {totals[0]}, which is taken for one more "
            "series. Drop its rows if they sum the others.",
            DataWarning,
        )
    place = {label: position for position, label in enumerate(ordered)}
    codes = [
        np.array([*(place[value] for value in values), -1])[column.codes]
        for values, column in zip(own, columns, strict=True)
    ]
    return codes, pd.Index(ordered, tupleize_cols=False)


def combined_labels(
    keys: list[tuple[list[Array], pd.Index]], names: list[Any]
) -> tuple[list[Array], pd.MultiIndex]:
    """Return each row's position among the sorted combinations that occur of several keys."""
    position = np.zeros(1, dtype=np.int64)
    codes: list[Array] = []
    for (own,), labels in keys:
        position, combinations = pd.factorize(position * len(labels) + own, sort=True)
        earlier, last = np.divmod(combinations, len(labels))
        codes = [*(level[earlier] for level in codes), last]
    return [position], pd.MultiIndex([labels for _, labels in keys], codes, names=names)
