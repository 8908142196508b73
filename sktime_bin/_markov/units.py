"""The standard units of one series and its covariates, in which a fit is the same for all data."""

from typing import NamedTuple

import numpy as np

from .._support.typing import Array

SCALE_FLOOR = 0.01  # A deviation stays above this share of the typical one-step change.
LEAST_UNIT = 1e-6  # Of the series' spread, for a series that its regressors explain exactly.
_UNIT_ROOT = 1e-6  # An autoregression this close to one has no long-run mean.


class Units(NamedTuple):
    """The centre and spread of the series, then of each covariate.

    The conversions work in place. ``share`` is the part of the series' centre that falls on the
    ``level``: 1 less the autoregression, if the lags are the values themselves.
    """

    centre: Array
    spread: Array

    def mean_to_data(self, level: Array, slopes: Array, share: Array | float) -> None:
        slopes *= self.spread[0] / self.spread[1:]
        level *= self.spread[0]
        level += self.centre[0] * share - slopes @ self.centre[1:]

    def mean_to_standard(self, level: Array, slopes: Array, share: Array | float) -> None:
        level -= self.centre[0] * share - slopes @ self.centre[1:]
        level /= self.spread[0]
        slopes /= self.spread[0] / self.spread[1:]


def settled_mean(intercept: Array, share: Array | float) -> Array:
    """Return the long-run mean, given 1 less the autoregression; 0 where there is no such mean."""
    return np.asarray(intercept / np.where(share > _UNIT_ROOT, share, np.inf))


def residual_unit(residual: Array, n_periods: int) -> float:
    """Return the root mean square of the residuals of a standardised series, kept above 0."""
    return max(float(np.sqrt(residual @ residual / n_periods)), LEAST_UNIT)


def changes_of(y: Array) -> Array:
    """Return the size of each change between periods, leaving out ties."""
    changes = np.abs(y[1:] - y[:-1])
    return np.asarray(changes[changes > 0])


def typical_change(changes: Array) -> float:
    """Return the upper median."""
    return float(np.partition(changes, len(changes) // 2)[len(changes) // 2])
