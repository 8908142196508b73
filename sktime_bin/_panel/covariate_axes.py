"""Deciding which axis of a panel each axis of a covariate belongs to.

Names decide first, then labels, then positions. What could be either of two axes is refused.
"""

import pandas as pd

from .labels import Labelled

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
