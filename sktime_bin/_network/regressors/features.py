"""Running statistics of each edge's past: the terms on which its distribution depends.

An edge's state is its last excess, and exponentially weighted sums of its links, its excesses and
their absolute changes, with a short and a long half-life. A gap adds nothing. Nothing here depends
on the fitted equation, so the terms are known functions of the past.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._panel.timeline import Timeline, observed_mean
from ..._support.typing import Array
from .network import Network
from .running_terms import (
    CELLS_AT_ONCE,
    LAST,
    N_TERMS,
    RECEIVER_ODDS,
    SENDER_ODDS,
    STATE_SIZE,
    ChangeLine,
    Grid,
    Scratch,
    SegmentStarts,
    describe_all,
    scan,
)

_RESOLUTION_LEVEL = 0.05
_MOST_VALUES = 200_000  # Behind a typical size.
_ROWS_AT_ONCE = 2**13  # Their terms stay in the processor's cache.
_NO_ROWS = np.empty(0, dtype=np.int64)


class TypicalSizes(NamedTuple):
    """How much a network's weights change, from its training periods."""

    resolution: float  # A small change: 1 for counts. It is added before logarithms are taken.
    # The ends of a line through the edges' log mean excesses and log mean changes.
    excesses: Array
    changes: Array

    @classmethod
    def of(cls, network: Network, training: Timeline) -> "TypicalSizes":
        weights = training.values.reshape(len(training.first), -1)
        lower = network.lower
        periods = _spread_periods(len(weights) - 1, len(network.edges))
        excesses = weights[periods + 1][:, network.edges] - lower
        changes = np.abs(excesses + lower - weights[periods][:, network.edges])
        resolution = _positive_quantile(changes[changes > 1e-9 * excesses], _RESOLUTION_LEVEL, 0.0)
        resolution = resolution or 0.01 * median_excess(network, training)
        means = np.log(resolution + np.array([observed_mean(excesses), observed_mean(changes)]))
        means = means[:, ~np.isnan(means).any(axis=0)]
        if not means.size:
            return cls(resolution, np.zeros(2), np.full(2, math.log(resolution)))
        centre = means.mean(axis=1)
        excess, change = means - centre[:, None]
        slope = np.clip(excess @ change / max(excess @ excess, 1e-12), 0.0, 1.0)
        ends = np.array([excess.min(), excess.max()])
        return cls(resolution, centre[0] + ends, centre[1] + slope * ends)

    @property
    def line(self) -> ChangeLine:
        (low, high), (at_low, at_high) = self.excesses.tolist(), self.changes.tolist()
        slope = (at_high - at_low) / (high - low) if high > low else 0.0
        return ChangeLine(float(self.resolution), low, high, at_low, slope)


class FeatureState(NamedTuple):
    """The state of every cell, on one path or on several."""

    grid: Grid
    line: ChangeLine
    state: Array  # (slot, path · cell)

    def repeated(self, n_copies: int) -> "FeatureState":
        """Return a copy with this many times the paths."""
        return self._replace(state=np.tile(self.state, n_copies))

    def scan(
        self, weights: Array, periods: Array, cells: Array, segments: SegmentStarts | None = None
    ) -> Array:
        """Take in (period, path · cell) weights.

        Returns the (term, row) of ``cells`` as they were before their rising ``periods``.
        """
        if segments is None:
            segments = SegmentStarts(np.empty((0, 0, 0)), np.full(len(weights), -1))
        rows = periods.astype(np.int64, copy=False), cells.astype(np.int64, copy=False)
        tiles = (np.empty((n_rows, CELLS_AT_ONCE)) for n_rows in (STATE_SIZE, N_TERMS))
        scratch = Scratch(self._new_counts(), *tiles)
        terms = np.empty((N_TERMS, len(cells)))
        scan(self.state, weights, segments, *rows, self.grid, self.line, scratch, terms)
        return terms

    def take_in(self, weights: Array) -> None:
        """Move every path on by one period of (path, cell) weights."""
        self.scan(weights.reshape(1, -1), _NO_ROWS, _NO_ROWS)

    def terms(self, cells: Array | None = None) -> Array:
        """Return the (term, path, cell) of the next period, by default for all cells."""
        n_cells = self.grid.is_edge.size
        n_paths = self.state.shape[1] // n_cells
        if cells is None:
            terms = np.empty((N_TERMS, n_paths * n_cells))
            describe_all(self.state, self.grid, self.line, self._new_counts(), terms)
        else:
            flat = (n_cells * np.arange(n_paths)[:, None] + cells).ravel()
            terms = self.scan(self.state[:0], np.zeros_like(flat), flat)
        return terms.reshape(N_TERMS, n_paths, -1)

    def _new_counts(self) -> Array:
        return np.empty((3, sum(self.grid.is_edge.shape) + 1))


