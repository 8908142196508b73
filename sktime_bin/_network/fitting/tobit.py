"""The Gaussian censored likelihood as a loss, for each edge or for all at once."""

import math
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from ..._numerics.linalg import scaled_inverse
from ..._numerics.newton import maximise
from ..._numerics.normal import LOG_SQRT_2PI
from ..._support.typing import Array
from ..distributions import pooled_normal
from ..distributions.pooled_normal_likelihood import TobitLikelihood
from ..regressors.design import NetworkRegressors, linear_index
from ..regressors.stacked import StackedRows, stack_rows
from .loss import (
    CovarianceType,
    EdgeDesign,
    EdgeEstimates,
    NetworkLoss,
    PooledEstimate,
    PooledInfluence,
)
from .ols_solver import EXACT_FIT, NOT_CONVERGED, OK, SEPARATED, EdgeFits
from .tobit_solver import fit_tobit

_LEAST_SAMPLE_GAIN = 0.1
_COLLAPSED = -30.0  # A typical log scale below this means an exact fit.


class TobitLoss(NetworkLoss):
    """Minus the log-likelihood: equation 12 of Bykhovskaya."""

    @property
    def covariances(self) -> list[str]:
        return ["asymptotic", "hessian", "sandwich"]

    @property
    def has_scale(self) -> bool:
        return self.network.equal_scales or not self.network.pooled

    def _solve(self, x: Array, y: Array) -> EdgeFits:
        return fit_tobit(
            x, y, self.network.scaled_max_excess, self.network.tol, self.network.max_iter
        )

    def edge_covariance(self, edges: EdgeEstimates, choice: CovarianceType) -> tuple[Array, bool]:
        """Invert the Hessian in Olsen's parameters around the estimate, then return to (β, σ)."""
        x, y, coef, kept, scale = edges
        scale = np.where(scale > 0, scale, 1.0)
        residual = y - linear_index(x, coef)
        used = ~np.isnan(residual)
        error = np.where(used, residual, 0.0) / scale[:, None]
        design = EdgeDesign(x, used, kept)
        design.add_scale(error)
        uncensored = used & (y != 0) & (y != self.network.scaled_max_excess)
        # The upper limit is a zero, mirrored.
        sign = np.where(y == self.network.scaled_max_excess, -1.0, 1.0)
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
            uncensored = (
                regressors.complete_rows() & (logs > 0) & (logs < network.scaled_max_excess)
            )
            jacobian = np.where(uncensored, logs + math.log(network.log_unit), 0.0).sum(axis=1)
            loss = loss + jacobian * ((fits.report["scale"] > 0) & (n_obs > 0))
        if network.pooled:
            n_scales = 1 + len(pooled_normal.SCALE_TERMS) * network.varying_scale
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

    def stack(self, regressors: NetworkRegressors) -> StackedRows:
        if self.network.varying_scale:
            return pooled_normal.stack_with_scale_terms(regressors)
        return stack_rows(regressors)

    def fit_pooled(self, stack: StackedRows) -> tuple[EdgeFits, dict[str, Any] | None]:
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
            point, status, n_steps = _maximum(likelihood, start, sample)
            estimate = PooledEstimate(point[:k], status, n_steps)
            scale, loss = likelihood.by_edge(point)
            if network.varying_scale:
                errors = pooled_normal.parameters_from(stack, point[k:])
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


def _maximum(
    likelihood: TobitLikelihood, start: Array, sample: StackedRows
) -> tuple[Array, int, int]:
    """Return the point, status and steps. A varying scale is first fitted to ``sample``."""
    network = likelihood.network
    if sample is not likelihood.stack and network.varying_scale:
        on_sample = TobitLikelihood(sample, network)
        start = maximise(on_sample, start, _LEAST_SAMPLE_GAIN, network.max_iter).point
    point, n_steps, converged = maximise(likelihood, start, network.tol, network.max_iter)
    if point[likelihood.k] < _COLLAPSED:
        return point, EXACT_FIT, n_steps
    status = SEPARATED if likelihood.separated.any() else OK
    return point, status if converged else NOT_CONVERGED, n_steps
