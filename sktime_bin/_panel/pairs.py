"""Building the ``X, y`` pair from a panel and its covariates."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Array
from .._support.warn import warn
from .clock import Clock
from .covariates import Covariate, read_covariates
from .factors import dummy_names, find_levels
from .join import is_default, name_rows, unlisted
from .labels import Labelled, read_panel
from .metadata import CovariateMetadata
from .spacing import warn_of_unread_rows

_ACTING = {"past": slice(-1), "known": slice(1, None)}  # The periods that act on the targets.


def make_xy(panel: Any, *, past: Any = None, known: Any = None) -> tuple[Any, Any]:
    """Split a panel into what is known (``X``) and what comes next (``y``).

    ``y = panel[1:]`` and ``X[t] = [panel[t], past[t], known[t + 1]]``.

    Parameters
    ----------
    panel : array-like of shape (T,), (T, outcome) or (T, unit, outcome)
        The series, with time on axis 0 and NaN for missing values.
    past : array-like or dict of them, optional
        Covariates that act one period later.
    known : array-like or dict of them, optional
        Covariates known in advance, such as the calendar, which act in their own period.
        Either kind is ``(T,)`` or ``(T, d)`` if common to all units, ``(T, n, d)`` per unit,
        ``(1, n, d)`` if constant in time, or ``panel.shape + (d,)`` per series. Labelled
        covariates are aligned by label, and may be tables of units, nodes or node pairs whose
        keys are named as the panel's were, in any letter case. Text and categories become dummies.

    Returns
    -------
    X : array of shape (T - 1, ..., n_outcomes + n_covariates)
        With covariates per series, ``X`` has one axis more than ``y``, of length
        ``1 + n_covariates``.
    y : array of shape (T - 1, ...)
        Both are DataArrays if the panel or a covariate has labels, else NumPy arrays.

    Examples
    --------
    >>> from sktime_bin import make_xy
    >>> X, y = make_xy([1.0, 2.0, 3.0], past=[10, 20, 30], known=[0, 0, 1])
    >>> X.tolist(), y.tolist()
    ([[1.0, 10.0, 0.0], [2.0, 20.0, 1.0]], [2.0, 3.0])
    """
    data = read_panel(panel)
    blocks = _blocks({"past": past, "known": known}, data)
    X = data.rows(slice(-1))
    y = data.rows(slice(1, None))
    labelled = data.has_labels or any(block.column.name is not None for block in blocks)
    X = _append(X, blocks) if blocks else X._replace(values=X.values.copy())
    y = y._replace(values=y.values.copy())
    return (X.to_xarray(), y.to_xarray()) if labelled else (X.values, y.values)


class _Block(NamedTuple):
    """What one covariate adds to ``X``: a column of numbers, or a factor's dummies."""

    column: Covariate
    timing: str
    levels: list[str] | None
    values: Array  # (rows of X or 1, *series axes, width)
    latest: Array  # The same for the panel's last period; NaN unless that acts on the future.

    @classmethod
    def of(cls, column: Covariate, panel: Labelled, clock: Clock, timing: str) -> "_Block":
        values = column.values[column.rows_for(panel, clock, _ACTING[timing])]
        levels = find_levels(values, column.order, column.what) if column.is_factor else None
        numbers = column.numbers(values, levels)
        latest = np.full_like(numbers[:1], np.nan)
        if column.constant or column.may_be_constant:
            timing = "constant"
        elif timing == "past":
            # X does not need this period, so it may be absent or hold a level not seen before.
            with suppress(ValueError):
                last = column.rows_for(panel, clock, slice(-1, None))
                latest = column.numbers(column.values[last], levels)
        return cls(column, timing, levels, numbers, latest)


def _blocks(arguments: dict[str, Any], panel: Labelled) -> list[_Block]:
    blocks = []
    for timing, covariates in arguments.items():
        if covariates is not None:
            clock = Clock.of(panel, panel)
            columns = read_covariates(covariates, panel, clock, timing)
            for _, table in groupby(columns, key=lambda column: column.table):
                checked = _check_absent_rows(list(table), panel, clock, _ACTING[timing])
                blocks += [_Block.of(column, panel, clock, timing) for column in checked]
                _warn_if_finer(checked, panel, clock)
    return blocks


def _warn_if_finer(columns: list[Covariate], panel: Labelled, clock: Clock) -> None:
    """Warn if one table has other values in a period, besides the one at its label."""
    columns = [column for column in columns if not column.constant]
    labels = panel.labels[0]
    if not columns or labels is None or (times := columns[0].times) is None:
        return
    if len(times) >= len(labels) and not is_default(times) and not times.equals(labels):
        periods = clock.stamps(labels)
        values = [(column.name, column.values) for column in columns]
        stamps = clock.period_stamps(times)
        warn_of_unread_rows(columns[0].table, values, stamps, periods, periods, clock)


