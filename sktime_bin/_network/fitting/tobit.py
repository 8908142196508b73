"""The Gaussian censored likelihood as a loss, for each edge or for all at once.

Pooled edges share the coefficients and a regression for the scale. With e = (y - x'β) / σ and
τ = log σ, a row adds log φ(e) - τ, or log Φ(±e) at a limit. τ = s'γ, where s holds a constant and,
unless the scales are equal, terms from the edge's past. A scale of each edge's own would be an
incidental parameter, which biases β where edges are mostly zero.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ..._numerics.linalg import independent_columns, scaled_inverse
from ..._numerics.normal import LOG_SQRT_2PI, log_cdf
from ..._support.typing import Array
from ..forecasting.normal import SCALE_TERMS, ConstantScale, VaryingScale
from ..regressors import features
from ..regressors.design import NetworkRegressors, linear_index
from ..regressors.network import Network
from ..regressors.stacked import StackedRows, stack_rows
from .loss import (
    CovarianceType,
    EdgeDesign,
    EdgeEstimates,
    ErrorModel,
    NetworkLoss,
    PooledEstimate,
    PooledInfluence,
)
from .ols_solver import EXACT_FIT, NOT_CONVERGED, OK, SEPARATED, EdgeFits
from .regressions import Quadratic, TermRange, maximise, with_prior
from .tobit_solver import SEPARATION_PENALTY, fit_tobit

_SLOPE_PRECISION = 4.0  # Of the normal prior on the slopes in γ.
_LEAST_SAMPLE_GAIN = 0.1
_COLLAPSED = -30.0  # A typical τ below this means an exact fit.
_FEWEST_CONSTANT_ROWS = 5


class TobitLoss(NetworkLoss):
    """Minus the log-likelihood: equation 12 of Bykhovskaya."""

    saved_error_model = VaryingScale
    has_normal_errors = True

    @property
    def covariances(self) -> list[str]:
        return ["asymptotic", "hessian", "sandwich"]

    @property
    def has_scale(self) -> bool:
        return self.network.equal_scales or not self.network.pooled

    def _solve(self, x: Array, y: Array) -> EdgeFits:
        return fit_tobit(x, y, self.network.top, self.network.tol, self.network.max_iter)

    def edge_covariance(self, edges: EdgeEstimates, choice: CovarianceType) -> tuple[Array, bool]:
        """Invert the Hessian in Olsen's parameters around the estimate, then return to (β, σ)."""
        x, y, coef, kept, scale = edges
        scale = np.where(scale > 0, scale, 1.0)
        residual = y - linear_index(x, coef)
        used = ~np.isnan(residual)
        error = np.where(used, residual, 0.0) / scale[:, None]
        design = EdgeDesign(x, used, kept)
        design.add_scale(error)
        uncensored = used & (y != 0) & (y != self.network.top)
        sign = np.where(y == self.network.top, -1.0, 1.0)  # The upper limit is a zero, mirrored.
        mills = sign * np.exp(-0.5 * error**2 - LOG_SQRT_2PI - log_ndtr(sign * error))
        information = design.gram(np.where(uncensored, 1.0, mills * (mills + error)) * used)
        information[:, -1, -1] += uncensored.sum(axis=1)
        meat = None
        if choice.name == "sandwich":
            score = design.z * (np.where(uncensored, -error, mills) * used)[:, None]
            score[:, -1] += uncensored
            meat = score @ score.swapaxes(1, 2)
        return design.covariance(information, meat) * scale[:, None, None] ** 2, False

    def criteria(self, regressors: NetworkRegressors, fits: EdgeFits) -> dict[str, Array]:
        """A pooled edge pays for shared parameters by its share of the rows, so sums are right."""
        network = self.network
        loss, n_obs = fits.report["loss"], fits.report["n_obs"]
        if network.log_unit is not None:  # The Jacobian, from the log scale to the data's.
            logs = regressors.targets[regressors.periods][:, network.edges].T
            uncensored = regressors.complete_rows() & (logs > 0) & (logs < network.top)
            jacobian = np.where(uncensored, logs + math.log(network.log_unit), 0.0).sum(axis=1)
            loss = loss + jacobian * ((fits.report["scale"] > 0) & (n_obs > 0))
        if network.pooled:
            n_scales = 1 + len(SCALE_TERMS) * network.varying_scale
            n_parameters = (fits.kept[0].sum() + n_scales) * n_obs / n_obs.sum()
            n_obs = n_obs.sum()
        else:
            n_parameters = fits.kept.sum(axis=1, dtype=float) + fits.kept[:, 0]
        return {
            "loss_": loss,
            "log_likelihood_": 0.0 - loss,
            "aic_": 2 * loss + 2 * n_parameters,
            "bic_": 2 * loss + n_parameters * np.log(np.maximum(n_obs, 1)),
        }

    def reads_features(self, scale: Array) -> bool:
        return self.network.varying_scale and bool(scale.all())

    def error_model(
        self, regressors: Callable[[], NetworkRegressors], coef: Array, scale: Array
    ) -> ErrorModel:
        network = self.network
        if not scale.all():
            return ConstantScale.with_fallbacks(regressors(), coef, scale)
        if not network.varying_scale:
            return ConstantScale(network, network.spread(scale))
        stack = self.stack(regressors())
        beta = stack.standardised(network.from_floor(coef[0]))
        gamma = TobitLikelihood(stack, self.network).gamma_given(beta)
        return self._varying_scale(stack, gamma)

    def _varying_scale(self, stack: StackedRows, gamma: Array) -> VaryingScale:
        """Return the error model for a γ in the units of the stack."""
        assert stack.scale_terms is not None and stack.sizes and stack.centre is not None
        low, high = (end + stack.centre for end in TermRange.of(stack.scale_terms))
        intercept = gamma[0] + math.log(stack.y_spread) - gamma[1:] @ stack.centre
        coef = np.append(intercept, gamma[1:])
        return VaryingScale(self.network, stack.sizes, low, high, coef)

    def stack(self, regressors: NetworkRegressors) -> StackedRows:
        if not self.network.varying_scale:
            return stack_rows(regressors)
        stack = stack_rows(regressors, left_out=_constant_edges(regressors))
        sizes = features.TypicalSizes.of(self.network, regressors.timeline)
        terms = stack.of_rows(_scale_terms(regressors, sizes))
        centre = terms.mean(axis=1)
        terms -= centre[:, None]
        return stack._replace(scale_terms=terms, centre=centre, sizes=sizes)

    def fit_pooled(self, stack: StackedRows) -> tuple[EdgeFits, VaryingScale | None]:
        """Start from one scale on a sample. That fit stands if the likelihood has no maximum."""
        network = self.network
        sample = stack.sample(network.seed)
        first = fit_tobit(*sample.as_one_edge(), stack.upper, network.tol, network.max_iter)
        estimate = PooledEstimate.of(first)
        k = len(stack.z)
        errors = None
        if estimate.status not in (OK, SEPARATED, NOT_CONVERGED) or stack.uncensored.sum() <= k:
            loss = first.report["loss"] * stack.n_rows_by_edge() / len(stack.y)
            scale = np.zeros(1) if network.varying_scale else first.report["scale"]
        else:
            likelihood = TobitLikelihood(stack, network)
            start = np.append(estimate.beta, np.zeros(len(likelihood.precision) - k))
            start[k] = np.log(first.report["scale"][0])
            point, status, n_steps = likelihood.maximum(start, sample)
            estimate = PooledEstimate(point[:k], status, n_steps)
            scale, loss = likelihood.by_edge(point)
            if network.varying_scale:
                errors = self._varying_scale(stack, point[k:])
        n_uncensored = np.bincount(stack.edge[stack.uncensored], minlength=stack.n_edges)
        loss = loss + n_uncensored * np.log(stack.y_spread) * (scale > 0)
        return estimate.for_each_edge(stack, scale, loss), errors

    def pooled_influence(
        self, stack: StackedRows, beta: Array, bandwidth: float | None
    ) -> PooledInfluence | None:
        """The scores times the inverse Hessian, which allows for the estimated γ."""
        likelihood = TobitLikelihood(stack, self.network)
        gamma = likelihood.gamma_given(beta)
        point = np.append(beta, gamma)
        inverse = scaled_inverse(likelihood(point).information)
        if inverse is None:
            return None
        c, k = stack.to_coef.shape
        jacobian = np.zeros((c + self.has_scale, len(point)))
        jacobian[:c, :k] = stack.to_coef
        if self.has_scale:
            jacobian[-1, k] = stack.y_spread * np.exp(gamma[0])
        bread = jacobian @ inverse
        return PooledInfluence(
            lambda chunk: bread @ likelihood.scores(chunk, point), bread @ jacobian.T
        )


