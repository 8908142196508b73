"""Where the search starts: regimes spread over the data, or one fitted to a handful of periods.

A regime of a few crises, or of one short episode, gives a narrow maximum that starts spread over
the whole range of the data seldom reach. So some starts are *elemental*, as in robust regression:
one of their regimes is fitted by least squares to a few outlying periods, or to one episode.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._numerics.jit import helper, kernel, short_loops
from ..._numerics.linalg import cholesky, cholesky_solve
from ..._support.typing import Array
from ..chain import StartDraws, transitions_from
from ..emission import Emission
from ..fitting.least_squares import LinearFit
from ..mean import LinearMean
from ..parameters import Blocks, Vector

# Regimes may be long spells that explain the persistence of the series, quick alternation on top
# of a stronger autoregression, or rare outliers. After the plain guess, starts take turns.
_SPELLS, _QUICK, _RARE = range(3)
_KINDS = (_QUICK, _SPELLS, _RARE, _QUICK, _QUICK, _RARE, _QUICK, _SPELLS, _QUICK)

# Ranges of random starts, in standard units. The probability of staying in a regime:
_STAY_QUICK, _STAY_SPELL, _STAY_OUTLIER, _STAY_USUAL = (
    (0.03, 0.65), (0.99, 0.64), (0.05, 0.6), (0.97, 0.87),
)  # fmt: skip
_LEAVE = (0.2, 1.2)  # The odds of each other regime.
_WITHIN_QUICK = (0.2, 0.8)  # Where a level lies within its regime's share of the data.
_OUTLIER_SHARE = (0.0, 0.06)  # The share of the data beyond an outlying level.
_SCALE_QUICK, _SCALE_SLOW = (0.55, 0.75), (0.7, 0.9)
_LOG_SCALE, _LOG_SCALE_OUTLIER = (-0.8, 0.8), 1.0  # Added if the variance switches.
_AR_SIZE, _COVARIATE_SIZE = 0.5, 0.7  # Switching slopes lie this far around least squares.
_ARCH_TOTAL = (0.03, 0.33)
_KEPT_AR = (-0.7, 1.3)  # Clipped to [0, 1]: the share of the autoregression that spells leave.
_EXTRA_FIRST_AR, _EXTRA_SECOND_AR, _EXTRA_AR = (0.25, 0.75), (-0.4, 0.2), (-0.3, 0.3)
# If something else switches, this share of the starts has levels this close together.
_SHARE_CLOSE, _CLOSE = 0.4, 0.1

# The plain guess.
_PLAIN_STAY, _PLAIN_WITHIN, _PLAIN_SCALE = 0.85, 0.4, 0.8
_PLAIN_LOG_SCALE, _PLAIN_LOG_SCALE_ALONE, _PLAIN_SLOPE = 0.1, 0.5, 0.3
_PERSISTENT = 0.6  # Spells alone cannot explain a stronger autoregression.

# Each start is ordinary, or elemental on scattered outliers, or elemental on an episode.
_ORDINARY, _OUTLIERS, _EPISODE = range(3)
_FIRST_SUBSETS = np.where(np.isin(np.arange(10), (3, 6)), _OUTLIERS, _ORDINARY)
_LATER_SUBSETS = (_OUTLIERS, _EPISODE, _OUTLIERS, _ORDINARY)

_MOST_PERIODS = 24  # Read for one start. A longer episode is thinned.
_LONGEST_EPISODE = 0.2  # As a share of the series.
_STAY_ELEMENTAL = 0.2
_MOST_ENTRY = 0.3
# A ridge keeps the slopes near least squares where the periods cannot tell. Its relative part is
# for regressors so large that the other would be lost in rounding.
_RIDGE, _RELATIVE_RIDGE = 0.05, 1e-12
_LEAST_SCALE = 0.3


class _Templates(NamedTuple):
    """The part of the starts that does not depend on the data; a row for each start."""

    theta: Array  # Everything but the data's levels and least-squares slopes.
    keep: Array  # How much of the least-squares autoregression to keep.
    shares: Array  # The quantile at which each regime's level lies.
    spread: Array  # Scales the distance between the levels.
    extra_ar: Array


@functools.lru_cache(maxsize=16)
def _templates(
    mean: LinearMean, vector: Vector, scales_switch: bool, seed: int, count: int
) -> _Templates:
    (m,) = mean.regimes
    p = len(mean.lags)
    draws = StartDraws(seed, count)
    kind = np.array(_KINDS)[(np.arange(count) - 1) % len(_KINDS), None]
    kind[0] = _SPELLS
    quick = kind == _QUICK
    rare = kind == _RARE
    regime = np.arange(m)
    # The starts with a rare regime make it the highest and the lowest in turn.
    rare_regime = np.where(np.cumsum(rare)[:, None] % 2, m - 1, 0)
    outlying = rare & (regime == rare_regime)
    has_levels = mean.switching.level

    within = np.where(quick, draws.between(_WITHIN_QUICK, m), draws.between((0, 1), m))
    within[0] = _PLAIN_WITHIN
    shares = (regime + within) / m
    shares = np.where(rare, (shares + 0.5) / 2, shares)
    shares = np.where(outlying, np.abs((regime > 0) - draws.between(_OUTLIER_SHARE, m)), shares)
    stay = np.select(
        [outlying, rare, quick],
        [draws.between(bounds, m) for bounds in (_STAY_OUTLIER, _STAY_USUAL, _STAY_QUICK)],
        draws.between(_STAY_SPELL, m, power=2),
    )
    stay[0] = _PLAIN_STAY
    leave = draws.between(_LEAVE, m, m)
    leave[0] = 1.0

    keep = np.clip(draws.between(_KEPT_AR, 1), 0, 1)
    keep = np.where((kind == _SPELLS) & has_levels, keep, 1.0)
    others_switch = mean.switching.ar or mean.switching.covariates or scales_switch
    close = others_switch & (draws.between((0, 1), 1) < _SHARE_CLOSE)
    close[0] = False
    spread = np.where(close, _CLOSE, 1.0) if has_levels else np.zeros(close.shape)
    extra_ar = draws.between(_EXTRA_AR, p)
    extra_ar[:, :1] = draws.between(_EXTRA_FIRST_AR, 1)
    extra_ar[:, 1:2] = draws.between(_EXTRA_SECOND_AR, 1)
    extra_ar *= quick & mean.has_lagged_regimes
    theta = vector.join({"transition": transitions_from(stay, leave)}, (count,))
    _scales_and_slopes(mean, vector.split(theta), scales_switch, draws, quick, outlying)
    return _Templates(theta, keep, shares, spread, extra_ar)


def _scales_and_slopes(
    mean: LinearMean,
    block: Blocks,
    scales_switch: bool,
    draws: StartDraws,
    quick: Array,
    outlying: Array,
) -> None:
    """Fill the scales, the ARCH terms, and the switching slopes' offsets from least squares."""
    (m,) = mean.regimes
    ladder = np.linspace(-1, 1, m) if m > 1 else np.zeros(1)
    has_levels = mean.switching.level
    scale = block["scale"]
    scale[...] = np.where(quick, draws.between(_SCALE_QUICK, 1), draws.between(_SCALE_SLOW, 1))
    scale[0] = _PLAIN_SCALE if has_levels else 1.0
    if scales_switch:
        log_scale = np.where(outlying, _LOG_SCALE_OUTLIER, draws.between(_LOG_SCALE, m))
        log_scale[0] = ladder * (_PLAIN_LOG_SCALE if has_levels else _PLAIN_LOG_SCALE_ALONE)
        scale *= np.exp(log_scale)
    for name, size, switching in (
        ("ar", _AR_SIZE / np.sqrt(max(len(mean.lags), 1)), mean.switching.ar),
        ("covariate", _COVARIATE_SIZE, mean.switching.covariates),
    ):
        if switching:
            block[name][...] = draws.between((-size, size), *block[name].shape[1:])
            block[name][0] = 0.0 if has_levels else _PLAIN_SLOPE * size * ladder[:, None]
    n_arch = block["arch"].shape[1]
    block["arch"][...] = draws.between(_ARCH_TOTAL, n_arch) / max(n_arch, 1)


