"""The standard normal distribution, stable in both tails and written to vectorise.

The polynomials are Chebyshev interpolants, from the highest power down. The first two were
computed at 50 digits (``mpmath.chebyfit``), and the last from SciPy's quantiles.
"""

import math

import numpy as np

from .._support.typing import Array
from .elementary import exp, log
from .jit import helper, kernel, one_copy, scalar
from .pointers import tail

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
_LOG_HALF = math.log(0.5)

# (x + 5) Φ(-x) / φ(x) in t = (x - 5) / (x + 5), for x >= 0. Error 5e-17.
_MILLS = np.array([
    -3.5573872689803867e-10, -1.9658975117262993e-09, 3.314020668482012e-09,
    2.3233082810126316e-08, -1.7716963082651302e-08, -1.6895078588786814e-07,
    9.714014063729512e-08, 1.0865133209531299e-06, -8.364769829555506e-07,
    -6.940506858753588e-06, 9.975019887056722e-06, 4.1812674011026156e-05,
    -0.00012473575030704642, -0.00014883252059344195, 0.0013658591836822514,
    -0.001999962068763271, -0.007503282824110726, 0.05212550242204108, -0.17325473408686237,
    0.4136447157321585, -0.7859110755465564, 1.2415470615738775, -1.66786659518896,
    1.9280810471531575,
])  # fmt: skip

# -Φ⁻¹(exp(-s² / 2)) / s in t = (w - 2) / (w + 2), for w = log s in [0.16, 7]. Error 3e-12.
_QUANTILE = np.array([
    0.15565897683664445, 0.6136805302052553, 0.5564212395616307, -0.9524851439567446,
    -2.1932748605287067, -0.6300309251244248, 2.090772317288746, 2.2222421866170228,
    0.006519374477956569, -1.3932545475172935, -1.0090075473623659, -0.2301955443059231,
    0.1494613113965159, 0.40865685500407817, 0.5837707527037834, 0.31137115786812175,
    -0.3278476069683924, -0.6531668938783854, -0.19730572255132775, 0.5661834873309675,
    0.4733141534983207, -0.8256893816913135, 0.3648505393882099, 0.945729556836412,
])  # fmt: skip

# Φ⁻¹(p) / (2p - 1) in a linear function t of 1 / sqrt(6 - log(4p (1 - p))). Error 4e-12.
_PLAIN_QUANTILE = np.array([
    0.000507150377546038, 0.0006301573344639369, -0.0038361464227948863, -0.005051252033029285,
    0.012862634445939746, 0.01881865066077028, -0.024084811631057947, -0.043635111601491056,
    0.02269612869713456, 0.0713021483929229, 0.00926325145493527, -0.08761437900830059,
    -0.07712578279876782, 0.08165433893139248, 0.16532866396898627, -0.04689101023632247,
    -0.24596199907097926, -0.015289856768552972, 0.27678040512484714, 0.12125242162118507,
    -0.269482886346773, -0.16333955875128783, 0.005183918534365367, 0.5057926798238229,
    -0.35621488736418055, 1.0145945030430743, -3.1790613545462127, 3.464236121488102,
])  # fmt: skip
_T_INTERCEPT, _T_SLOPE = -2.1605264747204256, 7.741677181622358
_LEAST_LEVEL = 1e-17  # The polynomial reaches this far into each tail.
_AT_ONCE = 1024  # Values that stay in the first cache between loops.


@scalar
def mills_ratio(x: float) -> float:
    """Return Φ(-x) / φ(x) for x >= 0."""
    inverse = 1.0 / (x + 5.0)
    t = (x - 5.0) * inverse
    square, odd, even = t * t, _MILLS[0], _MILLS[1]
    for i in range(1, 12):
        odd = odd * square + _MILLS[2 * i]
        even = even * square + _MILLS[2 * i + 1]
    return (odd * t + even) * inverse


@scalar
def pdf(x: float) -> float:
    return exp(-0.5 * x * x - LOG_SQRT_2PI)


@scalar
def cdf(x: float) -> float:
    beyond = pdf(x) * mills_ratio(abs(x))
    return beyond if x < 0.0 else 1.0 - beyond


