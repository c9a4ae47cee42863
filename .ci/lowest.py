"""Print pip's constraints for the lowest version of each dependency that pyproject.toml allows."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["plot"]:
    name, lowest = requirement.split(">=")
    print(f"{name}=={lowest}")
print("polars<2")  # the tests use it, and the lowest narwhals and scikit-learn are older than polars 2
