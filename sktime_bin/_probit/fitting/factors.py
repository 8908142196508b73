"""What generalised residuals say about all pairs at once, in a few matrix products.

The residual  g = s φ(m) / Φ(s m)  is an equation's score in its index m. A pair's score at zero
correlation is  S = Σ_rows g₁g₂,  and by the tetrachoric series its expectation at r is

    M(r) = Σ_n rⁿ / n! · Σ_rows w₁ He_{n-1}(m₁) · w₂ He_{n-1}(m₂),     w = φ² / (Φ (1 - Φ))

with Hermite polynomials He. The first coefficient is the information at zero.

Shrunken loadings for  R = ΛΛ' + diagonal,  from the moments of all pairs.

The loadings solve  Σ_j (S_ij - M_ij(λ_i'λ_j)) λ_j = shrinkage,  where each factor's loadings are
normal with a mean and a variance of their own. This is variational matrix factorisation: an
outcome is regressed on the others' loadings with their uncertainty included, which takes a factor
that fits only noise to zero.

Correlations from a few factors, and for the pairs that stand out from them.

A strong pair has the maximum of its own likelihood, and is left out of the factors' fit. So
R = ΛΛ' + Ψ,  where Ψ is diagonal but for those pairs.

A usable correlation matrix where the pairwise estimates do not form one.

The nearest positive definite matrix is nearly singular, and calls most new patterns impossible.
Instead each pair is drawn towards a few common factors, the more so the less is known of it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._numerics.correlation import EIGENVALUE_FLOOR, nearest_correlation
from ..._numerics.normal import log_cdf_with_slope
from ..._support.typing import Array
from ..parameters import factor_correlation
from .design_effect import pair_design_effect
from .laplace import strong_correlations, weak_variance
from .pairwise import LARGEST_CORRELATION

_N_TERMS = 10
# The cut series may bend back near ±1, so its slope is held above this share of that at 0.
_LEAST_SLOPE = 0.05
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
_MOST_FACTOR_FITS = 3
_LEAST_EIGENVALUE = 0.05  # Of Ψ, as a correlation matrix.

Maxima = Callable[[Array], Array]  # From pairs, as (pair, 2), to their likeliest correlations.
_N_FACTORS = 3
_LEAST_REPAIRED_EIGENVALUE = 0.05
_TWIN_INFORMATION = 10.0  # About 25 rows of two common outcomes.


class Residuals(NamedTuple):
    """Both as ``(outcome, rows)``, and 0 where an outcome is not observed."""

    value: Array
    variance: Array

    @classmethod
    def of(cls, index: Array, sign: Array) -> "Residuals":
        slope = log_cdf_with_slope(sign * index)[1]
        opposite = log_cdf_with_slope(-sign * index)[1]
        return cls(sign * slope, np.abs(sign) * slope * opposite)


class PairMoments(NamedTuple):
    """Matrices over pairs, with zeros on the diagonal, divided by their design effect."""

    score: Array
    terms: Array  # (n, outcome, outcome): the coefficient of r to the power n + 1 in M
    own_information: Array  # (outcome,): Σ_rows w
    design_effect: float

    @classmethod
    def of(cls, index: Array, residuals: Residuals, period: Array) -> "PairMoments":
        """Sum over the rows of an unmerged design."""
        terms = np.empty((_N_TERMS, len(index), len(index)))
        current = residuals.variance.copy()
        previous = np.zeros(index.shape)
        for n in range(_N_TERMS):
            terms[n] = current @ current.T / math.factorial(n + 1)
            previous *= -n
            previous += index * current
            previous, current = current, previous
        off_diagonal = 1 - np.eye(len(index))
        score = residuals.value @ residuals.value.T * off_diagonal
        terms *= off_diagonal
        effect = pair_design_effect(residuals.value, residuals.variance, period)
        return cls(score / effect, terms / effect, residuals.variance.sum(axis=1) / effect, effect)

    @property
    def information(self) -> Array:
        return np.asarray(self.terms[0])

    def without(self, pairs: Array) -> "PairMoments":
        """Return the moments with nothing known of the pairs in a mask."""
        return self._replace(score=self.score * ~pairs, terms=self.terms * ~pairs)

    def expected(self, corr: Array) -> tuple[Array, Array]:
        """Return M and its slope at a correlation matrix."""
        ratio = self.terms[-1].copy()  # M / r
        ratio_slope = np.zeros(corr.shape)
        for term in self.terms[-2::-1]:
            ratio_slope *= corr
            ratio_slope += ratio
            ratio *= corr
            ratio += term
        least = _LEAST_SLOPE * self.information
        return np.maximum(ratio, least) * corr, np.maximum(ratio + corr * ratio_slope, least)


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


def fit_factors_and_pairs(
    moments: PairMoments, n_factors: int, maxima: Maxima
) -> tuple[Factors, Array]:
    """Return the factors, and a matrix with the strong pairs' correlations and else NaN.

    A spare factor would take up part of a lone pair, so those go first. Pairs that form triangles
    are the mark of a factor, and wait for it.
    """
    own = _strong_pairs(moments, np.eye(len(moments.score)), maxima)
    linked = 1.0 - np.isnan(own)
    own[linked @ linked > 0] = np.nan
    for _ in range(_MOST_FACTOR_FITS):
        factors = fit_factors(moments.without(~np.isnan(own)), n_factors, rough=True)
        previous, own = own, _strong_pairs(moments, factor_correlation(factors.loadings), maxima)
        if (np.isnan(own) == np.isnan(previous)).all():
            break
    return fit_factors(moments.without(~np.isnan(own)), n_factors), own


def _strong_pairs(moments: PairMoments, common: Array, maxima: Maxima) -> Array:
    """Screen all pairs by their scores around ``common``, then judge the few by their maxima.

    For rare outcomes the information at ``common`` makes one coincidence look decisive. The score
    over the distance to the maximum is the mean information on the way there, and does not.
    """
    own = np.full(common.shape, np.nan)
    pairs = np.argwhere(np.tril(moments.information > 0))
    cells = pairs[:, 0], pairs[:, 1]
    expected, slope = moments.expected(common)
    score, information = (moments.score - expected)[cells], slope[cells]
    if not len(pairs) or not (screened := strong_correlations(score, information)).any():
        return own
    found = np.full(len(pairs), np.nan)
    found[screened] = maxima(pairs[screened])
    distance = found - common[cells]
    agrees = score * distance > 0
    information[agrees] = score[agrees] / distance[agrees]
    own[cells] = own[cells[::-1]] = np.where(
        agrees & strong_correlations(score, information), found, np.nan
    )
    return own


def combined_correlation(loadings: Array, pairwise: Array, strong: Array) -> Array:
    """Return ΛΛ' + Ψ. A group of linked outcomes is drawn to the factors until Ψ is definite."""
    corr = factor_correlation(loadings)
    spread = np.sqrt(1 - (loadings**2).sum(axis=1))
    excess = np.where(strong, pairwise - corr, 0.0)
    _, group = connected_components(strong, directed=False)
    for number in np.unique(group[strong.any(axis=1)]):
        block = np.ix_(group == number, group == number)
        lowest = np.linalg.eigvalsh((excess / np.outer(spread, spread))[block])[0]
        corr[block] += excess[block] / max(1.0, -lowest / (1 - _LEAST_EIGENVALUE))
    return corr


