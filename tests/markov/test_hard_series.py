"""Every fit of MarkovSwitchingAR returns, with finite forecasts and a status, or says why not."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.datasets import macrodata
from statuses import fit_and_check_status

from sktime_bin import MarkovSwitchingAR, make_xy
from sktime_bin.exceptions import DegenerateSeriesWarning

SWITCHING = ["switching_level", "switching_ar", "switching_variance"]
quietly = pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")


@pytest.fixture(scope="module")
def macro():
    return macrodata.load_pandas().data


@quietly
@pytest.mark.parametrize("form", ["mean", "intercept"])
@pytest.mark.parametrize("option", SWITCHING)
def test_all_of_macrodata_fits(macro, form, option):
    panel = np.hstack([macro, np.log(macro.loc[:, (macro > 0).all()]), macro.diff()])
    model = MarkovSwitchingAR(form=form, n_init=4, **{option: True}).fit(panel)
    assert np.isfinite(model.log_likelihood_).all()
    of_levels, of_changes = model.status_[: macro.shape[1]], model.status_[-macro.shape[1] :]
    # The first two columns are the year and the quarter, which follow an exact pattern.
    assert of_changes[0] in ("collapsed", "redundant") and set(of_changes[2:]) == {"ok"}
    if form == "intercept":
        assert set(of_levels[2:]) == {"ok"}
    low, high = np.nanmin(panel, axis=0), np.nanmax(panel, axis=0)
    assert (np.abs(model.forecast(8) - panel[-1]) < high - low).all()


def test_trending_levels_get_advice(macro):
    for y in (macro.realgdp, macro.cpi, np.arange(100.0)):
        with pytest.warns(DegenerateSeriesWarning, match="trend.*differences.*form='intercept'"):
            assert np.isfinite(MarkovSwitchingAR(max_iter=2000).fit(y).forecast(4)).all()


def test_what_follows_its_trend_gets_no_advice(macro):
    noise = np.random.default_rng(0).normal(size=200)
    time = np.arange(200.0)
    assert MarkovSwitchingAR(form="intercept").fit(macro.realgdp).status_ == "ok"
    assert MarkovSwitchingAR().fit(noise + 30 * (time > 100)).status_ == "ok"
    pair = make_xy(time + noise + 4 * (time // 20 % 2), known=time)
    assert MarkovSwitchingAR().fit(*pair).status_ == "ok"


@st.composite
def hard_series(draw):
    """Trends, steps, constants, spikes, ties and gaps, in any units."""
    n = draw(st.sampled_from([6, 15, 40, 120]))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    time = np.arange(n)
    shapes = [np.zeros(n), time, 1.05**time, time > n // 3, time % 2, rng.normal(size=n).cumsum()]
    y = shapes[draw(st.integers(0, len(shapes) - 1))]
    y = y + draw(st.sampled_from([0, 1e-9, 0.1, 1])) * rng.normal(size=n)
    y[rng.integers(n)] += draw(st.sampled_from([0, 50, -1e6]))
    if draw(st.booleans()):
        y = y.round()
    y[rng.random(n) < draw(st.sampled_from([0, 0, 0.1, 0.5]))] = np.nan
    return y * draw(st.sampled_from([1, 1e-8, 1e8]))


options = st.fixed_dictionaries(
    {
        "n_regimes": st.integers(1, 3),
        "lags": st.integers(0, 2),
        "form": st.sampled_from(["mean", "intercept"]),
        "switching_ar": st.booleans(),
        "switching_variance": st.booleans(),
        "n_arch": st.integers(0, 1),
        "distribution": st.sampled_from(["normal", "t", "skewt"]),
        "missing_lags": st.sampled_from(["drop", "fill"]),
    }
)


@quietly
@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(hard_series(), options)
def test_a_hard_series_gets_finite_forecasts_or_a_reason(y, options):
    model = MarkovSwitchingAR(n_init=4, max_iter=60, **options)
    try:
        fit_and_check_status(model, y)
    except ValueError as error:
        assert "Too few periods" in str(error) or np.isnan(y[1:]).all()
        return
    assert np.isfinite(model.forecast(3)).all() and (model.forecast_variance(3) > 0).all()
    assert np.isfinite(model.forecast_quantiles(3, [0.1, 0.9], n_paths=50)).all()
    assert np.isfinite(model.predict(y)).all()
    assert np.allclose(model.regime_probabilities().sum(axis=1), 1)


@quietly
@pytest.mark.parametrize(("factor", "max_iter"), [(1, 1), (1e150, 500), (1e-150, 500)])
def test_summary_has_an_error_or_a_note_for_each_row(gnp, factor, max_iter):
    table = MarkovSwitchingAR(lags=2, max_iter=max_iter).fit(gnp * factor).summary()
    notes = table.get("note", "")
    assert np.isfinite(table.estimate).all() and ((table.std_error > 0) | (notes != "")).all()


def test_the_largest_max_iter_changes_nothing(gnp):
    usual, unbounded = (MarkovSwitchingAR(max_iter=n).fit(gnp) for n in (500, sys.maxsize))
    assert usual.log_likelihood_ == unbounded.log_likelihood_


def test_wrong_shapes_and_huge_sizes_are_refused(gnp):
    model = MarkovSwitchingAR(lags=2).fit(gnp)
    for call in (
        lambda: MarkovSwitchingAR(n_init=10**9).fit(gnp),
        lambda: MarkovSwitchingAR(10**9).fit(gnp),
        lambda: MarkovSwitchingAR(n_arch=10**9).fit(gnp),
        lambda: model.forecast_variance(10**9),
        lambda: model.forecast_quantiles(2, [0.5], n_paths=10**9),
        lambda: model.bootstrap(10**9),
    ):
        with pytest.raises(ValueError, match="limit"):
            call()
    model.ar_coef_ = model.ar_coef_[:, :1]
    with pytest.raises(ValueError, match=r"ar_coef_ has shape \(2, 1\).*\(2, 2\)"):
        model.simulate(3)
