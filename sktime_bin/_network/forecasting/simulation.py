"""Simulating the whole network forwards, with peers and running means recomputed at each step."""

import copy
import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._numerics.jit import kernel
from ..._numerics.pointers import row
from ..._panel.timeline import fill_missing
from ..._paths.random_numbers import RandomNumbers
from ..._regressors.running_mean import RunningMean, running_mean
from ..._support.limits import check_cells
from ..._support.typing import Array
from ..ceiling import CeilingLevels, PathCeiling
from ..distributions.base import EdgeDistribution
from ..fitted import NetworkFit
from ..regressors.design import InformationSet, NetworkRegressors, seasonal_ratio
from ..regressors.running_terms import STATE_SIZE


class PeriodInputs(NamedTuple):
    """What is the same on every path in one period, for each cell."""

    base: Array  # The intercept and the covariates' part of the index, at the estimates.
    covariates: Array  # (sender, 1 or receiver, d)
    highest: Array | None  # The ceiling of the index.
    observed: Array | None  # The weights, with NaN in the gaps. None in the future.
    closed: Array | None  # The cells that do not exist, if there are any.

    @property
    def unseen(self) -> Array | None:
        """The cells that no other edge learns from, though paths draw their weights."""
        if self.observed is None:
            return self.closed
        missing = np.isnan(self.observed)
        return missing if missing.any() else None


class NetworkSimulator:
    """Starts paths at rising periods of a timeline. ``regressors`` must have imputations."""

    def __init__(
        self,
        fit: NetworkFit,
        regressors: NetworkRegressors,
        first_start: int = 0,  # Running means are kept only for paths from this period on.
    ) -> None:
        network = fit.network
        self.fit = fit
        self.regressors = regressors
        self.kept_from = max(first_start - (network.season or 1), 0)
        self.coef = network.to_cells(fit.coef).T.copy()  # (c, cell)
        self.feature_filter = regressors.feature_filter(fit.error_model.sizes)
        self.means = {
            half_life: self._running_mean(regressors.observed, half_life, 1)
            for half_life in network.running_half_lives
        }
        self.peer_levels = [
            self._running_mean(regressors.peer_terms[i], network.long_half_life, 1)
            for i in network.peers_with_levels
        ]

    @cached_property
    def seasonal(self) -> RunningMean:
        network = self.fit.network
        observed = self.regressors.observed
        return self._running_mean(observed, network.long_half_life, network.season or 1)

    def _running_mean(self, values: Array, half_life: float, season: int) -> RunningMean:
        running = running_mean(values, self.regressors.age, half_life, season, all_weights=True)
        mean, weight = (
            running.mean[self.kept_from :].copy(),
            running.weight[self.kept_from :].copy(),
        )
        return RunningMean(mean, weight, running.decay)

    def mean_at(self, running: RunningMean, period: int, start: int) -> RunningMean:
        """Return a running mean as paths from ``start`` find it. Its weight is 0 if blank."""
        regressors = self.regressors
        imputed = fill_missing(regressors.weights[start - 1, None], self.fit.network.scaled_lower)
        if period < start - 1 - regressors.age[start - 1]:
            return RunningMean(imputed, np.zeros(imputed.size), running.decay)
        mean = running.mean[period - self.kept_from]
        weight = np.maximum(running.weight[period - self.kept_from], 1e-300)
        weight[np.isnan(mean)] = 0.0
        return RunningMean(fill_missing(mean, imputed), weight, running.decay)

    def closed_cells(self, period: int) -> Array | None:
        closed = self.regressors.closed
        return None if closed is None else self._edges_among(closed[period])

    def _edges_among(self, cells: Array) -> Array | None:
        edges = cells & self.fit.network.mask.ravel()
        return edges if edges.any() else None

    def inputs(
        self, start: int, origin: int, future: Iterable[Array], closed: Array | None = None
    ) -> Iterator[PeriodInputs]:
        """Yield the timeline's periods from ``start`` to ``origin``, then the ``future`` ones.

        Those are given by their covariates, and by what is ``closed`` as (step, cell).
        """
        fit, regressors = self.fit, self.regressors
        network = fit.network
        slopes = network.covariate_slopes(fit.coef)
        levels = None
        if fit.ceiling is not None:
            levels = CeilingLevels(fit.ceiling, regressors.weights[start - network.depth : start])
        all_covariates = itertools.chain(regressors.all_covariates[start:origin], future)
        for period, covariates in enumerate(all_covariates, start):
            effect: Array | float = 0.0
            base = self.coef[0]
            if network.n_covariates:
                effect = (covariates * slopes).sum(axis=-1).ravel()
                base = base + effect
            values = observed = closed_now = None
            if period < origin:
                closed_now = self.closed_cells(period)
                values = regressors.observed[period] - network.scaled_lower
                given = regressors.timeline.values[regressors.unpadded(period)]
                observed = np.where(network.mask, given, 0.0).ravel()
            elif closed is not None:
                closed_now = self._edges_among(closed[period - origin])
            highest = None if levels is None else levels.next(effect, values)
            yield PeriodInputs(base, covariates, highest, observed, closed_now)


