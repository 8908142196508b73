"""Fitting MarkovSwitchingVAR, against statsmodels, hmmlearn and the autoregression."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import eigvalsh
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import VAR

import sktime_bin as sb
from sktime_bin import MarkovSwitchingAR, MarkovSwitchingVAR, make_xy
from sktime_bin._markov.var import starts
from sktime_bin.exceptions import DataWarning, DegenerateSeriesWarning

TRUTH = MarkovSwitchingVAR.from_params(
    transition_matrix=[[0.9, 0.1], [0.2, 0.8]],
    intercept=[[-1.0, 0.0], [1.5, 1.0]],
    ar_coef=[[0.5, 0.2], [-0.2, 0.3]],
    covariance=[[[1.0, 0.5], [0.5, 1.0]], [[1.5, -0.6], [-0.6, 2.0]]],
)
quiet = pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")


@pytest.fixture(scope="module")
def economy():
    fed = sb.datasets.load_fedfunds()
    return fed.covariates.to_pandas().assign(fedfunds=fed.data.to_pandas()).dropna()


def with_gaps(y, share):
    return np.where(np.random.default_rng(0).random(y.shape) < share, np.nan, y)


def test_one_regime_equals_statsmodels(economy):
    y = economy.to_numpy()
    w = np.random.default_rng(0).normal(size=(len(y) + 6, 1))
    theirs = VAR(y, exog=w[:-6]).fit(3)
    ours = MarkovSwitchingVAR(1, 3).fit(*make_xy(y, known=w[:-6]))
    assert ours.log_likelihood_ == pytest.approx(theirs.llf, abs=1e-8)
    assert_allclose(ours.ar_coef_[0], theirs.coefs, atol=1e-8)
    assert_allclose(ours.intercept_[0], theirs.params[0], atol=1e-8)
    assert_allclose(ours.covariate_coef_[0, :, 0], theirs.params[1], atol=1e-8)
    assert_allclose(ours.covariance_[0], theirs.sigma_u_mle, atol=1e-8)
    assert_allclose(ours.forecast(6, covariates=w[-6:]), theirs.forecast(y, 6, w[-6:]), atol=1e-8)
    responses = theirs.irf(12)
    assert_allclose(ours.impulse_response(12), responses.irfs, atol=1e-8)
    assert_allclose(ours.impulse_response(12, cumulative=True), responses.cum_effects, atol=1e-8)
    # statsmodels divides the covariance by the degrees of freedom, not by the periods.
    share = theirs.df_resid / theirs.nobs
    orthogonal = ours.impulse_response(12, orthogonal=True)
    assert_allclose(orthogonal, np.sqrt(share) * responses.orth_irfs, atol=1e-8)
    variance = np.diagonal(theirs.mse(6), axis1=1, axis2=2)
    assert_allclose(ours.forecast_variance(6, covariates=w[-6:]), share * variance, rtol=1e-8)
    names = ["intercept", "x0", *(f"{j}.L{lag}" for lag in (1, 2, 3) for j in range(3))]
    errors = ours.summary().std_error.unstack(0).loc[names]
    assert_allclose(errors, np.sqrt(share) * theirs.stderr, rtol=1e-5)


@quiet
@pytest.mark.parametrize(
    ("options", "share"),
    [
        ({}, 0.0),
        ({"lags": 2, "switching_variance": True}, 0.0),
        ({"switching_ar": True, "switching_level": False, "initial": "estimated"}, 0.0),
        ({"lags": 2}, 0.1),
        ({"missing_lags": "fill", "pooled": True}, 0.2),
    ],
)
def test_one_outcome_equals_the_autoregression(options, share):
    y = with_gaps(TRUTH.simulate(200, n_paths=2)[..., 0].T, share)
    ours = MarkovSwitchingVAR(**options).fit(y[..., None])
    twin = MarkovSwitchingAR(form="intercept", **options).fit(y)
    assert_allclose(ours.log_likelihood_.sum(), twin.log_likelihood_.sum(), atol=1e-6)
    assert_allclose(ours.bic_.sum(), twin.bic_.sum(), atol=1e-5)
    assert_allclose(ours.intercept_[..., 0], twin.intercept_, atol=1e-3)
    assert_allclose(ours.ar_coef_[..., 0, 0], twin.ar_coef_, atol=1e-3)
    assert_allclose(ours.covariance_[..., 0, 0], twin.scale_**2, rtol=1e-3)
    assert_allclose(ours.forecast(3)[..., 0], twin.forecast(3), atol=1e-3)
    errors = [model.summary().std_error for model in (ours, twin)]
    errors = [
        column[column.index.get_level_values(-1).str.contains("int|trans")] for column in errors
    ]
    assert_allclose(*errors, rtol=5e-3)


@quiet
@pytest.mark.parametrize("options", [{}, {"switching_ar": True}, {"n_regimes": 3}])
def test_one_real_outcome_gets_the_same_maximum(options):
    rate = sb.datasets.load_fedfunds().data
    ours = MarkovSwitchingVAR(**options).fit(rate)
    twin = MarkovSwitchingAR(form="intercept", **options).fit(rate)
    assert ours.log_likelihood_ == pytest.approx(twin.log_likelihood_, abs=1e-6)
    assert_allclose(ours.regime_probabilities(), twin.regime_probabilities(), atol=1e-3)


@pytest.mark.parametrize("m", [2, 3])
@pytest.mark.parametrize("differences", [0, 1])
def test_without_lags_it_reaches_the_best_of_ten_hmmlearn_fits(economy, m, differences):
    from hmmlearn.hmm import GaussianHMM

    y = np.diff(economy.to_numpy(), differences, axis=0)
    fits = [GaussianHMM(m, "full", n_iter=200, tol=1e-4, random_state=i).fit(y) for i in range(10)]
    ours = MarkovSwitchingVAR(m, 0, switching_variance=True, initial="estimated").fit(y)
    assert ours.status_ == "ok"
    assert ours.log_likelihood_ > max(fit.score(y) for fit in fits) - 1e-6
    twin = fits[0]
    twin.startprob_ = ours.initial_distribution_
    twin.transmat_ = ours.transition_matrix_
    twin.means_ = ours.intercept_
    twin.covars_ = ours.covariance_
    assert ours.log_likelihood_ == pytest.approx(twin.score(y), abs=1e-8)
    assert_allclose(ours.regime_probabilities(), twin.predict_proba(y)[1:], atol=1e-8)
    assert_array_equal(ours.decode(), twin.predict(y)[1:])


@quiet
@pytest.mark.parametrize(("share", "missing_lags"), [(0, "drop"), (0.2, "drop"), (0.2, "fill")])
def test_the_truth_is_recovered(share, missing_lags):
    y = with_gaps(TRUTH.simulate(4_000), share)
    model = MarkovSwitchingVAR(switching_variance=True, missing_lags=missing_lags, n_init=2).fit(y)
    assert model.status_ == "ok"
    assert model.log_likelihood_ == pytest.approx(
        model.log_density(y)[model._fitted_cells().any(axis=(1, 2))].sum()
    )
    fit = model._table("summary")
    z = (fit.estimate - fit.select(TRUTH._parameters().theta)) / model.summary().std_error
    assert np.abs(z).max() < 3.5 and 0.5 < np.std(z) < 1.5


def test_lost_periods_are_counted_and_fill_keeps_them(economy):
    late = economy.copy()
    late.iloc[:80, 1] = np.nan
    with pytest.warns(DataWarning, match=r"gaps are in inflation\. missing_lags='fill'"):
        assert MarkovSwitchingVAR(1).fit(late).n_obs_ == len(late) - 81
    assert MarkovSwitchingVAR(1, missing_lags="fill").fit(late).n_obs_ == len(late) - 1


def test_bands_match_the_asymptotic_errors_of_one_regime():
    y = TRUTH.simulate(600)
    model = MarkovSwitchingVAR(1).fit(y)
    lower, upper = model.impulse_response_bands(3, level=0.9, n_resamples=400)
    response = model.impulse_response(3)
    assert (lower <= response).all() and (response <= upper).all()
    assert_allclose((upper - lower)[1:], 2 * 1.645 * VAR(y).fit(1).irf(3).stderr()[1:], rtol=0.2)


def test_bands_are_labelled_parallel_and_show_progress(always_parallel, capsys):
    values = TRUTH.simulate(150, n_paths=2).transpose(1, 0, 2)
    coords = {"time": np.arange(150), "country": ["no", "se"], "series": ["gap", "rate"]}
    panel = xr.DataArray(values, dims=list(coords), coords=coords)
    for pooled in (False, True):
        model = MarkovSwitchingVAR(pooled=pooled, n_init=2).fit(panel)
        how = {"regime": 1, "orthogonal": True, "labelled": True}
        serial = model.impulse_response_bands(2, n_resamples=6, level=0.8, **how)
        assert serial.dims == ("quantile", "step", "country", "response", "shock")
        assert serial["quantile"].values.tolist() == [0.1, 0.9] and serial.notnull().all()
        assert pooled == np.array_equal(serial.sel(country="no"), serial.sel(country="se"))
        model.set_params(n_jobs=2, verbose=True)
        assert serial.equals(model.impulse_response_bands(2, n_resamples=6, level=0.8, **how))
        assert "bootstrap: 100%" in capsys.readouterr().err
        impact = model.impulse_response(2, **how).sel(step=0, country="se")
        assert impact.sel(response="gap", shock="rate") == 0
        assert_allclose(impact.values @ impact.values.T, model.covariance_[1, 1])


def test_tables_are_dated_and_listed_by_equation(economy):
    model = MarkovSwitchingVAR(switching_variance=True).fit(economy)
    table = model.summary()
    assert table.estimate["fedfunds", "inflation.L1"] == model.ar_coef_[0, 0, 2, 1]
    assert table.estimate["fedfunds", "covariance.output_gap[1]"] == model.covariance_[1, 2, 0]
    assert table.estimate["(chain)", "transition[0,1]"] == model.transition_matrix_[0, 1]
    assert model.regime_probabilities(labelled=True).shape == (len(economy) - 1, 2)
    ahead = sb.forecast(model, 2, quantiles=[0.1])
    assert ahead.index[0] == (pd.Timestamp("2011-01-01"), "output_gap")


def test_an_explosive_fit_is_followed_with_a_warning():
    growth = (
        np.outer(1.05 ** np.arange(80), [1, 2]) + np.random.default_rng(0).normal(size=(80, 2)) / 20
    )
    with pytest.warns(DegenerateSeriesWarning, match="explosive: .* 5% a period"):
        model = MarkovSwitchingVAR(1).fit(growth)
    assert_allclose(model.forecast(10)[-1], np.array([1, 2]) * 1.05**89, rtol=0.01)
    assert model.spectral_radius() == pytest.approx(1 / np.abs(VAR(growth).fit(1).roots).min())


def test_a_rare_explosive_regime_is_passed_over(economy):
    changes = economy.diff().dropna()
    model = MarkovSwitchingVAR(3, switching_ar=True).fit(changes)
    assert np.abs(model.forecast(200)).max() < np.abs(changes.to_numpy()).max()


def test_a_covariance_that_vanishes_in_one_direction_is_passed_over():
    levels = macrodata.load_pandas().data.iloc[:, 2:8].to_numpy()
    changes = with_gaps(np.diff(levels, axis=0), 0.1)
    model = MarkovSwitchingVAR(lags=2, switching_variance=True, missing_lags="fill", n_init=9)
    assert model.fit(changes).status_ == "ok"
    ratios = eigvalsh(*model.covariance_)
    assert 1e-3 < ratios.min() < ratios.max() < 1e3


def test_units_are_fitted_apart_even_if_some_cannot_be():
    y = TRUTH.simulate(120, n_paths=6).transpose(1, 0, 2).copy()
    y[:, 1] = 3.0
    y[4:, 2] = np.nan
    y[:, 3, 1] = 7.0
    y[:, 4, 1] = 2 * y[:, 4, 0]
    y[:, 5, 0] = np.nan
    with pytest.warns(DegenerateSeriesWarning):
        model = MarkovSwitchingVAR(missing_lags="fill").fit(y)
    assert model.status_.tolist() == ["ok", "constant", "too_few", *["collapsed"] * 3]
    alone = MarkovSwitchingVAR().fit(y[:, 0])
    assert_allclose(model.forecast(3)[:, 0], alone.forecast(3), atol=1e-6)
    ahead = model.forecast(3)
    assert_allclose(ahead[:, [1, 3], 1], [[3, 7]] * 3, atol=1e-6)
    assert_allclose(ahead[:, 4, 1], 2 * ahead[:, 4, 0], atol=1e-3)
    assert np.isfinite(model.forecast_quantiles(3, [0.1], n_paths=50)).all()
    assert np.isnan(model.impulse_response_bands(1, n_resamples=3)[:, :, 1:]).all()


@quiet
def test_extreme_sizes_are_fitted_or_refused():
    y = TRUTH.simulate(150)
    plain = MarkovSwitchingVAR().fit(y)
    unit = np.array([1e150, 1e-130])
    model = MarkovSwitchingVAR(max_iter=sys.maxsize).fit(y * unit)
    assert_allclose(model.forecast(2) / unit, plain.forecast(2), rtol=1e-4)
    assert_allclose(model.summary().z, plain.summary().z, rtol=1e-2)
    assert len(MarkovSwitchingVAR(max_iter=1).fit(y).summary()) == len(plain.summary())
    before = pickle.dumps(plain)
    with pytest.raises(ValueError, match="Rescale"):
        plain.fit(y * 1e200)
    with pytest.raises(ValueError, match="parameters, past the limit"):
        plain.fit(np.tile(y, 50))
    with pytest.raises(ValueError, match="share their covariates"):
        plain.fit(np.ones((9, 2, 2, 2)), np.ones((9, 2, 2)))
    assert pickle.dumps(plain) == before
    with pytest.raises(ValueError, match="lagged values"):
        MarkovSwitchingVAR(lags=[5_000]).fit(y)
    with pytest.raises(ValueError, match="Nothing differs"):
        MarkovSwitchingVAR(switching_level=False).fit(y)


SHAPES = {
    "noise": lambda t, rng: rng.normal(size=len(t)),
    "trend": lambda t, rng: t,
    "growth": lambda t, rng: 1.05**t + 0.01 * rng.normal(size=len(t)),
    "walk": lambda t, rng: rng.normal(size=len(t)).cumsum(),
    "step": lambda t, rng: 1.0 * (t > len(t) / 2),
    "constant": lambda t, rng: 0 * t + 2,
    "spike": lambda t, rng: rng.normal(size=len(t)) + 1e4 * (t == len(t) // 3),
    "ties": lambda t, rng: rng.poisson(0.4, len(t)),
}


@quiet
@settings(max_examples=60)
@given(
    shapes=st.lists(st.sampled_from(sorted(SHAPES)), min_size=1, max_size=3),
    n=st.sampled_from([8, 30, 70]),
    share=st.sampled_from([0, 0, 0.1, 0.4]),
    options=st.fixed_dictionaries(
        {
            "n_regimes": st.integers(1, 3),
            "lags": st.integers(0, 2),
            "switching_ar": st.booleans(),
            "switching_variance": st.booleans(),
            "missing_lags": st.sampled_from(["drop", "fill"]),
        }
    ),
)
def test_awkward_series_give_finite_forecasts_or_a_reason(shapes, n, share, options):
    rng = np.random.default_rng(n)
    y = np.column_stack([SHAPES[name](np.arange(float(n)), rng) for name in shapes])
    y = with_gaps(y, share)
    try:
        model = MarkovSwitchingVAR(n_init=2, max_iter=100, **options).fit(y)
    except ValueError as error:
        assert "Too few periods" in str(error)
        return
    assert np.isfinite(model.forecast(5)).all() and np.isfinite(model.predict(y)).all()
    assert np.isfinite(model.forecast_quantiles(3, [0.1, 0.9], n_paths=50)).all()
    assert np.isfinite(model.log_likelihood_) and (model.forecast_variance(2) > 0).all()
    table = model.summary()
    assert table.std_error.notna().all() or (table.note[table.std_error.isna()] != "").all()


@pytest.mark.parametrize("order", [0, 1])
def test_em_steps_shorten_the_climb_of_a_large_model_to_the_same_maximum(order, monkeypatch):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(3, 10, 10)) / 3
    y = MarkovSwitchingVAR.from_params(
        transition_matrix=0.85 * np.eye(3) + 0.05,
        intercept=rng.normal(size=(3, 10)),
        covariance=root @ root.mT + 0.5 * np.eye(10),
    ).simulate(1_200, random_state=0)
    options = {"switching_variance": True, "switching_ar": bool(order), "n_init": 3}
    warmed = MarkovSwitchingVAR(3, order, **options).fit(y)
    monkeypatch.setattr(starts, "_needs_em", lambda emission, fit: False)
    plain = MarkovSwitchingVAR(3, order, **options).fit(y)
    assert warmed.log_likelihood_ == pytest.approx(plain.log_likelihood_, abs=1e-5)
    assert warmed.n_iter_ < plain.n_iter_
