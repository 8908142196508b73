"""The parametric bootstrap: panels redrawn from the fit, and refitted.

A refit shrinks an estimate that was shrunken already, so its percentiles would miss the truth.
There the refit's error is what counts, and it is laid on both sides of the estimate. Coefficients
with a prior are first drawn from their posterior, so that the error includes what shrinking costs.
"""

from typing import Any

import numpy as np

from ..._panel.timeline import Timeline
from ..._support.limits import check_cells
from ..._support.options import check_integer
from ..._support.parallel import SERIAL, Workers
from ..._support.typing import Array
from ..fitting import factors
from ..fitting import steps as fitting
from ..fitting.factors import combined_correlation
from ..fitting.result import Fit
from ..forecasting.prediction import Means, Predictor
from ..forecasting.simulation import redrawn
from ..parameters import Parameters
from ..regressors.design import Design
from ..settings import Settings
from .coefficients import inverse_hessians, ridge_bias
from .covariance import loading_covariance


def reported_pairs(k: int, settings: Settings) -> tuple[Array, ...]:
    """Return the correlations that the parameter table has rows for."""
    return np.tril_indices(0 if settings.method == "independent" else k, -1)


def resample(
    timeline: Timeline,
    design: Design,
    fit: Fit,
    settings: Settings,
    n_resamples: int,
    seed: int,
    workers: Workers,
) -> Array:
    """Return draws as ``(draw, parameter)`` in the table's order, with NaN for no draw."""
    n_resamples = check_integer("n_resamples", n_resamples, 2)
    k, c = fit.coef.shape
    pairs = reported_pairs(k, settings)
    check_cells(n_resamples=n_resamples, parameters=k * c + len(pairs[0]))
    coef = _plausible_coefficients(design, fit, settings, n_resamples, seed, workers)
    loadings = _posterior_loadings(design, fit, n_resamples, seed)
    means = Means.pooled(timeline)
    drawn = design.cells(timeline.values.shape)
    if settings.missing_lags == "fill":
        has_lags = timeline.age >= settings.depth
        drawn |= np.isnan(timeline.values) & has_lags[:, None, None] & means.ever_seen

    def truth(number: int) -> Parameters:
        own = loadings[number]
        corr = fit.correlation
        if own.size:
            corr = combined_correlation(own, fit.pairwise, fit.strong_pairs)
        return Parameters.from_table(design.to_natural(coef[number]), corr, own, settings)

    def arguments(number: int) -> tuple[Any, ...]:
        return Predictor(truth(number), settings, means), timeline, drawn, [seed, number]

    seconds = 1e-3 + 1e-7 * design.sign.size * k
    seconds *= 100 if settings.uses_full_likelihood else 10 if fit.shrunken.any() else 1
    draws = np.array(workers.each(_refit, arguments, n_resamples, seconds, "bootstrap"))
    shrunken = np.append(np.repeat(fit.penalised, c), np.full(len(pairs[0]), fit.loadings.size > 0))
    if not shrunken.any():
        return draws

    def stacked(parameters: Parameters) -> Array:
        return np.append(parameters.table(settings.cross_lags), parameters.correlation[pairs])

    errors = draws - np.array([stacked(truth(number)) for number in range(n_resamples)])
    estimate = stacked(fit.parameters(design, settings)._replace(correlation=fit.pairwise))
    above = np.where(shrunken, estimate + errors, draws)
    below = np.where(shrunken, estimate - errors, np.nan)
    return np.concatenate([above, below])


def _plausible_coefficients(
    design: Design, fit: Fit, settings: Settings, count: int, seed: int, workers: Workers
) -> Array:
    """Return each resample's truth: without a ridge's bias, and drawn from any posterior."""
    coef = np.tile(fit.coef, (count, 1, 1))
    if not fit.penalised.any():
        return coef
    bread, _ = inverse_hessians(design, fit, settings, None, workers.quiet())
    ridge = fit.penalty(design, settings).ridge
    for j in np.flatnonzero(fit.penalised).tolist():
        coef[:, j] += ridge_bias(bread[j], ridge[j], fit.coef[j])
        if fit.prior is not None and fit.shrunken[j]:
            kept = fit.kept[j]
            covariance = fit.prior.design_effect * bread[j][np.ix_(kept, kept)]
            noise = np.random.default_rng([seed, j, 2]).standard_normal((count, kept.sum()))
            coef[:, j, kept] += noise @ np.linalg.cholesky(covariance).T
    return coef


def _posterior_loadings(design: Design, fit: Fit, count: int, seed: int) -> Array:
    loadings = np.tile(fit.loadings, (count, 1, 1))
    if fit.loadings.size and fit.estimated.any():
        # Each outcome moves by itself, since moving together is largely a rotation.
        each = np.arange(len(fit.varying))
        covariance = loading_covariance(design, fit, None)[0][each, :, each, :]
        shape = (count, *covariance.shape[:2], 1)
        noise = np.random.default_rng([seed, 0, 3]).standard_normal(shape)
        loadings[:, fit.varying] += (np.linalg.cholesky(covariance) @ noise)[..., 0]
    return factors.within_limit(loadings)


def _refit(predictor: Predictor, timeline: Timeline, drawn: Array, seed: list[int]) -> Array:
    """Return all estimates of one resample. Covariates, opening periods and gaps stay."""
    settings = predictor.settings
    timeline = redrawn(predictor, timeline, drawn, np.random.default_rng(seed))
    start = fitting.first_design(timeline, settings)
    design, fit = fitting.estimate(timeline, start, settings, SERIAL)
    coef = np.where(fit.kept, design.to_natural(fit.coef), np.nan)
    corr = np.where(fit.estimated, fit.reported_correlation(settings), np.nan)
    return np.append(coef, corr[reported_pairs(len(corr), settings)])
