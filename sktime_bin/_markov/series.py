"""Laying out series for the kernels, and standardising them for a fit."""

from typing import Any, NamedTuple

import numpy as np

from .._numerics.linalg import solve_normal_equations
from .._numerics.scaling import standardise
from .._panel.timeline import Timeline, fill_missing
from .._support.typing import Array
from . import structure as s

# The scale stays above this share of the series' typical one-step variation.
SCALE_FLOOR = 0.01


class Series(NamedTuple):
    """One series with missing periods before each segment, and its covariates."""

    values: Array  # (1 + covariates + drivers, period), NaN where missing
    target: Array  # (period,) True where there is a value to explain
    first: Array  # (period,) True where a segment starts

    @classmethod
    def join(cls, parts: list["Series"]) -> "Series":
        """Chain series as segments of one, to pool them."""
        return (
            parts[0]
            if len(parts) == 1
            else cls(*(np.concatenate(p, axis=-1) for p in zip(*parts, strict=True)))
        )


class Panel:
    """A timeline padded for a structure, from which series are cut by flat position."""

    def __init__(self, timeline: Timeline, structure: s.Structure, columns: list[int]) -> None:
        self.padded, self.where = timeline.padded(structure.depth)
        self.columns, self.structure = columns, structure

    def series(self, position: int) -> Series:
        values, targets, covariates, first = self.padded
        unit, outcome = divmod(position, values.shape[2])
        own = covariates[:, unit, outcome if covariates.shape[2] > 1 else 0]
        y, target = values[:, unit, outcome], targets[:, unit, outcome]
        stacked = np.concatenate([fill_missing(y, target)[None], own.T[self.columns]])
        return Series(stacked, ~np.isnan(target), first)

    def columns_of(self, rows: Array) -> Array:
        """Return where periods of the timeline are in the kernels' output."""
        return np.asarray(self.where[rows] - self.structure.depth)


def _shifted(flags: Array, lag: int) -> Array:
    return np.concatenate([np.zeros(lag, dtype=bool), flags[: len(flags) - lag]])


def usable_periods(structure: s.Structure, series: Series) -> Array:
    """Say which periods have their target and everything that their density reads."""
    seen = ~np.isnan(series.values)
    seen[1:][~seen[1:].any(axis=1)] = True  # A covariate never observed is dropped instead.
    regressors = np.asarray(seen[: 1 + structure.n_covariates].all(axis=0))
    has_residual, lagged = regressors.copy(), regressors if structure.mean_form else seen[0]
    for lag in structure.lags:
        has_residual &= _shifted(lagged, lag)
    usable = has_residual & series.target & seen.all(axis=0)
    for ago in range(1, structure.n_arch + 1):
        usable &= _shifted(has_residual, ago)
    return np.asarray(usable)


def kernel_data(structure: s.Structure, series: Series, usable: Array, filled: Array) -> Array:
    """Return the kernels' data array. The chain starts afresh at each segment's first value."""
    depth, n_periods = structure.depth, len(usable)
    start = structure.margin - depth
    data = np.zeros((s.Y + len(filled), structure.margin + s.round_up(n_periods - depth)))
    own = data[:, start : start + n_periods]
    own[s.USABLE], own[s.Y :] = usable, filled
    observed = ~np.isnan(series.values[0])
    count = np.cumsum(observed) - observed
    own[s.RESET] = count == np.maximum.accumulate(count * series.first)
    if structure.n_drivers:
        # A segment's first period has no drivers of its own; its initial law uses the next ones.
        starts = np.flatnonzero(series.first[:-1])
        own[-structure.n_drivers :, starts] = own[-structure.n_drivers :, starts + 1]
    return data


