"""Trading days, local days, dates in several columns, and the periods of statistical offices."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.tseries.holiday import USFederalHolidayCalendar

from sktime_bin import from_edges, from_long, make_xy
from sktime_bin.exceptions import DataWarning

TRADING = pd.date_range(
    "2010", "2011", freq=pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())
)
HOURS = pd.date_range("2024-01-01", periods=24 * 5, freq="h")
DAYS = pd.date_range("2024-01-01", periods=40)


def series(times, **options):
    return from_long(pd.DataFrame({"t": times, "y": range(len(times))}), time="t", **options)


@pytest.mark.parametrize(
    "times",
    [TRADING, TRADING.as_unit("ms").asi8, HOURS[HOURS.hour > 8], DAYS[DAYS.day_of_week != 4]],
    ids=["holidays", "epoch", "nights", "fridays"],
)
def test_closures_are_pointed_out_and_can_be_left_out(times):
    with pytest.warns(DataWarning, match="freq='observed'"):
        assert series(times).isnull().any()
    panel = series(times[::-1], freq="observed")
    assert_array_equal(panel, np.arange(len(times))[::-1])
    assert_array_equal(panel.t, times)
    assert make_xy(panel)[1].attrs["freq"] == "observed"


def test_gaps_that_are_asked_for_or_are_scattered_get_no_warning():
    assert len(series(TRADING, freq="B")) == len(pd.bdate_range(TRADING[0], TRADING[-1]))
    assert series(DAYS.delete([3, 11, 19])).isnull().sum() == 3


def test_observed_periods_of_a_network():
    table = pd.DataFrame({"t": [9, 1, 4], "a": "x", "b": "y", "w": [3, 1, 2]})
    network = from_edges(table, time="t", source="a", target="b", weight="w", freq="observed")
    assert_array_equal(network[:, 0, 1], [1, 2, 3])
    assert network.attrs == {"freq": "observed"}


@pytest.mark.parametrize("date_format", [None, "%Y-%m-%d %H:%M:%S%z"])
@pytest.mark.parametrize("start", ["2023-03-06", "2023-03-20", "2023-11-01"])
def test_hours_are_summed_by_local_day(start, date_format):
    end = pd.Timestamp(start) + pd.Timedelta(days=9, hours=23)
    hours = pd.date_range(start, end, freq="h", tz="America/New_York")
    expected = pd.Series(range(len(hours)), hours).resample("D").sum()
    daily = series(hours.astype(str), freq="D", aggregate="sum", date_format=date_format)
    assert_array_equal(daily, expected)
    assert_array_equal(series(hours.astype(str), date_format=date_format), range(len(hours)))


def test_midnights_converted_to_utc_are_consecutive_days():
    days = pd.date_range("2021-03-01", "2021-11-30", tz="Europe/London").tz_convert("UTC")
    assert_array_equal(series(days), range(len(days)))


@pytest.mark.parametrize("freq", [None, "YS"])
def test_three_centuries(freq):
    years = [f"{year}-01-01" for year in range(1700, 2021)]
    assert_array_equal(series(years, freq=freq), range(321))
    assert_array_equal(series(pd.to_datetime(years).as_unit("ns"), freq=freq), range(321))


@pytest.mark.parametrize(
    ("times", "options", "expected"),
    [
        (["2019-S2", "2020-S1", "2020 H2"], {}, ["2019-07", "2020-01", "2020-07"]),
        ([2019.3, 2019.4, 2020.1], {}, ["2019-07", "2019-10", "2020-01"]),
        (["2019:4", "2020:1"], {}, ["2019-10", "2020-01"]),
        (["2019:12", "2020:1"], {}, ["2019-12", "2020-01"]),
        (["2020:2"], {"freq": "QS"}, ["2020-04"]),
        ([20202], {"freq": "QS"}, ["2020-04"]),
        ([202002, 202003], {"freq": "MS"}, ["2020-02", "2020-03"]),
        (["2009-10"], {}, ["2009-10"]),
        ([2019.09, 2019.1, 2019.11], {"date_format": "%Y.%m"}, ["2019-09", "2019-10", "2019-11"]),
        ([201952, 202001], {"date_format": "%G%V"}, ["2019-12-23", "2019-12-30"]),
        ([1704412800000, 1704672000000], {"date_format": "epoch"}, ["2024-01-05", "2024-01-08"]),
        ([1704412900, 1704499300], {"freq": "D"}, ["2024-01-05", "2024-01-06"]),
        (["2009/10", "2010/11", "2011/12"], {}, [2009, 2010, 2011]),
        (["1999-00", "2000-2001"], {}, [1999, 2000]),
        (["2011/12"], {"date_format": "season"}, [2011]),
        (["2018 [YR2018]", "2019 [YR2019]"], {}, [2018, 2019]),
    ],
    ids=str,
)
def test_periods_of_exports(times, options, expected):
    panel = series(times, **options)
    assert_array_equal(panel, range(len(times)))
    labels = [pd.Timestamp(each) if isinstance(each, str) else each for each in expected]
    assert panel.get_index("t").tolist() == labels


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (["2018", "2019", "Total"], {}, "'Total' in row 2"),
        (["2018Q4", "2018", "2019Q1"], {}, "'2018' in row 1, a plain number"),
        (["Dec-19", "Jan-20"], {}, "'%b-%y'"),
        ([2019.1, 2019.2, 2020.1], {}, "half-year"),
        (["2020:1", "2020:2"], {}, "quarter or a month"),
        (["2020-01-01"], {"freq": "0D"}, "positive"),
        (["2020-01-01"], {"freq": "observe"}, "or 'observed'"),
    ],
    ids=str,
)
def test_the_true_cause_is_named(times, options, message):
    with pytest.raises(ValueError, match=message):
        series(times, **options)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Day": [31, 1], "Month": [12, 1], "Year": [2019, 2020]}, ["2019-12-31", "2020-01-01"]),
        ({"survey_year": [2019.0, 2020], "mo": ["Dec", "January"]}, ["2019-12", "2020-01"]),
        ({"year": ["2019", "2020"], "quarter": ["Q4", "Q1"]}, ["2019-10", "2020-01"]),
        ({"year": [2020, 2021], "week": [53, 1]}, ["2020-12-28", "2021-01-04"]),
        ({"year": 2020, "doy": [60, 61]}, ["2020-02-29", "2020-03-01"]),
        ({"date": "13/01/2020", "hour": [23, 24]}, ["2020-01-13 23:00", "2020-01-14"]),
        (
            {"Date": "2020-01-13", "Time": ["12:30 AM", "13:00"]},
            ["2020-01-13 00:30", "2020-01-13 13:00"],
        ),
    ],
    ids=str,
)
def test_time_in_several_columns(columns, expected):
    panel = from_long(pd.DataFrame({**columns, "v": [1, 2]})[::-1], time=list(columns))
    assert_array_equal(panel, [1, 2])
    assert panel.get_index("time").tolist() == [pd.Timestamp(each) for each in expected]


def test_parts_under_other_names_and_faults_in_them():
    table = pd.DataFrame({"anno": 2001, "mese": [4, 4], "giorno": [30, 31], "v": [1, 2]})
    parts = {"year": "anno", "month": "mese"}
    assert from_long(table, time=parts, value="v", aggregate="sum").item() == 3
    for time, message in [
        (["anno", "mese"], "Say which is which"),
        ({**parts, "day": "giorno"}, "holds 31 in row 1, past the end of 2001-04"),
        ({"year": "anno", "month": "giorno"}, "from 1 to 12"),
        ({"year": "anno", "day": "giorno"}, "do not make a date"),
        ({"year": "giorno", "month": "mese"}, "lacks its century"),
        ([], "time is empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            from_long(table, time=time, value="v")


def test_the_years_of_a_study_may_count_from_one():
    table = pd.DataFrame({"year": [1, 2, 2], "month": [12, 1, 3], "v": [1, 2, 3]})
    assert_array_equal(from_long(table, time=["year", "month"]), [1, 2, np.nan, 3])


@pytest.mark.parametrize(
    ("times", "options"),
    [
        (pd.to_timedelta([0, 6, 18], unit="h"), {}),
        (pd.to_timedelta([0, 7, 20], unit="h"), {"freq": "6h"}),
        ([2001, 2002, 2004], {"freq": "YS"}),
        ([44000, 44001, 44003], {"date_format": "number"}),
        ([datetime.date(2001, 1, day) for day in (1, 2, 4)], {}),
        (["2001-01-01T00", "2001-01-01T01", "2001-01-01T03"], {}),
    ],
)
def test_rarer_kinds_of_time_keep_their_gap(times, options):
    assert_array_equal(series(times, **options), [0, 1, np.nan, 2])


def test_a_two_digit_year_needs_a_format():
    times = ["05/01/01", "06/01/01", "07/01/01"]
    with pytest.raises(ValueError, match="two-digit year"):
        series(times, dayfirst=True)
    assert series(times, date_format="%d/%m/%y").t[0] == pd.Timestamp("2001-01-05")
