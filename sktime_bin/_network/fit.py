"""A fit from start to end: the regression, its loss, filled lags, and the warnings of fallbacks."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.model import advice_for_gaps, warn_aliased, warn_lost_targets
from .._core.state import State, training_means
from .._panel.labels import name_some
from .._panel.layout import Layout
from .._panel.timeline import Timeline, fill_missing
from .._support.parallel import Workers
from .._support.typing import Array
from .._support.warn import warn
from ..exceptions import ConvergenceWarning, DataWarning, DegenerateSeriesWarning
from .distributions.base import FittedEquation
from .distributions.registry import family_for
from .fitted import NetworkFit
from .fitting.loss import NetworkLoss
from .fitting.ols_solver import ALIASED, IGNORED, NOT_CONVERGED, ON_BOUND, STATUS_NAMES, EdgeFits
from .fitting.registry import loss_for
from .forecasting.gaps import NetworkGaps
from .parameters import coefficient_attributes
from .regressors.design import Imputations, NetworkRegressors
from .regressors.features import median_excess
from .regressors.network import Network
from .settings import POOLED_METHODS

# Missing lags start at the training means, and are forecast from this many fits in turn.
_FILLING_ROUNDS = 3
# For each status that is a fallback: what happened, and what the edge got instead.
_FALLBACKS = {
    "unidentified": "too often at a limit to identify the coefficients",
    "constant": "constant, and predicted at that value",
    "separated": "with too little variation among uncensored weights, and penalised",
    "exact_fit": "fitted without error, so the likelihood has no maximum",
    "too_few": "with too few usable periods, and predicted at their median",
    "aliased": "with a lag or peer term that was dropped",
}
_MOST_NAMED = 20


def fit_network(network: Network, timeline: Timeline, layout: Layout, workers: Workers) -> State:
    """Return the fitted state."""
    timeline.require_periods(network.depth + (network.season or 0))
    if network.skip_diagonal and (np.abs(timeline.values.diagonal(0, 1, 2)) > 0).any():
        warn(
            "The non-zero diagonal is ignored and predicted as 0; see self_loops. To score a "
            "baseline alike on unlabelled arrays, use NaiveForecaster(score_diagonal=False).",
            DataWarning,
        )
    if network.log_unit is not None:
        network = replace(network, log_unit=median_excess(network, timeline))
    loss = loss_for(network)
    missing = np.isnan(timeline.values)
    has_gaps = missing.any() and (missing & network.mask).any()
    filled_lags = None
    if has_gaps and network.depth and network.missing_lags == "fill":
        filled_lags = _forecast_lags(loss, timeline, layout, workers.quiet())
    regressors = NetworkRegressors.for_fit(network, timeline, filled_lags, workers)
    fits, saved_errors = _solve(loss, regressors)
    if has_gaps or (network.n_covariates and np.isnan(timeline.covariates[timeline.rows]).any()):
        _warn_of_lost_targets(regressors, layout)
    status = network.to_cells(_diagnose(fits, network, layout), fill=IGNORED)
    by_edge = {f"{name}_": fits.report[name] for name in ("scale", "n_iter", "n_obs")}
    by_edge |= loss.criteria(regressors, fits)
    return {
        **{name: layout.public(network.to_cells(values)) for name, values in by_edge.items()},
        **coefficient_attributes(network, layout, fits.coef),
        "status_": layout.public(STATUS_NAMES[status]),
        "converged_": layout.public(status != NOT_CONVERGED),
        "log_unit_": network.log_unit,
        "_kept_": fits.kept,
        "_spec_": network.saved(),
        "_filled_lags_": filled_lags,
        "_law_": saved_errors,
    }


def _solve(
    loss: NetworkLoss, regressors: NetworkRegressors
) -> tuple[EdgeFits, dict[str, Any] | None]:
    """Return the estimates, and the distribution's parameters if the loss or a hurdle has them."""
    network = loss.network
    errors = None
    if network.pooled:
        fits, errors = loss.fit_pooled(loss.stack(regressors))
    else:
        fits = _fit_each_edge(loss, regressors)
    fits.coef[:, 0] += network.scaled_lower
    if network.hurdle:
        scale = fits.report["scale"]
        equation = FittedEquation(network, fits.coef, scale, lambda: regressors)
        errors = family_for(network, scale).estimate(equation)
    return fits, errors


def _fit_each_edge(loss: NetworkLoss, regressors: NetworkRegressors) -> EdgeFits:
    network = loss.network
    c = network.n_coefficients
    fits = EdgeFits.joined(regressors.map(loss.fit_edges, loss.cell_seconds, label="edges"))
    most = int(fits.report["n_obs"].max())
    if loss.discards_periods:
        most = int((~np.isnan(regressors.timeline.targets[network.depth :])).sum(axis=0).max())
    if most <= c:
        raise ValueError(f"Too few periods: at most {most} complete ones for {c} coefficients.")
    return fits


