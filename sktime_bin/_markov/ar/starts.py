"""Where the search starts, and its first guess at the curvature."""

import functools
from typing import NamedTuple

import numpy as np

from ..._support.typing import Array
from ..chain import transitions_from
from ..emission import Starts
from .regression import Regression
from .seeds import seed_regimes
from .structure import Structure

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
_DF = 8.0

# The plain guess.
_PLAIN_STAY, _PLAIN_WITHIN, _PLAIN_SCALE = 0.85, 0.4, 0.8
_PLAIN_LOG_SCALE, _PLAIN_LOG_SCALE_ALONE, _PLAIN_SLOPE = 0.1, 0.5, 0.3
_PERSISTENT = 0.6  # Spells alone cannot explain a stronger autoregression.

# The information that a period gives on each free parameter.
_INFORMATION = {"arch": 0.5, "leverage": 0.25, "df": 0.5}
_SCALE_INFORMATION = 1.5
_LEAST_LEVEL_SHARE = 0.25  # Of a level's information, what its own lags leave.


class _Recipes(NamedTuple):
    """The part of the starts that does not depend on the data; a row for each start."""

    own: Array  # Everything but the data's levels and least-squares slopes.
    transition: Array
    keep: Array  # How much of the least-squares autoregression to keep.
    shares: Array  # The quantile at which each regime's level lies.
    spread: Array  # Scales the distance between the levels.
    extra_ar: Array


