"""Each figure renders, shows the model's numbers, and leaves labels as text."""

import io
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import CASES
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sktime_bin as sb
from sktime_bin import MarkovSwitchingAR, plotting
from sktime_bin.baselines import NaiveForecaster
from sktime_bin.model_selection import backtest
from sktime_bin.preprocessing import CovariateTransformer

AWKWARD = [r"$\nope$", "_hidden", "1e3", "a$b$"]


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.savefig(io.BytesIO(), format="png")


@pytest.fixture(autouse=True)
def close_figures():
    yield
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


@pytest.mark.parametrize("name", ["markov", "lad", "var", "pooled_lad", "naive"])
def test_forecast_fan(ax, name):
    model = fitted(name)
    assert plotting.plot_forecast(model, 5, series=tuple(AWKWARD[:2]), ax=ax) is ax
    assert_allclose(ax.lines[1].get_ydata()[1:], model.forecast_quantiles(5, [0.5])[0, :, 0, 1])
    assert ax.lines[1].get_xdata()[-1] == np.datetime64("2020-05-24")
    with pytest.raises(ValueError, match="name one"):
        plotting.plot_forecast(model, 5, ax=ax)


def test_interactions(ax):
    model = fitted("probit")
    plotting.plot_interactions(model, lag=2, adjust=None, ax=ax)
    assert_array_equal(ax.images[0].get_array(), model.ar_coef_[1])
    p_value = model.summary().p_value.filter(like="[t-2]").to_numpy().reshape(3, 3)
    assert_array_equal(ax.collections[0].get_offsets()[:, ::-1], np.argwhere(p_value < 0.05))
    assert [label.get_text() for label in ax.get_yticklabels()] == AWKWARD[:3]


def test_correlations(ax):
    model = fitted("probit")
    plotting.plot_correlations(model, adjust=None, ax=ax)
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


def test_probabilities_are_drawn_by_their_brier_score(ax):
    result = backtest(NaiveForecaster("mean"), 1.0 * (np.arange(40) % 3 == 0), cv=3)
    plotting.plot_backtest(result, ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), result.errors**2)
    assert ax.get_ylabel() == "brier score"


def test_violations(ax):
    panel = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 2)), columns=AWKWARD[:2])
    results = backtest(NaiveForecaster("mean"), panel, cv=3, horizon=[1], quantiles=[0.05, 0.9])
    plotting.plot_violations(results[1], series=AWKWARD[1], ax=ax)
    counts = results[1].violations().violations[:, AWKWARD[1]]
    outcomes, limit, marks = (line.get_ydata() for line in ax.lines[:3])
    assert_allclose(limit, results[1].quantiles[1, :, 1])
    assert_allclose(marks, outcomes[outcomes > limit])
    assert ax.get_legend().get_texts()[2].get_text() == f"5%: passed {counts[0.05]}, expected 14.9"
    assert ax.get_ylabel() == AWKWARD[1]
    ax.figure.canvas.draw()
    with pytest.raises(TypeError, match="choose one"):
        plotting.plot_violations(results)
    with pytest.raises(ValueError, match="name one"):
        plotting.plot_violations(results[1])


def shaded_by_any(ax):
    times = ax.lines[0].get_xdata(orig=False)
    paths = [shade.get_paths()[0] for shade in ax.collections]
    return [any(path.contains_point((x, 0.5)) for path in paths) for x in times]


def test_a_unit_is_named_alone_and_its_gaps_are_not_shaded(ax, gnp):
    values = np.column_stack([gnp, gnp])
    values[:40, 1] = values[80:90, 1] = np.nan
    table = pd.DataFrame(values, columns=["US", "late"]).reset_index().melt("index", var_name="c")
    model = MarkovSwitchingAR().fit(sb.from_long(table, time="index", unit="c"))
    plotting.plot_regimes(model, series="late", ax=ax)
    assert_array_equal(shaded_by_any(ax), ~np.isnan(values[1:, 1]))
    assert plotting.plot_forecast(model, 2, series=("late", "value")).get_ylabel() == "late / value"
    with pytest.raises(ValueError, match="such as series='late'"):
        plotting.plot_regimes(model)


