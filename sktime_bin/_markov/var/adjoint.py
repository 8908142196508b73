"""The gradient of the filter of ``steps.py``, by reverse-mode differentiation.

The forward pass records its state before each period on a tape. Going backwards, each period is
filtered again from that record, and the adjoint of each of its steps is applied in reverse order.

``adjoint`` holds the derivatives of a weighted sum of the periods' log-likelihoods. Those in a
probability are taken in its logarithm, so nothing is divided by a small one, and those in a
covariance are symmetric.
"""

from typing import NamedTuple

import numpy as np

from ..._numerics.jit import helper, kernel, short_loops
from ..._numerics.pointers import row
from ..._support.typing import Array
from ..chain import Dynamics
from ..forecasting.mixtures import Mixtures
from .steps import JointNormal, VARModel, VARState, merge, observe, share_of


class FilterAdjoint(NamedTuple):
    """Each field has the shape of what it is the derivative in."""

    base: Array
    ar: Array
    covariance: Array
    log_transitions: Array
    log_initial: Array
    prior: VARState
    now: VARState  # The state after the period at hand.
    joint: JointNormal  # Its mean and covariance; the columns are scratch space.
    log_edge: Array  # (edge,)

    @classmethod
    def zeros(cls, model: VARModel, dynamics: Dynamics) -> "FilterAdjoint":
        m, _, n_lagged = model.ar.shape
        return cls(
            base=np.zeros(model.base.shape),
            ar=np.zeros(model.ar.shape),
            covariance=np.zeros(model.covariance.shape),
            log_transitions=np.zeros(dynamics.transitions.shape),
            log_initial=np.zeros(dynamics.initial.shape),
            prior=VARState.certain(m, n_lagged),
            now=VARState.certain(m, n_lagged)._replace(probability=np.zeros(m)),
            joint=JointNormal.like(model),
            log_edge=np.zeros(m * m),
        )


@helper
def _restore(tape: Array, end: int, now: VARState) -> int:
    """Read the state whose record ends here, and return where it starts."""
    short_loops()
    u = int(tape[end - 1])
    start = end - (u + len(now.probability) * (1 + u * (1 + u)) + 2)
    now.n_missing[0] = u
    for a in range(u):
        now.missing[a] = int(tape[start + a])
    at = start + u
    for regime in range(len(now.probability)):
        now.probability[regime] = tape[at]
        at += 1
        for a in range(u):
            now.mean[regime, a] = tape[at]
            for b in range(u):
                now.covariance[regime, a, b] = tape[at + 1 + b]
            at += 1 + u
    return start


@helper
def _merge_adjoint(
    after: VARState,
    joint: JointNormal,
    size: int,
    filtered: Array,
    weight: float,
    adjoint: FilterAdjoint,
) -> None:
    """Pass from the state after a period to each edge's moments and log probability."""
    short_loops()
    m = len(after.probability)
    kept = joint.kept
    by_total = 0.0
    for regime in range(m):
        average = 0.0
        for edge in range(regime * m, (regime + 1) * m):
            for a in range(size):
                adjoint.joint.mean[edge, a] = 0.0
                for b in range(size):
                    adjoint.joint.covariance[edge, a, b] = 0.0
            share = share_of(filtered, edge, m)
            by_share = 0.0
            for a in range(after.n_missing[0]):
                product = 0.0
                for b in range(after.n_missing[0]):
                    by_entry = adjoint.now.covariance[regime, a, b]
                    product += by_entry * (joint.mean[edge, kept[b]] - after.mean[regime, b])
                    by_share += by_entry * joint.covariance[edge, kept[a], kept[b]]
                    adjoint.joint.covariance[edge, kept[a], kept[b]] = share * by_entry
                departure = joint.mean[edge, kept[a]] - after.mean[regime, a]
                by_share += (adjoint.now.mean[regime, a] + product) * departure
                adjoint.joint.mean[edge, kept[a]] = share * (
                    adjoint.now.mean[regime, a] + 2.0 * product
                )
            adjoint.log_edge[edge] = share * by_share
            average += share * by_share
        for edge in range(regime * m, (regime + 1) * m):
            adjoint.log_edge[edge] += share_of(filtered, edge, m) * (
                adjoint.now.probability[regime] - average
            )
        by_total += adjoint.now.probability[regime]
    for edge in range(m * m):
        adjoint.log_edge[edge] += filtered[edge] * (weight - by_total)


