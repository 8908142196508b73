"""Every public object has a valid numpydoc docstring, which is complete and whose example runs."""

import contextlib
import doctest
import inspect

import matplotlib.pyplot as plt
import pytest
from cases import CASES
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

import sktime_bin as sb

OPTIONAL = {"ES01", "SA01"}  # An extended summary, and "See Also".
# Hooks, which scikit-learn, sktime, a backtest or a model calls.
WITHOUT_EXAMPLE = {
    *("set_output", "get_test_params", "__call__", "of_densities", "of_forecasts"),
    *("compute", "check", "scaled"),
}


def exported(module):
    for name in module.__all__:
        own = getattr(module, name)
        yield from exported(own) if inspect.ismodule(own) else [(f"{module.__name__}.{name}", own)]


def members(cls):
    """Yield our own methods and properties. One without a docstring inherits its base's."""
    for name in dir(cls):
        for base in cls.__mro__ if name[0] != "_" or name == "__call__" else ():
            own = vars(base).get(name)
            function = getattr(own, "fget", getattr(own, "__func__", own))
            if inspect.isfunction(function) and function.__module__.startswith("sktime_bin"):
                if function.__doc__ or not inspect.getdoc(getattr(cls, name)):
                    yield name, own if isinstance(own, property) else function
                break


def public_objects():
    """Return each object once, under the first path that leads to it."""
    paths = {}
    for path, own in exported(sb):
        paths[own] = path
        for name, member in members(own) if inspect.isclass(own) else ():
            paths.setdefault(member, f"{path}.{name}")
    return {path: own for own, path in paths.items()}


PUBLIC = public_objects()
WITH_EXAMPLE = [
    path
    for path, own in PUBLIC.items()
    if not isinstance(own, property) and path.rpartition(".")[2] not in WITHOUT_EXAMPLE
]


def test_inherited_methods_and_those_of_submodules_are_found():
    assert {"sktime_bin.CensoredNetworkAR.fit", "sktime_bin.peers.Peer.compute"} < set(PUBLIC)


@pytest.mark.parametrize("path", PUBLIC)
def test_numpydoc_finds_no_fault(path):
    allowed = OPTIONAL | (set() if path in WITH_EXAMPLE else {"EX01"})
    assert [error for error in validate(path)["errors"] if error[0] not in allowed] == []


@pytest.mark.parametrize("path", [path for path in PUBLIC if inspect.isclass(PUBLIC[path])])
def test_a_class_under_its_public_path_points_to_no_other_source(path):
    with contextlib.suppress(OSError):
        assert f"class {PUBLIC[path].__name__}" in inspect.getsource(PUBLIC[path])


@pytest.mark.parametrize("path", WITH_EXAMPLE)
def test_the_example_runs(path):
    example = doctest.DocTestParser().get_doctest(PUBLIC[path].__doc__, {}, path, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    plt.close("all")
    assert attempted and not failed


@pytest.mark.parametrize("name", ["probit", "markov", "garch", "var", "tobit", "naive"])
def test_the_attributes_listed_are_those_of_a_fit(name):
    case = CASES[name]
    model = case.new(**({"strategy": "smoothed"} if name == "naive" else {})).fit(case.panel)
    entries = NumpyDocString(inspect.getdoc(model))["Attributes"]
    listed = {own for entry in entries for own in entry.name.split(", ")}
    found = [*vars(model), *vars(type(model))]
    assert listed == {own for own in found if own[-1] == "_" and own[0] != "_"}
