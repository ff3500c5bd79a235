"""The [ranging] and [tags] tables."""

import numpy as np

from .._errors import InputError, Problems
from ..quantities import PARAMETERS, ways_to_give
from .axes import read_values
from .grid import Grid
from .sections import MOST_DISTANCES, Ranging, Tags, subkey, validated

RANGING_NEEDS = ("time_qi", "time_ci", "delay_shots", "samples")


def read_ranging(table: object, problems: Problems) -> Ranging | None:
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


def read_tag_format(table: object, problems: Problems) -> Tags | None:
    tags = validated(Tags, table, "tags", problems)
    if tags and tags.idler_channel == tags.signal_channel:
        problems.add("tags", "idler_channel and signal_channel are the same. Give each its own.")
    return tags


def require_one_regime(grid: Grid) -> None:
    """Rangefinding has one regime, whose ξ comes from the inspected distances."""
    for name in ways_to_give("xi"):
        if name in grid.named:
            grid.problems.warn(f"{name} has no effect: the distances come from [ranging].")
            grid.named.remove(name)
            grid.parameters.pop(name, None)
    for name, values in grid.parameters.items():
        if values.dims:
            grid.problems.add(
                subkey(grid.key, name), "is swept. Rangefinding needs a single value."
            )
