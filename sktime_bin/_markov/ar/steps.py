"""A filter for autoregressions whose lags may be missing (Kim, "Dynamic Linear Models with
Markov-Switching").

Each state of the chain carries the mean and covariance of the lags, and the expected squares of the
recent shocks. A missing value enters the lags as its forecast, and an observed value corrects them
by Kalman's update. Where edges meet in a state, their distributions are merged to their first
two moments. Means and variances of forecasts are therefore exact, and with no gap among the lags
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
from ..chain import Dynamics
from ..distributions import Density, density_of, log_densities
from ..forecasting.mixtures import Mixtures
from ..forecasting.steps import predict_step, update_step

_OVERFLOWING = 1e200  # If a gap lets a lag's variance grow past this, the lags return to the prior.

# The entries of ``ARState.uncertainty``: how many more values must be observed until no lag or
# shock is uncertain, and how many columns of the banded covariance are in use.
_PENDING, _BAND = range(2)


class ARModel(NamedTuple):
    """A series and its parameters, in units of a scale."""

    y: Array  # (period,) NaN where missing
    updates: Array  # (period,)
    base: Array  # (period or 1, regime): level + b·w
    lags: Array  # (p,): each lag less one, which is its position in ``ARState.mean``
    ar: Array  # (regime, p)
    scale: Array  # (regime,)
    arch: Array  # (q + 1,): the ARCH terms, then leverage
    family: int  # The errors' distribution.
    shape: Array
    lower_moment: float  # E[ε² 1{ε < 0}]
    mean_form: bool


class ARState(NamedTuple):
    """What is known before a period, for each state (or, before a segment, for each regime)."""

    probability: Array  # (state,)
    # The lagged u or y, newest first; the squares of the lagged z; the last square if z < 0.
    mean: Array  # (state, max_lag + q + 1)
    covariance: Array  # (state, max_lag, band): [i, b] is that of the lags i and i + b.
    uncertainty: Array  # (2,): see _PENDING and _BAND.

    @classmethod
    def certain(cls, n_states: int, max_lag: int, band: int, q: int) -> "ARState":
        check_cells(states=n_states, lags=max_lag, lags_between_gaps=band)
        return cls(
            np.full(n_states, 1 / n_states),
            np.zeros((n_states, max_lag + q + 1)),
            np.zeros((n_states, max_lag, band)),
            np.array([0, min(band, 1)], dtype=np.int64),
        )


class ARScratch(NamedTuple):
    gain: Array  # (edge, max_lag): the covariance of each lag with the value
    noise: Array  # (edge,): the variance of the error alone
    after: Array  # (edge, max_lag + q + 1): the means after the period
    covariance: Array  # The merged covariances; zeros between periods.
    rows: Array  # (2, edge)

    @classmethod
    def like(cls, now: ARState, n_edges: int) -> "ARScratch":
        return cls(
            np.zeros((n_edges, now.covariance.shape[1])),
            np.empty(n_edges),
            np.zeros((n_edges, now.mean.shape[1])),
            np.zeros(now.covariance.shape),
            np.empty((2, n_edges)),
        )


@helper
def _start_afresh(prior: ARState, now: ARState) -> None:
    short_loops()
    per_regime = len(now.probability) // len(prior.probability)
    for state in range(len(now.probability)):
        for i in range(now.mean.shape[1]):
            now.mean[state, i] = prior.mean[state // per_regime, i]
        for i in range(now.covariance.shape[1]):
            for b in range(now.covariance.shape[2]):
                now.covariance[state, i, b] = prior.covariance[state // per_regime, i, b]
    now.uncertainty[_PENDING] = now.mean.shape[1] - 1
    now.uncertainty[_BAND] = prior.uncertainty[_BAND]


@helper
def _forecast(model: ARModel, t: int, now: ARState, mean: Array, noise: Array) -> None:
    """Fill each edge's mean of the period's value, and the variance of its error alone."""
    short_loops()
    n_states, max_lag, _ = now.covariance.shape
    n_terms = len(model.arch) if len(model.arch) > 1 else 0
    width = now.mean.shape[1]
    for regime in range(len(model.scale)):
        centre = tail(mean, regime * n_states)
        error_variance = tail(noise, regime * n_states)
        square = model.scale[regime] * model.scale[regime]
        fill(centre, model.base[t if len(model.base) > 1 else 0, regime], n_states)
        fill(error_variance, square, n_states)
        for position in range(len(model.lags)):
            lagged = row(now.mean, 0, model.lags[position])
            _add_column(centre, model.ar[regime, position], lagged, width, n_states)
        for term in range(n_terms):
            shocks = row(now.mean, 0, max_lag + term)
            _add_column(error_variance, square * model.arch[term], shocks, width, n_states)


@scalar
def _add_column(target: Array, factor: float, column: Array, width: int, n: int) -> None:
    for i in range(n):
        target[i] += factor * column[i * width]


@helper
def _add_lag_variance(model: ARModel, now: ARState, gain: Array, variance: Array) -> None:
    """Add to each edge's variance that of its uncertain lags, and fill their ``gain``."""
    short_loops()
    n_states, max_lag, _ = now.covariance.shape
    band = now.uncertainty[_BAND]
    for edge in range(len(variance)):
        regime, state = divmod(edge, n_states)
        for i in range(max_lag):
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
    density: Density, y: float, mean: Array, variance: Array, rows: Array, out: Array
) -> None:
    one_copy()
    n = rows.shape[1]
    error = row(rows, 0, 0)
    precision = row(rows, 1, 0)
    for edge in range(n):
        error[edge] = y - mean[edge]
        precision[edge] = 1.0 / variance[edge]
    log_densities(density, error, precision, error, out, n)
    for edge in range(n):
        out[edge] -= 0.5 * log(variance[edge])


