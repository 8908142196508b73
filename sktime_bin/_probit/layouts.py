"""The layouts of later data. Units share a probit's parameters, so it takes any units."""

from typing import Any

import numpy as np

from .._panel.labels import Labelled, align
from .._panel.layout import Layout


def with_units_of(known: Layout, X: Labelled) -> Layout:
    """Take the units of ``X``. Unlike ``Layout.for_fresh``, keep the labels of the outcomes."""
    if not known.n_unit_axes or X.values.ndim != 1 + len(known.x_shape):
        return known
    X = align(X, known.dims + (None,) * known.extra_axis, (), "X")
    n_units, labels = X.values.shape[1], X.labels[1]
    if n_units == known.shape[0] and (labels is None or labels.is_unique):
        return known.with_series_of(X, (0,))
    units = None if labels is None else labels.tolist()
    return known._replace(shape=(n_units, *known.shape[1:]), labels=(units, *known.labels[1:]))


def of_any_units(known: Layout, X: Labelled, y: Labelled | None) -> Layout:
    """Return the layout of data for a model without a history, which fixes no units."""
    k, n_covariates = known.grid[1], known.n_covariates
    if y is not None:
        layout = Layout.of(X, y)
        return layout if (layout.grid[1], layout.n_covariates) == (k, n_covariates) else known
    shape = X.values.shape[1:]
    if len(shape) == 3:
        return Layout.plain((shape[0], k), n_covariates, extra_axis=True)
    is_one_series = not shape and k == 1
    return Layout.plain(() if is_one_series else (*shape[:-1], k), n_covariates)


def of_covariates(known: Layout, covariates: Any) -> Layout:
    """Return the layout of such a model's forecast, whose units are those of the covariates."""
    shape = np.shape(covariates)
    if len(shape) < 3:
        return known
    return Layout.plain((shape[1], known.grid[1]), known.n_covariates, len(shape) == 4)
