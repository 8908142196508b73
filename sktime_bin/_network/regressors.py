"""Cutting the regression of any batch of edges out of a timeline."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._panel.timeline import Timeline, fill_missing
from .._support.parallel import SERIAL, Workers
from .._support.typing import Array
from .edges import Network

Result = TypeVar("Result")


class _Batch(NamedTuple):
    """Views of just the cells that some edges need, cheap to make and to send to a worker."""

    sources: list[tuple[Array, tuple[int, ...]]]  # Series (period, cell), each with its lags.
    targets: Array
    cells: Array
    covariates: Array  # (row, set, d)
    sets: Array
    periods: Array
    filled: bool

    def design(self) -> tuple[Array, Array]:
        """Return regressors (edge, c - 1, row), without the constant, and targets (edge, row)."""
        n_dynamic = sum(len(lags) for _, lags in self.sources)
        x = np.empty((len(self.cells), n_dynamic + self.covariates.shape[-1], len(self.periods)))
        column = 0
        for source, lags in self.sources:
            series = source.T[self.cells]
            for lag in lags:
                x[:, column] = self._shifted(series, lag)
                column += 1
        if self.covariates.size:
            x[:, column:] = self.covariates[:, self.sets].transpose(1, 2, 0)
        if self.filled:
            x[np.isnan(x)] = 0.0
        return x, np.ascontiguousarray(self._shifted(self.targets.T[self.cells], 0))

    def _shifted(self, series: Array, lag: int) -> Array:
        first, last = self.periods[0], self.periods[-1]
        if last - first + 1 == len(self.periods):
            return series[:, first - lag : last + 1 - lag]
        return series[:, self.periods - lag]


def _apply(task: Callable[..., Result], batch: _Batch, *extra: Any) -> Result:
    return task(*batch.design(), *extra)


class Regressors:
    """The padded series and peer terms of a timeline, for the periods ``rows``.

    ``rows=None`` takes every period that could have all its lags. With ``fill``, missing weights
    and covariates take the training means before peers are computed.
    """

    def __init__(
        self,
        network: Network,
        timeline: Timeline,
        rows: Array | None = None,
        fill: dict[str, Array] | None = None,
        workers: Workers = SERIAL,
    ) -> None:
        padded, where = timeline.padded(network.depth)
        self.periods = where[network.depth :] if rows is None else where[rows]
        weights, covariates = padded.values, padded.covariates[self.periods]
        self.network, self.workers, self.filled = network, workers, fill is not None
        self.targets = padded.targets.reshape(len(weights), -1)
        if fill is not None:
            weights = fill_missing(weights, fill["values"])
            covariates = fill_missing(covariates, fill["covariates"])
        if network.skip_diagonal:
            np.einsum("tii->ti", weights)[:] = 0.0
        self.covariates = covariates
        self.sources = [(weights.reshape(len(weights), -1), network.lags)]
        self.sources += [(term, network.peer_lags) for term in self._peer_terms(weights)]
        self.n_coefficients = 1 + len(network.lags) + network.n_peer_terms + covariates.shape[-1]

    def _peer_terms(self, weights: Array) -> list[Array]:
        """Spread the periods over the workers, unless a peer function spans several."""
        network = self.network
        if not network.peers or any(getattr(peer, "n_periods", 1) > 1 for peer in network.peers):
            return network.peer_terms(weights)
        seconds = weights[0].size * (1e-8 + 1e-10 * weights.shape[1])
        parts = self.workers.quiet().map(
            Network.peer_terms, lambda t: (network, weights[t]), len(weights), seconds, ""
        )
        return (
            parts[0]
            if len(parts) == 1
            else [np.concatenate(term) for term in zip(*parts, strict=True)]
        )

    def _batch(self, edges: Array) -> _Batch:
        span = slice(edges[0], edges[-1] + 1)
        n_rows, n_units, n_sets, d = self.covariates.shape
        sets = edges if n_sets > 1 else edges // self.network.grid[1]
        covariates = self.covariates.reshape(n_rows, n_units * n_sets, d)[:, sets[0] : sets[-1] + 1]
        sources = [(series[:, span], lags) for series, lags in self.sources]
        return _Batch(
            sources,
            self.targets[:, span],
            edges - edges[0],
            covariates,
            sets - sets[0],
            self.periods,
            self.filled,
        )

    def map(
        self,
        task: Callable[..., Result],
        extra: Callable[[slice], tuple[Any, ...]],
        cell_seconds: float,
        label: str,
    ) -> list[Result]:
        """Return ``task(x, y, *extra(batch))`` for batches of the fitted edges.

        ``cell_seconds`` is the rough cost of one row of one coefficient.
        """
        edges, seconds = (
            self.network.edges,
            1e-6 + cell_seconds * len(self.periods) * self.n_coefficients,
        )
        workers = self.workers if label else self.workers.quiet()
        return workers.map(
            _apply, lambda b: (task, self._batch(edges[b]), *extra(b)), len(edges), seconds, label
        )

    def index(self, coef: Array) -> tuple[Array, Array]:
        """Return the linear index and the target of every fitted edge, as (edge, row)."""
        parts = self.map(_index_and_target, lambda batch: (coef[batch],), 2e-8, "")
        return np.concatenate([part[0] for part in parts]), np.concatenate(
            [part[1] for part in parts]
        )


def _index_and_target(x: Array, y: Array, coef: Array) -> tuple[Array, Array]:
    return linear_index(x, coef), y


def linear_index(x: Array, coef: Array) -> Array:
    """Return intercept + slopes · x; a dropped regressor may be missing."""
    index = np.repeat(coef[:, :1], x.shape[2], axis=1)
    for column in range(x.shape[1]):
        slope = coef[:, column + 1, None]
        index += np.where(slope == 0, 0.0, slope * x[:, column])
    return index
