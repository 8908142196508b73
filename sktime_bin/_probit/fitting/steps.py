"""From a timeline to estimates: equations, then correlations, each spread over the workers."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._panel.timeline import Timeline, fill_missing
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..forecasting.prediction import Means, Predictor
from ..initial import Squares
from ..parameters import Parameters, factor_correlation
from ..regressors.design import Design, build_design, with_lags
from ..settings import Settings
from .equations import CONSTANT, NO_DATA, NOT_CONVERGED, OK, SEPARATED, fit_equations
from .factors import combined_correlation, fit_factors_and_pairs, needs_repair, repaired
from .hierarchy import Shrunken, fit_hierarchy, fit_own_effects
from .joint import fit_full
from .pairwise import fit_pairs, marginals
from .result import Fit

_MOST_REFILLS = 5
_FILL_SETTLED = 0.005  # The root mean square change in the forecasts that stand in for lags.


def first_design(timeline: Timeline, settings: Settings) -> Design:
    """Return the design to start from. A lag to be filled is its outcome's mean for now."""
    lagged = None
    if _fills_lags(timeline, settings):
        means = Means.pooled(timeline)
        gap = np.isnan(timeline.values) & means.ever_seen
        lagged = np.where(gap, means.values, timeline.values)
    return build_design(timeline, settings, lagged, merge=True)


def final_design(
    timeline: Timeline, settings: Settings, parameters: Parameters, *, merge: bool = False
) -> Design:
    """Return the design of a fitted model."""
    lagged = _filled(timeline, settings, parameters) if _fills_lags(timeline, settings) else None
    return build_design(timeline, settings, lagged, merge=merge)


def estimate(
    timeline: Timeline, design: Design, settings: Settings, workers: Workers
) -> tuple[Design, Fit]:
    """Fit by any method, from :func:`first_design`; return the last design too."""
    if _fills_lags(timeline, settings):
        design, fit = _fit_with_filled_lags(timeline, design, settings, workers)
    else:
        fit = _fit_coefficients(timeline, design, settings, workers)
    if settings.method == "independent" or len(fit.varying) < 2:
        return design, fit
    if settings.n_factors is not None:
        return design, _with_factors(_unmerged(timeline, design, settings), fit, settings, workers)
    fit = _with_pairs(design, fit, settings, workers)
    if needs_repair(fit.pairwise):
        fit = _with_repair(_unmerged(timeline, design, settings), fit)
    if settings.uses_full_likelihood:
        with workers.held() as held:
            fit = fit_full(design, fit, settings, held)
    return design, fit


def fit_initial_equation(
    timeline: Timeline, settings: Settings, workers: Workers
) -> tuple[Array, Squares]:
    """Return the coefficients of a series that was never observed, and its covariates' scales.

    Such a series is usually at a new unit, whose richness is unknown, so that term is left at 0.
    """
    squares = Squares.of(timeline.covariates[..., settings.n_waves :])
    if not (settings.skips_first or (settings.half_lives and len(squares.centre))):
        return np.zeros((timeline.values.shape[2], 0)), squares
    peers = tuple(peer for peer in settings.peers if peer != "richness")
    reduced = replace(
        settings, lags=(), half_lives=(), peers=peers, hierarchical=True, skips_first=False
    )
    timeline = timeline._replace(covariates=squares.appended(timeline.covariates))
    design = build_design(timeline, reduced)
    coef = design.to_natural(_fit_coefficients(timeline, design, reduced, workers).coef)
    if "richness" in settings.peers:
        coef = np.insert(coef, 1 + settings.peers.index("richness"), 0.0, axis=1)
    return coef, squares


def _unmerged(timeline: Timeline, design: Design, settings: Settings) -> Design:
    """Return the design with its rows in order of time, which a design effect needs."""
    return build_design(timeline, settings) if design.is_merged else design


def _fills_lags(timeline: Timeline, settings: Settings) -> bool:
    if settings.missing_lags != "fill" or not settings.lags:
        return False
    return bool(np.isnan(timeline.values).any())


