"""The public DynamicMultivariateProbit estimator."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._panel.layout import Layout
from .._panel.query import Query
from .._support import options
from .._support.saving import public_in
from .._support.typing import Array
from .base import ProbitBase
from .forecasting.patterns import read_signs
from .parameters import known_parameters
from .settings import Settings
from .state import known_state


@public_in("sktime_bin")
class DynamicMultivariateProbit(ProbitBase):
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
        For each, a regressor ``Φ⁻¹(share)``: the exponentially weighted share of past periods in
        which the unit had the outcome. A gap leaves it as it was.
    hierarchical : bool, default=False
        Each kind of coefficient is normal across outcomes, around a common mean or, for cross
        effects, around 0. The means and variances are estimated. A cross effect that stands out
        from the others is hardly shrunken.
    n_factors : int, optional
        ``R = ΛΛ' + diagonal``, with shrunken loadings ``Λ``. A pair that stands out from the
        factors keeps its own correlation. Needs ``method="two_step"``.
    season : float, optional
        The length of a cycle in periods, such as 12 or 52.18. Adds two pairs of sines and cosines,
        or as many as a short cycle allows.
    peers : {"region", "richness"}, Neighbours or list of them, optional
        Regressors from other series: the outcome's share over all units just now, against its
        usual one; the unit's usual share of the other outcomes, against that of all units; and
        with :class:`~sktime_bin.peers.Neighbours`, the outcome's share among nearby units.
    missing_lags : {"drop", "fill"}, default="drop"
        Whether a row with a missing lag leaves the fit, or stays with that lag's forecast.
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
        As estimated pair by pair; with ``n_factors``, the same as ``correlation_``.
    correlation_ : ndarray of shape (k, k)
        The positive definite matrix that the model uses.
    loadings_ : ndarray of shape (k, n_factors)
        A factor that the data do not support has loadings of 0.
    prior_mean_, prior_scale_ : dict of str to float
        With ``hierarchical``, the mean and standard deviation of each kind of coefficient.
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
    correlation_: Array
    loadings_: Array
    prior_mean_: dict[str, float]
    prior_scale_: dict[str, float]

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
        state = known_state(found, Settings.of(model))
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
        return _quantiles(query, self._predict(query), quantiles, labelled)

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

    def marginal_effects(self) -> pd.DataFrame:
        """Return average effects on each outcome's probability (rows) of each regressor (columns).

        For a lag or a 0/1 covariate this is the change from 0 to 1, and otherwise the
        derivative, averaged over the training rows with the other regressors held fixed.
        """
        return self._trained("marginal_effects").marginal_effects()

    def summary(
        self, *, covariance: str = "sandwich", level: float = 0.95, adjust: str | None = None
    ) -> pd.DataFrame:
        """Return estimates with standard errors, tests and intervals.

        Parameters
        ----------
        covariance : {"sandwich", "cluster_unit", "cluster_time"}
            Clusters allow for dependence within a unit or a period, and use Student's t.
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
        return self._trained("summary").summary(covariance, level, adjust, self._workers())

    def bootstrap(
        self, n_resamples: int, *, level: float = 0.95, adjust: str | None = None
    ) -> pd.DataFrame:
        """Return the table of :meth:`summary` from a parametric bootstrap.

        Panels are simulated from the fit, with the observed covariates, initial periods and
        gaps, and refitted. Intervals are percentiles: of the refits, or for a shrunken estimate
        of the size of their errors.
        """
        trained = self._trained("bootstrap")
        return trained.bootstrap(n_resamples, level, adjust, self._seed(), self._workers())


def _quantiles(query: Query, probability: Array, quantiles: Any, labelled: bool) -> Any:
    levels = options.check_quantiles(quantiles)
    values = (levels[:, None, None, None] > 1 - probability).astype(float)
    return query.output(values, labelled, before={"quantile": levels})
