"""Fitting MarkovSwitchingGARCH: other software, known parameters, inference and hard inputs."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import sp500
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles.garch import Model
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_hess
from statuses import fit_and_check_status

import sktime_bin as sb
from sktime_bin import MarkovSwitchingGARCH, make_xy
from sktime_bin.exceptions import DataWarning, DegenerateSeriesWarning
from sktime_bin.plotting import plot_forecast, plot_regimes

TRUTH = Model(
    transition_matrix=np.array([[0.99, 0.01], [0.02, 0.98]]),
    omega=np.array([0.04, 0.8]),
    arch_coef=np.array([0.05, 0.08]),
    garch_coef=np.array([0.7, 0.7]),
    leverage_coef=np.array([0.1, 0.15]),
    intercept=0.05,
    ar_coef=(0.3,),
    df=8.0,
)
ALL_OPTIONS = {"lags": 1, "leverage": True, "distribution": "t"}
quietly = pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")


@pytest.fixture(scope="module")
def returns():
    return 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()


@pytest.fixture(scope="module")
def simulated():
    return TRUTH.simulate(3000, 1, seed=0)[:, 0]


def true_values(table):
    """Return the values of TRUTH in the order of a table's rows."""
    values = {"intercept": TRUTH.intercept, "ar.L1": TRUTH.ar_coef[0], "df": TRUTH.df}
    for name in ("omega", "arch_coef", "leverage_coef", "garch_coef"):
        for regime, value in enumerate(getattr(TRUTH, name)):
            values[f"{name.removesuffix('_coef')}[{regime}]"] = value
    for (i, j), value in np.ndenumerate(TRUTH.transition_matrix):
        values[f"transition[{i},{j}]"] = value
    return np.array([values[name] for name in table.index.get_level_values("parameter")])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        ({"fit_intercept": False}, {"mean": "Zero"}),
        (ALL_OPTIONS, {"mean": "AR", "lags": 1, "o": 1, "dist": "t"}),
    ],
)
@pytest.mark.parametrize("variance_start", ["long_run", "estimated"])
def test_one_regime_agrees_with_arch(returns, ours, theirs, variance_start):
    y = returns.to_numpy()
    model = MarkovSwitchingGARCH(1, variance_start=variance_start, **ours).fit(y)
    peer = arch_model(y, **theirs)
    fit = peer.fit(disp="off", cov_type="classic")
    table = model.summary().drop("initial_variance", errors="ignore")
    # arch starts from the first squared shocks, which an estimated start comes close to.
    distance = np.abs(table.estimate.to_numpy() - fit.params) / fit.std_err
    assert distance.max() < {"long_run": 0.5, "estimated": 0.1}[variance_start]
    if not ours.get("leverage"):  # With leverage the ARCH term is on its bound.
        assert_allclose(table.std_error, fit.std_err, rtol=0.06)

    # At the same parameters, the start is all that differs, and it is soon forgotten.
    same = peer.fix(table.estimate.to_numpy())
    variance = same.conditional_volatility[500:] ** 2
    assert_allclose(model.predict_variance(y[:-1])[499:], variance, rtol=1e-10)
    assert_allclose(model.forecast_variance(20), same.forecast(horizon=20).variance.iloc[-1])
    density = peer.distribution.loglikelihood(
        [model.df_] if "dist" in theirs else [], same.resid[500:], variance, individual=True
    )
    assert_allclose(model.log_density(y)[499:], density, rtol=1e-9)


def test_known_parameters_are_recovered_from_a_pool():
    panel = TRUTH.simulate(2000, 10, seed=1)
    model = MarkovSwitchingGARCH(pooled=True, **ALL_OPTIONS).fit(panel)
    table = model.summary()
    assert (np.abs(table.estimate - true_values(table)) < 3 * table.std_error).all()
    assert table.std_error.drop("df").max() < 0.15
    assert_allclose(np.nansum(model.log_density(panel), axis=0), model.log_likelihood_)


