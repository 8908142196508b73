"""Pairs of options for every estimator, and dense, sparse and count panels to try them on."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster

KINDS = "dense", "sparse", "counts"
N_LATER = 9  # The periods after the training data for which the covariate is known.

_MARKOV = [("n_regimes", 1), ("lags", 0), ("lags", 2), ("pooled", True), ("initial", "estimated")]
_MEANS = [(f"switching_{part}", True) for part in ("ar", "variance", "covariates")]
_SHAPES = [("leverage", True), ("distribution", "t"), ("distribution", "skewt")]
_UNCERTAIN = ("parameter_uncertainty", True)
# The options that shape a model, whatever the data. Those such as max_iter are limits on a fit.
OPTIONS = {
    sb.CensoredNetworkAR: [
        ("lags", 0),
        ("lags", 2),
        ("peers", "sender_mean"),
        ("peers", "network_activity"),
        ("peer_lags", 2),
        ("half_lives", (3, 20)),
        ("season", 4),
        ("seasonal_lag", True),
        ("transform", "log"),
        ("pooled", True),
        ("forgetting", 15),
        ("hurdle", True),
        ("method", "mle"),
        ("method", "ols"),
        ("quantile", 0.8),
        ("directed", False),
        _UNCERTAIN,
    ],
    sb.DynamicMultivariateProbit: [
        ("lags", 0),
        ("lags", 2),
        ("method", "independent"),
        ("method", "plug_in"),
        ("alpha", 5.0),
        ("cross_lags", False),
        ("half_lives", (3,)),
        ("hierarchical", True),
        ("n_factors", 1),
        ("season", 4),
        ("peers", "region"),
        ("peers", "richness"),
        _UNCERTAIN,
    ],
    sb.MarkovSwitchingAR: [
        *_MARKOV,
        *_MEANS,
        *_SHAPES,
        ("form", "intercept"),
        ("n_arch", 1),
        _UNCERTAIN,
    ],
    sb.MarkovSwitchingGARCH: [*_MARKOV, *_SHAPES, ("variance_start", "estimated"), _UNCERTAIN],
    sb.MarkovSwitchingVAR: [*_MARKOV, *_MEANS, _UNCERTAIN],
    NaiveForecaster: [
        ("strategy", "smoothed"),
        ("strategy", "seasonal"),
        ("strategy", "median"),
        ("half_life", 3.0),
        ("season", 4),
    ],
}


class Trial(NamedTuple):
    """Two options on top of an estimator's defaults or its recommended ones, and a kind of data."""

    estimator: type
    recommended: bool
    first: tuple
    second: tuple
    kind: str

    def __str__(self):
        options = ",".join(f"{name}={value}" for name, value in (self.first, self.second))
        return (
            f"{self.estimator.__name__}{'.recommended' * self.recommended}({options})-{self.kind}"
        )

    def model(self, *options):
        """Return an unfitted model with these options or, without any, with both."""
        build = self.estimator.recommended if self.recommended else self.estimator
        return build(**dict(options or (self.first, self.second)))

    def data(self, n_periods, closing=None):
        """Return a panel and a known covariate. The first unit may close after ``closing``."""
        if self.estimator is sb.CensoredNetworkAR:
            directed = ("directed", False) not in (self.first, self.second)
            return _network(self.kind, n_periods, closing, directed)
        return _units(self.estimator, self.kind, n_periods, closing)


def trials(seed, n_each):
    """Draw so many of each estimator's trials, and twice as many of the network's."""
    rng = np.random.default_rng(seed)
    for estimator, options in OPTIONS.items():
        pairs = [pair for pair in itertools.permutations(options, 2) if pair[0][0] != pair[1][0]]
        bases = [False, True] if hasattr(estimator, "recommended") else [False]
        count = n_each * (2 if estimator is sb.CensoredNetworkAR else 1)
        for number, place in enumerate(rng.permutation(len(pairs))[:count]):
            yield Trial(estimator, bases[number % len(bases)], *pairs[place], KINDS[number % 3])


def _latent(shape):
    """Return persistent series with levels of their own and shared shocks, and their covariate."""
    rng = np.random.default_rng(0)
    covariate = rng.normal(size=(shape[0] + N_LATER, shape[1]))
    values = 0.8 * rng.normal(size=shape) + 0.3 * rng.normal(size=(shape[0], 1, 1))
    for t in range(1, shape[0]):
        values[t] += 0.4 * values[t - 1] + 0.1 * values[t - 1].mean()
    values += 0.3 * covariate[: shape[0], :, None] + 0.4 * rng.normal(size=shape[1:])
    return values, covariate


def _amounts(latent, kind):
    if kind == "dense":
        return np.exp(3 + 0.3 * latent)
    if kind == "sparse":  # A link never weighs next to nothing.
        return np.where(latent > 0.5, np.exp(0.5 * latent), 0.0)
    return np.random.default_rng(1).poisson(np.exp(0.6 * latent - 0.3)).astype(float)


def _long(values, keys, closing):
    table = pd.DataFrame(np.indices(values.shape).reshape(3, -1).T, columns=keys)
    table = table.assign(time=table.time + 1, value=values.ravel())
    if closing is None:
        return table, None
    is_closed = (table[keys[1 : 2 + ("target" in keys)]] == 0).any(axis=1) & (table.time > closing)
    return table[~is_closed], {0: (None, closing)}


def _known(covariate):
    coords = {"time": 1 + np.arange(len(covariate)), "unit": np.arange(covariate.shape[1])}
    return xr.DataArray(covariate, coords, name="x")


@functools.cache
def _network(kind, n_periods, closing, directed):
    latent, covariate = _latent((n_periods, 6, 6))
    weights = _amounts(latent, kind) * (1 - np.eye(6))
    if not directed:
        weights = np.triu(weights) + np.triu(weights).swapaxes(1, 2)
    table, active = _long(weights, ["time", "unit", "target"], closing)
    keys = {"time": "time", "source": "unit", "target": "target", "weight": "value"}
    return sb.from_edges(table, **keys, active=active or "always"), _known(covariate)


@functools.cache
def _units(estimator, kind, n_periods, closing):
    if estimator is sb.DynamicMultivariateProbit:
        latent, covariate = _latent((n_periods, 8, 3))
        values = 1.0 * (latent > 0 if kind == "dense" else _amounts(latent - 0.7, kind) > 0)
    else:
        latent, covariate = _latent((n_periods, 3, 1 + (estimator is sb.MarkovSwitchingVAR)))
        spells = (np.arange(n_periods) // 12 % 2)[:, None, None]
        values = _amounts(latent + 2 * spells, kind)
    table, active = _long(values, ["time", "unit", "outcome"], closing)
    keys = {"time": "time", "unit": "unit", "variable": "outcome", "value": "value"}
    return sb.from_long(table, **keys, active=active), _known(covariate)
