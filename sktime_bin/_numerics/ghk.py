"""Orthant probabilities by the GHK simulator on fixed quasi-random points, with gradients.

With R = L L' and independent normals z, the event L z < h is a sequence of bounds
z_j < a_j = (h_j - Σ_{m<j} L_jm z_m) / L_jj. Drawing each z_j below its bound makes Π Φ(a_j) an
unbiased estimate of the probability, and a smooth function of h and R while the points and the
order of the outcomes stay fixed. Everything is kept in logarithms, so tails do not underflow.
"""

import functools
import math

import numpy as np

from .._support.typing import Array
from .elementary import exp
from .jit import helper, kernel
from .linalg import add_scaled, cholesky, dot, fill, total
from .normal import log_cdf_and_slope, quantile_from_log


@functools.lru_cache(maxsize=8)
def log_points(n_dimensions: int, n_points: int) -> Array:
    """Return the logs of digitally shifted Sobol' points, as (dimension, point)."""
    from scipy.stats import qmc

    exponent = max(1, math.ceil(math.log2(n_points)))
    cells = qmc.Sobol(n_dimensions, scramble=False).random_base2(exponent) * 2**exponent
    shift = np.random.RandomState(0).randint(2**exponent, size=n_dimensions)
    return np.ascontiguousarray(np.log(((cells.astype(np.int64) ^ shift) + 0.5) / 2**exponent).T)


@kernel
def surprise_order(index: Array, sign: Array, corr: Array) -> Array:
    """Order each row's observed outcomes, least likely first given those before; pad with -1.

    This is the variable ordering of Gibson, Glasbey and Elston, which makes the weights of the
    simulator nearly equal.
    """
    n_rows, k = index.shape
    order = np.empty((n_rows, k), np.int64)
    factor, work = np.empty((k, k)), np.empty((3, k))
    bound, variance, waiting = work[0], work[1], work[2]
    one = np.empty((3, 1))  # One bound, its log Φ and the slope of that.
    for row in range(n_rows):
        for i in range(k):
            order[row, i] = -1
            bound[i], variance[i] = sign[row, i] * index[row, i], 1.0
            waiting[i] = abs(sign[row, i])
        for j in range(k):
            best, lowest = -1, math.inf
            for i in range(k):
                if waiting[i] > 0.0 and bound[i] / math.sqrt(variance[i]) < lowest:
                    best, lowest = i, bound[i] / math.sqrt(variance[i])
            if best < 0:
                break
            order[row, j], waiting[best], one[0, 0] = best, 0.0, lowest
            log_cdf_and_slope(one[0], one[1], one[2], len(one[0]))
            for i in range(k):
                if waiting[i] > 0.0:
                    signed = sign[row, i] * sign[row, best] * corr[i, best]
                    shared = signed - dot(factor[i], factor[best], j)
                    factor[i, j] = shared / math.sqrt(variance[best])
                    variance[i] = max(variance[i] - factor[i, j] * factor[i, j], 1e-14)
                    bound[i] += factor[i, j] * one[2, 0]
    return order


@helper
def _forward(h: Array, factor: Array, m: int, points: Array, paths: Array, work: Array) -> float:
    """Return the log probability of the first ``m`` outcomes, and keep what ``_backward`` needs.

    ``paths[0]`` gets the bounds a_j, ``paths[1]`` the slopes of log Φ(a_j) and ``paths[2]`` the
    draws z_j, each as (outcome, point). ``work[0]`` gets each point's share of the probability.
    """
    n = points.shape[1]
    weight, value = work[0], work[1]
    fill(weight, 0.0, n)
    for j in range(m):
        bound = paths[0, j]
        fill(bound, h[j] / factor[j, j], n)
        for earlier in range(j):
            add_scaled(bound, -factor[j, earlier] / factor[j, j], paths[2, earlier], n)
        log_cdf_and_slope(bound, value, paths[1, j], n)
        add_scaled(weight, 1.0, value, n)
        if j < m - 1:
            add_scaled(value, 1.0, points[j], n)
            quantile_from_log(value, paths[2, j], n)
    largest = -math.inf
    for i in range(n):
        largest = max(largest, weight[i])
    for i in range(n):
        weight[i] = exp(weight[i] - largest)
    mass = total(weight, n)
    for i in range(n):
        weight[i] *= 1.0 / mass
    return largest + math.log(mass / n)