class Problem(NamedTuple):
    """A standardised series, and what a one-regime least-squares fit says about it.

    The unit of the series is the standard deviation of those residuals.
    """

    data: Array
    centre: Array  # Of the series, its covariates and its drivers.
    spread: Array
    regressors: Array  # (1 + lags + covariates, usable periods)
    y: Array
    coef: Array  # Least squares on the regressors.
    kept: Array  # For each covariate and driver, False if it is aliased.
    floor: float
    constant: bool


def pose(structure: s.Structure, series: Series, usable: Array, spec: dict[str, Any]) -> Problem:
    """Standardise a series that has at least one usable period."""
    p, d = len(structure.lags), structure.n_covariates
    z = series.values.copy()
    centre, spread = standardise(z)
    periods = np.flatnonzero(usable)
    y = z[0, periods]
    x = np.empty((1 + p + len(z) - 1, len(periods)))
    x[0], x[1 + p :] = 1.0, z[1:, periods]
    x[1 : 1 + p] = z[0, periods - np.array(structure.lags, dtype=int)[:, None]]
    x, drivers = (
        x[: 1 + p + d],
        np.delete(x, np.s_[1 : 1 + p + d], axis=0) if structure.n_drivers else None,
    )
    factor, coef = x @ x.T, x @ y
    solve_normal_equations(factor, coef)
    kept = factor.diagonal()[1 + p :] > 0
    if drivers is not None:
        factor = drivers @ drivers.T
        solve_normal_equations(factor, np.zeros(len(factor)))
        kept = np.append(kept, factor.diagonal()[1:] > 0)
    residual = y - coef @ x
    unit = max(float(np.sqrt(residual @ residual / len(y))), 1e-6)
    steps = np.abs(y[1:] - y[:-1])
    steps = steps[steps > 0]
    typical = np.partition(steps, len(steps) // 2)[len(steps) // 2] if len(steps) else unit
    z[0] /= unit
    x[1 : 1 + p] /= unit
    coef[0] /= unit
    coef[1 + p :] /= unit
    spread[0] *= unit
    y /= unit

    # Centring must not turn a common level into a switching one.
    undo = np.zeros(len(z), dtype=bool)
    if not spec["switching_level"]:
        undo[0] = spec["switching_ar"] and not structure.mean_form
        undo[1 : 1 + d] = spec["switching_covariates"] & kept[:d]
    if undo.any():
        shift = np.where(undo, centre / spread, 0.0)
        z += shift[:, None]
        y, centre = y + shift[0], np.where(undo, 0.0, centre)
        x[1:] += np.append(np.full(p, shift[0]), shift[1 : 1 + d])[:, None]
    data = kernel_data(structure, series, usable, z)
    floor = SCALE_FLOOR * min(1.0, typical / unit)
    return Problem(data, centre, spread, x, y, coef, kept, floor, not len(steps))


def to_data_units(structure: s.Structure, centre: Array, spread: Array, theta: Array) -> Array:
    """Convert standardised parameters, with any leading axes. The map is affine."""
    d, theta = structure.n_covariates, theta.copy()
    block = structure.split(theta)
    block["scale"] *= spread[0]
    block["covariate"] *= spread[0] / spread[1 : 1 + d]
    block["slope"] /= spread[1 + d :]
    block["level"] *= spread[0]
    block["level"] += _level_offset(structure, centre, block)
    return theta


def to_standard_units(structure: s.Structure, centre: Array, spread: Array, theta: Array) -> Array:
    d, theta = structure.n_covariates, theta.copy()
    block = structure.split(theta)
    block["level"] -= _level_offset(structure, centre, block)
    block["level"] /= spread[0]
    block["scale"] /= spread[0]
    block["covariate"] /= spread[0] / spread[1 : 1 + d]
    block["slope"] *= spread[1 + d :]
    return theta


def _level_offset(structure: s.Structure, centre: Array, block: dict[str, Array]) -> Array:
    share = 1.0 if structure.mean_form else 1 - block["ar"].sum(axis=-1)
    return np.asarray(
        centre[0] * share - block["covariate"] @ centre[1 : 1 + structure.n_covariates]
    )
