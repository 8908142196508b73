"""The dynamic probit, against R, statsmodels, SciPy and enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from oracles import gaussian, probit
from scipy import optimize, stats

from sktime_bin import DynamicMultivariateProbit, make_xy
from sktime_bin.datasets import load_rodents
from sktime_bin.exceptions import ConvergenceWarning, CorrelationWarning, SeparationWarning


@pytest.fixture(scope="module")
def paper():
    """A pair from the paper's design, and the same rows as a regression."""
    panel, w = probit.simulate(41, 15, seed=0)
    X, y = make_xy(panel, past=w)
    return X, y, sm.add_constant(X.reshape(-1, 3)), y.reshape(-1, 2)


def factor_model(k, seed):
    rng = np.random.default_rng(seed)
    loading = rng.uniform(-0.75, 0.75, k)
    values = rng.normal(0, 0.3, k), rng.normal(0, 0.2, (k, k)), rng.normal(0, 0.3, (k, 1))
    return loading, (*values, gaussian.one_factor_correlation(loading))


def test_two_step_equals_r(rodents, reference):
    expected, model = (
        reference("probit_rodents")["two_step"],
        DynamicMultivariateProbit().fit(rodents),
    )
    assert model.n_obs_ == expected["n_obs"] and model.converged_
    assert_allclose(model.intercept_, expected["intercept"], atol=1e-5, rtol=0)
    assert_allclose(model.ar_coef_[0], expected["lag_coef"], atol=1e-5, rtol=0)
    assert_allclose(
        model.pairwise_correlation_, expected["pairwise_correlation"], atol=1e-5, rtol=0
    )


def test_joint_equals_vgam(rodents, reference):
    expected = reference("probit_rodents")["joint_DM_DO"]
    model = DynamicMultivariateProbit(method="joint").fit(rodents.sel(species=["DM", "DO"]))
    assert_allclose(model.intercept_, expected["intercept"], atol=1e-4, rtol=0)
    assert_allclose(model.ar_coef_[0], expected["lag_coef"], atol=1e-4, rtol=0)
    assert model.correlation_[0, 1] == pytest.approx(expected["correlation"], abs=1e-4)
    assert model.log_likelihood_ == pytest.approx(expected["log_likelihood"], abs=1e-4)
    assert model.aic_ == pytest.approx(14 - 2 * model.log_likelihood_)


def test_joint_fits_twelve_species(rodents):
    two_step = DynamicMultivariateProbit(n_points=128).fit(rodents)
    joint = DynamicMultivariateProbit(method="joint", n_points=128, n_jobs=2).fit(rodents)
    assert joint.converged_ and joint.log_likelihood_ > two_step.log_likelihood_
    assert np.abs(joint.correlation_ - two_step.correlation_).mean() < 0.05
    with pytest.raises(ValueError, match=r"at most 20 outcomes.*two_step"):
        joint.fit(np.tile(rodents.values, 2))


@pytest.mark.parametrize("k", [3, 5])
def test_full_likelihood_recovers_the_truth(k):
    _, truth = factor_model(k, seed=k)
    panel, w = probit.simulate(41, 50, k, *truth)
    panel[np.random.default_rng(0).random(panel.shape) < 0.02] = np.nan
    pair = make_xy(panel, past=w)
    methods = ["independent", "two_step", "plug_in", "joint"]
    models = [DynamicMultivariateProbit(method=method) for method in methods]
    for model in models[1:] if k > 3 else []:
        model.set_params(n_points=256)
    fits = [model.fit(*pair) for model in models]
    assert (np.diff([fit.log_likelihood_ for fit in fits]) > 0).all()
    assert_array_equal(fits[2].ar_coef_, fits[0].ar_coef_)
    assert_array_equal(fits[0].correlation_, np.eye(k))
    expected = np.append(np.column_stack(truth[:3]), truth[3][np.tril_indices(k, -1)])
    baseline = fits[1].summary().std_error
    for fit in fits[1:]:
        table = fit.summary()
        assert (np.abs(table.estimate - expected) < 4 * table.std_error).all()
        assert_allclose(table.std_error, baseline, rtol=0.1)


