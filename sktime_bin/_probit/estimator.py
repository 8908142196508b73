"""The public DynamicMultivariateProbit estimator."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.idle_options import warn_of_idle_options
from .._core.inference import ParameterTable
from .._core.model import PanelModel
from .._core.state import State
from .._panel.history import History
from .._panel.labels import Labelled
from .._panel.layout import Layout
from .._panel.query import Origins, Query
from .._paths.request import Columns, ForecastRequest
from .._regressors import season
from .._support import options
from .._support.docstrings import documented
from .._support.saving import public_in
from .._support.typing import Array
from . import layouts
from .fitted import FittedProbit
from .fitting import diagnostics, steps
from .fitting.result import ProbitFit
from .forecasting.futures import ProbitFutures, binary_quantile
from .forecasting.patterns import PatternProbabilities, check_binary, read_signs
from .forecasting.prediction import probability, residuals
from .idle_options import idle_options
from .inference import tables
from .inference.posterior import plausible_coefficients
from .known_values import known_parameters, known_state
from .parameters import ProbitParameters
from .saved_formats import from_format_1, from_format_2
from .settings import DEFAULT_POINTS, RECOMMENDED, ProbitSettings

_COMPUTED_WHEN_READ = ("log_likelihood_", "aic_", "bic_")


@public_in("sktime_bin")
@documented
class DynamicMultivariateProbit(PanelModel):
    """Correlated binary series, such as the presence of ``k`` species at sites.

    For each unit, ``Y_t = 1{C + Σ A_l Y_{t-l} + B w_t + ε_t > 0}`` with ``ε_t ~ N(0, R)``.
    Units share the parameters. ``predict`` gives each outcome's probability of presence.

    The defaults are the paper's estimator. To forecast a whole community, rare species included,
    or to find its interactions, use :meth:`recommended`. See :doc:`the manual </probit>`.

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
    {parameter_uncertainty}
    n_points : int, default=1024
        Integration points for the joint probability of four or more outcomes.
    {max_iter}
    tol : float, default=1e-8
        Accuracy of the standardised estimates; for the full likelihood, of its maximum.
    n_jobs : int, optional
        Workers over equations, pairs, rows, resamples and paths.
    {verbose}
    random_state : int, Generator or None, default=0
        Seeds the parameters' draws, simulated paths and the bootstrap. The estimates are not
        random.

    Attributes
    ----------
    intercept_ : ndarray of shape (k,)
        The constants ``C``.
    ar_coef_ : ndarray of shape (n_lags, k, k)
        ``[l, i, j]`` is the effect of outcome ``j`` on outcome ``i`` at the ``l``-th lag.
    smoothed_coef_ : ndarray of shape (k, n_half_lives)
        The slopes on the smoothed prevalences.
    peer_coef_ : ndarray of shape (k, n_peers)
        The slopes on the peer terms, in the order of ``peers``.
    seasonal_coef_ : ndarray of shape (k, n_waves)
        Of the sine and cosine of ``2π t / season``, then of twice that angle. The first period of
        the training data has ``t = 0``.
    covariate_coef_ : ndarray of shape (k, n_covariates)
        The slopes ``B``.
    initial_coef_ : ndarray of shape (k, 1 + n_peers + n_waves + 2 * n_covariates)
        The equation of a series that was never observed, as at a new site: an intercept, the peer
        terms, the waves, the covariates and their standardised squares. It has no columns unless
        the model has ``half_lives``, and either covariates or ``missing_lags="fill"``.
    pairwise_correlation_ : ndarray of shape (k, k)
        As estimated pair by pair; with ``n_factors``, nearly always the same as ``correlation_``.
    correlation_ : ndarray of shape (k, k)
        The positive definite matrix ``R`` that the model uses.
    loadings_ : ndarray of shape (k, n_factors)
        The loadings ``Λ``. A factor that the data do not support has loadings of 0.
    prior_mean_, prior_scale_ : dict of str to float
        With ``hierarchical``, the mean and standard deviation of each coefficient group. The
        intercept's are at the covariates' means.
    design_effect_ : float
        How many rows of one period count as one against the prior; 1 if they are independent.
    status_ : ndarray of str, of shape (k,)
        ``"ok"``, ``"constant"``, ``"separated"``, ``"no_data"`` or ``"not_converged"``.
    converged_ : bool
        Whether the optimiser met ``tol``.
    n_iter_, n_obs_ : int
        The optimiser's steps, and the rows (period and unit) that enter at least one equation.
    log_likelihood_, aic_, bic_ : float
        From the full likelihood at the estimates, whatever the method, and computed when first
        read. A coefficient with a prior counts as far as the data decide it.
    {n_features_in_}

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
        n_points: int = DEFAULT_POINTS,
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
        """Return an unfitted model with the options that forecast real communities best.

        It looks at no data, so give ``season`` yourself. A later release may choose other options.

        Parameters
        ----------
        {options}

        Returns
        -------
        DynamicMultivariateProbit
            With ``half_lives=(2, 20)``, ``peers=("region", "richness")``, ``hierarchical=True``,
            ``n_factors=3`` and ``missing_lags="fill"``.

        Examples
        --------
        >>> from sktime_bin import DynamicMultivariateProbit
        >>> model = DynamicMultivariateProbit.recommended(season=12)
        >>> model.half_lives, model.peers, model.season
        ((2, 20), ('region', 'richness'), 12)
        """
        chosen = dict(RECOMMENDED)
        if options.get("method", "two_step") != "two_step":
            chosen["n_factors"] = None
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

        Parameters
        ----------
        intercept : array-like of shape (k,)
            The constants.
        ar_coef : array-like of shape ([n_lags,] k, k), optional
            The effects of the lags.
        smoothed_coef : array-like of shape (k, n_half_lives), optional
            It needs the option ``half_lives``.
        peer_coef : array-like of shape (k, n_peers), optional
            It needs the option ``peers``.
        seasonal_coef : array-like of shape (k, n_waves), optional
            It needs the option ``season``.
        covariate_coef : array-like of shape (k, n_covariates), optional
            The slopes on the covariates.
        correlation : array-like of shape (k, k), optional
            That of the errors. By default they are independent.
        loadings : array-like of shape (k, n_factors), optional
            Another way to give the correlations.
        n_units : int, optional
            How many units ``simulate`` and ``forecast`` give before the model has a history.
            Otherwise covariates by unit decide, or there is one.
        {settings}

        Returns
        -------
        DynamicMultivariateProbit
            It takes data with any number of units.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.DynamicMultivariateProbit.from_params(
        ...     intercept=[-1, 0], ar_coef=[[2, 0], [-1, 1]], n_units=30
        ... )
        >>> model.simulate(20).shape
        (20, 30, 2)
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
        """Return the one-step log probability of each unit's observed outcomes, jointly.

        Up to three outcomes it is exact. Beyond, it is integrated numerically.

        Parameters
        ----------
        {X, y}
        {history}
        {labelled}

        Returns
        -------
        ndarray of shape (n_periods, [n_units])
            NaN where there is no target, a covariate is missing, or the lags reach back before the
            data.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> X, y = sb.make_xy(sb.datasets.load_rodents().data)
        >>> model = sb.DynamicMultivariateProbit.recommended().fit(X[:-3], y[:-3])
        >>> model.log_density(X[-3:], y[-3:]).shape
        (3, 24)
        """
        query = self._reader().pair(X, y, history)
        usable = self._fitted().has_regressors(query)
        return query.output(self._row_log_density(query, usable), labelled, per_unit=True)

    def predict_quantiles(
        self, X: Any, quantiles: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return one-step quantiles of the outcomes themselves, so 0 or 1.

        For an interval of a probability, see ``confidence`` in :func:`sktime_bin.forecast`.

        Parameters
        ----------
        {X}
        {quantiles}
        {history}
        {labelled}

        Returns
        -------
        {one-step quantiles}

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.DynamicMultivariateProbit.from_params(intercept=[0.0], ar_coef=[[0.5]])
        >>> model.predict_quantiles([[1]], [0.1, 0.9]).ravel().tolist()
        [0.0, 1.0]
        """
        query = self._reader().rows(X, history)
        levels = options.check_quantiles(quantiles)
        chance = self._predict(query)
        values = np.stack([binary_quantile(chance, level) for level in levels])
        return query.output(values, labelled, before={"quantile": levels})

    def predict_joint(
        self, X: Any, pattern: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return the one-step probability of a pattern of presences and absences.

        Parameters
        ----------
        {X}
        pattern : dict or array-like
            For each outcome, 1, 0 or NaN (either). A dict by outcome label holds one value, or one
            for each unit. An array broadcasts to ``y``.
        {history}
        {labelled}

        Returns
        -------
        ndarray of shape (n_periods, [n_units])
            The probability that a unit shows the pattern.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> panel = sb.datasets.load_rodents().data
        >>> model = sb.DynamicMultivariateProbit.recommended().fit(panel)
        >>> model.predict_joint(panel[-1:], {"DM": 1, "DO": 0}).shape
        (1, 24)
        """
        query = self._reader().rows(X, history)
        sign = read_signs(pattern, query, "pattern")
        log_p = self._patterns().log_probability(self._index(query), sign)
        return query.output(np.exp(log_p), labelled, per_unit=True)

    def predict_conditional(
        self, X: Any, observed: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return probabilities of presence, given some outcomes of the same period.

        Parameters
        ----------
        {X}
        observed : dict or array-like
            Read as the ``pattern`` of :meth:`predict_joint`, with NaN for the outcomes to predict.
        {history}
        {labelled}

        Returns
        -------
        ndarray of shape (n_periods, ...)
            Observed cells keep their value.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.DynamicMultivariateProbit.from_params(
        ...     intercept=[0, 0], correlation=[[1, 0.5], [0.5, 1]]
        ... )
        >>> model.predict_conditional([[0, 0]], [1, float("nan")]).round(3).tolist()
        [[1.0, 0.667]]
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
        """Return probabilities of presence in the next periods.

        The first period has a formula. Later ones average the one-step probability over simulated
        paths.

        Parameters
        ----------
        {horizon}
        {covariates}
        n_paths : int, optional
            By default 10,000, falling to 500 for large panels.
        {labelled}

        Returns
        -------
        ndarray of shape (horizon, ...)
            For a dated table, with intervals or counts of sites, see :func:`sktime_bin.forecast`.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.DynamicMultivariateProbit.recommended().fit(sb.datasets.load_rodents().data)
        >>> model.forecast(3, labelled=True).year.values.tolist()
        [2003, 2004, 2005]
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
        """Return quantiles of the next periods' outcomes themselves, so 0 or 1.

        Parameters
        ----------
        {horizon}
        {quantiles}
        {covariates}
        n_paths : int, optional
            As in :meth:`forecast`.
        {labelled}

        Returns
        -------
        {future quantiles}

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.DynamicMultivariateProbit.recommended().fit(sb.datasets.load_rodents().data)
        >>> model.forecast_quantiles(2, [0.1, 0.5, 0.9]).shape
        (3, 2, 24, 12)
        """
        return self._forecast_quantiles(horizon, quantiles, covariates, n_paths, labelled)

    def marginal_effects(self) -> pd.DataFrame:
        """Return the average effect of each regressor on each outcome's probability.

        For a lag or a 0/1 covariate this is the change from 0 to 1, and otherwise the
        derivative, averaged over the training rows with the other regressors held fixed.

        Returns
        -------
        DataFrame of shape (k, n_regressors)
            A row for each outcome.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> panel = sb.datasets.load_rodents().data.sel(species=["DM", "DO"])
        >>> effects = sb.DynamicMultivariateProbit().fit(panel).marginal_effects()
        >>> effects.loc["DO"].round(1).to_dict()
        {'DM[t-1]': 0.2, 'DO[t-1]': 0.5}
        """
        return tables.marginal_effects(self._restored_fit("marginal_effects"), self._layout)

    def summary(
        self, *, covariance: str = "sandwich", level: float = 0.95, adjust: str | None = None
    ) -> pd.DataFrame:
        """Return the estimates with standard errors, tests and intervals.

        Parameters
        ----------
        covariance : {"sandwich", "cluster_unit", "cluster_period"}, default="sandwich"
            Clusters allow for dependence within a unit or a period, and use Student's t.
            ``"cluster_time"`` is another name for ``"cluster_period"``.
            Coefficients with a prior get posterior intervals, which clusters can only widen.
        {level}
        adjust : {None, "fdr"}, default=None
            Add the column ``p_adjusted``, which controls the false discovery rate among the
            interactions, among the correlations, and in each other family of parameters. It
            warns if interactions are discovered while the residuals show unit quality, common
            periods or a season that the model lacks.

        Returns
        -------
        {table}

        Examples
        --------
        >>> import sktime_bin as sb
        >>> panel = sb.datasets.load_rodents().data.sel(species=["DM", "DO"])
        >>> table = sb.DynamicMultivariateProbit().fit(panel).summary(covariance="cluster_unit")
        >>> list(table.loc["DO"].index)
        ['intercept', 'DM[t-1]', 'DO[t-1]', 'corr[DM]']
        """
        fit, rows = self._table("summary")
        tests = tables.Significance.checked(level, adjust)
        return tables.summary(fit, rows, covariance, tests, self._workers())

    def cov_params(self, *, covariance: str = "sandwich", outcome: Any = None) -> pd.DataFrame:
        """Return the covariance of the estimates, across equations and with the correlations.

        Parameters
        ----------
        covariance : {"sandwich", "cluster_unit", "cluster_period"}, default="sandwich"
            As in :meth:`summary`.
        outcome : label, optional
            Only the rows of ``summary().loc[outcome]``, for a community too large for all.

        Returns
        -------
        DataFrame of shape (n_parameters, n_parameters)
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

        Parameters
        ----------
        {n_resamples}
        {level}
        adjust : {None, "fdr"}, default=None
            As in :meth:`summary`.

        Returns
        -------
        {table}

        Examples
        --------
        >>> import sktime_bin as sb
        >>> panel = sb.datasets.load_rodents().data.sel(species=["DM", "DO"])
        >>> table = sb.DynamicMultivariateProbit().fit(panel).bootstrap(99)
        >>> bool(table.lower["DO", "DO[t-1]"] > 0)
        True
        """
        fit, rows = self._table("bootstrap")
        tests = tables.Significance.checked(level, adjust)
        return tables.bootstrap(fit, rows, n_resamples, tests, self._seed(), self._workers())

    @property
    def log_likelihood_(self) -> float:
        """The full log-likelihood at the estimates, computed when first read."""
        if not getattr(self, "_n_train_", 0):
            raise AttributeError("log_likelihood_ exists only after fit.")
        if "log_likelihood" not in self._detail_:
            self._detail_["log_likelihood"] = self._training_log_likelihood()
        return float(self._detail_["log_likelihood"])

    @property
    def aic_(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.log_likelihood_ + 2 * self._detail_["n_parameters"]

    @property
    def bic_(self) -> float:
        """The Bayesian information criterion."""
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
        warn_of_idle_options(self, idle_options(settings, layout))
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
        usable = self._fitted().has_regressors(query)
        targets = np.where(usable, query.timeline.targets[query.rows], np.nan)
        return residuals(targets, self._index(query), kind, rng)

    def _estimates(self) -> Array:
        return self._fitted().predictor(self._layout).coefficients

    def _draw_parameters(self, count: int, seed: int) -> Array:
        fit, predictor = self._restored_fit("confidence"), self._fitted().predictor(self._layout)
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
        known = self._layout
        if self._history_ is None:
            return layouts.of_any_units(known, X, y)
        return layouts.with_units_of(known, X) if history == "fresh" else known

    def _future_layout(self, covariates: Any) -> Layout:
        if self._history_ is None:
            return layouts.of_covariates(self._layout, covariates)
        return self._layout

    def _upgraded(self, state: State, version: int) -> State:
        if version == 1:
            return from_format_1(state)
        return from_format_2(state) if version == 2 else state

    # The fitted state, as the objects that compute.

    @property
    def _settings(self) -> ProbitSettings:
        return ProbitSettings(**self._spec_)

    def _fitted(self) -> FittedProbit:
        history = self._reader().history
        layout, settings = self._layout, self._settings
        return FittedProbit(
            settings=settings,
            parameters=ProbitParameters.of(self, settings, layout.grid[1], layout.n_covariates),
            layout=layout,
            history=history,
            means=self._fill_,
            initial_coef=self.initial_coef_,
            detail=getattr(self, "_detail_", {}),
        )

    def _restored_fit(self, method: str, merge: bool = False) -> ProbitFit:
        """``method`` is named in the error of a model that has no training data."""
        training = self._reader().training(method)
        return self._fitted().restored_fit(training, self.pairwise_correlation_, merge)

    def _table(self, method: str) -> tuple[ProbitFit, ParameterTable]:
        fit = self._restored_fit(method)
        return fit, tables.parameter_table(fit, self._fitted().parameters, self._layout)

    def _patterns(self) -> PatternProbabilities:
        return self._fitted().patterns(self._workers())

    def _index(self, query: Query) -> Array:
        return self._fitted().linear_index(query, self._parameter_draws())

    def _futures(self, origins: Origins, draws: Array | None, seed: int) -> ProbitFutures:
        return self._fitted().futures(origins, draws, seed, self._workers())

    def _row_log_density(self, query: Query, usable: Array | bool) -> Array:
        """Return the log probability of the usable targets, as ``(row, unit, 1)``."""
        sign = np.nan_to_num(2 * query.timeline.targets[query.rows] - 1) * usable
        log_p = self._patterns().log_probability(self._index(query), sign)
        return np.where(sign.any(axis=-1), log_p.reshape(sign.shape[:2]), np.nan)[..., None]

    def _training_log_likelihood(self) -> float:
        fit = self._restored_fit("log_likelihood_", merge=True)
        log_p = self._patterns().log_probability(fit.linear_index().T, fit.design.sign.T)
        return float(log_p @ fit.design.weight)
