"""The scale on which a network's equation holds: the weights' own, or their logarithms.

A *height* is a weight's distance from the lower limit, in the data's units. With a ``unit`` c the
equation explains  log(1 + height / c), which is censored at 0.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support.typing import Array

_LARGEST_EXPONENT = 300.0  # No height passes e to this power, in units, so sums stay finite.
_MOST_VALUES = 200_000  # Behind a typical size.


class Transform(NamedTuple):
    lower: float
    upper: float
    unit: float | None  # None leaves the weights as they are.

    @property
    def width(self) -> float:
        """The greatest height."""
        return self.upper - self.lower

    @property
    def limits(self) -> tuple[float, float]:
        """The limits on the equation's scale."""
        if self.unit is None:
            return self.lower, self.upper
        return 0.0, math.log1p(self.width / self.unit)

    def of_weights(self, weights: Array) -> Array:
        """Put weights on the equation's scale."""
        return weights if self.unit is None else self.forward(weights - self.lower)

    def forward(self, heights: Array) -> Array:
        """Put heights on the equation's scale, as distances from its lower limit."""
        if self.unit is None:
            return heights
        result = np.asarray(np.maximum(heights, 0.0))
        result /= self.unit
        np.log1p(result, out=result)
        if self.upper < math.inf:
            result[heights >= self.width] = self.limits[1]
        return result

    def inverse(self, values: Array) -> Array:
        """Undo ``forward``. An index beyond a limit gives a height beyond it."""
        if self.unit is None:
            return values
        return np.asarray(self.unit * np.expm1(np.minimum(values, _LARGEST_EXPONENT)))

    def heights(self, index: Array) -> Array:
        """Return the heights that an index, measured from the lower limit, is censored to."""
        return np.asarray(np.clip(self.inverse(index), 0.0, self.width))

    def weights(self, heights: Array) -> Array:
        """Return the weights at these heights, exactly on a limit where they reach it."""
        weights = heights + self.lower if self.lower else heights
        if self.upper < math.inf:
            return np.where(heights >= self.width, self.upper, np.minimum(weights, self.upper))
        return weights


def spread_periods(n_periods: int, n_series: int) -> Array:
    """Return evenly spread periods, enough to tell the typical size of their values."""
    count = min(n_periods, max(_MOST_VALUES // n_series, 3))
    return np.linspace(0, n_periods - 1, count).round().astype(int)


def positive_quantile(values: Array, level: float, default: float) -> float:
    """Return a quantile of the positive values, or ``default`` if there are none."""
    positive = values[values > 0]
    return float(np.quantile(positive, level)) if len(positive) else default


def typical_height(weights: Array, cells: Array, lower: float) -> float:
    """Return the median positive height of some cells of (period, cell) weights, or 1."""
    sample = weights[spread_periods(len(weights), len(cells))][:, cells] - lower
    if (sample > 0).any():
        return positive_quantile(sample, 0.5, 1.0)
    return positive_quantile(np.fmax.reduce(weights, axis=0)[cells] - lower, 0.5, 1.0)
