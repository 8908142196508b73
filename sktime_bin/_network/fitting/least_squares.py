"""The five estimators, each on a batch of edges.

Targets are measured from the lower limit here, so they are censored at 0 and ``settings.width``.
"""

import numpy as np

from ..._panel.timeline import observed_mean
from ..._support.typing import Array
from ..regressors.design import linear_index
from ..settings import Settings
from .edge_fits import OK, TOO_FEW, EdgeFits
from .lad_solver import Search, fit_lad
from .ols_solver import fit_ols
from .tobit_solver import fit_tobit

# All the short edges of a fit may try this many lines between them, if that makes each exact.
_SPARE_LINES = 20_000
_MOST_LINES_PER_EDGE = 3000


def cell_seconds(settings: Settings, c: int) -> float:
    """Return the rough cost of one row of one coefficient, for batching."""
    return 2e-8 * (c * settings.n_init if settings.method == "lad" else 1)


def lad_search(settings: Settings, n_edges: int) -> Search:
    bound = np.inf if settings.coef_bound is None else settings.coef_bound
    spare_lines = min(_SPARE_LINES // n_edges, _MOST_LINES_PER_EDGE)
    return Search(
        settings.quantile, bound, settings.n_init, settings.max_iter, settings.seed, spare_lines
    )


def fit_edges(x: Array, y: Array, settings: Settings, n_edges: int) -> EdgeFits:
    """Fit a batch of a network's ``n_edges``. One with too few rows gets its quantile."""
    upper = np.full(len(y), settings.width)
    if settings.method == "lad":
        fits = fit_lad(x, y, upper, lad_search(settings, n_edges))
    elif settings.method == "mle":
        fits = fit_tobit(x, y, upper, settings.tol, settings.max_iter)
    elif settings.method == "separate_ols":
        fits = _fit_separately(x, y, settings)
    else:
        fits = fit_ols(x, least_squares_targets(x, y, settings))
    for edge in np.flatnonzero(fits.report["status"] == TOO_FEW):
        seen = y[edge][~np.isnan(y[edge])]
        fits.kept[edge] = False
        fits.coef[edge] = 0.0
        fits.coef[edge, 0] = np.quantile(seen, settings.quantile) if len(seen) else 0.0
    return fits


def least_squares_targets(x: Array, y: Array, settings: Settings) -> Array:
    """For truncated OLS keep the periods with y_t > 0 and y_{t-1} > threshold (Theorem 14)."""
    if settings.method == "ols":
        return y
    keep = (y > 0) & (y < settings.width)
    if settings.lags:
        keep &= x[:, int(np.argmin(settings.lags))] > settings.threshold
    return np.where(keep, y, np.nan)


def separate_periods(x: Array, y: Array, settings: Settings) -> tuple[Array, Array]:
    """Return the periods of Theorem 13: a set for each dynamic slope, and one for the intercept.

    A slope's set has its regressor above M and the others at most M / h(M). M is ``threshold``,
    or each regressor's upper quartile if that is 0; h(M) = max(1, sqrt(M / mean)) grows without
    limit and has no units. The intercept uses M / 2, as the paper advises a smaller threshold.
    """
    dynamic = x[:, : settings.n_lagged]
    complete = (y > 0) & (y < settings.width) & ~np.isnan(dynamic).any(axis=1)
    level = np.full((*dynamic.shape[:2], 1), settings.threshold)
    if not settings.threshold:
        rank = (0.75 * (~np.isnan(dynamic)).sum(axis=2, keepdims=True)).astype(int)
        level = np.take_along_axis(np.sort(dynamic, axis=2), rank, axis=2)
    mean = observed_mean(dynamic, axis=2)[..., None]
    raised = dynamic > np.minimum(level, np.sqrt(np.abs(level * mean)))
    alone = complete[:, None] & (raised.sum(axis=1, keepdims=True) - raised == 0)
    for_intercept = (alone & (dynamic > level / 2)).any(axis=1) if dynamic.size else complete
    return alone & (dynamic > level), for_intercept


def _fit_separately(x: Array, y: Array, settings: Settings) -> EdgeFits:
    """Each slope is Σ x y / Σ x² on its own periods; equation 9 then gives the intercept."""
    for_slope, for_intercept = separate_periods(x, y, settings)
    m = for_slope.shape[1]
    own = np.where(for_slope, x[:, :m], 0.0)
    square = (own * own).sum(axis=2)
    slopes = (own * np.nan_to_num(y)[:, None]).sum(axis=2) / np.where(square > 0, square, 1)
    explained = linear_index(x[:, :m], np.column_stack([np.zeros(len(x)), slopes]))
    rest, kept, report = fit_ols(x[:, m:], np.where(for_intercept, y - explained, np.nan))
    report["status"][report["status"] != TOO_FEW] = OK
    report["status"][(square == 0).all(axis=1) & (m > 0)] = TOO_FEW
    coef = np.column_stack([rest[:, :1], slopes, rest[:, 1:]])
    residual = np.where(for_intercept, y - linear_index(x, coef), 0.0)
    report["loss"] = np.nansum(residual**2, axis=1)
    report["scale"] = np.sqrt(report["loss"] / np.maximum(report["n_obs"], 1))
    kept = np.column_stack([np.ones(len(x), dtype=bool), square > 0, kept[:, 1:]])
    fits = EdgeFits(coef, kept, report)
    plain = fit_ols(x, y)
    degenerate = plain.report["status"] != OK
    for own, fallback in zip(fits, plain, strict=True):
        own[degenerate] = fallback[degenerate]
    return fits
