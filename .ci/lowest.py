"""Print the lowest declared version of each dependency, as constraints for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
frames = [requirement for requirement in extras["test"] if requirement.startswith("polars")]
for requirement in (
    project["dependencies"] + extras["plot"] + extras["dask"] + extras["sktime"] + frames
):
    name, version = requirement.split(">=")
    print(f"{name.partition('[')[0]}=={version}")
