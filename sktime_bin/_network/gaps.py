"""Missing lags: which forecasts they make uncertain, and paths through them.

A missing weight is simulated from its own forecast, with every observed weight in its place. So
a period after a gap has a sample of indices, where others have one.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._support.typing import Array
from .fitted import FittedNetwork, seen_so_far
from .regressors import Regressors
from .simulation import Paths, Simulator

# Paths through gaps: as many as give this number of cells a period, within these limits.
_CELLS_A_PERIOD = 100_000
_FEWEST_PATHS = 64
_MOST_PATHS = 2000
_SHARED_PERIODS = 8  # Every gap reuses the first errors, so its place does not change the result.
_CELLS_AT_ONCE = 1000


class Samples(NamedTuple):
    """The possible indices of some uncertain forecasts, measured from the lower limit."""

    edges: Array  # (n,) among the fitted edges
    rows: Array  # (n,) among the rows that were asked about
    indices: Array  # (n, path)


def gap_cells(regressors: Regressors) -> Array:
    """Mark the missing (period, cell) that follow an observation in their segment."""
    return np.asarray(np.isnan(regressors.observed) & seen_so_far(regressors))


class Gaps:
    """The gaps of a timeline. ``regressors`` must have stand-ins."""

    def __init__(self, fit: FittedNetwork, regressors: Regressors, seed: int) -> None:
        self.fit = fit
        self.regressors = regressors
        self.seed = seed
        network = fit.network
        self.missing = gap_cells(regressors)[:, network.edges]
        count = np.cumsum(self.missing, axis=0, dtype=np.int32)
        # Whether any of the edge's last ``depth`` weights is missing, for each (period, edge).
        self.recent = np.zeros(self.missing.shape, dtype=bool)
        self.recent[1:] = count[:-1] > 0
        self.recent[network.depth + 1 :] = count[network.depth : -1] > count[: -network.depth - 1]
        self.n_paths = int(np.clip(_CELLS_A_PERIOD // network.n_cells, _FEWEST_PATHS, _MOST_PATHS))

    def uncertain(self, lacking: Array) -> Array:
        """Say which of the (edge, row) that lack a regressor do so because of a gap."""
        periods = self.regressors.periods
        affected = self.recent[periods]
        if self.fit.network.n_peer_terms:
            started = seen_so_far(self.regressors)[periods - 1][:, self.fit.network.edges]
            affected = affected.any(axis=1, keepdims=True) & started
        return np.asarray(lacking & affected.T)

    def starts(self, periods: Array, wanted: Array) -> Array:
        """Return where to start paths for the ``wanted`` (row, edge) of ``periods``.

        That is the last period before which each of those edges had all its lags, or the
        first gap after it.
        """
        order = np.arange(len(self.recent), dtype=np.int32)[:, None]
        settled = np.maximum.accumulate(np.where(self.recent, 0, order))[periods]
        earliest = np.where(wanted, settled, len(order)).min(axis=1)
        earliest = np.minimum(earliest, periods - self.fit.network.depth)
        earliest = np.maximum(earliest, periods - self.regressors.age[periods] + 1)
        with_gaps = np.append(np.flatnonzero(self.missing.any(axis=1)), len(order))
        return np.asarray(np.minimum(with_gaps[np.searchsorted(with_gaps, earliest)], periods))

    def samples(self, uncertain: Array) -> Iterator[Samples]:
        """Yield the indices of the ``uncertain`` (edge, row), some at a time."""
        network = self.fit.network
        rows = np.flatnonzero(uncertain.any(axis=0))
        walk = self._walk(self.regressors.periods[rows], uncertain[:, rows].T)
        found: list[Samples] = []
        n_found = 0
        for row, index in zip(rows, walk, strict=False):
            edges = np.flatnonzero(uncertain[:, row])
            own = index[:, network.edges[edges]].T - network.lower
            found.append(Samples(edges, np.full(len(edges), row), own))
            n_found += len(edges)
            if n_found >= _CELLS_AT_ONCE or row == rows[-1]:
                yield Samples(*(np.concatenate(part) for part in zip(*found, strict=True)))
                found = []
                n_found = 0

    def forecasts(self) -> Array:
        """Return the weights as (period, cell), with each gap's mean forecast in its place."""
        network = self.fit.network
        weights = self.regressors.weights.copy()
        periods = np.flatnonzero(self.missing.any(axis=1))
        laws = self.fit.laws
        # Evenly spaced quantiles stand in for the errors, whose mean is all that matters here.
        shifts = laws.quantiles((np.arange(self.n_paths) + 0.5) / self.n_paths)
        for period, index in zip(periods, self._walk(periods, self.missing[periods]), strict=False):
            edges = np.flatnonzero(self.missing[period])
            cells = network.edges[edges]
            own = index[:, cells].T
            errors = shifts[edges] * laws.stretch(own - network.lower, edges)
            weights[period, cells] = network.clip(own + errors).mean(axis=1)
        return network.spread(weights[:, network.edges], axis=1)

    def _walk(self, periods: Array, wanted: Array) -> Iterator[Array]:
        """Yield the index, (path, cell), of each of the rising ``periods``."""
        simulator = Simulator(self.fit, self.regressors, self.n_paths, self.seed)
        stream = self.fit.laws.draws(self.fit.network, self.n_paths, self.seed)
        shared = list(itertools.islice(stream, _SHARED_PERIODS))
        paths = None
        for period, start in zip(periods, self.starts(periods, wanted), strict=True):
            if paths is None or start > paths.period:
                paths = Paths(simulator, start)
                errors = itertools.chain(shared, stream)
                index = paths.index()
            for _ in range(period - paths.period):
                weights = paths.draw(index, next(errors))
                paths.observe(weights)
                paths.advance(weights)
                index = paths.index()
            yield index
