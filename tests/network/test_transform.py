"""The log scale, weighted rows and the recommended options."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import network
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sktime_bin import CensoredNetworkAR, make_xy
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.model_selection import RollingWindowSplit, backtest


@pytest.fixture(scope="module")
def panel():
    return network.multiplicative(np.random.default_rng(0), 60, 6)


@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.DegenerateSeriesWarning")
@pytest.mark.parametrize("method", ["lad", "mle"])
def test_the_log_scale_is_the_plain_fit_to_logarithms(panel, method):
    model = CensoredNetworkAR(method=method, transform="log").fit(panel)
    unit = np.median(panel[panel > 0])
    assert model.log_unit_ == pytest.approx(unit)
    logs = np.log1p(panel / unit)
    plain = CensoredNetworkAR(method=method, ceiling=None).fit(logs)
    assert_allclose(model.coef_, plain.coef_, atol=1e-6)
    assert_allclose(model.predict(panel), unit * np.expm1(plain.predict(logs)), atol=1e-5)


@pytest.mark.parametrize("pooled", [False, True])
def test_a_likelihood_on_the_log_scale_is_in_the_data_units(flights, pooled):
    X, y = make_xy(flights.values[:, :4, :4])
    model = CensoredNetworkAR(method="mle", transform="log", pooled=pooled).fit(X, y)
    assert model.log_likelihood_.sum() == pytest.approx(np.nansum(model.log_density(X, y)))


def test_weighted_rows_reach_the_linear_programs_minimum():
    """Far from zero, the censored loss is the plain one."""
    rng = np.random.default_rng(0)
    panel = np.exp(network.simulate(0.3 * rng.normal(size=(60, 30)), rng.uniform(2, 3, 30), 0.5))
    panel = panel[10:]
    model = CensoredNetworkAR(transform="log", pooled=True, forgetting=20).fit(panel)
    logs = np.log1p(panel / model.log_unit_)
    weight = (1 + panel[:-1] / model.log_unit_) * 0.5 ** (np.arange(49)[::-1, None] / 20)
    weight = weight.ravel() / weight.mean()
    x = np.column_stack([np.ones(weight.size), logs[:-1].ravel()])
    least, coef = network.weighted_lad(x, logs[1:].ravel(), weight)
    assert least <= model.loss_.sum() * (1 + 1e-9) <= least * (1 + 0.1 / len(weight))
    assert (np.abs(model.coef_[0] - coef) < 0.3 * model.summary().std_error).all()


@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_units_change_nothing(panel, factor):
    model, scaled = (CensoredNetworkAR.recommended(season=4).fit(k * panel) for k in (1, factor))
    assert_allclose(scaled.coef_, model.coef_, atol=1e-6)
    assert_allclose(
        scaled.predict_link_probability(factor * panel),
        model.predict_link_probability(panel),
        atol=1e-5,
    )
    expected = model.forecast_quantiles(2, [0.5, 0.95])
    assert_allclose(scaled.forecast_quantiles(2, [0.5, 0.95]) / factor, expected, rtol=1e-3)


def test_recommended_takes_the_callers_options_and_can_be_searched(panel):
    model = CensoredNetworkAR.recommended(season=4, half_lives=5)
    assert (model.season, model.half_lives, model.pooled) == (4, 5, True)
    pipeline = make_pipeline(model).set_output(transform="default")
    grid = {"censorednetworkar__transform": [None, "log"]}
    search = GridSearchCV(pipeline, grid, cv=RollingWindowSplit(40, test_size=9))
    scores = search.fit(*make_xy(panel)).cv_results_["mean_test_score"]
    assert scores[0] != scores[1] and (scores > 0).all()


@pytest.mark.parametrize("kind", ["bipartite", "undirected", "series", "short"])
def test_recommended_fits_every_kind_of_network(flights, kind):
    weights = flights.values
    weights = {
        "bipartite": weights[:, :3, 3:8],
        "undirected": weights + weights.transpose(0, 2, 1),
        "series": weights[:, 0, 1],
        "short": weights[:5],
    }[kind]
    model = CensoredNetworkAR.recommended(directed=kind != "undirected").fit(weights)
    low, middle, high = model.forecast_quantiles(3, [0.1, 0.5, 0.9], n_paths=500)
    assert (low <= middle).all() and (middle <= high).all() and high.max() < 2 * weights.max()
    least, most = np.quantile(weights, [0.1, 0.75], axis=0)
    assert least.mean() < middle.mean() < most.mean()
    if kind == "undirected":
        assert_array_equal(high, high.transpose(0, 2, 1))


def test_recommended_beats_the_median_and_its_bands_cover(flights):
    model = CensoredNetworkAR.recommended(season=7)
    cv = RollingWindowSplit(120, test_size=30)
    median = backtest(NaiveForecaster("median"), flights, cv=cv)
    assert backtest(model, flights, cv=cv).mae < 0.97 * median.mae
    X, y = make_xy(flights.values)
    low, high = model.fit(X[:120], y[:120]).predict_quantiles(X[120:], [0.1, 0.9])
    assert 0.75 < ((low <= y[120:]) & (y[120:] <= high))[low > 0].mean() < 0.88


def test_bad_options_are_refused(panel):
    for options, message in [
        ({"transform": "sqrt"}, "transform must be 'log' or None"),
        ({"ceiling": 2.0}, "ceiling must be 'auto' or None"),
        ({"forgetting": 0}, "forgetting"),
        ({"hurdle": "yes"}, "True or False"),
    ]:
        with pytest.raises(ValueError, match=message):
            CensoredNetworkAR(**options).fit(panel)
