"""Plausible parameters: draws around the estimates, with the covariance of ``summary``.

A draw has the coefficients, and then a factor for the errors' scale. With n rows and k
coefficients, as in the posterior of a normal regression,

    factor² = n / χ²(n - k)        coefficients = estimates + factor · Normal(0, covariance)

A censored row says less of the scale, so Tobit's n is what the scale's standard error implies.
Pooled edges share one draw.
"""

import math

import numpy as np
from scipy.special import chdtri

from .._core.state import State
from .._numerics.balanced import balanced, square_roots
from .._panel.timeline import observed_mean
from .._paths.random_numbers import RandomNumbers
from .._support.typing import Array
from .ceiling import autoregressive_slopes
from .fitted import NetworkFit
from .forecasting.noise import NetworkNoise
from .inference import NetworkInference
from .regressors.network import Network

_FEWEST_DEGREES = 4.0  # Stands for a prior on the scale of an edge that has hardly any links.
_MOST_PERSISTENCE = 0.999


def estimates_of(fit: NetworkFit) -> Array:
    """Return (edge or 1, c + 1), in the form of a draw."""
    coef = fit.coef[:1] if fit.network.pooled else fit.coef
    return np.column_stack([coef, np.ones(len(coef))])


def plausible_parameters(fit: NetworkFit, state: State, count: int, seed: int) -> Array:
    """Return (draw, edge or 1, c + 1). What has no standard error stays at its estimate."""
    network = fit.network
    c = network.n_coefficients
    inference = NetworkInference(fit, state)
    covariance = inference.covariances()
    scores = _balanced_scores(fit, len(covariance), count, seed)
    n_coefficients = inference.kept.sum(axis=1)
    of_coef = covariance[:, :c, :c]
    if inference.loss.has_scale:
        scale, variance = inference.estimate[:, c], covariance[:, c, c]
        has_error = variance > 0
        variance = np.where(has_error, variance, 1.0)
        degrees = np.maximum(scale**2 / (2 * variance) - n_coefficients, _FEWEST_DEGREES)
        factor = _scale_factors(scores[..., c], degrees, n_coefficients) ** has_error
        slope = covariance[:, :c, c] / variance[:, None]  # Of the coefficients in the scale.
        of_coef = of_coef - slope[:, :, None] * covariance[:, None, c, :c]
        step = slope * (scale * (factor - 1))[..., None]
    else:  # The edges share an error model, which is fitted to the residuals of them all.
        n_rows = np.reshape(state["n_obs_"], -1)[network.edges]
        degrees = np.array([max(n_rows.sum() - n_coefficients.sum(), _FEWEST_DEGREES)])
        n_spent = n_coefficients.sum() * inference.loss.shrinks_residuals
        factor = _scale_factors(scores[:, :1, c], degrees, n_spent)
        step = np.zeros(scores[..., :c].shape)
    if not network.pooled:
        precision = inference.regressors.map(_prior_precision, 2e-8, fit.scale)
        of_coef = _with_prior(of_coef, np.concatenate(precision))
    step += factor[..., None] * np.einsum("eab,deb->dea", square_roots(of_coef), scores[..., :c])
    if network.pooled and step.any():
        stack = inference.stack
        beta = stack.standardised(network.from_lower_limit(fit.coef[0]))
        share = inference.loss.credible_share(stack, beta, stack.standardised(step[:, 0].T).T)
        step *= share[:, None, None]
    draws = np.tile(estimates_of(fit), (count, 1, 1))
    draws[..., :c] += step * _stable_share(network, draws[0, :, :c], step)[..., None]
    draws[..., c] = factor
    return draws


def _balanced_scores(fit: NetworkFit, n_edges: int, count: int, seed: int) -> Array:
    """Return (draw, edge, c + 1) normal scores.

    Edges whose errors move together have estimates that do, so their scores come from the same
    copula as the errors.
    """
    network = fit.network
    n_pairs, width = math.ceil(count / 2), network.n_coefficients + 1
    numbers = RandomNumbers.seeded(seed, n_pairs).stream("parameters")
    if n_edges == 1:
        scores = numbers.normal(range(width), 1)
    else:
        scores = np.array(list(NetworkNoise(fit, seed).scores(range(width), numbers)))
        scores = scores[..., network.edges]
    return balanced(scores.transpose(1, 2, 0))[:count]


def _scale_factors(scores: Array, degrees: Array, n_coefficients: Array) -> Array:
    """Return (draw, edge) quantiles at even levels, in the order of the scores.

    Opposite draws share a factor, so that their coefficients lie symmetrically.
    """
    pairs = scores[::2]
    levels = (pairs.argsort(axis=0).argsort(axis=0) + 0.5) / len(pairs)
    factors = np.sqrt((degrees + n_coefficients) / chdtri(degrees, levels))
    return np.asarray(factors.repeat(2, axis=0)[: len(scores)])


def _prior_precision(x: Array, y: Array, scale: Array) -> Array:
    """Return (edge, c, c), for a prior under which each term moves the index as far as y varies."""
    mean = np.nan_to_num(observed_mean(x, axis=2))
    variance = np.nan_to_num(observed_mean((x - mean[..., None]) ** 2, axis=2))
    of_y = np.fmax(observed_mean((y - observed_mean(y, axis=1)[:, None]) ** 2, axis=1), scale**2)
    level = np.column_stack([np.ones(len(x)), mean])
    precision = level[:, :, None] * level[:, None]
    np.einsum("eaa->ea", precision)[:, 1:] += variance
    return np.asarray(precision / np.where(of_y > 0, of_y, np.inf)[:, None, None])


def _with_prior(covariance: Array, precision: Array) -> Array:
    """Return (V⁻¹ + P)⁻¹ for a V that may be singular. It tames an edge with few links."""
    root = square_roots(covariance)
    inner = np.eye(root.shape[1]) + root.mT @ precision @ root
    return np.asarray(root @ np.linalg.solve(inner, root.mT))


def _stable_share(network: Network, coef: Array, step: Array) -> Array:
    """Return how much of each (draw, edge) step keeps the slopes on the edge's own past below 1."""
    allowed_rise = np.maximum(
        _MOST_PERSISTENCE - autoregressive_slopes(network, coef).sum(axis=-1), 0.0
    )
    rise = autoregressive_slopes(network, step).sum(axis=-1)
    return np.divide(
        allowed_rise,
        rise,
        out=np.ones(rise.shape),
        where=(rise > allowed_rise) & (allowed_rise > 0),
    )
