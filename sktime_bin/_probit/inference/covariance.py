"""Standard errors of all parameters: Theorems 3.2 and 4.3 of Franchi and Truquet.

Every estimate is, to first order, a sum of one influence a row. Its variance is the sum of the
squared influences, or of their squared totals by cluster. Parameters are handled a few at a
time, so the two-step method never forms the covariance of all of them.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._numerics.correlation import EIGENVALUE_FLOOR
from ..._numerics.orthant import Orthant
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..fitting import factors
from ..fitting.factors import Residuals
from ..fitting.joint import FullLikelihood
from ..fitting.pairwise import LARGEST_CORRELATION, marginals, pair_derivatives
from ..fitting.result import Fit
from ..regressors.design import Design
from ..settings import Settings
from .coefficients import FEW_ROWS, Variances, inverse_hessians

FEWEST_FOR_A_CORRELATION = 5  # Presences, and absences, behind a normal approximation.
_PAIRS_AT_ONCE = 32
_STEP = 1e-6
_FLAT = 1e-9  # Less information than this gives no standard error.


def cluster_matrix(cluster: Array, what: str) -> Any:
    """Return the matrix that totals rows by cluster, scaled by sqrt(G / (G - 1))."""
    _, codes = np.unique(cluster, return_inverse=True)
    count = codes.max() + 1
    if count < 2:
        raise ValueError(f"Clustering by {what} needs at least two of them; use 'sandwich'.")
    scale = np.full(len(codes), np.sqrt(count / (count - 1)))
    return sparse.csr_array((scale, (codes, np.arange(len(codes)))))


def interior_pairs(fit: Fit, settings: Settings) -> Array:
    """Say which correlations were estimated and lie inside their range."""
    if settings.uses_full_likelihood:
        singular = np.linalg.eigvalsh(fit.correlation)[0] < 10 * EIGENVALUE_FLOOR
        return np.asarray(fit.estimated & ~singular)
    return np.asarray(fit.estimated & (np.abs(fit.pairwise) < LARGEST_CORRELATION))


def too_rare_pairs(design: Design, settings: Settings) -> Array:
    """Say which unshrunken correlations rest on too few presences or absences for a test."""
    rare = (design.rarer_count() < FEWEST_FOR_A_CORRELATION) & (settings.n_factors is None)
    return np.asarray(rare[:, None] | rare)


def standard_errors(
    design: Design, fit: Fit, settings: Settings, clusters: Any, workers: Workers
) -> tuple[Array, Array]:
    """Return standard errors of the natural coefficients and of the correlations; NaN if none."""
    bread, variances = inverse_hessians(design, fit, settings, clusters, workers)
    pair_variance = np.full(fit.correlation.shape, np.nan)
    usable = interior_pairs(fit, settings) & ~too_rare_pairs(design, settings)
    block = np.ix_(fit.varying, fit.varying)
    if settings.uses_full_likelihood and len(fit.varying) > 1:
        full = _FullStep(_FirstStep.of(design, fit, bread), fit, settings, clusters, workers)
        pair_variance[block] = full.variances(variances)
    elif settings.n_factors is not None and usable.any():
        covariance, design_effect = loading_covariance(design, fit, clusters)
        pair_variance[block] = factors.correlation_variance(fit.loadings[fit.varying], covariance)
        if len(pairs := np.argwhere(np.tril(usable & fit.strong_pairs))):
            own = _pair_variances(_FirstStep.of(design, fit, bread), fit, pairs, clusters, workers)
            pair_variance[tuple(pairs.T)] = own * (design_effect if clusters is None else 1)
    elif usable.any():
        first = _FirstStep.of(design, fit, bread)
        pairs = np.argwhere(np.tril(usable))
        pair_variance[tuple(pairs.T)] = _pair_variances(first, fit, pairs, clusters, workers)
    pair_variance[~usable] = np.nan
    return _root(variances.total(design, fit)), _root(pair_variance)


def _root(variance: Array) -> Array:
    return np.sqrt(np.where(variance > 0, variance, np.nan))


def _variance(influence: Array, clusters: Any) -> Array:
    """Reduce influences, as (row, parameter), to variances."""
    totals = influence if clusters is None else clusters @ influence
    return np.asarray(np.einsum("ij,ij->j", totals, totals))


class _FirstStep(NamedTuple):
    """The equations' indices, scores and inverse Hessians."""

    design: Design
    linear_index: Array
    score: Array
    bread: Array

    @classmethod
    def of(cls, design: Design, fit: Fit, bread: Array) -> "_FirstStep":
        index = design.linear_index(fit.coef)
        return cls(design, index, Residuals.of(index, design.sign).value, bread)

    def influence(self, j: int) -> Array:
        """Return each row's influence on the coefficients of equation ``j``."""
        x = self.design.columns[self.design.chosen[j]]
        return np.asarray((x * self.score[j]).T @ self.bread[j])

    def add_carried(self, total: Array, outcomes: Array, sensitivity: Array) -> None:
        """Add each row's influence on Σ sensitivity · index, through the coefficients."""
        used, position = np.unique(self.design.chosen[outcomes], return_inverse=True)
        position = position.reshape(len(outcomes), -1)
        columns = self.design.columns
        columns = columns if len(used) == len(columns) else columns[used]
        pull = sensitivity @ columns.T
        direction = np.zeros(pull.shape)
        for pair, j in enumerate(outcomes):
            direction[pair, position[pair]] = self.bread[j] @ pull[pair, position[pair]]
        change = direction @ columns
        for pair, j in enumerate(outcomes):
            total[pair] += change[pair] * self.score[j]


