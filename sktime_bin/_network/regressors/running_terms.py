"""The compiled side of the features: taking in a period, and the terms that follow from a state.

States are (slot, path · cell) and terms (term, path · cell), so every loop runs along cells.
"""

import math
from typing import NamedTuple

from ..._numerics.elementary import log
from ..._numerics.jit import helper, kernel, one_copy, scalar, summing
from ..._numerics.linalg import assign, fill, total
from ..._numerics.pointers import row, tail
from ..._regressors.running_mean import decay_rate, discounted_sum
from ..._support.typing import Array

_DECAYS = decay_rate(3), decay_rate(30)  # The short half-life, and the long one.
_PRIOR_LINKS = 0.1  # Odds start from this many periods with a link, and as many without.
_PRIOR_GROUP_LINKS = 0.5
CELLS_AT_ONCE = 256  # Their state and terms stay in the processor's first cache.

# An edge's state is its last excess, then these sums at the short half-life and at the long one.
_PERIODS, _LINKS, _EXCESSES, _N_CHANGES, _CHANGES, _N_SUMS = range(6)
LAST, _SHORT, _LONG = 0, 1, 1 + _N_SUMS
STATE_SIZE = 1 + 2 * _N_SUMS

# The terms. A pair is the short half-life and the long one, or for a group of edges the last period
# and the long half-life. Those from ODDS on are logarithms.
LINKED = 0  # 1 if the last excess was positive.
LINKED_BACK = 1  # The same for the reciprocal edge.
PRIOR_SHARE = 2  # 1 / (1 + the changes seen, by the long half-life): the prior's part in CHANGE.
ODDS = 3  # A pair: the odds of a link.
ODDS_BACK = 5
SENDER_ODDS = 7
RECEIVER_ODDS = 9
NETWORK_ODDS = 11
LAST_EXCESS = 13
EXCESS = 14  # A pair: the mean excess.
CHANGE = 16  # A pair: the mean absolute change.
N_TERMS = 18
_RECIPROCAL_TERMS = (LINKED, LINKED_BACK), (ODDS, ODDS_BACK), (ODDS + 1, ODDS_BACK + 1)


class Grid(NamedTuple):
    """The cells as rows and columns. A list of pairs is one long row, of senders."""

    is_edge: Array  # (row, column), as 0 or 1.
    row_odds: int  # The term of the edges in one row,
    column_odds: int
    has_reciprocals: bool
    lower: float


class ChangeLine(NamedTuple):
    """The log mean change that is typical of a log mean excess, from ``low`` to ``high``."""

    resolution: float
    low: float
    high: float
    at_low: float
    slope: float


class SegmentStarts(NamedTuple):
    """The states from which the segments of a timeline start."""

    openings: Array  # (opening, slot, cell)
    opening: Array  # For each period, that of the segment which it starts, or -1.


class Scratch(NamedTuple):
    counts: Array  # (3, group)
    state: Array  # (slot, CELLS_AT_ONCE)
    terms: Array


@scalar
def _odds(links: float, periods: float, prior: float) -> float:
    return (links + prior) / (max(periods - links, 0.0) + prior)


@helper
def _take_in(state: Array, first: int, n: int, weights: Array, lower: float) -> None:
    """Move the running sums on by one period. A gap adds nothing, and ages them."""
    one_copy()
    gaps_age = True
    last = row(state, LAST, first)
    for i, sums in enumerate((_SHORT, _LONG)):
        decay = _DECAYS[i]
        periods, links = row(state, sums + _PERIODS, first), row(state, sums + _LINKS, first)
        excesses = row(state, sums + _EXCESSES, first)
        for cell in range(n):
            excess = weights[cell] - lower
            periods[cell] = discounted_sum(periods[cell], 1.0, excess == excess, decay, gaps_age)
            links[cell] = discounted_sum(links[cell], 1.0, excess > 0.0, decay, gaps_age)
            excesses[cell] = discounted_sum(excesses[cell], excess, excess > 0.0, decay, gaps_age)
        count, changes = row(state, sums + _N_CHANGES, first), row(state, sums + _CHANGES, first)
        for cell in range(n):
            change = abs(weights[cell] - lower - last[cell])
            count[cell] = discounted_sum(count[cell], 1.0, change == change, decay, gaps_age)
            changes[cell] = discounted_sum(changes[cell], change, change == change, decay, gaps_age)
    for cell in range(n):
        last[cell] = last[cell] if math.isnan(weights[cell]) else weights[cell] - lower


