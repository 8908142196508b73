"""The base class of all estimators: the shared public methods, and what a model must supply."""

from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError

from .._panel.clock import Clock
from .._panel.future import StoredCovariates
from .._panel.history import ActivePeriods, History
from .._panel.labels import Labelled
from .._panel.layout import Layout
from .._panel.query import Origins, Query
from .._panel.rows import Pair
from .._panel.timeline import Timeline
from .._paths.request import POINT, Columns, ForecastRequest
from .._support import saving
from .._support.docstrings import documented
from .._support.options import check_quantiles
from .._support.typing import Array
from .._support.warn import warn
from . import state as saved
from .reader import Reader
from .state import State
from .update import updated


@documented
class PanelEstimator(RegressorMixin, BaseEstimator):
    """Base class for estimators that forecast a panel one period at a time.

    Fitted state is arrays and plain containers only. Besides the public attributes and those of
    ``state.shared_state``, it holds ``_fill_`` (the training means of outcomes and covariates) and
    ``_spec_`` (the options as they were at fit).
    """

    _layout_: dict[str, Any]
    _history_: dict[str, Any] | None
    _n_train_: int
    _fill_: dict[str, Array]
    _spec_: dict[str, Any]

    _forecasts_unseen_units = False  # From their covariates, if the panel lists them as blank.
    _forecasts_links = False  # The probability of a value above the lower limit.
    _models_edges = False  # The series are edges, which are 0 where a table has no row.

    # Each model supplies these.

    def _fit(self, timeline: Timeline, layout: Layout) -> State:
        """Return the fitted attributes and ``_spec_``, leaving ``self`` as it is."""
        raise NotImplementedError

    def _predict(self, query: Query) -> Array:
        raise NotImplementedError

    def _forecast(self, origins: Origins, request: ForecastRequest) -> Columns:
        """Return the request's columns. Those of closed series are not read."""
        raise NotImplementedError

    def _depth(self) -> int:
        """Return how many past periods a forecast reads directly."""
        raise NotImplementedError

    def _log_density(self, query: Query) -> Array:
        """Return the log density of every observed target, by series or jointly by unit."""
        raise TypeError(f"{type(self).__name__} has no predictive density.")

    def _fitted_cells(self) -> Array:
        """Say which targets, as ``(training row, unit, outcome)``, entered the likelihood."""
        raise TypeError(f"{type(self).__name__} has no likelihood.")

    def _confidence(self, origins: Origins, request: ForecastRequest) -> Columns:
        """Return the limits of an interval for the point forecast."""
        raise TypeError(f"confidence needs a fitted probability model, got {type(self).__name__}.")

    def _resampled(self, seed: list[int]) -> Timeline:
        """Return training data drawn from the fit, with the same covariates, openings and gaps."""
        raise TypeError(f"{type(self).__name__} cannot redraw its training data.")

    # A model may replace these.

    def _fit_history(self, history: History, layout: Layout) -> State:
        """Return what ``_fit`` does. A model that reads the time labels supplies this instead."""
        return self._fit(history.timeline, layout)

    def _memory(self) -> int | None:
        """Return how many past periods affect a forecast at all; None for all of them."""
        return self._depth()

    def _open_axes(self) -> tuple[int, ...]:
        """Return the axes of a period along which series share parameters, and so come and go."""
        return ()

    def _with_series(self, layout: Layout) -> State:
        """Return the attributes that change when ``layout`` adds series after the model's own."""
        return {}

    def _check_outcomes(self, data: Labelled, what: str, spec: dict[str, Any] | None) -> None:
        """Refuse outcomes the model cannot describe. ``spec`` is None during ``fit``."""

    def _limits(self) -> tuple[float, float]:
        """Return the values at which forecasts are censored."""
        return -np.inf, np.inf

    def _scored(self, targets: Array) -> Array:
        """Return the targets as scores see them."""
        return targets

    def _layout_for(self, X: Labelled, y: Labelled | None, history: str) -> Layout:
        """Return the layout to read ``X`` with. Without history, covariates may be per series."""
        layout = self._layout
        if self._history_ is None and X.values.ndim == len(layout.shape) + 2:
            return layout._replace(extra_axis=True)
        if self._history_ is not None and history == "fresh":
            return layout.for_fresh(X, self._open_axes())
        return layout

    def _future_layout(self, covariates: Any) -> Layout:
        """Return the layout to read future covariates with."""
        layout = self._layout
        if self._history_ is None and np.ndim(covariates) == len(layout.shape) + 2:
            return layout._replace(extra_axis=True)
        return layout

    def _future(self, horizon: int, covariates: Any) -> Query:
        """Return the query about the periods after the history."""
        return self._reader().future(horizon, covariates)

    def _upgraded(self, state: State, version: int) -> State:
        """Return the model's own fitted state, saved in format ``version``, in the next format."""
        return state

    # The public interface.

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the parameters, and remember the data as the history.

        Parameters
        ----------
        {X, y}

        Returns
        -------
        self
            The fitted estimator. A fit that fails leaves it as it was.

        Examples
        --------
        Every estimator takes a panel, or the pair that adds covariates to it:

        >>> import sktime_bin as sb
        >>> fed = sb.datasets.load_fedfunds()
        >>> model = sb.MarkovSwitchingAR(form="intercept")
        >>> int(model.fit(fed.data).n_obs_)
        225
        >>> X, y = sb.make_xy(fed.data, past=fed.covariates)
        >>> model.fit(X, y).covariate_coef_.shape
        (2, 2)
        """
        pair = Pair.read(X, y)
        layout = Layout.of(pair.X, pair.y)
        clock = Clock.of(pair.X, pair.y)
        rows = pair.laid_out(layout, clock, partial(self._check_outcomes, spec=None))
        timeline = rows.timeline
        history = rows.as_history(clock, n_train=len(timeline.first))
        if (activity := ActivePeriods.of(pair.y)) is not None:
            periods = np.arange(len(history))
            history = history.with_activity(activity, layout, periods, ~np.isnan(timeline.values))
        state = {"_fill_": saved.training_means(timeline), **self._fit_history(history, layout)}
        return self._commit(layout, state, history, StoredCovariates.of(pair.X, layout))

    def predict(self, X: Any, *, history: str = "auto", labelled: bool = False) -> Any:
        """Forecast the period after each row of ``X``, from that row and earlier ones only.

        Parameters
        ----------
        {X}
        {history}
        {labelled}

        Returns
        -------
        ndarray of shape (n_periods, ...)
            The probit's probability, a Markov model's mean, or a network's median or fitted
            quantile. Series are in the order of the training data.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> X, y = sb.make_xy(sb.datasets.load_rodents().data)
        >>> model = sb.DynamicMultivariateProbit.recommended().fit(X[:-3], y[:-3])
        >>> held_out = model.predict(X[-3:], labelled=True)
        >>> held_out.shape, held_out.year.values.tolist()
        ((3, 24, 12), [2000, 2001, 2002])
        """
        query = self._reader().rows(X, history)
        return query.output(self._predict(query), labelled)

    def score(
        self, X: Any, y: Any = None, *, history: str = "auto", sample_weight: Any = None
    ) -> float:
        """Return R² of the one-step forecasts, pooled over the observed cells.

        Pooled, it is near 1 for any forecast that tells series of different levels apart. For the
        mean of each series' own R², or another score, see :func:`~sktime_bin.metrics.panel_scorer`.

        Parameters
        ----------
        {X, y}
        {history}
        sample_weight : array-like of shape (n_periods,), optional
            A weight for each period that is scored.

        Returns
        -------
        float
            At most 1. It is NaN for a single value.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> X, y = sb.make_xy(sb.datasets.load_fedfunds().data)
        >>> model = sb.MarkovSwitchingAR(form="intercept").fit(X[:-40], y[:-40])
        >>> round(model.score(X[-40:], y[-40:]), 1)
        0.9
        """
        actual, predicted = self._actual_and_predicted(X, y, history)
        return _pooled_r2(actual, predicted, sample_weight)

    def update(self, X: Any, y: Any = None, *, history: str = "auto") -> Self:
        """Append periods to the history, and keep the parameters.

        Time labels place the rows, and a jump in them is a gap. Rows that do not follow the history
        are refused, unless ``history="fresh"`` starts a new segment with them. They may lack the
        series that ``active`` declares closed in all their periods. To add a panel's periods or
        late values, also through a pipeline, use :func:`~sktime_bin.append`.

        Parameters
        ----------
        {X, y}
        {history}

        Returns
        -------
        self
            The estimator, whose forecasts now start after ``y``.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> X, y = sb.make_xy(sb.datasets.load_gnp().data)
        >>> model = sb.MarkovSwitchingAR().fit(X[:-4], y[:-4]).update(X[-4:], y[-4:])
        >>> str(sb.forecast(model, 1).index[0].date())
        '1985-01-01'
        """
        self._remember(*updated(self._reader(), Pair.read(X, y, fewest_periods=1), history))
        return self

    # What the models use.

    def _reader(self) -> Reader:
        self._check_fitted()
        state = self.__dict__
        return Reader(self, self._layout, saved.history_in(state), saved.stored_in(state))

    @property
    def _layout(self) -> Layout:
        return Layout(**self._layout_)

    def _forecast_points(
        self, horizon: int, covariates: Any, n_paths: int | None, labelled: bool
    ) -> Any:
        query = self._future(horizon, covariates)
        request = ForecastRequest(np.arange(horizon), n_paths=n_paths)
        return query.output(self._forecast(Origins.of_future(query), request)[POINT], labelled)

    def _forecast_quantiles(
        self, horizon: int, quantiles: Any, covariates: Any, n_paths: int | None, labelled: bool
    ) -> Any:
        query = self._future(horizon, covariates)
        levels = check_quantiles(quantiles).tolist()
        distinct = tuple(dict.fromkeys(levels))
        request = ForecastRequest(np.arange(horizon), False, distinct, n_paths=n_paths)
        columns = self._forecast(Origins.of_future(query), request)
        found = np.stack([columns[level] for level in levels])
        return query.output(found, labelled, before={"quantile": levels})

    def _actual_and_predicted(self, X: Any, y: Any, history: str) -> tuple[Array, Array]:
        """Return the targets as scores see them and their forecasts, on the internal axes."""
        query, targets = self._reader().scored(X, y, history)
        actual = self._scored(targets)
        return actual, self._predict(query).reshape(actual.shape)

    def _commit(
        self,
        layout: Layout,
        state: State,
        history: History | None = None,
        stored: StoredCovariates | None = None,
    ) -> Self:
        """Replace all fitted state in one step, after everything that can fail."""
        options = {name: value for name, value in vars(self).items() if not name.endswith("_")}
        shared = saved.shared_state(layout, history, stored)
        n_features = layout.x_shape[-1] if layout.x_shape else 1
        self.__dict__ = options | shared | state | {"n_features_in_": n_features}
        return self

    def _remember(self, layout: Layout, history: History, stored: StoredCovariates | None) -> None:
        """Replace the history in one step. ``layout`` may have new series after the model's own."""
        state = saved.shared_state(layout, history, stored)
        if self._history_ is not None and layout.grid != self._layout.grid:
            state["_fill_"] = saved.means_with_series(self._fill_, layout.series_in(self._layout))
            state["n_features_in_"] = layout.x_shape[-1]
            state |= self._with_series(layout)
        self.__dict__.update(state)

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} instance is not fitted yet. Call fit first."
            )

    # What scikit-learn and pickle use.

    def __sklearn_is_fitted__(self) -> bool:
        return "_layout_" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = tags.target_tags.multi_output = True
        tags.target_tags.required = False
        return tags

    def __getstate__(self) -> State:
        return saving.versioned(saved.with_plain_labels(super().__getstate__()))

    def __setstate__(self, state: State) -> None:
        state, saved_version = saving.opened(type(self), saved.with_restored_labels(state))
        if "_layout_" in state:
            for version in range(saved_version, saving.FORMAT_VERSION):
                state = self._upgraded(saved.upgraded(state, version), version)
        super().__setstate__(state)


def _pooled_r2(actual: Array, predicted: Array, sample_weight: Any) -> float:
    seen = ~np.isnan(actual)
    if not seen.any():
        raise ValueError("y has no observed value to score.")
    if seen.sum() == 1:
        warn(
            "R² of a single value is undefined, so the score is NaN and a search cannot rank its "
            "candidates. Pass scoring=panel_scorer('neg_mean_squared_error'), or use longer folds."
        )
        return np.nan
    weight = None
    if sample_weight is not None:
        weight = np.asarray(sample_weight, dtype=float)
        if weight.shape != (len(actual),):
            raise ValueError(
                f"sample_weight has shape {weight.shape}, but {len(actual)} periods are scored."
            )
        weight = np.broadcast_to(weight[:, None, None], actual.shape)[seen]
    targets = actual[seen]
    factor = 1.0 if weight is None else weight
    error = np.sum(factor * (targets - predicted[seen]) ** 2)
    spread = np.sum(factor * (targets - np.average(targets, weights=weight)) ** 2)
    # Constant targets score 1 if they are forecast exactly and else 0, as in scikit-learn.
    return float(1 - error / spread) if spread else float(error == 0)
