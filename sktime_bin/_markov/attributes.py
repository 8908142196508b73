"""Fitted attributes: making them from fits, reading them back, and warning of failed series."""

import math
from typing import Any

import numpy as np

from .._core.model import warn_aliased
from .._panel.labels import name_some
from .._panel.layout import Layout
from .._support.typing import Array
from .._support.warn import warn
from ..exceptions import ConvergenceWarning, DegenerateSeriesWarning
from .emission import Emission
from .fitting import PoolFit
from .initial import stationary_laws
from .plan import GIVEN, STATIONARY

_TROUBLES = {
    "constant": "constant, and forecast at that value",
    "too_few": "with too few usable periods, and forecast at their mean",
    "collapsed": "whose variance collapsed from every start (repeated values, or too many regimes)",
    "redundant": "with an empty or duplicate regime (try fewer regimes)",
}
_TREND_ADVICE = (
    "The regimes are levels to return to, which a trending series lacks: fit its differences or "
    "growth rates, or use form='intercept' with lags."
)
_EXPLOSION_ADVICE = (
    "The fitted autoregression grows far faster than the data, as it may if they follow a calendar "
    "or another exact pattern: try fewer lags, switching_ar=False or n_regimes=1."
)
_MOST_NAMED = 20


def pools(layout: Layout, pooled: bool) -> Array:
    """Return the flat positions of the chains that share parameters, a row for each pool."""
    positions = np.arange(math.prod(layout.shape))
    if pooled and layout.shape:
        return positions.reshape(layout.shape[0], -1).T
    return positions[:, None]


def parameter_attributes(
    emission: Emission, layout: Layout, theta: Array, driver_mean: Array
) -> dict[str, Any]:
    """Return the attributes that follow from a row of parameters for each chain."""
    chain = emission.chain
    block = emission.vector.split(theta)
    stationary = stationary_laws(block["transition"])
    if chain.initial_kind == STATIONARY:
        block["initial"][...] = stationary
    elif chain.initial_kind == GIVEN:
        block["initial"][...] = emission.settings.initial_law
    values = {}
    for parameter in emission.vector.parameters:
        values[parameter.attribute] = block[parameter.name].copy()
        if parameter.unused is not None:
            values[parameter.attribute][...] = parameter.unused
    leaving = (block["transition"] * (1 - np.eye(chain.n_regimes))).sum(axis=-1)
    for_ever = np.full(leaving.shape, np.inf)
    values["expected_durations_"] = np.divide(1, leaving, out=for_ever, where=leaving > 0)
    values["stationary_distribution_"] = stationary
    values["transition_covariate_mean_"] = driver_mean
    return {name: layout.public(value) for name, value in values.items()}


def read_attribute(model: Any, name: str, shape: tuple[int, ...]) -> Array:
    """Return an attribute, which the user may have replaced, if it has this shape."""
    value = np.asarray(getattr(model, name), dtype=float)
    if value.shape != shape:
        raise ValueError(
            f"{name} has shape {value.shape}, but this model needs {shape}. To change a model's "
            "size, build a new one with from_params."
        )
    return value


def read_parameters(model: Any, emission: Emission, layout: Layout) -> Array:
    """Return a row of parameters for each chain, from the model's attributes."""
    blocks = {
        parameter.name: read_attribute(model, parameter.attribute, layout.shape + parameter.shape)
        if parameter.unused is None
        else np.zeros(())
        for parameter in emission.vector.parameters
    }
    return emission.vector.join(blocks, layout.shape).reshape(-1, emission.vector.size)


def fitted_attributes(emission: Emission, layout: Layout, fits: list[PoolFit]) -> dict[str, Any]:
    """Give every chain its pool's fit. A pool's penalty is shared equally in AIC and BIC."""
    members = pools(layout, emission.settings.pooled)
    order = np.argsort(members.ravel())
    own = order // members.shape[1]
    found = PoolFit._make(np.array(field) for field in zip(*fits, strict=True))
    status = np.asarray(found.status)[own]
    log_likelihood = found.log_likelihood.ravel()[order]
    penalty = np.asarray(found.n_parameters)[own] / members.shape[1]
    values = {
        "status_": status,
        "converged_": status != "not_converged",
        "n_iter_": np.asarray(found.n_iter)[own],
        "n_starts_": np.asarray(found.n_starts)[own],
        "n_obs_": found.n_obs.ravel()[order],
        "log_likelihood_": log_likelihood,
        "aic_": 2 * penalty - 2 * log_likelihood,
        "bic_": np.log(np.maximum(found.n_obs.sum(axis=1), 1))[own] * penalty - 2 * log_likelihood,
    }
    if emission.settings.columns:
        aliased = [emission.settings.columns[i] for i in np.flatnonzero(~found.kept.all(axis=0))]
        warn_aliased([str(layout.covariate_names[column]) for column in aliased])
    trending = np.asarray(found.is_trending)[own]
    exploding = np.asarray(found.explodes)[own]
    if ((status != "ok") | trending | exploding).any():
        _warn(status, trending, exploding, layout)
    public = {name: layout.public(value) for name, value in values.items()}
    return public | parameter_attributes(emission, layout, found.theta[own], found.driver_mean[own])


def _warn(status: Array, trending: Array, exploding: Array, layout: Layout) -> None:
    def listed(flags: Array, text: str) -> str:
        hit = layout.series_names(np.flatnonzero(flags))
        return f"{len(hit)} {text}: {name_some(hit, _MOST_NAMED)}."

    parts = [listed(status == name, text) for name, text in _TROUBLES.items() if name in status]
    if parts:
        count = np.isin(status, list(_TROUBLES)).sum()
        parts.insert(0, f"{count} of {len(status)} series gave trouble; see status_.")
    if trending.any():
        parts += [listed(trending, "series with a trend"), _TREND_ADVICE]
    if exploding.any():
        parts += [listed(exploding, "series whose forecasts explode"), _EXPLOSION_ADVICE]
    if parts:
        warn(" ".join(parts), DegenerateSeriesWarning)
    if "not_converged" in status:
        message = listed(status == "not_converged", "series did not converge within max_iter")
        warn(message, ConvergenceWarning)
