"""Student's t with unit variance, as the law of the errors.

The optimiser moves an angle, whose squared sine puts 1 / df between its limits.
"""

import math

import numpy as np

from .._numerics.jit import helper, scalar
from .._numerics.normal import LOG_SQRT_2PI
from .._support.typing import Array

LEAST_DF, MOST_DF = 2.05, 500.0
ON_DF_BOUNDARY = f"on the boundary: {LEAST_DF:g} or {MOST_DF:g}"

_DF_RANGE = 1 / LEAST_DF - 1 / MOST_DF
# A bound is a stationary point whether or not it is a maximum, so starts are kept off it.
_DF_STARTS = (2.2, 100.0)


@helper
def log_constant(df: float) -> float:
    """Return the log density at 0, which is a normal's if df is infinite."""
    if df == math.inf:
        return -LOG_SQRT_2PI
    gammas = math.lgamma(0.5 * df + 0.5) - math.lgamma(0.5 * df)
    return gammas - 0.5 * math.log(math.pi * (df - 2.0))


@scalar
def df_at(angle: float) -> float:
    return 1.0 / (1.0 / MOST_DF + _DF_RANGE * math.sin(angle) ** 2)


@scalar
def df_slope(df: float, angle: float) -> float:
    """Return the derivative of ``df = df_at(angle)``."""
    return -df * df * _DF_RANGE * math.sin(2.0 * angle)


def starting_angles(df: Array) -> Array:
    """Invert :func:`df_at`, away from the limits."""
    return np.asarray(np.arcsin(np.sqrt((1 / np.clip(df, *_DF_STARTS) - 1 / MOST_DF) / _DF_RANGE)))


def is_inside_limits(df: Array) -> bool:
    return bool(1.001 * LEAST_DF < df < 0.99 * MOST_DF)
