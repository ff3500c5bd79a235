"""The [optimise] table becomes an objective, bounds and constraints."""

import contextlib
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError, Problems, quoted
from .._units import is_labelled, measure
from ..quantities import Catalogue, Parameter, Quantity
from ..quantities.consistency import gaussian_flags
from .axes import read_values
from .grid import Grid
from .names import parameter_hint, unknown_output
from .needs import Variants, requirements_of_all
from .numbers import to_number, to_value
from .sections import Constraint, Optimise, Range, keyed, subkey, validated
from .sweep import Constrained, Limits, Optimisation, limit_name
from .values import Values
from .written import items_of, warn_of_bare_numbers, with_unit_of

_REQUIRED = ("true", {"min": 1}, {"min": 1, "max": 1})  # other ways to write true, for a check


def _bounds(name: str, written: object, fixed: Collection[str], catalogue: Catalogue) -> Limits:
    if name not in catalogue.parameters:
        raise InputError(f"is not a parameter. {parameter_hint(name, catalogue)}")
    if name in fixed:
        raise InputError("is also given a value. Remove it from [parameters], or from here.")
    if not isinstance(written, list | tuple) or len(written) != 2:
        raise InputError(f"is {quoted(written)}. Give its bounds as [lowest, highest].")
    low, high = (to_value(end, catalogue.parameters[name]) for end in written)
    if low >= high:
        raise InputError(f"the bounds {low:g} and {high:g} leave no room. Give [lowest, highest].")
    return Limits(name, low, high)


def _require_smooth(name: str, free: Collection[str], catalogue: Catalogue) -> None:
    if name in free:
        return
    if not catalogue.is_output(name):
        raise unknown_output(name, catalogue)
    if not catalogue[name].differentiable:
        raise InputError(
            f"{name} has no gradient. Use a smooth output, and list this under outputs."
        )


def _is_swept(name: str, written: Any) -> bool:
    """A result's coordinate counts even with one value, so that a repeat of a point keeps it."""
    if isinstance(written, Mapping | list | tuple | range):
        return True
    return np.ndim(measure(written)[0]) > 0 or (is_labelled(written) and written.name == name)


def _swept_values(output: Quantity, key: str, written: Any) -> Values:
    """They are read as those of a parameter with the output's unit would be."""
    meaning = f"{'lower' if key == 'min' else 'upper'} limit on {output.meaning}"
    quantity = Parameter(limit_name(output.name, key), meaning, unit=output.unit)
    values = read_values(written, quantity)
    if np.isnan(values.data).any():
        raise InputError("is empty, or nan, for a case. Give a limit for every case.")
    return replace(values, attributes={**quantity.attributes, **values.attributes})


def _limit(output: Quantity, key: str, written: Any, grid: Grid) -> float | str:
    """A fixed limit's value. A swept one is added to the grid, and its name is returned."""
    name = limit_name(output.name, key)
    if not _is_swept(name, written):
        if name in grid.labels:
            grid.problems.warn(f"{name} is only a label, and does not set that limit.")
        return to_number(written, output.unit)
    if name in {*grid.catalogue.parameters, *grid.catalogue.outputs}:
        raise InputError(f"is swept as {name}, which is your name too. Rename yours.")
    grid.add_limit(name, _swept_values(output, key, written), written)
    return name


def _require_room(limits: Constrained, grid: Grid) -> None:
    """If min is above max at only some points of a grid, those are just infeasible."""
    _, lows, highs = limits.at({name: x.data for name, x in grid.swept_limits.items()})
    if (low := np.min(lows)) > (high := np.max(highs)):
        everywhere = " at every point" * bool(np.ndim(lows) or np.ndim(highs))
        raise InputError(f"min {low:g} is above max {high:g}{everywhere}. Swap them.")


