"""Fitting one series, or one pool of series that share their parameters."""

import math
from typing import NamedTuple

import numpy as np

from ..._support.parallel import SERIAL, Workers
from ..._support.typing import Array
from ..chain import relabelled
from ..emission import Emission
from ..forecasting.forecaster import FittedChain, SeriesForecaster
from ..regressors import ChainSeries, PeriodFlags, TrainingMoments, observed_moments
from . import diagnostics
from .likelihood import LogLikelihood
from .runs import TYPICAL_EVALUATIONS
from .search import Maximum, is_collapsed, search

_CONSTANT_SPREAD = 1e-8  # The spread given to a constant series, as a share of its value.
_SETUP_SECONDS = 1e-3


class PoolFit(NamedTuple):
    theta: Array  # In the units of the data, with the regimes in order.
    status: str
    n_regimes: int
    n_parameters: int
    kept: Array  # For each covariate and driver, False if it is aliased.
    driver_mean: Array
    log_likelihood: Array  # For each series of the pool, as are the next three.
    spurious_log_likelihood: Array
    n_obs: Array
    n_lost: Array  # Observed targets left out for a missing regressor.
    spurious_reason: str = ""
    n_iter: int = 0
    n_starts: int = 0
    is_trending: bool = False
    growth: tuple[float, float] = (1.0, 1.0)  # Of explosive forecasts, and of the series.

    @property
    def bic(self) -> float:
        return float(
            math.log(max(self.n_obs.sum(), 1)) * self.n_parameters - 2 * self.log_likelihood.sum()
        )


def pool_seconds(emission: Emission, n_periods: int, n_starts: int) -> float:
    """Return the rough cost of :func:`fit_pool`, for batching."""
    return _SETUP_SECONDS + emission.pass_seconds(n_periods) * n_starts * TYPICAL_EVALUATIONS


def fit_best(
    candidates: list[Emission],
    members: list[ChainSeries],
    warm_start: Array | None,
    workers: Workers,
) -> PoolFit:
    """Return the fit with the least BIC, leaving out any with a collapsed or redundant regime."""
    first, *others = (fit_pool(emission, members, warm_start, workers) for emission in candidates)
    sound = [fit for fit in others if fit.status in ("ok", "not_converged")]
    return min([first, *sound], key=lambda fit: fit.bic) if sound else first


def fit_pool(
    emission: Emission,
    members: list[ChainSeries],
    warm_start: Array | None = None,
    workers: Workers = SERIAL,
    match: bool = False,
) -> PoolFit:
    """Fit series of equal length. ``warm_start`` replaces the starts, unless it fails.

    With ``match`` the regimes take the numbers of those that they resemble in ``warm_start``.
    """
    series = ChainSeries.join(members)
    periods = emission.periods(series)
    if np.count_nonzero(periods.usable) * emission.n_outcomes <= emission.n_free:
        return _fallback(emission, series, periods, len(members), "too_few")
    likelihood = LogLikelihood.of(emission, series, periods)
    if likelihood is None:
        return _fallback(emission, series, periods, len(members), "constant")
    start = None if warm_start is None else likelihood.to_standard_units(warm_start)
    best, highest, n_starts = search(likelihood, start, workers)
    status = _status(likelihood, best)
    if start is not None and status != "ok":
        best, highest, n_starts = search(likelihood, None, workers)
        status = _status(likelihood, best)
    theta = _in_order(likelihood, best.theta, start if match else None)

    # The Jacobian from standard units: each value's log density is lower by log(spread).
    n_values = (
        (series.target & periods.usable).reshape(emission.n_outcomes, len(members), -1).sum(2)
    )
    log_units = np.log(likelihood.fit.spread[: emission.n_outcomes]) @ n_values

    def by_series(point: Array, total: float) -> Array:
        if len(members) == 1 and emission.chain.initial != "given":
            return np.asarray(total - log_units)
        return np.asarray(likelihood.by_period(point).reshape(len(members), -1).sum(1) - log_units)

    spurious = np.full(len(members), np.nan)
    if highest.reason:
        spurious = by_series(highest.theta, highest.log_likelihood)
    n_obs, n_lost = _counts(series, periods, len(members))
    covariates_kept = likelihood.fit.kept[emission.mean.lagged.stop :]
    return PoolFit(
        theta=likelihood.to_data_units(theta),
        status=status,
        n_regimes=emission.chain.n_regimes,
        n_parameters=likelihood.n_free,
        kept=np.concatenate([covariates_kept, likelihood.drivers_kept]),
        driver_mean=likelihood.driver_mean,
        log_likelihood=by_series(theta, best.log_likelihood),
        spurious_log_likelihood=spurious,
        n_obs=n_obs,
        n_lost=n_lost,
        spurious_reason=highest.reason,
        n_iter=best.n_iter,
        n_starts=n_starts,
        is_trending=diagnostics.is_trending(likelihood),
        growth=diagnostics.explosive_growth(likelihood, theta),
    )


