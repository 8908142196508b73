"""Correlations from a few factors:  R = ΛΛ' + Ψ,  where Ψ is diagonal but for the pairs in a slab.

The generalised residual  g = s φ(m) / Φ(s m)  is an equation's score in its index m. A pair's score
at zero correlation is  S = Σ_rows g₁g₂,  and by the tetrachoric series its expectation at r is

    M(r) = Σ_n rⁿ / n! · Σ_rows w₁ He_{n-1}(m₁) · w₂ He_{n-1}(m₂),     w = φ² / (Φ (1 - Φ))

with Hermite polynomials He. The first coefficient is the information at zero.

The loadings solve  Σ_j (S_ij - M_ij(λ_i'λ_j)) λ_j = shrinkage,  where each factor's loadings are
normal with a mean and a variance of their own. This is variational matrix factorisation: an
outcome is regressed on the others' loadings with their uncertainty included, which takes a factor
that fits only noise to zero. A pair in the slab stands out from the factors. It is left out of
their fit, and has the maximum of its own likelihood.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._numerics.correlation import EIGENVALUE_FLOOR, nearest_correlation
from ..._numerics.normal import log_cdf_with_slope
from ..._panel.timeline import fill_missing
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..parameters import factor_correlation
from ..regressors.design import ProbitDesign
from .design_effect import pair_design_effect
from .laplace import log_bayes_factor, prior_log_odds
from .pairwise import LARGEST_CORRELATION, marginals, pair_maxima
from .result import ProbitFit

_N_TERMS = 10
# The cut series may bend back near ±1, so its slope is held above this fraction of that at 0.
_LEAST_SLOPE = 0.05
# The most of an outcome's variance that factors explain, which keeps their integrals smooth.
_LARGEST_COMMUNALITY = 0.95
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
_LEAST_EIGENVALUE = 0.05  # Of a repaired matrix, and of Ψ as a correlation matrix.
_SLAB_VARIANCE = 0.25  # What the slab adds to a correlation's variance around that of the factors.
_SPIKE_VARIANCES = np.geomspace(1e-4, 0.5, 40)  # Those that are tried.
_MEDIAN_CHI_SQUARE = 0.455
_MOST_ROUNDS = 20
_REPAIR_FACTORS = 3
_DUPLICATE_INFORMATION = 10.0  # About 25 rows of two common outcomes.


class GeneralisedResiduals(NamedTuple):
    """Both as ``(outcome, rows)``, and 0 where an outcome is not observed."""

    value: Array
    variance: Array

    @classmethod
    def of(cls, index: Array, sign: Array) -> "GeneralisedResiduals":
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
    def of(cls, fit: ProbitFit, design: ProbitDesign) -> tuple["PairMoments", GeneralisedResiduals]:
        """Sum over the rows of an unmerged design, for the outcomes that vary."""
        index = design.linear_index(fit.coef)[fit.varying]
        residuals = GeneralisedResiduals.of(index, design.sign[fit.varying])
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
        effect = pair_design_effect(residuals.value, residuals.variance, design.period)
        own_information = residuals.variance.sum(axis=1)
        return cls(score / effect, terms / effect, own_information / effect, effect), residuals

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


class FactorEstimate(NamedTuple):
    """Factors in falling order of size, each with loadings that sum to at least 0."""

    loadings: Array  # (outcome, factor)
    prior_variance: Array  # (factor,)
    converged: bool


def fit_factors(moments: PairMoments, n_factors: int, rough: bool = False) -> FactorEstimate:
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
        inflation = composite_inflation(moments, loadings)
        precision = inflation / prior_variance
        shrinkage = _weighted_sums(moments.information, uncertainty) + np.diag(precision)
        gradient = (
            moments.score @ loadings / _overfit_inflation(moments, uncertainty)
            - expected @ loadings
        )
        gradient += precision * mean - (shrinkage @ loadings[..., None])[..., 0]
        uncertainty = np.linalg.inv(outcome_information(slope, loadings) + shrinkage)
        loadings = within_limit(loadings + _DAMPING * (uncertainty @ gradient[..., None])[..., 0])
        # One more outcome, with loadings near 0, keeps the prior from collapsing.
        mean = loadings.sum(axis=0) / (k + 1)
        squares = (loadings - mean) ** 2 + inflation * uncertainty.diagonal(0, 1, 2)
        prior_variance = (squares.sum(axis=0) + _START_VARIANCE) / (k + 1)
        previous, corr = corr, factor_correlation(loadings)
        change = float(np.abs(corr - previous).max())
        if change < settled:
            break
    loadings = loadings * (np.abs(loadings).max(axis=0) > _NEGLIGIBLE)
    order = np.argsort(-(loadings**2).sum(axis=0), kind="stable")
    loadings = loadings * np.where(loadings.sum(axis=0) < 0, -1, 1) + 0.0
    return FactorEstimate(
        loadings[:, order], prior_variance[order], change < max(settled, _TURNING)
    )


def composite_inflation(moments: PairMoments, loadings: Array) -> Array:
    """Return how far the sum over pairs overstates what is known of each factor's loadings.

    The pairs of a row all reflect one draw of the factor. If the row holds the information
    a = Σ_j w_j λ_j² about that draw, a loading's score has the variance w (a + a²), not w a.
    """
    information = (moments.information @ loadings**2).sum(axis=0)
    return np.asarray(1 + information / moments.own_information.sum())


def _overfit_inflation(moments: PairMoments, uncertainty: Array) -> Array:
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
    return np.asarray(loadings / np.sqrt(np.maximum(communality / _LARGEST_COMMUNALITY, 1)))


def outcome_information(slope: Array, loadings: Array) -> Array:
    """Return what is known of each outcome's loadings, given the others'."""
    return _weighted_sums(slope, loadings[:, :, None] * loadings[:, None, :])


def _weighted_sums(weight: Array, matrices: Array) -> Array:
    """Return Σ_j weight[i, j] · matrices[j] for each i."""
    return np.asarray(weight @ matrices.reshape(len(weight), -1)).reshape(matrices.shape)


def fit_factor_model(fit: ProbitFit, workers: Workers) -> None:
    """Estimate the loadings and the pairs in the slab. The design is not merged.

    A spare factor would take up part of an isolated pair, so those go first. Pairs that form
    triangles are the mark of a factor, and wait for it.
    """
    design, settings, varying = fit.design, fit.settings, fit.varying
    k, n_factors = len(varying), fit.loadings.shape[1]
    moments, _ = PairMoments.of(fit, design)
    outcomes = marginals(fit.linear_index(), design.sign)

    def maxima(pairs: Array) -> Array:
        limits = settings.tol, settings.max_iter
        return np.asarray(pair_maxima(outcomes, design.weight, varying[pairs], *limits, workers)[0])

    slab_corr = _slab_pairs(moments, np.eye(k), maxima)
    # A pair with a common partner is part of a triangle.
    linked = 1.0 - np.isnan(slab_corr)
    slab_corr[linked @ linked > 0] = np.nan
    for _ in range(_MOST_FACTOR_FITS):
        factors = fit_factors(moments.without(~np.isnan(slab_corr)), n_factors, rough=True)
        previous, slab_corr = (
            slab_corr,
            _slab_pairs(moments, factor_correlation(factors.loadings), maxima),
        )
        if (np.isnan(slab_corr) == np.isnan(previous)).all():
            break
    factors = fit_factors(moments.without(~np.isnan(slab_corr)), n_factors)

    block = np.ix_(varying, varying)
    fit.loadings[varying] = factors.loadings
    fit.loading_variance = factors.prior_variance
    fit.estimated[block] = ~np.eye(k, dtype=bool)
    fit.slab_pairs[block] = ~np.isnan(slab_corr)
    fit.pairwise[block] = fill_missing(slab_corr, factor_correlation(factors.loadings))
    fit.correlation = combined_correlation(fit.loadings, fit.pairwise, fit.slab_pairs)
    n_used = int(factors.loadings.any(axis=0).sum())
    n_free = k * n_used - n_used * (n_used - 1) // 2 + int(fit.slab_pairs.sum()) // 2
    fit.n_parameters += min(n_free, k * (k - 1) // 2)
    fit.converged &= factors.converged


def _slab_pairs(moments: PairMoments, common: Array, maxima: Callable[[Array], Array]) -> Array:
    """Return the maxima of the pairs that stand out from ``common``, and NaN for the others.

    All pairs are screened by their scores, and the few that pass are judged by their maxima.
    For rare outcomes the information at ``common`` makes one coincidence look decisive. The score
    over the distance to the maximum is the mean information on the way there, and does not.
    """
    slab_corr = np.full(common.shape, np.nan)
    pairs = np.argwhere(np.tril(moments.information > 0))
    cells = pairs[:, 0], pairs[:, 1]
    expected, slope = moments.expected(common)
    score, information = (moments.score - expected)[cells], slope[cells]
    if not len(pairs) or not (screened := _correlations_in_slab(score, information)).any():
        return slab_corr
    found = np.full(len(pairs), np.nan)
    found[screened] = maxima(pairs[screened])
    distance = found - common[cells]
    agrees = score * distance > 0
    information[agrees] = score[agrees] / distance[agrees]
    slab_corr[cells] = slab_corr[cells[::-1]] = np.where(
        agrees & _correlations_in_slab(score, information), found, np.nan
    )
    return slab_corr


def _spike_variance(score: Array, information: Array) -> float:
    """Return the variance of normal parameters under which their scores are most likely."""
    evidence = [
        log_bayes_factor(score, information, variance).sum() for variance in _SPIKE_VARIANCES
    ]
    return float(_SPIKE_VARIANCES[np.argmax(evidence)])


def _correlations_in_slab(score: Array, information: Array) -> Array:
    """Mark the correlations that stand out, given a score and information for each.

    The spike's variance starts from the median, so that several large ones cannot hide each other
    by inflating it.
    """
    in_slab = np.zeros(len(score), dtype=bool)
    excess = (score**2 / _MEDIAN_CHI_SQUARE - information) / information**2
    variance = max(float(np.median(excess)), 0.0)
    for _ in range(_MOST_ROUNDS):
        inflation = 1 + variance * information
        evidence = log_bayes_factor(score / inflation, information / inflation, _SLAB_VARIANCE)
        previous, in_slab = in_slab, evidence + prior_log_odds(in_slab.sum(), len(in_slab)) > 0
        if (in_slab == previous).all():
            break
        variance = _spike_variance(score[~in_slab], information[~in_slab])
    return in_slab


def combined_correlation(loadings: Array, pairwise: Array, in_slab: Array) -> Array:
    """Return ΛΛ' + Ψ. A group of linked outcomes is drawn to the factors until Ψ is definite."""
    corr = factor_correlation(loadings)
    spread = np.sqrt(1 - (loadings**2).sum(axis=1))
    excess = np.where(in_slab, pairwise - corr, 0.0)
    _, group = connected_components(in_slab, directed=False)
    for number in np.unique(group[in_slab.any(axis=1)]):
        block = np.ix_(group == number, group == number)
        lowest = np.linalg.eigvalsh((excess / np.outer(spread, spread))[block])[0]
        corr[block] += excess[block] / max(1.0, -lowest / (1 - _LEAST_EIGENVALUE))
    return corr


