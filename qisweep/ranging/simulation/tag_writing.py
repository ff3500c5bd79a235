"""The work of `qisweep.simulate_tags`: saves simulated clicks as a time tagger would.

A file has a channel and a time in ticks for each click, in order of time. It is marked as
simulated, in a CSV file's first line or in an .npz archive's comment.
"""

import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._errors import InputError, Problems
from ...spec import Sweep
from ...store.destination import Destination
from .plan import RangingPlan
from .tag_times import MOST_SHOTS, events_per_shot, tag_times

MOST_TAGS = 100_000_000  # all the tags are held in memory at once
_MARK = b"# Simulated by qisweep\n"


def _is_simulated(path: Path) -> bool:
    """Whether a file has the mark of simulated tags.

    Only such a file is replaced without `force`, since a real recording cannot be made again.
    """
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return archive.comment == _MARK
    with path.open("rb") as file:
        return file.read(len(_MARK)) == _MARK


def _save(path: Path, suffix: str, channel: np.ndarray, time: np.ndarray) -> None:
    with path.open("w+b") as file:
        if suffix == ".npz":
            np.savez(file, channel=channel, time=time)
            with zipfile.ZipFile(file, "a") as archive:
                archive.comment = _MARK
            return
        file.write(_MARK + b"channel,time\n")
        for start in range(0, time.size, 1 << 16):
            columns = (column[start : start + (1 << 16)].tolist() for column in (channel, time))
            file.write("".join(map("{},{}\n".format, *columns)).encode())


def write_tags(sweep: Sweep, path: Path, force: bool) -> None:
    """Simulates `ranging.duration` of the sweep's lidar, and saves the tags as .npz or .csv."""
    if path.suffix.lower() not in (".npz", ".csv"):
        raise InputError(f"{path}: time tags are saved as .npz or .csv. Use one of those endings.")
    destination = Destination(path, _is_simulated, force, sweep.files)
    destination.check()
    sweep = replace(sweep, parameters={**sweep.parameters, **(sweep.for_tags or {})})
    plan, tags, problems = RangingPlan(sweep, "cpu"), sweep.tags, Problems(sweep.source)
    assert tags is not None and tags.time_unit is not None
    duration = plan.ranging.duration or 0
    shots = duration / plan.window
    if not duration:
        problems.add("ranging.duration", 'is needed for time tags. Give one, such as "0.2 s".')
    elif shots < 1:
        problems.add("ranging.duration", f"is under one shot of {plan.window:.3g} s. Lengthen it.")
    elif (count := (shots + plan.target_delay) * events_per_shot(plan)) > MOST_TAGS:
        problems.add(
            "ranging.duration",
            f"would give {count:.2g} time tags, and the limit is {MOST_TAGS:,}. Shorten it.",
        )
    elif duration / tags.time_unit > 2**62 or shots > MOST_SHOTS:
        problems.add(
            "ranging.duration",
            "has too many ticks or shots to count exactly. Shorten it, or raise tags.time_unit.",
        )
    if tags.time_unit > plan.window:
        problems.add("tags.time_unit", 'is longer than a shot. Use a finer one, such as "ps".')
    problems.raise_any()
    if "classical_duty_cycle" in sweep.parameters:
        problems.warn("classical_duty_cycle has no effect on the time tags, which are QI's only.")

    idler, signal = tag_times(plan, round(shots), tags.time_unit)
    time = np.append(idler, signal + round(tags.offset / tags.time_unit))
    channel = np.repeat(
        np.array([tags.idler_channel, tags.signal_channel], np.int32), [idler.size, signal.size]
    )
    order = time.argsort(kind="stable")
    destination.write(lambda file: _save(file, path.suffix.lower(), channel[order], time[order]))
