"""What a model supplies to have its paths drawn, and drawing them block by block.

A *block* is as many paths as a model steps together. It has a seed of its own, so no result depends
on the workers, and its random numbers serve every origin.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._support.parallel import Workers
from .._support.typing import Array

Start = TypeVar("Start")
Noise = TypeVar("Noise")
_Result = TypeVar("_Result")

_CELLS_IN_A_ROUND = 2**23  # What the workers hand back before any of it is used.


class Block(NamedTuple):
    number: int
    n_paths: int


class PathChunk(NamedTuple):
    """The next few periods of a block of paths."""

    values: Array  # (period, path, series)
    # If asked for, each value's probability of being above its least, given the path's past.
    # It is summed over the paths, as (period, series).
    probability: Array | None = None
    held: Array | int = 0  # (series,): the paths that were held back, in the last chunk.


class PathSampler(ABC, Generic[Start, Noise]):
    """A model's paths over a horizon. A longer horizon extends them. It may be pickled."""

    n_series: int
    horizon: int
    block_paths: int
    value_seconds: float  # The rough cost of one simulated value.
    has_probability = False  # Whether its chunks have one.
    least_value = 0.0  # What a series without a link has.
    is_discrete = False
    seed: int
    n_draws = 1  # Of the parameters, if each block has one of them.

    @abstractmethod
    def noise(self, block: Block, starts: list[Start]) -> Iterable[Noise]:
        """Draw random numbers, chunk by chunk, that are enough for any of these origins."""

    @abstractmethod
    def run(self, start: Start, block: Block, noise: Iterable[Noise]) -> Iterator[PathChunk]:
        """Yield the paths from one origin, and change neither ``start`` nor ``noise``."""

    def share_blocks(self, most_paths: int, n_draws: int, n_paths: int) -> None:
        """Set the size of a block, so that each draw of the parameters gets as many paths."""
        self.n_draws = n_draws
        self.block_paths = most_paths
        if n_draws > 1:
            n_rounds = math.ceil(n_paths / (n_draws * most_paths))
            self.block_paths = max(n_paths // (n_draws * n_rounds), 1)

    def draw_of(self, block: Block) -> int:
        """The seed says where to begin, so that single paths use all the draws between them."""
        return (self.seed + block.number) % self.n_draws

    def each_block(
        self,
        task: Callable[..., _Result],
        arguments: tuple[Any, ...],
        n_paths: int,
        n_origins: int,
        kept_cells: int,
        workers: Workers,
    ) -> Iterator[_Result]:
        """Yield ``task(self, block, *arguments)`` in order. It returns ``kept_cells`` a path."""
        size = self.block_paths
        blocks = [
            Block(i, min(size, n_paths - first)) for i, first in enumerate(range(0, n_paths, size))
        ]
        seconds = self.value_seconds * size * n_origins * self.horizon * self.n_series
        n_workers = workers.count(seconds * len(blocks))
        if n_workers == 1 or len(blocks) == 1:
            yield from (task(self, block, *arguments) for block in blocks)
            return
        step = n_workers * max(1, _CELLS_IN_A_ROUND // (n_workers * size * kept_cells))
        with workers.quiet().held() as pool:
            for first in range(0, len(blocks), step):
                calls = [(self, block, *arguments) for block in blocks[first : first + step]]
                yield from pool.each(task, calls.__getitem__, len(calls), seconds, "")

    def paths(self, start: Start, n_paths: int, workers: Workers) -> tuple[Array, Array]:
        """Return whole paths as (path, period, series), and each series' share held back."""
        n_cells = self.horizon * self.n_series
        blocks = self.each_block(_whole_block, (start,), n_paths, 1, n_cells, workers)
        if n_paths <= self.block_paths:
            paths, held = next(blocks)
            return paths, held / n_paths
        paths = np.empty((n_paths, self.horizon, self.n_series))
        held = np.zeros(self.n_series)
        for first, (own, count) in zip(range(0, n_paths, self.block_paths), blocks, strict=True):
            paths[first : first + len(own)] = own
            held += count
        if self.n_draws > 1:  # So that any slice of the paths has all the draws.
            np.random.default_rng(self.seed).shuffle(paths)
        return paths, held / n_paths


def _whole_block(
    sampler: PathSampler[Start, Noise], block: Block, start: Start
) -> tuple[Array, Array]:
    paths = np.empty((block.n_paths, sampler.horizon, sampler.n_series))
    held = np.zeros(sampler.n_series)
    first = 0
    for chunk in sampler.run(start, block, sampler.noise(block, [start])):
        paths[:, first : first + len(chunk.values)] = chunk.values.swapaxes(0, 1)
        first += len(chunk.values)
        held += chunk.held
    return paths, held
