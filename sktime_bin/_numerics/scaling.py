"""Standardising regressors, so that no fit depends on the units of its data."""

import numpy as np

from .._support.typing import Array

# A column that varies by less than this share of its size is constant up to rounding.
CONSTANT_TOLERANCE = 1e-13


def standardise(columns: Array, weight: Array | None = None) -> tuple[Array, Array]:
    """Centre and scale each row of ``columns`` in place; return the centres and spreads.

    Missing values become 0. A constant becomes all 0, with a spread of 1.
    """
    missing = np.isnan(columns)
    count = np.full(len(columns), float(columns.shape[1] if weight is None else weight.sum()))
    any_missing = missing.any()
    if any_missing:
        columns[missing] = 0.0
        count -= missing.sum(axis=1) if weight is None else missing @ weight
    count = np.maximum(count, 1)
    centre = (columns if weight is None else columns * weight).sum(axis=1) / count
    columns -= centre[:, None]
    if any_missing:
        columns[missing] = 0.0
    weighted = columns if weight is None else columns * weight
    spread = np.sqrt(np.einsum("ij,ij->i", weighted, columns) / count)
    constant = spread <= CONSTANT_TOLERANCE * np.abs(centre)
    spread[constant] = 1.0
    columns *= np.where(constant, 0.0, 1 / spread)[:, None]
    return centre, spread
