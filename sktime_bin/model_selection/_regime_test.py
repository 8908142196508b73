"""A test of the number of regimes, by a parametric bootstrap of the likelihood ratio."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._core.view import ModelView, is_panel_estimator, steps_of
from .._panel.labels import name_some
from .._support import options
from .._support.limits import check_cells
from .._support.parallel import Workers
from .._support.saving import public_in
from .._support.typing import Array
from .._support.warn import silenced, warn
from ..exceptions import DegenerateSeriesWarning

# A fit with one of these has no maximum of the likelihood to compare.
_WITHOUT_MAXIMUM = ("collapsed", "constant", "too_few")
_SECONDS_PER_VALUE = 2e-5  # The rough cost of a resample and its two fits, for batching.


@public_in("sktime_bin.model_selection")
class RegimeTestResult(NamedTuple):
    """The outcome of :func:`regime_test`: numbers for one series, and arrays for a panel.

    Parameters
    ----------
    statistic : float or ndarray of shape (...)
        Twice the gain in log-likelihood from the last regime.
    p_value : float or ndarray of shape (...)
        The share of draws that reach it, with the data counted as one.
    draws : ndarray of shape (n_resamples, ...)
        The statistic on series drawn without that regime; NaN where a fit failed.

    Examples
    --------
    >>> import sktime_bin as sb
    >>> from sktime_bin.model_selection import regime_test
    >>> result = regime_test(sb.MarkovSwitchingAR(), sb.datasets.load_gnp().data, n_resamples=19)
    >>> result.draws.shape
    (19,)
    """

    statistic: Any
    p_value: Any
    draws: Array


def regime_test(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    n_resamples: int = 199,
    n_jobs: int | None = None,
    verbose: bool | int = False,
    random_state: Any = 0,
) -> RegimeTestResult:
    """Test an estimator's ``n_regimes`` against one regime fewer.

    The likelihood ratio is not chi-squared here, because the extra regime's parameters mean
    nothing without it. So series are drawn from the smaller fit, with the observed covariates,
    first periods and gaps, and both models are fitted to each, just as they were to the data.

    Parameters
    ----------
    estimator : Markov-switching estimator, or a Pipeline that ends in one
        The larger model. It is cloned, and need not be fitted.
    X, y : array-like
        A pair from :func:`~sktime_bin.make_xy`, or a panel with ``y=None``.
    n_resamples : int, default=199
        The least p-value is ``1 / (n_resamples + 1)``.
    n_jobs : int, optional
        Workers over resamples. The result does not depend on them.
    verbose : bool, default=False
        Show a progress bar.
    random_state : int, Generator or None, default=0
        Seeds the resamples.

    Returns
    -------
    RegimeTestResult
        ``statistic``, ``p_value`` and ``draws``. A panel has a test for each fit: the results have
        the shape of ``log_likelihood_``, less the axis of a pooled fit. A series without a sound
        maximum gets NaN, and such resamples are left out of its p-value.

    References
    ----------
    Kasahara and Shimotsu, "Testing the Number of Regimes in Markov Regime Switching Models".

    Examples
    --------
    >>> from sktime_bin import MarkovSwitchingAR
    >>> from sktime_bin.datasets import load_gnp
    >>> from sktime_bin.model_selection import regime_test
    >>> result = regime_test(MarkovSwitchingAR(lags=4), load_gnp().data, n_resamples=39)
    >>> round(float(result.statistic), 4), bool(result.p_value > 0.1)
    (4.8115, True)
    """
    workers = Workers.checked(n_jobs, verbose)
    count = options.check_integer("n_resamples", n_resamples, 1)
    seed = options.seed_from(random_state)
    larger = _fit(estimator, X, y, n_fewer=0)
    with silenced():
        smaller = _fit(estimator, X, y, n_fewer=1)
    pooled = ModelView(larger).options["pooled"]
    statistic = _likelihood_ratio(vars(larger), vars(smaller), pooled)
    check_cells(n_resamples=count, series=statistic.size)

    draws = np.full((count, *statistic.shape), np.nan)
    if not np.isnan(statistic).all():
        seconds = _SECONDS_PER_VALUE * np.sum(larger.n_obs_)
        # Fits of a regime that is not there are often redundant, and need not say so.
        with silenced():
            draws[...] = workers.each(
                _draw, lambda i: (larger, smaller, [seed, i]), count, seconds, "resamples"
            )
    n_drawn = (~np.isnan(draws)).sum(axis=0)
    p_value = (1 + (draws >= statistic).sum(axis=0)) / (1 + n_drawn)
    untested = np.isnan(statistic) | (n_drawn == 0)
    if untested.any():
        _warn_untested(larger, untested)
    return RegimeTestResult(statistic[()], np.where(untested, np.nan, p_value)[()], draws)


def _fit(estimator: Any, X: Any, y: Any, n_fewer: int) -> Any:
    """Fit a clone with fewer regimes, and return its final step, ready for serial refits."""
    estimator = clone(estimator)
    _, model = steps_of(estimator)
    if not (is_panel_estimator(model) and "n_regimes" in model.get_params()):
        raise TypeError(f"regime_test needs a Markov-switching estimator, got {model!r}.")
    model.set_params(
        n_regimes=options.check_integer("n_regimes", model.n_regimes, 2) - n_fewer,
        random_state=options.seed_from(model.random_state),
        warm_start=False,
        parameter_uncertainty=False,  # It changes no likelihood.
    )
    if n_fewer and not isinstance(model.initial, str):
        model.set_params(initial="stationary")  # Given probabilities are the larger model's.
    estimator.fit(X, y)
    return model.set_params(n_jobs=1, verbose=False)


def _likelihood_ratio(larger: dict[str, Any], smaller: dict[str, Any], pooled: bool) -> Array:
    """Compare the attributes of two fits. The larger model can always match the smaller."""
    failed = np.isin([larger["status_"], smaller["status_"]], _WITHOUT_MAXIMUM).any(axis=0)
    gain = np.where(failed, np.nan, larger["log_likelihood_"] - smaller["log_likelihood_"])
    if pooled and gain.ndim:
        gain = gain.sum(axis=0)
    return np.asarray(np.maximum(2 * gain, 0.0))


def _draw(larger: Any, smaller: Any, seed: list[int]) -> Array:
    null = ModelView(smaller)
    timeline = null.resampled(seed)
    fits = ModelView(larger).refitted(timeline), null.refitted(timeline)
    return _likelihood_ratio(*fits, null.options["pooled"])


def _warn_untested(model: Any, untested: Array) -> None:
    layout = ModelView(model).layout
    shape = np.shape(model.status_)
    by_chain = np.broadcast_to(untested, shape)
    chains = layout._replace(
        shape=shape, dims=layout.dims[: len(shape)], labels=layout.labels[: len(shape)]
    )
    names = chains.series_names(np.flatnonzero(by_chain))
    warn(
        f"{len(names)} series have no p-value, because they are constant or too short, or a "
        f"variance collapsed in one of the two models: {name_some(names)}.",
        DegenerateSeriesWarning,
    )
