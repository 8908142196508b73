"""Seeded forecasts of the saved models, so that moving code changes no number.

These are the package's own results: they show that nothing changed, not that anything is right. A
change of sampler may move simulated values within their error. Make it in a commit of its own, and
run this module to write pinned/ anew.
"""

import warnings
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sktime_bin as sb

TESTS = Path(__file__).parent
MODELS = sorted(set((TESTS / "saved").glob("*-5.joblib")) - {TESTS / "saved/transformer-5.joblib"})
HORIZON = 4


def forecasts(path):
    saved = joblib.load(path)
    model, X = saved["model"], saved["X"]
    model.update(X, saved["y"])
    n_covariates = model.covariate_coef_.shape[-1] if hasattr(model, "covariate_coef_") else 0
    covariates = X[[-1] * HORIZON, ..., -n_covariates:] if n_covariates else None
    asked = {"quantiles": [0.1, 0.9], "covariates": covariates, "n_paths": 400}
    found = {
        "by_series": sb.forecast(model, HORIZON, shortfall=[0.9], **asked),
        "total": sb.forecast(model, HORIZON, total=True, **asked),
        "cumulative": sb.forecast(model, HORIZON, total=True, cumulative=True, **asked),
    }
    if hasattr(model, "simulate"):
        found["paths"] = model.simulate(HORIZON, n_paths=2, covariates=covariates)
        found["std_error"] = model.summary().std_error
    return {name: np.asarray(values) for name, values in found.items()}


def pinned_path(path):
    return TESTS / "pinned" / f"{path.stem}.npz"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_seeded_forecasts_are_as_pinned(path):
    found = forecasts(path)
    with np.load(pinned_path(path)) as pinned:
        assert set(pinned) == set(found)
        for name, values in found.items():
            assert_allclose(values, pinned[name], rtol=1e-5, atol=1e-9, err_msg=name)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for path in MODELS:
        np.savez_compressed(pinned_path(path), **forecasts(path))
