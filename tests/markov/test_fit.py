"""Markov-switching fits and standard errors, against published results and other software."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch import arch_model
from arch.data import sp500
from numpy.testing import assert_allclose, assert_array_equal
from oracles.markov import simulate_hamilton
from scipy.special import expit

from sktime_bin import MarkovSwitchingAR, make_xy
from sktime_bin.datasets import load_fedfunds
from sktime_bin.exceptions import ConvergenceWarning, DegenerateSeriesWarning


@pytest.fixture(scope="module")
def hamilton(gnp):
    return MarkovSwitchingAR(lags=4).fit(gnp)


@pytest.fixture(scope="module")
def peer(gnp, hamilton):
    """statsmodels' Hamilton model, evaluated at our estimates."""
    model = sm.tsa.MarkovAutoregression(gnp.values, k_regimes=2, order=4, switching_ar=False)
    ours = hamilton.transition_matrix_[:, 0], hamilton.intercept_, hamilton.scale_[:1] ** 2
    return model, np.concatenate([*ours, hamilton.ar_coef_[0]])


@pytest.fixture(scope="module")
def returns():
    return 100 * np.log(sp500.load()["Adj Close"].resample("W").last()).diff().dropna()


def test_hamiltons_published_fit(hamilton):
    assert hamilton.log_likelihood_ == pytest.approx(-181.26339, abs=1e-5)
    table = hamilton.summary()
    published = {
        "intercept[0]": (-0.358811, 0.2645396),
        "intercept[1]": (1.163516, 0.0745187),
        "transition[0,0]": (0.754673, 0.0965189),
        "transition[1,0]": (0.095915, 0.0377362),
        "ar.L1": (0.013486, 0.1199942),
        "ar.L2": (-0.057521, 0.137663),
        "ar.L3": (-0.246983, 0.1069103),
        "ar.L4": (-0.212923, 0.1105311),
    }
    assert_allclose(
        table.loc[list(published), ["estimate", "std_error"]], list(published.values()), atol=1e-5
    )
    assert_allclose(np.log(hamilton.scale_), -0.262658, atol=1e-5)
    assert (hamilton.n_obs_, hamilton.status_, hamilton.converged_) == (131, "ok", True)
    assert hamilton.aic_ == pytest.approx(2 * 181.26339 + 18)
    assert hamilton.bic_ == pytest.approx(2 * 181.26339 + 9 * np.log(131))
    assert_allclose(hamilton.expected_durations_, [1 / 0.245327, 1 / 0.095915], rtol=1e-4)
    assert_allclose(
        hamilton.stationary_distribution_[0], 0.095915 / (0.095915 + 0.245327), rtol=1e-4
    )


def test_other_published_fits_are_reached(gnp):
    rate = load_fedfunds().data
    assert MarkovSwitchingAR(lags=2, switching_ar=True).fit(gnp).log_likelihood_ > -179.32354 - 1e-5
    model = MarkovSwitchingAR(lags=0).fit(rate)
    assert model.n_obs_ == 226 and model.log_likelihood_ > -508.63592 - 1e-5
    model = MarkovSwitchingAR(form="intercept", switching_ar=True).fit(rate)
    assert model.log_likelihood_ > -264.71069 - 1e-5


def test_filardos_time_varying_transitions():
    """statsmodels starts the chain from the indicator of the row before the sample."""
    table = pd.read_csv(files("statsmodels") / "tsa/regime_switching/tests/results/mar_filardo.csv")
    X, y = make_xy(table["dlip"][1:], past=table["dmdlleading"])
    model = MarkovSwitchingAR(lags=4, transition_covariates="dmdlleading").fit(X, y)
    assert model.n_obs_ == 514 and model.log_likelihood_ == pytest.approx(-586.57, abs=0.5)
    stay, enter = expit([1.6493936, -4.3594175])
    slopes = np.array([[[-0.9945672], [0]], [[-1.7702123], [0]]])
    first = expit([1.6493936, -4.3594175] + slopes[:, 0, 0] * table["dmdlleading"][0])
    law = np.array([first[1], 1 - first[0]]) / (1 - first[0] + first[1])
    published = MarkovSwitchingAR.from_params(
        transition_matrix=[[stay, 1 - stay], [enter, 1 - enter]], transition_coef=slopes,
        intercept=[-0.865888, 0.517298], ar_coef=[0.189474, 0.079344, 0.110944, 0.122251],
        scale=np.exp(-0.362469), initial=law,
    )  # fmt: skip
    assert np.nansum(published.log_density(X, y)) == pytest.approx(-586.5718, abs=1e-4)
    assert model.set_params(initial=law).fit(X, y).log_likelihood_ == pytest.approx(
        -586.57, abs=0.01
    )
    assert np.isfinite(model.summary().std_error).all()


