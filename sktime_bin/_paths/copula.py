"""The dependence between errors that were fitted apart, learnt from the training periods.

A copula draws standard normal scores with that dependence. Each model turns a score into its own
error, so the series keep their own distributions exactly. Past errors are (period, column), on
any rising scale, and NaN where missing.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from .._numerics import normal
from .._numerics.jit import kernel
from .._numerics.pointers import row
from .._support.typing import Array
from .random_numbers import RandomNumbers, into_scores

# The dependence is that of the last periods: as many as hold this many cells, and at least these.
# They set the size of a sample, so they are part of the method.
_MOST_CELLS = 500_000
_FEWEST_PERIODS = 100
_TIE_BREAK = 1e-12  # Relative to an error.
# The factor model that fills in missing scores.
_MOST_FACTORS = 8
_PERIODS_A_FACTOR = 10
_EM_STEPS = 8
_LEAST_UNIQUENESS = 0.01  # The share of a column's variance that the factors leave unexplained.


def n_recent_periods(n_columns: int) -> int:
    return max(_MOST_CELLS // n_columns, _FEWEST_PERIODS)


class Copula(ABC):
    @abstractmethod
    def draw(self, periods: range, numbers: RandomNumbers) -> Array:
        """Return scores as (period, path, column)."""


class RankCopula(Copula):
    """The empirical copula, tails included: a draw takes the ranks of one whole past period.

    Each rank is spread evenly over its share of (0, 1). Two such draws are then rotated by a small
    angle, which leaves normal scores and their correlations as they are. It smooths the periods as
    a kernel of Silverman's bandwidth would, so that totals can pass those of the past.
    """

    def __init__(self, low: Array, width: Array, is_smoothed: Array) -> None:
        """Each past (period, column) covers the levels from ``low`` to ``low + width``.

        ``width`` has a single row if it is the same in every period.
        """
        self.low = np.ascontiguousarray(low)
        self.width = np.ascontiguousarray(width)
        self.is_smoothed = is_smoothed
        angle = is_smoothed * math.atan((4 / (3 * len(low))) ** 0.2)
        self.rotation = np.cos(angle), np.sin(angle)

    @classmethod
    def of(cls, past: Array, rng: np.random.Generator) -> "RankCopula":
        ranks = _complete_ranks(past, rng)
        n, n_columns = ranks.shape
        return cls(ranks / n, np.full((1, n_columns), 1 / n), np.ones(n_columns, dtype=bool))

    @classmethod
    def of_pairs(cls, past: Array, cuts: Array, rng: np.random.Generator) -> "RankCopula":
        """Return the copula of columns that come in pairs whose members must stay independent.

        In a Markov model the first of a pair chooses the regime, and the second is the error.
        ``cuts`` holds, for each pair, the levels that divide the first column into strata, and the
        second is ranked within each stratum. The first is not smoothed, since that would separate
        series that were in a rare stratum together.
        """
        ranks = _complete_ranks(past, rng)
        n = len(ranks)
        inner = np.sort(np.round(cuts * n).astype(np.int64), axis=1)
        limits = np.pad(inner, ((0, 0), (1, 1)), constant_values=(0, n))
        strata = (ranks[:, ::2, None] >= inner).sum(axis=2)
        pairs = np.arange(len(cuts))
        first = limits[pairs, strata]
        count = limits[pairs, strata + 1] - first
        within = _ranks(first * n + ranks[:, 1::2]) - first
        low = np.stack([first / n, within / count], axis=-1)
        width = np.stack([count / n, 1 / count], axis=-1)
        return cls(low.reshape(n, -1), width.reshape(n, -1), np.tile([False, True], len(cuts)))

    def with_columns(self, columns: Array) -> "RankCopula":
        return RankCopula(self.low[:, columns], self.width[:, columns], self.is_smoothed[columns])

    def draw(self, periods: range, numbers: RandomNumbers) -> Array:
        n_columns = self.low.shape[1]
        pairs, members = numbers.pairs()
        choices = pairs.stream("period").uniform(periods, 2).ravel()
        levels = pairs.stream("level").uniform(periods, 2 * n_columns).reshape(-1, n_columns)
        _spread_ranks(self.low, self.width, choices, levels)
        scores = into_scores(levels)
        _rotate(scores, *self.rotation)
        return scores.reshape(len(periods), -1, n_columns)[:, members]


class NormalCopula(Copula):
    """The Gaussian copula, for errors that come in groups whose members must stay independent.

    A draw is a sum of the past periods' scores with independent normal weights. That has their
    correlation, and needs no matrix of all pairs of columns.
    """

    def __init__(self, past: Array, group_size: int, rng: np.random.Generator) -> None:
        ranks = _complete_ranks(past, rng)
        n_periods, n_columns = ranks.shape
        scores = normal.quantile((ranks + 0.5) / n_periods)
        self.n_columns = n_columns
        self.factor: Array | None = None
        if n_periods <= group_size:  # Too few to keep a group's members apart: all are independent.
            return
        by_group = scores.reshape(n_periods, -1, group_size).swapaxes(0, 1)
        left, _, right = np.linalg.svd(by_group, full_matrices=False)
        factor = (left @ right).swapaxes(0, 1).reshape(n_periods, n_columns)
        self.factor = np.asarray(np.linalg.qr(factor, "r")) if n_columns < n_periods else factor

    def draw(self, periods: range, numbers: RandomNumbers) -> Array:
        if self.factor is None:
            return numbers.normal(periods, self.n_columns)
        return np.asarray(numbers.normal(periods, len(self.factor)) @ self.factor)


def _ranks(values: Array) -> Array:
    """Return the ranks within each column, from 0, with NaN last."""
    order = np.ascontiguousarray(values.T).argsort(axis=1)
    ranks = np.empty(order.shape, dtype=np.int64)
    np.put_along_axis(ranks, order, np.arange(len(values)), axis=1)
    return ranks.T


def _complete_ranks(past: Array, rng: np.random.Generator) -> Array:
    """Rank the periods that have any error, with ties at random and missing errors drawn."""
    seen = ~np.isnan(past)
    if not seen.any():
        return np.zeros((1, past.shape[1]), dtype=np.int64)
    past, seen = past[seen.any(axis=1)], seen[seen.any(axis=1)]
    ranks = _ranks(past + _TIE_BREAK * (1 + np.abs(past)) * rng.random(past.shape))
    if seen.all():
        return ranks
    levels = np.where(seen, (ranks + 0.5) / np.maximum(seen.sum(axis=0), 1), 0.5)
    return _ranks(_filled(normal.quantile(levels), seen, rng))


def _filled(scores: Array, seen: Array, rng: np.random.Generator) -> Array:
    """Draw the missing scores, which are 0, given the others of their period.

    Independent draws would weaken the dependence of a series that starts late. The model is one of
    normal factors, fitted by EM from the principal components.
    """
    n_periods, n_columns = scores.shape
    n_factors = max(1, min(_MOST_FACTORS, n_columns - 1, n_periods // _PERIODS_A_FACTOR))
    weight = seen.astype(float)
    count = np.maximum(weight.sum(axis=0), 1)[:, None]
    leading = scores @ (scores.T @ rng.standard_normal((n_periods, n_factors)))
    factors = np.linalg.qr(scores @ (scores.T @ leading))[0] * math.sqrt(n_periods)
    covariance = np.zeros((1, n_factors, n_factors))  # Of the factors, given each period.
    for _ in range(_EM_STEPS):
        # With the factors' second moments as their unit, the loadings are plain averages.
        root = np.linalg.cholesky(factors.T @ factors / n_periods + covariance.mean(axis=0))
        loadings = scores.T @ (factors @ np.linalg.inv(root).T) / count
        communality = (loadings**2).sum(axis=1, keepdims=True)
        loadings /= np.sqrt(np.maximum(communality / (1 - _LEAST_UNIQUENESS), 1.0))
        uniqueness = np.maximum(1 - communality, _LEAST_UNIQUENESS)
        products = (loadings[:, :, None] * (loadings / uniqueness)[:, None]).reshape(n_columns, -1)
        information = (weight @ products).reshape(n_periods, n_factors, n_factors)
        covariance = np.linalg.inv(np.eye(n_factors) + information)
        factors = np.einsum("tij,tj->ti", covariance, scores @ (loadings / uniqueness))
    factors += np.einsum(
        "tij,tj->ti", np.linalg.cholesky(covariance), rng.standard_normal(factors.shape)
    )
    periods, columns = np.nonzero(~seen)
    common = (factors @ loadings.T)[periods, columns]
    unique = np.sqrt(uniqueness[columns, 0]) * rng.standard_normal(len(common))
    scores[periods, columns] = common + unique
    return scores


@kernel
def _spread_ranks(low: Array, width: Array, choices: Array, levels: Array) -> None:
    """Move each row of uniform ``levels`` into the ranks of the past period that it chooses."""
    n_columns = low.shape[1]
    for i in range(len(levels)):
        period = min(int(choices[i] * len(low)), len(low) - 1)
        start = row(low, period, 0)
        length = row(width, period if len(width) > 1 else 0, 0)
        level = row(levels, i, 0)
        for j in range(n_columns):
            level[j] = start[j] + length[j] * level[j]


@kernel
def _rotate(scores: Array, cosine: Array, sine: Array) -> None:
    """Rotate each pair of rows."""
    for i in range(0, len(scores), 2):
        first, second = row(scores, i, 0), row(scores, i + 1, 0)
        for j in range(scores.shape[1]):
            a, b = first[j], second[j]
            first[j] = cosine[j] * a + sine[j] * b
            second[j] = cosine[j] * b - sine[j] * a
