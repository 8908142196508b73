"""What the filter says about a series at given parameters: regimes, mixtures and forecasts."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._panel.timeline import fill_missing
from .._support.limits import check_cells
from .._support.typing import Array
from . import stepping
from .emission import Components, Emission
from .series import Fill, Series, complete

# Simulation starts before a final gap of up to this many periods, and so is exact through it.
_LONGEST_SIMULATED_GAP = 100


class Filter:
    """One series under one set of parameters.

    Methods take rising ``periods`` of the series. Results have them as their first axis and, if
    they describe values, the outcome as their last.
    """

    def __init__(
        self,
        emission: Emission,
        theta: Array,
        series: Series,
        fill: Fill,
        number: int = 0,
        origin: int | None = None,
    ) -> None:
        """Read the series. From period ``origin`` the chain runs on, even with nothing seen."""
        self.chain = emission.chain
        self.depth = emission.depth
        self.series = series
        self.number = number  # Gives each series of a panel its own random numbers.
        drivers = series.drivers
        if len(drivers):
            centre = fill.drivers[:, None]
            drivers = series.acting(fill_missing(drivers, centre) - centre)
        reset = series.resets()
        if origin is not None:
            reset[origin + 1 :] = False
        self.dynamics = self.chain.dynamics(emission.vector.split(theta), drivers, reset)
        own = theta[: emission.own.size]
        self.predictor = emission.predictor(own, series, fill, self.dynamics)

    def _collect(
        self,
        periods: Array,
        describe: Callable[[Components], Array],
        blocks: Iterator[Components] | None = None,
    ) -> Array:
        """Describe the mixtures of these periods, block by block."""
        parts = []
        for block in blocks or self.predictor.blocks():
            stop = block.start + len(block.predicted)
            low, high = periods.searchsorted((block.start, stop)).tolist()
            if high > low:
                own: Array | slice = periods[low:high] - block.start
                if periods[high - 1] - periods[low] == high - low - 1:  # A slice copies nothing.
                    own = slice(periods[low] - block.start, periods[high - 1] + 1 - block.start)
                parts.append(describe(Components(block.start, *(part[own] for part in block[1:]))))
            if high == len(periods):
                break
        return np.concatenate(parts)

    def mean(self, periods: Array) -> Array:
        return self._collect(periods, _mean, self.predictor.mean_blocks(int(periods[0])))

    def variance(self, periods: Array) -> Array:
        def describe(block: Components) -> Array:
            between = (block.mean - _mean(block)[:, None]) ** 2
            return np.asarray((_weights(block)[..., None] * (block.deviation**2 + between)).sum(1))

        return self._collect(periods, describe)

    def quantiles(self, periods: Array, levels: Array) -> Array:
        """Return quantiles as (period, level, outcome)."""

        def describe(block: Components) -> Array:
            n, n_components, k = block.mean.shape
            weight = np.repeat(_weights(block), k, axis=0).T
            mean = block.mean.transpose(1, 0, 2).reshape(n_components, -1)
            deviation = block.deviation.transpose(1, 0, 2).reshape(n_components, -1)
            found = mixture_quantiles(weight, mean, deviation, self.predictor.df, levels)
            return found.reshape(len(levels), n, k).transpose(1, 0, 2)

        return self._collect(periods, describe)

    def log_density(self, periods: Array, with_opening: bool = True) -> Array:
        """Return the joint log density of each period's targets; NaN where there are none."""

        def describe(block: Components) -> Array:
            with np.errstate(divide="ignore", invalid="ignore"):
                joint = np.log(_weights(block)) + block.log_density
                top = joint.max(axis=1)
                return np.asarray(top + np.log(np.exp(joint - top[:, None]).sum(axis=1)))

        series = self.series
        shown = np.asarray(series.target.any(axis=0))
        if not with_opening:
            shown &= ~self.predictor.opening
            if self.chain.n_drivers:
                shown &= series.since(complete(series.drivers), self.depth)
        return np.where(shown[periods], self._collect(periods, describe), np.nan)

    def regimes(self, periods: Array, kind: str) -> Array:
        """Return the predicted, filtered or smoothed law as (period, regime)."""
        m = self.chain.n_regimes
        if kind != "smoothed":
            return self._collect(periods, lambda block: _summed(getattr(block, kind), m))
        first = int(periods[0])
        reset = self.dynamics.reset[first:]
        check_cells(periods=len(reset), histories=self.chain.n_edges)
        laws = self._collect(first + np.arange(len(reset)), lambda block: block.filtered)
        laws = np.ascontiguousarray(laws)  # The kernel works in place.
        stepping.smooth(laws, reset, np.empty(self.chain.n_states))
        return np.asarray(_summed(laws, m)[periods - first])

    def decode(self, periods: Array) -> Array:
        """Return the most probable path of regimes, by Viterbi's algorithm."""
        chain = self.chain
        reset = self.dynamics.reset
        informs = self.predictor.informs
        edges = np.arange(chain.n_edges)
        moves = self.dynamics.moves[:, chain.digits(edges, 1), chain.digits(edges, 0)]
        score = np.zeros(chain.n_states)
        previous = np.empty((len(reset), chain.n_states), dtype=np.uint16)
        # Nothing after a segment's last value may sway the path up to it.
        counts = _up_to_last_value(informs, reset)
        for block in self.predictor.blocks():
            span = slice(block.start, block.start + len(block.predicted))
            move = moves[span] if len(moves) > 1 else moves
            with np.errstate(divide="ignore"):
                gain = np.log(np.where(reset[span, None], block.predicted, move))
            density = np.where(informs[span, None], block.log_density, 0.0)
            gain += np.repeat(density, chain.n_edges // density.shape[1], axis=1)
            stepping.viterbi(gain, reset[span], counts[span], score, previous[span])
        path = np.empty(len(reset), dtype=np.int64)
        stepping.trace_back(previous, int(score.argmax()), path)
        return np.asarray(path[periods] // (chain.n_states // chain.n_regimes))

    def _gap_before(self, period: int) -> int:
        """Count the missing periods just before this one, if they are few and follow a value."""
        before = self.series.take(slice(max(period - _LONGEST_SIMULATED_GAP - 1, 0), period))
        gap = int(before.observed()[::-1].argmax()) if len(before.first) else 0
        return 0 if self.dynamics.reset[period - gap : period + 1].any() else gap

    def simulate(self, periods: Array, n_paths: int, seed: list[int]) -> Array:
        """Return values of consecutive missing periods as (period, path, outcome)."""
        gap = self._gap_before(int(periods[0]))
        rng = np.random.default_rng([*seed, self.number])
        shape = gap + len(periods), n_paths
        return self.predictor.simulate(int(periods[0]) - gap, shape, rng)[gap:]

    def future_quantiles(self, periods: Array, levels: Array, n_paths: int, seed: int) -> Array:
        """Return quantiles that are exact just after a value, and simulated further from it."""
        paths = self.simulate(periods, n_paths, [seed])
        result = np.quantile(paths, levels, axis=1).transpose(1, 0, 2)
        if not self._gap_before(int(periods[0])):
            result[:1] = self.quantiles(periods[:1], levels)
        return np.asarray(result)


def _summed(law: Array, count: int) -> Array:
    """Add up the law of the edges to that of their ``count`` newest parts."""
    if count == law.shape[1]:
        return law
    law = law.reshape(len(law), count, -1).sum(axis=2)
    return np.asarray(law / law.sum(axis=1, keepdims=True))


def _weights(block: Components) -> Array:
    return _summed(block.predicted, block.mean.shape[1])


def _mean(block: Components) -> Array:
    return np.asarray(np.einsum("th,thk->tk", _weights(block), block.mean))


def _up_to_last_value(informs: Array, reset: Array) -> Array:
    segment = np.cumsum(reset)
    last = np.full(segment[-1] + 1, -1)
    last[segment[informs]] = np.flatnonzero(informs)
    return np.asarray(np.arange(len(informs)) <= last[segment])


def mixture_quantiles(
    weight: Array, mean: Array, deviation: Array, df: float, levels: Array
) -> Array:
    """Invert mixtures of normal or unit-variance t components, given as (component, period)."""
    from scipy.optimize.elementwise import find_root

    normal = math.isinf(df)
    spread = deviation if normal else deviation * np.sqrt((df - 2) / df)
    standard = ndtri(levels) if normal else stdtrit(df, levels)
    candidates = mean + spread * standard[:, None, None]
    unit = spread.min(axis=0)
    low = candidates.min(axis=1) - unit
    high = candidates.max(axis=1) + unit
    period, level = np.broadcast_arrays(np.arange(mean.shape[1]), levels[:, None])

    def excess(share: Array, low: Array, high: Array, period: Array, level: Array) -> Array:
        period = period.astype(int)
        side = np.where(level > 0.5, -1.0, 1.0)  # The upper tail keeps its precision.
        z = side * (low + share * (high - low) - mean[:, period]) / spread[:, period]
        tail = (weight[:, period] * (ndtr(z) if normal else stdtr(df, z))).sum(axis=0)
        return np.asarray(side * (tail - np.minimum(level, 1 - level)))

    share = find_root(
        excess, (0.0, 1.0), args=(low, high, period, level), tolerances={"xatol": 1e-14}
    ).x
    # Where the spread is lost in the rounding of the mean, no root is bracketed.
    return np.asarray(low + np.nan_to_num(share, nan=0.5) * (high - low))
