"""A switching GARCH at given parameters: its filter through gaps, and its paths.

After a missing shock, every regime's variance depends on which regime drew that shock. The filter
keeps the expected variances given the latest regime, and a normal distribution for the missing
lags. A forecast's mean and variance are exact at every horizon. With nothing missing, so is
the whole distribution of the next value.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.jit import helper, kernel, short_loops
from ..._numerics.linalg import add_scaled
from ..._numerics.pointers import row, tail
from ..._panel.timeline import fill_missing
from ..._support.limits import check_cells
from ..._support.typing import Array
from ..chain import Dynamics
from ..distributions import density_of, log_densities
from ..fitting.plan import FLOOR
from ..forecasting.filter import ChainNoise, Filter, RegimePaths, correlated
from ..forecasting.mixtures import Mixtures
from ..forecasting.steps import predict_step, update_step
from ..regressors import PeriodFlags
from .likelihood import first_variance


class GARCHModel(NamedTuple):
    """One series and its parameters, in a unit that keeps the variances in range."""

    y: Array
    observed: Array  # As in ``PeriodFlags``, as is the next.
    updates: Array
    held: Array  # From ``held_periods``.
    base: Array  # (period or 1,): the intercept, plus the covariates' part of the mean.
    lags: Array
    ar: Array
    omega: Array
    arch: Array
    leverage: Array
    garch: Array
    first: Array  # The variances where a series begins.
    family: int  # The errors' distribution.
    shape: Array
    lower_moment: float  # E[ε² 1{ε < 0}]
    prior_mean: float  # Of a lag from before the series began.
    prior_variance: float


class GARCHState(NamedTuple):
    """What is known after a period. The value of period t has the slot ``t % max_lag``."""

    probability: Array  # (regime,)
    variance: Array  # (regime, regime): [j, k] is the expected next h[k], if the last regime was j.
    lagged: Array  # (slot,) the expected values
    uncertain: Array  # (slot,) True for those that were missing
    covariance: Array  # (slot, slot), read only between uncertain slots


def held_periods(periods: PeriodFlags) -> Array:
    """Flag the presample's values that lack a lag, and so have no shock.

    The variances are held at their starting values through them.
    """
    return np.asarray(periods.presample & periods.seen & ~periods.complete)


class GARCHFilter(Filter[GARCHState]):
    def _prepare(self) -> None:
        block, moments = self.block, self.moments
        self.unit = unit = math.sqrt(block["omega"].max())
        self.n_components = self.emission.chain.n_regimes
        base = np.atleast_1d(block["intercept"])
        if len(block["covariate"]):
            covariates = fill_missing(self.series.covariates.T, moments.covariates)
            base = base + covariates @ block["covariate"]
        self.model = GARCHModel(
            y=self.series.values[0] / unit,
            observed=self.periods.observed,
            updates=self.periods.updates,
            held=held_periods(self.periods),
            base=base / unit,
            lags=np.array(self.emission.mean.lags, dtype=np.int64),
            ar=block["ar"],
            omega=block["omega"] / unit**2,
            arch=block["arch"],
            leverage=block["leverage"],
            garch=block["garch"],
            first=first_variance(block, self.emission.settings.estimates_start) / unit**2,
            family=self.errors.family,
            shape=self.errors.shape,
            lower_moment=self.errors.lower_moment(),
            prior_mean=float(moments.mean[0] / unit),
            prior_variance=float((moments.spread[0] / unit) ** 2),
        )

    def _new_state(self) -> GARCHState:
        """Return the state before a series begins."""
        model, m, max_lag = self.model, self.n_components, self.emission.mean.max_lag
        return GARCHState(
            probability=np.full(m, 1 / m),
            variance=np.tile(model.first, (m, 1)),
            lagged=np.full(max_lag, model.prior_mean),
            uncertain=np.full(max_lag, model.prior_variance > 0),
            covariance=np.diag(np.full(max_lag, model.prior_variance)),
        )

    def _step(self, state: GARCHState, start: int, out: Mixtures, log_likelihood: Array) -> None:
        m = self.n_components
        scratch = np.empty((m, m)), np.empty_like(state.lagged), np.empty((3, m * m))
        _filter_periods(self.model, self.dynamics, start, state, scratch, out, log_likelihood)

    def _paths(
        self, first: int, state: GARCHState | None, chain: RegimePaths, noise: ChainNoise
    ) -> Array:
        previous, regimes = chain
        state = state or self._new_state()
        n_periods, n_paths = regimes.shape
        max_lag = len(state.lagged)
        check_cells(n_paths=n_paths, periods_with_lags=n_periods + max_lag)
        values = np.empty((max_lag + n_periods, n_paths))
        place = (np.arange(max_lag) - first) % max(max_lag, 1)  # Of each slot, in time order.
        values[place] = state.lagged[:, None]
        slots = np.flatnonzero(state.uncertain)
        if len(slots):
            draws = noise.for_lags.normal(range(1), len(slots))[0]
            values[place[slots]] += correlated(draws, state.covariance[np.ix_(slots, slots)]).T
        h = state.variance.T.take(previous, axis=1)
        _simulate(self.model, first, regimes, noise.errors.reshape(regimes.shape), h, values)
        return values[max_lag:, :, None]


@helper
def _start_afresh(model: GARCHModel, now: GARCHState) -> None:
    short_loops()
    for j in range(len(now.probability)):
        for k in range(len(now.probability)):
            now.variance[j, k] = model.first[k]
    for i in range(len(now.lagged)):
        now.lagged[i] = model.prior_mean
        now.uncertain[i] = model.prior_variance > 0.0
        for j in range(len(now.lagged)):
            now.covariance[i, j] = model.prior_variance if i == j else 0.0


@helper
def _predict_mean(
    model: GARCHModel, now: GARCHState, t: int, cross: Array
) -> tuple[float, float, bool]:
    """Return the mean of period t, its variance, and whether any of its lags is uncertain.

    If so, ``cross`` is filled with the covariance of the mean with each slot.
    """
    max_lag = len(now.lagged)
    mean = model.base[t if len(model.base) > 1 else 0]
    is_uncertain = False
    for position in range(len(model.lags)):
        slot = (t - model.lags[position]) % max_lag
        mean += model.ar[position] * now.lagged[slot]
        if now.uncertain[slot]:
            for i in range(max_lag):
                term = model.ar[position] * now.covariance[slot, i] if now.uncertain[i] else 0.0
                cross[i] = cross[i] + term if is_uncertain else term
            is_uncertain = True
    lag_variance = 0.0
    if is_uncertain:
        for position in range(len(model.lags)):
            lag_variance += model.ar[position] * cross[(t - model.lags[position]) % max_lag]
    return mean, max(lag_variance, 0.0), is_uncertain


@helper
def _update_lags(now: GARCHState, cross: Array, innovation: float, variance: float) -> None:
    """Update the uncertain lags by a value that depended on them, as Kalman's filter does."""
    short_loops()
    for i in range(len(now.lagged)):
        if now.uncertain[i]:
            gain = cross[i] / variance
            now.lagged[i] += gain * innovation
            for j in range(len(now.lagged)):
                now.covariance[i, j] -= gain * cross[j]


