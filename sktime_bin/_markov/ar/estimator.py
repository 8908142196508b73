"""The public MarkovSwitchingAR estimator."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.model import PanelModel
from .._core.summary import bootstrap_table, check_level, normal_table, parameter_index
from .._panel.layout import Layout
from .._panel.query import Query
from .._panel.timeline import Timeline, fill_missing
from .._support import options
from .._support.parallel import SERIAL
from .._support.saving import public_in
from .._support.typing import Array
from . import attributes, forecasting, inference
from .filtering import Filter
from .search import fit_pool, pool_seconds
from .series import Panel, Series
from .settings import check_options, check_something_switches, given_blocks, structure_of
from .structure import Structure


@public_in("sktime_bin")
class MarkovSwitchingAR(PanelModel):
    """Hamilton's regime-switching autoregression, and SWARCH.

    With a hidden Markov chain ``S_t``::

        form="mean"       u_t = y_t - level[S_t] - b[S_t]·w_t    e_t = u_t - Σ ar[S_t, l] u_{t-l}
        form="intercept"  e_t = y_t - level[S_t] - b[S_t]·w_t - Σ ar[S_t, l] y_{t-l}
        e_t = scale[S_t] h_t ε_t    h_t² = 1 + Σ arch[l] (e_{t-l} / scale[S_{t-l}])²

    Each series of the panel gets its own fit. ``predict`` gives the conditional mean. Regimes are
    ordered by level, else by scale.

    Parameters
    ----------
    n_regimes : int, default=2
    lags : int or list of int, default=1
        An int ``p`` means lags 1 to ``p``.
    form : {"mean", "intercept"}, default="mean"
    switching_level : bool, default=True
    switching_ar, switching_variance, switching_covariates : bool, default=False
    n_arch : int, default=0
        The number of ARCH terms.
    leverage : bool, default=False
        Add an ARCH term for a negative ``e_{t-1}``.
    distribution : {"normal", "t"}, default="normal"
        The law of ``ε_t``, with unit variance. ``"student"`` and ``"student_t"`` also mean ``"t"``.
    transition_covariates : list of int or str, optional
        Covariates that drive the transition probabilities by a multinomial logit, and stay out
        of the mean.
    initial : "stationary", "estimated", int or array-like, default="stationary"
        The law of the regime in the first observed period.
    pooled : bool, default=False
        Share parameters along axis 1 of the panel: the units, or the columns of a 2-D panel.
    n_init : int, default=10
        Starts: one plain guess, then seeded random ones.
    warm_start : bool, default=False
        Start from the previous fit alone, if there is one of the same shape.
    max_iter : int, default=500
    tol : float, default=1e-9
        Stop when the log-likelihood is predicted to rise by less than this.
    n_jobs : int, optional
        Workers over series, or over the starts of a single series.
    verbose : bool, default=False
        Show progress bars.
    random_state : int, Generator or None, default=0
        Seeds the starts, simulation, forecast quantiles and the bootstrap.

    Attributes
    ----------
    transition_matrix_ : ndarray of shape (M, M)
        ``[i, j]`` is the probability of moving from ``i`` to ``j``. Every attribute leads with
        ``y.shape[1:]``, and what does not switch is repeated along ``M``.
    intercept_, scale_ : ndarray of shape (M,)
    ar_coef_ : ndarray of shape (M, p)
    covariate_coef_ : ndarray of shape (M, d)
    arch_coef_ : ndarray of shape (q,)
    leverage_coef_, df_ : float
        0 without leverage; infinity for normal errors.
    transition_coef_ : ndarray of shape (M, M, r)
        Logit slopes, relative to the last regime.
    transition_covariate_mean_ : ndarray of shape (r,)
        Where the transition covariates give ``transition_matrix_``.
    initial_distribution_, stationary_distribution_, expected_durations_ : ndarray of shape (M,)
    log_likelihood_, aic_, bic_ : float
        In a pooled fit, each series' share: they sum to the pool's.
    status_ : str
        ``"ok"``, ``"not_converged"``, ``"collapsed"``, ``"redundant"``, ``"constant"`` or
        ``"too_few"``.
    converged_, n_iter_, n_obs_

    References
    ----------
    Kasahara and Shimotsu, "Asymptotic Properties of the Maximum Likelihood Estimator in Regime
    Switching Econometric Models".

    Examples
    --------
    >>> from sktime_bin import MarkovSwitchingAR
    >>> from sktime_bin.datasets import load_gnp
    >>> model = MarkovSwitchingAR(lags=4).fit(load_gnp().data)
    >>> round(float(model.log_likelihood_), 5), model.intercept_.round(2).tolist()
    (-181.26339, [-0.36, 1.16])
    >>> model.forecast_quantiles(4, [0.05, 0.95]).shape
    (2, 4)
    """

    status_: Any
    transition_covariate_mean_: Array

    def __init__(
        self,
        n_regimes: int = 2,
        lags: Any = 1,
        *,
        form: str = "mean",
        switching_level: bool = True,
        switching_ar: bool = False,
        switching_variance: bool = False,
        switching_covariates: bool = False,
        n_arch: int = 0,
        leverage: bool = False,
        distribution: str = "normal",
        transition_covariates: Any = None,
        initial: Any = "stationary",
        pooled: bool = False,
        n_init: int = 10,
        warm_start: bool = False,
        max_iter: int = 500,
        tol: float = 1e-9,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        random_state: Any = 0,
    ) -> None:
        self.n_regimes = n_regimes
        self.lags = lags
        self.form = form
        self.switching_level = switching_level
        self.switching_ar = switching_ar
        self.switching_variance = switching_variance
        self.switching_covariates = switching_covariates
        self.n_arch = n_arch
        self.leverage = leverage
        self.distribution = distribution
        self.transition_covariates = transition_covariates
        self.initial = initial
        self.pooled = pooled
        self.n_init = n_init
        self.warm_start = warm_start
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    @classmethod
    def from_params(
        cls,
        *,
        transition_matrix: Any,
        intercept: Any = 0.0,
        ar_coef: Any = None,
        covariate_coef: Any = None,
        scale: Any = 1.0,
        arch_coef: Any = None,
        leverage_coef: Any = None,
        df: Any = None,
        transition_coef: Any = None,
        transition_covariate_mean: Any = None,
        initial_distribution: Any = None,
        **settings: Any,
    ) -> Self:
        """Build a ready model from known values, which broadcast to their attributes' shapes.

        The values imply ``n_regimes``, ``lags``, ``n_arch``, ``distribution`` and what switches.
        The regimes keep the order given. Other keywords go to the constructor.
        """
        values = {
            name: value for name, value in locals().items() if name not in ("cls", "settings")
        }
        block, layout = given_blocks(values, settings)
        model = cls(**settings)
        spec = check_options(model, layout)
        structure = structure_of(spec)
        block.setdefault("initial", np.full(structure.n_regimes, 1 / structure.n_regimes))
        theta = structure.join(block).reshape(-1, structure.size)
        driver_mean = block["driver_mean"].reshape(len(theta), structure.n_drivers)
        state = attributes.parameter_attributes(spec, layout, theta, driver_mean)
        # Absent lags are the long-run mean, where there is one.
        law = state["stationary_distribution_"]
        gap = 1.0 if structure.mean_form else 1 - (law * block["ar"].sum(axis=-1)).sum(axis=-1)
        mean = (law * block["level"]).sum(axis=-1) / np.where(gap > 1e-6, gap, np.inf)
        fill = {
            "values": np.reshape(mean, layout.grid),
            "covariates": np.zeros((1, 1, layout.n_covariates)),
        }
        return model._commit(layout, state | {"_spec_": spec, "_fill_": fill})

    def predict_variance(self, X: Any, *, history: str = "auto") -> Array:
        """Return the one-step predictive variance, including uncertainty about the regime."""
        return self._each(self._reader().rows(X, history), Filter.variance)

    def predict_quantiles(self, X: Any, quantiles: Any, *, history: str = "auto") -> Array:
        """Return exact one-step quantiles (value at risk) as ``(len(quantiles), *y.shape)``."""
        return self._each(
            self._reader().rows(X, history), Filter.quantiles, options.check_quantiles(quantiles)
        )

    def log_density(self, X: Any, y: Any = None, *, history: str = "auto") -> Array:
        """Return the one-step log predictive density; NaN without a target or a full history."""
        return self._each(self._reader().pair(X, y, history), Filter.log_density)

    def regime_probabilities(
        self, X: Any = None, y: Any = None, *, kind: str = "smoothed", history: str = "auto"
    ) -> Array:
        """Return the probability of each regime, of shape ``(*y.shape, n_regimes)``.

        ``kind`` conditions on all periods (``"smoothed"``), those up to and including each one
        (``"filtered"``) or those before it (``"predicted"``). Without ``X`` it describes the
        history; like ``y``, the result then starts at the panel's second period.
        """
        options.check_choice("kind", kind, ("smoothed", "filtered", "predicted"))
        query = self._reader().past() if X is None else self._reader().pair(X, y, history)
        return np.moveaxis(self._each(query, Filter.regimes, kind), 0, -1)

    def decode(self, X: Any = None, y: Any = None, *, history: str = "auto") -> Array:
        """Return the most probable path of regimes (Viterbi), as integers in the shape of ``y``."""
        query = self._reader().past() if X is None else self._reader().pair(X, y, history)
        return self._each(query, Filter.decode)

    def forecast(self, horizon: int, *, covariates: Any = None) -> Array:
        """Return the exact conditional mean of each of the next ``horizon`` periods."""
        return self._each(self._reader().future(horizon, covariates), forecasting.expected_path)[0]

    def forecast_regimes(self, horizon: int, *, covariates: Any = None) -> Array:
        """Return regime probabilities of the next periods, of shape ``(horizon, ..., n_regimes)``.

        ``covariates`` is needed only if some drive the transitions.
        """
        self._check_fitted()
        if covariates is None and not self._spec_["n_drivers"]:
            covariates = self._reader().ignored_covariates(horizon)
        path = self._each(self._reader().future(horizon, covariates), forecasting.expected_path)
        return np.moveaxis(path[1:], 0, -1)

    def forecast_quantiles(
        self, horizon: int, quantiles: Any, *, covariates: Any = None, n_paths: int = 20_000
    ) -> Array:
        """Return quantiles of the next periods, of shape ``(len(quantiles), horizon, ...)``.

        The first period is exact, and later ones come from ``n_paths`` simulated paths.
        """
        query, levels = (
            self._reader().future(horizon, covariates),
            options.check_quantiles(quantiles),
        )
        count = options.check_integer("n_paths", n_paths, 1)
        seconds = 1e-7 * count * horizon
        return self._each(
            query, forecasting.future_quantiles, levels, count, self._seed(), seconds=seconds
        )

    def summary(self, *, covariance: str = "hessian", level: float = 0.95) -> pd.DataFrame:
        """Return estimates with standard errors, tests and intervals, on the natural scale.

        ``covariance`` is ``"hessian"``, ``"opg"`` (outer product of scores) or ``"sandwich"``.
        A parameter on a boundary gets NaN, and a ``note`` column says why.
        """
        training = self._reader().training("summary")
        options.check_choice("covariance", covariance, ("hessian", "opg", "sandwich"))
        level, (pools, index, estimate, places) = check_level(level), self._table(training)
        seconds = 2 * len(places) * self._structure.pass_seconds(len(training.first))
        found = self._workers().each(
            inference.standard_errors,
            lambda i: (*pools[i], self._spec_, covariance),
            len(pools),
            seconds,
            "series",
        )
        std_error, notes = (np.array(part)[:, places].ravel() for part in zip(*found, strict=True))
        return normal_table(index, estimate, std_error, notes, level)

    def bootstrap(self, n_resamples: int, *, level: float = 0.95) -> pd.DataFrame:
        """Return the table of :meth:`summary` from a parametric bootstrap.

        Series are simulated from the fit, with the observed covariates, first periods and gaps,
        and refitted from the estimates. Intervals are percentiles.
        """
        training = self._reader().training("bootstrap")
        count, level = options.check_integer("n_resamples", n_resamples, 2), check_level(level)
        (pools, index, estimate, places), seed = self._table(training), self._seed()
        fills = self._fills()[attributes.pools(self._layout, self._spec_["pooled"])]

        def arguments(i: int) -> tuple[Any, ...]:
            return *pools[i % len(pools)], self._spec_, fills[i % len(pools)], [seed, i]

        seconds = pool_seconds(self._structure, len(training.first) * fills.shape[1], 1)
        found = self._workers().each(
            inference.bootstrap_draw, arguments, count * len(pools), seconds, "bootstrap"
        )
        notes = np.array([inference.boundary_notes(*pool, self._spec_) for pool in pools])[
            :, places
        ].ravel()
        draws = np.where(notes == "", np.array(found)[:, places].reshape(count, -1), np.nan)
        return bootstrap_table(index, estimate, draws, notes, level)

    def _fit(self, timeline: Timeline, layout: Layout) -> dict[str, Any]:
        spec, workers = check_options(self, layout), self._workers()
        check_something_switches(spec)
        structure = structure_of(spec)
        timeline.require_periods(structure.depth)
        panel, pools = (
            Panel(timeline, structure, spec["columns"]),
            attributes.pools(layout, spec["pooled"]),
        )
        warm = spec["warm_start"] and self.__sklearn_is_fitted__()
        warm = warm and (self._structure, self._layout.shape) == (structure, layout.shape)
        previous = self._theta() if warm else None
        # With one pool, the workers take its starts instead.
        outer, inner = (workers, SERIAL) if len(pools) > 1 else (SERIAL, workers)

        def arguments(i: int) -> tuple[Any, ...]:
            start = None if previous is None else previous[pools[i, 0]]
            return structure, [panel.series(position) for position in pools[i]], spec, start, inner

        seconds = pool_seconds(
            structure, len(timeline.first) * pools.shape[1], 1 if warm else spec["n_init"]
        )
        fits = outer.each(fit_pool, arguments, len(pools), seconds, "series")
        if all(fit.status == "too_few" for fit in fits):
            most = max(int(fit.n_obs.sum()) for fit in fits)
            raise ValueError(
                f"Too few periods: at most {most} have their value and all their lags, which is no "
                "more than the number of parameters."
            )
        return attributes.fitted_attributes(spec, layout, fits) | {"_spec_": spec}

    @property
    def _structure(self) -> Structure:
        return structure_of(self._spec_)

    def _theta(self) -> Array:
        """Return a row of parameters for each series."""
        block = {
            name: np.asarray(getattr(self, public)) for name, public in attributes.NAMES.items()
        }
        structure = self._structure
        if not structure.student:
            block["df"] = np.zeros(())
        return structure.join(block).reshape(-1, structure.size)

    def _fills(self) -> Array:
        """Return, for each series, what stands in for a missing value, covariate or driver."""
        values, covariates = self._fill_["values"], self._fill_["covariates"]
        layout, structure = self._layout, self._structure
        level = self._theta()[:, : structure.n_regimes].mean(axis=1)
        own = np.broadcast_to(covariates, (*values.shape, layout.n_covariates)).reshape(
            len(level), -1
        )
        drivers = self.transition_covariate_mean_.reshape(len(level), -1)
        columns = self._spec_["columns"][: structure.n_covariates]
        return np.column_stack([fill_missing(values.ravel(), level), own[:, columns], drivers])

    def _each(
        self, query: Query, method: Callable[..., Array], *extra: Any, seconds: float = 0.0
    ) -> Array:
        """Apply ``method(filter, columns, *extra)`` to each series; they become the last axes."""
        structure, theta, fills = self._structure, self._theta(), self._fills()
        panel = Panel(query.timeline, structure, self._spec_["columns"])
        columns = panel.columns_of(query.rows)

        def arguments(i: int) -> tuple[Any, ...]:
            return method, (structure, theta[i], panel.series(i), fills[i], i), columns, extra

        seconds += structure.pass_seconds(len(query.timeline.first)) / 2
        found = np.stack(
            self._workers().quiet().each(_apply, arguments, len(theta), seconds, ""), axis=-1
        )
        return found.reshape(found.shape[:-1] + query.layout.shape)

    def _table(
        self, training: Timeline
    ) -> tuple[list[tuple[Structure, list[Series], Array, str]], pd.Index, Array, Array]:
        """Return each pool's data and fit, and the table's index, estimates and places."""
        spec, layout, structure, theta = self._spec_, self._layout, self._structure, self._theta()
        panel, members = (
            Panel(training, structure, spec["columns"]),
            attributes.pools(layout, spec["pooled"]),
        )
        status = np.ravel(self.status_)
        pools = [
            (structure, [panel.series(i) for i in own], theta[own[0]], status[own[0]])
            for own in members
        ]
        covariates = [str(layout.covariate_names[i]) for i in spec["columns"]]
        rows = inference.table_rows(structure, spec, covariates)
        if spec["pooled"]:
            layout = layout._replace(
                shape=layout.shape[1:], dims=layout.dims[1:], labels=layout.labels[1:]
            )
        index = parameter_index(layout, np.arange(len(pools)), rows.names, ["unit", "outcome"])
        return pools, index, theta[members[:, 0]][:, rows.places].ravel(), rows.places

    def _predict(self, query: Query) -> Array:
        return self._each(query, Filter.mean)

    def _simulate(self, query: Query, n_paths: int, seed: int) -> Array:
        seconds = 5e-8 * n_paths * len(query.rows)
        return self._each(query, forecasting.simulate_paths, n_paths, [seed], seconds=seconds)

    def _depth(self) -> int:
        return self._structure.depth

    def _memory(self) -> None:
        return None


def _apply(
    method: Callable[..., Array],
    source: tuple[Structure, Array, Series, Array, int],
    columns: Array,
    extra: tuple[Any, ...],
) -> Array:
    return method(Filter(*source), columns, *extra)
