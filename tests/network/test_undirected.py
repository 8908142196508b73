"""An undirected edge reads both its nodes alike."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import sktime_bin as sb

NODES = list("abcde")
RNG = np.random.default_rng(0)
SIZE = RNG.normal(size=(122, 5))
NOISE = RNG.normal(0, 0.1, (122, 5, 5))
TRUTH = (10 + SIZE[:, :, None] + SIZE[:, None]) * (1 - np.eye(5))
WEIGHTS = TRUTH + (NOISE + NOISE.swapaxes(1, 2)) * (1 - np.eye(5))
PANEL = xr.DataArray(WEIGHTS, {"day": np.arange(1, 123), "i": NODES, "j": NODES})[:120]


@pytest.mark.parametrize("axis", ["i", "j"])
@pytest.mark.parametrize("order", [NODES, NODES[::-1]])
def test_a_covariate_of_the_nodes_counts_at_both_ends(order, axis):
    known = {"size": xr.DataArray(SIZE, {"day": np.arange(1, 123), axis: NODES})}
    model = sb.CensoredNetworkAR(directed=False, pooled=True, peers=None)
    model.fit(*sb.make_xy(PANEL.sel(i=order, j=order), known=known))
    found = model.forecast(2, covariates=known, labelled=True).sel(i=NODES, j=NODES)
    assert_allclose(found, TRUTH[120:], atol=0.1)


@pytest.mark.parametrize(
    "peers", ["sender_mean", "receiver_activity", lambda weights: weights * 0 + weights.max(axis=0)]
)
def test_a_peer_term_of_one_end_does_not_depend_on_the_order(peers):
    model = sb.CensoredNetworkAR(directed=False, method="mle", peers=peers)
    forwards = model.fit(PANEL).forecast(1)
    backwards = model.fit(PANEL[:, ::-1, ::-1]).forecast(1)
    assert_allclose(backwards[:, ::-1, ::-1], forwards, rtol=1e-6)
