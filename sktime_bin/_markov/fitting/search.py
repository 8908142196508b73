"""The search for the best maximum: rounds of starts, until several have reached the best one."""

from typing import NamedTuple

import numpy as np

from ..._numerics import bfgs
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..settings import AUTO_STARTS
from .diagnostics import spurious_reasons
from .likelihood import LogLikelihood
from .runs import Runs, maximise, refined

_MOST_STARTS = 200  # The search adds no start beyond this many,
_MOST_CELLS = 2**25  # or once their inverse Hessians hold this many numbers.

# Every start runs until the predicted gain of a step is below _ROUGH_TOL. Only those whose
# log-likelihood then lies within _CONTENDING of the best, and that are not copies of a better one,
# go on to full precision. One within _SAME_VALUE counts as having reached the best. All three grow
# in proportion to the length of a series beyond _SHORT_SERIES periods, as its log-likelihood does.
_ROUGH_TOL, _CONTENDING, _SAME_VALUE, _SHORT_SERIES = 1e-3, 0.5, 0.05, 200
_SAME_POINT = 0.02  # Points whose parameters all lie this close are copies.
_TIE = 1e-7  # Of maxima this close the earliest start wins, so that rounding does not decide.

# In a series of up to _LONG_SERIES periods, the best maximum may rest on a few periods, and few
# starts lead to it. If the emission ``has_many_maxima``, the search is then thorough: it begins
# with more starts, and more of them must reach the best.
_LONG_SERIES, _THOROUGH_STARTS = 600, 30
_CONFIRMATIONS, _THOROUGH_CONFIRMATIONS = 2, 20
_FAR_BEHIND = 10.0  # On a long series, a start that promises to stay this far behind is paused.


class Maximum(NamedTuple):
    """Where one run ended, in standard units."""

    theta: Array
    periods: Array  # Expected in each regime.
    log_likelihood: float
    converged: bool
    n_iter: int
    reason: str  # Why it is spurious; else "".

    @classmethod
    def of(cls, likelihood: LogLikelihood, run: Runs, reason: str | None = None) -> "Maximum":
        size = likelihood.plan.n_parameters
        return cls(
            theta=run.reached[0, :size],
            periods=run.reached[0, size:],
            log_likelihood=float(run.log_likelihood[0]),
            converged=bool(run.status[0] == bfgs.CONVERGED),
            n_iter=int(run.states[0, bfgs.SCALARS, bfgs.ITERATIONS]),
            reason=str(_reasons(likelihood, run)[0]) if reason is None else reason,
        )


class SearchResult(NamedTuple):
    best: Maximum  # Not a spurious one, unless all are or the settings keep them.
    highest: Maximum  # The same, or a spurious one that was passed over.
    n_starts: int


def search(likelihood: LogLikelihood, warm_start: Array | None, workers: Workers) -> SearchResult:
    """Find the best maximum. A ``warm_start`` is the only start, if it is given."""
    emission = likelihood.emission
    settings = emission.settings
    passed_over = None
    if (
        warm_start is not None
        or settings.n_init == 1
        or emission.needs_one_start(likelihood.n_usable)
    ):
        start = likelihood.starts(range(1)) if warm_start is None else warm_start[None]
        run = maximise(likelihood, Runs.at(likelihood, start), settings.tol, workers)
        best = Maximum.of(likelihood, run)
        n_starts = 1
    else:
        starts = _MultiStart(likelihood, workers)
        first, highest = starts.best_and_highest()
        run = starts.runs.take([first])
        best = Maximum.of(likelihood, run, str(starts.reasons[first]))
        if highest != first:
            passed_over = Maximum.of(
                likelihood, starts.runs.take([highest]), str(starts.reasons[highest])
            )
        n_starts = len(starts.finished)
    if likelihood.is_approximate and not is_collapsed(best, settings.keep_spurious):
        best = Maximum.of(likelihood, refined(likelihood, run))
    if passed_over is not None and likelihood.is_approximate:
        exact = float(likelihood.by_period(passed_over.theta).sum())
        passed_over = passed_over._replace(log_likelihood=exact)
    if passed_over is not None and passed_over.log_likelihood > best.log_likelihood:
        return SearchResult(best, passed_over, n_starts)
    return SearchResult(best, best, n_starts)


def is_collapsed(maximum: Maximum, keep_spurious: bool) -> bool:
    """Test whether a fit that ends at this maximum has failed.

    A variance on its floor always has, even with ``keep_spurious``: without the floor the
    likelihood would grow without limit there.
    """
    return maximum.reason == "variance_floor" if keep_spurious else maximum.reason != ""


def _reasons(likelihood: LogLikelihood, runs: Runs) -> Array:
    size = likelihood.plan.n_parameters
    theta, periods = runs.reached[:, :size], runs.reached[:, size:]
    return spurious_reasons(likelihood, theta, periods, np.isfinite(runs.log_likelihood))


