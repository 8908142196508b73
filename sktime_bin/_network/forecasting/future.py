"""The periods after each origin: the first exactly, and later ones from paths."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._panel.query import Origins, Query
from ..._paths.interval import n_paths_of_a_draw
from ..._paths.reduction import reduce_paths
from ..._paths.request import LINK_PROBABILITY, POINT, Columns, ForecastRequest
from ..._support.limits import check_cells
from ..._support.typing import Array
from ..ceiling import warn_held_back
from ..fitted import NetworkFit
from .noise import NetworkNoise
from .prediction import OneStepForecast
from .sampler import NetworkSampler, NetworkStart
from .simulation import NetworkPaths, NetworkSimulator

# By default a forecast simulates this many cells a period, within these numbers of paths.
# These and the saving below set the size of a sample, so they are part of the method.
_CELLS_A_PERIOD = 5_000_000
_FEWEST_PATHS = 100
_MOST_PATHS = 2000
# Mirrored Gaussian paths give a median as exactly as many times more independent ones.
_MIRRORED_SAVING = 8
# An edge counts as held back once the paths that met its ceiling are this share of those beyond
# the highest quantile that was asked for. Whole paths are judged at the level that follows.
_NOTABLE_SHARE = 0.2
_LEVEL_OF_PATHS = 0.95


class NetworkFutures:
    """The forecasts from some origins. ``held`` collects the cells that met their ceiling."""

    def __init__(self, fit: NetworkFit, origins: Origins, seed: int) -> None:
        self.fit = fit
        self.origins = origins
        self.seed = seed
        self.held = np.zeros(fit.network.n_cells, dtype=bool)

    def columns(self, request: ForecastRequest) -> Columns:
        """The point forecast is the fitted quantile, of an edge or of a sum."""
        medians = request.points()
        if request.point and len(request.names) > 1 and self._mirrors(medians):
            columns = self._columns(medians) | self._columns(request._replace(point=False))
        else:
            columns = self._columns(request)
        self._warn()
        return columns

    def points_at(self, draws: Array, request: ForecastRequest) -> Iterator[Array]:
        """Yield the point forecasts under each draw of the parameters.

        Each is  forecast(fit) + few(draw) - few(fit),  where ``few`` takes the same few paths, so
        that most of their simulation error cancels.
        """
        network = self.fit.network
        exact = self._columns(request)[POINT]
        few = request._replace(n_paths=n_paths_of_a_draw(self._path_count(request)))
        offset = exact - self._columns(few)[POINT]
        limits = np.minimum(network.lower, exact), np.maximum(network.upper, exact)
        for fit in replace(self.fit, draws=draws).each_draw():
            futures = copy.copy(self)  # Keeps the copula.
            futures.fit = fit
            found = futures._columns(few)[POINT] + offset
            yield found if request.has_sums else np.clip(found, *limits)

    def _path_count(self, request: ForecastRequest) -> int:
        default = np.clip(_CELLS_A_PERIOD // len(self.fit.coef), _FEWEST_PATHS, _MOST_PATHS)
        return request.path_count(int(default))

    def _columns(self, request: ForecastRequest) -> Columns:
        fit = self.fit
        columns = request.empty_columns(self.origins.n_origins, fit.network.n_cells)
        points_only = not (request.has_levels or request.link_probability)
        n_exact = self._n_exact(request, points_only)
        n_exact_points = self._n_exact(request, True)
        is_simulated = n_exact < request.horizon
        first = self._one_step(self.origins.first_steps(), points_only and not is_simulated)
        if is_simulated:
            self._simulate(columns, request, first, n_exact)
        if n_exact_points > 1:  # No later period depends on an earlier one.
            for origin in range(self.origins.n_origins):
                later = self._one_step(self.origins.future_of(origin), points_only)
                wanted = request if n_exact > 1 else ForecastRequest(request.steps, request.point)
                for name, column in later.columns(wanted).items():
                    columns[name][origin] = column[request.steps]
        if n_exact == 1 and request.steps[0] == 0:
            for name, column in first.columns(request).items():
                columns[name][:, 0] = column
        return columns

    def paths(self, n_paths: int) -> Array:
        """Return (path, period, cell) from the one origin."""
        fit = self.fit
        first = self._one_step(self.origins.first_steps(), False)
        sampler = self._sampler()
        paths, held = sampler.paths(next(self._starts(first)), n_paths, fit.workers)
        self.held |= held > _NOTABLE_SHARE * (1 - _LEVEL_OF_PATHS)
        self._warn()
        return paths

    def _warn(self) -> None:
        closed = self.origins.closed
        held = self.held if closed is None else self.held & ~closed.all(axis=(0, 1))
        warn_held_back(held, self.fit.network, self.fit.layout)

    @cached_property
    def _noise(self) -> NetworkNoise:
        return NetworkNoise(self.fit, self.seed)

    def _sampler(self) -> NetworkSampler:
        return NetworkSampler(self.fit, self._noise, self.origins.horizon, self.seed)

    def _mirrors(self, request: ForecastRequest) -> bool:
        """Say whether to draw antithetic pairs of paths: for a large Tobit's medians alone."""
        fit = self.fit
        is_large = len(fit.coef) * _MOST_PATHS > _CELLS_A_PERIOD
        is_plain = request.names == [POINT] and request.n_paths is None and not request.has_sums
        return is_large and is_plain and request.horizon > 1 and fit.network.method == "mle"

    def _n_exact(self, request: ForecastRequest, points_only: bool) -> int:
        """Return how many steps have a distribution that needs no paths."""
        if request.totals is not None:
            return 0
        network = self.fit.network
        is_index = points_only and not network.hurdle and self.fit.draws is None
        has_feedback = network.depth > 0 or (self.fit.family.reads_features and not is_index)
        return 1 if has_feedback or request.cumulative else request.horizon

    def _one_step(self, query: Query, points_only: bool) -> OneStepForecast:
        found = OneStepForecast(self.fit, query, lambda: self.seed, points_only)
        self.held |= found.held
        return found

    def _simulate(
        self,
        columns: Columns,
        request: ForecastRequest,
        first: OneStepForecast,
        n_exact: int,
    ) -> None:
        """Fill the columns from step ``n_exact`` on."""
        fit = self.fit
        fitted = fit.network.quantile
        later = request.steps >= n_exact
        levels = tuple(dict.fromkeys([*request.quantiles, *[fitted] * request.point]))
        of_paths = request._replace(steps=request.steps[later], quantiles=levels)
        with_links = request.link_probability and not request.has_sums
        sampler = self._sampler()
        sampler.has_probability = with_links
        n_paths = self._path_count(request)
        if self._mirrors(request):
            sampler.is_mirrored = True
            n_paths = 2 * (max(n_paths // _MIRRORED_SAVING, _FEWEST_PATHS) // 2)
        check_cells(n_paths=n_paths, series=sampler.n_series)
        found, means = reduce_paths(
            sampler, self._starts(first), self.origins.closed, of_paths, n_paths, fit.workers
        )
        if fitted in found and not (request.has_sums or first.has_hurdle):
            # An edge without slopes keeps its fitted quantile.
            flat = fit.network.to_cells(np.count_nonzero(fit.coef[:, 1:], axis=1) == 0)
            if flat.any():
                np.copyto(found[fitted], first.point()[:, None], where=flat)
        if request.point:
            found[POINT] = found[fitted]
        if request.link_probability:
            found[LINK_PROBABILITY] = (
                means.probability[:, of_paths.steps] if with_links else means.linked
            )
        for name, column in columns.items():
            column[:, later] = found[name]
        highest = max((*levels, *request.shortfall), default=fitted)
        self.held |= (means.held > _NOTABLE_SHARE * (1 - highest)).any(axis=0)

    def _starts(self, first: OneStepForecast) -> Iterator[NetworkStart]:
        regressors = first.regressors
        starts = periods = regressors.periods
        closed = self.origins.closed
        if first.gaps is not None:
            recent = first.gaps.recent[periods]
            if closed is not None:  # The lags of an edge that stays closed do not matter.
                recent &= ~closed[..., self.fit.network.edges].all(axis=1)
            starts = np.where(recent.any(axis=1), first.gaps.starts(periods, recent), periods)
        simulator = NetworkSimulator(self.fit, regressors, int(starts[0]))
        for origin, (start, period) in enumerate(zip(starts, periods, strict=True)):
            future = regressors.completed_covariates(self.origins.covariates(origin))
            shut = None if closed is None else closed[origin]
            inputs = list(simulator.inputs(start, period, future, shut))
            yield NetworkStart(NetworkPaths(simulator, start), inputs)
