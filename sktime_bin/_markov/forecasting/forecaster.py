"""What the filter says about a series at given parameters: one period ahead, and looking back."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..._support.limits import check_cells
from ..._support.typing import Array
from ..emission import Emission
from ..regressors import ChainSeries, TrainingMoments, complete, up_to_last
from . import steps
from .mixtures import Marginals, Mixtures, summed_edges


class SeriesForecaster:
    """One series under one or several equally likely ``draws`` of its parameters.

    Methods take rising ``periods`` of the series. Results have them as their first axis and, if
    they describe values, the outcome as their last. What describes regimes reads the first draw.
    """

    def __init__(
        self,
        emission: Emission,
        draws: Array,
        series: ChainSeries,
        moments: TrainingMoments,
        number: int = 0,
    ) -> None:
        self.number = number  # Gives each series of a panel its own random numbers.
        self.emission = emission
        self.series = series
        self.flags = emission.periods(series)
        data = series, self.flags, moments, series.centred_drivers(moments.drivers)
        self.filters = [emission.filter(emission, theta, *data) for theta in draws]
        self.filter = self.filters[0]

    def _collect(self, periods: Array, describe: Callable[[Mixtures], Array]) -> Array:
        return _described(self.filter.blocks(), periods, describe)

    def _means(self, periods: Array) -> Array:
        first = int(periods[0])
        return np.array(
            [
                _described(own.mean_blocks(first), periods, Mixtures.overall_mean) * own.unit
                for own in self.filters
            ]
        )

    def _marginals(self, periods: Array) -> Iterator[Marginals]:
        """Yield those of these periods, block by block."""
        walks = [_selected(own.blocks(), periods) for own in self.filters]
        return (Marginals.of(by_draw, self.filters) for by_draw in zip(*walks, strict=True))

    def mean(self, periods: Array) -> Array:
        return np.asarray(self._means(periods).mean(axis=0))

    def variance(self, periods: Array) -> Array:
        variances = [
            _described(own.blocks(), periods, Mixtures.overall_variance) * own.unit * own.unit
            for own in self.filters
        ]
        between = self._means(periods).var(axis=0) if len(variances) > 1 else 0.0
        return np.asarray(np.mean(variances, axis=0) + between)

    def quantiles(self, periods: Array, levels: Array) -> Array:
        """Return quantiles as (period, level, outcome)."""
        found = np.hstack([own.quantiles(levels) for own in self._marginals(periods)])
        return found.reshape(len(levels), len(periods), -1).swapaxes(0, 1)

    def residuals(self, periods: Array, kind: str) -> Array:
        """Return errors, which are NaN without a target and in the presample."""
        values = np.where(self.series.target & self._is_explained(), self.series.values, np.nan)
        values = values.T[periods]
        if kind != "quantile":
            errors = values - self.mean(periods)
            return errors if kind == "raw" else errors / np.sqrt(self.variance(periods))
        scores = values.ravel()
        stop = 0
        for own in self._marginals(periods):
            start, stop = stop, stop + own.mean.shape[2]
            scores[start:stop] = own.normal_scores(scores[start:stop])
        return scores.reshape(values.shape)

    def _is_explained(self) -> Array:
        """Flag the periods after the presample, once any drivers have begun."""
        series = self.series
        explained = ~self.flags.presample
        if len(series.drivers):
            explained &= series.since(complete(series.drivers), self.emission.depth)
        return explained

    def log_density(self, periods: Array, with_presample: bool = True) -> Array:
        """Return the joint log density of each period's targets; NaN where there are none."""

        def describe(block: Mixtures) -> Array:
            with np.errstate(divide="ignore"):
                return _log_sum(np.log(block.weights) + block.log_density)

        shown = np.asarray(self.series.target.any(axis=0))
        if not with_presample:
            shown &= self._is_explained()
        by_draw = [
            _described(own.blocks(), periods, describe) - math.log(own.unit) for own in self.filters
        ]
        found = by_draw[0]
        if len(by_draw) > 1:
            found = _log_sum(np.transpose(by_draw)) - math.log(len(by_draw))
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
            # Drawn period by period, so that the length of a block changes nothing.
            for_edge, for_place = rng.random((len(rows), 2)).T
            below = block.filtered.cumsum(axis=1)[:, :-1] < for_edge[:, None]
            edge = below.sum(axis=1)
            inside = for_place * block.predicted[rows, edge]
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


def _selected(blocks: Iterator[tuple[int, Mixtures]], periods: Array) -> Iterator[Mixtures]:
    """Yield the mixtures of these periods, block by block."""
    for start, block in blocks:
        low, high = periods.searchsorted((start, start + len(block.predicted))).tolist()
        if high > low:
            own: Array | slice = periods[low:high] - start
            if periods[high - 1] - periods[low] == high - low - 1:  # A slice copies nothing.
                own = slice(periods[low] - start, periods[high - 1] + 1 - start)
            yield block.take(own)
        if high == len(periods):
            return


def _described(
    blocks: Iterator[tuple[int, Mixtures]], periods: Array, describe: Callable[[Mixtures], Array]
) -> Array:
    return np.concatenate(list(map(describe, _selected(blocks, periods))))


def _log_sum(logarithms: Array) -> Array:
    """Add along rows, at a fraction of the overhead of SciPy's ``logsumexp``."""
    with np.errstate(invalid="ignore"):
        top = logarithms.max(axis=1)
        return np.asarray(top + np.log(np.exp(logarithms - top[:, None]).sum(axis=1)))
