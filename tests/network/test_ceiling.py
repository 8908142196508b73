"""Every fit returns, and no forecast runs away."""

import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import network

from sktime_bin import CensoredNetworkAR, make_xy
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.exceptions import DegenerateSeriesWarning
from sktime_bin.model_selection import RollingWindowSplit, backtest

both_methods = pytest.mark.parametrize("method", ["lad", "mle"])
tolerates_fallbacks = pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")


@tolerates_fallbacks
@both_methods
@pytest.mark.parametrize("lags", [1, 7])
@pytest.mark.parametrize("n_periods", [40, 60, 90])
def test_forecasts_stay_of_the_datas_order(flights, method, lags, n_periods):
    panel = flights.values
    model = CensoredNetworkAR(lags, method=method).fit(panel[:n_periods])
    assert model.forecast(30, n_paths=50).max() <= 2 * panel[:n_periods].max()
    largest = np.maximum.accumulate(panel)[n_periods - 1 :]
    assert (model.predict(panel[n_periods - 1 :]) <= 3 * largest).all()


@tolerates_fallbacks
@pytest.mark.parametrize(("method", "margin"), [("lad", 1.15), ("mle", 1.3)])
def test_two_weeks_ahead_is_near_the_median(flights, method, margin):
    options = {"cv": RollingWindowSplit(60, step=30), "horizon": 14}
    found = backtest(CensoredNetworkAR(method=method), flights, **options).mae
    assert found < margin * backtest(NaiveForecaster("median"), flights, **options).mae


@tolerates_fallbacks
def test_stationary_edges_have_modest_quantiles():
    panel = network.simulate(np.random.default_rng(0).normal(size=(165, 300)), -0.3, 0.5)[50:]
    high = CensoredNetworkAR().fit(panel).forecast_quantiles(14, [0.9], n_paths=100)[0, -1]
    assert (high > 3 * panel.max(axis=0)).mean() < 0.01


def test_one_warning_names_the_edges_and_no_bound_lifts_the_ceiling(flights):
    with warnings.catch_warnings(action="ignore"):
        model = CensoredNetworkAR().fit(flights[:40])
        free = CensoredNetworkAR(coef_bound=None).fit(flights[:40])
    with pytest.warns(DegenerateSeriesWarning, match=r"held back.*[A-Z]{3} -> [A-Z]{3}") as caught:
        model.forecast(30, n_paths=100)
    assert len(caught) == 1
    assert free.forecast(30, n_paths=100).max() > 1e6


@tolerates_fallbacks
def test_no_ceiling_keeps_the_bound_on_slopes(flights):
    model, free = (CensoredNetworkAR(ceiling=own).fit(flights[:40]) for own in ("auto", None))
    assert_array_equal(free.coef_, model.coef_)
    held, unheld = (own.simulate(30, n_paths=100).max() for own in (model, free))
    assert held < 5 * flights.values.max() and unheld > 100 * held


def test_a_stationary_fit_keeps_its_tails():
    """The data end early, so the stationary distribution reaches past twice their largest."""
    y = network.simulate(np.random.default_rng(4).normal(size=30), 0.1, 0.9)
    model = CensoredNetworkAR(method="mle").fit(y)
    model.intercept_, model.ar_coef_, model.scale_ = np.array(0.1), np.array([0.97]), np.array(3.0)
    errors = 3 * np.random.default_rng(0).normal(size=(200, 20_000))
    expected = np.quantile(network.simulate(errors, 0.1, 0.97)[-1], 0.99)
    assert expected > 2 * y.max()
    found = model.forecast_quantiles(200, [0.99], n_paths=20_000)[0, -1]
    assert found == pytest.approx(expected, rel=0.05)


@both_methods
@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize(("growth", "n_flat"), [(1.05, 0), (1.05, 200), (3.0, 0)])
def test_steady_growth_is_followed(method, pooled, growth, n_flat):
    rng = np.random.default_rng(0)
    trend = 10 * growth ** np.maximum(np.arange(-n_flat, 80 if growth < 2 else 15), 0)
    y = trend + 0.1 * rng.normal(size=len(trend))
    bound = {"coef_bound": 5} if method == "lad" else {}
    model = CensoredNetworkAR(method=method, pooled=pooled, **bound).fit(y)
    assert model.forecast(30)[-1] == pytest.approx(trend[-1] * growth**30, rel=0.1)


def test_given_parameters_are_simulated_as_given():
    model = CensoredNetworkAR.from_params(intercept=0.0, ar_coef=1.5, scale=0).update([1.0, 1.0])
    assert_allclose(model.simulate(40), 1.5 ** np.arange(1, 41))


def test_a_covariate_may_lead_past_the_ceiling():
    rng = np.random.default_rng(0)
    price = rng.uniform(size=200)
    y = network.simulate(5 * price + 0.1 * rng.normal(size=200), 0.0, 0.2)
    model = CensoredNetworkAR().fit(*make_xy(y, known=price))
    assert_allclose(model.forecast(6, covariates=np.full(6, 100.0))[-1], 500 / 0.8, rtol=0.02)


def test_mirrored_paths_give_a_closer_median_than_plain_ones():
    panel = network.simulate(np.random.default_rng(0).normal(size=(40, 3000)), 10.0, 0.5)[10:]
    model = CensoredNetworkAR(method="mle").fit(panel)
    exact = model.intercept_ + model.ar_coef_[:, 0] * model.forecast(1)[0]
    error = np.abs(model.forecast(2)[1] - exact).mean()
    assert error < np.abs(model.forecast(2, n_paths=1666)[1] - exact).mean()


