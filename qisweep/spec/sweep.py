"""The validated sweep, and the records that it is made of."""

import functools
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ..quantities import BUILT_IN, Catalogue, Requirements
from ..quantities.flags import FAILED_DRAWS, bits_of
from ..quantities.ranging import INSPECTED
from ..quantities.records import Choice
from .choices import variants_of
from .joint import Joint
from .needs import requirements_of_all
from .reduction import Partial, Reduction
from .sections import Ranging, Tags
from .uncertainty import ENDS, Spread
from .values import Values

Kind = Literal["sweep", "optimise", "simulate", "locate", "function", "fit"]


class Limits(NamedTuple):
    """The bounds of a free parameter, or the limits on an output, in SI units."""

    name: str
    low: float
    high: float


class Constrained(NamedTuple):
    """An output and its limits. A swept limit is held as the name of the input with its values."""

    name: str
    low: float | str = -math.inf
    high: float | str = math.inf

    @property
    def given(self) -> dict[str, float | str]:
        """The limits that it has, as `min` and `max`."""
        both = {"min": self.low, "max": self.high}
        return {key: x for key, x in both.items() if isinstance(x, str) or math.isfinite(x)}

    def at(self, values: Mapping[str, Any]) -> Limits:
        """The limits at a point with these values. A swept limit that they lack is infinite."""
        ends = (self.low, -math.inf), (self.high, math.inf)
        return Limits(
            self.name, *(values.get(x, no) if isinstance(x, str) else x for x, no in ends)
        )


@dataclass(frozen=True)
class Optimisation:
    """A validated [optimise] table."""

    objective: str
    maximise: bool
    free: tuple[Limits, ...]
    constraints: tuple[Constrained, ...]
    whole: tuple[str, ...] = ()  # the free parameters that are whole numbers

    @property
    def outputs(self) -> list[str]:
        """The objective, and all that is constrained."""
        return [self.objective, *(limits.name for limits in self.constraints)]

    @property
    def limited(self) -> list[str]:
        """The free parameters and the constrained outputs, each of which may reach a limit."""
        return [name for name, _, _ in (*self.free, *self.constraints)]

    @property
    def sides(self) -> list[tuple[str, int, float | str]]:
        """Each limit, as its output, −1 for a min or +1 for a max, and its value or name."""
        return [
            (each.name, -1 if key == "min" else 1, limit)
            for each in self.constraints
            for key, limit in each.given.items()
        ]

    @property
    def swept(self) -> list[str]:
        """The names of the limits that are swept."""
        return [limit for _, _, limit in self.sides if isinstance(limit, str)]

    def constraints_table(self, swept: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """The constraints as a sweep file would give them, with `swept` for the swept limits."""
        return {
            each.name: {key: swept[x] if isinstance(x, str) else x for key, x in each.given.items()}
            for each in self.constraints
        }


class Fitting(NamedTuple):
    """The free parameters of a fit, and its data."""

    free: tuple[Limits, ...]
    dim: str  # the dimension along which the table's rows lie
    duration: np.ndarray  # for which each row was counted, in seconds
    counts: np.ndarray  # of shape (counters, rows), with NaN where a counter was not read


def optimum_tolerance(needs: Requirements) -> float:
    """The relative difference in the objective that two searches for one optimum may have.

    It is wider for an output of the true counts, which jumps about the smooth trend that the search
    follows.
    """
    return 1e-2 if needs.has_trends else 1e-4


@dataclass(frozen=True, eq=False)
class Sweep:
    """All that a run needs to know about what to compute. `build_sweep` makes it."""

    kind: Kind
    source: str  # the name by which messages refer to it
    title: str
    outputs: tuple[str, ...]
    model: Mapping[str, Values]  # the model choices that the user made
    parameters: Mapping[str, Values]  # in SI units, in the order that sets the dimensions
    labels: Mapping[str, Values]  # coordinates that only name the points
    sizes: Mapping[str, int]  # the length of each dimension
    optimisation: Optimisation | None = None
    swept_limits: Mapping[str, Values] = field(default_factory=dict)  # of its constraints, in SI
    reduction: Reduction | None = None  # The axes that it reduces are the last of `sizes`.
    uncertainty: tuple[Spread | Joint, ...] = ()
    fitting: Fitting | None = None
    ranging: Ranging | None = None
    tags: Tags | None = None
    for_tags: Mapping[str, Values] | None = None  # parameters that only simulated tags use
    files: tuple[Path, ...] = ()  # the files that it was read from, which no run may overwrite
    precision: str = "float64"  # unless a run asks for another
    catalogue: Catalogue = BUILT_IN
    offered: tuple[tuple[str, Callable[..., Any]], ...] = ()  # the functions that a call may use

    @property
    def points(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def kept_sizes(self) -> dict[str, int]:
        """The dimensions of the result, which lacks those that are reduced away."""
        over = self.reduction.over if self.reduction else ()
        return {dim: size for dim, size in self.sizes.items() if dim not in over}

    @property
    def partials(self) -> tuple[Partial, ...]:
        """What a reduction needs from each tile. An output that is also given is not reduced."""
        if self.reduction is None:
            return ()
        outputs = [name for name in self.outputs if name not in self.parameters]
        outputs += [f"{name}_{end}" for name in self.uncertain_outputs for end in ENDS]
        return tuple(each for name in outputs for each in self.reduction.partials(name))

    @property
    def uncertain_outputs(self) -> tuple[str, ...]:
        """The outputs that get an interval: those that are numbers, and are not inputs too."""
        numeric = (name for name in self.outputs if self.catalogue[name].dtype != "bool")
        return tuple(name for name in numeric if self.uncertainty and name not in self.given)

    @property
    def free(self) -> tuple[Limits, ...]:
        """The parameters that an optimisation or a fit finds."""
        return problem.free if (problem := self.optimisation or self.fitting) else ()

    @property
    def uncertain_inputs(self) -> list[str]:
        return [name for each in self.uncertainty for name in each.names]

    @property
    def given(self) -> tuple[str, ...]:
        """The parameters that have a value when a point is computed."""
        free = [limits.name for limits in self.free]
        return (*self.parameters, *free, *([INSPECTED.name] if self.ranging else []))

    @functools.cached_property
    def variants(self) -> list[dict[str, str]]:
        """Every combination of the model choices."""
        return variants_of(self.model)

    @property
    def swept_choices(self) -> dict[str, Values]:
        return {name: values for name, values in self.model.items() if values.dims}

    @property
    def choices(self) -> dict[str, str]:
        """The model choices that have the same value at every point, defaults included."""
        return {n: value for n, value in self.variants[0].items() if n not in self.swept_choices}

    @functools.cached_property
    def possible_flags(self) -> int:
        """The bits of `approximation_flags` that any point of this sweep could set."""
        return bits_of(self.requirements) | FAILED_DRAWS * bool(self.uncertain_outputs)

    def under(self, choice: Choice) -> "Sweep":
        """The same sweep, with one model choice fixed at this value."""
        fixed = Values((), np.array(choice.value, object))
        return replace(self, model={**self.model, choice.name: fixed})

    def needs(self, outputs: Collection[str]) -> Requirements:
        """What these outputs need, with this sweep's parameters and model choices."""
        return requirements_of_all(outputs, self.given, self.variants, self.catalogue)

    @functools.cached_property
    def requirements(self) -> Requirements:
        """What all of its outputs need."""
        return self.needs(self.outputs)
