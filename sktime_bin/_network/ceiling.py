"""Holding back forecasts that leave the range of the data.

A slope that was fitted to two spikes says nothing of larger weights, and may explode when it is
iterated. So each edge has a ceiling, a multiple of its largest weight, which rises over
the horizon only if the edge has been growing steadily, or its covariates leave their own range.
An equation that contracts cannot explode, so its paths go free after their first period.
Values are on the equation's scale here, and count from the lower limit.
"""

from functools import cached_property

import numpy as np

from .._panel.labels import name_some
from .._panel.layout import Layout
from .._panel.timeline import Timeline, fill_missing, observed_mean
from .._paths.random_numbers import RandomNumbers
from .._support.typing import Array
from .._support.warn import warn
from ..exceptions import DegenerateSeriesWarning
from .regressors.design import NetworkRegressors
from .regressors.network import Network
from .settings import POOLED_METHODS

_HEADROOM = 2.0  # The ceiling, in largest weights.
_HIGHEST_CEILING = 1e200  # No ceiling rises far past this, so that sums of weights stay finite.
# Growth is steady if, over all periods or the last half, quarter and so on, the weights are mostly
# positive, and a line through their logarithms explains this share of the variance, with a slope of
# this many standard errors.
_STEADY_SHARE = 0.6
_STEADY_ERRORS = 6.0
_POSITIVE_SHARE = 0.75
_SHORTEST_WINDOW = 20
_MOST_NAMED = 20


class Ceiling:
    """The ceilings of a network's cells. Pooled edges share an equation, and so a ceiling."""

    def __init__(
        self,
        network: Network,
        training: Timeline,
        coef: Array,
        pooled_peak: float,
        draws: Array | None,
    ) -> None:
        self.network = network
        self._training = training.values.reshape(len(training.first), -1)
        self._covariates = training.covariates
        self._coef = coef
        self._draws = () if draws is None else draws
        highest = np.fmax.reduce(self._training, initial=network.lower)
        self.peak = network.transform.forward(highest - network.lower)
        if network.pooled:
            self.peak[:] = self.peak[network.edges].max(initial=pooled_peak)

    @cached_property
    def growth(self) -> Array:
        """Each cell's growth factor a period: 1 unless it grows steadily."""
        network = self.network
        weights = self._training[:, network.edges] - network.lower
        if network.pooled:
            return np.full(network.n_cells, _steady_growth(observed_mean(weights, 1)[:, None])[0])
        return network.to_cells(_steady_growth(weights), fill=1.0)

    @cached_property
    def contracts(self) -> Array:
        """Which cells have an equation that is known to be stationary, under any draws too."""
        contracts = contraction(self.network, self._coef) < 1
        for draw in self._draws:
            contracts &= (
                contraction(self.network, np.broadcast_to(draw[:, :-1], self._coef.shape)) < 1
            )
        return self.network.to_cells(contracts)

    @cached_property
    def _largest_effect(self) -> Array:
        slopes = self.network.covariate_slopes(self._coef)
        covariates = self.network.covariates_of_edges(self._covariates)
        covariates = fill_missing(covariates, np.nan_to_num(observed_mean(covariates)))
        return np.asarray(np.einsum("...d,...d->...", covariates, slopes).max(axis=0).ravel())

    def covariate_surplus(self, effect: Array | float, cells: Array | slice) -> Array | float:
        """Return how much more the covariates add to the index than they ever did in training."""
        if not self.network.n_covariates:
            return 0.0
        return np.asarray(np.maximum(effect - self._largest_effect[cells], 0.0))

    def highest_index(self, largest: Array, surplus: Array | float, cells: Array | slice) -> Array:
        """Return  _HEADROOM · growth · the largest weight so far,  plus the covariates' surplus."""
        return np.asarray(self.multiplied(largest, _HEADROOM * self.growth[cells]) + surplus)

    def multiplied(self, values: Array, factor: Array | float) -> Array:
        """Return the scaled values of excesses that are ``factor`` times as large."""
        transform = self.network.transform
        return transform.forward(np.minimum(transform.inverse(values), _HIGHEST_CEILING) * factor)

    def hold_back(self, index: Array, regressors: NetworkRegressors, first_row: int = 0) -> Array:
        """Lower a one-step (edge, row) index to the ceiling, in place; return the cells held."""
        network = self.network
        lowest = self.multiplied(self.peak[network.edges], _HEADROOM)
        edges, rows = np.nonzero(index > lowest[:, None])
        cells = network.edges[edges]
        if not len(cells):
            return cells
        periods = regressors.periods[first_row + rows]
        largest = self.peak[cells]
        for lag in range(1, network.depth + 1):
            largest = np.fmax(
                largest, regressors.weights[periods - lag, cells] - network.scaled_lower
            )
        slopes = self._coef[edges, network.blocks["covariate"]]
        effect = (regressors.covariates_at(first_row + rows, cells) * slopes).sum(axis=1)
        highest = self.highest_index(largest, self.covariate_surplus(effect, cells), cells)
        over = (index[edges, rows] > highest) & (highest < network.scaled_max_excess)
        index[edges[over], rows[over]] = highest[over]
        return cells[over]

    def past_weights(self, cells: Array, uniform: Array) -> Array:
        """Pick one of each cell's training weights by a ``uniform`` number, in the data's units."""
        ordered, count = self._ordered
        drawn = ordered[(uniform * count[cells]).astype(int), cells]
        return np.nan_to_num(drawn, nan=self.network.lower)

    @cached_property
    def _ordered(self) -> tuple[Array, Array]:
        return np.sort(self._training, axis=0), (~np.isnan(self._training)).sum(axis=0)


