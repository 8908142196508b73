"""half_lives, hierarchical and n_factors, against statsmodels, quadrature and brute force."""

import itertools
import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from oracles import gaussian, probit
from scipy import optimize, stats
from statsmodels.stats.multitest import multipletests

from sktime_bin import DynamicMultivariateProbit, make_xy
from sktime_bin._probit.fitting import blocks
from sktime_bin.exceptions import PanelWarning, SeparationWarning

OPTIONS = {"half_lives": 3, "hierarchical": True, "n_factors": 2}
RECOMMENDED = {"half_lives": (2, 20), "hierarchical": True, "n_factors": 3}


@pytest.fixture(scope="module")
def community():
    panel, w, coef, corr = probit.community(20, 60, 30, seed=0)
    X, y = make_xy(panel, past=w)
    return DynamicMultivariateProbit(**OPTIONS).fit(X, y), X, y, coef, corr


def with_rare_species(seed):
    """Return noise: ten common species, five seen once and five seen twice."""
    rng = np.random.default_rng(seed)
    panel = (rng.random((25, 24, 20)) < 0.4) & (np.arange(20) < 10)
    for j in [*range(10, 20), *range(15, 20)]:
        panel[rng.integers(1, 24), rng.integers(24), j] = True
    return panel


def test_shares_are_the_stated_regressors():
    panel, _ = probit.simulate(40, 12, seed=0)
    panel[np.random.default_rng(0).random(panel.shape) < 0.05] = np.nan
    options = {"half_lives": [2, np.inf], "cross_lags": False}
    model = DynamicMultivariateProbit(**options).fit(panel)
    shares = [probit.shares(panel, half_life)[1:-1, :, 1] for half_life in (2, np.inf)]
    x = sm.add_constant(np.stack([panel[:-1, :, 1], *shares], axis=-1).reshape(-1, 3))
    other = sm.Probit(panel[1:, :, 1].ravel(), x, missing="drop").fit(disp=0, cov_type="HC0")
    table = model.summary().loc[1].iloc[:4]
    assert list(table.index) == ["intercept", "y1[t-1]", "smoothed[2]", "smoothed[inf]"]
    assert_allclose(table.estimate, other.params, atol=1e-6)
    assert_allclose(table.std_error, other.bse, rtol=1e-5)
    known = ~np.isnan(x[:, 1])
    assert_allclose(model.predict(panel[:-1])[..., 1].ravel()[known], other.predict(x[known]), 1e-6)
    effects = model.marginal_effects().loc[1]
    assert_allclose(effects.iloc[1:], other.get_margeff(dummy=True).margeff, atol=1e-6)


def test_paths_carry_their_own_shares():
    """Three periods ahead, by summing over every path of two units."""
    past = np.array([[1, 0], [1, np.nan], [0, 0], [1, 0.0]])[..., None]
    model = DynamicMultivariateProbit.from_params(
        intercept=[0.1], ar_coef=[0.5], smoothed_coef=[0.9], half_lives=2, n_units=2
    ).update(past)

    def chance(panel):
        return stats.norm.cdf(0.1 + 0.5 * panel[-1] + 0.9 * probit.shares(panel, 2)[-1])

    expected = np.zeros((2, 1))
    for path in itertools.product([0.0, 1.0], repeat=4):
        panel = np.concatenate([past, np.reshape(path, (2, 2, 1))])
        weight = np.prod([np.abs(1 - panel[t] - chance(panel[:t])) for t in (4, 5)])
        expected += weight * chance(panel)
    forecast = model.forecast(3, n_paths=40_000)
    assert_allclose(forecast[0], chance(past), rtol=1e-12)
    assert_allclose(forecast[2], expected, atol=0.004)
    assert_allclose(model.simulate(3, n_paths=40_000)[:, 2].mean(axis=0), expected, atol=0.008)


def test_a_site_is_forecast_alike_whichever_others_are_asked_about(rodents):
    model = DynamicMultivariateProbit(**RECOMMENDED).fit(rodents[:-1])
    assert_allclose(model.predict(rodents[-2:-1, 3:8]), model.predict(rodents[-2:-1])[:, 3:8])


