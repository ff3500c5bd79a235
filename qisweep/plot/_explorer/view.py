"""What the explorer shows: one output over one or two axes, with every other parameter fixed."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import InputError, Problems, warn
from ..._hints import capital, listed
from ...model.choices import CHOICES
from ...quantities import PARAMETERS, Approximation, acting_inputs, requirements
from ...quantities.status import UNMARKED
from ...running.options import Options
from ...running.sweeping import run_sweep
from ...spec import Sweep, build_sweep
from ...spec.given_units import given_unit
from ...spec.joint import Joint
from ...spec.needs import check_needs
from ...spec.numbers import split_number, to_value
from ...spec.uncertainty import Spread
from ...spec.units import without_fwhm
from ...spec.writing import sweep_text
from ...spec.written import warn_of_bare_numbers
from ...store.shown import amount
from .._curves import MOST_CURVES, for_both_protocols
from ..times import range_of
from .span import SliderRange

POINTS = 200  # along an axis
_COSTLY_POINTS = 40  # along an axis, for an exact output on a map or with a band
_ALL_DIGITS = 15


def _starting_values(sweep: Sweep) -> dict[str, np.ndarray]:
    """The values of every parameter that gets a slider: given, free, or with a default."""
    given = {name: each.data for name, each in sweep.parameters.items()}
    for limits in sweep.optimisation.free if sweep.optimisation else ():
        spaced = np.geomspace if limits.low > 0 else np.linspace
        given[limits.name] = spaced(limits.low, limits.high, POINTS)
    every = [name for name in sweep.catalogue.outputs if name not in given]
    defaults = requirements(every, given, sweep.variants[0], sweep.catalogue).defaults
    defaults = sweep.requirements.defaults | defaults
    return given | {name: np.array(x) for name, x in defaults.items() if name not in given}


def _spares(sweep: Sweep, given: list[str]) -> dict[str, np.ndarray]:
    """Typical values for the parameters that the sweep lacks, but another model choice needs."""
    others = (sweep.variants[0] | {name: x} for name, each in CHOICES.items() for x in each)
    needs = (requirements(sweep.outputs, given, choices, sweep.catalogue) for choices in others)
    missing = {name for each in needs for name in each.missing if name in PARAMETERS}
    typical = {name: PARAMETERS[name].typical for name in sorted(missing)}
    return {n: np.array(float(f"{math.sqrt(x.low * x.high):.1g}")) for n, x in typical.items()}


@dataclass
class View:
    """The explorer's state, apart from its widgets. `tables` turns it into a sweep."""

    sweep: Sweep  # that the explorer started from
    output: str
    axes: list[str]
    hue: str | None  # the parameter or choice with a curve for each of the sweep's values
    values: dict[str, float]  # of every parameter, for when it is no axis
    spares: list[str]  # the parameters that the sweep lacks, used only if a choice needs them
    ranges: dict[str, SliderRange]  # as the sweep or the user set them
    units: dict[str, str]  # in which the user gave them
    choices: dict[str, str]
    is_changed: bool = False  # so that the sweep's title may no longer be true

    @classmethod
    def of(cls, sweep: Sweep) -> "View":
        """The first view of a sweep: its longest one or two axes, and its first smooth output."""
        if sweep.ranging or sweep.fitting:
            job = "rangefinding" if sweep.ranging else "a fit"
            raise InputError(
                f"{sweep.source or 'source'}: is for {job}, which the explorer cannot show. Give "
                "it a plain sweep."
            )
        if not (given := _starting_values(sweep)):
            raise InputError("there is no parameter to explore. Give the sweep one.")
        given |= (spares := _spares(sweep, list(given)))
        spans = {
            name: SliderRange.of(sweep.catalogue.parameters[name], x) for name, x in given.items()
        }
        # A cases table starts at its first row, and an axis at its middle.
        is_axis = {n: n not in sweep.parameters or sweep.parameters[n].dims == (n,) for n in given}
        values = {n: float(x.flat[x.size // 2 * is_axis[n]]) for n, x in given.items()}
        longest = sorted(given, key=lambda name: -given[name].size)
        axes = [n for n in longest[:2] if n == longest[0] or given[n].size > MOST_CURVES]
        axes.sort(key=list(given).index)
        smooth = [name for name in sweep.outputs if sweep.catalogue[name].differentiable]
        output = next(name for name in (*smooth, *sweep.outputs, "p_absent") if name not in given)
        output = "advantage" if "advantage" in smooth and len(axes) == 2 else output
        units = {n: given_unit(x.attributes, values[n]) for n, x in sweep.parameters.items()}
        choices = dict(sweep.variants[0])
        view = cls(sweep, output, axes, None, values, list(spares), spans, units, choices)
        view.hue = next((name for name in view.families if name not in axes), None)
        return view

    def __post_init__(self) -> None:
        self._first_ranges = dict(self.ranges)

    def span(self, name: str) -> SliderRange:
        """A parameter's range. A slider's is stretched to hold a value typed outside it."""
        if name in self.axes:
            return self.ranges[name]
        return self.ranges[name].including(self.values[name])

    def set_range(self, name: str, low: str, high: str) -> None:
        """Set a range from two typed values, and move the parameter's own value inside it."""
        ends = [self._typed(name, text) for text in (low, high)]
        if ends[0] >= ends[1]:
            raise InputError(f"{name}: its range must rise. Give a first value below the second.")
        self._use_range(name, self._first_ranges[name].between(*ends))

    def reset_range(self, name: str) -> None:
        self._use_range(name, self._first_ranges[name])

    def _use_range(self, name: str, span: SliderRange) -> None:
        self.ranges[name] = span
        self.values[name] = min(max(self.values[name], span.start), span.high)

    @property
    def families(self) -> dict[str, list[Any]]:
        """The values of each axis of the sweep that is short enough to have a curve for each."""
        swept = {**self.sweep.parameters, **self.sweep.swept_choices}
        short = {
            n: x for n, x in swept.items() if x.dims == (n,) and 1 < x.data.size <= MOST_CURVES
        }
        return {name: values.data.tolist() for name, values in short.items()}

    @property
    def varied(self) -> list[str]:
        """The names that vary in the picture: a map's two axes, or the curves' axis and hue."""
        return list(dict.fromkeys([*self.axes, self.hue or self.axes[0]]))[:2]

    def text(self, name: str, value: float | None = None, digits: int = 4) -> str:
        """A parameter's value, or this other one, in the unit that the user last gave it in."""
        unit, value = self.sweep.catalogue[name].unit, self.values[name] if value is None else value
        return amount(value, unit, digits, self.units.get(name, ""))

    def _typed(self, name: str, text: str) -> float:
        """Read a typed value as a sweep file would, into SI. Its unit is shown from then on."""
        quantity, problems = self.sweep.catalogue.parameters[name], Problems()
        with problems.at(name):
            value = to_value(text, quantity)
            warn_of_bare_numbers([text], quantity, name, problems)
        problems.raise_any()
        if (parts := split_number(text)) and parts[1]:
            self.units[name] = without_fwhm(parts[1])
        return value

    def read(self, name: str, text: str) -> None:
        self.values[name] = self._typed(name, text)

    def _given(self, outputs: list[str]) -> list[str]:
        """The parameters to give for these outputs: the sweep's, and any spares that they need."""
        given = [name for name in self.values if name not in self.spares]
        missing = requirements(outputs, given, self.choices, self.sweep.catalogue).missing
        return given + [name for name in self.spares if name in missing]

    def outputs(self) -> Iterator[str]:
        """The outputs that can be computed from the parameters at hand."""
        catalogue = self.sweep.catalogue
        for name in dict.fromkeys([*self.sweep.outputs, *catalogue.outputs]):
            problems = Problems()
            check_needs([name], self._given([]), [self.choices], catalogue, "", problems)
            if not problems.found and name not in self.values:
                yield name

    def _written(self, name: str, value: float) -> Any:
        is_plain = self.sweep.catalogue[name].unit == "1" and not self.units.get(name)
        return value if is_plain else self.text(name, value, _ALL_DIGITS)

    def _range(self, name: str) -> Any:
        """An axis's values, as a sweep file gives them. A costly output gets fewer."""
        span, quantity = self.span(name), self.sweep.catalogue.parameters[name]
        if quantity.domain.whole:
            spaced = np.geomspace if span.scale == "log" and len(self.axes) == 1 else np.linspace
            return np.unique(spaced(span.low, span.high, POINTS).round()).tolist()
        is_many = len(self.axes) == 2 or bool(self.sweep.uncertainty)
        is_slow = self.sweep.needs([self.output]).is_costly and is_many
        values = span.spaced(_COSTLY_POINTS if is_slow else POINTS, len(self.axes) == 2)
        if isinstance(values, list):
            return [self._written(name, x) for x in values] if self.units.get(name) else values
        return values | {end: self._written(name, values[end]) for end in ("start", "stop")}

    def _drawn(self) -> list[str]:
        """The outputs to compute for the picture.

        A curve for QI comes with CI's. A time against distance also comes with the ranges that the
        sweep asked for, which are marked on it.
        """
        both = for_both_protocols(self.output)
        if len(self.axes) == 2 or not all(map(self.sweep.catalogue.is_output, both)):
            return [self.output]
        marked = filter(None, map(range_of, both))
        return both + [n for n in marked if n in self.sweep.outputs and self.axes == ["distance"]]

    def acting(self) -> set[str]:
        """The parameters and the choices that can change the picture."""
        outputs = self._drawn()
        return acting_inputs(outputs, self._given(outputs), self.choices, self.sweep.catalogue)

    def _left_out(self) -> list[str]:
        """The sweep's tables that a view cannot honour."""
        tables = {"[optimise]": self.sweep.optimisation, "[reduce]": self.sweep.reduction}
        return [name for name, table in tables.items() if table]

    def _title(self) -> str:
        """The sweep's own title until the view changes, and then one that says what is drawn."""
        if self.sweep.title and not (self.is_changed or self._left_out()):
            return self.sweep.title
        catalogue = self.sweep.catalogue
        drawn = catalogue[self.output].meaning
        drawn = re.sub("^(QI|CI) ", "", drawn) if len(self._drawn()) > 1 else drawn
        return capital(f"{drawn}, against {listed([catalogue[n].meaning for n in self.axes])}")

    def _still_fitted(self, uncertain: Spread | Joint, given: dict[str, Any]) -> Spread | Joint:
        """Drop a fit's error from any parameter that the user has since moved or swept."""
        if isinstance(uncertain, Spread):
            return uncertain
        kept = (
            x.name
            for x in uncertain.fitted
            if x.name in uncertain.names and x.name in given.keys() - {*self.axes, *self.varied}
            if math.isclose(self.values[x.name], x.value, rel_tol=1e-12)
        )
        return uncertain._replace(names=tuple(kept))

    def tables(self) -> dict[str, Any]:
        """The view as the tables of a sweep file, with only the inputs that it uses."""
        outputs, acting = self._drawn(), self.acting()
        needs = requirements(outputs, self._given(outputs), self.choices, self.sweep.catalogue)
        parameters = {name: self._range(name) for name in self.axes}
        for name in (n for n in self.values if n in needs.given and n not in self.axes):
            parameters[name] = self._written(name, self.values[name])
        model: dict[str, Any] = {n: x for n, x in self.choices.items() if n in needs.choices}
        for name in (name for name in self.varied if name not in self.axes and name in acting):
            if name in model:
                model[name] = self.families[name]
            else:
                parameters[name] = [self._written(name, x) for x in self.families[name]]
        uncertain = (self._still_fitted(each, parameters) for each in self.sweep.uncertainty)
        uncertainty = {x.name: x.written for x in uncertain if any(map(needs.uses, x.names))}
        tables = {
            "title": self._title(),
            "outputs": outputs,
            "model": model,
            "parameters": parameters,
        }
        return tables | ({"uncertainty": uncertainty} if uncertainty else {})

    def computed(self) -> xr.Dataset:
        """Run the view's sweep, and warn of whatever it leaves out or assumes."""
        tables, catalogue = self.tables(), self.sweep.catalogue
        for table in self._left_out():
            warn(f"{table} is left out, since the explorer shows only a plain sweep.")
        if len(self.axes) == 2 and tables.pop("uncertainty", None):
            warn("uncertainty: a map cannot show it. For a band, set y to none.")
        if assumed := [name for name in self.spares if name in tables["parameters"]]:
            warn(
                f"the sweep gave no {' or '.join(assumed)}, so a typical value is used. Set yours."
            )
        needs = requirements(tables["outputs"], tables["parameters"], self.choices, catalogue)
        functions = {n: each for n, each in catalogue.functions.items() if n in needs.evaluated}
        sweep = build_sweep(tables, functions=functions, own_names=catalogue.own_names)
        marked = [each for each in Approximation if each not in UNMARKED]
        return run_sweep(sweep, Options(progress=False), marked)

    def sweep_file(self) -> str:
        return sweep_text(self.tables())