@pytest.mark.parametrize("method", ["two_step", "plug_in", "joint"])
@pytest.mark.parametrize("covariance", ["sandwich", "cluster_unit", "cluster_time"])
def test_standard_errors_equal_stacked_estimating_equations(paper, method, covariance):
    X, y, x, outcomes = paper
    table = DynamicMultivariateProbit(method=method).fit(X, y).summary(covariance=covariance)
    period, unit = np.divmod(np.arange(len(x)), 15)
    cluster = {"cluster_unit": unit, "cluster_time": period}.get(covariance)
    expected = probit.sandwich_errors(
        x, outcomes, table.estimate.to_numpy(), method == "joint", cluster
    )
    assert_allclose(table.std_error, expected, rtol=1e-4)


def test_own_lags_and_marginal_effects_equal_statsmodels(paper):
    X, y, x, outcomes = paper
    model = DynamicMultivariateProbit(cross_lags=False).fit(X, y)
    other = sm.Probit(outcomes[:, 1], x[:, [0, 2, 3]]).fit(disp=0, cov_type="HC0")
    assert_allclose(
        model.summary().loc[1].iloc[:3, :2], np.column_stack([other.params, other.bse]), atol=1e-7
    )
    assert model.ar_coef_[0, 1, 0] == 0
    assert_allclose(
        model.marginal_effects().loc[1], [0, *other.get_margeff(dummy=True).margeff], atol=1e-7
    )


def test_lag_lists_and_covariates_by_series_equal_statsmodels():
    panel, _ = probit.simulate(60, 10, seed=1)
    w = np.random.default_rng(1).normal(size=(*panel.shape, 1))
    model = DynamicMultivariateProbit([3, 1]).fit(*make_xy(panel, known=w))
    x = np.concatenate([panel[:-3], panel[2:-1], w[3:, :, 1]], axis=-1).reshape(-1, 5)
    other = sm.Probit(panel[3:, :, 1].ravel(), sm.add_constant(x)).fit(disp=0)
    assert_allclose(
        [model.intercept_[1], *model.ar_coef_[:, 1].ravel(), *model.covariate_coef_[1]],
        other.params,
        atol=1e-7,
    )


def test_ridge_minimises_its_stated_objective(paper):
    X, y, x, outcomes = paper

    def objective(beta):
        penalty = 20 * ((beta * x.std(axis=0)) ** 2).sum()
        return penalty - stats.norm.logcdf((2 * outcomes[:, 0] - 1) * (x @ beta)).sum()

    model = DynamicMultivariateProbit(alpha=40).fit(X, y)
    found = [model.intercept_[0], *model.ar_coef_[0, 0], *model.covariate_coef_[0]]
    assert_allclose(found, optimize.minimize(objective, np.zeros(4)).x, atol=1e-5)


@pytest.mark.parametrize("method", ["two_step", "joint"])
def test_bias_and_coverage_in_the_papers_design(method):
    """A smaller version of examples/replications/franchi_truquet.py."""
    truth = np.append(np.column_stack([probit.INTERCEPT, probit.AR, probit.SLOPE]), -0.2)
    tables = []
    for seed in range(150):
        panel, w = probit.simulate(100, 50, seed)
        tables.append(
            DynamicMultivariateProbit(method=method).fit(*make_xy(panel, past=w)).summary()
        )
    estimate, lower, upper = (
        np.array([t[name] for t in tables]) for name in ("estimate", "lower", "upper")
    )
    assert (np.abs(estimate.mean(axis=0) - truth) < 3.5 * estimate.std(axis=0) / np.sqrt(150)).all()
    covered = (lower < truth) & (truth < upper)
    assert 0.93 < covered.mean() < 0.97 and covered.mean(axis=0).min() > 0.89


