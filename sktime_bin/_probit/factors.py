"""Shrunken loadings for  R = ΛΛ' + diagonal,  from the moments of all pairs.

The loadings solve  Σ_j (S_ij - M_ij(λ_i'λ_j)) λ_j = shrinkage,  where each factor's loadings are
normal with a mean and a variance of their own. This is variational matrix factorisation: an
outcome is regressed on the others' loadings with their uncertainty included, which takes a factor
that fits only noise to zero.
"""

from typing import Any, NamedTuple

import numpy as np

from .._support.typing import Array
from .moments import PairMoments, Residuals
from .parameters import factor_correlation

# The most of an outcome's variance that factors explain, which keeps their integrals smooth.
LARGEST_COMMUNALITY = 0.95
_START_VARIANCE = 0.05  # Of a correlation before any data.
_LEAST_START = 1e-3  # A factor that started at 0 would stay there.
_DAMPING = 0.5  # All outcomes move at once, and a full step would swing the loadings' scale.
_MOST_STEPS = 2000
_SETTLED = 1e-5
_ROUGHLY_SETTLED = 2e-3
# Two factors that share one direction can turn about it for ever. The correlations then move by
# less than this in a step, far inside their sampling error, and the fit counts as converged.
_TURNING = 1e-3
_NEGLIGIBLE = 1e-3  # A factor with no loading above this is dropped.


class Factors(NamedTuple):
    """Factors in falling order of size, each with loadings that sum to at least 0."""

    loadings: Array  # (outcome, factor)
    prior_variance: Array  # (factor,)
    converged: bool


def fit_factors(moments: PairMoments, n_factors: int, rough: bool = False) -> Factors:
    """Iterate until the correlations settle. A ``rough`` fit serves to compare pairs with."""
    settled = _ROUGHLY_SETTLED if rough else _SETTLED
    k = len(moments.score)
    loadings = _starting_loadings(moments, n_factors)
    prior_variance = (loadings**2).mean(axis=0) + _START_VARIANCE
    uncertainty = np.zeros((k, n_factors, n_factors))
    corr = factor_correlation(loadings)
    mean = np.zeros(n_factors)
    for _ in range(_MOST_STEPS):
        expected, slope = moments.expected(corr)
        slope = np.maximum(slope, moments.information)
        overcount = _overcount(moments, loadings)
        precision = overcount / prior_variance
        shrinkage = _weighted_sums(moments.information, uncertainty) + np.diag(precision)
        gradient = moments.score @ loadings / _self_fit(moments, uncertainty) - expected @ loadings
        gradient += precision * mean - (shrinkage @ loadings[..., None])[..., 0]
        uncertainty = np.linalg.inv(_weighted_sums(slope, _outer(loadings)) + shrinkage)
        loadings = within_limit(loadings + _DAMPING * (uncertainty @ gradient[..., None])[..., 0])
        # One more outcome, with loadings near 0, keeps the prior from collapsing.
        mean = loadings.sum(axis=0) / (k + 1)
        squares = (loadings - mean) ** 2 + overcount * uncertainty.diagonal(0, 1, 2)
        prior_variance = (squares.sum(axis=0) + _START_VARIANCE) / (k + 1)
        previous, corr = corr, factor_correlation(loadings)
        change = float(np.abs(corr - previous).max())
        if change < settled:
            break
    loadings = loadings * (np.abs(loadings).max(axis=0) > _NEGLIGIBLE)
    order = np.argsort(-(loadings**2).sum(axis=0), kind="stable")
    loadings = loadings * np.where(loadings.sum(axis=0) < 0, -1, 1) + 0.0
    return Factors(loadings[:, order], prior_variance[order], change < max(settled, _TURNING))


def _overcount(moments: PairMoments, loadings: Array) -> Array:
    """Return how far the sum over pairs overstates what is known of each factor's loadings.

    The pairs of a row all reflect one draw of the factor. If the row holds the information
    a = Σ_j w_j λ_j² about that draw, a loading's score has the variance w (a + a²), not w a.
    """
    information = (moments.information @ loadings**2).sum(axis=0)
    return np.asarray(1 + information / moments.own_information.sum())


def _self_fit(moments: PairMoments, uncertainty: Array) -> Array:
    """Return how far each factor's scores are inflated because the loadings were fitted to them.

    A row moves each loading by U_j g_j u, where u = Σ_j g_j λ_j is its draw of the factor, and so
    multiplies u by 1 + Σ_j w_j U_j. With more outcomes than rows, that would make factors of noise.
    """
    moved = moments.information.sum(axis=0) @ uncertainty.diagonal(0, 1, 2) / moments.design_effect
    return np.asarray(1 + moved / moments.own_information.sum())