class FeatureFilter:
    """Reads one timeline forwards.

    A segment of the training periods starts blank, as it did in the fit. Any other starts from what
    ``training`` says of each edge, as if that came some time before.
    """

    def __init__(
        self,
        network: Network,
        sizes: TypicalSizes,
        timeline: Timeline,
        training: Timeline | None = None,
    ) -> None:
        is_new = timeline.first.copy()
        is_new[: _n_trained(timeline, training)] = False
        openings = np.zeros((1, STATE_SIZE, network.n_cells))
        if training is not None and is_new.any():
            trained = FeatureFilter(network, sizes, training).before(len(training.first))
            openings = np.concatenate([openings, trained.state[None]])
        openings[:, LAST] = np.nan
        self._openings = openings
        self._opening = np.where(timeline.first, is_new.astype(np.int64), -1)
        self._current = FeatureState(_grid(network), sizes.line, openings[int(is_new[0])].copy())
        self._weights = timeline.values.reshape(len(timeline.first), -1)
        self._period = 0  # The first that has not been taken in.

    def terms(self, periods: Array, cells: Array) -> Array:
        """Return the (term, row) of ``cells`` before ``periods``, which rise from call to call."""
        span = slice(self._period, int(periods.max(initial=self._period)))
        self._period = span.stop
        segments = SegmentStarts(self._openings, self._opening[span])
        return self._current.scan(self._weights[span], periods - span.start, cells, segments)

    def before(self, period: int) -> FeatureState:
        """Return a copy of the state as it was before ``period``."""
        self.terms(np.array([period]), np.zeros(1, dtype=np.int64))
        return self._current.repeated(1)


def _spread_periods(n_periods: int, n_series: int) -> Array:
    """Return evenly spread periods, enough to tell the typical size of their values."""
    count = min(n_periods, max(_MOST_VALUES // n_series, 3))
    return np.linspace(0, n_periods - 1, count).round().astype(int)


def _positive_quantile(values: Array, level: float, default: float) -> float:
    """Return a quantile of the positive values, or ``default`` if there are none."""
    positive = values[values > 0]
    return float(np.quantile(positive, level)) if len(positive) else default


def median_excess(network: Network, timeline: Timeline) -> float:
    """Return the median positive excess of the edges, or 1."""
    weights = timeline.values.reshape(-1, network.n_cells)
    edges = network.edges
    excesses = weights[_spread_periods(len(weights), len(edges))][:, edges] - network.lower
    if not (excesses > 0).any():
        excesses = np.fmax.reduce(weights, axis=0)[edges] - network.lower
    return _positive_quantile(excesses, 0.5, 1.0)


def _n_trained(timeline: Timeline, training: Timeline | None) -> int:
    """Return how many of a timeline's leading periods are those of the fit."""
    if training is None:
        return len(timeline.first)
    n_shared = min(len(timeline.first), len(training.first))
    given, fitted = timeline.values[:n_shared], training.values[:n_shared]
    # Rows to predict lack their last targets, and the fit lacks late values and new edges.
    in_both = ~(np.isnan(given) | np.isnan(fitted))
    return n_shared if in_both.any() and (given == fitted).all(where=in_both) else 0


def blocks(n_rows: int, row_size: int) -> Iterator[slice]:
    """Cut rows of ``row_size`` cells into blocks whose terms fit the cache."""
    step = max(1, _ROWS_AT_ONCE // row_size)
    for start in range(0, n_rows, step):
        yield slice(start, start + step)


def _grid(network: Network) -> Grid:
    is_edge = network.mask.astype(float)
    has_reciprocals = bool(network.one_mode and network.directed)
    if network.grid[1] == 1:
        return Grid(is_edge.reshape(1, -1), RECEIVER_ODDS, SENDER_ODDS, False, float(network.lower))
    return Grid(is_edge, SENDER_ODDS, RECEIVER_ODDS, has_reciprocals, float(network.lower))
