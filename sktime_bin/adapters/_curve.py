"""A smooth quantile function of the normal score z, through knots, and its inverse.

Between knots it is Gregory and Delbourgo's rational quadratic, which rises, has a continuous slope
and has an inverse in closed form. Beyond the last knot, at the distance u in z, it goes on as

    slope · (exp(growth · u) - 1) / growth,

which is a normal tail if the growth is 0, and else a log-normal one.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, ndtr

from .._support.typing import Array

SCORES = np.linspace(-6, 6, 401)  # The normal scores z at which the knots lie.
LEVELS = ndtr(SCORES)
STEP = float(SCORES[1] - SCORES[0])
GROWTH_STEPS = 10  # A tail's growth is that of the slope over its last steps.
_LEAST_GROWTH = 1e-12  # As good as none, and safe to divide by.
_MOST_GROWTH = 3.0


def tail_growth(inner: Array, outer: Array, n_steps: Array | int) -> Array:
    """Return the growth between two log slopes. It is positive, so that no tail comes to an end."""
    growth = (outer - inner) / (STEP * np.maximum(n_steps, 1))
    return np.asarray(np.clip(growth, _LEAST_GROWTH, _MOST_GROWTH))


class _Piece(NamedTuple):
    """For each cell, the piece between two knots. Its end slopes are in units of its secant."""

    score: Array
    value: Array
    rise: Array
    first_slope: Array
    last_slope: Array

    @property
    def bend(self) -> Array:
        return np.asarray(self.first_slope + self.last_slope - 2)

    def rise_share(self, share: Array) -> Array:
        """Return the share of the rise that is reached at the share t of the step.

        It is (t² + first_slope · t (1 - t)) / (1 + bend · t (1 - t)).
        """
        middle = share * (1 - share)
        return np.asarray((share**2 + self.first_slope * middle) / (1 + self.bend * middle))

    def step_share(self, rise_share: Array) -> Array:
        """Invert :meth:`rise_share`, by the root of its quadratic in t that lies in [0, 1]."""
        linear = self.first_slope - rise_share * self.bend
        root = np.sqrt(np.maximum(linear**2 + 4 * (1 - linear) * rise_share, 0))
        return np.asarray(2 * rise_share / (linear + root))

    def slope(self, share: Array) -> Array:
        middle = share * (1 - share)
        ends = self.first_slope * (1 - share) ** 2 + self.last_slope * share**2
        return np.asarray(self.rise / STEP * (ends + 2 * middle) / (1 + self.bend * middle) ** 2)


class QuantileCurve(NamedTuple):
    """``knots`` has, on its last axis, the strictly rising values at ``SCORES``."""

    knots: Array

    def values(self, scores: Array) -> Array:
        inside = np.clip(scores, SCORES[0], SCORES[-1])
        piece = self._piece(SCORES.searchsorted(inside, "right") - 1)
        share = (inside - piece.score) / STEP
        growth = self._growth(scores > 0)
        beyond = scores - inside
        with np.errstate(over="ignore"):
            tail = piece.slope(share) * beyond * exprel(np.minimum(growth * np.abs(beyond), 1e3))
        return np.asarray(piece.value + piece.rise * piece.rise_share(share) + tail)

    def scores(self, values: Array) -> tuple[Array, Array]:
        """Return the scores of ``values``, and the log of the curve's slope there."""
        inside = np.clip(values, self.knots[..., 0], self.knots[..., -1])
        piece = self._piece((self.knots <= inside[..., None]).sum(axis=-1) - 1)
        share = piece.step_share((inside - piece.value) / piece.rise)
        slope = piece.slope(share)
        beyond = values - inside
        growth = self._growth(beyond > 0)
        grown = np.log1p(growth * np.abs(beyond) / slope)
        return piece.score + STEP * share + np.sign(beyond) * grown / growth, np.log(slope) + grown

    def _rise(self, steps: Array) -> Array:
        steps = np.clip(steps, 0, len(SCORES) - 2)
        return np.asarray(self._knot(steps + 1) - self._knot(steps))

    def _knot(self, positions: Array) -> Array:
        return np.asarray(np.take_along_axis(self.knots, positions[..., None], axis=-1)[..., 0])

    def _piece(self, steps: Array) -> _Piece:
        """Return the pieces. A knot's slope is the geometric mean of the secants beside it."""
        steps = np.clip(steps, 0, len(SCORES) - 2)
        rise = self._rise(steps)
        first, last = (np.sqrt(self._rise(steps + side) / rise) for side in (-1, 1))
        return _Piece(SCORES[steps], self._knot(steps), rise, first, last)

    def _growth(self, is_upper: Array) -> Array:
        outer = np.where(is_upper, len(SCORES) - 2, 0)
        inner = outer + np.where(is_upper, -GROWTH_STEPS, GROWTH_STEPS)
        return tail_growth(np.log(self._rise(inner)), np.log(self._rise(outer)), GROWTH_STEPS)
