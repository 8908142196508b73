"""What the filter says about a series at given parameters: regimes and predictive mixtures."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._numerics.jit import kernel
from .._numerics.pointers import tail
from .._panel.timeline import fill_missing
from .._support.typing import Array
from . import structure as s
from .initial import new_table
from .likelihood import evaluate
from .recursions import filter_block
from .series import Series, kernel_data, usable_periods


@kernel
def _filter(
    theta: Array,
    plan: Array,
    tree: Array,
    data: Array,
    start: int,
    n: int,
    work: Array,
    state: Array,
    table: Array,
) -> None:
    law = tail(state, 0)
    filter_block(tail(theta, 0), tail(plan, 0), tree, data, start, n, work, law, law, table)


class Block(NamedTuple):
    """The filter's tables for a run of periods. Properties are (history, period)."""

    plan: Array
    tree: Array
    theta: Array
    work: Array
    start: int
    n: int

    def table(self, name: int, rows: Array | int = 0, shift: int = 0) -> Array:
        return self.work[self.plan[name] + np.asarray(rows, dtype=int), shift : shift + self.n]

    @property
    def edges(self) -> Array:
        return np.arange(self.plan[s.N_STATES] * self.plan[s.N_REGIMES])

    @property
    def densities(self) -> Array:
        return np.asarray(self.edges // (len(self.edges) // self.plan[s.N_DENSITIES]))

    @property
    def predicted(self) -> Array:
        source, _, pair = self.tree[s.FROM : s.LEAF, self.edges]
        return np.asarray(self.table(s.PRIOR, source) * self.table(s.MOVE, pair))

    @property
    def filtered(self) -> Array:
        joint = self.table(s.PRIOR, self.tree[s.FROM, self.edges]) * self.table(
            s.WEIGHT, self.edges
        )
        return np.asarray(joint * self.table(s.INVERSE))

    @property
    def mean(self) -> Array:
        node = self.plan[s.N_NODES] - self.plan[s.N_LEAVES] + self.tree[s.LEAF, self.densities]
        return self.table(s.MEAN, node, self.plan[s.MARGIN])

    @property
    def deviation(self) -> Array:
        scale = self.theta[self.plan[s.SCALE] + self.edges // self.plan[s.N_STATES], None]
        if not self.plan[s.N_ARCH]:
            return np.broadcast_to(scale, (len(scale), self.n))
        return np.asarray(scale * np.sqrt(self.table(s.VARIANCE, self.densities)))

    def by_regime(self, law: Array) -> Array:
        return np.asarray(law.reshape(self.plan[s.N_REGIMES], -1, self.n).sum(axis=1))


class Filter:
    """One series under one set of parameters. Results have the period as their last axis.

    Missing lags and covariates take the values in ``fill``; drivers are measured from theirs.
    """

    def __init__(
        self, structure: s.Structure, theta: Array, series: Series, fill: Array, number: int
    ) -> None:
        self.number = number  # Gives each series of a panel its own random numbers.
        self.structure, self.theta, self.parameters = structure, theta, structure.split(theta)
        usable, n_fixed = usable_periods(structure, series), 1 + structure.n_covariates
        filled = fill_missing(series.values, fill[:, None])
        filled[n_fixed:] -= fill[n_fixed:, None]
        self.data = kernel_data(structure, series, usable, filled)

    def blocks(self, first: int = 0) -> Iterator[Block]:
        """Filter everything, yielding the blocks that reach column ``first`` or later."""
        plan, tree = s.tables(self.structure)
        n_periods, state = self.data.shape[1] - self.structure.margin, np.zeros(plan[s.N_STATES])
        n = min(n_periods, max(16, s.round_up(2**16 // self.structure.n_edges)))
        work = np.empty((plan[s.N_ROWS], self.structure.margin + n + 8))
        table = new_table(self.structure.n_regimes)
        for start in range(0, n_periods, n):
            size = min(n, n_periods - start)
            _filter(self.theta, plan, tree, self.data, start, size, work, state, table)
            if start + size > first:
                yield Block(plan, tree, self.theta, work, start, size)

    def _own(self, columns: Array) -> Iterator[tuple[Block, Array]]:
        for block in self.blocks(int(columns[0])):
            low, high = np.searchsorted(columns, [block.start, block.start + block.n])
            yield block, columns[low:high] - block.start

    def mean(self, columns: Array) -> Array:
        return np.concatenate(
            [(b.predicted * b.mean).sum(axis=0)[own] for b, own in self._own(columns)]
        )

    def variance(self, columns: Array) -> Array:
        parts = []
        for block, own in self._own(columns):
            weight, mean = block.predicted, block.mean
            between = (mean - (weight * mean).sum(axis=0)) ** 2
            parts.append((weight * (block.deviation**2 + between)).sum(axis=0)[own])
        return np.concatenate(parts)

    def quantiles(self, columns: Array, levels: Array) -> Array:
        df = float(self.parameters["df"]) if self.structure.student else None
        parts = [
            mixture_quantiles(b.predicted[:, own], b.mean[:, own], b.deviation[:, own], df, levels)
            for b, own in self._own(columns)
        ]
        return np.concatenate(parts, axis=-1)

    def log_density(self, columns: Array) -> Array:
        found = np.concatenate([block.table(s.TOP)[own] for block, own in self._own(columns)])
        return np.where(self.data[s.USABLE, self.structure.margin + columns] > 0, found, np.nan)

    def regimes(self, columns: Array, kind: str) -> Array:
        if kind == "smoothed":
            law = evaluate(self.structure, self.theta, self.data)[2][:, columns]
        else:
            law = np.hstack(
                [b.by_regime(getattr(b, kind))[:, own] for b, own in self._own(columns)]
            )
        return np.asarray(law / law.sum(axis=0))

    def decode(self, columns: Array) -> Array:
        """Return the most probable path of regimes, by Viterbi's algorithm."""
        m, margin = self.structure.n_regimes, self.structure.margin
        n_states = self.structure.n_edges // m
        usable, reset = self.data[s.USABLE, margin:], self.data[s.RESET, margin:]
        score = np.zeros(n_states)
        previous = np.empty((len(usable), n_states), dtype=np.uint16)
        # Nothing after a segment's last value may sway the path up to it.
        counts = _up_to_last_usable(usable > 0, reset > 0)
        for block in self.blocks():
            span = slice(block.start, block.start + block.n)
            with np.errstate(divide="ignore"):
                gain = np.log(block.table(s.MOVE, block.tree[s.PAIR, block.edges]))
                gain = np.where(reset[span] > 0, np.log(block.predicted), gain)
            gain += np.where(usable[span] > 0, block.table(s.DENSITY, block.densities), 0.0)
            _viterbi(gain.T, reset[span], counts[span], score, previous[span])
        return np.asarray(_trace_back(previous, int(score.argmax()))[columns] // (n_states // m))


def _up_to_last_usable(usable: Array, reset: Array) -> Array:
    segment = np.cumsum(reset)
    last = np.full(segment[-1] + 1, -1)
    last[segment[usable]] = np.flatnonzero(usable)
    return np.asarray(np.arange(len(usable)) <= last[segment])


@kernel
def _viterbi(gain: Array, reset: Array, counts: Array, score: Array, previous: Array) -> None:
    n_states = len(score)
    m, old = gain.shape[1] // n_states, np.empty(n_states)
    for t in range(len(gain)):
        best = 0
        for state in range(n_states):
            best = state if score[state] > score[best] else best
        for state in range(n_states):
            old[state] = score[state] if counts[t] or state == best else -np.inf
            old[state] = 0.0 if reset[t] > 0.0 else old[state]
        for state in range(n_states):
            score[state], previous[t, state] = -np.inf, best
            for edge in range(state * m, (state + 1) * m):
                if old[edge % n_states] + gain[t, edge] > score[state]:
                    score[state] = old[edge % n_states] + gain[t, edge]
                    previous[t, state] = best if reset[t] > 0.0 else edge % n_states


@kernel
def _trace_back(previous: Array, state: int) -> Array:
    path = np.empty(len(previous), np.int64)
    for t in range(len(previous) - 1, -1, -1):
        path[t] = state
        state = int(previous[t, state])
    return path


def mixture_quantiles(
    weight: Array, mean: Array, deviation: Array, df: float | None, levels: Array
) -> Array:
    """Invert mixtures of normal or unit-variance t components, given as (component, period)."""
    from scipy.optimize.elementwise import find_root

    spread = deviation if df is None else deviation * np.sqrt((df - 2) / df)
    standard = ndtri(levels) if df is None else stdtrit(df, levels)
    candidates = mean + spread * standard[:, None, None]
    unit = spread.min(axis=0)
    low, high = candidates.min(axis=1) - unit, candidates.max(axis=1) + unit
    period, level = np.broadcast_arrays(np.arange(mean.shape[1]), levels[:, None])

    def excess(share: Array, low: Array, high: Array, period: Array, level: Array) -> Array:
        # Upper quantiles use the upper tail, which keeps its precision.
        period, side = period.astype(int), np.where(level > 0.5, -1.0, 1.0)
        z = side * (low + share * (high - low) - mean[:, period]) / spread[:, period]
        tail = (weight[:, period] * (ndtr(z) if df is None else stdtr(df, z))).sum(axis=0)
        return np.asarray(side * (tail - np.minimum(level, 1 - level)))

    share = find_root(
        excess, (0.0, 1.0), args=(low, high, period, level), tolerances={"xatol": 1e-14}
    ).x
    return np.asarray(low + share * (high - low))
