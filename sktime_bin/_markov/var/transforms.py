"""The unconstrained parameters that the optimiser moves.

Coefficients are free as they are. A covariance is ``L L'``, with ``L = whitener · D · U``:

    whitener   the Cholesky factor of the one-regime covariance, so D and U start near I
    D          diagonal, floor · cosh(x), which reaches its bound at an ordinary stationary point
    U          lower triangular, with ones on the diagonal and free entries below

The free entries of a factor follow each other by rows, with that of D last in each row.
"""

import math

import numpy as np

from ..._numerics.jit import helper, short_loops
from ..._support.typing import Array
from .structure import Data

_LARGEST_SCALE = 30.0  # In free units. It stops the scale of an empty regime from overflowing.
_LEAST_FLOORS = 1.5  # A bound is stationary whether or not it is a maximum, so starts avoid it.


@helper
def expand(data: Data, free: Array, theta: Array) -> None:
    """Fill ``theta``, and leave each L in ``data.root``."""
    short_loops()
    m, k, n_regressors = data.places.shape
    root = data.root
    for regime in range(m):
        at = data.first_factor + regime * data.factor_stride
        for i in range(k):
            for j in range(n_regressors):
                slot = data.slots[regime, i, j]
                theta[data.places[regime, i, j]] = free[slot] if slot >= 0 else 0.0
            scale = data.floor[i] * math.cosh(min(abs(free[at + i]), _LARGEST_SCALE))
            for j in range(i + 1):
                data.work[i, j] = scale * free[at + j] if j < i else scale
            at += i + 1
        first = data.first_covariance + regime * k * k
        for i in range(k):
            for j in range(i + 1):
                entry = 0.0
                for h in range(j, i + 1):
                    entry += data.whitener[i, h] * data.work[h, j]
                root[regime, i, j] = entry
                entry = 0.0
                for h in range(j + 1):
                    entry += root[regime, i, h] * root[regime, j, h]
                theta[first + i * k + j] = theta[first + j * k + i] = entry


@helper
def contract(data: Data, free: Array, theta: Array, gradient: Array, by_free: Array) -> None:
    short_loops()
    m, k, n_regressors = data.places.shape
    by_root = data.work
    for regime in range(m):
        first = data.first_covariance + regime * k * k
        for i in range(k):
            for j in range(n_regressors):
                slot = data.slots[regime, i, j]
                if slot >= 0:
                    by_free[slot] += gradient[data.places[regime, i, j]]
            for j in range(i + 1):
                by_root[i, j] = 0.0
                for h in range(j, k):
                    by_root[i, j] += 2.0 * gradient[first + i * k + h] * data.root[regime, h, j]
        at = data.first_factor + regime * data.factor_stride
        for i in range(k):
            x = free[at + i]
            scale = data.floor[i] * math.cosh(min(abs(x), _LARGEST_SCALE))
            slope = data.floor[i] * math.sinh(x) if abs(x) < _LARGEST_SCALE else 0.0
            for j in range(i + 1):
                by_entry = 0.0  # Of D · U.
                for h in range(i, k):
                    by_entry += data.whitener[h, i] * by_root[h, j]
                if j < i:
                    by_free[at + j] += scale * by_entry
                    by_entry *= free[at + j]
                by_free[at + i] += slope * by_entry
            at += i + 1


def factors(covariance: Array, whitener: Array, floor: Array) -> Array:
    """Return ``D · U`` for covariances with any leading axes, even if rounding has spoilt one."""
    inverse = np.linalg.inv(whitener)
    rest = np.nan_to_num(inverse @ covariance @ inverse.T)
    factor = np.zeros_like(rest)
    for j, least in enumerate(floor):
        pivot = rest[..., j, j, None]
        column = np.where(pivot > least**2 / 2, rest[..., j:, j], 0.0)
        factor[..., j:, j] = column / np.sqrt(np.maximum(pivot, least**2 / 2))
        rest -= factor[..., :, j, None] * factor[..., None, :, j]
    return factor


def free_factors(covariance: Array, whitener: Array, floor: Array) -> Array:
    """Return the free entries for covariances with any leading axes, a little off the floor."""
    factor = factors(covariance, whitener, floor)
    diagonal = np.arange(len(floor))
    scale = np.maximum(factor[..., diagonal, diagonal], _LEAST_FLOORS * floor)
    factor /= scale[..., None]
    factor[..., diagonal, diagonal] = np.arccosh(scale / floor)
    return np.asarray(factor[..., np.tri(len(floor), dtype=bool)])
