"""Gaps, few clusters, penalties, reassigned attributes and awkward panels."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import gaussian, probit
from scipy import optimize, stats

from sktime_bin import DynamicMultivariateProbit, datasets, make_xy
from sktime_bin._core.view import ModelView
from sktime_bin._probit.fitting.pairwise import fit_pairs, marginals
from sktime_bin.exceptions import DataWarning, PanelWarning

quiet = pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")


def persistent(k=4, **values):
    return DynamicMultivariateProbit.from_params(
        intercept=np.full(k, -0.9),
        ar_coef=2 * np.eye(k) + 0.6 * np.eye(k, k=1) - 0.6 * np.eye(k, k=-1),
        loadings=np.full(k, 0.6),
        **values,
    )


@pytest.mark.parametrize("values", [{}, {"smoothed_coef": [0.5] * 4, "half_lives": 2}], ids=str)
def test_a_forecast_after_a_missing_period_is_the_two_step_forecast(values):
    panel = persistent(n_units=20, **values).simulate(8)
    expected = persistent(**values).update(panel).forecast(3, n_paths=20_000)
    after_gap = persistent(**values).update(np.concatenate([panel, np.nan * panel[:1]]))
    assert_allclose(after_gap.forecast(2, n_paths=20_000), expected[1:], atol=0.015)


@pytest.mark.parametrize("share", [0.05, 0.3])
def test_probabilities_are_calibrated_after_a_gap(share):
    model = persistent(n_units=int(100 / share))
    panel = model.simulate(100)
    X, y = make_xy(np.where(np.random.default_rng(0).random(panel.shape) < share, np.nan, panel))
    after = np.isnan(X[5:]) & ~np.isnan(y[5:])
    chances, actual = model.predict(X)[5:][after], y[5:][after]
    for part in np.array_split(np.argsort(chances), 4):
        assert chances[part].mean() == pytest.approx(actual[part].mean(), abs=0.02)


def test_every_observed_target_has_a_density():
    model = persistent(n_units=3)
    panel = model.simulate(6)
    panel[2, 0], panel[3, 1, :3] = np.nan, np.nan
    X, y = make_xy(panel)
    by_unit = ModelView(model).log_densities(X, y)[..., 0]
    assert (np.isfinite(by_unit) == ~np.isnan(y).all(axis=-1)).all()
    assert_allclose(by_unit, model.log_density(X, y))
    chance = model.predict(X)[2, 1, 3]
    assert by_unit[2, 1] == pytest.approx(np.log(abs(1 - y[2, 1, 3] - chance)))


@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.SeparationWarning")
def test_searches_that_could_cycle_converge():
    data = datasets.load_rodents()
    X, y = make_xy(data.data[:22, :, :2], past=data.covariates)
    assert DynamicMultivariateProbit(2).fit(X, y).converged_
    options = {"half_lives": (2, 20), "cross_lags": False, "hierarchical": True, "n_factors": 3}
    X, y = make_xy(data.data[:18], known=data.plots)
    assert DynamicMultivariateProbit(**options).fit(X, y).converged_


def test_a_late_species_need_not_cost_the_others_their_rows(rodents):
    late = rodents.astype(float).copy()
    late[:20, :, 0] = np.nan
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert DynamicMultivariateProbit().fit(late).n_obs_ == 96
    (lost,) = [str(warning.message) for warning in caught if warning.category is DataWarning]
    assert "gaps are in DM" in lost and "missing_lags='fill'" in lost
    model = DynamicMultivariateProbit(missing_lags="fill", hierarchical=True, n_factors=2).fit(late)
    # The 575 rows of the complete panel, and the one whose first lags were never recorded.
    assert model.n_obs_ == ModelView(model).fitted_cells().any(axis=-1).sum() == 576
    assert np.isfinite(model.summary().loc["DO"].std_error).all()
    late[20:, :, 1] = np.nan
    with pytest.raises(ValueError, match=r"0 complete rows.*missing_lags='fill'"):
        DynamicMultivariateProbit().fit(late)


def test_filled_lags_give_nearly_the_estimates_of_complete_data():
    panel = persistent(n_units=150).simulate(40)
    holed = np.where(np.random.default_rng(0).random(panel.shape) < 0.1, np.nan, panel)
    model = DynamicMultivariateProbit(missing_lags="fill").fit(holed)
    complete = DynamicMultivariateProbit().fit(panel)
    assert model.n_obs_ >= complete.n_obs_ - 2
    assert np.diag(model.ar_coef_[0] - complete.ar_coef_[0]).mean() == pytest.approx(0, abs=0.05)
    ratio = model.bootstrap(12).std_error / model.summary().std_error
    assert ratio.median() == pytest.approx(1, abs=0.2)


def test_intervals_allow_for_a_ridge_penalty():
    covered = []
    for seed in range(12):
        panel, w = probit.simulate(25, 24, seed)
        model = DynamicMultivariateProbit(alpha=100).fit(*make_xy(panel, past=w))
        tables = model.summary(), model.bootstrap(40)
        truth = np.append(np.column_stack([probit.INTERCEPT, probit.AR, probit.SLOPE]), -0.2)
        covered.append([(table.lower < truth) & (truth < table.upper) for table in tables])
    assert (np.mean(covered, axis=(0, 2)) > 0.85).all()


def test_few_clusters_get_students_intervals():
    model = DynamicMultivariateProbit().fit(probit.simulate(100, 5, seed=0)[0])
    table = model.summary(covariance="cluster_unit")
    margin, r = stats.t.ppf(0.975, 4) * table.std_error, table.estimate.iloc[-1]
    assert_allclose((table.upper - table.estimate)[:-1], margin[:-1])
    assert_allclose(table.upper.iloc[-1], np.tanh(np.arctanh(r) + margin.iloc[-1] / (1 - r * r)))
    assert_allclose(table.p_value, 2 * stats.t.sf(table.z.abs(), 4))


def test_bootstrap_intervals_have_their_level():
    model = DynamicMultivariateProbit().fit(probit.simulate(40, 15, seed=0)[0])
    for level in (0.8, 0.95):
        table = model.bootstrap(200, level=level)
        width = ((table.upper - table.lower) / table.std_error).mean()
        assert width == pytest.approx(2 * stats.norm.ppf(0.5 + level / 2), rel=0.08)


def test_quantiles_are_those_of_a_zero_or_one():
    model = DynamicMultivariateProbit.from_params(intercept=stats.norm.ppf([0.05, 0.5, 0.95]))
    expected = [[0, 0, 1], [0, 1, 1], [1, 1, 1]]
    assert model.forecast_quantiles(1, [0.1, 0.6, 0.99])[:, 0].tolist() == expected
    found = model.predict_quantiles(np.zeros((1, 3)), [0.1, 0.6, 0.99], labelled=True)
    assert found.dims[0] == "quantile" and found[:, 0].values.tolist() == expected


def test_showing_a_model_computes_nothing(rodents, monkeypatch):
    model = DynamicMultivariateProbit().fit(rodents[..., :3])
    with monkeypatch.context() as patched:
        patched.setattr(type(model), "_training_log_likelihood", lambda _: pytest.fail("computed"))
        assert "predict" in dir(model) and model._repr_mimebundle_()
    assert np.isfinite(model.bic_) and "aic_" in dir(model)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("intercept_", np.zeros(2)),
        ("ar_coef_", np.zeros((0, 5, 5))),
        ("smoothed_coef_", np.zeros((5, 3))),
        ("covariate_coef_", np.zeros((5, 1))),
        ("correlation_", np.eye(2)),
        ("correlation_", np.ones((5, 5))),
        ("loadings_", np.full((5, 1), np.nan)),
    ],
)
def test_reassigned_attributes_are_checked(name, value):
    model = persistent(5, n_units=2)
    panel = model.simulate(3)
    setattr(model, name, value)
    for call in (lambda: model.simulate(2), lambda: model.log_density(panel)):
        with pytest.raises(ValueError, match=name[:-1]):
            call()


def test_a_reassigned_correlation_outranks_the_loadings():
    model = persistent(5)
    model.correlation_ = np.eye(5)
    X = np.zeros((1, 5))
    assert model.predict_joint(X, np.ones(5)) == pytest.approx(model.predict(X).prod())


@quiet
@pytest.mark.parametrize("options", [{}, {"method": "joint"}, {"hierarchical": True}], ids=str)
def test_an_unfinished_fit_has_a_summary(options):
    panel, w = probit.simulate(20, 5, seed=0)
    model = DynamicMultivariateProbit(max_iter=1, **options).fit(*make_xy(panel, past=1e150 * w))
    table = model.summary()
    assert not model.converged_
    assert table.std_error.notna().all() or (table.note[table.std_error.isna()] != "").all()


def series(kind, rng, shape):
    time = np.arange(shape[0])[:, None] + np.zeros(shape)
    return {
        "trend": rng.random(shape) < time / shape[0],
        "step": time > rng.integers(shape[0]),
        "constant": np.full(shape, rng.integers(2)),
        "spike": time == rng.integers(shape[0]),
        "tie": time % 2,
        "noise": rng.random(shape) < 0.3,
    }[kind]


@settings(max_examples=40)
@given(
    kinds=st.lists(
        st.sampled_from(["trend", "step", "constant", "spike", "tie", "noise"]),
        min_size=1,
        max_size=5,
    ),
    shape=st.tuples(st.integers(3, 30), st.integers(1, 6)),
    missing=st.sampled_from([0, 0.1, 0.5]),
    options=st.fixed_dictionaries(
        {
            "lags": st.integers(0, 2),
            "alpha": st.sampled_from([0, 1]),
            "cross_lags": st.booleans(),
            "half_lives": st.sampled_from([(), (0.01,), (2, np.inf)]),
            "hierarchical": st.booleans(),
            "n_factors": st.sampled_from([None, 3]),
            "missing_lags": st.sampled_from(["drop", "fill"]),
        }
    ),
    seed=st.integers(0, 100),
)
def test_any_panel_gives_finite_results_or_a_reason(kinds, shape, missing, options, seed):
    rng = np.random.default_rng(seed)
    panel = np.stack([series(kind, rng, shape) for kind in kinds], axis=-1).astype(float)
    panel[rng.random(panel.shape) < missing] = np.nan
    with warnings.catch_warnings(action="ignore", category=PanelWarning):
        try:
            model = DynamicMultivariateProbit(n_points=64, **options).fit(panel)
        except ValueError as error:
            assert "Too few periods" in str(error)
            return
    for chances in (model.predict(panel[:-1]), model.forecast(5, n_paths=10)):
        assert ((chances > 0) & (chances < 1)).all()
    assert np.isfinite(model.log_likelihood_) and len(model.status_) == len(kinds)
    table = model.summary()
    assert table.std_error.notna().all() or (table.note[table.std_error.isna()] != "").all()


def test_a_pair_with_a_nearly_impossible_row_reaches_its_maximum():
    rng = np.random.default_rng(0)
    index = np.append(rng.normal(size=(40, 2)), [[-3.7, -3.7], [-4.5, -4.5]], axis=0)
    y = index + rng.multivariate_normal([0, 0], [[1, -0.6], [-0.6, 1]], 42) > 0
    y[40] = True
    sign = 2.0 * y - 1

    def loss(r):
        loading = np.sqrt(abs(r)) * np.array([[1], [np.sign(r)]])
        rows = zip(index, sign, strict=True)
        return -sum(gaussian.log_factors(m, s, loading, 201) for m, s in rows)

    found = fit_pairs(marginals(index.T, sign.T), np.ones(42), np.array([[1, 0]]), 1e-8, 100)
    expected = optimize.minimize_scalar(loss, bounds=(-0.9, 0.9)).x
    assert_allclose(found[0], [expected, 1], atol=1e-4)


def test_a_surprising_pattern_under_strong_factors():
    loading, intercept = np.full(12, 0.97), np.linspace(-6, 2, 12)
    pattern = np.arange(12) < 6
    model = DynamicMultivariateProbit.from_params(intercept=intercept, loadings=loading)
    expected = gaussian.log_one_factor(intercept, 2.0 * pattern - 1, loading)
    assert model.log_density(np.zeros((1, 12)), pattern[None])[0] == pytest.approx(expected)
