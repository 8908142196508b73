"""Starts in which one regime is fitted to a handful of periods.

A regime of a few crises, or of one short episode, has a narrow basin that starts spread over the
whole range of the data seldom hit. These begin inside it, as the elemental subsets of robust
regression do.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._numerics.jit import helper, kernel, short_loops
from ..._numerics.linalg import cholesky, cholesky_solve
from ..._support.typing import Array
from ..emission import Starts
from .regression import Regression
from .structure import Structure

# What each start is: left as it is, or seeded with scattered surprises or with an episode.
_AS_IT_IS, _SURPRISES, _EPISODE = range(3)
_FIRST_KINDS = np.where(np.isin(np.arange(10), (3, 6)), _SURPRISES, _AS_IT_IS)
_LATER_KINDS = (_SURPRISES, _EPISODE, _SURPRISES, _AS_IT_IS)

_MOST_PERIODS = 24  # Read for one start. A longer episode is thinned.
_LONGEST_EPISODE = 0.2  # As a share of the series.
_STAY_SURPRISE = 0.2
_MOST_ENTRY = 0.3
# A ridge keeps the slopes near least squares where the periods cannot tell. Its relative part is
# for regressors so large that the other would be lost in rounding.
_RIDGE, _RELATIVE_RIDGE = 0.05, 1e-12
_LEAST_SCALE = 0.3


class _Draws(NamedTuple):
    """The part that does not depend on the data, a row for each seeded start."""

    start: Array
    is_episode: Array
    regime: Array
    size: Array  # Uniform numbers, as are the next two.
    offset: Array
    places: Array  # (start, _MOST_PERIODS)


@functools.lru_cache(maxsize=16)
def _draws(n_regimes: int, seed: int, count: int) -> _Draws:
    kind = np.append(_FIRST_KINDS, np.resize(_LATER_KINDS, count))[:count]
    start = np.flatnonzero(kind != _AS_IT_IS)
    uniform = np.random.default_rng([seed, 1]).random((len(start), 3 + _MOST_PERIODS))
    regime = (uniform[:, 0] * n_regimes).astype(int)
    is_episode = kind[start] == _EPISODE
    size, offset, places = uniform[:, 1].copy(), uniform[:, 2].copy(), uniform[:, 3:].copy()
    return _Draws(start, is_episode, regime, size, offset, places)


class _Targets(NamedTuple):
    """The places in the vector that a seed sets."""

    regressors: Array  # Those whose coefficients switch.
    coef: Array  # (regime, switching regressor)
    scale: Array  # (regime,); empty if the scale does not switch.
    level_is_mean: bool  # Whether the first is a level in the mean form.


class _Sample(NamedTuple):
    """The least-squares fit, with the periods that surprise it."""

    regressors: Array
    coef: Array
    residual: Array
    plain: Array  # The series less what its covariates explain.
    surprises: Array  # (start, _MOST_PERIODS), drawn in proportion to their squared residuals.


@functools.lru_cache(maxsize=16)
def _targets(structure: Structure) -> _Targets:
    place = structure.vector.places()
    switching = np.repeat(
        [structure.switching_level, structure.switching_ar, structure.switching_covariates],
        [1, len(structure.lags), structure.n_covariates],
    )
    coef = np.column_stack([place["level"], place["ar"], place["covariate"]])
    return _Targets(
        regressors=np.flatnonzero(switching),
        coef=np.ascontiguousarray(coef[:, switching]),
        scale=place["scale"][: structure.n_regimes * structure.switching_variance].copy(),
        level_is_mean=structure.switching_level and structure.mean_form,
    )


def seed_regimes(structure: Structure, fit: Regression, seed: int, starts: Starts) -> None:
    """Refit one regime of some of the starts, in place."""
    draws = _draws(structure.n_regimes, seed, len(starts.own))
    if structure.n_regimes == 1 or not len(draws.start):
        return
    covariates = slice(1 + len(structure.lags), None)
    residual = fit.y - fit.coef @ fit.regressors
    plain = fit.y - fit.coef[covariates] @ fit.regressors[covariates]
    cumulated = (residual**2).cumsum()
    surprises = cumulated[:-1].searchsorted(draws.places * cumulated[-1])
    targets = _targets(structure)
    size = len(targets.regressors)
    sample = _Sample(fit.regressors, fit.coef, residual, plain, surprises)
    _seed(draws, targets, sample, starts, np.empty((size, size)), np.empty(size))


@helper
def _choose_periods(draws: _Draws, i: int, n_own: int, n: int, periods: Array) -> int:
    """Return how long the regime is to last. An episode replaces ``periods``, around the first."""
    short_loops()
    if not draws.is_episode[i]:
        return int(1 + 2 * n_own * draws.size[i])
    shortest = n_own + 1
    length = int(shortest * max(1.0, _LONGEST_EPISODE * n / shortest) ** draws.size[i])
    first = min(max(periods[0] - draws.offset[i] * length, 0.0), float(max(n - length, 0)))
    stride = max(1.0, length / _MOST_PERIODS)
    for j in range(_MOST_PERIODS):
        periods[j] = min(int(first + stride * j), n - 1)
    return length


@helper
def _refit(
    sample: _Sample, rows: Array, periods: Array, n_used: int, products: Array, change: Array
) -> float:
    """Fill the ``change`` in the coefficients of these regressors; return the scale it leaves."""
    short_loops()
    x = sample.regressors
    largest = 0.0
    for a in range(len(rows)):
        change[a] = 0.0
        for j in range(n_used):
            change[a] += x[rows[a], periods[j]] * sample.residual[periods[j]]
        for b in range(a + 1):
            products[a, b] = 0.0
            for j in range(n_used):
                products[a, b] += x[rows[a], periods[j]] * x[rows[b], periods[j]]
        largest = max(largest, products[a, a])
    for a in range(len(rows)):
        products[a, a] += _RIDGE + _RELATIVE_RIDGE * largest
    cholesky(products, len(rows), 0.0)
    cholesky_solve(products, change, len(rows))
    squares = 0.0
    for j in range(n_used):
        error = sample.residual[periods[j]]
        for a in range(len(rows)):
            error -= change[a] * x[rows[a], periods[j]]
        squares += error * error
    return math.sqrt(squares / n_used)


@helper
def _make_rare(transition: Array, regime: int, stay: float, entry: float) -> None:
    """Give the regime these probabilities of staying and of being entered."""
    short_loops()
    m = len(transition)
    for source in range(m):
        elsewhere = 0.0
        for target in range(m):
            elsewhere += 0.0 if target == regime else transition[source, target]
        for target in range(m):
            if source == regime:
                transition[source, target] = (1 - stay) / (m - 1)
            else:
                transition[source, target] *= (1 - entry) / elsewhere
        transition[source, regime] = stay if source == regime else entry


@kernel
def _seed(
    draws: _Draws,
    targets: _Targets,
    sample: _Sample,
    starts: Starts,
    products: Array,
    change: Array,
) -> None:
    short_loops()
    n = len(sample.residual)
    rows = targets.regressors
    for i in range(len(draws.start)):
        own = starts.own[draws.start[i]]
        regime = draws.regime[i]
        periods = sample.surprises[i]
        length = _choose_periods(draws, i, max(1, len(rows)), n, periods)
        n_used = min(length, _MOST_PERIODS)
        scale = _refit(sample, rows, periods, n_used, products, change)
        for a in range(len(rows)):
            own[targets.coef[regime, a]] = sample.coef[rows[a]] + change[a]
        if targets.level_is_mean and draws.is_episode[i]:
            level = 0.0
            for j in range(n_used):
                level += sample.plain[periods[j]]
            own[targets.coef[regime, 0]] = level / n_used
        if len(targets.scale):
            own[targets.scale[regime]] = max(scale, _LEAST_SCALE)
        stay = 1 - 1 / length if draws.is_episode[i] else _STAY_SURPRISE
        entry = min(_MOST_ENTRY, length * (1 - stay) / n)
        _make_rare(starts.transition[draws.start[i]], regime, stay, entry)
