"""Prints each dependency at the lowest version that is declared, as constraints for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
print(*(each.replace(">=", "==") for each in project["dependencies"]), sep="\n")
