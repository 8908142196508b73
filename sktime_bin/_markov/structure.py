"""The shape of a Markov-switching model, as the index tables that its kernels read.

Parameters travel as one vector, in the order of ``BLOCKS``.

A history lists the regimes that a period's density depends on, as a number in base M with the
newest regime as its leading digit. The filter's state is a history without its oldest regime, and
each history is an edge from one state to the next, so a step costs M ** (memory + 1).

Conditional means are built in a tree: a root for each regime, then a level for each lag, which
branches only if that lag's regime matters.
"""

import functools
from typing import NamedTuple

import numpy as np

from .._support.typing import Array

MOST_HISTORIES = 2**15
BLOCKS = (
    "level",
    "ar",
    "covariate",
    "scale",
    "arch",
    "leverage",
    "df",
    "transition",
    "slope",
    "initial",
)

# Entries of ``plan``: sizes and switches, ...
(
    N_REGIMES, N_LAGS, N_COVARIATES, N_ARCH, N_DRIVERS, N_NODES, N_LEAVES, N_DENSITIES, N_STATES,
    MEAN_FORM, STUDENT, INITIAL_KIND, MARGIN, ARCH_MARGIN, STEADY,
    # ... where each block of parameters starts, ...
    LEVEL, AR, COVARIATE, SCALE, ARCH, LEVERAGE, DF, TRANSITION, SLOPE, INITIAL, N_PARAMETERS,
    # ... and where each table starts among the rows of a block's work array.
    LAGGED, MEAN, RESIDUAL, VARIANCE, DENSITY, MOVE, WEIGHT, PRIOR, TOP, NORM, INVERSE, N_ROWS,
) = range(38)  # fmt: skip
# Rows of ``tree``: for each node; for each edge; for each density, its residual by lag.
PARENT, REGIME, POSITION, LAG, SOURCE, FROM, TO, PAIR, LEAF = range(9)
# Rows of the data: the series, then its covariates, then those that drive the transitions.
USABLE, RESET, Y, W = range(4)
STATIONARY, ESTIMATED, GIVEN = range(3)

_LANES = 16  # Blocks of periods are a multiple of this, so vector loops leave no remainder.


class Structure(NamedTuple):
    n_regimes: int
    lags: tuple[int, ...]
    mean_form: bool
    lagged_regimes: bool  # Whether a residual depends on the regimes at its lags.
    n_covariates: int
    n_drivers: int
    n_arch: int
    student: bool
    initial_kind: int

    @property
    def reach(self) -> int:
        return max(self.lags, default=0)

    @property
    def depth(self) -> int:
        """How many past periods a density reads."""
        return self.reach + self.n_arch

    @property
    def memory(self) -> int:
        """How many past regimes a density depends on."""
        return self.reach * self.lagged_regimes + self.n_arch

    @property
    def n_edges(self) -> int:
        return int(self.n_regimes ** (max(self.memory, 1) + 1))

    @property
    def margin(self) -> int:
        """The periods that the data and the work arrays hold before a block."""
        return round_up(self.n_arch) + self.reach

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        m, p, d, r = self.n_regimes, len(self.lags), self.n_covariates, self.n_drivers
        sizes = (m,), (m, p), (m, d), (m,), (self.n_arch,), (), (), (m, m), (m, m, r), (m,)
        return dict(zip(BLOCKS, sizes, strict=True))

    def split(self, theta: Array) -> dict[str, Array]:
        """Return views of the blocks; ``theta`` may have leading axes."""
        lead = theta.shape[:-1]
        return {name: theta[..., span].reshape(lead + shape) for name, span, shape in _spans(self)}

    def join(self, blocks: dict[str, Array]) -> Array:
        lead = blocks["level"].shape[:-1]
        theta = np.empty((*lead, self.size))
        for name, view in self.split(theta).items():
            view[...] = blocks[name]
        return theta

    @property
    def size(self) -> int:
        return _spans(self)[-1][1].stop

    def block_length(self, n_periods: int) -> int:
        """Return how many periods to process at once: all, or what stays in the cache."""
        most = min(max(2**13 // self.n_edges, 48), 496)
        return round_up(-(-n_periods // -(-n_periods // most)))

    def pass_seconds(self, n_periods: int) -> float:
        """Return the rough cost of one likelihood with its gradient, for batching."""
        return 2e-6 + n_periods * (2e-8 + 6e-9 * self.n_edges)


def round_up(count: int) -> int:
    return -(-count // _LANES) * _LANES


@functools.lru_cache(maxsize=64)
def _spans(structure: Structure) -> list[tuple[str, slice, tuple[int, ...]]]:
    spans, start = [], 0
    for name, shape in structure.shapes.items():
        spans.append((name, slice(start, start + int(np.prod(shape))), shape))
        start = spans[-1][1].stop
    return spans


def digits(structure: Structure, history: Array, ago: int) -> Array:
    """Return the regime ``ago`` periods back in histories of the filter's edges."""
    m = structure.n_regimes
    return np.asarray(history // m ** (max(structure.memory, 1) - ago) % m)


@functools.lru_cache(maxsize=16)
def tables(structure: Structure) -> tuple[Array, Array]:
    """Return the ``plan`` and the ``tree``."""
    m, q, n_edges = structure.n_regimes, structure.n_arch, structure.n_edges
    nodes = [(0, regime, 0, 0, regime) for regime in range(m)]
    level = list(range(m))
    for position, lag in enumerate(structure.lags):
        children = [
            (parent, nodes[parent][1], position, lag, source)
            for parent in level
            for source in (range(m) if structure.lagged_regimes else [nodes[parent][1]])
        ]
        level = list(range(len(nodes), len(nodes) + len(children)))
        nodes += children
    n_densities, n_states = m ** (structure.memory + 1), n_edges // m
    tree = np.zeros((LEAF + q + 1, max(len(nodes), n_edges)), dtype=np.uint32)
    tree[:FROM, : len(nodes)] = np.transpose(nodes)
    edge = np.arange(n_edges)
    pair = digits(structure, edge, 1) * m + digits(structure, edge, 0)
    tree[FROM:LEAF, :n_edges] = edge % n_states, edge // m, pair
    history = edge[:: n_edges // n_densities]
    for ago in range(q + 1):
        leaf = digits(structure, history, ago)
        for lag in structure.lags if structure.lagged_regimes else ():
            leaf = leaf * m + digits(structure, history, ago + lag)
        tree[LEAF + ago, :n_densities] = leaf

    sizes = [m, len(structure.lags), structure.n_covariates, q, structure.n_drivers]
    sizes += [len(nodes), len(level), n_densities, n_states]
    switches = [structure.mean_form, structure.student, structure.initial_kind]
    starts = [span.start for _, span, _ in _spans(structure)]
    heights = [m, len(nodes), len(level), n_densities if q else 0, n_densities, m * m, n_edges]
    rows = np.cumsum([0, *heights, n_states, 1, 1, 1])
    steady = (n_states - 1) // max(m - 1, 1)  # Times a regime: the state that never left it.
    plan = [
        *sizes,
        *switches,
        structure.margin,
        round_up(q),
        steady,
        *starts,
        structure.size,
        *rows,
    ]
    return np.array(plan, dtype=np.int64), tree
