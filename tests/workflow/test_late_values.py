"""However the rows of a table arrive, the forecasts are those of the final table."""

import copy
import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sktime_bin as sb
from sktime_bin.exceptions import DataWarning
from sktime_bin.preprocessing import CovariateTransformer

N_FITTED = 80
N_NEW = 6
DAYS = pd.bdate_range("2024-01-01", periods=N_FITTED + N_NEW + 2)
_rng = np.random.default_rng(0)
X = pd.Series(_rng.normal(size=len(DAYS)), DAYS, name="x")
_noise = pd.DataFrame(_rng.normal(size=(len(DAYS), 3)), DAYS, list("abc"))
LEVELS = (9 + _noise + 0.7 * _noise.shift(fill_value=0)).add(X, axis=0)[:-2]
SWITCHING = LEVELS.add(8 * (np.arange(len(LEVELS)) // 12 % 2), axis=0)
MODELS = {
    "var": (sb.MarkovSwitchingVAR(1, lags=2), LEVELS),
    "markov": (sb.MarkovSwitchingAR(2, 1, n_init=1), SWITCHING),
    "network": (sb.CensoredNetworkAR(2, half_lives=3, method="ols"), LEVELS),
    "probit": (sb.DynamicMultivariateProbit(2), (LEVELS > 9).astype(float)),
    "pipeline": (
        make_pipeline(CovariateTransformer(StandardScaler()), sb.MarkovSwitchingVAR(1, lags=2)),
        LEVELS,
    ),
}


@functools.cache
def fitted(name, timing=None):
    """Fit a model whose last period lacks one value."""
    model, panel = MODELS[name]
    training = panel[:N_FITTED].copy()
    training.iloc[-1, 0] = np.nan
    return copy.deepcopy(model).fit(*sb.make_xy(training, **({timing: X} if timing else {})))


@pytest.mark.parametrize("timing", [None, "known", "past"])
@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), revise=st.booleans())
def test_any_sequence_of_appends_gives_the_forecasts_of_one(name, timing, seed, revise):
    rng = np.random.default_rng(seed)
    covariates = {timing: X} if timing else {}
    truth = MODELS[name][1][N_FITTED - 1 :]
    final = truth * np.nan
    model = copy.deepcopy(fitted(name, timing))
    for _ in range(rng.integers(2, 7)):
        rows = np.sort(rng.choice(len(truth), rng.integers(1, 5), replace=False))
        part = truth.iloc[rows, rng.permutation(3)[: rng.integers(1, 4)]]
        part = part.mask(rng.random(part.shape) < 0.3)
        if revise and rng.random() < 0.5:
            part = 1 - part if name == "probit" else part + 1
        sb.append(model, part, revise=revise, **covariates)
        final.update(part)
    sb.append(model, final[-1:], **covariates)
    once = sb.append(copy.deepcopy(fitted(name, timing)), final, revise=revise, **covariates)
    found, expected = (sb.forecast(m, 2, covariates=covariates or None) for m in (model, once))
    assert list(found.index.levels[0]) == list(DAYS[-2:])
    assert_allclose(found, expected, rtol=1e-10)


def test_a_late_value_enters_the_equation():
    model = sb.CensoredNetworkAR(2, method="ols").fit(LEVELS.a[:-2])
    sb.append(model, LEVELS.a[-1:])
    sb.append(model, LEVELS.a[-2:-1])
    expected = model.intercept_ + model.ar_coef_ @ LEVELS.a.to_numpy()[:-3:-1]
    assert_allclose(model.forecast(1), expected)


def test_a_changed_value_needs_revise_and_the_fit_is_still_described():
    model = sb.CensoredNetworkAR(method="ols").fit(LEVELS.a)
    before, summary = pickle.dumps(model), model.summary()
    changed = LEVELS.a[-1:] + 2
    with pytest.raises(ValueError, match=r"2024-04-29.*revise=True"):
        sb.append(model, changed)
    assert pickle.dumps(model) == before
    model = pickle.loads(pickle.dumps(sb.append(model, changed, revise=True)))
    assert_allclose(model.forecast(1), model.intercept_ + model.ar_coef_ * changed.iloc[0])
    pd.testing.assert_frame_equal(model.summary(), summary)


def test_changed_covariates_need_revise_too():
    model = copy.deepcopy(fitted("markov", "known"))
    new = SWITCHING[N_FITTED - 1 :]
    expected = sb.append(copy.deepcopy(model), new, known=X + (X.index == new.index[-1]))
    before = sb.forecast(sb.append(model, new, known=X), 1, covariates=X)
    with pytest.warns(DataWarning, match="other covariates for 2024-04-29"):
        sb.append(model, new[-1:], known=X + (X.index == new.index[-1]))
    assert_array_equal(sb.forecast(model, 1, covariates=X), before)
    sb.append(model, new[-1:], known=X + (X.index == new.index[-1]), revise=True)
    assert_allclose(sb.forecast(model, 1, covariates=X), sb.forecast(expected, 1, covariates=X))


def test_update_fills_late_values_too():
    late = sb.append(copy.deepcopy(fitted("var")), LEVELS[N_FITTED:-1].assign(b=np.nan))
    late.update(LEVELS[N_FITTED - 1 :])
    once = sb.append(copy.deepcopy(fitted("var")), LEVELS[N_FITTED - 1 :])
    assert_allclose(late.forecast(2), once.forecast(2))


def test_update_places_rows_that_jump_within_the_history_by_their_labels():
    """The history has a gap of two periods, and the rows that skip it are given again."""
    rows = LEVELS.iloc[[N_FITTED - 1, N_FITTED + 2, N_FITTED + 3]]
    once = sb.append(copy.deepcopy(fitted("var")), rows)
    twice = copy.deepcopy(fitted("var")).update(rows[:2]).update(rows)
    pd.testing.assert_frame_equal(sb.forecast(twice, 2), sb.forecast(once, 2))
