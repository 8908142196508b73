"""Between weights in the data's units and the scale on which the equation holds."""

import math
from typing import NamedTuple

import numpy as np

from .._numerics.log_scale import scaled_expm1, scaled_log1p
from .._support.typing import Array

_LARGEST_EXPONENT = 300.0  # No height passes e to this power, in units, so sums stay finite.


class Transform(NamedTuple):
    """The scale on which the equation holds: the weights' own, or their logarithms.

    A *height* is a weight's distance from the lower limit, in the data's units. With a ``unit`` c
    the equation explains  log(1 + height / c), which is censored at 0.
    """

    lower: float
    upper: float
    unit: float | None  # None leaves the weights as they are.

    @property
    def width(self) -> float:
        """The greatest height."""
        return self.upper - self.lower

    @property
    def floor(self) -> float:
        """The lower limit on the equation's scale."""
        return self.lower if self.unit is None else 0.0

    @property
    def top(self) -> float:
        """The greatest height on the equation's scale."""
        return self.width if self.unit is None else math.log1p(self.width / self.unit)

    def of_weights(self, weights: Array) -> Array:
        """Put weights on the equation's scale."""
        return weights if self.unit is None else self.forward(weights - self.lower)

    def forward(self, heights: Array) -> Array:
        """Put heights on the equation's scale, as distances from its lower limit."""
        if self.unit is None:
            return heights
        result = scaled_log1p(heights, self.unit)
        if self.upper < math.inf:
            result[heights >= self.width] = self.top
        return result

    def inverse(self, values: Array) -> Array:
        """Undo ``forward``. An index beyond a limit gives a height beyond it."""
        if self.unit is None:
            return values
        return scaled_expm1(values, self.unit, _LARGEST_EXPONENT)

    def heights(self, index: Array) -> Array:
        """Return the heights that an index, measured from the lower limit, is censored to."""
        return np.asarray(np.clip(self.inverse(index), 0.0, self.width))

    def weights(self, heights: Array) -> Array:
        """Return the weights at these heights, exactly on a limit where they reach it."""
        weights = heights + self.lower if self.lower else heights
        if self.upper < math.inf:
            return np.where(heights >= self.width, self.upper, np.minimum(weights, self.upper))
        return weights
