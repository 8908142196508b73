"""Forecasts of one period ahead and of many, with their distributions."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from ..._panel.query import Query
from ..._support.limits import check_cells
from ..._support.options import check_integer
from ..._support.typing import Array
from ..parameters import EdgeDistribution, NetworkFit
from ..regressors.design import NetworkRegressors, StandIns
from .ceiling import warn_held_back
from .gaps import NetworkGaps
from .simulation import NetworkPaths, NetworkSimulator, noise
from .two_piece import LEAST_PROBABILITY

_FEWEST_DRAWS = 512  # Behind a quantile after a gap.
# By default a forecast simulates this many cells a period, within these numbers of paths.
_CELLS_A_PERIOD = 5_000_000
_FEWEST_PATHS = 100
_MOST_PATHS = 2000
# Mirrored Gaussian paths give a median as exactly as many times more independent ones.
_MIRRORED_SAVING = 8
# An edge counts as held back once the paths that met its ceiling are this share of those beyond
# the highest quantile that was asked for. Whole paths are judged at the level that follows.
_NOTABLE_SHARE = 0.2
_LEVEL_OF_PATHS = 0.95


class OneStepForecast:
    """The distribution of each row of a query, given the rows before it.

    Results are (..., row, cell). With ``points_only``, the index may be all that is needed.
    """

    def __init__(
        self, fit: NetworkFit, query: Query, seed: Callable[[], int], points_only: bool = False
    ) -> None:
        self.fit = fit
        self.network = fit.network
        self.has_hurdle = fit.network.hurdle and fit.reads_features
        needs_errors = self.has_hurdle or not points_only or self._misses_weights(query)
        self.query = query.from_start() if needs_errors and fit.reads_features else query
        self.seed = seed
        self.regressors = self._regressors(fit.means)
        self.index = self.regressors.index(fit.coef)[0]
        self.held = np.zeros(self.network.n_cells, dtype=bool)
        if fit.ceiling is not None:
            self.held[fit.ceiling.hold_back(self.index, self.regressors)] = True

    def _misses_weights(self, query: Query) -> bool:
        return bool((np.isnan(query.timeline.values[: query.rows[-1]]) & self.network.mask).any())

    def _regressors(self, stand_ins: StandIns) -> NetworkRegressors:
        timeline, rows = self.query.timeline, self.query.rows
        fit = self.fit
        return NetworkRegressors(self.network, timeline, rows, stand_ins, fit.workers, fit.training)

    @cached_property
    def gaps(self) -> NetworkGaps | None:
        """The gaps before the last row, if there can be any."""
        regressors = self.regressors
        before = regressors.where[: self.query.rows[-1]]
        if not self.network.depth or not np.isnan(regressors.observed[before]).any():
            return None
        return NetworkGaps(self.fit, regressors, self.seed())

    @cached_property
    def lacking(self) -> Array:
        """Which (edge, row) lack a lag or a peer term."""
        regressors = self._regressors(StandIns(covariates=self.fit.means.covariates))
        return np.asarray(np.isnan(regressors.index(self.fit.coef)[0]))

    def _after_gaps(self) -> Iterator[tuple[int, Array, EdgeDistribution]]:
        """Yield the mixtures that replace the distributions of forecasts after a gap."""
        if self.gaps is not None:
            yield from self.gaps.mixtures(self.gaps.uncertain(self.lacking))

    def point(self) -> Array:
        """Return the fitted quantile, which is the clipped index but after a gap or a hurdle."""
        level = np.array([self.network.quantile])
        if self.has_hurdle:
            return np.asarray(self.quantiles(level)[0])
        heights = self.network.transform.heights(self.index.T)[None]
        self._widen(heights, level)
        return self._weights(heights[0])

    def quantiles(self, levels: Array) -> Array:
        check_cells(quantiles=len(levels), forecasts=self.index.size)
        heights = np.empty((len(levels), *self.index.T.shape))
        for rows, distribution in self.fit.distributions(self.regressors, self.index):
            for own, level in zip(heights, levels, strict=True):
                own[rows] = distribution.quantile(level)
        self._widen(heights, levels)
        return self._weights(heights)

    def _widen(self, heights: Array, levels: Array) -> None:
        """Replace the quantiles, (level, row, edge), that follow a gap."""
        if self.gaps is None:
            return
        n_paths = self.gaps.n_paths
        n_draws = n_paths * -(-_FEWEST_DRAWS // n_paths)
        evenly = (np.random.default_rng(0).permutation(n_draws) + 0.5) / n_draws
        for row, edges, parts in self._after_gaps():
            draws = parts.quantile(evenly.reshape(-1, n_paths, 1)).reshape(n_draws, -1)
            heights[:, row, edges] = _sorted_quantiles(draws.T.copy(), levels)

    def mean(self) -> Array:
        return self._weights(self._averaged(lambda distribution: distribution.mean()))

    def link_probability(self) -> Array:
        found = self._averaged(lambda distribution: distribution.link_probability())
        return self.network.spread(found.clip(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY), axis=1)

    def _averaged(self, function: Callable[[EdgeDistribution], Array]) -> Array:
        """Return a function of each (row, edge)'s distribution, averaged over paths after gaps."""
        result = np.empty(self.index.T.shape)
        for rows, distribution in self.fit.distributions(self.regressors, self.index):
            result[rows] = function(distribution)
        for row, edges, parts in self._after_gaps():
            result[row, edges] = function(parts).mean(axis=0)
        return result

    def log_density(self, *, with_stand_ins: bool) -> Array:
        """Return log densities; without stand-ins, NaN where a training mean would be needed."""
        heights = self.regressors.heights(self.regressors.periods[:, None], self.network.edges)
        missing = np.isnan(heights)
        heights[missing] = 0.0
        result = np.empty(heights.shape)
        for rows, distribution in self.fit.distributions(self.regressors, self.index):
            result[rows] = distribution.log_density(heights[rows])
        for row, edges, parts in self._after_gaps():
            each = parts.log_density(heights[row, edges])
            result[row, edges] = logsumexp(each, axis=0) - np.log(len(each))
        result[missing] = np.nan
        if not with_stand_ins:
            cold = self.lacking.copy()
            if self.gaps is not None:
                cold &= ~self.gaps.uncertain(self.lacking)
            if np.isnan(self.query.timeline.covariates[self.query.rows]).any():
                regressors = self._regressors(StandIns(weights=self.fit.means.weights))
                cold |= np.isnan(regressors.index(self.fit.coef)[0])
            result[cold.T] = np.nan
        return self.network.spread(result, np.nan, axis=1)

    def _weights(self, heights: Array) -> Array:
        """Return the weights at these heights, with their last axis expanded to all cells."""
        return self.network.spread(self.network.transform.weights(heights), axis=heights.ndim - 1)

    def warn(self) -> None:
        warn_held_back(self.held, self.network, self.fit.layout)


