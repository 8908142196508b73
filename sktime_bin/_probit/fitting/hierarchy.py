"""Equations that borrow from each other, fitted together with their prior.

The search alternates between the equations' modes and a scoring step for the prior. The
log-likelihood is divided by a design effect, which is 1 if a period's rows are independent.
"""

from typing import NamedTuple

import numpy as np

from ..._numerics.linalg import solve_normal_equations
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..regressors.design import ProbitDesign
from .blocks import EquationBlock, split_into_blocks
from .design_effect import design_effect
from .equations import NOT_CONVERGED, OK
from .laplace import (
    MarginalDerivatives,
    Penalty,
    Prior,
    find_mode,
    hyperprior_widths,
    membership,
    move_to_slab,
    prior_log_odds,
)
from .result import ProbitFit

_START_VARIANCE = 0.25
_START_CROSS_VARIANCE = 0.01
_LONGEST_MEAN_STEP = 1.0
_MOST_SWEEPS = 200
_LEAST_RATE = 0.1  # Of a step to the scoring step.
_MOST_RATE = 2.0
_LARGEST_RATIO = 10.0  # Of a variance to its last value.
# A step this small, beside the standard error, does not matter however precise the estimate.
_LEAST_MEAN_ERROR = 0.02
_LEAST_VARIANCE_ERROR = 0.1  # Relative.
# The search ends when each step is this fraction of a standard error.
_SETTLED = 0.2
_ROUGHLY_SETTLED = 1.0
_STALE = 1.0  # A sweep that starts this far from the modes, in Newton's decrement, is not the last.
_SAMPLE_CELLS = 200_000_000  # Equations · rows · regressors: about a second for each sweep.
_FEWEST_COUNTED_REGRESSORS = 200  # Narrower equations take more sweeps.
_SMALLEST_SAMPLE = 64
_LAST_STEP = 0.1  # While the prior moves, a step with this decrement is near enough.


class _BlockState(NamedTuple):
    """What a block's task needs besides its data."""

    coef: Array
    kept: Array
    groups: Array
    in_slab: Array
    penalty: Penalty
    # The Hessian and the slope of its log determinant. They change little as the prior settles, so
    # where they are costly a run takes them once.
    curvature: tuple[Array, Array] | None


