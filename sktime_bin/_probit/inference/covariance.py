"""The covariance of all parameters: Theorems 3.2 and 4.3 of Franchi and Truquet.

Every estimate is, to first order, a sum of one influence a row. Each estimator gives the variances
of its parameters, which is all that ``summary`` reads, and on demand their influence, which
``cov_params`` stacks. So the two-step method forms the covariance of all parameters only if asked.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._core.inference import Clusters
from ..._numerics.normal import LOG_SQRT_2PI, log_cdf_with_slope
from ..._support.limits import check_cells
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..fitting.factors import (
    GeneralisedResiduals,
    PairMoments,
    composite_inflation,
    outcome_information,
)
from ..fitting.joint import FullLikelihood
from ..fitting.pairwise import marginals, pair_derivatives
from ..fitting.result import ProbitFit
from ..parameters import factor_correlation
from .coefficients import FEW_ROWS, FirstStep, influence_on_index

FEWEST_FOR_A_CORRELATION = 5  # Presences, and absences, behind a normal approximation.
_PAIRS_AT_ONCE = 32
_STEP = 1e-6
_FLAT = 1e-9  # Less information than this gives no standard error.


def too_rare_pairs(fit: ProbitFit) -> Array:
    """Say which unshrunken correlations rest on too few presences or absences for a test."""
    rare = (fit.design.rarer_count() < FEWEST_FOR_A_CORRELATION) & (fit.settings.n_factors is None)
    return np.asarray(rare[:, None] | rare)


class _Errors(NamedTuple):
    """The errors of some parameters, with any prior taken as known."""

    rows: Array  # In the parameter table.
    variance: Array
    # Returns their influence, as (observation, parameter), and the covariance that a penalty adds.
    influence: Callable[[], tuple[Array, Array | float]]


class ProbitCovariance:
    """The covariance of some ``rows`` of the table: whole equations, then any correlations."""

    def __init__(self, fit: ProbitFit, rows: Array, clusters: Clusters, workers: Workers) -> None:
        self.rows = rows
        self.clusters = clusters
        self.n_observations = len(fit.design.weight)
        has_error = fit.stacked(fit.kept, fit.interior_pairs() & ~too_rare_pairs(fit))
        is_coefficient = rows < fit.coef.size
        outcomes = np.unique(rows[is_coefficient] // fit.coef.shape[1])
        pair_rows = rows[has_error[rows] & ~is_coefficient]
        pairs = np.transpose(fit.reported_pairs)[pair_rows - fit.coef.size]
        first, self.parts = _errors(fit, outcomes, pairs, clusters, workers)
        slopes, self.shrinkage = first.shrinkage(outcomes)
        self.slopes = slopes.reshape(len(slopes), -1)

        variance = np.full(len(has_error), np.nan)
        for part in self.parts:
            variance[part.rows] = part.variance
        self.given_prior = np.where(has_error, variance, np.nan)[rows]
        variance = self.given_prior.copy()
        variance[is_coefficient] += (self.shrinkage @ self.slopes * self.slopes).sum(axis=0)
        self.std_error = np.sqrt(np.where(variance > 0, variance, np.nan))

    def matrix(self) -> Array:
        """Return the sandwich, rescaled to the reported variances, plus the error of shrinking."""
        n_rows = len(self.rows)
        check_cells(parameters=n_rows, observations=self.n_observations)
        influence = np.zeros((self.n_observations, n_rows))
        matrix = np.zeros((n_rows, n_rows))
        for part in self.parts:
            where = np.searchsorted(self.rows, part.rows)
            influence[:, where], matrix[np.ix_(where, where)] = part.influence()
        matrix += self.clusters.covariance(influence)
        sandwich_variance = np.where(np.diag(matrix) > 0, np.diag(matrix), np.inf)
        scale = np.sqrt(np.maximum(self.given_prior, 0) / sandwich_variance)
        matrix *= np.outer(scale, scale)
        coefficients = slice(self.slopes.shape[1])
        matrix[coefficients, coefficients] += self.slopes.T @ self.shrinkage @ self.slopes
        np.fill_diagonal(matrix, self.std_error**2)
        unknown = np.isnan(self.std_error)
        matrix[unknown] = matrix[:, unknown] = np.nan
        return np.asarray((matrix + matrix.T) / 2)


def _errors(
    fit: ProbitFit, outcomes: Array, pairs: Array, clusters: Clusters, workers: Workers
) -> tuple[FirstStep, list[_Errors]]:
    """Collect the errors of some equations and pairs. A later part replaces an earlier one."""
    is_full = fit.settings.uses_full_likelihood and len(fit.varying) > 1
    by_factors = ~fit.slab_pairs[tuple(pairs.T)] & (fit.settings.n_factors is not None)
    needed = np.union1d(outcomes, fit.varying if is_full else pairs)
    first = FirstStep(fit, needed, clusters, workers)
    parts = [_equation_errors(first, j) for j in outcomes]
    if is_full:
        parts.extend(_full_errors(first, outcomes, pairs, clusters, workers))
        return first, parts
    design_effect = 1.0
    if fit.settings.n_factors is not None and len(pairs):
        loadings = LoadingErrors(fit, clusters)
        parts.append(loadings.of_pairs(pairs[by_factors], first))
        design_effect = loadings.design_effect
    if not by_factors.all():
        of_pairs = _pair_errors(first, pairs[~by_factors], clusters, workers)
        parts.append(of_pairs._replace(variance=design_effect * of_pairs.variance))
    return first, parts


def _pair_rows(fit: ProbitFit, pairs: Array) -> Array:
    i, j = pairs.T
    return np.asarray(fit.coef.size + i * (i - 1) // 2 + j)


def _equation_errors(first: FirstStep, j: int) -> _Errors:
    def influence() -> tuple[Array, Array]:
        natural = first.fit.design.to_natural(first.bread[j], j)
        return first.scores(j) @ natural, natural.T * first.penalty.curvature[j] @ natural

    variance = np.maximum(first.sandwich[j], first.least_variance[j])
    return _Errors(j * len(variance) + np.arange(len(variance)), variance, influence)


def _pair_errors(first: FirstStep, pairs: Array, clusters: Clusters, workers: Workers) -> _Errors:
    """Return the errors of correlations that maximise a likelihood of their own."""
    fit, design = first.fit, first.fit.design
    outcomes = marginals(fit.linear_index(), design.sign)
    chunks = np.array_split(pairs, -(-len(pairs) // _PAIRS_AT_ONCE))

    def arguments(number: int) -> tuple[Any, ...]:
        chunk = chunks[number]
        return (
            design.columns,
            design.chosen,
            first.bread,
            outcomes,
            chunk,
            fit.pairwise[tuple(chunk.T)],
        )

    def each_chunk(task: Callable[..., Any]) -> list[Any]:
        seconds = 2e-6 * len(design.weight)
        return workers.each(task, arguments, len(chunks), seconds, "correlations")

    def influence() -> tuple[Array, float]:
        chunked = each_chunk(_pair_scores)
        return np.hstack([scores / information for scores, information in chunked]), 0.0

    sandwich, model = np.concatenate(each_chunk(partial(_pair_variances, clusters)), axis=1)
    fragile = (design.rarer_count() < FEW_ROWS)[pairs].any(axis=1)
    variance = np.maximum(sandwich, np.where(fragile, model, 0.0))
    return _Errors(_pair_rows(fit, pairs), variance, influence)


def _pair_variances(clusters: Clusters, *chunk: Array) -> Array:
    scores, information = _pair_scores(*chunk)
    return np.array([clusters.variance(scores) / information**2, 1 / information])


def _pair_scores(
    columns: Array, chosen: Array, bread: Array, outcomes: Array, pairs: Array, corr: Array
) -> tuple[Array, Array]:
    """Return the influence on each r as a numerator, ``(row, pair)``, and the information.

    The numerator is the pair's score + its cross-derivative · the influence on the coefficients.
    """
    scores, by_index, information = pair_derivatives(outcomes, pairs, corr)
    for members, slopes in zip(pairs.T, by_index, strict=True):
        residuals = outcomes[members, 3]
        scores += influence_on_index(columns, chosen, bread, members, slopes) * residuals
    return scores.T, np.where(information > _FLAT, information, np.nan)


def _full_errors(
    first: FirstStep, outcomes: Array, pairs: Array, clusters: Clusters, workers: Workers
) -> Iterator[_Errors]:
    """Yield the errors that the full likelihood changes.

    A singular correlation matrix is on the boundary, and is held fixed.
    """
    fit = first.fit
    is_joint = fit.settings.method == "joint"
    if not (is_joint or len(pairs)):
        return
    corr = fit.correlation[np.ix_(fit.varying, fit.varying)]
    free_pairs = np.argwhere(np.tri(len(corr), k=-1) * fit.interior_pairs().any())
    likelihood = FullLikelihood(fit, corr, workers)
    free = likelihood.kept
    scores, hessian = _scores_and_hessian(likelihood, corr, free_pairs)
    curvature = first.penalty.curvature[free]
    n_coef = len(curvature)
    hessian[np.diag_indices(n_coef)] += curvature
    bread = np.full(hessian.shape, np.nan)
    inverted = slice(0 if is_joint else n_coef, None)
    if np.isfinite(hessian).all():
        bread[inverted, inverted] = np.linalg.pinv(hessian[inverted, inverted], hermitian=True)
    if is_joint:
        wanted = free & np.isin(np.arange(len(free)), outcomes)[:, None]
        natural = np.zeros((len(bread), *free.shape))
        natural[:, free] = bread[:, :n_coef]
        natural = fit.design.to_natural(natural)[:, wanted]
        on_coef = scores @ natural
        of_penalty = natural[:n_coef].T * curvature @ natural[:n_coef]
        variance = np.maximum(
            clusters.variance(on_coef) + np.diag(of_penalty), first.least_variance[wanted]
        )
        yield _Errors(np.flatnonzero(wanted), variance, lambda: (on_coef, of_penalty))
    else:
        carried = np.hstack([first.scores(j) @ first.bread[j][:, free[j]] for j in fit.varying])
        scores = scores[:, n_coef:] - carried @ hessian[:n_coef, n_coef:]
    rows = _pair_rows(fit, pairs)
    among_free = np.searchsorted(_pair_rows(fit, fit.varying[free_pairs]), rows)
    on_pairs = scores @ bread[inverted, n_coef + among_free]
    yield _Errors(rows, clusters.variance(on_pairs), lambda: (on_pairs, 0.0))


def _scores_and_hessian(
    likelihood: FullLikelihood, corr: Array, pairs: Array
) -> tuple[Array, Array]:
    """Return the scores, as ``(row, parameter)``, and minus the Hessian of the full likelihood.

    Analytic derivatives are differenced in each index and correlation, not each coefficient.
    """

    def scores(index: Array, corr: Array) -> Array:
        rows = likelihood.rows(index, corr)
        of_coef = likelihood.coefficient_scores(rows, likelihood.kept)
        return np.vstack([of_coef, rows.by_pair.T[: len(pairs)]])

    design = likelihood.fit.design
    index = likelihood.index()
    at_fit = scores(index, corr)
    blocks = []
    for step, j in zip(_STEP * np.eye(len(corr)), likelihood.fit.varying, strict=True):
        change = scores(index + step, corr) - at_fit
        blocks.append(change @ design.columns[design.chosen[j, likelihood.kept[j]]].T)
    for i, j in pairs:
        moved = corr.copy()
        moved[i, j] = moved[j, i] = corr[i, j] + _STEP
        blocks.append((scores(index, moved) - at_fit).sum(axis=1, keepdims=True))
    hessian = -np.hstack(blocks) / _STEP
    return at_fit.T, (hessian + hessian.T) / 2


class LoadingErrors:
    """The errors of the varying outcomes' loadings.

    Their covariance is a sandwich, since the pairs of a row are not independent, and the prior adds
    its own variance. The error of the coefficients, whose effect vanishes at zero correlation, is
    left out of it. A correlation's covariances with the coefficients do need that error.
    """

    def __init__(self, fit: ProbitFit, clusters: Clusters) -> None:
        self.fit = fit
        self.loadings = loadings = fit.loadings[fit.varying]
        moments, residuals = PairMoments.of(fit, fit.design)
        moments = moments.without(fit.slab_pairs[np.ix_(fit.varying, fit.varying)])
        # Clusters allow for dependence by themselves.
        self.design_effect = moments.design_effect if clusters.membership is None else 1.0
        k, n_factors = loadings.shape
        slope = moments.expected(factor_correlation(loadings))[1]
        information = np.einsum("ij,ja,ib->iajb", slope, loadings, loadings)
        outcomes = np.arange(k)
        information[outcomes, :, outcomes, :] = outcome_information(slope, loadings)
        inflation = composite_inflation(moments, loadings)
        around_mean = np.eye(k) - 1 / (k + 1)
        precision = np.kron(around_mean, np.diag(inflation / fit.loading_variance))
        self.of_prior = np.kron(around_mean, np.diag(inflation**2 / fit.loading_variance))

        self.scores = _row_scores(loadings, residuals)
        self.scores *= np.sqrt(self.design_effect) / moments.design_effect
        self.bread = bread = np.linalg.inv(information.reshape(loadings.size, -1) + precision)
        covariance = bread @ (clusters.covariance(self.scores) + self.of_prior) @ bread
        self.added = _from_prior_error(loadings, bread @ precision)
        # A few presences give a sandwich near zero, so no variance is less than the model's own.
        shortfall = np.maximum(np.diag(bread) - np.diag(covariance) - np.diag(self.added), 0)
        self.added[np.diag_indices(loadings.size)] += shortfall
        covariance += self.added
        self.covariance = covariance.reshape(k, n_factors, k, n_factors)
        self.by_outcome = self.covariance[outcomes, :, outcomes, :]

    def of_pairs(self, pairs: Array, first: FirstStep) -> _Errors:
        """Return the errors of λ_i'λ_j, with the second-order term that matters near 0."""
        loadings = self.loadings
        i, j = np.searchsorted(self.fit.varying, pairs.T)
        one_side = np.einsum("iab,ja,jb->ij", self.by_outcome, loadings, loadings)
        both_sides = np.einsum("iajb,ja,ib->ij", self.covariance, loadings, loadings)
        second_order = np.einsum("iab,jab->ij", self.by_outcome, self.by_outcome)[i, j]

        def influence() -> tuple[Array, Array]:
            slopes = np.zeros((*loadings.shape, len(pairs)))
            columns = np.arange(len(pairs))
            slopes[i, :, columns], slopes[j, :, columns] = loadings[j], loadings[i]
            slopes = slopes.reshape(loadings.size, -1)
            response = self.bread @ slopes
            added = response.T @ self.of_prior @ response + slopes.T @ self.added @ slopes
            first_step = np.sqrt(self.design_effect) * _first_step_influence(first, pairs)
            return self.scores @ response + first_step, added + np.diag(second_order)

        variance = (one_side + one_side.T + 2 * both_sides)[i, j] + second_order
        return _Errors(_pair_rows(self.fit, pairs), variance, influence)


