"""Reading the columns of a table as pandas hands them over: names, labels and numbers."""

import difflib
import re
import unicodedata
import warnings
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._panel.labels import name_some
from .._support.typing import Array
from ..exceptions import DataWarning

_INVISIBLE = dict.fromkeys(map(ord, "\x00\ufeff\u200b\u200e\u200f\u2060"))
_WORDS = {
    **dict.fromkeys(("true", "yes", "t", "y", "present"), 1.0),
    **dict.fromkeys(("false", "no", "f", "n", "absent"), 0.0),
    **dict.fromkeys(("na", "n/a", "#n/a", "nan", "null", "none"), np.nan),
}
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(e[+-]?\d+)?")
_THOUSANDS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def tidy(item: Any) -> Any:
    """Strip text of stray and invisible characters; blank text becomes None."""
    if not isinstance(item, str):
        return item
    return (
        unicodedata.normalize("NFC", item.translate(_INVISIBLE)).replace("\xa0", " ").strip()
        or None
    )


class Column:
    """A column as codes into its distinct tidied values; -1 is blank."""

    def __init__(self, series: pd.Series) -> None:
        self.name, self.rows, self.dtype = series.name, series.index, series.dtype
        self.codes, distinct = pd.factorize(series)
        self.values = pd.Index(np.asarray(distinct)) if self.dtype == "category" else distinct
        if self.values.dtype.kind == "O" and not isinstance(self.values, pd.PeriodIndex):
            merged, self.values = pd.factorize(
                pd.Index([tidy(v) for v in self.values], dtype=object, tupleize_cols=False)
            )
            self.codes = np.append(merged, -1)[self.codes]

    def keep(self, rows: Array) -> None:
        self.codes, self.rows = self.codes[rows], self.rows[rows]

    def error(self, position: int, problem: str) -> ValueError:
        """Describe a fault in the distinct value at ``position``, and where it first occurs."""
        row, value = self.rows[np.argmax(self.codes == position)], self.values[position]
        return ValueError(f"Column {self.name!r} holds {str(value)!r} in row {row}, {problem}")


def read_columns(
    frame: Any, keys: list[Any], values: list[Any] | None
) -> tuple[list[Column], list[Column]]:
    """Return the key and value columns without empty rows. ``values=None`` takes all others."""
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"frame must be a pandas DataFrame, got {type(frame).__name__}.")
    if len(set(map(tidy, keys + (values or [])))) < len(keys + (values or [])):
        raise ValueError(
            f"Each column can play one part only, but these were given: {keys + (values or [])}."
        )
    if levels := [n for n in frame.index.names if n is not None and n in keys and n not in frame]:
        frame = frame.reset_index(levels)
    names = [tidy(name) for name in frame.columns]
    key_columns = [Column(frame.iloc[:, _find(names, name)].rename(name)) for name in keys]
    if values is None:
        values = _other_columns(frame, names, [names[_find(names, key)] for key in keys])
    value_columns = [Column(frame.iloc[:, _find(names, name)].rename(name)) for name in values]
    columns = key_columns + value_columns
    filled = np.any([column.codes >= 0 for column in columns], axis=0)
    if not filled.any():
        raise ValueError("The table is empty: it has no row with data.")
    # A separator at the end of each line makes pandas take the first column for an index.
    numbered = frame.index.equals(pd.RangeIndex(len(frame))) or frame.index.names[0] is not None
    last_is_empty = frame.iloc[:, -1].isna().all() and any((c.codes < 0).all() for c in columns)
    if last_is_empty and not (numbered and len(value_columns) > 1):
        raise ValueError(
            f"The last column, {names[-1]!r}, is empty. If each line of the file ends with a "
            "separator, read it with pandas.read_csv(..., index_col=False); otherwise drop it."
        )
    for column in columns:
        column.keep(filled)
    for column in key_columns:
        if (column.codes < 0).any():
            row = column.rows[np.argmin(column.codes)]
            raise ValueError(
                f"Column {column.name!r} is blank in row {row}, which "
                "has other data. Fill or drop it; if the label there is 'NA' or 'None', read the "
                "file with pandas.read_csv(..., keep_default_na=False)."
            )
    return key_columns, value_columns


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
        raise ValueError(f"The table has no column of values besides {keys}.")
    return others


