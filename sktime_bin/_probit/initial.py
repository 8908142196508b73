"""The equation of a series that was never observed (Heckman's treatment of initial conditions).

Shares carry what a unit's covariates say, and leave little to their slopes. So such a series has an
equation without lags or shares. A species does best at some elevation, and shares carry that too,
so the equation also has the square of each standardised covariate that is constant in time.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._numerics.scaling import standardise
from .._support.options import check_parameter
from .._support.typing import Array
from .parameters import Parameters
from .settings import Settings


class Squares(NamedTuple):
    """How the user's covariates are standardised. The spread is inf if one varies in time."""

    centre: Array
    spread: Array

    @classmethod
    def of(cls, covariates: Array) -> "Squares":
        """Take the scales of ``(period, unit, 1 or outcome, d)`` covariates."""
        lowest, highest = np.fmin.reduce(covariates), np.fmax.reduce(covariates)
        if not lowest.size:
            return cls(np.empty(0), np.empty(0))
        centre, spread = standardise(lowest.reshape(-1, lowest.shape[-1]).T.copy())
        return cls(centre, np.where((lowest < highest).any(axis=(0, 1)), np.inf, spread))

    def appended(self, covariates: Array) -> Array:
        """Return a timeline's covariates, which end with the user's, followed by their squares."""
        own = covariates[..., covariates.shape[-1] - len(self.centre) :]
        return np.concatenate([covariates, ((own - self.centre) / self.spread) ** 2], axis=-1)


class InitialEquation(NamedTuple):
    parameters: Parameters
    squares: Squares

    @classmethod
    def of(
        cls, coef: Any, squares: Squares, main: Parameters, settings: Settings
    ) -> "InitialEquation":
        """Read ``initial_coef_``, which a user may have reassigned."""
        width = 1 + len(settings.peers) + main.known_coef.shape[1] + len(squares.centre)
        table = check_parameter("initial_coef_", coef, (len(main.intercept), width))
        without_past = replace(settings, lags=(), half_lives=())
        parameters = Parameters.from_table(table, main.correlation, main.loadings, without_past)
        return cls(parameters, squares)

    def linear_index(self, covariates: Array, peer_terms: list[Array]) -> Array:
        offset = self.parameters.offset(self.squares.appended(covariates))
        return offset + self.parameters.peer_effect(peer_terms)