def _first_step_influence(first: FirstStep, pairs: Array) -> Array:
    """Return each row's influence on the factors' correlations through the coefficients.

    An outcome's coefficients move all its correlations nearly in proportion, as its loadings would,
    so each r follows its own moment equation. With h = φ / (Φ (1 - Φ)), q = √(1 - r²) and
    u = (m₂ - r m₁) / q, a row's slopes are  w₁h₂ (Φ(u) - Φ(m₂))  in m₁ and  w₁h₂ φ(u) / q  in r.
    """
    fit, design = first.fit, first.fit.design
    index = fit.linear_index()
    residuals = GeneralisedResiduals.of(index, design.sign)
    h = np.abs(design.sign) * (log_cdf_with_slope(index)[1] + log_cdf_with_slope(-index)[1])
    influence = np.zeros((len(pairs), len(design.weight)))
    for start in range(0, len(pairs), _PAIRS_AT_ONCE):
        chunk = slice(start, start + _PAIRS_AT_ONCE)
        for outcome, other in (pairs[chunk].T, pairs[chunk].T[::-1]):
            r = fit.pairwise[outcome, other, None]
            q = np.sqrt(1 - r**2)
            u = (index[other] - r * index[outcome]) / q
            weight = residuals.variance[outcome] * h[other]
            by_r = (weight * np.exp(-0.5 * u**2 - LOG_SQRT_2PI) / q).sum(axis=1, keepdims=True)
            slopes = weight * (ndtr(index[other]) - ndtr(u)) / np.maximum(by_r, _FLAT)
            change = influence_on_index(design.columns, design.chosen, first.bread, outcome, slopes)
            influence[chunk] += change * residuals.value[outcome]
    return influence.T


