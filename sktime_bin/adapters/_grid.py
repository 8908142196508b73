"""Between sktime's frames, which have a row for each instance and time, and dense panels."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._panel.clock import Clock
from .._panel.labels import Labelled, name_some
from .._panel.spacing import advice_if_finer, warn_of_unread_rows
from .._support.limits import check_cells
from .._support.typing import Array
from .._time.axis import regular_axis
from .._time.stamps import as_stamps

if TYPE_CHECKING:
    import xarray as xr


def times_of(frame: pd.DataFrame) -> pd.Index:
    return frame.index.get_level_values(-1)


def find_freq(times: pd.Index, declared: Any) -> Any:
    """Return the frequency of dates: the declared one, or that of their calendar if it has one."""
    if declared is not None or not isinstance(times, pd.DatetimeIndex):
        return declared
    try:
        axis = regular_axis(times.unique(), None, times.name, lambda n: check_cells(periods=n))
    except ValueError:
        return None
    return pd.DatetimeIndex(axis.labels(), freq="infer").freq


def every_period(times: pd.Index, freq: Any) -> pd.Index:
    """Return the periods from the first time to the last. Irregular dates are consecutive."""
    times = times.unique().sort_values()
    if isinstance(times, pd.DatetimeIndex):
        if freq is None:
            return times
        grid = pd.date_range(times[0], times[-1], freq=freq, name=times.name).as_unit(times.unit)
        return grid if times.isin(grid).all() else times
    if isinstance(times, pd.PeriodIndex):
        return pd.period_range(times[0], times[-1], name=times.name)
    return pd.RangeIndex(times[0], times[-1] + 1, name=times.name)


def as_panel_times(times: pd.Index) -> pd.Index:
    return times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times


def advice_on_spacing(X: pd.DataFrame, periods: pd.Index) -> str:
    """Say how to aggregate ``X``, if its rows are closer together than ``periods``."""
    given, wanted = (as_stamps(as_panel_times(times)).values for times in (times_of(X), periods))
    return advice_if_finer(given, np.unique(wanted))


class Grid(NamedTuple):
    """Where each of sktime's instances and columns lies in a period of the panel.

    Instances are units and columns are outcomes. In a network, the two levels of the instances
    are the two axes.
    """

    instances: pd.Index | None  # None for a single series.
    columns: pd.Index
    is_network: bool

    @classmethod
    def of(cls, y: pd.DataFrame, models_edges: bool) -> "Grid":
        if y.index.nlevels == 1:
            return cls(None, y.columns, False)
        is_network = models_edges and y.index.nlevels == 3 and y.shape[1] == 1
        return cls(y.index.droplevel(-1).unique(), y.columns, is_network)

    def panel(self, y: pd.DataFrame, times: pd.Index) -> "xr.DataArray":
        """Return the outcomes in ``times``. A pair of nodes that never has a row is 0."""
        values = np.stack([self._spread(y[name], times, 0.0) for name in self.columns], axis=-1)
        dims, labels = self._axes()
        if self.is_network or (self.instances is None and len(self.columns) == 1):
            values = values[..., 0]
        else:
            dims.append("variable")
            labels.append(self.columns.to_flat_index())
        times = as_panel_times(times)
        # The periods are complete, so the estimator need not find a calendar for their labels.
        attrs = {"freq": "observed"} if isinstance(times, pd.DatetimeIndex) else {}
        return Labelled(values, ("time", *dims), (times, *labels), None, attrs).to_xarray()

    def covariates(self, X: pd.DataFrame | None, times: pd.Index) -> dict[str, Any] | None:
        """Return each column of ``X`` with a row for each of ``times``, for ``known=``."""
        if X is None or not X.shape[1]:
            return None
        dims, labels = self._axes()
        found = {}
        for name in X.columns:
            values = self._spread(X[name], times, np.nan)
            found[str(name)] = Labelled(values, ("time", *dims), (None, *labels)).to_xarray()
        return found

    def warn_if_finer(self, X: pd.DataFrame, read: pd.Index, periods: pd.Index) -> None:
        """Warn if ``X`` has other values in a period that is ``read``, besides its label's."""
        times = times_of(X).unique()
        if isinstance(times, pd.PeriodIndex) or times.isin(periods.append(read)).all():
            return
        clock = Clock.of_labels(periods)
        columns = [(name, self._spread(X[name], times, np.nan)) for name in X.columns]
        stamps = clock.stamps
        warn_of_unread_rows("X", columns, stamps(times), stamps(read), stamps(periods), clock)

    def require_rows(self, X: pd.DataFrame, times: pd.Index, periods: pd.Index) -> None:
        """Refuse covariates without a row for every instance in the ``times`` after ``periods``."""
        wanted = self.row_index(times)
        if len(lacking := wanted[~wanted.isin(X.index)]):
            raise ValueError(
                f"The forecaster was fitted with X, but X now lacks {name_some(lacking, 3)}. "
                "A forecast needs X for every period up to its horizon."
                + advice_on_spacing(X, periods)
            )

    def row_index(self, times: pd.Index) -> pd.Index:
        """Return sktime's rows for ``times``: all of one instance, then all of the next."""
        if self.instances is None:
            return times
        repeated = self.instances.repeat(len(times))
        levels = [repeated.get_level_values(level) for level in range(repeated.nlevels)]
        tiled = times[np.tile(np.arange(len(times)), len(self.instances))]
        return pd.MultiIndex.from_arrays([*levels, tiled], names=[*repeated.names, times.name])

    def rows(self, values: Array) -> Array:
        """Return periods of a panel as ``(row, column)``, in the order of :meth:`row_index`."""
        if self.instances is not None:
            values = np.moveaxis(values, 0, 1 + self.is_network)[self._cells(self.instances)]
        return values.reshape(-1, len(self.columns))

    def _axes(self) -> tuple[list[Any], list[pd.Index]]:
        """Return the names and labels of the axes that the instances make."""
        if self.instances is None:
            return [], []
        if not self.is_network:
            return ["instance"], [self.instances.to_flat_index()]
        sources, targets = (self.instances.get_level_values(i).unique() for i in (0, 1))
        if sources.isin(targets).any():
            sources = targets = sources.append(targets).unique()
        return ["source", "target"], [sources, targets]

    def _cells(self, instances: pd.Index) -> tuple[Array, ...]:
        """Return the position of each instance on those axes, or -1."""
        assert self.instances is not None
        if not self.is_network:
            return (self.instances.get_indexer(instances),)
        _, labels = self._axes()
        return tuple(
            nodes.get_indexer(instances.get_level_values(i)) for i, nodes in enumerate(labels)
        )

    def _spread(self, column: pd.Series, times: pd.Index, unlisted: float) -> Array:
        """Put a column on the time and instance axes. Text and categories become objects."""
        shape = [len(labels) for labels in self._axes()[1]]
        check_cells(periods=len(times), instances=int(np.prod(shape)))
        is_number = column.dtype.kind in "biuf"
        if not is_number:
            column = column.astype(object).map(str, na_action="ignore")
        given = column.to_numpy(dtype=float if is_number else object, na_value=np.nan)
        values = np.full((len(times), *shape), unlisted, dtype=given.dtype)
        cells = [times.get_indexer(column.index.get_level_values(-1))]
        if self.instances is None:
            values[:] = np.nan
        else:
            np.moveaxis(values, 0, -1)[self._cells(self.instances)] = np.nan
            cells += self._cells(column.index.droplevel(-1))
        inside = np.all([positions >= 0 for positions in cells], axis=0)
        values[tuple(positions[inside] for positions in cells)] = given[inside]
        return values
