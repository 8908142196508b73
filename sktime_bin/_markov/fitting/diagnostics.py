"""What a maximum says of its regimes: whether it is spurious, their order, and their growth.

Parameters are in standard units. ``periods`` holds each regime's expected number of periods.
"""

import numpy as np

from ..._support.typing import Array
from ..parameters import Blocks
from .likelihood import LogLikelihood

_FEW_PERIODS = 3  # A regime has few periods if it has under this many per switching parameter.
_SMALL_SCALE = 0.15  # A scale is small below this share of another regime's.
_RUNAWAY = 1.1  # A regime j is explosive if P[j, j] · its growth / the series' growth exceeds this.
# A regime is a chance cluster if it has few periods, in short spells, whose squared errors add up
# to a small share of the variance of one typical period.
_CLUSTER_PERIODS, _CLUSTER_STAY, _CLUSTER_SQUARES = 30, 0.7, 0.25

_FEWEST_PERIODS = 0.5  # A regime expected in fewer is empty.
_SAME_REGIME = 5e-3  # Regimes whose features all lie this close are duplicates.
# Levels give the order unless the slopes set the regimes this many times further apart.
_SLOPES_DOMINATE = 4.0
EXPLOSIVE = 1.02  # A faster growth in each period is more than a unit root's sampling error.
# A series trends if its mean squared step is less than the first share of its variance, and a
# straight line explains the second. A single break in the level gives the line at most 0.75.
_SMALL_STEPS, _TREND_SHARE = 0.1, 0.8


def spurious_reasons(
    likelihood: LogLikelihood, theta: Array, periods: Array, is_finite: Array
) -> Array:
    """Return, for each row of ``theta``, why that maximum is spurious, or "" if it is not.

    Where several reasons apply, the one that is tested last is given.
    """
    emission = likelihood.emission
    block = emission.vector.split(theta)
    stay = block["transition"].diagonal(axis1=1, axis2=2)
    reasons = np.zeros(len(theta), dtype="U14")
    if emission.mean.switching.ar:
        reasons[_is_explosive(likelihood, theta, periods, stay)] = "explosive"
    if emission.variance.switches:
        scales = emission.variance.relative_scales(block, likelihood.fit)
        scattered = (periods < _CLUSTER_PERIODS) & (stay < _CLUSTER_STAY)
        tight = np.maximum(periods, 1.0) * scales**2 < _CLUSTER_SQUARES
        reasons[(scattered & tight).any(axis=1)] = "chance_cluster"
        reasons[_with_small_regime(likelihood, block, periods, is_finite)] = "small_regime"
    reasons[emission.variance.is_on_floor(block, likelihood.fit) | ~is_finite] = "variance_floor"
    return reasons


def _with_small_regime(
    likelihood: LogLikelihood, block: Blocks, periods: Array, is_finite: Array
) -> Array:
    """Return the rows in which a regime of few periods has a far smaller scale than another."""
    mean = likelihood.emission.mean
    k = mean.n_outcomes
    # In a VAR, some combination of the outcomes can be fitted exactly by the others and their lags,
    # so those count as parameters even where they do not switch.
    n_other_lags = 0 if mean.switching.ar else (k - 1) * len(mean.lags)
    few = periods < _FEW_PERIODS * (k + n_other_lags + mean.switches.sum())
    row, regime = np.nonzero(few & is_finite[:, None])
    ratios = likelihood.emission.variance.scale_ratios(block, likelihood.fit, row, regime)
    return np.asarray(row[ratios < _SMALL_SCALE])


def _is_explosive(likelihood: LogLikelihood, theta: Array, periods: Array, stay: Array) -> Array:
    """Flag the rows in which a regime of few periods makes the forecasts explode."""
    mean = likelihood.emission.mean
    n_switching = mean.switches.sum() + int(likelihood.emission.variance.switches)
    flagged = periods < _FEW_PERIODS * n_switching
    if flagged.any():
        coef = np.concatenate([likelihood.fit.coef[None], theta[:, mean.positions][flagged]])
        series_growth, *growth = mean.regime_radii(coef)
        flagged[flagged] = stay[flagged] * growth > _RUNAWAY * max(1.0, series_growth)
    return np.asarray(flagged.any(axis=1))


def features(likelihood: LogLikelihood, theta: Array) -> Array:
    """Describe the regimes of one vector as (regime, feature), where 1 is a large difference."""
    emission = likelihood.emission
    mean = emission.mean
    block = emission.vector.split(theta)
    deviation = emission.variance.deviations(block)
    parts = [np.log(deviation), *emission.variance.features(block)]
    if mean.regimes:
        unit = deviation.min(axis=0)
        x_unit = mean.by_regressor(np.append(unit, np.ones(mean.n_covariates)), 1.0)
        coef = theta[mean.positions] * (x_unit / unit[:, None])
        parts.append(coef.reshape(len(coef), -1))
    return np.concatenate(parts, axis=1)


