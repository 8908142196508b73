"""The hidden chain: its parameters, their names and free form, and its data."""

import functools
from typing import NamedTuple

import numpy as np

from .._support.typing import Array
from .fitting.plan import (
    DRIVERS,
    ESTIMATED,
    FLOOR,
    GIVEN,
    RESET,
    STATIONARY,
    USABLE,
    Plan,
    round_up,
)
from .fitting.transitions import LARGEST_LOGIT, stationary_distributions
from .parameters import ALIASED, NEAR_ZERO, Blocks, Parameter, TableRow, Vector

_INITIAL_KINDS = {"stationary": STATIONARY, "estimated": ESTIMATED, "given": GIVEN}
# The free gradient is 0 at a probability of 0, so a start must lie a little inside.
_LEAST_START = 1e-3
_INITIAL_PADDING = 0.1
# A guess at one period's Fisher information on an angle (see ``fitting/transitions.py``), and on
# the slope of a driver.
_ANGLE_INFORMATION, _SLOPE_INFORMATION = 1.5, 0.05
_STEPS_TO_ZERO = 30  # Scales a probability's difference step, so that it stays positive.


class Dynamics(NamedTuple):
    """A series' transition matrices and initial distributions, at given parameters.

    Without drivers they are constant, and the axis of periods has length 1.
    """

    transitions: Array  # (period or 1, M, M): into each period.
    initial: Array  # (period or 1, M): the regime's distribution, if the chain starts there.
    reset: Array  # (period,) True where it does.
    n_states: int

    def averaged(self, n_periods: int) -> "Dynamics":
        """Return a chain without memory that has the mean transitions and a uniform start."""
        m = self.initial.shape[1]
        transitions = self.transitions.mean(axis=0, keepdims=True)
        return Dynamics(transitions, np.full((1, m), 1 / m), np.arange(n_periods) == 0, m)


