"""Inputs that break other libraries, for every model."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from cases import CASES, MODELS
from numpy.testing import assert_allclose, assert_array_equal

from sktime_bin import make_xy
from sktime_bin.exceptions import AliasedColumnWarning

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
every_model = pytest.mark.parametrize("case", MODELS.values(), ids=MODELS)


def signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("sktime_bin.")]
    kernels = {k for module in modules for k in vars(module).values() if hasattr(k, "compiled")}
    return {kernel.__name__: len(kernel.compiled.signatures) for kernel in kernels}


@every_model
@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_units_change_nothing(case, factor):
    covariate = np.column_stack([case.covariate[:, 0], np.arange(1880.0, 2020.0)])
    unit = 1.0 if case.panel.max() == 1 else factor
    X, y = make_xy(case.panel, past=covariate)
    X2, y2 = make_xy(case.panel * unit, past=covariate * [1 / factor, factor])
    model, scaled = case.new().fit(X, y), case.new().fit(X2, y2)
    assert_allclose(scaled.predict(X2) / unit, model.predict(X), rtol=1e-5, atol=1e-5)
    table = model.summary()
    assert np.isfinite(table.std_error).mean() > 0.8
    assert_allclose(scaled.summary().z, table.z, rtol=2e-3, atol=1e-3)


@every_model
def test_aliased_covariates_are_dropped_and_named(case):
    rain = case.covariate[:, 0]
    extra = {
        "rain": rain,
        "again": 3 * rain - 1,
        "level": np.full(140, 0.1),
        "empty": np.zeros(140),
        "absent": np.full(140, np.nan),
    }
    with pytest.warns(AliasedColumnWarning, match="again, level, empty, absent"):
        model = case.new().fit(*make_xy(case.panel, past=extra))
    plain = case.new().fit(*make_xy(case.panel, past=rain))
    assert_array_equal(model.covariate_coef_[..., 1:], 0)
    assert np.sum(model.n_obs_) == np.sum(plain.n_obs_)
    if getattr(model, "method", "") != "lad":
        assert_allclose(model.covariate_coef_[..., :1], plain.covariate_coef_, atol=1e-3)
    table = model.summary().query("parameter == 'again'")
    assert len(table)
    assert table.std_error.isna().all() and table.note.str.contains("dropped").all()


@every_case
def test_array_flavours_agree_without_compiling(case, tmp_path):
    panel = case.panel
    expected = case.new().fit(panel).predict(panel)
    compiled = signatures()
    np.save(tmp_path / "panel.npy", panel)
    flavours = [
        np.load(tmp_path / "panel.npy", mmap_mode="r"),
        np.asfortranarray(panel),
        panel.tolist(),
    ]
    flavours += [panel.astype(kind) for kind in (np.float32, np.int16, object, ">f8")]
    flavours += [np.ma.masked_array(panel), np.repeat(panel, 2, axis=0)[::2]]
    flavours += [panel.astype(bool)] * bool(panel.max() == 1)
    for flavour in flavours:
        assert_array_equal(case.new().fit(flavour).predict(flavour), expected)
    assert signatures() == compiled and max(compiled.values()) <= 1


def read_only(item):
    """Return a copy as a cluster's worker gets it, with every array on a read-only buffer."""
    buffers = []
    data = pickle.dumps(item, 5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[bytes(buffer.raw()) for buffer in buffers])


@pytest.mark.parametrize("name", ["community", "swarch", "garch", "var", "recommended_network"])
def test_read_only_tasks_and_models_agree_without_compiling(name, monkeypatch):
    case = CASES[name]

    def paths(send):
        model = send(case.new().fit(case.panel))
        return model.predict(case.panel), model.simulate(2, n_paths=20)

    def run_read_only(self, task, arguments, n_items, *_):
        return [task(*read_only(arguments(slice(0, n_items))))]

    expected = paths(lambda model: model)
    compiled = signatures()
    monkeypatch.setattr("sktime_bin._support.parallel.Workers.map", run_read_only)
    for found, wanted in zip(paths(read_only), expected, strict=True):
        assert_allclose(found, wanted)
    assert signatures() == compiled and max(compiled.values()) <= 1


@every_case
@pytest.mark.filterwarnings("ignore::sktime_bin.exceptions.PanelWarning")
def test_masked_and_nullable_values_are_missing(case):
    panel = case.panel[:, 0, 1:].copy()
    panel[30, 0] = np.nan
    model = case.new(**({"peers": None} if hasattr(case.template, "peers") else {}))
    expected = model.fit(panel).predict(panel)
    masked = np.ma.masked_equal(np.nan_to_num(panel, nan=-99).astype(int), -99)
    for flavour in (
        masked,
        pd.DataFrame(panel).astype("Int64"),
        pd.DataFrame(panel).astype("Float32"),
    ):
        assert_array_equal(model.fit(flavour).predict(flavour), expected)


@every_case
def test_bad_input_names_its_cause(case):
    (X, y), model = case.xy(), case.new()
    infinite, text = case.labelled().copy(), case.panel.astype(object)
    infinite[3, 1, 0], text[5, 0, 1] = np.inf, "oops"
    shuffled = np.random.default_rng(0).permutation(len(X))
    for arguments, message in [
        ([infinite], r"infinity at period 2020-01-04, series \(a, c\)"),
        ([text], r"'oops' at period 5"),
        ([case.panel[:0]], "empty"),
        ([case.panel[:1]], "Too few periods"),
        ([X[:-1], y], "138 periods but y has 139"),
        ([case.covariate[:-1], y], "never covariates alone"),
        ([np.random.default_rng(1).normal(size=X.shape), y], "covariates passed as X"),
        ([X[shuffled], y[shuffled]], "shuffled"),
        ([X - 0.5, y], "transformed in X only"),
        ([case.labelled()[::-1]], "must increase"),
        ([case.labelled().T], "axis 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(*arguments)
    model.fit(X, y)
    for wrong in (X[0], X[:, 1:], X[..., :-1]):
        with pytest.raises(ValueError, match="this model expects"):
            model.predict(wrong)
    with pytest.raises(ValueError, match="Did you mean 'fresh'"):
        model.predict(X, history="frsh")


@every_model
def test_bad_options_are_named(case):
    for name, value in [
        ("lags", -1),
        ("lags", [1, 1]),
        ("lags", 1.5),
        ("tol", 0),
        ("max_iter", 0),
        ("n_jobs", 0),
    ]:
        with pytest.raises(ValueError, match=name):
            case.new(**{name: value}).fit(case.panel)
    choice = next(name for name in ("form", "method", "initial") if hasattr(case.template, name))
    with pytest.raises(ValueError, match=f"{choice} must be one of"):
        case.new(**{choice: "typo"}).fit(case.panel)
    for lags, panel in [(12, case.panel[:10]), (2, case.panel[:4])]:
        with pytest.raises(ValueError, match="Too few periods"):
            case.new(lags=lags).fit(panel)