class Hierarchy:
    """Empirical Bayes for the ``shrunken`` equations of a fit, which it changes in place.

    It works on a selection at a time: some of the equations, with or without their cross effects.
    """

    def __init__(self, fit: ProbitFit, workers: Workers) -> None:
        self.fit = fit
        self.workers = workers
        self.design = design = fit.design.unmerged()
        self.groups = design.groups()
        self.outcomes = np.flatnonzero(fit.shrunken)
        self.sample = _sample(design, self.outcomes)
        n_own = 1 + len(fit.settings.lags) + fit.settings.n_running + design.n_covariates
        self.is_own = self.groups < n_own
        start = Prior(np.zeros(n_own), np.full(n_own, _START_VARIANCE), np.eye(2 * n_own), 1.0)
        self.prior = fit.prior or start
        if fit.prior is None:
            fit.coef[self.outcomes] = 0.0
            fit.kept[self.outcomes] = _without_aliased_columns(design, self.outcomes)

    def fit_own_effects(self) -> None:
        """Fit roughly, with the cross effects at 0 and no design effect."""
        self._select(self.sample, cross_effects=False)
        self._run(_ROUGHLY_SETTLED)
        self._extend_to_all(cross_effects=False)
        self.fit.prior = self.prior

    def fit_all_effects(self) -> None:
        """Go on from :meth:`fit_own_effects`.

        Cross effects can mimic what a period's units share, so the design effect is found first.
        """
        fit = self.fit
        self._select(self.sample, cross_effects=False)
        states = map(self._state, range(len(self.blocks)))
        modes = [(state.coef, state.kept, state.penalty) for state in states]
        effect = design_effect(self.blocks, modes, self.design.period)
        self.prior = self.prior._replace(design_effect=effect)
        n_sweeps, converged = 0, True
        if not self.is_own.all():
            self._run(_ROUGHLY_SETTLED)
            n_lags = len(fit.settings.lags)
            self.prior = self.prior._replace(
                mean=np.append(self.prior.mean, np.zeros(n_lags)),
                variance=np.append(self.prior.variance, np.full(n_lags, _START_CROSS_VARIANCE)),
                covariance=np.eye(len(self.prior.covariance) + n_lags),
            )
            self._select(self.sample, cross_effects=True)
            n_sweeps, converged = self._run(_ROUGHLY_SETTLED, opens_slab=False)
        n_more, converged = self._run(_SETTLED, opens_slab=converged)
        self._extend_to_all(cross_effects=True)
        derivatives, _ = self._sweep(False, fit.settings.tol, self.workers, with_skew=False)
        fit.prior = self.prior
        fit.n_parameters += derivatives.n_effective
        fit.n_iter = max(fit.n_iter, n_sweeps + n_more)
        if not converged:
            fit.converged = False
            fit.status[fit.shrunken & (fit.status == OK)] = NOT_CONVERGED

    def _select(self, outcomes: Array, cross_effects: bool) -> None:
        """Work on these equations from now on."""
        design = self.design
        k = len(design.chosen)
        positions = np.nonzero(self.is_own | cross_effects)[1].reshape(k, -1)
        narrow = design._replace(chosen=np.take_along_axis(design.chosen, positions, axis=1))
        self.blocks = split_into_blocks(narrow, outcomes, len(design.settings.lags) * k)
        self.cells = [(b.outcomes[:, None], positions[b.outcomes]) for b in self.blocks]
        self.curvatures: list[tuple[Array, Array] | None] = [None] * len(self.blocks)

    def _extend_to_all(self, cross_effects: bool) -> None:
        """Take the equations outside the sample near their modes, under the sample's prior."""
        if len(self.sample) < len(self.outcomes):
            self._select(self.outcomes, cross_effects)
            self._sweep(True, _LAST_STEP, self.workers, with_skew=False)

    def _state(self, number: int) -> _BlockState:
        fit, cells = self.fit, self.cells[number]
        kept, groups, in_slab = fit.kept[cells], self.groups[cells], fit.in_slab[cells]
        ridge = fit.settings.alpha * self.design.variance[cells]
        penalty = self.prior.penalty(groups, in_slab, kept, ridge).divided(self.prior.design_effect)
        return _BlockState(fit.coef[cells], kept, groups, in_slab, penalty, self.curvatures[number])

    def _run(self, settled: float, opens_slab: bool = True) -> tuple[int, bool]:
        """Alternate between the modes and the prior; return the sweeps, and whether it converged.

        While the spike's variance is too small, ordinary effects would stand out. So the slab is
        open only as long as that variance is not rising fast.
        """
        self.curvatures = [None] * len(self.blocks)
        n_means, n_groups = self.prior.n_means, len(self.prior.mean)
        least_errors = [_LEAST_MEAN_ERROR] * n_means + [_LEAST_VARIANCE_ERROR] * n_groups
        control = _StepControl(n_means)
        widths = hyperprior_widths(self.design, n_groups)
        most_sweeps = min(self.fit.settings.max_iter, _MOST_SWEEPS)
        with self.workers.held() as workers:
            for sweep in range(1, most_sweeps + 1):
                derivatives, moved = self._sweep(opens_slab, _LAST_STEP, workers)
                score, information = derivatives.with_hyperpriors(self.prior, widths)
                self.prior = self.prior._replace(covariance=np.linalg.inv(information))
                step = self.prior.covariance @ score
                sizes = step / np.sqrt(np.diag(self.prior.covariance) + np.square(least_errors))
                converged = opens_slab and moved < _STALE and bool((np.abs(sizes) < settled).all())
                if converged or sweep == most_sweeps or not np.isfinite(step).all():
                    break
                opens_slab = bool((sizes[2 * n_means :] < _ROUGHLY_SETTLED).all())
                self.prior = control.stepped(self.prior, step, information)
        return sweep, converged

    def _sweep(
        self, opens_slab: bool, tol: float, workers: Workers, with_skew: bool = True
    ) -> tuple[MarginalDerivatives, float]:
        """Move to the modes; return what they say of the prior, and how far they had to move."""
        fit, prior = self.fit, self.prior
        n_cross = sum(int((self.groups[cells] >= prior.n_means).sum()) for cells in self.cells)
        log_odds = prior_log_odds(fit.in_slab.sum(), n_cross) if opens_slab and n_cross else None

        def arguments(number: int) -> tuple[object, ...]:
            block = self.blocks[number]
            block = block._replace(weight=block.weight / prior.design_effect)
            return block, self._state(number), prior, log_odds, tol, with_skew

        seconds = self.blocks[0].seconds
        results = workers.each(_sweep_block, arguments, len(self.blocks), seconds, "equations")
        states, derivatives, moved = zip(*results, strict=True)
        for cells, state in zip(self.cells, states, strict=True):
            fit.coef[cells], fit.in_slab[cells] = state.coef, state.in_slab
        self.curvatures = [state.curvature for state in states]
        totals = (np.sum(part, axis=0) for part in zip(*derivatives, strict=True))
        return MarginalDerivatives._make(totals), max(moved)


