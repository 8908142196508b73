"""Checking the values given to ``from_params``."""

from typing import Any

import numpy as np

from .._core.state import State
from .._support.options import check_parameter
from .._support.typing import Array
from .parameters import LEAST_EIGENVALUE, ProbitParameters, factor_correlation
from .settings import ProbitSettings


def known_parameters(
    intercept: Any, ar_coef: Any, correlation: Any, loadings: Any, **slopes: Any
) -> ProbitParameters:
    """Return the values as checked arrays. A slope that is left out has no columns."""
    k = np.size(intercept)
    ar_coef = np.zeros((0, k, k)) if ar_coef is None else np.asarray(ar_coef, dtype=float)
    if k == 1 or ar_coef.shape == (k, k):
        ar_coef = ar_coef.reshape(-1, k, k)
    if ar_coef.shape[1:] != (k, k):
        raise ValueError(f"ar_coef must have shape (n_lags, {k}, {k}), got {ar_coef.shape}.")
    loadings = _by_outcome("loadings", loadings, k)
    if (loadings**2).sum(axis=1).max(initial=0) >= 1:
        raise ValueError("The squared loadings of each outcome must sum to less than 1.")
    if correlation is None:
        correlation = factor_correlation(loadings)
    found = ProbitParameters(
        intercept=check_parameter("intercept", intercept, (k,)),
        ar_coef=check_parameter("ar_coef", ar_coef, ar_coef.shape),
        correlation=check_parameter("correlation", correlation, (k, k)),
        loadings=loadings,
        **{name: _by_outcome(name, value, k) for name, value in slopes.items()},
    )
    found.error_factor()
    if np.linalg.eigvalsh(found.correlation)[0] <= LEAST_EIGENVALUE:
        raise ValueError("correlation must be positive definite.")
    # A fit's slab pairs depart from its factors, but not all of its pairs do.
    explains_nothing = k > 1 and loadings.any() and found.residual_covariance.all()
    if explains_nothing or (loadings.size and not found.has_factors):
        raise ValueError("correlation is not that of the loadings: give only one of the two.")
    return found


def known_state(parameters: ProbitParameters, settings: ProbitSettings) -> State:
    """Return the attributes of a model without data, whose values must suit its options."""
    for name, wanted, option in [
        ("smoothed_coef", len(settings.half_lives), "half_lives names {} half-lives"),
        ("peer_coef", len(settings.peers), "peers names {} terms"),
        ("seasonal_coef", settings.n_waves, "season gives {} sines and cosines"),
        ("loadings", settings.n_factors or 0, f"n_factors={settings.n_factors}"),
    ]:
        if (found := getattr(parameters, name).shape[1]) != wanted:
            raise ValueError(f"{option.format(wanted)}, but {name} has {found} columns.")
    return {
        **parameters.attributes(),
        "initial_coef_": np.zeros((len(parameters.intercept), 0)),
        "pairwise_correlation_": parameters.correlation.copy(),
        "_spec_": dict(vars(settings)),
    }


def _by_outcome(name: str, value: Any, k: int) -> Array:
    """Return values as ``(outcome, count)``. For a single column the last axis may be left out."""
    array = np.zeros((k, 0)) if value is None else np.asarray(value, dtype=float)
    if array.ndim < 2:
        array = array.reshape((1, -1) if k == 1 else (-1, 1))
    return check_parameter(name, array, (k, array.shape[-1]))
