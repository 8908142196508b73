"""A total that counts a series which has long been missing says so."""

import numpy as np
import pandas as pd
import pytest

import sktime_bin as sb
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.exceptions import DataWarning


def shops(n_silent, missing=0.0):
    rng = np.random.default_rng(0)
    months = pd.date_range("2018-01-01", periods=72, freq="MS")
    sales = pd.DataFrame(rng.normal(100, 5, (72, 8)), months, list("abcdefgh"))
    sales = sales.mask(rng.random(sales.shape) < missing)
    sales.iloc[72 - n_silent :, 1] = np.nan
    return sales


@pytest.mark.parametrize("model", [NaiveForecaster("mean"), sb.MarkovSwitchingAR(1, 0)])
def test_it_is_named_with_its_last_period_and_the_remedy(model):
    model.fit(shops(36))
    with pytest.warns(DataWarning, match=r"counts b, with no value after 2020-12-01.*active="):
        sb.forecast(model, 1, total=True)
    without = sb.forecast(model, 1, total=True, weights=[1, 0, 1, 1, 1, 1, 1, 1])
    assert without.forecast.item() == pytest.approx(700, abs=10)


@pytest.mark.parametrize(("n_silent", "missing"), [(3, 0.0), (8, 0.6), (72, 0.0)])
def test_a_late_report_a_usual_gap_and_a_new_series_are_no_end(n_silent, missing):
    model = NaiveForecaster("mean").fit(shops(n_silent, missing))
    assert sb.forecast(model, 1, total=True).forecast.item() > 690


def test_periods_in_which_nothing_was_recorded_do_not_count():
    sales = shops(0)
    sales[-12:] = np.nan
    assert sb.forecast(NaiveForecaster("mean").fit(sales), 1, total=True).forecast.item() > 790
