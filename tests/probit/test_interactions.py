"""A lone interaction is found, and none is where there is none.

Smaller versions of examples/replications/probit_interactions.py.
"""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import probit
from scipy import stats

from sktime_bin import DynamicMultivariateProbit, make_xy
from sktime_bin._probit.fitting import hierarchy
from sktime_bin.exceptions import DataWarning

NOISE = np.random.default_rng(1).normal
LEVEL = NOISE(-0.3, 0.6, 12)
ANGLE = 2 * np.pi * np.arange(140)[:, None, None] / 12
CONFOUNDED = {
    "sites": LEVEL + NOISE(0, 0.7, (260, 1)) + np.zeros((30, 1, 1)),
    "season": LEVEL + 0.8 * np.sin(ANGLE + NOISE(0, 3, 12)) + np.zeros((24, 1)),
    "years": LEVEL + NOISE(0, 0.4, (45, 1, 1)).cumsum(axis=0) / 2 + np.zeros((60, 1)),
}


def discovered(table):
    """Return the cross effects and correlations that pass at a false discovery rate of 5%."""
    found = table.index[table.p_adjusted < 0.05]
    cross = {(j, name) for j, name in found if name.endswith("[t-1]") and name != f"y{j}[t-1]"}
    return cross, {(j, name) for j, name in found if name.startswith("corr")}


@pytest.fixture(scope="module")
def lone():
    level = np.full((45, 24, 30), -0.5)
    panels = [probit.driven(level, seed, effect=0.8, correlation=0.6) for seed in range(6)]
    return [DynamicMultivariateProbit.recommended().fit(panel) for panel in panels]


def test_a_lone_effect_and_a_lone_correlation_are_found_at_their_size(lone):
    tables = [model.summary(adjust="fdr") for model in lone]
    assert all(discovered(table) == ({(0, "y1[t-1]")}, {(3, "corr[y2]")}) for table in tables)
    for key, truth in [((0, "y1[t-1]"), 0.8), ((3, "corr[y2]"), 0.6)]:
        rows = [table.loc[key] for table in tables]
        assert np.mean([row.estimate for row in rows]) == pytest.approx(truth, abs=0.1)
        assert sum(row.lower < truth < row.upper for row in rows) >= 5


def test_a_prior_from_a_sample_of_equations_serves_them_all(lone, monkeypatch):
    monkeypatch.setattr(hierarchy, "_SAMPLE_CELLS", 0)
    monkeypatch.setattr(hierarchy, "_SMALLEST_SAMPLE", 12)
    panel = probit.driven(np.full((45, 24, 30), -0.5), 0, effect=0.8, correlation=0.6)
    table = DynamicMultivariateProbit.recommended().fit(panel).summary(adjust="fdr")
    expected = lone[0].summary(adjust="fdr")
    assert discovered(table) == discovered(expected)
    assert (np.abs(table.estimate - expected.estimate) < 2 * table.std_error).all()


def test_the_bootstrap_keeps_the_lone_ones():
    panel = probit.driven(np.full((45, 24, 8), -0.5), 0, effect=0.8, correlation=0.6)
    model = DynamicMultivariateProbit.recommended().fit(panel)
    keys = [(0, "y1[t-1]"), (3, "corr[y2]")]
    table = model.bootstrap(20).loc[keys]
    assert (table.lower > 0.3).all()
    assert_allclose(table.std_error, model.summary().std_error[keys], rtol=0.5)


def test_a_fit_with_a_lone_pair_is_rebuilt_from_its_attributes(lone):
    model = lone[0]
    names = "intercept", "ar_coef", "smoothed_coef", "peer_coef", "correlation", "loadings"
    values = {name: getattr(model, f"{name}_") for name in names}
    known = DynamicMultivariateProbit.from_params(
        **values, half_lives=model.half_lives, peers=model.peers
    )
    panel = model.simulate(4)
    assert_allclose(known.log_density(panel), model.log_density(panel, history="fresh"))


def test_patterns_with_a_lone_pair_equal_the_normal_integral():
    loadings = np.array([[0.5], [0.4], [-0.3], [0.6], [0.2]])
    corr = loadings @ loadings.T + np.diag(1 - loadings[:, 0] ** 2)
    corr[1, 2] = corr[2, 1] = 0.55
    intercept = np.array([0.3, -0.5, 0.1, -1.0, 0.6])
    model = DynamicMultivariateProbit.from_params(
        intercept=intercept, loadings=loadings, correlation=corr
    )
    patterns = np.array(list(itertools.product([0.0, 1.0], repeat=5)))
    expected = np.array(
        [
            stats.multivariate_normal(cov=corr * np.outer(sign, sign), seed=0).cdf(sign * intercept)
            for sign in 2 * patterns - 1
        ]
    )
    assert_allclose(model.predict_joint(np.zeros((32, 5)), patterns), expected, rtol=0.01)
    given = (patterns[:, [0, 1, 3, 4]] == [1, 1, 0, 1]).all(axis=1)
    found = model.predict_conditional(np.zeros((1, 5)), [1, 1, np.nan, 0, 1])[0]
    assert_allclose(found, expected[given] @ patterns[given] / expected[given].sum(), rtol=0.01)


@pytest.mark.parametrize("cause", CONFOUNDED)
def test_what_species_share_is_no_interaction(cause):
    model = DynamicMultivariateProbit.recommended(season=12 if cause == "season" else None)
    table = model.fit(probit.driven(CONFOUNDED[cause], 0)).summary(adjust="fdr")
    assert not discovered(table)[0]


@pytest.mark.parametrize(
    ("cause", "options", "message"),
    [
        ("sites", {"peers": None}, "rich and poor units.*'richness'"),
        ("season", {}, "a cycle.*season="),
        ("years", {"peers": None, "hierarchical": False}, "good and bad periods.*'region'"),
    ],
)
def test_discoveries_that_a_missing_term_explains_get_a_warning(cause, options, message):
    model = DynamicMultivariateProbit.recommended(**options)
    model.fit(probit.driven(CONFOUNDED[cause], 0))
    with pytest.warns(DataWarning, match=message):
        model.summary(adjust="fdr")


def test_real_interactions_get_no_warning():
    for seed in range(10):
        panel, w = probit.simulate(60, 30, seed)
        table = DynamicMultivariateProbit().fit(*make_xy(panel, past=w)).summary(adjust="fdr")
        assert (0, "y1[t-1]") in discovered(table)[0]


def test_more_outcomes_than_rows_make_no_factors_of_noise():
    panel = np.random.default_rng(0).random((216, 120)) < 0.4
    model = DynamicMultivariateProbit(0, hierarchical=True, n_factors=3).fit(panel[:16])
    X, y = make_xy(panel[15:])
    apart = np.log(np.abs(1 - y - model.predict(X))).sum(axis=1).mean()
    assert model.log_density(X, y).mean() > 1.01 * apart


def test_recommended_shows_its_options_and_takes_the_callers():
    model = DynamicMultivariateProbit.recommended(season=12, half_lives=5)
    chosen = {"season": 12, "half_lives": 5, "peers": ("region", "richness"), "n_factors": 3}
    assert chosen.items() <= model.get_params().items()
    joint = DynamicMultivariateProbit.recommended(method="joint")
    assert joint.fit(probit.simulate(40, 30, seed=0)[0]).correlation_[0, 1] < 0