def test_the_prior_maximises_the_laplace_marginal_likelihood():
    panel = probit.community(15, 25, 6, seed=1)[0]
    model = DynamicMultivariateProbit(hierarchical=True, method="independent").fit(panel)
    assert model.design_effect_ == 1
    x = sm.add_constant(panel[:-1].reshape(-1, 6))
    kinds = np.column_stack([np.zeros(6, dtype=int), 2 - np.eye(6, dtype=int)])

    def equations(point):
        mean, scale = np.append(point[:2], 0), np.exp(point[2:])
        outcomes = zip(panel[1:].reshape(-1, 6).T, kinds, strict=True)
        return [probit.laplace(x, y, mean[kind], scale[kind]) for y, kind in outcomes]

    def loss(point):
        of_means = (point[0] / 3) ** 2 / 2 + point[1] ** 2 / 2
        of_scales = (np.exp(2 * point[2:]) / 2 - point[2:]).sum()
        return of_means + of_scales - sum(height for _, _, height in equations(point))

    mean, scale = list(model.prior_mean_.values()), list(model.prior_scale_.values())
    found = np.append(mean[:2], np.log(scale))
    assert list(model.prior_mean_) == ["intercept", "own[t-1]", "cross[t-1]"] and mean[2] == 0
    assert loss(found) < optimize.minimize(loss, found + 0.1).fun + 0.05
    modes, covariances, _ = zip(*equations(found), strict=True)
    table = model.summary()
    assert_allclose(table.estimate, np.ravel(modes), atol=1e-5)
    ratio = table.std_error / np.sqrt([np.diag(covariance) for covariance in covariances]).ravel()
    assert ratio.min() > 0.999 and ratio.median() < 1.1


def test_hyperparameters_and_correlations_are_recovered(community):
    model, X, y, _, corr = community
    for name, scale in probit.PRIOR_SCALE.items():
        margin = 3 * 1.2 * scale / np.sqrt(30)
        assert model.prior_mean_[name] == pytest.approx(probit.PRIOR_MEAN[name], abs=margin)
        assert model.prior_scale_[name] == pytest.approx(scale, rel=0.4)
    assert model.prior_scale_["cross[t-1]"] == pytest.approx(0.1, rel=0.1)
    pairs = np.tril_indices(30, -1)
    pairwise = DynamicMultivariateProbit(half_lives=3, hierarchical=True)
    with warnings.catch_warnings(action="ignore", category=PanelWarning):
        unshrunken = pairwise.fit(X, y).pairwise_correlation_
    assert np.std((model.correlation_ - corr)[pairs]) < np.std((unshrunken - corr)[pairs]) / 2
    assert np.corrcoef(model.correlation_[pairs], corr[pairs])[0, 1] > 0.9
    assert_allclose((model.loadings_ @ model.loadings_.T)[pairs], model.correlation_[pairs])


def test_intervals_cover():
    """A smaller version of examples/replications/probit_community.py."""
    covered = []
    for seed in range(8):
        panel, w, coef, corr = probit.community(20, 50, 16, seed)
        table = DynamicMultivariateProbit(**OPTIONS).fit(*make_xy(panel, past=w)).summary()
        truth = np.append(coef, corr[np.tril_indices(16, -1)])
        covered.append((table.lower < truth) & (truth < table.upper))
    of_coef, of_corr = np.split(np.array(covered), [coef.size], axis=1)
    assert 0.92 < of_coef.mean() < 0.98 and 0.92 < of_corr.mean() < 0.98


def test_the_bootstrap_of_a_shrunken_fit_covers():
    panel, w, coef, corr = probit.community(15, 50, 10, seed=3)
    model = DynamicMultivariateProbit(**OPTIONS).fit(*make_xy(panel, past=w))
    table = model.bootstrap(30, adjust="fdr")
    truth = np.append(coef, corr[np.tril_indices(10, -1)])
    assert 0.85 < ((table.lower < truth) & (truth < table.upper)).mean() < 0.99
    assert (table.std_error / model.summary().std_error).median() == pytest.approx(1, abs=0.15)


def test_shared_luck_does_not_pass_for_interactions():
    rng = np.random.default_rng(0)
    panel = rng.normal(0, 0.7, (20, 1, 15)) + rng.normal(size=(20, 40, 15)) > 0
    model = DynamicMultivariateProbit(hierarchical=True, method="independent").fit(panel)
    assert model.design_effect_ > 3 and model.prior_scale_["cross[t-1]"] < 0.05
    assert (model.summary().drop("intercept", level=1).p_value < 0.05).mean() < 0.05


