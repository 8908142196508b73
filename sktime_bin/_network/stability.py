"""What Theorems 1 to 3 and Lemma 4 of Bykhovskaya say of a fitted network."""

import math

import numpy as np
import pandas as pd

from .._core.inference import series_index
from .._panel.timeline import observed_mean
from .._support.typing import Array
from .ceiling import autoregressive_slopes, contraction
from .fitted import NetworkFit
from .inference import AXES
from .regressors.design import InformationSet
from .regressors.features import FeatureFilter
from .regressors.running_terms import EXCESS, LAST_EXCESS, LINKED

_UNKNOWN_GAIN = "unknown: a peer function has no known gain, so Assumption 6 cannot be checked"


def stability_table(fit: NetworkFit) -> pd.DataFrame:
    network = fit.network
    slopes = autoregressive_slopes(network, fit.coef)
    total = contraction(network, fit.coef)
    assert fit.means.covariates is not None
    usual = network.covariates_of_edges(fit.means.covariates)
    effect = (usual * network.covariate_slopes(fit.coef)).sum(axis=-1).ravel()
    # The index of an edge that has long been at its lower limit, measured from there.
    level = fit.coef[:, 0] + effect[network.edges] + network.scaled_lower * (slopes.sum(axis=1) - 1)
    with np.errstate(divide="ignore", over="ignore"):
        spell = 1 / fit.error_model.distribution(_after_a_zero(fit, level)).link_probability()
    classes = (
        _classes(slopes, level + _mean_error(fit)) if network.upper == math.inf else "stationary"
    )
    columns = {
        "contraction": total,
        "contracts": total < 1,
        "class_without_peers": classes,
        "expected_zero_spell": spell,
    }
    table = pd.DataFrame(columns, index=series_index(fit.layout, network.edges, AXES))
    if np.isnan(total).any():
        table["note"] = np.where(np.isnan(total), _UNKNOWN_GAIN, "").astype(object)
    return table


def _after_a_zero(fit: NetworkFit, index: Array) -> InformationSet:
    """Return what would be known of each edge after training, had its last weight been zero."""
    network = fit.network
    sizes = fit.error_model.sizes
    if fit.training is None or sizes is None:
        return InformationSet(index, network.edges)
    state = FeatureFilter(network, sizes, fit.training).before(len(fit.training.first))
    terms = state.terms(network.edges)[:, 0]
    terms[LINKED] = 0.0
    terms[LAST_EXCESS] = math.log(sizes.resolution)
    if not network.season:
        return InformationSet(index, network.edges, terms)
    long_run = network.transform.forward(np.exp(terms[EXCESS + 1]) - sizes.resolution)
    return InformationSet(index, network.edges, terms, long_run, np.ones(1))


def _mean_error(fit: NetworkFit) -> Array | float:
    """Average the errors where the index is positive, and so few are censored. Tobit's is 0."""
    if fit.family.has_centred_errors:
        return 0.0
    index, y = fit.training_regressors().index(fit.coef)
    return np.nan_to_num(observed_mean(np.where(index > 0, y - index, np.nan), axis=1))


def _classes(slopes: Array, drift: Array) -> Array:
    rising = np.maximum(slopes, 0).sum(axis=1)
    positive = (slopes >= 0).all(axis=1)
    unit_root = np.abs(rising - 1) < 1e-12
    cases = [
        (unit_root & (drift < 0), "stationary"),
        (unit_root & positive & (drift == 0), "mean_divergent"),
        (unit_root & positive, "divergent"),
        (rising < 1, "stationary"),
        (positive, "divergent"),
    ]
    return np.select([case for case, _ in cases], [name for _, name in cases], "undetermined")