def test_a_pipeline_is_forecast_on_its_calendar(ax):
    rates = sb.datasets.load_fedfunds()
    gap = rates.covariates.to_pandas()[["output_gap"]]
    pipeline = make_pipeline(CovariateTransformer(StandardScaler()), MarkovSwitchingAR())
    pipeline.fit(*sb.make_xy(rates.data[:-3], known=gap))
    plotting.plot_forecast(pipeline, 3, covariates=gap, ax=ax)
    table = sb.forecast(pipeline, 3, quantiles=[0.5], covariates=gap)
    assert_array_equal(ax.lines[1].get_xdata()[1:], gap.index[-3:])
    assert_allclose(ax.lines[1].get_ydata()[1:], table[0.5])


def test_a_probit_forecast_shows_probabilities(ax):
    model = fitted("probit")
    plotting.plot_forecast(model, 3, series=tuple(AWKWARD[1:3]), ax=ax)
    assert_allclose(ax.lines[1].get_ydata(), model.forecast(3)[:, 1, 2])


def test_pairs_at_the_correlation_limit_get_a_cross(ax):
    panel = np.random.default_rng(0).random((30, 10, 3)) < 0.5
    panel[..., 2] = panel[..., 0]
    with pytest.warns(sb.exceptions.PanelWarning):
        model = sb.DynamicMultivariateProbit(cross_lags=False).fit(panel)
    plotting.plot_correlations(model, ax=ax)
    assert_array_equal(ax.collections[1].get_offsets(), [[2, 0], [0, 2]])
    assert "limit" in ax.get_xlabel()


def assert_readable(ax, rows, columns, smallest):
    """Every label is drawn, inside the figure, and clear of its neighbours."""
    ax.figure.draw_without_rendering()
    for texts, labels in ((ax.get_yticklabels(), rows), (ax.get_xticklabels(), columns)):
        assert [text.get_text() for text in texts] == labels
        assert texts[0].get_fontsize() >= smallest
        boxes = [text.get_window_extent().padded(-0.5) for text in texts]
        assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
        assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))


def test_fifty_species_are_all_named():
    names = [f"Microchirus variegatus {i}" for i in range(50)]
    panel = xr.DataArray(np.random.default_rng(0).random((12, 20, 50)) < 0.5, dims=["t", "u", "s"])
    model = sb.DynamicMultivariateProbit(method="independent", cross_lags=False)
    model.fit(panel.assign_coords(s=names))
    assert_readable(plotting.plot_interactions(model), names, names, smallest=7)
    _, (left, _) = plt.subplots(1, 2, figsize=(12, 6), layout="constrained")
    assert_readable(plotting.plot_correlations(model, ax=left), names, names, smallest=4)


STATIONS = [f"Temporary Transbay Terminal (Howard at Beale) {i}" for i in range(6)]
AIRPORTS = [f"D{i}" for i in range(105)]


@pytest.mark.parametrize(
    ("rows", "columns"),
    [(AWKWARD[:3], AIRPORTS), (AIRPORTS, AWKWARD[:3]), (STATIONS, STATIONS)],
    ids=["wide", "tall", "long names"],
)
def test_networks_of_awkward_sizes(rows, columns):
    weights = np.random.default_rng(0).exponential(size=(40, len(rows), len(columns)))
    weights *= np.not_equal.outer(rows, columns)
    network = xr.DataArray(weights, {"day": range(40), "from": rows, "to": columns})
    model = sb.CensoredNetworkAR(method="ols").fit(network)
    assert_readable(plotting.plot_edge_coefficients(model), rows, columns, smallest=7)


def test_an_undirected_network_is_marked_on_both_sides(ax):
    weights = sb.datasets.load_flight_delays().data.to_numpy()[:, :5, :5]
    model = sb.CensoredNetworkAR(directed=False, method="ols").fit(weights + weights.swapaxes(1, 2))
    plotting.plot_edge_coefficients(model, "y[t-1]", ax=ax)
    p_value = model.summary().p_value.xs("y[t-1]", level="parameter")
    significant = set(p_value.index[p_value < 0.05])
    marked = set(map(tuple, ax.collections[0].get_offsets().tolist()))
    assert significant and marked == significant | {(j, i) for i, j in significant}
    assert_array_equal(ax.images[0].get_array().mask, np.eye(5))


def test_models_without_data():
    probit = sb.DynamicMultivariateProbit.from_params(intercept=[0, 0], ar_coef=[[[1, 2], [3, 4]]])
    assert_array_equal(plotting.plot_interactions(probit).images[0].get_array(), [[1, 2], [3, 4]])
    network = sb.CensoredNetworkAR.from_params(intercept=np.ones((2, 2)), ar_coef=0.5, scale=1)
    assert plotting.plot_edge_coefficients(network).images[0].get_array()[0, 1] == 0.5


