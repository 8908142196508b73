"""The sktime forecaster meets sktime's contract, and gives the numbers of the model inside it."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter
from sktime.utils.estimator_checks import check_estimator

import sktime_bin as sb
from sktime_bin.adapters import SktimeForecaster
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.preprocessing import CovariateTransformer

RATES = sb.datasets.load_fedfunds()
Y = RATES.data.to_series().to_period("Q")
X = RATES.covariates.to_pandas().to_period("Q")[["output_gap"]]


def regression():
    return sb.MarkovSwitchingAR(form="intercept")


@pytest.mark.filterwarnings("ignore")  # sktime's random series are short, and some are straight.
def test_sktime_s_own_checks():
    results = check_estimator(SktimeForecaster, verbose=False)
    assert len(results) > 500
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


def test_sktime_is_imported_only_when_it_is_used():
    code = """
import sys, sktime_bin
print("sktime" in sys.modules)
sys.modules["sktime"] = None
try:
    sktime_bin.adapters.SktimeForecaster
except ImportError as error:
    print(error)
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.startswith("False") and "'sktime' extra" in run.stdout


def test_a_series_with_covariates():
    forecaster = SktimeForecaster(regression()).fit(Y[:200], X[:200])
    pair = sb.make_xy(Y[:200], known=X[:200])
    model = regression().fit(*pair)
    future = X[200:203]
    predicted = forecaster.predict([-1, 0, 1, 3], future)
    assert predicted.index.equals(Y.index[[198, 199, 200, 202]])
    assert_allclose(predicted[:2], model.predict(pair[0])[-2:])
    assert_allclose(predicted[2:], model.forecast(3, covariates=future)[[0, 2]])
    quantiles = forecaster.predict_quantiles([0, 1, 2], future, alpha=[0.1, 0.9])
    assert_allclose(quantiles[:1].T, model.predict_quantiles(pair[0], [0.1, 0.9])[:, -1:])
    assert_allclose(quantiles[1:].T, model.forecast_quantiles(2, [0.1, 0.9], covariates=future[:2]))
    with pytest.raises(ValueError, match="lacks 2005Q2"):
        forecaster.predict([1, 2, 3, 4], future)
    saved = pickle.dumps(forecaster)
    assert pickle.loads(saved).predict([-1, 0, 1, 3], future).equals(predicted)


def test_update_keeps_or_refits_the_parameters():
    forecaster = SktimeForecaster(regression()).fit(Y[:200], X[:200])
    model = regression().fit(*sb.make_xy(Y[:200], known=X[:200]))
    expected = model.predict(sb.make_xy(Y, known=X)[0])
    for window in (slice(200, 205), slice(203, 210), slice(140, 150), slice(210, 212)):
        forecaster.update(Y[window], X[window], update_params=False)
        assert_allclose(forecaster.predict(1, X), expected[window.stop - 1])
    forecaster.update(Y[212:220], X[212:220])
    refitted = regression().fit(*sb.make_xy(Y[:220], known=X[:220]))
    assert_allclose(forecaster.estimator_.ar_coef_, refitted.ar_coef_)


def test_skipped_periods_are_gaps_and_revisions_count():
    forecaster = SktimeForecaster(regression()).fit(Y[:200].drop(Y.index[100]))
    gappy = Y[:210].mask(np.isin(np.arange(210), [100, 200, 201]))
    model = sb.append(regression().fit(gappy[:200]), gappy[200:])
    forecaster.update(Y[202:210], update_params=False)
    assert_allclose(forecaster.predict([1, 2]), model.forecast(2))
    last = SktimeForecaster(NaiveForecaster("last")).fit(Y)
    assert last.update(Y[-1:] + 1, update_params=False).predict(1).item() == Y.iloc[-1] + 1


def test_a_failed_update_changes_nothing():
    forecaster = SktimeForecaster(regression()).fit(Y[:200], X[:200])
    before = forecaster.predict(1, X)
    with pytest.raises(ValueError, match="X needs a row"):
        forecaster.update(Y[200:205])
    assert forecaster.predict(1, X).equals(before)


def test_a_panel_is_one_model_with_text_covariates():
    rodents = sb.datasets.load_rodents()
    panel = rodents.data.sel(species=["DO", "OT"])
    y = panel.to_series().unstack("species").swaplevel().sort_index()
    fenced = rodents.plots.plot_type.where(lambda kind: kind == "Control", "fenced")
    rows = pd.MultiIndex.from_product([fenced.index, range(1978, 2005)], names=y.index.names)
    known = pd.DataFrame({"kind": fenced.repeat(27).to_numpy()}, rows)
    forecaster = SktimeForecaster(sb.DynamicMultivariateProbit()).fit(y, known)
    model = sb.DynamicMultivariateProbit().fit(*sb.make_xy(panel, known=fenced))
    predicted = forecaster.predict([1, 2], known)
    assert_allclose(predicted.xs(2003, level="year"), model.forecast(1)[0])
    assert_allclose(predicted.loc[5], model.forecast(2)[:, 4])