def _append(outcomes: Labelled, blocks: list[_Block]) -> Labelled:
    """Put the covariates after the outcomes, on a new last axis if they vary by series."""
    values = outcomes.values
    dims = outcomes.dims
    labels = outcomes.labels
    rows = [block.values for block in blocks]
    latest = [block.latest for block in blocks]
    if values.ndim == 1 or any(block.column.per_series for block in blocks):
        first = ["value" if outcomes.name is None else outcomes.name]
        values = values[..., None]
        dims = (*dims, "feature")
    else:
        rows = [part[..., 0, :] for part in rows]
        latest = [part[..., 0, :] for part in latest]
        first = list(range(values.shape[-1])) if labels[-1] is None else labels[-1].tolist()
        labels = labels[:-1]
    names, timing, factors = _describe(blocks)
    features = feature_labels(first, names)
    joined = np.concatenate([values, _side_by_side(rows, values.shape[:-1])], axis=-1)
    X = outcomes._replace(values=joined, dims=dims, labels=(*labels, features))
    by_name = dict(zip(map(str, features[len(first) :]), timing, strict=True))
    last = _side_by_side(latest, (1, *values.shape[1:-1])) if "past" in timing else None
    return CovariateMetadata(by_name, factors, last).attached(X)


def _describe(blocks: list[_Block]) -> tuple[list[Any], list[str], dict[str, list[str]]]:
    """Return the name and the timing of each column, and the levels of each factor."""
    names: list[Any] = []
    timing: list[str] = []
    factors = {}
    for block in blocks:
        block_names = [block.column.name]
        if block.levels is not None:
            factor = f"x{len(names)}" if block_names[0] is None else str(block_names[0])
            factors[factor] = block.levels
            block_names = dummy_names(factor, block.levels)
        names += block_names
        timing += [block.timing] * len(block_names)
    return names, timing, factors


def feature_labels(outcomes: list[Any], covariates: list[Any]) -> pd.Index:
    """Label the last axis of ``X``. Unnamed covariates are x0, x1, ...; repeats get a suffix."""
    labels = list(outcomes)
    for position, name in enumerate(covariates):
        label = f"x{position}" if name is None else name
        while label in labels:
            label = f"{label}_{position}"
        labels.append(label)
    return pd.Index(labels, dtype=object, tupleize_cols=False)


def _check_absent_rows(
    columns: list[Covariate], panel: Labelled, clock: Clock, rows: slice
) -> list[Covariate]:
    """Return the covariates of one table. Rows that it lacks are carried over, or else named."""

    def absent_in(column: Covariate) -> Array:
        assert column.listed is not None
        listed = column.listed[column.rows_for(panel, clock, rows)]
        return unlisted(~np.isnan(panel.values[1:]), listed, panel)

    if columns[0].listed is None or not absent_in(columns[0]).any():
        return columns
    columns = _carried_over(columns)
    worst = min(columns, key=lambda column: column.constant)
    if worst.listed is not None and (absent := absent_in(worst)).any():
        warn(
            f"{worst.table} has no row for {name_rows(absent, panel.rows(rows), worst.listed)}. "
            f"A fit leaves out the {absent.sum():,} observed values that lack their covariates, "
            "which biases it if rows are absent where nothing happened. Add the rows; a blank "
            "value confirms that it is missing."
        )
    return columns


def _carried_over(columns: list[Covariate]) -> list[Covariate]:
    """Make constant in time the covariates that never change within a series.

    That needs one of them to differ between series. Otherwise the table may be a list of events,
    such as promotions that are each 1, which says nothing of the periods without a row.
    """
    constants = [_as_constant(column) for column in columns]
    if not any(
        constant is not None and pd.Series(constant.values.ravel()).nunique() > 1
        for constant in constants
    ):
        return columns
    return [constant or column for constant, column in zip(constants, columns, strict=True)]


def _as_constant(column: Covariate) -> Covariate | None:
    """Return the column without its time axis, if every series repeats one value."""
    assert column.listed is not None
    given = ~pd.isna(column.values)
    first = np.take_along_axis(column.values, given.argmax(axis=0)[None], axis=0)
    if given.sum(axis=0).max() < 2 or (given & (column.values != first)).any():
        return None
    listed = np.asarray(column.listed.any(axis=0, keepdims=True))
    return column._replace(values=first, times=None, constant=True, listed=listed)


def _side_by_side(blocks: Sequence[Array], shape: tuple[int, ...]) -> Array:
    """Broadcast arrays to the leading ``shape`` and join them along their last axis."""
    parts = [np.broadcast_to(block, (*shape, block.shape[-1])) for block in blocks]
    return np.concatenate(parts, axis=-1)
