"""Which periods of a series have what an autoregression needs."""

import numpy as np

from ..._support.typing import Array
from ..series import Series, complete, shifted, with_lags
from .structure import Structure


def _has_all(structure: Structure, own: Array, lagged: Array) -> Array:
    """Flag periods with ``own`` in each residual that they read, and ``lagged`` at its lags."""
    has_residual = with_lags(own, lagged, structure.lags)
    return with_lags(has_residual, has_residual, tuple(range(1, structure.n_arch + 1)))


def complete_periods(structure: Structure, series: Series) -> Array:
    """Say which periods have their target and everything that their density reads."""
    seen = ~np.isnan(series.values[0])
    regressors = seen & complete(series.covariates) if structure.n_covariates else seen
    lagged = regressors if structure.mean_form else seen
    return np.asarray(_has_all(structure, regressors, lagged) & series.target[0])


def opening(structure: Structure, series: Series) -> Array:
    """Say which periods would lack a lag even if all were observed after the first value."""
    begun = series.since(~np.isnan(series.values[0]), structure.depth)
    regressors = begun
    if structure.n_covariates:
        regressors = series.since(begun & complete(series.covariates), structure.depth)
    lagged = regressors if structure.mean_form else begun
    # Both flags stay on to the end of a segment, so the oldest period that is read decides.
    oldest = shifted(regressors, structure.n_arch) & shifted(lagged, structure.depth)
    return np.asarray(~(regressors & oldest))


def informing(structure: Structure, series: Series, conditioned: Array) -> Array:
    """Say which periods' values tell of their regimes, even if a lag is missing.

    Those that are ``conditioned`` on do not, nor any whose density reads a missing covariate.
    """
    informs = series.target[0] & ~conditioned & complete(series.drivers)
    if structure.n_covariates:
        known = complete(series.covariates)
        informs &= known
        known |= np.isnan(series.values[0])
        known[: structure.depth] = True
        informs &= _has_all(structure, known, known | (not structure.mean_form))
    return np.asarray(informs)
