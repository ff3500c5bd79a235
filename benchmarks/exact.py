"""The exact statistics, against the first release and against each other."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rivals
from timing import medians, table

import qisweep

RELEASE = "0b661ce"
ROOT = Path(__file__).resolve().parent.parent
DOMAINS = {
    "many counts: ξ to 2e-4, n̄_B from 0.02": {"backgrounds": (0.02, 10), "xi": [1e-6, 2e-5, 2e-4]},
    "`advantage_map.toml`": {"backgrounds": (1e-4, 10), "xi": [1e-4, 0.0199, 0.5]},
    "ξ = 0.0199, n̄_B from 1e-7 to 1": {"backgrounds": (1e-7, 1), "xi": [0.0199]},
}
DEMAND = {"p_detect_target": 0.9, "p_false_alarm_target": 1e-6}


def _evaluate(domain: str, points: int, outputs: str, **more: Any) -> int:
    backgrounds, xi = DOMAINS[domain].values()
    side = round((points / len(xi)) ** 0.5)
    grid = {
        "n_signal": np.geomspace(1e-3, 1, side),
        "n_background": np.geomspace(*backgrounds, side),
        "xi": xi,
    }
    given = {name: x for name, x in (grid | rivals.FIXED | more).items() if x is not None}
    return qisweep.evaluate(outputs=outputs, progress=False, **given).status.size


def rate(domain: str, points: int, outputs: str = "shots_exact_*", **more: Any) -> float:
    """Points a second, without compiling."""
    call = partial(_evaluate, domain, points, outputs, **more)
    [(seconds, _)] = medians({"": call}, 3).values()
    side = round((points / (count := len(DOMAINS[domain]["xi"]))) ** 0.5)
    return side**2 * count / seconds


def _released_rates() -> list[float]:
    """From a copy of the release, in a process of its own."""
    archive = subprocess.run(
        ["git", "archive", RELEASE, "qisweep"], cwd=ROOT, capture_output=True, check=True
    )
    subprocess.run(["tar", "x"], input=archive.stdout, check=True)
    code = (
        f"import sys; sys.path.insert(1, {str(ROOT / 'benchmarks')!r}); import exact\n"
        "print(*(exact.rate(domain, 1200) for domain in exact.DOMAINS))"
    )
    printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", code], text=True)
    return list(map(float, printed.split()))


def exact() -> None:
    rows = []
    for domain, released in zip(DOMAINS, _released_rates(), strict=True):
        points = 300_000 if domain.startswith("many") else 48_000
        shots = rate(domain, points)
        detect = rate(domain, points // 3, "shots_to_detect_*", **DEMAND)
        budgets = 1e-2 / np.array(DOMAINS[domain]["xi"]) ** 2 * 1e-3
        timing = {"xi": None, "time_budget": budgets, "rep_rate": 5e8}
        ranges = rate(domain, points // 3, "range_to_detect_*", **DEMAND, **timing)
        costs = (f"{shots / each:.1f}" for each in (detect, ranges))
        rows.append((domain, f"{shots:,.0f}", f"{shots / released:.0f}", *costs))
    header = "`shots_exact_*` (points/s)", "speed-up over version 0.1"
    table(
        ("domain of", *header, "cost of `shots_to_detect_*`", "cost of `range_to_detect_*`"), *rows
    )
