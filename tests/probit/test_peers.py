"""The terms of peers, against plain sums, statsmodels, enumeration and a simulator."""

import itertools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from oracles import probit
from scipy import sparse, stats
from sklearn.base import clone

from sktime_bin import CensoredNetworkAR, DynamicMultivariateProbit
from sktime_bin.exceptions import DataWarning
from sktime_bin.peers import Neighbours

SITES = list("abcde")
PAIRS = [("a", "b"), ("b", "c"), ("c", "d"), ("a", "c")]  # The site e has no neighbour.
BORDERS = pd.DataFrame(
    [[(i, j) in PAIRS or (j, i) in PAIRS for j in SITES] for i in SITES], SITES, SITES, float
)


def terms(past, weights):
    return np.stack([probit.region(past), probit.richness(past), probit.nearby(past, weights)], -1)


def labelled(panel):
    coords = {"year": 1950 + np.arange(len(panel)), "site": SITES, "species": ["x", "y"]}
    return xr.DataArray(panel, coords)


@pytest.fixture(scope="module")
def sites():
    return labelled(probit.simulate(60, 5, seed=0)[0])


def test_the_terms_are_the_stated_regressors_through_gaps():
    rng = np.random.default_rng(0)
    panel = (rng.random((40, 8, 3)) < 0.4).astype(float)
    panel[rng.random(panel.shape) < 0.15] = np.nan
    panel[10:13] = panel[:5, 2] = np.nan
    weights = rng.random((8, 8)) * (rng.random((8, 8)) < 0.3) * (1 - np.eye(8))
    peers = ["region", "richness", Neighbours(weights)]
    model = DynamicMultivariateProbit(0, peers=peers).fit(panel)
    x = np.array([terms(panel[:t], weights)[:, 1] for t in range(40)]).reshape(-1, 3)
    x = sm.add_constant(x)
    other = sm.Probit(panel[..., 1].ravel(), x, missing="drop").fit(disp=0, cov_type="HC0")
    table = model.summary().loc[1].iloc[:4]
    assert list(table.index) == ["intercept", "region", "richness", "neighbours"]
    assert_allclose(table.estimate, other.params, atol=1e-6)
    assert_allclose(table.std_error, other.bse, rtol=1e-5)
    assert_allclose(model.peer_coef_[1], other.params[1:], atol=1e-6)
    assert_allclose(model.predict(panel[:-1])[..., 1].ravel(), other.predict(x[8:]), rtol=1e-6)
    effects = model.marginal_effects().loc[1]
    assert_allclose(effects, other.get_margeff().margeff, atol=1e-6)


def test_paths_step_all_units_together():
    """Three periods ahead, by summing over every path of two units and two outcomes."""
    past = np.array([[[1, 0], [0, 0]], [[np.nan, 1], [0, 0]], [[1, 1], [0, 1.0]]])
    weights, coef = 1 - np.eye(2), np.array([[0.9, 0.7, -1.0], [-0.6, 0.5, 1.2]])
    peers = ["region", "richness", Neighbours(weights)]
    model = DynamicMultivariateProbit.from_params(
        intercept=[0.1, -0.4], ar_coef=0.5 * np.eye(2), peer_coef=coef, peers=peers, n_units=2
    ).update(past)

    def chance(panel):
        peer_effect = (terms(panel, weights) * coef).sum(axis=-1)
        return stats.norm.cdf([0.1, -0.4] + 0.5 * panel[-1] + peer_effect)

    expected = np.zeros((2, 2))
    for path in itertools.product([0.0, 1.0], repeat=8):
        panel = np.concatenate([past, np.reshape(path, (2, 2, 2))])
        weight = np.prod([np.abs(1 - panel[t] - chance(panel[:t])) for t in (3, 4)])
        expected += weight * chance(panel)
    forecast = model.forecast(3, n_paths=40_000)
    assert_allclose(forecast[0], chance(past), rtol=1e-10)
    assert_allclose(forecast[2], expected, atol=0.004)
    assert_allclose(model.simulate(3, n_paths=40_000)[:, 2].mean(axis=0), expected, atol=0.008)


def test_an_outbreak_spreads_as_in_the_simulator():
    rng = np.random.default_rng(0)
    panel = np.zeros((300, 30, 1))
    for t in range(1, 300):
        if t % 25 > 1:
            panel[t] = probit.outbreak_step(panel[t - 1], rng)
    panel[::25] = np.nan  # After each of these gaps, all districts start healthy again.
    panel[-1] = np.isin(np.arange(30), [10, 11, 12])[:, None]
    paths = np.repeat(panel[-1:], 20_000, axis=0)
    for _ in range(6):
        paths = probit.outbreak_step(paths, rng)
    ring = Neighbours([(i, (i + 1) % 30) for i in range(30)])
    known = DynamicMultivariateProbit.from_params(
        intercept=[-2.5], ar_coef=[2.0], peer_coef=[3.0], peers=ring, n_units=30
    )
    assert_allclose(known.update(panel[-2:]).forecast(6)[-1], paths.mean(axis=0), atol=0.02)
    fitted = DynamicMultivariateProbit(peers=ring).fit(panel)
    assert_allclose(fitted.forecast(6)[-1], paths.mean(axis=0), atol=0.06)
    table = fitted.bootstrap(40)
    assert_allclose(table.std_error, fitted.summary().std_error, rtol=0.35)


