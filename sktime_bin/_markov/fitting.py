"""Fitting one series, or one pool of series that share their parameters."""

from typing import NamedTuple

import numpy as np

from .._support.parallel import SERIAL, Workers
from .._support.typing import Array
from .chain import relabelled
from .climbs import TYPICAL_EVALUATIONS
from .emission import Emission
from .filtering import Filter
from .plan import GIVEN
from .search import Maximum, search
from .series import Fill, Series, observed_moments
from .surface import Surface, usable_periods

_FEWEST_PERIODS = 0.5  # A regime expected in fewer is empty.
_SAME_REGIME = 5e-3  # Regimes whose traits all lie this close are duplicates.
_CONSTANT_SPREAD = 1e-8  # The spread given to a constant series, as a share of its value.
_SETUP_SECONDS = 1e-3


class PoolFit(NamedTuple):
    theta: Array  # In the units of the data, with the regimes in order.
    status: str
    n_iter: int
    n_starts: int
    n_parameters: int
    kept: Array  # For each covariate and driver, False if it is aliased.
    driver_mean: Array
    log_likelihood: Array  # For each series of the pool, as are the two counts.
    n_obs: Array
    n_lost: Array  # Observed targets left out for a missing regressor.
    is_trending: bool = False
    explodes: bool = False


def pool_seconds(emission: Emission, n_periods: int, n_starts: int) -> float:
    """Return the rough cost of :func:`fit_pool`, for batching."""
    return _SETUP_SECONDS + emission.pass_seconds(n_periods) * n_starts * TYPICAL_EVALUATIONS


def fit_pool(
    emission: Emission,
    parts: list[Series],
    warm: Array | None = None,
    workers: Workers = SERIAL,
    match: bool = False,
) -> PoolFit:
    """Fit series of equal length. ``warm`` replaces the starts, unless it fails.

    With ``match`` the regimes take the numbers of those that they resemble in ``warm``.
    """
    series = Series.join(parts)
    usable = usable_periods(emission, series)
    if np.count_nonzero(usable) * emission.n_outcomes <= emission.n_free + emission.chain.n_free:
        return _fallback(emission, series, usable, len(parts), "too_few")
    problem = emission.pose(series, usable)
    if problem is None:
        return _fallback(emission, series, usable, len(parts), "constant")
    surface = Surface(emission, problem, series, usable)
    start = None if warm is None else surface.to_standard_units(warm)
    found = search(surface, start, workers)
    status = _status(surface, found)
    if start is not None and status != "ok":
        found = search(surface, None, workers)
        status = _status(surface, found)

    order = _order(surface, found.theta, start if match else None)
    theta = relabelled(emission.vector, found.theta, order)
    log_unit = (usable * problem.log_unit).reshape(len(parts), -1).sum(axis=1)
    log_likelihood = np.array([found.log_likelihood])
    law = emission.settings.initial_law
    misplaced = law is not None and not np.array_equal(theta[surface.plan.initial :], law)
    if misplaced:
        theta[surface.plan.initial :] = law
    if len(parts) > 1 or misplaced:
        log_likelihood = surface.by_period(theta).reshape(len(parts), -1).sum(axis=1)
    n_obs, n_lost = _counts(emission, series, usable, len(parts))
    plan = surface.plan
    transition = theta[plan.transition : plan.slope].reshape(plan.n_regimes, -1)
    return PoolFit(
        theta=surface.to_data_units(theta),
        status=status,
        n_iter=found.n_iter,
        n_starts=found.n_starts,
        n_parameters=surface.n_parameters,
        kept=np.concatenate([problem.kept, surface.drivers_kept]),
        driver_mean=surface.driver_mean,
        log_likelihood=log_likelihood - log_unit,
        n_obs=n_obs,
        n_lost=n_lost,
        is_trending=problem.is_trending(),
        explodes=problem.explodes(theta[: plan.transition], transition),
    )


def _status(surface: Surface, found: Maximum) -> str:
    if found.collapsed:
        return "collapsed"
    if not found.converged:
        return "not_converged"
    traits = surface.problem.traits(found.theta[: surface.n_own])
    distance = np.abs(traits[:, None] - traits).max(axis=-1) + np.eye(len(traits))
    redundant = found.periods.min() < _FEWEST_PERIODS or distance.min() < _SAME_REGIME
    return "redundant" if redundant else "ok"


def _order(surface: Surface, theta: Array, model: Array | None) -> Array:
    """Order the regimes by their keys, or as those of ``model`` that they are nearest to."""
    problem = surface.problem
    if model is None:
        return np.argsort(problem.sort_keys(theta[: surface.n_own]), kind="stable")
    from scipy.optimize import linear_sum_assignment

    wanted, found = problem.traits(np.array([model, theta])[:, : surface.n_own])
    distance = np.nan_to_num(((wanted[:, None] - found) ** 2).sum(axis=-1))
    return np.asarray(linear_sum_assignment(distance)[1])


def _counts(emission: Emission, series: Series, usable: Array, n_parts: int) -> tuple[Array, Array]:
    """Count each part's usable periods, and those lost after the opening."""
    lost = series.target.any(axis=0) & ~usable
    if np.count_nonzero(lost) > emission.depth:
        lost &= ~emission.opening(series)
    else:
        lost[:] = False
    return usable.reshape(n_parts, -1).sum(axis=1), lost.reshape(n_parts, -1).sum(axis=1)


def _fallback(
    emission: Emission, series: Series, usable: Array, n_parts: int, status: str
) -> PoolFit:
    """Give every regime the mean and standard deviation of the series, with no dynamics."""
    chain = emission.chain
    mean, spread = observed_moments(
        series.values.T[usable if status == "constant" else slice(None)]
    )
    mean = np.nan_to_num(mean)
    least = _CONSTANT_SPREAD * np.where(mean == 0, 1.0, np.abs(mean))
    theta = np.zeros(emission.vector.size)
    theta[: emission.own.size] = emission.fallback(
        mean, np.maximum(np.nan_to_num(spread, nan=1.0), least)
    )
    block = emission.vector.split(theta)
    block["transition"][...] = 1 / chain.n_regimes
    given = chain.initial_kind == GIVEN
    block["initial"][...] = emission.settings.initial_law if given else 1 / chain.n_regimes
    fill = Fill.of(series)
    by_period = Filter(emission, theta, series, fill).log_density(np.arange(len(usable)))
    n_obs, n_lost = _counts(emission, series, usable, n_parts)
    return PoolFit(
        theta=theta,
        status=status,
        n_iter=0,
        n_starts=0,
        n_parameters=2 * emission.n_outcomes,
        kept=np.ones(len(emission.settings.columns), dtype=bool),
        driver_mean=fill.drivers,
        log_likelihood=np.where(usable, by_period, 0.0).reshape(n_parts, -1).sum(axis=1),
        n_obs=n_obs,
        n_lost=n_lost,
    )
