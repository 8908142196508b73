"""Quantiles and tail means of draws that come in batches, without keeping the draws.

Independent draws come in random order, so those seen so far say within a few standard errors which
of them will end up at a given rank. Only that window is kept, with the count and the sum of the
draws on each side: memory grows with the square root of the draws, and the result is that of
sorting them all. See Munro and Paterson, "Selection and sorting with limited storage". In the rare
case that a rank leaves its window, the window's nearer end is returned in its place.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numerics.jit import helper, kernel
from .._numerics.linalg import total
from .._numerics.pointers import row, tail
from .._support.typing import Array

# A normal rank leaves its window after about 2 batches in a billion.
_STANDARD_ERRORS = 6.0  # On each side of the expected rank,
_MARGIN = 5  # and these many draws, for a level so extreme that its rank is not normal.


def window_size(level: float, n_seen: int, n_draws: int) -> int:
    """Return how many of the draws seen so far to keep. It is greatest half-way through them."""
    variance = level * (1 - level) * n_seen * (1 - n_seen / n_draws)
    margin = _MARGIN if n_seen < n_draws else 1
    return min(2 * (math.ceil(_STANDARD_ERRORS * math.sqrt(variance)) + margin), n_seen)


class _Window(NamedTuple):
    values: Array  # (row, place), sorted.
    n_kept: Array  # (row,): the places in use,
    n_below: Array  # and the draws that were dropped below them.
    dropped: Array  # (row, side): the sums of those below and above.


class OrderStatistics:
    """The draws near one level, at most ``capacity`` for each of many rows of ``n_draws``."""

    def __init__(
        self, level: float, n_rows: int, n_draws: int, capacity: int, has_tail: bool
    ) -> None:
        self.level = level
        self.n_draws = n_draws
        self.has_tail = has_tail  # Whether the tail mean will be asked for.
        self.n_seen = 0
        n_kept, n_below = np.zeros((2, n_rows), dtype=np.int64)
        self.window = _Window(np.zeros((n_rows, capacity)), n_kept, n_below, np.zeros((n_rows, 2)))
        self.is_undefined = np.zeros(n_rows, dtype=bool)

    def add(self, batch: Array) -> None:
        """Take in (row, draw), with each row sorted."""
        n_seen = self.n_seen + batch.shape[1]
        size = min(window_size(self.level, n_seen, self.n_draws), self.window.values.shape[1])
        first_rank = math.floor(self.level * (n_seen + 1)) - size // 2
        _merge(self.window, self.n_seen, batch, first_rank, self.has_tail, np.empty(size))
        self.n_seen = n_seen
        self.is_undefined |= np.isnan(batch[:, -1])

    def quantile(self, is_discrete: bool) -> Array:
        """Interpolate at the rank ``level (n + 1)``: a new draw is below it with that probability.

        The quantile of a discrete distribution is one of the draws.
        """
        if is_discrete:
            return self._at(math.ceil(self.level * self.n_draws) - 1)
        rank = self.level * (self.n_draws + 1) - 1
        below, above = self._at(math.floor(rank)), self._at(math.ceil(rank))
        with np.errstate(invalid="ignore", over="ignore"):
            return np.where(below == above, below, below + (above - below) * (rank % 1))

    def tail_mean(self) -> Array:
        """Return the mean of the draws below the quantile, or above it for a level over a half."""
        values, n_kept, n_below, dropped = self.window
        edge = self._at(math.ceil(self.level * self.n_draws) - 1)
        places = np.arange(n_kept.max())
        with np.errstate(invalid="ignore", over="ignore"):
            excess = np.where(places < n_kept[:, None], values[:, places] - edge[:, None], 0.0)
            if self.level <= 0.5:
                beyond = dropped[:, 0] - n_below * edge + np.minimum(excess, 0).sum(axis=1)
            else:
                n_above = self.n_draws - n_below - n_kept
                beyond = dropped[:, 1] - n_above * edge + np.maximum(excess, 0).sum(axis=1)
            return np.asarray(edge + beyond / (min(self.level, 1 - self.level) * self.n_draws))

    def _at(self, rank: int) -> Array:
        values, n_kept, n_below, _ = self.window
        place = np.clip(rank - n_below, 0, n_kept - 1)
        return np.where(self.is_undefined, np.nan, values[np.arange(len(values)), place])


@helper
def _count_below(values: Array, n: int, limit: float) -> int:
    count = 0
    for i in range(n):
        count += values[i] < limit
    return count


@helper
def _count_above(values: Array, n: int, limit: float) -> int:
    count = 0
    for i in range(n):
        count += values[i] > limit
    return count


@helper
def _taken_from_first(first: Array, n_first: int, second: Array, n_second: int, n: int) -> int:
    """Return how many of the ``n`` least values of two sorted runs are in the first."""
    low, high = max(0, n - n_second), min(n, n_first)
    for _ in range(64):
        if low >= high:
            break
        middle = (low + high) // 2
        if first[middle] < second[n - middle - 1]:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _merge(
    window: _Window, n_seen: int, batch: Array, first_rank: int, with_sums: bool, merged: Array
) -> None:
    """Merge each row into its window, which then starts as near to ``first_rank`` as it can."""
    n_new = batch.shape[1]
    for r in range(len(batch)):
        old, new = row(window.values, r, 0), row(batch, r, 0)
        n_old, n_below = window.n_kept[r], window.n_below[r]
        # A draw beyond an end where others were dropped has no known rank.
        low = _count_below(new, n_new, old[0]) if n_below else 0
        high = n_new
        if n_below + n_old < n_seen:
            high = max(low, n_new - _count_above(new, n_new, old[n_old - 1]))
        n_kept = min(n_old + high - low, len(merged))
        skipped = max(0, min(first_rank - n_below - low, n_old + high - low - n_kept))
        i = _taken_from_first(old, n_old, tail(new, low), high - low, skipped)
        j = low + skipped - i
        if with_sums:
            window.dropped[r, 0] += total(old, i) + total(new, j)
        for place in range(n_kept):
            from_old = old[i] if i < n_old else math.inf
            from_new = new[j] if j < high else math.inf
            is_old = (i < n_old) & ((j >= high) | (from_old <= from_new))
            merged[place] = from_old if is_old else from_new
            i += is_old
            j += 1 - is_old
        if with_sums:
            window.dropped[r, 1] += total(tail(old, i), n_old - i) + total(tail(new, j), n_new - j)
        window.n_kept[r], window.n_below[r] = n_kept, n_below + low + skipped
        for place in range(n_kept):
            old[place] = merged[place]
