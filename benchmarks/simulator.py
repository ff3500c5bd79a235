"""The photon-by-photon simulator on one core, beside drawing one random time for each event."""

import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
from timing import medians, table

from qisweep.photons.lidar import Lidar
from qisweep.photons.samples import Samples

RNG = np.random.Generator(np.random.SFC64(0))
PAPER = Lidar(0.0219, 0.0506, 0.05, eta_signal=0.5, eta_idler=0.5, n_background_idler=4.49e-4)
DAYLIGHT = Lidar(
    *(0.0156, 1e-4, 3e-3, 0.85, 0.85),
    window=4e-10,
    dead_time_signal=3e-8,
    dead_time_idler=3e-8,
    statistics="poisson",
)
UNSTEADY = replace(DAYLIGHT, n_background=0.01, jitter=1e-10, fading=0.5, background_drift=0.1)
CASES = {
    "the paper's pairs": (PAPER, "qi", 20_000),
    "CW pairs with dead time": (DAYLIGHT, "qi", 200_000),
    "a pulsed laser with dead time": (replace(DAYLIGHT, classical_duty_cycle=4e-5), "ci", 10**7),
    "CW pairs with jitter, fading, drift and afterpulses too": (
        replace(UNSTEADY, afterpulse_signal=0.05, afterpulse_idler=0.05),
        "qi",
        100_000,
    ),
}


def _events(samples: Samples, batches: int) -> int:
    return sum(samples.batch(RNG, samples.at_once).events for _ in range(batches))


def _draws(count: int) -> None:
    for _ in range(count // 50_000):
        RNG.standard_exponential(50_000).cumsum()


def _peak_megabytes(samples: Samples, batches: int) -> float:
    tracemalloc.start()
    _events(samples, batches)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def simulator() -> None:
    rows = []
    for name, case in CASES.items():
        samples = Samples(*case, has_object=True)
        events = _events(samples, 200)
        times = medians({"ours": partial(_events, samples, 200), "draws": partial(_draws, events)})
        ours, draws = (each.median for each in times.values())
        memory = f"{_peak_megabytes(samples, 10):.1f}, {_peak_megabytes(samples, 1000):.1f}"
        rows.append((name, f"{events / ours / 1e6:.0f}", f"{ours / draws:.1f}", memory))
    table(("", "million events/s", "time against the draws", "MB at 10 and 1,000 batches"), *rows)
