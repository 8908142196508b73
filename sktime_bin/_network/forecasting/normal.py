"""Tobit's predictive distribution, and the two error models that give it a scale.

An *error model* turns what is known of some edges into the distribution of their heights, censored
at 0 and at ``transform.width``. A distribution holds arrays of one shape, an element for each
forecast, and arguments broadcast against them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ..._numerics.normal import LOG_SQRT_2PI
from ..._support.typing import Array
from ..fitting.regressions import TermRange, linear
from ..regressors import features
from ..regressors.design import InformationSet, NetworkRegressors
from ..regressors.network import Network
from ..regressors.running_terms import CHANGE, HEIGHT, NOVELTY, ODDS
from ..settings import Transform

_LEAST = 1e-300
# The terms of a pooled Tobit's log scale.
SCALE_TERMS = [CHANGE, CHANGE + 1, HEIGHT + 1, ODDS + 1, NOVELTY]


def censored_side(height: Array, width: float) -> Array:
    """Return -1 for a height at the lower limit, 1 at the upper one, and otherwise 0."""
    return np.asarray((height == width).astype(np.int8) - (height == 0))


class CensoredNormal(NamedTuple):
    """Tobit's: index + scale · Z on the equation's scale, with Z standard normal."""

    transform: Transform
    location: Array
    scale: Array

    def _score(self, value: Array | float) -> Array:
        with np.errstate(over="ignore"):
            scores = (value - self.location) / np.maximum(self.scale, _LEAST)
        return np.asarray(np.clip(scores, -1e150, 1e150))

    def widened(self, factor: Array) -> "CensoredNormal":
        return self._replace(scale=self.scale * factor)

    def survival(self, height: Array) -> Array:
        """Return the probability of a greater height; at the top, that of the top itself."""
        return np.asarray(ndtr(-self._score(self.transform.forward(height))))

    def draw(self, scores: Array) -> Array:
        """Return the heights at standard normal scores."""
        return self.transform.heights(self.location + self.scale * scores)

    def quantile(self, level: Array | float) -> Array:
        return self.draw(ndtri(level))

    def link_probability(self) -> Array:
        return np.asarray(ndtr(-self._score(0.0)))

    def mean(self) -> Array:
        return np.asarray(np.clip(self._excess_within(0.0, 1.0), 0.0, self.transform.width))

    def mean_excess(self, height: Array, side: float) -> Array:
        """Return by how much ``height`` is passed on average: above, or below if ``side`` is -1."""
        return np.maximum(self._excess_within(self.transform.forward(height), side), 0.0)

    def _excess_within(self, value: Array | float, side: float) -> Array:
        """Take from the uncensored excess what lies beyond the limit on that side."""
        limit = self.transform.top if side > 0 else 0.0
        beyond = self._uncensored_excess(limit, side) if limit < math.inf else 0.0
        return np.asarray(self._uncensored_excess(value, side) - beyond)

    def _uncensored_excess(self, value: Array | float, side: float) -> Array:
        """Return by how much the uncensored height passes that of ``value``, on average."""
        z = -side * self._score(value)
        unit = self.transform.unit
        if unit is None:
            density = np.exp(-0.5 * z * z - LOG_SQRT_2PI)
            return np.asarray(side * (self.location - value) * ndtr(z) + self.scale * density)
        log_mean = self.location + 0.5 * self.scale**2 + log_ndtr(z + side * self.scale)
        passed = self.transform.inverse(log_mean) + unit * (1 - np.exp(value) * ndtr(z))
        return np.asarray(side * passed)

    def log_density(self, height: Array) -> Array:
        """Return the log density; at a limit, the log probability."""
        value = self.transform.forward(height)
        z = self._score(value)
        inside = -0.5 * z * z - LOG_SQRT_2PI - np.log(np.maximum(self.scale, _LEAST))
        if self.transform.unit is not None:
            inside -= value + math.log(self.transform.unit)
        side = censored_side(height, self.transform.width)
        return np.where(side == 0, inside, log_ndtr(-side * z))

    def scores(self, height: Array, uniform: Array) -> Array:
        """Return the scores that ``draw`` takes to positive heights; at the top, a random one."""
        z = self._score(self.transform.forward(height))
        top = height == self.transform.width
        z[top] = -ndtri(np.clip(uniform[top] * ndtr(-z[top]), _LEAST, 1 - 1e-16))
        return z


@dataclass(frozen=True)
class ConstantScale:
    """Normal errors whose scale, for each cell, never changes."""

    network: Network
    scale: Array
    shift: Array | None = None  # Moves the index of edges that never left a limit beyond it.
    sizes = None  # It reads no features.

    @classmethod
    def with_fallbacks(
        cls, regressors: NetworkRegressors, coef: Array, scale: Array
    ) -> "ConstantScale":
        """Give the edges whose likelihood has no maximum a scale, so that nothing is certain.

        It is their root mean squared error, and at least a small change of the network's. An edge
        that is forecast at a limit leaves it by Laplace's rule of succession, by a typical height.
        """
        network = regressors.network
        index, y = regressors.index(coef)
        seen = ~np.isnan(index + y)
        n_rows = seen.sum(axis=1)
        error = np.where(seen, y - index.clip(0.0, network.top), 0.0)
        rms = np.hypot.reduce(error, axis=1) / np.sqrt(np.maximum(n_rows, 1))
        small = features.TypicalSizes.of(network, regressors.timeline).resolution
        typical = features.typical_height(network, regressors.timeline)
        small, typical = network.transform.forward(np.array([small, typical]))

        side = censored_side((coef[:, 0] - network.floor).clip(0.0, network.top), network.top)
        side *= (scale == 0) & ~coef[:, 1:].any(axis=1)
        leaves = np.minimum((np.count_nonzero(error, axis=1) + 1) / (n_rows + 2), 0.5)
        scale = np.select([scale > 0, side != 0], [scale, typical], np.maximum(rms, small))
        return cls(network, network.spread(scale), network.spread(-side * scale * ndtri(leaves)))

    def distribution(self, known: InformationSet) -> CensoredNormal:
        index = known.location
        if self.shift is not None:
            index = index + self.shift[known.cells]
        return CensoredNormal(self.network.transform, index, self.scale[known.cells])


@dataclass(frozen=True)
class VaryingScale:
    """Normal errors whose log scale is linear in ``SCALE_TERMS``, alike for all edges."""

    network: Network
    sizes: features.TypicalSizes
    low: Array  # The range of the terms.
    high: Array
    coef: Array

    def distribution(self, known: InformationSet) -> CensoredNormal:
        assert known.terms is not None
        terms = known.terms[SCALE_TERMS]
        TermRange(self.low, self.high).clip(terms)
        scale = np.exp(linear(self.coef, terms))
        return CensoredNormal(self.network.transform, known.location, scale)
