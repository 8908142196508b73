"""A filter for lags that may be missing (Kim, "Dynamic Linear Models with Markov-Switching").

Each regime carries the mean and covariance of the lagged values that are ``missing``; ``u`` counts
them. A period takes three steps:

    join        Along each edge, the period's outcomes and the missing lags are jointly normal.
    condition   Conditioning on each target in turn gives the density, and corrects the rest.
    merge       The edges into a regime are collapsed to their first two moments.

Means and variances of forecasts are therefore exact, and with no gap among the lags everything is.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.jit import helper, kernel, short_loops
from ..._numerics.normal import LOG_SQRT_2PI
from ..._numerics.pointers import row, tail
from ..._support.typing import Array
from ..chain import Dynamics
from ..forecasting.mixtures import Mixtures
from ..forecasting.steps import predict_step, update_step


class VARModel(NamedTuple):
    """A unit and its parameters. Outcome i, l periods ago, is lagged value (l - 1) k + i."""

    y: Array  # (period, outcome), NaN where missing
    target: Array  # (period, outcome)
    updates: Array  # (period,)
    base: Array  # (period, regime, outcome): the mean, with 0 for each missing lag
    ar: Array  # (regime, outcome, lagged value)
    covariance: Array  # (regime, outcome, outcome)
    least_variance: Array  # (outcome,): a conditional variance below this is rounding error.
    most_variance: Array  # (outcome,): past this variance, the missing lags return to their prior.


class VARState(NamedTuple):
    """What is known before a period, given each regime. Only the first ``n_missing`` are used."""

    probability: Array  # (regime,)
    mean: Array  # (regime, missing lag)
    covariance: Array  # (regime, missing lag, missing lag)
    missing: Array  # (missing lag,): which lagged values they are, in rising order.
    n_missing: Array  # (1,)

    @classmethod
    def certain(cls, m: int, n_lagged: int) -> "VARState":
        return cls(
            np.full(m, 1 / m),
            np.zeros((m, n_lagged)),
            np.zeros((m, n_lagged, n_lagged)),
            np.arange(n_lagged),
            np.zeros(1, dtype=np.int64),
        )


class JointNormal(NamedTuple):
    """Scratch space for each edge's distribution of the outcomes, then the missing lags."""

    mean: Array  # (edge, variable)
    covariance: Array  # (edge, variable, variable)
    column: Array  # (edge, outcome, variable): the covariances with each target, at its turn,
    error: Array  # (edge, outcome): and its innovation.
    kept: Array  # (variable,): those that are missing lags in the next period.

    @classmethod
    def like(cls, model: VARModel) -> "JointNormal":
        m, k, n_lagged = model.ar.shape
        size = k + n_lagged
        return cls(
            np.zeros((m * m, size)),
            np.zeros((m * m, size, size)),
            np.zeros((m * m, k, size)),
            np.zeros((m * m, k)),
            np.zeros(size, dtype=np.int64),
        )


@helper
def _start_afresh(model: VARModel, t: int, reset: bool, prior: VARState, now: VARState) -> bool:
    """Give the missing lags their ``prior`` at a reset, or if their variance has exploded."""
    short_loops()
    m, k, n_lagged = model.ar.shape
    restarts = reset
    if reset:
        now.n_missing[0] = n_lagged
        for lag in range(n_lagged):
            now.missing[lag] = lag
    u = now.n_missing[0]
    for i in range(k):
        if model.target[t, i]:
            for a in range(u):
                restarts |= not now.covariance[0, a, a] <= model.most_variance[now.missing[a] % k]
    if restarts:
        for regime in range(m):
            for a in range(u):
                now.mean[regime, a] = prior.mean[regime, now.missing[a]]
                for b in range(u):
                    between = prior.covariance[regime, now.missing[a], now.missing[b]]
                    now.covariance[regime, a, b] = between
    return restarts


@helper
def _join(model: VARModel, t: int, now: VARState, edge: int, joint: JointNormal) -> None:
    """Fill the edge's distribution before the period is seen."""
    short_loops()
    m, k, _ = model.ar.shape
    regime = edge // m
    previous = edge % m
    u = now.n_missing[0]
    mean = row(joint.mean, edge, 0)
    covariance = joint.covariance[edge]
    for a in range(u):
        mean[k + a] = now.mean[previous, a]
        for b in range(u):
            covariance[k + a, k + b] = now.covariance[previous, a, b]
    for i in range(k):
        mean[i] = model.base[t, regime, i]
        for a in range(u):
            mean[i] += model.ar[regime, i, now.missing[a]] * mean[k + a]
            entry = 0.0
            for b in range(u):
                entry += model.ar[regime, i, now.missing[b]] * covariance[k + a, k + b]
            covariance[i, k + a] = covariance[k + a, i] = entry
        for j in range(i + 1):
            entry = model.covariance[regime, i, j]
            for a in range(u):
                entry += model.ar[regime, j, now.missing[a]] * covariance[i, k + a]
            covariance[i, j] = covariance[j, i] = entry


