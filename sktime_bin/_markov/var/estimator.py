"""The public MarkovSwitchingVAR estimator."""

from typing import Any, Self

import numpy as np

from ..._core.inference import check_level
from ..._panel.layout import Layout
from ..._support.docstrings import documented
from ..._support.options import check_flag, check_integer
from ..._support.saving import public_in
from ..attributes import GivenValues
from ..estimator import MarkovModel
from ..settings import MarkovSettings
from . import impulse
from .bias import unbiased_refits
from .emission import VAREmission


@public_in("sktime_bin")
@documented
class MarkovSwitchingVAR(MarkovModel):
    """A vector autoregression whose ``k`` outcomes switch regime together.

    With a hidden Markov chain ``S_t``, and normal errors of covariance ``covariance[S_t]``::

        y_t = level[S_t] + Σ ar[S_t, l] y_{t-l} + b[S_t] w_t + e_t

    The panel is ``(time, outcome)`` or ``(time, unit, outcome)``, and each unit has one chain.
    Every attribute leads with the axis of units, if there is one, and what does not switch is
    repeated along ``M``. Regimes are ordered by what sets them furthest apart: the level, variance
    or slopes of one outcome. With ``lags=0`` this is a Gaussian hidden Markov model. See
    :doc:`the manual </var>`.

    Parameters
    ----------
    {n_regimes}
    lags : int or list of int, default=1
        An int ``p`` means lags 1 to ``p``.
    {switching}
    {chain options}
    {parameter_uncertainty}
    {search options}

    Attributes
    ----------
    intercept_ : ndarray of shape (M, k)
        Each regime's ``level``.
    ar_coef_ : ndarray of shape (M, n_lags, k, k)
        ``[s, l, i, j]`` is the effect on outcome ``i`` of outcome ``j`` at the ``l``-th lag listed.
    covariate_coef_ : ndarray of shape (M, k, n_covariates)
        The slopes ``b`` on the covariates of the mean.
    covariance_ : ndarray of shape (M, k, k)
        That of the errors, by maximum likelihood.
    {chain attributes}
    {n_features_in_}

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

        The values imply ``n_regimes``, ``lags`` and what switches. The regimes keep the order
        given. A leading axis makes a panel of units.

        Parameters
        ----------
        transition_matrix : array-like of shape (M, M)
            Each row sums to 1.
        intercept : array-like of shape (M, k), default=0.0
            Each regime's level.
        ar_coef : array-like of shape (M, n_lags, k, k), optional
            So ``(k, k)`` is one lag in every regime, and ``(n_lags, k, k)`` is several.
        covariate_coef : array-like of shape (M, k, n_covariates), optional
            The slopes on the covariates.
        covariance : array-like of shape (M, k, k), optional
            That of the errors. By default the identity.
        {chain values}
        {settings}

        Returns
        -------
        MarkovSwitchingVAR
            It has no history until :meth:`update` gives it one.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.MarkovSwitchingVAR.from_params(
        ...     transition_matrix=[[0.9, 0.1], [0.2, 0.8]],
        ...     intercept=[[0, 0], [2, 1]],
        ...     ar_coef=[[0.5, 0.1], [0.0, 0.3]],
        ... )
        >>> model.ar_coef_.shape, model.simulate(50).shape
        ((2, 1, 2, 2), (50, 2))
        """
        given = GivenValues(locals())
        for name, value in (("ar_coef", ar_coef), ("covariance", covariance)):
            shape = np.shape(value)
            if value is not None and (len(shape) < 2 or shape[-1] != shape[-2]):
                raise ValueError(f"{name} must end in square matrices, but has shape {shape}.")
        k = given.width("covariance") or given.width("ar_coef") or max(given.width("intercept"), 1)
        if covariance is None:
            given.values["covariance"] = np.eye(k)
        if ar_coef is None:
            n_lags = 0
        elif np.ndim(ar_coef) == 2:
            n_lags = 1
        else:
            n_lags = np.shape(ar_coef)[-3]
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
        {impulse}
        labelled : bool, default=False
            Return a DataArray with the axes ``step``, ``response`` and ``shock``.

        Returns
        -------
        ndarray of shape (horizon + 1, [n_units,] k, k)
            ``[h, i, j]`` is the response of outcome ``i``, ``h`` periods after a shock to ``j``.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.MarkovSwitchingVAR.from_params(
        ...     transition_matrix=[[1.0]], ar_coef=[[0.5, 0.0], [1.0, 0.0]]
        ... )
        >>> model.impulse_response(3)[:, 1, 0].tolist()
        [0.0, 1.0, 0.5, 0.25]
        """
        theta = self._parameters().theta
        emission = self._emission
        shock = impulse.Shock(horizon, regime, start_regime, orthogonal, cumulative)
        shock = shock.checked(emission.chain.n_regimes)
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
        """Return pointwise confidence bands for :meth:`impulse_response`.

        They come from Kilian's bootstrap after bootstrap, which corrects the estimates' bias
        towards too little persistence. So they need not be centred on the response.

        Parameters
        ----------
        {impulse}
        {level}
        n_resamples : int, default=199
            The refits in each of the two rounds.
        labelled : bool, default=False
            Return a DataArray with the axes ``quantile``, ``step``, ``response`` and ``shock``.

        Returns
        -------
        ndarray of shape (2, horizon + 1, [n_units,] k, k)
            The lower and upper limits. A unit whose resamples cannot be fitted gets NaN.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> economy = sb.datasets.load_fedfunds().frame.dropna().set_index("quarter")
        >>> model = sb.MarkovSwitchingVAR(1, lags=2).fit(economy)
        >>> lower, upper = model.impulse_response_bands(8, orthogonal=True, n_resamples=39)
        >>> lower.shape, bool((lower <= upper).all())
        ((9, 3, 3), True)
        """
        table = self._table("impulse_response_bands")
        emission = self._emission
        shock = impulse.Shock(horizon, regime, start_regime, orthogonal, cumulative)
        shock = shock.checked(emission.chain.n_regimes)
        levels = np.round(0.5 + np.array([-0.5, 0.5]) * check_level(level), 12)
        check_flag("labelled", labelled)
        n_units = self._layout.grid[0]
        shock.check_size(emission, units=2 * n_units)
        shock.check_size(emission, n_resamples=check_integer("n_resamples", n_resamples, 2))
        refits = unbiased_refits(table.pools, n_resamples, self._seed(), self._workers())
        bands = impulse.bands(emission, refits, shock, levels)
        bands = np.repeat(bands, n_units // len(table.pools), axis=2)
        return impulse.output(bands, self._layout, labelled, levels)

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
        ndarray of shape (horizon, [n_units,] k, k)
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
        shock = impulse.Shock(last_step, regime, orthogonal=True).checked(emission.chain.n_regimes)
        shock.check_size(emission, units=len(theta))
        shares = impulse.variance_shares(emission, theta, shock)
        return impulse.output(shares, self._layout, labelled, first_step=1)

    def spectral_radius(self) -> Any:
        """Return the factor by which the effect of a shock on far forecasts changes each period.

        Returns
        -------
        float, or ndarray of shape (n_units,)
            Averaged over the chain. Below 1, forecasts settle.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.MarkovSwitchingVAR.from_params(
        ...     transition_matrix=[[1.0]], ar_coef=[[0.5, 0.0], [1.0, 0.2]]
        ... )
        >>> round(float(model.spectral_radius()), 6)
        0.5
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