class _MultiStart:
    """All the runs so far."""

    def __init__(self, likelihood: LogLikelihood, workers: Workers) -> None:
        """Run the first round."""
        self.likelihood = likelihood
        self.workers = workers
        emission = likelihood.emission
        self.settings = emission.settings
        n_init = self.settings.n_init
        n_periods = likelihood.n_usable
        is_long = n_periods > _LONG_SERIES
        self.length_factor = max(1.0, n_periods / _SHORT_SERIES)
        self.rough_tol = max(self.settings.tol, _ROUGH_TOL * self.length_factor)
        is_thorough = emission.has_many_maxima and not is_long and n_init >= AUTO_STARTS
        if is_thorough:
            self.n_confirmations = _THOROUGH_CONFIRMATIONS
        elif emission.has_many_maxima:
            self.n_confirmations = _CONFIRMATIONS + 1
        else:
            self.n_confirmations = _CONFIRMATIONS
        self.most_starts = n_init
        if n_init >= AUTO_STARTS:
            affordable = max(_THOROUGH_STARTS, _MOST_STARTS * _LONG_SERIES // n_periods)
            fitting_in_memory = _MOST_CELLS // likelihood.n_free**2
            self.most_starts = max(n_init, min(affordable, fitting_in_memory, _MOST_STARTS))

        count = min(max(n_init, _THOROUGH_STARTS), self.most_starts) if is_thorough else n_init
        runs = Runs.at(likelihood, likelihood.starts(range(count)))
        if is_long and not emission.has_many_maxima and n_init <= AUTO_STARTS:
            self.runs = self._race(runs)
        else:
            self.runs = maximise(likelihood, runs, self.rough_tol, workers)
        self.finished = np.zeros(count, dtype=bool)
        self.reasons = np.full(count, "")

    def _race(self, runs: Runs) -> Runs:
        """Run the plain guess, then each other start for as long as it might catch up."""
        likelihood = self.likelihood
        plain = maximise(likelihood, runs.take([0]), self.rough_tol, self.workers.quiet())
        cutoff = (
            -np.inf if _reasons(likelihood, plain)[0] else plain.log_likelihood[0] - _FAR_BEHIND
        )
        others = maximise(
            likelihood, runs.take(slice(1, None)), self.rough_tol, self.workers, cutoff
        )
        return Runs.join([plain, others])

    def best_and_highest(self) -> tuple[int, int]:
        """Resume paused runs, then add new ones, until the best maximum is confirmed."""
        for _ in range(self.most_starts + AUTO_STARTS):  # Each turn resumes or adds a run.
            best = self._finish_best()
            if self._is_confirmed(best):
                break
            paused = np.flatnonzero(self.runs.is_paused)
            if len(paused):
                self._resume([paused[self.runs.log_likelihood[paused].argmax()]], self.rough_tol)
            elif len(self.finished) < self.most_starts:
                self._add(min(2 * len(self.finished), self.most_starts))
            else:
                break
        highest = int(self.runs.log_likelihood.argmax())
        if self._rejected[highest] and not self.finished[highest]:
            self._finish([highest])
            best = self._finish_best()
        return best, highest if self._rejected[highest] else best

    @property
    def _rejected(self) -> Array:
        return np.asarray((self.reasons != "") & (not self.settings.keep_spurious))

    def _add(self, total: int) -> None:
        starts = Runs.at(self.likelihood, self.likelihood.starts(range(len(self.finished), total)))
        added = maximise(self.likelihood, starts, self.rough_tol, self.workers)
        self.runs = Runs.join([self.runs, added])
        self.finished = np.append(self.finished, np.zeros(len(added.states), dtype=bool))

    def _resume(self, rows: list[int], tol: float) -> None:
        resumed = maximise(self.likelihood, self.runs.take(rows), tol, self.workers.quiet())
        self.runs.put(rows, resumed)

    def _finish(self, rows: list[int]) -> None:
        self._resume(rows, self.settings.tol)
        self.finished[rows] = True

    def _finish_best(self) -> int:
        """Take the contenders to full precision; return the best, if possible not rejected."""
        runs = self.runs
        for _ in range(len(self.finished) + 1):  # Each turn finishes at least one run.
            self.reasons = _reasons(self.likelihood, runs)
            rejected = self._rejected
            eligible = rejected if rejected.all() else ~rejected
            value = np.where(eligible, runs.log_likelihood, -np.inf)
            best = int(np.argmax(value >= value.max() - _TIE))
            if self.finished[best]:
                break
            # Sorting each row makes two maxima equal that differ only in their regimes' order.
            points = np.sort(runs.reached[:, : self.likelihood.plan.initial])
            contending = ~self.finished & (value > value[best] - _CONTENDING * self.length_factor)
            chosen = [best]
            for _ in range(len(points)):
                contending &= np.abs(points - points[chosen[-1]]).max(axis=1) > _SAME_POINT
                if not contending.any():
                    break
                chosen.append(int(contending.argmax()))
            self._finish(chosen)
        return best

    def _is_confirmed(self, best: int) -> bool:
        """Test whether more starts are unlikely to do better."""
        rejected = self._rejected
        if rejected[best]:
            return False
        if self.runs.status[best] != bfgs.CONVERGED:
            return True  # It lacks iterations, not starts.
        lowest = self.runs.log_likelihood[best] - _SAME_VALUE * self.length_factor
        return bool((~rejected & (self.runs.log_likelihood > lowest)).sum() >= self.n_confirmations)
