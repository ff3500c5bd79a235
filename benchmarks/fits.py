"""How the time of a fit grows with its rows."""

import time

import numpy as np
import pandas as pd
from timing import table

import qisweep

BENCH = {"window": 1e-9, "dead_time_idler": 50e-9, "dead_time_signal": 45e-9}
TRUTH = {"eta_idler": 0.35, "eta_signal": 0.25, "background_rate": 2e4}
FREE = {"eta_idler": [0.01, 1], "eta_signal": [0.01, 1], "background_rate": [10, 1e6]}


def _counts(rows: int) -> pd.DataFrame:
    """Poisson draws of the model's own rates, for a second each."""
    rng = np.random.default_rng(0)
    cases = pd.DataFrame({"pair_rate": rng.uniform(2e5, 3e6, rows), "xi": rng.uniform(0, 1, rows)})
    outputs = "idler_rate", "signal_rate", "coincidence_rate"
    rates = qisweep.evaluate(cases=cases, statistics="poisson", outputs=outputs, **BENCH, **TRUTH)
    both = rng.poisson(rates.coincidence_rate)
    idler, signal = (both + rng.poisson(rates[x] - rates.coincidence_rate) for x in outputs[:2])
    return cases.assign(duration=1, idler_counts=idler, signal_counts=signal, coincidences=both)


def fits() -> None:
    """Each size compiles its own code, which is in its time."""
    tables = {"model": {"statistics": "poisson"}, "parameters": BENCH, "fit": {"free": FREE}}
    times = {}
    for rows in (20, 10_000, 100_000):
        cases, start = _counts(rows), time.perf_counter()
        qisweep.fit(tables | {"cases": cases})
        times[rows] = time.perf_counter() - start
    lines = ((f"{rows:,}", f"{x:.1f}", f"{x / times[20]:.1f}") for rows, x in times.items())
    table(("rows", "`fit` (s)", "against 20 rows"), *lines)
