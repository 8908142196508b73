"""Fitting every pool of a panel, and saying what went wrong."""

from typing import Any

import numpy as np

from ..._core.model import advice_for_gaps, warn_aliased, warn_lost_targets
from ..._core.state import State
from ..._panel.labels import name_some
from ..._panel.layout import Layout
from ..._panel.timeline import Timeline
from ..._support.parallel import SERIAL, Workers
from ..._support.typing import Array
from ..._support.warn import warn
from ...exceptions import ConvergenceWarning, DegenerateSeriesWarning
from ..attributes import long_run_attributes, parameter_attributes
from ..emission import Emission
from ..padding import padded_regimes
from ..regressors import PaddedPanel, pool_members, pool_of_each_chain
from ..spells import LongRun, over_training
from .diagnostics import EXPLOSIVE
from .pools import PoolFit, fit_best, pool_seconds

_FAILURES = {
    "constant": "constant, and forecast at that value",
    "too_few": "with too few usable periods, and forecast at their mean",
    "collapsed": "whose variance collapsed from every start (repeated values, or too many regimes)",
    "redundant": "with an empty or duplicate regime (try fewer regimes)",
}
_TREND_ADVICE = (
    "The regimes are levels to return to, which a trending series lacks: fit its differences or "
    "growth rates, or use form='intercept' with lags."
)
_EXPLOSION_ADVICE = (
    "The fitted autoregression grows far faster than the data, as it may if they follow a calendar "
    "or another exact pattern: try fewer lags, switching_ar=False or n_regimes=1."
)
_FAR_FASTER = 1.05  # The forecasts' growth over the data's.
_MOST_NAMED = 20
# The squares of these are near the ends of the floating-point range.
_SMALLEST_DATA, _LARGEST_DATA = 1e-140, 1e152


def fit_panel(
    candidates: list[Emission],
    timeline: Timeline,
    layout: Layout,
    chains: Layout,
    previous: Array | None,
    workers: Workers,
) -> State:
    """Return the fitted state. ``chains`` is the ``layout`` with one entry for each chain.

    Each pool takes the best of the ``candidates``, which have ever more regimes.
    """
    emission = candidates[0]
    timeline.require_periods(emission.depth)
    if any(parameter.power == 2 for parameter in emission.error_parameters):
        _check_magnitudes(timeline.values, layout)
    panel = emission.panel(timeline)
    pools = pool_members(chains, emission.settings.pooled)
    # With one pool, the workers take its starts instead.
    outer = workers if len(pools) > 1 else SERIAL
    inner = SERIAL if len(pools) > 1 else workers

    def arguments(i: int) -> tuple[Any, ...]:
        warm_start = None if previous is None else previous[pools[i, 0]]
        return candidates, [panel.series(position) for position in pools[i]], warm_start, inner

    n_starts = emission.settings.n_init if previous is None else 1
    seconds = pool_seconds(candidates[-1], len(timeline.first) * pools.shape[1], n_starts)
    fits = outer.each(fit_best, arguments, len(pools), seconds, "series")
    by_count = {candidate.chain.n_regimes: candidate for candidate in candidates}
    emission = by_count[max(fit.n_regimes for fit in fits)]
    fits = [
        fit._replace(theta=padded_regimes(fit.theta, by_count[fit.n_regimes], emission))
        for fit in fits
    ]
    by_pool = dict(zip(PoolFit._fields, map(np.array, zip(*fits, strict=True)), strict=True))
    any_lost = bool(by_pool["n_lost"].any())
    fill_helps = emission.settings.missing_lags == "drop" and any_lost
    if all(fit.status == "too_few" for fit in fits):
        advice = " missing_lags='fill' keeps those whose lags are missing." if fill_helps else ""
        raise ValueError(
            f"Too few periods: at most {by_pool['n_obs'].sum(axis=1).max()} have their value and "
            f"all their lags, which is no more than the number of parameters.{advice}"
        )
    if any_lost:
        lost = by_pool["n_lost"].ravel()
        at_fault = _names_with_gaps(lost, pools, timeline, layout)
        n_observed = int(lost.sum() + by_pool["n_obs"].sum())
        way_out = advice_for_gaps(fill_helps and bool(np.isnan(timeline.values).any()))
        warn_lost_targets(int(lost.sum()), n_observed, at_fault, way_out)
    if emission.settings.columns:
        aliased = np.array(emission.settings.columns)[~by_pool["kept"].all(axis=0)]
        warn_aliased([str(layout.covariate_names[column]) for column in aliased])
    state = _fitted_attributes(emission, chains, pools, by_pool)
    if emission.chain.n_drivers:
        state |= long_run_attributes(_long_run(emission, panel, pools, fits), chains)
    return state | {"_spec_": dict(vars(emission.settings))}


def _long_run(emission: Emission, panel: PaddedPanel, pools: Array, fits: list[PoolFit]) -> LongRun:
    """Give every chain the long run of its pool, under the covariates of all its members."""
    by_pool = [
        over_training(emission, fit.theta, fit.driver_mean, list(map(panel.series, members)))
        for fit, members in zip(fits, pools, strict=True)
    ]
    pool_of_chain = pool_of_each_chain(pools)
    return LongRun(*np.array(by_pool)[pool_of_chain].swapaxes(0, 1))