@pytest.mark.parametrize("kind", ["smoothed", "filtered", "predicted"])
def test_probabilities_equal_statsmodels(hamilton, peer, kind):
    expected = getattr(peer[0].smooth(peer[1]), f"{kind}_marginal_probabilities")
    assert_allclose(hamilton.regime_probabilities(kind=kind)[3:], expected, atol=1e-10)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("opg", "opg"), ("sandwich", "robust"), ("hessian", "approx")]
)
def test_covariances_equal_statsmodels(hamilton, peer, ours, theirs):
    expected = peer[0].smooth(peer[1], cov_type=theirs).bse
    expected[4] /= 2 * hamilton.scale_[0]
    rows = ["transition[0,0]", "transition[1,0]", "intercept[0]", "intercept[1]", "scale"]
    found = hamilton.summary(covariance=ours).std_error[
        rows + [f"ar.L{lag}" for lag in range(1, 5)]
    ]
    assert_allclose(found, expected, rtol=1e-4)


def test_switching_covariates_equal_statsmodels():
    data = load_fedfunds()
    X, y = make_xy(data.data, known=data.covariates)
    options = {"switching_ar": True, "switching_covariates": True, "switching_variance": True}
    model = MarkovSwitchingAR(form="intercept", **options).fit(X[3:], y[3:])
    other = sm.tsa.MarkovRegression(y.values[3:], 2, exog=X.values[3:], switching_variance=True)
    slopes = np.column_stack([model.intercept_, model.ar_coef_, model.covariate_coef_]).T.ravel()
    result = other.smooth(
        np.r_[model.transition_matrix_[:, 0], slopes, model.scale_**2], cov_type="approx"
    )
    assert result.llf == pytest.approx(model.log_likelihood_, abs=1e-8)
    assert np.abs(other.score(result.params) * result.bse).max() < 1e-3
    assert_allclose(model.summary().std_error[:8], result.bse[2:10], rtol=1e-4)


@pytest.mark.parametrize("leverage", [False, True])
def test_one_regime_equals_the_arch_package(returns, leverage):
    model = MarkovSwitchingAR(
        1, form="intercept", n_arch=2, distribution="t", leverage=leverage
    ).fit(returns)
    other = arch_model(returns, mean="AR", lags=1, p=2, o=int(leverage), q=0, dist="t")
    ours = [*model.intercept_, *model.ar_coef_[0], *model.scale_**2, *model.arch_coef_]
    ours += [model.leverage_coef_] * leverage + [model.df_]
    fitted = other.fit(disp="off", cov_type="classic")
    # The packages differ in the first two periods, which arch fills in and we condition on.
    assert (np.abs(ours - fitted.params) < 0.25 * fitted.std_err).all()
    assert_allclose(
        model.predict_variance(returns[:-1])[2:], other.fix(ours).conditional_volatility[3:] ** 2
    )
    kept = np.arange(len(ours)) != 2
    assert_allclose(model.summary().std_error[kept], fitted.std_err[kept], rtol=0.06)


def test_default_starts_find_the_best_maximum():
    """A smaller version of examples/replications/markov_starts.py."""
    panel = simulate_hamilton(135, 40, seed=0)
    default, thorough = (
        MarkovSwitchingAR(lags=4, n_init=n, random_state=n).fit(panel) for n in (10, 100)
    )
    assert (default.log_likelihood_ > thorough.log_likelihood_ - 0.01).mean() >= 0.97


