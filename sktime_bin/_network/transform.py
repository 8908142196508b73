"""Between weights in the data's units and the scale on which the equation holds."""

import math
from typing import NamedTuple

import numpy as np

from .._numerics.log_scale import scaled_expm1, scaled_log1p
from .._support.typing import Array

_LARGEST_EXPONENT = 300.0  # No excess passes e to this power, in units, so sums stay finite.


class Transform(NamedTuple):
    """The scale on which the equation holds: that of the weights, or of their logarithms.

    An *excess* is a weight less the lower limit. With a ``unit`` c the equation explains
    log(1 + excess / c),  which is censored at 0.
    """

    lower: float
    upper: float
    unit: float | None  # None leaves the weights as they are.

    @property
    def max_excess(self) -> float:
        return self.upper - self.lower

    @property
    def scaled_lower(self) -> float:
        """The lower limit on the equation's scale."""
        return self.lower if self.unit is None else 0.0

    @property
    def scaled_max_excess(self) -> float:
        """The greatest excess on the equation's scale."""
        return self.max_excess if self.unit is None else math.log1p(self.max_excess / self.unit)

    def of_weights(self, weights: Array) -> Array:
        """Put weights on the equation's scale."""
        return weights if self.unit is None else self.forward(weights - self.lower)

    def forward(self, excesses: Array) -> Array:
        """Put excesses on the equation's scale, as distances from its lower limit."""
        if self.unit is None:
            return excesses
        result = scaled_log1p(excesses, self.unit)
        if self.upper < math.inf:
            result[excesses >= self.max_excess] = self.scaled_max_excess
        return result

    def inverse(self, values: Array) -> Array:
        """Undo ``forward``. An index beyond a limit gives an excess beyond it."""
        if self.unit is None:
            return values
        return scaled_expm1(values, self.unit, _LARGEST_EXPONENT)

    def censored_excess(self, index: Array) -> Array:
        """Return the excesses that an index, measured from the lower limit, is censored to."""
        return np.asarray(np.clip(self.inverse(index), 0.0, self.max_excess))

    def weights(self, excesses: Array) -> Array:
        """Return the weights at these excesses, exactly on a limit where they reach it."""
        weights = excesses + self.lower if self.lower else excesses
        if self.upper < math.inf:
            at_upper = excesses >= self.max_excess
            return np.where(at_upper, self.upper, np.minimum(weights, self.upper))
        return weights
