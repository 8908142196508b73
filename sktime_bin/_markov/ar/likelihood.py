"""The density of each period under each regime history, and its derivatives.

    form="mean"       u_t = y_t - level[S_t] - b[S_t]·w_t       e_t = u_t - Σ ar[S_t, l] u_{t-l}
    form="intercept"  e_t = y_t - level[S_t] - b[S_t]·w_t - Σ ar[S_t, l] y_{t-l}
    z_t = e_t / scale[S_t] = h_t ε_t
    h_t² = 1 + Σ arch[l] z_{t-l}² + leverage z_{t-1}² [z_{t-1} < 0]

Tables have a column for each period of a block, so that all loops run along time and vectorise.
``back`` is laid out as ``table``, and holds derivatives in what ``table`` holds.

Many histories share the first terms of their conditional mean, so the means are built in a tree.
A root holds level + b·w for one current regime. Each depth below it adds one lag's term, with a
branch for each regime at that lag if the term depends on it. A leaf is a complete mean, and so
gives one residual.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._numerics.elementary import log
from ..._numerics.jit import helper, merged, one_copy, short_loops, summing
from ..._numerics.linalg import add_scaled, dot, fill, total
from ..._numerics.pointers import row, tail
from ..._support.typing import Array
from ..distributions import (
    NORMAL,
    constrain_shape,
    density_of,
    log_densities,
    scores,
    shape_chain_rule,
)
from ..fitting.plan import round_up
from ..mean import LinearMean
from ..parameters import Vector

_LARGEST_SCALE = 30.0  # In free units. It stops the scale of an empty regime from overflowing.
# A node adds  ar[regime, position] · lagged[source][t - lag]  to its parent's mean.
_NODE = np.dtype([(name, np.int64) for name in ("parent", "regime", "position", "lag", "source")])


class Tree(NamedTuple):
    """The tree of conditional means, with offsets into the vector and into a block's table.

    A table has ``margin`` columns of earlier periods, for the lags, before those of the block.
    """

    nodes: Array  # (node,) records; the roots come first and the leaves last.
    leaves: Array  # (1 + ARCH terms, history): the leaf of its residual now, and at each ARCH lag.
    n_regimes: int
    n_lags: int
    n_covariates: int
    n_arch: int
    n_leaves: int
    mean_form: bool
    family: int  # Of the errors' distribution.
    is_gaussian: bool  # Normal errors without ARCH terms, which have a shorter route.
    margin: int
    arch_margin: int  # The part of the margin in which residuals are needed.
    # Where each block of parameters starts. The levels come first.
    ar: int
    covariate: int
    scale: int
    arch: int
    leverage: int
    shape: int
    # Where each table starts among the rows, after the histories' log densities.
    lagged: int  # A row for each regime: u, or y.
    mean: int  # For each node.
    residual: int  # For each leaf.
    precision: int  # For each history, unless ``is_gaussian``: 1 / h².
    log_tail: int  # For each history, with Student's errors: a term that the score reuses.
    spare: int  # Two rows.
    n_rows: int


class ARData(NamedTuple):
    """All that the compiled functions read."""

    tree: Tree
    values: Array  # (1 + covariates, margin + period)
    floor: float  # Of the scales.
    has_leverage: bool


@functools.lru_cache(maxsize=16)
def tree_of(mean: LinearMean, vector: Vector, family: int) -> Tree:
    (m,) = mean.regimes
    spans = vector.spans
    q = spans["arch"].stop - spans["arch"].start
    memory = mean.regime_memory + q
    nodes = [(0, regime, 0, 0, regime) for regime in range(m)]
    frontier = list(range(m))
    for position, lag in enumerate(mean.lags):
        children = [
            (parent, nodes[parent][1], position, lag, source)
            for parent in frontier
            for source in (range(m) if mean.has_lagged_regimes else [nodes[parent][1]])
        ]
        frontier = list(range(len(nodes), len(nodes) + len(children)))
        nodes += children
    n_histories = m ** (memory + 1)
    regime_ago = np.arange(n_histories) // m ** np.arange(memory, -1, -1)[:, None] % m
    leaves = regime_ago[: q + 1]
    for lag in mean.lags if mean.has_lagged_regimes else ():
        leaves = leaves * m + regime_ago[lag : lag + q + 1]
    residual = n_histories + m + len(nodes)
    is_gaussian = family == NORMAL and not q
    precision = residual + len(frontier)
    n_precisions = 0 if is_gaussian else n_histories
    # Normal errors never use the log tails, which then take no rows.
    log_tail = precision if family == NORMAL else precision + n_precisions
    spare = log_tail + n_precisions
    return Tree(
        nodes=np.array(nodes, dtype=_NODE),
        leaves=np.array(leaves),
        n_regimes=m,
        n_lags=len(mean.lags),
        n_covariates=mean.n_covariates,
        n_arch=q,
        n_leaves=len(frontier),
        mean_form=mean.mean_form,
        family=family,
        is_gaussian=is_gaussian,
        margin=round_up(q) + mean.max_lag,
        arch_margin=round_up(q),
        ar=spans["ar"].start,
        covariate=spans["covariate"].start,
        scale=spans["scale"].start,
        arch=spans["arch"].start,
        leverage=spans["leverage"].start,
        shape=spans["leverage"].stop,
        lagged=n_histories,
        mean=n_histories + m,
        residual=residual,
        precision=precision,
        log_tail=log_tail,
        spare=spare,
        n_rows=spare + 2,
    )


@helper
def constrain(data: ARData, free: Array, theta: Array) -> None:
    """A scale is  floor · cosh(x),  and the ARCH effects of a rise and of a fall are each  x².

    Each reaches its bound at x = 0, where BFGS can converge; a logarithm would drift towards minus
    infinity.
    """
    short_loops()
    tree = data.tree
    for i in range(tree.scale, tree.arch):
        theta[i] = data.floor * math.cosh(min(abs(free[i]), _LARGEST_SCALE))
    for i in range(tree.arch, tree.leverage + 1):
        theta[i] = free[i] * free[i]
    if data.has_leverage:
        theta[tree.leverage] -= theta[tree.arch]
    constrain_shape(tail(free, tree.shape), tail(theta, tree.shape))


@helper
def chain_rule(data: ARData, free: Array, theta: Array, gradient: Array) -> None:
    short_loops()
    tree = data.tree
    for i in range(tree.scale, tree.arch):
        gradient[i] *= data.floor * math.sinh(free[i]) if abs(free[i]) < _LARGEST_SCALE else 0.0
    if data.has_leverage:
        gradient[tree.arch] -= gradient[tree.leverage]
    for i in range(tree.arch, tree.leverage + 1):
        gradient[i] *= 2.0 * free[i]
    shape_chain_rule(tail(free, tree.shape), tail(theta, tree.shape), tail(gradient, tree.shape))


@helper
def _residuals(tree: Tree, values: Array, theta: Array, start: int, n: int, table: Array) -> None:
    """Fill the conditional means and the scaled residuals z."""
    one_copy()
    d = tree.n_covariates
    width = tree.margin + n
    y = row(values, 0, start)
    centred = 1.0 if tree.mean_form else 0.0
    for regime in range(tree.n_regimes):
        base = row(table, tree.mean + regime, 0)
        fill(base, theta[regime], width)
        for j in range(d):
            slope = theta[tree.covariate + regime * d + j]
            add_scaled(base, slope, row(values, 1 + j, start), width)
        lagged = row(table, tree.lagged + regime, 0)
        for t in range(width):
            lagged[t] = y[t] - centred * base[t]
    first = tree.margin - tree.arch_margin
    span = tree.arch_margin + n
    y = tail(y, first)
    n_inner = len(tree.nodes) - tree.n_leaves
    for number in range(len(tree.nodes)):
        node = tree.nodes[number]
        mean = row(table, tree.mean + number, first)
        if number >= tree.n_regimes:
            ar = theta[tree.ar + node["regime"] * tree.n_lags + node["position"]]
            parent = row(table, tree.mean + node["parent"], first)
            lagged = row(table, tree.lagged + node["source"], first - node["lag"])
            for t in range(span):
                mean[t] = parent[t] + ar * lagged[t]
        if number >= n_inner:
            z = row(table, tree.residual + number - n_inner, first)
            inverse = 1.0 / theta[tree.scale + node["regime"]]
            for t in range(span):
                z[t] = (y[t] - mean[t]) * inverse


@helper
def _log_densities(tree: Tree, theta: Array, n: int, table: Array) -> None:
    one_copy()
    density = density_of(tree.family, tail(theta, tree.shape))
    per_regime = tree.leaves.shape[1] // tree.n_regimes
    for regime in range(tree.n_regimes):
        log_scale = math.log(theta[tree.scale + regime])
        for history in range(regime * per_regime, (regime + 1) * per_regime):
            z = row(table, tree.residual + tree.leaves[0, history], tree.margin)
            out = row(table, history, 0)
            if tree.is_gaussian:
                for t in range(n):
                    out[t] = (density.log_constant - log_scale) - 0.5 * z[t] * z[t]
                continue
            precision = row(table, tree.precision + history, 0)
            fill(precision, 1.0, n)
            for ago in range(1, tree.n_arch + 1):
                past = row(table, tree.residual + tree.leaves[ago, history], tree.margin - ago)
                rise = theta[tree.arch + ago - 1]
                fall = rise + (theta[tree.leverage] if ago == 1 else 0.0)
                for t in range(n):
                    precision[t] += (fall if past[t] < 0.0 else rise) * past[t] * past[t]
            if tree.n_arch:
                for t in range(n):
                    precision[t] = 1.0 / precision[t]
            log_densities(density, z, precision, row(table, tree.log_tail + history, 0), out, n)
            for t in range(n):
                out[t] += (0.5 * log(precision[t]) if tree.n_arch else 0.0) - log_scale


@merged
def forward(data: ARData, theta: Array, start: int, n: int, table: Array) -> None:
    _residuals(data.tree, data.values, tail(theta, 0), start, n, table)
    _log_densities(data.tree, tail(theta, 0), n, table)


@summing
def _normal_scores(weight: Array, z: Array, by_z: Array, n: int) -> float:
    """Add the derivatives of weighted standard normal log densities; return the total weight."""
    mass = 0.0
    for t in range(n):
        by_z[t] -= weight[t] * z[t]
        mass += weight[t]
    return mass


@helper
def _add_density_scores(
    tree: Tree, theta: Array, n: int, table: Array, back: Array, gradient: Array
) -> None:
    """Carry each history's weights to its residuals, and to the parameters of the errors."""
    one_copy()
    density = density_of(tree.family, tail(theta, tree.shape))
    slope = row(back, tree.spare, 0)
    term = row(back, tree.spare + 1, 0)
    for leaf in range(tree.n_leaves):
        fill(row(back, tree.residual + leaf, 0), 0.0, tree.margin + n)
    per_regime = tree.leaves.shape[1] // tree.n_regimes
    for history in range(tree.leaves.shape[1]):
        weight = row(back, history, 0)
        scale = tree.scale + history // per_regime
        z = row(table, tree.residual + tree.leaves[0, history], tree.margin)
        by_z = row(back, tree.residual + tree.leaves[0, history], tree.margin)
        if tree.is_gaussian:
            gradient[scale] -= _normal_scores(weight, z, by_z, n) / theta[scale]
            continue
        gradient[scale] -= total(weight, n) / theta[scale]
        precision = row(table, tree.precision + history, 0)
        log_tail = row(table, tree.log_tail + history, 0)
        scores(density, z, precision, log_tail, weight, slope, tail(gradient, tree.shape), n)
        by_variance = slope
        for t in range(n):
            by_z[t] += slope[t]
            by_variance[t] = -0.5 * precision[t] * (slope[t] * z[t] + weight[t])
        for ago in range(1, tree.n_arch + 1):
            z = row(table, tree.residual + tree.leaves[ago, history], tree.margin - ago)
            by_z = row(back, tree.residual + tree.leaves[ago, history], tree.margin - ago)
            rise = theta[tree.arch + ago - 1]
            fall = rise + (theta[tree.leverage] if ago == 1 else 0.0)
            for t in range(n):
                by_z[t] += 2.0 * (fall if z[t] < 0.0 else rise) * z[t] * by_variance[t]
                term[t] = z[t] * z[t]
            gradient[tree.arch + ago - 1] += dot(term, by_variance, n)
            if ago == 1:
                for t in range(n):
                    term[t] = term[t] if z[t] < 0.0 else 0.0
                gradient[tree.leverage] += dot(term, by_variance, n)


