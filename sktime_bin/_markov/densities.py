"""The density of each period under each regime history, and its derivatives.

    form="mean"       u_t = y_t - level[S_t] - b[S_t]·w_t       e_t = u_t - Σ ar[S_t, l] u_{t-l}
    form="intercept"  e_t = y_t - level[S_t] - b[S_t]·w_t - Σ ar[S_t, l] y_{t-l}
    z_t = e_t / scale[S_t] = h_t ε_t
    h_t² = 1 + Σ arch[l] z_{t-l}² + leverage z_{t-1}² [z_{t-1} < 0]

Every table is a row for each history and a column for each period of a block, after a margin of
earlier periods, so that all loops run along time and vectorise. ``data`` is read from ``start``,
the first period of that margin.
"""

import math

from .._numerics.elementary import digamma, exp, log
from .._numerics.jit import helper, one_copy, summing
from .._numerics.linalg import add_scaled, dot, fill, total
from .._numerics.normal import LOG_SQRT_2PI
from .._numerics.pointers import row, tail
from .._support.typing import Array
from . import structure as s


@helper
def residuals(
    theta: Array, plan: Array, tree: Array, data: Array, start: int, n: int, work: Array
) -> None:
    """Fill the conditional means and the scaled residuals z."""
    one_copy()
    m, d, width = plan[s.N_REGIMES], plan[s.N_COVARIATES], plan[s.MARGIN] + n
    y, centred = row(data, s.Y, start), float(plan[s.MEAN_FORM])
    for regime in range(m):
        base, lagged = row(work, plan[s.MEAN] + regime, 0), row(work, plan[s.LAGGED] + regime, 0)
        fill(base, theta[plan[s.LEVEL] + regime], width)
        for j in range(d):
            add_scaled(
                base, theta[plan[s.COVARIATE] + regime * d + j], row(data, s.W + j, start), width
            )
        for t in range(width):
            lagged[t] = y[t] - centred * base[t]
    first, span = plan[s.MARGIN] - plan[s.ARCH_MARGIN], plan[s.ARCH_MARGIN] + n
    for node in range(m, plan[s.N_NODES]):
        ar = theta[plan[s.AR] + tree[s.REGIME, node] * plan[s.N_LAGS] + tree[s.POSITION, node]]
        mean = row(work, plan[s.MEAN] + node, first)
        parent = work[plan[s.MEAN] + tree[s.PARENT, node]][first:]
        lagged = work[plan[s.LAGGED] + tree[s.SOURCE, node]][first - tree[s.LAG, node] :]
        for t in range(span):
            mean[t] = parent[t] + ar * lagged[t]
    y = tail(y, first)
    for leaf in range(plan[s.N_LEAVES]):
        node = plan[s.N_NODES] - plan[s.N_LEAVES] + leaf
        mean, z = row(work, plan[s.MEAN] + node, first), row(work, plan[s.RESIDUAL] + leaf, first)
        inverse = 1.0 / theta[plan[s.SCALE] + tree[s.REGIME, node]]
        for t in range(span):
            z[t] = (y[t] - mean[t]) * inverse


