"""Totals, cumulative sums, shortfall and link probabilities, against formulas and simulators."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from oracles import probit, sums
from scipy import stats
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.preprocessing import CovariateTransformer


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_gaussian_var(cumulative):
    intercept, ar = np.array([0.2, -0.1]), np.array([[0.6, 0.2], [-0.3, 0.8]])
    covariance, weights = np.array([[1.0, 0.6], [0.6, 2.0]]), np.array([2.0, -0.5])
    model = sb.MarkovSwitchingVAR.from_params(
        transition_matrix=[[1.0]], intercept=intercept, ar_coef=ar[None], covariance=covariance
    ).update([[0.0, 0.0], [3.0, -2.0]])
    table = sb.forecast(
        model,
        6,
        quantiles=[0.05, 0.99],
        shortfall=[0.025, 0.9],
        total=True,
        weights=weights,
        cumulative=cumulative,
        n_paths=400_000,
    )
    mean, spread = sums.var_sum(intercept, ar, covariance, [3.0, -2.0], weights, 6, cumulative)
    assert_allclose(table["forecast"], mean, rtol=1e-12)
    z = stats.norm
    scores = [z.ppf(0.05), z.ppf(0.99), -z.pdf(z.ppf(0.025)) / 0.025, z.pdf(z.ppf(0.9)) / 0.1]
    found = (table.to_numpy()[:, 1:] - mean[:, None]) / spread[:, None]
    assert_allclose(found, np.tile(scores, (6, 1)), atol=0.025)


@pytest.mark.parametrize("df", [3.0, 6.0])
def test_a_t_garch(df):
    model = sb.MarkovSwitchingGARCH.from_params(omega=0.1, arch_coef=0.2, garch_coef=0.7, df=df)
    model.update([0.0, 0.5, -3.0])
    h = model.forecast_variance(1)[0]
    options = {"quantiles": [0.025], "shortfall": [0.025], "n_paths": 2_000_000}
    first, second = sb.forecast(model, 2, cumulative=True, **options).to_numpy()[:, 1:]
    expected = sums.unit_t(df).ppf(0.025), sums.t_shortfall(df, 0.025)
    assert_allclose(first, np.sqrt(h) * np.array(expected), rtol=1e-8)
    below, partial_mean = sums.two_day_garch(second[0], h, 0.1, 0.2, 0.7, df)
    assert below == pytest.approx(0.025, abs=4e-4)
    assert second[1] == pytest.approx(partial_mean / below, rel=0.015)


def test_the_probit_s_counts():
    last = (np.random.default_rng(0).random((9, 2)) < 0.3).astype(float)
    values = probit.INTERCEPT - 0.8, 2 * probit.AR, np.array([[1, 0.7], [0.7, 1]])
    model = sb.DynamicMultivariateProbit.from_params(
        intercept=values[0], ar_coef=values[1][None], correlation=values[2]
    ).update(np.stack([last, last]))
    paths = sums.probit_paths(*values, last, 3, 100_000, np.random.default_rng(1))
    cases = [
        ({"total": True}, paths.sum(axis=(2, 3))),
        ({"total": "unit", "cumulative": True}, paths.sum(axis=2).cumsum(axis=1)),
        ({"cumulative": True}, paths.cumsum(axis=1)),
        ({}, paths),
    ]
    for options, draws in cases:
        draws = draws.reshape(len(draws), -1)
        table = sb.forecast(
            model, 3, quantiles=[0.1, 0.9], shortfall=[0.1, 0.8], n_paths=100_000, **options
        )
        assert_allclose(table["forecast"], draws.mean(axis=0), atol=0.04)
        for level in 0.1, 0.9:
            found = table[level].to_numpy()
            assert_array_equal(found, np.round(found))
            assert ((draws < found).mean(axis=0) < level + 0.005).all()
            assert ((draws <= found).mean(axis=0) > level - 0.005).all()
        for level in 0.1, 0.8:
            assert_allclose(table[f"shortfall_{level}"], sums.tail_mean(draws, level), atol=0.07)


def test_the_network_s_flows_and_links():
    last = np.random.default_rng(0).exponential(size=(4, 4)) * (1 - np.eye(4))
    model = sb.CensoredNetworkAR.from_params(
        intercept=np.full((4, 4), -0.8), ar_coef=0.5, peer_coef=0.3, peers="reciprocal"
    ).update(np.stack([last, last]))
    paths = sums.tobit_paths(-0.8, 0.5, 0.3, last, 3, 200_000, np.random.default_rng(1))
    cases = [
        ({"total": True}, paths.sum(axis=(2, 3))),
        ({"total": "outcome"}, paths.sum(axis=3)),
        ({"total": "unit", "cumulative": True}, paths.sum(axis=2).cumsum(axis=1)),
        ({}, paths),
    ]
    for options, draws in cases:
        draws = draws.reshape(len(draws), -1)
        table = sb.forecast(
            model,
            3,
            quantiles=[0.9],
            shortfall=[0.95],
            link_probability=True,
            n_paths=200_000,
            **options,
        )
        assert list(table) == ["forecast", 0.9, "shortfall_0.95", "link_probability"]
        expected = [*np.quantile(draws, [0.5, 0.9], axis=0), sums.tail_mean(draws, 0.95)]
        assert_allclose(table.to_numpy().T[:3], expected, rtol=0.015, atol=0.02)
        assert_allclose(table["link_probability"], (draws > 0).mean(axis=0), atol=0.006)
    first = model.predict_link_probability(last[None])
    assert_array_equal(table["link_probability"][:16], first.ravel())


def test_a_baseline_s_sums_are_those_of_its_past_errors():
    steps = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 20_000)
    panel = steps.cumsum(axis=0)
    table = sb.forecast(
        NaiveForecaster().fit(panel), 3, quantiles=[0.9], total=True, cumulative=True
    )
    assert_allclose(table["forecast"], panel[-1].sum() * np.arange(1, 4))
    spread = np.sqrt(3.6 * np.cumsum(np.arange(1, 4) ** 2))
    assert_allclose(table[0.9] - table["forecast"], stats.norm.ppf(0.9) * spread, rtol=0.04)


def test_a_baseline_s_sums_go_through_gaps_and_past_its_data():
    panel = np.random.default_rng(1).normal(size=(12, 3))
    panel[:9, 0] = panel[:, 1] = panel[-1, 2] = np.nan
    table = sb.forecast(NaiveForecaster().fit(panel), 30, quantiles=[0.1, 0.9], total=True)
    assert (table[0.1] < table[0.9]).all()


@pytest.fixture(scope="module")
def shops():
    keys = [pd.period_range("2020-01", periods=30, freq="M"), list("NS"), list("abc")]
    table = pd.MultiIndex.from_product(keys, names=["month", "region", "shop"]).to_frame(False)
    table[["sales", "costs"]] = np.random.default_rng(0).normal(size=(len(table), 2))
    panel = sb.from_long(table, time="month", unit=["region", "shop"], value=["sales", "costs"])
    return sb.MarkovSwitchingAR(1).fit(panel)


@pytest.mark.parametrize("total", ["shop", "region", ["shop", "variable"], "region_shop", True])
def test_any_key_can_be_summed(shops, total):
    each = sb.forecast(shops, 2)["forecast"]
    summed = {"region_shop": ["region", "shop"], True: each.index.names[1:]}
    names = total if isinstance(total, list) else summed.get(total, [total])
    expected = each.groupby([n for n in each.index.names if n not in names], sort=False).sum()
    pd.testing.assert_series_equal(sb.forecast(shops, 2, total=total)["forecast"], expected)


SIGNS = pd.Series({"costs": -1.0, "sales": 1.0})
SHARES = pd.Series({"c": 0.5, "a": 0.0, "b": 2.0})


@pytest.mark.parametrize(
    "weights",
    [
        SHARES,
        SHARES.to_dict(),
        SHARES.to_frame().T,
        SHARES.rename_axis("shop").to_xarray(),
        SHARES.rename_axis("shop").reset_index(name="share"),
        {(region, shop): share for shop, share in SHARES.items() for region in "SN"},
        np.tile([0.0, 2.0, 0.5], 2),
        np.tile([[0.0], [2.0], [0.5]], (2, 2)),
        pd.DataFrame({"costs": SHARES, "sales": SHARES}),
    ],
)
def test_weights_are_matched_by_label(shops, weights):
    each = sb.forecast(shops, 1)["forecast"]
    expected = (each * SHARES[each.index.get_level_values("shop")].to_numpy()).groupby("variable")
    found = sb.forecast(shops, 1, total=["region", "shop"], weights=weights)["forecast"]
    assert_allclose(found, expected.sum()[["sales", "costs"]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"total": "town"}, r"axes \['region', 'shop', 'variable'\], got 'town'"),
        ({"total": []}, "one or more of the axes"),
        ({"weights": SIGNS}, "pass total=True"),
        ({"total": True, "weights": {"a": 1, "b": 1}}, "lacks c. Give a weight of 0"),
        ({"total": True, "weights": SIGNS.to_dict() | {"tax": 1}}, "unknown tax"),
        ({"total": True, "weights": pd.concat([SIGNS, SIGNS])}, "repeats costs"),
        ({"total": True, "weights": SIGNS * np.nan}, "finite numbers"),
        ({"total": True, "weights": {"costs": "one", "sales": 1}}, "finite numbers"),
        ({"total": True, "weights": [1, 2]}, r"shape \(2,\).*\(6, 2\)"),
        ({"shortfall": [2.5]}, "shortfall"),
        ({"cumulative": "yes"}, "cumulative"),
        ({"n_paths": 0}, "n_paths"),
    ],
)
def test_mistakes_are_named(shops, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sb.forecast(shops, 2, **options)


@pytest.mark.parametrize("total", [None, True])
def test_too_many_simulated_values_are_refused(shops, total):
    with pytest.raises(ValueError, match=r"series=12 .* past the limit"):
        sb.forecast(shops, 1000, quantiles=[0.1], total=total, n_paths=10**7)


def test_only_a_network_has_links(shops):
    with pytest.raises(TypeError, match="needs a CensoredNetworkAR"):
        sb.forecast(shops, 2, link_probability=True)


def test_the_weights_of_nodes_need_an_axis():
    flights = sb.datasets.load_flight_delays().data
    model = NaiveForecaster().fit(flights + np.eye(12))  # Its diagonal is ignored.
    size = pd.Series(np.arange(12.0), flights.origin.values)
    with pytest.raises(ValueError, match="fit each of the axes"):
        sb.forecast(model, 1, total=True, weights=size)
    by_origin = sb.forecast(model, 1, total="destination", weights=size)["forecast"]
    assert_allclose(by_origin, flights[-1].values @ size.values)
    named = xr.DataArray(size.rename_axis("origin"))
    total = sb.forecast(model, 1, total=True, weights=named)["forecast"]
    assert_allclose(total, size.values @ flights[-1].values.sum(axis=1))
    edges = flights[0].to_series().loc[lambda delays: [a != b for a, b in delays.index]]
    by_edge = sb.forecast(model, 1, total=True, weights=edges)["forecast"]
    assert_allclose(by_edge, (flights[0].values * flights[-1].values).sum())
    with pytest.raises(ValueError, match="lacks the diagonal"):
        sb.forecast(
            model.set_params(score_diagonal=True).fit(flights), 1, total=True, weights=edges
        )


def test_a_search_over_a_pipeline():
    rng = np.random.default_rng(0)
    price = 50 + 10 * rng.normal(size=(203, 1))
    X, y = sb.make_xy(0.1 * price[:200] + rng.normal(size=(200, 3)), known=price[:200])
    pipeline = make_pipeline(CovariateTransformer(StandardScaler()), sb.MarkovSwitchingVAR(1))
    search = GridSearchCV(pipeline, {"markovswitchingvar__lags": [1]}, cv=TimeSeriesSplit(2))
    options = {"quantiles": [0.1], "total": True, "cumulative": True, "covariates": price[200:]}
    plain = sb.forecast(sb.MarkovSwitchingVAR(1).fit(X, y), 3, **options)
    assert_allclose(sb.forecast(search.fit(X, y), 3, **options), plain, rtol=1e-5)
