"""Putting the rows of a table in the cells of a dense array."""

import math
import os
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._panel.labels import label_text
from .._support.options import check_choice
from .._support.typing import Array

_AGGREGATES = ("sum", "mean", "median", "min", "max", "first", "last", "count")
_ASSUMED_LIMIT = 8e9  # Bytes, where the system does not tell its memory.


def check_size(shape: tuple[int, ...]) -> None:
    """A fit holds a few copies of its panel, so the limit is a quarter of the memory."""
    try:
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 4
    except (AttributeError, OSError, ValueError):
        limit = _ASSUMED_LIMIT
    size = 8 * math.prod(shape)
    if size > limit:
        raise ValueError(
            f"The dense panel would have shape {shape} and need {size / 1e9:,.1f} GB, over the "
            f"limit of {limit / 1e9:.1f} GB (a quarter of the memory). Check the columns "
            "given, keep fewer labels, or choose a coarser freq. For a large sparse network, keep "
            "only the pairs that occur: from_long(table, time=..., unit=[source, target], "
            "value=..., fill_value=0), and fit it with pooled=True."
        )


def check_fill(name: str, value: Any) -> float:
    """Return what is to stand in a cell without a row: a finite number, or NaN."""
    if not isinstance(value, Real | np.bool_) or math.isinf(value):
        raise ValueError(f"{name} must be a finite number or NaN, got {value!r}.")
    return float(value)


def scatter(
    panel: Array, values: Array, codes: list[Array], labels: list[pd.Index], aggregate: Any
) -> None:
    """Write rows of ``values`` to their cells of ``panel``, whose last axis is their columns."""
    cells = pd.Index(np.ravel_multi_index(codes, panel.shape[:-1]))
    if aggregate is not None:
        if not callable(aggregate):
            check_choice("aggregate", aggregate, _AGGREGATES)
        groups = pd.DataFrame(values, index=cells).groupby(level=0)
        table = groups.sum(min_count=1) if aggregate == "sum" else groups.agg(aggregate)
        cells = table.index
        values = table.to_numpy(dtype=float)
    elif not cells.is_unique:
        repeats = cells.duplicated()
        key = [
            label_text(own[code[repeats.argmax()]]) for own, code in zip(labels, codes, strict=True)
        ]
        raise ValueError(
            f"{repeats.sum()} rows duplicate another's key, the first being ({', '.join(key)}). "
            "Remove the duplicates, or say how to combine them, such as aggregate='sum'."
        )
    panel[np.unravel_index(cells.to_numpy(), panel.shape[:-1])] = values
