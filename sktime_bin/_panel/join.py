"""Joining a table with several keys to the periods and series of a panel."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support.limits import check_cells
from .._support.typing import Array
from .clock import Clock
from .covariate_axes import AxisMap
from .keys import key_names
from .labels import Labelled, label_text, name_some, retyped_positions

# The attribute of a panel that stands in for later periods. Its series of NaN need no covariates.
STANDS_IN = "stands_in"
_MOST_NAMED = 5


class Joined(NamedTuple):
    """A table on the axes that it has keys for, in the panel's order, and then its columns."""

    data: Labelled
    listed: Array  # The cells that have a row.
    axes: AxisMap


class _Key(NamedTuple):
    """Where the rows of a table, and the labels of one axis, fall among the key's values."""

    of_row: Array  # -1 for a row of another series.
    of_label: Array


def join(table: pd.DataFrame, panel: Labelled, clock: Clock, what: str) -> Joined:
    """Spread a table that ``with_keys`` indexed. Cells without a row are missing."""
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
        _require_series(np.expand_dims(listed, _lacking(axes[1:])), panel, what)
    return Joined(data, listed, [*axes, len(keys)])


def _lacking(axes: AxisMap) -> list[int]:
    return [position for position, axis in enumerate(axes) if axis is None]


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
        own = labels.get_level_values(name) if isinstance(labels, pd.MultiIndex) else labels
        of_label, distinct = pd.factorize(own)
        where = retyped_positions(given, distinct)
        require_labels(own, ~np.isin(of_label, where), panel, axis, f"{name!r} in {what}")
        keys.append(_Key(where[codes], of_label))
    if len(keys) == 1:
        return keys[0]
    units = pd.MultiIndex.from_arrays([key.of_label for key in keys])
    of_label, distinct = units.factorize()
    rows = pd.MultiIndex.from_arrays([key.of_row for key in keys])
    return _Key(distinct.get_indexer(rows), of_label)


def require_labels(labels: pd.Index, lacking: Array, panel: Labelled, axis: int, what: str) -> None:
    """Refuse covariates without some labels of an axis, unless those series need none."""
    if lacking.any() and panel.attrs.get(STANDS_IN):
        others = tuple(other for other in range(len(panel.dims) - 1) if other != axis - 1)
        lacking = lacking & ~np.isnan(panel.values[0]).all(axis=others)
    if lacking.any():
        named = name_some(labels[lacking].unique())
        raise ValueError(f"The labels do not match: {what} lacks {named}.")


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
        raise ValueError(f"{what} repeats the keys {name_some(table.index[used][repeats])}.")
    numeric = all(dtype.kind in "biuf" for dtype in table.dtypes)
    values = np.full((*shape, table.shape[1]), np.nan, dtype=float if numeric else object)
    values[cells] = table.to_numpy(dtype=values.dtype, na_value=np.nan)[used]
    of_labels = np.ix_(*(key.of_label for key in keys))
    return values[of_labels], listed[of_labels]


def _require_series(listed: Array, panel: Labelled, what: str) -> None:
    """Refuse a table without times that lacks a series with data."""
    if listed.all() or any(labels is None for labels in panel.labels[1:]):
        return
    lacking = ~listed & ~own_loops(panel) & ~np.isnan(panel.values).all(axis=0)
    if lacking.any():
        rows = name_rows(
            lacking[None], panel._replace(labels=(None, *panel.labels[1:])), listed[None]
        )
        raise ValueError(f"{what} has no row for {rows}. List every pair, in both directions.")


def own_loops(panel: Labelled) -> Array:
    """Mark the edges from a node to itself, which tables of pairs leave out."""
    if len(panel.dims) < 3 or panel.labels[1] is None or panel.labels[2] is None:
        return np.array(False)
    sources, targets = (np.asarray(labels, dtype=object) for labels in panel.labels[1:])
    return np.asarray(sources[:, None] == targets)


def name_rows(absent: Array, panel: Labelled, listed: Array) -> str:
    """Name the first marked cells of a panel, by the axes along which ``listed`` has keys."""
    keys = [axis for axis, length in enumerate(listed.shape) if length > 1]
    if 0 not in keys and len(absent) == 1 and panel.labels[0] is not None:
        keys.insert(0, 0)
    absent = np.asarray(absent.any(axis=tuple(set(range(absent.ndim)) - set(keys))))
    names = []
    for cell in np.argwhere(absent)[:_MOST_NAMED]:
        labels = [panel.labels[axis] for axis in keys]
        parts = [i if own is None else own[i] for own, i in zip(labels, cell, strict=True)]
        names.append(f"({', '.join(map(label_text, parts))})")
    n_more = int(absent.sum()) - len(names)
    return ", ".join(names) + (f" and {n_more:,} more" if n_more else "")
