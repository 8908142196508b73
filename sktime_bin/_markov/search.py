"""The search for the best maximum: rounds of starts, until several have reached the best one."""

from typing import NamedTuple

import numpy as np

from .._numerics import bfgs
from .._support.parallel import Workers
from .._support.typing import Array
from .climbs import Climbs, refined, spread
from .surface import Surface

USUAL_STARTS = 10  # From this ``n_init`` on, the search adds starts until it is confirmed,
MOST_STARTS = 200  # but not beyond this many.

# Every start runs until a step promises less than _ROUGH_TOL. Only those that then lie within
# _CONTENDING of the best, and are not copies of a better one, go on to full precision. One within
# _SAME_HEIGHT has reached the best. All three grow with the length of a series beyond
# _SHORT_SERIES periods, as its log-likelihood does.
_ROUGH_TOL, _CONTENDING, _SAME_HEIGHT, _SHORT_SERIES = 1e-3, 0.5, 0.05, 200
_MOST_CELLS = 2**25  # No start is added once their inverse Hessians hold this many numbers.
_SAME_POINT = 0.02  # Points whose parameters all lie this close are copies.
_TIE = 1e-7  # Of maxima this close the earliest start wins, so that rounding does not decide.

# Up to _LONG_SERIES periods, a few of them can make a maximum that few starts lead to. If the
# emission ``has_many_maxima``, the search is then thorough: it begins with more starts, and more
# of them must reach the best.
_LONG_SERIES, _THOROUGH_STARTS = 600, 30
_WITNESSES, _THOROUGH_WITNESSES = 2, 20
_FAR_BEHIND = 10.0  # On a long series, a start that promises to stay this far behind is paused.

# A regime is a chance cluster if it has few periods, in short spells, whose squared errors add up
# to a small share of the variance of one typical period.
_CLUSTER_PERIODS, _CLUSTER_STAY, _CLUSTER_SQUARES = 30, 0.7, 0.25


class Maximum(NamedTuple):
    """The result of a search, in standard units."""

    theta: Array
    periods: Array  # Expected in each regime.
    log_likelihood: float
    converged: bool
    collapsed: bool
    n_iter: int
    n_starts: int


def search(surface: Surface, warm: Array | None, workers: Workers) -> Maximum:
    """Return the best sound maximum, or else the best. ``warm`` replaces the starts."""
    settings = surface.emission.settings
    is_easy = surface.problem.plain_start_suffices and settings.n_init <= USUAL_STARTS
    if warm is not None or settings.n_init == 1 or is_easy or surface.emission.has_one_maximum:
        start = surface.starts(1) if warm is None else warm[None]
        winner = spread(surface, Climbs.at(surface, start), settings.tol, workers)
        collapsed = bool(_spurious(surface, winner)[0])
        n_starts = 1
    else:
        field = _Field(surface, workers)
        best = field.best_start()
        winner = field.climbs.take(slice(best, best + 1))
        collapsed = bool(field.spurious[best])
        n_starts = len(field.finished)
    if surface.problem.is_shortcut and not collapsed:
        winner = refined(surface, winner)
        collapsed = bool(_spurious(surface, winner)[0])
    return Maximum(
        theta=winner.reached[0, : surface.plan.n_parameters],
        periods=winner.reached[0, surface.plan.n_parameters :],
        log_likelihood=float(winner.log_likelihood[0]),
        converged=bool(winner.status[0] == bfgs.CONVERGED),
        collapsed=collapsed,
        n_iter=int(winner.states[0, bfgs.SCALARS, bfgs.ITERATIONS]),
        n_starts=n_starts,
    )


