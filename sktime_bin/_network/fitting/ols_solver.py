"""Ordinary least squares, where every solver starts, and the results that they all return."""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.jit import helper, kernel, one_copy, short_loops, summing
from ..._numerics.linalg import (
    ALIAS_TOLERANCE,
    add_scaled,
    cholesky,
    cholesky_solve,
    copy,
    dot,
    fill,
    total,
)
from ..._numerics.pointers import row
from ..._numerics.scaling import CONSTANT_TOLERANCE
from ..._support.typing import Array

STATUS_NAMES = np.array([
    "ok", "on_bound", "unidentified", "constant", "separated", "exact_fit", "too_few",
    "not_converged", "aliased", "ignored",
])  # fmt: skip
(
    OK, ON_BOUND, UNIDENTIFIED, CONSTANT, SEPARATED, EXACT_FIT, TOO_FEW,
    NOT_CONVERGED, ALIASED, IGNORED,
) = range(len(STATUS_NAMES))  # fmt: skip

# A record for each edge. The loss is what the method minimises.
REPORT = np.dtype(
    [("status", "i8"), ("n_obs", "i8"), ("n_iter", "i8"), ("loss", "f8"), ("scale", "f8")]
)

# Rows of ``units``: for each kept column its origin, spread, place in the design and OLS estimate.
ORIGIN, SPREAD, PLACE, OLS, N_UNITS = range(5)
# Beyond this size, or its inverse, a sum of squares could overflow or vanish.
_SAFE_TO_SQUARE = 1e100


class EdgeFits(NamedTuple):
    coef: Array  # (edge, c)
    kept: Array  # (edge, c): False where a coefficient is not estimated
    report: Array  # (edge,) of REPORT

    @classmethod
    def zeros(cls, n_edges: int, c: int) -> "EdgeFits":
        shape = (n_edges, c)
        return cls(np.zeros(shape), np.zeros(shape, dtype=bool), np.zeros(n_edges, dtype=REPORT))

    @classmethod
    def joined(cls, batches: list["EdgeFits"]) -> "EdgeFits":
        if len(batches) == 1:
            return batches[0]
        return cls(*(np.concatenate(part) for part in zip(*batches, strict=True)))


class EdgeScratch(NamedTuple):
    """What :func:`prepare` fills for one edge at a time."""

    z: Array
    units: Array
    square: Array
    slots: Array  # Three rows of integers, the first of which lists the complete rows.


def allocate(x: Array) -> tuple[EdgeFits, EdgeScratch]:
    """Return a kernel's zeroed results and its scratch space, for regressors (edge, c - 1, row)."""
    c = x.shape[1] + 1
    n_rows = x.shape[2]
    scratch = EdgeScratch(
        z=np.empty((c + 2, n_rows + c)),
        units=np.empty((N_UNITS, c)),
        square=np.empty((c + 2, c + 1)),
        slots=np.empty((3, 3 * n_rows + c), dtype=np.int32),  # A LAD row has up to three kinks.
    )
    return EdgeFits.zeros(len(x), c), scratch


@helper
def _complete_rows(x: Array, y: Array, upper: float, probe: Array, rows: Array) -> tuple[int, int]:
    """List the complete rows, targets in (0, upper) first. A column never seen does not count."""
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
        n_positive += (probe[i] > 0.0) & (probe[i] < upper)
    n = n_positive
    for i in range(n_rows):
        rows[n] = i
        n += (probe[i] <= 0.0) | (probe[i] >= upper)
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
        target[i] = value
        lowest = value if value < lowest else lowest
    mean = total(target, n) / n
    size = abs(mean) + abs(lowest)
    unit = size if size > _SAFE_TO_SQUARE or 0.0 < size < 1.0 / _SAFE_TO_SQUARE else 1.0
    spread = unit * math.sqrt(_squared_distance(target, mean, 1.0 / unit, n) / n)
    if not spread > CONSTANT_TOLERANCE * abs(mean):
        fill(target, 0.0, n)
        return lowest, 0.0
    origin = shift * lowest
    inverse = 1.0 / spread
    for i in range(n):
        target[i] = (target[i] - origin) * inverse
    return lowest, spread


