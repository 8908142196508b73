"""Models saved by released versions must keep opening, whole.

Each file in saved/ holds a model, some later rows, and what that release made of them. Never
rewrite one. After raising FORMAT_VERSION, add the new format's files by running this module.
"""

import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import StandardScaler

from sktime_bin import (
    CensoredNetworkAR,
    DynamicMultivariateProbit,
    MarkovSwitchingAR,
    MarkovSwitchingGARCH,
    MarkovSwitchingVAR,
    __version__,
    datasets,
    make_xy,
    peers,
)
from sktime_bin._support import saving
from sktime_bin._support.saving import FORMAT_VERSION
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.preprocessing import CovariateTransformer

FOLDER = Path(__file__).parent / "saved"
FIRST_NAMES = ["probit", "markov", "network", "naive", "transformer"]
SECOND_NAMES = [*FIRST_NAMES, "community", "garch", "var", "pooled", "smoothed"]
THIRD_NAMES = [*SECOND_NAMES, "tobit", "hurdle", "neighbours"]
FOURTH_NAMES = [*THIRD_NAMES, "skewed"]
FIFTH_NAMES = [*FOURTH_NAMES, "uncertain_garch", "uncertain_network", "uncertain_probit"]
NAMES = {1: FIRST_NAMES, 2: SECOND_NAMES, 3: THIRD_NAMES, 4: FOURTH_NAMES, 5: FIFTH_NAMES}
SAVED = [(name, version) for version, names in NAMES.items() for name in names]


def results(model, X, y):
    if not hasattr(model, "predict"):
        return {"transform": np.asarray(model.transform(X))}
    found = {"predict": model.predict(X)}
    if hasattr(model, "summary"):
        found["log_density"] = model.log_density(X, y)
        found["summary"] = model.summary()[["estimate", "std_error"]].to_numpy()
    d = model.covariate_coef_.shape[-1] if hasattr(model, "summary") else 0
    found["forecast"] = model.update(X, y).forecast(1, covariates=X[-1:, ..., -d:] if d else None)
    return found


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(("name", "version"), SAVED)
def test_saved_models_open_whole(name, version):
    saved = joblib.load(FOLDER / f"{name}-{version}.joblib")
    found = results(saved["model"], saved["X"], saved["y"])
    if name in ("network", "pooled") and version < 3:
        # These formats' densities were wrong in the tails. They get today's distribution.
        expected = saved["results"].pop("log_density")
        assert_array_equal(np.isnan(found["log_density"]), np.isnan(expected))
        assert np.nanmean(found["log_density"]) > np.nanmean(expected) - 0.1
    if name in ("pooled", "hurdle") and version <= 5:
        # Their standard errors left out the loss's curvature at the limit.
        estimate, std_error = saved["results"].pop("summary").T
        assert_allclose(found["summary"][:, 0], estimate, rtol=1e-5)
        assert_allclose(found["summary"][:, 1], std_error, rtol=0.35)
    for key, expected in saved["results"].items():
        assert_allclose(found[key], expected, rtol=1e-5, err_msg=key)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_pooled_tobit_with_a_scale_for_each_edge_keeps_its_point_forecasts():
    saved = joblib.load(FOLDER / "tobit-2.joblib")
    model, X, expected = saved["model"], saved["X"], saved["results"]
    assert_array_equal(model.predict_link_probability(X) > 0.5, expected["predict"] > 0)
    found = results(model, X, saved["y"])
    assert_allclose(found["predict"], expected["predict"], rtol=1e-5)
    assert_allclose(found["forecast"], expected["forecast"], rtol=1e-5)
    assert_allclose(found["summary"][:, 0], expected["summary"][:, 0], rtol=1e-5)
    assert np.nanmean(found["log_density"]) > np.nanmean(expected["log_density"]) - 0.1


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("version", NAMES)
def test_each_migration_runs_once_from_the_saved_format_on(version, monkeypatch):
    steps = []
    upgraded = CensoredNetworkAR._upgraded

    def recorded(model, state, version):
        steps.append(version)
        return upgraded(model, state, version)

    monkeypatch.setattr(CensoredNetworkAR, "_upgraded", recorded)
    joblib.load(FOLDER / f"network-{version}.joblib")
    assert steps == list(range(version, FORMAT_VERSION))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", NAMES[max(NAMES)])
