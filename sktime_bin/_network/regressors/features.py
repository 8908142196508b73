"""Running statistics of each edge's past: the terms on which its distribution depends.

An edge's state is its last height, and exponentially weighted sums of its links, its heights and
their absolute changes, with a short and a long half-life. A gap adds nothing. Nothing here depends
on the fitted equation, so the terms are known functions of the past.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._numerics.jit import helper, kernel, scalar
from ..._panel.timeline import Timeline, observed_mean
from ..._support.typing import Array
from .network import Network

_SHORT_DECAY = 0.5 ** (1 / 3)
_LONG_DECAY = 0.5 ** (1 / 30)
_PRIOR_LINKS = 0.1  # Odds start from this many periods with a link, and as many without.
_PRIOR_GROUP_LINKS = 0.5
_RESOLUTION_LEVEL = 0.05
_MOST_VALUES = 200_000  # Behind a typical size.
_ROWS_AT_ONCE = 2**13  # Their terms stay in the processor's cache.

# An edge's state is its last height, then these sums at the short half-life and at the long one.
_PERIODS, _LINKS, _HEIGHTS, _N_CHANGES, _CHANGES, _N_SUMS = range(6)
_LAST, _SHORT, _LONG = 0, 1, 1 + _N_SUMS
STATE_SIZE = 1 + 2 * _N_SUMS

# The terms. A pair is the short half-life and the long one, or for a group of edges the last period
# and the long half-life. Those from ODDS on are logarithms.
LINKED = 0  # 1 if the last height was positive.
LINKED_BACK = 1  # The same for the reciprocal edge.
NOVELTY = 2  # 1 / (1 + the number of changes seen, weighted by the long half-life).
ODDS = 3  # A pair: the odds of a link.
ODDS_BACK = 5
SENDER_ODDS = 7
RECEIVER_ODDS = 9
NETWORK_ODDS = 11
LAST_HEIGHT = 13
HEIGHT = 14  # A pair: the mean height.
CHANGE = 16  # A pair: the mean absolute change.
N_TERMS = 18


class _SegmentStarts(NamedTuple):
    """The states from which the segments of a timeline start."""

    openings: Array  # (opening, cell, slot)
    opening: Array  # For each period, that of the segment which it starts, or -1.


class _Groups(NamedTuple):
    """The groups of edges whose links are counted together."""

    of_cell: Array  # (cell, 4): its sender, receiver and network, and its reciprocal cell or -1.
    is_edge: Array
    counts: Array  # (group, 3): scratch space.


@scalar
def _linked(state: Array, path: int, cell: int) -> float:
    return 1.0 if state[path, cell, _LAST] > 0.0 else 0.0


@scalar
def _odds(links: float, periods: float, prior: float) -> float:
    return (links + prior) / (max(periods - links, 0.0) + prior)


@scalar
def _own_odds(state: Array, path: int, cell: int, sums: int) -> float:
    return _odds(state[path, cell, sums + _LINKS], state[path, cell, sums + _PERIODS], _PRIOR_LINKS)


@helper
def _start_segment(state: Array, path: int, openings: Array, opening: int) -> None:
    for cell in range(state.shape[1]):
        for slot in range(STATE_SIZE):
            state[path, cell, slot] = openings[opening, cell, slot]


@helper
def _take_in(state: Array, path: int, heights: Array, period: int) -> None:
    for cell in range(state.shape[1]):
        height = heights[path, period, cell]
        last = state[path, cell, _LAST]
        seen = not math.isnan(height)
        changed = seen and not math.isnan(last)
        for sums, decay in ((_SHORT, _SHORT_DECAY), (_LONG, _LONG_DECAY)):
            for slot in range(sums, sums + _N_SUMS):
                state[path, cell, slot] *= decay
            if seen:
                state[path, cell, sums + _PERIODS] += 1.0
                state[path, cell, sums + _LINKS] += 1.0 if height > 0.0 else 0.0
                state[path, cell, sums + _HEIGHTS] += max(height, 0.0)
            if changed:
                state[path, cell, sums + _N_CHANGES] += 1.0
                state[path, cell, sums + _CHANGES] += abs(height - last)
        state[path, cell, _LAST] = height if seen else last


@helper
def _count_links(state: Array, path: int, groups: _Groups) -> None:
    """Sum each group's last links, its edges' shares of links, and its edges that were seen."""
    of_cell, is_edge, counts = groups
    for group in range(len(counts)):
        for column in range(3):
            counts[group, column] = 0.0
    for cell in range(state.shape[1]):
        periods = state[path, cell, _LONG + _PERIODS]
        if is_edge[cell] and periods > 0.0:
            linked = _linked(state, path, cell)
            share = state[path, cell, _LONG + _LINKS] / periods
            for kind in range(3):
                counts[of_cell[cell, kind], 0] += linked
                counts[of_cell[cell, kind], 1] += share
                counts[of_cell[cell, kind], 2] += 1.0


@helper
def _describe(
    state: Array, path: int, cell: int, groups: _Groups, resolution: float, terms: Array, row: int
) -> None:
    """Write one cell's terms, before their logarithms are taken."""
    of_cell, _, counts = groups
    back = of_cell[cell, 3]
    last = state[path, cell, _LAST]
    terms[LINKED, path, row] = _linked(state, path, cell)
    terms[LINKED_BACK, path, row] = _linked(state, path, back) if back >= 0 else 0.0
    terms[NOVELTY, path, row] = 1.0 / (1.0 + state[path, cell, _LONG + _N_CHANGES])
    terms[LAST_HEIGHT, path, row] = resolution + (last if last > 0.0 else 0.0)
    # Zeros hide how much an edge would change; a weight that stays put does not.
    least_change = resolution / (1.0 + _own_odds(state, path, cell, _LONG))
    for i in range(2):
        sums = _LONG if i else _SHORT
        periods = state[path, cell, sums + _PERIODS]
        height = state[path, cell, sums + _HEIGHTS] / periods if periods > 0.0 else 0.0
        n_changes = state[path, cell, sums + _N_CHANGES]
        change = state[path, cell, sums + _CHANGES] / n_changes if n_changes > 0.0 else 0.0
        terms[HEIGHT + i, path, row] = resolution + height
        terms[CHANGE + i, path, row] = least_change + change
        terms[ODDS + i, path, row] = _own_odds(state, path, cell, sums)
        terms[ODDS_BACK + i, path, row] = _own_odds(state, path, back, sums) if back >= 0 else 1.0
        for kind in range(3):
            group = of_cell[cell, kind]
            odds = _odds(counts[group, i], counts[group, 2], _PRIOR_GROUP_LINKS)
            terms[SENDER_ODDS + 2 * kind + i, path, row] = odds


