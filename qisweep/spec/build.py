"""Assembles and validates a whole sweep, reporting every problem at once."""

import re
from collections.abc import Collection, Mapping
from contextlib import nullcontext
from pathlib import Path
from types import MappingProxyType
from typing import Any

from .._errors import Problems, quoted
from .._hints import suggestion
from ..model.choices import CHOICES
from ..quantities import DEFAULT_OUTPUTS, PARAMETERS, Catalogue, as_sensitivity
from ..quantities.consistency import check_consistency
from ..quantities.own import catalogue_with, definable_arguments, warn_of_own_names
from ..quantities.own_traces import with_traces
from ..quantities.ranging import INSPECTED, TRACK_SPEED
from ..quantities.records import Choice
from .assumptions import warn_of_free_gains
from .choices import is_meant_as_choice, read_choices, variants_of
from .fitting import fitted_outputs, read_fitting, reading_counts
from .frames import is_frame
from .functions import Functions, files_named, is_set, read_functions, without_overruled
from .grid import Grid
from .joint import KEY as JOINT
from .joint import Joint, as_table, read_joint, take_values
from .needs import check_needs, check_smooth, known_outputs, output_names, requirements_of_all
from .optimisation import (
    free_in,
    named_in,
    optimised_outputs,
    read_optimisation,
    with_units_of_bounds,
)
from .ranging import (
    files_of,
    needs_model,
    ranging_outputs,
    read_ranging,
    read_tag_format,
    require_one_regime,
)
from .reduction import read_reduction
from .rows import check_rows
from .sections import Ranging, Tags, entries_of, keyed, subkey
from .shared_names import warn_of_shared_names
from .sweep import Kind, Sweep
from .uncertainty import ENDS, Spread, read_uncertainty
from .unused import report_unused
from .values import Values
from .written import items_of

_KEYS = (
    "title",
    "outputs",
    "cases",
    "model",
    "parameters",
    "uncertainty",
    "reduce",
    "optimise",
    "fit",
    "ranging",
    "tags",
)
_LONGEST_TITLE = 1000


def _title(written: object, problems: Problems) -> str:
    """The title as text. A control character in it is nearly always a LaTeX backslash."""
    if not isinstance(written, str) or len(written) > _LONGEST_TITLE:
        problems.add("title", f"must be text in quotes, of at most {_LONGEST_TITLE} characters.")
    elif re.search("[\0-\x08\x0b-\x1f\x7f\ud800-\udfff]", written):
        problems.add(
            "title",
            f"{quoted(written)} has a control character, which a backslash makes inside double "
            "quotes. Use single quotes.",
        )
    elif "\t" in written:
        problems.warn(
            "title: has a tab, which \\t makes inside double quotes. For a backslash and a t, as "
            "in \\tau, use single quotes."
        )
    return str(written)


def _kind(wanted: Kind | None, document: Mapping[str, Any], problems: Problems) -> Kind:
    """The kind of job: the one that the command asks for, or else the one that the tables imply."""
    written: Kind = "sweep"
    if "optimise" in document:
        written = "optimise"
    elif "fit" in document:
        written = "fit"
    elif document.keys() & {"ranging", "tags"} and "parameters" not in document:
        written = "locate"
    elif "ranging" in document:
        written = "simulate"
    table = {"optimise": "optimise", "simulate": "ranging", "fit": "fit"}.get(wanted or "")
    if table and table not in document:
        example = {"optimise": "best_advantage", "fit": "laboratory"}.get(table, "rangefinding")
        problems.add(table, f"is missing. Add the table [{table}]: see `qisweep init {example}`.")
        problems.raise_any()
    if len(jobs := [key for key in ("optimise", "ranging", "fit") if key in document]) > 1:
        problems.add("", f"has both [{jobs[0]}] and [{jobs[1]}]. Put them in separate files.")
    return wanted or written


def _problem(document: Mapping[str, Any]) -> Any:
    """The [optimise] or [fit] table, whichever the sweep has. Both name free parameters."""
    return document.get("optimise", document.get("fit", {}))


def _own_functions(document: Mapping[str, Any], given: Any, problems: Problems) -> Functions:
    """Every function that the user offers: as `functions`, as an output, or in [optimise]."""
    optimised = filter(callable, named_in(document.get("optimise", {})))
    return read_functions([given or (), optimised], document.get("outputs"), problems)


def _is_choice(name: str, value: object) -> bool:
    """Whether a keyword of `evaluate` makes a model choice, as `receiver="full"` does."""
    if name not in CHOICES:
        return False
    return is_meant_as_choice(name, (item for item in items_of(value) if isinstance(item, str)))


