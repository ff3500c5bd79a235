"""Runs the same sweeps on the CPU and on a GPU, to measure their speed and their agreement."""

import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._errors import InputError, RunError, SweepWarning
from ..engine.devices import find_devices
from ..engine.self_check import differences
from ..spec import Sweep, build_sweep
from .options import Options
from .sweeping import run_sweep

_DETECTORS = {"eta_signal": 0.5, "eta_idler": 0.5, "n_background_idler": 4.49e-4}


class _Benchmark(NamedTuple):
    """A sweep over `n_signal`, `n_background` and `xi`, with the paper's detectors."""

    name: str
    outputs: list[str]
    side: int  # the number of values on each of the grid's three axes
    precision: str = "float64"
    backgrounds: tuple[float, float] = (1e-3, 10)
    returns: tuple[float, float] = (1e-6, 0.5)
    counts: str = "gaussian"

    def sweep(self) -> Sweep:
        ends = {"n_signal": (1e-3, 1), "n_background": self.backgrounds, "xi": self.returns}
        axes = {name: np.geomspace(*each, self.side) for name, each in ends.items()}
        tables = {"outputs": self.outputs, "parameters": axes | _DETECTORS}
        return build_sweep(tables | {"model": {"counts": self.counts}})


TRIALS = (
    _Benchmark("Gaussian", ["shots_*", "advantage"], 200),
    _Benchmark("Gaussian, float32", ["shots_*", "advantage"], 200, precision="float32"),
    _Benchmark("a sensitivity", ["dlog_advantage_dlog_xi"], 160),
    _Benchmark(
        "exact, many counts",
        ["shots_*"],
        80,
        backgrounds=(0.02, 10),
        returns=(1e-6, 2e-4),
        counts="exact",
    ),
    _Benchmark(
        "exact, few counts",
        ["shots_*"],
        32,
        backgrounds=(1e-7, 1e-3),
        returns=(1e-3, 0.1),
        counts="exact",
    ),
)


class Measurement(NamedTuple):
    """How one device did on one of the sweeps."""

    trial: str
    device: str
    points_a_second: float
    difference: float  # the largest relative difference from the CPU's values in float64
    failure: str = ""  # the error, if the device could not run it


def _timed(sweep: Sweep, device: str, precision: str) -> tuple[xr.Dataset, float]:
    """The result and the points per second of a second run, since the first one compiles."""
    options = Options(device=device, precision=precision, progress=False)
    with warnings.catch_warnings(action="ignore", category=SweepWarning):
        run_sweep(sweep, options)
        start = time.perf_counter()
        result = run_sweep(sweep, options)
    return result, sweep.points / (time.perf_counter() - start)


def available_devices() -> dict[str, Any]:
    """The CPU, and the first GPU if JAX has one."""
    found = {"cpu": find_devices("cpu")[0]}
    try:
        return found | {"gpu": find_devices("gpu")[0]}
    except InputError:
        return found


def measurements(devices: list[str]) -> Iterator[Measurement]:
    """Run each sweep on each of these devices, and compare it with the CPU in float64."""
    for trial in TRIALS:
        sweep = trial.sweep()
        reference, reference_rate = _timed(sweep, "cpu", "float64")
        for device in devices:
            if (device, trial.precision) == ("cpu", "float64"):
                yield Measurement(trial.name, device, reference_rate, 0)
                continue
            try:
                result, rate = _timed(sweep, device, trial.precision)
            except RunError as error:
                yield Measurement(trial.name, device, np.nan, np.nan, str(error))
                continue
            apart = (differences(result[n], reference[n], n).max() for n in sweep.outputs)
            yield Measurement(trial.name, device, rate, max(apart))
