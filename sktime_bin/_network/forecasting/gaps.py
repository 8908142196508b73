"""Missing lags: which forecasts they make uncertain, and paths through them.

A missing weight is simulated from its own forecast, with every observed weight in its place. So
a period after a gap has a mixture of distributions, where others have one.
"""

from collections.abc import Iterator

import numpy as np

from ..._paths.random_numbers import RandomNumbers
from ..._support.typing import Array
from ..distributions.base import EdgeDistribution
from ..fitted import NetworkFit
from ..regressors.design import NetworkRegressors
from .noise import NetworkNoise
from .simulation import NetworkPaths, NetworkSimulator

# Paths through gaps: as many as give this number of cells a period, within these limits.
# They set the size of a sample, so they are part of the method.
_CELLS_A_PERIOD = 100_000
_FEWEST_PATHS = 64
_MOST_PATHS = 2000
_KEPT_PERIODS = 8  # The scores of these first steps are drawn once, for all gaps.


class NetworkGaps:
    """The gaps of a timeline. ``regressors`` must have imputations."""

    def __init__(self, fit: NetworkFit, regressors: NetworkRegressors, seed: int) -> None:
        self.fit = fit
        self.regressors = regressors
        self.seed = seed
        network = fit.network
        self.missing = regressors.gap_cells()[:, network.edges]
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
            started = self.regressors.seen_so_far()[periods - 1][:, self.fit.network.edges]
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

    def mixtures(self, uncertain: Array) -> Iterator[tuple[int, Array, EdgeDistribution]]:
        """Yield each ``uncertain`` row, its edges and their (path, edge) distributions."""
        rows = np.flatnonzero(uncertain.any(axis=0))
        walk = self._walk(self.regressors.periods[rows], uncertain[:, rows].T)
        for row, parts in zip(rows.tolist(), walk, strict=False):
            yield row, np.flatnonzero(uncertain[:, row]), parts

    def forecasts(self) -> Array:
        """Return the timeline's weights, with each gap's mean forecast in its place."""
        network = self.fit.network
        values = self.regressors.timeline.values
        weights = values.reshape(len(values), -1)[:, network.edges]
        periods = np.flatnonzero(self.missing.any(axis=1))
        for period, parts in zip(periods, self._walk(periods, self.missing[periods]), strict=False):
            mean = network.transform.weights(parts.mean().mean(axis=0))
            weights[self.regressors.unpadded(period), self.missing[period]] = mean
        return network.to_cells(weights, axis=1).reshape(values.shape)

    def _walk(self, periods: Array, wanted: Array) -> Iterator[EdgeDistribution]:
        """Yield the distributions, (path, edge), of the ``wanted`` edges of rising ``periods``.

        Every gap has the same random numbers, so its place does not change the result.
        """
        n_periods = len(self.recent)
        simulator = NetworkSimulator(self.fit, self.regressors)
        source = NetworkNoise(self.fit, self.seed)
        numbers = RandomNumbers.seeded(self.seed, self.n_paths).stream("gaps")
        for_scores, restarts = numbers.stream("scores"), numbers.stream("restarts")
        first_steps = source.scores(range(_KEPT_PERIODS), for_scores)
        kept: list[Array] = []
        paths = None
        for period, start, edges in zip(periods, self.starts(periods, wanted), wanted, strict=True):
            if paths is None or start > paths.period:
                first = start
                paths = NetworkPaths(simulator, start).branched(self.fit, restarts)
                later_steps = source.scores(range(_KEPT_PERIODS, n_periods), for_scores)
                all_inputs = simulator.inputs(start, n_periods, ())
                inputs = next(all_inputs)
                index = paths.index(inputs)
            for step in range(paths.period - first, period - first):
                if len(kept) == step < _KEPT_PERIODS:
                    kept.append(next(first_steps))
                scores = kept[step] if step < _KEPT_PERIODS else next(later_steps)
                assert inputs.observed is not None
                paths.advance(paths.draw_gaps(index, scores, inputs.observed), inputs)
                inputs = next(all_inputs)
                index = paths.index(inputs)
            yield paths.distribution(index, self.fit.network.edges[edges])
