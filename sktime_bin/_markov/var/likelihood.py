"""The density of each period under each regime, and its derivatives.

    e = y_t - coef[S_t] · x_t        v = K e        K = covariance[S_t]⁻¹
    log density = (log det K - k log 2π - e·v) / 2
    its derivative is v x' in coef, and (v v' - K) / 2 in the covariance

Where outcomes are missing, the same holds for the others once those are eliminated from K.

Tables have a column for each period of a block, so that loops run along time and vectorise. After
a row for each regime they have k scratch rows, and then k more for each regime.

A covariance is ``L L'``, with ``L = whitener · D · U``. D and U hold the free parameters:

    whitener   the Cholesky factor of the one-regime covariance, so D and U start near I
    D          diagonal, floor · cosh(x), which reaches its bound at x = 0, where BFGS can converge
    U          lower triangular, with ones on the diagonal and free entries below
"""

import math
from typing import NamedTuple

from ..._numerics.jit import helper, merged, one_copy, short_loops
from ..._numerics.linalg import add_scaled, assign, cholesky, cholesky_solve, dot, fill, total
from ..._numerics.normal import LOG_SQRT_2PI
from ..._numerics.pointers import row
from ..._support.typing import Array

_LARGEST_SCALE = 30.0  # In free units. It stops the scale of an empty regime from overflowing.


class VARData(NamedTuple):
    """What the likelihood's kernels read, in standard units."""

    y: Array  # (outcome, period), 0 where it is not a usable target
    x: Array  # (regressor, period)
    seen: Array  # (period, outcome), False for a missing outcome of a usable period
    partial: Array  # (period,) True where there is one
    switches: Array  # (regressor,)
    places: Array  # (regime, outcome, regressor): of the coefficients in the vector.
    first_covariance: int
    whitener: Array  # (outcome, outcome): the Cholesky factor of the one-regime covariance.
    floor: Array  # (outcome,)
    # Scratch space.
    root: Array  # (regime, outcome, outcome): the Cholesky factor of each covariance,
    precision: Array  # and its inverse.
    log_constant: Array  # (regime,)
    work: Array  # (outcome, outcome)


@helper
def constrain(data: VARData, free: Array, theta: Array) -> None:
    """Fill the covariances, and leave each L in ``data.root``."""
    short_loops()
    m, k, _ = data.places.shape
    root = data.root
    for regime in range(m):
        first = data.first_covariance + regime * k * k
        for i in range(k):
            at = first + i * k
            scale = data.floor[i] * math.cosh(min(abs(free[at + i]), _LARGEST_SCALE))
            for j in range(i + 1):
                data.work[i, j] = scale * free[at + j] if j < i else scale
        for i in range(k):
            for j in range(i + 1):
                entry = 0.0
                for h in range(j, i + 1):
                    entry += data.whitener[i, h] * data.work[h, j]
                root[regime, i, j] = entry
                entry = 0.0
                for h in range(j + 1):
                    entry += root[regime, i, h] * root[regime, j, h]
                theta[first + i * k + j] = theta[first + j * k + i] = entry


@helper
def chain_rule(data: VARData, free: Array, theta: Array, gradient: Array) -> None:
    short_loops()
    m, k, _ = data.places.shape
    by_root = data.work
    for regime in range(m):
        first = data.first_covariance + regime * k * k
        for i in range(k):
            for j in range(i + 1):
                by_root[i, j] = 0.0
                for h in range(j, k):
                    by_root[i, j] += 2.0 * gradient[first + i * k + h] * data.root[regime, h, j]
        for i in range(k):
            at = first + i * k
            x = free[at + i]
            scale = data.floor[i] * math.cosh(min(abs(x), _LARGEST_SCALE))
            by_scale = 0.0
            for j in range(i + 1):
                by_entry = 0.0  # Of D · U.
                for h in range(i, k):
                    by_entry += data.whitener[h, i] * by_root[h, j]
                gradient[at + j] = scale * by_entry
                by_scale += by_entry * free[at + j] if j < i else by_entry
            slope = data.floor[i] * math.sinh(x) if abs(x) < _LARGEST_SCALE else 0.0
            gradient[at + i] = slope * by_scale


@helper
def _add_product(target: Array, factor: float, a: Array, b: Array, n: int) -> None:
    one_copy()
    for t in range(n):
        target[t] += factor * a[t] * b[t]


@helper
def _invert(data: VARData, theta: Array) -> None:
    """Fill each regime's ``precision`` and ``log_constant``."""
    short_loops()
    m, k, _ = data.places.shape
    for regime in range(m):
        for i in range(k):
            for j in range(k):
                data.work[i, j] = theta[data.first_covariance + (regime * k + i) * k + j]
                data.precision[regime, i, j] = 1.0 if i == j else 0.0
        cholesky(data.work, k, 0.0)
        data.log_constant[regime] = -k * LOG_SQRT_2PI
        for i in range(k):
            cholesky_solve(data.work, row(data.precision[regime], i, 0), k)
            data.log_constant[regime] -= math.log(data.work[i, i])


