"""Powell's censored least absolute deviations: equation 6 of Bykhovskaya, at any quantile.

    minimise  Σ ρ(y - max(0, x'β))   subject to  |standardised slope| <= bound

The loss is not convex, but some minimiser is a vertex, where k constraints hold: a row is fitted
exactly or a slope is on its bound. Releasing one constraint leaves a line, and the solver moves to
the global minimum of each such line in turn. A move must lower the recomputed loss, so it cannot
cycle. Small problems try every line, which is exact; larger ones descend from several starts.

Ties would hide descent directions, so each row's index is offset by a tiny, fixed, irregular
amount during the search. The final vertex is solved again without the offsets.

A vertex is one array: row 0 holds β, row 1 the constraints, and the rest the direction that
releases each. A constraint is a row of the data, n + j for slope j at its bound, or FREE.
"""

import math

import numpy as np

from .._numerics.jit import helper, kernel, summing
from .._numerics.linalg import add_scaled, copy, dot, fill
from .._typing import Array
from .least_squares import (
    LOSS,
    N_ITER,
    N_REPORT,
    N_UNITS,
    NOT_CONVERGED,
    OK,
    OLS,
    ON_BOUND,
    SCALE,
    STATUS,
    UNIDENTIFIED,
    prepare,
    restore,
)
from .line_search import BIN_WIDTH, NO_MOVE, UPPER_LIMIT, count_bins, search_line

_BETA, _CONSTRAINTS, _DIRECTIONS = range(3)
_FREE = -1.0
_OFFSET = 1e-8  # Relative to the typical residual.
# Every line is tried if there are at most this many rows and lines.
EXHAUSTIVE_ROWS, EXHAUSTIVE_LINES = 60, 3000


@summing
def _loss(index: Array, y: Array, n: int, quantile: float) -> float:
    result = 0.0
    for i in range(n):
        residual = y[i] - (index[i] if index[i] > 0.0 else 0.0)
        result += residual * (quantile if residual > 0.0 else quantile - 1.0)
    return result


@helper
def _combine(z: Array, weights: Array, k: int, n: int, base: Array, out: Array) -> None:
    """Set ``out`` to ``base`` plus a combination of the columns, the first being constant."""
    constant = weights[0]
    for i in range(n):
        out[i] = base[i] + constant
    for a in range(1, k):
        add_scaled(out, weights[a], z[a], n)


@helper
def _along(z: Array, k: int, n: int, constraint: int, vector: Array) -> float:
    """Apply a constraint's row to a vector."""
    if constraint >= n:
        return vector[constraint - n]
    result = 0.0
    for a in range(k):
        result += z[a, constraint] * vector[a]
    return result


@helper
def _release_all(vertex: Array, k: int) -> None:
    for j in range(k):
        vertex[_CONSTRAINTS, j] = _FREE
        for a in range(k):
            vertex[_DIRECTIONS + j, a] = 1.0 if a == j else 0.0


@helper
def _pivot(z: Array, k: int, n: int, vertex: Array, j: int, constraint: int) -> None:
    """Put ``constraint`` in place ``j``, and make the other directions respect it."""
    own = vertex[_DIRECTIONS + j]
    inverse = 1.0 / _along(z, k, n, constraint, own)
    for a in range(k):
        own[a] *= inverse
    for other in range(k):
        direction = vertex[_DIRECTIONS + other]
        factor = _along(z, k, n, constraint, direction) if other != j else 0.0
        for a in range(k):
            direction[a] -= factor * own[a]
    vertex[_CONSTRAINTS, j] = constraint


@helper
def _impose(z: Array, k: int, n: int, vertex: Array, constraint: int, target: float) -> bool:
    """Meet one more constraint along a free direction; False if it depends on the others."""
    best, largest = -1, 1e-10
    for j in range(k):
        rate = abs(_along(z, k, n, constraint, vertex[_DIRECTIONS + j]))
        if vertex[_CONSTRAINTS, j] == _FREE and rate > largest:
            best, largest = j, rate
    if best >= 0:
        _pivot(z, k, n, vertex, best, constraint)
        gap = target - _along(z, k, n, constraint, vertex[_BETA])
        add_scaled(vertex[_BETA], gap, vertex[_DIRECTIONS + best], k)
    return best >= 0


@helper
def _limits(
    beta: Array, direction: Array, k: int, bound: float
) -> tuple[float, float, int, int, float]:
    """Return the feasible range of a line, the slopes that end it, and the rounding level."""
    least = 0.0
    for a in range(k):
        least = max(least, 1e-11 * abs(direction[a]))
    low, high, low_slope, high_slope = -math.inf, math.inf, 0, 0
    for a in range(1, k):
        if abs(direction[a]) > least:
            reach = math.copysign(bound, direction[a])
            back, forth = (-reach - beta[a]) / direction[a], (reach - beta[a]) / direction[a]
            if back > low:
                low, low_slope = back, a
            if forth < high:
                high, high_slope = forth, a
        elif abs(beta[a]) > bound * (1.0 + 1e-9):
            low = math.inf
    return low, high, low_slope, high_slope, least


