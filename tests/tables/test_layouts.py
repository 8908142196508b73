"""Logs, wide exports and tables of one period, from the converter to the estimator."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from xarray.testing import assert_identical

import sktime_bin as sb
from sktime_bin import from_edges, from_long
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.exceptions import DataWarning

NAN = np.nan
SURVEY = {"time": "year", "unit": "site", "variable": "sp"}
EDGE = {"time": "t", "source": "a", "target": "b"}


def csv(text, **options):
    return pd.read_csv(io.StringIO(text.replace("|", "\n")), **options)


LOG = csv("year,site,sp,tag|1,a,cod,x|1,a,cod,|1,b,eel,y|2,a,eel,z|4,a,,|4,b,cod,w")
COUNTS = [[[2, 0], [0, 1]], [[0, 1], [NAN, NAN]], [[NAN, NAN]] * 2, [[0, 0], [1, 0]]]


def test_a_log_is_counted_and_only_surveyed_sites_get_zeros():
    assert_array_equal(from_long(LOG, **SURVEY, aggregate="count", absent=0), COUNTS)
    tagged = from_long(LOG, **SURVEY, value="tag", aggregate="count", absent=0)
    assert_array_equal(tagged[0], [[1, 0], [0, 1]])
    assert_array_equal(from_long(LOG, time="year", aggregate="count", gap_value=0), [3, 1, 0, 2])
    visits = from_long(LOG, time="year", unit="site", aggregate="count")
    assert_array_equal(visits[..., 0], [[2, 1], [1, NAN], [NAN, NAN], [1, 1]])


def test_the_bundled_captures_are_rebuilt_from_their_positive_rows():
    captures = sb.datasets.load_rodents().captures
    rows = captures.to_dataframe().dropna().reset_index()
    rows.loc[rows.captures == 0, "species"] = None
    keys = {"time": "year", "unit": "plot", "variable": "species"}
    assert_array_equal(from_long(rows, **keys, absent=0), captures)


def test_a_blank_outcome_is_not_dropped_silently():
    with pytest.warns(DataWarning, match="'sp' is blank in 1 rows.*absent=0"):
        from_long(LOG, **SURVEY, aggregate="count")
    with pytest.raises(ValueError, match=r"'sp' is blank in row 1.*keep_default_na"):
        from_long(csv("year,site,sp,n|1,a,cod,2|1,a,NA,3"), **SURVEY, absent=0)
    with pytest.raises(ValueError, match="blank in every row"):
        from_long(csv("year,sp,site|1,,a"), **SURVEY, aggregate="count", absent=0)


def test_absent_keeps_a_blank_value_but_fills_a_blank_cell_of_a_wide_table():
    long = csv("year,site,sp,n|1,a,cod,|1,b,eel,3")
    assert_array_equal(from_long(long, **SURVEY, absent=0)[0], [[NAN, 0], [0, 3]])
    wide = csv("year,site,cod,eel|1,a,,2|1,b,1,|2,a,,")
    panel = from_long(wide, time="year", unit="site", absent=0)
    assert_array_equal(panel, [[[0, 2], [1, 0]], [[0, 0], [NAN, NAN]]])


EXPORT = "Name,Code,Series,2018,2019,2021,|Aland,ALA,G,1.5,2.5,,|Borduria,BOR,G,..,1,-3,|A note"
BY_YEAR = [[1.5, NAN], [2.5, 1], [NAN, NAN], [NAN, -3]]


@pytest.mark.parametrize("header", ["{}", "X{}", "{0} [YR{0}]"])
def test_a_column_for_each_year(header):
    table = csv(EXPORT).rename(columns=lambda name: header.format(name) if name < "A" else name)
    panel = from_long(table, time="year", unit="Code", variable="Series", value="growth")
    assert panel.dims == ("year", "Code", "Series") and panel.name == "growth"
    assert panel.year.values.tolist() == [2018, 2019, 2020, 2021]
    assert_array_equal(panel[..., 0], BY_YEAR)


def test_listed_periods_and_a_melted_export_agree():
    table = csv(EXPORT)
    listed = from_long(table, time=["2018", "2019", "2021"], unit="Code")
    melted = table[:2].melt(["Name", "Code", "Series"], var_name="time")
    assert_identical(listed, from_long(melted, time="time", unit="Code", value="value"))
    assert_array_equal(listed[..., 0], BY_YEAR)
    weeks = from_long(csv("site,wk10,wk9|a,1,2"), time=["wk10", "wk9"], unit="site")
    assert_array_equal(weeks[:, 0, 0], [2, 1])


def test_dated_headers_in_panels_and_networks():
    table = csv("a,b,1/31/20,2/1/20|x,y,1,2|y,x,,4")
    with pytest.raises(ValueError, match="'%m/%d/%y'"):
        from_edges(table, **EDGE)
    network = from_edges(table, **EDGE, date_format="%m/%d/%y")
    assert_array_equal(network, [[[0, 1], [NAN, 0]], [[0, 2], [4, 0]]])
    seen = from_long(
        csv("site,sp,2001,2002|a,cod,1,|a,eel,,|b,cod,,|b,eel,2,3"), **SURVEY, absent=0
    )
    assert_array_equal(seen, [[[1, 0], [0, 2]], [[NAN, NAN], [0, 3]]])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("yeer,site,2001|1,a,3", {}, "Did you mean 'yeer'"),
        ("when,site,101,102|1,a,3,4", {}, "no column 'year'"),
        ("site,2001,2002|a,3,x", {}, "'x' in row 0, column '2002'"),
        ("site,n,2001|a,3,4", {"value": "n"}, "a column for each period"),
        ("year,site,habitat|1,a,dune|1,b,grass", {}, r"make_xy\(panel, known="),
        ("year,site,n|1,a,3|2,a,n.d. ", {}, r"na_values=\['n.d. '\]"),
        ("year,site,n|1,a,3 kg", {}, "unit or currency"),
        ("year,site,n|1,a,3|2,a,(2.5)", {}, "minus sign in front"),
        ('year,site,n|1,a,"1,250.5"|2,a,"2,5"', {}, "decimals or thousands"),
        ("year,site,n|44209,a,3", {"freq": "D"}, "date_format='serial'"),
        ("site,code,2001,2002|a,x,3,4,", {}, "index_col=False"),
        ("site,2001,2002|,3,4", {}, "'site' is blank in row 0"),
        ("year,site|1,a", {}, "aggregate='count'"),
        ("year,site,n|1,a,3", {"absent": "0"}, "absent must be"),
    ],
)
def test_faults_get_advice_that_works(text, options, message):
    with pytest.raises(ValueError, match=message):
        from_long(csv(text), time="year", unit="site", **options)


def test_flags_and_marks_of_statistical_offices():
    table = csv("geo,2020M01 ,2020M02 ,2020M03 |AA,1.2 p,: ,1.4 |BB,2.0 ,: c,.")
    with pytest.warns(DataWarning, match="'1.2 p'.*flags"):
        panel = from_long(table, time="month", variable="geo")
    assert_array_equal(panel, [[1.2, 2], [NAN, NAN], [1.4, NAN]])


@pytest.mark.parametrize(
    "texts",
    [
        ["1,250.5", "2,000", "0.25", ".."],
        ["1.250,5", "2.000", "0,25", ".."],
        ["1 250,5", "2\xa0000", "0,25", ".."],
        ["1'250.5", "2'000", "0.25", ".."],
        ["\uff11250\uff0e5", "2000", "0.25", ".."],
    ],
    ids=["comma", "point", "space", "apostrophe", "full width"],
)
def test_thousands_are_read_where_the_column_settles_them(texts):
    panel = from_long(pd.DataFrame({"t": range(4), "y": texts}), time="t")
    assert_array_equal(panel, [1250.5, 2000, 0.25, NAN])


def test_a_row_of_totals_is_pointed_out():
    with pytest.warns(DataWarning, match="label 'Total'"):
        from_long(csv("site,2001|a,1|b,2|Total,3"), time="year", unit="site")


def test_polars_frames_give_what_pandas_frames_give():
    table = LOG.assign(year=pd.to_datetime((2000 + LOG.year).astype(str), format="%Y"))
    frame = pl.DataFrame(
        {
            "year": table.year.dt.date.tolist(),
            "site": table.site.tolist(),
            "sp": [name if isinstance(name, str) else None for name in table.sp],
        }
    )
    options = {**SURVEY, "aggregate": "count", "absent": 0}
    assert_identical(from_long(frame, **options), from_long(table, **options))
    edges = {"time": "year", "source": "site", "target": "sp", "bipartite": True}
    assert_identical(
        from_edges(frame.drop_nulls().lazy(), **edges),
        from_edges(table.dropna(subset="sp"), **edges),
    )


def test_one_new_day_is_appended():
    log = csv("t,a,b|2024-03-01 08:00,x,y|2024-03-02 09:00,y,z|2024-03-03 10:30,x,y")
    model = NaiveForecaster("last").fit(from_edges(log[:2], **EDGE, freq="D"))
    table = sb.forecast(sb.append(model, from_edges(log[2:], **EDGE, freq="D")), 1)
    assert table.forecast.sum() == table.forecast["2024-03-04", "x", "y"] == 1


def test_a_single_period_may_have_a_blank_value():
    assert from_long(csv("t,y|2024-03-01,"), time="t").isnull().all()


def late_node():
    pairs = [(a, b) for a in "xyz" for b in "xyz" if a != b]
    rows = [(t, a, b) for t in range(30) for a, b in pairs if t >= 15 or "z" not in a + b]
    return pd.DataFrame(rows, columns=["t", "a", "b"]).query("t != 20")


def test_a_node_is_missing_before_its_first_row():
    with pytest.warns(DataWarning, match="nodes z .*active='span'"):
        expected = from_edges(late_node(), **EDGE)
    assert_identical(from_edges(late_node(), **EDGE, active="always"), expected)
    expected[:15, 2] = expected[:15, :, 2] = NAN
    assert_identical(from_edges(late_node(), **EDGE, active="span"), expected)
    assert (expected[20] == 0).all()
    two_sets = from_edges(csv("t,a,b|1,x,p|2,y,p|3,x,y"), **EDGE, bipartite=True, active="span")
    assert_array_equal(two_sets[:2], [[[1, NAN], [NAN, NAN]], [[0, NAN], [1, NAN]]])


TRIPS = csv("t,a,b|2024-01-20,x,y|2024-02-10,x,y|2024-03-20,x,z|2024-04-10,x,y|2024-05-10,y,x")


@pytest.mark.parametrize("freq", ["MS", "ME"])
@pytest.mark.parametrize(
    "active",
    [
        {"z": ("2024-02-15", "2024-04-01")},
        csv("node,a,b|z,2024-02-15,2024-04-01|x,,|unused,2020-01-01,"),
        csv("id,closed,lat,opened|z,2024-04-01,3.5,2024-02-15").set_index("id"),
        csv("id,from,to|z,2024-02-01,2024-02-29|z,2024-03-01,2024-04-30"),
        pl.DataFrame({"id": ["z"], "open": ["2024-02-15"], "close": ["2024-04-01"]}),
    ],
    ids=["dict", "by position", "by name", "spells", "polars"],
)
def test_opening_and_closing_times(active, freq):
    network = from_edges(TRIPS, **EDGE, freq=freq, active=active)
    assert_array_equal(network[:, 0, 2], [NAN, 0, 1, 0, NAN])
    assert_array_equal(network[:, 2, 0], [NAN, 0, 0, 0, NAN])
    assert_array_equal(network[:, 0, 1], [1, 1, 0, 1, 0])


def test_faults_in_opening_times():
    with pytest.warns(DataWarning, match="z have rows outside"):
        from_edges(TRIPS, **EDGE, freq="MS", active=pd.Series({"z": "2024-04-01"}))
    for active, message in [
        ("spam", "Did you mean 'span'"),
        ({"q": "2024-01-01"}, "none is a node"),
        ({"z": 3}, "are dates"),
        (csv("id,p,q,r|z,1,2,3"), "'opened'"),
    ]:
        with pytest.raises(ValueError, match=message):
            from_edges(TRIPS, **EDGE, freq="MS", active=active)


def test_a_wide_table_of_numbers_is_counted_by_column():
    table = csv("year,rain,wind|1,2.5,3|1,,4|2,1.5,5")
    assert_array_equal(from_long(table, time="year", aggregate="count"), [[1, 2], [1, 1]])
