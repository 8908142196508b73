"""The regressions behind the two-piece distribution, each a likelihood with a normal prior.

Terms are (term, row). Coefficients lead with the intercept.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from ..._numerics.newton import Quadratic, maximise, with_prior
from ..._support.typing import Array

_MOST_STEPS = 50
_LEAST_GAIN = 1.0  # The last step is under a standard error, and lands far closer than that.
_THINNING = 8  # A first estimate reads one row in this many,
_FEWEST_THINNED_ROWS = 500  # if that leaves these.
_ROWS_AT_ONCE = 2**12  # Their terms stay in the processor's cache.
# The priors' precisions.
_OF_INTERCEPTS = 0.1
_OF_LINK_SLOPES = 10.0
_OF_PIECE_SLOPES = 10.0
_OF_SHAPE_INTERCEPT = 1.0
_PRIOR_SHAPE = -1.5  # Before shape_from: tails a little heavier than a normal distribution's.
LEAST_SHAPE, MOST_SHAPE = 0.01, 2.0


def shape_from(predictor: Array) -> Array:
    """Return a piece's shape, which is bounded so that its mean stays moderate."""
    return np.asarray(LEAST_SHAPE + (MOST_SHAPE - LEAST_SHAPE) * expit(predictor))


def fit_logistic(terms: Array, event: Array, weight: Array, prior: Array) -> Array:
    """Return the coefficients of an event's log odds. ``prior`` holds their prior means."""
    x, centre = _centred(terms)

    def likelihood(coef: Array, x: Array, event: Array, weight: Array) -> Quadratic:
        index = coef @ x
        tail = np.exp(-np.abs(index))
        likelier = 1 / (1 + tail)
        p = np.where(index > 0, likelier, 1 - likelier)
        value = weight @ (event * index - np.maximum(index, 0.0) + np.log(likelier))
        root = x * (np.sqrt(weight * tail) * likelier)
        return Quadratic(value, x @ (weight * (event - p)), root @ root.T)

    mean = _about(prior, centre)
    precision = np.append(_OF_INTERCEPTS, np.full(len(centre), _OF_LINK_SLOPES))
    share = (weight @ event + 0.5) / (weight.sum() + 1)
    start = np.append(np.log(share / (1 - share)), np.zeros(len(centre)))
    found = _mode(likelihood, (x, event), weight, start, mean, precision)
    return _about(found, -centre)


def fit_piece(
    terms: Array, n_shape_terms: int, distance: Array, weight: Array, prior: Array
) -> tuple[Array, Array]:
    """Return the coefficients of a piece's log scale, and of its shape on the leading terms.

    With  u = distance / scale,  |Z| = log(1 + shape · u) / shape  is half-normal. ``prior`` holds
    the prior means for the log scale.
    """
    x, centre = _centred(terms)
    k = len(x)

    def likelihood(coef: Array, x: Array, distance: Array, weight: Array) -> Quadratic:
        return _piece_likelihood(coef[:k], coef[k:], x, distance, weight)

    mean = np.concatenate([_about(prior, centre), [_PRIOR_SHAPE], np.zeros(n_shape_terms)])
    precision = np.full(len(mean), _OF_PIECE_SLOPES)
    precision[[0, k]] = _OF_INTERCEPTS, _OF_SHAPE_INTERCEPT
    found = _mode(likelihood, (x, distance), weight, mean, mean, precision)
    return _about(found[:k], -centre), _about(found[k:], -centre[:n_shape_terms])


def _piece_likelihood(
    for_scale: Array, for_shape: Array, x: Array, distance: Array, weight: Array
) -> Quadratic:
    """Each row adds  -z² / 2 - log(scale) - log(1 + shape · u)."""
    few = x[: len(for_shape)]
    log_scale = for_scale @ x
    shape = shape_from(for_shape @ few)
    slope = (shape - LEAST_SHAPE) * (MOST_SHAPE - shape) / (MOST_SHAPE - LEAST_SHAPE)
    u = distance * np.exp(-log_scale)
    growth = np.log1p(shape * u)
    z = growth / shape
    damping = 1 / (1 + shape * u)
    r = u * damping  # Minus the derivative of z by the log scale.
    z_by_shape = (r - z) / shape
    by_scale = (z + shape) * r  # One more than the derivative by the log scale.
    by_shape = -(z * z_by_shape + r) * slope
    scale_scale = r * r + by_scale * damping
    scale_shape = (by_scale - z_by_shape - 1) * r * slope
    shape_shape = (z_by_shape**2 - z * (r * r + 2 * z_by_shape) / shape - r * r) * slope**2
    shape_shape -= by_shape * (MOST_SHAPE + LEAST_SHAPE - 2 * shape) / (MOST_SHAPE - LEAST_SHAPE)
    k = len(x)
    information = np.empty((k + len(few), k + len(few)))
    information[:k, :k] = (x * (weight * scale_scale)) @ x.T
    information[k:, :k] = (few * (weight * scale_shape)) @ x.T
    information[:k, k:] = information[k:, :k].T
    information[k:, k:] = (few * (weight * shape_shape)) @ few.T
    gradient = np.append(x @ (weight * (by_scale - 1)), few @ (weight * by_shape))
    return Quadratic(-weight @ (0.5 * z * z + log_scale + growth), gradient, information)


def _mode(
    likelihood: Callable[[Array, Array, Array, Array], Quadratic],
    rows: tuple[Array, Array],
    weight: Array,
    start: Array,
    mean: Array,
    precision: Array,
) -> Array:
    """Return the posterior's mode, found first on a few of the rows if they are many."""

    def on_every(step: int, start: Array) -> Array:
        x, outcome, thinned_weight = (array[..., ::step] for array in (*rows, step * weight))
        if step > 1:
            x = x.copy()
        cuts = [slice(at, at + _ROWS_AT_ONCE) for at in range(0, len(outcome) or 1, _ROWS_AT_ONCE)]

        def posterior(coef: Array) -> Quadratic:
            parts = [likelihood(coef, x[:, cut], outcome[cut], thinned_weight[cut]) for cut in cuts]
            total = Quadratic._make(np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
            return with_prior(total, coef - mean, precision)

        return maximise(posterior, start, _LEAST_GAIN * step**2, _MOST_STEPS).point

    if len(weight) >= _THINNING * _FEWEST_THINNED_ROWS:
        start = on_every(_THINNING, start)
    return on_every(1, start)


def _centred(terms: Array) -> tuple[Array, Array]:
    """Return a constant above the terms less their means, and those means."""
    centre = terms.sum(axis=1) / max(terms.shape[1], 1)
    x = np.empty((1 + len(terms), terms.shape[1]))
    x[0] = 1.0
    np.subtract(terms, centre[:, None], out=x[1:])
    return x, centre


def _about(coef: Array, centre: Array) -> Array:
    """Return the coefficients for terms that are measured from ``centre``."""
    return np.append(coef[0] + coef[1:] @ centre, coef[1:])
