"""What a model supplies to have its paths drawn, and drawing them block by block.

Paths are numbered from 0. They take the draws of the parameters in turn, and a path's random
numbers depend only on the seed and on its number. So no result depends on how the work is cut.

A *block* is the paths that a model steps together, given as the range of their numbers. Its random
numbers serve every origin. Where a model can step only one draw of the parameters at a time, a
block takes every ``n_draws``-th path, and a *cycle* is one block for each draw.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._support.parallel import Workers
from .._support.typing import Array
from .random_numbers import RandomNumbers

Start = TypeVar("Start")
Noise = TypeVar("Noise")
_Result = TypeVar("_Result")

_CELLS_IN_A_ROUND = 2**23  # What the workers hand back before any of it is used.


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
    block_paths: int  # The most in a block.
    value_seconds: float  # The rough cost of one simulated value.
    has_probability = False  # Whether its chunks have one.
    least_value = 0.0  # What a series without a link has.
    is_discrete = False
    seed: int
    n_draws = 1  # Of the parameters, if each block has one of them.

    @abstractmethod
    def noise(self, block: range, starts: list[Start]) -> Iterable[Noise]:
        """Draw random numbers, chunk by chunk, that are enough for any of these origins."""

    @abstractmethod
    def run(self, start: Start, block: range, noise: Iterable[Noise]) -> Iterator[PathChunk]:
        """Yield the paths from one origin, and change neither ``start`` nor ``noise``."""

    def draw_of(self, block: range) -> int:
        """The seed says where to begin, so that single paths use all the draws between them."""
        return (self.seed + block.start) % self.n_draws

    def random_numbers(self, block: range) -> RandomNumbers:
        """Each draw's paths have a stream of their own, in which a block's are consecutive."""
        first_path, turn = divmod(block.start, self.n_draws)
        return RandomNumbers.seeded(self.seed, len(block), first_path).stream(turn)

    @property
    def cycle_paths(self) -> int:
        return self.n_draws * self.block_paths

    def blocks(self, n_paths: int) -> list[range]:
        """Cut the paths into blocks, one cycle after another."""
        blocks = []
        for first in range(0, n_paths, self.cycle_paths):
            cycle = range(first, min(first + self.cycle_paths, n_paths))
            blocks += [cycle[turn :: self.n_draws] for turn in range(min(self.n_draws, len(cycle)))]
        return blocks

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
        blocks = self.blocks(n_paths)
        size = len(blocks[0])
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
        blocks = self.blocks(n_paths)
        results = self.each_block(_whole_block, (start,), n_paths, 1, n_cells, workers)
        if len(blocks) == 1:
            paths, held = next(results)
            return paths, held / n_paths
        paths = np.empty((n_paths, self.horizon, self.n_series))
        held = np.zeros(self.n_series)
        for block, (values, n_held) in zip(blocks, results, strict=True):
            paths[block.start : block.stop : block.step] = values
            held += n_held
        return paths, held / n_paths


def _whole_block(
    sampler: PathSampler[Start, Noise], block: range, start: Start
) -> tuple[Array, Array]:
    paths = np.empty((len(block), sampler.horizon, sampler.n_series))
    held = np.zeros(sampler.n_series)
    first = 0
    for chunk in sampler.run(start, block, sampler.noise(block, [start])):
        paths[:, first : first + len(chunk.values)] = chunk.values.swapaxes(0, 1)
        first += len(chunk.values)
        held += chunk.held
    return paths, held
