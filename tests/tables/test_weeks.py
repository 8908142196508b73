"""ISO and epidemiological weeks, against a count of the days."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.exceptions import DataWarning, PanelWarning


def numbered(first, n_weeks):
    """A week belongs to the year of its fourth day, and is numbered by that day."""
    starts = pd.date_range(first, periods=n_weeks, freq="7D")
    middle = starts + datetime.timedelta(days=3)
    columns = {"year": middle.year, "week": (middle.day_of_year - 1) // 7 + 1}
    return pd.DataFrame(columns).assign(cases=np.arange(n_weeks, dtype=float)), starts


MMWR, SUNDAYS = numbered("1996-12-29", 1600)
PARTS = {"time": ["year", "week"], "value": "cases"}


def labelled(table, form):
    labels = [form.format(*pair) for pair in zip(table.year, table.week, strict=True)]
    return pd.DataFrame({"t": labels, "cases": table.cases})


@pytest.mark.parametrize(("weeks", "first"), [("iso", "1996-12-30"), ("mmwr", "1996-12-29")])
def test_every_layout_gives_consecutive_weeks(weeks, first):
    table, starts = numbered(first, 1600)
    text = labelled(table, "{}-W{:02}")
    joined = labelled(table, "{}{:02}").astype({"t": int})
    panels = [
        sb.from_long(table, **PARTS, weeks=weeks),
        sb.from_long(text, time="t", weeks=weeks),
        sb.from_long(joined, time="t", date_format="%G%V", weeks=weeks),
        sb.from_long(text.set_index("t").T, time="when", weeks=weeks),
        sb.from_edges(
            text.assign(a=1, b=2), time="t", source="a", target="b", weight="cases", weeks=weeks
        )[:, 0, 1],
    ]
    if weeks == "mmwr":
        panels.append(sb.from_long(joined, time="t", weeks=weeks))
    for panel in panels:
        assert_array_equal(panel, table.cases)
        assert_array_equal(panel.get_index(panel.dims[0]), starts)


def test_week_53_names_the_other_rule():
    table = MMWR[MMWR.year == 2008]
    for frame, options in [
        (table, PARTS),
        (labelled(table, "{}W{}"), {"time": "t"}),
        (labelled(table, "{}W{}").set_index("t").T, {"time": "when"}),
        (labelled(table, "{}/{}"), {"time": "t", "date_format": "%G/%V"}),
    ]:
        with pytest.raises(ValueError, match=r"53' in row.*2008.*weeks='mmwr'"):
            sb.from_long(frame, **options)
    with pytest.raises(ValueError, match="weeks='iso'"):
        sb.from_long(numbered("2009-12-21", 3)[0], **PARTS, weeks="mmwr")


def test_a_false_gap_names_the_other_rule():
    table = MMWR[MMWR.year.between(2009, 2010)]
    for frame, options in [(table, PARTS), (labelled(table, "{}W{}"), {"time": "t"})]:
        with pytest.warns(DataWarning, match=r"week 53 of 2009.*weeks='mmwr'"):
            sb.from_long(frame, **options)
    confirmed = pd.concat([table, pd.DataFrame({"year": [2009], "week": [53]})])
    assert sb.from_long(confirmed, **PARTS).isnull().sum() == 1
    with pytest.warns(DataWarning, match=r"week 53 of 2008.*weeks='iso'"):
        sb.from_long(numbered("2008-12-01", 9)[0], **PARTS, weeks="mmwr")


def test_the_option_and_the_table_must_fit():
    with pytest.warns(PanelWarning, match="no effect"):
        sb.from_long(pd.DataFrame({"t": SUNDAYS, "y": 1}), time="t", weeks="mmwr")
    with pytest.warns(DataWarning, match="'MMWR Week' was read as ISO"):
        sb.from_long(MMWR[:9].rename(columns={"week": "MMWR Week"}), time=["year", "MMWR Week"])
    with pytest.raises(ValueError, match="weeks must be"):
        sb.from_long(MMWR, **PARTS, weeks="cdc")


@pytest.mark.parametrize("form", [None, "{}-W{:02}", "{}{:02}"])
def test_a_model_continues_epidemiological_weeks(form):
    end = int(np.flatnonzero((MMWR.year == 2014) & (MMWR.week == 52))[0])
    table = MMWR if form is None else labelled(MMWR, form)
    options = (PARTS if form is None else {"time": "t"}) | {"weeks": "mmwr"}
    known = table.rename(columns={"cases": "x"})[::-1]
    X, y = sb.make_xy(sb.from_long(table[:end], **options), known=known)
    assert_array_equal(X[:, 1], y)
    model = pickle.loads(pickle.dumps(NaiveForecaster().fit(X, y)))
    assert_array_equal(sb.forecast(model, 3, covariates=known).index, SUNDAYS[end : end + 3])
    for row in range(end, end + 3):
        sb.append(model, sb.from_long(table[row : row + 1], **options), known=known)
    found = sb.forecast(model, 1, covariates=known, dates=["2015-W02"])
    assert found.forecast.to_dict() == {SUNDAYS[end + 3]: end + 2}
    with pytest.raises(ValueError, match="weeks='mmwr'"):
        sb.append(model, sb.from_long(MMWR[end + 9 : end + 10], **PARTS), known=known)
