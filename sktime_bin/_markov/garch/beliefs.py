"""The filter one period at a time, with what it believes of the shocks and lags that are missing.

After a missing shock, every regime's variance depends on which regime drew that shock. The filter
keeps the expected variances given the latest regime, and a normal law for the missing lags. The
mean and variance of a forecast are exact at every horizon. With nothing missing, so is all else.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.jit import helper, kernel, short_loops
from ..._support.typing import Array
from ..plan import FLOOR
from ..stepping import Dynamics, predict_step, update_step
from ..student import log_constant
from .periods import Periods


class Model(NamedTuple):
    """One series and its parameters, in a unit that keeps the variances in range."""

    y: Array
    base: Array  # (period or 1,): the intercept, plus the covariates' part of the mean.
    lags: Array
    ar: Array
    omega: Array
    arch: Array
    leverage: Array
    garch: Array
    first: Array  # The variances where a series begins.
    df: float
    log_unit: float
    cold_mean: float  # The law of a lag from before the series began.
    cold_variance: float


class Beliefs(NamedTuple):
    """What is known after a period. The value of period t has the slot ``t % reach``."""

    law: Array  # (regime,)
    variance: Array  # (regime, regime): [j, k] is the expected next h[k], if the last regime was j.
    lagged: Array  # (slot,) the expected values
    doubtful: Array  # (slot,) True for those that were missing
    covariance: Array  # (slot, slot), read only between doubtful slots

    @classmethod
    def new(cls, n_regimes: int, reach: int) -> "Beliefs":
        return cls(
            law=np.full(n_regimes, 1 / n_regimes),
            variance=np.ones((n_regimes, n_regimes)),
            lagged=np.zeros(reach),
            doubtful=np.zeros(reach, dtype=bool),
            covariance=np.zeros((reach, reach)),
        )


class Mixtures(NamedTuple):
    """A row for each period, or one row that ends up describing the last."""

    predicted: Array  # (period, edge)
    filtered: Array
    log_density: Array  # (period, edge), the same for all edges into a regime
    variance: Array  # (period, regime)
    mean: Array  # (period,)

    @classmethod
    def new(cls, n_periods: int, n_regimes: int) -> "Mixtures":
        predicted, filtered, log_density = np.empty((3, n_periods, n_regimes**2))
        variance = np.empty((n_periods, n_regimes))
        return cls(predicted, filtered, log_density, variance, np.empty(n_periods))


@helper
def _start_afresh(model: Model, now: Beliefs) -> None:
    short_loops()
    for j in range(len(now.law)):
        for k in range(len(now.law)):
            now.variance[j, k] = model.first[k]
    for i in range(len(now.lagged)):
        now.lagged[i] = model.cold_mean
        now.doubtful[i] = model.cold_variance > 0.0
        for j in range(len(now.lagged)):
            now.covariance[i, j] = model.cold_variance if i == j else 0.0


@helper
def _predict_mean(model: Model, now: Beliefs, t: int, cross: Array) -> tuple[float, float, bool]:
    """Return the mean of period t, its variance, and whether any of its lags is doubtful.

    If so, ``cross`` is filled with the covariance of the mean with each slot.
    """
    short_loops()
    reach = len(now.lagged)
    mean = model.base[t if len(model.base) > 1 else 0]
    in_doubt = False
    for position in range(len(model.lags)):
        slot = (t - model.lags[position]) % reach
        mean += model.ar[position] * now.lagged[slot]
        if now.doubtful[slot]:
            for i in range(reach):
                term = model.ar[position] * now.covariance[slot, i] if now.doubtful[i] else 0.0
                cross[i] = cross[i] + term if in_doubt else term
            in_doubt = True
    doubt = 0.0
    if in_doubt:
        for position in range(len(model.lags)):
            doubt += model.ar[position] * cross[(t - model.lags[position]) % reach]
    return mean, max(doubt, 0.0), in_doubt


@helper
def _learn_lags(now: Beliefs, cross: Array, surprise: float, variance: float) -> None:
    """Update the doubtful lags by a value that depended on them, as Kalman's filter does."""
    short_loops()
    for i in range(len(now.lagged)):
        if now.doubtful[i]:
            gain = cross[i] / variance
            now.lagged[i] += gain * surprise
            for j in range(len(now.lagged)):
                now.covariance[i, j] -= gain * cross[j]


