"""What is known when an edge is forecast, read from the periods of a timeline."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._support.typing import Array
from .design import Regressors
from .features import Replay, Sizes, blocks

# A distribution is estimated from about this many rows of each kind: with and without a link, after
# a period with and without one. So rare kinds all count, and the cost does not grow with the data.
_ROWS_OF_A_KIND = 10_000
# A row's weight halves in this many periods, or in as many as hold this many rows if that is more.
_SHORTEST_HALF_LIFE = 60
_ROWS_IN_A_HALF_LIFE = 20_000


@dataclass(frozen=True)
class Conditions:
    """Arrays that end in the shape of ``index``. All but the first two are for a memory."""

    index: Array  # On the equation's scale, from the lower limit.
    cells: Array
    terms: Array | None = None  # See memory.py.
    seasonal: Array | None = None  # The seasonal mean, measured as the index is.
    seasonal_ratio: Array | None = None  # The network's seasonal total over its usual one.


class Sample(NamedTuple):
    """Training rows, with weights that stand for the rows left out and favour recent ones."""

    conditions: Conditions
    height: Array
    weight: Array


def by_rows(
    regressors: Regressors, index: Array, sizes: Sizes | None, first_row: int = 0
) -> Iterator[tuple[slice, Conditions]]:
    """Yield blocks of rows with their conditions, given the (edge, row) index.

    Conditions are (row, edge). Without ``sizes`` nothing is remembered.
    """
    edges = regressors.network.edges
    replay = None if sizes is None else regressors.replay(sizes)
    for block in blocks(index.shape[1] - first_row, len(edges)):
        rows = slice(first_row + block.start, first_row + block.stop)
        periods = regressors.periods[rows, None]
        yield rows, _conditions(regressors, replay, index[:, rows].T, periods, edges)


def training_sample(regressors: Regressors, coef: Array, sizes: Sizes, seed: int) -> Sample:
    """Draw complete rows for the (edge, c) coefficients."""
    network = regressors.network
    rows, edges, weight = _drawn_rows(regressors, seed)
    index = regressors.index_at(coef, rows, edges)
    complete = ~np.isnan(index)
    periods = regressors.periods[rows[complete]]
    cells = network.edges[edges[complete]]
    replay = regressors.replay(sizes)
    conditions = _conditions(regressors, replay, index[complete], periods, cells)
    return Sample(conditions, regressors.heights(periods, cells), weight[complete])


def _conditions(
    regressors: Regressors, replay: Replay | None, index: Array, periods: Array, cells: Array
) -> Conditions:
    if replay is None:
        return Conditions(index, cells)
    pairs = np.broadcast_arrays(regressors.unpadded(periods), cells)
    terms = replay.terms(*(own.ravel() for own in pairs))
    known = Conditions(index, cells, terms.reshape(len(terms), *index.shape))
    if regressors.seasonal is None:
        return known
    return replace(
        known,
        seasonal=regressors.seasonal[periods - 1, cells] - regressors.network.lower,
        seasonal_ratio=regressors.seasonal_ratio[periods - 1],
    )


def _drawn_rows(regressors: Regressors, seed: int) -> tuple[Array, Array, Array]:
    """Return rows in rising order, an edge for each, and their weights."""
    network = regressors.network
    periods = regressors.periods
    edges = network.edges
    linked = (regressors.targets > network.lower)[:, edges]
    kinds = linked[periods] + np.int8(2) * linked[np.maximum(periods - 1, 0)]
    kinds[np.isnan(regressors.targets)[periods][:, edges]] = -1
    half_life = max(_SHORTEST_HALF_LIFE, _ROWS_IN_A_HALF_LIFE / len(edges))
    recency = regressors.recency(half_life)
    uniform = np.random.default_rng(seed).random(kinds.shape, dtype=np.float32)
    rates = np.empty((len(periods), 4))
    drawn = np.zeros(kinds.shape, dtype=bool)
    for kind in range(4):
        own = kinds == kind
        expected = max(recency @ own.sum(axis=1), 1e-300)
        rates[:, kind] = np.minimum(_ROWS_OF_A_KIND * recency, expected) / expected
        drawn |= own & (uniform < rates[:, kind, None].astype(np.float32))
    rows, chosen = np.nonzero(drawn)
    return rows, chosen, recency[rows] / rates[rows, kinds[rows, chosen]]