def _check_magnitudes(values: Array, layout: Layout) -> None:
    """Refuse outcomes, as (period, unit, outcome), whose variance could not be represented."""
    size = np.fmax.reduce(np.abs(values), axis=0).ravel()
    wrong = np.flatnonzero((size > _LARGEST_DATA) | ((size > 0) & (size < _SMALLEST_DATA)))
    if len(wrong):
        raise ValueError(
            f"{layout.series_names(wrong[:1])[0]} has values of size {size[wrong[0]]:.0e}, whose "
            "variance cannot be represented. Rescale it to units in which they lie between "
            f"{_SMALLEST_DATA:.0e} and {_LARGEST_DATA:.0e}."
        )


def _fitted_attributes(
    emission: Emission, chains: Layout, pools: Array, by_pool: dict[str, Array]
) -> State:
    """Give every chain its pool's fit. A pool's penalty is shared equally in AIC and BIC."""
    # Takes a flattened (pool, member) array to the chains' order.
    order = np.argsort(pools.ravel())
    pool_of_chain = pool_of_each_chain(pools)
    status = by_pool["status"][pool_of_chain]
    log_likelihood = by_pool["log_likelihood"].ravel()[order]
    penalty = by_pool["n_parameters"][pool_of_chain] / pools.shape[1]
    log_size = np.log(np.maximum(by_pool["n_obs"].sum(axis=1), 1))[pool_of_chain]
    values = {
        "status_": status,
        "n_regimes_": by_pool["n_regimes"][pool_of_chain],
        "converged_": status != "not_converged",
        "n_iter_": by_pool["n_iter"][pool_of_chain],
        "n_starts_": by_pool["n_starts"][pool_of_chain],
        "n_obs_": by_pool["n_obs"].ravel()[order],
        "log_likelihood_": log_likelihood,
        "aic_": 2 * penalty - 2 * log_likelihood,
        "bic_": log_size * penalty - 2 * log_likelihood,
        "spurious_log_likelihood_": by_pool["spurious_log_likelihood"].ravel()[order],
        "spurious_reason_": by_pool["spurious_reason"][pool_of_chain],
    }
    trending, growth = by_pool["is_trending"][pool_of_chain], by_pool["growth"][pool_of_chain]
    if ((status != "ok") | trending | (growth[:, 0] > EXPLOSIVE)).any():
        _warn(status, trending, growth[:, 0], growth[:, 1], chains)
    public = {name: chains.public(value) for name, value in values.items()}
    theta, driver_mean = by_pool["theta"][pool_of_chain], by_pool["driver_mean"][pool_of_chain]
    return parameter_attributes(emission, chains, theta, driver_mean) | public


def _warn(
    status: Array, trending: Array, growth: Array, data_growth: Array, chains: Layout
) -> None:
    def names(flags: Array) -> str:
        return name_some(chains.series_names(np.flatnonzero(flags)), _MOST_NAMED)

    def listed(flags: Array, text: str) -> str:
        return f"{flags.sum()} {text}: {names(flags)}."

    parts = [listed(status == name, text) for name, text in _FAILURES.items() if name in status]
    if parts:
        count = np.isin(status, list(_FAILURES)).sum()
        parts.insert(0, f"{count} of {len(status)} series gave trouble; see status_.")
    if trending.any():
        parts += [listed(trending, "series with a trend"), _TREND_ADVICE]
    explosive = growth > EXPLOSIVE
    if explosive.any():
        where = f" for {names(explosive)}" if chains.shape else ""
        parts.append(
            f"The fit is explosive{where}: its forecasts grow by up to {growth.max() - 1:.0%} a "
            "period. Unless the data do too, fit differences or growth rates."
        )
    outgrows = growth > _FAR_FASTER * np.maximum(data_growth, 1.0)
    if outgrows.any():
        parts += [listed(outgrows, "series whose forecasts explode"), _EXPLOSION_ADVICE]
    if parts:
        warn(" ".join(parts), DegenerateSeriesWarning)
    if "not_converged" in status:
        message = listed(status == "not_converged", "series did not converge within max_iter")
        warn(message, ConvergenceWarning)


def _names_with_gaps(lost: Array, pools: Array, timeline: Timeline, layout: Layout) -> list[str]:
    """Name the covariates, then the series, whose gaps cost the fit periods, worst first."""
    worst = pools.ravel()[np.argsort(-lost, kind="stable")[: np.count_nonzero(lost)]]
    rows = timeline.rows
    n_gaps = np.isnan(timeline.values).sum(axis=0).reshape(pools.size, -1)[worst]
    # The outcomes of each such chain, as flat positions in the panel, with the most gaps first.
    series = worst[:, None] * n_gaps.shape[1] + np.argsort(-n_gaps, kind="stable")
    gappy = series[np.sort(-n_gaps) < 0]
    seen = ~np.isnan(timeline.targets[rows, :, :, None])
    lacking = (np.isnan(timeline.covariates[rows]) & seen).sum(axis=(0, 1, 2))
    covariates = np.argsort(-lacking, kind="stable")[: np.count_nonzero(lacking)]
    at_fault = [str(layout.covariate_names[column]) for column in covariates]
    return at_fault + layout.series_names(gappy)
