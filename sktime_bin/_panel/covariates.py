"""Reading covariates of any accepted shape as columns that line up with a panel."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.frames import as_pandas
from .._support.typing import Array
from . import factors
from .clock import Clock, comparable, rows_at
from .join import (
    AxisMap,
    as_in_panel,
    axes_by_labels,
    axes_by_name,
    is_default,
    join,
    key_names,
    require_labels,
)
from .keys import with_keys
from .labels import (
    Labelled,
    as_float,
    is_xarray,
    lacks_labels,
    name_some,
    read_any,
    require_unique,
    retyped_positions,
    take_or_fill,
)
from .metadata import CovariateMetadata
from .spacing import advice_if_finer


class Covariate(NamedTuple):
    """One covariate with the axes of the panel. Those that it does not vary along have length 1."""

    values: Array  # Numbers, or the levels of a factor.
    name: Any
    what: str  # Names it in errors.
    times: pd.Index | None
    constant: bool  # It has no time axis.
    per_series: bool
    is_factor: bool = False
    order: list[str] | None = None  # The levels of a categorical, in its order.
    from_x: bool = False  # It was cut from an X, and so is labelled by the period before it acts.
    may_be_constant: bool = False  # It has the shape (1, n, d), but that one period has a label.
    table: str = ""  # Names the argument that it came from.
    listed: Array | None = None  # Of a long table with times: the cells that have a row.

    def rows_for(self, panel: Labelled, clock: Clock, rows: slice) -> Array | slice:
        """Return its rows for some rows of the panel, by label where both have labels."""
        if self.constant or self.may_be_constant:
            return slice(None)
        n_periods = len(panel.values)
        times = panel.labels[0]
        if self.times is None or times is None:
            self.require_length(n_periods)
            return rows
        if is_default(self.times) and not times.isin(self.times).all():
            if len(self.values) == n_periods:
                return rows
            if len(panel.dims) > 1:
                raise ValueError(
                    f"{self.what} has {len(self.values)} rows without labels, but the panel has "
                    f"{n_periods} periods. If its rows are units or pairs, name its key "
                    f"columns or its index as the panel names its axes: {list(panel.dims)}."
                )
        return self._rows_at(times[rows], clock)

    def _rows_at(self, wanted: pd.Index, clock: Clock) -> Array | slice:
        assert self.times is not None
        if self.times.equals(wanted):
            return slice(None)
        what = f"the time axis of {self.what}"
        stamps, available = clock.stamps(wanted), clock.period_stamps(self.times)
        where = np.full(len(wanted), -1)
        if comparable(stamps, available):
            where = rows_at(stamps, available, what)
        if (where < 0).any():
            remark = f" It has {name_some(self.times, 3)}.{advice_if_finer(available, stamps)}"
            raise lacks_labels(what, wanted[where < 0], remark)
        return where

    def require_length(self, n_periods: int) -> None:
        if len(self.values) != n_periods:
            raise ValueError(
                f"{self.what} has {len(self.values)} periods, but {n_periods} are needed."
            )

    def numbers(self, values: Array, levels: list[str] | None) -> Array:
        """Return some of its values with a last axis: the numbers, or a factor's dummies."""
        if levels is not None:
            return factors.dummies(values, levels, self.what)
        return as_float(Labelled.plain(values), self.what)[..., None]


def read_covariates(
    covariates: Any, panel: Labelled, clock: Clock, what: str, keep: Collection[Any] = ()
) -> list[Covariate]:
    """Read an array or table, or a mapping of names to them. ``keep`` names no key column."""
    if covariates is None:
        return []
    if not isinstance(covariates, Mapping):
        return _read_one(covariates, panel, clock, what, keep)
    columns = []
    for key, item in covariates.items():
        parts = _read_one(item, panel, clock, f"{what}[{key!r}]", keep)
        for position, column in enumerate(parts):
            suffix = position if column.name is None else column.name
            columns.append(column._replace(name=key if len(parts) == 1 else f"{key}_{suffix}"))
    return columns


def _read_one(
    covariate: Any, panel: Labelled, clock: Clock, what: str, keep: Collection[Any]
) -> list[Covariate]:
    covariate = as_pandas(covariate)
    if isinstance(covariate, pd.Categorical | pd.CategoricalIndex):
        covariate = pd.Series(covariate)
    if isinstance(covariate, pd.Series) and _needs_join(covariate.index, panel):
        covariate = covariate.to_frame("value" if covariate.name is None else covariate.name)
    is_table = isinstance(covariate, pd.DataFrame)
    if is_table and covariate.size:
        covariate = with_keys(covariate, panel, clock, what, keep)
    covariate, orders = _categories_as_text(covariate)
    if is_table and covariate.size and _needs_join(covariate.index, panel):
        data, listed, axes = join(covariate, panel, clock, what)
        columns = _split(data, axes, panel, what, orders)
        if axes[0] is None:
            return columns
        listed = _on_panel_axes(data._replace(values=listed[..., None]), axes, panel, what)
        return [column._replace(listed=listed[..., 0]) for column in columns]
    data = read_any(covariate, what)
    data = data._replace(dims=tuple(as_in_panel(dim, panel) for dim in data.dims))
    named = axes_by_name(data, panel, keep) if is_xarray(covariate) else None
    return _split(data, named or axes_by_labels(data, panel, what), panel, what, orders)