@pytest.mark.parametrize("factor", [1e-6, 100, 1e6])
def test_units_change_nothing(gnp, hamilton, factor):
    model = MarkovSwitchingAR(lags=4).fit(gnp * factor)
    assert model.log_likelihood_ + 131 * np.log(factor) == pytest.approx(
        hamilton.log_likelihood_, abs=1e-9
    )
    assert_allclose(model.intercept_ / factor, hamilton.intercept_, rtol=1e-9)
    assert_allclose(model.summary().z, hamilton.summary().z, rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"form": "intercept", "switching_level": False, "switching_ar": True},
        {"switching_level": False, "switching_covariates": True},
        {
            "switching_level": False,
            "switching_variance": True,
            "n_arch": 1,
            "leverage": True,
            "distribution": "t",
        },
        {"n_regimes": 3, "initial": "estimated", "lags": [2]},
        {"initial": 1, "transition_covariates": [1], "switching_variance": True},
    ],
    ids=str,
)
def test_a_fit_is_a_maximum_of_its_own_density(options):
    data = load_fedfunds()
    X, y = make_xy(data.data.diff("quarter") + 3, past=data.covariates)
    model = MarkovSwitchingAR(**options).fit(X, y)
    assert np.nansum(model.log_density(X, y)) == pytest.approx(model.log_likelihood_, abs=1e-8)
    if not model.switching_level:
        assert model.intercept_[0] == pytest.approx(model.intercept_[1], abs=1e-12)
    key = model.intercept_ if model.switching_level else model.scale_
    assert (np.diff(key) >= 0).all()
    for name in ("intercept_", "ar_coef_", "covariate_coef_", "scale_", "arch_coef_"):
        value = getattr(model, name)
        for factor in (0.999, 1.001):
            setattr(model, name, value * factor)
            assert np.nansum(model.log_density(X, y)) <= model.log_likelihood_ + 1e-8
        setattr(model, name, value)


def test_an_estimated_initial_law_is_the_better_regime(gnp):
    fixed = [MarkovSwitchingAR(lags=4, initial=regime).fit(gnp) for regime in (0, 1)]
    model = MarkovSwitchingAR(lags=4, initial="estimated").fit(gnp)
    assert model.log_likelihood_ == pytest.approx(max(m.log_likelihood_ for m in fixed), abs=1e-6)
    assert_array_equal(fixed[1].initial_distribution_, [0, 1])


def test_swarch_recovers_its_parameters():
    truth = {
        "intercept": [0.1, 0.1],
        "ar_coef": [[0.2]] * 2,
        "scale": [1, 3],
        "arch_coef": [0.2],
        "leverage_coef": 0.2,
        "df": 7,
    }
    source = MarkovSwitchingAR.from_params(
        transition_matrix=[[0.98, 0.02], [0.04, 0.96]], switching_level=False, **truth
    )
    model = MarkovSwitchingAR(**source.get_params()).fit(source.simulate(8000))
    table = model.summary()
    expected = [0.1, 0.2, 1, 3, 0.2, 0.2, 7, 0.98, 0.02, 0.04, 0.96]
    assert (np.abs(table.estimate - expected) < 3.5 * table.std_error).all()
    assert_allclose(model.bootstrap(60).std_error, table.std_error, rtol=0.35)


def test_series_are_fitted_alone_or_pooled():
    panel = simulate_hamilton(150, 6, seed=1).reshape(150, 3, 2)
    apart, pooled = (MarkovSwitchingAR(pooled=pooled).fit(panel) for pooled in (False, True))
    assert_allclose(apart.intercept_[2, 1], MarkovSwitchingAR().fit(panel[:, 2, 1]).intercept_)
    assert_array_equal(pooled.intercept_[0], pooled.intercept_[2])
    assert_allclose(np.nansum(pooled.log_density(panel), axis=0), pooled.log_likelihood_)
    pairs = [make_xy(panel[:, unit, 1]) for unit in range(3)]
    chained = MarkovSwitchingAR().fit(*(np.concatenate(side) for side in zip(*pairs, strict=True)))
    assert pooled.aic_[:, 1].sum() == pytest.approx(chained.aic_)
    assert_allclose(pooled.summary().loc[1].std_error, chained.summary().std_error, rtol=1e-4)
    assert_allclose(
        MarkovSwitchingAR(pooled=True).fit(panel[..., 1]).intercept_, pooled.intercept_[:, 1]
    )


