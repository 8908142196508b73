"""Long-run shares and spell lengths under transition covariates, against a plain recursion."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sktime_bin as sb


def simulated(n_periods, seed, offset=0.0):
    """Return a persistent driver, and regimes of which the second ends when the driver is low."""
    rng = np.random.default_rng(seed)
    driver, regime = np.zeros(n_periods), np.ones(n_periods, dtype=int)
    for t in range(1, n_periods):
        driver[t] = 0.9 * driver[t - 1] + 0.45 * rng.normal()
        ends = 1 / (1 + np.exp(4 + 2 * (driver[t - 1] + offset)))
        regime[t] = rng.random() > (ends if regime[t - 1] else 0.85)
    return driver + offset, regime, rng.normal(size=(n_periods, 2))


def long_run(transition, slopes, drivers_by_unit):
    """Run each unit through its drivers several times, and count in the last round."""
    visits, exits = np.zeros((2, len(transition)))
    for drivers in drivers_by_unit:
        chance = np.full(len(transition), 1 / len(transition))
        for is_counted in (False, False, True):
            for driver in drivers:
                matrix = transition * np.exp(slopes * driver)
                matrix /= matrix.sum(axis=1, keepdims=True)
                visits += is_counted * chance
                exits += is_counted * chance * (1 - np.diag(matrix))
                chance = chance @ matrix
    return visits / visits.sum(), visits / exits


def test_they_are_near_the_spells_that_occurred():
    driver, regime, noise = simulated(8000, 0)
    model = sb.MarkovSwitchingAR(lags=0, transition_covariates=[0], n_init=2)
    model.fit(*sb.make_xy(5 * regime + noise[:, 0], past=driver))
    n_spells = (np.diff(regime) == 1).sum()
    assert_allclose(model.expected_durations_, np.bincount(regime) / n_spells, rtol=0.1)
    assert_allclose(model.stationary_distribution_, np.bincount(regime) / 8000, rtol=0.1)


@pytest.mark.parametrize("kind", ["AR", "GARCH", "VAR"])
def test_they_follow_the_training_covariates(kind):
    driver, regime, noise = simulated(600, 1)
    panel = {
        "AR": 5 * regime + noise[:, 0],
        "GARCH": (1 + 5 * regime) * noise[:, 0],
        "VAR": 5 * regime[:, None] + noise,
    }[kind]
    model = getattr(sb, f"MarkovSwitching{kind}")(lags=0, transition_covariates=[0], n_init=2)
    model.fit(*sb.make_xy(panel, past=driver))
    centred = driver[:-1] - model.transition_covariate_mean_
    share, durations = long_run(model.transition_matrix_, model.transition_coef_[..., 0], [centred])
    assert_allclose(model.stationary_distribution_, share)
    assert_allclose(model.expected_durations_, durations)


def test_a_pool_averages_over_its_units_while_they_are_observed():
    units = [simulated(300, seed, offset) for seed, offset in enumerate([-1.0, 0.0, 1.0])]
    drivers, regimes, noise = (np.stack(part, axis=1) for part in zip(*units, strict=True))
    panel = 5 * regimes + noise[..., 0]
    panel[201:, 0] = np.nan
    model = sb.MarkovSwitchingAR(lags=0, transition_covariates=[0], pooled=True, n_init=2)
    model.fit(*sb.make_xy(panel, past=drivers[..., None]))
    centred = drivers[:-1] - model.transition_covariate_mean_[0]
    by_unit = centred[:200, 0], centred[:, 1], centred[:, 2]
    expected = long_run(model.transition_matrix_[0], model.transition_coef_[0, ..., 0], by_unit)
    assert_allclose(model.stationary_distribution_, [expected[0]] * 3)
    assert_allclose(model.expected_durations_, [expected[1]] * 3)


def test_a_series_with_fewer_regimes_never_enters_the_copies():
    driver, regime, noise = simulated(400, 2)
    panel = noise + np.column_stack([5 * regime, 0 * regime])
    model = sb.MarkovSwitchingAR("auto", lags=0, transition_covariates=[0], n_init=2)
    model.fit(*sb.make_xy(panel, past=driver))
    assert model.n_regimes_.tolist() == [2, 1]
    assert_allclose(model.stationary_distribution_[1], [1, 0])
    assert_allclose(model.expected_durations_[1], [np.inf, 1])


def test_given_values_have_those_of_their_matrix():
    model = sb.MarkovSwitchingAR.from_params(
        transition_matrix=[[0.9, 0.1], [0.2, 0.8]],
        intercept=[0, 1],
        transition_coef=[[[2.0], [0.0]], [[1.0], [0.0]]],
    )
    assert_allclose(model.expected_durations_, [10, 5])
    assert_allclose(model.stationary_distribution_, [2 / 3, 1 / 3])