def _needs_join(index: pd.Index, panel: Labelled) -> bool:
    """Test for several keys, or one of the several that identify a unit."""
    name = as_in_panel(index.name, panel)
    is_key = any(name in key_names(panel, axis) for axis in range(1, len(panel.dims)))
    return index.nlevels > 1 or (is_key and name not in panel.dims)


def _categories_as_text(covariate: Any) -> tuple[Any, dict[Any, list[str]]]:
    """Spell out categorical columns, and return the order of each one's levels."""
    if isinstance(covariate, pd.Series) and covariate.dtype == "category":
        table, orders = _categories_as_text(covariate.to_frame("values"))
        return table["values"].rename(covariate.name), {covariate.name: orders["values"]}
    orders = {}
    if isinstance(covariate, pd.DataFrame):
        for name in covariate.select_dtypes("category").columns:
            column = covariate[name]
            orders[name] = [factors.level_text(level) for level in column.cat.categories]
            covariate = covariate.copy(deep=False)
            covariate[name] = np.array([*orders[name], None], dtype=object)[column.cat.codes]
    return covariate, orders


def _on_panel_axes(data: Labelled, axes: AxisMap, panel: Labelled, what: str) -> Array:
    """Return the values with the panel's axes and series, and the covariates on a last axis."""
    values = data.values
    for panel_axis, axis in enumerate(axes[1:-1], start=1):
        if axis is not None:
            values = _take_series(values, axis, data.labels[axis], panel, panel_axis, what)
    values = values.transpose([axis for axis in axes if axis is not None])
    return np.expand_dims(values, tuple(i for i, axis in enumerate(axes) if axis is None))


def _split(
    data: Labelled, axes: AxisMap, panel: Labelled, what: str, orders: dict[Any, list[str]]
) -> list[Covariate]:
    if data.values.dtype.kind not in "OU":
        data = data._replace(values=as_float(data, what))
    values = _on_panel_axes(data, axes, panel, what)
    if axes[-1] is None:
        names = [data.name]
        orders = {data.name: next(iter(orders.values()))} if orders else {}
    else:
        labels = data.labels[axes[-1]]
        names = [None] * values.shape[-1] if labels is None else labels.tolist()
    times = None if axes[0] is None else data.labels[axes[0]]
    one_for_all = len(values) == 1 and data.values.ndim > 2
    constant = axes[0] is None or (one_for_all and times is None)
    per_series = len(axes) > 2 and axes[-2] is not None
    from_x = CovariateMetadata.of(data) is not None
    columns = []
    for position, name in enumerate(names):
        cells = values[..., position]
        title = what if len(names) == 1 or name is None else f"The column {name!r} of {what}"
        is_factor = name in orders or factors.holds_text(cells)
        column = Covariate(
            cells, name, title, times, constant, per_series, is_factor, orders.get(name)
        )
        columns.append(column._replace(from_x=from_x, may_be_constant=one_for_all, table=what))
    return columns


def _take_series(
    values: Array, axis: int, labels: pd.Index | None, panel: Labelled, panel_axis: int, what: str
) -> Array:
    wanted = panel.labels[panel_axis]
    length = panel.values.shape[panel_axis]
    if labels is not None and wanted is not None:
        if labels.equals(wanted):
            return values
        what = f"axis {axis} of {what}"
        require_unique(labels, what)
        where = retyped_positions(wanted.to_flat_index(), labels.to_flat_index())
        # Two labels of the panel that differ only in case are not one.
        where[pd.Index(where).duplicated(keep=False) & ~wanted.isin(labels)] = -1
        remedy = ""
        if panel_axis == len(panel.dims) - 1 and not labels.isin(wanted).all():
            remedy = " If each of its labels there is meant as a covariate, rename that axis."
        require_labels(wanted, where < 0, panel, panel_axis, what, remedy)
        values = values.astype(object) if values.dtype.kind == "U" else values  # To hold NaN.
        return take_or_fill(values, where, axis)
    if values.shape[axis] not in (1, length):
        raise ValueError(
            f"Axis {axis} of {what} has length {values.shape[axis]}, "
            f"but axis {panel_axis} of the panel has length {length}."
        )
    return values
