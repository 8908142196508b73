"""Reading data whose units are not those of the model's history."""

import numpy as np

from .._panel.labels import Labelled, align
from .._panel.layout import Layout
from .._panel.query import Query
from .._panel.timeline import Timeline
from .._support.typing import Array


def open_layout(known: Layout, X: Labelled, y: Labelled | None, fitted: bool) -> Layout:
    """Return the layout of data with the model's outcomes and covariates, and any units."""
    k = known.grid[1]
    d = known.n_covariates
    if fitted:
        return _with_units(known, X)
    if y is not None:
        layout = Layout.of(X, y)
        return layout if (layout.grid[1], layout.n_covariates) == (k, d) else known
    shape = X.values.shape[1:]
    if len(shape) == 3:
        return Layout.plain((shape[0], k), d, extra_axis=True)
    return Layout.plain((*shape[:-1], k) if shape or k > 1 else (), d)


def _with_units(known: Layout, X: Labelled) -> Layout:
    has_units = len(known.shape) == 2 or (known.extra_axis and known.shape)
    if not has_units or X.values.ndim != 1 + len(known.x_shape):
        return known
    X = align(X, known.dims + (None,) * known.extra_axis, (), "X")
    n_units = X.values.shape[1]
    own = known.labels[0]
    labels = X.labels[1]
    if n_units == known.shape[0] and (own is None or labels is None or set(own) == set(labels)):
        return known
    units = None if labels is None else labels.tolist()
    return known._replace(shape=(n_units, *known.shape[1:]), labels=(units, *known.labels[1:]))


def with_absent_units(query: Query, known: Layout, history: Timeline) -> Query:
    """Append the history's other units to rows that continue it: shares and peers read them."""
    timeline = query.timeline
    if query.layout.labels == known.labels or not known.n_unit_axes:
        return query
    past = history.tail(None)
    absent = known.units_in(query.layout) < 0
    if query.rows[0] < len(past.first) or not absent.any():
        return query

    def widened(own: Array, earlier: Array) -> Array:
        added = np.full((len(own), absent.sum(), *own.shape[2:]), np.nan)
        added[: len(earlier)] = earlier[:, absent]
        return np.concatenate([own, added], axis=1)

    values = widened(timeline.values, past.values)
    covariates = widened(timeline.covariates, past.covariates)
    return query._replace(
        timeline=Timeline(values, values, covariates, timeline.first),
        layout=query.layout.with_series_added(known, axes=(0,)),
    )