@helper
def log_densities(theta: Array, plan: Array, tree: Array, n: int, work: Array) -> None:
    """Fill the DENSITY rows with log densities and the TOP row with their maximum."""
    one_copy()
    margin, df, constant = plan[s.MARGIN], theta[plan[s.DF]], -LOG_SQRT_2PI
    if plan[s.STUDENT]:
        constant = math.lgamma(0.5 * df + 0.5) - math.lgamma(0.5 * df)
        constant -= 0.5 * math.log(math.pi * (df - 2.0))
    top, per_regime = row(work, plan[s.TOP], 0), plan[s.N_DENSITIES] // plan[s.N_REGIMES]
    fill(top, -math.inf, n)
    for regime in range(plan[s.N_REGIMES]):
        offset = constant - math.log(theta[plan[s.SCALE] + regime])
        for h in range(regime * per_regime, (regime + 1) * per_regime):
            z, out = (
                work[plan[s.RESIDUAL] + tree[s.LEAF, h]][margin:],
                row(work, plan[s.DENSITY] + h, 0),
            )
            if not (plan[s.N_ARCH] or plan[s.STUDENT]):
                for t in range(n):
                    out[t] = offset - 0.5 * z[t] * z[t]
                    top[t] = out[t] if out[t] > top[t] else top[t]
                continue
            for t in range(n):
                out[t] = z[t] * z[t]
            variance = row(work, plan[s.VARIANCE] + h, 0)
            fill(variance, 1.0, n if plan[s.N_ARCH] else 0)
            for ago in range(1, plan[s.N_ARCH] + 1):
                before = work[plan[s.RESIDUAL] + tree[s.LEAF + ago, h]][margin - ago :]
                rise = theta[plan[s.ARCH] + ago - 1]
                fall = rise + (theta[plan[s.LEVERAGE]] if ago == 1 else 0.0)
                for t in range(n):
                    variance[t] += (fall if before[t] < 0.0 else rise) * before[t] * before[t]
            for t in range(n if plan[s.N_ARCH] else 0):
                out[t] /= variance[t]
            if plan[s.STUDENT]:
                power, inverse = df + 1.0, 1.0 / (df - 2.0)
                for t in range(n):
                    out[t] = power * log(1.0 + out[t] * inverse)
            for t in range(n if plan[s.N_ARCH] else 0):
                out[t] += log(variance[t])
            for t in range(n):
                out[t] = offset - 0.5 * out[t]
                top[t] = out[t] if out[t] > top[t] else top[t]


@helper
def transitions(theta: Array, plan: Array, data: Array, start: int, n: int, work: Array) -> None:
    """Fill MOVE with  P_t[i, j] ∝ P[i, j] exp(slope[i, j] · x_t),  or the identity at a reset."""
    one_copy()
    m, r, now = plan[s.N_REGIMES], plan[s.N_DRIVERS], start + plan[s.MARGIN]
    reset, row_sum = row(data, s.RESET, now), row(work, plan[s.NORM], 0)
    for i in range(m):
        fill(row_sum, 0.0 if r else 1.0, n)
        for j in range(m if r else 0):
            move, base = (
                row(work, plan[s.MOVE] + i * m + j, 0),
                theta[plan[s.TRANSITION] + i * m + j],
            )
            fill(move, 0.0, n)
            for driver in range(r):
                slope = theta[plan[s.SLOPE] + (i * m + j) * r + driver]
                add_scaled(move, slope, row(data, s.W + plan[s.N_COVARIATES] + driver, now), n)
            for t in range(n):
                move[t] = base * exp(move[t] if move[t] > -300.0 else -300.0)
                row_sum[t] += move[t]
        for j in range(m):
            move, base = (
                row(work, plan[s.MOVE] + i * m + j, 0),
                theta[plan[s.TRANSITION] + i * m + j],
            )
            stay = 1.0 if i == j else 0.0
            if r:
                for t in range(n):
                    move[t] = stay if reset[t] > 0.0 else move[t] / row_sum[t]
            else:
                for t in range(n):
                    move[t] = stay if reset[t] > 0.0 else base