def _catalogue(
    document: Mapping[str, Any],
    wanted: list[str],
    functions: Functions,
    own_names: Collection[str],
    problems: Problems,
) -> Catalogue:
    """The catalogue with the user's functions that this sweep uses."""
    problem = _problem(document)
    given = entries_of(document.get("parameters")) | free_in(problem)
    defined = {name.lower() for name in own_names}
    defined |= {n for n, value in given.items() if not (n in PARAMETERS or _is_choice(n, value))}
    # A value for a parameter comes before a function for it.
    offered = {
        name: function
        for name, function in functions.items()
        if name.lower() in defined or not is_set(name.lower(), given.keys() - defined)
    }
    with problems.stopping():  # Any further problem would come from the same functions.
        return with_units_of_bounds(catalogue_with(offered, wanted, problems, defined), problem)


def _warn_unused(key: str, reason: str, problems: Problems, has_fit: bool = False) -> None:
    """Warn of a key that this kind of job ignores. It still takes the values of a named fit."""
    if has_fit:
        problems.warn(f"{key} gives only its fit's values, and not their errors: {reason}.")
    else:
        problems.warn(f"{key} has no effect: {reason}. You can remove it.")


def _for_calls(
    document: Mapping[str, Any],
    names: list[str],
    grid: Grid,
    own: Functions,
    title: str,
    has_fit: bool,
) -> Sweep:
    """The sweep behind `qisweep.function`, which holds the values that are fixed.

    Each call may give further parameters, so `calls.py` checks only then whether the outputs can be
    computed.
    """
    problems, catalogue = grid.problems, grid.catalogue
    if "outputs" not in document:
        optimised = output_names(named_in(document.get("optimise", {})), Problems())
        names = [n for n in optimised if n not in free_in(document.get("optimise", {}))]
    outputs = known_outputs(names or list(DEFAULT_OUTPUTS), catalogue, problems)
    for key in ("uncertainty", "reduce", "ranging", "tags", "fit"):
        if document.get(key) is not None:
            reason = "a function only gives the outputs at each point"
            _warn_unused(key, reason, problems, has_fit and key == "uncertainty")
    sizes = grid.sizes(outputs)
    problems.raise_any()
    return Sweep(
        kind="function",
        source=problems.source,
        title=title,
        outputs=tuple(outputs),
        model=grid.choices,
        parameters=grid.parameters,
        labels=grid.labels,
        sizes=sizes,
        catalogue=catalogue,
        offered=tuple(own.items()),
    )


def _move_settings(
    document: dict[str, Any], choices: dict[str, Values], catalogue: Catalogue, problems: Problems
) -> None:
    """Move the model choices and `uncertainty` out of the keywords that `evaluate` was given.

    This waits for the catalogue, because such a keyword may be a parameter of the user's functions.
    """
    given = document["parameters"] = dict(document["parameters"])
    names = [name for name in given if name in CHOICES and name not in catalogue.parameters]
    if "uncertainty" in given.keys() - {name.lower() for name in catalogue.parameters}:
        document["uncertainty"] = given.pop("uncertainty")
    choices |= read_choices({name: given.pop(name) for name in names}, problems)


def _fill(grid: Grid, document: Mapping[str, Any], folder: Path, kind: Kind) -> Joint | None:
    """Add to the grid the cases, the values of a fit, and [parameters], in that order.

    It returns the fit that gives some of the values, if the sweep names one.
    """
    problems, cases = grid.problems, document.get("cases")
    table = keyed(document.get("parameters", {}), "parameters", problems)
    # A column defines an argument as any other value does, so each is a parameter for the moment.
    definable = definable_arguments(grid.catalogue)
    grid.catalogue = grid.catalogue.with_parameters(definable)
    if isinstance(cases, str | Path) and "\0" not in str(cases):
        grid.add_cases(folder / str(cases).strip().replace("\\", "/"), table)
    elif is_frame(cases):
        grid.add_cases(cases, table)
    elif cases is not None:
        problems.add(
            "cases",
            f'is {quoted(cases)}. Give a path, such as "points.csv", or a table of columns.',
        )
    undefined = [each.name for each in definable if each.name not in grid.named]
    grid.catalogue = grid.catalogue.without_parameters(undefined)
    joint, uncertain = None, entries_of(as_table(document.get("uncertainty")) or {})
    if JOINT in uncertain and JOINT not in grid.catalogue.parameters and kind != "fit":
        with problems.at("uncertainty"):
            joint, grid.fit = read_joint(uncertain[JOINT], folder, problems)
            joint = take_values(joint, table, grid, free_in(_problem(document)))
    grid.add_parameters(table)
    grid.adopt_choices()
    return joint


