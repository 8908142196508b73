"""Which periods of a unit have what a vector autoregression needs."""

import numpy as np

from ..._support.typing import Array
from ..series import Series, complete, shifted
from .structure import Structure


def _with_lags(structure: Structure, own: Array, lagged: Array) -> Array:
    """Say which periods have ``own``, and ``lagged`` at each of their lags."""
    for lag in structure.lags:
        own = own & shifted(lagged, lag)
    return own


def complete_periods(structure: Structure, series: Series) -> Array:
    """Say which periods have some target and all their regressors."""
    own = series.target.any(axis=0) & complete(series.covariates)
    return _with_lags(structure, own, np.asarray(~np.isnan(series.values).any(axis=0)))


def opening(structure: Structure, series: Series) -> Array:
    """Say which periods would lack a regressor even if all were observed after the first value."""
    begun = series.since(series.observed(), structure.depth)
    regressors = series.since(begun & complete(series.covariates), structure.depth)
    return ~_with_lags(structure, regressors, begun)


def informing(series: Series, conditioned: Array) -> Array:
    """Say which periods' values tell of their regimes, even if a lag is missing."""
    known = complete(series.covariates) & complete(series.drivers)
    return np.asarray(series.target.any(axis=0) & known & ~conditioned)
