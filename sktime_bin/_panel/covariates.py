"""Bringing covariates of any accepted shape into line with a panel."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Array
from .labels import Labelled, is_xarray, positions, read


class Block(NamedTuple):
    """Covariates with axes ``(time, *series axes, covariate)``; shared axes have length 1."""

    values: Array
    names: list[Any] | None
    per_series: bool


def read_blocks(
    covariates: Any, panel: Labelled, rows: slice, what: str, n_periods: int
) -> list[Block]:
    """Read one covariate array, or a mapping of names to arrays, for ``rows`` of the panel."""
    if covariates is None:
        return []
    if not isinstance(covariates, Mapping):
        return [_read_block(covariates, panel, rows, what, n_periods)]
    blocks = []
    for key, item in covariates.items():
        block = _read_block(item, panel, rows, f"{what}[{key!r}]", n_periods)
        width = block.values.shape[-1]
        names = [key] if width == 1 else [f"{key}_{n}" for n in block.names or range(width)]
        blocks.append(block._replace(names=names))
    return blocks


def _read_block(covariate: Any, panel: Labelled, rows: slice, what: str, n_periods: int) -> Block:
    data = read(covariate, what)
    by_name = is_xarray(covariate) and any(dim in panel.dims for dim in data.dims)
    axes = _axes_by_name(data, panel) if by_name else None
    if axes is None:
        axes = _axes_by_position(data, panel, what)
    values = data.values
    for panel_axis, axis in enumerate(axes[:-1]):
        if axis is None:
            continue
        if panel_axis == 0:
            values = _take_periods(values, axis, data.labels[axis], panel, rows, what, n_periods)
        else:
            values = _take_series(values, axis, data.labels[axis], panel, panel_axis, what)
    values = values.transpose([axis for axis in axes if axis is not None])
    values = np.expand_dims(values, [i for i, axis in enumerate(axes) if axis is None])
    if axes[-1] is None:
        names = None if data.name is None else [data.name]
    else:
        labels = data.labels[axes[-1]]
        names = None if labels is None else labels.tolist()
    return Block(values, names, len(axes) > 2 and axes[-2] is not None)


def _axes_by_name(data: Labelled, panel: Labelled) -> list[int | None] | None:
    """For each panel axis and then the covariate axis, the axis of ``data`` that carries it."""
    axes = [data.dims.index(dim) if dim in data.dims else None for dim in panel.dims]
    extra = [axis for axis in range(len(data.dims)) if axis not in axes]
    if axes[0] is None and extra[:1] == [0]:
        if len(extra) == 2 or isinstance(data.labels[0], pd.DatetimeIndex):
            axes[0] = extra.pop(0)
    return None if len(extra) > 1 else [*axes, extra[0] if extra else None]


def _axes_by_position(data: Labelled, panel: Labelled, what: str) -> list[int | None]:
    ndim, n_axes = data.values.ndim, len(panel.dims)
    if ndim > n_axes + 1:
        raise ValueError(
            f"{what} has shape {data.values.shape}, too many axes for a panel with {n_axes}. "
            "Use (T,) or (T, d) for all units, (T, n, d) per unit or panel.shape + (d,) per series."
        )
    if ndim == 2 and n_axes == 3:
        if _same_labels(data.labels[1], panel.labels[1]):
            return [0, 1, None, None]  # A column for each unit.
    if ndim <= 2 and n_axes == 3 and _same_labels(data.labels[0], panel.labels[1]):
        if not _same_labels(data.labels[0], panel.labels[0]):
            return [None, 0, None, 1 if ndim == 2 else None]  # A row for each unit.
    if ndim == 1:
        return [0, *[None] * n_axes]
    return [*range(ndim - 1), *[None] * (n_axes - ndim + 1), ndim - 1]


def _same_labels(first: pd.Index | None, second: pd.Index | None) -> bool:
    if first is None or second is None or _is_default(first):
        return False
    return len(first) == len(second) and set(first) == set(second)


def _is_default(labels: pd.Index) -> bool:
    """pandas numbers rows from 0 when nobody labelled them."""
    return isinstance(labels, pd.RangeIndex) and labels.start == 0 and labels.step == 1


def _take_periods(
    values: Array,
    axis: int,
    labels: pd.Index | None,
    panel: Labelled,
    rows: slice,
    what: str,
    n_periods: int,
) -> Array:
    length, times = values.shape[axis], panel.labels[0]
    if length == 1 and (values.ndim > 2 or labels is None or _is_default(labels)):
        if values.ndim > 2 or n_periods == 1:
            return values
    if labels is not None and times is not None:
        unlabelled = _is_default(labels) and length == n_periods and not times.isin(labels).all()
        if not unlabelled:
            where = positions(times[rows], labels, f"the time axis of {what}", exact=False)
            return values if where is None else values.take(where, axis)
    if length != n_periods:
        raise ValueError(f"{what} has {length} periods, but {n_periods} are needed.")
    return values.take(np.arange(n_periods)[rows], axis)


def _take_series(
    values: Array, axis: int, labels: pd.Index | None, panel: Labelled, panel_axis: int, what: str
) -> Array:
    wanted, length = panel.labels[panel_axis], panel.values.shape[panel_axis]
    if labels is not None and wanted is not None:
        where = positions(wanted, labels, f"axis {axis} of {what}", exact=False)
        return values if where is None else values.take(where, axis)
    if values.shape[axis] not in (1, length):
        raise ValueError(
            f"Axis {axis} of {what} has length {values.shape[axis]}, "
            f"but axis {panel_axis} of the panel has length {length}."
        )
    return values


def join(blocks: Sequence[Block], shape: tuple[int, ...]) -> Array:
    """Broadcast blocks to the leading ``shape`` and join them along the covariate axis."""
    parts = [np.broadcast_to(block.values, (*shape, block.values.shape[-1])) for block in blocks]
    return np.concatenate(parts, axis=-1)
