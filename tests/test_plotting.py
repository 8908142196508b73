"""Each figure renders, shows the model's numbers, and leaves labels as text."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import CASES
from numpy.testing import assert_allclose, assert_array_equal

from sktime_bin import MarkovSwitchingAR, plotting
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.model_selection import backtest

AWKWARD = [r"$\nope$", "_hidden", "1e3", "a$b$"]


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.savefig(io.BytesIO(), format="png")
    plt.close("all")


def fitted(name):
    panel = CASES[name].labelled()
    labels = {"row": AWKWARD[: panel.shape[1]], "column": AWKWARD[: panel.shape[2]]}
    return CASES[name].new().fit(panel.assign_coords(labels))


def test_regimes(ax, gnp):
    model = MarkovSwitchingAR(lags=4).fit(gnp)
    assert plotting.plot_regimes(model, ax=ax) is ax
    assert_array_equal(ax.lines[0].get_ydata(), gnp[1:])
    shaded = [
        ax.collections[0].get_paths()[0].contains_point((x, 0.5))
        for x in ax.lines[0].get_xdata(orig=False)
    ]
    assert_array_equal(shaded, model.regime_probabilities()[:, 0] > 0.5)
    assert plotting.plot_regimes(model).figure is not ax.figure


@pytest.mark.parametrize("name", ["markov", "lad"])
def test_forecast_fan(ax, name):
    model = fitted(name)
    assert plotting.plot_forecast(model, 5, series=tuple(AWKWARD[:2]), ax=ax) is ax
    assert_allclose(ax.lines[1].get_ydata()[1:], model.forecast_quantiles(5, [0.5])[0, :, 0, 1])
    assert ax.lines[1].get_xdata()[-1] == np.datetime64("2020-05-24")
    with pytest.raises(ValueError, match="name one"):
        plotting.plot_forecast(model, 5, ax=ax)


def test_interactions(ax):
    model = fitted("probit")
    plotting.plot_interactions(model, lag=2, ax=ax)
    assert_array_equal(ax.images[0].get_array(), model.ar_coef_[1])
    p_value = model.summary().p_value.filter(like="[t-2]").to_numpy().reshape(3, 3)
    assert_array_equal(ax.collections[0].get_offsets()[:, ::-1], np.argwhere(p_value < 0.05))
    assert [label.get_text() for label in ax.get_yticklabels()] == AWKWARD[:3]


def test_correlations(ax):
    model = fitted("probit")
    plotting.plot_correlations(model, ax=ax)
    assert ax.images[0].get_array()[0, 1] == model.correlation_[0, 1]
    assert (
        len(ax.collections[0].get_offsets())
        == 2 * (model.summary().p_value.filter(like="corr") < 0.05).sum()
    )


def test_edge_coefficients(ax):
    model = fitted("lad")
    plotting.plot_edge_coefficients(model, ax=ax)
    assert ax.images[0].get_array()[2, 1] == model.peer_coef_[2, 1, 0]
    with pytest.raises(TypeError, match="needs a CensoredNetworkAR"):
        plotting.plot_edge_coefficients(fitted("probit"))


def test_backtest_errors(ax, gnp):
    result = backtest(NaiveForecaster(), gnp, cv=3)
    plotting.plot_backtest(dict.fromkeys(AWKWARD, result), ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), abs(result.errors))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == AWKWARD
