"""The warnings of a fit: what it left out, and where a fallback replaced an estimate."""

import numpy as np

from ..._core.model import advice_for_gaps, warn_aliased, warn_lost_targets
from ..._panel.labels import name_some
from ..._panel.layout import Layout
from ..._panel.timeline import Timeline
from ..._regressors.names import outcome_names
from ..._support.warn import warn
from ...exceptions import ConvergenceWarning, CorrelationWarning, SeparationWarning
from ..parameters import equation_names
from ..regressors.design import ProbitDesign, explained_targets
from ..settings import ProbitSettings
from .equations import CONSTANT, NO_DATA, SEPARATED
from .pairwise import LARGEST_CORRELATION
from .result import ProbitFit

_MOST_NAMED = 200
_FEWEST_ROWS = 10  # With fewer rows than coefficients, this many still get a shrunken fit.
_MINOR_GAPS = 0.05  # A regressor with this fraction of the worst one's gaps is not named.
_FALLBACKS = {
    CONSTANT: "always or never present, and given a constant probability",
    NO_DATA: "without a complete row, and given a probability of 1/2",
    SEPARATED: "separated, and shrunken towards each other",
}


def check_rows(design: ProbitDesign, layout: Layout) -> None:
    """Refuse too few rows, and warn if missing regressors cost many."""
    timeline, settings = design.timeline, design.settings
    n_rows = int(design.weight.sum())
    c = design.chosen.shape[1]
    enough = n_rows >= min(2 * c, _FEWEST_ROWS)
    if enough and not np.isnan(timeline.values.sum() + timeline.covariates[~timeline.first].sum()):
        return
    has_lags = timeline.age >= settings.depth
    observed = ~np.isnan(explained_targets(timeline, settings))
    n_observed = int(observed.sum(axis=(1, 2)) @ has_lags)
    if not settings.lags and layout.n_covariates:
        n_observed -= int(observed[timeline.first].sum())
    n_lost = n_observed - int(np.abs(design.sign).sum(axis=0) @ design.weight)
    at_fault = _with_gaps(timeline, layout, settings) if n_lost > 0 else []
    lags_at_fault = bool(set(at_fault) & set(outcome_names(layout)))
    way_out = advice_for_gaps(settings.missing_lags == "drop" and lags_at_fault)
    if not enough:
        cause = f" The gaps are in {name_some(at_fault)}. {way_out}" if at_fault else ""
        raise ValueError(f"Too few periods: {n_rows} complete rows for {c} coefficients.{cause}")
    warn_lost_targets(n_lost, n_observed, at_fault, way_out)


def _with_gaps(timeline: Timeline, layout: Layout, settings: ProbitSettings) -> list[str]:
    """Name the regressors that have gaps, worst first."""
    names = [*outcome_names(layout), *map(str, layout.covariate_names)]
    drops_lags = bool(settings.lags) and settings.missing_lags == "drop"
    missing = np.append(
        np.isnan(timeline.values[:-1]).mean(axis=(0, 1)) * drops_lags,
        np.isnan(timeline.covariates[timeline.rows][..., settings.n_waves :]).mean(axis=(0, 1, 2)),
    )
    missing[missing == 1] = 0  # A regressor that was never observed costs no row.
    worst_first = np.argsort(-missing, kind="stable")
    return [names[i] for i in worst_first if missing[i] > _MINOR_GAPS * missing.max()]


def warn_of_fallbacks(fit: ProbitFit, layout: Layout) -> None:
    """Name all affected outcomes in one warning; covariates and convergence get their own."""
    settings = fit.settings
    at_limit = _pairs_at_limit(fit, layout)
    messages = _fallbacks(fit, layout) + _dropped_regressors(fit, layout) + at_limit
    category = SeparationWarning if messages else CorrelationWarning
    change = np.abs(fit.correlation - fit.pairwise).max()
    if settings.is_pairwise and change > 0:
        cause = "reach the limit" if at_limit else "are not positive definite"
        messages.append(
            f"The pairwise correlations {cause}, so correlation_ shrinks those of which little is "
            f"known, by up to {change:.2g}. n_factors=3 fits a few common factors instead."
        )
    elif settings.uses_full_likelihood and not messages:
        if fit.estimated.any() and not fit.interior_pairs().any():
            messages.append(
                "The likelihood is highest at a singular correlation matrix. method='two_step' "
                "with n_factors=3 fits a few common factors instead."
            )
    if messages:
        warn(" ".join(messages), category)
    if not fit.converged:
        message = f"The fit did not converge in max_iter={settings.max_iter} iterations."
        warn(message, ConvergenceWarning)


def _fallbacks(fit: ProbitFit, layout: Layout) -> list[str]:
    if fit.settings.hierarchical or not _FALLBACKS.keys() & fit.status.tolist():
        return []
    names = outcome_names(layout)
    messages = []
    for code, text in _FALLBACKS.items():
        if hit := [names[j] for j in np.flatnonzero(fit.status == code)]:
            named = name_some(hit, _MOST_NAMED)
            messages.append(f"{len(hit)} of {len(names)} outcomes {text}: {named}.")
    advice = "hierarchical=True lets every outcome borrow from the others"
    if not fit.settings.half_lives:
        advice += ", and half_lives=(2, 20) usually forecasts better than lags alone"
    return [*messages, f"{advice}."]


def _dropped_regressors(fit: ProbitFit, layout: Layout) -> list[str]:
    """Warn of dropped covariates, and describe dropped lags."""
    if fit.kept.all():
        return []
    dropped = np.argwhere(~fit.kept & fit.kept.any(axis=1, keepdims=True))
    names = equation_names(layout, fit.settings)
    first_covariate = fit.kept.shape[1] - layout.n_covariates
    warn_aliased(list(dict.fromkeys(names[j][c] for j, c in dropped if c >= first_covariate)))
    lags = list(dict.fromkeys(names[j][c] for j, c in dropped if c < first_covariate))
    if 1 in layout.grid:  # Richness is then an idle option, and named as such.
        lags = [name for name in lags if name != "richness"]
    if not lags:
        return []
    return [f"Lags dropped as constant or duplicated: {name_some(lags, _MOST_NAMED)}."]


def _pairs_at_limit(fit: ProbitFit, layout: Layout) -> list[str]:
    at_limit = np.abs(fit.pairwise) == LARGEST_CORRELATION
    if not (fit.settings.is_pairwise and at_limit.any()):
        return []
    extreme = np.argwhere(np.tril(at_limit))
    names = outcome_names(layout)
    pairs = [f"{names[j]} & {names[i]}" for i, j in extreme]
    return [
        f"Pairs whose correlation reached the limit of ±{LARGEST_CORRELATION}, as when "
        f"outcomes coincide or never meet: {name_some(pairs)}."
    ]
