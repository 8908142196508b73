"""Building the ``X, y`` pair from a panel and its covariates."""

from typing import Any

import numpy as np
import pandas as pd

from .covariates import Block, join, read_blocks
from .labels import Labelled, check_time_axis, read


def read_panel(panel: Any, what: str = "panel") -> Labelled:
    """Read a panel that is to be split into ``X`` and ``y``."""
    data = read(panel, what)
    if data.values.ndim > 3:
        raise ValueError(
            f"{what} has shape {data.values.shape}, but a panel is (time,), (time, outcome) or "
            "(time, unit, outcome). If this is an X from make_xy, pass its y as well."
        )
    if len(data.values) < 2:
        raise ValueError(f"Too few periods: {what} has one, and a forecasting pair needs two.")
    check_time_axis(data, what)
    return data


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
        covariates are aligned by label.

    Returns
    -------
    X : array of shape (T - 1, ..., outcomes + covariates)
        With covariates per series, ``X`` has one axis more than ``y``, of length
        ``1 + covariates``.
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
    n_periods = len(data.values)
    blocks, names = [], []
    for what, covariates, rows in (("past", past, slice(-1)), ("known", known, slice(1, None))):
        for block in read_blocks(covariates, data, rows, what, n_periods):
            blocks.append(block)
            names += block.names or [None] * block.values.shape[-1]
    X, y = data.rows(slice(-1)), data.rows(slice(1, None))
    labelled = data.has_labels or any(name is not None for name in names)
    X = _append(X, blocks, names) if blocks else X._replace(values=X.values.copy())
    y = y._replace(values=y.values.copy())
    return (X.to_xarray(), y.to_xarray()) if labelled else (X.values, y.values)


def _append(outcomes: Labelled, blocks: list[Block], names: list[Any]) -> Labelled:
    """Put the covariates after the outcomes, on a new last axis if they vary by series."""
    values, dims, labels = outcomes.values, outcomes.dims, outcomes.labels
    if values.ndim == 1 or any(block.per_series for block in blocks):
        first = ["value" if outcomes.name is None else outcomes.name]
        values, dims = values[..., None], (*dims, "feature")
    else:
        blocks = [block._replace(values=block.values[..., 0, :]) for block in blocks]
        first = list(range(values.shape[-1])) if labels[-1] is None else labels[-1].tolist()
        labels = labels[:-1]
    joined = np.concatenate([values, join(blocks, values.shape[:-1])], axis=-1)
    return Labelled(joined, dims, (*labels, feature_labels(first, names)), outcomes.name)


def feature_labels(outcomes: list[Any], covariates: list[Any]) -> pd.Index:
    """Label the last axis of ``X``. Unnamed covariates are x0, x1, ...; repeats get a suffix."""
    labels = list(outcomes)
    for position, name in enumerate(covariates):
        label = f"x{position}" if name is None else name
        while label in labels:
            label = f"{label}_{position}"
        labels.append(label)
    return pd.Index(labels, dtype=object, tupleize_cols=False)
