"""Hansen's skewed t in the autoregression and the GARCH, against arch and quadrature."""

import numpy as np
import pytest
from arch import arch_model
from arch.data import sp500
from arch.univariate import SkewStudent
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from sktime_bin import MarkovSwitchingAR, MarkovSwitchingGARCH

SHAPES = [(2.5, -0.9), (5.0, -0.3), (8.0, 0.0), (30.0, 0.6), (299.0, 0.1)]
LEVELS = np.array([1e-6, 0.01, 0.3, 0.5, 0.8, 0.999])


@pytest.fixture(scope="module")
def returns():
    return 100 * np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))


def white_noise(kind, df, skew):
    """Return a model whose values are 1 + 2 ε."""
    shape = {"intercept": 1.0, "df": df, "skew": skew, "distribution": "skewt"}
    if kind == "ar":
        return MarkovSwitchingAR.from_params(transition_matrix=[[1.0]], scale=2.0, **shape)
    return MarkovSwitchingGARCH.from_params(omega=4.0, arch_coef=0.0, garch_coef=0.0, **shape)


def log_density(z, shape, variance=1.0):
    z = np.atleast_1d(z)
    return SkewStudent().loglikelihood(shape, z, np.full(len(z), variance), individual=True)


@pytest.mark.parametrize("kind", ["ar", "garch"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_density_quantiles_and_draws_are_archs(kind, shape):
    model = white_noise(kind, *shape)
    y = np.linspace(-60, 60, 601)
    assert_allclose(model.log_density(y), log_density(y[1:] - 1, shape, 4.0), rtol=0, atol=1e-10)
    expected = 1 + 2 * SkewStudent().ppf(LEVELS, shape)
    assert_allclose(model.forecast_quantiles(1, LEVELS)[:, 0], expected, rtol=1e-8)
    paths = model.simulate(3, n_paths=10_000)
    assert stats.kstest(SkewStudent().cdf((paths.ravel() - 1) / 2, shape), "uniform").pvalue > 0.001
    assert_array_equal(model.simulate(2, n_paths=10_000), paths[:, :2])


def test_quantiles_of_a_mixture_invert_its_distribution():
    shape = 4.0, -0.5
    model = MarkovSwitchingAR.from_params(
        transition_matrix=[[0.7, 0.3]] * 2, intercept=[0, 3], scale=[1, 2], df=4.0, skew=-0.5
    )
    found = model.forecast_quantiles(1, LEVELS)[:, 0]
    cdf = 0.7 * SkewStudent().cdf(found, shape) + 0.3 * SkewStudent().cdf((found - 3) / 2, shape)
    assert_allclose(cdf, LEVELS, rtol=1e-8)


@pytest.mark.parametrize("skew", [-0.6, 0.4])
def test_forecasts_of_the_variance_know_how_much_of_it_falls_bring(skew):
    shape = {"df": 6.0, "skew": skew, "leverage_coef": 0.3}
    falls, _ = integrate.quad(lambda z: z * z * np.exp(log_density(z, (6.0, skew))[0]), -np.inf, 0)
    y = np.array([0.3, -1.0, 2.0, -1.5])
    garch = MarkovSwitchingGARCH.from_params(omega=0.2, arch_coef=0.1, garch_coef=0.5, **shape)
    variance = garch.update(y).forecast_variance(4)
    assert_allclose(variance[1:], 0.2 + (0.6 + 0.3 * falls) * variance[:-1], rtol=1e-7)
    ar = MarkovSwitchingAR.from_params(transition_matrix=[[1.0]], arch_coef=[0.1], **shape)
    variance = ar.update(y).forecast_variance(4)
    assert_allclose(variance[1:], 1 + (0.1 + 0.3 * falls) * variance[:-1], rtol=1e-7)


def test_one_regime_of_the_autoregression_reaches_archs_fit(returns):
    model = MarkovSwitchingAR(1, lags=1, form="intercept", distribution="skewt").fit(returns)
    peer = arch_model(returns, mean="AR", lags=1, vol="Constant", dist="skewt")
    fit = peer.fit(disp="off", cov_type="classic", tol=1e-12)
    assert model.log_likelihood_ == pytest.approx(fit.loglikelihood, abs=1e-5)
    table = model.summary().drop("scale")
    assert list(table.index) == ["intercept", "ar.L1", "df", "skew"]
    assert_allclose(table.estimate, fit.params.drop("sigma2"), rtol=1e-3)
    assert_allclose(table.std_error, fit.std_err.drop("sigma2"), rtol=0.01)


@pytest.mark.parametrize("leverage", [False, True])
def test_one_regime_of_the_garch_reaches_archs_fit(returns, leverage):
    options = {"leverage": leverage, "distribution": "skewt", "variance_start": "estimated"}
    model = MarkovSwitchingGARCH(1, **options).fit(returns)
    peer = arch_model(returns[1:], o=int(leverage), dist="skewt")
    fit = peer.fit(disp="off", cov_type="classic")
    table = model.summary().drop("initial_variance")
    # arch fixes the first variance, which is one more parameter here.
    assert 0 <= model.log_likelihood_ - fit.loglikelihood < 1
    assert (np.abs(table.estimate.to_numpy() - fit.params) < 0.1 * fit.std_err).all()
    assert table.std_error["skew"] == pytest.approx(fit.std_err["lambda"], rel=0.02)


def test_two_regimes_are_recovered_through_gaps():
    rng = np.random.default_rng(0)
    regime = np.cumsum(rng.random(4000) < 0.02) % 2
    y = 3.0 * regime + (1 + regime) * SkewStudent().ppf(rng.random(4000), (6.0, 0.4))
    y[rng.random(4000) < 0.05] = np.nan
    model = MarkovSwitchingAR(switching_variance=True, distribution="skewt").fit(y)
    truth = {"intercept[1]": 3, "ar.L1": 0, "scale[0]": 1, "scale[1]": 2, "df": 6, "skew": 0.4}
    table = model.summary().loc[list(truth)]
    assert (np.abs(table.estimate - list(truth.values())) < 3 * table.std_error).all()
    assert table.std_error["skew"] < 0.03


def test_values_imply_the_distribution_and_are_checked():
    chain = {"transition_matrix": [[1.0]]}
    assert MarkovSwitchingAR.from_params(df=5, skew=0.2, **chain).distribution == "skewt"
    symmetric = MarkovSwitchingAR.from_params(df=5, skew=0.0, **chain)
    assert (symmetric.distribution, symmetric.skew_) == ("t", 0)
    for wrong, message in [
        ({"df": 5, "skew": 1.0}, "skew must be below 1"),
        ({"df": 5, "skew": -1.0}, "skew must be above -1"),
        ({"skew": 0.2}, "df must be above 2"),
        ({"df": 5, "skew": 0.2, "distribution": "t"}, "imply 'skewt'"),
    ]:
        with pytest.raises(ValueError, match=message):
            MarkovSwitchingAR.from_params(**wrong, **chain)
