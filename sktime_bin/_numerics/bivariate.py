"""The bivariate normal distribution function, for many points that share a correlation.

Plackett's identity says that dΦ₂/dr is the density φ₂. With r = tanh v it becomes

    dΦ₂/dv = exp(-[(h + k)² (1 + exp(-2v)) + (h - k)² (1 + exp(2v))] / 8) / (2π cosh v)

which is smooth and log-concave for every r, so one Gauss-Legendre rule serves up to |r| = 1.
Integrating from r = 0 is accurate to about 1e-15 and uses the same nodes for all points. A small
probability would be lost in that error, so it is integrated from r = -1 instead, where every
term is positive, and in logarithms.
"""

import math

import numpy as np

from .._support.typing import Array
from .elementary import exp, log
from .jit import helper, kernel
from .normal import LOG_SQRT_2PI, cdf, mills_ratio

SMALL = 1e-6  # Below this a probability is recomputed for relative accuracy.
_MOST_NODES = 12
_PANEL = 0.7  # The widest interval of v that one rule covers.


def _rules() -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]; row n holds the rule with n nodes."""
    nodes, weights = np.zeros((2, _MOST_NODES + 1, _MOST_NODES))
    for n in range(1, _MOST_NODES + 1):
        x, w = np.polynomial.legendre.leggauss(n)
        nodes[n, :n], weights[n, :n] = (x + 1) / 2, w / 2
    return nodes, weights


_NODES, _WEIGHTS = _rules()


@helper
def integral_from_zero(h: Array, k: Array, v: float, out: Array, n: int) -> None:
    """Fill ``out`` with Φ₂(h, k; tanh v) - Φ(h) Φ(k)."""
    for i in range(n):
        out[i] = 0.0
    n_panels = math.ceil(abs(v) / _PANEL)
    for panel in range(n_panels):
        width = v / n_panels
        # The integrand is analytic within π/4 of the real axis, which sets the convergence rate.
        n_nodes = min(_MOST_NODES, math.ceil(17.0 / math.log(math.pi / abs(width))))
        for node in range(n_nodes):
            growth = math.exp(width * (panel + _NODES[n_nodes, node]))
            weight = width * _WEIGHTS[n_nodes, node] / (math.pi * (growth + 1.0 / growth))
            of_sum = -(1.0 + 1.0 / (growth * growth)) / 8.0
            of_gap = -(1.0 + growth * growth) / 8.0
            for i in range(n):
                both, gap = h[i] + k[i], h[i] - k[i]
                out[i] += weight * exp(of_sum * both * both + of_gap * gap * gap)


@helper
def _log_integrand(a: float, b: float, v: float) -> tuple[float, float, float]:
    """Return -a exp(-2v) - b exp(2v) - log(2 cosh v), its slope, and minus its curvature."""
    square = math.exp(2.0 * v)
    tanh = (square - 1.0) / (square + 1.0)
    value = -a / square - b * square + v - math.log(1.0 + square)
    slope = 2.0 * (a / square - b * square) - tanh
    return value, slope, 4.0 * (a / square + b * square) + 1.0 - tanh * tanh


@helper
def _log_tail(x: float) -> float:
    """Return log Φ(x)."""
    if x < 0.0:
        return math.log(mills_ratio(-x)) - 0.5 * x * x - LOG_SQRT_2PI
    return math.log1p(-cdf(-x))


@helper
def log_small_cdf(h: float, k: float, v: float) -> float:
    """Return log Φ₂(h, k; tanh v) with relative accuracy, however small the probability."""
    a, b = (h + k) * (h + k) / 8.0, (h - k) * (h - k) / 8.0
    # The mode solves a cubic in exp(2v); this is close enough to march outwards from.
    centre = min(v, 0.25 * math.log((a + 0.25) / (b + 0.25)))
    peak = _log_integrand(a, b, centre)[0]
    area = 0.0
    for side in range(2):
        edge, sign = centre, 2.0 * side - 1.0
        for _ in range(200):
            value, slope, curvature = _log_integrand(a, b, edge)
            if value < peak - 34.0 or (side == 1 and edge >= v):
                break
            width = 1.0 / max(1.0 / _PANEL, math.sqrt(curvature) / 2.5, abs(slope) / 10.0)
            width = min(width, v - edge) if side == 1 else width
            for node in range(_MOST_NODES):
                growth = exp(edge + sign * width * _NODES[_MOST_NODES, node])
                square = growth * growth
                integrand = exp(-a / square - b * square - peak) * growth / (1.0 + square)
                area += width * _WEIGHTS[_MOST_NODES, node] * integrand
            edge += sign * width
    result = peak - a - b + math.log(area / math.pi)
    if h + k > 0.0:
        # At r = -1 the probability is that of -max(h, k) < Z < min(h, k).
        upper, lower = _log_tail(min(h, k)), _log_tail(-max(h, k))
        if lower < upper:
            start = upper + math.log(-math.expm1(lower - upper))
            result = max(result, start) + math.log1p(math.exp(-abs(result - start)))
    return result


@kernel
def log_bivariate_cdf(h: Array, k: Array, sign: Array, r: float) -> Array:
    """Return log Φ₂(h, k; sign · r) for signs of ±1."""
    n, v = len(h), math.atanh(r)
    out, work = np.empty(n), np.empty(n)  # ``work`` holds sign · k, and then the probability.
    for i in range(n):
        work[i] = sign[i] * k[i]
    integral_from_zero(h, work, v, out, n)
    for i in range(n):
        work[i] = cdf(h[i]) * cdf(k[i]) + sign[i] * out[i]
    for i in range(n):
        out[i] = log(work[i] if work[i] < 1.0 else 1.0)
    for i in range(n):
        if work[i] < SMALL:
            out[i] = log_small_cdf(h[i], k[i], sign[i] * v)
    return out
