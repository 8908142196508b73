"""A network's paths, block by block, as the shared reduction of paths asks for them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..._paths.sampler import PathChunk, PathSampler
from ..._support.typing import Array
from ..distributions.base import LEAST_PROBABILITY, EdgeDistribution
from ..fitted import NetworkFit
from .noise import NetworkNoise
from .simulation import NetworkPaths, PeriodInputs

_BLOCK_CELLS = 2**15


class NetworkStart(NamedTuple):
    """Paths start before any recent gap, so ``inputs`` may lead with observed periods."""

    paths: NetworkPaths
    inputs: list[PeriodInputs]


class NetworkSampler(PathSampler[NetworkStart, Array]):
    value_seconds = 4e-8
    is_mirrored = False  # Whether each odd path has the opposite scores of the one before.

    def __init__(self, fit: NetworkFit, source: NetworkNoise, horizon: int, seed: int) -> None:
        self.fit = fit
        self.source = source
        self.horizon = horizon
        self.seed = seed
        self.least_value = fit.network.lower
        self.n_series = fit.network.n_cells
        self.block_paths = max(2, _BLOCK_CELLS // self.n_series // 2 * 2)  # Scores come in pairs.

    def noise(self, block: range, starts: list[NetworkStart]) -> Iterator[Array]:
        numbers = self.random_numbers(block).stream("scores")
        periods = range(max(len(start.inputs) for start in starts))
        if not self.is_mirrored:
            return self.source.scores(periods, numbers)
        pairs, members = numbers.pairs()
        return (
            np.stack([scores, -scores], axis=1).reshape(-1, self.n_series)[members]
            for scores in self.source.scores(periods, pairs)
        )

    def run(self, start: NetworkStart, block: range, noise: Iterable[Array]) -> Iterator[PathChunk]:
        n_paths = len(block)
        restarts = self.random_numbers(block).stream("restarts")
        paths = start.paths.branched(self.fit, restarts, first_draw=self.seed + block.start)
        for inputs, scores in zip(start.inputs, noise, strict=False):
            index = paths.index(inputs)
            if inputs.observed is not None:
                paths.advance(paths.draw_gaps(index, scores, inputs.observed), inputs)
                continue
            distribution = paths.distribution(index)
            weights = paths.draw(distribution, scores)
            links = n_paths * self._link_share(distribution) if self.has_probability else None
            held: Array | int = 0
            if inputs is not start.inputs[-1]:
                paths.advance(weights, inputs)
            elif paths.ceiling is not None:
                held = paths.ceiling.touched.sum(axis=0)
            yield PathChunk(weights[None], links, held)

    def _link_share(self, distribution: EdgeDistribution) -> Array:
        chance = distribution.link_probability().mean(axis=0, keepdims=True)
        return self.fit.network.fill_unfitted_cells(
            chance.clip(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)
        )