@helper
def _add_uncertain(
    now: GARCHState, slot: int, cross: Array, is_uncertain: bool, variance: float
) -> None:
    short_loops()
    for i in range(len(now.lagged)):
        now.covariance[slot, i] = now.covariance[i, slot] = cross[i] if is_uncertain else 0.0
    now.covariance[slot, slot] = variance


@helper
def _expect_variances(now: GARCHState, predicted: Array, h: Array) -> float:
    """Fill ``h[j, k]``, the expected h[k] if the regime is now j; return the shock's variance."""
    m = len(now.probability)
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
    model: GARCHModel,
    now: GARCHState,
    h: Array,
    observed: bool,
    innovation: float,
    lag_variance: float,
) -> None:
    """Run the recursion on the expected squared shock, given each regime that may have drawn it."""
    for j in range(len(h)):
        # The shock has this share of the innovation; uncertain lags account for the rest.
        share = h[j, j] / (h[j, j] + lag_variance) if observed else 0.0
        e = share * innovation if observed else 0.0
        unknown = (1.0 - share) * h[j, j]
        square = e * e + unknown
        fall = (e * e if e < 0.0 else 0.0) + model.lower_moment * unknown
        for k in range(len(h)):
            news = model.arch[k] * square + model.leverage[k] * fall
            now.variance[j, k] = model.omega[k] + news + model.garch[k] * h[j, k]


