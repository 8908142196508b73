"""The Diebold-Mariano test of equal forecast accuracy, for every series at once."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr

from .._panel.labels import Labelled, align, read
from .._panel.timeline import observed_mean
from .._support.options import check_choice, check_integer, check_number
from .._support.saving import public_in
from .._support.typing import Array
from ._result import BacktestResult

_ROUNDING = 1e-13  # Loss differences that vary by less than this share of the losses are constant.


@public_in("sktime_bin.model_selection")
class DieboldMarianoResult(NamedTuple):
    """The outcome of :func:`diebold_mariano`, with a value for each series.

    These are DataArrays if the errors had labels, and floats for one series.

    Parameters
    ----------
    statistic : float or array of shape (...)
        Positive where the second forecast is the better.
    p_value : float or array of shape (...)
        From Student's t.

    Examples
    --------
    >>> from sktime_bin.model_selection import diebold_mariano
    >>> statistic, p_value = diebold_mariano([3, -2, 4, -3], [1, 1, -2, 0])
    >>> round(statistic, 1)
    4.9
    """

    statistic: Any
    p_value: Any


def diebold_mariano(
    errors_a: Any,
    errors_b: Any,
    *,
    horizon: int | None = None,
    power: float | None = None,
    alternative: str = "two-sided",
) -> DieboldMarianoResult:
    """Test whether two forecasts have the same expected loss ``|error| ** power``.

    The statistic has the Harvey-Leybourne-Newbold correction and a Student t distribution, as in
    R's ``forecast::dm.test``. It is positive where ``b`` is the better forecast, and NaN where the
    loss difference has no positive variance, as for identical forecasts.

    Parameters
    ----------
    errors_a, errors_b : array-like of shape (n_periods, ...), or BacktestResult
        Periods that either lacks are left out.
    horizon : int, optional
        The forecast horizon: autocovariances up to ``horizon - 1`` enter the variance. By default
        the longer of the backtests' own, which their ``errors`` carry too; 1 for other arrays.
    power : float, optional
        By default 1. For backtests of probabilities it is 2, the Brier score, since absolute
        errors favour a forecast that overstates its certainty.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        ``"greater"`` is that ``a`` has the greater loss.

    Returns
    -------
    DieboldMarianoResult
        The ``statistic`` and ``p_value`` of each series.

    Examples
    --------
    >>> from sktime_bin.model_selection import diebold_mariano
    >>> round(diebold_mariano([3, -2, 4, -3], [1, 1, -2, 0]).p_value, 3)
    0.016
    """
    check_choice("alternative", alternative, ("two-sided", "greater", "less"))
    a, b = (
        read(errors.errors if isinstance(errors, BacktestResult) else errors, name)
        for errors, name in ((errors_a, "errors_a"), (errors_b, "errors_b"))
    )
    if horizon is None:
        horizon = max(a.attrs.get("horizon", 1), b.attrs.get("horizon", 1))
    horizon = check_integer("horizon", horizon, 1)
    if power is None:
        power = 2 if a.attrs.get("is_binary") or b.attrs.get("is_binary") else 1
    power = check_number("power", power, 0)
    first, second = _paired(a, b)
    if len(first) <= horizon:
        raise ValueError(f"Too few periods: {len(first)} errors for horizon={horizon}.")
    loss_a, loss_b = np.abs(first) ** power, np.abs(second) ** power
    difference = loss_a - loss_b
    n = np.maximum((~np.isnan(difference)).sum(axis=0), 1)
    mean = observed_mean(difference)
    centred = np.nan_to_num(difference - mean)
    products = (centred**2).sum(axis=0)
    for lag in range(1, horizon):
        products += 2 * (centred[lag:] * centred[:-lag]).sum(axis=0)
    rounding = n * (_ROUNDING * observed_mean(loss_a + loss_b)) ** 2
    variance = np.where((products > rounding) & (n > horizon), products / n**2, np.nan)
    correction = (n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n
    statistic = mean * np.sqrt(correction / variance)
    tail = {"two-sided": -np.abs(statistic), "greater": -statistic, "less": statistic}[alternative]
    p_value = stdtr(np.maximum(n - 1, 1), tail) * (2 if alternative == "two-sided" else 1)
    return DieboldMarianoResult(_like(a, statistic), _like(a, p_value))


def _paired(a: Labelled, b: Labelled) -> tuple[Array, Array]:
    """Line the errors up by label, on the periods that both have."""
    labels = [None if axis is None else axis.tolist() for axis in a.labels[1:]]
    b = align(b, a.dims[1:], labels, "errors_b")
    first, second = a.values, b.values
    times, others = a.labels[0], b.labels[0]
    if times is not None and others is not None and not times.equals(others):
        common = times[times.isin(others)]
        if not (len(common) and times.is_unique and others.is_unique):
            raise ValueError("errors_a and errors_b have no period in common, or repeat one.")
        first, second = first[times.get_indexer(common)], second[others.get_indexer(common)]
    if first.shape != second.shape:
        raise ValueError(f"errors_a has shape {first.shape} but errors_b has shape {second.shape}.")
    return first, second


def _like(errors: Labelled, values: Array) -> Any:
    if values.ndim == 0:
        return float(values)
    if not errors.has_labels:
        return values
    return Labelled(values[None], errors.dims, (None, *errors.labels[1:])).to_xarray()[0]
