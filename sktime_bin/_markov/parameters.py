"""Declared parameters, which travel as one vector.

The attributes, ``from_params``, the free parameters, the change of units and the rows of
``summary`` all follow from these declarations.
"""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import EllipsisType
from typing import NamedTuple

import numpy as np

from .._support.typing import Array

Blocks = dict[str, Array]  # Parameters by name, with any leading axes.

NEAR_ZERO = 1e-5  # An estimate this close to a bound is on it.
ALIASED = "dropped: constant or aliased"


class TableRow(NamedTuple):
    """A row of ``summary``."""

    label: str
    position: int  # In the vector.
    outcome: int = 0  # The equation that it belongs to; -1 for the chain.
    low: float = -math.inf
    high: float = math.inf
    closed: bool = False


class Parameter(NamedTuple):
    """One block of the vector."""

    name: str
    attribute: str  # Without its underscore, the keyword of ``from_params``.
    shape: tuple[int, ...] = ()
    by_regime: bool = False  # Whether the first axis is the regime.
    switches: bool = False  # Whether the values may differ along that axis.
    low: float = -math.inf
    high: float = math.inf
    closed: bool = False  # Whether it may equal those limits.
    power: int = 0  # It is measured in this power of the outcome's unit.
    is_covariance: bool = False  # The last two axes are a symmetric matrix of the outcomes.
    fixed: float | None = None  # Its value, if the options switch it off.

    @property
    def is_absent(self) -> bool:
        """Whether its attribute is a placeholder, such as infinity, that nothing reads."""
        return self.fixed is not None and not math.isfinite(self.fixed)

    @property
    def n_free(self) -> int:
        is_shared = self.by_regime and not self.switches
        shape = self.shape[1:] if is_shared else self.shape
        if self.is_covariance:
            shape = *shape[:-2], shape[-1] * (shape[-1] + 1) // 2
        return math.prod(shape) if self.fixed is None else 0

    def check(self, value: Array) -> None:
        """Refuse values outside the range."""
        name = self.attribute.removesuffix("_")
        if self.closed:
            too_low, too_high = value < self.low, value > self.high
            lower, upper = f"at least {self.low:g}", f"at most {self.high:g}"
        else:
            too_low, too_high = value <= self.low, value >= self.high
            lower = f"above {self.low:g}" if self.low else "positive"
            upper = f"below {self.high:g}"
        if too_low.any():
            raise ValueError(f"{name} must be {lower}.")
        if self.high < math.inf and too_high.any():
            raise ValueError(f"{name} must be {upper}.")

    def table_rows(self, positions: Array, outcomes: list[str]) -> Iterator[TableRow]:
        """Yield a row for each free entry. An axis after the regime's is one of lags."""
        positions = positions if self.by_regime else positions[None]
        row = TableRow(self.name, 0, 0, self.low, self.high, self.closed)
        if self.is_covariance:
            for i, j in zip(*np.tril_indices(len(outcomes)), strict=True):
                if i == j:
                    entry = row._replace(label="variance", outcome=int(i), low=0.0)
                else:
                    entry = row._replace(label=f"{self.name}.{outcomes[j]}", outcome=int(i))
                yield from regime_rows(entry, positions[:, i, j], self.switches)
        elif positions.ndim == 2:
            for lag, lag_positions in enumerate(positions.T, start=1):
                yield from regime_rows(
                    row._replace(label=f"{self.name}.L{lag}"), lag_positions, self.switches
                )
        elif self.fixed is None:
            yield from regime_rows(row, positions, self.switches)


def regime_rows(row: TableRow, positions: Array, switches: bool) -> list[TableRow]:
    """Return a row for each regime, with its number in brackets, or one for all."""
    if not switches:
        return [row._replace(position=positions[0])]
    return [row._replace(label=f"{row.label}[{j}]", position=at) for j, at in enumerate(positions)]


@dataclass(frozen=True)
class Vector:
    """Where each block lies in the vector."""

    parameters: tuple[Parameter, ...]

    @functools.cached_property
    def size(self) -> int:
        return sum(math.prod(parameter.shape) for parameter in self.parameters)

    @functools.cached_property
    def spans(self) -> dict[str, slice]:
        spans = {}
        stop = 0
        for parameter in self.parameters:
            start, stop = stop, stop + math.prod(parameter.shape)
            spans[parameter.name] = slice(start, stop)
        return spans

    @functools.cached_property
    def positions(self) -> Blocks:
        """The position in the vector of every entry of every block."""
        return self.split(np.arange(self.size))

    def split(self, theta: Array) -> Blocks:
        """Return views of the blocks; ``theta`` may have leading axes."""
        leading_shape = theta.shape[:-1]
        return {
            name: theta[where].reshape(leading_shape + shape) for name, where, shape in self._places
        }

    @functools.cached_property
    def _places(self) -> list[tuple[str, tuple[EllipsisType, slice], tuple[int, ...]]]:
        return [
            (parameter.name, (..., self.spans[parameter.name]), parameter.shape)
            for parameter in self.parameters
        ]

    def join(
        self, blocks: Mapping[str, Array | float], leading_shape: tuple[int, ...] = ()
    ) -> Array:
        """Return vectors with these leading axes. Blocks broadcast, and are 0 if not given."""
        theta = np.zeros((*leading_shape, self.size))
        views = self.split(theta)
        for name, value in blocks.items():
            views[name][...] = value
        return theta

    def axis(self, position: Array | int) -> Array:
        """Return the unit vector along an entry, or the sum of those along several."""
        direction = np.zeros(self.size)
        direction[position] = 1.0
        return direction

    def free_index(self) -> Array:
        """Return, for each entry, the number of the free parameter that sets it; -1 if none does.

        A parameter that does not switch has the same number in every regime.
        """
        index = np.arange(self.size)
        for parameter, block in zip(self.parameters, self.split(index).values(), strict=True):
            if parameter.by_regime and not parameter.switches:
                block[1:] = block[0]
            if parameter.is_covariance:
                block[..., ~np.tri(block.shape[-1], dtype=bool)] = -1
            if parameter.fixed is not None:
                block[...] = -1
        is_free = index >= 0
        index[is_free] = np.unique(index[is_free], return_inverse=True)[1]
        return index
