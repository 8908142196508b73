"""Information criteria of several candidates, on the targets that all of them can use."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid

from .._core.view import ModelView, is_panel_estimator, unwrap
from .._panel.labels import name_some, read_timed, with_values
from .._panel.layout import Layout
from .._panel.pairs import make_xy
from .._support.parallel import Workers
from .._support.typing import Array
from .._support.warn import warn

# A refit on fewer targets may give up on a series, which then leaves all the candidates.
_MOST_ROUNDS = 10
_FIT_SECONDS = 1.0  # A guess that is large enough for each fit to be a batch of its own.


class _Candidate(NamedTuple):
    """A fit's criteria and its targets, as booleans of shape ``(row, unit, outcome)``."""

    criteria: dict[str, float]
    fitted: Array
    unusable: Array  # (unit, outcome): series that were fitted but have no finite likelihood


def information_criteria(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    param_grid: Any,
    n_jobs: int | None = None,
    verbose: bool | int = False,
) -> pd.DataFrame:
    """Compare candidates by AIC and BIC on the same targets.

    A model's own ``aic_`` and ``bic_`` leave out the periods that its lags cannot reach, so between
    different lags their order depends on the units of the data. Here every candidate is fitted to
    the targets that all of them can use, and the others still serve as lags.

    Parameters
    ----------
    estimator : panel estimator with a likelihood, or a Pipeline that ends in one
        It is cloned for each candidate. A network needs ``method="mle"``.
    X, y : array-like
        A pair from :func:`~sktime_bin.make_xy`, or a panel with ``y=None``.
    param_grid : dict of lists, or a list of them
        As for ``GridSearchCV``.
    n_jobs : int, optional
        Workers over candidates.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    DataFrame
        A row for each candidate, in the grid's order: its options, then ``log_likelihood``,
        ``aic``, ``bic`` and ``n_obs``, each summed over the series. Lower criteria are better.

    Examples
    --------
    >>> from sktime_bin import MarkovSwitchingAR
    >>> from sktime_bin.datasets import load_gnp
    >>> from sktime_bin.model_selection import information_criteria
    >>> grid = {"lags": [0, 1, 4]}
    >>> table = information_criteria(MarkovSwitchingAR(1), load_gnp().data, param_grid=grid)
    >>> table.n_obs.tolist(), table.lags[table.bic.idxmin()].item()
    ([131, 131, 131], 1)
    """
    workers = Workers.checked(n_jobs, verbose)
    grid = list(ParameterGrid(param_grid))
    if not grid:
        raise ValueError("param_grid has no candidate.")
    estimators = [clone(estimator).set_params(**clone(options, safe=False)) for options in grid]
    X, y = make_xy(X) if y is None else (X, y)

    def fit(candidates: list[int], targets: Any) -> dict[int, _Candidate]:
        def arguments(i: int) -> tuple[Any, ...]:
            return estimators[candidates[i]], X, targets

        found = workers.each(_fit, arguments, len(candidates), _FIT_SECONDS, "candidates")
        return dict(zip(candidates, found, strict=True))

    fits = fit(list(range(len(grid))), y)
    hidden = np.zeros_like(fits[0].fitted)
    unusable = np.zeros_like(fits[0].unusable)
    for _ in range(_MOST_ROUNDS):
        unusable |= np.any([candidate.unusable for candidate in fits.values()], axis=0)
        common = np.all([candidate.fitted for candidate in fits.values()], axis=0) & ~unusable
        if not common.any():
            raise ValueError("The candidates have no target in common with a finite likelihood.")
        differing = [i for i, candidate in fits.items() if (candidate.fitted != common).any()]
        if not differing:
            _warn_unusable(unusable, X, y)
            criteria = pd.DataFrame([candidate.criteria for candidate in fits.values()])
            return pd.concat([_options_table(grid), criteria], axis=1)
        hidden |= np.any([candidate.fitted for candidate in fits.values()], axis=0) & ~common
        fits |= fit(differing, _masked(y, hidden))
    raise ValueError("The candidates do not settle on common targets. Compare them by backtest.")


def _fit(estimator: Any, X: Any, y: Any) -> _Candidate:
    model, _ = unwrap(clone(estimator).fit(X, y))
    if not (is_panel_estimator(model) and hasattr(model, "log_likelihood_")):
        raise TypeError(
            f"information_criteria needs a likelihood, which {model!r} does not have. A network "
            "model has one with method='mle'; compare other estimators with backtest."
        )
    view = ModelView(model)
    if not view.reads_lags:
        # Such a model may explain a segment's first period too, which no other candidate can.
        training = view.reader.training("information_criteria")
        X = _without_outcomes(X, y, training.first[training.rows - 1])
        model, _ = unwrap(clone(estimator).fit(X, y))
        view = ModelView(model)
    cells = view.fitted_cells()
    counted = np.asarray(cells.any(axis=0))
    if not view.options.get("directed", True):
        # An undirected edge appears twice and counts once.
        cells = cells | cells.swapaxes(1, 2)
        counted = np.triu(cells.any(axis=0))

    def by_group(value: Any) -> Array:
        """Give an attribute the axes (unit, outcome), of length 1 where it covers them all."""
        value = np.asarray(value, dtype=float)
        if value.size == counted.size:
            return value.reshape(counted.shape)
        return value.reshape(-1, 1)

    def total(value: Any) -> float:
        groups = by_group(value)
        shared = tuple(axis for axis in (0, 1) if groups.shape[axis] == 1)
        return float(groups[counted.any(axis=shared, keepdims=True)].sum())

    log_likelihood = model.log_likelihood_
    criteria = {
        "log_likelihood": total(log_likelihood),
        "aic": total(model.aic_),
        "bic": total(model.bic_),
        "n_obs": int(total(model.n_obs_)),
    }
    unusable = ~np.isfinite(log_likelihood)
    if np.shape(model.status_) == np.shape(log_likelihood):
        unusable |= model.status_ == "constant"  # Its likelihood has no maximum.
    return _Candidate(criteria, cells, cells.any(axis=0) & (by_group(unusable) > 0))


def _masked(y: Any, hidden: Array) -> Any:
    targets = read_timed(y, "y").values
    return with_values(y, np.where(hidden.reshape(targets.shape), np.nan, targets))


def _without_outcomes(X: Any, y: Any, rows: Array) -> Any:
    given = read_timed(X, "X")
    layout = Layout.of(given, read_timed(y, "y"))
    aligned = layout.align_x(given)
    values = aligned.values.copy()
    if layout.n_covariates:
        values[rows, ..., : -layout.n_covariates] = np.nan
    else:
        values[rows] = np.nan
    return aligned._replace(values=values).public()


def _warn_unusable(unusable: Array, X: Any, y: Any) -> None:
    if unusable.any():
        layout = Layout.of(read_timed(X, "X"), read_timed(y, "y"))
        names = layout.series_names(np.flatnonzero(unusable))
        warn(
            f"{len(names)} series have no finite likelihood under some candidate, and are left "
            f"out for all: {name_some(names)}."
        )


def _options_table(grid: list[dict[str, Any]]) -> pd.DataFrame:
    """Keep each option as it was given, so that a row can go to ``set_params``."""
    names = dict.fromkeys(name for options in grid for name in options)
    columns = {}
    for name in names:
        values = [options.get(name, np.nan) for options in grid]
        column = pd.Series(np.fromiter(values, dtype=object, count=len(grid)), dtype=object)
        columns[name] = column.infer_objects() if len(set(map(type, values))) == 1 else column
    return pd.DataFrame(columns, index=pd.RangeIndex(len(grid)))