def test_bootstrap_agrees_with_the_sandwich(paper):
    model = DynamicMultivariateProbit().fit(*paper[:2])
    resampled = model.bootstrap(300)
    assert_allclose(resampled.std_error, model.summary().std_error, rtol=0.2)
    assert ((resampled.lower < resampled.estimate) & (resampled.estimate < resampled.upper)).all()


@pytest.mark.parametrize(("k", "error"), [(2, 1e-10), (3, 1e-10), (6, 5e-3)])
def test_joint_and_conditional_probabilities(k, error):
    loading, (intercept, ar, _, corr) = factor_model(k, seed=k)
    model = DynamicMultivariateProbit.from_params(intercept=intercept, ar_coef=ar, correlation=corr)
    X, pattern = np.ones((1, k)), (np.arange(k) % 2).astype(float)
    index, sign = intercept + ar.sum(axis=1), 2 * pattern - 1
    whole = gaussian.log_one_factor(index, sign, loading)
    assert model.predict_joint(X, pattern)[0] == pytest.approx(np.exp(whole), rel=error)
    assert model.log_density(X, pattern[None])[0] == pytest.approx(whole, abs=error)
    pattern[1], sign[1] = np.nan, 0
    given = gaussian.log_one_factor(index, sign, loading)
    assert model.predict_joint(X, pattern)[0] == pytest.approx(np.exp(given), rel=error)
    expected = np.where(np.isnan(pattern), np.exp(whole - given), pattern)
    assert_allclose(model.predict_conditional(X, pattern)[0], expected, rtol=error)
    assert_allclose(model.predict_conditional(X, np.full(k, np.nan)), model.predict(X))
    assert_allclose(model.predict_joint(X, np.full(k, np.nan)), 1)


