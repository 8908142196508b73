"""Fitting one series, or one pool of series: many starts, the promising ones to convergence."""

from typing import Any, NamedTuple

import numpy as np

from .._numerics import bfgs
from .._panel.timeline import observed_mean
from .._support.parallel import BATCH_SECONDS, SERIAL, Workers
from .._support.typing import Array
from . import structure as s
from .free import climb, to_free
from .likelihood import evaluate, workspace
from .series import (
    Problem,
    Series,
    kernel_data,
    pose,
    to_data_units,
    to_standard_units,
    usable_periods,
)
from .starts import free_slots, inverse_curvature, starting_values

# Every start runs until a step promises less than this. Only those that then lie within
# _CONTENDING of the best, and are not copies of a better one, go on to full precision. Both
# grow with the length of a series beyond _SHORT_SERIES periods, as its log-likelihood does.
_ROUGH_TOL, _CONTENDING, _SHORT_SERIES = 1e-3, 0.5, 200
_TYPICAL_EVALUATIONS = 30


class SeriesFit(NamedTuple):
    theta: Array  # In the units of the data, with the regimes in order.
    status: str
    n_iter: int
    n_parameters: int
    kept: Array  # For each covariate and driver.
    driver_mean: Array
    log_likelihood: Array  # For each series of the pool.
    n_obs: Array


class Climber(NamedTuple):
    """Everything that the optimisation kernel needs besides its states."""

    structure: s.Structure
    data: Array
    slots: Array
    floor: float
    ranking: Array
    max_iter: int

    def run(self, states: Array, reached: Array, tol: float) -> tuple[Array, Array]:
        """Return the states once all have stopped, working in slices that can be interrupted."""
        states, reached = states.copy(), reached.copy()
        scratch = np.empty((3, reached.shape[1]))
        fixed = (
            *s.tables(self.structure),
            self.data,
            *workspace(self.structure, self.data),
            *self[2:],
        )
        seconds = len(states) * self.structure.pass_seconds(self.data.shape[1])
        status = states[:, bfgs.SCALARS, bfgs.STATUS]
        status[:] = bfgs.RUNNING
        while (status == bfgs.RUNNING).any():
            climb(states, reached, int(max(1, 2 * BATCH_SECONDS / seconds)), scratch, *fixed, tol)
        return states, reached

    def spread(
        self, states: Array, reached: Array, tol: float, workers: Workers
    ) -> tuple[Array, Array]:
        """Share the starts among the workers."""
        seconds = self.structure.pass_seconds(self.data.shape[1]) * _TYPICAL_EVALUATIONS
        batches = workers.map(
            Climber.run,
            lambda b: (self, states[b], reached[b], tol),
            len(states),
            seconds,
            "starts",
        )
        return np.concatenate([b[0] for b in batches]), np.concatenate([b[1] for b in batches])


def pool_seconds(structure: s.Structure, n_periods: int, n_starts: int) -> float:
    """Return the rough cost of :func:`fit_pool`, for batching."""
    return 1e-3 + structure.pass_seconds(n_periods) * n_starts * _TYPICAL_EVALUATIONS


def _ranking(structure: s.Structure, problem: Problem, spec: dict[str, Any]) -> Array:
    """Return weights on the parameters that give each regime's sort key, then the initial law.

    Regimes are ordered by the first of level, scale, autoregression and covariates that switches.
    """
    m, d = structure.n_regimes, structure.n_covariates
    ranking, own = np.zeros((m + 1, structure.size)), np.arange(m)
    block, shift = structure.split(ranking[:m]), problem.centre / problem.spread
    if spec["switching_level"]:
        block["level"][own, own] = 1.0
        block["ar"][own, own] = 0.0 if structure.mean_form else -shift[0]
        block["covariate"][own, own] = -shift[1 : 1 + d]
    elif spec["switching_variance"]:
        block["scale"][own, own] = 1.0
    else:
        block["ar" if spec["switching_ar"] and structure.lags else "covariate"][own, own] = 1.0
    if structure.initial_kind == s.GIVEN:
        ranking[m, :m] = spec["initial_law"]
    return ranking


def _collapsed(structure: s.Structure, reached: Array, floor: float, spec: dict[str, Any]) -> Array:
    """Flag points whose scale is on the floor, or tiny in a regime of a handful of periods."""
    scale, periods = (
        structure.split(reached[:, : structure.size])["scale"],
        reached[:, structure.size :],
    )
    flagged = scale < 1.1 * floor
    if spec["switching_variance"]:
        own = 1 + spec["switching_level"] + spec["switching_ar"] * len(structure.lags)
        own += spec["switching_covariates"] * structure.n_covariates
        flagged |= (periods < 3 * own) & (scale < 0.15 * scale.max(axis=1, keepdims=True))
    return np.asarray(flagged.any(axis=1))


def _search(
    climber: Climber, states: Array, spec: dict[str, Any], workers: Workers
) -> tuple[Array, Array, bool]:
    """Return the best state, the point it reached and whether even that one collapsed."""
    structure, alone = climber.structure, len(states) == 1
    size = max(1.0, climber.data.shape[1] / _SHORT_SERIES)
    reached = np.zeros((len(states), structure.size + structure.n_regimes))
    states, reached = climber.spread(
        states, reached, spec["tol"] if alone else max(spec["tol"], _ROUGH_TOL * size), workers
    )
    finished = np.full(len(states), alone)
    while True:
        collapsed = _collapsed(structure, reached, climber.floor, spec)
        value = np.where(collapsed == collapsed.min(), states[:, bfgs.SCALARS, bfgs.VALUE], np.inf)
        # Of equal maxima take the earliest start, so that rounding does not decide.
        best = int(np.argmax(value <= value.min() + 1e-7))
        if finished[best]:
            return states[best], reached[best], bool(collapsed[best])
        traits, chosen = np.sort(reached[:, : structure.size - structure.n_regimes]), [best]
        for start in np.flatnonzero(~finished & (value < value[best] + _CONTENDING * size)):
            if np.abs(traits[chosen] - traits[start]).max(axis=1).min() > 0.02:
                chosen.append(int(start))
        states[chosen], reached[chosen] = climber.spread(
            states[chosen], reached[chosen], spec["tol"], workers.quiet()
        )
        finished[chosen] = True