def _constant_edges(regressors: NetworkRegressors) -> Array:
    """Mark the edges that stay at one uncensored weight, unless all do.

    Slopes that repeat the last weight fit such an edge exactly, so with a scale of its own it would
    outweigh the rest.
    """
    network = regressors.network
    edges = network.edges
    targets = regressors.targets[regressors.periods[0] :]
    highest = np.fmax.reduce(targets, axis=0)[edges]
    constant = highest == np.fmin.reduce(targets, axis=0)[edges]
    constant &= (~np.isnan(targets)).sum(axis=0)[edges] >= _FEWEST_CONSTANT_ROWS
    constant &= (network.floor < highest) & (highest - network.floor < network.top)
    return np.asarray(constant & ~constant.all())


def _scale_terms(regressors: NetworkRegressors, sizes: features.TypicalSizes) -> Array:
    """Return (term, edge, row)."""
    edges = regressors.network.edges
    periods = regressors.unpadded(regressors.periods)
    past = features.FeatureFilter(regressors.network, sizes, regressors.timeline)
    terms = np.empty((len(SCALE_TERMS), len(edges), len(periods)))
    for rows in features.blocks(len(periods), len(edges)):
        own = periods[rows]
        found = past.terms(own.repeat(len(edges)), np.tile(edges, len(own)))[SCALE_TERMS]
        terms[..., rows] = found.reshape(len(terms), len(own), -1).swapaxes(1, 2)
    return terms