def test_patterns_go_by_label(rodents):
    model = DynamicMultivariateProbit().fit(rodents)
    expected = model.predict_joint(rodents, [1, 0] + [np.nan] * 10)
    assert expected.shape == (25, 24)
    assert_array_equal(model.predict_joint(rodents, {"DO": 0, "DM": 1}), expected)
    assert_array_equal(model.predict_joint(rodents, pd.Series({"DO": 0, "DM": 1})), expected)
    for wrong, message in [
        ({"XX": 1}, "unknown outcomes: XX"),
        ([1, 0], "12 outcomes"),
        ([2] * 12, "binary"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict_joint(rodents, wrong)


def test_forecasts_equal_the_markov_chain_of_patterns():
    model = DynamicMultivariateProbit.from_params(
        intercept=probit.INTERCEPT, ar_coef=2 * probit.AR, correlation=[[1, 0.7], [0.7, 1]]
    )
    states = np.array(list(itertools.product([0.0, 1.0], repeat=2)))
    moves = np.exp(
        [
            probit.log_pair(np.tile(probit.INTERCEPT + 2 * probit.AR @ s, (4, 1)), states, 0.7)
            for s in states
        ]
    )
    model.update(states[[3, 0]])
    expected = [np.linalg.matrix_power(moves, h)[0] @ states for h in (1, 2, 3, 4)]
    assert_allclose(model.forecast(4), expected, atol=0.008)
    paths = model.simulate(2, n_paths=40_000)
    assert paths[:, 1].prod(axis=1).mean() == pytest.approx((moves @ moves)[0, 3], abs=0.008)


def test_other_units_need_a_fresh_history(rodents):
    X, y = make_xy(rodents.fillna(0), past=load_rodents().covariates)
    with pytest.warns(SeparationWarning):
        model = DynamicMultivariateProbit().fit(X[:, :12], y[:, :12])
    with pytest.raises(ValueError, match="labels do not match"):
        model.predict(X[:, 12:])
    assert_allclose(model.predict(X, history="fresh")[:, :12], model.predict(X[:, :12]))
    assert np.isfinite(model.log_density(X[:, 12:], y[:, 12:], history="fresh")).all()
    assert model.forecast(2, covariates=load_rodents().covariates).shape == (2, 12, 12)


def test_one_outcome_in_each_shape():
    panel, w = probit.simulate(80, 6, seed=2)
    with_axis = DynamicMultivariateProbit().fit(*make_xy(panel[..., :1], past=w))
    X, y = make_xy(panel[..., 0], past=w)
    without = DynamicMultivariateProbit().fit(X, y)
    assert without.summary().std_error.tolist() == with_axis.summary().std_error.tolist()
    assert without.predict(X).shape == without.log_density(X, y).shape == (79, 6)
    assert DynamicMultivariateProbit().fit(panel[:, 0, 0]).forecast(3).shape == (3,)
    assert DynamicMultivariateProbit(0).fit(panel).n_obs_ == 480


@pytest.mark.parametrize("method", ["two_step", "joint"])
def test_troubled_species_are_named_in_one_warning(method):
    base, _ = probit.simulate(200, 1, seed=3)
    frame = pd.DataFrame(base[:, 0], columns=["plain", "twin"])
    frame["copy"], frame["never"], frame["always"] = frame["twin"], 0, 1
    frame["echo"], frame["unseen"] = frame["plain"].shift(fill_value=0), np.nan
    with pytest.warns(SeparationWarning) as caught:
        model = DynamicMultivariateProbit(method=method, n_points=64).fit(frame)
    assert len(caught) == 1
    assert all(
        name in str(caught[0].message) for name in ("copy", "never", "always", "echo", "unseen")
    )
    assert list(model.status_) == ["ok", "ok", "ok", "constant", "constant", "separated", "no_data"]
    probabilities = model.predict(frame)
    assert ((probabilities > 0) & (probabilities < 1)).all() and np.abs(model.ar_coef_).max() < 10
    assert_allclose(probabilities[:, 3], 0.5 / 200)
    assert np.isfinite(model.log_density(frame)).all() and model.correlation_[1, 2] > 0.99
    table = model.summary()
    assert (
        table.loc["plain"].std_error[:2].notna().all() and table.loc["never"].std_error.isna().all()
    )
    assert (table.note[table.std_error.isna()] != "").all()


def test_separation_by_a_combination_of_covariates():
    w = np.random.default_rng(0).normal(size=(100, 2))
    with pytest.warns(SeparationWarning):
        model = DynamicMultivariateProbit(0).fit(*make_xy(w.sum(axis=1) > 0, known=w))
    assert model.status_[0] == "separated" and 1 < model.covariate_coef_.min() < 5


def test_an_indefinite_matrix_is_repaired_and_reported():
    rng, panel = np.random.default_rng(0), np.full((900, 3), np.nan)
    for block, (pair, r) in enumerate([([0, 1], 0.9), ([1, 2], 0.9), ([0, 2], -0.9)]):
        panel[300 * block : 300 * (block + 1), pair] = (
            rng.multivariate_normal([0, 0], [[1, r], [r, 1]], 300) > 0
        )
    with pytest.warns(CorrelationWarning, match="not positive definite"):
        model = DynamicMultivariateProbit(0).fit(panel)
    assert (
        np.linalg.eigvalsh(model.pairwise_correlation_)[0]
        < 0
        < np.linalg.eigvalsh(model.correlation_)[0]
    )
    assert set(np.unique(model.simulate(50))) == {0, 1}


def test_counts_are_refused_with_the_way_out():
    with pytest.raises(ValueError, match=r"period 1979, series \(1, DM\).*counts > 0"):
        DynamicMultivariateProbit().fit(load_rodents().captures)


def test_running_out_of_iterations_is_not_convergence(paper):
    with pytest.warns(ConvergenceWarning):
        assert not DynamicMultivariateProbit(max_iter=1).fit(*paper[:2]).converged_
