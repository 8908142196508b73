"""The tables of ``summary``, ``cov_params`` and ``bootstrap``, edge by edge or pooled."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.inference import (
    Clusters,
    ParameterTable,
    block_diagonal,
    check_covariance,
    check_level,
    parameter_index,
)
from .._core.state import State
from .._numerics.linalg import independent_columns, scaled_inverse
from .._support import options
from .._support.limits import check_cells
from .._support.typing import Array
from .._support.warn import warn
from ..exceptions import DegenerateSeriesWarning
from .fitted import NetworkFit
from .fitting.loss import CovarianceType, EdgeEstimates, NetworkLoss, PooledInfluence
from .fitting.ols_solver import EdgeFits
from .fitting.registry import loss_for
from .regressors.network import Network
from .regressors.stacked import StackedRows

AXES = ["sender", "receiver"]
_REGULAR = ["ok", "on_bound", "aliased", "not_converged"]
_NO_ERROR = "singular information, or tied residuals"
_SEPARATED = "separated: only censored weights inform this coefficient"
_ON_BOUND = "a slope of this edge is on coef_bound, so its intervals cover too little"
_NODE_SIZES = "may stand for the sizes of nodes; a fit with half_lives holds those fixed"
_THIN = "few uncensored rows lie beyond the quantile, so these intervals cover too little"
_CLUSTERS = ["cluster_edge", "cluster_period", "cluster_node"]


class NetworkInference:
    """Arrays are (edge, parameter), and a pooled fit counts as one edge."""

    def __init__(self, fit: NetworkFit, state: State) -> None:
        network = fit.network
        distinct = slice(1 if network.pooled else None)
        self.fit = fit
        self.network = network
        self.loss = loss_for(network)
        self.regressors = fit.training_regressors()
        self.status = np.reshape(state["status_"], network.n_cells)[network.edges][distinct]
        self.kept = state["_kept_"][distinct]
        self.estimate = fit.coef[distinct]
        if self.loss.has_scale:
            self.estimate = np.column_stack([self.estimate, fit.scale[distinct]])

    @cached_property
    def stack(self) -> StackedRows:
        """The rows of a pooled fit."""
        return self.loss.stack(self.regressors)

    def summary(self, covariance: str, level: float, bandwidth: float | None) -> pd.DataFrame:
        level = check_level(level)
        choice = self._checked(covariance, bandwidth)
        edges = np.arange(len(self.status))
        notes, regular = self._notes(edges)
        variance, thin, df = self._covariances(edges, regular, choice, keep=_diagonals)
        std_error = np.sqrt(np.where(regular & np.isfinite(variance), variance, np.nan))
        notes[thin[:, None] & (notes == "")] = _THIN
        reason = "too few clusters" if np.isnan(df) else _NO_ERROR
        notes[regular & np.isnan(std_error) & (notes != _THIN)] = reason
        return self._table(notes).summary(std_error.ravel(), level, df)

    def cov_params(self, covariance: str, bandwidth: float | None, series: Any) -> pd.DataFrame:
        blocks = partial(self._blocks, self._checked(covariance, bandwidth))
        size = self.estimate.shape[1]
        table = self._table(notes=np.empty(0))
        return table.cov_params(lambda rows: block_diagonal(rows, size, blocks), "series", series)

    def covariances(self) -> Array:
        """Return every edge's asymptotic covariance, with 0 for what has no standard error."""
        matrices = self._blocks(CovarianceType("asymptotic", None), np.arange(len(self.status)))
        known = np.isfinite(matrices.diagonal(axis1=1, axis2=2))
        if np.isin(self.status, _REGULAR).any() and not known.any():  # A fallback has warned.
            warn(
                "The coefficients have no standard errors, for the reason in summary(). So they "
                "are taken as known: parameter_uncertainty and confidence draw no values for them.",
                DegenerateSeriesWarning,
            )
        return np.where(known[:, None] & known[:, :, None], matrices, 0.0)

    def _blocks(self, choice: CovarianceType, edges: Array) -> Array:
        """Return some edges' covariances, with a NaN variance where ``summary`` has no error."""
        _, regular = self._notes(edges)
        matrices, _, _ = self._covariances(edges, regular, choice, keep=np.asarray)
        variance = _diagonals(matrices)
        variance[~(regular & np.isfinite(variance))] = np.nan
        matrices = matrices / 2 + matrices.swapaxes(1, 2) / 2  # Symmetric despite rounding.
        np.einsum("eaa->ea", matrices)[:] = variance
        return matrices

    def bootstrap(self, n_resamples: int, level: float, seed: int) -> pd.DataFrame:
        level = check_level(level)
        count = options.check_integer("n_resamples", n_resamples, 2)
        check_cells(n_resamples=count, parameters=self.kept.size)
        notes, regular = self._notes(np.arange(len(self.status)))
        loss = self.loss
        if self.network.pooled:
            stack = self.stack
            seconds = 1e-7 * stack.z.size
            found = self.fit.workers.each(
                _refit_stack, lambda i: (loss, stack, [seed, i]), count, seconds, "bootstrap"
            )
            draws = np.array(found)
        else:
            task = partial(_refit_edges, loss, count, seed)
            found = self.regressors.map(task, count * loss.cell_seconds, label="bootstrap")
            draws = np.concatenate(found, axis=1)
        draws[..., 0] += self.network.scaled_lower
        return self._table(notes).bootstrap(draws.reshape(count, -1), regular.ravel(), level)

    def _checked(self, covariance: str, bandwidth: float | None) -> CovarianceType:
        choices = self.loss.covariances + (_CLUSTERS if self.network.pooled else [])
        covariance = check_covariance(covariance, choices)
        if bandwidth is not None:
            bandwidth = options.check_number("bandwidth", bandwidth, 0, 1)
            if self.network.method != "lad":
                options.warn_no_effect(f"bandwidth={bandwidth:g}", "only LAD's errors need one")
        return CovarianceType(covariance, bandwidth)

    def _table(self, notes: Array) -> ParameterTable:
        layout = self.fit.layout
        names = self.network.names(layout)
        low = np.full(self.estimate.shape, -np.inf)
        if self.loss.has_scale:
            names.append("scale")
            low[:, -1] = 0.0
        if self.network.pooled:
            labels = pd.Index(names, name="parameter")
        else:
            labels = parameter_index(layout, self.network.edges, names, AXES)
        return ParameterTable(labels, self.estimate.ravel(), notes.ravel(), low.ravel())

    def _notes(self, edges: Array) -> tuple[Array, Array]:
        """Return the notes of some edges' parameters, and which can have a standard error."""
        network = self.network
        status, kept = self.status[edges], self.kept[edges]
        separated = np.zeros(kept.shape, dtype=bool)
        for position in np.flatnonzero(status == "separated"):
            design = self._uncensored_rows(edges[position])
            separated[position] = _undetermined(design, kept[position])
        if self.loss.has_scale:
            kept = np.column_stack([kept, kept[:, 0]])
            separated = np.column_stack([separated, separated.all(axis=1)])
        usable = np.isin(status, _REGULAR) | ((status == "separated") & ~separated.all(axis=1))
        notes = np.where(kept, "", "dropped: constant or aliased regressor").astype(object)
        notes[kept & (status == "on_bound")[:, None]] = _ON_BOUND
        notes[kept & separated] = _SEPARATED
        notes[~usable] = np.char.add("the edge is ", status[~usable])[:, None]
        if network.pooled and not network.peer_levels and len(network.edges) > 1:
            peers = notes[:, network.blocks["peer"]]
            peers[peers == ""] = _NODE_SIZES
        return notes, kept & usable[:, None] & ~separated

    def _uncensored_rows(self, edge: int) -> Array:
        """Return the design, as (kept column, row), of an edge's uncensored targets."""
        if self.network.pooled:
            return self.stack.z[:, self.stack.uncensored]
        x, y = self.regressors.batch(self.network.edges[edge : edge + 1]).design()
        design = np.vstack([np.ones(y.shape), x[0]])[self.kept[edge]]
        return design[
            :, (y[0] > 0) & (y[0] < self.network.scaled_max_excess) & ~np.isnan(design).any(axis=0)
        ]

    def _covariances(
        self, edges: Array, regular: Array, choice: CovarianceType, keep: Callable[[Array], Array]
    ) -> tuple[Array, Array, float]:
        """Return what ``keep`` takes of some edges' (edge, parameter, parameter) covariances.

        Also which edges have too few rows to trust them, and Student's degrees of freedom.
        """
        fit = self.fit
        coef = self.network.from_lower_limit(fit.coef)
        if not self.network.pooled:
            task = partial(_batch_covariance, self.loss, choice, keep)
            estimates = coef, self.kept, fit.scale
            found = self.regressors.map(task, 1e-7, *estimates, label="edges", among=edges)
            matrices, thin = zip(*found, strict=True)
            return np.concatenate(matrices), np.concatenate(thin), np.inf
        matrix, df = np.full((regular.size, regular.size), np.nan), np.inf
        if regular.any():
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                stack = self.stack
                beta = stack.standardised(coef[0])
                influence = self.loss.pooled_influence(stack, beta, choice.bandwidth)
                if influence is not None:
                    matrix, df = _from_influence(influence, choice.name, stack, self.network)
        return keep(matrix[None]), np.array([False]), df