def _constraint(
    name: str, written: object, free: Collection[str], grid: Grid, catalogue: Catalogue
) -> Constrained:
    if catalogue.is_output(name) and catalogue.margin(name):
        items = written.values() if isinstance(written, dict) else [written]
        is_one = not any(_is_swept(name, item) for item in items)
        if not (is_one and (written is True or written in _REQUIRED)):
            raise InputError(f"is {quoted(written)}. Write {name} = true to require it.")
        return Constrained(name, low=1)
    if name in free:
        raise InputError("is a free parameter. Limit it with its bounds under [optimise.free].")
    if not catalogue.is_output(name) and (hint := grid.limit_hint(name)):
        raise InputError(f"is not an output. {hint}")
    _require_smooth(name, free, catalogue)
    table, problems = written if isinstance(written, dict) else {}, Problems()
    if table.keys() & Range.model_fields.keys():
        raise InputError("has a range, but of no limit. Write { min = { start = ... } }, or max.")
    limits = validated(Constraint, table, "", problems)
    problems.raise_any()
    if limits is None or (limits.min is None and limits.max is None):
        raise InputError(f"is {quoted(written)}. Write {{ min = ... }}, {{ max = ... }} or both.")
    ends = {}
    for end, key, value in (("low", "min", limits.min), ("high", "max", limits.max)):
        with problems.at(key):
            if value is not None:
                ends[end] = _limit(catalogue[name], key, value, grid)
    problems.raise_any()
    found = Constrained(name, **ends)
    is_swept = any(isinstance(x, str) for x in ends.values())
    # A slice of a result, whose limits are labelled arrays, may have only infeasible points.
    if not (is_swept and (is_labelled(limits.min) or is_labelled(limits.max))):
        _require_room(found, grid)
    return found


def named_in(table: object) -> list[object]:
    """The outputs that the table speaks of, whatever is wrong with it. One may be a function."""
    entries = keyed(table, "", Problems())
    constraints = entries.get("constraints")
    objectives = [entries[key] for key in ("maximise", "minimise") if key in entries]
    return [*objectives, *(constraints if isinstance(constraints, Mapping) else ())]


def free_in(table: object) -> dict[str, object]:
    """The free parameters and their bounds, whatever is wrong with the table."""
    return keyed(keyed(table, "", Problems()).get("free", {}), "", Problems())


def with_units_of_bounds(catalogue: Catalogue, table: object) -> Catalogue:
    for written, bounds in free_in(table).items():
        if (name := catalogue.spelling(written)) in catalogue.parameters:
            with contextlib.suppress(InputError):  # reading the bounds reports it
                quantity = with_unit_of(catalogue.parameters[name], items_of(bounds))
                catalogue = catalogue.with_parameter(quantity)
    return catalogue


def free_parameters(
    table: object, key: str, fixed: Collection[str], catalogue: Catalogue, problems: Problems
) -> tuple[Limits, ...]:
    """Those of a table of bounds that have no problem."""
    free, entries = [], keyed(table or {}, key, problems)
    if not entries:
        problems.add(key, "is missing. Give bounds there, such as n_signal = [1e-4, 1].")
    for name, written in zip(map(catalogue.spelling, entries), entries.values(), strict=True):
        with problems.at(own := subkey(key, name)):
            free.append(_bounds(name, written, fixed, catalogue))
            warn_of_bare_numbers(items_of(written), catalogue.parameters[name], own, problems)
    return tuple(free)


def read_optimisation(
    table: object, grid: Grid, catalogue: Catalogue, problems: Problems
) -> Optimisation | None:
    """The problem, or None after recording what is wrong with it. Swept limits join the grid."""
    before = len(problems.found)
    validated(Optimise, table, "optimise", problems)
    entries = keyed(table, "optimise", Problems())
    known = {name: entries[name] for name in entries.keys() & Optimise.model_fields.keys()}
    section = validated(Optimise, known, "optimise", Problems())
    if section is None:
        return None

    def spelt(entries: object, key: str) -> dict[str, object]:
        return {catalogue.spelling(n): v for n, v in keyed(entries or {}, key, problems).items()}

    names, constraints = list(map(catalogue.spelling, free_in(table))), []
    free = free_parameters(section.free, "optimise.free", grid.named, catalogue, problems)
    for name, written in spelt(section.constraints, "optimise.constraints").items():
        with problems.at(subkey("optimise.constraints", name)):
            constraints.append(_constraint(name, written, names, grid, catalogue))
    objective = catalogue.spelling(section.maximise or section.minimise or "")
    with problems.at("optimise"):
        if bool(section.maximise) == bool(section.minimise):
            raise InputError('needs one objective. Give maximise = "..." or minimise = "...".')
        _require_smooth(objective, names, catalogue)
    if len(problems.found) > before:
        return None
    whole = tuple(name for name in names if catalogue.parameters[name].domain.whole)
    return Optimisation(objective, bool(section.maximise), tuple(free), tuple(constraints), whole)


def optimised_outputs(
    problem: Optimisation,
    extra: list[str],
    given: list[str],
    variants: Variants,
    catalogue: Catalogue,
) -> list[str]:
    """The objective, the constrained outputs, the extra ones, and the Gaussian check on them."""
    names = [*problem.outputs, *extra]
    needs = requirements_of_all(names, given, variants, catalogue)
    return list(dict.fromkeys([*names, *gaussian_flags(needs)]))
