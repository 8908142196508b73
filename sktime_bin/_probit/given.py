"""A probit from known parameters, and reading data whose units the model has not seen."""

from typing import Any

import numpy as np

from .._panel.labels import Labelled, align
from .._panel.layout import Layout
from .._support.options import check_integer, check_parameter
from .simulation import probability


def given_state(
    intercept: Any, ar_coef: Any, covariate_coef: Any, correlation: Any, n_units: int | None
) -> tuple[Layout, dict[str, Any]]:
    """Check the values given to ``from_params`` and return them as fitted state."""
    k = np.size(intercept)
    intercept = check_parameter("intercept", intercept, (k,))
    ar_coef = np.zeros((0, k, k)) if ar_coef is None else np.asarray(ar_coef, dtype=float)
    if k == 1 or ar_coef.shape == (k, k):
        ar_coef = ar_coef.reshape(-1, k, k)
    if ar_coef.shape[1:] != (k, k):
        raise ValueError(f"ar_coef must have shape (n_lags, {k}, {k}), got {ar_coef.shape}.")
    slopes = np.zeros((k, 0)) if covariate_coef is None else np.asarray(covariate_coef, dtype=float)
    if slopes.ndim < 2:
        slopes = slopes.reshape((1, -1) if k == 1 else (-1, 1))
    d = slopes.shape[-1]
    corr = np.eye(k) if correlation is None else check_parameter("correlation", correlation, (k, k))
    if not (np.allclose(corr, corr.T) and np.allclose(np.diag(corr), 1)):
        raise ValueError("correlation must be symmetric, with ones on its diagonal.")
    if np.linalg.eigvalsh(corr)[0] <= 1e-12:
        raise ValueError("correlation must be positive definite.")
    shape = (k,) if n_units is None else (check_integer("n_units", n_units, 1), k)
    return Layout.plain(shape, d), {
        "intercept_": intercept,
        "ar_coef_": check_parameter("ar_coef", ar_coef, ar_coef.shape),
        "covariate_coef_": check_parameter("covariate_coef", slopes, (k, d)),
        "correlation_": corr,
        "pairwise_correlation_": corr.copy(),
        "_fill_": {"values": probability(intercept)[None], "covariates": np.zeros((1, 1, d))},
    }


def open_layout(known: Layout, X: Labelled, y: Labelled | None, fitted: bool) -> Layout:
    """Return the layout of data with the model's outcomes and covariates, and any units."""
    k, d = known.grid[1], known.n_covariates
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
    n_units, own, labels = X.values.shape[1], known.labels[0], X.labels[1]
    if n_units == known.shape[0] and (own is None or labels is None or set(own) == set(labels)):
        return known
    units = None if labels is None else labels.tolist()
    return known._replace(shape=(n_units, *known.shape[1:]), labels=(units, *known.labels[1:]))
