"""A pooled model gives its shared parameters to series that it was not fitted on."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import sktime_bin as sb

DAYS = pd.date_range("2024-01-01", periods=100)
_rng = np.random.default_rng(0)
STATES = np.repeat(_rng.integers(2, size=(10, 7)), 10, axis=0)
TRACKS = pd.DataFrame(6 * STATES + _rng.normal(size=(100, 7)), DAYS, list("abcdefg"))
RETURNS = (TRACKS - 6 * STATES) * (1 + 2 * STATES)
PAIRS = xr.DataArray(
    np.stack([TRACKS, RETURNS], axis=-1), {"day": DAYS, "unit": list("abcdefg"), "v": ["p", "q"]}
)


def test_new_units_are_decoded_with_the_shared_parameters():
    model = sb.MarkovSwitchingAR(2, 0, pooled=True).fit(TRACKS.iloc[:, :5])
    assert_array_equal(model.decode(TRACKS[["g", "f"]], history="fresh"), STATES[1:, [6, 5]])
    assert_array_equal(model.decode(TRACKS[["b"]], history="fresh"), STATES[1:, [1]])
    assert_array_equal(model.decode(TRACKS.to_numpy()[:, 5:], history="fresh"), STATES[1:, 5:])


@pytest.mark.parametrize(
    ("model", "panel"),
    [
        (sb.MarkovSwitchingAR(2, 1, pooled=True), xr.DataArray(TRACKS)),
        (sb.MarkovSwitchingGARCH(1, pooled=True), xr.DataArray(RETURNS)),
        (sb.MarkovSwitchingVAR(2, 1, pooled=True), PAIRS),
    ],
    ids=["ar", "garch", "var"],
)
@pytest.mark.parametrize("add", [sb.append, lambda model, panel: model.update(panel)])
def test_a_new_unit_is_forecast_as_a_fitted_one_with_its_data(model, panel, add):
    """Unit f repeats unit a, and 60 periods are enough for a filter to forget its start."""
    panel = panel[:, :6].copy()
    panel[:, 5] = panel.values[:, 0]
    model.fit(panel[:40, :5])
    alone = sb.append(pickle.loads(pickle.dumps(model)), panel[40:, :5])
    summary = model.summary()
    model = pickle.loads(pickle.dumps(add(model, panel[40:])))
    found = model.forecast(2)
    assert_allclose(found[:, :5], alone.forecast(2))
    assert_allclose(model.forecast_variance(2)[:, 5], alone.forecast_variance(2)[:, 0], rtol=1e-3)
    assert_allclose(found[:, 5], found[:, 0], rtol=1e-3)
    assert "f" in sb.forecast(model, 1).index.get_level_values(1)
    pd.testing.assert_frame_equal(model.summary(), summary)


def test_a_model_that_is_not_pooled_names_the_new_unit():
    model = sb.MarkovSwitchingAR(1).fit(TRACKS.iloc[:90, :6])
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match="no parameters for g"):
        sb.append(model, TRACKS[90:])
    assert pickle.dumps(model) == before