def _diagonals(matrices: Array) -> Array:
    """Return variances, which rounding must not make negative."""
    return np.maximum(matrices.diagonal(axis1=1, axis2=2), 0.0)


def _batch_covariance(
    loss: NetworkLoss, choice: CovarianceType, keep: Callable[[Array], Array], *batch: Array
) -> tuple[Array, Array]:
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        matrices, thin = loss.edge_covariance(EdgeEstimates(*batch), choice)
    return keep(matrices), np.broadcast_to(thin, len(matrices))


def _undetermined(design: Array, kept: Array) -> Array:
    """Mark the coefficients that the (kept column, row) design leaves open; all if it is short."""
    result = np.ones(len(kept), dtype=bool)
    if design.shape[1] > len(design):
        design = design / np.maximum(np.abs(design).max(axis=1, keepdims=True), 1e-300)
        design[1:] -= design[1:].min(axis=1, keepdims=True)
        result[~kept] = False
        result[kept] = ~independent_columns(design @ design.T)
    return result


def _from_influence(
    influence: PooledInfluence, covariance: str, stack: StackedRows, network: Network
) -> tuple[Array, float]:
    """Return a pooled fit's covariance and Student's degrees; NaN with too few clusters."""
    if covariance == "hessian":
        assert influence.inverse_hessian is not None
        return influence.inverse_hessian, np.inf
    n_parameters = len(influence.of_rows(stack.take(slice(1))))
    n_periods = stack.period.max() + 1
    independent = np.zeros((n_parameters, n_parameters))
    by_edge = np.zeros((n_parameters, stack.n_edges))
    by_period = np.zeros((n_parameters, n_periods))
    for chunk in stack.chunks():
        rows = influence.of_rows(chunk)
        independent += rows @ rows.T
        chunk.add_by_edge(by_edge, rows)
        by_period += [np.bincount(chunk.period, row, n_periods) for row in rows]
    if covariance == "sandwich":
        return independent, np.inf
    if covariance == "cluster_node":
        has_rows = stack.n_rows_by_edge() > 0
        return _dyadic(by_edge[:, has_rows], network.edges[has_rows], network)
    edges, edge_df = _clustered(by_edge, stack.edge, stack.weight)
    periods, period_df = _clustered(by_period, stack.period, stack.weight)
    if covariance != "asymptotic":
        return (edges, edge_df) if covariance == "cluster_edge" else (periods, period_df)
    # Both ways, as in Cameron, Gelbach and Miller, but never less than either.
    both = _at_least(edges + periods - independent, edges, periods)
    return both, float(np.fmin(edge_df, period_df))


