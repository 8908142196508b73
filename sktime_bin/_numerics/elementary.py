"""Elementary functions without branches or library calls, so loops over them vectorise."""

import math

import numpy as np

from .jit import helper, scalar

_LN2_HIGH = 0.693359375  # Few bits, so that its product with an exponent is exact.
_LN2_LOW = -2.1219444005469057e-4
_TWO_52 = 2.0**52
_TWO_52_BITS = 0x4330000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_LOG2_E = 1.4426950408889634
_STIRLING_FROM = 20  # From here on, five terms of the series are exact to rounding.

_EXP_SERIES = np.array([1 / math.factorial(n) for n in range(13, -1, -1)])
_ATANH_SERIES = np.array([2 / (2 * n + 1) for n in range(9, -1, -1)])


@scalar
def _exp_parts(x: float) -> tuple[float, float]:
    """Return a power of two and a small ``rest``, with e**x = power · (1 + rest)."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    k = np.floor(x * _LOG2_E + 0.5)
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    square = r * r
    odd, even = _EXP_SERIES[0], _EXP_SERIES[1]
    for i in range(1, 6):
        odd = odd * square + _EXP_SERIES[2 * i]
        even = even * square + _EXP_SERIES[2 * i + 1]
    power = np.float64(k + (_TWO_52 + 1023.0)).view(np.int64) << 52
    return np.int64(power).view(np.float64), r + square * (even + r * odd)


@scalar
def exp(x: float) -> float:
    """Return e**x to about one ulp, with x clamped to [-700, 700]."""
    power, rest = _exp_parts(x)
    return (1.0 + rest) * power


@scalar
def expm1(x: float) -> float:
    """Return e**x - 1, which stays precise near 0, with x clamped alike."""
    power, rest = _exp_parts(x)
    return rest * power + (power - 1.0)


@scalar
def log(x: float) -> float:
    """Return the logarithm of a positive normal number, from 2 atanh((m - 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64)
    biased = np.uint64(bits - _SQRT_HALF_BITS + (1023 << 52)) >> np.uint64(52)
    mantissa = np.int64(bits - ((np.int64(biased) - 1023) << 52)).view(np.float64)
    k = np.int64(np.int64(biased) | _TWO_52_BITS).view(np.float64) - (_TWO_52 + 1023.0)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    square = s * s
    series = _ATANH_SERIES[0]
    for i in range(1, 10):
        series = series * square + _ATANH_SERIES[i]
    return k * _LN2_HIGH + (s * series + k * _LN2_LOW)


@scalar
def log1p(x: float) -> float:
    """Return log(1 + x) for finite x > -1, by making up for the rounding of the sum."""
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@helper
def digamma(x: float) -> float:
    """Return the digamma function of a positive number, by recurrence and Stirling's series."""
    shift = 0.0
    for _ in range(_STIRLING_FROM):
        if x >= _STIRLING_FROM:
            break
        shift -= 1.0 / x
        x += 1.0
    w = 1.0 / (x * x)
    tail = w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w / 132))))
    return shift + math.log(x) - 0.5 / x - tail
