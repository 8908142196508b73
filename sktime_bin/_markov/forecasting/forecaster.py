"""What the filter says about a series at given parameters: one period ahead, and looking back."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._support.limits import check_cells
from ..._support.typing import Array
from ..emission import Emission
from ..regressors import ChainSeries, TrainingMoments, complete, up_to_last
from . import steps
from .filter import FilterData
from .mixtures import Marginals, Mixtures, summed_edges


class FittedChain(NamedTuple):
    """One chain's series, with the parameters that its forecasts average over."""

    emission: Emission
    draws: Array  # (draw, parameter), equally likely. Known parameters are a single draw.
    series: ChainSeries
    moments: TrainingMoments


class SeriesForecaster:
    """One-step forecasts and regime probabilities of one chain, with a filter for each draw.

    Methods take increasing ``periods`` of the series. Results have them as their first axis and, if
    they describe values, the outcome as their last. Results about regimes use only the first draw.
    """

    def __init__(self, chain: FittedChain, number: int = 0) -> None:
        self.number = number  # Gives each series of a panel separate random numbers.
        self.emission = emission = chain.emission
        self.series = chain.series
        self.flags = emission.periods(chain.series)
        data = FilterData.of(chain.series, self.flags, chain.moments)
        self.filters = [emission.filter(emission, theta, data) for theta in chain.draws]
        self.filter = self.filters[0]

    def _collect(self, periods: Array, describe: Callable[[Mixtures], Array]) -> Array:
        return _described(self.filter.blocks(), periods, describe)

    def _means(self, periods: Array) -> Array:
        first = int(periods[0])
        return np.array(
            [
                _described(draw_filter.mean_blocks(first), periods, Mixtures.overall_mean)
                * draw_filter.unit
                for draw_filter in self.filters
            ]
        )

    def _marginals(self, periods: Array) -> Iterator[Marginals]:
        """Yield the predictive distributions of these periods, block by block."""
        walks = [_selected(draw_filter.blocks(), periods) for draw_filter in self.filters]
        return (Marginals.of(by_draw, self.filters) for by_draw in zip(*walks, strict=True))

    def mean(self, periods: Array) -> Array:
        return np.asarray(self._means(periods).mean(axis=0))

    def variance(self, periods: Array) -> Array:
        variances = [
            _described(draw_filter.blocks(), periods, Mixtures.overall_variance)
            * draw_filter.unit
            * draw_filter.unit
            for draw_filter in self.filters
        ]
        between = self._means(periods).var(axis=0) if len(variances) > 1 else 0.0
        return np.asarray(np.mean(variances, axis=0) + between)

    def quantiles(self, periods: Array, levels: Array) -> Array:
        """Return quantiles as (period, level, outcome)."""
        by_level = np.hstack(
            [marginals.quantiles(levels) for marginals in self._marginals(periods)]
        )
        return by_level.reshape(len(levels), len(periods), -1).swapaxes(0, 1)

    def residuals(self, periods: Array, kind: str) -> Array:
        """Return errors, which are NaN without a target and in the presample."""
        values = np.where(self.series.target & self._is_explained(), self.series.values, np.nan)
        values = values.T[periods]
        if kind != "quantile":
            errors = values - self.mean(periods)
            return errors if kind == "raw" else errors / np.sqrt(self.variance(periods))
        scores = values.ravel()
        stop = 0
        for marginals in self._marginals(periods):
            start, stop = stop, stop + marginals.mean.shape[2]
            scores[start:stop] = marginals.normal_scores(scores[start:stop])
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
            _described(draw_filter.blocks(), periods, describe) - math.log(draw_filter.unit)
            for draw_filter in self.filters
        ]
        density = by_draw[0]
        if len(by_draw) > 1:
            density = _log_sum(np.transpose(by_draw)) - math.log(len(by_draw))
        return np.where(shown[periods], density, np.nan)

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
        transitions = self.filter.dynamics.transitions[
            :, chain.regime_of(edges, 1), chain.regime_of(edges, 0)
        ]
        score = np.zeros(chain.n_states)
        previous = np.empty((len(reset), chain.n_states), dtype=np.uint16)
        # Missing periods after a segment's last value must not change the path up to that value.
        is_scored = up_to_last(updates, reset)
        for start, block in self.filter.blocks():
            span = slice(start, start + len(block.predicted))
            transition = transitions[span] if len(transitions) > 1 else transitions
            with np.errstate(divide="ignore"):
                gain = np.log(np.where(reset[span, None], block.predicted, transition))
            density = np.where(updates[span, None], block.log_density, 0.0)
            gain += np.repeat(density, chain.n_edges // density.shape[1], axis=1)
            steps.viterbi(gain, reset[span], is_scored[span], score, previous[span])
        path = np.empty(len(reset), dtype=np.int64)
        steps.trace_back(previous, int(score.argmax()), path)
        return np.asarray(path[periods] // (chain.n_states // chain.n_regimes))

    def shocks(self, periods: Array, seed: int) -> Array:
        """Draw random numbers that would have produced each period's values, as (period, shock).

        They are the uniform that chose the regime, if there are several, and then the standardised
        errors. Their dependence between series is what joint paths copy. A period that does not
        update the filter has NaN.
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

        described = self._collect(periods, describe)
        mean, variance = np.split(described[:, 2:], 2, axis=1)
        departures = self.series.values.T[periods] / self.filter.unit - mean
        errors = self.filter.standardised(departures, variance, described[:, 1].astype(int))
        shocks = np.column_stack([described[:, 0], errors]) if chain.n_regimes > 1 else errors
        is_informative = (self.flags.updates & ~self.flags.presample)[periods, None]
        return np.where(is_informative & np.isfinite(shocks), shocks, np.nan)


def _selected(blocks: Iterator[tuple[int, Mixtures]], periods: Array) -> Iterator[Mixtures]:
    """Yield the mixtures of these periods, block by block."""
    for start, block in blocks:
        low, high = periods.searchsorted((start, start + len(block.predicted))).tolist()
        if high > low:
            rows: Array | slice = periods[low:high] - start
            if periods[high - 1] - periods[low] == high - low - 1:  # A slice copies nothing.
                rows = slice(periods[low] - start, periods[high - 1] + 1 - start)
            yield block.take(rows)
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