def _filled(timeline: Timeline, settings: Settings, parameters: Parameters) -> Array:
    """Forecast the missing values. A unit's own mean would let its later targets into its lags."""
    return Predictor(parameters, settings, Means.pooled(timeline)).filled(timeline)


def _fit_with_filled_lags(
    timeline: Timeline, design: Design, settings: Settings, workers: Workers
) -> tuple[Design, Fit]:
    """Refit with the last fit's forecasts as the missing lags, until they settle.

    A hierarchy's cross effects are dear and change those forecasts little, so they come in last.
    """
    k = timeline.values.shape[2]
    missing = np.isnan(timeline.values)
    previous = own = None
    for refill in range(_MOST_REFILLS + 1):
        if settings.hierarchical:
            own = fit_own_effects(design, np.arange(k), settings, workers, own)
            fit = _intercepts_only(design, settings)._replace(coef=own.coef)
        else:
            fit = _fit_coefficients(timeline, design, settings, workers)
        if refill == _MOST_REFILLS:
            break
        lagged = _filled(timeline, settings, fit.parameters(design, settings))
        forecasts = np.nan_to_num(lagged[missing])
        if previous is not None and np.mean((forecasts - previous) ** 2) < _FILL_SETTLED**2:
            break
        previous = forecasts
        design = with_lags(design, timeline, settings.lags, lagged)
    if settings.hierarchical:
        fit = _fit_coefficients(timeline, design, settings, workers, own)
    return design, fit


def _fit_coefficients(
    timeline: Timeline,
    design: Design,
    settings: Settings,
    workers: Workers,
    start: Shrunken | None = None,
) -> Fit:
    """Fit each equation by itself where its likelihood has a maximum, and the others together."""
    fit = _intercepts_only(design, settings)
    if settings.hierarchical:
        fit.shrunken[:] = True
    else:
        fit = _with_own_maxima(design, fit, settings, workers)
        fit.shrunken[:] = fit.status == SEPARATED
    n_free = float(np.maximum(fit.kept.sum(axis=1), 1) @ ~fit.shrunken)
    if not fit.shrunken.any():
        return fit._replace(n_parameters=n_free)
    outcomes = np.flatnonzero(fit.shrunken)
    problem = _unmerged(timeline, design, settings), outcomes, settings, workers
    found = fit_hierarchy(*problem, start or fit_own_effects(*problem))
    fit.coef[outcomes] = found.coef[outcomes]
    fit.kept[outcomes] = found.kept[outcomes]
    if not found.converged:
        fit.status[fit.shrunken & (fit.status == OK)] = NOT_CONVERGED
    return fit._replace(
        strong=found.strong,
        prior=found.prior,
        n_parameters=n_free + found.n_effective,
        n_iter=max(fit.n_iter, found.n_sweeps),
        converged=fit.converged and found.converged,
    )


def _intercepts_only(design: Design, settings: Settings) -> Fit:
    """Give each outcome the probability (present + ½) / (observed + 1)."""
    k, c = design.chosen.shape
    observed = np.abs(design.sign) @ design.weight
    present = (observed + design.sign @ design.weight) / 2
    coef = np.zeros((k, c))
    coef[:, 0] = ndtri((present + 0.5) / (observed + 1))
    status = np.where((present == 0) | (present == observed), CONSTANT, OK)
    status[observed == 0] = NO_DATA
    n_factors = settings.n_factors or 0
    return Fit(
        coef=coef,
        kept=np.zeros((k, c), dtype=bool),
        strong=np.zeros((k, c), dtype=bool),
        status=status,
        alpha=np.full(k, settings.alpha),
        shrunken=np.zeros(k, dtype=bool),
        prior=None,
        pairwise=np.eye(k),
        correlation=np.eye(k),
        estimated=np.zeros((k, k), dtype=bool),
        strong_pairs=np.zeros((k, k), dtype=bool),
        loadings=np.zeros((k, n_factors)),
        loading_variance=np.ones(n_factors),
        n_parameters=0.0,
    )