class _TobitDerivatives(NamedTuple):
    """Each row's log-likelihood, its derivatives and minus its second ones, by index and by τ."""

    s: Array  # (term, row)
    tau: Array
    value: Array
    by_index: Array
    by_tau: Array
    index_index: Array
    index_tau: Array
    tau_tau: Array


def _derivatives(chunk: StackedRows, point: Array) -> _TobitDerivatives:
    constant = chunk.z[:1]
    s = constant if chunk.scale_terms is None else np.vstack([constant, chunk.scale_terms])
    beta, tau = point[: len(chunk.z)], point[len(chunk.z) :] @ s
    inverse = np.exp(-tau)
    error = (chunk.y - beta @ chunk.z) * inverse
    uncensored = chunk.uncensored
    censored = np.flatnonzero(~uncensored)
    sign = np.where(chunk.y[censored] > 0, -1.0, 1.0)
    bound = sign * error[censored]
    log_probability = log_cdf(bound)
    mills = np.exp(np.minimum(-0.5 * bound * bound - LOG_SQRT_2PI - log_probability, 700.0))
    far = bound < -1e3  # There the difference of logarithms has lost its digits.
    mills[far] = -bound[far] - 1 / bound[far]
    value = -0.5 * error * error - LOG_SQRT_2PI - tau
    value[censored] = log_probability
    slope = error.copy()
    slope[censored] = -sign * mills
    curvature = np.ones(len(error))
    curvature[censored] = np.clip(mills * (mills + bound), 0.0, 1.0)
    mixed = curvature * error + slope
    return _TobitDerivatives(
        s=s,
        tau=tau,
        value=value,
        by_index=slope * inverse,
        by_tau=slope * error - uncensored,
        index_index=curvature * inverse * inverse,
        index_tau=mixed * inverse,
        tau_tau=mixed * error,
    )


