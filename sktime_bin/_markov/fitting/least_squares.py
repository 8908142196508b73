"""The one-regime least-squares fit, which sets the standard units and the starts."""

import functools
from dataclasses import dataclass

import numpy as np

from ..._numerics.linalg import independent_columns, solve_normal_equations
from ..._numerics.scaling import standardise
from ..._support.typing import Array
from ..mean import LinearMean
from ..regressors import ChainSeries

SCALE_FLOOR = 0.01  # A scale stays above this share of the typical one-step change.
LEAST_UNIT = 1e-6  # Of an outcome's standard deviation, for one that its regressors explain.
# Residuals with a direction of less variance are singular, and get this much more in every one.
_SINGULAR, _RIDGE = 1e-9, 1e-4
_FILLED_VARIANCE = 0.1  # A guess, as a share of the outcome's.


@dataclass
class LinearFit:
    """A series with each outcome in units of the standard deviation of its residuals."""

    centre: Array  # Of the outcomes, then the covariates.
    spread: Array
    values: Array  # (outcomes + covariates, period): all periods, with no NaN
    x: Array  # (regressor, fitted period), with a rough forecast for a missing lag
    y: Array  # (outcome, fitted period), 0 where it is not seen
    seen: Array
    coef: Array  # (outcome, regressor)
    residuals: Array  # As y.
    products: Array  # x x'
    kept: Array  # For each regressor, False if it is aliased.
    typical: Array  # Each outcome's median change, or 1 if that is less.

    @functools.cached_property
    def _covariance(self) -> Array:
        count = np.maximum(self.seen.sum(axis=1), 1)
        return np.asarray(self.residuals @ self.residuals.T / np.sqrt(np.outer(count, count)))

    @functools.cached_property
    def is_singular(self) -> bool:
        """Whether an outcome is constant, never seen, or determined by the others."""
        return bool(np.linalg.eigvalsh(self._covariance)[0] < _SINGULAR)

    @functools.cached_property
    def covariance(self) -> Array:
        """The residuals' covariance, made positive definite."""
        return np.asarray(self._covariance + self.is_singular * _RIDGE * np.eye(len(self.y)))

    @functools.cached_property
    def root(self) -> Array:
        """Its Cholesky factor."""
        return np.linalg.cholesky(self.covariance)


def regress(mean: LinearMean, series: ChainSeries, rows: Array, fills: bool) -> LinearFit | None:
    """Fit the periods flagged in ``rows``; None if all outcomes are constant in them."""
    k = mean.n_outcomes
    values = np.concatenate([series.values, series.covariates])
    centre, spread = standardise(values) if mean.fit_intercept else _scale(values)
    if fills:
        _carry_forward(values[:k], ~np.isnan(series.values))
    seen = series.target.compress(rows, axis=1)
    y = values[:k].compress(rows, axis=1) * seen
    typical = np.array([_median_change(own[known]) for own, known in zip(y, seen, strict=True)])
    if typical.min() == np.inf:
        return None
    x = mean.design(values).compress(rows, axis=1)
    products = x @ x.T
    coef = y @ x.T
    for own, known in zip(coef, seen, strict=True):
        solve_normal_equations(products.copy() if known.all() else (x * known) @ x.T, own)
    if fills:  # A forecast stands for a lag that varies around it, and so is not aliased.
        n_filled = mean.design(np.isnan(np.concatenate([series.values, series.covariates]))) @ rows
        products[mean.lagged, mean.lagged] += np.diag(_FILLED_VARIANCE * n_filled[mean.lagged])
    kept = independent_columns(products)
    residuals = (y - coef @ x) * seen
    variance = np.vecdot(residuals, residuals) / np.maximum(seen.sum(axis=1), 1)
    unit = np.maximum(np.sqrt(variance), LEAST_UNIT)[:, None]

    spread[:k] *= unit[:, 0]
    x_unit = mean.by_regressor(np.append(unit, np.ones(mean.n_covariates)), 1.0)
    for outcomes in (values[:k], y, residuals):
        outcomes *= 1 / unit
    x[mean.lagged] *= 1 / x_unit[mean.lagged, None]
    products /= x_unit * x_unit[:, None]
    coef *= x_unit / unit
    typical = np.minimum(1.0, typical / unit[:, 0])
    fit = LinearFit(centre, spread, values, x, y, seen, coef, residuals, products, kept, typical)
    if mean.slopes_switch and not mean.switches[0]:
        _undo_centring(mean, fit)
    return fit


def _scale(values: Array) -> tuple[Array, Array]:
    """Scale rows in place without centring them, which only an intercept could absorb."""
    values[np.isnan(values)] = 0.0
    spread = np.abs(values).max(axis=1)
    spread[spread == 0] = 1.0
    values /= spread[:, None]
    return np.zeros(len(values)), spread


def _undo_centring(mean: LinearMean, fit: LinearFit) -> None:
    """Centring a regressor whose slope switches would turn a common level into a switching one."""
    k = mean.n_outcomes
    lags_switch = mean.switches[mean.lagged].any() and not mean.mean_form
    undone = np.append(np.full(k, lags_switch), (mean.switches & fit.kept)[mean.lagged.stop :])
    shift = np.where(undone, fit.centre / fit.spread, 0.0)
    x_shift = mean.by_regressor(shift, 0.0)
    fit.centre[undone] = 0.0
    fit.values += shift[:, None]
    fit.x += x_shift[:, None]
    fit.y += shift[:k, None] * fit.seen
    fit.coef[:, 0] += shift[:k] - fit.coef @ x_shift
    change = np.eye(len(x_shift))
    change[:, 0] += x_shift
    fit.products = change @ fit.products @ change.T


def _median_change(values: Array) -> float:
    """Return the upper median of the changes' sizes, ties aside; infinity if there are none."""
    changes = np.abs(values[1:] - values[:-1])
    changes = changes[changes > 0]
    middle = len(changes) // 2
    return float(np.partition(changes, middle)[middle]) if len(changes) else np.inf


def _carry_forward(values: Array, seen: Array) -> None:
    """Replace the missing values of standardised series by first-order forecasts."""
    now = np.arange(values.shape[1])
    for own, known in zip(values, seen, strict=True):
        last = np.maximum.accumulate(now * known)
        n_pairs = max(1, int((known[1:] & known[:-1]).sum()))
        correlation = np.clip(own[1:] @ own[:-1] / n_pairs, -1.0, 1.0)
        own[~known] = own[last[~known]] * correlation ** (now - last)[~known]
