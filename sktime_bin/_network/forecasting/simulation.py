"""Simulating the whole network forwards, with peers and running means recomputed at each step."""

from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._numerics.smoothing import RunningMean, running_mean
from ..._panel.timeline import fill_missing
from ..._support.limits import check_cells
from ..._support.typing import Array
from ..fitted import FittedNetwork
from ..regressors.conditions import Conditions
from ..regressors.design import Regressors, seasonal_ratio
from ..regressors.features import STATE_SIZE, blocks
from .distributions import Distribution


class Simulator:
    """Starts paths at rising periods of a timeline. ``regressors`` must have stand-ins."""

    def __init__(
        self,
        fit: FittedNetwork,
        regressors: Regressors,
        n_paths: int,
        seed: int,
        covariates: Array | None = None,  # For every period, if the paths outlast the timeline.
        first_start: int = 0,  # Running means are kept only for paths from this period on.
    ) -> None:
        network = fit.network
        remembered = network.depth * (1 + len(network.peers)) + (network.season or 0) + 1
        remembered += STATE_SIZE * fit.has_memory
        check_cells(n_paths=n_paths, series=network.n_cells, periods_remembered=remembered)
        self.fit = fit
        self.regressors = regressors
        self.n_paths = n_paths
        self.kept_from = max(first_start - (network.season or 1), 0)
        self.coef = network.spread(fit.coef).T.copy()  # (c, cell)
        slopes = self.coef[network.blocks["covariate_coef_"]].T
        self.covariate_coef = slopes.reshape(*network.grid, network.n_covariates)
        self.covariates = regressors.all_covariates if covariates is None else covariates
        self.rng = np.random.default_rng([seed, 1])  # Apart from the errors' stream.
        sizes = fit.law.sizes
        self.replay = None if sizes is None else regressors.replay(sizes)
        self.means = {
            half_life: self._running_mean(regressors.observed, half_life, 1)
            for half_life in network.running_half_lives
        }
        self.peer_levels = [
            self._running_mean(regressors.sources[1 + i].series, network.usual_half_life, 1)
            for i in network.levelled_peers
        ]

    @cached_property
    def seasonal(self) -> RunningMean:
        network = self.fit.network
        observed = self.regressors.observed
        return self._running_mean(observed, network.usual_half_life, network.season or 1)

    def _running_mean(self, values: Array, half_life: float, season: int) -> RunningMean:
        own = running_mean(values, self.regressors.age, half_life, season, all_weights=True)
        mean, weight = own.mean[self.kept_from :].copy(), own.weight[self.kept_from :].copy()
        return RunningMean(mean, weight, own.decay)