def _uncertainty(
    document: Mapping[str, Any],
    kind: Kind,
    grid: Grid,
    outputs: list[str],
    given: list[str],
    catalogue: Catalogue,
    joint: Joint | None,
) -> tuple[Spread | Joint, ...]:
    """The uncertain inputs. Only a sweep or an optimisation has any."""
    table, problems = as_table(document.get("uncertainty")), grid.problems
    if table is None or not grid.complete:
        return ()
    if kind not in ("sweep", "optimise"):
        reason = (
            "a fit finds its own errors" if kind == "fit" else "rangefinding gives no intervals"
        )
        _warn_unused("uncertainty", reason, problems, has_fit=bool(joint))
        return ()
    needs = requirements_of_all(outputs, given, variants_of(grid.choices), catalogue)
    return read_uncertainty(table, grid.parameters, given, needs, catalogue, problems, joint)


def _rangefinding(
    document: Mapping[str, Any], kind: Kind, grid: Grid, folder: Path
) -> tuple[Ranging | None, Tags | None]:
    """The [ranging] and [tags] tables. Each is None if it has a problem."""
    problems = grid.problems
    for each in grid.catalogue.supplied:
        problems.add(
            f"function {each.name}",
            f"cannot be used, since rangefinding takes no functions. Give {each.name} a value.",
        )
    tags = read_tag_format(document.get("tags", {}), kind, problems)
    ranging = read_ranging(document.get("ranging", {}), kind, tags, folder, problems)
    if kind == "locate" and TRACK_SPEED.name in grid.named and ranging and not ranging.radial_speed:
        problems.warn(
            "radial_speed is among the parameters, where it starts no search for moving objects. "
            "For that, give it under [ranging]."
        )
    return ranging, tags


def _document(written: Mapping[str, Any], problems: Problems) -> dict[str, Any]:
    """The top-level tables, with their keys in canonical spelling. An unknown key is a problem."""
    document = keyed(written, "", problems)
    for key in (key for key in document if key not in _KEYS):
        home = "parameters" if key in PARAMETERS else "model" if key in CHOICES else ""
        fix = f"Move it under [{home}]." if home else suggestion(key, _KEYS)
        problems.add(subkey("", key), f"is not a known key. {fix}")
    return document