def starting_values(emission: Emission, fit: LinearFit, count: int) -> Array:
    """Return ``count`` starts, built around the least-squares fit.

    Levels lie at quantiles of the series, of its residuals, or in between.
    """
    mean = emission.mean
    seed = emission.settings.seed
    templates = _templates(mean, emission.vector, emission.variance.switches, seed, count)
    p = len(mean.lags)
    x = fit.x
    ar = fit.coef[0, 1 : 1 + p]
    slopes = fit.coef[0, 1 + p :]
    persistence = abs(float(ar.sum()))
    keep = templates.keep.copy()
    keep[0] = persistence > _PERSISTENT or not mean.switching.level
    adjusted = fit.y[0] - slopes @ x[1 + p :]
    # The series less its covariates' part, and that less its lags' part too.
    ordered = np.array([adjusted, adjusted - ar @ x[1 : 1 + p]])
    means = ordered.sum(axis=1) / len(adjusted)
    ordered.sort()
    ranks = (templates.shares * (len(adjusted) - 1) + 0.5).astype(int)
    of_series, of_residuals = ordered[:, ranks] - means[:, None, None]
    theta = templates.theta.copy()
    block = emission.vector.split(theta)
    block["intercept"] += means[0] if mean.mean_form else means[0] + keep * (means[1] - means[0])
    block["intercept"] += (of_series + keep * (of_residuals - of_series)) * templates.spread
    if p and not mean.mean_form and mean.switching.ar:
        block["ar"] /= max(1.0, float(np.sqrt(x[1] @ x[1] / len(adjusted))) / 2)
    block["ar"] += (keep * ar + max(0.0, 1 - persistence**2) * templates.extra_ar)[:, None]
    block["covariate"] += slopes
    if emission.chain.n_regimes > 1:
        _make_elemental(emission, fit, adjusted, theta)
    return theta


