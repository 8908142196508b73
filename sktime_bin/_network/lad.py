"""Powell's censored least absolute deviations: equation 6 of Bykhovskaya, at any quantile.

    minimise  Σ ρ(y - max(0, x'β))   subject to  |standardised slope| <= bound

The loss is not convex, but some minimiser is a vertex, where k constraints hold: a row is fitted
exactly or a slope is on its bound. Releasing one constraint leaves a line, and the solver moves to
the global minimum of each such line in turn. A move must lower the recomputed loss, so it cannot
cycle. Small problems try every line, which is exact; larger ones descend from several starts.

Ties would hide descent directions, so each row's index is offset by a tiny, fixed, irregular
amount during the search. The final vertex is solved again without the offsets.
"""

import math

import numpy as np

from .._numerics.jit import helper, kernel, merged, one_copy, short_loops, summing
from .._numerics.linalg import add_scaled, copy, dot, fill
from .._numerics.pointers import row
from .._support.typing import Array
from . import least_squares as ls
from .line_search import N_SEARCH_ROWS, NO_MOVE, TIE, UPPER_LIMIT, search_line, work_width
from .vertex import (
    BETA,
    DIRECTIONS,
    limits,
    move,
    pivot,
    release_all,
    solve_exactly,
    start_at_point,
    start_on_line,
)

# Every line is tried if there are at most this many rows and lines.
EXHAUSTIVE_ROWS, EXHAUSTIVE_LINES = 40, 3000
# Offsets, as a share of the typical residual, grow with the rows, so that they stay above TIE.
_OFFSET_PER_ROW, _LARGEST_OFFSET = 1e-9, 1e-6
_OFFSET, _ZEROS, _INDEX, _TRIAL, _RATE, _POINT, _N_WORK_ROWS = range(
    N_SEARCH_ROWS, N_SEARCH_ROWS + 7
)


@summing
def _loss(index: Array, y: Array, n: int, quantile: float) -> float:
    one_copy()
    result = 0.0
    for i in range(n):
        residual = y[i] - (index[i] if index[i] > 0.0 else 0.0)
        result += residual * (quantile if residual > 0.0 else quantile - 1.0)
    return result


@helper
def _combine(z: Array, weights: Array, k: int, n: int, base: Array, out: Array) -> None:
    """Set ``out`` to ``base`` plus a combination of the columns, the first being constant."""
    one_copy()
    constant, first, second = weights[0], row(z, min(1, k - 1), 0), row(z, min(2, k - 1), 0)
    of_first, of_second = (weights[1] if k > 1 else 0.0), (weights[2] if k > 2 else 0.0)
    for i in range(n):
        out[i] = base[i] + constant + of_first * first[i] + of_second * second[i]
    for a in range(3, k):
        add_scaled(out, weights[a], row(z, a, 0), n)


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
    n_known: int,
    work: Array,
    slots: Array,
) -> tuple[float, int]:
    """Search lines in turn from ``first`` until none helps or a ``known`` minimum is reached.

    Returns the loss and the number of lines searched.
    """
    short_loops()
    y, beta, moved = row(z, len(z) - 1, 0), row(vertex, BETA, 0), row(work, _POINT, 0)
    offset, rate = row(work, _OFFSET, 0), row(work, _RATE, 0)
    index, trial = row(work, _INDEX, 0), row(work, _TRIAL, 0)
    _combine(z, beta, k, n, offset, index)
    loss, settled = _loss(index, y, n, quantile), 0
    for line in range(max_lines):
        j = (first + line) % k
        direction = row(vertex, DIRECTIONS + j, 0)
        low, high, low_slope, high_slope, least = limits(beta, direction, k, bound)
        _combine(z, direction, k, n, row(work, _ZEROS, 0), rate)
        t, found = search_line(
            index, rate, y, n, n_positive, quantile, loss, least,
            min(low, 0.0), max(high, 0.0), work, slots,
        )  # fmt: skip
        settled += 1
        if found != NO_MOVE:
            copy(moved, beta, k)
            move(moved, t, direction, k)
            _combine(z, moved, k, n, offset, trial)
            lower = _loss(trial, y, n, quantile)
            if lower < loss * (1.0 - TIE):
                copy(beta, moved, k)
                limiting = n + (high_slope if found == UPPER_LIMIT else low_slope)
                pivot(z, k, n, vertex, j, found if found >= 0 else limiting)
                index, trial, loss, settled = trial, index, lower, 1
                for start in range(n_known):
                    settled = k if abs(loss - known[start]) <= TIE * loss else settled
        if settled >= k:
            return loss, line + 1
    return loss, max_lines


