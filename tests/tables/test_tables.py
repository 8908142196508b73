"""from_long and from_edges, on tables as pandas.read_csv hands them over."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sktime_bin import datasets, from_edges, from_long
from sktime_bin.exceptions import DataWarning

NAN = np.nan
EDGE = {"time": "t", "source": "a", "target": "b"}


def csv(text, **options):
    return pd.read_csv(io.StringIO(text.replace("|", "\n")), **options)


def series(times, **options):
    return from_long(pd.DataFrame({"t": times, "y": range(len(times))}), time="t", **options)


def test_long_wide_and_single_unit_agree():
    long = csv("t,site,sp,n|2,b,eel,4|1,b,cod,1|1,a,eel,2|2,a,cod,3|1,a,cod,0")
    panel = from_long(long, time="t", unit="site", variable="sp", value="n")
    assert panel.dims == ("t", "site", "sp") and list(panel.sp.values) == ["cod", "eel"]
    assert_array_equal(panel, [[[0, 2], [1, NAN]], [[3, NAN], [NAN, 4]]])
    wide = long.pivot(index=["t", "site"], columns="sp", values="n")
    assert_array_equal(from_long(wide, time="t", unit="site"), panel)
    assert_array_equal(
        from_long(long[long.site == "a"], time="t", variable="sp", value="n"), panel[:, 0]
    )
    assert from_long(wide, time="t", unit="site", value="cod").shape == (2, 2, 1)
    assert from_long(long, time="t", unit="site", variable="sp", fill_value=0).sum() == 10


@pytest.mark.parametrize(
    ("times", "expected", "first"),
    [
        (["2001-1-10", "2001-1-7", "2001-1-8"], [1, 2, NAN, 0], "2001-01-07"),
        (["13/01/2001", "12/01/2001", "14/01/2001"], [1, 0, 2], "2001-01-12"),
        (["1/31/2001", "2/1/2001"], [0, 1], "2001-01-31"),
        (["1952Q1", "1951Q2", "1951 Q3"], [1, 2, NAN, 0], "1951-04-01"),
        (["Q4 2000", "Q1 2001"], [0, 1], "2000-10-01"),
        (["Apr 2001", "Jan 2001", "February 2001"], [1, 2, NAN, 0], "2001-01-01"),
        (["5 Jan 2001", "Jan 6, 2001"], [0, 1], "2001-01-05"),
        (["2001-11", "2002-02", "2001-12"], [0, 2, NAN, 1], "2001-11-01"),
        (["2001-W52", "2002-W01"], [0, 1], "2001-12-24"),
        (["2001-01-31", "2001-02-28", "2001-04-30"], [0, 1, NAN, 2], "2001-01-31"),
        (["2001-03-30", "2001-04-30", "2001-05-31", "2001-06-29"], [0, 1, 2, 3], "2001-03-30"),
        (["2001-06-03", "2002-07-11", "2004-05-28"], [0, 1, NAN, 2], "2001-06-03"),
        (["2001-01-05", "2001-01-12", "2001-01-26"], [0, 1, NAN, 2], "2001-01-05"),
        (
            ["2001-03-30", "2001-04-06", "2001-04-12", "2001-04-20", "2001-04-27"],
            range(5),
            "2001-03-30",
        ),
        (["2001-01-04", "2001-01-05", "2001-01-08", "2001-01-10"], [0, 1, 2, NAN, 3], "2001-01-04"),
        (
            ["2001-01-01 23:00", "2001-01-02 00:00", "2001-01-02 02:00"],
            [0, 1, NAN, 2],
            "2001-01-01 23:00",
        ),
        (
            ["2001-03-24T00:00+01:00", "2001-03-25T00:00+01:00", "2001-03-26T00:00+02:00"],
            [0, 1, 2],
            "2001-03-24",
        ),
        ([20010131, 20010201], [0, 1], "2001-01-31"),
        ([200112, 200201], [0, 1], "2001-12-01"),
        (pd.PeriodIndex(["2000Q4", "2001Q2", "2001Q1"], freq="Q"), [0, 2, 1], "2000-10-01"),
        (["10", "9", " 12"], [1, 0, NAN, 2], 9),
        (["week 10", "week 9"], [1, 0], 9),
        ([1990, 1995, 2005], [0, 1, NAN, 2], 1990),
        ([2000.75, 2001.0, 2001.5], [0, 1, NAN, 2], 2000.75),
    ],
    ids=str,
)
def test_times_are_ordered_and_gaps_kept(times, expected, first):
    panel = series(times)
    assert_array_equal(panel, expected)
    index = panel.get_index("t")
    assert (
        index[0] == (pd.Timestamp(first) if isinstance(first, str) else first)
        and index.is_monotonic_increasing
    )


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["05/01/2001", "06/01/2001"], "'05/01/2001'.*ambiguous.*dayfirst"),
        (["13/01/2001", "01/14/2001"], "month first.*day first"),
        (["05/01/01", "25/01/01"], "date_format"),
        (["Jan-01", "Feb-01"], "date_format"),
        (["2001-02-30"], "not a date"),
        (["2001", "Total"], "not a date"),
        ([200152, 200201], "join a year"),
        ([2001.11, 2001.12, 2002.01], "not evenly spaced"),
        (["2001-01-01 00:00:01", "2001-01-01 00:17:00", "2001-01-09 04:00:00"], "irregular.*freq"),
        ([1, 2, 10**12], "8,000.0 GB"),
        ([36892, 36923, 36951], "serial date"),
    ],
    ids=str,
)
def test_unclear_times_are_refused(times, message):
    with pytest.raises(ValueError, match=message):
        series(times)


def test_options_settle_dates():
    assert series(["05/01/2001", "06/01/2001"], dayfirst=True).t[1] == np.datetime64("2001-01-06")
    assert series(["05/01/2001", "06/01/2001"], dayfirst=False).t[1] == np.datetime64("2001-06-01")
    assert series(["Jan-01", "Feb-01"], date_format="%b-%y").t[1] == np.datetime64("2001-02-01")
    assert series([36892, 36923, 36951], date_format="serial").t[2] == np.datetime64("2001-03-01")
    days = ["2001-03-02", "2001-01-20", "2001-01-05"]
    assert_array_equal(series(days, freq="M", aggregate="sum"), [3, NAN, 0])
    assert_array_equal(series(days, freq="MS", aggregate="last"), [1, NAN, 0])
    assert_array_equal(series([2000, 2002], freq=1), [0, NAN, 1])
    assert len(series(["2001-01-04", "2001-01-05", "2001-01-08"], freq="D")) == 5


def test_spreadsheet_habits_are_read():
    text = "\ufeff t ;site; x ;y|1; 007 ;TRUE;1,5|;;;||2;007\xa0; no ;-0,25| ; ; ; |3;007;Yes; NA "
    panel = from_long(csv(text, sep=";", dtype={"site": str}), time="t", unit="site")
    assert list(panel.site.values) == ["007"] and panel.t.values.tolist() == [1, 2, 3]
    assert_array_equal(panel[:, 0], [[1, 1.5], [0, -0.25], [1, NAN]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('t,site,y|1,a,"1,234"', "'y' holds '1,234'.*decimal="),
        ("t,site,y|1,a,3|2,a,n.d.", "'y' holds 'n.d.' in row 1"),
        ("t,site,y|1,a,inf", "not finite"),
        ("t,site,y|1,NA,3", "keep_default_na"),
        ("t;site;y|1;a;3", "separated by ';'"),
        ("Survey,,|t,site,y|1,a,3", "skiprows"),
        ("t,sites,y|1,a,3", "Did you mean 'sites'"),
        (",t,site,y|0,1,a,3", "no name"),
        ("t,site,y|1,7,3,|2,7,4,", "index_col=False"),
        ("t,site,y|1,a,3|1,a ,4", r"duplicate.*\(1, a\).*aggregate"),
        ("t,site,y", "empty"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        from_long(csv(text), time="t", unit="site")


def test_labels_that_nearly_match_are_reported():
    with pytest.warns(DataWarning, match="'Cod' and 'cod.'"):
        assert from_long(csv("T,Site,y|1,Cod,3|1,cod.,4"), time="t", unit="site").shape == (1, 2, 1)


def test_edge_lists():
    table = csv("t,a,b,w|1,x,y,2|1,z,y,|2,x,y,3|2,x,y,4|4,x,z,1")
    with pytest.raises(ValueError, match="duplicate"):
        from_edges(table, **EDGE, weight="w")
    with pytest.warns(DataWarning, match="no rows.*: 3"):
        panel = from_edges(table, **EDGE, weight="w", aggregate="sum")
    assert list(panel.a.values) == list(panel.b.values) == ["x", "y", "z"]
    assert_array_equal(panel[:, [0, 2], 1].T, [[2, 7, 0, 0], [NAN, 0, 0, 0]])
    assert from_edges(table, **EDGE, weight="w", aggregate="max", gap_value=NAN)[2].isnull().all()
    assert from_edges(table, **EDGE, weight="w", aggregate="max", fill_value=NAN).count() == 3
    assert_array_equal(from_edges(table, **EDGE)[:, 0, 1], [1, 2, 0, 0])
    assert from_edges(table, **EDGE, bipartite=True).shape == (4, 2, 2)


def test_undirected_edges_may_be_listed_once_or_twice():
    panel = from_edges(csv("t,a,b,w|1,1,2,5|1,2,1,5|1,10,1,7"), **EDGE, weight="w", directed=False)
    assert_array_equal(panel[0], [[0, 5, 7], [5, 0, 0], [7, 0, 0]])
    with pytest.raises(ValueError, match="duplicate"):
        from_edges(csv("t,a,b,w|1,1,2,5|1,2,1,6"), **EDGE, weight="w", directed=False)


def test_a_panel_too_large_for_memory_is_refused():
    table = pd.DataFrame({"t": np.arange(50_000) % 100, "a": np.arange(50_000), "b": 0})
    with pytest.raises(ValueError, match=r"\(100, 50000, 50000\).*2,000.0 GB"):
        from_edges(table, **EDGE)


def test_datasets():
    shapes = {
        "gnp": (135,),
        "fedfunds": (226,),
        "rodents": (25, 24, 12),
        "flight_delays": (181, 12, 12),
    }
    for name, shape in shapes.items():
        bunch = getattr(datasets, f"load_{name}")()
        assert bunch.data.shape == shape and "Credit" in bunch.DESCR
        assert bunch.frame[bunch.data.dims[0]].nunique() == shape[0]
    assert datasets.load_rodents().covariates.sum() == 16
    assert (
        datasets.load_flight_delays().data.sel(date="2001-01-01", origin="ATL", destination="BOS")
        == 503
    )
