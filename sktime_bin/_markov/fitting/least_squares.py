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
# An outcome that its regressors explain exactly has this share of its standard deviation as unit.
LEAST_UNIT = 1e-6
# A residual covariance with an eigenvalue below _SINGULAR gets _RIDGE added to its diagonal.
_SINGULAR, _RIDGE = 1e-9, 1e-4
_FILLED_VARIANCE = 0.1  # A guess at a filled lag's error variance, as a share of the outcome's.


@dataclass
class LinearFit:
    """A series with each outcome in units of the standard deviation of its residuals."""

    # For the outcomes, then the covariates: standard value = (value - centre) / spread.
    centre: Array
    spread: Array
    values: Array  # (outcomes + covariates, period): all periods, with no NaN
    x: Array  # (regressor, fitted period), with a rough forecast for a missing lag
    y: Array  # (outcome, fitted period), 0 where it is not seen
    seen: Array  # Shaped as y: True for a target.
    coef: Array  # (outcome, regressor)
    residuals: Array  # As y.
    products: Array  # x x'
    kept: Array  # For each regressor, False if it is aliased.
    typical_change: Array  # Each outcome's median absolute change, or 1 if that is less.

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
        ridge = _RIDGE if self.is_singular else 0.0
        return np.asarray(self._covariance + ridge * np.eye(len(self.y)))

    @functools.cached_property
    def root(self) -> Array:
        """Its Cholesky factor."""
        return np.linalg.cholesky(self.covariance)


def regress(mean: LinearMean, series: ChainSeries, rows: Array, fills: bool) -> LinearFit | None:
    """Fit the periods flagged in ``rows``; None if all outcomes are constant in them.

    With ``fills`` a missing lag is forecast from the last value, and otherwise it is the mean.
    """
    k = mean.n_outcomes
    values = np.concatenate([series.values, series.covariates])
    centre, spread = standardise(values) if mean.fit_intercept else _scale(values)
    if fills:
        _carry_forward(values[:k], ~np.isnan(series.values))
    seen = series.target.compress(rows, axis=1)
    y = values[:k].compress(rows, axis=1) * seen
    typical_change = np.array(
        [_median_change(outcome[known]) for outcome, known in zip(y, seen, strict=True)]
    )
    if typical_change.min() == np.inf:
        return None
    x = mean.design(values).compress(rows, axis=1)
    products = x @ x.T
    coef = y @ x.T
    for equation, known in zip(coef, seen, strict=True):
        solve_normal_equations(products.copy() if known.all() else (x * known) @ x.T, equation)
    if fills:
        # A filled lag is a multiple of an older one, so it would look collinear. The true value
        # varies around that forecast, so add its variance.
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
    typical_change = np.minimum(1.0, typical_change / unit[:, 0])
    fit = LinearFit(
        centre=centre,
        spread=spread,
        values=values,
        x=x,
        y=y,
        seen=seen,
        coef=coef,
        residuals=residuals,
        products=products,
        kept=kept,
        typical_change=typical_change,
    )
    if mean.slopes_switch and not mean.switching.level:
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
    """Add back the means of the regressors whose slopes switch, for a model with one level.

    Since level + slope[j] x = (level + slope[j] mean) + slope[j] (x - mean), centring such a
    regressor would make the level differ between regimes.
    """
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
    """Return the upper median of the absolute changes that are not 0; infinity if all are."""
    changes = np.abs(values[1:] - values[:-1])
    changes = changes[changes > 0]
    middle = len(changes) // 2
    return float(np.partition(changes, middle)[middle]) if len(changes) else np.inf


def _carry_forward(values: Array, seen: Array) -> None:
    """Replace each missing value by ρ^h times the value h periods before, as an AR(1) would."""
    now = np.arange(values.shape[1])
    for outcome, known in zip(values, seen, strict=True):
        last = np.maximum.accumulate(now * known)
        n_pairs = max(1, int((known[1:] & known[:-1]).sum()))
        correlation = np.clip(outcome[1:] @ outcome[:-1] / n_pairs, -1.0, 1.0)
        outcome[~known] = outcome[last[~known]] * correlation ** (now - last)[~known]
