"""The exact outputs and the optimiser against releases 0.3 and 0.4, taken from git's history."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from exact import DEMAND, DOMAINS
from timing import table
from workloads import PROBLEMS

RELEASE, EARLIER = "c21a802", "9a2efaa"
HERE = Path(__file__).resolve().parent
# For 0.4, today's code and 0.3, to run it again sooner.
CACHES = os.environ.get("BENCHMARK_CACHES", "off:off:off").split(":")
MANY, MAP, FEW = DOMAINS
FADING = {"fading": 0.3}
BUDGET = {"xi": None, "rep_rate": 5e8}
RATES = [
    ("shots_exact_*", MANY, 2_000_000, {}),
    ("shots_to_detect_*", MANY, 2_000_000, DEMAND),
    ("shots_to_detect_*", MANY, 200_000, DEMAND | FADING),
    ("shots_exact_*", MANY, 200_000, FADING),
    ("shots_exact_*", FEW, 128_000, {}),
    ("shots_exact_*", FEW, 16_000, FADING),
    ("shots_to_detect_*", FEW, 64_000, DEMAND),
    ("shots_to_detect_*", FEW, 16_000, DEMAND | FADING),
    ("range_to_detect_*", MANY, 200_000, DEMAND | BUDGET | {"time_budget": 1e3}),
    ("range_to_detect_*", FEW, 16_000, DEMAND | BUDGET | {"time_budget": 0.025}),
]
RATER = f"""
import sys, exact
for line in sys.stdin:
    outputs, domain, points, more = {RATES!r}[int(line)]
    print(exact.rate(domain, points, outputs, rounds=1, **more), flush=True)
"""
TIMER = """
import time, jax, xarray, netCDF4
for _ in range(2):
    start = time.process_time()
    import qisweep
    formula = dict(model=dict(counts="gaussian")) if "function" in dir(qisweep) else dict()
    {}
    print(time.process_time() - start)
"""
ONE_POINT = f"n_signal=0.02, n_background=1e-5, distance=3, rep_rate=5e8, **{DEMAND!r}"
JOBS = {
    f"`{name}` at one point with few counts": f"qisweep.evaluate({ONE_POINT}, outputs={name!r})"
    for name in ("shots_exact_*", "time_to_detect_*", "threshold_to_detect_*")
} | {
    "`worth_building`": f"qisweep.run({str(HERE.parent / 'sweeps/worth_building.toml')!r})",
    "10,000 optimisations": f"qisweep.optimise({PROBLEMS!r} | formula)",
}


def started(code: str, source: Path, cache: str = "off") -> subprocess.Popen[str]:
    own = os.environ | {"QISWEEP_CACHE": cache}
    own |= {"PYTHONPATH": f"{source}{os.pathsep}{HERE}", "PYTHONDONTWRITEBYTECODE": ""}
    command, pipe = (sys.executable, "-W", "ignore", "-c", code), subprocess.PIPE
    return subprocess.Popen(command, env=own, text=True, stdin=pipe, stdout=pipe)


def printed(code: str, source: Path) -> list[float]:
    return list(map(float, started(code, source).communicate()[0].split()))


def rate(rater: subprocess.Popen[str], row: int) -> float:
    print(row, file=rater.stdin, flush=True)
    return float(rater.stdout.readline())


def sources_of(commit: str) -> tuple[Path, Path]:
    """That commit's, and today's."""
    archive = subprocess.check_output(["git", "archive", commit, "qisweep"], cwd=HERE.parent)
    released = Path(commit).resolve()  # not the working folder, which Python searches first
    released.mkdir()
    subprocess.run(["tar", "-x"], input=archive, cwd=released, check=True)
    return released, HERE.parent


def against_release() -> None:
    sources = *sources_of(RELEASE), sources_of(EARLIER)[0]
    raters = [started(RATER, source, cache) for source, cache in zip(sources, CACHES, strict=True)]
    rows = []
    for row, (outputs, domain, _, more) in enumerate(RATES):
        # They take turns, since the machine's speed drifts.
        rivals = raters if "fading" in more else raters[:2]  # with fading, 0.3 could be the faster
        then, now, *earlier = np.max([[rate(x, row) for x in rivals] for _ in range(3)], axis=0)
        name = f"`{outputs}`" + ", with fading" * ("fading" in more)
        gains = f"{now / then:.1f}", "".join(f"{now / each:.1f}" for each in earlier)
        rows.append((name, domain, f"{now:,.0f}", *gains))
    table(("outputs", "domain", "points/s", "against 0.4", "against 0.3"), *rows)
    for each in raters:
        each.communicate()


def first_calls() -> None:
    sources, rows = sources_of(RELEASE), []
    for name, code in JOBS.items():
        then, now = (printed(TIMER.format(code), source) for source in sources)
        rows.append((name, *(f"{each[call]:.2f}" for call in (0, 1) for each in (then, now))))
    table(("CPU time (s)", "first call, 0.4", "now", "second call, 0.4", "now"), *rows)