def needs_repair(pairwise: Array) -> bool:
    """Test whether some pair is at its limit, or the matrix is not positive definite."""
    if (np.abs(pairwise) == LARGEST_CORRELATION).any():
        return True
    return bool(np.linalg.eigvalsh(pairwise)[0] < EIGENVALUE_FLOOR)


def repaired(pairwise: Array, moments: PairMoments, sign: Array) -> Array:
    """Return the posterior mean of each pair, made positive definite."""
    common = factor_correlation(fit_factors(moments, _N_FACTORS, rough=True).loadings)
    evidence = moments.information * _residual_variance(moments, common)
    shrunken = common + evidence / (1 + evidence) * (pairwise - common)
    corr = nearest_correlation(shrunken, _LEAST_REPAIRED_EIGENVALUE)
    return _with_twins(corr, moments, sign)


def _residual_variance(moments: PairMoments, common: Array) -> float:
    """Return the variance around ``common`` under which the pairs' scores are most likely."""
    expected, slope = moments.expected(common)
    informed = np.tril(moments.information > 1)  # Other scores are far from normal.
    return weak_variance((moments.score - expected)[informed], slope[informed])


def _with_twins(corr: Array, moments: PairMoments, sign: Array) -> Array:
    """Let an outcome that always copies or mirrors an earlier one, in many rows, go on doing so."""
    observed = np.abs(sign)
    agreement = sign @ sign.T
    twins = (np.abs(agreement) == observed @ observed.T) & (moments.information > _TWIN_INFORMATION)
    twins = np.tril(twins, -1)
    for copy in np.flatnonzero(twins.any(axis=1)):
        original = twins[copy].argmax()
        row = np.copysign(LARGEST_CORRELATION, agreement[copy, original]) * corr[original]
        corr[copy] = corr[:, copy] = row
        corr[copy, copy] = 1.0
    return corr