def _make_elemental(emission: Emission, fit: LinearFit, adjusted: Array, theta: Array) -> None:
    """Turn some rows of ``theta`` into elemental starts, in place."""
    draws = _subset_draws(emission.chain.n_regimes, emission.settings.seed, len(theta))
    if not len(draws.start):
        return
    cumulated = (fit.residuals[0] ** 2).cumsum()
    outliers = cumulated[:-1].searchsorted(draws.places * cumulated[-1])
    sample = _Sample(fit.x, fit.coef[0], fit.residuals[0], adjusted, outliers)
    refitted = _refitted(emission.mean, emission.vector, emission.variance.switches)
    size = len(refitted.regressors)
    block = emission.vector.split(theta)
    transition = block["transition"].copy()
    products, change = np.empty((size, size)), np.empty(size)
    _refit_elemental(draws, refitted, sample, theta, transition, products, change)
    block["transition"][...] = transition


class _SubsetDraws(NamedTuple):
    """The part that does not depend on the data, a row for each elemental start."""

    start: Array
    is_episode: Array
    regime: Array
    size: Array  # A uniform number that chooses how many periods are used.
    offset: Array  # One that chooses where an episode lies around its outlier.
    places: Array  # (start, _MOST_PERIODS): uniform numbers that choose the outliers.


@functools.lru_cache(maxsize=16)
def _subset_draws(n_regimes: int, seed: int, count: int) -> _SubsetDraws:
    kind = np.append(_FIRST_SUBSETS, np.resize(_LATER_SUBSETS, count))[:count]
    start = np.flatnonzero(kind != _ORDINARY)
    uniform = np.random.default_rng([seed, 1]).random((len(start), 3 + _MOST_PERIODS))
    regime = (uniform[:, 0] * n_regimes).astype(int)
    is_episode = kind[start] == _EPISODE
    size, offset, places = uniform[:, 1].copy(), uniform[:, 2].copy(), uniform[:, 3:].copy()
    return _SubsetDraws(start, is_episode, regime, size, offset, places)


class _Refitted(NamedTuple):
    """Where the parameters that an elemental start refits lie in the vector."""

    regressors: Array  # Those whose coefficients switch.
    coef: Array  # (regime, switching regressor)
    scale: Array  # (regime,); empty if the scale does not switch.
    level_is_mean: bool  # Whether the first is a level in the mean form.


class _Sample(NamedTuple):
    """The least-squares fit, with the outlying periods that each elemental start may use."""

    regressors: Array
    coef: Array
    residual: Array
    adjusted: Array  # The series less what its covariates explain.
    outliers: Array  # (start, _MOST_PERIODS), drawn in proportion to their squared residuals.


@functools.lru_cache(maxsize=16)
def _refitted(mean: LinearMean, vector: Vector, scales_switch: bool) -> _Refitted:
    return _Refitted(
        regressors=np.flatnonzero(mean.switches),
        coef=np.ascontiguousarray(mean.positions[:, 0, mean.switches]),
        scale=vector.positions["scale"].copy() if scales_switch else np.empty(0, dtype=int),
        level_is_mean=mean.switching.level and mean.mean_form,
    )


@helper
def _choose_periods(draws: _SubsetDraws, i: int, n_switching: int, n: int, periods: Array) -> int:
    """Return how many periods the regime is to have.

    ``periods`` holds outliers. For an episode it is overwritten by periods around the first.
    """
    short_loops()
    if not draws.is_episode[i]:
        return int(1 + 2 * n_switching * draws.size[i])
    shortest = n_switching + 1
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
    """Fill the ``change`` in these coefficients by ridge regression; return the errors' scale."""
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
def _refit_elemental(
    draws: _SubsetDraws,
    refitted: _Refitted,
    sample: _Sample,
    theta: Array,
    transition: Array,
    products: Array,
    change: Array,
) -> None:
    """Refit one regime of some of the starts, in place."""
    short_loops()
    n = len(sample.residual)
    rows = refitted.regressors
    for i in range(len(draws.start)):
        point = theta[draws.start[i]]
        regime = draws.regime[i]
        periods = sample.outliers[i]
        length = _choose_periods(draws, i, max(1, len(rows)), n, periods)
        n_used = min(length, _MOST_PERIODS)
        scale = _refit(sample, rows, periods, n_used, products, change)
        for a in range(len(rows)):
            point[refitted.coef[regime, a]] = sample.coef[rows[a]] + change[a]
        if refitted.level_is_mean and draws.is_episode[i]:
            level = 0.0
            for j in range(n_used):
                level += sample.adjusted[periods[j]]
            point[refitted.coef[regime, 0]] = level / n_used
        if len(refitted.scale):
            point[refitted.scale[regime]] = max(scale, _LEAST_SCALE)
        stay = 1 - 1 / length if draws.is_episode[i] else _STAY_ELEMENTAL
        entry = min(_MOST_ENTRY, length * (1 - stay) / n)
        _make_rare(transition[draws.start[i]], regime, stay, entry)
