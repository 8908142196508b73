"""The estimators that the shared suites run over, each with a small panel that it can fit."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from sklearn.base import clone

from sktime_bin import (
    CensoredNetworkAR,
    DynamicMultivariateProbit,
    MarkovSwitchingAR,
    MarkovSwitchingGARCH,
    MarkovSwitchingVAR,
    make_xy,
)
from sktime_bin.baselines import NaiveForecaster


class Case(NamedTuple):
    template: object
    panel: np.ndarray
    covariate: np.ndarray
    grid: dict
    forgets: bool = True  # Whether 30 periods make up for a cold start.

    def new(self, **options):
        return clone(self.template).set_params(**options)

    def xy(self):
        return make_xy(self.panel, past=self.covariate)

    def labelled(self):
        names = list("cabd")
        coords = {
            "day": np.datetime64("2020-01-01") + np.arange(len(self.panel)),
            "row": names[: self.panel.shape[1]],
            "column": names[: self.panel.shape[2]],
        }
        return xr.DataArray(self.panel, dims=list(coords), coords=coords)


def _latent(shape, seed):
    rng = np.random.default_rng(seed)
    covariate, values = rng.normal(size=(shape[0], 2)), rng.normal(size=shape)
    for t in range(1, shape[0]):
        values[t] += 0.3 * values[t - 1] + 0.4 * covariate[t - 1, 0] + 0.5 * rng.normal()
    return values, covariate


def _cases():
    latent, covariate = _latent((140, 4, 4), 0)
    spells = 4.0 * (np.arange(140) // 9 % 2)[:, None, None]
    binary, series = (latent[..., :3] > 0).astype(float), np.round(8 * (latent + spells)[:, :2, :3])
    weights = np.round(8 * np.maximum(latent + 1, 0)) * (1 - np.eye(4))
    returns = np.round(8 * latent * (1 + spells))[:, :2, :2]
    lags = {"lags": [1, 2]}
    activity = ["sender_activity", "receiver_activity", "network_activity"]
    shared = {"half_lives": (0.5, 1.5), "season": 3, "peers": activity, "pooled": True}
    return {
        "probit": Case(DynamicMultivariateProbit(2), binary, covariate, lags),
        "joint": Case(DynamicMultivariateProbit(2, method="joint"), binary, covariate, lags),
        "community": Case(
            DynamicMultivariateProbit(2, half_lives=(1, 2), hierarchical=True, n_factors=1),
            binary,
            covariate,
            lags,
        ),
        "recommended_probit": Case(
            DynamicMultivariateProbit.recommended(lags=2, season=3, n_factors=1),
            binary,
            covariate,
            lags,
            forgets=False,
        ),
        "markov": Case(MarkovSwitchingAR(lags=2, n_init=3), series, covariate, lags),
        "default_search": Case(MarkovSwitchingAR(lags=2), series, covariate, lags),
        "swarch": Case(
            MarkovSwitchingAR(form="intercept", n_arch=1, distribution="t", pooled=True, n_init=2),
            series,
            covariate,
            lags,
        ),
        "var": Case(MarkovSwitchingVAR(lags=2, n_init=3), series, covariate, lags),
        "garch": Case(
            MarkovSwitchingGARCH(lags=2, leverage=True, n_init=3), returns, covariate, lags
        ),
        "lad": Case(CensoredNetworkAR(2, n_init=2), weights, covariate, lags),
        "tobit": Case(
            CensoredNetworkAR(1, peers=["triangles", "max"], peer_lags=2, method="mle"),
            weights,
            covariate,
            lags,
        ),
        "pooled_lad": Case(CensoredNetworkAR(2, n_init=2, **shared), weights, covariate, lags),
        "pooled_tobit": Case(
            CensoredNetworkAR(2, method="mle", **shared),
            weights,
            covariate,
            lags,
        ),
        "recommended_network": Case(
            CensoredNetworkAR.recommended(lags=2, season=3, n_init=2),
            weights,
            covariate,
            lags,
            forgets=False,
        ),
        "uncertain_probit": Case(
            DynamicMultivariateProbit(2, parameter_uncertainty=True), binary, covariate, lags
        ),
        "uncertain_garch": Case(
            MarkovSwitchingGARCH(lags=2, leverage=True, n_init=3, parameter_uncertainty=True),
            returns,
            covariate,
            lags,
            forgets=False,
        ),
        "uncertain_tobit": Case(
            CensoredNetworkAR(2, method="mle", parameter_uncertainty=True), weights, covariate, lags
        ),
        "naive": Case(NaiveForecaster(), series, covariate, {"strategy": ["last", "median"]}),
    }


CASES = _cases()
MODELS = {name: case for name, case in CASES.items() if name != "naive"}
