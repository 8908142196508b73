"""Joining a covariate to a panel: the axes of an array, or the rows of a table with several keys.

Names decide first, then labels, then positions. What could be either of two axes is refused.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.frames import columns_named
from .._support.limits import check_cells
from .._support.typing import Array
from .clock import Clock
from .labels import Labelled, label_text, lacks_labels, name_some, retyped_positions

# For each axis of the panel and then the axis of covariates, the axis of the data that carries it.
AxisMap = list[int | None]
# Marks a panel without data, which only gives the axes that later covariates are matched to. Its
# series are 0 if they need covariates, and NaN if they do not.
IS_TEMPLATE = "is_template"
_MOST_NAMED = 5


def key_names(panel: Labelled, axis: int) -> list[Any]:
    """Return the names of the keys of an axis: its own, or those of its several key columns."""
    labels = panel.labels[axis]
    return list(labels.names) if isinstance(labels, pd.MultiIndex) else [panel.dims[axis]]


def as_in_panel(name: Any, panel: Labelled) -> Any:
    """Return a name as the panel spells it, if it is that of an axis or key in any letter case."""
    names = [
        *panel.dims,
        *(key for axis in range(len(panel.dims)) for key in key_names(panel, axis)),
    ]
    names = [known for known in dict.fromkeys(names) if known is not None]
    found = [] if name is None else columns_named(names, name)
    return names[found[0]] if len(found) == 1 else name


def is_default(labels: pd.Index | None) -> bool:
    """Test for the row numbers from 0 that pandas gives to a table without labels."""
    return isinstance(labels, pd.RangeIndex) and labels.start == 0 and labels.step == 1


def axes_by_name(data: Labelled, panel: Labelled, fitted: Collection[Any]) -> AxisMap | None:
    """Match the dimensions of a DataArray; None if they do not settle it.

    ``fitted`` names the covariates of the model, if there is one yet.
    """
    if not any(dim in panel.dims for dim in data.dims):
        return None
    axes = [data.dims.index(dim) if dim in data.dims else None for dim in panel.dims]
    extra = [axis for axis in range(len(data.dims)) if axis not in axes]
    if axes[0] is None and extra[:1] == [0]:
        if len(extra) == 2 or isinstance(data.labels[0], pd.DatetimeIndex):
            axes[0] = extra.pop(0)
    last = axes[-1]
    if not extra and axes[0] is not None and last not in (None, axes[0]):
        if _are_other_outcomes(data.labels[last], data.name, panel, fitted):
            return [*axes[:-1], None, last]
    return None if len(extra) > 1 else [*axes, extra[0] if extra else None]


def _are_other_outcomes(
    labels: pd.Index | None, name: Any, panel: Labelled, fitted: Collection[Any]
) -> bool:
    """Test for other outcomes of the panel's own variable, such as other species.

    Another variable without any of the panel's labels is more likely labelled wrongly.
    """
    outcomes = panel.labels[-1]
    if labels is None or outcomes is None:
        return False
    if (retyped_positions(labels.to_flat_index(), outcomes.to_flat_index().unique()) >= 0).any():
        return False
    if panel.attrs.get(IS_TEMPLATE):  # A dict puts its key before each label.
        return any(f"_{known}".endswith(f"_{label}") for known in fitted for label in labels)
    return bool(name == panel.name)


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
        raise either_axis(what, panel)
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
    series = covered_axes(labels, panel)
    if times is not None and _covers(labels, times[1:-1] if len(times) > 2 else times):
        same = [axis for axis in series if len(labels) == panel.values.shape[axis]]
        series = [] if len(labels) == len(times) else same
    return series or [0]


def _column_axes(data: Labelled, panel: Labelled, rows: list[int]) -> list[int]:
    name = data.dims[1]
    labels = data.labels[1]
    n_axes = len(panel.dims)
    covered = [] if labels is None or is_default(labels) else covered_axes(labels, panel)
    if name is not None and name in panel.dims:
        axis = panel.dims.index(name)
        if axis in covered or axis == 0 or panel.labels[axis] is None:
            return [axis]
    if n_axes < 3 or (rows == [0] and 1 not in covered):
        return [n_axes]
    return covered or [n_axes]


def _covers(labels: pd.Index, wanted: pd.Index | None) -> bool:
    return wanted is not None and len(labels) >= len(wanted) and set(wanted) <= set(labels)


def covered_axes(labels: pd.Index, panel: Labelled) -> list[int]:
    """Return the series axes that have just these labels or, if there is none, some of them."""
    axes = [axis for axis in range(1, len(panel.dims)) if _covers(labels, panel.labels[axis])]
    return [axis for axis in axes if panel.values.shape[axis] == len(labels)] or axes


def either_axis(what: str, panel: Labelled) -> ValueError:
    first, second = panel.dims[1:]
    return ValueError(
        f"The labels of {what} match both {first!r} and {second!r}, so it could belong to either. "
        f"Name its axis, as in rename_axis({first!r}), or its column of labels; give it twice for "
        "both."
    )


class _Key(NamedTuple):
    """Where the rows of a table, and the labels of one axis, fall among the key's values."""

    of_row: Array  # -1 for a row of another series.
    of_label: Array


