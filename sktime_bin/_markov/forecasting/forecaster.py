"""What the filter says about a series at given parameters: regimes, mixtures and forecasts."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..._panel.timeline import fill_missing
from ..._support.limits import check_cells
from ..._support.typing import Array
from ..distributions import Normal
from ..emission import Emission
from ..regressors import ChainSeries, TrainingMoments, complete, up_to_last
from . import steps
from .filter import Mixtures

# Simulation starts before a final gap of up to this many periods, and so is exact through it.
_LONGEST_SIMULATED_GAP = 100


class SeriesForecaster:
    """One series under one set of parameters.

    Methods take rising ``periods`` of the series. Results have them as their first axis and, if
    they describe values, the outcome as their last.
    """

    def __init__(
        self,
        emission: Emission,
        theta: Array,
        series: ChainSeries,
        moments: TrainingMoments,
        number: int = 0,
        origin: int | None = None,
    ) -> None:
        """Read the series. From period ``origin`` the chain runs on, even with nothing seen."""
        self.emission = emission
        self.series = series
        self.number = number  # Gives each series of a panel its own random numbers.
        drivers = series.drivers
        if len(drivers):
            centre = moments.drivers[:, None]
            drivers = series.acting(fill_missing(drivers, centre) - centre)
        self.flags = emission.periods(series)
        if origin is not None:
            self.flags.reset[origin + 1 :] = False
        self.filter = emission.filter(emission, theta, series, self.flags, moments, drivers)

    def _collect(
        self,
        periods: Array,
        describe: Callable[[Mixtures], Array],
        blocks: Iterator[tuple[int, Mixtures]] | None = None,
    ) -> Array:
        """Describe the mixtures of these periods, block by block."""
        parts = []
        for start, block in blocks or self.filter.blocks():
            low, high = periods.searchsorted((start, start + len(block.predicted))).tolist()
            if high > low:
                own: Array | slice = periods[low:high] - start
                if periods[high - 1] - periods[low] == high - low - 1:  # A slice copies nothing.
                    own = slice(periods[low] - start, periods[high - 1] + 1 - start)
                parts.append(describe(Mixtures(*(part[own] for part in block))))
            if high == len(periods):
                break
        return np.concatenate(parts)

    def mean(self, periods: Array) -> Array:
        def describe(block: Mixtures) -> Array:
            return _average(block, _by_component(block, block.mean))

        blocks = self.filter.mean_blocks(int(periods[0]))
        return self._collect(periods, describe, blocks) * self.filter.unit

    def variance(self, periods: Array) -> Array:
        def describe(block: Mixtures) -> Array:
            mean = _by_component(block, block.mean)
            between = (mean - _average(block, mean)[:, None]) ** 2
            return _average(block, _by_component(block, block.variance) + between)

        return self._collect(periods, describe) * self.filter.unit * self.filter.unit

    def quantiles(self, periods: Array, levels: Array) -> Array:
        """Return quantiles as (period, level, outcome)."""

        def describe(block: Mixtures) -> Array:
            n, n_components = block.log_density.shape
            weight = np.repeat(_weights(block), self.emission.n_outcomes, axis=0).T
            mean, variance = (
                _by_component(block, part).swapaxes(0, 1).reshape(n_components, -1)
                for part in (block.mean, block.variance)
            )
            found = _mixture_quantiles(weight, mean, np.sqrt(variance), self.filter.errors, levels)
            return found.reshape(len(levels), n, -1).swapaxes(0, 1)

        return self._collect(periods, describe) * self.filter.unit

    def log_density(self, periods: Array, with_presample: bool = True) -> Array:
        """Return the joint log density of each period's targets; NaN where there are none."""

        def describe(block: Mixtures) -> Array:
            with np.errstate(divide="ignore", invalid="ignore"):
                joint = np.log(_weights(block)) + block.log_density
                top = joint.max(axis=1)
                return np.asarray(top + np.log(np.exp(joint - top[:, None]).sum(axis=1)))

        series = self.series
        shown = np.asarray(series.target.any(axis=0))
        if not with_presample:
            shown &= ~self.flags.presample
            if len(series.drivers):
                shown &= series.since(complete(series.drivers), self.emission.depth)
        found = self._collect(periods, describe) - math.log(self.filter.unit)
        return np.where(shown[periods], found, np.nan)

    def regimes(self, periods: Array, kind: str) -> Array:
        """Return the predicted, filtered or smoothed probabilities as (period, regime)."""
        chain = self.emission.chain
        m = chain.n_regimes
        if kind != "smoothed":
            return self._collect(periods, lambda block: _summed(getattr(block, kind), m))
        first = int(periods[0])
        reset = self.flags.reset[first:]
        check_cells(periods=len(reset), histories=chain.n_edges)
        edges = self._collect(first + np.arange(len(reset)), lambda block: block.filtered)
        edges = np.ascontiguousarray(edges)  # The kernel works in place.
        steps.smooth(edges, reset, np.empty(chain.n_states))
        return np.asarray(_summed(edges, m)[periods - first])

    def decode(self, periods: Array) -> Array:
        """Return the most probable path of regimes, by Viterbi's algorithm."""
        chain = self.emission.chain
        reset, updates = self.flags.reset, self.flags.updates
        edges = np.arange(chain.n_edges)
        moves = self.filter.dynamics.transitions[:, chain.digits(edges, 1), chain.digits(edges, 0)]
        score = np.zeros(chain.n_states)
        previous = np.empty((len(reset), chain.n_states), dtype=np.uint16)
        # Nothing after a segment's last value may sway the path up to it.
        counts = up_to_last(updates, reset)
        for start, block in self.filter.blocks():
            span = slice(start, start + len(block.predicted))
            move = moves[span] if len(moves) > 1 else moves
            with np.errstate(divide="ignore"):
                gain = np.log(np.where(reset[span, None], block.predicted, move))
            density = np.where(updates[span, None], block.log_density, 0.0)
            gain += np.repeat(density, chain.n_edges // density.shape[1], axis=1)
            steps.viterbi(gain, reset[span], counts[span], score, previous[span])
        path = np.empty(len(reset), dtype=np.int64)
        steps.trace_back(previous, int(score.argmax()), path)
        return np.asarray(path[periods] // (chain.n_states // chain.n_regimes))

    def _gap_before(self, period: int) -> int:
        """Count the missing periods just before this one, if they are few and follow a value."""
        before = self.series.take(slice(max(period - _LONGEST_SIMULATED_GAP - 1, 0), period))
        gap = int(before.observed()[::-1].argmax()) if len(before.first) else 0
        return 0 if self.flags.reset[period - gap : period + 1].any() else gap

    def simulate(self, periods: Array, n_paths: int, seed: list[int]) -> Array:
        """Return values of consecutive missing periods as (period, path, outcome)."""
        gap = self._gap_before(int(periods[0]))
        rng = np.random.default_rng([*seed, self.number])
        shape = gap + len(periods), n_paths
        return self.filter.simulate(int(periods[0]) - gap, shape, rng)[gap:]

    def future_quantiles(self, periods: Array, levels: Array, n_paths: int, seed: int) -> Array:
        """Return quantiles that are exact just after a value, and simulated further from it."""
        paths = self.simulate(periods, n_paths, [seed])
        result = np.quantile(paths, levels, axis=1).transpose(1, 0, 2)
        if not self._gap_before(int(periods[0])):
            result[:1] = self.quantiles(periods[:1], levels)
        return np.asarray(result)


def _summed(edges: Array, count: int) -> Array:
    """Add up the probabilities of the edges to those of their ``count`` newest parts."""
    if count == edges.shape[1]:
        return edges
    sums = edges.reshape(len(edges), count, -1).sum(axis=2)
    return np.asarray(sums / sums.sum(axis=1, keepdims=True))


def _weights(block: Mixtures) -> Array:
    return _summed(block.predicted, block.log_density.shape[1])


def _by_component(block: Mixtures, values: Array) -> Array:
    return values.reshape(*block.log_density.shape, -1)


def _average(block: Mixtures, values: Array) -> Array:
    return np.asarray(np.einsum("th,thk->tk", _weights(block), values))


def _mixture_quantiles(
    weight: Array, mean: Array, deviation: Array, errors: Normal, levels: Array
) -> Array:
    """Invert mixtures whose components are given as (component, period)."""
    from scipy.optimize.elementwise import find_root

    candidates = mean + deviation * errors.quantile(levels)[:, None, None]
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
