"""Every chain of a panel from its origins on: one by one, or together where they are summed."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._panel.query import Origins, Query
from ..._paths.copula import Copula, n_recent_periods
from ..._paths.request import Columns, ForecastRequest
from ..._support.limits import check_simulated
from ..._support.parallel import SERIAL, Workers
from ..._support.typing import Array
from ..panel import PanelParameters
from .forecaster import FittedChain, SeriesForecaster
from .futures import ChainFutures
from .sampler import (
    DEFAULT_PATHS,
    VALUE_SECONDS,
    ChainGroup,
    MarkovSampler,
    copula_of,
    forecast_columns,
)

# The arguments of one ``ChainFutures``. Building it runs the filter, so that is left to a worker.
_Source = tuple[FittedChain, Array, Array]


class PanelFutures:
    """The forecasts of a whole panel: a ``ChainFutures`` for each chain, on the workers."""

    def __init__(self, parameters: PanelParameters, origins: Origins, workers: Workers) -> None:
        self.parameters = parameters
        self.origins = origins
        self.workers = workers.quiet()
        self.emission = parameters.emission
        self.panel = self.emission.panel(origins.first_steps().timeline)
        self.moments = parameters.moments()
        self.chains = parameters.chains_of(origins.query.layout)
        self.covariates = np.concatenate([origins.covariates(i) for i in range(origins.n_origins)])
        n_periods = len(self.covariates) + origins.periods[-1]
        self.filter_seconds = len(parameters.draws) * self.emission.pass_seconds(n_periods)

    def _source(self, i: int) -> _Source:
        origins, panel, chain = self.origins, self.panel, self.chains[i]
        draws = self.parameters.draws[:, chain]
        covariates = panel.covariates_of(self.covariates, i)
        return (
            FittedChain(self.emission, draws, panel.series(i), self.moments[chain]),
            panel.where[origins.periods],
            covariates.reshape(len(covariates), origins.n_origins, origins.horizon),
        )

    def each(self, method: Callable[[ChainFutures], Array]) -> Array:
        """Stack a method's results as (origin, step, chain, ...)."""
        by_chain = self.workers.each(
            _apply, lambda i: (method, self._source(i)), len(self.chains), self.filter_seconds, ""
        )
        return np.stack(by_chain, axis=2)

    def columns(self, request: ForecastRequest, seed: int) -> Columns:
        closed = self.origins.closed
        n_chains = len(self.chains)
        if request.totals is not None or n_chains == 1:
            group = self._together(seed, is_simulated=request.has_levels)
            return forecast_columns(group, closed, request, seed, self.workers)
        k = self.emission.n_outcomes
        columns = request.empty_columns(self.origins.n_origins, n_chains * k)
        n_paths = request.path_count(DEFAULT_PATHS)
        if request.has_levels and request.horizon > 1:  # Each task sees only one chain.
            check_simulated(n_paths=n_paths, horizon=request.horizon, series=n_chains * k)

        def arguments(i: int) -> tuple[Any, ...]:
            chain_closed = None if closed is None else closed[..., i * k : (i + 1) * k]
            return self._source(i), i, chain_closed, request, seed

        n_values = n_paths * len(self.covariates) * k if request.has_levels else 0
        seconds = self.filter_seconds + VALUE_SECONDS * n_values
        by_chain = self.workers.each(_columns_alone, arguments, n_chains, seconds, "")
        for name, column in columns.items():
            np.concatenate([chain_columns[name] for chain_columns in by_chain], axis=2, out=column)
        return columns

    def points(self, request: ForecastRequest) -> Iterator[Array]:
        """Yield the point forecasts under each draw of the parameters."""
        for means in np.moveaxis(self.each(ChainFutures.means), 3, 0):
            yield request.summed(means.reshape(*means.shape[:2], -1), self.origins.closed)

    def paths(self, n_paths: int, seed: int) -> Array:
        """Return (path, period, series) from the one origin."""
        sampler = MarkovSampler(self._together(seed, is_simulated=True), seed)
        return sampler.paths(next(sampler.starts()), n_paths, self.workers)[0]

    def _together(self, seed: int, is_simulated: bool) -> ChainGroup:
        n_chains = len(self.chains)
        chains = self.workers.each(ChainFutures, self._source, n_chains, self.filter_seconds, "")
        copula = self._copula(seed) if is_simulated and n_chains > 1 else None
        return ChainGroup(chains, 0, copula)

    def _copula(self, seed: int) -> Copula | None:
        """Return the dependence between the chains in the training periods, if there are any."""
        training = self.parameters.training
        if training is None:
            return None
        rows = training.rows[-n_recent_periods(training.values[0].size) :]
        query = Query(training, rows, self.parameters.layout)
        estimates = self.parameters.as_known()
        shocks = estimates.each(query, self.workers, SeriesForecaster.shocks, seed)
        return copula_of(
            shocks, self.emission, estimates.theta, np.random.default_rng([seed, 0, 0, 2])
        )


def _apply(method: Callable[[ChainFutures], Array], source: _Source) -> Array:
    return method(ChainFutures(*source))


def _columns_alone(
    source: _Source, number: int, closed: Array | None, request: ForecastRequest, seed: int
) -> Columns:
    group = ChainGroup([ChainFutures(*source)], number, None)
    return forecast_columns(group, closed, request, seed, SERIAL)
