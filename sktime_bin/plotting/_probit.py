"""The interactions and correlations of a probit's outcomes."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.protocol import Fitted
from .._core.summary import check_level
from .._probit.names import outcome_labels, outcome_names
from .._probit.pairwise import LARGEST_CORRELATION
from .._support.typing import Array
from ._canvas import titled
from ._heatmap import Matrix, cross, dot, heatmap
from ._models import fitted_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_interactions(
    model: Any,
    *,
    lag: int | None = None,
    level: float = 0.95,
    covariance: str = "sandwich",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a probit's effects of each outcome's lag on each outcome; dots mark significance.

    ``lag`` defaults to the model's first.
    """
    model, fitted = fitted_model(model, "predict_joint", "DynamicMultivariateProbit")
    lags = list(fitted.options["lags"])
    lag = lags[0] if lag is None and lags else lag
    if lag not in lags:
        raise ValueError(f"lag must be one of the model's lags {lags}, got {lag!r}.")
    names = outcome_names(fitted.layout)
    marks = _significant(model, fitted, [f"{name}[t-{lag}]" for name in names], level, covariance)
    ax = heatmap(Matrix(model.ar_coef_[lags.index(lag)], names, names, "probit coefficient"), ax)
    title = "Interactions"
    if marks is not None:
        dot(ax, marks)
        title += f" (dots: p < {1 - level:.2g})"
    return titled(ax, title, f"present {lag} period{'s' * (lag != 1)} ago", "effect on")


def plot_correlations(
    model: Any, *, level: float = 0.95, covariance: str = "sandwich", ax: "Axes | None" = None
) -> "Axes":
    """Draw a probit's error correlations; dots mark significance, and crosses the limit."""
    model, fitted = fitted_model(model, "predict_joint", "DynamicMultivariateProbit")
    names = outcome_names(fitted.layout)
    marks = _significant(model, fitted, [f"corr[{name}]" for name in names], level, covariance)
    pairwise = fitted.options["method"] == "two_step"
    values = model.pairwise_correlation_ if pairwise else model.correlation_
    values = np.where(np.eye(len(names), dtype=bool), np.nan, values)
    ax = heatmap(Matrix(values, names, names, "correlation"), ax, limit=1.0)
    title = "Correlations"
    if marks is not None:
        dot(ax, marks | marks.T)
        title += f" (dots: p < {1 - level:.2g})"
    note = ""
    if marks is not None and (at_limit := np.abs(values) >= LARGEST_CORRELATION).any():
        cross(ax, at_limit)
        note = f"crosses: at the limit of ±{LARGEST_CORRELATION}"
    return titled(ax, title, note, "")


def _significant(
    model: Any, fitted: Fitted, parameters: list[str], level: float, covariance: str
) -> Array | None:
    """Return which (outcome, parameter) differ from zero; None if the model has no data."""
    threshold = 1 - check_level(level)
    if not fitted.has_training_data:
        return None
    p_value = model.summary(covariance=covariance)["p_value"]
    outcomes = pd.Index(outcome_labels(fitted.layout), tupleize_cols=False)
    cells = pd.MultiIndex.from_product([outcomes, parameters])
    p_value = p_value[~p_value.index.duplicated()].reindex(cells)
    return np.asarray(p_value < threshold).reshape(len(outcomes), -1)