@helper
def _add_doubtful(now: Beliefs, slot: int, cross: Array, in_doubt: bool, variance: float) -> None:
    short_loops()
    for i in range(len(now.lagged)):
        now.covariance[slot, i] = now.covariance[i, slot] = cross[i] if in_doubt else 0.0
    now.covariance[slot, slot] = variance


@helper
def _expect_variances(now: Beliefs, predicted: Array, h: Array) -> float:
    """Fill ``h[j, k]``, the expected h[k] if the regime is now j; return the shock's variance."""
    short_loops()
    m = len(now.law)
    expected = 0.0
    for j in range(m):
        mass = m * FLOOR
        for previous in range(m):
            mass += predicted[j * m + previous]
        for k in range(m):
            h[j, k] = 0.0
        for previous in range(m):
            share = (predicted[j * m + previous] + FLOOR) / mass
            for k in range(m):
                h[j, k] += share * now.variance[previous, k]
        expected += mass * h[j, j]
    return expected


@helper
def _advance_variances(
    model: Model, now: Beliefs, h: Array, explained: bool, surprise: float, doubt: float
) -> None:
    """Run the recursion on the expected squared shock, given each regime that may have drawn it."""
    short_loops()
    for j in range(len(h)):
        # The shock has this share of the surprise; doubtful lags account for the rest.
        share = h[j, j] / (h[j, j] + doubt) if explained else 0.0
        e = share * surprise if explained else 0.0
        unknown = (1.0 - share) * h[j, j]
        square = e * e + unknown
        fall = (e * e if e < 0.0 else 0.0) + 0.5 * unknown
        for k in range(len(h)):
            news = model.arch[k] * square + model.leverage[k] * fall
            now.variance[j, k] = model.omega[k] + news + model.garch[k] * h[j, k]


@kernel
def track(
    model: Model,
    periods: Periods,
    dynamics: Dynamics,
    start: int,
    now: Beliefs,
    scratch: tuple[Array, Array],
    out: Mixtures,
    log_likelihood: Array,
) -> None:
    """Advance the beliefs through the periods from ``start``, filling their log-likelihoods.

    ``scratch`` has the shapes of ``now.variance`` and ``now.lagged``.
    """
    short_loops()
    m = len(now.law)
    reach = len(now.lagged)
    h, cross = scratch
    df = model.df
    constant = log_constant(df) - model.log_unit
    for step in range(len(log_likelihood)):
        t = start + step
        own = min(step, len(out.mean) - 1)
        if dynamics.reset[t] or t == 0:
            _start_afresh(model, now)
        predicted = out.predicted[own]
        log_density = out.log_density[own]
        predict_step(dynamics, t, now.law, predicted)
        shock_variance = _expect_variances(now, predicted, h)
        mean, doubt, in_doubt = _predict_mean(model, now, t, cross)
        missing = math.isnan(model.y[t])
        surprise = 0.0 if missing else model.y[t] - mean

        out.mean[own] = mean
        for j in range(m):
            variance = h[j, j] + doubt
            out.variance[own, j] = variance
            distance = surprise * surprise / variance
            if df < math.inf:
                distance = (df + 1.0) * math.log1p(distance / (df - 2.0))
            value = constant - 0.5 * (math.log(variance) + distance)
            for previous in range(m):
                log_density[j * m + previous] = value
        log_likelihood[step] = update_step(
            predicted, log_density, periods.informs[t], out.filtered[own], now.law
        )

        if not periods.held[t]:
            _advance_variances(model, now, h, periods.explained[t], surprise, doubt)
        if in_doubt and periods.explained[t]:
            _learn_lags(now, cross, surprise, shock_variance + doubt)
        if reach:
            now.lagged[t % reach] = mean if missing else model.y[t]
            now.doubtful[t % reach] = missing
            if missing:
                _add_doubtful(now, t % reach, cross, in_doubt, shock_variance + doubt)
