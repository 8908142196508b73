"""Probabilities of presence patterns, and of outcomes given others of the same period."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from ..._numerics.orthant import MOST_BY_QUADRATURE
from ..._panel.labels import Labelled, align, name_some, read
from ..._panel.layout import Layout
from ..._panel.query import Query
from ..._regressors.names import outcome_labels
from ..._support.parallel import Workers
from ..._support.typing import Array
from ..fitting.joint import OrthantIntegrator
from ..parameters import ProbitParameters
from .factor_integral import integrate
from .prediction import MARGIN


def check_binary(data: Labelled, what: str) -> None:
    """Refuse anything but 0, 1 and NaN."""
    values = data.values
    wrong = (values != 0) & (values != 1) & ~np.isnan(values)
    if wrong.any():
        where = np.argwhere(wrong)[0]
        raise ValueError(
            f"Outcomes must be binary (0, 1 or NaN), but {what} holds {values[tuple(where)]:g} at "
            f"{data.place(where)}. Threshold counts first, keeping gaps: "
            "np.where(np.isnan(counts), np.nan, counts > 0), or for labelled counts "
            "(counts > 0).where(counts.notnull())."
        )


def read_signs(pattern: Any, query: Query, what: str) -> Array:
    """Return a pattern as (row and unit, outcome): +1 present, -1 absent, 0 for either."""
    layout = query.layout
    k = layout.grid[1]
    shape = (len(query.rows), *layout.shape)
    if isinstance(pattern, Mapping | pd.Series) and k > 1:
        pattern = _by_outcome(pattern, layout, shape[:-1], what)
    data = _aligned(pattern, layout, len(shape), what)
    if not _broadcasts(data, shape) or data.shape[-1] == 1 < k:
        raise ValueError(
            f"{what} has shape {np.shape(pattern)}; give one value for each of the {k} outcomes, "
            f"or an array that broadcasts to {shape}."
        )
    return np.nan_to_num(2 * np.broadcast_to(data, shape) - 1).reshape(-1, k)


def _by_outcome(pattern: Any, layout: Layout, shape: tuple[int, ...], what: str) -> Any:
    """Stack what is given for each outcome: one value, or one for each unit, row, or both."""
    labels = outcome_labels(layout)
    given = dict(pattern.items())
    if unknown := [label for label in given if label not in labels]:
        if isinstance(getattr(pattern, "index", None), pd.RangeIndex):
            return pattern
        raise ValueError(f"{what} names unknown outcomes: {name_some(unknown)}.")
    stacked = np.full((*shape, len(labels)), np.nan)
    for label, value in given.items():
        aligned = _aligned(value, layout, len(shape), f"{what}[{label!r}]")
        if not _broadcasts(aligned, shape):
            raise ValueError(
                f"{what}[{label!r}] has shape {np.shape(value)}; give one value, or an array that "
                f"broadcasts to {shape}."
            )
        stacked[..., labels.index(label)] = aligned
    return stacked


def _aligned(given: Any, layout: Layout, n_axes: int, what: str) -> Array:
    """Check a pattern and align it to the first ``n_axes`` of ``y``, adding leading axes."""
    is_single = given is None or np.isscalar(given) or getattr(given, "ndim", 1) == 0
    data = read([given] if is_single else given, what)
    if (n_added := n_axes - data.values.ndim) > 0:
        blank = (None,) * n_added
        values = data.values.reshape((1,) * n_added + data.values.shape)
        data = Labelled(values, blank + data.dims, blank + data.labels)
    data = align(data, layout.dims[: n_axes - 1], layout.labels[: n_axes - 1], what)
    check_binary(data, what)
    return data.values


def _broadcasts(values: Array, shape: tuple[int, ...]) -> bool:
    sizes = zip(values.shape, shape, strict=False)
    return values.ndim == len(shape) and all(size in (1, wanted) for size, wanted in sizes)


class PatternProbabilities(NamedTuple):
    """Probabilities under a model's errors. Indices and signs have the outcome as last axis."""

    parameters: ProbitParameters
    n_points: int
    workers: Workers

    def log_probability(self, index: Array, sign: Array) -> Array:
        """Return the log probability of each row's pattern, in one dimension."""
        index, sign = self._as_rows(index, sign)
        by_factors = self._by_factors(sign, MOST_BY_QUADRATURE + 1)
        log_p = np.empty(len(sign))
        if by_factors.any():
            log_p[by_factors] = self._integrals(index[by_factors], sign[by_factors], False)
        if not by_factors.all():
            log_p[~by_factors] = self._orthants(index[~by_factors], sign[~by_factors])
        return log_p

    def conditional(self, index: Array, sign: Array) -> Array:
        """Return P(present | the observed outcomes); an observed outcome keeps its value.

        Presence and absence are both integrated, so the ratio is a probability whatever the error.
        """
        index, sign = self._as_rows(index, sign)
        by_factors = self._by_factors(sign, MOST_BY_QUADRATURE)
        result = np.empty(sign.shape)
        if by_factors.any():
            result[by_factors] = self._integrals(index[by_factors], sign[by_factors], True)
        wanted = (sign == 0) & ~by_factors[:, None]
        observed = (sign[~by_factors] != 0).any(axis=0)
        for j in np.flatnonzero(wanted.any(axis=0)):
            rows = np.flatnonzero(wanted[:, j])
            columns = np.union1d(np.flatnonzero(observed), j)
            cells = np.ix_(np.tile(rows, 2), columns)
            both = sign[cells]
            both[:, np.searchsorted(columns, j)] = np.repeat([1.0, -1.0], len(rows))
            present, absent = np.split(self._orthants(index[cells], both, columns), 2)
            result[rows, j] = expit(present - absent)
        return np.where(sign == 0, np.clip(result, MARGIN, 1 - MARGIN), (sign + 1) / 2)

    def _as_rows(self, index: Array, sign: Array) -> tuple[Array, Array]:
        self.parameters.error_factor()
        k = len(self.parameters.intercept)
        return index.reshape(-1, k), sign.reshape(-1, k)

    def _by_factors(self, sign: Array, fewest_observed: int) -> Array:
        """Choose the rows to integrate over factors: those with too many outcomes to be exact."""
        return np.asarray(
            ((sign != 0).sum(axis=1) >= fewest_observed) & self.parameters.has_factors
        )

    def _orthants(self, index: Array, sign: Array, outcomes: Array | None = None) -> Array:
        corr = self.parameters.correlation
        if outcomes is not None:
            corr = corr[np.ix_(outcomes, outcomes)]
        return OrthantIntegrator(self.n_points, self.workers).integrate(index, sign, corr).log_p

    def _integrals(self, index: Array, sign: Array, conditional: bool) -> Array:
        errors = self.parameters.loadings, self.parameters.residual_covariance

        def arguments(rows: slice) -> tuple[Any, ...]:
            return index[rows], sign[rows], *errors, self.n_points, conditional

        seconds = 1e-8 * index.shape[1] * self.n_points
        batches = self.workers.map(integrate, arguments, len(index), seconds, "probabilities")
        return np.concatenate(batches)
