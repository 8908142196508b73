"""The interactions, other effects and correlations of a probit's outcomes."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._core.inference import check_level
from .._core.view import ModelView
from .._regressors.names import outcome_labels, outcome_names, regressor_names
from .._support.docstrings import documented
from .._support.typing import Array
from ._canvas import titled
from ._heatmap import Matrix, colour_limit, cross, dot, heatmap
from ._models import fitted_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_FULL_COLOUR = 0.5  # A lag's effect that moves an even chance to 0.69.
_CORRELATION_LIMIT = 0.999  # The documented bound of a probit's correlations.


@documented
def plot_interactions(
    model: Any,
    *,
    lag: int | None = None,
    level: float = 0.95,
    covariance: str = "sandwich",
    adjust: str | None = "fdr",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a probit's effect of each outcome's lag on each outcome.

    Parameters
    ----------
    model : fitted DynamicMultivariateProbit, Pipeline or search
        What to draw.
    lag : int, optional
        By default the model's first.
    {significance}
    {ax}

    Returns
    -------
    {axes}

    Examples
    --------
    >>> import sktime_bin as sb
    >>> model = sb.DynamicMultivariateProbit.recommended().fit(sb.datasets.load_rodents().data)
    >>> ax = sb.plotting.plot_interactions(model)
    """
    model, fitted = fitted_model(model, "predict_joint", "DynamicMultivariateProbit")
    lags = list(fitted.options["lags"])
    if not lags:
        raise ValueError("This model has no lags, and so no interactions. Try plot_effects.")
    lag = lags[0] if lag is None else lag
    if lag not in lags:
        raise ValueError(f"lag must be one of the model's lags {lags}, got {lag!r}.")
    names = outcome_names(fitted.layout)
    test = _Test(check_level(level), covariance, adjust)
    marks = test.passed(model, fitted, [[f"{name}[t-{lag}]" for name in names]] * len(names))
    values = model.ar_coef_[lags.index(lag)]
    limit = max(colour_limit(values), _LEAST_FULL_COLOUR)
    ax = heatmap(Matrix(values, names, names, "probit coefficient"), ax, limit)
    title = "Interactions" + test.draw(ax, marks)
    periods = "period" if lag == 1 else "periods"
    return titled(ax, title, f"present {lag} {periods} ago", "effect on")


@documented
def plot_effects(
    model: Any,
    *,
    level: float = 0.95,
    covariance: str = "sandwich",
    adjust: str | None = "fdr",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw how each outcome of a probit responds to its own past and to the covariates.

    The columns are its own lags, its smoothed prevalence, the peer terms, the season's waves and
    the covariates. Each is in its own units, so standardise covariates to compare them.

    Parameters
    ----------
    model : fitted DynamicMultivariateProbit, Pipeline or search
        What to draw.
    {significance}
    {ax}

    Returns
    -------
    {axes}

    Examples
    --------
    >>> import sktime_bin as sb
    >>> model = sb.DynamicMultivariateProbit.recommended().fit(sb.datasets.load_rodents().data)
    >>> ax = sb.plotting.plot_effects(model)
    """
    model, fitted = fitted_model(model, "predict_joint", "DynamicMultivariateProbit")
    names = outcome_names(fitted.layout)
    columns = regressor_names(fitted.options, fitted.layout, ["own"])
    if not columns:
        raise ValueError("This model has nothing but an intercept, and so no effects.")
    test = _Test(check_level(level), covariance, adjust)
    parameters = [regressor_names(fitted.options, fitted.layout, [name]) for name in names]
    marks = test.passed(model, fitted, parameters)
    own_lags = np.diagonal(model.ar_coef_, axis1=1, axis2=2).T
    slopes = model.smoothed_coef_, model.peer_coef_, model.seasonal_coef_, model.covariate_coef_
    values = np.hstack([own_lags, *slopes])
    ax = heatmap(Matrix(values, names, columns, "probit coefficient"), ax)
    return titled(ax, "Effects" + test.draw(ax, marks), "", "effect on")


@documented
def plot_correlations(
    model: Any,
    *,
    level: float = 0.95,
    covariance: str = "sandwich",
    adjust: str | None = "fdr",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a probit's error correlations.

    A white cross marks a pair at the limit of ±0.999, which has no standard error.

    Parameters
    ----------
    model : fitted DynamicMultivariateProbit, Pipeline or search
        What to draw.
    {significance}
    {ax}

    Returns
    -------
    {axes}

    Examples
    --------
    >>> import sktime_bin as sb
    >>> model = sb.DynamicMultivariateProbit.recommended().fit(sb.datasets.load_rodents().data)
    >>> ax = sb.plotting.plot_correlations(model)
    """
    model, fitted = fitted_model(model, "predict_joint", "DynamicMultivariateProbit")
    names = outcome_names(fitted.layout)
    test = _Test(check_level(level), covariance, adjust)
    marks = test.passed(model, fitted, [[f"corr[{name}]" for name in names]] * len(names))
    pairwise = fitted.options["method"] == "two_step"
    values = model.pairwise_correlation_ if pairwise else model.correlation_
    values = np.where(np.eye(len(names), dtype=bool), np.nan, values)
    ax = heatmap(Matrix(values, names, names, "correlation"), ax, limit=1.0)
    title = "Correlations" + test.draw(ax, None if marks is None else marks | marks.T)
    note = ""
    if marks is not None and (at_limit := np.abs(values) >= _CORRELATION_LIMIT).any():
        cross(ax, at_limit)
        note = f"crosses: at the limit of ±{_CORRELATION_LIMIT}"
    return titled(ax, title, note, "")


class _Test(NamedTuple):
    """The options of ``summary`` that decide which cells get a dot."""

    level: float
    covariance: str
    adjust: str | None

    def passed(self, model: Any, fitted: ModelView, parameters: list[list[str]]) -> Array | None:
        """Say which of each outcome's parameters differ from zero; None without data."""
        if not fitted.has_training_data:
            return None
        table = model.summary(covariance=self.covariance, adjust=self.adjust)
        p_values = table["p_value" if self.adjust is None else "p_adjusted"]
        significant = set(table.index[p_values < 1 - self.level])
        rows = zip(outcome_labels(fitted.layout), parameters, strict=True)
        return np.array([[(outcome, name) in significant for name in row] for outcome, row in rows])

    def draw(self, ax: "Axes", marks: Array | None) -> str:
        """Draw the dots, and return what the title says of them."""
        if marks is None:
            return ""
        dot(ax, marks)
        return f" (dots: {'p' if self.adjust is None else 'adjusted p'} < {1 - self.level:.2g})"
