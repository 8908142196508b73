"""The Gaussian censored likelihood with shared coefficients and a scale for each edge.

With e = (y - x'β) / σ and τ = log σ, a row adds log φ(e) - τ, or log Φ(±e) at a limit. Each τ
meets only its own edge's rows, so Newton's method eliminates them all and solves for β alone.

An edge with few uncensored rows says little about its scale, so τ has a normal prior with unit
variance, around what edges of that level have. It weighs as much as half a row.
"""

from typing import NamedTuple

import numpy as np

from .._numerics.normal import LOG_SQRT_2PI, log_cdf
from .._support.typing import Array
from .edge_fits import EXACT_FIT, NOT_CONVERGED, OK, SEPARATED
from .settings import Settings
from .stacked import Stack, independent_columns, scaled_inverse
from .tobit import SEPARATION_PENALTY, fit_tobit

_MOST_HALVINGS = 30
_LONGEST_STEP = 2.0  # In τ.
_COLLAPSED = 30.0  # A τ this far below its prior's level means an exact fit.


class TobitEstimate(NamedTuple):
    beta: Array  # In the units of the stack.
    scale: Array  # (edge,)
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


def row_terms(piece: Stack, beta: Array, tau: Array) -> RowTerms:
    inverse = np.exp(-tau)[piece.edge]
    error = (piece.y - beta @ piece.z) * inverse
    uncensored = piece.uncensored
    censored = np.flatnonzero(~uncensored)
    sign = np.where(piece.y[censored] > 0, -1.0, 1.0)
    bound = sign * error[censored]
    log_probability = log_cdf(bound)
    mills = np.exp(np.minimum(-0.5 * bound * bound - LOG_SQRT_2PI - log_probability, 700.0))
    far = bound < -1e3  # There the difference of logarithms has lost its digits.
    mills[far] = -bound[far] - 1 / bound[far]
    value = -0.5 * error * error - LOG_SQRT_2PI - tau[piece.edge]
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


class Totals(NamedTuple):
    """The sums of the row terms. A group is an edge, or all of them if the scales are equal."""

    by_edge: Array  # The log-likelihood.
    value: float  # Its sum, with the penalties.
    by_beta: Array
    by_tau: Array  # (group,)
    beta_beta: Array
    beta_tau: Array  # (k, group)
    tau_tau: Array  # (group,)

    def profiled(self) -> Array:
        """Return the information on β that is left when the scales are estimated too."""
        return np.asarray(self.beta_beta - (self.beta_tau / self.tau_tau) @ self.beta_tau.T)


class Likelihood:
    """The penalised log-likelihood of a stack."""

    def __init__(self, stack: Stack, equal_scales: bool) -> None:
        self.stack = stack
        self.equal_scales = equal_scales
        self.n_rows = stack.n_rows_by_edge()
        self.typical = np.zeros(stack.n_edges) if equal_scales else self._typical_tau()
        products = sum((piece.z * piece.uncensored) @ piece.z.T for piece in stack.pieces())
        self.separated = ~independent_columns(np.asarray(products))

    def _typical_tau(self) -> Array:
        """Regress the edges' log standard deviations on their log means."""
        sums = np.zeros((2, self.stack.n_edges))
        for piece in self.stack.pieces():
            piece.add_by_edge(sums, np.stack([piece.y, piece.y * piece.y]))
        mean, square = sums / np.maximum(self.n_rows, 1)
        varies = square - mean * mean > 1e-12 * square
        if not varies.any():
            return np.zeros(len(mean))
        level = np.log(np.maximum(mean, mean[varies].min()))
        level[self.n_rows == 0] = np.median(level[varies])
        level -= level[varies].mean()
        spread = 0.5 * np.log((square - mean * mean)[varies])
        # One more edge on a line of slope 1 settles the slope where the levels are all alike.
        slope = (level[varies] @ spread + 1) / (level[varies] @ level[varies] + 1)
        return np.asarray(spread.mean() + slope * level)

    def totals(self, beta: Array, tau: Array) -> Totals:
        k = len(beta)
        by_beta = np.zeros(k)
        beta_beta = np.zeros((k, k))
        beta_tau = np.zeros((k, self.stack.n_edges))
        by_edge, by_tau, tau_tau = sums = np.zeros((3, self.stack.n_edges))
        for piece in self.stack.pieces():
            terms = row_terms(piece, beta, tau)
            by_beta += piece.z @ terms.by_index
            beta_beta += (piece.z * terms.index_index) @ piece.z.T
            piece.add_by_edge(beta_tau, piece.z * terms.index_tau)
            piece.add_by_edge(sums, np.stack([terms.value, terms.by_tau, terms.tau_tau]))
        ridge = SEPARATION_PENALTY * self.separated
        value = by_edge.sum() - 0.5 * ridge @ beta**2
        if self.equal_scales:
            beta_tau = beta_tau.sum(axis=1, keepdims=True)
            by_tau = by_tau.sum(keepdims=True)
            tau_tau = np.maximum(tau_tau.sum(keepdims=True), 1.0)
        else:
            deviation = tau - self.centre(tau)
            value -= 0.5 * deviation @ deviation
            by_tau = by_tau - deviation
            tau_tau = np.maximum(tau_tau, 0.0) + 1.0
        by_beta -= ridge * beta
        return Totals(
            by_edge, value, by_beta, by_tau, beta_beta + np.diag(ridge), beta_tau, tau_tau
        )

    def centre(self, tau: Array) -> Array:
        """Return the prior's mean, whose overall level follows the edges that have rows."""
        return np.asarray(self.typical + (tau - self.typical)[self.n_rows > 0].mean())

    def first_tau(self, beta: Array) -> Array:
        squares = np.zeros(self.stack.n_edges)
        for piece in self.stack.pieces():
            piece.add_by_edge(squares, (piece.y - np.clip(beta @ piece.z, 0, piece.upper)) ** 2)
        if self.equal_scales:
            return np.full(len(squares), 0.5 * np.log(squares.sum() / self.n_rows.sum()))
        return np.asarray(0.5 * np.log((squares + np.exp(2 * self.typical)) / (self.n_rows + 1)))