@helper
def _to_logs(values: Array, n: int) -> None:
    one_copy()
    for i in range(n):
        values[i] = log(values[i])


@helper
def _fill_means(sums: Array, count: Array, means: Array, n: int) -> None:
    one_copy()
    for i in range(n):
        means[i] = sums[i] / count[i] if count[i] > 0.0 else 0.0


@helper
def _describe_edges(state: Array, first: int, n: int, line: ChangeLine, terms: Array) -> None:
    """Write the terms of each edge's own past."""
    one_copy()
    resolution = line.resolution
    last, n_changes = row(state, LAST, first), row(state, _LONG + _N_CHANGES, first)
    linked, prior_share = row(terms, LINKED, first), row(terms, PRIOR_SHARE, first)
    last_excess, long_odds = row(terms, LAST_EXCESS, first), row(terms, ODDS + 1, first)
    for cell in range(n):
        linked[cell] = 1.0 if last[cell] > 0.0 else 0.0
        last_excess[cell] = resolution + (last[cell] if last[cell] > 0.0 else 0.0)
        prior_share[cell] = 1.0 / (1.0 + n_changes[cell])
    for i in range(1, -1, -1):
        sums = _LONG if i else _SHORT
        periods, links = row(state, sums + _PERIODS, first), row(state, sums + _LINKS, first)
        odds = row(terms, ODDS + i, first)
        for cell in range(n):
            odds[cell] = _odds(links[cell], periods[cell], _PRIOR_LINKS)
        excess, change = row(terms, EXCESS + i, first), row(terms, CHANGE + i, first)
        _fill_means(row(state, sums + _EXCESSES, first), periods, excess, n)
        count = row(state, sums + _N_CHANGES, first)
        _fill_means(row(state, sums + _CHANGES, first), count, change, n)
        for cell in range(n):
            excess[cell] += resolution
            # Add a small change for the periods at zero, in which changes were censored.
            change[cell] += resolution / (1.0 + long_odds[cell])
    for term in (ODDS, ODDS + 1, LAST_EXCESS, EXCESS, EXCESS + 1, CHANGE, CHANGE + 1):
        _to_logs(row(terms, term, first), n)
    # Shrink the changes of an edge with a short record towards those of edges of its size.
    excess = row(terms, EXCESS + 1, first)
    for i in range(2):
        change = row(terms, CHANGE + i, first)
        for cell in range(n):
            typical = line.slope * (min(max(excess[cell], line.low), line.high) - line.low)
            change[cell] += prior_share[cell] * (line.at_low + typical - change[cell])


@summing
def _count_links(state: Array, first: int, is_edge: Array, counts: Array) -> None:
    """Sum each group's last links, its edges' shares of links, and its edges that were seen.

    The groups are the columns, the rows, and the whole network.
    """
    one_copy()
    n_rows, n_columns = is_edge.shape
    fill(row(counts, 0, 0), 0.0, counts.size)
    links, shares, seen = row(counts, 0, 0), row(counts, 1, 0), row(counts, 2, 0)
    for r in range(n_rows):
        at = first + r * n_columns
        last, counted = row(state, LAST, at), row(is_edge, r, 0)
        periods, linked = row(state, _LONG + _PERIODS, at), row(state, _LONG + _LINKS, at)
        row_links = row_shares = row_seen = 0.0
        for c in range(n_columns):
            one = counted[c] if periods[c] > 0.0 else 0.0
            link = one if last[c] > 0.0 else 0.0
            share = linked[c] / periods[c] if one > 0.0 else 0.0
            links[c] += link
            shares[c] += share
            seen[c] += one
            row_links += link
            row_shares += share
            row_seen += one
        links[n_columns + r], shares[n_columns + r] = row_links, row_shares
        seen[n_columns + r] = row_seen
    for kind in range(3):
        counts[kind, n_columns + n_rows] = total(row(counts, kind, n_columns), n_rows)


