"""Draws from the posterior of one series or pool, by Hamiltonian Monte Carlo.

The chains move in the optimiser's free parameters. Every point there is a valid model, and a
boundary is an ordinary point, so an estimate that lies on one needs no special case. A flat prior
there is Jeffreys' for a transition probability and for a scale. It lets the scale grow by what the
fit took from the residuals, as the degrees of freedom of a regression do. A weak normal prior
around the estimates holds what the data say nothing of, such as an empty regime's level.

There is a chain for each draw. It starts from the normal approximation, and so needs few steps.
The chains come in pairs with opposite starts and momenta, so that their simulation errors cancel.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support.typing import Array
from .likelihood import LogLikelihood
from .runs import Probe

_N_TRAJECTORIES = 4
_LENGTH = math.pi / 2  # Of a trajectory. Under a normal posterior it ends at an independent point.
_FIRST_STEP = 1.1  # Times the dimension to the power -1/4.
_MOST_LEAPS = 8
_FEWEST_ACCEPTED = 0.6  # With fewer, the next trajectory takes shorter steps.
_MOST_HALVINGS = 6
_DIFFERENCE_STEP = 1e-4  # In standard errors, with the other parameters held fixed.


class _Chains(NamedTuple):
    position: Array  # (chain, free parameter), standard normal under the approximation.
    energy: Array  # Minus the log posterior,
    force: Array  # and minus its gradient.
    theta: Array

    def where(self, chosen: Array, other: "_Chains") -> "_Chains":
        """Return the ``chosen`` chains, and the rest from ``other``."""
        pairs = zip(self, other, strict=True)
        return _Chains(*(np.where(chosen, own.T, rest.T).T for own, rest in pairs))


class _Posterior:
    def __init__(self, likelihood: LogLikelihood, theta: Array, count: int) -> None:
        self.probe = Probe(likelihood, theta, count)
        self.precision = np.ones(len(self.probe.start))
        n_of_mean = likelihood.slots[: likelihood.emission.mean.positions.size].max() + 1
        self.precision[:n_of_mean] = 1 / max(likelihood.fit.y.var(axis=1).max(), 1.0)
        steps = _DIFFERENCE_STEP * np.sqrt(np.minimum(self.probe.variances, 1.0))
        unit = 1 / np.sqrt(self.precision)
        hessian = np.nan_to_num(self.probe.hessian(self.probe.start, steps), posinf=0, neginf=0)
        values, vectors = np.linalg.eigh(hessian * unit * unit[:, None])
        self.root = (unit[:, None] * vectors / np.sqrt(1 + np.abs(values))).T

    def at(self, position: Array) -> _Chains:
        departure = position @ self.root
        value, gradient, theta = self.probe(self.probe.start + departure)
        pull = self.precision * departure
        energy = value + 0.5 * np.vecdot(pull, departure)
        return _Chains(position, energy, -(gradient + pull) @ self.root.T, theta)


def posterior_draws(
    likelihood: LogLikelihood, theta: Array, count: int, rng: np.random.Generator
) -> Array:
    """Return (draw, parameter) around the maximum ``theta``, both in standard units."""
    posterior = _Posterior(likelihood, theta, count)
    n = len(posterior.root)
    pair = np.arange(count) // 2
    n_pairs, sign = pair[-1] + 1, np.resize([1.0, -1.0], (count, 1))
    chains = _started(posterior, sign * rng.standard_normal((n_pairs, n))[pair])
    step = _FIRST_STEP * n**-0.25
    for _ in range(_N_TRAJECTORIES):
        momentum = sign * rng.standard_normal((n_pairs, n))[pair]
        before = chains.energy + 0.5 * np.vecdot(momentum, momentum)
        n_leaps = min(math.ceil(_LENGTH / step), _MOST_LEAPS)
        own_step = min(step, _LENGTH / n_leaps) * rng.uniform(0.7, 1.3, (n_pairs, 1))[pair]
        trial = chains
        with np.errstate(all="ignore"):
            for _ in range(n_leaps):
                momentum += 0.5 * own_step * trial.force
                trial = posterior.at(trial.position + own_step * momentum)
                momentum += 0.5 * own_step * trial.force
            rise = trial.energy + 0.5 * np.vecdot(momentum, momentum) - before
        accepted = rise < rng.standard_exponential(n_pairs)[pair]
        chains = trial.where(accepted, chains)
        if accepted.mean() < _FEWEST_ACCEPTED:
            step /= 2
    return np.where(np.isfinite(chains.energy)[:, None], chains.theta, theta)


def _started(posterior: _Posterior, position: Array) -> _Chains:
    """Move towards the estimates any start that is far less likely than the approximation says."""
    least = posterior.at(0 * position[:1]).energy
    allowed = least + 1 + np.vecdot(position, position)
    chains = posterior.at(position)
    for _ in range(_MOST_HALVINGS):
        too_far = ~(chains.energy < allowed)
        if not too_far.any():
            break
        chains = posterior.at(chains.position * np.where(too_far, 0.5, 1.0)[:, None])
    return chains
