"""What a model supplies to have its paths drawn, and drawing them block by block.

Paths are numbered from 0. They take the draws of the parameters in turn, and a path's random
numbers depend only on the seed and on its number. So no result depends on how the work is cut.

A block is given as the range of its paths' numbers, and its random numbers serve every origin.
Where a model can step only one draw of the parameters at a time, a block takes every
``n_draws``-th path.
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

_CELLS_IN_A_ROUND = 2**23  # The most that workers return before any of it is used.


class PathChunk(NamedTuple):
    """The next few periods of a block of paths."""

    values: Array  # (period, path, series)
    # If asked for, as (period, series): the sum over paths of P(value > least_value | path so far).
    probability: Array | None = None
    held: Array | int = 0  # (series,), in the last chunk: how many paths met a ceiling.


class BlockWork(NamedTuple):
    """The size of a job, from which ``each_block`` plans its use of workers."""

    n_paths: int
    n_origins: int
    kept_cells: int  # What a task returns for each path.


class PathSampler(ABC, Generic[Start, Noise]):
    """Draws a model's paths. A longer horizon extends them. It may be pickled for workers.

    ``Start`` is what the model knows at an origin, and ``Noise`` one chunk's random numbers.
    """

    n_series: int
    horizon: int
    block_paths: int  # The most in a block.
    value_seconds: float  # The rough cost of one simulated value.
    has_probability = False  # Whether its chunks carry ``probability``.
    least_value = 0.0  # The value that means "no link".
    is_discrete = False
    seed: int
    n_draws = 1  # The draws of the parameters, if a block can step only one of them.

    @abstractmethod
    def noise(self, block: range, starts: list[Start]) -> Iterable[Noise]:
        """Draw random numbers, chunk by chunk, that are enough for any of these origins."""

    @abstractmethod
    def run(self, start: Start, block: range, noise: Iterable[Noise]) -> Iterator[PathChunk]:
        """Yield the paths from one origin, and change neither ``start`` nor ``noise``."""

    def draw_of(self, block: range) -> int:
        """Return which draw of the parameters the block's paths take.

        The seed picks the first path's, or every call for a single path would take the same draw.
        """
        return (self.seed + block.start) % self.n_draws

    def random_numbers(self, block: range) -> RandomNumbers:
        """Return the block's random numbers.

        The paths that share a draw of the parameters share a stream, so a block's are consecutive.
        """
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
        work: BlockWork,
        workers: Workers,
    ) -> Iterator[_Result]:
        """Yield ``task(self, block, *arguments)`` for each block, in order."""
        n_paths, n_origins, kept_cells = work
        blocks = self.blocks(n_paths)
        size = len(blocks[0])
        seconds = self.value_seconds * size * n_origins * self.horizon * self.n_series
        n_workers = workers.count(seconds * len(blocks))
        if n_workers == 1 or len(blocks) == 1:
            yield from (task(self, block, *arguments) for block in blocks)
            return
        n_in_round = n_workers * max(1, _CELLS_IN_A_ROUND // (n_workers * size * kept_cells))
        with workers.quiet().held() as pool:
            for first in range(0, len(blocks), n_in_round):
                calls = [(self, block, *arguments) for block in blocks[first : first + n_in_round]]
                yield from pool.each(task, calls.__getitem__, len(calls), seconds, "")

    def paths(self, start: Start, n_paths: int, workers: Workers) -> tuple[Array, Array]:
        """Return paths as (path, period, series), and each series' share that met a ceiling."""
        work = BlockWork(n_paths, n_origins=1, kept_cells=self.horizon * self.n_series)
        blocks = self.blocks(n_paths)
        results = self.each_block(_whole_block, (start,), work, workers)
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
