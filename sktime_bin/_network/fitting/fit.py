"""A fit from start to end: the regression, its solver, filled lags and the warnings."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.gaps import warn_lost_targets
from ..._core.state import State, training_means
from ..._panel.layout import Layout
from ..._panel.timeline import Timeline, fill_missing
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..._support.warn import warn
from ...exceptions import DataWarning
from ..fitted import FittedNetwork, fit_regressors, opening_cells, two_piece_law
from ..forecasting.gaps import Gaps, gap_cells
from ..forecasting.normal import saved_law
from ..regressors.design import Regressors, StandIns
from ..regressors.transform import typical_height
from ..settings import Settings
from .edge_fits import EdgeFits
from .least_squares import cell_seconds, fit_edges
from .loss import fit_pooled, pooled_rows
from .report import fitted_attributes

# Missing lags start at the training means, and are forecast from this many fits in turn.
_FILLING_ROUNDS = 3


def fit_network(settings: Settings, timeline: Timeline, layout: Layout, workers: Workers) -> State:
    """Return the fitted state."""
    network = settings.network(layout)
    timeline.require_periods(network.depth + (network.season or 0))
    if network.skip_diagonal and (np.abs(timeline.values.diagonal(0, 1, 2)) > 0).any():
        warn(
            "The non-zero diagonal is ignored and predicted as 0; see self_loops. To score a "
            "baseline alike on unlabelled arrays, use NaiveForecaster(score_diagonal=False).",
            DataWarning,
        )
    if settings.log_unit is not None:
        weights = timeline.values.reshape(-1, network.n_cells)
        settings = replace(
            settings, log_unit=typical_height(weights, network.edges, settings.lower)
        )
        network = settings.network(layout)
    missing = np.isnan(timeline.values)
    has_gaps = missing.any() and (missing & network.mask).any()
    filled_lags = None
    if has_gaps and network.depth and settings.missing_lags == "fill":
        filled_lags = _forecast_lags(settings, timeline, layout, workers.quiet())
    regressors = fit_regressors(network, timeline, filled_lags, workers)
    fits, law = _solve(settings, regressors)
    if has_gaps or (network.n_covariates and np.isnan(timeline.covariates[timeline.rows]).any()):
        _warn_of_lost_targets(regressors, layout)
    if settings.method == "mle" and settings.log_unit is not None:
        fits.report["loss"] += _log_jacobian(regressors, settings.log_unit, fits)
    own = {
        "_spec_": settings.saved(),
        "_filled_lags_": filled_lags,
        "_law_": law,
        "log_unit_": settings.log_unit,
    }
    return fitted_attributes(settings, layout, fits) | own


def _solve(settings: Settings, regressors: Regressors) -> tuple[EdgeFits, dict[str, Any] | None]:
    """Return the estimates, and the saved law if the likelihood or point forecasts depend on it."""
    if settings.pooled:
        fits, law = fit_pooled(pooled_rows(regressors, settings), settings)
    else:
        fits, law = _fit_each_edge(settings, regressors), None
    fits.coef[:, 0] += regressors.network.lower
    if settings.hurdle:
        return fits, saved_law(two_piece_law(settings, regressors, fits.coef))
    return fits, None if law is None else saved_law(law)


def _fit_each_edge(settings: Settings, regressors: Regressors) -> EdgeFits:
    network = regressors.network
    c = network.n_coefficients
    extra = settings, len(network.edges)
    batches = regressors.map(fit_edges, lambda _: extra, cell_seconds(settings, c), "edges")
    fits = EdgeFits.joined(batches)
    most = int(fits.report["n_obs"].max())
    if settings.method in ("truncated_ols", "separate_ols"):  # These discard periods by design.
        most = int((~np.isnan(regressors.timeline.targets[network.depth :])).sum(axis=0).max())
    if most <= c:
        raise ValueError(f"Too few periods: at most {most} complete ones for {c} coefficients.")
    return fits


def _log_jacobian(regressors: Regressors, unit: float, fits: EdgeFits) -> Array:
    """Return what each edge's likelihood loses on the way from the log scale to the data's."""
    network = regressors.network
    logs = regressors.targets[regressors.periods][:, network.edges].T
    uncensored = used_cells(regressors) & (logs > 0) & (logs < network.upper)
    has_likelihood = (fits.report["scale"] > 0) & (fits.report["n_obs"] > 0)
    return np.asarray(np.where(uncensored, logs + math.log(unit), 0.0).sum(axis=1) * has_likelihood)


def _forecast_lags(
    settings: Settings, timeline: Timeline, layout: Layout, workers: Workers
) -> Array:
    """Return the weights with each missing one's forecast in its place."""
    network = settings.network(layout)
    means = training_means(timeline)
    stand_ins = StandIns(means["values"], means["covariates"])
    regressors = Regressors(network, timeline, timeline.rows, stand_ins, workers)
    filled = fill_missing(timeline.values, means["values"])
    if not gap_cells(regressors).any():
        return filled
    for _ in range(_FILLING_ROUNDS):
        fits, law = _solve(settings, fit_regressors(network, timeline, filled, workers))
        estimates = fits.coef, fits.report["scale"]
        fit = FittedNetwork(settings, layout, *estimates, stand_ins, timeline, filled, workers, law)
        filled = fill_missing(Gaps(fit, regressors, settings.seed).forecasts(), means["values"])
    return filled


def used_cells(regressors: Regressors) -> Array:
    """Say which (edge, row) have their target and every regressor that the edge ever has."""
    return np.concatenate(regressors.map(_complete, lambda _: (), 2e-8, ""))


def _complete(x: Array, y: Array) -> Array:
    missing = np.isnan(x)
    return np.asarray(~np.isnan(y) & ~(missing & ~missing.all(axis=2, keepdims=True)).any(axis=1))


def fitted_cells(fit: FittedNetwork) -> Array:
    """Say which targets, as (training row, sender, receiver), the fit used."""
    assert fit.training is not None
    regressors = fit.training_regressors()
    used = used_cells(regressors)
    if fit.settings.pooled:
        rows = pooled_rows(regressors, fit.settings).stack
        used = np.zeros(used.shape, dtype=bool)
        used[rows.edge, rows.period] = True
    by_period = np.zeros((len(regressors.age), fit.network.n_cells), dtype=bool)
    by_period[regressors.periods] = fit.network.spread(used.T, False, axis=1)
    return by_period[regressors.where[fit.training.rows]].reshape(-1, *fit.network.grid)


def _warn_of_lost_targets(regressors: Regressors, layout: Layout) -> None:
    edges = regressors.network.edges
    eligible = ~np.isnan(regressors.targets) & ~opening_cells(regressors)
    if regressors.network.n_covariates:  # None acts on a segment's first period.
        eligible[regressors.age == 0] = False
    eligible = eligible[regressors.periods][:, edges]
    n_lost = int((eligible & ~used_cells(regressors).T).sum())
    series = np.isnan(regressors.weights[regressors.where][:, edges]).mean(axis=0)
    covariates = np.isnan(regressors.covariates).mean(axis=(0, 1, 2))
    shares = np.append(series * (regressors.network.depth > 0), covariates * (covariates < 1))
    names = layout.series_names(edges, " -> ") + [str(name) for name in layout.covariate_names]
    at_fault = [names[i] for i in np.argsort(-shares, kind="stable") if shares[i] > 0]
    warn_lost_targets(n_lost, int(eligible.sum()), at_fault)
