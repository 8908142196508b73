"""Series that were fitted apart keep the dependence of their errors, and their own laws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import network, sums
from scipy import stats

import sktime_bin as sb

pytestmark = pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.DegenerateSeriesWarning")


def equicorrelated(n, correlation):
    return correlation + (1 - correlation) * np.eye(n)


def total_quantiles(model, levels, **options):
    table = sb.forecast(model, 1, quantiles=levels, total=True, n_paths=100_000, **options)
    return table[levels].to_numpy()[0]


def test_a_portfolio_has_the_tails_of_its_joint_errors():
    returns = sums.joint_t(np.random.default_rng(0), 8000, equicorrelated(5, 0.4), 4)
    model = sb.MarkovSwitchingAR(1, lags=0, distribution="t").fit(returns)
    levels = [0.002, 0.01, 0.05, 0.99]
    # A sum of a multivariate t is a t. With a Gaussian copula the first would be 15% smaller.
    expected = sums.unit_t(4).ppf(levels) * np.sqrt(equicorrelated(5, 0.4).sum())
    assert_allclose(total_quantiles(model, levels), expected, rtol=0.07)


@pytest.mark.parametrize(
    ("model", "level"),
    [
        (sb.MarkovSwitchingAR(1, lags=0), 0),
        (sb.CensoredNetworkAR(method="mle"), 20),
        (sb.CensoredNetworkAR(pooled=True), 20),
    ],
)
def test_errors_that_fall_together_and_rise_apart(model, level):
    rng = np.random.default_rng(1)
    model.fit(level + sums.crashing_together(rng, 4000, 8, 1.0))
    truth = (level + sums.crashing_together(rng, 400_000, 8, 1.0)).sum(axis=1)
    low, high = np.quantile(truth, [0.01, 0.99]) - 8 * level
    assert low < -1.4 * high
    assert_allclose(total_quantiles(model, [0.01, 0.99]) - 8 * level, [low, high], rtol=0.09)


def test_regimes_that_turn_together_keep_the_portfolio_s_tail():
    rng = np.random.default_rng(2)

    def returns(size):
        scale = np.where(rng.random((size, 1)) < 0.15, 3.0, 1.0)
        return scale * rng.multivariate_normal(np.zeros(4), equicorrelated(4, 0.5), size)

    model = sb.MarkovSwitchingAR(lags=0, switching_variance=True).fit(returns(6000))
    levels = [0.01, 0.05, 0.95, 0.99]
    expected = np.quantile(returns(400_000).sum(axis=1), levels)
    assert_allclose(total_quantiles(model, levels), expected, rtol=0.1)


@pytest.mark.parametrize("n_series", [2, 12])
def test_a_series_that_starts_late_keeps_its_correlation(n_series):
    rng = np.random.default_rng(3)
    panel = rng.multivariate_normal(np.zeros(n_series), equicorrelated(n_series, 0.8), 2000)
    panel[:1500, n_series // 2 :] = np.nan
    paths = sb.MarkovSwitchingAR(1, lags=0).fit(panel).simulate(1, n_paths=40_000)[:, 0]
    assert_allclose(np.corrcoef(paths.T), equicorrelated(n_series, 0.8), atol=0.05)


@pytest.mark.parametrize(
    "model",
    [
        sb.MarkovSwitchingAR(1),
        sb.MarkovSwitchingAR(switching_variance=True, distribution="t", n_init=2),
        sb.MarkovSwitchingGARCH(distribution="skewt", n_init=2),
        sb.MarkovSwitchingVAR(switching_variance=True, n_init=2),
    ],
    ids=repr,
)
def test_each_series_keeps_its_own_law_even_on_few_periods_of_another(model):
    rng = np.random.default_rng(4)
    panel = (rng.exponential(size=(80, 1, 1)) * rng.normal(size=(80, 2, 2)) + 1) ** 2
    model.fit(panel)
    paths = model.simulate(3, n_paths=200_000)
    levels = np.array([0.002, 0.05, 0.5, 0.95, 0.998])
    quantiles = model.forecast_quantiles(3, levels, n_paths=200_000)  # Each series on its own.
    below = (paths[:, None] <= quantiles).mean(axis=0)
    error = np.sqrt(2 * levels * (1 - levels) / 200_000)
    assert (np.abs(below.T - levels) < 4.5 * error).all()


def test_the_units_of_a_var_keep_their_correlation():
    correlation = np.kron(equicorrelated(3, 0.6), equicorrelated(2, -0.3))
    panel = np.random.default_rng(5).multivariate_normal(np.zeros(6), correlation, 3000)
    model = sb.MarkovSwitchingVAR(1).fit(panel.reshape(-1, 3, 2))
    paths = model.simulate(1, n_paths=100_000).reshape(-1, 6)
    assert_allclose(np.corrcoef(paths.T), np.corrcoef(panel.T), atol=0.02)


def test_chains_share_a_period_s_errors_though_one_ends_in_a_gap():
    panel = np.random.default_rng(6).multivariate_normal([0, 0], equicorrelated(2, 0.8), 2000)
    panel[-2:, 0] = np.nan
    paths = sb.MarkovSwitchingAR(1).fit(panel).simulate(2, n_paths=20_000)
    expected = np.kron(np.eye(2), equicorrelated(2, 0.8))
    assert_allclose(np.corrcoef(paths.reshape(-1, 4).T), expected, atol=0.06)


def test_bands_for_a_total_cover_after_few_periods():
    rng = np.random.default_rng(7)
    correlation = equicorrelated(10, 0.3)
    truth = stats.norm(scale=np.sqrt(correlation.sum()))
    covered = []
    for _ in range(40):
        panel = rng.multivariate_normal(np.zeros(10), correlation, 40)
        table = sb.forecast(
            sb.MarkovSwitchingAR(1, lags=0).fit(panel),
            1,
            quantiles=[0.01, 0.1, 0.9, 0.99],
            total=True,
        )
        covered.append(truth.cdf(table.to_numpy()[0, 1:]))
    covered = np.mean(covered, axis=0)
    assert 0.75 < covered[2] - covered[1] < 0.83
    assert covered[3] - covered[0] > 0.955


def test_a_shock_common_to_all_edges_widens_the_network_s_total():
    rng = np.random.default_rng(8)
    errors = 0.6 * rng.normal(size=(1500, 1, 1)) + 0.8 * rng.normal(size=(1500, 6, 6))
    weights = network.simulate(errors, 5.0, 0.3) * (1 - np.eye(6))
    model = sb.CensoredNetworkAR(method="mle", peers=None).fit(weights)
    low, high = total_quantiles(model, [0.1, 0.9])
    width = 2 * stats.norm.ppf(0.9) * np.sqrt(0.36 * 30**2 + 0.64 * 30)
    assert high - low == pytest.approx(width, rel=0.06)


@pytest.mark.parametrize("share", [0.0, 0.2])
def test_a_good_year_lifts_the_count_of_occupied_sites(share):
    rng = np.random.default_rng(9)

    def presence(n_periods):
        shock, error = rng.normal(size=(n_periods, 1, 2)), rng.normal(size=(n_periods, 80, 2))
        return 1.0 * (np.array([-1.5, 0.3]) + share**0.5 * shock + (1 - share) ** 0.5 * error > 0)

    model = sb.DynamicMultivariateProbit(0).fit(presence(1500))
    table = sb.forecast(model, 1, quantiles=[0.05, 0.95], total="unit")
    expected = np.quantile(presence(20_000).sum(axis=1), [0.05, 0.95], axis=0)
    assert_allclose(table[[0.05, 0.95]].T, expected, atol=2)
    paths = model.simulate(1, n_paths=20_000)[:, 0]
    assert_allclose(paths.mean(axis=(0, 1)), model.forecast(1)[0, 0], atol=0.004)


@pytest.mark.parametrize("share", [0.0, 0.1])
def test_a_busy_week_lifts_the_total_of_a_sparse_network(share):
    rng = np.random.default_rng(10)

    def weights(n_periods):
        shock, error = rng.normal(size=(n_periods, 1)), rng.normal(size=(n_periods, 1500))
        return np.maximum(share**0.5 * shock + (1 - share) ** 0.5 * error - 2.8, 0)

    model = sb.CensoredNetworkAR(0, method="mle", pooled=True, equal_scales=True).fit(weights(330))
    totals = model.simulate(1, n_paths=5000)[:, 0].sum(axis=1)
    truth = weights(5000).sum(axis=1)
    assert totals.std() / totals.mean() == pytest.approx(truth.std() / truth.mean(), rel=0.2)
