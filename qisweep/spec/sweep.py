"""A validated sweep."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ..quantities import Requirements, requirements
from .sections import Ranging, Tags

Kind = Literal["sweep", "optimise", "simulate", "locate"]


@dataclass(frozen=True, eq=False)
class Values:
    """A read-only array on named dimensions. A fixed value has none."""

    dims: tuple[str, ...]
    data: np.ndarray
    written: Any = None  # the range it was made from, if any
    attributes: Mapping[str, Any] = field(default_factory=dict)  # of a label

    def __post_init__(self) -> None:
        view = np.asarray(self.data).view()
        view.flags.writeable = False
        object.__setattr__(self, "data", view)


class Limits(NamedTuple):
    """The bounds of a free parameter, or the limits on an output."""

    name: str
    low: float
    high: float


@dataclass(frozen=True)
class Optimisation:
    objective: str
    maximise: bool
    free: tuple[Limits, ...]
    constraints: tuple[Limits, ...]


@dataclass(frozen=True, eq=False)
class Sweep:
    kind: Kind
    source: str  # how messages name it
    title: str
    outputs: tuple[str, ...]
    choices: Mapping[str, str]
    parameters: Mapping[str, Values]  # in SI units, in the order that sets the dimensions
    labels: Mapping[str, Values]
    sizes: Mapping[str, int]
    optimisation: Optimisation | None = None
    ranging: Ranging | None = None
    tags: Tags | None = None
    files: tuple[Path, ...] = ()  # what it was read from, which no output may replace
    precision: str = "float64"  # unless a run asks for another

    @property
    def points(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def given(self) -> tuple[str, ...]:
        """The parameters that have a value when a point is computed."""
        free = [limits.name for limits in self.optimisation.free] if self.optimisation else []
        return (*self.parameters, *free, *(["distance"] if self.ranging else []))

    @property
    def requirements(self) -> Requirements:
        return requirements(self.outputs, self.given, self.choices)
