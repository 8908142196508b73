"""Any of our estimators as an sktime forecaster."""

from copy import deepcopy
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sktime.forecasting.base import BaseForecaster

from .._core.view import is_panel_estimator, steps_of, unwrap
from .._network.estimator import CensoredNetworkAR
from .._panel.labels import name_some
from .._panel.pairs import make_xy
from .._probit.estimator import DynamicMultivariateProbit
from .._support.saving import public_in
from .._support.typing import Array
from .._support.warn import silenced
from .._workflow.append import append
from .._workflow.forecast import forecast
from .._workflow.pipeline import PipelineView
from ..baselines import NaiveForecaster
from ._curve import LEVELS
from ._distribution import (
    BernoulliDistribution,
    ForecastDistribution,
    LabelledDistribution,
    moments_of,
)
from ._grid import Grid, advice_on_spacing, every_period, find_freq, times_of

_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
_DEEPEST_NESTING = 100
_POINTS, _VARIANCES = ["forecast"], ["variance"]  # What may be wanted in the place of levels.
# A density's tails need more paths than a quantile does, so it takes as many as this size allows.
_SIMULATED_VALUES = 2**24
_FEWEST_PATHS, _MOST_PATHS = 2_000, 200_000


class _Data(NamedTuple):
    """All that a forecaster has been given, and the periods of it up to the cutoff."""

    y: pd.DataFrame
    X: pd.DataFrame | None
    grid: Grid
    times: pd.Index

    def panel(self, periods: slice = slice(None)) -> Any:
        return self.grid.panel(self.y, self.times[periods])

    def known(self, periods: slice = slice(None)) -> dict[str, Any] | None:
        return self.grid.covariates(self.X, self.times[periods])

    def pair(self, periods: slice = slice(None)) -> tuple[Any, Any]:
        return make_xy(self.panel(periods), known=self.known(periods))


