"""Preparing one edge's regression, and ordinary least squares, where every method starts."""

import math

import numpy as np

from .._numerics.jit import helper, kernel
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
from .._numerics.scaling import CONSTANT_TOLERANCE
from .._typing import Array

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


@helper
def _rescale(source: Array, rows: Array, target: Array, n: int, shift: bool) -> tuple[float, float]:
    """Gather a column, measured from its minimum (or from 0) in standard deviations."""
    lowest = math.inf
    for i in range(n):
        target[i] = source[rows[i]]
        lowest = target[i] if target[i] < lowest else lowest
    mean = total(target, n) / n
    for i in range(n):
        target[i] -= mean
    spread = math.sqrt(dot(target, target, n) / n)
    if not spread > CONSTANT_TOLERANCE * abs(mean):
        return lowest, 0.0
    origin, inverse = (lowest if shift else 0.0), 1.0 / spread
    for i in range(n):
        target[i] = (source[rows[i]] - origin) * inverse
    return lowest, spread


@helper
def gram(z: Array, k: int, n: int, out: Array) -> None:
    """Fill the lower triangle with the products of the first ``k`` columns over ``n`` rows."""
    for a in range(k):
        for b in range(a + 1):
            out[a, b] = dot(z[a], z[b], n)


@helper
def prepare(
    x: Array,
    y: Array,
    z: Array,
    rows: Array,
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
    c, n_rows = len(x) + 1, len(y)
    probe = z[0]
    copy(probe, y, n_rows)
    for a in range(c - 1):
        column, n_seen = x[a], 0
        for i in range(n_rows):
            n_seen += column[i] == column[i]
        for i in range(n_rows if 0 < n_seen < n_rows else 0):
            probe[i] = probe[i] if column[i] == column[i] else math.nan
    n_positive = 0
    for i in range(n_rows):
        rows[n_positive] = i
        n_positive += probe[i] > 0.0
    n = n_positive
    for i in range(n_rows):
        rows[n] = i
        n += probe[i] <= 0.0
    fill(coef, 0.0, c)
    fill(report, 0.0, len(report))
    report[N_OBS] = n
    if n <= c:
        report[STATUS] = TOO_FEW
        return 0, n, n_positive, 0.0
    lowest, y_spread = _rescale(y, rows, z[-1], n, n < 0)
    if y_spread == 0.0:
        report[STATUS], coef[0] = (CONSTANT if n_positive else UNIDENTIFIED), lowest
        return 0, n, n_positive, 0.0
    fill(z[0], 1.0, n)
    for a in range(1, c):
        units[ORIGIN, a], units[SPREAD, a] = _rescale(x[a - 1], rows, z[a], n, n > 0)
        if units[SPREAD, a] == 0.0:
            fill(z[a], 0.0, n)
    gram(z, c, n, square)
    cholesky(square, c, ALIAS_TOLERANCE)
    for a in range(c):
        units[OLS, a] = dot(z[a], z[-1], n)
    cholesky_solve(square, units[OLS], c)
    k = 1
    for a in range(1, c):
        if square[a, a] > 0.0:
            copy(z[k], z[a], n if k < a else 0)
            for field in range(N_UNITS):
                units[field, k] = a if field == PLACE else units[field, a]
            k += 1
    copy(z[k], z[-1], n)
    for a in range(k):
        add_scaled(z[k], -units[OLS, a], z[a], n)
    return k, n, n_positive, y_spread


@helper
def restore(beta: Array, k: int, units: Array, y_spread: float, coef: Array, kept: Array) -> None:
    """Write coefficients in the data's units, and mark which columns were kept."""
    fill(kept, 0.0, len(kept))
    if k == 0:
        return
    coef[0], kept[0] = beta[0] * y_spread, 1.0
    for a in range(1, k):
        place = int(units[PLACE, a])
        coef[place], kept[place] = beta[a] * y_spread / units[SPREAD, a], 1.0
        coef[0] -= coef[place] * units[ORIGIN, a]


@kernel
def fit_ols(x: Array, y: Array) -> tuple[Array, Array, Array]:
    """Return least-squares coefficients, which were kept, and a report for a batch of edges."""
    n_edges, c, n_rows = len(x), x.shape[1] + 1, x.shape[2]
    coef, kept, report = (
        np.empty((n_edges, c)),
        np.empty((n_edges, c)),
        np.empty((n_edges, N_REPORT)),
    )
    z, units, square = np.empty((c + 2, n_rows)), np.empty((N_UNITS, c)), np.empty((c, c))
    rows = np.empty(n_rows + 1, np.int64)
    for e in range(n_edges):
        k, n, _, y_spread = prepare(x[e], y[e], z, rows, units, square, coef[e], report[e])
        restore(units[OLS], k, units, y_spread, coef[e], kept[e])
        if k:
            report[e, LOSS] = dot(z[k], z[k], n) * y_spread * y_spread
            report[e, SCALE], report[e, N_ITER] = math.sqrt(report[e, LOSS] / (n - k)), 1.0
    return coef, kept, report
