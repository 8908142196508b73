"""Taking the arrays of one set of series over to another, where series may come and go."""

from typing import NamedTuple

import numpy as np

from .._support.typing import Array


class Selection(NamedTuple):
    """Where each unit and outcome was before: -1 if it is new; None if the axis is unchanged."""

    units: Array | None
    outcomes: Array | None
    per_series: bool  # Each series has its own covariates.

    @property
    def is_identity(self) -> bool:
        return self.units is None and self.outcomes is None

    def is_new(self, grid: tuple[int, int]) -> Array:
        """Mark the ``(unit, outcome)`` that the earlier ``grid`` lacks."""
        return self.values(np.zeros(grid, dtype=bool), fill=True)

    def values(self, array: Array, axis: int = 0, fill: float = np.nan) -> Array:
        """Select from an array whose units are along ``axis``, and its outcomes along the next."""
        return _taken(_taken(array, self.units, axis, fill), self.outcomes, axis + 1, fill)

    def covariates(self, array: Array, axis: int = 0) -> Array:
        own = self if self.per_series else self._replace(outcomes=None)
        return own.values(array, axis)


def _taken(array: Array, where: Array | None, axis: int, fill: float) -> Array:
    if where is None:
        return array
    taken = array.take(where, axis=axis)
    taken[(slice(None),) * axis + (where < 0,)] = fill
    return taken
