"""What the filter says about a series at given parameters: one period ahead, and looking back."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..._support.limits import check_cells
from ..._support.typing import Array
from ..emission import Emission
from ..regressors import ChainSeries, TrainingMoments, complete, up_to_last
from . import steps
from .mixtures import Mixtures, summed_edges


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
    ) -> None:
        self.number = number  # Gives each series of a panel its own random numbers.
        self.emission = emission
        self.series = series
        self.flags = emission.periods(series)
        drivers = series.centred_drivers(moments.drivers)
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
                parts.append(describe(block.take(own)))
            if high == len(periods):
                break
        return np.concatenate(parts)

    def mean(self, periods: Array) -> Array:
        blocks = self.filter.mean_blocks(int(periods[0]))
        return self._collect(periods, Mixtures.overall_mean, blocks) * self.filter.unit

    def variance(self, periods: Array) -> Array:
        unit = self.filter.unit
        return self._collect(periods, Mixtures.overall_variance) * unit * unit

    def quantiles(self, periods: Array, levels: Array) -> Array:
        """Return quantiles as (period, level, outcome)."""

        def describe(block: Mixtures) -> Array:
            return block.quantiles(self.filter.errors, levels).swapaxes(0, 1)

        return self._collect(periods, describe) * self.filter.unit

    def log_density(self, periods: Array, with_presample: bool = True) -> Array:
        """Return the joint log density of each period's targets; NaN where there are none."""

        def describe(block: Mixtures) -> Array:
            with np.errstate(divide="ignore", invalid="ignore"):
                joint = np.log(block.weights) + block.log_density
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
            return self._collect(periods, lambda block: summed_edges(getattr(block, kind), m))
        first = int(periods[0])
        reset = self.flags.reset[first:]
        check_cells(periods=len(reset), histories=chain.n_edges)
        edges = self._collect(first + np.arange(len(reset)), lambda block: block.filtered)
        edges = np.ascontiguousarray(edges)  # The kernel works in place.
        steps.smooth(edges, reset, np.empty(chain.n_states))
        return np.asarray(summed_edges(edges, m)[periods - first])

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

    def shocks(self, periods: Array, seed: int) -> Array:
        """Draw the random numbers behind each period's values, as (period, shock).

        They are the uniform that chose the regime, if there are several, and the standardised
        errors. A period that tells nothing of them has NaN.
        """
        rng = np.random.default_rng([seed, self.number])
        chain = self.emission.chain

        def describe(block: Mixtures) -> Array:
            rows = np.arange(len(block.predicted))
            below = block.filtered.cumsum(axis=1)[:, :-1] < rng.random((len(rows), 1))
            edge = below.sum(axis=1)
            inside = rng.random(len(rows)) * block.predicted[rows, edge]
            uniform = block.predicted.cumsum(axis=1)[rows, edge] - inside
            component = edge // (chain.n_edges // block.log_density.shape[1])
            mean = block.by_component(block.mean)[rows, component]
            variance = block.by_component(block.variance)[rows, component]
            return np.column_stack([uniform, edge // chain.n_states, mean, variance])

        found = self._collect(periods, describe)
        mean, variance = np.split(found[:, 2:], 2, axis=1)
        departures = self.series.values.T[periods] / self.filter.unit - mean
        errors = self.filter.standardised(departures, variance, found[:, 1].astype(int))
        shocks = np.column_stack([found[:, 0], errors]) if chain.n_regimes > 1 else errors
        tells = (self.flags.updates & ~self.flags.presample)[periods, None]
        return np.where(tells & np.isfinite(shocks), shocks, np.nan)