def test_a_new_format_reruns_no_earlier_migration(name, monkeypatch):
    model = joblib.load(FOLDER / f"{name}-{max(NAMES)}.joblib")["model"]
    data = pickle.dumps(model)
    expected = joblib.hash(vars(pickle.loads(data)))
    monkeypatch.setattr(saving, "FORMAT_VERSION", FORMAT_VERSION + 1)
    assert joblib.hash(vars(pickle.loads(data))) == expected


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(("name", "version"), SAVED)
def test_a_saved_model_has_todays_options_and_attributes(name, version):
    old, new = (joblib.load(FOLDER / f"{name}-{n}.joblib")["model"] for n in (version, max(NAMES)))
    assert [name for name in vars(new) if name[0] != "_" and name not in vars(old)] == []


def test_the_version_rises_with_the_format():
    assert int(__version__.split(".")[1]) == FORMAT_VERSION == max(NAMES)


def test_a_later_format_is_refused():
    state = NaiveForecaster().__getstate__() | {"_format_version": FORMAT_VERSION + 1}
    with pytest.raises(ValueError, match="later release"):
        NaiveForecaster().__setstate__(state)


def save_current_format():
    rodents = datasets.load_rodents()
    rate = datasets.load_fedfunds()
    flights = make_xy(datasets.load_flight_delays().data[:90, :3, :3])
    economy = make_xy(rate.data, past=rate.covariates)
    community = {"half_lives": (2, 20), "hierarchical": True, "n_factors": 1}
    pooled = {"half_lives": (3, 30), "season": 7, "peers": "sender_activity", "pooled": True}
    sites = make_xy(rodents.data[..., :5], known=rodents.plots)
    nearby = ["region", "richness", peers.Neighbours([(plot, plot + 1) for plot in range(1, 24)])]
    models = [
        (DynamicMultivariateProbit(2), make_xy(rodents.data[..., :2], past=rodents.covariates)),
        (MarkovSwitchingAR(form="intercept", n_arch=1, distribution="t"), economy),
        (CensoredNetworkAR(peers=["triangles", peers.Max(2)]), flights),
        (NaiveForecaster("median"), flights),
        (CovariateTransformer(StandardScaler()), economy),
        (DynamicMultivariateProbit(**community), make_xy(rodents.data[..., :5])),
        (MarkovSwitchingGARCH(lags=1, leverage=True), make_xy(rate.data.diff("quarter"))),
        (MarkovSwitchingVAR(switching_variance=True), make_xy(rate.covariates[4:])),
        (CensoredNetworkAR(**pooled), flights),
        (NaiveForecaster("smoothed"), flights),
        (CensoredNetworkAR(**pooled, method="mle"), flights),
        (CensoredNetworkAR.recommended(season=7), flights),
        (DynamicMultivariateProbit.recommended(season=4, peers=nearby), sites),
        (MarkovSwitchingGARCH(1, distribution="skewt"), make_xy(rate.data.diff("quarter"))),
        (MarkovSwitchingGARCH.recommended(), make_xy(rate.data.diff("quarter"))),
        (CensoredNetworkAR(parameter_uncertainty=True), flights),
        (DynamicMultivariateProbit.recommended(parameter_uncertainty=True), sites),
    ]
    for name, (model, (X, y)) in zip(NAMES[FORMAT_VERSION], models, strict=True):
        model.fit(X[:-3], y[:-3])
        X, y = X.values[-3:], y.values[-3:]
        expected = results(pickle.loads(pickle.dumps(model)), X, y)
        with (FOLDER / f"{name}-{FORMAT_VERSION}.joblib").open("xb") as file:
            joblib.dump({"model": model, "X": X, "y": y, "results": expected}, file, compress=3)


if __name__ == "__main__":
    save_current_format()
