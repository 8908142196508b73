"""Workers run under the caller's settings."""

import warnings

import joblib
import pytest
import sklearn

from sktime_bin._support.parallel import Workers
from sktime_bin.exceptions import DataWarning


def settings_seen():
    try:
        warnings.warn("odd", DataWarning, stacklevel=1)
    except DataWarning:
        return sklearn.get_config()["transform_output"], "error"
    return sklearn.get_config()["transform_output"], "ignore"


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_configuration_and_warning_filters_reach_the_workers(backend):
    for output, action in (("pandas", "error"), ("default", "ignore")):
        with (
            sklearn.config_context(transform_output=output),
            warnings.catch_warnings(action=action, category=DataWarning),
            joblib.parallel_config(backend),
        ):
            filters = list(warnings.filters)
            found = Workers(2).each(settings_seen, lambda i: (), 8, 1.0, "")
            assert found == [(output, action)] * 8
            assert warnings.filters == filters
