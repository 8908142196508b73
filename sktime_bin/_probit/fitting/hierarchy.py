"""Equations that borrow from each other, fitted together with their prior.

The search alternates between the equations' modes and a scoring step for the prior. The
log-likelihood is divided by a design effect, which is 1 if a period's rows are independent.
"""

from typing import NamedTuple

import numpy as np

from ..._numerics.linalg import solve_normal_equations
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..regressors.design import Design
from ..settings import Settings
from .blocks import Block, split_into_blocks
from .design_effect import design_effect
from .laplace import (
    Curvature,
    Evidence,
    Penalty,
    Prior,
    coefficient_kinds,
    find_mode,
    log_determinant_slope,
    membership,
    prior_log_odds,
    release_effects,
    weak_prior_widths,
    with_weak_priors,
)

_START_VARIANCE = 0.25
_START_CROSS_VARIANCE = 0.01
_LONGEST_MEAN_STEP = 1.0
_MOST_SWEEPS = 200
_LEAST_RATE = 0.1  # Of a step to the scoring step.
_MOST_RATE = 2.0
# The search ends when each step is this share of a standard error.
_SETTLED = 0.2
_ROUGHLY_SETTLED = 1.0
_STALE = 1.0  # A sweep that starts this far from the modes, in Newton's decrement, is not the last.
_SAMPLE_CELLS = 200_000_000  # Equations · rows · regressors: about a second for each sweep.
_FEWEST_COUNTED_REGRESSORS = 200  # Narrower equations take more sweeps.
_SMALLEST_SAMPLE = 64
_LAST_STEP = 0.1  # While the prior moves, a step with this decrement is near enough.


class Shrunken(NamedTuple):
    """Arrays have a row for every outcome of the design, whether or not it was fitted."""

    coef: Array
    kept: Array
    strong: Array
    prior: Prior
    n_effective: float = 0.0  # The trace of the hat matrices: the coefficients that data decide.
    n_sweeps: int = 0
    converged: bool = False


def fit_own_effects(
    design: Design,
    outcomes: Array,
    settings: Settings,
    workers: Workers,
    start: Shrunken | None = None,
) -> Shrunken:
    """Fit roughly, with the cross effects at 0 and no design effect. The design is not merged."""
    sample = _sample(design, outcomes)
    search, is_own = _Search.without_cross_effects(design, sample, settings, workers)
    if start is None:
        n_own = search.kinds.shape[1]
        prior = Prior(np.zeros(n_own), np.full(n_own, _START_VARIANCE), np.eye(2 * n_own), 1.0)
        kept = _without_aliased_columns(design, outcomes, settings)
        start = Shrunken(np.zeros(kept.shape), kept, np.zeros(kept.shape, dtype=bool), prior)
    found = search.run(_narrowed(start, is_own), _ROUGHLY_SETTLED)
    if len(sample) < len(outcomes):
        search, _ = _Search.without_cross_effects(design, outcomes, settings, workers)
        found = search.at_modes(found, rough=True)
    return _widened(found, start, is_own)


def fit_hierarchy(
    design: Design, outcomes: Array, settings: Settings, workers: Workers, start: Shrunken
) -> Shrunken:
    """Fit the equations of ``outcomes`` and their prior, from :func:`fit_own_effects`.

    Cross effects can mimic what a period's units share, so the design effect is found without them.
    """
    sample = _sample(design, outcomes)
    kinds = coefficient_kinds(design, settings)
    search, is_own = _Search.without_cross_effects(design, sample, settings, workers)
    found = _narrowed(start, is_own)
    penalty = found.prior.penalty(search.kinds, found.strong, found.kept, search.ridge)
    effect = design_effect(search.blocks, design.period, found.coef, found.kept, penalty)
    found = found._replace(prior=found.prior._replace(design_effect=effect))
    if not is_own.all():
        found = _widened(search.run(found, _ROUGHLY_SETTLED), start, is_own)
        found = found._replace(prior=_with_cross_kinds(found.prior, len(settings.lags)))
        search = _Search.of(design, sample, kinds, settings, workers)
        found = search.run(found, _ROUGHLY_SETTLED)
    found = search.run(found, _SETTLED)
    if len(sample) < len(outcomes):
        search = _Search.of(design, outcomes, kinds, settings, workers)
        found = search.at_modes(found, rough=True)
    return search.at_modes(found)


