"""The predictive distribution of every loss but Tobit: a two-piece distribution between the limits.

Each side of the fitted quantile, the *centre*, has a *piece*. With Z standard normal, a piece lies
at the distance

    d = scale · (exp(shape · |Z|) - 1) / shape

from the centre: half a normal distribution if the shape is near 0, and else half a log-normal one.
Towards a limit that is L away, d saturates to  L · (1 - exp(-d / L)),  so no piece passes a limit.
The limits have masses of their own.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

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
from .two_piece_kernels import saturated, unsaturated
from .two_piece_regression import TwoPieceRegression

_LEAST = 1e-300
_LARGEST_SCORE = 6.5  # Means are integrated up to this normal score.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(40)
_CELLS_AT_ONCE = 256  # They stay in the processor's first cache.


class Piece(NamedTuple):
    """One side of the centre."""

    mass: Array
    scale: Array
    shape: Array
    distance_to_limit: Array

    def distance_beyond(self, first: Array | float) -> Array:
        """Return  E[distance · 1{|Z| > first}].  Without a limit it has a closed form."""
        if np.isinf(self.distance_to_limit).all():
            grown = np.exp(self.shape**2 / 2) * ndtr(self.shape - first)
            return np.asarray(2 * self.scale * (grown - ndtr(-first)) / self.shape)
        return self.distance_between(first, np.hypot(first, _LARGEST_SCORE))

    def distance_between(self, first: Array | float, last: Array | float) -> Array:
        """Return  E[distance · 1{first < |Z| < last}],  by Gauss and Legendre's rule."""
        total = np.zeros(np.shape(self.scale))
        for node, weight in zip((_NODES + 1) / 2, _NODE_WEIGHTS, strict=True):
            z = first + node * (last - first)
            density = weight * np.exp(-0.5 * z * z - LOG_SQRT_2PI)
            distance = self.scale * np.expm1(self.shape * z) / self.shape
            total += density * saturated(distance, self.distance_to_limit)
        return np.asarray(total * (last - first))


@dataclass(frozen=True)
class TwoPiece(EdgeDistribution):
    """Its parameters are those of a ``TwoPieceRegression``."""

    reads_features = True

    centre: Array
    at_zero: Array  # The probability of the lower limit.
    to_centre: Array  # The probability of an excess up to the centre.
    below_upper: Array  # The probability of anything but the upper limit.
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

    def _piece(self, above: Array | bool) -> Piece:
        """Return the upper piece where ``above``, and else the lower one."""
        return Piece(
            np.where(above, self.below_upper - self.to_centre, self.to_centre - self.at_zero),
            np.where(above, self.upper_scale, self.lower_scale),
            np.where(above, self.upper_shape, self.lower_shape),
            np.where(above, self.transform.max_excess - self.centre, self.centre),
        )

    def widened(self, factor: Array) -> Self:
        lower, upper = self.lower_scale * factor, self.upper_scale * factor
        return replace(self, lower_scale=lower, upper_scale=upper)

    def survival(self, excess: Array) -> Array:
        above, mass, z, _ = self._located(excess)
        beyond = 2 * mass * ndtr(-z)
        inside = np.where(above, 1 - self.below_upper + beyond, 1 - self.at_zero - beyond)
        side = censored_side(excess, self.transform.max_excess)
        return np.select([side < 0, side > 0], [1 - self.at_zero, 1 - self.below_upper], inside)

    def draw(self, scores: Array) -> Array:
        return self._excesses(scores, True)

    def quantile(self, level: Array | float) -> Array:
        return self._excesses(level, False)

    def _excesses(self, given: Array | float, as_scores: bool) -> Array:
        """``given`` may repeat the distributions along its leading axes."""
        excesses = np.empty(np.broadcast_shapes(np.shape(given), self.centre.shape))
        given = (
            np.broadcast_to(given, excesses.shape) if np.shape(given) != excesses.shape else given
        )
        flat = -1, self.centre.size
        parameters = tuple(getattr(self, field.name).reshape(-1) for field in fields(self)[1:])
        work = aligned_rows(5, _CELLS_AT_ONCE)
        max_excess = float(self.transform.max_excess)
        _invert(
            parameters, max_excess, np.reshape(given, flat), as_scores, work, excesses.reshape(flat)
        )
        return excesses

    def link_probability(self) -> Array:
        return np.asarray(1 - self.at_zero)

    def mean(self) -> Array:
        lower, upper = self._piece(False), self._piece(True)
        mean = (self.below_upper - self.at_zero) * self.centre
        mean = mean - lower.mass * lower.distance_beyond(0.0)
        mean = mean + upper.mass * upper.distance_beyond(0.0)
        if self.transform.max_excess < math.inf:
            mean = mean + (1 - self.below_upper) * self.transform.max_excess
        return np.asarray(mean)

    def partial_moment(self, excess: Array, side: float) -> Array:
        """Add up what lies beyond ``excess`` on that side.

        That is the outer end of the piece on that side, the limit's mass and, if ``excess`` is in
        the other piece, that one's inner end.
        """
        max_excess = self.transform.max_excess
        z = self._located(excess)[2]
        centre_beyond = np.broadcast_to(side * (self.centre - excess), z.shape)
        in_other_piece = centre_beyond > 0
        outer = self._piece(side > 0)
        first = np.where(in_other_piece, 0.0, z)
        moment = outer.mass * (2 * ndtr(-first) * centre_beyond + outer.distance_beyond(first))
        if in_other_piece.any():
            arrays = self._piece(side < 0)
            inner = Piece(*(np.broadcast_to(array, z.shape)[in_other_piece] for array in arrays))
            last = np.minimum(z[in_other_piece], _LARGEST_SCORE)
            share = 1 - 2 * ndtr(-last)
            inner_end = share * centre_beyond[in_other_piece] - inner.distance_between(0.0, last)
            moment[in_other_piece] += inner.mass * inner_end
        if side < 0:
            moment += self.at_zero * excess
        elif max_excess < math.inf:
            moment += (1 - self.below_upper) * (max_excess - excess)
        return np.asarray(np.maximum(moment, 0.0))

    def _located(self, excess: Array) -> tuple[Array, Array, Array, Array]:
        """Return whether ``excess`` is above the centre, its piece's mass, |Z| and log |dZ/dx|."""
        above = (excess >= self.centre) & (self.centre < self.transform.max_excess)
        mass, scale, shape, distance_to_limit = self._piece(above)
        distance = unsaturated(np.abs(excess - self.centre), distance_to_limit)
        growth = np.log1p(shape * distance / scale)
        log_slope = distance / np.maximum(distance_to_limit, _LEAST) - growth - np.log(scale)
        return above, mass, growth / shape, log_slope

    def log_density(self, excess: Array) -> Array:
        _, mass, z, log_slope = self._located(excess)
        side = censored_side(excess, self.transform.max_excess)
        mass = np.select([side < 0, side > 0], [self.at_zero, 1 - self.below_upper], 2 * mass)
        inside = log_slope - 0.5 * z * z - LOG_SQRT_2PI
        return np.asarray(np.log(np.maximum(mass, _LEAST)) + np.where(side == 0, inside, 0.0))


