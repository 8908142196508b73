"""A first or last period that the rows cover in part is named, and a whole one is not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.exceptions import DataWarning

HOLIDAYS = USFederalHolidayCalendar().holidays("2015", "2024")


def days(first, last, freq="D", **options):
    return pd.date_range(first, last, freq=freq, **options)


def trading(first, last):
    return days(first, last, "B").difference(HOLIDAYS)


def events(first, last, per_day, seed=0):
    rng = np.random.default_rng(seed)
    span = (pd.Timestamp(last) - pd.Timestamp(first)).total_seconds()
    seconds = rng.integers(0, span, rng.poisson(per_day * span / 86_400))
    return pd.Timestamp(first) + pd.to_timedelta(seconds, unit="s")


def opening_hours(times):
    return times[(times.hour >= 9) & (times.hour < 17) & (times.day_of_week < 5)]


def named(times, freq, aggregate="sum", values=1.0):
    table = pd.DataFrame({"t": times, "y": values})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sb.from_long(table, time="t", freq=freq, aggregate=aggregate)
    return [
        end for end in ("first", "last") for w in caught if f"the {end} period" in str(w.message)
    ]


CASES = {
    "weeks": (days("2021-01-04", "2021-03-28"), "W", []),
    "a day short": (days("2021-01-04", "2021-03-27"), "W", ["last"]),
    "a day late": (days("2021-01-05", "2021-03-28"), "W", ["first"]),
    "weeks to Saturday": (days("2021-01-04", "2021-03-28"), "W-SAT", ["first", "last"]),
    "fortnights": (days("2021-01-04", "2021-03-23"), "14D", ["last"]),
    "month starts": (days("2021-01-01", "2021-06-30"), "MS", []),
    "month ends": (days("2021-01-01", "2021-06-30", tz="Europe/Paris"), "ME", []),
    "half a month": (days("2021-01-01", "2021-06-15"), "ME", ["last"]),
    "half of one month": (days("2021-06-16", "2021-06-30"), "MS", ["first"]),
    "one working week": (days("2021-01-04", "2021-01-08"), "W", []),
    "one week of six days": (days("2021-01-04", "2021-01-09"), "W", []),
    "weekdays": (days("2021-01-04", "2021-03-26", "B"), "W", []),
    "weekdays to Thursday": (days("2021-01-04", "2021-03-25", "B"), "W", ["last"]),
    "weekdays of months": (days("2021-05-01", "2021-10-31", "B"), "MS", []),
    "holidays at the ends": (trading("2018-01-01", "2021-05-31"), "MS", []),
    "holidays at a week's ends": (trading("2018-01-01", "2020-12-25"), "W", []),
    "trading to Tuesday": (trading("2018-01-01", "2021-06-15"), "W", ["last"]),
    "trading years": (trading("2017-01-01", "2022-12-31"), "YE", []),
    "months of quarters": (days("2019-01-01", "2021-12-31", "MS"), "QS", []),
    "month ends of quarters": (days("2019-01-01", "2021-12-31", "ME"), "QE", []),
    "two months of a quarter": (days("2019-01-01", "2021-11-30", "MS"), "QS", ["last"]),
    "quarters of years": (days("2015-04-01", "2021-12-31", "QE"), "YS", ["first"]),
    "weeks of months": (days("2019-01-01", "2021-12-31", "W"), "MS", []),
    "one row a period": (days("2019-01-15", "2019-12-15", "30D"), "MS", []),
    "hours": (days("2021-03-20", "2021-03-28 23:00", "h", tz="Europe/Paris"), "D", []),
    "hours to noon": (
        days("2021-03-20", "2021-03-28 12:00", "h", tz="Europe/Paris"),
        "D",
        ["last"],
    ),
    "opening hours": (opening_hours(days("2021-03-01", "2021-03-27", "h")), "D", []),
    "one day's opening hours": (opening_hours(days("2021-03-01", "2021-03-02", "h")), "D", []),
    "a morning": (opening_hours(days("2021-03-01", "2021-03-26 11:00", "h")), "D", ["last"]),
    "a log": (events("2021-03-01", "2021-05-31", 40), "W", []),
    "a log cut short": (events("2021-03-03", "2021-05-27", 40), "W", ["first", "last"]),
    "an office's log": (opening_hours(events("2021-03-01", "2021-05-31", 90)), "W", []),
    "it to Wednesday": (opening_hours(events("2021-03-01", "2021-05-27", 90)), "W", ["last"]),
    "numbers": (np.arange(1, 29), 7, []),
    "numbers cut short": (np.arange(1, 31), 7, ["last"]),
    "durations": (pd.to_timedelta(np.arange(60), unit="h"), "D", ["last"]),
}


@pytest.mark.parametrize(("times", "freq", "expected"), CASES.values(), ids=CASES)
def test_which_periods_are_named(times, freq, expected):
    assert named(times, freq) == expected


@pytest.mark.parametrize("per_day", [0.05, 0.3, 1, 3])
def test_a_sparse_log_does_not_show_it(per_day):
    for seed in range(10):
        times = events("2020-06-01", "2021-11-01", per_day, seed)
        assert named(times, "W") == named(times.normalize(), "MS") == []


def test_only_aggregates_that_depend_on_the_number_of_rows():
    times = days("2021-01-04", "2021-03-23")
    for aggregate in ("count", "max", len):
        assert named(times, "W", aggregate) == ["last"]
    for aggregate in ("mean", "last", pd.Series.median):
        assert named(times, "W", aggregate) == []


def test_blank_rows_cover_nothing():
    times = days("2021-01-04", "2021-03-28")
    assert named(times, "W", values=np.where(times < "2021-03-24", 1, np.nan)) == ["last"]


def test_counted_edges():
    log = pd.DataFrame({"t": events("2021-03-01", "2021-03-20 10:00", 200), "a": 1, "b": 2})
    with pytest.warns(DataWarning, match="last period, 2021-03-20,"):
        sb.from_edges(log, time="t", source="a", target="b", freq="D")


def test_the_remedies_work():
    table = pd.DataFrame({"t": days("2021-01-04", "2021-03-28"), "y": 10.0})
    options = {"time": "t", "freq": "W", "aggregate": "sum"}
    with pytest.warns(DataWarning, match=r"2021-03-24.*2021-03-28.*panel\[:-1\].*revise=True"):
        panel = sb.from_long(table[:-4], **options)
    with pytest.warns(DataWarning, match="first period.*all of its rows.*revise=True"):
        rest = sb.from_long(table[-4:], **options)
    whole = sb.from_long(table[-7:], **options)
    with_part = NaiveForecaster("last").fit(panel)
    with pytest.raises(ValueError, match=r"revise=True.*all of its rows"):
        sb.append(with_part, rest)
    sb.append(with_part, whole, revise=True)
    without = sb.append(NaiveForecaster("last").fit(panel[:-1]), whole)
    for model in (with_part, without):
        assert sb.forecast(model, 1).forecast.to_dict() == {pd.Timestamp("2021-04-04"): 70}
