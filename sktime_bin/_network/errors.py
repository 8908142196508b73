"""The law of one edge's error, and of the weight  clip(index + error, 0, width)  that follows.

Weights and indices are measured from the lower limit. A residual's ``side`` is -1 where the weight
was at the lower limit, so that the error is at most the residual, and 1 at the upper limit.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from .._numerics.normal import LOG_SQRT_2PI
from .._support.typing import Array

_SURPRISE_ROWS = 2  # The weight of the wide kernel, in observations.
_SURPRISE_WIDTH = 3.0  # Its width, in mean absolute residuals.
_BANDWIDTH = 0.8  # The narrow kernels' width, in the same unit, for one observation.
_TURNBULL_STEPS = 500
_TURNBULL_TOLERANCE = 1e-7


class GaussianErrors:
    """Normal errors. ``scale`` may be a column, for several edges at once."""

    centre = 0.0

    def __init__(self, scale: float | Array) -> None:
        self.scale = scale

    def mean_excess(self, index: Array) -> Array:
        """Return the mean of max(0, index + error)."""
        z = index / self.scale
        return np.asarray(index * ndtr(z) + self.scale * np.exp(-0.5 * z * z - LOG_SQRT_2PI))

    def link_probability(self, index: Array) -> Array:
        return np.asarray(ndtr(index / self.scale))

    def quantiles(self, levels: Array) -> Array:
        return np.asarray(self.scale * ndtri(levels))

    def log_density(self, error: Array, side: Array) -> Array:
        z = error / self.scale
        inside = -0.5 * z * z - LOG_SQRT_2PI - np.log(self.scale)
        return np.where(side == 0, inside, log_ndtr(-side * z))

    def completed(self, residual: Array, side: Array, uniform: Array) -> Array:
        """Return the training errors, drawing those that were censored or missing."""
        hidden = (side != 0) | np.isnan(residual)
        unit = np.broadcast_to(self.scale, side.shape)[hidden] * np.where(side[hidden] > 0, -1, 1)
        ceiling = np.nan_to_num(residual[hidden] / unit, nan=np.inf)
        errors = residual.copy()
        errors[hidden] = unit * ndtri_exp(np.log(uniform[hidden]) + log_ndtr(ceiling))
        return errors


class EmpiricalErrors:
    """The Kaplan-Meier law of the residuals, or Turnbull's if both limits were reached.

    A censored row's mass passes to the residuals beyond it. Mass with nowhere to go stays at the
    outermost bound. A quantile fit has an error of 0 at its ``anchor`` level.

    With ``row_weights``, few rows may count, so quantiles move outwards to where a new error falls
    below them with the stated probability.
    """

    def __init__(
        self,
        residual: Array,
        side: Array,
        anchor: float | None,
        typical: float,
        row_weights: Array | None = None,
    ) -> None:
        self.anchor = anchor
        seen = ~np.isnan(residual)
        values = residual[seen] if seen.any() else np.zeros(1)
        sides = side[seen] if seen.any() else np.array([-1])
        weights = (
            row_weights[seen] if row_weights is not None and seen.any() else np.ones(len(values))
        )
        self.count = weights.sum() ** 2 / (weights @ weights)  # The effective number of rows.
        self.outwards = 0.0 if row_weights is None else 1 / self.count
        order = np.lexsort((sides, values))
        self.atoms = values[order]
        self.sides = sides[order]
        self.cdf = (_turnbull if sides.max() > 0 else _kaplan_meier)(self.sides, weights[order])
        self.mass = np.diff(self.cdf, prepend=0.0)
        self.centre = float(self.mass @ self.atoms)
        size = np.abs(self.atoms).mean()
        self.size = size if size > 1e-12 * typical else typical
        self.rounding = 1e-9 * size
        self.surprise = _SURPRISE_ROWS / (self.count + _SURPRISE_ROWS)

    def _above(self, index: Array, weights: Array) -> Array:
        """Sum ``weights`` over the atoms that give a positive weight."""
        tail = np.append(np.cumsum(weights[::-1])[::-1], 0.0)
        return tail[np.searchsorted(self.atoms, self.rounding - index, side="right")]

    def mean_excess(self, index: Array) -> Array:
        """Return the mean of max(0, index + error)."""
        total = index * self._above(index, self.mass) + self._above(index, self.mass * self.atoms)
        return np.maximum(total, 0.0)

    def link_probability(self, index: Array) -> Array:
        """Mix in the wide kernel of ``log_density``, so that nothing is certain."""
        tail = 0.5 * np.exp(-np.abs(index) / (_SURPRISE_WIDTH * self.size))
        wide = np.where(index > 0, 1 - tail, tail)
        counted = np.minimum(self._above(index, self.mass), 1.0)
        return np.asarray((1 - self.surprise) * counted + self.surprise * wide)

    def quantiles(self, levels: Array) -> Array:
        moved = np.minimum(levels + self.outwards * (levels - 0.5), 1.0)
        found = self.atoms[np.searchsorted(self.cdf, moved - 1e-12)]
        if self.anchor is None:
            return found
        side = np.sign(levels - self.anchor)
        return np.asarray(side * np.maximum(side * found, 0.0))

    def log_density(self, error: Array, side: Array) -> Array:
        """Smooth the atoms with Laplace kernels, and mix in one wide kernel for surprises."""
        log_pdf, log_cdf = self._smoothed(error, 1)
        result = np.where(side < 0, log_cdf, log_pdf)
        if (side > 0).any():
            result = np.where(side > 0, self._smoothed(-error, -1)[1], result)
        return result

    def _smoothed(self, error: Array, direction: int) -> tuple[Array, Array]:
        """Return the log density and log distribution function of ``direction`` times the error."""
        sides = direction * self.sides[::direction]
        mass = (1 - self.surprise) * self.mass[::direction]
        exact = sides == 0
        atoms = direction * self.atoms[::direction][exact]
        bandwidth = _BANDWIDTH * self.size * max(1, self.count * exact.mean()) ** -0.2
        narrow = _laplace_mixture(error, atoms, mass[exact], bandwidth)
        wide = _laplace_mixture(
            error, np.zeros(1), np.array([self.surprise]), _SURPRISE_WIDTH * self.size
        )
        log_pdf, log_cdf = np.logaddexp(narrow, wide)
        if sides[0] < 0 and mass[0] > 0:
            log_cdf = np.logaddexp(log_cdf, np.log(mass[0]))
        return log_pdf, np.minimum(log_cdf, 0.0)

    def completed(self, residual: Array, side: Array, uniform: Array) -> Array:
        """Return the training errors, drawing those that were censored or missing."""
        levels = uniform * self.cdf[np.searchsorted(self.atoms, residual, side="right") - 1]
        if (side > 0).any():
            passed = np.append(0.0, self.cdf)[np.searchsorted(self.atoms, residual)]
            levels = np.where(side > 0, np.minimum(passed + uniform * (1 - passed), 1.0), levels)
        drawn = self.atoms[np.searchsorted(self.cdf, levels)]
        return np.where((side != 0) | np.isnan(residual), drawn, residual)


def _kaplan_meier(sides: Array, weights: Array) -> Array:
    """Return the distribution function at sorted residuals, some of which are upper bounds."""
    survives = np.where(sides < 0, 1.0, 1 - weights / np.cumsum(weights))
    return np.append(np.cumprod(survives[:0:-1])[::-1], 1.0)


def _turnbull(sides: Array, weights: Array) -> Array:
    """Do the same with bounds on both sides, by sharing out their mass until it settles."""
    at_most, exactly, at_least = (weights * (sides == side) / weights.sum() for side in (-1, 0, 1))
    support = sides == 0
    support[0] |= sides[0] < 0
    support[-1] |= sides[-1] > 0
    if not support.any():
        support[[0, -1]] = True
    mass = support / support.sum()
    for _ in range(_TURNBULL_STEPS):
        below = np.cumsum(mass)
        above = np.cumsum(mass[::-1])[::-1]
        from_later = np.cumsum((at_most / np.where(below > 0, below, np.inf))[::-1])[::-1]
        from_earlier = np.cumsum(at_least / np.where(above > 0, above, np.inf))
        shared = exactly + mass * (from_later + from_earlier)
        change = np.abs(shared - mass).sum()
        mass = shared
        if change < _TURNBULL_TOLERANCE:
            break
    cdf = np.cumsum(mass)
    return np.asarray(cdf / cdf[-1])


def _laplace_mixture(at: Array, atoms: Array, mass: Array, width: float) -> Array:
    """Return the log density and log distribution function, from running sums over the atoms."""
    split, u, x = np.searchsorted(atoms, at), atoms / width, at / width
    log_half = np.log(mass / 2)
    left = np.append(-np.inf, np.logaddexp.accumulate(log_half + u))[split] - x
    right = np.append(np.logaddexp.accumulate((log_half - u)[::-1])[::-1], -np.inf)[split] + x
    passed = np.append(0.0, np.cumsum(mass))[split] - np.exp(left)
    log_passed = np.log(passed, out=np.full(passed.shape, -np.inf), where=passed > 0)
    return np.array([np.logaddexp(left, right) - np.log(width), np.logaddexp(log_passed, right)])


Errors = GaussianErrors | EmpiricalErrors
