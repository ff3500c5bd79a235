"""What the exact statistics cost: alone, with fading, and in an optimisation."""

from functools import partial
from typing import Any

import formulas
import numpy as np
import xarray as xr
from timing import medians, table

import qisweep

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
    given = {name: x for name, x in (grid | formulas.FIXED | more).items() if x is not None}
    return qisweep.evaluate(outputs=outputs, progress=False, **given).status.size


def rate(
    domain: str, points: int, outputs: str = "shots_exact_*", rounds: int = 3, **more: Any
) -> float:
    """Points a second, without compiling."""
    call = partial(_evaluate, domain, points, outputs, **more)
    [(seconds, _)] = medians({"": call}, rounds).values()
    side = round((points / (count := len(DOMAINS[domain]["xi"]))) ** 0.5)
    return side**2 * count / seconds


def exact() -> None:
    many, _, few = DOMAINS
    fades, budget = {"fading": 0.3}, DEMAND | {"xi": None, "rep_rate": 5e8}
    rows = []
    for outputs, domain, points, more in (
        ("shots_exact_*", many, 2_000_000, {}),
        ("shots_exact_*", few, 128_000, {}),
        ("shots_exact_*", many, 200_000, fades),
        ("shots_exact_*", few, 16_000, fades),
        ("shots_to_detect_*", many, 2_000_000, DEMAND),
        ("shots_to_detect_*", few, 64_000, DEMAND),
        ("shots_to_detect_*", many, 200_000, DEMAND | fades),
        ("shots_to_detect_*", few, 16_000, DEMAND | fades),
        ("range_to_detect_*", many, 200_000, budget | {"time_budget": 1e3}),
        ("range_to_detect_*", few, 16_000, budget | {"time_budget": 0.025}),
    ):
        target, found = (
            "Fading" if "fading" in more else "Steady",
            rate(domain, points, outputs, **more),
        )
        rows.append((f"`{outputs}`", target, domain, f"{found:,.0f}"))
    table(("outputs", "target", "domain", "points/s"), *rows)


def _cost_of(effect: str, **given: float) -> None:
    many, _, few = DOMAINS
    rows = []
    for outputs, domain, points in (
        ("shots_exact_*", many, 300_000),
        ("shots_exact_*", few, 16_000),
        ("shots_to_detect_*", many, 300_000),
        ("shots_to_detect_*", few, 8_000),
    ):
        demand = DEMAND if "detect" in outputs else {}
        steady = rate(domain, points, outputs, **demand)
        faded = rate(domain, points, outputs, **demand, **given)
        rows.append((f"`{outputs}`", domain, f"{faded:,.0f}", f"{steady / faded:.1f}"))
    table(("outputs", "domain", "points/s", f"time against no {effect}"), *rows)


def fading() -> None:
    _cost_of("fading", fading=0.3)


def afterpulses() -> None:
    _cost_of("afterpulses", afterpulse_signal=0.03)


def design() -> None:
    rng = np.random.default_rng(0)

    def spread(low: float, high: float) -> xr.DataArray:
        return xr.DataArray(np.exp(rng.uniform(np.log(low), np.log(high), 1000)), dims="case")

    lab = {"eta_signal": 0.5, "eta_idler": 0.5, "rep_rate": 5e8, "n_background": spread(1e-6, 0.1)}
    brightness = {"n_signal": [1e-4, 1]}
    problems = {
        "least aperture for `time_to_detect_qi`": (
            DEMAND | {"n_signal": 0.02, "distance": spread(3, 30)},
            {"minimise": "aperture", "free": {"aperture": [0.01, 2]}},
            {"time_to_detect_qi": {"max": 0.1}},
        ),
        "dimmest source for `range_to_detect_qi`": (
            DEMAND | {"time_budget": spread(0.01, 1)},
            {"minimise": "n_signal", "free": brightness},
            {"range_to_detect_qi": {"min": 10}},
        ),
        "best `advantage_exact` within `shots_exact_qi`": (
            {"xi": spread(3e-3, 0.03), "n_background_idler": 3e-3},
            {"maximise": "advantage_exact", "free": brightness},
            {"shots_exact_qi": {"max": 3e5}},
        ),
    }
    rows = []
    for name, (given, problem, constraints) in problems.items():
        tables = {"parameters": lab | given, "optimise": problem | {"constraints": constraints}}
        [(seconds, first)] = medians(
            {"": partial(qisweep.optimise, tables, progress=False)}, 1
        ).values()
        rows.append((name, f"{first:.0f}", f"{seconds:.0f}"))
    table(("1,000 problems", "first call (s)", "repeated (s)"), *rows)
