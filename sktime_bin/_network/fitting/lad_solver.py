"""Powell's censored least absolute deviations: equation 6 of Bykhovskaya, at any quantile.

    minimise  Σ ρ(y - clip(x'β, 0, upper))   subject to  |standardised slope| <= bound

The loss is not convex, but some minimiser is a vertex, where k constraints hold: a row is fitted
exactly or a slope is on its bound. Releasing one constraint leaves a line, and the solver moves to
the global minimum of each such line in turn. A move must lower the recomputed loss, so it cannot
cycle. Where there are few lines it tries them all, which is exact; otherwise it descends from
several starts.

Ties would hide descent directions, so each row's index is offset by a tiny, fixed, irregular
amount during the search. The final vertex is solved again without the offsets.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.jit import helper, kernel, merged, one_copy, scalar, short_loops, summing
from ..._numerics.linalg import add_scaled, copy, dot, fill
from ..._numerics.pointers import row
from ..._support.typing import Array
from . import ols_solver as ls
from .line_search import N_SEARCH_ROWS, NO_MOVE, TIE, UPPER_LIMIT, search_line, work_width
from .ols_solver import NOT_CONVERGED, OK, ON_BOUND, UNIDENTIFIED, EdgeFits
from .vertex import (
    BETA,
    DIRECTIONS,
    LADProblem,
    limits,
    move,
    pivot,
    release_all,
    solve_exactly,
    start_at_point,
    start_on_line,
)

# An edge of at most this many rows has more local minima and cheaper starts, so it gets more
# starts: as many as cost _SHORT_EFFORT times those of a slightly longer edge. A line costs as
# much as _LINE_OVERHEAD rows more than it has.
_SHORT_ROWS = 40
_SHORT_EFFORT = 1.8
_LINE_OVERHEAD = 40
_MOST_EXTRA_STARTS = 4  # What that comes to at most, as a multiple of n_init.
# A descent costs about as much as this many lines of an exhaustive search, for each coefficient.
_LINES_PER_START = 2
# The multiplier and increment of the C library's random numbers, which make the offsets irregular.
_MULTIPLIER, _INCREMENT = 1103515245, 12345
# Offsets, as a share of the typical residual, grow with the rows, so that they stay above TIE.
_OFFSET_PER_ROW, _LARGEST_OFFSET = 1e-9, 1e-6
_OFFSET, _ZEROS, _INDEX, _TRIAL, _RATE, _POINT, _N_WORK_ROWS = range(
    N_SEARCH_ROWS, N_SEARCH_ROWS + 7
)


class LADSearch(NamedTuple):
    """What LAD minimises, and how hard it looks."""

    upper: float  # Targets are censored at 0 and here.
    quantile: float
    bound: float
    n_init: int
    max_iter: int
    spare_lines: int  # A short edge with at most this many lines tries them all.


class _LADScratch(NamedTuple):
    vertex: Array
    best: Array  # The best vertex so far.
    minima: Array  # The loss that each start reached.
    draws: Array  # (start, c): uniform numbers.
    work: Array
    slots: Array


@scalar
def _clipped(index: float, upper: float) -> float:
    positive = index if index > 0.0 else 0.0
    return positive if positive < upper else upper


@summing
def _loss(index: Array, y: Array, n: int, upper: float, quantile: float) -> float:
    one_copy()
    result = 0.0
    for i in range(n):
        residual = y[i] - _clipped(index[i], upper)
        result += residual * (quantile if residual > 0.0 else quantile - 1.0)
    return result


@helper
def _combine(z: Array, weights: Array, k: int, n: int, base: Array, out: Array) -> None:
    """Set ``out`` to ``base`` plus a combination of the columns, the first being constant."""
    one_copy()
    constant = weights[0]
    first, second = row(z, min(1, k - 1), 0), row(z, min(2, k - 1), 0)
    of_first, of_second = (weights[1] if k > 1 else 0.0), (weights[2] if k > 2 else 0.0)
    for i in range(n):
        out[i] = base[i] + constant + of_first * first[i] + of_second * second[i]
    for a in range(3, k):
        add_scaled(out, weights[a], row(z, a, 0), n)


@helper
def _descend(
    problem: LADProblem, scratch: _LADScratch, first: int, max_lines: int, n_known: int
) -> tuple[float, int]:
    """Search lines in turn from ``first`` until none helps or a known minimum is reached.

    Returns the loss and the number of lines searched.
    """
    short_loops()
    z, k, n, _, upper, quantile, bound = problem
    vertex, _, minima, _, work, slots = scratch
    y, known = row(z, len(z) - 1, 0), row(minima, 0, 0)
    beta, moved = row(vertex, BETA, 0), row(work, _POINT, 0)
    offset, rate = row(work, _OFFSET, 0), row(work, _RATE, 0)
    index, trial = row(work, _INDEX, 0), row(work, _TRIAL, 0)
    _combine(z, beta, k, n, offset, index)
    loss = _loss(index, y, n, upper, quantile)
    settled = 0
    for line in range(max_lines):
        j = (first + line) % k
        direction = row(vertex, DIRECTIONS + j, 0)
        low, high, low_slope, high_slope, least = limits(beta, direction, k, bound)
        _combine(z, direction, k, n, row(work, _ZEROS, 0), rate)
        low, high = min(low, 0.0), max(high, 0.0)
        t, found = search_line(problem, index, rate, loss, least, low, high, work, slots)
        settled += 1
        if found != NO_MOVE:
            copy(moved, beta, k)
            move(moved, t, direction, k)
            _combine(z, moved, k, n, offset, trial)
            lower = _loss(trial, y, n, upper, quantile)
            if lower < loss * (1.0 - TIE):
                copy(beta, moved, k)
                limiting = n + (high_slope if found == UPPER_LIMIT else low_slope)
                pivot(z, k, n, vertex, j, found if found >= 0 else limiting)
                index, trial = trial, index
                loss = lower
                settled = 1
                for start in range(n_known):
                    settled = k if abs(loss - known[start]) <= TIE * loss else settled
        if settled >= k:
            return loss, line + 1
    return loss, max_lines


@helper
def _finish(problem: LADProblem, beta: Array, work: Array, report: Array) -> None:
    """Report the loss, scale and status of the solution, or replace one that is not identified."""
    short_loops()
    z, k, n, _, upper, quantile, bound = problem
    y = row(z, len(z) - 1, 0)
    zeros, index = row(work, _ZEROS, 0), row(work, _INDEX, 0)
    fill(index, upper, n)
    at_upper = _loss(index, y, n, upper, quantile) if upper < math.inf else math.inf
    at_zero = _loss(zeros, y, n, upper, quantile)
    at_limit = min(at_zero, at_upper)
    _combine(z, beta, k, n, zeros, index)
    loss = _loss(index, y, n, upper, quantile)
    n_inside = 0
    for i in range(n):
        n_inside += (index[i] > 1e-7 * y[i] + 1e-13) & (index[i] < upper * (1.0 - 1e-9))
    useless = loss >= at_limit * (1.0 - 1e-10)
    if useless or n_inside < k:
        report["status"] = UNIDENTIFIED
        if useless or bound < math.inf:
            fill(beta, 0.0, k)
            beta[0] = upper if at_upper < at_zero else 0.0
            fill(index, beta[0], n)
            loss = at_limit
    for a in range(1, k):
        if report["status"] == OK and abs(beta[a]) >= bound * (1.0 - 1e-9):
            report["status"] = ON_BOUND
    for i in range(n):
        index[i] = y[i] - _clipped(index[i], upper)
    report["loss"] = 2.0 * loss
    report["scale"] = math.sqrt(dot(index, index, n) / n)


@merged
def _solve(
    problem: LADProblem, search: LADSearch, scratch: _LADScratch, first_start: Array, report: Array
) -> None:
    """Leave the best vertex of all starts, or of all lines, in ``scratch.best``."""
    z, k, n, _, _, _, bound = problem
    vertex, best, minima, draws, work, slots = scratch
    offset = row(work, _OFFSET, 0)
    subset = row(slots, 2, 0)
    residual = row(z, k, 0)
    share = min(_OFFSET_PER_ROW * n, _LARGEST_OFFSET)
    size = share * math.sqrt(dot(residual, residual, n) / n) / 2.0**31
    state = 1
    for i in range(n):
        state = (state * _MULTIPLIER + _INCREMENT) & 0x7FFFFFFF
        offset[i] = size * state
    n_items = n + (2 * (k - 1) if bound < math.inf else 0)
    n_lines = 1.0
    for position in range(k - 1):
        n_lines *= (n_items - position) / (position + 1.0)
        subset[position] = position
    n_starts = search.n_init
    exhaustive = k == 1
    if n <= _SHORT_ROWS:
        n_starts = int(
            n_starts * _SHORT_EFFORT * (_SHORT_ROWS + _LINE_OVERHEAD) / (n + _LINE_OVERHEAD)
        )
        exhaustive = n_lines <= max(search.spare_lines, _LINES_PER_START * k * n_starts)
    max_lines = 1 if exhaustive else k * search.max_iter
    lowest = math.inf
    for start in range(int(n_lines + 0.5) if exhaustive else n_starts):
        copy(row(vertex, BETA, 0), first_start, k)
        release_all(vertex, k)
        if exhaustive:
            first = start_on_line(problem, subset, offset, vertex)
        else:
            first = start % k
            start_at_point(problem, start, row(draws, start, 0), vertex)
        if first < 0:
            continue
        n_known = start * (not exhaustive)
        loss, lines = _descend(problem, scratch, first, max_lines, n_known)
        report["n_iter"] += lines
        row(minima, 0, 0)[n_known] = loss
        if loss < lowest * (1.0 - TIE):
            lowest = loss
            report["status"] = OK if exhaustive or lines < max_lines else NOT_CONVERGED
            copy(row(best, 0, 0), row(vertex, 0, 0), vertex.size)


@kernel
def _fit_lad(
    x: Array,
    y: Array,
    warm: bool,
    search: LADSearch,
    fits: EdgeFits,
    edge: ls.EdgeScratch,
    scratch: _LADScratch,
) -> None:
    short_loops()
    z, units = edge.z, edge.units
    beta, first_start = row(scratch.best, BETA, 0), row(units, ls.OLS, 0)
    for e in range(len(x)):
        coef, report = row(fits.coef, e, 0), fits.report[e]
        k, n, n_positive, y_spread = ls.prepare(x[e], row(y, e, 0), math.inf, edge, coef, report)
        if k:
            if warm:
                ls.standardise(coef, k, units, y_spread, first_start)
            upper = search.upper * (1.0 / y_spread)
            problem = LADProblem(z, k, n, n_positive, upper, search.quantile, search.bound)
            _solve(problem, search, scratch, first_start, report)
            solve_exactly(z, k, n, search.bound, scratch.best)
            _finish(problem, beta, scratch.work, report)
            ls.restore(beta, k, units, y_spread, coef, fits.kept[e])
            report["loss"] *= y_spread
            report["scale"] *= y_spread


def fit_lad(
    x: Array, y: Array, search: LADSearch, seed: int, start: Array | None = None
) -> EdgeFits:
    """Fit a batch of edges, first from ``start`` or least squares.

    The loss reported is twice the quantile loss: at the median, the absolute deviations.
    """
    fits, edge = ls.allocate(x)
    if start is not None:
        fits.coef[:] = start
    c = x.shape[1] + 1
    draws = np.random.default_rng(seed).random((_MOST_EXTRA_STARTS * search.n_init, c))
    vertex, best = np.zeros((2, DIRECTIONS + c, c))
    minima = np.empty((1, len(draws)))
    work = np.zeros((_N_WORK_ROWS, work_width(x.shape[2]) + c))
    scratch = _LADScratch(vertex, best, minima, draws, work, edge.slots)
    _fit_lad(x, y, start is not None, search, fits, edge, scratch)
    return fits
