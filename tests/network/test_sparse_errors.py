"""Pooled LAD's standard errors and draws, where links are rare and never weigh next to nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import poisson

import sktime_bin as sb
from sktime_bin.exceptions import DegenerateSeriesWarning


def rates(log_mean, n_nodes):
    found = np.exp(np.random.default_rng(6).normal(log_mean, 1, (n_nodes, n_nodes)))
    return found * (1 - np.eye(n_nodes))


def counts(seed, log_mean=-1.0, n_nodes=10, n_periods=150):
    shape = n_periods, n_nodes, n_nodes
    return np.random.default_rng(seed).poisson(rates(log_mean, n_nodes), shape).astype(float)


def amounts(seed, n_nodes=10, n_periods=150):
    rng = np.random.default_rng(seed)
    shape = n_periods, n_nodes, n_nodes
    linked = rng.random(shape) < 1 - np.exp(-rates(-1.0, n_nodes))
    return linked * np.exp(rng.normal(0, 0.4, shape))


def high_total(model):
    return sb.forecast(model, 1, quantiles=[0.95], total=True)[0.95].item()


@pytest.mark.parametrize("draw", [counts, amounts])
@pytest.mark.parametrize("mirrored", [False, True])
def test_errors_are_those_of_repeated_samples(draw, mirrored):
    """Mirrored, the weights are mostly at an upper limit."""
    limits = {"lower": -100.0, "upper": 0.0, "self_loops": True} if mirrored else {}
    model = sb.CensoredNetworkAR(pooled=True, peers=None, half_lives=10, **limits)
    estimates, errors = [], []
    for seed in range(30):
        table = model.fit(-draw(seed) if mirrored else draw(seed)).summary(covariance="sandwich")
        estimates.append(table.estimate)
        errors.append(table.std_error)
    assert_allclose(np.median(errors, axis=0), np.std(estimates, axis=0, ddof=1), rtol=0.45)


def test_the_total_of_sparse_counts_keeps_its_quantile():
    panel = counts(0, -2.5, 20, 300)
    unsure = sb.CensoredNetworkAR.recommended(parameter_uncertainty=True).fit(panel)
    assert high_total(unsure) == pytest.approx(poisson.ppf(0.95, rates(-2.5, 20).sum()), rel=0.12)
    interval = sb.forecast(unsure, 1, confidence=0.9, total=True, n_paths=400).iloc[0]
    assert 0 < interval.upper - interval.lower < 0.4 * interval.forecast


def test_no_draw_links_the_quiet_edges_of_a_network_with_one_busy_edge():
    """The loss is far from a quadratic here, and a normal draw can give every edge an index."""
    panel = counts([6, 3], -3.0, 20, 300)
    model = sb.CensoredNetworkAR.recommended(hurdle=False, parameter_uncertainty=True).fit(panel)
    assert high_total(model) == pytest.approx(poisson.ppf(0.95, rates(-3.0, 20).sum()), rel=0.25)


def test_counts_that_lie_on_the_index_have_small_errors():
    """The median of Poisson(3) is 3 at any past, so a fifth of the residuals are exactly zero."""
    panel = np.random.default_rng(0).poisson(3, (300, 8, 8)) * (1 - np.eye(8))
    model = sb.CensoredNetworkAR.recommended(parameter_uncertainty=True).fit(panel)
    assert (model.summary().std_error > 0).all()
    plain = sb.CensoredNetworkAR.recommended().fit(panel)
    assert high_total(model) == pytest.approx(high_total(plain), rel=0.01)


@pytest.mark.parametrize(("pooled", "share_off"), [(True, 0.004), (False, 0.02)])
def test_coefficients_without_errors_are_named_and_not_drawn(pooled, share_off):
    """Nearly every residual is exactly zero, so they have no density."""
    panel = 5.0 + np.tile([0, 1], (2, 100)).T
    panel[-round(200 * share_off) :] += 3
    model = sb.CensoredNetworkAR(pooled=pooled, parameter_uncertainty=True)
    with pytest.warns(DegenerateSeriesWarning, match="no standard errors.*taken as known"):
        model.fit(panel)
    assert model.summary().std_error.isna().all()
    draws = model._parameter_draws()[..., :-1]
    assert (draws == draws[0]).all()
