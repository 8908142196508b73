"""Standard errors for each edge, and the pairs bootstrap."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from .._numerics.normal import LOG_SQRT_2PI
from .._panel.timeline import observed_mean
from .._support.typing import Array
from .fitting.least_squares import fit_edges, least_squares_targets, separate_periods
from .forecasting.distributions import censored_side
from .regressors.design import linear_index
from .regressors.stacked import independent_columns
from .settings import Settings

# LAD's normal approximation needs this many rows, for each coefficient, on the thinner side of
# the quantile and with an index between the limits.
_FEWEST_INFORMATIVE_ROWS = 10


class Estimates(NamedTuple):
    coef: Array  # (edge, c), for targets measured from the lower limit.
    kept: Array
    scale: Array


def standard_errors(
    x: Array, y: Array, estimates: Estimates, settings: Settings, robust: bool, share: float
) -> tuple[Array, Array]:
    """Return a batch's standard errors, and which edges have too few rows to trust them.

    With ``"mle"`` the last error is the scale's. NaN where the information matrix is singular.
    """
    coef, kept, scale = estimates
    method = settings.method
    index = linear_index(x, coef)
    y = least_squares_targets(x, y, settings) if method == "truncated_ols" else y
    used = ~np.isnan(y - index)
    residual = np.where(used, y - index, 0.0)
    thin = np.zeros(len(y), dtype=bool)
    if method == "separate_ols":
        return _separate_errors(x, y, residual, kept, settings), thin
    z, back = _standardised(x, used, kept)
    if method == "lad":
        rounding = 1e-9 * scale[:, None]
        inside = used & (index > rounding) & (index < settings.width - rounding)
        density = _density_at_zero(index, y, inside, settings.width, share)
        level = settings.quantile * (1 - settings.quantile)
        covariance = _inverse(_products(z, inside), kept) * (level / density**2)[:, None, None]
        tail = min(settings.quantile, 1 - settings.quantile)
        thin = tail * inside.sum(axis=1) < _FEWEST_INFORMATIVE_ROWS * kept.sum(axis=1)
    elif method == "mle":
        side = censored_side(y, settings.width)
        covariance = _tobit_covariance(z, side, used, residual, scale, kept, robust)
        back = np.pad(back, ((0, 0), (0, 1), (0, 1)))
        back[:, -1, -1] = 1.0
    else:
        bread = _inverse(_products(z, used), kept)
        if robust:
            covariance = bread @ _products(z, residual**2) @ bread
        else:
            degrees = np.maximum(used.sum(axis=1) - kept.sum(axis=1), 1)
            covariance = bread * ((residual**2).sum(axis=1) / degrees)[:, None, None]
    return np.sqrt(np.maximum(np.einsum("eab,ebc,eac->ea", back, covariance, back), 0.0)), thin


def undetermined(design: Array, kept: Array) -> Array:
    """Mark the coefficients that the (kept column, row) design leaves open; all if it is short."""
    result = np.ones(len(kept), dtype=bool)
    if design.shape[1] > len(design):
        design = design / np.maximum(np.abs(design).max(axis=1, keepdims=True), 1e-300)
        design[1:] -= design[1:].min(axis=1, keepdims=True)
        result[~kept] = False
        result[kept] = ~independent_columns(design @ design.T)
    return result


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
    """Invert the kept block of each matrix; NaN if it is singular or not finite."""
    padded = matrix * kept[:, None] * kept[:, :, None] + np.eye(kept.shape[1]) * ~kept[:, None]
    padded[~np.isfinite(padded).all(axis=(1, 2))] = 0.0
    values, vectors = np.linalg.eigh(padded)
    values = np.where(values[:, :1] > 1e-13 * values[:, -1:], values, np.nan)
    return np.asarray((vectors / values[:, None]) @ vectors.swapaxes(1, 2) * kept[:, None])


def _density_at_zero(index: Array, y: Array, inside: Array, upper: float, share: float) -> Array:
    """Estimate f(0) with a uniform kernel that covers ``share`` of the rows (section 6.1).

    Censoring hides errors beyond the limits, so each row contributes only the part of the window
    that it could have been seen in.
    """
    size = np.where(inside, np.abs(y - index), np.inf)
    rank = (share * inside.sum(axis=1, keepdims=True)).astype(int)
    width = np.take_along_axis(np.sort(size, axis=1), np.minimum(rank, size.shape[1] - 1), axis=1)
    rounding = 1e-12 * np.where(inside, index, 0.0).sum(1, keepdims=True) / np.maximum(rank, 1)
    width = np.where(np.isfinite(width) & (width > rounding), width, np.nan)
    count = ((y > 0) & (y < upper) & (size <= width * (1 + 1e-9))).sum(axis=1)
    window = np.minimum(width, upper - index) + np.minimum(width, index)
    exposure = np.where(inside, window, 0.0).sum(axis=1)
    return np.asarray(np.where(count > 0, count, np.nan) / np.where(exposure > 0, exposure, np.nan))


def _tobit_covariance(
    z: Array, side: Array, used: Array, residual: Array, scale: Array, kept: Array, robust: bool
) -> Array:
    """Invert the Hessian in Olsen's parameters around the estimate, then return to (β, σ)."""
    scale = np.where(scale > 0, scale, 1.0)
    uncensored = used & (side == 0)
    sign = np.where(side > 0, -1.0, 1.0)  # A row at the upper limit is a zero, mirrored.
    error = sign * residual / scale[:, None]
    mills = np.exp(-0.5 * error**2 - LOG_SQRT_2PI - log_ndtr(error))
    u = np.concatenate([z * sign[:, None], error[:, None]], axis=1)
    hessian = _products(u, np.where(uncensored, 1.0, mills * (mills + error)) * used)
    hessian[:, -1, -1] += uncensored.sum(axis=1)
    covariance = _inverse(hessian, np.column_stack([kept, np.ones(len(z), dtype=bool)]))
    if robust:
        score = u * (np.where(uncensored, -error, mills) * used)[:, None]
        score[:, -1] += uncensored
        covariance = covariance @ score @ score.swapaxes(1, 2) @ covariance
    return np.asarray(covariance * scale[:, None, None] ** 2)


def _separate_errors(x: Array, y: Array, residual: Array, kept: Array, settings: Settings) -> Array:
    """The estimator is linear in y, so its variance is Σ (weight · residual)²."""
    for_slope, for_intercept = separate_periods(x, y, settings)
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


def bootstrap_edges(
    x: Array, y: Array, settings: Settings, n_edges: int, n_resamples: int, seed: int
) -> Array:
    """Refit a batch on periods drawn with replacement, the same ones for every edge.

    Returns (resample, edge, parameter). Errors are independent over time, so rows that carry their
    own lags can be resampled singly.
    """
    rng = np.random.default_rng(seed)
    draws = []
    for _ in range(n_resamples):
        rows = rng.integers(y.shape[1], size=y.shape[1])
        fits = fit_edges(x.take(rows, axis=2), y.take(rows, axis=1), settings, n_edges)
        coef = np.where(fits.kept, fits.coef, np.nan)
        scale = np.where(fits.kept[:, 0], fits.report["scale"], np.nan)
        draws.append(np.column_stack([coef, scale]) if settings.method == "mle" else coef)
    return np.array(draws)
