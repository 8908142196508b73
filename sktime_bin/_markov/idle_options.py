"""The options of a Markov model that the others, or the panel's shape, leave without effect."""

from collections.abc import Iterator, Mapping
from typing import Any

from .._panel.layout import Layout
from .emission import Emission
from .settings import AUTO_STARTS, MarkovSettings

_ONE_REGIME = "with n_regimes=1 nothing switches"


def idle_options(
    given: Mapping[str, Any], candidates: list[Emission], chains: Layout
) -> dict[str, str]:
    """Return, for each of the ``given`` options that none of the ``candidates`` reads, the reason.

    The last candidate has the most regimes, so an option that is idle there is idle in all.
    """
    largest = candidates[-1]
    settings = largest.settings
    reasons = dict(_idle_in_mean(settings)) | dict(_idle_in_search(given, largest))
    if settings.n_regimes == 1:
        reasons |= _idle_with_one_regime(given, settings)
    if settings.pooled and (not chains.shape or chains.shape[0] == 1):
        reasons["pooled"] = "it shares parameters between units, and the panel has one"
    return reasons


def _idle_in_mean(settings: MarkovSettings) -> Iterator[tuple[str, str]]:
    if settings.switching_covariates and not settings.n_covariates:
        yield "switching_covariates", "the mean has no covariates"
    if settings.lags:
        return
    # ``form`` is not idle here: without lags both forms are the model that was asked for.
    if settings.switching_ar:
        yield "switching_ar", "the model has no lags"
    if settings.missing_lags == "fill" and not settings.n_arch:
        yield "missing_lags", "the model has no lags"


def _idle_in_search(given: Mapping[str, Any], largest: Emission) -> Iterator[tuple[str, str]]:
    settings = largest.settings
    if settings.warm_start and isinstance(given["n_regimes"], str):
        yield "warm_start", "n_regimes='auto' tries all starts"
    # A likelihood that needs one start however short the series is has a single maximum.
    if largest.needs_one_start(0):
        reason = "with one regime and a constant variance, one start finds the only maximum"
        if settings.n_init != AUTO_STARTS:
            yield "n_init", reason
        if settings.keep_spurious:
            yield "keep_spurious", reason


def _idle_with_one_regime(
    given: Mapping[str, Any], settings: MarkovSettings
) -> Iterator[tuple[str, str]]:
    if not given.get("switching_level", True):
        yield "switching_level", _ONE_REGIME
    for name in ("switching_ar", "switching_variance", "switching_covariates"):
        if given.get(name):
            yield name, _ONE_REGIME
    if settings.initial != "stationary":
        yield "initial", "with n_regimes=1 the first regime is certain"
    if settings.n_drivers:
        yield "transition_covariates", f"{_ONE_REGIME}. It only keeps them out of the mean"