@kernel
def _scan(
    state: Array,
    heights: Array,
    segments: _SegmentStarts,
    periods: Array,
    cells: Array,
    groups: _Groups,
    resolution: float,
    terms: Array,
) -> None:
    """Take in (path, period, cell) heights, and describe ``cells`` before their ``periods``."""
    openings, opening = segments
    n_periods = heights.shape[1]
    for path in range(len(state)):
        row = 0
        for period in range(n_periods + 1):
            if row < len(periods) and periods[row] == period:
                _count_links(state, path, groups)
            while row < len(periods) and periods[row] == period:
                _describe(state, path, cells[row], groups, resolution, terms, row)
                row += 1
            if period < n_periods:
                if opening[period] >= 0:
                    _start_segment(state, path, openings, opening[period])
                _take_in(state, path, heights, period)


class TypicalSizes(NamedTuple):
    """How much a network's weights change, from its training periods."""

    resolution: float  # A small change: 1 for counts. It is added before logarithms are taken.
    # The ends of a line through the edges' log mean heights and log mean changes.
    heights: Array
    changes: Array

    @classmethod
    def of(cls, network: Network, training: Timeline) -> "TypicalSizes":
        weights = training.values.reshape(len(training.first), -1)
        lower = network.lower
        periods = _spread_periods(len(weights) - 1, len(network.edges))
        heights = weights[periods + 1][:, network.edges] - lower
        changes = np.abs(heights + lower - weights[periods][:, network.edges])
        resolution = _positive_quantile(changes[changes > 1e-9 * heights], _RESOLUTION_LEVEL, 0.0)
        resolution = resolution or 0.01 * typical_height(network, training)
        means = np.log(resolution + np.array([observed_mean(heights), observed_mean(changes)]))
        means = means[:, ~np.isnan(means).any(axis=0)]
        if not means.size:
            return cls(resolution, np.zeros(2), np.full(2, math.log(resolution)))
        centre = means.mean(axis=1)
        height, change = means - centre[:, None]
        slope = np.clip(height @ change / max(height @ height, 1e-12), 0.0, 1.0)
        ends = np.array([height.min(), height.max()])
        return cls(resolution, centre[0] + ends, centre[1] + slope * ends)