def in_order(structure: s.Structure, theta: Array, order: Array) -> Array:
    """Relabel the regimes. The last one stays the reference of the transition slopes."""
    if (order[1:] > order[:-1]).all():
        return theta
    block = structure.split(theta)
    for name in ("level", "ar", "covariate", "scale", "initial"):
        block[name] = block[name][order]
    for name in ("transition", "slope"):
        block[name] = block[name][order][:, order]
    block["slope"] = block["slope"] - block["slope"][:, -1:]
    return structure.join(block)


def _is_redundant(structure: s.Structure, theta: Array, periods: Array) -> bool:
    """Test for a regime that is never visited, or that another duplicates."""
    block = structure.split(theta)
    unit = block["scale"].min()
    traits = np.column_stack(
        [block["level"] / unit, block["ar"], block["covariate"] / unit, np.log(block["scale"])]
    )
    distance = np.abs(traits[:, None] - traits).max(axis=-1) + np.eye(len(traits))
    return bool(periods.min() < 0.5 or distance.min() < 5e-3)


def fit_pool(
    structure: s.Structure,
    parts: list[Series],
    spec: dict[str, Any],
    warm: Array | None = None,
    workers: Workers = SERIAL,
) -> SeriesFit:
    """Fit series that share their parameters. ``warm`` replaces the starts, unless it fails."""
    series = Series.join(parts)
    usable = usable_periods(structure, series)
    n_obs, every = (
        usable.reshape(len(parts), -1).sum(axis=1),
        np.ones(len(series.values) - 1, dtype=bool),
    )
    if n_obs.sum() <= free_slots(structure, spec, every).max() + 1:
        return _fallback(structure, series, usable, n_obs, spec, "too_few")
    problem = pose(structure, series, usable, spec)
    if problem.constant:
        return _fallback(structure, series, usable, n_obs, spec, "constant")

    slots, ranking = free_slots(structure, spec, problem.kept), _ranking(structure, problem, spec)
    units = structure, problem.centre, problem.spread
    n_starts = (
        1
        if warm is not None or (structure.n_regimes == 1 and not structure.n_arch)
        else spec["n_init"]
    )
    if warm is None:
        points = starting_values(structure, problem, spec, n_starts)
    else:
        points = to_standard_units(*units, warm[None])
    states = bfgs.new_states(
        to_free(structure, slots, problem.floor, points),
        inverse_curvature(structure, problem, slots),
    )
    climber = Climber(structure, problem.data, slots, problem.floor, ranking, spec["max_iter"])
    state, reached, collapsed = _search(climber, states, spec, workers)
    theta, scalars = reached[: structure.size], state[bfgs.SCALARS]
    status = "ok"
    if collapsed:
        status = "collapsed"
    elif scalars[bfgs.STATUS] != bfgs.CONVERGED:
        status = "not_converged"
    elif _is_redundant(structure, theta, reached[structure.size :]):
        status = "redundant"
    if warm is not None and status != "ok":
        return fit_pool(structure, parts, spec, None, workers)

    log_likelihood = np.array([-scalars[bfgs.VALUE]])
    if len(parts) > 1:
        log_likelihood = _by_part(structure, theta, problem.data, len(usable), len(parts))
    theta = in_order(structure, theta, np.argsort(ranking[:-1] @ theta, kind="stable"))
    return SeriesFit(
        to_data_units(*units, theta),
        status,
        int(scalars[bfgs.ITERATIONS]),
        int(slots.max()) + 1,
        problem.kept,
        problem.centre[1 + structure.n_covariates :],
        log_likelihood - n_obs * np.log(problem.spread[0]),
        n_obs,
    )


def _by_part(
    structure: s.Structure, theta: Array, data: Array, n_periods: int, n_parts: int
) -> Array:
    by_period = np.append(np.zeros(structure.depth), evaluate(structure, theta, data)[0])
    return np.asarray(by_period[:n_periods].reshape(n_parts, -1).sum(axis=1))


def _fallback(
    structure: s.Structure,
    series: Series,
    usable: Array,
    n_obs: Array,
    spec: dict[str, Any],
    status: str,
) -> SeriesFit:
    """Give every regime the mean and standard deviation of the series, with no dynamics."""
    m, theta = structure.n_regimes, np.zeros(structure.size)
    y = series.values[0, usable if status == "constant" else ~np.isnan(series.values[0])]
    level, spread = (y.mean(), y.std()) if len(y) else (0.0, 1.0)
    block = structure.split(theta)
    block["level"][...], block["scale"][...] = level, max(spread, 1e-8 * (abs(level) or 1.0))
    block["transition"][...], block["df"][...] = 1 / m, 500.0
    block["initial"][...] = spec["initial_law"] if structure.initial_kind == s.GIVEN else 1 / m
    data = kernel_data(structure, series, usable, np.nan_to_num(series.values))
    log_likelihood = _by_part(structure, theta, data, len(usable), len(n_obs))
    means = np.nan_to_num(observed_mean(series.values[1 + structure.n_covariates :], axis=1))
    return SeriesFit(
        theta,
        status,
        0,
        2,
        np.ones(len(series.values) - 1, dtype=bool),
        means,
        log_likelihood,
        n_obs,
    )