@helper
def _shift(model: ARModel, t: int, now: ARState, mean: Array) -> None:
    """Shift an observed value into the lags, when none of them is uncertain.

    All edges into a state then agree on the lags, so nothing has to be merged.
    """
    short_loops()
    n_states, max_lag, _ = now.covariance.shape
    m = len(model.scale)
    q = len(model.arch) - 1
    y = model.y[t]
    per_regime = n_states // m
    # States that differ only in their newest regime share their older lags. So shift them once, for
    # regime 0, and copy them to the other regimes. The shift works in place because its source,
    # state ``older · m``, never lies before its target, state ``older``.
    for older in range(per_regime):
        source = row(now.mean, older * m, 0)
        target = row(now.mean, older, 0)
        for i in range(max_lag + q - 1, 0, -1):
            target[i] = source[i - 1]
    for regime in range(m):
        base = model.base[t if len(model.base) > 1 else 0, regime] if model.mean_form else 0.0
        for older in range(per_regime):
            source = row(now.mean, older, 0)
            target = row(now.mean, regime * per_regime + older, 0)
            for i in range(1, max_lag + q):
                target[i] = source[i]
            if max_lag:
                target[0] = y - base
            if q:
                z = (y - mean[regime * n_states + older * m]) / model.scale[regime]
                target[max_lag] = z * z
                target[max_lag + q] = z * z if z < 0.0 else 0.0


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
def _update_means(
    model: ARModel, t: int, now: ARState, scratch: ARScratch, mean: Array, variance: Array
) -> None:
    """Fill each edge's expected lags and squared shocks after the period, by Kalman's update."""
    short_loops()
    n_states, max_lag, _ = now.covariance.shape
    q = len(model.arch) - 1
    y = model.y[t]
    missing = math.isnan(y)
    corrects = model.updates[t] and now.uncertainty[_PENDING] > q
    after = scratch.after
    for regime in range(len(model.scale)):
        base = model.base[t if len(model.base) > 1 else 0, regime]
        for state in range(n_states):
            edge = regime * n_states + state
            for i in range(1, max_lag + q):
                after[edge, i] = now.mean[state, i - 1]
            if max_lag:
                newest = mean[edge] if missing else y
                after[edge, 0] = newest - base if model.mean_form else newest
            if corrects:
                for i in range(1, max_lag):
                    after[edge, i] += scratch.gain[edge, i - 1] * (y - mean[edge]) / variance[edge]
            if q:
                noise = scratch.noise[edge]
                share = 0.0 if missing else noise / variance[edge]
                error = 0.0 if missing else share * (y - mean[edge])
                square, fall = _expected_squares(error, noise * (1.0 - share))
                fall = model.lower_moment * square if missing else fall
                after[edge, max_lag] = square / (model.scale[regime] * model.scale[regime])
                after[edge, max_lag + q] = fall / (model.scale[regime] * model.scale[regime])