@helper
def _backward(
    factor: Array, m: int, points: Array, paths: Array, work: Array, by_h: Array, by_factor: Array
) -> None:
    """Differentiate the log probability in the bounds and in the Cholesky factor."""
    n = points.shape[1]
    weight, by_bound = work[0], work[1]
    for j in range(m):
        fill(paths[3, j], 0.0, n)
    for j in range(m - 1, -1, -1):
        bound, slope, draw, by_draw = paths[0, j], paths[1, j], paths[2, j], paths[3, j]
        log_u, inverse = points[j], 1.0 / factor[j, j]
        for i in range(n):
            by_bound[i] = weight[i] * slope[i] * inverse
        if j < m - 1:
            # Φ(z) = u Φ(a), so dz/da = u φ(a) / φ(z).
            for i in range(n):
                ratio = exp(log_u[i] + 0.5 * (draw[i] - bound[i]) * (draw[i] + bound[i]))
                by_bound[i] += by_draw[i] * ratio * inverse
        by_h[j] = total(by_bound, n)
        by_factor[j, j] = -dot(by_bound, bound, n)
        for earlier in range(j):
            by_factor[j, earlier] = -dot(by_bound, paths[2, earlier], n)
            add_scaled(paths[3, earlier], -factor[j, earlier], by_bound, n)


@helper
def _through_cholesky(factor: Array, m: int, adjoint: Array) -> None:
    """Turn derivatives in the factor into derivatives in the lower triangle of its matrix."""
    for j in range(m - 1, -1, -1):
        for i in range(j + 1, m):
            adjoint[i, j] /= factor[j, j]
            adjoint[j, j] -= adjoint[i, j] * factor[i, j]
            add_scaled(adjoint[i], -adjoint[i, j], factor[j], j)
            add_scaled(adjoint[j], -adjoint[i, j], factor[i], j)
        add_scaled(adjoint[j], -adjoint[j, j] / factor[j, j], factor[j], j)


@kernel
def ghk(
    index: Array, sign: Array, corr: Array, order: Array, points: Array, gradient: bool
) -> tuple[Array, Array, Array]:
    """Return log P(sign · (index + error) > 0) for each row, over the outcomes in ``order``.

    With ``gradient``, also its derivatives in the indices and in the lower triangle of ``corr``.
    """
    n_rows, k = index.shape
    n_slopes, n_pairs = (n_rows if gradient else 0), k * (k - 1) // 2
    log_p, h, by_h = np.empty(n_rows), np.empty(k), np.empty(k)
    by_index, by_pair = np.empty((n_slopes, k)), np.empty((n_slopes, n_pairs))
    factor, adjoint = np.empty((k, k)), np.empty((k, k))
    paths, work = np.empty((4, k, points.shape[1])), np.empty((2, points.shape[1]))
    for row in range(n_rows):
        chosen, m = order[row], 0
        while m < k and chosen[m] >= 0:
            m += 1
        for i in range(m):
            h[i] = sign[row, chosen[i]] * index[row, chosen[i]]
            for j in range(i + 1):
                signs = sign[row, chosen[i]] * sign[row, chosen[j]]
                factor[i, j] = signs * corr[chosen[i], chosen[j]]
        cholesky(factor, m, 0.0)
        log_p[row] = _forward(h, factor, m, points, paths, work)
        if not gradient:
            continue
        _backward(factor, m, points, paths, work, by_h, adjoint)
        _through_cholesky(factor, m, adjoint)
        fill(by_index[row], 0.0, k)
        fill(by_pair[row], 0.0, n_pairs)
        for i in range(m):
            by_index[row, chosen[i]] = sign[row, chosen[i]] * by_h[i]
            for j in range(i):
                high, low = max(chosen[i], chosen[j]), min(chosen[i], chosen[j])
                signs = sign[row, high] * sign[row, low]
                by_pair[row, high * (high - 1) // 2 + low] = signs * adjoint[i, j]
    return log_p, by_index, by_pair