@helper
def _finish(
    z: Array, k: int, n: int, quantile: float, bound: float, beta: Array, work: Array, report: Array
) -> None:
    """Report the loss, scale and status of the solution, or replace one that is not identified."""
    short_loops()
    y, zeros, index = row(z, len(z) - 1, 0), row(work, _ZEROS, 0), row(work, _INDEX, 0)
    _combine(z, beta, k, n, zeros, index)
    loss, at_zero, n_above = _loss(index, y, n, quantile), _loss(zeros, y, n, quantile), 0
    for i in range(n):
        n_above += index[i] > 1e-7 * y[i] + 1e-13
    useless = loss >= at_zero * (1.0 - 1e-10)
    if useless or n_above < k:
        report[ls.STATUS] = ls.UNIDENTIFIED
        if useless or bound < math.inf:
            fill(beta, 0.0, k)
            fill(index, 0.0, n)
            loss = at_zero
    for a in range(1, k):
        if report[ls.STATUS] == ls.OK and abs(beta[a]) >= bound * (1.0 - 1e-9):
            report[ls.STATUS] = ls.ON_BOUND
    for i in range(n):
        index[i] = y[i] - (index[i] if index[i] > 0.0 else 0.0)
    report[ls.LOSS], report[ls.SCALE] = 2.0 * loss, math.sqrt(dot(index, index, n) / n)


@merged
def _solve(
    z: Array,
    k: int,
    n: int,
    n_positive: int,
    quantile: float,
    bound: float,
    ols: Array,
    draws: Array,
    max_iter: int,
    vertex: Array,
    best: Array,
    minima: Array,
    work: Array,
    slots: Array,
    report: Array,
) -> None:
    """Leave the best vertex of all starts, or of all lines, in ``best``."""
    offset, subset, residual = row(work, _OFFSET, 0), row(slots, 2, 0), row(z, k, 0)
    share = min(_OFFSET_PER_ROW * n, _LARGEST_OFFSET)
    size, state = share * math.sqrt(dot(residual, residual, n) / n) / 2.0**31, 1
    for i in range(n):
        state = (state * 1103515245 + 12345) & 0x7FFFFFFF
        offset[i] = size * state
    n_items, n_lines = n + (2 * (k - 1) if bound < math.inf else 0), 1.0
    for position in range(k - 1):
        n_lines *= (n_items - position) / (position + 1.0)
        subset[position] = position
    exhaustive = k == 1 or (n <= EXHAUSTIVE_ROWS and n_lines <= EXHAUSTIVE_LINES)
    lowest, max_lines = math.inf, (1 if exhaustive else k * max_iter)
    for start in range(int(n_lines + 0.5) if exhaustive else len(draws)):
        copy(row(vertex, BETA, 0), ols, k)
        release_all(vertex, k)
        if exhaustive:
            first = start_on_line(z, k, n, bound, subset, offset, vertex)
        else:
            first = start % k
            start_at_point(z, k, n, n_positive, bound, start, row(draws, start, 0), vertex)
        if first < 0:
            continue
        n_known = start * (not exhaustive)
        loss, lines = _descend(
            z, k, n, n_positive, quantile, bound, vertex, first, max_lines,
            minima, n_known, work, slots,
        )  # fmt: skip
        report[ls.N_ITER] += lines
        minima[n_known] = loss
        if loss < lowest * (1.0 - TIE):
            lowest = loss
            report[ls.STATUS] = ls.OK if exhaustive or lines < max_lines else ls.NOT_CONVERGED
            copy(row(best, 0, 0), row(vertex, 0, 0), vertex.size)


@kernel
def _fit_lad(
    x: Array,
    y: Array,
    coef: Array,
    kept: Array,
    reports: Array,
    z: Array,
    units: Array,
    square: Array,
    slots: Array,
    quantile: float,
    bound: float,
    draws: Array,
    max_iter: int,
    vertex: Array,
    best: Array,
    minima: Array,
    work: Array,
) -> None:
    short_loops()
    for e in range(len(x)):
        report, beta = row(reports, e, 0), row(best, BETA, 0)
        k, n, n_positive, y_spread = ls.prepare(
            x[e], row(y, e, 0), z, slots, units, square, row(coef, e, 0), report
        )
        if k:
            _solve(
                z, k, n, n_positive, quantile, bound, row(units, ls.OLS, 0), draws, max_iter,
                vertex, best, row(minima, 0, 0), work, slots, report,
            )  # fmt: skip
            solve_exactly(z, k, n, bound, best)
            _finish(z, k, n, quantile, bound, beta, work, report)
            ls.restore(beta, k, units, y_spread, row(coef, e, 0), row(kept, e, 0))
            report[ls.LOSS] *= y_spread
            report[ls.SCALE] *= y_spread


def fit_lad(
    x: Array, y: Array, quantile: float, bound: float, draws: Array, max_iter: int
) -> ls.EdgeFits:
    """Fit a batch of edges, with a start for each row of the uniform ``draws``.

    The loss reported is twice the quantile loss: at the median, the absolute deviations.
    """
    (fits, scratch), c = ls.allocate(x), x.shape[1] + 1
    vertex, best = np.zeros((2, DIRECTIONS + c, c))
    minima, work = np.empty((1, len(draws))), np.zeros((_N_WORK_ROWS, work_width(x.shape[2]) + c))
    _fit_lad(x, y, *fits, *scratch, quantile, bound, draws, max_iter, vertex, best, minima, work)
    return fits