class Paths:
    """Simulated weights, as (path, cell), from the period ``start`` on.

    Each period takes ``index()``, then ``draw(...)``, then ``advance(...)``. Weights are in the
    data's units, and all else on the equation's scale.
    """

    def __init__(self, simulator: Simulator, start: int) -> None:
        self.simulator = simulator
        self.period = start
        self.network = network = simulator.fit.network
        self.restraint = simulator.fit.restraint
        regressors = simulator.regressors
        window = slice(start - network.depth, start)
        n_lagged_sources = 1 + (len(network.peers) if network.peer_lags else 0)
        self.lagged = [
            deque(fill_missing(source.series[window, None], network.lower), maxlen=network.depth)
            for source in regressors.sources[:n_lagged_sources]
        ]
        # Edges that have never been seen are left out of the peer terms.
        self.absent = np.isnan(regressors.weights[window]).all(axis=0)
        self.means = {key: self._at(own, start - 1) for key, own in simulator.means.items()}
        self.phases = deque(
            self._at(simulator.seasonal, start - back) for back in range(network.season or 0, 0, -1)
        )
        self.peer_levels = [self._at(own, start - 1) for own in simulator.peer_levels]
        self.memory = None
        if simulator.replay is not None:
            before = simulator.replay.before(regressors.unpadded(start))
            self.memory = before.branched(simulator.n_paths)
        self.touched = np.zeros((simulator.n_paths, network.n_cells), dtype=bool)  # The ceiling.
        if self.restraint is not None:
            recent = np.fmax.reduce(regressors.weights[window], axis=0) - network.lower
            self.reach = np.fmax(self.restraint.peak, recent)
        self.is_first = True
        self.runaway: tuple[Array, Array] | None = None  # The paths and cells that start again.

    def _at(self, running: RunningMean, period: int) -> RunningMean:
        """Return a running mean as it was. Its weight is 0 only if it had seen nothing."""
        regressors = self.simulator.regressors
        last = self.period - 1
        stand_in = self.lagged[0][-1]
        if period < last - regressors.age[last]:
            return RunningMean(stand_in, np.zeros(self.network.n_cells), running.decay)
        period -= self.simulator.kept_from
        mean = running.mean[period]
        weight = np.where(np.isnan(mean), 0.0, np.maximum(running.weight[period], 1e-300))
        return RunningMean(fill_missing(mean, stand_in), weight, running.decay)

    def _regressors(self) -> list[Array]:
        """Return this period's regressors but the covariates, in the order of the coefficients."""
        network = self.network
        own, *terms = self.lagged
        columns = [own[-lag] for lag in network.lags]
        columns += [term[-lag] for term in terms for lag in network.peer_lags]
        columns += [self.means[half_life].mean for half_life in network.half_lives]
        if network.season:
            columns += [self._seasonal(0), self._seasonal(-1)][: 1 + network.seasonal_lag]
        return columns + [own.mean for own in self.peer_levels]

    def _seasonal(self, position: int) -> Array:
        """Return the seasonal mean of this period, at 0, or of the last, at -1."""
        phase = self.phases[position]
        if phase.weight.all():
            return phase.mean
        return np.where(phase.weight > 0, phase.mean, self.means[self.network.usual_half_life].mean)

    def index(self) -> Array:
        """Return this period's index, no higher than the ceiling."""
        simulator = self.simulator
        effect: Array | float = 0.0
        if self.network.n_covariates:
            effect = (simulator.covariates[self.period] * simulator.covariate_coef).sum(-1).ravel()
        index = np.empty((simulator.n_paths, self.network.n_cells))
        index[:] = simulator.coef[0] + effect
        for slope, column in zip(simulator.coef[1:], self._regressors(), strict=False):
            index += slope * column
        self.runaway = None
        if self.restraint is not None:
            unusual = self.restraint.unusual(effect, slice(None))
            ceiling = self.network.lower + self.restraint.ceiling(self.reach, unusual, slice(None))
            if self.network.n_covariates:
                self.reach = self.reach + unusual
            free = (ceiling >= self.network.upper) | (
                self.restraint.contracts & (not self.is_first)
            )
            self._hold_back(index, np.where(free, np.inf, ceiling))
        return index

    def _hold_back(self, index: Array, ceiling: Array) -> None:
        assert self.restraint is not None
        hit = np.flatnonzero(index.max(axis=0) > ceiling)
        if not len(hit):
            return
        paths, position = np.nonzero(index[:, hit] > ceiling[hit])
        cells = hit[position]
        index[paths, cells] = ceiling[cells]
        self.touched[paths, cells] = True
        if not self.is_first:
            level = self.restraint.growth[cells] == 1
            self.runaway = paths[level], cells[level]

    def distribution(self, index: Array, cells: Array, paths: slice = slice(None)) -> Distribution:
        """Return this period's distributions, as (path, cell), given the whole index."""
        network = self.network
        conditions = Conditions(index[paths].take(cells, axis=1) - network.lower, cells)
        if self.memory is not None:
            conditions = replace(conditions, terms=self.memory.terms(paths, cells))
            if network.season:
                seasonal, usual = (
                    np.broadcast_to(own, index.shape)[paths]
                    for own in (self._seasonal(0), self.means[network.usual_half_life].mean)
                )
                conditions = replace(
                    conditions,
                    seasonal=seasonal.take(cells, axis=1) - network.lower,
                    seasonal_ratio=seasonal_ratio(seasonal, usual, network.lower)[:, None],
                )
        return self.simulator.fit.law.distribution(conditions)

    def draw(self, index: Array, noise: Array) -> Array:
        """Return weights, given (path, edge) noise.

        An edge that does not grow would stay at its ceiling for ever, so a path that gets there
        starts again from one of the edge's past weights.
        """
        network = self.network
        edges = network.edges
        weights = np.zeros(index.shape)
        for paths in blocks(len(index), len(edges)):
            heights = self.distribution(index, edges, paths).draw(noise[paths])
            weights[paths, edges] = network.transform.weights(heights)
        if self.runaway is not None and self.restraint is not None:
            weights[self.runaway] = self.restraint.past_weights(self.runaway[1], self.simulator.rng)
        return weights if network.directed else network.spread(weights[:, edges], axis=1)

    def observe(self, weights: Array) -> None:
        """Overwrite the weights that this period observed."""
        regressors = self.simulator.regressors
        observed = regressors.observed[self.period]
        seen = ~np.isnan(observed)
        given = regressors.timeline.values[regressors.unpadded(self.period)].ravel()
        np.copyto(weights, given, where=seen & self.network.mask.ravel())
        self.absent &= ~seen
        if self.restraint is not None:
            undone = self.restraint.times(self.reach, np.where(seen, 1 / self.restraint.growth, 1))
            self.reach = np.fmax(undone, observed - self.network.lower)

    def advance(self, weights: Array) -> None:
        """Move on to the next period."""
        network = self.network
        self.period += 1
        self.is_first = False
        if self.memory is not None:
            self.memory.take_in(weights)
        values = network.transform.of_weights(weights)
        if network.skip_diagonal:
            values[:, :: network.grid[1] + 1] = 0.0
        self.lagged[0].append(values)
        self.means = {key: own.after(values) for key, own in self.means.items()}
        if self.phases:
            self.phases.append(self.phases.popleft().after(values))
        if self.restraint is not None:
            self.reach = self.restraint.times(self.reach, self.restraint.growth)
        if len(self.lagged) > 1:
            terms = self._peer_terms()
            for lagged, latest in zip(self.lagged[1:], terms, strict=True):
                np.copyto(latest, network.lower, where=np.isnan(latest))
                lagged.append(latest)
            levels = zip(self.peer_levels, network.levelled_peers, strict=True)
            self.peer_levels = [own.after(terms[i]) for own, i in levels]

    def _peer_terms(self) -> list[Array]:
        network = self.network
        own = self.lagged[0]
        if network.peer_window == 1:
            window = own[-1][None]
        else:
            periods = [own[-back] for back in range(network.peer_window, 0, -1)]
            window = np.stack(np.broadcast_arrays(*periods))
        if np.count_nonzero(self.absent):
            window = np.where(self.absent, np.nan, window)
        shape = (-1, self.simulator.n_paths, *network.grid)
        usual = self.means[network.usual_half_life].mean.reshape(shape) if self.means else None
        return [term[-1] for term in network.peer_terms(window.reshape(shape), usual)]
