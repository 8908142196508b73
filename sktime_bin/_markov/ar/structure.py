"""The shape of an autoregressive emission, and the index tables that its kernels read.

Conditional means are built in a tree: a root for each regime, then a level for each lag, which
branches only if that lag's regime matters. A leaf is one residual.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..._support.typing import Array
from ..parameters import Parameter, Vector
from ..plan import round_up

# A node adds  ar[regime, position] · lagged[source][t - lag]  to its parent's mean.
_NODE = np.dtype([(name, np.int64) for name in ("parent", "regime", "position", "lag", "source")])


class Structure(NamedTuple):
    n_regimes: int
    lags: tuple[int, ...]
    mean_form: bool
    n_covariates: int
    n_arch: int
    leverage: bool
    student: bool
    switching_level: bool
    switching_ar: bool
    switching_covariates: bool
    switching_variance: bool

    @property
    def lagged_regimes(self) -> bool:
        """Whether a residual depends on the regimes at its lags."""
        switches = self.switching_level or (self.switching_covariates and self.n_covariates > 0)
        return self.mean_form and switches and self.n_regimes > 1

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
    def vector(self) -> Vector:
        return _vector(self)


@functools.lru_cache(maxsize=64)
def _vector(structure: Structure) -> Vector:
    m = structure.n_regimes
    return Vector(
        [
            Parameter("level", "intercept_", (m,), by_regime=True),
            Parameter("ar", "ar_coef_", (m, len(structure.lags)), by_regime=True),
            Parameter("covariate", "covariate_coef_", (m, structure.n_covariates), by_regime=True),
            Parameter("scale", "scale_", (m,), by_regime=True),
            Parameter("arch", "arch_coef_", (structure.n_arch,)),
            Parameter("leverage", "leverage_coef_", ()),
            Parameter("df", "df_", (), unused=None if structure.student else np.inf),
        ]
    )


class Tree(NamedTuple):
    """What the kernels are told. Tables have ``margin`` earlier periods before a block's own."""

    nodes: Array  # (node,) records; the roots come first and the leaves last.
    leaves: Array  # (1 + ARCH terms, history): its residual now, and at each ARCH lag.
    n_regimes: int
    n_lags: int
    n_covariates: int
    n_arch: int
    n_leaves: int
    mean_form: bool
    student: bool
    margin: int
    arch_margin: int  # The part of the margin in which residuals are needed.
    # Where each block of parameters starts. The levels come first.
    ar: int
    covariate: int
    scale: int
    arch: int
    leverage: int
    df: int
    # Where each table starts among the rows, after the histories' log densities.
    lagged: int  # A row for each regime: u, or y.
    mean: int  # For each node.
    residual: int  # For each leaf.
    variance: int  # For each history, if there are ARCH terms.
    spare: int  # Three rows.


class Data(NamedTuple):
    """All that the compiled functions read."""

    tree: Tree
    values: Array  # (1 + covariates, margin + period)
    slots: Array  # Each natural parameter's free one, or -1.
    floor: float  # Of the scales.


N_SPARE_ROWS = 3


@functools.lru_cache(maxsize=16)
def tree_of(structure: Structure) -> Tree:
    m = structure.n_regimes
    q = structure.n_arch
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
    n_histories = m ** (structure.memory + 1)
    regime_ago = np.arange(n_histories) // m ** np.arange(structure.memory, -1, -1)[:, None] % m
    leaves = regime_ago[: q + 1]
    for lag in structure.lags if structure.lagged_regimes else ():
        leaves = leaves * m + regime_ago[lag : lag + q + 1]
    spans = structure.vector.spans
    residual = n_histories + m + len(nodes)
    return Tree(
        nodes=np.array(nodes, dtype=_NODE),
        leaves=np.array(leaves),
        n_regimes=m,
        n_lags=len(structure.lags),
        n_covariates=structure.n_covariates,
        n_arch=q,
        n_leaves=len(level),
        mean_form=structure.mean_form,
        student=structure.student,
        margin=round_up(q) + structure.reach,
        arch_margin=round_up(q),
        ar=spans["ar"].start,
        covariate=spans["covariate"].start,
        scale=spans["scale"].start,
        arch=spans["arch"].start,
        leverage=spans["leverage"].start,
        df=spans["df"].start,
        lagged=n_histories,
        mean=n_histories + m,
        residual=residual,
        variance=residual + len(level),
        spare=residual + len(level) + (n_histories if q else 0),
    )