class NetworkPaths:
    """Simulated weights, as (path, cell), from the period ``start`` on.

    Each period takes ``index(...)``, then ``draw(...)`` or ``draw_gaps(...)``, then
    ``advance(...)``. Weights are in the data's units, and all else on the equation's scale. What is
    alike on all paths has one row.
    """

    def __init__(self, simulator: NetworkSimulator, start: int) -> None:
        fit, regressors = simulator.fit, simulator.regressors
        self.period = start
        self.network = network = fit.network
        self.slopes = simulator.coef[1:].reshape(-1, 1, network.n_cells)  # (slope, path, cell)
        self.draws: Array | None = None  # (parameter, path, cell), if each path has its own.
        self.error_model = fit.error_model
        self.n_rows = 1
        window = slice(start - network.depth, start)
        self.lagged = [
            deque(fill_missing(series[window, None], network.scaled_lower), maxlen=network.depth)
            for series in (regressors.weights, *regressors.peer_terms)
        ]
        # For each period that the peer functions read, its closed cells and its unseen ones.
        recent = range(start - min(network.peer_window, network.depth), start)
        self.hidden: deque[tuple[Array | None, Array | None]] = deque(
            ((simulator.closed_cells(t), np.isnan(regressors.observed[t])) for t in recent),
            maxlen=network.peer_window,
        )
        # Edges that have never been seen are left out of the peer terms.
        self.absent = np.isnan(regressors.weights[window]).all(axis=0)
        self.means = {
            key: simulator.mean_at(running, start - 1, start)
            for key, running in simulator.means.items()
        }
        self.phases = deque(
            simulator.mean_at(simulator.seasonal, period, start)
            for period in range(start - (network.season or 0), start)
        )
        self.peer_levels = [
            simulator.mean_at(running, start - 1, start) for running in simulator.peer_levels
        ]
        self.features = None
        if simulator.feature_filter is not None:
            self.features = simulator.feature_filter.before(regressors.unpadded(start))
        self.ceiling: PathCeiling | None = None

    def branched(
        self, fit: NetworkFit, restarts: RandomNumbers, first_draw: int = 0
    ) -> "NetworkPaths":
        """Return paths that go on from here, and leave these as they are.

        There is one for each path of ``restarts``, the numbers for starting again at a ceiling. If
        the fit has draws of its parameters, the paths take them in turn.
        """
        network = self.network
        n_paths = restarts.n_paths
        remembered = network.depth * len(self.lagged) + len(self.phases) + 1
        remembered += STATE_SIZE * (self.features is not None)
        check_cells(n_paths=n_paths, series=network.n_cells, periods_remembered=remembered)
        paths = copy.copy(self)
        paths.lagged = [periods.copy() for periods in self.lagged]
        paths.phases = self.phases.copy()
        paths.hidden = self.hidden.copy()
        if fit.ceiling is not None:
            paths.ceiling = PathCeiling(fit.ceiling, restarts)
        if fit.draws is not None:
            check_cells(n_paths=n_paths, series=network.n_cells, parameters=fit.draws.shape[2])
            by_path = fit.draws[(first_draw + np.arange(n_paths)) % len(fit.draws)].transpose(
                2, 0, 1
            )
            by_edge = np.broadcast_to(by_path, (*by_path.shape[:2], len(network.edges)))
            paths.draws = network.to_cells(by_edge, axis=2)
            paths.draws[-1][:, ~network.mask.ravel()] = 1.0  # An ignored cell keeps a valid scale.
            paths.slopes = paths.draws[1:-1]
            paths.n_rows = n_paths
            paths.features = self.features and self.features.repeated(n_paths)
        return paths

    def _regressors(self) -> list[Array]:
        """Return this period's regressors but the covariates, in the order of the coefficients."""
        network = self.network
        weights, *terms = self.lagged
        columns = [weights[-lag] for lag in network.lags]
        columns += [term[-lag] for term in terms for lag in network.peer_lags]
        columns += [self.means[half_life].mean for half_life in network.half_lives]
        if network.season:
            columns += [self._seasonal(0), self._seasonal(-1)][: 1 + network.seasonal_lag]
        return columns + [running.mean for running in self.peer_levels]

    def _seasonal(self, position: int) -> Array:
        """Return the seasonal mean of this period, at 0, or of the last, at -1."""
        phase = self.phases[position]
        if phase.weight.all():
            return phase.mean
        return np.where(phase.weight > 0, phase.mean, self.means[self.network.long_half_life].mean)

    def index(self, inputs: PeriodInputs) -> Array:
        """Return this period's index from the lower limit, no higher than the ceiling."""
        index = np.empty((self.n_rows, self.network.n_cells))
        index[:] = inputs.base if self.draws is None else self.draws[0]
        if self.draws is not None and self.network.n_covariates:
            covariates = np.broadcast_to(
                inputs.covariates, (*self.network.grid, self.network.n_covariates)
            )
            slopes = self.draws[self.network.blocks["covariate"]]
            index += np.einsum("dpc,cd->pc", slopes, covariates.reshape(index.shape[1], -1))
        for slope, column in zip(self.slopes, self._regressors(), strict=False):
            _add_term(index, slope, column)
        if self.network.scaled_lower:
            index -= self.network.scaled_lower
        if self.ceiling is not None and inputs.highest is not None:
            self.ceiling.hold_back(index, inputs.highest)
        return index

    def distribution(self, index: Array, chosen: Array | None = None) -> EdgeDistribution:
        """Return this period's distributions as (path, cell), for all cells or the ``chosen``."""
        network = self.network
        cells = slice(None) if chosen is None else chosen
        terms = None if self.features is None else self.features.terms(chosen)
        known = InformationSet(index[:, cells], cells, terms)
        if terms is not None and network.season:
            seasonal = self._seasonal(0)
            ratio = seasonal_ratio(
                seasonal, self.means[network.long_half_life].mean, network.scaled_lower
            )
            known = known._replace(
                seasonal=seasonal[:, cells] - network.scaled_lower, seasonal_ratio=ratio[:, None]
            )
        found = self.error_model.distribution(known)
        return found if self.draws is None else found.widened(self.draws[-1][:, cells])

    def draw(self, distribution: EdgeDistribution, scores: Array) -> Array:
        """Return weights at (path, cell) normal scores."""
        return self._completed(self.network.transform.weights(distribution.draw(scores)))

    def draw_gaps(self, index: Array, scores: Array, observed: Array) -> Array:
        """Return the ``observed`` weights, with draws for those that are missing."""
        missing = np.isnan(observed)
        weights = np.tile(observed, (len(scores), 1))
        if len(cells := np.flatnonzero(missing)):
            excesses = self.distribution(index, cells).draw(scores[:, cells])
            weights[:, cells] = self.network.transform.weights(excesses)
            weights = self._completed(weights)
            np.copyto(weights, observed, where=~missing)
        self.absent = self.absent & missing
        return weights

    def _completed(self, weights: Array) -> Array:
        if self.ceiling is not None:
            self.ceiling.restart(weights)
        return self.network.fill_unfitted_cells(weights)

    def advance(self, weights: Array, inputs: PeriodInputs) -> None:
        """Move on to the next period. A closed edge's draws serve only its own lags."""
        network = self.network
        closed = inputs.closed
        if self.features is not None:
            if self.n_rows == 1:
                self.features = self.features.repeated(len(weights))
            self.features.take_in(_replaced(weights, closed, np.nan))
        self.period += 1
        self.n_rows = len(weights)
        values = network.transform.of_weights(weights)
        if network.skip_diagonal:
            values[:, :: network.grid[1] + 1] = 0.0
        self.lagged[0].append(values)
        self.means = {key: mean.after(values, closed) for key, mean in self.means.items()}
        if self.phases:
            self.phases.append(self.phases.popleft().after(values, closed))
        if len(self.lagged) > 1:
            self.hidden.append((closed, inputs.unseen))
            terms = self._peer_terms()
            for lagged, latest in zip(self.lagged[1:], terms, strict=True):
                lagged.append(latest)
            levels = zip(self.peer_levels, network.peers_with_levels, strict=True)
            self.peer_levels = [mean.after(terms[peer]) for mean, peer in levels]

    def _peer_terms(self) -> list[Array]:
        """Leave out the unseen edges where a peer function can, as a one-step forecast does.

        Any other reads their draws, and for a closed edge the lower limit.
        """
        scaled_lower = self.network.scaled_lower
        periods = list(self.lagged[0])[-self.network.peer_window :]
        closed, unseen = zip(*self.hidden, strict=True)
        terms = self._peer_terms_of(list(map(partial(_replaced, fill=np.nan), periods, unseen)))
        if not any(np.isnan(term).any() for term in terms):
            return terms
        if any(cells is not None for cells in unseen):
            drawn = self._peer_terms_of(
                list(map(partial(_replaced, fill=scaled_lower), periods, closed))
            )
            terms = list(map(fill_missing, terms, drawn))
        return [fill_missing(term, scaled_lower) for term in terms]

    def _peer_terms_of(self, periods: list[Array]) -> list[Array]:
        """Return the terms of the last of these (path, cell) periods."""
        network = self.network
        window = periods[0][None] if len(periods) == 1 else np.stack(np.broadcast_arrays(*periods))
        if np.count_nonzero(self.absent):
            window = np.where(self.absent, np.nan, window)
        shape = (-1, self.n_rows, *network.grid)
        long_run = self.means[network.long_half_life].mean.reshape(shape) if self.means else None
        return [term[-1] for term in network.peer_terms(window.reshape(shape), long_run)]


def _replaced(values: Array, cells: Array | None, fill: float) -> Array:
    return values if cells is None else np.where(cells, fill, values)


@kernel
def _add_term(index: Array, slope: Array, column: Array) -> None:
    """Add each cell's slope times a regressor. Either has a row for each path, or one for all."""
    for path in range(len(index)):
        total, regressor = row(index, path, 0), row(column, path if len(column) > 1 else 0, 0)
        coef = row(slope, path if len(slope) > 1 else 0, 0)
        for cell in range(index.shape[1]):
            total[cell] += coef[cell] * regressor[cell]
