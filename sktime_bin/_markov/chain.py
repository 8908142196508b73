"""The hidden chain: its parameters, their names and free form, and its data."""

import functools
from typing import NamedTuple

import numpy as np

from .._support.typing import Array
from .initial import LARGEST_LOGIT, stationary_laws
from .parameters import Parameter, Vector
from .plan import DRIVERS, ESTIMATED, FLOOR, RESET, STATIONARY, USABLE, Plan, round_up
from .stepping import Dynamics

MOST_HISTORIES = 2**15
NEAR_ZERO = 1e-5  # An estimate this close to a bound is on it.
ALIASED = "dropped: constant or aliased"

# A bound is a stationary point whether or not it is a maximum, so starts are kept off it.
_LEAST_START = 1e-3
_INITIAL_PADDING = 0.1
# The information that a period in a regime gives on an angle, and on the slope of a driver.
_ANGLE_INFORMATION, _SLOPE_INFORMATION = 1.5, 0.05
_STEPS_TO_ZERO = 30  # Scales a probability's difference step, so that it stays positive.


class Chain(NamedTuple):
    """The shape of the chain. ``block`` arguments are a split vector, so views of it."""

    n_regimes: int
    memory: int  # How many past regimes a density depends on.
    n_drivers: int  # Covariates that drive the transitions.
    initial_kind: int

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
        return (m - 1) * (m * (1 + self.n_drivers) + (self.initial_kind == ESTIMATED))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        m = self.n_regimes
        return (
            Parameter("transition", "transition_matrix_", (m, m), by_regime=True),
            Parameter("slope", "transition_coef_", (m, m, self.n_drivers), by_regime=True),
            Parameter("initial", "initial_distribution_", (m,), by_regime=True),
        )

    def digits(self, edge: Array, ago: int) -> Array:
        """Return each edge's regime ``ago`` periods back."""
        return np.asarray(edge // self.n_regimes ** (max(self.memory, 1) - ago) % self.n_regimes)

    def periods(self, reset: Array, usable: Array, drivers: Array) -> Array:
        """Return the rows that the likelihood's kernels read, padded with unusable periods."""
        periods = np.zeros((DRIVERS + self.n_drivers, round_up(len(usable))))
        own = periods[:, : len(usable)]
        own[USABLE] = usable
        own[RESET] = reset
        own[RESET, :-1][reset[1:] & ~usable[:-1]] = 0.0  # The next one would undo such a reset.
        own[DRIVERS:] = drivers
        return periods

    def dynamics(self, block: dict[str, Array], drivers: Array, reset: Array) -> Dynamics:
        """Return the moves and initial laws, for ``drivers`` measured from their mean."""
        moves = block["transition"][None].copy()
        if self.n_drivers:
            logit = np.einsum("ijr,rt->tij", block["slope"], drivers)
            moves = moves * np.exp(np.clip(logit, -LARGEST_LOGIT, LARGEST_LOGIT)) + FLOOR
            moves = np.ascontiguousarray(moves / moves.sum(axis=-1, keepdims=True))
        laws = np.repeat(block["initial"][None], len(moves), axis=0)
        if self.initial_kind == STATIONARY:
            needed = reset if self.n_drivers else slice(None)
            laws[needed] = stationary_laws(moves[needed])
        return Dynamics(moves, laws, reset, self.n_states)

    def pull_back(
        self, dynamics: Dynamics, drivers: Array, by_log_moves: Array, by_log_laws: Array
    ) -> dict[str, Array]:
        """Turn derivatives in the logarithms of :meth:`dynamics` into those in its parameters.

        Those in the transitions and the initial law are taken in their logarithms too.
        """
        moves = dynamics.moves
        by_log_moves = by_log_moves.copy()
        by_initial = by_log_laws.sum(axis=0)
        if self.initial_kind == STATIONARY:
            # A stationary law moves by  law · dP · (I - P + 1 law)⁻¹.
            starts = np.flatnonzero(by_log_laws.any(axis=1))
            law = dynamics.laws[starts, :, None]
            by_law = by_log_laws[starts, :, None] / np.maximum(law, FLOOR)
            spread = np.linalg.solve(np.eye(self.n_regimes) - moves[starts] + law.mT, by_law)
            by_log_moves[starts] += moves[starts] * law * spread.mT
            by_initial = np.zeros(self.n_regimes)
        by_logit = by_log_moves - moves * by_log_moves.sum(axis=-1, keepdims=True)
        by_slope = np.tensordot(by_logit, drivers[:, : len(moves)], (0, 1))
        return {"transition": by_logit.sum(axis=0), "slope": by_slope, "initial": by_initial}

    def to_free(self, block: dict[str, Array]) -> Array:
        """Return starting points for rows of natural parameters."""
        transition = block["transition"]
        regime = np.arange(self.n_regimes)[:, None]
        staying_first = transition[:, regime, (regime + regime.T) % self.n_regimes]
        parts = [_angles(staying_first), block["slope"][:, :, :-1]]
        if self.initial_kind == ESTIMATED:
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

    def table_rows(self, vector: Vector, drivers: list[str]) -> list[tuple[str, int]]:
        """Name the parameters that ``summary`` shows, with their places."""
        place = vector.places()
        rows = [(f"transition[{i},{j}]", at) for (i, j), at in np.ndenumerate(place["transition"])]
        for (i, j, driver), at in np.ndenumerate(place["slope"][:, :-1]):
            rows.append((f"transition[{i},{j}].{drivers[driver]}", at))
        return rows if self.n_regimes > 1 else []

    def directions(self, vector: Vector, theta: Array, kept: Array, notes: Array) -> list[Array]:
        """Return the directions in which the parameters can move; note why others cannot."""
        transition = vector.split(theta)["transition"]
        place = vector.places()
        unit = np.eye(vector.size)
        impossible = transition < NEAR_ZERO
        certain = transition > 1 - NEAR_ZERO
        notes[place["slope"][..., ~kept]] = ALIASED
        notes[place["transition"][impossible | certain]] = "on the boundary: 0 or 1"
        directions = []
        for i, row in enumerate(transition):
            largest = int(row.argmax())
            for j in np.flatnonzero(~impossible[i] & (np.arange(len(row)) != largest)):
                swap = unit[place["transition"][i, j]] - unit[place["transition"][i, largest]]
                directions.append(swap * min(1.0, _STEPS_TO_ZERO * row[j]))
            moving = np.flatnonzero(~impossible[i])[:-1]
            directions.extend(unit[place["slope"][i, moving][:, kept].ravel()])
            stuck = place["slope"][i, impossible[i] | impossible[i, -1]]
            notes[stuck] = "on the boundary: a probability is 0"
        return directions


@functools.lru_cache(maxsize=64)
def plan_of(chain: Chain, n_own: int, n_own_free: int, n_scratch_rows: int) -> Plan:
    """Lay out the chain after an emission's parameters, free parameters and rows."""
    m = chain.n_regimes
    slope = n_own + m * m
    initial = slope + m * m * chain.n_drivers
    move = chain.n_densities + n_scratch_rows
    weight = move + m * m
    prior = weight + chain.n_edges
    top = prior + chain.n_states
    return Plan(
        n_regimes=m,
        n_drivers=chain.n_drivers,
        n_densities=chain.n_densities,
        n_states=chain.n_states,
        steady=(chain.n_states - 1) // max(m - 1, 1),
        initial_kind=chain.initial_kind,
        transition=n_own,
        slope=slope,
        initial=initial,
        n_parameters=initial + m,
        first_free=n_own_free,
        move=move,
        weight=weight,
        prior=prior,
        top=top,
        norm=top + 1,
        inverse=top + 2,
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


def transitions_from(stay: Array, leave: Array) -> Array:
    """Return matrices that stay with probability (start, M), and leave in these proportions."""
    eye = np.eye(stay.shape[-1])
    leave = leave * (1 - eye)
    leave = leave * ((1 - stay) / np.maximum(leave.sum(axis=-1), FLOOR))[..., None]
    return np.asarray(leave + stay[..., None] * eye)


def _angles(probabilities: Array) -> Array:
    """Invert the stick-breaking along the last axis, a little away from the boundary."""
    padded = np.maximum(probabilities, _LEAST_START)
    rest = np.cumsum(padded[..., ::-1], axis=-1)[..., ::-1]
    return np.asarray(np.arccos(np.sqrt(padded / rest))[..., :-1])
