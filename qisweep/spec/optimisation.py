"""The [optimise] table becomes an objective, bounds and constraints."""

import contextlib
import math
from collections.abc import Collection, Mapping

from .._errors import InputError, Problems, quoted
from ..quantities import Catalogue
from ..quantities.consistency import gaussian_flags
from .names import parameter_hint, unknown_output
from .needs import Variants, requirements_of_all
from .numbers import to_number, to_value
from .sections import Constraint, Optimise, keyed, subkey, validated
from .sweep import Limits, Optimisation
from .written import items_of, warn_of_bare_numbers, with_unit_of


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


def _constraint(name: str, written: object, free: Collection[str], catalogue: Catalogue) -> Limits:
    if catalogue.is_output(name) and catalogue.margin(name):
        if written is not True and written not in ("true", {"min": 1}, {"min": 1, "max": 1}):
            raise InputError(f"is {quoted(written)}. Write {name} = true to require it.")
        return Limits(name, 1, math.inf)
    if name in free:
        raise InputError("is a free parameter. Limit it with its bounds under [optimise.free].")
    _require_smooth(name, free, catalogue)
    problems = Problems()
    limits = validated(Constraint, written if isinstance(written, dict) else {}, "", problems)
    problems.raise_any()
    if limits is None or (limits.min is None and limits.max is None):
        raise InputError(f"is {quoted(written)}. Write {{ min = ... }}, {{ max = ... }} or both.")
    low = -math.inf if limits.min is None else to_number(limits.min, catalogue[name].unit)
    high = math.inf if limits.max is None else to_number(limits.max, catalogue[name].unit)
    if low > high:
        raise InputError(f"min {low:g} is above max {high:g}. Swap them.")
    return Limits(name, low, high)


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
    table: object, fixed: Collection[str], catalogue: Catalogue, problems: Problems
) -> Optimisation | None:
    """The problem, or None after recording what is wrong with it."""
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
    free = free_parameters(section.free, "optimise.free", fixed, catalogue, problems)
    for name, written in spelt(section.constraints, "optimise.constraints").items():
        with problems.at(subkey("optimise.constraints", name)):
            constraints.append(_constraint(name, written, names, catalogue))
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
