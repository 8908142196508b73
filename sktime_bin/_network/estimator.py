"""The public CensoredNetworkAR estimator."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.idle_options import warn_of_idle_options
from .._core.model import PanelModel
from .._core.state import State
from .._panel.labels import Labelled
from .._panel.layout import Layout
from .._panel.query import Origins, Query
from .._panel.timeline import Timeline
from .._paths.request import Columns, ForecastRequest
from .._support.docstrings import documented
from .._support.options import check_quantiles
from .._support.saving import public_in
from .._support.typing import Array
from . import parameters
from .fit import fit_network, fitted_cells
from .fitted import NetworkFit, state_for
from .forecasting.future import NetworkFutures
from .forecasting.prediction import OneStepForecast
from .idle_options import idle_options
from .inference import NetworkInference
from .regressors.network import Network
from .settings import NetworkSettings, check_domain, check_weights
from .stability import stability_table
from .uncertainty import estimates_of, plausible_parameters


@public_in("sktime_bin")
@documented
class CensoredNetworkAR(PanelModel):
    """Non-negative weighted networks with zeros and peer effects.

    For each edge, ``y_t = max(0, α + Σ β_l y_{t-l} + Σ γ_k z_{k,t-l} + b·w_t + u_t)``, where each
    ``z_k`` is a known function of the whole network's past. ``predict`` gives ``max(0, index)``:
    the median, or for LAD the fitted quantile. The defaults fit each edge on its own, as the paper
    does; :meth:`recommended` usually forecasts better. Attributes lead with ``y.shape[1:]``, which
    is ``(n, n)`` for ``n`` nodes. See :doc:`the manual </network>`.

    Parameters
    ----------
    lags : int or list of int, default=1
        An int ``p`` means lags 1 to ``p``.
    peers : None, str, Peer, callable or list of these, default="auto"
        ``"triangles"``, ``"max"``, ``"min"``, ``"reciprocal"``, ``"sender_mean"``,
        ``"receiver_mean"``, ``"sender_activity"``, ``"receiver_activity"``, ``"network_activity"``,
        an object from :mod:`sktime_bin.peers`, or a function from one period's weights to an array
        of the same shape. ``"auto"`` is triangles on a square network of three or more nodes.
    peer_lags : int or list of int, default=1
        The lags of the peer terms, read as ``lags`` is.
    half_lives : float or sequence of float, default=()
        A regressor for each: the exponentially weighted mean of the edge's observed past, whose
        weights also fall during a gap. The longest gives the edge's long-run mean. Without any,
        that is its plain mean so far.
    season : int, optional
        One more regressor: the long-run mean of the periods a whole number of seasons back.
    seasonal_lag : bool, default=False
        With a season, also the last period's seasonal mean, so that a departure from it can last.
    transform : {"log"} or None, default=None
        ``"log"`` fits the equation to ``log(1 + (y - lower) / log_unit_)``. Coefficients are on
        that scale. Forecasts, densities and likelihoods stay in the data's units.
    pooled : bool, default=False
        All edges share the intercept and slopes, so nodes may be added later, and a constant
        covariate such as distance counts. For LAD and MLE.
    forgetting : float, optional
        In pooled LAD, a row's weight halves with every so many periods of its age.
    hurdle : bool, default=False
        Where the link probability and the index disagree on whether the fitted quantile is zero,
        the probability decides. MLE has no such disagreement.
    equal_scales : bool, default=False
        Pooled MLE has one scale, as a Tobit on the stacked rows does, and not one that follows
        each edge's past.
    lower : float, default=0.0
        The limit at which weights are censored from below. Record a censored weight as its limit.
    upper : float, optional
        The same from above, such as a capacity.
    missing_lags : {"drop", "fill"}, default="drop"
        Whether a row with a missing lag leaves the fit, or stays with that lag's forecast.
    method : {"lad", "mle", "ols", "truncated_ols", "separate_ols"}, default="lad"
        Powell's censored least absolute deviations, the Gaussian censored likelihood (Tobit), or
        one of three least-squares benchmarks.
    quantile : float, default=0.5
        The quantile that LAD fits.
    coef_bound : float or None, default=2.0
        LAD keeps ``|slope| · sd(regressor) / sd(y)`` at most this. None lifts this bound and the
        ceiling, as in the paper.
    ceiling : {"auto"} or None, default="auto"
        Hold back forecasts that run far past the data, with a warning. None follows them anywhere.
    threshold : float, default=0.0
        The level M of the truncated and separate least squares.
    directed : bool, default=True
        If False the weights must be symmetric, and each pair is fitted once.
    self_loops : bool, default=False
        If False the diagonal of a square network is ignored and predicted as 0.
    {parameter_uncertainty}
    n_init : int, default=6
        Starts for each edge's LAD search. Small problems are solved exhaustively instead.
    {max_iter}
    tol : float, default=1e-8
        Accuracy of the standardised maximum-likelihood estimates. LAD does not use it.
    n_jobs : int, optional
        Workers over edges and paths.
    {verbose}
    random_state : int, Generator or None, default=0
        Seeds the starts, the parameters' draws, simulated paths and the bootstrap.

    Attributes
    ----------
    intercept_ : ndarray of shape (n, n)
        The constants ``α``. A pooled fit repeats its coefficients for every edge.
    ar_coef_ : ndarray of shape (n, n, n_lags)
        The slopes ``β`` on the edge's own lags.
    peer_coef_ : ndarray of shape (n, n, n_peers * n_peer_lags)
        The slopes ``γ``: each peer function at each peer lag, lags varying fastest.
    smoothed_coef_ : ndarray of shape (n, n, n_half_lives)
        The slopes on the weighted means.
    seasonal_coef_ : ndarray of shape (n, n, 1 + seasonal_lag)
        The slopes on the seasonal means. It has no columns without a season.
    peer_level_coef_ : ndarray of shape (n, n, n_levels)
        In a pooled fit with ``half_lives``, for the long-run mean of each peer but activities.
    covariate_coef_ : ndarray of shape (n, n, n_covariates)
        The slopes ``b``.
    coef_ : ndarray of shape (n, n, n_coefficients)
        All of the above side by side. Read-only.
    coef_names_ : list of str
        Their names.
    log_unit_ : float or None
        With ``transform="log"``, the median positive weight. One number for the network.
    scale_ : ndarray of shape (n, n)
        On the equation's scale, the error's standard deviation, or its geometric mean if it
        varies; for LAD, the root mean squared forecast error.
    loss_ : ndarray of shape (n, n)
        The minimised sum: absolute deviations (twice the quantile loss), squares, or minus the
        log-likelihood.
    status_ : ndarray of str, of shape (n, n)
        ``"ok"``, ``"on_bound"``, ``"ignored"``, or the reason for a fallback.
    converged_, n_iter_, n_obs_ : ndarray of shape (n, n)
        Whether the optimiser finished, its steps, and the periods that entered the fit.
    log_likelihood_, aic_, bic_ : ndarray of shape (n, n)
        For ``method="mle"`` only. In a pooled fit, each edge's share.
    {n_features_in_}

    References
    ----------
    Bykhovskaya, "Evolution of Networks: Prediction and Estimation".

    Examples
    --------
    >>> from sktime_bin import CensoredNetworkAR
    >>> from sktime_bin.datasets import load_flight_delays
    >>> model = CensoredNetworkAR(method="mle").fit(load_flight_delays().data)
    >>> model.summary().loc[("ATL", "BOS"), "estimate"].round(2).to_dict()
    {'intercept': 112.84, 'y[t-1]': -0.05, 'triangles[t-1]': 0.68, 'scale': 210.48}
    >>> model.forecast(7).shape
    (7, 12, 12)
    """

    _forecasts_links = True
    _models_edges = True

    def __init__(
        self,
        lags: Any = 1,
        *,
        peers: Any = "auto",
        peer_lags: Any = 1,
        half_lives: Any = (),
        season: int | None = None,
        seasonal_lag: bool = False,
        transform: str | None = None,
        pooled: bool = False,
        forgetting: float | None = None,
        hurdle: bool = False,
        equal_scales: bool = False,
        lower: float = 0.0,
        upper: float | None = None,
        missing_lags: str = "drop",
        method: str = "lad",
        quantile: float = 0.5,
        coef_bound: float | None = 2.0,
        ceiling: str | None = "auto",
        threshold: float = 0.0,
        directed: bool = True,
        self_loops: bool = False,
        parameter_uncertainty: bool = False,
        n_init: int = 6,
        max_iter: int = 500,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        random_state: Any = 0,
    ) -> None:
        self.lags = lags
        self.peers = peers
        self.peer_lags = peer_lags
        self.half_lives = half_lives
        self.season = season
        self.seasonal_lag = seasonal_lag
        self.transform = transform
        self.pooled = pooled
        self.forgetting = forgetting
        self.hurdle = hurdle
        self.equal_scales = equal_scales
        self.lower = lower
        self.upper = upper
        self.missing_lags = missing_lags
        self.method = method
        self.quantile = quantile
        self.coef_bound = coef_bound
        self.ceiling = ceiling
        self.threshold = threshold
        self.directed = directed
        self.self_loops = self_loops
        self.parameter_uncertainty = parameter_uncertainty
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    @classmethod
    def recommended(cls, **options: Any) -> Self:
        """Return an unfitted model with the options that forecast real networks best.

        Pass ``season`` if the data have one. To estimate rather than forecast, ``forgetting=None``
        weighs all periods alike. A later release may choose other options.

        Parameters
        ----------
        {options}

        Returns
        -------
        CensoredNetworkAR
            LAD with ``pooled=True``, ``transform="log"``, ``half_lives=(2, 100)``,
            ``seasonal_lag=True``, ``forgetting=30``, ``hurdle=True`` and ``peers=None``.

        Examples
        --------
        >>> from sktime_bin import CensoredNetworkAR
        >>> CensoredNetworkAR.recommended(season=7).get_params()["transform"]
        'log'
        """
        chosen: dict[str, Any] = {
            "peers": None,
            "half_lives": (2, 100),
            "seasonal_lag": True,
            "transform": "log",
            "pooled": True,
            "forgetting": 30,
            "hurdle": True,
        }
        return cls(**(chosen | options))

    @classmethod
    def from_params(
        cls,
        *,
        intercept: Any,
        ar_coef: Any = None,
        peer_coef: Any = None,
        smoothed_coef: Any = None,
        seasonal_coef: Any = None,
        peer_level_coef: Any = None,
        covariate_coef: Any = None,
        scale: Any = 1.0,
        log_unit: float = 1.0,
        **settings: Any,
    ) -> Self:
        """Build a ready model from known values, with independent normal errors.

        The slopes broadcast to their attributes' shapes. The forecasts have no ceiling.

        Parameters
        ----------
        intercept : array-like of shape (n, n)
            The constants, which give a period its shape.
        ar_coef : array-like of shape (n, n, n_lags), optional
            The slopes on the edge's own lags.
        peer_coef : array-like of shape (n, n, n_peers * n_peer_lags), optional
            The slopes on the peer terms of the option ``peers``.
        smoothed_coef : array-like of shape (n, n, n_half_lives), optional
            It needs the option ``half_lives``.
        seasonal_coef : array-like of shape (n, n, 1 + seasonal_lag), optional
            It needs the option ``season``.
        peer_level_coef : array-like of shape (n, n, n_levels), optional
            The slopes on the peer terms' long-run means, in a pooled model.
        covariate_coef : array-like of shape (n, n, n_covariates), optional
            The slopes on the covariates.
        scale : array-like of shape (n, n), default=1.0
            The errors' standard deviation.
        log_unit : float, default=1.0
            The unit of ``transform="log"``.
        {settings}

        Returns
        -------
        CensoredNetworkAR
            It has no history until :meth:`update` gives it one.

        Examples
        --------
        >>> import numpy as np
        >>> import sktime_bin as sb
        >>> model = sb.CensoredNetworkAR.from_params(
        ...     intercept=np.full((5, 5), 0.2), ar_coef=0.4, peer_coef=0.2
        ... )
        >>> model.coef_names_, model.simulate(100).shape
        (['intercept', 'y[t-1]', 'triangles[t-1]'], (100, 5, 5))
        """
        given = {
            "ar": ar_coef,
            "peer": peer_coef,
            "smoothed": smoothed_coef,
            "seasonal": seasonal_coef,
            "peer_level": peer_level_coef,
            "covariate": covariate_coef,
        }
        slopes, layout = parameters.given_slopes(intercept, given, settings)
        model = cls(**settings)
        network = Network.checked(model, layout)
        state = parameters.given_state(network, layout, intercept, slopes, scale, log_unit)
        return model._commit(layout, state)

    @property
    def coef_(self) -> Array:
        """All coefficients side by side, in the order of ``coef_names_``."""
        network = self._network
        coef = network.to_cells(parameters.read_coefficients(self.__dict__, network, self._layout))
        return np.asarray(self._layout.public(coef))

    @property
    def coef_names_(self) -> list[str]:
        """The coefficients' names, as in ``summary``."""
        return self._network.names(self._layout)

    def predict_mean(self, X: Any, *, history: str = "auto", labelled: bool = False) -> Any:
        """Return the expected weight, one step ahead.

        Parameters
        ----------
        {X}
        {history}
        {labelled}

        Returns
        -------
        ndarray of shape (n_periods, ...)
            Unlike the medians of :meth:`predict`, these add up to the mean of a total.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> delays = sb.datasets.load_flight_delays().data
        >>> model = sb.CensoredNetworkAR.recommended(season=7).fit(delays)
        >>> bool(model.predict_mean(delays[-1:]).sum() > model.predict(delays[-1:]).sum())
        True
        """
        query = self._reader().rows(X, history)
        return query.output(self._one_step(query).mean(), labelled)

    def predict_link_probability(
        self, X: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return the probability of a weight above ``lower``, one step ahead.

        Parameters
        ----------
        {X}
        {history}
        {labelled}

        Returns
        -------
        ndarray of shape (n_periods, ...)
            Strictly between 0 and 1, but for an ignored diagonal.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> delays = sb.datasets.load_flight_delays().data
        >>> model = sb.CensoredNetworkAR.recommended(season=7).fit(delays)
        >>> any_delay = model.predict_link_probability(delays[-1:], labelled=True)
        >>> round(any_delay.sel(origin="ORD", destination="DFW").item(), 1)
        1.0
        """
        query = self._reader().rows(X, history)
        return query.output(self._one_step(query).link_probability(), labelled)

    def predict_quantiles(
        self, X: Any, quantiles: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return one-step quantiles of each edge's weight.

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
        >>> X, y = sb.make_xy(sb.datasets.load_flight_delays().data)
        >>> model = sb.CensoredNetworkAR.recommended(season=7).fit(X[:-30], y[:-30])
        >>> model.predict_quantiles(X[-30:], [0.1, 0.9]).shape
        (2, 30, 12, 12)
        """
        query = self._reader().rows(X, history)
        levels = check_quantiles(quantiles)
        found = self._one_step(query).quantiles(levels)
        return query.output(found, labelled, before={"quantile": levels})

    def log_density(
        self, X: Any, y: Any = None, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return each edge's one-step log density or, at a limit, its log probability.

        Parameters
        ----------
        {X, y}
        {history}
        {labelled}

        Returns
        -------
        ndarray of shape (n_periods, ...)
            NaN where the target or a covariate is missing, before an edge has its lags, and on an
            ignored diagonal.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> X, y = sb.make_xy(sb.datasets.load_flight_delays().data)
        >>> model = sb.CensoredNetworkAR.recommended(season=7).fit(X[:-30], y[:-30])
        >>> model.log_density(X[-30:], y[-30:]).shape
        (30, 12, 12)
        """
        query = self._reader().pair(X, y, history)
        return query.output(self._one_step(query).log_density(with_imputed_lags=False), labelled)

    def forecast(
        self,
        horizon: int,
        *,
        covariates: Any = None,
        n_paths: int | None = None,
        labelled: bool = False,
    ) -> Any:
        """Return the median, or for LAD the fitted quantile, of the next periods.

        The first period is what :meth:`predict` gives. Later ones come from simulations of the
        whole network.

        Parameters
        ----------
        {horizon}
        {covariates}
        n_paths : int, optional
            By default 2,000, falling to 100 for large networks.
        {labelled}

        Returns
        -------
        ndarray of shape (horizon, ...)
            NaN for the edges of a closed node. For a dated table, or for totals, see
            :func:`sktime_bin.forecast`.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> delays = sb.datasets.load_flight_delays().data
        >>> sb.CensoredNetworkAR.recommended(season=7).fit(delays).forecast(7, n_paths=200).shape
        (7, 12, 12)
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
        """Return quantiles of each edge's weight in the next periods.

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
        >>> delays = sb.datasets.load_flight_delays().data
        >>> model = sb.CensoredNetworkAR.recommended(season=7).fit(delays)
        >>> model.forecast_quantiles(2, [0.1, 0.9], labelled=True).dims
        ('quantile', 'date', 'origin', 'destination')
        """
        return self._forecast_quantiles(horizon, quantiles, covariates, n_paths, labelled)

    def summary(
        self, *, covariance: str = "asymptotic", level: float = 0.95, bandwidth: float | None = None
    ) -> pd.DataFrame:
        """Return the estimates with standard errors, tests and intervals.

        A pooled fit has one row a parameter, and any other has them for each edge.

        Parameters
        ----------
        covariance : str, default="asymptotic"
            For edges fitted one by one, ``"asymptotic"`` is Theorem 10 for LAD, the Hessian for
            ``"mle"`` (also ``"hessian"``) and the classical formula for least squares; all but LAD
            also take ``"sandwich"``. In a pooled fit it clusters by edge and by period, and there
            are ``"cluster_edge"``, ``"cluster_period"`` (or ``"cluster_time"``), ``"cluster_node"``
            and ``"sandwich"`` too.
        {level}
        bandwidth : float, optional
            The share of residuals from which LAD estimates the errors' density at zero. By default
            ``min(quantile, 1 - quantile)``, and less if pooled.

        Returns
        -------
        {table}

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.CensoredNetworkAR(pooled=True).fit(sb.datasets.load_flight_delays().data)
        >>> list(model.summary(covariance="cluster_node").index)
        ['intercept', 'y[t-1]', 'triangles[t-1]']
        """
        return self._inference("summary").summary(covariance, level, bandwidth)

    def cov_params(
        self, *, covariance: str = "asymptotic", bandwidth: float | None = None, series: Any = None
    ) -> pd.DataFrame:
        """Return the covariance of the estimates.

        Edges that were fitted one by one count as independent, even if their errors move together.

        Parameters
        ----------
        covariance : str, default="asymptotic"
            As in :meth:`summary`.
        bandwidth : float, optional
            As in :meth:`summary`.
        series : (sender, receiver), optional
            Work out only this edge's block.

        Returns
        -------
        DataFrame of shape (n_parameters, n_parameters)
            With the rows of :meth:`summary`, and its squared standard errors on the diagonal. A
            parameter without a standard error has NaN in its row and column.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.CensoredNetworkAR(method="mle").fit(sb.datasets.load_flight_delays().data)
        >>> list(model.cov_params(series=("ATL", "BOS")))
        ['intercept', 'y[t-1]', 'triangles[t-1]', 'scale']
        """
        return self._inference("cov_params").cov_params(covariance, bandwidth, series)

    def bootstrap(self, n_resamples: int, *, level: float = 0.95) -> pd.DataFrame:
        """Return the table of :meth:`summary` from resampled periods, each with its own lags.

        Intervals are percentiles. A refit that cannot estimate a parameter, as when a resample
        misses a rare dummy, is left out of that row.

        Parameters
        ----------
        {n_resamples}
        {level}

        Returns
        -------
        {table}

        Examples
        --------
        >>> import sktime_bin as sb
        >>> delays = sb.datasets.load_flight_delays().data
        >>> table = sb.CensoredNetworkAR(method="mle", pooled=True).fit(delays).bootstrap(19)
        >>> bool(table.lower["y[t-1]"] > 0)
        True
        """
        return self._inference("bootstrap").bootstrap(n_resamples, level, self._seed())

    def stability(self) -> pd.DataFrame:
        """Return what Theorems 1 to 3 and Lemma 4 of Bykhovskaya say of each fitted edge.

        Returns
        -------
        DataFrame
            A row for each edge. ``contraction`` is ``Σ max(0, β) + Σ |γ| · gain``, and NaN for a
            peer function of unknown gain; if every edge ``contracts``, the network is stationary.
            ``class_without_peers`` and ``expected_zero_spell`` describe the edge without peer
            terms, its covariates at their means.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.CensoredNetworkAR(method="mle").fit(sb.datasets.load_flight_delays().data)
        >>> round(float(model.stability().contraction["ATL", "BOS"]), 2)
        0.68
        """
        return stability_table(self._fitted())

    def set_output(self, *, transform: str | None = None) -> Self:
        """Change nothing.

        A ``Pipeline`` calls this on every step that has a ``transform``, which here is an option.

        Parameters
        ----------
        transform : str, optional
            Ignored.

        Returns
        -------
        self
            The estimator.
        """
        return self

    # What the base class asks for.

    def _check_outcomes(self, data: Labelled, what: str, spec: dict[str, Any] | None) -> None:
        shape, labels = data.values.shape[1:], data.labels[1:]
        domain = check_domain(self, shape, labels) if spec is None else NetworkSettings(**spec)
        check_weights(data, what, domain)

    def _fit(self, timeline: Timeline, layout: Layout) -> State:
        network = Network.checked(self, layout)
        warn_of_idle_options(self, idle_options(network))
        return fit_network(network, timeline, layout, self._workers())

    def _predict(self, query: Query) -> Array:
        return self._one_step(query, points_only=True).point()

    def _log_density(self, query: Query) -> Array:
        found = self._one_step(query).log_density(with_imputed_lags=True)
        return found.reshape(len(found), *query.layout.grid)

    def _fitted_cells(self) -> Array:
        self._reader().training("information_criteria")
        return fitted_cells(self._fitted())

    def _forecast(self, origins: Origins, request: ForecastRequest) -> Columns:
        return NetworkFutures(self._predictive(), origins, self._seed()).columns(request)

    def _simulate(self, query: Query, n_paths: int, seed: int) -> Array:
        return NetworkFutures(self._predictive(), Origins.of_future(query), seed).paths(n_paths)

    def _residuals(self, query: Query, kind: str, rng: np.random.Generator) -> Array:
        return self._one_step(query).residuals(kind, rng)

    def _estimates(self) -> Array:
        return estimates_of(self._fitted())

    def _draw_parameters(self, count: int, seed: int) -> Array:
        return plausible_parameters(self._fitted(), self.__dict__, count, seed)

    def _points_at(
        self, draws: Array, origins: Origins, request: ForecastRequest
    ) -> Iterator[Array]:
        return NetworkFutures(self._fitted(), origins, self._seed()).points_at(draws, request)

    def _limits(self) -> tuple[float, float]:
        return self._network.lower, self._network.upper

    def _scored(self, targets: Array) -> Array:
        mask = replace(self._network, grid=targets.shape[1:]).mask
        return np.where(mask | np.isnan(targets), targets, 0.0)

    def _depth(self) -> int:
        return self._network.depth

    def _memory(self) -> int | None:
        network = self._network
        return None if network.running_half_lives else network.depth

    def _open_axes(self) -> tuple[int, ...]:
        shape = self._layout.shape
        n_axes = 1 if shape[1:] == (1,) else len(shape)  # A list of pairs has one variable.
        return tuple(range(n_axes)) if self._network.pooled else ()

    def _with_series(self, layout: Layout) -> State:
        return state_for(layout, self._fitted(), self.__dict__)

    def _upgraded(self, state: State, version: int) -> State:
        return parameters.upgraded_state(state, version)

    # The objects that do the work.

    @property
    def _network(self) -> Network:
        self._check_fitted()
        return Network.of(self._spec_, self._layout)

    def _fitted(self) -> NetworkFit:
        reader = self._reader()
        training = None if reader.history is None else reader.history.training
        return NetworkFit.of(self.__dict__, reader.layout, training, self._workers())

    def _predictive(self) -> NetworkFit:
        """Return the fit with the draws that forecasts average over."""
        return replace(self._fitted(), draws=self._parameter_draws())

    def _one_step(self, query: Query, points_only: bool = False) -> OneStepForecast:
        fit = self._predictive().for_layout(query.layout, self.__dict__)
        one_step = OneStepForecast(fit, query, self._seed, points_only)
        one_step.warn()
        return one_step

    def _inference(self, method: str) -> NetworkInference:
        self._reader().training(method)
        return NetworkInference(self._fitted(), self.__dict__)
