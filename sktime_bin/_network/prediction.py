"""Forecasts of one period ahead and of many, with everything that describes their law."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from .._panel.query import Query
from .._support.limits import check_cells
from .._support.options import check_integer
from .._support.typing import Array
from .errors import Errors
from .fitted import FittedNetwork
from .gaps import Gaps
from .laws import censored_side
from .regressors import Regressors, StandIns
from .restraint import HEADROOM, warn_held_back
from .simulation import Paths, Simulator

_LEAST_PROBABILITY = 1e-10  # No link is more certain than this, either way.
_FEWEST_DRAWS = 512  # Behind a quantile after a gap.
# By default a forecast simulates this many cells a period, within these numbers of paths.
_CELLS_A_PERIOD = 5_000_000
_FEWEST_PATHS = 100
_MOST_PATHS = 2000
# Mirrored Gaussian paths give a median as exactly as many times more independent ones.
_MIRRORED_SAVING = 8


class OneStep:
    """The law of each row of a query, given the rows before it. Results are (..., row, cell)."""

    def __init__(self, fit: FittedNetwork, query: Query, seed: Callable[[], int]) -> None:
        self.fit = fit
        self.network = fit.network
        self.query = query
        self.seed = seed
        self.regressors = self._regressors(fit.means)
        self.index, self.y = self.regressors.index(fit.coef)
        self.held = np.zeros(self.network.n_cells, dtype=bool)
        if fit.restraint is not None:
            self._hold_back()

    def _regressors(self, stand_ins: StandIns) -> Regressors:
        query = self.query
        return Regressors(self.network, query.timeline, query.rows, stand_ins, self.fit.workers)

    def _hold_back(self) -> None:
        network = self.network
        restraint = self.fit.restraint
        assert restraint is not None
        edges, rows = np.nonzero(self.index > HEADROOM * restraint.peak[network.edges, None])
        if not len(edges):
            return
        cells = network.edges[edges]
        periods = self.regressors.periods[rows]
        reach = restraint.peak[cells]
        for lag in range(1, network.depth + 1):
            reach = np.fmax(reach, self.regressors.weights[periods - lag, cells] - network.lower)
        shape = (len(self.query.rows), *network.grid, network.n_covariates)
        acting = np.broadcast_to(self.regressors.covariates, shape)
        slopes = self.fit.coef[edges, network.blocks["covariate_coef_"]]
        effect = (acting[rows, *np.divmod(cells, network.grid[1])] * slopes).sum(axis=1)
        ceiling = restraint.ceiling(reach, restraint.unusual(effect, cells), cells)
        over = (self.index[edges, rows] > ceiling) & (ceiling < self.fit.settings.width)
        self.index[edges[over], rows[over]] = ceiling[over]
        self.held[cells[over]] = True

    @cached_property
    def gaps(self) -> Gaps | None:
        """The gaps before the last row, if there can be any."""
        regressors = self.regressors
        before = regressors.where[: self.query.rows[-1]]
        if not self.network.depth or not np.isnan(regressors.observed[before]).any():
            return None
        return Gaps(self.fit, regressors, self.seed())

    @cached_property
    def lacking(self) -> Array:
        """Which (edge, row) lack a lag or a peer term."""
        regressors = self._regressors(StandIns(covariates=self.fit.means.covariates))
        return np.asarray(np.isnan(regressors.index(self.fit.coef)[0]))

    def _after_gaps(self) -> Iterator[tuple[int, Array, Array]]:
        """Yield an edge, some of its rows that follow a gap, and their indices (row, path)."""
        if self.gaps is None:
            return
        for samples in self.gaps.samples(self.gaps.uncertain(self.lacking)):
            order = np.argsort(samples.edges, kind="stable")
            for own in np.split(order, np.flatnonzero(np.diff(samples.edges[order])) + 1):
                yield int(samples.edges[own[0]]), samples.rows[own], samples.indices[own]

    def point(self) -> Array:
        """Return the clipped index; after a gap, the fitted quantile of the wider law."""
        result = self.index[None].copy()
        self._widen(result, np.array([self.fit.settings.quantile]))
        return self._weights(result[0].T)

    def quantiles(self, levels: Array) -> Array:
        check_cells(quantiles=len(levels), forecasts=self.index.size)
        laws = self.fit.laws
        errors = laws.quantiles(levels).T[..., None] * laws.stretch(self.index, slice(None))
        result = self.index + errors
        self._widen(result, levels)
        return self._weights(result.swapaxes(1, 2))

    def _widen(self, latent: Array, levels: Array) -> None:
        """Replace the quantiles, (level, edge, row), that follow a gap."""
        if self.gaps is None:
            return
        n_paths = self.gaps.n_paths
        n_draws = n_paths * -(-_FEWEST_DRAWS // n_paths)
        evenly = (np.random.default_rng(0).permutation(n_draws) + 0.5) / n_draws
        for edge, rows, index in self._after_gaps():
            draws = np.tile(index, n_draws // n_paths)
            draws += self.fit.laws[edge].quantiles(evenly) * self.fit.laws.stretch(draws, edge)
            latent[:, edge, rows] = sorted_quantiles(draws, levels)

    def mean(self) -> Array:
        width = self.fit.settings.width

        def censored_mean(law: Errors, index: Array, unit: Array | float) -> Array:
            beyond = law.mean_excess((index - width) / unit) if width < np.inf else 0.0
            return np.asarray(unit * (law.mean_excess(index / unit) - beyond))

        return self._weights(self._averaged(censored_mean).T)

    def link_probability(self) -> Array:
        found = self._averaged(lambda law, index, unit: law.link_probability(index / unit))
        found = np.clip(found, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        return self.network.spread(found.T, axis=1)

    def _averaged(self, function: Callable[[Errors, Array, Array | float], Array]) -> Array:
        """Apply a function of the law, the index and the errors' stretch, averaging after gaps."""
        laws = self.fit.laws
        result = np.empty(self.index.shape)
        for edges, law in laws.groups():
            index = self.index[edges]
            result[edges] = function(law, index, laws.stretch(index, edges))
        for edge, rows, index in self._after_gaps():
            result[edge, rows] = function(laws[edge], index, laws.stretch(index, edge)).mean(axis=1)
        return result

    def log_density(self, *, with_stand_ins: bool) -> Array:
        """Return log densities; without stand-ins, NaN where a training mean would be needed."""
        y = np.nan_to_num(self.y)
        result = np.empty(y.shape)
        for edges, law in self.fit.laws.groups():
            result[edges] = self._log_density(law, edges, self.index[edges], y[edges])
        for edge, rows, index in self._after_gaps():
            each = self._log_density(self.fit.laws[edge], edge, index, y[edge, rows, None])
            result[edge, rows] = logsumexp(each, axis=1) - np.log(index.shape[1])
        result[np.isnan(self.y)] = np.nan
        if not with_stand_ins:
            cold = self.lacking.copy()
            if self.gaps is not None:
                cold &= ~self.gaps.uncertain(self.lacking)
            if np.isnan(self.query.timeline.covariates[self.query.rows]).any():
                regressors = self._regressors(StandIns(weights=self.fit.means.weights))
                cold |= np.isnan(regressors.index(self.fit.coef)[0])
            result[cold] = np.nan
        return self.network.spread(result.T, np.nan, axis=1)

    def _log_density(self, law: Errors, edges: Array | int, index: Array, y: Array) -> Array:
        unit = self.fit.laws.stretch(index, edges)
        side = censored_side(y, self.fit.settings.width)
        return np.asarray(law.log_density((y - index) / unit, side) - (side == 0) * np.log(unit))

    def _weights(self, latent: Array) -> Array:
        """Censor values measured from the lower limit, and expand their last axis to all cells."""
        network = self.network
        return network.spread(network.clip(latent + network.lower), axis=latent.ndim - 1)

    def warn(self) -> None:
        warn_held_back(self.held, self.network, self.fit.layout)


