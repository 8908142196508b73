"""Telling the user that covariates name units for which there is no forecast."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from .._panel.labels import is_xarray, name_some
from .._panel.layout import Layout
from .._support.frames import as_pandas, is_other_frame
from .._support.warn import warn
from ..exceptions import DataWarning


def warn_of_unknown_units(covariates: Any, layout: Layout) -> None:
    """Warn of the units that ``covariates`` name under the unit axis' name, and the model lacks."""
    if not layout.n_unit_axes or layout.dims[0] is None or layout.labels[0] is None:
        return
    known = set(layout.labels[0])
    named = dict.fromkeys(_labels_under(layout.dims[0], covariates))
    if 0 < len(unknown := [unit for unit in named if unit not in known]) < len(named):
        message = (
            f"The history lacks the units {name_some(unknown)} of covariates, so they get no "
            "forecast. To forecast a unit that was never observed, give it blank outcomes in the "
            "panel."
        )
        warn(message, DataWarning)


def _labels_under(name: Any, data: Any) -> Iterator[Any]:
    data = as_pandas(data) if is_other_frame(data) else data
    if isinstance(data, Mapping):
        for part in data.values():
            yield from _labels_under(name, part)
    elif is_xarray(data) and name in data.indexes:
        yield from data.indexes[name]
    elif isinstance(data, pd.DataFrame) and name in data.columns:
        yield from data[name].unique()
    elif isinstance(data, pd.DataFrame | pd.Series):
        for axis in data.axes:
            yield from axis.unique(name) if name in axis.names else ()