@helper
def _merge(
    model: ARModel, t: int, now: ARState, scratch: ARScratch, filtered: Array, variance: Array
) -> None:
    """Collapse the edges into each state to one mean and covariance of the lags, as Kim does.

    mean = Σ share · mean[edge]
    covariance = Σ share · (covariance[edge] + (mean[edge] - mean)(mean[edge] - mean)')
    """
    short_loops()
    n_states, max_lag, widest = now.covariance.shape
    m = len(model.scale)
    missing = math.isnan(model.y[t])
    if missing or model.updates[t] or model.mean_form:  # Lags before a segment start uncorrelated.
        now.uncertainty[_BAND] = widest
    band = now.uncertainty[_BAND]
    uncertain = now.uncertainty[_PENDING] > len(model.arch) - 1
    after = scratch.after
    gain = scratch.gain
    for state in range(n_states):
        mass = 0.0
        for edge in range(state * m, (state + 1) * m):
            mass += filtered[edge]
        # Departures from the first edge are averaged, so that equal means stay exact.
        for i in range(after.shape[1]):
            departure = 0.0
            for edge in range(state * m + 1, (state + 1) * m):
                share = filtered[edge] / mass if mass > 0.0 else 1.0 / m
                departure += share * (after[edge, i] - after[state * m, i])
            now.mean[state, i] = after[state * m, i] + departure
        for edge in range(state * m, (state + 1) * m):
            share = filtered[edge] / mass if mass > 0.0 else 1.0 / m
            source = edge % n_states
            precision = 1.0 / variance[edge] if model.updates[t] else 0.0
            for i in range(max_lag):
                first = after[edge, i] - now.mean[state, i]
                if i and first == 0.0 and now.covariance[source, i - 1, 0] == 0.0:
                    continue  # A lag that was observed varies with no other.
                for b in range(min(band, max_lag - i)):
                    within = 0.0
                    if i and uncertain:
                        within = now.covariance[source, i - 1, b]
                        within -= gain[edge, i - 1] * (gain[edge, i + b - 1] * precision)
                    elif missing and i + b == 0:
                        within = variance[edge]
                    elif missing and uncertain:
                        within = gain[edge, b - 1]
                    second = after[edge, i + b] - now.mean[state, i + b]
                    scratch.covariance[state, i, b] += share * (within + first * second)
    for state in range(n_states):
        for i in range(max_lag):
            if scratch.covariance[state, i, 0] == 0.0 and now.covariance[state, i, 0] == 0.0:
                continue
            for b in range(band):
                now.covariance[state, i, b] = scratch.covariance[state, i, b]
                scratch.covariance[state, i, b] = 0.0


@kernel
def filter_periods(
    model: ARModel,
    dynamics: Dynamics,
    start: int,
    prior: ARState,
    now: ARState,
    scratch: ARScratch,
    out: Mixtures,
    log_likelihood: Array,
) -> None:
    """Advance ``now`` through ``len(log_likelihood)`` periods from ``start``."""
    short_loops()
    n_edges = dynamics.n_states * len(model.scale)
    depth = now.mean.shape[1] - 1
    density = density_of(model.family, tail(model.shape, 0))
    for i in range(len(log_likelihood)):
        t = start + i
        out_row = i if len(out.mean) > 1 else 0
        mean = out.mean[out_row]
        variance = out.variance[out_row]
        y = model.y[t]
        missing = math.isnan(y)
        overflowed = now.covariance.size > 0 and not now.covariance[0, 0, 0] < _OVERFLOWING
        if dynamics.reset[t] or (overflowed and not missing):
            _start_afresh(prior, now)
        predict_step(dynamics, t, now.probability, out.predicted[out_row])
        _forecast(model, t, now, mean, scratch.noise)
        fill(tail(variance, 0), 0.0, n_edges)
        add_scaled(tail(variance, 0), 1.0, tail(scratch.noise, 0), n_edges)
        if now.uncertainty[_PENDING] > len(model.arch) - 1:
            _add_lag_variance(model, now, scratch.gain, variance)
        log_density = row(out.log_density, out_row, 0)
        _log_densities(density, y, tail(mean, 0), tail(variance, 0), scratch.rows, log_density)
        log_likelihood[i] = update_step(
            out.predicted[out_row],
            out.log_density[out_row],
            model.updates[t],
            out.filtered[out_row],
            now.probability,
        )
        if not missing and now.uncertainty[_PENDING] == 0:
            _shift(model, t, now, mean)
        else:
            _update_means(model, t, now, scratch, mean, variance)
            _merge(model, t, now, scratch, out.filtered[out_row], variance)
            now.uncertainty[_PENDING] = depth if missing else now.uncertainty[_PENDING] - 1
