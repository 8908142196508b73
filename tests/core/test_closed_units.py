"""A unit that is declared closed feeds no other series, at any step of a forecast."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import sktime_bin as sb
from sktime_bin.model_selection import RollingWindowSplit, backtest
from sktime_bin.peers import Neighbours

Probit = sb.DynamicMultivariateProbit
N_PERIODS = 200


def panel_of(values, spells):
    """Label (period, site, outcome) values; ``spells`` has rows of site, opening and closing."""
    period, site = np.nonzero(~np.isnan(values[..., 0]))
    kinds = list("ab")[: values.shape[2]]
    log = pd.DataFrame(values[period, site], columns=kinds).assign(period=period, site=site)
    active = pd.DataFrame(spells, columns=["site", "opened", "closed"]) if spells else None
    return sb.from_long(log, time="period", unit="site", value=kinds, active=active)


def in_a_row(closes):
    """Return three sites in a row, of which the first always has the outcome until it closes."""
    rng = np.random.default_rng(0)
    values = 1.0 * (rng.random((N_PERIODS, 3, 1)) < 0.3)
    values[:, 0] = 1.0
    values[closes + 1 :, 0] = np.nan
    return values


@pytest.mark.parametrize("closes", [N_PERIODS - 20, N_PERIODS - 1])
def test_neighbours_are_the_open_ones(closes):
    values = in_a_row(closes)
    model = Probit(peers=Neighbours([(0, 1), (1, 2)])).fit(panel_of(values, [(0, None, closes)]))
    model.intercept_[:], model.ar_coef_[:], model.peer_coef_[:] = -1.0, 3.0, 2.0
    second = model.forecast(2, n_paths=20_000)[1, :, 0]
    _, lag, neighbour = model.simulate(2, n_paths=20_000)[:, 0, :, 0].T
    expected = ndtr(-1 + 3 * lag + 2 * neighbour).mean()
    assert np.isnan(second[0])
    assert_allclose(second[1], expected)


def community(closes):
    rng = np.random.default_rng(1)
    latent = rng.normal(size=(N_PERIODS, 4, 2)) + rng.normal(size=(4, 2))
    latent += np.sin(np.arange(N_PERIODS) / 5)[:, None, None]
    values = 1.0 * (latent > 0)
    values[closes + 1 :, :2] = np.nan
    return values, [(0, None, closes), (1, None, closes)]


def test_the_second_step_is_a_one_step_forecast_after_the_first():
    values, spells = community(N_PERIODS - 3)
    peers = ["region", "richness", Neighbours([(0, 2), (1, 3), (2, 3)])]
    model = Probit.recommended(peers=peers, method="independent").fit(panel_of(values, spells))
    paths = model.simulate(2, n_paths=100_000)
    assert np.isnan(paths[:, :, :2]).all()
    patterns, counts = np.unique(paths[:, 0, 2:], axis=0, return_counts=True)
    expected = 0.0
    for pattern, count in zip(patterns, counts, strict=True):
        rows = np.stack([values[-1], np.vstack([np.full((2, 2), np.nan), pattern])])
        expected += model.predict(rows, history="continue")[1, 2:] * count / len(paths)
    assert_allclose(model.forecast(2, n_paths=100_000)[1, 2:], expected, atol=1e-9)
    assert_allclose(paths[:, 1, 2:].mean(axis=0), expected, atol=0.005)
    table = sb.forecast(model, 2, confidence=0.9, total=True).iloc[1]
    assert_allclose(table.forecast, np.sum(expected), atol=0.02)
    assert table.lower < table.forecast < table.upper


def test_a_backtest_keeps_it_out_too():
    values, spells = community(N_PERIODS - 10)
    panel = panel_of(values, spells)
    model = Probit(peers=Neighbours([(0, 2), (1, 3), (2, 3)]))
    result = backtest(model, panel, cv=RollingWindowSplit(N_PERIODS - 4, test_size=3), horizon=2)
    expected = model.fit(panel[:-3]).forecast(2)[1, 2:]
    assert_allclose(np.asarray(result.predictions)[0].reshape(4, 2)[2:], expected)


def test_a_site_that_opens_later_starts_from_the_initial_equation():
    rng = np.random.default_rng(2)
    habitat = np.linspace(-2, 2, 30)
    values = 1.0 * (rng.normal(size=(43, 30, 1)) + habitat[:, None] > 0)
    values[:42, -1] = np.nan
    panel = panel_of(values, [(29, 42, None)])[:40]
    known = np.broadcast_to(habitat[:, None], (43, 30, 1))
    model = Probit(half_lives=(2, 20), hierarchical=True).fit(*sb.make_xy(panel, known=known[:40]))
    intercept, slope, curvature = model.initial_coef_[0]
    expected = ndtr(intercept + slope * 2 + curvature * 4 / habitat.var())
    chance = model.forecast(3, covariates=known[40:])[:, -1, 0]
    assert_allclose(chance, [np.nan, np.nan, expected])


@pytest.mark.parametrize(
    "model",
    [
        sb.MarkovSwitchingAR(n_init=2),
        sb.MarkovSwitchingAR(1, pooled=True),
        sb.MarkovSwitchingGARCH(1),
        sb.MarkovSwitchingVAR(1),
    ],
    ids=str,
)
def test_a_markov_total_is_that_of_the_open_units(model):
    rng = np.random.default_rng(3)
    values = rng.normal(size=(N_PERIODS, 3, 2)) + rng.normal(size=(N_PERIODS, 1, 1)) + 10
    if model.n_regimes > 1:
        values += 6 * (np.arange(N_PERIODS) // 20 % 2)[:, None, None]
    values[-30:, 0] = np.nan
    options = {"quantiles": [0.1, 0.9], "n_paths": 40_000}
    model.fit(panel_of(values, [(0, None, N_PERIODS - 31)]))
    each, total = (sb.forecast(model, 3, total=flag, **options) for flag in (None, True))
    model.fit(panel_of(values, None))
    assert each.xs(0, level="site").isna().all(axis=None)
    undeclared = sb.forecast(model, 3, **options)
    assert_allclose(each.drop(0, level="site"), undeclared.drop(0, level="site"))
    open_sum = model.simulate(3, n_paths=40_000)[:, :, 1:].sum(axis=(2, 3))
    assert_allclose(total.forecast, model.forecast(3)[:, 1:].sum(axis=(1, 2)))
    assert_allclose(total[[0.1, 0.9]], np.quantile(open_sum, [0.1, 0.9], axis=0).T, rtol=0.01)
