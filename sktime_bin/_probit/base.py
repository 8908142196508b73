"""How the probit meets the shared base class, and its likelihood."""

from typing import Any

import numpy as np

from .._core.model import PanelModel
from .._core.state import State
from .._panel.history import History
from .._panel.labels import Labelled
from .._panel.layout import Layout
from .._panel.query import Query
from .._panel.timeline import Timeline
from .._support.typing import Array
from .fitting import result as estimates
from .fitting import steps as fitting
from .forecasting import simulation
from .forecasting.patterns import Patterns, check_binary
from .forecasting.prediction import Means, Predictor, probability
from .inference.tables import Trained
from .initial import InitialEquation, Squares
from .parameters import Parameters
from .regressors import season
from .settings import Settings
from .state import fitted_state
from .units import open_layout, with_absent_units

_COMPUTED_WHEN_READ = ("log_likelihood_", "aic_", "bic_")


class ProbitBase(PanelModel):
    """Everything of the estimator but its options and public methods."""

    pairwise_correlation_: Array
    initial_coef_: Array
    n_obs_: int
    _detail_: dict[str, Any]

    _shares_units = True

    @property
    def log_likelihood_(self) -> float:
        if not getattr(self, "_n_train_", 0):
            raise AttributeError("log_likelihood_ exists only after fit.")
        if "log_likelihood" not in self._detail_:
            self._detail_["log_likelihood"] = self._training_log_likelihood()
        return float(self._detail_["log_likelihood"])

    @property
    def aic_(self) -> float:
        return -2 * self.log_likelihood_ + 2 * self._detail_["n_parameters"]

    @property
    def bic_(self) -> float:
        deviance = -2 * self.log_likelihood_
        return deviance + float(np.log(self.n_obs_)) * self._detail_["n_parameters"]

    def __dir__(self) -> list[str]:
        """List the likelihood only once it is known, since a notebook reads all that is listed."""
        known = "log_likelihood" in vars(self).get("_detail_", ())
        names = [name for name in object.__dir__(self) if known or name not in _COMPUTED_WHEN_READ]
        return [name for name in names if hasattr(self, name)]

    # What the base class asks for.

    def _fit_history(self, history: History, layout: Layout) -> State:
        settings = Settings.of(self).with_labels_of(layout)
        if settings.season is not None:
            season.warn_of_lost_phase(history)
        timeline = _with_season(history.timeline, history, settings)
        return fitted_state(timeline, layout, settings, self._workers())

    def _predict(self, query: Query) -> Array:
        return probability(self._index(query))

    def _simulate(self, query: Query, n_paths: int, seed: int) -> Array:
        predictor = self._predictor(query.layout)
        return simulation.simulate(
            predictor, self._future_timeline(query), len(query.rows), n_paths, seed
        )

    def _log_density(self, query: Query) -> Array:
        """Return the joint log probability of each unit's observed outcomes."""
        seen = ~np.isnan(query.timeline.targets[query.rows])
        return np.where(
            seen.any(axis=-1, keepdims=True), self._row_log_density(query, seen), np.nan
        )

    def _fitted_cells(self) -> Array:
        training, settings = self._training("information_criteria")
        design = fitting.final_design(training, settings, self._parameters())
        return design.cells(training.values.shape)[training.rows]

    def _depth(self) -> int:
        return self._settings.depth

    def _memory(self) -> int | None:
        settings = self._settings
        return None if settings.n_running or settings.season else settings.depth

    def _check_outcomes(self, data: Labelled, what: str, spec: dict[str, Any] | None) -> None:
        check_binary(data, what)

    def _layout_for(self, X: Labelled, y: Labelled | None, history: str) -> Layout:
        if self._history_ is not None and history != "fresh":
            return self._layout
        return open_layout(self._layout, X, y, fitted=self._history_ is not None)

    def _future_layout(self, covariates: Any) -> Layout:
        layout = self._layout
        shape = np.shape(covariates)
        if self._history_ is not None or len(shape) < 3:
            return layout
        return Layout.plain((shape[1], layout.grid[1]), layout.n_covariates, len(shape) == 4)

    def _upgraded(self, state: State, version: int) -> State:
        if version == 1:
            return estimates.from_format_1(state)
        return estimates.from_format_2(state) if version == 2 else state

    # The fitted state, as the objects that compute.

    @property
    def _settings(self) -> Settings:
        return Settings(**self._spec_)

    def _parameters(self) -> Parameters:
        layout = self._layout
        return Parameters.of(self, self._settings, layout.grid[1], layout.n_covariates)

    def _predictor(self, layout: Layout) -> Predictor:
        settings = self._settings
        parameters = self._parameters()
        fill = self._fill_
        waves = np.zeros((*fill["covariates"].shape[:2], settings.n_waves))
        covariates = np.concatenate([waves, fill["covariates"]], axis=-1)
        means = Means.of(fill["values"], covariates, by_unit=layout == self._layout)
        initial = None
        if np.size(self.initial_coef_):
            squares = Squares(**self._detail_["squares"])
            initial = InitialEquation.of(self.initial_coef_, squares, parameters, settings)
        return Predictor(parameters, settings.for_units_of(layout), means, initial)

    def _training(self, method: str) -> tuple[Timeline, Settings]:
        """Return the fitted periods and the settings, as the fit saw them."""
        reader = self._reader()
        training = reader.training(method)
        assert reader.history is not None
        timeline = _with_season(training, reader.history, self._settings)
        return timeline, self._settings.for_units_of(self._layout)

    def _timeline(self, query: Query, first_place: int = 0) -> Timeline:
        """Return the query's timeline with the season's waves."""
        length = self._settings.season
        if length is None:
            return query.timeline
        places = first_place + season.query_places(query, self._reader().history)
        return season.with_waves(query.timeline, places, length)

    def _future_timeline(self, query: Query) -> Timeline:
        """Without a history, the first period drawn has place 0, as it will in a fit to it."""
        return self._timeline(query, -1 if self._history_ is None else 0)

    def _patterns(self) -> Patterns:
        return Patterns(self._parameters(), self._settings.n_points, self._workers())

    def _trained(self, method: str) -> Trained:
        training, settings = self._training(method)
        parameters = self._parameters()
        pairwise = np.asarray(self.pairwise_correlation_, dtype=float)
        if pairwise.shape != parameters.correlation.shape or not np.abs(pairwise).max() <= 1:
            raise ValueError(
                f"pairwise_correlation_ must hold correlations in the shape "
                f"{parameters.correlation.shape}, got shape {pairwise.shape}."
            )
        design = fitting.final_design(training, settings, parameters)
        coef = design.to_standard(parameters.table(settings.cross_lags))
        fit = estimates.Fit.restored(self._detail_, coef, parameters, pairwise)
        return Trained(training, self._layout, settings, design, fit, parameters)

    def _index(self, query: Query) -> Array:
        n_units = query.layout.grid[0]
        history = self._reader().history
        if self._settings.n_running and history is not None:
            query = with_absent_units(query, self._layout, history.timeline)
        index = self._predictor(query.layout).linear_index(self._timeline(query), query.rows)
        return index[:, :n_units]

    def _forecast(self, query: Query, n_paths: int | None) -> Array:
        predictor = self._predictor(query.layout)
        timeline = self._future_timeline(query)
        return simulation.forecast(predictor, timeline, query.rows, n_paths, self._seed())

    def _row_log_density(self, query: Query, usable: Array) -> Array:
        """Return the log probability of the usable targets, as ``(row, unit, 1)``."""
        sign = np.nan_to_num(2 * query.timeline.targets[query.rows] - 1) * usable
        log_p = self._patterns().log_probability(self._index(query), sign)
        return np.where(sign.any(axis=-1), log_p.reshape(sign.shape[:2]), np.nan)[..., None]

    def _training_log_likelihood(self) -> float:
        training, settings = self._training("log_likelihood_")
        parameters = self._parameters()
        design = fitting.final_design(training, settings, parameters, merge=True)
        index = design.linear_index(design.to_standard(parameters.table(settings.cross_lags)))
        return float(self._patterns().log_probability(index.T, design.sign.T) @ design.weight)


def _with_season(training: Timeline, history: History, settings: Settings) -> Timeline:
    """Return the training periods, with which the history starts, with the season's waves."""
    if settings.season is None:
        return training
    places = season.history_places(history)[: len(training.first)]
    return season.with_waves(training, places, settings.season)