def join(
    table: pd.DataFrame, panel: Labelled, clock: Clock, what: str
) -> tuple[Labelled, Array, AxisMap]:
    """Spread a table that ``with_keys`` indexed over the axes that it has keys for.

    Returns its values with the columns on a last axis, the cells that have a row, and the axes.
    """
    index = table.index
    if not isinstance(index, pd.MultiIndex):
        index = pd.MultiIndex.from_arrays([index])
    keys = {}
    times = None
    if panel.dims[0] in index.names:
        codes, labels = _level(index, panel.dims[0])
        stamps, period = np.unique(clock.stamps(labels), return_inverse=True)
        times = clock.labels(stamps)
        keys[0] = _Key(period[codes], np.arange(len(times)))
    for axis in range(1, len(panel.dims)):
        if (key := _series_key(index, panel, axis, what)) is not None:
            keys[axis] = key
    values, listed = _scattered(table, list(keys.values()), what)
    axes = [list(keys).index(axis) if axis in keys else None for axis in range(len(panel.dims))]
    labels = [times if axis == 0 else None for axis in keys]
    data = Labelled(values, (None,) * values.ndim, (*labels, table.columns))
    if times is None:
        without_key = tuple(i for i, axis in enumerate(axes[1:]) if axis is None)
        _require_series(np.expand_dims(listed, without_key), panel, what)
    return data, listed, [*axes, len(keys)]


def _level(index: pd.MultiIndex, name: object) -> tuple[Array, pd.Index]:
    """Return each row's position among the distinct labels of a level, and those."""
    level = index.names.index(name)
    codes, used = pd.factorize(index.codes[level], sort=True)
    labels = index.levels[level][used]
    return codes, pd.Index(np.asarray(labels)) if labels.dtype == "category" else labels


def _series_key(index: pd.MultiIndex, panel: Labelled, axis: int, what: str) -> _Key | None:
    """Match all the keys of an axis that the table has. Units that agree in those share a row."""
    labels = panel.labels[axis]
    names = [name for name in key_names(panel, axis) if name in index.names]
    if not names:
        return None
    keys = []
    for name in names:
        codes, given = _level(index, name)
        if labels is None:
            keys.append(_Key(codes, np.arange(len(given))))
            continue
        key_labels = labels.get_level_values(name) if isinstance(labels, pd.MultiIndex) else labels
        of_label, distinct = pd.factorize(key_labels)
        where = retyped_positions(given, distinct)
        remedy = ""
        if axis == len(panel.dims) - 1 and panel.dims[0] in index.names and (where < 0).all():
            remedy = f" If each {name!r} of it is meant as a covariate, pivot them to columns."
        require_labels(
            key_labels, ~np.isin(of_label, where), panel, axis, f"{name!r} in {what}", remedy
        )
        keys.append(_Key(where[codes], of_label))
    if len(keys) == 1:
        return keys[0]
    units = pd.MultiIndex.from_arrays([key.of_label for key in keys])
    of_label, distinct = units.factorize()
    rows = pd.MultiIndex.from_arrays([key.of_row for key in keys])
    return _Key(distinct.get_indexer(rows), of_label)


