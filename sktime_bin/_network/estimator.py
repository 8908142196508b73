"""The public CensoredNetworkAR estimator."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.model import PanelModel
from .._core.state import State
from .._panel.labels import Labelled
from .._panel.layout import Layout
from .._panel.query import Origins, Query
from .._panel.timeline import Timeline
from .._paths.request import Columns, ForecastRequest
from .._support.options import check_quantiles
from .._support.saving import public_in
from .._support.typing import Array
from . import parameters
from .fitting.fit import fit_network, fitted_cells
from .forecasting.future import NetworkFutures
from .forecasting.prediction import OneStepForecast
from .forecasting.stability import stability_table
from .inference import NetworkInference
from .regressors.network import Network
from .settings import NetworkSettings, check_domain, check_weights
from .uncertainty import estimates_of, plausible_parameters


@public_in("sktime_bin")
class CensoredNetworkAR(PanelModel):
    """Non-negative weighted networks with zeros and peer effects.

    For each edge, ``y_t = max(0, α + Σ β_l y_{t-l} + Σ γ_k z_{k,t-l} + b·w_t + u_t)``, where each
    ``z_k`` is a known function of the whole network's past. ``predict`` gives ``max(0, index)``:
    the median, or for LAD the fitted quantile. The defaults fit each edge on its own, as the paper
    does; :meth:`recommended` usually forecasts better.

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
    half_lives : float or sequence of float, default=()
        A regressor for each: the exponentially weighted mean of the edge's past, skipping gaps.
        The longest gives the edge's long-run mean.
    season : int, optional
        One more regressor: the long-run mean of the periods a whole number of seasons back.
    seasonal_lag : bool, default=False
        With a season, also the last period's seasonal mean, so that a departure from it can last.
    transform : {"log"} or None, default=None
        ``"log"`` fits the equation to ``log(1 + (y - lower) / log_unit_)``. Forecasts and
        densities stay in the data's units.
    pooled : bool, default=False
        All edges share the intercept and slopes, so nodes may be added later. For LAD and MLE.
    forgetting : float, optional
        In pooled LAD, a row's weight halves with every so many periods of its age.
    hurdle : bool, default=False
        Where the link probability and the index disagree on whether the fitted quantile is zero,
        the probability decides. MLE has no such disagreement.
    equal_scales : bool, default=False
        Pooled MLE has one scale, as a Tobit on the stacked rows does, and not one that follows
        each edge's past.
    lower, upper : float, default=0.0 and None
        The limits at which weights are censored.
    missing_lags : {"drop", "fill"}, default="drop"
        Whether a row with a missing lag leaves the fit, or stays with that lag's forecast.
    method : {"lad", "mle", "ols", "truncated_ols", "separate_ols"}, default="lad"
        Powell's censored least absolute deviations, the Gaussian censored likelihood, or one of
        three least-squares benchmarks.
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
    parameter_uncertainty : bool, default=False
        Average every forecast, density and path over plausible values of the parameters, which
        widens the bands of a short sample. The estimates stay as they are.
    n_init : int, default=6
        Starts for each edge's LAD search. Small problems are solved exhaustively instead.
    max_iter : int, default=500
    tol : float, default=1e-8
        Accuracy of the standardised maximum-likelihood estimates. LAD ends on an exact vertex.
    n_jobs : int, optional
        Workers over edges.
    verbose : bool, default=False
        Show progress bars.
    random_state : int, Generator or None, default=0
        Seeds the starts, simulation, multi-step forecasts and the bootstrap.

    Attributes
    ----------
    intercept_ : ndarray of shape (n, n)
        Every attribute leads with ``y.shape[1:]``.
    ar_coef_ : ndarray of shape (n, n, p)
    peer_coef_ : ndarray of shape (n, n, K)
        Each peer function at each peer lag, lags varying fastest.
    smoothed_coef_ : ndarray of shape (n, n, len(half_lives))
    seasonal_coef_ : ndarray of shape (n, n, 1 + seasonal_lag), or (n, n, 0) without a season
    peer_level_coef_ : ndarray of shape (n, n, L)
        In a pooled fit with ``half_lives``, for the long-run mean of each peer but activities.
    covariate_coef_ : ndarray of shape (n, n, d)
    coef_, coef_names_ : ndarray of shape (n, n, c), and list of str
        All of the above side by side, and their names. Read-only.
    log_unit_ : float or None
        With ``transform="log"``, the median positive weight. One number for the network.
    scale_ : ndarray
        On the equation's scale, the error's standard deviation, or its geometric mean if it
        varies; for LAD, the root mean squared forecast error.
    loss_ : ndarray
        The minimised sum: absolute deviations (twice the quantile loss), squares, or minus the
        log-likelihood.
    status_ : ndarray of str
        ``"ok"``, ``"on_bound"``, ``"ignored"``, or the reason for a fallback.
    converged_, n_iter_, n_obs_ : ndarray
    log_likelihood_, aic_, bic_ : ndarray
        For ``method="mle"`` only. In a pooled fit, each edge's share.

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
        """Return an unfitted model with the options that forecast best, and ``options`` on top.

        Pass ``season`` if the data have one. A later release may choose other options.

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

        ``intercept`` has the shape of one period, and the other values broadcast to their
        attributes' shapes. Other keywords go to the constructor. Nothing is held back.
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
        coef = network.spread(parameters.read_coefficients(self.__dict__, network, self._layout))
        return np.asarray(self._layout.public(coef))

    @property
    def coef_names_(self) -> list[str]:
        """The coefficients' names, as in ``summary``."""
        return self._network.names(self._layout)

    def predict_mean(self, X: Any, *, history: str = "auto", labelled: bool = False) -> Any:
        """Return the expected weight, one step ahead."""
        query = self._reader().rows(X, history)
        return query.output(self._one_step(query).mean(), labelled)

    def predict_link_probability(
        self, X: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return the probability of a weight above ``lower``, strictly between 0 and 1."""
        query = self._reader().rows(X, history)
        return query.output(self._one_step(query).link_probability(), labelled)

    def predict_quantiles(
        self, X: Any, quantiles: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return one-step quantiles, of shape ``(len(quantiles), *y.shape)``."""
        query = self._reader().rows(X, history)
        levels = check_quantiles(quantiles)
        found = self._one_step(query).quantiles(levels)
        return query.output(found, labelled, before={"quantile": levels})

    def log_density(
        self, X: Any, y: Any = None, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return each edge's one-step log density; at a limit, its log probability.

        NaN where the target or a covariate is missing, before an edge has its lags, and on an
        ignored diagonal.
        """
        query = self._reader().pair(X, y, history)
        return query.output(self._one_step(query).log_density(with_stand_ins=False), labelled)

    def forecast(
        self,
        horizon: int,
        *,
        covariates: Any = None,
        n_paths: int | None = None,
        labelled: bool = False,
    ) -> Any:
        """Return the median (for LAD, the fitted quantile) of the next ``horizon`` periods.

        The first period is what ``predict`` gives. Later ones come from ``n_paths`` simulations
        of the whole network: by default 2,000, falling to 100 for large networks.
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
        """Return quantiles of the next periods, of shape ``(len(quantiles), horizon, ...)``."""
        return self._forecast_quantiles(horizon, quantiles, covariates, n_paths, labelled)

    def summary(
        self, *, covariance: str = "asymptotic", level: float = 0.95, bandwidth: float | None = None
    ) -> pd.DataFrame:
        """Return the estimates with standard errors, tests and intervals.

        ``"asymptotic"`` is Theorem 10 for LAD, the Hessian for ``"mle"`` (also ``"hessian"``) and
        the classical formula for least squares; all but LAD also take ``"sandwich"``.

        A pooled fit has one row a parameter, and ``"asymptotic"`` clusters by edge and by period.
        It also takes ``"cluster_edge"``, ``"cluster_period"`` (or ``"cluster_time"``),
        ``"cluster_node"`` and ``"sandwich"``.

        ``bandwidth`` is the share of residuals from which LAD estimates the density at zero, by
        default ``min(quantile, 1 - quantile)`` and less if pooled. A ``note`` column explains any
        NaN, and marks intervals that cannot be trusted.
        """
        return self._inference("summary").summary(covariance, level, bandwidth)

    def cov_params(
        self, *, covariance: str = "asymptotic", bandwidth: float | None = None, series: Any = None
    ) -> pd.DataFrame:
        """Return the covariance of the estimates, with the rows and options of :meth:`summary`.

        Its diagonal is ``std_error`` squared; a parameter without one has a row and column of NaN.
        Edges that were fitted one by one count as independent, and ``series=(sender, receiver)``
        computes the block of one of them.
        """
        return self._inference("cov_params").cov_params(covariance, bandwidth, series)

    def bootstrap(self, n_resamples: int, *, level: float = 0.95) -> pd.DataFrame:
        """Return the table of :meth:`summary` from resampled periods, with percentiles."""
        return self._inference("bootstrap").bootstrap(n_resamples, level, self._seed())

    def stability(self) -> pd.DataFrame:
        """Return what Theorems 1 to 3 and Lemma 4 say of each fitted edge.

        ``contraction`` is ``Σ max(0, β) + Σ |γ| · gain``, and NaN for a peer function of unknown
        gain; if every edge ``contracts``, the network is stationary. ``class_without_peers`` and
        ``expected_zero_spell`` describe the edge without peer terms, its covariates at their means.
        """
        return stability_table(self._fitted())

    def set_output(self, *, transform: str | None = None) -> Self:
        """Change nothing. A ``Pipeline`` calls this on every step that has a ``transform``."""
        return self

    # What the base class asks for.

    def _check_outcomes(self, data: Labelled, what: str, spec: dict[str, Any] | None) -> None:
        shape, labels = data.values.shape[1:], data.labels[1:]
        domain = check_domain(self, shape, labels) if spec is None else NetworkSettings(**spec)
        check_weights(data, what, domain)

    def _fit(self, timeline: Timeline, layout: Layout) -> State:
        return fit_network(Network.checked(self, layout), timeline, layout, self._workers())

    def _predict(self, query: Query) -> Array:
        return self._one_step(query, points_only=True).point()

    def _log_density(self, query: Query) -> Array:
        found = self._one_step(query).log_density(with_stand_ins=True)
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
        return parameters.state_for(layout, self._fitted(), self.__dict__)

    def _upgraded(self, state: State, version: int) -> State:
        return parameters.upgraded_state(state, version)

    # The objects that do the work.

    @property
    def _network(self) -> Network:
        self._check_fitted()
        return Network.of(self._spec_, self._layout)

    def _fitted(self) -> parameters.NetworkFit:
        reader = self._reader()
        training = None if reader.history is None else reader.history.training
        return parameters.NetworkFit.of(self.__dict__, reader.layout, training, self._workers())

    def _predictive(self) -> parameters.NetworkFit:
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
