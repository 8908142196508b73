"""Scorers and information criteria compare candidates on the same targets."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from cases import MODELS
from numpy.testing import assert_allclose
from sklearn.inspection import permutation_importance
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.tsa.ar_model import AutoReg

from sktime_bin import CensoredNetworkAR, DynamicMultivariateProbit, MarkovSwitchingAR, make_xy
from sktime_bin.exceptions import DataWarning
from sktime_bin.metrics import panel_scorer
from sktime_bin.model_selection import RollingWindowSplit, information_criteria
from sktime_bin.preprocessing import CovariateTransformer

LIKELIHOODS = {
    name: case for name, case in MODELS.items() if name not in ("lad", "pooled_lad", "joint")
}
LIKELIHOODS["recommended_network"] = MODELS["recommended_network"]._replace(
    template=MODELS["recommended_network"].new(method="mle")  # LAD has no likelihood.
)
gaps_allowed = pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.DataWarning")


def with_gaps(panel, share=0.1):
    return np.where(np.random.default_rng(1).random(panel.shape) < share, np.nan, panel)


def search(model, grid, cv, *data):
    scoring = panel_scorer("log_likelihood")
    return GridSearchCV(model, grid, cv=cv, scoring=scoring, error_score="raise").fit(*data)


@gaps_allowed
def test_the_likelihood_scorer_picks_the_true_probit_despite_gaps():
    rng = np.random.default_rng(0)
    effects = 0.6 * np.eye(6) + 0.6 * np.roll(np.eye(6), 1, axis=1)
    panel = np.zeros((50, 150, 6))
    for t in range(1, 50):
        panel[t] = panel[t - 1] @ effects.T - 0.6 + rng.normal(size=(150, 6)) > 0
    model = DynamicMultivariateProbit(method="independent")
    cv = RollingWindowSplit(40, test_size=9)
    found = search(model, {"cross_lags": [False, True]}, cv, *make_xy(with_gaps(panel)))
    assert found.best_params_ == {"cross_lags": True}


@gaps_allowed
def test_the_likelihood_scorer_picks_the_true_lags_despite_gaps():
    series = np.random.default_rng(0).normal(size=1500)
    for t in range(2, 1500):
        series[t] += 0.3 * series[t - 1] + 0.5 * series[t - 2]
    cv = RollingWindowSplit(300, test_size=1100)
    found = search(MarkovSwitchingAR(1), {"lags": [0, 1, 2, 9]}, cv, *make_xy(with_gaps(series)))
    assert found.best_params_ == {"lags": 2}


def test_a_dated_panel_is_scored_on_every_test_period(gnp):
    found = search(
        MarkovSwitchingAR(1), {"lags": [1, 4]}, RollingWindowSplit(128, test_size=6), gnp
    )
    X, y = make_xy(gnp)
    for lags, score in zip([1, 4], found.cv_results_["mean_test_score"], strict=True):
        density = MarkovSwitchingAR(1, lags).fit(gnp[:128]).log_density(X[127:133], y[127:133])
        assert score == pytest.approx(density.mean())


@pytest.mark.parametrize("scoring", ["log_likelihood", "neg_mean_absolute_error"])
def test_metadata_routing_changes_no_score(scoring):
    case = MODELS["tobit"]
    pipeline = make_pipeline(CovariateTransformer(StandardScaler()), case.new())
    grid = {"censorednetworkar__lags": [1, 2]}
    scores = []
    for routing in (False, True):
        with sklearn.config_context(enable_metadata_routing=routing):
            found = GridSearchCV(
                pipeline,
                grid,
                cv=RollingWindowSplit(110, test_size=14),
                scoring=panel_scorer(scoring),
            ).fit(*case.xy())
        scores.append(found.cv_results_["mean_test_score"])
    assert np.isfinite(scores).all() and (scores[0] == scores[1]).all()


def test_permutation_importance_equals_that_of_a_scoring_string():
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(100, 2))
    series = covariates[:, 0] + 0.3 * rng.normal(size=100)
    for t in range(1, 100):
        series[t] += 0.6 * series[t - 1]
    X, y = make_xy(series + 20, known=covariates)
    model = CensoredNetworkAR(method="ols").fit(X, y)
    expected, found = (
        permutation_importance(model, X, y, scoring=scoring, random_state=0).importances
        for scoring in ("r2", panel_scorer("r2"))
    )
    assert_allclose(found, expected)
    assert expected[:2].min() > 0.3 > abs(expected[2]).max()
    with pytest.raises(ValueError, match="make_xy"):
        panel_scorer("r2")(model, X + 1, y)


def test_criteria_equal_statsmodels_on_the_common_rows(gnp):
    table = information_criteria(MarkovSwitchingAR(1), gnp, param_grid={"lags": [0, 1, 2, 5]})
    assert list(table) == ["lags", "log_likelihood", "aic", "bic", "n_obs"]
    for row in table.itertuples():
        peer = AutoReg(gnp.values, row.lags, hold_back=5).fit()
        assert_allclose(row[2:], [peer.llf, peer.aic, peer.bic, peer.nobs], rtol=1e-7)


@gaps_allowed
@pytest.mark.parametrize("case", LIKELIHOODS.values(), ids=LIKELIHOODS)
def test_criteria_do_not_depend_on_units(case):
    panel = with_gaps(case.panel, 0.01)
    grid = {"lags": [1, 3]}
    table = information_criteria(case.new(), panel, param_grid=grid)
    longest = case.new(lags=3).fit(panel)
    assert (table.n_obs == np.sum(longest.n_obs_)).all()
    assert table.bic[1] == pytest.approx(np.nansum(longest.bic_))
    if case.panel.max() > 1:
        scaled = information_criteria(case.new(), 100 * panel, param_grid=grid)
        assert scaled.bic.diff()[1] == pytest.approx(table.bic.diff()[1], abs=1e-2)


@pytest.mark.filterwarnings("ignore:.* has no effect")  # In some of the candidates.
@pytest.mark.parametrize("case", LIKELIHOODS.values(), ids=LIKELIHOODS)
def test_a_candidate_without_lags_gets_no_extra_period(case):
    table = information_criteria(case.new(), *case.xy(), param_grid={"lags": [0, 1, 2]})
    assert table.n_obs.nunique() == 1


def test_no_lags_and_no_other_masked_target(gnp):
    table = information_criteria(MarkovSwitchingAR(1), gnp, param_grid={"lags": [0, 1]})
    assert table.log_likelihood[0] == pytest.approx(AutoReg(gnp.values, 0, hold_back=1).fit().llf)


def test_criteria_of_pipelines_and_tables():
    case = MODELS["tobit"]
    panel = pd.DataFrame(case.panel[:, 0, 1:], pd.date_range("2020", periods=140), list("abc"))
    model = CensoredNetworkAR(method="mle")
    X, y = make_xy(panel, past=case.covariate)
    expected = information_criteria(model, X.values, y.values, param_grid={"lags": [1, [1, 3]]})
    pipeline = make_pipeline(CovariateTransformer(StandardScaler()), model)
    grid = {"censorednetworkar__lags": [1, [1, 3]]}
    for pair in ((X, y), (X.to_pandas(), y.to_pandas())):
        found = information_criteria(pipeline, *pair, param_grid=grid, n_jobs=2)
        assert found.censorednetworkar__lags.tolist() == [1, [1, 3]]
        assert_allclose(found.iloc[:, 1:], expected.iloc[:, 1:])


def test_an_undirected_edge_counts_once():
    weights = MODELS["tobit"].panel
    weights = np.minimum(weights, weights.swapaxes(1, 2))
    model = CensoredNetworkAR(peers=None, method="mle")
    grid = {"lags": [1, 3]}
    both = information_criteria(model, weights, param_grid=grid)
    one = information_criteria(model.set_params(directed=False), weights, param_grid=grid)
    assert_allclose(2 * one.iloc[:, 1:], both.iloc[:, 1:])


@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.DegenerateSeriesWarning")
def test_a_series_without_a_likelihood_is_left_out(gnp):
    grid = {"lags": [0, 2]}
    panel = np.column_stack([gnp, np.ones(len(gnp))])
    with pytest.warns(DataWarning, match="left out for all: 1"):
        table = information_criteria(MarkovSwitchingAR(1), panel, param_grid=grid)
    assert_allclose(table, information_criteria(MarkovSwitchingAR(1), gnp, param_grid=grid))
    with pytest.raises(TypeError, match="method='mle'"):
        information_criteria(CensoredNetworkAR(method="ols"), abs(gnp), param_grid=grid)