@public_in("sktime_bin.adapters")
class SktimeForecaster(BaseForecaster):
    """An sktime forecaster that wraps a sktime_bin estimator, pipeline or search.

    One model is fitted to the whole of ``y``: instances are its units and columns its outcomes.
    For a ``CensoredNetworkAR``, one column indexed by source, target and time is a network. ``X``
    holds covariates that are known in advance, as elsewhere in sktime.

    Parameters
    ----------
    estimator : panel estimator, Pipeline or search
        It is cloned, and need not be fitted.

    Attributes
    ----------
    estimator_ : panel estimator, Pipeline or search
        The fitted clone, whose history ends at the cutoff.

    Examples
    --------
    >>> from sktime_bin import MarkovSwitchingAR
    >>> from sktime_bin.adapters import SktimeForecaster
    >>> from sktime_bin.datasets import load_gnp
    >>> y = load_gnp().data.to_series().to_period("Q")
    >>> forecaster = SktimeForecaster(MarkovSwitchingAR(lags=4)).fit(y)
    >>> forecaster.predict(fh=[1, 2]).index.astype(str).tolist()
    ['1985Q1', '1985Q2']
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "sktime_bin",
        "maintainers": "sktime_bin",
        "y_inner_mtype": _FRAMES,
        "X_inner_mtype": _FRAMES,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:categorical_in_X": True,
        "capability:non_contiguous_X": False,
        "capability:missing_values": True,
        "capability:insample": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:update": True,
    }

    _data: _Data
    _training: _Data  # What ``_trained`` was fitted to. Updates start from a copy of that model.
    _last_cutoff: pd.Index

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator
        super().__init__()

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> Self:
        self._freq = find_freq(times_of(y), getattr(self.cutoff, "freq", None))
        data = self._up_to_cutoff(y.copy(), None if X is None else X.copy())
        if X is not None:
            _require_covariates(y, X)
            data.grid.warn_if_finer(X, data.times, data.times)
        self._refit(data)
        return self

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        """Add or revise periods. The cutoff moves to the last of them, even backwards."""
        old = self._data
        try:
            if old.X is not None:
                X = _merged(old.X, X, "X")
                _require_covariates(y, X)
            data = self._up_to_cutoff(_merged(old.y, y, "y"), None if old.X is None else X)
            if data.X is not None and len(y):
                first = data.times.searchsorted(times_of(y).min())
                data.grid.warn_if_finer(data.X, data.times[max(first - 1, 0) :], data.times)
            if update_params:
                self._refit(data)
            else:
                self.estimator_ = self._with_history(data)
                self._data = data
        except Exception:
            self._set_cutoff(self._last_cutoff)
            raise
        self._last_cutoff = self.cutoff
        return self

    def _predict(self, fh: Any, X: pd.DataFrame | None) -> pd.DataFrame:
        index, values = self._forecasts(fh, X, _POINTS)
        return pd.DataFrame(values[..., 0], index, self._data.grid.columns)

    def _predict_var(self, fh: Any, X: pd.DataFrame | None, cov: bool = False) -> pd.DataFrame:
        if cov:
            raise NotImplementedError(
                "predict_var gives no covariances between periods. For the spread of their sum, "
                "use sktime_bin.forecast(forecaster.estimator_, horizon, cumulative=True)."
            )
        model = unwrap(self.estimator_)[0]
        if isinstance(model, DynamicMultivariateProbit):
            return self._predict_proba(fh, X).var()
        if hasattr(model, "forecast_variance"):
            index, values = self._forecasts(fh, X, _VARIANCES)
            return pd.DataFrame(values[..., 0], index, self._data.grid.columns)
        index, quantiles = self._forecasts(fh, X, LEVELS.tolist(), self._n_paths(fh))
        return pd.DataFrame(moments_of(quantiles)[1], index, self._data.grid.columns)

    def _predict_proba(
        self, fh: Any, X: pd.DataFrame | None, marginal: bool = True
    ) -> LabelledDistribution:
        view = PipelineView(self.estimator_)
        model = view.model
        columns = self._data.grid.columns
        if isinstance(model, DynamicMultivariateProbit):
            chance = self._predict(fh, X)
            return BernoulliDistribution(chance.to_numpy(), chance.index, columns)
        index, quantiles = self._forecasts(fh, X, LEVELS.tolist(), self._n_paths(fh))
        mean, variance = (pd.DataFrame(part, index, columns) for part in moments_of(quantiles))
        if hasattr(model, "forecast_variance"):  # Its point forecast is the mean.
            mean, variance = self._predict(fh, X), self._predict_var(fh, X)
        n_draws = self._n_draws(fh, X, quantiles)
        spread = float(np.nanstd(self._training.panel())) or 1.0
        return ForecastDistribution.of_quantiles(
            quantiles, n_draws, view.limits, spread, mean, variance
        )

    def _n_paths(self, fh: Any) -> int:
        horizon = max(int(fh.to_relative(self.cutoff).to_numpy().max()), 1)
        n_paths = _SIMULATED_VALUES // (horizon * self._data.panel(slice(1)).size)
        return int(np.clip(n_paths, _FEWEST_PATHS, _MOST_PATHS))

    def _n_draws(self, fh: Any, X: pd.DataFrame | None, quantiles: Array) -> Array:
        """Return how many draws stand behind each cell's quantiles; infinity if they are exact."""
        grid = self._data.grid
        steps = fh.to_relative(self.cutoff).to_numpy()
        if isinstance(unwrap(self.estimator_)[0], NaiveForecaster):  # They are its training errors.
            trained = grid.panel(self._training.y, self._training.times).to_numpy()
            counts = np.maximum((~np.isnan(trained)).sum(axis=0) - 1.0, 2)
            return grid.rows(np.broadcast_to(counts, (len(steps), *counts.shape)))
        with silenced():
            of_few_paths = self._forecasts(fh, X, LEVELS[[0, -1]].tolist(), 2)[1]
        ends = quantiles[..., [0, -1]]
        is_exact = np.isclose(of_few_paths, ends, rtol=1e-12, atol=0).all(axis=-1)
        # Ends that lie at the limits agree whether or not they are exact.
        is_exact &= ~np.isin(ends, PipelineView(self.estimator_).limits).all(axis=-1)
        return np.where(is_exact, np.inf, self._n_paths(fh))

    def _predict_quantiles(self, fh: Any, X: pd.DataFrame | None, alpha: list[float]) -> Any:
        index, values = self._forecasts(fh, X, list(alpha))
        columns = self._get_columns(method="predict_quantiles", alpha=alpha)
        return pd.DataFrame(values.reshape(len(index), -1), index, columns)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the instances that sktime's ``check_estimator`` tries.

        Parameters
        ----------
        parameter_set : str, default="default"
            Ignored.

        Returns
        -------
        list of dict
            The arguments of each.
        """
        from .. import MarkovSwitchingAR

        markov = MarkovSwitchingAR(form="intercept", n_init=1)
        return [{"estimator": markov}, {"estimator": NaiveForecaster("mean")}]

    def _up_to_cutoff(self, y: pd.DataFrame, X: pd.DataFrame | None) -> _Data:
        grid = Grid.of(y, isinstance(_final_step(self.estimator), CensoredNetworkAR))
        times = every_period(times_of(y), self._freq)
        times = times[: times.searchsorted(self.cutoff[-1], side="right")]
        if isinstance(times, pd.DatetimeIndex) and self.cutoff.freq is None:
            # sktime dates forecasts by the frequency of the cutoff, which a MultiIndex loses.
            self._set_cutoff(times[-1:])
        return _Data(y, X, grid, times)

    def _refit(self, data: _Data) -> None:
        self.estimator_ = self._trained = clone(self.estimator).fit(*data.pair())
        self._data = self._training = data
        self._last_cutoff = self.cutoff

    def _with_history(self, data: _Data) -> Any:
        """Return the fitted estimator with ``data`` as its history."""
        estimator = deepcopy(self._trained)
        n_trained = len(self._training.times)
        if _same(data, self._training, slice(n_trained)):
            if len(data.times) > n_trained:
                later = slice(n_trained, None)
                append(estimator, data.panel(later), known=data.known(later))
            return estimator
        X, y = data.pair()
        model, X = unwrap(estimator, X)
        model.update(X, y, history="fresh")
        return estimator

    def _forecasts(
        self, fh: Any, X: pd.DataFrame | None, wanted: list[Any], n_paths: int | None = None
    ) -> tuple[pd.Index, Array]:
        """Return the rows and (row, column, level), for quantiles' levels, points or variances."""
        data = self._data
        if isinstance(self.cutoff, pd.DatetimeIndex) and not (self.cutoff.freq or fh.freq):
            raise ValueError(
                "The dates of y follow no frequency, so sktime cannot date a forecast. Index y by "
                "periods, as y.to_period('M') does, or by integers."
            )
        steps = fh.to_relative(self.cutoff).to_numpy()
        shape = (len(wanted), *data.panel(slice(1)).shape[1:])
        values = np.full((len(steps), *shape), np.nan)
        if (ahead := steps > 0).any():
            every_step = self._ahead(fh, X, wanted, n_paths).reshape(-1, *shape)
            values[ahead] = every_step[steps[ahead] - 1]
        # The first period has nothing to be forecast from, and stays NaN.
        if (within := ~ahead & (steps > 1 - len(data.times))).any():
            values[within] = self._in_sample(wanted)[steps[within] - 1]
        rows = [data.grid.rows(values[:, level]) for level in range(shape[0])]
        times = fh.to_absolute_index(self.cutoff).rename(data.times.name)
        return data.grid.row_index(times), np.stack(rows, axis=-1)

    def _ahead(
        self, fh: Any, X: pd.DataFrame | None, wanted: list[Any], n_paths: int | None
    ) -> Array:
        """Return ``(step, quantile, series)`` for every step up to the horizon."""
        data = self._data
        horizon = int(fh.to_relative(self.cutoff).to_numpy().max())
        covariates = None
        if data.X is not None:
            steps = type(fh)(np.arange(1, horizon + 1), freq=fh.freq)
            times = steps.to_absolute_index(self.cutoff)
            X = _merged(data.X, X, "X")
            data.grid.require_rows(X, times, data.times)
            data.grid.warn_if_finer(X, data.times[-1:].append(times), data.times)
            covariates = data.grid.covariates(X, times)
        if wanted is _VARIANCES:
            pipeline = PipelineView(self.estimator_)
            acting = pipeline.future_covariates(horizon, covariates)[1]
            return np.asarray(pipeline.model.forecast_variance(horizon, covariates=acting)[:, None])
        levels = () if wanted is _POINTS else wanted
        table = forecast(
            self.estimator_, horizon, quantiles=levels, covariates=covariates, n_paths=n_paths
        )
        values = table[wanted].to_numpy()
        return np.asarray(values.reshape(horizon, -1, len(wanted)).swapaxes(1, 2))

    def _in_sample(self, wanted: list[Any]) -> Array:
        """Return one-step forecasts from the second period on, as ``(period, level, ...)``."""
        model, X = unwrap(self.estimator_, self._data.pair()[0])
        if wanted is _POINTS or wanted is _VARIANCES:
            method = model.predict if wanted is _POINTS else model.predict_variance
            return np.asarray(method(X, history="fresh")[:, None])
        return np.asarray(model.predict_quantiles(X, wanted, history="fresh").swapaxes(0, 1))


