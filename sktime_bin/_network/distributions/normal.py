"""Tobit's predictive distribution, with a scale for each edge that never changes."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ..._numerics.normal import LOG_SQRT_2PI
from ..._support.typing import Array
from ..regressors import features
from ..regressors.design import InformationSet
from ..regressors.network import Network
from .base import EdgeDistribution, FittedEquation, censored_side

_LEAST = 1e-300


@dataclass(frozen=True)
class CensoredNormal(EdgeDistribution):
    """location + scale · Z on the equation's scale, with Z standard normal.

    Its parameters are each cell's ``scale`` and, if some edge needed a fallback, a ``shift`` of
    the index.
    """

    has_centred_errors = True

    location: Array
    scale: Array

    @classmethod
    def suits(cls, network: Network, scale: Array) -> bool:
        return network.method == "mle"

    @classmethod
    def estimate(cls, equation: FittedEquation) -> dict[str, Any]:
        if equation.scale.all():
            return {"scale": equation.network.to_cells(equation.scale)}
        return _with_fallbacks(equation)

    @classmethod
    def given(cls, network: Network, parameters: Any, known: InformationSet) -> Self:
        index = known.location
        if "shift" in parameters:
            index = index + parameters["shift"][known.cells]
        return cls(network.transform, index, parameters["scale"][known.cells])

    def _score(self, value: Array | float) -> Array:
        with np.errstate(over="ignore"):
            scores = (value - self.location) / np.maximum(self.scale, _LEAST)
        return np.asarray(np.clip(scores, -1e150, 1e150))

    def widened(self, factor: Array) -> Self:
        return replace(self, scale=self.scale * factor)

    def survival(self, excess: Array) -> Array:
        return np.asarray(ndtr(-self._score(self.transform.forward(excess))))

    def draw(self, scores: Array) -> Array:
        return self.transform.censored_excess(self.location + self.scale * scores)

    def quantile(self, level: Array | float) -> Array:
        return self.draw(ndtri(level))

    def link_probability(self) -> Array:
        return np.asarray(ndtr(-self._score(0.0)))

    def mean(self) -> Array:
        return np.asarray(np.clip(self._censored_moment(0.0, 1.0), 0.0, self.transform.max_excess))

    def partial_moment(self, excess: Array, side: float) -> Array:
        return np.maximum(self._censored_moment(self.transform.forward(excess), side), 0.0)

    def _censored_moment(self, value: Array | float, side: float) -> Array:
        """Return the uncensored partial moment, less the part beyond the limit on that side."""
        limit = self.transform.scaled_max_excess if side > 0 else 0.0
        beyond = self._uncensored_moment(limit, side) if limit < math.inf else 0.0
        return np.asarray(self._uncensored_moment(value, side) - beyond)

    def _uncensored_moment(self, value: Array | float, side: float) -> Array:
        """Return the partial moment without censoring, at a ``value`` on the equation's scale."""
        z = -side * self._score(value)
        unit = self.transform.unit
        if unit is None:
            density = np.exp(-0.5 * z * z - LOG_SQRT_2PI)
            return np.asarray(side * (self.location - value) * ndtr(z) + self.scale * density)
        log_mean = self.location + 0.5 * self.scale**2 + log_ndtr(z + side * self.scale)
        passed = self.transform.inverse(log_mean) + unit * (1 - np.exp(value) * ndtr(z))
        return np.asarray(side * passed)

    def log_density(self, excess: Array) -> Array:
        value = self.transform.forward(excess)
        z = self._score(value)
        inside = -0.5 * z * z - LOG_SQRT_2PI - np.log(np.maximum(self.scale, _LEAST))
        if self.transform.unit is not None:
            inside -= value + math.log(self.transform.unit)
        side = censored_side(excess, self.transform.max_excess)
        return np.where(side == 0, inside, log_ndtr(-side * z))

    def scores(self, excess: Array, uniform: Array) -> Array:
        z = self._score(self.transform.forward(excess))
        at_upper = excess == self.transform.max_excess
        z[at_upper] = -ndtri(np.clip(uniform[at_upper] * ndtr(-z[at_upper]), _LEAST, 1 - 1e-16))
        return z


def _with_fallbacks(equation: FittedEquation) -> dict[str, Any]:
    """Give the edges whose likelihood has no maximum a scale, so that nothing is certain.

    It is their root mean squared error, and at least a small change of the network's. An edge that
    never left a limit gets a typical excess as its scale, and its index is shifted beyond the limit
    until the chance of leaving is that of Laplace's rule of succession.
    """
    network, coef, scale, _ = equation
    regressors = equation.regressors()
    index, y = regressors.index(coef)
    seen = ~np.isnan(index + y)
    n_rows = seen.sum(axis=1)
    error = np.where(seen, y - index.clip(0.0, network.scaled_max_excess), 0.0)
    rms = np.hypot.reduce(error, axis=1) / np.sqrt(np.maximum(n_rows, 1))
    small = features.TypicalSizes.of(network, regressors.timeline).resolution
    typical = features.median_excess(network, regressors.timeline)
    small, typical = network.transform.forward(np.array([small, typical]))

    side = censored_side(
        (coef[:, 0] - network.scaled_lower).clip(0.0, network.scaled_max_excess),
        network.scaled_max_excess,
    )
    side *= (scale == 0) & ~coef[:, 1:].any(axis=1)
    chance_of_leaving = np.minimum((np.count_nonzero(error, axis=1) + 1) / (n_rows + 2), 0.5)
    scale = np.select([scale > 0, side != 0], [scale, typical], np.maximum(rms, small))
    shift = -side * scale * ndtri(chance_of_leaving)
    return {"scale": network.to_cells(scale), "shift": network.to_cells(shift)}