def _loosely(label: Any) -> str:
    """Reduce text to what survives retyping: no case, width, inner spacing or final full stop."""
    text = unicodedata.normalize("NFKC", str(label)).casefold()
    return " ".join(text.replace("_", " ").split()).rstrip(".")


def _find(names: list[Any], wanted: Any) -> int:
    found = [position for position, name in enumerate(names) if name == tidy(wanted)]
    found = found or [i for i, name in enumerate(names) if _loosely(name) == _loosely(wanted)]
    if len(found) == 1:
        return found[0]
    if found:
        raise ValueError(f"The table has {len(found)} columns named {wanted!r}.")
    text, hint = [str(name) for name in names], ""
    if separator := next((s for s in ";\t|," if len(text) <= 2 and s in text[0]), None):
        hint = f" The file seems to be separated by {separator!r}: give pandas.read_csv that sep."
        hint += " Skip its 'sep=' line with skiprows=1." * text[0].startswith("sep=")
    elif near := difflib.get_close_matches(str(wanted).lower(), [t.lower() for t in text], n=1):
        hint = f" Did you mean {next(t for t in text if t.lower() == near[0])!r}?"
    elif len(text) == 1 or any(name.startswith("Unnamed: ") for name in text):
        hint = " If the header is not the file's first line, give pandas.read_csv skiprows."
    raise ValueError(f"The table has no column {wanted!r}; its columns are {text[:20]}.{hint}")


def shared_labels(columns: list[Column]) -> tuple[list[Array], pd.Index]:
    """Return each column's positions in one sorted set of labels. Text stays text."""
    own = [[_whole(value) for value in column.values] for column in columns]
    if len({isinstance(value, str) for values in own for value in values}) > 1:
        own = [[str(value) for value in values] for values in own]
    ordered = sorted({value for values in own for value in values})
    alike: dict[str, list[str]] = {}
    for label in ordered if isinstance(ordered[0], str) else ():
        alike.setdefault(_loosely(label), []).append(repr(label))
    if twins := [" and ".join(group) for group in alike.values() if len(group) > 1]:
        warnings.warn(
            f"Column {columns[0].name!r} has labels that differ only in case, spacing or "
            f"punctuation. They are kept apart; respell them if they are one: {name_some(twins)}.",
            DataWarning,
            stacklevel=4,
        )
    place = {label: position for position, label in enumerate(ordered)}
    codes = [
        np.array([place[v] for v in values])[c.codes]
        for values, c in zip(own, columns, strict=True)
    ]
    return codes, pd.Index(ordered, tupleize_cols=False)


def _whole(value: Any) -> Any:
    """One empty row makes pandas read whole numbers as floats; undo that."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def numbers(column: Column) -> Array:
    """Return a column as floats, reading yes and no, and decimal commas where they are certain."""
    if column.values.dtype.kind in "biuf":
        values = column.values.to_numpy(dtype=float)
    else:
        texts = [
            v.lower().replace("\u2212", "-") if isinstance(v, str) else None for v in column.values
        ]
        commas = [text for text in texts if text and _DECIMAL_COMMA.fullmatch(text)]
        decimal_comma = not all(map(_THOUSANDS_COMMA.fullmatch, commas))
        decimal_comma &= not any("." in text for text in texts if text)
        values = np.array([_number(column, i, text, decimal_comma) for i, text in enumerate(texts)])
    for position in np.flatnonzero(np.isinf(values))[:1]:
        raise column.error(int(position), "which is not finite. Leave a missing value blank.")
    return np.append(values, np.nan)[column.codes]


def _number(column: Column, position: int, text: str | None, decimal_comma: bool) -> float:
    if text is None:
        if isinstance(column.values[position], Real | Decimal | np.bool_):
            return float(column.values[position])
    elif text in _WORDS:
        return _WORDS[text]
    elif _PLAIN.fullmatch(text) or (decimal_comma and _DECIMAL_COMMA.fullmatch(text)):
        return float(text.replace(",", "."))
    elif re.fullmatch(r"[+-]?\d[\d,.' \u202f]*", text):
        raise column.error(
            position,
            "whose separators could mark decimals or thousands. Tell pandas.read_csv which, with "
            "decimal= and thousands=.",
        )
    raise column.error(
        position,
        "which is not a number. Correct it, or if it marks a missing value, list it in "
        "pandas.read_csv(..., na_values=).",
    )
