"""Covariances on the natural scale, and the parametric bootstrap.

The Hessian is a central difference of the analytic gradient. The outer product is equations 15
and 16 of Kasahara and Shimotsu, with each period's score a central difference of its log
likelihood. As in the paper, an estimated initial law is held fixed. So is any parameter on a
boundary, where the normal approximation fails.
"""

from typing import Any, NamedTuple

import numpy as np

from .._support.typing import Array
from . import structure as s
from .filtering import Filter
from .forecasting import simulate_paths
from .free import LEAST_DF, MOST_DF
from .likelihood import evaluate
from .search import fit_pool
from .series import Problem, Series, pose, to_data_units, to_standard_units, usable_periods
from .starts import free_slots

_STEP = 1e-5
_NEAR_ZERO = 1e-5
_WITHOUT_ERRORS = ("constant", "too_few", "collapsed")


class Rows(NamedTuple):
    """The parameters that a table shows: their names and their places in the vector."""

    names: list[str]
    places: Array


def table_rows(structure: s.Structure, spec: dict[str, Any], covariates: list[str]) -> Rows:
    """List each parameter once; one that switches carries its regime in brackets."""
    m, d = structure.n_regimes, structure.n_covariates
    place = structure.split(np.arange(structure.size))
    rows: list[tuple[str, Any]] = []

    def add(name: str, places: Array, switch: str) -> None:
        if spec[switch] and m > 1:
            rows.extend((f"{name}[{regime}]", places[regime]) for regime in range(m))
        else:
            rows.append((name, places[0]))

    add("intercept", place["level"], "switching_level")
    for position, lag in enumerate(structure.lags):
        add(f"ar.L{lag}", place["ar"][:, position], "switching_ar")
    for position, name in enumerate(covariates[:d]):
        add(name, place["covariate"][:, position], "switching_covariates")
    add("scale", place["scale"], "switching_variance")
    rows += [(f"arch.L{ago + 1}", own) for ago, own in enumerate(place["arch"])]
    rows += [("leverage", place["leverage"])] * spec["leverage"] + [
        ("df", place["df"])
    ] * structure.student
    if m > 1:
        rows += [
            (f"transition[{i},{j}]", own) for (i, j), own in np.ndenumerate(place["transition"])
        ]
    for (i, j, driver), own in np.ndenumerate(place["slope"][:, :-1]):
        rows.append((f"transition[{i},{j}].{covariates[d + driver]}", own))
    return Rows([name for name, _ in rows], np.array([own for _, own in rows], dtype=int))


def _directions(
    structure: s.Structure, theta: Array, problem: Problem, spec: dict[str, Any]
) -> tuple[Array, Array]:
    """Return the directions in which the parameters can move, scaled, and why others cannot."""
    slots = free_slots(structure, spec, problem.kept)
    notes = np.full(structure.size, "", dtype=object)
    value, note, place = (structure.split(a) for a in (theta, notes, np.arange(structure.size)))
    note["covariate"][:, ~problem.kept[: structure.n_covariates]] = "dropped: constant or aliased"
    note["slope"][..., ~problem.kept[structure.n_covariates :]] = "dropped: constant or aliased"
    note["arch"][value["arch"] < _NEAR_ZERO] = "on the boundary: 0"
    if structure.student and not 1.001 * LEAST_DF < value["df"] < 0.99 * MOST_DF:
        note["df"][...] = f"on the boundary: {LEAST_DF:g} or {MOST_DF:g}"
    impossible = value["transition"] < _NEAR_ZERO
    note["transition"][impossible | (value["transition"] > 1 - _NEAR_ZERO)] = (
        "on the boundary: 0 or 1"
    )

    size = np.ones(structure.size)
    sizes = structure.split(size)
    sizes["level"][...] = sizes["covariate"][...] = value["scale"].min()
    sizes["ar"][...] = value["scale"].min() / max(1.0, float(np.sqrt(np.mean(problem.y**2))))
    sizes["scale"][...], sizes["df"][...] = value["scale"], value["df"] - 2
    sizes["arch"][...] = np.minimum(1.0, 1e3 * value["arch"])
    linear = (np.arange(structure.size) < place["transition"].min()) & (notes == "") & (slots >= 0)
    linear[place["leverage"]] = False
    directions = [(slots == slot) * size for slot in np.unique(slots[linear])]
    unit = np.eye(structure.size)
    if spec["leverage"]:
        # The free quantities are the effect of a rise, and that of a fall: arch + leverage.
        for direction in directions:
            direction[place["leverage"]] = -direction[place["arch"][0]]
        fall = value["arch"][0] + value["leverage"]
        if fall >= _NEAR_ZERO:
            directions.append(unit[place["leverage"]] * min(1.0, 1e3 * fall))
        else:
            note["leverage"][...] = "on the boundary: a fall adds no variance"
    for i, row in enumerate(value["transition"]):
        largest = int(row.argmax())
        for j in np.flatnonzero(~impossible[i] & (np.arange(len(row)) != largest)):
            directions.append(
                (unit[place["transition"][i, j]] - unit[place["transition"][i, largest]])
                * min(1.0, 30 * row[j])
            )
        moving = np.flatnonzero(~impossible[i])[:-1]
        own = place["slope"][i, moving][:, problem.kept[structure.n_covariates :]]
        directions.extend(unit[own.ravel()])
        note["slope"][i, impossible[i] | impossible[i, -1]] = "on the boundary: a probability is 0"
    return np.array(directions), notes


