"""One likelihood a pair of outcomes: equation 9 of Franchi and Truquet.

With the indices m fixed, each correlation maximises  Σ_rows log Φ₂(s₁m₁, s₂m₂; s₁s₂r).  The
score of a row is s₁s₂ φ₂(m₁, m₂; r) / Φ₂, so Newton's method needs no logarithm.
"""

import math
from typing import Any

import numpy as np

from ..._numerics.bivariate import SMALL, integral_from_zero, log_small_cdf
from ..._numerics.elementary import exp
from ..._numerics.jit import helper, kernel
from ..._numerics.linalg import dot, total
from ..._numerics.normal import log_cdf_and_slope
from ..._support.parallel import Workers
from ..._support.typing import Array

# Outcomes that always agree, or never occur together, have their maximum at ±1.
LARGEST_CORRELATION = 0.999
_LARGEST_V = math.atanh(LARGEST_CORRELATION)
_BLOCK = 512
_FAR_START = 0.9  # The largest starting value of atanh r.
_LEVEL = 1e-9  # Derivatives below this mean that the likelihood has levelled off.
_PATIENCE = 3  # After this many steps one way, a step longer than _CREEP suggests the boundary.
_CREEP = 0.02
# Beyond this atanh r the integral is costly, and most rows of rare outcomes have a score near 0.
_HIGH_CORRELATION = 0.4
_NEGLIGIBLE_DISTANCE = 60.0  # Squared, in Mahalanobis units: a density below 1e-13.
_LEAST_PROBABILITY = 0.01
_TINY = 1e-290


@kernel
def marginals(index: Array, sign: Array) -> Array:
    """Return, for each outcome, the rows of m, s, Φ(s m) and s φ(m) / Φ(s m)."""
    k, n = index.shape
    out = np.empty((k, 4, n))
    for j in range(k):
        m, s, probability, slope = out[j, 0], out[j, 1], out[j, 2], out[j, 3]
        for i in range(n):
            m[i] = index[j, i] * sign[j, i]
        log_cdf_and_slope(m, probability, slope, n)
        for i in range(n):
            probability[i] = exp(probability[i])
        for i in range(n):
            m[i] = index[j, i]
            s[i] = sign[j, i]
            slope[i] *= s[i]
    return out


@helper
def _row_terms(a: Array, b: Array, start: int, n: int, v: float, work: Array) -> None:
    """Leave the scores in r of ``n`` rows in ``work[1]``, and their slopes in ``work[2]``."""
    r = math.tanh(v)
    variance = (1.0 - r) * (1.0 + r)
    inverse = 1.0 / variance
    log_constant = -math.log(2.0 * math.pi * math.sqrt(variance))
    probability, score, change = work[0], work[1], work[2]
    m1, s1, p1 = a[0][start:], a[1][start:], a[2][start:]
    m2, s2, p2 = b[0][start:], b[1][start:], b[2][start:]
    integral_from_zero(m1, m2, v, probability, n)
    n_small = 0
    for i in range(n):
        both = s1[i] * s2[i]
        probability[i] = p1[i] * p2[i] + both * probability[i] if both != 0.0 else 1.0
        n_small += probability[i] < SMALL
    for i in range(n):
        distance = (m1[i] * m1[i] - 2.0 * r * m1[i] * m2[i] + m2[i] * m2[i]) * inverse
        score[i] = s1[i] * s2[i] * exp(log_constant - 0.5 * distance) / probability[i]
        change[i] = distance
    if n_small:
        for i in range(n):
            if probability[i] < SMALL:
                log_p = log_small_cdf(s1[i] * m1[i], s2[i] * m2[i], s1[i] * s2[i] * v)
                score[i] = s1[i] * s2[i] * math.exp(log_constant - 0.5 * change[i] - log_p)
    for i in range(n):
        change[i] = score[i] * ((r + m1[i] * m2[i] - r * change[i]) * inverse - score[i])


@helper
def _take_informative(a: Array, b: Array, weight: Array, start: int, r: float, kept: Array) -> int:
    """Copy the rows of a block whose score is not negligible to ``kept``, and count them.

    The score is φ₂ / Φ₂, and Φ₂ is at least the sum of the two marginal probabilities less 1.
    """
    far = _NEGLIGIBLE_DISTANCE * (1.0 - r) * (1.0 + r)
    m1, p1 = a[0][start:], a[2][start:]
    m2, p2 = b[0][start:], b[2][start:]
    n = 0
    for i in range(min(_BLOCK, len(weight) - start)):
        distance = m1[i] * m1[i] - 2.0 * r * m1[i] * m2[i] + m2[i] * m2[i]
        if distance < far or p1[i] + p2[i] < 1.0 + _LEAST_PROBABILITY:
            for part in range(3):
                kept[0, part, n] = a[part, start + i]
                kept[1, part, n] = b[part, start + i]
            kept[0, 3, n] = weight[start + i]
            n += 1
    return n


@helper
def _derivatives(
    a: Array, b: Array, weight: Array, v: float, work: Array, kept: Array
) -> tuple[float, float]:
    """Return the first two derivatives of a pair's log-likelihood in v = atanh r."""
    r = math.tanh(v)
    first = second = 0.0
    for start in range(0, len(weight), _BLOCK):
        left, right = a, b
        offset = start
        row_weight = weight[start:]
        n = min(_BLOCK, len(weight) - start)
        if abs(v) > _HIGH_CORRELATION:
            n = _take_informative(a, b, weight, start, r, kept)
            left, right = kept[0], kept[1]
            offset = 0
            row_weight = kept[0, 3]
        _row_terms(left, right, offset, n, v, work)
        first += dot(work[1], row_weight, n)
        second += dot(work[2], row_weight, n)
    variance = (1.0 - r) * (1.0 + r)
    return first * variance, (second * variance - 2.0 * r * first) * variance


