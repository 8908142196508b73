"""Pattern probabilities as integrals over the factors, at a cost linear in the outcomes.

Given factors f ~ N(0, I) the outcomes are independent, so

    P(pattern) = ∫ Π_j Φ(s_j (m_j + λ_j'f) / σ_j) φ(f) df,       σ_j² = 1 - |λ_j|².

The integrand is log-concave. Each row's nodes are centred on its mode and scaled by its curvature
there: adaptive Gauss-Hermite quadrature, or Sobol' points where there are too many factors.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._numerics.elementary import exp
from .._numerics.ghk import log_points
from .._numerics.jit import helper, kernel
from .._numerics.linalg import add_scaled, cholesky, cholesky_solve, copy, dot, fill, total
from .._numerics.normal import cdf, log_cdf_and_slope
from .._support.typing import Array

_FEWEST_NODES = 4  # A side of the grid; a coarser one is worse than Sobol' points.
_MOST_NODES = 64
_MOST_NEWTON_STEPS = 100
_AT_MODE = 1e-12  # A Newton decrement.


class Integrals(NamedTuple):
    log_p: Array  # (rows,)
    conditional: Array  # (rows, outcome): P(present | pattern) where the sign is 0, if asked for


def integrate(
    index: Array, sign: Array, loadings: Array, n_points: int, conditional: bool
) -> Integrals:
    """Integrate each row's pattern, in which a sign of 0 stands for either value."""
    used = np.asarray(loadings.any(axis=0))
    used[0] = True
    loadings = loadings[:, used]
    spread = np.sqrt(1 - (loadings**2).sum(axis=1))
    nodes, log_weight = _rule(loadings.shape[1], n_points)
    scaled = loadings.T / spread
    return Integrals(*_integrate(index / spread, sign, scaled, nodes, log_weight, conditional))


def row_seconds(k: int, n_points: int) -> float:
    """Return the rough cost of one row, for batching."""
    return 1e-8 * k * n_points


@functools.lru_cache(maxsize=8)
def _rule(n_factors: int, n_points: int) -> tuple[Array, Array]:
    """Return nodes z as ``(factor, node)``, and log weights for the measure (2π)^(-n/2) dz."""
    side = min(_MOST_NODES, math.floor(n_points ** (1 / n_factors) + 1e-9))
    if side >= _FEWEST_NODES:
        points, weights = np.polynomial.hermite_e.hermegauss(side)
        grid = np.indices((side,) * n_factors).reshape(n_factors, -1)
        nodes = points[grid]
        log_weight = np.log(weights / weights.sum())[grid].sum(axis=0)
    else:
        nodes = ndtri(np.exp(log_points(n_factors, n_points)))
        log_weight = np.full(nodes.shape[1], -math.log(nodes.shape[1]))
    return nodes, log_weight + 0.5 * (nodes**2).sum(axis=0)


@helper
def _find_mode(index: Array, sign: Array, loadings: Array, state: Array, work: Array) -> None:
    """Leave the mode in ``state[n]`` and the factor of the curvature there in ``state[:n]``."""
    n, k = loadings.shape
    mode = state[n]
    step = state[n + 1]
    gradient = state[n + 2]
    z, value, slope, curvature = work[0], work[1], work[2], work[3]
    fill(mode, 0.0, n)
    fill(step, 0.0, n)
    best = -math.inf
    for _ in range(_MOST_NEWTON_STEPS):
        copy(z, index, k)
        for a in range(n):
            add_scaled(z, mode[a], loadings[a], k)
        for j in range(k):
            z[j] *= sign[j]
        log_cdf_and_slope(z, value, slope, k)
        height = total(value, k) - 0.5 * dot(mode, mode, n)
        if height < best - _AT_MODE * abs(best):
            for a in range(n):
                step[a] *= 0.5
                mode[a] -= step[a]
            continue
        best = height
        for j in range(k):
            curvature[j] = sign[j] * sign[j] * slope[j] * max(slope[j] + z[j], 0.0)
            slope[j] *= sign[j]
        for a in range(n):
            gradient[a] = dot(slope, loadings[a], k) - mode[a]
            step[a] = gradient[a]
            for j in range(k):
                value[j] = curvature[j] * loadings[a, j]
            for b in range(a + 1):
                state[a, b] = dot(value, loadings[b], k)
            state[a, a] += 1.0
        cholesky(state, n, 0.0)
        cholesky_solve(state, step, n)
        add_scaled(mode, 1.0, step, n)
        if not dot(step, gradient, n) > _AT_MODE:
            return


@helper
def _place_nodes(nodes: Array, state: Array, factors: Array) -> float:
    """Fill ``factors`` with mode + L'⁻¹ z, and return the log of that map's determinant."""
    n, n_nodes = nodes.shape
    log_determinant = 0.0
    for a in range(n - 1, -1, -1):
        fill(factors[a], 0.0, n_nodes)
        add_scaled(factors[a], 1.0 / state[a, a], nodes[a], n_nodes)
        for b in range(a + 1, n):
            add_scaled(factors[a], -state[b, a] / state[a, a], factors[b], n_nodes)
        log_determinant -= math.log(state[a, a])
    for a in range(n):
        for i in range(n_nodes):
            factors[a, i] += state[n, a]
    return log_determinant


@kernel
def _integrate(
    index: Array, sign: Array, loadings: Array, nodes: Array, log_weight: Array, conditional: bool
) -> tuple[Array, Array]:
    """``index`` and ``loadings``, which is ``(factor, outcome)``, are divided by σ."""
    n_rows, k = index.shape
    n, n_nodes = nodes.shape
    log_p = np.empty(n_rows)
    present = np.empty((n_rows if conditional else 0, k))
    state = np.empty((n + 3, n))
    factors = np.empty((n, n_nodes))
    work = np.empty((4, max(k, n_nodes)))
    z, value, slope, height = work[0], work[1], work[2], work[3]
    for row in range(n_rows):
        _find_mode(index[row], sign[row], loadings, state, work)
        log_determinant = _place_nodes(nodes, state, factors)
        copy(height, log_weight, n_nodes)
        for a in range(n):
            for i in range(n_nodes):
                height[i] -= 0.5 * factors[a, i] * factors[a, i]
        for j in range(k):
            if sign[row, j] != 0.0:
                fill(z, sign[row, j] * index[row, j], n_nodes)
                for a in range(n):
                    add_scaled(z, sign[row, j] * loadings[a, j], factors[a], n_nodes)
                log_cdf_and_slope(z, value, slope, n_nodes)
                add_scaled(height, 1.0, value, n_nodes)
        largest = -math.inf
        for i in range(n_nodes):
            largest = max(largest, height[i])
        for i in range(n_nodes):
            height[i] = exp(height[i] - largest)
        mass = total(height, n_nodes)
        log_p[row] = min(0.0, largest + math.log(mass) + log_determinant)
        if not conditional:
            continue
        for j in range(k):
            present[row, j] = 0.5 * (sign[row, j] + 1.0)
            if sign[row, j] == 0.0:
                fill(z, index[row, j], n_nodes)
                for a in range(n):
                    add_scaled(z, loadings[a, j], factors[a], n_nodes)
                for i in range(n_nodes):
                    value[i] = cdf(z[i])
                present[row, j] = dot(value, height, n_nodes) / mass
    return log_p, present