class Chain(NamedTuple):
    """The chain's sizes and options, with what follows from them for its parameters."""

    n_regimes: int
    memory: int  # How many past regimes a density depends on.
    n_drivers: int  # Covariates that drive the transitions.
    initial: str

    @property
    def n_densities(self) -> int:
        return int(self.n_regimes ** (self.memory + 1))

    @property
    def n_states(self) -> int:
        return int(self.n_regimes ** max(self.memory, 1))

    @property
    def n_edges(self) -> int:
        return self.n_states * self.n_regimes

    @property
    def n_free(self) -> int:
        m = self.n_regimes
        return (m - 1) * (m * (1 + self.n_drivers) + (self.initial == "estimated"))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        m = self.n_regimes
        return (
            Parameter("transition", "transition_matrix_", (m, m), by_regime=True),
            Parameter("slope", "transition_coef_", (m, m, self.n_drivers), by_regime=True),
            Parameter("initial", "initial_distribution_", (m,), by_regime=True),
        )

    def regime_of(self, edge: Array, ago: int) -> Array:
        """Return each edge's regime ``ago`` periods back."""
        return np.asarray(edge // self.n_regimes ** (max(self.memory, 1) - ago) % self.n_regimes)

    def periods(self, reset: Array, usable: Array, drivers: Array) -> Array:
        """Return the rows that the likelihood's kernels read, padded with unusable periods."""
        periods = np.zeros((DRIVERS + self.n_drivers, round_up(len(usable))))
        unpadded = periods[:, : len(usable)]
        unpadded[USABLE] = usable
        unpadded[RESET] = reset
        # A reset in an unusable period is wasted work if the next period resets again.
        unpadded[RESET, :-1][reset[1:] & ~usable[:-1]] = 0.0
        unpadded[DRIVERS:] = drivers
        return periods

    def transitions(self, block: Blocks, drivers: Array) -> Array:
        """Return P_t[i, j] ∝ P[i, j] exp(slope[i, j] · x_t), as (period or 1, M, M).

        The ``drivers`` x are measured from their mean, so P is the matrix at that mean.
        """
        transitions: Array = block["transition"][None].copy()
        if not self.n_drivers:
            return transitions
        logit = np.einsum("ijr,rt->tij", block["slope"], drivers)
        transitions = transitions * np.exp(np.clip(logit, -LARGEST_LOGIT, LARGEST_LOGIT)) + FLOOR
        return np.ascontiguousarray(transitions / transitions.sum(axis=-1, keepdims=True))

    def dynamics(self, block: Blocks, drivers: Array, reset: Array) -> Dynamics:
        """Return the chain of a series with these ``drivers``."""
        transitions = self.transitions(block, drivers)
        initial = np.repeat(block["initial"][None], len(transitions), axis=0)
        if self.initial == "stationary":
            needed = reset if self.n_drivers else slice(None)
            initial[needed] = stationary_distributions(transitions[needed])
        return Dynamics(transitions, initial, reset, self.n_states)

    def chain_rule(
        self, dynamics: Dynamics, drivers: Array, by_log_transitions: Array, by_log_initial: Array
    ) -> Blocks:
        """Carry derivatives in the logarithms of :meth:`dynamics` back to the chain's parameters.

        The result is with respect to log P, the drivers' slopes, and the log initial probabilities.
        """
        transitions = dynamics.transitions
        by_log_transitions = by_log_transitions.copy()
        by_initial = by_log_initial.sum(axis=0)
        if self.initial == "stationary":
            # A stationary distribution π moves by  π · dP · (I - P + 1 π)⁻¹.
            starts = np.flatnonzero(by_log_initial.any(axis=1))
            stationary = dynamics.initial[starts, :, None]
            by_stationary = by_log_initial[starts, :, None] / np.maximum(stationary, FLOOR)
            adjoint = np.linalg.solve(
                np.eye(self.n_regimes) - transitions[starts] + stationary.mT, by_stationary
            )
            by_log_transitions[starts] += transitions[starts] * stationary * adjoint.mT
            by_initial = np.zeros(self.n_regimes)
        by_logit = by_log_transitions - transitions * by_log_transitions.sum(axis=-1, keepdims=True)
        by_slope = np.tensordot(by_logit, drivers[:, : len(transitions)], (0, 1))
        return {"transition": by_logit.sum(axis=0), "slope": by_slope, "initial": by_initial}

    def to_free(self, block: Blocks) -> Array:
        """Return the chain's free parameters, for rows of natural ones."""
        transition = block["transition"]
        regime = np.arange(self.n_regimes)[:, None]
        staying_first = transition[:, regime, (regime + regime.T) % self.n_regimes]
        parts = [_angles(staying_first), block["slope"][:, :, :-1]]
        if self.initial == "estimated":
            parts.append(_angles(block["initial"] + _INITIAL_PADDING))
        return np.concatenate([part.reshape(len(transition), -1) for part in parts], axis=1)

    def information(self, n_periods: int) -> Array:
        """Guess the diagonal of minus the Hessian in the free parameters."""
        m = self.n_regimes
        n_angles = m * (m - 1)
        diagonal = np.ones(self.n_free)
        diagonal[:n_angles] += _ANGLE_INFORMATION * n_periods / m
        diagonal[n_angles : n_angles * (1 + self.n_drivers)] += _SLOPE_INFORMATION * n_periods / m
        return diagonal

    def table_rows(self, vector: Vector, drivers: list[str]) -> list[TableRow]:
        positions = vector.positions
        rows = [
            TableRow(f"transition[{i},{j}]", at, -1, low=0.0, high=1.0)
            for (i, j), at in np.ndenumerate(positions["transition"])
        ]
        for (i, j, driver), at in np.ndenumerate(positions["slope"][:, :-1]):
            rows.append(TableRow(f"transition[{i},{j}].{drivers[driver]}", at, -1))
        return rows if self.n_regimes > 1 else []

    def directions(self, vector: Vector, theta: Array, kept: Array, notes: Array) -> list[Array]:
        """Return the chain's directions for finite differences, as ``Variance.directions`` does.

        Each moves probability from the largest entry of a row to another, so the row still sums to
        1.
        """
        transition = vector.split(theta)["transition"]
        positions = vector.positions
        impossible = transition < NEAR_ZERO
        certain = transition > 1 - NEAR_ZERO
        notes[positions["slope"][..., ~kept]] = ALIASED
        notes[positions["transition"][impossible | certain]] = "on the boundary: 0 or 1"
        directions = []
        for i, row in enumerate(transition):
            largest = int(row.argmax())
            for j in np.flatnonzero(~impossible[i] & (np.arange(len(row)) != largest)):
                swap = vector.axis(positions["transition"][i, j])
                swap[positions["transition"][i, largest]] = -1.0
                directions.append(swap * min(1.0, _STEPS_TO_ZERO * row[j]))
            moving = np.flatnonzero(~impossible[i])[:-1]
            directions.extend(map(vector.axis, positions["slope"][i, moving][:, kept].ravel()))
            stuck = positions["slope"][i, impossible[i] | impossible[i, -1]]
            notes[stuck] = "on the boundary: a probability is 0"
        return directions


@functools.lru_cache(maxsize=64)
def plan_of(chain: Chain, n_emission: int, n_emission_free: int, n_scratch_rows: int) -> Plan:
    """Return the kernels' ``Plan``. The emission's parameters and table rows come first."""
    m = chain.n_regimes
    slope = n_emission + m * m
    initial = slope + m * m * chain.n_drivers
    transition_row = chain.n_densities + n_scratch_rows
    weight_row = transition_row + m * m
    prior_row = weight_row + chain.n_edges
    likelihood_row = prior_row + chain.n_states
    return Plan(
        n_regimes=m,
        n_drivers=chain.n_drivers,
        n_densities=chain.n_densities,
        n_states=chain.n_states,
        steady_stride=(chain.n_states - 1) // max(m - 1, 1),
        initial_kind=_INITIAL_KINDS[chain.initial],
        transition=n_emission,
        slope=slope,
        initial=initial,
        n_parameters=initial + m,
        first_free=n_emission_free,
        transition_row=transition_row,
        weight_row=weight_row,
        prior_row=prior_row,
        likelihood_row=likelihood_row,
        norm_row=likelihood_row + 1,
        inverse_norm_row=likelihood_row + 2,
    )


def relabelled(vector: Vector, theta: Array, order: Array) -> Array:
    """Put the regimes in this order. The last stays the reference of the transition slopes."""
    if (order[1:] > order[:-1]).all():
        return theta
    block = vector.split(theta)
    for parameter in vector.parameters:
        if parameter.by_regime:
            block[parameter.name] = block[parameter.name][order]
    block["transition"] = block["transition"][:, order]
    block["slope"] = block["slope"][:, order] - block["slope"][:, order[-1:]]
    return vector.join(block)


class StartDraws:
    """Uniform random numbers for the starts. Asking for more starts leaves the first unchanged."""

    def __init__(self, seed: int, count: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.count = count

    def between(self, bounds: tuple[float, float], *shape: int, power: int = 1) -> Array:
        """Draw (start, *shape) within ``bounds``. A ``power`` above 1 favours the first bound."""
        uniform = self.rng.spawn(1)[0].random((self.count, *shape))
        return np.asarray(bounds[0] + (bounds[1] - bounds[0]) * uniform**power)


def transitions_from(stay: Array, leave: Array) -> Array:
    """Return matrices that stay with probability (start, M), and leave in these proportions."""
    eye = np.eye(stay.shape[-1])
    leave = leave * (1 - eye)
    leave = leave * ((1 - stay) / np.maximum(leave.sum(axis=-1), FLOOR))[..., None]
    return np.asarray(leave + stay[..., None] * eye)


def _angles(probabilities: Array) -> Array:
    """Return the angles of ``fitting/transitions.py`` that give these probabilities."""
    padded = np.maximum(probabilities, _LEAST_START)
    rest = np.cumsum(padded[..., ::-1], axis=-1)[..., ::-1]
    return np.asarray(np.arccos(np.sqrt(padded / rest))[..., :-1])