def build_sweep(
    written: Mapping[str, Any],
    path: Path | None = None,
    kind: Kind | None = None,
    parameters_key: str = "parameters",
    functions: Any = None,
    own_names: Collection[str] | None = None,
    implied_choices: Collection[Choice] = (),
) -> Sweep:
    """Validate a sweep's tables, and build the sweep.

    Args:
        written: The tables, as a sweep file gives them.
        path: The file that they came from. Messages name it, and its paths are relative to it.
        kind: The job that is asked for. By default the tables tell.
        parameters_key: What messages call the table of parameters. It is "" if they were
            keywords of `evaluate`, among which the model choices stand too.
        functions: The user's functions, in any form that `qisweep.run` takes.
        own_names: The names that are the user's, if an earlier run has settled that. By default
            the rule in `quantities/own.py` decides.
        implied_choices: Model choices that the tables may hold although the user never made them.
            They draw no warning if they have no effect.

    Raises:
        InputError: With every problem that was found.
    """
    problems, folder = Problems(str(path or "")), path.parent if path else Path()
    document = _document(written, problems)
    kind = _kind(kind, document, problems)
    title = _title(document.get("title", ""), problems)
    choices = read_choices(document.get("model", {}), problems)
    names = output_names(document["outputs"], problems) if "outputs" in document else []

    # The user's functions come first, since they decide which names are parameters.
    own = _own_functions(document, functions, problems)
    problem = _problem(document)
    wanted = names + output_names(named_in(problem), Problems())
    catalogue = _catalogue(document, wanted, own, own_names or (), problems)
    if not parameters_key:
        _move_settings(document, choices, catalogue, problems)

    # Read the values of the parameters, from the cases, a fit and [parameters].
    grid = Grid(problems, parameters_key, catalogue, choices)
    measured: dict[str, Values] = {}
    with reading_counts(grid, measured) if "fit" in document else nullcontext():
        joint = _fill(grid, document, folder, kind)
    catalogue = grid.catalogue = without_overruled(grid.catalogue, grid.named)
    warn_of_own_names(catalogue, problems)
    if kind == "function":
        return _for_calls(document, names, grid, own, title, bool(joint))

    # Now that the given parameters are known, each function can be tried on what it will get.
    variants, known = variants_of(grid.choices), [*grid.named, *free_in(problem)]
    with problems.stopping():
        catalogue = with_traces(catalogue, wanted, known, variants, problems, bool(problem))
    outputs = known_outputs(names, catalogue, problems)

    # Each kind of job has its own table, its own outputs, and parameters that it gives itself.
    given = grid.named
    optimisation = fitting = ranging = tags = for_tags = None
    if kind == "fit":
        if outputs:
            _warn_unused("outputs", "a fit has its own variables", problems)
        fitting = read_fitting(document["fit"], grid, measured)
        problems.raise_any()
        assert fitting is not None
        given, outputs = [*given, *(each.name for each in fitting.free)], fitted_outputs(fitting)
        check_smooth(outputs, given, variants, catalogue, problems)
    elif kind == "sweep":
        outputs = outputs if "outputs" in document else list(DEFAULT_OUTPUTS)
    elif kind == "optimise":
        optimisation = read_optimisation(document["optimise"], grid, catalogue, problems)
        if optimisation:
            given = [*given, *(limits.name for limits in optimisation.free)]
            outputs = optimised_outputs(optimisation, outputs, given, variants, catalogue)
        else:
            outputs = []
    else:
        if outputs:
            _warn_unused("outputs", "rangefinding has its own variables", problems)
        ranging, tags = _rangefinding(document, kind, grid, folder)
        for_tags = require_one_regime(grid)
        given = [*grid.named, INSPECTED.name]
        outputs = ranging_outputs(grid, variants[0], needs_model(ranging, kind), problems)

    # Check that the outputs can be computed from what is given.
    if grid.complete:
        check_needs(outputs, given, variants, catalogue, parameters_key, problems)
        check_rows(grid, outputs, given, catalogue)
        differentiated = [name for name in outputs if as_sensitivity(name)]
        differentiated += optimisation.outputs if optimisation else ()
        check_smooth(differentiated, given, variants, catalogue, problems)
    if document.get("reduce") is None:
        # A parameter that a function gives is stored, so that the result holds all of its inputs.
        computed = requirements_of_all(outputs, given, variants, catalogue).computed
        outputs += [n for n in computed if catalogue.is_supplied(n) and n not in outputs]
    if "tags" in document and tags is None and kind in ("sweep", "optimise"):
        _warn_unused("tags", "it is only for rangefinding", problems)

    # Settle the variables and the dimensions of the result.
    uncertainty = _uncertainty(document, kind, grid, outputs, given, catalogue, joint)
    intervals = [f"{name}_{end}" for name in outputs for end in ENDS if uncertainty]
    for name in sorted({*outputs, *given}.intersection(intervals)):
        problems.add(
            "uncertainty",
            f"needs the name {name} for an interval, but that is your name too. Rename yours.",
        )
    sizes, reduction = grid.sizes([*outputs, *intervals]), None
    if document.get("reduce") is not None:
        if kind != "sweep":
            problems.add(
                "reduce",
                "works only on a plain sweep. Remove it, and reduce the result with xarray.",
            )
        elif not problems.found:  # A faulty axis would be reported again here, as missing.
            reduction = read_reduction(document["reduce"], sizes, problems)
    for dim in reduction.over if reduction else ():
        sizes[dim] = sizes.pop(dim)
    problems.raise_any()

    sweep = Sweep(
        kind=kind,
        source=problems.source,
        title=title,
        outputs=tuple(outputs),
        model=MappingProxyType(grid.choices),
        parameters=MappingProxyType(grid.parameters),
        labels=MappingProxyType(grid.labels),
        sizes=MappingProxyType(sizes),
        optimisation=optimisation,
        swept_limits=MappingProxyType(grid.swept_limits),
        reduction=reduction,
        uncertainty=uncertainty,
        fitting=fitting,
        ranging=ranging,
        tags=tags,
        for_tags=for_tags,
        files=tuple(
            file
            for file in (path, grid.cases, grid.fit, *files_of(ranging), *files_named(functions))
            if file
        ),
        catalogue=catalogue,
    )

    # The last checks need the whole sweep, and most of them only warn.
    values = {name: each.data for name, each in sweep.parameters.items()}
    check_consistency(values, variants, sweep.requirements, problems)
    report_unused(sweep, grid.carried, own, problems, implied_choices)
    if own_names is None:
        warn_of_shared_names(sweep, wanted, problems)
    if not fitting:
        warn_of_free_gains(sweep, problems)
    return sweep
