"""How long small questions wait for the compiler, in Python and in the command."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from scale import COMMAND, command
from timing import medians, table

IMPORTS = "import jax, xarray, netCDF4"
POINT = {"n_signal": 0.02, "rep_rate": 5e8, "p_detect_target": 0.9, "p_false_alarm_target": 1e-6}
BACKGROUNDS = {"many counts, n̄_B = 0.05": 0.05, "few counts, n̄_B = 1e-5": 1e-5}
TIMES = {"outputs": "time_to_detect_*"}
QUESTIONS = {
    "`time_to_detect_*`": TIMES | {"distance": 3},
    "then with dead times": TIMES
    | {"distance": 3, "dead_time_signal": 5e-8, "dead_time_idler": 5e-8},
    "then with `xi` for `distance`": TIMES | {"xi": 0.01},
    "then `range_to_detect_*`": {"outputs": "range_to_detect_*", "time_budget": 1},
}
ASKER = f"""
import json, sys, time
start = time.perf_counter()
{IMPORTS}
unit = time.perf_counter() - start
for question in json.loads(sys.argv[1]):
    start = time.perf_counter()
    import qisweep
    qisweep.evaluate(**question)
    print((time.perf_counter() - start) / unit)
"""


def _printed(*arguments: str, cache: str) -> str:
    """Python keeps its bytecode, as it does for an installed package."""
    own = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "QISWEEP_CACHE": cache}
    return subprocess.run(arguments, env=own, capture_output=True, text=True, check=True).stdout


def _waits(n_background: float) -> list[float]:
    """For each question in turn with nothing compiled, and then for the first in a new process."""
    asked = [POINT | {"n_background": n_background} | each for each in QUESTIONS.values()]
    with tempfile.TemporaryDirectory() as cache:
        ask = partial(_printed, sys.executable, "-c", ASKER, cache=cache)
        return list(map(float, (ask(json.dumps(asked)) + ask(json.dumps(asked[:1]))).split()))


def by_default() -> None:
    point = {"n_signal": 0.01, "n_background": 1e-6, "xi": 0.1, "eta_signal": 0.5, "eta_idler": 0.5}
    waits = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as cache:
            waits.append(
                float(_printed(sys.executable, "-c", ASKER, json.dumps([point]), cache=cache))
            )
    print(
        f"A first default answer at few counts: {statistics.median(waits):.2f} times the imports.\n"
    )


def in_python() -> None:
    columns = []
    for n_background in BACKGROUNDS.values():
        runs = [_waits(n_background) for _ in range(3)]
        columns.append([f"{statistics.median(each):.2f}" for each in zip(*runs, strict=True)])
    rows = zip([*QUESTIONS, "the first again, in a new process"], *columns, strict=True)
    table(("wait, against the imports", *BACKGROUNDS), *rows)


def in_cpu_time() -> None:
    point = POINT | {"n_background": 1e-5, "distance": 3}
    example = Path(__file__).resolve().parent.parent / "sweeps" / "worth_building.toml"
    jobs = {
        f"`{name}` at one point with few counts": f"evaluate(**{point!r}, outputs={name!r})"
        for name in ("time_to_detect_*", "threshold_to_detect_*")
    } | {"`worth_building`": f"run({str(example)!r})"}
    rows = []
    for name, call in jobs.items():
        code = f"import time; {IMPORTS}; start = time.process_time(); import qisweep; "
        code += f"qisweep.{call}; print(time.process_time() - start)"
        rows.append((name, f"{float(_printed(sys.executable, '-c', code, cache='off')):.1f}"))
    table(("first call", "CPU time (s)"), *rows)


def in_the_command() -> None:
    command("init", "range_curve")
    run = partial(_printed, cache=str(Path("cache").resolve()))
    lines = ["--help", "check range_curve.toml", "run range_curve.toml"]
    calls = {f"qisweep {line}": partial(run, *COMMAND, *line.split()) for line in lines}
    times = medians(calls | {IMPORTS: partial(run, sys.executable, "-c", IMPORTS)}, 7)
    base = times[IMPORTS].median
    table(
        ("", "first (s)", "repeated (s)", "against the imports"),
        *(
            (f"`{name}`", f"{first:.2f}", f"{seconds:.2f}", f"{seconds / base:.2f}")
            for name, (seconds, first) in times.items()
        ),
    )
