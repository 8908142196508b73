"""The base class of the Markov-switching estimators: every method that the chain makes common."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.idle_options import warn_of_idle_options
from .._core.inference import check_covariance, check_level
from .._core.model import PanelModel
from .._core.state import State, attributes_at
from .._panel.layout import Layout
from .._panel.query import Origins, Query
from .._panel.timeline import Timeline
from .._paths.request import Columns, ForecastRequest
from .._support import options
from .._support.docstrings import documented
from .._support.typing import Array
from . import attributes
from .emission import Emission
from .fitting.panel import fit_panel
from .fitting.transitions import stationary_distributions
from .forecasting.forecaster import SeriesForecaster
from .forecasting.futures import ChainFutures
from .forecasting.panel import PanelFutures
from .forecasting.sampler import DEFAULT_PATHS
from .idle_options import idle_options
from .inference import COVARIANCES, PoolTable
from .panel import PanelParameters
from .regressors import pool_members, unit_layout
from .settings import AUTO_REGIMES, MarkovSettings, check_options

_PERIODS_PER_PARAMETER = 50  # A series with more takes fewer draws of its parameters.
_FEWEST_DRAWS = 16


@documented
class MarkovModel(PanelModel):
    """An emission on a hidden Markov chain.

    A subclass has a constructor with the options that ``settings.check_options`` reads.
    """

    n_regimes: int | str
    status_: Any
    n_obs_: Any
    _joint_outcomes = False  # Whether the outcomes of a unit share one chain.

    def _emission_for(self, settings: MarkovSettings, layout: Layout) -> Emission:
        raise NotImplementedError

    def predict_variance(self, X: Any, *, history: str = "auto", labelled: bool = False) -> Any:
        """Return the one-step predictive variance, including uncertainty about the regime.

        Parameters
        ----------
        {X}
        {history}
        {labelled}

        Returns
        -------
        ndarray of shape (n_periods, ...)
            For each series, the variance in the period after each row.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> gnp = sb.datasets.load_gnp().data
        >>> sb.MarkovSwitchingAR(lags=4).fit(gnp).predict_variance(gnp[-1:]).round(1).tolist()
        [0.9]
        """
        query = self._reader().rows(X, history)
        return query.output(self._per_chain(query, SeriesForecaster.variance), labelled)

    def predict_quantiles(
        self, X: Any, quantiles: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return one-step quantiles of the mixture over regimes, such as a value at risk.

        Parameters
        ----------
        {X}
        {quantiles}
        {history}
        {labelled}

        Returns
        -------
        {one-step quantiles}

        Examples
        --------
        >>> import sktime_bin as sb
        >>> X, y = sb.make_xy(sb.datasets.load_gnp().data)
        >>> model = sb.MarkovSwitchingAR(lags=4).fit(X[:-8], y[:-8])
        >>> model.predict_quantiles(X[-8:], [0.05, 0.95]).shape
        (2, 8)
        """
        query = self._reader().rows(X, history)
        levels = options.check_quantiles(quantiles)
        by_level = np.moveaxis(self._per_chain(query, SeriesForecaster.quantiles, levels), 2, 0)
        return query.output(by_level, labelled, before={"quantile": levels})

    def log_density(
        self, X: Any, y: Any = None, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return the one-step log predictive density of each outcome.

        Parameters
        ----------
        {X, y}
        {history}
        {labelled}

        Returns
        -------
        ndarray of shape (n_periods, ...)
            A VAR has one joint density for a unit's outcomes, and so no axis for them. It is NaN
            without a target, and in the first periods, which a fit conditions on.

        Examples
        --------
        >>> import numpy as np
        >>> import sktime_bin as sb
        >>> gnp = sb.datasets.load_gnp().data
        >>> model = sb.MarkovSwitchingAR(lags=4).fit(gnp)
        >>> round(float(np.nansum(model.log_density(gnp))), 3)  # The log-likelihood.
        -181.263
        """
        query = self._reader().pair(X, y, history)
        with_presample = False
        densities = self._per_chain(query, SeriesForecaster.log_density, with_presample)
        return query.output(densities, labelled, per_unit=self._joint_outcomes)

    def regime_probabilities(
        self,
        X: Any = None,
        y: Any = None,
        *,
        kind: str = "smoothed",
        history: str = "auto",
        labelled: bool = False,
    ) -> Any:
        """Return the probability of each regime in each period.

        Parameters
        ----------
        X, y : array-like, optional
            A pair or a panel, as for :meth:`fit`. By default, the history.
        kind : {"smoothed", "filtered", "predicted"}, default="smoothed"
            Given all periods, those up to and including each one, or those before it.
        {history}
        {labelled}

        Returns
        -------
        ndarray of shape (n_periods, ..., M)
            Like ``y``, it starts at the panel's second period. A VAR has no axis of outcomes.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.MarkovSwitchingAR(lags=4).fit(sb.datasets.load_gnp().data)
        >>> recession = model.regime_probabilities(labelled=True).sel(regime=0)
        >>> recession.sel(quarter=["1975-01-01", "1984-01-01"]).round(2).values.tolist()
        [1.0, 0.0]
        """
        options.check_choice("kind", kind, ("smoothed", "filtered", "predicted"))
        query = self._reader().past() if X is None else self._reader().pair(X, y, history)
        probabilities = self._parameters().each(
            query, self._workers(), SeriesForecaster.regimes, kind
        )
        return self._by_regime(query, probabilities, labelled)

    def decode(
        self, X: Any = None, y: Any = None, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return the most probable path of regimes, by Viterbi's algorithm.

        Parameters
        ----------
        X, y : array-like, optional
            A pair or a panel, as for :meth:`fit`. By default, the history.
        {history}
        {labelled}

        Returns
        -------
        ndarray of int, of shape (n_periods, ...)
            Like ``y``, it starts at the panel's second period. A VAR has no axis of outcomes.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.MarkovSwitchingAR(lags=4).fit(sb.datasets.load_gnp().data)
        >>> model.decode(labelled=True).sel(quarter="1975").values.tolist()
        [0, 1, 1, 1]
        """
        query = self._reader().past() if X is None else self._reader().pair(X, y, history)
        regimes = self._parameters().each(query, self._workers(), SeriesForecaster.decode)
        return query.output(regimes, labelled, per_unit=self._joint_outcomes)

    def forecast(self, horizon: int, *, covariates: Any = None, labelled: bool = False) -> Any:
        """Return the conditional mean of each of the next periods, without simulation.

        Parameters
        ----------
        {horizon}
        {covariates}
        {labelled}

        Returns
        -------
        ndarray of shape (horizon, ...)
            Its first row is what :meth:`predict` gives. For a dated table, see
            :func:`sktime_bin.forecast`.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.MarkovSwitchingAR(lags=4).fit(sb.datasets.load_gnp().data)
        >>> model.forecast(3).round(1).tolist()
        [0.6, 1.1, 1.2]
        """
        query = self._reader().future(horizon, covariates)
        return query.output(self._per_chain_ahead(query, ChainFutures.mean), labelled)

    def forecast_variance(
        self, horizon: int, *, covariates: Any = None, labelled: bool = False
    ) -> Any:
        """Return the variance of each of the next periods, including uncertainty about regimes.

        It needs no simulation. It is exact unless the history had a gap shortly before its last
        values: what those say of the missing ones is then approximate.

        Parameters
        ----------
        {horizon}
        {covariates}
        {labelled}

        Returns
        -------
        ndarray of shape (horizon, ...)
            The variance of each series.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.MarkovSwitchingGARCH.from_params(omega=0.1, arch_coef=0.1, garch_coef=0.8)
        >>> model.update([0.0, 4.0]).forecast_variance(3).round(2).tolist()
        [2.42, 2.28, 2.15]
        """
        query = self._reader().future(horizon, covariates)
        return query.output(self._per_chain_ahead(query, ChainFutures.variance), labelled)

    def forecast_regimes(
        self, horizon: int, *, covariates: Any = None, labelled: bool = False
    ) -> Any:
        """Return the probability of each regime in each of the next periods.

        Parameters
        ----------
        {horizon}
        covariates : array-like, optional
            As in :meth:`forecast`. They are needed only if some drive the transitions.
        {labelled}

        Returns
        -------
        ndarray of shape (horizon, ..., M)
            A VAR has no axis of outcomes.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.MarkovSwitchingAR(lags=4).fit(sb.datasets.load_gnp().data)
        >>> model.forecast_regimes(2)[:, 0].round(2).tolist()  # The chance of a recession.
        [0.14, 0.19]
        """
        reader = self._reader()
        if covariates is None and not self._spec_["n_drivers"]:
            covariates = reader.ignored_covariates(horizon)
        query = reader.future(horizon, covariates)
        futures = PanelFutures(self._parameters(), Origins.of_future(query), self._workers())
        return self._by_regime(query, futures.each(ChainFutures.regimes)[0], labelled)

    def forecast_quantiles(
        self,
        horizon: int,
        quantiles: Any,
        *,
        covariates: Any = None,
        n_paths: int = DEFAULT_PATHS,
        labelled: bool = False,
    ) -> Any:
        """Return quantiles of the next periods.

        The period after a value has a formula, and later ones come from simulated paths.

        Parameters
        ----------
        {horizon}
        {quantiles}
        {covariates}
        n_paths : int, default=20000
            How many paths to simulate.
        {labelled}

        Returns
        -------
        {future quantiles}

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.MarkovSwitchingAR(lags=4).fit(sb.datasets.load_gnp().data)
        >>> model.forecast_quantiles(8, [0.05, 0.95])[:, 0].round(1).tolist()
        [-1.1, 2.0]
        """
        return self._forecast_quantiles(horizon, quantiles, covariates, n_paths, labelled)

    def summary(self, *, covariance: str = "hessian", level: float = 0.95) -> pd.DataFrame:
        """Return the estimates with standard errors, tests and intervals.

        Intervals stay inside a parameter's range. A parameter on a boundary, such as a transition
        probability of 0, gets NaN and is held fixed for the others.

        Parameters
        ----------
        covariance : {"hessian", "opg", "sandwich"}, default="hessian"
            The inverse Hessian, the outer product of the scores, or the sandwich of the two, which
            allows for a wrong error distribution.
        {level}

        Returns
        -------
        {table}

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.MarkovSwitchingAR(lags=4).fit(sb.datasets.load_gnp().data)
        >>> model.summary().loc["scale", ["estimate", "std_error"]].round(2).tolist()
        [0.77, 0.07]
        """
        table = self._table("summary")
        covariance = check_covariance(covariance, COVARIANCES)
        return table.summary(covariance, check_level(level), self._workers())

    def cov_params(self, *, covariance: str = "hessian", series: Any = None) -> pd.DataFrame:
        """Return the covariance of the estimates.

        Series that are fitted separately are taken to be independent.

        Parameters
        ----------
        covariance : {"hessian", "opg", "sandwich"}, default="hessian"
            As in :meth:`summary`.
        series : label or pair of labels, optional
            Work out only the rows of ``summary().loc[series]``.

        Returns
        -------
        DataFrame of shape (n_parameters, n_parameters)
            With the rows of :meth:`summary`.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.MarkovSwitchingAR(lags=4).fit(sb.datasets.load_gnp().data)
        >>> round(float(model.cov_params().loc["scale", "scale"]) ** 0.5, 2)
        0.07
        """
        table = self._table("cov_params")
        return table.cov_params(check_covariance(covariance, COVARIANCES), series, self._workers())

    def bootstrap(self, n_resamples: int, *, level: float = 0.95) -> pd.DataFrame:
        """Return the table of :meth:`summary` from a parametric bootstrap.

        Series are simulated from the fit, with the observed covariates, first periods and gaps,
        and refitted from the estimates. Each refit's regimes are matched to the fit's. Intervals
        are percentiles, and the ``note`` column counts the refits that failed.

        Parameters
        ----------
        {n_resamples}
        {level}

        Returns
        -------
        {table}

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.MarkovSwitchingAR(lags=4).fit(sb.datasets.load_gnp().data)
        >>> model.bootstrap(99).loc["scale", ["lower", "upper"]].round(1).tolist()
        [0.6, 0.9]
        """
        table = self._table("bootstrap")
        return table.bootstrap(n_resamples, check_level(level), self._seed(), self._workers())

    # What the base classes ask for.

    def _fit(self, timeline: Timeline, layout: Layout) -> State:
        settings = check_options(self, layout)
        chains = self._chains(layout)
        segments_per_pool = timeline.first.sum() * pool_members(chains, settings.pooled).shape[1]
        if segments_per_pool > 1:
            settings = replace(settings, informative_presample=True)
        emission = self._emission_for(settings, layout)
        candidates = [emission]
        if isinstance(self.n_regimes, str):
            candidates = [emission.with_regimes(m) for m in AUTO_REGIMES]
        candidates = _within_limits(candidates)
        warn_of_idle_options(self, idle_options(vars(self), candidates, chains))
        previous = None
        if (
            settings.warm_start
            and len(candidates) == 1
            and self.__sklearn_is_fitted__()
            and self._can_warm_start(emission, layout)
        ):
            previous = self._parameters().theta
        return fit_panel(candidates, timeline, layout, chains, previous, self._workers())

    def _predict(self, query: Query) -> Array:
        return self._per_chain(query, SeriesForecaster.mean)

    def _log_density(self, query: Query) -> Array:
        densities = self._per_chain(query, SeriesForecaster.log_density)
        return densities.reshape(len(densities), query.layout.grid[0], -1)

    def _fitted_cells(self) -> Array:
        return self._parameters().fitted_cells(self._reader().training("information_criteria"))

    def _resampled(self, seed: list[int]) -> Timeline:
        return self._parameters().resampled(
            self._reader().training("resampling"), self.status_, seed
        )

    def _forecast(self, origins: Origins, request: ForecastRequest) -> Columns:
        return self._futures(origins).columns(request, self._seed())

    def _simulate(self, query: Query, n_paths: int, seed: int) -> Array:
        return self._futures(Origins.of_future(query)).paths(n_paths, seed)

    def _residuals(self, query: Query, kind: str, rng: np.random.Generator) -> Array:
        return self._per_chain(query, SeriesForecaster.residuals, kind)

    def _estimates(self) -> Array:
        parameters = self._parameters()
        return np.asarray(parameters.theta[parameters.members[:, 0]])

    def _n_draws(self) -> int:
        """Return an even number of parameter draws, which is smaller for long series.

        Each draw filters the whole history, so it costs more there, while the estimates' error
        matters less.
        """
        most = super()._n_draws()
        n_periods = np.reshape(self.n_obs_, -1)[self._parameters().members].sum(axis=1).min()
        enough = most * _PERIODS_PER_PARAMETER * self._emission.vector.size / max(n_periods, 1)
        return 2 * int(np.clip(enough, _FEWEST_DRAWS, most) / 2)

    def _draw_parameters(self, count: int, seed: int) -> Array:
        return self._parameters().drawn(self.status_, count, seed, self._workers())

    def _points_at(
        self, draws: Array, origins: Origins, request: ForecastRequest
    ) -> Iterator[Array]:
        parameters = self._parameters().with_draws(draws)
        return PanelFutures(parameters, origins, self._workers()).points(request)

    def _depth(self) -> int:
        return self._emission.depth

    def _memory(self) -> None:
        return None

    def _open_axes(self) -> tuple[int, ...]:
        return (0,) if self._spec_["pooled"] and self._chains(self._layout).shape else ()

    def _with_series(self, layout: Layout) -> State:
        where = layout.units_in(self._layout)
        return attributes_at(self.__dict__, self._layout.shape[:1], np.maximum(where, 0), where < 0)

    def _upgraded(self, state: State, version: int) -> State:
        return attributes.upgraded(state, version)

    # What subclasses use.

    @property
    def _emission(self) -> Emission:
        return self._emission_for(MarkovSettings(**self._spec_), self._layout)

    def _chains(self, layout: Layout) -> Layout:
        """Return the panel's layout with one entry for each chain. Attributes lead with it."""
        return unit_layout(layout) if self._joint_outcomes else layout

    def _can_warm_start(self, new: Emission, layout: Layout) -> bool:
        """Test whether the present fit has the parameters and series that the new one needs."""
        old = self._emission
        return (new.chain, new.vector, layout.shape) == (old.chain, old.vector, self._layout.shape)

    @classmethod
    def _from_values(
        cls, given: attributes.GivenValues, n_lags: int, outcomes: tuple[int, ...] = ()
    ) -> Self:
        """Finish ``from_params``. The long-run mean stands in for the lags before a series."""
        options.lags_for("lags", given.options, n_lags)
        model = cls(**given.options)
        one_chain = Layout.plain(outcomes, given.n_columns)
        # The options so far fix the parameters' shapes. ``blocks`` then reads the remaining
        # options, such as what switches, off the values, and sets them on the model.
        draft = model._emission_for(check_options(model, one_chain), one_chain)
        block = given.blocks(draft.vector.parameters, model)
        panel_shape = block["initial"].shape[:-1]
        if len(panel_shape + outcomes) > 2:
            raise ValueError(f"The values lead with the axes {panel_shape}, more than a panel has.")
        layout = Layout.plain(panel_shape + outcomes, given.n_columns)
        settings = check_options(model, layout)
        emission = model._emission_for(settings, layout)
        emission.check_sizes()
        emission.check_values(block)
        theta = emission.vector.join(block, panel_shape).reshape(-1, emission.vector.size)
        driver_mean = given.shaped("transition_covariate_mean", (*panel_shape, settings.n_drivers))
        driver_mean = driver_mean.reshape(len(theta), settings.n_drivers)
        state = attributes.parameter_attributes(emission, model._chains(layout), theta, driver_mean)
        stationary = stationary_distributions(block["transition"]).reshape(len(theta), -1)
        mean = emission.mean.long_run_mean(theta[:, emission.mean.positions], stationary)
        fill = {
            "values": mean.reshape(layout.grid),
            "covariates": np.zeros((1, 1, given.n_columns)),
        }
        return model._commit(layout, state | {"_spec_": dict(vars(settings)), "_fill_": fill})

    def _parameters(self) -> PanelParameters:
        """Read the public attributes, checking their shapes and ranges."""
        reader = self._reader()
        emission = self._emission
        chains = self._chains(reader.layout)
        theta = attributes.read_parameters(self, emission, chains)
        n_drivers = emission.chain.n_drivers
        shape = (*chains.shape, n_drivers)
        driver_mean = attributes.read_attribute(self, "transition_covariate_mean_", shape)
        driver_mean = driver_mean.reshape(len(theta), n_drivers)
        training = None if reader.history is None else reader.history.training
        n_regimes = attributes.read_attribute(self, "n_regimes_", chains.shape).astype(int).ravel()
        return PanelParameters(
            emission=emission,
            layout=reader.layout,
            chains=chains,
            theta=theta,
            means=self._fill_,
            driver_mean=driver_mean,
            training=training,
            n_regimes=n_regimes,
            draws=theta[None],
        )

    def _predictive(self) -> PanelParameters:
        """Return the parameters with the draws that forecasts average over."""
        parameters = self._parameters()
        draws = self._parameter_draws()
        return parameters if draws is None else parameters.with_draws(draws)

    def _per_chain(self, query: Query, method: Callable[..., Array], *extra: Any) -> Array:
        """Apply a method of ``SeriesForecaster`` to every chain, as (period, chain, ...)."""
        return self._predictive().each(query, self._workers(), method, *extra)

    def _futures(self, origins: Origins) -> PanelFutures:
        return PanelFutures(self._predictive(), origins, self._workers())

    def _per_chain_ahead(self, query: Query, method: Callable[[ChainFutures], Array]) -> Array:
        """Apply a method of ``ChainFutures`` to every chain, as (step, chain, ...)."""
        return self._futures(Origins.of_future(query)).each(method)[0]

    def _by_regime(self, query: Query, values: Array, labelled: bool) -> Any:
        after = {"regime": range(values.shape[-1])}
        return query.output(values, labelled, after=after, per_unit=self._joint_outcomes)

    def _table(self, method: str) -> PoolTable:
        training = self._reader().training(method)
        return self._parameters().table(training, self.status_)


def _within_limits(candidates: list[Emission]) -> list[Emission]:
    """Drop the candidates of three or more regimes that are too large to fit.

    If one or two regimes are too large the error stands, since "auto" would have nothing to choose.
    """
    for position, candidate in enumerate(candidates):
        try:
            candidate.check_sizes()
            candidate.check_can_be_fitted()
        except ValueError:
            if position < 2:
                raise
            return candidates[:position]
    return candidates