def _forecast_lags(
    loss: NetworkLoss, timeline: Timeline, layout: Layout, workers: Workers
) -> Array:
    """Return the weights with each missing one's forecast in its place."""
    network = loss.network
    means = training_means(timeline)
    imputations = Imputations(means["values"], means["covariates"])
    regressors = NetworkRegressors(network, timeline, timeline.rows, imputations, workers)
    filled = fill_missing(timeline.values, means["values"])
    if not regressors.gap_cells().any():
        return filled
    for _ in range(_FILLING_ROUNDS):
        fits, errors = _solve(loss, NetworkRegressors.for_fit(network, timeline, filled, workers))
        estimates = fits.coef, fits.report["scale"], errors
        fit = NetworkFit(network, layout, *estimates, imputations, timeline, filled, workers)
        forecasts = NetworkGaps(fit, regressors, network.seed).forecasts()
        filled = fill_missing(forecasts, means["values"])
    return filled


def fitted_cells(fit: NetworkFit) -> Array:
    """Say which targets, as (training row, sender, receiver), the fit used."""
    regressors = fit.training_regressors()
    used = regressors.complete_rows()
    if fit.network.pooled:
        stack = loss_for(fit.network).stack(regressors)
        used = np.zeros(used.shape, dtype=bool)
        used[stack.edge, stack.period] = True
    by_period = np.zeros((len(regressors.age), fit.network.n_cells), dtype=bool)
    by_period[regressors.periods] = fit.network.to_cells(used.T, False, axis=1)
    return by_period[regressors.where[regressors.timeline.rows]].reshape(-1, *fit.network.grid)


def _warn_of_lost_targets(regressors: NetworkRegressors, layout: Layout) -> None:
    edges = regressors.network.edges
    eligible = ~np.isnan(regressors.targets) & ~regressors.opening_cells()
    if regressors.network.n_covariates:  # None acts on a segment's first period.
        eligible[regressors.age == 0] = False
    eligible = eligible[regressors.periods][:, edges]
    n_lost = int((eligible & ~regressors.complete_rows().T).sum())
    series = np.isnan(regressors.weights[regressors.where][:, edges]).mean(axis=0)
    covariates = np.isnan(regressors.covariates).mean(axis=(0, 1, 2))
    shares = np.append(series * (regressors.network.depth > 0), covariates * (covariates < 1))
    names = layout.series_names(edges, " -> ") + [str(name) for name in layout.covariate_names]
    at_fault = [names[i] for i in np.argsort(-shares, kind="stable") if shares[i] > 0]
    way_out = advice_for_gaps(regressors.network.missing_lags == "drop" and bool(series.any()))
    warn_lost_targets(n_lost, int(eligible.sum()), at_fault, way_out)


def _diagnose(fits: EdgeFits, network: Network, layout: Layout) -> Array:
    """Warn of dropped regressors and of the edges that needed a fallback; return their status."""
    kept = fits.kept
    status = fits.report["status"].copy()
    fitted = status <= ON_BOUND
    if not (kept.all() or kept[fitted].all()):
        names = network.names(layout)
        n_dynamic = network.blocks["covariate"].start
        dropped = np.flatnonzero(~kept[fitted].all(axis=0))
        warn_aliased([names[column] for column in dropped if column >= n_dynamic])
        status[fitted & ~kept[:, :n_dynamic].all(axis=1)] = ALIASED
    if (status > ON_BOUND).any():
        _warn_of_fallbacks(STATUS_NAMES[status], network, layout)
    return status


def _warn_of_fallbacks(status: Array, network: Network, layout: Layout) -> None:
    def listed(name: str, text: str) -> str:
        hit = layout.series_names(network.edges[status == name], " -> ")
        return f"{len(hit)} {text}" + ("" if network.pooled else f": {name_some(hit, _MOST_NAMED)}")

    parts = [listed(name, text) for name, text in _FALLBACKS.items() if name in status]
    if parts:
        count = np.isin(status, list(_FALLBACKS)).sum()
        message = f"{count} of {len(status)} edges got a fallback; see status_. {'. '.join(parts)}."
        if not network.pooled and len(status) > 1 and network.method in POOLED_METHODS:
            message += " With pooled=True such edges take their coefficients from the others."
        warn(message, DegenerateSeriesWarning)
    if "not_converged" in status:
        warn(f"{listed('not_converged', 'edges reached max_iter')}.", ConvergenceWarning)