def test_pairs_of_nodes_are_a_network():
    network = sb.datasets.load_flight_delays().data[:, :4, :4]
    y = network.transpose("origin", "destination", "date").to_dataframe()
    y = y.query("origin != destination")
    forecaster = SktimeForecaster(sb.CensoredNetworkAR(method="mle")).fit(y)
    model = sb.CensoredNetworkAR(method="mle").fit(network)
    assert forecaster.estimator_.peer_coef_.shape == (4, 4, 1)
    assert_allclose(forecaster.predict(1).iloc[:, 0], model.forecast(1)[0][~np.eye(4, dtype=bool)])
    upper = forecaster.predict_quantiles(1, alpha=[0.5, 0.9]).loc["BOS", "ATL"]
    assert_allclose(upper.iloc[0], model.forecast_quantiles(1, [0.5, 0.9])[:, 0, 1, 0])


def test_a_search_over_a_pipeline():
    pipeline = make_pipeline(CovariateTransformer(StandardScaler()), regression())
    search = GridSearchCV(pipeline, {"markovswitchingar__lags": [1, 2]}, cv=TimeSeriesSplit(2))
    forecaster = SktimeForecaster(search).fit(Y[:200], X[:200])
    forecaster.update(Y[200:210], X[200:210], update_params=False)
    search.fit(*sb.make_xy(Y[:200], known=X[:200]))
    expected = search.predict(sb.make_xy(Y, known=X)[0])
    assert_allclose(forecaster.predict([0, 1], X), expected[208:210])
    with pytest.raises(TypeError, match="got StandardScaler"):
        SktimeForecaster(StandardScaler()).fit(Y)


def test_sktime_evaluates_it():
    scores = evaluate(
        SktimeForecaster(NaiveForecaster("last")),
        ExpandingWindowSplitter(fh=1, initial_window=222),
        Y,
        strategy="no-update_params",
        scoring=MeanAbsoluteError(),
        error_score="raise",
    )
    assert_array_equal(scores["test_MeanAbsoluteError"], Y.diff().abs()[-4:])


def test_dates_without_a_frequency():
    days = pd.to_datetime(["2024-01-04", "2024-01-05", "2024-01-07", "2024-01-08", "2024-01-09"])
    y = pd.Series([1.0, 2, 4, 5, 6], days)
    forecaster = SktimeForecaster(NaiveForecaster("last")).fit(y[:4])
    forecaster.update(y[4:], update_params=False)
    assert forecaster.predict([2]).to_dict() == {pd.Timestamp("2024-01-11"): 6}
    y.index = pd.to_datetime(["2020-01-01", "2020-01-02", "2021-05-04", "2022-03-09", "2024-01-06"])
    with pytest.raises(ValueError, match="no frequency"):
        forecaster.fit(y).predict(1)


def test_the_variance_and_the_distribution_are_the_model_s_own():
    returns = pd.Series(np.random.default_rng(1).standard_t(4, 1500))
    forecaster = SktimeForecaster(sb.MarkovSwitchingGARCH(1, distribution="t")).fit(returns)
    model = forecaster.estimator_
    variance = forecaster.predict_var([0, 1, 3])[0]
    in_sample = model.predict_variance(returns[:-1].to_numpy(), history="fresh")[-1]
    assert_allclose(variance, [in_sample, *model.forecast_variance(3)[::2]])
    scale = np.sqrt(variance.iloc[1] * (model.df_ - 2) / model.df_)
    law = stats.t(model.df_, model.intercept_, scale)
    found = forecaster.predict_proba([1])
    assert found.var().equals(forecaster.predict_var([1]))
    for value in -7.0, 0.3, 2.0:
        x = pd.DataFrame(value, found.index, found.columns)
        assert found.cdf(x).iloc[0, 0] == pytest.approx(law.cdf(value), rel=1e-3)
        assert found.pdf(x).iloc[0, 0] == pytest.approx(law.pdf(value), rel=0.02)
        expected = law.expect(lambda y, value=value: abs(y - value))
        assert found.energy(x).iloc[0, 0] == pytest.approx(expected, rel=1e-3)
    assert_allclose(found.quantile([0.01, 0.6]), law.ppf([[0.01, 0.6]]), rtol=1e-3)
    with pytest.raises(NotImplementedError, match="no covariances"):
        forecaster.predict_var([1, 2], cov=True)


def test_binary_and_censored_outcomes_keep_their_point_masses():
    noise = np.random.default_rng(0).normal(size=(300, 2))
    probit = SktimeForecaster(sb.DynamicMultivariateProbit()).fit(pd.DataFrame(1.0 * (noise > 1)))
    chance, found = probit.predict([1, 2]), probit.predict_proba([1, 2])
    assert_allclose(probit.predict_var([1, 2]), chance * (1 - chance))
    assert_allclose(found.cdf(0 * chance), 1 - chance)
    assert_allclose(found.pdf(0 * chance + 1), chance)
    assert_allclose(found.energy()["energy"], (2 * chance * (1 - chance)).sum(axis=1))
    assert set(np.ravel(found.quantile([0.5, 0.99]))) == {0, 1}

    tobit = sb.CensoredNetworkAR(0, method="mle")
    tobit = SktimeForecaster(tobit).fit(pd.Series(np.maximum(noise[:, 0], 0)))
    law = stats.norm(tobit.estimator_.intercept_, tobit.estimator_.scale_)
    mean, square = (law.expect(lambda y, n=n: y**n, lb=0) for n in (1, 2))
    assert_allclose(tobit.predict_var([1]), square - mean**2, rtol=1e-3)
    zero = 0 * tobit.predict([1])
    assert_allclose(tobit.predict_proba([1]).cdf(zero), law.cdf(0), atol=0.012)
    assert_array_equal(tobit.predict_proba([1]).cdf(zero - 1e-9), 0)