@helper
def _condition_adjoint(
    target: Array,
    size: int,
    edge: int,
    joint: JointNormal,
    by_density: float,
    by_joint: JointNormal,
) -> None:
    """Pass from the edge's moments after its targets, and their density, to those before."""
    short_loops()
    by_mean = row(by_joint.mean, edge, 0)
    by_covariance = by_joint.covariance[edge]
    by_column = row(by_joint.column[edge], 0, 0)
    for i in range(len(target) - 1, -1, -1):
        if not target[i]:
            continue
        column = row(joint.column[edge], i, 0)
        variance = column[i]
        ratio = joint.error[edge, i] / variance
        by_error = -by_density * ratio
        by_variance = 0.5 * by_density * (ratio * ratio - 1.0 / variance)
        for a in range(size):
            product = 0.0
            for b in range(size):
                product += by_covariance[a, b] * column[b]
            product /= variance
            by_column[a] = by_mean[a] * ratio - 2.0 * product
            by_error += by_mean[a] * column[a] / variance
            by_variance += (product - by_mean[a] * ratio) * column[a] / variance
        by_mean[i] -= by_error
        by_covariance[i, i] += by_variance
        for a in range(size):
            by_covariance[i, a] += 0.5 * by_column[a]
            by_covariance[a, i] += 0.5 * by_column[a]


@helper
def _join_adjoint(
    model: VARModel, t: int, now: VARState, edge: int, adjoint: FilterAdjoint
) -> None:
    """Pass from the edge's distribution to the parameters, and to the state that it came from."""
    short_loops()
    m, k, _ = model.ar.shape
    regime = edge // m
    previous = edge % m
    u = now.n_missing[0]
    ar = model.ar[regime]
    by_mean = row(adjoint.joint.mean, edge, 0)
    by_covariance = adjoint.joint.covariance[edge]
    for i in range(k):
        adjoint.base[t, regime, i] += by_mean[i]
        for j in range(k):
            adjoint.covariance[regime, i, j] += by_covariance[i, j]
    # The outcomes' columns are folded into those of the missing lags that they depend on.
    for a in range(k + u):
        for b in range(u):
            for i in range(k):
                by_covariance[a, k + b] += by_covariance[a, i] * ar[i, now.missing[b]]
    for a in range(u):
        adjoint.now.mean[previous, a] += by_mean[k + a]
        for b in range(u):
            adjoint.now.covariance[previous, a, b] += by_covariance[k + a, k + b]
        for i in range(k):
            coefficient = ar[i, now.missing[a]]
            by_coefficient = by_mean[i] * now.mean[previous, a]
            adjoint.now.mean[previous, a] += coefficient * by_mean[i]
            for b in range(u):
                adjoint.now.covariance[previous, a, b] += coefficient * by_covariance[i, k + b]
                by_coefficient += 2.0 * by_covariance[i, k + b] * now.covariance[previous, a, b]
            adjoint.ar[regime, i, now.missing[a]] += by_coefficient


@helper
def _clear(state: VARState, u: int) -> None:
    short_loops()
    for regime in range(len(state.probability)):
        for a in range(u):
            state.mean[regime, a] = 0.0
            for b in range(u):
                state.covariance[regime, a, b] = 0.0


@helper
def _pass_to_prior(now: VARState, by_now: VARState, by_prior: VARState) -> None:
    short_loops()
    u = now.n_missing[0]
    for regime in range(len(now.probability)):
        for a in range(u):
            by_prior.mean[regime, now.missing[a]] += by_now.mean[regime, a]
            for b in range(u):
                by_entry = by_now.covariance[regime, a, b]
                by_prior.covariance[regime, now.missing[a], now.missing[b]] += by_entry
    _clear(by_now, len(now.missing))


@kernel
def filter_back(
    model: VARModel,
    dynamics: Dynamics,
    weight: Array,
    tape: Array,
    now: VARState,
    joint: JointNormal,
    out: Mixtures,
    adjoint: FilterAdjoint,
) -> None:
    """Add to ``adjoint``, from the whole tape. ``now``, ``joint`` and ``out`` are scratch."""
    short_loops()
    m, k, _ = model.ar.shape
    end = len(tape)
    out_row = len(out.mean) - 1  # A literal would compile ``observe`` a second time.
    for t in range(len(weight) - 1, -1, -1):
        restarted = tape[end - 2] > 0.0
        _restore(tape, end, now)
        size = k + now.n_missing[0]
        observe(model, dynamics, t, now, joint, out, out_row)
        merge(model, t, now, joint, out.filtered[out_row])
        _merge_adjoint(now, joint, size, out.filtered[out_row], weight[t], adjoint)
        end = _restore(tape, end, now)
        _clear(adjoint.now, now.n_missing[0])
        matrix = t if len(dynamics.transitions) > 1 else 0
        for regime in range(m):
            adjoint.now.probability[regime] = 0.0
        for edge in range(m * m):
            if model.updates[t]:
                _condition_adjoint(
                    model.target[t], size, edge, joint, adjoint.log_edge[edge], adjoint.joint
                )
            _join_adjoint(model, t, now, edge, adjoint)
            if dynamics.reset[t]:
                adjoint.log_initial[matrix, edge // m] += adjoint.log_edge[edge]
            else:
                adjoint.log_transitions[matrix, edge % m, edge // m] += adjoint.log_edge[edge]
                adjoint.now.probability[edge % m] += adjoint.log_edge[edge]
        if restarted:
            _pass_to_prior(now, adjoint.now, adjoint.prior)
