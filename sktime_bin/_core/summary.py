"""The parameter table that ``summary`` and ``bootstrap`` return."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._panel.layout import Layout
from .._support.options import check_number
from .._support.typing import Array


def check_level(level: float) -> float:
    return check_number("level", level, 0, 1)


def series_index(layout: Layout, series: Array, axes: list[str]) -> pd.Index:
    """Index series by the panel's labels; ``axes`` names the two axes where it does not."""
    if not layout.shape:
        return pd.Index(["y"] * len(series))
    cells = np.unravel_index(series, layout.shape)
    levels = [
        pd.Index(layout.axis_labels(axis), tupleize_cols=False)[cell]
        for axis, cell in enumerate(cells)
    ]
    defaults = axes if len(cells) == 2 else ["series"]
    dims = [own or default for own, default in zip(layout.dims, defaults, strict=True)]
    return (
        pd.MultiIndex.from_arrays(levels, names=dims)
        if len(cells) == 2
        else levels[0].rename(dims[0])
    )


def parameter_index(layout: Layout, series: Array, names: list[str], axes: list[str]) -> pd.Index:
    """Index the same parameters for each of several series."""
    if not layout.shape:
        return pd.Index(names, name="parameter")
    lead = series_index(layout, np.repeat(series, len(names)), axes)
    levels = [lead.get_level_values(level) for level in range(lead.nlevels)]
    parameters = np.tile(np.array(names, dtype=object), len(series))
    return pd.MultiIndex.from_arrays([*levels, parameters], names=[*lead.names, "parameter"])


def normal_table(
    index: pd.Index,
    estimate: Array,
    std_error: Array,
    notes: Array,
    level: float,
    df: float = np.inf,
) -> pd.DataFrame:
    """Tabulate estimates with normal intervals, or Student's. ``notes`` explains any NaN."""
    margin = std_error * (ndtri(0.5 + level / 2) if df == np.inf else stdtrit(df, 0.5 + level / 2))
    return _table(index, estimate, std_error, estimate - margin, estimate + margin, notes, df)


def bootstrap_table(
    index: pd.Index, estimate: Array, draws: Array, notes: Array, level: float
) -> pd.DataFrame:
    """Tabulate estimates with percentile intervals from ``draws`` (resample, parameter).

    NaN draws, from resamples that could not be fitted, are left out.
    """
    enough = (~np.isnan(draws)).sum(axis=0) >= 2
    notes = np.where((notes == "") & ~enough, "too few resamples could be fitted", notes)
    draws = np.where(enough, draws, 0.0)
    quantile = np.nanquantile if np.isnan(draws).any() else np.quantile
    spread = np.nanstd(draws, axis=0, ddof=1)
    lower, upper = quantile(draws, [0.5 - level / 2, 0.5 + level / 2], axis=0)
    spread, lower, upper = np.where(enough, [spread, lower, upper], np.nan)
    return _table(index, estimate, spread, lower, upper, notes)


def _table(
    index: pd.Index,
    estimate: Array,
    std_error: Array,
    lower: Array,
    upper: Array,
    notes: Array,
    df: float = np.inf,
) -> pd.DataFrame:
    with np.errstate(divide="ignore", invalid="ignore"):
        z = estimate / std_error
    columns = {
        "estimate": estimate,
        "std_error": std_error,
        "z": z,
        "p_value": 2 * (ndtr(-np.abs(z)) if df == np.inf else stdtr(df, -np.abs(z))),
        "lower": lower,
        "upper": upper,
    }
    table = pd.DataFrame(columns, index=index)
    if (notes != "").any():
        table["note"] = notes.astype(object)
    return table
