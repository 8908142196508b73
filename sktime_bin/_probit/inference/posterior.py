"""Plausible coefficients: draws from each equation's approximate posterior.

That is normal around the estimates, with the inverse Hessian as its covariance. To first order its
mean is that under Jeffreys' prior. Moving the draws by the likelihood's skew would leave the
intervals of an outcome that is hardly ever seen far too low.
"""

import math

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from ..._core.inference import Clusters
from ..._numerics.balanced import balanced, square_roots
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..fitting.result import ProbitFit
from ..fitting.steps import fit_initial_equation, with_richness
from ..forecasting.prediction import MARGIN, ProbitPredictor
from .coefficients import FirstStep


def plausible_coefficients(
    fit: ProbitFit, predictor: ProbitPredictor, count: int, seed: int, workers: Workers
) -> Array:
    """Return draws of ``predictor.coefficients``, on a leading axis."""
    rng = np.random.default_rng([seed, 0, 4])
    factor = predictor.parameters.error_factor()
    errors = [_errors(fit, factor, count, rng, workers)]
    if predictor.initial is not None:
        _, initial = fit_initial_equation(fit.design.timeline, fit.settings, workers)
        assert initial is not None
        errors.append(with_richness(_errors(initial, factor, count, rng, workers), fit.settings))
    return np.asarray(predictor.coefficients + np.concatenate(errors, axis=-1))


def _errors(
    fit: ProbitFit, error_factor: Array, count: int, rng: np.random.Generator, workers: Workers
) -> Array:
    """Return (draw, outcome, c) departures from the estimates, in the data's units.

    The equations' estimates are as correlated as their errors, whose Cholesky factor is given.
    """
    k, c = fit.coef.shape
    n_pairs = math.ceil(count / 2)
    scores = balanced(error_factor @ rng.standard_normal((n_pairs, k, c)))[:count]
    first = FirstStep(fit, np.arange(k), Clusters(), workers)
    effect = np.where(fit.shrunken, fit.design_effect, 1.0)
    errors = np.empty(scores.shape)
    for j, bread in enumerate(first.bread):
        errors[:, j] = scores[:, j] @ square_roots(effect[j] * bread).T
    for j in np.flatnonzero(~fit.kept.any(axis=1)).tolist():
        errors[:, j, 0] = _constant_index(fit, j, scores[:, j, 0]) - fit.coef[j, 0]
    # What the equations share: the errors of their prior, and a ridge's bias.
    slopes, covariance = first.shrinkage(np.arange(k))
    shared = balanced(rng.standard_normal((n_pairs, 1, len(covariance))))[:count, 0]
    return fit.design.to_natural(errors) + np.tensordot(
        shared @ square_roots(covariance).T, slopes, 1
    )


def _constant_index(fit: ProbitFit, j: int, scores: Array) -> Array:
    """Draw an outcome that never varied from Jeffreys' posterior, whose mean is its estimate."""
    sign, weight = fit.design.sign[j], fit.design.weight
    chance = betaincinv(weight[sign > 0].sum() + 0.5, weight[sign < 0].sum() + 0.5, ndtr(scores))
    return np.asarray(ndtri(np.clip(chance, MARGIN, 1 - MARGIN)))