def _clustered(totals: Array, cluster: Array, weight: Array | None) -> tuple[Array, float]:
    """Return the covariance from (parameter, cluster) totals, and its degrees of freedom.

    Clusters of weighted rows count as many equal ones as are worth the same (Kish).
    """
    sizes = np.bincount(cluster, weight)
    count = np.count_nonzero(sizes) if weight is None else sizes.sum() ** 2 / (sizes @ sizes)
    clusters = Clusters(float(count))
    return clusters.covariance(totals.T), clusters.df


def _dyadic(by_edge: Array, cells: Array, network: Network) -> tuple[Array, float]:
    """Let any two edges that share a node be dependent."""
    one_mode = network.one_mode
    sender, receiver = np.divmod(cells, network.grid[1])
    if not one_mode:
        receiver = receiver + network.grid[0]
    n_nodes = sum(network.grid)
    other_end = sender != receiver
    by_node = [
        np.bincount(sender, totals, n_nodes) + np.bincount(receiver, totals * other_end, n_nodes)
        for totals in by_edge
    ]
    pairs = np.minimum(sender, receiver) * n_nodes + np.maximum(sender, receiver)
    pair = np.unique(pairs, return_inverse=True)[1]
    by_pair = np.array([np.bincount(pair, totals) for totals in by_edge])
    counted_twice = np.array([np.bincount(pair, totals * other_end) for totals in by_edge])
    ends = [np.union1d(sender, receiver)] if one_mode else [set(sender), set(receiver)]
    clusters = Clusters(min(len(nodes) for nodes in ends))
    sharing = clusters.covariance(np.transpose(by_node)) - clusters.covariance(counted_twice.T)
    return _at_least(sharing, clusters.covariance(by_pair.T)), clusters.df


