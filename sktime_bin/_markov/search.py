"""The search for the best maximum: many starts, the promising ones to convergence."""

from typing import NamedTuple

import numpy as np

from .._numerics import bfgs
from .._support.parallel import BATCH_SECONDS, Workers
from .._support.typing import Array
from .plan import GIVEN, round_up
from .surface import Surface

# Every start runs until a step promises less than _ROUGH_TOL. Only those that then lie within
# _CONTENDING of the best, and are not copies of a better one, go on to full precision. Both
# grow with the length of a series beyond _SHORT_SERIES periods, as its log-likelihood does.
_ROUGH_TOL, _CONTENDING, _SHORT_SERIES = 1e-3, 0.5, 200
_SAME_POINT = 0.02  # Points whose parameters all lie this close are copies.
_TIE = 1e-7  # Of maxima this close the earliest start wins, so that rounding does not decide.
_MOST_RELABELLINGS = 3
_DIFFERENCE_STEP = 1e-3  # In standard errors.
_FINEST_TOL = 1e-8  # What finite differences can resolve.
TYPICAL_EVALUATIONS = 30


class Climbs(NamedTuple):
    """Where some starts have got to, a row for each."""

    states: Array  # Of BFGS.
    reached: Array  # The natural parameters, then each regime's expected periods.

    @property
    def log_likelihood(self) -> Array:
        return -self.states[:, bfgs.SCALARS, bfgs.VALUE]

    @property
    def status(self) -> Array:
        return self.states[:, bfgs.SCALARS, bfgs.STATUS]

    def take(self, rows: slice | Array | list[int]) -> "Climbs":
        return Climbs(self.states[rows], self.reached[rows])

    def put(self, rows: Array | list[int], other: "Climbs") -> None:
        self.states[rows] = other.states
        self.reached[rows] = other.reached

    @classmethod
    def join(cls, parts: list["Climbs"]) -> "Climbs":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))


class Maximum(NamedTuple):
    """The result of a search, in standard units."""

    theta: Array
    periods: Array  # Expected in each regime.
    log_likelihood: float
    converged: bool
    collapsed: bool
    n_iter: int
    n_starts: int


def _run(surface: Surface, climbs: Climbs, tol: float) -> Climbs:
    """Return the climbs once all have stopped, working in slices that can be interrupted."""
    climbs = Climbs(climbs.states.copy(), climbs.reached.copy())
    max_iter = surface.emission.settings.max_iter
    arguments = surface.kernel_arguments()
    budget = int(max(1, 2 * BATCH_SECONDS / (len(climbs.states) * surface.pass_seconds)))
    climbs.status[:] = bfgs.RUNNING
    for _ in range(0, bfgs.most_evaluations(max_iter), budget):
        type(surface.problem).climb(*arguments, *climbs, budget, max_iter, tol)
        if (climbs.status != bfgs.RUNNING).all():
            break
    return climbs


def _run_in_order(surface: Surface, climbs: Climbs, tol: float) -> Climbs:
    """Climb, and climb again where regimes changed places under a given initial law."""
    climbs = _run(surface, climbs, tol)
    if surface.plan.initial_kind != GIVEN:
        return climbs
    law = climbs.reached[:, surface.plan.initial : surface.plan.n_parameters]
    for _ in range(_MOST_RELABELLINGS):
        right = surface.given_laws(climbs.reached)
        moved = np.flatnonzero((law != right).any(axis=1))
        if not len(moved):
            break
        law[...] = right
        climbs.put(
            moved,
            _run(surface, Climbs(bfgs.restarted(climbs.states[moved]), climbs.reached[moved]), tol),
        )
    return climbs


def _spread(surface: Surface, climbs: Climbs, tol: float, workers: Workers) -> Climbs:
    """Share the starts among the workers."""
    batches = workers.map(
        _run_in_order,
        lambda batch: (surface, climbs.take(batch), tol),
        len(climbs.states),
        surface.pass_seconds * TYPICAL_EVALUATIONS,
        "starts",
    )
    return Climbs.join(batches)


