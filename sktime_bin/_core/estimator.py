"""What every estimator shares: reading input, keeping history, scoring and saving."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score

from .._panel import history as past_periods
from .._panel.history import Query
from .._panel.labels import Labelled
from .._panel.layout import Layout, read_timed
from .._panel.pairs import read_panel
from .._panel.timeline import Timeline, find_breaks, observed_mean
from .._support.options import check_choice, check_integer
from .._support.saving import FORMAT_VERSION, upgraded
from .._support.typing import Array


class PanelEstimator(RegressorMixin, BaseEstimator):
    """Base class for estimators that forecast a panel one period at a time.

    Fitted state is arrays and plain containers only. Besides the public attributes it holds
    ``_layout_`` and ``_history_`` (the fields of a Layout and a Timeline), ``_n_train_`` (the
    periods of the history that were fitted), ``_fill_`` (what replaces missing lags and
    covariates) and ``_spec_`` (the options as they were at fit).
    """

    _layout_: dict[str, Any]
    _history_: dict[str, Any] | None
    _n_train_: int
    _times_: Array | None
    _fill_: dict[str, Array]
    _spec_: dict[str, Any]

    # Each model supplies these.

    def _fit(self, timeline: Timeline, layout: Layout) -> dict[str, Any]:
        """Return the fitted attributes and ``_spec_``, leaving ``self`` as it is."""
        raise NotImplementedError

    def _predict(self, query: Query) -> Array:
        raise NotImplementedError

    def _depth(self) -> int:
        """Return how many past periods a forecast reads directly."""
        raise NotImplementedError

    def _memory(self) -> int | None:
        """Return how many past periods affect a forecast at all; None for all of them."""
        return self._depth()

    def _check_outcomes(self, data: Labelled, what: str, spec: dict[str, Any] | None) -> None:
        """Refuse outcomes the model cannot describe. ``spec`` is None during ``fit``."""

    def _layout_for(self, X: Labelled, y: Labelled | None, history: str) -> Layout:
        """Return the layout to read ``X`` with. Without history, covariates may be per series."""
        layout = self._layout
        if self._history_ is None and X.values.ndim == len(layout.shape) + 2:
            return layout._replace(extra_axis=True)
        return layout

    # The public interface.

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the parameters and remember the data as history.

        Parameters
        ----------
        X : array-like of shape (T, ..., outcomes + covariates)
            What is known one period before ``y``, from :func:`make_xy`; or, with ``y=None``,
            the panel itself.
        y : array-like of shape (T, ...), optional
            The outcomes to explain.

        Returns
        -------
        self
        """
        known, targets = self._read_pair(X, y)
        layout = Layout.of(known, targets)
        timeline = self._timeline(known, targets, layout, None, whole_panel=y is None)
        times = past_periods.period_labels(known, targets, timeline)
        state = {
            "_fill_": {
                "values": observed_mean(timeline.values),
                "covariates": np.nan_to_num(observed_mean(timeline.covariates)),
            },
            **self._fit(timeline, layout),
        }
        history = timeline._asdict()
        return self._commit(layout, state, history, n_train=len(timeline.first), times=times)

    def predict(self, X: Any, *, history: str = "auto") -> Array:
        """Forecast the period after each row of ``X``, from that row and earlier ones only.

        Parameters
        ----------
        X : array-like of shape (T, ..., outcomes + covariates)
        history : {"auto", "continue", "fresh"}
            Whether ``X`` follows the training data or starts anew. ``"auto"`` continues if the
            outcomes in ``X[0]`` equal the last period of the history.

        Returns
        -------
        ndarray in the shape of ``y``, with labels in the order of the training data.
        """
        query = self._query(X, history)
        return query.shaped(self._predict(query))

    def score(self, X: Any, y: Any = None, *, history: str = "auto") -> float:
        """Return R² of the one-step forecasts, pooled over the observed cells."""
        actual, predicted = self._actual_and_predicted(X, y, history)
        actual = self._scored(actual)
        seen = ~np.isnan(actual)
        if not seen.any():
            raise ValueError("y has no observed value to score.")
        return float(r2_score(actual[seen], predicted[seen]))

    def update(self, X: Any, y: Any = None, *, history: str = "auto") -> Self:
        """Append periods to the history and keep the parameters.

        The outcomes in ``X[0]`` must equal the last period of the history, as they do for the
        next rows of one :func:`make_xy` pair. With ``history="fresh"`` the rows start a new
        segment instead.
        """
        self._check_fitted()
        check_choice("history", history, past_periods.CHOICES)
        known, targets = self._read_pair(X, y)
        past = self._history
        layout = self._layout if past else self._layout_for(known, targets, history)
        later = self._timeline(known, targets, layout, self._spec_)
        merged, n_kept = past_periods.append(past, later, history)
        times = past_periods.join_labels(
            self._times_, n_kept, past_periods.period_labels(known, targets, later)
        )
        self._layout_, self._history_, self._times_ = layout._asdict(), merged._asdict(), times
        return self

    # Reading input.

    def _read_pair(self, X: Any, y: Any) -> tuple[Labelled, Labelled]:
        if y is None:
            panel = read_panel(X, "X")
            return panel.rows(slice(-1)), panel.rows(slice(1, None))
        known, targets = read_timed(X, "X"), read_timed(y, "y")
        if len(known.values) != len(targets.values):
            raise ValueError(
                f"X has {len(known.values)} periods but y has {len(targets.values)}. "
                "Build the pair with make_xy."
            )
        return known, targets

    def _timeline(
        self,
        X: Labelled,
        y: Labelled,
        layout: Layout,
        spec: dict[str, Any] | None,
        whole_panel: bool = False,
    ) -> Timeline:
        outcomes, covariates = layout.split_x(X)
        targets = layout.split_y(y, len(outcomes))
        if whole_panel:
            timeline = Timeline.from_panel(outcomes[:1], targets)
        else:
            breaks = find_breaks(outcomes, targets)
            timeline = Timeline.from_rows(outcomes, covariates, targets, breaks)
        self._check_outcomes(layout.labelled(targets, y), "y", spec)
        # Unless the pair has breaks or masks, the later rows of X repeat y.
        repeats = timeline.values is timeline.targets and len(timeline.first) == len(outcomes) + 1
        self._check_outcomes(layout.labelled(outcomes[:1] if repeats else outcomes, X), "X", spec)
        return timeline

    def _query(self, X: Any, history: str) -> Query:
        """Place the rows of ``X``, whose targets are unknown, after their history."""
        self._check_fitted()
        known = read_timed(X, "X")
        layout = self._layout_for(
            known, None, check_choice("history", history, past_periods.CHOICES)
        )
        outcomes, covariates = layout.split_x(known)
        self._check_outcomes(layout.labelled(outcomes, known), "X", self._spec_)
        later = past_periods.without_targets(outcomes, covariates, self._training)
        return self._place(later, layout, history, warn_cold=True)

    def _query_pair(self, X: Any, y: Any, history: str, warn_cold: bool = False) -> Query:
        """Place a pair, or a whole panel, after its history."""
        self._check_fitted()
        known, targets = self._read_pair(X, y)
        layout = self._layout_for(
            known, targets, check_choice("history", history, past_periods.CHOICES)
        )
        later = self._timeline(known, targets, layout, self._spec_)
        return self._place(later, layout, history, warn_cold)

    def _query_history(self) -> Query:
        """Ask about every row of the history."""
        self._check_fitted()
        past = self._history
        if past is None:
            raise ValueError("This model was built by from_params and has no data: pass X.")
        return Query(past, past.rows, self._layout)

    def _place(self, later: Timeline, layout: Layout, history: str, warn_cold: bool) -> Query:
        past = self._history
        if past_periods.continues(
            later, past, self._training, history, warn_cold and self._depth() > 1
        ):
            assert past is not None
            return past_periods.continued(past, later, layout, self._memory())
        return Query(later, later.rows, layout)

    def _future(self, n_periods: int, covariates: Any, name: str = "horizon") -> Query:
        """Append ``n_periods`` unknown periods, with their covariates, to the history."""
        self._check_fitted()
        n_periods = check_integer(name, n_periods, 1)
        layout = self._future_layout(covariates)
        acting = layout.future_covariates(covariates, n_periods)
        later = Timeline.from_rows(np.full((n_periods, *layout.grid), np.nan), acting, None)
        if (past := self._history) is None:
            return Query(later, later.rows, layout)
        later.values[0] = past.values[-1]
        return past_periods.continued(past, later, layout, self._memory())

    def _future_layout(self, covariates: Any) -> Layout:
        layout = self._layout
        if self._history_ is None and np.ndim(covariates) == len(layout.shape) + 2:
            return layout._replace(extra_axis=True)
        return layout

    def _ignored_covariates(self, horizon: int) -> Array | None:
        """Return stand-in future covariates, for a result that does not depend on them."""
        n_covariates = self._layout.n_covariates
        return (
            np.zeros((check_integer("horizon", horizon, 1), n_covariates)) if n_covariates else None
        )

    def _actual_and_predicted(self, X: Any, y: Any, history: str) -> tuple[Array, Array]:
        """Return targets and their forecasts, both on the internal axes."""
        query = self._query_pair(X, y, history, warn_cold=True)
        actual = query.timeline.targets[query.rows]
        return actual, self._predict(query).reshape(actual.shape)

    def _scored(self, targets: Array) -> Array:
        """Return the targets as ``score`` sees them."""
        return targets

    # Fitted state.

    @property
    def _layout(self) -> Layout:
        return Layout(**self._layout_)

    @property
    def _history(self) -> Timeline | None:
        return None if self._history_ is None else Timeline(**self._history_)

    @property
    def _training(self) -> Timeline | None:
        past = self._history
        return past.take(slice(self._n_train_)) if past and self._n_train_ else None

    def _require_training(self, method: str) -> Timeline:
        self._check_fitted()
        training = self._training
        if training is None:
            raise ValueError(f"{method} needs training data, but from_params built this model.")
        return training

    def _commit(
        self,
        layout: Layout,
        state: dict[str, Any],
        history: dict[str, Any] | None = None,
        n_train: int = 0,
        times: Array | None = None,
    ) -> Self:
        """Replace all fitted state in one step, after everything that can fail."""
        kept = {k: v for k, v in vars(self).items() if not k.endswith("_")}
        shared = {"_layout_": layout._asdict(), "_history_": history, "_times_": times}
        n_features = layout.x_shape[-1] if layout.x_shape else 1
        self.__dict__ = kept | shared | state | {"_n_train_": n_train, "n_features_in_": n_features}
        return self

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} instance is not fitted yet. Call fit first."
            )

    def __sklearn_is_fitted__(self) -> bool:
        return "_layout_" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = tags.target_tags.multi_output = True
        tags.target_tags.required = False
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgraded(state))
