"""The public MarkovSwitchingGARCH estimator."""

from typing import Any, Self

import numpy as np

from ..._core.state import State
from ..._panel.labels import name_some
from ..._panel.layout import Layout
from ..._panel.timeline import Timeline, observed_mean
from ..._support.docstrings import documented
from ..._support.saving import public_in
from ..._support.warn import warn
from ...exceptions import DataWarning
from ..attributes import GivenValues
from ..estimator import MarkovModel
from ..settings import MarkovSettings
from .emission import GARCHEmission

_PERSISTENT = 0.8  # A first autocorrelation that no series of returns has.
_UNIT_ROOT = 20  # Dickey and Fuller's n(1 - ρ) passes this in about 1% of random walks.


@public_in("sktime_bin")
@documented
class MarkovSwitchingGARCH(MarkovModel):
    """GARCH whose parameters switch with a hidden Markov chain.

    Every regime runs a separate recursion on the same shocks, and the chain ``S_t`` picks one::

        e_t = y_t - intercept - Σ ar[l] y_{t-l} - b·w_t = sqrt(h[S_t, t]) ε_t
        h[k, t] = omega[k] + (arch[k] + leverage[k] [e_{t-1} < 0]) e_{t-1}² + garch[k] h[k, t-1]

    With one regime it is GARCH(1, 1), or with ``leverage`` the GJR model. For daily returns, start
    from :meth:`recommended`. Each series of the panel is fitted alone, so every attribute leads
    with ``y.shape[1:]``. Regimes are ordered by long-run variance. ``predict`` gives the
    conditional mean, which does not switch. See :doc:`the manual </garch>`.

    Parameters
    ----------
    {n_regimes}
    lags : int or list of int, default=0
        Those of the mean. An int ``p`` means lags 1 to ``p``.
    fit_intercept : bool, default=True
        Whether the mean has a constant.
    leverage : bool, default=False
        Let a negative shock move the variance by more, or less, than a positive one.
    {distribution}
    variance_start : {"long_run", "estimated"}, default="long_run"
        Where the recursions begin: at each regime's long-run variance, or at one more parameter.
        The first ties the long-run variances of a very persistent series to its first weeks.
    {chain options}
    {parameter_uncertainty}
    {search options}

    Attributes
    ----------
    omega_, arch_coef_, leverage_coef_, garch_coef_ : ndarray of shape (M,)
        The terms of each regime's recursion.
    initial_variance_ : float
        Where the recursions begin. NaN unless ``variance_start="estimated"``.
    intercept_ : float
        The mean's constant.
    ar_coef_ : ndarray of shape (n_lags,)
        Its slopes on the lags.
    covariate_coef_ : ndarray of shape (n_covariates,)
        Its slopes ``b`` on the covariates.
    df_, skew_ : float
        The errors' shape: infinity for normal ones, and 0 for symmetric ones. They are ``eta`` and
        ``lambda`` of arch's skewed t.
    {chain attributes}
    {n_features_in_}

    References
    ----------
    Haas, Mittnik and Paolella, "A New Approach to Markov-Switching GARCH Models".

    Examples
    --------
    >>> from sktime_bin import MarkovSwitchingGARCH
    >>> truth = MarkovSwitchingGARCH.from_params(
    ...     transition_matrix=[[0.99, 0.01], [0.02, 0.98]],
    ...     omega=[0.05, 1.0], arch_coef=[0.05, 0.15], garch_coef=[0.7, 0.7],
    ... )
    >>> model = MarkovSwitchingGARCH().fit(truth.simulate(5000))
    >>> model.transition_matrix_.diagonal().round(2).tolist()
    [0.99, 0.98]
    >>> model.forecast_variance(10).shape
    (10,)
    """

    def __init__(
        self,
        n_regimes: int | str = 2,
        lags: Any = 0,
        *,
        fit_intercept: bool = True,
        leverage: bool = False,
        distribution: str = "normal",
        variance_start: str = "long_run",
        transition_covariates: Any = None,
        initial: Any = "stationary",
        pooled: bool = False,
        missing_lags: str = "drop",
        parameter_uncertainty: bool = False,
        n_init: int | str = "auto",
        keep_spurious: bool = False,
        warm_start: bool = False,
        max_iter: int = 500,
        tol: float = 1e-9,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        random_state: Any = 0,
    ) -> None:
        self.n_regimes = n_regimes
        self.lags = lags
        self.fit_intercept = fit_intercept
        self.leverage = leverage
        self.distribution = distribution
        self.variance_start = variance_start
        self.transition_covariates = transition_covariates
        self.initial = initial
        self.pooled = pooled
        self.missing_lags = missing_lags
        self.parameter_uncertainty = parameter_uncertainty
        self.n_init = n_init
        self.keep_spurious = keep_spurious
        self.warm_start = warm_start
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    @classmethod
    def recommended(cls, **options: Any) -> Self:
        """Return an unfitted model with the options that forecast daily returns best.

        It is a GJR model with Student's t errors, which takes more regimes only where BIC asks for
        them, and averages over its parameters' error. A later release may choose other options.

        Parameters
        ----------
        {options}

        Returns
        -------
        MarkovSwitchingGARCH
            With ``n_regimes="auto"``, ``leverage=True``, ``distribution="t"``,
            ``variance_start="estimated"`` and ``parameter_uncertainty=True``.

        Examples
        --------
        >>> from sktime_bin import MarkovSwitchingGARCH
        >>> model = MarkovSwitchingGARCH.recommended(lags=1)
        >>> model.n_regimes, model.distribution, model.lags
        ('auto', 't', 1)
        """
        chosen: dict[str, Any] = {
            "n_regimes": "auto",
            "leverage": True,
            "distribution": "t",
            "variance_start": "estimated",
            "parameter_uncertainty": True,
        }
        return cls(**(chosen | options))

    @classmethod
    def from_params(
        cls,
        *,
        omega: Any,
        arch_coef: Any,
        garch_coef: Any,
        leverage_coef: Any = None,
        transition_matrix: Any = ((1.0,),),
        intercept: Any = 0.0,
        ar_coef: Any = None,
        covariate_coef: Any = None,
        df: Any = None,
        skew: Any = None,
        initial_variance: Any = None,
        transition_coef: Any = None,
        transition_covariate_mean: Any = None,
        initial_distribution: Any = None,
        **settings: Any,
    ) -> Self:
        """Build a ready model from known values, which broadcast to their attributes' shapes.

        The values imply ``n_regimes``, ``lags``, ``leverage``, ``distribution`` and
        ``variance_start``. The regimes keep the order given, and each must be stationary. Leading
        axes make a panel of series.

        Parameters
        ----------
        omega, arch_coef, garch_coef : array-like of shape (M,)
            The terms of each regime's recursion.
        leverage_coef : array-like of shape (M,), optional
            What a negative shock adds to ``arch_coef``.
        transition_matrix : array-like of shape (M, M), optional
            Each row sums to 1. By default there is one regime.
        intercept : float, default=0.0
            The mean's constant.
        ar_coef : array-like of shape (n_lags,), optional
            Its slopes on the lags.
        covariate_coef : array-like of shape (n_covariates,), optional
            Its slopes on the covariates.
        {error shape}
        initial_variance : float, optional
            Where the recursions begin. By default, at their long-run variances.
        {chain values}
        {settings}

        Returns
        -------
        MarkovSwitchingGARCH
            It has no history until :meth:`update` gives it one.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.MarkovSwitchingGARCH.from_params(omega=0.1, arch_coef=0.1, garch_coef=0.8)
        >>> model.forecast_variance(2).round(6).tolist()
        [1.0, 1.0]
        """
        given = GivenValues(locals())
        has_start = initial_variance is not None and not np.isnan(initial_variance).all()
        given.implies("variance_start", "estimated" if has_start else "long_run")
        return cls._from_values(given, n_lags=given.width("ar_coef"))

    def _emission_for(self, settings: MarkovSettings, layout: Layout) -> GARCHEmission:
        return GARCHEmission(settings)

    def _fit(self, timeline: Timeline, layout: Layout) -> State:
        state = super()._fit(timeline, layout)
        _warn_of_levels(timeline, layout, has_lags=bool(state["_spec_"]["lags"]))
        return state


def _warn_of_levels(timeline: Timeline, layout: Layout, has_lags: bool) -> None:
    """Name the series that wander as prices do. A mean with lags suits all but a unit root."""
    values = timeline.values.reshape(len(timeline.first), -1)
    rows = timeline.rows
    with np.errstate(all="ignore"):
        variance = observed_mean((values - observed_mean(values)) ** 2)
        reversion = observed_mean((values[rows] - values[rows - 1]) ** 2) / (2 * variance)  # 1 - ρ
    is_level = reversion < 1 - _PERSISTENT
    if has_lags:
        is_level &= reversion * (~np.isnan(values)).sum(axis=0) < _UNIT_ROOT
    if is_level.any():
        message = (
            f"{name_some(layout.series_names(np.flatnonzero(is_level)))} looks like a level, such "
            "as a price: each value is close to the one before. A GARCH model describes changes, "
            "so fit returns, such as 100 * np.diff(np.log(price))."
        )
        warn(message, DataWarning)
