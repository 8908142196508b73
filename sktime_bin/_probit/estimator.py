"""The public DynamicMultivariateProbit estimator."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.model import PanelModel
from .._core.summary import bootstrap_table, check_level, normal_table
from .._panel.labels import Labelled
from .._panel.layout import Layout
from .._panel.query import Query
from .._panel.timeline import Timeline, fill_missing, observed_mean
from .._support import options
from .._support.saving import public_in
from .._support.typing import Array
from . import inference, patterns, report, simulation
from .design import build_design, join_coefficients, split_coefficients
from .equations import STATUS_NAMES
from .given import given_state, open_layout
from .joint import MOST_JOINT_OUTCOMES, estimate, orthants
from .two_step import Fit

_METHODS = ("two_step", "plug_in", "joint", "independent")
_FEWEST_ROWS = 10  # With fewer rows than coefficients, this many still get a penalised fit.


@public_in("sktime_bin")
class DynamicMultivariateProbit(PanelModel):
    """Correlated binary series, such as the presence of species at sites.

    For each unit, ``Y_t = 1{C + Σ A_l Y_{t-l} + B w_t + ε_t > 0}`` with ``ε_t ~ N(0, R)``.
    Units share the parameters. ``predict`` gives each outcome's probability of presence.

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
    n_points : int, default=1024
        Quasi-random points for probabilities of four or more outcomes, rounded up to a power of 2.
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
    covariate_coef_ : ndarray of shape (k, d)
    pairwise_correlation_ : ndarray of shape (k, k)
        As estimated pair by pair.
    correlation_ : ndarray of shape (k, k)
        Positive definite: the nearest such matrix, or the full likelihood's estimate.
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
    covariate_coef_: Array
    correlation_: Array
    pairwise_correlation_: Array
    n_obs_: int
    _detail_: dict[str, Any]

    _shares_units = True

    def __init__(
        self,
        lags: Any = 1,
        *,
        method: str = "two_step",
        alpha: float = 0.0,
        cross_lags: bool = True,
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
        self.n_points = n_points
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
        covariate_coef: Any = None,
        correlation: Any = None,
        n_units: int | None = None,
        **settings: Any,
    ) -> Self:
        """Build a ready model from known values, named and shaped as the fitted attributes.

        The model takes data with any number of units. ``n_units`` is how many ``simulate`` and
        ``forecast`` give before it has a history; otherwise per-unit covariates decide, or there
        is one. Other keywords go to the constructor.
        """
        layout, state = given_state(intercept, ar_coef, covariate_coef, correlation, n_units)
        options.lags_for("lags", settings, len(state["ar_coef_"]))
        model = cls(**settings)
        return model._commit(layout, state | {"_spec_": model._check_options()})

    def log_density(
        self, X: Any, y: Any = None, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return the one-step log probability of each period and unit's observed outcomes.

        NaN where there is no target or a regressor is missing. Up to three outcomes it is exact;
        beyond, it is simulated on ``n_points`` fixed points.
        """
        query = self._reader().pair(X, y, history)
        index, complete = self._index(query)
        log_p = self._observed_log_probability(query, index, complete)
        return query.output(log_p, labelled, per_unit=True)

    def predict_quantiles(
        self, X: Any, quantiles: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return quantiles of the 0/1 outcomes, on a leading axis."""
        query = self._reader().rows(X, history)
        return _quantiles(query, self._predict(query), quantiles, labelled)

    def predict_joint(
        self, X: Any, pattern: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return the probability of a presence pattern for each period and unit.

        ``pattern`` holds 1, 0 or NaN (either) for each outcome. It may be a dict by outcome
        label, or any array that broadcasts to the shape of ``y``.
        """
        query = self._reader().rows(X, history)
        sign = patterns.read_signs(pattern, query, "pattern")
        log_p = self._log_probability(self._index(query)[0], sign)
        return query.output(np.exp(log_p), labelled, per_unit=True)

    def predict_conditional(
        self, X: Any, observed: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return probabilities of presence given some outcomes of the same period.

        ``observed`` is read like the ``pattern`` of :meth:`predict_joint`, with NaN for the
        outcomes to predict. The result has the shape of ``y``; observed cells keep their value.
        """
        query = self._reader().rows(X, history)
        sign = patterns.read_signs(observed, query, "observed")
        index = self._index(query)[0].reshape(sign.shape)
        n_points, workers = self._spec_["n_points"], self._workers()
        found = patterns.conditional(index, sign, self.correlation_, n_points, workers)
        return query.output(found, labelled)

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
        query = self._reader().future(horizon, covariates)
        return query.output(self._forecast(query, n_paths), labelled)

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
        query = self._reader().future(horizon, covariates)
        return _quantiles(query, self._forecast(query, n_paths), quantiles, labelled)

    def _forecast(self, query: Query, n_paths: int | None) -> Array:
        result = self._predict(query)
        if len(query.rows) > 1 and self._depth():
            default = int(np.clip(5e6 // result[0].size, 500, 10_000))
            count = options.check_integer("n_paths", default if n_paths is None else n_paths, 1)
            batches = self._paths(query, count, self._seed())
            result[1:] = sum(
                simulation.probability(i[1:]).mean(1) * (i.shape[1] / count) for _, i in batches
            )
        return result

    def _observed_log_probability(self, query: Query, index: Array, usable: Any) -> Array:
        sign = np.nan_to_num(2 * query.timeline.targets[query.rows] - 1) * usable
        log_p = self._log_probability(index, sign).reshape(*sign.shape[:2], 1)
        return np.where(sign.any(axis=-1, keepdims=True), log_p, np.nan)

    def _log_density(self, query: Query) -> Array:
        """Share each row's log probability equally among its observed outcomes."""
        log_p = self._observed_log_probability(query, self._index(query)[0], True)
        seen = ~np.isnan(query.timeline.targets[query.rows])
        return np.where(seen, log_p / np.maximum(seen.sum(axis=-1, keepdims=True), 1), np.nan)

    def _fitted_cells(self) -> Array:
        training = self._reader().training("information_criteria")
        design = build_design(training, self._spec_)
        cells = np.zeros(training.values.shape, dtype=bool)
        cells.reshape(-1, len(design.sign))[design.cell] = design.sign.T != 0
        return cells[training.rows]

    def marginal_effects(self) -> pd.DataFrame:
        """Return average effects on each outcome's probability (rows) of each regressor (columns).

        For a lag or a 0/1 covariate this is the change from 0 to 1, and otherwise the
        derivative, averaged over the training rows.
        """
        spec = self._spec_ if self.__sklearn_is_fitted__() else {}
        design = build_design(self._reader().training("marginal_effects"), spec)
        effects = inference.marginal_effects(design, self._natural())
        parts = split_coefficients(effects, len(spec["lags"]), spec["cross_lags"])
        full = join_coefficients(
            parts["intercept_"], parts["ar_coef_"], parts["covariate_coef_"], True
        )
        names = report.regressor_names(self._layout, spec | {"cross_lags": True})[0]
        return pd.DataFrame(full[:, 1:], report.outcome_labels(self._layout), names[1:])

    def summary(self, *, covariance: str = "sandwich", level: float = 0.95) -> pd.DataFrame:
        """Return estimates with standard errors, tests and intervals.

        ``covariance`` is ``"sandwich"``, ``"cluster_unit"`` or ``"cluster_time"``. Errors of
        correlations include the effect of estimating the coefficients. Where a parameter has no
        standard error, a ``note`` column says why.
        """
        training = self._reader().training("summary")
        options.check_choice("covariance", covariance, ("sandwich", "cluster_unit", "cluster_time"))
        level, design = check_level(level), build_design(training, self._spec_)
        fit, clusters = self._estimates(design.to_standard(self._natural())), None
        if covariance != "sandwich":
            period, unit = np.divmod(design.cell, training.values.shape[1])
            what = covariance.removeprefix("cluster_")
            clusters = inference.cluster_matrix(unit if what == "unit" else period, what)
        of_coef, of_corr = inference.standard_errors(
            design, fit, self._spec_, clusters, self._workers()
        )
        index, values, notes = report.parameter_rows(
            self._layout, self._spec_, fit, self._natural()
        )
        std_error = np.append(of_coef, of_corr[np.tril_indices(len(of_corr), -1)])[: len(index)]
        notes[np.isnan(std_error) & (notes == "")] = "the likelihood is flat"
        return normal_table(index, values, std_error, notes, level)

    def bootstrap(self, n_resamples: int, *, level: float = 0.95) -> pd.DataFrame:
        """Return the table of :meth:`summary` from a parametric bootstrap.

        Panels are simulated from the fit, with the observed covariates, initial periods and
        gaps, and refitted. Intervals are percentiles.
        """
        training = self._reader().training("bootstrap")
        count, level = options.check_integer("n_resamples", n_resamples, 2), check_level(level)
        design, seed = build_design(training, self._spec_), self._seed()
        drawn = np.zeros(training.values.shape, dtype=bool)
        drawn.reshape(-1, len(design.sign))[design.cell] = design.sign.T != 0
        shared = self._parameters(), training, drawn, self._spec_
        seconds = 1e-3 + 1e-7 * design.sign.size * len(design.sign)
        seconds *= 100 if self._spec_["method"] in ("joint", "plug_in") else 1
        draws = self._workers().each(
            simulation.bootstrap_draw, lambda i: (*shared, [seed, i]), count, seconds, "bootstrap"
        )
        natural = self._natural()
        fit = self._estimates(natural)
        index, values, notes = report.parameter_rows(self._layout, self._spec_, fit, natural)
        usable = (notes == "") | np.char.startswith(notes.astype(str), "penalised")
        estimates = np.where(usable, np.array(draws)[:, : len(index)], np.nan)
        return bootstrap_table(index, values, estimates, notes, level)

    @property
    def log_likelihood_(self) -> float:
        if not getattr(self, "_n_train_", 0):
            raise AttributeError("log_likelihood_ exists only after fit.")
        if "log_likelihood" not in self._detail_:
            design = build_design(
                self._reader().training("log_likelihood_"), self._spec_, merge=True
            )
            index = design.linear_index(design.to_standard(self._natural()))
            log_p = self._log_probability(index.T, design.sign.T)
            self._detail_["log_likelihood"] = float((log_p * design.weight).sum())
        return float(self._detail_["log_likelihood"])

    @property
    def aic_(self) -> float:
        return -2 * self.log_likelihood_ + 2 * self._n_parameters()

    @property
    def bic_(self) -> float:
        return -2 * self.log_likelihood_ + float(np.log(self.n_obs_)) * self._n_parameters()

    def _n_parameters(self) -> int:
        detail = self._detail_
        return int(np.maximum(detail["kept"].sum(axis=1), 1).sum() + detail["estimated"].sum() // 2)

    def _check_options(self) -> dict[str, Any]:
        return {
            "lags": options.check_lags("lags", self.lags),
            "method": options.check_choice("method", self.method, _METHODS),
            "alpha": options.check_number("alpha", self.alpha, 0, allow_low=True),
            "cross_lags": options.check_flag("cross_lags", self.cross_lags),
            "n_points": options.check_integer("n_points", self.n_points, 2),
            "max_iter": options.check_max_iter(self.max_iter),
            "tol": options.check_number("tol", self.tol, 0),
        }

    def _fit(self, timeline: Timeline, layout: Layout) -> dict[str, Any]:
        spec, k = self._check_options(), layout.grid[1]
        if spec["method"] in ("joint", "plug_in") and k > MOST_JOINT_OUTCOMES:
            raise ValueError(
                f"method={spec['method']!r} takes at most {MOST_JOINT_OUTCOMES} outcomes, got {k}. "
                "Use method='two_step', which has no limit."
            )
        timeline.require_periods(max(spec["lags"], default=0))
        design = build_design(timeline, spec, merge=True)
        n_obs, c = int(design.weight.sum()), design.chosen.shape[1]
        if n_obs < min(2 * c, _FEWEST_ROWS):
            raise ValueError(f"Too few periods: {n_obs} complete rows for {c} coefficients.")
        fit = estimate(design, spec, self._workers())
        report.warn_about(fit, layout, spec)
        return {
            **split_coefficients(
                design.to_natural(fit.coef), len(spec["lags"]), spec["cross_lags"]
            ),
            "pairwise_correlation_": fit.pairwise,
            "correlation_": fit.correlation,
            "status_": STATUS_NAMES[fit.status],
            "converged_": fit.converged,
            "n_iter_": fit.n_iter,
            "n_obs_": n_obs,
            "_spec_": spec,
            "_detail_": {n: getattr(fit, n) for n in ("kept", "status", "penalty", "estimated")},
        }

    def _natural(self) -> Array:
        parts = self.intercept_, self.ar_coef_, self.covariate_coef_
        return join_coefficients(*parts, self._spec_["cross_lags"])

    def _estimates(self, coef: Array) -> Fit:
        kept, status, penalty, estimated = (
            self._detail_[name] for name in ("kept", "status", "penalty", "estimated")
        )
        matrices = self.pairwise_correlation_, self.correlation_
        return Fit(coef, kept, status, penalty, *matrices, estimated, 0, True)

    def _parameters(self) -> simulation.Parameters:
        coefficients = self.intercept_, self.ar_coef_, self.covariate_coef_
        return simulation.Parameters(self._spec_["lags"], *coefficients, self.correlation_)

    def _fill(self, layout: Layout) -> dict[str, Array]:
        """Each unit's own training means; for a unit without them, the mean over units."""
        values, covariates = self._fill_["values"], self._fill_["covariates"]
        pooled = observed_mean(values)
        if layout != self._layout:
            values, covariates = pooled, covariates.mean(axis=0)
        values = fill_missing(values, np.nan_to_num(pooled))
        return {"values": values, "covariates": covariates, "never_seen": np.isnan(pooled)}

    def _index(self, query: Query) -> tuple[Array, Array]:
        fill, cross_lags = self._fill(query.layout), self._spec_["cross_lags"]
        return simulation.linear_index(
            self._parameters(), query.timeline, query.rows, fill, cross_lags
        )

    def _log_probability(self, index: Array, sign: Array) -> Array:
        k, n_points = len(self.intercept_), self._spec_["n_points"]
        rows = index.reshape(-1, k), sign.reshape(-1, k)
        return orthants(*rows, self.correlation_, n_points, self._workers()).log_p

    def _predict(self, query: Query) -> Array:
        return simulation.probability(self._index(query)[0])

    def _paths(self, query: Query, n_paths: int, seed: int) -> Any:
        future = query.timeline, len(query.rows), self._fill(query.layout)
        return simulation.future_paths(self._parameters(), *future, n_paths, seed)

    def _simulate(self, query: Query, n_paths: int, seed: int) -> Array:
        return np.concatenate(
            [paths.swapaxes(0, 1) for paths, _ in self._paths(query, n_paths, seed)]
        )

    def _depth(self) -> int:
        return int(max(self._spec_["lags"], default=0))

    def _check_outcomes(self, data: Labelled, what: str, spec: dict[str, Any] | None) -> None:
        patterns.check_binary(data, what)

    def _layout_for(self, X: Labelled, y: Labelled | None, history: str) -> Layout:
        if self._history_ is not None and history != "fresh":
            return self._layout
        return open_layout(self._layout, X, y, fitted=self._history_ is not None)

    def _future_layout(self, covariates: Any) -> Layout:
        layout, shape = self._layout, np.shape(covariates)
        if self._history_ is not None or len(shape) < 3:
            return layout
        return Layout.plain((shape[1], layout.grid[1]), layout.n_covariates, len(shape) == 4)


def _quantiles(query: Query, probability: Array, quantiles: Any, labelled: bool) -> Any:
    levels = options.check_quantiles(quantiles)
    values = (levels[:, None, None, None] > 1 - probability).astype(float)
    return query.output(values, labelled, before={"quantile": levels})
