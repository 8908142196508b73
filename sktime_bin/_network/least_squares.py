"""Preparing one edge's regression, and ordinary least squares, where every method starts."""

import math
from typing import NamedTuple

import numpy as np

from .._numerics.jit import helper, kernel, one_copy, short_loops, summing
from .._numerics.linalg import (
    ALIAS_TOLERANCE,
    add_scaled,
    cholesky,
    cholesky_solve,
    copy,
    dot,
    fill,
    total,
)
from .._numerics.pointers import row
from .._numerics.scaling import CONSTANT_TOLERANCE
from .._support.typing import Array

OK, ON_BOUND, UNIDENTIFIED, CONSTANT, SEPARATED, EXACT_FIT, TOO_FEW, NOT_CONVERGED, ALIASED = range(
    9
)
STATUS_NAMES = np.array([
    "ok", "on_bound", "unidentified", "constant", "separated", "exact_fit", "too_few",
    "not_converged", "aliased", "ignored",
])  # fmt: skip

# Columns of a kernel's report. LOSS is what the method minimises.
STATUS, N_OBS, N_ITER, LOSS, SCALE, N_REPORT = range(6)
# Rows of ``units``: for each kept column its origin, spread, place in the design and OLS estimate.
ORIGIN, SPREAD, PLACE, OLS, N_UNITS = range(5)


class EdgeFits(NamedTuple):
    coef: Array  # (edge, c)
    kept: Array  # (edge, c): 0 where a coefficient is not estimated
    report: Array  # (edge, N_REPORT)


class Scratch(NamedTuple):
    """What :func:`prepare` fills for one edge at a time."""

    z: Array
    units: Array
    square: Array
    slots: Array  # Three rows of integers, the first of which lists the complete rows.


def allocate(x: Array) -> tuple[EdgeFits, Scratch]:
    """Return a kernel's zeroed results and its scratch space, for regressors (edge, c - 1, row)."""
    n_edges, c, n_rows = len(x), x.shape[1] + 1, x.shape[2]
    fits = EdgeFits(np.zeros((n_edges, c)), np.zeros((n_edges, c)), np.zeros((n_edges, N_REPORT)))
    slots = np.empty((3, 2 * n_rows + c), dtype=np.int32)
    return fits, Scratch(
        np.empty((c + 2, n_rows + c)), np.empty((N_UNITS, c)), np.empty((c + 2, c + 1)), slots
    )


@helper
def _complete_rows(x: Array, y: Array, probe: Array, rows: Array) -> tuple[int, int]:
    """List the complete rows, positive targets first. A column never observed does not count."""
    one_copy()
    n_rows = x.shape[1]
    copy(probe, y, n_rows)
    for a in range(len(x)):
        column, n_seen = row(x, a, 0), 0
        for i in range(n_rows):
            n_seen += column[i] == column[i]
        if 0 < n_seen < n_rows:
            add_scaled(probe, 0.0, column, n_rows)
    n_positive = 0
    for i in range(n_rows):
        rows[n_positive] = i
        n_positive += probe[i] > 0.0
    n = n_positive
    for i in range(n_rows):
        rows[n] = i
        n += probe[i] <= 0.0
    return n, n_positive


@helper
def _rescale(
    source: Array, rows: Array, target: Array, n: int, shift: float
) -> tuple[float, float]:
    """Gather a column in standard deviations, measured from ``shift`` times its minimum.

    A constant column becomes 0, with a spread of 0.
    """
    one_copy()
    lowest = math.inf
    for i in range(n):
        value = source[rows[i]]
        target[i], lowest = value, (value if value < lowest else lowest)
    mean = total(target, n) / n
    spread = math.sqrt(_squared_distance(target, mean, n) / n)
    if not spread > CONSTANT_TOLERANCE * abs(mean):
        fill(target, 0.0, n)
        return lowest, 0.0
    origin, inverse = shift * lowest, 1.0 / spread
    for i in range(n):
        target[i] = (target[i] - origin) * inverse
    return lowest, spread


@summing
def _squared_distance(values: Array, centre: float, n: int) -> float:
    result = 0.0
    for i in range(n):
        result += (values[i] - centre) * (values[i] - centre)
    return result


