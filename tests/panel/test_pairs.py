"""make_xy, covariates, the three ranks, and the covariate transformer."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import CASES
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sktime_bin import CensoredNetworkAR, DynamicMultivariateProbit, MarkovSwitchingAR, make_xy
from sktime_bin.exceptions import DataWarning
from sktime_bin.preprocessing import CovariateTransformer

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("shape", "covariate", "x_shape"),
    [
        ((), (9,), (2,)),
        ((), (9, 2), (3,)),
        ((3,), (9, 2), (5,)),
        ((3,), (9, 3, 2), (3, 3)),
        ((4, 3), (9,), (4, 4)),
        ((4, 3), (9, 2), (4, 5)),
        ((4, 3), (9, 4, 2), (4, 5)),
        ((4, 3), (1, 4, 2), (4, 5)),
        ((4, 3), (9, 4, 3, 2), (4, 3, 3)),
    ],
)
def test_covariate_shapes_and_timing(shape, covariate, x_shape):
    panel, w = RNG.normal(size=(9, *shape)), RNG.normal(size=covariate)
    last = np.broadcast_to(w.reshape(len(w), -1)[:, -1], 9)
    for kind, expected in (("past", last[:-1]), ("known", last[1:])):
        X, y = make_xy(panel, **{kind: w})
        assert X.shape == (8, *x_shape) and not np.shares_memory(y, panel)
        assert_array_equal(y, panel[1:])
        assert_array_equal(X.reshape(8, -1)[:, [0, -1]].T, [panel.reshape(9, -1)[:-1, 0], expected])


@pytest.mark.parametrize(
    "estimator", [DynamicMultivariateProbit, MarkovSwitchingAR, CensoredNetworkAR]
)
def test_ranks_are_the_same_data(estimator):
    case = CASES["probit" if estimator is DynamicMultivariateProbit else "lad"]
    series, w = case.panel[:, 0, 1], case.covariate
    flat = estimator().fit(*make_xy(series, past=w))
    for shape in ((1,), (1, 1)):
        for covariate in (w, w.reshape(140, *shape, 2)):
            X, y = make_xy(series.reshape(140, *shape), past=covariate)
            model = estimator().fit(X, y)
            found = model.forecast(2, covariates=covariate[:2])
            assert found.shape == (2, *shape) and model.predict(X).shape == y.shape
            assert_allclose(found.ravel(), flat.forecast(2, covariates=w[:2]))


def test_labelled_covariates_are_aligned():
    panel = CASES["probit"].labelled()
    coords = {"day": panel.day, "row": panel.row, "what": ["heat", "rain"]}
    weather = xr.DataArray(RNG.normal(size=(140, 4, 2)), dims=list(coords), coords=coords)
    X, y = make_xy(panel, past=weather)
    assert list(X.column.values) == ["c", "a", "b", "heat", "rain"] and y.day[0] == panel.day[1]
    assert make_xy(panel, past=weather[::-1, ::-1].transpose("row", "what", "day"))[0].equals(X)
    by_unit = {
        name: weather.sel(what=name).to_pandas().iloc[::-1, ::-1] for name in ("heat", "rain")
    }
    assert make_xy(panel, past=by_unit)[0].equals(X)
    assert make_xy(panel, past=weather.to_dataset("what"))[0].equals(X)
    depth = pd.Series([1.0, 2, 3, 4], index=list("abcd"), name="depth")
    assert make_xy(panel, known=depth)[0][5, :, -1].values.tolist() == [3, 1, 2, 4]

    model = DynamicMultivariateProbit().fit(X[:130], y[:130])
    expected = model.forecast(3, covariates=weather.values[130:133])
    assert_array_equal(model.forecast(3, covariates=weather[130:133, ::-1, ::-1]), expected)
    assert_array_equal(model.forecast(3, covariates=X[130:133, :, 3:]), expected)
    with pytest.raises(ValueError, match="lacks 2020-01-01"):
        make_xy(panel, past=weather[1:])


def test_pandas_panels_and_period_labels():
    index = pd.period_range("2000Q1", periods=6, freq="Q")
    panel = pd.DataFrame({"a": range(6), "b": range(6, 12)}, index=index)
    covariate = pd.Series(range(8), index=pd.period_range("1999Q3", periods=8, freq="Q"), name="a")
    X, _ = make_xy(panel, past=covariate, known=pd.Series(np.arange(6.0)))
    assert X[0].values.tolist() == [0, 6, 2, 1] and list(X.outcome.values) == [
        "a",
        "b",
        "a_0",
        "x1",
    ]
    with pytest.raises(ValueError, match="has 5 periods, but 6"):
        make_xy(panel, past=np.zeros(5))
    with pytest.raises(ValueError, match="from_long"):
        make_xy(panel.stack())


def test_the_same_panel_twice_is_caught_even_if_it_rarely_changes():
    spells = np.arange(200) // 25 % 2
    with pytest.raises(ValueError, match=r"fit\(panel, panel\)"):
        DynamicMultivariateProbit().fit(spells, spells)


def test_many_breaks_get_a_warning_and_float32_is_no_break(gnp):
    X, y = make_xy(gnp.values)
    assert MarkovSwitchingAR().fit(X.astype(np.float32), y).n_obs_ == 134
    rows = np.flatnonzero(np.arange(134) % 5)
    with pytest.warns(DataWarning, match="26 of 106 rows"):
        MarkovSwitchingAR().fit(X[rows], y[rows])


def test_covariate_transformer_changes_covariates_alone():
    case = CASES["lad"]
    known = pd.DataFrame({"heat": case.covariate[:, 0], "shift": np.arange(140) % 3})
    X, y = make_xy(case.labelled(), known=known)
    steps = [("num", StandardScaler(), ["heat"]), ("cat", OneHotEncoder(drop="first"), ["shift"])]
    pipeline = make_pipeline(
        CovariateTransformer(ColumnTransformer(steps)), CensoredNetworkAR(method="mle")
    )
    transformed = pipeline.fit(X, y)[0].transform(X)
    assert_array_equal(transformed[..., :4], X[..., :4])
    assert transformed[..., 4].std() == pytest.approx(1)
    assert list(pipeline[-1].summary().index.levels[-1][:2]) == ["cat__shift_1.0", "cat__shift_2.0"]
    assert CovariateTransformer(StandardScaler()).fit_transform(case.panel) is case.panel