def _status(likelihood: LogLikelihood, found: Maximum) -> str:
    if is_collapsed(found, likelihood.emission.settings.keep_spurious):
        return "collapsed"
    if not found.converged:
        return "not_converged"
    return "redundant" if diagnostics.is_redundant(likelihood, found.theta, found.periods) else "ok"


def _in_order(likelihood: LogLikelihood, theta: Array, reference: Array | None) -> Array:
    """Number the regimes by ``sort_keys``, or to match those of a ``reference`` vector."""
    emission = likelihood.emission
    if emission.chain.n_regimes == 1:
        return theta
    if reference is None:
        order = np.argsort(diagnostics.sort_keys(likelihood, theta), kind="stable")
    else:
        order = diagnostics.matching_order(likelihood, theta, reference)
    theta = relabelled(emission.vector, theta, order)
    if (given := emission.settings.initial_probabilities) is not None:
        theta = np.append(theta[: likelihood.plan.initial], given)
    return theta


def _counts(series: ChainSeries, periods: PeriodFlags, n_members: int) -> tuple[Array, Array]:
    """Count each member's usable periods, and those lost after the presample."""
    lost = series.target.any(axis=0) & ~(periods.usable | periods.presample)
    n_usable = periods.usable.reshape(n_members, -1).sum(axis=1)
    return n_usable, lost.reshape(n_members, -1).sum(axis=1)


def _fallback(
    emission: Emission, series: ChainSeries, periods: PeriodFlags, n_members: int, status: str
) -> PoolFit:
    """Give every regime the mean and standard deviation of the series, with no dynamics."""
    usable = periods.usable
    mean, spread = observed_moments(series.values.T[usable if status == "constant" else ...])
    mean = np.nan_to_num(mean)
    least = _CONSTANT_SPREAD * np.where(mean == 0, 1.0, np.abs(mean))
    uniform = 1 / emission.chain.n_regimes
    given = emission.settings.initial_probabilities
    theta = emission.vector.join(
        emission.variance.constant(np.maximum(np.nan_to_num(spread, nan=1.0), least))
        | emission.distribution.fallback()
        | {"transition": uniform, "initial": uniform if given is None else given}
    )
    theta[emission.mean.positions[..., 0]] = mean
    moments = TrainingMoments.of(series)
    forecaster = SeriesForecaster(FittedChain(emission, theta[None], series, moments))
    by_period = np.where(usable, forecaster.log_density(np.arange(len(usable))), 0.0)
    n_obs, n_lost = _counts(series, periods, n_members)
    return PoolFit(
        theta=theta,
        status=status,
        n_regimes=emission.chain.n_regimes,
        n_parameters=2 * emission.n_outcomes,
        kept=np.ones(len(emission.settings.columns), dtype=bool),
        driver_mean=moments.drivers,
        log_likelihood=by_period.reshape(n_members, -1).sum(axis=1),
        spurious_log_likelihood=np.full(n_members, np.nan),
        n_obs=n_obs,
        n_lost=n_lost,
    )
