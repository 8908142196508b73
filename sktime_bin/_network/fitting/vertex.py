"""Vertices of the censored loss, where k constraints hold, and the lines through them.

A vertex is one array: row 0 holds β, row 1 the constraints, and the rest the direction that
releases each. A constraint is a row of the data that is fitted exactly, n + j for slope j on its
bound, or FREE for a place that no constraint has taken yet. ``z`` holds the regressors as rows,
and the targets as its last row.
"""

import math
from typing import NamedTuple

from ..._numerics.jit import helper, short_loops
from ..._numerics.pointers import row
from ..._support.typing import Array

BETA, CONSTRAINTS, DIRECTIONS = range(3)
FREE = -1.0
_MOST_STEEPENING = 4.0  # Censoring flattens the slopes of least squares, by up to about this.


class LADProblem(NamedTuple):
    """One edge's loss, in standard units."""

    z: Array
    k: int  # Coefficients.
    n: int  # Rows,
    n_positive: int  # of which these first ones have a positive target.
    upper: float
    quantile: float
    bound: float


@helper
def along(z: Array, k: int, n: int, constraint: int, vector: Array) -> float:
    """Apply a constraint's row to a vector."""
    short_loops()
    if constraint >= n:
        return vector[constraint - n]
    result = 0.0
    for a in range(k):
        result += row(z, a, constraint)[0] * vector[a]
    return result


@helper
def move(point: Array, distance: float, direction: Array, k: int) -> None:
    short_loops()
    for a in range(k):
        point[a] += distance * direction[a]


@helper
def release_all(vertex: Array, k: int) -> None:
    short_loops()
    for j in range(k):
        row(vertex, CONSTRAINTS, 0)[j] = FREE
        for a in range(k):
            row(vertex, DIRECTIONS + j, 0)[a] = 1.0 if a == j else 0.0


@helper
def pivot(z: Array, k: int, n: int, vertex: Array, j: int, constraint: int) -> None:
    """Put ``constraint`` in place ``j``, and make the other directions respect it."""
    short_loops()
    released = row(vertex, DIRECTIONS + j, 0)
    inverse = 1.0 / along(z, k, n, constraint, released)
    for a in range(k):
        released[a] *= inverse
    for other in range(k):
        if other != j:
            direction = row(vertex, DIRECTIONS + other, 0)
            move(direction, -along(z, k, n, constraint, direction), released, k)
    row(vertex, CONSTRAINTS, 0)[j] = constraint


@helper
def impose(z: Array, k: int, n: int, vertex: Array, constraint: int, target: float) -> bool:
    """Meet one more constraint along a free direction; False if it depends on the others."""
    short_loops()
    beta = row(vertex, BETA, 0)
    best = k
    largest = 1e-10  # A smaller rate is rounding error.
    for j in range(k):
        rate = abs(along(z, k, n, constraint, row(vertex, DIRECTIONS + j, 0)))
        if row(vertex, CONSTRAINTS, 0)[j] == FREE and rate > largest:
            best, largest = j, rate
    if best < k:
        pivot(z, k, n, vertex, best, constraint)
        move(beta, target - along(z, k, n, constraint, beta), row(vertex, DIRECTIONS + best, 0), k)
    return best < k


@helper
def limits(
    beta: Array, direction: Array, k: int, bound: float
) -> tuple[float, float, int, int, float]:
    """Return the feasible range of a line, the slopes that end it, and the rounding level."""
    short_loops()
    least = 0.0
    for a in range(k):
        least += 1e-11 * abs(direction[a])
    low, high, low_slope, high_slope = -math.inf, math.inf, k, k
    for a in range(1, k):
        if abs(direction[a]) > least:
            reach = math.copysign(bound, direction[a])
            back, forth = (-reach - beta[a]) / direction[a], (reach - beta[a]) / direction[a]
            if back > low:
                low, low_slope = back, a
            if forth < high:
                high, high_slope = forth, a
        elif abs(beta[a]) > bound * (1.0 + 1e-9):
            return 1.0, -1.0, k, k, least
    return low, high, low_slope, high_slope, least


@helper
def start_on_line(problem: LADProblem, subset: Array, offset: Array, vertex: Array) -> int:
    """Move to a feasible point on the line of a subset of k - 1 constraints, and step the subset.

    Returns the line's place in the vertex, or -1. Past the rows, a subset counts each slope's
    two bounds.
    """
    short_loops()
    z, k, n, _, _, _, bound = problem
    y = row(z, len(z) - 1, 0)
    met = True
    for position in range(k - 1):
        item = subset[position]
        target = y[item] - offset[item] if item < n else bound if (item - n) % 2 else -bound
        met &= impose(z, k, n, vertex, item if item < n else n + 1 + (item - n) // 2, target)
    spare = n - (k - 1) + (2 * (k - 1) if bound < math.inf else 0)
    for position in range(k - 2, -1, -1):
        if subset[position] < spare + position:
            subset[position] += 1
            for later in range(position + 1, k - 1):
                subset[later] = subset[later - 1] + 1
            break
    for j in range(k if met else 0):
        if row(vertex, CONSTRAINTS, 0)[j] == FREE:
            beta, direction = row(vertex, BETA, 0), row(vertex, DIRECTIONS + j, 0)
            low, high, _, _, _ = limits(beta, direction, k, bound)
            move(beta, min(high, max(low, 0.0)), direction, k)
            return j if low <= high else -1
    return -1


@helper
def start_at_point(problem: LADProblem, start: int, draws: Array, vertex: Array) -> None:
    """Move from the OLS estimate to the point of a start.

    The first is OLS itself. The others steepen it around a random positive row, or pass a plane
    through random positive rows.
    """
    short_loops()
    z, k, n, n_positive, _, _, bound = problem
    beta = row(vertex, BETA, 0)
    y = row(z, len(z) - 1, 0)
    for a in range(k if start else 0):
        if start % 2:
            beta[a] *= 1.0 + _MOST_STEEPENING * draws[a]
        else:
            chosen = int(draws[a] * n_positive)
            impose(z, k, n, vertex, chosen, y[chosen])
    release_all(vertex, k)
    for a in range(1, k):
        beta[a] = min(bound, max(-bound, beta[a]))
    if start:
        anchor = int(draws[0] * n_positive)
        beta[0] += y[anchor] - along(z, k, n, anchor, beta)


@helper
def solve_exactly(z: Array, k: int, n: int, bound: float, vertex: Array) -> None:
    """Meet the vertex's constraints with the true targets, twice over to remove rounding."""
    short_loops()
    beta = row(vertex, BETA, 0)
    y = row(z, len(z) - 1, 0)
    for _ in range(2):
        for j in range(k):
            constraint = int(row(vertex, CONSTRAINTS, 0)[j])
            if constraint >= 0:
                now = along(z, k, n, constraint, beta)
                target = y[constraint] if constraint < n else math.copysign(bound, now)
                move(beta, target - now, row(vertex, DIRECTIONS + j, 0), k)
