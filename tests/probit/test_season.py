"""The season's waves, and their phase through gaps, folds and forecasts."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import sktime_bin as sb
from sktime_bin import DynamicMultivariateProbit, make_xy
from sktime_bin.exceptions import DataWarning


def waves(places, season):
    angle = 2 * np.pi * np.asarray(places) / season
    return np.column_stack([np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)])


def seasonal(season, freq):
    level = waves(np.arange(150), season) @ [0.9, -0.4, 0.0, 0.3]
    values = level[:, None, None] + np.random.default_rng(0).normal(size=(150, 6, 1)) > 0
    dates = pd.date_range("2001-01-01", periods=150, freq=freq)
    return xr.DataArray(1.0 * values, {"date": dates, "site": range(6), "species": ["x"]})


def chance(model, places, season):
    return stats.norm.cdf(model.intercept_[0] + waves(places, season) @ model.seasonal_coef_[0])


@pytest.mark.parametrize(("season", "freq"), [(12, "MS"), (52.18, "W"), (5, "B"), (24, "SMS")])
def test_the_phase_follows_the_calendar_across_a_fold(season, freq):
    panel = seasonal(season, freq)
    X, y = make_xy(panel)
    rows = np.r_[:60, 77:149]
    model = DynamicMultivariateProbit(season=season).fit(X[rows], y[rows])
    lagged = panel.values[rows].ravel()
    x = sm.add_constant(np.column_stack([lagged, np.repeat(waves(rows + 1, season), 6, axis=0)]))
    other = sm.Probit(panel.values[rows + 1].ravel(), x).fit(disp=0, cov_type="HC0")
    table = model.summary()
    assert list(table.loc["x"].index[2:4]) == ["season[sin1]", "season[cos1]"]
    assert_allclose(model.seasonal_coef_[0], other.params[2:], atol=1e-6)
    assert_allclose(table.std_error, other.bse, rtol=1e-5)
    assert_allclose(model.predict(X[rows]).ravel(), other.predict(x), rtol=1e-6)


def test_the_phase_holds_in_forecasts_after_a_gap_and_at_new_sites():
    panel = seasonal(12, "MS")
    model = DynamicMultivariateProbit(0, season=12).fit(panel[:100])
    assert_allclose(model.forecast(14)[:, 0, 0], chance(model, range(100, 114), 12))
    elsewhere = panel[31:35, :2].assign_coords(site=[10, 11])
    found = model.predict(elsewhere, history="fresh")
    assert_allclose(found[:, 0, 0], chance(model, range(32, 36), 12))
    table = model.summary()
    sb.append(model, panel[105:107])
    assert model.summary().equals(table)
    assert_allclose(model.forecast(3)[:, 0, 0], chance(model, range(107, 110), 12))
    paths = model.simulate(3, n_paths=4000).mean(axis=(0, 2, 3))
    assert_allclose(paths, chance(model, range(107, 110), 12), atol=0.01)


def test_undated_rows_count_on_from_the_history_and_warn_of_breaks():
    X, y = make_xy(seasonal(12, "MS").values)
    model = DynamicMultivariateProbit(season=12).fit(X[:100], y[:100])
    assert_allclose(model.predict(X)[100:], model.predict(X[100:], history="continue"))
    rows = np.r_[:60, 77:149]
    with pytest.warns(DataWarning, match="season starts again"):
        model.fit(X[rows], y[rows])


def test_a_fit_to_a_simulation_recovers_its_waves():
    coef = [[0.8, -0.5, 0.3, 0.0]]
    known = DynamicMultivariateProbit.from_params(
        intercept=[0.0], ar_coef=[0.4], seasonal_coef=coef, season=7, n_units=100
    )
    model = DynamicMultivariateProbit(season=7).fit(known.simulate(100))
    assert_allclose(model.seasonal_coef_, coef, atol=0.06)


@pytest.mark.parametrize(("season", "n_waves"), [(2, 1), (3, 2), (4, 3), (4.5, 4)])
def test_a_short_cycle_has_only_the_waves_that_differ(season, n_waves):
    model = DynamicMultivariateProbit(season=season).fit(seasonal(12, "MS"))
    assert model.seasonal_coef_.shape == (1, n_waves) and model.seasonal_coef_.all()


@pytest.mark.parametrize("season", [1, 0, "12", True, np.nan])
def test_a_season_is_a_number_of_periods(season):
    with pytest.raises(ValueError, match="season must be a number"):
        DynamicMultivariateProbit(season=season).fit(seasonal(12, "MS"))
