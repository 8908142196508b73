"""Taking starts uphill: many at once in compiled code, or one on a likelihood with no gradient."""

import math
from typing import NamedTuple

import numpy as np

from .._numerics import bfgs
from .._support.parallel import BATCH_SECONDS, Workers
from .._support.typing import Array
from .plan import GIVEN, round_up
from .surface import Surface

TYPICAL_EVALUATIONS = 30
_PAUSED = 3.0  # A status, beside those of BFGS.
_HOPE = 2.0  # A start may yet gain this many times what its next step promises.
_MOST_RELABELLINGS = 3
_DIFFERENCE_STEP = 1e-3  # In standard errors.
_FINEST_TOL = 1e-8  # What finite differences can resolve.


class Climbs(NamedTuple):
    """Where some starts have got to, a row for each."""

    states: Array  # Of BFGS.
    reached: Array  # The natural parameters, then each regime's expected periods.

    @classmethod
    def at(cls, surface: Surface, starts: Array) -> "Climbs":
        return cls(*surface.new_states(starts))

    @classmethod
    def join(cls, parts: list["Climbs"]) -> "Climbs":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    @property
    def log_likelihood(self) -> Array:
        return -self.states[:, bfgs.SCALARS, bfgs.VALUE]

    @property
    def status(self) -> Array:
        return self.states[:, bfgs.SCALARS, bfgs.STATUS]

    @property
    def is_paused(self) -> Array:
        return np.asarray(self.status == _PAUSED)

    def take(self, rows: slice | Array | list[int]) -> "Climbs":
        return Climbs(self.states[rows], self.reached[rows])

    def put(self, rows: Array | list[int], other: "Climbs") -> None:
        self.states[rows] = other.states
        self.reached[rows] = other.reached


def spread(
    surface: Surface, climbs: Climbs, tol: float, workers: Workers, bar: float = -math.inf
) -> Climbs:
    """Share the climbs among the workers. One with no hope of reaching ``bar`` is paused."""
    if len(climbs.states) == 1 and not workers.verbose:
        return _run_in_order(surface, climbs, tol, bar)
    batches = workers.map(
        _run_in_order,
        lambda batch: (surface, climbs.take(batch), tol, bar),
        len(climbs.states),
        surface.pass_seconds * TYPICAL_EVALUATIONS,
        "starts",
    )
    return Climbs.join(batches)


def _run(surface: Surface, climbs: Climbs, tol: float, bar: float) -> Climbs:
    """Return the climbs once all have stopped, working in slices that can be interrupted."""
    climbs = Climbs(climbs.states.copy(), climbs.reached.copy())
    max_iter = surface.emission.settings.max_iter
    arguments = surface.kernel_arguments()
    is_race = bar > -math.inf
    budget = 2 * BATCH_SECONDS / (len(climbs.states) * surface.pass_seconds)
    budget = 1 if is_race else int(max(1, budget))
    status = climbs.status
    status[:] = bfgs.RUNNING
    for _ in range(0, bfgs.most_evaluations(max_iter), budget):
        type(surface.problem).climb(*arguments, *climbs, budget, max_iter, tol)
        if is_race:
            hope = climbs.log_likelihood + _HOPE * climbs.states[:, bfgs.SCALARS, bfgs.GAIN]
            status[(status == bfgs.RUNNING) & (hope < bar)] = _PAUSED
        if (status != bfgs.RUNNING).all():
            break
    return climbs


def _run_in_order(surface: Surface, climbs: Climbs, tol: float, bar: float) -> Climbs:
    """Climb, and climb again where regimes changed places under a given initial law."""
    climbs = _run(surface, climbs, tol, bar)
    if surface.plan.initial_kind != GIVEN:
        return climbs
    law = climbs.reached[:, surface.plan.initial : surface.plan.n_parameters]
    for _ in range(_MOST_RELABELLINGS):
        right = surface.given_laws(climbs.reached)
        moved = np.flatnonzero((law != right).any(axis=1))
        if not len(moved):
            break
        law[...] = right
        again = Climbs(bfgs.restarted(climbs.states[moved]), climbs.reached[moved])
        climbs.put(moved, _run(surface, again, tol, bar))
    return climbs


def refined(surface: Surface, winner: Climbs) -> Climbs:
    """Go on from the shortcut's maximum to that of the exact likelihood.

    Central differences give its gradient, or with an exact score only that of the transforms.
    """
    settings = surface.emission.settings
    state = bfgs.restarted(winner.states)[0]
    inverse = bfgs.inverse_hessian(state)
    n = len(inverse)
    steps = _DIFFERENCE_STEP * np.sqrt(np.minimum(np.abs(inverse.diagonal()), 1.0))
    offsets = np.vstack([np.zeros(n), np.diag(steps), -np.diag(steps)])
    blank = bfgs.restarted(winner.states)[:, :-n]  # A probe needs no inverse Hessian.
    arguments = surface.kernel_arguments(round_up(1))
    reached = winner.reached.copy()
    size = surface.plan.n_parameters
    tol = max(settings.tol, _FINEST_TOL)
    for _ in range(bfgs.most_evaluations(settings.max_iter)):
        # One evaluation on a few periods turns the free parameters into natural ones.
        probes = np.repeat(blank, len(offsets), axis=0)
        probes[:, bfgs.TRIAL, :n] = state[bfgs.TRIAL, :n] + offsets
        natural = np.repeat(reached, len(offsets), axis=0)
        type(surface.problem).climb(*arguments, probes, natural, 1, 1, tol)
        value = -float(surface.by_period(natural[0, :size]).sum())
        gradient = np.zeros(n)
        # A worse point needs no gradient.
        if math.isfinite(value) and value <= state[bfgs.SCALARS, bfgs.VALUE]:
            if surface.problem.has_exact_score:
                score = surface.exact_evaluate(natural[0, :size])[1]
                around = (natural[1:, :size] - natural[0, :size]) @ score
            else:
                around = np.array([surface.by_period(theta).sum() for theta in natural[1:, :size]])
            gradient = (around[n:] - around[:n]) / (2 * steps)
        bfgs.step(state, value, gradient, tol, settings.max_iter)
        if state[bfgs.SCALARS, bfgs.VALUE] == value:
            reached[0, :size] = natural[0, :size]
        if state[bfgs.SCALARS, bfgs.STATUS] != bfgs.RUNNING:
            break
    return Climbs(state[None], reached)