def repair_correlation(fit: ProbitFit) -> None:
    """Make a usable matrix if some pair is at its limit, or the pairs are not positive definite.

    The nearest positive definite matrix is nearly singular, and calls most new patterns impossible.
    Instead each pair gets its posterior mean around a few common factors.
    """
    at_limit = (np.abs(fit.pairwise) == LARGEST_CORRELATION).any()
    if not (at_limit or np.linalg.eigvalsh(fit.pairwise)[0] < EIGENVALUE_FLOOR):
        return
    design = fit.design.unmerged()
    block = np.ix_(fit.varying, fit.varying)
    moments, _ = PairMoments.of(fit, design)
    common = factor_correlation(fit_factors(moments, _REPAIR_FACTORS, rough=True).loadings)
    expected, slope = moments.expected(common)
    informed = np.tril(moments.information > 1)  # Other scores are far from normal.
    variance = _spike_variance((moments.score - expected)[informed], slope[informed])
    evidence = moments.information * variance
    shrunken = common + evidence / (1 + evidence) * (fit.pairwise[block] - common)
    corr = nearest_correlation(shrunken, _LEAST_EIGENVALUE)
    fit.correlation[block] = _with_duplicates(corr, moments, design.sign[fit.varying])


def _with_duplicates(corr: Array, moments: PairMoments, sign: Array) -> Array:
    """Let an outcome that always copies or mirrors an earlier one, in many rows, go on doing so."""
    observed = np.abs(sign)
    agreement = sign @ sign.T
    duplicates = (np.abs(agreement) == observed @ observed.T) & (
        moments.information > _DUPLICATE_INFORMATION
    )
    duplicates = np.tril(duplicates, -1)
    for copy in np.flatnonzero(duplicates.any(axis=1)):
        original = duplicates[copy].argmax()
        row = np.copysign(LARGEST_CORRELATION, agreement[copy, original]) * corr[original]
        corr[copy] = corr[:, copy] = row
        corr[copy, copy] = 1.0
    return corr
