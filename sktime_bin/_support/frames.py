"""Data frames of any library, their columns of labels, and names as people retype them.

Polars and other frames are taken wherever pandas is accepted, through narwhals.
"""

import sys
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from .typing import Array

_LIBRARIES = ("polars", "pyarrow")
_INVISIBLE = dict.fromkeys(map(ord, "\x00\ufeff\u200b\u200e\u200f\u2060"))


def is_other_frame(data: Any) -> bool:
    """Test for a frame or series of a library other than pandas, without importing anything."""
    if not any(cls.__module__.startswith(_LIBRARIES) for cls in type(data).__mro__):
        return False
    import narwhals as nw

    wrapped = nw.from_native(data, allow_series=True, pass_through=True)
    return isinstance(wrapped, nw.DataFrame | nw.LazyFrame | nw.Series)


def as_pandas(data: Any) -> Any:
    """Return another library's frame or series as pandas', and anything else as it is."""
    pyarrow = sys.modules.get("pyarrow")
    if pyarrow is not None and isinstance(data, pyarrow.Array):
        data = pyarrow.chunked_array([data])  # The form that narwhals knows.
    if not is_other_frame(data):
        return data
    import narwhals as nw

    wrapped = nw.from_native(data, allow_series=True)
    if isinstance(wrapped, nw.Series):
        return _as_series(wrapped)
    frame = wrapped.collect() if isinstance(wrapped, nw.LazyFrame) else wrapped
    return pd.DataFrame({name: _as_series(frame.get_column(name)) for name in frame.columns})


def _as_series(series: Any) -> pd.Series:
    """Convert through NumPy, as the libraries' own conversions need pyarrow."""
    import narwhals as nw

    dtype = series.dtype
    name = series.name or None
    if dtype == nw.Datetime and dtype.time_zone is not None:
        utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.Series(utc, name=name).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if dtype == nw.Date:
        return pd.Series(series.cast(nw.Datetime("us")).to_numpy(), name=name)
    if dtype == nw.Enum:
        return pd.Series(pd.Categorical(series.to_list(), list(dtype.categories)), name=name)
    if dtype == nw.Categorical:
        return pd.Series(pd.Categorical(series.to_list()), name=name)
    if dtype.is_nested():
        return pd.Series(series.to_list(), dtype=object, name=name)
    if dtype.is_integer() and series.null_count():  # As floats, large numbers would merge.
        values = pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy())
        return pd.Series(values, name=name)
    if dtype == nw.Decimal:
        series = series.cast(nw.Float64)
    return pd.Series(np.asarray(series.to_numpy()), name=name)


def plain_labels(labels: pd.Index) -> pd.Index:
    """Return categories, and Arrow's dates, durations and text, in pandas' own types."""
    if isinstance(labels, pd.CategoricalIndex):
        return pd.Index(np.asarray(labels))
    if not isinstance(labels.dtype, pd.ArrowDtype) or labels.dtype.kind in "biuf":
        return labels
    arrow_type = labels.dtype.pyarrow_dtype
    if hasattr(arrow_type, "index_type"):  # Dictionary-encoded.
        return plain_labels(labels.astype(pd.ArrowDtype(arrow_type.value_type)))
    if labels.dtype.kind not in "mM":
        return labels.astype(object)
    arrow_array = labels.array.__arrow_array__()
    times = pd.Index(arrow_array.to_numpy(), name=labels.name)  # In UTC, if they have a zone.
    zone = getattr(arrow_type, "tz", None)
    return times if zone is None else times.tz_localize("UTC").tz_convert(zone)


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
        if series.dtype == object and pd.api.types.infer_dtype(series) == "datetime":
            series = series.infer_objects()  # As objects, the two of a repeated hour are equal.
        self.codes, distinct = pd.factorize(series)
        self.values = plain_labels(distinct)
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

    def refuse(self, faulty: Array, problem: str) -> None:
        """Raise :meth:`error` for the first distinct value that a mask marks, if any."""
        if faulty.any():
            raise self.error(int(faulty.argmax()), problem)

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


def column_named(names: list[Any], wanted: Any) -> int | None:
    """Return the one position of a name among tidied headers, or None. Refuse several."""
    found = columns_named(names, wanted)
    if len(found) > 1:
        raise ValueError(f"The table has {len(found)} columns named {wanted!r}.")
    return found[0] if found else None


def whole(value: Any) -> Any:
    """Return a whole float as an int. One empty row makes pandas read integers as floats."""
    return int(value) if isinstance(value, float) and value.is_integer() else value
