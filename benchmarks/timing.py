"""Times things in turn, so that a machine's changes of pace fall on all of them alike."""

import os
import platform
import re
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple


class Seconds(NamedTuple):
    median: float
    first: float


def medians(
    calls: Mapping[str, Callable[[], object]], rounds: int = 7, in_a_row: int = 1
) -> dict[str, Seconds]:
    """Each call's median seconds over the rounds, and the seconds of a first call before them.

    Of the calls made in a row only the last counts, so that it pays nothing for its predecessor.
    """
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds + 1):
        for name, call in calls.items():
            for _ in range(in_a_row):
                start = time.perf_counter()
                result = call()
                seconds = time.perf_counter() - start
                del result
            times[name].append(seconds)
    return {name: Seconds(statistics.median(rest), first) for name, (first, *rest) in times.items()}


def processor() -> str:
    """Its name, and how many of its cores this process may use."""
    names = re.findall("model name\\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{len(os.sched_getaffinity(0))} cores of {names[0] if names else platform.machine()}"


def table(*rows: tuple[object, ...]) -> None:
    """Print a Markdown table. The first row is its header."""
    for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
