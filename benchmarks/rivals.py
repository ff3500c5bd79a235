"""What one would write instead of qisweep. Each takes three axes and returns three arrays."""

import ctypes
import functools
import math
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numba
import numpy as np
import xyzpy
from formulas import ERFINV_PHI, ETA, HALF_ROOT_PI, OUTPUTS, PHI, STRAY, model, on_axes
from scipy import optimize, special

MARCH = os.environ.get("BENCHMARK_MARCH", "native")


_scalar_model = model(math)


def scalar_point(n_signal: float, n_background: float, xi: float) -> tuple[float, float, float]:
    def root(a: float, b: float) -> float:
        def gap(s: float) -> float:
            return math.erf(a * s) + math.erf(b * s) - 2 * PHI

        return optimize.brentq(gap, 0, 2 / min(a, b), xtol=1e-300, rtol=1e-14) ** 2

    g = _scalar_model(n_signal, n_background, xi)
    qi, ci = root(*g[:2]), root(*g[2:])
    return qi, ci, ci / qi


def with_xyzpy(*axes: np.ndarray) -> Any:
    combos = dict(zip(("n_signal", "n_background", "xi"), (a.tolist() for a in axes), strict=True))
    result = xyzpy.Runner(scalar_point, var_names=OUTPUTS).run_combos(combos, verbosity=0)
    return [result[name].values for name in OUTPUTS]


def with_numpy(*axes: np.ndarray) -> Any:
    out = np.empty((3, *map(len, axes)))
    for i in range(len(axes[0])):  # a plane at a time stays in the cache
        out[:, i : i + 1] = on_axes(np, special.erf, axes[0][i : i + 1], *axes[1:])
    return out


_inline = numba.njit(inline="always", error_model="numpy", fastmath=True)
_numba_model = model(math, _inline)


@_inline
def _numba_root(a: float, b: float) -> float:
    s = 2 * ERFINV_PHI / (a + b)
    if abs(a - b) < 1e-6 * a:  # the first guess is off by the square of this
        return s * s
    for _ in range(30):
        x, y = a * s, b * s
        slope = a * math.exp(-x * x) + b * math.exp(-y * y)
        change = (2 * PHI - math.erf(x) - math.erf(y)) * HALF_ROOT_PI / slope
        s += change
        if change < 1e-6 * s:
            break
    return s * s


@numba.njit(parallel=True, error_model="numpy", fastmath=True)
def _numba_fill(out: np.ndarray, n: np.ndarray, odds: np.ndarray, xi: np.ndarray) -> None:
    for i in numba.prange(n.size):
        for j in range(odds.size):
            signal, background = n[i], odds[j]
            for k in range(xi.size):
                a, b, c, d = _numba_model(signal, background, xi[k])
                qi, ci = _numba_root(a, b), _numba_root(c, d)
                out[0, i, j, k], out[1, i, j, k], out[2, i, j, k] = qi, ci, ci / qi


def with_numba(*axes: np.ndarray) -> Any:
    out = np.empty((3, *map(len, axes)))
    _numba_fill(out, *axes)
    return out


@functools.cache
def _c_grid() -> Any:
    source = Path(__file__).with_name("rival.c")
    with tempfile.TemporaryDirectory() as folder:
        # Two steps, because linking with -ffast-math would flush denormals in the whole process.
        for command in (
            ["-Ofast", f"-march={MARCH}", "-mprefer-vector-width=512", "-fPIC", "-c", source],
            ["-shared", "rival.o", "-o", "rival.so", "-lmvec", "-lm"],
        ):
            subprocess.run(["gcc", "-fopenmp", *command], cwd=folder, check=True)
        function = ctypes.CDLL(f"{folder}/rival.so").grid
    array = np.ctypeslib.ndpointer(np.float64, flags="C")
    function.argtypes = [ctypes.c_long, array, *[ctypes.c_double] * 4, *[array] * 3]
    return function


def with_c(*axes: np.ndarray) -> Any:
    out = np.empty((3, *map(len, axes)))
    _c_grid()(len(axes[0]), np.stack(axes), ETA, STRAY, PHI, ERFINV_PHI, *out)
    return out
