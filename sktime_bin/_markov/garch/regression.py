"""Standardising a series by a least-squares fit of its mean."""

from typing import NamedTuple

import numpy as np

from ..._numerics.linalg import solve_normal_equations
from ..._numerics.scaling import standardise
from ..._support.limits import check_cells
from ..._support.typing import Array
from ..series import Series
from ..units import LEAST_UNIT, SCALE_FLOOR, changes_of, residual_unit, typical_change
from .settings import Settings

_LEAST_SPREAD, _MOST_SPREAD = 1e-140, 1e152  # Beyond these a variance is no floating-point number.


class Regression(NamedTuple):
    """A series in units of the standard deviation of its least-squares residuals."""

    standard: Array  # (1 + covariates, period), with 0 for a missing value
    centre: Array  # Of the series and its covariates.
    spread: Array
    columns: Array  # The places in the vector of the coefficients that are fitted.
    values: Array  # (1 + columns, period): the series and its regressors; 0 without a shock.
    coef: Array
    products: Array  # (columns, columns): the sums of products of the regressors.
    typical: float  # The median change between periods, or 1 if that is less.

    @property
    def floor(self) -> float:
        """The least long-run variance."""
        return (SCALE_FLOOR * self.typical) ** 2


def regress(settings: Settings, series: Series, has_shock: Array, rows: Array) -> Regression | None:
    """Fit the mean on the periods in ``rows``; None if the series is constant in them."""
    changes = changes_of(series.values[0, rows])
    if not len(changes):
        return None
    if not _LEAST_SPREAD < changes.max() < _MOST_SPREAD:
        raise ValueError(
            f"A series changes by up to {changes.max():.3g} a period, so its variance cannot be "
            "held in floating point. Change its units."
        )
    standard, centre, spread = _standardised(settings, series)
    n_lags = len(settings.lags)
    check_cells(regressors=settings.n_mean, periods=len(rows))
    values = np.zeros((1 + settings.n_mean, len(rows)))
    values[0] = standard[0]
    values[1] = settings.fit_intercept
    for lagged, lag in zip(values[2:], settings.lags, strict=False):
        lagged[lag:] = standard[0, :-lag]
    values[2 + n_lags :] = standard[1:]
    values *= has_shock

    fitted = values * rows
    products = fitted[1:] @ fitted.T
    factor = products[:, 1:].copy()
    coef = products[:, 0].copy()
    solve_normal_equations(factor, coef)
    columns = np.flatnonzero(factor.diagonal() > 0)
    unit = residual_unit(fitted[0] - coef @ fitted[1:], int(np.count_nonzero(rows)))

    stretch = np.ones(len(values))
    stretch[0] = stretch[2 : 2 + n_lags] = 1 / unit
    standard[0] /= unit
    spread[0] *= unit
    typical = typical_change(changes) / float(spread[0])
    products = products[:, 1:] * np.outer(stretch[1:], stretch[1:])
    return Regression(
        standard=standard,
        centre=centre,
        spread=spread,
        columns=columns,
        values=(values * stretch[:, None])[np.append(0, 1 + columns)],
        coef=coef / (unit * stretch[1:]),
        products=products[columns][:, columns],
        typical=min(1.0, max(typical, LEAST_UNIT)),
    )


def _standardised(settings: Settings, series: Series) -> tuple[Array, Array, Array]:
    """Return the series and its covariates with their centres and spreads.

    Without an intercept to absorb a centre, they are only scaled.
    """
    raw = np.concatenate([series.values, series.covariates])
    if settings.fit_intercept:
        return raw, *standardise(raw)
    raw[np.isnan(raw)] = 0.0
    spread = np.abs(raw).max(axis=1)
    spread[spread == 0] = 1.0
    return raw / spread[:, None], np.zeros(len(raw)), spread
