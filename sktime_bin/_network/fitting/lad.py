"""Powell's censored least absolute deviations as a loss, for each edge or for all at once.

A vertex search reads every row for every line, so a pooled fit gives it help. The starts compete on
a sample. Newton steps on all rows then close in on the minimum, with the errors' density at zero as
the curvature. Unless the rows are very many or have weights, the vertex search finishes from there,
exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.linalg import independent_columns, scaled_inverse
from ..._support.typing import Array
from ..regressors.design import NetworkRegressors, linear_index
from ..regressors.stacked import StackedRows, stack_rows
from .lad_curvature import density_at_zero, pooled_curvature
from .lad_solver import LADSearch, fit_lad
from .loss import (
    CovarianceType,
    EdgeDesign,
    EdgeEstimates,
    NetworkLoss,
    PooledEstimate,
    PooledInfluence,
)
from .ols_solver import NOT_CONVERGED, OK, ON_BOUND, UNIDENTIFIED, EdgeFits

# All the short edges of a fit may try this many lines between them, if that makes each exact.
_SPARE_LINES = 20_000
_MOST_LINES_PER_EDGE = 3000
# These say which search a pooled fit gets, so they are part of the method.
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
# The normal approximation needs this many rows, for each coefficient, on the thinner side of
# the quantile and with an index between the limits.
_FEWEST_INFORMATIVE_ROWS = 10
# A draw of the coefficients may raise the loss by this many times the median rise. Under a
# quadratic loss with four coefficients, fewer than one draw in 100,000 does.
_MOST_USUAL_RISES = 10
_SHORTENING = 0.7
_MOST_SHORTENINGS = 20


class LADLoss(NetworkLoss):
    """Σ ρ(y - clip(x'β, 0, upper)), with the check function ρ of ``quantile``."""

    shrinks_residuals = False  # The rows that it fits exactly are left out of its errors.

    @property
    def covariances(self) -> list[str]:
        return super().covariances if self.network.pooled else ["asymptotic"]

    @property
    def cell_seconds(self) -> float:
        return super().cell_seconds * self.network.n_coefficients * self.network.n_init

    @property
    def _tail(self) -> float:
        """The probability on the thinner side of the quantile."""
        return min(self.network.quantile, 1 - self.network.quantile)

    def _search(self, upper: float, n_edges: int) -> LADSearch:
        network = self.network
        bound = math.inf if network.coef_bound is None else network.coef_bound
        spare = min(_SPARE_LINES // n_edges, _MOST_LINES_PER_EDGE)
        return LADSearch(upper, network.quantile, bound, network.n_init, network.max_iter, spare)

    def _solve(self, x: Array, y: Array) -> EdgeFits:
        network = self.network
        return fit_lad(
            x, y, self._search(network.scaled_max_excess, len(network.edges)), network.seed
        )

    def edge_covariance(self, edges: EdgeEstimates, choice: CovarianceType) -> tuple[Array, Array]:
        """Theorem 10:  q (1 - q) / f(0)² · (Σ x x')⁻¹  over the rows with an uncensored index."""
        x, y, coef, kept, scale = edges
        upper, quantile = self.network.scaled_max_excess, self.network.quantile
        index = linear_index(x, coef)
        used = ~np.isnan(y - index)
        rounding = 1e-9 * scale[:, None]
        inside = used & (index > rounding) & (index < upper - rounding)
        density = density_at_zero(index, y, inside, upper, choice.bandwidth or self._tail)
        design = EdgeDesign(x, used, kept)
        matrix = design.covariance(design.gram(inside))
        matrix *= (quantile * (1 - quantile) / density**2)[:, None, None]
        thin = self._tail * inside.sum(axis=1) < _FEWEST_INFORMATIVE_ROWS * kept.sum(axis=1)
        return matrix, thin

    def stack(self, regressors: NetworkRegressors) -> StackedRows:
        """Favour recent rows, and on the log scale those with large errors in the data's units.

        A small error in  log(1 + excess / c)  is one of  c + excess  times that size in the data's
        units. So a row's weight is  1 + excess / c,  at the edge's recent level: its running mean
        with the shortest half-life, or else its shortest lag.
        """
        network = self.network
        stack = stack_rows(regressors)
        by_level = network.log_unit is not None and bool(network.half_lives or network.lags)
        if not by_level and network.forgetting == math.inf:
            return stack
        weight = regressors.recency(network.forgetting)[stack.period]
        if by_level:
            if network.half_lives:
                level = regressors.means[min(network.half_lives)][regressors.periods - 1]
            else:
                level = regressors.weights[regressors.periods - min(network.lags)]
            weight *= np.exp(np.nan_to_num(stack.of_rows(level.T[network.edges]), copy=False))
        weight /= weight.mean()
        return stack._replace(weight=weight)

    def fit_pooled(self, stack: StackedRows) -> tuple[EdgeFits, None]:
        """The loss is twice the quantile loss, and the scale the root mean squared error."""
        estimate = _minimise(stack, self._search(stack.upper, 1), self.network.seed)
        totals = np.zeros((2, stack.n_edges))
        for chunk in stack.chunks():
            residual = chunk.residuals(estimate.beta)
            loss = chunk.weighted(2 * residual * (self.network.quantile - (residual < 0)))
            chunk.add_by_edge(totals, np.stack([loss, residual * residual]))
        scale = np.sqrt(stack.edge_means(totals[1]))
        return estimate.for_each_edge(stack, scale, totals[0] * stack.y_spread), None

    def pooled_influence(
        self, stack: StackedRows, beta: Array, bandwidth: float | None
    ) -> PooledInfluence | None:
        """Powell's sandwich, with the curvature that the loss has even if the model is wrong."""
        quantile = self.network.quantile
        curvature = pooled_curvature(stack, beta, quantile, bandwidth)
        if curvature is None:
            return None
        inverse = scaled_inverse(curvature)
        if inverse is None or not independent_columns(curvature).all():
            return None
        bread = stack.to_coef @ inverse

        def of_rows(chunk: StackedRows) -> Array:
            index = beta @ chunk.z
            residual = chunk.y - index
            counted = (index > _ROUNDING) & (index < stack.upper) & (np.abs(residual) > _ROUNDING)
            return np.asarray(
                bread @ chunk.z * chunk.weighted((quantile - (residual < 0)) * counted)
            )

        return PooledInfluence(of_rows)

    def credible_share(self, stack: StackedRows, beta: Array, steps: Array) -> Array:
        """Shorten each pair of steps until neither raises the loss far more than is usual.

        If few rows lie between the limits, the loss is far from a quadratic: it is nearly flat one
        way, and soars the other way, where the many rows at a limit get a positive index.
        """
        quantile = self.network.quantile
        least = _losses(stack, quantile, beta[None])[0]

        def rises(pairs: Array) -> Array:
            found = _losses(stack, quantile, beta + np.concatenate([pairs, -pairs]))
            return np.asarray(found.reshape(2, -1) - least)

        pairs = steps[::2]
        share = np.ones(len(pairs))
        rise = rises(pairs)
        usual = max(np.median(rise.min(axis=0)), len(beta) * least / len(stack.y))
        for _ in range(_MOST_SHORTENINGS):
            too_long = rise.max(axis=0) > _MOST_USUAL_RISES * usual
            if not too_long.any():
                break
            share[too_long] *= _SHORTENING
            rise[:, too_long] = rises(share[too_long, None] * pairs[too_long])
        return share.repeat(2)[: len(steps)]


class _AbsoluteLoss(NamedTuple):
    value: float
    by_edge: Array  # The absolute residuals.


def _minimise(stack: StackedRows, search: LADSearch, seed: int) -> PooledEstimate:
    sample = stack.sample(seed)
    estimate = PooledEstimate.of(fit_lad(*sample.as_one_edge(), search, seed))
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
        fits = fit_lad(*stack.as_one_edge(), search._replace(n_init=1), seed, closer.beta)
        exact = PooledEstimate.of(fits)
        return exact._replace(n_iter=n_iter + exact.n_iter)
    for limit in {0.0, stack.upper} - {np.inf}:
        flat = np.append(limit, np.zeros(len(stack.z) - 1))
        if _loss(stack, search, flat).value <= _loss(stack, search, closer.beta).value:
            return PooledEstimate(flat, UNIDENTIFIED, n_iter)
    return closer._replace(n_iter=n_iter)


def _newton(stack: StackedRows, search: LADSearch, start: Array) -> PooledEstimate:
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


def _loss(stack: StackedRows, search: LADSearch, beta: Array) -> _AbsoluteLoss:
    by_edge = np.zeros(stack.n_edges)
    value = 0.0
    for chunk in stack.chunks():
        residual = chunk.residuals(beta)
        size = np.abs(residual)
        value += chunk.weighted(size + (2 * search.quantile - 1) * residual).sum()
        chunk.add_by_edge(by_edge, size)
    return _AbsoluteLoss(value, by_edge)


def _losses(stack: StackedRows, quantile: float, betas: Array) -> Array:
    """Return the loss at each row of ``betas``."""
    total = np.zeros(len(betas))
    for chunk in stack.chunks():
        weight = chunk.weighted(np.ones(len(chunk.y)))
        for i, beta in enumerate(betas):
            residual = chunk.residuals(beta)
            total[i] += np.abs(residual) @ weight + (2 * quantile - 1) * (residual @ weight)
    return total


def _direction(
    stack: StackedRows, quantile: float, beta: Array, bandwidth: Array, bounds: Array
) -> Array:
    """Return Newton's step, holding the slopes that press against their bound."""
    descent = np.zeros(len(beta))
    curvature = np.zeros((len(beta), len(beta)))
    for chunk in stack.chunks():
        index = beta @ chunk.z
        inside = chunk.weighted((index > _ROUNDING) & (index < stack.upper - _ROUNDING))
        residual = chunk.y - index
        width = bandwidth[chunk.edge]
        descent += chunk.z @ ((quantile - (residual < -_ROUNDING)) * inside)
        density = inside * width / (np.pi * (residual * residual + width * width))
        curvature += (chunk.z * density) @ chunk.z.T
    free = (np.abs(beta) < bounds) | (descent * beta < 0)
    inverse = scaled_inverse(curvature * np.outer(free, free))
    return np.zeros(len(beta)) if inverse is None else inverse @ descent
