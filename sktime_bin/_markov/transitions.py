"""The chain's parameters in compiled code: their free form, each period's matrix, the score.

Probabilities are broken off a stick by squared cosines of angles. They reach 0 at a finite,
ordinary stationary point, so a maximum on the boundary is found as quickly as any other, where a
logit would drift for ever. The free parameters are M - 1 angles for each row of the matrix, the
slopes of all columns but the last, and M - 1 angles for an estimated initial law.
"""

import math

from .._numerics.elementary import exp
from .._numerics.jit import helper, one_copy, short_loops
from .._numerics.linalg import add_scaled, dot, fill, total
from .._numerics.pointers import row, tail
from .._support.typing import Array
from .initial import LARGEST_LOGIT
from .plan import DRIVERS, ESTIMATED, FLOOR, RESET, USABLE, Plan

LEAST_PROBABILITY = 1e-9


@helper
def _simplex(angles: Array, m: int, shift: int, out: Array) -> None:
    """Fill ``m`` probabilities, starting at ``shift``."""
    short_loops()
    rest = 1.0 - m * LEAST_PROBABILITY
    for j in range(m):
        share = math.cos(angles[j]) ** 2 if j < m - 1 else 1.0
        out[(j + shift) % m] = LEAST_PROBABILITY + rest * share
        rest *= 1.0 - share


@helper
def _simplex_slopes(angles: Array, m: int, shift: int, by_out: Array, by_angle: Array) -> None:
    short_loops()
    later = by_out[(m - 1 + shift) % m]
    for j in range(m - 2, -1, -1):
        share = math.cos(angles[j]) ** 2
        own = by_out[(j + shift) % m]
        for after in range(j + 1, m - 1):
            by_angle[after] *= 1.0 - share
        by_angle[j] = math.sin(2.0 * angles[j]) * (later - own)
        later = share * own + (1.0 - share) * later


@helper
def expand_chain(plan: Plan, free: Array, theta: Array) -> None:
    """Fill the chain's parameters. An initial law that is not estimated is left as it is."""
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
def contract_chain(plan: Plan, free: Array, gradient: Array, by_free: Array) -> None:
    """Fill the derivatives in the chain's free parameters."""
    short_loops()
    m = plan.n_regimes
    r = plan.n_drivers
    first_slope = plan.first_free + m * (m - 1)
    for i in range(m):
        first = plan.first_free + i * (m - 1)
        by_row = tail(gradient, plan.transition + i * m)
        _simplex_slopes(tail(free, first), m, i, by_row, tail(by_free, first))
        for j in range((m - 1) * r):
            by_free[first_slope + i * (m - 1) * r + j] = gradient[plan.slope + i * m * r + j]
    if plan.initial_kind == ESTIMATED:
        first = first_slope + m * (m - 1) * r
        _simplex_slopes(tail(free, first), m, m, tail(gradient, plan.initial), tail(by_free, first))


@helper
def fill_moves(plan: Plan, theta: Array, periods: Array, start: int, n: int, table: Array) -> None:
    """Fill  move[i, j] ∝ P[i, j] exp(slope[i, j] · x_t),  or the identity at a reset."""
    one_copy()
    m = plan.n_regimes
    r = plan.n_drivers
    reset = row(periods, RESET, start)
    row_sum = row(table, plan.norm, 0)
    for i in range(m):
        if r:
            fill(row_sum, 0.0, n)
            for pair in range(i * m, (i + 1) * m):
                move = row(table, plan.move + pair, 0)
                fill(move, 0.0, n)
                for driver in range(r):
                    x = row(periods, DRIVERS + driver, start)
                    add_scaled(move, theta[plan.slope + pair * r + driver], x, n)
                base = theta[plan.transition + pair]
                for t in range(n):
                    move[t] = base * exp(move[t] if move[t] > -LARGEST_LOGIT else -LARGEST_LOGIT)
                    row_sum[t] += move[t]
        for j in range(m):
            move = row(table, plan.move + i * m + j, 0)
            base = theta[plan.transition + i * m + j]
            stay = 1.0 if i == j else 0.0
            if r:
                for t in range(n):
                    move[t] = stay if reset[t] > 0.0 else move[t] / row_sum[t]
            else:
                for t in range(n):
                    move[t] = stay if reset[t] > 0.0 else base


@helper
def add_transition_slopes(
    plan: Plan,
    theta: Array,
    periods: Array,
    start: int,
    n: int,
    table: Array,
    back: Array,
    gradient: Array,
) -> None:
    """Add the expected score of the moves, whose smoothed law is in ``back``.

    After the parameters, ``gradient`` counts each regime's usable periods.
    """
    one_copy()
    m = plan.n_regimes
    r = plan.n_drivers
    usable = row(periods, USABLE, start)
    reset = row(periods, RESET, start)
    leaving = row(back, plan.top, 0)
    surprise = row(back, plan.norm, 0)
    for i in range(m):
        fill(leaving, 0.0, n)
        for j in range(m):
            add_scaled(leaving, 1.0, row(back, plan.move + i * m + j, 0), n)
        for j in range(m):
            pair = i * m + j
            count = row(back, plan.move + pair, 0)
            move = row(table, plan.move + pair, 0)
            gradient[plan.n_parameters + j] += dot(count, usable, n)
            for t in range(n):
                surprise[t] = (count[t] - move[t] * leaving[t]) * (1.0 - reset[t])
            slot = plan.transition + pair
            gradient[slot] += total(surprise, n) / max(theta[slot], FLOOR)
            for driver in range(r):
                x = row(periods, DRIVERS + driver, start)
                gradient[plan.slope + pair * r + driver] += dot(surprise, x, n)