def _from_prior_error(loadings: Array, shrinking: Array) -> Array:
    """Return the covariance that comes from not knowing each factor's prior variance.

    ``shrinking`` maps the loadings to their change with the log of those variances. Each log has
    a variance of 2 over the squared fraction of the loadings that the data decide.
    """
    n_factors = loadings.shape[1]
    slopes = shrinking @ (loadings[:, :, None] * np.eye(n_factors)).reshape(-1, n_factors)
    decided = np.clip(1 - np.diag(shrinking), 0, 1).reshape(loadings.shape)
    return np.asarray(slopes * (2 / (1 + (decided**2).sum(axis=0))) @ slopes.T)


def _row_scores(loadings: Array, residuals: GeneralisedResiduals) -> Array:
    """Return each row's terms of the loadings' equations, less their expectation to first order."""
    value = residuals.value.T
    variance = residuals.variance.T
    communality = (loadings**2).sum(axis=1)
    scores = np.empty((*value.shape, loadings.shape[1]))
    for factor, loading in enumerate(loadings.T):
        others = (value @ loading)[:, None] - value * loading
        expected = (variance * loading) @ loadings @ loadings.T - variance * loading * communality
        scores[..., factor] = value * others - variance * expected
    scores = scores.reshape(len(value), -1)
    return np.asarray(scores - scores.mean(axis=0))
