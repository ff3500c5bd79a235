"""The exact outputs against those of release 0.3, whose source is taken from git's history."""

import os
import subprocess
import sys
from pathlib import Path

from exact import DEMAND, DOMAINS
from timing import table

RELEASE = "9a2efaa"
HERE = Path(__file__).resolve().parent
CACHES = os.environ.get("BENCHMARK_CACHES", "off:off").split(
    ":"
)  # for 0.3 and now, to rerun sooner
MANY, MAP, FEW = DOMAINS
FADING = {"fading": 0.3}
RATES = [
    ("shots_exact_*", MANY, 2_000_000, {}),
    ("shots_to_detect_*", MANY, 2_000_000, DEMAND),
    ("shots_to_detect_*", MANY, 200_000, DEMAND | FADING),
    ("shots_exact_*", FEW, 32_000, {}),
    ("shots_exact_*", MAP, 32_000, {}),
    ("shots_exact_*", FEW, 16_000, FADING),
    ("shots_to_detect_*", FEW, 16_000, DEMAND),
    ("shots_to_detect_*", MAP, 16_000, DEMAND),
    ("shots_to_detect_*", FEW, 16_000, DEMAND | FADING),
]
RATER = f"""
import exact
for outputs, domain, points, more in {RATES!r}:
    print(exact.rate(domain, points, outputs, rounds=1, **more))
"""
FIRST = """
import time
start = time.perf_counter()
import jax, xarray, netCDF4
imported, cpu = time.perf_counter(), time.process_time()
import qisweep
{}
print((time.perf_counter() - imported) / (imported - start), time.process_time() - cpu)
"""
ONE_POINT = f"""qisweep.evaluate(n_signal=0.02, n_background=1e-5, distance=3, rep_rate=5e8,
    **{DEMAND!r}, outputs="time_to_detect_*")"""
EXAMPLE = (
    f"qisweep.run({str(HERE.parent / 'tests/release_0.3/worth_building.toml')!r}, progress=False)"
)


def printed(code: str, source: Path, cache: str = "off") -> list[float]:
    own = os.environ | {"QISWEEP_CACHE": cache}
    own |= {"PYTHONPATH": f"{source}{os.pathsep}{HERE}", "PYTHONDONTWRITEBYTECODE": ""}
    command = sys.executable, "-W", "ignore", "-c", code
    return list(map(float, subprocess.check_output(command, env=own, text=True).split()))


def sources_of(commit: str) -> tuple[Path, Path]:
    """That commit's, and today's."""
    archive = subprocess.check_output(["git", "archive", commit, "qisweep"], cwd=HERE.parent)
    released = Path("released").resolve()  # not the working folder, which Python searches first
    released.mkdir()
    subprocess.run(["tar", "-x"], input=archive, cwd=released, check=True)
    return released, HERE.parent


def against_release() -> None:
    sources = sources_of(RELEASE)
    rows = []
    rates = (printed(RATER, source, cache) for source, cache in zip(sources, CACHES, strict=True))
    for (outputs, domain, _, more), then, now in zip(RATES, *rates, strict=True):
        name = f"`{outputs}`" + ", with fading" * ("fading" in more)
        rows.append((name, domain, f"{then:,.0f}", f"{now:,.0f}", f"{now / then:.1f}"))
    table(("outputs", "domain", "0.3 (points/s)", "now", "speed-up"), *rows)

    def waits(code: str, figure: int) -> list[str]:
        return [f"{printed(FIRST.format(code), source)[figure]:.1f}" for source in sources]

    table(
        ("with nothing compiled", "0.3", "now"),
        (
            "`time_to_detect_*` at one point with few counts, against the imports",
            *waits(ONE_POINT, 0),
        ),
        ("`worth_building`, in seconds of CPU time", *waits(EXAMPLE, 1)),
    )
