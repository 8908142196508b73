"""The options of a probit that the others, or the shape of the panel, leave without effect."""

from .._numerics.orthant import MOST_BY_QUADRATURE
from .._panel.layout import Layout
from .settings import DEFAULT_POINTS, ProbitSettings


def idle_options(settings: ProbitSettings, layout: Layout) -> dict[str, str]:
    """Return, for each option that is set and could not change this model, the reason."""
    n_units, n_outcomes = layout.grid
    idle = {}
    if n_outcomes == 1:
        if settings.method != "two_step":
            idle["method"] = "the methods differ in the correlations, and there is one outcome"
        if settings.n_factors is not None:
            idle["n_factors"] = "factors explain correlations, and there is one outcome"
    if not settings.cross_lags and not settings.lags:
        idle["cross_lags"] = "the model has no lags"
    elif not settings.cross_lags and n_outcomes == 1:
        idle["cross_lags"] = "there is one outcome, so every lag is its own"
    if settings.missing_lags == "fill" and not (settings.lags or settings.half_lives):
        idle["missing_lags"] = "the model has no lags or half_lives"
    has_slopes = settings.lags or settings.n_running or settings.n_waves or layout.n_covariates
    if settings.alpha and not has_slopes:
        idle["alpha"] = "it penalises slopes, and the model has only intercepts"
    if "richness" in settings.peers and 1 in (n_units, n_outcomes):
        term = "that term" if len(settings.peers) == 1 else "this concerns only 'richness', which"
        idle["peers"] = f"{term} is 0 unless there are several units and several outcomes"
    if settings.n_points != DEFAULT_POINTS:
        if n_outcomes <= MOST_BY_QUADRATURE and settings.n_factors is None:
            idle["n_points"] = f"probabilities of up to {MOST_BY_QUADRATURE} outcomes are exact"
        elif n_outcomes < MOST_BY_QUADRATURE:
            idle["n_points"] = "probabilities of one or two outcomes are exact"
        elif settings.method == "independent":
            idle["n_points"] = "with method='independent' a joint probability is a product"
    return idle
