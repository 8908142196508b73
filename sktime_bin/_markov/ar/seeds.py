"""Starts in which one regime is fitted to a handful of periods.

A regime of a few crises, or of one short episode, has a narrow basin that starts spread over the
whole range of the data seldom hit. These begin inside it, as the elemental subsets of robust
regression do.
"""

import functools
from typing import NamedTuple

import numpy as np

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
    return _Draws(start, is_episode, regime, uniform[:, 1], uniform[:, 2], uniform[:, 3:])


def seed_regimes(structure: Structure, fit: Regression, seed: int, starts: Starts) -> None:
    """Refit one regime of some of the starts, in place."""
    draws = _draws(structure.n_regimes, seed, len(starts.own))
    if structure.n_regimes == 1 or not len(draws.start):
        return
    p = len(structure.lags)
    switching = np.repeat(
        [structure.switching_level, structure.switching_ar, structure.switching_covariates],
        [1, p, structure.n_covariates],
    )
    residual = fit.y - fit.coef @ fit.regressors
    periods, length = _chosen_periods(draws, residual, max(1, int(switching.sum())))
    used = np.arange(_MOST_PERIODS) < length[:, None]
    x = fit.regressors.T[periods] * switching * used[..., None]
    errors = residual[periods] * used
    products = x.transpose(0, 2, 1) @ x
    ridge = _RIDGE + _RELATIVE_RIDGE * products.max(axis=(1, 2), keepdims=True)
    change = np.linalg.solve(
        products + ridge * np.eye(len(switching)), x.transpose(0, 2, 1) @ errors[..., None]
    )
    coef = fit.coef + change[..., 0]

    block = structure.vector.split(starts.own)
    own = draws.start, draws.regime
    n_used = used.sum(axis=1)
    if structure.switching_level:
        plain = (fit.y - fit.coef[1 + p :] @ fit.regressors[1 + p :])[periods] * used
        is_mean = draws.is_episode & structure.mean_form
        block["level"][own] = np.where(is_mean, plain.sum(axis=1) / n_used, coef[:, 0])
    if structure.switching_ar:
        block["ar"][own] = coef[:, 1 : 1 + p]
    if structure.switching_covariates:
        block["covariate"][own] = coef[:, 1 + p :]
    if structure.switching_variance:
        squares = ((errors - (x @ change)[..., 0]) ** 2).sum(axis=1)
        block["scale"][own] = np.maximum(np.sqrt(squares / n_used), _LEAST_SCALE)
    stay = np.where(draws.is_episode, 1 - 1 / length, _STAY_SURPRISE)
    entry = np.minimum(_MOST_ENTRY, length * (1 - stay) / len(residual))
    starts.transition[draws.start] = _with_rare_regime(
        starts.transition[draws.start], draws.regime, stay, entry
    )


def _chosen_periods(draws: _Draws, residual: Array, n_own: int) -> tuple[Array, Array]:
    """Return (start, _MOST_PERIODS) periods, and how many each start's regime is to last.

    Surprises are drawn in proportion to their squared residuals. An episode lies around one.
    """
    n = len(residual)
    cumulated = np.cumsum(residual**2)
    surprises = np.minimum(np.searchsorted(cumulated, draws.places * cumulated[-1]), n - 1)
    shortest = n_own + 1
    episode = shortest * max(1.0, _LONGEST_EPISODE * n / shortest) ** draws.size
    length = np.where(draws.is_episode, episode, 1 + 2 * n_own * draws.size).astype(int)
    first = np.clip(surprises[:, 0] - draws.offset * length, 0, np.maximum(n - length, 0))
    stride = np.maximum(1.0, length / _MOST_PERIODS)
    spell = np.minimum(first[:, None] + stride[:, None] * np.arange(_MOST_PERIODS), n - 1)
    return np.where(draws.is_episode[:, None], spell.astype(int), surprises), length


def _with_rare_regime(transition: Array, regime: Array, stay: Array, entry: Array) -> Array:
    """Give each matrix's ``regime`` these probabilities of staying and of being entered."""
    m = transition.shape[-1]
    is_rare = np.arange(m) == regime[:, None]
    others = transition * ~is_rare[:, None]
    others *= (1 - entry[:, None, None]) / others.sum(axis=-1, keepdims=True)
    result = others + entry[:, None, None] * is_rare[:, None]
    result[is_rare] = np.where(is_rare, stay[:, None], (1 - stay[:, None]) / (m - 1))
    return np.asarray(result)
