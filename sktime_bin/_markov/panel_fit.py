"""A Markov-switching model over a whole panel: fitting its pools, and reading its chains."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.gaps import warn_lost_targets
from .._core.summary import parameter_index
from .._panel.layout import Layout
from .._panel.query import Query
from .._panel.timeline import Timeline, fill_missing
from .._support.parallel import SERIAL, Workers
from .._support.typing import Array
from . import attributes
from .emission import Emission
from .filtering import Filter
from .fitting import PoolFit, fit_pool, pool_seconds
from .inference import FittedPool, resample
from .series import Fill, Panel, Series, observed_moments
from .surface import usable_periods


def panel_of(emission: Emission, timeline: Timeline) -> Panel:
    settings = emission.settings
    return Panel(
        timeline, emission.depth, settings.columns, settings.n_drivers, emission.n_outcomes
    )


def fit_panel(
    emission: Emission,
    timeline: Timeline,
    layout: Layout,
    chains: Layout,
    previous: Array | None,
    workers: Workers,
) -> dict[str, Any]:
    """Return the fitted attributes. ``chains`` lays out what has a chain of its own."""
    timeline.require_periods(emission.depth)
    panel = panel_of(emission, timeline)
    pools = attributes.pools(chains, emission.settings.pooled)
    # With one pool, the workers take its starts instead.
    outer = workers if len(pools) > 1 else SERIAL
    inner = SERIAL if len(pools) > 1 else workers

    def arguments(i: int) -> tuple[Any, ...]:
        warm = None if previous is None else previous[pools[i, 0]]
        return emission, [panel.series(position) for position in pools[i]], warm, inner

    n_starts = emission.settings.n_init if previous is None else 1
    seconds = pool_seconds(emission, len(timeline.first) * pools.shape[1], n_starts)
    fits = outer.each(fit_pool, arguments, len(pools), seconds, "series")
    if all(fit.status == "too_few" for fit in fits):
        most = max(int(fit.n_obs.sum()) for fit in fits)
        fill_helps = emission.settings.missing_lags == "drop" and any(f.n_lost.any() for f in fits)
        advice = " missing_lags='fill' keeps those whose lags are missing." if fill_helps else ""
        raise ValueError(
            f"Too few periods: at most {most} have their value and all their lags, which is no "
            f"more than the number of parameters.{advice}"
        )
    if any(fit.n_lost.any() for fit in fits):
        _warn_of_losses(fits, pools, timeline, layout)
    return attributes.fitted_attributes(emission, chains, fits)


def _warn_of_losses(fits: list[PoolFit], pools: Array, timeline: Timeline, layout: Layout) -> None:
    lost = np.concatenate([fit.n_lost for fit in fits])
    n_observed = int(lost.sum()) + sum(int(fit.n_obs.sum()) for fit in fits)
    worst = pools.ravel()[np.argsort(-lost, kind="stable")[: np.count_nonzero(lost)]]
    rows = timeline.rows
    n_gaps = np.isnan(timeline.values).sum(axis=0).reshape(pools.size, -1)[worst]
    series = worst[:, None] * n_gaps.shape[1] + np.argsort(-n_gaps, kind="stable")
    gappy = series[np.sort(-n_gaps) < 0]
    seen = ~np.isnan(timeline.targets[rows, :, :, None])
    lacking = (np.isnan(timeline.covariates[rows]) & seen).sum(axis=(0, 1, 2))
    covariates = np.argsort(-lacking, kind="stable")[: np.count_nonzero(lacking)]
    at_fault = [str(layout.covariate_names[column]) for column in covariates]
    warn_lost_targets(int(lost.sum()), n_observed, at_fault + layout.series_names(gappy))


class Table(NamedTuple):
    """The rows of ``summary`` and ``bootstrap``: the same parameters for each pool."""

    pools: list[FittedPool]
    index: pd.Index
    places: Array  # In the vector.

    def select(self, by_pool: Any) -> Array:
        """Lay out values that are given for each pool and entry of the vector, in the last axes."""
        values = np.asarray(by_pool)[..., self.places]
        return values.reshape(*values.shape[:-2], -1)

    @property
    def estimate(self) -> Array:
        return self.select([pool.theta for pool in self.pools])


class PanelFit(NamedTuple):
    """The parameters of every chain of a panel, as the model's attributes give them."""

    emission: Emission
    layout: Layout
    chains: Layout
    theta: Array  # (chain, parameter)
    means: dict[str, Array]  # The training means of the values and the covariates.
    driver_mean: Array  # (chain, driver)
    training: Timeline | None

    def fills(self) -> list[Fill]:
        """Return what each chain assumes of what is missing."""
        settings = self.emission.settings
        n_chains = len(self.theta)
        if settings.informed_opening and self.training is not None:
            panel = panel_of(self.emission, self.training)
            found: dict[int, Fill] = {}
            for members in attributes.pools(self.chains, settings.pooled):
                fill = Fill.of(Series.join([panel.series(member) for member in members]))
                found |= {int(i): fill._replace(drivers=self.driver_mean[i]) for i in members}
            return [found[chain] for chain in range(n_chains)]
        mean = fill_missing(self.means["values"], 0.0)
        spread = np.zeros(mean.shape)
        if self.training is not None:
            spread = fill_missing(observed_moments(self.training.values)[1], 0.0)
            spread = np.minimum(spread, sys.float_info.max)
        covariates = np.empty((*mean.shape, settings.n_covariates))
        covariates[...] = self.means["covariates"][..., settings.columns[: settings.n_covariates]]
        covariates = covariates.reshape(mean.size, settings.n_covariates)[
            :: self.emission.n_outcomes
        ]
        rows = (
            mean.reshape(n_chains, -1),
            spread.reshape(n_chains, -1),
            covariates,
            self.driver_mean,
        )
        return [Fill(*own) for own in zip(*rows, strict=True)]

    def each(
        self,
        query: Query,
        workers: Workers,
        method: Callable[..., Array],
        *extra: Any,
        ahead: bool = False,
        seconds: float = 0.0,
    ) -> Array:
        """Stack ``method(filter, periods, *extra)`` of every chain as ``(period, chain, ...)``.

        If the query looks ``ahead``, the chain runs on through its rows even with no history.
        """
        panel = panel_of(self.emission, query.timeline)
        periods = panel.where[query.rows]
        origin = int(periods[0]) if ahead else None
        fills = self.fills()
        chains = self._chains_of(query.layout)

        def arguments(i: int) -> tuple[Any, ...]:
            own = chains[i]
            source = self.emission, self.theta[own], panel.series(i), fills[own], i, origin
            return method, source, periods, extra

        if len(chains) == 1:
            return _apply(*arguments(0))[:, None]
        seconds += self.emission.pass_seconds(len(query.timeline.first))
        found = workers.quiet().each(_apply, arguments, len(chains), seconds, "")
        return np.stack(found, axis=1)

    def _chains_of(self, layout: Layout) -> Array:
        """Return the chain whose parameters each of ``layout`` has. A new unit has the first's."""
        chains = np.arange(len(self.theta))
        if layout.shape == self.layout.shape and layout.labels == self.layout.labels:
            return chains
        units = np.maximum(layout.units_in(self.layout), 0)
        return chains.reshape(self.layout.shape[0], -1)[units].ravel()

    def fitted_cells(self, training: Timeline) -> Array:
        """Say which targets, as (row, unit, outcome), entered the likelihood."""
        panel = panel_of(self.emission, training)
        chains = map(panel.series, range(len(self.theta)))
        cells = np.array([own.target & usable_periods(self.emission, own) for own in chains])
        cells = np.moveaxis(cells[..., panel.where[training.rows]], -1, 0)
        return cells.reshape(len(cells), *self.layout.grid)

    def pools(self, training: Timeline, status: Array) -> list[FittedPool]:
        """Return each pool's training data with its fit."""
        panel = panel_of(self.emission, training)
        fills = self.fills()
        return [
            FittedPool(
                self.emission,
                [panel.series(member) for member in members],
                [fills[member] for member in members],
                self.theta[members[0]],
                str(np.ravel(status)[members[0]]),
            )
            for members in attributes.pools(self.chains, self.emission.settings.pooled)
        ]

    def resampled(self, training: Timeline, status: Array, seed: list[int]) -> Timeline:
        """Return the training data with every chain redrawn by ``inference.resample``."""
        where = panel_of(self.emission, training).where
        members = attributes.pools(self.chains, self.emission.settings.pooled)
        drawn = np.empty((len(where), len(self.theta), self.emission.n_outcomes))
        for number, pool in enumerate(self.pools(training, status)):
            for chain, part in zip(members[number], resample(pool, [*seed, number]), strict=True):
                drawn[:, chain] = part.values.T[where]
        values = drawn.reshape(training.values.shape)
        return training._replace(
            values=np.where(np.isnan(training.values), np.nan, values),
            targets=np.where(np.isnan(training.targets), np.nan, values),
        )

    def table(self, pools: list[FittedPool]) -> Table:
        emission = self.emission
        settings = emission.settings
        names = [str(self.layout.covariate_names[column]) for column in settings.columns]
        outcomes = ["y"]
        if len(self.chains.shape) < len(self.layout.shape):
            outcomes = [str(label) for label in self.layout.axis_labels(len(self.chains.shape))]
        rows = emission.table_rows(names[: settings.n_covariates], outcomes)
        rows += emission.chain.table_rows(emission.vector, names[settings.n_covariates :])
        layout = self.chains
        if settings.pooled:
            layout = layout._replace(
                shape=layout.shape[1:], dims=layout.dims[1:], labels=layout.labels[1:]
            )
        labels = [name for name, _ in rows]
        index = parameter_index(layout, np.arange(len(pools)), labels, ["unit", "outcome"])
        return Table(pools, index, np.array([place for _, place in rows], dtype=int))


def _apply(
    method: Callable[..., Array], source: tuple[Any, ...], periods: Array, extra: tuple[Any, ...]
) -> Array:
    return method(Filter(*source), periods, *extra)