def test_standard_errors_are_those_of_the_oracles_hessian():
    truth = replace(TRUTH, ar_coef=(), df=None, leverage_coef=0.0, arch_coef=np.array([0.2, 0.2]))
    y = truth.simulate(600, 1, seed=2)[:, 0]
    table = MarkovSwitchingGARCH().fit(y).summary().drop(["transition[0,1]", "transition[1,0]"])

    def log_likelihood(x):
        transition = np.array([[x[7], 1 - x[7]], [1 - x[8], x[8]]])
        oracle = Model(transition, *x[1:7].reshape(3, 2), intercept=x[0])
        mean, variance = oracle.moments(y)
        law = oracle.stationary
        total = 0.0
        for density in oracle.law(mean[:, None], variance).pdf(y[:, None])[1:]:
            joint = law @ transition * density
            total += np.log(joint.sum())
            law = joint / joint.sum()
        return total

    hessian = approx_hess(table.estimate.to_numpy(), log_likelihood, epsilon=1e-5)
    assert_allclose(table.std_error, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=2e-3)


def test_bootstrap_intervals_are_as_wide_as_the_normal_ones(simulated):
    model = MarkovSwitchingGARCH(**ALL_OPTIONS).fit(simulated)
    normal, resampled = model.summary(), model.bootstrap(100)
    ratio = (resampled.upper - resampled.lower) / (normal.upper - normal.lower)
    inside = normal.lower > 0  # The others are cut short by their bound.
    assert 0.85 < ratio.median() < 1.25 and ratio[inside].min() > 0.7
    truth = true_values(resampled)
    assert ((resampled.lower < truth) & (truth < resampled.upper)).mean() > 0.8


@pytest.mark.parametrize("unit", [1e-8, 1e8, 1e140])
def test_the_fit_does_not_depend_on_the_units(simulated, unit):
    model = MarkovSwitchingGARCH(variance_start="estimated", **ALL_OPTIONS)
    plain = model.fit(simulated[:1000]).summary()
    scaled = model.fit(unit * simulated[:1000]).summary()
    power = plain.index.str.contains("intercept") + 2 * plain.index.str.contains("omega|variance")
    for column in ("estimate", "std_error"):
        assert_allclose(scaled[column] / unit**power, plain[column], rtol=5e-3, atol=1e-5)


def test_units_whose_squares_overflow_are_refused(simulated):
    for unit in (1e-170, 1e153):
        with pytest.raises(ValueError, match="units"):
            MarkovSwitchingGARCH().fit(unit * simulated)


@pytest.mark.parametrize("missing_lags", ["drop", "fill"])
def test_a_fit_with_gaps_maximises_its_own_densities(simulated, missing_lags):
    y = np.where(np.random.default_rng(0).random(3000) < 0.05, np.nan, simulated)[:1000]
    model = MarkovSwitchingGARCH(lags=1, missing_lags=missing_lags).fit(y)
    counted = ~np.isnan(y[1:] if missing_lags == "fill" else y[1:] + y[:-1])
    assert model.n_obs_ == counted.sum() and model.status_ == "ok"
    assert np.isfinite(model.log_density(y)[~np.isnan(y[1:])]).all()
    best = model.log_likelihood_
    assert model.log_density(y)[counted].sum() == pytest.approx(best, abs=1e-8)
    omega = model.omega_

    def loss(x):
        model.omega_ = omega * np.exp(x)
        return -model.log_density(y)[counted].sum()

    assert -minimize(loss, [0.0, 0.0]).fun == pytest.approx(best, abs=1e-5)


def test_gaps_cost_no_other_period_unless_the_mean_has_lags(simulated):
    y = simulated.copy()
    y[5::5] = np.nan
    assert MarkovSwitchingGARCH(1).fit(y).n_obs_ == np.isfinite(y[1:]).sum()
    with pytest.warns(DataWarning, match="missing_lags='fill'"):
        MarkovSwitchingGARCH(1, lags=1).fit(y)


