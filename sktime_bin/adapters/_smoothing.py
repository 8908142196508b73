"""From a model's quantiles to the knots of a smooth curve without ends.

The curve is that of an uncensored outcome: where it passes a limit, the limit has a point mass.
Exact quantiles are kept. Those of draws are smoothed as far as their sampling error allows, and
continued past the outermost draw.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._support.typing import Array
from ._curve import GROWTH_STEPS, LEVELS, SCORES, STEP, tail_growth
from ._trend_filter import smoothed_log_slopes, worst_steps

_STRICTNESS = 3.0  # The first penalty on a bend: λ of _trend_filter.py, in standard deviations.
_RELAXATION = 8.0  # Divides the strictness where a curve misses the draws, as between two modes.
_MOST_ROUNDS = 8
_MOST_MISFIT = 1.5  # Kolmogorov's distance, times the root of the number of draws.
# Tails grow at least by this over the root of the number of draws, which cannot rule that out.
_DOUBTFUL_GROWTH = 2.0
_LEAST_SLOPE = 1e-12  # As a share of the mean slope.
_CELLS_AT_ONCE = 256
_SHARES = np.diff(LEVELS)  # The share of the draws that lies in each step between knots.


def smooth_knots(
    quantiles: Array, n_draws: Array, limits: tuple[float, float], spread: float
) -> Array:
    """Return the knots for ``quantiles``, which are (cell, level) at ``LEVELS``.

    ``n_draws`` is infinite for a cell whose quantiles are exact. ``spread`` is the slope to use
    where the quantiles show none.
    """
    knots = np.full(quantiles.shape, np.nan)
    cells = np.flatnonzero(np.isfinite(quantiles).all(axis=1))
    for first in range(0, len(cells), _CELLS_AT_ONCE):
        batch = cells[first : first + _CELLS_AT_ONCE]
        knots[batch] = _knots(quantiles[batch], n_draws[batch, None], limits, spread)
    return knots


class _Evidence(NamedTuple):
    """What the quantiles of some cells show of their curves."""

    values: Array  # (cell, knot); NaN at a limit, and past the outermost draw.
    slopes: Array  # (cell, step), in the cell's unit.
    is_seen: Array  # The steps that have a value at both ends.
    unit: Array  # (cell, 1): its mean slope.

    @classmethod
    def of(cls, values: Array, spread: float) -> "_Evidence":
        slopes = np.diff(values) / STEP
        is_seen = ~np.isnan(slopes)
        has_slope = (slopes > 0).any(axis=1, keepdims=True)
        unit = np.where(has_slope, _mean(slopes, _SHARES * is_seen), spread)
        is_seen &= has_slope
        slopes = np.where(is_seen, np.maximum(slopes / unit, _LEAST_SLOPE), 1.0)
        return cls(values, slopes, is_seen, unit)

    def take(self, cells: Array) -> "_Evidence":
        return _Evidence(*(part[cells] for part in self))

    def curve(self, log_slopes: Array, least_growth: Array | float = 0.0) -> Array:
        """Return the knots with these slopes that lie nearest to the most precise values."""
        slopes = np.exp(_with_tails(log_slopes, self.is_seen, least_growth))
        below, above = np.split(self.unit * STEP * slopes, 2, axis=1)
        # Summed from the middle outwards, a long tail costs the middle no digits.
        knots = np.hstack([-below[:, ::-1].cumsum(1)[:, ::-1], 0 * self.unit, above.cumsum(1)])
        density = np.exp(-0.5 * SCORES**2) / np.pad(slopes, ((0, 0), (0, 1)), "edge")
        precision = ~np.isnan(self.values) * density**2 / (LEVELS * LEVELS[::-1])
        return np.asarray(knots + _mean(self.values - knots, precision))

    def misfit(self, knots: Array) -> Array:
        """Return the greatest distance of each curve's levels from those of its values."""
        levels = np.array([np.interp(*row, LEVELS) for row in zip(self.values, knots, strict=True)])
        return np.asarray(np.fmax.reduce(np.abs(levels - LEVELS), axis=1, keepdims=True))


def _knots(quantiles: Array, n_draws: Array, limits: tuple[float, float], spread: float) -> Array:
    outermost = -ndtri(1 / (n_draws + 1))  # The score of the outermost draw.
    is_free = (quantiles > limits[0]) & (quantiles < limits[1]) & (np.abs(SCORES) <= outermost)
    evidence = _Evidence.of(_without_ties(np.where(is_free, quantiles, np.nan)), spread)
    knots = evidence.curve(np.log(evidence.slopes))
    cells = np.flatnonzero(np.isfinite(n_draws[:, 0]) & evidence.is_seen.any(axis=1))
    if len(cells):
        knots[cells] = _fitted_to_draws(evidence.take(cells), n_draws[cells])
    for cell in np.flatnonzero(np.isnan(evidence.values).all(axis=1)):
        knots[cell] += _shift_of_line(quantiles[cell], knots[cell], outermost[cell, 0], limits)
    return _strictly_rising(_meeting_limits(knots, quantiles, outermost, limits))