@helper
def _descend(
    z: Array,
    k: int,
    n: int,
    n_positive: int,
    quantile: float,
    bound: float,
    vertex: Array,
    first: int,
    max_lines: int,
    known: Array,
    work: Array,
    kinks: Array,
    slots: Array,
    bins: Array,
) -> tuple[float, int]:
    """Search lines in turn from ``first`` until none helps or a ``known`` minimum is reached.

    Returns the loss and the number of lines searched.
    """
    y, beta = z[-1], vertex[_BETA]
    offset, zeros, index, trial, rate, moved = work[0], work[1], work[2], work[3], work[4], work[5]
    _combine(z, beta, k, n, offset, index)
    loss, settled = _loss(index, y, n, quantile), 0
    for line in range(max_lines):
        j = (first + line) % k
        direction = vertex[_DIRECTIONS + j]
        low, high, low_slope, high_slope, least = _limits(beta, direction, k, bound)
        _combine(z, direction, k, n, zeros, rate)
        t, row = search_line(
            index, rate, y, n, n_positive, quantile, loss, least,
            min(low, 0.0), max(high, 0.0), kinks, slots, bins,
        )  # fmt: skip
        settled += 1
        if row != NO_MOVE:
            for a in range(k):
                moved[a] = beta[a] + t * direction[a]
            _combine(z, moved, k, n, offset, trial)
            lower = _loss(trial, y, n, quantile)
            if lower < loss * (1.0 - 1e-15):
                copy(beta, moved, k)
                limiting = n + (high_slope if row == UPPER_LIMIT else low_slope)
                _pivot(z, k, n, vertex, j, row if row >= 0 else limiting)
                index, trial, loss, settled = trial, index, lower, 1
                for minimum in known:
                    settled = k if abs(loss - minimum) <= 1e-13 * loss else settled
        if settled >= k:
            return loss, line + 1
    return loss, max_lines


@helper
def _next_subset(subset: Array, size: int, n_items: int) -> None:
    """Step to the next combination in lexicographic order."""
    for position in range(size - 1, -1, -1):
        if subset[position] < n_items - size + position:
            subset[position] += 1
            for later in range(position + 1, size):
                subset[later] = subset[later - 1] + 1
            return


