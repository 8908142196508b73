"""A filter for autoregressions whose lags may be missing (Kim, "Dynamic Linear Models with
Markov-Switching").

Each state of the chain carries the mean and covariance of the lags, and the expected squares of the
recent shocks. A missing value joins the lags as its own forecast, and an observed one corrects them
by Kalman's update. Where edges meet in a state, their beliefs are merged to their first two
moments. Means and variances of forecasts are therefore exact, and with no gap among the lags
everything is.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.elementary import log
from ..._numerics.jit import helper, kernel, one_copy, scalar, short_loops
from ..._numerics.linalg import add_scaled, fill
from ..._numerics.pointers import row, tail
from ..._support.limits import check_cells
from ..._support.typing import Array
from ..stepping import Dynamics, predict_step, update_step
from ..student import log_constant

_OVERFLOWING = 1e200  # A variance from which the next value starts afresh.


class Model(NamedTuple):
    """A series and its parameters, in units of a scale."""

    y: Array  # (period,) NaN where missing
    informs: Array  # (period,)
    base: Array  # (period or 1, regime): level + b·w
    lags: Array  # (p,) less one, so positions among the lagged values
    ar: Array  # (regime, p)
    scale: Array  # (regime,)
    arch: Array  # (q + 1,): the ARCH terms, then leverage
    df: float
    log_unit: float
    mean_form: bool


class Beliefs(NamedTuple):
    """What is known before a period, for each state (or, at a cold start, for each regime)."""

    law: Array  # (state,)
    # The lagged u or y, newest first; the squares of the lagged z; the last square if z < 0.
    mean: Array  # (state, reach + q + 1)
    covariance: Array  # (state, reach, band): [i, b] is that of the lags i and i + b.
    # How many more values it takes until nothing is uncertain; how much of the band is in use.
    doubt: Array

    @classmethod
    def certain(cls, n_states: int, reach: int, band: int, q: int) -> "Beliefs":
        check_cells(states=n_states, lags=reach, lags_between_gaps=band)
        return cls(
            np.full(n_states, 1 / n_states),
            np.zeros((n_states, reach + q + 1)),
            np.zeros((n_states, reach, band)),
            np.array([0, min(band, 1)], dtype=np.int64),
        )


class Mixtures(NamedTuple):
    """The filter's output as (period, edge). A table of one row keeps only the latest period."""

    predicted: Array
    filtered: Array
    log_density: Array
    mean: Array
    variance: Array


class Scratch(NamedTuple):
    gain: Array  # (edge, reach): the covariance of each lag with the value
    noise: Array  # (edge,): the variance of the error alone
    after: Array  # (edge, reach + q + 1): the means after the period
    covariance: Array  # The merged covariances; zeros between periods.

    @classmethod
    def like(cls, now: Beliefs, n_edges: int) -> "Scratch":
        return cls(
            np.zeros((n_edges, now.covariance.shape[1])),
            np.empty(n_edges),
            np.zeros((n_edges, now.mean.shape[1])),
            np.zeros(now.covariance.shape),
        )


