"""Computes a few of a result's points again, to see whether their stored values come out."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import InputError, without_warnings
from ...model.choices import CHOICES
from ...quantities import PARAMETERS
from ...spec import Sweep, build_sweep
from ...spec.functions import Functions
from ..record import Given, Record

Compute = Callable[[Sweep], xr.Dataset]  # runs a sweep. The store may not import the engine.
_POINTS = 8


def tolerance(name: str, sweep: Sweep, *results: xr.Dataset) -> float:
    """The relative difference that two correct runs may have in this variable."""
    needs = sweep.needs([output for output in sweep.outputs if name.startswith(output)])
    return max(needs.tolerance(str(result.attrs.get("precision"))) for result in results)


def floor_of(name: str, allowed: float) -> float:
    """The absolute difference that is allowed on top of the relative one.

    Only a sensitivity has any, since it is of order one but may be exactly zero.
    """
    return allowed * name.startswith("dlog_")


@dataclass(frozen=True)
class SpotCheck:
    """A few of a result's points, and the inputs from which to compute them again."""

    points: xr.Dataset
    outputs: list[str]
    parameters: Given
    choices: Given
    functions: Functions
    compute: Compute

    @staticmethod
    def points_at(
        result: xr.Dataset, like: str, indices: Iterable[Mapping[Hashable, int]]
    ) -> xr.Dataset:
        """The points at these indices of the variable `like`, along a new dimension `sampled`.

        They are read one by one, since the result may be larger than memory.
        """
        grid = result.drop_dims(set(result.dims) - set(result[like].dims))
        points = [grid.isel(index, missing_dims="ignore").compute() for index in indices]
        swept = [name for name, coordinate in grid.coords.items() if coordinate.dims]
        return xr.concat(points, "sampled", data_vars="all", coords=swept, compat="override")

    @classmethod
    def of(
        cls, points: xr.Dataset, functions: Functions, names: Iterable[str], compute: Compute
    ) -> "SpotCheck":
        """The check of these outputs at these points.

        Without the user's functions, any parameter that one of them set takes its stored values.
        """
        record = Record.of(points)
        if functions:
            computed = record.computed_parameters.items()
            free = {n: points[n].fillna(x) for n, x in computed if n not in functions}
            parameters, choices = record.parameters | free, record.choices
        else:
            parameters, choices = record.regime()
        outputs = [name for name in names if name not in (*parameters, "feasible")]
        return cls(points, outputs, parameters, choices, functions, compute)

    def changed(self, changes: Mapping[str, Any]) -> "SpotCheck":
        """The same check with other values of some inputs. One set to None is left out."""

        def updated(old: Given, is_choice: bool) -> Given:
            new = {name: x for name, x in changes.items() if (name in CHOICES) == is_choice}
            return {name: x for name, x in (old | new).items() if x is not None}

        parameters, choices = updated(self.parameters, False), updated(self.choices, True)
        return replace(self, parameters=parameters, choices=choices)

    def optional_parameters(self) -> Iterator[str]:
        """The scalar parameters with no default, any of which the true run may have lacked."""
        for name, value in self.parameters.items():
            if name in PARAMETERS and PARAMETERS[name].default is None and not np.ndim(value):
                yield name

    def is_reproduced(self) -> bool:
        return bool(self.matches().all())

    def differing(self, least_tolerance: float = 0.0) -> dict[str, np.ndarray]:
        """For each output, an array with its new value where that differs, and None elsewhere.

        Raises:
            InputError: If these inputs make no valid sweep.
        """

        def plain(given: Given) -> Given:
            return {n: xr.DataArray(getattr(x, "variable", x)) for n, x in given.items()}

        tables = {"parameters": plain(self.parameters), "model": plain(self.choices)}
        own_names = Record.of(self.points).own_names
        with without_warnings():
            sweep = build_sweep(
                tables | {"outputs": self.outputs}, functions=self.functions, own_names=own_names
            )
        fresh, found = self.compute(sweep), {}
        for name in self.outputs:
            stored, now = self.points[name].values.astype(float), fresh[name].values
            allowed = max(tolerance(name, sweep, self.points), least_tolerance)
            is_same = np.isnan(stored) | np.isclose(now, stored, allowed, floor_of(name, allowed))
            found[name] = np.where(is_same, np.array(None), now)
        return found

    def matches(self) -> np.ndarray:
        """For each point, whether its stored values come out again."""
        found = np.ones(self.points.sizes["sampled"], bool)
        try:
            for values in self.differing().values():
                found &= [value is None for value in values]
        except InputError:
            return ~found
        return found


def diagonal(sizes: Mapping[Hashable, int]) -> list[dict[Hashable, int]]:
    """The indices of a few points from one corner of a grid to the other."""
    shares = np.linspace(0, 1, _POINTS)
    return [{dim: round(share * (n - 1)) for dim, n in sizes.items()} for share in shares]
