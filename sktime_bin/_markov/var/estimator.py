"""The public MarkovSwitchingVAR estimator."""

from typing import Any, Self

import numpy as np

from ..._core.inference import check_level
from ..._panel.layout import Layout
from ..._support.options import check_flag, check_integer
from ..._support.saving import public_in
from ..attributes import GivenValues
from ..estimator import MarkovModel
from ..settings import MarkovSettings
from . import impulse
from .bias import unbiased_refits
from .emission import VAREmission


@public_in("sktime_bin")
class MarkovSwitchingVAR(MarkovModel):
    """A vector autoregression whose outcomes switch regime together.

    With a hidden Markov chain ``S_t``, and normal errors of covariance ``covariance[S_t]``::

        y_t = level[S_t] + Σ ar[S_t, l] y_{t-l} + b[S_t] w_t + e_t

    The panel is ``(time, outcome)`` or ``(time, unit, outcome)``, and each unit has one chain. An
    outcome that is missing in a period is integrated out. With ``lags=0`` this is a Gaussian hidden
    Markov model. Regimes are ordered by what sets them furthest apart: the level, variance or
    slopes of one outcome.

    Parameters
    ----------
    n_regimes : int or "auto", default=2
        ``"auto"`` gives each fit one, two or three, whichever has the least BIC.
    lags : int or list of int, default=1
        An int ``p`` means lags 1 to ``p``.
    switching_level : bool, default=True
    switching_ar, switching_variance, switching_covariates : bool, default=False
        ``switching_variance`` switches the whole covariance matrix.
    transition_covariates : list of int or str, optional
        Covariates that drive the transition probabilities by a multinomial logit, and stay out
        of the mean.
    initial : "stationary", "estimated", int or array-like, default="stationary"
        The distribution of the regime in the first observed period.
    pooled : bool, default=False
        Share parameters between the units. Each keeps a path of regimes of its own.
    missing_lags : {"drop", "fill"}, default="drop"
        Whether a period with a missing lag leaves the fit, or stays with that lag's forecast and
        its uncertainty. Either way its values tell of its regime.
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
        Workers over units, over the starts of a single unit, or over resamples.
    verbose : bool, default=False
        Show progress bars.
    random_state : int, Generator or None, default=0
        Seeds the starts, simulation, forecast quantiles and the bootstrap.

    Attributes
    ----------
    transition_matrix_ : ndarray of shape (M, M)
        ``[i, j]`` is the probability of moving from ``i`` to ``j``. Every attribute leads with
        the axis of units, if there is one, and what does not switch is repeated along ``M``.
    intercept_ : ndarray of shape (M, k)
    ar_coef_ : ndarray of shape (M, p, k, k)
        ``[s, l, i, j]`` is the effect on outcome ``i`` of outcome ``j`` at the ``l``-th lag listed.
    covariate_coef_ : ndarray of shape (M, k, d)
    covariance_ : ndarray of shape (M, k, k)
    transition_coef_ : ndarray of shape (M, M, r)
        Logit slopes, relative to the last regime.
    transition_covariate_mean_ : ndarray of shape (r,)
        Where the transition covariates give ``transition_matrix_``.
    initial_distribution_, stationary_distribution_, expected_durations_ : ndarray of shape (M,)
    n_regimes_ : int
        ``M`` is the largest in the panel. A fit with fewer repeats its last regime, and never
        enters those copies.
    log_likelihood_, aic_, bic_ : float
        In a pooled fit, each unit's share: they sum to the pool's.
    status_ : str
        ``"ok"``, ``"not_converged"``, ``"collapsed"``, ``"redundant"``, ``"constant"`` or
        ``"too_few"``.
    spurious_log_likelihood_, spurious_reason_ : float, str
        If the highest maximum found is spurious, its log-likelihood and why: ``"variance_floor"``,
        ``"small_regime"``, ``"chance_cluster"`` or ``"explosive"``. Otherwise NaN and ``""``.
    n_obs_ : int
        The periods in the likelihood.
    converged_, n_iter_, n_starts_

    Examples
    --------
    >>> import numpy as np
    >>> from sktime_bin import MarkovSwitchingVAR
    >>> from sktime_bin.datasets import load_fedfunds
    >>> fed = load_fedfunds()
    >>> economy = np.column_stack([fed.covariates, fed.data])[4:]
    >>> model = MarkovSwitchingVAR(lags=2, switching_variance=True).fit(economy)
    >>> model.covariance_.shape, model.forecast(8).shape
    ((2, 3, 3), (8, 3))
    >>> model.impulse_response(12, regime=1, orthogonal=True).shape
    (13, 3, 3)
    """

    _joint_outcomes = True

    def __init__(
        self,
        n_regimes: int | str = 2,
        lags: Any = 1,
        *,
        switching_level: bool = True,
        switching_ar: bool = False,
        switching_variance: bool = False,
        switching_covariates: bool = False,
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
        self.switching_level = switching_level
        self.switching_ar = switching_ar
        self.switching_variance = switching_variance
        self.switching_covariates = switching_covariates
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
        covariance: Any = None,
        transition_coef: Any = None,
        transition_covariate_mean: Any = None,
        initial_distribution: Any = None,
        **settings: Any,
    ) -> Self:
        """Build a ready model from known values, which broadcast to their attributes' shapes.

        So ``ar_coef`` of shape ``(k, k)`` is one lag, and ``(p, k, k)`` is ``p`` lags, in every
        regime. ``covariance`` defaults to the identity. The values imply ``n_regimes``, ``lags``
        and what switches. The regimes keep the order given. Other keywords go to the constructor.
        """
        given = GivenValues(locals())
        for name, value in (("ar_coef", ar_coef), ("covariance", covariance)):
            shape = np.shape(value)
            if value is not None and (len(shape) < 2 or shape[-1] != shape[-2]):
                raise ValueError(f"{name} must end in square matrices, but has shape {shape}.")
        k = given.width("covariance") or given.width("ar_coef") or max(given.width("intercept"), 1)
        if covariance is None:
            given.values["covariance"] = np.eye(k)
        n_lags = 0 if ar_coef is None else (1, *np.shape(ar_coef))[-3]
        return cls._from_values(given, n_lags, outcomes=(k,))

    def impulse_response(
        self,
        horizon: int,
        *,
        regime: int | None = None,
        start_regime: int | None = None,
        orthogonal: bool = False,
        cumulative: bool = False,
        labelled: bool = False,
    ) -> Any:
        """Return the expected change in each outcome, 0 to ``horizon`` periods after a shock.

        By default it is averaged over the paths of the chain, from its stationary distribution.

        Parameters
        ----------
        horizon : int
        regime : int, optional
            Hold the chain in this regime.
        start_regime : int, optional
            Let the shock strike in this regime, which the chain may then leave.
        orthogonal : bool, default=False
            Shocks are uncorrelated and of one standard deviation, by the Cholesky factor of the
            covariance: each moves its own outcome and later columns at once, but no earlier one.
            Otherwise a shock adds 1 to a single outcome.
        cumulative : bool, default=False
            Add up the responses, as for the level of an outcome that is a difference.
        labelled : bool, default=False
            Return a DataArray with the axes ``step``, ``response`` and ``shock``.

        Returns
        -------
        ndarray of shape (horizon + 1, [units,] k, k)
            ``[h, i, j]`` is the response of outcome ``i``, ``h`` periods after a shock to ``j``.
        """
        theta = self._parameters().theta
        emission = self._emission
        shock = impulse.Shock.checked(
            emission.chain.n_regimes, horizon, regime, start_regime, orthogonal, cumulative
        )
        shock.check_size(emission, units=len(theta))
        return impulse.output(impulse.responses(emission, theta, shock), self._layout, labelled)

    def impulse_response_bands(
        self,
        horizon: int,
        *,
        regime: int | None = None,
        start_regime: int | None = None,
        orthogonal: bool = False,
        cumulative: bool = False,
        level: float = 0.95,
        n_resamples: int = 199,
        labelled: bool = False,
    ) -> Any:
        """Return pointwise bands for :meth:`impulse_response`, as its lower and upper stacked.

        They come from Kilian's bootstrap after bootstrap, which corrects the estimates' bias
        towards too little persistence. Its two rounds of refits run on ``n_jobs`` workers, with a
        progress bar if ``verbose``. A unit whose resamples cannot be fitted gets NaN.
        """
        table = self._table("impulse_response_bands")
        emission = self._emission
        shock = impulse.Shock.checked(
            emission.chain.n_regimes, horizon, regime, start_regime, orthogonal, cumulative
        )
        levels = np.round(0.5 + np.array([-0.5, 0.5]) * check_level(level), 12)
        check_flag("labelled", labelled)
        n_units = self._layout.grid[0]
        shock.check_size(emission, units=2 * n_units)
        shock.check_size(emission, n_resamples=check_integer("n_resamples", n_resamples, 2))
        refits = unbiased_refits(table.pools, n_resamples, self._seed(), self._workers())
        found = impulse.bands(emission, refits, shock, levels)
        found = np.repeat(found, n_units // len(table.pools), axis=2)
        return impulse.output(found, self._layout, labelled, levels)

    def variance_decomposition(
        self, horizon: int, *, regime: int | None = None, labelled: bool = False
    ) -> Any:
        """Return the shares of each outcome's forecast variance, by orthogonal shock.

        The shocks are those of ``impulse_response(orthogonal=True)``, so the order of the columns
        matters. By default the variance that each brings is averaged over the paths of the chain,
        from its stationary distribution. What a switch of level adds belongs to no shock, and is
        left out.

        Parameters
        ----------
        horizon : int
            The longest forecast.
        regime : int, optional
            Hold the chain in this regime.
        labelled : bool, default=False
            Return a DataArray with the axes ``step``, ``response`` and ``shock``.

        Returns
        -------
        ndarray of shape (horizon, [units,] k, k)
            ``[h - 1, i, j]`` is the share of shock ``j`` in outcome ``i``, ``h`` periods ahead.

        Examples
        --------
        >>> from sktime_bin import MarkovSwitchingVAR
        >>> model = MarkovSwitchingVAR.from_params(
        ...     transition_matrix=[[1.0]], ar_coef=[[0.5, 0.0], [1.0, 0.0]]
        ... )
        >>> model.variance_decomposition(2)[:, 1].tolist()
        [[0.0, 1.0], [0.5, 0.5]]
        """
        theta = self._parameters().theta
        emission = self._emission
        last_step = check_integer("horizon", horizon, 1) - 1
        shock = impulse.Shock.checked(
            emission.chain.n_regimes, last_step, regime, None, True, False
        )
        shock.check_size(emission, units=len(theta))
        shares = impulse.variance_shares(emission, theta, shock)
        return impulse.output(shares, self._layout, labelled, first_step=1)

    def spectral_radius(self) -> Any:
        """Return the factor by which the effect of a shock on far forecasts changes each period.

        It is averaged over the chain, with a value for each unit. Below 1, forecasts settle.
        """
        emission, _, chains, theta, *_ = self._parameters()
        transition = emission.vector.split(theta)["transition"]
        return chains.public(
            emission.mean.spectral_radii(theta[:, emission.mean.positions], transition)
        )

    def _emission_for(self, settings: MarkovSettings, layout: Layout) -> VAREmission:
        k = layout.grid[1]
        if layout.extra_axis and layout.n_covariates and k > 1:
            raise ValueError(
                "The outcomes of a unit share their covariates in a VAR, but X has separate ones "
                "for each outcome. Give make_xy covariates by period, or by period and unit."
            )
        return VAREmission(settings, k)