def _final_step(estimator: Any) -> Any:
    """Return the model at the end of pipelines and searches that are not fitted yet."""
    for _ in range(_DEEPEST_NESTING):
        estimator = steps_of(estimator)[1]
        if is_panel_estimator(estimator):
            return estimator
        if not hasattr(estimator, "estimator"):
            break
        estimator = estimator.estimator
    raise TypeError(
        "SktimeForecaster wraps a sktime_bin estimator, or a Pipeline or search that ends in one, "
        f"got {type(estimator).__name__}."
    )


def _merged(old: pd.DataFrame, new: pd.DataFrame | None, what: str) -> pd.DataFrame:
    """Add rows; those that are given again replace the earlier ones."""
    if new is None or not len(new):
        return old
    if old.shape[1] == new.shape[1] == 1 and what == "y":
        new = new.set_axis(old.columns, axis=1)  # A Series may have lost its name.
    if set(new.columns) > set(old.columns):
        spare = [name for name in new.columns if name not in old.columns]
        raise ValueError(
            f"{what} has the unknown {name_some(spare)}; at fit it had {list(old.columns)}. "
            "Leave out the others, or fit again with them."
        )
    if set(new.columns) != set(old.columns) or new.index.nlevels != old.index.nlevels:
        raise ValueError(
            f"{what} has the columns {list(new.columns)} and {new.index.nlevels} index levels, but "
            f"at fit it had {list(old.columns)} and {old.index.nlevels}."
        )
    new = new[old.columns].rename_axis(index=old.index.names)
    return pd.concat([old[~old.index.isin(new.index)], new])


def _require_covariates(y: pd.DataFrame, X: pd.DataFrame) -> None:
    if len(lacking := y.index[~y.index.isin(X.index)]):
        raise ValueError(
            f"X needs a row for each row of y, but lacks {name_some(lacking, 3)}."
            + advice_on_spacing(X, times_of(y))
        )


def _same(first: _Data, second: _Data, periods: slice) -> bool:
    """Test whether some periods hold the same outcomes and covariates in both."""
    if not first.panel(periods).equals(second.panel(periods)):
        return False
    first_known, second_known = first.known(periods) or {}, second.known(periods) or {}
    return all(covariate.equals(second_known[name]) for name, covariate in first_known.items())