def _fitted_to_draws(evidence: _Evidence, n_draws: Array) -> Array:
    """Return the smoothest knots that lie within the sampling error of the draws."""
    knots = np.empty(evidence.values.shape)
    counts = n_draws * _SHARES * evidence.is_seen
    least_growth = _DOUBTFUL_GROWTH / np.sqrt(counts.sum(axis=1, keepdims=True) + 1)
    strictness = np.full(counts.shape, _STRICTNESS)
    cells = np.arange(len(knots))
    for _ in range(_MOST_ROUNDS):
        drawn = evidence.take(cells)
        log_slopes = smoothed_log_slopes(drawn.slopes, counts[cells], strictness[cells])
        knots[cells] = drawn.curve(log_slopes, least_growth[cells])
        is_worst = worst_steps(log_slopes, drawn.slopes, counts[cells])
        strictness[cells] /= np.where(is_worst, _RELAXATION, 1.0)
        misfit = drawn.misfit(knots[cells]) * np.sqrt(n_draws[cells])
        if not len(cells := cells[misfit[:, 0] > _MOST_MISFIT]):
            break
    return knots


def _without_ties(values: Array) -> Array:
    """Keep the middle of each run of equal values, as counts have, and interpolate the rest."""
    for row in np.flatnonzero((np.diff(values) == 0).any(axis=1)):
        is_given = ~np.isnan(values[row])
        distinct, run = np.unique(values[row, is_given], return_inverse=True)
        middles = np.bincount(run, LEVELS[is_given]) / np.bincount(run)
        values[row] = np.interp(SCORES, np.sort(ndtri(middles)), distinct, np.nan, np.nan)
    return values


def _mean(values: Array, weights: Array) -> Array:
    total = weights.sum(axis=1, keepdims=True)
    weighted = np.sum(values * weights, axis=1, keepdims=True, where=weights > 0)
    return np.asarray(weighted / np.where(total, total, 1))


def _with_tails(log_slopes: Array, is_seen: Array, least_growth: Array | float) -> Array:
    """Continue each row in a straight line on both sides of the steps that are seen."""
    steps = np.arange(log_slopes.shape[1])
    first = is_seen.argmax(axis=1)[:, None]
    last = steps[-1] - is_seen[:, ::-1].argmax(axis=1)[:, None]
    n_steps = np.minimum(GROWTH_STEPS, last - first)
    for end, outwards in ((first, -1), (last, 1)):
        outer = np.take_along_axis(log_slopes, end, axis=1)
        inner = np.take_along_axis(log_slopes, end - outwards * n_steps, axis=1)
        beyond = outwards * (steps - end) * STEP
        tail = outer + np.maximum(tail_growth(inner, outer, n_steps), least_growth) * beyond
        log_slopes = np.where(beyond > 0, tail, log_slopes)
    return log_slopes


def _shift_of_line(
    quantiles: Array, line: Array, outermost: float, limits: tuple[float, float]
) -> float:
    """Place the straight curve of a cell whose quantiles show no slope.

    It passes a limit where they leave it or, if they never do, at the outermost of them.
    """
    is_drawn = np.abs(SCORES) <= outermost
    if len(at_lower := np.flatnonzero(is_drawn & (quantiles <= limits[0]))):
        return float(limits[0] - line[at_lower[-1]])
    if len(at_upper := np.flatnonzero(is_drawn & (quantiles >= limits[1]))):
        return float(limits[1] - line[at_upper[0]])
    return float(np.median(quantiles))


def _meeting_limits(
    knots: Array, quantiles: Array, outermost: Array, limits: tuple[float, float]
) -> Array:
    """Move the knots whose quantiles lie at a limit to that limit, or past it."""
    lower, upper = limits
    at_lower = (quantiles <= lower) & (outermost >= SCORES)
    at_upper = (quantiles >= upper) & (-outermost <= SCORES)
    excess = np.max(knots - lower, axis=1, keepdims=True, where=at_lower, initial=0)
    shortfall = np.max(upper - knots, axis=1, keepdims=True, where=at_upper, initial=0)
    return np.asarray(knots - excess * at_lower + shortfall * at_upper)


def _strictly_rising(knots: Array) -> Array:
    """Separate the knots that rounding made equal."""
    if not (np.diff(knots) <= 0).any():
        return knots
    for step in range(1, len(SCORES)):
        knots[:, step] = np.maximum(knots[:, step], np.nextafter(knots[:, step - 1], np.inf))
    return knots
