"""What a backtest may read, its quantile measures, and its saved form."""

import copyreg
import pickle
import pickletools

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from cases import CASES
from numpy.testing import assert_allclose, assert_array_equal
from oracles.value_at_risk import likelihood_ratios
from scipy.stats import chi2, norm
from sklearn.linear_model import Ridge
from sklearn.metrics import mean_pinball_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sktime.split import ExpandingWindowSplitter

from sktime_bin import CensoredNetworkAR, MarkovSwitchingAR, make_xy
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.exceptions import DataWarning
from sktime_bin.model_selection import (
    BacktestResult,
    backtest,
    diebold_mariano,
)
from sktime_bin.preprocessing import CovariateTransformer

ONE_ORIGIN = [(np.arange(100), np.array([110]))]


def driven():
    rng = np.random.default_rng(0)
    rain, holiday = rng.normal(size=(2, 120))
    return 20 + np.roll(rain, 1) + holiday + 0.1 * rng.normal(size=120), rain, holiday


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("container", ["labelled", "reordered", "frame", "array"])
def test_only_known_covariates_are_read_after_the_origin(mixed, container):
    model = CensoredNetworkAR(method="ols")
    if mixed:
        products = PolynomialFeatures(interaction_only=True, include_bias=False)
        model = make_pipeline(CovariateTransformer(products), model)

    def forecast(series, rain, holiday):
        panel = pd.DataFrame({"sales": series})
        X, y = make_xy(panel, past={"rain": rain}, known={"holiday": holiday})
        X, y, known = {
            "labelled": (X, y, None),
            "reordered": (X[:, ::-1], y, None),
            "frame": (pd.DataFrame(X.values, columns=["sales", "a", "b"]), y.values, ["b"]),
            "array": (X.values, y.values, [1]),
        }[container]
        return backtest(model, X, y, cv=ONE_ORIGIN, horizon=4, known=known).predictions.item()

    series, rain, holiday = driven()
    later = np.arange(120) > 110
    plain = forecast(series, rain, holiday)
    assert forecast(series + later, rain + later, holiday) == plain
    assert forecast(series, rain, holiday + later) == pytest.approx(plain + 1, abs=0.1)
    assert forecast(series, rain + np.roll(later, -1), holiday) == pytest.approx(plain + 1, abs=0.1)


def test_a_plain_array_holds_its_covariates_and_says_so():
    series, rain, holiday = driven()
    X, y = make_xy(series, past=rain, known=holiday)
    model = CensoredNetworkAR(method="ols")
    with pytest.warns(DataWarning, match="x0, x1 are past or known"):
        unsure = backtest(model, X, y, cv=ONE_ORIGIN, horizon=4)
    told = backtest(model, X, y, cv=ONE_ORIGIN, horizon=4, known=[])
    assert unsure.predictions.equals(told.predictions)
    with pytest.raises(ValueError, match="got 'sun'"):
        backtest(model, X, y, cv=ONE_ORIGIN, horizon=4, known=["sun"])


@pytest.mark.parametrize("name", ["markov", "tobit", "naive"])
@pytest.mark.parametrize("horizon", [1, 3])
def test_quantiles_are_the_models_own(name, horizon):
    case = CASES[name]
    X, y = make_xy(case.labelled())
    cv = [(np.arange(120), np.array([121, 125]))]
    result = backtest(case.new(), X, y, cv=cv, horizon=horizon, quantiles=[0.9, 0.2])
    model = case.new().fit(X[:120], y[:120]).update(X[120:125], y[120:125])
    assert result.quantiles.dims == ("quantile", "day", "row", "column")
    expected = model.forecast_quantiles(horizon, [0.9, 0.2])[:, -1]
    assert_allclose(result.quantiles.sel(day=y.day[124 + horizon]), expected)


def test_quantiles_need_a_model_and_a_request(gnp):
    with pytest.raises(TypeError, match="forecasts quantiles"):
        backtest(Ridge(), CASES["probit"].panel[:, 0], cv=2, quantiles=[0.5])
    with pytest.raises(ValueError, match="pass quantiles="):
        backtest(NaiveForecaster(), gnp, cv=2).coverage()


def gaussian_result(outcomes, levels, horizon=1):
    """Forecast every cell by the standard normal law."""
    actual = xr.DataArray(outcomes, dims=["time", "series"][: outcomes.ndim])
    quantiles = xr.DataArray(norm.ppf(levels), {"quantile": levels}) + xr.zeros_like(actual)
    return BacktestResult(xr.zeros_like(actual), actual, horizon, quantiles)


