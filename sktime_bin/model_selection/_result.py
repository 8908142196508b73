"""What a backtest returns: the measures of its errors, and the plain form in which it is saved."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._panel.timeline import observed_mean
from .._support import saving
from .._support.docstrings import documented
from .._support.typing import Array
from .._time.stamps import as_stamps
from ..metrics import PanelScorer, panel_scorer
from ._violations import violated, violations_of

if TYPE_CHECKING:
    import xarray as xr

_LABELLED_FIELDS = ("predictions", "actual", "quantiles")
_Saved = dict[str, Any]


@saving.public_in("sktime_bin.model_selection")
@dataclass(frozen=True, eq=False, repr=False)
@documented
class BacktestResult:
    """What :func:`backtest` returns: forecasts and outcomes, labelled by the period forecast.

    Parameters
    ----------
    predictions, actual : DataArray of shape (n_periods, ...)
        The forecasts, and what happened.
    horizon : int, default=1
        How many periods ahead the forecasts were made.
    quantiles : DataArray of shape (n_quantiles, n_periods, ...), optional
        The forecast quantiles.
    ignored : ndarray of bool, in the shape of a period, optional
        The series that the estimator ignores, such as a network's diagonal. They are 0 in all
        three arrays, and left out of ``coverage`` and ``violations``.

    Examples
    --------
    >>> from sktime_bin.baselines import NaiveForecaster
    >>> from sktime_bin.model_selection import RollingWindowSplit, backtest
    >>> result = backtest(NaiveForecaster(), [1, 2, 4, 7, 11], cv=RollingWindowSplit(2))
    >>> result.predictions.values.tolist(), result.actual.values.tolist(), result.mae
    ([4.0, 7.0], [7.0, 11.0], 3.5)
    """

    predictions: "xr.DataArray"
    actual: "xr.DataArray"
    horizon: int = 1
    quantiles: "xr.DataArray | None" = None
    ignored: Array | None = None
    # The one-step ones, or their source.
    _log_density: Array | Callable[[], Array] | None = field(default=None, init=False)

    @property
    def errors(self) -> "xr.DataArray":
        """The outcomes less the forecasts, with ``horizon`` and ``is_binary`` in its attributes."""
        errors = self.actual.copy(data=self.actual.values - self.predictions.values)
        return errors.rename("error").assign_attrs(
            horizon=self.horizon, is_binary=int(self.is_binary)
        )

    @property
    def is_binary(self) -> bool:
        """Whether the outcomes are 0 or 1 and the forecasts are probabilities.

        Absolute errors then reward a forecast for overstating its certainty, so plots and tests
        use the Brier score.
        """
        actual, predictions = self.actual.values, self.predictions.values
        are_classes = ((actual == 0) | (actual == 1) | np.isnan(actual)).all()
        return bool(are_classes and not ((predictions < 0) | (predictions > 1)).any())

    @property
    def mae(self) -> float:
        """The mean absolute error over all observed cells."""
        return float(observed_mean(np.abs(self.errors.values).ravel()))

    @property
    def rmse(self) -> float:
        """The root mean squared error over all observed cells."""
        return float(np.sqrt(observed_mean(self.errors.values.ravel() ** 2)))

    @property
    def r_abs(self) -> float:
        """Each series' mean absolute error, summed over the series (Bykhovskaya's equation 13)."""
        return float(np.nansum(observed_mean(np.abs(self.errors.values))))

    def score(self, scoring: Any) -> float:
        """Score the forecasts of all observed cells, so that greater is better.

        Parameters
        ----------
        scoring : str, callable or scorer
            Whatever :func:`~sktime_bin.metrics.panel_scorer` takes or returns, such as
            ``"neg_log_loss"``. ``"log_likelihood"`` is for single series one period ahead. The
            first call for it fits the folds again.

        Returns
        -------
        float
            Losses are negated, as in scikit-learn.

        Examples
        --------
        {a backtest}
        >>> round(result.score("log_likelihood"), 1)
        -1.6
        """
        scorer = scoring if isinstance(scoring, PanelScorer) else panel_scorer(scoring)
        if not scorer.reads_density:
            return scorer.of_forecasts(self.actual.values, self.predictions.values)
        if callable(self._log_density):
            vars(self)["_log_density"] = self._log_density()
        if not isinstance(self._log_density, np.ndarray):
            raise ValueError(
                "'log_likelihood' is for a backtest of horizon=1 without total=. A saved result "
                "has it only if it was asked for before saving."
            )
        return scorer.of_densities(self._log_density)

    def by_series(self) -> pd.DataFrame:
        """Return a row of error measures for each series.

        Returns
        -------
        DataFrame
            ``mae``, ``rmse``, ``mean_error``, ``total_absolute_error`` and ``n_obs``, and for
            probabilities ``brier_score``.

        Examples
        --------
        {a backtest}
        >>> result.by_series().n_obs.tolist()
        [50]
        """
        errors = self.errors
        axes = self._series_axes() or [pd.Index(["y"], name="series")]
        return self._measures(errors.values.reshape(len(errors), -1), _product(axes))

    def by_period(self) -> pd.DataFrame:
        """Return a row of error measures for each period.

        Returns
        -------
        DataFrame
            With the columns of :meth:`by_series`.

        Examples
        --------
        {a backtest}
        >>> str(result.by_period().mae.idxmax().date())  # The largest miss.
        '1980-04-01'
        """
        errors = self.errors
        times = errors.get_index(errors.dims[0])
        return self._measures(errors.values.reshape(len(errors), -1).T, times)

    def coverage(self, lower: float | None = None, upper: float | None = None) -> Any:
        """Return the share of outcomes at or below each quantile, or within one band.

        Parameters
        ----------
        lower, upper : float, optional
            The levels of the band's ends, which belong to it. One may be left open.

        Returns
        -------
        Series or float
            The shares by quantile or, for a band, the one share.

        Examples
        --------
        {a backtest}
        >>> result.coverage(0.1, 0.9)
        0.74
        """
        levels, excess = self._excess("coverage")
        excess = excess[..., self._tested()].reshape(len(levels), -1)
        excess = excess[:, ~np.isnan(excess).any(axis=0)]
        if lower is None and upper is None:
            return pd.Series(_share(excess.T <= 0), levels, name="coverage")
        if lower is not None and upper is not None and lower > upper:
            raise ValueError(f"lower={lower} is above upper={upper}.")
        inside = np.ones(excess.shape[1], dtype=bool)
        if lower is not None:
            inside &= excess[level_position(levels, lower)] >= 0
        if upper is not None:
            inside &= excess[level_position(levels, upper)] <= 0
        return float(_share(inside))

    def pinball(self) -> pd.Series:
        """Return each quantile's mean pinball loss over all observed cells.

        Returns
        -------
        Series
            Indexed by quantile. Lower is better.

        Examples
        --------
        {a backtest}
        >>> result.pinball().round(1).to_dict()
        {0.1: 0.2, 0.9: 0.2}
        """
        levels, excess = self._excess("pinball")
        excess = excess.reshape(len(levels), -1).T
        loss = excess * (levels.to_numpy() - (excess < 0))
        return pd.Series(observed_mean(loss), levels, name="pinball")

    def violations(self) -> pd.DataFrame:
        """Test each quantile of each series as a value at risk.

        A violation is an outcome strictly below a quantile of level up to one half, or strictly
        above a higher one.

        Returns
        -------
        DataFrame indexed by quantile and, for a panel, by series
            ``n_obs``, ``violations``, their ``expected`` number and ``rate``, and three likelihood
            ratios, each with a ``*_p_value``: ``kupiec`` (the rate is right), ``independence`` (a
            violation does not foretell the next) and ``christoffersen`` (both). With a horizon
            above 1, the p-values come from forecasts that do not overlap and are conservative.

        Examples
        --------
        {a backtest}
        >>> result.violations().expected.round().to_dict()
        {0.1: 5.0, 0.9: 5.0}
        """
        levels, excess = self._excess("violations")
        tested = self._tested()
        tables = []
        for level, level_excess in zip(levels, excess[..., tested], strict=True):
            passed, probability = violated(level_excess, level)
            tables.append(violations_of(passed, ~np.isnan(level_excess), probability, self.horizon))
        index = _product([levels, *self._series_axes()])[np.tile(tested, len(levels))]
        return pd.concat(tables).set_axis(index)

    def _measures(self, errors: Array, index: pd.Index) -> pd.DataFrame:
        count = (~np.isnan(errors)).sum(axis=0)
        mae = observed_mean(np.abs(errors))
        columns = {
            "mae": mae,
            "rmse": np.sqrt(observed_mean(errors**2)),
            "mean_error": observed_mean(errors),
            "total_absolute_error": mae * count,
            "n_obs": count,
        }
        if self.is_binary:
            columns["brier_score"] = observed_mean(errors**2)
        return pd.DataFrame(columns, index=index)

    def _excess(self, method: str) -> tuple[pd.Index, Array]:
        """Return the levels, and outcomes minus quantiles as ``(level, period, series)``."""
        if self.quantiles is None:
            raise ValueError(f"{method} needs quantile forecasts: pass quantiles= to backtest.")
        levels = self.quantiles.get_index(self.quantiles.dims[0])
        excess = self.actual.values - self.quantiles.values
        return levels, excess.reshape(len(levels), len(self.actual), -1)

    def _tested(self) -> Array:
        if self.ignored is None:
            return np.ones(self.actual.values[0].size, dtype=bool)
        return ~np.ravel(self.ignored)

    def _series_axes(self) -> list[pd.Index]:
        return [self.actual.get_index(dim) for dim in self.actual.dims[1:]]

    def __repr__(self) -> str:
        measures = f"mae={self.mae:.6g}, rmse={self.rmse:.6g}, r_abs={self.r_abs:.6g}"
        if self.is_binary:
            measures = f"brier_score={self.rmse**2:.6g}, {measures}"
        return f"BacktestResult(shape={self.actual.shape}, horizon={self.horizon}, {measures})"

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        for name in _LABELLED_FIELDS:
            state[name] = None if state[name] is None else _saved_array(state[name])
        if callable(self._log_density):
            state["_log_density"] = None
        return saving.versioned(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 1 saved the DataArrays themselves, and no version.
        state, version = saving.opened(type(self), {"_format_version": 1} | state)
        for name in _LABELLED_FIELDS:
            if version > 1 and state[name] is not None:
                state[name] = _restored_array(state[name])
        vars(self).update(state)


def _product(axes: list[pd.Index]) -> pd.Index:
    return axes[0] if len(axes) == 1 else pd.MultiIndex.from_product(axes)


def _share(flags: Array) -> Array:
    return np.asarray(flags.sum(axis=0) / (len(flags) or np.nan))


def level_position(levels: pd.Index, level: float) -> int:
    found = np.flatnonzero(np.isclose(levels, level, rtol=1e-9, atol=0))
    if not len(found):
        raise ValueError(f"The backtest has the quantiles {levels.tolist()}, not {level!r}.")
    return int(found[0])


def _saved_array(array: "xr.DataArray") -> _Saved:
    """Keep the values, names and coordinates, and the keys of units that have several."""
    keys = {
        dim: list(index.names)
        for dim, index in array.indexes.items()
        if dim in array.dims and isinstance(index, pd.MultiIndex)
    }
    array = array.reset_index(list(keys))
    return {
        "values": array.values,
        "dims": [_plain_label(dim) for dim in array.dims],
        "name": _plain_label(array.name),
        "coords": [_plain_coordinate(coordinate) for coordinate in array.coords.values()],
        "keys": keys,
    }


def _restored_array(saved: _Saved) -> "xr.DataArray":
    import xarray as xr

    coords = {coord["name"]: (coord["dims"], _labels(coord)) for coord in saved["coords"]}
    array = xr.DataArray(saved["values"], coords, saved["dims"], saved["name"])
    return array.set_index(saved.get("keys", {}))


def _plain_coordinate(coordinate: "xr.DataArray") -> _Saved:
    index = coordinate.to_index() if coordinate.ndim == 1 else None
    labels: Any
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        zone = as_stamps(index).zone
        labels = index.tz_convert(None).to_numpy()
    else:
        zone = None
        labels = coordinate.values
    if labels.dtype == object:
        labels = [_plain_label(label) for label in labels.ravel()]
    return {
        "name": _plain_label(coordinate.name),
        "dims": [_plain_label(dim) for dim in coordinate.dims],
        "shape": coordinate.shape,
        "labels": labels,
        "zone": zone,
    }


def _labels(saved: _Saved) -> Any:
    labels = saved["labels"]
    if saved["zone"] is not None:
        return pd.DatetimeIndex(labels).tz_localize("UTC").tz_convert(saved["zone"])
    if isinstance(labels, list):
        return np.fromiter(labels, dtype=object, count=len(labels)).reshape(saved["shape"])
    return labels


def _plain_label(label: Any) -> Any:
    """Labels that are pandas' own objects, or that hold a time zone, become text."""
    if isinstance(label, tuple):
        return tuple(_plain_label(part) for part in label)
    from_pandas = type(label).__module__.startswith("pandas")
    return str(label) if from_pandas or getattr(label, "tzinfo", None) is not None else label