@summing
def _residual_scores(z: Array, by_z: Array, inverse: float, by_mean: Array, n: int) -> float:
    """Fill the derivatives in the mean of  z = (y - mean) · inverse;  return that in the scale."""
    by_scale = 0.0
    for t in range(n):
        slope = -inverse * by_z[t]
        by_mean[t] = slope
        by_scale += slope * z[t]
    return by_scale


@summing
def _pass_up(child: Array, parent: Array, lagged: Array, n: int) -> tuple[float, float]:
    """Add a node's derivatives to its parent's; return their sum and their product with a lag."""
    child_sum = product = 0.0
    for t in range(n):
        parent[t] += child[t]
        child_sum += child[t]
        product += child[t] * lagged[t]
    return child_sum, product


@helper
def _add_mean_scores(
    tree: Tree,
    values: Array,
    theta: Array,
    start: int,
    n: int,
    table: Array,
    back: Array,
    gradient: Array,
) -> None:
    """Carry the derivatives in the residuals up the tree, to the scales and the means."""
    one_copy()
    d = tree.n_covariates
    first = tree.margin - tree.arch_margin
    span = tree.arch_margin + n
    n_inner = len(tree.nodes) - tree.n_leaves
    for number in range(n_inner):
        fill(row(back, tree.mean + number, first), 0.0, span)
    for number in range(len(tree.nodes) - 1, -1, -1):
        node = tree.nodes[number]
        regime = node["regime"]
        by_mean = row(back, tree.mean + number, first)
        if number >= n_inner:
            z = row(table, tree.residual + number - n_inner, first)
            by_z = row(back, tree.residual + number - n_inner, first)
            inverse = 1.0 / theta[tree.scale + regime]
            gradient[tree.scale + regime] += _residual_scores(z, by_z, inverse, by_mean, span)
        source = node["source"]
        shifted = first - node["lag"]
        factor = 1.0  # How the node's term moves with its source's level.
        if number < tree.n_regimes:
            child_sum = total(by_mean, span)
        else:
            ar = tree.ar + regime * tree.n_lags + node["position"]
            parent = row(back, tree.mean + node["parent"], first)
            lagged = row(table, tree.lagged + source, shifted)
            child_sum, product = _pass_up(by_mean, parent, lagged, span)
            gradient[ar] += product
            factor = -theta[ar] if tree.mean_form else 0.0
        if factor != 0.0:
            gradient[source] += factor * child_sum
            for j in range(d):
                covariate = row(values, 1 + j, start + shifted)
                gradient[tree.covariate + source * d + j] += factor * dot(by_mean, covariate, span)


@merged
def backward(
    data: ARData, theta: Array, start: int, n: int, table: Array, back: Array, gradient: Array
) -> None:
    natural = tail(theta, 0)
    _add_density_scores(data.tree, natural, n, table, back, tail(gradient, 0))
    _add_mean_scores(data.tree, data.values, natural, start, n, table, back, tail(gradient, 0))