def test_a_pooled_network_shows_its_shared_slopes(ax):
    model = fitted("pooled_lad")
    plotting.plot_edge_coefficients(model, level=0.8, ax=ax)
    table = model.summary(level=0.8).loc[model.coef_names_[1:]]
    assert [label.get_text() for label in ax.get_yticklabels()] == table.index.tolist()
    assert_array_equal(ax.collections[0].get_offsets()[:, 0], table.estimate)
    ends = np.array(ax.collections[1].get_segments())[..., 0]
    assert_allclose(ends, table[["lower", "upper"]])


def test_the_outcomes_of_a_var_are_drawn_on_their_unit_s_regimes(ax):
    model = fitted("var")
    plotting.plot_regimes(model, series=AWKWARD[1], ax=ax)
    values = CASES["var"].labelled().to_numpy()[1:, 1]
    assert_array_equal(np.transpose([line.get_ydata() for line in ax.lines]), values)
    first = ax.collections[0].get_paths()[0]
    shaded = [first.contains_point((x, 0.5)) for x in ax.lines[0].get_xdata(orig=False)]
    assert_array_equal(shaded, model.regime_probabilities()[:, 1, 0] > 0.5)
    one = plotting.plot_regimes(model, series=(AWKWARD[1], AWKWARD[0]))
    assert_array_equal([line.get_ydata() for line in one.lines], values.T[:1])


@pytest.fixture(scope="module")
def community():
    rodents = sb.datasets.load_rodents()
    model = sb.DynamicMultivariateProbit(half_lives=(2, 10), hierarchical=True, n_factors=2)
    return model.fit(*sb.make_xy(rodents.data, known=rodents.covariates))


def dots(ax):
    return {(int(row), int(column)) for column, row in ax.collections[0].get_offsets()}


def test_dots_keep_the_false_discovery_rate():
    model = sb.DynamicMultivariateProbit(method="independent").fit(sb.datasets.load_rodents().data)
    with pytest.warns(sb.exceptions.DataWarning, match="can pass for interactions"):
        lagged = model.summary(adjust="fdr").filter(like="[t-1]", axis=0)
        drawn = dots(plotting.plot_interactions(model))
    expected = np.argwhere(lagged.p_adjusted.to_numpy().reshape(12, 12) < 0.05)
    assert drawn == set(map(tuple, expected))
    assert 0 < len(expected) < (lagged.p_value < 0.05).sum()


def test_correlations_from_factors(ax, community):
    plotting.plot_correlations(community, level=0.75, ax=ax)
    p_adjusted = community.summary(adjust="fdr").p_adjusted
    assert len(dots(ax)) == 2 * (p_adjusted.filter(like="corr") < 0.25).sum() > 0
    assert ax.images[0].get_array()[0, 1] == community.correlation_[0, 1]


def test_effects_of_own_past_and_covariates(ax, community):
    plotting.plot_effects(community, ax=ax)
    shared = ["smoothed[2]", "smoothed[10]", "exclosure"]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["own[t-1]", *shared]
    table = community.summary(adjust="fdr")
    species = table.index.unique(0)
    table = table.loc[[(name, term) for name in species for term in [f"{name}[t-1]", *shared]]]
    assert_allclose(ax.images[0].get_array().ravel(), table.estimate)
    expected = np.argwhere(table.p_adjusted.to_numpy().reshape(12, 4) < 0.05)
    assert dots(ax) == set(map(tuple, expected))


def test_negligible_interactions_are_white():
    ar_coef = np.eye(30) + np.random.default_rng(0).normal(0, 0.001, (30, 30))
    model = sb.DynamicMultivariateProbit.from_params(intercept=np.zeros(30), ar_coef=ar_coef)
    image = plotting.plot_interactions(model).images[0]
    assert image.to_rgba(ar_coef)[~np.eye(30, dtype=bool)].min() > 0.95


def test_effects_of_peers_and_the_season(ax, rodents):
    model = sb.DynamicMultivariateProbit.recommended(season=3).fit(rodents)
    plotting.plot_effects(model, ax=ax)
    columns = [label.get_text() for label in ax.get_xticklabels()]
    assert columns[3:] == ["region", "richness", "season[sin1]", "season[cos1]"]
    assert np.array_equal(ax.images[0].get_array()[:, 3:5], model.peer_coef_)