@helper
def _starting_point(a: Array, b: Array, weight: Array, work: Array) -> float:
    """Take one scoring step from r = 0, where no integral is needed; NaN without data."""
    score, square = work[0], work[1]
    first = information = 0.0
    for start in range(0, len(weight), _BLOCK):
        n = min(_BLOCK, len(weight) - start)
        slope1, slope2 = a[3][start:], b[3][start:]
        for i in range(n):
            score[i] = slope1[i] * slope2[i]
            square[i] = score[i] * score[i]
        first += dot(score, weight[start:], n)
        information += dot(square, weight[start:], n)
    if not information > 0.0:
        return math.nan
    return min(_FAR_START, max(-_FAR_START, first / information))


@kernel
def fit_pairs(outcomes: Array, weight: Array, pairs: Array, tol: float, max_iter: int) -> Array:
    """Return each pair's correlation (NaN without common rows) and whether it converged.

    ``outcomes`` comes from :func:`marginals`. Newton steps are kept inside a bracket.
    """
    out = np.empty((len(pairs), 2))
    work = np.empty((3, _BLOCK))
    kept = np.empty((2, 4, _BLOCK))
    for pair in range(len(pairs)):
        a, b = outcomes[pairs[pair, 0]], outcomes[pairs[pair, 1]]
        v = _starting_point(a, b, weight, work)
        low, high = -math.inf, math.inf
        done = v != v
        for iteration in range(max_iter):
            if done:
                break
            slope, curvature = _derivatives(a, b, weight, v, work, kept)
            levelled_off = abs(slope) + abs(curvature) < _LEVEL
            if levelled_off or (abs(v) == _LARGEST_V and slope * v > -10 * _LEVEL):
                v = math.copysign(_LARGEST_V, v)
                done = True
                break
            low, high = (v, high) if slope > 0.0 else (low, v)
            step = -slope / curvature if curvature < 0.0 else math.copysign(1.0, slope)
            if step * step < tol or high - low < tol:
                v += step if step * step < tol else 0.0
                done = True
                break
            # A search still creeping outwards is probably heading for the boundary: try it.
            creeping = iteration >= _PATIENCE and high - low == math.inf and abs(step) > _CREEP
            v += math.copysign(2.0 * _LARGEST_V if creeping else min(1.0, abs(step)), step)
            v = min(_LARGEST_V, max(-_LARGEST_V, v))
            if not low < v < high:
                v = 0.5 * (low + high)
        at_edge = abs(v) >= _LARGEST_V
        out[pair, 0] = math.copysign(LARGEST_CORRELATION, v) if at_edge else math.tanh(v)
        out[pair, 1] = done
    return out


def pair_maxima(
    outcomes: Array, weight: Array, pairs: Array, tol: float, max_iter: int, workers: Workers
) -> Array:
    """Spread :func:`fit_pairs` over the workers, and return its two columns as rows."""

    def arguments(batch: slice) -> tuple[Any, ...]:
        return outcomes, weight, pairs[batch], tol, max_iter

    seconds = 2e-6 + 5e-8 * len(weight)
    return np.concatenate(workers.map(fit_pairs, arguments, len(pairs), seconds, "pairs")).T


@kernel
def pair_derivatives(outcomes: Array, pairs: Array, corr: Array) -> tuple[Array, Array, Array]:
    """Return the rows' scores in r, their slopes in each side's index, and minus their slope in r.

    With q = √(1 - r²) and u = (m₂ - r m₁) / q, ∂ log Φ₂ / ∂m₁ = s₁ |score| q Φ(s₂u) / φ(u).
    """
    n_rows = outcomes.shape[2]
    scores = np.empty((len(pairs), n_rows))
    by_index = np.empty((2, len(pairs), n_rows))
    information = np.zeros(len(pairs))
    work = np.empty((5, _BLOCK))
    u, score, change, value, ratio = work[0], work[1], work[2], work[3], work[4]
    for pair in range(len(pairs)):
        r = corr[pair]
        root = math.sqrt((1.0 - r) * (1.0 + r))
        a, b = outcomes[pairs[pair, 0]], outcomes[pairs[pair, 1]]
        for start in range(0, n_rows, _BLOCK):
            n = min(_BLOCK, n_rows - start)
            _row_terms(a, b, start, n, math.atanh(r), work)
            information[pair] -= total(change, n)
            out = scores[pair][start:]
            for i in range(n):
                out[i] = score[i]
            for side in range(2):
                outcome = outcomes[pairs[pair, side]]
                other = outcomes[pairs[pair, 1 - side]]
                m1, s1 = outcome[0][start:], outcome[1][start:]
                m2, s2 = other[0][start:], other[1][start:]
                for i in range(n):
                    u[i] = s2[i] * (m2[i] - r * m1[i]) / root
                log_cdf_and_slope(u, value, ratio, n)
                out = by_index[side, pair][start:]
                for i in range(n):
                    slope = s1[i] * abs(score[i]) * root / (ratio[i] + _TINY)
                    out[i] = -score[i] * ((m1[i] - r * m2[i]) / (root * root) + slope)
    return scores, by_index, information
