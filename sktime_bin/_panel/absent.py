"""Rows that a long table of covariates lacks: carried over where that is safe, else named."""

from itertools import groupby

import numpy as np
import pandas as pd

from .._support.typing import Array
from .._support.warn import warn
from ..exceptions import DataWarning
from .clock import Clock
from .covariates import Covariate
from .join import name_rows, own_loops
from .labels import Labelled


def with_absent_rows_checked(
    columns: list[Covariate], panel: Labelled, clock: Clock, rows: slice
) -> list[Covariate]:
    """Return the covariates whose ``rows`` act on the panel's targets, and warn of absent ones."""
    result = []
    for _, group in groupby(columns, key=lambda column: column.table):
        own = list(group)
        if own[0].listed is not None and _absent(own[0], panel, clock, rows).any():
            own = _carried_over(own)
            _warn_of_lost_targets(own, panel, clock, rows)
        result += own
    return result


def _absent(column: Covariate, panel: Labelled, clock: Clock, rows: slice) -> Array:
    """Mark the observed targets for which the column's table has no row."""
    assert column.listed is not None
    listed = column.listed[column.rows_for(panel, clock, rows)]
    return np.asarray(~listed & ~np.isnan(panel.values[1:]) & ~own_loops(panel))


def _carried_over(columns: list[Covariate]) -> list[Covariate]:
    """Make constant in time the covariates that never change within a series.

    Some of them must differ between series. A list of promotions, each 1, says nothing of the rest.
    """
    constants = [_as_constant(column) for column in columns]
    if not any(
        own is not None and pd.Series(own.values.ravel()).nunique() > 1 for own in constants
    ):
        return columns
    return [own or column for own, column in zip(constants, columns, strict=True)]


def _as_constant(column: Covariate) -> Covariate | None:
    """Return the column without its time axis, if every series repeats one value."""
    assert column.listed is not None
    given = ~pd.isna(column.values)
    first = np.take_along_axis(column.values, given.argmax(axis=0)[None], axis=0)
    if given.sum(axis=0).max() < 2 or (given & (column.values != first)).any():
        return None
    listed = np.asarray(column.listed.any(axis=0, keepdims=True))
    return column._replace(values=first, times=None, constant=True, listed=listed)


def _warn_of_lost_targets(
    columns: list[Covariate], panel: Labelled, clock: Clock, rows: slice
) -> None:
    worst = min(columns, key=lambda column: column.constant)
    if (absent := _absent(worst, panel, clock, rows)).any():
        assert worst.listed is not None
        message = (
            f"{worst.table} has no row for {name_rows(absent, panel.rows(rows), worst.listed)}. "
            f"A fit leaves out the {absent.sum():,} observed values that lack their covariates, "
            "which biases it if rows are absent where nothing happened. Add the rows; a blank "
            "value confirms that it is missing."
        )
        warn(message, DataWarning)