def _pair_variances(
    first: _FirstStep, fit: Fit, pairs: Array, clusters: Any, workers: Workers
) -> Array:
    outcomes = marginals(first.linear_index, first.design.sign)
    chunks = np.array_split(pairs, -(-len(pairs) // _PAIRS_AT_ONCE))

    def arguments(number: int) -> tuple[Any, ...]:
        own = chunks[number]
        return first, outcomes, own, fit.pairwise[tuple(own.T)], clusters

    seconds = 2e-6 * len(first.design.weight)
    found = workers.each(_chunk_variances, arguments, len(chunks), seconds, "correlations")
    sandwich, model = np.concatenate(found, axis=1)
    fragile = (first.design.rarer_count() < FEW_ROWS)[pairs].any(axis=1)
    return np.asarray(np.where(fragile, np.maximum(sandwich, model), sandwich))


def _chunk_variances(
    first: _FirstStep, outcomes: Array, pairs: Array, corr: Array, clusters: Any
) -> Array:
    """The influence on r is (score + cross-derivative · influence on the coefficients) / -L₂₂."""
    score, by_index, information = pair_derivatives(outcomes, pairs, corr)
    for side in range(2):
        first.add_carried(score, pairs[:, side], by_index[side])
    information = np.where(information > _FLAT, information, np.nan)
    return np.array([_variance(score.T, clusters) / information**2, 1 / information])


def loading_covariance(design: Design, fit: Fit, clusters: Any) -> tuple[Array, float]:
    """Return the covariance of the varying outcomes' loadings, and the pairs' design effect."""
    moments, residuals = fit.pair_moments(design)
    moments = moments.without(fit.strong_pairs[np.ix_(fit.varying, fit.varying)])
    prior = fit.loadings[fit.varying], fit.loading_variance
    return factors.loading_covariance(moments, *prior, residuals, clusters), moments.design_effect


class _FullStep:
    """The variances that the full likelihood changes.

    A singular correlation matrix is on the boundary, and is held fixed.
    """

    def __init__(
        self, first: _FirstStep, fit: Fit, settings: Settings, clusters: Any, workers: Workers
    ) -> None:
        self.first = first
        self.fit = fit
        self.is_joint = settings.method == "joint"
        self.clusters = clusters
        self.free = fit.kept_where_varying
        self.curvature = fit.penalty(first.design, settings).curvature[self.free]
        self.corr = fit.correlation[np.ix_(fit.varying, fit.varying)]
        self.pairs = np.argwhere(np.tri(len(self.corr), k=-1) * interior_pairs(fit, settings).any())
        self.likelihood = FullLikelihood(first.design, fit, self.corr, settings.n_points, workers)

    def variances(self, coefficients: Variances) -> Array:
        """Return the correlations' variances and, for ``"joint"``, overwrite the coefficients'."""
        pair_variance = np.full(self.corr.shape, np.nan)
        if not (self.is_joint or len(self.pairs)):
            return pair_variance
        scores, hessian = self._scores_and_hessian()
        free = self.free
        n_coef = len(self.curvature)
        if not np.isfinite(hessian).all():
            coefficients.sandwich[free & self.is_joint] = np.nan
            return pair_variance
        if self.is_joint:
            design = self.first.design
            bread = np.linalg.pinv(hessian, hermitian=True)
            natural = np.zeros((len(bread), *free.shape))
            natural[:, free] = bread[:, :n_coef]
            natural = design.to_natural(natural)[:, free]
            of_prior = self.curvature @ natural[:n_coef] ** 2
            coefficients.sandwich[free] = _variance(scores.T @ natural, self.clusters) + of_prior
            on_pairs = scores.T @ bread[:, n_coef:]
        else:
            carried = np.hstack([self.first.influence(j)[:, free[j]] for j in self.fit.varying])
            pulled = scores[n_coef:].T - carried @ hessian[:n_coef, n_coef:]
            on_pairs = pulled @ np.linalg.pinv(hessian[n_coef:, n_coef:], hermitian=True)
        pair_variance[tuple(self.pairs.T)] = _variance(on_pairs, self.clusters)
        return pair_variance

    def _scores(self, rows: Orthant) -> Array:
        of_coef = self.likelihood.coefficient_scores(rows, self.free)
        return np.vstack([of_coef, rows.by_pair.T[: len(self.pairs)]])

    def _scores_and_hessian(self) -> tuple[Array, Array]:
        """Return the scores (parameter, row) and minus the Hessian of the full likelihood.

        Analytic derivatives are differenced in each index and correlation, not each coefficient.
        """
        design = self.first.design
        index = self.likelihood.index(self.fit.coef)
        at_fit = self._scores(self.likelihood.rows(index, self.corr))
        blocks = []
        for step, j in zip(_STEP * np.eye(len(self.corr)), self.fit.varying, strict=True):
            change = self._scores(self.likelihood.rows(index + step, self.corr)) - at_fit
            blocks.append(change @ design.columns[design.chosen[j, self.free[j]]].T)
        for i, j in self.pairs:
            moved = self.corr.copy()
            moved[i, j] = moved[j, i] = self.corr[i, j] + _STEP
            change = self._scores(self.likelihood.rows(index, moved)) - at_fit
            blocks.append(change.sum(axis=1, keepdims=True))
        hessian = -np.hstack(blocks) / _STEP
        penalty = np.diag(np.append(self.curvature, np.zeros(len(self.pairs))))
        return at_fit, (hessian + hessian.T) / 2 + penalty
