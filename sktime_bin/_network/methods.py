"""The five estimators, each on a batch of edges."""

from typing import Any

import numpy as np

from .._panel.timeline import observed_mean
from .._support.typing import Array
from .lad import fit_lad
from .least_squares import LOSS, N_OBS, OK, SCALE, STATUS, TOO_FEW, EdgeFits, fit_ols
from .regressors import linear_index
from .tobit import fit_tobit

METHODS = ("lad", "mle", "ols", "truncated_ols", "separate_ols")


def cell_seconds(spec: dict[str, Any], c: int) -> float:
    """Return the rough cost of one row of one coefficient, for batching."""
    return 2e-8 * (c * spec["n_init"] if spec["method"] == "lad" else 1)


def fit_edges(x: Array, y: Array, spec: dict[str, Any]) -> EdgeFits:
    """Fit a batch. An edge with too few rows gets its median (its quantile) as a constant."""
    method = spec["method"]
    if method == "lad":
        draws = np.random.default_rng(spec["seed"]).random((spec["n_init"], x.shape[1] + 1))
        bound = np.inf if spec["coef_bound"] is None else spec["coef_bound"]
        fits = fit_lad(x, y, spec["quantile"], bound, draws, spec["max_iter"])
    elif method == "mle":
        fits = fit_tobit(x, y, spec["tol"], spec["max_iter"])
    elif method == "separate_ols":
        fits = _fit_separately(x, y, spec)
    else:
        fits = fit_ols(x, least_squares_targets(x, y, spec))
    for edge in np.flatnonzero(fits.report[:, STATUS] == TOO_FEW):
        seen = y[edge][~np.isnan(y[edge])]
        fits.coef[edge], fits.kept[edge] = 0.0, 0.0
        fits.coef[edge, 0] = np.quantile(seen, spec["quantile"]) if len(seen) else 0.0
    return fits


def least_squares_targets(x: Array, y: Array, spec: dict[str, Any]) -> Array:
    """For truncated OLS keep the periods with y_t > 0 and y_{t-1} > threshold (Theorem 14)."""
    if spec["method"] == "ols":
        return y
    keep = y > 0
    if spec["lags"]:
        keep &= x[:, int(np.argmin(spec["lags"]))] > spec["threshold"]
    return np.where(keep, y, np.nan)


def separate_periods(x: Array, y: Array, spec: dict[str, Any]) -> tuple[Array, Array]:
    """Return the periods of Theorem 13: a set for each dynamic slope, and one for the intercept.

    A slope's set has its regressor above M and the others at most M / h(M). M is ``threshold``,
    or each regressor's upper quartile if that is 0; h(M) = max(1, sqrt(M / mean)) grows without
    limit and has no units. The intercept uses M / 2, as the paper advises a smaller threshold.
    """
    dynamic = x[:, : len(spec["lags"]) + len(spec["peers"]) * len(spec["peer_lags"])]
    complete = (y > 0) & ~np.isnan(dynamic).any(axis=1)
    level = np.full((*dynamic.shape[:2], 1), spec["threshold"])
    if not spec["threshold"]:
        rank = (0.75 * (~np.isnan(dynamic)).sum(axis=2, keepdims=True)).astype(int)
        level = np.take_along_axis(np.sort(dynamic, axis=2), rank, axis=2)
    mean = observed_mean(dynamic, axis=2)[..., None]
    raised = dynamic > np.minimum(level, np.sqrt(np.abs(level * mean)))
    alone = complete[:, None] & (raised.sum(axis=1, keepdims=True) - raised == 0)
    for_intercept = (alone & (dynamic > level / 2)).any(axis=1) if dynamic.size else complete
    return alone & (dynamic > level), for_intercept


def _fit_separately(x: Array, y: Array, spec: dict[str, Any]) -> EdgeFits:
    """Each slope is Σ x y / Σ x² on its own periods; equation 9 then gives the intercept."""
    for_slope, for_intercept = separate_periods(x, y, spec)
    m = for_slope.shape[1]
    own = np.where(for_slope, x[:, :m], 0.0)
    square = (own * own).sum(axis=2)
    slopes = (own * np.nan_to_num(y)[:, None]).sum(axis=2) / np.where(square > 0, square, 1)
    explained = linear_index(x[:, :m], np.column_stack([np.zeros(len(x)), slopes]))
    rest, kept, report = fit_ols(x[:, m:], np.where(for_intercept, y - explained, np.nan))
    report[report[:, STATUS] != TOO_FEW, STATUS] = OK
    report[(square == 0).all(axis=1) & (m > 0), STATUS] = TOO_FEW
    coef = np.column_stack([rest[:, :1], slopes, rest[:, 1:]])
    residual = np.where(for_intercept, y - linear_index(x, coef), 0.0)
    report[:, LOSS] = np.nansum(residual**2, axis=1)
    report[:, SCALE] = np.sqrt(report[:, LOSS] / np.maximum(report[:, N_OBS], 1))
    fits, plain = (
        EdgeFits(coef, np.column_stack([np.ones(len(x)), square > 0, kept[:, 1:]]), report),
        fit_ols(x, y),
    )
    degenerate = plain.report[:, STATUS] != OK
    for own, fallback in zip(fits, plain, strict=True):
        own[degenerate] = fallback[degenerate]
    return fits
