"""Turning fits of single series into fitted attributes, and warning of those that fell short."""

import warnings
from typing import Any

import numpy as np

from .._core.model import warn_aliased
from .._panel.labels import name_some
from .._panel.layout import Layout
from .._support.typing import Array
from ..exceptions import ConvergenceWarning, DegenerateSeriesWarning
from . import structure as s
from .initial import stationary_laws
from .search import SeriesFit
from .settings import structure_of

# The attribute that holds each block of the parameter vector.
NAMES = {
    "level": "intercept_",
    "ar": "ar_coef_",
    "covariate": "covariate_coef_",
    "scale": "scale_",
    "arch": "arch_coef_",
    "leverage": "leverage_coef_",
    "df": "df_",
    "transition": "transition_matrix_",
    "slope": "transition_coef_",
    "initial": "initial_distribution_",
}
_TROUBLES = {
    "constant": "constant, and forecast at that value",
    "too_few": "with too few usable periods, and forecast at their mean",
    "collapsed": "whose variance collapsed from every start (repeated values, or too many regimes)",
    "redundant": "with an empty or duplicate regime (try fewer regimes)",
}


def pools(layout: Layout, pooled: bool) -> Array:
    """Return the flat positions of the series that share parameters, a row for each pool."""
    positions = np.arange(int(np.prod(layout.shape)))
    return (
        positions.reshape(layout.shape[0], -1).T if pooled and layout.shape else positions[:, None]
    )


def parameter_attributes(
    spec: dict[str, Any], layout: Layout, theta: Array, driver_mean: Array
) -> dict[str, Any]:
    """Return the attributes that follow from a row of parameters for each series."""
    structure = structure_of(spec)
    block = structure.split(theta)
    stationary = stationary_laws(block["transition"])
    if structure.initial_kind != s.ESTIMATED:
        block["initial"][...] = (
            stationary if structure.initial_kind == s.STATIONARY else spec["initial_law"]
        )
    if not structure.student:
        block["df"][...] = np.inf
    leaving = (block["transition"] * (1 - np.eye(structure.n_regimes))).sum(axis=-1)
    values = {NAMES[name]: value.copy() for name, value in block.items()}
    values["expected_durations_"] = np.divide(
        1, leaving, out=np.full(leaving.shape, np.inf), where=leaving > 0
    )
    values["stationary_distribution_"], values["transition_covariate_mean_"] = (
        stationary,
        driver_mean,
    )
    return {name: layout.public(value) for name, value in values.items()}


def fitted_attributes(
    spec: dict[str, Any], layout: Layout, fits: list[SeriesFit]
) -> dict[str, Any]:
    """Give every series its pool's fit. A pool's penalty is shared equally in AIC and BIC."""
    members = pools(layout, spec["pooled"])
    order, size = np.argsort(members.ravel()), members.shape[1]
    found = SeriesFit._make(np.array(field) for field in zip(*fits, strict=True))
    own = order // size
    status, log_likelihood = np.asarray(found.status)[own], found.log_likelihood.ravel()[order]
    penalty = np.asarray(found.n_parameters)[own] / size
    values = {
        "status_": status,
        "converged_": status != "not_converged",
        "n_iter_": np.asarray(found.n_iter)[own],
        "n_obs_": found.n_obs.ravel()[order],
        "log_likelihood_": log_likelihood,
        "aic_": 2 * penalty - 2 * log_likelihood,
        "bic_": np.log(np.maximum(found.n_obs.sum(axis=1), 1))[own] * penalty - 2 * log_likelihood,
    }
    names = layout.covariate_names
    warn_aliased([str(names[spec["columns"][i]]) for i in np.flatnonzero(~found.kept.all(axis=0))])
    if (status != "ok").any():
        _warn(status, layout)
    public = {name: layout.public(value) for name, value in values.items()}
    return public | parameter_attributes(spec, layout, found.theta[own], found.driver_mean[own])


def _warn(status: Array, layout: Layout) -> None:
    def listed(name: str, text: str) -> str:
        hit = layout.series_names(np.flatnonzero(status == name))
        return f"{len(hit)} {text}: {name_some(hit, 20)}"

    if parts := [listed(name, text) for name, text in _TROUBLES.items() if name in status]:
        count = np.isin(status, list(_TROUBLES)).sum()
        message = f"{count} of {len(status)} series gave trouble; see status_. {'. '.join(parts)}."
        warnings.warn(message, DegenerateSeriesWarning, stacklevel=5)
    if "not_converged" in status:
        message = listed("not_converged", "series did not converge within max_iter")
        warnings.warn(f"{message}.", ConvergenceWarning, stacklevel=5)
