"""Filtering a long run of periods whose lags are all known.

Nothing but the regime is uncertain there, so the likelihood's kernels apply. Their loops run along
time, which is several times faster than carrying the filter's state from one period to the next.
"""

from typing import NamedTuple

import numpy as np

from ..._numerics.jit import helper, kernel, one_copy, short_loops
from ..._numerics.linalg import assign
from ..._numerics.pointers import row, tail
from ..._support.typing import Array
from ..chain import Dynamics, plan_of
from ..emission import Emission
from ..fitting.hamilton import filter_with_transitions
from ..fitting.plan import DRIVERS, USABLE, Plan, padded
from ..fitting.transitions import new_table
from ..forecasting.mixtures import Mixtures
from .likelihood import ARData, Tree, forward, tree_of

SHORTEST_RUN = 200  # A shorter one does not repay the setting up.
_TABLE_CELLS, _SHORTEST_TABLE, _LONGEST_TABLE = 2**12, 16, 256  # Periods times edges; periods.
_SPARE_COLUMNS = 8
_N_TABLES = 5
_PREDICTED, _FILTERED, _LOG_DENSITY, _MEAN, _VARIANCE = range(_N_TABLES)


def long_runs(y: Array, reset: Array, start: int, stop: int, depth: int) -> list[tuple[int, int]]:
    """Return the start and stop of each run that follows ``depth`` values and has no gap."""
    breaks = np.isnan(y[start:stop])
    breaks[len(y) - 1 - start :] = False  # The last value is no lag of any other.
    stops = np.concatenate([(breaks | reset[start:stop]).nonzero()[0], [stop - start]]) + start
    starts = np.concatenate([[start - 1], stops[:-1]]) + (1 + depth)
    is_long = stops - starts >= SHORTEST_RUN + depth
    return list(zip(starts[is_long].tolist(), stops[is_long].tolist(), strict=True))


class _Tables(NamedTuple):
    table: Array
    states: Array  # (2, state): the filter before a table's periods, and after them.
    reduction: Array


class KnownLags:
    """Runs the likelihood's filter over a run of known lags, and reads out its mixtures."""

    def __init__(
        self, emission: Emission, theta: Array, values: Array, updates: Array, dynamics: Dynamics
    ) -> None:
        """``values`` has a row for the series and for each covariate, without NaN."""
        chain = emission.chain
        tree = tree_of(emission.mean, emission.vector, emission.distribution.family)
        self.plan = plan_of(chain, 0, 0, tree.n_rows - tree.lagged)
        self.theta = theta
        self.transitions = dynamics.transitions.reshape(len(dynamics.transitions), -1)
        self.data = ARData(tree, padded(values, tree.margin), 0.0, False)
        self.periods = np.zeros((DRIVERS, len(updates)))
        self.periods[USABLE] = updates
        length = min(max(_TABLE_CELLS // chain.n_edges, _SHORTEST_TABLE), _LONGEST_TABLE)
        table = np.empty((self.plan.inverse_norm_row + 1, tree.margin + length + _SPARE_COLUMNS))
        self.scratch = _Tables(table, np.empty((2, chain.n_states)), new_table(chain.n_regimes))

    def mixtures(self, start: int, n: int, state: Array) -> Mixtures:
        """Return the mixtures of ``n`` periods, advancing the probabilities in ``state``."""
        out = np.empty((_N_TABLES, len(state) * self.plan.n_regimes, n))
        return Mixtures(*self._filtered(start, out, state).mT)

    def means(self, start: int, n: int, state: Array) -> Mixtures:
        """Do the same, but give each period one component, of which only the mean is known."""
        mean = self._filtered(start, np.zeros((1, 1, n)), state).reshape(n, 1)
        certain = np.ones((n, 1))
        unknown = np.full((n, 1), np.nan)
        return Mixtures(certain, certain, unknown, mean, unknown)

    def _filtered(self, start: int, out: Array, state: Array) -> Array:
        self.scratch.states[0] = state
        _filter(
            self.data,
            self.theta,
            self.plan,
            self.periods,
            self.transitions,
            start,
            self.scratch,
            out,
        )
        state[:] = self.scratch.states[0]
        return out


@helper
def _copy_transitions(plan: Plan, transitions: Array, start: int, n: int, table: Array) -> None:
    one_copy()
    m = plan.n_regimes
    stride = m * m if len(transitions) > 1 else 0
    for pair in range(m * m):
        source = row(transitions, start if stride else 0, pair)
        target = row(table, plan.transition_row + pair, 0)
        for t in range(n):
            target[t] = source[t * stride]


@helper
def _read_out(
    tree: Tree, theta: Array, plan: Plan, n: int, table: Array, out: Array, first: int
) -> None:
    """Fill ``n`` columns of ``out`` from the ``first``."""
    one_copy()
    m = plan.n_regimes
    first_leaf = tree.mean + len(tree.nodes) - tree.n_leaves
    inverse = row(table, plan.inverse_norm_row, 0)
    for edge in range(m * plan.n_states):
        regime, state = divmod(edge, plan.n_states)
        history = edge if plan.n_densities > m else regime
        prior = row(table, plan.prior_row + state, 0)
        transition = row(table, plan.transition_row + state // (plan.n_states // m) * m + regime, 0)
        mean = row(table, first_leaf + tree.leaves[0, history], tree.margin)
        if len(out) == 1:
            total = row(out[0], 0, first)
            for t in range(n):
                total[t] += prior[t] * transition[t] * mean[t]
            continue
        weight = row(table, plan.weight_row + edge, 0)
        predicted = row(out[_PREDICTED], edge, first)
        filtered = row(out[_FILTERED], edge, first)
        for t in range(n):
            predicted[t] = prior[t] * transition[t]
        for t in range(n):
            filtered[t] = prior[t] * weight[t] * inverse[t]
        assign(row(out[_LOG_DENSITY], edge, first), row(table, history, 0), n)
        assign(row(out[_MEAN], edge, first), mean, n)
        precision = row(table, tree.precision + history, 0)
        variance = row(out[_VARIANCE], edge, first)
        square = theta[tree.scale + regime] ** 2
        for t in range(n):
            variance[t] = square / precision[t] if tree.n_arch else square


@kernel
def _filter(
    data: ARData,
    theta: Array,
    plan: Plan,
    periods: Array,
    transitions: Array,
    start: int,
    scratch: _Tables,
    out: Array,
) -> None:
    """Fill ``out`` as (table, edge, period) from ``start``, or add the means to its only row."""
    short_loops()
    table = scratch.table
    length = table.shape[1] - data.tree.margin - _SPARE_COLUMNS
    before = row(scratch.states, 0, 0)
    for done in range(0, out.shape[2], length):
        first = start + done
        n = min(length, out.shape[2] - done)
        forward(data, theta, first, n, table)
        _copy_transitions(plan, transitions, first, n, table)
        filter_with_transitions(
            plan, tail(theta, 0), periods, first, n, table, before, scratch.reduction
        )
        assign(before, row(scratch.states, 1, 0), plan.n_states)
        _read_out(data.tree, theta, plan, n, table, out, done)
