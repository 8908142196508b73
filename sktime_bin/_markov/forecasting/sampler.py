"""Paths of one chain or of several together, and the columns of a forecast."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._paths.copula import Copula, NormalCopula, RankCopula
from ..._paths.random_numbers import RandomNumbers
from ..._paths.reduction import reduce_paths
from ..._paths.request import POINT, Columns, ForecastRequest
from ..._paths.sampler import PathChunk, PathSampler
from ..._support.limits import check_cells
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..emission import Emission
from .filter import ChainNoise
from .futures import ChainFutures, ChainStart

DEFAULT_PATHS = 20_000  # The size of a sample, and so part of the method.
VALUE_SECONDS = 3e-8
# Each chain of a block costs a few Python calls, so a block has many paths while memory allows.
_BLOCK_CELLS = 2**19  # In a period.
_FEWEST_BLOCK_PATHS = 64
_MOST_BLOCK_PATHS = 8192


class ChainGroup(NamedTuple):
    """Chains whose paths are drawn together."""

    chains: list[ChainFutures]
    first_number: int  # The first chain's position in the panel, which names its random numbers.
    copula: Copula | None  # None leaves them independent.


def copula_of(shocks: Array, emission: Emission, theta: Array, rng: np.random.Generator) -> Copula:
    """Return the dependence of ``SeriesForecaster.shocks``, given as (period, chain, shock).

    The shocks within one chain must stay independent of each other. A copula of ranks can ensure
    that for a pair, the regime's uniform and one error, but not for the several errors of a VAR.
    """
    past = shocks.reshape(len(shocks), -1)
    if emission.n_outcomes > 1:
        return NormalCopula(past, shocks.shape[2], rng)
    if emission.chain.n_regimes == 1:
        return RankCopula.of(past, rng)
    # A regime's uniform matters only through the cumulative transitions that it passes.
    cuts = emission.vector.split(theta)["transition"].cumsum(axis=2)[..., :-1]
    return RankCopula.of_pairs(past, cuts.reshape(len(theta), -1), rng)


class MarkovSampler(PathSampler[list[ChainStart], list[ChainNoise]]):
    """Starts and noise have an entry for each chain."""

    value_seconds = VALUE_SECONDS

    def __init__(self, group: ChainGroup, seed: int) -> None:
        self.chains, self.first_number, self.copula = group
        self.seed = seed
        self.emission = self.chains[0].emission
        self.horizon = self.chains[0].horizon
        self.n_series = len(self.chains) * self.emission.n_outcomes
        most = np.clip(_BLOCK_CELLS // self.n_series, _FEWEST_BLOCK_PATHS, _MOST_BLOCK_PATHS)
        self.block_paths = int(most)
        self.n_draws = len(self.chains[0].filters)

    def starts(self) -> Iterator[list[ChainStart]]:
        return map(list, zip(*(chain.starts for chain in self.chains), strict=True))

    def noise(self, block: range, starts: list[list[ChainStart]]) -> Iterable[list[ChainNoise]]:
        n_periods = self.horizon + max(chain_start.gap for start in starts for chain_start in start)
        check_cells(n_paths=len(block), horizon=n_periods, series=self.n_series)
        numbers = self.random_numbers(block)
        streams = [numbers.stream(self.first_number + i) for i in range(len(self.chains))]
        draw = self.draw_of(block)
        if self.copula is None:
            pairs = zip(self.chains, streams, strict=True)
            return [[chain.noise(n_periods, stream, draw) for chain, stream in pairs]]
        scores = self.copula.draw(range(n_periods), numbers.stream("copula"))
        by_chain = zip(
            self.chains, np.split(scores, len(self.chains), axis=2), streams, strict=True
        )
        return [[self._from_scores(*of_chain, draw) for of_chain in by_chain]]

    def _from_scores(
        self, chain: ChainFutures, scores: Array, numbers: RandomNumbers, draw: int
    ) -> ChainNoise:
        uniform = ndtr(scores[..., 0]) if self.emission.chain.n_regimes > 1 else None
        errors = chain.filters[draw].errors.at_scores(scores[..., -self.emission.n_outcomes :])
        return ChainNoise(uniform, errors, numbers.stream("lags"), draw)

    def run(
        self, start: list[ChainStart], block: range, noise: Iterable[list[ChainNoise]]
    ) -> Iterator[PathChunk]:
        (all_periods,) = noise
        # Chains share a period's random numbers, so those with a shorter gap skip the first.
        longest = max(chain_start.gap for chain_start in start)
        paths = [
            chain.paths(chain_start, numbers, longest - chain_start.gap)
            for chain, chain_start, numbers in zip(self.chains, start, all_periods, strict=True)
        ]
        if len(paths) == 1:
            yield PathChunk(paths[0])
        else:  # With the series outermost in memory, a total adds whole rows.
            by_series = np.concatenate([np.moveaxis(values, 2, 0) for values in paths])
            yield PathChunk(np.moveaxis(by_series, 0, 2))


def forecast_columns(
    group: ChainGroup, closed: Array | None, request: ForecastRequest, seed: int, workers: Workers
) -> Columns:
    """Return exact means, and quantiles from simulated paths.

    One chain's first period is a known mixture, unless a gap precedes it, so its quantiles are
    exact.
    """
    chains = group.chains
    n_paths = request.path_count(DEFAULT_PATHS)
    sampler = MarkovSampler(group, seed)
    columns = request.empty_columns(len(chains[0].starts), sampler.n_series)
    if request.point:
        means = np.concatenate([chain.mean() for chain in chains], axis=2)
        columns[POINT] = request.summed(means, closed)
    if not request.has_levels:
        return columns
    is_exact = chains[0].follows_value & (request.totals is None and request.steps[0] == 0)
    if request.horizon > 1 or not is_exact.all():
        columns |= reduce_paths(sampler, sampler.starts(), closed, request, n_paths, workers)[0]
    if is_exact.any():
        first = chains[0].first_marginals()
        for name, exact in request.exact_columns(first.quantiles, first.shortfall).items():
            columns[name][is_exact, 0] = exact.reshape(len(is_exact), -1)[is_exact]
    return columns
