"""Censored least absolute deviations with one set of coefficients for all edges.

A vertex search reads every row for every line, so it gets help. The starts compete on a sample.
Newton steps on all rows then close in on the minimum, with the errors' density at zero as the
curvature. Unless the rows are very many or have weights, the vertex search finishes from there,
exactly.
"""

from typing import NamedTuple

import numpy as np

from ..._support.typing import Array
from ..regressors.stacked import Stack, scaled_inverse
from .edge_fits import NOT_CONVERGED, OK, ON_BOUND, UNIDENTIFIED
from .lad_solver import Search, fit_lad

_MOST_ROWS_FOR_VERTICES = 100_000
_MANY_ROWS = 500_000  # With more, the first Newton steps read one row in _THINNING.
_THINNING = 17
_MOST_NEWTON_STEPS = 60
_MOST_HALVINGS = 8
_BANDWIDTH = 0.2  # Of the curvature's kernel, in an edge's mean absolute residuals.
# Steps end once they gain less than this share of one row's loss. Moving a coefficient by its
# standard error changes the loss by about one row's.
_LEAST_GAIN = 0.01
_ROUNDING = 1e-9  # A start passes through some rows, and rounding must not choose their side.


class PooledEstimate(NamedTuple):
    beta: Array  # In the units of the stack.
    status: int
    n_iter: int


class _Loss(NamedTuple):
    value: float
    by_edge: Array  # The absolute residuals.


def fit_pooled_lad(stack: Stack, search: Search) -> PooledEstimate:
    sample = stack.sample(search.seed)
    estimate = _vertex_search(sample, search, None)
    if sample is stack:
        return estimate
    if estimate.status == UNIDENTIFIED:  # Flat at a limit; least squares is not.
        inverse = scaled_inverse(stack.z @ stack.z.T)
        assert inverse is not None
        estimate = estimate._replace(beta=inverse @ (stack.z @ stack.y))
    start = estimate.beta
    if len(stack.y) > _MANY_ROWS:
        start = _newton(stack.take(np.arange(0, len(stack.y), _THINNING)), search, start).beta
    closer = _newton(stack, search, start)
    n_iter = estimate.n_iter + closer.n_iter
    if len(stack.y) <= _MOST_ROWS_FOR_VERTICES and stack.weight is None:
        exact = _vertex_search(stack, search._replace(n_init=1), closer.beta)
        return exact._replace(n_iter=n_iter + exact.n_iter)
    for limit in {0.0, stack.upper} - {np.inf}:
        flat = np.append(limit, np.zeros(len(stack.z) - 1))
        if _loss(stack, search, flat).value <= _loss(stack, search, closer.beta).value:
            return PooledEstimate(flat, UNIDENTIFIED, n_iter)
    return closer._replace(n_iter=n_iter)


def _vertex_search(stack: Stack, search: Search, start: Array | None) -> PooledEstimate:
    fits = fit_lad(*stack.as_one_edge(), search, start)
    report = fits.report[0]
    return PooledEstimate(fits.coef[0], int(report["status"]), int(report["n_iter"]))


def _newton(stack: Stack, search: Search, start: Array) -> PooledEstimate:
    bounds = np.append(np.inf, np.full(len(start) - 1, search.bound))
    beta = np.clip(start, -bounds, bounds)
    loss = _loss(stack, search, beta)
    n_rows = np.maximum(stack.n_rows_by_edge(), 1)
    status = NOT_CONVERGED if search.max_iter < _MOST_NEWTON_STEPS else OK
    for n_steps in range(1, 1 + min(search.max_iter, _MOST_NEWTON_STEPS)):  # noqa: B007
        least_gain = _LEAST_GAIN * loss.value / len(stack.y)
        bandwidth = _BANDWIDTH * np.maximum(loss.by_edge / n_rows, least_gain) + 1e-100
        step = _direction(stack, search.quantile, beta, bandwidth, bounds)
        before = loss.value
        for halvings in range(_MOST_HALVINGS):
            trial = np.clip(beta + step / 2**halvings, -bounds, bounds)
            found = _loss(stack, search, trial)
            if found.value < before:
                beta = trial
                loss = found
                break
        if not before - loss.value > least_gain:
            status = OK
            break
    on_bound = status == OK and (np.abs(beta) >= bounds).any()
    return PooledEstimate(beta, ON_BOUND if on_bound else status, n_steps)


def _loss(stack: Stack, search: Search, beta: Array) -> _Loss:
    by_edge = np.zeros(stack.n_edges)
    value = 0.0
    for piece in stack.pieces():
        residual = piece.y - np.clip(beta @ piece.z, 0.0, stack.upper)
        size = np.abs(residual)
        value += piece.weighted(size + (2 * search.quantile - 1) * residual).sum()
        piece.add_by_edge(by_edge, size)
    return _Loss(value, by_edge)


def _direction(
    stack: Stack, quantile: float, beta: Array, bandwidth: Array, bounds: Array
) -> Array:
    """Return Newton's step, holding the slopes that press against their bound."""
    pull = np.zeros(len(beta))
    curvature = np.zeros((len(beta), len(beta)))
    for piece in stack.pieces():
        index = beta @ piece.z
        inside = piece.weighted((index > _ROUNDING) & (index < stack.upper - _ROUNDING))
        residual = piece.y - index
        width = bandwidth[piece.edge]
        pull += piece.z @ ((quantile - (residual < -_ROUNDING)) * inside)
        density = inside * width / (np.pi * (residual * residual + width * width))
        curvature += (piece.z * density) @ piece.z.T
    free = (np.abs(beta) < bounds) | (pull * beta < 0)
    inverse = scaled_inverse(curvature * np.outer(free, free))
    return np.zeros(len(beta)) if inverse is None else inverse @ pull


def lad_losses(stack: Stack, quantile: float, beta: Array) -> tuple[Array, Array]:
    """Return each edge's doubled quantile loss, and its sum of squared forecast errors."""
    totals = np.zeros((2, stack.n_edges))
    for piece in stack.pieces():
        residual = piece.y - np.clip(beta @ piece.z, 0.0, stack.upper)
        loss = piece.weighted(2 * residual * (quantile - (residual < 0)))
        piece.add_by_edge(totals, np.stack([loss, residual * residual]))
    return totals[0], totals[1]
