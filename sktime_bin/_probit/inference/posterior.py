"""Plausible coefficients: draws from each equation's approximate posterior.

That is normal around the estimates, with the inverse Hessian as its covariance. To first order its
mean is that under Jeffreys' prior. Moving the draws by the likelihood's skew would leave the
intervals of an outcome that is hardly ever seen far too low.

An outcome that never varied has a likelihood that is flat on one side and falls steeply on the
other. A normal curve at the mode sees only the flat side, so there Jeffreys' posterior bounds it.
"""

import math

import numpy as np
from scipy.special import betaincinv, log_ndtr, logsumexp, ndtr, ndtri, ndtri_exp

from ..._core.inference import Clusters
from ..._numerics.balanced import balanced, square_roots
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..fitting.equations import CONSTANT
from ..fitting.result import ProbitFit
from ..fitting.steps import fit_initial_equation, with_richness
from ..forecasting.prediction import MARGIN, ProbitPredictor
from ..regressors.design import ProbitDesign
from .coefficients import FirstStep

_INDEX_DECIMALS = 2  # Rows whose indices agree this far are averaged as one.
_N_SHIFTS = 64  # At which a mean probability is tabulated.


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
    errors = fit.design.to_natural(errors)
    errors += np.tensordot(shared @ square_roots(covariance).T, slopes, 1)
    for j in np.flatnonzero(fit.shrunken & (fit.status == CONSTANT)).tolist():
        errors[:, j, 0] = _bounded_shifts(fit, j, errors[:, j])
        errors[:, j, 1:] = 0.0
    return errors


def _constant_index(fit: ProbitFit, j: int, scores: Array) -> Array:
    """Draw an outcome that never varied from Jeffreys' posterior, whose mean is its estimate."""
    sign, weight = fit.design.sign[j], fit.design.weight
    chance = betaincinv(weight[sign > 0].sum() + 0.5, weight[sign < 0].sum() + 0.5, ndtr(scores))
    return np.asarray(ndtri(np.clip(chance, MARGIN, 1 - MARGIN)))


def _bounded_shifts(fit: ProbitFit, j: int, errors: Array) -> Array:
    """Turn the normal ``errors`` of an outcome that never varied into errors of its intercept.

    Each moves the index as it would at the mean regressors, but the unseen value gets no more than
    the same quantile of  Beta(½ + m, ½ + n - m).  Of the n rows, m are those in which the estimates
    expect that value, which is what the prior adds to the data.
    """
    design = fit.design
    rows = np.flatnonzero(design.sign[j])
    side = -design.sign[j, rows[0]]  # Towards the value that was never seen.
    x = design.columns[np.ix_(design.chosen[j], rows)]
    n_expected = ndtr(side * fit.coef[j] @ x).sum()
    _hold_prevalences(x, design, rows)
    shifts = side * errors @ (x.mean(axis=1) * design.spread[j] + design.centre[j])
    levels = (shifts.argsort().argsort() + 0.5) / len(shifts)
    most = betaincinv(n_expected + 0.5, len(rows) - n_expected + 0.5, levels)
    return np.asarray(side * np.minimum(shifts, _shifts_to(most, side * fit.coef[j] @ x)))


def _hold_prevalences(x: Array, design: ProbitDesign, rows: Array) -> None:
    """Give each unit's rows its latest smoothed prevalences, from which forecasts go on.

    Those of an outcome that never varied drift only because the periods add up.
    """
    settings = design.settings
    first = len(x) - design.n_covariates - settings.n_running
    prevalences = x[first : first + len(settings.half_lives)]
    units = design.unit[rows]
    last_row = np.zeros(units.max() + 1, dtype=int)
    np.maximum.at(last_row, units, np.arange(len(rows)))
    prevalences[:] = prevalences[:, last_row[units]]


def _shifts_to(chance: Array, index: Array) -> Array:
    """Solve  mean Φ(index + shift) = chance,  which on the probit scale is nearly linear."""
    values, counts = np.unique(index.round(_INDEX_DECIMALS), return_counts=True)
    wanted = ndtri(np.clip(chance, MARGIN, 1 - MARGIN))
    shifts = np.linspace(wanted.min() - values[-1], wanted.max() - values[0], _N_SHIFTS)
    log_means = logsumexp(log_ndtr(values + shifts[:, None]), axis=1, b=counts / len(index))
    return np.asarray(np.interp(wanted, ndtri_exp(np.minimum(log_means, -MARGIN)), shifts))
