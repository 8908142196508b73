"""The likelihood of a pooled Tobit, whose edges share the coefficients β and those of the scale, γ.

With e = (y - x'β) / σ and τ = log σ, a row adds log φ(e) - τ, or log Φ(±e) at a limit. τ = s'γ,
where s holds a constant and, unless the scales are equal, terms from the edge's past.
"""

from typing import NamedTuple

import numpy as np

from ..._numerics.linalg import independent_columns
from ..._numerics.newton import Quadratic, maximise, with_prior
from ..._numerics.normal import LOG_SQRT_2PI, log_cdf
from ..._support.typing import Array
from ..regressors.network import Network
from ..regressors.stacked import StackedRows

# A slope that only censored rows inform gets a slight one, which leaves the others as they are.
SEPARATION_PENALTY = 1e-2
_SLOPE_PRECISION = 4.0  # Of the normal prior on the slopes in γ.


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
