"""The regressors of every probit equation, with a row for each period and unit."""

from typing import Any, NamedTuple

import numpy as np

from .._numerics.scaling import standardise
from .._panel.timeline import Timeline
from .._support.typing import Array

_MOST_TERNARY_DIGITS = 39  # 3**39 fits in an int64.


class Design(NamedTuple):
    """Standardised regressors, shared by all equations.

    Coefficients are ``(outcome, c)``: the intercept, the lags in order, then the covariates.
    """

    columns: Array  # (all columns, rows); the first is the constant
    chosen: Array  # (outcome, c): the columns that each equation uses
    sign: Array  # (outcome, rows): +1 present, -1 absent, 0 out of that equation's likelihood
    weight: Array  # (rows,): how many equal rows each stands for
    cell: Array  # (rows,): period * n_units + unit
    centre: Array  # (outcome, c)
    spread: Array

    def to_natural(self, coef: Array, outcomes: Any = slice(None)) -> Array:
        """Convert standardised coefficients, or changes in them, to the data's units."""
        natural = coef / self.spread[outcomes]
        natural[..., 0] -= (natural * self.centre[outcomes]).sum(axis=-1)
        return natural

    def to_standard(self, natural: Array) -> Array:
        coef = natural * self.spread
        coef[:, 0] += (natural * self.centre).sum(axis=1)
        return coef

    def linear_index(self, coef: Array) -> Array:
        """Return the linear index as ``(outcome, rows)``."""
        full = np.zeros((len(coef), len(self.columns)))
        np.put_along_axis(full, self.chosen, coef, axis=1)
        return full @ self.columns


def build_design(timeline: Timeline, spec: dict[str, Any], *, merge: bool = False) -> Design:
    """Collect the rows in which some equation has its target and all its regressors.

    With ``merge``, equal rows are counted once where there are no covariates.
    """
    lags, depth = spec["lags"], max(spec["lags"], default=0)
    padded, where = timeline.padded(depth)
    n_periods, n_units, k = padded.values.shape
    n_sets, d = padded.covariates.shape[2:]
    columns = np.empty((1 + len(lags) * k + n_sets * d, n_periods - depth, n_units))
    columns[0] = 1.0
    for position, lag in enumerate(lags):
        lagged = padded.values[depth - lag : n_periods - lag]
        columns[1 + position * k : 1 + (position + 1) * k] = lagged.transpose(2, 0, 1)
    if d:
        covariates = padded.covariates[depth:].reshape(-1, n_units, n_sets * d)
        columns[1 + len(lags) * k :] = covariates.transpose(2, 0, 1)
    columns = columns.reshape(len(columns), -1)
    chosen = _chosen_columns(k, len(lags), n_sets, d, spec["cross_lags"])

    missing = np.isnan(columns)
    missing[missing.all(axis=1)] = False  # A regressor never observed is dropped, not its rows.
    if spec["cross_lags"] and n_sets == 1:
        incomplete = missing.any(axis=0)
    else:
        incomplete = np.array([missing[own].any(axis=0) for own in chosen])
    sign = np.subtract(padded.targets[depth:].reshape(-1, k).T, 0.5, order="C")
    sign *= 2.0
    unusable = np.isnan(sign) | incomplete
    sign[unusable] = 0.0
    rows = np.flatnonzero(~unusable.all(axis=0))
    columns, sign = _take_rows(columns, rows), _take_rows(sign, rows)

    weight = None
    if merge and not d and len(columns) + k <= _MOST_TERNARY_DIGITS:
        digits = np.concatenate([np.nan_to_num(columns[1:], nan=2.0), sign + 1]).astype(np.int64)
        keys = 3 ** np.arange(len(digits), dtype=np.int64) @ digits
        _, kept, counts = np.unique(keys, return_index=True, return_counts=True)
        columns, sign, rows = columns.take(kept, 1), sign.take(kept, 1), rows[kept]
        weight = counts.astype(float)
    centre, spread = standardise(columns[1:], weight)
    period = np.zeros(n_periods, dtype=int)
    period[where] = np.arange(len(where))
    cell = (period[depth:, None] * n_units + np.arange(n_units)).ravel()[rows]
    weight = np.ones(len(rows)) if weight is None else weight
    centre, spread = np.append(0.0, centre)[chosen], np.append(1.0, spread)[chosen]
    return Design(columns, chosen, sign, weight, cell, centre, spread)


def _take_rows(table: Array, rows: Array) -> Array:
    consecutive = len(rows) and rows[-1] - rows[0] + 1 == len(rows)
    return table[:, rows[0] : rows[-1] + 1].copy() if consecutive else table.take(rows, axis=1)


def _chosen_columns(k: int, p: int, n_sets: int, d: int, cross_lags: bool) -> Array:
    outcome = np.arange(k)[:, None]
    lagged = np.arange(p * k) + 0 * outcome if cross_lags else np.arange(p) * k + outcome
    covariates = p * k + np.arange(d) + outcome * (d if n_sets > 1 else 0)
    return np.concatenate([0 * outcome, 1 + lagged, 1 + covariates], axis=1).astype(np.int64)


def split_coefficients(coef: Array, p: int, cross_lags: bool) -> dict[str, Array]:
    """Name the parts of ``(outcome, c)`` coefficients as the fitted attributes."""
    k = len(coef)
    n_lagged = p * k if cross_lags else p
    lagged = coef[:, 1 : 1 + n_lagged]
    if cross_lags:
        ar_coef = lagged.reshape(k, p, k).transpose(1, 0, 2).copy()
    else:
        ar_coef = lagged.T[:, :, None] * np.eye(k) + 0.0
    covariate_coef = coef[:, 1 + n_lagged :].copy()
    return {"intercept_": coef[:, 0].copy(), "ar_coef_": ar_coef, "covariate_coef_": covariate_coef}


def join_coefficients(intercept: Array, ar_coef: Array, covariate: Array, cross: bool) -> Array:
    """Invert :func:`split_coefficients`."""
    p, k, _ = ar_coef.shape
    lagged = ar_coef.transpose(1, 0, 2).reshape(k, p * k) if cross else ar_coef.diagonal(0, 1, 2).T
    return np.column_stack([intercept, lagged, covariate])
