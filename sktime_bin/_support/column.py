"""A column of labels, and names as people retype them."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from .typing import Array

_INVISIBLE = dict.fromkeys(map(ord, "\x00\ufeff\u200b\u200e\u200f\u2060"))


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
        self.name = series.name
        self._series = series
        self.codes, distinct = pd.factorize(series)
        self.values = pd.Index(np.asarray(distinct)) if series.dtype == "category" else distinct
        if self.values.dtype.kind == "O" and not isinstance(self.values, pd.PeriodIndex):
            tidied = [tidy(value) for value in self.values.tolist()]
            merged, self.values = pd.factorize(pd.Index(tidied, dtype=object, tupleize_cols=False))
            self.codes = np.append(merged, -1)[self.codes]

    @property
    def rows(self) -> pd.Index:
        return self._series.index

    @property
    def blank(self) -> Array:
        return np.asarray(self.codes < 0)

    def keep(self, rows: Array) -> None:
        """Keep the rows of a mask, and the distinct values that they use."""
        if rows.all():
            return
        self._series = self._series[rows]
        codes = self.codes[rows]
        used = np.bincount(codes + 1, minlength=len(self.values) + 1)[1:] > 0
        self.values = self.values[used]
        self.codes = np.append(np.cumsum(used) - 1, -1)[codes]

    def as_written(self, position: int) -> Any:
        """Return the distinct value at ``position`` as it first occurs, before tidying."""
        return self._series.iloc[np.argmax(self.codes == position)]

    def first_row(self, rows: Array) -> str:
        """Name the first row of a mask, for messages."""
        row = self.rows[np.argmax(rows)]
        return ", ".join(map(str, row)) if isinstance(row, tuple) else str(row)

    def error(self, position: int, problem: str) -> ValueError:
        """Describe a fault in the distinct value at ``position``, and where it first occurs."""
        row = self.first_row(self.codes == position)
        value = str(self.values[position])
        return ValueError(f"Column {self.name!r} holds {value!r} in row {row}, {problem}")

    def require_filled(self, rows: Array | bool = True) -> None:
        """Refuse a blank label in any of ``rows``."""
        if (blank := self.blank & rows).any():
            raise ValueError(
                f"Column {self.name!r} is blank in row {self.first_row(blank)}, which "
                "has other data. Fill or drop it; if the label there is 'NA' or 'None', read the "
                "file with pandas.read_csv(..., keep_default_na=False)."
            )


def loosely(label: Any) -> str:
    """Reduce text to what survives retyping: no case, width, inner spacing or final full stop."""
    text = unicodedata.normalize("NFKC", str(label)).casefold()
    return " ".join(text.replace("_", " ").split()).rstrip(".")


def columns_named(names: list[Any], wanted: Any) -> list[int]:
    """Return where a name is among tidied headers: as it is or, failing that, as retyped."""
    found = [position for position, name in enumerate(names) if name == tidy(wanted)]
    return found or [i for i, name in enumerate(names) if loosely(name) == loosely(wanted)]


def whole(value: Any) -> Any:
    """One empty row makes pandas read whole numbers as floats; undo that."""
    return int(value) if isinstance(value, float) and value.is_integer() else value
