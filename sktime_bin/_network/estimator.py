"""The public CensoredNetworkAR estimator."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.model import PanelModel
from .._core.summary import (
    bootstrap_table,
    check_level,
    normal_table,
    parameter_index,
    series_index,
)
from .._panel.labels import Labelled
from .._panel.layout import Layout
from .._panel.query import Query
from .._panel.timeline import Timeline
from .._support import options
from .._support.saving import public_in
from .._support.typing import Array
from ..exceptions import DataWarning
from . import inference, report, simulation
from .edges import Network, check_weights
from .errors import EmpiricalErrors, Errors, GaussianErrors
from .least_squares import N_OBS, EdgeFits
from .methods import cell_seconds, fit_edges
from .regressors import Regressors
from .settings import check_options, given_slopes, given_state, network_kind

_AXES = ["sender", "receiver"]


@public_in("sktime_bin")
class CensoredNetworkAR(PanelModel):
    """Non-negative weighted networks with zeros and peer effects.

    For each edge, ``y_t = max(0, α + Σ β_l y_{t-l} + Σ γ_k z_{k,t-l} + b·w_t + u_t)``, where each
    ``z_k`` is a known function of the whole network's past. Edges are fitted separately.
    ``predict`` gives ``max(0, index)``: the median, or for LAD the fitted quantile.

    Parameters
    ----------
    lags : int or list of int, default=1
        An int ``p`` means lags 1 to ``p``.
    peers : None, str, Peer, callable or list of these, default="auto"
        ``"triangles"``, ``"max"``, ``"min"``, ``"reciprocal"``, ``"sender_mean"``,
        ``"receiver_mean"``, an object from :mod:`sktime_bin.peers`, or a function from one
        period's weights to an array of the same shape. ``"auto"`` is triangles on a square
        network of three or more nodes, and otherwise none.
    peer_lags : int or list of int, default=1
    method : {"lad", "mle", "ols", "truncated_ols", "separate_ols"}, default="lad"
        Powell's censored least absolute deviations, the Gaussian censored likelihood, or one of
        three least-squares benchmarks.
    quantile : float, default=0.5
        The quantile that LAD fits.
    coef_bound : float or None, default=2.0
        LAD keeps ``|slope| · sd(regressor) / sd(y)`` at most this. Without a bound, a sparse
        edge may fit one spike with huge slopes and forecast wildly.
    threshold : float, default=0.0
        The level M of the truncated and separate least squares.
    directed : bool, default=True
        If False the weights must be symmetric, and each pair is fitted once.
    self_loops : bool, default=False
        If False the diagonal of a square network is ignored and predicted as 0.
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
    covariate_coef_ : ndarray of shape (n, n, d)
    scale_ : ndarray
        The error's standard deviation; for LAD, the root mean squared forecast error.
    loss_ : ndarray
        The minimised sum: absolute deviations (twice the quantile loss), squares, or minus the
        log-likelihood.
    status_ : ndarray of str
        ``"ok"``, ``"on_bound"``, ``"ignored"``, or the reason for a fallback.
    converged_, n_iter_, n_obs_ : ndarray
    log_likelihood_, aic_, bic_ : ndarray
        For ``method="mle"`` only.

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

    intercept_: Array
    ar_coef_: Array
    peer_coef_: Array
    covariate_coef_: Array
    scale_: Array
    status_: Array
    _kept_: Array

    _models_edges = True

    def __init__(
        self,
        lags: Any = 1,
        *,
        peers: Any = "auto",
        peer_lags: Any = 1,
        method: str = "lad",
        quantile: float = 0.5,
        coef_bound: float | None = 2.0,
        threshold: float = 0.0,
        directed: bool = True,
        self_loops: bool = False,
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
        self.method = method
        self.quantile = quantile
        self.coef_bound = coef_bound
        self.threshold = threshold
        self.directed = directed
        self.self_loops = self_loops
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    @classmethod
    def from_params(
        cls,
        *,
        intercept: Any,
        ar_coef: Any = None,
        peer_coef: Any = None,
        covariate_coef: Any = None,
        scale: Any = 1.0,
        **settings: Any,
    ) -> Self:
        """Build a ready model from known values, with independent normal errors.

        ``intercept`` has the shape of one period, and the other values broadcast to their
        attributes' shapes. Other keywords go to the constructor.
        """
        given = {"ar_coef": ar_coef, "peer_coef": peer_coef, "covariate_coef": covariate_coef}
        slopes, layout = given_slopes(intercept, given, settings)
        model = cls(**settings)
        state = given_state(check_options(model, layout), layout, intercept, slopes, scale)
        return model._commit(layout, state)

    def predict_mean(self, X: Any, *, history: str = "auto") -> Array:
        """Return the expected weight: Gaussian for ``"mle"``, else from the censored residuals."""
        return self._by_law(self._reader().rows(X, history), lambda law, index: law.mean(index))

    def predict_link_probability(self, X: Any, *, history: str = "auto") -> Array:
        """Return the probability of a positive weight."""
        return self._by_law(
            self._reader().rows(X, history), lambda law, index: law.link_probability(index)
        )

    def predict_quantiles(self, X: Any, quantiles: Any, *, history: str = "auto") -> Array:
        """Return one-step quantiles, of shape ``(len(quantiles), *y.shape)``."""
        query, levels = self._reader().rows(X, history), options.check_quantiles(quantiles)
        return self._cells(self._one_step_quantiles(query, levels, self._laws()), query, 2)

    def log_density(self, X: Any, y: Any = None, *, history: str = "auto") -> Array:
        """Return each edge's one-step log density; at a zero weight, its log probability.

        Gaussian for ``"mle"``, else from a kernel estimate of the censored residuals. NaN where
        the target or a regressor is missing, and on an ignored diagonal.
        """
        query, network = self._reader().pair(X, y, history), self._network
        index, actual = Regressors(network, query.timeline, query.rows).index(self._coef())
        result = np.full(index.shape, np.nan)
        for edge, law in enumerate(self._laws()):
            known = ~np.isnan(index[edge] - actual[edge])
            result[edge, known] = law.log_density(index[edge, known], actual[edge, known])
        return query.shaped(network.spread(result.T, np.nan, axis=1))

    def forecast(
        self, horizon: int, *, covariates: Any = None, n_paths: int | None = None
    ) -> Array:
        """Return the median (for LAD, the fitted quantile) of the next ``horizon`` periods.

        The first period is what ``predict`` gives. Later ones come from ``n_paths`` simulations
        of the whole network: by default 2,000, falling to 100 for large networks.
        """
        query = self._reader().future(horizon, covariates)
        result = self._predict(query)
        if horizon > 1 and self._depth():
            levels = np.array([self._spec_["quantile"]])
            later = self._later_quantiles(query, levels, self._laws(), n_paths)
            result[1:] = self._network.spread(later[0], axis=1)
        return query.shaped(result)

    def forecast_quantiles(
        self, horizon: int, quantiles: Any, *, covariates: Any = None, n_paths: int | None = None
    ) -> Array:
        """Return quantiles of the next periods, of shape ``(len(quantiles), horizon, ...)``."""
        query, levels = (
            self._reader().future(horizon, covariates),
            options.check_quantiles(quantiles),
        )
        laws = self._laws()
        result = self._one_step_quantiles(query, levels, laws)
        if horizon > 1 and self._depth():
            result[:, 1:] = self._later_quantiles(query, levels, laws, n_paths)
        return self._cells(result, query, 2)

    def summary(
        self, *, covariance: str = "asymptotic", level: float = 0.95, bandwidth: float | None = None
    ) -> pd.DataFrame:
        """Return every edge's estimates with standard errors, tests and intervals.

        ``"asymptotic"`` is Theorem 10 for LAD, the Hessian for ``"mle"`` (also ``"hessian"``) and
        the classical formula for least squares; all but LAD also take ``"sandwich"``.
        ``bandwidth`` is the share of residuals from which LAD estimates the density at zero, by
        default ``min(quantile, 1 - quantile)``. A ``note`` column explains any NaN.
        """
        regressors, level = self._training_regressors("summary"), check_level(level)
        spec, edges = self._spec_, self._network.edges
        extra = {"lad": [], "mle": ["hessian", "sandwich"]}.get(spec["method"], ["sandwich"])
        robust = (
            options.check_choice("covariance", covariance, ["asymptotic", *extra]) == "sandwich"
        )
        share = min(spec["quantile"], 1 - spec["quantile"]) if bandwidth is None else bandwidth
        spec = spec | {"bandwidth": options.check_number("bandwidth", share, 0, 1)}
        coef, scale = self._coef(), np.ravel(self.scale_)[edges]

        found = regressors.map(
            inference.standard_errors,
            lambda b: (coef[b], self._kept_[b], scale[b], spec, robust),
            1e-7,
            "edges",
        )
        index, values, notes, regular = self._parameter_rows()
        std_error = np.where(regular, np.concatenate(found).ravel(), np.nan)
        notes[regular & np.isnan(std_error)] = "singular information, or tied residuals"
        return normal_table(index, values, std_error, notes, level)

    def bootstrap(self, n_resamples: int, *, level: float = 0.95) -> pd.DataFrame:
        """Return the table of :meth:`summary` from resampled periods, with percentiles."""
        regressors, level = self._training_regressors("bootstrap"), check_level(level)
        count, seed = options.check_integer("n_resamples", n_resamples, 2), self._seed()
        seconds = count * cell_seconds(self._spec_, regressors.n_coefficients)
        found = regressors.map(
            inference.bootstrap_edges, lambda _: (self._spec_, count, seed), seconds, "bootstrap"
        )
        index, values, notes, regular = self._parameter_rows()
        draws = np.where(regular, np.concatenate(found, axis=1).reshape(count, -1), np.nan)
        return bootstrap_table(index, values, draws, notes, level)

    def stability(self) -> pd.DataFrame:
        """Return what Theorems 1 to 3 and Lemma 4 say of each fitted edge.

        ``contraction`` is ``Σ max(0, β) + Σ |γ|``; if every edge ``contracts``, the network is
        stationary. ``class_without_peers`` and ``expected_zero_spell`` describe the edge with its
        peer terms removed and its covariates at their means.
        """
        self._check_fitted()
        network, coef, d = self._network, self._coef(), self._layout.n_covariates
        means = np.broadcast_to(self._fill_["covariates"], (*network.grid, d))
        effect = means.reshape(network.mask.size, d)[network.edges] * coef[:, coef.shape[1] - d :]
        index = series_index(self._layout, network.edges, _AXES)
        return report.stability_table(
            network, coef, coef[:, 0] + effect.sum(1), self._laws(), index
        )

    def _check_outcomes(self, data: Labelled, what: str, spec: dict[str, Any] | None) -> None:
        spec = spec or network_kind(self, data.values.shape[1:], data.labels[1:])
        check_weights(data, what, spec["skip_diagonal"], spec["directed"])

    def _fit(self, timeline: Timeline, layout: Layout) -> dict[str, Any]:
        spec = check_options(self, layout)
        network = Network.of(spec, layout)
        timeline.require_periods(network.depth)
        if network.skip_diagonal and (np.abs(timeline.values.diagonal(0, 1, 2)) > 0).any():
            message = "The non-zero diagonal is ignored and predicted as 0; see self_loops."
            warnings.warn(message, DataWarning, stacklevel=3)
        regressors = Regressors(network, timeline, workers=self._workers())
        c = regressors.n_coefficients
        batches = regressors.map(fit_edges, lambda _: (spec,), cell_seconds(spec, c), "edges")
        fits = EdgeFits(*(np.concatenate(part) for part in zip(*batches, strict=True)))
        most = int(fits.report[:, N_OBS].max())
        if spec["method"] in ("truncated_ols", "separate_ols"):  # These discard periods by design.
            most = int((~np.isnan(timeline.targets[network.depth :])).sum(axis=0).max())
        if most <= c:
            raise ValueError(f"Too few periods: at most {most} complete ones for {c} coefficients.")
        return report.fitted_attributes(network, layout, fits, spec["method"]) | {"_spec_": spec}

    @property
    def _network(self) -> Network:
        return Network.of(self._spec_, self._layout)

    def _coef(self) -> Array:
        parts = np.asarray(self.intercept_)[..., None], self.ar_coef_, self.peer_coef_
        coef = np.concatenate([*parts, self.covariate_coef_], axis=-1)
        return np.asarray(coef.reshape(-1, coef.shape[-1])[self._network.edges])

    def _training_regressors(self, method: str) -> Regressors:
        training = self._reader().training(method)
        return Regressors(self._network, training, workers=self._workers())

    def _parameter_rows(self) -> tuple[pd.Index, Array, Array, Array]:
        network, values, kept = self._network, self._coef(), self._kept_
        names = network.names(self._layout)
        if self._spec_["method"] == "mle":
            values = np.column_stack([values, np.ravel(self.scale_)[network.edges]])
            kept, names = np.column_stack([kept, kept[:, 0]]), [*names, "scale"]
        notes, regular = report.parameter_notes(np.ravel(self.status_)[network.edges], kept)
        index = parameter_index(self._layout, network.edges, names, _AXES)
        return index, values.ravel(), notes.ravel(), regular.ravel()

    def _laws(self) -> list[Errors]:
        """Return each fitted edge's error law, from the training residuals."""
        scale, method = np.ravel(self.scale_)[self._network.edges], self._spec_["method"]
        index = y = np.empty((len(scale), 0))
        if self._n_train_:
            index, y = self._training_regressors("predict").index(self._coef())
        typical = float(y[y > 0].mean()) if (y > 0).any() else 1.0
        gaussian = (scale > 0) & (method == "mle" or not self._n_train_)
        anchor = self._spec_["quantile"] if method == "lad" else None
        return [
            GaussianErrors(own, error, zero)
            if normal
            else EmpiricalErrors(error, zero, anchor, typical)
            for normal, own, error, zero in zip(gaussian, scale, y - index, y == 0, strict=True)
        ]

    def _index(self, query: Query) -> Array:
        regressors = Regressors(
            self._network, query.timeline, query.rows, self._fill_, self._workers()
        )
        return regressors.index(self._coef())[0]

    def _predict(self, query: Query) -> Array:
        return self._network.spread(np.maximum(self._index(query), 0.0).T, axis=1)

    def _cells(self, values: Array, query: Query, axis: int) -> Array:
        """Expand the last axis, of fitted edges, to the shape of a period."""
        return self._network.spread(values, axis=axis).reshape(
            *values.shape[:axis], *query.layout.shape
        )

    def _by_law(self, query: Query, function: Callable[[Errors, Array], Array]) -> Array:
        found = [function(*pair) for pair in zip(self._laws(), self._index(query), strict=True)]
        return self._cells(np.array(found).T, query, 1)

    def _one_step_quantiles(self, query: Query, levels: Array, laws: list[Errors]) -> Array:
        shifts = np.array([law.quantiles(levels) for law in laws]).T
        return np.maximum(self._index(query).T + shifts[:, None], 0.0)

    def _steps(self, query: Query, laws: list[Errors], n_paths: int, seed: int) -> Iterator[Array]:
        errors = simulation.draw_errors(laws, n_paths, seed)
        future = query.timeline, len(query.rows), self._fill_
        return simulation.step_forward(self._network, self._coef(), *future, errors)

    def _later_quantiles(
        self, query: Query, levels: Array, laws: list[Errors], n_paths: int | None
    ) -> Array:
        default = int(np.clip(5e6 // len(laws), 100, 2000))
        count = options.check_integer("n_paths", default if n_paths is None else n_paths, 1)
        steps = self._steps(query, laws, count, self._seed())
        next(steps)
        return np.stack([np.quantile(weights, levels, axis=0) for weights in steps], axis=1)

    def _simulate(self, query: Query, n_paths: int, seed: int) -> Array:
        paths = np.stack(list(self._steps(query, self._laws(), n_paths, seed)), axis=1)
        return self._network.spread(paths, axis=2)

    def _scored(self, targets: Array) -> Array:
        return np.where(self._network.mask | np.isnan(targets), targets, 0.0)

    def _depth(self) -> int:
        return self._network.depth
