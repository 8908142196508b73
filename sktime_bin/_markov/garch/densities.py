"""The density of each period in each regime, and its derivatives.

    e_t = y_t - coef · x_t = sqrt(h[S_t, t]) ε_t
    h[k, t + 1] = omega[k] + (arch[k] + leverage[k] [e_t < 0]) e_t² + garch[k] h[k, t]

Each h starts at its long-run value, or at one that is estimated. Where e_t is missing, each regime
here takes its own variance for e_t², which is exact for one regime; ``beliefs.py`` weighs them.

A block's table has a row of log densities for each regime, then one of shocks, then two for each
regime. Only the recursion and its adjoint are serial; every other loop vectorises along time.
"""

import math
from typing import NamedTuple

from ..._numerics.elementary import digamma, log
from ..._numerics.jit import helper, merged, one_copy, summing
from ..._numerics.linalg import add_scaled, dot, fill
from ..._numerics.pointers import row, tail
from ..._support.typing import Array
from ..student import log_constant

HAS_SHOCK, GOES_ON = range(2)  # Rows of ``Data.flags``.


class Places(NamedTuple):
    """Where each block starts in the vector. The mean's coefficients come first."""

    omega: int
    arch: int
    leverage: int
    garch: int
    df: int
    start: int


class Data(NamedTuple):
    """One standardised series, as the kernels read it."""

    n_regimes: int
    has_leverage: bool
    student: bool
    estimates_start: bool
    at: Places
    floor: float  # Of a long-run variance.
    columns: Array  # The place in the vector of each regressor's coefficient.
    values: Array  # (1 + regressors, period): y and x, or 0 where there is no shock.
    flags: Array  # (2, period): 1 if there is a shock; 1 unless the next period starts afresh.
    variance: Array  # (regime, period + 1): scratch space for h.
    carried: Array  # (regime,): the derivative in h at the start of the block last pulled.


def n_scratch_rows(n_regimes: int) -> int:
    return 1 + 2 * n_regimes


@helper
def _emit_regime(data: Data, theta: Array, k: int, start: int, n: int, table: Array) -> None:
    one_copy()
    m = data.n_regimes
    omega = theta[data.at.omega + k]
    rise = theta[data.at.arch + k]
    fall = rise + theta[data.at.leverage + k]
    garch = theta[data.at.garch + k]
    persistence = 0.5 * (rise + fall) + garch
    first = theta[data.at.start] if data.estimates_start else omega / (1.0 - persistence)
    has_shock = row(data.flags, HAS_SHOCK, start)
    goes_on = row(data.flags, GOES_ON, start)
    h = row(data.variance, k, start)
    out = row(table, k, 0)
    e = row(table, m, 0)
    keep = row(table, m + 1 + 2 * k, 0)  # The derivative of h[t + 1] in h[t].
    log_tail = row(table, m + 2 + 2 * k, 0)

    for t in range(n):
        news = omega + (fall if e[t] < 0.0 else rise) * e[t] * e[t]
        out[t] = news if goes_on[t] > 0.0 else first
        keep[t] = goes_on[t] * (garch if has_shock[t] > 0.0 else persistence)
    latest = h[0] if start else first
    h[0] = latest
    for t in range(n):
        latest = out[t] + keep[t] * latest
        h[t + 1] = latest

    for t in range(n):
        out[t] = e[t] * e[t] / h[t]
    df = theta[data.at.df] if data.student else math.inf
    if data.student:
        inverse = 1.0 / (df - 2.0)
        for t in range(n):
            log_tail[t] = log(1.0 + out[t] * inverse)
            out[t] = (df + 1.0) * log_tail[t]
    constant = log_constant(df)
    for t in range(n):
        out[t] = has_shock[t] * (constant - 0.5 * (log(h[t]) + out[t]))


@merged
def emit(data: Data, theta: Array, start: int, n: int, table: Array) -> None:
    e = row(table, data.n_regimes, 0)
    fill(e, 0.0, n)
    add_scaled(e, 1.0, row(data.values, 0, start), n)
    for j in range(len(data.columns)):
        add_scaled(e, -theta[data.columns[j]], row(data.values, 1 + j, start), n)
    for k in range(data.n_regimes):
        _emit_regime(data, tail(theta, 0), k, start, n, table)