def _sample(design: Design, outcomes: Array) -> Array:
    """Choose the equations that estimate the prior: all, or if many, some of each rarity."""
    cells = len(design.weight) * max(design.chosen.shape[1], _FEWEST_COUNTED_REGRESSORS)
    size = max(_SMALLEST_SAMPLE, _SAMPLE_CELLS // cells)
    if size >= len(outcomes):
        return outcomes
    by_count = outcomes[np.argsort(design.rarer_count()[outcomes], kind="stable")]
    return by_count[((np.arange(size) + 0.5) * len(outcomes) / size).astype(int)]


def _narrowed(found: Shrunken, is_own: Array) -> Shrunken:
    coef, kept, strong = (_own(table, is_own) for table in (found.coef, found.kept, found.strong))
    return found._replace(coef=coef, kept=kept, strong=strong)


def _widened(found: Shrunken, whole: Shrunken, is_own: Array) -> Shrunken:
    coef = np.zeros(is_own.shape)
    coef[is_own] = found.coef.ravel()
    return whole._replace(coef=coef, prior=found.prior)


def _own(table: Array, is_own: Array) -> Array:
    return table[is_own].reshape(len(table), -1)


def _with_cross_kinds(prior: Prior, n_lags: int) -> Prior:
    return prior._replace(
        mean=np.append(prior.mean, np.zeros(n_lags)),
        variance=np.append(prior.variance, np.full(n_lags, _START_CROSS_VARIANCE)),
        covariance=np.eye(len(prior.covariance) + n_lags),
    )


class _Equations(NamedTuple):
    """What a block's task needs besides its data."""

    coef: Array
    kept: Array
    kinds: Array
    strong: Array
    penalty: Penalty
    curvature: Curvature | None


class _Search(NamedTuple):
    blocks: list[Block]
    kinds: Array
    ridge: Array
    widths: Array  # By kind.
    settings: Settings
    workers: Workers
    curvatures: list[Curvature | None]  # By block. Where Hessians are dear, a run takes them once.

    @classmethod
    def of(
        cls, design: Design, outcomes: Array, kinds: Array, settings: Settings, workers: Workers
    ) -> "_Search":
        blocks = split_into_blocks(design, outcomes, n_lag_columns=len(settings.lags) * len(kinds))
        ridge = settings.alpha * design.variance
        widths = weak_prior_widths(design, settings, int(kinds.max()) + 1)
        return cls(blocks, kinds, ridge, widths, settings, workers, [None] * len(blocks))

    @classmethod
    def without_cross_effects(
        cls, design: Design, outcomes: Array, settings: Settings, workers: Workers
    ) -> tuple["_Search", Array]:
        """Also mark the design's coefficients that stay."""
        kinds = coefficient_kinds(design, settings)
        is_own = kinds < 1 + len(settings.lags) + settings.n_running + design.n_covariates
        chosen, variance = _own(design.chosen, is_own), _own(design.variance, is_own)
        narrow = design._replace(chosen=chosen, variance=variance)
        return cls.of(narrow, outcomes, _own(kinds, is_own), settings, workers), is_own

    def run(self, found: Shrunken, settled: float) -> Shrunken:
        """Alternate between the equations' modes and a scoring step for the prior."""
        self.curvatures[:] = [None] * len(self.blocks)
        n_means = found.prior.n_means
        pace = _Pace(n_means)
        # While the weak effects' variance is too small, ordinary ones would look strong.
        release = found.converged or n_means == len(found.prior.mean)
        most_sweeps = min(self.settings.max_iter, _MOST_SWEEPS)
        with self.workers.held() as workers:
            for sweep in range(1, most_sweeps + 1):
                found, evidence, moved = self._sweep(found, release, _LAST_STEP, workers)
                score, information = with_weak_priors(evidence, found.prior, self.widths)
                prior = found.prior._replace(covariance=np.linalg.inv(information))
                step = prior.covariance @ score
                sizes = prior.step_sizes(step)
                converged = release and moved < _STALE and bool((np.abs(sizes) < settled).all())
                if converged or sweep == most_sweeps or not np.isfinite(step).all():
                    break
                release = bool((sizes[2 * n_means :] < _ROUGHLY_SETTLED).all())
                found = found._replace(prior=pace.stepped(prior, step, information))
        return found._replace(prior=prior, n_sweeps=found.n_sweeps + sweep, converged=converged)

    def at_modes(self, found: Shrunken, rough: bool = False) -> Shrunken:
        """Climb to each mode under a fixed prior. A ``rough`` climb looks for strong effects."""
        tol = _LAST_STEP if rough else self.settings.tol
        found, evidence, _ = self._sweep(found, rough, tol, self.workers, with_skew=False)
        return found._replace(n_effective=evidence.n_effective)

    def _sweep(
        self, found: Shrunken, release: bool, tol: float, workers: Workers, with_skew: bool = True
    ) -> tuple[Shrunken, Evidence, float]:
        """Move to the modes; return their evidence too, and how far they had to move."""
        prior = found.prior
        penalty = prior.penalty(self.kinds, found.strong, found.kept, self.ridge)
        penalty = penalty.divided(prior.design_effect)
        n_cross = sum(int((self.kinds[b.outcomes] >= prior.n_means).sum()) for b in self.blocks)
        log_odds = prior_log_odds(found.strong.sum(), n_cross) if release and n_cross else None

        def arguments(number: int) -> tuple[object, ...]:
            block = self.blocks[number]
            own = block.outcomes
            tables = found.coef[own], found.kept[own], self.kinds[own], found.strong[own]
            equations = _Equations(*tables, penalty.take(own), self.curvatures[number])
            block = block._replace(weight=block.weight / prior.design_effect)
            return block, equations, prior, log_odds, tol, with_skew

        results = workers.each(
            _block_evidence, arguments, len(self.blocks), self.blocks[0].seconds, "equations"
        )
        coef, strong = found.coef.copy(), found.strong.copy()
        for number, (block, (equations, _, _)) in enumerate(zip(self.blocks, results, strict=True)):
            coef[block.outcomes], strong[block.outcomes] = equations.coef, equations.strong
            self.curvatures[number] = equations.curvature
        _, evidence, moved = zip(*results, strict=True)
        total = Evidence(*(np.sum(part, axis=0) for part in zip(*evidence, strict=True)))
        return found._replace(coef=coef, strong=strong), total, max(moved)


class _Pace:
    """Shortens and lengthens the prior's steps, by what the last ones achieved."""

    def __init__(self, n_means: int) -> None:
        self.rate = 1.0
        self.reach = _LONGEST_MEAN_STEP
        self.last_step: Array | None = None
        self.last_means_step = np.zeros(n_means)

    def stepped(self, prior: Prior, step: Array, information: Array) -> Prior:
        n_means = prior.n_means
        means_step = step[:n_means]
        if self.last_means_step @ means_step < 0 and np.abs(means_step).max() > self.reach:
            self.reach /= 2  # Steps of full length can jump across the maximum for ever.
        self.last_means_step = means_step
        if prior.means_are_far(step):
            step[n_means : 2 * n_means] = 0.0
            self.last_step = None
            return prior.stepped(step, self.reach)
        if self.last_step is not None:
            # What is left of the last step shows how far it overshot or fell short.
            direction = self.last_step @ information
            left = (direction @ step) / (direction @ self.last_step + 1e-300)
            self.rate = float(np.clip(self.rate / max(1 - left, 0.5), _LEAST_RATE, _MOST_RATE))
        self.last_step = step
        return prior.stepped(self.rate * step, self.reach)


def _block_evidence(
    block: Block,
    equations: _Equations,
    prior: Prior,
    log_odds: float | None,
    tol: float,
    with_skew: bool,
) -> tuple[_Equations, Evidence, float]:
    """Find a block's modes and, given the prior odds of one, its new strong effects."""
    coef, kept, kinds, strong, penalty, curvature = equations
    mode = find_mode(
        block, coef, kept, penalty, tol, None if curvature is None else curvature.hessian
    )
    if curvature is None or curvature.hessian is not mode.hessian:
        slope = log_determinant_slope(block, mode) if with_skew else np.zeros(coef.shape)
        curvature = Curvature(mode.hessian, slope)
    if log_odds is not None:
        weak = kept & ~strong & (kinds >= prior.n_means)
        strong = strong | release_effects(mode, penalty.precision, weak, log_odds)
    member = membership(kinds, strong, len(prior.mean))
    evidence = Evidence.of(mode, curvature.skew(mode), kept, member, penalty)
    reused = curvature if block.is_wide else None
    return equations._replace(coef=mode.coef, strong=strong, curvature=reused), evidence, mode.moved


def _without_aliased_columns(design: Design, outcomes: Array, settings: Settings) -> Array:
    """Drop peer terms that are always 0, and covariates that earlier ones or the constant give."""
    kept = np.ones(design.chosen.shape, dtype=bool)
    d = design.n_covariates
    c = design.chosen.shape[1]
    peers = slice(c - d - len(settings.peers), c - d)
    kept[:, peers] = design.variance[:, peers].any(axis=0)
    if not d:
        return kept
    for j in outcomes:
        rows = design.sign[j] != 0
        x = design.columns[np.append(0, design.chosen[j, -d:])]
        x = x[:, rows] if rows.any() else x
        products = x @ x.T
        solve_normal_equations(products, np.zeros(1 + d))
        kept[j, -d:] = np.diag(products)[1:] > 0
    return kept
