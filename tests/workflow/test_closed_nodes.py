"""A node that is declared closed gets no forecast; one that is only missing does."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.preprocessing import CovariateTransformer

MONTHS = pd.date_range("2015-01-01", periods=48, freq="MS")
PAIRS = pd.DataFrame([(a, b) for a in "ABCD" for b in "ABCD" if a != b], columns=["entry", "exit"])
TRIPS = PAIRS.merge(pd.DataFrame({"month": MONTHS}), how="cross")
TRIPS["n"] = np.random.default_rng(0).poisson(100, len(TRIPS))
AT_D = (TRIPS.entry == "D") | (TRIPS.exit == "D")
EDGES_OF_D = np.logical_or.outer(np.arange(4) == 3, np.arange(4) == 3)
CLOSED = {"D": (None, "2017-06-15")}
WHILE_OPEN = TRIPS[~AT_D | (TRIPS.month < "2017-07")]


def network(trips, active=None, **options):
    keys = {"time": "month", "source": "entry", "target": "exit", "weight": "n"}
    return sb.from_edges(trips, **keys, active=active, **options)


def lacks_d(model, horizon):
    """Say for each next period whether D, and nothing else, is without a forecast."""
    missing = np.isnan(model.forecast(horizon))
    assert all(not period.any() or (period == EDGES_OF_D).all() for period in missing)
    return missing.any(axis=(1, 2)).tolist()


@pytest.mark.parametrize("model", [sb.CensoredNetworkAR(method="mle"), NaiveForecaster("mean")])
def test_every_forecast_leaves_a_closed_node_out(model):
    model = pickle.loads(pickle.dumps(model.fit(network(WHILE_OPEN, CLOSED))))
    results = [model.forecast(2), model.forecast_quantiles(2, [0.1, 0.9], labelled=True).values]
    if hasattr(model, "simulate"):
        results.append(model.simulate(2, n_paths=3))
    for result in results:
        assert (np.isnan(result) == EDGES_OF_D).all()
    table = sb.forecast(model, 1, quantiles=[0.5])
    assert table.xs("D", level="entry").isna().all(axis=None)
    assert table.forecast.sum() == pytest.approx(600, rel=0.05)


def test_a_pipeline_leaves_it_out_too():
    rain = pd.Series(np.random.default_rng(1).random(48), MONTHS, name="rain")
    panel = network(WHILE_OPEN, CLOSED)
    pipeline = make_pipeline(CovariateTransformer(StandardScaler()), NaiveForecaster())
    pipeline.fit(*sb.make_xy(panel[:28], known=rain))
    sb.append(pipeline, panel[28:29], known=rain)
    missing = sb.forecast(pipeline, 2, covariates=rain).forecast.isna()
    assert missing.groupby("month").sum().tolist() == [0, 7]


@pytest.mark.parametrize("freq", ["MS", "ME"])
def test_later_closings_and_openings_are_followed(freq):
    spells = {"node": "D", "opened": [None, "2019-04-20"], "closed": ["2019-01-10", None]}
    model = NaiveForecaster().fit(network(TRIPS, pd.DataFrame(spells), freq=freq))
    assert lacks_d(model, 5) == [False, True, True, False, False]


def test_a_node_that_is_only_missing_is_still_forecast():
    panel = network(WHILE_OPEN, fill_value=np.nan)
    assert not np.isnan(NaiveForecaster().fit(panel).forecast(1)).any()
    filled = network(WHILE_OPEN, CLOSED).fillna(0)
    assert lacks_d(NaiveForecaster().fit(filled), 1) == [False]


def test_it_stays_closed_in_later_periods_until_it_has_traffic():
    model = NaiveForecaster().fit(network(WHILE_OPEN, CLOSED)[:27])
    later = WHILE_OPEN[WHILE_OPEN.month.isin(MONTHS[27:33])]
    sb.append(model, network(later))  # Zeros, from July on.
    sb.append(model, network(WHILE_OPEN[WHILE_OPEN.month == MONTHS[33]]))  # No such node.
    assert lacks_d(model, 1) == [True]
    reopening = pd.DataFrame({"node": "D", "opened": ["2018-01-01"]})
    sb.append(model, network(WHILE_OPEN[WHILE_OPEN.month == MONTHS[34]], reopening))
    assert lacks_d(model, 2) == [True, False]
    june = network(TRIPS)[29].values
    assert_array_equal(model.forecast(2)[1, 3], june[3])  # The closed months were not zeros.
    sb.append(model, network(TRIPS[TRIPS.month == MONTHS[35]]))
    assert lacks_d(model, 1) == [False]


def test_a_closing_may_be_declared_after_the_fit():
    for add in (sb.append, lambda model, panel: model.update(panel)):
        model = NaiveForecaster().fit(network(TRIPS)[:30])
        add(
            model,
            network(WHILE_OPEN[WHILE_OPEN.month == MONTHS[30]], CLOSED).reindex(
                entry=list("ABCD"), exit=list("ABCD")
            ),
        )
        assert lacks_d(model, 2) == [True, True]


def test_update_takes_a_table_without_the_closed_node():
    table = network(WHILE_OPEN[WHILE_OPEN.month == MONTHS[30]], CLOSED)
    table = table.sel(entry=list("ABC"), exit=list("ABC"))
    updated = NaiveForecaster().fit(network(TRIPS)[:30]).update(table)
    appended = sb.append(NaiveForecaster().fit(network(TRIPS)[:30]), table)
    assert lacks_d(updated, 2) == [True, True]
    assert_array_equal(updated.forecast(2), appended.forecast(2))


def test_a_node_that_opens_after_the_last_period_is_closed_in_it():
    table = pd.concat([WHILE_OPEN[~AT_D[WHILE_OPEN.index]], TRIPS[AT_D][:1].assign(n=np.nan)])
    assert network(table, {"D": "2019-01-01"}).sel(entry="D").isnull().all()


def test_numbered_periods_and_a_cumulative_forecast():
    trips = TRIPS.assign(month=MONTHS.get_indexer(TRIPS.month) + 1)
    keys = {"time": "month", "source": "entry", "target": "exit", "weight": "n"}
    model = NaiveForecaster().fit(sb.from_edges(trips, **keys, active={"D": (None, 49)}))
    last = trips.n[trips.month == 48]
    found = sb.forecast(model, 2, total=True, cumulative=True).forecast
    assert list(found) == [last.sum(), last.sum() + last[~AT_D].sum()]
