"""An outcome that never varied, under uncertain parameters, against Jeffreys' posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import beta

import sktime_bin as sb
from sktime_bin.peers import Neighbours

Probit = sb.DynamicMultivariateProbit
N_PERIODS, N_UNITS, HORIZON = 60, 30, 4
N_ROWS = (N_PERIODS - 1) * N_UNITS
JEFFREYS, AFTER_ONE_CASE = beta(0.5, N_ROWS + 0.5), beta(1.5, N_ROWS - 0.5)
IN_A_ROW = Neighbours([(unit, unit + 1) for unit in range(N_UNITS - 1)])

pytestmark = pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.SeparationWarning")


def forecasts(model, n_cases, others, has_covariate, always):
    """Return the first outcome's table, in terms of the value that is rare."""
    rng = np.random.default_rng(0)
    covariate = rng.normal(size=(N_PERIODS + HORIZON, N_UNITS, 1))
    noise = rng.normal(size=(N_PERIODS, N_UNITS, 1 + len(others)))
    panel = 1.0 * (noise + has_covariate * covariate[:N_PERIODS] + [-np.inf, *others] > 0)
    panel[30, :n_cases, 0] = 1
    panel = 1 - panel if always else panel
    known, later = np.split(covariate, [N_PERIODS]) if has_covariate else (None, None)
    model.fit(*sb.make_xy(panel, known=known))
    table = sb.forecast(model, HORIZON, covariates=later, confidence=0.9, n_paths=1000)
    values = table.to_numpy().reshape(HORIZON, N_UNITS, -1, 3)[:, :, 0]
    return 1 - values[..., [0, 2, 1]] if always else values


@pytest.mark.parametrize(
    ("model", "others", "has_covariate", "always"),
    [
        (Probit.recommended(), [], False, False),
        (Probit.recommended(), [], False, True),
        (Probit.recommended(season=12), [0.0, -1.0], False, False),
        (Probit.recommended(peers=["region", IN_A_ROW]), [-1.0], True, True),
        (Probit(hierarchical=True), [], True, False),
        (Probit(), [0.0], False, False),
    ],
)
def test_no_case_is_rarer_than_one(model, others, has_covariate, always):
    model.set_params(parameter_uncertainty=True)
    none, one = (forecasts(model, n, others, has_covariate, always) for n in (0, 1))
    chance, _, upper = none[0].mean(axis=0)
    assert JEFFREYS.mean() / 3 < chance < AFTER_ONE_CASE.mean()
    assert JEFFREYS.ppf(0.95) / 2 < upper < AFTER_ONE_CASE.ppf(0.95)
    assert (none[..., [0, 2]].sum(axis=1) < one[..., [0, 2]].sum(axis=1)).all()


def test_alone_it_is_a_little_below_jeffreys_mean():
    model = Probit.recommended(parameter_uncertainty=True).fit(np.zeros((N_PERIODS, N_UNITS, 1)))
    assert JEFFREYS.mean() / 2 < model.forecast(1).mean() < JEFFREYS.mean()


def test_the_interval_of_a_total_holds_the_estimate():
    model = Probit.recommended().fit(np.zeros((N_PERIODS, N_UNITS, 1)))
    total = sb.forecast(model, 1, total=True, confidence=0.9).iloc[0]
    assert total.lower < total.forecast < total.upper
    assert_allclose(total.upper, N_UNITS * JEFFREYS.ppf(0.95), rtol=0.15)


def test_a_new_site_is_bounded_too():
    panel = np.zeros((N_PERIODS, N_UNITS + 1, 1))
    panel[:, -1] = np.nan
    chance = Probit.recommended(parameter_uncertainty=True).fit(panel).forecast(1)[0, -1, 0]
    assert JEFFREYS.mean() / 3 < chance < 2 * JEFFREYS.mean()
