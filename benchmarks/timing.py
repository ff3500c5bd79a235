"""Times things in turn, so that a machine's changes of pace fall on all of them alike."""

import statistics
import time
from collections.abc import Callable, Mapping


def medians(
    calls: Mapping[str, Callable[[], object]], rounds: int = 7
) -> dict[str, tuple[float, float]]:
    """Each call's median seconds over the rounds, and the seconds of a first call before them."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds + 1):
        for name, call in calls.items():
            start = time.perf_counter()
            result = call()
            times[name].append(time.perf_counter() - start)
            del result
    return {name: (statistics.median(rest), first) for name, (first, *rest) in times.items()}


def table(*rows: tuple[object, ...]) -> None:
    """Print a Markdown table. The first row is its header."""
    for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
