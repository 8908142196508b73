"""Random noise for simulated periods, which depends across edges as the training periods' did.

Each edge's own noise is exactly standard normal for Tobit and uniform otherwise, so paths follow
the one-step distribution. Only the dependence between edges comes from the training periods.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..._support.limits import MOST
from ..._support.typing import Array
from ..fitted import FittedNetwork
from ..regressors.conditions import by_rows
from .two_piece import TwoPieceLaw

# Blocks of draws double in size, so that a short simulation wastes few.
_FIRST_DRAWS = 2**13
_DRAWS_AT_ONCE = 2**18
# The dependence is that of the last periods: as many as hold this many cells, and at least these.
_MOST_CELLS = 500_000
_FEWEST_PERIODS = 100

Sampler = Callable[[int, int], Array]  # From numbers of periods and paths to (period, path, edge).


def noise(
    fit: FittedNetwork, n_paths: int, seed: int, *, mirrored: bool = False
) -> Iterator[Array]:
    """Yield one period's noise after another, as (path, edge).

    If ``mirrored``, half the paths of a Tobit have the opposite scores of the others.
    """
    completing, drawing = np.random.default_rng(seed).spawn(2)
    past = _training_noise(fit, completing)
    if isinstance(fit.law, TwoPieceLaw):
        sampler = _by_ranks(past, drawing)
    else:
        sampler = _by_correlation(past, drawing, mirrored)
    del past  # The generator would hold it as long as the paths run.
    n_draws = _FIRST_DRAWS
    for _ in range(MOST["n_periods"]):  # Each round yields at least one period.
        yield from sampler(max(1, n_draws // (n_paths * len(fit.coef))), n_paths)
        n_draws = min(2 * n_draws, _DRAWS_AT_ONCE)


def _training_noise(fit: FittedNetwork, rng: np.random.Generator) -> Array:
    """Return (row, edge). The noise of a censored or missing weight is drawn edge by edge."""
    n_edges = len(fit.coef)
    if fit.training is None or n_edges == 1:
        return np.zeros((1, n_edges))
    regressors = fit.training_regressors()
    index, _ = regressors.index(fit.coef)
    first_row = max(index.shape[1] - max(_MOST_CELLS // n_edges, _FEWEST_PERIODS), 0)
    parts = []
    for rows, conditions in by_rows(regressors, np.nan_to_num(index), fit.law.sizes, first_row):
        height = regressors.heights(regressors.periods[rows, None], conditions.cells)
        height[np.isnan(index[:, rows].T)] = np.nan
        parts.append(fit.law.distribution(conditions).noise(height, 1 - rng.random(height.shape)))
    return np.concatenate(parts)


def _by_ranks(past: Array, rng: np.random.Generator) -> Sampler:
    """Draw whole periods, and for each edge a level near its rank in that period."""
    shuffled = np.lexsort([rng.random(past.shape), past], axis=0)  # Ties go at random.
    ranks = shuffled.argsort(axis=0).astype(float)

    def sampler(n_periods: int, n_paths: int) -> Array:
        levels = ranks[rng.integers(len(ranks), size=(n_periods, n_paths))]
        levels += rng.random(levels.shape)
        levels /= len(ranks)
        return np.asarray(levels)

    return sampler


def _by_correlation(past: Array, rng: np.random.Generator, mirrored: bool) -> Sampler:
    """Combine periods at random, which gives the scores' correlation without its matrix."""
    n_rows, n_edges = past.shape
    factor = None
    if n_rows > 1:
        factor = past - past.mean(axis=0)
        constant = ~factor.any(axis=0)
        factor[:, constant] = rng.standard_normal((n_rows, constant.sum()))
        factor /= np.abs(factor).max(axis=0)
        factor = np.linalg.qr(factor, mode="r") if n_edges < n_rows else factor
        factor /= np.linalg.norm(factor, axis=0)

    def sampler(n_periods: int, n_paths: int) -> Array:
        scores = rng.standard_normal(
            (n_periods, n_paths, n_edges if factor is None else len(factor))
        )
        if mirrored:
            scores[:, n_paths - n_paths // 2 :] = -scores[:, : n_paths // 2]
        return scores if factor is None else np.asarray(scores @ factor)

    return sampler
