"""Long runs without gaps take a faster route, which must agree with going period by period."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktime_bin import MarkovSwitchingAR
from sktime_bin._markov.ar import known_lags

pytestmark = pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.ColdStartWarning")

TWO = {"transition_matrix": [[0.9, 0.1], [0.2, 0.8]], "intercept": [-1.0, 2.0], "scale": [1.0, 2.0]}
CASES = {
    "no lags": TWO,
    "mean form": TWO | {"ar_coef": [0.3, -0.2, 0.1, 0.1]},
    "sparse lags": TWO | {"ar_coef": [[0.3, 0.2], [-0.1, 0.4]], "lags": [1, 3]},
    "intercept form": TWO | {"ar_coef": [[0.5], [-0.3]], "form": "intercept"},
    "arch": TWO | {"ar_coef": [0.4], "arch_coef": [0.2, 0.1], "leverage_coef": 0.2, "df": 6.0},
    "one regime": {"transition_matrix": [[1.0]], "ar_coef": [0.5, 0.2], "arch_coef": [0.3]},
    "three regimes": {
        "transition_matrix": np.eye(3) * 0.7 + 0.1,
        "intercept": [-2.0, 0.0, 2.0],
        "ar_coef": [0.3, 0.2],
    },
}


def results(model, X, y):
    return [
        model.predict(X),
        model.predict_variance(X),
        model.log_density(X, y),
        model.decode(X, y),
        *(model.regime_probabilities(X, y, kind=kind) for kind in ("smoothed", "filtered")),
    ]


def series_with_gaps(rng):
    y = rng.normal(size=2000) + 3 * (np.arange(2000) // 30 % 2)
    y[[400, 401, 450, 1700]] = np.nan
    return y


def assert_routes_agree(monkeypatch, compute):
    calls = []
    kernel = known_lags._filter
    monkeypatch.setattr(known_lags, "_filter", lambda *given: calls.append(kernel(*given)))
    fast = compute()
    assert calls
    calls.clear()
    monkeypatch.setattr("sktime_bin._markov.ar.filter.SHORTEST_RUN", 10**9)
    for found, expected in zip(fast, compute(), strict=True):
        assert_allclose(found, expected, rtol=1e-9, atol=1e-11)
    assert not calls


@pytest.mark.parametrize("case", CASES)
def test_runs_between_gaps(case, monkeypatch):
    model = MarkovSwitchingAR.from_params(**CASES[case])
    y = series_with_gaps(np.random.default_rng(0))
    assert_routes_agree(monkeypatch, lambda: results(model, y[:-1], y[1:]))


@pytest.mark.parametrize("case", CASES)
def test_a_series_without_gaps(case, monkeypatch):
    model = MarkovSwitchingAR.from_params(**CASES[case])
    y = series_with_gaps(np.random.default_rng(0))[:400]
    assert_routes_agree(monkeypatch, lambda: results(model, y[:-1], y[1:]))


@pytest.mark.parametrize("has_gaps", [False, True])
def test_runs_with_covariates_and_drivers_and_the_forecasts_after_them(has_gaps, monkeypatch):
    rng = np.random.default_rng(1)
    y = series_with_gaps(rng)
    y = y if has_gaps else np.nan_to_num(y)
    X = np.column_stack([y, rng.normal(size=(len(y), 2))])[:-1]
    X[900, 1] = X[1200, 2] = np.nan
    model = MarkovSwitchingAR(
        lags=2, switching_covariates=True, transition_covariates=[1], n_init=1
    )
    model.fit(X, y[1:])
    ahead = {"covariates": np.ones((3, 2))}

    def compute():
        forecasts = model.forecast(3, **ahead), model.forecast_quantiles(3, [0.1], **ahead)
        return [*results(model, X, y[1:]), *forecasts]

    assert_routes_agree(monkeypatch, compute)