@helper
def _start_cold(cold: Beliefs, now: Beliefs) -> None:
    short_loops()
    per_regime = len(now.law) // len(cold.law)
    for state in range(len(now.law)):
        for i in range(now.mean.shape[1]):
            now.mean[state, i] = cold.mean[state // per_regime, i]
        for i in range(now.covariance.shape[1]):
            for b in range(now.covariance.shape[2]):
                now.covariance[state, i, b] = cold.covariance[state // per_regime, i, b]
    now.doubt[0] = now.mean.shape[1] - 1
    now.doubt[1] = cold.doubt[1]


@helper
def _forecast(model: Model, t: int, now: Beliefs, mean: Array, noise: Array) -> None:
    """Fill each edge's mean of the period's value, and the variance of its error alone."""
    short_loops()
    n_states, reach, _ = now.covariance.shape
    n_terms = len(model.arch) if len(model.arch) > 1 else 0
    width = now.mean.shape[1]
    for regime in range(len(model.scale)):
        centre = tail(mean, regime * n_states)
        height = tail(noise, regime * n_states)
        square = model.scale[regime] * model.scale[regime]
        fill(centre, model.base[t if len(model.base) > 1 else 0, regime], n_states)
        fill(height, square, n_states)
        for position in range(len(model.lags)):
            lagged = row(now.mean, 0, model.lags[position])
            _add_column(centre, model.ar[regime, position], lagged, width, n_states)
        for term in range(n_terms):
            shocks = row(now.mean, 0, reach + term)
            _add_column(height, square * model.arch[term], shocks, width, n_states)


@scalar
def _add_column(target: Array, factor: float, column: Array, width: int, n: int) -> None:
    for i in range(n):
        target[i] += factor * column[i * width]


@helper
def _add_doubt(model: Model, now: Beliefs, gain: Array, variance: Array) -> None:
    """Add to each edge's variance that of its uncertain lags, and fill their ``gain``."""
    short_loops()
    n_states, reach, _ = now.covariance.shape
    band = now.doubt[1]
    for edge in range(len(variance)):
        regime, state = divmod(edge, n_states)
        for i in range(reach):
            gain[edge, i] = 0.0
            for position in range(len(model.lags)):
                j = model.lags[position]
                if abs(i - j) < band:
                    between = now.covariance[state, min(i, j), abs(i - j)]
                    gain[edge, i] += model.ar[regime, position] * between
        spread = 0.0
        for position in range(len(model.lags)):
            spread += model.ar[regime, position] * gain[edge, model.lags[position]]
        variance[edge] += 0.0 if spread < 0.0 else spread


@helper
def _log_densities(
    y: float, df: float, constant: float, mean: Array, variance: Array, out: Array, n: int
) -> None:
    one_copy()
    for edge in range(n):
        out[edge] = (y - mean[edge]) * (y - mean[edge]) / variance[edge]
    if df < math.inf:
        for edge in range(n):
            # Adding 0 · x keeps a NaN, which the fast logarithm would lose.
            out[edge] = (df + 1.0) * log(1.0 + out[edge] / (df - 2.0)) + 0.0 * out[edge]
    for edge in range(n):
        out[edge] = constant - 0.5 * (out[edge] + log(variance[edge]))


@helper
def _shift(model: Model, t: int, now: Beliefs, mean: Array) -> None:
    """Take in an observed value when no lag is in doubt, so all edges into a state agree."""
    short_loops()
    n_states, reach, _ = now.covariance.shape
    m = len(model.scale)
    q = len(model.arch) - 1
    y = model.y[t]
    per_regime = n_states // m
    # A state's older lags are the newer ones of its first source, which lies at or after it in the
    # first regime. The other regimes copy them from there.
    for rest in range(per_regime):
        source = row(now.mean, rest * m, 0)
        target = row(now.mean, rest, 0)
        for i in range(reach + q - 1, 0, -1):
            target[i] = source[i - 1]
    for regime in range(m):
        base = model.base[t if len(model.base) > 1 else 0, regime] if model.mean_form else 0.0
        for rest in range(per_regime):
            source = row(now.mean, rest, 0)
            target = row(now.mean, regime * per_regime + rest, 0)
            for i in range(1, reach + q):
                target[i] = source[i]
            if reach:
                target[0] = y - base
            if q:
                z = (y - mean[regime * n_states + rest * m]) / model.scale[regime]
                target[reach] = z * z
                target[reach + q] = z * z if z < 0.0 else 0.0


@helper
def _expected_squares(mean: float, variance: float) -> tuple[float, float]:
    """Return E[e²] and E[e² 1{e < 0}] of a normal e."""
    square = mean * mean + variance
    if variance <= 0.0:
        return square, square if mean < 0.0 else 0.0
    ratio = mean / math.sqrt(2.0 * variance)
    density = math.sqrt(variance / (2.0 * math.pi)) * math.exp(-ratio * ratio)
    return square, 0.5 * square * math.erfc(ratio) - mean * density


@helper
def _learn(
    model: Model, t: int, now: Beliefs, scratch: Scratch, mean: Array, variance: Array
) -> None:
    """Fill each edge's means after the period."""
    short_loops()
    n_states, reach, _ = now.covariance.shape
    q = len(model.arch) - 1
    y = model.y[t]
    missing = math.isnan(y)
    corrects = model.informs[t] and now.doubt[0] > q
    after = scratch.after
    for regime in range(len(model.scale)):
        base = model.base[t if len(model.base) > 1 else 0, regime]
        for state in range(n_states):
            edge = regime * n_states + state
            for i in range(1, reach + q):
                after[edge, i] = now.mean[state, i - 1]
            if reach:
                newest = mean[edge] if missing else y
                after[edge, 0] = newest - base if model.mean_form else newest
            if corrects:
                for i in range(1, reach):
                    after[edge, i] += scratch.gain[edge, i - 1] * (y - mean[edge]) / variance[edge]
            if q:
                noise = scratch.noise[edge]
                share = 0.0 if missing else noise / variance[edge]
                error = 0.0 if missing else share * (y - mean[edge])
                square, fall = _expected_squares(error, noise * (1.0 - share))
                after[edge, reach] = square / (model.scale[regime] * model.scale[regime])
                after[edge, reach + q] = fall / (model.scale[regime] * model.scale[regime])


@helper
def _merge(
    model: Model, t: int, now: Beliefs, scratch: Scratch, filtered: Array, variance: Array
) -> None:
    """Give each state the first two moments of the edges that lead to it."""
    short_loops()
    n_states, reach, widest = now.covariance.shape
    m = len(model.scale)
    missing = math.isnan(model.y[t])
    if missing or model.informs[t] or model.mean_form:  # Lags before a segment start uncorrelated.
        now.doubt[1] = widest
    band = now.doubt[1]
    uncertain = now.doubt[0] > len(model.arch) - 1
    after = scratch.after
    gain = scratch.gain
    for state in range(n_states):
        mass = 0.0
        for edge in range(state * m, (state + 1) * m):
            mass += filtered[edge]
        # Departures from the first edge are averaged, so that equal beliefs stay exact.
        for i in range(after.shape[1]):
            departure = 0.0
            for edge in range(state * m + 1, (state + 1) * m):
                share = filtered[edge] / mass if mass > 0.0 else 1.0 / m
                departure += share * (after[edge, i] - after[state * m, i])
            now.mean[state, i] = after[state * m, i] + departure
        for edge in range(state * m, (state + 1) * m):
            share = filtered[edge] / mass if mass > 0.0 else 1.0 / m
            source = edge % n_states
            learnt = 1.0 / variance[edge] if model.informs[t] else 0.0
            for i in range(reach):
                first = after[edge, i] - now.mean[state, i]
                if i and first == 0.0 and now.covariance[source, i - 1, 0] == 0.0:
                    continue  # A lag that was observed varies with no other.
                for b in range(min(band, reach - i)):
                    within = 0.0
                    if i and uncertain:
                        within = now.covariance[source, i - 1, b]
                        within -= gain[edge, i - 1] * (gain[edge, i + b - 1] * learnt)
                    elif missing and i + b == 0:
                        within = variance[edge]
                    elif missing and uncertain:
                        within = gain[edge, b - 1]
                    second = after[edge, i + b] - now.mean[state, i + b]
                    scratch.covariance[state, i, b] += share * (within + first * second)
    for state in range(n_states):
        for i in range(reach):
            if scratch.covariance[state, i, 0] == 0.0 and now.covariance[state, i, 0] == 0.0:
                continue
            for b in range(band):
                now.covariance[state, i, b] = scratch.covariance[state, i, b]
                scratch.covariance[state, i, b] = 0.0


@kernel
def track(
    model: Model,
    dynamics: Dynamics,
    start: int,
    cold: Beliefs,
    now: Beliefs,
    scratch: Scratch,
    out: Mixtures,
    log_likelihood: Array,
) -> None:
    """Advance ``now`` through ``len(log_likelihood)`` periods from ``start``."""
    short_loops()
    n_edges = dynamics.n_states * len(model.scale)
    depth = now.mean.shape[1] - 1
    constant = log_constant(model.df) - model.log_unit
    for i in range(len(log_likelihood)):
        t = start + i
        place = i if len(out.mean) > 1 else 0
        mean = out.mean[place]
        variance = out.variance[place]
        y = model.y[t]
        missing = math.isnan(y)
        overflowed = now.covariance.size > 0 and not now.covariance[0, 0, 0] < _OVERFLOWING
        if dynamics.reset[t] or (overflowed and not missing):
            _start_cold(cold, now)
        predict_step(dynamics, t, now.law, out.predicted[place])
        _forecast(model, t, now, mean, scratch.noise)
        fill(tail(variance, 0), 0.0, n_edges)
        add_scaled(tail(variance, 0), 1.0, tail(scratch.noise, 0), n_edges)
        if now.doubt[0] > len(model.arch) - 1:
            _add_doubt(model, now, scratch.gain, variance)
        density = row(out.log_density, place, 0)
        _log_densities(y, model.df, constant, tail(mean, 0), tail(variance, 0), density, n_edges)
        log_likelihood[i] = update_step(
            out.predicted[place],
            out.log_density[place],
            model.informs[t],
            out.filtered[place],
            now.law,
        )
        if not missing and now.doubt[0] == 0:
            _shift(model, t, now, mean)
        else:
            _learn(model, t, now, scratch, mean, variance)
            _merge(model, t, now, scratch, out.filtered[place], variance)
            now.doubt[0] = depth if missing else now.doubt[0] - 1