def test_lags_can_be_filled_when_no_period_is_complete():
    y = Model(np.eye(1), *np.array([[0.3], [0.1], [0.6]]), ar_coef=(0.0, 0.6)).simulate(2000, 1, 0)
    y[1::2] = np.nan
    model = MarkovSwitchingGARCH(1, lags=2, missing_lags="fill").fit(y[:, 0])
    assert model.ar_coef_[1] == pytest.approx(0.6, abs=0.06)


def test_a_late_start_is_the_same_fit(simulated):
    y = simulated[:500]
    model = MarkovSwitchingGARCH(lags=1, variance_start="estimated")
    padded = model.fit(np.concatenate([np.full(7, np.nan), y, [np.nan]])).log_likelihood_
    assert padded == pytest.approx(model.fit(y).log_likelihood_, abs=1e-6)


def test_a_covariate_can_drive_the_transitions():
    rng = np.random.default_rng(0)
    driver = rng.normal(size=(4000, 1))
    values = {"omega": [0.1, 3.0], "arch_coef": 0.1, "garch_coef": 0.4}
    truth = MarkovSwitchingGARCH.from_params(
        transition_matrix=[[0.9, 0.1], [0.1, 0.9]],
        transition_coef=[[[1.5], [0.0]], [[-1.0], [0.0]]],
        **values,
    )
    y = truth.simulate(4000, covariates=driver)
    model = MarkovSwitchingGARCH(transition_covariates=[0]).fit(*make_xy(y, known=driver))
    slopes = model.summary().iloc[-2:]
    assert (np.abs(slopes.estimate - [1.5, -1.0]) < 3 * slopes.std_error).all()
    assert slopes.std_error.max() < 0.25


def test_regimes_are_ordered_by_long_run_variance(returns):
    model = MarkovSwitchingGARCH(3).fit(returns.to_numpy()[:1000])
    assert (np.diff(model.omega_ / (1 - model.arch_coef_ - model.garch_coef_)) > 0).all()


@pytest.mark.parametrize("variance_start", ["long_run", "estimated"])
def test_a_warm_start_follows_a_rolling_window(simulated, variance_start):
    model = MarkovSwitchingGARCH(variance_start=variance_start, **ALL_OPTIONS)
    cold = model.fit(simulated[20:]).log_likelihood_
    model.fit(simulated[:-20]).set_params(warm_start=True).fit(simulated[20:])
    assert model.n_starts_ == 1 and model.log_likelihood_ == pytest.approx(cold, abs=1e-6)


def test_parameters_on_a_bound_get_a_note(returns):
    table = MarkovSwitchingGARCH(1, leverage=True).fit(returns.to_numpy()).summary()
    assert table.note["arch"] == "on the boundary: 0"
    assert_array_equal(table.std_error.isna(), table.index == "arch")

    growing = np.random.default_rng(0).normal(size=500) * 1.01 ** np.arange(500)
    table = MarkovSwitchingGARCH(1, variance_start="estimated").fit(growing).summary()
    assert table.note["garch"] == "on the boundary: a persistence of 1"
    assert table.std_error["arch"] > 0


def test_series_that_cannot_be_fitted_get_a_status(simulated):
    stale = np.where(np.arange(300) % 100 < 60, 0.0, simulated[:300])
    short = np.where(np.arange(300) < 5, simulated[:300], np.nan)
    panel = np.column_stack([simulated[:300], stale, np.full(300, 2.0), short])
    with pytest.warns(DegenerateSeriesWarning, match="3 of 4"):
        model = MarkovSwitchingGARCH(n_init=3).fit(panel)
    assert model.status_.tolist() == ["ok", "collapsed", "constant", "too_few"]
    assert_allclose(model.forecast(2)[:, 2], 2.0)
    assert np.isfinite(model.forecast_variance(2)).all()