@kernel
def _filter_periods(
    model: GARCHModel,
    dynamics: Dynamics,
    start: int,
    now: GARCHState,
    scratch: tuple[Array, Array, Array],
    out: Mixtures,
    log_likelihood: Array,
) -> None:
    """Advance ``now`` through ``len(log_likelihood)`` periods from ``start``."""
    m = len(now.probability)
    max_lag = len(now.lagged)
    h, cross, rows = scratch
    error, precision, by_edge = row(rows, 0, 0), row(rows, 1, 0), rows[2]
    density = density_of(model.family, tail(model.shape, 0))
    for step in range(len(log_likelihood)):
        t = start + step
        out_row = min(step, len(out.mean) - 1)
        if dynamics.reset[t]:
            _start_afresh(model, now)
        predicted = out.predicted[out_row]
        predict_step(dynamics, t, now.probability, predicted)
        shock_variance = _expect_variances(now, predicted, h)
        mean, lag_variance, is_uncertain = _predict_mean(model, now, t, cross)
        missing = math.isnan(model.y[t])
        innovation = 0.0 if missing else model.y[t] - mean

        for j in range(m):
            out.mean[out_row, j] = mean
            out.variance[out_row, j] = h[j, j] + lag_variance
            error[j] = innovation
            precision[j] = 1.0 / (h[j, j] + lag_variance)
        log_densities(density, error, precision, error, row(out.log_density, out_row, 0), m)
        for j in range(m):
            out.log_density[out_row, j] -= 0.5 * math.log(out.variance[out_row, j])
            for previous in range(m):
                by_edge[j * m + previous] = out.log_density[out_row, j]
        log_likelihood[step] = update_step(
            predicted, by_edge, model.updates[t], out.filtered[out_row], now.probability
        )

        if not model.held[t]:
            _advance_variances(model, now, h, model.observed[t], innovation, lag_variance)
        if is_uncertain and model.observed[t]:
            _update_lags(now, cross, innovation, shock_variance + lag_variance)
        if max_lag:
            now.lagged[t % max_lag] = mean if missing else model.y[t]
            now.uncertain[t % max_lag] = missing
            if missing:
                _add_uncertain(now, t % max_lag, cross, is_uncertain, shock_variance + lag_variance)


@kernel
def _simulate(
    model: GARCHModel, first: int, regimes: Array, errors: Array, h: Array, values: Array
) -> None:
    """Fill the periods that follow the lags in ``values``. ``h`` is (regime, path)."""
    n_periods, n_paths = regimes.shape
    max_lag = len(values) - n_periods
    by_regime = row(h, 0, 0)
    for t in range(n_periods):
        now, regime, error = row(values, max_lag + t, 0), row(regimes, t, 0), row(errors, t, 0)
        for path in range(n_paths):
            now[path] = by_regime[np.int64(regime[path]) * n_paths + path]
        for path in range(n_paths):
            now[path] = math.sqrt(now[path]) * error[path]
        for k in range(len(h)):
            variance = row(h, k, 0)
            omega, arch, garch = model.omega[k], model.arch[k], model.garch[k]
            after_fall = arch + model.leverage[k]
            for path in range(n_paths):
                e = now[path]
                news = (after_fall if e < 0.0 else arch) * e * e
                variance[path] = omega + news + garch * variance[path]
        base = model.base[first + t if len(model.base) > 1 else 0]
        for path in range(n_paths):
            now[path] += base
        for position in range(len(model.lags)):
            lagged = row(values, max_lag + t - model.lags[position], 0)
            add_scaled(now, model.ar[position], lagged, n_paths)