def test_warm_start_reaches_the_same_fit(gnp, hamilton):
    model = MarkovSwitchingAR(lags=4, warm_start=True).fit(gnp[:-2]).fit(gnp)
    assert model.log_likelihood_ == pytest.approx(hamilton.log_likelihood_, abs=1e-7)
    assert model.fit(gnp).n_iter_ <= 2
    assert model.set_params(lags=2).fit(gnp).ar_coef_.shape == (2, 2)


def test_a_boundary_gets_nan_and_a_reason():
    rng = np.random.default_rng(3)
    y = rng.uniform(-1, 1, 300) * np.tile([1, 0.5], 150)
    y[::30] += 8
    table = MarkovSwitchingAR(lags=0, n_arch=1, distribution="t").fit(y).summary()
    bounded = ["arch.L1", "df", "transition[1,0]", "transition[1,1]"]
    assert (
        table.std_error[bounded].isna().all() and table.note[bounded].str.contains("boundary").all()
    )
    assert (table.std_error.drop(bounded) > 0).all()


@pytest.mark.parametrize("form", ["mean", "intercept"])
@pytest.mark.parametrize("variance", [False, True])
@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.DegenerateSeriesWarning")
def test_prices_and_outliers_have_a_finite_fit(form, variance):
    noise = np.random.default_rng(0).normal(size=600)
    outlier = noise + 50 * (np.arange(600) == 300)
    for y in (1e4 + np.cumsum(noise + 0.1), outlier):
        model = MarkovSwitchingAR(lags=2, form=form, switching_variance=variance).fit(y)
        linear = MarkovSwitchingAR(1, 2, form="intercept").fit(y)
        assert model.converged_ and model.log_likelihood_ > linear.log_likelihood_ - 0.01
        assert np.nansum(model.log_density(y)) == pytest.approx(model.log_likelihood_)
        assert np.isfinite(model.predict(y)).all() and len(model.summary())
        assert model.scale_.min() > 0.1 or model.status_ == "collapsed"


def test_a_hundred_thousand_periods():
    model = MarkovSwitchingAR(lags=4, n_init=1).fit(simulate_hamilton(100_000, 1, seed=2)[:, 0])
    assert model.converged_
    assert_allclose(model.intercept_, [-0.358811, 1.163516], atol=0.025)


def test_degenerate_series_get_a_status_and_one_warning():
    panel = pd.DataFrame(
        simulate_hamilton(160, 4, seed=4), columns=["fine", "flat", "stuck", "short"]
    )
    panel["flat"], panel.loc[40:120, "stuck"], panel.loc[4:, "short"] = 2.5, 0.25, np.nan
    with pytest.warns(DegenerateSeriesWarning, match="flat.*short.*stuck") as caught:
        model = MarkovSwitchingAR(switching_variance=True).fit(panel)
    assert len(caught) == 1 and list(model.status_) == ["ok", "constant", "collapsed", "too_few"]
    assert_allclose(model.forecast(2)[:, 1], 2.5)
    assert np.isfinite(model.predict(panel)).all() and np.isfinite(model.log_likelihood_).all()
    for table in (model.summary(), model.bootstrap(5)):
        assert table.std_error.notna().groupby(level=0).any().to_dict() == {
            name: name == "fine" for name in panel
        }


@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.DegenerateSeriesWarning")
def test_too_many_regimes_never_pass_off_a_collapse():
    model = MarkovSwitchingAR(4, 0, switching_variance=True).fit(
        np.random.default_rng(0).normal(size=(120, 10))
    )
    assert (model.scale_.min(axis=1)[model.status_ == "ok"] > 0.02).all()


def test_running_out_of_iterations_is_not_convergence(gnp):
    with pytest.warns(ConvergenceWarning):
        assert not MarkovSwitchingAR(lags=4, max_iter=2).fit(gnp).converged_


def test_impossible_models_are_refused(gnp):
    for options, message in [
        ({"n_regimes": 5, "lags": 12}, "1,220,703,125 states.*form='intercept'"),
        ({"leverage": True}, "n_arch"),
        ({"switching_level": False}, "Nothing differs"),
        ({"initial": 2}, "initial must be"),
        ({"transition_covariates": ["gap"]}, "neither the name nor the position"),
    ]:
        with pytest.raises(ValueError, match=message):
            MarkovSwitchingAR(**options).fit(gnp)
