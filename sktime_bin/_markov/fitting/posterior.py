"""Draws from the posterior of one series or pool, by Hamiltonian Monte Carlo (HMC).

The sampler moves in the free parameters. Every point there is a valid model, so an estimate on a
boundary needs no special case. The prior there is flat, which for a transition probability and for
a scale is Jeffreys' prior. It makes the drawn scales a little larger than the estimate, as dividing
by n - p does in a regression. A weak normal prior around the estimates is added for what the data
do not determine, such as the level of an empty regime.

Each draw is the end of a separate HMC chain, called a walker here to tell it from the chain of
regimes. It starts from the normal approximation, and so needs few steps. Walkers come in antithetic
pairs, with opposite starts and momenta, so that their simulation errors cancel.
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
_MOST_LEAPFROGS = 8
_FEWEST_ACCEPTED = 0.6  # With fewer, the next trajectory takes shorter steps.
_MOST_HALVINGS = 6
_DIFFERENCE_STEP = 1e-4  # In standard errors, with the other parameters held fixed.


class _Walkers(NamedTuple):
    position: Array  # (walker, free parameter), standard normal under the approximation.
    energy: Array  # Minus the log posterior.
    force: Array  # The gradient of the log posterior.
    theta: Array

    def where(self, chosen: Array, other: "_Walkers") -> "_Walkers":
        """Return the ``chosen`` walkers, and the rest from ``other``."""
        pairs = zip(self, other, strict=True)
        return _Walkers(*(np.where(chosen, field.T, fallback.T).T for field, fallback in pairs))


class _Posterior:
    """The log posterior, in coordinates in which its normal approximation is standard."""

    def __init__(self, likelihood: LogLikelihood, theta: Array, count: int) -> None:
        self.probe = Probe(likelihood, theta, count)
        self.precision = np.ones(len(self.probe.start))
        n_of_mean = likelihood.free_index[: likelihood.emission.mean.positions.size].max() + 1
        self.precision[:n_of_mean] = 1 / max(likelihood.fit.y.var(axis=1).max(), 1.0)
        steps = _DIFFERENCE_STEP * np.sqrt(np.minimum(self.probe.variances, 1.0))
        unit = 1 / np.sqrt(self.precision)
        hessian = np.nan_to_num(self.probe.hessian(self.probe.start, steps), posinf=0, neginf=0)
        values, vectors = np.linalg.eigh(hessian * unit * unit[:, None])
        self.root = (unit[:, None] * vectors / np.sqrt(1 + np.abs(values))).T

    def at(self, position: Array) -> _Walkers:
        departure = position @ self.root
        value, gradient, theta = self.probe(self.probe.start + departure)
        pull = self.precision * departure
        energy = value + 0.5 * np.vecdot(pull, departure)
        return _Walkers(position, energy, -(gradient + pull) @ self.root.T, theta)


def posterior_draws(
    likelihood: LogLikelihood, theta: Array, count: int, rng: np.random.Generator
) -> Array:
    """Return (draw, parameter) around the maximum ``theta``, both in standard units."""
    posterior = _Posterior(likelihood, theta, count)
    n = len(posterior.root)
    pair = np.arange(count) // 2
    n_pairs, sign = pair[-1] + 1, np.resize([1.0, -1.0], (count, 1))
    walkers = _started(posterior, sign * rng.standard_normal((n_pairs, n))[pair])
    step = _FIRST_STEP * n**-0.25
    for _ in range(_N_TRAJECTORIES):
        momentum = sign * rng.standard_normal((n_pairs, n))[pair]
        before = walkers.energy + 0.5 * np.vecdot(momentum, momentum)
        n_leapfrogs = min(math.ceil(_LENGTH / step), _MOST_LEAPFROGS)
        jittered_step = min(step, _LENGTH / n_leapfrogs) * rng.uniform(0.7, 1.3, (n_pairs, 1))[pair]
        trial = walkers
        with np.errstate(all="ignore"):
            for _ in range(n_leapfrogs):
                momentum += 0.5 * jittered_step * trial.force
                trial = posterior.at(trial.position + jittered_step * momentum)
                momentum += 0.5 * jittered_step * trial.force
            energy_error = trial.energy + 0.5 * np.vecdot(momentum, momentum) - before
        accepted = energy_error < rng.standard_exponential(n_pairs)[pair]
        walkers = trial.where(accepted, walkers)
        if accepted.mean() < _FEWEST_ACCEPTED:
            step /= 2
    return np.where(np.isfinite(walkers.energy)[:, None], walkers.theta, theta)


def _started(posterior: _Posterior, position: Array) -> _Walkers:
    """Return walkers at these positions, halving any that is far less likely than expected."""
    least = posterior.at(0 * position[:1]).energy
    allowed = least + 1 + np.vecdot(position, position)
    walkers = posterior.at(position)
    for _ in range(_MOST_HALVINGS):
        too_far = ~(walkers.energy < allowed)
        if not too_far.any():
            break
        walkers = posterior.at(walkers.position * np.where(too_far, 0.5, 1.0)[:, None])
    return walkers
