"""Hamilton's filter (equations 7 and 8 of Kasahara and Shimotsu) and its backward pass."""

from .._numerics.elementary import exp, log
from .._numerics.jit import helper, merged, one_copy, short_loops
from .._numerics.pointers import row, tail
from .._support.typing import Array
from . import structure as s
from .densities import log_densities, residuals, transitions
from .initial import LAW, initial_law

# A density this far below the period's largest, in logarithms, is rounded up to it, and no state's
# probability falls below the floor. The filter therefore never divides by zero.
_LOG_RANGE = 500.0
_FLOOR = 1e-300


@helper
def _weights(plan: Array, tree: Array, usable: Array, n: int, work: Array) -> None:
    """Fill the WEIGHT rows with transition probability times density, relative to TOP."""
    one_copy()
    scratch = row(work, plan[s.NORM], 0)
    top, per_density = (
        row(work, plan[s.TOP], 0),
        plan[s.N_STATES] * plan[s.N_REGIMES] // plan[s.N_DENSITIES],
    )
    for h in range(plan[s.N_DENSITIES]):
        log_density = row(work, plan[s.DENSITY] + h, 0)
        for t in range(n):
            gap = (log_density[t] - top[t]) * usable[t]
            scratch[t] = exp(gap if gap > -_LOG_RANGE else -_LOG_RANGE)
        for edge in range(h * per_density, (h + 1) * per_density):
            weight, move = (
                row(work, plan[s.WEIGHT] + edge, 0),
                work[plan[s.MOVE] + tree[s.PAIR, edge]],
            )
            for t in range(n):
                weight[t] = scratch[t] * move[t]


@helper
def _forward(
    theta: Array,
    plan: Array,
    data: Array,
    now: int,
    n: int,
    work: Array,
    before: Array,
    after: Array,
    table: Array,
) -> None:
    """Run the recursion  state[edge // M] += state[edge % n_states] · weight[edge]."""
    short_loops()
    m, n_states, width = plan[s.N_REGIMES], plan[s.N_STATES], work.shape[1]
    norm, inverse, reset = (
        row(work, plan[s.NORM], 0),
        row(work, plan[s.INVERSE], 0),
        row(data, s.RESET, now),
    )
    for state in range(n_states):
        row(work, plan[s.PRIOR] + state, 0)[0] = before[state]
    factor = 1.0
    for t in range(n):
        prior, weight = row(work, plan[s.PRIOR], t), row(work, plan[s.WEIGHT], t)
        if reset[t] > 0.0:
            # Regimes before a series starts are taken to equal its first.
            initial_law(theta, plan, data, now + t, table)
            for state in range(n_states):
                prior[state * width] = 0.0
            for regime in range(m):
                prior[regime * plan[s.STEADY] * width] = table[LAW, regime]
            factor = 1.0
        mass = other_mass = 0.0
        if m == 2 and n_states > 2:
            # Two states draw on the same two old ones.
            half = n_states // 2 * width
            for offset in range(0, half, width):
                first, second = prior[2 * offset] * factor, prior[2 * offset + width] * factor
                low, high = tail(weight, 2 * offset), tail(weight, 2 * (offset + half))
                value, other = (
                    first * low[0] + second * low[width],
                    first * high[0] + second * high[width],
                )
                prior[offset + 1], prior[offset + half + 1] = value + _FLOOR, other + _FLOOR
                mass, other_mass = mass + value, other_mass + other
        else:
            old = 0
            for state in range(n_states):
                value = 0.0
                for _ in range(m):
                    value += prior[old * width] * weight[0]
                    old, weight = old + 1, tail(weight, width)
                prior[state * width + 1] = value * factor + _FLOOR
                mass, old = mass + value * factor, (old if old < n_states else 0)
        inverse[t], norm[t] = factor, mass + other_mass
        factor = 1.0 / (mass + other_mass)
    for state in range(n_states):
        after[state] = row(work, plan[s.PRIOR] + state, 0)[n] * factor


@helper
def _normalise(plan: Array, usable: Array, n: int, work: Array) -> None:
    one_copy()
    norm, inverse, top = (
        row(work, plan[s.NORM], 0),
        row(work, plan[s.INVERSE], 0),
        row(work, plan[s.TOP], 0),
    )
    for state in range(plan[s.N_STATES]):
        prior = row(work, plan[s.PRIOR] + state, 0)
        for t in range(n):
            prior[t] *= inverse[t]
    for t in range(n):
        top[t] = (top[t] + log(norm[t])) * usable[t]
        inverse[t] = 1.0 / norm[t]


@merged
def filter_block(
    theta: Array,
    plan: Array,
    tree: Array,
    data: Array,
    start: int,
    n: int,
    work: Array,
    before: Array,
    after: Array,
    table: Array,
) -> None:
    """Filter ``n`` periods from the state ``before``, leaving the state ``after`` them.

    Fills PRIOR with the law of the state before each period and TOP with the log-likelihoods.
    """
    now = start + plan[s.MARGIN]
    residuals(theta, plan, tree, data, start, n, work)
    log_densities(theta, plan, tree, n, work)
    transitions(theta, plan, data, start, n, work)
    _weights(plan, tree, row(data, s.USABLE, now), n, work)
    _forward(theta, plan, data, now, n, work, before, after, table)
    _normalise(plan, row(data, s.USABLE, now), n, work)


@helper
def backward(plan: Array, reset: Array, n: int, work: Array, back: Array, carried: Array) -> None:
    """Fill column t + 1 of ``back``'s PRIOR rows with the scaled likelihood of the future after t.

    At a reset, the derivatives in the initial law go to ``back``'s LAGGED rows.
    """
    short_loops()
    m, n_states, width = plan[s.N_REGIMES], plan[s.N_STATES], work.shape[1]
    inverse, span = row(work, plan[s.INVERSE], 0), n_states * width
    for state in range(n_states):
        row(back, plan[s.PRIOR] + state, 0)[n] = carried[state]
    for t in range(n - 1, -1, -1):
        future, weight = row(back, plan[s.PRIOR], t), row(work, plan[s.WEIGHT], t)
        factor, half = inverse[t], span // m
        for offset in range(0, half, width):
            if m == 2:
                first, second = future[offset + 1] * factor, future[offset + half + 1] * factor
                low, high = tail(weight, 2 * offset), tail(weight, 2 * offset + span)
                future[2 * offset] = first * low[0] + second * high[0]
                future[2 * offset + width] = first * low[width] + second * high[width]
                continue
            for old in range(m * offset, m * (offset + width), width):
                value = 0.0
                for regime in range(m):
                    value += weight[old + regime * span] * future[offset + regime * half + 1]
                future[old] = value * factor
        if reset[t] > 0.0:
            for regime in range(m):
                row(back, plan[s.LAGGED] + regime, t)[0] = future[regime * plan[s.STEADY] * width]
            for state in range(n_states):
                future[state * width] = 1.0
    for state in range(n_states):
        carried[state] = row(back, plan[s.PRIOR] + state, 0)[0]
