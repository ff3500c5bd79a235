"""What the explorer shows: one output over one or two axes, with every other parameter fixed."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._errors import InputError, Problems, warn
from ...quantities import Approximation, Parameter, acting_inputs, requirements
from ...quantities.status import UNMARKED
from ...running.options import Options
from ...running.sweeping import run_sweep
from ...spec import Sweep, build_sweep
from ...spec.needs import check_needs
from .._curves import for_both_protocols
from .._scales import axis_scale

POINTS = 200  # along an axis
_COSTLY_POINTS = 40  # along an axis, for an exact output on a map or with a band
_DECADES = 2  # that a fixed parameter can be moved by, either way


class Span(NamedTuple):
    """The values that a parameter's slider, or its axis, covers."""

    low: float
    high: float
    scale: str

    @classmethod
    def of(cls, quantity: Parameter, values: np.ndarray) -> "Span":
        values, domain = np.unique(values), quantity.domain
        if values.size > 1:
            is_log = values[0] > 0 and axis_scale(values) == "log"
            return cls(float(values[0]), float(values[-1]), "log" if is_log else "linear")
        value = float(values[0])
        if domain.whole:
            return cls(domain.low, max(10 * value, 100), "linear")
        inset = 1e-3 * domain.open
        if domain.high <= 1 and (value == 0 or value >= 0.1):
            return cls(domain.low + inset, max(domain.high - inset, value), "linear")
        if value == 0 and domain.low == 0:
            return cls(0, quantity.typical.high, "linear")
        if value <= 0:
            return cls(2 * value - 10, 10, "linear")
        high = min(value * 10**_DECADES, domain.high - inset)
        return cls(value / 10**_DECADES, high, "log")


@dataclass
class View:
    sweep: Sweep  # that the explorer started from
    output: str
    axes: list[str]
    values: dict[str, float]  # of every parameter, for when it is no axis
    spans: dict[str, Span]
    choices: dict[str, str]

    @classmethod
    def of(cls, sweep: Sweep) -> "View":
        if sweep.ranging:
            raise InputError(f"{sweep.source or 'this'} is for rangefinding. Explore a sweep.")
        given = {name: each.data for name, each in sweep.parameters.items()}
        for limits in sweep.optimisation.free if sweep.optimisation else ():
            spaced = np.geomspace if limits.low > 0 else np.linspace
            given[limits.name] = spaced(limits.low, limits.high, POINTS)
        given |= {name: np.array(value) for name, value in sweep.requirements.defaults.items()}
        if not given:
            raise InputError("there is no parameter to explore. Give the sweep one.")
        spans = {
            name: Span.of(sweep.catalogue.parameters[name], data) for name, data in given.items()
        }
        # A cases table starts at its first row, and an axis at its middle.
        is_axis = {n: n not in sweep.parameters or sweep.parameters[n].dims == (n,) for n in given}
        values = {n: float(x.flat[x.size // 2 * is_axis[n]]) for n, x in given.items()}
        longest = sorted(given, key=lambda name: -given[name].size)
        axes = [name for name in longest[:2] if name == longest[0] or given[name].size > 8]
        axes.sort(key=list(given).index)
        smooth = [name for name in sweep.outputs if sweep.catalogue[name].differentiable]
        output = next(name for name in (*smooth, *sweep.outputs, "p_absent") if name not in given)
        output = "advantage" if "advantage" in smooth and len(axes) == 2 else output
        return cls(sweep, output, axes, values, spans, dict(sweep.variants[0]))

    def outputs(self) -> Iterator[str]:
        """Those that these parameters are enough for."""
        for name in dict.fromkeys([*self.sweep.outputs, *self.sweep.catalogue.outputs]):
            problems = Problems()
            check_needs([name], self.values, [self.choices], self.sweep.catalogue, "", problems)
            if not problems.found and name not in self.values:
                yield name

    def _range(self, name: str) -> Any:
        span, quantity = self.spans[name], self.sweep.catalogue.parameters[name]
        if quantity.domain.whole:
            return np.unique(np.linspace(span.low, span.high, POINTS).round()).tolist()
        is_many = len(self.axes) == 2 or bool(self.sweep.uncertainty)
        is_slow = self.sweep.catalogue[self.output].costly and is_many
        points = _COSTLY_POINTS if is_slow else POINTS
        return {"start": span.low, "stop": span.high, "num": points, "scale": span.scale}

    def _drawn(self) -> list[str]:
        """A curve for QI comes with CI's, if there is one."""
        both = for_both_protocols(self.output)
        is_pair = len(self.axes) == 1 and all(map(self.sweep.catalogue.is_output, both))
        return both if is_pair else [self.output]

    def acting(self) -> set[str]:
        """The parameters and the choices that can change the picture."""
        return acting_inputs(self._drawn(), self.values, self.choices, self.sweep.catalogue)

    def tables(self) -> dict[str, Any]:
        outputs = self._drawn()
        needs = requirements(outputs, self.values, self.choices, self.sweep.catalogue)
        fixed = {
            name: x for name, x in self.values.items() if name not in self.axes and needs.uses(name)
        }
        parameters = {name: self._range(name) for name in self.axes} | fixed
        uncertainty = {x.name: x.written for x in self.sweep.uncertainty if needs.uses(x.name)}
        return {
            "title": self.sweep.title,
            "outputs": outputs,
            "model": {name: x for name, x in self.choices.items() if name in needs.choices},
            "parameters": parameters,
        } | ({"uncertainty": uncertainty} if uncertainty else {})

    def computed(self) -> xr.Dataset:
        """With the flags that say where to hatch, from the same kernel."""
        tables, catalogue = self.tables(), self.sweep.catalogue
        if len(self.axes) == 2 and tables.pop("uncertainty", None):
            warn("uncertainty: a map cannot show it. For a band, set y to none.")
        used = requirements(tables["outputs"], self.values, self.choices, catalogue).evaluated
        functions = {name: each for name, each in catalogue.functions.items() if name in used}
        sweep = build_sweep(tables, functions=functions)
        outputs = tuple(dict.fromkeys([*sweep.outputs, *sweep.requirements.flags]))
        marked = [each for each in Approximation if each not in UNMARKED]
        return run_sweep(replace(sweep, outputs=outputs), Options(progress=False), marked)

    def sweep_file(self) -> str:
        def written(value: Any) -> str:
            if isinstance(value, dict):
                return "{ " + ", ".join(f"{key} = {written(x)}" for key, x in value.items()) + " }"
            return json.dumps(value, ensure_ascii=False)  # for these types, JSON is TOML

        lines = []
        for key, value in self.tables().items():
            if isinstance(value, dict):
                lines += ["", f"[{key}]", *(f"{name} = {written(x)}" for name, x in value.items())]
            else:
                lines.append(f"{key} = {written(value)}")
        return "\n".join(lines) + "\n"
