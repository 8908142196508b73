"""The distributions of a height, censored at 0 and at ``transform.width``.

Each holds arrays of one shape, an element for each forecast. Arguments broadcast against them.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ..._numerics.normal import LOG_SQRT_2PI
from ..._support.typing import Array
from ..regressors.transform import Transform

_LEAST = 1e-300
_LARGEST_SCORE = 6.5  # Means are integrated up to this normal score.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(40)


class CensoredNormal(NamedTuple):
    """Tobit's: index + scale · Z on the equation's scale, with Z standard normal."""

    transform: Transform
    location: Array
    scale: Array

    @property
    def _top(self) -> float:
        lower, upper = self.transform.limits
        return upper - lower

    def _score(self, value: Array | float) -> Array:
        with np.errstate(over="ignore"):
            scores = (value - self.location) / np.maximum(self.scale, _LEAST)
        return np.asarray(np.clip(scores, -1e150, 1e150))

    def draw(self, scores: Array) -> Array:
        """Return the heights at standard normal scores."""
        return self.transform.heights(self.location + self.scale * scores)

    def quantile(self, level: Array | float) -> Array:
        return self.draw(ndtri(level))

    def link_probability(self) -> Array:
        return np.asarray(ndtr(-self._score(0.0)))

    def mean(self) -> Array:
        beyond = self._mean_excess(self._top) if self._top < math.inf else 0.0
        return np.asarray(np.clip(self._mean_excess(0.0) - beyond, 0.0, self.transform.width))

    def _mean_excess(self, limit: float) -> Array:
        """Return by how much the uncensored height passes that of ``limit``, on average."""
        z = -self._score(limit)
        unit = self.transform.unit
        if unit is None:
            density = np.exp(-0.5 * z * z - LOG_SQRT_2PI)
            return np.asarray((self.location - limit) * ndtr(z) + self.scale * density)
        log_mean = self.location + 0.5 * self.scale**2 + log_ndtr(z + self.scale)
        return np.asarray(self.transform.inverse(log_mean) + unit * (1 - math.exp(limit) * ndtr(z)))

    def log_density(self, height: Array) -> Array:
        """Return the log density; at a limit, the log probability."""
        value = self.transform.forward(height)
        z = self._score(value)
        inside = -0.5 * z * z - LOG_SQRT_2PI - np.log(np.maximum(self.scale, _LEAST))
        if self.transform.unit is not None:
            inside -= value + math.log(self.transform.unit)
        side = censored_side(height, self.transform.width)
        return np.where(side == 0, inside, log_ndtr(-side * z))

    def noise(self, height: Array, uniform: Array) -> Array:
        """Return the scores that ``draw`` takes to these heights, at random where many do."""
        z = self._score(self.transform.forward(height))
        side = censored_side(height, self.transform.width)
        hidden = (side != 0) | np.isnan(z)
        sign = np.where(side[hidden] > 0, -1.0, 1.0)
        beyond = ndtr(np.nan_to_num(sign * z[hidden], nan=np.inf))
        z[hidden] = sign * ndtri(np.clip(uniform[hidden] * beyond, _LEAST, 1 - 1e-16))
        return z


class TwoPiece(NamedTuple):
    """A mass at each limit, and a piece on each side of the fitted quantile, its ``centre``.

    A piece lies at the distance  scale · (exp(shape · |Z|) - 1) / shape  from the centre, with Z
    standard normal: half a normal distribution if the shape is near 0, and else half a log-normal
    one. Towards a limit the distance is squeezed, so that the piece never reaches it.
    """

    transform: Transform
    centre: Array
    at_zero: Array  # The probability of the lower limit.
    to_centre: Array  # Of that and the lower piece.
    to_top: Array  # Of everything but the upper limit.
    lower_scale: Array
    lower_shape: Array
    upper_scale: Array
    upper_shape: Array

    def _piece(self, above: Array) -> tuple[Array, Array, Array, Array]:
        """Return the mass, scale and shape of the chosen pieces, and their room to the limit."""
        return (
            np.where(above, self.to_top - self.to_centre, self.to_centre - self.at_zero),
            np.where(above, self.upper_scale, self.lower_scale),
            np.where(above, self.upper_shape, self.lower_shape),
            np.where(above, self.transform.width - self.centre, self.centre),
        )

    def draw(self, levels: Array) -> Array:
        """Return the heights at uniform levels."""
        return self.quantile(levels)

    def quantile(self, level: Array | float) -> Array:
        above = level > self.to_centre
        mass, scale, shape, room = self._piece(above)
        beyond = np.where(above, self.to_top - level, level - self.at_zero)
        share = np.clip(beyond / np.maximum(mass, _LEAST), 1e-16, 1.0)
        move = squeezed(scale * np.expm1(-shape * ndtri(share / 2)) / shape, room)
        heights = np.where(level > self.at_zero, self.centre + np.where(above, move, -move), 0.0)
        if self.transform.width < math.inf:
            heights = np.where(level > self.to_top, self.transform.width, heights)
        return np.asarray(np.clip(heights, 0.0, self.transform.width))

    def link_probability(self) -> Array:
        return np.asarray(1 - self.at_zero)

    def mean(self) -> Array:
        width = self.transform.width
        mass, *lower = self._piece(np.array(False))
        mean = (self.to_top - self.at_zero) * self.centre - mass * _mean_move(*lower)
        mass, scale, shape, room = self._piece(np.array(True))
        if width < math.inf:
            return np.asarray(
                mean + mass * _mean_move(scale, shape, room) + (1 - self.to_top) * width
            )
        return np.asarray(
            mean + mass * scale * (2 * np.exp(shape**2 / 2) * ndtr(shape) - 1) / shape
        )

    def _located(self, height: Array) -> tuple[Array, Array, Array, Array]:
        """Return each height's side, its piece's mass, its |Z| and that one's log derivative."""
        above = (height >= self.centre) & (self.centre < self.transform.width)
        mass, scale, shape, room = self._piece(above)
        distance = unsqueezed(np.abs(height - self.centre), room)
        growth = np.log1p(shape * distance / scale)
        log_slope = distance / np.maximum(room, _LEAST) - growth - np.log(scale)
        return above, mass, growth / shape, log_slope

    def log_density(self, height: Array) -> Array:
        """Return the log density; at a limit, the log probability."""
        _, mass, z, log_slope = self._located(height)
        side = censored_side(height, self.transform.width)
        mass = np.select([side < 0, side > 0], [self.at_zero, 1 - self.to_top], 2 * mass)
        inside = log_slope - 0.5 * z * z - LOG_SQRT_2PI
        return np.asarray(np.log(np.maximum(mass, _LEAST)) + np.where(side == 0, inside, 0.0))

    def noise(self, height: Array, uniform: Array) -> Array:
        """Return the levels that ``draw`` takes to these heights, at random where many do."""
        above, mass, z, _ = self._located(height)
        beyond = 2 * mass * ndtr(-z)
        side = censored_side(height, self.transform.width)
        return np.select(
            [np.isnan(height), side < 0, side > 0, above],
            [
                uniform,
                uniform * self.at_zero,
                1 - uniform * (1 - self.to_top),
                self.to_top - beyond,
            ],
            self.at_zero + beyond,
        )


