"""Named blocks of parameters, which travel as one vector."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from .._support.typing import Array


class Parameter(NamedTuple):
    """One block of the vector, and the fitted attribute that shows it."""

    name: str
    attribute: str
    shape: tuple[int, ...]
    by_regime: bool = False  # Whether the first axis is the regime.
    unused: float | None = None  # If the options switch the block off, what the attribute shows.


class Vector:
    """Where each block lies in the vector."""

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self.parameters = tuple(parameters)
        self.spans: dict[str, slice] = {}
        self.size = 0
        for parameter in self.parameters:
            start = self.size
            self.size += math.prod(parameter.shape)
            self.spans[parameter.name] = slice(start, self.size)
        # Only blocks of several axes need reshaping, which is most of the cost of a split.
        self._keys = [
            (p.name, (..., self.spans[p.name] if p.shape else self.spans[p.name].start))
            for p in self.parameters
        ]
        self._tables = [(p.name, p.shape) for p in self.parameters if len(p.shape) > 1]

    def split(self, theta: Array) -> dict[str, Array]:
        """Return views of the blocks by name; ``theta`` may have leading axes."""
        lead = theta.shape[:-1]
        blocks = {name: theta[key] for name, key in self._keys}
        for name, shape in self._tables:
            blocks[name] = blocks[name].reshape(lead + shape)
        return blocks

    def join(self, blocks: Mapping[str, Array | float], lead: tuple[int, ...] = ()) -> Array:
        """Return vectors of shape ``(*lead, size)``. The blocks broadcast."""
        theta = np.empty((*lead, self.size))
        for name, view in self.split(theta).items():
            view[...] = blocks[name]
        return theta

    def places(self) -> dict[str, Array]:
        """Return the position in the vector of every entry of every block."""
        return self.split(np.arange(self.size))
