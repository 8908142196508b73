"""A constant that exists for speed or memory changes no seeded forecast."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import sktime_bin as sb
from sktime_bin.exceptions import DegenerateSeriesWarning
from sktime_bin.model_selection import backtest

pytestmark = pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")

# A small and a middling value of each. They cut the work oddly, where the defaults hardly cut it.
# Constants that are compiled into a kernel cannot be changed here.
SIZES = {
    "_paths.interval._DRAWS_AT_ONCE": (1, 7),
    "_paths.random_numbers._AT_ONCE": (5, 100),
    "_paths.reduction._CELLS_IN_A_BATCH": (1, 3000),
    "_paths.reduction._CELLS_IN_A_CYCLE": (1, 2000),
    "_paths.reduction._FEWEST_BATCH_PATHS": (1, 5),
    "_paths.reduction._MOST_BATCH_PATHS": (3, 50),
    "_paths.reduction._PATHS_OF_A_GROUP": (1, 9),
    "_paths.sampler._CELLS_IN_A_ROUND": (1, 500),
    "_probit.forecasting.simulation._BLOCK_CELLS": (45, 200),
    "_probit.forecasting.simulation._CHUNK_CELLS": (1, 400),
    "_probit.forecasting.steps._CELLS_AT_ONCE": (1, 20),
    "_markov.forecasting.filter._BLOCK_CELLS": (100, 150),
    "_markov.forecasting.mixtures._CELLS_AT_ONCE": (1, 3),
    "_markov.forecasting.sampler._BLOCK_CELLS": (1, 70),
    "_markov.forecasting.sampler._FEWEST_BLOCK_PATHS": (7, 2),
    "_markov.forecasting.sampler._MOST_BLOCK_PATHS": (7, 33),
    "_network.forecasting.sampler._BLOCK_CELLS": (60, 210),
    "_network.forecasting.gaps._KEPT_PERIODS": (0, 1),
    "_network.forecasting.noise._DRAWS_AT_ONCE": (1, 450),
    "_network.regressors.features._ROWS_AT_ONCE": (100, 300),
    "_support.parallel.BATCH_SECONDS": (1e-4, 1e-2),
    "_support.parallel._WORTH_THREADS_SECONDS": (1e9, 0.0),
}


def cut_in_turn(monkeypatch):
    """Give all the constants their small values, and then their middling ones."""
    for choice in range(2):
        for name, values in SIZES.items():
            monkeypatch.setattr(f"sktime_bin.{name}", values[choice])
        yield


def cases():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(90, 3, 3)) + 0.7 * rng.normal(size=(90, 1, 1))
    noise[1:] += 0.5 * noise[:-1]
    noise[-2:, 0, 1] = np.nan  # Paths must draw the missing lags too.
    presence, weights = np.sign(np.maximum(noise, 0)), np.maximum(noise + 1, 0)
    return {
        "probit": (sb.DynamicMultivariateProbit(half_lives=3), presence),
        "ar": (sb.MarkovSwitchingAR(distribution="t", n_init=1), noise[:, 0, :2]),
        "garch": (sb.MarkovSwitchingGARCH(1, lags=1, distribution="skewt"), noise[:, 0, :2]),
        "var": (sb.MarkovSwitchingVAR(n_init=1), noise[:, :2, :2]),
        "lad": (sb.CensoredNetworkAR(pooled=True), weights),
        "tobit": (sb.CensoredNetworkAR(method="mle"), weights),
    }


CASES = cases()


def forecasts(model):
    asked = {"quantiles": [0.1, 0.5], "shortfall": [0.9], "n_paths": 151}
    return {
        "by series": sb.forecast(model, 3, **asked),
        "totals": sb.forecast(model, 3, total=True, cumulative=True, **asked),
        "paths": model.simulate(3, n_paths=101),
    }


@pytest.mark.parametrize("uncertain", [False, True], ids=["known", "uncertain"])
@pytest.mark.parametrize("name", CASES)
def test_forecasts_totals_and_paths_stay(name, uncertain, monkeypatch):
    template, panel = CASES[name]
    model = clone(template).set_params(parameter_uncertainty=uncertain).fit(panel)
    expected = forecasts(model)
    model.set_params(n_jobs=2)
    for _ in cut_in_turn(monkeypatch):
        for kind, found in forecasts(model).items():
            assert_allclose(found, expected[kind], rtol=1e-9, atol=1e-9, err_msg=kind)


@pytest.mark.parametrize("name", ["probit", "garch", "tobit"])
def test_a_backtest_stays_however_its_origins_are_grouped(name, monkeypatch):
    template, panel = CASES[name]
    options = {"horizon": 2, "quantiles": [0.2], "total": True, "n_paths": 41}
    cv = [(np.arange(80), np.arange(80, 89))]
    expected = backtest(template, panel, cv=cv, **options)
    for _ in cut_in_turn(monkeypatch):
        found = backtest(template, panel, cv=cv, **options)
        assert_allclose(found.predictions, expected.predictions, rtol=1e-9)
        assert_allclose(found.quantiles, expected.quantiles, rtol=1e-9)


def test_quantiles_are_those_of_the_paths_when_draws_of_the_parameters_differ_widely(monkeypatch):
    series = np.random.default_rng(1).normal(size=12)
    model = sb.MarkovSwitchingAR(1, parameter_uncertainty=True).fit(series)
    levels = [0.05, 0.5, 0.95]
    sums = model.simulate(6, n_paths=20_000).reshape(20_000, 6).cumsum(axis=1)
    expected = np.quantile(sums, levels, axis=0, method="weibull").T
    for cycle_cells in 2**25, 6000:
        monkeypatch.setattr("sktime_bin._paths.reduction._CELLS_IN_A_CYCLE", cycle_cells)
        table = sb.forecast(model, 6, quantiles=levels, cumulative=True, n_paths=20_000)
        assert_allclose(table[levels][1:], expected[1:])  # The first period's are exact.


def test_paths_that_start_again_at_the_ceiling_stay(monkeypatch):
    weights = np.random.default_rng(2).exponential(size=(60, 3, 3))
    model = sb.CensoredNetworkAR(method="mle", peers=None).fit(weights)
    model.ar_coef_[...] = 1.5
    with pytest.warns(DegenerateSeriesWarning, match="held back"):
        expected = model.simulate(12, n_paths=31)
    for _ in cut_in_turn(monkeypatch):
        assert_allclose(model.simulate(12, n_paths=31), expected, rtol=1e-9)


def test_medians_from_mirrored_paths_stay(monkeypatch):
    template, weights = CASES["tobit"]
    model = clone(template).fit(weights)
    monkeypatch.setattr("sktime_bin._network.forecasting.future._CELLS_A_PERIOD", 1000)
    expected = model.forecast(3)
    for _ in cut_in_turn(monkeypatch):
        assert_allclose(model.forecast(3), expected, rtol=1e-9)


def test_more_paths_extend_the_same_paths():
    template, panel = CASES["garch"]
    model = clone(template).set_params(parameter_uncertainty=True).fit(panel)
    assert_allclose(model.simulate(3, n_paths=200)[:77], model.simulate(3, n_paths=77), rtol=1e-9)