def _sweep_block(
    block: EquationBlock,
    state: _BlockState,
    prior: Prior,
    log_odds: float | None,
    tol: float,
    with_skew: bool,
) -> tuple[_BlockState, MarginalDerivatives, float]:
    """Find a block's modes and, given the slab's prior odds, the effects that move there."""
    coef, kept, groups, in_slab, penalty, curvature = state
    mode = find_mode(block, coef, kept, penalty, tol, None if curvature is None else curvature[0])
    if curvature is None or curvature[0] is not mode.hessian:
        slope = mode.log_determinant_slope(block) if with_skew else np.zeros(coef.shape)
        curvature = mode.hessian, slope
    if log_odds is not None:
        in_spike = kept & ~in_slab & (groups >= prior.n_means)
        in_slab = in_slab | move_to_slab(mode, penalty.precision, in_spike, log_odds)
    member = membership(groups, in_slab, len(prior.mean))
    derivatives = MarginalDerivatives.of(mode, curvature[1], kept, member, penalty)
    reused = curvature if block.is_wide else None
    state = state._replace(coef=mode.coef, in_slab=in_slab, curvature=reused)
    return state, derivatives, mode.moved


class _StepControl:
    """Shortens and lengthens the prior's steps, by what the last ones achieved."""

    def __init__(self, n_means: int) -> None:
        self.rate = 1.0
        self.longest_step = _LONGEST_MEAN_STEP
        self.last_step: Array | None = None
        self.last_means_step = np.zeros(n_means)

    def stepped(self, prior: Prior, step: Array, information: Array) -> Prior:
        n_means = prior.n_means
        means_step = step[:n_means]
        if self.last_means_step @ means_step < 0 and np.abs(means_step).max() > self.longest_step:
            self.longest_step /= 2  # Steps of full length can jump across the maximum for ever.
        self.last_means_step = means_step
        if (means_step**2 > prior.variance[:n_means] + np.diag(prior.covariance)[:n_means]).any():
            # A mean that is off by more than its scale would pass for variance.
            step[n_means : 2 * n_means] = 0.0
            self.last_step = None
        else:
            if self.last_step is not None:
                # What is left of the last step shows how far it overshot or fell short.
                direction = self.last_step @ information
                left = (direction @ step) / (direction @ self.last_step + 1e-300)
                self.rate = float(np.clip(self.rate / max(1 - left, 0.5), _LEAST_RATE, _MOST_RATE))
            self.last_step = step
            step = self.rate * step
        mean = prior.mean.copy()
        mean[:n_means] += step[:n_means] / max(
            1.0, np.abs(step[:n_means]).max() / self.longest_step
        )
        ratio = np.clip(1 + step[n_means:], 1 / _LARGEST_RATIO, _LARGEST_RATIO)
        return prior._replace(mean=mean, variance=prior.variance * ratio)


def _sample(design: ProbitDesign, outcomes: Array) -> Array:
    """Choose the equations that estimate the prior: all, or if many, some of each rarity."""
    cells = len(design.weight) * max(design.chosen.shape[1], _FEWEST_COUNTED_REGRESSORS)
    size = max(_SMALLEST_SAMPLE, _SAMPLE_CELLS // cells)
    if size >= len(outcomes):
        return outcomes
    by_count = outcomes[np.argsort(design.rarer_count()[outcomes], kind="stable")]
    return by_count[((np.arange(size) + 0.5) * len(outcomes) / size).astype(int)]


def _without_aliased_columns(design: ProbitDesign, outcomes: Array) -> Array:
    """Drop peer terms that are always 0, and covariates that earlier ones or the constant give."""
    d = design.n_covariates
    c = design.chosen.shape[1]
    kept = np.ones((len(outcomes), c), dtype=bool)
    peers = slice(c - d - len(design.settings.peers), c - d)
    kept[:, peers] = design.variance[:, peers].any(axis=0)
    if not d:
        return kept
    for is_kept, j in zip(kept, outcomes, strict=True):
        rows = design.sign[j] != 0
        x = design.columns[np.append(0, design.chosen[j, -d:])]
        x = x[:, rows] if rows.any() else x
        products = x @ x.T
        solve_normal_equations(products, np.zeros(1 + d))
        is_kept[-d:] = np.diag(products)[1:] > 0
    return kept