@helper
def _eliminate(data: VARData, regime: int, period: int) -> float:
    """Fill ``work`` with the precision of the seen outcomes alone; return its log constant.

    That is the Schur complement of the missing outcomes in K. Their rows and columns are set to 0.
    """
    short_loops()
    k = len(data.work)
    work = data.work
    for i in range(k):
        for j in range(k):
            work[i, j] = data.precision[regime, i, j]
    constant = data.log_constant[regime]
    for absent in range(k):
        if data.seen[period, absent]:
            continue
        constant += LOG_SQRT_2PI - 0.5 * math.log(work[absent, absent])
        for i in range(k):
            if i != absent:
                share = work[i, absent] / work[absent, absent]
                for j in range(k):
                    work[i, j] -= share * work[absent, j]
                work[i, absent] = 0.0
        for j in range(k):
            work[absent, j] = 0.0
    return float(constant)


@helper
def _forward_regime(
    data: VARData, theta: Array, regime: int, start: int, n: int, table: Array
) -> None:
    """Fill the regime's log densities and its rows of v."""
    short_loops()
    m, k, n_regressors = data.places.shape
    first_e = m + k
    first_v = m + (2 + regime) * k
    for i in range(k):
        shared = row(table, m + i, 0)  # The outcome less the terms that do not switch.
        e = row(table, first_e + i, 0)
        if regime == 0:
            assign(shared, row(data.y, i, start), n)
            for j in range(n_regressors):
                if not data.switches[j]:
                    add_scaled(shared, -theta[data.places[0, i, j]], row(data.x, j, start), n)
        assign(e, shared, n)
        for j in range(n_regressors):
            if data.switches[j]:
                add_scaled(e, -theta[data.places[regime, i, j]], row(data.x, j, start), n)
    log_density = row(table, regime, 0)
    fill(log_density, data.log_constant[regime], n)
    for i in range(k):
        v = row(table, first_v + i, 0)
        fill(v, 0.0, n)
        for j in range(k):
            add_scaled(v, data.precision[regime, i, j], row(table, first_e + j, 0), n)
        _add_product(log_density, -0.5, row(table, first_e + i, 0), v, n)
    for t in range(n):
        if data.partial[start + t]:
            log_density[t] = _eliminate(data, regime, start + t)
            for i in range(k):
                entry = 0.0
                for j in range(k):
                    entry += data.work[i, j] * table[first_e + j, t]
                table[first_v + i, t] = entry
                log_density[t] -= 0.5 * table[first_e + i, t] * entry


@merged
def forward(data: VARData, theta: Array, start: int, n: int, table: Array) -> None:
    if start == 0:
        _invert(data, theta)
    for regime in range(len(data.places)):
        _forward_regime(data, theta, regime, start, n, table)


@helper
def backward(
    data: VARData, theta: Array, start: int, n: int, table: Array, weights: Array, gradient: Array
) -> None:
    """A coefficient that does not switch has the whole of its derivative in regime 0."""
    short_loops()
    m, k, n_regressors = data.places.shape
    weighted = row(weights, m + k, 0)
    for i in range(k):
        shared = row(weights, m + i, 0)
        fill(shared, 0.0, n)
        for regime in range(m):
            weight = row(weights, regime, 0)
            first_v = m + (2 + regime) * k
            first = data.first_covariance + regime * k * k
            fill(weighted, 0.0, n)
            _add_product(weighted, 1.0, weight, row(table, first_v + i, 0), n)
            add_scaled(shared, 1.0, weighted, n)
            for j in range(n_regressors):
                if data.switches[j]:
                    gradient[data.places[regime, i, j]] += dot(weighted, row(data.x, j, start), n)
            mass = total(weight, n)
            for j in range(i + 1):
                square = dot(weighted, row(table, first_v + j, 0), n)
                gradient[first + i * k + j] += 0.5 * (square - mass * data.precision[regime, i, j])
                gradient[first + j * k + i] = gradient[first + i * k + j]
        for j in range(n_regressors):
            if not data.switches[j]:
                gradient[data.places[0, i, j]] += dot(shared, row(data.x, j, start), n)
    for t in range(n):
        if data.partial[start + t]:
            for regime in range(m):
                _eliminate(data, regime, start + t)
                first = data.first_covariance + regime * k * k
                for i in range(k):
                    for j in range(k):
                        lost = data.precision[regime, i, j] - data.work[i, j]
                        gradient[first + i * k + j] += 0.5 * weights[regime, t] * lost
