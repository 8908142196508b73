"""Numerical answers where a distribution has no formula: a mixture's quantile, and a variance."""

import numpy as np
from scipy.special import ndtri

from ..._paths.request import shortfall_beyond
from ..._support.typing import Array
from .base import EdgeDistribution

_LARGEST_SCORE = 7.5
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(64)
_TOLERANCES = {"fatol": 1e-10, "xatol": 1e-12}  # Of the level, and as a share of the bracket.


def mixture_quantile(parts: EdgeDistribution, level: float) -> Array:
    """Return the quantile of the even mixture along the first axis."""
    candidates = parts.quantile(level)
    if len(candidates) == 1:
        return np.asarray(candidates[0])

    from scipy.optimize.elementwise import find_root

    low, high = candidates.min(axis=0).ravel(), candidates.max(axis=0).ravel()
    shape = candidates.shape
    flat = parts.map_arrays(lambda array: np.broadcast_to(array, shape).reshape(shape[0], -1))

    def level_error(share: Array, cell: Array) -> Array:
        cell = cell.astype(int)
        chosen = flat.map_arrays(lambda array: array[:, cell])
        excess = low[cell] + share * (high[cell] - low[cell])
        return np.asarray(1 - level - chosen.survival(excess).mean(axis=0))

    cells = np.flatnonzero(low < high)
    found = find_root(level_error, (0.0, 1.0), args=(cells,), tolerances=_TOLERANCES)
    # No root is bracketed where the quantile is a limit, which has a mass of its own.
    at_limit = np.where(found.f_bracket[0] >= 0, low[cells], high[cells])
    root = low[cells] + found.x * (high[cells] - low[cells])
    low[cells] = np.where(found.success, root, at_limit)
    return np.asarray(low.reshape(candidates.shape[1:]))


def mixture_shortfall(parts: EdgeDistribution, level: float) -> Array:
    """Return the mean beyond that quantile."""

    def partial_moment(excess: Array, side: float) -> Array:
        return np.asarray(parts.partial_moment(excess, side).mean(axis=0))

    found = shortfall_beyond(mixture_quantile(parts, level), level, partial_moment)
    return np.asarray(np.clip(found, 0.0, parts.transform.max_excess))


def mean_squared_error(distribution: EdgeDistribution, centre: Array) -> Array:
    """Return E(excess - centre)², by Gauss and Legendre's rule over the scores that give a link."""
    link = distribution.link_probability()
    first = np.clip(-ndtri(link), -_LARGEST_SCORE, _LARGEST_SCORE)
    total, mass = np.zeros((2, *link.shape))
    for node, weight in zip((_NODES + 1) / 2, _NODE_WEIGHTS, strict=True):
        score = first + node * (_LARGEST_SCORE + 0.5 - first)
        density = weight * np.exp(-0.5 * score**2)
        total += density * (distribution.draw(score) - centre) ** 2
        mass += density
    return np.asarray(link * total / mass + (1 - link) * centre**2)
