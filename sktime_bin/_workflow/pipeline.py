"""A fitted estimator, pipeline or search, seen from where the user's covariates enter it."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._core.state import input_state, layout_in, stored_in
from .._core.view import ModelView, is_panel_estimator, steps_of, unwrap
from .._panel.future import FutureCovariates, StoredCovariates, future_covariates
from .._panel.history import History
from .._panel.labels import Labelled
from .._panel.layout import Layout
from .._support.typing import Array
from ..preprocessing import CovariateTransformer


class PipelineView(ModelView):
    """The view of the final model, and what the first step knows of the covariates.

    ``input_layout`` and ``input_stored`` describe the covariates before any transformer.
    """

    def __init__(self, estimator: Any) -> None:
        transformers, model = steps_of(estimator)
        if not is_panel_estimator(model):
            if hasattr(model, "fit"):
                check_is_fitted(model)
            raise TypeError(
                "This needs a sktime_bin estimator, or a Pipeline or refitted search that ends in "
                f"one, got {type(model).__name__}."
            )
        super().__init__(model)
        self.estimator = estimator
        covariate_steps = [step for step in transformers if isinstance(step, CovariateTransformer)]
        self._first_step = covariate_steps[0] if covariate_steps else model
        self.input_layout = layout_in(self._first_step.__dict__)
        self.input_stored = stored_in(self._first_step.__dict__)
        final = self.reader.stored
        if self.input_stored and final and final.end != self.input_stored.end:
            self.input_stored = self.input_stored.constants()  # The model was updated on its own.

    @property
    def absent_value(self) -> float:
        """What a series is in a new period that does not mention it."""
        is_network = self.model._models_edges or self.layout.has_one_set_of_nodes
        return 0.0 if is_network and len(self.layout.shape) == 2 else np.nan

    def input_layout_for(self, layout: Layout) -> Layout:
        """Return the input layout, with the series of the model's ``layout``."""
        first = self.input_layout
        for axis, labels in enumerate(layout.labels):
            if labels is not None and labels != first.labels[axis]:
                first = first.with_labels(axis, labels)
        return first

    def future_covariates(
        self, horizon: int, covariates: Any, times: Array | None = None
    ) -> tuple[FutureCovariates, Array | None]:
        """Return a user's covariates as they enter, and as the model's ``forecast`` takes them."""
        layout = self.input_layout
        future = future_covariates(
            layout, self.history, self.input_stored, covariates, horizon, times
        )
        if not self.layout.n_covariates:
            return future, None
        X = layout.join_x(np.zeros((horizon, *layout.grid)), future.values, None)
        return future, self.layout.covariates_in(unwrap(self.estimator, X.public())[1])

    def check_outcomes(self, panel: Labelled) -> None:
        self.model._check_outcomes(panel, "panel", self.options)

    def store(
        self,
        layout: Layout,
        history: History,
        first: StoredCovariates | None,
        final: StoredCovariates | None,
    ) -> None:
        """Replace the model's history, and the stored covariates of the first and final step."""
        if self._first_step is self.model:
            self.model._remember(layout, history, first)
            return
        if final is not None and first is not None:
            final = final._replace(end=first.end)
        self.model._remember(layout, history, final)
        self._first_step.__dict__.update(input_state(self.input_layout_for(layout), first))
