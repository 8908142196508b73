"""Tables of sites, nodes and pairs as covariates; factors; polars."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sktime_bin as sb
from sktime_bin.preprocessing import CovariateTransformer

NODES = list("abc")
NETWORK = xr.DataArray(np.ones((4, 3, 3)), {"day": [1, 2, 3, 4], "origin": NODES, "dest": NODES})
SIZE = pd.Series([30.0, 10, 20, 40], list("cabd"), name="size")
PAIRS = pd.DataFrame(
    [(a, b, 10 * i + j) for i, a in enumerate(NODES) for j, b in enumerate(NODES) if a != b],
    columns=["origin", "dest", "km"],
)


def covariate(panel, known):
    """The last covariate of each series in the first row."""
    X, y = sb.make_xy(panel, known=known)
    last = X.values[0, ..., -1]
    return last if X.ndim > y.ndim else np.broadcast_to(last[:, None], y.shape[1:])


@pytest.mark.parametrize("axis", ["origin", "dest"])
def test_a_node_table_goes_to_the_axis_it_names(axis):
    expected = np.tile([10, 20, 30], (3, 1))
    named = SIZE.rename_axis(axis)
    daily = pd.DataFrame([named] * 4, index=pd.Index([1, 2, 3, 4], name="day"))
    daily = daily.rename_axis(columns=axis)
    long = daily.stack().rename("size").reset_index()
    polars = pl.DataFrame({axis: list(SIZE.index), "size": SIZE.to_numpy()})
    for table in (named, named.reset_index(), xr.DataArray(named), daily, daily.T, long, polars):
        found = covariate(NETWORK, {"size": table})
        assert_array_equal(found, expected if axis == "dest" else expected.T)


def test_what_could_be_either_axis_is_refused():
    daily = pd.DataFrame([SIZE[:3]] * 4, index=[1, 2, 3, 4])
    for table in (SIZE, SIZE.rename_axis("node").reset_index(), daily):
        with pytest.raises(ValueError, match="both 'origin' and 'dest'"):
            sb.make_xy(NETWORK, known=table)
    square = xr.DataArray(
        np.ones((3, 3, 1)), {"year": [2001, 2002, 2003], "site": NODES, "sp": [0]}
    )
    with pytest.raises(ValueError, match="that many periods and that many units"):
        sb.make_xy(square, known=pd.DataFrame({"fenced": [0, 1, 0]}))


def test_pair_tables():
    expected = np.array([[np.nan, 1, 2], [10, np.nan, 12], [20, 21, np.nan]])
    matrix = PAIRS.pivot(index="origin", columns="dest", values="km")
    unnamed = matrix.rename_axis(index=None, columns=None)
    keyed = PAIRS.set_index(["dest", "origin"]).km
    for table in (PAIRS[::-1], keyed, matrix, matrix.T, unnamed):
        assert_array_equal(covariate(NETWORK, table), expected)
    assert_array_equal(covariate(NETWORK[:, :2], {"km": matrix}), expected[:2])
    with pytest.raises(ValueError, match=r"no row for \(a, b\)"):
        sb.make_xy(NETWORK, known=PAIRS[1:])
    with pytest.raises(ValueError, match="repeats the keys"):
        sb.make_xy(NETWORK, known=pd.concat([PAIRS, PAIRS]))
    with pytest.raises(ValueError, match="name its key columns"):
        sb.make_xy(NETWORK, known=PAIRS.rename(columns={"origin": "from", "dest": "to"}))


def test_a_column_of_period_numbers_is_a_key_and_no_trend():
    weather = pd.DataFrame({"day": [1, 2, 3, 4, 5], "rain": [5.0, 6, 7, 8, 9]})
    for known in (weather, weather[:4]):
        assert sb.make_xy(NETWORK, known=known)[0][0, 0, 3:].values.tolist() == [6]
    with_trend = weather.assign(trend=weather.day)
    assert sb.make_xy(NETWORK, known=with_trend)[0][0, 0, 3:].values.tolist() == [6, 2]


@pytest.mark.parametrize("levels", [["dune", "grass", "scrub"], pd.Categorical([1, 2, 3])])
def test_a_factor_is_a_dummy_for_each_level_but_the_first(rodents, levels):
    panel = rodents.sel(species=["DO", "OT"])
    habitat = pd.Series(levels).iloc[np.arange(24) % 3].set_axis(panel.get_index("plot"))
    X, y = sb.make_xy(panel, known=habitat.rename("habitat"))
    by_hand = pd.get_dummies(habitat, prefix="habitat", drop_first=True)
    assert X.equals(sb.make_xy(panel, known=by_hand)[0])
    model = sb.DynamicMultivariateProbit().fit(X[:20], y[:20])
    # These plots lack the base level, so their own dummies are coded differently.
    some = np.flatnonzero(np.arange(24) % 3)
    later = sb.make_xy(panel[20:, some], known=habitat.rename("habitat"))[0]
    assert later.shape[-1] == 3
    assert_allclose(model.predict(later), model.predict(X[20:])[:, some])


def test_future_levels_are_those_of_the_fit(flights):
    panel = flights[:, 0, 1]
    days = panel.get_index("date")
    weekday = pd.Series(days.day_name(), days, name="weekday")
    X, y = sb.make_xy(panel, known=weekday)
    model = sb.CensoredNetworkAR(method="mle").fit(X[:150], y[:150])
    assert_allclose(model.forecast(1, covariates=weekday), model.predict(X[150:151]))
    assert_allclose(model.forecast(1, covariates=[weekday.iloc[151]]), model.predict(X[150:151]))
    with pytest.raises(ValueError, match="not fitted on: Caturday"):
        model.forecast(1, covariates=["Caturday"])


def test_numbers_as_text_are_no_factor():
    with pytest.raises(ValueError, match=r"'n/a'.*to_numeric"):
        sb.make_xy(np.ones(4), known=["1.5", "2", "n/a", "7"])
    X, _ = sb.make_xy(np.ones(4), known=["dry", "wet", None, "dry"])
    assert_array_equal(X[:, 1], [1, np.nan, 0])


def test_polars_keeps_its_names_and_dates(gnp):
    values = gnp.values + 5
    dates = gnp.get_index("quarter")
    frame = pl.DataFrame({"when": list(dates.date), "a": values, "b": values[::-1] * 10})
    table = pd.DataFrame({"a": values, "b": values[::-1] * 10}, dates.rename("when"))
    model = sb.CensoredNetworkAR(method="mle").fit(frame)
    expected = sb.CensoredNetworkAR(method="mle").fit(table)
    assert_array_equal(
        model.predict(frame.select("b", "when", "a").lazy()), expected.predict(table)
    )
    assert sb.forecast(model, 2).index.equals(sb.forecast(expected, 2).index)


def test_set_output_changes_no_score():
    rate = sb.datasets.load_fedfunds()
    X, y = sb.make_xy(rate.data[5:], known=rate.covariates)
    model = sb.CensoredNetworkAR(method="mle")
    pipeline = make_pipeline(CovariateTransformer(StandardScaler()), model)
    expected = pipeline.fit(X, y).score(X, y)
    assert pipeline.set_output(transform="pandas").fit(X, y).score(X, y) == pytest.approx(expected)


def test_polars_categories_and_zones_read_as_those_of_pandas():
    times = pd.date_range("2024-03-29", periods=4, tz="Europe/Paris")
    panel = pd.Series([1.0, 2, 3, 4], times.rename("day"))
    levels = ["low", "high", "low", "high"]
    expected = pd.DataFrame({"day": times, "tide": pd.Categorical(levels, ["low", "high"])})
    tide = pl.Series(levels, dtype=pl.Enum(["low", "high"]))
    table = pl.DataFrame({"day": times.to_pydatetime().tolist(), "tide": tide})
    xr.testing.assert_equal(sb.make_xy(panel, known=table)[0], sb.make_xy(panel, known=expected)[0])
