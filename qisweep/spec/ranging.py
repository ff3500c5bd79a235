"""Reads the [ranging] and [tags] tables, which `simulate` and `locate` use."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, Problems, quoted
from .._hints import listed
from ..quantities import requirements
from ..quantities.ranging import (
    INSPECTED,
    NOT_MODELLED,
    RANGING_NEEDS,
    SET_BY_RANGING,
    TARGET_RETURN,
    TRACK_SPEED,
)
from .axes import read_values
from .grid import Grid
from .sections import MOST_DISTANCES, Calibration, Ranging, Tags, keyed, subkey, validated
from .sweep import Kind
from .values import Values


def _speeds(written: object) -> tuple[float, float] | None:
    """The lowest and highest radial speed to search, in m/s. One speed v stands for −v to v."""
    speeds = np.ravel(read_values(written, TRACK_SPEED).data)
    speeds = np.append(speeds, -speeds) if speeds.size == 1 else speeds
    return (float(speeds.min()), float(speeds.max())) if speeds.any() else None


def _calibration(written: Any, tags: Tags, folder: Path, problems: Problems) -> Calibration:
    """The recording of a flat target, from which `locate` learns the instrument's response.

    It is written as paths or arrays, or as a table with `file` and any keys of [tags] that differ
    for that recording.
    """
    own, tags = {}, tags.model_copy(update={"pulses": None})  # Those are the main recording's.
    if isinstance(written, Mapping) and "file" in written:
        own = keyed(written, "ranging.calibration", problems)
        written = own.pop("file")
        inherited = tags.model_dump(exclude_none=True) | {"offset": f"{tags.offset!r} s"}
        tags = validated(Tags, inherited | own, "ranging.calibration", problems) or tags
    items = written if isinstance(written, list | tuple) and len(written) in (1, 2) else [written]
    if isinstance(written, bool | int | float) or any(
        isinstance(x, str) and (not x.strip() or "\0" in x) for x in items
    ):
        raise InputError(f'is {quoted(written)}. Give the path of a file, such as "wall.csv".')
    if not all(isinstance(item, str | PathLike) for item in items):
        return Calibration(written, tags, "arrays that were given in Python")
    names = [str(item).strip().replace("\\", "/") for item in items]
    paths = [folder / Path(name).expanduser() for name in names]
    kept = names if len(names) > 1 else names[0]
    return Calibration(paths, tags, own | {"file": kept} if own else kept)


def _for_locate(ranging: Ranging, tags: Tags, folder: Path, problems: Problems) -> Ranging:
    """The [ranging] table with its calibration and its radial speeds read."""
    speeds = calibration = None
    with problems.at("ranging.radial_speed"):
        speeds = None if ranging.radial_speed is None else _speeds(ranging.radial_speed)
    if speeds and ranging.rule == "llv":
        problems.add(
            "ranging.radial_speed",
            'needs rule = "correlation", since rule = "llv" follows no motion. Remove one of them.',
        )
    if ranging.calibration is not None:
        with problems.at("ranging.calibration"):
            calibration = _calibration(ranging.calibration, tags, folder, problems)
        if ranging.calibration_distance is None:
            problems.add(
                "ranging.calibration_distance",
                "is missing. Give the distance to the target of the calibration.",
            )
    elif ranging.calibration_distance is not None:
        problems.add("ranging.calibration", "is missing. Give a recording of one flat target.")
    return ranging.model_copy(update={TRACK_SPEED.name: speeds, "calibration": calibration})


def read_ranging(
    table: object, kind: Kind, tags: Tags | None, folder: Path, problems: Problems
) -> Ranging | None:
    """The [ranging] table, or None if it has a problem. Its paths are relative to `folder`."""
    ranging = validated(Ranging, table, "ranging", problems)
    if ranging is None:
        return None
    ranging = _for_locate(ranging, tags or Tags(), folder, problems)
    if kind == "simulate" and ranging.radial_speed:
        problems.warn(
            "ranging.radial_speed is only for locate. To simulate a moving target, give "
            "radial_speed under [parameters]."
        )
    if ranging.leaves is not None and ranging.leaves <= ranging.appears:
        problems.add("ranging.leaves", "is not after appears. Give a later time.")
    if ranging.duration is not None and ranging.appears >= ranging.duration:
        problems.warn(
            "ranging.appears is not before the end of ranging.duration, so the object never "
            "appears in the time tags. Give an earlier time."
        )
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


def files_of(ranging: Ranging | None) -> list[Path]:
    """The files of the calibration, which a run must not overwrite."""
    recording = ranging.calibration.recording if ranging and ranging.calibration else None
    return [x for x in recording if isinstance(x, Path)] if isinstance(recording, list) else []


def needs_model(ranging: Ranging | None, kind: Kind) -> bool:
    """Whether the job needs the lidar's parameters.

    Simulating does, and so does the paper's rule, which scores clicks by their log-likelihood. A
    correlation needs only the recording.
    """
    return kind == "simulate" or (ranging is not None and ranging.rule == "llv")


def ranging_outputs(
    grid: Grid, choices: Mapping[str, str], is_needed: bool, problems: Problems
) -> list[str]:
    """The outputs that rangefinding takes from the model.

    There are none if the job does not need the model, and the parameters do not suffice for it.
    """
    missing = requirements(RANGING_NEEDS, [*grid.named, INSPECTED.name], choices).missing
    if is_needed or not missing:
        return list(RANGING_NEEDS)
    if grid.named:
        problems.warn(
            f"the parameters lack {listed(sorted(missing))}, so they are not used: the result "
            "has no LLV, and cannot tell a short recording from an empty one. Give them, or remove "
            "the others."
        )
    return []


def read_tag_format(table: object, kind: Kind, problems: Problems) -> Tags | None:
    """The [tags] table. A simulation writes channels 1 and 2, in picoseconds, by default."""
    tags = validated(Tags, table, "tags", problems)
    if tags and kind == "simulate":
        usual = {"idler_channel": 1, "signal_channel": 2, "time_unit": 1e-12}
        tags = tags.model_copy(update=usual | tags.model_dump(exclude_none=True))
        if tags.idler_channel == tags.signal_channel:
            problems.add(
                "tags", "idler_channel and signal_channel are the same. Give each its own."
            )
        if isinstance(tags.idler_channel, tuple) or isinstance(tags.signal_channel, tuple):
            problems.add(
                "tags", "has a list of channels, but a simulated detector has one. Give one number."
            )
    return tags


def require_one_regime(grid: Grid) -> dict[str, Values]:
    """Refuse swept parameters, and remove those that the [ranging] table overrules.

    Rangefinding has one regime, and takes the return ξ from each distance that it inspects. A ξ or
    a loss that the user gave is returned, since simulated time tags can use it for the target.
    """
    for_tags = {n: x for n, x in grid.parameters.items() if n in TARGET_RETURN and not x.dims}
    for name in SET_BY_RANGING:
        if name in grid.named:
            use = " It only sets the target's return in simulated time tags." * (name in for_tags)
            grid.problems.warn(f"{name} has no effect: the distances come from [ranging].{use}")
            grid.named.remove(name)
            grid.parameters.pop(name, None)
    for name in sorted(NOT_MODELLED.keys() & {*grid.named}):
        reason = f"is not modelled in rangefinding. {NOT_MODELLED[name]}"
        grid.problems.add(subkey(grid.key, name), reason)
    for name, values in (grid.parameters | grid.choices).items():
        if values.dims:
            grid.problems.add(
                subkey("model" if name in grid.choices else grid.key, name),
                "is swept. Rangefinding needs a single value, so give one.",
            )
    return for_tags
