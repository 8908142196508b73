"""Print the lowest declared version of each dependency, as requirements for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
polars = [requirement for requirement in extras["test"] if requirement.startswith("polars")]
for requirement in (
    project["dependencies"] + extras["plot"] + extras["dask"] + extras["sktime"] + polars
):
    print(requirement.replace(">=", "=="))
