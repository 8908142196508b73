"""From a timeline to estimates: equations, then correlations, each spread over the workers."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._panel.timeline import Timeline
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..forecasting.prediction import FillValues, ProbitPredictor
from ..parameters import ProbitParameters
from ..regressors.design import InitialEquation, ProbitDesign, build_design
from ..settings import ProbitSettings
from .equations import NOT_CONVERGED, SEPARATED, fit_equations
from .factors import fit_factor_model, repair_correlation
from .hierarchy import Hierarchy
from .joint import fit_full
from .pairwise import marginals, pair_maxima
from .result import ProbitFit

_MOST_REFILLS = 5
_FILL_SETTLED = 0.005  # The root mean square change in the forecasts that stand in for lags.


def design_for(
    timeline: Timeline,
    settings: ProbitSettings,
    parameters: ProbitParameters | None = None,
    merge: bool = True,
) -> ProbitDesign:
    """Return the design of a fitted model or, without ``parameters``, the one to start from."""
    lagged = _filled(timeline, settings, parameters) if _fills_lags(timeline, settings) else None
    return build_design(timeline, settings, lagged, merge=merge)


def estimate(design: ProbitDesign, workers: Workers) -> ProbitFit:
    """Fit by any method."""
    settings = design.settings
    if _fills_lags(design.timeline, settings):
        fit = _fit_with_filled_lags(design, workers)
    else:
        fit = _fit_coefficients(design, workers)
    if settings.method == "independent" or len(fit.varying) < 2:
        return fit
    if settings.n_factors is not None:
        fit.design = fit.design.unmerged()
        fit_factor_model(fit, workers)
        return fit
    _fit_pairs(fit, workers)
    repair_correlation(fit)
    if settings.uses_full_likelihood:
        with workers.held() as held:
            fit_full(fit, held)
    return fit


def fit_initial_equation(
    timeline: Timeline, settings: ProbitSettings, workers: Workers
) -> tuple[InitialEquation, ProbitFit | None]:
    """Return the equation of a series that was never observed, and its fit if the model has one."""
    covariates = timeline.covariates
    initial = InitialEquation.unfitted(
        covariates[..., settings.n_waves :], timeline.values.shape[2]
    )
    if not (settings.skips_first or (settings.half_lives and len(initial.centre))):
        return initial, None
    peers = tuple(peer for peer in settings.peers if peer != "richness")
    reduced = replace(
        settings, lags=(), half_lives=(), peers=peers, hierarchical=True, skips_first=False
    )
    design = build_design(timeline._replace(covariates=initial.with_squares(covariates)), reduced)
    fit = _fit_coefficients(design, workers)
    return initial._replace(coef=with_richness(design.to_natural(fit.coef), settings)), fit


def with_richness(coef: Array, settings: ProbitSettings) -> Array:
    """Insert a slope of 0 for richness in an initial equation, since a new unit has none."""
    if "richness" not in settings.peers:
        return coef
    return np.insert(coef, 1 + settings.peers.index("richness"), 0.0, axis=-1)


def _fills_lags(timeline: Timeline, settings: ProbitSettings) -> bool:
    if settings.missing_lags != "fill" or not settings.lags:
        return False
    return bool(np.isnan(timeline.values).any())


def _filled(
    timeline: Timeline, settings: ProbitSettings, parameters: ProbitParameters | None
) -> Array:
    """Forecast the missing values, at first by their outcome's mean.

    A unit's own mean would let its later targets into its lags.
    """
    means = FillValues.pooled(timeline)
    if parameters is None:
        return np.where(np.isnan(timeline.values) & means.ever_seen, means.values, timeline.values)
    return ProbitPredictor(parameters, settings, means).filled(timeline)


def _fit_with_filled_lags(design: ProbitDesign, workers: Workers) -> ProbitFit:
    """Refit with the last fit's forecasts as the missing lags, until they settle.

    A hierarchy's cross effects are costly and change those forecasts little, so they come last.
    """
    timeline, settings = design.timeline, design.settings
    missing = np.isnan(timeline.values)
    fit = ProbitFit(design)
    previous = None
    for refill in range(_MOST_REFILLS + 1):
        if settings.hierarchical:
            Hierarchy(fit, workers).fit_own_effects()
        else:
            fit = _fit_coefficients(fit.design, workers)
        if refill == _MOST_REFILLS:
            break
        lagged = _filled(timeline, settings, fit.parameters())
        forecasts = np.nan_to_num(lagged[missing])
        if previous is not None and np.mean((forecasts - previous) ** 2) < _FILL_SETTLED**2:
            break
        previous = forecasts
        fit.design = fit.design.with_lags(lagged)
    if settings.hierarchical:
        Hierarchy(fit, workers).fit_all_effects()
    return fit


def _fit_coefficients(design: ProbitDesign, workers: Workers) -> ProbitFit:
    """Fit each equation by itself where its likelihood has a maximum, and the others together."""
    fit = ProbitFit(design)
    if not design.settings.hierarchical and len(fit.varying):
        _maximise_likelihoods(fit, workers)
    fit.n_parameters = float(np.maximum(fit.kept.sum(axis=1), 1) @ ~fit.shrunken)
    if fit.shrunken.any():
        hierarchy = Hierarchy(fit, workers)
        hierarchy.fit_own_effects()
        hierarchy.fit_all_effects()
    return fit


def _maximise_likelihoods(fit: ProbitFit, workers: Workers) -> None:
    design, settings, varying = fit.design, fit.settings, fit.varying

    def arguments(batch: slice) -> tuple[Any, ...]:
        outcomes = varying[batch]
        data = design.columns, design.chosen[outcomes], design.sign[outcomes], design.weight
        ridge = settings.alpha * design.variance[outcomes]
        return *data, ridge, fit.coef[outcomes, 0], settings.tol, settings.max_iter

    c = design.chosen.shape[1]
    seconds = len(design.weight) * (6e-8 + 3e-9 * c + 4e-10 * c * c)
    batches = workers.map(fit_equations, arguments, len(varying), seconds, "equations")
    coef, kept, status, passes = (np.concatenate(part) for part in zip(*batches, strict=True))
    fit.coef[varying] = coef
    fit.kept[varying] = kept > 0
    fit.status[varying] = status
    fit.shrunken = fit.status == SEPARATED
    fit.n_iter = int(passes.max())
    fit.converged = NOT_CONVERGED not in status


def _fit_pairs(fit: ProbitFit, workers: Workers) -> None:
    design, settings, varying = fit.design, fit.settings, fit.varying
    pairs = varying[np.argwhere(varying[:, None] > varying)]
    outcomes = marginals(fit.linear_index(), design.sign)
    limits = settings.tol, settings.max_iter
    values, converged = pair_maxima(outcomes, design.weight, pairs, *limits, workers)
    known = ~np.isnan(values)
    first, second = pairs[known].T
    fit.pairwise[first, second] = fit.pairwise[second, first] = values[known]
    fit.estimated[first, second] = fit.estimated[second, first] = True
    fit.correlation[:] = fit.pairwise
    fit.n_parameters += int(known.sum())
    fit.converged &= bool(converged.all())
