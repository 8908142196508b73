"""The normal scores that drive a network's paths, with the dependence of its training periods."""

from collections.abc import Iterator

import numpy as np

from ..._numerics import normal
from ..._paths.copula import RankCopula, n_recent_periods
from ..._paths.period_shock import scores_without_event
from ..._paths.random_numbers import RandomNumbers
from ..._support.typing import Array
from ..fitted import NetworkFit

_DRAWS_AT_ONCE = 2**15


class NetworkNoise:
    """Each edge's score is exactly standard normal, so paths follow its one-step distribution."""

    def __init__(self, fit: NetworkFit, seed: int) -> None:
        network = fit.network
        self.n_edges = len(network.edges)
        self.edge_of_cell = network.to_cells(np.arange(self.n_edges))
        self.copula = None
        if fit.training is not None and self.n_edges > 1:
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0,)))
            copula = RankCopula.of(_training_errors(fit, rng), rng)
            self.copula = copula.with_columns(self.edge_of_cell)

    def scores(self, periods: range, numbers: RandomNumbers) -> Iterator[Array]:
        """Yield one period after another, as (path, cell)."""
        length = max(1, _DRAWS_AT_ONCE // (numbers.n_paths * len(self.edge_of_cell)))
        for first in range(0, len(periods), length):
            chunk = periods[first : first + length]
            if self.copula is not None:
                yield from self.copula.draw(chunk, numbers)
            else:
                yield from numbers.normal(chunk, self.n_edges).take(self.edge_of_cell, axis=2)


def _training_errors(fit: NetworkFit, rng: np.random.Generator) -> Array:
    """Return normal scores as (row, edge).

    A weight of zero hides its score. Drawn edge by edge, those would part the edges of a sparse
    network, so they are drawn given how many links the period had.
    """
    regressors = fit.training_regressors()
    index, _ = regressors.index(fit.coef)
    first_row = max(index.shape[1] - n_recent_periods(len(index)), 0)
    parts = []
    for rows, known in fit.information(regressors, np.nan_to_num(index), first_row):
        distribution = fit.error_model.distribution(known)
        excess = regressors.target_excesses(regressors.periods[rows, None], fit.network.edges)
        excess[np.isnan(index[:, rows].T)] = np.nan
        scores = distribution.scores(excess, 1 - rng.random(excess.shape))
        parts.append((scores, normal.quantile(distribution.link_probability()), np.sign(excess)))
    scores, link_index, linked = map(np.concatenate, zip(*parts, strict=True))
    scores[linked == 0] = scores_without_event(link_index, linked, rng)
    return np.asarray(scores)
