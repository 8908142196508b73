"""Hamilton's filter (equations 7 and 8 of Kasahara and Shimotsu) and the gradient of its likelihood.

The gradient is the expected complete-data score: one forward pass, one backward pass, and the
derivatives of each log density and log transition weighted by its smoothed probability.

Periods go through in blocks that fit the cache. The last few blocks stay in memory, and earlier
ones are filtered again from a saved state on the way back, so memory barely grows with length.
"""

import numpy as np

from .._numerics.elementary import exp, log
from .._numerics.jit import helper, kernel, merged, one_copy, short_loops
from .._numerics.linalg import add_scaled, dot, fill, total
from .._numerics.pointers import row, tail
from .._typing import Array
from . import structure as s
from .densities import add_density_slopes, add_mean_slopes, log_densities, residuals, transitions
from .initial import LAW, add_initial_slopes, initial_law, new_table

# A density this far below the period's largest, in logarithms, is rounded up to it, and no state's
# probability falls below the floor. The filter therefore never divides by zero.
_LOG_RANGE = 500.0
_FLOOR = 1e-300
_KEPT_BYTES = 2**23


def workspace(structure: s.Structure, data: Array) -> tuple[int, Array, Array, Array]:
    """Allocate the blocks' tables (the last is for derivatives) and the other scratch space."""
    plan, _ = s.tables(structure)
    n_periods = data.shape[1] - structure.margin
    n = structure.block_length(n_periods)
    n_blocks, width = -(-n_periods // n), (structure.margin + n + 8) // 16 * 16 + 8
    n_kept = int(min(n_blocks, max(1, _KEPT_BYTES // (8 * plan[s.N_ROWS] * width))))
    blocks, saved = (
        np.empty((n_kept + 1, plan[s.N_ROWS], width)),
        np.zeros((n_blocks + 2, plan[s.N_STATES])),
    )
    return n, blocks, saved, new_table(structure.n_regimes)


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
def _backward(plan: Array, reset: Array, n: int, work: Array, back: Array, carried: Array) -> None:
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


@helper
def _smooth(
    theta: Array,
    plan: Array,
    tree: Array,
    data: Array,
    start: int,
    n: int,
    work: Array,
    back: Array,
    gradient: Array,
) -> None:
    """Weigh each density's derivatives by its smoothed probability.

    ``back``'s MOVE rows get the smoothed law of each transition.
    """
    one_copy()
    m, margin = plan[s.N_REGIMES], plan[s.MARGIN]
    usable = row(data, s.USABLE, start + margin)
    inverse, smoothed = row(work, plan[s.INVERSE], 0), row(back, plan[s.DENSITY], 0)
    per_density = plan[s.N_STATES] * m // plan[s.N_DENSITIES]
    for pair in range(m * m):
        fill(row(back, plan[s.MOVE] + pair, 0), 0.0, n)
    for leaf in range(plan[s.N_LEAVES]):
        fill(row(back, plan[s.RESIDUAL] + leaf, 0), 0.0, margin + n)
    for h in range(plan[s.N_DENSITIES]):
        fill(smoothed, 0.0, n)
        for edge in range(h * per_density, (h + 1) * per_density):
            prior, weight = (
                work[plan[s.PRIOR] + tree[s.FROM, edge]],
                row(work, plan[s.WEIGHT] + edge, 0),
            )
            future = back[plan[s.PRIOR] + tree[s.TO, edge]][1:]
            count = back[plan[s.MOVE] + tree[s.PAIR, edge]]
            for t in range(n):
                probability = (prior[t] * future[t]) * (weight[t] * inverse[t])
                count[t] += probability
                smoothed[t] += probability * usable[t]
        if plan[s.N_ARCH] or plan[s.STUDENT]:
            add_density_slopes(theta, plan, tree, h, smoothed, n, work, back, gradient)
        else:
            place = plan[s.RESIDUAL] + tree[s.LEAF, h]
            z, by_z = row(work, place, margin), row(back, place, margin)
            for t in range(n):
                by_z[t] -= smoothed[t] * z[t]


@helper
def _add_transition_slopes(
    theta: Array,
    plan: Array,
    data: Array,
    now: int,
    n: int,
    work: Array,
    back: Array,
    table: Array,
    gradient: Array,
) -> None:
    """Add the score of the chain. After the parameters, ``gradient`` counts each regime's periods."""
    one_copy()
    m, r = plan[s.N_REGIMES], plan[s.N_DRIVERS]
    usable, reset = row(data, s.USABLE, now), row(data, s.RESET, now)
    for t in range(n):
        if reset[t] > 0.0:
            add_initial_slopes(
                theta,
                plan,
                data,
                now + t,
                row(back, plan[s.LAGGED], t),
                back.shape[1],
                table,
                gradient,
            )
    leaving, surprise = row(back, plan[s.TOP], 0), row(back, plan[s.NORM], 0)
    for i in range(m):
        fill(leaving, 0.0, n)
        for j in range(m):
            add_scaled(leaving, 1.0, row(back, plan[s.MOVE] + i * m + j, 0), n)
        for j in range(m):
            count, move = (
                row(back, plan[s.MOVE] + i * m + j, 0),
                row(work, plan[s.MOVE] + i * m + j, 0),
            )
            periods = dot(count, usable, n)
            gradient[plan[s.N_PARAMETERS] + j] += periods
            gradient[plan[s.SCALE] + j] -= periods / theta[plan[s.SCALE] + j]
            for t in range(n):
                surprise[t] = (count[t] - move[t] * leaving[t]) * (1.0 - reset[t])
            slot = plan[s.TRANSITION] + i * m + j
            gradient[slot] += total(surprise, n) / max(theta[slot], _FLOOR)
            for driver in range(r):
                x = row(data, s.W + plan[s.N_COVARIATES] + driver, now)
                gradient[plan[s.SLOPE] + (i * m + j) * r + driver] += dot(surprise, x, n)


@merged
def log_likelihood(
    theta: Array,
    plan: Array,
    tree: Array,
    data: Array,
    n: int,
    blocks: Array,
    saved: Array,
    table: Array,
    gradient: Array,
    by_period: Array,
) -> float:
    """Return the log-likelihood and fill its gradient.

    The gradient in P holds for changes that keep its row sums. Unless ``by_period`` is empty, its
    first row gets each period's log-likelihood and the others the smoothed regime probabilities.
    """
    m, margin, n_kept, n_blocks = plan[s.N_REGIMES], plan[s.MARGIN], len(blocks) - 1, len(saved) - 2
    back, carried, n_periods = blocks[n_kept], row(saved, n_blocks + 1, 0), data.shape[1] - margin
    fill(gradient, 0.0, plan[s.N_PARAMETERS] + m)
    fill(carried, 1.0, plan[s.N_STATES])
    result = 0.0
    for turn in range(2 * n_blocks):
        block = turn if turn < n_blocks else 2 * n_blocks - 1 - turn
        start, work = block * n, blocks[block % n_kept]
        size = min(n, n_periods - start)
        if turn < n_blocks or block < n_blocks - n_kept:
            filter_block(
                theta,
                plan,
                tree,
                data,
                start,
                size,
                work,
                row(saved, block, 0),
                row(saved, block + 1, 0),
                table,
            )
        if turn < n_blocks:
            result += total(row(work, plan[s.TOP], 0), size)
            continue
        _backward(plan, row(data, s.RESET, start + margin), size, work, back, carried)
        _smooth(theta, plan, tree, data, start, size, work, back, gradient)
        add_mean_slopes(theta, plan, tree, data, start, size, work, back, gradient)
        _add_transition_slopes(theta, plan, data, start + margin, size, work, back, table, gradient)
        if len(by_period):
            add_scaled(row(by_period, 0, start), 1.0, row(work, plan[s.TOP], 0), size)
            for pair in range(m * m):
                add_scaled(
                    row(by_period, 1 + pair % m, start),
                    1.0,
                    row(back, plan[s.MOVE] + pair, 0),
                    size,
                )
    return result


@kernel
def _evaluate(
    theta: Array,
    plan: Array,
    tree: Array,
    data: Array,
    n: int,
    blocks: Array,
    saved: Array,
    table: Array,
    gradient: Array,
    by_period: Array,
) -> None:
    short_loops()
    log_likelihood(
        tail(theta, 0),
        tail(plan, 0),
        tree,
        data,
        n,
        blocks,
        saved,
        table,
        tail(gradient, 0),
        by_period,
    )


def evaluate(structure: s.Structure, theta: Array, data: Array) -> tuple[Array, Array, Array]:
    """Return the log-likelihood by period, its gradient, and smoothed probabilities (regime, period)."""
    by_period = np.zeros((1 + structure.n_regimes, data.shape[1] - structure.margin))
    gradient = np.empty(len(theta) + structure.n_regimes)
    _evaluate(theta, *s.tables(structure), data, *workspace(structure, data), gradient, by_period)
    return by_period[0], gradient[: len(theta)], by_period[1:]