def _at_least(estimate: Array, *floors: Array) -> Array:
    """Return a covariance with the largest of each variance, leaving out matrices of NaN.

    The correlations are those of ``estimate``. That is a difference of covariances, so it can be
    indefinite; then they are those of the sum of the ``floors``.
    """
    variance = np.fmax.reduce([matrix.diagonal() for matrix in (estimate, *floors)])
    shape = np.nansum(floors, axis=0) if scaled_inverse(estimate) is None else estimate
    factor = np.sqrt(variance / np.where(shape.diagonal() > 0, shape.diagonal(), np.inf))
    result = shape * factor * factor[:, None]
    np.fill_diagonal(result, variance)
    return np.asarray(result)


def _refit_edges(loss: NetworkLoss, n_resamples: int, seed: int, x: Array, y: Array) -> Array:
    """Refit a batch on periods drawn with replacement, the same ones for every edge.

    Returns (resample, edge, parameter). Errors are independent over time, so rows that carry their
    own lags can be resampled singly.
    """
    rng = np.random.default_rng(seed)
    draws = []
    for _ in range(n_resamples):
        rows = rng.integers(y.shape[1], size=y.shape[1])
        fits = loss.fit_edges(x.take(rows, axis=2), y.take(rows, axis=1))
        draws.append(_parameters(loss, fits))
    return np.array(draws)


def _refit_stack(loss: NetworkLoss, stack: StackedRows, seed: list[int]) -> Array:
    """Refit a pooled model on periods drawn with replacement, and return its parameters."""
    periods = np.flatnonzero(np.bincount(stack.period))
    drawn = np.random.default_rng(seed).choice(periods, len(periods))
    copies = np.bincount(drawn, minlength=periods[-1] + 1)[stack.period]
    resampled = stack.take(np.repeat(np.arange(len(copies)), copies))
    fits, _ = loss.fit_pooled(resampled)
    fits.kept[0, stack.kept] = independent_columns(resampled.z @ resampled.z.T)
    return _parameters(loss, fits)[0].copy()


def _parameters(loss: NetworkLoss, fits: EdgeFits) -> Array:
    """Return (edge, parameter), with NaN for those that a refit could not estimate."""
    coef = np.where(fits.kept, fits.coef, np.nan)
    scale = np.where(fits.kept[:, 0], fits.report["scale"], np.nan)
    return np.column_stack([coef, scale]) if loss.has_scale else coef