def test_quantile_measures_equal_independent_ones():
    rng = np.random.default_rng(0)
    outcomes = rng.normal(size=(300, 4))
    outcomes[100:130, 1] *= 4
    outcomes[:, 2] = np.clip(outcomes[:, 2], -1, 1)  # No violation at all.
    outcomes[rng.random(300) < 0.2, 3] = np.nan
    levels = [0.05, 0.99]
    result = gaussian_result(outcomes, levels)
    seen = outcomes[~np.isnan(outcomes)]
    low, high = norm.ppf(levels)
    assert_allclose(result.coverage(), [(seen <= low).mean(), (seen <= high).mean()])
    assert result.coverage(0.05, 0.99) == pytest.approx(((low <= seen) & (seen <= high)).mean())
    assert result.pinball()[0.05] == pytest.approx(
        mean_pinball_loss(seen, np.full(len(seen), low), alpha=0.05)
    )
    for (level, series), row in result.violations().iterrows():
        observed = outcomes[~np.isnan(outcomes[:, series]), series]
        hits = (observed < low if level == 0.05 else observed > high).astype(int)
        rate, independence = likelihood_ratios(hits, min(level, 1 - level))
        ratios = [rate, independence, rate + independence]
        assert (row.n_obs, row.violations) == (len(observed), hits.sum())
        assert_allclose(row[["kupiec", "independence", "christoffersen"]], ratios, atol=1e-10)
        assert_allclose(row.filter(like="p_value"), chi2.sf(ratios, [1, 1, 2]), atol=1e-7)
    with pytest.raises(ValueError, match=r"not 0\.1"):
        result.coverage(0.1, 0.99)


def test_an_ignored_diagonal_is_not_tested(flights):
    result = backtest(NaiveForecaster(), flights[:, :3, :3], cv=2, quantiles=[0.9])
    table = result.violations()
    assert table.index.names == ["quantile", "origin", "destination"] and len(table) == 6
    assert result.coverage()[0.9] == pytest.approx(1 - table.rate.mean())


def six_step_errors(rng):
    shocks = rng.normal(size=(205, 2000))
    return sum(shocks[i : i + 200] for i in range(6)) / np.sqrt(6)


def test_tests_of_overlapping_forecasts_hold_their_size():
    rng = np.random.default_rng(0)
    a, b = (gaussian_result(six_step_errors(rng), [0.1], horizon=6) for _ in range(2))
    p_value = diebold_mariano(a, b).p_value
    assert 0.03 < (p_value < 0.05).mean() < 0.08
    assert_array_equal(diebold_mariano(a.errors, b.errors).p_value, p_value)
    assert_array_equal(diebold_mariano(a.errors.values, b.errors.values, horizon=6)[1], p_value)
    assert ((a.violations().filter(like="p_value") < 0.05).mean() < 0.08).all()


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2021-03-20", periods=30, tz="Europe/Paris"),
        pd.period_range("2001Q1", periods=30, freq="Q"),
        pd.Index([f"week {i}" for i in range(30)]),
        pd.RangeIndex(30),
    ],
)
def test_a_saved_result_is_plain(times):
    columns = pd.MultiIndex.from_tuples([("a", 1), ("b", 2)])
    values = np.random.default_rng(0).normal(size=(30, 2))
    for panel in (pd.DataFrame(values, times, ["a", "b"]), pd.DataFrame(values, times, columns)):
        result = backtest(NaiveForecaster(), panel, cv=2, horizon=2, quantiles=[0.1, 0.9])
        saved = pickle.dumps(result)
        words = " ".join(str(argument) for _, argument, _ in pickletools.genops(saved))
        for module in ("pandas", "xarray", "zoneinfo", "pytz", "dateutil", "model_selection._"):
            assert module not in words
        opened = pickle.loads(saved)
        for name in ("predictions", "actual", "quantiles", "errors"):
            xr.testing.assert_identical(getattr(opened, name), getattr(result, name))
        assert opened.violations().equals(result.violations())


def test_a_result_saved_in_format_1_opens(gnp):
    """Format 1 was the default pickle of a dataclass that held DataArrays."""

    class Released:
        def __reduce__(self):
            state = {"predictions": 0 * gnp, "actual": gnp, "horizon": 3}
            return copyreg._reconstructor, (BacktestResult, object, None), state

    opened = pickle.loads(pickle.dumps(Released()))
    assert (opened.horizon, opened.quantiles) == (3, None)
    assert opened.mae == pytest.approx(float(abs(gnp).mean()))


def test_other_libraries_integers_frames_and_splitters_give_the_same_folds():
    series, covariate = np.random.default_rng(0).normal(size=(2, 61))
    expected = series[-31:-1]
    splitter = ExpandingWindowSplitter(fh=np.arange(1, 11), initial_window=30, step_length=10)
    lazy = pl.LazyFrame({"y": series[:-1]}), pl.LazyFrame({"y": series[1:]})
    for data, cv in [([series], np.int64(5)), ([series], splitter), (lazy, splitter)]:
        found = backtest(NaiveForecaster(), *data, cv=cv).predictions
        assert_allclose(np.ravel(found)[-30:], expected)
    X, y = make_xy(series, known=covariate)
    first, second = (
        backtest(MarkovSwitchingAR(1), X, y, cv=2, horizon=2, known=position).predictions
        for position in (0, np.int64(0))
    )
    assert_allclose(first, second)