class CeilingLevels:
    """The highest index of each period after the ``recent`` (period, cell) weights."""

    def __init__(self, ceiling: Ceiling, recent: Array) -> None:
        self._ceiling = ceiling
        self._largest = np.fmax(
            ceiling.peak, np.fmax.reduce(recent, axis=0) - ceiling.network.scaled_lower
        )
        self._is_first = True

    def next(self, covariate_effect: Array | float, observed: Array | None) -> Array:
        """Return the next period's highest index. It grows only where nothing is ``observed``."""
        ceiling = self._ceiling
        surplus = ceiling.covariate_surplus(covariate_effect, slice(None))
        highest = ceiling.highest_index(self._largest, surplus, slice(None))
        free = (highest >= ceiling.network.scaled_max_excess) | (
            ceiling.contracts & (not self._is_first)
        )
        largest = self._largest + surplus
        if observed is not None:
            factor = np.where(np.isnan(observed), 1, 1 / ceiling.growth)
            largest = np.fmax(ceiling.multiplied(largest, factor), observed)
        self._largest = ceiling.multiplied(largest, ceiling.growth)
        self._is_first = False
        return np.where(free, np.inf, highest)


class PathCeiling:
    """Holds simulated paths back, period by period."""

    def __init__(self, ceiling: Ceiling, restarts: RandomNumbers) -> None:
        self._ceiling = ceiling
        self._restarts = restarts
        self._period = -1  # The one that was last held back.
        self._runaway: tuple[Array, Array] | None = None  # The paths and cells that start again.
        self.touched = np.zeros((restarts.n_paths, len(ceiling.peak)), dtype=bool)

    def hold_back(self, index: Array, highest: Array) -> None:
        """Lower a (path, cell) index in place. In the first period one row serves all paths."""
        self._period += 1
        over = index > highest
        self._runaway = None
        if over.any():
            np.minimum(index, highest, out=index)
            self.touched |= over
            if self._period > 0:
                over &= self._ceiling.growth == 1
                self._runaway = np.divmod(np.flatnonzero(over), len(highest))

    def restart(self, weights: Array) -> None:
        """Start the paths that met a level ceiling again, from one of the edge's past weights.

        An edge that does not grow would otherwise stay there for ever.
        """
        if self._runaway is None or not len(self._runaway[0]):
            return
        paths, cells = self._runaway
        uniform = self._restarts.uniform(range(self._period, self._period + 1), weights.shape[1])
        weights[paths, cells] = self._ceiling.past_weights(cells, uniform[0, paths, cells])


