"""The log-likelihood of a series and its gradient.

The gradient is the expected complete-data score: one forward pass, one backward pass, and the
derivatives of each log density and log transition weighted by its smoothed probability.

Periods go through in blocks that fit the cache. A short series keeps them all. A long one filters
each block again from a saved state on the way back, which is faster than reading it from main
memory, and so its memory barely grows with length.
"""

import numpy as np

from .._numerics.jit import helper, kernel, merged, one_copy, short_loops
from .._numerics.linalg import add_scaled, dot, fill, total
from .._numerics.pointers import row, tail
from .._support.typing import Array
from . import structure as s
from .densities import add_density_slopes, add_mean_slopes
from .initial import add_initial_slopes, new_table
from .recursions import backward, filter_block

_KEPT_BYTES = 2**23


def workspace(structure: s.Structure, data: Array) -> tuple[int, Array, Array, Array]:
    """Allocate the blocks' tables (the last is for derivatives) and the other scratch space."""
    plan, _ = s.tables(structure)
    n_periods = data.shape[1] - structure.margin
    n = structure.block_length(n_periods)
    n_blocks, width = -(-n_periods // n), (structure.margin + n + 8) // 16 * 16 + 8
    n_kept = n_blocks if 8 * n_blocks * width * plan[s.N_ROWS] <= _KEPT_BYTES else 1
    blocks, saved = (
        np.empty((n_kept + 1, plan[s.N_ROWS], width)),
        np.zeros((n_blocks + 2, plan[s.N_STATES])),
    )
    return n, blocks, saved, new_table(structure.n_regimes)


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
    """Add the chain's score. After the parameters, ``gradient`` counts each regime's periods."""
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
            gradient[slot] += total(surprise, n) / max(theta[slot], 1e-300)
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
        backward(plan, row(data, s.RESET, start + margin), size, work, back, carried)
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
    """Return the log-likelihood by period, its gradient, and the smoothed law (regime, period)."""
    by_period = np.zeros((1 + structure.n_regimes, data.shape[1] - structure.margin))
    gradient = np.empty(len(theta) + structure.n_regimes)
    (plan, tree), (n, blocks, saved, table) = s.tables(structure), workspace(structure, data)
    _evaluate(theta, plan, tree, data, n, blocks, saved, table, gradient, by_period)
    return by_period[0], gradient[: len(theta)], by_period[1:]
