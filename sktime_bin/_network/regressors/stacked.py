"""The rows of all edges as one regression, which pooled fits read a chunk at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.linalg import independent_columns
from ..._numerics.scaling import CONSTANT_TOLERANCE
from ..._support.limits import check_cells
from ..._support.typing import Array
from .design import NetworkRegressors
from .features import TypicalSizes

_ROWS_AT_ONCE = 2**14  # A chunk stays in the processor's cache.
# A first estimate reads a sample with about this many uncensored rows. The loss has local minima,
# so the sample sizes are part of the method.
_SAMPLE_ROWS = 1500
_LARGEST_SAMPLE = 50_000
_BY_ROW = "z", "y", "edge", "period", "weight", "scale_terms"


class StackedRows(NamedTuple):
    """Complete rows, ordered by edge. Columns count standard deviations from their minimum."""

    z: Array  # (k, row): the constant, then the columns that are neither constant nor aliased.
    y: Array
    edge: Array  # The position of each row's edge among the fitted ones.
    period: Array
    upper: float  # The upper limit of y; the lower one is 0.
    n_edges: int
    to_coef: Array  # (c, k): coefficients, from the lower limit, are to_coef @ estimates.
    kept: Array  # (c,)
    y_spread: float
    weight: Array | None = None  # Of each row in LAD's loss, with a mean of 1.
    scale_terms: Array | None = None  # (q, row), for a Tobit whose scale varies,
    centre: Array | None = None  # measured from these means,
    sizes: TypicalSizes | None = None  # and made with these sizes.

    def take(self, rows: Array | slice) -> "StackedRows":
        def taken(array: Array | None) -> Any:
            if array is None:
                return None
            return array[..., rows] if isinstance(rows, slice) else array.take(rows, axis=-1)

        return self._replace(**{name: taken(getattr(self, name)) for name in _BY_ROW})

    def standardised(self, coef: Array) -> Array:
        """Return coefficients, measured from the lower limit, in the units of the stack."""
        return np.linalg.solve(self.to_coef[self.kept], coef[self.kept])

    def of_rows(self, table: Array) -> Array:
        """Pick the stack's rows from an (..., edge, period) table."""
        if len(self.y) == table.shape[-2] * table.shape[-1]:
            return table.reshape(*table.shape[:-2], -1)
        return table[..., self.edge, self.period]

    def residuals(self, beta: Array) -> Array:
        """Return the targets less the censored index."""
        return np.asarray(self.y - np.clip(beta @ self.z, 0.0, self.upper))

    def weighted(self, values: Array) -> Array:
        return values if self.weight is None else values * self.weight

    def chunks(self) -> Iterator["StackedRows"]:
        for start in range(0, len(self.y), _ROWS_AT_ONCE):
            yield self.take(slice(start, start + _ROWS_AT_ONCE))

    @property
    def uncensored(self) -> Array:
        return np.asarray((self.y > 0) & (self.y < self.upper))

    def sample(self, seed: int) -> "StackedRows":
        """Return some rows, drawn by their weights, or this stack if it is small and has none."""
        n_rows = len(self.y)
        size = min(_SAMPLE_ROWS * n_rows // max(int(self.uncensored.sum()), 1), _LARGEST_SAMPLE)
        rng = np.random.default_rng(seed)
        if self.weight is not None:
            passed = np.cumsum(self.weight)
            rows = np.searchsorted(passed, (np.arange(size) + rng.random(size)) / size * passed[-1])
            return self._replace(weight=None).take(np.minimum(rows, n_rows - 1))
        if 2 * size > n_rows:
            return self
        return self.take(np.sort(rng.choice(n_rows, size, replace=False)))

    def as_one_edge(self) -> tuple[Array, Array]:
        """Return the regressors and targets as the solvers for edges take them."""
        return self.z[None, 1:], self.y[None]

    def add_by_edge(self, totals: Array, values: Array) -> None:
        """Add (..., row) values to (..., edge) totals."""
        starts = np.flatnonzero(np.append(True, self.edge[1:] != self.edge[:-1]))
        totals[..., self.edge[starts]] += np.add.reduceat(values, starts, axis=-1)

    def n_rows_by_edge(self) -> Array:
        return np.diff(np.searchsorted(self.edge, np.arange(self.n_edges + 1, dtype=np.int32)))

    def edge_means(self, totals: Array) -> Array:
        """Turn totals by edge into means. An edge without rows gets the network's."""
        n_rows = self.n_rows_by_edge()
        return np.where(n_rows > 0, totals / np.maximum(n_rows, 1), totals.sum() / n_rows.sum())


def stack_rows(regressors: NetworkRegressors, left_out: Array | None = None) -> StackedRows:
    """Gather the complete rows of all edges, but those that the mask ``left_out`` marks."""
    network = regressors.network
    edges = network.edges
    n_rows = len(regressors.periods)
    c = network.n_coefficients
    check_cells(edges=len(edges), periods=n_rows, coefficients=c)
    table: Array = np.empty((c + 1, len(edges), n_rows))  # The constant, x and y.
    step = max(1, _ROWS_AT_ONCE // n_rows)
    with regressors.workers.progress(len(edges), "edges") as advance:
        for start in range(0, len(edges), step):
            x, y = regressors.batch(edges[start : start + step]).design()
            table[1:c, start : start + step] = x.swapaxes(0, 1)
            table[c, start : start + step] = y
            advance(len(y))
    if left_out is not None:
        table[c, left_out] = np.nan
    table = table.reshape(c + 1, -1)
    rows = _complete_rows(table)
    if len(rows) <= c:
        raise ValueError(f"Too few periods: {len(rows)} complete rows for {c} coefficients.")
    if len(rows) < table.shape[1]:
        for column in table:
            column[: len(rows)] = column[rows]
        table = table[:, : len(rows)]
    table[0] = 1.0
    to_coef, kept, y_spread = _standardise(table)
    edge, period = np.divmod(rows, np.int32(n_rows))
    z, upper = table[: kept.sum()], network.scaled_max_excess / y_spread
    return StackedRows(z, table[c], edge, period, upper, len(edges), to_coef, kept, y_spread)


def _complete_rows(table: Array) -> Array:
    """List the rows without a missing value. A regressor that was never seen becomes 0."""
    complete = ~np.isnan(table[-1])
    for column in table[1:-1]:
        missing = np.isnan(column)
        if missing.all():
            column[:] = 0.0
        else:
            complete &= ~missing
    return np.flatnonzero(complete).astype(np.int32)


def _standardise(table: Array) -> tuple[Array, Array, float]:
    """Rescale the columns in place, and move those that are kept to the front.

    Returns the ``to_coef``, ``kept`` and ``y_spread`` of a stack.
    """
    c = len(table) - 1
    origin = np.zeros(c)
    spread = np.ones(c)
    for a in range(1, c):
        origin[a] = table[a].min()
        table[a] -= origin[a]
        deviation = _spread(table[a])
        varies = deviation > CONSTANT_TOLERANCE * abs(origin[a])
        spread[a] = deviation if varies else np.inf
        table[a] /= spread[a]
    y_spread = _spread(table[c]) or 1.0
    table[c] /= y_spread
    kept = independent_columns(table[:c] @ table[:c].T)
    for place, a in enumerate(np.flatnonzero(kept).tolist()):
        if place < a:
            table[place] = table[a]
    to_coef = np.diag(y_spread / spread)
    to_coef[0, 1:] = -origin[1:] * y_spread / spread[1:]
    return to_coef[:, kept], kept, y_spread


def _spread(values: Array) -> float:
    """Return the standard deviation of non-negative values, however large or small."""
    largest = values.max()
    if largest == 0:
        return 0.0
    scaled = values / largest
    scaled -= scaled.mean()
    return float(largest * np.sqrt(scaled @ scaled / len(scaled)))
