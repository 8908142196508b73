"""The calendar that a history follows: how many periods lie between two times, and what is next."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Array
from .grids import WEEKDAYS, Days, Even, Grid, grid_of, infer_grid, is_even_in_hours
from .stamps import Stamps

_ENOUGH_STEPS = 2000  # The latest steps of a history show its calendar.
_LONGEST_CLOSURE = 5  # Open days from one trading day to the next, where there are holidays.
_TOLERANCE = 0.1  # Of a step: decimal years are rounded.


class Calendar(NamedTuple):
    """Periods ``step`` points of a grid apart. Its methods take and return values of ``Stamps``.

    Unless it is strict, any step up to ``longest`` is one period: the history itself had longer
    steps again and again, as over holidays, or its closures were only inferred.
    """

    grid: Grid
    step: float = 1.0
    zone: str | None = None
    longest: float = 1.0
    is_strict: bool = True
    observed: bool = False  # Whatever times occur are consecutive periods, even past ``longest``.

    @classmethod
    def infer(
        cls,
        before: Array,
        after: Array,
        zone: str | None,
        offset: pd.DateOffset | None = None,
        observed: bool = False,
    ) -> "Calendar":
        """Find the calendar on which each of ``after`` follows its entry of ``before``.

        ``offset`` is the frequency that their index stated.
        """
        if offset is not None and after.dtype.kind == "M":
            calendar = cls(grid_of(offset), zone=zone)
            steps = calendar.distance(before[-3:], after[-3:])
            if (steps == steps[0]).all() and steps[0] >= 1:
                return calendar._with_steps(steps, observed)
        before = before[-_ENOUGH_STEPS:]
        after = after[-_ENOUGH_STEPS:]
        grid: Grid = Even()
        instants = np.append(before, after)
        if after.dtype.kind == "M" and not is_even_in_hours(instants):
            times = np.unique(Stamps(instants, zone).in_zone(None))
            if len(times) > 1:
                grid = infer_grid(times, with_closures=True)
        calendar = cls(grid, zone=zone)
        calendar = calendar._with_steps(calendar.distance(before, after), observed)
        is_guess = isinstance(grid, Days) and grid.has_closures and grid is not WEEKDAYS
        return calendar._replace(is_strict=False) if is_guess else calendar

    def _with_steps(self, steps: Array, observed: bool) -> "Calendar":
        steps = np.sort(steps)
        step = float(steps[(len(steps) - 1) // 2])
        # One long step is a hole and not a habit, unless the periods are known to be consecutive.
        longest = max(step, float(steps[-1] if observed else steps[-2:][0]))
        grid = self.grid
        if isinstance(grid, Days) and grid.has_closures:
            if observed or steps[-1] >= step + grid.per_day:
                longest = max(longest, _LONGEST_CLOSURE * grid.per_day)
        if isinstance(grid, Even) and steps[-1] - steps[0] < _TOLERANCE * step and step % 1:
            step = longest = float(steps.mean())
        is_strict = longest == step and not observed
        return self._replace(step=step, longest=longest, is_strict=is_strict, observed=observed)

    def distance(self, before: Array, after: Array) -> Array:
        """Count the points of the grid from each of ``before`` to ``after``."""
        return self.grid.distance(self._local(before), self._local(after))

    def periods(self, before: Array, after: Array) -> Array:
        """Count the periods from each of ``before`` to ``after``; -1 off the calendar."""
        distance = self.distance(before, after)
        steps = distance / self.step
        whole = np.round(steps)
        if self.is_strict:
            whole[(np.abs(steps - whole) > _TOLERANCE) | (whole < 0)] = -1
        else:
            whole = np.where((distance <= self.longest) | self.observed, 1, np.maximum(whole, 2))
            whole[after < before] = -1
            whole[after == before] = 0
        return np.minimum(whole, 2.0**53).astype(np.int64)

    def shifted(self, time: Array, periods: Array) -> Array:
        """Return the times that lie a number of ``periods`` after ``time``, an array of one."""
        times = self.grid.shifted(self._local(time), periods * self.step)
        return times if isinstance(self.grid, Even) else Stamps(times).in_zone(self.zone)

    def bounded(self, times: Array) -> Array:
        """Return ``times`` with the period before the first and the one after the last."""
        before = self.shifted(times[:1], np.array([-1]))
        return np.concatenate([before, times, self.shifted(times[-1:], np.array([1]))])

    def _local(self, times: Array) -> Array:
        return times if isinstance(self.grid, Even) else Stamps(times, self.zone).in_zone(None)