def _starting_loadings(moments: PairMoments, n_factors: int) -> Array:
    """Take the leading eigenvectors of the shrunken one-step correlations."""
    guess = np.clip(moments.score / (moments.information + 1 / _START_VARIANCE), -1, 1)
    values, vectors = np.linalg.eigh(guess)
    leading = (vectors * np.sqrt(np.maximum(values, _LEAST_START)))[:, ::-1][:, :n_factors]
    return within_limit(np.pad(leading, [(0, 0), (0, n_factors - leading.shape[1])]))


def within_limit(loadings: Array) -> Array:
    """Scale down the loadings of any outcome that the factors explain too much of."""
    communality = (loadings**2).sum(axis=-1, keepdims=True)
    return np.asarray(loadings / np.sqrt(np.maximum(communality / LARGEST_COMMUNALITY, 1)))


def _outer(loadings: Array) -> Array:
    return np.asarray(loadings[:, :, None] * loadings[:, None, :])


def _weighted_sums(weight: Array, matrices: Array) -> Array:
    """Return Σ_j weight[i, j] · matrices[j] for each i."""
    return np.asarray(weight @ matrices.reshape(len(weight), -1)).reshape(matrices.shape)


def loading_covariance(
    moments: PairMoments,
    loadings: Array,
    prior_variance: Array,
    residuals: Residuals,
    clusters: Any,
) -> Array:
    """Return the covariance of the loadings as ``(outcome, factor, outcome, factor)``.

    It is a sandwich over rows or clusters, since the pairs of a row are not independent, and the
    prior adds its own variance. The error of the coefficients, whose effect vanishes at zero
    correlation, is left out.
    """
    k, n_factors = loadings.shape
    slope = moments.expected(factor_correlation(loadings))[1]
    information = np.einsum("ij,ja,ib->iajb", slope, loadings, loadings)
    each = np.arange(k)
    information[each, :, each, :] = _weighted_sums(slope, _outer(loadings))
    information = information.reshape(loadings.size, -1)
    overcount = _overcount(moments, loadings)
    around_mean = np.eye(k) - 1 / (k + 1)
    precision = np.kron(around_mean, np.diag(overcount / prior_variance))
    of_prior = np.kron(around_mean, np.diag(overcount**2 / prior_variance))

    scores = _row_scores(loadings, residuals)
    if clusters is None:
        totals = scores / np.sqrt(moments.design_effect)
    else:
        totals = clusters @ scores / moments.design_effect
    bread = np.linalg.inv(information + precision)
    covariance = bread @ (totals.T @ totals + of_prior) @ bread
    covariance += _from_prior_error(loadings, bread @ precision)
    # A few presences give a sandwich near zero, so no variance is less than the model's own.
    shortfall = np.maximum(np.diag(bread) - np.diag(covariance), 0)
    return np.asarray(covariance + np.diag(shortfall)).reshape(k, n_factors, k, n_factors)


def _from_prior_error(loadings: Array, shrinking: Array) -> Array:
    """Return the covariance that comes from not knowing each factor's prior variance.

    ``shrinking`` maps the loadings to their change with the log of those variances. Each log has
    a variance of 2 over the squared share of the loadings that the data decide.
    """
    n_factors = loadings.shape[1]
    slopes = shrinking @ (loadings[:, :, None] * np.eye(n_factors)).reshape(-1, n_factors)
    decided = np.clip(1 - np.diag(shrinking), 0, 1).reshape(loadings.shape)
    return np.asarray(slopes * (2 / (1 + (decided**2).sum(axis=0))) @ slopes.T)


def _row_scores(loadings: Array, residuals: Residuals) -> Array:
    """Return each row's terms of the loadings' equations, less their expectation to first order."""
    value = residuals.value.T
    variance = residuals.variance.T
    communality = (loadings**2).sum(axis=1)
    scores = np.empty((*value.shape, loadings.shape[1]))
    for factor, own in enumerate(loadings.T):
        others = (value @ own)[:, None] - value * own
        expected = (variance * own) @ loadings @ loadings.T - variance * own * communality
        scores[..., factor] = value * others - variance * expected
    scores = scores.reshape(len(value), -1)
    return np.asarray(scores - scores.mean(axis=0))


def correlation_variance(loadings: Array, covariance: Array) -> Array:
    """Return the variance of each λ_i'λ_j, with the second-order term that matters near 0."""
    each = np.arange(len(loadings))
    own = covariance[each, :, each, :]
    one_side = np.einsum("iab,ja,jb->ij", own, loadings, loadings)
    both_sides = np.einsum("iajb,ja,ib->ij", covariance, loadings, loadings)
    second_order = np.einsum("iab,jab->ij", own, own)
    return np.asarray(one_side + one_side.T + 2 * both_sides + second_order)