Distribution = CensoredNormal | TwoPiece


def censored_side(height: Array, width: float) -> Array:
    """Return -1 for a height at the lower limit, 1 at the upper one, and otherwise 0."""
    return np.asarray((height == width).astype(np.int8) - (height == 0))


def squeezed(distance: Array, room: Array) -> Array:
    """Return  room · (1 - exp(-distance / room)),  which is the distance if the room is endless."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        move = -room * np.expm1(-distance / np.maximum(room, _LEAST))
    return np.where(room < math.inf, move, distance)


def unsqueezed(move: Array, room: Array) -> Array:
    """Undo ``squeezed``."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        distance = -room * np.log1p(-np.minimum(move / np.maximum(room, _LEAST), 1 - 1e-16))
    return np.where(room < math.inf, distance, move)


def _mean_move(scale: Array, shape: Array, room: Array) -> Array:
    """Integrate a piece's squeezed distance over |Z| by Gauss and Legendre's rule."""
    total = np.zeros(np.shape(scale))
    for node, weight in zip((_NODES + 1) * _LARGEST_SCORE / 2, _NODE_WEIGHTS, strict=True):
        density = _LARGEST_SCORE * math.exp(-0.5 * node * node - LOG_SQRT_2PI)
        total += weight * density * squeezed(scale * np.expm1(shape * node) / shape, room)
    return total
