"""The filter's one-step predictive mixtures, with their moments, quantiles and shortfalls."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._paths.request import shortfall_beyond
from ..._support.typing import Array
from ..distributions import Normal

if TYPE_CHECKING:
    from .filter import Filter

_CELLS_AT_ONCE = 2**21
_LEAST_TAIL = 1e-300


class Mixtures(NamedTuple):
    """Each period's one-step predictive distribution: a mixture, in the filter's unit.

    It has a component for each edge, or in a GARCH for each regime. Arrays have a row for each
    period; with a single row, a kernel overwrites it and so leaves the latest period's.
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


def summed_edges(edges: Array, count: int) -> Array:
    """Sum (period, edge) probabilities to ``count`` groups that share their newest regimes.

    With ``count`` = M, the result is the probability of each current regime.
    """
    if count == edges.shape[1]:
        return edges
    sums = edges.reshape(len(edges), count, -1).sum(axis=2)
    return np.asarray(sums / sums.sum(axis=1, keepdims=True))


class Marginals(NamedTuple):
    """Each outcome's marginal predictive distribution, over one or several draws of the parameters.

    Arrays are (draw, component, period · outcome), in the data's units.
    """

    weight: Array
    mean: Array
    deviation: Array
    errors: Normal  # With a shape for each draw.

    @classmethod
    def of(cls, by_draw: Sequence[Mixtures], filters: Sequence["Filter[Any]"]) -> "Marginals":
        n, n_components = by_draw[0].log_density.shape
        shape = len(by_draw), n, n_components, -1
        mean = np.reshape([mixtures.mean for mixtures in by_draw], shape)
        deviation = np.sqrt(np.reshape([mixtures.variance for mixtures in by_draw], shape))
        weight = np.reshape([mixtures.weights for mixtures in by_draw], shape) / len(by_draw)
        unit = np.reshape([draw_filter.unit for draw_filter in filters], (-1, 1, 1, 1))
        parts = np.broadcast_to(weight, mean.shape), mean * unit, deviation * unit
        emission = filters[0].emission
        block = emission.vector.split(
            np.array([draw_filter.theta for draw_filter in filters])[:, None, None]
        )
        flat = (part.swapaxes(1, 2).reshape(len(by_draw), n_components, -1) for part in parts)
        return cls._make([*flat, emission.distribution(block)])

    def _tail(self, values: Array, sign: Array, cells: Array | slice = slice(None)) -> Array:
        """Return the probability below ``values``, or above them where ``sign`` is -1."""
        z = sign * (values - self.mean[..., cells]) / self.deviation[..., cells]
        return np.asarray((self.weight[..., cells] * self.errors.cdf(z, sign)).sum(axis=(0, 1)))

    def normal_scores(self, values: Array) -> Array:
        """Return Φ⁻¹ of the distribution function, from the nearer tail."""
        sign = np.where(values > (self.weight * self.mean).sum(axis=(0, 1)), -1.0, 1.0)
        return np.asarray(sign * ndtri(np.maximum(self._tail(values, sign), _LEAST_TAIL)))

    def quantiles(self, levels: Array) -> Array:
        """Return (level, period · outcome)."""
        n_groups = min(math.ceil(len(levels) * self.mean.size / _CELLS_AT_ONCE), len(levels))
        return np.concatenate([self._inverted(group) for group in np.array_split(levels, n_groups)])

    def shortfall(self, level: float) -> Array:
        """Return the mean beyond a quantile, as (period · outcome)."""
        return shortfall_beyond(self.quantiles(np.array([level]))[0], level, self._mean_excess)

    def _mean_excess(self, limit: Array, side: float) -> Array:
        z = side * (self.mean - limit) / self.deviation
        by_component = self.deviation * self.errors.cdf_integral(z, -side)
        return np.asarray((self.weight * by_component).sum(axis=(0, 1)))

    def _inverted(self, levels: Array) -> Array:
        """Solve for the quantiles, which lie between the least and greatest of the components'."""
        candidates = self.mean + self.deviation * self.errors.quantile(levels[:, None, None, None])
        if self.mean.shape[:2] == (1, 1):
            return np.asarray(candidates[:, 0, 0])

        from scipy.optimize.elementwise import find_root

        unit = self.deviation.min(axis=(0, 1))
        low = candidates.min(axis=(1, 2)) - unit
        high = candidates.max(axis=(1, 2)) + unit
        cell, level = np.broadcast_arrays(np.arange(len(unit)), levels[:, None])

        def excess(share: Array, low: Array, high: Array, cell: Array, level: Array) -> Array:
            sign = np.where(level > 0.5, -1.0, 1.0).ravel()  # The upper tail keeps its precision.
            tail = self._tail((low + share * (high - low)).ravel(), sign, cell.astype(int).ravel())
            return np.reshape(sign * (tail - np.minimum(level, 1 - level).ravel()), level.shape)

        share = find_root(
            excess, (0.0, 1.0), args=(low, high, cell, level), tolerances={"xatol": 1e-14}
        ).x
        # Where the spread is lost in the rounding of the mean, no root is bracketed.
        return np.asarray(low + np.nan_to_num(share, nan=0.5) * (high - low))
