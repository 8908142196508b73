"""The covariance of the estimates, against statsmodels, finite differences and sums by hand."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from oracles import network
from oracles.probit import derivative
from pandas.testing import assert_frame_equal, assert_index_equal
from scipy import stats
from statsmodels.stats.sandwich_covariance import cov_cluster

from sktime_bin import CensoredNetworkAR, make_xy

POOLED = ["asymptotic", "sandwich", "cluster_edge", "cluster_period", "cluster_node"]


def censored_series(n_periods=200):
    return network.simulate(np.random.default_rng(0).normal(size=(n_periods, 1)), 0.3, 0.5)[:, 0]


def pooled_least_squares(seed, n_periods, n_nodes, by_period=0.0, by_node=0.0):
    """Far from the limit, and with equal scales, a pooled Tobit is least squares."""
    rng = np.random.default_rng(seed)
    panel = 30 + rng.normal(size=(n_periods, n_nodes, n_nodes))
    panel += by_period * rng.normal(size=(n_periods, 1, 1))
    panel += by_node * (rng.normal(size=(n_nodes, 1)) + rng.normal(size=n_nodes))
    panel *= 1 - np.eye(n_nodes)
    x, y, edge, period = network.stacked_rows(panel)
    model = CensoredNetworkAR(peers="triangles", method="mle", pooled=True, equal_scales=True)
    return model.fit(panel), sm.OLS(y, x).fit(), edge, period


def clustered(other, groups):
    count = len(set(groups))
    return cov_cluster(other, groups, use_correction=False) * count / (count - 1)


def correlations(matrix):
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def test_least_squares_equals_statsmodels():
    y = censored_series()
    model = CensoredNetworkAR(lags=2, method="ols").fit(y)
    other = sm.OLS(y[2:], sm.add_constant(np.column_stack([y[1:-1], y[:-2]]))).fit()
    assert_allclose(model.cov_params(), other.cov_params())
    assert_allclose(model.cov_params(covariance="sandwich"), other.cov_HC0)


def test_tobit_equals_finite_differences():
    y = censored_series()
    model = CensoredNetworkAR(method="mle").fit(y)

    def by_row(theta):
        normal = stats.norm(theta[0] + theta[1] * y[:-1], theta[2])
        return np.where(y[1:] > 0, normal.logpdf(y[1:]), normal.logcdf(0))

    def gradient(theta):
        return derivative(lambda point: by_row(point).sum(), theta)

    point = model.summary().estimate.to_numpy()
    inverse = np.linalg.inv(-derivative(gradient, point))
    assert_allclose(model.cov_params(), inverse, rtol=1e-3)
    scores = derivative(by_row, point)
    robust = inverse @ scores.T @ scores @ inverse
    assert_allclose(model.cov_params(covariance="sandwich"), robust, rtol=2e-3)


def test_lad_has_the_correlations_of_theorem_10():
    y = censored_series()
    model = CensoredNetworkAR(lags=2).fit(y)
    x = sm.add_constant(np.column_stack([y[1:-1], y[:-2]]))
    x = x[x @ model.coef_ > 1e-8]
    found = model.cov_params(bandwidth=0.3).to_numpy()
    assert_allclose(correlations(found), correlations(np.linalg.inv(x.T @ x)))
    assert_allclose(np.diag(found), model.summary(bandwidth=0.3).std_error ** 2)


def test_clusters_equal_statsmodels():
    model, other, edge, period = pooled_least_squares(0, 40, 8, by_period=1.0, by_node=1.0)
    expected = {
        "sandwich": other.cov_HC0,
        "cluster_edge": clustered(other, edge),
        "cluster_period": clustered(other, period),
        "cluster_time": clustered(other, period),
    }
    for covariance, matrix in expected.items():
        assert_allclose(model.cov_params(covariance=covariance).iloc[:3, :3], matrix, rtol=1e-5)
    two_way = expected["cluster_edge"] + expected["cluster_period"] - other.cov_HC0
    assert_allclose(correlations(model.cov_params().iloc[:3, :3]), correlations(two_way), rtol=1e-5)
    assert_frame_equal(
        model.summary(covariance="cluster_time"), model.summary(covariance="cluster_period")
    )


def test_node_clusters_have_the_correlations_of_a_sum_over_pairs_of_edges():
    model, other, edge, _ = pooled_least_squares(0, 30, 40, by_node=1.0)
    influence = (other.model.exog * other.resid[:, None]) @ other.normalized_cov_params
    sums = np.array([influence[edge == e].sum(axis=0) for e in range(40 * 39)])
    ends = [set(pair) for pair in np.argwhere(~np.eye(40, dtype=bool))]
    linked = np.array([[bool(a & b) for a in ends] for b in ends])
    found = model.cov_params(covariance="cluster_node").to_numpy()[:3, :3]
    assert_allclose(correlations(found), correlations(sums.T @ linked @ sums), rtol=1e-5)


def test_an_indefinite_two_way_sum_keeps_its_variances_and_takes_other_correlations():
    model, other, edge, period = pooled_least_squares(2, 8, 3)
    one_way = clustered(other, edge), clustered(other, period)
    two_way = sum(one_way) - other.cov_HC0
    assert np.linalg.eigvalsh(two_way)[0] < 0
    found = model.cov_params().to_numpy()[:3, :3]
    largest = np.max([np.diag(matrix) for matrix in (two_way, *one_way)], axis=0)
    assert_allclose(np.diag(found), largest, rtol=1e-5)
    assert_allclose(correlations(found), correlations(sum(one_way)), rtol=1e-5)


@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")
@pytest.mark.parametrize(
    ("options", "covariances"),
    [
        ({"method": "lad"}, POOLED[:1]),
        ({"method": "mle"}, POOLED[:2]),
        ({"method": "truncated_ols"}, POOLED[:2]),
        ({"method": "separate_ols"}, POOLED[:1]),
        ({"method": "lad", "pooled": True, "forgetting": 20}, POOLED),
        ({"method": "mle", "pooled": True}, [*POOLED, "hessian"]),
    ],
)
def test_the_matrix_is_a_covariance_with_the_summarys_errors(flights, options, covariances):
    panel = flights.values[:, :4, :4].copy()
    closed = np.arange(len(panel)) % 40 == 9
    panel[:, 0, 1] = 0
    if options["method"] == "mle":  # Only censored rows inform the dummy.
        panel[closed] = 0
    known = np.column_stack([closed, np.ones(len(panel))])
    model = CensoredNetworkAR(**options).fit(*make_xy(panel, known=known))
    for covariance in covariances:
        table = model.summary(covariance=covariance)
        matrix = model.cov_params(covariance=covariance)
        assert_index_equal(matrix.index, table.index)
        assert_index_equal(matrix.columns, table.index)
        assert_allclose(np.diag(matrix), table.std_error**2)
        has_error = table.std_error.notna().to_numpy()
        assert has_error.any() and not has_error.all()
        assert_array_equal(matrix.notna(), np.outer(has_error, has_error))
        assert_array_equal(matrix, matrix.T)
        block = matrix.to_numpy()[np.ix_(has_error, has_error)]
        assert np.linalg.eigvalsh(correlations(block))[0] > -1e-9


def test_one_edge_is_its_block_of_the_whole(flights):
    model = CensoredNetworkAR(method="mle").fit(flights)
    whole = model.cov_params()
    edge = model.cov_params(series=("BOS", "ATL"))
    assert list(edge.index) == ["intercept", "y[t-1]", "triangles[t-1]", "scale"]
    own = whole.index.droplevel(-1).isin([("BOS", "ATL")])
    assert_allclose(edge, whole.loc[own, own])
    assert not whole.loc[own, ~own].any(axis=None)


@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")
def test_bad_requests_are_refused(flights):
    by_edge = CensoredNetworkAR().fit(flights)
    with pytest.raises(ValueError, match="has no parameters"):
        by_edge.cov_params(series=("ATL", "ATL"))
    with pytest.raises(ValueError, match="covariance must be one of"):
        by_edge.cov_params(covariance="cluster_time")
    with pytest.raises(ValueError, match="leave out series"):
        CensoredNetworkAR(pooled=True).fit(flights).cov_params(series=("ATL", "BOS"))
    with pytest.raises(ValueError, match="cov_params"):
        CensoredNetworkAR.from_params(intercept=1.0, ar_coef=0.5).cov_params()


def test_a_scales_interval_is_that_of_its_logarithm():
    table = CensoredNetworkAR(method="mle").fit(censored_series(8)).summary(level=0.9999)
    scale, error, lower, upper = table.loc["scale", ["estimate", "std_error", "lower", "upper"]]
    margin = stats.norm.ppf(0.99995) * error
    assert scale - margin < 0
    assert_allclose([lower, upper], scale * np.exp([-margin / scale, margin / scale]))


@pytest.mark.parametrize("options", [{"method": "ols"}, {"method": "mle", "pooled": True}])
def test_failed_refits_are_counted(options):
    """A resample without the one holiday cannot estimate its coefficient."""
    y = 5 + censored_series(60)
    model = CensoredNetworkAR(**options).fit(*make_xy(y, known=np.arange(60) == 30))
    streams = [np.random.default_rng(0)] * 50
    if model.pooled:
        streams = [np.random.default_rng([0, resample]) for resample in range(50)]
    n_failed = sum(29 not in rng.integers(59, size=59) for rng in streams)
    notes = model.bootstrap(50).note
    assert list(notes) == ["", "", f"{n_failed} of 50 refits failed and are left out"]