@helper
def gram(z: Array, k: int, n: int, out: Array) -> None:
    """Fill the lower triangle with the products of the first ``k`` columns over ``n`` rows."""
    short_loops()
    for a in range(k):
        for b in range(a + 1):
            row(out, a, 0)[b] = dot(row(z, a, 0), row(z, b, 0), n)


@helper
def prepare(
    x: Array,
    y: Array,
    z: Array,
    slots: Array,
    units: Array,
    square: Array,
    coef: Array,
    report: Array,
) -> tuple[int, int, int, float]:
    """Lay out one edge's complete rows, positive targets first, and solve least squares.

    ``z[:k]`` receives the constant and the columns that are neither constant nor aliased,
    ``z[k]`` the OLS residuals and ``z[-1]`` the targets. Measuring from the minimum keeps zeros
    exact and keeps the small values of an explosive series. Returns ``k`` (0 if the edge needs
    no solver), the numbers of rows and of positive ones, and the spread of the targets.
    """
    short_loops()
    c, rows, targets, ols = len(x) + 1, row(slots, 0, 0), row(z, len(z) - 1, 0), row(units, OLS, 0)
    origin, spread = row(units, ORIGIN, 0), row(units, SPREAD, 0)
    n, n_positive = _complete_rows(x, y, targets, rows)
    report[N_OBS] = n
    if n <= c:
        report[STATUS] = TOO_FEW
        return 0, n, n_positive, 0.0
    lowest, y_spread = _rescale(y, rows, targets, n, 0.0)
    if y_spread == 0.0:
        report[STATUS], coef[0] = (CONSTANT if n_positive else UNIDENTIFIED), lowest
        return 0, n, n_positive, 0.0
    fill(row(z, 0, 0), 1.0, n)
    for a in range(1, c):
        origin[a], spread[a] = _rescale(row(x, a - 1, 0), rows, row(z, a, 0), n, 1.0)
    gram(z, c, n, square)
    cholesky(square, c, ALIAS_TOLERANCE)
    for a in range(c):
        ols[a] = dot(row(z, a, 0), targets, n)
    cholesky_solve(square, ols, c)
    k = 1
    for a in range(1, c):
        if row(square, a, 0)[a] > 0.0:
            copy(row(z, k, 0), row(z, a, 0), n * (k < a))
            origin[k], spread[k], ols[k], row(units, PLACE, 0)[k] = origin[a], spread[a], ols[a], a
            k += 1
    copy(row(z, k, 0), targets, n)
    for a in range(k):
        add_scaled(row(z, k, 0), -ols[a], row(z, a, 0), n)
    return k, n, n_positive, y_spread


@helper
def restore(beta: Array, k: int, units: Array, y_spread: float, coef: Array, kept: Array) -> None:
    """Write coefficients in the data's units, and mark which columns were kept."""
    short_loops()
    coef[0], kept[0] = beta[0] * y_spread, 1.0
    for a in range(1, k):
        place = int(row(units, PLACE, 0)[a])
        coef[place], kept[place] = beta[a] * y_spread / row(units, SPREAD, 0)[a], 1.0
        coef[0] -= coef[place] * row(units, ORIGIN, 0)[a]


@kernel
def _fit_ols(
    x: Array,
    y: Array,
    coef: Array,
    kept: Array,
    reports: Array,
    z: Array,
    units: Array,
    square: Array,
    slots: Array,
) -> None:
    short_loops()
    for e in range(len(x)):
        report = row(reports, e, 0)
        k, n, _, y_spread = prepare(
            x[e], row(y, e, 0), z, slots, units, square, row(coef, e, 0), report
        )
        if k:
            restore(row(units, OLS, 0), k, units, y_spread, row(coef, e, 0), row(kept, e, 0))
            report[LOSS] = dot(row(z, k, 0), row(z, k, 0), n) * y_spread * y_spread
            report[SCALE], report[N_ITER] = math.sqrt(report[LOSS] / (n - k)), 1.0


def fit_ols(x: Array, y: Array) -> EdgeFits:
    """Fit a batch of edges by least squares. The loss reported is the sum of squares."""
    fits, scratch = allocate(x)
    _fit_ols(x, y, *fits, *scratch)
    return fits