def test_sparse_products_equal_dense_ones(community, monkeypatch):
    model, X, y, _, _ = community
    monkeypatch.setattr(blocks, "_FEWEST_SPARSE_COLUMNS", 10**6)
    dense = DynamicMultivariateProbit(**OPTIONS).fit(X, y).summary()
    monkeypatch.undo()
    assert_allclose(model.summary().iloc[:, :2], dense.iloc[:, :2], atol=1e-7)


def test_workers_change_nothing(community, always_parallel):
    model, X, y, _, _ = community
    parallel = DynamicMultivariateProbit(n_jobs=2, **OPTIONS).fit(X, y)
    assert parallel.summary().equals(model.summary())
    assert parallel.log_likelihood_ == model.log_likelihood_


@pytest.mark.parametrize(("n_factors", "k"), [(1, 40), (2, 7), (3, 7), (3, 60)])
def test_patterns_under_factors_equal_quadrature(n_factors, k):
    rng = np.random.default_rng(k)
    loadings = rng.uniform(-0.8, 0.8, (k, n_factors)) / np.sqrt(n_factors)
    intercept = rng.normal(-0.5, 0.8, k)
    model = DynamicMultivariateProbit.from_params(intercept=intercept, loadings=loadings)
    X, pattern = np.zeros((1, k)), model.simulate(1)[0]
    pattern[1] = 1
    sign, n_nodes = 2 * pattern - 1, {1: 401, 2: 81, 3: 45}[n_factors]
    whole = gaussian.log_factors(intercept, sign, loadings, n_nodes)
    assert np.log(model.predict_joint(X, pattern)[0]) == pytest.approx(whole, abs=1e-5)
    pattern[1], sign[1] = np.nan, 0
    given = gaussian.log_factors(intercept, sign, loadings, n_nodes)
    expected = np.where(np.isnan(pattern), np.exp(whole - given), pattern)
    assert_allclose(model.predict_conditional(X, pattern)[0], expected, rtol=1e-4)
    assert_allclose(model.predict_conditional(X, np.full(k, np.nan)), model.predict(X))


@pytest.mark.parametrize(("n_factors", "error"), [(1, 1e-10), (3, 1e-5), (7, 2e-3)])
def test_patterns_under_factors_sum_to_one(n_factors, error):
    rng = np.random.default_rng(0)
    loadings = rng.uniform(-0.9, 0.9, (8, n_factors)) / np.sqrt(n_factors)
    model = DynamicMultivariateProbit.from_params(intercept=rng.normal(size=8), loadings=loadings)
    patterns = np.array(list(itertools.product([0.0, 1.0], repeat=8)))
    chances = model.predict_joint(np.zeros((256, 8)), patterns)
    assert chances.sum() == pytest.approx(1, abs=error)
    assert_allclose(chances @ patterns, stats.norm.cdf(model.intercept_), atol=error)


def test_factors_of_noise_vanish():
    panel = np.random.default_rng(0).random((20, 30, 25)) < 0.3
    model = DynamicMultivariateProbit(0, n_factors=3).fit(panel)
    noise = DynamicMultivariateProbit(0).fit(panel).correlation_ - np.eye(25)
    assert model.converged_ and np.std(model.correlation_ - np.eye(25)) < np.std(noise) / 4


@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")
@pytest.mark.parametrize(
    "options",
    [{}, {"alpha": 1}, {"alpha": 100}, {"half_lives": 2}, {"cross_lags": False}, RECOMMENDED],
    ids=str,
)
def test_rare_species_do_not_make_noise_significant(options):
    table = DynamicMultivariateProbit(**options).fit(with_rare_species(0)).summary().reset_index()
    effects = table[table.parameter.str.endswith("[t-1]")].dropna(subset="p_value")
    assert len(effects) >= 10 and (effects.p_value < 0.05).mean() <= 0.07


def test_the_false_discovery_rate_is_controlled_by_family(community):
    table = community[0].summary(adjust="fdr")
    cross = [name.endswith("[t-1]") and name != f"y{j}[t-1]" for j, name in table.index]
    for family in (cross, table.index.get_level_values(1).str.startswith("corr")):
        expected = multipletests(table.p_value[family], method="fdr_bh")[1]
        assert_allclose(table.p_adjusted[family], expected)
    assert "p_adjusted" not in community[0].summary()
    with pytest.raises(ValueError, match="adjust must be one of"):
        community[0].summary(adjust="holm")


