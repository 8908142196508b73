"""Pooled fits, against R, direct maximisation and simulation."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import network
from oracles.probit import derivative
from scipy import stats

from sktime_bin import CensoredNetworkAR, make_xy
from sktime_bin._network.distributions.pooled_normal import SCALE_TERMS
from sktime_bin._network.fitting import lad as pooled_lad
from sktime_bin._network.regressors import features
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.exceptions import DegenerateSeriesWarning
from sktime_bin.model_selection import RollingWindowSplit, backtest

ACTIVITY = ["sender_activity", "receiver_activity", "network_activity"]
TRUTH = np.array([1.0, 0.4, -0.8])  # The intercept, the lag and distance.
both_methods = pytest.mark.parametrize("method", ["lad", "mle"])


def distance_network(seed, n_periods=40, n_nodes=10):
    """Edges of unequal scale, whose errors share a shock each period."""
    rng = np.random.default_rng(seed)
    distance = rng.uniform(0, 1.5, (n_nodes, n_nodes))
    errors = rng.normal(size=(n_periods + 10, n_nodes, n_nodes))
    errors = 0.95 * errors + 0.3 * rng.normal(size=(len(errors), 1, 1))
    errors *= rng.uniform(0.5, 2, distance.shape)
    panel = network.simulate(errors, TRUTH[0] + TRUTH[2] * distance, TRUTH[1])[10:]
    panel *= 1 - np.eye(n_nodes)
    return make_xy(panel, known=np.broadcast_to(distance[..., None], (*panel.shape, 1)))


def pooled(method, **options):
    return CensoredNetworkAR(**{"peers": None, "pooled": True, "method": method} | options)


@pytest.mark.parametrize(
    ("name", "lower", "upper"), [("tobit", 0, None), ("tobit_30_400", 30, 400)]
)
def test_tobit_with_equal_scales_equals_aer(flights, reference, name, lower, upper):
    expected = reference("network_pooled")[name]
    model = pooled("mle", peers="triangles", equal_scales=True, lower=lower, upper=upper)
    model.fit(np.clip(flights.values, lower, upper) * (1 - np.eye(12)))
    assert_allclose(model.summary().estimate, [*expected["coef"], expected["scale"]], rtol=1e-7)
    assert model.log_likelihood_.sum() == pytest.approx(expected["log_likelihood"], rel=1e-11)
    assert model.aic_.sum() == pytest.approx(8 - 2 * expected["log_likelihood"])
    counts = {"hessian": np.inf, "sandwich": np.inf, "cluster_edge": 132, "cluster_period": 180}
    for covariance, n_clusters in counts.items():
        table = model.summary(covariance=covariance, level=0.999)
        assert_allclose(table.std_error, expected[covariance], rtol=1e-5)
        student = stats.t(n_clusters - 1)
        margin = student.ppf(0.9995) * table.std_error
        margin["scale"] = expected["scale"] * np.expm1(margin["scale"] / expected["scale"])
        assert_allclose(table.upper - table.estimate, margin)
        assert_allclose(table.p_value, 2 * student.sf(np.abs(table.estimate) / table.std_error))


@pytest.mark.parametrize("vertices", [True, False])
def test_lad_is_no_worse_than_crq(flights, reference, monkeypatch, vertices):
    if not vertices:
        monkeypatch.setattr(pooled_lad, "_MOST_ROWS_FOR_VERTICES", 0)
        monkeypatch.setattr(pooled_lad, "_MANY_ROWS", 0)
    simulated = np.load(Path(__file__).parents[1] / "reference/network_simulated.npz")["weights"]
    for case, coef in reference("network_pooled")["crq"].items():
        name, n_periods, quantile = case.split()
        weights = {"flights": flights.values, "simulated": simulated}[name][: int(n_periods)]
        x, y, _, _ = network.stacked_rows(weights)
        model = pooled("lad", peers="triangles", quantile=float(quantile)).fit(weights)
        loss = network.quantile_loss(y, x @ model.coef_[0, 1], float(quantile))
        assert model.loss_.sum() == pytest.approx(loss)
        slack = 1e-10 if vertices else 0.1 / len(y)  # Newton stops within a share of one row.
        assert loss <= network.quantile_loss(y, x @ coef, float(quantile)) * (1 + slack)


def test_tobit_with_a_varying_scale_is_a_maximum():
    X, y = distance_network(0, 300, 3)
    model = pooled("mle").fit(X, y)
    edges = ~np.eye(3, dtype=bool)
    fit = model._fitted()
    past = features.FeatureFilter(fit.network, fit.error_model.sizes, fit.training)
    periods, cells = np.broadcast_arrays(np.arange(1, 300)[:, None], np.flatnonzero(edges))
    terms = past.terms(periods.ravel(), cells.ravel())[SCALE_TERMS].T.reshape(299, 6, -1)

    centre = terms.mean(axis=(0, 1))
    terms -= centre

    def log_likelihood(theta):
        law = stats.norm(theta[0] + X[:, edges] @ theta[1:3], np.exp(theta[3] + terms @ theta[4:]))
        return np.where(y[:, edges] > 0, law.logpdf(y[:, edges]), law.logcdf(0)).sum()

    def log_posterior(theta):
        return log_likelihood(theta) + stats.norm.logpdf(theta[4:], 0, 0.5).sum()

    point = np.append(model.coef_[0, 1], fit.error_model.parameters["coef"])
    point[3] += centre @ point[4:]
    assert model.log_likelihood_.sum() == pytest.approx(log_likelihood(point))
    assert_allclose(derivative(log_posterior, point), 0, atol=1e-4)
    hessian = derivative(lambda theta: derivative(log_posterior, theta), point)
    expected = np.sqrt(np.diag(np.linalg.inv(-hessian)))[:3]
    assert_allclose(model.summary(covariance="hessian").std_error, expected, rtol=2e-3)


def test_tobit_is_consistent_where_nearly_every_weight_is_zero():
    """examples/replications/pooled_coverage.py is the long version."""
    truth = np.array([-2.1, 0.8])
    covered, estimates, expected, actual = [], [], 0, 0
    for seed in range(200):  # One network's slope has a standard error of 0.2.
        X, y = make_xy(network.sparse_tobit(np.random.default_rng(seed), 60, 25, *truth))
        model = pooled("mle").fit(X[:40], y[:40])
        table = model.summary()
        covered.append((table.lower < truth) & (table.upper > truth))
        estimates.append(table.estimate)
        silent = ~y[:40].any(axis=0)
        expected += model.predict_link_probability(X[40:])[:, silent].sum()
        actual += (y[40:, silent] > 0).sum()
    assert_allclose(np.mean(estimates, axis=0), truth, rtol=0.05)
    assert np.mean(covered) >= 0.88
    assert expected == pytest.approx(actual, rel=0.1)


def test_node_sizes_are_not_taken_for_a_peer_effect():
    rng = np.random.default_rng(0)
    p_values = []
    for _ in range(40):
        level = 0.5 + 0.5 * (rng.normal(size=(12, 1)) + rng.normal(size=12))
        panel = network.simulate(rng.normal(size=(50, 12, 12)), level, 0.4)[20:] * (1 - np.eye(12))
        table = pooled("mle", peers="triangles", half_lives=(3, 30)).fit(panel).summary()
        p_values.append(table.p_value["triangles[t-1]"])
    assert np.mean(np.array(p_values) < 0.05) <= 0.15


@both_methods
def test_a_pool_of_one_is_the_edge_alone(flights, method):
    series = flights.values[:, 0, 1]
    alone = CensoredNetworkAR(method=method).fit(series)
    assert_allclose(pooled(method).fit(series).coef_, alone.coef_, rtol=1e-6)


@both_methods
def test_distance_is_recovered_and_intervals_cover(method):
    """examples/replications/pooled_coverage.py is the long version."""
    tables = [pooled(method).fit(*distance_network(seed)).summary() for seed in range(120)]
    assert_allclose(np.mean([table.estimate for table in tables], axis=0), TRUTH, atol=0.03)
    covered = [(table.lower < TRUTH) & (table.upper > TRUTH) for table in tables]
    assert 0.92 <= np.mean(covered) <= 0.98


def test_node_clusters_equal_a_sum_over_pairs_of_edges():
    """Far from the limit, and with equal scales, the fit is least squares."""
    rng = np.random.default_rng(0)
    nodes = rng.normal(size=(2, 7))
    panel = 20 + rng.normal(size=(30, 7, 7)) + nodes[0] + nodes[1][:, None]
    panel *= 1 - np.eye(7)
    x, y, edge, _ = network.stacked_rows(panel)
    x = x[:, :2]
    influence = (x * (y - x @ np.linalg.lstsq(x, y)[0])[:, None]) @ np.linalg.inv(x.T @ x)
    sums = np.array([influence[edge == e].sum(axis=0) for e in range(42)])
    ends = [set(pair) for pair in np.argwhere(~np.eye(7, dtype=bool))]
    linked = np.array([[bool(a & b) for a in ends] for b in ends])
    alike = np.array([[a == b for a in ends] for b in ends])
    variance = np.maximum(*(np.diag(sums.T @ pairs @ sums) for pairs in (linked, alike)))
    expected = np.sqrt(variance * 7 / 6)
    table = pooled("mle", equal_scales=True).fit(panel).summary(covariance="cluster_node")
    assert_allclose(table.std_error[:2], expected, rtol=1e-5)


@both_methods
@pytest.mark.parametrize("is_pooled", [False, True])
def test_bootstrap_intervals_have_their_level(method, is_pooled):
    """A 50% interval would be a third as wide."""
    panel = network.simulate(np.random.default_rng(3).normal(size=(400, 15)), 1.5, 0.5) + 2
    starts = {"n_init": 1} if method == "lad" else {}
    model = pooled(method, pooled=is_pooled, lower=2, **starts).fit(panel)
    table = model.bootstrap(120)
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    normal = model.summary(covariance="cluster_period" if is_pooled else "asymptotic")
    ratio = (table.upper - table.lower) / (normal.upper - normal.lower)
    assert ratio.mean() == pytest.approx(1, abs=0.2)


@both_methods
def test_a_new_node_is_forecast_from_a_few_periods(method):
    X, y = distance_network(1, 120, 12)
    late = X.copy(), y.copy()
    for array, n_missing in zip(late, (58, 57), strict=True):
        outcomes = array[..., 0] if array.ndim == 4 else array
        outcomes[:n_missing, 0] = outcomes[:n_missing, :, 0] = np.nan
    model = pooled(method, half_lives=5).fit(late[0][:60], late[1][:60])
    assert (model.n_obs_[0, 1:] == 2).all() and (model.status_[0, 1:] == "ok").all()
    best = np.maximum(TRUTH[0] + X[60:] @ TRUTH[1:], 0)
    assert np.abs(model.predict(X[60:]) - best)[:, 0, 1:].mean() < 0.15
    low, high = model.predict_quantiles(X[60:], [0.1, 0.9])[:, :, 0, 1:]
    assert 0.7 < ((low <= y[60:, 0, 1:]) & (y[60:, 0, 1:] <= high)).mean() < 0.95


def test_errors_that_grow_with_the_index_get_wider_bands():
    rng = np.random.default_rng(0)
    level = np.tile([2.0, 20.0], 150)[:, None] * np.ones(30)
    X, y = make_xy(
        np.maximum(level + np.sqrt(level) * rng.normal(size=level.shape), 0), known=level[:, 0]
    )
    model = pooled("lad", lags=0).fit(X[:200], y[:200])
    low, high = model.predict_quantiles(X[200:], [0.1, 0.9])
    inside = (low <= y[200:]) & (y[200:] <= high)
    assert 0.75 < inside[::2].mean() < 0.9 and 0.75 < inside[1::2].mean() < 0.85
    paths = model.simulate(2, n_paths=4000, covariates=[20.0, 2.0])
    assert_allclose(np.quantile(paths, 0.9, axis=0).mean(axis=1), high[:2].mean(axis=1), rtol=0.02)
    assert_allclose(paths.mean(axis=(0, 2)), model.predict_mean(X[200:202]).mean(axis=1), rtol=0.02)
    density = model.log_density(X[200:], y[200:])
    law = stats.norm(level[201:], np.sqrt(level[201:]))
    exact = np.where(y[200:] > 0, law.logpdf(y[200:]), law.logcdf(0))
    assert density.mean() == pytest.approx(exact.mean(), abs=0.06)


def test_a_seasonal_model_with_peers_beats_the_median_and_its_bands_cover(flights):
    model = CensoredNetworkAR(half_lives=(3, 30), season=7, peers=ACTIVITY, pooled=True)
    cv = RollingWindowSplit(120, test_size=30)
    median = backtest(NaiveForecaster("median"), flights, cv=cv)
    assert backtest(model, flights, cv=cv).mae < 0.97 * median.mae
    X, y = make_xy(flights.values)
    low, high = model.fit(X[:120], y[:120]).predict_quantiles(X[120:], [0.1, 0.9])
    assert 0.75 < ((low <= y[120:]) & (y[120:] <= high))[low > 0].mean() < 0.88


def test_a_constant_edge_does_not_capture_the_tobit():
    panel = network.simulate(np.random.default_rng(0).normal(size=(100, 12)), 0.5, 0.4)
    expected = pooled("mle").fit(panel[:, 1:]).coef_[0]
    panel[:, 0] = 7.0
    model = pooled("mle").fit(panel)
    assert_allclose(model.coef_[0], expected, atol=1e-4)
    assert model.n_obs_[0] == 0 and model.scale_[0] > 0


def test_a_separating_dummy_loses_only_its_own_error():
    panel = network.simulate(np.random.default_rng(0).normal(size=(100, 6)), 0.5, 0.4)
    closed = np.arange(100) % 25 == 9
    panel[closed] = 0
    with pytest.warns(DegenerateSeriesWarning, match="penalised"):
        model = pooled("mle").fit(*make_xy(panel, known=closed))
    assert_array_equal(model.summary().std_error.isna(), [False, False, True])


def test_options_that_do_not_combine_are_refused(flights):
    for options, message in [
        ({"pooled": True, "method": "ols"}, "needs method='lad' or 'mle'"),
        ({"equal_scales": True}, "needs pooled=True"),
        ({"pooled": "yes"}, "True or False"),
    ]:
        with pytest.raises(ValueError, match=message):
            CensoredNetworkAR(**options).fit(flights)
