"""The public MarkovSwitchingAR estimator."""

from typing import Any, Self

from ..._panel.layout import Layout
from ..._support.docstrings import documented
from ..._support.saving import public_in
from ..attributes import GivenValues
from ..estimator import MarkovModel
from ..settings import MarkovSettings
from .emission import AREmission


@public_in("sktime_bin")
@documented
class MarkovSwitchingAR(MarkovModel):
    """Hamilton's regime-switching autoregression, and SWARCH.

    With a hidden Markov chain ``S_t``::

        form="mean"       u_t = y_t - level[S_t] - b[S_t]·w_t    e_t = u_t - Σ ar[S_t, l] u_{t-l}
        form="intercept"  e_t = y_t - level[S_t] - b[S_t]·w_t - Σ ar[S_t, l] y_{t-l}
        e_t = scale[S_t] h_t ε_t    h_t² = 1 + Σ arch[l] (e_{t-l} / scale[S_{t-l}])²

    Each series of the panel is fitted alone, so every attribute leads with ``y.shape[1:]``. What
    does not switch is repeated along ``M``. Regimes are ordered by what sets them furthest apart:
    level, scale or slopes. ``predict`` gives the conditional mean. See :doc:`the manual </markov>`.

    Parameters
    ----------
    {n_regimes}
    lags : int or list of int, default=1
        An int ``p`` means lags 1 to ``p``.
    form : {"mean", "intercept"}, default="mean"
        Whether a regime's level is the series' mean, to which it jumps at once, or an intercept.
        The second suits a series that wanders or trends.
    {switching}
    n_arch : int, default=0
        The number of ARCH terms.
    leverage : bool, default=False
        Add an ARCH term for a negative ``e_{t-1}``.
    {distribution}
    {chain options}
    {parameter_uncertainty}
    {search options}

    Attributes
    ----------
    intercept_, scale_ : ndarray of shape (M,)
        Each regime's ``level`` and ``scale``.
    ar_coef_ : ndarray of shape (M, n_lags)
        The slopes on the lags.
    covariate_coef_ : ndarray of shape (M, n_covariates)
        The slopes ``b`` on the covariates of the mean.
    arch_coef_ : ndarray of shape (n_arch,)
        The ARCH terms.
    leverage_coef_ : float
        What a negative ``e_{t-1}`` adds to the first of them, and 0 without ``leverage``.
    df_, skew_ : float
        The errors' shape: infinity for normal ones, and 0 for symmetric ones. A negative skew makes
        the lower tail the longer one.
    {chain attributes}
    {n_features_in_}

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

    def __init__(
        self,
        n_regimes: int | str = 2,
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
        skew: Any = None,
        transition_coef: Any = None,
        transition_covariate_mean: Any = None,
        initial_distribution: Any = None,
        **settings: Any,
    ) -> Self:
        """Build a ready model from known values, which broadcast to their attributes' shapes.

        The values imply ``n_regimes``, ``lags``, ``n_arch``, ``distribution`` and what switches.
        The regimes keep the order given. Leading axes make a panel of series.

        Parameters
        ----------
        transition_matrix : array-like of shape (M, M)
            Each row sums to 1.
        intercept : array-like of shape (M,), default=0.0
            Each regime's level.
        ar_coef : array-like of shape (M, n_lags), optional
            The slopes on the lags.
        covariate_coef : array-like of shape (M, n_covariates), optional
            The slopes on the covariates.
        scale : array-like of shape (M,), default=1.0
            Each regime's scale.
        arch_coef : array-like of shape (n_arch,), optional
            The ARCH terms.
        leverage_coef : float, optional
            What a negative shock adds to the first of them.
        {error shape}
        {chain values}
        {settings}

        Returns
        -------
        MarkovSwitchingAR
            It has no history until :meth:`update` gives it one.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.MarkovSwitchingAR.from_params(
        ...     transition_matrix=[[0.75, 0.25], [0.1, 0.9]], intercept=[-0.4, 1.2], ar_coef=[0.3]
        ... )
        >>> model.expected_durations_.round(1).tolist(), model.simulate(100).shape
        ([4.0, 10.0], (100,))
        """
        given = GivenValues(locals())
        given.implies("n_arch", given.width("arch_coef"))
        return cls._from_values(given, n_lags=given.width("ar_coef"))

    def _emission_for(self, settings: MarkovSettings, layout: Layout) -> AREmission:
        return AREmission(settings)
