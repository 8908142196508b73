"""Time labels decide what continues a history, whatever their kind."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sktime_bin as sb
from sktime_bin.exceptions import ColdStartWarning, DataWarning

N = 90
VALUES = np.maximum(5 + np.random.default_rng(0).normal(size=N).cumsum() / 3, 0)
DAYS = pd.date_range("2021-01-20", periods=N)
QUARTERS = pd.period_range("1990Q1", periods=N, freq="Q")
# Each index, and the labels that results should carry for it.
INDEXES = {
    "days": (DAYS, DAYS),
    "weekdays": (pd.bdate_range("2021-01-04", periods=N),) * 2,
    "weeks": (pd.date_range("2021-01-03", periods=N, freq="W"),) * 2,
    "four weeks": (pd.date_range("2021-01-03", periods=N, freq="28D"),) * 2,
    "month ends": (pd.date_range("2015-01-31", periods=N, freq="ME"),) * 2,
    "years from 1700": (pd.date_range("1700", periods=N, freq="YS"),) * 2,
    "zoned days": (DAYS.shift(-10).tz_localize("Europe/Paris"),) * 2,
    "zoned hours": (pd.date_range("2021-03-24 20:00", periods=N, freq="h", tz="Europe/Paris"),) * 2,
    "offset": (DAYS.tz_localize("+05:30"),) * 2,
    "durations": (pd.timedelta_range("1h", periods=N, freq="10min"),) * 2,
    "periods": (QUARTERS, QUARTERS.to_timestamp()),
    "quarters as text": (QUARTERS.astype(str), QUARTERS.to_timestamp()),
    "ISO text": (DAYS.strftime("%Y-%m-%d"), DAYS),
    "day first": (DAYS.strftime("%d/%m/%Y"), DAYS),
    "date objects": (pd.Index(DAYS.date), DAYS),
    "date numbers": (DAYS.strftime("%Y%m%d").astype(int), DAYS),
    "years": (pd.Index(np.arange(1900, 1900 + N)),) * 2,
    "every fifth": (pd.Index(np.arange(1, N + 1) * 5),) * 2,
    "decimal years": (pd.Index(1990 + np.arange(N) / 4),) * 2,
    "row numbers": (pd.RangeIndex(N),) * 2,
}
every_index = pytest.mark.parametrize(("index", "labels"), INDEXES.values(), ids=INDEXES)


def model():
    return sb.CensoredNetworkAR(3, method="mle")


@every_index
def test_labels_continue_the_history(index, labels):
    series = pd.Series(VALUES, index)
    fitted = model().fit(series.iloc[:80])
    expected = model().fit(VALUES[:80]).predict(VALUES)
    for start in (40, 79, 80):  # Inside the history, at its end, and just after it.
        found = fitted.predict(series.iloc[start:85], labelled=True)
        assert_allclose(found, expected[start:85])
        assert list(found.get_index("time")) == list(labels[start + 1 : 86])
    assert list(sb.forecast(fitted, 10).index) == list(labels[80:])
    fitted.update(series.iloc[80:81]).update(series.iloc[75:84])
    assert_allclose(fitted.forecast(1), expected[83:84])
    assert list(sb.forecast(fitted, 2).index) == list(labels[84:86])
    assert b"pandas" not in pickle.dumps(fitted) and b"zoneinfo" not in pickle.dumps(fitted)


@every_index
def test_a_jump_is_a_gap(index, labels):
    series = pd.Series(VALUES, index)
    blanked = VALUES.copy()
    blanked[[80, 81, 84]] = np.nan
    expected = model().fit(VALUES[:80]).update(blanked[79:86])
    fitted = model().fit(series.iloc[:80])
    with pytest.warns(ColdStartWarning, match="gap of 2 periods"):
        found = fitted.predict(series.iloc[[82, 83, 85]])
    assert_allclose(found[-1:], expected.forecast(1))
    fitted.update(series.iloc[[82, 83, 85]])
    assert_allclose(fitted.forecast(1), expected.forecast(1))
    assert sb.forecast(fitted, 1).index[0] == labels[86]


@pytest.mark.parametrize("name", ["years", "ISO text", "date objects", "quarters as text", "days"])
def test_newest_first_is_refused(name):
    with pytest.raises(ValueError, match="must increase"):
        model().fit(pd.Series(VALUES, INDEXES[name][0])[::-1])


def test_row_numbers_of_a_sorted_table_are_no_times():
    series = pd.Series(VALUES, np.arange(N)[::-1])
    X, y = sb.make_xy(series)
    found = model().fit(X[:80], y[:80]).predict(X[80:])
    assert_allclose(found, model().fit(VALUES[:81]).predict(VALUES[80:-1]))


def test_labels_that_are_no_dates_still_match():
    series = pd.Series(VALUES, [f"visit {i}" for i in range(N)])
    fitted = model().fit(series.iloc[:80])
    assert_allclose(fitted.predict(series.iloc[79:]), fitted.predict(VALUES)[79:])
    with pytest.warns(ColdStartWarning):
        fitted.predict(series.iloc[79:].rename(str.upper))
    sb.append(fitted, series.iloc[80:82])
    assert_allclose(fitted.predict(series.iloc[81:]), fitted.predict(VALUES)[81:])


def test_equal_values_do_not_outrank_labels():
    binary = (np.random.default_rng(1).random(200) < 0.4).astype(float)
    binary[[99, 150]] = 1
    series = pd.Series(binary, pd.date_range("2020", periods=200))
    dated = sb.DynamicMultivariateProbit(3).fit(series[:100])
    with pytest.warns(ColdStartWarning, match="gap of 50"):
        dated.predict(series[150:])
    undated = sb.DynamicMultivariateProbit(3).fit(binary[:100])
    with pytest.warns(ColdStartWarning, match="so do many other periods"):
        undated.predict(binary[150:])
    assert_array_equal(undated.predict(binary[99:], history="continue"), dated.predict(series[99:]))


def test_a_new_observation_continues_the_filter(gnp):
    fitted = sb.MarkovSwitchingAR().fit(gnp[:-1])
    assert_allclose(fitted.predict(gnp[-1:]), fitted.predict(gnp)[-1:])
    with pytest.warns(ColdStartWarning):
        fitted.predict(gnp.values[-1:])
    with pytest.raises(ValueError, match="append"):
        fitted.update(gnp.values[-1:])


def test_holidays_are_no_gaps_where_the_history_had_them():
    days = pd.bdate_range("2021-01-04", periods=N + 4).delete([10, 40, 62, 86])
    series = pd.Series(VALUES, days)
    fitted = model().fit(series[:80])
    assert_allclose(fitted.predict(series[80:]), fitted.predict(VALUES)[80:])
    weekday = pd.Series(days.day_of_week, days, name="weekday")
    fitted = model().fit(*sb.make_xy(series[:80], known=weekday))
    assert list(sb.forecast(fitted, 8, covariates=weekday).index) == list(days[80:88])


def test_x_may_be_labelled_by_the_period_that_it_predicts():
    series = pd.Series(VALUES, DAYS)
    X, y = series.shift()[1:], series[1:]
    fitted = model().fit(X[:80], y[:80])
    found = fitted.predict(X[80:], labelled=True)
    assert_allclose(found, fitted.predict(VALUES)[80:-1])
    assert list(found.get_index("time")) == list(DAYS[81:])


def test_other_values_or_another_calendar_are_not_taken_silently():
    weeks = INDEXES["weeks"][0]
    series = pd.Series(VALUES, weeks)
    fitted = model().fit(series[:80])
    before = pickle.dumps(fitted)
    with pytest.warns(DataWarning, match="take its place"):
        fitted.predict(series[79:] + 1)
    with pytest.warns(ColdStartWarning):
        fitted.predict(series[70:] + 1)
    daily = pd.Series(VALUES[:5], pd.date_range(weeks[80], periods=5))
    for rows in (series[70:] + 1, series[60:70], daily):
        with pytest.raises(ValueError, match="does not follow"):
            fitted.update(rows)
    assert pickle.dumps(fitted) == before


def test_dates_of_future_covariates_decide():
    weekend = pd.Series(DAYS.day_of_week >= 5, DAYS, name="weekend")
    series = pd.Series(VALUES, DAYS) + 5 * weekend
    X, y = sb.make_xy(series, known=weekend)
    fitted = model().fit(X[:79], y[:79])
    expected = fitted.forecast(3, covariates=weekend.to_numpy()[80:83])
    for covariates in (weekend, weekend[80:83], weekend[::-1], X[79:82, 1:], {"weekend": weekend}):
        assert_array_equal(fitted.forecast(3, covariates=covariates), expected)
    with pytest.raises(ValueError, match="lacks 2021-04-12"):
        fitted.forecast(3, covariates=weekend[79:82])


def test_sites_come_and_go(rodents):
    panel = rodents.sel(species=["DO", "OT"])
    fitted = sb.DynamicMultivariateProbit(2).fit(panel[:-2, :20])
    table = fitted.summary()
    old = fitted.predict(panel[-3:, :20])
    found = fitted.predict(panel[-3:, 4:], labelled=True)
    assert list(found["plot"]) == list(panel["plot"][4:])
    assert_allclose(found[:, :16], old[:, 4:])
    fitted.update(panel[-3:, 4:])
    assert fitted.forecast(1).shape == (1, 24, 2)
    assert_allclose(fitted.forecast(1)[0, 4:], found[-1])
    assert_allclose(fitted.summary().std_error, table.std_error)
    with pytest.raises(ValueError, match="history='fresh'"):
        fitted.predict(panel[:, :5])
