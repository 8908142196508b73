"""Standard errors of pooled fits, from each row's influence on the estimates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._support.typing import Array
from .fitting.tobit import Likelihood
from .regressors.network import Network
from .regressors.stacked import Stack, Units, independent_columns, scaled_inverse

CLUSTERS = ("cluster_edge", "cluster_period", "cluster_node")
_LARGEST_SAMPLE = 200_000  # Of the residuals that set the kernel's width.


class Influence(NamedTuple):
    """How rows move the estimates, in the data's units."""

    of_rows: Callable[[Stack], Array]  # (parameter, row) for a piece of the stack.
    model_variance: Array | None = None  # From the Hessian.


def lad_influence(
    stack: Stack, units: Units, beta: Array, quantile: float, share: float | None
) -> Influence | None:
    """Powell's sandwich, with a uniform kernel whose width follows each edge's residuals.

    By default the kernel covers a share of the rows that shrinks as Hall and Sheather's does.
    """
    index = beta @ stack.z
    residual = stack.y - index
    inside = (index > 1e-9) & (index < stack.upper * (1 - 1e-9))
    if inside.sum() <= len(beta):
        return None
    size: Array = np.bincount(stack.edge, np.abs(residual) * inside, stack.n_edges)
    size /= np.maximum(np.bincount(stack.edge, inside, stack.n_edges), 1)
    size = np.maximum(size, 1e-12)
    if share is None:
        share = min(quantile, 1 - quantile) * min(1.0, 4 * inside.sum() ** (-1 / 3))
    rows = np.flatnonzero(inside)
    rows = rows[:: 1 + len(rows) // _LARGEST_SAMPLE]
    relative = np.quantile(np.abs(residual[rows]) / size[stack.edge[rows]], share)
    if relative < 1e-9:
        return None
    curvature = np.zeros((len(beta), len(beta)))
    for piece in stack.pieces():
        index = beta @ piece.z
        width = relative * size[piece.edge]
        near = (index > 1e-9) & (index < stack.upper) & (np.abs(piece.y - index) <= width)
        # Censoring hides part of the window.
        exposure = np.minimum(width, index) + np.minimum(width, stack.upper - index)
        density = piece.weighted(near * piece.uncensored / np.where(near, exposure, 1))
        curvature += (piece.z * density) @ piece.z.T
    inverse = scaled_inverse(curvature)
    if inverse is None or not independent_columns(curvature).all():
        return None
    bread = units.to_coef @ inverse

    def of_rows(piece: Stack) -> Array:
        index = beta @ piece.z
        counted = piece.weighted((index > 1e-9) & (index < stack.upper))
        return np.asarray(bread @ piece.z * ((quantile - (piece.y < index - 1e-12)) * counted))

    return Influence(of_rows)


def tobit_influence(
    likelihood: Likelihood, units: Units, point: Array, with_scale: bool
) -> Influence | None:
    """Allow for the estimated γ. ``with_scale``, the rows' one scale is the last parameter."""
    inverse = scaled_inverse(likelihood(point).information)
    if inverse is None:
        return None
    k = likelihood.k
    back = np.zeros((len(units.to_coef) + with_scale, len(point)))
    back[: len(units.to_coef), :k] = units.to_coef
    if with_scale:
        back[-1, k] = units.y_spread * np.exp(point[k])
    bread = back @ inverse
    return Influence(
        lambda piece: bread @ likelihood.scores(piece, point), (bread * back).sum(axis=1)
    )


def variances(
    stack: Stack, influence: Influence, covariance: str, network: Network
) -> tuple[Array, float]:
    """Return each parameter's variance, NaN with too few clusters, and Student's degrees."""
    if covariance == "hessian":
        assert influence.model_variance is not None
        return influence.model_variance, np.inf
    n_parameters = len(influence.of_rows(stack.take(slice(1))))
    n_periods = stack.period.max() + 1
    by_row = np.zeros(n_parameters)
    by_edge = np.zeros((n_parameters, stack.n_edges))
    by_period = np.zeros((n_parameters, n_periods))
    for piece in stack.pieces():
        rows = influence.of_rows(piece)
        by_row += (rows * rows).sum(axis=1)
        piece.add_by_edge(by_edge, rows)
        by_period += [np.bincount(piece.period, own, n_periods) for own in rows]
    has_rows = stack.n_rows_by_edge() > 0
    if covariance == "sandwich":
        return by_row, np.inf
    if covariance == "cluster_node":
        return _by_node(by_edge[:, has_rows], network.edges[has_rows], network)
    edges, edge_df = _clustered(_squares(by_edge), _n_clusters(stack.edge, stack.weight))
    periods, period_df = _clustered(_squares(by_period), _n_clusters(stack.period, stack.weight))
    if covariance != "asymptotic":
        return (edges, edge_df) if covariance == "cluster_edge" else (periods, period_df)
    # Both ways, as in Cameron, Gelbach and Miller, but never less than either.
    both = np.fmax(np.fmax(edges, periods), edges + periods - by_row)
    return both, float(np.fmin(edge_df, period_df))


def _by_node(by_edge: Array, cells: Array, network: Network) -> tuple[Array, float]:
    """Let any two edges that share a node be dependent."""
    one_mode = network.one_mode
    sender, receiver = np.divmod(cells, network.grid[1])
    if not one_mode:
        receiver = receiver + network.grid[0]
    n_nodes = sum(network.grid)
    other_end = sender != receiver
    by_node = [
        np.bincount(sender, own, n_nodes) + np.bincount(receiver, own * other_end, n_nodes)
        for own in by_edge
    ]
    pairs = np.minimum(sender, receiver) * n_nodes + np.maximum(sender, receiver)
    pair = np.unique(pairs, return_inverse=True)[1]
    by_pair = np.array([np.bincount(pair, own) for own in by_edge])
    counted_twice = np.array([np.bincount(pair, own * other_end) for own in by_edge])
    variance = np.maximum(_squares(np.array(by_node)) - _squares(counted_twice), _squares(by_pair))
    ends = [np.union1d(sender, receiver)] if one_mode else [set(sender), set(receiver)]
    return _clustered(variance, min(len(nodes) for nodes in ends))


def _squares(sums: Array) -> Array:
    return np.asarray((sums * sums).sum(axis=1))


def _n_clusters(cluster: Array, weight: Array | None) -> float:
    """Count the clusters; with weights, as many equal ones as are worth the same (Kish)."""
    totals = np.bincount(cluster, weight)
    if weight is None:
        return float(np.count_nonzero(totals))
    return float(totals.sum() ** 2 / (totals @ totals))


def _clustered(squares: Array, count: float) -> tuple[Array, float]:
    """Return the variance from ``count`` clusters' summed squares, and its degrees of freedom."""
    if count < 2:
        return squares * np.nan, np.nan
    return squares * count / (count - 1), count - 1
