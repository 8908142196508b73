"""Matching the covariates that a user gives later to those that a model was fitted on."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Array
from .covariate_axes import is_default
from .covariates import Column, read_columns
from .factors import dummy_names
from .history import History
from .labels import Labelled, is_xarray, name_some
from .layout import Layout


class Source(NamedTuple):
    """A covariate as the user gave it, and the columns of the model that it fills."""

    columns: list[int]
    levels: list[str] | None  # Of a factor.
    timing: str | None
    given: Column


def put(values: Array, source: Source, layout: Layout, rows: Array) -> None:
    """Fill each period of ``values`` from its row of the source, unless that is -1."""
    given = source.given
    if given.per_series and not layout.extra_axis:
        raise ValueError("covariates vary by series, but in this model they vary by unit only.")
    periods = np.flatnonzero(rows >= 0)
    if not len(periods):
        return
    numbers = given.numbers(given.values[rows[periods]], source.levels)
    shape = layout.shape if layout.extra_axis else (*layout.shape[:-1], 1)
    numbers = np.broadcast_to(numbers, (len(periods), *shape, len(source.columns)))
    numbers = numbers.reshape(len(periods), *values.shape[1:3], -1)
    for position, column in enumerate(source.columns):
        values[periods, :, :, column] = numbers[..., position]


def read_sources(
    parts: Mapping[str, Any], layout: Layout, history: History | None, n_periods: int
) -> list[Source]:
    """Read covariates and match them to the model's: by name, or else by position.

    ``parts`` holds them by argument. The arguments ``past`` and ``known`` declare their timing.
    """
    names = layout.covariate_names
    factors = layout.factors or {}
    columns = []
    arguments = []
    for argument, covariates in parts.items():
        panel = _stand_in(layout, history, covariates, n_periods)
        own = read_columns(covariates, panel, argument, keep={*names, *factors})
        columns += own
        arguments += [argument] * len(own)
    places: dict[Any, list[int]] = {name: [i] for i, name in enumerate(names)}
    for factor, levels in factors.items():
        places[factor] = [names.index(n) for n in dummy_names(factor, levels) if n in names]
    keys = [column.name if column.name in places else str(column.name) for column in columns]
    if not all(key in places for key in keys):
        keys = _keys_by_position(columns, layout, places, " and ".join(dict.fromkeys(arguments)))
    sources = []
    for key, column, argument in zip(keys, columns, arguments, strict=True):
        if not places[key]:
            continue  # A factor with one level has no dummy.
        timing = None if layout.timing is None else layout.timing[places[key][0]]
        if argument in ("past", "known"):
            if timing not in (None, "constant", argument):
                raise ValueError(
                    f"{key!r} was fitted as a {timing} covariate: pass it as {timing}."
                )
            timing = timing or argument
        sources.append(Source(places[key], factors.get(key), timing, column))
    return sources


def _keys_by_position(
    columns: list[Column], layout: Layout, places: dict[Any, list[int]], what: str
) -> list[Any]:
    """Match by position where either side has no names, or there is just one covariate."""
    names = layout.covariate_names
    factor_of = {i: factor for factor in layout.factors or {} for i in places[factor]}
    given_as = list(dict.fromkeys(factor_of.get(i, name) for i, name in enumerate(names)))
    timing = layout.timing or ("known",) * len(names)
    varying = [key for key in given_as if timing[places[key][0]] != "constant"]
    anonymous = names == [f"x{i}" for i in range(len(names))]
    if anonymous or len(given_as) == 1 or any(column.name is None for column in columns):
        for keys in (names, given_as, varying):
            if len(keys) == len(columns) and (keys is not names or not columns[0].is_factor):
                return list(keys)
        problem = f"{what} has {len(columns)} columns, but this model has {len(names)}: {names}."
    else:
        unknown = [column.name for column in columns if column.name not in places]
        problem = f"{what} has the unknown {name_some(unknown)}; this model has {given_as}."
    raise ValueError(
        f"{problem} For the last step of a pipeline, use sktime_bin.forecast(pipeline, ...), which "
        "transforms the covariates first."
    )


def _stand_in(layout: Layout, history: History | None, covariates: Any, n_periods: int) -> Labelled:
    """Return a panel without values or times, whose axes covariates can be matched to."""
    time = None if history is None else history.clock.name
    dims = layout.dims
    if is_xarray(covariates) and covariates.dims:
        # A slice of a labelled X holds its covariates on the axis named for the outcomes.
        dims = dims if layout.extra_axis else (*dims[:-1], object())
        if covariates.dims[0] not in layout.dims:
            time = covariates.dims[0]
    values = np.broadcast_to(0.0, (n_periods, *layout.shape))
    return Labelled(values, (time, *dims), (None, *layout.indexes))


def dates_of(column: Column, history: History | None) -> Array | None:
    """Return the column's times if they can be compared with those of the history."""
    if history is None or column.constant or column.times is None or is_default(column.times):
        return None
    times = history.clock.stamps(column.times)
    return times if history.dated_like(times) and history.calendar is not None else None


def rows_at(wanted: Array, dates: Array, history: History, what: str) -> Array:
    """Return the row of ``dates`` in each wanted period, or -1."""
    found = pd.Index(dates)
    if not found.is_unique:
        raise ValueError(f"{what} repeats the times {name_some(found[found.duplicated()])}.")
    if dates.dtype.kind == "f" or wanted.dtype.kind == "f":
        assert history.calendar is not None
        order = np.argsort(dates)
        near = found[order].get_indexer(wanted, "nearest", tolerance=history.calendar.step / 10)
        return np.where(near < 0, -1, order[near])
    return np.asarray(found.get_indexer(wanted))
