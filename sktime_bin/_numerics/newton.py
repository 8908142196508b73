"""Newton's method for a smooth function of a few parameters, whose derivatives are known."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._support.typing import Array

_MOST_HALVINGS = 30


class Quadratic(NamedTuple):
    """A function near a point."""

    value: float
    gradient: Array
    information: Array  # Minus the Hessian.


class NewtonResult(NamedTuple):
    point: Array
    n_steps: int
    converged: bool


def maximise(
    function: Callable[[Array], Quadratic], point: Array, least_gain: float, most_steps: int
) -> NewtonResult:
    """Newton's method, which turns uphill where the function is not concave."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        here = function(point)
        for n_steps in range(1, most_steps + 1):
            step = _ascent_step(here)
            if step @ here.gradient < max(least_gain, 1e-14 * abs(here.value)):
                return NewtonResult(point + step, n_steps, True)
            for _ in range(_MOST_HALVINGS):
                trial = function(point + step)
                if trial.value >= here.value and np.isfinite(trial.information).all():
                    break
                step /= 2
            else:
                return NewtonResult(point, n_steps, False)
            point = point + step
            here = trial
    return NewtonResult(point, most_steps, False)


def _ascent_step(here: Quadratic) -> Array:
    """Return Newton's step, with the curvature in each direction taken as positive."""
    diagonal = np.abs(here.information.diagonal())
    unit = 1 / np.sqrt(np.where(diagonal > 1e-100, diagonal, np.inf))
    values, vectors = np.linalg.eigh(here.information * unit * unit[:, None])
    vectors *= unit[:, None]
    return np.asarray(vectors @ (here.gradient @ vectors / np.maximum(np.abs(values), 1e-14)))


def with_prior(found: Quadratic, departure: Array, precision: Array) -> Quadratic:
    """Add a normal prior's log density, given the point's departure from its mean."""
    return Quadratic(
        found.value - 0.5 * float(precision @ departure**2),
        found.gradient - precision * departure,
        found.information + np.diag(precision),
    )
