"""The predictive distribution of every loss but Tobit."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from ..._numerics.elementary import expm1
from ..._numerics.jit import helper, kernel, one_copy
from ..._numerics.linalg import assign
from ..._numerics.normal import LOG_SQRT_2PI, fill_cdf, fill_quantiles
from ..._numerics.pointers import aligned_rows, row, tail
from ..._support.typing import Array
from ..regressors.design import InformationSet
from ..regressors.network import Network
from .base import EdgeDistribution, FittedEquation, censored_side
from .two_piece_kernels import squeezed, unsqueezed
from .two_piece_regression import TwoPieceRegression

_LEAST = 1e-300
_LARGEST_SCORE = 6.5  # Means are integrated up to this normal score.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(40)
_CELLS_AT_ONCE = 256  # They stay in the processor's first cache.


@dataclass(frozen=True)
class TwoPiece(EdgeDistribution):
    """A mass at each limit, and a piece on each side of the fitted quantile, its ``centre``.

    A piece lies at the distance  scale · (exp(shape · |Z|) - 1) / shape  from the centre, with Z
    standard normal: half a normal distribution if the shape is near 0, and else half a log-normal
    one. Towards a limit the distance is squeezed, so that the piece never reaches it.
    """

    reads_features = True

    centre: Array
    at_zero: Array  # The probability of the lower limit.
    to_centre: Array  # Of that and the lower piece.
    to_top: Array  # Of everything but the upper limit.
    lower_scale: Array
    lower_shape: Array
    upper_scale: Array
    upper_shape: Array

    @classmethod
    def suits(cls, network: Network, scale: Array) -> bool:
        return network.method != "mle"

    @classmethod
    def estimate(cls, equation: FittedEquation) -> dict[str, Any]:
        return TwoPieceRegression.estimated(equation.regressors(), equation.coef).saved()

    @classmethod
    def prepare(cls, network: Network, parameters: dict[str, Any]) -> TwoPieceRegression:
        return TwoPieceRegression.restored(network, parameters)

    @classmethod
    def given(cls, network: Network, parameters: TwoPieceRegression, known: InformationSet) -> Self:
        return cls(network.transform, *parameters.predict(known))

    def _piece(self, above: Array) -> tuple[Array, Array, Array, Array]:
        """Return the mass, scale and shape of the chosen pieces, and their room to the limit."""
        return (
            np.where(above, self.to_top - self.to_centre, self.to_centre - self.at_zero),
            np.where(above, self.upper_scale, self.lower_scale),
            np.where(above, self.upper_shape, self.lower_shape),
            np.where(above, self.transform.width - self.centre, self.centre),
        )

    def widened(self, factor: Array) -> Self:
        lower, upper = self.lower_scale * factor, self.upper_scale * factor
        return replace(self, lower_scale=lower, upper_scale=upper)

    def survival(self, height: Array) -> Array:
        above, mass, z, _ = self._located(height)
        beyond = 2 * mass * ndtr(-z)
        inside = np.where(above, 1 - self.to_top + beyond, 1 - self.at_zero - beyond)
        side = censored_side(height, self.transform.width)
        return np.select([side < 0, side > 0], [1 - self.at_zero, 1 - self.to_top], inside)

    def draw(self, scores: Array) -> Array:
        return self._heights(scores, True)

    def quantile(self, level: Array | float) -> Array:
        return self._heights(level, False)

    def _heights(self, given: Array | float, as_scores: bool) -> Array:
        """``given`` may repeat the distributions along its leading axes."""
        heights = np.empty(np.broadcast_shapes(np.shape(given), self.centre.shape))
        given = np.broadcast_to(given, heights.shape) if np.shape(given) != heights.shape else given
        flat = -1, self.centre.size
        parameters = tuple(getattr(self, field.name).reshape(-1) for field in fields(self)[1:])
        work = aligned_rows(5, _CELLS_AT_ONCE)
        width = float(self.transform.width)
        _invert(parameters, width, np.reshape(given, flat), as_scores, work, heights.reshape(flat))
        return heights

    def link_probability(self) -> Array:
        return np.asarray(1 - self.at_zero)

    def mean(self) -> Array:
        width = self.transform.width
        mass, *lower = self._piece(np.array(False))
        mean = (self.to_top - self.at_zero) * self.centre - mass * _move_beyond(*lower, first=0.0)
        mass, *upper = self._piece(np.array(True))
        mean = mean + mass * _move_beyond(*upper, first=0.0)
        return np.asarray(mean + (1 - self.to_top) * width if width < math.inf else mean)

    def partial_moment(self, height: Array, side: float) -> Array:
        """Return by how much ``height`` is passed on average: above, or below if ``side`` is -1.

        Beyond it lie the limit's mass, the outer end of the piece on that side, and the inner end
        of the other piece if ``height`` is in that one.
        """
        width = self.transform.width
        z = self._located(height)[2]
        lead = np.broadcast_to(side * (self.centre - height), z.shape)  # The centre's excess.
        mass, *outer = self._piece(np.array(side > 0))
        first = np.where(lead > 0, 0.0, z)
        excess = mass * (2 * ndtr(-first) * lead + _move_beyond(*outer, first=first))
        if (inside := lead > 0).any():
            piece = self._piece(np.array(side < 0))
            mass, *inner = (np.broadcast_to(part, z.shape)[inside] for part in piece)
            last = np.minimum(z[inside], _LARGEST_SCORE)
            share = 1 - 2 * ndtr(-last)
            move = _move_between(*inner, first=0.0, last=last)
            excess[inside] += mass * (share * lead[inside] - move)
        if side < 0:
            excess += self.at_zero * height
        elif width < math.inf:
            excess += (1 - self.to_top) * (width - height)
        return np.asarray(np.maximum(excess, 0.0))

    def _located(self, height: Array) -> tuple[Array, Array, Array, Array]:
        """Return each height's side, its piece's mass, its |Z| and that one's log derivative."""
        above = (height >= self.centre) & (self.centre < self.transform.width)
        mass, scale, shape, room = self._piece(above)
        distance = unsqueezed(np.abs(height - self.centre), room)
        growth = np.log1p(shape * distance / scale)
        log_slope = distance / np.maximum(room, _LEAST) - growth - np.log(scale)
        return above, mass, growth / shape, log_slope

    def log_density(self, height: Array) -> Array:
        _, mass, z, log_slope = self._located(height)
        side = censored_side(height, self.transform.width)
        mass = np.select([side < 0, side > 0], [self.at_zero, 1 - self.to_top], 2 * mass)
        inside = log_slope - 0.5 * z * z - LOG_SQRT_2PI
        return np.asarray(np.log(np.maximum(mass, _LEAST)) + np.where(side == 0, inside, 0.0))


