"""Standardising a unit by what a one-regime least-squares fit says about it."""

from typing import NamedTuple

import numpy as np

from ..._numerics.linalg import solve_normal_equations
from ..._numerics.scaling import standardise
from ..._support.typing import Array
from ..series import Series
from .structure import Structure

SCALE_FLOOR = 0.01  # A scale stays above this share of the typical one-step variation.
_LEAST_UNIT = 1e-6  # Of an outcome's standard deviation, for one that its lags explain exactly.
# Residuals with a direction of less variance are singular, and get this much more in every one.
_SINGULAR, _RIDGE = 1e-9, 1e-4


class Regression(NamedTuple):
    """The usable periods, with each outcome in units of the spread of its residuals."""

    centre: Array  # Of the outcomes, then the covariates.
    spread: Array
    x: Array  # (regressor, period), with a rough forecast for a missing lag
    y: Array  # (outcome, period), 0 where it is not seen
    seen: Array
    coef: Array  # (outcome, regressor)
    residuals: Array  # As y.
    covariance: Array
    kept: Array  # For each regressor, False if it is aliased.
    typical: Array  # Each outcome's one-step variation, whatever the outliers; at most 1.
    singular: bool  # Whether an outcome is constant, never seen, or determined by the others.

    @property
    def floor(self) -> Array:
        return SCALE_FLOOR * self.typical


def regress(structure: Structure, series: Series, usable: Array) -> Regression | None:
    """Standardise a unit; None if all its outcomes are constant."""
    k = structure.n_outcomes
    z = np.concatenate([series.values, series.covariates])
    centre, spread = standardise(z)
    _carry_forward(z[:k], ~np.isnan(series.values))
    periods = np.flatnonzero(usable)
    seen = series.target[:, periods]
    y = z[:k, periods] * seen
    typical = np.array([_typical_step(own[known]) for own, known in zip(y, seen, strict=True)])
    if np.isinf(typical).all():
        return None
    lagged = [z[:k, periods - lag] for lag in structure.lags]
    x = np.concatenate([np.ones((1, len(periods))), *lagged, z[k:, periods]])
    coef, kept = _least_squares(x, y, seen)
    residuals = (y - coef @ x) * seen
    count = np.maximum(seen.sum(axis=1), 1)
    unit = np.maximum(np.sqrt((residuals**2).sum(axis=1) / count), _LEAST_UNIT)

    spread[:k] *= unit
    x_unit = np.concatenate([[1.0], np.tile(unit, len(lagged)), np.ones(structure.n_covariates)])
    x /= x_unit[:, None]
    y /= unit[:, None]
    residuals /= unit[:, None]
    coef *= x_unit / unit[:, None]
    covariance = residuals @ residuals.T / np.sqrt(np.outer(count, count))
    singular = bool(np.linalg.eigvalsh(covariance)[0] < _SINGULAR)
    covariance += singular * _RIDGE * np.eye(k)

    if not structure.switching_level:
        # Centring must not turn a common level into a switching one.
        undo = np.append(
            np.full(k, structure.switching_ar),
            structure.switching_covariates & kept[structure.lagged.stop :],
        )
        shift = np.where(undo, centre / spread, 0.0)
        centre[undo] = 0.0
        x_shift = by_regressor(structure, shift, 0.0)
        x += x_shift[:, None]
        y += shift[:k, None] * seen
        coef[:, 0] += shift[:k] - coef @ x_shift
    typical = np.minimum(1.0, typical / unit)
    return Regression(
        centre, spread, x, y, seen, coef, residuals, covariance, kept, typical, singular
    )


def by_regressor(structure: Structure, by_series: Array, constant: float) -> Array:
    """Repeat what is given for the outcomes and the covariates, for each regressor."""
    k = structure.n_outcomes
    return np.concatenate([[constant], *[by_series[:k]] * len(structure.lags), by_series[k:]])


def _typical_step(values: Array) -> float:
    """Return the median size of the changes; infinity if there are none."""
    steps = np.abs(np.diff(values))
    steps = steps[steps > 0]
    return float(np.partition(steps, len(steps) // 2)[len(steps) // 2]) if len(steps) else np.inf


def _least_squares(x: Array, y: Array, seen: Array) -> tuple[Array, Array]:
    """Fit each outcome on the periods that have it; also say which regressors are not aliased."""
    products = x @ x.T
    factor = products.copy()
    solve_normal_equations(factor, np.zeros(len(x)))
    kept = factor.diagonal() > 0
    coef = y @ x.T
    for own, known in zip(coef, seen, strict=True):
        factor = products if known.all() else (x * known) @ x.T
        solve_normal_equations(factor * np.outer(kept, kept), own)
    return coef, kept


def _carry_forward(z: Array, seen: Array) -> None:
    """Replace the missing values of standardised series by first-order forecasts."""
    now = np.arange(z.shape[1])
    for own, known in zip(z, seen, strict=True):
        if known[known.argmax() :].all():
            continue
        last = np.maximum.accumulate(now * known)
        n_pairs = max(1, int((known[1:] & known[:-1]).sum()))
        correlation = np.clip(own[1:] @ own[:-1] / n_pairs, -1.0, 1.0)
        own[:] = own[last] * correlation ** (now - last)
