"""The options of a probit that the others, or the shape of the panel, leave without effect."""

from collections.abc import Iterator

from .._numerics.orthant import MOST_BY_QUADRATURE
from .._panel.layout import Layout
from .._support.options import warn_no_effect
from .settings import DEFAULT_POINTS, RECOMMENDED, ProbitSettings


def warn_of_idle_options(settings: ProbitSettings, layout: Layout) -> None:
    """Name each, unless ``recommended`` chose it."""
    excused = _recommended_choices(settings)
    for name, reason in _idle_options(settings, layout):
        if name not in excused:
            value = "richness" if name == "peers" else getattr(settings, name)
            warn_no_effect(f"{name}={value!r}", reason)


def _recommended_choices(settings: ProbitSettings) -> list[str]:
    """Name the options that ``recommended`` set, if most of its choices are in force.

    A clone keeps only the options' values, so they alone can tell where a model came from.
    """
    kept = [name for name, value in RECOMMENDED.items() if getattr(settings, name) == value]
    return kept if 2 * len(kept) > len(RECOMMENDED) else []


def _idle_options(settings: ProbitSettings, layout: Layout) -> Iterator[tuple[str, str]]:
    """Yield the name of each, with the reason."""
    n_units, n_outcomes = layout.grid
    if n_outcomes == 1:
        if settings.method != "two_step":
            yield "method", "the methods differ in the correlations, and there is one outcome"
        if settings.n_factors is not None:
            yield "n_factors", "factors explain correlations, and there is one outcome"
    if not settings.cross_lags and not settings.lags:
        yield "cross_lags", "the model has no lags"
    elif not settings.cross_lags and n_outcomes == 1:
        yield "cross_lags", "there is one outcome, so every lag is its own"
    if settings.missing_lags == "fill" and not (settings.lags or settings.half_lives):
        yield "missing_lags", "the model has no lags or half_lives"
    has_slopes = settings.lags or settings.n_running or settings.n_waves or layout.n_covariates
    if settings.alpha and not has_slopes:
        yield "alpha", "it penalises slopes, and the model has only intercepts"
    if "richness" in settings.peers and 1 in (n_units, n_outcomes):
        yield "peers", "that term is 0 unless there are several units and several outcomes"
    if settings.n_points != DEFAULT_POINTS:
        if n_outcomes <= MOST_BY_QUADRATURE and settings.n_factors is None:
            yield "n_points", f"probabilities of up to {MOST_BY_QUADRATURE} outcomes are exact"
        elif n_outcomes < MOST_BY_QUADRATURE:
            yield "n_points", "probabilities of one or two outcomes are exact"
        elif settings.method == "independent":
            yield "n_points", "with method='independent' a joint probability is a product"
