"""Simulating the whole network forwards, with peers and running means recomputed at each step."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ..._numerics.smoothing import RunningMean, running_mean
from ..._panel.timeline import fill_missing
from ..._support.limits import MOST, check_cells
from ..._support.typing import Array
from ..parameters import EdgeDistribution, NetworkFit
from ..regressors.design import InformationSet, NetworkRegressors, seasonal_ratio
from ..regressors.features import STATE_SIZE, blocks
from .ceiling import PathCeiling
from .two_piece import TwoPieceRegression

# Blocks of draws double in size, so that a short simulation wastes few.
_FIRST_DRAWS = 2**13
_DRAWS_AT_ONCE = 2**18
# The dependence is that of the last periods: as many as hold this many cells, and at least these.
_MOST_CELLS = 500_000
_FEWEST_PERIODS = 100

_Sampler = Callable[[int, int], Array]  # From numbers of periods and paths to (period, path, edge).


class NetworkSimulator:
    """Starts paths at rising periods of a timeline. ``regressors`` must have stand-ins."""

    def __init__(
        self,
        fit: NetworkFit,
        regressors: NetworkRegressors,
        n_paths: int,
        seed: int,
        covariates: Array | None = None,  # For every period, if the paths outlast the timeline.
        first_start: int = 0,  # Running means are kept only for paths from this period on.
    ) -> None:
        network = fit.network
        remembered = network.depth * (1 + len(network.peers)) + (network.season or 0) + 1
        remembered += STATE_SIZE * fit.reads_features
        check_cells(n_paths=n_paths, series=network.n_cells, periods_remembered=remembered)
        self.fit = fit
        self.regressors = regressors
        self.n_paths = n_paths
        self.kept_from = max(first_start - (network.season or 1), 0)
        self.coef = network.spread(fit.coef).T.copy()  # (c, cell)
        self.covariate_coef = network.covariate_slopes(fit.coef)
        self.covariates = regressors.all_covariates if covariates is None else covariates
        self.rng = np.random.default_rng([seed, 1])  # Apart from the errors' stream.
        self.feature_filter = regressors.feature_filter(fit.error_model.sizes)
        self.means = {
            half_life: self._running_mean(regressors.observed, half_life, 1)
            for half_life in network.running_half_lives
        }
        self.peer_levels = [
            self._running_mean(regressors.peer_terms[i], network.long_half_life, 1)
            for i in network.levelled_peers
        ]

    @cached_property
    def seasonal(self) -> RunningMean:
        network = self.fit.network
        observed = self.regressors.observed
        return self._running_mean(observed, network.long_half_life, network.season or 1)

    def _running_mean(self, values: Array, half_life: float, season: int) -> RunningMean:
        own = running_mean(values, self.regressors.age, half_life, season, all_weights=True)
        mean, weight = own.mean[self.kept_from :].copy(), own.weight[self.kept_from :].copy()
        return RunningMean(mean, weight, own.decay)


class NetworkPaths:
    """Simulated weights, as (path, cell), from the period ``start`` on.

    Each period takes ``index()``, then ``draw(...)``, then ``advance(...)``. Weights are in the
    data's units, and all else on the equation's scale.
    """

    def __init__(self, simulator: NetworkSimulator, start: int) -> None:
        self.simulator = simulator
        self.period = start
        self.network = network = simulator.fit.network
        regressors = simulator.regressors
        window = slice(start - network.depth, start)
        self.lagged = [
            deque(fill_missing(series[window, None], network.floor), maxlen=network.depth)
            for series in (regressors.weights, *regressors.peer_terms)
        ]
        # Edges that have never been seen are left out of the peer terms.
        self.absent = np.isnan(regressors.weights[window]).all(axis=0)
        self.means = {key: self._at(own, start - 1) for key, own in simulator.means.items()}
        self.phases = deque(
            self._at(simulator.seasonal, start - back) for back in range(network.season or 0, 0, -1)
        )
        self.peer_levels = [self._at(own, start - 1) for own in simulator.peer_levels]
        self.features = self.ceiling = None
        n_paths = simulator.n_paths
        if simulator.feature_filter is not None:
            self.features = simulator.feature_filter.before(regressors.unpadded(start), n_paths)
        if simulator.fit.ceiling is not None:
            self.ceiling = PathCeiling(simulator.fit.ceiling, regressors.weights[window], n_paths)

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
        return np.where(phase.weight > 0, phase.mean, self.means[self.network.long_half_life].mean)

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
        if self.ceiling is not None:
            self.ceiling.hold_back(index, effect)
        return index

    def distribution(
        self, index: Array, cells: Array, paths: slice = slice(None)
    ) -> EdgeDistribution:
        """Return this period's distributions, as (path, cell), given the whole index."""
        network = self.network
        location = index[paths].take(cells, axis=1) - network.floor
        terms = None if self.features is None else self.features.terms(paths, cells)
        known = InformationSet(location, cells, terms)
        if terms is not None and network.season:
            seasonal, long_run = (
                np.broadcast_to(own, index.shape)[paths]
                for own in (self._seasonal(0), self.means[network.long_half_life].mean)
            )
            known = known._replace(
                seasonal=seasonal.take(cells, axis=1) - network.floor,
                seasonal_ratio=seasonal_ratio(seasonal, long_run, network.floor)[:, None],
            )
        return self.simulator.fit.error_model.distribution(known)

    def draw(self, index: Array, noise: Array) -> Array:
        """Return weights, given (path, edge) noise."""
        network = self.network
        edges = network.edges
        weights = np.zeros(index.shape)
        for paths in blocks(len(index), len(edges)):
            heights = self.distribution(index, edges, paths).draw(noise[paths])
            weights[paths, edges] = network.transform.weights(heights)
        if self.ceiling is not None:
            self.ceiling.restart(weights, self.simulator.rng)
        return weights if network.directed else network.spread(weights[:, edges], axis=1)

    def observe(self, weights: Array) -> None:
        """Overwrite the weights that this period observed."""
        regressors = self.simulator.regressors
        observed = regressors.observed[self.period]
        seen = ~np.isnan(observed)
        given = regressors.timeline.values[regressors.unpadded(self.period)].ravel()
        np.copyto(weights, given, where=seen & self.network.mask.ravel())
        self.absent &= ~seen
        if self.ceiling is not None:
            self.ceiling.observe(observed - self.network.floor)

    def advance(self, weights: Array) -> None:
        """Move on to the next period."""
        network = self.network
        self.period += 1
        if self.features is not None:
            self.features.take_in(weights)
        values = network.transform.of_weights(weights)
        if network.skip_diagonal:
            values[:, :: network.grid[1] + 1] = 0.0
        self.lagged[0].append(values)
        self.means = {key: own.after(values) for key, own in self.means.items()}
        if self.phases:
            self.phases.append(self.phases.popleft().after(values))
        if self.ceiling is not None:
            self.ceiling.advance()
        if len(self.lagged) > 1:
            terms = self._peer_terms()
            for lagged, latest in zip(self.lagged[1:], terms, strict=True):
                np.copyto(latest, network.floor, where=np.isnan(latest))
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
        long_run = self.means[network.long_half_life].mean.reshape(shape) if self.means else None
        return [term[-1] for term in network.peer_terms(window.reshape(shape), long_run)]


