"""Small dense linear algebra. The compiled routines work on the first ``n`` entries."""

import math

import numpy as np

from .._support.typing import Array
from .jit import helper, kernel, one_copy, short_loops, summing

# A column is aliased if earlier ones explain all but this share of its sum of squares.
ALIAS_TOLERANCE = 1e-11


@summing
def total(a: Array, n: int) -> float:
    one_copy()
    result = 0.0
    for i in range(n):
        result += a[i]
    return result


@summing
def dot(a: Array, b: Array, n: int) -> float:
    one_copy()
    result = 0.0
    for i in range(n):
        result += a[i] * b[i]
    return result


@summing
def dot4(a: Array, b: Array, c: Array, d: Array, x: Array, n: int) -> tuple[float, ...]:
    """Return four dot products with ``x``, which is read once."""
    ax = bx = cx = dx = 0.0
    for i in range(n):
        ax += a[i] * x[i]
        bx += b[i] * x[i]
        cx += c[i] * x[i]
        dx += d[i] * x[i]
    return ax, bx, cx, dx


@helper
def add_scaled(target: Array, factor: float, source: Array, n: int) -> None:
    one_copy()
    for i in range(n):
        target[i] += factor * source[i]


@helper
def fill(target: Array, value: float, n: int) -> None:
    one_copy()
    for i in range(n):
        target[i] = value


@helper
def copy(target: Array, source: Array, n: int) -> None:
    short_loops()
    for i in range(n):
        target[i] = source[i]


@helper
def assign(target: Array, source: Array, n: int) -> None:
    """Copy a long run, in a vector loop."""
    one_copy()
    for i in range(n):
        target[i] = source[i]


@helper
def cholesky(matrix: Array, n: int, tolerance: float) -> int:
    """Factor the lower triangle in place and return the rank.

    A column whose pivot is at most ``tolerance`` times its diagonal entry is set to zero, so
    that a solve gives it a coefficient of zero.
    """
    short_loops()
    rank = 0
    for j in range(n):
        pivot = matrix[j, j]
        for m in range(j):
            pivot -= matrix[j, m] * matrix[j, m]
        inverse = 0.0
        if pivot > tolerance * matrix[j, j] and pivot > 0.0:
            inverse = 1.0 / math.sqrt(pivot)
            rank += 1
        matrix[j, j] = pivot * inverse
        for i in range(j + 1, n):
            value = matrix[i, j]
            for m in range(j):
                value -= matrix[i, m] * matrix[j, m]
            matrix[i, j] = value * inverse
    return rank


@helper
def cholesky_solve(factor: Array, vector: Array, n: int) -> None:
    """Solve in place with a factor from :func:`cholesky`."""
    short_loops()
    for i in range(n):
        value = vector[i]
        for m in range(i):
            value -= factor[i, m] * vector[m]
        vector[i] = value / factor[i, i] if factor[i, i] > 0.0 else 0.0
    for i in range(n - 1, -1, -1):
        value = vector[i]
        for m in range(i + 1, n):
            value -= factor[m, i] * vector[m]
        vector[i] = value / factor[i, i] if factor[i, i] > 0.0 else 0.0


@kernel
def solve_normal_equations(products: Array, target: Array) -> None:
    """Overwrite ``target`` with the solution and ``products`` with its factor, dropping aliases."""
    cholesky(products, len(target), ALIAS_TOLERANCE)
    cholesky_solve(products, target, len(target))


def independent_columns(products: Array) -> Array:
    """Say which columns are no combination of earlier ones, given their matrix of products."""
    factor = products.copy()
    solve_normal_equations(factor, np.zeros(len(factor)))
    return np.asarray(factor.diagonal() > 0)


def scaled_inverse(matrix: Array) -> Array | None:
    """Return the pseudo-inverse of a symmetric matrix, in any units; None if it is indefinite."""
    diagonal = matrix.diagonal()
    if not np.isfinite(matrix).all() or (diagonal < 0).any():
        return None
    unit = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    values, vectors = np.linalg.eigh(matrix * unit * unit[:, None])
    if values[0] < -1e-9:
        return None
    vectors = vectors * unit[:, None]
    return np.asarray((vectors / np.where(values > 1e-14, values, np.inf)) @ vectors.T)
