"""Standard errors for each edge, and the pairs bootstrap."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr

from .._numerics.normal import LOG_SQRT_2PI
from .._panel.timeline import observed_mean
from .._support.typing import Array
from .least_squares import SCALE
from .methods import fit_edges, least_squares_targets, separate_periods
from .regressors import linear_index


def standard_errors(
    x: Array, y: Array, coef: Array, kept: Array, scale: Array, spec: dict[str, Any], robust: bool
) -> Array:
    """Return standard errors for a batch of edges; with ``"mle"`` the last is the scale's.

    NaN where the information matrix is singular.
    """
    method = spec["method"]
    index = linear_index(x, coef)
    y = least_squares_targets(x, y, spec) if method == "truncated_ols" else y
    used = ~np.isnan(y - index)
    residual = np.where(used, y - index, 0.0)
    if method == "separate_ols":
        return _separate_errors(x, y, residual, kept, spec)
    z, back = _standardised(x, used, kept)
    if method == "lad":
        above = used & (index > 1e-9 * scale[:, None])
        density = _density_at_zero(residual, index, y, above, spec["bandwidth"])
        level = spec["quantile"] * (1 - spec["quantile"])
        covariance = _inverse(_products(z, above), kept) * (level / density**2)[:, None, None]
    elif method == "mle":
        covariance = _tobit_covariance(z, y > 0, used, residual, scale, kept, robust)
        back = np.pad(back, ((0, 0), (0, 1), (0, 1)))
        back[:, -1, -1] = 1.0
    else:
        bread, n, k = _inverse(_products(z, used), kept), used.sum(axis=1), kept.sum(axis=1)
        if robust:
            covariance = bread @ _products(z, residual**2) @ bread
        else:
            covariance = bread * ((residual**2).sum(axis=1) / np.maximum(n - k, 1))[:, None, None]
    return np.sqrt(np.maximum(np.einsum("eab,ebc,eac->ea", back, covariance, back), 0.0))


def _standardised(x: Array, used: Array, kept: Array) -> tuple[Array, Array]:
    """Return a standardised design with its constant, and the map back to the data's units."""
    x = np.where(used[:, None] & kept[:, 1:, None], x, np.nan)
    centre = np.nan_to_num(observed_mean(x, axis=2))
    x -= centre[..., None]
    spread = np.sqrt(observed_mean(x * x, axis=2))
    spread = np.where(spread > 0, spread, 1.0)
    z = np.concatenate([used[:, None], np.nan_to_num(x / spread[..., None])], axis=1)
    back = np.eye(z.shape[1]) / np.column_stack([np.ones(len(x)), spread])[:, None]
    back[:, 0, 1:] = -centre / spread
    return z, back


def _products(z: Array, weight: Array) -> Array:
    return np.asarray((z * weight[:, None]) @ z.swapaxes(1, 2))


def _inverse(matrix: Array, kept: Array) -> Array:
    """Invert the kept block of each matrix; NaN if it is singular."""
    padded = matrix * kept[:, None] * kept[:, :, None] + np.eye(kept.shape[1]) * ~kept[:, None]
    values, vectors = np.linalg.eigh(padded)
    values = np.where(values[:, :1] > 1e-13 * values[:, -1:], values, np.nan)
    return np.asarray((vectors / values[:, None]) @ vectors.swapaxes(1, 2) * kept[:, None])


def _density_at_zero(residual: Array, index: Array, y: Array, above: Array, share: float) -> Array:
    """Estimate f(0) with a uniform kernel that covers ``share`` of the rows (section 6.1).

    Censoring hides errors below -index, so each row contributes only the part of the window
    that it could have been seen in.
    """
    distance = np.sort(np.where(above, np.abs(residual), np.inf), axis=1)
    rank = (share * above.sum(axis=1, keepdims=True)).astype(int)
    width = np.take_along_axis(distance, np.minimum(rank, distance.shape[1] - 1), axis=1)
    rounding = 1e-12 * np.where(above, index, 0.0).sum(1, keepdims=True) / np.maximum(rank, 1)
    width = np.where(np.isfinite(width) & (width > rounding), width, np.nan)
    inside = (above & (y > 0) & (np.abs(residual) <= width * (1 + 1e-9))).sum(axis=1)
    exposure = np.where(above, width + np.minimum(width, index), 0.0).sum(axis=1)
    return np.asarray(
        np.where(inside > 0, inside, np.nan) / np.where(exposure > 0, exposure, np.nan)
    )


def _tobit_covariance(
    z: Array, positive: Array, used: Array, residual: Array, scale: Array, kept: Array, robust: bool
) -> Array:
    """Invert the Hessian in Olsen's parameters around the estimate, then return to (β, σ)."""
    scale = np.where(scale > 0, scale, 1.0)
    error, positive = residual / scale[:, None], positive & used
    mills = np.exp(-0.5 * error**2 - LOG_SQRT_2PI - log_ndtr(error))
    u = np.concatenate([z, error[:, None]], axis=1)
    hessian = _products(u, np.where(positive, 1.0, mills * (mills + error)) * used)
    hessian[:, -1, -1] += positive.sum(axis=1)
    covariance = _inverse(hessian, np.column_stack([kept, np.ones(len(z), dtype=bool)]))
    if robust:
        score = u * (np.where(positive, -error, mills) * used)[:, None]
        score[:, -1] += positive
        covariance = covariance @ score @ score.swapaxes(1, 2) @ covariance
    return np.asarray(covariance * scale[:, None, None] ** 2)


def _separate_errors(
    x: Array, y: Array, residual: Array, kept: Array, spec: dict[str, Any]
) -> Array:
    """The estimator is linear in y, so its variance is Σ (weight · residual)²."""
    for_slope, for_intercept = separate_periods(x, y, spec)
    m = for_slope.shape[1]
    own = np.where(for_slope, x[:, :m], 0.0)
    on_slopes = own / np.maximum((own * own).sum(axis=2, keepdims=True), 1e-300)
    rest_kept = np.delete(kept, np.s_[1 : 1 + m], axis=1)
    used = for_intercept & (residual != 0)
    z, back = _standardised(x[:, m:], used, rest_kept)
    on_rest = back @ _inverse(_products(z, used), rest_kept) @ z
    on_rest = on_rest - on_rest @ np.nan_to_num(x[:, :m]).swapaxes(1, 2) @ on_slopes
    weights = np.concatenate([on_rest[:, :1], on_slopes, on_rest[:, 1:]], axis=1)
    return np.asarray(np.sqrt(((weights * residual[:, None]) ** 2).sum(axis=2)))


def bootstrap_edges(x: Array, y: Array, spec: dict[str, Any], n_resamples: int, seed: int) -> Array:
    """Refit a batch on periods drawn with replacement, the same ones for every edge.

    Returns (resample, edge, parameter). Errors are independent over time, so rows that carry their
    own lags can be resampled singly.
    """
    rng, draws = np.random.default_rng(seed), []
    for _ in range(n_resamples):
        rows = rng.integers(y.shape[1], size=y.shape[1])
        coef, kept, report = fit_edges(x.take(rows, axis=2), y.take(rows, axis=1), spec)
        coef = np.where(kept > 0, coef, np.nan)
        scale = np.where(kept[:, 0] > 0, report[:, SCALE], np.nan)
        draws.append(np.column_stack([coef, scale]) if spec["method"] == "mle" else coef)
    return np.array(draws)
