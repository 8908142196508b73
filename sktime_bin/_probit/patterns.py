"""Probabilities of presence patterns, and of outcomes given others of the same period."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from .._panel.labels import Labelled, align, name_some, read
from .._panel.query import Query
from .._support.parallel import Workers
from .._support.typing import Array
from .joint import orthants
from .report import outcome_labels


def check_binary(data: Labelled, what: str) -> None:
    """Refuse anything but 0, 1 and NaN."""
    values = data.values
    wrong = (values != 0) & (values != 1) & ~np.isnan(values)
    if wrong.any():
        where = np.argwhere(wrong)[0]
        raise ValueError(
            f"Outcomes must be binary (0, 1 or NaN), but {what} holds {values[tuple(where)]:g} at "
            f"{data.place(where)}. Threshold counts first, keeping gaps: "
            "np.where(np.isnan(counts), np.nan, counts > 0), or for labelled counts "
            "(counts > 0).where(counts.notnull())."
        )


def read_signs(pattern: Any, query: Query, what: str) -> Array:
    """Return a pattern as (row and unit, outcome): +1 present, -1 absent, 0 for either."""
    layout = query.layout
    shape = (len(query.rows), *layout.shape)
    if isinstance(pattern, Mapping | pd.Series) and layout.grid[1] > 1:
        labels, given = outcome_labels(layout), dict(pattern.items())
        unlabelled = isinstance(getattr(pattern, "index", None), pd.RangeIndex)
        if unknown := [label for label in given if label not in labels]:
            if not unlabelled:
                raise ValueError(f"{what} names unknown outcomes: {name_some(unknown)}.")
        else:
            pattern = [given.get(label, np.nan) for label in labels]
    data = read([pattern] if np.isscalar(pattern) else pattern, what)
    if (n_added := len(shape) - data.values.ndim) > 0:
        blank = (None,) * n_added
        values = data.values.reshape((1,) * n_added + data.values.shape)
        data = Labelled(values, blank + data.dims, blank + data.labels)
    data = align(data, layout.dims, layout.labels, what)
    check_binary(data, what)
    try:
        if data.values.shape[-1] == 1 < layout.grid[1]:
            raise ValueError
        values = np.broadcast_to(data.values, shape)
    except ValueError:
        raise ValueError(
            f"{what} has shape {np.shape(pattern)}; give one value for each of the "
            f"{layout.grid[1]} outcomes, or an array that broadcasts to {shape}."
        ) from None
    return np.nan_to_num(2 * values - 1).reshape(-1, layout.grid[1])


def conditional(index: Array, sign: Array, corr: Array, n_points: int, workers: Workers) -> Array:
    """Return P(present | the observed outcomes); an observed outcome keeps its value.

    Presence and absence are both integrated, so the ratio is a probability whatever the error.
    """
    result = (sign + 1) / 2
    for j in np.flatnonzero((sign == 0).any(axis=0)):
        rows = np.flatnonzero(sign[:, j] == 0)
        both = np.tile(sign[rows], (2, 1))
        both[:, j] = np.repeat([1.0, -1.0], len(rows))
        log_p = orthants(np.tile(index[rows], (2, 1)), both, corr, n_points, workers).log_p
        result[rows, j] = np.clip(expit(log_p[: len(rows)] - log_p[len(rows) :]), 1e-15, 1 - 1e-15)
    return result
