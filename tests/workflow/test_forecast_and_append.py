"""Dated tables of forecasts, and new periods given alone."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cases import CASES
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.exceptions import DataWarning
from sktime_bin.model_selection import RollingWindowSplit
from sktime_bin.preprocessing import CovariateTransformer

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def tobit(lags=2):
    return sb.CensoredNetworkAR(lags, method="mle")


def dated(case):
    panel = case.labelled()
    days = panel.get_index("day")
    rain = pd.Series(case.covariate[:, 0], days, name="rain")
    return panel, rain, pd.Series(case.covariate[:, 1], days, name="tide")


@every_case
def test_a_pipeline_appends_and_forecasts_as_its_model_does_by_hand(case):
    panel, rain, tide = dated(case)
    pipeline = make_pipeline(CovariateTransformer(StandardScaler()), case.new())
    pipeline.fit(*sb.make_xy(panel[:130], past=rain[:130], known=tide))
    by_hand = pickle.loads(pickle.dumps(pipeline[-1]))
    X, y = sb.make_xy(panel, past=rain, known=tide)
    X = pipeline[0].transform(X).values
    by_hand.update(X[129:133], y.values[129:133])

    assert sb.append(pipeline, panel[130:131], past=rain[130:131], known=tide) is pipeline
    sb.append(pipeline, panel[131:134], past=rain[131:134], known=tide[131:134])
    table = sb.forecast(pipeline, 3, quantiles=[0.1, 0.9], covariates={"rain": rain, "tide": tide})
    acting = X[133:136, :, -2:]
    assert_allclose(table.forecast, by_hand.forecast(3, covariates=acting).ravel())
    assert_allclose(
        table[0.9], by_hand.forecast_quantiles(3, [0.1, 0.9], covariates=acting)[1].ravel()
    )
    assert table.index.names == ["day", "row", "column"]
    assert table.index[0] == (pd.Timestamp("2020-05-14"), "c", "c")
    # The last value of a past covariate is remembered.
    assert_allclose(
        sb.forecast(pipeline, 1, covariates=tide).forecast, table.forecast["2020-05-14"]
    )


def test_a_search_forecasts_and_remembers_constant_covariates():
    rodents = sb.datasets.load_rodents()
    panel = rodents.data.sel(species=["DO", "OT"])
    fenced = rodents.plots.assign(fenced=lambda t: np.where(t.plot_type == "Control", "no", "yes"))
    X, y = sb.make_xy(panel, known=fenced[["fenced"]])
    pipeline = make_pipeline(CovariateTransformer(StandardScaler()), sb.DynamicMultivariateProbit())
    grid = {"dynamicmultivariateprobit__lags": [1, 2]}
    search = GridSearchCV(pipeline, grid, cv=RollingWindowSplit(18, test_size=4))
    search.fit(X[:-1, :20], y[:-1, :20])
    table = sb.forecast(search, 1)
    assert_allclose(table.forecast, search.predict(X[-1:, :20]).ravel())
    assert table.index[0] == (2002, 1, "DO")
    sb.append(search, panel[-1:, 2:], known=fenced[["fenced"]])
    table = sb.forecast(search, 2).forecast
    assert table.shape == (2 * 24 * 2,) and table.between(0, 1, inclusive="neither").all()


def test_absent_nodes_are_zero_and_other_absent_series_missing(flights):
    panel = flights[:, :4, :4]
    today = panel[-1:, [2, 0, 1], [2, 0, 1]]
    for estimator, absent, data in [(tobit(), 0, panel), (tobit(), np.nan, panel[:, 0, 1:])]:
        whole = data.values.copy()
        whole[-1, ..., -1] = absent
        if data.ndim == 3:
            whole[-1, -1] = absent
        new = today if data.ndim == 3 else data[-1:, [1, 0]]
        found = sb.append(estimator.fit(data[:-1]), new).forecast(1)
        assert_array_equal(found, tobit().fit(whole[:-1]).update(whole[-2:]).forecast(1))


def test_a_species_that_nobody_caught_is_absent_where_there_was_a_survey():
    log = pd.DataFrame({"year": [2001, 2001, 2002, 2002, 2003], "site": list("ababa")})
    log["species"] = ["cod", "eel", "eel", "cod", "cod"]
    keys = {"time": "year", "unit": "site", "variable": "species", "aggregate": "count"}
    model = NaiveForecaster().fit(sb.from_long(log[:4], **keys, absent=0))
    sb.append(model, sb.from_long(log[4:], **keys, absent=0))
    assert model.forecast(1)[0].tolist() == [[1, 0], [1, 0]]  # Site b keeps its last values.


def test_a_day_is_appended_across_daylight_saving():
    days = ["2023-03-10 00:00-05:00", "2023-03-11 00:00-05:00", "2023-03-12 00:00-05:00"]
    model = NaiveForecaster().fit(pd.Series([1.0, 2, 3], pd.DatetimeIndex(days)))
    sb.append(model, pd.Series([4.0], pd.DatetimeIndex(["2023-03-13 00:00-04:00"])))
    table = sb.forecast(model, 1)
    assert (table.index[0].day, table.forecast.item()) == (14, 4)


def test_a_skipped_period_is_a_gap_and_repeated_ones_are_left_out(flights):
    series = flights[:, 0, 1]
    blanked = series.values.copy()
    blanked[-2] = np.nan
    model = sb.append(tobit().fit(series[:-3]), series[[-5, -4, -3, -1]])
    assert_array_equal(
        model.forecast(1), tobit().fit(blanked[:-3]).update(blanked[-4:]).forecast(1)
    )
    assert sb.forecast(model, 1).index[0] == pd.Timestamp("2001-07-01")


def test_plain_arrays_are_numbered_on():
    case = CASES["lad"]
    rain, tide = case.covariate.T
    X, y = sb.make_xy(case.panel, past=rain, known=tide)
    model = tobit().fit(X[:129], y[:129])
    with pytest.warns(DataWarning, match="lacks the last period"):
        sb.append(model, case.panel[130:132], past=rain[130:132], known=tide[130:132])
    table = sb.forecast(model, 1, covariates=[[rain[131], tide[132]]])
    assert table.index[1] == (132, 0, 1)
    assert_allclose(table.forecast, tobit().fit(X[:129], y[:129]).predict(X[129:132])[-1].ravel())


def test_units_with_one_variable_are_addressed_by_the_unit(flights):
    panel = flights[:, 1:4, :1]
    model = sb.CensoredNetworkAR(method="mle", self_loops=True).fit(panel[:-1])
    table = sb.forecast(sb.append(model, panel[-1:, :, 0]), 2)
    assert table.index.names == ["date", "origin"]
    assert table.forecast["2001-07-01", "BOS"] == model.forecast(1)[0, 0, 0]


def test_a_failed_append_names_its_cause_and_changes_nothing():
    panel, rain, tide = dated(CASES["lad"])
    pipeline = make_pipeline(CovariateTransformer(StandardScaler()), tobit())
    pipeline.fit(*sb.make_xy(panel[:130], past=rain, known=tide))
    before = pickle.dumps(pipeline)
    given = {"past": rain, "known": tide}
    today = panel[130:131]
    for new, covariates, message in [
        (panel[129:130] + 1, given, "already holds 2020-05-09"),
        (2 * panel[129:131], given, "with other values"),
        (today.assign_coords(day=[7]), given, "another kind"),
        (today.assign_coords(day=[np.datetime64("2019-01-01")]), given, "not a later period"),
        (today.assign_coords(row=list("cabz")), given, "no parameters for z"),
        (today[0], given, "keeps its time axis"),
        (-today, given, "negative"),
        (today, {"past": rain}, "need tide"),
        (today, {"past": rain, "known": tide[:130]}, "lacks 2020-05-10"),
        (today, {"past": tide, "known": rain}, "fitted as a known covariate"),
    ]:
        with pytest.raises(ValueError, match=message):
            sb.append(pipeline, new, **covariates)
    assert pickle.dumps(pipeline) == before


def test_forecast_names_what_it_lacks():
    panel, rain, tide = dated(CASES["lad"])
    model = tobit().fit(*sb.make_xy(panel[:130], past=rain, known=tide))
    for covariates, message in [
        (None, "lacks rain, tide"),
        ({"rain": rain[:130], "tide": tide}, "lacks 2020-05-10.*one period after its date"),
        ({"rain": rain, "tides": tide}, "unknown tides"),
    ]:
        with pytest.raises(ValueError, match=message):
            sb.forecast(model, 2, covariates=covariates)
    with pytest.raises(ValueError, match=r"horizon.*limit"):
        sb.forecast(model, 10**9)
    with pytest.raises(NotFittedError):
        sb.forecast(make_pipeline(tobit()), 1)
    with pytest.raises(TypeError, match="Ridge"):
        sb.forecast(Ridge().fit([[1], [2]], [1, 2]), 1)
