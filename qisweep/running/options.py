"""The options that say how to run a sweep, and not what to compute."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._errors import Problems, quoted
from .._hints import listed
from ..store.destination import Destination
from ..store.reading import is_result


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `qisweep.run`, whose docstring explains each."""

    output: Path | None = None
    device: str = "auto"
    precision: str = "float64"
    scheduler: Any = None
    compress: bool = False
    force: bool = False
    progress: bool | None = None

    def __post_init__(self) -> None:
        problems = Problems()
        allowed = {"device": ("auto", "cpu", "gpu"), "precision": ("float64", "float32")}
        for name, choices in allowed.items():
            if (value := getattr(self, name)) not in choices:
                problems.add(name, f"is {quoted(value)}. Use {listed(choices, 'or')}.")
        problems.raise_any()

    def destination(self, *inputs: Path) -> Destination | None:
        """Where to write the result, if anywhere. It will refuse to overwrite any of `inputs`."""
        return Destination(self.output, is_result, self.force, inputs) if self.output else None
