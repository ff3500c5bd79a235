"""What several test files need."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import qisweep

TESTS = Path(__file__).parent
ROOT = TESTS.parent
SWEEPS = ROOT / "sweeps"
DETECTORS = {"eta_signal": 0.5, "eta_idler": 0.5, "n_background_idler": 4.49e-4}
PAPER = {"n_signal": 0.0219, "n_background": 0.0506, **DETECTORS}
COMMAND = [sys.executable, "-m", "qisweep"]


def reference(name):
    table = np.genfromtxt(TESTS / "reference" / f"{name}.csv", delimiter=",", names=True)
    return {column: table[column] for column in table.dtype.names}


def at_cases(columns, outputs, **options):
    """`evaluate` with one point for each row of the columns."""
    arrays = {name: xr.DataArray(column, dims="case") for name, column in columns.items()}
    return qisweep.evaluate(outputs=outputs, **arrays, **options)


def close(actual, expected, rtol):
    np.testing.assert_allclose(actual, np.array(expected, float), rtol=rtol, equal_nan=False)


def cli(*arguments, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        timeout=300,
        **options,
    )
    assert "Traceback" not in done.stderr, done.stderr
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
