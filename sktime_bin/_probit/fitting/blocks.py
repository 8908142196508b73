"""Weighted products of the regressors, for a block of equations at a time.

Lags are mostly zeros and the same in every equation. So where there are many, X'WX visits only
the pairs of outcomes that were present together, and serves the whole block with each visit.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._numerics.jit import helper, kernel
from ..._numerics.linalg import add_scaled, fill
from ..._support.typing import Array
from ..regressors.design import ProbitDesign

_FEWEST_SPARSE_COLUMNS = 24  # With fewer, BLAS on one equation at a time is faster.
_FEWEST_WIDE_COLUMNS = 24  # With these, a Hessian costs far more than a gradient.
_FAINT = 0.1  # A filled lag below this adds under 1% of a presence to a Hessian.
_FEWEST_BLOCKS = 4  # So that workers have something to share.
_LARGEST_BLOCK = 64
_LANES = 16  # What a vectorised loop takes at once; a remainder costs as much as the rest.
_MOST_BLOCK_CELLS = 2**23  # In one of a block's arrays.


class SparseEntries(NamedTuple):
    """The non-zero entries of a matrix, row by row as in CSR, with an index by column."""

    row_start: Array
    column: Array
    value: Array
    column_start: Array
    entry: Array  # Column by column, where each entry is in ``column`` and ``value``.
    row: Array  # The row of each of ``entry``.

    @classmethod
    def of(cls, matrix: Array) -> "SparseEntries":
        by_row = sparse.csr_array(matrix)
        numbered = (np.arange(by_row.nnz), by_row.indices, by_row.indptr)
        by_column = sparse.csr_array(numbered, shape=matrix.shape).tocsc()
        return cls(
            row_start=by_row.indptr.astype(np.int64),
            column=by_row.indices.astype(np.int64),
            value=by_row.data,
            column_start=by_column.indptr.astype(np.int64),
            entry=by_column.data.astype(np.int64),
            row=by_column.indices.astype(np.int64),
        )


class EquationBlock(NamedTuple):
    """Some equations of a design.

    A column is *shared* by all equations, or *specific* to one, as its smoothed prevalence is.
    """

    outcomes: Array
    order: Array  # (c,): the coefficient that each shared, then each specific column belongs to
    shared: Array  # (s, rows)
    entries: SparseEntries | None  # Of the shared columns, if there are many.
    specific: Array  # (equation, c - s, rows)
    sign: Array  # (equation, rows)
    weight: Array  # (rows,)
    # The shared columns without lags below _FAINT.
    thinned: tuple[Array, SparseEntries] | None = None

    @property
    def is_wide(self) -> bool:
        return len(self.shared) >= _FEWEST_WIDE_COLUMNS

    @property
    def rough(self) -> "EquationBlock":
        """The block with its small filled lags at 0, whose Hessian is good enough for a search."""
        if self.thinned is None:
            return self
        return self._replace(shared=self.thinned[0], entries=self.thinned[1])

    def regressors(self, equation: int) -> Array:
        """Return one equation's regressors as ``(c, rows)``."""
        x = np.empty((len(self.order), len(self.weight)))
        x[self._shared_positions] = self.shared
        x[self._specific_positions] = self.specific[equation]
        return x

    def linear_index(self, coef: Array) -> Array:
        """Return Xβ as ``(equation, rows)``."""
        index = coef[:, self._shared_positions] @ self.shared
        index += (coef[:, None, self._specific_positions] @ self.specific)[:, 0]
        return np.asarray(index)

    def totals(self, by_row: Array) -> Array:
        """Return X'v as ``(equation, c)``."""
        totals = np.empty((len(by_row), len(self.order)))
        totals[:, self._shared_positions] = by_row @ self.shared.T
        totals[:, self._specific_positions] = (self.specific @ by_row[:, :, None])[..., 0]
        return totals

    def products(self, by_row: Array) -> Array:
        """Return X' diag(v) X as ``(equation, c, c)``."""
        n_equations = len(by_row)
        c = len(self.order)
        products = np.empty((n_equations, c, c))
        if self.entries is None:
            for equation in range(n_equations):
                x = self.regressors(equation)
                products[equation] = (x * by_row[equation]) @ x.T
            return products
        weight = self._lanes()
        weight[:, :n_equations] = by_row.T
        _sparse_products(*self.entries, weight, self._shared_positions, products)
        for column, position in enumerate(self._specific_positions):
            totals = self.totals(self.specific[:, column] * by_row)
            products[:, position] = products[:, :, position] = totals
        return products

    def quadratic_forms(self, matrices: Array) -> Array:
        """Return x'Mx for each row x and symmetric M, as ``(equation, rows)``."""
        if self.entries is None:
            forms = np.empty(self.sign.shape)
            for equation, matrix in enumerate(matrices):
                x = self.regressors(equation)
                forms[equation] = np.einsum("ar,ar->r", matrix @ x, x)
            return forms
        by_lane = self._lanes()
        _sparse_forms(*self.entries, self._shared_positions, matrices, by_lane)
        forms = by_lane.T[: len(matrices)].copy()
        for column, position in enumerate(self._specific_positions):
            row = matrices[:, position].copy()
            row[:, self._shared_positions] *= 2
            forms += self.specific[:, column] * self.linear_index(row)
        return forms

    def _lanes(self) -> Array:
        """Return zeros as ``(rows, equation)``, padded to whole vectors."""
        return np.zeros((len(self.weight), math.ceil(len(self.sign) / _LANES) * _LANES))

    @property
    def _shared_positions(self) -> Array:
        return self.order[: len(self.shared)]

    @property
    def _specific_positions(self) -> Array:
        return self.order[len(self.shared) :]

    @property
    def seconds(self) -> float:
        """The rough cost of one pass with products, for batching."""
        c = len(self.order)
        return 1e-3 + len(self.sign) * (len(self.weight) * (1e-7 + 1e-11 * c * c) + 1e-10 * c**3)


