"""Covariates that are text or categories, as a dummy for each level but the first."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._support.frames import whole
from .._support.typing import Array
from .._support.warn import warn
from .labels import Labelled, name_some
from .metadata import CovariateMetadata

MOST_LEVELS = 1000
_AMOUNT = re.compile(r"[-+]?([$€£¥]?)\s*[-+]?\d[\d.,]*\s*(\D*)")  # A currency, a number, a unit.


def level_text(value: Any) -> str:
    """Spell a level, so that 1, 1.0 and " 1" are the same one."""
    return str(whole(value)).strip()


def dummy_names(factor: str, levels: list[str]) -> list[str]:
    return [f"{factor}_{level}" for level in levels[1:]]


def holds_text(values: Array) -> bool:
    if values.dtype.kind == "O":
        return any(isinstance(value, str) for value in pd.unique(values.ravel()))
    return values.dtype.kind == "U"


def _coded(values: Array) -> tuple[Array, list[str]]:
    """Return each cell's position among the distinct values, and those. Missing cells are -1."""
    codes, distinct = pd.factorize(values.ravel())
    return codes.reshape(values.shape), [level_text(value) for value in distinct]


def find_levels(values: Array, order: list[str] | None, what: str) -> list[str]:
    """Return the levels that occur: in the ``order`` of a categorical, or else sorted."""
    found = set(_coded(values)[1]) - {""}
    if len(found) > MOST_LEVELS:
        raise ValueError(
            f"{what} has {len(found):,} levels, past the limit of {MOST_LEVELS:,} for a factor."
        )
    if order is not None:
        return [level for level in order if level in found]
    levels = sorted(found)
    spelt = pd.Series([level.replace(",", ".") for level in levels], dtype=object)
    is_number = pd.to_numeric(spelt, errors="coerce").notna().to_numpy()
    if 2 * is_number.sum() > len(levels):
        example = levels[int(is_number.argmin())]
        raise ValueError(
            f"{what} holds numbers and text, or numbers as text, such as {example!r}. Convert it "
            "with pandas.to_numeric or, if it is a factor, with astype('category')."
        )
    _warn_of_amounts(levels, what)
    return levels


def _warn_of_amounts(levels: list[str], what: str) -> None:
    """Warn of numbers in one unit, such as "5.5 kg" or "$3". Doses may be meant as a factor."""
    units = {match.groups() if match else None for match in map(_AMOUNT.fullmatch, levels)}
    if len(levels) > 2 and len(units) == 1 and None not in units:
        warn(
            f"{what} holds amounts as text, such as {levels[0]!r}, and is read as a factor with "
            f"{len(levels)} levels. Strip the unit for a slope, or confirm with astype('category')."
        )


def dummies(values: Array, levels: list[str], what: str) -> Array:
    """Return the dummies on a new last axis. They are NaN where the level is missing."""
    codes, distinct = _coded(values)
    if unknown := sorted(set(distinct) - {"", *levels}):
        raise _unknown_levels(what, unknown, levels)
    table = np.full((len(distinct) + 1, len(levels[1:])), np.nan)
    for code, level in enumerate(distinct):
        if level:
            table[code] = [level == other for other in levels[1:]]
    return table[codes]


def with_levels(X: Labelled, factors: dict[str, list[str]], dim: Any) -> Labelled:
    """Recode dummies that ``make_xy`` built from other levels than those of the fit."""
    metadata = CovariateMetadata.of(X)
    axis = X.dims.index(dim) if dim is not None and dim in X.dims else X.values.ndim - 1
    for factor, levels in factors.items():
        x_levels = None if metadata is None else metadata.factors.get(factor)
        labels = X.labels[axis]
        if x_levels is None or x_levels == levels or labels is None:
            continue
        where = labels.get_indexer(dummy_names(factor, x_levels))
        if (where < 0).any():
            continue
        values = np.moveaxis(X.values, axis, -1)
        given = values[..., where]
        indicators = np.concatenate([1 - given.sum(axis=-1, keepdims=True), given], axis=-1)
        occurs = (indicators == 1).reshape(-1, len(x_levels)).any(axis=0)
        if unknown := [x_levels[i] for i in np.flatnonzero(occurs) if x_levels[i] not in levels]:
            raise _unknown_levels(f"The covariate {factor!r}", unknown, levels)
        recoded = indicators @ np.equal.outer(np.array(x_levels), np.array(levels[1:]))
        values = np.concatenate([np.delete(values, where, axis=-1), recoded], axis=-1)
        names = pd.Index([*labels.delete(where), *dummy_names(factor, levels)], dtype=object)
        X = X._replace(
            values=np.moveaxis(values, -1, axis),
            labels=(*X.labels[:axis], names, *X.labels[axis + 1 :]),
        )
    return X


def _unknown_levels(what: str, unknown: list[str], levels: list[str]) -> ValueError:
    return ValueError(
        f"{what} has levels that the model was not fitted on: {name_some(unknown)}. "
        f"It knows {name_some(levels)}."
    )
