"""The public MarkovSwitchingVAR estimator."""

from typing import Any, Self, cast

import numpy as np

from ..._core.state import State
from ..._core.summary import check_level
from ..._panel.layout import Layout
from ..._panel.timeline import Timeline
from ..._support.options import check_flag, check_integer
from ..._support.saving import public_in
from ..model import MarkovModel
from ..panel_fit import Table
from ..settings import GivenValues
from . import impulse, stability
from .emission import VAREmission
from .settings import (
    Settings,
    check_can_be_fitted,
    check_magnitudes,
    check_options,
    given_blocks,
    long_run_mean,
)
from .table import by_equation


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
    n_regimes : int, default=2
    lags : int or list of int, default=1
        An int ``p`` means lags 1 to ``p``.
    switching_level : bool, default=True
    switching_ar, switching_variance, switching_covariates : bool, default=False
        ``switching_variance`` switches the whole covariance matrix.
    transition_covariates : list of int or str, optional
        Covariates that drive the transition probabilities by a multinomial logit, and stay out
        of the mean.
    initial : "stationary", "estimated", int or array-like, default="stationary"
        The law of the regime in the first observed period.
    pooled : bool, default=False
        Share parameters between the units. Each keeps a path of regimes of its own.
    missing_lags : {"drop", "fill"}, default="drop"
        Whether a period with a missing lag leaves the fit, or stays with that lag's forecast and
        its uncertainty. Either way its values tell of its regime.
    n_init : int, default=10
        Starts: one plain guess, then seeded random ones.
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
    log_likelihood_, aic_, bic_ : float
        In a pooled fit, each unit's share: they sum to the pool's.
    status_ : str
        ``"ok"``, ``"not_converged"``, ``"collapsed"``, ``"redundant"``, ``"constant"`` or
        ``"too_few"``.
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
        n_regimes: int = 2,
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
        self.switching_level = switching_level
        self.switching_ar = switching_ar
        self.switching_variance = switching_variance
        self.switching_covariates = switching_covariates
        self.transition_covariates = transition_covariates
        self.initial = initial
        self.pooled = pooled
        self.missing_lags = missing_lags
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
        values = {
            name: value for name, value in locals().items() if name not in ("cls", "settings")
        }
        block, layout = given_blocks(GivenValues(values, settings))
        model = cls(**settings)
        checked = check_options(model, layout)
        return model._with_parameters(checked, layout, block, long_run_mean(block))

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

        By default it is averaged over the paths of the chain, from its stationary law.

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
        theta = self._panel_fit().theta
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

        They are percentiles over the refits of :meth:`bootstrap`, which run on ``n_jobs`` workers,
        with a progress bar if ``verbose``. A unit whose resamples cannot be fitted gets NaN.
        """
        pools = self._table("impulse_response_bands").pools
        emission = self._emission
        shock = impulse.Shock.checked(
            emission.chain.n_regimes, horizon, regime, start_regime, orthogonal, cumulative
        )
        levels = np.round(0.5 + np.array([-0.5, 0.5]) * check_level(level), 12)
        check_flag("labelled", labelled)
        n_units = self._layout.grid[0]
        shock.check_size(emission, units=2 * n_units)
        shock.check_size(emission, n_resamples=check_integer("n_resamples", n_resamples, 2))
        found = impulse.bands(
            emission, self._resampled_parameters(pools, n_resamples), shock, levels
        )
        found = np.repeat(found, n_units // len(pools), axis=2)
        return impulse.output(found, self._layout, labelled, levels)

    def spectral_radius(self) -> Any:
        """Return the factor by which the effect of a shock on far forecasts changes each period.

        It is averaged over the chain, with a value for each unit. Below 1, forecasts settle.
        """
        theta = self._panel_fit().theta
        block = self._emission.vector.split(theta)
        radius = stability.radii(self._emission.structure, block["ar"], block["transition"])
        return self._chains(self._layout).public(radius)

    def _fit(self, timeline: Timeline, layout: Layout) -> State:
        check_magnitudes(timeline.values, layout)
        state = super()._fit(timeline, layout)
        structure = self._emission_for(state["_spec_"], layout).structure
        radius = stability.radii(structure, state["ar_coef_"], state["transition_matrix_"])
        stability.warn_if_explosive(radius, self._chains(layout))
        return state

    def _checked_settings(self, layout: Layout) -> Settings:
        settings = check_options(self, layout)
        check_can_be_fitted(settings, layout)
        return settings

    def _emission_for(self, spec: dict[str, Any], layout: Layout) -> VAREmission:
        return VAREmission(Settings(**spec), layout.grid[1])

    @property
    def _emission(self) -> VAREmission:
        return cast(VAREmission, super()._emission)

    def _table(self, method: str) -> Table:
        return by_equation(super()._table(method), self._emission, self._layout)