@helper
def _condition(model: VARModel, t: int, size: int, edge: int, joint: JointNormal) -> float:
    """Condition the edge's distribution on each target, and return their log density."""
    short_loops()
    mean = row(joint.mean, edge, 0)
    covariance = joint.covariance[edge]
    log_density = 0.0
    for i in range(len(model.least_variance)):
        if not model.target[t, i]:
            continue
        column = row(joint.column[edge], i, 0)
        for a in range(size):
            column[a] = covariance[i, a]
        column[i] = variance = max(column[i], model.least_variance[i])
        joint.error[edge, i] = error = model.y[t, i] - mean[i]
        log_density -= LOG_SQRT_2PI + 0.5 * (math.log(variance) + error / variance * error)
        for a in range(size):
            gain = column[a] / variance
            mean[a] += gain * error
            for b in range(a + 1):
                covariance[a, b] = covariance[b, a] = covariance[a, b] - gain * column[b]
    return log_density


@helper
def observe(
    model: VARModel,
    dynamics: Dynamics,
    t: int,
    now: VARState,
    joint: JointNormal,
    out: Mixtures,
    out_row: int,
) -> float:
    """Fill ``joint``, ``out`` and the probabilities after a period; return its log-likelihood."""
    short_loops()
    m, k, _ = model.ar.shape
    predict_step(dynamics, t, now.probability, out.predicted[out_row])
    for edge in range(m * m):
        _join(model, t, now, edge, joint)
        for i in range(k):
            out.mean[out_row, edge * k + i] = joint.mean[edge, i]
            out.variance[out_row, edge * k + i] = max(
                joint.covariance[edge, i, i], model.least_variance[i]
            )
        out.log_density[out_row, edge] = _condition(model, t, k + now.n_missing[0], edge, joint)
        if not model.updates[t]:
            _join(model, t, now, edge, joint)
    return update_step(
        out.predicted[out_row],
        out.log_density[out_row],
        model.updates[t],
        out.filtered[out_row],
        now.probability,
    )


@helper
def merge(model: VARModel, t: int, now: VARState, joint: JointNormal, filtered: Array) -> None:
    """Move on a period: give each regime the first two moments of the edges that lead to it."""
    short_loops()
    m, k, n_lagged = model.ar.shape
    kept = joint.kept
    u = 0
    for variable in range(k + now.n_missing[0]):
        if variable < k:
            stays = n_lagged > 0 and math.isnan(model.y[t, variable])
        else:
            stays = now.missing[variable - k] + k < n_lagged
        if stays:
            kept[u] = variable
            u += 1
    for a in range(u - 1, -1, -1):
        now.missing[a] = kept[a] if kept[a] < k else now.missing[kept[a] - k] + k
    now.n_missing[0] = u
    for regime in range(m):
        first = regime * m
        for a in range(u):
            # Departures from the first edge are averaged, so that equal means stay exact.
            departure = 0.0
            for edge in range(first + 1, first + m):
                difference = joint.mean[edge, kept[a]] - joint.mean[first, kept[a]]
                departure += share_of(filtered, edge, m) * difference
            now.mean[regime, a] = joint.mean[first, kept[a]] + departure
            for b in range(u):
                now.covariance[regime, a, b] = 0.0
        for edge in range(first, first + m):
            share = share_of(filtered, edge, m)
            for a in range(u):
                difference = joint.mean[edge, kept[a]] - now.mean[regime, a]
                for b in range(u):
                    between = difference * (joint.mean[edge, kept[b]] - now.mean[regime, b])
                    within = joint.covariance[edge, kept[a], kept[b]]
                    now.covariance[regime, a, b] += share * (within + between)


@helper
def share_of(filtered: Array, edge: int, m: int) -> float:
    """Return the edge's probability, given the regime that it leads to."""
    short_loops()
    mass = 0.0
    for other in range(edge - edge % m, edge - edge % m + m):
        mass += filtered[other]
    return float(filtered[edge] / mass) if mass > 0.0 else 1.0 / m


@helper
def _record(now: VARState, restarted: bool, tape: Array) -> int:
    """Write the state on the tape, ending with its count; return the length used."""
    short_loops()
    u = now.n_missing[0]
    for a in range(u):
        tape[a] = now.missing[a]
    at = u
    for regime in range(len(now.probability)):
        tape[at] = now.probability[regime]
        at += 1
        for a in range(u):
            tape[at] = now.mean[regime, a]
            for b in range(u):
                tape[at + 1 + b] = now.covariance[regime, a, b]
            at += 1 + u
    tape[at] = restarted
    tape[at + 1] = u
    return int(at + 2)


def tape_length(m: int, count: Array | int) -> Array | int:
    """Return how many numbers record a state of ``count`` missing lags."""
    return count + m * (1 + count * (1 + count)) + 2


@kernel
def filter_periods(
    model: VARModel,
    dynamics: Dynamics,
    start: int,
    prior: VARState,
    now: VARState,
    joint: JointNormal,
    out: Mixtures,
    log_likelihood: Array,
    tape: Array,
) -> int:
    """Advance ``now`` through ``len(log_likelihood)`` periods from ``start``.

    A ``tape`` that is not empty records the state before each period. Returns the length used.
    """
    short_loops()
    end = 0
    for i in range(len(log_likelihood)):
        t = start + i
        out_row = i if len(out.mean) > 1 else 0
        restarted = _start_afresh(model, t, dynamics.reset[t], prior, now)
        if len(tape):
            end += _record(now, restarted, tail(tape, end))
        log_likelihood[i] = observe(model, dynamics, t, now, joint, out, out_row)
        merge(model, t, now, joint, out.filtered[out_row])
    return end