@summing
def _squared_distance(values: Array, centre: float, factor: float, n: int) -> float:
    result = 0.0
    for i in range(n):
        distance = (values[i] - centre) * factor
        result += distance * distance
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
    x: Array, y: Array, upper: float, scratch: EdgeScratch, coef: Array, report: Array
) -> tuple[int, int, int, float]:
    """Lay out one edge's complete rows, targets in (0, upper) first, and solve least squares.

    ``z[:k]`` receives the constant and the columns that are neither constant nor aliased,
    ``z[k]`` the OLS residuals and ``z[-1]`` the targets. Measuring from the minimum keeps zeros
    exact and keeps the small values of an explosive series. Returns ``k`` (0 if the edge needs
    no solver), the numbers of rows and of those first ones, and the spread of the targets.
    """
    short_loops()
    z, units, square, slots = scratch
    c = len(x) + 1
    rows = row(slots, 0, 0)
    targets = row(z, len(z) - 1, 0)
    ols = row(units, OLS, 0)
    origin, spread = row(units, ORIGIN, 0), row(units, SPREAD, 0)
    n, n_positive = _complete_rows(x, y, upper, targets, rows)
    report["n_obs"] = n
    if n <= c:
        report["status"] = TOO_FEW
        return 0, n, n_positive, 0.0
    lowest, y_spread = _rescale(y, rows, targets, n, 0.0)
    if y_spread == 0.0:
        report["status"] = CONSTANT if lowest > 0.0 else UNIDENTIFIED
        coef[0] = lowest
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
            origin[k], spread[k], ols[k] = origin[a], spread[a], ols[a]
            row(units, PLACE, 0)[k] = a
            k += 1
    copy(row(z, k, 0), targets, n)
    for a in range(k):
        add_scaled(row(z, k, 0), -ols[a], row(z, a, 0), n)
    return k, n, n_positive, y_spread


@helper
def standardise(coef: Array, k: int, units: Array, y_spread: float, beta: Array) -> None:
    """Undo :func:`restore`."""
    short_loops()
    beta[0] = coef[0] / y_spread
    for a in range(1, k):
        slope = coef[int(row(units, PLACE, 0)[a])] / y_spread
        beta[a] = slope * row(units, SPREAD, 0)[a]
        beta[0] += slope * row(units, ORIGIN, 0)[a]


@helper
def restore(beta: Array, k: int, units: Array, y_spread: float, coef: Array, kept: Array) -> None:
    """Write coefficients in the data's units, and mark which columns were kept."""
    short_loops()
    coef[0] = beta[0] * y_spread
    kept[0] = True
    for a in range(1, k):
        place = int(row(units, PLACE, 0)[a])
        coef[place] = beta[a] * y_spread / row(units, SPREAD, 0)[a]
        kept[place] = True
        coef[0] -= coef[place] * row(units, ORIGIN, 0)[a]


@kernel
def _fit_ols(x: Array, y: Array, fits: EdgeFits, scratch: EdgeScratch) -> None:
    short_loops()
    z, units = scratch.z, scratch.units
    for e in range(len(x)):
        coef, report = row(fits.coef, e, 0), fits.report[e]
        k, n, _, y_spread = prepare(x[e], row(y, e, 0), math.inf, scratch, coef, report)
        if k:
            restore(row(units, OLS, 0), k, units, y_spread, coef, fits.kept[e])
            squares = dot(row(z, k, 0), row(z, k, 0), n)
            report["loss"] = squares * y_spread * y_spread
            report["scale"] = math.sqrt(squares / (n - k)) * y_spread
            report["n_iter"] = 1


def fit_ols(x: Array, y: Array) -> EdgeFits:
    """Fit a batch of edges by least squares. The loss reported is the sum of squares."""
    fits, scratch = allocate(x)
    _fit_ols(x, y, fits, scratch)
    return fits
