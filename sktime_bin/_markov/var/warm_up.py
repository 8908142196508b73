"""EM steps that bring the starts of a large model near a maximum.

BFGS learns the curvature of large covariances slowly, and an EM step needs none. Each step
passes the smoother's messages on by only one period, for all periods at once. That is soon enough
where many outcomes tell the regimes apart, and the search goes on with the exact likelihood.
"""

from collections.abc import Callable

import numpy as np

from ..._support.typing import Array
from .regression import Regression
from .structure import Structure

_LEAST_ENTRIES = 140  # Of the regimes' covariances. With fewer, BFGS is as quick.
_LEAST_PERIODS = 1_000  # A shorter series has many maxima, and its starts should stay diverse.
_MOST_CELLS = 2**24  # Periods times pairs of variables.
_MOST_STEPS = 40
_LEAST_GAIN = 2e-5  # In log-likelihood for each period.
_LOG_RANGE = 50.0  # No regime's density is taken to be further below the highest.

# From each regime's products and the counts of moves: errors' coefficients, covariances, moves.
Maximise = Callable[[Array, Array], tuple[Array, Array, Array]]


def pays(structure: Structure, fit: Regression) -> bool:
    """Test whether the model is large, and least squares maximises it given the regimes."""
    n = fit.y.shape[1]
    k = structure.n_outcomes
    size = structure.n_regressors + k
    n_entries = structure.n_covariances * k * (k + 1) // 2
    is_large = n_entries >= _LEAST_ENTRIES and n >= _LEAST_PERIODS
    has_room = n * size * (size + 1) // 2 <= _MOST_CELLS
    all_switch = structure.switching_variance and structure.switches.all()
    is_regular = fit.seen.all() and not fit.singular
    return bool(is_large and has_room and all_switch and is_regular)


class WarmUp:
    """Log densities and sufficient statistics are both linear in the products of ``variables``."""

    def __init__(self, variables: Array, maximise: Maximise) -> None:
        self.first, self.second = np.triu_indices(len(variables))
        self.pairs = np.concatenate([own * variables[i:] for i, own in enumerate(variables)])
        self.maximise = maximise

    def improve(self, products: Array, moves: Array) -> None:
        """Replace one start's products and counts of moves by their expectations, repeatedly."""
        m = len(moves)
        n = self.pairs.shape[1]
        predicted = np.full((m, n), 1 / m)  # Each regime's chance, given the periods before.
        later = np.ones((m, n))  # The likelihood of the periods after, given each regime.
        previous = -np.inf
        for _ in range(_MOST_STEPS):
            errors, covariance, transition = self.maximise(products, moves)
            log_density = self._log_density(errors, covariance)
            top = log_density.max(axis=0)
            density = np.exp(np.maximum(log_density - top, -_LOG_RANGE))
            filtered = density * predicted
            mass = filtered.sum(axis=0)
            filtered /= mass
            predicted[:, 1:] = transition.T @ filtered[:, :-1]
            onward = density * later
            onward /= (onward * predicted).sum(axis=0)
            later[:, :-1] = transition @ onward[:, 1:]
            smoothed = filtered * later
            smoothed /= smoothed.sum(axis=0)

            moves[...] = transition * (filtered[:, :-1] @ onward[:, 1:].T)
            sums = smoothed @ self.pairs.T
            products[:, self.first, self.second] = products[:, self.second, self.first] = sums
            height = np.mean(top + np.log(mass))
            if not height > previous + _LEAST_GAIN:
                break
            previous = height

    def _log_density(self, errors: Array, covariance: Array) -> Array:
        """Return (regime, period), up to a constant."""
        form = errors.mT @ np.linalg.solve(covariance, errors)
        weights = form[:, self.first, self.second] * np.where(self.first == self.second, 0.5, 1.0)
        return np.asarray(-weights @ self.pairs - np.linalg.slogdet(covariance)[1][:, None] / 2)
