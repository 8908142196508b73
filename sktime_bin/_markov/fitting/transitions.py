"""The chain's parameters in compiled code: their free form, each period's matrix, the score.

M probabilities come from M - 1 angles x by stick-breaking:

    p_0 = cos²(x_0)      p_1 = sin²(x_0) cos²(x_1)      ...      p_{M-1} = the rest

A probability reaches 0 at a finite angle, so BFGS converges to a maximum on the boundary as quickly
as to any other; a logit would drift towards infinity. The free parameters are the angles of each
row of the matrix, starting at its diagonal, then the slopes of all columns but the last, then the
angles of an estimated initial distribution.

A stationary start uses the transition matrix at that period's drivers. Its ``table`` is scratch
space of shape (2 M + 2, M): that matrix, its reduction by ``_stationary``, a row for the linear
solve of ``add_initial_score``, and the initial distribution.
"""

import math

import numpy as np

from ..._numerics.elementary import exp
from ..._numerics.jit import helper, kernel, one_copy, short_loops
from ..._numerics.linalg import add_scaled, dot, fill, total
from ..._numerics.pointers import row, tail
from ..._support.typing import Array
from .plan import DRIVERS, ESTIMATED, FLOOR, RESET, STATIONARY, USABLE, Plan

LEAST_PROBABILITY = 1e-9
INITIAL, _SOLUTION = -1, -2
LARGEST_LOGIT = 300.0
_LEAST_LEAVING = 1e-150  # Lets a chain with an absorbing regime be reduced.


@helper
def _simplex(angles: Array, m: int, shift: int, out: Array) -> None:
    """Fill ``m`` probabilities from their angles. The first goes to ``out[shift % m]``."""
    short_loops()
    rest = 1.0 - m * LEAST_PROBABILITY
    for j in range(m):
        share = math.cos(angles[j]) ** 2 if j < m - 1 else 1.0
        out[(j + shift) % m] = LEAST_PROBABILITY + rest * share
        rest *= 1.0 - share


@helper
def _simplex_chain_rule(angles: Array, m: int, shift: int, by_out: Array, by_angle: Array) -> None:
    """Carry the derivatives in the probabilities of :func:`_simplex` back to its angles."""
    short_loops()
    by_rest = by_out[(m - 1 + shift) % m]
    for j in range(m - 2, -1, -1):
        share = math.cos(angles[j]) ** 2
        by_current = by_out[(j + shift) % m]
        for after in range(j + 1, m - 1):
            by_angle[after] *= 1.0 - share
        by_angle[j] = math.sin(2.0 * angles[j]) * (by_rest - by_current)
        by_rest = share * by_current + (1.0 - share) * by_rest


@helper
def constrain_chain(plan: Plan, free: Array, theta: Array) -> None:
    """Fill the chain's parameters. Initial probabilities that are not estimated are left alone."""
    short_loops()
    m = plan.n_regimes
    r = plan.n_drivers
    first_slope = plan.first_free + m * (m - 1)
    for i in range(m):
        angles = tail(free, plan.first_free + i * (m - 1))
        _simplex(angles, m, i, tail(theta, plan.transition + i * m))
        for j in range(m * r):
            slope = free[first_slope + i * (m - 1) * r + j] if j < (m - 1) * r else 0.0
            theta[plan.slope + i * m * r + j] = slope
    if plan.initial_kind == ESTIMATED:
        _simplex(tail(free, first_slope + m * (m - 1) * r), m, m, tail(theta, plan.initial))


@helper
def free_chain_gradient(plan: Plan, free: Array, gradient: Array, by_free: Array) -> None:
    """Fill the derivatives in the chain's free parameters."""
    short_loops()
    m = plan.n_regimes
    r = plan.n_drivers
    first_slope = plan.first_free + m * (m - 1)
    for i in range(m):
        first = plan.first_free + i * (m - 1)
        by_row = tail(gradient, plan.transition + i * m)
        _simplex_chain_rule(tail(free, first), m, i, by_row, tail(by_free, first))
        for j in range((m - 1) * r):
            by_free[first_slope + i * (m - 1) * r + j] = gradient[plan.slope + i * m * r + j]
    if plan.initial_kind == ESTIMATED:
        first = first_slope + m * (m - 1) * r
        _simplex_chain_rule(
            tail(free, first), m, m, tail(gradient, plan.initial), tail(by_free, first)
        )