def _move_beyond(scale: Array, shape: Array, room: Array, *, first: Array | float) -> Array:
    """Integrate a piece's squeezed distance over |Z| > first. An endless room has a formula."""
    if np.isinf(room).all():
        grown = np.exp(shape**2 / 2) * ndtr(shape - first)
        return np.asarray(2 * scale * (grown - ndtr(-first)) / shape)
    return _move_between(scale, shape, room, first=first, last=np.hypot(first, _LARGEST_SCORE))


def _move_between(
    scale: Array, shape: Array, room: Array, *, first: Array | float, last: Array | float
) -> Array:
    """Integrate a piece's squeezed distance over first < |Z| < last, by Gauss and Legendre."""
    total = np.zeros(np.shape(scale))
    for node, weight in zip((_NODES + 1) / 2, _NODE_WEIGHTS, strict=True):
        z = first + node * (last - first)
        density = weight * np.exp(-0.5 * z * z - LOG_SQRT_2PI)
        total += density * squeezed(scale * np.expm1(shape * z) / shape, room)
    return np.asarray(total * (last - first))


@helper
def _invert_some(
    parameters: tuple[Array, ...], first: int, n: int, width: float, work: Array, heights: Array
) -> None:
    """Fill ``n`` heights at the levels in the first row of ``work``."""
    one_copy()
    centre, at_zero = tail(parameters[0], first), tail(parameters[1], first)
    to_centre, to_top = tail(parameters[2], first), tail(parameters[3], first)
    level, score, move = row(work, 0, 0), row(work, 1, 0), row(work, 2, 0)
    scale, shape = row(work, 3, 0), row(work, 4, 0)
    for i in range(n):
        above = level[i] > to_centre[i]
        mass = to_top[i] - to_centre[i] if above else to_centre[i] - at_zero[i]
        beyond = to_top[i] - level[i] if above else level[i] - at_zero[i]
        move[i] = 0.5 * min(max(beyond / max(mass, _LEAST), 1e-16), 1.0)
    fill_quantiles(move, score, n)
    for kind in range(2):
        lower, upper = tail(parameters[4 + kind], first), tail(parameters[6 + kind], first)
        chosen = row(work, 3 + kind, 0)
        for i in range(n):
            below, beyond = lower[i], upper[i]
            chosen[i] = beyond if level[i] > to_centre[i] else below
    for i in range(n):
        move[i] = scale[i] * expm1(-shape[i] * score[i]) / shape[i]
    for i in range(n):
        room = width - centre[i] if level[i] > to_centre[i] else centre[i]
        squeezed = -room * expm1(-move[i] / max(room, _LEAST))
        move[i] = squeezed if room < math.inf else move[i]
    for i in range(n):
        height = centre[i] + (move[i] if level[i] > to_centre[i] else -move[i])
        height = 0.0 if (level[i] <= at_zero[i]) | (height < 0.0) else height
        heights[i] = width if (level[i] > to_top[i]) | (height > width) else height


@kernel
def _invert(
    parameters: tuple[Array, ...],
    width: float,
    given: Array,
    as_scores: bool,
    work: Array,
    heights: Array,
) -> None:
    """Fill (repeat, distribution) ``heights`` at the ``given`` levels or normal scores."""
    n_distributions = given.shape[1]
    for repeat in range(len(given)):
        for first in range(0, n_distributions, _CELLS_AT_ONCE):
            n = min(_CELLS_AT_ONCE, n_distributions - first)
            if as_scores:
                fill_cdf(row(given, repeat, first), row(work, 0, 0), n)
            else:
                assign(row(work, 0, 0), row(given, repeat, first), n)
            _invert_some(parameters, first, n, width, work, row(heights, repeat, first))
