"""Reads the [optimise] table: the objective, the free parameters' bounds, and the constraints."""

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
from .sections import Constraint, Optimise, Range, entries_of, keyed, limit_name, subkey, validated
from .sweep import Constrained, Limits, Optimisation
from .values import Values
from .written import items_of, warn_of_bare_numbers, with_unit_of

_REQUIRED = ("true", {"min": 1}, {"min": 1, "max": 1})  # other ways to write true, for a check


def _bounds(name: str, written: object, fixed: Collection[str], catalogue: Catalogue) -> Limits:
    """The bounds of one free parameter, in SI units. `fixed` are those that have values."""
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
    """Refuse an objective or a constraint that the optimiser could not differentiate."""
    if name in free:
        return
    if not catalogue.is_output(name):
        raise unknown_output(name, catalogue)
    if not catalogue[name].differentiable:
        raise InputError(
            f"{name} has no gradient, which the optimiser needs. Use a smooth output here. To "
            f"see {name} at the optimum, list it under outputs."
        )


def _is_swept(name: str, written: Any) -> bool:
    """Whether a constraint's limit is a dimension of the sweep.

    The coordinate of an earlier result counts as one even with a single value, so that repeating
    one point of that result keeps the coordinate.
    """
    if isinstance(written, Mapping | list | tuple | range):
        return True
    return np.ndim(measure(written)[0]) > 0 or (is_labelled(written) and written.name == name)


def _swept_values(output: Quantity, key: str, written: Any) -> Values:
    """The values of a swept limit, read like those of a parameter with the output's unit."""
    meaning = f"{'lower' if key == 'min' else 'upper'} limit on {output.meaning}"
    quantity = Parameter(limit_name(output.name, key), meaning, unit=output.unit)
    values = read_values(written, quantity)
    if np.isnan(values.data).any():
        raise InputError("is empty, or nan, for a case. Give a limit for every case.")
    return replace(values, attributes={**quantity.attributes, **values.attributes})


def _limit(output: Quantity, key: str, written: Any, grid: Grid) -> float | str:
    """The value of a fixed limit in SI units, or the name that a swept one gets in the grid."""
    name = limit_name(output.name, key)
    if not _is_swept(name, written):
        if name in grid.labels:
            grid.problems.warn(
                f"{name} is only a label, and does not set that limit. To sweep the limit, give "
                "its values under [optimise.constraints]."
            )
        return to_number(written, output.unit)
    if name in {*grid.catalogue.parameters, *grid.catalogue.outputs}:
        raise InputError(f"is swept as {name}, which is your name too. Rename yours.")
    grid.add_limit(name, _swept_values(output, key, written), written)
    return name


def _require_room(limits: Constrained, grid: Grid) -> None:
    """Refuse a min that is above the max at every point.

    If that is so at only some points of a grid, those points are merely infeasible.
    """
    _, lows, highs = limits.at({name: x.data for name, x in grid.swept_limits.items()})
    if (low := np.min(lows)) > (high := np.max(highs)):
        everywhere = " at every point" * bool(np.ndim(lows) or np.ndim(highs))
        raise InputError(f"min {low:g} is above max {high:g}{everywhere}. Swap them.")


def _constraint(
    name: str, written: object, free: Collection[str], grid: Grid, catalogue: Catalogue
) -> Constrained:
    """One entry of [optimise.constraints]: limits on an output, or `true` for a check."""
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
        raise InputError(
            "has a range, but does not say of which limit. Write { min = { start = ... } }, or "
            "the same with max."
        )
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
    """The objective and the constrained outputs, as names or functions.

    This is a look ahead, so it ignores whatever is wrong with the table.
    """
    entries = entries_of(table)
    constraints = entries.get("constraints")
    objectives = [entries[key] for key in ("maximise", "minimise") if key in entries]
    return [*objectives, *(constraints if isinstance(constraints, Mapping) else ())]


def free_in(table: object) -> dict[str, object]:
    """The free parameters and their bounds as written. Like `named_in`, it reports no problems."""
    return entries_of(entries_of(table).get("free"))


def with_units_of_bounds(catalogue: Catalogue, table: object) -> Catalogue:
    """The catalogue in which each free parameter of the user's has the unit of its bounds."""
    for written, bounds in free_in(table).items():
        if (name := catalogue.spelling(written)) in catalogue.parameters:
            with contextlib.suppress(InputError):  # reading the bounds reports it
                quantity = with_unit_of(catalogue.parameters[name], items_of(bounds))
                catalogue = catalogue.with_parameter(quantity)
    return catalogue


def free_parameters(
    table: object, key: str, fixed: Collection[str], catalogue: Catalogue, problems: Problems
) -> tuple[Limits, ...]:
    """The free parameters in a table of bounds. One that has a problem is left out."""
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
    entries = entries_of(table)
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
    """The outputs that an optimisation stores.

    They are the objective, the constrained outputs, the `extra` ones, and the flags that say
    whether the counts behind them are Gaussian.
    """
    names = [*problem.outputs, *extra]
    needs = requirements_of_all(names, given, variants, catalogue)
    return list(dict.fromkeys([*names, *gaussian_flags(needs)]))
