"""log(1 + x / unit) and its inverse for whole arrays, in one pass each. NaN stays NaN."""

import math

import numpy as np

from .._support.typing import Array
from .elementary import expm1, log1p
from .jit import kernel


def scaled_log1p(values: Array, unit: float) -> Array:
    """Return log(1 + max(values, 0) / unit)."""
    result = np.empty(np.shape(values))
    _log1p(np.ravel(np.asarray(values, dtype=float)), float(unit), result.reshape(-1))
    return result


def scaled_expm1(values: Array, unit: float, largest: float) -> Array:
    """Return unit · (exp(min(values, largest)) - 1)."""
    result = np.empty(np.shape(values))
    _expm1(np.ravel(np.asarray(values, dtype=float)), float(unit), largest, result.reshape(-1))
    return result


@kernel
def _log1p(values: Array, unit: float, result: Array) -> None:
    for i in range(len(values)):
        x = 0.0 if values[i] < 0.0 else values[i] / unit
        result[i] = log1p(x) if x < math.inf else x


@kernel
def _expm1(values: Array, unit: float, largest: float, result: Array) -> None:
    for i in range(len(values)):
        result[i] = unit * expm1(largest if values[i] > largest else values[i])
