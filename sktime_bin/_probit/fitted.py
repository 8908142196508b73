"""A probit's saved state, turned into the objects that predict, simulate and give errors."""

from typing import Any, NamedTuple

import numpy as np

from .._panel.history import History
from .._panel.layout import Layout
from .._panel.query import Origins, Query
from .._panel.timeline import Timeline
from .._regressors import season
from .._regressors.regional import with_absent_units
from .._support.options import check_parameter
from .._support.parallel import Workers
from .._support.typing import Array
from .fitting.result import ProbitFit
from .fitting.steps import design_for
from .forecasting.futures import ProbitFutures
from .forecasting.patterns import PatternProbabilities
from .forecasting.prediction import FillValues, ProbitPredictor
from .parameters import ProbitParameters
from .regressors.design import InitialEquation
from .settings import ProbitSettings


class FittedProbit(NamedTuple):
    """The estimator builds one for each call, since a user may reassign its attributes."""

    settings: ProbitSettings
    parameters: ProbitParameters
    layout: Layout
    history: History | None  # None for a model without data.
    means: dict[str, Array]  # Of the training data's "values" and "covariates".
    initial_coef: Any
    detail: dict[str, Any]  # As ``ProbitFit.attributes`` saved it; empty without a fit.

    def predictor(self, layout: Layout, draws: Array | None = None) -> ProbitPredictor:
        """Return the predictor for the units of ``layout``."""
        waves = np.zeros((*self.means["covariates"].shape[:2], self.settings.n_waves))
        covariates = np.concatenate([waves, self.means["covariates"]], axis=-1)
        means = FillValues.of(self.means["values"], covariates, by_unit=layout == self.layout)
        initial = self._initial_equation()
        settings = self.settings.for_units_of(layout)
        return ProbitPredictor(self.parameters, settings, means, initial, draws)

    def patterns(self, workers: Workers) -> PatternProbabilities:
        return PatternProbabilities(self.parameters, self.settings.n_points, workers)

    def restored_fit(self, training: Timeline, pairwise: Any, merge: bool) -> ProbitFit:
        """Return the estimates beside the design that they came from."""
        assert self.history is not None
        settings = self.settings.for_units_of(self.layout)
        timeline = season.training_timeline(training, self.history, settings.season)
        design = design_for(timeline, settings, self.parameters, merge)
        return ProbitFit.restored(design, self.parameters, pairwise, self.detail)

    def has_regressors(self, query: Query) -> Array:
        """Mark the cells of a query's rows that have all their lags and covariates."""
        return self.predictor(query.layout).has_regressors(self._timeline(query), query.rows)

    def linear_index(self, query: Query, draws: Array | None) -> Array:
        """Return Φ⁻¹ of the one-step probabilities of a query's rows."""
        n_units = query.layout.grid[0]
        if self.settings.n_running and self.history is not None:
            query = with_absent_units(query, self.layout, self.history.timeline)
        index = self.predictor(query.layout, draws).linear_index(self._timeline(query), query.rows)
        return index[:, :n_units]

    def futures(
        self, origins: Origins, draws: Array | None, seed: int, workers: Workers
    ) -> ProbitFutures:
        history = self.history
        # Without a history, the first period drawn has place 0, as it will in a fit to the paths.
        timeline = self._timeline(origins.query, first_place=-1 if history is None else 0)
        training = None
        if history is not None and history.training is not None:
            training = season.training_timeline(history.training, history, self.settings.season)
        predictor = self.predictor(origins.query.layout, draws)
        return ProbitFutures(predictor, timeline, origins, training, seed, workers)

    def _timeline(self, query: Query, first_place: int = 0) -> Timeline:
        return season.query_timeline(query, self.history, self.settings.season, first_place)

    def _initial_equation(self) -> InitialEquation | None:
        if not np.size(self.initial_coef):
            return None
        k, n_covariates = self.parameters.covariate_coef.shape
        shape = k, 1 + len(self.settings.peers) + self.settings.n_waves + 2 * n_covariates
        coef = check_parameter("initial_coef_", self.initial_coef, shape)
        return InitialEquation(coef, **self.detail["squares"])
