"""The contract where two options meet.

Each property draws a few trials. To draw more, or others, set OPTION_TRIALS and OPTION_SEED.
"""

import copy
import os
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from option_pairs import KINDS, OPTIONS, Trial, trials

import sktime_bin as sb
from sktime_bin.exceptions import PanelWarning

N_EACH = int(os.environ.get("OPTION_TRIALS", 6))
SEED = int(os.environ.get("OPTION_SEED", 0))
LEVELS = [0.1, 0.5, 0.9]

pytestmark = pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")


def drawn(number, keep=lambda trial: True):
    chosen = filter(keep, trials([SEED, number], N_EACH))
    return pytest.mark.parametrize("trial", list(chosen), ids=str)


def fitted(model, panel, known):
    """A pair that the estimator refuses, naming an option, is no silent error."""
    try:
        return model.fit(*sb.make_xy(panel, known=known))
    except ValueError as error:
        if not any(name in str(error) for name, _ in OPTIONS[type(model)]):
            raise
        pytest.skip(f"Refused: {error}")


def forecasts(model, known, n_paths=1000, **options):
    return sb.forecast(model, 3, quantiles=LEVELS, covariates=known, n_paths=n_paths, **options)


@drawn(0)
def test_the_order_of_units_changes_no_forecast_beyond_sampling_error(trial):
    """The measure of that error is what another seed changes."""
    panel, known = trial.data(120)
    axes = [axis for axis in panel.dims if axis in ("unit", "target")]
    backwards = panel.isel(dict.fromkeys(axes, slice(None, None, -1)))
    reseeded = trial.model()
    reseeded.set_params(**{"random_state": 1} if hasattr(reseeded, "random_state") else {})
    models = [
        fitted(model, data, known)
        for model, data in [(trial.model(), panel), (trial.model(), backwards), (reseeded, panel)]
    ]
    for total, spread in (None, panel.std("time").mean()), (True, panel.sum(panel.dims[1:]).std()):
        first, reordered, other_seed = (forecasts(model, known, total=total) for model in models)
        change, noise = (
            (table - first).abs().to_numpy().mean() for table in (reordered, other_seed)
        )
        assert change <= 3 * noise + 0.05 * spread


@drawn(1)
def test_a_closed_series_stays_out_of_every_step(trial):
    """Its covariate would make it explode, both in the last periods and in those forecast."""
    panel, known = trial.data(125, closing=120)
    wild = known.where((known.unit != 0) | (known.time <= 120), 40.0)
    model = fitted(trial.model(), panel[:120], known)
    results = []
    for covariate in known, wild:
        later = sb.append(copy.deepcopy(model), panel[120:], known=covariate)
        table = forecasts(later, covariate, 200)
        assert table.xs(0, level="unit").isna().all(axis=None)
        total = forecasts(later, covariate, 200, total=True, cumulative=True)
        assert np.isfinite(total).all(axis=None)
        results.append(np.concatenate([table, total]))
    assert_allclose(*results, rtol=1e-9, atol=1e-9)


@drawn(2, keep=lambda trial: trial.estimator is not sb.baselines.NaiveForecaster)
def test_parameter_uncertainty_changes_next_to_nothing_on_a_long_sample(trial):
    """A model that forgets never has a long sample, so it remembers here."""
    panel, known = trial.data(1000)
    bands = []
    for option in False, True:
        model = trial.model().set_params(parameter_uncertainty=option)
        if getattr(model, "forgetting", None):
            model.set_params(forgetting=1000)
        bands.append(forecasts(fitted(model, panel, known), known, 4000, total=True)[LEVELS])
    plain, unsure = bands
    smallest_step = 1 if trial.estimator is sb.DynamicMultivariateProbit else 0
    width = (plain[0.9] - plain[0.1]).max()
    assert (unsure - plain).abs().max(axis=None) <= 0.15 * width + smallest_step


def fit_and_warnings(model, panel, known):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = fitted(model, panel, known)
        found = forecasts(model, known, 200).to_numpy()
    # A small change in a probit's correlations may move none of its few binary paths.
    found = np.append(found, getattr(model, "correlation_", []))
    return found, [str(each.message) for each in caught if issubclass(each.category, PanelWarning)]


def is_new(trial):
    """Test that the second option does not ask for the model that the first gives anyway."""
    if (trial.first, trial.second) == (("lags", 0), ("form", "intercept")):
        return False  # Without lags the two forms are one model.
    name, value = trial.second
    return trial.model(trial.first).get_params()[name] != value


@drawn(3, keep=is_new)
def test_an_option_has_an_effect_or_says_that_it_has_none(trial):
    data = trial.data(120)
    before, _ = fit_and_warnings(trial.model(trial.first), *data)
    after, messages = fit_and_warnings(trial.model(), *data)
    says_so = any(text.startswith(trial.second[0]) and "has no effect" in text for text in messages)
    is_same = np.allclose(before, after, rtol=1e-10, atol=0)
    if is_same and trial.model(trial.first).get_params().get("n_regimes") == "auto":
        return  # The option may act on the candidates that BIC turned down.
    assert is_same == says_so


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("estimator", [each for each in OPTIONS if hasattr(each, "recommended")])
def test_recommended_stays_silent(estimator, kind):
    unsure = ("parameter_uncertainty", True)
    panel, known = Trial(estimator, True, unsure, unsure, kind).data(120)
    if estimator is sb.MarkovSwitchingGARCH:
        panel = panel.diff("time")
    for model in estimator.recommended(), estimator.recommended(parameter_uncertainty=True):
        assert fit_and_warnings(model, panel, known)[1] == []
