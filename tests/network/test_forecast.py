"""Peer functions, kinds of network, predictive laws and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from oracles import network
from scipy import integrate, stats

from sktime_bin import CensoredNetworkAR, forecast, make_xy, peers

EDGES = ~np.eye(5, dtype=bool)


@pytest.fixture(scope="module")
def weights():
    return network.simulate(np.random.default_rng(0).normal(size=(150, 5, 5)), 0.6, 0.3, 0.3)[10:]


@pytest.mark.parametrize("gaps", [False, True])
def test_peer_functions_equal_loops(weights, gaps):
    weights = weights[:8].copy()
    if gaps:
        weights[:, 0, 1] = weights[3, 2, 4] = np.nan
    others = network.over_other_edges
    for peer, expected in [
        (peers.Triangles(), network.triangles(weights)),
        (peers.Max(), others(weights, np.nanmax)),
        (peers.Max(3), others(weights, np.nanmax, 3)),
        (peers.Min(2), others(weights, np.nanmin, 2)),
        (peers.SenderMean(), others(weights, np.nanmean, keep=lambda i, j, k, m: k == i)),
        (peers.ReceiverMean(), others(weights, np.nanmean, keep=lambda i, j, k, m: m == j)),
        (peers.Reciprocal(), weights.transpose(0, 2, 1)),
    ]:
        assert_allclose(peer(weights + np.eye(5))[:, EDGES], expected[:, EDGES], atol=1e-14)
    symmetric = weights + weights.transpose(0, 2, 1)
    expected = others(symmetric, np.nanmax, directed=False)
    assert_allclose(peers.Max()(symmetric, directed=False)[:, EDGES], expected[:, EDGES])


def test_linear_peers_in_every_shape(weights):
    own = np.random.default_rng(0).random((2, 5, 5, 5, 5))
    expected = np.einsum("ijkl,tkl->tij", own[0], weights[1:]) + np.einsum(
        "ijkl,tkl->tij", own[1], weights[:-1]
    )
    assert_allclose(peers.Linear(own)(weights)[1:], expected)
    assert_allclose(
        peers.Linear(own[0, 0, 0])(weights)[:, 2, 3], (own[0, 0, 0] * weights).sum(axis=(1, 2))
    )
    with pytest.raises(ValueError, match="weights of shape"):
        CensoredNetworkAR(peers=peers.Linear(np.ones((3, 3)))).fit(weights)


def test_lags_peers_and_covariates_together(weights):
    w = np.random.default_rng(1).normal(size=(*weights.shape, 1))
    options = {
        "lags": [1, 3],
        "peers": ["triangles", peers.Max(2), np.transpose],
        "peer_lags": [1, 4],
    }
    X, y = make_xy(weights, known=w)
    model = CensoredNetworkAR(method="ols", **options).fit(X, y)
    terms = [
        network.triangles(weights),
        network.over_other_edges(weights, max, 2),
        weights.transpose(0, 2, 1),
    ]
    columns = [weights[5 - lag : -lag, 1, 2] for lag in (1, 3)]
    columns += [term[5 - lag : -lag, 1, 2] for term in terms for lag in (1, 4)]
    other = sm.OLS(
        weights[5:, 1, 2], sm.add_constant(np.column_stack([*columns, w[5:, 1, 2]]))
    ).fit()
    table = model.summary().loc[1].loc[2]
    assert_allclose(table.estimate, other.params)
    assert list(table.index[4:8]) == ["triangles[t-4]", "max2[t-1]", "max2[t-4]", "transpose[t-1]"]
    assert_allclose(model.predict(X)[4:, 1, 2], np.maximum(other.fittedvalues, 0))


def test_simulation_recomputes_peers_at_every_step(weights):
    options = {"peers": ["triangles", peers.Max(3), np.transpose], "peer_lags": [1, 2], "lags": [2]}
    model = CensoredNetworkAR.from_params(
        intercept=np.full((5, 5), 0.2), ar_coef=0.3, peer_coef=np.arange(6) / 40, scale=0, **options
    )
    path = model.update(weights).simulate(6)
    assert_allclose(model.predict(np.concatenate([weights[-1:], path[:-1]])), path)
    assert_allclose(model.forecast(6), path)


def test_undirected_bipartite_and_single_series(weights, flights):
    symmetric = weights + weights.transpose(0, 2, 1)
    once, twice = (
        CensoredNetworkAR(directed=directed).fit(symmetric) for directed in (False, True)
    )
    assert_allclose(once.predict(symmetric), twice.predict(symmetric), atol=1e-9)
    assert len(once.summary()) * 2 == len(twice.summary())
    paths = once.simulate(3)
    assert_array_equal(paths, paths.transpose(0, 2, 1))
    for bipartite in (flights[:, :3, 3:7], flights[:, :3, 3:6]):
        model = CensoredNetworkAR().fit(bipartite)
        assert model.peer_coef_.shape[-1] == 0 and model.status_[0, 0] == "ok"
        assert_allclose(
            CensoredNetworkAR().fit(bipartite[:, 0, 0]).forecast(1), model.forecast(1)[:, 0, 0]
        )
        assert (
            CensoredNetworkAR(peers=["sender_mean", "max"]).fit(bipartite).forecast(2).shape[1:]
            == bipartite.shape[1:]
        )


def test_gaussian_predictive_law_equals_quadrature():
    model, X = CensoredNetworkAR.from_params(intercept=-0.5, ar_coef=0.5, scale=2.0), [0.0, 4.0]
    law = stats.norm([-0.5, 1.5], 2)
    means = [
        integrate.quad(lambda v, m=m: v * stats.norm.pdf(v, m, 2), 0, 40)[0] for m in (-0.5, 1.5)
    ]
    assert_allclose(model.predict_mean(X), means)
    assert_allclose(model.predict_link_probability(X), law.sf(0))
    assert_allclose(model.predict_quantiles(X, [0.3, 0.9]), np.maximum(law.ppf([[0.3], [0.9]]), 0))
    assert_allclose(model.log_density([0.0], [0.0]), law.logcdf(0)[:1])
    assert_allclose(model.log_density([4.0], [1.0]), law.logpdf(1)[1:])


def test_the_distribution_of_lad_is_near_a_skewed_censored_one():
    """It depends on more of the past than the truth does, so errors are averaged over rows."""
    law = stats.gumbel_r(loc=-stats.gumbel_r.median())
    X, y = make_xy(network.simulate(law.rvs(32_000, random_state=0), -0.3, 0.7))
    model = CensoredNetworkAR().fit(X[:30_000], y[:30_000])
    X, y = X[30_000:], y[30_000:]
    index = -0.3 + 0.7 * X.ravel()
    means = integrate.quad_vec(lambda weight: law.sf(weight - index), 0, 60)[0]
    assert np.abs(model.predict_mean(X) - means).mean() < 0.04
    assert np.abs(model.predict_link_probability(X) - law.sf(-index)).mean() < 0.015
    quantiles = model.predict_quantiles(X, [0.1, 0.5, 0.9])
    expected = np.maximum(index + law.ppf([[0.1], [0.5], [0.9]]), 0)
    assert (np.abs(quantiles - expected).mean(axis=1) < 0.06).all()
    assert_array_equal(quantiles[1], model.predict(X))
    exact = np.where(y > 0, law.logpdf(y - index), law.logcdf(-index))
    assert np.abs(model.log_density(X, y) - exact).mean() < 0.1
    assert model.log_density(X, y).mean() == pytest.approx(exact.mean(), abs=0.01)


@pytest.mark.parametrize("method", ["lad", "mle"])
def test_simulation_keeps_the_dependence_between_edges(method):
    rng = np.random.default_rng(0)

    def errors(shape):
        return 0.8 * rng.normal(size=(*shape, 1, 1)) + 0.6 * rng.normal(size=(*shape, 3, 3))

    panel = network.simulate(errors([4000]), 0.8, 0.3, 0.2)
    model = CensoredNetworkAR(method=method).fit(panel)
    truth, edges = np.tile(panel[-1], (20_000, 1, 1)), EDGES[:3, :3]
    for _ in range(3):
        truth = np.maximum(0.8 + 0.3 * truth + 0.2 * network.triangles(truth) + errors([20_000]), 0)
    paths = model.simulate(3, n_paths=20_000)[:, 2]
    assert paths[:, edges].sum(axis=1).std() == pytest.approx(
        truth[:, edges].sum(axis=1).std(), rel=0.06
    )
    found = model.forecast_quantiles(3, [0.2, 0.5, 0.9])
    assert_allclose(
        found[:, 2][:, edges], np.quantile(truth[:, edges], [0.2, 0.5, 0.9], axis=0), atol=0.2
    )
    assert_allclose(found[1], model.forecast(3))


def test_stability_follows_the_theorems():
    intercept, own = (
        np.array([0.5, -1.0, 1.0, 0.0, 0.0, 1.0]),
        np.array([0.5, 1.0, 1.0, 1.0, 1.2, -2.0]),
    )
    model = CensoredNetworkAR.from_params(
        intercept=intercept, ar_coef=own, peer_coef=-0.25, peers="max"
    )
    expected = {
        "contraction": [0.75, 1.25, 1.25, 1.25, 1.45, 0.25],
        "contracts": [True, False, False, False, False, True],
        "class_without_peers": [
            "stationary",
            "stationary",
            "divergent",
            "mean_divergent",
            "divergent",
            "stationary",
        ],
        "expected_zero_spell": 1 / stats.norm.cdf(intercept),
    }
    pd.testing.assert_frame_equal(model.stability().reset_index(drop=True), pd.DataFrame(expected))


def test_asking_a_large_tobit_for_quantiles_leaves_its_medians_alone():
    model = CensoredNetworkAR.from_params(intercept=np.ones((52, 52)), ar_coef=0.5, peers=None)
    table = forecast(model, 2, quantiles=[0.9])
    assert_array_equal(table.forecast, model.forecast(2).ravel())


def test_a_missing_covariate_has_no_density(weights):
    covariate = np.random.default_rng(1).normal(size=len(weights))
    model = CensoredNetworkAR(method="mle").fit(*make_xy(weights, past=covariate))
    covariate[7] = np.nan
    density = model.log_density(*make_xy(weights, past=covariate), history="fresh")[:, EDGES]
    assert_array_equal(np.flatnonzero(np.isnan(density).any(axis=1)), [7])


def test_the_spell_at_zero_of_a_seasonal_model_follows_the_share_of_zeros(flights):
    table = CensoredNetworkAR.recommended(season=7).fit(flights).stability()
    zeros = (flights == 0).mean("date").to_series()[table.index]
    assert (table.expected_zero_spell > 1).all()
    assert stats.spearmanr(zeros, table.expected_zero_spell).statistic > 0.8
