"""Closed and missing edges stay out of the peer terms along paths, as they do in the fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sktime_bin as sb
from sktime_bin.model_selection import RollingWindowSplit, backtest
from sktime_bin.peers import Linear, Max

N_NODES, N_PERIODS = 5, 330
QUIET = np.s_[..., 1, 2]  # An edge whose sender also serves the hub, node 0.


def network(closing, declared=True):
    """An edge is 5 plus half its sender's mean: 10 once the hub has closed, and 35 before."""
    rng = np.random.default_rng(0)
    y = np.zeros((N_PERIODS, N_NODES, N_NODES))
    for t in range(1, N_PERIODS):
        n_others = N_NODES - 2 - (t > closing)
        y[t] = 5 + 0.5 * (y[t - 1].sum(axis=1, keepdims=True) - y[t - 1]) / n_others
        y[t] += rng.normal(size=y[t].shape)
        y[t, :, 0] = 110 + 20 * rng.normal(size=N_NODES)
        np.fill_diagonal(y[t], 0)
        if t >= closing:
            y[t, 0] = y[t, :, 0] = 0
    t, i, j = np.nonzero(y)
    log = pd.DataFrame({"t": t, "i": i, "j": j, "w": y[t, i, j]})
    keys = {"time": "t", "source": "i", "target": "j", "weight": "w"}
    panel = sb.from_edges(log, **keys, active={0: (None, closing - 1)})
    return panel if declared else panel.drop_attrs()


@pytest.mark.parametrize("options", [{"method": "mle"}, {"parameter_uncertainty": True}])
def test_a_closed_hub_feeds_no_step(options):
    model = sb.CensoredNetworkAR(peers="sender_mean", **options).fit(network(280))
    assert_allclose(model.forecast(4)[QUIET], 10, atol=1)
    assert_allclose(model.simulate(4, n_paths=500)[QUIET].mean(axis=0), 10, atol=1)
    assert_allclose(sb.forecast(model, 3, total=True).forecast, 120, atol=6)


def test_a_closing_within_the_horizon_takes_effect_then():
    panel = network(280)
    model = sb.CensoredNetworkAR(peers="sender_mean", method="mle").fit(panel.sel(t=slice(277)))
    found = model.forecast(14)[QUIET]
    assert found[2] == pytest.approx(35, abs=3) and found[-1] == pytest.approx(10, abs=2.5)


def test_a_backtest_leaves_it_out_at_every_horizon():
    model = sb.CensoredNetworkAR(peers="sender_mean", method="mle")
    results = backtest(
        model, network(280), cv=RollingWindowSplit(310, test_size=18), horizon=[1, 3]
    )
    for result in results.values():
        assert result.predictions.values[QUIET].mean() == pytest.approx(10, abs=0.7)
        assert result.predictions[:, 0, 1:].isnull().all()


def test_paths_start_as_the_exact_forecast_does_beside_a_missing_hub():
    model = sb.CensoredNetworkAR(peers="sender_mean", method="mle").fit(network(280, False))
    paths = model.simulate(1, n_paths=2000)
    assert np.median(paths[QUIET]) == pytest.approx(model.forecast(1)[QUIET].item(), abs=0.15)


@pytest.mark.parametrize(
    ("peer", "term"), [(Linear(np.full((N_NODES, N_NODES), 0.05)), 0.05 * 12), (Max(2), 1.0)]
)
def test_a_closed_edge_counts_as_zero_or_not_at_all(peer, term):
    """Without errors, the 12 open edges follow  y = 5 + 0.5 · term · y."""
    intercept = np.full((N_NODES, N_NODES), 5.0)
    intercept[:, 0] = 100
    model = sb.CensoredNetworkAR.from_params(
        intercept=intercept, ar_coef=0.0, peer_coef=0.5, peers=peer, scale=0.0
    )
    level = 5 / (1 - 0.5 * term)
    panel = network(280)
    model.update(panel[:275])
    later = panel[274:].copy()
    later[-5:] = later[-5:] * 0 + level
    model.update(later)
    assert_allclose(model.forecast(4)[QUIET], level)
    assert_allclose(model.predict(later[-2:])[QUIET], level)
