"""The errors of each equation's coefficients.

A maximum-likelihood estimate gets the sandwich of Franchi and Truquet's Theorem 3.2. A coefficient
with a prior gets its posterior variance, plus the effect of the error in the prior itself. A ridge
penalty adds the square of the bias that it causes.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._core.inference import Clusters
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..fitting.blocks import EquationBlock, invert, split_into_blocks
from ..fitting.equations import SEPARATED
from ..fitting.factors import GeneralisedResiduals
from ..fitting.laplace import Penalty, ProbitTerms, membership
from ..fitting.result import ProbitFit
from ..regressors.design import unstandardised

# A sandwich built from fewer rows than this can be near zero, which makes noise significant.
FEW_ROWS = 10


class _Equations(NamedTuple):
    """The estimates of one block, with a row for each equation."""

    coef: Array
    kept: Array
    penalty: Penalty
    needs_scores: Array  # Whether it gets a sandwich.
    centre: Array  # Of each regressor, as the design standardised it.
    spread: Array


class FirstStep:
    """The errors of the equations of some ``outcomes``. Arrays have a row for every outcome."""

    def __init__(
        self, fit: ProbitFit, outcomes: Array, clusters: Clusters, workers: Workers
    ) -> None:
        self.fit = fit
        self.penalty = fit.penalty()
        design = fit.design
        k, c = fit.coef.shape
        self.bread = np.zeros((k, c, c))  # The inverse Hessians, in the units of the design.
        # Variances in the data's units. The sandwich reads any penalty as a prior, and adds that.
        self.sandwich, model = np.zeros((2, k, c))
        outcomes = outcomes[fit.kept[outcomes].any(axis=1)]
        needs_scores = ~fit.shrunken | (clusters.membership is not None)

        def arguments(number: int) -> tuple[Any, ...]:
            members = blocks[number].outcomes
            equations = _Equations(
                coef=fit.coef[members],
                kept=fit.kept[members],
                penalty=self.penalty.take(members),
                needs_scores=needs_scores[members],
                centre=design.centre[members],
                spread=design.spread[members],
            )
            return blocks[number], equations, clusters

        if len(outcomes):
            blocks = split_into_blocks(design, outcomes)
            seconds = blocks[0].seconds
            found = workers.each(_block_errors, arguments, len(blocks), seconds, "equations")
            for block, errors in zip(blocks, found, strict=True):
                members = block.outcomes
                self.bread[members], self.sandwich[members], model[members] = errors
        model[fit.shrunken] *= fit.design_effect
        # A format 1 model gave its separated equations a ridge that stands for a prior.
        is_fallback = (fit.status == SEPARATED) & ~fit.shrunken
        self.is_biased = fit.penalised & ~is_fallback
        # No variance is less than the model's own where a sandwich cannot be trusted.
        fragile = (fit.penalised | (design.rarer_count() < FEW_ROWS))[:, None]
        fragile = fragile | (_effective_rows(design.columns) < FEW_ROWS)[design.chosen]
        self.least_variance = np.where(fragile & ~is_fallback[:, None], model, 0.0)

    def scores(self, j: int) -> Array:
        """Return the scores of equation ``j``, as ``(row, c)``."""
        design = self.fit.design
        x = design.columns[design.chosen[j]]
        residuals = GeneralisedResiduals.of(self.fit.coef[j] @ x, design.sign[j])
        return np.asarray((x * residuals.value).T)

    def ridge_bias(self, j: int) -> Array:
        """Return what a ridge took from an equation's coefficients, given their shrunken values."""
        bread, ridge, coef = self.bread[j], self.penalty.ridge[j], self.fit.coef[j]
        first_order = bread @ (ridge * coef)
        return np.asarray(bread @ (ridge * (coef + first_order)))

    def shrinkage(self, outcomes: Array) -> tuple[Array, Array]:
        """Return the errors that equations share: the ridge's bias, then those of the prior.

        Gives the coefficients' slopes in them, as ``(error, outcome, c)``, and their covariance.
        """
        fit, prior = self.fit, self.fit.prior
        covariance = np.eye(1) if prior is None else block_diag(1.0, prior.covariance)
        slopes = np.zeros((len(covariance), len(outcomes), fit.coef.shape[1]))
        groups = fit.design.groups()
        for position in np.flatnonzero(self.is_biased[outcomes]):
            j = outcomes[position]
            slopes[0, position] = self.ridge_bias(j)
            if prior is not None:
                member = membership(groups[j], fit.in_slab[j], len(prior.mean)).T
                by_mean = member * self.penalty.precision[j]
                by_variance = by_mean * (fit.coef[j] - self.penalty.mean[j])
                moved = np.vstack([by_mean[: prior.n_means], by_variance])
                slopes[1:, position] = moved @ self.bread[j]
        return fit.design.to_natural(slopes, outcomes), covariance


def influence_on_index(
    columns: Array, chosen: Array, bread: Array, outcomes: Array, slopes: Array
) -> Array:
    """Return each row's influence on Σ slopes · index, for a generalised residual of 1.

    ``slopes`` is ``(sum, row)``, and ``outcomes`` says whose index each sum is of.
    """
    used, position = np.unique(chosen[outcomes], return_inverse=True)
    position = position.reshape(len(outcomes), -1)
    x = columns if len(used) == len(columns) else columns[used]
    gradient = slopes @ x.T
    direction = np.zeros(gradient.shape)
    for number, (j, of_equation) in enumerate(zip(outcomes, position, strict=True)):
        direction[number, of_equation] = bread[j] @ gradient[number, of_equation]
    return np.asarray(direction @ x)


def _effective_rows(columns: Array) -> Array:
    """Return how many rows carry each column's variance: 1 for a dummy that is set once."""
    squares = (columns - columns.mean(axis=1, keepdims=True)) ** 2
    fourth = np.einsum("ij,ij->i", squares, squares)
    return np.where(fourth > 0, squares.sum(axis=1) ** 2 / np.where(fourth > 0, fourth, 1), np.inf)


def _block_errors(
    block: EquationBlock, equations: _Equations, clusters: Clusters
) -> tuple[Array, Array, Array]:
    """Return the inverse Hessians H⁻¹, and the diagonals of H⁻¹ (Σ s s' + penalty) H⁻¹ and of H⁻¹.

    Without clusters, Σ s s' comes from sparse products, which cost far less than each row's score.
    """
    coef, kept, penalty, needs_scores, centre, spread = equations
    rows = ProbitTerms.at(block, coef)
    bread = invert(block.products(rows.curvature()), penalty.curvature, kept)
    score = rows.score()
    meat = block.products(score**2) if clusters.membership is None and needs_scores.any() else None
    sandwich, model = np.zeros((2, *coef.shape))
    for equation, scales in enumerate(zip(centre, spread, strict=True)):
        natural = unstandardised(bread[equation], *scales)
        model[equation] = np.diag(unstandardised(natural.T, *scales))
        if not needs_scores[equation]:
            continue
        if meat is None:
            totals = clusters.membership @ (block.regressors(equation) * score[equation]).T
            sandwich[equation] = Clusters(clusters.n_clusters).variance(totals @ natural)
        else:
            sandwich[equation] = (meat[equation] @ natural * natural).sum(axis=0)
        sandwich[equation] += penalty.curvature[equation] @ natural**2
    return bread, sandwich, model
