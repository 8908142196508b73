"""Reading any array-like into a float array with optional labels, and aligning labels."""

import sys
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.frames import as_pandas, is_other_frame, loosely, plain_labels, tidy, whole
from .._support.typing import Array
from .._support.warn import warn
from .._time.numbers import are_years
from .._time.reading import read_stamps, try_date
from .._time.stamps import Stamps

if TYPE_CHECKING:
    import xarray as xr


class Labelled(NamedTuple):
    """A float64 array with, for each axis, a name and labels where the input had them.

    ``values`` may share memory with the user's input and must not be written to.
    """

    values: Array
    dims: tuple[Any, ...]
    labels: tuple[pd.Index | None, ...]
    name: Any = None
    attrs: Mapping[str, Any] = MappingProxyType({})  # Those of a DataArray.

    @classmethod
    def plain(cls, values: Array) -> "Labelled":
        return cls(values, (None,) * values.ndim, (None,) * values.ndim)

    @property
    def has_labels(self) -> bool:
        return any(axis is not None for axis in (*self.labels, *self.dims))

    def transpose(self, order: Sequence[int]) -> "Labelled":
        dims = tuple(self.dims[axis] for axis in order)
        labels = tuple(self.labels[axis] for axis in order)
        return self._replace(values=self.values.transpose(order), dims=dims, labels=labels)

    def rows(self, rows: slice) -> "Labelled":
        times = None if self.labels[0] is None else self.labels[0][rows]
        return self._replace(values=self.values[rows], labels=(times, *self.labels[1:]))

    def place(self, index: Sequence[int]) -> str:
        """Describe one cell, for messages."""
        parts = [
            str(i) if labels is None else label_text(labels[i])
            for i, labels in zip(index, self.labels, strict=True)
        ]
        return f"period {parts[0]}" + (f", series ({', '.join(parts[1:])})" if parts[1:] else "")

    def to_xarray(self) -> "xr.DataArray":
        import xarray as xr

        dims = named_axes(self.dims)
        coords, keyed = {}, {}
        for dim, labels in zip(dims, self.labels, strict=True):
            if labels is not None and _has_keys(labels, dim):
                keyed[dim] = labels
            elif labels is not None:
                coords[dim] = labels.to_flat_index().rename(dim)
        array = xr.DataArray(self.values, coords, dims, self.name, dict(self.attrs))
        for dim, labels in keyed.items():
            array = array.assign_coords(xr.Coordinates.from_pandas_multiindex(labels, dim))
        return array

    def public(self) -> Any:
        """Return a DataArray if there are labels, and else the values alone."""
        return self.to_xarray() if self.has_labels else self.values


def joined_name(keys: Sequence[Any]) -> str:
    """Name the axis of units that several key columns identify."""
    return "_".join(map(str, keys))


def _has_keys(labels: pd.Index, dim: Any) -> bool:
    """Test for the labels of units that several key columns identify."""
    return isinstance(labels, pd.MultiIndex) and dim == joined_name(labels.names)


def axis_name(name: Any) -> Any:
    """Return a numeric name as text, as xarray would take a number for an axis's position."""
    return str(whole(name)) if isinstance(name, Real) else name


def named_axes(dims: Sequence[Any]) -> list[Any]:
    """Return a distinct name for each axis of a panel or an ``X``, keeping those it has."""
    defaults = ("time", "outcome") if len(dims) == 2 else ("time", "unit", "outcome", "feature")
    names: list[Any] = []
    for axis, dim in enumerate(dims):
        wanted = defaults[axis] if dim is None else axis_name(dim)
        names.append(f"{wanted}_{axis}" if wanted in names else wanted)
    return names


def is_xarray(data: Any, kind: str = "DataArray") -> bool:
    """Test for an xarray object without paying for the import of xarray."""
    module = sys.modules.get("xarray")
    return module is not None and isinstance(data, getattr(module, kind))