def is_redundant(likelihood: LogLikelihood, theta: Array, periods: Array) -> bool:
    """Test for a regime that is empty, or a duplicate of another."""
    if len(periods) == 1:
        return False
    by_regime = features(likelihood, theta)
    distance = np.abs(by_regime[:, None] - by_regime).max(axis=-1) + np.eye(len(by_regime))
    return bool(periods.min() < _FEWEST_PERIODS or distance.min() < _SAME_REGIME)


def matching_order(likelihood: LogLikelihood, theta: Array, reference: Array) -> Array:
    """Return the order that pairs each regime of ``theta`` with its nearest in ``reference``."""
    from scipy.optimize import linear_sum_assignment

    apart = features(likelihood, reference)[:, None] - features(likelihood, theta)
    return np.asarray(linear_sum_assignment(np.nan_to_num((apart**2).sum(axis=-1)))[1])


def sort_keys(likelihood: LogLikelihood, theta: Array) -> Array:
    """Return a number for each regime to sort by: its level, variance or slope in one outcome.

    Of those, the one that separates the regimes most is taken. Separation is its term in
    Bhattacharyya's distance, summed over all pairs of regimes i and j:

        a mean       (mean_i - mean_j)² / (4 (variance_i + variance_j))
        a variance   log((variance_i + variance_j) / (2 √(variance_i variance_j))) / 2
    """
    emission = likelihood.emission
    mean, fit = emission.mean, likelihood.fit
    k = mean.n_outcomes
    coef = theta[mean.positions]
    level = coef[..., 0] - coef @ mean.offsets(fit.centre / fit.spread)
    if k == 1 and not (emission.variance.switches or mean.slopes_switch):
        return np.asarray(level[:, 0])
    variance = emission.variance.deviations(emission.vector.split(theta)) ** 2
    variance_sums = variance + variance[:, None]

    def distance(squares: Array) -> Array:
        return np.asarray((squares / (4 * variance_sums)).sum(axis=(0, 1)))

    differences = coef - coef[:, None]
    candidates = []
    if mean.switching.level:
        levels = np.maximum(
            distance((level - level[:, None]) ** 2), distance(differences[..., 0] ** 2)
        )
        candidates.append((levels, level))
    scales = (
        np.log(variance_sums / (2 * np.sqrt(variance * variance[:, None]))).sum(axis=(0, 1)) / 2
    )
    candidates.append((scales, variance))
    if mean.slopes_switch:
        products = np.cov(fit.x, bias=True)
        groups = [np.arange(1 + i, mean.lagged.stop, k) for i in range(k)]
        groups += [np.array([j]) for j in range(mean.lagged.stop, len(products))]
        for group in filter(lambda group: mean.switches[group].any(), groups):
            squares = (
                differences[..., group] @ products[np.ix_(group, group)] * differences[..., group]
            )
            slopes = distance(squares.sum(axis=-1)) / _SLOPES_DOMINATE
            candidates.append((slopes, coef[..., group].sum(axis=-1)))
    distances, keys = zip(*candidates, strict=True)
    return np.hstack(keys)[:, np.concatenate(distances).argmax()]


def explosive_growth(likelihood: LogLikelihood, theta: Array) -> tuple[float, float]:
    """Return the growth factors of the forecasts and the series; (1, 1) unless explosive."""
    mean = likelihood.emission.mean
    coef = theta[mean.positions]
    if np.abs(coef[..., mean.lagged]).sum(axis=-1).max() > EXPLOSIVE:  # A bound on the growth.
        transition = likelihood.emission.vector.split(theta)["transition"]
        growth = float(mean.spectral_radii(coef[None], transition[None])[0])
        if growth > EXPLOSIVE:
            return growth, float(mean.regime_radii(likelihood.fit.coef[None])[0])
    return 1.0, 1.0


def is_trending(likelihood: LogLikelihood) -> bool:
    """Test whether a model whose regimes are fixed levels was fitted to a trending series."""
    mean, fit = likelihood.emission.mean, likelihood.fit
    n_regimes = max(mean.regimes, default=1)  # The GARCH's mean has no axis of regimes.
    has_levels = n_regimes > 1 and (mean.mean_form or not mean.lags)
    if mean.outcomes or not has_levels:
        return False
    y = fit.y[0] - fit.y.mean()
    steps = y[1:] - y[:-1]
    if steps @ steps > _SMALL_STEPS * (y @ y):
        return False
    covariates = fit.x[mean.lagged.stop :].T
    if covariates.size:
        covariates = covariates - covariates.mean(axis=0)
        y = y - covariates @ np.linalg.lstsq(covariates, y)[0]
    time = np.arange(len(y)) - (len(y) - 1) / 2
    return bool((time @ y) ** 2 > _TREND_SHARE * (time @ time) * (y @ y) > 0)
