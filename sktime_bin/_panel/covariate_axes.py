"""Deciding which axis of a panel each axis of a covariate belongs to.

Names decide first, then labels, then positions. What could be either of two axes is refused.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from .._support.limits import check_cells
from .._support.typing import Array
from .._support.warn import warn
from ..exceptions import DataWarning
from .labels import Labelled, name_some, positions

# For each axis of the panel and then the axis of covariates, the axis of the data that carries it.
AxisMap = list[int | None]


def is_default(labels: pd.Index | None) -> bool:
    """pandas numbers rows from 0 when nobody labelled them."""
    return isinstance(labels, pd.RangeIndex) and labels.start == 0 and labels.step == 1


def axes_by_name(data: Labelled, panel: Labelled) -> AxisMap | None:
    """Match the dimensions of a DataArray; None if they do not settle it."""
    if not any(dim in panel.dims for dim in data.dims):
        return None
    axes = [data.dims.index(dim) if dim in data.dims else None for dim in panel.dims]
    extra = [axis for axis in range(len(data.dims)) if axis not in axes]
    if axes[0] is None and extra[:1] == [0]:
        if len(extra) == 2 or isinstance(data.labels[0], pd.DatetimeIndex):
            axes[0] = extra.pop(0)
    return None if len(extra) > 1 else [*axes, extra[0] if extra else None]


def axes_by_labels(data: Labelled, panel: Labelled, what: str) -> AxisMap:
    """Match the rows and columns of a table, and the axes of an array by position."""
    ndim = data.values.ndim
    n_axes = len(panel.dims)
    if ndim > n_axes + 1:
        raise ValueError(
            f"{what} has shape {data.values.shape}, too many axes for a panel with {n_axes}. "
            "Use (T,) or (T, d) for all units, (T, n, d) per unit or panel.shape + (d,) per series."
        )
    if ndim > 2:
        return [*range(ndim - 1), *[None] * (n_axes - ndim + 1), ndim - 1]
    rows = _row_axes(data, panel, what)
    columns = [n_axes] if ndim == 1 else _column_axes(data, panel, rows)
    if len(rows) == 2 and columns != [n_axes]:  # A table of node pairs.
        rows = [1] if 2 in columns else [2]
    columns = [axis for axis in columns if axis != rows[0]] or [n_axes]
    if len(rows) > 1 or len(columns) > 1:
        raise _either_axis(what, panel)
    axes: AxisMap = [None] * (n_axes + 1)
    axes[rows[0]] = 0
    if ndim == 2:
        axes[columns[0]] = 1
    return axes


def _row_axes(data: Labelled, panel: Labelled, what: str) -> list[int]:
    name = data.dims[0]
    labels = data.labels[0]
    times = panel.labels[0]
    if name is not None and name in panel.dims:
        return [panel.dims.index(name)]
    if labels is None or isinstance(labels, pd.DatetimeIndex):
        return [0]
    if is_default(labels):
        dated = times is not None and not _covers(labels, times)
        if dated and len(panel.dims) == 3 and panel.values.shape[:2] == (len(labels),) * 2:
            raise ValueError(
                f"{what} has {len(labels)} rows without labels, and the panel has that many "
                "periods and that many units. Index it by the one or the other."
            )
        return [0]
    series = _covered_axes(labels, panel)
    if times is not None and _covers(labels, times[1:-1] if len(times) > 2 else times):
        same = [axis for axis in series if len(labels) == panel.values.shape[axis]]
        series = [] if len(labels) == len(times) else same
    return series or [0]


def _column_axes(data: Labelled, panel: Labelled, rows: list[int]) -> list[int]:
    name = data.dims[1]
    labels = data.labels[1]
    n_axes = len(panel.dims)
    covered = [] if labels is None or is_default(labels) else _covered_axes(labels, panel)
    if name is not None and name in panel.dims:
        axis = panel.dims.index(name)
        if axis in covered or axis == 0 or panel.labels[axis] is None:
            return [axis]
    if n_axes < 3 or (rows == [0] and 1 not in covered):
        return [n_axes]
    return covered or [n_axes]


def _covers(labels: pd.Index, wanted: pd.Index | None) -> bool:
    return wanted is not None and len(labels) >= len(wanted) and set(wanted) <= set(labels)


def _covered_axes(labels: pd.Index, panel: Labelled) -> list[int]:
    """Return the series axes that have just these labels or, if there is none, some of them."""
    axes = [axis for axis in range(1, len(panel.dims)) if _covers(labels, panel.labels[axis])]
    return [axis for axis in axes if panel.values.shape[axis] == len(labels)] or axes


def _either_axis(what: str, panel: Labelled) -> ValueError:
    first, second = panel.dims[1:]
    return ValueError(
        f"The labels of {what} match both {first!r} and {second!r}, so it could belong to either. "
        f"Name its axis, as in rename_axis({first!r}), or its column of labels; give it twice for "
        "both."
    )


def with_keys(table: pd.DataFrame, panel: Labelled, what: str, keep: Collection[Any]) -> Any:
    """Index a table by its columns that label periods, units or nodes, other than ``keep``."""
    named = [name for name in table.index.names if name is not None]
    if not named and table.index.dtype.kind != "i":
        return table
    columns = [name for name in table.columns if name not in keep and name not in named]
    keys = [name for name in columns if name is not None and name in panel.dims]
    if not any(name in panel.dims for name in named):
        named = []
        if panel.dims[0] not in keys:
            keys += [name for name in columns if table[name].dtype.kind == "M"][:1]
        if not keys:
            keys = [name for name in columns if _lists_series(table[name], panel)]
            if len(keys) > 1 or (keys and not table[keys[0]].is_unique):
                raise ValueError(
                    f"The columns {keys} of {what} hold labels of the panel, so name its key "
                    f"columns as the panel names its axes: {list(panel.dims)}."
                )
    if not keys or len(keys) == table.shape[1]:
        return table
    only_time = keys == [panel.dims[0]] and not named and table[keys[0]].dtype.kind in "iuf"
    if only_time and not keep and len(table) == len(panel.values):
        message = (
            f"The column {keys[0]!r} of {what} is used as a covariate, a trend. If it only labels "
            f"the rows, pass the table after set_index({keys[0]!r})."
        )
        warn(message, DataWarning)
        return table
    return table.set_index(keys, append=bool(named))


def _lists_series(column: pd.Series, panel: Labelled) -> bool:
    if column.dtype.kind in "biuf":
        return False
    return bool(_covered_axes(pd.Index(column.unique()), panel))


def unstacked(table: pd.DataFrame, panel: Labelled, what: str) -> tuple[Labelled, Array, AxisMap]:
    """Spread a table with several keys over the axes that they name, and mark its rows."""
    index = table.index
    if not all(name is not None and name in panel.dims for name in index.names):
        raise ValueError(
            f"The rows of {what} are labelled by {list(index.names)}, but the axes of the panel "
            f"are {list(panel.dims)}. Give its keys the names of those axes."
        )
    if not index.is_unique:
        raise ValueError(f"{what} repeats the keys {name_some(index[index.duplicated()])}.")
    index = index.remove_unused_levels()
    labels = [
        pd.Index(np.asarray(level)) if level.dtype == "category" else level
        for level in index.levels
    ]
    labels = [own.to_timestamp() if isinstance(own, pd.PeriodIndex) else own for own in labels]
    shape = [len(own) for own in labels]
    check_cells(cells=int(np.prod(shape, dtype=float)), covariates=table.shape[1])
    numeric = all(dtype.kind in "biuf" for dtype in table.dtypes)
    values = np.full((*shape, table.shape[1]), np.nan, dtype=float if numeric else object)
    keyed = np.all([codes >= 0 for codes in index.codes], axis=0)
    cells = tuple(codes[keyed] for codes in index.codes)
    values[cells] = table.to_numpy(dtype=values.dtype, na_value=np.nan)[keyed]
    data = Labelled(values, (*index.names, None), (*labels, table.columns))
    listed = np.zeros(shape, dtype=bool)
    listed[cells] = True
    if panel.dims[0] not in index.names:
        _require_pairs(Labelled(listed, tuple(index.names), tuple(labels)), panel, what)
    axes = [index.names.index(dim) if dim in index.names else None for dim in panel.dims]
    return data, listed, [*axes, len(shape)]


def _require_pairs(listed: Labelled, panel: Labelled, what: str) -> None:
    """Refuse a table of pairs that lacks a series with data, other than a node with itself."""
    listed = listed.transpose([listed.dims.index(dim) for dim in panel.dims[1:]])
    found = listed.values
    names = []
    for axis, have in enumerate(listed.labels):
        wanted = panel.labels[axis + 1]
        if wanted is None or have is None:
            return
        where = positions(wanted, have, f"{panel.dims[axis + 1]!r} in {what}", exact=False)
        found = found if where is None else found.take(where, axis)
        names.append(wanted.to_numpy(dtype=object))
    lacking = ~found & (names[0][:, None] != names[1]) & ~np.isnan(panel.values).all(axis=0)
    if lacking.any():
        pairs = [f"({names[0][i]}, {names[1][j]})" for i, j in np.argwhere(lacking)]
        raise ValueError(
            f"{what} has no row for {name_some(pairs)}. List every pair, in both directions."
        )
