"""The law of one edge's error, and of the weight  max(0, index + error)  that follows from it."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from .._numerics.normal import LOG_SQRT_2PI
from .._support.typing import Array


class GaussianErrors:
    """Normal errors, with the training residuals kept for their dependence across edges."""

    centre = 0.0

    def __init__(self, scale: float, residual: Array, censored: Array) -> None:
        self.scale, self.residual, self.censored = scale, residual, censored

    def mean(self, index: Array) -> Array:
        z = index / self.scale
        return np.asarray(index * ndtr(z) + self.scale * np.exp(-0.5 * z * z - LOG_SQRT_2PI))

    def link_probability(self, index: Array) -> Array:
        return np.asarray(ndtr(index / self.scale))

    def quantiles(self, levels: Array) -> Array:
        return np.asarray(self.scale * ndtri(levels))

    def log_density(self, index: Array, y: Array) -> Array:
        z = (y - index) / self.scale
        return np.where(y == 0, log_ndtr(z), -0.5 * z * z - LOG_SQRT_2PI - np.log(self.scale))

    def completed(self, uniform: Array) -> Array:
        """Return the training errors, drawing those that were censored or missing."""
        ceiling = np.where(np.isnan(self.residual), np.inf, self.residual) / self.scale
        drawn = self.scale * ndtri_exp(np.log(uniform) + log_ndtr(ceiling))
        return np.where(self.censored | np.isnan(self.residual), drawn, self.residual)


class EmpiricalErrors:
    """The Kaplan-Meier law of the residuals.

    Where the weight is zero, the error is only known to be at most -index, so that row's mass
    passes to the residuals below. Mass with nowhere to go stays at the lowest bound.
    """

    def __init__(
        self, residual: Array, censored: Array, anchor: float | None, typical: float
    ) -> None:
        self.residual, self.censored, self.anchor = residual, censored, anchor
        seen = ~np.isnan(residual)
        values, hidden = (
            (residual[seen], censored[seen]) if seen.any() else (np.zeros(1), np.ones(1, bool))
        )
        order = np.lexsort((~hidden, values))
        self.atoms, self.hidden = values[order], hidden[order]
        rank = np.arange(1, len(order) + 1)
        survives = np.where(self.hidden, 1.0, 1 - 1 / rank)
        self.cdf = np.append(np.cumprod(survives[:0:-1])[::-1], 1.0)
        self.mass = np.diff(self.cdf, prepend=0.0)
        self.centre = float(self.mass @ self.atoms)
        size = np.abs(self.atoms).mean()
        self.size = size if size > 1e-12 * typical else typical
        self.rounding = 1e-9 * size

    def _above(self, index: Array, weights: Array) -> Array:
        """Sum ``weights`` over the atoms that give a positive weight."""
        tail = np.append(np.cumsum(weights[::-1])[::-1], 0.0)
        return tail[np.searchsorted(self.atoms, self.rounding - index, side="right")]

    def mean(self, index: Array) -> Array:
        total = index * self._above(index, self.mass) + self._above(index, self.mass * self.atoms)
        return np.maximum(total, 0.0)

    def link_probability(self, index: Array) -> Array:
        return np.minimum(self._above(index, self.mass), 1.0)

    def quantiles(self, levels: Array) -> Array:
        """Return error quantiles. A quantile fit has an error of 0 at its ``anchor`` level."""
        found = self.atoms[np.searchsorted(self.cdf, levels - 1e-12)]
        if self.anchor is None:
            return found
        side = np.sign(levels - self.anchor)
        return np.asarray(side * np.maximum(side * found, 0.0))

    def log_density(self, index: Array, y: Array) -> Array:
        """Smooth the atoms with Laplace kernels, and mix in one wide kernel for surprises.

        The wide one has the weight of two observations, so no outcome has zero density.
        """
        n, error = len(self.atoms), y - index
        lost = self.mass[0] if self.hidden[0] else 0.0
        atoms, mass = self.atoms[~self.hidden], self.mass[~self.hidden]
        share = 2 / (n + 2)
        bandwidth = 0.8 * self.size * max(1, len(atoms)) ** -0.2
        narrow = _laplace_mixture(error, atoms, (1 - share) * mass, bandwidth)
        wide = _laplace_mixture(error, np.zeros(1), np.array([share]), 3 * self.size)
        log_pdf, log_cdf = np.logaddexp(narrow, wide)
        if lost:
            log_cdf = np.logaddexp(log_cdf, np.log((1 - share) * lost))
        return np.where(y == 0, np.minimum(log_cdf, 0.0), log_pdf)

    def completed(self, uniform: Array) -> Array:
        """Return the training errors, drawing those that were censored or missing."""
        below = np.searchsorted(self.atoms, self.residual, side="right") - 1
        drawn = self.atoms[np.searchsorted(self.cdf, uniform * self.cdf[below])]
        return np.where(self.censored | np.isnan(self.residual), drawn, self.residual)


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
