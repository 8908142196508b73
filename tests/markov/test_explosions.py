"""A fit whose forecasts leave the order of the data says so."""

import warnings

import numpy as np
import pytest

from sktime_bin import MarkovSwitchingAR

PATTERNS = {
    "quarter": np.arange(203.0) % 4 + 1,
    "weekday": np.arange(200.0) % 7,
    "year": np.arange(203) // 4 + 1959.0,
    "wave": np.sin(np.arange(200) / 2),
}


def fit_and_explosion(y, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = MarkovSwitchingAR(**options).fit(y)
    return model, any("forecasts explode" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize(("form", "lags"), [("mean", 1), ("mean", 2), ("intercept", 4)])
def test_an_exact_pattern_has_tame_forecasts_or_a_warning(pattern, form, lags):
    y = PATTERNS[pattern]
    model, warned = fit_and_explosion(y, form=form, lags=lags, switching_ar=True)
    assert warned or np.abs(model.forecast(40)).max() < 10 * np.abs(y).max()


@pytest.mark.parametrize("growth", [1.0, 1.1])
def test_forecasts_that_grow_as_the_data_do_are_not_said_to_explode(growth):
    y = np.random.default_rng(0).normal(size=80)
    for t in range(1, len(y)):
        y[t] += growth * y[t - 1]
    assert not fit_and_explosion(y, form="intercept", lags=2)[1]


def test_the_growth_is_that_of_distant_forecasts():
    ar = np.array([[2.0, 0.5], [0.3, -0.2]])
    transition = np.array([[0.6, 0.4], [0.1, 0.9]])
    model = MarkovSwitchingAR.from_params(
        transition_matrix=transition, ar_coef=ar, intercept=1.0, lags=[1, 3], form="intercept"
    )
    before, last = model.forecast(150)[-2:]
    mean = model._emission.mean
    growth = mean.spectral_radii(model._parameters().theta[:, mean.positions], transition[None])[0]
    assert growth == pytest.approx(last / before, rel=1e-6)