class _Dice:
    """Uniform numbers for each start, the same however many starts there are."""

    def __init__(self, seed: int, count: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.count = count

    def between(self, bounds: tuple[float, float], *shape: int, power: int = 1) -> Array:
        uniform = self.rng.spawn(1)[0].random((self.count, *shape))
        return np.asarray(bounds[0] + (bounds[1] - bounds[0]) * uniform**power)


@functools.lru_cache(maxsize=16)
def _recipes(structure: Structure, seed: int, count: int) -> _Recipes:
    m = structure.n_regimes
    p = len(structure.lags)
    dice = _Dice(seed, count)
    kind = np.array(_KINDS)[(np.arange(count) - 1) % len(_KINDS), None]
    kind[0] = _SPELLS
    quick = kind == _QUICK
    rare = kind == _RARE
    regime = np.arange(m)
    outlying = rare & (regime == (np.cumsum(rare)[:, None] % 2) * (m - 1))
    has_levels = structure.switching_level and m > 1

    within = np.where(quick, dice.between(_WITHIN_QUICK, m), dice.between((0, 1), m))
    within[0] = _PLAIN_WITHIN
    shares = (regime + within) / m
    shares = np.where(rare, (shares + 0.5) / 2, shares)
    shares = np.where(outlying, np.abs((regime > 0) - dice.between(_OUTLIER_SHARE, m)), shares)
    stay = np.select(
        [outlying, rare, quick],
        [dice.between(bounds, m) for bounds in (_STAY_OUTLIER, _STAY_USUAL, _STAY_QUICK)],
        dice.between(_STAY_SPELL, m, power=2),
    )
    stay[0] = _PLAIN_STAY
    leave = dice.between(_LEAVE, m, m)
    leave[0] = 1.0

    keep = np.clip(dice.between(_KEPT_AR, 1), 0, 1)
    keep = np.where((kind == _SPELLS) & structure.switching_level, keep, 1.0)
    others = (
        structure.switching_ar or structure.switching_covariates or structure.switching_variance
    )
    close = others & (dice.between((0, 1), 1) < _SHARE_CLOSE)
    close[0] = False
    spread = np.where(close, _CLOSE, 1.0) * has_levels
    extra_ar = dice.between(_EXTRA_AR, p)
    extra_ar[:, :1] = dice.between(_EXTRA_FIRST_AR, 1)
    extra_ar[:, 1:2] = dice.between(_EXTRA_SECOND_AR, 1)
    extra_ar *= quick & structure.lagged_regimes
    own = _scales_and_slopes(structure, dice, quick, outlying)
    return _Recipes(own, transitions_from(stay, leave), keep, shares, spread, extra_ar)


def _scales_and_slopes(structure: Structure, dice: _Dice, quick: Array, outlying: Array) -> Array:
    m = structure.n_regimes
    own = np.zeros((dice.count, structure.vector.size))
    block = structure.vector.split(own)
    ladder = np.linspace(-1, 1, m) * (m > 1)
    level = structure.switching_level
    scale = block["scale"]
    scale[...] = np.where(quick, dice.between(_SCALE_QUICK, 1), dice.between(_SCALE_SLOW, 1))
    scale[0] = _PLAIN_SCALE if level and m > 1 else 1.0
    if structure.switching_variance:
        log_scale = np.where(outlying, _LOG_SCALE_OUTLIER, dice.between(_LOG_SCALE, m))
        log_scale[0] = ladder * (_PLAIN_LOG_SCALE if level else _PLAIN_LOG_SCALE_ALONE)
        scale *= np.exp(log_scale)
    for name, size, switching in (
        ("ar", _AR_SIZE / np.sqrt(max(len(structure.lags), 1)), structure.switching_ar),
        ("covariate", _COVARIATE_SIZE, structure.switching_covariates),
    ):
        if switching:
            block[name][...] = dice.between((-size, size), *block[name].shape[1:])
            block[name][0] = 0.0 if level else _PLAIN_SLOPE * size * ladder[:, None]
    block["arch"][...] = dice.between(_ARCH_TOTAL, structure.n_arch) / max(structure.n_arch, 1)
    block["df"][...] = _DF
    return own


def starting_values(structure: Structure, fit: Regression, seed: int, count: int) -> Starts:
    """Return ``count`` starts, built around the least-squares fit.

    Levels lie at quantiles of the series, of its residuals, or in between.
    """
    recipes = _recipes(structure, seed, count)
    p = len(structure.lags)
    x = fit.regressors
    ar = fit.coef[1 : 1 + p]
    slopes = fit.coef[1 + p :]
    persistence = abs(float(ar.sum()))
    keep = recipes.keep.copy()
    keep[0] = persistence > _PERSISTENT or not structure.switching_level
    plain = fit.y - slopes @ x[1 + p :]
    surprises = np.array([plain, plain - ar @ x[1 : 1 + p]])
    means = surprises.sum(axis=1) / len(plain)
    surprises.sort()
    ranks = (recipes.shares * (len(plain) - 1) + 0.5).astype(int)
    of_series, of_residuals = surprises[:, ranks] - means[:, None, None]
    own = recipes.own.copy()
    block = structure.vector.split(own)
    block["level"] += means[0] if structure.mean_form else means[0] + keep * (means[1] - means[0])
    block["level"] += (of_series + keep * (of_residuals - of_series)) * recipes.spread
    if p and not structure.mean_form and structure.switching_ar:
        block["ar"] /= max(1.0, float(np.sqrt(x[1] @ x[1] / len(plain))) / 2)
    block["ar"] += (keep * ar + max(0.0, 1 - persistence**2) * recipes.extra_ar)[:, None]
    block["covariate"] += slopes
    starts = Starts(own, recipes.transition.copy())
    seed_regimes(structure, fit, seed, starts)
    return starts


def information(structure: Structure, fit: Regression, slots: Array) -> Array:
    """Guess minus the Hessian in the free parameters, as if the regimes were observed.

    With it the search is indifferent to collinear lags and to the length of the series.
    """
    m = structure.n_regimes
    lags = slice(1, 1 + len(structure.lags))
    n = len(fit.y)
    size = slots.max() + 1
    products = fit.regressors @ fit.regressors.T
    if structure.mean_form:
        # A lag enters as a deviation from its level, and a level is offset by its own lags.
        products -= products[0] * products[0, :, None] / n
        products[0, 0] = n
        lagged = products[lags, lags]
        share = max((1 - fit.coef[lags].sum()) ** 2, _LEAST_LEVEL_SHARE)
        products = np.diag(products.diagonal() * share)
        products[lags, lags] = lagged
    result = np.zeros((size + 1, size + 1))  # The last row collects what is fixed.
    block = structure.vector.split(slots)
    for own in np.concatenate([block["level"][:, None], block["ar"], block["covariate"]], axis=1):
        result[own[:, None], own] += products / m
    diagonal = np.ones(size + 1)
    diagonal[block["scale"]] += _SCALE_INFORMATION * n / (m if structure.switching_variance else 1)
    for name, share in _INFORMATION.items():
        diagonal[block[name]] += share * n
    return np.asarray((result + np.diag(diagonal))[:size, :size])
