"""The density of each period under each regime, and its derivatives.

    e = y_t - coef[S_t] · x_t        v = K e        K = covariance[S_t]⁻¹
    log density = (log det K - k log 2π - e·v) / 2
    its derivative is v x' in coef, and (v v' - K) / 2 in the covariance

Where outcomes are missing, the same holds for the others once those are eliminated from K.

Tables have a column for each period of a block, so that loops run along time and vectorise. After
a row for each regime they have k scratch rows, and then k more for each regime.
"""

import math

from ..._numerics.jit import helper, merged, one_copy, short_loops
from ..._numerics.linalg import add_scaled, cholesky, cholesky_solve, dot, fill, total
from ..._numerics.normal import LOG_SQRT_2PI
from ..._numerics.pointers import row
from ..._support.typing import Array
from .structure import Data


def n_scratch_rows(n_regimes: int, n_outcomes: int) -> int:
    return (2 + n_regimes) * n_outcomes


@helper
def _assign(target: Array, source: Array, n: int) -> None:
    one_copy()
    for t in range(n):
        target[t] = source[t]


@helper
def _add_product(target: Array, factor: float, a: Array, b: Array, n: int) -> None:
    one_copy()
    for t in range(n):
        target[t] += factor * a[t] * b[t]


@helper
def _invert(data: Data, theta: Array) -> None:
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
def _eliminate(data: Data, regime: int, period: int) -> float:
    """Fill ``work`` with K for the outcomes that are seen, 0 elsewhere; return the log constant."""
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
def _emit_regime(data: Data, theta: Array, regime: int, start: int, n: int, table: Array) -> None:
    """Fill the regime's log densities and its rows of v."""
    short_loops()
    m, k, n_regressors = data.places.shape
    first_e = m + k
    first_v = m + (2 + regime) * k
    for i in range(k):
        shared = row(table, m + i, 0)  # The outcome less the terms that do not switch.
        e = row(table, first_e + i, 0)
        if regime == 0:
            _assign(shared, row(data.y, i, start), n)
            for j in range(n_regressors):
                if not data.switches[j]:
                    add_scaled(shared, -theta[data.places[0, i, j]], row(data.x, j, start), n)
        _assign(e, shared, n)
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
def emit(data: Data, theta: Array, start: int, n: int, table: Array) -> None:
    if start == 0:
        _invert(data, theta)
    for regime in range(len(data.places)):
        _emit_regime(data, theta, regime, start, n, table)


@helper
def pull(
    data: Data, theta: Array, start: int, n: int, table: Array, weights: Array, gradient: Array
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
