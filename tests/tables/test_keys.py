"""Key columns: several for a unit, numbered ones, and those of polars."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.exceptions import DataWarning
from sktime_bin.model_selection import backtest
from sktime_bin.preprocessing import CovariateTransformer

PAIRS = [("a", "b"), ("a", "c"), ("c", "a"), ("d", "b")]


def edge_list(n_days=30):
    rng = np.random.default_rng(0)
    days = pd.date_range("2024-01-01", periods=n_days)
    rows = [(day, *pair, rng.poisson(3)) for day in days for pair in PAIRS]
    table = pd.DataFrame(rows, columns=["day", "source", "target", "trips"])
    return table[table.trips > 0].sample(frac=1, random_state=0)


def by_pair(table):
    return sb.from_long(table, time="day", unit=["source", "target"], value="trips", fill_value=0)


def test_several_keys_give_the_combinations_that_occur():
    table = edge_list()
    expected = table.pivot(index="day", columns=["source", "target"], values="trips")
    panel = by_pair(table)
    assert list(panel.get_index("source_target")) == PAIRS
    assert_array_equal(panel[..., 0], expected[PAIRS].fillna(0))
    assert panel.sel(source="a").shape == (30, 2, 1)


def test_forecasts_have_a_level_for_each_key():
    panel = by_pair(edge_list())
    model = sb.CensoredNetworkAR(pooled=True, method="mle").fit(panel[:-1])
    model = sb.append(pickle.loads(pickle.dumps(model)), panel[-1:])
    found = sb.forecast(model, 1).forecast
    assert found.index.names == ["day", "source", "target"]
    assert list(found.index) == [(pd.Timestamp("2024-01-31"), *pair) for pair in PAIRS]
    assert_allclose(found, (model.intercept_ + model.ar_coef_[..., 0] * panel.values[-1])[:, 0])
    assert model.forecast(1, labelled=True).sel(source="d", target="b").item() == found.iloc[-1]


def test_keys_in_another_order_are_refused():
    table = edge_list()
    model = sb.CensoredNetworkAR(pooled=True).fit(by_pair(table)[:-1])
    swapped = sb.from_long(table, time="day", unit=["target", "source"], value="trips")
    with pytest.raises(ValueError, match=r"unit=\['source', 'target'\]"):
        sb.append(model, swapped[-1:])


def test_a_new_pair_needs_its_constant_covariates():
    table = edge_list()
    km = pd.DataFrame(PAIRS, columns=["source", "target"]).assign(km=[1.0, 2, 4, 8])
    panel = by_pair(table)
    model = sb.CensoredNetworkAR(pooled=True).fit(*sb.make_xy(panel[:-1, :3], known=km))
    with pytest.warns(DataWarning, match="'d', 'b'.* came without km"):
        sb.append(model, panel[-1:])
    sb.append(model, panel[-1:], known=km)
    expected = model.coef_[3, 0] @ [1, panel[-1, 3, 0], 8]
    assert_allclose(model.forecast(1)[0, 3], max(expected, 0))


def test_a_list_of_pairs_has_no_peers_by_node():
    model = sb.CensoredNetworkAR(pooled=True, peers="receiver_mean")
    with pytest.raises(ValueError, match="list of pairs"):
        model.fit(by_pair(edge_list()))


def test_a_backtest_of_several_keys_can_be_saved():
    panel = by_pair(edge_list())
    saved = pickle.dumps(backtest(NaiveForecaster(), panel, cv=3))
    assert b"pandas" not in saved
    result = pickle.loads(saved)
    assert_array_equal(result.predictions.sel(source="d", target="b")[-1], panel[-2, -1])


def test_the_refusal_of_a_dense_network_names_the_sparse_route():
    nodes = np.arange(200_000)
    table = pd.DataFrame({"t": nodes % 100, "a": nodes, "b": nodes[::-1]})
    with pytest.raises(ValueError, match=r"unit=\[source, target\].*pooled=True"):
        sb.from_edges(table, time="t", source="a", target="b")


def test_columns_may_be_numbered():
    table = pd.DataFrame([[2000, "a", "b", 1], [2001, "b", "a", 2], [2002, "a", "b", 3]])
    named = table.rename(columns=str)
    assert_array_equal(
        sb.from_long(table, time=0, unit=1, value=3),
        sb.from_long(named, time="0", unit="1", value="3"),
    )
    network = sb.from_edges(table, time=0, source=1, target=2, weight=3)
    assert_array_equal(network[:, 0, 1], [1, 0, 3])
    assert sb.from_long(table, time=0, unit=[1, 2], value=3).shape == (3, 2, 1)


def test_a_null_does_not_merge_large_polars_ids():
    a, b = 2**60 + 1, 2**60 + 2
    log = pl.DataFrame({"year": [2000, 2000, 2000, 2001], "id": [a, b, None, a]})
    panel = sb.from_long(log, time="year", variable="id", aggregate="count", absent=0)
    assert panel["id"].values.tolist() == [a, b]
    assert_array_equal(panel, [[1, 1], [1, 0]])


@pytest.mark.parametrize(
    "extra", [pl.struct("year", "v"), pl.concat_list("v", "v").list.to_array(2)], ids=str
)
def test_an_unused_nested_column_is_ignored(extra):
    table = pl.DataFrame({"year": [2000, 2001], "v": [1.0, 2.0]}).with_columns(extra=extra)
    assert_array_equal(sb.from_long(table, time="year", value="v"), [1, 2])


@pytest.mark.parametrize(
    "labels",
    [
        pd.interval_range(0, 60, freq=20),
        pd.interval_range(pd.Timestamp("2020"), periods=3),
        pd.Index([(1, pd.Period("2020Q1")), (1, pd.Period("2020Q2")), (2, pd.Period("2020Q1"))]),
        pd.to_timedelta([1, 2, 3], unit="D"),
    ],
    ids=["bands", "spans", "cohorts", "durations"],
)
def test_labels_are_saved_without_pandas(labels):
    rng = np.random.default_rng(0)
    panel = pd.DataFrame(rng.normal(size=(20, 3)), columns=labels)
    model = make_pipeline(CovariateTransformer(StandardScaler()), NaiveForecaster())
    saved = pickle.dumps(model.fit(*sb.make_xy(panel, known=rng.normal(size=20))))
    assert b"pandas" not in saved
    found = sb.forecast(pickle.loads(saved), 1, covariates=[0.0])
    assert found.index.equals(sb.forecast(model, 1, covariates=[0.0]).index)
    assert list(pickle.loads(saved)[-1].forecast(1, covariates=[0.0])[0]) == list(panel.iloc[-1])