def require_labels(
    labels: pd.Index, lacking: Array, panel: Labelled, axis: int, what: str, remedy: str
) -> None:
    """Refuse covariates without some labels of an axis, unless those series need none."""
    if lacking.any() and panel.attrs.get(IS_TEMPLATE):
        others = tuple(other for other in range(len(panel.dims) - 1) if other != axis - 1)
        lacking = lacking & ~np.isnan(panel.values[0]).all(axis=others)
    if lacking.any():
        raise lacks_labels(what, labels[lacking].unique(), remedy)


def _scattered(table: pd.DataFrame, keys: list[_Key], what: str) -> tuple[Array, Array]:
    check_cells(
        cells=int(np.prod([len(key.of_label) for key in keys], dtype=float)),
        covariates=table.shape[1],
    )
    shape = [int(key.of_label.max()) + 1 for key in keys]
    used = np.all([key.of_row >= 0 for key in keys], axis=0)
    cells = tuple(key.of_row[used] for key in keys)
    listed = np.zeros(shape, dtype=bool)
    listed[cells] = True
    if listed.sum() < used.sum():
        repeats = pd.Index(np.ravel_multi_index(cells, shape)).duplicated()
        raise ValueError(
            f"{what} repeats the keys {name_some(table.index[used][repeats])}. "
            "Aggregate it to one row for each."
        )
    numeric = all(dtype.kind in "biuf" for dtype in table.dtypes)
    values = np.full((*shape, table.shape[1]), np.nan, dtype=float if numeric else object)
    values[cells] = table.to_numpy(dtype=values.dtype, na_value=np.nan)[used]
    of_labels = np.ix_(*(key.of_label for key in keys))
    return values[of_labels], listed[of_labels]


def _require_series(listed: Array, panel: Labelled, what: str) -> None:
    """Refuse a table without times that lacks a series with data."""
    if listed.all() or any(labels is None for labels in panel.labels[1:]):
        return
    lacking = unlisted(~np.isnan(panel.values).all(axis=0), listed, panel)
    if lacking.any():
        undated = panel._replace(labels=(None, *panel.labels[1:]))
        rows = name_rows(lacking[None], undated, listed[None])
        raise ValueError(f"{what} has no row for {rows}. List every pair, in both directions.")


def unlisted(needed: Array | np.bool_, listed: Array, panel: Labelled) -> Array:
    """Mark the needed cells without a row. A table of pairs may omit each node's own loop."""
    if len(panel.dims) == 3 and panel.labels[1] is not None and panel.labels[2] is not None:
        sources, targets = (np.asarray(labels, dtype=object) for labels in panel.labels[1:])
        listed = listed | (sources[:, None] == targets)
    return np.asarray(needed & ~listed)


def name_rows(absent: Array, panel: Labelled, listed: Array) -> str:
    """Name the first marked cells of a panel, by the axes along which ``listed`` has keys."""
    keys = [axis for axis, length in enumerate(listed.shape) if length > 1]
    if 0 not in keys and len(absent) == 1 and panel.labels[0] is not None:
        keys.insert(0, 0)
    absent = np.asarray(absent.any(axis=tuple(set(range(absent.ndim)) - set(keys))))
    names = []
    for cell in np.argwhere(absent)[:_MOST_NAMED]:
        labels = [panel.labels[axis] for axis in keys]
        parts = [i if index is None else index[i] for index, i in zip(labels, cell, strict=True)]
        names.append(f"({', '.join(map(label_text, parts))})")
    n_more = int(absent.sum()) - len(names)
    return ", ".join(names) + (f" and {n_more:,} more" if n_more else "")
