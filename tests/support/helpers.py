"""What several test files need."""

import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import qisweep

TESTS = Path(__file__).parent.parent
ROOT = TESTS.parent
SWEEPS = ROOT / "sweeps"
DETECTORS = {"eta_signal": 0.5, "eta_idler": 0.5, "n_background_idler": 4.49e-4}
PAPER = {"n_signal": 0.0219, "n_background": 0.0506, **DETECTORS}
TEST_LINK = {
    "statistics": "poisson",
    "receiver": "coincidence",
    "pair_rate": 1e7,
    "background_rate": 1e6,
    "signal_dark_rate": 100,
    "idler_dark_rate": 100,
    "xi": 1e-5,
    "eta_signal": 0.8,
    "eta_idler": 0.8,
    "window": 4e-10,
    "jitter": 1e-10,
    "wavelength": 1.55e-6,
    "p_detect_target": 0.9,
    "p_false_alarm_target": 1e-6,
}
COMMAND = [sys.executable, "-m", "qisweep"]


def status_code(name):
    """The number that the manual gives for a status, such as "beyond_model"."""
    manual = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    return int(re.search(rf"^\| (\d+) \| `{name}` \|", manual, re.MULTILINE)[1])


def reference(name):
    table = np.genfromtxt(TESTS / "reference" / f"{name}.csv", delimiter=",", names=True)
    return {column: table[column] for column in table.dtype.names}


def at_cases(columns, outputs, **options):
    """`evaluate` with one point for each row of the columns."""
    arrays = {name: xr.DataArray(column, dims="case") for name, column in columns.items()}
    return qisweep.evaluate(outputs=outputs, **arrays, **options)


def close(actual, expected, rtol):
    np.testing.assert_allclose(actual, np.array(expected, float), rtol=rtol, equal_nan=False)


def warnings_of(function, *arguments, **options):
    """Its result, and all that it warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    return result, " ".join(str(each.message) for each in caught)


def cli(*arguments, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        timeout=300,
        **options,
    )
    assert "Traceback" not in done.stderr and "RuntimeWarning" not in done.stderr, done.stderr
    return done


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


_EVERY_INPUT = {
    "n_signal": 1,
    "n_background": 1,
    "xi": 1,
    "eta_signal": 1,
    "eta_idler": 1,
    "n_background_idler": 0,
    "phi_target": 0.8,
    "p_detect_target": 0.9,
    "p_false_alarm_target": 0.1,
    "shots": 1,
    "llv_threshold": 0,
}


def exactly(outputs, **given):
    """`evaluate` for exact outputs, in calls of one shape, so that each is compiled only once."""
    model = {name: given.pop(name) for name in ("receiver", "statistics") if name in given}
    arrays = {
        name: x if isinstance(x, xr.DataArray) else xr.DataArray(x, dims=[name][: np.ndim(x)])
        for name, x in (given | {n: x for n, x in _EVERY_INPUT.items() if n not in given}).items()
    }
    grid = dict(zip(arrays, xr.broadcast(*arrays.values()), strict=True))
    like, result = grid["xi"], xr.Dataset({"status": 0})
    both = (name.replace("*", protocol) for name in outputs for protocol in ("qi", "ci"))
    for name in dict.fromkeys(both):
        used = {k: v for k, v in model.items() if k != "receiver" or name.endswith("qi")}
        parts = [
            at_cases({n: x.values.ravel()[at : at + 256] for n, x in grid.items()}, name, **used)
            for at in range(0, like.size, 256)
        ]
        values, status = (
            np.hstack([p[n] for p in parts]).reshape(like.shape) for n in (name, "status")
        )
        result[name] = like.dims, values
        result["status"] = np.maximum(result.status, xr.DataArray(status, dims=like.dims))
    return result.assign_coords({dim: given[dim] for dim in like.dims if dim in given})


def exactly_at_cases(columns, outputs, **options):
    arrays = {name: xr.DataArray(column, dims="case") for name, column in columns.items()}
    return exactly(outputs, **arrays, **options)
