"""The law of the regime where the chain starts, and the likelihood's derivatives through it.

A stationary start uses the transition matrix at that period's drivers. ``table`` is scratch space
of shape (2 M + 2, M): that matrix, its reduction, then the rows named below, from the end.
"""

import math

import numpy as np

from .._numerics.jit import helper, kernel, short_loops
from .._support.typing import Array
from .plan import DRIVERS, FLOOR, STATIONARY, Plan

LAW, _POTENTIAL = -1, -2
LARGEST_LOGIT = 300.0
_LEAST_LEAVING = 1e-150  # Lets a chain with an absorbing regime be reduced.


@helper
def _stationary(table: Array, m: int) -> None:
    """Reduce the chain one state at a time, without subtraction (Grassmann, Taksar and Heyman)."""
    short_loops()
    for i in range(m):
        for j in range(m):
            table[m + i, j] = table[i, j]
    for last in range(m - 1, 0, -1):
        leaving = _LEAST_LEAVING
        for j in range(last):
            leaving += table[m + last, j]
        table[m + last, last] = leaving
        for i in range(last):
            table[m + i, last] /= leaving
            for j in range(last):
                table[m + i, j] += table[m + i, last] * table[m + last, j]
    table[LAW, 0] = 1.0
    for j in range(1, m):
        inflow = 0.0
        for i in range(j):
            inflow += table[LAW, i] * table[m + i, j]
        table[LAW, j] = inflow
        for i in range(j + 1):
            table[LAW, i] /= 1.0 + inflow


@helper
def initial_law(theta: Array, plan: Plan, periods: Array, period: int, table: Array) -> None:
    """Fill ``table[LAW]``."""
    short_loops()
    m = plan.n_regimes
    r = plan.n_drivers
    for i in range(m):
        table[LAW, i] = theta[plan.initial + i]
        row_sum = 0.0
        for j in range(m):
            logit = 0.0
            for driver in range(r):
                x = periods[DRIVERS + driver, period]
                logit += theta[plan.slope + (i * m + j) * r + driver] * x
            logit = min(max(logit, -LARGEST_LOGIT), LARGEST_LOGIT)
            table[i, j] = theta[plan.transition + i * m + j] * math.exp(logit)
            row_sum += table[i, j]
        for j in range(m):
            table[i, j] /= row_sum
    if plan.initial_kind == STATIONARY:
        _stationary(table, m)


@helper
def add_initial_slopes(
    theta: Array,
    plan: Plan,
    periods: Array,
    period: int,
    by_law: Array,
    stride: int,
    table: Array,
    gradient: Array,
) -> None:
    """Carry the derivatives in the law, ``by_law[::stride]``, to the parameters.

    For a stationary law π, the derivative in P[i, j] is π_i x_j, where (I - P) x = g - π · g.
    """
    short_loops()
    m = plan.n_regimes
    r = plan.n_drivers
    x = table[_POTENTIAL]
    for i in range(m):
        x[i] = by_law[i * stride]
    if plan.initial_kind != STATIONARY:
        for i in range(m):
            gradient[plan.initial + i] += x[i]
        return
    initial_law(theta, plan, periods, period, table)
    mean = 0.0
    for i in range(m):
        mean += table[LAW, i] * x[i]
    for i in range(m):
        x[i] -= mean
    for last in range(m - 1, 0, -1):
        for i in range(last):
            x[i] += table[m + i, last] * x[last]
    x[0] = 0.0
    for j in range(1, m):
        for i in range(j):
            x[j] += table[m + j, i] * x[i]
        x[j] /= table[m + j, j]
    for i in range(m):
        for j in range(m):
            by_logit = 0.0
            for other in range(m):
                by_logit += table[LAW, i] * table[i, j] * table[i, other] * (x[j] - x[other])
            slot = plan.transition + i * m + j
            gradient[slot] += by_logit / max(theta[slot], FLOOR)
            for driver in range(r):
                value = periods[DRIVERS + driver, period]
                gradient[plan.slope + (i * m + j) * r + driver] += by_logit * value


def new_table(m: int) -> Array:
    return np.empty((2 * m + 2, m))


@kernel
def _each_stationary(tables: Array) -> None:
    for i in range(len(tables)):
        _stationary(tables[i], tables.shape[2])


def stationary_laws(transition: Array) -> Array:
    """Return the stationary law of each matrix of (series, M, M)."""
    n, m, _ = transition.shape
    tables = np.empty((n, 2 * m + 2, m))
    tables[:, :m] = transition
    _each_stationary(tables)
    return tables[:, LAW].copy()