@helper
def _invert_some(
    parameters: tuple[Array, ...],
    first: int,
    n: int,
    max_excess: float,
    work: Array,
    excesses: Array,
) -> None:
    """Fill ``n`` excesses at the levels in the first row of ``work``."""
    one_copy()
    centre, at_zero = tail(parameters[0], first), tail(parameters[1], first)
    to_centre, below_upper = tail(parameters[2], first), tail(parameters[3], first)
    level, score, move = row(work, 0, 0), row(work, 1, 0), row(work, 2, 0)
    scale, shape = row(work, 3, 0), row(work, 4, 0)
    for i in range(n):
        above = level[i] > to_centre[i]
        mass = below_upper[i] - to_centre[i] if above else to_centre[i] - at_zero[i]
        beyond = below_upper[i] - level[i] if above else level[i] - at_zero[i]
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
        distance_to_limit = max_excess - centre[i] if level[i] > to_centre[i] else centre[i]
        saturated = -distance_to_limit * expm1(-move[i] / max(distance_to_limit, _LEAST))
        move[i] = saturated if distance_to_limit < math.inf else move[i]
    for i in range(n):
        excess = centre[i] + (move[i] if level[i] > to_centre[i] else -move[i])
        excess = 0.0 if (level[i] <= at_zero[i]) | (excess < 0.0) else excess
        excesses[i] = max_excess if (level[i] > below_upper[i]) | (excess > max_excess) else excess


@kernel
def _invert(
    parameters: tuple[Array, ...],
    max_excess: float,
    given: Array,
    as_scores: bool,
    work: Array,
    excesses: Array,
) -> None:
    """Fill (repeat, distribution) ``excesses`` at the ``given`` levels or normal scores."""
    n_distributions = given.shape[1]
    for repeat in range(len(given)):
        for first in range(0, n_distributions, _CELLS_AT_ONCE):
            n = min(_CELLS_AT_ONCE, n_distributions - first)
            if as_scores:
                fill_cdf(row(given, repeat, first), row(work, 0, 0), n)
            else:
                assign(row(work, 0, 0), row(given, repeat, first), n)
            _invert_some(parameters, first, n, max_excess, work, row(excesses, repeat, first))
