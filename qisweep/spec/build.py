"""Assembles and validates a whole sweep, reporting every problem at once."""

import re
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from .._errors import InputError, Problems, quoted, suggestion, warn
from ..model.choices import CHOICES, PROTOCOLS
from ..quantities import DEFAULT_OUTPUTS, PARAMETERS, requirements, ways_to_give
from .axes import read_values
from .grid import Grid
from .needs import check_needs, read_outputs
from .optimisation import read_optimisation
from .sections import MOST_DISTANCES, Model, Ranging, Tags, keyed, subkey, validated
from .sweep import Kind, Optimisation, Sweep

_KEYS = ("title", "outputs", "cases", "model", "parameters", "optimise", "ranging", "tags")
_RANGING_NEEDS = ("time_qi", "time_ci", "delay_shots", "samples")
_LONGEST_TITLE = 1000


def _title(written: object, problems: Problems) -> str:
    if not isinstance(written, str) or len(written) > _LONGEST_TITLE:
        problems.add("title", f"must be text in quotes, of at most {_LONGEST_TITLE} characters.")
    elif re.search("[\0-\x08\x0b-\x1f\x7f\ud800-\udfff]", written):
        problems.add(
            "title",
            f"{quoted(written)} has a control character, which a backslash makes inside double "
            "quotes. Use single quotes.",
        )
    elif "\t" in written:
        warn(f"{problems.source}: title: has a tab. For a backslash and a t, use single quotes.")
    return str(written)


def _ranging(table: object, problems: Problems) -> Ranging | None:
    ranging = validated(Ranging, table, "ranging", problems)
    if ranging is None:
        return None
    if ranging.leaves is not None and ranging.leaves <= ranging.appears:
        problems.add("ranging.leaves", "is not after appears. Make it later.")
    with problems.at("ranging.distances"):
        distances = np.unique(read_values(ranging.distances, PARAMETERS["distance"]).data)
        if distances.size > MOST_DISTANCES:
            raise InputError(f"has {distances.size:,} values. Give at most {MOST_DISTANCES:,}.")
        return ranging.model_copy(update={"distances": tuple(distances.tolist())})
    return None


def _kind(wanted: Kind | None, document: Mapping[str, Any], problems: Problems) -> Kind:
    """What the sweep is for: the command's choice, or else what its tables say."""
    written: Kind = "sweep"
    if "optimise" in document:
        written = "optimise"
    elif "ranging" in document:
        written = "simulate"
    table = {"optimise": "optimise", "simulate": "ranging", "locate": "ranging"}.get(wanted or "")
    if table and table not in document:
        example = "best_advantage" if table == "optimise" else "rangefinding"
        problems.add(table, f"is missing. Add an [{table}] table: see `qisweep init {example}`.")
        problems.raise_any()
    if "optimise" in document and "ranging" in document:
        problems.add("", "has both [optimise] and [ranging]. Put them in separate files.")
    return wanted or written


def _optimised_outputs(
    problem: Optimisation, extra: list[str], given: list[str], choices: Mapping[str, str]
) -> list[str]:
    """The objective, the constrained outputs, the extra ones, and the Gaussian check on them."""
    names = [problem.objective, *(limits.name for limits in problem.constraints), *extra]
    needs = requirements(names, given, choices)
    used = [p for p in PROTOCOLS if needs.uses(f"source_{p}")]
    return list(dict.fromkeys([*names, *(f"gaussian_valid_{p}" for p in used)]))


def _fix_for_ranging(grid: Grid, source: str) -> None:
    """Rangefinding has one regime, whose ξ comes from the inspected distances."""
    for name in ways_to_give("xi"):
        if name in grid.named:
            warn(f"{source}: {name} has no effect: the distances come from [ranging].")
            grid.named.remove(name)
            grid.parameters.pop(name, None)
    for name, values in grid.parameters.items():
        if values.dims:
            grid.problems.add(
                subkey(grid.key, name), "is swept. Rangefinding needs a single value."
            )


def _report_idle(sweep: Sweep, problems: Problems) -> None:
    needs = sweep.requirements
    if problem := sweep.optimisation:
        names = [problem.objective, *(limits.name for limits in problem.constraints)]
        moved = requirements(names, sweep.given, sweep.choices)
        for name in (limits.name for limits in problem.free if not moved.uses(limits.name)):
            problems.add(
                subkey("optimise.free", name),
                "has no effect on the objective or the constraints. Fix it under [parameters].",
            )
    problems.raise_any()
    if idle := [name for name in sweep.parameters if not needs.uses(name)]:
        verb = "has" if len(idle) == 1 else "have"
        place = f"{sweep.source}: " if sweep.source else ""
        warn(f"{place}{', '.join(idle)} {verb} no effect on the outputs asked for.")


def build_sweep(
    written: Mapping[str, Any],
    path: Path | None = None,
    kind: Kind | None = None,
    parameters_key: str = "parameters",
) -> Sweep:
    """Validate a sweep's tables. `path` names it in messages, and its paths are relative to it."""
    source = str(path or "")
    problems = Problems(source)
    document = keyed(written, "", problems)
    for key in (key for key in document if key not in _KEYS):
        home = "parameters" if key in PARAMETERS else "model" if key in CHOICES else ""
        fix = f"Move it under [{home}]." if home else suggestion(key, _KEYS)
        problems.add(subkey("", key), f"is not a known key. {fix}")
    kind = _kind(kind, document, problems)
    title = _title(document.get("title", ""), problems)
    model = validated(Model, document.get("model", {}), "model", problems)
    choices = (model or Model()).model_dump()

    grid, files, complete = Grid(problems, parameters_key), [path] if path else [], True
    if "cases" in document:
        cases = document["cases"]
        if complete := isinstance(cases, str | Path) and "\0" not in str(cases):
            files.append((path.parent if path else Path()) / str(cases).strip().replace("\\", "/"))
            complete = grid.add_cases(files[-1])
        else:
            problems.add("cases", f'is {quoted(cases)}. Give a path, such as "points.csv".')
    grid.add_parameters(keyed(document.get("parameters", {}), "parameters", problems))

    outputs = read_outputs(document["outputs"], problems) if "outputs" in document else []
    given, optimisation, ranging, tags = grid.named, None, None, None
    if kind == "optimise":
        optimisation = read_optimisation(document["optimise"], grid.named, problems)
        if optimisation:
            given = [*given, *(limits.name for limits in optimisation.free)]
            outputs = _optimised_outputs(optimisation, outputs, given, choices)
        complete &= optimisation is not None
    elif kind == "sweep":
        outputs = outputs if "outputs" in document else list(DEFAULT_OUTPUTS)
    else:
        if outputs:
            warn(f"{source}: outputs has no effect: rangefinding has its own variables.")
        ranging = _ranging(document["ranging"], problems)
        tags = validated(Tags, document.get("tags", {}), "tags", problems)
        if tags and tags.idler_channel == tags.signal_channel:
            problems.add(
                "tags", "idler_channel and signal_channel are the same. Give each its own."
            )
        _fix_for_ranging(grid, source)
        given, outputs = [*grid.named, "distance"], list(_RANGING_NEEDS)
    if complete:
        check_needs(outputs, given, choices, parameters_key, problems)
    sizes = grid.sizes(outputs)
    problems.raise_any()

    frozen = (MappingProxyType(x) for x in (choices, grid.parameters, grid.labels, sizes))
    sweep = Sweep(
        kind, source, title, tuple(outputs), *frozen, optimisation, ranging, tags, tuple(files)
    )
    _report_idle(sweep, problems)
    return sweep