def noise(fit: NetworkFit, n_paths: int, seed: int, *, mirrored: bool = False) -> Iterator[Array]:
    """Yield one period's noise after another, as (path, edge).

    Each edge's own noise is exactly standard normal for Tobit and uniform otherwise, so paths
    follow the one-step distribution. Only the dependence between edges comes from the training
    periods. If ``mirrored``, half the paths of a Tobit have the opposite scores of the others.
    """
    completing, drawing = np.random.default_rng(seed).spawn(2)
    past = _training_noise(fit, completing)
    if isinstance(fit.error_model, TwoPieceRegression):
        sampler = _by_ranks(past, drawing)
    else:
        sampler = _by_correlation(past, drawing, mirrored)
    del past  # The generator would hold it as long as the paths run.
    n_draws = _FIRST_DRAWS
    for _ in range(MOST["n_periods"]):  # Each round yields at least one period.
        yield from sampler(max(1, n_draws // (n_paths * len(fit.coef))), n_paths)
        n_draws = min(2 * n_draws, _DRAWS_AT_ONCE)


def _training_noise(fit: NetworkFit, rng: np.random.Generator) -> Array:
    """Return (row, edge). The noise of a censored or missing weight is drawn edge by edge."""
    n_edges = len(fit.coef)
    if fit.training is None or n_edges == 1:
        return np.zeros((1, n_edges))
    regressors = fit.training_regressors()
    index, _ = regressors.index(fit.coef)
    first_row = max(index.shape[1] - max(_MOST_CELLS // n_edges, _FEWEST_PERIODS), 0)
    parts = []
    for rows, distribution in fit.distributions(regressors, np.nan_to_num(index), first_row):
        height = regressors.heights(regressors.periods[rows, None], fit.network.edges)
        height[np.isnan(index[:, rows].T)] = np.nan
        parts.append(distribution.noise(height, 1 - rng.random(height.shape)))
    return np.concatenate(parts)


def _by_ranks(past: Array, rng: np.random.Generator) -> _Sampler:
    """Draw whole periods, and for each edge a level near its rank in that period."""
    shuffled = np.lexsort([rng.random(past.shape), past], axis=0)  # Ties go at random.
    ranks = shuffled.argsort(axis=0).astype(float)

    def sampler(n_periods: int, n_paths: int) -> Array:
        levels = ranks[rng.integers(len(ranks), size=(n_periods, n_paths))]
        levels += rng.random(levels.shape)
        levels /= len(ranks)
        return np.asarray(levels)

    return sampler


def _by_correlation(past: Array, rng: np.random.Generator, mirrored: bool) -> _Sampler:
    """Combine periods at random, which gives the scores' correlation without its matrix."""
    n_rows, n_edges = past.shape
    factor = None
    if n_rows > 1:
        factor = past - past.mean(axis=0)
        constant = ~factor.any(axis=0)
        factor[:, constant] = rng.standard_normal((n_rows, constant.sum()))
        factor /= np.abs(factor).max(axis=0)
        factor = np.linalg.qr(factor, mode="r") if n_edges < n_rows else factor
        factor /= np.linalg.norm(factor, axis=0)

    def sampler(n_periods: int, n_paths: int) -> Array:
        scores = rng.standard_normal(
            (n_periods, n_paths, n_edges if factor is None else len(factor))
        )
        if mirrored:
            scores[:, n_paths - n_paths // 2 :] = -scores[:, : n_paths // 2]
        return scores if factor is None else np.asarray(scores @ factor)

    return sampler
