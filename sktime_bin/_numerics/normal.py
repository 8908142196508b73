"""The standard normal distribution, stable in both tails and written to vectorise.

The two polynomials are Chebyshev interpolants computed at 50 digits (``mpmath.chebyfit``), from
the highest power down.
"""

import math

import numpy as np

from .._support.typing import Array
from .elementary import exp, log
from .jit import helper, kernel, one_copy, scalar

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
    tail = pdf(x) * mills_ratio(abs(x))
    return tail if x < 0.0 else 1.0 - tail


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