class MultiStepForecast:
    """The periods after the history: the first exactly, and later ones by simulation."""

    def __init__(self, fit: NetworkFit, query: Query, seed: int, points_only: bool = False) -> None:
        self.fit = fit
        self.query = query
        self.seed = seed
        self.horizon = len(query.rows)
        is_index = points_only and not fit.network.hurdle
        has_feedback = fit.network.depth > 0 or (fit.reads_features and not is_index)
        self.is_simulated = self.horizon > 1 and has_feedback
        if self.is_simulated:
            timeline = query.timeline.take(slice(query.rows[0] + 1))
            query = query._replace(timeline=timeline, rows=query.rows[:1])
        self.first = OneStepForecast(
            fit, query, lambda: seed, points_only and not self.is_simulated
        )

    def point(self, n_paths: int | None) -> Array:
        """Return (period, cell): the median, or for LAD the fitted quantile."""
        count = self._path_count(n_paths)
        mirrored = n_paths is None and count < _MOST_PATHS and self.fit.loss.has_normal_errors
        if mirrored:
            count = 2 * (max(count // _MIRRORED_SAVING, _FEWEST_PATHS) // 2)
        result = self.first.point()
        if self.is_simulated:
            later = self._later_quantiles(np.array([self.fit.network.quantile]), count, mirrored)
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
        for period, weights in enumerate(self._steps(n_paths, False, _LEVEL_OF_PATHS)):
            result[:, period] = weights
        self.first.warn()
        return result

    def _path_count(self, n_paths: int | None) -> int:
        if n_paths is not None:
            return check_integer("n_paths", n_paths, 1)
        return int(np.clip(_CELLS_A_PERIOD // len(self.fit.coef), _FEWEST_PATHS, _MOST_PATHS))

    def _later_quantiles(self, levels: Array, n_paths: int, mirrored: bool) -> Array:
        steps = self._steps(n_paths, mirrored, levels.max())
        next(steps)
        found = np.stack([_sorted_quantiles(weights.T.copy(), levels) for weights in steps], axis=1)
        fit = self.fit
        if not self.first.has_hurdle:  # An edge without slopes keeps its fitted quantile.
            flat = fit.network.spread(np.count_nonzero(fit.coef[:, 1:], axis=1) == 0)
            if flat.any():
                for level in np.flatnonzero(levels == fit.network.quantile):
                    np.copyto(found[level], self.first.point(), where=flat)
        return found

    def _steps(self, n_paths: int, mirrored: bool, level: float) -> Iterator[Array]:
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
        simulator = NetworkSimulator(fit, regressors, n_paths, self.seed, covariates, start)
        draws = noise(fit, n_paths, self.seed, mirrored=mirrored)
        paths = NetworkPaths(simulator, start)
        last = origin + self.horizon - 1
        for period in range(start, last + 1):
            weights = paths.draw(paths.index(), next(draws))
            if period < origin:
                paths.observe(weights)
            else:
                yield weights
            if period < last:
                paths.advance(weights)
        if paths.ceiling is not None:
            self.first.held |= paths.ceiling.touched.mean(axis=0) > _NOTABLE_SHARE * (1 - level)


def _sorted_quantiles(draws: Array, levels: Array) -> Array:
    """Return (level, series) from (series, draw), which is sorted in place.

    The values are those of ``np.quantile``, whose partitions are slower than a full sort.
    """
    draws.sort(axis=1)
    position = levels * (draws.shape[1] - 1)
    below = draws[:, np.floor(position).astype(int)]
    above = draws[:, np.ceil(position).astype(int)]
    return np.asarray(below + (above - below) * (position % 1)).T
