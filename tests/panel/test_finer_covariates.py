"""A covariate with several rows to a period is never sampled in silence, unless nothing is lost."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import sktime_bin as sb
from sktime_bin.adapters import SktimeForecaster
from sktime_bin.exceptions import DataWarning

FINER = r"several rows within one period.*rain.*Aggregate"
DAYS = pd.date_range("2021-01-04", periods=420, name="date")
HOURS = pd.date_range("2021-01-04", periods=24 * 100, freq="h")


def noise(index, seed=0):
    return pd.Series(np.random.default_rng(seed).normal(size=len(index)), index, name="rain")


def panel_at(index):
    return noise(index, 1).rename("sales")


def regression():
    return sb.MarkovSwitchingAR(1, 0)


@pytest.mark.parametrize("timing", ["past", "known"])
@pytest.mark.parametrize(
    ("fine", "coarse"),
    [
        (DAYS, DAYS[6::7]),
        (DAYS, DAYS[DAYS.is_month_start]),
        (DAYS, DAYS[DAYS.is_month_end]),
        (DAYS[DAYS.day_of_week < 5], DAYS[4::7]),
        (DAYS[::7], DAYS[::14]),
        (HOURS, HOURS[::24]),
        (
            HOURS.tz_localize("UTC").tz_convert("Europe/Paris"),
            DAYS[1:95].tz_localize("Europe/Paris"),
        ),
        (
            pd.period_range("2000-01", periods=90, freq="M"),
            pd.period_range("2000", "2006", freq="Q"),
        ),
        (pd.Index(2000 + np.arange(80) / 4), pd.Index(range(2000, 2020))),
    ],
)
def test_any_finer_spacing_is_named(fine, coarse, timing):
    with pytest.warns(DataWarning, match=FINER) as caught:
        sb.make_xy(panel_at(coarse), **{timing: noise(fine).to_frame().assign(one=1.0)})
    assert len(caught) == 1 and "one," not in str(caught[0].message)


def test_long_tables_and_factors_are_checked():
    shops = xr.DataArray(np.ones((60, 2, 1)), {"date": DAYS[6::7], "shop": list("ab"), "item": [0]})
    rows = pd.MultiIndex.from_product([DAYS, list("ab")], names=["date", "shop"])
    table = pd.DataFrame({"rain": "dry", "size": np.resize([1, 2], len(rows))}, rows)
    table.iloc[101, 0] = "wet"
    with pytest.warns(DataWarning, match="values of rain change.*2021-02-2"):
        sb.make_xy(shops, known=table.reset_index())


@pytest.mark.parametrize(
    ("table", "periods"),
    [
        (noise(DAYS), DAYS[DAYS.day_of_week < 5].delete([7, 30, 31])),
        (noise(DAYS), DAYS.delete(np.arange(3, 400, 3))),
        (noise(HOURS), HOURS[(HOURS.hour >= 9) & (HOURS.hour < 17)]),
        (noise(DAYS[DAYS.is_month_start]), DAYS[DAYS.is_month_start][1:5]),
        (noise(DAYS[::7]).reindex(DAYS).ffill(), DAYS[::7]),
        (noise(DAYS[::7]).reindex(DAYS).ffill(), DAYS[4::7]),
        (noise(DAYS[2::7]).reindex(DAYS).bfill(), DAYS[2::7]),
        (noise(DAYS[::7]).reindex(DAYS), DAYS[::7]),
        (pd.Series(DAYS.month, DAYS), pd.date_range("2021-01", periods=12, freq="BME")),
        (pd.Series(HOURS.day, HOURS), pd.bdate_range("2021-01-04", periods=60)),
    ],
)
def test_nothing_is_said_where_nothing_is_lost(table, periods):
    X, _ = sb.make_xy(panel_at(periods), known=table)
    assert_array_equal(X[:, -1], table[periods[1:]])


def test_a_forecast_from_a_friday_passes_over_the_weekend():
    model = regression().fit(
        *sb.make_xy(panel_at(DAYS[DAYS.day_of_week < 5][:50]), known=noise(DAYS))
    )
    assert list(sb.forecast(model, 1, covariates=noise(DAYS)).index.day_of_week) == [0]


@pytest.mark.parametrize("timing", ["past", "known"])
def test_later_covariates_are_checked_on_every_route(timing):
    weeks = panel_at(DAYS[6::7])
    rain = pd.DataFrame({"rain": 1.0 * (np.arange(420) % 10 == 2)}, DAYS)
    model = regression().fit(*sb.make_xy(weeks[:50], **{timing: rain.resample("W").sum()}))
    for call in (
        lambda: model.forecast(1, covariates=rain),
        lambda: sb.forecast(model, 2, covariates=rain[350:364]),
        lambda: sb.append(model, weeks[50:51], **{timing: rain}),
    ):
        with pytest.warns(DataWarning, match=FINER):
            call()


def test_a_finer_table_does_not_set_the_future_dates():
    weeks = panel_at(DAYS[6::7].delete([10, 20])[:50])
    model = regression().fit(*sb.make_xy(weeks, known=noise(weeks.index)))
    weekdays = noise(DAYS[DAYS.day_of_week < 5])
    for call in (
        lambda: sb.make_xy(weeks, known=weekdays),
        lambda: sb.forecast(model, 2, covariates=weekdays),
        lambda: sb.append(model, panel_at(DAYS[6::7][52:54]), known=weekdays),
    ):
        with pytest.raises(ValueError, match=r"lacks.*closer together.*Aggregate"):
            call()


def test_the_sktime_forecaster_checks_its_x():
    y, daily = panel_at(DAYS[6::7]), noise(DAYS).to_frame()
    forecaster = SktimeForecaster(regression())
    with pytest.warns(DataWarning, match=FINER):
        forecaster.fit(y[:50], daily[:350])
    forecaster.fit(y[:50], daily[6::7]).predict([1])
    with pytest.warns(DataWarning, match=FINER):
        forecaster.predict([1], daily[350:357])
    with pytest.warns(DataWarning, match=FINER):
        forecaster.update(y[50:52], daily[350:364], update_params=False)
    forecaster.fit(panel_at(pd.bdate_range("2021-01-04", periods=50)), daily).predict([1], daily)
