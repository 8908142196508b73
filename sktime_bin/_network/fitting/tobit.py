"""The Gaussian censored likelihood with shared coefficients and a shared regression for the scale.

With e = (y - x'β) / σ and τ = log σ, a row adds log φ(e) - τ, or log Φ(±e) at a limit. τ = s'γ,
where s holds a constant and, unless the scales are equal, terms from the edge's past. A scale of
each edge's own would be an incidental parameter, which biases β where edges are mostly zero.
"""

from typing import NamedTuple

import numpy as np

from ..._numerics.normal import LOG_SQRT_2PI, log_cdf
from ..._support.typing import Array
from ..regressors.stacked import Stack, independent_columns
from ..settings import Settings
from .edge_fits import EXACT_FIT, NOT_CONVERGED, OK, SEPARATED
from .regressions import Quadratic, maximise, with_prior
from .tobit_solver import SEPARATION_PENALTY, fit_tobit

_SLOPE_PRECISION = 4.0  # Of the normal prior on the slopes in γ.
_LEAST_SAMPLE_GAIN = 0.1
_COLLAPSED = -30.0  # A typical τ below this means an exact fit.


class TobitEstimate(NamedTuple):
    """In the units of the stack."""

    beta: Array
    gamma: Array | None  # None if the likelihood has no maximum.
    scale: Array  # (edge,): the geometric mean over its rows.
    loss: Array  # (edge,): minus the log-likelihood.
    status: int
    n_iter: int


class RowTerms(NamedTuple):
    """Each row's log-likelihood, its derivatives and minus its second ones, by index and by τ."""

    value: Array
    by_index: Array
    by_tau: Array
    index_index: Array
    index_tau: Array
    tau_tau: Array


def scale_design(piece: Stack) -> Array:
    """Return s as (term, row)."""
    constant = piece.z[:1]
    return constant if piece.scale_terms is None else np.vstack([constant, piece.scale_terms])


def row_terms(piece: Stack, beta: Array, tau: Array) -> RowTerms:
    inverse = np.exp(-tau)
    error = (piece.y - beta @ piece.z) * inverse
    uncensored = piece.uncensored
    censored = np.flatnonzero(~uncensored)
    sign = np.where(piece.y[censored] > 0, -1.0, 1.0)
    bound = sign * error[censored]
    log_probability = log_cdf(bound)
    mills = np.exp(np.minimum(-0.5 * bound * bound - LOG_SQRT_2PI - log_probability, 700.0))
    far = bound < -1e3  # There the difference of logarithms has lost its digits.
    mills[far] = -bound[far] - 1 / bound[far]
    value = -0.5 * error * error - LOG_SQRT_2PI - tau
    value[censored] = log_probability
    pull = error.copy()
    pull[censored] = -sign * mills
    bend = np.ones(len(error))
    bend[censored] = np.clip(mills * (mills + bound), 0.0, 1.0)
    mixed = bend * error + pull
    return RowTerms(
        value=value,
        by_index=pull * inverse,
        by_tau=pull * error - uncensored,
        index_index=bend * inverse * inverse,
        index_tau=mixed * inverse,
        tau_tau=mixed * error,
    )


class Likelihood:
    """The penalised log-likelihood of a stack, as a function of β followed by γ."""

    def __init__(self, stack: Stack) -> None:
        self.stack = stack
        self.k = len(stack.z)
        products = sum((piece.z * piece.uncensored) @ piece.z.T for piece in stack.pieces())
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
        for piece in self.stack.pieces():
            s = scale_design(piece)
            terms = row_terms(piece, point[:k], point[k:] @ s)
            value += terms.value.sum()
            gradient += np.append(piece.z @ terms.by_index, s @ terms.by_tau)
            information[:k, :k] += (piece.z * terms.index_index) @ piece.z.T
            information[:k, k:] += piece.z @ (s * terms.index_tau).T
            information[k:, k:] += (s * terms.tau_tau) @ s.T
        information[k:, :k] = information[:k, k:].T
        return with_prior(Quadratic(value, gradient, information), point, self.precision)

    def scores(self, piece: Stack, point: Array) -> Array:
        """Return each row's gradient, as (parameter, row)."""
        s = scale_design(piece)
        terms = row_terms(piece, point[: self.k], point[self.k :] @ s)
        return np.vstack([piece.z * terms.by_index, s * terms.by_tau])

    def first_gamma(self, beta: Array) -> Array:
        """Return the γ of one scale for all rows: their root mean squared error."""
        squares = 0.0
        for piece in self.stack.pieces():
            squares += ((piece.y - np.clip(beta @ piece.z, 0, piece.upper)) ** 2).sum()
        gamma = np.zeros(len(self.precision) - self.k)
        gamma[0] = 0.5 * np.log(max(squares / len(self.stack.y), 1e-30))
        return gamma

    def gamma_given(self, beta: Array, settings: Settings) -> Array:
        """Return the γ that is likeliest with these coefficients."""
        k = self.k

        def restricted(gamma: Array) -> Quadratic:
            value, gradient, information = self(np.append(beta, gamma))
            return Quadratic(value, gradient[k:], information[k:, k:])

        return maximise(restricted, self.first_gamma(beta), settings.tol, settings.max_iter).point

    def by_edge(self, point: Array) -> tuple[Array, Array]:
        """Return each edge's typical scale, or the network's if it has no rows, and its loss."""
        sums = np.zeros((2, self.stack.n_edges))
        for piece in self.stack.pieces():
            tau = point[self.k :] @ scale_design(piece)
            piece.add_by_edge(sums, np.stack([tau, row_terms(piece, point[: self.k], tau).value]))
        n_rows = self.stack.n_rows_by_edge()
        tau = np.where(n_rows > 0, sums[0] / np.maximum(n_rows, 1), sums[0].sum() / n_rows.sum())
        return np.exp(tau), -sums[1]


def fit_pooled_tobit(stack: Stack, settings: Settings) -> TobitEstimate:
    sample = stack.sample(settings.seed)
    fits = fit_tobit(*sample.as_one_edge(), settings.tol, settings.max_iter)
    beta = fits.coef[0]
    first = fits.report[0]
    if first["status"] not in (OK, SEPARATED, NOT_CONVERGED) or stack.uncensored.sum() <= len(beta):
        loss = first["loss"] * stack.n_rows_by_edge() / len(stack.y)
        scale = np.zeros(stack.n_edges) if settings.varying_scale else first["scale"]
        scale = np.broadcast_to(scale, stack.n_edges)
        return TobitEstimate(beta, None, scale, loss, int(first["status"]), int(first["n_iter"]))
    likelihood = Likelihood(stack)
    start = np.append(beta, np.zeros(len(likelihood.precision) - len(beta)))
    start[len(beta)] = np.log(first["scale"])
    if sample is not stack and settings.varying_scale:
        start = maximise(Likelihood(sample), start, _LEAST_SAMPLE_GAIN, settings.max_iter).point
    point, n_steps, converged = maximise(likelihood, start, settings.tol, settings.max_iter)
    status = (SEPARATED if likelihood.separated.any() else OK) if converged else NOT_CONVERGED
    beta, gamma = np.split(point, [len(beta)])
    if gamma[0] < _COLLAPSED:
        status = EXACT_FIT
    return TobitEstimate(beta, gamma, *likelihood.by_edge(point), status, n_steps)