def standard_errors(
    structure: s.Structure,
    parts: list[Series],
    theta: Array,
    status: str,
    spec: dict[str, Any],
    covariance: str,
) -> tuple[Array, Array]:
    """Return a standard error and a note for every entry of ``theta``."""
    if status in _WITHOUT_ERRORS:
        return np.full(len(theta), np.nan), boundary_notes(structure, parts, theta, status, spec)
    series = Series.join(parts)
    problem = pose(structure, series, usable_periods(structure, series), spec)
    units = structure, problem.centre, problem.spread
    point = to_standard_units(*units, theta)
    directions, notes = _directions(structure, point, problem, spec)
    hessian, scores = np.empty((len(directions),) * 2), []
    for row, direction in enumerate(directions):
        up, down = (
            evaluate(structure, point + side * _STEP * direction, problem.data) for side in (1, -1)
        )
        hessian[row] = directions @ (down[1] - up[1]) / (2 * _STEP)
        if covariance != "hessian":
            scores.append((up[0] - down[0]) / (2 * _STEP))
    outer = np.array(scores) @ np.array(scores).T
    bread = outer if covariance == "opg" else (hessian + hessian.T) / 2
    size = np.sqrt(np.maximum(np.abs(np.diag(bread)), 1e-6))
    values, vectors = np.linalg.eigh(bread / np.outer(size, size))
    # Directions that the data cannot pin down spoil only the parameters that move along them.
    flat = values < 1e-9
    natural = to_data_units(*units, directions) - to_data_units(*units, 0 * directions)
    loading = (vectors / size[:, None]).T @ natural
    spoilt = (loading[flat] ** 2).sum(axis=0) > 1e-6 * (loading**2).sum(axis=0)
    notes[spoilt & (notes == "")] = "not identified: the likelihood is flat in this direction"
    influence = (vectors[:, ~flat] / size[:, None]) @ (loading[~flat] / values[~flat, None])
    variance = (influence * (outer @ influence if covariance == "sandwich" else natural)).sum(
        axis=0
    )
    return np.where(notes == "", np.sqrt(np.maximum(variance, 0)), np.nan), notes


def boundary_notes(
    structure: s.Structure, parts: list[Series], theta: Array, status: str, spec: dict[str, Any]
) -> Array:
    """Return the notes of :func:`standard_errors` that need no derivatives."""
    if status in _WITHOUT_ERRORS:
        return np.full(len(theta), f"the fit's status is {status}", dtype=object)
    series = Series.join(parts)
    problem = pose(structure, series, usable_periods(structure, series), spec)
    point = to_standard_units(structure, problem.centre, problem.spread, theta)
    return _directions(structure, point, problem, spec)[1]


def bootstrap_draw(
    structure: s.Structure,
    parts: list[Series],
    theta: Array,
    status: str,
    spec: dict[str, Any],
    fills: Array,
    seed: list[int],
) -> Array:
    """Simulate each segment on from its first values, keep its gaps, and refit from ``theta``.

    NaN if the refit fails.
    """
    if status in _WITHOUT_ERRORS:
        return np.full(len(theta), np.nan)
    redrawn = []
    for number, part in enumerate(parts):
        values, starts = part.values.copy(), np.flatnonzero(part.first)
        usable = usable_periods(structure, part)
        for start, stop in zip(starts, [*starts[1:] - structure.depth, len(usable)], strict=True):
            for first in start + np.flatnonzero(usable[start:stop])[:1]:
                span = slice(start - structure.depth, stop)
                known = part.values[:, span].copy()
                known[0, first - span.start :] = np.nan
                source = Filter(
                    structure,
                    theta,
                    Series(known, ~np.isnan(known[0]), part.first[span]),
                    fills[number],
                    number,
                )
                columns = np.arange(first - start, stop - start)
                values[0, first:stop] = simulate_paths(source, columns, 1, [*seed, int(start)])[0]
        values[0, np.isnan(part.values[0])] = np.nan
        redrawn.append(part._replace(values=values))
    fit = fit_pool(structure, redrawn, spec, theta)
    return fit.theta if fit.status == "ok" else np.full(len(theta), np.nan)
