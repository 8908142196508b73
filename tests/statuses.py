"""Holding the ``status_`` of a Markov fit to one series against what the fit shows."""

import warnings

import numpy as np

from sktime_bin.exceptions import ConvergenceWarning


def fit_and_check_status(model, y):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(y)
    status = model.status_
    said = " ".join(str(warning.message) for warning in caught)
    assert ("see status_" in said) == (status not in ("ok", "not_converged"))
    categories = [warning.category for warning in caught]
    assert (ConvergenceWarning in categories) == (status == "not_converged") != model.converged_
    is_spurious = np.isclose(model.spurious_log_likelihood_, model.log_likelihood_, rtol=1e-12)
    assert is_spurious == (status == "collapsed")
    if np.nanmin(y) == np.nanmax(y):
        assert status == "constant"
    if status == "constant":
        assert np.isclose(y, model.forecast(1), rtol=1e-9, atol=0).sum() >= model.n_obs_
    elif status == "not_converged":
        assert model.n_iter_ >= model.max_iter
    elif status == "redundant":
        assert model.n_regimes > 1
    elif status == "ok":
        # A regime may hold the first value alone, which the probabilities leave out.
        n_empty = (model.regime_probabilities().sum(axis=0) < 0.25).sum()
        assert n_empty <= (model.n_obs_ > np.isfinite(y[1:]).sum())
    else:
        assert status == "collapsed"
