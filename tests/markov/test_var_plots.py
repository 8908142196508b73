"""The figures of a switching VAR show the model's own numbers."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktime_bin import MarkovSwitchingAR, MarkovSwitchingVAR
from sktime_bin.plotting import plot_forecast, plot_impulse_response, plot_regimes

GIVEN = MarkovSwitchingVAR.from_params(
    transition_matrix=[[0.9, 0.1], [0.2, 0.8]],
    intercept=[[[-1.0, 0.0], [2.0, 2.0]]] * 2,
    ar_coef=[[[[[0.5, 0.2], [-0.2, 0.3]]]], [[[[0.1, 0.0], [0.4, 0.6]]]]],
)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def model():
    frame = pd.DataFrame(GIVEN.simulate(200)[:, 0], columns=["$a_$", "_b"])
    return MarkovSwitchingVAR(switching_ar=True, n_init=3).fit(frame)


def test_each_panel_has_a_response_and_its_band(model):
    grid = plot_impulse_response(model, 4, regime=[1, None], level=0.8, n_resamples=8)
    grid[0, 0].figure.canvas.draw()
    panel = grid[1, 0]
    assert (grid[0, 0].get_title(), panel.get_ylabel()) == ("Shock to $a_$", "_b")
    assert_array_equal(panel.lines[0].get_ydata(), model.impulse_response(4, regime=1)[:, 1, 0])
    assert_array_equal(panel.lines[1].get_ydata(), model.impulse_response(4)[:, 1, 0])
    bands = model.impulse_response_bands(4, regime=1, level=0.8, n_resamples=8)[..., 1, 0]
    assert_allclose(np.unique(panel.collections[0].get_paths()[0].vertices[:, 1]), np.unique(bands))


def test_one_panel_of_one_unit_without_data():
    ax = plt.subplots()[1]
    assert plot_impulse_response(GIVEN, 3, shock=0, response=1, unit=1, ax=ax) is ax
    assert_array_equal(ax.lines[0].get_ydata(), GIVEN.impulse_response(3)[:, 1, 1, 0])
    assert not ax.collections


def test_the_other_plots_take_one_outcome(model):
    assert plot_regimes(model, series="_b").get_ylabel() == "_b"
    assert plot_forecast(model, 3, series="_b").get_ylabel() == "_b"


def test_bad_choices_are_named(model):
    with pytest.raises(ValueError, match="unit=None"):
        plot_impulse_response(GIVEN, 3)
    with pytest.raises(ValueError, match="shock='c'"):
        plot_impulse_response(model, 3, shock="c")
    with pytest.raises(ValueError, match="ax has 1 axes"):
        plot_impulse_response(model, 3, n_resamples=None, ax=plt.subplots()[1])
    with pytest.raises(TypeError, match="MarkovSwitchingVAR"):
        plot_impulse_response(MarkovSwitchingAR(), 3)
