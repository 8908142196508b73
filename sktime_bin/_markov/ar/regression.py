"""Standardising a series by what a one-regime least-squares fit says about it."""

from typing import NamedTuple

import numpy as np

from ..._numerics.linalg import solve_normal_equations
from ..._numerics.scaling import standardise
from ..._support.typing import Array
from ..series import Series
from ..units import SCALE_FLOOR, changes_of, residual_unit, typical_change
from .structure import Structure

# A series trends if its mean squared step is less than the first share of its variance, and a
# straight line explains the second. A single break in the level gives the line at most 0.75.
_SMALL_STEPS, _TREND_SHARE = 0.1, 0.8


class Regression(NamedTuple):
    """A series in units of the standard deviation of its least-squares residuals."""

    values: Array  # (1 + covariates, period), with no NaN
    centre: Array  # Of the series and its covariates.
    spread: Array
    regressors: Array  # (1 + lags + covariates, usable periods)
    y: Array
    coef: Array  # Least squares on the regressors.
    kept: Array  # For each covariate, False if it is aliased.
    typical: float  # The one-step variation of a typical period, whatever the outliers; at most 1.

    @property
    def floor(self) -> float:
        return SCALE_FLOOR * self.typical


def regress(structure: Structure, series: Series, usable: Array, fills: bool) -> Regression | None:
    """Standardise a series; None if it is constant. If it ``fills``, some lags are missing."""
    p = len(structure.lags)
    z = np.concatenate([series.values, series.covariates])
    centre, spread = standardise(z)
    if fills:
        _carry_forward(z[0], ~np.isnan(series.values[0]))
    periods = usable.nonzero()[0]
    y = z[0, periods]
    changes = changes_of(y)
    if not len(changes):
        return None
    x = np.empty((p + len(z), len(periods)))
    x[0] = 1.0
    x[1 : 1 + p] = z[0, periods - np.array(structure.lags, dtype=int)[:, None]]
    x[1 + p :] = z[1:, periods]
    factor = x @ x.T
    coef = x @ y
    solve_normal_equations(factor, coef)
    kept = factor.diagonal()[1 + p :] > 0
    unit = residual_unit(y - coef @ x, len(y))
    z[0] /= unit
    x[1 : 1 + p] /= unit
    coef[0] /= unit
    coef[1 + p :] /= unit
    spread[0] *= unit
    y /= unit

    if not structure.switching_level:
        # Centring must not turn a common level into a switching one.
        undo = np.append(
            structure.switching_ar and not structure.mean_form,
            structure.switching_covariates & kept,
        )
        shift = np.where(undo, centre / spread, 0.0)
        centre[undo] = 0.0
        z += shift[:, None]
        y += shift[0]
        moved = np.append(np.full(p, shift[0]), shift[1:])
        x[1:] += moved[:, None]
        coef[0] += shift[0] - coef[1:] @ moved
    return Regression(z, centre, spread, x, y, coef, kept, min(1.0, typical_change(changes) / unit))


def is_trending(fit: Regression, n_lags: int) -> bool:
    """Test whether the series, less what its covariates explain, drifts one way in small steps."""
    y = fit.y - fit.y.mean()
    steps = y[1:] - y[:-1]
    if steps @ steps > _SMALL_STEPS * (y @ y):
        return False
    covariates = fit.regressors[1 + n_lags :].T
    if covariates.size:
        covariates = covariates - covariates.mean(axis=0)
        y = y - covariates @ np.linalg.lstsq(covariates, y)[0]
    time = np.arange(len(y)) - (len(y) - 1) / 2
    return bool((time @ y) ** 2 > _TREND_SHARE * (time @ time) * (y @ y) > 0)


def _carry_forward(z: Array, seen: Array) -> None:
    """Replace the missing values of a standardised series by first-order forecasts."""
    now = np.arange(len(z))
    last = np.maximum.accumulate(now * seen)
    n_pairs = max(1, int((seen[1:] & seen[:-1]).sum()))
    correlation = np.clip(z[1:] @ z[:-1] / n_pairs, -1.0, 1.0)
    z[:] = z[last] * correlation ** (now - last)
