"""Pattern probabilities as integrals over the factors, at a cost linear in the outcomes.

Given factors f ~ N(0, I) the outcomes are independent, so

    P(pattern) = ∫ Π_j Φ(s_j (m_j + λ_j'f) / σ_j) φ(f) df,       σ_j² = 1 - |λ_j|².

The integrand is log-concave. Each row's nodes are centred on its mode and scaled by its curvature
there: adaptive Gauss-Hermite quadrature, or Sobol' points where there are too many factors.

The outcomes of a pair in the slab stay correlated given the factors. Their errors are drawn in turn
at each node, as in the GHK simulator, and the nodes are then Sobol' points too.
"""

import functools
import math

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtri

from ..._numerics.elementary import exp
from ..._numerics.ghk import log_points
from ..._numerics.jit import helper, kernel
from ..._numerics.linalg import add_scaled, cholesky, cholesky_solve, copy, dot, fill, total
from ..._numerics.normal import cdf, log_cdf_and_slope, quantile_from_log
from ..._support.typing import Array

_FEWEST_NODES = 4  # A side of the grid; a coarser one is worse than Sobol' points.
_MOST_NODES = 64
_MOST_NEWTON_STEPS = 100
_AT_MODE = 1e-12  # A Newton decrement.


def integrate(
    index: Array, sign: Array, loadings: Array, residual: Array, n_points: int, conditional: bool
) -> Array:
    """Return each row's log probability or, if ``conditional``, each P(present | pattern).

    A sign of 0 stands for either value. ``residual`` is the errors' covariance given the factors.
    """
    used = np.asarray(loadings.any(axis=0))
    used[0] = True
    spread = np.sqrt(np.diag(residual))
    scaled = loadings[:, used].T / spread
    corr = residual / np.outer(spread, spread)
    linked = np.count_nonzero(residual, axis=1) > 1
    rule = _rule(len(scaled), int(linked.sum()), n_points)
    found = np.empty(index.shape if conditional else len(index))
    groups, group = np.unique(
        np.packbits((sign != 0) & linked, axis=1), axis=0, return_inverse=True
    )
    for number in range(len(groups)):
        rows = np.flatnonzero(group == number)
        links = _links(corr, np.flatnonzero((sign[rows[0]] != 0) & linked))
        log_p, present = _integrate(
            index[rows] / spread, sign[rows], scaled, *links, *rule, conditional
        )
        found[rows] = present if conditional else log_p
    return found


def _links(corr: Array, drawn: Array) -> tuple[Array, Array, Array]:
    """Regress each outcome's error on the independent draws before it; the unobserved on all.

    Returns each outcome's place among the draws or -1, its slopes, and the deviation that is left.
    """
    place = np.full(len(corr), -1)
    place[drawn] = np.arange(len(drawn))
    slopes = np.zeros((len(corr), len(drawn)))
    if len(drawn):
        factor = np.linalg.cholesky(corr[np.ix_(drawn, drawn)])
        slopes[:] = solve_triangular(factor, corr[drawn], lower=True).T
        slopes[drawn] = np.tril(factor, -1)
    return place, slopes, np.sqrt(1 - (slopes**2).sum(axis=1))


@functools.lru_cache(maxsize=8)
def _rule(n_factors: int, n_draws: int, n_points: int) -> tuple[Array, Array, Array]:
    """Return nodes z as ``(factor, node)``, and log weights for the measure (2π)^(-n/2) dz.

    The third result holds the logs of uniform numbers, as ``(draw, node)``.
    """
    side = min(_MOST_NODES, math.floor(n_points ** (1 / n_factors) + 1e-9))
    if side >= _FEWEST_NODES and not n_draws:
        points, weights = np.polynomial.hermite_e.hermegauss(side)
        grid = np.indices((side,) * n_factors).reshape(n_factors, -1)
        nodes = points[grid]
        log_weight = np.log(weights / weights.sum())[grid].sum(axis=0)
        log_uniform = np.empty((0, len(log_weight)))
    else:
        for_nodes, log_uniform = np.split(log_points(n_factors + n_draws, n_points), [n_factors])
        nodes = ndtri(np.exp(for_nodes))
        log_weight = np.full(nodes.shape[1], -math.log(nodes.shape[1]))
    return nodes, log_weight + 0.5 * (nodes**2).sum(axis=0), log_uniform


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
        log_integrand = total(value, k) - 0.5 * dot(mode, mode, n)
        if log_integrand < best - _AT_MODE * abs(best):
            for a in range(n):
                step[a] *= 0.5
                mode[a] -= step[a]
            continue
        best = log_integrand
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