@helper
def _start_on_line(
    z: Array, k: int, n: int, bound: float, subset: Array, offset: Array, vertex: Array
) -> int:
    """Move to a feasible point on the line of k - 1 constraints; return its place, or -1."""
    for position in range(k - 1):
        item = subset[position]
        if item < n:
            met = _impose(z, k, n, vertex, item, z[-1, item] - offset[item])
        else:
            side = bound if (item - n) % 2 else -bound
            met = _impose(z, k, n, vertex, n + 1 + (item - n) // 2, side)
        if not met:
            return -1
    j = 0
    while vertex[_CONSTRAINTS, j] != _FREE:
        j += 1
    low, high = _limits(vertex[_BETA], vertex[_DIRECTIONS + j], k, bound)[:2]
    if low > high:
        return -1
    add_scaled(vertex[_BETA], min(high, max(low, 0.0)), vertex[_DIRECTIONS + j], k)
    return j


@helper
def _start_at_point(
    z: Array, k: int, n: int, n_positive: int, bound: float, start: int, draws: Array, vertex: Array
) -> None:
    """Move from the OLS estimate to the point of a start.

    The first is OLS itself. The others steepen it around a random positive row, or pass a plane
    through random positive rows.
    """
    beta = vertex[_BETA]
    anchor = int(draws[0] * n_positive)
    if start % 2:
        for a in range(1, k):
            beta[a] *= 1.0 + 4.0 * draws[a]
    else:
        for a in range(k if start else 0):
            row = int(draws[a] * n_positive)
            _impose(z, k, n, vertex, row, z[-1, row])
        _release_all(vertex, k)
    for a in range(1, k):
        beta[a] = min(bound, max(-bound, beta[a]))
    if start:
        beta[0] += z[-1, anchor] - _along(z, k, n, anchor, beta)


@helper
def _finish(
    z: Array,
    k: int,
    n: int,
    quantile: float,
    bound: float,
    vertex: Array,
    work: Array,
    report: Array,
) -> None:
    """Solve the vertex without the offsets, and report its loss, scale and status."""
    y, beta, zeros, index = z[-1], vertex[_BETA], work[1], work[2]
    for j in range(2 * k):
        constraint = int(vertex[_CONSTRAINTS, j % k])
        if constraint >= 0:
            now = _along(z, k, n, constraint, beta)
            target = y[constraint] if constraint < n else math.copysign(bound, now)
            add_scaled(beta, target - now, vertex[_DIRECTIONS + j % k], k)
    _combine(z, beta, k, n, zeros, index)
    loss, at_zero, n_above = _loss(index, y, n, quantile), _loss(zeros, y, n, quantile), 0
    for i in range(n):
        n_above += index[i] > 1e-7
    useless = loss >= at_zero * (1.0 - 1e-10)
    if useless or n_above < k:
        report[STATUS] = UNIDENTIFIED
        if useless or bound < math.inf:
            fill(beta, 0.0, k)
            fill(index, 0.0, n)
            loss = at_zero
    for a in range(1, k):
        if report[STATUS] == OK and abs(beta[a]) >= bound * (1.0 - 1e-9):
            report[STATUS] = ON_BOUND
    for i in range(n):
        index[i] = y[i] - (index[i] if index[i] > 0.0 else 0.0)
    report[LOSS], report[SCALE] = 2.0 * loss, math.sqrt(dot(index, index, n) / n)


@kernel
def fit_lad(
    x: Array, y: Array, quantile: float, bound: float, draws: Array, max_iter: int
) -> tuple[Array, Array, Array]:
    """Fit a batch of edges, with a start for each row of the uniform ``draws``.

    The loss reported is twice the quantile loss: at the median, the absolute deviations.
    """
    n_edges, c, n_rows = len(x), x.shape[1] + 1, x.shape[2]
    coef, kept, report = (
        np.empty((n_edges, c)),
        np.empty((n_edges, c)),
        np.empty((n_edges, N_REPORT)),
    )
    z, units, square = np.empty((c + 2, n_rows)), np.empty((N_UNITS, c)), np.empty((c, c))
    work, kinks = np.empty((6, n_rows)), np.empty((2, 2 * n_rows))
    vertex, best = np.empty((_DIRECTIONS + c, c)), np.empty((_DIRECTIONS + c, c))
    bins, minima = np.empty(2 * count_bins(n_rows) * BIN_WIDTH), np.empty(len(draws))
    rows, subset = np.empty(n_rows + 1, np.int64), np.empty(c, np.int64)
    slots, offset = np.empty((2, 2 * n_rows), np.uint32), work[0]
    for e in range(n_edges):
        k, n, n_positive, y_spread = prepare(x[e], y[e], z, rows, units, square, coef[e], report[e])
        if k == 0:
            restore(best[_BETA], k, units, y_spread, coef[e], kept[e])
            continue
        size, state = _OFFSET * math.sqrt(dot(z[k], z[k], n) / n) / 2**31, 1
        for i in range(n):
            state = (state * 1103515245 + 12345) & (2**31 - 1)
            offset[i], work[1, i] = size * state, 0.0
        n_items, n_lines = n + (2 * (k - 1) if bound < math.inf else 0), 1.0
        for position in range(k - 1):
            n_lines *= (n_items - position) / (position + 1)
            subset[position] = position
        exhaustive = k == 1 or (n <= EXHAUSTIVE_ROWS and n_lines <= EXHAUSTIVE_LINES)
        lowest, max_lines = math.inf, (1 if exhaustive else k * max_iter)
        for start in range(int(n_lines + 0.5) if exhaustive else len(draws)):
            copy(vertex[_BETA], units[OLS], k)
            _release_all(vertex, k)
            if exhaustive:
                first = _start_on_line(z, k, n, bound, subset, offset, vertex)
                _next_subset(subset, k - 1, n_items)
                if first < 0:
                    continue
            else:
                first = 0
                _start_at_point(z, k, n, n_positive, bound, start, draws[start], vertex)
            loss, lines = _descend(
                z, k, n, n_positive, quantile, bound, vertex, first, max_lines,
                minima[: 0 if exhaustive else start], work, kinks, slots, bins,
            )  # fmt: skip
            report[e, N_ITER] += lines
            if loss < lowest:
                lowest = loss
                report[e, STATUS] = OK if exhaustive or lines < max_lines else NOT_CONVERGED
                for row in range(_DIRECTIONS + k):
                    copy(best[row], vertex[row], k)
            if not exhaustive:
                minima[start] = loss
        _finish(z, k, n, quantile, bound, best, work, report[e])
        restore(best[_BETA], k, units, y_spread, coef[e], kept[e])
        report[e, LOSS] *= y_spread
        report[e, SCALE] *= y_spread
    return coef, kept, report
