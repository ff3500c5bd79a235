"""The [ranging] and [tags] tables."""

from collections.abc import Mapping

import numpy as np

from .._errors import InputError, Problems
from ..quantities import requirements
from ..quantities.ranging import (
    INSPECTED,
    NOT_MODELLED,
    RANGING_NEEDS,
    SET_BY_RANGING,
    TARGET_RETURN,
)
from .axes import read_values
from .grid import Grid
from .sections import MOST_DISTANCES, Ranging, Tags, subkey, validated
from .sweep import Kind
from .values import Values


def read_ranging(table: object, kind: Kind, problems: Problems) -> Ranging | None:
    ranging = validated(Ranging, table, "ranging", problems)
    if ranging is None:
        return None
    if ranging.leaves is not None and ranging.leaves <= ranging.appears:
        problems.add("ranging.leaves", "is not after appears. Make it later.")
    if ranging.distances is None:
        if needs_model(ranging, kind):
            problems.add("ranging.distances", "is missing. Add distances = ... to it.")
        return ranging
    with problems.at("ranging.distances"):
        distances = np.unique(read_values(ranging.distances, INSPECTED).data)
        if distances.size > MOST_DISTANCES:
            raise InputError(f"has {distances.size:,} values. Give at most {MOST_DISTANCES:,}.")
        return ranging.model_copy(update={"distances": tuple(distances.tolist())})
    return None


def needs_model(ranging: Ranging | None, kind: Kind) -> bool:
    """Only the paper's protocol cannot do without declared parameters."""
    return kind == "simulate" or (ranging is not None and ranging.rule == "llv")


def ranging_outputs(
    grid: Grid, choices: Mapping[str, str], is_needed: bool, problems: Problems
) -> list[str]:
    """What rangefinding takes from the model, or nothing if it must and can do without."""
    missing = requirements(RANGING_NEEDS, [*grid.named, INSPECTED.name], choices).missing
    if is_needed or not missing:
        return list(RANGING_NEEDS)
    if grid.named:
        problems.warn(
            f"the parameters lack {', '.join(sorted(missing))}, so they are not used: the result "
            "has no LLV, and cannot tell a short recording from an empty one."
        )
    return []


def read_tag_format(table: object, kind: Kind, problems: Problems) -> Tags | None:
    tags = validated(Tags, table, "tags", problems)
    if tags and kind == "simulate":
        usual = {"idler_channel": 1, "signal_channel": 2, "time_unit": 1e-12}
        tags = tags.model_copy(update=usual | tags.model_dump(exclude_none=True))
        if tags.idler_channel == tags.signal_channel:
            problems.add(
                "tags", "idler_channel and signal_channel are the same. Give each its own."
            )
        if isinstance(tags.idler_channel, tuple) or isinstance(tags.signal_channel, tuple):
            problems.add("tags", "has a list of channels. A simulated detector has one.")
    return tags


def require_one_regime(grid: Grid) -> dict[str, Values]:
    """Rangefinding has one regime, whose ξ comes from the inspected distances.

    Returns a ξ that was given in another way, which only simulated time tags can use.
    """
    for_tags = {n: x for n, x in grid.parameters.items() if n in TARGET_RETURN and not x.dims}
    for name in SET_BY_RANGING:
        if name in grid.named:
            use = " It only sets the target's return in simulated time tags." * (name in for_tags)
            grid.problems.warn(f"{name} has no effect: the distances come from [ranging].{use}")
            grid.named.remove(name)
            grid.parameters.pop(name, None)
    for name in sorted(NOT_MODELLED.keys() & {*grid.named} - grid.catalogue.hidden):
        reason = f"is not modelled in rangefinding. {NOT_MODELLED[name]}"
        grid.problems.add(subkey(grid.key, name), reason)
    for name, values in (grid.parameters | grid.choices).items():
        if values.dims:
            grid.problems.add(
                subkey("model" if name in grid.choices else grid.key, name),
                "is swept. Rangefinding needs a single value.",
            )
    return for_tags