@helper
def _node_indices(
    index: float,
    scale: float,
    loadings: Array,
    factors: Array,
    slopes: Array,
    draws: Array,
    z: Array,
) -> None:
    """Fill ``z`` with one outcome's index at each node, times ``scale``."""
    n_nodes = factors.shape[1]
    fill(z, scale * index, n_nodes)
    for a in range(len(factors)):
        add_scaled(z, scale * loadings[a], factors[a], n_nodes)
    for a in range(len(slopes)):
        if slopes[a] != 0.0:
            add_scaled(z, scale * slopes[a], draws[a], n_nodes)


@kernel
def _integrate(
    index: Array,
    sign: Array,
    loadings: Array,
    place: Array,
    slopes: Array,
    left: Array,
    nodes: Array,
    log_weight: Array,
    log_uniform: Array,
    conditional: bool,
) -> tuple[Array, Array]:
    """``index`` and ``loadings``, which is ``(factor, outcome)``, are divided by σ."""
    n_rows, k = index.shape
    n, n_nodes = nodes.shape
    log_p = np.empty(n_rows)
    present = np.empty((n_rows if conditional else 0, k))
    state = np.empty((n + 3, n))
    factors = np.empty((n, n_nodes))
    draws = np.empty((slopes.shape[1], n_nodes))
    work = np.empty((4, max(k, n_nodes)))
    z, value, slope, integrand = work[0], work[1], work[2], work[3]
    for row in range(n_rows):
        _find_mode(index[row], sign[row], loadings, state, work)
        log_determinant = _place_nodes(nodes, state, factors)
        copy(integrand, log_weight, n_nodes)
        for a in range(n):
            for i in range(n_nodes):
                integrand[i] -= 0.5 * factors[a, i] * factors[a, i]
        for j in range(k):
            if sign[row, j] != 0.0:
                scale = sign[row, j] / left[j]
                _node_indices(index[row, j], scale, loadings[:, j], factors, slopes[j], draws, z)
                log_cdf_and_slope(z, value, slope, n_nodes)
                add_scaled(integrand, 1.0, value, n_nodes)
                if place[j] >= 0:
                    add_scaled(value, 1.0, log_uniform[place[j]], n_nodes)
                    quantile_from_log(value, z, n_nodes)
                    fill(draws[place[j]], 0.0, n_nodes)
                    add_scaled(draws[place[j]], -sign[row, j], z, n_nodes)
        largest = -math.inf
        for i in range(n_nodes):
            largest = max(largest, integrand[i])
        for i in range(n_nodes):
            integrand[i] = exp(integrand[i] - largest)
        mass = total(integrand, n_nodes)
        log_p[row] = min(0.0, largest + math.log(mass) + log_determinant)
        if not conditional:
            continue
        for j in range(k):
            present[row, j] = 0.5 * (sign[row, j] + 1.0)
            if sign[row, j] == 0.0:
                scale = 1.0 / left[j]
                _node_indices(index[row, j], scale, loadings[:, j], factors, slopes[j], draws, z)
                for i in range(n_nodes):
                    value[i] = cdf(z[i])
                present[row, j] = dot(value, integrand, n_nodes) / mass
    return log_p, present
