"""What scorers, backtests, plots and tables may ask of an estimator, beyond its public methods."""

from typing import Any

import numpy as np
import pandas as pd

from .._panel.future import StoredCovariates
from .._panel.history import History
from .._panel.labels import Labelled
from .._panel.layout import Layout
from .._panel.timeline import Timeline
from .._support.typing import Array
from .estimator import PanelEstimator
from .reader import Reader


def is_panel_estimator(estimator: Any) -> bool:
    return isinstance(estimator, PanelEstimator)


class Fitted:
    """A view of a fitted panel estimator: the only way in for code outside its model.

    Arrays are on the internal axes, ``(period, unit, outcome)``.
    """

    def __init__(self, estimator: PanelEstimator) -> None:
        self._estimator = estimator
        self.reader: Reader = estimator._reader()

    @property
    def layout(self) -> Layout:
        """The shape and labels of a period, and the names and timing of the covariates."""
        return self.reader.layout

    @property
    def history(self) -> History | None:
        """The remembered periods with their labels; None for a model without data."""
        return self.reader.history

    @property
    def has_training_data(self) -> bool:
        return self.history is not None and self.history.n_train > 0

    @property
    def options(self) -> dict[str, Any]:
        """The checked options, as they were at fit."""
        return dict(self.reader.spec)

    @property
    def absent_value(self) -> float:
        """What a series is in a new period that does not mention it."""
        is_network = self._estimator._models_edges or self.layout.has_one_set_of_nodes
        return 0.0 if is_network and len(self.layout.shape) == 2 else np.nan

    @property
    def open_axes(self) -> tuple[int, ...]:
        """The axes of a period that may gain series."""
        return self._estimator._open_axes()

    @property
    def reads_lags(self) -> bool:
        return self._estimator._depth() > 0

    def check_outcomes(self, panel: Labelled) -> None:
        self._estimator._check_outcomes(panel, "panel", self.reader.spec)

    def remember(self, layout: Layout, history: History, stored: StoredCovariates | None) -> None:
        """Replace the estimator's history. This view keeps the earlier one."""
        self._estimator._remember(layout, history, stored)

    def history_labels(self) -> pd.Index:
        """Label every remembered period, by time or else by position."""
        if self.history is None:
            return pd.RangeIndex(0)
        return self.history.labels(np.arange(len(self.history)))

    def actual_and_predicted(self, X: Any, y: Any, history: str = "auto") -> tuple[Array, Array]:
        """Return the targets of a pair or a panel, as scores see them, and one-step forecasts."""
        return self._estimator._actual_and_predicted(X, y, history)

    def scored(self, targets: Array) -> Array:
        """Return targets as scores see them: a cell that the model ignores equals its forecast."""
        return self._estimator._scored(targets)

    def log_densities(self, X: Any, y: Any, history: str = "auto") -> Array:
        """Return the log predictive density of every observed target, and NaN for the others."""
        return self._estimator._log_density(self.reader.pair(X, y, history, scoring=True))

    def fitted_cells(self) -> Array:
        """Say which targets of the training rows entered the likelihood."""
        return self._estimator._fitted_cells()

    def resampled(self, seed: list[int]) -> Timeline:
        """Return training data drawn from the fit, with the same covariates, openings and gaps."""
        return self._estimator._resampled(seed)

    def refitted(self, timeline: Timeline) -> dict[str, Any]:
        """Return the attributes of a fit to other data of this layout. The model stays as it is."""
        return self._estimator._fit(timeline, self.layout)
