"""The design effect: how many rows count as one, when the units of a period share a shock.

A good year for a species lifts it at every site. Counted as independent, those rows make the
outcomes look more different than they are, and make any lag that marks the year look like an
interaction. A design effect is the variance of scores summed by period, over what independent rows
would give.
"""

import math

import numpy as np

from ..._support.typing import Array
from .blocks import EquationBlock, invert
from .laplace import Penalty, ProbitTerms

# The ratio is lowered by this many standard errors, so that independent rows give exactly 1.
_STANDARD_ERRORS = 2.0
_MOST_RUNS = 8


def design_effect(
    blocks: list[EquationBlock], modes: list[tuple[Array, Array, Penalty]], period: Array
) -> float:
    """Return the coefficients' design effect, in the metric of their posterior covariance.

    ``modes`` has each block's coefficients, which of them are kept, and their penalty. ``period``
    numbers the rows, in rising order. A fit takes up part of each score, and in a short panel much
    of a period's total, so both sums are corrected for their leverage.
    """
    starts = np.flatnonzero(np.diff(period, prepend=-1))
    sums = np.zeros(5)
    for block, (coef, kept, penalty) in zip(blocks, modes, strict=True):
        rows = ProbitTerms.at(block, coef)
        curvature = rows.curvature()
        covariance = invert(block.products(curvature), penalty.curvature, kept)
        for equation, score in enumerate(rows.score()):
            x = block.regressors(equation)
            totals = np.add.reduceat(x * score, starts, axis=1)
            scatter = (covariance[equation] @ totals * totals).sum()
            form = np.einsum("ar,ar->r", covariance[equation] @ x, x)
            hat = form * curvature[equation]
            hats = covariance[equation] @ _period_products(x, curvature[equation], starts)
            taken = np.einsum("pab,pba->", hats, hats)
            sums += scatter, form @ score**2, hat.sum(), taken, hat @ hat
    by_period, by_row, n_decided, period_leverage, row_leverage = sums.tolist()
    if not min(by_row, n_decided - period_leverage) > 0:
        return 1.0
    left = (n_decided - period_leverage) / (n_decided - row_leverage)
    return _lowered(by_period, left * by_row, len(starts) * left * by_row)


def _period_products(x: Array, weight: Array, starts: Array) -> Array:
    """Return X' diag(weight) X of each period's rows, as ``(period, c, c)``."""
    lengths = np.diff(starts, append=len(weight))
    padded = np.zeros((len(starts), lengths.max(), len(x)))
    padded[np.arange(lengths.max()) < lengths[:, None]] = (x * np.sqrt(weight)).T
    return np.asarray(padded.swapaxes(1, 2) @ padded)


def pair_design_effect(residual: Array, variance: Array, period: Array) -> float:
    """Return the correlations' design effect, from how scores differ between runs of periods.

    Runs, rather than single periods, bound the cost and catch slow changes too.
    """
    starts = np.flatnonzero(np.diff(period, prepend=-1))
    n_runs = min(len(starts), _MOST_RUNS)
    edges = np.append(starts[np.arange(n_runs) * len(starts) // n_runs], len(period))
    off_diagonal = 1 - np.eye(len(residual))
    information = np.maximum(variance @ variance.T, np.finfo(float).tiny)
    score = residual @ residual.T
    observed = 0.0
    expected = np.zeros(score.shape)
    for run in map(slice, edges[:-1], edges[1:]):
        part = variance[:, run] @ variance[:, run].T / information
        deviation = residual[:, run] @ residual[:, run].T - part * score
        observed += float((deviation**2 * off_diagonal).sum())
        expected += part * (1 - part) * information * off_diagonal
    if not expected.sum() > 1:
        return 1.0
    n_pairs = expected.sum() ** 2 / (expected**2).sum() / 2
    return _lowered(observed, float(expected.sum()), (n_runs - 1) * n_pairs)


def _lowered(observed: float, expected: float, degrees_of_freedom: float) -> float:
    """Return a ratio of variances less its margin of error, and at least 1."""
    if not degrees_of_freedom > 0:
        return 1.0
    return max(1.0, observed / expected - _STANDARD_ERRORS * math.sqrt(2 / degrees_of_freedom))
