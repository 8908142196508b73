"""The base class of the Markov-switching estimators: every method that the chain makes common."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.model import PanelModel
from .._core.state import State, attributes_at
from .._core.summary import bootstrap_table, check_level, normal_table
from .._panel.layout import Layout
from .._panel.query import Query
from .._panel.timeline import Timeline
from .._support import options
from .._support.limits import check_cells
from .._support.typing import Array
from . import attributes, inference
from .emission import Emission
from .filtering import Filter
from .fitting import pool_seconds
from .panel_fit import PanelFit, Table, fit_panel
from .series import unit_layout
from .settings import ChainSettings

_DRAW_SECONDS = 1e-7  # The rough cost of one simulated value.


class MarkovModel(PanelModel):
    """An emission on a hidden Markov chain. A subclass supplies the two methods below.

    Its constructor takes the options that ``settings.check_chain_options`` reads.
    """

    status_: Any
    _joint_outcomes = False  # Whether the outcomes of a unit share one chain.

    def _checked_settings(self, layout: Layout) -> ChainSettings:
        """Return the constructor's options, checked for a fit."""
        raise NotImplementedError

    def _emission_for(self, spec: dict[str, Any], layout: Layout) -> Emission:
        """Return the emission whose settings have these fields."""
        raise NotImplementedError

    def predict_variance(self, X: Any, *, history: str = "auto", labelled: bool = False) -> Any:
        """Return the one-step predictive variance, including uncertainty about the regime."""
        query = self._reader().rows(X, history)
        return query.output(self._each(query, Filter.variance), labelled)

    def predict_quantiles(
        self, X: Any, quantiles: Any, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return exact one-step quantiles (value at risk) as ``(len(quantiles), *y.shape)``."""
        query = self._reader().rows(X, history)
        levels = options.check_quantiles(quantiles)
        found = np.moveaxis(self._each(query, Filter.quantiles, levels), 2, 0)
        return query.output(found, labelled, before={"quantile": levels})

    def log_density(
        self, X: Any, y: Any = None, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return the one-step log predictive density, jointly for outcomes that share a chain.

        It is NaN without a target, and in the opening periods that a fit conditions on.
        """
        query = self._reader().pair(X, y, history)
        found = self._each(query, Filter.log_density, False)
        return query.output(found, labelled, per_unit=self._joint_outcomes)

    def regime_probabilities(
        self,
        X: Any = None,
        y: Any = None,
        *,
        kind: str = "smoothed",
        history: str = "auto",
        labelled: bool = False,
    ) -> Any:
        """Return the probability of each regime, of shape ``(period, ..., n_regimes)``.

        ``kind`` conditions on all periods (``"smoothed"``), those up to and including each one
        (``"filtered"``) or those before it (``"predicted"``). Without ``X`` it describes the
        history; like ``y``, the result then starts at the panel's second period.
        """
        options.check_choice("kind", kind, ("smoothed", "filtered", "predicted"))
        query = self._reader().past() if X is None else self._reader().pair(X, y, history)
        return self._by_regime(query, self._each(query, Filter.regimes, kind), labelled)

    def decode(
        self, X: Any = None, y: Any = None, *, history: str = "auto", labelled: bool = False
    ) -> Any:
        """Return the most probable path of regimes (Viterbi), as integers."""
        query = self._reader().past() if X is None else self._reader().pair(X, y, history)
        found = self._each(query, Filter.decode)
        return query.output(found, labelled, per_unit=self._joint_outcomes)

    def forecast(self, horizon: int, *, covariates: Any = None, labelled: bool = False) -> Any:
        """Return the conditional mean of each of the next ``horizon`` periods."""
        query = self._reader().future(horizon, covariates)
        return query.output(self._each(query, Filter.mean, ahead=True), labelled)

    def forecast_variance(
        self, horizon: int, *, covariates: Any = None, labelled: bool = False
    ) -> Any:
        """Return the variance of each of the next periods, including doubt about the regimes."""
        query = self._reader().future(horizon, covariates)
        return query.output(self._each(query, Filter.variance, ahead=True), labelled)

    def forecast_regimes(
        self, horizon: int, *, covariates: Any = None, labelled: bool = False
    ) -> Any:
        """Return regime probabilities of the next periods, of shape ``(horizon, ..., n_regimes)``.

        ``covariates`` is needed only if some drive the transitions.
        """
        reader = self._reader()
        if covariates is None and not self._spec_["n_drivers"]:
            covariates = reader.ignored_covariates(horizon)
        query = reader.future(horizon, covariates)
        found = self._each(query, Filter.regimes, "predicted", ahead=True)
        return self._by_regime(query, found, labelled)

    def forecast_quantiles(
        self,
        horizon: int,
        quantiles: Any,
        *,
        covariates: Any = None,
        n_paths: int = 20_000,
        labelled: bool = False,
    ) -> Any:
        """Return quantiles of the next periods, of shape ``(len(quantiles), horizon, ...)``.

        The period after a value is exact, and later ones come from ``n_paths`` simulated paths.
        """
        query = self._reader().future(horizon, covariates)
        levels = options.check_quantiles(quantiles)
        count = options.check_integer("n_paths", n_paths, 1)
        check_cells(n_paths=count, horizon=horizon * self._emission.n_outcomes)
        seconds = _DRAW_SECONDS * count * horizon
        found = self._each(
            query, Filter.future_quantiles, levels, count, self._seed(), ahead=True, seconds=seconds
        )
        return query.output(np.moveaxis(found, 2, 0), labelled, before={"quantile": levels})

    def summary(self, *, covariance: str = "hessian", level: float = 0.95) -> pd.DataFrame:
        """Return estimates with standard errors, tests and intervals, on the natural scale.

        ``covariance`` is ``"hessian"``, ``"opg"`` (outer product of scores) or ``"sandwich"``.
        A parameter on a boundary gets NaN, and a ``note`` column says why.
        """
        table = self._table("summary")
        options.check_choice("covariance", covariance, ("hessian", "opg", "sandwich"))
        level = check_level(level)
        found = self._workers().each(
            inference.standard_errors,
            lambda i: (table.pools[i], covariance),
            len(table.pools),
            2 * len(table.places) * self._emission.pass_seconds(self._n_train_),
            "series",
        )
        std_error, notes = map(table.select, zip(*found, strict=True))
        return normal_table(table.index, table.estimate, std_error, notes, level)

    def bootstrap(self, n_resamples: int, *, level: float = 0.95) -> pd.DataFrame:
        """Return the table of :meth:`summary` from a parametric bootstrap.

        Series are simulated from the fit, with the observed covariates, first periods and gaps,
        and refitted from the estimates. Each refit's regimes are matched to the fit's. Intervals
        are percentiles.
        """
        table = self._table("bootstrap")
        level = check_level(level)
        draws = table.select(self._resampled_parameters(table.pools, n_resamples))
        notes = table.select([inference.boundary_notes(pool) for pool in table.pools])
        draws = np.where(notes == "", draws, np.nan)
        return bootstrap_table(table.index, table.estimate, draws, notes, level)

    # What the base classes ask for.

    def _fit(self, timeline: Timeline, layout: Layout) -> State:
        settings = self._checked_settings(layout)
        chains = self._chains(layout)
        n_segments = timeline.first.sum() * attributes.pools(chains, settings.pooled).shape[1]
        spec = vars(settings) | {"informed_opening": bool(n_segments > 1)}
        emission = self._emission_for(spec, layout)
        previous = None
        if settings.warm_start and self.__sklearn_is_fitted__() and self._resembles(spec, layout):
            previous = self._panel_fit().theta
        found = fit_panel(emission, timeline, layout, chains, previous, self._workers())
        return found | {"_spec_": spec}

    def _predict(self, query: Query) -> Array:
        return self._each(query, Filter.mean)

    def _log_density(self, query: Query) -> Array:
        found = self._each(query, Filter.log_density)
        return found.reshape(len(found), query.layout.grid[0], -1)

    def _fitted_cells(self) -> Array:
        return self._panel_fit().fitted_cells(self._reader().training("information_criteria"))

    def _resampled(self, seed: list[int]) -> Timeline:
        return self._panel_fit().resampled(
            self._reader().training("resampling"), self.status_, seed
        )

    def _simulate(self, query: Query, n_paths: int, seed: int) -> Array:
        seconds = _DRAW_SECONDS * n_paths * len(query.rows)
        found = self._each(query, Filter.simulate, n_paths, [seed], ahead=True, seconds=seconds)
        return np.moveaxis(found, 2, 0)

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
        if version == 1 and "status_" in state:
            state["n_starts_"] = np.full(np.shape(state["status_"]), state["_spec_"]["n_init"])[()]
        return state

    # What subclasses use.

    @property
    def _emission(self) -> Emission:
        return self._emission_for(self._spec_, self._layout)

    def _chains(self, layout: Layout) -> Layout:
        """Return the layout of what has a chain of its own; attributes lead with its shape."""
        return unit_layout(layout) if self._joint_outcomes else layout

    def _resembles(self, spec: dict[str, Any], layout: Layout) -> bool:
        """Test whether the present fit can start one with these options."""
        new = self._emission_for(spec, layout)
        old = self._emission
        same = new.chain == old.chain and new.vector.parameters == old.vector.parameters
        return same and layout.shape == self._layout.shape and new.n_free == old.n_free

    def _with_parameters(
        self, settings: ChainSettings, layout: Layout, block: dict[str, Array], mean: Array
    ) -> Self:
        """Finish ``from_params``. ``mean`` stands in for each series' absent lags."""
        spec = dict(vars(settings))
        emission = self._emission_for(spec, layout)
        chains = self._chains(layout)
        theta = emission.vector.join(block, chains.shape).reshape(-1, emission.vector.size)
        driver_mean = block["driver_mean"].reshape(len(theta), settings.n_drivers)
        state = attributes.parameter_attributes(emission, chains, theta, driver_mean)
        fill = {
            "values": np.reshape(mean, layout.grid),
            "covariates": np.zeros((1, 1, layout.n_covariates)),
        }
        return self._commit(layout, state | {"_spec_": spec, "_fill_": fill})

    def _panel_fit(self) -> PanelFit:
        """Read the public attributes, checking their shapes."""
        reader = self._reader()
        emission = self._emission
        chains = self._chains(reader.layout)
        theta = attributes.read_parameters(self, emission, chains)
        n_drivers = emission.chain.n_drivers
        shape = (*chains.shape, n_drivers)
        centre = attributes.read_attribute(self, "transition_covariate_mean_", shape)
        centre = centre.reshape(len(theta), n_drivers)
        training = None if reader.history is None else reader.history.training
        return PanelFit(emission, reader.layout, chains, theta, self._fill_, centre, training)

    def _each(self, query: Query, method: Callable[..., Array], *extra: Any, **how: Any) -> Array:
        return self._panel_fit().each(query, self._workers(), method, *extra, **how)

    def _by_regime(self, query: Query, values: Array, labelled: bool) -> Any:
        after = {"regime": range(values.shape[-1])}
        return query.output(values, labelled, after=after, per_unit=self._joint_outcomes)

    def _table(self, method: str) -> Table:
        training = self._reader().training(method)
        fit = self._panel_fit()
        return fit.table(fit.pools(training, self.status_))

    def _resampled_parameters(self, pools: list[inference.FittedPool], n_resamples: int) -> Array:
        """Return bootstrap refits as (resample, pool, parameter); NaN where one failed."""
        count = options.check_integer("n_resamples", n_resamples, 2)
        check_cells(n_resamples=count, parameters=len(pools) * len(pools[0].theta))
        seed = self._seed()
        found = self._workers().each(
            inference.bootstrap_draw,
            lambda i: (pools[i % len(pools)], [seed, i]),
            count * len(pools),
            pool_seconds(pools[0].emission, self._n_train_ * len(pools[0].parts), 1),
            "bootstrap",
        )
        return np.reshape(found, (count, len(pools), -1))
