"""The variance of each equation's coefficients.

A maximum-likelihood estimate gets the sandwich of Franchi and Truquet's Theorem 3.2. A coefficient
with a prior gets its posterior variance, plus the effect of the error in the prior itself. A ridge
penalty adds the square of the bias that it causes.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._support.parallel import Workers
from ..._support.typing import Array
from ..fitting.blocks import Block, invert, split_into_blocks
from ..fitting.laplace import Penalty, Rows, coefficient_kinds, membership
from ..fitting.result import Fit
from ..regressors.design import Design
from ..settings import Settings

# A sandwich built from fewer rows than this can be near zero, which makes noise significant.
FEW_ROWS = 10


class Variances(NamedTuple):
    """The parts of each coefficient's variance, as ``(outcome, c)`` in the data's units."""

    sandwich: Array  # With the variance of any penalty, read as a prior.
    model: Array  # The inverse Hessian.
    shrinkage: Array

    def total(self, design: Design, fit: Fit) -> Array:
        """No variance is less than the model's own where a sandwich cannot be trusted."""
        fragile = (fit.penalised | (design.rarer_count() < FEW_ROWS))[:, None]
        fragile = fragile | (_effective_rows(design.columns) < FEW_ROWS)[design.chosen]
        fragile &= ~fit.has_fixed_fallback[:, None]
        variance = np.where(fragile, np.maximum(self.sandwich, self.model), self.sandwich)
        return np.where(fit.kept, variance + self.shrinkage, np.nan)


def _effective_rows(columns: Array) -> Array:
    """Return how many rows carry each column's variance: 1 for a dummy that is set once."""
    squares = (columns - columns.mean(axis=1, keepdims=True)) ** 2
    fourth = np.einsum("ij,ij->i", squares, squares)
    return np.where(fourth > 0, squares.sum(axis=1) ** 2 / np.where(fourth > 0, fourth, 1), np.inf)


def inverse_hessians(
    design: Design, fit: Fit, settings: Settings, clusters: Any, workers: Workers
) -> tuple[Array, Variances]:
    """Return each equation's inverse Hessian, as ``(outcome, c, c)``, and the variances."""
    k, c = fit.coef.shape
    bread = np.zeros((k, c, c))
    variances = Variances(*np.zeros((3, k, c)))
    outcomes = np.flatnonzero(fit.kept.any(axis=1))
    if not len(outcomes):
        return bread, variances
    blocks = split_into_blocks(design, outcomes)
    penalty = fit.penalty(design, settings)
    needs_scores = ~fit.shrunken | (clusters is not None)
    scales = design._replace(columns=np.empty((0, 0)), sign=np.empty((0, 0)))

    def arguments(number: int) -> tuple[Any, ...]:
        own = blocks[number].outcomes
        equations = fit.coef[own], fit.kept[own], penalty.take(own), needs_scores[own]
        return blocks[number], *equations, scales, clusters

    found = workers.each(_block_errors, arguments, len(blocks), blocks[0].seconds, "equations")
    for block, (inverse, sandwich, model) in zip(blocks, found, strict=True):
        bread[block.outcomes] = inverse
        variances.sandwich[block.outcomes] = sandwich
        variances.model[block.outcomes] = model
    if fit.prior is not None:
        variances.model[fit.shrunken] *= fit.prior.design_effect
    kinds = coefficient_kinds(design, settings)
    for j in np.flatnonzero(fit.penalised & ~fit.has_fixed_fallback):
        natural = design.to_natural(bread[j], j)
        bias = ridge_bias(bread[j], penalty.ridge[j], fit.coef[j])
        variances.shrinkage[j] = design.to_natural(bias, j) ** 2
        if fit.prior is not None and fit.shrunken[j]:
            member = membership(kinds[j], fit.strong[j], len(fit.prior.mean)).T
            member = member * penalty.precision[j]
            moved = np.vstack([member[: fit.prior.n_means], member * (fit.coef - penalty.mean)[j]])
            slopes = moved @ natural
            variances.shrinkage[j] += (fit.prior.covariance @ slopes * slopes).sum(axis=0)
    return bread, variances


def ridge_bias(bread: Array, ridge: Array, coef: Array) -> Array:
    """Return what a ridge took from one equation's coefficients, which it has already shrunken."""
    first_order = bread @ (ridge * coef)
    return np.asarray(bread @ (ridge * (coef + first_order)))


def _block_errors(
    block: Block,
    coef: Array,
    kept: Array,
    penalty: Penalty,
    needs_scores: Array,
    scales: Design,
    clusters: Any,
) -> tuple[Array, Array, Array]:
    rows = Rows.at(block, coef)
    bread = invert(block.products(rows.curvature()), penalty.curvature, kept)
    score = rows.score()
    meat = block.products(score**2) if clusters is None and needs_scores.any() else None
    sandwich = np.zeros(coef.shape)
    model = np.empty(coef.shape)
    for equation, j in enumerate(block.outcomes):
        natural = scales.to_natural(bread[equation], j)
        model[equation] = np.diag(scales.to_natural(natural.T, j))
        if not needs_scores[equation]:
            continue
        if meat is None:
            totals = clusters @ (block.regressors(equation) * score[equation]).T
            sandwich[equation] = ((totals @ natural) ** 2).sum(axis=0)
        else:
            sandwich[equation] = (meat[equation] @ natural * natural).sum(axis=0)
        sandwich[equation] += penalty.curvature[equation] @ natural**2
    return bread, sandwich, model
