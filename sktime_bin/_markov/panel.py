"""A fitted panel: the parameters of every chain, with what they were fitted to."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.inference import parameter_index
from .._panel.layout import Layout
from .._panel.query import Query
from .._panel.timeline import Timeline, fill_missing
from .._support.parallel import Workers
from .._support.typing import Array
from .emission import Emission
from .forecasting.forecaster import FittedChain, SeriesForecaster
from .inference import PoolTable
from .padding import positions_within
from .regressors import (
    ChainSeries,
    TrainingMoments,
    observed_moments,
    pool_members,
    pool_of_each_chain,
)
from .resampling import FittedPool, plausible_parameters, resample

_CHAIN = "(chain)"  # Stands for the outcome in a VAR's rows of the transitions.
_PASSES_A_DRAW = 20


class PanelParameters(NamedTuple):
    """Every chain's parameters, read from the model's attributes, with its training data."""

    emission: Emission
    layout: Layout
    chains: Layout  # The layout with one entry for each chain.
    theta: Array  # (chain, parameter)
    means: dict[str, Array]  # The training means of the values and the covariates.
    driver_mean: Array  # (chain, driver)
    training: Timeline | None
    n_regimes: Array  # (chain,): each chain's count, which may be below the emission's.
    draws: Array  # (draw, chain, parameter): what forecasts average over; by default ``theta``.

    def as_known(self) -> "PanelParameters":
        """Treat the estimates as the true parameters: drop the draws."""
        return self._replace(draws=self.theta[None])

    @property
    def members(self) -> Array:
        """The chains of each pool, as (pool, member)."""
        return pool_members(self.chains, self.emission.settings.pooled)

    def with_draws(self, by_pool: Array) -> "PanelParameters":
        """Give every chain its pool's (draw, pool, parameter)."""
        return self._replace(draws=by_pool[:, pool_of_each_chain(self.members)])

    def drawn(self, status: Array, count: int, seed: int, workers: Workers) -> Array:
        """Return plausible parameters as (draw, pool, parameter)."""
        assert self.training is not None
        pools = self.pools(self.training, status)
        seconds = _PASSES_A_DRAW * count * self.emission.pass_seconds(pools[0].n_periods)
        by_pool = workers.each(
            plausible_parameters,
            lambda i: (pools[i], count, [seed, i]),
            len(pools),
            seconds,
            "draws",
        )
        return np.stack(by_pool, axis=1)

    def moments(self) -> list[TrainingMoments]:
        """Return, for each chain, the training moments that stand in for missing values."""
        settings = self.emission.settings
        n_chains = len(self.theta)
        if settings.informative_presample and self.training is not None:
            panel = self.emission.panel(self.training)
            by_chain: dict[int, TrainingMoments] = {}
            for members in self.members:
                pool = TrainingMoments.of(ChainSeries.join([panel.series(i) for i in members]))
                by_chain |= {int(i): pool._replace(drivers=self.driver_mean[i]) for i in members}
            return [by_chain[chain] for chain in range(n_chains)]
        mean = fill_missing(self.means["values"], 0.0)
        spread = np.zeros(mean.shape)
        if self.training is not None:
            spread = fill_missing(observed_moments(self.training.values)[1], 0.0)
            spread = np.minimum(spread, sys.float_info.max)
        d = settings.n_covariates
        covariates = np.empty((*mean.shape, d))
        covariates[...] = self.means["covariates"][..., settings.columns[:d]]
        covariates = covariates.reshape(mean.size, d)[:: self.emission.n_outcomes]
        rows = mean.reshape(n_chains, -1), spread.reshape(n_chains, -1), covariates
        return [TrainingMoments(*fields) for fields in zip(*rows, self.driver_mean, strict=True)]

    def each(
        self, query: Query, workers: Workers, method: Callable[..., Array], *extra: Any
    ) -> Array:
        """Stack each chain's ``method(forecaster, periods, *extra)`` as (period, chain, ...)."""
        panel = self.emission.panel(query.timeline)
        periods = panel.where[query.rows]
        moments = self.moments()
        chains = self.chains_of(query.layout)

        def arguments(i: int) -> tuple[Any, ...]:
            chain = chains[i]
            fitted = FittedChain(
                self.emission, self.draws[:, chain], panel.series(i), moments[chain]
            )
            return method, fitted, i, periods, extra

        if len(chains) == 1:
            return _apply(*arguments(0))[:, None]
        seconds = len(self.draws) * self.emission.pass_seconds(len(query.timeline.first))
        by_chain = workers.quiet().each(_apply, arguments, len(chains), seconds, "")
        return np.stack(by_chain, axis=1)

    def chains_of(self, layout: Layout) -> Array:
        """Return, for each chain of ``layout``, the fitted chain whose parameters it takes.

        Only a pooled model accepts new units. All its units have equal parameters, so a new one
        takes the first's.
        """
        chains = np.arange(len(self.theta))
        if layout.shape == self.layout.shape and layout.labels == self.layout.labels:
            return chains
        units = np.maximum(layout.units_in(self.layout), 0)
        return chains.reshape(self.layout.shape[0], -1)[units].ravel()

    def fitted_cells(self, training: Timeline) -> Array:
        """Say which targets, as (row, unit, outcome), entered the likelihood."""
        panel = self.emission.panel(training)
        chains = map(panel.series, range(len(self.theta)))
        cells = np.array(
            [series.target & self.emission.periods(series).usable for series in chains]
        )
        cells = np.moveaxis(cells[..., panel.where[training.rows]], -1, 0)
        return cells.reshape(len(cells), *self.layout.grid)

    def pools(self, training: Timeline, status: Array) -> list[FittedPool]:
        """Return each pool's training data with its fit."""
        panel = self.emission.panel(training)
        moments = self.moments()
        common = self.emission
        emissions = {m: common.with_regimes(int(m)) for m in np.unique(self.n_regimes)}
        positions = {m: positions_within(emission, common) for m, emission in emissions.items()}
        return [
            FittedPool(
                emissions[m],
                [panel.series(member) for member in members],
                [moments[member] for member in members],
                self.theta[members[0], positions[m]],
                str(np.ravel(status)[members[0]]),
                common,
            )
            for members, m in zip(self.members, self.n_regimes[self.members[:, 0]], strict=True)
        ]

    def resampled(self, training: Timeline, status: Array, seed: list[int]) -> Timeline:
        """Return the training data with every chain redrawn by ``resample``."""
        where = self.emission.panel(training).where
        members = self.members
        drawn = np.empty((len(where), len(self.theta), self.emission.n_outcomes))
        for number, pool in enumerate(self.pools(training, status)):
            for chain, series in zip(members[number], resample(pool, [*seed, number]), strict=True):
                drawn[:, chain] = series.values.T[where]
        values = drawn.reshape(training.values.shape)
        return training._replace(
            values=np.where(np.isnan(training.values), np.nan, values),
            targets=np.where(np.isnan(training.targets), np.nan, values),
        )

    def table(self, training: Timeline, status: Array) -> PoolTable:
        """Index the rows by series, then by equation if outcomes share a chain, then by name."""
        settings = self.emission.settings
        pools = self.pools(training, status)
        covariates = [str(self.layout.covariate_names[column]) for column in settings.columns]
        axis = len(self.chains.shape)
        has_equations = axis < len(self.layout.shape)
        outcomes = list(self.layout.axis_labels(axis)) if has_equations else ["y"]
        rows = self.emission.table_rows(covariates, [str(label) for label in outcomes])
        layout = self.chains
        if settings.pooled:
            layout = layout._replace(
                shape=layout.shape[1:], dims=layout.dims[1:], labels=layout.labels[1:]
            )
        labels = [row.label for row in rows]
        index = parameter_index(layout, np.arange(len(pools)), labels, ["unit", "outcome"])
        if has_equations:
            name = self.layout.dims[axis] or "outcome"
            equations = pd.Index([*outcomes, _CHAIN], name=name, tupleize_cols=False)
            levels = [index.get_level_values(level) for level in range(index.nlevels)]
            levels.insert(-1, equations[[row.outcome for row in rows] * len(pools)])
            index = pd.MultiIndex.from_arrays(levels)
        return PoolTable(pools, index, rows)


def _apply(
    method: Callable[..., Array],
    chain: FittedChain,
    number: int,
    periods: Array,
    extra: tuple[Any, ...],
) -> Array:
    return method(SeriesForecaster(chain, number), periods, *extra)