class Future:
    """The periods after the history: the first exactly, and later ones by simulation."""

    def __init__(self, fit: FittedNetwork, query: Query, seed: int) -> None:
        self.fit = fit
        self.query = query
        self.seed = seed
        self.horizon = len(query.rows)
        self.is_simulated = self.horizon > 1 and fit.network.depth > 0
        if self.is_simulated:
            timeline = query.timeline.take(slice(query.rows[0] + 1))
            query = query._replace(timeline=timeline, rows=query.rows[:1])
        self.first = OneStep(fit, query, lambda: seed)

    def point(self, n_paths: int | None) -> Array:
        """Return (period, cell): the median, or for LAD the fitted quantile."""
        count = self._path_count(n_paths)
        mirrored = n_paths is None and count < _MOST_PATHS and self.fit.settings.method == "mle"
        if mirrored:
            count = 2 * (max(count // _MIRRORED_SAVING, _FEWEST_PATHS) // 2)
        result = self.first.point()
        if self.is_simulated:
            later = self._later_quantiles(np.array([self.fit.settings.quantile]), count, mirrored)
            result = np.concatenate([result, later[0]])
        self.first.warn()
        return result

    def quantiles(self, levels: Array, n_paths: int | None) -> Array:
        """Return (level, period, cell)."""
        count = self._path_count(n_paths)
        check_cells(quantiles=len(levels), horizon=self.horizon, series=self.fit.network.n_cells)
        result = self.first.quantiles(levels)
        if self.is_simulated:
            result = np.concatenate([result, self._later_quantiles(levels, count, False)], axis=1)
        self.first.warn()
        return result

    def paths(self, n_paths: int) -> Array:
        """Return (path, period, cell)."""
        result = np.empty((n_paths, self.horizon, self.fit.network.n_cells))
        for period, weights in enumerate(self._steps(n_paths, False)):
            result[:, period] = weights
        self.first.warn()
        return result

    def _path_count(self, n_paths: int | None) -> int:
        if n_paths is not None:
            return check_integer("n_paths", n_paths, 1)
        return int(np.clip(_CELLS_A_PERIOD // len(self.fit.coef), _FEWEST_PATHS, _MOST_PATHS))

    def _later_quantiles(self, levels: Array, n_paths: int, mirrored: bool) -> Array:
        steps = self._steps(n_paths, mirrored)
        next(steps)
        return np.stack([sorted_quantiles(weights.T.copy(), levels) for weights in steps], axis=1)

    def _steps(self, n_paths: int, mirrored: bool) -> Iterator[Array]:
        """Yield each future period's weights, (path, cell), having simulated any recent gap."""
        fit = self.fit
        regressors = self.first.regressors
        origin = start = int(regressors.periods[0])
        gaps = self.first.gaps
        if gaps is not None and gaps.recent[origin].any():
            start = int(gaps.starts(regressors.periods[:1], gaps.recent[origin, None])[0])
        assert fit.means.covariates is not None
        future = self.query.timeline.covariates[self.query.rows]
        future = np.where(np.isnan(future), fit.means.covariates, future)
        covariates = np.concatenate([regressors.all_covariates[:origin], future])
        simulator = Simulator(fit, regressors, n_paths, self.seed, covariates)
        errors = fit.laws.draws(fit.network, n_paths, self.seed, mirrored=mirrored)
        paths = Paths(simulator, start)
        last = origin + self.horizon - 1
        for period in range(start, last + 1):
            weights = paths.draw(paths.index(), next(errors))
            if period < origin:
                paths.observe(weights)
            else:
                self.first.held |= simulator.held
                yield weights
            if period < last:
                paths.advance(weights)


def sorted_quantiles(draws: Array, levels: Array) -> Array:
    """Return (level, series) from (series, draw), which is sorted in place.

    The values are those of ``np.quantile``, whose partitions are slower than a full sort.
    """
    draws.sort(axis=1)
    position = levels * (draws.shape[1] - 1)
    below = draws[:, np.floor(position).astype(int)]
    above = draws[:, np.ceil(position).astype(int)]
    return np.asarray(below + (above - below) * (position % 1)).T