def split_into_blocks(
    design: ProbitDesign, outcomes: Array, n_lag_columns: int = 0
) -> list[EquationBlock]:
    """Cut equations into blocks whose size depends on the data alone, never on the workers.

    Filled lags are never 0, so their rows are dense. A search, which needs only rough Hessians,
    names the number of lag columns, and gets a copy with the entries below _FAINT at 0.
    """
    is_shared = design.shared
    order = np.argsort(~is_shared, kind="stable").astype(np.int64)
    columns = design.chosen[0, is_shared]
    shared = design.columns[columns]
    entries = thinned = None
    if len(shared) >= _FEWEST_SPARSE_COLUMNS and n_lag_columns:
        thin = np.where((columns <= n_lag_columns)[:, None] & (shared < _FAINT), 0.0, shared)
        thinned = thin, SparseEntries.of(thin.T)
    elif len(shared) >= _FEWEST_SPARSE_COLUMNS:
        entries = SparseEntries.of(shared.T)
    largest = _MOST_BLOCK_CELLS // max(len(order) ** 2, len(design.weight))
    fewest = _FEWEST_BLOCKS
    if len(shared) >= _FEWEST_WIDE_COLUMNS:  # A half-empty vector costs as much as a full one.
        fewest = min(fewest, math.ceil(len(outcomes) / (2 * _LANES)))
    n_blocks = max(fewest, math.ceil(len(outcomes) / np.clip(largest, 1, _LARGEST_BLOCK)))
    blocks = []
    for members in np.array_split(outcomes, min(n_blocks, len(outcomes))):
        specific = design.columns[design.chosen[members][:, ~is_shared]]
        sign = design.sign[members]
        blocks.append(
            EquationBlock(members, order, shared, entries, specific, sign, design.weight, thinned)
        )
    return blocks


def invert(matrices: Array, diagonal: Array, kept: Array) -> Array:
    """Overwrite each matrix plus ``diagonal`` with the inverse of its ``kept`` part, else 0.

    A matrix that is not positive definite becomes NaN.
    """
    on_diagonal = np.diag_indices(matrices.shape[1])
    lower = np.tri(matrices.shape[1], dtype=bool)
    for matrix, added, is_kept in zip(matrices, diagonal, kept, strict=True):
        matrix[~is_kept] = matrix[:, ~is_kept] = 0.0
        matrix[on_diagonal] += np.where(is_kept, added, 1.0)
        factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            matrix[:] = np.nan
            continue
        inverse, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
        matrix[:] = np.where(lower, inverse, inverse.T)
        matrix[on_diagonal] *= is_kept
    return matrices


@helper
def _spread(weights: Array, scale: float, column: Array, value: Array, sums: Array) -> None:
    """Add scale · value · weights to the row of ``sums`` for each entry."""
    for i in range(len(column)):
        target = sums[column[i]]
        factor = scale * value[i]
        for e in range(len(weights)):
            target[e] += factor * weights[e]


@helper
def _gather(terms: Array, scale: float, column: Array, value: Array, target: Array) -> None:
    """Add scale · value · the row of ``terms`` for each entry, four at a time to save stores."""
    n_whole = len(column) - len(column) % 4
    for i in range(0, n_whole, 4):
        a, b = terms[column[i]], terms[column[i + 1]]
        c, d = terms[column[i + 2]], terms[column[i + 3]]
        xa, xb, xc, xd = value[i], value[i + 1], value[i + 2], value[i + 3]
        for e in range(len(target)):
            target[e] += scale * (xa * a[e] + xb * b[e] + xc * c[e] + xd * d[e])
    for i in range(n_whole, len(column)):
        add_scaled(target, scale * value[i], terms[column[i]], len(target))


@kernel
def _sparse_products(
    row_start: Array,
    column: Array,
    value: Array,
    column_start: Array,
    entry: Array,
    row: Array,
    weight: Array,
    position: Array,
    out: Array,
) -> None:
    """Set ``out[e, position[a], position[b]]`` to Σ_rows weight[row, e] · x_a · x_b."""
    n_lanes = weight.shape[1]
    sums = np.empty((len(position), n_lanes))
    for a in range(len(position)):
        for b in range(a + 1):
            fill(sums[b], 0.0, n_lanes)
        for i in range(column_start[a], column_start[a + 1]):
            up_to_a = slice(row_start[row[i]], entry[i] + 1)
            _spread(weight[row[i]], value[entry[i]], column[up_to_a], value[up_to_a], sums)
        for e in range(len(out)):
            for b in range(a + 1):
                out[e, position[a], position[b]] = sums[b, e]
    for e in range(len(out)):
        for a in range(len(position)):
            for b in range(a):
                out[e, position[b], position[a]] = out[e, position[a], position[b]]


@kernel
def _sparse_forms(
    row_start: Array,
    column: Array,
    value: Array,
    column_start: Array,
    entry: Array,
    row: Array,
    position: Array,
    matrices: Array,
    forms: Array,
) -> None:
    """Add Σ_ab x_a · x_b · matrices[e, position[a], position[b]] to ``forms[row, e]``."""
    terms = np.zeros((len(position), forms.shape[1]))
    for a in range(len(position)):
        for e in range(len(matrices)):
            for b in range(a + 1):
                terms[b, e] = matrices[e, position[a], position[b]] * (1.0 if b == a else 2.0)
        for i in range(column_start[a], column_start[a + 1]):
            up_to_a = slice(row_start[row[i]], entry[i] + 1)
            _gather(terms, value[entry[i]], column[up_to_a], value[up_to_a], forms[row[i]])