@quietly
def test_noise_gets_no_regime_of_a_few_tiny_values():
    model = MarkovSwitchingGARCH().fit(np.random.default_rng(0).normal(size=(150, 40))[:, ::2])
    long_run = model.omega_ / (1 - model.arch_coef_ - model.garch_coef_)
    assert long_run[model.status_ == "ok"].min() > 0.01


def test_a_first_fit_loads_no_other_models_kernels():
    code = """
import gc, numpy as np, sktime_bin
sktime_bin.MarkovSwitchingGARCH(n_init=1).fit(np.random.default_rng(0).normal(size=50))
for item in gc.get_objects():
    if type(item) is type(lambda: 0) and getattr(getattr(item, "compiled", 0), "signatures", 0):
        print(item.__qualname__)
"""
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert set(loaded.stdout.split()) == {
        "maximise_garch",
        "solve_normal_equations",
        "_each_stationary",
    }


@quietly
def test_any_max_iter_gives_a_summary(simulated):
    y = simulated[:300]
    stopped = MarkovSwitchingGARCH(max_iter=1).fit(y)
    table = stopped.summary()
    assert stopped.status_ == "not_converged" and (table.note != "").equals(table.std_error.isna())
    endless = MarkovSwitchingGARCH(max_iter=sys.maxsize).fit(y)
    assert endless.log_likelihood_ == MarkovSwitchingGARCH().fit(y).log_likelihood_


SHAPES = {
    "trend": lambda noise, t: t + 0.0,
    "growth": lambda noise, t: 1.1**t + noise,
    "walk": lambda noise, t: 100 + noise.cumsum(),
    "step": lambda noise, t: 1.0 * (t > len(t) / 2),
    "constant": lambda noise, t: 0 * noise,
    "spike": lambda noise, t: noise + 1e4 * (t == len(t) // 2),
    "ties": lambda noise, t: np.round(noise / 2),
    "cauchy": lambda noise, t: noise / noise[::-1].clip(None, -1e-3),
}


@quietly
@settings(max_examples=60)
@given(
    shape=st.sampled_from(list(SHAPES)),
    n_periods=st.sampled_from([12, 40, 120]),
    missing=st.sampled_from([0.0, 0.0, 0.3]),
    options=st.fixed_dictionaries(
        {
            "n_regimes": st.integers(1, 3),
            "lags": st.integers(0, 2),
            "fit_intercept": st.booleans(),
            "leverage": st.booleans(),
            "distribution": st.sampled_from(["normal", "t", "skewt"]),
            "variance_start": st.sampled_from(["long_run", "estimated"]),
            "missing_lags": st.sampled_from(["drop", "fill"]),
        }
    ),
)
def test_any_series_gets_finite_forecasts_or_a_reason(shape, n_periods, missing, options):
    rng = np.random.default_rng(n_periods)
    y = SHAPES[shape](rng.normal(size=n_periods), np.arange(n_periods))
    y[rng.random(n_periods) < missing] = np.nan
    model = MarkovSwitchingGARCH(n_init=2, max_iter=50, **options)
    try:
        fit_and_check_status(model, y)
    except ValueError as error:
        assert "Too few periods" in str(error)
        return
    assert np.isfinite(model.forecast_quantiles(3, [0.05, 0.95], n_paths=50)).all()
    assert np.isfinite([model.forecast(3), np.log(model.forecast_variance(3))]).all()
    assert np.isfinite(model.summary().estimate).all()


def test_dated_results_and_plots(simulated):
    days = pd.date_range("2020-01-01", periods=400, name="day")
    table = pd.DataFrame(simulated[:800].reshape(2, -1).T, days, ["oil", "gas"])
    model = MarkovSwitchingGARCH().fit(table)
    variance = model.forecast_variance(3, labelled=True).to_pandas()
    assert variance.index[0] == pd.Timestamp("2021-02-04") and list(variance) == ["oil", "gas"]
    assert sb.forecast(model, 3, quantiles=[0.01]).shape == (6, 2)
    legend = plot_regimes(model, series="gas").get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["regime 0", "regime 1"]
    assert plot_forecast(model, 5, series="oil").collections
