"""Rows that a long table of covariates lacks: carried over where that is safe, else named."""

from itertools import groupby

import numpy as np
import pandas as pd

from .._support.typing import Array
from .._support.warn import warn
from ..exceptions import DataWarning
from .covariates import Column
from .labels import Labelled, label_text

_MOST_NAMED = 5


def completed(columns: list[Column], panel: Labelled, rows: slice) -> list[Column]:
    """Return the covariates whose ``rows`` act on the panel's targets, and warn of absent ones."""
    result = []
    for _, group in groupby(columns, key=lambda column: column.table):
        own = list(group)
        if own[0].listed is not None and _absent(own[0], panel, rows).any():
            own = _carried_over(own)
            _warn_of_lost_targets(own, panel, rows)
        result += own
    return result


def _absent(column: Column, panel: Labelled, rows: slice) -> Array:
    """Mark the observed targets for which the column's table has no row."""
    assert column.listed is not None
    listed = column._replace(values=column.listed).of_panel(panel, rows)
    return np.asarray(~listed & ~np.isnan(panel.values[1:]) & ~own_loops(panel))


def own_loops(panel: Labelled) -> Array:
    """Mark the edges from a node to itself, which tables of pairs leave out."""
    if len(panel.dims) < 3 or panel.labels[1] is None or panel.labels[2] is None:
        return np.array(False)
    sources, targets = (np.asarray(labels, dtype=object) for labels in panel.labels[1:])
    return np.asarray(sources[:, None] == targets)


def _carried_over(columns: list[Column]) -> list[Column]:
    """Make constant in time the covariates that never change within a series.

    Some of them must differ between series. A list of promotions, each 1, says nothing of the rest.
    """
    constants = [_as_constant(column) for column in columns]
    if not any(
        own is not None and pd.Series(own.values.ravel()).nunique() > 1 for own in constants
    ):
        return columns
    return [own or column for own, column in zip(constants, columns, strict=True)]


def _as_constant(column: Column) -> Column | None:
    """Return the column without its time axis, if every series repeats one value."""
    assert column.listed is not None
    given = ~pd.isna(column.values)
    first = np.take_along_axis(column.values, given.argmax(axis=0)[None], axis=0)
    if given.sum(axis=0).max() < 2 or (given & (column.values != first)).any():
        return None
    listed = np.asarray(column.listed.any(axis=0, keepdims=True))
    return column._replace(values=first, times=None, constant=True, listed=listed)


def _warn_of_lost_targets(columns: list[Column], panel: Labelled, rows: slice) -> None:
    worst = min(columns, key=lambda column: column.constant)
    if (absent := _absent(worst, panel, rows)).any():
        assert worst.listed is not None
        message = (
            f"{worst.table} has no row for {name_rows(absent, panel.rows(rows), worst.listed)}. "
            f"A fit leaves out the {absent.sum():,} observed values that lack their covariates, "
            "which biases it if rows are absent where nothing happened. Add the rows; a blank "
            "value confirms that it is missing."
        )
        warn(message, DataWarning)


def name_rows(absent: Array, panel: Labelled, listed: Array) -> str:
    """Name the first marked cells of a panel by the axes along which ``listed`` varies."""
    keys = [axis for axis, n in enumerate(listed.shape) if n > 1 or absent.shape[axis] == 1]
    absent = np.asarray(absent.any(axis=tuple(set(range(absent.ndim)) - set(keys))))
    names = []
    for cell in np.argwhere(absent)[:_MOST_NAMED]:
        labels = [panel.labels[axis] for axis in keys]
        parts = [i if own is None else own[i] for own, i in zip(labels, cell, strict=True)]
        names.append(f"({', '.join(map(label_text, parts))})")
    n_more = int(absent.sum()) - len(names)
    return ", ".join(names) + (f" and {n_more:,} more" if n_more else "")
