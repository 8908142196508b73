"""The naive forecasts against plain loops, and their quantiles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktime_bin import CensoredNetworkAR, make_xy
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.metrics import panel_scorer
from sktime_bin.model_selection import RollingWindowSplit, backtest

RULES = {
    "last": {},
    "smoothed": {"half_life": 2.5},
    "seasonal": {"season": 4},
}


def by_hand(strategy, series, t, level):
    seen = [s for s in range(min(t, len(series))) if not np.isnan(series[s])]
    if strategy == "seasonal":
        seen = [s for s in seen if (t - s) % 4 == 0]
    if not seen:
        return level
    if strategy == "smoothed":
        return np.average(series[seen], weights=[0.5 ** ((t - s) / 2.5) for s in seen])
    return series[seen[-1]]


def walks(shape, missing=0.0):
    rng = np.random.default_rng(0)
    panel = rng.normal(size=shape).cumsum(axis=0)
    return np.where(rng.random(shape) < missing, np.nan, panel)


@pytest.mark.parametrize("strategy", RULES)
def test_forecasts_skip_gaps(strategy):
    panel = walks((40, 3), missing=0.3)
    X, y = make_xy(panel)
    model = NaiveForecaster(strategy, **RULES[strategy]).fit(X[:25], y[:25])
    levels = np.nanmean(panel[:26], axis=0)
    expected = [
        [by_hand(strategy, panel[:, i], t, levels[i]) for i in range(3)] for t in range(1, 49)
    ]
    assert_allclose(model.predict(X), expected[:39])
    assert_allclose(model.predict(X[25:], history="continue"), expected[25:39])
    assert_allclose(model.update(X[25:], y[25:]).forecast(9), expected[39:])


@pytest.mark.parametrize("strategy", RULES)
def test_nothing_is_carried_across_a_break(strategy):
    X, y = make_xy(np.arange(30.0))
    model = NaiveForecaster(strategy, **RULES[strategy]).fit(X[:10], y[:10])
    model.update(X[20:22], y[20:22], history="fresh")
    expected = [by_hand(strategy, np.arange(20.0, 23.0), t, 5.0) for t in (3, 4)]
    assert_allclose(model.forecast(2), expected)


def test_the_half_life_is_chosen_in_training():
    noise = np.random.default_rng(0).normal(size=(200, 20))
    assert NaiveForecaster("smoothed").fit(noise).half_life_ >= 64
    assert NaiveForecaster("smoothed").fit(noise.cumsum(axis=0)).half_life_ == 0.25
    whole_past = NaiveForecaster("smoothed", half_life=np.inf).fit(noise)
    assert_allclose(whole_past.forecast(1)[0], noise.mean(axis=0))


def test_quantiles_are_those_of_the_errors_as_far_ahead():
    panel = walks((60, 3), missing=0.1)
    panel[-1] = [1.0, 2.0, np.nan]
    panel[-2, 2] = 3.0
    found = NaiveForecaster().fit(panel).forecast_quantiles(3, [0.1, 0.8], labelled=True)
    assert found.dims == ("quantile", "time", "outcome")
    for series, (last, ago) in enumerate([(1.0, 0), (2.0, 0), (3.0, 1)]):
        for step in range(3):
            age = step + 1 + ago
            errors = panel[age:, series] - panel[:-age, series]
            expected = last + np.nanquantile(errors, [0.1, 0.8], method="weibull")
            assert_allclose(found[:, step, series], expected)


@pytest.mark.parametrize("strategy", [*RULES, "median"])
@pytest.mark.parametrize("horizon", [1, 5])
def test_bands_cover_despite_gaps(strategy, horizon):
    panel = walks((331, 150), missing=0.2)
    if strategy == "median":
        panel = np.diff(panel, axis=0, prepend=0)
    model = NaiveForecaster(strategy, **RULES.get(strategy, {}))
    cv = RollingWindowSplit(300, test_size=30)
    result = backtest(model, panel, cv=cv, horizon=horizon, quantiles=[0.05, 0.95])
    assert 0.87 < result.coverage(0.05, 0.95) < 0.93


def test_quantiles_of_short_and_empty_series_are_finite():
    panel = np.array([[1, np.nan, 0], [2, np.nan, np.nan], [4, np.nan, 5]])
    for strategy, options in RULES.items():
        found = NaiveForecaster(strategy, **options).fit(panel).forecast_quantiles(500, [0.1, 0.9])
        assert (found[0] >= 0).all() and (found[0] <= found[1]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "seasonal"}, "needs season"),
        ({"strategy": "seasonal", "season": 10**9}, "past the limit"),
        ({"strategy": "smoothed", "half_life": 0}, "half_life"),
        ({"score_diagonal": False}, "square network"),
        ({"score_diagonal": "no"}, "score_diagonal"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        NaiveForecaster(**options).fit(walks((9, 2)))


@pytest.mark.filterwarnings("ignore:The non-zero diagonal")
@pytest.mark.parametrize("labelled", [True, False])
def test_an_ignored_diagonal_changes_no_figure(flights, labelled):
    empty = flights[:, :3, :3]
    filled = empty + np.eye(3) * 3 * flights.values[:, 6:7, 7:8]
    baseline = NaiveForecaster("median", score_diagonal="auto" if labelled else False)

    def figures(model, panel):
        panel = panel if labelled else panel.values
        result = backtest(model, panel, cv=RollingWindowSplit(120, test_size=60), quantiles=[0.9])
        scores = [model.fit(panel).score(panel), panel_scorer("r2")(model, panel)]
        return [*scores, result.mae, *result.pinball(), *result.coverage()]

    for model in (CensoredNetworkAR(method="ols"), baseline):
        assert_array_equal(figures(model, filled), figures(model, empty))
    assert (baseline.fit(filled).forecast(1)[0].diagonal() > 0).all()
    scored = NaiveForecaster("median", score_diagonal=True)
    assert figures(scored, filled)[2] > figures(baseline, filled)[2]