@pytest.mark.parametrize(
    "graph",
    [
        Neighbours(PAIRS),
        Neighbours(pd.DataFrame([*PAIRS, ("b", "a"), ("d", "elsewhere")], columns=["from", "to"])),
        Neighbours(pd.DataFrame(PAIRS).assign(length=2.0), weight="length"),
        Neighbours(BORDERS.iloc[::-1, [2, 0, 1, 4, 3]]),
        Neighbours(xr.DataArray(BORDERS + np.eye(5))),
        Neighbours(sparse.csr_array(BORDERS.values[::-1, ::-1]), labels=SITES[::-1]),
        Neighbours(sparse.coo_matrix(BORDERS.values)),
    ],
)
def test_every_form_of_a_graph_is_matched_by_label(sites, graph):
    expected = DynamicMultivariateProbit(peers=Neighbours(BORDERS.values)).fit(sites.values)
    model = clone(DynamicMultivariateProbit(peers=graph)).fit(sites)
    assert_allclose(model.peer_coef_, expected.peer_coef_)
    assert_allclose(model.predict(sites[:, ::-1]), expected.predict(sites.values))
    assert_array_equal(pickle.loads(pickle.dumps(model)).forecast(2), model.forecast(2))


def test_nearest_equals_a_search_of_all_distances(sites):
    points = np.random.default_rng(0).random((5, 2))
    distance = np.linalg.norm(points[:, None] - points, axis=-1)
    closest = (distance <= np.sort(distance, axis=1)[:, 2:3]) * (1 - np.eye(5))
    table = pd.DataFrame(points).assign(site=SITES).iloc[::-1]
    graphs = Neighbours.nearest(table.reset_index(drop=True), 2), Neighbours(closest)
    found, expected = (DynamicMultivariateProbit(peers=graph).fit(sites) for graph in graphs)
    assert_allclose(found.peer_coef_, expected.peer_coef_)


def test_a_large_graph_needs_no_dense_matrix():
    rng = np.random.default_rng(0)
    panel, points = rng.random((4, 10_000, 1)) < 0.3, rng.random((10_000, 2))
    DynamicMultivariateProbit(peers=Neighbours.nearest(points[:50], 5)).fit(panel[:, :50])
    tracemalloc.start()
    model = DynamicMultivariateProbit(peers=Neighbours.nearest(points, 5)).fit(panel)
    model.forecast(2, n_paths=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000**2  # Less than a byte for each pair.


def test_a_site_reads_the_peers_that_are_not_asked_about(sites):
    model = DynamicMultivariateProbit.recommended(peers=["region", Neighbours(PAIRS)])
    model.fit(sites[:-1])
    assert_allclose(model.predict(sites[-2:-1, 1:3]), model.predict(sites[-2:-1])[:, 1:3])


def test_a_site_that_joins_later_finds_its_neighbours(sites):
    model = DynamicMultivariateProbit(peers=Neighbours(PAIRS)).fit(sites[:-2, 1:])
    last = model.update(sites[-3:]).forecast(1, labelled=True)[0].sel(site=SITES)
    index = model.intercept_ + sites.values[-1] @ model.ar_coef_[0].T
    index += probit.nearby(sites.values[-1:], BORDERS.values) * model.peer_coef_[:, 0]
    assert_allclose(last, stats.norm.cdf(index))


@pytest.mark.parametrize(
    ("peers", "message"),
    [
        (lambda: "triangles", "must be one of"),
        (lambda: ["region", "region"], "twice"),
        (lambda: BORDERS, "got a DataFrame"),
        (lambda: Neighbours(-BORDERS), "finite and at least 0"),
        (lambda: Neighbours(np.ones((4, 4))), "4 units without labels"),
        (lambda: Neighbours(BORDERS.iloc[1:, 1:]), "lacks the units a"),
        (lambda: Neighbours([(1, 2), (2, 3)]), "labels are like 1"),
        (lambda: Neighbours(np.ones((5, 3))), "table of pairs or square"),
        (lambda: Neighbours(pd.DataFrame(PAIRS), weight="length"), "not among the columns"),
        (lambda: Neighbours.nearest(np.eye(5), 5), "more than the 5 units"),
        (lambda: Neighbours.nearest([[0, 1], [np.nan, 2], [3, 3]], 1), "missing for the units 1"),
    ],
)
def test_wrong_peers_are_refused_and_leave_the_fit_as_it_was(sites, peers, message):
    model = DynamicMultivariateProbit().fit(sites)
    before = model.forecast(1)
    with pytest.raises(ValueError, match=message):
        model.set_params(peers=peers()).fit(sites)
    assert_array_equal(model.forecast(1), before)


def test_neighbours_need_a_probit_with_units(sites):
    with pytest.raises(ValueError, match="add a last axis"):
        DynamicMultivariateProbit(peers=Neighbours(PAIRS)).fit(sites[..., 0])
    with pytest.raises((TypeError, ValueError), match="peer"):
        CensoredNetworkAR(peers=Neighbours(PAIRS)).fit(np.ones((20, 5, 5)))


def test_an_idle_richness_is_told_apart_from_the_peers_that_act():
    one_unit = 1.0 * (np.random.default_rng(0).random((80, 1, 2)) > 0.5)
    with pytest.warns(DataWarning, match="has no effect: this concerns only 'richness'"):
        DynamicMultivariateProbit(peers=["region", "richness"]).fit(one_unit)
