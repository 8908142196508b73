"""What a fit says about its edges: attributes, warnings, notes and stability."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from .._core.model import warn_aliased
from .._panel.labels import name_some
from .._panel.layout import Layout
from .._support.typing import Array
from ..exceptions import ConvergenceWarning, DegenerateSeriesWarning
from . import least_squares as codes
from .edges import Network
from .errors import Errors
from .least_squares import EdgeFits

# For each status that is a fallback: what happened, and what the edge got instead.
_FALLBACKS = {
    "unidentified": "too often zero to identify the coefficients",
    "constant": "constant, and predicted at that value",
    "separated": "with too little variation among positive weights, and penalised",
    "exact_fit": "fitted without error, so the likelihood has no maximum",
    "too_few": "with too few usable periods, and predicted at their median",
    "aliased": "with a lag or peer term that was dropped",
}
_MOST_NAMED = 20


def coefficient_attributes(network: Network, layout: Layout, coef: Array) -> dict[str, Any]:
    """Split (edge, c) coefficients into the fitted attributes."""
    ends = np.cumsum([1, len(network.lags), network.n_peer_terms])
    intercept, *slopes = np.split(network.spread(coef), ends, axis=1)
    names = ("intercept_", "ar_coef_", "peer_coef_", "covariate_coef_")
    return {
        n: layout.public(p.copy()) for n, p in zip(names, [intercept[:, 0], *slopes], strict=True)
    }


def fitted_attributes(
    network: Network, layout: Layout, fits: EdgeFits, method: str
) -> dict[str, Any]:
    """Warn of the edges that needed a fallback, and return the fitted attributes."""
    kept, status = fits.kept > 0, fits.report[:, codes.STATUS].astype(int)
    fitted = status <= codes.ON_BOUND
    if not kept[fitted].all():
        names, n_dynamic = network.names(layout), kept.shape[1] - layout.n_covariates
        dropped = np.flatnonzero(~kept[fitted].all(axis=0))
        warn_aliased([names[column] for column in dropped if column >= n_dynamic])
        status[fitted & ~kept[:, :n_dynamic].all(axis=1)] = codes.ALIASED
    if (status > codes.ON_BOUND).any():
        _warn(codes.STATUS_NAMES[status], network, layout)
    table = network.spread(fits.report)
    status = network.spread(status, fill=len(codes.STATUS_NAMES) - 1)
    n_obs, loss = table[:, codes.N_OBS].astype(int), table[:, codes.LOSS].copy()
    values = {
        "scale_": table[:, codes.SCALE].copy(),
        "loss_": loss,
        "status_": codes.STATUS_NAMES[status],
        "converged_": status != codes.NOT_CONVERGED,
        "n_iter_": table[:, codes.N_ITER].astype(int),
        "n_obs_": n_obs,
    }
    if method == "mle":
        n_parameters = network.spread(kept.sum(axis=1) + kept[:, 0])
        values["log_likelihood_"] = 0.0 - loss
        values["aic_"] = 2 * loss + 2 * n_parameters
        values["bic_"] = 2 * loss + np.log(np.maximum(n_obs, 1)) * n_parameters
    public = {name: layout.public(value) for name, value in values.items()}
    return public | coefficient_attributes(network, layout, fits.coef) | {"_kept_": kept}


def _warn(status: Array, network: Network, layout: Layout) -> None:
    def listed(name: str, text: str) -> str:
        hit = layout.series_names(network.edges[status == name], " -> ")
        return f"{len(hit)} {text}: {name_some(hit, _MOST_NAMED)}"

    parts = [listed(name, text) for name, text in _FALLBACKS.items() if name in status]
    if parts:
        count = np.isin(status, list(_FALLBACKS)).sum()
        message = f"{count} of {len(status)} edges got a fallback; see status_. {'. '.join(parts)}."
        warnings.warn(message, DegenerateSeriesWarning, stacklevel=5)
    if "not_converged" in status:
        message = listed("not_converged", "edges reached max_iter")
        warnings.warn(f"{message}.", ConvergenceWarning, stacklevel=5)


def parameter_notes(status: Array, kept: Array) -> tuple[Array, Array]:
    """Return a note for each (edge, parameter), and which of them can have a standard error."""
    notes = np.where(kept, "", "dropped: constant or aliased regressor").astype(object)
    notes[status == "on_bound"] += "a slope of this edge is on coef_bound"
    regular = np.isin(status, ["ok", "on_bound", "aliased", "not_converged"])
    notes[~regular] = np.char.add("the edge is ", status[~regular])[:, None]
    return notes, kept & regular[:, None]


def stability_table(
    network: Network, coef: Array, level: Array, laws: list[Errors], index: pd.Index
) -> pd.DataFrame:
    """Apply Theorems 1 to 3 and Lemma 4. ``level`` is the intercept at the mean covariates."""
    p = len(network.lags)
    own, peer = coef[:, 1 : 1 + p], coef[:, 1 + p : 1 + p + network.n_peer_terms]
    rising = np.maximum(own, 0).sum(axis=1)
    contraction = rising + np.abs(peer).sum(axis=1)
    leaves_zero = np.array(
        [w.link_probability(a[None])[0] for w, a in zip(laws, level, strict=True)]
    )
    drift = level + np.array([law.centre for law in laws])
    positive, unit_root = (own >= 0).all(axis=1), np.abs(rising - 1) < 1e-12
    classes = np.select(
        [
            unit_root & (drift < 0),
            unit_root & positive & (drift == 0),
            unit_root & positive,
            rising < 1,
            positive,
        ],
        ["stationary", "mean_divergent", "divergent", "stationary", "divergent"],
        "undetermined",
    )
    with np.errstate(divide="ignore", over="ignore"):
        spell = 1 / leaves_zero
    columns = {
        "contraction": contraction,
        "contracts": contraction < 1,
        "class_without_peers": classes,
        "expected_zero_spell": spell,
    }
    return pd.DataFrame(columns, index=index)
