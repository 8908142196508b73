"""The public DynamicMultivariateProbit estimator."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.inference import ParameterTable
from .._core.model import PanelModel
from .._core.state import State
from .._panel.history import History
from .._panel.labels import Labelled, align
from .._panel.layout import Layout
from .._panel.query import Origins, Query
from .._panel.timeline import Timeline
from .._paths.request import Columns, ForecastRequest
from .._support import options
from .._support.saving import public_in
from .._support.typing import Array
from .fitting import diagnostics, steps
from .fitting.result import ProbitFit
from .forecasting.futures import ProbitFutures, binary_quantile
from .forecasting.patterns import PatternProbabilities, check_binary, read_signs
from .forecasting.prediction import FillValues, ProbitPredictor, probability, residuals
from .inference import tables
from .inference.posterior import plausible_coefficients
from .parameters import (
    ProbitParameters,
    from_format_1,
    from_format_2,
    known_parameters,
    known_state,
)
from .regressors import season
from .regressors.design import InitialEquation
from .regressors.running import with_absent_units
from .settings import ProbitSettings

_COMPUTED_WHEN_READ = ("log_likelihood_", "aic_", "bic_")


@public_in("sktime_bin")
class DynamicMultivariateProbit(PanelModel):
    """Correlated binary series, such as the presence of species at sites.

    For each unit, ``Y_t = 1{C + Σ A_l Y_{t-l} + B w_t + ε_t > 0}`` with ``ε_t ~ N(0, R)``.
    Units share the parameters. ``predict`` gives each outcome's probability of presence.

    The defaults are the paper's estimator. To forecast a whole community, rare species included,
    or to find its interactions, use :meth:`recommended`.

    Parameters
    ----------
    lags : int or list of int, default=1
        An int ``p`` means lags 1 to ``p``.
    method : {"two_step", "plug_in", "joint", "independent"}, default="two_step"
        One probit an outcome, then one likelihood a pair; the same coefficients, then the full
        likelihood for ``R``; the full likelihood for everything; or ``R = I``. The full
        likelihood takes at most 20 outcomes.
    alpha : float, default=0.0
        Ridge penalty: ``alpha / 2`` times the sum of squared standardised slopes.
    cross_lags : bool, default=True
        If False, each outcome depends on its own lags only.
    half_lives : float or list of float, default=()
        For each, a regressor ``Φ⁻¹`` of the smoothed prevalence: the exponentially weighted
        fraction of past periods in which the unit had the outcome. A gap leaves it as it was.
    hierarchical : bool, default=False
        Each group of coefficients is normal across outcomes, around a common mean or, for cross
        effects, around 0. The means and variances are estimated. A cross effect that stands out
        from the others is hardly shrunken.
    n_factors : int, optional
        ``R = ΛΛ' + diagonal``, with shrunken loadings ``Λ``. A pair that stands out from the
        factors keeps its own correlation. Needs ``method="two_step"``.
    season : float, optional
        The length of a cycle in periods, such as 12 or 52.18. Adds two pairs of sines and cosines,
        or as many as a short cycle allows.
    peers : {"region", "richness"}, Neighbours or list of them, optional
        Regressors from other series: the outcome's prevalence over all units just now, against its
        long-run mean; the unit's long-run prevalence of the other outcomes, against that of all
        units; and with :class:`~sktime_bin.peers.Neighbours`, the prevalence among nearby units.
    missing_lags : {"drop", "fill"}, default="drop"
        Whether a row with a missing lag leaves the fit, or stays with that lag's forecast.
    parameter_uncertainty : bool, default=False
        Average every forecast, density and path over plausible values of the parameters, which
        widens the bands of a short sample. The estimates stay as they are.
    n_points : int, default=1024
        Points for probabilities of four or more outcomes.
    max_iter : int, default=500
    tol : float, default=1e-8
        Accuracy of the standardised estimates; for the full likelihood, of its maximum.
    n_jobs : int, optional
        Workers over equations, pairs, rows and resamples.
    verbose : bool, default=False
        Show progress bars.
    random_state : int, Generator or None, default=0
        Seeds simulation, multi-step forecasts and the bootstrap. The fit is not random.

    Attributes
    ----------
    intercept_ : ndarray of shape (k,)
    ar_coef_ : ndarray of shape (p, k, k)
        ``[l, i, j]`` is the effect of outcome ``j`` on outcome ``i`` at the ``l``-th lag.
    smoothed_coef_ : ndarray of shape (k, h)
        A column for each half-life.
    peer_coef_ : ndarray of shape (k, n_peers)
    seasonal_coef_ : ndarray of shape (k, n_waves)
        Of the sine and cosine of ``2π t / season``, then of twice that angle. The first period of
        the training data has ``t = 0``.
    covariate_coef_ : ndarray of shape (k, d)
    initial_coef_ : ndarray of shape (k, 1 + n_peers + n_waves + 2 d)
        The equation of a series that was never observed, as at a new site: an intercept, the peer
        terms, the waves, the covariates and their standardised squares. It has no columns unless
        the model has ``half_lives``, and either covariates or ``missing_lags="fill"``.
    pairwise_correlation_ : ndarray of shape (k, k)
        As estimated pair by pair; with ``n_factors``, nearly always the same as ``correlation_``.
    correlation_ : ndarray of shape (k, k)
        The positive definite matrix that the model uses.
    loadings_ : ndarray of shape (k, n_factors)
        A factor that the data do not support has loadings of 0.
    prior_mean_, prior_scale_ : dict of str to float
        With ``hierarchical``, the mean and standard deviation of each coefficient group.
    design_effect_ : float
        How many rows of one period count as one against the prior; 1 if they are independent.
    status_ : ndarray of str, shape (k,)
        ``"ok"``, ``"constant"``, ``"separated"``, ``"no_data"`` or ``"not_converged"``.
    converged_ : bool
    n_iter_ : int
    n_obs_ : int
        Rows (period and unit) that enter at least one equation.
    log_likelihood_, aic_, bic_ : float
        The full likelihood at the estimates, computed when first read.

    References
    ----------
    Franchi and Truquet, "Theory and inference for multivariate autoregressive binary models
    with an application to absence-presence data in ecology".

    Examples
    --------
    >>> from sktime_bin import DynamicMultivariateProbit
    >>> from sktime_bin.datasets import load_rodents
    >>> panel = load_rodents().data.sel(species=["DM", "DO"])
    >>> model = DynamicMultivariateProbit(method="joint").fit(panel)
    >>> round(float(model.correlation_[0, 1]), 3)
    0.499
    >>> model.forecast(3).shape
    (3, 24, 2)
    """

    intercept_: Array
    ar_coef_: Array
    smoothed_coef_: Array
    peer_coef_: Array
    seasonal_coef_: Array
    covariate_coef_: Array
    initial_coef_: Array
    pairwise_correlation_: Array
    correlation_: Array
    loadings_: Array
    prior_mean_: dict[str, float]
    prior_scale_: dict[str, float]
    n_obs_: int
    _detail_: dict[str, Any]

    _forecasts_unseen_units = True

    def __init__(
        self,
        lags: Any = 1,
        *,
        method: str = "two_step",
        alpha: float = 0.0,
        cross_lags: bool = True,
        half_lives: Any = (),
        hierarchical: bool = False,
        n_factors: int | None = None,
        season: float | None = None,
        peers: Any = None,
        missing_lags: str = "drop",
        parameter_uncertainty: bool = False,
        n_points: int = 1024,
        max_iter: int = 500,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        random_state: Any = 0,
    ) -> None:
        self.lags = lags
        self.method = method
        self.alpha = alpha
        self.cross_lags = cross_lags
        self.half_lives = half_lives
        self.hierarchical = hierarchical
        self.n_factors = n_factors
        self.season = season
        self.peers = peers
        self.missing_lags = missing_lags
        self.parameter_uncertainty = parameter_uncertainty
        self.n_points = n_points
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    @classmethod
    def recommended(cls, **options: Any) -> Self:
        """Return an unfitted model with the options that forecast best, and ``options`` on top.

        It looks at no data, so give ``season`` yourself. A later release may choose otherwise.

        Examples
        --------
        >>> from sktime_bin import DynamicMultivariateProbit
        >>> model = DynamicMultivariateProbit.recommended(season=12)
        >>> model.half_lives, model.peers, model.season
        ((2, 20), ('region', 'richness'), 12)
        """
        chosen: dict[str, Any] = {
            "half_lives": (2, 20),
            "peers": ("region", "richness"),
            "hierarchical": True,
            "n_factors": 3 if options.get("method", "two_step") == "two_step" else None,
            "missing_lags": "fill",
        }
        return cls(**(chosen | options))

    @classmethod
    def from_params(
        cls,
        *,
        intercept: Any,
        ar_coef: Any = None,
        smoothed_coef: Any = None,
        peer_coef: Any = None,
        seasonal_coef: Any = None,
        covariate_coef: Any = None,
        correlation: Any = None,
        loadings: Any = None,
        n_units: int | None = None,
        **settings: Any,
    ) -> Self:
        """Build a ready model from known values, named and shaped as the fitted attributes.

        The model takes data with any number of units. ``n_units`` is how many ``simulate`` and
        ``forecast`` give before it has a history; otherwise per-unit covariates decide, or there
        is one. Other keywords go to the constructor: ``smoothed_coef`` needs ``half_lives``,
        ``peer_coef`` needs ``peers``, and ``seasonal_coef`` needs ``season``.
        """
        found = known_parameters(
            intercept,
            ar_coef,
            correlation,
            loadings,
            smoothed_coef=smoothed_coef,
            peer_coef=peer_coef,
            seasonal_coef=seasonal_coef,
            covariate_coef=covariate_coef,
        )
        options.lags_for("lags", settings, len(found.ar_coef))
        settings.setdefault("n_factors", found.loadings.shape[1] or None)
        model = cls(**settings)
        k, n_covariates = found.covariate_coef.shape
        shape = (k,) if n_units is None else (options.check_integer("n_units", n_units, 1), k)
        state = known_state(found, ProbitSettings.of(model))
        # Without data, lags start from Φ(intercept).
        values, covariates = probability(found.intercept)[None], np.zeros((1, 1, n_covariates))
        state["_fill_"] = {"values": values, "covariates": covariates}
        return model._commit(Layout.plain(shape, n_covariates), state)

    def log_density(
        self, X: Any, y: Any = None, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return the one-step log probability of each period and unit's observed outcomes.

        NaN where there is no target, a covariate is missing, or the lags reach back before the
        data. Up to three outcomes it is exact; beyond, it is integrated on ``n_points`` points.
        """
        query = self._reader().pair(X, y, history)
        usable = self._predictor(query.layout).has_regressors(self._timeline(query), query.rows)
        return query.output(self._row_log_density(query, usable), labelled, per_unit=True)

    def predict_quantiles(
        self, X: Any, quantiles: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return quantiles of the 0/1 outcomes, on a leading axis."""
        query = self._reader().rows(X, history)
        levels = options.check_quantiles(quantiles)
        chance = self._predict(query)
        values = np.stack([binary_quantile(chance, level) for level in levels])
        return query.output(values, labelled, before={"quantile": levels})

    def predict_joint(
        self, X: Any, pattern: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return the probability of a presence pattern for each period and unit.

        ``pattern`` holds 1, 0 or NaN (either) for each outcome. It may be a dict by outcome
        label, with one value or one for each unit, or any array that broadcasts to ``y``.
        """
        query = self._reader().rows(X, history)
        sign = read_signs(pattern, query, "pattern")
        log_p = self._patterns().log_probability(self._index(query), sign)
        return query.output(np.exp(log_p), labelled, per_unit=True)

    def predict_conditional(
        self, X: Any, observed: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return probabilities of presence given some outcomes of the same period.

        ``observed`` is read like the ``pattern`` of :meth:`predict_joint`, with NaN for the
        outcomes to predict. The result has the shape of ``y``; observed cells keep their value.
        """
        query = self._reader().rows(X, history)
        sign = read_signs(observed, query, "observed")
        return query.output(self._patterns().conditional(self._index(query), sign), labelled)

    def forecast(
        self,
        horizon: int,
        *,
        covariates: Any = None,
        n_paths: int | None = None,
        labelled: bool = False,
    ) -> Any:
        """Return probabilities of presence for the next ``horizon`` periods.

        The first period is exact. Later ones average the one-step probability over ``n_paths``
        simulated paths: by default 10,000, falling to 500 for large panels.
        """
        return self._forecast_points(horizon, covariates, n_paths, labelled)

    def forecast_quantiles(
        self,
        horizon: int,
        quantiles: Any,
        *,
        covariates: Any = None,
        n_paths: int | None = None,
        labelled: bool = False,
    ) -> Any:
        """Return quantiles of the 0/1 outcomes of ``horizon`` periods, on a leading axis."""
        return self._forecast_quantiles(horizon, quantiles, covariates, n_paths, labelled)

    def marginal_effects(self) -> pd.DataFrame:
        """Return average effects on each outcome's probability (rows) of each regressor (columns).

        For a lag or a 0/1 covariate this is the change from 0 to 1, and otherwise the
        derivative, averaged over the training rows with the other regressors held fixed.
        """
        return tables.marginal_effects(self._restored_fit("marginal_effects"), self._layout)

    def summary(
        self, *, covariance: str = "sandwich", level: float = 0.95, adjust: str | None = None
    ) -> pd.DataFrame:
        """Return estimates with standard errors, tests and intervals.

        Parameters
        ----------
        covariance : {"sandwich", "cluster_unit", "cluster_period"}
            Clusters allow for dependence within a unit or a period, and use Student's t.
            ``"cluster_time"`` is another name for ``"cluster_period"``.
            Coefficients with a prior get posterior intervals, which clusters can only widen.
        level : float, default=0.95
        adjust : {None, "fdr"}
            Add the column ``p_adjusted``, which controls the false discovery rate among the
            interactions, among the correlations, and in each other family of parameters. It
            warns if interactions are discovered while the residuals show unit quality, common
            periods or a season that the model lacks.

        Returns
        -------
        DataFrame
            Where a parameter has no standard error, a ``note`` column says why.
        """
        return tables.summary(*self._table("summary"), covariance, level, adjust, self._workers())

    def cov_params(self, *, covariance: str = "sandwich", outcome: Any = None) -> pd.DataFrame:
        """Return the covariance of the estimates, across equations and with the correlations.

        Parameters
        ----------
        covariance : {"sandwich", "cluster_unit", "cluster_period"}
            As in :meth:`summary`.
        outcome : label, optional
            Only the rows of ``summary().loc[outcome]``, for a community too large for all.

        Returns
        -------
        DataFrame
            With the rows of :meth:`summary`, and its squared standard errors on the diagonal.
            Where those are not a sandwich's, the sandwich is scaled to them. A parameter without
            a standard error has NaN in its row and column.

        Examples
        --------
        >>> from sktime_bin import DynamicMultivariateProbit
        >>> from sktime_bin.datasets import load_rodents
        >>> model = DynamicMultivariateProbit().fit(load_rodents().data.sel(species=["DM", "DO"]))
        >>> list(model.cov_params(outcome="DO"))
        ['intercept', 'DM[t-1]', 'DO[t-1]', 'corr[DM]']
        """
        return tables.cov_params(*self._table("cov_params"), covariance, outcome, self._workers())

    def bootstrap(
        self, n_resamples: int, *, level: float = 0.95, adjust: str | None = None
    ) -> pd.DataFrame:
        """Return the table of :meth:`summary` from a parametric bootstrap.

        Panels are simulated from the fit, with the observed covariates, initial periods and
        gaps, and refitted. Intervals are percentiles: of the refits, or for a shrunken estimate
        of the size of their errors. The ``note`` counts the refits that gave no estimate.
        """
        fit, rows = self._table("bootstrap")
        seed, workers = self._seed(), self._workers()
        return tables.bootstrap(fit, rows, n_resamples, level, adjust, seed, workers)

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
        settings = ProbitSettings.of(self).with_labels_of(layout)
        workers = self._workers()
        if settings.season is not None:
            season.warn_of_lost_phase(history)
        timeline = season.training_timeline(history.timeline, history, settings.season)
        settings.check_outcome_count(layout.grid[1])
        timeline.require_periods(settings.depth)
        design = steps.design_for(timeline, settings.for_units_of(layout))
        diagnostics.check_rows(design, layout)
        fit = steps.estimate(design, workers)
        initial, _ = steps.fit_initial_equation(timeline, fit.settings, workers)
        diagnostics.warn_of_fallbacks(fit, layout)
        return fit.attributes(layout, initial) | {"_spec_": dict(vars(settings))}

    def _predict(self, query: Query) -> Array:
        return probability(self._index(query))

    def _forecast(self, origins: Origins, request: ForecastRequest) -> Columns:
        return self._futures(origins, self._parameter_draws(), self._seed()).columns(request)

    def _simulate(self, query: Query, n_paths: int, seed: int) -> Array:
        return self._futures(Origins.of_future(query), self._parameter_draws(), seed).paths(n_paths)

    def _residuals(self, query: Query, kind: str, rng: np.random.Generator) -> Array:
        usable = self._predictor(query.layout).has_regressors(self._timeline(query), query.rows)
        targets = np.where(usable, query.timeline.targets[query.rows], np.nan)
        return residuals(targets, self._index(query), kind, rng)

    def _estimates(self) -> Array:
        return self._predictor(self._layout).coefficients

    def _draw_parameters(self, count: int, seed: int) -> Array:
        fit, predictor = self._restored_fit("confidence"), self._predictor(self._layout)
        return plausible_coefficients(fit, predictor, count, seed, self._workers())

    def _points_at(
        self, draws: Array, origins: Origins, request: ForecastRequest
    ) -> Iterator[Array]:
        return self._futures(origins, None, self._seed()).points_at(draws, request)

    def _log_density(self, query: Query) -> Array:
        """Return the joint log probability of each unit's observed outcomes."""
        return self._row_log_density(query, usable=True)

    def _fitted_cells(self) -> Array:
        design = self._restored_fit("information_criteria").design
        return design.cells()[design.timeline.rows]

    def _depth(self) -> int:
        return self._settings.depth

    def _memory(self) -> int | None:
        settings = self._settings
        return None if settings.n_running or settings.season else settings.depth

    def _check_outcomes(self, data: Labelled, what: str, spec: dict[str, Any] | None) -> None:
        check_binary(data, what)

    def _open_axes(self) -> tuple[int, ...]:
        return (0,) if self._layout.n_unit_axes else ()

    def _layout_for(self, X: Labelled, y: Labelled | None, history: str) -> Layout:
        """Return the layout of data with the model's outcomes and covariates, and any units."""
        known = self._layout
        k, d = known.grid[1], known.n_covariates
        if self._history_ is not None:
            return _fresh_layout(known, X) if history == "fresh" else known
        if y is not None:
            layout = Layout.of(X, y)
            return layout if (layout.grid[1], layout.n_covariates) == (k, d) else known
        shape = X.values.shape[1:]
        if len(shape) == 3:
            return Layout.plain((shape[0], k), d, extra_axis=True)
        return Layout.plain((*shape[:-1], k) if shape or k > 1 else (), d)

    def _future_layout(self, covariates: Any) -> Layout:
        layout = self._layout
        shape = np.shape(covariates)
        if self._history_ is not None or len(shape) < 3:
            return layout
        return Layout.plain((shape[1], layout.grid[1]), layout.n_covariates, len(shape) == 4)

    def _upgraded(self, state: State, version: int) -> State:
        if version == 1:
            return from_format_1(state)
        return from_format_2(state) if version == 2 else state

    # The fitted state, as the objects that compute.

    @property
    def _settings(self) -> ProbitSettings:
        return ProbitSettings(**self._spec_)

    def _parameters(self) -> ProbitParameters:
        layout = self._layout
        return ProbitParameters.of(self, self._settings, layout.grid[1], layout.n_covariates)

    def _predictor(self, layout: Layout) -> ProbitPredictor:
        settings = self._settings
        parameters = self._parameters()
        fill = self._fill_
        waves = np.zeros((*fill["covariates"].shape[:2], settings.n_waves))
        covariates = np.concatenate([waves, fill["covariates"]], axis=-1)
        means = FillValues.of(fill["values"], covariates, by_unit=layout == self._layout)
        initial = None
        if np.size(self.initial_coef_):
            k, d = parameters.covariate_coef.shape
            shape = k, 1 + len(settings.peers) + settings.n_waves + 2 * d
            coef = options.check_parameter("initial_coef_", self.initial_coef_, shape)
            initial = InitialEquation(coef, **self._detail_["squares"])
        return ProbitPredictor(parameters, settings.for_units_of(layout), means, initial)

    def _patterns(self) -> PatternProbabilities:
        return PatternProbabilities(self._parameters(), self._settings.n_points, self._workers())

    def _restored_fit(self, method: str, merge: bool = False) -> ProbitFit:
        """Return the estimates beside the design that they came from."""
        reader = self._reader()
        training = reader.training(method)
        assert reader.history is not None
        settings = self._settings.for_units_of(self._layout)
        timeline = season.training_timeline(training, reader.history, settings.season)
        parameters = self._parameters()
        design = steps.design_for(timeline, settings, parameters, merge)
        return ProbitFit.restored(design, parameters, self.pairwise_correlation_, self._detail_)

    def _table(self, method: str) -> tuple[ProbitFit, ParameterTable]:
        fit = self._restored_fit(method)
        return fit, tables.parameter_table(fit, self._parameters(), self._layout)

    def _timeline(self, query: Query, is_future: bool = False) -> Timeline:
        """Without a history, the first period drawn has place 0, as it will in a fit to it."""
        history = self._reader().history
        first_place = -1 if is_future and history is None else 0
        return season.query_timeline(query, history, self._settings.season, first_place)

    def _index(self, query: Query) -> Array:
        n_units = query.layout.grid[0]
        history = self._reader().history
        if self._settings.n_running and history is not None:
            query = with_absent_units(query, self._layout, history.timeline)
        predictor = self._predictor(query.layout)._replace(draws=self._parameter_draws())
        index = predictor.linear_index(self._timeline(query), query.rows)
        return index[:, :n_units]

    def _futures(self, origins: Origins, draws: Array | None, seed: int) -> ProbitFutures:
        query = origins.query
        timeline = self._timeline(query, is_future=True)
        history = self._reader().history
        training = None if history is None else history.training
        if history is not None and training is not None:
            training = season.training_timeline(training, history, self._settings.season)
        predictor = self._predictor(query.layout)._replace(draws=draws)
        return ProbitFutures(predictor, timeline, origins, training, seed, self._workers())

    def _row_log_density(self, query: Query, usable: Array | bool) -> Array:
        """Return the log probability of the usable targets, as ``(row, unit, 1)``."""
        sign = np.nan_to_num(2 * query.timeline.targets[query.rows] - 1) * usable
        log_p = self._patterns().log_probability(self._index(query), sign)
        return np.where(sign.any(axis=-1), log_p.reshape(sign.shape[:2]), np.nan)[..., None]

    def _training_log_likelihood(self) -> float:
        fit = self._restored_fit("log_likelihood_", merge=True)
        log_p = self._patterns().log_probability(fit.linear_index().T, fit.design.sign.T)
        return float(log_p @ fit.design.weight)


def _fresh_layout(known: Layout, X: Labelled) -> Layout:
    """Take the units of ``X``. Unlike ``Layout.for_fresh``, keep the labels of the outcomes."""
    if not known.n_unit_axes or X.values.ndim != 1 + len(known.x_shape):
        return known
    X = align(X, known.dims + (None,) * known.extra_axis, (), "X")
    n_units, labels = X.values.shape[1], X.labels[1]
    if n_units == known.shape[0] and (labels is None or labels.is_unique):
        return known.with_series_of(X, (0,))
    units = None if labels is None else labels.tolist()
    return known._replace(shape=(n_units, *known.shape[1:]), labels=(units, *known.labels[1:]))
