"""An option that can change no result says so, and only such an option does."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster

AR, GARCH, VAR = sb.MarkovSwitchingAR, sb.MarkovSwitchingGARCH, sb.MarkovSwitchingVAR
Probit = sb.DynamicMultivariateProbit

NOISE = np.random.default_rng(0).normal(size=(150, 4, 4))
SPELLS = (np.arange(150) // 15 % 2)[:, None, None]
LEVELS = (NOISE + 4 * SPELLS)[:, 0, :2]
LEVELS[70, 0] = np.nan
RETURNS = (NOISE * (1 + 2 * SPELLS))[:, 0, 0]
RETURNS[70] = np.nan
PRESENCE = 1.0 * (NOISE + NOISE.mean(axis=2, keepdims=True) > 0)
PRESENCE[70, 0, 0] = np.nan

IDLE = [
    (Probit(), {"method": "joint"}, PRESENCE[..., :1]),
    (Probit(), {"n_factors": 3}, PRESENCE[..., :1]),
    (Probit(), {"cross_lags": False}, PRESENCE[..., :1]),
    (Probit(0), {"cross_lags": False}, PRESENCE),
    (Probit(0), {"missing_lags": "fill"}, PRESENCE),
    (Probit(0), {"alpha": 2.0}, PRESENCE),
    (Probit(), {"peers": "richness"}, PRESENCE[:, :1]),
    (Probit(), {"n_points": 64}, PRESENCE[..., :3]),
    (Probit(n_factors=1), {"n_points": 64}, PRESENCE[..., :2]),
    (Probit(method="independent"), {"n_points": 64}, PRESENCE),
    (Probit.recommended(lags=0), {"cross_lags": False}, PRESENCE),
    (Probit.recommended(), {"n_factors": 2}, PRESENCE[..., :1]),
    (AR(1), {"switching_level": False}, LEVELS),
    (AR(1), {"switching_ar": True}, LEVELS),
    (VAR(1), {"switching_variance": True}, LEVELS),
    (AR(1), {"initial": "estimated"}, LEVELS),
    (AR(1), {"n_init": 30}, LEVELS),
    (VAR(1), {"keep_spurious": True}, LEVELS),
    (AR(), {"switching_covariates": True}, LEVELS),
    (VAR(lags=0), {"switching_ar": True}, LEVELS),
    (AR(lags=0), {"missing_lags": "fill"}, LEVELS),
    (GARCH(1), {"missing_lags": "fill"}, RETURNS),
    (GARCH(1), {"initial": 0}, RETURNS),
    (AR("auto"), {"warm_start": True}, LEVELS),
    (AR(), {"pooled": True}, LEVELS[:, 0]),
    (VAR(), {"pooled": True}, LEVELS),
    (NaiveForecaster(), {"half_life": 3}, LEVELS),
    (NaiveForecaster("smoothed"), {"season": 7}, LEVELS),
    (NaiveForecaster(), {"score_diagonal": True}, LEVELS),
]
ACTIVE = [
    (Probit(0, half_lives=2), {"missing_lags": "fill"}, PRESENCE),
    (Probit(0, season=4), {"alpha": 2.0}, PRESENCE),
    (Probit(), {"n_points": 64}, PRESENCE),
    (Probit(), {"peers": "region"}, PRESENCE[:, :1]),
    (AR("auto"), {"switching_variance": True}, LEVELS),
    (AR(lags=0, n_arch=1), {"missing_lags": "fill"}, LEVELS),
    (AR(1), {"pooled": True}, LEVELS),
    (NaiveForecaster("smoothed"), {"half_life": 3}, LEVELS),
]


def results(model, panel):
    found = [model.forecast(2)]
    if hasattr(model, "log_density"):
        found.append(model.log_density(panel))
    return np.concatenate([np.ravel(part) for part in found])


def name_of(value):
    return "" if isinstance(value, np.ndarray) else str(value)


@pytest.mark.parametrize(("model", "option", "panel"), IDLE, ids=name_of)
def test_an_idle_option_is_named_and_changes_nothing(model, option, panel):
    ((name, value),) = option.items()
    with pytest.warns(sb.exceptions.DataWarning, match=f"^{name}={value!r} has no effect: "):
        changed = clone(model).set_params(**option).fit(panel)
    assert_allclose(results(changed, panel), results(clone(model).fit(panel), panel), atol=1e-5)


@pytest.mark.parametrize(("model", "option", "panel"), ACTIVE, ids=name_of)
def test_an_option_that_acts_is_silent(model, option, panel):
    changed = results(clone(model).set_params(**option).fit(panel), panel)
    plain = results(clone(model).fit(panel), panel)
    assert not np.allclose(changed, plain, rtol=0, atol=1e-7, equal_nan=True)


def test_either_form_without_lags_is_the_same_model_and_silent():
    with warnings.catch_warnings(action="error"):
        intercept, mean = (AR(lags=0, form=form).fit(LEVELS) for form in ("intercept", "mean"))
    assert_allclose(results(intercept, LEVELS), results(mean, LEVELS), atol=1e-5)


def test_one_regime_has_no_transitions_to_drive():
    X, y = sb.make_xy(LEVELS[:, 1], past={"spread": NOISE[:, 1, 1]})
    with pytest.warns(sb.exceptions.DataWarning, match="has no effect.*out of the mean"):
        model = AR(1, transition_covariates="spread").fit(X, y)
    assert_allclose(model.log_likelihood_, AR(1).fit(LEVELS[:, 1]).log_likelihood_)


@pytest.mark.parametrize(
    ("model", "panel"),
    [
        (Probit.recommended(), PRESENCE[..., :1]),
        (Probit.recommended(), PRESENCE[:, 0]),
        (Probit.recommended(lags=0, half_lives=()), PRESENCE[..., :1]),
        (Probit.recommended(method="independent", hierarchical=False), PRESENCE[:, :1]),
        (GARCH.recommended(n_regimes=1, parameter_uncertainty=False), RETURNS),
    ],
    ids=name_of,
)
def test_what_recommended_chose_is_silent(model, panel):
    with warnings.catch_warnings(action="error"):
        clone(model).fit(panel)