def label_text(label: Any) -> str:
    """Print a label; dates lose a time of midnight."""
    if isinstance(label, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(label)).removesuffix(" 00:00:00")
    return str(label)


def name_some(names: Sequence[Any], most: int = 10) -> str:
    """List the first few names and count the rest."""
    shown = ", ".join(label_text(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def read(data: Any, what: str) -> Labelled:
    """Read an array, list, table or DataArray of numbers; ``what`` names it in errors."""
    found = read_any(data, what)
    return found._replace(values=as_float(found, what))


def read_timed(data: Any, what: str) -> Labelled:
    """Read ``X`` or ``y`` and check what its labels say of time."""
    found = read(data, what)
    _check_time_axis(found, what)
    return found


def read_panel(panel: Any, what: str = "panel", fewest_periods: int = 2) -> Labelled:
    """Read a whole panel and check what its labels say of time."""
    data = read(panel, what)
    if data.values.ndim > 3:
        raise ValueError(
            f"{what} has shape {data.values.shape}, but a panel is (time,), (time, outcome) or "
            "(time, unit, outcome). If this is an X from make_xy, pass its y as well."
        )
    if len(data.values) < fewest_periods:
        raise ValueError(f"Too few periods: {what} has one, and a forecasting pair needs two.")
    _check_time_axis(data, what, is_panel=True)
    return data


def with_values(data: Any, values: Array) -> Any:
    """Return other values in the container, and with the labels, that a user gave ``data``."""
    if is_xarray(data):
        return data.copy(data=values)
    if isinstance(data, pd.DataFrame | pd.Series):
        replaced = data.astype(float)
        replaced.iloc[:] = values
        return replaced
    return read_any(data, "X")._replace(values=values).public()


def read_any(data: Any, what: str) -> Labelled:
    """Read like :func:`read`, but leave the values of whatever type they are."""
    if is_other_frame(data):
        data = indexed_by_time(data)
    if is_xarray(data):
        indexes = data.xindexes
        labels = tuple(
            _plain(data.get_index(dim), dim) if dim in indexes else None for dim in data.dims
        )
        found = Labelled(data.values, tuple(data.dims), labels, data.name, data.attrs)
    elif isinstance(data, pd.DataFrame | pd.Series):
        dims = tuple(axis_name(axis.name) for axis in data.axes)
        name = data.name if isinstance(data, pd.Series) else None
        found = Labelled(_pandas_values(data, what), dims, tuple(map(_plain, data.axes)), name)
    else:
        found = Labelled.plain(_array_values(data, what))
    if found.values.ndim == 0:
        raise TypeError(f"{what} must be an array with time on axis 0, got {type(data).__name__}.")
    if found.values.size == 0:
        raise ValueError(f"{what} is empty: its shape is {found.values.shape}.")
    return found


def indexed_by_time(frame: Any) -> pd.DataFrame | pd.Series:
    """Convert a frame that has no index, as in polars, and index it by its one date column."""
    table = as_pandas(frame)
    if isinstance(table, pd.Series):
        return table
    dates = [name for name, dtype in table.dtypes.items() if dtype.kind == "M"]
    return table.set_index(dates) if len(dates) == 1 else table


def _plain(index: pd.Index, dim: Any = None) -> pd.Index:
    """Return labels in pandas' basic types. Those of units with several keys stay a MultiIndex."""
    if isinstance(index, pd.DatetimeIndex) or _has_keys(index, dim):
        return index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return plain_labels(index).to_flat_index()


def _pandas_values(data: pd.DataFrame | pd.Series, what: str) -> Array:
    if isinstance(data.index, pd.MultiIndex):
        raise ValueError(
            f"{what} has a MultiIndex on its rows, but each row must be one period. "
            "Reshape a long table with sktime_bin.from_long or sktime_bin.from_edges."
        )
    dtypes = data.dtypes if isinstance(data, pd.DataFrame) else [data.dtype]
    if all(dtype.kind in "biuf" for dtype in dtypes):
        return data.to_numpy(dtype=float, na_value=np.nan)
    return data.to_numpy(dtype=object)


def _array_values(data: Any, what: str) -> Array:
    if isinstance(data, np.ma.MaskedArray) and data.dtype.kind in "biuf":
        return np.ma.filled(data.astype(float), np.nan)
    if hasattr(data, "toarray"):
        raise TypeError(f"{what} is a sparse matrix; pass {what}.toarray() instead.")
    if is_xarray(data, "Dataset"):
        raise TypeError(f"{what} is an xarray Dataset; pass one of its variables.")
    if isinstance(data, list | tuple) and any(
        isinstance(item, pd.DataFrame | pd.Series) or is_xarray(item) for item in data[:1]
    ):
        raise TypeError(
            f"{what} is a list of labelled objects, whose labels would be lost. "
            "Join them first, with pandas.concat or xarray.concat."
        )
    try:
        return np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{what} is not rectangular: its rows differ in length.") from error


def as_float(found: Labelled, what: str) -> Array:
    """Return the values as finite numbers or NaN, or refuse them."""
    if found.values.dtype.kind in "biuf":
        values = np.asarray(found.values, dtype=np.float64, order="C")
    else:
        values = _objects_as_float(found, what)
    if np.isinf(values).any():
        place = found.place(np.argwhere(np.isinf(values))[0])
        raise ValueError(f"{what} contains infinity at {place}. Use NaN for a missing value.")
    return values


def _objects_as_float(found: Labelled, what: str) -> Array:
    raw = found.values
    if raw.dtype.kind not in "OUS":
        raise TypeError(f"{what} must hold real numbers, got dtype {raw.dtype}.")
    missing = pd.isna(raw)
    for index, value in np.ndenumerate(raw):
        if not (missing[index] or isinstance(value, Real | Decimal | np.bool_)):
            raise ValueError(
                f"{what} must be numeric, but holds the text or object {str(value)!r} at "
                f"{found.place(index)}. Convert it, or build the panel with sktime_bin.from_long."
            )
    return np.where(missing, np.nan, raw).astype(np.float64, order="C")


def _check_time_axis(data: Labelled, what: str, is_panel: bool = False) -> None:
    """Refuse labels which show that axis 0 is not time, or does not run forwards."""
    times = data.labels[0]
    if isinstance(times, pd.DatetimeIndex) and times.is_monotonic_increasing and times.is_unique:
        return
    stamps = None if times is None else read_stamps(times)
    if times is not None and stamps is not None:
        _check_order(times, stamps, data.dims[0], what, is_panel)
    is_timed = stamps is not None and stamps.kind != "text"
    for dim, labels in zip(data.dims[1:], data.labels[1:], strict=True):
        are_dates = isinstance(labels, pd.DatetimeIndex) or (not is_timed and _spell_dates(labels))
        if dim == "time" or are_dates:
            raise ValueError(
                f"Time must be axis 0 of {what}, but it is a later axis: transpose it."
            )


def _spell_dates(labels: pd.Index | None) -> bool:
    if labels is None or labels.dtype.kind != "O" or try_date(labels[0], False) is None:
        return False
    return read_stamps(labels).kind == "date"


def _check_order(labels: pd.Index, stamps: Stamps, name: Any, what: str, is_panel: bool) -> None:
    """Refuse time labels that do not rise.

    Dates and durations are always checked. Numbers may be the shuffled row numbers of a table that
    was then sorted by time, so they are checked only in a whole panel, and only if they are years
    or their axis has a name.
    """
    times = stamps.values
    if stamps.kind == "text" or (rises := times[1:] > times[:-1]).all():
        return
    if stamps.kind != "number":
        raise _out_of_order(labels, ~rises, what)
    if not is_panel:
        return
    falls = times[1:] < times[:-1]
    if falls.any() and (are_years(times) or (name is not None and falls.all())):
        raise _out_of_order(labels, falls, what)
    if not falls.any() and (are_years(times) or labels.dtype.kind == "O"):
        warn(
            f"{what} repeats the periods {name_some(labels[1:][~rises].unique(), 3)}, so its "
            "labels are dropped and each row is one period. If they are duplicates or different "
            "units, read the table with sktime_bin.from_long."
        )


def _out_of_order(labels: pd.Index, faulty_steps: Array, what: str) -> ValueError:
    step = int(faulty_steps.argmax())
    return ValueError(
        f"The dates of {what} must increase without repeats, but its rows are shuffled, "
        f"reversed or duplicated: {label_text(labels[step + 1])} follows "
        f"{label_text(labels[step])}. Sort them by time before make_xy, and do not shuffle. "
        "sktime_bin.from_long can combine the rows of one date."
    )


def require_unique(labels: pd.Index, what: str) -> None:
    if not labels.is_unique:
        raise ValueError(f"{what} repeats labels: {name_some(labels[labels.duplicated()])}.")


def lacks_labels(what: str, labels: pd.Index, remark: str = "") -> ValueError:
    return ValueError(f"The labels do not match: {what} lacks {name_some(labels)}.{remark}")


def positions(wanted: Sequence[Any], found: pd.Index, what: str, *, exact: bool) -> Array | None:
    """Return where each wanted label is in ``found``, or None if they already agree.

    With ``exact``, labels in ``found`` that are not wanted are an error too.
    """
    if len(found) == len(wanted) and found.tolist() == list(wanted):
        return None
    require_unique(found, what)
    where = found.get_indexer(pd.Index(wanted, tupleize_cols=False))
    problems = []
    if (where < 0).any():
        problems.append(
            f"lacks {name_some([wanted[i] for i in np.flatnonzero(where < 0).tolist()])}"
        )
    if exact and len(extra := np.setdiff1d(np.arange(len(found)), where)):
        problems.append(f"has the unknown {name_some(found[extra])}")
    if problems:
        raise ValueError(f"The labels do not match: {what} {' and '.join(problems)}.")
    return where


def retyped_positions(given: pd.Index, labels: pd.Index) -> Array:
    """Return where each given label is among distinct ``labels``, as it is or as retyped; or -1."""
    where = np.array(labels.get_indexer(given))
    for spelt in (_as_text, lambda label: loosely(_as_text(label))):
        if not len(unmatched := np.flatnonzero(where < 0)):
            break
        texts = pd.Index([spelt(label) for label in labels])
        places = pd.Series(np.arange(len(texts)), texts)[~texts.duplicated(keep=False)]
        where[unmatched] = places.reindex(list(map(spelt, given[unmatched])), fill_value=-1)
    return where


def _as_text(label: Any) -> str:
    return str(whole(tidy(label)))


def take_or_fill(array: Array, where: Array | None, axis: int, fill: float = np.nan) -> Array:
    """Take positions along an axis, with ``fill`` for -1. None takes the array as it is."""
    if where is None:
        return array
    taken = array.take(where, axis=axis)
    taken[(slice(None),) * axis + (where < 0,)] = fill
    return taken


def align(data: Labelled, dims: Sequence[Any], labels: Sequence[Any], what: str) -> Labelled:
    """Put the axes after time, and the labels along them, in the given order."""
    if not data.has_labels:
        return data
    named = [dim for dim in dims if dim is not None and dim in data.dims[1:]]
    if len(set(named)) == len(named) and data.values.ndim > 2:
        free = iter(axis for axis in range(1, len(data.dims)) if data.dims[axis] not in named)
        if len(dims) == len(data.dims) - 1:
            data = data.transpose(
                [0, *(data.dims.index(d) if d in named else next(free) for d in dims)]
            )
    values, found = data.values, list(data.labels)
    for axis, wanted in enumerate(labels[: values.ndim - 1], start=1):
        have = found[axis]
        if wanted is None or have is None:
            continue
        where = positions(wanted, have, f"axis {axis} of {what}", exact=True)
        if where is not None:
            values, found[axis] = values.take(where, axis), have[where]
    return data._replace(values=values, labels=tuple(found))
