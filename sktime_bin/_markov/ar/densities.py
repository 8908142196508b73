"""The density of each period under each regime history, and its derivatives.

    form="mean"       u_t = y_t - level[S_t] - b[S_t]·w_t       e_t = u_t - Σ ar[S_t, l] u_{t-l}
    form="intercept"  e_t = y_t - level[S_t] - b[S_t]·w_t - Σ ar[S_t, l] y_{t-l}
    z_t = e_t / scale[S_t] = h_t ε_t
    h_t² = 1 + Σ arch[l] z_{t-l}² + leverage z_{t-1}² [z_{t-1} < 0]

Tables have a column for each period of a block, so that all loops run along time and vectorise.
``back`` is laid out as ``table``, and holds derivatives in what ``table`` holds.
"""

import math

from ..._numerics.elementary import digamma, log
from ..._numerics.jit import helper, merged, one_copy, summing
from ..._numerics.linalg import add_scaled, dot, fill, total
from ..._numerics.pointers import row, tail
from ..._support.typing import Array
from ..student import log_constant
from .structure import Data, Tree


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
    df = theta[tree.df]
    constant = log_constant(df if tree.student else math.inf)
    per_regime = tree.leaves.shape[1] // tree.n_regimes
    for regime in range(tree.n_regimes):
        offset = constant - math.log(theta[tree.scale + regime])
        for history in range(regime * per_regime, (regime + 1) * per_regime):
            z = row(table, tree.residual + tree.leaves[0, history], tree.margin)
            out = row(table, history, 0)
            if not (tree.n_arch or tree.student):
                for t in range(n):
                    out[t] = offset - 0.5 * z[t] * z[t]
                continue
            for t in range(n):
                out[t] = z[t] * z[t]
            variance = row(table, tree.variance + history, 0)
            if tree.n_arch:
                fill(variance, 1.0, n)
                for ago in range(1, tree.n_arch + 1):
                    z = row(table, tree.residual + tree.leaves[ago, history], tree.margin - ago)
                    rise = theta[tree.arch + ago - 1]
                    fall = rise + (theta[tree.leverage] if ago == 1 else 0.0)
                    for t in range(n):
                        variance[t] += (fall if z[t] < 0.0 else rise) * z[t] * z[t]
                for t in range(n):
                    out[t] /= variance[t]
            if tree.student:
                inverse = 1.0 / (df - 2.0)
                for t in range(n):
                    out[t] = (df + 1.0) * log(1.0 + out[t] * inverse)
            if tree.n_arch:
                for t in range(n):
                    out[t] += log(variance[t])
            for t in range(n):
                out[t] = offset - 0.5 * out[t]


@merged
def emit(data: Data, theta: Array, start: int, n: int, table: Array) -> None:
    _residuals(data.tree, data.values, tail(theta, 0), start, n, table)
    _log_densities(data.tree, tail(theta, 0), n, table)


@summing
def _pull_normal(weight: Array, z: Array, by_z: Array, n: int) -> float:
    """Add the derivatives of weighted standard normal log densities; return the total weight."""
    mass = 0.0
    for t in range(n):
        by_z[t] -= weight[t] * z[t]
        mass += weight[t]
    return mass


@helper
def _add_density_slopes(
    tree: Tree, theta: Array, n: int, table: Array, back: Array, gradient: Array
) -> None:
    """Carry each history's weights to its residuals, and to the parameters of the error's law."""
    one_copy()
    df = theta[tree.df]
    precision = row(back, tree.spare, 0)
    force = row(back, tree.spare + 1, 0)
    term = row(back, tree.spare + 2, 0)
    for leaf in range(tree.n_leaves):
        fill(row(back, tree.residual + leaf, 0), 0.0, tree.margin + n)
    per_regime = tree.leaves.shape[1] // tree.n_regimes
    for history in range(tree.leaves.shape[1]):
        weight = row(back, history, 0)
        scale = tree.scale + history // per_regime
        z = row(table, tree.residual + tree.leaves[0, history], tree.margin)
        by_z = row(back, tree.residual + tree.leaves[0, history], tree.margin)
        if not (tree.n_arch or tree.student):
            gradient[scale] -= _pull_normal(weight, z, by_z, n) / theta[scale]
            continue
        gradient[scale] -= total(weight, n) / theta[scale]
        variance = row(table, tree.variance + history, 0)
        for t in range(n):
            precision[t] = 1.0 / variance[t] if tree.n_arch else 1.0
            force[t] = weight[t] * precision[t]
        if tree.student:
            inverse = 1.0 / (df - 2.0)
            constant = digamma(0.5 * df + 0.5) - digamma(0.5 * df) - inverse
            for t in range(n):
                excess = z[t] * z[t] * precision[t] * inverse
                shrink = (df + 1.0) * inverse / (1.0 + excess)
                force[t] *= shrink
                term[t] = constant - log(1.0 + excess) + shrink * excess
            gradient[tree.df] += 0.5 * dot(term, weight, n)
        by_variance = force
        for t in range(n):
            by_z[t] -= force[t] * z[t]
            by_variance[t] = 0.5 * precision[t] * (force[t] * z[t] * z[t] - weight[t])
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
def _pull_residual(z: Array, by_z: Array, inverse: float, by_mean: Array, n: int) -> float:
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
    plain = product = 0.0
    for t in range(n):
        parent[t] += child[t]
        plain += child[t]
        product += child[t] * lagged[t]
    return plain, product


@helper
def _add_mean_slopes(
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
            gradient[tree.scale + regime] += _pull_residual(z, by_z, inverse, by_mean, span)
        source = node["source"]
        shifted = first - node["lag"]
        factor = 1.0  # How the node's term moves with its source's level.
        if number < tree.n_regimes:
            plain = total(by_mean, span)
        else:
            ar = tree.ar + regime * tree.n_lags + node["position"]
            parent = row(back, tree.mean + node["parent"], first)
            lagged = row(table, tree.lagged + source, shifted)
            plain, product = _pass_up(by_mean, parent, lagged, span)
            gradient[ar] += product
            factor = -theta[ar] if tree.mean_form else 0.0
        if factor != 0.0:
            gradient[source] += factor * plain
            for j in range(d):
                covariate = row(values, 1 + j, start + shifted)
                gradient[tree.covariate + source * d + j] += factor * dot(by_mean, covariate, span)


@merged
def pull(
    data: Data, theta: Array, start: int, n: int, table: Array, back: Array, gradient: Array
) -> None:
    natural = tail(theta, 0)
    _add_density_slopes(data.tree, natural, n, table, back, tail(gradient, 0))
    _add_mean_slopes(data.tree, data.values, natural, start, n, table, back, tail(gradient, 0))
