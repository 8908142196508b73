"""Filtering a long run of periods whose lags are all known.

Nothing but the regime is uncertain there, so the likelihood's kernels apply. Their loops run along
time, which is several times faster than carrying beliefs from one period to the next.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.jit import helper, kernel, one_copy, short_loops
from ..._numerics.pointers import row, tail
from ..._support.typing import Array
from ..chain import Chain, plan_of
from ..emission import Components
from ..initial import new_table
from ..plan import DRIVERS, STATIONARY, USABLE, Plan
from ..recursions import filter_with_moves
from ..series import padded
from ..stepping import Dynamics
from .densities import emit
from .structure import N_SPARE_ROWS, Data, Structure, Tree, tree_of

SHORTEST_RUN = 200  # A shorter one does not repay the setting up.
_TABLE_CELLS, _SHORTEST_TABLE, _LONGEST_TABLE = 2**12, 16, 256  # Periods times edges; periods.
_SPARE_COLUMNS = 8
_N_TABLES = 5
_PREDICTED, _FILTERED, _LOG_DENSITY, _MEAN, _DEVIATION = range(_N_TABLES)


def long_runs(y: Array, reset: Array, start: int, stop: int, depth: int) -> list[tuple[int, int]]:
    """Return the start and stop of each run that follows ``depth`` values and has no gap."""
    breaks = np.isnan(y[start:stop])
    breaks[len(y) - 1 - start :] = False  # The last value is no lag of any other.
    stops = np.concatenate([(breaks | reset[start:stop]).nonzero()[0], [stop - start]]) + start
    starts = np.concatenate([[start - 1], stops[:-1]]) + (1 + depth)
    is_long = stops - starts >= SHORTEST_RUN + depth
    return list(zip(starts[is_long].tolist(), stops[is_long].tolist(), strict=True))


class _Scratch(NamedTuple):
    table: Array
    laws: Array  # (2, state): the filter before a table's periods, and after them.
    reduction: Array


class KnownLags:
    """A series and its parameters, in the units of the data."""

    def __init__(
        self, structure: Structure, own: Array, values: Array, informs: Array, dynamics: Dynamics
    ) -> None:
        """``values`` has a row for the series and for each covariate, without NaN."""
        m = structure.n_regimes
        tree = tree_of(structure)
        chain = Chain(m, structure.memory, 0, STATIONARY)
        self.plan = plan_of(chain, len(own), len(own), tree.spare + N_SPARE_ROWS - tree.lagged)
        self.own = own
        self.moves = dynamics.moves.reshape(len(dynamics.moves), m * m)
        self.data = Data(tree, padded(values, tree.margin), np.empty(0, dtype=np.int64), 0.0)
        self.periods = np.zeros((DRIVERS, len(informs)))
        self.periods[USABLE] = informs
        length = min(max(_TABLE_CELLS // chain.n_edges, _SHORTEST_TABLE), _LONGEST_TABLE)
        table = np.empty((self.plan.inverse + 1, tree.margin + length + _SPARE_COLUMNS))
        self.scratch = _Scratch(table, np.empty((2, chain.n_states)), new_table(m))

    def components(self, start: int, n: int, law: Array) -> Components:
        """Return the mixtures of ``n`` periods, advancing the state's ``law`` through them."""
        tables = self._filtered(
            start, np.empty((_N_TABLES, len(law) * self.plan.n_regimes, n)), law
        )
        predicted, filtered, log_density, mean, deviation = tables.transpose(0, 2, 1)
        return Components(
            start, predicted, filtered, log_density, mean[..., None], deviation[..., None]
        )

    def means(self, start: int, n: int, law: Array) -> Components:
        """Do the same, but give each period one component, of which only the mean is known."""
        mean = self._filtered(start, np.zeros((1, 1, n)), law).reshape(n, 1, 1)
        certain = np.ones((n, 1))
        unknown = np.empty((n, 0))
        return Components(start, certain, certain, unknown, mean, unknown)

    def _filtered(self, start: int, out: Array, law: Array) -> Array:
        self.scratch.laws[0] = law
        _filter(self.data, self.own, self.plan, self.periods, self.moves, start, self.scratch, out)
        law[:] = self.scratch.laws[0]
        return out


@helper
def _copy_moves(plan: Plan, moves: Array, start: int, n: int, table: Array) -> None:
    one_copy()
    m = plan.n_regimes
    stride = m * m if len(moves) > 1 else 0
    for pair in range(m * m):
        source = row(moves, start if stride else 0, pair)
        target = row(table, plan.move + pair, 0)
        for t in range(n):
            target[t] = source[t * stride]


@helper
def _read_out(
    tree: Tree, own: Array, plan: Plan, n: int, table: Array, out: Array, first: int
) -> None:
    """Fill ``n`` columns of ``out`` from the ``first``."""
    one_copy()
    m = plan.n_regimes
    first_leaf = tree.mean + len(tree.nodes) - tree.n_leaves
    inverse = row(table, plan.inverse, 0)
    for edge in range(m * plan.n_states):
        regime, state = divmod(edge, plan.n_states)
        history = edge if plan.n_densities > m else regime
        prior = row(table, plan.prior + state, 0)
        move = row(table, plan.move + state // (plan.n_states // m) * m + regime, 0)
        mean = row(table, first_leaf + tree.leaves[0, history], tree.margin)
        if len(out) == 1:
            total = row(out[0], 0, first)
            for t in range(n):
                total[t] += prior[t] * move[t] * mean[t]
            continue
        weight = row(table, plan.weight + edge, 0)
        predicted = row(out[_PREDICTED], edge, first)
        filtered = row(out[_FILTERED], edge, first)
        for t in range(n):
            predicted[t] = prior[t] * move[t]
        for t in range(n):
            filtered[t] = prior[t] * weight[t] * inverse[t]
        _copy(row(out[_LOG_DENSITY], edge, first), row(table, history, 0), n)
        _copy(row(out[_MEAN], edge, first), mean, n)
        height = row(table, tree.variance + history, 0)
        deviation = row(out[_DEVIATION], edge, first)
        scale = own[tree.scale + regime]
        for t in range(n):
            deviation[t] = scale * math.sqrt(height[t]) if tree.n_arch else scale


@helper
def _copy(target: Array, source: Array, n: int) -> None:
    one_copy()
    for t in range(n):
        target[t] = source[t]


@kernel
def _filter(
    data: Data,
    own: Array,
    plan: Plan,
    periods: Array,
    moves: Array,
    start: int,
    scratch: _Scratch,
    out: Array,
) -> None:
    """Fill ``out`` as (table, edge, period) from ``start``, or add the means to its only row."""
    short_loops()
    table = scratch.table
    length = table.shape[1] - data.tree.margin - _SPARE_COLUMNS
    before = row(scratch.laws, 0, 0)
    for done in range(0, out.shape[2], length):
        first = start + done
        n = min(length, out.shape[2] - done)
        emit(data, own, first, n, table)
        _copy_moves(plan, moves, first, n, table)
        filter_with_moves(plan, tail(own, 0), periods, first, n, table, before, scratch.reduction)
        _copy(before, row(scratch.laws, 1, 0), plan.n_states)
        _read_out(data.tree, own, plan, n, table, out, done)
