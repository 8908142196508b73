"""An option that the others leave without an effect says so, unless it is a recommended one."""

import numpy as np
import pytest
from sklearn.base import clone

from sktime_bin import CensoredNetworkAR
from sktime_bin.exceptions import DataWarning

PANEL = np.random.default_rng(0).gamma(2, size=(60, 3, 3)) * (1 - np.eye(3))


@pytest.mark.parametrize(
    ("idle", "others"),
    [
        ({"forgetting": 5}, {}),
        ({"forgetting": 30}, {"method": "mle", "pooled": True}),
        ({"seasonal_lag": True}, {}),
        ({"hurdle": True}, {"method": "mle"}),
        ({"peer_lags": 2}, {"peers": None}),
        ({"peers": "max"}, {"peer_lags": 0}),
        ({"missing_lags": "fill"}, {"lags": 0, "peers": None}),
        ({"threshold": 1.0}, {"method": "ols"}),
        ({"n_init": 2}, {"method": "mle"}),
        ({"coef_bound": 0.01}, {"method": "mle"}),
        ({"tol": 0.1}, {}),
        ({"max_iter": 1}, {"method": "ols"}),
    ],
)
def test_it_is_named_and_changes_nothing(idle, others):
    ((name, value),) = idle.items()
    with pytest.warns(DataWarning, match=f"{name}={value!r} has no effect") as caught:
        model = CensoredNetworkAR(**idle, **others).fit(PANEL)
    assert len(caught) == 1
    assert np.array_equal(model.coef_, CensoredNetworkAR(**others).fit(PANEL).coef_)


@pytest.mark.parametrize("options", [{}, {"pooled": False}, {"method": "mle", "half_lives": [3]}])
def test_what_recommended_chose_stays_silent(options):
    assert clone(CensoredNetworkAR.recommended(**options)).fit(PANEL).converged_.all()


def test_a_choice_on_top_of_recommended_does_not():
    with pytest.warns(DataWarning, match="forgetting=5 has no effect"):
        CensoredNetworkAR.recommended(method="mle", forgetting=5).fit(PANEL)


def test_only_lad_takes_a_bandwidth():
    with pytest.warns(DataWarning, match="bandwidth=0.1 has no effect"):
        CensoredNetworkAR(method="mle").fit(PANEL).summary(bandwidth=0.1)
