"""A pooled model gives its shared parameters to series that it was not fitted on."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import sktime_bin as sb
from sktime_bin.exceptions import DataWarning
from sktime_bin.peers import Linear, Triangles

DAYS = pd.date_range("2024-01-01", periods=100)
_rng = np.random.default_rng(0)
STATES = np.repeat(_rng.integers(2, size=(10, 7)), 10, axis=0)
TRACKS = pd.DataFrame(6 * STATES + _rng.normal(size=(100, 7)), DAYS, list("abcdefg"))
RETURNS = (TRACKS - 6 * STATES) * (1 + 2 * STATES)
PAIRS = xr.DataArray(
    np.stack([TRACKS, RETURNS], axis=-1), {"day": DAYS, "unit": list("abcdefg"), "v": ["p", "q"]}
)


def test_new_units_are_decoded_with_the_shared_parameters():
    model = sb.MarkovSwitchingAR(2, 0, pooled=True).fit(TRACKS.iloc[:, :5])
    assert_array_equal(model.decode(TRACKS[["g", "f"]], history="fresh"), STATES[1:, [6, 5]])
    assert_array_equal(model.decode(TRACKS[["b"]], history="fresh"), STATES[1:, [1]])
    assert_array_equal(model.decode(TRACKS.to_numpy()[:, 5:], history="fresh"), STATES[1:, 5:])


@pytest.mark.parametrize(
    ("model", "panel"),
    [
        (sb.MarkovSwitchingAR(2, 1, pooled=True), xr.DataArray(TRACKS)),
        (sb.MarkovSwitchingGARCH(1, pooled=True), xr.DataArray(RETURNS)),
        (sb.MarkovSwitchingVAR(2, 1, pooled=True), PAIRS),
    ],
    ids=["ar", "garch", "var"],
)
@pytest.mark.parametrize("add", [sb.append, lambda model, panel: model.update(panel)])
def test_a_new_unit_is_forecast_as_a_fitted_one_with_its_data(model, panel, add):
    """Unit f repeats unit a, and 60 periods are enough for a filter to forget its start."""
    panel = panel[:, :6].copy()
    panel[:, 5] = panel.values[:, 0]
    model.fit(panel[:40, :5])
    alone = sb.append(pickle.loads(pickle.dumps(model)), panel[40:, :5])
    summary = model.summary()
    model = pickle.loads(pickle.dumps(add(model, panel[40:])))
    found = model.forecast(2)
    assert_allclose(found[:, :5], alone.forecast(2))
    assert_allclose(model.forecast_variance(2)[:, 5], alone.forecast_variance(2)[:, 0], rtol=1e-3)
    assert_allclose(found[:, 5], found[:, 0], rtol=1e-3)
    assert "f" in sb.forecast(model, 1).index.get_level_values(1)
    pd.testing.assert_frame_equal(model.summary(), summary)


def test_a_model_that_is_not_pooled_names_the_new_unit():
    model = sb.MarkovSwitchingAR(1).fit(TRACKS.iloc[:90, :6])
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match="no parameters for g"):
        sb.append(model, TRACKS[90:])
    assert pickle.dumps(model) == before


def trips(n_nodes=6):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(1, 3, (n_nodes, n_nodes)), (60, n_nodes, n_nodes))
    nodes = list("abcdefgh"[:n_nodes])
    counts = counts * (1.0 - np.eye(n_nodes))
    return xr.DataArray(counts, {"day": DAYS[:60], "from": nodes, "to": nodes})


NETWORKS = {
    "lad": sb.CensoredNetworkAR(pooled=True),
    "mle": sb.CensoredNetworkAR(2, pooled=True, method="mle", half_lives=5),
    "one scale": sb.CensoredNetworkAR(pooled=True, method="mle", equal_scales=True),
    "filled": sb.CensoredNetworkAR(pooled=True, missing_lags="fill", peers="sender_activity"),
    "recommended": sb.CensoredNetworkAR.recommended(season=7),
}


@pytest.mark.parametrize("model", NETWORKS.values(), ids=NETWORKS)
@pytest.mark.parametrize("add", [sb.append, lambda model, panel: model.update(panel)])
def test_a_new_node_joins_a_pooled_network(model, add):
    panel = trips()
    panel[20, 1, 2] = np.nan
    model = clone(model).fit(panel[:50, 1:, 1:])
    summary, coef, n_obs = model.summary(), model.coef_[0, 1], model.n_obs_.sum()
    model = pickle.loads(pickle.dumps(add(model, panel[50:55])))
    edges = ~np.eye(6, dtype=bool)
    assert (model.coef_[edges] == coef).all() and not model.coef_[~edges].any()
    assert model.n_obs_.sum() == n_obs and model.status_[5, 5] == "ignored"
    pd.testing.assert_frame_equal(model.summary(), summary)
    found = sb.forecast(model, 3, quantiles=[0.9])
    assert len(found) == 3 * 36 and found.notna().all(axis=None)
    assert_allclose(model.forecast(1), model.predict(panel[54:55]))
    assert np.isfinite(model.log_density(panel[54:])[:, edges]).all()


@pytest.mark.parametrize("directed", [True, False])
def test_other_nodes_follow_the_shared_equation(directed):
    panel = trips(8)
    panel = panel if directed else panel + panel.values.swapaxes(1, 2)
    model = sb.CensoredNetworkAR(pooled=True, directed=directed).fit(panel[:50, :4, :4])
    intercept, ar_coef, triangles = model.coef_[0, 1]

    def expected(rows):
        index = intercept + ar_coef * rows.values + triangles * Triangles()(rows.values)
        return np.maximum(index, 0) * (1 - np.eye(rows.shape[1]))

    others = panel[:, 3:, 3:]
    assert_allclose(model.predict(others, history="fresh"), expected(others))
    assert_allclose(model.predict(others.values, history="fresh"), expected(others))
    assert_allclose(model.predict(panel[50:]), expected(panel[50:]))
    assert model.score(others, history="fresh") > 0
    sb.append(model, panel[50:])
    assert_allclose(model.forecast(1), expected(panel[-1:]))


def test_a_peer_function_of_fixed_size_refuses_a_new_node():
    panel = trips()
    model = sb.CensoredNetworkAR(pooled=True, peers=Linear(np.ones((5, 5))))
    before = pickle.dumps(model.fit(panel[:50, :5, :5]))
    with pytest.raises(ValueError, match="Linear has weights of shape"):
        sb.append(model, panel[50:])
    assert pickle.dumps(model) == before


READERS = {
    "dense": lambda table: sb.from_edges(table, time="day", source="from", target="to", weight="n"),
    "pairs": lambda table: sb.from_long(
        table, time="day", unit=["from", "to"], value="n", fill_value=0
    ),
}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_a_node_that_enters_among_appends_has_the_past_of_one_table(read):
    table = trips().to_series().rename("n").reset_index().query("n > 0")
    table = table[(table.day > DAYS[52]) | ((table["from"] != "f") & (table["to"] != "f"))]
    later = table[table.day >= DAYS[50]]
    model = sb.CensoredNetworkAR(pooled=True, half_lives=5).fit(read(table.drop(later.index)))
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # Of the late entry.
        once = sb.append(copy.deepcopy(model), read(later))
    for _, day in later.groupby("day"):
        sb.append(model, read(day))
    pd.testing.assert_frame_equal(*(sb.forecast(grown, 1).sort_index() for grown in (model, once)))