def autoregressive_slopes(network: Network, coef: Array) -> Array:
    """Return each edge's slopes on its own past."""
    names = "ar", "smoothed", "seasonal"
    return np.concatenate([coef[..., network.blocks[name]] for name in names], axis=-1)


def contraction(network: Network, coef: Array) -> Array:
    """Return Σ max(0, β) + Σ |γ| · gain; NaN where a peer term that counts has no known gain."""
    shape = len(coef), len(network.peers), len(network.peer_lags)
    slopes = np.abs(coef[:, network.blocks["peer"]]).reshape(shape).sum(axis=2)
    slopes[:, network.peers_with_levels] += np.abs(coef[:, network.blocks["peer_level"]])
    total = np.zeros(len(coef))
    for slope, peer in zip(slopes.T, network.peers, strict=True):
        gain = getattr(peer, "gain", None)
        by_edge = np.broadcast_to(np.nan if gain is None else gain, network.grid).ravel()
        total += np.where(slope == 0, 0.0, slope * by_edge[network.edges])
    return np.asarray(np.maximum(autoregressive_slopes(network, coef), 0).sum(axis=1) + total)


def _steady_growth(weights: Array) -> Array:
    """Return a generous growth factor for each column of (period, series), or 1."""
    rate = np.zeros(weights.shape[1])
    n_periods = len(weights)
    for halvings in range(max(1, (n_periods // _SHORTEST_WINDOW).bit_length())):
        rate = np.maximum(rate, _steady_rate(weights[-(n_periods >> halvings) :]))
    return np.exp(rate)


def _steady_rate(weights: Array) -> Array:
    seen = weights > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(np.where(seen, weights, np.nan))
        time = np.where(seen, np.arange(len(weights))[:, None], np.nan)
        logs = np.where(seen, logs - observed_mean(logs), 0.0)
        time = np.where(seen, time - observed_mean(time), 0.0)
        spread = (time * time).sum(axis=0)
        slope = (time * logs).sum(axis=0) / spread
        variation = (logs * logs).sum(axis=0)
        unexplained = np.maximum(variation - slope * slope * spread, 0.0)
        error = np.sqrt(unexplained / (seen.sum(axis=0) - 2) / spread)
        steady = (unexplained < (1 - _STEADY_SHARE) * variation) & (slope > _STEADY_ERRORS * error)
        steady &= seen.sum(axis=0) >= _POSITIVE_SHARE * (~np.isnan(weights)).sum(axis=0)
        return np.where(steady, slope + 2 * error, 0.0)


def warn_held_back(held: Array, network: Network, layout: Layout) -> None:
    """Name the cells, given as a mask, whose forecasts were held back."""
    edges = network.edges[held[network.edges]]
    if len(edges):
        names = name_some(layout.series_names(edges, " -> "), _MOST_NAMED)
        warn(
            f"The forecasts of {len(edges)} of {len(network.edges)} edges were held back, as their "
            f"equations lead past {_HEADROOM:g} times the largest weight seen: {names}. "
            f"{_remedies(network)} give steadier equations; ceiling=None follows them anywhere.",
            DegenerateSeriesWarning,
        )


def _remedies(network: Network) -> str:
    """List what would steady the equations, of the things that the model has not done."""
    remedies = ["More periods"]
    if len(network.lags) > 1:
        remedies.append("fewer lags")
    if network.n_peer_terms:
        remedies.append("fewer peer terms")
    if not network.pooled and len(network.edges) > 1 and network.method in POOLED_METHODS:
        remedies.append("pooled=True")
    return " or ".join(remedies)