@helper
def _group_odds(state: Array, first: int, is_edge: Array, counts: Array) -> None:
    """Leave one path's two log odds of each group in the first rows of ``counts``."""
    one_copy()
    _count_links(state, first, is_edge, counts)
    for i in range(2):
        odds, seen = row(counts, i, 0), row(counts, 2, 0)
        for group in range(counts.shape[1]):
            odds[group] = _odds(odds[group], seen[group], _PRIOR_GROUP_LINKS)
        _to_logs(odds, counts.shape[1])


@kernel
def describe_all(state: Array, grid: Grid, line: ChangeLine, counts: Array, terms: Array) -> None:
    n_rows, n_columns = grid.is_edge.shape
    n_cells = n_rows * n_columns
    n = state.shape[1]
    for first in range(0, n, CELLS_AT_ONCE):
        _describe_edges(state, first, min(CELLS_AT_ONCE, n - first), line, terms)
    for first in range(0, n, n_cells):
        _group_odds(state, first, grid.is_edge, counts)
        for i in range(2):
            odds = row(counts, i, 0)
            for r in range(n_rows):
                at = first + r * n_columns
                fill(row(terms, grid.row_odds + i, at), odds[n_columns + r], n_columns)
                assign(row(terms, grid.column_odds + i, at), odds, n_columns)
            fill(row(terms, NETWORK_ODDS + i, first), odds[n_columns + n_rows], n_cells)
        for forth, back in _RECIPROCAL_TERMS:
            source, target = row(terms, forth, first), row(terms, back, first)
            if not grid.has_reciprocals:
                fill(target, 0.0, n_cells)
                continue
            for r in range(n_rows):
                for c in range(n_columns):
                    target[r * n_columns + c] = source[c * n_columns + r]


@helper
def _describe_some(
    state: Array, cells: Array, n: int, grid: Grid, line: ChangeLine, scratch: Scratch
) -> None:
    """Leave in the scratch terms those of ``n`` cells of one path, whose groups are counted.

    The cells' states are gathered, and after them those of their reciprocal edges.
    """
    one_copy()
    counts, gathered, terms = scratch
    n_rows, n_columns = grid.is_edge.shape
    for place in range(n):
        r, c = divmod(cells[place] % (n_rows * n_columns), n_columns)
        back = cells[place] + (c - r) * (n_columns - 1) if grid.has_reciprocals else cells[place]
        for slot in range(STATE_SIZE):
            gathered[slot, place] = state[slot, cells[place]]
            gathered[slot, n + place] = state[slot, back]
        for i in range(2):
            terms[grid.row_odds + i, place] = counts[i, n_columns + r]
            terms[grid.column_odds + i, place] = counts[i, c]
            terms[NETWORK_ODDS + i, place] = counts[i, n_columns + n_rows]
    _describe_edges(gathered, 0, 2 * n if grid.has_reciprocals else n, line, terms)
    for forth, back in _RECIPROCAL_TERMS:
        for place in range(n):
            terms[back, place] = terms[forth, n + place] if grid.has_reciprocals else 0.0


@kernel
def scan(
    state: Array,
    weights: Array,
    segments: SegmentStarts,
    periods: Array,
    cells: Array,
    grid: Grid,
    line: ChangeLine,
    scratch: Scratch,
    terms: Array,
) -> None:
    """Take in (period, cell) ``weights``, and describe ``cells`` before their rising periods."""
    n = state.shape[1]
    done = 0
    for period in range(len(weights) + 1):
        counted = -1  # The first cell of the path whose groups are counted.
        while done < len(periods) and periods[done] == period:
            first = cells[done] - cells[done] % grid.is_edge.size
            if first != counted:
                _group_odds(state, first, grid.is_edge, scratch.counts)
                counted = first
            count = 1
            for place in range(done + 1, min(done + CELLS_AT_ONCE // 2, len(periods))):
                if periods[place] != period or not 0 <= cells[place] - first < grid.is_edge.size:
                    break
                count += 1
            _describe_some(state, tail(cells, done), count, grid, line, scratch)
            for term in range(N_TERMS):
                assign(row(terms, term, done), row(scratch.terms, term, 0), count)
            done += count
        if period == len(weights):
            break
        if segments.opening[period] >= 0:
            opening = tail(segments.openings, segments.opening[period] * state.size)
            assign(tail(state, 0), opening, state.size)
        for first in range(0, n, CELLS_AT_ONCE):
            count = min(CELLS_AT_ONCE, n - first)
            _take_in(state, first, count, row(weights, period, first), grid.lower)