def fit_pooled_tobit(stack: Stack, settings: Settings) -> TobitEstimate:
    sample = stack.sample(settings.seed)
    fits = fit_tobit(*sample.as_one_edge(), settings.tol, settings.max_iter)
    beta = fits.coef[0]
    first = fits.report[0]
    if first["status"] not in (OK, SEPARATED, NOT_CONVERGED) or stack.uncensored.sum() <= len(beta):
        loss = first["loss"] * stack.n_rows_by_edge() / len(stack.y)
        scale = np.full(stack.n_edges, first["scale"])
        return TobitEstimate(beta, scale, loss, int(first["status"]), int(first["n_iter"]))
    return _maximise(Likelihood(stack, settings.equal_scales), beta, settings)


def _maximise(likelihood: Likelihood, beta: Array, settings: Settings) -> TobitEstimate:
    tau = likelihood.first_tau(beta)
    totals = likelihood.totals(beta, tau)
    status = NOT_CONVERGED
    for n_steps in range(1, settings.max_iter + 1):  # noqa: B007
        beta_step, tau_step = _newton_step(totals)
        gain = beta_step @ totals.by_beta + tau_step @ totals.by_tau
        tau_step = np.clip(tau_step, -_LONGEST_STEP, _LONGEST_STEP)
        for halvings in range(_MOST_HALVINGS):
            share = 0.5**halvings
            trial = likelihood.totals(beta + share * beta_step, tau + share * tau_step)
            if trial.value >= totals.value - 1e-13 * abs(totals.value):
                beta = beta + share * beta_step
                tau = tau + share * tau_step
                totals = trial
                break
        else:
            break
        if gain < max(settings.tol, 1e-14 * abs(totals.value)):
            status = SEPARATED if likelihood.separated.any() else OK
            break
        if (tau < likelihood.typical - _COLLAPSED).any():
            status = EXACT_FIT
            break
    return TobitEstimate(beta, np.exp(tau), -totals.by_edge, status, n_steps)


def _newton_step(totals: Totals) -> tuple[Array, Array]:
    """Where the likelihood is not concave, β and the scales each step as if the other stayed."""
    inverse = scaled_inverse(totals.profiled())
    alone = totals.by_tau / totals.tau_tau
    if inverse is None or np.abs(alone).max() > 10 * _LONGEST_STEP:
        inverse = scaled_inverse(totals.beta_beta)
        return (0 * totals.by_beta if inverse is None else inverse @ totals.by_beta), alone
    beta_step = inverse @ (totals.by_beta - totals.beta_tau @ alone)
    return beta_step, alone - beta_step @ totals.beta_tau / totals.tau_tau