class FeatureState:
    """The state of every cell, on one path or on several."""

    def __init__(self, network: Network, sizes: TypicalSizes, state: Array) -> None:
        self.network = network
        self.sizes = sizes
        self.state = state
        self._groups = _groups(network)

    def scan(
        self,
        weights: Array,
        periods: Array,
        cells: Array,
        paths: slice = slice(None),
        segments: _SegmentStarts | None = None,
    ) -> Array:
        """Take in (path, period, cell) weights.

        Returns the (term, path, row) of ``cells`` as they were before their rising ``periods``.
        """
        if segments is None:
            segments = _SegmentStarts(self.state[:0], np.full(weights.shape[1], -1))
        lower = self.network.lower
        heights = weights - lower if lower else weights
        state = self.state[paths]
        terms = np.empty((N_TERMS, len(state), len(cells)))
        rows = periods.astype(np.int64, copy=False), cells.astype(np.int64, copy=False)
        _scan(state, heights, segments, *rows, self._groups, self.sizes.resolution, terms)
        np.log(terms[ODDS:], out=terms[ODDS:])
        # An edge that has shown few changes is taken to change as others of its height do.
        expected = np.interp(terms[HEIGHT + 1], self.sizes.heights, self.sizes.changes)
        changes = terms[CHANGE : CHANGE + 2]
        changes += terms[NOVELTY] * (expected - changes)
        return terms

    def take_in(self, weights: Array) -> None:
        """Move every path on by one period of (path, cell) weights."""
        nothing = np.empty(0, dtype=np.int64)
        self.scan(weights[:, None], nothing, nothing)

    def terms(self, paths: slice, cells: Array) -> Array:
        """Return the (term, path, cell) that some paths have for their next period."""
        no_weights = np.empty((1, 0, self.network.n_cells))
        now = np.zeros(len(cells), dtype=np.int64)
        return self.scan(no_weights, now, cells, paths)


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
        openings = np.zeros((1, network.n_cells, STATE_SIZE))
        if training is not None and is_new.any():
            trained = FeatureFilter(network, sizes, training).before(len(training.first))
            openings = np.concatenate([openings, trained.state])
        openings[..., _LAST] = np.nan
        self._openings = openings
        self._opening = np.where(timeline.first, is_new.astype(np.int64), -1)
        self._current = FeatureState(network, sizes, openings[[int(is_new[0])]])
        self._weights = timeline.values.reshape(1, len(timeline.first), -1)
        self._period = 0  # The first that has not been taken in.

    def terms(self, periods: Array, cells: Array) -> Array:
        """Return the (term, row) of ``cells`` before ``periods``, which rise from call to call."""
        span = slice(self._period, int(periods.max(initial=self._period)))
        self._period = span.stop
        segments = _SegmentStarts(self._openings, self._opening[span])
        weights = self._weights[:, span]
        return self._current.scan(weights, periods - span.start, cells, segments=segments)[:, 0]

    def before(self, period: int, n_paths: int = 1) -> FeatureState:
        """Return the state as it was before ``period``, with a copy for each path."""
        self.terms(np.array([period]), np.zeros(1, dtype=np.int64))
        current = self._current
        return FeatureState(current.network, current.sizes, current.state.repeat(n_paths, axis=0))


def _spread_periods(n_periods: int, n_series: int) -> Array:
    """Return evenly spread periods, enough to tell the typical size of their values."""
    count = min(n_periods, max(_MOST_VALUES // n_series, 3))
    return np.linspace(0, n_periods - 1, count).round().astype(int)


def _positive_quantile(values: Array, level: float, default: float) -> float:
    """Return a quantile of the positive values, or ``default`` if there are none."""
    positive = values[values > 0]
    return float(np.quantile(positive, level)) if len(positive) else default


def typical_height(network: Network, timeline: Timeline) -> float:
    """Return the median positive height of the edges, or 1."""
    weights = timeline.values.reshape(-1, network.n_cells)
    edges = network.edges
    heights = weights[_spread_periods(len(weights), len(edges))][:, edges] - network.lower
    if not (heights > 0).any():
        heights = np.fmax.reduce(weights, axis=0)[edges] - network.lower
    return _positive_quantile(heights, 0.5, 1.0)


def _n_trained(timeline: Timeline, training: Timeline | None) -> int:
    """Return how many of a timeline's leading periods are those of the fit."""
    if training is None:
        return len(timeline.first)
    n_shared = min(len(timeline.first), len(training.first))
    own, fitted = timeline.values[:n_shared], training.values[:n_shared]
    # Rows to predict lack their last targets, and the fit lacks late values and new edges.
    in_both = ~(np.isnan(own) | np.isnan(fitted))
    return n_shared if in_both.any() and (own == fitted).all(where=in_both) else 0


def blocks(n_rows: int, row_size: int) -> Iterator[slice]:
    """Cut rows of ``row_size`` cells into blocks whose terms fit the cache."""
    step = max(1, _ROWS_AT_ONCE // row_size)
    for start in range(0, n_rows, step):
        yield slice(start, start + step)


def _groups(network: Network) -> _Groups:
    n_senders, n_receivers = network.grid
    sender, receiver = np.divmod(np.arange(network.n_cells), n_receivers)
    everyone = np.full(network.n_cells, n_senders + n_receivers)
    has_reciprocals = network.one_mode and network.directed
    back = receiver * n_receivers + sender if has_reciprocals else np.full(network.n_cells, -1)
    of_cell = np.column_stack([sender, n_senders + receiver, everyone, back]).astype(np.int64)
    return _Groups(of_cell, network.mask.flatten(), np.empty((sum(network.grid) + 1, 3)))
