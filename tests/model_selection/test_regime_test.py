"""The bootstrap test of the number of regimes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.tsa.ar_model import AutoReg

from sktime_bin import (
    CensoredNetworkAR,
    MarkovSwitchingAR,
    MarkovSwitchingGARCH,
    MarkovSwitchingVAR,
    make_xy,
)
from sktime_bin._core.view import ModelView
from sktime_bin.exceptions import DegenerateSeriesWarning
from sktime_bin.model_selection import regime_test
from sktime_bin.preprocessing import CovariateTransformer

pytestmark = pytest.mark.filterwarnings("ignore:.*series gave trouble")

NOISE = np.random.default_rng(0).normal(size=(120, 2))
SPELLS = np.arange(120) // 15 % 2
PANEL = NOISE + np.outer(SPELLS, [0, 5])  # Only the second series has regimes.


def test_hamiltons_two_regimes_are_not_significant(gnp):
    result = regime_test(MarkovSwitchingAR(lags=4), gnp, n_resamples=99)
    linear = AutoReg(np.asarray(gnp), 4).fit().llf
    assert result.statistic == pytest.approx(2 * (-181.26339 - linear), abs=1e-4)
    assert result.draws.shape == (99,) and (result.draws >= 0).all()
    assert result.p_value == (1 + (result.draws >= result.statistic).sum()) / 100
    assert 0.3 < result.p_value < 0.7


def test_each_series_of_a_panel_is_tested_and_a_constant_one_is_named():
    panel = np.column_stack([PANEL, np.ones(120)])
    with pytest.warns(DegenerateSeriesWarning, match="1 series have no p-value.*2"):
        result = regime_test(MarkovSwitchingAR(lags=0), panel, n_resamples=19)
    assert result.draws.shape == (19, 3)
    assert result.p_value[0] > 0.1 and result.p_value[1] == 0.05
    assert np.isnan([result.statistic[2], result.p_value[2]]).all()


def test_a_pool_has_one_test():
    result = regime_test(MarkovSwitchingAR(lags=0, pooled=True), PANEL, n_resamples=3)
    one, two = (MarkovSwitchingAR(m, 0, pooled=True).fit(PANEL).log_likelihood_ for m in (1, 2))
    assert result.statistic == pytest.approx(2 * (two - one).sum())
    assert result.draws.shape == (3,)


def test_a_third_regime_is_tested_against_two():
    result = regime_test(MarkovSwitchingAR(3, lags=0, initial=0), PANEL[:, 1], n_resamples=19)
    assert result.p_value > 0.1


def test_each_unit_of_a_var_has_one_test():
    other = np.random.default_rng(1).normal(size=(120, 2, 2))
    panel = other + PANEL[:, :, None]
    panel[30, 0, 1] = np.nan
    result = regime_test(MarkovSwitchingVAR(lags=0, n_init=3), panel, n_resamples=19)
    assert result.p_value[0] > 0.1 and result.p_value[1] == 0.05
    assert np.ndim(regime_test(MarkovSwitchingVAR(), panel[:, 1], n_resamples=1).p_value) == 0


def test_garch_regimes_are_found():
    returns = np.random.default_rng(1).normal(size=600) * (1 + 4 * (np.arange(600) // 30 % 2))
    assert regime_test(MarkovSwitchingGARCH(), returns, n_resamples=19).p_value == 0.05


@pytest.mark.filterwarnings("ignore:.*left out of the fit")
@pytest.mark.parametrize("estimator", [MarkovSwitchingAR, MarkovSwitchingGARCH])
def test_resamples_keep_the_openings_gaps_and_covariates(estimator):
    panel = NOISE + 3 * SPELLS[:, None]
    panel[:10, 1] = panel[50, 0] = np.nan
    model = ModelView(estimator(1, lags=2).fit(*make_xy(panel, known=SPELLS)))
    drawn = model.resampled([0]).values.reshape(panel.shape)
    assert_array_equal(np.isnan(drawn), np.isnan(panel))
    assert_array_equal([drawn[:2, 0], drawn[10:12, 1]], [panel[:2, 0], panel[10:12, 1]])
    assert not (drawn[12:] == panel[12:]).any()
    assert_allclose(np.nanmean(drawn[SPELLS == 1]) - np.nanmean(drawn[SPELLS == 0]), 3, atol=0.6)


def test_results_depend_on_the_seed_and_not_on_the_workers(always_parallel, capsys):
    model = MarkovSwitchingAR(lags=0, n_init=2)
    serial = regime_test(model, PANEL, n_resamples=4)
    assert capsys.readouterr().err == "" and not hasattr(model, "status_")
    parallel = regime_test(model, PANEL, n_resamples=4, n_jobs=2, verbose=True)
    assert "resamples: 100%" in capsys.readouterr().err
    assert_array_equal(serial.draws, parallel.draws)
    assert (serial.draws != regime_test(model, PANEL, n_resamples=4, random_state=1).draws).any()


def test_a_pipeline_is_tested_as_its_last_step():
    pair = make_xy(PANEL[:, 1], past=10 + NOISE[:, 0])
    pipeline = make_pipeline(CovariateTransformer(StandardScaler()), MarkovSwitchingAR())
    found = regime_test(pipeline, *pair, n_resamples=2)
    assert_allclose(found.draws, regime_test(pipeline[-1], *pair, n_resamples=2).draws, atol=1e-5)


def test_bad_calls_are_refused():
    with pytest.raises(TypeError, match="Markov-switching"):
        regime_test(CensoredNetworkAR(), PANEL)
    with pytest.raises(ValueError, match=r"n_regimes .* at least 2"):
        regime_test(MarkovSwitchingAR(1), PANEL)
    for count in (0, 10**9):
        with pytest.raises(ValueError, match="n_resamples"):
            regime_test(MarkovSwitchingAR(), PANEL, n_resamples=count)
