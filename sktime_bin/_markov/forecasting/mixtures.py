"""The filter's one-step predictive mixtures, with their means, variances and quantiles."""

from typing import NamedTuple

import numpy as np

from ..._support.typing import Array
from ..distributions import Normal


class Mixtures(NamedTuple):
    """A row for each period, or one row for the latest, in the filter's unit.

    There is a component for each edge, or else for each regime.
    """

    predicted: Array  # (period, edge): the probabilities before the period's value is seen,
    filtered: Array  # and after.
    log_density: Array  # (period, component) of the period's targets, jointly
    mean: Array  # (period, component · outcome)
    variance: Array

    @classmethod
    def empty(cls, n: int, n_edges: int, n_components: int, k: int = 1) -> "Mixtures":
        widths = n_edges, n_edges, n_components, n_components * k, n_components * k
        return cls._make(np.empty((n, width)) for width in widths)

    def take(self, periods: Array | slice) -> "Mixtures":
        return Mixtures(*(part[periods] for part in self))

    @property
    def weights(self) -> Array:
        return summed_edges(self.predicted, self.log_density.shape[1])

    def by_component(self, values: Array) -> Array:
        """Return means or variances as (period, component, outcome)."""
        return values.reshape(*self.log_density.shape, -1)

    def _average(self, values: Array) -> Array:
        return np.asarray(np.einsum("th,thk->tk", self.weights, values))

    def overall_mean(self) -> Array:
        return self._average(self.by_component(self.mean))

    def overall_variance(self) -> Array:
        between = (self.by_component(self.mean) - self.overall_mean()[:, None]) ** 2
        return self._average(self.by_component(self.variance) + between)

    def quantiles(self, errors: Normal, levels: Array) -> Array:
        """Return (level, period, outcome)."""
        n, n_components = self.log_density.shape
        weight = np.repeat(self.weights, self.mean.shape[1] // n_components, axis=0).T
        mean, variance = (
            self.by_component(part).swapaxes(0, 1).reshape(n_components, -1)
            for part in (self.mean, self.variance)
        )
        found = _inverted(weight, mean, np.sqrt(variance), errors, levels)
        return found.reshape(len(levels), n, -1)


def summed_edges(edges: Array, count: int) -> Array:
    """Add up the probabilities of the edges to those of their ``count`` newest parts."""
    if count == edges.shape[1]:
        return edges
    sums = edges.reshape(len(edges), count, -1).sum(axis=2)
    return np.asarray(sums / sums.sum(axis=1, keepdims=True))


def _inverted(weight: Array, mean: Array, deviation: Array, errors: Normal, levels: Array) -> Array:
    """Invert mixtures whose components are given as (component, period)."""
    candidates = mean + deviation * errors.quantile(levels)[:, None, None]
    if len(mean) == 1:
        return np.asarray(candidates[:, 0])

    from scipy.optimize.elementwise import find_root

    unit = deviation.min(axis=0)
    low = candidates.min(axis=1) - unit
    high = candidates.max(axis=1) + unit
    period, level = np.broadcast_arrays(np.arange(mean.shape[1]), levels[:, None])

    def excess(share: Array, low: Array, high: Array, period: Array, level: Array) -> Array:
        period = period.astype(int)
        sign = np.where(level > 0.5, -1.0, 1.0)  # The upper tail keeps its precision.
        z = sign * (low + share * (high - low) - mean[:, period]) / deviation[:, period]
        tail = (weight[:, period] * errors.cdf(z, sign)).sum(axis=0)
        return np.asarray(sign * (tail - np.minimum(level, 1 - level)))

    share = find_root(
        excess, (0.0, 1.0), args=(low, high, period, level), tolerances={"xatol": 1e-14}
    ).x
    # Where the spread is lost in the rounding of the mean, no root is bracketed.
    return np.asarray(low + np.nan_to_num(share, nan=0.5) * (high - low))
