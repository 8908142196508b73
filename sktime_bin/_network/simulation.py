"""Simulating the whole network forwards, with peers and running means recomputed at each step."""

from collections import deque
from functools import cached_property

import numpy as np

from .._numerics.smoothing import RunningMean, running_mean
from .._panel.timeline import fill_missing
from .._support.limits import check_cells
from .._support.typing import Array
from .fitted import FittedNetwork
from .laws import stretch
from .regressors import Regressors
from .restraint import LARGEST_REACH

# An edge counts as held back if this share of the paths pass its ceiling in one period.
_NOTABLE_SHARE = 0.2


class Simulator:
    """Starts paths at any period of a timeline. ``regressors`` must have stand-ins."""

    def __init__(
        self,
        fit: FittedNetwork,
        regressors: Regressors,
        n_paths: int,
        seed: int,
        covariates: Array | None = None,  # For every period, if the paths outlast the timeline.
    ) -> None:
        network = fit.network
        remembered = network.depth * (1 + len(network.peers)) + (network.season or 0) + 1
        check_cells(n_paths=n_paths, series=network.n_cells, periods_remembered=remembered)
        self.fit = fit
        self.regressors = regressors
        self.n_paths = n_paths
        self.coef = network.spread(fit.coef).T.copy()  # (c, cell)
        slopes = self.coef[network.blocks["covariate_coef_"]].T
        self.covariate_coef = slopes.reshape(*network.grid, network.n_covariates)
        self.covariates = regressors.all_covariates if covariates is None else covariates
        self.rng = np.random.default_rng([seed, 1])  # Apart from the errors' stream.
        self.knee = network.spread(fit.laws.knee, fill=1.0)
        self.held = np.zeros(network.n_cells, dtype=bool)
        self.means = {
            half_life: self._running_mean(half_life, 1) for half_life in network.running_half_lives
        }

    @cached_property
    def seasonal(self) -> RunningMean:
        network = self.fit.network
        return self._running_mean(network.usual_half_life, network.season or 1)

    def _running_mean(self, half_life: float, season: int) -> RunningMean:
        regressors = self.regressors
        return running_mean(
            regressors.observed, regressors.age, half_life, season, all_weights=True
        )


class Paths:
    """Simulated weights, as (path, cell), from the period ``start`` on.

    Each period takes ``index()``, then ``draw(...)``, then ``advance(...)``.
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
            phase = self.phases[0]
            usual = self.means[network.usual_half_life].mean
            columns.append(np.where(phase.weight > 0, phase.mean, usual))
        return columns

    def index(self) -> Array:
        """Return this period's index, in the data's units, no higher than the ceiling."""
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
            if np.count_nonzero(index > ceiling):
                self._hold_back(index, np.where(ceiling < self.network.upper, ceiling, np.inf))
        return index

    def _hold_back(self, index: Array, ceiling: Array) -> None:
        assert self.restraint is not None
        hit = np.flatnonzero(index.max(axis=0) > ceiling)
        if not len(hit):
            return
        paths, position = np.nonzero(index[:, hit] > ceiling[hit])
        cells = hit[position]
        index[paths, cells] = ceiling[cells]
        self.simulator.held[hit] |= np.bincount(position) >= _NOTABLE_SHARE * len(index)
        if not self.is_first:
            level = self.restraint.growth[cells] == 1
            self.runaway = paths[level], cells[level]

    def draw(self, index: Array, errors: Array) -> Array:
        """Turn the index into weights, in place.

        An edge that does not grow would stay at its ceiling for ever, so a path that gets there
        starts again from one of the edge's past weights.
        """
        network = self.network
        laws = self.simulator.fit.laws
        if laws.power:
            errors = errors * stretch(index - network.lower, self.simulator.knee, laws.power)
        index += errors
        weights = network.clip(index, out=index)
        if self.runaway is not None and self.restraint is not None:
            paths, cells = self.runaway
            weights[paths, cells] = self.restraint.past_weights(cells, self.simulator.rng)
        if not network.directed:
            return network.spread(weights[:, network.edges], axis=1)
        if network.skip_diagonal:
            weights[:, :: network.grid[1] + 1] = 0.0
        return weights

    def observe(self, weights: Array) -> None:
        """Overwrite the weights that this period observed."""
        observed = self.simulator.regressors.observed[self.period]
        seen = ~np.isnan(observed)
        np.copyto(weights, observed, where=seen)
        self.absent &= ~seen
        if self.restraint is not None:
            undone = np.where(seen, self.reach / self.restraint.growth, self.reach)
            self.reach = np.fmax(undone, observed - self.network.lower)

    def advance(self, weights: Array) -> None:
        """Move on to the next period."""
        self.period += 1
        self.is_first = False
        self.lagged[0].append(weights)
        self.means = {key: own.after(weights) for key, own in self.means.items()}
        if self.phases:
            self.phases.append(self.phases.popleft().after(weights))
        if self.restraint is not None:
            self.reach = np.minimum(self.reach * self.restraint.growth, LARGEST_REACH)
        if len(self.lagged) > 1:
            for term, latest in zip(self.lagged[1:], self._peer_terms(), strict=True):
                np.copyto(latest, self.network.lower, where=np.isnan(latest))
                term.append(latest)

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
