"""Weighted sums of series: reading ``total`` and ``weights``, and taking the sums."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._panel.labels import is_xarray, joined_name, name_some
from .._panel.layout import Layout
from .._support.frames import as_pandas, is_other_frame
from .._support.typing import Array

_HINT = "Give a weight of 0 to leave a series out."


class Totals(NamedTuple):
    matrix: Any  # Sparse, (total, series). NaN on a network's diagonal if it was not given.
    layout: Layout  # Of the totals.

    @classmethod
    def checked(cls, total: Any, weights: Any, layout: Layout) -> "Totals | None":
        if total is None or (isinstance(total, bool | np.bool_) and not total):
            if weights is not None:
                raise ValueError("weights belong to a sum: pass total=True, or the axis to sum.")
            return None
        keys = _keys(layout)
        summed = _summed_keys(total, keys, layout)
        groups, remaining = _groups([key for key in keys if key.name not in summed], layout)
        factors = np.ones(layout.shape)
        if weights is not None:
            factors = _read_weights(weights, keys, summed, layout)
            if not (np.isfinite(factors) | (np.isnan(factors) & _diagonal(layout))).all():
                raise ValueError("weights must be finite numbers. " + _HINT)
        factors = np.broadcast_to(factors, layout.shape).ravel()
        series = np.flatnonzero(factors)
        entries = factors[series], (groups.ravel()[series], series)
        shape = math.prod(remaining.shape), len(factors)
        return cls(sparse.csr_array(entries, shape=shape), remaining)

    @property
    def n_totals(self) -> int:
        return int(self.matrix.shape[0])

    def of(self, values: Array) -> Array:
        """Sum along the last axis."""
        sums = self.matrix @ values.reshape(-1, values.shape[-1]).T
        return np.asarray(sums.T).reshape(*values.shape[:-1], self.n_totals)

    def without(self, series: Array) -> "Totals":
        """Leave the flagged series out of every sum."""
        matrix = self.matrix.copy()
        matrix.data[series.ravel()[matrix.indices]] = 0.0
        matrix.eliminate_zeros()
        if np.isnan(matrix.data).any():
            raise ValueError("weights lacks the diagonal, which this model forecasts. " + _HINT)
        return self._replace(matrix=matrix)

    def unsigned(self) -> "Totals":
        return self._replace(matrix=abs(self.matrix))

    def any_of(self, flags: Array) -> Array:
        """Say, along the last axis, which totals have a series that is flagged."""
        return self.unsigned().of(flags.astype(float)) > 0

    def closed(self, closed: Array) -> Array:
        """Say which totals consist only of closed series."""
        return np.asarray(self.any_of(closed) & ~self.any_of(~closed))


class _Key(NamedTuple):
    """An axis of a period, or one of the several keys that label its units."""

    name: Any
    axis: int
    labels: pd.Index  # One for each position on the axis.


def _keys(layout: Layout) -> list[_Key]:
    keys = []
    for axis, (name, labels) in enumerate(zip(layout.axis_names, layout.indexes, strict=True)):
        if isinstance(labels, pd.MultiIndex):
            keys += [_Key(level, axis, labels.get_level_values(level)) for level in labels.names]
        else:
            keys.append(_Key(name, axis, pd.Index(layout.axis_labels(axis), tupleize_cols=False)))
    return keys


def _keys_named(name: Any, keys: list[_Key], layout: Layout) -> list[_Key]:
    return [key for key in keys if name in (key.name, layout.axis_names[key.axis])]


def _summed_keys(total: Any, keys: list[_Key], layout: Layout) -> list[Any]:
    names = [key.name for key in keys]
    if isinstance(total, bool | np.bool_):
        return names
    given = list(total) if np.iterable(total) and not isinstance(total, str) else [total]
    found = [_keys_named(name, keys, layout) for name in given]
    if not (found and all(found)):
        raise ValueError(f"total must be True, or one or more of the axes {names}, got {total!r}.")
    return [key.name for matches in found for key in matches]


def _groups(kept: list[_Key], layout: Layout) -> tuple[Array, Layout]:
    """Return the total that each series belongs to, and the layout of the totals."""
    groups = np.zeros(layout.shape, dtype=int)
    dims, labels = [], []
    unit_keys = None
    for axis in dict.fromkeys(key.axis for key in kept):
        on_axis = [key for key in kept if key.axis == axis]
        codes, distinct = _joined(on_axis).factorize()
        groups = groups * len(distinct) + _along(codes, axis, layout)
        names = tuple(key.name for key in on_axis)
        if len(names) > 1:
            unit_keys = names
            dims.append(joined_name(names))
        else:
            dims.append(names[0])
        labels.append(distinct.tolist())
    remaining = Layout.plain(tuple(map(len, labels)), 0)
    return groups, remaining._replace(dims=tuple(dims), labels=tuple(labels), unit_keys=unit_keys)


def _joined(keys: list[_Key]) -> pd.Index:
    labels = [key.labels for key in keys]
    return labels[0] if len(keys) == 1 else pd.MultiIndex.from_arrays(labels)


def _along(values: Array, axis: int, layout: Layout) -> Array:
    """Lay values along one axis of a period."""
    shape = [1] * len(layout.shape)
    shape[axis] = -1
    return values.reshape(shape)


def _read_weights(weights: Any, keys: list[_Key], summed: list[Any], layout: Layout) -> Array:
    """Return weights that broadcast to one period."""
    table = _as_table(weights, keys)
    if table is None:
        axes = {key.axis for key in keys if key.name in summed and layout.shape[key.axis] > 1}
        return _by_position(weights, axes, layout)
    numbers = _numbers(table.to_numpy())
    given = [table.index.unique(level) for level in range(table.index.nlevels)]
    chosen = _keys_of(given, keys, summed)
    if not table.index.is_unique:
        raise ValueError(f"weights repeats {name_some(table.index[table.index.duplicated()])}.")
    positions = np.indices(layout.shape).reshape(len(layout.shape), -1)
    wanted = _joined([key._replace(labels=key.labels[positions[key.axis]]) for key in chosen])
    index = table.index if len(chosen) > 1 else table.index.get_level_values(0)
    where = index.get_indexer(wanted)
    if len(unknown := index.delete(np.unique(where[where >= 0]))):
        raise ValueError(f"The labels do not match: weights has the unknown {name_some(unknown)}.")
    lacking = (where < 0) & ~_diagonal(layout).ravel()
    if lacking.any():
        names = name_some(wanted[lacking].unique())
        raise ValueError(f"The labels do not match: weights lacks {names}. {_HINT}")
    return np.where(where < 0, np.nan, numbers[where]).reshape(layout.shape)


def _diagonal(layout: Layout) -> Array:
    """Flag the cells that a network may have no weights for."""
    if layout.has_one_set_of_nodes:
        return np.eye(layout.shape[0], dtype=bool)
    return np.zeros(layout.shape, dtype=bool)


def _as_table(weights: Any, keys: list[_Key]) -> pd.Series | None:
    """Return labelled weights as a Series with a level for each key, and None for others."""
    weights = as_pandas(weights) if is_other_frame(weights) else weights
    if is_xarray(weights):
        return weights.to_series() if weights.indexes else None
    if isinstance(weights, Mapping):
        return pd.Series(dict(weights))
    if not isinstance(weights, pd.DataFrame):
        return weights if isinstance(weights, pd.Series) else None
    if named := [key.name for key in keys if key.name in weights.columns]:
        if weights.shape[1] != len(named) + 1:
            raise ValueError(
                f"A table of weights needs one column beside {named}, got {list(weights.columns)}."
            )
        weights = weights.set_index(named)
    if len(weights) == 1 and not named and weights.shape[1] > 1:
        return weights.iloc[0]
    if weights.shape[1] == 1:
        return weights.iloc[:, 0]
    return pd.Series(weights.to_numpy().ravel(), pd.MultiIndex.from_product(weights.axes))


def _keys_of(given: list[pd.Index], keys: list[_Key], summed: list[Any]) -> list[_Key]:
    """Return the key that each level of the weights stands for: by name, labels or order."""
    chosen: list[_Key] = []
    for position, labels in enumerate(given):
        taken = [key.name for key in chosen]
        free = [key for key in keys if key.name not in taken]
        if not free:
            raise ValueError(f"weights has {len(given)} keys, but a series has {len(keys)}.")
        found = [key for key in free if key.name == labels.name]
        if not found:
            shared = [int(labels.isin(key.labels).sum()) for key in free]
            found = [key for key, count in zip(free, shared, strict=True) if count == max(shared)]
        if len(found) > 1 and len(given) - position >= len(found):
            found = found[:1]
        found = [key for key in found if key.name in summed] or found
        if len(found) > 1 and labels.isin(found[0].labels).any():
            raise ValueError(
                f"The labels of weights fit each of the axes {[key.name for key in found]}. Name "
                f"one, as in pd.Series(weights).rename_axis({found[0].name!r})."
            )
        chosen.append(found[0])
    return chosen


def _by_position(weights: Any, summed_axes: set[int], layout: Layout) -> Array:
    values = _numbers(np.atleast_1d(weights))
    if np.ndim(weights) == 0:
        return values.reshape(())
    if values.shape == layout.shape:
        return values
    if [values.shape] == [(layout.shape[axis],) for axis in summed_axes]:
        return _along(values, min(summed_axes), layout)
    raise ValueError(
        f"weights has shape {values.shape}. Without labels it needs that of a period, "
        f"{layout.shape}, or the length of the one axis that is summed."
    )


def _numbers(weights: Array) -> Array:
    """Return floats, with NaN for text."""
    if weights.dtype.kind not in "biufO" or not weights.size:
        raise ValueError("weights must be finite numbers. " + _HINT)
    numbers = pd.to_numeric(weights.ravel(), errors="coerce")
    return np.asarray(numbers, dtype=float).reshape(weights.shape)