PIECES = {
    "trend": lambda t, rng: t,
    "growth": lambda t, rng: 1.3**t,
    "step": lambda t, rng: 5.0 * (t > len(t) / 2),
    "constant": lambda t, rng: 0 * t + 3,
    "zero": lambda t, rng: 0 * t,
    "spike": lambda t, rng: 1e4 * (t == rng.integers(len(t))),
    "ties": lambda t, rng: rng.integers(3, size=len(t)),
    "noise": lambda t, rng: rng.exponential(size=len(t)),
    "gaps": lambda t, rng: np.where(rng.random(len(t)) < 0.3, np.nan, rng.random(len(t))),
    "absent": lambda t, rng: np.nan * t,
}


@tolerates_fallbacks
@settings(max_examples=80)
@given(
    st.lists(st.sampled_from(list(PIECES)), min_size=1, max_size=3),
    st.integers(4, 45),
    st.sampled_from([1.0, 1.0, 1e-9, 1e150]),
    st.fixed_dictionaries(
        {
            "method": st.sampled_from(["lad", "mle"]),
            "pooled": st.booleans(),
            "lags": st.integers(0, 2),
            "half_lives": st.sampled_from([(), (2, 9)]),
            "season": st.sampled_from([None, 3]),
            "peers": st.sampled_from([None, "auto", "sender_activity", "max"]),
            "missing_lags": st.sampled_from(["drop", "fill"]),
            "transform": st.sampled_from([None, "log"]),
            "forgetting": st.sampled_from([None, 5]),
            "hurdle": st.booleans(),
            "seasonal_lag": st.booleans(),
            "max_iter": st.sampled_from([500, 500, 1]),
        }
    ),
    st.booleans(),
)
def test_any_panel_gives_finite_forecasts_or_a_reason(kinds, n_periods, unit, options, capped):
    rng = np.random.default_rng(n_periods)
    t = np.arange(n_periods, dtype=float)
    series = [PIECES[kinds[cell % len(kinds)]](t, rng) for cell in range(9)]
    panel = unit * np.stack(series, axis=1).reshape(-1, 3, 3) * (1 - np.eye(3))
    upper = 2 * unit if capped else None
    panel = np.clip(panel, 0, upper)
    try:
        model = CensoredNetworkAR(upper=upper, **options).fit(panel)
    except ValueError as error:
        assert "Too few periods" in str(error)
        return
    assert np.isfinite(model.forecast_quantiles(8, [0.1, 0.9], n_paths=20)).all()
    assert np.isfinite(model.predict_mean(panel[-1:], history="continue")).all()
    assert not np.isinf(model.log_density(panel[:6], history="fresh")).any()
    table = model.summary()
    assert table.std_error.notna().all() or (table.note[table.std_error.isna()] != "").all()


def test_the_largest_max_iter_changes_nothing(flights):
    fits = [CensoredNetworkAR(2, max_iter=n).fit(flights[:, :4, :4]) for n in (500, sys.maxsize)]
    assert_array_equal(fits[0].coef_, fits[1].coef_)


@pytest.mark.parametrize("name", ["intercept_", "ar_coef_", "smoothed_coef_", "scale_"])
def test_a_reassigned_attribute_must_keep_its_shape(flights, name):
    model = CensoredNetworkAR(method="mle").fit(flights)
    setattr(model, name, getattr(model, name)[:2])
    with pytest.raises(ValueError, match=f"{name} has shape"):
        model.forecast(2)


def test_huge_sizes_are_refused(flights):
    model = CensoredNetworkAR(method="mle").fit(flights)
    for call, name in [
        (lambda: model.forecast(10**9), "horizon"),
        (lambda: model.forecast(2, n_paths=10**9), "n_paths"),
        (lambda: model.forecast(2, n_paths=10**7), "n_paths"),
        (lambda: model.bootstrap(10**9), "n_resamples"),
        (lambda: CensoredNetworkAR(n_init=10**9).fit(flights), "n_init"),
    ]:
        with pytest.raises(ValueError, match=f"{name}.*limit"):
            call()


@tolerates_fallbacks
def test_link_probabilities_are_never_certain(flights):
    X, y = make_xy(flights.values)
    found = CensoredNetworkAR().fit(X[:115], y[:115]).predict_link_probability(X[115:])
    found = found[:, ~np.eye(12, dtype=bool)]
    assert found.min() > 1e-6 and found.max() < 1 - 1e-6


@tolerates_fallbacks
def test_lad_intervals_that_cover_too_little_have_a_note():
    panel = network.simulate(np.random.default_rng(0).normal(size=(280, 200)), 0.5, 0.5)[50:]
    assert (CensoredNetworkAR(quantile=0.1).fit(panel).summary().note != "").all()
    assert "note" not in CensoredNetworkAR().fit(panel).summary()


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"pooled": True}, "More periods give"),
        ({"lags": 2}, "More periods or fewer lags or pooled=True give"),
        ({"method": "ols"}, "More periods give"),
    ],
)
def test_the_warning_advises_only_what_the_model_could_still_do(options, advice):
    panel = np.random.default_rng(0).normal(10, 1, (60, 3))
    model = CensoredNetworkAR(**options).fit(panel)
    model.ar_coef_[..., 0] = 5.0
    with pytest.warns(DegenerateSeriesWarning, match=advice):
        model.forecast(1)