def _collapsed(surface: Surface, climbs: Climbs) -> Array:
    own = climbs.reached[:, : surface.n_own]
    flagged = surface.problem.collapsed(own, climbs.reached[:, surface.plan.n_parameters :])
    return np.asarray(flagged | ~np.isfinite(climbs.log_likelihood))


def search(surface: Surface, warm: Array | None, workers: Workers) -> Maximum:
    """Return the best sound maximum, or else the best. ``warm`` replaces the starts."""
    settings = surface.emission.settings
    count = 1 if warm is not None or surface.emission.has_one_maximum else settings.n_init
    climbs = Climbs(*surface.new_states(surface.starts(count) if warm is None else warm[None]))
    size = max(1.0, len(surface.usable) / _SHORT_SERIES)
    rough = settings.tol if count == 1 else max(settings.tol, _ROUGH_TOL * size)
    climbs = _spread(surface, climbs, rough, workers)
    finished = np.full(count, count == 1)
    for _ in range(count + 1):  # Each turn finishes at least one start.
        collapsed = _collapsed(surface, climbs)
        value = np.where(collapsed == collapsed.min(), climbs.log_likelihood, -np.inf)
        best = int(np.argmax(value >= value.max() - _TIE))
        if finished[best]:
            break
        traits = np.sort(climbs.reached[:, : surface.plan.initial])
        chosen = [best]
        for start in np.flatnonzero(~finished & (value > value[best] - _CONTENDING * size)):
            if np.abs(traits[chosen] - traits[start]).max(axis=1).min() > _SAME_POINT:
                chosen.append(int(start))
        climbs.put(chosen, _spread(surface, climbs.take(chosen), settings.tol, workers.quiet()))
        finished[chosen] = True
    winner = climbs.take([best])
    is_collapsed = bool(collapsed[best])
    if surface.problem.is_shortcut and not is_collapsed:
        winner = _refined(surface, winner)
        is_collapsed = bool(_collapsed(surface, winner)[0])
    return Maximum(
        theta=winner.reached[0, : surface.plan.n_parameters],
        periods=winner.reached[0, surface.plan.n_parameters :],
        log_likelihood=float(winner.log_likelihood[0]),
        converged=bool(winner.status[0] == bfgs.CONVERGED),
        collapsed=is_collapsed,
        n_iter=int(winner.states[0, bfgs.SCALARS, bfgs.ITERATIONS]),
        n_starts=count,
    )


def _refined(surface: Surface, winner: Climbs) -> Climbs:
    """Go on from the shortcut's maximum to that of the exact likelihood, by central differences."""
    settings = surface.emission.settings
    state = bfgs.restarted(winner.states)[0]
    inverse = bfgs.inverse_hessian(state)
    n = len(inverse)
    steps = _DIFFERENCE_STEP * np.sqrt(np.minimum(np.abs(inverse.diagonal()), 1.0))
    offsets = np.vstack([np.zeros(n), np.diag(steps), -np.diag(steps)])
    arguments = surface.kernel_arguments(round_up(1))
    reached = winner.reached.copy()
    size = surface.plan.n_parameters
    tol = max(settings.tol, _FINEST_TOL)
    for _ in range(bfgs.most_evaluations(settings.max_iter)):
        # One evaluation on a few periods turns the free parameters into natural ones.
        probes = bfgs.new_states(state[bfgs.TRIAL, :n] + offsets, inverse)
        natural = np.repeat(reached, len(offsets), axis=0)
        type(surface.problem).climb(*arguments, probes, natural, 1, 1, tol)
        value = -float(surface.by_period(natural[0, :size]).sum())
        gradient = np.zeros(n)
        if value <= state[bfgs.SCALARS, bfgs.VALUE]:  # A worse point needs no gradient.
            around = np.array([surface.by_period(theta).sum() for theta in natural[1:, :size]])
            gradient = (around[n:] - around[:n]) / (2 * steps)
        bfgs.step(state, value, gradient, tol, settings.max_iter)
        if state[bfgs.SCALARS, bfgs.VALUE] == value:
            reached[0, :size] = natural[0, :size]
        if state[bfgs.SCALARS, bfgs.STATUS] != bfgs.RUNNING:
            break
    return Climbs(state[None], reached)
