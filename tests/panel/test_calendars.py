"""A column and an index give the same times, and forecasts continue the data's own calendar."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.exceptions import DataWarning

SIX_DAYS = pd.offsets.CustomBusinessDay(weekmask="Mon Tue Wed Thu Fri Sat")
CLOSED = [
    SIX_DAYS,
    pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"),
    pd.offsets.CustomBusinessDay(weekmask="Mon Wed Fri"),
    pd.offsets.CustomBusinessDay(weekmask="Sat Sun"),
    "bh",
    pd.offsets.BusinessHour(start="08:00", end="12:00"),
    pd.offsets.CustomBusinessHour(weekmask="Tue Wed Thu Fri Sat"),
]
OPEN = [
    *["s", "15min", "h", "6h", "36h", "D", "3D", "B", "2B", "W", "W-WED", "2W-FRI"],
    *["MS", "ME", "2MS", "BMS", "BME", "SMS", "SME", "SMS-10", "WOM-3FRI", "WOM-1MON"],
    pd.offsets.LastWeekOfMonth(weekday=3),
    *["QS", "QE", "QS-FEB", "QE-NOV", "BQS", "BQE", "2QS", "YS", "YE", "YS-JUL", "BYS", "BYE-MAR"],
    *["RE-N-DEC-SAT", "REQ-L-JAN-SAT-4", pd.offsets.Easter(), pd.DateOffset(months=1)],
]
starts = st.dates(pd.Timestamp("1960").date(), pd.Timestamp("2030").date())
few = settings(max_examples=5)
HORIZON = 9


def next_dates(panel, horizon=HORIZON):
    model = pickle.loads(pickle.dumps(NaiveForecaster().fit(panel)))
    return list(sb.forecast(model, horizon).index)


def as_column(labels, values, **options):
    table = pd.DataFrame({"t": labels, "v": values}).sample(frac=1, random_state=0)
    return sb.from_long(table, time="t", **options)


@pytest.mark.parametrize("freq", OPEN + CLOSED, ids=str)
@few
@given(start=starts, n_periods=st.integers(26, 45))
def test_every_calendar_continues_as_itself(freq, start, n_periods):
    if freq in CLOSED[-3:]:
        n_periods *= 5  # Three weeks of opening hours.
    if type(freq) is pd.DateOffset:
        start = start.replace(day=min(start.day, 28))
    times = pd.date_range(start, periods=n_periods + HORIZON, freq=freq)
    stated, future = times[:n_periods], list(times[n_periods:])
    evident = pd.DatetimeIndex(stated.to_numpy())
    values = np.arange(float(n_periods))
    columns = [as_column(evident, values, freq="observed")]
    if freq in CLOSED:
        columns.append(as_column(evident, values, freq=freq))
    else:
        columns.append(as_column(evident, values))
    for panel in columns:
        assert list(panel.get_index("t")) == list(stated)
        assert_array_equal(panel, values)
    coordinate = xr.DataArray(values, {"t": evident})
    for panel in (pd.Series(values, stated), pd.Series(values, evident), coordinate, *columns):
        assert next_dates(panel) == future


@pytest.mark.parametrize("freq", ["h", "D", "B", "W", "MS", "BME", SIX_DAYS], ids=str)
@few
@given(start=starts, zone=st.sampled_from(["Europe/Berlin", "America/New_York", "Asia/Tokyo"]))
def test_zoned_calendars_continue_across_changes_of_the_clock(freq, start, zone):
    start = start.replace(year=2000 + start.year % 24, month=3, day=1)
    times = pd.date_range(start, periods=900 if freq == "h" else 60, freq=freq, tz=zone)
    n_periods = len(times) // 3
    past = pd.DatetimeIndex(list(times[:n_periods]))
    for panel in (pd.Series(1.0, past), as_column(past, 1.0, freq="observed")):
        assert next_dates(panel, len(times) - n_periods) == list(times[n_periods:])


def formatted(pattern, convert=str):
    return lambda times: [convert(time.strftime(pattern)) for time in times]


def by_quarter(spell):
    return lambda times: [spell(time.year, time.quarter) for time in times]


SPELLINGS = {
    "2001-01-05": ("D", formatted("%Y-%m-%d")),
    "2001/1/5": ("D", lambda times: [f"{t.year}/{t.month}/{t.day}" for t in times]),
    "13/01/2001": ("D", formatted("%d/%m/%Y")),
    "01/13/2001": ("D", formatted("%m/%d/%Y")),
    "13.01.2001": ("B", formatted("%d.%m.%Y")),
    "5 Jan 2001": ("D", formatted("%d %b %Y")),
    "20010105": ("D", formatted("%Y%m%d", int)),
    "'20010105'": ("B", formatted("%Y%m%d")),
    "2001-01-05 17:00": ("h", formatted("%Y-%m-%d %H:%M")),
    "dates": ("D", lambda times: list(times.date)),
    "2001-W05": ("W-MON", formatted("%G-W%V")),
    "2001-01": ("MS", formatted("%Y-%m")),
    "Jan 2001": ("MS", formatted("%b %Y")),
    "2001M01": ("MS", formatted("%YM%m")),
    "01/2001": ("MS", formatted("%m/%Y")),
    "200101": ("MS", formatted("%Y%m", int)),
    "2001:12": ("MS", lambda times: [f"{t.year}:{t.month}" for t in times]),
    "periods": ("MS", lambda times: times.to_period("M")),
    "2001Q1": ("QS", by_quarter(lambda year, q: f"{year}Q{q}")),
    "Q1 2001": ("QS", by_quarter(lambda year, q: f"Q{q} {year}")),
    "2001:4": ("QS", by_quarter(lambda year, q: f"{year}:{q}")),
    "20014": ("QS", by_quarter(lambda year, q: 10 * year + q)),
    "200104": ("QS", by_quarter(lambda year, q: 100 * year + q)),
    "2001.4": ("QS", by_quarter(lambda year, q: year + q / 10)),
    "2001-S2": ("2QS", by_quarter(lambda year, q: f"{year}-S{(q + 1) // 2}")),
}
NUMBERED = {
    "2001": str,
    "2001.0": float,
    "2009-10": lambda year: f"{year}-{(year + 1) % 100:02}",
    "2009/2010": lambda year: f"{year}/{year + 1}",
    "2018 [YR2018]": lambda year: f"{year} [YR{year}]",
    "wave 7": lambda number: f"wave {number}",
}


def check_spelling(labels, times):
    """All but the last three labels are fitted, then one is appended alone."""
    values = np.arange(len(labels), dtype=float)
    column = as_column(labels[:-3], values[:-3])
    assert list(column.get_index("t")) == list(times[:-3])
    assert_array_equal(column, values[:-3])
    series = pd.Series(values, labels)
    for panel in (column, series.iloc[:-3], xr.DataArray(series.iloc[:-3])):
        model = NaiveForecaster().fit(panel)
        assert list(sb.forecast(model, 3).index) == list(times[-3:])
        sb.append(model, series.iloc[-3:-2])
        assert list(sb.forecast(model, 2).index) == list(times[-2:])
        X, _ = sb.make_xy(panel, known=series.iloc[::-1].rename("x"))
        assert_array_equal(X[:, 1], values[1:-3])


@pytest.mark.parametrize(("freq", "spell"), SPELLINGS.values(), ids=SPELLINGS)
@few
@given(start=starts, n_periods=st.integers(20, 40))
def test_a_spelling_means_the_same_as_a_column_and_an_index(freq, spell, start, n_periods):
    start = start.replace(month=1, day=1) if freq == "2QS" else start
    times = pd.date_range(start, periods=n_periods, freq=freq)
    check_spelling(spell(times), times)


@pytest.mark.parametrize("spell", NUMBERED.values(), ids=NUMBERED)
@few
@given(first=st.integers(1990, 2012), n_periods=st.integers(6, 20))
def test_so_do_years_seasons_and_numbered_periods(spell, first, n_periods):
    years = list(range(first, first + n_periods))
    check_spelling([spell(year) for year in years], years)


def test_labels_that_a_column_refuses_are_not_guessed_as_an_index():
    labels = [f"0{day}/01/2001" for day in range(1, 10)]
    with pytest.raises(ValueError, match="ambiguous"):
        as_column(labels, 1.0)
    with pytest.warns(DataWarning, match="only numbered.*ambiguous"):
        assert next_dates(pd.Series(1.0, labels), 2) == [9, 10]


def test_a_six_day_week_keeps_its_peak_on_saturday():
    days = pd.date_range("2023-01-02", periods=126, freq=SIX_DAYS)
    sales = np.where(days.day_of_week == 5, 300, 100) + np.random.default_rng(0).normal(size=126)
    model = sb.CensoredNetworkAR(season=6, half_lives=(30,), method="ols")
    found = sb.forecast(model.fit(as_column(days, sales, freq="observed")), 12).forecast
    assert list(found[found > 200].index.day_name()) == ["Saturday"] * 2


def test_holidays_come_from_the_offset_the_covariates_or_the_user():
    trading = pd.offsets.CustomBusinessDay(holidays=["2024-01-01", "2024-01-15", "2024-02-19"])
    days = pd.date_range("2023-12-01", "2024-02-21", freq=trading)
    x = pd.Series(np.random.default_rng(0).normal(size=len(days)), list(days), name="x")
    future = list(days[-3:])
    assert [day.day for day in future] == [16, 20, 21]
    y = (9 + x).iloc[:-3].rename("y")
    assert next_dates(as_column(y.index, y.values, freq=trading), 3) == future
    assert list(sb.forecast(NaiveForecaster().fit(y), 3, dates=future).index) == future
    model = sb.CensoredNetworkAR(0, method="ols").fit(*sb.make_xy(y, known=x))
    found = sb.forecast(model, 3, covariates=x).forecast
    assert list(found.index) == future
    assert_allclose(found, 9 + x.iloc[-3:])
    for dates, cause in [(future[:2], "horizon is 3"), (days[:3], "must rise")]:
        with pytest.raises(ValueError, match=cause):
            sb.forecast(model, 3, covariates=x, dates=dates)


def test_a_long_step_between_observed_periods_is_named():
    days = pd.bdate_range("2020-01-01", periods=160)
    model = NaiveForecaster().fit(as_column(days[:100], 1.0, freq="observed"))
    sb.append(model, as_column(days[101:102], 1.0, freq="observed"))  # One holiday.
    with pytest.warns(DataWarning, match="2020-08-11 is taken as the period after 2020-05-21"):
        sb.append(model, as_column(days[-1:], 1.0, freq="observed"))


@pytest.mark.parametrize("n_days", [9, 500])
def test_serial_dates_are_refused_between_observed_periods_too(n_days):
    days = pd.bdate_range("2000-01-06", periods=n_days)
    serial = (days - pd.Timestamp("1899-12-30")).days
    with pytest.raises(ValueError, match="date_format='serial'"):
        as_column(serial, 1.0, freq="observed")
    panel = as_column(serial, 1.0, freq="observed", date_format="serial")
    assert list(panel.get_index("t")) == list(days)