@helper
def log_cdf_and_slope(x: Array, value: Array, slope: Array, n: int) -> None:
    """Fill ``value`` with log Φ(x) and ``slope`` with its derivative φ(x) / Φ(x).

    Three short loops overlap better in the processor than one long one.
    """
    one_copy()
    for i in range(n):
        value[i] = mills_ratio(abs(x[i]))
    for i in range(n):
        density = pdf(x[i])
        value[i] = value[i] if x[i] < 0.0 else 1.0 - density * value[i]
        slope[i] = (1.0 if x[i] < 0.0 else density) / value[i]
    for i in range(n):
        value[i] = log(value[i]) - (0.5 * x[i] * x[i] + LOG_SQRT_2PI if x[i] < 0.0 else 0.0)


@kernel
def _log_cdf(x: Array, value: Array, slope: Array) -> None:
    log_cdf_and_slope(x, value, slope, len(x))


def log_cdf(x: Array) -> Array:
    """Return log Φ(x) for an array; several times faster than SciPy's, to the same accuracy."""
    return log_cdf_with_slope(x)[0]


def log_cdf_with_slope(x: Array) -> tuple[Array, Array]:
    """Return log Φ(x) and its derivative φ(x) / Φ(x) for an array."""
    value, slope = np.empty((2, x.size))
    _log_cdf(x.ravel(), value, slope)
    return value.reshape(x.shape), slope.reshape(x.shape)


@helper
def fill_cdf(x: Array, p: Array, n: int) -> None:
    """Fill ``p``, which is not ``x``, with Φ(x)."""
    one_copy()
    for i in range(n):
        p[i] = mills_ratio(abs(x[i]))
    for i in range(n):
        beyond = pdf(x[i]) * p[i]
        p[i] = beyond if x[i] < 0.0 else 1.0 - beyond


@helper
def fill_quantiles(p: Array, x: Array, n: int) -> None:
    """Fill ``x``, which is not ``p``, with Φ⁻¹(p). No p counts as nearer to 0 or 1 than 1e-17."""
    one_copy()
    for i in range(n):
        product = p[i] * (1.0 - p[i])
        x[i] = log(4.0 * (_LEAST_LEVEL if product < _LEAST_LEVEL else product))
    for i in range(n):
        x[i] = _T_INTERCEPT + _T_SLOPE / np.sqrt(6.0 - x[i])
    for i in range(n):
        t = x[i]
        square = t * t
        fourth = square * square
        a, b, c, d = _PLAIN_QUANTILE[0], _PLAIN_QUANTILE[1], _PLAIN_QUANTILE[2], _PLAIN_QUANTILE[3]
        for j in range(1, 7):
            a = a * fourth + _PLAIN_QUANTILE[4 * j]
            b = b * fourth + _PLAIN_QUANTILE[4 * j + 1]
            c = c * fourth + _PLAIN_QUANTILE[4 * j + 2]
            d = d * fourth + _PLAIN_QUANTILE[4 * j + 3]
        x[i] = (2.0 * p[i] - 1.0) * ((a * t + b) * square + (c * t + d))


@kernel
def _quantiles(p: Array, x: Array) -> None:
    for first in range(0, len(p), _AT_ONCE):
        fill_quantiles(tail(p, first), tail(x, first), min(_AT_ONCE, len(p) - first))


def quantile(p: Array) -> Array:
    """Return Φ⁻¹(p) for an array, many times faster than SciPy's."""
    x = np.empty(p.shape)
    _quantiles(p.ravel(), x.reshape(-1))
    return x


@helper
def quantile_from_log(log_p: Array, x: Array, n: int) -> None:
    """Fill ``x`` with Φ⁻¹(exp(log_p)), for p up to 1 - 1e-9."""
    one_copy()
    for i in range(n):
        complement = log(1.0 - exp(log_p[i]))
        x[i] = np.sqrt(-2.0 * (log_p[i] if log_p[i] < _LOG_HALF else complement))
    for i in range(n):
        w = log(x[i])
        w = 7.0 if w > 7.0 else w
        t = (w - 2.0) / (w + 2.0)
        square, odd, even = t * t, _QUANTILE[0], _QUANTILE[1]
        for j in range(1, 12):
            odd = odd * square + _QUANTILE[2 * j]
            even = even * square + _QUANTILE[2 * j + 1]
        x[i] *= (odd * t + even) * (-1.0 if log_p[i] < _LOG_HALF else 1.0)
