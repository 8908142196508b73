"""The public MarkovSwitchingAR estimator."""

from typing import Any, Self

from ..._panel.layout import Layout
from ..._support.saving import public_in
from ..attributes import GivenValues
from ..estimator import MarkovModel
from ..settings import MarkovSettings
from .emission import AREmission


@public_in("sktime_bin")
class MarkovSwitchingAR(MarkovModel):
    """Hamilton's regime-switching autoregression, and SWARCH.

    With a hidden Markov chain ``S_t``::

        form="mean"       u_t = y_t - level[S_t] - b[S_t]·w_t    e_t = u_t - Σ ar[S_t, l] u_{t-l}
        form="intercept"  e_t = y_t - level[S_t] - b[S_t]·w_t - Σ ar[S_t, l] y_{t-l}
        e_t = scale[S_t] h_t ε_t    h_t² = 1 + Σ arch[l] (e_{t-l} / scale[S_{t-l}])²

    Each series of the panel gets its own fit. ``predict`` gives the conditional mean. Regimes are
    ordered by what sets them furthest apart: level, scale or slopes.

    Parameters
    ----------
    n_regimes : int or "auto", default=2
        ``"auto"`` gives each fit one, two or three, whichever has the least BIC.
    lags : int or list of int, default=1
        An int ``p`` means lags 1 to ``p``.
    form : {"mean", "intercept"}, default="mean"
    switching_level : bool, default=True
    switching_ar, switching_variance, switching_covariates : bool, default=False
    n_arch : int, default=0
        The number of ARCH terms.
    leverage : bool, default=False
        Add an ARCH term for a negative ``e_{t-1}``.
    distribution : {"normal", "t", "skewt"}, default="normal"
        That of ``ε_t``, with mean 0 and variance 1. ``"skewt"`` is Hansen's skewed t.
        ``"student"`` and ``"student_t"`` also mean ``"t"``.
    transition_covariates : list of int or str, optional
        Covariates that drive the transition probabilities by a multinomial logit, and stay out
        of the mean.
    initial : "stationary", "estimated", int or array-like, default="stationary"
        The distribution of the regime in the first observed period.
    pooled : bool, default=False
        Share parameters along axis 1 of the panel: the units, or the columns of a 2-D panel.
    missing_lags : {"drop", "fill"}, default="drop"
        Whether a period with a missing lag leaves the fit, or stays with that lag's forecast and
        its uncertainty. Either way its value tells of its regime.
    parameter_uncertainty : bool, default=False
        Average every forecast, density and path over plausible values of the parameters, which
        widens the bands of a short sample. The estimates stay as they are.
    n_init : int or "auto", default="auto"
        Starts: one plain guess, then seeded random ones. ``"auto"`` begins with 10 and adds more,
        up to 200, until several have reached the best maximum. A number from 10 on begins with
        that many, and a smaller one is exact.
    keep_spurious : bool, default=False
        Keep the highest maximum even if it rests on a few periods that are fitted all too well.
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
    leverage_coef_, df_, skew_ : float
        0 without leverage; infinity for normal errors; 0 for symmetric ones.
    transition_coef_ : ndarray of shape (M, M, r)
        Logit slopes, relative to the last regime.
    transition_covariate_mean_ : ndarray of shape (r,)
        Where the transition covariates give ``transition_matrix_``.
    initial_distribution_, stationary_distribution_, expected_durations_ : ndarray of shape (M,)
    n_regimes_ : int
        ``M`` is the largest in the panel. A fit with fewer repeats its last regime, and never
        enters those copies.
    log_likelihood_, aic_, bic_ : float
        In a pooled fit, each series' share: they sum to the pool's.
    status_ : str
        ``"ok"``, ``"not_converged"``, ``"collapsed"``, ``"redundant"``, ``"constant"`` or
        ``"too_few"``.
    spurious_log_likelihood_, spurious_reason_ : float, str
        If the highest maximum found is spurious, its log-likelihood and why: ``"variance_floor"``,
        ``"small_regime"``, ``"chance_cluster"`` or ``"explosive"``. Otherwise NaN and ``""``.
    converged_, n_iter_, n_starts_, n_obs_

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
        The regimes keep the order given. Other keywords go to the constructor.
        """
        given = GivenValues(locals())
        given.implies("n_arch", given.width("arch_coef"))
        return cls._from_values(given, n_lags=given.width("ar_coef"))

    def _emission_for(self, settings: MarkovSettings, layout: Layout) -> AREmission:
        return AREmission(settings)
