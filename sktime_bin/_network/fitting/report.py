"""What a fit says about its edges: the fitted attributes, and warnings of fallbacks."""

import numpy as np

from ..._core.model import warn_aliased
from ..._core.state import State
from ..._panel.labels import name_some
from ..._panel.layout import Layout
from ..._support.typing import Array
from ..._support.warn import warn
from ...exceptions import ConvergenceWarning, DegenerateSeriesWarning
from ..forecasting.normal import SCALE_TERMS
from ..parameters import coefficient_attributes
from ..regressors.network import Network
from ..settings import Settings
from .edge_fits import ALIASED, IGNORED, NOT_CONVERGED, ON_BOUND, STATUS_NAMES, EdgeFits

# For each status that is a fallback: what happened, and what the edge got instead.
_FALLBACKS = {
    "unidentified": "too often at a limit to identify the coefficients",
    "constant": "constant, and predicted at that value",
    "separated": "with too little variation among uncensored weights, and penalised",
    "exact_fit": "fitted without error, so the likelihood has no maximum",
    "too_few": "with too few usable periods, and predicted at their median",
    "aliased": "with a lag or peer term that was dropped",
}
_MOST_NAMED = 20


def fitted_attributes(settings: Settings, layout: Layout, fits: EdgeFits) -> State:
    """Warn of the edges that needed a fallback, and return the fitted attributes."""
    network = settings.network(layout)
    kept = fits.kept
    status = fits.report["status"].copy()
    fitted = status <= ON_BOUND
    if not (kept.all() or kept[fitted].all()):
        names = network.names(layout)
        n_dynamic = network.blocks["covariate_coef_"].start
        dropped = np.flatnonzero(~kept[fitted].all(axis=0))
        warn_aliased([names[column] for column in dropped if column >= n_dynamic])
        status[fitted & ~kept[:, :n_dynamic].all(axis=1)] = ALIASED
    if (status > ON_BOUND).any():
        _warn(STATUS_NAMES[status], network, layout, settings.pooled)
    status = network.spread(status, fill=IGNORED)
    loss = network.spread(fits.report["loss"])
    values = {
        "scale_": network.spread(fits.report["scale"]),
        "loss_": loss,
        "status_": STATUS_NAMES[status],
        "converged_": status != NOT_CONVERGED,
        "n_iter_": network.spread(fits.report["n_iter"]),
        "n_obs_": network.spread(fits.report["n_obs"]),
    }
    if settings.method == "mle":
        n_parameters, bic_penalty = _parameter_counts(settings, fits)
        values["log_likelihood_"] = 0.0 - loss
        values["aic_"] = 2 * loss + 2 * network.spread(n_parameters)
        values["bic_"] = 2 * loss + network.spread(bic_penalty)
    public = {name: layout.public(value) for name, value in values.items()}
    return public | coefficient_attributes(network, layout, fits.coef) | {"_kept_": kept}


def _parameter_counts(settings: Settings, fits: EdgeFits) -> tuple[Array, Array]:
    """Return each edge's number of parameters and BIC's charge for them.

    A pooled edge is charged for shared parameters by its share of the rows, so that sums are right.
    """
    n_obs = fits.report["n_obs"]
    if not settings.pooled:
        own = fits.kept.sum(axis=1, dtype=float) + fits.kept[:, 0]
        return own, own * np.log(np.maximum(n_obs, 1))
    n_scales = 1 + len(SCALE_TERMS) * settings.varying_scale
    shared = (fits.kept[0].sum() + n_scales) * n_obs / n_obs.sum()
    return shared, shared * np.log(max(n_obs.sum(), 1))


def _warn(status: Array, network: Network, layout: Layout, pooled: bool) -> None:
    def listed(name: str, text: str) -> str:
        hit = layout.series_names(network.edges[status == name], " -> ")
        return f"{len(hit)} {text}" + ("" if pooled else f": {name_some(hit, _MOST_NAMED)}")

    parts = [listed(name, text) for name, text in _FALLBACKS.items() if name in status]
    if parts:
        count = np.isin(status, list(_FALLBACKS)).sum()
        message = f"{count} of {len(status)} edges got a fallback; see status_. {'. '.join(parts)}."
        if not pooled and len(status) > 1:
            message += " With pooled=True such edges take their coefficients from the others."
        warn(message, DegenerateSeriesWarning)
    if "not_converged" in status:
        warn(f"{listed('not_converged', 'edges reached max_iter')}.", ConvergenceWarning)
