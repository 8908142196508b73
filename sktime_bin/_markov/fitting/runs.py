"""Optimiser runs: many at once in compiled code, then the best on the exact likelihood."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from ..._numerics import bfgs
from ..._support.parallel import BATCH_SECONDS, Workers
from ..._support.typing import Array
from .diagnostics import sort_keys
from .likelihood import LogLikelihood
from .plan import round_up

TYPICAL_EVALUATIONS = 30
_PAUSED = 3.0  # A status, beside those of BFGS.
_OPTIMISM = 2.0  # A run is assumed to gain at most this many times its next step's predicted gain.
_MOST_RELABELLINGS = 3
_DIFFERENCE_STEP = 1e-5  # In standard errors, with the other parameters held fixed.
_FINEST_TOL = 1e-8  # What finite differences can resolve.
_PROBE_CELLS = 2**22


class Runs(NamedTuple):
    """Where the optimiser has got to from some starts, a row for each."""

    states: Array  # Of BFGS.
    reached: Array  # The natural parameters, then each regime's expected periods.

    @classmethod
    def at(cls, likelihood: LogLikelihood, starts: Array) -> "Runs":
        plan = likelihood.plan
        reached = np.zeros((len(starts), plan.n_parameters + plan.n_regimes))
        if likelihood.emission.chain.initial == "given":
            reached[:, plan.initial : plan.n_parameters] = _given_initial(likelihood, starts)
        return cls(likelihood.new_states(starts), reached)

    @classmethod
    def join(cls, parts: list["Runs"]) -> "Runs":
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

    def take(self, rows: slice | Array | list[int]) -> "Runs":
        return Runs(self.states[rows], self.reached[rows])

    def put(self, rows: Array | list[int], other: "Runs") -> None:
        self.states[rows] = other.states
        self.reached[rows] = other.reached


def maximise(
    likelihood: LogLikelihood, runs: Runs, tol: float, workers: Workers, cutoff: float = -math.inf
) -> Runs:
    """Run BFGS on the workers. A run that is unlikely to reach a ``cutoff`` is paused."""
    if len(runs.states) == 1 and not workers.verbose:
        return _run_in_order(likelihood, runs, tol, cutoff)
    batches = workers.map(
        _run_in_order,
        lambda batch: (likelihood, runs.take(batch), tol, cutoff),
        len(runs.states),
        _pass_seconds(likelihood) * TYPICAL_EVALUATIONS,
        "starts",
    )
    return Runs.join(batches)


def _pass_seconds(likelihood: LogLikelihood) -> float:
    return likelihood.emission.pass_seconds(likelihood.chain_data.shape[1])


def _run(likelihood: LogLikelihood, runs: Runs, tol: float, cutoff: float) -> Runs:
    """Return the runs once all have stopped, working in slices that can be interrupted."""
    runs = Runs(runs.states.copy(), runs.reached.copy())
    max_iter = likelihood.emission.settings.max_iter
    arguments = likelihood.kernel_arguments()
    is_race = cutoff > -math.inf
    budget = 2 * BATCH_SECONDS / (len(runs.states) * _pass_seconds(likelihood))
    budget = 1 if is_race else int(max(1, budget))
    status = runs.status
    status[:] = bfgs.RUNNING
    for _ in range(0, bfgs.most_evaluations(max_iter), budget):
        likelihood.emission.kernels.maximise(*arguments, *runs, budget, max_iter, tol)
        if is_race:
            within_reach = runs.log_likelihood + _OPTIMISM * runs.states[:, bfgs.SCALARS, bfgs.GAIN]
            status[(status == bfgs.RUNNING) & (within_reach < cutoff)] = _PAUSED
        if (status != bfgs.RUNNING).all():
            break
    return runs


def _run_in_order(likelihood: LogLikelihood, runs: Runs, tol: float, cutoff: float) -> Runs:
    """Run BFGS, and again if given initial probabilities ended up with the wrong regimes.

    They refer to the regimes in their final order, which is known only at the maximum.
    """
    runs = _run(likelihood, runs, tol, cutoff)
    if likelihood.emission.chain.initial != "given":
        return runs
    theta = runs.reached[:, : likelihood.plan.n_parameters]
    initial = theta[:, likelihood.plan.initial :]
    for _ in range(_MOST_RELABELLINGS):
        right = _given_initial(likelihood, theta)
        moved = np.flatnonzero((initial != right).any(axis=1))
        if not len(moved):
            break
        initial[...] = right
        again = Runs(bfgs.restarted(runs.states[moved]), runs.reached[moved])
        runs.put(moved, _run(likelihood, again, tol, cutoff))
    return runs


def _given_initial(likelihood: LogLikelihood, theta: Array) -> Array:
    """Return the initial probabilities for each row. They refer to the regimes in final order."""
    given = likelihood.emission.settings.initial_probabilities
    assert given is not None
    keys = np.array([sort_keys(likelihood, point) for point in theta])
    return np.asarray(given[keys.argsort(axis=1, kind="stable").argsort(axis=1)])


def refined(likelihood: LogLikelihood, run: Runs) -> Runs:
    """Continue BFGS from a maximum of the approximate likelihood to that of the exact one.

    The gradient comes from forward differences. If the filter has an exact score, only the map from
    the free parameters to theta is differenced.
    """
    settings = likelihood.emission.settings
    state = bfgs.restarted(run.states)[0]
    inverse = bfgs.inverse_hessian(state)
    n = len(inverse)
    steps = _DIFFERENCE_STEP * np.sqrt(np.minimum(np.abs(inverse.diagonal()), 1.0))
    if not likelihood.has_exact_gradient:
        # Each gradient costs n passes of the filter, so save steps by starting from the
        # approximate likelihood's Hessian, which is nearly right.
        probe = Probe(likelihood, run.reached[0, : likelihood.plan.n_parameters], n + 1)
        hessian = probe.hessian(state[bfgs.POINT, :n], steps)
        with contextlib.suppress(np.linalg.LinAlgError):
            root = np.linalg.inv(np.linalg.cholesky(hessian))
            inverse[...] = root.T @ root
        steps = _DIFFERENCE_STEP / np.sqrt(np.fmax(hessian.diagonal(), 1.0))
    offsets = np.vstack([np.zeros(n), np.diag(steps)])
    blank = bfgs.restarted(run.states)[:, :-n]  # A probe needs no inverse Hessian.
    arguments = likelihood.kernel_arguments(round_up(1))
    reached = run.reached.copy()
    size = likelihood.plan.n_parameters
    tol = max(settings.tol, _FINEST_TOL)
    exact = likelihood.by_period_near(reached[0, :size])
    for _ in range(bfgs.most_evaluations(settings.max_iter)):
        # One evaluation on a few periods turns the free parameters into natural ones.
        probes = Runs(np.repeat(blank, n + 1, axis=0), np.repeat(reached, n + 1, axis=0))
        probes.states[:, bfgs.TRIAL, :n] = state[bfgs.TRIAL, :n] + offsets
        likelihood.emission.kernels.maximise(*arguments, *probes, 1, 1, tol)
        theta, nearby = probes.reached[0, :size], probes.reached[1:, :size]
        by_period = exact(theta)
        value = -float(by_period.sum())
        changes = np.zeros(n)
        # A worse point needs no gradient.
        if math.isfinite(value) and value <= state[bfgs.SCALARS, bfgs.VALUE]:
            if likelihood.has_exact_gradient:
                changes = (nearby - theta) @ likelihood.exact_evaluate(theta)[1]
            else:
                changes = np.array([(exact(point) - by_period).sum() for point in nearby])
        bfgs.step(state, value, -changes / steps, tol, settings.max_iter)
        if state[bfgs.SCALARS, bfgs.VALUE] == value:
            reached[0, :size] = theta
        if state[bfgs.SCALARS, bfgs.STATUS] != bfgs.RUNNING:
            break
    return Runs(state[None], reached)


class Probe:
    """Evaluates the compiled likelihood in the free parameters, ``count`` points to a call."""

    def __init__(self, likelihood: LogLikelihood, theta: Array, count: int) -> None:
        """``start`` is the free form of ``theta``, which also fixes any initial probabilities."""
        self.likelihood = likelihood
        self.arguments = likelihood.kernel_arguments()
        run = Runs.at(likelihood, theta[None])
        self.variances = np.abs(bfgs.inverse_hessian(run.states[0]).diagonal())  # A guess.
        self.start = run.states[0, bfgs.POINT, : len(self.variances)]
        self.scalars = run.states[0, bfgs.SCALARS]
        self.runs = run.take([0] * min(count, max(_PROBE_CELLS // run.states.size, 1)))

    def __call__(self, points: Array) -> tuple[Array, Array, Array]:
        """Return minus the log-likelihood, its gradient and the natural parameters of each row."""
        n, size = len(self.start), self.likelihood.plan.n_parameters
        value, gradient = np.empty(len(points)), np.empty(points.shape)
        theta = np.empty((len(points), size))
        for first in range(0, len(points), len(self.runs.states)):
            rows = slice(first, first + len(self.runs.states))
            states, reached = self.runs.take(slice(len(value[rows])))
            states[:, bfgs.SCALARS] = self.scalars
            states[:, bfgs.TRIAL, :n] = points[rows]
            self.likelihood.emission.kernels.maximise(*self.arguments, states, reached, 1, 1, 0.0)
            value[rows] = states[:, bfgs.SCALARS, bfgs.VALUE]
            gradient[rows], theta[rows] = states[:, bfgs.GRADIENT, :n], reached[:, :size]
        return value, gradient, theta

    def hessian(self, point: Array, steps: Array) -> Array:
        """Return minus the Hessian of the log-likelihood, by differences of its gradient."""
        gradients = self(point + np.vstack([np.diag(steps), 0 * steps]))[1]
        hessian = (gradients[:-1] - gradients[-1]) / steps[:, None]
        return np.asarray(hessian + hessian.T) / 2