@helper
def add_density_slopes(
    theta: Array,
    plan: Array,
    tree: Array,
    h: int,
    weight: Array,
    n: int,
    work: Array,
    back: Array,
    gradient: Array,
) -> None:
    """Add the derivatives of  Σ_t weight_t · log density  for one history with ARCH or t errors.

    Those in the residuals go to the RESIDUAL rows of ``back``.
    """
    one_copy()
    margin, df, q = plan[s.MARGIN], theta[plan[s.DF]], plan[s.N_ARCH]
    place = plan[s.RESIDUAL] + tree[s.LEAF, h]
    z, by_z = row(work, place, margin), row(back, place, margin)
    precision, pull, term = (
        row(back, plan[s.TOP], 0),
        row(back, plan[s.NORM], 0),
        row(back, plan[s.INVERSE], 0),
    )
    variance = row(work, plan[s.VARIANCE] + h, 0)
    for t in range(n):
        precision[t] = 1.0 / variance[t] if q else 1.0
        pull[t] = weight[t] * precision[t]
    if plan[s.STUDENT]:
        inverse = 1.0 / (df - 2.0)
        constant = digamma(0.5 * df + 0.5) - digamma(0.5 * df) - inverse
        for t in range(n):
            excess = z[t] * z[t] * precision[t] * inverse
            shrink = (df + 1.0) * inverse / (1.0 + excess)
            pull[t] *= shrink
            term[t] = constant - log(1.0 + excess) + shrink * excess
        gradient[plan[s.DF]] += 0.5 * dot(term, weight, n)
    for t in range(n):
        by_z[t] -= pull[t] * z[t]
        pull[t] = 0.5 * precision[t] * (pull[t] * z[t] * z[t] - weight[t])  # Now in the variance.
    for ago in range(1, q + 1):
        place = plan[s.RESIDUAL] + tree[s.LEAF + ago, h]
        before, by_before = row(work, place, margin - ago), row(back, place, margin - ago)
        rise = theta[plan[s.ARCH] + ago - 1]
        fall = rise + (theta[plan[s.LEVERAGE]] if ago == 1 else 0.0)
        for t in range(n):
            by_before[t] += 2.0 * (fall if before[t] < 0.0 else rise) * before[t] * pull[t]
            term[t] = before[t] * before[t]
        gradient[plan[s.ARCH] + ago - 1] += dot(term, pull, n)
        if ago == 1:
            for t in range(n):
                term[t] = term[t] if before[t] < 0.0 else 0.0
            gradient[plan[s.LEVERAGE]] += dot(term, pull, n)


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
def add_mean_slopes(
    theta: Array,
    plan: Array,
    tree: Array,
    data: Array,
    start: int,
    n: int,
    work: Array,
    back: Array,
    gradient: Array,
) -> None:
    """Carry the derivatives in the residuals up the tree, to the scales and the means."""
    one_copy()
    m, d = plan[s.N_REGIMES], plan[s.N_COVARIATES]
    first, span = plan[s.MARGIN] - plan[s.ARCH_MARGIN], plan[s.ARCH_MARGIN] + n
    n_inner = plan[s.N_NODES] - plan[s.N_LEAVES]
    for node in range(n_inner):
        fill(row(back, plan[s.MEAN] + node, first), 0.0, span)
    for node in range(plan[s.N_NODES] - 1, -1, -1):
        regime, by_mean, factor = tree[s.REGIME, node], row(back, plan[s.MEAN] + node, first), 1.0
        if node >= n_inner:
            place, inverse = plan[s.RESIDUAL] + node - n_inner, 1.0 / theta[plan[s.SCALE] + regime]
            by_z = row(back, place, first)
            gradient[plan[s.SCALE] + regime] -= inverse * dot(by_z, row(work, place, first), span)
            for t in range(span):
                by_mean[t] = -inverse * by_z[t]
        source, shifted = tree[s.SOURCE, node], first - tree[s.LAG, node]
        if node < m:
            plain = total(by_mean, span)
        else:
            slot = plan[s.AR] + regime * plan[s.N_LAGS] + tree[s.POSITION, node]
            parent = back[plan[s.MEAN] + tree[s.PARENT, node]][first:]
            plain, product = _pass_up(
                by_mean, parent, row(work, plan[s.LAGGED] + source, shifted), span
            )
            gradient[slot] += product
            factor = -theta[slot] * plan[s.MEAN_FORM]
        gradient[plan[s.LEVEL] + source] += factor * plain
        for j in range(d if factor != 0.0 else 0):
            covariate = row(data, s.W + j, start + shifted)
            gradient[plan[s.COVARIATE] + source * d + j] += factor * dot(by_mean, covariate, span)