class _Field:
    """All the starts so far."""

    def __init__(self, surface: Surface, workers: Workers) -> None:
        """Run the first round."""
        self.surface = surface
        self.workers = workers
        emission = surface.emission
        n_init = emission.settings.n_init
        n_periods = surface.n_usable
        is_long = n_periods > _LONG_SERIES
        self.size = max(1.0, n_periods / _SHORT_SERIES)
        self.rough_tol = max(emission.settings.tol, _ROUGH_TOL * self.size)
        is_thorough = emission.has_many_maxima and not is_long and n_init >= USUAL_STARTS
        self.n_witnesses = _WITNESSES + emission.has_many_maxima
        if is_thorough:
            self.n_witnesses = _THOROUGH_WITNESSES
        self.most = n_init
        if n_init >= USUAL_STARTS:
            affordable = max(_THOROUGH_STARTS, MOST_STARTS * _LONG_SERIES // n_periods)
            roomy = _MOST_CELLS // surface.n_parameters**2
            self.most = max(n_init, min(affordable, roomy, MOST_STARTS))

        count = min(max(n_init, _THOROUGH_STARTS), self.most) if is_thorough else n_init
        climbs = Climbs.at(surface, surface.starts(count))
        if is_long and not emission.has_many_maxima and n_init <= USUAL_STARTS:
            self.climbs = self._race(climbs)
        else:
            self.climbs = spread(surface, climbs, self.rough_tol, workers)
        self.finished = np.zeros(count, dtype=bool)
        self.spurious = np.zeros(count, dtype=bool)

    def _race(self, climbs: Climbs) -> Climbs:
        """Run the plain guess, then each other start for as long as it might catch up."""
        surface = self.surface
        plain = spread(surface, climbs.take([0]), self.rough_tol, self.workers.quiet())
        bar = -np.inf if _spurious(surface, plain)[0] else plain.log_likelihood[0] - _FAR_BEHIND
        others = spread(surface, climbs.take(slice(1, None)), self.rough_tol, self.workers, bar)
        return Climbs.join([plain, others])

    def best_start(self) -> int:
        """Resume paused starts, then add new ones, until the best maximum is confirmed."""
        for _ in range(self.most + USUAL_STARTS):  # Each turn resumes or adds a start.
            best = self._finish_best()
            if self._is_confirmed(best):
                break
            paused = np.flatnonzero(self.climbs.is_paused)
            if len(paused):
                self._resume([paused[self.climbs.log_likelihood[paused].argmax()]], self.rough_tol)
            elif len(self.finished) < self.most:
                self._add(min(2 * len(self.finished), self.most))
            else:
                break
        return best

    def _add(self, total: int) -> None:
        starts = self.surface.starts(total)[len(self.finished) :]
        added = spread(self.surface, Climbs.at(self.surface, starts), self.rough_tol, self.workers)
        self.climbs = Climbs.join([self.climbs, added])
        self.finished = np.append(self.finished, np.zeros(len(starts), dtype=bool))

    def _resume(self, rows: list[int], tol: float) -> None:
        resumed = spread(self.surface, self.climbs.take(rows), tol, self.workers.quiet())
        self.climbs.put(rows, resumed)

    def _finish_best(self) -> int:
        """Take the contenders to full precision; return the best, a sound one if there is any."""
        climbs = self.climbs
        for _ in range(len(self.finished) + 1):  # Each turn finishes at least one start.
            self.spurious = _spurious(self.surface, climbs)
            value = np.where(self.spurious == self.spurious.min(), climbs.log_likelihood, -np.inf)
            best = int(np.argmax(value >= value.max() - _TIE))
            if self.finished[best]:
                break
            points = np.sort(climbs.reached[:, : self.surface.plan.initial])
            contending = ~self.finished & (value > value[best] - _CONTENDING * self.size)
            chosen = [best]
            for _ in range(len(points)):
                contending &= np.abs(points - points[chosen[-1]]).max(axis=1) > _SAME_POINT
                if not contending.any():
                    break
                chosen.append(int(contending.argmax()))
            self._resume(chosen, self.surface.emission.settings.tol)
            self.finished[chosen] = True
        return best

    def _is_confirmed(self, best: int) -> bool:
        """Test whether more starts are unlikely to do better."""
        if self.spurious[best]:
            return False
        if self.climbs.status[best] != bfgs.CONVERGED:
            return True  # It lacks iterations, not starts.
        lowest = self.climbs.log_likelihood[best] - _SAME_HEIGHT * self.size
        n_witnesses = (~self.spurious & (self.climbs.log_likelihood > lowest)).sum()
        return bool(n_witnesses >= self.n_witnesses)


def _spurious(surface: Surface, climbs: Climbs) -> Array:
    """Flag the climbs whose height comes from fitting a few periods all too well."""
    plan = surface.plan
    own = climbs.reached[:, : surface.n_own]
    periods = climbs.reached[:, plan.n_parameters :]
    stay = climbs.reached[:, plan.transition : plan.slope : plan.n_regimes + 1]
    flagged = surface.problem.collapsed(own, periods) | ~np.isfinite(climbs.log_likelihood)
    flagged |= surface.problem.runs_away(own, periods, stay)
    scales = surface.problem.relative_scales(own)
    if scales is not None:
        scattered = (periods < _CLUSTER_PERIODS) & (stay < _CLUSTER_STAY)
        tight = np.maximum(periods, 1.0) * scales**2 < _CLUSTER_SQUARES
        flagged |= (scattered & tight).any(axis=1)
    return np.asarray(flagged)