@summing
def _pull_density(
    data: Data, theta: Array, k: int, start: int, n: int, table: Array, back: Array, gradient: Array
) -> None:
    """Carry a regime's weights to the shocks, to its variances and to the degrees of freedom."""
    one_copy()
    m = data.n_regimes
    has_shock = row(data.flags, HAS_SHOCK, start)
    h = row(data.variance, k, start)
    e = row(table, m, 0)
    log_tail = row(table, m + 2 + 2 * k, 0)
    weight = row(back, k, 0)
    by_e = row(back, m, 0)
    by_h = row(back, m + 1, 0)
    force = row(back, m + 2, 0)  # The weight, less what a heavy tail discounts.
    for t in range(n):
        weight[t] *= has_shock[t]
        force[t] = weight[t]
    if data.student:
        df = theta[data.at.df]
        constant = digamma(0.5 * df + 0.5) - digamma(0.5 * df) - 1.0 / (df - 2.0)
        by_df = 0.0
        for t in range(n):
            scaled = (df + 1.0) / ((df - 2.0) * h[t] + e[t] * e[t])
            force[t] *= scaled * h[t]
            by_df += weight[t] * (constant - log_tail[t] + scaled * e[t] * e[t] / (df - 2.0))
        gradient[data.at.df] += 0.5 * by_df
    for t in range(n):
        precision = 1.0 / h[t]
        pull_on_e = force[t] * e[t] * precision
        by_e[t] -= pull_on_e
        by_h[t] = 0.5 * precision * (pull_on_e * e[t] - weight[t])


@helper
def _run_back(by_h: Array, keep: Array, later: float, n: int) -> float:
    """Turn the direct derivatives in h[t] into total ones in h[t + 1]; return that in h[0]."""
    one_copy()
    for t in range(n - 1, -1, -1):
        direct = by_h[t]
        by_h[t] = later
        later = direct + keep[t] * later
    return later


@summing
def _pull_recursion(
    data: Data, theta: Array, k: int, start: int, n: int, table: Array, back: Array, gradient: Array
) -> None:
    """Carry the derivatives in each next variance to the shocks and the regime's parameters."""
    one_copy()
    m = data.n_regimes
    rise = theta[data.at.arch + k]
    fall = rise + theta[data.at.leverage + k]
    has_shock = row(data.flags, HAS_SHOCK, start)
    goes_on = row(data.flags, GOES_ON, start)
    h = row(data.variance, k, start)
    e = row(table, m, 0)
    by_e = row(back, m, 0)
    by_next = row(back, m + 1, 0)
    by_first = by_omega = by_arch = by_leverage = by_garch = 0.0
    for t in range(n):
        weight = by_next[t] * goes_on[t]
        expected = h[t] * (1.0 - has_shock[t])
        square = e[t] * e[t]
        by_first += by_next[t] - weight
        by_omega += weight
        by_arch += weight * (square + expected)
        by_leverage += weight * ((square if e[t] < 0.0 else 0.0) + 0.5 * expected)
        by_garch += weight * h[t]
        by_e[t] += 2.0 * weight * (fall if e[t] < 0.0 else rise) * e[t]
    by_long_run = 0.0 if data.estimates_start else by_first
    gradient[data.at.start] += by_first - by_long_run
    slack = 1.0 - (0.5 * (rise + fall) + theta[data.at.garch + k])
    by_persistence = by_long_run * theta[data.at.omega + k] / (slack * slack)
    gradient[data.at.omega + k] += by_omega + by_long_run / slack
    gradient[data.at.arch + k] += by_arch + by_persistence
    gradient[data.at.leverage + k] += by_leverage + 0.5 * by_persistence
    gradient[data.at.garch + k] += by_garch + by_persistence


@merged
def pull(
    data: Data, theta: Array, start: int, n: int, table: Array, back: Array, gradient: Array
) -> None:
    m = data.n_regimes
    natural = tail(theta, 0)
    score = tail(gradient, 0)
    by_e = row(back, m, 0)
    fill(by_e, 0.0, n)
    for k in range(m):
        _pull_density(data, natural, k, start, n, table, back, score)
        keep = row(table, m + 1 + 2 * k, 0)
        earliest = _run_back(row(back, m + 1, 0), keep, data.carried[k], n)
        # The first period is padding, so nothing is owed to it, or left for the next evaluation.
        data.carried[k] = earliest if start else 0.0
        _pull_recursion(data, natural, k, start, n, table, back, score)
    for j in range(len(data.columns)):
        score[data.columns[j]] -= dot(by_e, row(data.values, 1 + j, start), n)
