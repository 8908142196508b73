"""The trivariate normal distribution function by quadrature, with its derivatives."""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from .._support.typing import Array
from .bivariate import SMALL, log_bivariate_cdf
from .normal import LOG_SQRT_2PI

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_TAIL_PANELS = 16


def log_density2(h: Array, k: Array, r: Array | float) -> Array:
    """Return the log of the bivariate normal density."""
    variance = (1 - r) * (1 + r)
    return -0.5 * ((h - r * k) ** 2 / variance + k * k + np.log(variance)) - 2 * LOG_SQRT_2PI


def _composite(edges: Array) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights over consecutive panels."""
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()


def _third_given_two(a: Array, b: Array, c: Array, ab: Array, ac: Array, bc: Array) -> Array:
    """Standardise ``c`` given the first two coordinates."""
    variance = (1 - ab) * (1 + ab)
    determinant = variance * (1 - ac) * (1 + ac) - (bc - ab * ac) ** 2
    mean = (a * (ac - ab * bc) + b * (bc - ab * ac)) / variance
    return (c - mean) / np.sqrt(determinant / variance)


def _log_slice(x: Array, index: Array, sign: Array, corr: Array, order: list[int]) -> Array:
    """Return log φ(x) + log P(the other two hold | the first's signed error is x)."""
    a, b, c = order
    spread_b, spread_c = np.sqrt(1 - corr[a, b] ** 2), np.sqrt(1 - corr[a, c] ** 2)
    partial = (corr[b, c] - corr[a, b] * corr[a, c]) / (spread_b * spread_c)
    error = sign[:, [a]] * x
    h = sign[:, [b]] * (index[:, [b]] - corr[a, b] * error) / spread_b
    k = sign[:, [c]] * (index[:, [c]] - corr[a, c] * error) / spread_c
    product = np.repeat(sign[:, b] * sign[:, c], x.shape[1])
    rest = log_bivariate_cdf(h.ravel(), k.ravel(), product, float(partial)).reshape(x.shape)
    return rest - 0.5 * x * x - LOG_SQRT_2PI


def _log_small(index: Array, sign: Array, corr: Array, order: list[int]) -> Array:
    """Return the log of a small probability, as the integral of ``exp(_log_slice)`` over x.

    The integrand is log-concave, so ever finer grids find the range that holds its mass.
    """
    upper = sign[:, order[0]] * index[:, order[0]]
    limit = 9 + np.abs(index).sum(axis=1) / np.sqrt(np.linalg.eigvalsh(corr)[0])
    lower, rows, grid = -limit, np.arange(len(index)), np.linspace(0, 1, 25)
    for _ in range(8):
        x = lower[rows, None] + (upper - lower)[rows, None] * grid
        log_slice = _log_slice(x, index[rows], sign[rows], corr, order)
        matters = log_slice > log_slice.max(axis=1, keepdims=True) - 32
        first, last = matters.argmax(axis=1), len(grid) - 1 - matters[:, ::-1].argmax(axis=1)
        lower[rows] = x[np.arange(len(rows)), np.maximum(first - 1, 0)]
        upper[rows] = x[np.arange(len(rows)), np.minimum(last + 1, len(grid) - 1)]
        rows = rows[last - first < 8]
        if not len(rows):
            break
    nodes, weights = _composite(np.linspace(0, 1, _TAIL_PANELS + 1))
    x = lower[:, None] + (upper - lower)[:, None] * nodes
    log_slice = _log_slice(x, index, sign, corr, order)
    return np.asarray(logsumexp(log_slice, b=weights, axis=1) + np.log(upper - lower))


def log_trivariate(index: Array, sign: Array, corr: Array) -> Array:
    """Return log P(sign · (index + error) > 0) for rows of three outcomes.

    By Plackett's identity, the two correlations of one outcome grow from zero as ``t`` runs
    from 0 to 1. Panels halve towards ``t = 1``, near which the matrix may be almost singular.
    """
    a = int(np.argmax(np.abs([corr[1, 2], corr[0, 2], corr[0, 1]])))
    b, c = (other for other in range(3) if other != a)
    h = sign * index
    rest = log_bivariate_cdf(h[:, b], h[:, c], sign[:, b] * sign[:, c], float(corr[b, c]))
    probability = ndtr(h[:, a]) * np.exp(rest)
    unexplained = np.linalg.det(corr) / (1 - corr[b, c] ** 2)
    n_panels = int(np.clip(np.ceil(np.log2(2 / unexplained)), 1, 40))
    t, weights = _composite(np.append(1 - 0.5 ** np.arange(n_panels), 1))
    for second, third in ((b, c), (c, b)):
        ab, ac = t * corr[a, second], t * corr[a, third]
        pair = index[:, [a]], index[:, [second]]
        given = _third_given_two(*pair, index[:, [third]], ab, ac, corr[b, c])
        integrand = np.exp(log_density2(*pair, ab)) * ndtr(sign[:, [third]] * given)
        area = (integrand * weights).sum(axis=1)
        probability += sign[:, a] * sign[:, second] * corr[a, second] * area
    small = probability < SMALL
    result = np.log(np.clip(probability, SMALL, 1))
    if small.any():
        result[small] = _log_small(index[small], sign[small], corr, [a, b, c])
    return result


def trivariate_slopes(index: Array, sign: Array, corr: Array, log_p: Array) -> tuple[Array, Array]:
    """Return the derivatives of ``log_p`` in the indices and in r₁₀, r₂₀ and r₂₁."""
    by_index, by_pair = np.empty((2, *index.shape))
    for position, (a, b, c) in enumerate(((0, 1, 2), (2, 0, 1), (1, 2, 0))):
        at_edge = _log_slice(sign[:, [a]] * index[:, [a]], index, sign, corr, [a, b, c])[:, 0]
        by_index[:, a] = sign[:, a] * np.exp(at_edge - log_p)
        given = _third_given_two(
            index[:, a], index[:, b], index[:, c], corr[a, b], corr[a, c], corr[b, c]
        )
        log_slope = log_density2(index[:, a], index[:, b], corr[a, b]) + log_ndtr(
            sign[:, c] * given
        )
        by_pair[:, position] = sign[:, a] * sign[:, b] * np.exp(log_slope - log_p)
    return by_index, by_pair