class TobitLikelihood:
    """The penalised log-likelihood of a stack, as a function of β followed by γ."""

    def __init__(self, stack: StackedRows, network: Network) -> None:
        self.stack = stack
        self.network = network
        self.k = len(stack.z)
        products = sum((chunk.z * chunk.uncensored) @ chunk.z.T for chunk in stack.chunks())
        self.separated = ~independent_columns(np.asarray(products))
        n_slopes = 0 if stack.scale_terms is None else len(stack.scale_terms)
        self.precision = np.concatenate(
            [SEPARATION_PENALTY * self.separated, [0.0], np.full(n_slopes, _SLOPE_PRECISION)]
        )

    def __call__(self, point: Array) -> Quadratic:
        k = self.k
        value = 0.0
        gradient = np.zeros(len(point))
        information = np.zeros((len(point), len(point)))
        for chunk in self.stack.chunks():
            terms = _derivatives(chunk, point)
            s = terms.s
            value += terms.value.sum()
            gradient += np.append(chunk.z @ terms.by_index, s @ terms.by_tau)
            information[:k, :k] += (chunk.z * terms.index_index) @ chunk.z.T
            information[:k, k:] += chunk.z @ (s * terms.index_tau).T
            information[k:, k:] += (s * terms.tau_tau) @ s.T
        information[k:, :k] = information[:k, k:].T
        return with_prior(Quadratic(value, gradient, information), point, self.precision)

    def scores(self, chunk: StackedRows, point: Array) -> Array:
        """Return each row's gradient, as (parameter, row)."""
        terms = _derivatives(chunk, point)
        return np.vstack([chunk.z * terms.by_index, terms.s * terms.by_tau])

    def maximum(self, start: Array, sample: StackedRows) -> tuple[Array, int, int]:
        """Return the point, status and steps. A varying scale is first fitted to ``sample``."""
        network = self.network
        if sample is not self.stack and network.varying_scale:
            on_sample = TobitLikelihood(sample, network)
            start = maximise(on_sample, start, _LEAST_SAMPLE_GAIN, network.max_iter).point
        point, n_steps, converged = maximise(self, start, network.tol, network.max_iter)
        if point[self.k] < _COLLAPSED:
            return point, EXACT_FIT, n_steps
        status = SEPARATED if self.separated.any() else OK
        return point, status if converged else NOT_CONVERGED, n_steps

    def gamma_given(self, beta: Array) -> Array:
        """Return the γ that is likeliest with these coefficients."""
        k = self.k

        def restricted(gamma: Array) -> Quadratic:
            value, gradient, information = self(np.append(beta, gamma))
            return Quadratic(value, gradient[k:], information[k:, k:])

        # The start is one scale for all rows: their root mean squared error.
        squares = sum((chunk.residuals(beta) ** 2).sum() for chunk in self.stack.chunks())
        start = np.zeros(len(self.precision) - k)
        start[0] = 0.5 * np.log(max(squares / len(self.stack.y), 1e-30))
        return maximise(restricted, start, self.network.tol, self.network.max_iter).point

    def by_edge(self, point: Array) -> tuple[Array, Array]:
        """Return each edge's geometric mean scale, and its loss."""
        sums = np.zeros((2, self.stack.n_edges))
        for chunk in self.stack.chunks():
            terms = _derivatives(chunk, point)
            chunk.add_by_edge(sums, np.stack([terms.tau, terms.value]))
        return np.exp(self.stack.edge_means(sums[0])), -sums[1]