def _with_own_maxima(design: Design, fit: Fit, settings: Settings, workers: Workers) -> Fit:
    varying = fit.varying
    if not len(varying):
        return fit

    def arguments(batch: slice) -> tuple[Any, ...]:
        own = varying[batch]
        data = design.columns, design.chosen[own], design.sign[own], design.weight
        ridge = settings.alpha * design.variance[own]
        return *data, ridge, fit.coef[own, 0], settings.tol, settings.max_iter

    c = design.chosen.shape[1]
    seconds = len(design.weight) * (6e-8 + 3e-9 * c + 4e-10 * c * c)
    batches = workers.map(fit_equations, arguments, len(varying), seconds, "equations")
    coef, kept, status, passes = (np.concatenate(part) for part in zip(*batches, strict=True))
    fit.coef[varying] = coef
    fit.kept[varying] = kept > 0
    fit.status[varying] = status
    return fit._replace(n_iter=int(passes.max()), converged=NOT_CONVERGED not in status)


def _pair_maxima(
    outcomes: Array, weight: Array, pairs: Array, settings: Settings, workers: Workers
) -> Array:
    """Return the pairs' correlations, and whether each converged."""

    def arguments(batch: slice) -> tuple[Any, ...]:
        return outcomes, weight, pairs[batch], settings.tol, settings.max_iter

    seconds = 2e-6 + 5e-8 * len(weight)
    return np.concatenate(workers.map(fit_pairs, arguments, len(pairs), seconds, "pairs")).T


def _with_pairs(design: Design, fit: Fit, settings: Settings, workers: Workers) -> Fit:
    varying = fit.varying
    pairs = varying[np.argwhere(varying[:, None] > varying)]
    outcomes = marginals(design.linear_index(fit.coef), design.sign)
    values, converged = _pair_maxima(outcomes, design.weight, pairs, settings, workers)
    known = ~np.isnan(values)
    first, second = pairs[known].T
    fit.pairwise[first, second] = fit.pairwise[second, first] = values[known]
    fit.estimated[first, second] = fit.estimated[second, first] = True
    fit.correlation[:] = fit.pairwise
    return fit._replace(
        n_parameters=fit.n_parameters + int(known.sum()),
        converged=fit.converged and bool(converged.all()),
    )


def _with_repair(design: Design, fit: Fit) -> Fit:
    block = np.ix_(fit.varying, fit.varying)
    moments, _ = fit.pair_moments(design)
    fit.correlation[block] = repaired(fit.pairwise[block], moments, design.sign[fit.varying])
    return fit


def _with_factors(design: Design, fit: Fit, settings: Settings, workers: Workers) -> Fit:
    assert settings.n_factors is not None
    varying = fit.varying
    k = len(varying)
    block = np.ix_(varying, varying)
    moments, _ = fit.pair_moments(design)
    outcomes = marginals(design.linear_index(fit.coef), design.sign)

    def maxima(pairs: Array) -> Array:
        found = _pair_maxima(outcomes, design.weight, varying[pairs], settings, workers)
        return np.asarray(found[0])

    factors, own = fit_factors_and_pairs(moments, settings.n_factors, maxima)
    fit.loadings[varying] = factors.loadings
    fit.estimated[block] = ~np.eye(k, dtype=bool)
    fit.strong_pairs[block] = ~np.isnan(own)
    fit.pairwise[block] = fill_missing(own, factor_correlation(factors.loadings))
    n_used = int(factors.loadings.any(axis=0).sum())
    n_free = k * n_used - n_used * (n_used - 1) // 2 + int(fit.strong_pairs.sum()) // 2
    return fit._replace(
        correlation=combined_correlation(fit.loadings, fit.pairwise, fit.strong_pairs),
        loading_variance=factors.prior_variance,
        n_parameters=fit.n_parameters + min(n_free, k * (k - 1) // 2),
        converged=fit.converged and factors.converged,
    )
