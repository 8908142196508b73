"""n_regimes="auto": each series gets what a fit of its own with the least BIC would."""

import numpy as np
import pytest
from arch import arch_model
from arch.data import nasdaq, sp500, wti
from numpy.testing import assert_allclose, assert_array_equal

import sktime_bin as sb
from sktime_bin.model_selection import regime_test

SPELLS = np.arange(240) // 20
PANEL = np.random.default_rng(0).normal(size=(240, 3)) + 5 * (SPELLS[:, None] % [1, 2, 3])
DRIVER = np.random.default_rng(1).normal(size=240)
CASES = {
    "mean": (sb.MarkovSwitchingAR, {}),
    "driven": (sb.MarkovSwitchingAR, {"lags": 0, "transition_covariates": [0]}),
    "var": (sb.MarkovSwitchingVAR, {"lags": 0, "initial": "estimated"}),
}


@pytest.mark.filterwarnings("ignore:.* has no effect. with n_regimes=1")
@pytest.mark.parametrize("name", CASES)
def test_each_series_has_the_results_of_its_own_number_of_regimes(name):
    estimator, options = CASES[name]
    X, y = sb.make_xy(PANEL[..., None], known=DRIVER)
    model = estimator("auto", **options).fit(X, y)
    assert_array_equal(model.n_regimes_.ravel(), [1, 2, 3])
    table = model.summary()
    future = {"covariates": np.ones((3, 1))}
    for unit, m in enumerate([1, 2, 3]):
        pair = X[:, [unit]], y[:, [unit]]
        alone = estimator(m, **options).fit(*pair)
        assert_allclose(model.bic_[unit], alone.bic_[0])
        assert_allclose(model.log_density(X, y)[:, unit], alone.log_density(*pair)[:, 0])
        assert_allclose(
            model.forecast_variance(3, **future)[:, unit],
            alone.forecast_variance(3, **future)[:, 0],
        )
        assert_array_equal(model.decode()[:, unit], alone.decode()[:, 0])
        assert model.regime_probabilities()[:, unit, ..., m:].sum() < 1e-100
        errors = [rows.std_error.dropna().to_numpy() for rows in (table.loc[unit], alone.summary())]
        assert_allclose(errors[0][errors[0] > 0], errors[1], rtol=1e-6)
    absent = table.note == "the series has fewer regimes"
    assert_array_equal(absent, table.estimate.isna())
    assert absent[0].any() and not absent[2].any()


def test_draws_refits_and_totals_respect_each_series_regimes():
    model = sb.MarkovSwitchingAR("auto", 0, parameter_uncertainty=True).fit(PANEL)
    assert np.abs(model.simulate(20, n_paths=200)[..., 0]).max() < 5
    table = model.bootstrap(10)
    assert_array_equal(table.std_error[0].notna().sum(), 2)
    assert np.isfinite(sb.forecast(model, 2, quantiles=[0.1], total=True, confidence=0.9)).all(
        axis=None
    )


def test_one_series_has_no_spare_regimes():
    model = sb.MarkovSwitchingAR("auto").fit(PANEL[:, 1])
    assert model.n_regimes_ == 2 and model.transition_matrix_.shape == (2, 2)
    assert model.n_regimes == "auto"


def test_three_regimes_are_left_out_past_a_limit():
    assert sb.MarkovSwitchingAR("auto", [1, 9], n_init=2).fit(PANEL[:, 2]).n_regimes_ == 2


def test_refusals():
    with pytest.raises(ValueError, match="n_regimes"):
        sb.MarkovSwitchingAR("best").fit(PANEL)
    with pytest.raises(ValueError, match="known number of regimes"):
        sb.MarkovSwitchingAR("auto", initial=0).fit(PANEL)
    with pytest.raises(ValueError, match="Nothing differs"):
        sb.MarkovSwitchingAR("auto", switching_level=False).fit(PANEL)
    with pytest.raises(ValueError, match="n_regimes"):
        regime_test(sb.MarkovSwitchingAR("auto"), PANEL)


def test_the_recommended_garch_keeps_up_with_arch():
    gains = []
    for prices in sp500.load()["Adj Close"], nasdaq.load()["Adj Close"], wti.load().iloc[:, 0]:
        returns = 100 * np.diff(np.log(prices.dropna().to_numpy()))
        n = 2 * len(returns) // 3
        peer = arch_model(returns, o=1, dist="t")
        fit = peer.fit(last_obs=n, disp="off")
        theirs = peer.fix(fit.params).loglikelihood - fit.loglikelihood
        X, y = sb.make_xy(returns)
        model = sb.MarkovSwitchingGARCH.recommended().fit(X[: n - 1], y[: n - 1])
        gains.append((model.log_density(X[n - 1 :], y[n - 1 :]).sum() - theirs) / len(y[n - 1 :]))
    assert min(gains) > -0.005 and np.mean(gains) > 0


def test_given_values_may_come_with_the_option():
    model = sb.MarkovSwitchingAR.from_params(transition_matrix=np.eye(2)[::-1], n_regimes="auto")
    assert model.n_regimes_ == 2
