"""The covariance of the probit's estimates, and the intervals of its tables."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from oracles import probit
from scipy import stats

from sktime_bin import DynamicMultivariateProbit, make_xy

pytestmark = pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")


def correlation(covariance):
    covariance = np.asarray(covariance)
    spread = np.sqrt(np.diag(covariance))
    return covariance / np.outer(spread, spread)


@pytest.mark.parametrize("method", ["two_step", "plug_in", "joint"])
@pytest.mark.parametrize("covariance", ["sandwich", "cluster_unit", "cluster_period"])
def test_the_covariance_equals_stacked_estimating_equations(method, covariance):
    panel, w = probit.simulate(41, 15, seed=0, corr=np.array([[1, 0.6], [0.6, 1]]))
    X, y = make_xy(panel, past=3 + 2 * w)
    model = DynamicMultivariateProbit(method=method).fit(X, y)
    x = sm.add_constant(X.reshape(-1, 3))
    period, unit = np.divmod(np.arange(len(x)), 15)
    cluster = {"cluster_unit": unit, "cluster_period": period}.get(covariance)
    estimate = model.summary().estimate.to_numpy()
    expected = probit.sandwich(x, y.reshape(-1, 2), estimate, method == "joint", cluster)
    found = model.cov_params(covariance=covariance)
    assert_allclose(np.diag(found), np.diag(expected), rtol=2e-4)
    assert_allclose(correlation(found), correlation(expected), atol=1e-4)


def test_each_pair_of_four_outcomes_has_its_own_sandwich():
    panel = probit.community(30, 30, 4, seed=0)[0]
    model = DynamicMultivariateProbit().fit(panel)
    table, found = model.summary(), model.cov_params()
    x, y = sm.add_constant(panel[:-1].reshape(-1, 4)), panel[1:].reshape(-1, 4)
    for i, j in [(2, 0), (3, 1)]:
        rows = [*range(5 * j, 5 * j + 5), *range(5 * i, 5 * i + 5)]
        rows.append(table.index.get_loc((i, f"corr[y{j}]")))
        expected = probit.sandwich(x, y[:, [j, i]], table.estimate.to_numpy()[rows], False)
        assert_allclose(correlation(found.iloc[rows, rows]), correlation(expected), atol=1e-4)


@pytest.mark.parametrize("covariance", ["sandwich", "cluster_unit"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "independent", "alpha": 20},
        {"method": "plug_in", "n_points": 32, "cross_lags": False},
        {"method": "joint", "n_points": 32, "hierarchical": True},
        {"hierarchical": True, "half_lives": 2, "n_factors": 2, "missing_lags": "fill"},
    ],
    ids=str,
)
def test_the_covariance_has_the_rows_and_errors_of_the_summary(options, covariance):
    panel = probit.driven(np.full((45, 12, 6), -0.5), 0, effect=1.0, correlation=0.8)
    panel[..., 1], panel[..., 5] = 1, 0
    panel[[3, 9, 15], [0, 4, 7], 5] = 1
    panel[5, 2, 0] = np.nan
    model = DynamicMultivariateProbit(**options).fit(panel)
    table, found = model.summary(covariance=covariance), model.cov_params(covariance=covariance)
    assert found.index.equals(table.index) and found.columns.equals(table.index)
    assert_allclose(np.diag(found), table.std_error**2, rtol=1e-12)
    known = table.std_error.notna().to_numpy()
    assert_array_equal(found.notna(), np.outer(known, known))
    assert_array_equal(found, found.T)
    assert np.linalg.eigvalsh(correlation(found.loc[known, known]))[0] > -1e-9
    for outcome in range(6):
        of_outcome = model.cov_params(covariance=covariance, outcome=outcome)
        assert of_outcome.index.equals(table.loc[outcome].index)
        rows = table.index.get_level_values(0) == outcome
        assert_allclose(of_outcome, found.loc[rows, rows], rtol=1e-7, atol=1e-12)


def test_a_shrunken_equation_has_nearly_the_correlations_of_its_posterior():
    panel = probit.community(40, 40, 5, seed=0)[0]
    model = DynamicMultivariateProbit(hierarchical=True, method="independent").fit(panel)
    groups = ["intercept", "own[t-1]", *["cross[t-1]"] * 4]
    mean, scale = (
        np.array([p[g] for g in groups]) for p in (model.prior_mean_, model.prior_scale_)
    )
    x = sm.add_constant(panel[:-1].reshape(-1, 5))
    expected = probit.laplace(x, panel[1:, :, 0].ravel(), mean, scale)[1]
    assert_allclose(correlation(model.cov_params(outcome=0)), correlation(expected), atol=0.06)


def test_factors_move_together_as_in_repeated_samples():
    # The stated covariance holds the variance of the loadings' prior. The errors show that only
    # if each sample has loadings of its own.
    rng = np.random.default_rng(0)
    first, second = np.tril_indices(5, -1)
    models, errors = [], []
    for loadings in rng.uniform(0.5, 0.85, (500, 5)):
        common, specific = rng.normal(size=(30, 30, 1)), rng.normal(size=(30, 30, 5))
        panel = loadings * common + np.sqrt(1 - loadings**2) * specific > 0.6
        models.append(DynamicMultivariateProbit(0, n_factors=1).fit(panel))
        truth = [*[-0.6] * 5, *(loadings[first] * loadings[second])]
        errors.append(models[-1].summary().estimate - truth)
    sampled = np.corrcoef(errors, rowvar=False)
    stated = correlation(np.mean([model.cov_params() for model in models[:20]], axis=0))
    # A correlation among 500 samples has a standard error of up to 0.045.
    squares = (sampled - stated) ** 2
    assert squares[5:, :5].mean() < 0.08**2 and squares[5:, 5:].mean() < 0.1**2


def test_a_hierarchy_whitens_its_errors_where_the_truth_comes_from_the_prior():
    distances = []
    for seed in range(20):
        panel, w, coef, _ = probit.community(25, 24, 8, seed)
        model = DynamicMultivariateProbit(half_lives=3, hierarchical=True, method="independent")
        error = model.fit(*make_xy(panel, past=w)).summary().estimate.to_numpy() - coef.ravel()
        distances.append(error @ np.linalg.solve(model.cov_params(), error) / len(error))
    assert np.mean(distances) == pytest.approx(1, abs=0.2)


def test_outcomes_go_by_label_and_periods_by_either_name(rodents):
    model = DynamicMultivariateProbit().fit(rodents.sel(species=["DM", "DO"]))
    assert list(model.cov_params(outcome="DO")) == ["intercept", "DM[t-1]", "DO[t-1]", "corr[DM]"]
    for method in (model.summary, model.cov_params):
        assert method(covariance="cluster_period").equals(method(covariance="cluster_time"))
        with pytest.raises(ValueError, match="covariance must be one of"):
            method(covariance="hessian")
    with pytest.raises(ValueError, match="outcome='XX' has no parameters"):
        model.cov_params(outcome="XX")
    with pytest.raises(ValueError, match="at least two"):
        model.fit(rodents[:, 0]).cov_params(covariance="cluster_unit")


def test_a_correlation_has_fishers_interval():
    z = np.random.default_rng(0).multivariate_normal([-1, -1], [[1, 0.98], [0.98, 1]], 150)
    r, error, *_, lower, upper = DynamicMultivariateProbit().fit(z > 0).summary().iloc[-1, :6]
    margin = stats.norm.ppf(0.975) * error
    assert r + margin > 1 > upper
    assert_allclose(
        [lower, upper], np.tanh(np.arctanh(r) + np.array([-1, 1]) * margin / (1 - r * r))
    )


def test_mirrored_bootstrap_intervals_stay_in_range():
    panel = probit.driven(np.full((35, 10, 6), -0.8), 0, correlation=0.98)
    table = DynamicMultivariateProbit(0, n_factors=1).fit(panel).bootstrap(30)
    pairs = table.drop("intercept", level=1)
    assert pairs.lower.min() > -1 and 0.999 < pairs.upper.max() < 1


def test_failed_refits_are_counted():
    """A resample lacks an outcome that was seen once in 200 rows with a probability of 0.37."""
    panel = np.random.default_rng(0).random((21, 10, 2)) < [0.5, 0]
    panel[5, 5, 1] = True
    notes = DynamicMultivariateProbit(0, method="independent").fit(panel).bootstrap(200).note
    count, text = notes[1, "intercept"].split(" ", 1)
    assert notes[0, "intercept"] == "" and text == "of 200 refits failed and are left out"
    assert stats.binomtest(int(count), 200, np.exp(-1)).pvalue > 0.01
