"""A covariate table is joined by the keys that the panel was read with."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sktime_bin as sb
from sktime_bin.exceptions import DataWarning

N = 30
MONTHS = pd.date_range("2000-01", periods=N, freq="MS")
DAYS = pd.date_range("2021-01-20", periods=N)
HOURS = pd.date_range("2021-01-20", periods=N, freq="h")
# The key columns of each period, and the options that read them.
TIMES = {
    "dates": ({"day": DAYS}, {}),
    "years": ({"year": 1990 + np.arange(N)}, {}),
    "from 0": ({"step": np.arange(N)}, {}),
    "text": ({"day": DAYS.strftime("%d/%m/%Y")}, {}),
    "own format": ({"day": DAYS.strftime("%d-%m-%y")}, {"date_format": "%d-%m-%y"}),
    "serial": ({"day": 44216 + np.arange(N)}, {"date_format": "serial"}),
    "seasons": ({"season": [f"{y}-{(y + 1) % 100:02}" for y in range(1990, 1990 + N)]}, {}),
    "year and month": ({"year": MONTHS.year, "month": MONTHS.month}, {}),
    "month names": ({"year": MONTHS.year, "month": MONTHS.month_name()}, {}),
    "month ends": ({"year": MONTHS.year, "month": MONTHS.month}, {"freq": "ME"}),
    "binned weeks": ({"day": pd.date_range("2021-01-06", periods=N, freq="7D")}, {"freq": "W"}),
    "date and time": ({"date": HOURS.strftime("%Y-%m-%d"), "time": HOURS.strftime("%H:%M")}, {}),
    "three parts": ({"year": DAYS.year, "month": DAYS.month, "day": DAYS.day}, {}),
}
UNITS = {
    "none": {},
    "text": {"shop": ["b", "a", "c"]},
    "numbers": {"shop": [7, 2, 11]},
    "two keys": {"region": ["n", "n", "s"], "shop": [1, 2, 1]},
}


def long_table(times, units):
    """Sales are exactly 50 + 3 * price."""
    table = pd.DataFrame(times)
    if units:
        table = table.merge(pd.DataFrame(units), how="cross")
    price = np.random.default_rng(0).normal(size=len(table))
    return table.assign(price=price, sales=50 + 3 * price)


def read(table, times, units, **options):
    time = list(times) if len(times) > 1 else next(iter(times))
    return sb.from_long(table, time=time, unit=list(units) or None, value="sales", **options)


def regression():
    return sb.CensoredNetworkAR(0, peers=None, method="ols")


@pytest.mark.parametrize("units", UNITS.values(), ids=UNITS)
@pytest.mark.parametrize(("times", "options"), TIMES.values(), ids=TIMES)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6))
def test_the_order_and_case_of_keys_change_nothing(times, options, units, seed):
    rng = np.random.default_rng(seed)
    table = long_table(times, units)
    n_future = 2 * len(table) // N
    panel = read(table[:-n_future], times, units, **options)
    known = table.drop(columns="sales").sample(frac=1, random_state=rng)
    known = known[rng.permutation(known.columns)].reset_index(drop=True)
    keys = {key: rng.choice([key, key.upper(), key.title()]).item() for key in [*times, *units]}
    known = known.rename(columns=keys)
    known = [known, known.set_index(list(keys.values())), pl.DataFrame(known.to_dict("list"))][
        rng.integers(3)
    ]
    X, y = sb.make_xy(panel, known=known)
    assert X.shape[-1] == 2
    assert_allclose(50 + 3 * X.values[..., 1], y.values.reshape(X.shape[:-1]))
    model = regression().fit(X, y)
    assert_allclose(model.covariate_coef_, 3)
    future = table[-n_future:].sort_values(list(units), kind="stable").sales
    found = sb.forecast(model, 2, covariates=known).forecast
    assert_allclose(found.values.reshape(2, -1).T.ravel(), future)


def test_other_headers_of_parts_are_remembered():
    table = long_table({"anno": MONTHS.year, "mese": MONTHS.month}, {})[::-1]
    panel = sb.from_long(table, time={"year": "anno", "month": "mese"}, value="sales")
    X, y = sb.make_xy(panel, known=table[["mese", "price", "anno"]].reset_index(drop=True))
    assert_allclose(50 + 3 * X[:, 1], y)


def test_keys_outrank_an_index_of_row_names():
    times = TIMES["year and month"][0]
    table = long_table(times, {})
    known = table.drop(columns="sales")[::-1].set_axis([f"row {i}" for i in range(N)])
    X, y = sb.make_xy(read(table, times, {}), known=known)
    assert_allclose(50 + 3 * X[:, 1], y)
    with pytest.raises(ValueError, match=r"has only \['year'\].*Merge"):
        sb.make_xy(read(table, times, {}), known=known.groupby("year", as_index=False).price.mean())


def test_a_separator_at_the_end_of_each_line_adds_no_covariate():
    known = pd.read_csv(io.StringIO("year,price,\n2002,7,\n2001,5,\n2000,3,"))
    X, _ = sb.make_xy(pd.Series(1.0, pd.Index([2000, 2001, 2002], name="year")), known=known)
    assert_array_equal(X, [[1, 5], [1, 7]])


@pytest.mark.parametrize("spelling", ["{} kg", "{}%", "${}"])
def test_amounts_with_a_unit_do_not_become_a_factor_silently(spelling):
    sales = pd.Series(1.0, DAYS[:5])
    known = pd.Series(map(spelling.format, [3, 5.5, -2, 10, 3]), DAYS[:5], name="x")
    with pytest.warns(DataWarning, match="amounts as text.*4 levels"):
        sb.make_xy(sales, known=known)
    for factor in (known.astype("category"), "zone " + known):
        assert sb.make_xy(sales, known=factor)[0].shape == (4, 4)


def test_years_under_another_name_are_not_matched_by_position():
    table = long_table(TIMES["years"][0], {})
    sales = pd.Series(table.sales.to_numpy(), table.year.to_numpy())[:-5]
    with pytest.raises(ValueError, match=r"set_index\('year'\)"):
        sb.make_xy(sales, known=table[["year", "price"]][5:].reset_index(drop=True))


def test_one_of_several_keys_gives_a_value_to_all_its_units():
    times, units = {"day": DAYS}, UNITS["two keys"]
    panel = read(long_table(times, units), times, units)
    X, _ = sb.make_xy(panel, known=pd.DataFrame({"Region": ["s", "n"], "tax": [5.0, 8.0]}))
    assert_array_equal(X[0, :, 1], [8, 8, 5])


def test_repeated_and_absent_keys_are_named():
    times, units = {"day": DAYS}, UNITS["text"]
    table = long_table(times, units)
    known = table.drop(columns="sales")
    panel = read(table[:-6], times, units)
    with pytest.raises(ValueError, match="repeats the keys"):
        sb.make_xy(panel, known=pd.concat([known, known[4:5]]))
    with pytest.raises(ValueError, match="lacks c"):
        sb.make_xy(panel, known=known[known.shop != "c"])
    with pytest.raises(ValueError, match="lacks 2021-01-22"):
        sb.make_xy(panel, known=known[known.day != DAYS[2]])
    model = regression().fit(*sb.make_xy(panel, known=known))
    with pytest.warns(DataWarning, match=r"no row for \(2021-02-18, c\)"):
        sb.forecast(model, 2, covariates=known[:-1])


def test_times_with_and_without_a_zone_are_not_joined_silently():
    hours = pd.date_range("2023-07-01", periods=60, freq="h", tz="Europe/Berlin")
    x = pd.Series(np.arange(60.0), hours, name="x")
    y = x.iloc[10:-10].rename("y")
    X, target = sb.make_xy(y, known=x.tz_convert("UTC"))
    assert_array_equal(X[:, 1], target)
    for panel, known in [(y, x.tz_convert(None)), (y.tz_localize(None), x.tz_convert("UTC"))]:
        with pytest.warns(DataWarning, match="by their wall clock"):
            sb.make_xy(panel, known=known)


def test_a_table_of_nodes_must_say_which_end_it_describes():
    flows = pd.DataFrame({"year": [2020, 2021] * 2, "origin": list("aabb"), "to": list("bbaa")})
    panel = sb.from_edges(flows, time="year", source="origin", target="to")
    gdp = pd.DataFrame({"country": list("aabb"), "year": [2020, 2021] * 2, "gdp": [1.0, 2, 3, 4]})
    with pytest.raises(ValueError, match=r"'country'.*both 'origin' and 'to'"):
        sb.make_xy(panel, known=gdp)
    X, _ = sb.make_xy(panel, known=gdp.rename(columns={"country": "Origin"}))
    assert_array_equal(X[0, :, -1], [2, 4])


def test_a_covariate_may_share_the_name_of_an_outcome():
    rng = np.random.default_rng(0)
    known = pd.DataFrame(rng.normal(size=(N, 2)), DAYS, ["oil", "cold"])
    panel = pd.DataFrame({"oil": 20 + known.oil, "gas": 20 + 2 * known.cold})
    model = regression().fit(*sb.make_xy(panel[:-2], known=known))
    sb.append(model, panel[-2:-1], known=known)
    assert_allclose(sb.forecast(model, 1, covariates=known).forecast, panel.iloc[-1])


@pytest.mark.parametrize("keys", ["parts", "dates", "text"])
def test_keys_are_found_under_other_names_than_the_panel_s(keys):
    panel = xr.DataArray(np.ones((N, 2, 1)), {"t": MONTHS, "site": ["a", "b"], "sp": ["x"]})
    when = MONTHS.repeat(2)
    times = {
        "parts": {"Year": when.year, "Month": when.month},
        "dates": {"surveyed": when},
        "text": {"surveyed": when.strftime("%Y-%m-%d")},
    }
    table = pd.DataFrame(times[keys] | {"place": ["a", "b"] * N, "rain": np.arange(2.0 * N)})
    X, _ = sb.make_xy(panel, known=table.sample(frac=1, random_state=0))
    assert_array_equal(X.values[..., 1:].ravel(), np.arange(2, 2 * N))


def test_a_data_array_may_call_its_time_axis_otherwise():
    panel = xr.DataArray(np.ones((N, 2, 1)), {"t": MONTHS, "site": ["a", "b"], "sp": ["x"]})
    rain = xr.DataArray(np.arange(2.0 * N).reshape(N, 2), {"month": MONTHS, "site": ["b", "a"]})
    assert_array_equal(sb.make_xy(panel, known=rain)[0][..., 1], rain.values[1:, ::-1])