@helper
def fill_transitions(
    plan: Plan, theta: Array, periods: Array, start: int, n: int, table: Array
) -> None:
    """Fill  P_t[i, j] ∝ P[i, j] exp(slope[i, j] · x_t),  or the identity at a reset."""
    one_copy()
    m = plan.n_regimes
    r = plan.n_drivers
    reset = row(periods, RESET, start)
    row_sum = row(table, plan.norm_row, 0)
    for i in range(m):
        if r:
            fill(row_sum, 0.0, n)
            for pair in range(i * m, (i + 1) * m):
                transition = row(table, plan.transition_row + pair, 0)
                fill(transition, 0.0, n)
                for driver in range(r):
                    x = row(periods, DRIVERS + driver, start)
                    add_scaled(transition, theta[plan.slope + pair * r + driver], x, n)
                base = theta[plan.transition + pair]
                for t in range(n):
                    transition[t] = base * exp(
                        transition[t] if transition[t] > -LARGEST_LOGIT else -LARGEST_LOGIT
                    )
                    row_sum[t] += transition[t]
        for j in range(m):
            transition = row(table, plan.transition_row + i * m + j, 0)
            base = theta[plan.transition + i * m + j]
            stay = 1.0 if i == j else 0.0
            if r:
                for t in range(n):
                    transition[t] = stay if reset[t] > 0.0 else transition[t] / row_sum[t]
            else:
                for t in range(n):
                    transition[t] = stay if reset[t] > 0.0 else base


@helper
def add_transition_score(
    plan: Plan,
    theta: Array,
    periods: Array,
    start: int,
    n: int,
    table: Array,
    back: Array,
    gradient: Array,
) -> None:
    """Add the expected score of the transitions, from their smoothed counts in ``back``.

        derivative in log P_t[i, j] = count_t[i, j] - P_t[i, j] Σ_l count_t[i, l]

    The entries of ``gradient`` after the parameters collect each regime's expected periods.
    """
    one_copy()
    m = plan.n_regimes
    r = plan.n_drivers
    usable = row(periods, USABLE, start)
    reset = row(periods, RESET, start)
    leaving = row(back, plan.likelihood_row, 0)
    excess = row(back, plan.norm_row, 0)
    for i in range(m):
        fill(leaving, 0.0, n)
        for j in range(m):
            add_scaled(leaving, 1.0, row(back, plan.transition_row + i * m + j, 0), n)
        for j in range(m):
            pair = i * m + j
            count = row(back, plan.transition_row + pair, 0)
            transition = row(table, plan.transition_row + pair, 0)
            gradient[plan.n_parameters + j] += dot(count, usable, n)
            for t in range(n):
                excess[t] = (count[t] - transition[t] * leaving[t]) * (1.0 - reset[t])
            position = plan.transition + pair
            gradient[position] += total(excess, n) / max(theta[position], FLOOR)
            for driver in range(r):
                x = row(periods, DRIVERS + driver, start)
                gradient[plan.slope + pair * r + driver] += dot(excess, x, n)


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
    table[INITIAL, 0] = 1.0
    for j in range(1, m):
        inflow = 0.0
        for i in range(j):
            inflow += table[INITIAL, i] * table[m + i, j]
        table[INITIAL, j] = inflow
        for i in range(j + 1):
            table[INITIAL, i] /= 1.0 + inflow


@helper
def initial_probabilities(
    theta: Array, plan: Plan, periods: Array, period: int, table: Array
) -> None:
    """Fill ``table[INITIAL]``."""
    short_loops()
    m = plan.n_regimes
    r = plan.n_drivers
    for i in range(m):
        table[INITIAL, i] = theta[plan.initial + i]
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
def add_initial_score(
    theta: Array,
    plan: Plan,
    periods: Array,
    period: int,
    by_initial: Array,
    stride: int,
    table: Array,
    gradient: Array,
) -> None:
    """Carry the derivatives in the distribution, ``by_initial[::stride]``, to the parameters.

    If it is the stationary π, the derivative in P[i, j] is π_i x_j, where (I - P) x = g - π · g
    and g is ``by_initial``. The reduction that gave π also solves for x.
    """
    short_loops()
    m = plan.n_regimes
    r = plan.n_drivers
    x = table[_SOLUTION]
    for i in range(m):
        x[i] = by_initial[i * stride]
    if plan.initial_kind != STATIONARY:
        for i in range(m):
            gradient[plan.initial + i] += x[i]
        return
    initial_probabilities(theta, plan, periods, period, table)
    mean = 0.0
    for i in range(m):
        mean += table[INITIAL, i] * x[i]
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
                by_logit += table[INITIAL, i] * table[i, j] * table[i, other] * (x[j] - x[other])
            position = plan.transition + i * m + j
            gradient[position] += by_logit / max(theta[position], FLOOR)
            for driver in range(r):
                value = periods[DRIVERS + driver, period]
                gradient[plan.slope + (i * m + j) * r + driver] += by_logit * value


def new_table(m: int) -> Array:
    return np.empty((2 * m + 2, m))


@kernel
def _each_stationary(tables: Array) -> None:
    for i in range(len(tables)):
        _stationary(tables[i], tables.shape[2])


def stationary_distributions(transition: Array) -> Array:
    """Return the stationary distribution of each matrix of (..., M, M)."""
    m = transition.shape[-1]
    tables = np.empty((transition.size // m**2, 2 * m + 2, m))
    tables[:, :m] = transition.reshape(-1, m, m)
    _each_stationary(tables)
    return tables[:, INITIAL].reshape(transition.shape[:-1]).copy()
