"""Covariances on the natural scale, and the parametric bootstrap.

The Hessian is a central difference of the analytic gradient. The outer product is equations 15
and 16 of Kasahara and Shimotsu, with each period's score a central difference of its log
likelihood. As in the paper, an estimated initial law is held fixed. So is any parameter on a
boundary, where the normal approximation fails.
"""

from typing import NamedTuple

import numpy as np

from .._support.typing import Array
from .emission import Emission
from .filtering import Filter
from .fitting import fit_pool
from .series import Fill, Series
from .surface import Surface, usable_periods

_STEP = 1e-5
_SECOND_STEP = 1e-4  # For second differences of a likelihood that has no gradient.
_WITHOUT_ERRORS = ("constant", "too_few", "collapsed")
_LEAST_CURVATURE = 1e-6
_FLAT = 1e-9  # An eigenvalue of the scaled information below this is no information.
_SPOILING_SHARE = 1e-6  # How much of a parameter's movement may lie in flat directions.


class FittedPool(NamedTuple):
    """Series that share their parameters, with the fit."""

    emission: Emission
    parts: list[Series]
    fills: list[Fill]
    theta: Array
    status: str


class _Neighbourhood(NamedTuple):
    surface: Surface
    point: Array  # In standard units.
    directions: Array  # (direction, parameter), scaled
    notes: Array  # Why a parameter cannot move.


def _neighbourhood(pool: FittedPool) -> _Neighbourhood:
    emission = pool.emission
    series = Series.join(pool.parts)
    usable = usable_periods(emission, series)
    problem = emission.pose(series, usable)
    assert problem is not None
    surface = Surface(emission, problem, series, usable)
    point = surface.to_standard_units(pool.theta)
    n_chain = len(point) - surface.n_own
    own, own_notes = problem.directions(point[: surface.n_own])
    notes = np.append(own_notes.astype(object), np.full(n_chain, "", dtype=object))
    directions = [np.append(direction, np.zeros(n_chain)) for direction in own]
    directions += emission.chain.directions(emission.vector, point, surface.drivers_kept, notes)
    return _Neighbourhood(surface, point, np.array(directions), notes)


def _differences_of_gradient(near: _Neighbourhood, with_scores: bool) -> tuple[Array, Array]:
    """Return minus the Hessian, and each direction's score by period."""
    hessian = np.empty((len(near.directions),) * 2)
    scores = []
    for row, direction in enumerate(near.directions):
        above, gradient_above = near.surface.exact_evaluate(near.point + _STEP * direction)
        below, gradient_below = near.surface.exact_evaluate(near.point - _STEP * direction)
        hessian[row] = near.directions @ (gradient_below - gradient_above) / (2 * _STEP)
        if with_scores:
            scores.append((above - below) / (2 * _STEP))
    return (hessian + hessian.T) / 2, np.array(scores)


def _differences_of_value(near: _Neighbourhood) -> tuple[Array, Array]:
    """Return the same as :func:`_differences_of_gradient`, from the exact likelihood alone."""
    centre = near.surface.by_period(near.point)

    def probe(direction: Array) -> tuple[float, Array]:
        above = near.surface.by_period(near.point + _SECOND_STEP * direction) - centre
        below = near.surface.by_period(near.point - _SECOND_STEP * direction) - centre
        return -float((above + below).sum()) / _SECOND_STEP**2, (above - below) / (2 * _SECOND_STEP)

    curvatures, scores = zip(*map(probe, near.directions), strict=True)
    hessian = np.diag(curvatures)
    for i, j in zip(*np.tril_indices(len(hessian), -1), strict=True):
        both, _ = probe(near.directions[i] + near.directions[j])
        hessian[i, j] = hessian[j, i] = (both - curvatures[i] - curvatures[j]) / 2
    return hessian, np.array(scores)


def standard_errors(pool: FittedPool, covariance: str) -> tuple[Array, Array]:
    """Return a standard error and a note for every entry of ``theta``."""
    nothing = np.full(len(pool.theta), np.nan)
    if pool.status in _WITHOUT_ERRORS:
        return nothing, boundary_notes(pool)
    near = _neighbourhood(pool)
    notes = near.notes
    if near.surface.problem.is_shortcut and not near.surface.problem.has_exact_score:
        hessian, scores = _differences_of_value(near)
    else:
        hessian, scores = _differences_of_gradient(near, covariance != "hessian")
    outer = scores @ scores.T
    bread = outer if covariance == "opg" else hessian
    if not np.isfinite(bread).all():
        notes[notes == ""] = "the likelihood's curvature is not finite here"
        return nothing, notes
    size = np.sqrt(np.maximum(np.abs(np.diag(bread)), _LEAST_CURVATURE))
    values, vectors = np.linalg.eigh(bread / np.outer(size, size))
    natural = near.surface.to_data_units(near.directions)
    natural -= near.surface.to_data_units(0 * near.directions)
    unit = np.abs(natural).max(axis=0)  # Keeps the squares of huge or tiny data in range.
    natural /= np.where(unit > 0, unit, 1.0)
    loading = (vectors / size[:, None]).T @ natural
    # Directions that the data cannot pin down spoil only the parameters that move along them.
    flat = values < _FLAT
    spoilt = (loading[flat] ** 2).sum(axis=0) > _SPOILING_SHARE * (loading**2).sum(axis=0)
    notes[spoilt & (notes == "")] = "not identified: the likelihood is flat in this direction"
    influence = (vectors[:, ~flat] / size[:, None]) @ (loading[~flat] / values[~flat, None])
    variance = (influence * (outer @ influence if covariance == "sandwich" else natural)).sum(0)
    return np.where(notes == "", unit * np.sqrt(np.maximum(variance, 0)), np.nan), notes


def boundary_notes(pool: FittedPool) -> Array:
    """Return the notes of :func:`standard_errors` that need no derivatives."""
    if pool.status in _WITHOUT_ERRORS:
        return np.full(len(pool.theta), f"the fit's status is {pool.status}", dtype=object)
    return _neighbourhood(pool).notes


def resample(pool: FittedPool, seed: list[int]) -> list[Series]:
    """Simulate each segment on from its opening values, keeping its covariates and gaps."""
    emission = pool.emission
    redrawn = []
    for number, (part, fill) in enumerate(zip(pool.parts, pool.fills, strict=True)):
        values = part.values.copy()
        usable = usable_periods(emission, part)
        starts = np.flatnonzero(part.first) - emission.depth
        for start, stop in zip(starts, [*starts[1:], len(usable)], strict=True):
            if not usable[start:stop].any():
                continue
            first = int(usable[start:stop].argmax())
            segment = part.take(slice(start, stop))
            known = np.where(np.arange(stop - start) < first, segment.values, np.nan)
            segment = segment._replace(values=known, target=segment.target & ~np.isnan(known))
            source = Filter(emission, pool.theta, segment, fill, number, first)
            own_seed = [*seed, int(start) + emission.depth]
            paths = source.simulate(np.arange(first, stop - start), 1, own_seed)
            values[:, start + first : stop] = paths[:, 0].T
        redrawn.append(part._replace(values=np.where(np.isnan(part.values), np.nan, values)))
    return redrawn


def bootstrap_draw(pool: FittedPool, seed: list[int]) -> Array:
    """Refit a resample from the estimates, with its regimes matched to theirs; NaN if it fails."""
    if pool.status not in _WITHOUT_ERRORS:
        fit = fit_pool(pool.emission, resample(pool, seed), pool.theta, match=True)
        if fit.status == "ok":
            return fit.theta
    return np.full(len(pool.theta), np.nan)
