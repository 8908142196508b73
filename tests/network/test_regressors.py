"""Running means, the season, activity peers, other limits and users' own peers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import network
from scipy import integrate, stats

from sktime_bin import CensoredNetworkAR, make_xy, peers
from sktime_bin.exceptions import DegenerateSeriesWarning

EDGES = ~np.eye(4, dtype=bool)
GROUPS = {
    "sender_activity": lambda i, j, k, m: k == i,
    "receiver_activity": lambda i, j, k, m: m == j,
    "network_activity": lambda i, j, k, m: True,
}


@pytest.fixture(scope="module")
def weights():
    return network.simulate(np.random.default_rng(0).normal(size=(40, 4, 4)), 0.8, 0.3, 0.3)[10:]


def known_model(**options):
    return CensoredNetworkAR.from_params(
        intercept=np.full((4, 4), 0.1),
        peer_coef=[0.11, 0.13, 0.17],
        smoothed_coef=[0.19, 0.23],
        seasonal_coef=0.29,
        peers=list(GROUPS),
        half_lives=(9, 2),
        season=5,
        **options,
    )


@pytest.mark.parametrize("gaps", [False, True])
def test_regressors_equal_their_definitions(weights, gaps):
    weights = weights.copy()
    if gaps:
        weights[[2, 7, 8, 20], 0, 1] = weights[11, 2, 3] = np.nan
    found = known_model().predict(weights)
    for t in range(len(weights)):
        past = weights[: t + 1]
        usual = network.weighted_mean(past, 9)
        seasonal = network.weighted_mean(past, 9, 5)
        terms = [network.activity(past, 9, group) for group in GROUPS.values()]
        terms += [
            usual,
            network.weighted_mean(past, 2),
            np.where(np.isnan(seasonal), usual, seasonal),
        ]
        expected = 0.1 + np.tensordot([0.11, 0.13, 0.17, 0.19, 0.23, 0.29], terms, 1)
        assert_allclose(found[t, EDGES], expected[EDGES])


def test_an_activity_peer_alone_uses_the_plain_mean(weights):
    expected = network.activity(weights, np.inf, GROUPS["sender_activity"])
    assert_allclose(peers.SenderActivity()(weights)[-1], expected)
    model = CensoredNetworkAR.from_params(
        intercept=np.zeros((4, 4)), peer_coef=1.0, peers="sender_activity"
    )
    assert_allclose(model.predict(weights)[-1], expected)


@pytest.mark.parametrize("n_periods", [3, 30])
@pytest.mark.parametrize("directed", [True, False])
def test_simulation_updates_the_running_means(weights, n_periods, directed):
    past = (weights if directed else weights + weights.swapaxes(1, 2))[:n_periods]
    model = known_model(scale=0, directed=directed, upper=9).update(past)
    path = model.simulate(12)
    assert_allclose(model.predict(np.concatenate([past, path[:-1]]), history="fresh")[-12:], path)


@pytest.mark.parametrize("method", ["lad", "mle"])
@pytest.mark.parametrize("pooled", [False, True])
def test_smoothed_and_seasonal_slopes_are_recovered(method, pooled):
    options = {"half_lives": 4, "season": 3, "peers": None}
    truth = CensoredNetworkAR.from_params(
        intercept=np.full(40, 0.2), ar_coef=0.2, smoothed_coef=0.25, seasonal_coef=0.35, **options
    )
    starts = {"n_init": 1} if method == "lad" else {}
    model = CensoredNetworkAR(method=method, pooled=pooled, **starts, **options)
    model.fit(truth.simulate(1000))
    assert model.coef_names_ == ["intercept", "y[t-1]", "smoothed[4]", "seasonal[3]"]
    assert_allclose(model.coef_.mean(axis=0), [0.2, 0.2, 0.25, 0.35], atol=0.05)


def test_two_sided_tobit_equals_aer(flights, reference):
    expected = reference("network_pooled")["first_edge_30_400"]
    model = CensoredNetworkAR(method="mle", lower=30, upper=400)
    model.fit(flights.clip(30, 400) * (1 - np.eye(12)))
    table = model.summary().iloc[:4]
    assert_allclose(table.estimate, [*expected["coef"], expected["scale"]], rtol=1e-6)
    assert_allclose(table.std_error, expected["hessian"], rtol=1e-5)
    assert model.log_likelihood_[0, 1] == pytest.approx(expected["log_likelihood"])


@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.DegenerateSeriesWarning")
@pytest.mark.parametrize("quantile", [0.5, 0.7])
def test_two_sided_lad_equals_exhaustive_search(quantile):
    errors = np.random.default_rng(0).normal(size=(30, 25))
    panel = network.simulate_between(errors, 0.3, 0.7, -1.0, 1.5)
    model = CensoredNetworkAR(lower=-1, upper=1.5, quantile=quantile, coef_bound=None).fit(panel)
    for series, loss in zip(panel.T, model.loss_, strict=True):
        x, y = series[:-1], series[1:]
        a, b = np.nonzero(x[:, None] > x)
        slope = (y[a] - y[b]) / (x[a] - x[b])
        residual = y - np.clip(y[a, None] + slope[:, None] * (x - x[a, None]), -1, 1.5)
        assert loss == pytest.approx(2 * (residual * (quantile - (residual < 0))).sum(1).min())


@pytest.mark.parametrize("method", ["lad", "mle"])
@pytest.mark.parametrize("pooled", [False, True])
def test_the_law_between_two_limits(method, pooled):
    errors = 2 * np.random.default_rng(0).normal(size=21_000)
    X, y = make_xy(network.simulate_between(errors, 2.6, 0.6, 5.0, 9.0))
    model = CensoredNetworkAR(method=method, pooled=pooled, lower=5, upper=9)
    model.fit(X[:20_000], y[:20_000])
    assert_allclose(model.coef_, [2.6, 0.6], rtol=0.06)
    X, y = X[20_000:], y[20_000:]
    law = stats.norm(2.6 + 0.6 * X.ravel(), 2)
    exact = np.select([y == 5, y == 9], [law.logcdf(5), law.logsf(9)], law.logpdf(y))
    # LAD's distribution reads more of the past than the truth does, so its errors are averaged.
    size = np.mean if method == "lad" else np.max
    for found, expected, tolerance in [
        (model.predict_mean(X), 5 + integrate.quad_vec(law.sf, 5, 9)[0], 0.05),
        (model.predict_link_probability(X), law.sf(5), 0.02),
        (model.predict_quantiles(X, [0.1, 0.8]), np.clip(law.ppf([[0.1], [0.8]]), 5, 9), 0.12),
        (model.log_density(X, y), exact, 0.1),
    ]:
        assert size(np.abs(found - expected)) < tolerance
    path = model.simulate(1, n_paths=20_000)
    last = stats.norm(2.6 + 0.6 * X.ravel()[0], 2)
    assert_allclose([(path == 5).mean(), (path == 9).mean()], [last.cdf(5), last.sf(9)], atol=0.02)


def test_bad_limits_and_seasons_are_refused(flights):
    for options, message in [
        ({"lower": 5}, r"between lower=5 and upper=inf.*2001-01-02"),
        ({"upper": 100}, "upper=100"),
        ({"lower": 3, "upper": 3}, "upper must be"),
        ({"lower": None}, "lower must be"),
        ({"lower": -1, "peers": "triangles"}, "lower to be at least 0"),
        ({"season": 1}, "season must be"),
        ({"season": 365}, "Too few periods"),
        ({"season": 10**9}, "limit"),
        ({"half_lives": (3, 0)}, "half_lives"),
    ]:
        with pytest.raises(ValueError, match=message):
            CensoredNetworkAR(**options).fit(flights)


def test_a_rare_dummy_loses_only_its_own_standard_error():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    y = network.simulate(x + rng.normal(size=200), 0.2, 0.4)
    holiday = np.isin(np.arange(200), np.flatnonzero(y == 0)[3:6])
    with pytest.warns(DegenerateSeriesWarning):
        model = CensoredNetworkAR(method="mle").fit(*make_xy(y, known={"x": x, "holiday": holiday}))
    table = model.summary()
    other = CensoredNetworkAR(method="mle").fit(*make_xy(y, known=np.where(holiday, np.nan, x)))
    assert_allclose(table.std_error.drop("holiday"), other.summary().std_error, rtol=2e-3)
    assert "separated" in table.note["holiday"]
    assert_array_equal(model.bootstrap(10).std_error.isna(), table.index == "holiday")


def test_stability_needs_each_peers_gain():
    def table(peer):
        return CensoredNetworkAR.from_params(
            intercept=np.full((4, 4), 0.1), ar_coef=0.3, peer_coef=0.1, peers=peer
        ).stability()

    assert_allclose(table(peers.Linear(1 - np.eye(4))).contraction, 0.3 + 0.1 * 12)
    unknown = table(lambda weights: weights * 0 + weights.sum())
    assert unknown.contraction.isna().all() and not unknown.contracts.any()
    assert unknown.note.str.contains("Assumption 6").all()


@pytest.mark.parametrize(
    "result", [lambda w: np.concatenate([w, w]), lambda w: w[..., :1], lambda w: w + np.inf]
)
def test_a_peer_subclass_must_return_its_shape(weights, result):
    class Wrong(peers.Peer):
        def compute(self, weights, edges, directed):
            return result(weights)

    with pytest.raises(ValueError, match=r"Wrong\.compute must return"):
        CensoredNetworkAR(peers=Wrong()).fit(weights)


def test_linear_saves_its_labels_without_pandas(flights):
    panel = flights[:, :3, :3]
    table = panel[0].to_pandas() + 1
    saved = pickle.dumps(CensoredNetworkAR(peers=peers.Linear(table), method="mle").fit(panel))
    assert b"pandas" not in saved
    with pytest.raises(ValueError, match="labels of Linear"):
        pickle.loads(saved).fit(flights[:, 1:4, 1:4])
    assert isinstance(peers.Linear(table).weights, pd.DataFrame)
