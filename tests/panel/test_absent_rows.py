"""Rows that a long table of covariates lacks are carried over or named, never dropped silently."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.exceptions import DataWarning

RNG = np.random.default_rng(0)
PAIRS = pd.DataFrame([(a, b) for a in "pqrs" for b in "pqrs" if a != b], columns=["o", "d"])
PAIRS["dist"] = RNG.uniform(0, 3, len(PAIRS))
PAIRS["border"] = RNG.choice(["land", "sea"], len(PAIRS))
EVERY = PAIRS.merge(pd.DataFrame({"year": range(1990, 2010)}), how="cross")
EVERY["tariff"] = RNG.random(len(EVERY))
EVERY["flow"] = 4 - 1.5 * EVERY.dist + 2.5 * RNG.normal(size=len(EVERY))
TRADE = EVERY[EVERY.flow > 0]
FLOWS = sb.from_edges(TRADE, time="year", source="o", target="d", weight="flow")
KEYS = ["o", "d", "year"]


@pytest.mark.parametrize("timing", ["past", "known"])
def test_what_is_constant_for_its_pair_is_carried_over(timing):
    X, y = sb.make_xy(FLOWS, **{timing: TRADE[[*KEYS, "dist", "border"]]})
    assert_array_equal(X, sb.make_xy(FLOWS, known=PAIRS)[0])
    assert len(sb.forecast(NaiveForecaster().fit(X, y), 2)) == 2 * 16  # And remembered.


def test_other_absent_rows_are_named():
    absent = EVERY[(EVERY.flow <= 0) & (EVERY.year > 1990)].sort_values(["year", "o", "d"])
    first = absent.iloc[0]
    message = rf"no row for \({first.year}, {first.o}, {first.d}\).* {len(absent)} observed"
    with pytest.warns(DataWarning, match=message):
        X, _ = sb.make_xy(FLOWS, known=TRADE[[*KEYS, "dist", "tariff"]])
    assert X.isnull().sum(["year", "o", "d"]).values.tolist() == [0, 19 * 4, 19 * 4 + len(absent)]


def test_a_pair_without_any_row_is_named():
    table = TRADE[(TRADE.o != "p") | (TRADE.d != "q")]
    with pytest.warns(DataWarning, match=r"no row for \(p, q\)\."):
        sb.make_xy(FLOWS, known=table[[*KEYS, "dist"]])


def test_a_list_of_events_is_not_taken_for_a_constant():
    with pytest.warns(DataWarning, match="no row for"):
        X, _ = sb.make_xy(FLOWS, known=TRADE[KEYS].assign(fair=1))
    assert X[..., -1].count() == (TRADE.year > 1990).sum()


def test_rows_are_not_needed_where_nothing_was_observed():
    observed = sb.from_edges(
        TRADE, time="year", source="o", target="d", weight="flow", fill_value=np.nan
    )
    X, _ = sb.make_xy(observed, known=TRADE[[*KEYS, "tariff"]])
    assert X[..., -1].count() == (TRADE.year > 1990).sum()
