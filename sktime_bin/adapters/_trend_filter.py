"""Smoothing g, the log of the slope of a sample's quantiles in the normal score z.

g is constant for a normal distribution, linear for a log-normal one, and near a parabola for a
power tail. The slope s over a step that holds m draws is about gamma distributed, with the shape m.
So g minimises

    Σ m (g + s exp(-g)) + Σ λ |Δ²g - κ|,

which bends g only where the draws show a bend. κ is the curvature of the best parabola, if that is
clearly positive. Each λ is a multiple of the standard deviation of the score for a bend there.
"""

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import maximum_filter1d

from .._support.typing import Array
from ._curve import SCORES, STEP

_MIDDLES = SCORES[:-1] + STEP / 2
_FIRST_BEND = STEP**2  # The size of Δ²g that the iterations start from.
_LEAST_BEND = 1e-4 * _FIRST_BEND
_N_ITERATIONS = 16
_PRIOR_PRECISION = 1.0  # Of g's derivatives in z. It steadies a fit to a few draws.
_NEGLIGIBLE = 1e-3  # A precision that only keeps the equations solvable.
_CLEAR_CURVATURE = 2.5  # In standard errors. Less is taken for none.
_MOST_CURVATURE = 0.5  # That of a tail without a variance.
_BAD_DEVIANCE = 15.0
_NEAR_STEPS = 11


def smoothed_log_slopes(slopes: Array, counts: Array, strictness: Array) -> Array:
    """Return g. All are (cell, step); ``strictness`` is λ in standard deviations of the score."""
    used = np.flatnonzero(counts.any(axis=0))
    used = np.arange(max(used[0] - 1, 0), min(used[-1] + 2, slopes.shape[1]))
    line, curvature = _parabola(slopes[:, used], counts[:, used], _MIDDLES[used])
    fitted = curvature * _MIDDLES**2 / 2
    flattened = (slopes * np.exp(-fitted))[:, used]
    fitted[:, used] += _filtered(line, flattened, counts[:, used], strictness[:, used])
    return np.asarray(fitted)


def worst_steps(g: Array, slopes: Array, counts: Array) -> Array:
    """Mark the steps that ``g`` fits far too badly, or worst of all, and those near them."""
    ratio = slopes * np.exp(-g)
    deviance = 2 * counts * (ratio - 1 - np.log(ratio))
    is_bad = deviance >= np.minimum(deviance.max(axis=1, keepdims=True), _BAD_DEVIANCE)
    return np.asarray(maximum_filter1d(is_bad, _NEAR_STEPS, axis=1))


def _newton_terms(g: Array, slopes: Array, counts: Array) -> tuple[Array, Array]:
    """Return the gamma likelihood's information, raised so that no step overshoots, and score."""
    ratio = slopes * np.exp(-g)
    return counts * np.maximum(ratio, 1), counts * (ratio - 1)


def _parabola(slopes: Array, counts: Array, scores: Array) -> tuple[Array, Array]:
    """Fit g = a + b z + κ z² / 2. Return the line a + b z, and κ if it is clearly positive."""
    basis = np.stack([np.ones(len(scores)), scores, scores**2 / 2])
    prior = np.diag([_NEGLIGIBLE, _PRIOR_PRECISION, _PRIOR_PRECISION])
    coef = np.zeros((len(slopes), 3, 1))
    for _ in range(_N_ITERATIONS // 2):
        information, score = _newton_terms(coef[..., 0] @ basis, slopes, counts)
        hessian = (information[:, None] * basis) @ basis.T + prior
        coef += np.linalg.solve(hessian, basis @ score[..., None] - prior @ coef)
    error = np.sqrt(np.linalg.inv((counts[:, None] * basis) @ basis.T + prior)[:, 2:, 2])
    curvature = np.where(coef[:, 2] > _CLEAR_CURVATURE * error, coef[:, 2], 0.0)
    return coef[:, :2, 0] @ basis[:2], np.minimum(curvature, _MOST_CURVATURE)


def _filtered(g: Array, slopes: Array, counts: Array, strictness: Array) -> Array:
    """Minimise the penalised loss from ``g``, by Newton steps with reweighted least squares.

    Each step replaces |Δ²g| by (Δ²g)² / |Δ²g of the last step|, which makes the penalty quadratic.
    """
    penalty = strictness[:, 1:-1] * np.sqrt(_bend_variance(counts) + 1 / STEP**2)
    is_seen = counts > 0
    on_slope = np.minimum(strictness[:, 1:], 1) * _PRIOR_PRECISION / STEP
    on_slope *= is_seen[:, 1:] & is_seen[:, :-1]
    bends = np.full(penalty.shape, _FIRST_BEND)
    for _ in range(_N_ITERATIONS):
        information, score = _newton_terms(g, slopes, counts)
        g = _solved(information, on_slope + _NEGLIGIBLE, penalty / bends, information * g + score)
        bends = np.abs(np.diff(g, 2)) + _LEAST_BEND
    return g


def _bend_variance(counts: Array) -> Array:
    """Return Σ m · distance² over the steps to one side of each inner step, the lesser side."""

    def from_left(counts: Array) -> Array:
        thrice = counts.cumsum(axis=1).cumsum(axis=1).cumsum(axis=1)
        return np.asarray(thrice[:, :-2] + np.pad(thrice[:, :-3], ((0, 0), (1, 0))))

    return np.asarray(np.minimum(from_left(counts), from_left(counts[:, ::-1])[:, ::-1]))


def _solved(on_level: Array, on_slope: Array, on_bend: Array, target: Array) -> Array:
    """Minimise, for each row, the weighted squares of g, Δg and Δ²g, less 2 g · target."""
    bands = np.zeros((3, *target.shape))  # The diagonal and the two below it.
    bands[0] = on_level
    for weights, stencil in ((on_slope, (-1, 1)), (on_bend, (1, -2, 1))):
        width = weights.shape[1]
        for i, first in enumerate(stencil):
            for below, second in enumerate(stencil[i:]):
                bands[below, :, i : i + width] += first * second * weights
    found = solveh_banded(bands.reshape(3, -1), target.ravel(), lower=True, check_finite=False)
    return np.asarray(found.reshape(target.shape))