def test_the_fallbacks_forecast_sensibly_and_name_the_options():
    panel = np.random.default_rng(0).random((26, 24, 40)) < np.geomspace(0.003, 0.7, 40)
    X, y = make_xy(panel)
    with pytest.warns(SeparationWarning, match="hierarchical=True.*half_lives.*n_factors"):
        model = DynamicMultivariateProbit().fit(X[:22], y[:22])
    chances = model.predict(X[22:])
    independent = np.log(np.abs(1 - y[22:] - chances)).sum(axis=-1).mean()
    truth = np.log(np.abs(1 - y[22:] - np.geomspace(0.003, 0.7, 40))).sum(axis=-1).mean()
    assert independent > 1.1 * truth
    assert model.log_density(X[22:], y[22:]).mean() > 1.02 * independent


def test_the_rodents_are_forecast_better_than_by_a_moving_average(rodents):
    X, y = make_xy(rodents.values)
    model = DynamicMultivariateProbit(**RECOMMENDED).fit(X[:-4], y[:-4])

    def loss(chances):
        return -np.nanmean(np.log(np.abs(1 - y[-4:] - chances)))

    averages = [stats.norm.cdf(probit.shares(rodents.values, h)[-5:-1]) for h in (1, 2, 6)]
    assert loss(model.predict(X[-4:])) < min(map(loss, averages))
    assert -np.nanmean(model.log_density(X[-4:], y[-4:])) / 12 < loss(model.predict(X[-4:]))


def test_a_whole_species_list_needs_no_warning():
    panel = with_rare_species(1).astype(float)
    panel[..., 0], panel[..., 1], panel[..., 2] = 0, 1, np.nan
    model = DynamicMultivariateProbit(**RECOMMENDED).fit(panel)
    assert list(model.status_[:4]) == ["constant", "constant", "no_data", "ok"]
    forecast = model.forecast(30, n_paths=20)
    assert forecast[..., 0].max() < 0.01 and forecast[..., 1].min() > 0.98
    assert np.isfinite(model.summary().loc[0].std_error).all() and np.isfinite(model.aic_)
    assert np.isfinite(model.marginal_effects()).all(axis=None)


@pytest.mark.parametrize("method", ["plug_in", "joint"])
def test_the_full_likelihood_keeps_the_prior(method):
    panel = probit.community(15, 30, 3, seed=2)[0]
    options = {"half_lives": 3, "hierarchical": True}
    expected = DynamicMultivariateProbit(**options).fit(panel).summary()
    table = DynamicMultivariateProbit(method=method, **options).fit(panel).summary()
    assert (np.abs(table.estimate - expected.estimate) < 0.5 * expected.std_error).all()
    assert_allclose(table.std_error, expected.std_error, rtol=0.15)


def test_covariates_by_series_share_one_prior_in_their_own_units():
    rng = np.random.default_rng(0)
    w = rng.normal(size=(30, 40, 8, 1)) * np.geomspace(1, 10, 8)[:, None]
    panel = 0.2 * w[..., 0] + rng.normal(size=(30, 40, 8)) > 0
    model = DynamicMultivariateProbit(0, hierarchical=True).fit(*make_xy(panel, known=w))
    assert model.prior_mean_["x0"] == pytest.approx(0.2, abs=0.02)
    assert model.prior_scale_["x0"] < 0.03


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"smoothed_coef": [1, 1]}, "half_lives names 0"),
        ({"loadings": [[0.8, 0.8], [0, 0]]}, "sum to less than 1"),
        ({"loadings": [0.5, 0.5], "correlation": np.eye(2)}, "only one of the two"),
        ({"n_factors": 1}, "loadings has 0"),
        ({"loadings": [0.5, 0.5], "method": "joint"}, "needs method='two_step'"),
        ({"hierarchical": "yes"}, "True or False"),
        ({"n_factors": 10**9}, "past the limit"),
    ],
)
def test_values_that_disagree_are_refused(values, message):
    with pytest.raises(ValueError, match=message):
        DynamicMultivariateProbit.from_params(intercept=[0, 0], **values)
