"""Where raw covariates enter an estimator, pipeline or search."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.composite import steps_of
from .._core.protocol import Fitted, is_panel_estimator
from .._core.state import input_state, layout_in, stored_in
from .._panel.future import StoredCovariates
from .._panel.history import History
from .._panel.labels import Labelled
from .._panel.layout import Layout
from .._support.typing import Array
from ..preprocessing import CovariateTransformer


class Memories(NamedTuple):
    """The covariates of the next period, as users give them and as the model takes them."""

    first: StoredCovariates | None
    final: StoredCovariates | None


class PipelineView:
    """The final model, and what its first step knows of the covariates as users give them."""

    def __init__(self, estimator: Any) -> None:
        self.transformers, self.model = steps_of(estimator)
        if not is_panel_estimator(self.model):
            if hasattr(self.model, "fit"):
                check_is_fitted(self.model)
            raise TypeError(
                "This needs a sktime_bin estimator, or a Pipeline or refitted search that ends in "
                f"one, got {type(self.model).__name__}."
            )
        self.fitted = Fitted(self.model)
        own = [step for step in self.transformers if isinstance(step, CovariateTransformer)]
        self._first = own[0] if own else self.model
        self.layout = layout_in(self._first.__dict__)
        self.stored = stored_in(self._first.__dict__)
        final = self.fitted.reader.stored
        if self.stored is not None and final is not None and final.end != self.stored.end:
            self.stored = self.stored.constants()  # The model was updated on its own.

    def transform(self, X: Any) -> Any:
        for transformer in self.transformers:
            X = transformer.transform(X)
        return X

    def first_layout(self, layout: Layout) -> Layout:
        """Return the layout of the first step, with the series of the model's ``layout``."""
        first = self.layout
        for axis, labels in enumerate(layout.labels):
            if labels is not None and labels != first.labels[axis]:
                first = first.with_labels(axis, labels)
        return first

    def memories(self, layout: Layout) -> Memories:
        """Return what is remembered of the covariates, for the series of the model's ``layout``."""
        first, final = self.stored, self.fitted.reader.stored
        return Memories(
            first and first.with_series(self.first_layout(layout).series_in(self.layout)),
            final and final.with_series(layout.series_in(self.fitted.layout)),
        )

    def remember(self, layout: Layout, history: History, memories: Memories) -> None:
        """Give the model its longer history, and the first step its memory."""
        if self._first is self.model:
            self.fitted.remember(layout, history, memories.first)
            return
        final = memories.final
        if final is not None and memories.first is not None:
            final = final._replace(end=memories.first.end)
        self.fitted.remember(layout, history, final)
        self._first.__dict__.update(input_state(self.first_layout(layout), memories.first))


def as_x(layout: Layout, outcomes: Array, covariates: Array, times: pd.Index | None) -> Labelled:
    """Return outcomes and covariates on the internal axes as the ``X`` that ``make_xy`` builds."""
    if layout.extra_axis:
        values = np.concatenate([outcomes[..., None], covariates], axis=-1)
    else:
        values = np.concatenate([outcomes, covariates[:, :, 0]], axis=-1)
    values = values.reshape(len(outcomes), *layout.x_shape)
    dims = [None if times is None else times.name, *layout.dims]
    labels = [times, *layout.indexes]
    features = None
    if layout.features is not None:
        features = pd.Index(layout.features, dtype=object, tupleize_cols=False)
    if layout.extra_axis:
        dims.append("feature")
        labels.append(features)
    elif layout.n_covariates:
        labels[-1] = features
    return Labelled(values, tuple(dims), tuple(labels))
