"""Dates mean the same as text, as objects, as categories or backed by Arrow."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.exceptions import DataWarning

ZONE = "America/New_York"
DAYS = pd.date_range("2022-10-25", periods=24, tz=ZONE)
HOURS = pd.date_range("2022-11-05 15:00", periods=24, freq="h", tz=ZONE)


def as_arrow(times):
    pyarrow = pytest.importorskip("pyarrow")
    return pd.Index(pd.arrays.ArrowExtensionArray(pyarrow.array(times)))


def as_arrow_dictionary(times):
    encoded = pytest.importorskip("pyarrow").array(times).dictionary_encode()
    return pd.Index(pd.arrays.ArrowExtensionArray(encoded))


ZONED = {
    "arrow": as_arrow,
    "objects": lambda times: times.astype(object),
    "categories": pd.CategoricalIndex,
}
LOCAL = {
    "text": lambda times: times.strftime("%Y-%m-%d"),
    "day first": lambda times: times.strftime("%d/%m/%Y"),
    "numbers": lambda times: times.strftime("%Y%m%d").astype(int),
    "dates": lambda times: pd.Index(times.date),
    "arrow dates": lambda times: as_arrow(times.date),
    "arrow text": lambda times: as_arrow(list(times.strftime("%Y-%m-%d"))),
    "arrow dictionary": lambda times: as_arrow_dictionary(times.date),
}
CASES = [(times, ZONED[name]) for times in (DAYS, HOURS) for name in ZONED]
CASES += [(DAYS.tz_localize(None), LOCAL[name]) for name in LOCAL]
NAMES = [f"{name} {period}" for period in ("days", "hours") for name in ZONED] + list(LOCAL)
every_form = pytest.mark.parametrize(("times", "convert"), CASES, ids=NAMES)


def assert_same_times(found, expected):
    assert list(found) == list(expected) and str(found.tz) == str(expected.tz)


@every_form
def test_an_index_a_column_and_a_coordinate_are_continued(times, convert):
    labels = convert(times[:20]).rename("t")
    values = np.arange(20.0)
    panels = [
        pd.Series(values, labels),
        xr.DataArray(values, {"t": labels}, ["t"]),
        sb.from_long(pd.DataFrame({"t": labels, "y": values}), time="t"),
    ]
    for panel in panels:
        model = NaiveForecaster().fit(panel)
        assert_same_times(sb.forecast(model, 2).index, times[20:22])
        assert_same_times(sb.forecast(model, 2, dates=convert(times[22:])).index, times[22:])
        sb.append(model, pd.Series([1.0], convert(times[20:21])))
        assert_same_times(sb.forecast(model, 1).index, times[21:22])


@every_form
def test_covariates_are_matched(times, convert):
    panel = xr.DataArray(np.ones((20, 2, 1)), {"t": times[:20], "u": ["a", "b"]}, ["t", "u", "v"])
    table = pd.DataFrame({"t": convert(times), "x": np.arange(24.0)})[::-1]
    long = table.merge(pd.DataFrame({"u": ["a", "b"]}), how="cross")
    for known in (table, table.set_index("t"), long, long.set_index(["t", "u"])):
        X, _ = sb.make_xy(panel, known=known)
        assert_array_equal(X[:, 0, -1], np.arange(1, 20))


@every_form
def test_a_repeated_date_is_refused(times, convert):
    series = pd.Series(np.arange(25.0), convert(times.insert(9, times[9])))
    with pytest.raises(ValueError, match=r"without repeats.*(\S+).* follows \1"):
        NaiveForecaster().fit(series)
    with pytest.raises(ValueError, match="without repeats"):
        NaiveForecaster().fit(series[:-1], series[1:])
    with pytest.raises(ValueError, match="repeats"):
        sb.make_xy(pd.Series(np.arange(24.0), times), known=series)


@pytest.mark.parametrize("labels", [[2001, 2002, 2002, 2003], ["wk 1", "wk 2", "wk 2", "wk 3"]])
def test_a_repeated_period_number_is_named(labels):
    with pytest.warns(DataWarning, match=f"repeats the periods {labels[1]}"):
        NaiveForecaster().fit(pd.Series(np.arange(4.0), labels))


@pytest.mark.parametrize("form", ["text", "dates", "arrow dates"])
def test_dates_as_headers_are_a_transposed_panel(form):
    table = pd.DataFrame(np.ones((3, 24)), ["a", "b", "c"], LOCAL[form](DAYS))
    with pytest.raises(ValueError, match="transpose"):
        NaiveForecaster().fit(table)


def test_pythons_own_dates_keep_the_hour_that_occurs_twice():
    table = pd.DataFrame({"t": pd.Series(HOURS.to_pydatetime(), dtype=object), "y": 1})
    assert_same_times(sb.from_long(table, time="t").get_index("t"), HOURS)


def test_an_arrow_array_keeps_its_zone():
    dates = pytest.importorskip("pyarrow").array(DAYS[22:])
    model = NaiveForecaster().fit(pd.Series(np.arange(20.0), DAYS[:20]))
    assert_same_times(sb.forecast(model, 2, dates=dates).index, DAYS[22:])


@pytest.mark.parametrize("footer", [None, "Total"])
def test_a_footer_does_not_drop_the_dates_silently(footer):
    model = NaiveForecaster().fit(pd.Series(np.arange(25.0), [*LOCAL["text"](DAYS), footer]))
    with pytest.warns(DataWarning, match="not read as dates.*row 24"):
        sb.forecast(model, 1)


def test_arrow_text_is_tidied():
    table = pd.DataFrame({"t": [1, 2], "u": as_arrow(["a", "a "]), "y": as_arrow([" 1", ":"])})
    assert_array_equal(sb.from_long(table, time="t", unit="u"), [[[1]], [[np.nan]]])
