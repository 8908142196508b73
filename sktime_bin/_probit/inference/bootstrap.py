"""The parametric bootstrap: panels redrawn from the fit, and refitted.

A refit shrinks an estimate that was shrunken already, so its percentiles would miss the truth.
There the refit's error is what counts, and it is laid on both sides of the estimate. Coefficients
with a prior are first drawn from their posterior, so that the error includes what shrinking costs.
"""

from typing import Any

import numpy as np

from ..._core.inference import Clusters
from ..._panel.timeline import Timeline
from ..._support.limits import check_cells
from ..._support.options import check_integer
from ..._support.parallel import SERIAL, Workers
from ..._support.typing import Array
from ..fitting.factors import combined_correlation, within_limit
from ..fitting.result import ProbitFit
from ..fitting.steps import design_for, estimate
from ..forecasting.prediction import FillValues, ProbitPredictor
from ..forecasting.simulation import redrawn
from ..parameters import ProbitParameters
from .coefficients import FirstStep
from .covariance import LoadingErrors


def resample(
    fit: ProbitFit, estimates: Array, n_resamples: int, seed: int, workers: Workers
) -> Array:
    """Return draws of the table's ``estimates`` as ``(refit, draw, row)``, with NaN for no draw."""
    n_resamples = check_integer("n_resamples", n_resamples, 2)
    check_cells(n_resamples=n_resamples, parameters=len(estimates))
    design, settings, timeline = fit.design, fit.settings, fit.design.timeline
    coef = design.to_natural(_plausible_coefficients(fit, n_resamples, seed, workers))
    loadings = _posterior_loadings(fit, n_resamples, seed)
    means = FillValues.pooled(timeline)
    drawn = design.cells()
    if settings.missing_lags == "fill":
        has_lags = timeline.age >= settings.depth
        drawn |= np.isnan(timeline.values) & has_lags[:, None, None] & means.ever_seen

    def correlation(number: int) -> Array:
        if not loadings.size:
            return fit.correlation
        return combined_correlation(loadings[number], fit.pairwise, fit.slab_pairs)

    def arguments(number: int) -> tuple[Any, ...]:
        errors = correlation(number), loadings[number]
        truth = ProbitParameters.from_table(coef[number], *errors, settings)
        return ProbitPredictor(truth, settings, means), timeline, drawn, [seed, number]

    seconds = 1e-3 + 1e-7 * design.sign.size * len(fit.coef)
    if settings.uses_full_likelihood:
        seconds *= 100
    elif fit.shrunken.any():
        seconds *= 10
    draws = np.array(workers.each(_refit, arguments, n_resamples, seconds, "bootstrap"))
    by_factors = np.full(fit.correlation.shape, loadings.size > 0)
    shrunken = fit.stacked(np.repeat(fit.penalised, fit.coef.shape[1]), by_factors)
    if not shrunken.any():
        return draws[:, None]
    errors = draws - [fit.stacked(coef[n], correlation(n)) for n in range(n_resamples)]
    above = np.where(shrunken, estimates + errors, draws)
    below = np.where(shrunken, estimates - errors, np.nan)
    return np.stack([above, below], axis=1)


def _plausible_coefficients(fit: ProbitFit, count: int, seed: int, workers: Workers) -> Array:
    """Return each resample's truth: without a ridge's bias, and drawn from any posterior."""
    coef = np.tile(fit.coef, (count, 1, 1))
    penalised = np.flatnonzero(fit.penalised)
    first = FirstStep(fit, penalised, Clusters(), workers.quiet())
    for j in penalised.tolist():
        coef[:, j] += first.ridge_bias(j)
        if fit.shrunken[j]:
            kept = fit.kept[j]
            covariance = fit.design_effect * first.bread[j][np.ix_(kept, kept)]
            noise = np.random.default_rng([seed, j, 2]).standard_normal((count, kept.sum()))
            coef[:, j, kept] += noise @ np.linalg.cholesky(covariance).T
    return coef


def _posterior_loadings(fit: ProbitFit, count: int, seed: int) -> Array:
    loadings = np.tile(fit.loadings, (count, 1, 1))
    if fit.loadings.size and fit.estimated.any():
        # Each outcome moves by itself, since moving together is largely a rotation.
        covariance = LoadingErrors(fit, Clusters()).by_outcome
        shape = (count, *covariance.shape[:2], 1)
        noise = np.random.default_rng([seed, 0, 3]).standard_normal(shape)
        loadings[:, fit.varying] += (np.linalg.cholesky(covariance) @ noise)[..., 0]
    return within_limit(loadings)


def _refit(predictor: ProbitPredictor, timeline: Timeline, drawn: Array, seed: list[int]) -> Array:
    """Return all estimates of one resample. Covariates, opening periods and gaps stay."""
    timeline = redrawn(predictor, timeline, drawn, np.random.default_rng(seed))
    fit = estimate(design_for(timeline, predictor.settings), SERIAL)
    coef = np.where(fit.kept, fit.design.to_natural(fit.coef), np.nan)
    return fit.stacked(coef, np.where(fit.estimated, fit.reported_correlation, np.nan))
