"""The shape of a switching VAR: its parameters, and which of them are free.

Every outcome has the same regressors: 1, the outcomes at each lag, then the covariates.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..._support.typing import Array
from ..parameters import Parameter, Vector


class Structure(NamedTuple):
    n_regimes: int
    n_outcomes: int
    lags: tuple[int, ...]
    n_covariates: int
    switching_level: bool
    switching_ar: bool
    switching_covariates: bool
    switching_variance: bool

    @property
    def depth(self) -> int:
        return max(self.lags, default=0)

    @property
    def lagged(self) -> slice:
        """The place of the lagged outcomes among the regressors."""
        return slice(1, 1 + len(self.lags) * self.n_outcomes)

    @property
    def n_regressors(self) -> int:
        return int(self.lagged.stop) + self.n_covariates

    @property
    def switches(self) -> Array:
        """For each regressor, whether its coefficients differ between regimes."""
        options = [self.switching_level, self.switching_ar, self.switching_covariates]
        counts = [1, len(self.lags) * self.n_outcomes, self.n_covariates]
        return np.repeat(options, counts) & (self.n_regimes > 1)

    @property
    def n_covariances(self) -> int:
        return self.n_regimes if self.switching_variance else 1

    @property
    def n_free(self) -> int:
        """The number of free parameters, if no regressor is aliased."""
        k = self.n_outcomes
        n_columns = self.n_regressors + (self.n_regimes - 1) * int(self.switches.sum())
        return k * n_columns + self.n_covariances * k * (k + 1) // 2

    @property
    def vector(self) -> Vector:
        return _vector(self)

    @property
    def places(self) -> Array:
        """Where the coefficients lie in the vector, as (regime, outcome, regressor)."""
        return _places(self)

    def covariances(self, own: Array) -> Array:
        """Return a view of the covariances as (..., regime, outcome, outcome)."""
        shape = self.n_regimes, self.n_outcomes, self.n_outcomes
        return own[..., self.vector.spans["covariance"]].reshape(own.shape[:-1] + shape)

    def joined(self, coef: Array, covariance: Array) -> Array:
        """Return the vectors that have these coefficients, laid out as ``places``."""
        own = np.empty((*coef.shape[:-3], self.vector.size))
        own[..., self.places] = coef
        self.covariances(own)[...] = covariance
        return own

    def columns(self, kept: Array) -> Array:
        """Number the distinct (regime, regressor) columns of coefficients; -1 if not ``kept``."""
        counts = np.where(self.switches, self.n_regimes, 1) * kept
        numbers = np.cumsum(counts) - counts + np.arange(self.n_regimes)[:, None] * self.switches
        return np.where(kept, numbers, -1)


@functools.lru_cache(maxsize=64)
def _vector(structure: Structure) -> Vector:
    m = structure.n_regimes
    k = structure.n_outcomes
    return Vector(
        [
            Parameter("level", "intercept_", (m, k), by_regime=True),
            Parameter("ar", "ar_coef_", (m, len(structure.lags), k, k), by_regime=True),
            Parameter(
                "covariate", "covariate_coef_", (m, k, structure.n_covariates), by_regime=True
            ),
            Parameter("covariance", "covariance_", (m, k, k), by_regime=True),
        ]
    )


@functools.lru_cache(maxsize=64)
def _places(structure: Structure) -> Array:
    place = structure.vector.places()
    by_lag = place["ar"].transpose(1, 0, 2, 3)
    return np.concatenate([place["level"][..., None], *by_lag, place["covariate"]], axis=-1)


class Data(NamedTuple):
    """What the likelihood's kernels read, in standard units."""

    y: Array  # (outcome, period), 0 where it is not a usable target
    x: Array  # (regressor, period)
    seen: Array  # (period, outcome), False for a missing outcome of a usable period
    partial: Array  # (period,) True where there is one
    switches: Array  # (regressor,)
    places: Array  # (regime, outcome, regressor): of the coefficients in the vector,
    slots: Array  # and among the free parameters, or -1.
    first_covariance: int  # In the vector.
    first_factor: int  # Among the free parameters.
    factor_stride: int  # From one regime's factor to the next; 0 if they share one.
    whitener: Array  # (outcome, outcome): the Cholesky factor of the one-regime covariance.
    floor: Array  # (outcome,)
    # Scratch space.
    root: Array  # (regime, outcome, outcome): the Cholesky factor of each covariance,
    precision: Array  # and its inverse.
    log_constant: Array  # (regime,)
    work: Array  # (outcome, outcome)
