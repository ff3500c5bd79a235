"""Computes a few of a result's points again, to check its model choices against its values.

The choices are attributes. `xarray.concat` keeps those of its first dataset, so a slice of joined
results can name the wrong ones, and only its values show that.
"""

import itertools
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import InputError, SweepWarning
from ...model.choices import CHOICES
from ...quantities import BUILT_IN, PARAMETERS, gives_way
from ...spec import Sweep, build_sweep
from ...spec.functions import Functions
from ...store.selection import problem
from ..options import Options
from ..sweeping import run_sweep
from .inputs import Given, Inputs, edited_by_hand, is_chosen_by_coordinate
from .record import OwnFunctions, written_tables
from .regime import computed_parameters, lacking_parameters, needs_of, regime_of

_SAMPLES = 8


def tolerance(name: str, sweep: Sweep, *results: xr.Dataset) -> float:
    """By how much, relatively, two runs may differ in a variable."""
    needs = sweep.needs([output for output in sweep.outputs if name.startswith(output)])
    return max(needs.tolerance(str(result.attrs.get("precision"))) for result in results)


@dataclass(frozen=True)
class Sample:
    """A few of a result's points, and what they are to be computed again from."""

    points: xr.Dataset
    outputs: list[str]
    parameters: Given
    choices: Given
    functions: Functions

    @staticmethod
    def points_at(
        result: xr.Dataset, like: str, indices: Iterable[Mapping[Hashable, int]]
    ) -> xr.Dataset:
        """They are read one by one, since the result may be huge."""
        grid = result.drop_dims(set(result.dims) - set(result[like].dims))
        points = [grid.isel(index, missing_dims="ignore").compute() for index in indices]
        swept = [name for name, coordinate in grid.coords.items() if coordinate.dims]
        return xr.concat(points, "sampled", data_vars="all", coords=swept, compat="override")

    @classmethod
    def of(cls, points: xr.Dataset, functions: Functions, names: Iterable[str]) -> "Sample":
        """Without the user's functions, the parameters that those gave are taken as stored."""
        if functions:
            inputs = Inputs.of(points)
            computed = computed_parameters(points, inputs).items()
            free = {n: points[n].fillna(x) for n, x in computed if n not in functions}
            parameters, choices = inputs.parameters | free, inputs.choices
        else:
            parameters, choices = regime_of(points)
        # Asking for such a parameter's function would make it hide the parameter.
        unlisted = filter(gives_way, OwnFunctions.of(points).supplied)
        unasked = {*parameters, "feasible", *unlisted}
        outputs = [name for name in names if name not in unasked]
        return cls(points, outputs, parameters, choices, functions)

    def changed(self, changes: Mapping[str, Any]) -> "Sample":
        """What is changed to None is left out."""

        def updated(old: Given, is_choice: bool) -> Given:
            new = {name: x for name, x in changes.items() if (name in CHOICES) == is_choice}
            return {name: x for name, x in (old | new).items() if x is not None}

        parameters, choices = updated(self.parameters, False), updated(self.choices, True)
        return replace(self, parameters=parameters, choices=choices)

    def optional_parameters(self) -> Iterator[str]:
        """The fixed ones that have no default, and that a sweep may do without."""
        for name, value in self.parameters.items():
            if name in PARAMETERS and PARAMETERS[name].default is None and not np.ndim(value):
                yield name

    def is_reproduced(self) -> bool:
        return bool(self.matches().all())

    def matches(self) -> np.ndarray:
        """For each point, whether its stored values come out again."""
        found = np.ones(self.points.sizes["sampled"], bool)

        def plain(given: Given) -> Given:
            return {n: xr.DataArray(getattr(x, "variable", x)) for n, x in given.items()}

        tables = {"parameters": plain(self.parameters), "model": plain(self.choices)}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SweepWarning)
                sweep = build_sweep(tables | {"outputs": self.outputs}, functions=self.functions)
                fresh = run_sweep(sweep, Options(device="cpu", progress=False))
        except InputError:
            return ~found
        for name in self.outputs:
            stored = self.points[name].values.astype(float)
            allowed = tolerance(name, sweep, self.points)
            floor = allowed * name.startswith("dlog_")
            found &= np.isnan(stored) | np.isclose(fresh[name].values, stored, allowed, floor)
        return found


def diagonal(result: xr.Dataset, like: str) -> xr.Dataset:
    """A few points from one corner of a variable's grid to the other."""
    sizes, shares = result[like].sizes, np.linspace(0, 1, _SAMPLES)
    indices = ({dim: round(share * (n - 1)) for dim, n in sizes.items()} for share in shares)
    return Sample.points_at(result, like, indices)


def require_true_choices(result: xr.Dataset) -> None:
    """Refuse a result whose values come from other model choices than it names."""
    if "reduce" in written_tables(result) or lacking_parameters(result):
        return
    inputs = Inputs.of(result)
    names = (str(name) for name in result.data_vars if name not in inputs.own.hidden)
    stored = list(filter(BUILT_IN.is_output, names))
    computed = computed_parameters(result, inputs)
    outputs = [n for n in stored if BUILT_IN[n].dtype == "float" and n not in computed]
    outputs = [name for name in outputs if not needs_of(result, [name]).is_costly] or outputs
    used = needs_of(result, outputs).choices
    unproven = [
        name for name in CHOICES if name in used and not is_chosen_by_coordinate(result, name)
    ]
    if not unproven:
        return
    sample = Sample.of(diagonal(result, outputs[0]), {}, outputs)
    if sample.is_reproduced() or (sample := sample.changed(edited_by_hand(result))).is_reproduced():
        return
    for values in itertools.product(*(CHOICES[name] for name in unproven)):
        changes = {n: v for n, v in zip(unproven, values, strict=True) if v != sample.choices[n]}
        if changes and sample.changed(changes).is_reproduced():
            listed = ", ".join(f'{name}="{value}"' for name, value in changes.items())
            raise problem(
                result,
                f"the result's values are those of {listed}, but its attributes say otherwise, "
                f"as they can after a concat. Correct it with assign_coords({listed}).",
            )
