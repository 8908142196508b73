"""Which covariates a backtest may read beyond a forecast's origin, and what stands for the rest."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from .._core.view import steps_of, unwrap
from .._panel.factors import dummy_names
from .._panel.labels import Labelled, name_some, read, read_timed, with_values
from .._panel.layout import Layout
from .._support.typing import Array
from .._support.warn import warn


def rows_of(data: Any, rows: Any) -> Any:
    return data.iloc[rows] if hasattr(data, "iloc") else data[rows]


def known_in_advance(X: Any, y: Labelled, known: Any) -> tuple[Any, Array]:
    """Return ``X`` with its covariates last, and which entries of its last axis may be read."""
    given = read_timed(X, "X")
    layout = Layout.of(given, y)
    if not layout.n_covariates:
        return X, np.array(False)
    aligned = layout.align_x(given)
    if known is not None:
        chosen = _chosen(known, layout)
    elif layout.timing is not None:
        chosen = np.array(layout.timing) != "past"
    else:
        chosen = np.zeros(layout.n_covariates, dtype=bool)
        _warn_held(layout.split_x(aligned)[1], layout)
    outcomes = np.zeros(layout.x_shape[-1] - layout.n_covariates, dtype=bool)
    return X if aligned.values is given.values else aligned.to_xarray(), np.append(outcomes, chosen)


def _chosen(known: Any, layout: Layout) -> Array:
    """Read ``known``. The name of a factor stands for all of its dummies."""
    names = layout.covariate_names
    chosen = np.zeros(len(names), dtype=bool)
    keys = [known] if isinstance(known, str | Integral) else known
    for key in keys:
        if isinstance(key, str) and key in (layout.factors or {}):
            dummies = dummy_names(key, (layout.factors or {})[key])
            chosen |= [name in dummies for name in names]
        elif isinstance(key, str) and key in names:
            chosen[names.index(key)] = True
        elif isinstance(key, str) and (renamed := layout.renamed_from(key)):
            chosen[names.index(renamed[-1])] = True
        elif np.issubdtype(type(key), np.integer) and -len(names) <= int(key) < len(names):
            chosen[key] = True
        else:
            raise ValueError(
                f"known must list names or positions among the covariates {names}, got {key!r}."
            )
    return chosen


def _warn_held(covariates: Array, layout: Layout) -> None:
    varies = np.fmax.reduce(covariates) > np.fmin.reduce(covariates)
    if held := layout.covariates_where(varies.any(axis=(0, 1))):
        warn(
            f"X does not say whether the covariates {name_some(held)} are past or known in "
            "advance, so beyond one period they are held at their value at the forecast's origin. "
            "Pass backtest(known=[...]) with those that are known, or known=[] for none; or give "
            "make_xy labelled data or named covariates."
        )


def covariates_ahead(
    fitted: Any, layout: Layout, X: Any, known: Array, origins: Array, horizon: int
) -> Callable[[int], Array]:
    """Return ``Origins.covariates``, for origins in these rows of ``X``.

    All that is not ``known`` is held at its value in the origin's row. Transformers may mix the
    columns and look back along the rows, so they come after that, and get all the earlier rows.
    """
    if not layout.n_covariates:
        return lambda _: np.empty((horizon, layout.grid[0], 1, 0))
    has_transformers = bool(steps_of(fitted)[0])

    def covariates(number: int) -> Array:
        origin = origins[number]
        first = 0 if has_transformers else origin
        rows = rows_of(X, slice(first, origin + horizon))
        values = read(rows, "X").values.copy()
        ahead = values[origin - first :]
        ahead[...] = np.where(known, ahead, ahead[0])
        seen = read_timed(unwrap(fitted, with_values(rows, values))[1], "X")
        found = layout.split_x(seen)[1][origin - first :]
        return np.asarray(found[np.minimum(np.arange(horizon), len(found) - 1)])

    return covariates
