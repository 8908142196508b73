"""Scorers for panels. scikit-learn's own scoring strings reject 3-D and missing targets."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn import metrics
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from ._core.view import ModelView, is_panel_estimator, unwrap
from ._panel.labels import read
from ._panel.pairs import make_xy
from ._panel.timeline import observed_mean
from ._support.docstrings import documented
from ._support.options import check_choice, check_flag
from ._support.typing import Array

__all__ = ["PanelScorer", "panel_scorer"]

# These metrics accept a fold in which only one class occurs only if they are told both classes.
_BOTH_CLASSES: dict[str, tuple[str, dict[str, Any]]] = {
    "neg_log_loss": ("log_loss", {"labels": [0, 1]}),
    "neg_brier_score": ("brier_score_loss", {"pos_label": 1}),
}
_REGRESSION_WORDS = ("error", "deviance", "r2", "explained_variance")
# These compare with a constant forecast, or one class with the other.
_RELATIVE_WORDS = ("r2", "d2_", "explained_variance", "auc", "average_precision", "matthews")


def panel_scorer(
    name_or_metric: Any,
    *,
    greater_is_better: bool | None = None,
    by_series: bool = False,
    **options: Any,
) -> "PanelScorer":
    """Make a scorer that pools all observed cells of a panel, or averages over its series.

    Parameters
    ----------
    name_or_metric : str or callable
        A scikit-learn scoring name, a function ``metric(y_true, y_pred)``, a scorer from
        ``make_scorer``, or ``"log_likelihood"``: the mean log predictive density of every observed
        target, even where its lags are missing. Classification scores treat predictions as
        probabilities, and as classes above one half.
    greater_is_better : bool, optional
        For a function. By default scikit-learn's errors, losses and deviances are negated and
        other functions are not.
    by_series : bool, default=False
        Score each series alone, and average. Pooled, R² and the AUC give credit for telling the
        series' levels apart. A series whose outcomes never vary has neither, and is left out.
    **options : dict
        Passed to the function.

    Returns
    -------
    PanelScorer
        For the ``scoring`` of a search or of ``cross_val_score``. Greater is better.

    Examples
    --------
    >>> from sktime_bin.baselines import NaiveForecaster
    >>> from sktime_bin.metrics import panel_scorer
    >>> panel = [[0, 1], [2, 1], [3, 2]]
    >>> panel_scorer("neg_mean_absolute_error")(NaiveForecaster().fit(panel), panel)
    -1.0
    """
    if isinstance(name_or_metric, str):
        check_choice(
            "The scoring name", name_or_metric, ["log_likelihood", *metrics.get_scorer_names()]
        )
    elif not callable(name_or_metric):
        raise TypeError(f"panel_scorer takes a scoring name or a function, got {name_or_metric!r}.")
    if (options or greater_is_better is not None) and not _is_metric(name_or_metric):
        raise ValueError("greater_is_better and other options apply to a metric function only.")
    return PanelScorer(
        name_or_metric, greater_is_better, options, check_flag("by_series", by_series)
    )


def _is_metric(scoring: Any) -> bool:
    return callable(scoring) and not isinstance(scoring, type(metrics.get_scorer("r2")))


@documented
class PanelScorer:
    """A scorer for panels, called as ``scorer(estimator, X, y)``.

    Make one with :func:`panel_scorer`, which checks the arguments.

    Parameters
    ----------
    scoring : str or callable
        A scoring name, a metric function or a scorer.
    greater_is_better : bool or None
        For a function, whether its sign stays as it is.
    options : dict
        Passed to the function.
    by_series : bool, default=False
        Score each series alone, and average.

    Examples
    --------
    >>> from sktime_bin.metrics import panel_scorer
    >>> panel_scorer("r2", by_series=True)
    panel_scorer('r2', by_series=True)
    """

    by_series = False  # For those saved without it.

    def __init__(
        self,
        scoring: Any,
        greater_is_better: bool | None,
        options: dict[str, Any],
        by_series: bool = False,
    ) -> None:
        self.scoring = scoring
        self.greater_is_better = greater_is_better
        self.options = options
        self.by_series = by_series

    def __repr__(self) -> str:
        by_series = ", by_series=True" if self.by_series else ""
        return f"panel_scorer({getattr(self.scoring, '__name__', self.scoring)!r}{by_series})"

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        """Score an estimator's one-step forecasts, so that greater is better.

        Parameters
        ----------
        estimator : fitted estimator, Pipeline or search
            What makes the forecasts.
        {X, y}

        Returns
        -------
        float
            The score over the observed cells.
        """
        model, _ = unwrap(estimator)
        if y is None and not is_panel_estimator(model):
            X, y = make_xy(X)
        _, X = unwrap(estimator, X)
        if self.reads_density:
            return self.of_densities(log_densities_of(model, X, y))
        if is_panel_estimator(model):
            return self.of_forecasts(*ModelView(model).actual_and_predicted(X, y))
        return self.of_forecasts(read(y, "y").values, np.asarray(model.predict(X)))

    @property
    def reads_density(self) -> bool:
        """Whether it scores log densities, and not point forecasts."""
        return bool(self.scoring == "log_likelihood")

    def of_densities(self, density: Array) -> float:
        """Average log densities that are already worked out.

        Parameters
        ----------
        density : ndarray of shape (n_periods, ...)
            NaN where there is no target.

        Returns
        -------
        float
            Their mean.
        """
        seen = _observed(density)
        if self.by_series:
            return float(np.nanmean(observed_mean(density)))
        return float(density[seen].mean())

    def of_forecasts(self, actual: Array, predicted: Array) -> float:
        """Score forecasts that are already made.

        Parameters
        ----------
        actual, predicted : ndarray of shape (n_periods, ...)
            The outcomes, which are NaN where missing, and their forecasts.

        Returns
        -------
        float
            The score over the observed cells.
        """
        seen = _observed(actual)
        predicted = predicted.reshape(actual.shape)
        if not self.by_series:
            return self._score(actual[seen], predicted[seen])
        name = getattr(self.scoring, "__name__", str(self.scoring))
        needs_variation = any(word in name for word in _RELATIVE_WORDS)
        columns = (array.reshape(len(array), -1).T for array in (actual, predicted, seen))
        scores = [
            self._score(outcomes[known], forecasts[known])
            for outcomes, forecasts, known in zip(*columns, strict=True)
            if known.any() and (np.ptp(outcomes[known]) or not needs_variation)
        ]
        if not scores:
            raise ValueError(f"{name} is undefined for every series: no series' outcomes vary.")
        return float(np.mean(scores))

    def _score(self, actual: Array, predicted: Array) -> float:
        scoring = self.scoring
        if scoring in _BOTH_CLASSES:
            scoring = getattr(metrics, _BOTH_CLASSES[scoring][0])
        if _is_metric(scoring):
            return self._by_function(scoring, actual, predicted)
        scorer = metrics.get_scorer(scoring)
        if isinstance(scoring, str):
            classifies = not any(word in scoring for word in _REGRESSION_WORDS)
        else:
            name = repr(scoring).removeprefix("make_scorer(").partition(",")[0]
            classifies = "predict_proba" in repr(scoring) or _takes_classes(
                getattr(metrics, name, None)
            )
        if classifies:
            return float(scorer(_Probabilities(), predicted, _classes(actual, scoring)))
        return float(scorer(_Values(), predicted, actual))

    def _by_function(self, metric: Callable[..., Any], actual: Array, predicted: Array) -> float:
        options = self.options
        name = getattr(metric, "__name__", "")
        builtin = getattr(metrics, name, None) is metric
        defaults = dict(_BOTH_CLASSES.values())
        if builtin and name in defaults:
            actual = _classes(actual, name)
            options = defaults[name] | options
        elif builtin and _takes_classes(metric):
            actual = _classes(actual, name)
            predicted = (predicted > 0.5).astype(int)
        greater = self.greater_is_better
        if greater is None:
            greater = not (builtin and name.endswith(("_error", "_loss", "_deviance")))
        return float(metric(actual, predicted, **options)) * (1 if greater else -1)


def log_densities_of(model: Any, X: Any, y: Any, history: str = "auto") -> Array:
    if not hasattr(model, "log_density"):
        raise TypeError(f"'log_likelihood' needs log_density, which {type(model).__name__} lacks.")
    if is_panel_estimator(model):
        return ModelView(model).log_densities(X, y, history)
    return np.asarray(model.log_density(X, y))


def _observed(values: Array) -> Array:
    seen = ~np.isnan(values)
    if not seen.any():
        raise ValueError("There is no observed value to score.")
    return seen


def _takes_classes(metric: Any) -> bool:
    """Test whether one of scikit-learn's metrics compares classes, not probabilities or values."""
    name = getattr(metric, "__name__", "")
    by_probability = "log_loss" in name or "brier" in name
    return getattr(metric, "__module__", "").endswith("classification") and not by_probability


def _classes(actual: Array, name: Any) -> Array:
    if not np.isin(actual, (0, 1)).all():
        raise ValueError(f"{name} scores binary outcomes, but y holds values other than 0 and 1.")
    return actual.astype(int)


class _Values(RegressorMixin, BaseEstimator):
    """Hands forecasts that are already made to a scikit-learn scorer."""

    def predict(self, forecasts: Array) -> Array:
        return forecasts


class _Probabilities(ClassifierMixin, BaseEstimator):
    classes_ = np.array([0, 1])

    def predict(self, forecasts: Array) -> Array:
        return (forecasts > 0.5).astype(int)

    def predict_proba(self, forecasts: Array) -> Array:
        return np.column_stack([1 - forecasts, forecasts])
