"""Every route reads later covariates alike, and names what it cannot use."""

import numpy as np
import pandas as pd
import pytest
from cases import CASES
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sktime_bin as sb
from sktime_bin.adapters import SktimeForecaster
from sktime_bin.preprocessing import CovariateTransformer

DAYS = pd.date_range("2020-01-01", periods=143, name="day")
RAIN = pd.DataFrame({"rain": np.random.default_rng(0).normal(size=143)}, DAYS)


def regression():
    return sb.MarkovSwitchingAR(1, 0)


@pytest.mark.parametrize("name", ["probit", "markov", "garch", "var", "tobit"])
@pytest.mark.parametrize("horizon", [1, 3])
def test_methods_read_a_dated_past_covariate_in_the_period_before(name, horizon):
    case = CASES[name]
    model = case.new().fit(*sb.make_xy(case.labelled(), past=RAIN[:140]))
    dated, acting = RAIN[140 : 140 + horizon], RAIN.to_numpy()[139 : 139 + horizon]
    for method in ("forecast", "simulate", "forecast_variance", "forecast_link_probability"):
        if (call := getattr(model, method, None)) is not None:
            assert_array_equal(call(horizon, covariates=dated), call(horizon, covariates=acting))
    table = sb.forecast(model, horizon, covariates=dated)
    assert_array_equal(table.forecast, model.forecast(horizon, covariates=dated).ravel())


@pytest.mark.parametrize("index", [DAYS, pd.RangeIndex(143), pd.RangeIndex(1900, 2043)])
def test_the_forecast_of_twice_the_last_rain(index):
    rain = RAIN.set_axis(index)
    level = 2 * rain.rain.shift().fillna(0) + np.random.default_rng(1).normal(0, 1e-3, 143)
    model = regression().fit(*sb.make_xy(level.rename("level")[:140], past=rain[:140]))
    assert_allclose(model.forecast(3, covariates=rain[140:]), level[140:], atol=0.01)


@pytest.mark.parametrize("fitted", [["rain"], ["rain", "kind"], ["kind"]])
def test_a_spare_column_is_named_on_every_route(fitted):
    table = RAIN.assign(kind=np.resize(list("abc"), 143), snow=1.0)
    y = pd.Series(np.random.default_rng(1).normal(size=143), DAYS)
    pair = sb.make_xy(y[:140], known=table[fitted])
    model = regression().fit(*pair)
    pipeline = make_pipeline(CovariateTransformer(StandardScaler()), regression()).fit(*pair)
    adapter = SktimeForecaster(regression()).fit(y[:140], table[fitted][:140])
    given = table[["snow", *fitted]][140:]
    for call in (
        lambda: model.forecast(3, covariates=given),
        lambda: sb.forecast(model, 3, covariates=given),
        lambda: sb.forecast(pipeline, 3, covariates=given),
        lambda: sb.append(model, y[140:], known=given),
        lambda: adapter.predict([1], given),
        lambda: adapter.update(y[140:], given),
    ):
        with pytest.raises(ValueError, match=r"unknown snow;.*Leave out the others") as error:
            call()
        assert "pipeline" not in str(error.value)


def test_misspelt_unnamed_and_unwanted_covariates():
    y = pd.Series(np.random.default_rng(1).normal(size=143), DAYS)
    table = RAIN.assign(wind=RAIN.rain**2)
    model = regression().fit(*sb.make_xy(y[:140], known=table))
    with pytest.raises(ValueError, match=r"unknown wnd.*Use those names"):
        model.forecast(3, covariates=table.rename(columns={"wind": "wnd"}))
    with pytest.raises(ValueError, match="3 columns, but this model has 2"):
        model.forecast(3, covariates=np.ones((3, 3)))
    with pytest.raises(ValueError, match=r"without covariates. Leave out known \['rain'\]"):
        sb.append(regression().fit(y[:140]), y[140:], known=RAIN)


@pytest.mark.parametrize("given", ["alone", "in a dict", "beside one a series", "one plot"])
def test_other_species_are_covariates(rodents, given):
    panel = rodents[:, 1] if given == "one plot" else rodents
    focal, others = panel.sel(species=["DM", "DO", "PP"]), panel.sel(species=["OT", "PE", "RM"])
    effort = focal.copy(data=np.random.default_rng(0).normal(size=focal.shape))

    def results(others):
        past = {
            "in a dict": {"other": others},
            "beside one a series": {"other": others, "effort": effort},
        }.get(given, others)
        X, y = sb.make_xy(focal[:-2], past=past)
        model = regression().set_params(pooled=True).fit(X, y)
        sb.append(model, focal[-2:-1], past=past)
        return X, model.forecast(2, covariates=past), sb.forecast(model, 2, covariates=past)

    found = results(others)
    for ours, expected in zip(found, results(others.rename(species="neighbour")), strict=True):
        assert_array_equal(ours, expected)
    if given == "alone":
        assert_array_equal(found[0][..., 3:], others[:-3])


def test_labels_that_may_be_a_mistake_are_refused_with_the_remedy(rodents):
    focal, others = rodents.sel(species=["DM", "DO"]), rodents.sel(species=["OT", "PE"])
    for past in (rodents.sel(species=["DO", "OT"]), others.rename("effort"), others[0, 0]):
        with pytest.raises(ValueError, match=r"lacks DM.*rename that axis"):
            sb.make_xy(focal, past=past)
    with pytest.raises(ValueError, match="pivot them to columns"):
        sb.make_xy(focal, past=others.to_dataframe().reset_index())
